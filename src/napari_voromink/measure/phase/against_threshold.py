"""How the main values of a scan depend on its threshold.

A box in the middle of a frame is cut at several thresholds between its two levels, and each mask
is measured as a phase. The recipe's own result is measured too, with its error bar.
"""

from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.blocks import middle_box
from ...core.types import Floats
from ...images.geometry import Geometry
from ...segmenting import Recipe
from ...segmenting.cleaning import clean
from ...segmenting.surface.cuts import class_of, find_cut, objects_in
from ...segmenting.surface.grey import Grey
from ...tables.notes import DOUBT
from ...tasks.runner import Runner
from .measure_phase import measure_phase

# The side of the box in voxels, by dimension. It is measured in about a second.
_SIDE = {2: 512, 3: 64}
# The thresholds, as shares of the way from the darker of the two materials to the brighter.
_SHARES = np.linspace(0.2, 0.8, 7)


class ThresholdCurves(NamedTuple):
    """The objects of a box of these ``sides``, as one phase.

    ``table`` has a row for each of the ``thresholds``. ``chosen`` is the row of the recipe itself,
    with its edge uncertainty. The model of a scan has no ``threshold``.
    """

    thresholds: Floats
    table: pd.DataFrame
    threshold: float | None
    chosen: pd.DataFrame
    sides: tuple[int, ...]


def against_threshold(
    grey: Grey, geometry: Geometry, recipe: Recipe, cancel: Event | None = None
) -> ThresholdCurves:
    """Cut the middle of a frame at several thresholds, and as the recipe says."""
    if recipe.objects == "middle":
        raise ValueError("The middle material has two thresholds. Choose another with `objects`.")
    runner = Runner(cancel=cancel)
    cut = find_cut(grey, geometry, recipe, runner)
    low, high = middle_box(grey.frame.shape, _SIDE[geometry.d])
    values = grey.read(low, high)
    if cut.model is None or np.isnan(values).all():
        raise ValueError("The middle of the image shows no two materials.")
    levels = cut.model.levels
    dark, bright = levels[:2] if recipe.objects == "dark" else levels[-2:]
    thresholds = dark + (bright - dark) * _SHARES
    chosen_threshold = None if recipe.is_auto else cut.threshold
    if chosen_threshold is not None:
        thresholds = np.union1d(thresholds, chosen_threshold)
    masks = np.array([objects_in(values, level, recipe.objects) for level in thresholds])
    chosen = cut.read(grey, low, high, recipe, runner.checkpoint)
    chosen = chosen == class_of(recipe) if recipe.classes == 3 else chosen
    for mask in masks:
        clean(mask, recipe.in_dimension(geometry.d))
    clean(chosen, recipe.in_dimension(geometry.d, thin=cut.is_thin and recipe.is_auto))
    keywords: dict[str, Any] = {
        "spacing": None if geometry.unit == "voxel" else geometry.spacing,
        "unit": None if geometry.unit in ("voxel", "unit") else geometry.unit,
        "within": ~np.isnan(values) if np.isnan(values).any() else None,
        "value": 1,
        "cancel": cancel,
    }
    letters = "ZYX"[-geometry.d :]
    table = measure_phase(masks, axes=f"T{letters}", **keywords)
    row = measure_phase(chosen, axes=letters, edge_uncertainty=cut.edge_uncertainty, **keywords)
    if cut.doubts:
        row.attrs[DOUBT] = "; ".join(doubt.note for doubt in cut.doubts)
    return ThresholdCurves(thresholds, table, chosen_threshold, row, values.shape)
