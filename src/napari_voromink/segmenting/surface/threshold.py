"""The first cut of a scan: Otsu's threshold between its two main materials.

Otsu's threshold parts the smoothed values in two. Each side is then cut once more, to see
whether it holds two materials itself. If so, a third one at either end is left out and the cut
is made again, so that a bright mineral does not capture the threshold between pore and rock.
Likewise a long tail of one material is left out, if it pulls the threshold off a clear valley.
"""

from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.blocks import batches, blocks_of
from ...core.types import Bools, Floats
from ...tasks.runner import Runner
from ..cleaning import grown
from .grey import Grey, Values, known_values, quantile, spread_of

# A large frame is judged by so many boxes of this side in voxels, by dimension: 256³ or 4096².
_MOST_BOXES = 64
_BOX_SIDE = {2: 512, 3: 64}
# The searches for a third material and for flat voxels take about so many, to bound their time.
_SEARCHED_VOXELS = 2**20
# Otsu's histogram has four bins to a grey value of 8 bits. Its parts fit into the cache.
_BINS = 1024
_BINNED_AT_ONCE = 2**17
# This share of the values at each end is clipped, so that hot voxels form no class.
_OUTLIER_SHARE = 1e-4
# Values that differ by less than this share of their size differ by rounding alone.
_ROUNDING = 1e-12

# A valley is sought in bins of this share of the contrast, and dips below this share of the peaks.
_VALLEY_BIN = 1 / 6
_HIGHEST_VALLEY = 0.8
# A threshold without a long tail is tried on about so many values, and is taken if under this share
# as many of them lie near it.
_TRIED_VALUES = 2**17
_DEEPER_VALLEY = 0.5
# This share of the voxels, those with the least slope, counts as lying off the edges.
_FLAT_SHARE = 0.15
# A material stands out if it lies so many spreads from its neighbour. Cutting mere noise in two
# gives 2.3 if it is Gaussian, 2.7 if it is uniform, and 3.9 if it is exponential.
_STANDS_OUT = 5.0
# The blurred edge of a material is taken to end so many voxels from its surface.
EDGE_VOXELS = 3
# A third material fills at least this share of the sample, or moves the threshold by this share
# of the contrast. Anything less is not worth a warning.
_NOTABLE_SHARE = 0.015
_NOTABLE_PULL = 0.03
# It differs from its neighbour by at least this share of the main contrast: 5 of 255 grey values.
_LEAST_CONTRAST = 0.02
# It has at least so many voxels off its edges, or its spread is not known.
_LEAST_VOXELS = 100
# A material is spread over all distances from another one, so half of it lies in the farther
# half of the voxels. A fringe has less than this share there. In doubt, Otsu's threshold stands.
_FAR_SHARE_OF_A_FRINGE = 0.35


class Otsu(NamedTuple):
    """Otsu's threshold, which is NaN if all values are equal, and what it tells of the scan.

    ``low`` and ``high`` span the values. ``levels`` are the grey values of the materials, if
    there clearly are three, and ``third`` tells which of them is no main one.
    """

    threshold: float
    two_classes: bool
    low: float
    high: float
    levels: tuple[float, ...] = ()
    third: int | None = None


class _Materials(NamedTuple):
    """Three materials from dark to bright: their grey values, and their shares of the sample.

    ``outer_ones_meet`` tells whether the darkest and the brightest border mostly on each other.
    """

    levels: Floats
    shares: Floats
    outer_ones_meet: bool

    @property
    def third(self) -> int:
        """The one that is not among the two main materials.

        If the outer ones meet, the middle one is a container, however much of the image it fills.
        Otherwise the most plentiful is a main one. If that is the middle one, its nearer
        neighbour counts for more, since a far brighter material is usually an inclusion.
        """
        if self.outer_ones_meet:
            return 1
        weights = self.shares.copy()
        if weights.argmax() == 1:
            weights[[0, 2]] /= np.diff(self.levels)
            weights[1] = np.inf
        return int(weights.argmin())


