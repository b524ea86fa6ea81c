"""Split touching grains by their grey values and their shape.

Each block is cut into watershed basins, whose borders follow the valleys of the scan and the necks
of the mask. There are many in a grain. The block joins those that surely belong together, and
hands on only sums over its regions and contacts. The rest is joined in the graph of the whole
frame. The blocks are the same however a frame is kept, and whatever runs their tasks.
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
from .evening import evened_grains
from .evidence import Quality, log_odds_of
from .grey_basins import basins_in
from .joining import LAST_LOG_ODDS, ROUNDS_IN_A_BLOCK, ROUNDS_IN_THE_FRAME, Joining, Weighing
from .kernels import Ids
from .regions import Contacts, Graph, contacts_in, face_areas, graph_of
from .valleys import reach_of, smoothing_for, valleys_in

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
    """All that a task needs of a block. The mask is of the block, and the pores have its margin."""

    block: Block
    shades: Shades
    mask: Bools
    pores: Bools | None
    depths: Patch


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


def fields_in(box: Box, quality: Quality) -> Field:
    """Stack the grey values, valleys, depths and Laplacians of a block."""
    block = box.block
    scan = box.shades.read(block.outer_low, block.outer_high)
    if box.pores is not None:
        scan = _without_pores(scan, box.pores, quality)
    found = valleys_in(scan, quality.smoothing, quality.steps)
    grey, valleys, laplacians = (field[block.inner_slices] for field in found)
    return np.stack([grey, valleys, box.depths.refined(), laplacians])


def _cut_block(box: Box, quality: Quality, weigh: Weighing, checkpoint: Checkpoint) -> _Piece:
    """Cut a block into basins, and join those that surely belong together."""
    fields = fields_in(box, quality)
    checkpoint()
    basins, count = basins_in(fields, box.mask, quality.smoothing)
    graph = graph_of(basins, count, fields, box.block.low, quality.steps)
    joining = Joining(graph, weigh, checkpoint)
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


def cut_by_grey(
    shades: Shades, unfilled: Volume, steps: Floats, least_size: int, mask: Volume, runner: Runner
) -> tuple[Volume, int]:
    """Cut a mask into grains, and return them and their count.

    What the mask has beyond ``unfilled`` are pores, whose darkness is no gap.
    """
    with runner.stage(0, 0.1):
        depths = CoarseDepths(mask, steps, runner)
    quality = shades.quality(steps, depths.chord)
    weigh = partial(log_odds_of, quality=quality)
    blocks = blocks_in(mask, margin=reach_of(quality.smoothing, steps))

    def task_for(block: Block) -> Callable[[Checkpoint], _Piece]:
        outer = block.outer_low, block.outer_high
        filled = read(mask, *outer)
        pores = filled & ~read(unfilled, *outer)
        box = Box(
            block,
            replace(shades, grey=runner.share(shades.grey, *outer)),
            filled[block.inner_slices],
            pores if pores.any() else None,
            depths.patch(block),
        )
        return partial(_cut_block, box, quality, weigh)

    region_ids = blank_like(mask, np.int32)
    with runner.stage(0.1, 0.8):
        pieces = runner.run(map(task_for, blocks), len(blocks))
        joining = Joining(_assembled(blocks, pieces, steps, region_ids), weigh, runner.checkpoint)
    with runner.stage(0.8, 0.85):
        joining.join_the_surest(ROUNDS_IN_THE_FRAME)
        joining.join_all(0.0)
        joining.join_all(LAST_LOG_ODDS, least_size)
    with runner.stage(0.85, 1):
        grains = evened_grains(joining.new_ids, region_ids, steps, runner)
    return without_unused_ids(grains, int(joining.new_ids.max()), runner.aside())
