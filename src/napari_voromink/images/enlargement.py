"""Recognise an image that was enlarged by repeating its voxels, and find the grid it came from.

The grid is changed only if enlarging the smaller image gives back the very same voxels, and if
neither chance nor symmetry explains that. The search has three steps:

1. Count the voxels that change at each plane, along each axis. An axis that changes at many planes
   in a row was not enlarged, which clears most images after one small box.
2. Fit a lattice on which every such plane lies, and weigh the odds that it fits by chance. Layers
   that are copies of each other, as in a lattice of struts, count only once.
3. Thin the image to that lattice, and see whether its surfaces are stairs of single steps. Boxes
   and stripes change at evenly spaced planes too, but have no stairs.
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
from .frames import Frame, as_dask, load
from .geometry import MAX_SPACING_RATIO, Geometry

# An axis that changes at so many planes in a row was enlarged by under 5 %, if at all.
_LONGEST_RUN = 21
# The side of the box in the middle that is looked at first, in voxels, by the number of axes.
_PROBE_SIDE = {2: 256, 3: 64}
# A first look at each block takes only one line in so many, along each of the other axes.
_QUICK_STRIDE = 5
# If so many blocks with some surface show no enlargement, the rest is not read.
_BLOCKS_TO_TRY = 8

# A lattice is fitted to at least so many planes.
_LEAST_PLANES = 4
# The spectrum of the planes has at least so many times as many points as they span voxels.
_OVERSAMPLING = 8
# A lattice has fewer planes per voxel than this, or else it would fit nearly anything.
_HIGHEST_RATE = 0.96
# The number of the strongest peaks of the spectrum that are tried.
_PEAKS_TO_TRY = 6
# The rate of each peak is refined in so many rounds ...
_ZOOM_ROUNDS = 5
# ... each of which tries so many rates ...
_RATES_PER_ROUND = 65
# ... in a range that is so many times narrower than the last.
_ZOOM = 16
# Rounding spreads planes over one voxel. A peak is given up beyond this share of a step more.
_HOPELESS_EXCESS = 0.1
# A lattice fits if the planes spread about it by less than this, in voxels.
_MOST_SPREAD = 1.001
# The natural logarithm of the odds against chance that a lattice must exceed. Regular arrays of
# struts and balls with periods of 5 to 24 voxels reach 5.
_LEAST_LOG_ODDS = 6.0
# With fewer layers that are no copies of each other, a lattice proves nothing.
_LEAST_DISTINCT_LAYERS = 5
# Axes whose factors differ by less than this share vouch for each other.
_SAME_FACTOR = 0.05

# Stairs must outnumber corners by so many standard deviations. Among blocks, both are as likely.
_LEAST_STAIR_EXCESS = 4.0


class Layers(NamedTuple):
    """The original layers along one axis, in the indices of the enlarged image.

    Attributes
    ----------
    factor
        The mean thickness of a layer.
    first
        The centre of the first layer.
    edges
        Where each layer begins, and where the last one ends.
    """

    factor: float
    first: float
    edges: Ints


class Enlargement(NamedTuple):
    """The layers along each axis in space."""

    axes: tuple[Layers, ...]

    @property
    def factors(self) -> Floats:
        """The factor by which each axis was enlarged."""
        return np.array([layers.factor for layers in self.axes])

    def geometry(self, given: Geometry) -> Geometry:
        """Derive the geometry of the original voxels from that of the ``given`` image."""
        shape = np.array(given.shape)
        shape[list(given.spatial)] = [len(layers.edges) - 1 for layers in self.axes]
        origin = given.to_world(np.array([layers.first for layers in self.axes]))
        spacing = given.spacing * self.factors
        return replace(given, spacing=spacing, origin=origin, shape=tuple(shape.tolist()))

    def original_voxels(self, data: Array, given: Geometry) -> Array:
        """Pick the middle of each original voxel from an image or a frame. Lazy data stay lazy."""
        is_whole_image = tuple(data.shape) == given.shape
        spatial_axes = given.spatial if is_whole_image else range(given.d)
        picks = [np.arange(size) for size in data.shape]
        for axis, layers in zip(spatial_axes, self.axes, strict=True):
            middles = (layers.edges[:-1] + layers.edges[1:]) // 2
            picks[axis] = middles % data.shape[axis]
        if type(data) is np.ndarray:
            return data[np.ix_(*picks)]
        data = as_dask(data)
        for axis, picked in enumerate(picks):
            if len(picked) < data.shape[axis]:
                data = data[(slice(None),) * axis + (picked,)]
        return data


def _read_unchecked(frame: Frame, low: Ints, high: Ints) -> NDArray[Any]:
    """Read a box as it is. What is no id may lie outside the sample, or else is refused later."""
    return load(frame.data[frame.key(low, high)])


def _count_changes(values: NDArray[Any], axis: int, stride: int = 1) -> Ints:
    """Count in each plane the voxels that differ from the next, on every ``stride``-th line."""
    lines = [slice(None, None, stride)] * (values.ndim - 1)
    layers = np.moveaxis(values, axis, 0)[:, *lines]
    differs = layers[1:] != layers[:-1]
    return np.asarray(differs.sum(axis=tuple(range(1, values.ndim)), dtype=np.int32))


def _is_dense(changes: Ints) -> bool:
    """Tell whether so many planes in a row change that the axis cannot have been enlarged."""
    if len(changes) < _LONGEST_RUN:
        return False
    windows = sliding_window_view(changes > 0, _LONGEST_RUN)
    return bool(windows.all(axis=1).any())


def _spread_about_lattices(planes: Ints, rates: Floats) -> tuple[Floats, Floats]:
    """Find how widely the planes spread about a lattice of each rate, and its best offset.

    A rate is in planes per voxel, and the results are in voxels. The phases of the planes lie on
    a circle, and their spread is the shortest arc that holds them all.
    """
    phases = np.sort(np.outer(rates, planes) % 1, axis=1)
    gaps = np.diff(phases, append=phases[:, :1] + 1)
    rows = np.arange(len(rates))
    widest = gaps.argmax(axis=1)
    arcs = 1 - gaps[rows, widest]
    arc_middles = phases[rows, widest] - arcs / 2
    return arcs / rates, arc_middles / rates


def _likely_rates(planes: Ints) -> Floats:
    """List the rates, in planes per voxel, of the strongest peaks in the spectrum, lowest first."""
    span = int(planes[-1] - planes[0])
    least_gap = int(np.diff(planes).min())
    size = _OVERSAMPLING << span.bit_length()
    spectrum = np.abs(np.fft.fft(np.bincount(planes - planes[0]), size))
    rates = np.arange(size) / size
    # The step of the lattice lies between the least gap and one voxel more.
    lowest_rate = 1 / (least_gap + 1) - 1 / span
    highest_rate = min(1 / least_gap + 1 / span, _HIGHEST_RATE)
    is_peak = spectrum >= np.maximum(np.roll(spectrum, 1), np.roll(spectrum, -1))
    peaks = np.flatnonzero(is_peak & (rates > lowest_rate) & (rates < highest_rate))
    strongest = peaks[np.argsort(-spectrum[peaks])][:_PEAKS_TO_TRY]
    return np.sort(rates[strongest])


def _fit_lattice(planes: Ints) -> tuple[float, float] | None:
    """Find the step and the offset of the widest lattice that gives these planes when rounded."""
    span = int(planes[-1] - planes[0])
    for rate in _likely_rates(planes):
        for zoom in range(_ZOOM_ROUNDS):
            tried = rate + np.linspace(-0.5, 0.5, _RATES_PER_ROUND) / span / _ZOOM**zoom
            spreads, offsets = _spread_about_lattices(planes, tried)
            best = spreads.argmin()
            rate = tried[best]
            if spreads[best] > 1 + _HOPELESS_EXCESS / rate:
                break
        step = float(f"{1 / rate:.6g}")
        offset = round(offsets[best], 3)
        planes_stay_apart = np.diff(np.rint((planes - offset) / step)).all()
        if spreads[best] < _MOST_SPREAD and planes_stay_apart and step > 1 + 1 / _LONGEST_RUN:
            return step, offset
    return None


def _fit_layers(changes: Ints) -> Layers | None:
    """Find evenly spaced layers within which no voxel changes along an axis."""
    side = len(changes) + 1
    # A plane has the index of the voxel after it. The outermost two prove nothing, since
    # scipy.ndimage.zoom may blank the last layer.
    planes = np.flatnonzero(changes[1:-1]) + 2
    if len(planes) < _LEAST_PLANES or planes[-1] - planes[0] < len(planes):
        return None
    lattice = _fit_lattice(planes)
    if lattice is None:
        return None
    step, offset = lattice

    # The edges are the planes that were seen, and elsewhere the rounded lattice.
    seen_numbers = np.rint((planes - offset) / step).astype(np.int64)
    numbers = np.arange(np.floor(-offset / step) - 1, side / step + 2).astype(np.int64)
    edges = np.rint(numbers * step + offset).astype(np.int64)
    is_inner = (edges > 1) & (edges < side - 1)
    edges[seen_numbers - numbers[0]] = planes
    is_inner[seen_numbers - numbers[0]] = True
    # An outermost layer that differs from the next is a layer by itself.
    outer_edges = np.array([1, side - 1])[changes[[0, -1]] > 0]
    all_edges = np.sort([0, side, *outer_edges, *edges[is_inner]])
    layers_before_inner = 2 if changes[0] > 0 else 1
    first_centre = (numbers[is_inner][0] - layers_before_inner + 0.5) * step + offset - 0.5
    return Layers(step, float(first_centre), all_edges)


class _AxisProfile(NamedTuple):
    """Along one axis, the voxels that change at each plane, and those of a slice that are not 0."""

    changes: Ints
    filled: Ints


def _log_odds(fits: Sequence[tuple[Layers, _AxisProfile]]) -> float:
    """Weigh the odds against chance that no voxel changes within the layers of these axes.

    Layers that agree in their thickness, their filled voxels and the changes at their two sides
    are taken for copies by a symmetry, and count once.
    """
    descriptions = []
    for layers, (changes, filled) in fits:
        edges = layers.edges[1:-1]
        busy = np.flatnonzero(changes[edges - 1])
        edges = edges[busy[0] : busy[-1] + 1]
        at_sides = np.sort(sliding_window_view(changes[edges - 1], 2))
        descriptions.append(np.column_stack([np.diff(edges), filled[edges[:-1]], at_sides]))
    all_layers = np.concatenate(descriptions)
    thicknesses = np.unique(all_layers, axis=0)[:, 0]
    if len(thicknesses) < _LEAST_DISTINCT_LAYERS:
        return 0.0
    edge_changes = all_layers[:, 2:]
    # A plane within a layer might be idle as often as one between two, and that is never quite 0.
    idle_chance = np.mean(edge_changes == 0) + 1 / max(edge_changes.mean(), len(thicknesses))
    # Many lattices were tried, but few of them have a whole step.
    period = thicknesses[0] if np.ptp(thicknesses) == 0 else thicknesses.sum()
    return float(-(thicknesses - 1).sum() * np.log(idle_chance) - 2 * np.log(period))


def _count_stairs_and_corners(values: NDArray[Any], is_repeated: Bools) -> Ints:
    """Count the two ways in which a face across axis 0 rises after a tread of two voxels.

    Only steps over a layer that ``is_repeated`` count. The face has the value a under it and b
    over it, and axis 1 runs to the right::

        stair    . b b      corner    . b a
                 b b a                b b a
                 a a a                a a a
    """
    under, over, top = values[:-2], values[1:-1], values[2:]
    lower_value = under[:, 1:-1]
    upper_value = over[:, 1:-1]
    rises = (lower_value != upper_value) & (top[:, 1:-1] == upper_value)
    rises &= (under[:, :-2] == lower_value) & (over[:, :-2] == upper_value)
    rises &= (under[:, 2:] == lower_value) & (over[:, 2:] == lower_value)
    rises[~is_repeated[1:-1]] = False
    after_step = top[:, 2:][rises]
    return np.array([(after_step == value[rises]).sum() for value in (upper_value, lower_value)])


def _has_stairs(values: NDArray[Any], is_repeated: dict[int, Bools]) -> bool:
    """Tell whether faces end in steps of one layer, given one voxel of each layer.

    ``is_repeated`` tells, for each axis that seems enlarged, which layers are thicker than a voxel.

    Boxes end in higher steps. A true slope of 1 in 4 also changes at every fourth plane, but its
    treads are one voxel wide. So are those of a regular array of balls, in the repeated layers.
    """
    counts = np.zeros(2, dtype=np.int64)
    for axis, along, up, ahead in product(is_repeated, range(values.ndim), (1, -1), (1, -1)):
        if axis != along:
            turned = np.moveaxis(values, (axis, along), (0, 1))[::up, ::ahead]
            counts += _count_stairs_and_corners(turned, is_repeated[axis][::up])
    stairs, corners = counts
    return bool(stairs - corners > _LEAST_STAIR_EXCESS * np.sqrt(stairs + corners))


class _Box(NamedTuple):
    """Values that were read from a frame, and the corner at which they begin."""

    low: Ints
    values: NDArray[Any]


def _enlarged_axes(profiles: dict[int, _AxisProfile], box: _Box) -> dict[int, Layers]:
    """Find the layers of each enlarged axis. There are none unless the box shows stairs."""
    fits = {}
    for axis, profile in profiles.items():
        if layers := _fit_layers(profile.changes):
            fits[axis] = layers, profile
    values = box.values
    enlarged = {}
    is_repeated = {}
    for axis, (layers, _) in fits.items():
        alike = [
            fit for fit in fits.values() if abs(fit[0].factor / layers.factor - 1) < _SAME_FACTOR
        ]
        if max(_log_odds(alike), *(_log_odds([fit]) for fit in alike)) > _LEAST_LOG_ODDS:
            enlarged[axis] = layers
            side = values.shape[axis]
            starts = np.unique((layers.edges - box.low[axis]).clip(0, side - 1))
            is_repeated[axis] = np.diff(starts, append=side) > 1
            values = values.take(starts, axis)
    return enlarged if _has_stairs(values, is_repeated) else {}


def _boxes_from_the_middle(frames: Sequence[Frame]) -> Iterator[_Box]:
    """Read all frames in boxes that overlap by one voxel, from the middle outwards."""
    shape = frames[0].shape
    blocks = sorted(
        frames[0].blocks(), key=lambda block: np.abs(block.low + block.high - shape).sum()
    )
    for block in blocks:
        high = np.minimum(block.high + 1, shape)
        for frame in frames:
            yield _Box(block.low, _read_unchecked(frame, block.low, high))


def _add_box(profiles: dict[int, _AxisProfile], box: _Box) -> int:
    """Add a box to the profile of each axis, drop axes that are dense, and count its changes."""
    total = 0
    for axis, (changes, filled) in list(profiles.items()):
        if _is_dense(_count_changes(box.values, axis, _QUICK_STRIDE)):
            del profiles[axis]
            continue
        in_box = _count_changes(box.values, axis)
        planes = slice(box.low[axis], box.low[axis] + len(in_box))
        changes[planes] += in_box
        slices = np.moveaxis(box.values, axis, 0)[:-1]
        filled[planes] += np.count_nonzero(slices, axis=tuple(range(1, slices.ndim)))
        total += int(in_box.sum())
        if _is_dense(changes):
            del profiles[axis]
    return total


def _ends_are_equal(frame: Frame, axis: int) -> bool:
    """Tell whether a frame's first and last layer along an axis are the same."""
    is_axis = np.arange(frame.d) == axis
    first = _read_unchecked(frame, np.zeros_like(frame.shape), np.where(is_axis, 1, frame.shape))
    last = _read_unchecked(frame, np.where(is_axis, frame.shape - 1, 0), frame.shape)
    return np.array_equal(first, last)


