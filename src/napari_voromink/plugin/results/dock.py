"""The wide dock of the results, with the table and the plots.

`ResultViews` is its panel, which makes all views of `Shown` and lays them out. `ResultsDock` puts
that panel below the canvas, and comes and goes with the dock of the controls.
"""

from collections.abc import Callable

import numpy as np
from magicgui.widgets import CheckBox, Label
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, QSize, Qt, Signal
from qtpy.QtWidgets import (
    QDockWidget,
    QLabel,
    QMainWindow,
    QSizePolicy,
    QSplitter,
    QStackedWidget,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..controls.parts import guard_wheel, line
from ..correcting import CorrectTab
from ..model.shown import Shown, Sorting
from .cards import Card, body_card
from .exports import ExportButton
from .filter_row import FilterRow, PicksButton
from .follow_box import FollowBox
from .gallery import Gallery
from .grain_tab import GrainTab
from .in_viewer import InViewer
from .plot_panel import PlotPanel
from .plotting import Plotting
from .show_tab import ShowTab
from .summary_tabs import CompareTab, SummaryTab
from .table_view import TableView

TITLE = "Minkowski results"
# The pages of the panel, for a layer that has no result and for one that has.
_EMPTY_PAGE = 0
_RESULT_PAGE = 1
# The widths of the tabs and the plot. Qt scales them down in proportion.
_SPLITTER_SIZES = [5700, 4300]
# The corner of the window that the dock leaves to napari's docks on the left.
_CORNER = Qt.Corner.BottomLeftCorner
# The share of the window's height that the dock starts with.
_SHARE_OF_HEIGHT = 0.39
# In pixels, what the panel asks for: its room in a window of 1366 by 768.
_PREFERRED_SIZE = (1000, 300)
# When the dock takes room from the canvas, the zoom shrinks by no more than this factor.
_LEAST_ZOOM_FACTOR = 0.25


class ResultViews(QStackedWidget):
    """The panel of the results, with tabs on the left and the plot on the right.

    It also makes ``show_tab``, which belongs in the dock at the side.
    """

    def __init__(self, viewer: Viewer, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self._shown = shown
        # The table scrolls when the selection goes on to the row of another frame.
        self._marked_row: int | None = None
        self.filters = FilterRow(shown)
        self.picks_button = PicksButton(shown)
        self.follow = FollowBox(shown, on_error)
        self.show_tab = ShowTab(shown, self.follow.check_box.native)
        self.table_view = TableView()
        self.gallery = Gallery(shown, on_error)
        self.grain = GrainTab(shown, on_error)
        self.plots = PlotPanel(lambda: viewer.theme)
        self.in_viewer = InViewer(viewer, shown, on_error, self)
        self.card = Card()
        self.summary = SummaryTab(shown, self.in_viewer.contacts, on_error)
        self.compare = CompareTab(viewer, shown, lambda: self.plots.controls.column.value, on_error)
        self.review = CorrectTab(viewer, shown)
        self.plotting = Plotting(viewer, shown, self.plots, on_error)
        self.export_button = ExportButton(
            shown, self.gallery, self.plots, self.compare.comparison, self.in_viewer
        )
        self.count = Label(tooltip="The rows on show in the table, plots, colours and exports")
        self.all_columns = CheckBox(text="all columns", tooltip="Also the tensors and the errors")
        self.pictures = CheckBox(text="pictures", tooltip="Show the grains, in the table's order")
        self.lanes = [
            *self.gallery.lanes,
            *self.grain.lanes,
            *self.plotting.lanes,
            *self.in_viewer.lanes,
            self.compare.lane,
            self.follow.lane,
            self.export_button.lane,
            self.summary.lane,
            *self.review.lanes,
        ]
        self._lay_out()

        self.all_columns.changed.connect(self._show_table)
        self.table_view.row_picked.connect(shown.select)
        self.table_view.sorting_changed.connect(self._on_sorted)
        self.table_view.doubleClicked.connect(self._open_grain)
        self.gallery.opened.connect(self._open_grain)
        self.pictures.changed.connect(self._adapt_to_tab)
        self.tabs.currentChanged.connect(self._on_tab)
        self.compare.changed.connect(self._on_tab)
        self.plots.controls.column.changed.connect(self.compare.colour_by_plotted)
        self.plots.group_marked.connect(self.picks_button.ask_for_group)
        shown.turned.connect(self._on_turned)
        shown.changed.connect(self._offer_comparison)
        shown.changed.connect(self._show_table)
        shown.selection_changed.connect(self._show_selection)

    def sizeHint(self) -> QSize:
        # Qt may fall back on this, and the plot's canvas alone would ask for 480 pixels of height.
        return QSize(*_PREFERRED_SIZE)

    def _lay_out(self) -> None:
        self.rows_tab = QStackedWidget()
        self.rows_tab.addWidget(self.table_view)
        self.rows_tab.addWidget(self.gallery)
        # The review takes the plot's room too, so the two must not both ask for their widths.
        self.review.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.card, "Values")
        self.tabs.addTab(self.rows_tab, "Table")
        self.tabs.addTab(self.grain, self.grain.title)
        self.tabs.addTab(self.summary, "Summary")
        self.tabs.addTab(self.compare, "Compare")
        self.tabs.addTab(self.review, "Review")
        corner = (self.count, self.all_columns, self.pictures)
        self.tabs.setCornerWidget(line(*(widget.native for widget in corner)))

        left_side = QWidget()
        gap = QWidget()
        layout = QVBoxLayout(left_side)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.in_viewer.colour_bar)
        above_tabs = (self.filters.native, self.picks_button, gap, self.export_button)
        layout.addWidget(line(*above_tabs, stretched=gap))
        layout.addWidget(self.tabs, 1)

        result_page = QSplitter(Qt.Orientation.Horizontal)
        result_page.addWidget(left_side)
        result_page.addWidget(self.plots)
        result_page.setSizes(_SPLITTER_SIZES)
        result_page.setContentsMargins(2, 0, 4, 0)
        empty_page = QLabel("This layer has not been measured.")
        empty_page.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.insertWidget(_EMPTY_PAGE, empty_page)
        self.insertWidget(_RESULT_PAGE, result_page)
        guard_wheel(self)

    def _on_sorted(self, sorting: Sorting) -> None:
        self._shown.sorting = sorting

    def _open_grain(self) -> None:
        self.tabs.setCurrentWidget(self.grain)

    def _on_turned(self) -> None:
        if self._shown.result is None:
            self.setCurrentIndex(_EMPTY_PAGE)
            return
        self.setCurrentIndex(_RESULT_PAGE)
        self._show_table(fit=True)
        self._offer_tabs()
        self._on_tab()

    def _offer_tabs(self) -> None:
        """Show the tabs that suit the result, and stay on the present one if it still does."""
        tabs = self.tabs
        table = self._shown.table
        shows_values = self._shown.shows_values
        showed_values = tabs.isTabVisible(tabs.indexOf(self.card))
        applies = {
            self.card: shows_values,
            self.rows_tab: not shows_values or len(table) > 1,
            self.summary: not shows_values,
            self.review: self.review.applies,
        }
        current_tab = tabs.currentWidget()
        if showed_values != shows_values or not applies.get(current_tab, True):
            current_tab = self.card if shows_values and "phase" not in table else self.rows_tab

        tabs.blockSignals(True)
        for tab, visible in applies.items():
            tabs.setTabVisible(tabs.indexOf(tab), visible)
        tabs.setTabText(tabs.indexOf(self.grain), self.grain.title)
        tabs.setCurrentWidget(current_tab)
        tabs.blockSignals(False)

    def _offer_comparison(self) -> None:
        """Show the tab "Compare" while there is something to compare."""
        tabs = self.tabs
        index = tabs.indexOf(self.compare)
        applies = self.compare.comparison.has_several
        if not applies and tabs.currentIndex() == index:
            tabs.setCurrentWidget(self.card if self._shown.shows_values else self.rows_tab)
        if applies != tabs.isTabVisible(index):
            tabs.setTabVisible(index, applies)

    def _on_tab(self) -> None:
        """Plot the comparison while its tab is in view, and else the layer on show."""
        self._adapt_to_tab()
        is_comparing = self.tabs.currentWidget() is self.compare
        self.plotting.compare(self.compare.comparison if is_comparing else None)

    def _adapt_to_tab(self) -> None:
        """Show what goes with the tab in view: the controls in the corner, and the plot."""
        tab = self.tabs.currentWidget()
        shows_pictures = self.gallery.applies and self.pictures.value
        self.rows_tab.setCurrentWidget(self.gallery if shows_pictures else self.table_view)
        self.pictures.visible = tab is self.rows_tab and self.gallery.applies
        self.all_columns.visible = tab is self.rows_tab and not shows_pictures
        self.count.visible = not self._shown.shows_values and tab is not self.compare
        # The review needs the whole width.
        self.plots.setVisible(tab is not self.review)

    def _show_table(self, *, fit: bool = False) -> None:
        table = self._shown.table
        passes = self._shown.rows
        self.count.value = f"{passes.sum()} of {len(table)}"
        self.table_view.show_table(table, np.flatnonzero(passes), self.all_columns.value, fit=fit)
        self._show_selection(scroll=self._shown.selected != self._marked_row)

    def _show_selection(self, *, scroll: bool = True) -> None:
        """Mark the selected row in the table, and write it out under "Values"."""
        selected = self._shown.selected
        self._marked_row = selected
        self.table_view.select(selected, scroll=scroll)
        card_html = ""
        if selected is not None and self._shown.shows_values:
            card_html = body_card(self._shown.table, selected)
        self.card.show_html(card_html)


