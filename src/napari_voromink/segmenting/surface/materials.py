"""Count the materials of a scan, as the peaks in the histogram of its plateaus."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.types import Floats
from .grey import Values

_MOST_POINTS, _BINS = 2**18, 2048
# This share of the voxels counts as plateau. The edges and thin ridges in the rest form no peak.
_PLATEAU_SHARE = 0.4
# A material has this share of the plateaus, and a valley this low towards any higher peak.
_LEAST_SHARE, _HIGHEST_VALLEY, _LEAST_POINTS = 0.002, 0.45, 30
# The histogram is smoothed by the width of its densest quarter, and by at least so many bins.
_LEAST_WIDTH = 8
# The darkest and the brightest material count with at least this share of their voxels.
_WITHOUT_PLATEAU = 0.5
# One without plateaus lies so many contrasts beyond the others. Or else this share of the voxels
# lies beyond so many median deviations, and beyond this share of the contrast.
_FAR, _PLAIN_SHARE, _BEYOND_NOISE, _LEAST_REACH = 1.5, 0.02, 9, 0.02
# A fringe is so many voxels wide. Further from the edges, a material keeps this much of its share.
_FRINGE, _LEAST_AWAY = 4, 0.3


class Materials(NamedTuple):
    """The grey value of each, from dark to bright, and about its share of the sample."""

    levels: Floats
    shares: Floats

    @property
    def main(self) -> list[int]:
        """The two most plentiful, in order. On either side of the first, the nearer counts more."""
        first, weights = int(self.shares.argmax()), self.shares.copy()
        if 0 < first < len(weights) - 1:
            others = np.arange(len(weights)) != first
            weights[others] /= np.abs(self.levels - self.levels[first])[others]
        weights[first] = -1
        return sorted([first, int(weights.argmax())])


def _points(boxes: list[Values]) -> tuple[Values, Values]:
    """Evenly spread voxels, and how much each differs from those beside it."""
    step = int(np.ceil((sum(box.size for box in boxes) / _MOST_POINTS) ** (1 / boxes[0].ndim)))
    values, roughness = [], []
    for box in boxes:
        inner = [slice(1, -1, step) if side > 2 else slice(None) for side in box.shape]
        own = box[tuple(inner)]
        squares = 0 * own
        for axis in np.flatnonzero(np.greater(box.shape, 2)):
            for moved in (slice(0, -2, step), slice(2, None, step)):
                squares += np.square(box[(*inner[:axis], moved, *inner[axis + 1 :])] - own)
        values.append(own[~np.isnan(squares)])
        roughness.append(squares[~np.isnan(squares)])
    return np.concatenate(values), np.concatenate(roughness)


def _peaks(values: Values, low: float, high: float) -> Floats:
    from scipy.ndimage import gaussian_filter1d

    ordered, quarter = np.sort(values), len(values) // 4
    if high - low <= 1e-9 * abs(high):
        return np.array([low])
    counts, edges = np.histogram(ordered - low, _BINS, (0, high - low))
    densest = (ordered[quarter:] - ordered[:-quarter]).min()
    width = max(densest / edges[1], _LEAST_WIDTH)
    density = gaussian_filter1d(counts.astype(float), width, mode="constant")
    padded = np.pad(density, 1)
    tops = np.flatnonzero((density > padded[:-2]) & (density >= padded[2:])).tolist()
    least = max(_LEAST_SHARE * len(values), _LEAST_POINTS)
    while len(tops) > 1:
        valleys = [a + int(density[a:b].argmin()) for a, b in pairwise(tops)]
        lower = np.minimum(density[tops[:-1]], density[tops[1:]])
        # Neighbouring voxels are alike, so few of them make a dip by chance.
        chance = 3 / np.sqrt(lower * 3.5 * width)
        shallow = density[valleys] / lower + chance - _HIGHEST_VALLEY
        sizes = np.add.reduceat(counts, [0, *valleys])
        if sizes.min() < least:
            del tops[sizes.argmin()]
        elif shallow.max() > 0:
            pair = int((density[valleys] / lower + 1e3 * (shallow > 0)).argmax())
            del tops[pair + int(density[tops[pair]] > density[tops[pair + 1]])]
        else:
            break
    return np.asarray(low + (np.array(tops) + 0.5) * edges[1])


def _tail(
    boxes: list[Values], values: Values, plateaus: Values, levels: Floats, sign: int
) -> float | None:
    """The level of a material beyond the brightest or darkest peak, too fine for plateaus."""
    from scipy.ndimage import minimum_filter

    ordered = np.sort(sign * levels)
    last, gap = ordered[-1], ordered[-1] - ordered[-2:][0]
    values, plateaus = sign * values - last, sign * plateaus - last
    own = plateaus[plateaus >= -gap / 2] if gap else plateaus
    noise = _BEYOND_NOISE * np.median(np.abs(own)) if len(own) else 0
    # How far the values reach on the other side.
    other = gap or -np.quantile(values, _LEAST_SHARE)
    if not gap and other <= noise:
        return None
    if (far := values > _FAR * other).mean() >= _LEAST_SHARE:
        return float(sign * (last + np.median(values[far])))
    start = max(noise, _LEAST_REACH * other)
    if (values > start).mean() < _PLAIN_SHARE:
        return None
    # Phase contrast and ringing draw a fringe along the edges of the other material.
    shifted = [np.nan_to_num(sign * box - last) for box in boxes[:: -(-len(boxes) // 4)]]
    away = (
        np.concatenate([minimum_filter(box, 2 * _FRINGE + 1).ravel() for box in shifted])
        > -other / 2
    )
    tail = np.concatenate([box.ravel() > start for box in shifted])
    if (away & tail).mean() <= _LEAST_AWAY * away.mean() * tail.mean():
        return None
    return float(sign * (last + np.quantile(values[values > start], 0.9)))


def find_materials(boxes: list[Values]) -> Materials:
    """Those that stand out clearly, in boxes of smoothed values."""
    values, roughness = _points(boxes)
    if len(values) < 4 * _LEAST_POINTS:
        return Materials(np.empty(0), np.empty(0))
    plateaus = values[roughness <= np.quantile(roughness, _PLATEAU_SHARE)]
    levels = _peaks(plateaus, *np.quantile(values, [_LEAST_SHARE / 2, 1 - _LEAST_SHARE / 2]))
    tails = (_tail(boxes, values, plateaus, levels, sign) for sign in (-1, 1))
    levels = np.sort([*levels, *(level for level in tails if level is not None)])
    of_all, of_plateaus = (
        np.bincount(np.searchsorted((levels[1:] + levels[:-1]) / 2, own), minlength=len(levels))
        / len(own)
        for own in (values, plateaus)
    )
    # Edges pass for a material in the middle, and plateaus favour large grains.
    shares = np.sqrt(of_all * of_plateaus)
    shares[[0, -1]] = np.maximum(shares, _WITHOUT_PLATEAU * of_all)[[0, -1]]
    return Materials(levels, shares)
