"""The dock "Minkowski tensors": lays out the parts and connects them to the viewer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Layer, Points
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QLabel,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..tables.summary import describe_table
from .controls import Controls, MainControls, Options
from .layers.jobs import is_measurable, radius_range
from .layers.state import LayerState, state_of
from .results.panel import Results
from .results.saving import FIGURE_FORMATS, TABLE_FORMATS, ask_for_path
from .running.measuring import Measuring
from .running.worker import Lane

_STALE = "The layer has changed, so these results are stale. Press Measure."
_ERROR_STYLE = "color: #e8552b"
_EXPECTED_ERRORS = (ValueError, OSError, MemoryError, ImportError)


def _scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def _line(*widgets: QWidget) -> QWidget:
    line = QWidget()
    layout = QHBoxLayout(line)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return line


def _cancel_all(lanes: list[Lane], *_: object) -> None:
    for lane in lanes:
        lane.cancel()


class MinkowskiWidget(QWidget):
    """Measure a layer, and look at the results."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose layers would be new objects at each access.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.main = MainControls(
            lambda _: [(layer.name, layer) for layer in viewer.layers if is_measurable(layer)]
        )
        self.options = Options(
            lambda _: [
                (layer.name, layer)
                for layer in viewer.layers
                if is_measurable(layer) and not isinstance(layer, Points)
            ]
        )
        self.controls = Controls(self.main, self.options)
        self.measuring = Measuring(viewer, self.controls)
        self.results = Results(viewer, self.show_error, self)
        self._layer: Layer | None = None
        self._attached = False
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_progress)
        self._lay_out()

        self.main.measure.clicked.connect(self.measure)
        self.main.layer.changed.connect(self._turn_to_chosen_layer)
        self.controls.connect(self._retune)
        for edit in (self.options.spacing, self.options.unit):
            edit.changed.connect(self._show_radius_range)
        self.measuring.started.connect(self._show_progress)
        self.measuring.measured.connect(self._on_measured)
        self.measuring.refitted.connect(self._on_refitted)
        self.measuring.failed.connect(self.show_error)
        self.results.plots.radius_clicked.connect(self._set_radius)
        self._lanes = [
            self.measuring.passes,
            self.measuring.fits,
            self.results.curve_lane,
            self.results.view.lane,
        ]
        self.destroyed.connect(partial(_cancel_all, self._lanes))
        self._attach()

    def _lay_out(self) -> None:
        results = self.results
        self.status, self.progress_bar, self.cancel_button = (
            QLabel(),
            QProgressBar(),
            QPushButton("Cancel"),
        )
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setWordWrap(True)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.cancel_button.clicked.connect(self.cancel)
        self._running = _line(self.progress_bar, self.cancel_button)
        self._running.hide()
        self.export_button, menu = QPushButton("Export"), QMenu(self)
        menu.addAction("Table…", self.export_table)
        menu.addAction("Figure…", self.export_figure)
        menu.addAction("Copy as Python", self.copy_as_python)
        self.export_button.setMenu(menu)
        table = QWidget()
        inside = QVBoxLayout(table)
        inside.setContentsMargins(2, 2, 2, 2)
        inside.setSpacing(2)
        inside.addWidget(results.table_view)
        inside.addWidget(
            _line(results.all_columns.native, results.count.native, self.export_button)
        )
        self.tabs = QTabWidget()
        self.tabs.addTab(table, "Table")
        self.tabs.addTab(results.details, "Tensors")
        self.tabs.addTab(_scrolling(results.view.native), "Show")
        self.tabs.addTab(_scrolling(self.options.native), "Options")
        self.tabs.setMinimumHeight(130)
        splitter = QSplitter(Qt.Orientation.Vertical)
        splitter.addWidget(self.tabs)
        splitter.addWidget(results.plots)
        splitter.setSizes([1000, 1000])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(3)
        for part in (
            self.main.native,
            self._running,
            self.status,
            results.filters.native,
            results.view.colour_bar,
        ):
            layout.addWidget(part)
        layout.addWidget(splitter, 1)
        layout.addWidget(results.overall)

    def sizeHint(self) -> QSize:
        return QSize(330, 700)

    @property
    def busy(self) -> bool:
        """Whether any result is still awaited."""
        return any(lane.busy for lane in self._lanes)

    def _viewer_events(self) -> list[tuple[Any, Callable[..., None]]]:
        layers = self.viewer.layers
        return [
            (layers.events.inserted, self._on_layers_changed),
            (layers.events.removed, self._on_layer_removed),
            (layers.events.renamed, self._on_layers_changed),
            (layers.selection.events.active, self._on_active_layer),
            (self.viewer.dims.events.point, self._on_dims),
            (self.viewer.events.theme, self._on_theme),
        ]

    def _attach(self) -> None:
        if not self._attached:
            self._attached = True
            for event, callback in self._viewer_events():
                event.connect(callback)
            self._on_layers_changed()
            self._on_active_layer()
            self._turn_to(self.main.layer.value)

    def _detach(self) -> None:
        if self._attached:
            self._attached = False
            for event, callback in self._viewer_events():
                event.disconnect(callback)
            self._turn_to(None)

    def event(self, event: QEvent | None) -> bool:
        # Removing a dock sends no close event; it only takes the parent away.
        kind = None if event is None or not hasattr(self, "_lanes") else event.type()
        if kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and self.parent() is None
        ):
            self._detach()
        elif kind in (QEvent.Type.ParentChange, QEvent.Type.Show):
            self._attach()
        return bool(super().event(event))

    def _on_layers_changed(self, _: object = None) -> None:
        with self.main.layer.changed.blocked():
            self.main.layer.reset_choices()
        self.options.within.reset_choices()
        self._turn_to_chosen_layer()

    def _on_layer_removed(self, event: Any) -> None:
        self._on_layers_changed()
        # napari's own controls keep a removed layer alive, and profiles are large.
        state_of(event.value).result = None

    def _on_active_layer(self, _: object = None) -> None:
        """The dock follows the layer list, but not away from a run."""
        active = self.viewer.layers.selection.active
        if active in self.main.layer.choices and not self.measuring.passes.busy:
            self.main.layer.value = active

    def _on_dims(self, _: object = None) -> None:
        self.results.follow_frame()

    def _on_theme(self, _: object = None) -> None:
        self.results.draw_plot()

    def _turn_to_chosen_layer(self) -> None:
        if self.main.layer.value is not self._layer:
            self._turn_to(self.main.layer.value)

    @property
    def _state(self) -> LayerState | None:
        return None if self._layer is None else state_of(self._layer)

    def _turn_to(self, layer: Layer | None) -> None:
        self.measuring.cancel()
        if self._layer is not None:
            state_of(self._layer).edited.disconnect(self._on_edited, missing_ok=True)
        self._layer = layer
        result = None if layer is None else state_of(layer).result
        if layer is not None:
            state_of(layer).edited.connect(self._on_edited)
        self.controls.restore(*((result.settings, result.fit) if result else (None, None)))
        self._show_radius_range()
        self.main.show_radius(result.fit.r_max if result else None)
        self.main.measure.enabled = layer is not None
        self.export_button.setEnabled(result is not None)
        self._show_progress()
        self._show_status()
        self.results.show(layer, result)

    def _show_radius_range(self) -> None:
        if self._layer is None:
            return
        result = state_of(self._layer).result
        try:
            self.main.set_radius_range(
                *radius_range(
                    self._layer,
                    self.options.kind.value,
                    self.controls.keywords(),
                    result.profiles if result else None,
                )
            )
        except ValueError:  # half-typed options; Measure will say what is wrong
            return

    def _on_edited(self) -> None:
        self._show_radius_range()
        self._show_status()

    def _say(self, text: str, *, urgent: bool = False) -> None:
        self.status.setText(text)
        # Setting even the same style sheet lays out and repaints the whole dock.
        if (style := _ERROR_STYLE if urgent else "") != self.status.styleSheet():
            self.status.setStyleSheet(style)

    def _show_status(self) -> None:
        state = self._state
        if state is None:
            self._say(
                "Open labels, a mask, a height map or points; or File > Open Sample > Voromink."
            )
        elif state.result is None:
            self._say("")
        elif state.stale:
            self._say(_STALE, urgent=True)
        else:
            table, radius = state.result.table, state.result.fit.r_max
            low = (
                radius is not None
                and radius < state.result.profiles.bound
                and table.attrs["method"] != "fd"
            )
            text = describe_table(table)
            self._say(
                text[0].upper()
                + text[1:]
                + (". R_n is below the recommended (d + 1)·av." if low else "."),
                urgent=low,
            )
            if radius is None and self.main.automatic.value and np.isfinite(table["r_max"]).any():
                self.main.show_radius(None, float(table["r_max"].median()))

    def show_error(self, error: Exception) -> None:
        """Say what went wrong, and stay usable."""
        self._say(
            str(error)
            if isinstance(error, _EXPECTED_ERRORS)
            else f"{type(error).__name__}: {error}",
            urgent=True,
        )
        self._show_progress()

    def _show_progress(self) -> None:
        control = self.measuring.passes.handle
        self._running.setVisible(control is not None)
        self.main.measure.visible = control is None
        if control is None:
            self._timer.stop()
            return
        self.progress_bar.setValue(int(100 * control.progress))
        if not self._timer.isActive():
            self._say(
                "Measuring. The first run after installing also compiles, "
                "which takes up to a minute."
            )
            self._timer.start(100)

    def measure(self) -> None:
        """What the button does."""
        if self._layer is not None:
            self.measuring.measure(self._layer)

    def cancel(self) -> None:
        """Stop the run; earlier results stay, and the controls go back to them."""
        self.measuring.cancel()
        self._show_progress()
        if self.results.result is not None:
            self.controls.restore(self.results.result.settings, self.results.result.fit)
        self._say("Cancelled.")

    def _retune(self) -> None:
        self.measuring.retune(self._layer)

    def _set_radius(self, radius: float) -> None:
        self.main.radius = radius

    def _on_measured(self, layer: Layer) -> None:
        with self.main.layer.changed.blocked():
            self.main.layer.value = layer
        self._turn_to(layer)

    def _on_refitted(self) -> None:
        self._show_status()
        self.results.refitted()

    def _save(self, title: str, formats: dict[str, str], write: Callable[[Path], None]) -> None:
        if (path := ask_for_path(self, title, formats)) is None:
            return
        try:
            write(path)
        except _EXPECTED_ERRORS as error:
            self.show_error(error)
        else:
            self._say(f"Saved {path.name}.")

    def export_table(self) -> None:
        """Ask for a file, and write the rows on show."""
        write = partial(self.results.export, stale=self._state is not None and self._state.stale)
        self._save("Export the table", TABLE_FORMATS, write)

    def export_figure(self) -> None:
        """Ask for a file, and write the plot on show."""
        self._save(
            "Save the figure",
            FIGURE_FORMATS,
            self.results.plots.save,
        )

    def copy_as_python(self) -> None:
        """Put the call that reproduces the table on the clipboard."""
        QApplication.clipboard().setText(self.results.as_python())
        self._say("Copied. Paste it into napari's console.")
