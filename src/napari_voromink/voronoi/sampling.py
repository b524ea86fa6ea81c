"""Run grids over a voxel boundary or a point cloud, and return binned moments."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.cancelling import carry_on
from ..core.compiling import bare_kernel, signed
from ..core.lanes import SPARE
from ..core.types import Bools, Floats, Ints
from .binning import CHUNK, Numbers, Room, Target, add_chunk, add_published, weigh
from .boundary import Boundary, Indices
from .correction import Calibration, voxel_coefficients
from .grids import Grids, Tiles, covering_tiles
from .ladder import Ladder
from .lattice import (
    ENVELOPE_FROM,
    ROW,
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
    """What the lattice kernel reads of a `Boundary`, and each region's `Line.quantum`."""

    indices: Indices
    closed: Numbers
    spans: Ints
    quanta: Floats


class _PlacedTiles(NamedTuple):
    """A row for each tile, in voxel indices. ``low`` and ``extent`` bound the voxels in range."""

    grid: Ints
    region: Ints
    start: Floats
    points: Ints
    low: Ints
    extent: Ints

    def empty_keys(self) -> Floats:
        """Room for the largest. Axis by axis, the voxels' extent gives way to the grid's."""
        swept = np.tri(self.low.shape[1], dtype=bool)[:, None]
        points = self.points + ROW * swept[0]
        stages = np.where(swept, points, self.extent).prod(axis=-1)
        return np.empty((3, stages.max() + 3 * self.extent.max() + 2 * SPARE))


@dataclass(frozen=True)
class Sampler:
    """What to sum, and on which grids.

    ``rotations`` has a matrix for each slot, or is None for axis-parallel grids.
    ``checkpoint`` is called between short steps, and may raise to stop the run.
    """

    layout: Layout
    ladder: Ladder
    grids: Grids
    rotations: Floats | None = None
    checkpoint: Callable[[], None] = carry_on

    def _empty_sums(self, *shape: int) -> Floats:
        slots = int(self.grids.slot.max()) + 1
        return self.layout.empty_sums(*shape, slots, len(self.ladder.radii) + 1)

    def _tree_batches(self, tree: "cKDTree", rows: Ints) -> Iterator[tuple[int, Ints, Floats]]:
        from .point_tree import nearest_points

        grids = self.grids
        for grid, slot in zip(rows, grids.slot[rows], strict=True):
            rotation = np.eye(self.layout.d) if self.rotations is None else self.rotations[slot]
            through = rotation @ grids.through[grid]
            for nearest, offsets in nearest_points(
                tree, through, grids.step[grid], rotation, grids.outer[grid]
            ):
                self.checkpoint()
                yield grid, nearest, offsets

    def sample_cloud(self, tree: "cKDTree", sites: Floats, counted: Bools | None = None) -> Floats:
        """Published moments as (slot, bin, column), with positions ``sites``.

        Only the cells of the points marked in ``counted`` are summed.
        """
        sums = self._empty_sums()
        for grid, nearest, offsets in self._tree_batches(tree, np.arange(len(self.grids.slot))):
            keep = slice(None) if counted is None else counted[nearest]
            numbers, columns = _as_columns(nearest[keep], offsets[keep])
            samples = numbers, columns, *weigh(columns, self.grids, grid)
            add_published(
                sums[self.grids.slot[grid]], self.ladder, self.layout.recipe, sites, *samples
            )
        return self.layout.symmetrise(sums[:, :-1])

    def sample_boundary(
        self,
        boundary: Boundary,
        spacing: tuple[float, ...],
        origin: Floats,
        *,
        shift: Floats | float = 0.0,
        constants: Calibration | None = None,
    ) -> Floats:
        """`sample_objects` for a single one, on all grids."""
        regions, shifts = np.zeros_like(self.grids.slot), np.zeros((1, len(spacing))) + shift
        sums = self.sample_objects(boundary, regions, spacing, origin[None], shifts, constants)
        return np.asarray(sums[0])

    def sample_objects(
        self, boundary: Boundary, regions: Ints, spacing: tuple[float, ...],
        origins: Floats, shifts: Floats, constants: Calibration | None,
    ) -> Floats:  # fmt: skip
        """Moments (object, slot, bin, column) of the owned cells, corrected with ``constants``.

        Each grid serves one of the ``regions``. It is anchored at that one's origin, given in
        voxel indices, and that point has the position ``shifts[region]``.
        """
        sums, recipe, d = self._empty_sums(len(boundary.boxes)), self.layout.recipe, len(spacing)
        folded, sites = np.empty((0, 0)), np.empty((0, d))
        if constants is not None:
            folded = voxel_coefficients(boundary.exposed, boundary.occupancy, constants, spacing)
        if self.layout.extra:
            each = np.repeat(np.arange(len(origins)), np.diff(boundary.spans))
            sites = (boundary.voxels - origins[each]) * spacing + shifts[each]
        rows, room = boundary.owner * sums[0, ..., 0].size, Room.empty(d, recipe)
        flat = sums.reshape(-1, sums.shape[-1])
        target = Target(flat, rows, sites, folded, self.ladder, recipe.if_needed, spacing)
        if self.rotations is not None:
            for grid, nearest, offsets in self.points_by_tree(boundary, regions, spacing, origins):
                add_points(nearest, offsets, self.grids, grid, target, room)
            return self.layout.symmetrise(sums[:, :, :-1])
        low, high = np.moveaxis(
            ((boundary.owned_bounds - origins[:, None]) * spacing)[regions], 1, 0
        )
        quanta = 2.0 ** np.ceil(np.log2(np.diff(boundary.spans) + 1.0))
        closed = ~boundary.exposed | (boundary.owner < 0) * np.uint32(UNOWNED)
        voxels = _Voxels(boundary.voxels, closed, boundary.spans, quanta)
        for tiles in covering_tiles(self.grids, low, high):
            self.checkpoint()
            placed = self._placed(tiles, boundary, regions, spacing, origins)
            _sample_tiles(voxels, self.grids, placed, placed.empty_keys(), target, room)
        return self.layout.symmetrise(sums[:, :, :-1])

    def _placed(
        self, tiles: Tiles, boundary: Boundary, regions: Ints, spacing: tuple[float, ...],
        origins: Floats,
    ) -> _PlacedTiles:  # fmt: skip
        grids, region, counts = self.grids, regions[tiles.grid], tiles.sizes
        starts = tiles.start / spacing + origins[region]
        steps, reach = (own[tiles.grid, None] / spacing for own in (grids.step, grids.outer))
        bounds = boundary.bounds[region]
        low = np.maximum(bounds[:, 0], np.ceil(starts - reach)).astype(np.int64)
        high = np.minimum(bounds[:, 1], np.floor(starts + (counts - 1) * steps + reach))
        extents = np.maximum(high.astype(np.int64) - low + 1, 0)
        return _PlacedTiles(tiles.grid, region, starts, counts, low, extents)

    def points_by_tree(
        self, boundary: Boundary, regions: Ints, spacing: tuple[float, ...], origins: Floats
    ) -> Iterator[tuple[int, Numbers, Floats]]:
        """Grids with some of their points, by the lattice kernel's rule but in any direction."""
        from .point_tree import build_tree

        for region in np.unique(boundary.region_of[boundary.owned > 0]):
            first, stop = boundary.spans[region : region + 2]
            tree = build_tree((boundary.voxels[first:stop] - origins[region]) * spacing)
            for grid, found, offsets in self._tree_batches(tree, np.flatnonzero(regions == region)):
                nearest, along = found + first, offsets / spacing
                toward = ((along < -0.5) + 2 * (along > 0.5)) @ 4 ** np.arange(len(spacing))
                keep = (boundary.owner[nearest] >= 0) & (toward & ~boundary.exposed[nearest] == 0)
                yield grid, *_as_columns(nearest[keep], offsets[keep])


