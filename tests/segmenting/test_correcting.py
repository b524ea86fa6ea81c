import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_voromink.images.frames import Frame
from napari_voromink.segmenting import correcting as by_hand
from napari_voromink.segmenting.close_up import Scene
from napari_voromink.tasks.runner import Runner


def balls(shape, *bodies, spacing=1):
    """The union, and for each voxel the ball on whose side of the necks' planes it lies."""
    grid = np.moveaxis(np.indices(shape), 0, -1) * spacing
    powers = np.array([np.square(grid - at).sum(axis=-1) - radius**2 for at, radius in bodies])
    return (powers.min(axis=0) < 0).astype(np.uint8), powers.argmin(axis=0)


def scene_of(labels, spacing=1.0, periodic=False, background=0, scan=None):
    index = (None,) * labels.ndim
    scan = None if scan is None else Frame.of(scan, index, periodic)
    spacing = np.ones(labels.ndim) * spacing
    return Scene(Frame.of(labels, index, periodic), background, spacing, scan)


def corrected(labels, correction):
    after = labels.copy()
    for change in correction.changes:
        assert (labels[change.voxels] == change.former).all()
        after[change.voxels] = change.label
    assert all((after == label).sum() == size for label, size in correction.grains)
    return after


def split(labels, marks=(), **keywords):
    scene = scene_of(labels, **keywords)
    marks = np.array(marks, dtype=int).reshape(-1, labels.ndim)
    parts = by_hand.parts_of(scene, 1, marks, Runner(1))
    if len(parts) == 1:
        return labels
    return corrected(labels, by_hand.split(scene, 1, parts, Runner(1)))


def cracked(d, spacing=1.0):
    """An ellipsoid with a slanting gap that the blur closes: its mask, its two sides, its scan."""
    steps = np.ones(d) * spacing
    grid = np.moveaxis(np.indices(np.rint((36, 36, 56)[-d:] / steps).astype(int)), 0, -1) * steps
    grid -= (18, 18, 28)[-d:]
    mask = np.square(grid / (12, 12, 22)[-d:]).sum(axis=-1) < 1
    height = grid[..., -2:] @ (0.6, 0.8) - 4
    solid = mask * (1 - 0.4 * np.clip(1 - np.abs(height), 0, 1))
    scan = np.random.default_rng(0).normal(gaussian_filter(50 + 100 * solid, 0.9 / steps), 3)
    return mask.astype(np.uint8), height > 0, scan


def agreement(found, sides, mask):
    return (found == sides)[mask > 0].mean()


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1), (1, 1)])
def test_two_balls_part_at_the_plane_of_their_neck_and_the_larger_keeps_its_id(spacing):
    d = len(spacing)
    bodies = ((12, 12, 12)[-d:], 10), ((22, 20, 22)[-d:], 8)
    mask, sides = balls((34,) * d, *bodies, spacing=np.array(spacing))
    assert agreement(split(mask, spacing=np.array(spacing)), sides + 1, mask) > 0.98


def test_the_deepest_neck_is_cut_unless_marks_ask_for_another():
    mask, sides = balls((24, 70), ((12, 12), 10), ((12, 27), 10), ((12, 46), 10))
    assert agreement(split(mask), 1 + (sides == 2), mask) > 0.98
    # The marks lie near the surface, lower than the neck between them.
    assert agreement(split(mask, [(12, 3), (4, 27)]), 1 + (sides == 0), mask) > 0.98
    assert len(np.unique(split(mask, [(12, 12), (12, 27), (12, 46)]))) == 4


def test_without_a_neck_marks_are_needed_and_the_cut_lies_midway():
    y, x = np.indices((30, 60))
    mask = (np.hypot((y - 15) / 10, (x - 30) / 25) < 1).astype(np.uint8)
    assert np.array_equal(split(mask), mask)
    assert np.array_equal(split(mask, [(15, 10), (15, 31)]), mask * (1 + (x <= 20)))
    with pytest.raises(ValueError, match="outside grain 1"):
        split(mask, [(15, 10), (0, 0)])


def test_a_pore_and_a_speck_are_no_necks_but_a_gap_is():
    mask, sides = balls((30, 60), ((15, 15), 12), ((15, 35), 10))
    mask[10:20, 10:20], mask[15, 50] = 0, 1
    assert agreement(split(mask), sides + 1, mask) > 0.98
    apart, sides = balls((30, 60), ((15, 15), 12), ((15, 45), 10))
    assert agreement(split(apart), sides + 1, apart) == 1


def test_a_periodic_border_is_no_neck():
    mask, _ = balls((30, 60), ((15, 15), 12), ((15, 35), 10))
    assert np.array_equal(split(np.roll(mask, -15, 1), periodic=True), np.roll(split(mask), -15, 1))


def test_a_new_id_is_unused_and_fits_the_type():
    mask, _ = balls((30, 60), ((15, 15), 12), ((15, 35), 10))
    mask[0, 0] = 7
    assert np.unique(split(mask)).tolist() == [0, 1, 7, 8]
    assert np.unique(split(np.where(mask, mask, 8), background=8)).tolist() == [1, 7, 8, 9]
    mask[0, 0] = 255
    with pytest.raises(ValueError, match="no room"):
        split(mask)


@pytest.mark.parametrize(("d", "spacing"), [(2, 1), (3, 1), (3, (1.5, 1, 1))])
def test_a_scan_shows_the_gap_that_leaves_no_neck(d, spacing):
    mask, sides, scan = cracked(d, spacing)
    assert np.array_equal(split(mask, spacing=spacing), mask)
    found = split(mask, spacing=spacing, scan=scan)
    assert agreement(found, sides + 1, mask) > 0.97
    assert np.array_equal(split(mask, spacing=spacing, scan=1e6 - 8 * scan), found)


def test_marks_are_parted_along_the_gap_and_not_midway():
    mask, sides, scan = cracked(2)
    mask[0, 0] = 1
    found = split(mask, [(18, 8), (18, 38)], scan=scan)
    assert agreement(found, sides + 1, mask) > 0.97


def test_a_gap_is_found_across_a_periodic_border_and_beside_missing_values():
    mask, sides, scan = (np.roll(values, 25, axis=1) for values in cracked(2))
    scan[:3] = np.nan
    assert agreement(split(mask, periodic=True, scan=scan), sides + 1, mask) > 0.97


def test_a_scan_that_does_not_show_the_labels_leaves_the_split_to_the_shape():
    mask, _ = balls((30, 60), ((15, 15), 12), ((15, 35), 10))
    for scan in (np.ones(mask.shape), np.random.default_rng(0).random(mask.shape)):
        assert np.array_equal(split(mask, scan=scan), split(mask))


def test_a_merge_fills_a_line_between_its_labels_and_tells_if_they_are_apart():
    labels = np.repeat([[1, 1, 2, 2, 0, 3, 3, 0, 0, 4]], 3, axis=0)

    def merged(*ids):
        merge = by_hand.merge(scene_of(labels), ids, Runner(1))
        return corrected(labels, merge.correction)[0].tolist(), merge.is_connected

    assert merged(2, 1) == ([2, 2, 2, 2, 0, 3, 3, 0, 0, 4], True)
    assert merged(1, 3, 2) == ([1, 1, 1, 1, 1, 1, 1, 0, 0, 4], True)
    assert merged(3, 4) == ([1, 1, 2, 2, 0, 3, 3, 0, 0, 3], False)
