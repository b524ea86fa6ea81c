"""The convex hull of each label, and the Set Voronoi cell around it.

`hull_columns` gives the Feret diameters and the solidity. The diameters come from points between
the voxel centres, where the smoothed label ends. Tips fall between the voxels, so a label that is
an ellipsoid or an upright box gets that body's diameters. The solidity compares the label with
its hull digitised alike, so it is 1 for any convex body.

`set_voronoi` gives each voxel to the label that is nearest, by distance transforms of blocks.
"""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from ...core.blocks import Block, batches, block_at, blocks_of
from ...core.cancelling import Checkpoint
from ...core.memory import check_fits
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame
from ...images.survey import BLOCK_SIDE, Survey, SurveyedFrame
from ...tasks.runner import Runner
from ...tensors.symmetric import expand
from .sampling import is_resolved

HULL_COLUMNS = ("feret_max", "feret_min", "solidity")

# The standard deviation of the Gaussian that smooths a label, in voxels.
_SMOOTHING = 1.0
# Where that Gaussian is cut off, in voxels.
_SMOOTHING_RADIUS = 3
# The voxels that are read around a label: enough to smooth twice, and to look one step further.
_HALO = 2 * _SMOOTHING_RADIUS + 1
# By dimension, how many ends of lines may miss the ellipsoid for a label to count as one. The
# unit is the root of their number, as the moments of digitised ellipsoids scatter.
_MAX_MISSES = {2: 2.0, 3: 4.0}
# The most labels whose hulls one task finds.
_LABELS_IN_A_TASK = 32
# The most normals of a hull from which the search for its least width begins.
_MAX_DIRECTIONS = 1000
# That search then tries these offsets to each component of the best direction, times a step.
_SEARCH_OFFSETS = (-1, -0.4, 0, 0.4, 1)
# The steps of its rounds, as shares of a unit vector.
_SEARCH_STEPS = 0.1 / 3 ** np.arange(6)
# The most entries of a matrix product that are held at once, which bounds the memory.
_PRODUCTS_AT_ONCE = 2**21
# Beyond this many products the hull's volume serves, since half a voxel no longer matters.
_MAX_PRODUCTS = 2**28

# How far the nearest label is first looked for, in voxels of the finest axis.
_FIRST_REACH = 16
# The factor by which the reach grows if no label was in sight.
_REACH_GROWTH = 4
# If a label was in sight, the next reach is its distance times this, to allow for rounding.
_REACH_SLACK = 1.001
# The memory that a task needs for each voxel that it reads.
_BYTES_PER_VOXEL = 32
_MEMORY_ADVICE = "Crop the image, give its sample with `within`, or leave out `cells`."


def _smoothed(mask: Bools) -> NDArray[np.float32]:
    """Smooth a mask into a field that is 1/2 on its surface."""
    smooth = partial(gaussian_filter, sigma=_SMOOTHING, radius=_SMOOTHING_RADIUS, mode="constant")
    once = smooth(mask.astype(np.float32))
    # Smoothing what was lost and adding it back keeps curved surfaces from shrinking.
    return np.asarray(2 * once - smooth(once))


def _last_voxels(mask: Bools, axis: int, sign: int) -> Ints:
    """Find the last voxel of a mask on each line along an axis, forwards or backwards."""
    lines = np.moveaxis(mask, axis, -1)
    is_filled = lines.any(axis=-1)
    from_the_end = lines[is_filled][:, ::-sign].argmax(axis=1)
    places = lines.shape[-1] - 1 - from_the_end if sign > 0 else from_the_end
    return np.insert(np.argwhere(is_filled), axis, places, axis=1)


