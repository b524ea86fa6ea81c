"""Find what is no part of a scan, or was stored wrongly.

That is padding around a reconstruction, voxels without a value, hot and dead voxels, a scale bar
that was drawn in, and unsigned values that were stored as signed. The constants were set by hand,
between what generated flaws give and what clean scans do.
"""

from dataclasses import replace

import numpy as np

from ...core.blocks import Block, block_at, blocks_of, box_slices
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame
from ...images.signedness import can_wrap, look_wrapped
from ...tasks.runner import Runner
from ..outline import Hull
from ..spans import Spans
from ..volumes import Volume, blank, blocks_in, packed_mask, write
from .grey import BLOCK_SIDE, Grey, Mends, Values, known_values, quantile
from .threshold import find_otsu, sampled_boxes

# Padding fills at least so many voxels along an edge, from a corner.
_PADDING_RUN = 4
# Next to padding, a scan has noise: at most this share of its voxels repeat their neighbour, and
# at most the second share of its rim has the padding's value.
_MOST_REPEATS = 0.6
_MOST_PADDING_IN_RIM = 0.2
# Nor does it fade out: its rim keeps this share of the step that lies further in.
_LEAST_STEP = 0.7
# A reconstruction spans this share of the image, along two axes.
_LEAST_SPAN = 0.85
# The usual values leave out this share at each end.
_UNUSUAL_SHARE = 0.02
# Dead and hot voxels lie so many times the usual range below and above it.
_DEAD_RANGES = 1.0
_HOT_RANGES = 2.0
# A real speck is blurred, and passes more than this share of its excess on to its neighbours.
_MOST_GLOW = 0.1
# A scale bar is at least so many pixels long, and so many times as long as it is thick.
_LEAST_BAR_LENGTH = 16
_LEAST_BAR_ASPECT = 4
# It is sought in pictures of at most so many pixels, which have more values than a drawing has.
_MOST_PICTURE_PIXELS = 2**24
_MOST_DRAWN_VALUES = 16


def _corner_values(grey: Grey) -> list[float]:
    """List the values that repeat along an edge from a corner."""
    shape = grey.frame.shape
    repeated = set()
    for corner in np.ndindex((2,) * grey.frame.d):
        low = np.maximum(shape - _PADDING_RUN, 0) * corner
        box = grey.raw(low, np.minimum(low + _PADDING_RUN, shape))
        box = np.flip(box, tuple(np.flatnonzero(corner)))
        edges = (np.moveaxis(box, axis, -1).reshape(-1, n)[0] for axis, n in enumerate(box.shape))
        if any(len(edge) == _PADDING_RUN and (edge == edge[0]).all() for edge in edges):
            repeated.add(float(box.flat[0]))
    return sorted(filter(np.isfinite, repeated))