def sampled_boxes(grey: Grey, runner: Runner, most: int | None = None) -> list[Values]:
    """Read the whole frame, or random boxes with about ``most`` voxels of the sample."""
    shape = grey.frame.shape
    side = _BOX_SIDE[grey.frame.d]
    most = most or _MOST_BOXES * side**grey.frame.d
    blocks = list(blocks_of(shape, side))
    if shape.prod() > most:
        blocks = [blocks[i] for i in np.random.default_rng(0).permutation(len(blocks))]
    boxes = []
    voxels = 0
    for values in runner.map(lambda block: grey.read(block.low, block.high), blocks):
        known = int(np.count_nonzero(~np.isnan(values)))
        if known:
            boxes.append(values)
            voxels += known
        if voxels >= most:
            break
    return boxes


def _histogram(values: Values, low: float, step: float, bins: int, runner: Runner) -> Floats:
    """Count and sum the values in each bin, and in one more on either side."""

    def of_batch(rows: slice) -> Floats:
        batch = values[rows]
        places = ((batch - low) / step + 1).clip(0, bins + 1).astype(np.intp)
        return np.array([np.bincount(places, weights, bins + 2) for weights in (None, batch)])

    parts = runner.map(of_batch, batches(len(values), _BINNED_AT_ONCE))
    return sum(parts, np.zeros((2, bins + 2)))


def class_means(values: Values, runner: Runner) -> tuple[float, float]:
    """Find the means of Otsu's two classes. The best threshold lies midway between them."""
    from skimage.filters import threshold_otsu

    low = float(values.min())
    high = float(values.max())
    if high - low <= _ROUNDING * abs(high):
        return low, high
    bins = _histogram(values, low, (high - low) / _BINS, _BINS, runner)
    bins[:, -2] += bins[:, -1]
    last_dark = threshold_otsu(hist=(bins[0, 1:-1], np.arange(_BINS)))
    counts, sums = np.add.reduceat(bins[:, 1:-1], [0, last_dark + 1], axis=1)
    dark, bright = (sums / counts).tolist()
    return dark, bright


def _flattest(values: Values) -> Values:
    """Pick the values off the edges, which between small grains fill the histogram's valley."""
    slopes = 0 * values
    for axis in np.flatnonzero(np.greater(values.shape, 1)).tolist():
        slope = np.gradient(values, axis=axis)
        slopes += np.square(slope, out=slope)
    known = known_values([slopes])
    return values[slopes <= (quantile(known, _FLAT_SHARE) if len(known) else 0)]


def _has_valley(values: Values, threshold: float, contrast: float, runner: Runner) -> bool:
    """Tell whether the histogram dips near the threshold, below a peak on either side."""
    step = _VALLEY_BIN * contrast
    # Whole grey values would leave empty bins between them, which are no valley.
    if (values[:1000] == np.rint(values[:1000])).all() and contrast > 1:
        step = max(round(step), 1)
    middle = round(2 / _VALLEY_BIN)
    start = threshold - (middle + 0.5) * step
    counts = _histogram(values, start, step, 2 * middle + 1, runner)[0, 1:-1]
    peak_below = np.maximum.accumulate(counts)
    peak_above = np.maximum.accumulate(counts[::-1])[::-1]
    by_chance = 2 * np.sqrt(counts)
    dips = counts + by_chance < _HIGHEST_VALLEY * np.minimum(peak_below, peak_above)
    return bool(dips[middle - 1 : middle + 2].any())


def _one_side_is_narrow(values: Values, threshold: float) -> bool:
    """Tell whether one class stands out, as a background does under objects of all brightnesses."""
    sides = values[values <= threshold], values[values > threshold]
    if not all(map(len, sides)):
        return False
    contrast = quantile(sides[1], 0.5) - quantile(sides[0], 0.5)
    # Counts of a few photons mostly equal their median, and yet have a spread.
    spreads = [spread_of(side) or float(side.std()) for side in sides]
    return contrast > _STANDS_OUT * min(spreads)


