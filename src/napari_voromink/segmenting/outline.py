"""The convex outline of a mask, and whether that is a sample with air around it."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.types import Bools, Floats, Ints

# A cloud of grains is one sample if they join on a grid of this many cells a side.
# Groups that together hold less than this share are dust.
_CELLS, _DUST = 32, 0.05
# The outline is judged on so many rows, and a mere check on so many voxels.
_MOST_ROWS, _MOST_CHECKED = 2000, 2**19
# Depths below the hull in voxels, between which the share of solid is counted.
_DEPTHS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# A layer is in the sample once it has this share of the solid that the inside has.
_FULL = 0.8
# A cut or cast surface gets there within so many voxels, or this share of the sample's radius.
_SHARP_VOXELS, _SHARP_SHARE = 1.0, 0.05
# Shares of the image outside the hull: in the corners alone, anywhere, and around a heap.
_AIR_IN_CORNERS, _AIR, _AIR_AROUND_HEAP = 0.01, 0.1, 0.15
# Grains that rest on each other fill more of their hull than this.
_HEAP = 0.35
# Pores on the border leave some air outside the hull too, but not so many times their volume.
_PORE_VOLUMES = 10
# That says nothing of a shell, whose skin is solid by this share.
_CLOSED = 0.9
_LEAST_PORES = 4
_ROUNDING = 1e-6


def _corners_of(plane: Bools) -> Ints:
    """The corners of the convex hull of a 2D mask."""
    from scipy.spatial import ConvexHull, QhullError

    rows = np.flatnonzero(plane.any(axis=1))
    ends = plane.argmax(axis=1), plane.shape[1] - 1 - plane[:, ::-1].argmax(axis=1)
    points = np.concatenate([np.column_stack([rows, end[rows]]) for end in ends])
    try:
        return points[ConvexHull(points).vertices] if len(rows) > 2 else points
    except QhullError:  # all on a line
        return points


class Hull(NamedTuple):
    """Voxels x with ``normals @ x <= offsets``. ``free`` facets do not lie on the border."""

    normals: Floats
    offsets: Floats
    free: Bools
    shape: tuple[int, ...]

    @classmethod
    def of(cls, mask: Bools) -> "Hull | None":
        """The convex hull of the voxels' centres, or None if that is flat."""
        from scipy.spatial import ConvexHull, QhullError

        if mask.ndim == 2:
            points = _corners_of(mask)
        else:
            points = np.concatenate(
                [np.insert(_corners_of(plane), 0, z, axis=1) for z, plane in enumerate(mask)]
            )
        try:
            facets = np.unique(ConvexHull(points).equations.round(10), axis=0)
        except (QhullError, ValueError):
            return None
        normals, offsets = facets[:, :-1], -facets[:, -1]
        farthest = np.maximum(normals, 0) @ (np.array(mask.shape) - 1)
        square = np.abs(normals).max(axis=1) > 1 - 1e-9
        return cls(normals, offsets, ~square | (offsets < farthest - _ROUNDING), mask.shape)

    def spans(self, rows: Ints, depth: float = 0.0) -> tuple[Ints, Ints]:
        """Where each row along the last axis enters and leaves what lies ``depth`` inside."""
        room = self.offsets - depth * self.free + _ROUNDING - rows @ self.normals[:, :-1].T
        along, side = self.normals[:, -1], self.shape[-1]
        before, after = along < -1e-9, along > 1e-9
        first = np.ceil((room[:, before] / along[before]).max(axis=1)).clip(0, side)
        stop = np.floor((room[:, after] / along[after]).min(axis=1) + 1).clip(first, side)
        missed = (room[:, ~(before | after)] < 0).any(axis=1)
        return first.astype(np.int64), np.where(missed, first, stop).astype(np.int64)

    def mask(self, depth: float = 0.0) -> Bools:
        """The voxels that lie at least ``depth`` inside."""
        inside, (height, width) = np.empty(self.shape, dtype=bool), self.shape[-2:]
        for layer in np.ndindex(self.shape[:-2]):
            rows = np.column_stack([*(np.full(height, z) for z in layer), np.arange(height)])
            first, stop = self.spans(rows, depth)
            inside[layer] = (np.arange(width) >= first[:, None]) & (
                np.arange(width) < stop[:, None]
            )
        return inside


