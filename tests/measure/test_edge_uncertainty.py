"""The part of the uncertainty that comes from where the surface lies, against exact bodies."""

import numpy as np
import pytest
from helpers import mask_of, prepared

import napari_voromink as vm
from napari_voromink.interface.kinds import AUTO
from napari_voromink.jobs.job import Job
from napari_voromink.shapes.solids import Ellipsoid, RoundedBox


def edge_part(measure, mask, depth, **keywords):
    plain, wider = (measure(mask, edge_uncertainty=edge, **keywords) for edge in (None, depth))
    assert wider.attrs["edge_uncertainty"] == depth
    assert "edge_uncertainty" not in plain.attrs
    assert wider.filter(regex="(?<!_uncertainty)$").equals(plain.filter(regex="(?<!_uncertainty)$"))
    errors = plain.filter(like="_uncertainty")
    return np.sqrt(wider[errors.columns] ** 2 - errors**2).iloc[0].rename(lambda name: name[:-12])


def test_a_ball_changes_in_size_and_not_in_shape():
    radius, depth = 0.5 * 14, 0.1
    part = edge_part(vm.measure_labels, mask_of(Ellipsoid((14,) * 3)), depth, spacing=0.5)
    expected = [4 * np.pi * radius**2, 8 * np.pi * radius, 2, 2]
    found = part[["volume", "surface_area", "mean_width", "equivalent_diameter"]] / depth
    assert found.tolist() == pytest.approx(expected, rel=0.02)
    assert part[["sphericity", "beta_surface", "beta_curvature", "beta_volume"]].max() < 0.001


def test_the_betas_of_a_rounded_box_follow_its_rounding():
    """Its parallel sets are rounded boxes, whose tensors are known."""

    def betas(rounding):
        body = RoundedBox((4, 10, 30), rounding)
        values = [np.linalg.eigvalsh(body.tensor(k, 0, 2)) for k in (2, 1)]
        return np.array([eigenvalues[0] / eigenvalues[-1] for eigenvalues in values])

    part = edge_part(vm.measure_labels, mask_of(RoundedBox((4, 10, 30), 5)), 0.2)
    expected = (betas(5.2) - betas(4.8)) / 2
    assert part[["beta_surface", "beta_curvature"]].tolist() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("of_the_discs", [True, False])
def test_a_phase_of_discs_from_either_side(of_the_discs):
    discs = np.tile(np.hypot(*np.mgrid[-20:20, -20:20] + 0.3) < 12, (3, 3))
    part = edge_part(vm.measure_phase, discs == of_the_discs, 0.25, periodic=True)
    expected = 0.25 * 2 * np.pi / 40**2 * np.array([12, 1])
    assert part[["volume_fraction", "surface_density"]].tolist() == pytest.approx(
        expected, rel=0.02
    )


def test_a_given_one_counts_before_that_of_the_segmentation():
    disc = 50.0 + 100 * mask_of(Ellipsoid((15, 15)))
    job = prepared(Job(AUTO, np.pad(disc, 5, "edge"), {"threshold": 100, "edge_uncertainty": 0.7}))
    table = job.measure()
    assert table.attrs["edge_uncertainty"] == 0.7
    assert table.area_uncertainty[0] == pytest.approx(0.7 * 2 * np.pi * 15, rel=0.03)


@pytest.mark.parametrize("depth", [-1, np.nan, "small"])
def test_it_is_a_length(depth):
    with pytest.raises(ValueError, match="`edge_uncertainty` must be a length"):
        vm.measure_labels(np.ones((9, 9), int), edge_uncertainty=depth)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("of_the_ball", [True, False])
def test_the_uncertainty_of_a_fraction_levels_off_below_a_half(d, of_the_ball):
    mask = np.pad(mask_of(Ellipsoid((6,) * d)), 4) == of_the_ball
    depths = [0.1, 1, 3, 10, 1e3, 1e9]
    rows = [vm.measure_phase(mask, edge_uncertainty=depth).iloc[0] for depth in depths]
    uncertainties = [row["volume_fraction_uncertainty"] for row in rows]
    assert uncertainties == sorted(uncertainties)
    # At last the phase is gone at one of the outer nodes, and fills the image at the other.
    limit = np.sqrt((mask.mean() ** 2 + (1 - mask.mean()) ** 2) / 6)
    assert uncertainties[-1] == pytest.approx(limit, abs=0.001)
