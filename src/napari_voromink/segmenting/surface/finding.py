"""Find how a scan's surface is best drawn: fit its model, check that, and else fall back.

The model starts from the first cut, and must pass three checks against the scan. It must explain
each material's grey values, it must not multiply the first cut's surface, and it must not move
that surface by more than the blur can account for. If it fails, the surface is drawn by a local
threshold, or that of three materials by their nearest levels.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from ...core.types import Floats
from ...images.geometry import Geometry
from ...tasks.runner import Runner
from ..cleaning import clean, count_faces
from ..recipe import SMOOTHING, Recipe
from .deblurring import Gaussian
from .edge_error import (
    THIN,
    distance_between,
    error_of_level,
    error_of_local_threshold,
    error_of_model,
)
from .first_cut import FirstCut, find_first_cut, has_dim_rim, shows_only_a_rim
from .fitting import Specimen, fit_model, near_the_surface, reach_of_edges
from .grey import Grey, known_values, quantile, spread_of
from .local_threshold import LocalThreshold, find_local_threshold
from .model import UNKNOWN, Classes, Residual, ScanModel
from .plateaus import HIDDEN_ERROR, Plateaus, Saturation
from .samples import Sample, draw_samples, sharp_values
from .shading import Shading
from .threshold import Otsu, find_otsu

# The fit starts from a blur of one voxel, and from noise of at least this share of the contrast.
_FIRST_NOISE = 0.15
# Parts that reach less than this share of their level may be thinner and brighter. A second fit
# starts with this share more contrast and so many times the blur, and wins with less noise.
_AMBIGUOUS_PEAK = 0.975
_MORE_CONTRAST = 0.8
_MORE_BLUR = 1.3
_LESS_NOISE = 0.99
# Saturation moves no edge that is blurred by less than so many voxels.
_LEAST_BLUR = 0.3
# The model may miss a material by this share of the contrast, a little less than its local levels
# can follow. That holds for the second share of it near its surface, smoothed by so many voxels.
_MOST_UNEXPLAINED = 0.25
_EXPLAINED_SHARE = 0.9
_TEXTURE_WIDTH = 1.5
# A fit can explain texture away as thin parts. So where plateaus scatter by the first share of
# the contrast, it may miss by only the second. Generated thin parts are missed by 0.02.
_SUSPECT_TEXTURE = 0.18
_MOST_UNEXPLAINED_IF_TEXTURED = 0.06
# It can also do so by a wide blur. From so many voxels on, it may miss by only this share.
_SUSPECT_BLUR = 2.5
_MOST_UNEXPLAINED_IF_BLURRED = 0.1
# Undoing the blur finds thin parts that a threshold misses. So many times the threshold's surface
# is more than that explains: the model has torn the texture into holes.
_MOST_GROWTH = 2.0
# Without the model, three materials are smoothed by so many voxels, and each of their levels may
# be off by this share of the contrast.
_PLAIN_SMOOTHING = 1.2
_PLAIN_LEVEL_ERROR = 0.25
# Classes that do not stand out are noise themselves beyond these shares of the contrast. So are
# thick parts of which each class fills the third share, since those would leave a valley.
_MOST_NOISE = 0.28
_MOST_MISFIT = 0.1
_PLENTIFUL = 0.35
# A sample is of one material if less than this share of it is like its surroundings.
_MOST_STRAYS = 0.1


class Failure(Enum):
    """Why the model of a scan is not used."""

    NO_CLASSES = auto()
    ONE_MATERIAL = auto()
    TEXTURE = auto()
    RAN_AWAY = auto()


@dataclass(frozen=True, eq=False)
class Fit:
    """What draws a scan's surface, once any ``shading`` is evened out, and how well.

    ``classes`` are those that it finds in the ``samples``. ``error`` is how far its surface may
    be off, in voxels of the finest axis. A level beyond ``saturated_at`` was guessed.
    """

    model: ScanModel | LocalThreshold
    samples: list[Sample]
    classes: list[Classes]
    error: float
    otsu: Otsu
    shading: Shading | None = None
    failure: Failure | None = None
    saturated_at: float | None = None


def _rounded(levels: tuple[float, ...], value: float) -> float:
    """Round a grey value to the digits that mean something beside these levels."""
    return round(value, 4 - int(np.floor(np.log10(np.diff(levels).min()))))


def _rounded_model(model: ScanModel) -> ScanModel:
    """Round a model, so that the recorded settings tell all there is."""
    return replace(
        model,
        levels=tuple(_rounded(model.levels, level) for level in model.levels),
        blur=model.blur.round(3),
        noise=_rounded(model.levels, model.noise),
        white_noise=round(model.white_noise, 3),
        residual=Residual(*(round(figure, 4) for figure in model.residual)),
    )


def _thinner_guess(model: ScanModel, specimens: list[Specimen], recipe: Recipe) -> ScanModel:
    """Guess that the rarer of two materials has more contrast, and is blurred more."""
    dark, bright = model.levels
    more = _MORE_CONTRAST * model.contrast
    mean = known_values([specimen.values for specimen in specimens]).mean()
    levels = (dark, bright + more) if mean < (dark + bright) / 2 else (dark - more, bright)
    return replace(
        model, levels=levels, blur=model.blur * (_MORE_BLUR if recipe.blur is None else 1)
    )


def _fitted_model(
    cut: FirstCut, scales: Floats, saturation: Saturation | None, recipe: Recipe, runner: Runner
) -> ScanModel:
    """Fit the model from the first cut. What the recipe gives is held, as is a saturated level."""
    boxes = [sample.values for sample in cut.samples]
    specimens = list(map(Specimen, boxes, cut.classes))
    levels = list(cut.levels)
    is_held = np.full(len(levels), recipe.levels is not None)
    if saturation is not None and recipe.levels is None:
        levels[saturation.material] = saturation.level
        is_held[saturation.material] = True
    contrast = levels[-1] - levels[0]
    removed = known_values(list(map(np.subtract, boxes, cut.smooth)))
    # Too little noise would let the first drawing follow the noise, and the fit never recover.
    noise = max(_FIRST_NOISE, 2 * spread_of(removed) / contrast)
    blur = scales if recipe.blur is None else recipe.blur_along(scales)
    guess = ScanModel(tuple(levels), blur, scales, noise * contrast, noise)
    if saturation is not None:
        guess = replace(guess, limits=saturation.limits)

    hold_blur = recipe.blur is not None
    fit = partial(fit_model, specimens, runner=runner, hold_levels=is_held, hold_blur=hold_blur)
    model = fit(guess)
    if len(levels) == 2 and not is_held.any() and model.residual.peak < _AMBIGUOUS_PEAK:
        thinner = fit(_thinner_guess(model, specimens, recipe))
        if thinner.noise < _LESS_NOISE * model.noise:
            model = thinner
    model = _rounded_model(model)
    return replace(model, levels=recipe.levels or model.levels)


def _unexplained(model: ScanModel, cut: FirstCut, classes: list[Classes]) -> float:
    """Find by what share of the first cut's contrast the model misses its worst material."""
    blur = Gaussian(model.widths)
    around = Gaussian(_TEXTURE_WIDTH * model.scales)
    misses: list[list[Floats]] = [[] for _ in model.levels]
    for sample, box, first in zip(cut.samples, classes, cut.classes, strict=True):
        known = box != UNKNOWN
        drawn = np.where(known, np.take(model.levels, box, mode="clip"), np.nan)
        ideal = blur(model.scan_of(drawn))
        miss = np.abs(around(known * (model.scan_of(sample.values) - ideal)))
        near = near_the_surface(box, reach_of_edges(model))
        for material, found in enumerate(misses):
            found.append(miss[near & (first == material)])
    by_material = [np.concatenate(found) for found in misses]
    worst = max(
        (quantile(found, _EXPLAINED_SHARE) for found in by_material if len(found)), default=0
    )
    # A Gaussian filter leaves this share of white noise. Nine tenths lie within 1.64 deviations.
    gain = np.prod(np.maximum(2 * np.sqrt(np.pi) * _TEXTURE_WIDTH * model.scales, 1)) ** -0.5
    by_noise = 1.64 * gain * model.white_noise * np.diff(model.shares).min()
    beyond_noise = float(np.sqrt(max(worst**2 - by_noise**2, 0)))
    return beyond_noise * model.contrast / float(np.diff(cut.levels).min())


