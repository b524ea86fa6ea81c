"""Sum the valleys of a scan over each label's voxels, over its free surface and over its contacts.

A *valley* is a dip in the grey values, as segmenting/splitting/valleys.py defines it. One belongs
between two grains, and none within a grain. The scan is scaled to 0 beside the labels and to 1 in
them, so dark objects look bright. All sums add up from block to block.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.blocks import box_slices
from ....core.compiling import bare_kernel, routine
from ....core.types import Floats, Ints
from ....segmenting.splitting.valleys import reach_of, valleys_in
from ....segmenting.surface.deblurring import Field
from ....tasks.runner import Runner
from .blocks import BACKGROUND, UNKNOWN, ScannedBlock, ScannedFrame, Slots
from .grey_values import GreyValues

# The columns of the sums over a label's voxels, or over faces, which count by their area.
SIZE, GREY, VALLEY, GREY_SQUARED, VALLEY_SQUARED, LAPLACIAN = range(6)
# In place of the Laplacian, a free face has the fall of the grey value across it.
_COLUMNS = 6
# Valleys within a label are counted from each of these depths on, as shares of its contrast.
# The deepest is that of a clear gap, and each of the others is about half the next.
DEPTHS = (0.006, 0.015, 0.03, 0.06)
# The moments of such voxels: their number, their Laplacian over their valley, z, y and x, and
# zz, yy, xx, zy, zx and yx.
ROUNDNESS = 1
PLACE = 2
PLACE_SQUARED = 5
_MOMENTS = 11
# A valley within so many smoothings of another label is that of their contact.
_CONTACT_REACH = 2.0
# No label counts as dimmer than this share of the contrast, since valleys are divided by that.
_LEAST_BRIGHTNESS = 0.3


class Scale(NamedTuple):
    """The sides of a voxel and the σ by which the scan is smoothed, in the finest spacing."""

    steps: Floats
    smoothing: float


class ValleySums(NamedTuple):
    """The sums of a frame or a block. Places are in voxels from a label's low corner.

    Attributes
    ----------
    voxels, surface
        (label, column): the sums over a label's voxels, and over its faces with the background.
    inner_valleys
        (label, depth, moment): of the voxels in valleys that are not near another label.
    pairs, contacts
        The rows of two labels that touch or are one voxel apart, and the sums between them.
    """

    voxels: Floats
    surface: Floats
    inner_valleys: Floats
    pairs: Ints
    contacts: Floats


def brightness_of(greys: GreyValues) -> Floats:
    """Give each label's contrast as a share of the contrast of all."""
    return np.fmax((greys.mean - greys.outside) / greys.contrast, _LEAST_BRIGHTNESS)


@routine
def _add(sums: Floats, weight: float, grey: float, valley: float, last: float) -> None:
    sums[SIZE] += weight
    sums[GREY] += weight * grey
    sums[VALLEY] += weight * valley
    sums[GREY_SQUARED] += weight * grey * grey
    sums[VALLEY_SQUARED] += weight * valley * valley
    sums[LAPLACIAN] += weight * last


@routine
def _is_near_another(slots: Slots, at: int, moves: Ints, reaches: Ints) -> bool:
    """Tell whether another label lies within reach along any axis of a flat array."""
    for axis in range(3):
        for distance in range(-reaches[axis], reaches[axis] + 1):
            other = slots[at + distance * moves[axis]]
            if other > BACKGROUND and other != slots[at]:
                return True
    return False


