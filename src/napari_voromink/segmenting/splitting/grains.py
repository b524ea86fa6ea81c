"""Split touching grains at their necks, or hand them to `by_grey`.

A watershed alone cuts a long grain at every ripple of its depth. So its basins are joined
again unless their union is concave: within one grain, a straight line from one basin to the
next stays inside, while at a contact many such lines cross the crease. That share knows no
size and no elongation, so small grains are split like large ones and fibres stay whole.
"""

from functools import cache, partial

import numpy as np

from ...core.blocks import Block, block_at
from ...core.memory import check_fits
from ...core.types import Bools, Floats, Ints
from ...images.packed import PackedArray
from ...tasks.runner import Runner
from ..volumes import (
    Volume,
    blocks_in,
    chunk_side,
    contiguous_blocks,
    fill,
    looked_up,
    map_blocks,
    read,
    replacement_for,
    without_unused_ids,
)
from .basins import Basins, Passes, find_basins, find_depths, find_passes
from .by_grey import Shades, cut_by_grey
from .kernels import LINE_REACH, NECK_BUFFERS, Ids, Sets, Sight, View, join_basins, join_small
from .pores import LARGE_BOX_VOXELS, Holes

# The number of random points around a pass, among which the lines across it find their ends.
_CANDIDATES = 3000
# After so many passes, a run can be cancelled.
_PASSES_AT_ONCE = 2**14
# A view takes so many bytes for each voxel: an int32 id and a float32 depth.
_VIEW_BYTES = 8
# The ratios of a voxel's sides are rounded to so many decimals, so that the unit has no effect.
_SPACING_DECIMALS = 12


