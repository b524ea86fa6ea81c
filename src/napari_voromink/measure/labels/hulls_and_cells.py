"""Feret diameters and solidity, from each label's convex hull.

The diameters come from points between the voxel centres, where the smoothed label ends. Tips
fall between the voxels, so a label that is an ellipsoid or an upright box gets that body's.
The solidity compares the label with its hull digitised alike, so it is 1 for any convex body.

Give each voxel to the label that is nearest: the Set Voronoi diagram.
"""

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from ...core.blocks import blocks, box_slices
from ...core.cancelling import Checkpoint
from ...core.memory import check_fits
from ...core.types import Floats, Ints
from ...images.frames import Frame
from ...images.survey import BLOCK_SIDE, Survey, SurveyedFrame
from ...tasks.runner import Runner
from ...tensors.symmetric import expand
from .sampling import is_resolved

COLUMNS = ("feret_max", "feret_min", "solidity")
_SMOOTHING, _RADIUS = 1.0, 3
# Times the root of the number of faces, as the moments of digitised ellipsoids scatter.
_MOST_MISSES = {2: 2.0, 3: 4.0}
_HALO = 2 * _RADIUS + 1
_LABELS_IN_A_TASK = 32
_MOST_DIRECTIONS = 1000
_PRODUCTS_AT_ONCE = 2**21
# Beyond this many products the hull's volume serves, since half a voxel no longer matters.
_MOST_PRODUCTS = 2**28


def _outline(frame: Frame, label: int, low: Ints, high: Ints) -> Floats:
    """For each end of each line in a box: the label's last voxel, its surface, the next voxel."""
    first, stop = frame.around(low, high, _HALO)
    margins = np.column_stack([first - low + _HALO, high + _HALO - stop])
    mask = np.pad(frame.read(first, stop) == label, margins)
    smooth = partial(gaussian_filter, sigma=_SMOOTHING, radius=_RADIUS, mode="constant")
    once = smooth(mask.astype(np.float32))
    # Smoothing what was lost and adding it back keeps curved surfaces from shrinking.
    field = 2 * once - smooth(once)
    own, ends = mask[(slice(_HALO, -_HALO),) * frame.d], []
    for axis, way in product(range(frame.d), (1, -1)):
        lines = np.moveaxis(own, axis, -1)
        filled = lines.any(axis=-1)
        depth = lines[filled][:, ::-way].argmax(axis=1)
        places = lines.shape[-1] - 1 - depth if way > 0 else depth
        voxels = np.insert(np.argwhere(filled), axis, places, axis=1)
        step = way * (np.arange(frame.d) == axis)
        inner, outer = (field[tuple((voxels + _HALO + i * step).T)] for i in (0, 1))
        shares = np.clip((inner - 0.5) / np.maximum(inner - outer, 1e-3), 0, 1)
        ends.append(low + np.array([voxels, voxels + shares[:, None] * step, voxels + step]))
    return np.hstack(ends)