@bare_kernel
def _sum_voxels(
    slots: Slots,
    fields: Field,
    inner: Ints,
    moves: Ints,
    reaches: Ints,
    brightness: Floats,
    sums: Floats,
    moments: Floats,
    origins: Ints,
    periods: Ints,
) -> None:
    """Add each voxel to its slot's ``sums``, and to the ``moments`` of its valley's depth.

    ``slots`` and the three ``fields`` are flat. A slot's places count from its row of ``origins``.
    """
    for z in range(inner[0, 0], inner[1, 0]):
        for y in range(inner[0, 1], inner[1, 1]):
            for x in range(inner[0, 2], inner[1, 2]):
                at = z * moves[0] + y * moves[1] + x
                slot = slots[at]
                if slot <= BACKGROUND:
                    continue
                valley = fields[1, at]
                _add(sums[slot], 1.0, fields[0, at], valley, fields[2, at])
                depth = -1
                for least in DEPTHS:
                    depth += valley > least * brightness[slot]
                if depth < 0 or _is_near_another(slots, at, moves, reaches):
                    continue
                place_z = (z - origins[slot, 0]) % periods[0]
                place_y = (y - origins[slot, 1]) % periods[1]
                place_x = (x - origins[slot, 2]) % periods[2]
                total = moments[slot, depth]
                total[SIZE] += 1
                total[ROUNDNESS] += max(fields[2, at] / valley, -1.0)
                total[PLACE] += place_z
                total[PLACE + 1] += place_y
                total[PLACE + 2] += place_x
                total[PLACE_SQUARED] += place_z * place_z
                total[PLACE_SQUARED + 1] += place_y * place_y
                total[PLACE_SQUARED + 2] += place_x * place_x
                total[PLACE_SQUARED + 3] += place_z * place_y
                total[PLACE_SQUARED + 4] += place_z * place_x
                total[PLACE_SQUARED + 5] += place_y * place_x


@bare_kernel
def _sum_faces(
    slots: Slots,
    fields: Field,
    inner: Ints,
    moves: Ints,
    move: int,
    step: float,
    surface: Floats,
    contact_places: Slots,
) -> int:
    """Add each free face across one axis to the ``surface`` of its slot, and list the others.

    ``move`` leads to the next voxel along that axis. A row of ``contact_places`` gets the places of
    two voxels of different labels, and the number of rows is returned.
    """
    count = 0
    for z in range(inner[0, 0], inner[1, 0]):
        for y in range(inner[0, 1], inner[1, 1]):
            start = z * moves[0] + y * moves[1]
            for at in range(start + inner[0, 2], start + inner[1, 2]):
                slot = slots[at]
                if slot <= BACKGROUND or (slots[at - move] == slot and slots[at + move] == slot):
                    continue
                for way in (-move, move):
                    # Many programs leave a line of background between two labels.
                    beyond = at + way if slots[at + way] != BACKGROUND else at + 2 * way
                    if slots[beyond] > BACKGROUND and slots[beyond] != slot:
                        if way > 0:
                            contact_places[count, 0] = at
                            contact_places[count, 1] = beyond
                            count += 1
                    elif slots[at + way] == BACKGROUND:
                        grey = (fields[0, at] + fields[0, at + way]) / 2
                        valley = (fields[1, at] + fields[1, at + way]) / 2
                        fall = (fields[0, at] - fields[0, at + way]) / step
                        _add(surface[slot], 1 / step, grey, valley, fall)
    return count


def _contact_rows(fields: Field, places: Slots, move: int, step: float) -> Floats:
    """Make a row of sums for each face of a contact, from the fields midway between its voxels."""
    grey, valley, laplacian = (fields[:, places[:, 0] + move] + fields[:, places[:, 1] - move]) / 2
    columns = [np.ones(len(grey)), grey, valley, grey**2, valley**2, laplacian]
    return np.asarray(np.column_stack(columns) / step)


def _summed_by_pair(pairs: NDArray[np.integer], rows: Floats) -> tuple[Ints, Floats]:
    """Add up the rows of equal pairs, in either order."""
    base = int(pairs.max(initial=0)) + 1
    keys = np.minimum(*pairs.T).astype(np.int64) * base + np.maximum(*pairs.T)
    keys, places = np.unique(keys, return_inverse=True)
    sums = [np.bincount(places, column, len(keys)) for column in rows.T]
    return np.column_stack(np.divmod(keys, base)), np.column_stack(sums).astype(float)


class _Labels(NamedTuple):
    """The sorted ids of a frame's labels, and the brightness and the low corner of each."""

    ids: NDArray[np.integer]
    brightness: Floats
    low: Ints


