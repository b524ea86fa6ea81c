"""Measure the Voronoi cell of each point of a pattern.

The module `diagram` builds the cells, in units of the mean distance. Their facets and hinges then
give the tensors, batch by batch, by the formulas of `polyhedra`.
"""

from collections.abc import Iterable
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...core.cancelling import Checkpoint, Progress
from ...core.errors import warn
from ...core.graphs import lowest_linked
from ...core.types import Bools, Floats, Ints
from ...estimators import checks
from ...interface import options as opt
from ...interface.kinds import POINT_CELLS
from ...interface.messages import documented
from ...tables.columns import Columns, Estimates, in_world, join_notes
from ...tasks.runner import Runner
from ...voronoi.moments import Ranks
from ..engine.settings import Settings
from .diagram import (
    BEYOND_WALL,
    CELLS_AT_ONCE,
    MOST_POINTS,
    Batch,
    Box,
    Room,
    cell_batches,
    tessellate,
)
from .polyhedra import (
    Facets,
    Hinges,
    add_exact_values,
    centred_volume_tensor,
    dot,
    lengths_of,
    simplex_moments,
    sum_by_group,
    tensors_of,
)
from .topology import is_among

# Points closer than this share of the box's longest side lie in one place. Qhull's cells go wrong
# from about a hundredth of that.
_SAME_PLACE = 1e-9
# A smaller facet is one of a lattice's edges or corners, which rounding has opened.
_LEAST_FACET = 1e-9
# The shortest side of a box must exceed this share of the longest ...
_THINNEST_BOX = 1e-6
# ... and that share must exceed this length, in the unit of the points.
_SHORTEST_SIDE = 1e-26
# So few points in one plane may well be the unit cell of a crystal in 3D.
_MOST_IN_A_UNIT_CELL = 4
# The bits that a vertex's index takes in the key by which edges are sorted.
_VERTEX_BITS = 26


class _Cells(NamedTuple):
    """The values of some cells, a row each. Centroids are relative to the cells' points."""

    centroids: Floats
    volume_tensors: Floats
    neighbour_counts: Ints
    at_wall: Bools
    estimates: Estimates


