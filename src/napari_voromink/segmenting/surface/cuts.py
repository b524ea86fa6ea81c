"""Decide where a frame is cut, by a threshold or by a fit, and what is doubtful about that."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.blocks import block_at
from ...core.cancelling import Checkpoint, carry_on
from ...core.types import Bools, Ints
from ...images.geometry import Geometry
from ...tasks.runner import Runner
from .. import doubts
from ..cleaning import clean
from ..doubts import Doubt
from ..recipe import Recipe
from .edge_error import BEYOND_THE_MEAN, FAINT, THIN, distance_between
from .finding import Failure, Fit, find_fit
from .grey import Grey, Values
from .local_threshold import LocalThreshold
from .model import Classes, ScanModel
from .scan import stack_of
from .shading import Shading
from .threshold import Otsu, find_otsu


def objects_in(values: Values, threshold: float, objects: str) -> Bools:
    """Find the bright objects, above the threshold, or the dark ones: all the rest but NaN."""
    # Smoothing leaves a flat region a rounding error off its value.
    cut = threshold + 4 * float(np.spacing(abs(threshold))) * values.ndim
    return values > cut if objects == "bright" else values <= cut


def class_of(recipe: Recipe) -> int:
    """Give the number of the material that the objects are made of."""
    return {"dark": 0, "middle": 1, "bright": (recipe.classes or 2) - 1}[recipe.objects]


class Cut(NamedTuple):
    """What was found in a frame, or in a stack of slices.

    ``threshold`` is NaN if it has one value, and for ``"auto"`` midway between the outer levels.
    ``edge_uncertainty`` is in the unit of the spacing.
    """

    threshold: float
    otsu: Otsu | None = None
    model: ScanModel | LocalThreshold | None = None
    edge_uncertainty: float | None = None
    doubts: tuple[Doubt, ...] = ()
    is_thin: bool = False
    shading: Shading | None = None

    @property
    def notes(self) -> list[str]:
        """The warnings of its doubts."""
        return [doubt.warning for doubt in self.doubts]

    def halo(self, recipe: Recipe) -> Ints | int:
        """Tell how far around a box `read` looks, besides any smoothing."""
        return self.model.halo if recipe.is_auto and self.model else 0

    def classify(
        self, grey: Grey, low: Ints, high: Ints, checkpoint: Checkpoint = carry_on
    ) -> Classes:
        """Find the material of each voxel of a box by the model. A single slice will do."""
        assert self.model is not None
        margin = 0 if self.model.is_sharp else self.model.halo
        block = block_at(low, high, grey.frame.shape, margin)
        values = grey.unsmoothed.read(block.outer_low, block.outer_high)
        if self.shading is not None:
            values = self.shading.evened(values, block.outer_low)
        return self.model.classify(values, checkpoint)[block.inner_slices]

    def read(
        self, grey: Grey, low: Ints, high: Ints, recipe: Recipe, checkpoint: Checkpoint = carry_on
    ) -> NDArray[Any]:
        """Find the objects in a box before any cleaning, or of three classes each voxel's."""
        if not (recipe.is_auto and self.model):
            return objects_in(grey.read(low, high), self.threshold, recipe.objects)
        classes = self.classify(grey, low, high, checkpoint)
        return classes if recipe.classes == 3 else classes == class_of(recipe)


def _doubts_of_fit(fit: Fit, recipe: Recipe) -> list[Doubt]:
    if fit.failure is not None:
        three = recipe.classes == 3
        by_failure = {
            Failure.NO_CLASSES: doubts.no_classes(recipe.classes or 2),
            Failure.ONE_MATERIAL: doubts.ONE_MATERIAL,
            Failure.TEXTURE: doubts.NO_THREE_LEVELS if three else doubts.TEXTURE,
            Failure.RAN_AWAY: doubts.NO_THREE_LEVELS if three else doubts.RAN_AWAY,
        }
        return [by_failure[fit.failure]]
    assert isinstance(fit.model, ScanModel)
    if recipe.levels is not None:
        return [doubts.TOO_FAINT] if fit.model.residual.peak < FAINT else []
    if fit.saturated_at is not None:
        return [doubts.saturated(fit.saturated_at)]
    return [doubts.TOO_THIN] if fit.model.residual.peak < THIN else []


def _cut_by_fit(fit: Fit, recipe: Recipe, step: float) -> Cut:
    model = fit.model
    threshold = float(f"{(model.levels[0] + model.levels[-1]) / 2:.12g}")
    found = _doubts_of_fit(fit, recipe)
    if fit.otsu.levels and not (recipe.levels or recipe.classes):
        found.insert(0, doubts.third_material(fit.otsu.levels, threshold))
    is_thin = isinstance(model, ScanModel) and not fit.failure and model.residual.peak < THIN
    return Cut(threshold, fit.otsu, model, step * fit.error, tuple(found), is_thin, fit.shading)


def _error_of_threshold(fit: Fit, stack: Grey, threshold: float, recipe: Recipe) -> float:
    """Join the fit's error with the distance from the threshold's surface to the fit's."""
    masks = []
    fitted_masks = []
    for (low, high, values), classes in zip(fit.samples, fit.classes, strict=True):
        mask = objects_in(stack.read(low, high).reshape(values.shape), threshold, recipe.objects)
        clean(mask, recipe)
        masks.append(mask)
        fitted_mask = classes == class_of(recipe)
        if not fit.model.is_sharp:
            clean(fitted_mask, Recipe().in_dimension(values.ndim, thin=True))
        fitted_masks.append(fitted_mask)
    distance = distance_between(masks, fitted_masks, fit.samples, fit.model.scales)
    return float(np.hypot(fit.error, BEYOND_THE_MEAN * distance))


def _cut_by_otsu(otsu: Otsu) -> Cut:
    found = [] if otsu.two_classes else [doubts.OTSU_IS_ARBITRARY]
    if otsu.levels:
        found.append(doubts.third_material(otsu.levels, otsu.threshold))
    return Cut(otsu.threshold, otsu, doubts=tuple(found))


def find_cut(
    grey: Grey,
    geometry: Geometry,
    recipe: Recipe,
    runner: Runner,
    *,
    judged: bool = True,
) -> Cut:
    """Find the cut of a frame. Unless it is ``judged``, a threshold gets no uncertainty."""
    given = recipe.threshold
    if not (judged or isinstance(given, str)):
        return Cut(given)
    stack = stack_of(grey, geometry)
    step = float(geometry.spacing.min())
    otsu = find_otsu(stack, runner)
    fit = find_fit(stack, geometry, recipe, otsu, runner) if judged or recipe.is_auto else None
    if recipe.is_auto:
        if fit is None:
            return Cut(np.nan, otsu, doubts=(doubts.ONE_VALUE,))
        return _cut_by_fit(fit, recipe, step)
    cut = _cut_by_otsu(otsu) if isinstance(given, str) else Cut(given, otsu)
    if fit is None:
        return cut
    if fit.shading is not None:
        cut = cut._replace(doubts=(doubts.UNEVEN_LIGHT,))
    error = _error_of_threshold(fit, stack, cut.threshold, recipe.in_dimension(geometry.d))
    return cut._replace(model=fit.model, edge_uncertainty=step * error)