@cache
def _points_in_ball(d: int) -> Floats:
    """Draw uniform points in the unit ball, as (3, points). In 2D, their z is 0."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(_CANDIDATES, d))
    radii = rng.random(_CANDIDATES) ** (1 / d)
    points *= (radii / np.linalg.norm(points, axis=1))[:, None]
    return np.pad(points.T.copy(), ((3 - d, 0), (0, 0)))


def _in_box(places: Ids, low: Ints, high: Ints) -> Bools:
    return np.asarray(((places >= low) & (places < high)).all(axis=1))


class _Joining:
    """The joining of basins into grains.

    Basins are joined in one order, from the highest pass down, wherever the passes lie. That order
    suits neither threads nor a packed volume. So each block first rehearses the joining by itself,
    and a verdict from there is taken if the very same sets meet in the true order.
    """

    def __init__(
        self, basins: Basins, depths: Volume, passes: Passes, steps: Floats, concavity: float
    ) -> None:
        self._basins = basins
        self._depths = depths
        self._passes = passes
        self._steps = steps
        self._concavity = float(concavity)
        self._shape = np.array(depths.shape)
        self._is_packed = isinstance(depths, PackedArray)
        # The widths with which `np.pad` gives a vector the three axes that the kernels expect.
        self._to_3d = (3 - len(steps), 0)
        self._places_3d = np.pad(passes.places, ((0, 0), self._to_3d))
        self._marks = np.random.default_rng(0).integers(2**63, size=len(basins.peaks))
        self._verdicts = np.zeros(len(passes.pairs), np.int64)

    def _single_basins(self, pass_count: int) -> Sets:
        """Make a set of each basin, with room for the necks at so many passes."""
        roots = np.arange(len(self._basins.peaks), dtype=np.int32)
        return Sets(
            roots=roots,
            ring=roots.copy(),
            peaks=self._basins.peaks.copy(),
            sizes=self._basins.sizes.copy(),
            marks=self._marks.copy(),
            necks=np.zeros(2 << pass_count.bit_length(), np.int64),
        )

    def _view(self, low: Ints, high: Ints) -> View:
        """Make a view of at least this box. In memory it shows everything, which costs nothing."""
        if not self._is_packed:
            low = np.zeros_like(self._shape)
            high = self._shape
        return View(
            ids=read(self._basins.ids, low, high).ravel(),
            depths=read(self._depths, low, high).ravel(),
            corner=np.pad(low, self._to_3d),
            sides=np.pad(high - low, self._to_3d, constant_values=1),
            shape=np.pad(self._shape, self._to_3d, constant_values=1),
        )

    def _view_of_pass(self, sets: Sets, number: int) -> View:
        """Make a view of all that decides about one pass."""
        roots = sets.roots[self._passes.pairs[number]]
        reach = LINE_REACH * (sets.peaks[roots].min() + 1)
        margin = (reach / self._steps).astype(np.int64) + 2
        place = self._passes.places[number].astype(np.int64)
        block = block_at(place, place + 1, self._shape, margin)
        voxels = (block.outer_high - block.outer_low).prod()
        if voxels > LARGE_BOX_VOXELS:
            check_fits(_VIEW_BYTES * voxels, "The neck between two grains", "Bin the image.")
        return self._view(block.outer_low, block.outer_high)

    def _join(
        self, sets: Sets, chosen: slice | Ints, verdicts: Ints, view: View, *, guess: bool
    ) -> int:
        """Run `join_basins` on the chosen passes, and return how many of them are done."""
        sight = Sight(
            points=_points_in_ball(len(self._steps)),
            steps=np.pad(self._steps, self._to_3d, "edge"),
            concavity=self._concavity,
            buffers=np.empty((NECK_BUFFERS, _CANDIDATES), np.int64),
        )
        pairs = self._passes.pairs[chosen]
        heights = self._passes.heights[chosen]
        places = self._places_3d[chosen]
        return join_basins(sets, pairs, heights, places, verdicts, view, sight, guess)

    def _rehearsal_blocks(self, workers: int) -> list[Block]:
        """Choose the blocks that rehearse. In memory, these are a slab for each thread."""
        side = chunk_side(len(self._shape))
        if self._is_packed:
            return blocks_in(self._depths, 3 * side, margin=side // 2)
        sides = self._shape.copy()
        longest = self._shape.argmax()
        sides[longest] = max(-(-sides[longest] // workers), side)
        slabs = blocks_in(self._depths, sides, margin=side // 6)
        # A single slab would only do all the work twice.
        return slabs if len(slabs) > 1 else []

    def _rehearse(self, block: Block) -> None:
        """Join at the passes in a block and its margin, and keep the verdicts in the block."""
        low = block.outer_low
        high = block.outer_high
        places = self._passes.places
        # The test along one axis is cheap, and leaves few passes for the full one.
        nearby = np.flatnonzero((places[:, 0] >= low[0]) & (places[:, 0] < high[0]))
        nearby = nearby[_in_box(places[nearby], low, high)]
        if not len(nearby):
            return
        verdicts = np.zeros(len(nearby), np.int64)
        sets = self._single_basins(len(nearby))
        self._join(sets, nearby, verdicts, self._view(low, high), guess=True)
        in_block = _in_box(places[nearby], block.low, block.high)
        self._verdicts[nearby[in_block]] = verdicts[in_block]

    def _join_in_true_order(self, runner: Runner) -> Sets:
        """Join at all passes in turn. The view moves whenever it does not show enough of one."""
        pass_count = len(self._verdicts)
        sets = self._single_basins(pass_count)
        corner = np.zeros_like(self._shape)
        view = self._view(corner, corner + 1)
        done = 0
        while done < pass_count:
            runner.checkpoint()
            chosen = slice(done, min(done + _PASSES_AT_ONCE, pass_count))
            done += self._join(sets, chosen, self._verdicts[chosen], view, guess=False)
            if done < chosen.stop:
                view = self._view_of_pass(sets, done)
            runner.report(done / pass_count)
        return sets

    def roots(self, least_size: int, runner: Runner) -> Ids:
        """Join the basins, and return for each one the basin that stands for its grain."""
        blocks = self._rehearsal_blocks(runner.workers)
        rehearsal_share = 0.8 if blocks else 0.0
        with runner.stage(0, rehearsal_share):
            if blocks:
                list(map_blocks(self._rehearse, blocks, runner))
        with runner.stage(rehearsal_share, 1):
            sets = self._join_in_true_order(runner)
        join_small(sets, self._passes.pairs, least_size)
        return sets.roots


def _cut(
    steps: Floats, concavity: float, least_size: int, mask: Volume, runner: Runner
) -> tuple[Volume, int]:
    """Cut a mask into grains, with no regard for its holes, and return them and their count."""
    with runner.stage(0, 0.35):
        depths = find_depths(mask, steps, runner)
    with runner.stage(0.35, 0.55):
        basins = find_basins(depths, runner)
    with runner.stage(0.55, 0.65):
        passes = find_passes(basins.ids, depths, runner)
    with runner.stage(0.65, 0.95):
        roots = _Joining(basins, depths, passes, steps, concavity).roots(least_size, runner)
    grain_of_basin = np.unique(roots, return_inverse=True)[1].astype(np.int32)
    with runner.stage(0.95, 1):
        grains = looked_up(grain_of_basin, basins.ids, replacement_for(basins.ids), runner)
    return grains, int(grain_of_basin.max())


def _with_pores_emptied(grains: Volume, count: int, mask: Volume, runner: Runner) -> Volume:
    """Take the filled pores out of the grains again. This uses up ``grains``."""

    def within_mask(block: Block) -> Ids:
        return np.asarray(grains[block.slices] * mask[block.slices])

    emptied = fill(replacement_for(grains), within_mask, contiguous_blocks(grains), runner)
    # A grain that lay wholly in a pore must leave no gap in the ids.
    return without_unused_ids(emptied, count, runner)[0]


def split_grains(
    mask: Volume,
    spacing: Floats,
    concavity: float,
    least: int,
    runner: Runner,
    shades: Shades | None = None,
) -> Volume:
    """Cut a mask into grains, with ids from 1 that fill it.

    A neck is cut if more than the share ``concavity`` of the lines across it leave the mask.
    Given the scan's ``shades``, these decide together with the shape instead.
    No cut leaves a grain of under ``least`` voxels.
    """
    steps = np.round(spacing / spacing.min(), _SPACING_DECIMALS)
    cut = partial(_cut, steps, concavity, least)
    # The grey values of a contact outweigh a small hole in it.
    holes = Holes(mask, runner, fills_small=shades is None)
    holes.judge_nearby(cut, steps)
    if shades is not None:
        cut = partial(cut_by_grey, shades, mask, steps, least)
    # If some of the holes turn out to be gaps between grains, everything is cut a second time.
    first_share = 0.5 if holes.in_doubt else 1.0
    with runner.stage(0, first_share):
        grains, count = cut(holes.filled(), runner)
    if holes.reopen_gaps(grains, count):
        del grains
        with runner.stage(first_share, 1):
            grains, count = cut(holes.filled(), runner)
    if not holes.any_filled:
        return grains
    return _with_pores_emptied(grains, count, mask, runner.aside())
