"""Keep the layers that show results: each in its source's place, and true to the slice on show.

Let layers be removed without a crash.

A layer that the dock shows for a while, beside the user's own.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.components import LayerList, ViewerModel
from napari.layers import Layer, Surface
from psygnal import Signal
from qtpy.QtCore import QTimer

from .canvas import VisiblePart
from .colouring import fade
from .features import reset_duplicate
from .jobs import METADATA_KEY, placed_like


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before napari flushes its commands.

    After removing a layer, napari 0.9 flushes them into whatever context happens to be
    current. With Mesa, the next repaint then finds its buffers missing and ends the process.
    """
    # None of this has a public name, so another release of napari goes unguarded.
    with suppress(AttributeError):
        canvas = viewer.window._qt_viewer.canvas._scene_canvas
        context, make_current = canvas.context, canvas.native.makeCurrent

        def finish() -> None:
            make_current()
            type(context).finish(context)

        context.finish = finish


# From the bottom of the layer list to its top.
ROLES = (
    "map", "outlines", "parallel set", "ellipsoids", "contacts", "axes", "voxel centres",
    "selected",
)  # fmt: skip
# In 3D, the source would hide these.
_INSIDE = ("ellipsoids", "contacts", "axes", "voxel centres")


class Drawing(NamedTuple):
    """``draw`` gives a layer's data, and the settings that go with them.

    ``style`` only starts the layer off, and is then the user's. A drawing that is ``fixed``
    is the same for every slice. ``line_width`` follows the zoom: it is given the size of the
    screen's pixels in voxels. A drawing with the ``key`` of the one on show is not drawn again.
    """

    layer_type: type[Layer]
    draw: Callable[[VisiblePart], tuple[Any, dict[str, Any]]]
    style: dict[str, Any]
    fixed: bool = False
    line_width: Callable[[float], float] | None = None
    key: bytes | None = None


class _Drawn(NamedTuple):
    source: "ref[Layer]"
    role: str
    drawing: Drawing
    visible_key: object


def set_changed(layer: Layer, settings: dict[str, Any]) -> None:
    """Set only what differs, since napari redraws after each assignment."""
    for name, value in settings.items():
        own = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not np.array_equal(own, value):
            setattr(layer, name, value)


def _renew(layer: Layer, data: Any, settings: dict[str, Any]) -> None:
    if isinstance(layer, Surface) and len(layer.vertices) != len(data[0]):
        layer.vertex_colors = None
    layer.data = data
    set_changed(layer, settings)


def _insert_unselected(layers: LayerList, index: int, layer: Layer) -> None:
    """Picking grains goes on in the layer that was active."""
    selection, active = set(layers.selection), layers.selection.active
    # The list's own blocker keeps Qt from hearing of a changed row before it hears of the new one.
    with layers.events.blocker(), layers.selection.events.blocker_all():
        layers.insert(index, layer)
        layers.selection.active = active
        layers.selection.update(selection)


