"""Holes in labels, and the unindexed pixels of EBSD maps."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import cKDTree

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.images import background, holes, piece_numbering
from napari_voromink.images.geometry import make_geometry
from napari_voromink.tasks.runner import Runner


def cells(side, count, d, periodic=False):
    tree = cKDTree(np.random.default_rng(1).random((count, d)) * side, boxsize=periodic * side)
    return 1 + tree.query(np.indices((side,) * d).reshape(d, -1).T)[1].reshape((side,) * d)


def unindexed(labels, share=0.05, value=0):
    return np.where(np.random.default_rng(2).random(labels.shape) < share, value, labels)


def filled(image, within=None, periodic=False):
    geometry = make_geometry(image, periodic=periodic)
    frames = [frame for _, frame in geometry.frames(image)]
    (frame,) = holes.filled_frames(frames, geometry.masks(within, frames), geometry, 0, Runner(1))
    return frame.read(np.zeros_like(frame.shape), frame.shape)


@pytest.mark.parametrize(("d", "value"), [(2, 0), (2, -1), (3, 0)])
def test_unindexed_voxels_are_noticed_and_filled(d, value):
    whole = cells(*{2: (150, 14), 3: (40, 8)}[d], d)
    image = unindexed(whole, value=value)
    with pytest.warns(vm.DoubtfulResultWarning, match=f"voxels of {value} .*fill_holes=True"):
        vm.measure_contacts(image, background=value)
    table = vm.measure_labels(image, fill_holes=True, background=value)
    wanted = vm.measure_labels(whole)
    size, shape = ["area", "circularity"] if d == 2 else ["volume", "sphericity"]
    assert table[size].sum() == whole.size
    assert table.euler.tolist() == wanted.euler.tolist()
    np.testing.assert_allclose(table[shape], wanted[shape], atol=0.02)
    assert table.n_voxels.tolist() == [(image == label).sum() for label in table.label]
    assert table.attrs["fill_holes"]


def test_holes_in_most_labels_are_noticed_and_the_command_fills_them(tmp_path):
    radius = np.hypot(*np.mgrid[-15:15, -15:15] + 0.3)
    rings = np.kron([[1, 2], [3, 4]], (radius < 12) & (radius > 5))
    with pytest.warns(vm.DoubtfulResultWarning, match="4 of 4 labels have holes.*fill_holes=True"):
        vm.measure_labels(rings)
    np.save(tmp_path / "rings", rings)
    arguments = [str(tmp_path / "rings.npy"), "--fill-holes", "-o", str(tmp_path / "t.csv")]
    assert main(["measure", *arguments]) == 0
    table = pd.read_csv(tmp_path / "t.csv")
    assert table.area.tolist() == [(radius < 12).sum()] * 4
    np.testing.assert_allclose(table.perimeter, 2 * np.pi * 12, rtol=0.01)


def test_a_nucleus_is_no_hole_in_its_cell():
    radius = np.hypot(*np.mgrid[-15:15, -15:15] + 0.3)
    ids = np.array([[1, 2], [3, 4]])
    image = np.kron(ids, radius < 12) + np.kron(ids * 0 + 4, radius < 5)
    assert vm.measure_labels(image).euler.tolist() == [0] * 4 + [1] * 4
    np.testing.assert_array_equal(filled(image), image)


def test_pores_the_outside_and_what_is_not_sample_stay_open():
    wanted = np.zeros((40, 70), int)
    wanted[:38, 2:30] = 1
    wanted[:38, 30:60] = 2
    wanted[20:23, 29:32] = 0  # a pore between the two
    wanted[:5, 10:15] = 0  # a bay at the border
    wanted[30:32, 40:42] = 0  # outside the sample
    within = np.ones_like(wanted)
    within[30:32, 40:42] = 0
    image = wanted.copy()
    image[10:30, 5:25] = 0
    image[[5, 9, 0], [29, 30, 45]] = 0
    np.testing.assert_array_equal(filled(image, within), wanted)


def test_the_background_of_a_periodic_box_is_no_hole():
    radius = np.hypot(*np.mgrid[-15:15, -15:15] + 0.3)
    ring, disc = np.roll([(radius < 12) & (radius > 5), radius < 12], 14, axis=(1, 2))
    np.testing.assert_array_equal(filled(ring, periodic=True), disc)


@given(st.integers(0, 2**31), st.sampled_from([(50, 45), (20, 22, 25)]))
def test_one_label_is_filled_in_blocks_as_scipy_fills_it(seed, shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1)
    mask = np.pad(noise > -0.6 * noise.std(), 3)
    with pytest.MonkeyPatch.context() as patch:
        for module in (holes, piece_numbering, background):
            patch.setattr(module, "BLOCK_SIDE", {2: 16, 3: 16})
        np.testing.assert_array_equal(filled(mask), ndimage.binary_fill_holes(mask))


@pytest.mark.slow
def test_large_lazy_frames_are_filled_as_they_are_read(monkeypatch):
    whole = cells(100, 12, 2, periodic=True)
    image = np.stack([unindexed(whole), unindexed(whole.T, 0.1)])
    options = {"axes": "TYX", "periodic": True, "fill_holes": True, "close_lines": True}
    at_once = vm.measure_labels(image, **options)
    assert at_once.area.sum() == image.size
    monkeypatch.setattr(background, "_MOST_LOADED_BYTES", 0)
    lazily = vm.measure_labels(da.from_array(np.roll(image, 33, axis=2), 40), **options)
    same = ["area", "perimeter", "n_neighbours"]
    pd.testing.assert_frame_equal(lazily[same], at_once[same])
