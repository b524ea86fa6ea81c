"""The dock "Minkowski tensors": lays out the controls, and connects all parts."""

import napari
from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QPushButton, QTabWidget, QVBoxLayout, QWidget

from .controls.form import Controls, MainControls
from .controls.options import Options
from .controls.parts import guard_wheel, scrolling, stack
from .controls.status_line import ProgressLine, StatusLine
from .correcting import Bucket, CorrectTab
from .model.shown import Shown
from .open_as import open_as_menu
from .presenter import Presenter
from .results.dock import ResultsDock, ResultViews
from .results.slow_overlays import LevelledImage
from .segmenting.panel import SegmentPanel
from .worker import cancel_when_destroyed, start_warming


class _Tabs(QTabWidget):
    def sizeHint(self) -> QSize:
        # No more than its least height, so that the dock scrolls only if it must.
        return self.minimumSize()


class MinkowskiWidget(QWidget):
    """Measure a layer. The results get a wide dock of their own."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose layers would be new objects at each access.
        self.viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.options = Options()
        self.main = MainControls(self.options)
        self.shown = Shown(viewer)
        self.status, self.progress = StatusLine(), ProgressLine()
        self.segmenting = SegmentPanel(viewer)
        controls = Controls(self.main, self.options)
        # Made before the views, so that their messages replace its status and not the reverse.
        self.presenter = presenter = Presenter(
            viewer, self.shown, controls, self.status, self.progress, self.segmenting, self
        )
        self.results = results = ResultViews(viewer, self.shown, presenter.show_error)
        self.results_dock = ResultsDock(viewer, results, self)
        self.correct = CorrectTab(viewer, self.shown)
        self._bucket = Bucket(viewer, self.shown, lambda: self.options.axes_keywords)
        self._levelled = LevelledImage(viewer, self.shown, presenter.show_error)
        self.bring_back = QPushButton("Show table and plots")
        self._was_open = False
        self._lay_out()

        self.main.open_as.native.setMenu(open_as_menu(viewer, self))
        self.bring_back.clicked.connect(self.results_dock.show)
        self.results_dock.visibility_changed.connect(self._offer_results)
        self.shown.turned.connect(self._on_turned)
        presenter.measuring.measured.connect(self._show_results)
        self.correct.corrected.connect(presenter.measure)
        results.plots.radius_clicked.connect(presenter.set_radius)
        results.export_button.reported.connect(self.status.say)
        self._lanes = [presenter.measuring.passes, presenter.measuring.fits, *results.lanes]
        self._lanes += [*self.segmenting.lanes, self.correct.lane, self._levelled.lane]
        cancel_when_destroyed(self, self._lanes)
        self._attach()
        # Once the dock is drawn.
        QTimer.singleShot(0, start_warming)

    def _lay_out(self) -> None:
        self.tabs = _Tabs()
        self.tabs.addTab(scrolling(self.results.show_tab.native), "Show")
        self.tabs.addTab(scrolling(self.options.native), "Options")
        self.tabs.addTab(scrolling(self.correct), "Correct")
        self.tabs.setMinimumHeight(90)
        self._messages = stack(self.progress, self.status, self.bring_back)
        self._content = content = stack(
            self.main.native, self.segmenting, self._messages, self.tabs
        )
        content.layout().setContentsMargins(4, 2, 4, 2)
        content.layout().setStretchFactor(self.tabs, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(scrolling(content))
        self.setMinimumWidth(350)
        guard_wheel(self)

    def sizeHint(self) -> QSize:
        return QSize(355, 700)

    @property
    def busy(self) -> bool:
        """Whether any result is still awaited."""
        return any(lane.busy for lane in self._lanes)

    def _on_turned(self) -> None:
        measured = self.shown.result is not None
        can_show = self.results.show_tab.applies
        if can_show != self.tabs.isTabVisible(0):
            self.tabs.setTabVisible(0, can_show)
            self.tabs.setCurrentIndex(0 if can_show else 1)
        # Messages change their height, which must not move the controls of a result.
        self._content.layout().removeWidget(self._messages)
        self._content.layout().insertWidget(3 if measured else 2, self._messages)
        self.tabs.setTabVisible(2, self.correct.applies)
        if measured and not self._was_open:
            self._show_results()
        self._offer_results()

    def _show_results(self) -> None:
        if self.isVisible():
            self._was_open = True
            self.results_dock.show()

    def _offer_results(self) -> None:
        self.bring_back.setVisible(self.shown.result is not None and not self.results_dock.is_open)

    def _attach(self) -> None:
        self.viewer.events.theme.connect(self._on_theme)
        self.presenter.attach()

    def _detach(self) -> None:
        self.viewer.events.theme.disconnect(self._on_theme)
        self.presenter.detach()
        self.results_dock.remove()

    def _on_theme(self, _: object = None) -> None:
        self.results.plotting.draw()

    def event(self, event: QEvent | None) -> bool:
        # Removing a dock sends no close event; it only takes the parent away.
        ours = event is not None and hasattr(self, "_lanes") and not event.spontaneous()
        kind = event.type() if event is not None and ours else None
        if kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and self.parent() is None
        ):
            self._detach()
        elif kind == QEvent.Type.ParentChange:
            self._attach()
        elif kind == QEvent.Type.Show:
            self._attach()
            self._on_turned()
        elif kind == QEvent.Type.Hide:
            self._was_open = False
            self.results_dock.hide()
        return bool(super().event(event))
