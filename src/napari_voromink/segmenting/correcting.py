"""Work out which voxels get which id when the user merges grains or splits one.

Nothing is written here. The caller applies the returned changes to the labels.

A split uses the watershed of `splitting.basins`. Its basins are joined from the highest pass down,
but two seeds are never joined. The seeds are the basins that the user marked, or else the two
peaks beside the deepest neck.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame
from ..tasks.runner import Runner
from .splitting.basins import Basins, Passes, find_basins, find_depths, find_passes

# A pass that lies less far below its lower peak, in voxels, is a ripple and no neck.
_LEAST_DIP = 0.25
# A loose piece with fewer voxels than a cube of this side is a speck, and is not split off.
_SPECK_SIDE = 3


class Change(NamedTuple):
    """Voxels, as an index along all axes of the array, and their new id."""

    voxels: tuple[Ints, ...]
    label: int


class _Neck(NamedTuple):
    """How far a pass lies below its lower peak, and the basins of the peaks on its two sides."""

    dip: float
    peaks: tuple[int, int]


def _find_voxels(
    frame: Frame, labels: Sequence[int], background: int, runner: Runner
) -> tuple[Ints, int]:
    """List the voxels of these labels as (voxels, d), and find the frame's highest id."""
    voxels_by_block = []
    highest_id = 0
    for block in frame.blocks():
        runner.checkpoint()
        ids = frame.read(block.low, block.high)
        is_chosen = np.logical_or.reduce([ids == label for label in labels])
        voxels_by_block.append(np.argwhere(is_chosen) + block.low)
        highest_id = int(ids.max(initial=highest_id, where=ids != background))
    voxels = np.concatenate(voxels_by_block)
    if not len(voxels):
        raise ValueError(f"No voxel has the id {' or '.join(map(str, labels))} any more.")
    return voxels, highest_id


def _change(frame: Frame, voxels: Ints, label: int) -> Change:
    """Make the change that gives an id to voxels of a frame."""
    coordinates = iter(voxels.T)
    index = [next(coordinates) if at is None else np.full(len(voxels), at) for at in frame.index]
    return Change(tuple(index), label)


def merge(frame: Frame, labels: Sequence[int], runner: Runner) -> list[Change]:
    """List the changes that give all these labels the id of the first."""
    voxels, _ = _find_voxels(frame, labels[1:], 0, runner)
    return [_change(frame, voxels, labels[0])]


def _low_corner(frame: Frame, voxels: Ints) -> Ints:
    """Find where a grain's box begins. Along a periodic axis, that is after its widest gap."""
    corner: Ints = voxels.min(axis=0)
    for axis in np.flatnonzero(frame.periodic):
        filled = np.unique(voxels[:, axis])
        gaps_before = np.diff(filled, prepend=filled[-1] - frame.shape[axis])
        corner[axis] = filled[gaps_before.argmax()]
    return corner


def _flood(basins: Basins, passes: Passes, seeds: Sequence[int] = ()) -> tuple[Ints, list[_Neck]]:
    """Join basins from the highest pass down, but never two seeds.

    Returns the basin that stands for each one's set, and a neck for each joining.
    """

    def precedence(basin: int) -> tuple[bool, float]:
        return basin in seeds, basins.peaks[basin]

    roots = np.arange(len(basins.peaks))
    necks = []
    for pair, height in zip(passes.pairs, passes.heights, strict=True):
        lesser, greater = sorted(roots[pair].tolist(), key=precedence)
        if lesser != greater and lesser not in seeds:
            necks.append(_Neck(float(basins.peaks[lesser] - height), (greater, lesser)))
            roots[roots == lesser] = greater
    return roots, necks


def _deepest_neck(basins: Basins, passes: Passes) -> _Neck:
    """Find a grain's deepest neck. Between loose pieces, other than specks, the pass lies at 0."""
    roots, necks = _flood(basins, passes)
    piece_sizes = np.bincount(roots, basins.sizes)
    pieces = np.flatnonzero(piece_sizes >= _SPECK_SIDE**basins.ids.ndim).tolist()
    pieces.sort(key=lambda piece: -basins.peaks[piece])
    necks += [_Neck(basins.peaks[piece], (pieces[0], piece)) for piece in pieces[1:]]
    return max(necks, default=_Neck(0.0, (0, 0)))


