"""Which voxels get which id, if grains are merged or one is split on request."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame
from ..tasks.runner import Runner
from .splitting.basins import Basins, Passes, find_basins, find_depths, find_passes

# A pass that lies less far below its lower peak is a ripple and no neck. In voxels.
_LEAST_DIP = 0.25


class Change(NamedTuple):
    """Voxels, as an index along all axes of the array, and their new id."""

    voxels: tuple[Ints, ...]
    label: int


class _Neck(NamedTuple):
    """How far a pass lies below its lower peak, and the basins of the peaks on its two sides."""

    dip: float
    peaks: tuple[int, int]


def _voxels_of(
    frame: Frame, labels: Sequence[int], background: int, runner: Runner
) -> tuple[Ints, int]:
    """Where these labels lie, and the highest id of the frame."""
    found, highest = [], 0
    for low, high in frame.portions():
        runner.checkpoint()
        ids = frame.read(low, high)
        found.append(np.argwhere(np.logical_or.reduce([ids == own for own in labels])) + low)
        highest = int(ids.max(initial=highest, where=ids != background))
    if not len(voxels := np.concatenate(found)):
        raise ValueError(f"No voxel has the id {' or '.join(map(str, labels))} any more.")
    return voxels, highest


def _change(frame: Frame, voxels: Ints, label: int) -> Change:
    spatial = iter(voxels.T)
    index = [next(spatial) if at is None else np.full(len(voxels), at) for at in frame.index]
    return Change(tuple(index), label)


def merge(frame: Frame, labels: Sequence[int], runner: Runner) -> list[Change]:
    """All get the id of the first."""
    return [_change(frame, _voxels_of(frame, labels[1:], 0, runner)[0], labels[0])]


def _corner(frame: Frame, voxels: Ints) -> Ints:
    """Where the grain's box begins. Across a periodic border, that is after the widest gap."""
    corner: Ints = voxels.min(axis=0)
    for axis in np.flatnonzero(frame.periodic):
        used = np.unique(voxels[:, axis])
        corner[axis] = used[np.diff(used, prepend=used[-1] - frame.shape[axis]).argmax()]
    return corner


def _flood(basins: Basins, passes: Passes, seeds: Sequence[int] = ()) -> tuple[Ints, list[_Neck]]:
    """Join basins from the highest pass down, but never two seeds.

    Returns the basin that stands for each one's set, and the necks.
    """
    roots, necks = np.arange(len(basins.peaks)), []
    for pair, height in zip(passes.pairs, passes.heights, strict=True):
        low, high = sorted(roots[pair].tolist(), key=lambda own: (own in seeds, basins.peaks[own]))
        if low != high and low not in seeds:
            necks.append(_Neck(float(basins.peaks[low] - height), (high, low)))
            roots[roots == low] = high
    return roots, necks


def _best_neck(basins: Basins, passes: Passes) -> _Neck:
    """The deepest. Between loose pieces, but for specks, the pass lies at 0."""
    roots, necks = _flood(basins, passes)
    pieces = np.flatnonzero(np.bincount(roots, basins.sizes) >= 3**basins.ids.ndim).tolist()
    pieces.sort(key=lambda own: -basins.peaks[own])
    necks += [_Neck(basins.peaks[own], (pieces[0], own)) for own in pieces[1:]]
    return max(necks, default=_Neck(0.0, (0, 0)))


def _hills(basins: Basins, passes: Passes) -> Ints:
    """One number for all basins that only ripples part."""
    hills = np.arange(len(basins.peaks))
    for dip, (high, low) in _flood(basins, passes)[1]:
        if dip < _LEAST_DIP:
            hills[hills == hills[low]] = hills[high]
    return hills


def _parts(mask: Bools, voxels: Ints, marks: Ints, steps: Floats, runner: Runner) -> Ints:
    """A number for each voxel's part. Without marks or a neck, all have the same."""
    from scipy.ndimage import binary_fill_holes
    from scipy.spatial import KDTree

    # The walls around an inner pore would pass for necks.
    depths = find_depths(binary_fill_holes(mask), steps, runner)
    basins = find_basins(depths, runner)
    passes, seeds = find_passes(basins.ids, depths, runner), basins.ids[tuple(marks.T)].tolist()
    if not seeds:
        neck = _best_neck(basins, passes)
        if neck.dip < _LEAST_DIP:
            return np.zeros(len(voxels), dtype=np.int64)
        seeds = list(neck.peaks)
    roots = _flood(basins, passes, seeds)[0][basins.ids[tuple(voxels.T)]]
    parts, hills = np.full(len(voxels), -1), _hills(basins, passes)[seeds]
    for hill in set(hills.tolist()):
        sharing = np.flatnonzero(hills == hill)
        here = np.isin(roots, np.take(seeds, sharing))
        parts[here] = sharing[0]
        # Marks with no neck between them are parted midway.
        if len(sharing) > 1:
            parts[here] = sharing[KDTree(marks[sharing] * steps).query(voxels[here] * steps)[1]]
    if (loose := parts < 0).any():
        parts[loose] = parts[~loose][KDTree(voxels[~loose] * steps).query(voxels[loose] * steps)[1]]
    return parts


def split(
    frame: Frame, label: int, spacing: Floats, marks: Ints, background: int, runner: Runner
) -> list[Change]:
    """Cut a grain at its deepest neck, or into a part for each of the voxels ``marks``.

    The largest part keeps the id, and the others get ids above all of the frame.
    """
    voxels, highest = _voxels_of(frame, [label], background, runner)
    corner = _corner(frame, voxels)
    inside, marks = ((own - corner) % frame.shape + 1 for own in (voxels, marks))
    mask = np.zeros(inside.max(axis=0) + 2, dtype=bool)
    mask[tuple(inside.T)] = True
    if (marks >= mask.shape).any() or not mask[tuple(marks.T)].all():
        raise ValueError(f"A mark lies outside grain {label}. Mark its parts again.")
    parts = _parts(mask, inside, marks, spacing / spacing.min(), runner)
    if not np.ptp(parts):
        raise ValueError(f"Grain {label} has no neck. Mark two parts of it, to cut between them.")
    numbers, sizes = np.unique(parts, return_counts=True)
    fresh = [own for own in range(highest + 1, highest + len(numbers) + 1) if own != background]
    if fresh[len(numbers) - 2] > np.iinfo(frame.data.dtype).max:
        raise ValueError(
            f"The type {frame.data.dtype} has no room for a new id. Convert to a larger type."
        )
    smaller = numbers[np.argsort(-sizes, kind="stable")[1:]]
    return [
        _change(frame, voxels[parts == number], new)
        for number, new in zip(smaller, fresh, strict=False)
    ]
