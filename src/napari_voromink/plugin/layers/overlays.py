"""Show the plugin's layers beside the user's: each in its source's place, and true to the slice.

An overlay belongs to a source layer and has a role, such as "axes" or "preview". Whoever wants
one hands a `Drawing` to `Overlays.show`, which makes the layer or renews it. From then on it
follows the sliders and the zoom, and goes when its source does.

The overlays in `ROLES` show a result, and lie just above their source. Those of any other role
are shown for a while by one part of the dock, and lie on top of all layers.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.components import LayerList, ViewerModel
from napari.layers import Layer, Surface
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..model.state import Overlay, state_of
from .canvas import Drawing, VisiblePart
from .colouring import fade
from .features import reset_duplicate
from .jobs import placed_like
from .notes import Notes

# The overlays of a result, from the bottom of the layer list to its top.
ROLES = (
    "map", "outlines", "parallel set", "ellipsoids", "contacts", "axes",
    "voxel centres", "alone", "selected",
)  # fmt: skip
# In 3D, the source would hide these.
_ROLES_INSIDE = ("ellipsoids", "contacts", "axes", "voxel centres")


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before napari flushes its commands.

    After removing a layer, napari 0.9 flushes them into whatever context happens to be
    current. With Mesa, the next repaint then finds its buffers missing and ends the process.
    """
    # None of this has a public name, so another release of napari goes unguarded.
    with suppress(AttributeError):
        canvas = viewer.window._qt_viewer.canvas._scene_canvas
        context = canvas.context
        make_current = canvas.native.makeCurrent

        def finish() -> None:
            make_current()
            type(context).finish(context)

        context.finish = finish


def _set_changed(layer: Layer, settings: dict[str, Any]) -> None:
    """Set only the properties that differ, since napari redraws after each assignment."""
    for name, value in settings.items():
        present = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.array_equal(present, value):
            setattr(layer, name, value)


def _renew(layer: Layer, data: Any, settings: dict[str, Any]) -> None:
    if isinstance(layer, Surface) and len(layer.vertices) != len(data[0]):
        layer.vertex_colors = None
    layer.data = data
    _set_changed(layer, settings)


def _insert_unselected(layers: LayerList, index: int, layer: Layer) -> None:
    """Insert a layer and keep the selection, so that picking goes on in the active layer."""
    selection = set(layers.selection)
    active = layers.selection.active
    # The list's own blocker keeps Qt from hearing of a changed row before it hears of the new one.
    with layers.events.blocker(), layers.selection.events.blocker_all():
        layers.insert(index, layer)
        layers.selection.active = active
        layers.selection.update(selection)


def _is_on_show(layer: Layer, drawing: Drawing) -> bool:
    """Tell whether an overlay shows another drawing with the same key."""
    overlay = state_of(layer).overlay
    if overlay is None or overlay.drawing is drawing or not drawing.key:
        return False
    return overlay.drawing.key == drawing.key