def _as_columns(nearest: Ints, offsets: Floats) -> tuple[Numbers, Floats]:
    return nearest.astype(np.uint32), np.ascontiguousarray(offsets.T)


@bare_kernel
def add_points(
    nearest: Numbers, vectors: Floats, grids: Grids, grid: int, target: Target, room: Room
) -> None:
    """Add points of one grid, which lie at the ``vectors`` (columns) from their sites."""
    for start in range(0, len(nearest), CHUNK):
        count = min(CHUNK, len(nearest) - start)
        for i in range(count):
            room.numbers[0, i] = nearest[start + i]
            for axis in range(len(target.spacing)):
                room.offsets[axis, i] = vectors[axis, start + i]
        add_chunk(target, 0, grids, grid, count, room)


@bare_kernel
def _sample_tiles(
    voxels: _Voxels, grids: Grids, tiles: _PlacedTiles, keys: Floats, target: Target, room: Room
) -> None:
    spacing = target.spacing
    for at in range(len(tiles.grid)):
        grid, region = tiles.grid[at], tiles.region[at]
        start, count, low = tiles.start[at], tiles.points[at], tiles.low[at]
        extent, step, outer = tiles.extent[at], grids.step[grid], grids.outer[grid]
        first, quantum, empty = voxels.spans[region], voxels.quanta[region], False
        for axis in range(len(spacing)):
            empty |= extent[axis] == 0
        if empty:
            continue
        own, now, done = voxels.indices[first : voxels.spans[region + 1]], 0, padded(count[0])
        line = Line(start[0], step / spacing[0], count[0], outer / spacing[0], quantum)
        size = scatter_first_axis(own, low, extent, line, spacing, keys[2], keys[0])
        for axis in range(1, len(spacing)):
            reach, width = outer / spacing[axis], size // extent[axis]
            line = Line(start[axis] - low[axis], step / spacing[axis], count[axis], reach, quantum)
            sweep = keys[now], width, extent[axis], done, line, keys[2], keys[1 - now]
            if min(2 * reach / extent[axis], 1.0) * min(count[axis], extent[axis]) > ENVELOPE_FROM:
                sweep_by_envelope(*sweep)
            else:
                sweep_axis(*sweep)
            size, done, now = width * count[axis], done * count[axis], 1 - now
        tile, passed = Tile(start, step, count, grids.inner[grid], outer, quantum), signed(0)
        closed = voxels.closed[first:]
        while passed < size:
            found, passed = collect(keys[now, :size], passed, own, closed, spacing, tile, room)
            add_chunk(target, first, grids, grid, found, room)
