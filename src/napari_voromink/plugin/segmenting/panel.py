"""The panel that takes a greyscale layer to a Labels layer."""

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
from ...interface.messages import options_named, with_controls
from ...interface.options import CLASSES, LEVELS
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

_POLL_MS = 100
_ON_ITS_WAY = "The preview is on its way…"
_ONLY_ON_SLICES = "Turn the view to 2D to see the preview."


class SegmentPanel(QWidget):
    """Open for greyscale, folded to a button for other images, and hidden for the rest.

    ``spacing_of`` gives the options ``axes`` and ``per_slice`` for a layer, and ``sample`` what
    the control of ``within`` holds.
    """

    # The new Labels layer, which is selected.
    segmented = Signal(object)
    failed = Signal(object)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer: Layer | None = None
        self._waiting: Layer | None = None
        self._set_for = ""
        self.spacing_of: Callable[[Layer], dict[str, Any]] = lambda _: {}
        self.sample: Callable[[], Layer | str | None] = lambda: None
        self.unfold_button, self.button = QPushButton("Split or clean up…"), QPushButton("Segment")
        self.plot_button = QPushButton("Against threshold…")
        self.plot_button.setToolTip("Plot how the main values depend on the threshold.")
        self.plot: ThresholdPlot | None = None
        self.form, self.hint, self.progress = SegmentForm(), StatusLine(), ProgressLine()
        self.preview, self._run = Preview(viewer, self._say_why), Lane(self._on_error)
        self._picker = LevelPicker(viewer)
        self.lanes = [self._run, self.preview.lane]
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
        self.form.pick.toggled.connect(self._on_pick)
        self._picker.picked.connect(self._on_picked)
        self.form.changed.connect(self.refresh)
        self.preview.found.connect(self._on_found)

    def set_layer(self, layer: Layer | None) -> None:
        """Turn to a layer; during a run, once that has ended. None stops everything."""
        self._waiting = layer
        if layer is None:
            self._run.cancel()
        if self._run.busy:
            return
        layer = layer if can_segment(layer) else None
        if layer is not self._layer:
            self._turn_to(layer)
        self._show_progress()
        self.refresh()

    def segment(self) -> None:
        """Start a run with the settings on show."""
        if (source := self._layer) is None:
            return
        kind = self.form.kind
        try:
            placed = {name: own for name, own in self._placement(source).items() if name != "unit"}
            recipe, within = self.form.recipe, chosen_mask(self.sample(), source)
        except ValueError as error:
            self.failed.emit(error)
            return
        self.form.pick.setChecked(False)
        image = finest(source)

        def work(handle: Handle) -> Made:
            return make(image, placed, recipe, within, kind, handle.report, handle.cancel)

        self._run.start(work, partial(self._on_made, source, kind))
        self._show_progress()

    def plot_against_threshold(self) -> None:
        """Of the frame on show, in a window of its own."""
        self.refresh()
        source, reader = self._layer, self.preview.reader
        if source is None or reader is None:
            return
        recipe, geometry = self.form.recipe, self._geometry(source)
        place = shown_box(self._viewer, source, 1)

        def work(handle: Handle) -> ThresholdCurves:
            (grey,) = reader.greys(place, recipe, handle)
            return against_threshold(grey, geometry, recipe, handle.cancel)

        def deliver(curves: ThresholdCurves) -> None:
            if self.plot is not None:
                self.plot.deleteLater()
            self.plot = ThresholdPlot(self, source.name, curves)
            self.plot.show()
            self.set_layer(self._waiting)

        self._run.start(work, deliver)
        self._show_progress()

    def cancel(self) -> None:
        """Stop the run. Nothing is added."""
        self._run.cancel()
        self.set_layer(self._waiting)

    def refresh(self, _: object = None) -> None:
        """Bring the threshold and the preview up to date."""
        layer = self._layer
        if layer is None or layer not in self._viewer.layers or not self._body.isVisible():
            self.preview.clear()
            return
        drawn = self.form.preview.isChecked() and self._viewer.dims.ndisplay == 2
        if isinstance(sample := self.sample(), Layer):
            state_of(sample).edited.connect(self.refresh, unique=True)
        try:
            self.preview.update(layer, self._geometry(layer), self.form.recipe, sample, drawn)
        except ValueError as error:
            self._say_why(error)
            return
        if drawn and self.preview.lane.busy and (self.form.is_auto or self.preview.layer is None):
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
        options = self.spacing_of(layer)
        placed = image_placement(layer, options) | {"per_slice": options.get("per_slice")}
        names = "spacing", "unit", "axes", "per_slice"
        return {name: placed[name] for name in names if placed[name]}

    def _geometry(self, layer: Layer) -> Geometry:
        return make_geometry(finest(layer), **self._placement(layer))

    def _events(self, layer: Layer) -> list[tuple[Any, Callable[..., None]]]:
        viewer, dims = self._viewer, self._viewer.dims.events
        moves = [dims.point, dims.order, dims.ndisplay, viewer.scene.camera.events.center]
        edits = [layer.events[name] for name in TRANSFORMS]
        return [
            *((event, self.refresh) for event in moves + edits),
            (layer.events.data, self._on_data),
            (viewer.layers.events.removed, self._on_removed),
        ]

    def _turn_to(self, layer: Layer | None) -> None:
        for event, callback in self._events(self._layer) if self._layer is not None else ():
            event.disconnect(callback)
        self._layer = None
        self.preview.clear()
        self._say("")
        self.form.pick.setChecked(False)
        # Who comes back for another try finds the settings as they were.
        if layer is not None and str(layer.unique_id) != self._set_for:
            self._set_for = str(layer.unique_id)
            self.form.start_afresh()
        self._body.setVisible(is_greyscale(layer))
        self.unfold_button.setVisible(not is_greyscale(layer))
        self.setVisible(layer is not None)
        self._layer = layer
        for event, callback in self._events(layer) if layer is not None else ():
            event.connect(callback)

    def _unfold(self) -> None:
        self.unfold_button.hide()
        self._body.show()
        self.refresh()

    def _say(self, text: str, urgent: bool = False) -> None:
        if self.form.pick.isChecked():
            text, urgent = self._what_to_click(), False
        self.hint.say(Status(text, urgent))
        self.hint.setVisible(bool(text))

    def _say_why(self, error: Exception) -> None:
        self.preview.clear()
        self._say(error_status(error).text, urgent=True)

    def _on_found(self, cut: Cut) -> None:
        form, notes = self.form, " ".join(cut.notes)
        form.show_values(cut)
        if form.is_auto and {LEVELS.name, CLASSES.name} & {
            own.name for own in options_named(notes)
        }:
            form.more.setChecked(True)
        in_3d = form.preview.isChecked() and self._viewer.dims.ndisplay > 2
        self._say(with_controls(notes) or _ONLY_ON_SLICES * in_3d, urgent=bool(notes))

    def _what_to_click(self) -> str:
        number, count = len(self._picker.levels) + 1, self.form.classes
        return f"Click material {number} of {count} in the image, in the middle of a thick part."

    def _on_pick(self, on: bool) -> None:
        self._picker.stop()
        if on and (reader := self.preview.reader) is not None and self._layer is not None:
            self._picker.start(self._layer, reader.geometry)
        elif on:
            self.form.pick.setChecked(False)
            return
        self._say("")

    def _on_picked(self) -> None:
        self._say("")
        if len(levels := self._picker.levels) >= self.form.classes:
            self.form.fields[LEVELS.name].value = " ".join(f"{own:.6g}" for own in sorted(levels))
            self.form.pick.setChecked(False)
            self.refresh()

    def _on_data(self, _: object = None) -> None:
        self.preview.clear()
        self.refresh()

    def _on_removed(self, event: Any) -> None:
        if event.value is self.preview.layer:
            self.preview.clear()
            self.form.preview.setChecked(False)
        elif event.value is self._layer:
            self._waiting = None if self._waiting is self._layer else self._waiting
            self.cancel()

    def _on_made(self, source: Layer, kind: Kind, made: Made) -> None:
        self.preview.remove_now()
        layer = add_labels(self._viewer, source, made, kind)
        self.set_layer(layer)
        self.segmented.emit(layer)

    def _on_error(self, error: Exception) -> None:
        self.set_layer(self._waiting)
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