class Overlays:
    """The overlays of one viewer. They outlive the dock, and so does this; see `overlays_of`."""

    # The user has deleted an overlay of this source's result. The source's state tells which.
    deleted = Signal(object)
    # A layer with overlays has left the list, which must not change in the midst of that event.
    orphaned = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = ref(viewer)
        self._last_visible: VisiblePart | None = None
        self._is_drawing = False
        # napari deletes a selection in a batch, and fails if the list changes meanwhile.
        self.is_deleting = False
        for name in ("point", "order", "ndisplay"):
            viewer.dims.events[name].connect(self._follow_the_sliders, position="last")
        viewer.scene.camera.events.zoom.connect(self._follow_the_zoom)
        viewer.layers.events.inserted.connect(reset_duplicate)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.layers.events.begin_batch.connect(self._on_batch)
        viewer.layers.events.end_batch.connect(self._on_batch)
        guard_removals(viewer)

    @property
    def viewer(self) -> ViewerModel:
        """The viewer, which is held weakly so that a closed one can go."""
        viewer = self._viewer()
        assert viewer is not None
        return viewer

    def find(self, source: Layer, role: str) -> Layer | None:
        """Return an overlay of a source, if it is still in the viewer."""
        return self._by_role(source).get(role)

    def visible(self, source: Layer) -> VisiblePart:
        """Return what is on show of a layer. Its planes are read once for all overlays."""
        present = VisiblePart(self.viewer, source)
        last = self._last_visible
        if last is not None and last.layer is source and last.key == present.key:
            return last
        self._last_visible = present
        return present

    def show(self, source: Layer, role: str, drawing: Drawing) -> Layer:
        """Make or renew an overlay, and return its layer. The selection stays as it is."""
        layer = self.find(source, role)
        if layer is not None and _is_on_show(layer, drawing):
            return layer
        was_drawing = self._is_drawing
        self._is_drawing = True
        try:
            return self._draw(source, role, drawing, layer)
        finally:
            self._is_drawing = was_drawing

    def redraw(self, source: Layer) -> None:
        """Draw the overlays of a result again, after their source was painted or moved."""
        self._last_visible = None
        for _, overlay in self._all():
            if overlay.source() is source and overlay.role in ROLES:
                self.show(source, overlay.role, overlay.drawing)

    def remove(self, source: Layer, roles: Iterable[str]) -> None:
        """Remove the overlays of a source that have these roles."""
        by_role = self._by_role(source)
        layers = [by_role[role] for role in roles if role in by_role]
        if not layers:
            return
        # napari collects the garbage once for a batch, and else for each layer.
        with self.viewer.layers.batched_update():
            for layer in layers:
                self.discard(layer)
        self._fade(source)

    def discard(self, layer: Layer | None) -> None:
        """Remove an overlay if it is still there. No event of the layer list may be under way."""
        viewer = self._viewer()
        if layer is not None and viewer is not None and layer in viewer.layers:
            state_of(layer).overlay = None
            viewer.layers.remove(layer)

    def discard_soon(self, layer: Layer | None) -> None:
        """Forget an overlay at once, and remove it when the present event is over.

        napari may be in the midst of removing layers by their index, and would hit another.
        """
        if layer is not None:
            state_of(layer).overlay = None
            QTimer.singleShot(0, partial(self.discard, layer))

    def remove_orphans(self) -> None:
        """Remove the overlays whose source is no longer in the viewer."""
        viewer = self._viewer()
        if viewer is None:
            return
        for layer, overlay in self._all():
            source = overlay.source()
            if source is None:
                self.discard(layer)
            elif source not in viewer.layers:
                self.remove(source, self._by_role(source))

    def _all(self) -> list[tuple[Layer, Overlay]]:
        overlays = ((layer, state_of(layer).overlay) for layer in self.viewer.layers)
        return [(layer, overlay) for layer, overlay in overlays if overlay is not None]

    def _by_role(self, source: Layer) -> dict[str, Layer]:
        return {overlay.role: layer for layer, overlay in self._all() if overlay.source() is source}

    def _draw(self, source: Layer, role: str, drawing: Drawing, layer: Layer | None) -> Layer:
        """Put a drawing into the overlay's layer, or into a new one."""
        visible = self.visible(source)
        data, settings = drawing.draw(visible)
        settings = placed_like(source) | settings | self._line_width(source, drawing)
        overlay = Overlay(ref(source), role, drawing, visible.key)
        if layer is not None:
            state_of(layer).overlay = overlay
            _renew(layer, data, settings)
            return layer
        layer = drawing.layer_type(
            data,
            name=f"{source.name} {role}",
            metadata=Notes(overlay=role, of=str(source.unique_id)).as_metadata(),
            axis_labels=source.axis_labels,
            **drawing.style | settings,
        )
        state_of(layer).overlay = overlay
        _insert_unselected(self.viewer.layers, self._index_for(source, role), layer)
        layer.events.visible.connect(self._on_visible)
        self._fade(source)
        return layer

    def _index_for(self, source: Layer, role: str) -> int:
        """Find the place of a new overlay in the layer list."""
        layers = self.viewer.layers
        if role not in ROLES:
            return len(layers)
        by_role = self._by_role(source)
        below = [by_role[lower] for lower in ROLES[: ROLES.index(role)] if lower in by_role]
        return int(max(layers.index(layer) for layer in (source, *below))) + 1

    def _line_width(self, source: Layer, drawing: Drawing) -> dict[str, float]:
        """Return the setting that gives a drawing's lines their width at the present zoom."""
        if drawing.line_width is None:
            return {}
        pixel_in_voxels = 1 / (self.viewer.scene.camera.zoom * source.extent.step[-2:].min())
        # In steps of √2, since napari makes the whole mesh again for each width.
        rounded = 2 ** (np.rint(2 * np.log2(pixel_in_voxels)) / 2)
        return {"edge_width": drawing.line_width(rounded)}

    def _fade(self, source: Layer) -> None:
        """Make a source and its map see-through while they would hide an overlay in 3D."""
        by_role = self._by_role(source)
        shows_inside = any(by_role[role].visible for role in _ROLES_INSIDE if role in by_role)
        faded = shows_inside and self.viewer.dims.ndisplay == 3 and source.ndim >= 3
        fade(source, faded)
        if "map" in by_role:
            fade(by_role["map"], faded)

    def _follow_the_zoom(self, _: object = None) -> None:
        for layer, overlay in self._all():
            source = overlay.source()
            if source is not None:
                _set_changed(layer, self._line_width(source, overlay.drawing))

    def _follow_the_sliders(self, _: object = None) -> None:
        # New data change the extent of the world, which moves the sliders' ranges.
        if self._is_drawing:
            return
        for layer, overlay in self._all():
            source = overlay.source()
            if source is None or source.ndim != layer.ndim or source not in self.viewer.layers:
                continue
            self._fade(source)
            if not overlay.drawing.fixed and overlay.visible_key != self.visible(source).key:
                self.show(source, overlay.role, overlay.drawing)

    def _on_visible(self, event: Any) -> None:
        overlay = state_of(event.source).overlay
        source = None if overlay is None else overlay.source()
        if source is not None:
            self._fade(source)

    def _on_batch(self, event: Any) -> None:
        self.is_deleting = event.type == "begin_batch"

    def _on_removed(self, event: Any) -> None:
        self._last_visible = None
        state = state_of(event.value)
        overlay = state.overlay
        state.overlay = None
        source = None if overlay is None else overlay.source()
        if overlay is not None and source is not None and overlay.role in ROLES:
            state_of(source).note_deleted_overlay(overlay.role)
            self._fade(source)
            self.deleted.emit(source)
        elif self._by_role(event.value):
            self.orphaned.emit(self)


_OVERLAYS: WeakKeyDictionary[ViewerModel, Overlays] = WeakKeyDictionary()


def overlays_of(viewer: ViewerModel) -> Overlays:
    """Return the overlays of a viewer, which are made on first use."""
    if viewer not in _OVERLAYS:
        _OVERLAYS[viewer] = Overlays(viewer)
    return _OVERLAYS[viewer]
