"""Split touching grains by their grey values and their shape.

Each block is cut into watershed basins, whose borders follow the valleys of the scan and the necks
of the mask. There are many in a grain. The block joins those that surely belong together, and
hands on only sums over its regions and contacts. The rest is joined in the graph of the whole
frame, and then the blocks move the cuts into place. The blocks are the same however a frame is
kept, and whatever runs their tasks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.blocks import Block
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from ..cleaning import grown
from ..recipe import Recipe
from ..surface.cuts import Cut
from ..surface.deblurring import Field, Gaussian
from ..surface.grey import Grey
from ..surface.model import ScanModel
from ..surface.shading import Shading
from ..volumes import (
    Volume,
    blank_like,
    blocks_in,
    read,
    without_unused_ids,
    write,
)
from .coarse_depths import CoarseDepths, Patch
from .evidence import Quality, Regions, log_odds_of
from .grey_basins import basins_in
from .joining import ROUNDS_IN_A_BLOCK, ROUNDS_IN_THE_FRAME, Joining
from .kernels import Ids
from .placing import Ellipsoids, Placing, placing_reach
from .regions import Contacts, Graph, contacts_in, face_areas, graph_of
from .valleys import Valleys, reach_of, smoothing_for, valleys_in

# A blur of fewer voxels closes no gap, so the mask shows all there is. Such a scan has mostly been
# sharpened, by phase contrast for example, and its fringes would pass for gaps.
_LEAST_BLUR = 0.4
# A pore darkens the scan within so many times the blur.
_PORE_REACH = 1.5
# A pore takes the mean of the voxels around it, among which the usual level counts as this share.
_USUAL_LEVEL_WEIGHT = 0.02


@dataclass(frozen=True)
class Shades:
    """A frame's grey values, with the model and the shading that scale them."""

    grey: Grey
    model: ScanModel
    shading: Shading | None
    objects_are_dark: bool

    def quality(self, steps: Floats, chord: float) -> Quality:
        """Sum up how well the scan shows the gaps of a mask with this mean chord."""
        blur = float((self.model.widths * steps).min())
        noise = float(self.model.white_noise * steps.prod() ** 0.5)
        return Quality(steps, blur, noise, smoothing_for(blur, noise, chord))

    def read(self, low: Ints, high: Ints) -> Field:
        """Read a box, scaled to 0 in the background and 1 in the objects."""
        values = self.grey.unsmoothed.read(low, high)
        if self.shading is not None:
            values = self.shading.evened(values, low)
        scan = self.model.scan_of(values)
        return 1 - scan if self.objects_are_dark else scan


def shows_gaps(cut: Cut) -> bool:
    """Tell whether a frame can be split by its grey values, which takes a blur and two materials.

    A mask has no grey values. A textured image has no model, and its dark lines need not be gaps.
    """
    model = cut.model
    if not isinstance(model, ScanModel):
        return False
    return len(model.levels) == 2 and bool(model.blur.max() >= _LEAST_BLUR)


def shades_of(grey: Grey, cut: Cut, recipe: Recipe) -> Shades | None:
    """Give the shades by which a frame is split, or None if it is split by its shape."""
    if not (recipe.splits_by_grey and shows_gaps(cut)):
        return None
    assert isinstance(cut.model, ScanModel)
    return Shades(grey, cut.model, cut.shading, recipe.objects == "dark")


class Box(NamedTuple):
    """The scan of a block and of its margin, and the pores in both, if there are any."""

    block: Block
    shades: Shades
    pores: Bools | None

    def valleys(self, quality: Quality) -> Valleys:
        """Find the valleys of the block and of its margin, with the pores painted over."""
        scan = self.shades.read(self.block.outer_low, self.block.outer_high)
        if self.pores is not None:
            scan = _without_pores(scan, self.pores, quality)
        return valleys_in(scan, quality.smoothing, quality.steps)


class _Side(NamedTuple):
    """The ids and the fields in the outermost layer of a block."""

    ids: Ids
    fields: Field


