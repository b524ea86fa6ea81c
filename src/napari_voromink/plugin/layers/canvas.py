"""Relate a layer to the canvas: which part of it is on show, and what lies under the pointer.

A `VisiblePart` is a snapshot of the sliders in a layer's indices. A `Drawing` turns one into the
data of an overlay. The functions at the end find the label that was clicked, and move the view to
a label.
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

# A slice with more pixels than this is read at a coarser step.
_MOST_PIXELS = 2**24
# How many sections a `VisiblePart` keeps.
_MOST_SECTIONS = 4
# In pixels of the screen. A press that is released this far away, or further, is a drag.
_DRAG_DISTANCE = 3


class VisiblePart:
    """The part of a layer that the canvas shows at one moment.

    Attributes
    ----------
    layer
        The layer.
    axes
        The layer's axes that are displayed.
    index
        The voxel at which the sliders stand, which may lie outside the layer.
    key
        A value that is equal for two snapshots of the same slice.
    """

    def __init__(self, viewer: ViewerModel, layer: Layer) -> None:
        dims = viewer.dims
        # A layer's axes are the last ones of the viewer.
        first_axis = dims.ndim - layer.ndim
        self.layer = layer
        self.axes = tuple(axis - first_axis for axis in dims.displayed if axis >= first_axis)
        self.index: Ints = np.rint(layer.world_to_data(dims.point)).astype(np.int64)
        self.key = (self.axes, np.delete(self.index, self.axes).tolist())
        self._sections: dict[tuple[tuple[int, int], tuple[int, ...]], Section] = {}

    def plane_in(self, geometry: Geometry) -> tuple[int, int] | None:
        """Return the displayed axes, if there are two and both are in space."""
        if len(self.axes) == 2 and set(self.axes) <= set(geometry.spatial):
            return self.axes[0], self.axes[1]
        return None

    def in_frame(self, centres: Floats, geometry: Geometry) -> Bools:
        """Tell which positions (n, axis) in the array belong to the frame on show."""
        frame_axes = list(geometry.frame_axes.values())
        return np.asarray((centres[:, frame_axes] == self.index[frame_axes]).all(axis=1))

    def section(self, plane: tuple[int, int], through: Ints | None = None) -> Section:
        """Read the layer's values in a plane through a voxel, by default that of the sliders."""
        index = self.index if through is None else through
        key = (plane, tuple(np.delete(index, plane).tolist()))
        if key not in self._sections:
            if len(self._sections) >= _MOST_SECTIONS:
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
    """Wait in a mouse callback for the release, and return whether it was a click and no drag.

    A click with another tool than "pan and zoom" does not count.
    """
    start = np.array(event.pos)
    yield
    while event.type == "mouse_move":
        yield
    return bool(layer.mode == "pan_zoom" and np.abs(event.pos - start).max() < _DRAG_DISTANCE)


def label_at(layer: Labels, event: Any) -> int:
    """Return the id under the pointer, or 0."""
    value = layer.get_value(
        event.position,
        view_direction=event.view_direction,
        dims_displayed=event.dims_displayed,
        world=True,
    )
    if isinstance(value, tuple):
        # A multiscale layer gives its level too.
        _, value = value
    return int(value or 0)


def voxel_at(layer: Layer, event: Any) -> tuple[int, ...] | None:
    """Return the index under the pointer, if a slice is on show and the pointer is on the layer."""
    index = np.rint(layer.world_to_data(event.position)).astype(np.int64)
    is_inside = ((index >= 0) & (index < finest(layer).shape)).all()
    if is_inside and len(event.dims_displayed) == 2:
        return tuple(index.tolist())
    return None


def pick_on_click(layer: Labels, event: Any) -> Iterator[None]:
    """Select the label that is clicked, as the picker tool does. This is a mouse callback."""
    was_click = yield from clicked(layer, event)
    if not was_click:
        return
    label = label_at(layer, event)
    if not label:
        return
    if label == layer.selected_label:
        # Label 1 is selected from the start, and napari would not tell of this choice.
        layer.events.selected_label()
    else:
        layer.selected_label = label


def look_at(viewer: ViewerModel, layer: Layer, index: Floats) -> None:
    """Move the sliders to the voxel nearest to an index, and the view too if it is not in sight."""
    dims = viewer.dims
    in_world = np.array(dims.point, dtype=float)
    in_world[-layer.ndim :] = layer.data_to_world(np.rint(index))
    dims.set_point(dims.not_displayed, in_world[list(dims.not_displayed)])
    on_displayed_axes = in_world[list(dims.displayed)]
    if not _is_in_sight(viewer, on_displayed_axes):
        viewer.scene.camera.center = tuple(on_displayed_axes)


def _is_in_sight(viewer: ViewerModel, point: Floats) -> bool:
    """Tell whether a 2D view includes a point of the world. A point in 3D never counts as seen."""
    if len(point) != 2:
        return False
    camera = viewer.scene.camera
    pixels_from_centre = camera.zoom * np.abs(point - camera.center[1:])
    return bool((2 * pixels_from_centre < viewer.canvas.size).all())
