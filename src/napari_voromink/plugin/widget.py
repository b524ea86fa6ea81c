"""The dock "Minkowski tensors", which builds all parts of the window and connects them.

The controls stand on top, and the tabs Show and Options below them. The table, the plots and the
review get a second, wide dock. The parts share one `Shown`, and the `Presenter` decides what it
holds. The dock follows the viewer only while it is part of the window.
"""

import napari
from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QPushButton, QTabWidget, QVBoxLayout, QWidget

from .controls.form import Controls, MainControls
from .controls.options import Options
from .controls.parts import guard_wheel, scrolling, stack
from .controls.status_line import ProgressLine, StatusLine
from .correcting import Bucket
from .model.shown import Shown
from .open_as import open_as_menu
from .presenter import Presenter
from .results.dock import ResultsDock, ResultViews
from .results.slow_overlays import LevelledImage
from .scan_choice import ScanChoice
from .segmenting.panel import SegmentPanel
from .worker import cancel_when_destroyed, start_warming

# The positions of the tabs.
_SHOW_TAB = 0
_OPTIONS_TAB = 1
# The positions that the messages can have in the dock's column.
_ABOVE_TABS = 2
_BELOW_TABS = 3
# In pixels: the least height of the tabs.
_MIN_TABS_HEIGHT = 90
# In pixels: the least width of the dock.
_MIN_WIDTH = 350
# In pixels: the width and the height that the dock asks for.
_PREFERRED_SIZE = (355, 700)


class _Tabs(QTabWidget):
    """Tabs that ask for no more than their least size, so that the dock scrolls only if it must."""

    def sizeHint(self) -> QSize:
        return self.minimumSize()


class MinkowskiWidget(QWidget):
    """The dock that measures a layer. The results get a second, wide dock."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose layers would be new objects at each access.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.viewer = viewer
        self.options = Options()
        self.main = MainControls(self.options)
        self.shown = Shown(viewer)
        self.status = StatusLine()
        self.progress = ProgressLine()
        self.segmenting = SegmentPanel(viewer)
        controls = Controls(self.main, self.options)
        # Made before the views, so that their messages replace its status and not the reverse.
        self.presenter = Presenter(
            viewer, self.shown, controls, self.status, self.progress, self.segmenting, self
        )
        self.scan_choice = ScanChoice(viewer, self.shown)
        self.results = ResultViews(viewer, self.shown, self.presenter.show_error)
        self.results_dock = ResultsDock(viewer, self.results, self)
        self.correct = self.results.review
        self._bucket = Bucket(viewer, self.shown, lambda: self.options.axes_keywords)
        self._levelled = LevelledImage(viewer, self.shown, self.presenter.show_error)
        self.bring_back = QPushButton("Show table and plots")
        self._has_opened_results = False
        self._lay_out()
        self._connect_parts()

        self._lanes = [
            self.presenter.measuring.passes,
            self.presenter.measuring.fits,
            *self.results.lanes,
            *self.segmenting.lanes,
            self._levelled.lane,
        ]
        cancel_when_destroyed(self, self._lanes)
        self._attach()
        # Compiling starts once the dock is drawn.
        QTimer.singleShot(0, start_warming)

    def _lay_out(self) -> None:
        self.main.insert(1, self.scan_choice.row)
        self.scan_choice.row.visible = False
        self.tabs = _Tabs()
        self.tabs.addTab(scrolling(self.results.show_tab.native), "Show")
        self._options_area = scrolling(self.options.native)
        self.tabs.addTab(self._options_area, "Options")
        self.tabs.setMinimumHeight(_MIN_TABS_HEIGHT)
        self._messages = stack(self.progress, self.status, self.bring_back)
        self._content = stack(self.main.native, self.segmenting, self._messages, self.tabs)
        self._content.layout().setContentsMargins(4, 2, 4, 2)
        self._content.layout().setStretchFactor(self.tabs, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(scrolling(self._content))
        self.setMinimumWidth(_MIN_WIDTH)
        guard_wheel(self)

    def _connect_parts(self) -> None:
        self.main.open_as.native.setMenu(open_as_menu(self.viewer, self))
        self._options_area.verticalScrollBar().rangeChanged.connect(self._scroll_to_more)
        self.bring_back.clicked.connect(self.results_dock.show)
        self.results_dock.visibility_changed.connect(self._offer_results)
        self.shown.turned.connect(self._on_turned)
        self.presenter.measuring.measured.connect(self._show_results)
        self.scan_choice.outdated.connect(self.presenter.measure)
        self.correct.corrected.connect(self.presenter.measure)
        self.results.plots.radius_clicked.connect(self.presenter.set_radius)
        self.results.export_button.reported.connect(self.status.say)

    def sizeHint(self) -> QSize:
        return QSize(*_PREFERRED_SIZE)

    @property
    def busy(self) -> bool:
        """Whether any result is still awaited."""
        return any(lane.busy for lane in self._lanes)

    def _on_turned(self) -> None:
        """Show the tabs that apply to the layer on show, and open the dock of a first result."""
        is_measured = self.shown.result is not None
        can_show = self.results.show_tab.applies
        if can_show != self.tabs.isTabVisible(_SHOW_TAB):
            self.tabs.setTabVisible(_SHOW_TAB, can_show)
            self.tabs.setCurrentIndex(_SHOW_TAB if can_show else _OPTIONS_TAB)
        # Messages change their height, which must not move the controls of a result.
        layout = self._content.layout()
        layout.removeWidget(self._messages)
        layout.insertWidget(_BELOW_TABS if is_measured else _ABOVE_TABS, self._messages)
        if is_measured and not self._has_opened_results:
            self._show_results()
        self._offer_results()

    def _scroll_to_more(self) -> None:
        """Bring the options into view that a click on "More" has just unfolded."""
        more = self.options.more.native
        if more.isChecked() and more.underMouse():
            self._options_area.verticalScrollBar().setValue(more.y())

    def _show_results(self) -> None:
        if self.isVisible():
            self._has_opened_results = True
            self.results_dock.show()

    def _offer_results(self) -> None:
        """Show the button that brings back the dock of the results, if that is closed."""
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
        # Events also arrive while the dock is being built.
        is_built = hasattr(self, "_lanes")
        # Spontaneous ones come from the window system, as when the window is minimised.
        if is_built and event is not None and not event.spontaneous():
            self._on_dock_event(event.type())
        return bool(super().event(event))

    def _on_dock_event(self, event_type: QEvent.Type) -> None:
        """Follow the viewer while the dock is in the window, and hide the results with the dock."""
        # Removing a dock sends no close event; it only takes the parent away.
        was_removed = event_type == QEvent.Type.ParentChange and self.parent() is None
        if event_type == QEvent.Type.Close or was_removed:
            self._detach()
        elif event_type == QEvent.Type.ParentChange:
            self._attach()
        elif event_type == QEvent.Type.Show:
            self._attach()
            self._on_turned()
        elif event_type == QEvent.Type.Hide:
            self._has_opened_results = False
            self.results_dock.hide()
