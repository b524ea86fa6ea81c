"""Measure the Voronoi cell of each point of a pattern."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import QhullError, Voronoi

from ...core.cancelling import Checkpoint, Progress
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
    simplex_moments,
    summed,
    tensors_of,
)

MOST_POINTS = 2_000_000
# Lengths from here on are in units of the mean distance, (volume / points)^(1/d).
_FIRST_MARGIN = 2.0
# Walls stand this far outside the box, so that a point on one has a mirror image.
_WALL_GAP = 1e-7
# A smaller facet is one of a lattice's edges or corners, which rounding has opened.
_LEAST_FACET = 1e-9
_CELLS_AT_ONCE = 2000


class _Diagram(NamedTuple):
    """For each facet of the pattern's cells, by cell: the site across it, and its vertices.

    Those are ``corners[starts[i]:][:counts[i]]``, in turn, and -1 lies at infinity. The sites from
    ``first_wall`` on are mirror images.
    """

    sites: Floats
    vertices: Floats
    cell: Ints
    across: Ints
    starts: Ints
    counts: Ints
    corners: Ints
    first_wall: int


def _box_of(box: Any, periodic: Any, points: Floats) -> tuple[Floats, Bools]:
    d = points.shape[1]
    if isinstance(periodic, str):
        periodic = [letter in periodic.lower() for letter in "zyx"[-d:]]
    flags = np.atleast_1d(periodic or False) if np.ndim(periodic) == 0 else np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((1,), (d,)):
        raise ValueError(f"`periodic` must be True or False, or {d} of them; not {periodic!r}.")
    if box is None and flags.any():
        raise ValueError("`periodic` needs `box`, since the points do not tell their period.")
    try:
        ends = [points.min(axis=0), points.max(axis=0)] if box is None else box
        ends = np.broadcast_to(np.reshape(np.array(ends, dtype=float), (2, -1)), (2, d))
    except (ValueError, TypeError):
        raise ValueError(
            f"`box` must be its low corner and its high one, each one number or {d}; not {box!r}."
        ) from None
    sides = ends[1] - ends[0]
    if not (np.isfinite(sides).all() and sides.min() > 1e-6 * sides.max() > 1e-26):
        what = "The points lie in a plane or a line: their box" if box is None else "`box`"
        raise ValueError(f"{what} has the sides {sides.tolist()}, and needs some room along each.")
    if (outside := ((points < ends[0]) | (points > ends[1]))[:, ~np.resize(flags, d)]).any():
        first = outside.any(axis=1).argmax()
        raise ValueError(f"Some points lie outside `box`; the first is row {first}.")
    return ends, np.resize(flags, d)


def _with_images(
    points: Floats, sides: Floats, periodic: Bools, walled: bool, margin: float
) -> tuple[Floats, int]:
    """The points, their periodic images near the box, and from the given row on their mirrors."""
    sites, mirrors = points, []
    for axis in np.flatnonzero(periodic):
        count, step = int(np.ceil(margin / sides[axis])), sides * (np.arange(len(sides)) == axis)
        if len(sites) * 2 * margin / sides[axis] > 2 * MOST_POINTS:
            raise ValueError("`box` is far too large or too thin for these points. Check it.")
        shifted = np.vstack([sites + i * step for i in range(-count, count + 1) if i])
        near = np.abs(shifted[:, axis] - sides[axis] / 2) < sides[axis] / 2 + margin
        sites = np.vstack([sites, shifted[near]])
    for axis in np.flatnonzero(~periodic & walled):
        for wall in (-_WALL_GAP, sides[axis] + _WALL_GAP):
            mirrors.append(sites[np.abs(sites[:, axis] - wall) < margin])
            mirrors[-1][:, axis] = 2 * wall - mirrors[-1][:, axis]
    return np.vstack([sites, *mirrors]), len(sites)


def _diagram(sites: Floats, count: int, first_wall: int) -> _Diagram:
    found = Voronoi(sites)
    counts = np.fromiter(map(len, found.ridge_vertices), np.int64)
    corners = np.fromiter(chain.from_iterable(found.ridge_vertices), np.int64, counts.sum())
    cells = found.ridge_points.ravel()
    own = np.flatnonzero(cells < count)
    own = own[np.argsort(cells[own], kind="stable")]
    parts = cells[own].astype(np.int64), cells[own ^ 1], (np.cumsum(counts) - counts)[own // 2]
    return _Diagram(sites, found.vertices, *parts, counts[own // 2], corners, first_wall)


class _Part(NamedTuple):
    """The facets of some cells, counted from 0, with a row for each of their corners."""

    cell: Ints
    outwards: Floats
    is_wall: Bools
    facet: Ints
    following: Ints
    vertex: Ints
    places: Floats


def _parts(diagram: _Diagram, count: int) -> Iterator[tuple[slice, _Part]]:
    """Places are taken from the cell's point."""
    for first in range(0, count, _CELLS_AT_ONCE):
        cells = slice(first, min(first + _CELLS_AT_ONCE, count))
        own = slice(*np.searchsorted(diagram.cell, [cells.start, cells.stop]))
        counts, across = diagram.counts[own], diagram.across[own]
        facet, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        turn, sites = np.arange(len(facet)) - firsts[facet], diagram.sites[diagram.cell[own]]
        vertex = diagram.corners[diagram.starts[own][facet] + turn]
        yield cells, _Part(
            diagram.cell[own] - first, diagram.sites[across] - sites, across >= diagram.first_wall,
            facet, firsts[facet] + (turn + 1) % counts[facet], vertex,
            diagram.vertices[vertex] - sites[facet],
        )  # fmt: skip


