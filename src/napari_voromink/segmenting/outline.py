"""Find the convex outline of a mask, and judge whether that is a sample with air around it.

The outline is the convex hull of the solid, without dust in the air. A few pores on the border of
the image leave some room outside the hull too, so the hull counts as a sample only if enough lies
outside it, and if it is either a sharp surface or a dense heap. At a sharp surface, the layers
just below the hull already hold as much solid as the inside.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.blocks import Block, block_at, box_slices
from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame
from ..tasks.runner import Runner
from .spans import Spans
from .volumes import Volume, blank_like, combined, contiguous_blocks, fill

# The equations of facets are rounded to so many decimals, so that those in one plane merge.
_FACET_DECIMALS = 10
# A component of a unit normal that is this close to 0 or 1 counts as that.
_NORMAL_TOLERANCE = 1e-9
# A voxel that lies less far outside a facet, in voxels, counts as inside.
_ROUNDING = 1e-6

# A cloud of grains is one sample if they join on a grid of so many cells a side.
_CELLS = 32
# Groups of cells that together hold less than this share of the solid are dust.
_DUST_SHARE = 0.05
# An outline is judged on at most so many rows of voxels.
_MOST_ROWS = 2000
# For a mere check, `air_around` thins the mask to about so many voxels.
_MOST_CHECKED = 2**19

# The depths below the hull, in voxels, between which the share of solid is counted.
_DEPTHS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# A layer is in the sample once its share of solid is this share of that further inside.
_FULL_LAYER = 0.8
# A cut or cast surface gets there within so many voxels ...
_SHARP_VOXELS = 1.0
# ... or within this share of the sample's radius.
_SHARP_SHARE = 0.05

# The least share of the image that is outside the hull of a sample which cuts off all corners ...
_AIR_IN_CORNERS = 0.01
# ... of any other sample with a sharp surface ...
_AIR = 0.1
# ... and of a heap or a shell.
_AIR_AROUND_HEAP = 0.15
# Grains that rest on each other fill at least this share of their hull.
_HEAP_FILLING = 0.35
# Pores on the border leave some air outside the hull too, but not so many times their volume.
_PORE_VOLUMES = 10
# That says nothing about a shell, whose outermost layer is solid by at least this share.
_CLOSED_SKIN = 0.9
# A porous body shows at least so many pores ...
_LEAST_PORES = 4
# ... at least so many voxels below its surface.
_PORE_DEPTH = 2


def _hull_corners(plane: Spans) -> Ints:
    """List the corners of the convex hull of a plane's rows, as (corners, 2)."""
    from scipy.spatial import ConvexHull, QhullError

    rows = np.flatnonzero(plane.is_filled)
    firsts = np.column_stack([rows, plane.start[rows]])
    lasts = np.column_stack([rows, plane.stop[rows] - 1])
    points = np.concatenate([firsts, lasts])
    if len(rows) <= 2:
        return points
    try:
        return np.asarray(points[ConvexHull(points).vertices])
    except QhullError:  # all on a line
        return points


