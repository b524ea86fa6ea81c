"""The corrected estimator against exact bodies, always with default settings."""

import numpy as np
import pytest
from helpers import mask_of, tilted
from scipy.stats import t as student

import napari_voromink as vm
from benchmarks.families import exact_figures, table_figures
from exact_bodies.polytopes import Polytope
from napari_voromink.shapes.solids import Box, Ellipsoid, RoundedBox, Shell, Torus
from napari_voromink.tables.columns import component_name
from napari_voromink.tensors.symmetric import components, expand


def chosen_tensors(table, row):
    """One row's components of ``Phi_k^{r,s}`` by k, in the order of `components`."""
    ranks, d = (table.attrs["r"], table.attrs["s"]), table.attrs["dimension"]
    names = {
        k: [component_name(k, ranks, indices) for indices in components(d, sum(ranks))]
        for k in range(d + 1)
    }
    return {
        k: np.array([table[name].iloc[row] for name in columns])
        for k, columns in names.items()
        if columns[0] in table
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("r", "s"), [(0, 0), (1, 0), (2, 0), (1, 1), (0, 4), (2, 2), (1, 3), (0, 6)]
)
@pytest.mark.parametrize("axes", [(30, 50), (14, 18, 24)])
def test_every_rank_about_the_origin(axes, r, s):
    body, d = tilted(Ellipsoid(axes)), len(axes)
    body = type(body)(body.body, body.rotation, body.offset + 5)
    mask, origin = body.digitise()
    table = vm.measure_labels(mask, r=r, s=s, about="origin", origin=origin, renditions=30)
    for k, packed in chosen_tensors(table, 0).items():
        exact = body.tensor(k, r, s)
        assert (
            np.abs(expand(packed, d, r + s) - exact).max()
            <= (0.04 if k else 0.1) * np.abs(exact).max()
        ), k


@pytest.mark.slow
def test_errors_shrink_with_the_voxels():
    body = tilted(Box([1, 1.5, 2]))
    exact = np.array([2 * body.tensor(2), body.tensor(1) / 2])
    found = [
        vm.measure_labels(body.digitise(h)[0], h)[["surface_area", "mean_width"]].to_numpy()[0]
        for h in (1 / 6, 1 / 80)
    ]
    coarse, fine = np.abs(np.array(found) / exact - 1).max(axis=1)
    assert fine < min(coarse / 3, 0.004)


@pytest.mark.parametrize("corners", [3, 4, 5, 6])
def test_q_finds_the_symmetry_of_regular_polygons(corners):
    angles = 2 * np.pi * np.arange(corners) / corners
    row = vm.measure_labels(
        mask_of(Polytope(60 * np.column_stack([np.cos(angles), np.sin(angles)]))), s=6
    ).iloc[0]
    assert [row[f"q{s}"] for s in range(2, 7)] == pytest.approx(
        [float(s % corners == 0) for s in range(2, 7)], abs=0.07
    )


def test_q_of_a_cube():
    row = vm.measure_labels(mask_of(Box([40] * 3)), s=6).iloc[0]
    assert row.beta_surface > 0.97
    assert [row[f"q{s}"] for s in range(2, 7)] == pytest.approx(
        [0, 0, (7 / 12) ** 0.5, 0, (1 / 8) ** 0.5], abs=0.05
    )


def ball(height, radius):
    offsets = np.moveaxis(np.indices((56,) * 3), 0, -1) - 27.7
    return np.linalg.norm(offsets - height * np.array([0.6, 0.48, 0.64]), axis=-1) < radius


def zone(radius, low, high):
    """Area of a ball between two heights (in radii), and that weighted by the squared height."""
    return 2 * np.pi * radius**2 * np.array([high - low, (high**3 - low**3) / 3])


@pytest.mark.parametrize(
    ("mask", "zones"),
    [
        (ball(8, 10) | ball(-8, 10), 2 * zone(10, -0.8, 1)),
        (ball(0, 12) & ~ball(9, 8), zone(12, -1, 161 / 216) + zone(8, -1, -1 / 144)),
    ],
    ids=["dumbbell", "bowl"],
)
def test_concave_labels_keep_their_own_values(mask, zones):
    along, across = zones[1], (zones[0] - zones[1]) / 2
    row = vm.measure_labels(mask).iloc[0]
    assert row.r_max < 10
    assert row.surface_area == pytest.approx(zones[0], rel=0.02)
    # The dumbbell's hull has 0.45, and the dumbbell itself 0.78.
    assert row.beta_surface == pytest.approx(min(along, across) / max(along, across), abs=0.08)
    assert "beyond the reach" in vm.measure_labels(mask, r_max=24).note[0]


@pytest.mark.parametrize(
    ("body", "reach", "euler"),
    [(Shell(9, 15, 3), 9, 2), (Torus(15, 5), 10, 0), (Shell(12, 20, 2), 12, 0)],
    ids=["hollow ball", "torus", "ring"],
)
def test_the_automatic_radius_is_the_reach(body, reach, euler):
    table = vm.measure_labels(mask_of(body))
    assert 0.75 * reach <= table.r_max[0] <= 1.1 * reach
    assert (table.euler[0], table.note[0]) == (euler, "")
    assert table_figures(table)[1] == pytest.approx(exact_figures(body)[1], rel=0.02)


@pytest.mark.parametrize(
    "body", [Box([4, 40, 50]), RoundedBox([0, 0, 150], 3)], ids=["plate", "fibre"]
)
def test_thin_convex_bodies(body):
    row, exact = vm.measure_labels(mask_of(body)).iloc[0], exact_figures(body)
    assert row.r_max == 24
    assert row.surface_area == pytest.approx(exact[1], rel=0.03)
    assert row.beta_surface == pytest.approx(exact[3], abs=0.03)


def test_two_pieces_add_up_and_a_stray_voxel_does_no_harm():
    row = vm.measure_labels(ball(15, 7) | ball(-15, 7)).iloc[0]
    assert (row.n_pieces, row.euler, row.note) == (2, 2, "in several pieces")
    assert row.surface_area == pytest.approx(2 * 4 * np.pi * 49, rel=0.02)
    pinhole = ball(0, 9)
    pinhole[27, 27, 27] = False
    row = vm.measure_labels(pinhole).iloc[0]
    assert (row.surface_area, row.mean_width) == pytest.approx((4 * np.pi * 81, 18), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mask",
    [
        mask_of(Ellipsoid([5, 7, 10])),
        ball(8, 10) | ball(-8, 10),
        np.pad(np.ones((9, 12, 16), bool), 1),
    ],
    ids=["ellipsoid", "dumbbell", "box"],
)
def test_stated_intervals_cover_the_mean_over_seeds(mask):
    rows = [vm.measure_labels(mask, seed=seed, jobs=1).iloc[0] for seed in range(100)]
    factor = student.ppf(0.975, rows[0].attrs["renditions"] - 1)
    for name in (
        "surface_area",
        "mean_width",
        "beta_surface",
        "beta_curvature",
        "q2",
        "phi_2_r0_s2_01",
    ):
        values, stated = (np.array([row[key] for row in rows]) for key in (name, f"{name}_se"))
        assert np.mean(np.abs(values - values.mean()) <= factor * stated) >= 0.88, name
        assert values.std() > 0.6 * stated.mean(), name
