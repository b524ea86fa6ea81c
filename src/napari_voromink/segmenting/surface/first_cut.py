"""The first cut of a scan: a plain threshold, from which its model starts and which checks it.

It is Otsu's threshold of the smoothed values, once uneven light is evened out. Two things
mislead Otsu's: objects too rare to show in the histogram, and a third material.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from ..cleaning import grown
from ..recipe import SMOOTHING, Recipe
from .deblurring import Gaussian
from .grey import Values, known_values, quantile, spread_of
from .model import UNKNOWN, Classes, filled
from .samples import Sample, with_surfaces
from .shading import Shading, find_shading
from .threshold import EDGE_VOXELS, Otsu, otsu_of, share_far_away

# The levels are guessed from at most about so many values.
_MOST_VALUES = 500_000
# A class holds blurred edges too, so its level is guessed beyond its median, at this quantile.
_LEVEL_QUANTILE = 0.7
# Rare objects lie so many standard deviations out, where Gaussian noise has one voxel in 10⁹.
# At least so many voxels must, and their level is guessed at this quantile of them.
_TAIL_DEVIATIONS = 6.0
_LEAST_IN_TAIL = 10
_TAIL_QUANTILE = 0.85
# A second smoothing by so many voxels leaves under this share of the spread of mere noise.
_SECOND_SMOOTHING = 2.0
_LEFT_OF_NOISE = 0.6
# The rim of a sample has no say, unless that leaves under this share of the sample.
_LEAST_WITHOUT_RIM = 0.25
# A class with less than this share of it in the inner half of the sample is only its rim.
_FAR_SHARE_OF_A_RIM = 0.02


@dataclass(frozen=True, eq=False)
class FirstCut:
    """Boxes of a scan, the same ``smooth``, and a guess of the ``levels`` of its materials.

    The boxes are evened by any ``shading``. ``is_clear`` tells whether the materials stand out.
    """

    samples: list[Sample]
    smooth: list[Values]
    levels: tuple[float, ...]
    otsu: Otsu
    is_clear: bool
    shading: Shading | None = None

    @cached_property
    def classes(self) -> list[Classes]:
        """For each box, the nearest level of each voxel, or `UNKNOWN`."""
        midpoints = np.convolve(self.levels, [0.5, 0.5], "valid")
        classes = []
        for box in self.smooth:
            nearest = sum((box > midpoint).view(np.uint8) for midpoint in midpoints)
            classes.append(np.where(np.isnan(box), np.uint8(UNKNOWN), nearest))
        return classes

    def narrowed(self) -> "FirstCut":
        """Keep only the few boxes that a fit takes."""
        chosen = with_surfaces(self.classes, len(self.levels))
        return replace(
            self,
            samples=[self.samples[place] for place in chosen],
            smooth=[self.smooth[place] for place in chosen],
        )


def _smoothed(widths: Floats, span: tuple[float, float], values: Values) -> Values:
    """Smooth a box, whose usual values lie in this span."""
    low, high = span if span[0] < span[1] else (span[0], span[0] + 1)
    # Adding 0 times the values brings back their gaps and their precision.
    return low + (high - low) * (Gaussian(widths)(filled(values, (low, high))) + 0 * values)


def _levels_of_rare_objects(
    smooth: list[Values], values: Values, otsu: Otsu, scales: Floats
) -> tuple[float, ...] | None:
    """Guess the levels if Otsu's threshold lies in the noise, and something stands out of that."""
    if otsu.two_classes:
        return None
    middle = quantile(values, 0.5)
    spread = spread_of(values)
    deviations = values - middle
    tail = max(
        (deviations[sign * deviations > _TAIL_DEVIATIONS * spread] for sign in (-1, 1)), key=len
    )
    if len(tail) < _LEAST_IN_TAIL:
        return None
    smoothing = partial(_smoothed, _SECOND_SMOOTHING * scales, (otsu.low, otsu.high))
    if spread_of(known_values(list(map(smoothing, smooth[:8])))) > _LEFT_OF_NOISE * spread:
        return None
    level = middle + np.sign(tail[0]) * quantile(np.abs(tail), _TAIL_QUANTILE)
    return tuple(sorted([middle, float(level)]))


def _levels_around(values: Values, threshold: float) -> tuple[float, ...]:
    dark = values[values <= threshold]
    bright = values[values > threshold]
    if not (len(dark) and len(bright)):
        return float(values.min()), float(values.max())
    return quantile(dark, 1 - _LEVEL_QUANTILE), quantile(bright, _LEVEL_QUANTILE)


