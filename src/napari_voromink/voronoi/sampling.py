"""Run grids over a voxel boundary or a point cloud, and return binned moments.

This module joins the others. A `Sampler` takes its points from `grids`, finds the nearest site of
each, and hands them to `binning`. For voxels and axis-parallel grids, the search is that of
`lattice`, tile by tile. For rotated grids and for clouds it is a k-d tree.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.cancelling import Checkpoint, carry_on
from ..core.compiling import bare_kernel, signed
from ..core.lanes import SPARE
from ..core.types import Bools, Floats, Ints
from .binning import CHUNK, NEAREST, Numbers, Scratch, Target, add_chunk, add_published, weigh
from .boundary import Boundary, Indices
from .correction import Calibration, voxel_coefficients
from .grids import Grids, Tiles, covering_tiles
from .ladder import Ladder
from .lattice import (
    ENVELOPE_FROM,
    ROW_LANES,
    UNOWNED,
    Line,
    Tile,
    collect,
    padded,
    scatter_first_axis,
    sweep_axis,
    sweep_by_envelope,
)
from .moments import Layout

if TYPE_CHECKING:
    from scipy.spatial import cKDTree


class _Voxels(NamedTuple):
    """What the lattice kernel reads of a `Boundary`.

    Attributes
    ----------
    indices, spans
        The boundary's ``voxels`` and ``spans``.
    closed : (voxel,) array
        The bits of the covered faces, and `UNOWNED`.
    quanta : (region,) array
        The quantum of the keys, which is a power of two above the region's number of voxels.
    """

    indices: Indices
    closed: Numbers
    spans: Ints
    quanta: Floats

    @classmethod
    def of(cls, boundary: Boundary) -> "_Voxels":
        """Prepare a boundary for the lattice kernel."""
        closed = ~boundary.exposed | ((boundary.owner < 0) * np.uint32(UNOWNED))
        quanta = 2.0 ** np.ceil(np.log2(np.diff(boundary.spans) + 1.0))
        return cls(boundary.voxels, closed, boundary.spans, quanta)


class _PlacedTiles(NamedTuple):
    """Tiles in voxel indices, with a row for each.

    Attributes
    ----------
    grid, region : (tile,) arrays
        The grid that the tile is a part of, and the region that it samples.
    start, points : (tile, axis) arrays
        The position of the first point, and the number of points.
    low, extent : (tile, axis) arrays
        The first index and the sides of the box of voxels that are in range.
    """

    grid: Ints
    region: Ints
    start: Floats
    points: Ints
    low: Ints
    extent: Ints

    def empty_keys(self) -> Floats:
        """Allocate three rows for the largest tile: two for keys, and one as scratch space."""
        d = self.low.shape[1]
        padded_points = self.points.copy()
        padded_points[:, 0] += ROW_LANES
        # Step by step, the voxels' extent gives way to the grid's. The axes are (step, tile, axis).
        is_swept = np.tri(d, dtype=bool)[:, None]
        key_counts = np.where(is_swept, padded_points, self.extent).prod(axis=-1)
        return np.empty((3, key_counts.max() + 3 * self.extent.max() + 2 * SPARE))


@dataclass(frozen=True)
class Sampler:
    """What to sum, and on which grids.

    Attributes
    ----------
    layout, ladder, grids
        The columns of the sums, their bins, and the points to sum.
    rotations : (rendition, d, d) array or None
        A matrix for the grids of each rendition, or None for axis-parallel grids.
    checkpoint
        Is called between short steps, and may raise to stop the run.
    """

    layout: Layout
    ladder: Ladder
    grids: Grids
    rotations: Floats | None = None
    checkpoint: Checkpoint = carry_on

    def sample_cloud(self, tree: "cKDTree", sites: Floats, counted: Bools | None = None) -> Floats:
        """Sum the published moments of the cloud in a tree, as (rendition, bin, column).

        ``sites`` has the positions that enter the moments, for each of the tree's points. If
        ``counted`` is given, only the cells of the points that it marks are summed.
        """
        sums = self._empty_sums()
        recipe = self.layout.recipe
        all_grids = np.arange(len(self.grids.slot))
        for grid, nearest, offsets in self._query_tree(tree, all_grids):
            keep = slice(None) if counted is None else counted[nearest]
            numbers, columns = _as_columns(nearest[keep], offsets[keep])
            distances, weights = weigh(columns, self.grids, grid)
            rendition = sums[self.grids.slot[grid]]
            add_published(
                rendition, self.ladder, recipe, sites, numbers, columns, distances, weights
            )
        # The last bin holds what lies beyond the ladder.
        return self.layout.symmetrise(sums)[:, :-1]

    def sample_boundary(
        self,
        boundary: Boundary,
        spacing: tuple[float, ...],
        origin: Floats,
        *,
        shift: Floats | float = 0.0,
        constants: Calibration | None = None,
    ) -> Floats:
        """Sum the moments of a single object on all grids, as (rendition, bin, column).

        See `sample_objects` for the arguments.
        """
        regions = np.zeros_like(self.grids.slot)
        shifts = np.zeros((1, len(spacing))) + shift
        sums = self.sample_objects(boundary, regions, spacing, origin[None], shifts, constants)
        return np.asarray(sums[0])

    def sample_objects(
        self,
        boundary: Boundary,
        regions: Ints,
        spacing: tuple[float, ...],
        origins: Floats,
        shifts: Floats,
        constants: Calibration | None,
    ) -> Floats:
        """Sum the moments of each object's Voronoi cells, as (object, rendition, bin, column).

        Parameters
        ----------
        regions : (grid,) array
            The region that each grid serves.
        origins : (region, axis) array
            The point at which a region's grids are anchored, in voxel indices.
        shifts : (region, axis) array
            The position that this point has in the moments.
        constants
            The constants of the lattice correction, or None for the published moments.
        """
        sums = self._empty_sums(len(boundary.boxes))
        target = self._target(sums, boundary, spacing, origins, shifts, constants)
        room = Scratch.empty(len(spacing), self.layout.recipe)
        if self.rotations is None:
            self._add_by_lattice(boundary, regions, origins, target, room)
        else:
            for grid, nearest, offsets in self.points_by_tree(boundary, regions, spacing, origins):
                add_points(nearest, offsets, self.grids, grid, target, room)
        # The last bin holds what lies beyond the ladder.
        return self.layout.symmetrise(sums)[:, :, :-1]

    def points_by_tree(
        self, boundary: Boundary, regions: Ints, spacing: tuple[float, ...], origins: Floats
    ) -> Iterator[tuple[int, Numbers, Floats]]:
        """Find the points that the lattice kernel would keep, on grids in any direction.

        Yields batches of points: their grid, their nearest voxels, and (axis, point) offsets.
        """
        from .point_tree import build_tree

        # Each axis has two bits in `Boundary.exposed`.
        axis_bits = 4 ** np.arange(len(spacing))
        for region in np.unique(boundary.region_of[boundary.owned > 0]):
            first, stop = boundary.spans[region : region + 2]
            tree = build_tree((boundary.voxels[first:stop] - origins[region]) * spacing)
            region_grids = np.flatnonzero(regions == region)
            for grid, nearest_in_region, offsets in self._query_tree(tree, region_grids):
                nearest = nearest_in_region + first
                voxel_offsets = offsets / spacing
                faces_crossed = ((voxel_offsets < -0.5) + 2 * (voxel_offsets > 0.5)) @ axis_bits
                is_open = (faces_crossed & ~boundary.exposed[nearest]) == 0
                keep = (boundary.owner[nearest] >= 0) & is_open
                yield grid, *_as_columns(nearest[keep], offsets[keep])

    def _empty_sums(self, *shape: int) -> Floats:
        """Allocate zeros of the shape (*shape, rendition, bin, column)."""
        renditions = int(self.grids.slot.max()) + 1
        return self.layout.empty_sums(*shape, renditions, len(self.ladder.radii) + 1)

    def _target(
        self,
        sums: Floats,
        boundary: Boundary,
        spacing: tuple[float, ...],
        origins: Floats,
        shifts: Floats,
        constants: Calibration | None,
    ) -> Target:
        """Collect what the kernels need to know of each voxel, to add its points to ``sums``."""
        folded = np.empty((0, 0))
        if constants is not None:
            folded = voxel_coefficients(boundary.exposed, boundary.occupancy, constants, spacing)
        sites = np.empty((0, len(spacing)))
        if self.layout.has_positions:
            region = np.repeat(np.arange(len(origins)), np.diff(boundary.spans))
            sites = (boundary.voxels - origins[region]) * spacing + shifts[region]
        _, renditions, bin_count, width = sums.shape
        return Target(
            sums=sums.reshape(-1, width),
            rows=boundary.owner * (renditions * bin_count),
            sites=sites,
            folded=folded,
            ladder=self.ladder,
            recipe=self.layout.recipe.if_needed,
            spacing=spacing,
        )

    def _add_by_lattice(
        self, boundary: Boundary, regions: Ints, origins: Floats, target: Target, room: Scratch
    ) -> None:
        """Add the points of axis-parallel grids to the target, a batch of tiles at a time."""
        voxels = _Voxels.of(boundary)
        boxes = ((boundary.owned_bounds - origins[:, None]) * target.spacing)[regions]
        for tiles in covering_tiles(self.grids, boxes[:, 0], boxes[:, 1]):
            self.checkpoint()
            placed = self._place_tiles(tiles, boundary, regions, target.spacing, origins)
            _sample_tiles(voxels, self.grids, placed, placed.empty_keys(), target, room)

    def _place_tiles(
        self,
        tiles: Tiles,
        boundary: Boundary,
        regions: Ints,
        spacing: tuple[float, ...],
        origins: Floats,
    ) -> _PlacedTiles:
        """Convert tiles to voxel indices, and find the box of voxels that each can reach."""
        region = regions[tiles.grid]
        step = self.grids.step[tiles.grid, None] / spacing
        reach = self.grids.outer[tiles.grid, None] / spacing
        first_point = tiles.start / spacing + origins[region]
        last_point = first_point + (tiles.sizes - 1) * step
        bounds = boundary.bounds[region]
        low = np.maximum(bounds[:, 0], np.ceil(first_point - reach)).astype(np.int64)
        high = np.minimum(bounds[:, 1], np.floor(last_point + reach)).astype(np.int64)
        extent = np.maximum(high - low + 1, 0)
        return _PlacedTiles(tiles.grid, region, first_point, tiles.sizes, low, extent)

    def _query_tree(self, tree: "cKDTree", rows: Ints) -> Iterator[tuple[int, Ints, Floats]]:
        """Find the nearest site of each point in range, for the given rows of the grids.

        Yields batches of points: their grid, their nearest sites, and (point, axis) offsets.
        """
        from .point_tree import nearest_points

        grids = self.grids
        for grid, slot in zip(rows, grids.slot[rows], strict=True):
            rotation = np.eye(self.layout.d) if self.rotations is None else self.rotations[slot]
            through = rotation @ grids.through[grid]
            batches = nearest_points(tree, through, grids.step[grid], rotation, grids.outer[grid])
            for nearest, offsets in batches:
                self.checkpoint()
                yield grid, nearest, offsets


def _as_columns(nearest: Ints, offsets: Floats) -> tuple[Numbers, Floats]:
    """Convert a tree's answer to what the kernels take, with offsets as (axis, point)."""
    return nearest.astype(np.uint32), np.ascontiguousarray(offsets.T)