def _outline(frame: Frame, label: int, low: Ints, high: Ints) -> Floats:
    """Find where a label ends on each line of voxels in a box, as (3, end, axis).

    The three points of an end are the label's last voxel, its surface, and the next voxel.
    """
    first, stop = frame.around(low, high, _HALO)
    padding = np.column_stack([first - low + _HALO, high + _HALO - stop])
    mask = np.pad(frame.read(first, stop) == label, padding)
    field = _smoothed(mask)
    mask_in_box = mask[(slice(_HALO, -_HALO),) * frame.d]
    ends = []
    for axis, sign in product(range(frame.d), (1, -1)):
        voxels = _last_voxels(mask_in_box, axis, sign)
        step = sign * (np.arange(frame.d) == axis)
        inside = field[tuple((voxels + _HALO).T)]
        outside = field[tuple((voxels + _HALO + step).T)]
        to_surface = np.clip((inside - 0.5) / np.maximum(inside - outside, 1e-3), 0, 1)
        surface = voxels + to_surface[:, None] * step
        ends.append(low + np.array([voxels, surface, voxels + step]))
    return np.hstack(ends)


def _split_rows(rows: Floats, column_count: int) -> list[Floats]:
    """Split rows into even parts, whose products with so many columns take little memory."""
    return np.array_split(rows, 1 + len(rows) * column_count // _PRODUCTS_AT_ONCE)


def _least_width(points: Floats, directions: Floats) -> float:
    """Find the least width of some points, by a search from the best of these directions.

    The normals of a hull's faces are not enough, since the least width may lie between two edges.
    """
    directions = directions[:: 1 + len(directions) // _MAX_DIRECTIONS]
    offsets = np.array(list(product(_SEARCH_OFFSETS, repeat=points.shape[1])))
    for step in _SEARCH_STEPS:
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        parts = _split_rows(directions, len(points))
        widths = np.concatenate([np.ptp(points @ part.T, axis=0) for part in parts])
        best = widths.argmin()
        directions = directions[best] + step * offsets
    return float(widths[best])


def _is_ellipsoid(outline: Floats, form: Floats) -> bool:
    """Tell whether x·form⁻¹·x = 1 passes between the voxels inside and outside, but for noise."""
    inside, _, outside = ((outline @ np.linalg.inv(form)) * outline).sum(axis=-1)
    misses = np.count_nonzero((inside > 1) | (outside < 1))
    return bool(misses < _MAX_MISSES[len(form)] * np.sqrt(len(inside)))


def _count_voxels_in(hull: ConvexHull, sides: Ints) -> float:
    """Count the voxel centres of a box that lie in a hull, line by line along the last axis."""
    planes = np.unique(hull.equations.round(11), axis=0)
    # Planes along the lines are tilted a little, which makes them shut out whole lines.
    slopes = np.where(planes[:, -2] == 0, 1e-12, planes[:, -2])
    tolerance = 1e-7  # a centre on the hull is inside
    lines = np.indices(sides[:-1].tolist(), dtype=float).reshape(len(sides) - 1, -1).T
    count = 0.0
    for part in _split_rows(lines, len(planes)):
        crossings = (tolerance - planes[:, -1] - part @ planes[:, :-2].T) / slopes
        entries = crossings[:, slopes < 0].max(axis=1)
        exits = crossings[:, slopes > 0].min(axis=1)
        count += np.maximum(np.floor(exits) - np.ceil(entries) + 1, 0).sum()
    return count


def _measure_hull(outline: Floats, label: Survey, spacing: Floats) -> list[float]:
    """Compute the `HULL_COLUMNS` of one label, from an outline that counts from its box."""
    sides = (label.high - label.low)[0]
    d = len(sides)
    voxel_count = label.counts[0]
    hull_of_centres = ConvexHull(outline[0])
    hull_of_surface = ConvexHull(outline[1] * spacing)
    # The ellipsoid with the label's second moments has this form's eigenvalues as squared radii.
    second_moments = expand(label.moments_about(0.0, (1.0,) * d)[2], d, 2)[0]
    form = second_moments * (d + 2) / voxel_count

    is_upright_box = np.isclose(hull_of_centres.volume, (sides - 1).prod(), rtol=1e-9)
    if is_upright_box:
        feret_max = float(np.linalg.norm(sides * spacing))
        feret_min = (sides * spacing).min()
    elif _is_ellipsoid(outline - label.local_centroids, form):
        squared_radii = np.linalg.eigvalsh(form * np.outer(spacing, spacing))
        feret_max, feret_min = 2 * squared_radii[[-1, 0]] ** 0.5
    else:
        corners = hull_of_surface.points[hull_of_surface.vertices]
        feret_max = max(cdist(part, corners).max() for part in _split_rows(corners, len(corners)))
        feret_min = _least_width(corners, hull_of_surface.equations[:, :-1])

    if sides[:-1].prod() * len(hull_of_centres.equations) < _MAX_PRODUCTS:
        voxels_in_hull = _count_voxels_in(hull_of_centres, sides)
    else:
        voxels_in_hull = max(hull_of_surface.volume / spacing.prod(), voxel_count)
    return [feret_max, feret_min, voxel_count / voxels_in_hull]


def _box_around(frame: Frame, labels: Survey) -> tuple[Ints, Ints]:
    """Find the box that must be read for the outlines of these labels."""
    return frame.around(labels.low.min(axis=0), labels.high.max(axis=0), _HALO)


def _measure_hulls(frame: Frame, labels: Survey, spacing: Floats, checkpoint: Checkpoint) -> Floats:
    """Compute the `HULL_COLUMNS` of a group of labels, as (label, column)."""
    if len(labels.ids) > 1:
        frame = frame.loaded(*_box_around(frame, labels))
    rows = []
    for row, label in enumerate(labels.ids.tolist()):
        low = labels.low[row]
        outlines = []
        for block in blocks_of(labels.high[row] - low, BLOCK_SIDE[frame.d]):
            checkpoint()
            outlines.append(_outline(frame, label, low + block.low, low + block.high))
        rows.append(_measure_hull(np.hstack(outlines) - low, labels.take(np.array([row])), spacing))
    return np.array(rows)


def _group_neighbours(labels: Survey, rows: Ints, block_side: int) -> list[Ints]:
    """Group rows so that neighbours share a task, and so one read. A large label stays alone."""
    is_large = ((labels.high - labels.low)[rows] > block_side).any(axis=1)
    keys = np.column_stack([labels.low[rows] // block_side, np.where(is_large, rows + 1, 0)])
    key_numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(key_numbers, kind="stable")
    starts = np.flatnonzero(np.diff(key_numbers[order])) + 1
    return [
        neighbours[batch]
        for neighbours in np.split(rows[order], starts)
        for batch in batches(len(neighbours), _LABELS_IN_A_TASK)
    ]


def hull_columns(
    frame: SurveyedFrame, spacing: Floats, known: Mapping[int, Floats], runner: Runner
) -> dict[str, Floats]:
    """Compute the Feret diameters and the solidity of a frame's labels.

    They are NaN for labels that are not resolved, or that wrap all the way round. A label whose
    `Survey.signature` is ``known`` takes its `HULL_COLUMNS` from there.
    """
    survey = frame.survey
    voxels = frame.voxels

    def task(rows: Ints) -> partial[Floats]:
        labels = survey.take(rows)
        shared = runner.share(voxels, *_box_around(voxels, labels))
        return partial(_measure_hulls, shared, labels, spacing)

    values = np.full((len(survey.ids), len(HULL_COLUMNS)), np.nan)
    is_wanted = is_resolved(survey) & ~survey.wraps.any(axis=1)
    for row, signature in enumerate(survey.signature.tolist()):
        if signature in known:
            values[row] = known[signature]
            is_wanted[row] = False
    groups = _group_neighbours(survey, np.flatnonzero(is_wanted), BLOCK_SIDE[voxels.d])
    for result, rows in zip(runner.run(map(task, groups), len(groups)), groups, strict=True):
        values[rows] = result
    return dict(zip(HULL_COLUMNS, values.T, strict=True))


class _Search(NamedTuple):
    """A block whose voxels look for their nearest label, with a margin as wide as the ``reach``."""

    block: Block
    reach: float

    @classmethod
    def of(cls, frame: Frame, low: Ints, high: Ints, reach: float, spacing: Floats) -> "_Search":
        """Plan the search for the voxels of a box."""
        # No nearest label is further away than half a period.
        widest = np.where(frame.periodic, frame.shape // 2 + 1, frame.shape)
        margin = np.minimum(np.ceil(reach / spacing), widest).astype(np.int64)
        return cls(block_at(low, high, frame.shape, margin, frame.periodic), reach)

    @property
    def voxels_read(self) -> int:
        """The number of voxels in the block and its margin."""
        return int((self.block.outer_high - self.block.outer_low).prod())


def _nearest_labels(
    frame: Frame,
    sample: Frame | None,
    block: Block,
    spacing: Floats,
    background: int,
    _: Checkpoint,
) -> tuple[NDArray[np.integer], float]:
    """Find the nearest id in sight for each voxel of a block, and the longest distance to one."""
    ids = frame.read(block.outer_low, block.outer_high)
    inner = block.inner_slices
    is_empty = ids == background
    in_sample = np.True_ if sample is None else sample.read(block.low, block.high) != 0
    if not (is_empty[inner] & in_sample).any():
        return ids[inner], 0.0
    if is_empty.all():
        return ids[inner], np.inf
    nearest = distance_transform_edt(is_empty, spacing, return_distances=False, return_indices=True)
    nearest = nearest[:, *inner]
    squared_distances = np.float32(0)
    for there, here, step in zip(nearest, np.ogrid[inner], spacing, strict=True):
        squared_distances += ((there - here) * step).astype(np.float32) ** 2
    longest = float(np.sqrt((squared_distances * in_sample).max()))
    return np.where(in_sample, ids[tuple(nearest)], ids[inner]), longest


def _merged_if_cheaper(searches: list[_Search], frame: Frame, spacing: Floats) -> list[_Search]:
    """Replace searches by one of the whole frame, if their margins make them twice as large."""
    reach = max(search.reach for search in searches)
    whole = _Search.of(frame, np.zeros_like(frame.shape), frame.shape, reach, spacing)
    voxels_read = sum(search.voxels_read for search in searches)
    return [whole] if voxels_read > 2 * whole.voxels_read else searches


def _fill_cells(
    cells: NDArray[np.integer],
    searches: list[_Search],
    frame: SurveyedFrame,
    spacing: Floats,
    background: int,
    runner: Runner,
) -> list[_Search]:
    """Run searches and write their blocks of ``cells``. Return those that must look further."""

    def task(search: _Search) -> partial[tuple[NDArray[np.integer], float]]:
        block = search.block
        voxels = runner.share(frame.voxels, block.outer_low, block.outer_high)
        sample = None if frame.sample is None else runner.share(frame.sample, block.low, block.high)
        return partial(_nearest_labels, voxels, sample, block, spacing, background)

    largest = sorted(search.voxels_read for search in searches)[-runner.workers :]
    check_fits(sum(largest) * _BYTES_PER_VOXEL, "The cells", _MEMORY_ADVICE)
    results = runner.run(map(task, searches), len(searches))
    unfinished = []
    for (ids, distance), (block, reach) in zip(results, searches, strict=True):
        if distance > reach:
            # A nearer label may lie out of sight.
            further = _REACH_SLACK * distance if np.isfinite(distance) else _REACH_GROWTH * reach
            unfinished.append(_Search.of(frame.voxels, block.low, block.high, further, spacing))
        else:
            rows = np.searchsorted(frame.survey.ids, ids) + 1
            cells[block.slices] = np.where(ids == background, 0, rows)
    return unfinished


def set_voronoi(
    frame: SurveyedFrame, spacing: Floats, background: int, runner: Runner
) -> NDArray[np.integer]:
    """Give each voxel the row of its nearest label in the frame's survey, counted from 1.

    Voxels outside the sample get 0.
    """
    voxels = frame.voxels
    dtype = np.min_scalar_type(len(frame.survey.ids))
    check_fits(voxels.shape.prod() * (2 * dtype.itemsize + 1), "The cells", _MEMORY_ADVICE)
    cells = np.zeros(voxels.shape, dtype)
    searches = [
        _Search.of(voxels, block.low, block.high, _FIRST_REACH * spacing.min(), spacing)
        for block in blocks_of(voxels.shape, BLOCK_SIDE[voxels.d])
    ]
    done = 0.0
    while searches:
        # The number of rounds is unknown, so each gets half of the remaining progress.
        halfway = (1 + done) / 2
        with runner.stage(done, halfway):
            searches = _fill_cells(cells, searches, frame, spacing, background, runner)
        done = halfway
        if searches:
            searches = _merged_if_cheaper(searches, voxels, spacing)
    return cells