def _contact_reaches(scale: Scale) -> Ints:
    return np.maximum(np.rint(_CONTACT_REACH * scale.smoothing / scale.steps), 1).astype(np.int64)


def _sum_block(
    labels: _Labels, periods: Ints, levels: tuple[float, float], scale: Scale, block: ScannedBlock
) -> tuple[Ints, ValleySums]:
    """Return the rows of a block's labels in the survey, and their sums."""
    d = len(scale.steps)
    outside, contrast = levels
    scaled = ((block.greys - outside) / contrast).astype(np.float32)
    scaled[block.slots == UNKNOWN] = 0
    valleys = valleys_in(scaled.reshape(scaled.shape[-d:]), scale.smoothing, scale.steps)

    # With a rim, the kernels may look around every voxel.
    reaches = np.pad(_contact_reaches(scale), (3 - d, 0))
    rim = np.where(reaches > 0, np.maximum(reaches, 2), 0)
    slots = np.pad(block.slots, np.column_stack([rim, rim]), constant_values=UNKNOWN)
    fields = np.zeros((3, *slots.shape), np.float32)
    for padded, field in zip(fields, valleys, strict=True):
        padded[box_slices(rim, rim + block.slots.shape)] = field
    moves = np.array(slots.strides) // slots.itemsize
    slots = slots.ravel()
    fields = fields.reshape(3, -1)
    inner = block.inner + rim

    rows = np.searchsorted(labels.ids, block.ids.astype(labels.ids.dtype))
    row_by_slot = np.r_[0, rows]
    voxels, surface = np.zeros((2, len(row_by_slot), _COLUMNS))
    moments = np.zeros((len(row_by_slot), len(DEPTHS), _MOMENTS))
    origins = labels.low[row_by_slot] - block.corner + rim
    brightness = labels.brightness[row_by_slot]
    _sum_voxels(slots, fields, inner, moves, reaches, brightness, voxels, moments, origins, periods)

    room = np.empty((len(slots), 2), np.int32)
    pairs = []
    contacts = []
    for move, step in zip(moves[-d:].tolist(), scale.steps.tolist(), strict=True):
        places = room[: _sum_faces(slots, fields, inner, moves, move, step, surface, room)]
        pairs.append(row_by_slot[slots[places]])
        contacts.append(_contact_rows(fields, places, move, step))
    by_pair = _summed_by_pair(np.concatenate(pairs), np.concatenate(contacts))
    return rows, ValleySums(voxels[1:], surface[1:], moments[1:], *by_pair)


def valley_sums_of(
    frame: ScannedFrame, greys: GreyValues, scale: Scale, runner: Runner
) -> ValleySums:
    """Read a frame and its scan once, and sum up the valleys."""
    survey = frame.labels.survey
    missing_axes = (3 - frame.scan.d, 0)
    labels = _Labels(survey.ids, brightness_of(greys), np.pad(survey.low, ((0, 0), missing_axes)))
    periods = np.pad(frame.scan.shape, missing_axes, constant_values=1)
    work = partial(_sum_block, labels, periods, (greys.outside, greys.contrast), scale)
    margin = reach_of(scale.smoothing, scale.steps) + 1

    voxels, surface = np.zeros((2, len(survey.ids), _COLUMNS))
    moments = np.zeros((len(survey.ids), len(DEPTHS), _MOMENTS))
    pairs = []
    contacts = []
    for rows, sums in frame.map_blocks(work, margin, runner):
        voxels[rows] += sums.voxels
        surface[rows] += sums.surface
        moments[rows] += sums.inner_valleys
        pairs.append(sums.pairs)
        contacts.append(sums.contacts)
    # A voxel in a deep valley counts for all lesser depths too.
    moments = moments[:, ::-1].cumsum(axis=1)[:, ::-1]
    by_pair = _summed_by_pair(np.concatenate(pairs), np.concatenate(contacts))
    return ValleySums(voxels, surface, moments, *by_pair)
