from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_table
from scipy.ndimage import gaussian_filter
from skimage.measure import euler_number, find_contours, marching_cubes

import napari_voromink as vm
from benchmarks.phases import FIGURES, PHASES, errors


def field(sigma, side=128):
    values = gaussian_filter(
        np.random.default_rng(5).normal(size=(side,) * len(sigma)), sigma, mode="wrap"
    )
    return values / values.std()


def mesh_figures(values, level, keep=lambda centres: slice(None)):
    """Area and beta of a mesh of the smooth field."""
    vertices, faces, _, _ = marching_cubes(values, level)
    corners = vertices[faces].astype(float)
    corners = corners[keep(corners.mean(axis=1))]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    areas = np.linalg.norm(normals, axis=1) + 1e-30
    spread = np.linalg.eigvalsh((normals / areas[:, None]).T @ normals)
    return areas.sum(), spread[0] / spread[-1]


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 0.8, -0.8])
@pytest.mark.parametrize("sigma", [(4, 4, 4), (8, 8, 8), (4, 4, 8), (8, 6, 4)])
def test_gaussian_fields_match_a_mesh_of_the_smooth_field(sigma, level):
    values = field(sigma)
    area, beta = mesh_figures(values, level)
    row = vm.measure_phase(values > level).iloc[0]
    assert row.volume_fraction == (values > level).mean()
    assert row.surface_density == pytest.approx(area / 127**3, rel=0.03)
    assert row.beta_surface == pytest.approx(beta, abs=0.04)


def test_a_field_in_2d_matches_its_contours():
    values = field((5, 9), 1100)
    length = sum(
        np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in find_contours(values, 0.4)
    )
    assert vm.measure_phase(values > 0.4, 0.5).surface_density[0] == pytest.approx(
        length / 1099**2 / 0.5, rel=0.02
    )


def test_the_rim_of_a_core_is_no_interface():
    values = field((5, 5, 5))
    _, y, x = np.indices(values.shape)
    core = np.hypot(y - 63.5, x - 63.5) < 60
    area, _ = mesh_figures(values, 0, lambda centres: np.hypot(*(centres[:, 1:] - 63.5).T) < 60)
    row = vm.measure_phase((values > 0) & core, within=core).iloc[0]
    assert row.volume_fraction == (values > 0)[core].mean()
    assert row.surface_density == pytest.approx(area / (np.pi * 60**2 * 127), rel=0.03)


def test_densities_of_separate_balls_and_of_the_solid_around_them():
    z, y, x = np.indices((90, 90, 150)) % 30 - 14.6
    balls, cell = z * z + y * y + x * x < 8.2**2, 60.0**3
    names = ["surface_density", "curvature_density", "euler_density"]
    expected = np.array([4 * np.pi * 16.4**2, 4 * np.pi * 16.4, 1]) / cell
    pores, solid = (vm.measure_phase(balls, 2, value=value).iloc[0] for value in (1, 0))
    assert pores[names].tolist() == pytest.approx(expected, rel=0.05)
    assert solid[names].tolist() == pytest.approx(pores[names].to_numpy() * [1, -1, 1])
    assert solid.volume_fraction == pytest.approx(1 - pores.volume_fraction)


def test_the_image_border_is_no_interface():
    slab = np.zeros((40, 30, 30), dtype=np.uint8)
    slab[:15] = 255
    row = vm.measure_phase(slab, renditions=40).iloc[0]
    assert row.surface_density == pytest.approx(1 / 40, rel=0.05)
    assert row.beta_surface < 0.05
    assert row.surface_axis_2_0 > 0.99
    full = vm.measure_phase(np.ones((20, 20, 20), dtype=bool)).iloc[0]
    assert (full.volume_fraction, full.surface_density, full.note) == (1, 0, "no interface")
    assert np.isnan(full.beta_surface)


def test_a_map_finds_where_the_direction_changes_and_adds_up():
    mask = np.hstack([field((2.5, 9), 256), field((9, 2.5), 256)]) > 0.2
    windows = vm.measure_phase(mask, window=128, r_max=4)
    assert windows[["window_1", "centroid_1"]].to_numpy()[:4].tolist() == [
        [i, 63.5 + 128 * i] for i in range(4)
    ]
    assert ((windows.surface_axis_0_1.abs() > 0.9) == (windows.window_1 < 2)).all()
    # Sums add up exactly, but the corrected method gives each window shares of its own.
    for method, tolerance in ("lsq", 1e-5), ("corrected", 1e-4):
        parts, whole = (
            vm.measure_phase(mask, window=side, r_max=4, method=method) for side in (128, None)
        )
        assert parts.surface_density.mean() == pytest.approx(whole.surface_density[0], tolerance)


@pytest.mark.parametrize("method", ["corrected", "lsq", "fd"])
def test_a_refit_is_the_table_of_measure_phase(method):
    mask = field((6, 6), 200) > 0
    assert_same_table(
        vm.profile_phase(mask).fit(5, method=method),
        vm.measure_phase(mask, r_max=5, method=method),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mask": np.arange(400).reshape(20, 20) % 3}, "not binary.*value"),
        ({"r": 2}, "r must be 0"),
        ({"within": np.ones((3, 3))}, "shape"),
        ({"window": 2}, "at least 8"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_phase(**{"mask": np.eye(20, dtype=bool)} | arguments)


@cache
def measured(phase):
    # Nine tenths of the curvature of dense balls cancel, so its beta needs a larger sample.
    mask, exact = phase.sample(seed=77, side=160 if "10, 70 %" in phase.name else 96)
    return vm.measure_phase(mask).iloc[0], exact


@pytest.mark.slow
@pytest.mark.parametrize("phase", PHASES, ids=lambda phase: phase.name)
def test_each_phase_meets_its_limits(phase):
    row, exact = measured(phase)
    found, limits = errors(row[FIGURES].to_numpy(dtype=float), exact), np.array(phase.limits)
    lost = "the curvature tensor is lost in its error" in row.note
    assert np.isnan(found).tolist() == [False, False, False, lost]
    assert not (np.abs(found) > limits).any(), found
    # Only where convex and concave parts cancel.
    assert lost == any(word in phase.name for word in ("50 %", "gyroid"))


@pytest.mark.slow
def test_twice_the_uncertainty_covers_most_errors_of_phases():
    rows, exact = zip(*map(measured, PHASES), strict=True)
    table = pd.DataFrame(rows)
    stated = table[[f"{name}_uncertainty" for name in FIGURES]].to_numpy()
    ratios = np.abs(table[FIGURES].to_numpy() - exact) / stated
    ratios = ratios[np.isfinite(ratios)]
    assert (ratios < 2).mean() >= 0.9
    assert (ratios > 0.5).mean() > 0.2


@pytest.mark.parametrize("method", ["corrected", "fd"])
@pytest.mark.parametrize("level", [-0.5, 0.5])
@pytest.mark.parametrize("d", [2, 3])
def test_the_phase_connects_at_corners_however_much_it_fills(d, level, method):
    mask = np.pad(field((0.7,) * d, 40 if d == 3 else 150) > level, 1)
    assert (mask.mean() > 0.5) == (level == -0.5)
    row = vm.measure_phase(mask, s=0, method=method, renditions=2).iloc[0]
    assert row.euler_density * mask.size == pytest.approx(euler_number(mask, d))
    if method == "corrected":
        assert row.phi_0_r0_s0 == pytest.approx(row.euler_density)