class Overlays:
    """The overlays of one viewer. They outlive the dock, and so does this; see `overlays_of`."""

    # The user has deleted an overlay of this source; `take_deleted` tells which.
    deleted = Signal(object)
    # A layer with overlays has left the list, which must not change in the midst of that event.
    orphaned = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = ref(viewer)
        self._drawn: WeakKeyDictionary[Layer, _Drawn] = WeakKeyDictionary()
        self._deleted: WeakKeyDictionary[Layer, set[str]] = WeakKeyDictionary()
        self._last_visible: VisiblePart | None = None
        self._drawing = self.is_deleting = False
        for name in ("point", "order", "ndisplay"):
            viewer.dims.events[name].connect(self._follow_the_sliders, position="last")
        viewer.scene.camera.events.zoom.connect(self._follow_the_zoom)
        viewer.layers.events.inserted.connect(reset_duplicate)
        viewer.layers.events.removed.connect(self._on_removed)
        guard_removals(viewer)
        viewer.layers.events.begin_batch.connect(self._on_batch)
        viewer.layers.events.end_batch.connect(self._on_batch)

    @property
    def viewer(self) -> ViewerModel:
        """It is held weakly, so that a closed viewer can go."""
        viewer = self._viewer()
        assert viewer is not None
        return viewer

    def _of(self, source: Layer) -> dict[str, Layer]:
        return {
            drawn.role: layer for layer, drawn in self._drawn.items() if drawn.source() is source
        }

    def find(self, source: Layer, role: str) -> Layer | None:
        """The overlay of this source, if it is still in the viewer."""
        return self._of(source).get(role)

    def take_deleted(self, source: Layer) -> set[str]:
        """The roles of the overlays that the user has deleted since this was last asked."""
        return self._deleted.pop(source, set())

    def visible(self, source: Layer) -> VisiblePart:
        """What is on show of a layer. Its planes are read once for all overlays."""
        now, last = VisiblePart(self.viewer, source), self._last_visible
        if last is None or last.layer is not source or last.key != now.key:
            self._last_visible = last = now
        return last

    def remove(self, source: Layer, roles: Iterable[str]) -> None:
        """Remove those of these overlays that there are."""
        own = self._of(source)
        if layers := [own[role] for role in roles if role in own]:
            # napari collects the garbage once for a batch, and else for each layer.
            with self.viewer.layers.batched_update():
                for layer in layers:
                    del self._drawn[layer]
                    self.viewer.layers.remove(layer)
            self._fade(source)

    def remove_orphans(self) -> None:
        """Remove the overlays whose source is no longer in the viewer."""
        if (viewer := self._viewer()) is None:
            return
        for layer, drawn in list(self._drawn.items()):
            if (source := drawn.source()) is None:
                del self._drawn[layer]
                viewer.layers.remove(layer)
            elif source not in viewer.layers:
                self.remove(source, ROLES)

    def show(self, source: Layer, role: str, drawing: Drawing) -> None:
        """Make or renew an overlay."""
        layer = self.find(source, role)
        before = None if layer is None else self._drawn[layer].drawing
        if before and before is not drawing and drawing.key and before.key == drawing.key:
            return
        was_drawing, self._drawing = self._drawing, True
        try:
            self._draw(source, role, drawing, layer)
        finally:
            self._drawing = was_drawing

    def redraw(self, source: Layer) -> None:
        """Follow a source that was painted or moved."""
        self._last_visible = None
        for role, layer in self._of(source).items():
            self.show(source, role, self._drawn[layer].drawing)

    def _draw(self, source: Layer, role: str, drawing: Drawing, layer: Layer | None) -> None:
        visible = self.visible(source)
        data, settings = drawing.draw(visible)
        settings = placed_like(source) | settings | self._line_width(source, drawing)
        drawn = _Drawn(ref(source), role, drawing, visible.key)
        if layer is not None:
            self._drawn[layer] = drawn
            _renew(layer, data, settings)
            return
        tag = {METADATA_KEY: {"overlay": role, "of": str(source.unique_id)}}
        layer = drawing.layer_type(
            data,
            name=f"{source.name} {role}",
            metadata=tag,
            axis_labels=source.axis_labels,
            **drawing.style | settings,
        )
        layers = self.viewer.layers
        below = [
            own for name, own in self._of(source).items() if name in ROLES[: ROLES.index(role)]
        ]
        self._drawn[layer] = drawn
        _insert_unselected(layers, max(map(layers.index, (source, *below))) + 1, layer)
        layer.events.visible.connect(self._on_visible)
        self._fade(source)

    def _line_width(self, source: Layer, drawing: Drawing) -> dict[str, float]:
        if drawing.line_width is None:
            return {}
        pixel = 1 / (self.viewer.scene.camera.zoom * source.extent.step[-2:].min())
        # In steps, since napari makes the whole mesh again for each width.
        return {"edge_width": drawing.line_width(2 ** (np.rint(2 * np.log2(pixel)) / 2))}

    def _follow_the_zoom(self, _: object = None) -> None:
        for layer, drawn in list(self._drawn.items()):
            if (source := drawn.source()) is not None:
                set_changed(layer, self._line_width(source, drawn.drawing))

    def _fade(self, source: Layer) -> None:
        own = self._of(source)
        inside = any(own[role].visible for role in _INSIDE if role in own)
        faded = inside and self.viewer.dims.ndisplay == 3 and source.ndim >= 3
        fade(source, faded)
        if "map" in own:
            fade(own["map"], faded)

    def _on_visible(self, event: Any) -> None:
        drawn = self._drawn.get(event.source)
        if drawn is not None and (source := drawn.source()) is not None:
            self._fade(source)

    def _follow_the_sliders(self, _: object = None) -> None:
        # New data change the extent of the world, which moves the sliders' ranges.
        if self._drawing:
            return
        for layer, drawn in list(self._drawn.items()):
            source, layers = drawn.source(), self.viewer.layers
            if source is None or source.ndim != layer.ndim:
                continue
            if source not in layers or layer not in layers:
                continue
            self._fade(source)
            if not drawn.drawing.fixed and drawn.visible_key != self.visible(source).key:
                self.show(source, drawn.role, drawn.drawing)

    def _on_batch(self, event: Any) -> None:
        """napari deletes a selection in a batch, and fails if the list changes meanwhile."""
        self.is_deleting = event.type == "begin_batch"

    def _on_removed(self, event: Any) -> None:
        self._last_visible = None
        drawn = self._drawn.pop(event.value, None)
        if drawn is not None and (source := drawn.source()) is not None:
            self._deleted.setdefault(source, set()).add(drawn.role)
            self._fade(source)
            self.deleted.emit(source)
        elif self._of(event.value):
            self.orphaned.emit(self)


