"""Keep the controls, the passes and the status in step with the layer on show."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Layer, Points, Shapes, Surface
from napari.viewer import Viewer
from qtpy.QtCore import QObject, QTimer

from ..interface.kinds import AUTO
from ..interface.options import WITHIN
from .controls import offer
from .controls.form import Controls
from .controls.options import entries_of
from .controls.status_line import ProgressLine, StatusLine
from .controls.voxel_size import VoxelSizeFields
from .layers.jobs import has_voxels, is_measurable, kinds_for, layer_job, radius_range
from .model.settings import OF_THE_LAYER, Content, content_of, controls_in_use
from .model.shown import Shown
from .model.state import state_of
from .model.status import (
    CANCELLED,
    MEASURING,
    SETTINGS_CHANGED,
    dropped_status,
    error_status,
    status_of,
)
from .passes import Measuring
from .segmenting.making import segmented_as, segmented_edge, segmented_sample
from .segmenting.panel import SegmentPanel

_POLL_MS = 100
_FOUND = "found in the image", "auto"


class Presenter(QObject):
    """Decides which layer is on show, and acts on it."""

    def __init__(
        self,
        viewer: Viewer,
        shown: Shown,
        controls: Controls,
        status: StatusLine,
        progress: ProgressLine,
        segmenting: SegmentPanel,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self._viewer, self._shown, self._controls = viewer, shown, controls
        self._main, self._options = controls.main, controls.options
        self._status, self._progress, self._segmenting = status, progress, segmenting
        self._attached = False
        self._content, self._settings_on_show = Content(), controls.settings
        self._voxel_size = VoxelSizeFields(viewer, shown, controls.options, self.show_error)
        self.measuring = Measuring(viewer, controls)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_progress)

        self._main.measure.clicked.connect(self.measure)
        self._main.layer.changed.connect(self._on_layer_chosen)
        progress.cancel_button.clicked.connect(self.cancel)
        self._options.swap.clicked.connect(self._swap_phases)
        controls.connect(self._retune, self._on_setting)
        shown.edited.connect(self._show_radius_range)
        shown.edited.connect(self._show_what_was_segmented)
        segmenting.spacing_of = lambda _: self._options.axes_keywords
        segmenting.sample = lambda: self._options.within.value
        segmenting.segmented.connect(self._on_made)
        segmenting.failed.connect(self.show_error)
        segmenting.button.pressed.connect(self._voxel_size.apply)
        shown.edited.connect(self._show_status)
        shown.turned.connect(self._on_turned)
        self.measuring.started.connect(self._show_progress)
        self.measuring.measured.connect(self._on_made)
        self.measuring.refitted.connect(self._on_refitted)
        self.measuring.failed.connect(self.show_error)

    def attach(self) -> None:
        """Follow the viewer's layers."""
        if not self._attached:
            self._attached = True
            for event, callback in self._viewer_events():
                event.connect(callback)
            self._on_layers_changed()
            self._on_active_layer()
            self._turn_to(self._main.layer.value)

    def detach(self) -> None:
        """Stop all work, and let go of the viewer."""
        if self._attached:
            self._attached = False
            for event, callback in self._viewer_events():
                event.disconnect(callback)
            self._turn_to(None)

    def measure(self) -> None:
        """Start a pass over the layer on show."""
        if self._shown.layer is not None and self._voxel_size.apply():
            self.measuring.measure(self._shown.layer)

    def cancel(self) -> None:
        """Stop the pass; an earlier result stays, and the controls go back to it."""
        self.measuring.cancel()
        self._show_progress()
        if (result := self._shown.result) is not None:
            self._controls.restore(result.settings, result.fit)
            self._show_controls()
        self._status.say(CANCELLED)

    def set_radius(self, radius: float) -> None:
        """Move the slider of R_n, as the user would."""
        self._main.radius = radius

    def show_error(self, error: Exception) -> None:
        """Say what went wrong, and stay usable."""
        self._status.say(error_status(error))
        self._show_progress()

    def _viewer_events(self) -> list[tuple[Any, Callable[..., None]]]:
        layers = self._viewer.layers
        return [
            (layers.events.inserted, self._on_layers_changed),
            (layers.events.removed, self._on_layer_removed),
            (layers.events.renamed, self._on_layers_changed),
            (layers.selection.events.active, self._on_active_layer),
        ]

    def _on_layers_changed(self, _: object = None) -> None:
        layers = [(layer.name, layer) for layer in self._viewer.layers if is_measurable(layer)]
        offer(self._main.layer, layers)
        masks = [pair for pair in layers if not isinstance(pair[1], Points | Surface)]
        before = self._options.within.value
        offer(self._options.within, [*entries_of(WITHIN), _FOUND, *masks])
        if self._options.within.value != before:
            self._on_setting()
        self._turn_to_chosen_layer()

    def _on_layer_removed(self, event: Any) -> None:
        self._on_layers_changed()
        # napari's own controls keep a removed layer alive, and profiles are large.
        state_of(event.value).result, state_of(event.value).draft = None, {}

    def _on_active_layer(self, _: object = None) -> None:
        """The dock follows the layer list, but not away from a pass."""
        active = self._viewer.layers.selection.active
        # Shapes over an image mostly outline its sample, so they wait to be chosen.
        is_drawn = isinstance(active, Shapes) and state_of(active).result is None
        if is_drawn and has_voxels(self._shown.layer):
            return
        if active in self._main.layer.choices and not self.measuring.passes.busy:
            with self._main.layer.changed.blocked():
                self._main.layer.value = active
            self._turn_to_chosen_layer()

    def _on_layer_chosen(self) -> None:
        """The layer list follows the dock, or the dock would soon follow it back."""
        self._turn_to_chosen_layer()
        if self._shown.layer in self._viewer.layers:
            self._viewer.layers.selection.active = self._shown.layer

    def _turn_to_chosen_layer(self) -> None:
        left, was_busy = self._shown.layer, self.measuring.passes.busy
        if self._main.layer.value is not left:
            self._turn_to(self._main.layer.value)
            if was_busy and left is not None:
                self._status.say(dropped_status(left.name))

    def _turn_to(self, layer: Layer | None) -> None:
        self.measuring.cancel()
        if self._shown.layer is not None:
            settings = self._controls.settings
            state_of(self._shown.layer).draft = {name: settings[name] for name in OF_THE_LAYER}
        self._shown.turn_to(layer)

    def _retune(self) -> None:
        self.measuring.retune(self._shown.layer)

    def _on_setting(self) -> None:
        self._show_controls()
        self._show_radius_range()
        if self._shown.result is not None and not self.measuring.passes.busy:
            self._show_status()

    def _swap_phases(self) -> None:
        """Of an image with more than two values, the other phase is the background."""
        field, background = self._options.foreground, self._options.background.value.strip() or "0"
        now = field.value.strip() or field.native.placeholderText()
        low, high = map(str, self._content.mask_values or (background, ""))
        if self._content.mask_values is not None:
            self._options.background.value = ""
        field.value = high if now == low else low
        if self._shown.result is not None or self.measuring.passes.busy:
            self.measure()

    def _on_made(self, layer: Layer) -> None:
        with self._main.layer.changed.blocked():
            self._main.layer.value = layer
        self._turn_to(layer)

    def _on_refitted(self) -> None:
        # First, so that what the views have to say stays on show.
        self._show_status()
        self._shown.refitted()

    def _on_turned(self) -> None:
        layer, result = self._shown.layer, self._shown.result
        if layer is not None:
            offered = dict.fromkeys([AUTO, *kinds_for(layer)])
            offer(self._options.kind, [(kind.label, kind.name) for kind in offered])
        draft = {} if layer is None else state_of(layer).draft
        self._controls.restore(*((result.settings, result.fit) if result else (draft, None)))
        self._show_radius_range()
        self._main.show_radius(result.fit.r_max if result else None)
        self._content = content_of(self._shown.layer)
        self._settings_on_show = self._controls.settings
        self._show_controls()
        self._show_progress()
        self._show_status()

    def _show_controls(self) -> None:
        shown, content = self._shown, self._content
        used = controls_in_use(shown.layer, content, self._controls.settings, shown.result)
        self._controls.show_those_for(content, used)
        self._show_what_was_segmented()
        # A height map is measured as it is.
        self._segmenting.set_layer(None if "level" in used else shown.layer)

    def _show_what_was_segmented(self) -> None:
        """It counts while the controls are left alone."""
        layer, edge = self._shown.layer, None
        if layer is None:
            return
        if segmented_as(layer) is not None:
            # Half-typed options; Measure will say what is wrong.
            with suppress(ValueError):
                edge = segmented_edge(layer, layer_job(layer, self._options.axes_keywords))
        self._options.show_segmented(edge, segmented_sample(layer) is not None)

    def _show_radius_range(self) -> None:
        layer, result = self._shown.layer, self._shown.result
        if layer is None:
            return
        profiles = result.profiles if result else None
        try:
            self._main.set_radius_range(*radius_range(layer, self._controls.keywords(), profiles))
        except ValueError:  # half-typed options; Measure will say what is wrong
            return

    def _show_status(self) -> None:
        result = self._shown.result
        changed = result is not None and self._controls.settings != self._settings_on_show
        self._status.say(SETTINGS_CHANGED if changed else status_of(self._shown))
        if result is None or self._shown.stale or result.fit.r_max is not None:
            return
        radii = result.table.get("r_max", np.nan)
        if self._main.automatic.value and np.isfinite(radii).any():
            self._main.show_radius(None, float(np.nanmedian(radii)))

    def _show_progress(self) -> None:
        handle = self.measuring.passes.handle
        self._progress.show_fraction(None if handle is None else handle.progress)
        self._main.measure.visible = handle is None
        if handle is None:
            self._timer.stop()
        elif not self._timer.isActive():
            self._status.say(MEASURING)
            self._timer.start(_POLL_MS)