def _rooms(diagram: _Diagram, count: int, sides: Floats) -> tuple[Floats, Floats]:
    """By cell and axis, how far inside the box its vertices stay, and their empty balls."""
    rooms = np.full((2, count, len(sides)), np.inf)
    for cells, part in _parts(diagram, count):
        owners, firsts = np.unique(part.cell[part.facet], return_index=True)
        inside = sides / 2 - np.abs(diagram.vertices[part.vertex] - sides / 2)
        inside[part.vertex < 0] = -np.inf
        radii = np.sqrt(dot(part.places, part.places))[:, None]
        for room, left in zip(rooms, (inside, inside - radii), strict=True):
            room[cells.start + owners] = np.minimum.reduceat(left, firsts)
    return rooms[0], rooms[1]


def _tessellated(
    points: Floats, sides: Floats, periodic: Bools, walled: bool, runner: Runner
) -> tuple[_Diagram, Floats, Floats]:
    """Take more of the images until none that is left out could cut a cell."""
    margin = _FIRST_MARGIN * (1 + 0.5 * periodic.any())
    while True:
        runner.checkpoint()
        sites, first_wall = _with_images(points, sides, periodic, walled, margin)
        try:
            diagram = _diagram(sites, len(points), first_wall)
        except QhullError as error:
            if walled and margin < 2 * sides.max():
                margin *= 2
                continue
            raise ValueError("The points are too few, or lie in a plane. Give `box`.") from error
        inside, clear = _rooms(diagram, len(points), sides)
        enough = np.where(periodic, clear > -margin, inside > -10 * _WALL_GAP)
        if not walled or enough.all() or margin > 2 * np.linalg.norm(sides):
            return diagram, inside, clear
        margin *= 2


def _hinges(part: _Part, normals: Floats) -> Hinges:
    """Two facets of a cell share each of its edges."""
    ends, cell = (part.vertex, part.vertex[part.following]), part.cell[part.facet]
    order = np.argsort(cell << 52 | np.minimum(*ends) << 26 | np.maximum(*ends))
    order = order[(ends[0][order] >= 0) & (ends[1][order] >= 0)]
    low, high = np.minimum(*ends)[order], np.maximum(*ends)[order]
    same = np.flatnonzero((np.diff(low) == 0) & (np.diff(high) == 0) & (np.diff(cell[order]) == 0))
    first, second = order[same], order[same + 1]
    normal, other = normals[part.facet[first]], normals[part.facet[second]]
    towards = other - dot(other, normal)[:, None] * normal
    sines, edges = (
        np.sqrt(dot(towards, towards)),
        part.places[part.following[first]] - part.places[first],
    )
    angle, lengths = np.arctan2(sines, dot(other, normal)), np.sqrt(dot(edges, edges))
    towards /= np.where(sines > 0, sines, 1)[:, None]
    return Hinges(cell[first], normal, towards, angle, [lengths[:, None]])


