"""Undo a Gaussian blur, for values that lie between two levels and prefer to be at one.

With the scan g and the blur G, it lowers ½ |G u − g|² + ½ λ |∇u|² + ½ μ Σ (u − low) (high − u)
for low ≤ u ≤ high, by accelerated projected gradient steps. The bounds do most of the work.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.cancelling import Checkpoint, carry_on
from ...core.compiling import bare_kernel, routine, unsigned
from ...core.lanes import SPARE, load, store
from ...core.types import Ints

Field = NDArray[np.float32]
# A Gaussian is cut off at so many standard deviations, and where it falls below this share.
KERNEL_REACH = 3.2
_LEAST_TAP = 2e-3
# A Gaussian narrower than so many voxels does nothing.
_LEAST_SIGMA = 0.02
# So many values of each plane stay in the cache while the filter runs across the planes.
_STRIP = 1024


@lru_cache
def _taps(sigma: float, times: int = 1) -> Field:
    """Sample the middle and one side of a Gaussian, applied once or twice, with exact variance."""
    if sigma < _LEAST_SIGMA:
        return np.ones(1, np.float32)
    reach = max(round(KERNEL_REACH * sigma), 1)
    offsets = np.arange(-reach, reach + 1)
    width = max(sigma, 0.4)
    # A narrow Gaussian loses variance when it is sampled, so its width is adjusted in damped steps.
    for _ in range(8):
        weights = np.exp(-0.5 * (offsets / width) ** 2)
        weights /= weights.sum()
        shortfall = float(sigma**2 / (weights @ offsets**2))
        width *= shortfall ** (0.5 * min(width**2 * 1.5, 1))
    if times == 2:
        weights = np.convolve(weights, weights)
    half = weights[len(weights) // 2 :]
    half = half[half > _LEAST_TAP * half[0]]
    return np.asarray(half / (2 * half.sum() - half[0]), dtype=np.float32)


@lru_cache(maxsize=256)
def _mirrored(size: int, rim: int) -> Ints:
    """List the indices of a line, with so many mirrored ones at each end."""
    return np.pad(np.arange(size), rim, "symmetric")


@routine
def _filter(source: Field, lines: Ints, taps: Field, target: Field) -> None:
    """Add up lines of a flat source under symmetric taps. ``lines`` tells where each begins."""
    middle = len(taps) - 1
    in_lanes = len(target) // 64 * 64
    for i in range(0, in_lanes, 64):
        sums = taps[0] * load(source, lines[unsigned(middle)] + i, 64)
        for k in range(1, len(taps)):
            before = lines[unsigned(middle - k)]
            after = lines[unsigned(middle + k)]
            sums += taps[k] * (load(source, before + i, 64) + load(source, after + i, 64))
        store(target, i, sums)
    for i in range(in_lanes, len(target)):
        total = taps[0] * load(source, lines[middle] + i, 1)
        for k in range(1, len(taps)):
            before = lines[unsigned(middle - k)]
            after = lines[unsigned(middle + k)]
            total += taps[k] * (load(source, before + i, 1) + load(source, after + i, 1))
        store(target, i, total)


@routine
def _copy(source: Field, start: int, target: Field, at: int, count: int) -> None:
    """Copy a run of values, eight at a time, without touching any beyond it."""
    if count < 8:
        for i in range(count):
            store(target, at + i, load(source, start + i, 1))
        return
    for i in range(0, count, 8):
        store(target, at + min(i, count - 8), load(source, start + min(i, count - 8), 8))


@bare_kernel
def _blur(
    source: Field, taps: tuple[Field, ...], mirrors: tuple[Ints, ...],
    lines: Ints, first: Field, second: Field, target: Field,
) -> None:  # fmt: skip
    """Filter a volume across its planes, then down and along each plane.

    The planes are flat, and ``first`` and ``second`` hold one with mirrored rims, so that every
    loop is long.
    """
    across, down, along = taps
    planes, size = target.shape
    top = len(down) - 1
    left = len(along) - 1
    width = len(mirrors[2])
    rows = len(mirrors[1]) - 2 * top
    columns = width - 2 * left
    for start in range(0, size, _STRIP):
        for z in range(planes):
            for k in range(2 * len(across) - 1):
                lines[k] = mirrors[0][z + k] * size + start
            _filter(source, lines, across, target[z, start : start + _STRIP])
    for z in range(planes):
        plane = target[z]
        used = (rows * width + 63) // 64 * 64
        for y in range(rows + 2 * top):
            row = mirrors[1][y] * columns
            at = y * width
            _copy(plane, row, first, at + left, columns)
            for x in range(left):
                store(first, at + x, load(plane, row + mirrors[2][x], 1))
                store(first, at + width - 1 - x, load(plane, row + mirrors[2][-1 - x], 1))
        for k in range(2 * top + 1):
            lines[k] = k * width
        _filter(first, lines, down, second[:used])
        for k in range(2 * left + 1):
            lines[k] = k
        _filter(second, lines, along, first[:used])
        for y in range(rows):
            _copy(first, y * width, plane, y * columns, columns)


def _as_volume(values: Field) -> Field:
    return values.reshape((1,) * (3 - values.ndim) + values.shape)


class Gaussian:
    """A filter with a σ for each axis. It is ten times as fast as SciPy's."""

    def __init__(self, sigmas: ArrayLike, times: int = 1) -> None:
        by_axis = np.asarray(sigmas, dtype=float).tolist()
        in_3d = [0.0] * (3 - len(by_axis)) + by_axis
        self._taps = [_taps(sigma, times) for sigma in in_3d]

    def __call__(self, values: NDArray[np.generic], out: Field | None = None) -> Field:
        """Filter the values, which are mirrored at the border."""
        source = _as_volume(np.ascontiguousarray(values, dtype=np.float32))
        out = np.empty(values.shape, np.float32) if out is None else out
        planes, rows, columns = source.shape
        rims = [len(taps) - 1 for taps in self._taps]
        mirrors = tuple(map(_mirrored, source.shape, rims))
        room = (rows + 2 * rims[1] + 1) * (columns + 2 * rims[2]) + SPARE
        first, second = np.zeros((2, room), np.float32)
        lines = np.empty(2 * max(rims) + 1, np.int64)
        flat = out.reshape(planes, -1)
        _blur(source.reshape(-1), tuple(self._taps), mirrors, lines, first, second, flat)
        return out