class Hull(NamedTuple):
    """A convex hull in an array of this ``shape``: the voxels x with ``normals @ x <= offsets``.

    A facet is ``free`` unless it lies on the border of the array.
    """

    normals: Floats
    offsets: Floats
    free: Bools
    shape: tuple[int, ...]

    @classmethod
    def of(cls, mask: Bools) -> "Hull | None":
        """Find the convex hull of a mask's voxel centres, or return None if that is flat."""
        return cls.around(Spans.of(mask), mask.shape)

    @classmethod
    def around(cls, spans: Spans, shape: tuple[int, ...]) -> "Hull | None":
        """Find the convex hull of the spanned voxels of an array, or None if that is flat."""
        from scipy.spatial import ConvexHull, QhullError

        if len(shape) == 2:
            points = _hull_corners(spans)
        else:
            corners = [_hull_corners(spans.plane((z,))) for z in range(shape[0])]
            points = np.concatenate([np.insert(yx, 0, z, axis=1) for z, yx in enumerate(corners)])
        try:
            facets = np.unique(ConvexHull(points).equations.round(_FACET_DECIMALS), axis=0)
        except (QhullError, ValueError):
            return None
        normals = facets[:, :-1]
        offsets = -facets[:, -1]
        offsets_of_border = np.maximum(normals, 0) @ (np.array(shape) - 1)
        faces_an_axis = np.abs(normals).max(axis=1) > 1 - _NORMAL_TOLERANCE
        free = ~faces_an_axis | (offsets < offsets_of_border - _ROUNDING)
        return cls(normals, offsets, free, shape)

    def spans(self, rows: Ints, depth: float = 0.0) -> Spans:
        """Find where each row enters and leaves what lies ``depth`` below the free facets.

        A row runs along the last axis. ``rows`` has its other indices, as (rows, d - 1).
        """
        # Each facet demands that slope * x <= room.
        room = self.offsets - depth * self.free + _ROUNDING - rows @ self.normals[:, :-1].T
        slopes = self.normals[:, -1]
        is_entry = slopes < -_NORMAL_TOLERANCE
        is_exit = slopes > _NORMAL_TOLERANCE
        entries = (room[:, is_entry] / slopes[is_entry]).max(axis=1)
        exits = (room[:, is_exit] / slopes[is_exit]).min(axis=1)
        start = np.ceil(entries).clip(0, self.shape[-1])
        stop = np.floor(exits + 1).clip(start, self.shape[-1])
        misses = (room[:, ~(is_entry | is_exit)] < 0).any(axis=1)
        return Spans(start.astype(np.int64), np.where(misses, start, stop).astype(np.int64))

    def all_spans(self, depth: float = 0.0) -> Spans:
        """Find the `spans` of every row of the array."""
        start, stop = np.empty((2, *self.shape[:-1]), np.int64)
        height = self.shape[-2]
        for plane in np.ndindex(self.shape[:-2]):
            rows = np.column_stack([*(np.full(height, z) for z in plane), np.arange(height)])
            start[plane], stop[plane] = self.spans(rows, depth)
        return Spans(start, stop)

    def mask(self, depth: float = 0.0) -> Bools:
        """Mark the voxels that lie at least ``depth`` below the free facets."""
        shape = np.array(self.shape)
        return self.all_spans(depth).mask_in(block_at(0 * shape, shape, shape))


def _label_with_corners(values: Bools | Ints) -> tuple[Ints, int]:
    """Number the pieces of all that is not 0, where corners connect, and count them."""
    from scipy.ndimage import label

    numbers, count = label(values, np.ones((3,) * values.ndim))
    return numbers, count