def _hills(basins: Basins, passes: Passes) -> Ints:
    """Give one number to all basins that are parted by nothing but ripples."""
    hills = np.arange(len(basins.peaks))
    _, necks = _flood(basins, passes)
    for dip, (higher, lower) in necks:
        if dip < _LEAST_DIP:
            hills[hills == hills[lower]] = hills[higher]
    return hills


def _nearest(targets: Ints, voxels: Ints, spacing: Floats) -> Ints:
    """Find the row of the nearest target for each voxel."""
    from scipy.spatial import KDTree

    _, rows = KDTree(targets * spacing).query(voxels * spacing)
    return np.asarray(rows)


def _assign_parts(mask: Bools, voxels: Ints, marks: Ints, spacing: Floats, runner: Runner) -> Ints:
    """Give each voxel of a grain the number of its part. Without marks or a neck, all get 0."""
    from scipy.ndimage import binary_fill_holes

    # The walls around an inner pore would pass for necks.
    depths = find_depths(binary_fill_holes(mask), spacing, runner)
    basins = find_basins(depths, runner)
    passes = find_passes(basins.ids, depths, runner)
    seeds = basins.ids[tuple(marks.T)].tolist()
    if not seeds:
        neck = _deepest_neck(basins, passes)
        if neck.dip < _LEAST_DIP:
            return np.zeros(len(voxels), dtype=np.int64)
        seeds = list(neck.peaks)

    roots, _ = _flood(basins, passes, seeds)
    root_of_voxel = roots[basins.ids[tuple(voxels.T)]]
    hill_of_seed = _hills(basins, passes)[seeds]
    parts = np.full(len(voxels), -1)
    for hill in set(hill_of_seed.tolist()):
        seeds_here = np.flatnonzero(hill_of_seed == hill)
        on_hill = np.isin(root_of_voxel, np.take(seeds, seeds_here))
        if len(seeds_here) == 1:
            parts[on_hill] = seeds_here[0]
        else:
            # Marks with no neck between them are parted midway.
            parts[on_hill] = seeds_here[_nearest(marks[seeds_here], voxels[on_hill], spacing)]
    # A loose piece without a seed joins the nearest part.
    is_loose = parts < 0
    if is_loose.any():
        parts[is_loose] = parts[~is_loose][_nearest(voxels[~is_loose], voxels[is_loose], spacing)]
    return parts


def _new_ids(frame: Frame, count: int, highest_id: int, background: int) -> list[int]:
    """Choose ``count`` ids above the highest, leaving out the background's."""
    candidates = range(highest_id + 1, highest_id + count + 2)
    ids = [candidate for candidate in candidates if candidate != background][:count]
    if ids[-1] > np.iinfo(frame.data.dtype).max:
        raise ValueError(
            f"The type {frame.data.dtype} has no room for a new id. Convert to a larger type."
        )
    return ids


def split(
    frame: Frame, label: int, spacing: Floats, marks: Ints, background: int, runner: Runner
) -> list[Change]:
    """Cut a grain at its deepest neck, or into a part for each of the voxels ``marks``.

    The largest part keeps the id, and the others get ids above all of the frame.
    """
    voxels, highest_id = _find_voxels(frame, [label], background, runner)
    # The grain is put into a mask by itself, with one voxel of background around it.
    corner = _low_corner(frame, voxels)
    voxels_in_mask = (voxels - corner) % frame.shape + 1
    marks_in_mask = (marks - corner) % frame.shape + 1
    mask = np.zeros(voxels_in_mask.max(axis=0) + 2, dtype=bool)
    mask[tuple(voxels_in_mask.T)] = True
    if (marks_in_mask >= mask.shape).any() or not mask[tuple(marks_in_mask.T)].all():
        raise ValueError(f"A mark lies outside grain {label}. Mark its parts again.")

    parts = _assign_parts(mask, voxels_in_mask, marks_in_mask, spacing / spacing.min(), runner)
    numbers, sizes = np.unique(parts, return_counts=True)
    if len(numbers) == 1:
        raise ValueError(f"Grain {label} has no neck. Mark two parts of it, to cut between them.")
    smaller_parts = numbers[np.argsort(-sizes, kind="stable")[1:]]
    new_ids = _new_ids(frame, len(smaller_parts), highest_id, background)
    return [
        _change(frame, voxels[parts == number], new_id)
        for number, new_id in zip(smaller_parts, new_ids, strict=True)
    ]
