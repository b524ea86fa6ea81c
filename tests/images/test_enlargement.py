"""Images that were enlarged by repeating voxels are measured on the grid that they came from."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import cKDTree

import napari_voromink as vm
from napari_voromink.images.enlargement import find_enlargement
from napari_voromink.images.geometry import make_geometry
from napari_voromink.measure.engine import arguments

UNDONE = "enlarged: measured on the original grid"
KEPT = "enlarged: its steps count as surface"


def ball(radius, d=3, spacing=1.0):
    steps = np.broadcast_to(spacing, d)
    axes = [np.arange(-radius - 2 * step, radius + 3 * step, step) + 0.31 for step in steps]
    return (sum(x**2 for x in np.meshgrid(*axes, indexing="ij")) < radius**2).astype(np.uint8)


def cells(side, count, d=2, seed=0, periodic=False):
    tree = cKDTree(np.random.default_rng(seed).random((count, d)) * side, boxsize=periodic * side)
    return 1 + tree.query(np.indices((side,) * d).reshape(d, -1).T)[1].reshape((side,) * d)


def repeated(image, factor):
    return np.kron(image, np.ones((factor,) * image.ndim, image.dtype))


def found_in(image):
    geometry = make_geometry(image, axes="ZYX"[-image.ndim :])
    return find_enlargement(image, geometry, lambda: None)


def enlarged(function, *args, match="grid that it came from.*keep_grid=True", **keywords):
    with pytest.warns(vm.DoubtfulResultWarning, match=match):
        return function(*args, **keywords)


@pytest.mark.parametrize("factor", [1.3, 1.5, 2, 2.37, 4])
@pytest.mark.parametrize("by_edges", [True, False])
def test_an_enlarged_ball_has_its_area(factor, by_edges):
    small = ball(10)
    image = ndimage.zoom(small, factor, order=0, grid_mode=by_edges, mode="nearest")
    row = enlarged(vm.measure_labels, image, 0.5).iloc[0]
    radius = 0.5 * 10 * (image.sum() / small.sum()) ** (1 / 3)
    assert row.surface_area == pytest.approx(4 * np.pi * radius**2, rel=0.025)
    assert row.beta_surface > 0.95
    assert (row.note, row.n_voxels, row.volume) == (UNDONE, image.sum(), image.sum() / 8)
    assert row.centroid_1 == pytest.approx(0.5 * ndimage.center_of_mass(image)[1])
    assert row.bbox_max_2 == ndimage.find_objects(image)[0][2].stop


@pytest.mark.parametrize("factor", [1.7, 3, 4.4])
def test_repeated_slices(factor):
    slices = ball(20, spacing=(factor, 1, 1))
    image = slices[(np.arange(int(len(slices) * factor)) / factor).astype(int)]
    table = enlarged(vm.measure_labels, image)
    assert table.surface_area[0] == pytest.approx(4 * np.pi * 400, rel=0.04)
    assert table.attrs["enlarged_by"] == pytest.approx([factor, 1, 1], rel=0.01)
    assert table.attrs["spacing"] == [1, 1, 1]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("function", [vm.measure_labels, vm.measure_contacts, vm.measure_phase])
def test_the_table_is_that_of_the_original(function, lazy):
    small = np.stack([cells(48, 9, seed=seed) for seed in (0, 1)])
    small, mask = small % 2 if function is vm.measure_phase else small, ball(21, 2)
    mask = np.pad(mask, (0, 48 - len(mask)))
    image, place = small.repeat(3, 1).repeat(3, 2), {"axes": "TYX", "unit": "mm"}
    image = da.from_array(image, 50) if lazy else image
    table = enlarged(function, image, (1, -2), within=repeated(mask, 3), **place)
    wanted = function(small, (3, -6), origin=(1, -2), within=mask, **place)
    assert table.note.str.contains(UNDONE).all()
    counts = [name for name in wanted if name == "n_voxels" or name.startswith("bbox")]
    wanted[counts] *= [9 if name == "n_voxels" else 3 for name in counts]
    pd.testing.assert_frame_equal(table.drop(columns="note"), wanted.drop(columns="note"))


def test_a_rolled_periodic_image_keeps_its_period():
    small = cells(40, 9, periodic=True)
    image = np.roll(repeated(small, 3), (1, 5), (0, 1))
    table = enlarged(vm.measure_labels, image, periodic=True)
    wanted = vm.measure_labels(small, 3, periodic=True)
    np.testing.assert_allclose(table.perimeter, wanted.perimeter, rtol=1e-6)


def test_the_option_turns_it_off():
    row = vm.measure_labels(repeated(ball(20, 2), 6), keep_grid=True).iloc[0]
    assert row.perimeter > 1.05 * 2 * np.pi * 120
    assert "enlarged" not in row.note


@pytest.mark.filterwarnings("ignore:R_n = ")
@pytest.mark.parametrize("function", [vm.measure_labels, vm.measure_phase])
def test_a_radius_that_suits_the_given_grid_is_no_error(function):
    image = repeated(ball(20, 2), 4)
    row = enlarged(function, image, r_max=4).iloc[0]
    assert row.r_max == pytest.approx(6, rel=0.03)
    length = row.perimeter if "perimeter" in row else row.surface_density * image.size
    assert length == pytest.approx(2 * np.pi * 80, rel=0.025)


def test_a_map_keeps_its_windows():
    image = repeated(cells(48, 30) % 2, 4)
    for window, note in (64, UNDONE), (50, KEPT), (16, KEPT):
        table = enlarged(vm.measure_phase, image, window=window, match="enlarged")
        wanted = vm.measure_phase(image, window=window, keep_grid=True)
        same = ["window_0", "centroid_1", "volume_fraction", "n_voxels"]
        pd.testing.assert_frame_equal(table[same], wanted[same])
        assert table.note.str.contains(note).all()


def test_a_run_is_finished_as_it_was_begun(tmp_path):
    image = repeated(ball(20, 2), 4)
    begun = vm.measure_labels(image, keep_grid=True, resume=tmp_path / "a")
    assert "enlarged_by" not in json.loads((tmp_path / "a" / "run.json").read_text())["run"]
    again = enlarged(vm.measure_labels, image, resume=tmp_path / "a", match="was begun that way")
    assert (again.perimeter[0], again.note[0]) == (begun.perimeter[0], KEPT)
    for _ in range(2):
        assert enlarged(vm.measure_labels, image, resume=tmp_path / "b").note[0] == UNDONE


def test_a_run_that_took_the_image_for_enlarged_is_begun_again(tmp_path, monkeypatch):
    image = repeated(ball(20, 2), 4)
    enlarged(vm.measure_labels, image, resume=tmp_path)
    monkeypatch.setattr(arguments, "find_enlargement", lambda *_: None)
    again = enlarged(vm.measure_labels, image, resume=tmp_path, match="all is measured again")
    pd.testing.assert_frame_equal(again, vm.measure_labels(image))


def test_profiles_are_reused():
    image = repeated(cells(48, 9), 3)
    first = enlarged(vm.profile_labels, image, method="corrected")
    image[image == 2] = 1
    again = enlarged(vm.profile_labels, image, method="corrected", reuse=first)
    pd.testing.assert_frame_equal(again.fit(), enlarged(vm.measure_labels, image))


def test_one_voxel_off_the_grid_keeps_the_image_as_it_is():
    image = repeated(cells(30, 9, d=3), 3)
    assert found_in(image).factors == pytest.approx([3, 3, 3])
    image[40, 40, 40] = 20
    assert found_in(image) is None


def struts(period, radius, offset):
    """Three periods of a cubic lattice of round struts, whose radius is a share of the period."""
    squares = ((np.arange(round(3 * period)) + offset) / period % 1 - 0.5) ** 2
    z, y, x = np.ix_(squares, squares, squares)
    return np.minimum(np.minimum(z + y, z + x), x + y) < radius**2


@settings(max_examples=60)
@given(st.integers(10, 40), st.floats(0.12, 0.55), st.sampled_from([0, 0.5, 0.23]))
@example(30, 0.33, 0)
@example(20, 0.37, 0.5)
def test_a_lattice_of_struts_was_not_enlarged(twice_the_period, radius, offset):
    lattice = struts(twice_the_period / 2, radius, offset)
    assert found_in(lattice) is None
    assert found_in(np.pad(lattice, 3)) is None


def test_a_lattice_of_struts_keeps_its_volume():
    lattice = struts(15, 0.33, 0)
    assert vm.measure_phase(lattice, periodic=True).volume_fraction[0] == lattice.mean()


def test_a_real_slice_with_a_dab_of_the_brush_was_not_enlarged(data):
    rng = np.random.default_rng(0)
    for name in "aluminium_grains", "nuclei_3d", "spots_binary_imagej":
        for plane in tifffile.imread(data / f"{name}.tif"):
            y, x = np.indices(plane.shape) - (rng.random(2) * plane.shape)[:, None, None]
            assert found_in(np.where(np.hypot(y, x) < rng.uniform(1, 8), 1, plane)) is None


def test_the_centres_of_enlarged_voxels_are_measured_as_their_label():
    points = np.argwhere(repeated(ball(12, 2), 4)).astype(float)
    row = enlarged(vm.profile_points, points).fit().iloc[0]
    assert row.perimeter == pytest.approx(2 * np.pi * 48, rel=0.025)
    assert (row.n_points, row.note) == (len(points), UNDONE)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**31), st.sampled_from([2, 3]))
@example(229, 2)
def test_boxes_blocks_stripes_and_cells_were_not_enlarged(seed, d):
    rng, boxes = np.random.default_rng(seed), np.zeros((12,) * d, int)
    for label in range(1, 20):
        low = rng.integers(0, 10, d)
        boxes[tuple(map(slice, low, low + rng.integers(1, 6, d)))] = label
    stripes = np.indices((36,) * d).T @ rng.integers(0, 5, d) // rng.integers(4, 30) % 2
    blocky = [repeated(own, 3) for own in (boxes, boxes > 0, rng.integers(0, 2, boxes.shape))]
    for image in *blocky, stripes, cells(24, rng.integers(2, 12), d, seed):
        assert found_in(image) is None


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(16, 64), st.floats(0.15, 0.55), st.floats(0, 1), st.sampled_from([2, 2, 3]))
def test_a_regular_array_of_balls_was_not_enlarged(twice_the_period, radius, offset, d):
    along = (np.arange(200 if d == 2 else 66) + offset) / (twice_the_period / 2) % 1 - 0.5
    assert found_in(sum(x**2 for x in np.ix_(*[along] * d)) < radius**2) is None


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(20, 38), st.booleans())
@example(-9, 3, 22, False)
@example(7, 8, 22, True)
def test_slopes_beside_a_flat_face_are_no_enlargement(left, right, base, prism):
    y, x = np.indices((36, 84))
    rise = (26 - y) / 10
    image = (y >= 5) & (y < 27) & (x > 21.35 + left * rise) & (x < 21.35 + base - right * rise)
    assert found_in(np.stack([image] * 8) if prism else image) is None


def test_real_images_were_not_enlarged_until_they_are(data):
    for name in "sand_grains", "aluminium_grains", "nuclei_3d", "berea_sandstone":
        image = tifffile.imread(data / f"{name}.tif")
        assert found_in(image) is None
        slices = image[(np.arange(100) / 2.5).astype(int), :100, :100]
        assert found_in(slices).factors == pytest.approx([2.5, 1, 1], rel=0.005)


def test_one_small_box_clears_an_ordinary_image():
    image, read = cells(70, 100, d=3), []

    class Lazy:
        shape, dtype = (7000,) * 3, image.dtype

        def __getitem__(self, box):
            read.append(image[tuple(slice(part.stop - part.start) for part in box)])
            return read[-1]

    assert find_enlargement(Lazy(), make_geometry(Lazy()), lambda: None) is None
    assert [box.shape for box in read] == [(64, 64, 64)]
