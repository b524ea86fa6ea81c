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
# The rim of a sample has no say, unless that leaves under this share of it, or so few voxels.
_LEAST_WITHOUT_RIM = 0.25
_LEAST_VOXELS = 100
# A layer is part of the rim if its median is off by this share of the spread further in.
_RIM_STEP = 0.2
# It is at most so many voxels deep, which serves a blur of 4.
_DEEPEST_RIM = 10
# A rim is dim if its outermost layer falls short of a level by this share of the contrast.
_LEAST_DIMMING = 0.12
# A class with less than this share of it in the inner half of the sample is only its rim.
_FAR_SHARE_OF_A_RIM = 0.02


@dataclass(frozen=True, eq=False)
class FirstCut:
    """Boxes of a scan, the same ``smooth``, and a guess of the ``levels`` of its materials.

    The boxes are evened by any ``shading``. ``is_clear`` tells whether the materials stand out.
    ``foreign_surface`` is the share of the surface that went with a third material.
    """

    samples: list[Sample]
    smooth: list[Values]
    levels: tuple[float, ...]
    otsu: Otsu
    is_clear: bool
    shading: Shading | None = None
    foreign_surface: float = 0.0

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


def _meant_pair(otsu: Otsu, recipe: Recipe) -> tuple[float, ...]:
    """Choose the two main ones of three materials, or the two that a given threshold parts."""
    if isinstance(recipe.threshold, str):
        return tuple(level for place, level in enumerate(otsu.levels) if place != otsu.third)
    return otsu.levels[:2] if recipe.threshold < otsu.levels[1] else otsu.levels[1:]


def _without_third_material(cut: FirstCut) -> FirstCut:
    """Turn what lies far beyond the two levels into gaps, and its blurred edge too."""
    samples = []
    smooth = []
    surface_voxels = 0
    foreign_voxels = 0
    for sample, box in zip(cut.samples, cut.smooth, strict=True):
        foreign = grown(np.abs(box - np.mean(cut.levels)) > np.ptp(cut.levels), EDGE_VOXELS - 1)
        bright = box > np.mean(cut.levels)
        surface = bright & grown(~bright, 1)
        surface_voxels += int(np.count_nonzero(surface))
        foreign_voxels += int(np.count_nonzero(surface & foreign))
        if not foreign.all():
            samples.append(sample._replace(values=np.where(foreign, np.nan, sample.values)))
            smooth.append(np.where(foreign, np.nan, box))
    if not samples:
        return cut
    foreign_surface = foreign_voxels / max(surface_voxels, 1)
    return replace(cut, samples=samples, smooth=smooth, foreign_surface=foreign_surface)


def _without_rim(samples: list[Sample], otsu: Otsu) -> list[Sample] | None:
    """Widen the gaps by the blurred edge of the sample. None if there are none, or too many.

    Into a dim rim, they grow for as long as the next layer differs from what lies deeper.
    """
    boxes = [sample.values for sample in samples]
    gaps = [np.isnan(box) for box in boxes]
    if not any(mask.any() for mask in gaps):
        return None
    voxels = sum(np.count_nonzero(~mask) for mask in gaps)
    least_voxels = max(_LEAST_WITHOUT_RIM * voxels, _LEAST_VOXELS)
    rim = None
    wider = [grown(mask, EDGE_VOXELS) for mask in gaps]
    is_dim = has_dim_rim(samples, otsu.high - otsu.low)
    for _ in range(_DEEPEST_RIM - EDGE_VOXELS + 1 if is_dim else 1):
        if sum(np.count_nonzero(~mask) for mask in wider) < least_voxels:
            break
        rim = wider
        wider = [grown(mask, 1) for mask in rim]
        layers = zip(boxes, rim, wider, strict=True)
        layer = np.concatenate([box[outer & ~inner] for box, inner, outer in layers])
        deeper = np.concatenate([box[~mask] for box, mask in zip(boxes, wider, strict=True)])
        if not (len(layer) and len(deeper)):
            break
        if abs(quantile(layer, 0.5) - quantile(deeper, 0.5)) <= _RIM_STEP * spread_of(deeper):
            break
    if rim is None:
        return None
    return [
        sample._replace(values=np.where(mask, np.nan, sample.values))
        for sample, mask in zip(samples, rim, strict=True)
        if not mask.all()
    ]


def has_dim_rim(samples: list[Sample], contrast: float) -> bool:
    """Tell whether the sample fades into what is around it, as one in air does."""
    outermost = []
    inner = []
    for _, _, values in samples:
        gaps = np.isnan(values)
        if gaps.any():
            outermost.append(values[grown(gaps, 1) & ~gaps])
            inner.append(values[~grown(gaps, EDGE_VOXELS)])
    if not (sum(map(len, outermost)) and sum(map(len, inner))):
        return False
    # The shares of the materials may differ by chance, but only a dim rim lacks a whole level.
    darkest, brightest = np.quantile(np.concatenate(inner), [0.05, 0.95])
    rim_darkest, rim_brightest = np.quantile(np.concatenate(outermost), [0.05, 0.95])
    return bool(max(brightest - rim_brightest, rim_darkest - darkest) > _LEAST_DIMMING * contrast)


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
    inner_samples = _without_rim(samples, otsu)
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
    if materials == 2 and otsu.third in (0, 2):
        pair = _meant_pair(otsu, recipe)
        return _without_third_material(FirstCut(samples, smooth, recipe.levels or pair, otsu, True))
    if recipe.levels:
        return FirstCut(samples, smooth, recipe.levels, otsu, True)
    if materials == 3 and otsu.levels:
        return FirstCut(samples, smooth, otsu.levels, otsu, True)

    values = known_values(smooth)
    # An odd step does not keep to the same columns.
    values = values[:: len(values) // _MOST_VALUES * 2 + 1]
    if materials == 3:
        return FirstCut(samples, smooth, _three_levels(values), otsu, False)
    if rare := _levels_of_rare_objects(smooth, values, otsu, scales):
        return FirstCut(samples, smooth, rare, otsu, True)
    return FirstCut(samples, smooth, _levels_around(values, otsu.threshold), otsu, otsu.two_classes)
