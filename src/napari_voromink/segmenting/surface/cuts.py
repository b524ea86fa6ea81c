"""Decide where a frame is cut, by a threshold or by a model, and what is doubtful about it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.cancelling import Checkpoint, carry_on
from ...core.types import Bools, Ints
from ...images.geometry import Geometry
from ...tasks.runner import Runner
from ..cleaning import clean
from ..recipe import Recipe
from .edge_error import FAINT, THIN, distance_between, error_of_model
from .finding import Fit, Sample, find_model
from .grey import Grey, Values
from .model import ScanModel
from .scan import stack_of
from .threshold import Otsu, find_otsu

NO_TWO_CLASSES = (
    "The grey values do not fall into two classes, so Otsu's threshold is arbitrary. "
    "Look at the result, and smooth more or set the threshold yourself."
)
_NO_MATERIALS = (
    "The grey values do not fall into {} classes, so the surface is arbitrary. "
    "Look at the result, and give the materials' grey values with `levels`, or set `threshold`."
)
_ONE_VALUE = "There is only one grey value, so nothing is taken for an object."
_TOO_THIN = (
    "The parts are too thin for this blur to tell their thickness from their contrast, so they "
    "may come out too thick. Give the materials' grey values with `levels`, from a thick part or "
    "a reference."
)
_TOO_FAINT = (
    "The parts are so thin for this blur that they barely reach half of their level, so they "
    "break up, and volume and area come out too low. Check `levels` and `blur`."
)
# Beyond these shares of the contrast, the materials may be noise themselves.
_MOST_NOISE, _MOST_MISFIT = 0.28, 0.1
_PLENTIFUL = 0.35


def objects_in(values: Values, threshold: float, objects: str) -> Bools:
    """Bright is above the threshold, and dark all the rest but NaN."""
    # Smoothing leaves a flat region a rounding error off its value.
    cut = threshold + 4 * float(np.spacing(abs(threshold))) * values.ndim
    return values > cut if objects == "bright" else values <= cut


def class_of(recipe: Recipe) -> int:
    """The material that is the objects."""
    return {"dark": 0, "middle": 1, "bright": (recipe.classes or 2) - 1}[recipe.objects]


class Cut(NamedTuple):
    """What was found in a frame, or in a stack of slices.

    ``threshold`` is NaN if it has one value, and for ``"auto"`` midway between the outer levels.
    ``edge_uncertainty`` is in the unit of the spacing.
    """

    threshold: float
    otsu: Otsu | None = None
    model: ScanModel | None = None
    edge_uncertainty: float | None = None
    notes: tuple[str, ...] = ()
    is_thin: bool = False

    def halo(self, recipe: Recipe) -> Ints | int:
        """How far around a box `read` looks, besides any smoothing."""
        return self.model.halo if recipe.is_auto and self.model else 0

    def read(
        self, grey: Grey, low: Ints, high: Ints, recipe: Recipe, checkpoint: Checkpoint = carry_on
    ) -> NDArray[Any]:
        """The objects in a box before any cleaning; of three classes, each voxel's or `UNKNOWN`."""
        if not (recipe.is_auto and self.model):
            return objects_in(grey.read(low, high), self.threshold, recipe.objects)
        classes = self.model.read(grey, low, high, checkpoint)
        return classes if recipe.classes == 3 else classes == class_of(recipe)


def _of_more_materials(otsu: Otsu, threshold: float) -> tuple[str, ...]:
    if not otsu.levels:
        return ()
    *others, last = (f"{level:g}" for level in otsu.levels)
    return (
        f"The image shows more than two materials, near the grey values {', '.join(others)} and "
        f"{last}. The threshold of {threshold:g} parts the two main ones. "
        "Pass `classes=3` to separate three, or set `threshold`.",
    )


def _is_arbitrary(fit: Fit, otsu: Otsu) -> bool:
    """Thin or rare parts leave no valley in the histogram either, but stand out of the noise."""
    model, residual = fit.model, fit.model.residual
    if model.is_sharp or (otsu.two_classes and len(model.levels) == 2):
        return False
    noisy = (
        model.noise > _MOST_NOISE * np.diff(model.levels).min() or residual.misfit > _MOST_MISFIT
    )
    return bool(
        noisy or (residual.peak > THIN and residual.rarest > _PLENTIFUL and not otsu.two_classes)
    )


def _by_model(fit: Fit, otsu: Otsu, recipe: Recipe, step: float) -> Cut:
    model, peak, known = fit.model, fit.model.residual.peak, recipe.levels is not None
    threshold = float(f"{(model.levels[0] + model.levels[-1]) / 2:.12g}")
    notes = () if known or recipe.classes else _of_more_materials(otsu, threshold)
    if not known and _is_arbitrary(fit, otsu):
        notes += (_NO_MATERIALS.format("three" if recipe.classes == 3 else "two"),)
        peak = 1.0
    elif peak < (FAINT if known else THIN):
        notes += (_TOO_FAINT if known else _TOO_THIN,)
    return Cut(threshold, otsu, model, step * error_of_model(fit, known), notes, peak < THIN)


def _error_of_threshold(
    fit: Fit, stack: Grey, threshold: float, recipe: Recipe, runner: Runner
) -> float:
    """The model's own, and how far the threshold's surface lies from the model's."""

    def both(sample: Sample) -> tuple[Bools, Bools]:
        low, high, values = sample
        mask = objects_in(stack.read(low, high).reshape(values.shape), threshold, recipe.objects)
        other = fit.model.classify(values) == class_of(recipe)
        clean(mask, recipe)
        if not fit.model.is_sharp:
            clean(other, Recipe().in_dimension(values.ndim, thin=True))
        return mask, other

    masks, others = map(list, zip(*runner.map(both, fit.samples), strict=True))
    own = error_of_model(fit, recipe.levels is not None)
    return float(np.hypot(own, distance_between(masks, others, fit)))


def find_cut(
    grey: Grey,
    geometry: Geometry,
    recipe: Recipe,
    runner: Runner,
    *,
    judged: bool = True,
) -> Cut:
    """The cut of a frame. Unless it is ``judged``, a threshold gets no model and no uncertainty."""
    stack, given = stack_of(grey, geometry), recipe.threshold
    if not (judged or isinstance(given, str)):
        return Cut(given)
    otsu, step = find_otsu(stack, runner), float(geometry.spacing.min())
    fit = None
    if judged or recipe.is_auto:
        fit = find_model(stack, geometry, recipe, otsu, runner)
    if recipe.is_auto:
        return _by_model(fit, otsu, recipe, step) if fit else Cut(np.nan, otsu, notes=(_ONE_VALUE,))
    cut = Cut(otsu.threshold if isinstance(given, str) else given, otsu)
    if given == "otsu":
        doubt = () if otsu.two_classes else (NO_TWO_CLASSES,)
        cut = cut._replace(notes=doubt + _of_more_materials(otsu, otsu.threshold))
    if fit is None:
        return cut
    error = _error_of_threshold(fit, stack, cut.threshold, recipe.in_dimension(geometry.d), runner)
    return cut._replace(model=fit.model, edge_uncertainty=step * error)