def _without_strays(solid: Bools) -> Bools:
    """Dust in the air would stretch the hull."""
    from scipy.ndimage import label

    steps = -(-np.array(solid.shape) // _CELLS)
    starts = [np.arange(0, side, step) for side, step in zip(solid.shape, steps, strict=True)]
    counts = np.stack([solid[z : z + steps[0]].sum(axis=0) for z in starts[0]])
    for axis in range(1, solid.ndim):
        counts = np.add.reduceat(counts, starts[axis], axis=axis)
    groups = label(counts, np.ones((3,) * solid.ndim))[0]
    sizes = np.bincount(groups.ravel(), counts.ravel())
    stray = sizes < _DUST * sizes.max()
    if not 0 < sizes[stray].sum() < _DUST * sizes.sum():
        return solid
    cells = (np.arange(side) // step for side, step in zip(solid.shape, steps, strict=True))
    return np.asarray(solid & ~stray[groups][np.ix_(*cells)])


class _Outline(NamedTuple):
    """``filled`` is the share of solid in the hull, and ``dust`` counts its voxels outside.

    If the sample has a surface of its own, as a heap has not, that lies ``depth`` below the hull.
    """

    hull: Hull
    filled: float
    depth: float | None
    dust: int


def _outline(solid: Bools, known: Bools | None) -> _Outline | None:
    body = _without_strays(solid)
    if (hull := Hull.of(body)) is None:
        return None
    count = solid.size // solid.shape[-1]
    chosen = np.random.default_rng(0).permutation(count)[:_MOST_ROWS]
    rows = np.unravel_index(chosen, solid.shape[:-1])
    lines = [np.ones_like(solid[rows]) if known is None else known[rows], solid[rows]]
    sums, each = np.pad(np.cumsum(lines, axis=2), ((0, 0), (0, 0), (1, 0))), np.arange(len(chosen))

    @cache
    def below(depth: float) -> Ints:
        """The numbers of all voxels, and of solid ones."""
        first, stop = hull.spans(np.column_stack(rows), depth)
        return np.asarray((sums[:, each, stop] - sums[:, each, first]).sum(axis=1))

    voxels, filled = below(0)
    air = 1 - voxels / max(sums[0, :, -1].sum(), 1)
    if air < _AIR_IN_CORNERS or not filled:
        return None
    dust, share = int(np.count_nonzero(solid) - np.count_nonzero(body)), filled / voxels
    # The mean length of a line through a pore.
    chord = 2 * (voxels - filled) / max(np.count_nonzero(np.diff(lines[1])), 1)
    skin = below(0) - below(1)
    closed = air >= _AIR_AROUND_HEAP and skin[1] >= _CLOSED * skin[0]
    if air * solid.size < _PORE_VOLUMES * chord**solid.ndim and not closed:
        return None
    # Of a disc, a layer of two voxels holds 4 / radius.
    radius = min(4 * voxels / max(voxels - below(2)[0], 1), max(solid.shape) / 2)
    corners = np.array(list(np.ndindex((2,) * solid.ndim))) * np.subtract(solid.shape, 1)
    deepest = max(_SHARP_VOXELS, _SHARP_SHARE * radius)
    if air < _AIR:
        cut_off = (corners @ hull.normals.T > hull.offsets + 1).any(axis=1)
        deepest = _SHARP_VOXELS if cut_off.all() else -1
    for depth, deeper in pairwise(_DEPTHS):
        if depth > deepest:
            break
        (size, own), (rest, others) = below(depth) - below(deeper), below(deeper)
        if size and own * rest >= _FULL * others * size:
            return _Outline(hull, share, depth, dust)
    heap = air >= _AIR_AROUND_HEAP and share >= _HEAP
    return _Outline(hull, share, None, dust) if heap else None


def _best_outline(
    mask: Bools, known: Bools | None, either: bool = True
) -> tuple[_Outline, bool] | None:
    """Of the phase that has the cleaner air around it, and that phase."""
    found = []
    for phase in (True, False) if either else (True,):
        solid = mask == phase if known is None else (mask == phase) & known
        if outline := _outline(solid, known):
            found.append((outline, phase))
    return min(found, key=lambda pair: pair[0].dust, default=None)


def sample_of(mask: Bools, known: Bools | None = None, *, either: bool = True) -> Bools | None:
    """The sample that the mask, or ``either`` phase, forms. None if it fills the ``known`` part."""
    if (found := _best_outline(mask, known, either)) is None:
        return None
    return found[0].hull.mask(found[0].depth or 0.0)


def air_around(mask: Bools, known: Bools | None = None) -> bool | None:
    """The phase that surrounds one porous body, if any. Grains, single or loose, are none."""
    from scipy.ndimage import label

    step = int(np.ceil((mask.size / _MOST_CHECKED) ** (1 / mask.ndim)))
    thinned = tuple(slice(None, None, min(step, -(-side // _CELLS))) for side in mask.shape)
    mask, known = mask[thinned], None if known is None else known[thinned]
    found = _best_outline(mask, known)
    if found is None or found[0].depth is None:
        return None
    (hull, filled, depth, _), solid = found[0], mask == found[1]
    pieces = np.bincount(label(solid, np.ones((3,) * mask.ndim))[0].ravel())[1:]
    if filled < 0.5 and pieces.max() < 0.5 * pieces.sum():
        return None
    parts = [hull.mask((depth or 0) + 2) & ~solid]
    if mask.ndim == 3:
        # In space, the pores may all be one. A section shows them apart, or a foam's struts.
        middles = [(side // 2, axis) for axis, side in enumerate(mask.shape)]
        phases = (parts[0], solid) if filled < _HEAP else (parts[0],)
        parts += [own.take(*middle) for own in phases for middle in middles]
    most = max(label(part, np.ones((3,) * part.ndim))[1] for part in parts)
    return not found[1] if most >= _LEAST_PORES else None
