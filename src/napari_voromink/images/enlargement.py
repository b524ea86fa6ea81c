"""Recognise an image that was enlarged by repeating its voxels, and find the grid it came from.

Such an image changes only at evenly spaced planes. So do boxes and stripes, but without stairs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core.blocks import middle_box
from ..core.cancelling import Checkpoint
from ..core.types import Array, Bools, Floats, Ints
from .frames import Frame, load
from .geometry import MAX_SPACING_RATIO, Geometry

# An axis that changes at this many planes in a row was enlarged by under 5 %, if at all.
_LONGEST_RUN = 21
_PROBE_SIDE = {2: 256, 3: 64}
# If this many portions with some surface show no enlargement, the rest is not read.
_PORTIONS_TO_TRY = 8
# A plane with less than this share of the changes of a plane near it may be a later edit.
_EDIT_SHARE = 0.05
_LEAST_CONTRAST = 4
_LEAST_PLANES = 4
_LEAST_ODDS = 7.0
# Of the ends of faces, 1/7 are stairs on a ball, and 1/48 among random blocks of two values.
_LEAST_STAIR_SHARE, _LEAST_STAIRS = 0.04, 12


class Layers(NamedTuple):
    """The original layers along one axis. ``edges`` and the ``first`` centre are given indices."""

    factor: float
    first: float
    edges: Ints


class Enlargement(NamedTuple):
    """The layers along each axis in space. If the image was ``edited``, some voxels defy them."""

    axes: tuple[Layers, ...]
    edited: bool

    @property
    def factors(self) -> Floats:
        """By how much each axis was enlarged."""
        return np.array([own.factor for own in self.axes])

    def geometry(self, given: Geometry) -> Geometry:
        """Where the original voxels lie."""
        shape = np.array(given.shape)
        shape[list(given.spatial)] = [len(own.edges) - 1 for own in self.axes]
        origin = given.to_world(np.array([own.first for own in self.axes]))
        spacing = given.spacing * self.factors
        return replace(given, spacing=spacing, origin=origin, shape=tuple(shape.tolist()))

    def undone(self, data: Array, given: Geometry) -> Array:
        """The middle voxel of each original one, of an image or a frame. A lazy one stays lazy."""
        places = given.spatial if tuple(data.shape) == given.shape else range(given.d)
        picks = [np.arange(size) for size in data.shape]
        for place, own in zip(places, self.axes, strict=True):
            picks[place] = (own.edges[:-1] + own.edges[1:]) // 2 % data.shape[place]
        if type(data) is np.ndarray:
            return data[np.ix_(*picks)]
        import dask.array

        data = data if hasattr(data, "dask") else dask.array.from_array(data, 128, name=False)
        for place, picked in enumerate(picks):
            if len(picked) < data.shape[place]:
                data = data[(slice(None),) * place + (picked,)]
        return data


def _raw(frame: Frame, low: Ints, high: Ints) -> NDArray[Any]:
    """Unchecked: what is no id may lie outside the sample, and is refused later if not."""
    return load(frame.data[frame.key(low, np.minimum(high, frame.shape))])


def _changes(block: NDArray[Any], axis: int, every: int = 1) -> Ints:
    """How many voxels differ from the next along the axis, in each plane."""
    layers = np.moveaxis(block, axis, 0)[:, *[slice(None, None, every)] * (block.ndim - 1)]
    differ = layers[1:] != layers[:-1]
    return np.asarray(differ.sum(axis=tuple(range(1, block.ndim)), dtype=np.int32))


def _major(changes: Ints) -> Ints:
    """The changes, without those that a few strokes of a brush may have made."""
    near = sliding_window_view(np.pad(changes, _LONGEST_RUN), 2 * _LONGEST_RUN + 1).max(axis=1)
    return np.where(changes > _EDIT_SHARE * near, changes, 0)


def _stand_out(major: Ints, changes: Ints) -> bool:
    """Whether the major planes dwarf the rest, as after an edit.

    Beside one flat face, the planes of an ordinary slope are minor too, but barely less than those
    that are kept.
    """
    minor = changes[changes != major]
    return not len(minor) or bool(np.median(major[major > 0]) >= _LEAST_CONTRAST * np.median(minor))


def _is_dense(changes: Ints) -> bool:
    if len(changes) < _LONGEST_RUN:
        return False
    return bool(sliding_window_view(_major(changes) > 0, _LONGEST_RUN).all(axis=1).any())


def _spread(planes: Ints, rates: Floats) -> tuple[Floats, Floats]:
    """For lattices of these rates: the least range of the planes about them, and its middle."""
    phases = np.sort(np.outer(rates, planes) % 1, axis=1)
    gaps = np.diff(phases, append=phases[:, :1] + 1)
    rows, widest = np.arange(len(rates)), gaps.argmax(axis=1)
    arcs = 1 - gaps[rows, widest]
    return arcs / rates, (phases[rows, widest] - arcs / 2) / rates


def _lattice(planes: Ints) -> tuple[float, float] | None:
    """The step and the offset of the widest lattice that gives these planes when it is rounded."""
    span, least = int(planes[-1] - planes[0]), int(np.diff(planes).min())
    size = 8 << span.bit_length()
    waves = np.abs(np.fft.fft(np.bincount(planes - planes[0]), size))
    rates = np.arange(size) / size
    possible = (rates > 1 / (least + 1) - 1 / span) & (rates < min(1 / least + 1 / span, 0.96))
    peaks = np.flatnonzero(possible & (waves >= np.maximum(np.roll(waves, 1), np.roll(waves, -1))))
    for rate in np.sort(rates[peaks[np.argsort(-waves[peaks])][:6]]):
        for zoom in range(5):
            tried = rate + np.linspace(-0.5, 0.5, 65) / span / 16**zoom
            spreads, offsets = _spread(planes, tried)
            best = spreads.argmin()
            rate = tried[best]
            if spreads[best] > 1 + 0.1 / rate:
                break
        step, offset = float(f"{1 / rate:.6g}"), round(offsets[best], 3)
        distinct = np.diff(np.rint((planes - offset) / step)).all()
        if spreads[best] < 1.001 and distinct and step > 1 + 1 / _LONGEST_RUN:
            return step, offset
    return None


def _layers(changes: Ints) -> tuple[Layers, float] | None:
    """The layers that explain the changes along an axis, and the log of the odds against chance."""
    # The outermost layers prove nothing: scipy.ndimage.zoom may blank the last one.
    planes, side = np.flatnonzero(changes[1:-1]) + 2, len(changes) + 1
    if len(planes) < _LEAST_PLANES or planes[-1] - planes[0] < len(planes):
        return None
    if (lattice := _lattice(planes)) is None:
        return None
    step, offset = lattice
    seen = np.rint((planes - offset) / step).astype(np.int64)
    numbers = np.arange(np.floor(-offset / step) - 1, side / step + 2).astype(np.int64)
    edges = np.rint(numbers * step + offset).astype(np.int64)
    inside = (edges > 1) & (edges < side - 1)
    edges[seen - numbers[0]], inside[seen - numbers[0]] = planes, True
    first = (numbers[inside][0] - 0.5 - (changes[0] > 0)) * step + offset - 0.5
    outer = np.array([1, side - 1])[changes[[0, -1]] > 0]
    layers = Layers(step, float(first), np.sort([0, side, *outer, *edges[inside]]))
    # Planes off the lattice might be idle as often as those on it, and many lattices were tried.
    span, on_lattice = planes[-1] - planes[0] + 1, seen[-1] - seen[0] + 1
    idle = (on_lattice - len(planes)) / on_lattice + 1 / max(
        changes.sum() / len(planes), on_lattice
    )
    return layers, float((on_lattice - span) * np.log(idle) - 2 * np.log(span))


def _has_stairs(block: NDArray[Any], thick: dict[int, Bools]) -> bool:
    """Whether faces across these axes often end in a step of one layer, after a wide tread.

    Boxes end in higher steps. A true slope of 1 in 4 also changes at every fourth plane, but its
    treads are one voxel wide. So are those of a regular array of balls, in the layers that seem
    ``thick``, that is, repeated.
    """
    stairs = corners = ends = repeated = 0
    expected = 0.0
    for axis, across, up, ahead in product(thick, range(block.ndim), (1, -1), (1, -1)):
        if axis == across:
            continue
        own = np.moveaxis(block, (axis, across), (0, 1))[::up, ::ahead]
        under, over, top = own[:-2], own[1:-1], own[2:]
        a, b = under[:, 1:-1], over[:, 1:-1]
        end = (a != b) & ((under[:, 2:] != a) | (over[:, 2:] != b))
        tread = end & (under[:, :-2] == a) & (over[:, :-2] == b) & (top[:, 1:-1] == b)
        riser = tread & (under[:, 2:] == a) & (over[:, 2:] == a)
        steps, is_thick = riser & (top[:, 2:] == b), thick[axis][::up][1:-1]
        stairs += (count := int(np.count_nonzero(steps)))
        repeated += int(np.count_nonzero(steps[is_thick]))
        expected += count * thick[axis].mean()
        corners += int(np.count_nonzero(riser & (top[:, 2:] == a)))
        ends += int(np.count_nonzero(end))
    least = max(_LEAST_STAIR_SHARE * ends, corners + 2 * corners**0.5, _LEAST_STAIRS)
    return stairs >= least and repeated > expected / 3


def _judged(changes: dict[int, Ints], block: NDArray[Any], low: Ints) -> dict[int, Layers]:
    """The layers of the enlarged axes. The ``block`` at ``low`` must show stairs."""
    fits = {axis: fit for axis, own in changes.items() if (fit := _layers(own))}
    sure, thick = {}, {}
    for axis, (layers, _) in fits.items():
        # Axes with the same factor vouch for each other.
        odds = [own for other, own in fits.values() if abs(other.factor / layers.factor - 1) < 0.05]
        if max(sum(odds), *odds) > _LEAST_ODDS:
            sure[axis] = layers
            starts = np.unique((layers.edges - low[axis]).clip(0, block.shape[axis] - 1))
            thick[axis] = np.diff(starts, append=block.shape[axis]) > 1
            block = block.take(starts, axis)
    return sure if _has_stairs(block, thick) else {}


def _portions(frames: Sequence[Frame]) -> Iterator[tuple[Ints, NDArray[Any]]]:
    """Each with its first index, from the middle outwards, and overlapping by a voxel."""
    boxes = sorted(frames[0].portions(), key=lambda box: np.abs(sum(box) - frames[0].shape).sum())
    for low, high in boxes:
        for frame in frames:
            yield low, _raw(frame, low, high + 1)


def _joined_at_seam(layers: Layers, frames: Sequence[Frame], axis: int) -> Layers:
    """A periodic image that was rolled has the two parts of one layer at its ends."""
    along, shape = np.arange(frames[0].d) == axis, frames[0].shape
    if len(layers.edges) - 1.5 > shape[axis] / layers.factor and all(
        np.array_equal(
            _raw(frame, 0 * shape, np.where(along, 1, shape)),
            _raw(frame, along * (shape - 1), shape),
        )
        for frame in frames
    ):
        edges = np.append(layers.edges[1:-1], layers.edges[1] + shape[axis])
        return Layers(layers.factor, layers.first + layers.factor, edges)
    return layers


def find_enlargement(data: Array, geometry: Geometry, checkpoint: Checkpoint) -> Enlargement | None:
    """How all frames were enlarged, if they were. Most images are cleared by one small box."""
    frames = [frame for _, frame in geometry.frames(data)]
    probe = _raw(frames[0], *middle_box(geometry.sides, _PROBE_SIDE[geometry.d]))
    changes = {
        axis: np.zeros(side - 1, dtype=np.int64)
        for axis, side in enumerate(geometry.sides)
        if side > _LEAST_PLANES and not _is_dense(_changes(probe, axis))
    }
    most, busiest, tried = 0, (probe, 0 * geometry.sides), 0

    def judged() -> tuple[dict[int, Layers], bool]:
        exact = _judged(changes, *busiest)
        major = {axis: _major(own) for axis, own in changes.items()}
        if exact or all(np.array_equal(major[axis], changes[axis]) for axis in major):
            return exact, False
        major = {axis: own for axis, own in major.items() if _stand_out(own, changes[axis])}
        return _judged(major, *busiest), True

    for low, block in _portions(frames) if changes else ():
        checkpoint()
        total = 0
        for axis in list(changes):
            if _is_dense(_changes(block, axis, every=5)):
                del changes[axis]
                continue
            found = _changes(block, axis)
            changes[axis][low[axis] : low[axis] + len(found)] += found
            total += int(found.sum())
            if _is_dense(changes[axis]):
                del changes[axis]
        if total > most:
            most, busiest = total, (block, low)
        tried += total > 0
        if not changes or (total and tried == _PORTIONS_TO_TRY and not judged()[0]):
            return None
    layers, edited = judged()
    if not layers:
        return None
    for axis in [axis for axis in layers if not geometry.bounded[axis]]:
        layers[axis] = _joined_at_seam(layers[axis], frames, axis)
    axes = [Layers(1.0, 0.0, np.arange(side + 1)) for side in geometry.sides]
    enlargement = Enlargement(tuple(layers.get(i, own) for i, own in enumerate(axes)), edited)
    spacing = geometry.spacing * enlargement.factors
    return enlargement if spacing.max() <= MAX_SPACING_RATIO * spacing.min() else None