def _facets(part: _Part) -> Facets:
    normals, count = part.outwards / np.linalg.norm(part.outwards, axis=1)[:, None], len(part.cell)
    firsts = np.searchsorted(part.facet, np.arange(count))
    if normals.shape[1] == 2:
        ends = [part.places[firsts], part.places[firsts + 1]]
        lengths = np.linalg.norm(ends[1] - ends[0], axis=1)
        return Facets(part.cell, normals, simplex_moments(ends, lengths, 2))
    # A fan of triangles from each facet's first corner.
    apex = firsts[part.facet]
    fan = np.flatnonzero((np.arange(len(apex)) != apex) & (part.following != apex))
    corners = [part.places[own] for own in (apex[fan], fan, fan + 1)]
    areas = np.linalg.norm(np.cross(corners[1] - corners[0], corners[2] - corners[0]), axis=1) / 2
    moments = [summed(own, part.facet[fan], count) for own in simplex_moments(corners, areas, 2)]
    return Facets(part.cell, normals, moments)


class _Cells(NamedTuple):
    centroids: Floats
    volume_tensors: Floats
    neighbours: Ints
    at_wall: Bools
    estimates: Estimates


def _measured(part: _Part, count: int, ranks: tuple[Ranks, ...], _: Checkpoint) -> _Cells:
    facets = _facets(part)
    hinges = _hinges(part, facets.normal) if facets.normal.shape[1] == 3 else None
    real = facets.moments[0][:, 0] > _LEAST_FACET
    return _Cells(
        *centred_volume_tensor(facets, count),
        np.bincount(part.cell[real & ~part.is_wall], minlength=count),
        np.bincount(part.cell[real & part.is_wall], minlength=count) > 0,
        {
            own: tensors_of(facets, hinges if own[1] <= 2 else None, np.ones(count), own)
            for own in ranks
        },
    )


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
    settings, runner = Settings.of(locals()), Runner(jobs, progress, cancel)
    array = checks.as_points(points)
    count, d = array.shape
    if d not in (2, 3) or count > MOST_POINTS:
        raise ValueError(
            f"Cells need up to {MOST_POINTS:,} points with 2 or 3 coordinates, and these are "
            f"{count:,} with {d}."
        )
    (low, high), flags = ends = _box_of(box, periodic, array)
    scale = float(np.prod((high - low) ** (1 / d)) / count ** (1 / d))
    sides, places = (high - low) / scale, (array - low) / scale
    places = np.where(flags, places % sides, places)
    diagram, inside, clear = _tessellated(places, sides, flags, box is not None, runner)
    ranks = settings.layout(d).ranks
    tasks = (
        partial(_measured, part, own.stop - own.start, ranks)
        for own, part in _parts(diagram, count)
    )
    with runner.stage(0.5, 1):
        parts = list(runner.run(tasks, -(-count // _CELLS_AT_ONCE)))
    centroids, volume_tensors, neighbours, at_wall = map(
        np.concatenate, list(zip(*parts, strict=True))[:-1]
    )
    estimates = {
        own: in_world(
            np.concatenate([part.estimates[own] for part in parts]), own, scale, np.eye(d)
        )
        for own in ranks
    }
    doubled = np.isposinf(inside[:, 0])
    is_open = np.asarray((inside < -10 * _WALL_GAP)[:, ~flags].any(axis=1))
    for values in (*estimates.values(), centroids, volume_tensors):
        values[doubled | is_open] = np.nan

    columns = Columns(d)
    columns.values["point"] = np.arange(count)
    columns.add_vectors("centroid", array + centroids * scale)
    columns.values |= {"touches_border": is_open | at_wall, "n_neighbours": neighbours}
    add_exact_values(columns, estimates, volume_tensors * scale ** (d + 2), (0, s), range(d - 1, d))
    columns.values["note"] = join_notes(
        {
            "open: it reaches beyond the points": is_open,
            "touches the border": at_wall,
            "points beyond the border could cut it": (clear < 0)[:, ~flags].any(axis=1)
            & ~(is_open | at_wall),
            "another point lies in the same place": doubled,
        }
    )
    recorded = {"s": settings.s, "box": None if box is None else ends[0].tolist()}
    return columns.table(
        unit or "unit",
        recorded | {"periodic": flags.tolist() if flags.any() else None},
        kind=POINT_CELLS,
    )
