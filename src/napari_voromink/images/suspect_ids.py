"""Notice ids that do not each stand for one whole object, and warn with the cause and the remedy.

Other programs write classes, label slices one by one, run out of bits, or interpolate ids when they
turn an image. Others leave holes and unindexed voxels. The survey shows most of this at no cost.
Where it only raises a suspicion, one small box is read. The limits were set so that the real labels
of the tests get no warning, whole or slice by slice.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..core.errors import warn
from ..core.types import Bools, Ints
from ..tensors.symmetric import components
from .background import count_neighbours, read_around
from .survey import MIN_VOXELS, SurveyedFrame

# A piece could be an object of its own if it has this share of its label's largest piece.
_LEAST_PIECE_SHARE = 0.1
# An id is a class if it has at least so many such pieces ...
_CLASS_PIECES = 5
# ... and the largest holds at most this share. A periodic border cuts a grain less evenly.
_CLASS_LARGEST_SHARE = 0.4

# Between slices that were labelled one by one lies at least this share of all contact area ...
_LEAST_SHARE_ACROSS_SLICES = 0.85
# ... and at least this share of all faces ...
_LEAST_CONTACT_SHARE = 0.1
# ... and so many labels are one slice thin, or hold parts of several objects.
_LEAST_SLICED_LABELS = 2

# The numbers of bits in which ids are commonly saved, and may not fit.
_ID_BITS = (8, 16)
# The highest id has taken in others if it has so many times the voxels of any other.
_CLIPPED_FACTOR = 3

# Interpolation leaves at least so many specks for each larger piece.
_SPECKS_PER_PIECE = 3
# For each change of the id, at least so many voxels then lie between their neighbours in value ...
_LEAST_RAMPS_PER_CHANGE = 0.15
# ... and they are at least this share of the voxels between two other ids. By chance it is 1/3.
_LEAST_RAMP_SHARE = 0.6

# Fewer specks or unindexed voxels than this get no warning.
_LEAST_FLAWS = 10
# Unindexed voxels have at least this share of the faces between the labels and the background.
_LEAST_UNINDEXED_SHARE = 0.25
# Holes get a warning if most labels have them, and at least so many.
_LEAST_HOLED_LABELS = 3

_FIND_PIECES = "segment the image with `threshold=0` and `smoothing=0`"
_FILL = "Unless they are real, fill them with `fill_holes=True`."


def _largest_pieces(frame: SurveyedFrame) -> Ints:
    """Count the voxels in the largest piece of each label."""
    largest = np.zeros(len(frame.survey.ids), dtype=np.int64)
    np.maximum.at(largest, frame.piece_sizes.row, frame.piece_sizes.voxels)
    return largest


def _object_counts(frame: SurveyedFrame) -> Ints:
    """Count the pieces of each label that could be objects of their own."""
    rows, voxels, _ = frame.piece_sizes
    least_voxels = _LEAST_PIECE_SHARE * _largest_pieces(frame)[rows]
    is_object = voxels >= np.maximum(least_voxels, MIN_VOXELS[frame.voxels.d])
    return np.bincount(rows[is_object], minlength=len(frame.survey.ids))


def _is_most(flags: Bools) -> bool:
    return bool(2 * flags.sum() >= len(flags))


def _has_ramps(ids: NDArray[np.integer]) -> bool:
    """Tell whether ids often pass through a value between those of the voxels on either side."""
    changes = 0
    between_two_others = 0
    ramps = 0
    for axis in range(ids.ndim):
        layers = np.moveaxis(ids, axis, 0)
        differs = layers[1:] != layers[:-1]
        rises = layers[1:] > layers[:-1]
        is_between = differs[1:] & differs[:-1] & (layers[2:] != layers[:-2])
        changes += int(np.count_nonzero(differs))
        between_two_others += int(np.count_nonzero(is_between))
        ramps += int(np.count_nonzero(is_between & (rises[1:] == rises[:-1])))
    return ramps > max(_LEAST_RAMPS_PER_CHANGE * changes, _LEAST_RAMP_SHARE * between_two_others)


def _interpolated_ids(frame: SurveyedFrame) -> str | None:
    is_speck = frame.piece_sizes.voxels < MIN_VOXELS[frame.voxels.d]
    specks = frame.piece_sizes.anchor[is_speck]
    larger_count = len(is_speck) - len(specks)
    if len(specks) < max(_SPECKS_PER_PIECE * larger_count, _LEAST_FLAWS):
        return None
    if not _has_ramps(read_around(frame.voxels, specks[len(specks) // 2])):
        return None
    return (
        "The ids seem interpolated, as when labels are turned or resized like grey values: "
        f"{len(specks)} specks of other ids lie along their rims. So areas, shapes and neighbours "
        "are wrong. Transform the original labels again, by nearest neighbour (order 0)."
    )


def _ids_out_of_bits(frame: SurveyedFrame) -> str | None:
    ids = frame.survey.ids
    counts = frame.survey.counts
    for bits in _ID_BITS:
        half_range = 2 ** (bits - 1)
        if ids[0] == -half_range and ids[-1] == half_range - 1:
            return (
                f"The ids run past {half_range - 1} into negative numbers, so unsigned ids were "
                f"stored as signed. Add {2**bits} to the negative ones to match other tables."
            )
        if ids[-1] != 2**bits - 1 or len(ids) < half_range:
            continue
        is_clipped = counts[-1] > _CLIPPED_FACTOR * counts[:-1].max()
        if is_clipped or (_object_counts(frame) > 1).any():
            return (
                f"The ids end at {ids[-1]}, and some seem to hold several objects, as when more "
                f"labels are saved in {bits} bits. Save them again with more bits. If the objects "
                f"do not touch, you can also {_FIND_PIECES}."
            )
    return None


def _slices_labelled_apart(frame: SurveyedFrame) -> str | None:
    survey = frame.survey
    contacts = frame.contacts
    # Contacts that all reach the border may be those of true layers.
    if frame.voxels.d != 3 or contacts.touches_border.all():
        return None
    if 2 * contacts.faces.sum() < _LEAST_CONTACT_SHARE * survey.faces.sum():
        return None
    diagonal = [first == second for first, second in components(3, 2)]
    area_by_axis = contacts.tensor.sum(axis=0)[diagonal]
    if area_by_axis.max() < _LEAST_SHARE_ACROSS_SLICES * area_by_axis.sum():
        return None
    is_one_slice = (survey.high - survey.low)[:, area_by_axis.argmax()] == 1
    if np.count_nonzero(is_one_slice | (_object_counts(frame) > 1)) < _LEAST_SLICED_LABELS:
        return None
    return (
        "The slices seem to be labelled one by one: the ids change from one slice to the next, "
        "within the objects. So a row is no object. Measure the slices in 2D with "
        f"`per_slice=True`. To find the objects in 3D, {_FIND_PIECES}."
    )


def _classes_as_ids(frame: SurveyedFrame) -> str | None:
    object_counts = _object_counts(frame)
    is_class = object_counts >= _CLASS_PIECES
    is_class &= _largest_pieces(frame) <= _CLASS_LARGEST_SHARE * frame.survey.counts
    if not _is_most(is_class):
        return None
    return (
        f"The {len(is_class)} ids lie in {object_counts.sum()} large pieces, so they seem to be "
        "classes, or to repeat from slice to slice. Each row holds all pieces of an id. To get a "
        f"row for each piece, choose a class with `vm.split_binary`, or {_FIND_PIECES}."
    )


def _unindexed_voxels(frame: SurveyedFrame, background: int) -> str | None:
    shape = frame.voxels.shape
    if not len(frame.contacts.faces) or frame.survey.counts.sum() == shape.prod():
        return None
    is_label = read_around(frame.voxels, shape // 2) != background
    label_faces = count_neighbours(is_label)[~is_label]
    lone_count = np.count_nonzero(label_faces == 2 * len(shape))
    lone_faces = 2 * len(shape) * lone_count
    if lone_count < _LEAST_FLAWS or lone_faces < _LEAST_UNINDEXED_SHARE * label_faces.sum():
        return None
    return (
        f"Single voxels of {background} are scattered over the labels, like the unindexed pixels "
        f"of an EBSD map. Their rims count as surface, and lower the Euler characteristic. {_FILL}"
    )


def _holes(frame: SurveyedFrame) -> str | None:
    survey = frame.survey
    # In 3D each tunnel hides a cavity, so this is the least number.
    hole_counts = (survey.euler - survey.pieces) * (1 if frame.voxels.d == 3 else -1)
    # Each piece of a neighbour may lie in a hole, as a nucleus does in its cell.
    rows = frame.contacts.rows
    pieces_beside = np.bincount(rows.ravel(), survey.pieces[rows[:, ::-1]].ravel(), len(survey.ids))
    has_holes = hole_counts > pieces_beside
    if has_holes.sum() < _LEAST_HOLED_LABELS or not _is_most(has_holes):
        return None
    return (
        f"{has_holes.sum()} of {len(has_holes)} labels have holes, whose rims count as surface. "
        f"{_FILL}"
    )


def _warn_of_first(
    frames: Sequence[SurveyedFrame], checks: Sequence[Callable[[SurveyedFrame], str | None]]
) -> bool:
    """Warn of the first fault in the first, the middle or the last frame with several labels."""
    judged = [frame for frame in frames if len(frame.survey.ids) > 1]
    if not judged:
        return False
    for i in sorted({0, len(judged) // 2, len(judged) - 1}):
        for check in checks:
            if message := check(judged[i]):
                warn(message)
                return True
    return False


def warn_of_shared_ids(frames: Sequence[SurveyedFrame]) -> bool:
    """Warn once if the ids do not tell the objects apart, and return whether that is so."""
    checks = (_interpolated_ids, _ids_out_of_bits, _slices_labelled_apart, _classes_as_ids)
    return _warn_of_first(frames, checks)


def warn_of_holes(frames: Sequence[SurveyedFrame], background: int) -> bool:
    """Warn once of unindexed voxels, or of holes in most labels, and return whether there are."""
    return _warn_of_first(frames, (partial(_unindexed_voxels, background=background), _holes))
