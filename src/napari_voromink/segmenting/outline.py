"""Find the convex outline of a mask, and judge whether that is a sample with air around it.

The outline is the convex hull of the solid, without dust in the air. A few pores on the border of
the image leave some room outside the hull too, so the hull counts as a sample only if enough lies
outside it, and if it is either a sharp surface or a dense heap. At a sharp surface, the layers
just below the hull already hold as much solid as the inside.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.types import Bools, Floats, Ints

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


def _hull_corners(plane: Bools) -> Ints:
    """List the corners of the convex hull of a 2D mask, as (corners, 2)."""
    from scipy.spatial import ConvexHull, QhullError

    rows = np.flatnonzero(plane.any(axis=1))
    firsts = plane.argmax(axis=1)
    lasts = plane.shape[1] - 1 - plane[:, ::-1].argmax(axis=1)
    points = np.concatenate([np.column_stack([rows, ends[rows]]) for ends in (firsts, lasts)])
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
        from scipy.spatial import ConvexHull, QhullError

        if mask.ndim == 2:
            points = _hull_corners(mask)
        else:
            points = np.concatenate(
                [np.insert(_hull_corners(plane), 0, z, axis=1) for z, plane in enumerate(mask)]
            )
        try:
            facets = np.unique(ConvexHull(points).equations.round(_FACET_DECIMALS), axis=0)
        except (QhullError, ValueError):
            return None
        normals = facets[:, :-1]
        offsets = -facets[:, -1]
        offsets_of_border = np.maximum(normals, 0) @ (np.array(mask.shape) - 1)
        faces_an_axis = np.abs(normals).max(axis=1) > 1 - _NORMAL_TOLERANCE
        free = ~faces_an_axis | (offsets < offsets_of_border - _ROUNDING)
        return cls(normals, offsets, free, mask.shape)

    def spans(self, rows: Ints, depth: float = 0.0) -> tuple[Ints, Ints]:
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
        return start.astype(np.int64), np.where(misses, start, stop).astype(np.int64)

    def mask(self, depth: float = 0.0) -> Bools:
        """Mark the voxels that lie at least ``depth`` below the free facets."""
        inside = np.empty(self.shape, dtype=bool)
        height, width = self.shape[-2:]
        x = np.arange(width)
        for plane in np.ndindex(self.shape[:-2]):
            rows = np.column_stack([*(np.full(height, z) for z in plane), np.arange(height)])
            start, stop = self.spans(rows, depth)
            inside[plane] = (x >= start[:, None]) & (x < stop[:, None])
        return inside


def _label_with_corners(values: Bools | Ints) -> tuple[Ints, int]:
    """Number the pieces of all that is not 0, where corners connect, and count them."""
    from scipy.ndimage import label

    numbers, count = label(values, np.ones((3,) * values.ndim))
    return numbers, count


def _without_dust(solid: Bools) -> Bools:
    """Remove the small groups of voxels that lie apart, which would stretch the hull."""
    cell_sides = -(-np.array(solid.shape) // _CELLS)
    axes = list(zip(solid.shape, cell_sides, strict=True))
    starts = [np.arange(0, side, cell_side) for side, cell_side in axes]
    cell_counts = np.stack([solid[z : z + cell_sides[0]].sum(axis=0) for z in starts[0]])
    for axis in range(1, solid.ndim):
        cell_counts = np.add.reduceat(cell_counts, starts[axis], axis=axis)
    groups, _ = _label_with_corners(cell_counts)
    group_sizes = np.bincount(groups.ravel(), cell_counts.ravel())
    is_dust = group_sizes < _DUST_SHARE * group_sizes.max()
    if not 0 < group_sizes[is_dust].sum() < _DUST_SHARE * group_sizes.sum():
        return solid
    cell_of_voxel = [np.arange(side) // cell_side for side, cell_side in axes]
    return np.asarray(solid & ~is_dust[groups][np.ix_(*cell_of_voxel)])


class _RandomRows:
    """Random rows of a mask, on which the voxels at each depth below a hull are counted.

    Only the ``known`` voxels count, if such a mask is given.
    """

    def __init__(self, solid: Bools, known: Bools | None, hull: Hull) -> None:
        row_count = solid.size // solid.shape[-1]
        chosen = np.random.default_rng(0).permutation(row_count)[:_MOST_ROWS]
        rows = np.unravel_index(chosen, solid.shape[:-1])
        solid_rows = solid[rows]
        known_rows = np.ones_like(solid_rows) if known is None else known[rows]
        running_counts = np.cumsum([known_rows, solid_rows], axis=2)
        self._counts_before = np.pad(running_counts, ((0, 0), (0, 0), (1, 0)))
        self._rows = np.column_stack(rows)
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


def _pores_explain_the_air(rows: _RandomRows, air_share: float, solid: Bools) -> bool:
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


def _outline_of(solid: Bools, known: Bools | None) -> _Outline | None:
    """Find the outline of the solid, or return None if that is no sample with air around it."""
    body = _without_dust(solid)
    hull = Hull.of(body)
    if hull is None:
        return None
    rows = _RandomRows(solid, known, hull)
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
    dust = int(np.count_nonzero(solid) - np.count_nonzero(body))
    return _Outline(hull, filling, depth, dust)


def _best_outline(
    mask: Bools, known: Bools | None, either: bool = True
) -> tuple[_Outline, bool] | None:
    """Find the outline of the phase that has the least dust around it, and return both."""
    phases = (True, False) if either else (True,)
    candidates = []
    for phase in phases:
        solid = mask == phase
        if known is not None:
            solid &= known
        if outline := _outline_of(solid, known):
            candidates.append((outline, phase))
    return min(candidates, key=lambda candidate: candidate[0].dust, default=None)


def sample_of(mask: Bools, known: Bools | None = None, *, either: bool = True) -> Bools | None:
    """Mark the sample that the mask, or ``either`` of its phases, forms.

    Returns None if the sample fills the image, or the ``known`` part of it.
    """
    best = _best_outline(mask, known, either)
    if best is None:
        return None
    outline, _ = best
    return outline.hull.mask(outline.depth or 0.0)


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


def air_around(mask: Bools, known: Bools | None = None) -> bool | None:
    """Find the phase of a mask that surrounds one porous body, or return None if none does."""
    step = int(np.ceil((mask.size / _MOST_CHECKED) ** (1 / mask.ndim)))
    thinning = tuple(slice(None, None, min(step, -(-side // _CELLS))) for side in mask.shape)
    mask = mask[thinning]
    if known is not None:
        known = known[thinning]
    best = _best_outline(mask, known)
    if best is None:
        return None
    (hull, filling, depth, _), solid_phase = best
    if depth is None or not _is_porous_body(mask == solid_phase, hull, filling, depth):
        return None
    return not solid_phase
