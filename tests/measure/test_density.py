"""Without ``renditions``, the grids are as dense as each object needs."""

import numpy as np
import pytest
from helpers import assert_same_table
from scipy.ndimage import gaussian_filter

import napari_voromink as vm
from napari_voromink.images import survey
from napari_voromink.io import read
from napari_voromink.shapes.samples import polycrystal

PHASE = ["surface_density", "curvature_density", "beta_surface"]


def gaps(found, full, names):
    """From the values on full grids, in uncertainties."""
    stated = full[[f"{name}_uncertainty" for name in names]].to_numpy()
    return (found[names] - full[names]).to_numpy() / stated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "names"),
    [
        ("sand_grains.tif", ["surface_area", "mean_width", "beta_surface", "beta_curvature"]),
        ("titanium_grains_2d.tif", ["perimeter", "beta_surface"]),
    ],
)
def test_the_noise_is_small_beside_the_uncertainty_of_real_grains(data, file, names):
    labels = read(data / file).data[..., :100, :]
    found, full = vm.measure_labels(labels), vm.measure_labels(labels, renditions=10, seed=1)
    assert np.sqrt(np.nanmean(gaps(found, full, names) ** 2, axis=0)).max() < 0.3


def test_a_number_of_renditions_is_obeyed_and_the_published_methods_keep_ten():
    labels = polycrystal((40, 50), 5, (1, 1))

    def grids(**options):
        attrs = vm.measure_labels(labels, **options).attrs
        return attrs["renditions"], attrs["grids"]

    assert grids() == grids(renditions=None) == (3, "adaptive")
    assert (grids(renditions=3), grids(method="lsq")) == ((3, "full"), (10, "full"))
    few, many = (vm.measure_phase(labels % 2, renditions=count) for count in (10, 160))
    assert 2 < few.surface_density_se[0] / many.surface_density_se[0] < 8


# The sparsest grids have steps near 4.41, and the next ones near 2.227.
@pytest.mark.slow
@pytest.mark.parametrize("period", [4 * 2.227, 3 * 4.41, 3 * 4.41 * 1.08, 4 * 4.41, 16, 22])
@pytest.mark.parametrize("structure", ["balls", "sheets"])
def test_a_regular_structure_does_not_resonate_with_the_grids(structure, period):
    z, y, x = (np.indices((66,) * 3) + 0.3) % period - period / 2
    distance = np.abs(z) if structure == "sheets" else np.sqrt(z * z + y * y + x * x)
    mask, names = distance < 0.23 * period + 0.5, PHASE[: 1 if structure == "sheets" else 3]
    full = vm.measure_phase(mask, renditions=10)
    for seed in range(3):
        assert np.abs(gaps(vm.measure_phase(mask, seed=seed), full, names)).max() < 1


def test_windows_that_share_a_block_equal_those_that_do_not(monkeypatch):
    mask = gaussian_filter(np.random.default_rng(0).normal(size=(30, 50, 41)), 3) > 0.005
    within = np.hypot(*(np.indices(mask.shape)[1:] - 22.0)) < 24
    options = {"window": 16, "within": within, "renditions": 2}
    together = vm.measure_phase(mask, **options)
    monkeypatch.setitem(survey.BLOCK_SIDE, 3, 16)
    assert_same_table(together, vm.measure_phase(mask, **options), rtol=1e-5)
