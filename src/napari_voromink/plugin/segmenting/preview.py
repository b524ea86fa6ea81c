"""Tint the objects of the shown slice, as `segment` would find them.

Read parts of a scan as `segment` would see them, and keep what can be used again.
"""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils import Colormap
from numpy.typing import NDArray
from psygnal import Signal

from ...core.types import Array
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...segmenting import Recipe
from ...segmenting.surface.cuts import Cut, class_of, find_cut, objects_in
from ...segmenting.surface.grey import Grey, Values, widths_in_voxels
from ...segmenting.surface.scan import Index, clear_scan, stack_of
from ...tasks.runner import Runner
from ..layers.canvas import fixed_drawing
from ..layers.jobs import data_to_world, finest, translate_to
from ..layers.overlays import overlays_of
from ..layers.sample import chosen_mask
from ..model.state import state_of
from ..worker import Handle, Lane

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
                found = cut.classify(grey, low, high, handle.checkpoint) == class_of(recipe)
            else:
                found = objects_in(values, cut.threshold, recipe.objects)
            place = tuple(
                slice(None) if at is None else at - first
                for at, first in zip(grey.frame.index, box.low, strict=True)
            )
            tint[place] = np.where(np.isnan(values), LEFT_OUT, OBJECT * found)
        return tint, cuts[0]


# Of a larger slice, only this much around the middle of the view is tinted. The model needs the
# slices around it too, and so gets less, in steps.
_MOST_SIDE = 2048
_MOST_MODELLED, _MODELLED_STEP = {2: 1024, 3: 640}, 64
_TINT = {
    "colormap": Colormap([(0, 0, 0, 0), (1, 0.55, 0, 1), (0.1, 0.4, 1, 1)], name="segment preview"),
    "contrast_limits": (0, LEFT_OUT),
    "opacity": 0.45,
    "rgb": False,
}


def shown_box(viewer: ViewerModel, layer: Layer, side: int, step: int = 1) -> Box:
    """The middle of the view."""
    dims, shape = viewer.dims, np.array(finest(layer).shape)
    world, displayed = np.array(dims.point, dtype=float), list(dims.displayed[-2:])
    world[displayed] = viewer.scene.camera.center[-2:]
    across = np.isin(np.arange(dims.ndim), displayed)[-layer.ndim :]
    steps, sides = np.where(across, step, 1), np.where(across, np.minimum(shape, side), 1)
    middle = steps * np.rint(layer.world_to_data(world) / steps).astype(np.int64)
    low = np.clip(middle - sides // 2, 0, shape - sides)
    return Box(tuple(low.tolist()), tuple((low + sides).tolist()))


class Preview:
    """At most one overlay layer, which is there only while it is asked for."""

    # The cut of the frame on show.
    found = Signal(object)

    def __init__(self, viewer: ViewerModel, on_error: Callable[[Exception], None]) -> None:
        self._viewer, self.lane = viewer, Lane(on_error)
        self._overlays = overlays_of(viewer)
        # The overlay with the tint.
        self.layer: Layer | None = None
        self.reader: Reader | None = None
        self._read_for: Any = None
        self._asked: Any = None

    def update(
        self,
        source: Layer,
        geometry: Geometry,
        recipe: Recipe,
        sample: Layer | str | None,
        drawn: bool,
    ) -> None:
        """Find the cut on the worker, and tint the slice if it is to be ``drawn``."""
        sides = (_MOST_MODELLED[geometry.d], _MODELLED_STEP) if recipe.is_auto else (_MOST_SIDE, 1)
        box = shown_box(self._viewer, source, *(sides if drawn else (1, 1)))
        mask = (id(sample), state_of(sample).revision) if isinstance(sample, Layer) else sample
        key = id(source.data), geometry.spatial, geometry.relative_spacing, mask
        if self.reader is None or key != self._read_for:
            self.lane.cancel()
            self.reader = Reader(finest(source), geometry, chosen_mask(sample, source))
            self._read_for = key
        asked = key, box, recipe, drawn, data_to_world(source).tolist(), source.units
        if asked == self._asked:
            return
        reader, self._asked = self.reader, asked

        def deliver(made: tuple[NDArray[Any], Cut]) -> None:
            if drawn and source in self._viewer.layers:
                self._draw(source, made[0], box)
            else:
                self.remove_now()
            self.found.emit(made[1])

        # A threshold is quick, but the model would spend seconds on what is no longer on show.
        run = self.lane.start if recipe.is_auto else self.lane.follow
        run(lambda handle: reader.tint(box, recipe, handle), deliver)

    def clear(self) -> None:
        """Stop, and take the layer away once the present event is over."""
        self.lane.cancel()
        self.reader = self._asked = None
        self._overlays.discard_soon(self.layer)
        self.layer = None

    def remove_now(self) -> None:
        """Take the layer away, outside any event of the layer list."""
        layer = self.layer
        # Forgotten first, or the panel would take this for a deletion by the user.
        self.layer = None
        self._overlays.discard(layer)

    def _draw(self, source: Layer, tint: NDArray[Any], box: Box) -> None:
        # Repeated along the sliders, the tint stays in view until the next slice is ready.
        sliced = np.equal(tint.shape, 1)
        tint = np.broadcast_to(tint, np.where(sliced, finest(source).shape, tint.shape))
        translate = translate_to(source, np.where(sliced, 0, box.low))
        drawing = fixed_drawing(Image, tint, _TINT, translate=translate)
        self.layer = self._overlays.show(source, "preview", drawing)