def share_far_away(parts: Iterable[tuple[Bools, Bools, Bools]]) -> float:
    """Find the share of a class in the half of the voxels that lies farther from something else.

    That is near 0 for a fringe or a blurred rim, and near one half for an unrelated material.
    Each part has three masks of one box: the class, the voxels among which it was found, and
    what it may keep close to.
    """
    from scipy.ndimage import distance_transform_cdt

    in_far_half = 0
    in_all = 0
    for members, among, other in parts:
        if not among.any():
            continue
        is_far = among
        if other.any():
            distances = distance_transform_cdt(~other)
            is_far = distances >= np.median(distances[among])
        in_far_half += int(np.count_nonzero(members & is_far))
        in_all += int(np.count_nonzero(members))
    return in_far_half / in_all if in_all else 0.5


def _outer_ones_meet(boxes: list[Values], lower_cut: float, upper_cut: float) -> bool:
    """Tell whether the darkest and the brightest class share most of the surface of each."""
    shared = np.zeros(2)
    faces = np.zeros(2)
    for box, axis, way in product(boxes, range(boxes[0].ndim), (1, -1)):
        lines = np.moveaxis(box, axis, 0)[::way]
        outer = lines <= lower_cut, lines > upper_cut
        for side, (mask, other) in enumerate((outer, outer[::-1])):
            # A face is shared if a line that leaves the mask through it soon reaches the other.
            count = max(len(lines) - EDGE_VOXELS - 1, 0)
            leaves = mask[:count] & ~mask[1 : count + 1]
            ahead = [other[step : count + step] for step in range(1, EDGE_VOXELS + 2)]
            faces[side] += np.count_nonzero(leaves)
            shared[side] += np.count_nonzero(leaves & np.any(ahead, axis=0))
    return bool((shared > faces / 2).all())


def _keeps_clear(values: Values, cut: float, least_room: float) -> bool:
    """Tell whether a class stands out from a cut, which lies halfway to its neighbour."""
    room = abs(quantile(values, 0.5) - cut)
    return room > max(_STANDS_OUT / 2 * spread_of(values), least_room)


def _materials_with_side_cut(
    boxes: list[Values], threshold: float, *, bright: bool, runner: Runner
) -> _Materials | None:
    """Cut one side of a threshold in two, and return all three classes if they are materials."""
    beyond = [box <= threshold if bright else box > threshold for box in boxes]
    inner = [
        ~grown(other, EDGE_VOXELS) & ~np.isnan(box)
        for box, other in zip(boxes, beyond, strict=True)
    ]
    side = np.concatenate([box[mask] for box, mask in zip(boxes, inner, strict=True)])
    rest = np.concatenate([box[mask] for box, mask in zip(boxes, beyond, strict=True)])
    if not (len(side) and len(rest)):
        return None
    cut = sum(class_means(side, runner)) / 2
    halves = [side[side <= cut], side[side > cut]]
    if min(map(len, halves)) < _LEAST_VOXELS:
        return None
    classes = [rest, *halves] if bright else [*halves, rest]
    levels = np.array([quantile(values, 0.5) for values in classes])
    rarer_is_dark = len(halves[0]) < len(halves[1])
    plentiful = halves[1] if rarer_is_dark else halves[0]
    # Part of a texture, or faint parts of one material, reach right up to the cuts beside them.
    least_room = _LEAST_CONTRAST * np.ptp(levels) / 2
    if not (_keeps_clear(plentiful, cut, least_room) and _keeps_clear(classes[1], threshold, 0)):
        return None
    share_of_rest = len(rest) / len(known_values(boxes))
    shares = np.array([len(values) / len(side) * (1 - share_of_rest) for values in classes])
    shares[0 if bright else 2] = share_of_rest
    # A middle material that is too thin for a level of its own must outweigh what lies beyond it.
    if shares[1] < share_of_rest and not _keeps_clear(classes[1], cut, 0):
        return None
    rarer = [((box <= cut) == rarer_is_dark) & mask for box, mask in zip(boxes, inner, strict=True)]
    if share_far_away(zip(rarer, inner, beyond, strict=True)) < _FAR_SHARE_OF_A_FRINGE:
        return None
    return _Materials(levels, shares, _outer_ones_meet(boxes, *sorted([cut, threshold])))