_OVERLAYS: WeakKeyDictionary[ViewerModel, Overlays] = WeakKeyDictionary()


def overlays_of(viewer: ViewerModel) -> Overlays:
    """The viewer's overlays, made on first use."""
    if viewer not in _OVERLAYS:
        _OVERLAYS[viewer] = Overlays(viewer)
    return _OVERLAYS[viewer]


def _discard(viewer: ViewerModel, layer: Layer | None) -> None:
    if layer is not None and layer in viewer.layers:
        viewer.layers.remove(layer)


class Companion:
    """At most one ``layer``, named after its source and its role. ``style`` only starts it off."""

    def __init__(
        self, viewer: ViewerModel, role: str, layer_type: type[Layer], **style: Any
    ) -> None:
        self._viewer, self._role, self._type, self._style = viewer, role, layer_type, style
        self.layer: Layer | None = None

    def show(self, source: Layer, data: Any, **settings: Any) -> None:
        """Make or renew it, in the place of its source. The selection stays as it is."""
        layers, settings = self._viewer.layers, placed_like(source) | settings
        if self.layer is not None and self.layer in layers:
            self.layer.data = data
            set_changed(self.layer, settings)
            return
        self.layer = self._type(
            data,
            name=f"{source.name} {self._role}",
            metadata={METADATA_KEY: {"overlay": self._role, "of": str(source.unique_id)}},
            axis_labels=source.axis_labels,
            **self._style | settings,
        )
        selected = set(layers.selection)
        layers.append(self.layer)
        layers.selection = selected

    def remove_soon(self) -> None:
        """Take the layer away once the present event is over.

        napari may be in the midst of removing layers by their index, and would hit another.
        """
        layer, self.layer = self.layer, None
        if layer is not None:
            QTimer.singleShot(0, partial(_discard, self._viewer, layer))

    def remove_now(self) -> None:
        """Take the layer away, outside any event of the layer list."""
        layer, self.layer = self.layer, None
        _discard(self._viewer, layer)
