"""Find what is no part of a scan: padding, voxels without a value, and hot or dead ones."""

from dataclasses import replace

import numpy as np

from ...core.blocks import blocks, box_slices
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame
from ...tasks.runner import Runner
from ..outline import Hull
from .grey import BLOCK_SIDE, Grey, Mends, Values, known_values, quantile
from .threshold import find_otsu, sampled_boxes

# Padding fills at least this many voxels along an edge, from a corner.
_RUN = 4
# Next to padding, the scan is as it is further in: it has noise, and does not fade out.
_MOST_REPEATS, _MOST_PADDING_IN_RIM, _LEAST_STEP = 0.6, 0.2, 0.7
# A reconstruction spans this share of the image, along two axes.
_SPAN = 0.85
# The usual values leave out this share at each end. Dead and hot ones lie so many ranges beyond.
_UNUSUAL, _DEAD, _HOT = 0.02, 1.0, 2.0
# A real speck is blurred, and passes more than this share of its excess on to its neighbours.
_MOST_GLOW = 0.1


def _corner_values(grey: Grey) -> list[float]:
    """Those that repeat along an edge."""
    shape, found = grey.frame.shape, set()
    for corner in np.ndindex((2,) * grey.frame.d):
        low = np.maximum(shape - _RUN, 0) * corner
        box = np.flip(grey.raw(low, np.minimum(low + _RUN, shape)), tuple(np.flatnonzero(corner)))
        edges = (np.moveaxis(box, axis, -1).reshape(-1, n)[0] for axis, n in enumerate(box.shape))
        if any(len(edge) == _RUN and (edge == edge[0]).all() for edge in edges):
            found.add(float(box.flat[0]))
    return sorted(filter(np.isfinite, found))