def _in_parts(rows: Floats, columns: int) -> list[Floats]:
    return np.array_split(rows, 1 + len(rows) * columns // _PRODUCTS_AT_ONCE)


def _least_width(points: Floats, directions: Floats) -> float:
    """That along the best of these directions, refined, since it may lie between two edges."""
    directions = directions[:: 1 + len(directions) // _MOST_DIRECTIONS]
    around = np.array(list(product((-1, -0.4, 0, 0.4, 1), repeat=points.shape[1])))
    for step in 0.1 / 3 ** np.arange(6):
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        parts = _in_parts(directions, len(points))
        widths = np.concatenate([np.ptp(points @ part.T, axis=0) for part in parts])
        best = widths.argmin()
        directions = directions[best] + step * around
    return float(widths[best])


def _is_ellipsoid(outline: Floats, form: Floats) -> bool:
    """Whether x·form⁻¹·x = 1 passes between the voxels inside and outside, up to its own error."""
    inside, _, outside = ((outline @ np.linalg.inv(form)) * outline).sum(axis=-1)
    misses = np.count_nonzero((inside > 1) | (outside < 1))
    return bool(misses < _MOST_MISSES[len(form)] * np.sqrt(len(inside)))


def _voxels_in(hull: ConvexHull, sides: Ints) -> float:
    """The number of voxel centres in a hull, line by line along the last axis."""
    planes = np.unique(hull.equations.round(11), axis=0)
    # Planes along the lines are tilted a little, which makes them shut out whole lines.
    slopes = np.where(planes[:, -2] == 0, 1e-12, planes[:, -2])
    lines, count = np.indices(sides[:-1].tolist(), dtype=float).reshape(len(sides) - 1, -1).T, 0.0
    for part in _in_parts(lines, len(planes)):
        ends = (1e-7 - planes[:, -1] - part @ planes[:, :-2].T) / slopes
        first, last = ends[:, slopes < 0].max(axis=1), ends[:, slopes > 0].min(axis=1)
        count += np.maximum(np.floor(last) - np.ceil(first) + 1, 0).sum()
    return count


def _numbers(outline: Floats, label: Survey, spacing: Floats) -> list[float]:
    """The `COLUMNS` of one label, from points that count from the corner of its box."""
    inner, sides, count = ConvexHull(outline[0]), (label.high - label.low)[0], label.counts[0]
    outer, d = ConvexHull(outline[1] * spacing), len(sides)
    form = expand(label.moments_about(0.0, (1.0,) * d)[2], d, 2)[0] * (d + 2) / count
    if np.isclose(inner.volume, (sides - 1).prod(), rtol=1e-9):
        widths = [float(np.linalg.norm(sides * spacing)), (sides * spacing).min()]
    elif _is_ellipsoid(outline - label.local_centroids, form):
        widths = list(2 * np.linalg.eigvalsh(form * np.outer(spacing, spacing))[[-1, 0]] ** 0.5)
    else:
        corners = outer.points[outer.vertices]
        longest = max(cdist(part, corners).max() for part in _in_parts(corners, len(corners)))
        widths = [longest, _least_width(corners, outer.equations[:, :-1])]
    if sides[:-1].prod() * len(inner.equations) < _MOST_PRODUCTS:
        room = _voxels_in(inner, sides)
    else:
        room = max(outer.volume / spacing.prod(), count)
    return [*widths, count / room]


def _extent(frame: Frame, labels: Survey) -> tuple[Ints, Ints]:
    return frame.around(labels.low.min(axis=0), labels.high.max(axis=0), _HALO)


def _task(frame: Frame, labels: Survey, spacing: Floats, checkpoint: Checkpoint) -> Floats:
    if len(labels.ids) > 1:
        frame = frame.loaded(*_extent(frame, labels))
    rows = []
    for row, label in enumerate(labels.ids.tolist()):
        low, high, outlines = labels.low[row], labels.high[row], []
        for first, stop in blocks(0 * low, high - low, BLOCK_SIDE[frame.d]):
            checkpoint()
            outlines.append(_outline(frame, label, low + first, low + stop))
        rows.append(_numbers(np.hstack(outlines) - low, labels.take(np.array([row])), spacing))
    return np.array(rows)


def hull_columns(frame: SurveyedFrame, spacing: Floats, runner: Runner) -> dict[str, Floats]:
    """They are NaN for labels that are not resolved, or that wrap all the way round."""
    labels, voxels, side = frame.survey, frame.voxels, BLOCK_SIDE[frame.voxels.d]
    rows = np.flatnonzero(is_resolved(labels) & ~labels.wraps.any(axis=1))
    # Neighbours share a task, and so one read. A large label has its own.
    large = ((labels.high - labels.low)[rows] > side).any(axis=1)
    places = np.column_stack([labels.low[rows] // side, large * (rows + 1)])
    cells = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(cells, kind="stable")
    groups = [
        cell[start : start + _LABELS_IN_A_TASK]
        for cell in np.split(rows[order], np.flatnonzero(np.diff(cells[order])) + 1)
        for start in range(0, len(cell), _LABELS_IN_A_TASK)
    ]
    tasks = (
        partial(_task, runner.share(voxels, *_extent(voxels, own)), own, spacing)
        for own in map(labels.take, groups)
    )
    values = np.full((len(labels.ids), len(COLUMNS)), np.nan)
    for found, group in zip(runner.run(tasks, len(groups)), groups, strict=True):
        values[group] = found
    return dict(zip(COLUMNS, values.T, strict=True))


# In voxels of the finest axis.
_FIRST_REACH = 16
_BYTES_PER_VOXEL = 32
_ADVICE = "Crop the image, give its sample with `within`, or leave out `cells`."


def _box(frame: Frame, low: Ints, high: Ints, reach: float, spacing: Floats) -> tuple[Ints, Ints]:
    """No nearest label is further away than half a period."""
    limits = np.where(frame.periodic, frame.shape // 2 + 1, frame.shape)
    return frame.around(low, high, np.minimum(np.ceil(reach / spacing), limits).astype(np.int64))


def _nearest(
    frame: Frame,
    within: Frame | None,
    core: tuple[Ints, Ints],
    box: tuple[Ints, Ints],
    spacing: Floats,
    background: int,
    _: Checkpoint,
) -> tuple[NDArray[np.integer], float]:
    """For the core, the nearest of the ids in the box, and the longest way to one."""
    ids, part = frame.read(*box), box_slices(core[0] - box[0], core[1] - box[0])
    empty, inside = ids == background, np.True_ if within is None else within.read(*core) != 0
    if not (empty[part] & inside).any():
        return ids[part], 0.0
    if empty.all():
        return ids[part], np.inf
    places = distance_transform_edt(empty, spacing, return_distances=False, return_indices=True)
    places, squares = places[:, *part], np.float32(0)
    for found, own, step in zip(places, np.ogrid[part], spacing, strict=True):
        squares += ((found - own) * step).astype(np.float32) ** 2
    return np.where(inside, ids[tuple(places)], ids[part]), float(np.sqrt((squares * inside).max()))


def set_voronoi(
    frame: SurveyedFrame, spacing: Floats, background: int, runner: Runner
) -> NDArray[np.integer]:
    """The rows of the frame's survey, counted from 1. Outside the sample is 0."""
    voxels, sample, ids = frame.voxels, frame.sample, frame.survey.ids
    dtype, whole = np.min_scalar_type(len(ids)), (0 * voxels.shape, voxels.shape)
    check_fits(voxels.shape.prod() * (2 * dtype.itemsize + 1), "The cells", _ADVICE)
    cells = np.zeros(voxels.shape, dtype)
    waiting = [
        (core, _FIRST_REACH * spacing.min()) for core in blocks(*whole, BLOCK_SIDE[voxels.d])
    ]
    done = 0.0
    # A block whose voxels are further from a label than was looked for is done again.
    while waiting:
        boxes = [_box(voxels, *core, reach, spacing) for core, reach in waiting]
        sizes = [(high - low).prod() for low, high in boxes]
        longest = max(reach for _, reach in waiting)
        around = _box(voxels, *whole, longest, spacing)
        if done and sum(sizes) > 2 * (size := (around[1] - around[0]).prod()):
            waiting, boxes, sizes = [(whole, longest)], [around], [size]
        check_fits(sum(sorted(sizes)[-runner.workers :]) * _BYTES_PER_VOXEL, "The cells", _ADVICE)
        tasks = (
            partial(
                _nearest, runner.share(voxels, *box), sample and runner.share(sample, *core),
                core, box, spacing, background,
            )
            for (core, _), box in zip(waiting, boxes, strict=True)
        )  # fmt: skip
        again = []
        with runner.stage(done, done := (1 + done) / 2):
            for (found, way), (core, reach) in zip(
                runner.run(tasks, len(boxes)), waiting, strict=True
            ):
                if way > reach:
                    again.append((core, 1.001 * way if np.isfinite(way) else 4 * reach))
                else:
                    rows = np.searchsorted(ids, found) + 1
                    cells[box_slices(*core)] = np.where(found == background, 0, rows)
        waiting = again
    return cells
