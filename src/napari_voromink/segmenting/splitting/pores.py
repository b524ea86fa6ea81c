"""Tell the pores inside a grain from the gaps that several grains enclose.

A grain is split as if its pores were filled, since each of them would make necks. But filling a
gap would fuse the grains around it. A closed hole is a pore if it is round. Any other is in doubt:
the mask is cut with all holes filled, and the hole is a pore if it then lies in a single grain,
which does not look like a fused packing.
"""

from collections.abc import Callable
from functools import partial
from math import gamma, pi

import numpy as np

from ...core.blocks import Block, block_at, box_slices
from ...core.memory import check_fits
from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from ..cleaning import count_faces
from ..outline import Hull
from ..volumes import Volume, blank_like, census_of, looked_up, pieces_in
from .kernels import Ids

# The shape of a hole is judged from so many voxels on, by the number of axes.
_LEAST_JUDGED = {2: 20, 3: 60}
# A hole of at least this `_roundness` is a pore. A triangle has 0.83, and a square 0.95.
_ROUND = 0.97
# A hole of less roundness has the cusps of a gap, by the number of axes.
_CUSPED = {2: 0.8, 3: 0.5}
# A fused packing has at least so many gaps, by the number of axes ...
_LEAST_GAPS = {2: 3, 3: 1}
# ... and they fill at least this share of it.
_GAP_SHARE = {2: 0.04, 3: 0.3}
# One grain holds at least this share of a pore.
_HELD_SHARE = 0.98
# In 3D, at least this share of a single grain's surface lies in the open.
_LEAST_OPEN_SHARE = 0.5
# The outline of a packing of discs lies on average a fifth of their radius below its hull. That of
# one grain lies less deep. Each pair is the least share of the outline that lies in the open, and
# the share of the radius that its mean depth then stays below.
_NOTCH_LIMITS = ((0.95, 0.05), (0.75, 0.02))

# Before a box of more voxels is read, the free memory is checked.
LARGE_BOX_VOXELS = 2**24
# The bytes that judging a grain takes for each voxel of its box.
_JUDGING_BYTES = 12
# A hole is first judged within this distance, in the finest spacing.
_NEARBY_REACH = 24
# All such boxes together may hold this share of the frame ...
_NEARBY_SHARE = 0.3
# ... and each may have so many voxels.
_MOST_NEARBY_VOXELS = 2**23

# Cuts a mask into grains, and returns them and their count.
Cutting = Callable[[Volume, Runner], tuple[Volume, int]]


def _roundness(hole: Bools) -> float:
    """Divide a hole's volume by that of the ellipsoid with the same covariance."""
    d = hole.ndim
    # Each voxel adds the variance of a unit interval.
    covariance = np.cov(np.nonzero(hole), bias=True) + np.eye(d) / 12
    volume_at_unit_covariance = (pi * (d + 2)) ** (d / 2) / gamma(d / 2 + 1)
    ellipsoid_volume = volume_at_unit_covariance * np.sqrt(np.linalg.det(covariance))
    return float(np.count_nonzero(hole) / ellipsoid_volume)


def _sizes_of_cusped(hole_ids: Ids) -> list[int]:
    """List the sizes of those holes that have the cusps of a gap between grains."""
    from scipy.ndimage import find_objects

    d = hole_ids.ndim
    sizes = []
    for number, box in enumerate(find_objects(hole_ids), 1):
        hole = hole_ids[box] == number
        size = int(hole.sum())
        if size >= _LEAST_JUDGED[d] and _roundness(hole) < _CUSPED[d]:
            sizes.append(size)
    return sizes


