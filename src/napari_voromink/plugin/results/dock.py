"""The panel of the wide dock: makes all views of what is shown, and lays them out.

The wide dock of the table and the plots, which comes and goes with the dock of the controls.
"""

from collections.abc import Callable

import numpy as np
from magicgui.widgets import CheckBox, Label
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import (
    QDockWidget,
    QLabel,
    QMainWindow,
    QPlainTextEdit,
    QSplitter,
    QStackedWidget,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..controls.parts import guard_wheel, line
from ..model.shown import Shown
from .cards import Card, body_card, describe_row
from .exports import ExportButton
from .in_viewer import InViewer
from .plot_panel import PlotPanel
from .plotting import Plotting
from .show_tab import ShowTab
from .summary_tabs import CompareTab, SummaryTab
from .table_view import FilterRow, TableView


class ResultViews(QStackedWidget):
    """Tabs on the left and the plot on the right. `show_tab` belongs in the dock at the side."""

    def __init__(self, viewer: Viewer, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self._shown = shown
        self.filters, self.show_tab = FilterRow(shown), ShowTab(shown)
        self.table_view, self.plots = TableView(), PlotPanel(lambda: viewer.theme)
        self.in_viewer = InViewer(viewer, shown, on_error, self)
        self.card, self.summary = Card(), SummaryTab(shown, self.in_viewer.contacts, on_error)
        self.compare = CompareTab(viewer, shown, lambda: self.plots.controls.column.value, on_error)
        self.plotting = Plotting(viewer, shown, self.plots, on_error)
        self.export_button = ExportButton(
            shown, self.table_view, self.plots, self.compare.comparison, self.in_viewer
        )
        self.details = QPlainTextEdit()
        self.details.setReadOnly(True)
        self.details.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.count = Label(tooltip="Filters apply to the table, plots, colours and exports")
        self.all_columns = CheckBox(text="all columns", tooltip="Also the tensors and the errors")
        self.lanes = [
            *(*self.plotting.lanes, *self.in_viewer.lanes, self.compare.lane),
            *(self.export_button.lane, self.summary.lane),
        ]
        self._lay_out()

        self.all_columns.changed.connect(self._show_table)
        self.table_view.row_picked.connect(shown.select)
        self.tabs.currentChanged.connect(self._on_tab)
        self.compare.changed.connect(self._on_tab)
        self.plots.controls.column.changed.connect(self.compare.colour_by_plotted)
        shown.turned.connect(self._on_turned)
        shown.changed.connect(self._show_table)
        shown.selection_changed.connect(self._show_selection)

    def _lay_out(self) -> None:
        self.tabs = QTabWidget()
        for page, name in (
            (self.card, "Values"),
            (self.table_view, "Table"),
            (self.summary, "Summary"),
            (self.details, "Tensors"),
            (self.compare, "Compare"),
        ):
            self.tabs.addTab(page, name)
        self.tabs.setCornerWidget(line(self.count.native, self.all_columns.native))
        left, gap = QWidget(), QWidget()
        layout = QVBoxLayout(left)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.in_viewer.colour_bar)
        top = self.filters.native, self.plotting.pooled.native, gap, self.export_button
        layout.addWidget(line(*top, stretched=gap))
        layout.addWidget(self.tabs, 1)
        splitter = QSplitter(Qt.Orientation.Horizontal)
        splitter.addWidget(left)
        splitter.addWidget(self.plots)
        splitter.setSizes([5600, 4400])
        splitter.setContentsMargins(2, 0, 4, 0)
        empty = QLabel("This layer has not been measured.")
        empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.addWidget(empty)
        self.addWidget(splitter)
        guard_wheel(self)

    def _on_turned(self) -> None:
        shown, tabs = self._shown, self.tabs
        self.setCurrentIndex(int(shown.result is not None))
        if shown.result is None:
            return
        self._show_table(fit=True)
        one_body, before = shown.is_one_body, tabs.currentWidget()
        applies = {
            self.card: one_body,
            self.table_view: not one_body or len(shown.table) > 1,
            self.summary: not one_body,
        }
        first = self.card if one_body and "phase" not in shown.table else self.table_view
        was_one_body = tabs.isTabVisible(tabs.indexOf(self.card))
        tabs.blockSignals(True)
        for page, visible in applies.items():
            tabs.setTabVisible(tabs.indexOf(page), visible)
        keeps = was_one_body == one_body and applies.get(before, True)
        tabs.setCurrentWidget(before if keeps else first)
        tabs.blockSignals(False)
        self._on_tab()

    def _on_tab(self) -> None:
        page = self.tabs.currentWidget()
        self.all_columns.visible = page is self.table_view
        self.count.visible = not self._shown.is_one_body and page is not self.compare
        self.plotting.compare(self.compare.comparison if page is self.compare else None)

    def _show_table(self, *, fit: bool = False) -> None:
        table, rows = self._shown.table, self._shown.rows
        self.count.value = f"{rows.sum()} of {len(table)} shown"
        self.table_view.show_table(table, np.flatnonzero(rows), self.all_columns.value, fit=fit)
        self._show_selection(scroll=False)

    def _show_selection(self, *, scroll: bool = True) -> None:
        table, selected = self._shown.table, self._shown.selected
        self.table_view.select(selected, scroll=scroll)
        has_card = selected is not None and self._shown.is_one_body
        self.card.show_html(body_card(table, selected) if selected is not None and has_card else "")
        text = (
            "Select a row, or click a label." if selected is None else describe_row(table, selected)
        )
        place = self.details.verticalScrollBar().value()
        self.details.setPlainText(text)
        self.details.verticalScrollBar().setValue(place)


TITLE = "Minkowski results"
_CORNER = Qt.Corner.BottomLeftCorner
_SHARE_OF_HEIGHT = 0.39


class ResultsDock(QObject):
    """Docks a panel below the canvas. The panel outlives its dock, so it can be brought back.

    While the panel shows its first page, which is the empty one, the dock makes way.
    """

    visibility_changed = Signal()

    def __init__(self, viewer: Viewer, panel: QStackedWidget, parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._panel = viewer, panel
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
        """Whether it is docked or floating, and not hidden."""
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
        before = window.corner(_CORNER)
        self._give_corner_back = lambda: window.setCorner(_CORNER, before)
        window.setCorner(_CORNER, Qt.DockWidgetArea.LeftDockWidgetArea)
        self._panel.show()
        dock.show()
        height = round(_SHARE_OF_HEIGHT * window.height())
        window.resizeDocks([dock], [height], Qt.Orientation.Vertical)
        # All that was in view stays in view.
        self._viewer.scene.camera.zoom *= max(1 - height / max(canvas_height, 1), 0.25)

    def _follow_the_page(self, page: int) -> None:
        if page == 0 and self.is_open:
            self.hide()
            self._made_way = True
        elif page and self._made_way:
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
        kind = event.type()
        if kind == QEvent.Type.ParentChange and self.dock is None and self._give_corner_back:
            self._give_corner_back()
            self._give_corner_back = None
        if kind in (QEvent.Type.Show, QEvent.Type.Hide, QEvent.Type.ParentChange):
            self.visibility_changed.emit()
        return False
