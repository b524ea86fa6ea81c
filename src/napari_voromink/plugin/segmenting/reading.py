"""Read parts of a scan as `segment` would see them, and keep what can be used again."""

from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...images.frames import Array, Frame
from ...images.geometry import Geometry
from ...images.segmenting import Recipe
from ...images.segmenting.cuts import Cut, class_of, find_cut, objects_in
from ...images.segmenting.grey import Grey, Values, widths_in_voxels
from ...images.segmenting.scan import Index, clear_scan, stack_of
from ...tasks.runner import Runner
from ..running.worker import Handle

OBJECT, LEFT_OUT = 1, 2
# To find its padding and its sample, all of an image is read. A larger one is shown as it is.
_MOST_CLEARED_VOXELS = 2**28


class Box(NamedTuple):
    """A part of the array, with an entry for each of its axes."""

    low: tuple[int, ...]
    high: tuple[int, ...]


class Reader:
    """For one image and one ``within``. Its methods run on the worker."""

    def __init__(self, data: Array, geometry: Geometry, within: Array | str | None) -> None:
        self.geometry, self._data, self._within = geometry, data, within
        self._greys: dict[Index, Grey] = {}
        self._cuts: dict[tuple[Index, Recipe], Cut] = {}
        self._last: tuple[tuple[Box, float], list[Values]] | None = None

    def _clear(self, handle: Handle) -> list[Grey]:
        geometry, within = self.geometry, self._within
        if prod(geometry.shape) <= _MOST_CLEARED_VOXELS:
            return clear_scan(
                self._data, geometry, Recipe(), within, Runner(cancel=handle.cancel)
            ).greys
        frames: list[Frame] = [frame for _, frame in geometry.frames(self._data)]
        masks = geometry.masks(None if isinstance(within, str) else within, frames)
        return [
            Grey(own, 0 * geometry.spacing, mask) for own, mask in zip(frames, masks, strict=True)
        ]

    def greys(self, box: Box, recipe: Recipe, handle: Handle) -> list[Grey]:
        """Usually one frame. A view along time, or across single slices, cuts through many."""
        if not self._greys:
            self._greys = {grey.frame.index: grey for grey in self._clear(handle)}
        widths = widths_in_voxels(recipe.smoothing, self.geometry.spacing)
        return [
            replace(grey, widths=widths)
            for index, grey in self._greys.items()
            if all(at is None or a <= at < b for at, a, b in zip(index, *box, strict=True))
        ]

    def _cut(self, grey: Grey, recipe: Recipe, handle: Handle) -> Cut:
        """For a grey value Otsu's, which tells the range of the slider."""
        asked = Recipe("otsu", smoothing=recipe.smoothing)
        if recipe.is_auto:
            asked = Recipe(levels=recipe.levels, blur=recipe.blur, classes=recipe.classes)
        key = stack_of(grey, self.geometry).frame.index, asked
        if key not in self._cuts:
            self._cuts[key] = find_cut(
                grey, self.geometry, asked, Runner(cancel=handle.cancel), judged=False
            )
        cut = self._cuts[key]
        return cut if isinstance(recipe.threshold, str) else Cut(recipe.threshold, cut.otsu)

    def tint(self, box: Box, recipe: Recipe, handle: Handle) -> tuple[NDArray[Any], Cut]:
        """What each voxel of the box becomes, and the cut of its first frame."""
        greys, (low, high) = (
            self.greys(box, recipe, handle),
            np.array(box)[:, self.geometry.spatial],
        )
        cuts = [self._cut(grey, recipe, handle) for grey in greys]
        # So that the slider of the threshold is followed at once.
        if (last := self._last) is None or last[0] != (box, recipe.smoothing):
            last = self._last = (box, recipe.smoothing), [grey.read(low, high) for grey in greys]
        tint = np.empty(np.subtract(box.high, box.low), dtype=np.uint8)
        for grey, values, cut in zip(greys, last[1], cuts, strict=True):
            if recipe.is_auto and cut.model is not None:
                found = cut.model.read(grey, low, high, handle.checkpoint) == class_of(recipe)
            else:
                found = objects_in(values, cut.threshold, recipe.objects)
            place = tuple(
                slice(None) if at is None else at - first
                for at, first in zip(grey.frame.index, box.low, strict=True)
            )
            tint[place] = np.where(np.isnan(values), LEFT_OUT, OBJECT * found)
        return tint, cuts[0]
