"""The convex hull of each label, and the Set Voronoi cell around it.

`hull_columns` gives the Feret diameters and the solidity. The diameters come from points between
the voxel centres, where the smoothed label ends. Tips fall between the voxels, so a label that is
an ellipsoid or an upright box gets that body's diameters. The solidity compares the label with
its hull digitised alike, so it is 1 for any convex body.

`set_voronoi` gives each voxel to the label that is nearest, by distance transforms of blocks.
"""

from collections.abc import Mapping
from functools import partial
from math import isclose, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from ...core.blocks import Block, batches, block_at, blocks_of
from ...core.cancelling import Checkpoint
from ...core.compiling import bare_kernel
from ...core.memory import check_fits
from ...core.types import Floats, Ints
from ...images.frames import Frame
from ...images.survey import BLOCK_SIDE, Survey, SurveyedFrame
from ...tasks.runner import Runner
from ...tensors.symmetric import expand
from .convex import Hull, large_hull, small_hull
from .outlines import HALO, Outline, outline_of
from .sampling import is_resolved
from .widths import count_voxels_in, greatest_width, least_width

HULL_COLUMNS = ("feret_max", "feret_min", "solidity")

# By dimension, how many ends of lines may miss the ellipsoid for a label to count as one. The
# unit is the root of their number, as the moments of digitised ellipsoids scatter.
_MAX_MISSES = {2: 2.0, 3: 4.0}
# The most labels whose hulls one task finds.
_LABELS_IN_A_TASK = 32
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


class _Ellipsoid(NamedTuple):
    """The ellipsoid (x - centre)·matrix·(x - centre) = 1 that has a label's second moments.

    These two are in voxel indices. The ``diameters`` are lengths, from the shortest on.
    """

    centre: Floats
    matrix: Floats
    diameters: Floats

    def fits(self, outline: Outline) -> bool:
        """Tell whether it passes between the voxels inside and outside, but for noise."""
        misses = _count_misses(outline.inside, outline.outside, self.centre, self.matrix)
        return bool(misses < _MAX_MISSES[len(self.centre)] * len(outline.inside) ** 0.5)


def _ellipsoids(labels: Survey, spacing: Floats) -> list[_Ellipsoid]:
    """Find the ellipsoid of each label, as seen from the corner of its box."""
    d = len(spacing)
    second_moments = expand(labels.moments_about(0.0, (1.0,) * d)[2], d, 2)
    # The eigenvalues of these forms are the squared radii.
    forms = second_moments * (d + 2) / labels.counts[:, None, None]
    diameters = 2 * np.linalg.eigvalsh(forms * np.outer(spacing, spacing)) ** 0.5
    centres = np.ascontiguousarray(labels.local_centroids)
    matrices = np.ascontiguousarray(np.linalg.inv(forms))
    return list(map(_Ellipsoid, centres, matrices, diameters))


@bare_kernel
def _count_misses(inside: Floats, outside: Floats, centre: Floats, matrix: Floats) -> int:
    """Count the pairs of points between which the ellipsoid x·matrix·x = 1 does not pass."""
    misses = 0
    for end in range(len(inside)):
        inner = 0.0
        outer = 0.0
        for i in range(len(centre)):
            for j in range(len(centre)):
                inner += matrix[i, j] * (inside[end, i] - centre[i]) * (inside[end, j] - centre[j])
                outer += (
                    matrix[i, j] * (outside[end, i] - centre[i]) * (outside[end, j] - centre[j])
                )
        misses += inner > 1 or outer < 1
    return misses


def _hull_of_surface(outline: Outline, spacing: Floats) -> Hull:
    """Find the convex hull of the surface of a label, in the unit of the spacing."""
    # Of a large hull, `least_width` takes every so many normals. Their order depends on all the
    # points that Qhull gets, so leaving some out would change the result a little.
    return small_hull(outline.surface_corners * spacing) or large_hull(outline.surface * spacing)


def _measure_hull(
    outline: Outline, sides: Ints, voxel_count: int, ellipsoid: _Ellipsoid, spacing: Floats
) -> list[float]:
    """Compute the `HULL_COLUMNS` of one label, from an outline that counts from its box."""
    hull_of_centres = small_hull(outline.voxel_corners) or large_hull(outline.voxel_corners)

    is_upright_box = isclose(hull_of_centres.volume, prod(sides - 1), rel_tol=1e-9)
    if is_upright_box:
        feret_max = float(np.linalg.norm(sides * spacing))
        feret_min = (sides * spacing).min()
    elif ellipsoid.fits(outline):
        feret_max = ellipsoid.diameters[-1]
        feret_min = ellipsoid.diameters[0]
    else:
        hull = _hull_of_surface(outline, spacing)
        feret_max = greatest_width(hull.corners)
        feret_min = least_width(hull.corners, hull.equations[:, :-1])

    if prod(sides[:-1]) * len(hull_of_centres.equations) < _MAX_PRODUCTS:
        voxels_in_hull = count_voxels_in(hull_of_centres.equations, sides)
    else:
        voxels_in_hull = max(large_hull(outline.surface_corners).volume, voxel_count)
    return [feret_max, feret_min, voxel_count / voxels_in_hull]


def _box_around(frame: Frame, labels: Survey) -> tuple[Ints, Ints]:
    """Find the box that must be read for the outlines of these labels."""
    return frame.around(labels.low.min(axis=0), labels.high.max(axis=0), HALO)


def _measure_hulls(frame: Frame, labels: Survey, spacing: Floats, checkpoint: Checkpoint) -> Floats:
    """Compute the `HULL_COLUMNS` of a group of labels, as (label, column)."""
    if len(labels.ids) > 1:
        frame = frame.loaded(*_box_around(frame, labels))
    rows = []
    for row, ellipsoid in enumerate(_ellipsoids(labels, spacing)):
        low = labels.low[row]
        high = labels.high[row]
        outline = outline_of(
            frame, int(labels.ids[row]), low, high, BLOCK_SIDE[frame.d], checkpoint
        )
        rows.append(_measure_hull(outline, high - low, labels.counts[row], ellipsoid, spacing))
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