class _Piece(NamedTuple):
    """The regions of a block, their graph, and for each axis the block's first and last layer."""

    ids: Ids
    graph: Graph
    sides: list[tuple[_Side, _Side]]


def _pore_reach(quality: Quality) -> Ints:
    return np.asarray(np.ceil(_PORE_REACH * quality.blur / quality.steps), np.int64)


def _without_pores(scan: Field, pores: Bools, quality: Quality) -> Field:
    """Paint pores and their blurred rims over with the grey value around them."""
    is_dimmed = grown(pores, _pore_reach(quality))
    around = Gaussian(quality.smoothing / quality.steps)
    sums = around(scan * ~is_dimmed) + np.float32(_USUAL_LEVEL_WEIGHT)
    means = sums / (around(~is_dimmed) + np.float32(_USUAL_LEVEL_WEIGHT))
    return np.where(is_dimmed, np.maximum(scan, means), scan)


def fields_in(box: Box, depths: Patch, quality: Quality) -> Field:
    """Stack the grey values, valleys, depths and Laplacians of a block."""
    grey, valleys, laplacians = (field[box.block.inner_slices] for field in box.valleys(quality))
    return np.stack([grey, valleys, depths.refined(), laplacians])


def _cut_block(
    box: Box, mask: Bools, depths: Patch, quality: Quality, checkpoint: Checkpoint
) -> _Piece:
    """Cut a block into basins, and join those that surely belong together."""
    fields = fields_in(box, depths, quality)
    checkpoint()
    basins, count = basins_in(fields, mask, quality.smoothing)
    graph = graph_of(basins, count, fields, box.block.low, quality.steps)
    joining = Joining(graph, partial(log_odds_of, quality=quality), checkpoint)
    joining.join_crumbs()
    joining.join_the_surest(ROUNDS_IN_A_BLOCK)
    ids = joining.new_ids.take(basins, mode="clip")

    def side(axis: int, layer: int) -> _Side:
        return _Side(
            np.moveaxis(ids, axis, 0)[layer].copy(), np.moveaxis(fields, axis + 1, 0)[layer].copy()
        )

    return _Piece(ids, joining.graph, [(side(axis, 0), side(axis, -1)) for axis in range(ids.ndim)])


def _contacts_across(before: _Side, after: _Side, axis: int, steps: Floats) -> Contacts:
    """Sum over the faces between the last layer of a block and the first layer of the next."""
    ids = np.stack([before.ids, after.ids], axis)
    fields = np.stack([before.fields, after.fields], axis + 1)
    areas = face_areas(steps) * (np.arange(len(steps)) == axis)
    return contacts_in(ids, fields, areas, before.ids.size)


def _assembled(
    blocks: list[Block], pieces: Iterator[_Piece], steps: Floats, region_ids: Volume
) -> Graph:
    """Number the regions of all blocks in one row, write their ids, and make the frame's graph."""
    sums: list[Floats] = []
    maxima = []
    contacts = []
    # The last layers that still wait for a block, by their axis and that block's corner.
    waiting: dict[tuple[int, ...], _Side] = {}
    count = 0
    for block, piece in zip(blocks, pieces, strict=True):
        graph = piece.graph
        new_ids = np.arange(count, count + len(graph.sums), dtype=np.int32)
        new_ids[0] = 0
        count += len(graph.sums) - 1
        write(region_ids, block.low, new_ids.take(piece.ids, mode="clip"))
        # Only the first block brings the row of the background.
        rows = slice(1 if sums else 0, None)
        sums.append(graph.sums[rows])
        maxima.append(graph.maxima[rows])
        contacts.append(graph.contacts.renamed(new_ids))
        for axis, sides in enumerate(piece.sides):
            first, last = (_Side(new_ids[side.ids], side.fields) for side in sides)
            if block.low[axis] > 0:
                before = waiting.pop((axis, *block.low.tolist()))
                contacts.append(_contacts_across(before, first, axis, steps))
            if block.high[axis] < region_ids.shape[axis]:
                next_low = block.low.copy()
                next_low[axis] = block.high[axis]
                waiting[axis, *next_low.tolist()] = last
    all_contacts = Contacts(*map(np.concatenate, zip(*contacts, strict=True)))
    contacts.clear()
    same_ids = np.arange(count + 1, dtype=np.int32)
    return Graph(np.concatenate(sums), np.concatenate(maxima), all_contacts.renamed(same_ids))


