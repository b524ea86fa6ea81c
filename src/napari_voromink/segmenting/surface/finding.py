"""Find the model of a scan: choose boxes that show its surfaces, make a first guess, and fit."""

from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...images.geometry import Geometry
from ...tasks.runner import Runner
from ..cleaning import grown
from ..recipe import SMOOTHING, Recipe
from .deblurring import Gaussian
from .fitting import fit_model
from .grey import Grey, Values, known_values, quantile
from .materials import find_materials
from .model import Residual, ScanModel, filled
from .threshold import Otsu

_BOX_SIDE = {2: 192, 3: 48}
_FITTED_VOXELS = {2: 200_000, 3: 350_000}
_MOST_CANDIDATES, _MOST_BOXES = 64, 32
# A box of a sharp image has at most so many values; far fewer if hardly any voxel is flat.
_MOST_SHARP_VALUES, _MOST_IF_NOISY, _LEAST_FLAT = 256, 16, 0.01
# Objects too rare for Otsu's threshold still lie this many deviations out in the histogram's tail.
_TAIL = 6.0
# Parts that reach less of their level may be thinner and brighter. Those win if they fit better.
_AMBIGUOUS, _MORE_CONTRAST, _BETTER = 0.975, 0.8, 0.99
_FIRST_NOISE, _LEAST_THIRD = 0.15, 0.005


class Sample(NamedTuple):
    """A box, and its values without smoothing. Of a stack of 2D frames, it lies in one."""

    low: Ints
    high: Ints
    values: Values


class Fit(NamedTuple):
    """A model, and the boxes that it was fitted to."""

    model: ScanModel
    samples: list[Sample]