@documented
def measure_cells(
    points: ArrayLike,
    *,
    box: ArrayLike | None = None,
    periodic: ArrayLike = False,
    s: int = opt.S.default,
    unit: str | None = None,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure the Voronoi cell of each point: its size, its neighbours and its anisotropy.

    Parameters
    ----------
    points : (N, 2) or (N, 3) array
        One point a row.
    box : (low, high), optional
        Its corners, each one number or one for each axis. Cells end at its walls, and are
        marked there by ``touches_border``. Without it, cells that reach beyond the points are
        open: they are marked too, and have no values.
    periodic : bool or sequence of bool
        Whether the box repeats, along all axes or along each.

    Returns
    -------
    pandas.DataFrame
        A row for each point, in their order. The values are exact, so there are no errors.
        With ``s=6`` it has the structure metrics ``q2`` to ``q6``.

    Examples
    --------
    A body-centred cubic lattice:

    >>> table = vm.measure_cells([(0, 0, 0), (0.5, 0.5, 0.5)], box=(0, 1), periodic=True, s=6)
    >>> table[["volume", "n_neighbours", "q4", "q6"]].round(4).values[0].tolist()
    [0.5, 14.0, 0.224, 0.5669]
    """
    settings = Settings(s=s)
    runner = Runner(jobs, progress, cancel)
    array = checks.as_points(points)
    count, d = array.shape
    if d not in (2, 3) or count > MOST_POINTS:
        raise ValueError(
            f"Cells can be measured for up to {MOST_POINTS:,} points with 2 or 3 coordinates, "
            f"but there are {count:,} points with {d}."
        )
    is_periodic = _periodic_axes(periodic, d)
    box_corners = _checked_box(box, is_periodic, array)
    _warn_if_flat(array)

    low, high = box_corners
    mean_distance = float(np.prod((high - low) ** (1 / d)) / count ** (1 / d))
    sides = (high - low) / mean_distance
    places = (array - low) / mean_distance
    places = np.where(is_periodic, places % sides, places)
    is_double = _are_doubles(places, sides, is_periodic)
    scaled_box = Box(sides, is_periodic, has_walls=~is_periodic & (box is not None))
    diagram, room = tessellate(places[~is_double], scaled_box, runner.checkpoint)
    cell_count = len(room.of_vertices)

    all_ranks = settings.layout(d).ranks
    tasks = (
        partial(_measure_batch, batch, all_ranks) for batch in cell_batches(diagram, cell_count)
    )
    with runner.stage(0.5, 1):
        measured = list(runner.run(tasks, -(-cell_count // CELLS_AT_ONCE)))
    cells = _joined_in_world(measured, mean_distance, is_double)
    room = Room(*(_with_rows_for_doubles(values, is_double, np.inf) for values in room))

    is_open = np.asarray((room.of_vertices < -BEYOND_WALL)[:, ~is_periodic].any(axis=1))
    could_be_cut = (room.of_balls < 0)[:, ~is_periodic].any(axis=1)
    touches_border = is_open | cells.at_wall
    # Qhull gives no cell to a point that it cannot tell from another.
    is_double = np.isposinf(room.of_vertices[:, 0])
    for values in (*cells.estimates.values(), cells.centroids, cells.volume_tensors):
        values[is_double | is_open] = np.nan

    columns = Columns(d)
    columns.values["point"] = np.arange(count)
    columns.add_vectors("centroid", array + cells.centroids)
    columns.values["touches_border"] = touches_border
    columns.values["n_neighbours"] = cells.neighbour_counts
    add_exact_values(
        columns, cells.estimates, cells.volume_tensors, (0, settings.s), range(d - 1, d)
    )
    columns.values["note"] = join_notes(
        {
            "open: it reaches beyond the points": is_open,
            "touches the border": cells.at_wall,
            "points beyond the border could cut it": could_be_cut & ~touches_border,
            "another point lies in the same place": is_double,
        }
    )
    recorded = {
        "s": settings.s,
        "box": None if box is None else box_corners.tolist(),
        "periodic": is_periodic.tolist() if is_periodic.any() else None,
    }
    return columns.table(unit or "unit", recorded, kind=POINT_CELLS)


def _periodic_axes(periodic: Any, d: int) -> Bools:
    """Turn one flag, d flags or the letters of some axes into a flag for each axis."""
    if isinstance(periodic, str):
        periodic = [letter in periodic.lower() for letter in "zyx"[-d:]]
    flags = np.atleast_1d(periodic or False) if np.ndim(periodic) == 0 else np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((1,), (d,)):
        raise ValueError(f"`periodic` must be True or False, or {d} of them; not {periodic!r}.")
    return np.resize(flags, d)


def _checked_box(box: Any, is_periodic: Bools, points: Floats) -> Floats:
    """Return the low and the high corner of the box as (2, d). The default is the points' box."""
    d = points.shape[1]
    if box is None and is_periodic.any():
        raise ValueError("`periodic` needs `box`, since the points do not tell their period.")
    given = [points.min(axis=0), points.max(axis=0)] if box is None else box
    try:
        corners = np.broadcast_to(np.array(given, dtype=float).reshape(2, -1), (2, d))
    except (ValueError, TypeError):
        raise ValueError(
            f"`box` must be its low corner and its high one, each one number or {d}; not {box!r}."
        ) from None

    low, high = corners
    sides = high - low
    has_room = (
        np.isfinite(sides).all() and sides.min() > _THINNEST_BOX * sides.max() > _SHORTEST_SIDE
    )
    if not has_room:
        subject = "The points lie in a plane or a line: their box" if box is None else "`box`"
        raise ValueError(
            f"{subject} has the sides {sides.tolist()}, and needs some room along each."
        )
    is_outside = ((points < low) | (points > high))[:, ~is_periodic].any(axis=1)
    if is_outside.any():
        raise ValueError(f"Some points lie outside `box`; the first is row {is_outside.argmax()}.")
    return corners


def _warn_if_flat(points: Floats) -> None:
    """Warn of points in 3D that share a coordinate, unless they are as few as in a unit cell."""
    count, d = points.shape
    flat_axes = np.flatnonzero(np.ptp(points, axis=0) == 0)
    if d == 3 and len(flat_axes) and count > _MOST_IN_A_UNIT_CELL:
        warn(
            f"All points have the same {'zyx'[flat_axes[0]]}, so their cells are prisms. "
            "For cells in the plane, leave out that coordinate."
        )


def _are_doubles(places: Floats, sides: Floats, is_periodic: Bools) -> Bools:
    """Mark the points that lie in the place of an earlier one, also across a periodic border."""
    # The tree repeats along all axes, so those with walls get room to spare.
    periods = np.where(is_periodic, sides, 2 * sides)
    distinct, first_rows = np.unique(places % periods, axis=0, return_index=True)
    tree = KDTree(distinct, boxsize=periods)
    pairs = first_rows[tree.query_pairs(_SAME_PLACE * sides.max(), output_type="ndarray")]
    earliest = lowest_linked(len(places), pairs[:, 0], pairs[:, 1])
    return ~is_among(earliest[first_rows], len(places))


def _with_rows_for_doubles(values: Any, is_double: Bools, fill: float) -> Any:
    """Spread the rows of the cells over those of all points, and fill in those of the doubles."""
    if not is_double.any():
        return values
    spread = np.full((len(is_double), *values.shape[1:]), fill, values.dtype)
    spread[~is_double] = values
    return spread


def _facets(batch: Batch) -> Facets:
    """Make the facets of a batch, with their moments up to the rank 2."""
    count, d = batch.outwards.shape
    normals = batch.outwards / np.linalg.norm(batch.outwards, axis=1)[:, None]
    first_corners = np.searchsorted(batch.facet, np.arange(count))
    if d == 2:
        start = batch.places[first_corners]
        end = batch.places[first_corners + 1]
        lengths = np.linalg.norm(end - start, axis=1)
        return Facets(batch.cell, normals, simplex_moments([start, end], lengths, 2))

    # A facet is a fan of triangles from its first corner: one for each edge that avoids this apex.
    apex = first_corners[batch.facet]
    fan = np.flatnonzero((np.arange(len(apex)) != apex) & (batch.following != apex))
    corners = [batch.places[apex[fan]], batch.places[fan], batch.places[fan + 1]]
    areas = np.linalg.norm(np.cross(corners[1] - corners[0], corners[2] - corners[0]), axis=1) / 2
    moments = [
        sum_by_group(of_triangles, batch.facet[fan], count)
        for of_triangles in simplex_moments(corners, areas, 2)
    ]
    return Facets(batch.cell, normals, moments)


def _shared_edges(batch: Batch) -> tuple[Ints, Ints]:
    """Pair up the corners at which two facets of a cell begin the same finite edge."""
    cell = batch.cell[batch.facet]
    next_vertex = batch.vertex[batch.following]
    low = np.minimum(batch.vertex, next_vertex)
    high = np.maximum(batch.vertex, next_vertex)
    order = np.argsort((cell << 2 * _VERTEX_BITS) | (low << _VERTEX_BITS) | high)
    order = order[low[order] >= 0]
    same_ends = (np.diff(low[order]) == 0) & (np.diff(high[order]) == 0)
    matches = np.flatnonzero(same_ends & (np.diff(cell[order]) == 0))
    return order[matches], order[matches + 1]


def _hinges(batch: Batch, normals: Floats) -> Hinges:
    """Make a hinge of each edge of the 3D cells, with its length as its only moment."""
    corner, other_corner = _shared_edges(batch)
    facet = batch.facet[corner]
    normal = normals[facet]
    other_normal = normals[batch.facet[other_corner]]
    cosines = dot(other_normal, normal)
    towards = other_normal - cosines[:, None] * normal
    sines = lengths_of(towards)
    towards /= np.where(sines > 0, sines, 1)[:, None]
    lengths = lengths_of(batch.places[batch.following[corner]] - batch.places[corner])
    angle = np.arctan2(sines, cosines)
    return Hinges(batch.cell[facet], normal, towards, angle, [lengths[:, None]])


def _measure_batch(batch: Batch, all_ranks: tuple[Ranks, ...], _: Checkpoint) -> _Cells:
    """Measure the cells of a batch. The task is too short to need its checkpoint."""
    count = batch.rows.stop - batch.rows.start
    facets = _facets(batch)
    d = facets.normal.shape[1]
    hinges = _hinges(batch, facets.normal) if d == 3 else None
    estimates = {}
    for r, s in all_ranks:
        # Above s = 2, the table has only the surface tensors.
        estimates[r, s] = tensors_of(facets, hinges if s <= 2 else None, np.ones(count), (r, s))
    centroids, volume_tensors = centred_volume_tensor(facets, count)
    is_real = facets.moments[0][:, 0] > _LEAST_FACET
    return _Cells(
        centroids=centroids,
        volume_tensors=volume_tensors,
        neighbour_counts=np.bincount(batch.cell[is_real & ~batch.is_wall], minlength=count),
        at_wall=np.bincount(batch.cell[is_real & batch.is_wall], minlength=count) > 0,
        estimates=estimates,
    )


def _joined_in_world(parts: list[_Cells], mean_distance: float, is_double: Bools) -> _Cells:
    """Join the values of all batches into a row for each point, in the unit of the points."""
    d = parts[0].centroids.shape[1]

    def joined(batch_values: Iterable[Any]) -> Any:
        return _with_rows_for_doubles(np.concatenate(list(batch_values)), is_double, 0)

    estimates = {
        ranks: in_world(
            joined(part.estimates[ranks] for part in parts), ranks, mean_distance, np.eye(d)
        )
        for ranks in parts[0].estimates
    }
    return _Cells(
        centroids=joined(part.centroids for part in parts) * mean_distance,
        volume_tensors=joined(part.volume_tensors for part in parts) * mean_distance ** (d + 2),
        neighbour_counts=joined(part.neighbour_counts for part in parts),
        at_wall=joined(part.at_wall for part in parts),
        estimates=estimates,
    )