def _is_one_grain(grain: Bools, all_grains: Bools, unfilled: Bools) -> bool:
    """Tell whether a filled grain is a single one, and not a packing that the filling has fused.

    The three masks show the same box, which has a margin around the grain. ``all_grains`` has
    its holes filled, and ``unfilled`` has not.
    """
    from scipy.ndimage import label

    d = grain.ndim
    outline_faces = count_faces(grain)
    others_faces = count_faces(all_grains & ~grain)
    contact_faces = (outline_faces + others_faces - count_faces(all_grains)) / 2
    open_share = (outline_faces - contact_faces) / count_faces(np.pad(grain, 1))
    size = np.count_nonzero(grain)

    # A packing in a container has the outline of a grain, so only its gaps tell.
    hole_ids, hole_count = label(grain & ~unfilled)
    gap_sizes = _sizes_of_cusped(hole_ids)
    if len(gap_sizes) >= _LEAST_GAPS[d] and sum(gap_sizes) >= _GAP_SHARE[d] * size:
        return False
    # In space, the gaps of a packing stay open to each other until it fills the image.
    if d == 3:
        return open_share >= _LEAST_OPEN_SHARE

    hull = Hull.of(grain) if outline_faces else None
    if hull is None:
        return False
    # An outline has 4 / π faces to a unit of length, and a packing two gaps to a disc.
    notch_depth = np.count_nonzero(hull.mask() & ~grain) / (outline_faces * pi / 4)
    disc_radius = np.sqrt(2 * size / (pi * (hole_count + 2)))
    return any(
        open_share >= least_open and notch_depth < most_depth * disc_radius
        for least_open, most_depth in _NOTCH_LIMITS
    )


class _CutBox:
    """The grains into which a box of the filled mask was cut. The box begins at ``corner``."""

    def __init__(
        self, grains: Volume, count: int, corner: Ints, mask: Volume, runner: Runner
    ) -> None:
        self.grains = grains
        self.corner = corner
        self.grain_boxes = census_of(grains, count, runner).boxes
        self._mask = mask
        self._is_single: dict[int, bool] = {}

    def holds_in_one_grain(self, holders: Ids) -> bool:
        """Tell whether a hole lies inside a single grain, from the grain at each of its voxels."""
        ids, counts = np.unique(holders, return_counts=True)
        if counts.max() < _HELD_SHARE * counts.sum():
            return False
        grain = int(ids[counts.argmax()])
        if grain not in self._is_single:
            self._is_single[grain] = self._judge_grain(grain)
        return self._is_single[grain]

    def _judge_grain(self, grain: int) -> bool:
        low, high = self.grain_boxes[grain].astype(np.int64)
        block = block_at(low, high, self.grains.shape, margin=1)
        voxels = (block.outer_high - block.outer_low).prod()
        if voxels > LARGE_BOX_VOXELS:
            check_fits(_JUDGING_BYTES * voxels, "A grain with pores", "Crop or bin the image.")
        ids = self.grains[block.outer_slices]
        in_frame = box_slices(block.outer_low + self.corner, block.outer_high + self.corner)
        return _is_one_grain(ids == grain, ids > 0, self._mask[in_frame])


def _has_islands(hole: Bools) -> bool:
    """Tell whether a hole surrounds other objects, as the inside of a container does."""
    from scipy.ndimage import label

    return bool(label(np.pad(~hole, 1, constant_values=True), np.ones((3,) * hole.ndim))[1] > 1)