def _cuts(shape: Ints, side: Ints | int) -> list[Ints]:
    counts = (-(-shape // side)).tolist()
    return [np.arange(count + 1) * n // count for n, count in zip(shape, counts, strict=True)]


def even_boxes(shape: Ints, side: Ints | int) -> list[tuple[Ints, Ints]]:
    """Boxes of nearly one size, at most ``side`` long, that cover a frame."""
    spans = product(*(pairwise(own) for own in _cuts(shape, side)))
    return [(np.min(own, axis=1), np.max(own, axis=1)) for own in spans]


def _candidates(stack: Grey, spatial: Bools, checkpoint: Checkpoint) -> list[Sample]:
    """Everything, or boxes drawn at random. Those of a single value do not count."""
    shape, d = stack.frame.shape, int(spatial.sum())
    side = shape.max() if shape[spatial].prod() <= _FITTED_VOXELS[d] else _BOX_SIDE[d]
    cuts = _cuts(shape, np.where(spatial, side, 1))
    counts, raw = [len(own) - 1 for own in cuts], replace(stack, widths=0 * stack.widths)
    found: list[Sample] = []
    flat: dict[float, Sample] = {}
    for place in np.random.default_rng(0).permutation(np.prod(counts)):
        checkpoint()
        cell = np.unravel_index(place, counts)
        low, high = np.transpose([own[i : i + 2] for own, i in zip(cuts, cell, strict=True)])
        values = raw.read(low, high).reshape((high - low)[spatial])
        least, most = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        if least < most:
            found.append(Sample(low, high, values))
        elif least == most and len(flat) < _MOST_BOXES:
            flat[least] = Sample(low, high, values)
        if len(found) == _MOST_CANDIDATES:
            break
    return found or list(flat.values())


def _flat_values(box: Values) -> Values:
    """Those that all their neighbours share."""
    flat = np.ones(box.shape, dtype=bool)
    for axis in range(box.ndim):
        same, own = np.diff(np.moveaxis(box, axis, 0), axis=0) == 0, np.moveaxis(flat, axis, 0)
        own[1:] &= same
        own[:-1] &= same
    return box[flat]


def _sharp_values(samples: list[Sample]) -> tuple[Values, NDArray[np.intp]] | None:
    """The values and their counts, if none of them comes from noise or from a blurred edge."""
    boxes = [sample.values for sample in samples]
    first = known_values(boxes[:1])
    kinds, noisy = (
        len(np.unique(first[:10_000])),
        len(_flat_values(boxes[0])) < _LEAST_FLAT * len(first),
    )
    if kinds > (_MOST_IF_NOISY if noisy else _MOST_SHARP_VALUES):
        return None
    values, counts = np.unique(known_values(boxes), return_counts=True)
    if len(values) <= 3:
        return values, counts
    inner = np.concatenate([_flat_values(box) for box in boxes])
    return (values, counts) if np.isin(values, inner).all() else None


def _two_levels(values: Values, threshold: float) -> tuple[float, ...]:
    middle = quantile(values, 0.5)
    spread = 1.48 * quantile(np.abs(values - middle), 0.5)
    if abs(threshold - middle) < 2 * spread:
        tails = (values[side * (values - middle) > _TAIL * spread] for side in (-1, 1))
        if len(tail := max(tails, key=len)) >= 10:
            # Most of the tail is the objects' blurred edge.
            level = np.quantile(tail, 0.85 if tail[0] > middle else 0.15)
            return tuple(sorted([middle, float(level)]))
    dark, bright = values[values <= threshold], values[values > threshold]
    if not (len(dark) and len(bright)):
        return float(values.min()), float(values.max())
    return quantile(dark, 0.3), quantile(bright, 0.7)


def _three_levels(boxes: list[Values], values: Values, otsu: Otsu) -> tuple[float, ...]:
    from skimage.filters import threshold_multiotsu

    if len(otsu.levels) == 3:
        return otsu.levels
    levels, shares = find_materials(boxes)
    if len(levels) >= 3:
        return tuple(np.sort(levels[np.argsort(shares)[-3:]]).tolist())
    if len(levels) == 2:
        # A thin material has no plateau, but shows in values far beyond the others.
        tails = values[values < levels @ [1.4, -0.4]], values[values > levels @ [-0.4, 1.4]]
        if len(tail := max(tails, key=len)) > _LEAST_THIRD * len(values):
            return tuple(sorted([*levels.tolist(), float(np.median(tail))]))
    values = values.clip(*np.quantile(values, [1e-4, 1 - 1e-4]))
    classes = np.searchsorted(threshold_multiotsu(values, nbins=128), values)
    return tuple(float(np.median(values[classes == own])) for own in range(3))


def _only_of(levels: tuple[float, ...], sample: Sample, smooth: Values) -> Sample:
    """Without what lies far beyond two levels, and its blurred edge."""
    kept = ~grown(np.abs(smooth - np.mean(levels)) > np.ptp(levels), 2)
    return (
        sample._replace(values=np.where(kept, sample.values, np.nan))
        if kept.mean() > 0.05
        else sample
    )


def _areas(levels: Floats, box: Values) -> list[int]:
    """The number of each material's faces."""
    classes = sum((box > cut).view(np.int8) for cut in (levels[1:] + levels[:-1]) / 2)
    masks = ((classes == level) & (box == box) for level in range(len(levels)))
    axes = range(box.ndim)
    return [sum(int(np.count_nonzero(np.diff(own, axis=a))) for a in axes) for own in masks]


def _with_surfaces(
    samples: list[Sample], smooth: list[Values], levels: Floats, runner: Runner
) -> list[Sample]:
    """A few boxes that stand for the surface of every material, from the plain to the busy."""
    count = min(round(_FITTED_VOXELS[smooth[0].ndim] / smooth[0].size), _MOST_BOXES)
    if len(samples) <= max(count, 1):
        return samples
    areas = np.array(list(runner.map(partial(_areas, levels), smooth)))
    weights = (areas / np.maximum(areas.sum(axis=0), 1)).sum(axis=1) + 1e-12
    order = np.argsort(weights, kind="stable")
    marks = (np.arange(count) + 0.5) / count * weights.sum()
    return [samples[i] for i in np.unique(order[np.searchsorted(weights[order].cumsum(), marks)])]


def _thinner(model: ScanModel, boxes: list[Values], recipe: Recipe) -> ScanModel:
    """A second guess, in which the rarer material has more contrast and is blurred more."""
    dark, bright = model.levels
    more = _MORE_CONTRAST * (bright - dark)
    mostly_dark = np.nanmean(np.concatenate(boxes, axis=None)) < (dark + bright) / 2
    return replace(
        model,
        levels=(dark, bright + more) if mostly_dark else (dark - more, bright),
        blur=model.blur * (1.3 if recipe.blur is None else 1),
    )


def _rounded(model: ScanModel) -> ScanModel:
    """To the digits that mean something, so that the settings tell all there is."""
    digits = 3 - int(np.floor(np.log10(np.diff(model.levels).min())))
    return replace(
        model,
        levels=tuple(round(level, digits) for level in model.levels),
        blur=model.blur.round(3),
        noise=round(model.noise, digits),
        white_noise=round(model.white_noise, 3),
        residual=Residual(*(round(own, 4) for own in model.residual)),
    )


def find_model(
    stack: Grey, geometry: Geometry, recipe: Recipe, otsu: Otsu, runner: Runner
) -> Fit | None:
    """The model of a frame or a stack of slices, or None if it has a single grey value."""
    axes = [axis for axis, at in enumerate(stack.frame.index) if at is None]
    samples = _candidates(stack, np.isin(axes, geometry.spatial), runner.checkpoint)
    spacing, count = geometry.spacing, recipe.classes or 2
    if not samples:
        return None
    scales, levels = np.round(spacing.min() / spacing, 9), recipe.levels
    if sharp := _sharp_values(samples):
        values, counts = sharp
        if levels is None and len(values) < count:
            if len(values) == 1:
                return None
            raise ValueError("The image has only two grey values, so `classes=3` cannot be.")
        levels = levels or tuple(np.sort(values[np.argsort(counts)[-count:]]).tolist())
        return Fit(ScanModel(levels, 0 * scales, scales, 0, 0), samples)
    low, high = (otsu.low, otsu.high) if otsu.low < otsu.high else (otsu.low, otsu.low + 1)
    around = Gaussian(SMOOTHING * scales)

    def smoothed(own: Sample) -> Values:
        # Adding 0 times the values brings back their gaps and their precision.
        return low + (high - low) * (around(filled(own.values, (low, high))) + 0 * own.values)

    smooth = list(runner.map(smoothed, samples))
    cut = otsu.threshold if isinstance(recipe.threshold, str) else recipe.threshold
    if count == 2 and (two := [own for own in pairwise(otsu.levels) if own[0] < cut < own[1]]):
        # Of several materials, the threshold tells which two are meant.
        levels = levels or two[0]
        samples = [_only_of(levels, *own) for own in zip(samples, smooth, strict=True)]
    if levels is None:
        values = known_values(smooth)
        values = values[:: len(values) // 500_000 * 2 + 1]
        levels = (
            _three_levels(smooth, values, otsu)
            if count == 3
            else _two_levels(values, otsu.threshold)
        )
    samples = _with_surfaces(samples, smooth, np.array(levels), runner)
    blur = scales if recipe.blur is None else recipe.blur_along(scales)
    boxes = [sample.values for sample in samples]
    fixed = recipe.levels is not None, recipe.blur is not None
    guess = ScanModel(levels, blur, scales, _FIRST_NOISE * (levels[-1] - levels[0]), _FIRST_NOISE)
    model = fit_model(boxes, guess, fixed, runner)
    if count == 2 and not fixed[0] and model.residual.peak < _AMBIGUOUS:
        other = fit_model(boxes, _thinner(model, boxes, recipe), fixed, runner)
        model = other if other.noise < _BETTER * model.noise else model
    model = _rounded(model)
    return Fit(replace(model, levels=recipe.levels or model.levels), samples)
