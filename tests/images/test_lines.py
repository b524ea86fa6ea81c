"""The lines that a watershed leaves between grains."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from skimage.segmentation import find_boundaries

import napari_voromink as vm
from napari_voromink.images import background


def cells(side, count, d, periodic=False):
    tree = cKDTree(np.random.default_rng(1).random((count, d)) * side, boxsize=periodic * side)
    return 1 + tree.query(np.indices((side,) * d).reshape(d, -1).T)[1].reshape((side,) * d)


def parted(labels, value=0, periodic=False):
    """With a line along the first side of each axis too, unless the labels are periodic."""
    line = np.any([np.roll(labels, 1, axis) != labels for axis in range(labels.ndim)], axis=0)
    line |= (np.indices(labels.shape) == 0).any(axis=0) & (not periodic)
    return np.where(line, value, labels)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("value", [0, -1])
@pytest.mark.parametrize("thick", [False, True])
def test_lines_are_noticed_and_closed(d, value, thick):
    whole = cells(*{2: (120, 12), 3: (40, 8)}[d], d)
    image = np.where(find_boundaries(whole), value, whole) if thick else parted(whole, value)
    with pytest.warns(vm.DoubtfulResultWarning, match=f"lines of {value} .*close_lines=True"):
        vm.measure_labels(image)
    table, wanted = vm.measure_labels(image, close_lines=True), vm.measure_labels(whole)
    size, shared = ["area", "contact_length"] if d == 2 else ["volume", "contact_area"]
    assert table.label.tolist() == wanted.label.tolist()
    assert table[size].sum() == pytest.approx(whole.size, rel=0.002)
    assert table[shared].sum() == pytest.approx(wanted[shared].sum(), rel=0.03)
    assert table.n_voxels.tolist() == [(image == label).sum() for label in table.label]
    np.testing.assert_allclose(table.beta_surface, wanted.beta_surface, atol=0.06)


def test_pores_and_the_outside_stay_open():
    whole = np.zeros((40, 70), int)
    whole[2:38, 1:30], whole[2:38, 31:60], whole[2:38, 62:68] = 1, 2, 3
    whole[10, 10], whole[20:24, 28:33] = 0, 0
    table = vm.measure_labels(whole, close_lines=True)
    assert (table.area - table.n_voxels).tolist() == [36 - 4, 0, 0]
    contacts = vm.measure_contacts(whole, close_lines=True)
    assert contacts[["label_a", "label_b", "n_faces"]].to_numpy().tolist() == [[1, 2, 32]]


def test_a_large_image_is_closed_as_it_is_read_and_across_periodic_borders(monkeypatch):
    whole = cells(140, 20, 2, periodic=True)
    at_once = vm.measure_labels(parted(whole, periodic=True), close_lines=True, periodic=True)
    assert at_once.area.sum() == whole.size
    monkeypatch.setattr(background, "_MOST_LOADED_BYTES", 0)
    rolled = np.roll(parted(whole, periodic=True), 33, axis=1)
    lazily = vm.measure_labels(rolled, close_lines=True, periodic=True)
    same = ["area", "perimeter", "n_neighbours"]
    pd.testing.assert_frame_equal(lazily[same], at_once[same])


def test_grains_that_lie_apart_get_no_warning():
    y, x = np.indices((100, 100))
    discs = (np.hypot(y % 25 - 12, x % 25 - 12) < 11) * (1 + y // 25 * 4 + x // 25)
    assert len(vm.measure_labels(discs)) == 16