def _sections(shape: Ints) -> list[tuple[Ints, Ints]]:
    """The whole of a 2D frame, or three planes across each axis."""
    if len(shape) == 2:
        return [(0 * shape, shape)]
    return [
        (low := across * (shape * tenths // 10), np.where(across, low + 1, shape))
        for across in np.eye(3, dtype=np.int64)
        for tenths in (1, 5, 9)
    ]


def _ends_abruptly(grey: Grey, value: float, inside: Bools) -> bool:
    """Whether a noisy scan meets the value in a step. It would fade into a true background."""
    from scipy.ndimage import binary_erosion

    rims, deeper, repeats = [], [], []
    for box in _sections(grey.frame.shape):
        values, own = grey.raw(*box), inside[box_slices(*box)]
        own = own & np.isfinite(values)
        one, three, four = (binary_erosion(own, iterations=n, border_value=1) for n in (1, 3, 4))
        rims.append(values[own & ~one])
        deeper.append(values[three & ~four])
        repeats.append(deeper[-1][1:] == deeper[-1][:-1])
    rim, deep, same = (np.concatenate(parts) for parts in (rims, deeper, repeats))
    if not len(same) or same.mean() > _MOST_REPEATS or (rim == value).mean() > _MOST_PADDING_IN_RIM:
        return False
    return bool(np.abs(rim - value).mean() >= _LEAST_STEP * np.abs(deep - value).mean())


def _hull_of_the_rest(grey: Grey, value: float, runner: Runner) -> Bools:
    """Slice by slice. Inside it the value is a grey value like any other."""
    inside = np.empty(grey.frame.shape, dtype=bool)
    for box in blocks(0 * grey.frame.shape, grey.frame.shape, BLOCK_SIDE[grey.frame.d]):
        runner.checkpoint()
        inside[box_slices(*box)] = grey.raw(*box) != value
    for plane in inside.reshape(-1, *inside.shape[-2:]):
        runner.checkpoint()
        if hull := Hull.of(plane):
            plane[:] = hull.mask()
    return inside


def _is_a_scan(
    grey: Grey, value: float, inside: Bools, threshold: float | None, runner: Runner
) -> bool:
    """And neither a mask, nor one particle that was cut out, with the value for its background."""
    boxes = sampled_boxes(replace(grey, widths=0 * grey.widths), runner, 2**18)
    others = np.concatenate([box[(box != value) & ~np.isnan(box)] for box in boxes] or [[]])
    if len(others) and not np.ptp(others):
        return False
    otsu = find_otsu(replace(grey, within=Frame.of(inside, (None,) * inside.ndim)), runner)
    if threshold is not None and (value <= threshold < otsu.low or otsu.high <= threshold < value):
        return False
    axes = set(range(inside.ndim))
    spans = [inside.any(axis=tuple(axes - {axis})).mean() for axis in axes]
    return otsu.two_classes or bool(sorted(spans)[-2] >= _SPAN)


def find_padding(grey: Grey, threshold: float | None, runner: Runner) -> tuple[float, Bools] | None:
    """The one value around a convex reconstruction, and the voxels of that reconstruction.

    A ``threshold`` that parts the value from all others says that it is the background.
    """
    for value in _corner_values(grey) if grey.frame.data.dtype != bool else ():
        inside = _hull_of_the_rest(grey, value, runner)
        if _ends_abruptly(grey, value, inside) and _is_a_scan(
            grey, value, inside, threshold, runner
        ):
            return value, inside
    return None


def _usual_range(grey: Grey, runner: Runner) -> Floats | None:
    boxes = sampled_boxes(replace(grey, widths=0 * grey.widths), runner, 2**20)
    if not boxes:
        return None
    values = known_values(boxes)
    usual = np.array([quantile(values, _UNUSUAL), quantile(values, 1 - _UNUSUAL)])
    return usual if usual[0] < usual[1] else None


def _spikes(values: Values, wild: Bools, usual: Floats, axes: Ints) -> tuple[Ints, Floats]:
    """The places of small, sharp clumps of wild values, and the mean around each."""
    from scipy.ndimage import label

    steps = np.eye(values.ndim, dtype=np.int64)[axes]
    steps = np.concatenate([steps, -steps])
    faces = np.zeros((3,) * values.ndim, dtype=bool)
    faces[tuple(1 + steps.T)] = True
    clumps, count = label(wild, faces)
    places, own = np.argwhere(wild), clumps[wild]
    small = np.bincount(own)[own] <= 2 ** len(axes)
    places, own = places[small], own[small]
    beside = tuple(np.clip(places + steps[:, None], 0, np.array(values.shape) - 1).T)
    sound = ~wild[beside] & np.isfinite(values[beside])
    sums = np.bincount(own, np.where(sound, values[beside], 0).sum(axis=1), count + 1)[own]
    counts = np.bincount(own, sound.sum(axis=1), count + 1)[own]
    around, peaks = sums / np.maximum(counts, 1), values[tuple(places.T)]
    ends = np.clip(peaks, *usual)
    sharp = (counts > 0) & ((around - ends) / (peaks - ends) < _MOST_GLOW)
    return places[sharp], around[sharp]


def find_gaps_and_spikes(grey: Grey, axes: Ints, runner: Runner) -> tuple[Bools | None, Mends]:
    """Which voxels have a finite value, if not all, and what mends the hot and dead ones.

    Voxels are neighbours along ``axes``.
    """
    frame, usual = grey.frame, _usual_range(grey, runner)

    def look(box: tuple[Ints, Ints]) -> tuple[Bools | None, Ints, Floats]:
        low, high = box
        first, stop = frame.around(low, high, 2**frame.d)
        values = grey.raw(first, stop)
        known, found, around = np.isfinite(values), np.empty((0, frame.d), np.int64), np.empty(0)
        if usual is not None:
            lowest, highest = usual + np.ptp(usual) * np.array([-_DEAD, _HOT])
            sample = known & grey.sample(first, stop)
            if (wild := ((values < lowest) | (values > highest)) & sample).any():
                found, around = _spikes(np.where(sample, values, np.nan), wild, usual, axes)
        own, found = known[box_slices(low - first, high - first)], found + first
        here = ((found >= low) & (found < high)).all(axis=1)
        return None if own.all() else own, found[here], around[here]

    boxes = list(blocks(0 * frame.shape, frame.shape, BLOCK_SIDE[frame.d]))
    finite, places, means = None, [], []
    for box, (known, found, around) in zip(boxes, runner.map(look, boxes), strict=True):
        if known is not None:
            finite = np.ones(frame.shape, dtype=bool) if finite is None else finite
            finite[box_slices(*box)] = known
        places.append(found)
        means.append(around)
    spatial = iter(np.concatenate(places).T)
    values = np.concatenate(means)
    indices = [next(spatial) if at is None else np.full(len(values), at) for at in frame.index]
    return finite, Mends(np.column_stack(indices), values)
