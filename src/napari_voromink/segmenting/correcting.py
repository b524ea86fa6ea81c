"""Work out which voxels get which id when the user merges grains or splits one.

Nothing is written here. The caller applies the returned changes to the labels.

With a scan, a split follows its grey values; see `close_up`. Without one, or if they show no cut,
it uses the watershed of `splitting.basins`. Its basins are joined from the highest pass down, but
two seeds are never joined. The seeds are the basins that the user marked, or else the two peaks
beside the deepest neck.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.graphs import lowest_linked
from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame
from ..tasks.runner import Runner
from .close_up import Scene, bridged, close_up, share_a_face
from .splitting.basins import Basins, Passes, find_basins, find_depths, find_passes

# A pass that lies less far below its lower peak, in voxels, is a ripple and no neck.
_LEAST_DIP = 0.25
# A loose piece with fewer voxels than a cube of this side is a speck, and is not split off.
_SPECK_SIDE = 3
# In voxels: how far a neighbour lies from a label if a line of background parts them.
_LINE_REACH = 2


class Grain(NamedTuple):
    """A label at one time. Once it has been edited, it has another size and is another grain."""

    label: int
    n_voxels: int


class Change(NamedTuple):
    """Voxels, as an index along all axes of the array, with their former and their new id."""

    voxels: tuple[Ints, ...]
    former: int
    label: int


class Correction(NamedTuple):
    """The changes of a merge or a split, and the grains that they leave."""

    changes: list[Change]
    grains: tuple[Grain, ...]


class Merge(NamedTuple):
    """A merge, and whether the merged grain is in one piece as far as its labels were."""

    correction: Correction
    is_connected: bool


class _Neck(NamedTuple):
    """How far a pass lies below its lower peak, and the basins of the peaks on its two sides."""

    dip: float
    peaks: tuple[int, int]


def _find_voxels(frame: Frame, label: int, runner: Runner) -> Ints:
    """List the voxels of a label, as (voxels, d)."""
    voxels_by_block = []
    for block in frame.blocks():
        runner.checkpoint()
        voxels_by_block.append(np.argwhere(frame.read(block.low, block.high) == label) + block.low)
    voxels = np.concatenate(voxels_by_block)
    if not len(voxels):
        raise ValueError(f"No voxel has the id {label} any more.")
    return voxels


def _change(frame: Frame, voxels: Ints, former: int, label: int) -> Change:
    """Make the change that gives an id to voxels of a frame."""
    coordinates = iter(voxels.T)
    index = [next(coordinates) if at is None else np.full(len(voxels), at) for at in frame.index]
    return Change(tuple(index), former, label)


def _box_of(frame: Frame, voxels: Ints) -> tuple[Ints, Ints]:
    """Find the box of some voxels. Along a periodic axis, it begins after their widest gap."""
    low: Ints = voxels.min(axis=0)
    for axis in np.flatnonzero(frame.periodic):
        filled = np.unique(voxels[:, axis])
        gaps_before = np.diff(filled, prepend=filled[-1] - frame.shape[axis])
        low[axis] = filled[gaps_before.argmax()]
    return low, low + ((voxels - low) % frame.shape).max(axis=0) + 1


def merge(scene: Scene, labels: Sequence[int], runner: Runner) -> Merge:
    """Give all these labels the id of the first.

    Many programs leave a line of background between two labels. That is filled too.
    """
    frame = scene.labels
    voxels_by_label = [_find_voxels(frame, label, runner) for label in labels]
    moved = voxels_by_label[1:]
    links = []
    lines = []
    for first, second in combinations(range(len(labels)), 2):
        low, high = frame.around(*_box_of(frame, voxels_by_label[second]), _LINE_REACH)
        ids = frame.read(low, high)
        # 1 and 2 stand for the two labels.
        pair = (ids == labels[first]) + 2 * (ids == labels[second])
        if share_a_face(pair == 1, pair == 2):
            links.append((first, second))
        elif (is_line := (bridged(pair, 0) > 0) & (ids == scene.background)).any():
            links.append((first, second))
            lines.append((np.argwhere(is_line) + low) % frame.shape)

    changes = [
        _change(frame, voxels, former, labels[0])
        for voxels, former in zip(moved, labels[1:], strict=True)
    ]
    size = sum(map(len, voxels_by_label))
    if lines:
        filled = np.unique(np.concatenate(lines), axis=0)
        changes.append(_change(frame, filled, scene.background, labels[0]))
        size += len(filled)
    firsts, seconds = np.array(links, dtype=np.int64).reshape(-1, 2).T
    is_connected = not lowest_linked(len(labels), firsts, seconds).any()
    return Merge(Correction(changes, (Grain(labels[0], size),)), is_connected)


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


def _parts_by_shape(
    mask: Bools, voxels: Ints, marks: Ints, spacing: Floats, runner: Runner
) -> Ints:
    """Number the parts of a grain's voxels by its necks. A loose piece without a seed gets -1."""
    # The walls around an inner pore would pass for necks.
    depths = find_depths(ndimage.binary_fill_holes(mask), spacing, runner)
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
    return parts