def _cell_counts(solid: Volume, cell_sides: Ints, runner: Runner) -> Ints:
    """Count the solid voxels in each cell of a grid."""

    def count(block: Block) -> Ints:
        counts = solid[block.slices]
        for axis in reversed(range(solid.ndim)):
            cells = np.arange(block.low[axis], block.high[axis]) // cell_sides[axis]
            starts = np.flatnonzero(np.diff(cells, prepend=-1))
            counts = np.add.reduceat(counts, starts, axis=axis, dtype=np.int64)
        return counts

    totals = np.zeros(-(-np.array(solid.shape) // cell_sides), np.int64)
    blocks = contiguous_blocks(solid)
    for block, counts in zip(blocks, runner.map(count, blocks), strict=True):
        first_cell = block.low // cell_sides
        totals[box_slices(first_cell, first_cell + counts.shape)] += counts
    return totals


def _hull_without_dust(solid: Volume, runner: Runner) -> tuple[Hull | None, int]:
    """Find the hull without the small groups of voxels that lie apart, and count those voxels."""
    cell_sides = -(-np.array(solid.shape) // _CELLS)
    cell_counts = _cell_counts(solid, cell_sides, runner)
    groups, _ = _label_with_corners(cell_counts)
    group_sizes = np.bincount(groups.ravel(), cell_counts.ravel())
    is_dust = group_sizes < _DUST_SHARE * group_sizes.max()
    dust = int(group_sizes[is_dust].sum())
    if dust >= _DUST_SHARE * group_sizes.sum():
        dust = 0
    cell_is_kept = ~is_dust[groups]

    def body_in(block: Block) -> Bools:
        if not dust:
            return solid[block.slices]
        axes = zip(block.low, block.high, cell_sides, strict=True)
        cells = [np.arange(low, high) // side for low, high, side in axes]
        return np.asarray(solid[block.slices] & cell_is_kept[np.ix_(*cells)])

    spans = Spans.of_blocks(body_in, contiguous_blocks(solid), runner)
    return Hull.around(spans, solid.shape), dust


def _read_rows(mask: Volume, rows: Ints, runner: Runner) -> Bools:
    """Read whole rows of a mask. ``rows`` has their other indices, as (rows, d - 1)."""
    values = np.empty((len(rows), mask.shape[-1]), dtype=bool)
    for block in contiguous_blocks(mask):
        runner.checkpoint()
        is_in_block = ((rows >= block.low[:-1]) & (rows < block.high[:-1])).all(axis=1)
        rows_in_block = rows[is_in_block] - block.low[:-1]
        values[is_in_block, block.slices[-1]] = mask[block.slices][tuple(rows_in_block.T)]
    return values


class _RandomRows:
    """Random rows of a mask, on which the voxels at each depth below a hull are counted.

    Only the ``known`` voxels count, if such a mask is given.
    """

    def __init__(self, solid: Volume, known: Volume | None, hull: Hull, runner: Runner) -> None:
        row_count = solid.size // solid.shape[-1]
        chosen = np.random.default_rng(0).permutation(row_count)[:_MOST_ROWS]
        rows = np.column_stack(np.unravel_index(chosen, solid.shape[:-1]))
        solid_rows = _read_rows(solid, rows, runner)
        known_rows = np.ones_like(solid_rows) if known is None else _read_rows(known, rows, runner)
        running_counts = np.cumsum([known_rows, solid_rows], axis=2)
        self._counts_before = np.pad(running_counts, ((0, 0), (0, 0), (1, 0)))
        self._rows = rows
        self._hull = hull
        self._counts_by_depth: dict[float, Ints] = {}
        self.voxel_count = self._counts_before[0, :, -1].sum()
        self.crossing_count = np.count_nonzero(np.diff(solid_rows))

    def below(self, depth: float) -> Ints:
        """Count all voxels, and the solid ones, that lie at least ``depth`` below the hull."""
        if depth not in self._counts_by_depth:
            start, stop = self._hull.spans(self._rows, depth)
            rows = np.arange(len(self._rows))
            by_row = self._counts_before[:, rows, stop] - self._counts_before[:, rows, start]
            self._counts_by_depth[depth] = by_row.sum(axis=1)
        return self._counts_by_depth[depth]

    def between(self, depth: float, deeper: float) -> Ints:
        """Count all voxels, and the solid ones, between two depths below the hull."""
        return self.below(depth) - self.below(deeper)


class _Outline(NamedTuple):
    """The outline of a sample.

    Attributes
    ----------
    filling
        The share of solid in the hull.
    depth
        How far the sample's surface lies below the hull, in voxels. A heap has none.
    dust
        The number of solid voxels that were left out of the hull.
    """

    hull: Hull
    filling: float
    depth: float | None
    dust: int


def _pores_explain_the_air(rows: _RandomRows, air_share: float, solid: Volume) -> bool:
    """Tell whether what lies outside the hull may just be pores on the border of the image."""
    skin_voxels, skin_solid = rows.between(0, 1)
    if air_share >= _AIR_AROUND_HEAP and skin_solid >= _CLOSED_SKIN * skin_voxels:
        return False
    voxels, solid_voxels = rows.below(0)
    mean_pore_chord = 2 * (voxels - solid_voxels) / max(rows.crossing_count, 1)
    return bool(air_share * solid.size < _PORE_VOLUMES * mean_pore_chord**solid.ndim)


def _cuts_off_all_corners(hull: Hull) -> bool:
    """Tell whether each corner of the array lies more than one voxel outside the hull."""
    corners = np.array(list(np.ndindex((2,) * len(hull.shape)))) * np.subtract(hull.shape, 1)
    is_outside = (corners @ hull.normals.T > hull.offsets + 1).any(axis=1)
    return bool(is_outside.all())


def _surface_depth(rows: _RandomRows, hull: Hull, air_share: float) -> float | None:
    """Find the depth below the hull at which the sample begins, if it has a sharp surface."""
    if air_share >= _AIR:
        # A layer of two voxels holds 4 / radius of a disc.
        radius = 4 * rows.below(0)[0] / max(rows.between(0, 2)[0], 1)
        radius = min(radius, max(hull.shape) / 2)
        deepest = max(_SHARP_VOXELS, _SHARP_SHARE * radius)
    elif _cuts_off_all_corners(hull):
        deepest = _SHARP_VOXELS
    else:
        return None
    for depth, deeper in pairwise(_DEPTHS):
        if depth > deepest:
            break
        layer_voxels, layer_solid = rows.between(depth, deeper)
        inner_voxels, inner_solid = rows.below(deeper)
        if layer_voxels and layer_solid * inner_voxels >= _FULL_LAYER * inner_solid * layer_voxels:
            return depth
    return None


def _outline_of(solid: Volume, known: Volume | None, runner: Runner) -> _Outline | None:
    """Find the outline of the solid, or return None if that is no sample with air around it."""
    hull, dust = _hull_without_dust(solid, runner)
    if hull is None:
        return None
    rows = _RandomRows(solid, known, hull, runner)
    voxels, solid_voxels = rows.below(0)
    air_share = 1 - voxels / max(rows.voxel_count, 1)
    if air_share < _AIR_IN_CORNERS or not solid_voxels:
        return None
    if _pores_explain_the_air(rows, air_share, solid):
        return None
    filling = solid_voxels / voxels
    depth = _surface_depth(rows, hull, air_share)
    is_heap = air_share >= _AIR_AROUND_HEAP and filling >= _HEAP_FILLING
    if depth is None and not is_heap:
        return None
    return _Outline(hull, filling, depth, dust)


def _phase_of(mask: Volume, phase: bool, known: Volume | None, runner: Runner) -> Volume:
    if known is None:
        return mask if phase else combined(np.logical_not, [mask], bool, runner)
    return combined(lambda part, is_known: (part == phase) & is_known, [mask, known], bool, runner)


def _best_outline(
    mask: Volume, known: Volume | None, runner: Runner, either: bool = True
) -> tuple[_Outline, bool] | None:
    """Find the outline of the phase that has the least dust around it, and return both."""
    phases = (True, False) if either else (True,)
    candidates = []
    for phase in phases:
        if outline := _outline_of(_phase_of(mask, phase, known, runner), known, runner):
            candidates.append((outline, phase))
    return min(candidates, key=lambda candidate: candidate[0].dust, default=None)


def sample_of(
    mask: Volume, known: Volume | None, runner: Runner, *, either: bool = True
) -> Volume | None:
    """Mark the sample that the mask, or ``either`` of its phases, forms.

    Returns None if the sample fills the image, or the ``known`` part of it.
    """
    best = _best_outline(mask, known, runner, either)
    if best is None:
        return None
    outline, _ = best
    spans = outline.hull.all_spans(outline.depth or 0.0)
    return fill(blank_like(mask, bool), spans.mask_in, contiguous_blocks(mask), runner.aside())


def _is_porous_body(solid: Bools, hull: Hull, filling: float, depth: float) -> bool:
    """Tell whether the solid is one body with several pores, unlike one grain or loose grains."""
    piece_sizes = np.bincount(_label_with_corners(solid)[0].ravel())[1:]
    if filling < 0.5 and piece_sizes.max() < 0.5 * piece_sizes.sum():
        return False
    pores = hull.mask(depth + _PORE_DEPTH) & ~solid
    views = [pores]
    if solid.ndim == 3:
        # In space, the pores may all be one. A section shows them apart, or a foam's struts.
        phases = (pores, solid) if filling < _HEAP_FILLING else (pores,)
        for phase in phases:
            views += [phase.take(side // 2, axis) for axis, side in enumerate(solid.shape)]
    return any(_label_with_corners(view)[1] >= _LEAST_PORES for view in views)


def air_around(objects: Volume, sample: Frame | None) -> bool | None:
    """Find the phase that surrounds one porous body, or return None if none does.

    The phase True is all of ``objects`` that is not 0. Only the voxels in the ``sample`` count.
    """
    step = int(np.ceil((objects.size / _MOST_CHECKED) ** (1 / objects.ndim)))
    thinning = [slice(None, None, min(step, -(-side // _CELLS))) for side in objects.shape]
    mask = objects[tuple(thinning)] != 0
    known = None
    if sample is not None:
        slices = iter(thinning)
        known = sample.data[tuple(next(slices) if at is None else at for at in sample.index)]
    best = _best_outline(mask, known, Runner(1))
    if best is None:
        return None
    (hull, filling, depth, _), solid_phase = best
    if depth is None or not _is_porous_body(mask == solid_phase, hull, filling, depth):
        return None
    return not solid_phase
