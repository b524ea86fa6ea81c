"""Make all views of what is shown, and fill the table and the texts."""

from collections.abc import Callable

import numpy as np
from magicgui.widgets import CheckBox, Label
from napari.viewer import Viewer
from qtpy.QtCore import QObject
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QLabel, QPlainTextEdit

from ..model.shown import Shown
from .details import describe_row, overall_line
from .exports import ExportButton
from .filter_row import FilterRow
from .in_viewer import InViewer
from .plot_panel import PlotPanel
from .plotting import Plotting
from .show_tab import ShowTab
from .table_view import TableView


class ResultViews(QObject):
    """Holds the views; the widget lays them out."""

    def __init__(
        self, viewer: Viewer, shown: Shown, on_error: Callable[[Exception], None], parent: QObject
    ) -> None:
        super().__init__(parent)
        self._shown = shown
        self.filters, self.show_tab = FilterRow(shown), ShowTab(shown)
        self.table_view, self.plots = TableView(), PlotPanel(lambda: viewer.theme)
        self.in_viewer = InViewer(viewer, shown, on_error, self)
        self.plotting = Plotting(shown, self.plots, on_error)
        self.export_button = ExportButton(shown, self.table_view, self.plots)
        self.details, self.overall = QPlainTextEdit(), QLabel()
        self.details.setReadOnly(True)
        self.details.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.overall.setWordWrap(True)
        self.overall.setToolTip(
            "Of the surface tensors summed over the rows on show; the direction is in array order"
        )
        self.count = Label(tooltip="Filters apply to the table, plots, colours and exports")
        self.all_columns = CheckBox(text="all columns", tooltip="Exports always have all columns")
        self.all_columns.changed.connect(self._show_table)
        self.table_view.row_picked.connect(shown.select)
        shown.changed.connect(self._show_table)
        shown.selection_changed.connect(self._show_selection)

    def _show_table(self) -> None:
        table, rows = self._shown.table, self._shown.rows
        measured = self._shown.result is not None
        self.count.value = f"{rows.sum()} of {len(table)} shown" if measured else ""
        self.table_view.show_table(table, np.flatnonzero(rows), self.all_columns.value)
        self.overall.setText(overall_line(table[rows]) if len(table) > 1 else "")
        self._show_selection(scroll=False)

    def _show_selection(self, *, scroll: bool = True) -> None:
        selected = self._shown.selected
        self.table_view.select(selected, scroll=scroll)
        if selected is not None:
            text = describe_row(self._shown.table, selected)
        else:
            text = "" if self._shown.result is None else "Select a row, or click a label."
        place = self.details.verticalScrollBar().value()
        self.details.setPlainText(text)
        self.details.verticalScrollBar().setValue(place)