def _place_block(
    box: Box, grains: Ids, ellipsoids: Ellipsoids, quality: Quality, checkpoint: Checkpoint
) -> Ids:
    """Move the cuts of a block into place. The ``grains`` have its margin."""
    placing = Placing(box.block, grains, box.valleys(quality), ellipsoids, quality)
    placing.move(checkpoint)
    return placing.grains


class Splitting:
    """The two passes over the blocks of a frame. On a cluster, its workers take them.

    What ``mask`` has beyond ``unfilled`` are pores, whose darkness is no gap.
    """

    def __init__(
        self, shades: Shades, unfilled: Volume, steps: Floats, mask: Volume, runner: Runner
    ) -> None:
        self._shades = shades
        self._unfilled = unfilled
        self._mask = mask
        self._runner = runner
        self._depths = CoarseDepths(mask, steps, runner)
        self.quality = shades.quality(steps, self._depths.chord)

    def box(self, block: Block) -> Box:
        """Prepare the scan of a block for a task."""
        outer = block.outer_low, block.outer_high
        shades = replace(self._shades, grey=self._runner.share(self._shades.grey, *outer))
        if self._mask is self._unfilled:
            return Box(block, shades, None)
        pores = read(self._mask, *outer) & ~read(self._unfilled, *outer)
        return Box(block, shades, pores if pores.any() else None)

    def joined_regions(self, least_size: int) -> tuple[Volume, Joining]:
        """Cut the mask into regions, and return their ids and how they were joined to grains."""
        quality = self.quality
        blocks = blocks_in(self._mask, margin=reach_of(quality.smoothing, quality.steps))

        def task_for(block: Block) -> Callable[[Checkpoint], _Piece]:
            mask = read(self._mask, block.low, block.high)
            return partial(_cut_block, self.box(block), mask, self._depths.patch(block), quality)

        region_ids = blank_like(self._mask, np.int32)
        pieces = self._runner.run(map(task_for, blocks), len(blocks))
        graph = _assembled(blocks, pieces, quality.steps, region_ids)
        joining = Joining(graph, partial(log_odds_of, quality=quality), self._runner.checkpoint)
        joining.join_the_surest(ROUNDS_IN_THE_FRAME)
        joining.finish(least_size)
        return region_ids, joining

    def placed_grains(self, region_ids: Volume, joining: Joining) -> Volume:
        """Give each region the id of its grain, and move the cuts. A tiny grain may be lost."""
        quality = self.quality
        ellipsoids = Ellipsoids.of(Regions.of(joining.graph), quality)
        blocks = blocks_in(region_ids, margin=placing_reach(quality.steps))

        def task_for(block: Block) -> Callable[[Checkpoint], Ids]:
            grains = joining.new_ids.take(region_ids[block.outer_slices], mode="clip")
            return partial(_place_block, self.box(block), grains, ellipsoids.among(grains), quality)

        placed = blank_like(region_ids, np.int32)
        results = self._runner.run(map(task_for, blocks), len(blocks))
        for block, grains in zip(blocks, results, strict=True):
            write(placed, block.low, grains)
        return placed


def cut_by_grey(
    shades: Shades, unfilled: Volume, steps: Floats, least_size: int, mask: Volume, runner: Runner
) -> tuple[Volume, int]:
    """Cut a mask into grains, and return them and their count. See `Splitting`."""
    with runner.stage(0, 0.1):
        splitting = Splitting(shades, unfilled, steps, mask, runner)
    with runner.stage(0.1, 0.75):
        region_ids, joining = splitting.joined_regions(least_size)
    with runner.stage(0.75, 1):
        grains = splitting.placed_grains(region_ids, joining)
    return without_unused_ids(grains, int(joining.new_ids.max()), runner.aside())