class ResultsDock(QObject):
    """The dock of a panel below the canvas. The panel outlives it, and so can be brought back.

    While the panel shows its empty page, the dock makes way.
    """

    visibility_changed = Signal()

    def __init__(self, viewer: Viewer, panel: QStackedWidget, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._panel = panel
        self._give_corner_back: Callable[[], None] | None = None
        self._made_way = False
        panel.currentChanged.connect(self._follow_the_page)
        panel.installEventFilter(self)
        self.destroyed.connect(panel.deleteLater)

    @property
    def dock(self) -> QDockWidget | None:
        """napari's dock, while there is one."""
        try:
            parent = self._panel.parent()
        except RuntimeError:  # Qt has deleted it, as the program ends
            return None
        return parent if isinstance(parent, QDockWidget) else None

    @property
    def is_open(self) -> bool:
        """Whether the panel is docked or floating, and not hidden."""
        return self.dock is not None and not self.dock.isHidden()

    def show(self) -> None:
        """Add the dock, or show it again."""
        self._made_way = False
        if self.dock is not None:
            self.dock.show()
            return
        dock = self._viewer.window.add_dock_widget(self._panel, name=TITLE, area="bottom")
        window: QMainWindow = dock.parent()
        canvas_height = window.centralWidget().height()
        # On a small screen, napari's own docks need the whole height.
        old_area = window.corner(_CORNER)
        self._give_corner_back = lambda: window.setCorner(_CORNER, old_area)
        window.setCorner(_CORNER, Qt.DockWidgetArea.LeftDockWidgetArea)
        self._panel.show()
        dock.show()
        height = round(_SHARE_OF_HEIGHT * window.height())
        window.resizeDocks([dock], [height], Qt.Orientation.Vertical)
        # All that was in view stays in view.
        share_left = 1 - height / max(canvas_height, 1)
        self._viewer.scene.camera.zoom *= max(share_left, _LEAST_ZOOM_FACTOR)

    def _follow_the_page(self, page: int) -> None:
        """Hide the dock while its panel is empty, and bring it back afterwards."""
        if page == _EMPTY_PAGE and self.is_open:
            self.hide()
            self._made_way = True
        elif page != _EMPTY_PAGE and self._made_way:
            self.show()

    def hide(self) -> None:
        """Hide the dock, and keep its place."""
        self._made_way = False
        if self.dock is not None:
            self.dock.hide()

    def remove(self) -> None:
        """Take the dock out of the window."""
        self._made_way = False
        if self.dock is not None:
            self._viewer.window.remove_dock_widget(self.dock)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        event_type = event.type()
        was_undocked = event_type == QEvent.Type.ParentChange and self.dock is None
        if was_undocked and self._give_corner_back is not None:
            self._give_corner_back()
            self._give_corner_back = None
        if event_type in (QEvent.Type.Show, QEvent.Type.Hide, QEvent.Type.ParentChange):
            self.visibility_changed.emit()
        return False
