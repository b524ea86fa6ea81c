import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_voromink as vm
from napari_voromink.shapes.polytopes import Box
from napari_voromink.tables.summary import rank_two_tensors

Y, X = np.indices((96, 128)) * np.array([1.5, 1.0])[:, None, None]
K = 2 * np.pi / 32
# Heights, and their slopes along y and x.
SURFACES = {
    "plane": (0.3 * Y - 0.8 * X, 0.3 + 0 * Y, -0.8 + 0 * X),
    "waves": (
        4 * np.sin(K * X) * np.cos(K * Y / 1.5),
        -4 * K / 1.5 * np.sin(K * X) * np.sin(K * Y / 1.5),
        4 * K * np.cos(K * X) * np.cos(K * Y / 1.5),
    ),
    "bowl": (((Y - 72) ** 2 + (X - 64) ** 2) / 300, (Y - 72) / 150, (X - 64) / 150),
}


@pytest.mark.parametrize("method", ["lsq", "fd"])
@pytest.mark.parametrize("name", SURFACES)
def test_area_and_tensor_of_smooth_surfaces(name, method):
    heights, along_y, along_x = SURFACES[name]
    normals = np.stack([1 + 0 * X, -along_y, -along_x], axis=-1).reshape(-1, 3)
    stretch = np.linalg.norm(normals, axis=1)
    tensor = (normals / stretch[:, None]).T @ normals * 1.5 / (4 * np.pi)
    table = vm.measure_surface(heights, (1.5, 1), method=method, renditions=4)
    assert table.projected_area[0] == 96 * 128 * 1.5
    assert table.surface_area[0] == pytest.approx(stretch.sum() * 1.5, rel=0.015)
    assert table.triangulated_ratio[0] == pytest.approx(stretch.mean(), rel=0.005)
    assert np.abs(rank_two_tensors(table, "surface")[0] - tensor).max() < 0.015 * np.trace(tensor)


def test_grooves_give_their_direction():
    across = np.cos(np.radians(30)) * X + np.sin(np.radians(30)) * Y
    row = vm.measure_surface(3 * np.sin(K * across), (1.5, 1), renditions=3).iloc[0]
    assert row.beta_in_plane < 0.02
    assert row.in_plane_angle == pytest.approx(30, abs=1)


def test_missing_pixels_are_left_out():
    heights = SURFACES["plane"][0].copy()
    heights[np.random.default_rng(0).random(heights.shape) < 0.03] = np.nan
    heights[30:50, 40:70] = np.nan
    row = vm.measure_surface(np.ma.masked_invalid(heights), (1.5, 1), renditions=3).iloc[0]
    assert row.area_ratio == pytest.approx(np.sqrt(1.73), rel=0.005)
    assert (row.projected_area, row.note) == (
        1.5 * np.isfinite(heights).sum(),
        "missing pixels are left out",
    )


@given(st.floats(-9, 6), st.floats(-100, 100))
def test_scaling_and_a_height_offset(exponent, offset):
    scale = 10**exponent
    row = vm.measure_surface(
        (0.75 * X[:12, :12] + offset) * scale, scale, renditions=1, method="fd"
    ).iloc[0]
    assert row.surface_area / scale**2 == pytest.approx(144 * 1.25, rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"heights": np.zeros((5, 5, 5))}, "must be 2D"),
        ({"heights": np.full((9, 9), np.nan)}, "Every pixel"),
        ({"heights": np.where(X % 3, X, np.nan)}, "Too many pixels"),
        ({"heights": np.where(X == 3, np.inf, X)}, "infinite"),
        ({"spacing": 1e-6}, "same unit"),
        ({"spacing": (1, 1, 1)}, "one or two"),
        ({"r_max": 500}, "between 0.5 and 32"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_surface(**{"heights": X, "spacing": 1} | arguments)


def test_a_table_of_points_has_the_box_that_they_fill():
    row = vm.profile_points(Box([2, 3, 4]).points(0.1) + 7, renditions=40).fit().iloc[0]
    assert (row.volume, row.surface_area, row.centroid_1) == pytest.approx((24, 52, 7), rel=0.02)
    assert (row.beta_surface, row.beta_volume) == pytest.approx((0.5, 0.25), abs=0.03)
