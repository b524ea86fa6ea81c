"""Which part of a layer the canvas shows.

Find a label in the canvas, and move the canvas to a label.
"""

from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer

from ...core.types import Array, Bools, Floats, Ints
from ...images.geometry import Geometry
from ...plots.sections import Section, read_section
from .jobs import finest

_MOST_PIXELS = 2**24


class VisiblePart:
    """The layer's displayed ``axes``, and the voxel ``index`` at which the sliders stand."""

    def __init__(self, viewer: ViewerModel, layer: Layer) -> None:
        dims, self.layer = viewer.dims, layer
        extra = dims.ndim - layer.ndim
        self.axes = tuple(axis - extra for axis in dims.displayed if axis >= extra)
        self.index: Ints = np.rint(layer.world_to_data(dims.point)).astype(np.int64)
        self.key = self.axes, np.delete(self.index, self.axes).tolist()
        self._sections: dict[tuple[tuple[int, int], tuple[int, ...]], Section] = {}

    def plane_in(self, geometry: Geometry) -> tuple[int, int] | None:
        """The displayed axes, if they are two in space."""
        if len(self.axes) == 2 and set(self.axes) <= set(geometry.spatial):
            return self.axes[0], self.axes[1]
        return None

    def in_frame(self, centres: Floats, geometry: Geometry) -> Bools:
        """Which of these positions in the array belong to the frame on show."""
        frame_axes = list(geometry.frame_axes.values())
        return np.asarray((centres[:, frame_axes] == self.index[frame_axes]).all(axis=1))

    def section(self, plane: tuple[int, int], through: Ints | None = None) -> Section:
        """The layer's values in a plane; by default in the one at the sliders."""
        index = self.index if through is None else through
        key = plane, tuple(np.delete(index, plane).tolist())
        if key not in self._sections:
            if len(self._sections) > 3:
                self._sections.clear()
            data = self.layer.data
            levels: list[Array] = list(data) if self.layer.multiscale else [data]
            self._sections[key] = read_section(levels, plane, index, _MOST_PIXELS)
        return self._sections[key]


class Drawing(NamedTuple):
    """What an overlay shows.

    Attributes
    ----------
    layer_type
        The class of its layer.
    draw
        Gives the layer's data for the part on show, and the properties that go with them.
    style
        Properties that only start the layer off, and are then the user's.
    fixed
        Whether it is the same for every slice.
    line_width
        Gives the width of its lines from the size of the screen's pixels, both in voxels.
    key
        A drawing with the key of the one on show is not drawn again.
    """

    layer_type: type[Layer]
    draw: Callable[[VisiblePart], tuple[Any, dict[str, Any]]]
    style: dict[str, Any]
    fixed: bool = False
    line_width: Callable[[float], float] | None = None
    key: bytes | None = None


def fixed_drawing(
    layer_type: type[Layer], data: Any, style: dict[str, Any], **properties: Any
) -> Drawing:
    """Make a drawing of data that are ready, and do not depend on the slice."""
    return Drawing(layer_type, lambda _: (data, properties), style, fixed=True)


def clicked(layer: Layer, event: Any) -> Generator[None, None, bool]:
    """In a mouse callback, wait for the release. Returns whether it was a click and no drag."""
    start = np.array(event.pos)
    yield
    while event.type == "mouse_move":
        yield
    return bool(layer.mode == "pan_zoom" and np.abs(event.pos - start).max() < 3)


def label_at(layer: Labels, event: Any) -> int:
    """The id under the pointer, or 0."""
    value = layer.get_value(
        event.position,
        view_direction=event.view_direction,
        dims_displayed=event.dims_displayed,
        world=True,
    )
    return int((value[1] if isinstance(value, tuple) else value) or 0)


def voxel_at(layer: Layer, event: Any) -> tuple[int, ...] | None:
    """The index under the pointer, if a slice is on show and the pointer is on the layer."""
    index = np.rint(layer.world_to_data(event.position)).astype(np.int64)
    inside = ((index >= 0) & (index < finest(layer).shape)).all()
    return tuple(index.tolist()) if inside and len(event.dims_displayed) == 2 else None


def pick_on_click(layer: Labels, event: Any) -> Iterator[None]:
    """A click that does not pan selects the label, as the picker tool does."""
    if (yield from clicked(layer, event)) and (value := label_at(layer, event)):
        if value == layer.selected_label:
            # Label 1 is selected from the start, and napari would not tell of this choice.
            layer.events.selected_label()
        else:
            layer.selected_label = value


def look_at(viewer: ViewerModel, layer: Layer, index: Floats) -> None:
    """Move the sliders to the voxel nearest to an index, and the view too if it is not in sight."""
    dims = viewer.dims
    world = np.array(dims.point, dtype=float)
    world[-layer.ndim :] = layer.data_to_world(np.rint(index))
    dims.set_point(dims.not_displayed, world[list(dims.not_displayed)])
    camera, place = viewer.scene.camera, world[list(dims.displayed)]
    in_sight = len(place) == 2 and bool(
        (2 * camera.zoom * np.abs(place - camera.center[1:]) < viewer.canvas.size).all()
    )
    if not in_sight:
        camera.center = tuple(place)