class Holes:
    """The closed holes of a mask, and which of them are filled. At first, all but containers are.

    A hole is known by its number among the pieces of the background. Unless ``fills_small``, one
    that is too small to have a shape stays open.
    """

    def __init__(self, mask: Volume, runner: Runner, *, fills_small: bool = True) -> None:
        self._mask = mask
        self._runner = runner.aside()
        ids, census = pieces_in(mask, False, runner)
        self._boxes = census.boxes
        clear_of_border = (self._boxes[:, 0] > 0) & (self._boxes[:, 1] < mask.shape)
        self._is_filled = np.asarray(clear_of_border.all(axis=1))
        if not fills_small:
            self._is_filled &= census.sizes >= _LEAST_JUDGED[mask.ndim]
        # The objects have the number 0.
        self._is_filled[0] = True
        for hole in np.flatnonzero(
            self._is_filled & (census.sizes >= _LEAST_JUDGED[mask.ndim])
        ).tolist():
            if hole and _has_islands(np.asarray(ids[box_slices(*self._boxes[hole])] == hole)):
                self._is_filled[hole] = False
        # Without holes the ids are never read, so their memory is freed.
        self._ids = ids if self.any_filled else mask
        self._doubtful = [
            hole
            for hole in np.flatnonzero(self._is_filled)[1:].tolist()
            if census.sizes[hole] < _LEAST_JUDGED[mask.ndim]
            or _roundness(self._mask_of(hole)) < _ROUND
        ]

    @property
    def any_filled(self) -> bool:
        """Whether any hole is filled."""
        return bool(self._is_filled[1:].any())

    @property
    def in_doubt(self) -> bool:
        """Whether any hole may still turn out to be a gap."""
        return bool(self._doubtful)

    def filled(self) -> Volume:
        """Return the mask together with the holes that are filled by now."""
        if not self.any_filled:
            return self._mask
        return looked_up(self._is_filled, self._ids, blank_like(self._mask, bool), self._runner)

    def _mask_of(self, hole: int) -> Bools:
        """Read the mask of one hole, in its bounding box."""
        self._runner.checkpoint()
        return np.asarray(self._ids[box_slices(*self._boxes[hole])] == hole)

    def _holders(self, hole: int, cut_box: _CutBox) -> Ids:
        """List the grain to which each voxel of a filled hole has gone."""
        low, high = self._boxes[hole] - cut_box.corner
        return np.asarray(cut_box.grains[box_slices(low, high)][self._mask_of(hole)])

    def _is_pore_nearby(self, cut: Cutting, hole_and_block: tuple[int, Block]) -> bool | None:
        """Judge a hole by cutting only its block, or return None if that crops its grains."""
        hole, block = hole_and_block
        low = block.outer_low
        high = block.outer_high
        grains, count = cut(
            self._is_filled.take(self._ids[block.outer_slices]), self._runner.aside()
        )
        cut_box = _CutBox(grains, count, low, self._mask, self._runner.aside())
        holders = self._holders(hole, cut_box)
        boxes = cut_box.grain_boxes[np.unique(holders)]
        cropped_below = (boxes[:, 0] == 0) & (low > 0)
        cropped_above = (boxes[:, 1] == high - low) & (high < self._mask.shape)
        if cropped_below.any() or cropped_above.any():
            return None
        return cut_box.holds_in_one_grain(holders)

    def judge_nearby(self, cut: Cutting, steps: Floats) -> None:
        """Settle a few holes by cutting only their surroundings, which saves cutting all twice.

        The surroundings grow until all holes are settled. If that costs too much, none is.
        """
        reach = _NEARBY_REACH
        voxel_budget = _NEARBY_SHARE * self._mask.size
        is_pore: dict[int, bool] = {}
        unsettled = self._doubtful
        while unsettled:
            margin = np.ceil(reach / steps).astype(np.int64)
            boxes = self._boxes[unsettled]
            blocks = [block_at(low, high, self._mask.shape, margin) for low, high in boxes]
            voxels = [(block.outer_high - block.outer_low).prod() for block in blocks]
            voxel_budget -= sum(voxels)
            if voxel_budget < 0 or max(voxels) > _MOST_NEARBY_VOXELS:
                return
            verdicts = self._runner.map(
                partial(self._is_pore_nearby, cut), zip(unsettled, blocks, strict=True)
            )
            for hole, verdict in zip(unsettled, verdicts, strict=True):
                if verdict is not None:
                    is_pore[hole] = verdict
            unsettled = [hole for hole in unsettled if hole not in is_pore]
            reach += reach // 2
        self._is_filled[list(is_pore)] = list(is_pore.values())
        self._doubtful = []

    def reopen_gaps(self, grains: Volume, count: int) -> bool:
        """Empty the holes that are not inside one of these grains, and tell if there were any."""
        if not self._doubtful:
            return False
        corner = np.zeros(grains.ndim, np.int64)
        cut_box = _CutBox(grains, count, corner, self._mask, self._runner)
        is_pore = [
            cut_box.holds_in_one_grain(self._holders(hole, cut_box)) for hole in self._doubtful
        ]
        self._is_filled[self._doubtful] = is_pore
        return not all(is_pore)
