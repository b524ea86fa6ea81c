"""Build the Voronoi diagram of points in a box that has walls or repeats.

Qhull gets the points and their images: shifted ones along periodic axes, and mirror images at
walls. The first diagram has the images within a narrow margin around the box, which *settles* most
cells: no image that was left out could cut them. The other cells border on empty space, as at the
surface of a film. A second diagram settles them with few sites, for three reasons:

- More sites only make a cell smaller, so of the first sites it needs only its neighbours.
- An image can meet it only if the image's own cell reaches half of the way to the box.
- The only mirror images that bound a cell are those of its own point.

Lengths are in units of the mean distance, (volume / points)^(1/d), and the box runs from 0 to its
``sides``.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import QhullError, Voronoi

from ...core.blocks import batches
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from .polyhedra import lengths_of

# The limit on the number of points, with which the memory grows.
MOST_POINTS = 2_000_000
# The first margin in which images are taken, in mean distances ...
_FIRST_MARGIN = 2.0
# ... and the same if any axis is periodic.
_FIRST_PERIODIC_MARGIN = 3.0
# Walls stand so many mean distances outside the box, so that a point on one has a mirror image.
_WALL_GAP = 1e-7
# A vertex that is further outside the box than this is beyond its wall.
BEYOND_WALL = 10 * _WALL_GAP
# The cells of one task. Their number within it must fit the bits above those of two vertices.
CELLS_AT_ONCE = 2000


class Box(NamedTuple):
    """The box of the points, with an entry for each axis. An open axis has neither flag."""

    sides: Floats
    is_periodic: Bools
    has_walls: Bools


class Diagram(NamedTuple):
    """The Voronoi diagram, with a row for each facet of the pattern's cells, sorted by cell.

    Attributes
    ----------
    sites, is_mirror
        The points and then their images, and whether each is a mirror image.
    vertices
        The positions of the diagram's vertices.
    cell, across
        For each facet, the site of its cell, and the site on its other side.
    starts, counts, corners
        Facet i has the vertices ``corners[starts[i]:][:counts[i]]``, in turn. The vertex -1 lies
        at infinity.
    """

    sites: Floats
    is_mirror: Bools
    vertices: Floats
    cell: Ints
    across: Ints
    starts: Ints
    counts: Ints
    corners: Ints


class Batch(NamedTuple):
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


class Room(NamedTuple):
    """How far each cell stays inside the box, as (cell, axis). It is negative beyond the box.

    Attributes
    ----------
    of_vertices
        The least room of its vertices. It is -∞ for an unbounded cell, and +∞ for a point that has
        no cell because another lies in the same place.
    of_balls
        The least room of the empty balls around its vertices. Only a site in one of these balls
        could cut the cell.
    radii : (cell,) array
        The radius of the largest of these balls.
    """

    of_vertices: Floats
    of_balls: Floats
    radii: Floats


def tessellate(points: Floats, box: Box, checkpoint: Checkpoint) -> tuple[Diagram, Room]:
    """Build the diagram of distinct points, in which no image that is left out could cut a cell."""
    count = len(points)
    margin = _FIRST_PERIODIC_MARGIN if box.is_periodic.any() else _FIRST_MARGIN
    checkpoint()
    shifted, originals = _with_shifted_images(points, box, margin)
    is_near_wall = np.abs(shifted[..., None] - _walls(box)) < margin
    try:
        diagram = _build_diagram(shifted, _mirror_images(shifted, box, is_near_wall), count)
    except QhullError as error:
        if not (box.is_periodic | box.has_walls).all():
            raise ValueError("The points are too few, or lie in a plane. Give `box`.") from error
        # All images together lift a few points out of their plane.
        diagram = _diagram_with_images(points, count, points[:0], box, box.sides)
        return diagram, _room_in_box(diagram, count, box.sides)

    room = _room_in_box(diagram, count, box.sides)
    needed_margins = _needed_margins(room, box)
    is_beyond_wall = box.has_walls & (room.of_vertices < -BEYOND_WALL)
    is_unsettled = np.asarray(((needed_margins > margin) | is_beyond_wall).any(axis=1))
    if not is_unsettled.any():
        return diagram, room

    checkpoint()
    is_wide = is_unsettled | (room.radii >= margin / 2)
    neighbours = np.unique(diagram.across[is_unsettled[diagram.cell]])
    neighbours = neighbours[~diagram.is_mirror[neighbours]]
    rows = np.flatnonzero(is_unsettled)
    repeated = np.append(rows, np.flatnonzero(is_wide & ~is_unsettled))
    widest = np.maximum(needed_margins.max(axis=0), margin)
    margins = np.minimum(widest, 2 * room.radii[repeated, None])
    single = shifted[neighbours[~is_wide[originals[neighbours]]]]
    second = _diagram_with_images(points[repeated], len(rows), single, box, margins)
    for values, settled in zip(room, _room_in_box(second, len(rows), box.sides), strict=True):
        values[rows] = settled
    return _with_cells_replaced(diagram, rows, second), room


def _needed_margins(room: Room, box: Box) -> Floats:
    """Find how far beyond the box a shifted image could lie that cuts a cell, as (cell, axis).

    A cell ends within half a period of its point, and so does the image's cell.
    """
    beyond_vertices = box.sides / 2 - room.of_vertices
    margins = np.minimum(np.minimum(-room.of_balls, beyond_vertices), box.sides)
    return np.where(box.is_periodic, margins, 0)


def _diagram_with_images(
    points: Floats, count: int, single: Floats, box: Box, margins: Floats
) -> Diagram:
    """Build the cells of the first ``count`` points, with all their mirror images.

    All points get their shifted images within the margins, and the ``single`` sites get none.
    """
    shifted, _ = _with_shifted_images(points, box, margins)
    is_wanted = np.ones((count, len(box.sides), 2), dtype=bool)
    mirrors = _mirror_images(points[:count], box, is_wanted)
    return _build_diagram(np.vstack([shifted, single]), mirrors, count)


def _with_shifted_images(points: Floats, box: Box, margins: Floats | float) -> tuple[Floats, Ints]:
    """Append to the points their images in the adjoining periods, within (point, axis) margins.

    Returns all these sites, and the row of the point from which each comes.
    """
    point_margins = np.broadcast_to(np.minimum(margins, box.sides), points.shape)
    sites = points
    originals = np.arange(len(points))
    for axis in np.flatnonzero(box.is_periodic):
        side = box.sides[axis]
        margin = point_margins[originals, axis]
        if 2 * margin.sum() / side > 2 * MOST_POINTS:
            raise ValueError("`box` is far too large or too thin for these points. Check it.")
        period = box.sides * (np.arange(len(box.sides)) == axis)
        goes_down = sites[:, axis] >= side - margin
        goes_up = sites[:, axis] <= margin
        sites = np.vstack([sites, sites[goes_down] - period, sites[goes_up] + period])
        originals = np.concatenate([originals, originals[goes_down], originals[goes_up]])
    return sites, originals


def _walls(box: Box) -> Floats:
    """Give the places where the two walls of each axis would stand, as (axis, wall)."""
    return np.column_stack([np.full(len(box.sides), -_WALL_GAP), box.sides + _WALL_GAP])


def _mirror_images(sites: Floats, box: Box, is_wanted: Bools) -> Floats:
    """Mirror sites at the box's walls, wherever the (site, axis, wall) array wants it."""
    mirrors = [sites[:0]]
    for axis in np.flatnonzero(box.has_walls):
        for wall, place in enumerate(_walls(box)[axis]):
            mirrored = sites[is_wanted[:, axis, wall]]
            mirrored[:, axis] = 2 * place - mirrored[:, axis]
            mirrors.append(mirrored)
    return np.vstack(mirrors)


