import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import qmc
from skimage.measure import regionprops

import napari_voromink as vm
from exact_bodies.random_bodies import placed
from napari_voromink.io import read
from napari_voromink.shapes.body import Moved
from napari_voromink.shapes.samples import polycrystal
from napari_voromink.shapes.solids import Ellipsoid


@pytest.mark.slow
@pytest.mark.parametrize("spacing", [(1, 1, 1), (1, 0.5, 0.5), (1, 1), (0.5, 1)])
def test_ellipsoids_of_size_10(spacing):
    rng, d, errors = np.random.default_rng(77), len(spacing), []
    for _ in range(12):
        axes = np.sort(np.exp(rng.uniform(-0.5, 0.5, d)))
        body = Ellipsoid(axes := axes * 10 / axes.prod() ** (1 / d))
        row = vm.measure_labels(placed(rng, body).digitise(spacing)[0], spacing).iloc[0]
        volume, area = body.tensor(d), 2 * body.tensor(d - 1)
        exact = {
            "equivalent_diameter": 2 * axes.prod() ** (1 / d),
            "elongation": axes[-2] / axes[-1],
        }
        if d == 3:
            exact["flatness"] = axes[0] / axes[1]
            exact["sphericity"] = np.pi ** (1 / 3) * (6 * volume) ** (2 / 3) / area
        else:
            exact["circularity"] = 4 * np.pi * volume / area**2
        errors.append([row[name] / value - 1 for name, value in exact.items()])
    worst = np.abs(errors).max(axis=0) if d == 3 else np.sqrt(np.square(errors).mean(axis=0))
    assert worst.max() < 0.02


@pytest.mark.parametrize("radius", [6, 10, 20])
def test_a_ball_has_the_sphericity_1(radius):
    mask = placed(np.random.default_rng(77), Ellipsoid([radius] * 3)).digitise()[0]
    row = vm.measure_labels(mask).iloc[0]
    assert row.sphericity == pytest.approx(1, abs=0.01)
    assert 0 < row.sphericity_uncertainty < 0.03


@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 50), (70, 200), (55, 310)])
def test_the_angles_of_the_axes_in_3d(tilt, azimuth):
    # In x, y, z the long axis starts along z and the short one along x.
    turn = Rotation.from_euler("yz", [tilt, azimuth], degrees=True).as_matrix()[::-1, ::-1]
    mask = Moved(Ellipsoid([16, 10, 6]), turn, np.full(3, 0.3)).digitise((1, 0.7, 0.5))[0]
    row = vm.measure_labels(mask, (1, 0.7, 0.5)).iloc[0]
    angles = row[["long_axis_tilt", "long_axis_azimuth", "short_axis_tilt", "short_axis_azimuth"]]
    assert angles.tolist() == pytest.approx(
        [tilt, azimuth, 90 - tilt, (azimuth + 180) % 360], abs=1
    )


def test_real_grains_in_2d_agree_with_scikit_image(data):
    labels = read(data / "titanium_grains_2d.tif").data
    table = vm.measure_labels(labels).query("elongation < 0.95")
    regions = {region.label: region for region in regionprops(labels)}
    for row in table.itertuples():
        region = regions[row.label]
        assert row.equivalent_diameter == pytest.approx(region.equivalent_diameter_area)
        assert row.elongation == pytest.approx(region.axis_minor_length / region.axis_major_length)
        # Its angle runs from y towards x.
        assert np.sin(np.radians(row.long_axis_angle - 90) + region.orientation) == pytest.approx(
            0, abs=1e-9
        )
    assert len(table) > 300
    assert_allclose((table.short_axis_angle - table.long_axis_angle) % 180, 90)


def test_edge_weights_follow_the_formula():
    labels = np.zeros((20, 50), dtype=int)
    labels[3:8, 10:20], labels[:5, 30:40] = 1, 2
    assert_allclose(vm.measure_labels(labels, (2, 1)).edge_weight, [20 / 14 * 50 / 39, 0])


@pytest.mark.slow
def test_edge_weights_recover_the_mean_volume_from_cut_outs():
    labels, mean = polycrystal((40,) * 3, 160, (1, 1, 1), seed=77, periodic=True), 40**3 / 160
    # Evenly spread cut-outs see each grain several times, so that little noise is left.
    shifts = (40 * qmc.Halton(3, scramble=False).random(80)).astype(int)
    cuts = np.stack([np.roll(labels, shift, (0, 1, 2))[:26, :26, :26] for shift in shifts])
    inner = vm.measure_labels(cuts, renditions=1).query("not touches_border")
    assert inner.volume.mean() < 0.95 * mean
    assert np.average(inner.volume, weights=inner.edge_weight) == pytest.approx(mean, rel=0.03)
