"""Tell the pores inside a grain from the gaps that several grains enclose.

A grain is split as if its pores were filled, since each of them would make necks.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from math import gamma, pi

import numpy as np

from ...core.blocks import box_slices
from ...core.memory import check_fits
from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from ..outline import Hull
from ..volumes import Box, Volume, around, blank_like, census_of, looked_up, pieces_in
from .kernels import Ids

# A gap has cusps, so it fills less of the ellipsoid with its moments: a triangle fills 0.83 of
# it, and a square 0.95. That is judged from so many voxels on.
_LEAST_JUDGED, _ROUND, _CUSPED = {2: 20, 3: 60}, 0.97, {2: 0.8, 3: 0.5}
# A packing has at least so many gaps, and they fill at least this share of it.
_LEAST_GAPS, _GAP_SHARE = {2: 3, 3: 1}, {2: 0.04, 3: 0.3}
# One grain holds this share of a pore.
_OWNED = 0.98
# The outline of a packing of discs lies on average a fifth of their radius below its hull. With
# at least the first share of it in the open, that of one grain lies less than the second below.
_NOTCHES = ((0.95, 0.05), (0.75, 0.02))
_JUDGING_BYTES = 12
# A hole is first judged within so many voxels. All such boxes may hold this share of the frame.
_NEARBY, _NEARBY_SHARE, _MOST_NEARBY = 24, 0.3, 2**23
Cutting = Callable[[Volume, Runner], tuple[Volume, int]]


def _pieces(ids: Ids) -> Iterator[tuple[int, tuple[slice, ...]]]:
    from scipy.ndimage import find_objects

    return ((number, box) for number, box in enumerate(find_objects(ids), 1) if box)


def _roundness(hole: Bools) -> float:
    d, size = hole.ndim, np.count_nonzero(hole)
    moments = np.cov(np.nonzero(hole), bias=True) + np.eye(d) / 12
    ellipsoid = (pi * (d + 2)) ** (d / 2) / gamma(d / 2 + 1) * np.sqrt(np.linalg.det(moments))
    return float(size / ellipsoid)


def _faces(mask: Bools) -> int:
    return sum(int(np.count_nonzero(np.diff(mask, axis=axis))) for axis in range(mask.ndim))


def _is_one_grain(own: Bools, filled: Bools, mask: Bools) -> bool:
    """And no packing that filling its gaps has fused. All are boxes with a margin around it."""
    from scipy.ndimage import label

    d, outline = own.ndim, _faces(own)
    contacts = (outline + _faces(filled & ~own) - _faces(filled)) / 2
    in_the_open = (outline - contacts) / _faces(np.pad(own, 1))
    ids, count = label(own & ~mask)
    holes = (ids[box] == number for number, box in _pieces(ids))
    judged = (hole for hole in holes if hole.sum() >= _LEAST_JUDGED[d])
    gaps = [hole.sum() for hole in judged if _roundness(hole) < _CUSPED[d]]
    # A packing in a container has the outline of a grain.
    if len(gaps) >= _LEAST_GAPS[d] and sum(gaps) >= _GAP_SHARE[d] * np.count_nonzero(own):
        return False
    # In space, the gaps of a packing stay open to each other until it fills the image.
    if d == 3:
        return in_the_open >= 0.5
    if not outline or (hull := Hull.of(own)) is None:
        return False
    # An outline has 4 / π faces to a unit of length, and a packing two gaps to a disc.
    notch = np.count_nonzero(hull.mask() & ~own) / (outline * pi / 4)
    radius = np.sqrt(2 * np.count_nonzero(own) / (pi * (count + 2)))
    return any(in_the_open >= least and notch < share * radius for least, share in _NOTCHES)


class Holes:
    """The closed holes of a mask. At first, all of them are filled."""

    def __init__(self, mask: Volume, runner: Runner) -> None:
        self._mask, self._runner = mask, runner.aside()
        ids, (sizes, self._boxes) = pieces_in(mask, False, runner)
        # By the id of a piece of the background. The objects have 0.
        closed = (self._boxes[:, 0] > 0) & (self._boxes[:, 1] < mask.shape)
        self._solid = np.asarray(closed.all(axis=1))
        self._solid[0] = True
        self._ids = ids if self._solid[1:].any() else mask
        self._doubtful = [
            number
            for number in np.flatnonzero(self._solid)[1:].tolist()
            if sizes[number] < _LEAST_JUDGED[mask.ndim] or _roundness(self._hole(number)) < _ROUND
        ]

    def _hole(self, number: int) -> Bools:
        self._runner.checkpoint()
        return np.asarray(self._ids[box_slices(*self._boxes[number])] == number)

    @property
    def any_filled(self) -> bool:
        """Whether `filled` is more than the mask."""
        return bool(self._solid[1:].any())

    def filled(self) -> Volume:
        """The mask, with the holes that are filled by now."""
        if not self.any_filled:
            return self._mask
        return looked_up(self._solid, self._ids, blank_like(self._mask, bool), self._runner)

    @property
    def in_doubt(self) -> bool:
        """Whether any hole may be a gap."""
        return bool(self._doubtful)

    def _judge(self, grains: Volume, corner: Ints, boxes: Ids) -> Callable[[int], bool]:
        """Tells if a hole lies inside one of the grains, whose array begins at the ``corner``."""

        @cache
        def is_single(owner: int) -> bool:
            low, high = boxes[owner].astype(np.int64)
            low, high = around(grains, low, high, 1)
            if (voxels := (high - low).prod()) > 2**24:
                check_fits(_JUDGING_BYTES * voxels, "A grain with pores", "Crop or bin the image.")
            ids, mask = (
                grains[box_slices(low, high)],
                self._mask[box_slices(low + corner, high + corner)],
            )
            return _is_one_grain(ids == owner, ids > 0, mask)

        def is_pore(number: int) -> bool:
            owners, counts = np.unique(self._owners(grains, corner, number), return_counts=True)
            return counts.max() >= _OWNED * counts.sum() and is_single(int(owners[counts.argmax()]))

        return is_pore

    def _owners(self, grains: Volume, corner: Ints, number: int) -> Ids:
        return np.asarray(grains[box_slices(*self._boxes[number] - corner)][self._hole(number)])

    def _is_pore_within(self, cut: Cutting, task: tuple[int, Box]) -> bool | None:
        """None if the box does not show the whole of the grains that hold the hole."""
        number, (low, high) = task
        grains, count = cut(
            self._solid.take(self._ids[box_slices(low, high)]), self._runner.aside()
        )
        boxes = census_of(grains, count, self._runner.aside()).boxes
        own = boxes[np.unique(self._owners(grains, low, number))]
        cropped = (
            (own[:, 0] == 0) & (low > 0),
            (own[:, 1] == high - low) & (high < self._mask.shape),
        )
        return None if np.any(cropped) else self._judge(grains, low, boxes)(number)

    def judge_nearby(self, cut: Cutting, steps: Floats) -> None:
        """Settle a few holes by cutting only their surroundings, which saves cutting all twice."""
        reach, room, verdicts = _NEARBY, _NEARBY_SHARE * self._mask.size, dict[int, bool]()
        while left := [number for number in self._doubtful if number not in verdicts]:
            margin = np.ceil(reach / steps).astype(np.int64)
            boxes = [around(self._mask, low, high, margin) for low, high in self._boxes[left]]
            voxels = [(high - low).prod() for low, high in boxes]
            if (room := room - sum(voxels)) < 0 or max(voxels) > _MOST_NEARBY:
                return
            found = self._runner.map(
                partial(self._is_pore_within, cut), zip(left, boxes, strict=True)
            )
            verdicts |= {n: own for n, own in zip(left, found, strict=True) if own is not None}
            reach += reach // 2
        self._solid[list(verdicts)], self._doubtful = list(verdicts.values()), []

    def reopen_gaps(self, grains: Volume, count: int) -> bool:
        """Empty the holes that are not inside one of these grains, and tell if there were any."""
        if not self._doubtful:
            return False
        boxes = census_of(grains, count, self._runner).boxes
        is_pore = self._judge(grains, np.zeros(grains.ndim, np.int64), boxes)
        self._solid[self._doubtful] = list(map(is_pore, self._doubtful))
        return not self._solid[self._doubtful].all()