def _three_materials(boxes: list[Values], threshold: float, runner: Runner) -> _Materials | None:
    """Find a third material on either side of the threshold."""
    found = [
        _materials_with_side_cut(boxes, threshold, bright=bright, runner=runner)
        for bright in (False, True)
    ]
    return max(filter(None, found), key=lambda three: three.shares.min(), default=None)


def _without_third(values: Values, materials: _Materials) -> Values:
    """Drop the values that are nearer to an outer third material than to the middle one."""
    darkest, middle, brightest = materials.levels
    if materials.third == 0:
        return values[values >= float(max(darkest, 2 * middle - brightest) + middle) / 2]
    if materials.third == 2:
        return values[values <= float(min(brightest, 2 * middle - darkest) + middle) / 2]
    return values


def _means_without_long_tail(
    values: Values, dark: float, bright: float, runner: Runner
) -> tuple[float, float]:
    """Move Otsu's class means back to the histogram's valley, if a long tail pulled them off it."""
    values = values[:: len(values) // _TRIED_VALUES * 2 + 1]
    threshold = (dark + bright) / 2
    sides = values[values <= threshold], values[values > threshold]
    if not all(map(len, sides)):
        return dark, bright
    rest = values[values <= bright] if sides[1].std() > sides[0].std() else values[values >= dark]
    new_dark, new_bright = class_means(rest, runner)
    new_threshold = (new_dark + new_bright) / 2
    reach = _VALLEY_BIN * (new_bright - new_dark) / 2
    before, after = (
        np.count_nonzero(abs(values - at) < reach) for at in (threshold, new_threshold)
    )
    if after + 2 * np.sqrt(before) < _DEEPER_VALLEY * before:
        return new_dark, new_bright
    return dark, bright


def _usual_range(values: Values, runner: Runner) -> tuple[float, float] | None:
    """Find the range without outliers, or with them if they are all that differs."""
    low, high = runner.map(partial(quantile, values), [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE])
    for first, last in ((low, high), (float(values.min()), float(values.max()))):
        if last - first > _ROUNDING * max(abs(first), abs(last)):
            return first, last
    return None


def otsu_of(boxes: list[Values], runner: Runner) -> Otsu:
    """Find Otsu's threshold between the two main materials in boxes of smoothed values."""
    values = known_values(boxes) if boxes else np.empty(0)
    if not len(values):
        return Otsu(np.nan, False, np.nan, np.nan)
    usual = _usual_range(values, runner)
    if usual is None:
        return Otsu(np.nan, False, float(values[0]), float(values[0]))
    np.clip(values, *usual, out=values)
    dark, bright = class_means(values, runner)

    is_notable = False
    some_boxes = boxes[:: -(-sum(box.size for box in boxes) // _SEARCHED_VOXELS)]
    materials = _three_materials(some_boxes, (dark + bright) / 2, runner)
    if materials is not None:
        main_dark, main_bright = class_means(_without_third(values, materials), runner)
        pull = abs(main_dark + main_bright - dark - bright) / 2
        is_pulled = pull > _NOTABLE_PULL * (main_bright - main_dark) > 0
        if is_pulled:
            dark, bright = main_dark, main_bright
        is_notable = is_pulled or materials.shares.min() >= _NOTABLE_SHARE

    if not is_notable:
        dark, bright = _means_without_long_tail(values, dark, bright, runner)

    contrast = bright - dark
    digits = 3 - int(np.floor(np.log10(contrast)))
    threshold = round((dark + bright) / 2, digits)
    two_classes = (
        _has_valley(values, threshold, contrast, runner)
        or _has_valley(
            np.concatenate(list(runner.map(_flattest, some_boxes))), threshold, contrast, runner
        )
        or _one_side_is_narrow(values[:: len(values) // _SEARCHED_VOXELS + 1], threshold)
    )
    if materials is None or not is_notable:
        return Otsu(threshold, two_classes, *usual)
    levels = tuple(round(level, digits - 2) for level in materials.levels.tolist())
    return Otsu(threshold, two_classes, *usual, levels, materials.third)


def find_otsu(grey: Grey, runner: Runner) -> Otsu:
    """Find Otsu's threshold of a frame's smoothed values, between its two main materials."""
    return otsu_of(sampled_boxes(grey, runner), runner)