def _build_diagram(unmirrored: Floats, mirrors: Floats, count: int) -> Diagram:
    """Run Qhull on both kinds of sites, and keep the facets of the first ``count`` cells."""
    sites = np.vstack([unmirrored, mirrors])
    voronoi = Voronoi(sites)
    counts = np.fromiter(map(len, voronoi.ridge_vertices), np.int64)
    corners = np.fromiter(chain.from_iterable(voronoi.ridge_vertices), np.int64, counts.sum())
    # Qhull's ridge i is a facet of two cells, which are the entries 2 i and 2 i + 1 here.
    cells = voronoi.ridge_points.ravel()
    entries = np.flatnonzero(cells < count)
    entries = entries[np.argsort(cells[entries], kind="stable")]
    return Diagram(
        sites=sites,
        is_mirror=np.arange(len(sites)) >= len(unmirrored),
        vertices=voronoi.vertices,
        cell=cells[entries].astype(np.int64),
        across=cells[entries ^ 1],
        starts=(np.cumsum(counts) - counts)[entries // 2],
        counts=counts[entries // 2],
        corners=corners,
    )


def _with_cells_replaced(diagram: Diagram, rows: Ints, other: Diagram) -> Diagram:
    """Replace the cells in these rows by the cells of another diagram, in turn."""
    cell = np.concatenate([diagram.cell, rows[other.cell]])
    is_replaced = np.pad(np.isin(diagram.cell, rows), (0, len(other.cell)))
    facets = np.flatnonzero(~is_replaced)
    facets = facets[np.argsort(cell[facets], kind="stable")]
    other_corners = np.where(other.corners < 0, -1, other.corners + len(diagram.vertices))
    return Diagram(
        sites=np.vstack([diagram.sites, other.sites]),
        is_mirror=np.concatenate([diagram.is_mirror, other.is_mirror]),
        vertices=np.vstack([diagram.vertices, other.vertices]),
        cell=cell[facets],
        across=np.concatenate([diagram.across, other.across + len(diagram.sites)])[facets],
        starts=np.concatenate([diagram.starts, other.starts + len(diagram.corners)])[facets],
        counts=np.concatenate([diagram.counts, other.counts])[facets],
        corners=np.concatenate([diagram.corners, other_corners]),
    )


def cell_batches(diagram: Diagram, count: int) -> Iterator[Batch]:
    """Cut the diagram's ``count`` cells into batches."""
    for rows in batches(count, CELLS_AT_ONCE):
        facets = slice(*np.searchsorted(diagram.cell, [rows.start, rows.stop]))
        cell_points = diagram.sites[diagram.cell[facets]]
        across = diagram.across[facets]
        corner_counts = diagram.counts[facets]
        first_corners = np.cumsum(corner_counts) - corner_counts

        facet = np.repeat(np.arange(len(corner_counts)), corner_counts)
        place_in_facet = np.arange(len(facet)) - first_corners[facet]
        vertex = diagram.corners[diagram.starts[facets][facet] + place_in_facet]
        yield Batch(
            rows=rows,
            cell=diagram.cell[facets] - rows.start,
            outwards=diagram.sites[across] - cell_points,
            is_wall=diagram.is_mirror[across],
            facet=facet,
            following=first_corners[facet] + (place_in_facet + 1) % corner_counts[facet],
            vertex=vertex,
            places=diagram.vertices[vertex] - cell_points[facet],
        )


def _room_in_box(diagram: Diagram, count: int, sides: Floats) -> Room:
    """Find how far inside the box each cell's vertices stay, and their empty balls."""
    of_vertices = np.full((count, len(sides)), np.inf)
    of_balls = np.full((count, len(sides)), np.inf)
    radii = np.zeros(count)
    for batch in cell_batches(diagram, count):
        cells, first_corners = np.unique(batch.cell[batch.facet], return_index=True)
        rows = batch.rows.start + cells
        is_infinite = batch.vertex < 0
        corner_room = sides / 2 - np.abs(diagram.vertices[batch.vertex] - sides / 2)
        corner_room[is_infinite] = -np.inf
        ball_radii = np.where(is_infinite, np.inf, lengths_of(batch.places))
        of_vertices[rows] = np.minimum.reduceat(corner_room, first_corners)
        of_balls[rows] = np.minimum.reduceat(corner_room - ball_radii[:, None], first_corners)
        radii[rows] = np.maximum.reduceat(ball_radii, first_corners)
    return Room(of_vertices, of_balls, radii)