@bare_kernel
def add_points(
    nearest: Numbers, vectors: Floats, grids: Grids, grid: int, target: Target, room: Scratch
) -> None:
    """Add points of one grid, which lie at the (axis, point) ``vectors`` from their sites."""
    for start in range(0, len(nearest), CHUNK):
        count = min(CHUNK, len(nearest) - start)
        for i in range(count):
            room.numbers[NEAREST, i] = nearest[start + i]
            for axis in range(len(target.spacing)):
                room.offsets[axis, i] = vectors[axis, start + i]
        add_chunk(target, 0, grids, grid, count, room)


@bare_kernel
def _sample_tiles(
    voxels: _Voxels, grids: Grids, tiles: _PlacedTiles, keys: Floats, target: Target, room: Scratch
) -> None:
    """Find the nearest voxels of each tile's points, and add those in range to the target.

    ``keys`` comes from `_PlacedTiles.empty_keys`. The sweeps go back and forth between its first
    two rows. The module `lattice` explains the steps.
    """
    spacing = target.spacing
    scratch = keys[2]
    for row in range(len(tiles.grid)):
        extent = tiles.extent[row]
        has_no_voxels = False
        for axis in range(len(spacing)):
            has_no_voxels |= extent[axis] == 0
        if has_no_voxels:
            continue

        start = tiles.start[row]
        points = tiles.points[row]
        low = tiles.low[row]
        grid = tiles.grid[row]
        step = grids.step[grid]
        outer = grids.outer[grid]
        region = tiles.region[row]
        quantum = voxels.quanta[region]
        first_voxel = voxels.spans[region]
        indices = voxels.indices[first_voxel : voxels.spans[region + 1]]

        # Find the keys, one axis at a time.
        line = Line(start[0], step / spacing[0], points[0], outer / spacing[0], quantum)
        key_count = scatter_first_axis(indices, low, extent, line, spacing, scratch, keys[0])
        current = 0
        done = padded(points[0])
        for axis in range(1, len(spacing)):
            layers = extent[axis]
            width = key_count // layers
            reach = outer / spacing[axis]
            line = Line(start[axis] - low[axis], step / spacing[axis], points[axis], reach, quantum)
            source = keys[current]
            swept = keys[1 - current]
            share_in_reach = min(2 * reach / layers, 1.0)
            if share_in_reach * min(points[axis], layers) > ENVELOPE_FROM:
                sweep_by_envelope(source, width, layers, done, line, scratch, swept)
            else:
                sweep_axis(source, width, layers, done, line, scratch, swept)
            key_count = width * points[axis]
            done *= points[axis]
            current = 1 - current

        # Sum the points, a chunk at a time.
        tile = Tile(start, step, points, grids.inner[grid], outer, quantum)
        tile_keys = keys[current, :key_count]
        closed = voxels.closed[first_voxel:]
        # With a plain 0, numba would compile `collect` a second time for that constant.
        next_key = signed(0)
        while next_key < key_count:
            count, next_key = collect(tile_keys, next_key, indices, closed, spacing, tile, room)
            add_chunk(target, first_voxel, grids, grid, count, room)