def _moved(model: ScanModel, cut: FirstCut, classes: list[Classes]) -> float:
    """Find how far the model's surfaces lie from the first cut's, in widths of their blur."""
    first_classes = cut.classes
    distances = []
    for material in (0, len(model.levels) - 1):
        first = [box == material for box in first_classes]
        final = [box == material for box in classes]
        distances.append(distance_between(first, final, cut.samples, model.scales))
    return max(distances) / float(np.hypot(model.width, SMOOTHING))


def _growth_of_surface(cut: FirstCut, classes: list[Classes]) -> float:
    """Find how many times the first cut's surface the model has, in its worst outer material."""
    growths = []
    for material in (0, len(cut.levels) - 1):
        masks = [box == material for box in classes]
        before = sum(count_faces(box == material) for box in cut.classes)
        if sum(map(count_faces, masks)) > _MOST_GROWTH * before:
            # Specks do not count, since they are removed. Finding them takes time.
            for mask in masks:
                clean(mask, Recipe().in_dimension(mask.ndim))
        after = sum(map(count_faces, masks))
        growths.append(after / max(before, 1))
    return max(growths)


def _failure(
    model: ScanModel, cut: FirstCut, classes: list[Classes], texture: float
) -> Failure | None:
    """Check a fitted model against the scan."""
    residual = model.residual
    is_noise = (
        model.noise > _MOST_NOISE * np.diff(model.levels).min()
        or residual.misfit > _MOST_MISFIT
        or (len(model.levels) == 2 and residual.peak > THIN and residual.rarest > _PLENTIFUL)
    )
    if is_noise and not cut.is_clear:
        return Failure.NO_CLASSES
    most_unexplained = _MOST_UNEXPLAINED
    if texture > _SUSPECT_TEXTURE:
        most_unexplained = _MOST_UNEXPLAINED_IF_TEXTURED
    elif model.width > _SUSPECT_BLUR:
        most_unexplained = _MOST_UNEXPLAINED_IF_BLURRED
    if _unexplained(model, cut, classes) > most_unexplained:
        return Failure.TEXTURE
    if _growth_of_surface(cut, classes) > _MOST_GROWTH:
        return Failure.TEXTURE
    # Of three materials, the first cut also has a film of the middle one between the others.
    if _moved(model, cut, classes) > len(model.levels) - 1:
        return Failure.RAN_AWAY
    return None


