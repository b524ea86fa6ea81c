"""Otsu's threshold, and whether the grey values have two classes at all."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.blocks import blocks
from ...core.types import Floats
from ...tasks.runner import Runner
from ..recipe import SMOOTHING
from .grey import Grey, Values, known_values, quantile
from .materials import Materials, find_materials

# A larger frame is judged by this many boxes, drawn at random.
_MOST_BOXES = 64
_BOX_SIDE = {2: 512, 3: 64}
_BINS, _BINNED_AT_ONCE = 1024, 2**17
# Hot pixels must not become a class of their own.
_OUTLIER_SHARE = 1e-4
_ROUNDING = 1e-12
# The histogram is judged in steps of this share of the distance between the class means.
_STEP = 1 / 6
_HIGHEST_VALLEY = 0.8
_FLAT_SHARE = 0.15
# Other materials are set aside if they move the threshold by this share of the contrast.
_PULL = 0.03
# They are worth a word if they do, or if they fill this share of the sample.
_NOTABLE_SHARE = 0.015


class Otsu(NamedTuple):
    """The threshold is NaN if all values are equal. ``low`` and ``high`` span the values.

    ``levels`` are the grey values of the materials, if there clearly are more than two.
    """

    threshold: float
    two_classes: bool
    low: float
    high: float
    levels: tuple[float, ...] = ()


def _flattest(values: Values) -> Values:
    """Those off the edges. Between small grains, the edges fill the histogram's valley."""
    slopes = 0 * values
    for axis in np.flatnonzero(np.greater(values.shape, 1)).tolist():
        slope = np.gradient(values, axis=axis)
        slopes += np.square(slope, out=slope)
    known = known_values([slopes])
    return values[slopes <= (quantile(known, _FLAT_SHARE) if len(known) else 0)]


def sampled_boxes(grey: Grey, runner: Runner, most: int | None = None) -> list[Values]:
    """The whole frame, or random boxes with about ``most`` voxels of the sample."""
    shape, side = grey.frame.shape, _BOX_SIDE[grey.frame.d]
    boxes, most = list(blocks(0 * shape, shape, side)), most or _MOST_BOXES * side**grey.frame.d
    if shape.prod() > most:
        boxes = [boxes[i] for i in np.random.default_rng(0).permutation(len(boxes))]
    parts, count = [], 0
    for values in runner.map(lambda box: grey.read(*box), boxes):
        if known := np.count_nonzero(~np.isnan(values)):
            parts.append(values)
            count += int(known)
        if count >= most:
            break
    return parts


def _histogram(values: Values, low: float, step: float, bins: int, runner: Runner) -> Floats:
    """The number and the sum of the values in each bin, and in one more on either side."""

    def of_some(start: int) -> Floats:
        some = values[start : start + _BINNED_AT_ONCE]
        places = ((some - low) / step + 1).clip(0, bins + 1).astype(np.intp)
        return np.array([np.bincount(places, weights, bins + 2) for weights in (None, some)])

    starts = range(0, len(values), _BINNED_AT_ONCE)
    return sum(runner.map(of_some, starts), np.zeros((2, bins + 2)))


def _has_valley(values: Values, threshold: float, contrast: float, runner: Runner) -> bool:
    """Whether the histogram dips near the threshold, below a peak on either side."""
    step = _STEP * contrast
    # Whole grey values would leave empty bins between them, which are no valley.
    if (values[:1000] == np.rint(values[:1000])).all() and contrast > 1:
        step = max(round(step), 1)
    counts = _histogram(values, threshold - 12.5 * step, step, 25, runner)[0, 1:-1]
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    dips = counts + 2 * np.sqrt(counts) < _HIGHEST_VALLEY * peaks
    return bool(dips[11:14].any())


def _class_means(values: Values, low: float, high: float, runner: Runner) -> tuple[float, float]:
    from skimage.filters import threshold_otsu

    bins = _histogram(values, low, (high - low) / _BINS, _BINS, runner)
    bins[:, -2] += bins[:, -1]
    last = threshold_otsu(hist=(bins[0, 1:-1], np.arange(_BINS)))
    counts, sums = np.add.reduceat(bins[:, 1:-1], [0, last + 1], axis=1)
    dark, bright = (sums / counts).tolist()
    return dark, bright


def _materials(boxes: list[Values], grey: Grey) -> Materials:
    from scipy.ndimage import gaussian_filter

    # Unsmoothed, each whole grey value and each saturated end would be a peak.
    if grey.widths.max() < SMOOTHING:
        boxes = [gaussian_filter(box, SMOOTHING, radius=2) for box in boxes]
    return find_materials(boxes)


def _main_means(values: Values, materials: Materials, runner: Runner) -> tuple[float, float] | None:
    """The class means among the values of the two main materials."""
    if len(materials.levels) < 3:
        return None
    (first, second), levels = materials.main, materials.levels
    dark, bright = levels[first], levels[second]
    low, high = 2 * dark - bright, 2 * bright - dark
    # The edges of another material reach up to the main ones.
    if first > 0:
        low = (max(low, levels[first - 1]) + dark) / 2
    if second < len(levels) - 1:
        high = (min(high, levels[second + 1]) + bright) / 2
    own = values[(values >= low) & (values <= high)]
    if len(own) in (0, len(values)) or np.ptp(own) < (bright - dark) / 2:
        return None
    return _class_means(own, float(own.min()), float(own.max()), runner)


def find_otsu(grey: Grey, runner: Runner) -> Otsu:
    """Otsu's threshold of the smoothed values, between the two main materials."""
    boxes = sampled_boxes(grey, runner)
    if not boxes:
        return Otsu(np.nan, False, np.nan, np.nan)
    values = known_values(boxes)
    usual = runner.map(partial(quantile, values), [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE])
    spans = np.array([list(usual), [values.min(), values.max()]])
    spread = [span for span in spans if np.ptp(span) > _ROUNDING * np.abs(span).max()]
    if not spread:
        return Otsu(np.nan, False, float(values[0]), float(values[0]))
    low, high = spread[0].tolist()
    np.clip(values, low, high, out=values)
    dark, bright = _class_means(values, low, high, runner)
    materials, levels = _materials(boxes, grey), list[float]()
    main = _main_means(values, materials, runner)
    if main and abs(sum(main) - dark - bright) / 2 > _PULL * (main[1] - main[0]):
        dark, bright = main
        levels = materials.levels.tolist()
    elif np.sort(materials.shares)[:-2].sum() >= _NOTABLE_SHARE:
        levels = materials.levels.tolist()
    # The best threshold lies midway between the means. That settles it within a bin, or a gap.
    digits = 3 - int(np.floor(np.log10(bright - dark)))
    threshold = round((dark + bright) / 2, digits)
    two_classes = _has_valley(values, threshold, bright - dark, runner) or _has_valley(
        np.concatenate(list(runner.map(_flattest, boxes))), threshold, bright - dark, runner
    )
    return Otsu(threshold, two_classes, low, high, tuple(round(own, digits - 2) for own in levels))