def _sections(shape: Ints) -> list[tuple[Ints, Ints]]:
    """List the whole of a 2D frame, or three planes across each axis, as boxes."""
    if len(shape) == 2:
        return [(0 * shape, shape)]
    sections = []
    for across in np.eye(3, dtype=np.int64):
        for tenths in (1, 5, 9):
            low = across * (shape * tenths // 10)
            sections.append((low, np.where(across, low + 1, shape)))
    return sections


def _ends_abruptly(grey: Grey, value: float, inside: Volume) -> bool:
    """Tell whether a noisy scan meets the value in a step. It would fade into a background."""
    from scipy.ndimage import binary_erosion

    rims = []
    deeper = []
    for box in _sections(grey.frame.shape):
        values = grey.raw(*box)
        scan = inside[box_slices(*box)] & np.isfinite(values)
        below = {n: binary_erosion(scan, iterations=n, border_value=1) for n in (1, 3, 4)}
        rims.append(values[scan & ~below[1]])
        deeper.append(values[below[3] & ~below[4]])
    rim = np.concatenate(rims)
    repeats = np.concatenate([layer[1:] == layer[:-1] for layer in deeper])
    if not len(repeats) or repeats.mean() > _MOST_REPEATS:
        return False
    if (rim == value).mean() > _MOST_PADDING_IN_RIM:
        return False
    deep_step = np.abs(np.concatenate(deeper) - value).mean()
    return bool(np.abs(rim - value).mean() >= _LEAST_STEP * deep_step)


def _hull_of_the_rest(grey: Grey, value: float, runner: Runner) -> Volume:
    """Fill the convex hull of all other values, slice by slice. A flat one is left unfilled."""
    shape = grey.frame.shape

    def rest_in(block: Block) -> Bools:
        return np.asarray(grey.raw(block.low, block.high) != value)

    spans = Spans.of_blocks(rest_in, list(blocks_of(shape, BLOCK_SIDE[grey.frame.d])), runner)
    is_flat = np.zeros(shape[:-2], dtype=bool)
    for plane in np.ndindex(is_flat.shape):
        runner.checkpoint()
        if hull := Hull.around(spans.plane(plane), tuple(shape[-2:])):
            spans.start[plane], spans.stop[plane] = hull.all_spans()
        else:
            is_flat[plane] = True

    def inside_in(block: Block) -> Bools:
        inside = spans.mask_in(block)
        flat_planes = is_flat[block.slices[:-2]]
        if inside[flat_planes].any():
            inside[flat_planes] = rest_in(block)[flat_planes]
        return inside

    return packed_mask(inside_in, shape, runner)


def _shares_spanned(mask: Volume) -> list[float]:
    """Find for each axis the share of the slices across it that have a set voxel."""
    is_met = [np.zeros(side, dtype=bool) for side in mask.shape]
    axes = set(range(mask.ndim))
    for block in blocks_in(mask):
        part = mask[block.slices]
        for axis in axes:
            is_met[axis][block.slices[axis]] |= part.any(axis=tuple(axes - {axis}))
    return [float(slices.mean()) for slices in is_met]


def _is_a_scan(
    grey: Grey, value: float, inside: Volume, threshold: float | None, runner: Runner
) -> bool:
    """Tell a padded scan from a mask, and from one particle with the value for its background."""
    boxes = sampled_boxes(grey.unsmoothed, runner, 2**18)
    others = np.concatenate([box[(box != value) & ~np.isnan(box)] for box in boxes] or [[]])
    if len(others) and not np.ptp(others):
        return False
    otsu = find_otsu(replace(grey, within=Frame.of(inside, (None,) * inside.ndim)), runner)
    if threshold is not None and (value <= threshold < otsu.low or otsu.high <= threshold < value):
        return False
    return otsu.two_classes or sorted(_shares_spanned(inside))[-2] >= _LEAST_SPAN


def find_padding(
    grey: Grey, threshold: float | None, runner: Runner
) -> tuple[float, Volume] | None:
    """Find the one value around a convex reconstruction, and the voxels of that reconstruction.

    A ``threshold`` that parts the value from all others says that it is the background.
    """
    if grey.frame.data.dtype == bool:
        return None
    for value in _corner_values(grey):
        inside = _hull_of_the_rest(grey, value, runner)
        is_step = _ends_abruptly(grey, value, inside)
        if is_step and _is_a_scan(grey, value, inside, threshold, runner):
            return value, inside
    return None


def is_stored_as_signed(grey: Grey, runner: Runner) -> bool:
    """Tell whether unsigned values were stored as signed, so that bright ones turned negative."""
    dtype = grey.frame.data.dtype
    return can_wrap(dtype) and look_wrapped(sampled_boxes(grey.unsmoothed, runner, 2**18), dtype)


def _as_mends(frame: Frame, places: Ints, values: Floats) -> Mends:
    """Turn places in a frame into indices into its whole array."""
    by_axis = iter(places.T)
    indices = [next(by_axis) if at is None else np.full(len(values), at) for at in frame.index]
    return Mends(np.column_stack(indices), values)


def _value_around_a_bar(picture: Values, box: tuple[slice, ...]) -> float | None:
    """Average the pixels around a box, or give None if the box is blurred into them."""
    low = np.array([part.start for part in box])
    high = np.array([part.stop for part in box])
    nested = [
        picture[block_at(low, high, picture.shape, margin).outer_slices] for margin in range(3)
    ]
    counts = np.diff([part.size for part in nested])
    if not counts.all():
        return None
    first_ring, second_ring = np.diff([part.sum() for part in nested]) / counts
    is_sharp = abs(first_ring - second_ring) < _MOST_GLOW * abs(nested[0].flat[0] - second_ring)
    return float(first_ring) if is_sharp else None


def find_scale_bar(grey: Grey) -> Mends | None:
    """Find a bar drawn into a picture: a long, sharp box of its lowest or highest value."""
    frame = grey.frame
    if frame.d != 2 or frame.shape.prod() > _MOST_PICTURE_PIXELS:
        return None
    from scipy.ndimage import find_objects, label

    picture = grey.raw(0 * frame.shape, frame.shape)
    if len(np.unique(picture[::3, ::3])) <= _MOST_DRAWN_VALUES:
        return None
    for value in (np.fmax.reduce(picture, None), np.fmin.reduce(picture, None)):
        for box in find_objects(label(picture == value)[0]):
            thickness, length = sorted(picture[box].shape)
            is_long = length >= max(_LEAST_BAR_LENGTH, _LEAST_BAR_ASPECT * thickness)
            # A dead row of the detector is one pixel thick, and padding reaches the border.
            is_inside = all(0 < p.start < p.stop < n for p, n in zip(box, frame.shape, strict=True))
            if not (is_long and thickness > 1 and is_inside and (picture[box] == value).all()):
                continue
            around = _value_around_a_bar(picture, box)
            if around is not None:
                places = np.mgrid[box].reshape(2, -1).T
                return _as_mends(frame, places, np.full(len(places), around))
    return None


def _usual_range(grey: Grey, runner: Runner) -> Floats | None:
    boxes = sampled_boxes(grey.unsmoothed, runner, 2**20)
    if not boxes:
        return None
    values = known_values(boxes)
    usual = np.array([quantile(values, _UNUSUAL_SHARE), quantile(values, 1 - _UNUSUAL_SHARE)])
    return usual if usual[0] < usual[1] else None


def _spikes(values: Values, is_wild: Bools, usual: Floats, axes: Ints) -> tuple[Ints, Floats]:
    """Find the places of small, sharp clumps of wild values, and the mean around each."""
    from scipy.ndimage import label

    steps = np.eye(values.ndim, dtype=np.int64)[axes]
    steps = np.concatenate([steps, -steps])
    faces = np.zeros((3,) * values.ndim, dtype=bool)
    faces[tuple(1 + steps.T)] = True
    clump_image, count = label(is_wild, faces)
    clumps = clump_image[is_wild]
    is_small = np.bincount(clumps)[clumps] <= 2 ** len(axes)
    places = np.argwhere(is_wild)[is_small]
    clumps = clumps[is_small]

    beside = tuple(np.clip(places + steps[:, None], 0, np.array(values.shape) - 1).T)
    is_sound = ~is_wild[beside] & np.isfinite(values[beside])
    sums = np.bincount(clumps, np.where(is_sound, values[beside], 0).sum(axis=1), count + 1)[clumps]
    counts = np.bincount(clumps, is_sound.sum(axis=1), count + 1)[clumps]
    around = sums / np.maximum(counts, 1)
    peaks = values[tuple(places.T)]
    nearest_usual = np.clip(peaks, *usual)
    is_sharp = (counts > 0) & ((around - nearest_usual) / (peaks - nearest_usual) < _MOST_GLOW)
    return places[is_sharp], around[is_sharp]


def find_gaps_and_spikes(grey: Grey, axes: Ints, runner: Runner) -> tuple[Volume | None, Mends]:
    """Find which voxels have a finite value, if not all do, and mend the hot and dead ones.

    Voxels are neighbours along ``axes``.
    """
    frame = grey.frame
    usual = _usual_range(grey, runner)
    finite = blank(tuple(frame.shape.tolist()), bool, packed=True)

    def look_at(block: Block) -> tuple[bool, Ints, Floats]:
        values = grey.raw(block.outer_low, block.outer_high)
        is_finite = np.isfinite(values)
        places = np.empty((0, frame.d), np.int64)
        around = np.empty(0)
        if usual is not None:
            lowest, highest = usual + np.ptp(usual) * np.array([-_DEAD_RANGES, _HOT_RANGES])
            sample = is_finite & grey.sample(block.outer_low, block.outer_high)
            is_wild = ((values < lowest) | (values > highest)) & sample
            if is_wild.any():
                places, around = _spikes(np.where(sample, values, np.nan), is_wild, usual, axes)
        places = places + block.outer_low
        in_block = ((places >= block.low) & (places < block.high)).all(axis=1)
        is_finite = is_finite[block.inner_slices]
        write(finite, block.low, is_finite)
        return not is_finite.all(), places[in_block], around[in_block]

    blocks = blocks_in(finite, margin=2**frame.d)
    has_gaps, places, values = zip(*runner.map(look_at, blocks), strict=True)
    mends = _as_mends(frame, np.concatenate(places), np.concatenate(values))
    return finite if any(has_gaps) else None, mends
