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
_KERNEL_REACH = 3.2
# So many values of each plane stay in the cache while the filter runs across the planes.
_STRIP = 1024


@lru_cache
def _taps(sigma: float, times: int = 1) -> Field:
    """The middle and one side of a Gaussian, applied ``times`` times, with the exact variance."""
    if sigma < 0.02:
        return np.ones(1, np.float32)
    offsets = np.arange(-(reach := max(round(_KERNEL_REACH * sigma), 1)), reach + 1)
    width = max(sigma, 0.4)
    # A narrow Gaussian loses variance when it is sampled.
    for _ in range(8):
        weights = np.exp(-0.5 * (offsets / width) ** 2)
        weights /= weights.sum()
        width *= float(sigma**2 / (weights @ offsets**2)) ** (0.5 * min(width**2 * 1.5, 1))
    if times == 2:
        weights = np.convolve(weights, weights)
    half = weights[len(weights) // 2 :]
    half = half[half > 2e-3 * half[0]]
    return np.asarray(half / (2 * half.sum() - half[0]), dtype=np.float32)


@lru_cache(maxsize=256)
def _mirrored(size: int, rim: int) -> Ints:
    """The indices of a line, with so many mirrored ones at each end."""
    return np.pad(np.arange(size), rim, "symmetric")


@routine
def _filter(source: Field, lines: Ints, taps: Field, target: Field) -> None:
    """Weigh the ``lines`` of a flat source, which begin at these places and have a middle one."""
    middle, rest = len(taps) - 1, len(target) // 64 * 64
    for i in range(0, rest, 64):
        found = taps[0] * load(source, lines[unsigned(middle)] + i, 64)
        for k in range(1, len(taps)):
            before, after = lines[unsigned(middle - k)], lines[unsigned(middle + k)]
            found += taps[k] * (load(source, before + i, 64) + load(source, after + i, 64))
        store(target, i, found)
    for i in range(rest, len(target)):
        one = taps[0] * load(source, lines[middle] + i, 1)
        for k in range(1, len(taps)):
            before, after = lines[unsigned(middle - k)], lines[unsigned(middle + k)]
            one += taps[k] * (load(source, before + i, 1) + load(source, after + i, 1))
        store(target, i, one)


@routine
def _copy(source: Field, start: int, target: Field, at: int, count: int) -> None:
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
    """On flat planes, and in buffers with mirrored rims, so that every loop is long."""
    (across, down, along), (planes, size) = taps, target.shape
    top, left, width = len(down) - 1, len(along) - 1, len(mirrors[2])
    rows, columns = len(mirrors[1]) - 2 * top, width - 2 * left
    for start in range(0, size, _STRIP):
        for z in range(planes):
            for k in range(2 * len(across) - 1):
                lines[k] = mirrors[0][z + k] * size + start
            _filter(source, lines, across, target[z, start : start + _STRIP])
    for z in range(planes):
        plane, used = target[z], (rows * width + 63) // 64 * 64
        for y in range(rows + 2 * top):
            row, at = mirrors[1][y] * columns, y * width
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
        own = np.asarray(sigmas, dtype=float).tolist()
        self._taps = [_taps(sigma, times) for sigma in [0.0] * (3 - len(own)) + own]

    def __call__(self, values: NDArray[np.generic], out: Field | None = None) -> Field:
        """The values under the filter, mirrored at the border."""
        source = _as_volume(np.ascontiguousarray(values, dtype=np.float32))
        out = np.empty(values.shape, np.float32) if out is None else out
        (planes, rows, columns), rims = source.shape, [len(own) - 1 for own in self._taps]
        mirrors = tuple(map(_mirrored, source.shape, rims))
        room = (rows + 2 * rims[1] + 1) * (columns + 2 * rims[2]) + SPARE
        first, second = np.zeros((2, room), np.float32)
        lines, flat = np.empty(2 * max(rims) + 1, np.int64), out.reshape(planes, -1)
        _blur(source.reshape(-1), tuple(self._taps), mirrors, lines, first, second, flat)
        return out


@bare_kernel
def _descend(
    ahead: Field, blurred: Field, pull: Field, low: Field, high: Field, weights: Field,
    found: Field, line: Field,
) -> None:  # fmt: skip
    """One step from ``ahead`` into ``found``. The next point ahead replaces ``blurred``."""
    planes, rows, columns = ahead.shape
    own, across, down, along = weights[0], weights[1], weights[2], weights[3]
    step, momentum, one = weights[4], weights[5], unsigned(1)
    for z in range(planes):
        below, above = max(z - 1, 0), min(z + 1, planes - 1)
        for y in range(rows):
            before, after = max(y - 1, 0), min(y + 1, rows - 1)
            for x in range(unsigned(columns)):
                line[x] = (
                    own * ahead[z, y, x]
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
                blurred[z, y, x] = line[x] + momentum * (line[x] - found[z, y, x])
                found[z, y, x] = line[x]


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
    """u, for λ = ``stiffness`` along each axis and μ = ``well``."""
    low, high = (np.asarray(b, np.float32) if np.ndim(b) else np.full_like(scan, b) for b in bounds)
    springs = np.concatenate([np.zeros(3 - scan.ndim), np.broadcast_to(stiffness, scan.ndim)])
    step = 1 / max(1.0, 4 * springs.sum() + np.exp(-8 * np.square(sigmas).sum()))
    twice = Gaussian(sigmas, 2)
    pull = Gaussian(sigmas)(scan)
    pull -= np.float32(well / 2) * np.add(*bounds, dtype=np.float32)
    found = np.maximum(scan if start is None else start, low)
    np.minimum(found, high, out=found)
    found, pull, low, high = map(_as_volume, (found, pull, low, high))
    ahead, spare, line = found.copy(), np.empty_like(found), np.empty(scan.shape[-1], np.float32)
    own = 1 + step * (well - 2 * springs.sum())
    for done in range(steps):
        checkpoint()
        weights = np.array([own, *step * springs, step, done / (done + 3)], np.float32)
        _descend(ahead, twice(ahead, spare), pull, low, high, weights, found, line)
        ahead, spare = spare, ahead
    return found.reshape(scan.shape)
