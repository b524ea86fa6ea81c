"""Keep the controls, the passes and the status in step with the layer on show.

The `Presenter` listens to the viewer's layers and to the controls. It decides which layer is on
show, and hands requests to measure to `Measuring`. Whenever `Shown` turns to a layer or to a new
result, it restores the controls to the settings of that layer, and updates the status line.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Layer, Points, Shapes, Surface
from napari.viewer import Viewer
from qtpy.QtCore import QObject, QTimer

from ..interface.kinds import AUTO
from ..interface.messages import options_named
from ..interface.options import LEVEL, WITHIN
from .controls.form import Controls
from .controls.options import entries_of
from .controls.parts import offer
from .controls.status_line import ProgressLine, StatusLine
from .controls.voxel_size import VoxelSizeFields
from .layers.jobs import has_voxels, is_measurable, kinds_for, layer_job, radius_range
from .model.settings import LAYER_DEFAULTS, Content, content_of, controls_in_use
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

# In milliseconds: how often the progress of a pass is read.
_POLL_MS = 100
# The text and the value of the entry for a sample mask that is found automatically.
_AUTOMATIC_SAMPLE = ("found in the image", "auto")


class Presenter(QObject):
    """The part of the dock that decides which layer is on show, and acts on that layer."""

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
        self._viewer = viewer
        self._shown = shown
        self._controls = controls
        self._main = controls.main
        self._options = controls.options
        self._status = status
        self._progress = progress
        self._segmenting = segmenting
        self._attached = False
        self._content = Content()
        # The settings as they were when the layer or its result came on show.
        self._settings_on_show = controls.settings
        self._voxel_size = VoxelSizeFields(viewer, shown, controls.options, self.show_error)
        self.measuring = Measuring(viewer, controls)
        self._progress_timer = QTimer(self)
        self._connect_parts()

    def _connect_parts(self) -> None:
        self._progress_timer.timeout.connect(self._show_progress)
        self._progress.cancel_button.clicked.connect(self.cancel)
        self._main.measure.clicked.connect(self.measure)
        self._main.layer.changed.connect(self._on_layer_chosen)
        self._options.swap.clicked.connect(self._swap_phases)
        self._controls.connect(self._retune, self._on_setting)

        self._shown.edited.connect(self._show_radius_range)
        self._shown.edited.connect(self._show_what_was_segmented)
        self._shown.edited.connect(self._show_status)
        self._shown.turned.connect(self._on_turned)

        self._segmenting.spacing_of = lambda _: self._options.axes_keywords
        self._segmenting.sample = lambda: self._options.within.value
        self._segmenting.segmented.connect(self._choose_layer)
        self._segmenting.failed.connect(self.show_error)
        self._segmenting.button.pressed.connect(self._voxel_size.apply)

        self.measuring.started.connect(self._show_progress)
        self.measuring.measured.connect(self._choose_layer)
        self.measuring.measured.connect(self._look_at_mesh)
        self.measuring.refitted.connect(self._on_refitted)
        self.measuring.failed.connect(self.show_error)

    def attach(self) -> None:
        """Start to follow the viewer's layers."""
        if self._attached:
            return
        self._attached = True
        for event, callback in self._viewer_events():
            event.connect(callback)
        self._on_layers_changed()
        self._on_active_layer()
        self._turn_to(self._main.layer.value)

    def detach(self) -> None:
        """Stop all work, and let go of the viewer."""
        if not self._attached:
            return
        self._attached = False
        for event, callback in self._viewer_events():
            event.disconnect(callback)
        self._turn_to(None)

    def measure(self) -> None:
        """Apply a typed voxel size, and start a pass over the layer on show."""
        if self._shown.layer is not None and self._voxel_size.apply():
            self.measuring.measure(self._shown.layer)

    def cancel(self) -> None:
        """Stop the pass. An earlier result stays, and the controls go back to its settings."""
        self.measuring.cancel()
        self._show_progress()
        result = self._shown.result
        if result is not None:
            self._controls.restore(result.settings, result.fit)
            self._show_controls()
        self._status.say(CANCELLED)

    def set_radius(self, radius: float) -> None:
        """Move the slider of R_n, as the user would."""
        self._main.radius = radius

    def show_error(self, error: Exception) -> None:
        """Say what went wrong, and stay usable."""
        self._status.say(error_status(error))
        self._options.unfold_for(options_named(str(error)))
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
        """List the viewer's layers anew, as what can be measured and as sample masks."""
        layers = [(layer.name, layer) for layer in self._viewer.layers if is_measurable(layer)]
        offer(self._main.layer, layers)
        masks = [(name, layer) for name, layer in layers if not isinstance(layer, Points | Surface)]
        mask_before = self._options.within.value
        offer(self._options.within, [*entries_of(WITHIN), _AUTOMATIC_SAMPLE, *masks])
        if self._options.within.value != mask_before:
            self._on_setting()
        self._turn_to_chosen_layer()

    def _on_layer_removed(self, event: Any) -> None:
        self._on_layers_changed()
        # napari's controls keep a removed layer alive, and profiles are large.
        state = state_of(event.value)
        state.result = None
        state.draft = {}

    def _on_active_layer(self, _: object = None) -> None:
        """Follow the selection in napari's layer list, unless a pass is running."""
        active = self._viewer.layers.selection.active
        # Shapes over an image mostly outline its sample, so they wait to be chosen.
        is_drawing = isinstance(active, Shapes) and state_of(active).result is None
        if is_drawing and has_voxels(self._shown.layer):
            return
        if active in self._main.layer.choices and not self.measuring.passes.busy:
            with self._main.layer.changed.blocked():
                self._main.layer.value = active
            self._turn_to_chosen_layer()

    def _on_layer_chosen(self) -> None:
        """Show the layer that was chosen in the dock, and select it in napari's layer list."""
        self._turn_to_chosen_layer()
        # Otherwise the dock would soon follow the layer list back.
        if self._shown.layer in self._viewer.layers:
            self._viewer.layers.selection.active = self._shown.layer

    def _choose_layer(self, layer: Layer) -> None:
        """Choose and show a layer that was just segmented or measured."""
        with self._main.layer.changed.blocked():
            self._main.layer.value = layer
        self._turn_to(layer)

    def _look_at_mesh(self, layer: Layer) -> None:
        """Turn to 3D if there are only meshes, of which a slice shows nothing."""
        if layer.ndim >= 3 and all(isinstance(other, Surface) for other in self._viewer.layers):
            self._viewer.dims.ndisplay = 3

    def _turn_to_chosen_layer(self) -> None:
        """Show the chosen layer if it is another one, and say so if that ends a pass."""
        previous = self._shown.layer
        chosen = self._main.layer.value
        if chosen is previous:
            return
        was_measuring = self.measuring.passes.busy
        self._turn_to(chosen)
        if was_measuring and previous is not None:
            self._status.say(dropped_status(previous.name))

    def _turn_to(self, layer: Layer | None) -> None:
        """Stop all work and show a layer. The one that is left keeps its settings as a draft."""
        self.measuring.cancel()
        if self._shown.layer is not None:
            settings = self._controls.settings
            state_of(self._shown.layer).draft = {name: settings[name] for name in LAYER_DEFAULTS}
        self._shown.turn_to(layer)

    def _retune(self) -> None:
        self.measuring.retune(self._shown.layer)

    def _on_setting(self) -> None:
        self._show_controls()
        self._show_radius_range()
        if self._shown.result is not None and not self.measuring.passes.busy:
            self._show_status()

    def _swap_phases(self) -> None:
        """Choose the other phase, and measure again if the layer is or was being measured.

        In an image with more than two values, the other phase is the background.
        """
        foreground = self._options.foreground
        background = self._options.background
        current = foreground.value.strip() or foreground.native.placeholderText()
        if self._content.mask_values is None:
            low = background.value.strip() or "0"
            # An empty field stands for all but the background.
            high = ""
        else:
            low, high = map(str, self._content.mask_values)
            background.value = ""
        foreground.value = high if current == low else low
        if self._shown.result is not None or self.measuring.passes.busy:
            self.measure()

    def _on_refitted(self) -> None:
        # The status comes first, so that what the views have to say stays on show.
        self._show_status()
        self._shown.refitted()

    def _on_turned(self) -> None:
        """Bring all controls in step with the layer or the result that has come on show."""
        layer = self._shown.layer
        result = self._shown.result
        draft = {}
        if layer is not None:
            kinds = dict.fromkeys([AUTO, *kinds_for(layer)])
            offer(self._options.kind, [(kind.label, kind.name) for kind in kinds])
            draft = state_of(layer).draft
        if result is None:
            self._controls.restore(draft, None)
        else:
            self._controls.restore(result.settings, result.fit)
        self._show_radius_range()
        # The range of the previous layer may have clipped the restored radius.
        self._main.show_radius(None if result is None else result.fit.r_max)
        self._content = content_of(self._shown.layer)
        self._settings_on_show = self._controls.settings
        self._show_controls()
        self._show_progress()
        self._show_status()

    def _show_controls(self) -> None:
        """Show the controls that apply to the layer, and hide the others."""
        shown = self._shown
        used = controls_in_use(shown.layer, self._content, self._controls.settings, shown.result)
        self._controls.show_those_for(self._content, used)
        self._main.name_spacing(of_voxels=shown.layer is None or has_voxels(shown.layer))
        self._show_what_was_segmented()
        # Only a height map can be levelled, and that is measured without segmenting.
        self._segmenting.set_layer(None if LEVEL.name in used else shown.layer)

    def _show_what_was_segmented(self) -> None:
        """Show the edge and the sample from segmenting, which count unless the user sets others."""
        layer = self._shown.layer
        if layer is None:
            return
        edge = None
        if segmented_as(layer) is not None:
            # The options may be half typed. Measure will say what is wrong.
            with suppress(ValueError):
                edge = segmented_edge(layer, layer_job(layer, self._options.axes_keywords))
        self._options.show_segmented(edge, segmented_sample(layer) is not None)

    def _show_radius_range(self) -> None:
        layer = self._shown.layer
        if layer is None:
            return
        result = self._shown.result
        profiles = None if result is None else result.profiles
        # The options may be half typed. Measure will say what is wrong.
        with suppress(ValueError):
            lowest, highest, unit = radius_range(layer, self._controls.keywords(), profiles)
            self._main.set_radius_range(lowest, highest, unit)

    def _show_status(self) -> None:
        if self._shown.result is not None and self._controls.settings != self._settings_on_show:
            self._status.say(SETTINGS_CHANGED)
        else:
            self._status.say(status_of(self._shown))
        self._show_automatic_radius()

    def _show_automatic_radius(self) -> None:
        """Rest the slider at the median R_n, if that was chosen for each object."""
        result = self._shown.result
        if result is None or self._shown.stale or result.fit.r_max is not None:
            return
        radii = result.table.get("r_max", np.nan)
        if self._main.automatic.value and np.isfinite(radii).any():
            self._main.show_radius(None, typical=float(np.nanmedian(radii)))

    def _show_progress(self) -> None:
        """Show the progress in place of Measure, and keep polling it while a pass runs."""
        handle = self.measuring.passes.handle
        self._progress.show_fraction(None if handle is None else handle.progress)
        self._main.measure.visible = handle is None
        if handle is None:
            self._progress_timer.stop()
        elif not self._progress_timer.isActive():
            self._status.say(MEASURING)
            self._progress_timer.start(_POLL_MS)
