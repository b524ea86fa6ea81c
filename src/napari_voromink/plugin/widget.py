"""The dock "Minkowski tensors": lays out the parts, and connects them."""

from functools import partial

import napari
from napari.layers import Points
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QHBoxLayout, QScrollArea, QSplitter, QTabWidget, QVBoxLayout, QWidget

from .controls import Controls, MainControls, Options
from .layers.jobs import is_measurable
from .model.shown import Shown
from .presenter import Presenter
from .results.views import ResultViews
from .running.worker import Lane
from .status_line import ProgressLine, StatusLine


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
        self.shown = Shown(viewer)
        self.status, self.progress = StatusLine(), ProgressLine()
        # Made before the views, so that their messages replace its status and not the reverse.
        self.presenter = presenter = Presenter(
            viewer, self.shown, Controls(self.main, self.options), self.status, self.progress, self
        )
        self.results = ResultViews(viewer, self.shown, presenter.show_error, self)
        self._lay_out()

        self.results.plots.radius_clicked.connect(presenter.set_radius)
        self.results.export_button.reported.connect(self.status.say)
        self._lanes = [
            presenter.measuring.passes,
            presenter.measuring.fits,
            self.results.plotting.lane,
            self.results.in_viewer.lane,
        ]
        self.destroyed.connect(partial(_cancel_all, self._lanes))
        self._attach()

    def _lay_out(self) -> None:
        results = self.results
        table = QWidget()
        inside = QVBoxLayout(table)
        inside.setContentsMargins(2, 2, 2, 2)
        inside.setSpacing(2)
        inside.addWidget(results.table_view)
        inside.addWidget(
            _line(results.all_columns.native, results.count.native, results.export_button)
        )
        self.tabs = QTabWidget()
        self.tabs.addTab(table, "Table")
        self.tabs.addTab(results.details, "Tensors")
        self.tabs.addTab(_scrolling(results.show_tab.native), "Show")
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
            self.progress,
            self.status,
            results.filters.native,
            results.in_viewer.colour_bar,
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

    def _attach(self) -> None:
        self.viewer.events.theme.connect(self._on_theme)
        self.presenter.attach()

    def _detach(self) -> None:
        self.viewer.events.theme.disconnect(self._on_theme)
        self.presenter.detach()

    def _on_theme(self, _: object = None) -> None:
        self.results.plotting.draw()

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