def _classified(model: ScanModel | LocalThreshold, cut: FirstCut, runner: Runner) -> list[Classes]:
    return list(runner.map(model.classify, [sample.values for sample in cut.samples]))


def _fallen_back(cut: FirstCut, scales: Floats, failure: Failure, runner: Runner) -> Fit:
    """Draw the surface of two materials by a local threshold."""
    boxes = [sample.values for sample in cut.samples]
    threshold = find_local_threshold(boxes, cut.smooth, float(np.mean(cut.levels)), scales)
    rounded = partial(_rounded, threshold.levels)
    threshold = replace(
        threshold, levels=tuple(map(rounded, threshold.levels)), noise=rounded(threshold.noise)
    )
    classes = _classified(threshold, cut, runner)
    is_arbitrary = failure is Failure.NO_CLASSES
    error = error_of_local_threshold(threshold, cut.samples, classes, is_arbitrary=is_arbitrary)
    return Fit(threshold, cut.samples, classes, error, cut.otsu, cut.shading, failure)


def _fit_of_a_sharp_image(
    samples: list[Sample], values: list[float], scales: Floats, recipe: Recipe, otsu: Otsu
) -> Fit | None:
    materials = recipe.classes or 2
    if recipe.levels is None and len(values) < materials:
        if len(values) == 1:
            return None
        raise ValueError("The image has only two grey values, so `classes=3` cannot be.")
    model = ScanModel(recipe.levels or tuple(sorted(values[:materials])), 0 * scales, scales, 0, 0)
    return Fit(model, samples, [model.classify(sample.values) for sample in samples], 0.0, otsu)


