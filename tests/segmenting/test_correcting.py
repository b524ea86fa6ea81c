import numpy as np
import pytest

from napari_voromink.images.frames import Frame
from napari_voromink.segmenting import correcting as by_hand
from napari_voromink.tasks.runner import Runner


def balls(shape, *bodies, spacing=1):
    """The union, and for each voxel the ball on whose side of the necks' planes it lies."""
    grid = np.moveaxis(np.indices(shape), 0, -1) * spacing
    powers = np.array([np.square(grid - at).sum(axis=-1) - radius**2 for at, radius in bodies])
    return (powers.min(axis=0) < 0).astype(np.uint8), powers.argmin(axis=0)


def split(labels, marks=(), spacing=1.0, periodic=False, background=0):
    frame, d = Frame.of(labels, (None,) * labels.ndim, periodic), labels.ndim
    marks = np.array(marks, dtype=int).reshape(-1, d)
    after = labels.copy()
    for change in by_hand.split(frame, 1, np.ones(d) * spacing, marks, background, Runner(1)):
        after[change.voxels] = change.label
    return after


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
    with pytest.raises(ValueError, match="no neck"):
        split(mask)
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
