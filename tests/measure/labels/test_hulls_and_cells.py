"""Axis lengths, boxes, convex hulls and Set Voronoi cells of labels."""

from threading import Event

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import mask_of
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist
from skimage.measure import regionprops
from skimage.morphology import convex_hull_image

import napari_voromink as vm
from napari_voromink.measure.labels import hulls_and_cells
from napari_voromink.shapes.solids import Box, Ellipsoid

HULL = ["feret_max", "feret_min", "solidity"]


def hull_of(mask, spacing=None, **keywords):
    return vm.measure_labels(mask, spacing, hull=True, **keywords)[HULL].to_numpy()[0]


def balls(shape, centres, radius):
    distances, rows = cKDTree(centres).query(np.indices(shape).reshape(len(shape), -1).T)
    return np.where(distances < radius, rows + 1, 0).reshape(shape)


@pytest.mark.parametrize(
    ("axes", "spacing"),
    [((10, 10, 10), 1), ((6, 9, 18), 1), ((8, 10, 13), (3, 1, 1)), ((8, 13), 1), ((8, 13), (1, 2))],
)
def test_ellipsoids(axes, spacing):
    row = vm.measure_labels(mask_of(Ellipsoid(axes), spacing), spacing, hull=True).iloc[0]
    diameters = pytest.approx([2 * max(axes), 2 * min(axes)], abs=0.3 * np.max(spacing))
    assert [row.feret_max, row.feret_min] == diameters
    assert [row.long_axis_length, row.short_axis_length] == diameters
    assert row.solidity == 1


@pytest.mark.parametrize("sides", [(10, 16, 24), (12, 24)])
def test_boxes(sides):
    spacing = np.array([2, 0.5, 1])[-len(sides) :]
    exact = [np.linalg.norm(sides), min(sides), 1]
    upright = np.ones((sides / spacing).astype(int), int)
    assert hull_of(np.pad(upright, 1), spacing) == pytest.approx(exact)
    # The corners of a tilted box fall between the voxels.
    assert (abs(hull_of(mask_of(Box(sides))) - exact) <= [1.6, 0.8, 0]).all()


@pytest.mark.parametrize("counted", [True, False])
def test_two_balls_have_a_capsule_for_their_hull(counted, monkeypatch):
    monkeypatch.setattr(hulls_and_cells, "_MAX_PRODUCTS", counted * 2**28)
    centres = np.array([(13.3, 13.1, 13.6), (21.3, 25.1, 22.6)])
    ball, cap = 4 / 3 * np.pi * 1000, np.pi * 1.5**2 * (30 - 1.5) / 3
    longest, shortest, solidity = hull_of(balls((35, 40, 36), centres, 10) > 0)
    assert [longest, shortest] == pytest.approx([37, 20], abs=0.4)
    assert solidity == pytest.approx(2 * (ball - cap) / (ball + np.pi * 100 * 17), abs=0.025)


def test_a_hull_is_the_same_in_blocks_and_across_a_periodic_border(monkeypatch):
    pair = balls((50, 60), [(15.2, 16.1), (30.4, 38.3)], 13) > 0
    whole = hull_of(pair)
    monkeypatch.setattr(hulls_and_cells, "BLOCK_SIDE", {2: 16})
    rolled = da.from_array(np.roll(pair, (25, 30), (0, 1)), 20)
    assert hull_of(rolled, periodic=True) == pytest.approx(whole, abs=1e-3)


def test_the_cells_of_a_lattice_are_its_boxes():
    centres = np.indices((3, 2, 2)).reshape(3, -1).T * (13, 17, 25) + (6, 8, 12)
    labels = np.roll(balls((39, 34, 50), centres, 5.5), (-3, -3, 8), (0, 1, 2))
    table = vm.measure_labels(labels, 0.5, unit="mm", cells=True, periodic=True)
    assert table.cell_volume.tolist() == [13 * 17 * 25 / 8] * 12
    np.testing.assert_allclose(table.packing_fraction, table.volume / table.cell_volume)
    np.testing.assert_allclose(table.cell_beta_surface, 13 / 25, atol=0.02)
    np.testing.assert_allclose(table.cell_beta_volume, (13 / 25) ** 2, atol=0.01)
    assert not table.cell_touches_border.any()
    assert table.attrs["units"]["cell_volume"] == "mm³"


def test_cells_far_from_any_grain_and_at_the_rim_of_a_sample():
    centres = [(40.2, 560.3), (42.1, 500.4), (38.3, 620.1), (15.4, 561.2), (66.1, 558.3)]
    labels, spacing = balls((80, 1100), centres, 6), np.array([2, 1])
    within = np.abs(np.indices(labels.shape)[1] - 560) < 500
    table = vm.measure_labels(labels, spacing, cells=True, within=within)
    nearest = cKDTree(np.argwhere(labels) * spacing).query(np.argwhere(within) * spacing)[1]
    counts = np.bincount(labels[labels > 0][nearest])[1:]
    np.testing.assert_allclose(table.cell_volume, 2 * counts, rtol=0.02)
    assert table.cell_volume.sum() == 2 * within.sum()
    assert table.cell_touches_border.tolist() == [False, True, True, True, True]
    assert table.note.tolist() == ["", *["its cell reaches the border"] * 4]


def test_refits_frames_progress_and_cancelling():
    labels = balls((40, 60), [(12.2, 13.1), (25.4, 40.3)], 9)
    labels[38, 2] = 7
    frames, shares = np.stack([labels, 0 * labels, labels[::-1]]), []
    keywords = {"hull": True, "cells": True, "axes": "TYX"}
    table = vm.measure_labels(frames, progress=shares.append, **keywords)
    assert (np.diff(shares) > -1e-9).all()
    assert table.feret_max.isna().tolist() == [False, False, True] * 2
    added = table.columns.difference(vm.measure_labels(frames, axes="TYX").columns)
    assert {*HULL, "packing_fraction"} <= set(added)
    refitted = vm.profile_labels(frames, **keywords).fit(r_max=5)
    pd.testing.assert_frame_equal(refitted[added], table[added])
    cancel = Event()
    with pytest.raises(vm.CancelledError):
        vm.measure_labels(
            frames, cancel=cancel, progress=lambda done: done > 0.2 and cancel.set(), **keywords
        )


@pytest.mark.slow
def test_sand_against_scikit_image(data):
    sand = tifffile.imread(data / "sand_grains.tif")[:56, :64, :64]
    table = vm.measure_labels(sand, hull=True, cells=True).set_index("label")
    assert table.cell_volume.sum() == sand.size
    grains = [grain for grain in regionprops(sand) if grain.area > 1500]
    assert len(grains) > 15
    for grain in grains:
        row = table.loc[grain.label]
        assert tuple(row.filter(like="bbox")) == grain.bbox
        assert row.long_axis_length == pytest.approx(grain.axis_major_length)
        assert row.short_axis_length == pytest.approx(grain.axis_minor_length)
        # Its hull lies half a voxel outside the voxels' centres.
        assert pdist(grain.coords).max() - 1e-3 < row.feret_max < grain.feret_diameter_max
        hull = convex_hull_image(grain.image, offset_coordinates=False)
        assert row.solidity == pytest.approx(grain.area / hull.sum(), abs=1e-3)