def _fit_of_the_surroundings(
    stack: Grey, inside: list[Sample], geometry: Geometry, recipe: Recipe, runner: Runner
) -> Fit | None:
    """For a sample of one material, take what lies around it for the other, if that stands out."""
    if stack.within is None:
        return None
    frame = replace(stack, within=None)
    fit = find_fit(frame, geometry, recipe, find_otsu(frame, runner), runner)
    if fit is None or fit.failure is Failure.NO_CLASSES:
        return None
    model = replace(fit.model, has_dim_rim=True)
    classes = [model.classify(sample.values) for sample in inside]
    counts = sum(np.bincount(box.ravel(), minlength=2)[:2] for box in classes)
    if np.min(counts) > _MOST_STRAYS * np.sum(counts):
        return None
    return replace(fit, model=model, samples=inside, classes=classes, failure=Failure.ONE_MATERIAL)


def _checked_fit(whole_cut: FirstCut, scales: Floats, recipe: Recipe, runner: Runner) -> Fit:
    """Fit the model, check it, and fall back if it fails. Levels that are given are trusted."""
    cut = whole_cut.narrowed()
    plateaus = Plateaus(cut)
    saturation = plateaus.saturation()
    model = _fitted_model(cut, scales, saturation, recipe, runner)
    classes = _classified(model, cut, runner)
    levels_known = recipe.levels is not None
    failure = None if levels_known else _failure(model, cut, classes, plateaus.texture())
    if failure and len(cut.levels) == 2:
        return _fallen_back(whole_cut, scales, failure, runner)
    if failure:
        levels = tuple(_rounded(cut.levels, level) for level in cut.levels)
        model = replace(model, levels=levels, blur=_PLAIN_SMOOTHING * scales, undoes_blur=False)
        error = error_of_level(model, _PLAIN_LEVEL_ERROR)
        return Fit(
            model, cut.samples, _classified(model, cut, runner), error, cut.otsu, None, failure
        )

    # A far brighter or darker material spills over its own surface, by about the blur.
    errors = [error_of_model(model, levels_known=levels_known), cut.foreign_surface * model.width]
    saturated_at = None
    is_blurred = model.blur.max() >= _LEAST_BLUR
    if saturation and saturation.is_guessed and is_blurred and not levels_known:
        saturated_at = saturation.limit
        errors.append(error_of_level(model, HIDDEN_ERROR))
    error = float(np.linalg.norm(errors))
    return Fit(model, cut.samples, classes, error, cut.otsu, cut.shading, None, saturated_at)


def find_fit(
    stack: Grey, geometry: Geometry, recipe: Recipe, otsu: Otsu, runner: Runner
) -> Fit | None:
    """Find what draws the surface of a frame or a stack of slices. None if it has one value."""
    axes = [axis for axis, at in enumerate(stack.frame.index) if at is None]
    is_spatial = np.isin(axes, geometry.spatial)
    samples = draw_samples(stack, is_spatial, runner.checkpoint)
    if not samples:
        return None
    scales = np.round(geometry.spacing.min() / geometry.spacing, 9)
    if values := sharp_values(samples):
        return _fit_of_a_sharp_image(samples, values, scales, recipe, otsu)

    cut = find_first_cut(samples, stack.frame.shape, is_spatial, scales, otsu, recipe, runner)
    fit = _checked_fit(cut, scales, recipe, runner)
    if len(cut.levels) > 2:
        return fit
    if recipe.levels is None and (fit.failure is Failure.NO_CLASSES or shows_only_a_rim(cut)):
        around = _fit_of_the_surroundings(stack, fit.samples, geometry, recipe, runner)
        if around is not None:
            return around
    is_dim = has_dim_rim(samples, fit.model.levels[1] - fit.model.levels[0])
    return replace(fit, model=replace(fit.model, has_dim_rim=is_dim))