def _three_levels(values: Values) -> tuple[float, ...]:
    from skimage.filters import threshold_multiotsu

    values = values.clip(*np.quantile(values, [1e-4, 1 - 1e-4]))
    classes = np.searchsorted(threshold_multiotsu(values, nbins=128), values)
    return tuple(float(np.median(values[classes == material])) for material in range(3))


def _without_third_material(cut: FirstCut) -> FirstCut:
    """Turn what lies far beyond the two levels into gaps, and its blurred edge too."""
    samples = []
    smooth = []
    for sample, box in zip(cut.samples, cut.smooth, strict=True):
        foreign = grown(np.abs(box - np.mean(cut.levels)) > np.ptp(cut.levels), EDGE_VOXELS - 1)
        if not foreign.all():
            samples.append(sample._replace(values=np.where(foreign, np.nan, sample.values)))
            smooth.append(np.where(foreign, np.nan, box))
    return replace(cut, samples=samples, smooth=smooth) if samples else cut


def _without_rim(samples: list[Sample]) -> list[Sample] | None:
    """Widen the gaps by the blurred edge of the sample. None if there are none, or too many."""
    gaps = [np.isnan(sample.values) for sample in samples]
    if not any(box.any() for box in gaps):
        return None
    widened = [grown(box, EDGE_VOXELS) for box in gaps]
    if sum((~box).sum() for box in widened) < _LEAST_WITHOUT_RIM * sum(
        (~box).sum() for box in gaps
    ):
        return None
    return [
        sample._replace(values=np.where(box, np.nan, sample.values))
        for sample, box in zip(samples, widened, strict=True)
        if not box.all()
    ]


def shows_only_a_rim(cut: FirstCut) -> bool:
    """Tell whether the rarer of two classes is merely the blurred rim of the sample."""
    classes = cut.classes
    if not any((box == UNKNOWN).any() for box in classes):
        return False
    counts = sum(np.bincount(box.ravel(), minlength=2)[:2] for box in classes)
    rarer = np.argmin(counts)
    parts = ((box == rarer, box != UNKNOWN, box == UNKNOWN) for box in classes)
    return share_far_away(parts) < _FAR_SHARE_OF_A_RIM


def find_first_cut(
    samples: list[Sample],
    frame_shape: Ints,
    is_spatial: Bools,
    scales: Floats,
    otsu: Otsu,
    recipe: Recipe,
    runner: Runner,
) -> FirstCut:
    """Smooth the samples of a frame or of a stack of slices, and guess the levels in them."""
    smoothing = partial(_smoothed, SMOOTHING * scales, (otsu.low, otsu.high))
    inner_samples = _without_rim(samples)
    samples = inner_samples or samples
    smooth = list(runner.map(smoothing, [sample.values for sample in samples]))
    if inner_samples:
        otsu = otsu_of(smooth, runner)
    materials = recipe.classes or 2
    if materials == 2 and recipe.levels is None:
        corners = [sample.low[is_spatial] for sample in samples]
        boxes = list(zip(corners, smooth, strict=True))
        if shading := find_shading(boxes, frame_shape[is_spatial], runner):
            smooth = list(map(shading.evened, smooth, corners))
            samples = [
                sample._replace(values=shading.evened(sample.values, corner))
                for sample, corner in zip(samples, corners, strict=True)
            ]
            return FirstCut(samples, smooth, shading.levels, otsu_of(smooth, runner), True, shading)
    if materials == 2 and otsu.levels:
        # The threshold tells which two of three materials are meant.
        threshold = otsu.threshold if isinstance(recipe.threshold, str) else recipe.threshold
        pair = otsu.levels[:2] if threshold < otsu.levels[1] else otsu.levels[1:]
        return _without_third_material(FirstCut(samples, smooth, recipe.levels or pair, otsu, True))
    if levels := recipe.levels or otsu.levels:
        return FirstCut(samples, smooth, levels, otsu, True)

    values = known_values(smooth)
    # An odd step does not keep to the same columns.
    values = values[:: len(values) // _MOST_VALUES * 2 + 1]
    if materials == 3:
        return FirstCut(samples, smooth, _three_levels(values), otsu, False)
    if rare := _levels_of_rare_objects(smooth, values, otsu, scales):
        return FirstCut(samples, smooth, rare, otsu, True)
    return FirstCut(samples, smooth, _levels_around(values, otsu.threshold), otsu, otsu.two_classes)