@bare_kernel
def _descend(
    ahead: Field, blurred: Field, pull: Field, low: Field, high: Field, weights: Field,
    sharp: Field, line: Field,
) -> None:  # fmt: skip
    """Take one step from ``ahead`` into ``sharp``, and put the next point ahead into ``blurred``.

    ``blurred`` holds G G ahead, and ``pull`` the part of the gradient that does not change.
    ``weights`` are those of a voxel and of its neighbours by axis, the step and the momentum.
    """
    planes, rows, columns = ahead.shape
    centre = weights[0]
    across = weights[1]
    down = weights[2]
    along = weights[3]
    step = weights[4]
    momentum = weights[5]
    one = unsigned(1)
    for z in range(planes):
        below = max(z - 1, 0)
        above = min(z + 1, planes - 1)
        for y in range(rows):
            before = max(y - 1, 0)
            after = min(y + 1, rows - 1)
            for x in range(unsigned(columns)):
                line[x] = (
                    centre * ahead[z, y, x]
                    + across * (ahead[below, y, x] + ahead[above, y, x])
                    + down * (ahead[z, before, x] + ahead[z, after, x])
                    + step * (pull[z, y, x] - blurred[z, y, x])
                )
            line[0] += along * ahead[z, y, 0]
            line[columns - 1] += along * ahead[z, y, columns - 1]
            for x in range(unsigned(columns - 1)):
                line[x] += along * ahead[z, y, x + one]
            for x in range(unsigned(columns - 1)):
                line[x + one] += along * ahead[z, y, x]
            for x in range(unsigned(columns)):
                line[x] = min(max(line[x], low[z, y, x]), high[z, y, x])
            for x in range(unsigned(columns)):
                blurred[z, y, x] = line[x] + momentum * (line[x] - sharp[z, y, x])
                sharp[z, y, x] = line[x]


def deblur(
    scan: Field,
    sigmas: ArrayLike,
    bounds: tuple[Field | float, Field | float],
    stiffness: ArrayLike,
    well: float,
    steps: int,
    start: Field | None = None,
    checkpoint: Checkpoint = carry_on,
) -> Field:
    """Find u for a scan g under a Gaussian of ``sigmas``; λ is ``stiffness`` and μ ``well``."""
    low, high = (
        np.asarray(bound, np.float32) if np.ndim(bound) else np.full_like(scan, bound)
        for bound in bounds
    )
    springs = np.concatenate([np.zeros(3 - scan.ndim), np.broadcast_to(stiffness, scan.ndim)])
    # One over the largest curvature of the energy, at the lowest or the highest frequency.
    step = 1 / max(1.0, 4 * springs.sum() + np.exp(-8 * np.square(sigmas).sum()))
    blur_twice = Gaussian(sigmas, 2)
    pull = Gaussian(sigmas)(scan)
    pull -= np.float32(well / 2) * np.add(*bounds, dtype=np.float32)
    sharp = np.maximum(scan if start is None else start, low)
    np.minimum(sharp, high, out=sharp)
    sharp, pull, low, high = map(_as_volume, (sharp, pull, low, high))
    ahead = sharp.copy()
    spare = np.empty_like(sharp)
    line = np.empty(scan.shape[-1], np.float32)
    centre = 1 + step * (well - 2 * springs.sum())
    for done in range(steps):
        checkpoint()
        momentum = done / (done + 3)
        weights = np.array([centre, *step * springs, step, momentum], np.float32)
        _descend(ahead, blur_twice(ahead, spare), pull, low, high, weights, sharp, line)
        ahead, spare = spare, ahead
    return sharp.reshape(scan.shape)