def _joined_at_seam(layers: Layers, frames: Sequence[Frame], axis: int) -> Layers:
    """Join the first and the last layer, if they are the two parts of one in a rolled image."""
    side = frames[0].shape[axis]
    layer_count = len(layers.edges) - 1
    has_extra_layer = layer_count - 0.5 > side / layers.factor
    if has_extra_layer and all(_ends_are_equal(frame, axis) for frame in frames):
        edges = np.append(layers.edges[1:-1], layers.edges[1] + side)
        return Layers(layers.factor, layers.first + layers.factor, edges)
    return layers


def _search_frames(frames: Sequence[Frame], checkpoint: Checkpoint) -> dict[int, Layers]:
    """Find the `_enlarged_axes`. The reading ends early only if there are none."""
    shape = frames[0].shape
    probe = _read_unchecked(frames[0], *middle_box(shape, _PROBE_SIDE[len(shape)]))
    profiles = {
        axis: _AxisProfile(*np.zeros((2, side - 1), dtype=np.int64))
        for axis, side in enumerate(shape)
        if side > _LEAST_PLANES and not _is_dense(_count_changes(probe, axis))
    }
    if not profiles:
        return {}
    # Stairs are sought in the box with the most changes.
    busiest = _Box(np.zeros_like(shape), probe)
    most_changes = 0
    boxes_with_changes = 0
    for box in _boxes_from_the_middle(frames):
        checkpoint()
        change_count = _add_box(profiles, box)
        if not profiles:
            return {}
        if not change_count:
            continue
        if change_count > most_changes:
            most_changes = change_count
            busiest = box
        boxes_with_changes += 1
        if boxes_with_changes == _BLOCKS_TO_TRY and not _enlarged_axes(profiles, busiest):
            return {}
    return _enlarged_axes(profiles, busiest)


def find_enlargement(data: Array, geometry: Geometry, checkpoint: Checkpoint) -> Enlargement | None:
    """Find how all frames of an image were enlarged, or return None if they were not."""
    frames = [frame for _, frame in geometry.frames(data)]
    enlarged = _search_frames(frames, checkpoint)
    if not enlarged:
        return None
    axes = []
    for axis, side in enumerate(geometry.sides):
        if axis not in enlarged:
            axes.append(Layers(1.0, 0.0, np.arange(side + 1)))
        elif geometry.bounded[axis]:
            axes.append(enlarged[axis])
        else:
            axes.append(_joined_at_seam(enlarged[axis], frames, axis))
    enlargement = Enlargement(tuple(axes))
    spacing = geometry.spacing * enlargement.factors
    return enlargement if spacing.max() <= MAX_SPACING_RATIO * spacing.min() else None
