"""Tint the objects of the shown slice, as `segment` would find them.

A `Reader` reads parts of a scan as `segment` would see them, and keeps what can be used again.
The `Preview` asks it for the box in the middle of the view, and shows the answer as an overlay.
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

# The values of the tint: orange for the objects, and blue for what segmenting leaves out.
_OBJECT = 1
_LEFT_OUT = 2
# In voxels. To find its padding and its sample, all of an image is read. A larger one is shown
# as it is.
_MOST_CLEARED_VOXELS = 2**28
# In voxels. Of a larger slice, only a square of this side in the middle of the view is tinted.
_MOST_SIDE = 2048
# The same for the automatic threshold, by dimension. Its model needs the slices around too.
_MOST_MODELLED_SIDE = {2: 1024, 3: 640}
# In voxels. The modelled square follows the view in such steps, so a small pan computes nothing.
_MODELLED_STEP = 64
_TINT_STYLE = {
    "colormap": Colormap([(0, 0, 0, 0), (1, 0.55, 0, 1), (0.1, 0.4, 1, 1)], name="segment preview"),
    "contrast_limits": (0, _LEFT_OUT),
    "opacity": 0.45,
    "rgb": False,
}


class Box(NamedTuple):
    """A part of an array, from ``low`` to just before ``high``, with an entry for each axis."""

    low: tuple[int, ...]
    high: tuple[int, ...]

    def meets_frame(self, frame_index: Index) -> bool:
        """Tell whether a part of a frame lies in the box."""
        bounds = zip(frame_index, self.low, self.high, strict=True)
        return all(index is None or low <= index < high for index, low, high in bounds)

    def place_of_frame(self, frame_index: Index) -> tuple[slice | int, ...]:
        """Return the index of a frame's part in an array of the box's shape."""
        return tuple(
            slice(None) if index is None else index - low
            for index, low in zip(frame_index, self.low, strict=True)
        )


class Reader:
    """The frames and cuts of one image with one ``within``. The methods run on the worker."""

    def __init__(self, data: Array, geometry: Geometry, within: Array | str | None) -> None:
        self.geometry = geometry
        self._data = data
        self._within = within
        self._greys: dict[Index, Grey] = {}
        self._cuts: dict[tuple[Index, Recipe], Cut] = {}
        # The box and the smoothing that were last read, and the values of each frame in it.
        self._last_read: tuple[tuple[Box, float], list[Values]] | None = None

    def greys(self, box: Box, recipe: Recipe, handle: Handle) -> list[Grey]:
        """Return the frames that a box meets, with the recipe's smoothing.

        That is usually one. A view along time, or across single slices, cuts through many.
        """
        if not self._greys:
            self._greys = {grey.frame.index: grey for grey in self._all_greys(handle)}
        widths = widths_in_voxels(recipe.smoothing, self.geometry.spacing)
        return [
            replace(grey, widths=widths)
            for frame_index, grey in self._greys.items()
            if box.meets_frame(frame_index)
        ]

    def tint(self, box: Box, recipe: Recipe, handle: Handle) -> tuple[NDArray[Any], Cut]:
        """Return what each voxel of a box becomes, and the cut of its first frame."""
        greys = self.greys(box, recipe, handle)
        cuts = [self._cut(grey, recipe, handle) for grey in greys]
        low, high = np.array(box)[:, self.geometry.spatial]
        # The values are kept, so that the slider of the threshold is followed at once.
        last_read = self._last_read
        if last_read is None or last_read[0] != (box, recipe.smoothing):
            last_read = ((box, recipe.smoothing), [grey.read(low, high) for grey in greys])
            self._last_read = last_read
        _, values_of_frames = last_read

        tint = np.empty(np.subtract(box.high, box.low), dtype=np.uint8)
        for grey, values, cut in zip(greys, values_of_frames, cuts, strict=True):
            if recipe.is_auto and cut.model is not None:
                is_object = cut.classify(grey, low, high, handle.checkpoint) == class_of(recipe)
            else:
                is_object = objects_in(values, cut.threshold, recipe.objects)
            place = box.place_of_frame(grey.frame.index)
            tint[place] = np.where(np.isnan(values), _LEFT_OUT, _OBJECT * is_object)
        return tint, cuts[0]

    def _all_greys(self, handle: Handle) -> list[Grey]:
        """Return every frame, cleared of its padding unless the image is too large for that."""
        geometry = self.geometry
        if prod(geometry.shape) <= _MOST_CLEARED_VOXELS:
            runner = Runner(cancel=handle.cancel)
            return clear_scan(self._data, geometry, Recipe(), self._within, runner).greys
        frames: list[Frame] = [frame for _, frame in geometry.frames(self._data)]
        given_mask = None if isinstance(self._within, str) else self._within
        masks = geometry.masks(given_mask, frames)
        no_smoothing = 0 * geometry.spacing
        return [Grey(frame, no_smoothing, mask) for frame, mask in zip(frames, masks, strict=True)]

    def _cut(self, grey: Grey, recipe: Recipe, handle: Handle) -> Cut:
        """Find the cut of a frame, or recall it.

        Otsu's threshold is found for a typed grey value too, as it tells the range of the slider.
        """
        if recipe.is_auto:
            cut_recipe = Recipe(levels=recipe.levels, blur=recipe.blur, classes=recipe.classes)
        else:
            cut_recipe = Recipe("otsu", smoothing=recipe.smoothing)
        key = (stack_of(grey, self.geometry).frame.index, cut_recipe)
        if key not in self._cuts:
            runner = Runner(cancel=handle.cancel)
            self._cuts[key] = find_cut(grey, self.geometry, cut_recipe, runner, judged=False)
        cut = self._cuts[key]
        return cut if isinstance(recipe.threshold, str) else Cut(recipe.threshold, cut.otsu)


def shown_box(viewer: ViewerModel, layer: Layer, side: int, step: int = 1) -> Box:
    """Return the square of the shown slice around the middle of the view.

    It is at most ``side`` voxels wide. Its centre is rounded to a multiple of ``step``, and it is
    then pushed inside the array.
    """
    dims = viewer.dims
    shape = np.array(finest(layer).shape)
    displayed_axes = list(dims.displayed[-2:])
    world_centre = np.array(dims.point, dtype=float)
    world_centre[displayed_axes] = viewer.scene.camera.center[-2:]
    is_displayed = np.isin(np.arange(dims.ndim), displayed_axes)[-layer.ndim :]
    steps = np.where(is_displayed, step, 1)
    sides = np.where(is_displayed, np.minimum(shape, side), 1)
    centre = steps * np.rint(layer.world_to_data(world_centre) / steps).astype(np.int64)
    low = np.clip(centre - sides // 2, 0, shape - sides)
    return Box(tuple(low.tolist()), tuple((low + sides).tolist()))


class Preview:
    """The tint as an overlay, which is in the viewer only while it is asked for.

    Attributes
    ----------
    lane
        The work on the next tint.
    layer
        The overlay with the tint.
    reader
        The reader of the image on show.
    """

    # The cut of the frame on show.
    cut_found = Signal(object)

    def __init__(self, viewer: ViewerModel, on_error: Callable[[Exception], None]) -> None:
        self._viewer = viewer
        self._overlays = overlays_of(viewer)
        self.lane = Lane(on_error)
        self.layer: Layer | None = None
        self.reader: Reader | None = None
        # All that the reader depends on, and all that the latest tint does.
        self._reader_key: object = None
        self._tint_key: object = None

    def update(
        self,
        source: Layer,
        geometry: Geometry,
        recipe: Recipe,
        sample: Layer | str | None,
        is_drawn: bool,
    ) -> None:
        """Find the cut on the worker, and tint the slice if the preview ``is_drawn``."""
        if not is_drawn:
            box = shown_box(self._viewer, source, side=1)
        elif recipe.is_auto:
            box = shown_box(self._viewer, source, _MOST_MODELLED_SIDE[geometry.d], _MODELLED_STEP)
        else:
            box = shown_box(self._viewer, source, _MOST_SIDE)
        reader = self._reader_for(source, geometry, sample)
        placement = (data_to_world(source).tolist(), source.units)
        tint_key = (self._reader_key, box, recipe, is_drawn, placement)
        if tint_key == self._tint_key:
            return
        self._tint_key = tint_key

        def work(handle: Handle) -> tuple[NDArray[Any], Cut]:
            return reader.tint(box, recipe, handle)

        def show(outcome: tuple[NDArray[Any], Cut]) -> None:
            tint, cut = outcome
            if is_drawn and source in self._viewer.layers:
                self._draw(source, tint, box)
            else:
                self.remove_now()
            self.cut_found.emit(cut)

        # A threshold is quick, but the model would spend seconds on what is no longer on show.
        if recipe.is_auto:
            self.lane.start(work, show)
        else:
            self.lane.follow(work, show)

    def clear(self) -> None:
        """Stop the work, and take the layer away once the present event is over."""
        self.lane.cancel()
        self.reader = None
        self._tint_key = None
        self._overlays.discard_soon(self.layer)
        self.layer = None

    def remove_now(self) -> None:
        """Take the layer away, outside any event of the layer list."""
        layer = self.layer
        # Forgotten first, or the panel would take this for a deletion by the user.
        self.layer = None
        self._overlays.discard(layer)

    def _reader_for(self, source: Layer, geometry: Geometry, sample: Layer | str | None) -> Reader:
        """Return the reader, or a new one if the image, its geometry or its sample has changed."""
        mask_key = (id(sample), state_of(sample).revision) if isinstance(sample, Layer) else sample
        key = (id(source.data), geometry.spatial, geometry.relative_spacing, mask_key)
        if self.reader is None or key != self._reader_key:
            self.lane.cancel()
            self.reader = Reader(finest(source), geometry, chosen_mask(sample, source))
            self._reader_key = key
        return self.reader

    def _draw(self, source: Layer, tint: NDArray[Any], box: Box) -> None:
        # Repeated along the sliders, the tint stays in view until the next slice is ready.
        is_sliced = np.equal(tint.shape, 1)
        tint = np.broadcast_to(tint, np.where(is_sliced, finest(source).shape, tint.shape))
        translate = translate_to(source, np.where(is_sliced, 0, box.low))
        drawing = fixed_drawing(Image, tint, _TINT_STYLE, translate=translate)
        self.layer = self._overlays.show(source, "preview", drawing)
