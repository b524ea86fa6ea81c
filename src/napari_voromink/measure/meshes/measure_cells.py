"""Measure the Voronoi cell of each point of a pattern.

Qhull builds the Voronoi diagram of the points and of their images near the box: shifted ones along
periodic axes, and mirror images at walls. The margin in which images are taken grows until none
that is left out could cut a cell. The cells' facets and hinges then give the tensors, batch by
batch, by the formulas of `polyhedra`.

Lengths in the diagram are in units of the mean distance, (volume / points)^(1/d), and the box runs
from 0 to its ``sides``.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree, QhullError, Voronoi

from ...core.blocks import batches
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

# The limit on the number of points, with which the memory grows.
MOST_POINTS = 2_000_000
# The first margin in which images are taken, in mean distances ...
_FIRST_MARGIN = 2.0
# ... and the same if any axis is periodic.
_FIRST_PERIODIC_MARGIN = 3.0
# Walls stand so many mean distances outside the box, so that a point on one has a mirror image.
_WALL_GAP = 1e-7
# A vertex that is further outside the box than this is beyond its wall.
_BEYOND_WALL = 10 * _WALL_GAP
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
# The cells of one task. Their number within it must fit the bits above those of two vertices.
_CELLS_AT_ONCE = 2000
# The bits that a vertex's index takes in the key by which edges are sorted.
_VERTEX_BITS = 26


class _Diagram(NamedTuple):
    """The Voronoi diagram, with a row for each facet of the pattern's cells, sorted by cell.

    Attributes
    ----------
    sites
        The points, then their periodic images, and from ``first_mirror`` on the mirror images.
    vertices
        The positions of the diagram's vertices.
    cell, across
        For each facet, the site of its cell, and the site on its other side.
    starts, counts, corners
        Facet i has the vertices ``corners[starts[i]:][:counts[i]]``, in turn. The vertex -1 lies
        at infinity.
    """

    sites: Floats
    first_mirror: int
    vertices: Floats
    cell: Ints
    across: Ints
    starts: Ints
    counts: Ints
    corners: Ints


class _Batch(NamedTuple):
    """Some consecutive cells of the diagram, with their facets and the facets' corners.

    Attributes
    ----------
    rows
        Which of the pattern's points these cells belong to.
    cell, outwards, is_wall
        For each facet: its cell, counted within the batch; the vector from that cell's point to
        the site across; and whether that site is a mirror image.
    facet, following, vertex, places
        For each corner: its facet; the next corner of that facet; its vertex in the diagram; and
        its position relative to the cell's point.
    """

    rows: slice
    cell: Ints
    outwards: Floats
    is_wall: Bools
    facet: Ints
    following: Ints
    vertex: Ints
    places: Floats


class _Room(NamedTuple):
    """How far each cell stays inside the box, as (cell, axis). It is negative beyond the box.

    Attributes
    ----------
    of_vertices
        The least room of its vertices. It is -∞ for an unbounded cell, and +∞ for a point that has
        no cell because another lies in the same place.
    of_balls
        The least room of the empty balls around its vertices. Only a site in one of these balls
        could cut the cell.
    """

    of_vertices: Floats
    of_balls: Floats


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
    diagram, room = _tessellate(
        places[~is_double], sides, is_periodic, runner, has_box=box is not None
    )
    cell_count = len(room.of_vertices)

    all_ranks = settings.layout(d).ranks
    cell_batches = _cell_batches(diagram, cell_count)
    tasks = (partial(_measure_batch, batch, all_ranks) for batch in cell_batches)
    with runner.stage(0.5, 1):
        measured = list(runner.run(tasks, -(-cell_count // _CELLS_AT_ONCE)))
    cells = _joined_in_world(measured, mean_distance, is_double)
    room = _Room(*(_with_rows_for_doubles(values, is_double, np.inf) for values in room))

    is_open = np.asarray((room.of_vertices < -_BEYOND_WALL)[:, ~is_periodic].any(axis=1))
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


def _tessellate(
    points: Floats, sides: Floats, is_periodic: Bools, runner: Runner, *, has_box: bool
) -> tuple[_Diagram, _Room]:
    """Build the diagram, with ever more images until none that is left out could cut a cell."""
    margin = _FIRST_PERIODIC_MARGIN if is_periodic.any() else _FIRST_MARGIN
    has_walls = ~is_periodic & has_box
    while True:
        runner.checkpoint()
        sites, first_mirror = _with_images(points, sides, is_periodic, has_walls, margin)
        try:
            diagram = _build_diagram(sites, len(points), first_mirror)
        except QhullError as error:
            # More images may still lift a few points out of their plane.
            if has_box and margin < 2 * sides.max():
                margin *= 2
                continue
            raise ValueError("The points are too few, or lie in a plane. Give `box`.") from error
        room = _room_in_box(diagram, len(points), sides)
        is_final = np.where(is_periodic, room.of_balls > -margin, room.of_vertices > -_BEYOND_WALL)
        if not has_box or is_final.all() or margin > 2 * np.linalg.norm(sides):
            return diagram, room
        margin *= 2


def _with_images(
    points: Floats, sides: Floats, is_periodic: Bools, has_walls: Bools, margin: float
) -> tuple[Floats, int]:
    """Append the periodic images within the margin to the points, and then the mirror images.

    Returns all these sites, and the row of the first mirror image.
    """
    sites = points
    for axis in np.flatnonzero(is_periodic):
        side = sides[axis]
        if len(sites) * 2 * margin / side > 2 * MOST_POINTS:
            raise ValueError("`box` is far too large or too thin for these points. Check it.")
        period = sides * (np.arange(len(sides)) == axis)
        repeats = int(np.ceil(margin / side))
        shifted = np.vstack([sites + i * period for i in range(-repeats, repeats + 1) if i != 0])
        is_near = np.abs(shifted[:, axis] - side / 2) < side / 2 + margin
        sites = np.vstack([sites, shifted[is_near]])

    mirrors = []
    for axis in np.flatnonzero(has_walls):
        for wall in (-_WALL_GAP, sides[axis] + _WALL_GAP):
            mirrored = sites[np.abs(sites[:, axis] - wall) < margin]
            mirrored[:, axis] = 2 * wall - mirrored[:, axis]
            mirrors.append(mirrored)
    return np.vstack([sites, *mirrors]), len(sites)


def _build_diagram(sites: Floats, count: int, first_mirror: int) -> _Diagram:
    """Run Qhull on the sites, and keep the facets of the first ``count`` cells."""
    voronoi = Voronoi(sites)
    counts = np.fromiter(map(len, voronoi.ridge_vertices), np.int64)
    corners = np.fromiter(chain.from_iterable(voronoi.ridge_vertices), np.int64, counts.sum())
    # Qhull's ridge i is a facet of two cells, which are the entries 2 i and 2 i + 1 here.
    cells = voronoi.ridge_points.ravel()
    entries = np.flatnonzero(cells < count)
    entries = entries[np.argsort(cells[entries], kind="stable")]
    return _Diagram(
        sites=sites,
        first_mirror=first_mirror,
        vertices=voronoi.vertices,
        cell=cells[entries].astype(np.int64),
        across=cells[entries ^ 1],
        starts=(np.cumsum(counts) - counts)[entries // 2],
        counts=counts[entries // 2],
        corners=corners,
    )


def _cell_batches(diagram: _Diagram, count: int) -> Iterator[_Batch]:
    """Cut the diagram's ``count`` cells into batches."""
    for rows in batches(count, _CELLS_AT_ONCE):
        facets = slice(*np.searchsorted(diagram.cell, [rows.start, rows.stop]))
        cell_points = diagram.sites[diagram.cell[facets]]
        across = diagram.across[facets]
        corner_counts = diagram.counts[facets]
        first_corners = np.cumsum(corner_counts) - corner_counts

        facet = np.repeat(np.arange(len(corner_counts)), corner_counts)
        place_in_facet = np.arange(len(facet)) - first_corners[facet]
        vertex = diagram.corners[diagram.starts[facets][facet] + place_in_facet]
        yield _Batch(
            rows=rows,
            cell=diagram.cell[facets] - rows.start,
            outwards=diagram.sites[across] - cell_points,
            is_wall=across >= diagram.first_mirror,
            facet=facet,
            following=first_corners[facet] + (place_in_facet + 1) % corner_counts[facet],
            vertex=vertex,
            places=diagram.vertices[vertex] - cell_points[facet],
        )


def _room_in_box(diagram: _Diagram, count: int, sides: Floats) -> _Room:
    """Find how far inside the box each cell's vertices stay, and their empty balls."""
    of_vertices = np.full((count, len(sides)), np.inf)
    of_balls = np.full((count, len(sides)), np.inf)
    for batch in _cell_batches(diagram, count):
        cells, first_corners = np.unique(batch.cell[batch.facet], return_index=True)
        rows = batch.rows.start + cells
        corner_room = sides / 2 - np.abs(diagram.vertices[batch.vertex] - sides / 2)
        corner_room[batch.vertex < 0] = -np.inf
        ball_radii = lengths_of(batch.places)[:, None]
        of_vertices[rows] = np.minimum.reduceat(corner_room, first_corners)
        of_balls[rows] = np.minimum.reduceat(corner_room - ball_radii, first_corners)
    return _Room(of_vertices, of_balls)


def _facets(batch: _Batch) -> Facets:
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


def _shared_edges(batch: _Batch) -> tuple[Ints, Ints]:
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


def _hinges(batch: _Batch, normals: Floats) -> Hinges:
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


def _measure_batch(batch: _Batch, all_ranks: tuple[Ranks, ...], _: Checkpoint) -> _Cells:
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