def _parts_by_grey(
    scene: Scene, label: int, voxels: Ints, marks: Ints, runner: Runner
) -> Ints | None:
    """Number the parts of a grain's voxels by the scan, or return None if that shows no cut."""
    view = close_up(scene, label, *_box_of(scene.labels, voxels), runner)
    if view is None:
        return None
    if len(marks):
        return view.parts_around(marks, voxels)
    cut = view.best_cut()
    if cut is None:
        return None
    flat = partial(np.ravel_multi_index, dims=scene.labels.shape.tolist())
    return np.isin(flat(voxels.T), flat(cut.cut_off.T)).astype(np.int64)


def parts_of(scene: Scene, label: int, marks: Ints, runner: Runner) -> list[Ints]:
    """Cut a grain in two, or into a part for each of the voxels ``marks``.

    Return the voxels (n, d) of each part, the largest first. A grain without a neck has one.
    """
    frame = scene.labels
    voxels = _find_voxels(frame, label, runner)
    # The grain is put into a mask by itself, with one voxel of background around it.
    low, high = _box_of(frame, voxels)
    voxels_in_mask = (voxels - low) % frame.shape + 1
    marks_in_mask = (marks - low) % frame.shape + 1
    mask = np.zeros(high - low + 2, dtype=bool)
    mask[tuple(voxels_in_mask.T)] = True
    if (marks_in_mask >= mask.shape).any() or not mask[tuple(marks_in_mask.T)].all():
        raise ValueError(f"A mark lies outside grain {label}. Mark its parts again.")

    parts = _parts_by_grey(scene, label, voxels, marks, runner)
    if parts is None:
        parts = _parts_by_shape(mask, voxels_in_mask, marks_in_mask, scene.steps, runner)
    # A loose piece without a seed joins the nearest part.
    is_loose = parts < 0
    if is_loose.any():
        nearest = _nearest(voxels_in_mask[~is_loose], voxels_in_mask[is_loose], scene.steps)
        parts[is_loose] = parts[~is_loose][nearest]
    return sorted((voxels[parts == number] for number in np.unique(parts)), key=len, reverse=True)


def _new_ids(scene: Scene, count: int, runner: Runner) -> list[int]:
    """Choose ``count`` ids above the highest of a frame, leaving out the background's."""
    frame = scene.labels
    highest_id = 0
    for low, high in frame.portions():
        runner.checkpoint()
        in_block = frame.read(low, high)
        highest_id = int(in_block.max(initial=highest_id, where=in_block != scene.background))
    candidates = range(highest_id + 1, highest_id + count + 2)
    ids = [candidate for candidate in candidates if candidate != scene.background][:count]
    if ids[-1] > np.iinfo(frame.data.dtype).max:
        raise ValueError(
            f"The type {frame.data.dtype} has no room for a new id. Convert to a larger type."
        )
    return ids


def split(scene: Scene, label: int, parts: Sequence[Ints], runner: Runner) -> Correction:
    """Give all but the first of a grain's `parts_of` new ids, above all of the frame."""
    new_ids = _new_ids(scene, len(parts) - 1, runner)
    changes = [
        _change(scene.labels, voxels, label, new_id)
        for voxels, new_id in zip(parts[1:], new_ids, strict=True)
    ]
    return Correction(changes, tuple(map(Grain, [label, *new_ids], map(len, parts))))
