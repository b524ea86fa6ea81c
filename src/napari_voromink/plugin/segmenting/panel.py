"""The panel that takes a greyscale layer to a Labels layer.

The panel follows one layer at a time. It keeps the `Preview` in step with the `SegmentForm` and
with the view, and runs `making.make` on the worker when the user presses Segment.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ...images.geometry import Geometry, make_geometry
from ...interface.kinds import Kind
from ...interface.messages import with_controls
from ...interface.options import LEVELS
from ...measure.phase.against_threshold import ThresholdCurves, against_threshold
from ...segmenting.surface.cuts import Cut
from ..controls.parts import guard_wheel, line, stack
from ..controls.status_line import ProgressLine, StatusLine
from ..layers.jobs import TRANSFORMS, finest, image_placement
from ..layers.sample import chosen_mask
from ..model.state import state_of
from ..model.status import Status, error_status
from ..worker import Handle, Lane
from .form import LevelPicker, SegmentForm
from .making import Made, add_labels, can_segment, is_greyscale, make
from .preview import Preview, shown_box
from .threshold_plot import ThresholdPlot

# In milliseconds: how often the progress bar is updated.
_POLL_MS = 100
_ON_ITS_WAY = "The preview is on its way…"
_ONLY_ON_SLICES = "Turn the view to 2D to see the preview."


class SegmentPanel(QWidget):
    """The controls for segmenting, with their preview and their buttons.

    The panel is open for greyscale, folded to a button for other images, and hidden for the rest.

    Attributes
    ----------
    spacing_of
        A function that gives the options ``axes`` and ``per_slice`` for a layer.
    sample
        A function that gives what the control of ``within`` holds.
    plot
        The window with the latest plot against the threshold.
    lanes
        All work that the panel does on the worker.
    """

    # The new Labels layer, which is selected.
    segmented = Signal(object)
    failed = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer: Layer | None = None
        # The layer that was last asked for. During a run, it has to wait for its turn.
        self._wanted_layer: Layer | None = None
        # The id of the layer that the form's materials belong to.
        self._form_layer_id = ""
        self.spacing_of: Callable[[Layer], dict[str, Any]] = lambda _: {}
        self.sample: Callable[[], Layer | str | None] = lambda: None
        self.plot: ThresholdPlot | None = None

        self.unfold_button = QPushButton("Split or clean up…")
        self.button = QPushButton("Segment")
        self.plot_button = QPushButton("Against threshold…")
        self.plot_button.setToolTip("Plot how the main values depend on the threshold.")
        self.form = SegmentForm()
        self.hint = StatusLine()
        self.progress = ProgressLine()
        self.preview = Preview(viewer, self._on_preview_error)
        self._run = Lane(self._on_run_error)
        self.lanes = [self._run, self.preview.lane]
        self._picker = LevelPicker(viewer)
        self._timer = QTimer(self)

        self._buttons = line(self.plot_button, self.button, stretched=self.button)
        self._body = stack(self.form, self._buttons, self.progress, self.hint)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(stack(self.unfold_button, self._body))
        guard_wheel(self)
        self.hide()

        self.unfold_button.clicked.connect(self._unfold)
        self.button.clicked.connect(self.segment)
        self.progress.cancel_button.clicked.connect(self.cancel)
        self._timer.timeout.connect(self._show_progress)
        self.plot_button.clicked.connect(self.plot_against_threshold)
        self.form.pick.toggled.connect(self._on_pick_toggled)
        self._picker.picked.connect(self._on_level_picked)
        self.form.changed.connect(self.refresh)
        self.preview.cut_found.connect(self._on_cut_found)

    def set_layer(self, layer: Layer | None) -> None:
        """Turn to a layer, as soon as no run is under way. None stops everything."""
        self._wanted_layer = layer
        if layer is None:
            self._run.cancel()
        if self._run.busy:
            return
        if not can_segment(layer):
            layer = None
        if layer is not self._layer:
            self._turn_to(layer)
        self._show_progress()
        self.refresh()

    def segment(self) -> None:
        """Start a run with the settings on show."""
        source = self._layer
        if source is None:
            return
        kind = self.form.kind
        try:
            placement = self._placement(source)
            recipe = self.form.recipe
            within = chosen_mask(self.sample(), source)
        except ValueError as error:
            self.failed.emit(error)
            return
        self.form.pick.setChecked(False)
        image = finest(source)
        placement.pop("unit", None)

        def work(handle: Handle) -> Made:
            return make(image, placement, recipe, within, kind, handle.report, handle.cancel)

        self._run.start(work, partial(self._on_made, source, kind))
        self._show_progress()

    def plot_against_threshold(self) -> None:
        """Plot the main values of the frame on show against the threshold, in a new window."""
        self.refresh()
        source = self._layer
        reader = self.preview.reader
        if source is None or reader is None:
            return
        recipe = self.form.recipe
        geometry = self._geometry(source)
        central_voxel = shown_box(self._viewer, source, side=1)

        def work(handle: Handle) -> ThresholdCurves:
            (grey,) = reader.greys(central_voxel, recipe, handle)
            return against_threshold(grey, geometry, recipe, handle.cancel)

        def show_plot(curves: ThresholdCurves) -> None:
            if self.plot is not None:
                self.plot.deleteLater()
            self.plot = ThresholdPlot(self, source.name, curves)
            self.plot.show()
            self.set_layer(self._wanted_layer)

        self._run.start(work, show_plot)
        self._show_progress()

    def cancel(self) -> None:
        """Stop the run. Nothing is added."""
        self._run.cancel()
        self.set_layer(self._wanted_layer)

    def refresh(self, _: object = None) -> None:
        """Bring the threshold and the preview up to date."""
        layer = self._layer
        if layer is None or layer not in self._viewer.layers or not self._body.isVisible():
            self.preview.clear()
            return
        is_drawn = self.form.preview.isChecked() and self._viewer.dims.ndisplay == 2
        sample = self.sample()
        if isinstance(sample, Layer):
            state_of(sample).edited.connect(self.refresh, unique=True)
        try:
            self.preview.update(layer, self._geometry(layer), self.form.recipe, sample, is_drawn)
        except ValueError as error:
            self._on_preview_error(error)
            return
        # Once a plain threshold has its first tint, the next ones come at once.
        may_take_long = self.form.is_auto or self.preview.layer is None
        if is_drawn and self.preview.lane.busy and may_take_long:
            self._say(_ON_ITS_WAY)

    def hideEvent(self, event: QEvent) -> None:
        # A dock that is hidden leaves no preview behind.
        self.preview.clear()
        self.form.pick.setChecked(False)
        super().hideEvent(event)

    def showEvent(self, event: QEvent) -> None:
        super().showEvent(event)
        self.refresh()

    def _placement(self, layer: Layer) -> dict[str, Any]:
        """Return those of ``spacing``, ``unit``, ``axes`` and ``per_slice`` that are set."""
        options = self.spacing_of(layer)
        placement = image_placement(layer, options) | {"per_slice": options.get("per_slice")}
        names = ("spacing", "unit", "axes", "per_slice")
        return {name: placement[name] for name in names if placement[name]}

    def _geometry(self, layer: Layer) -> Geometry:
        return make_geometry(finest(layer), **self._placement(layer))

    def _subscriptions(self, layer: Layer | None) -> list[tuple[Any, Callable[..., None]]]:
        """List the events that the panel follows for a layer, each with its callback."""
        if layer is None:
            return []
        dims = self._viewer.dims.events
        camera = self._viewer.scene.camera.events
        view_events = [dims.point, dims.order, dims.ndisplay, camera.center]
        transform_events = [layer.events[name] for name in TRANSFORMS]
        return [
            *((event, self.refresh) for event in view_events + transform_events),
            (layer.events.data, self._on_data_replaced),
            (self._viewer.layers.events.removed, self._on_layer_removed),
        ]

    def _turn_to(self, layer: Layer | None) -> None:
        for event, callback in self._subscriptions(self._layer):
            event.disconnect(callback)
        # Without a layer, the changes to the form below start no preview.
        self._layer = None
        self.preview.clear()
        self._say("")
        self.form.pick.setChecked(False)
        # A user who comes back for another try finds the settings as they were.
        if layer is not None and str(layer.unique_id) != self._form_layer_id:
            self._form_layer_id = str(layer.unique_id)
            self.form.start_afresh()
        self._body.setVisible(is_greyscale(layer))
        self.unfold_button.setVisible(not is_greyscale(layer))
        self.setVisible(layer is not None)
        self._layer = layer
        for event, callback in self._subscriptions(layer):
            event.connect(callback)

    def _unfold(self) -> None:
        self.unfold_button.hide()
        self._body.show()
        self.refresh()

    def _say(self, text: str, urgent: bool = False) -> None:
        """Show a hint. While levels are being picked, say what to click instead."""
        if self.form.pick.isChecked():
            text = self._what_to_click()
            urgent = False
        self.hint.say(Status(text, urgent))
        self.hint.setVisible(bool(text))

    def _what_to_click(self) -> str:
        number = len(self._picker.levels) + 1
        count = self.form.classes
        return f"Click material {number} of {count} in the image, in the middle of a thick part."

    def _on_preview_error(self, error: Exception) -> None:
        self.preview.clear()
        self._say(error_status(error).text, urgent=True)

    def _on_cut_found(self, cut: Cut) -> None:
        """Show the values and the notes of the preview's cut."""
        form = self.form
        notes = " ".join(cut.notes)
        form.show_values(cut)
        # Unfold the controls that a note tells the user to set.
        if form.is_auto and any(doubt.needs_materials for doubt in cut.doubts):
            form.more.setChecked(True)
        if notes:
            self._say(with_controls(notes), urgent=True)
        elif form.preview.isChecked() and self._viewer.dims.ndisplay > 2:
            self._say(_ONLY_ON_SLICES)
        else:
            self._say("")

    def _on_pick_toggled(self, is_on: bool) -> None:
        self._picker.stop()
        if is_on:
            reader = self.preview.reader
            if reader is None or self._layer is None:
                self.form.pick.setChecked(False)
                return
            self._picker.start(self._layer, reader.geometry)
        self._say("")

    def _on_level_picked(self) -> None:
        self._say("")
        levels = sorted(self._picker.levels)
        if len(levels) >= self.form.classes:
            self.form.fields[LEVELS.name].value = " ".join(f"{level:.6g}" for level in levels)
            self.form.pick.setChecked(False)
            self.refresh()

    def _on_data_replaced(self, _: object = None) -> None:
        self.preview.clear()
        self.refresh()

    def _on_layer_removed(self, event: Any) -> None:
        if event.value is self.preview.layer:
            self.preview.clear()
            self.form.preview.setChecked(False)
        elif event.value is self._layer:
            if self._wanted_layer is self._layer:
                self._wanted_layer = None
            self.cancel()

    def _on_made(self, source: Layer, kind: Kind, made: Made) -> None:
        self.preview.remove_now()
        layer = add_labels(self._viewer, source, made, kind)
        self.set_layer(layer)
        self.segmented.emit(layer)

    def _on_run_error(self, error: Exception) -> None:
        self.set_layer(self._wanted_layer)
        self.failed.emit(error)

    def _show_progress(self) -> None:
        handle = self._run.handle
        self.progress.show_fraction(None if handle is None else handle.progress)
        self._buttons.setVisible(handle is None)
        self.form.setEnabled(handle is None)
        if handle is None:
            self._timer.stop()
        else:
            self._timer.start(_POLL_MS)
