"""A table that stays smooth with 100,000 rows: it formats only what is on screen."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...plots.distributions import MARK_COLOUR
from ...tables.registry import describe
from ...tables.summary import heading
from ...tensors.constants import Ints
from .formatting import ERROR_MEANINGS, format_value, format_with_error, stated_error

_KEY_COLUMNS = (
    "frame", "channel", "slice", "label", "window_0", "window_1", "window_2", "area_ratio",
    "triangulated_ratio", "volume_fraction", "beta_surface", "beta_curvature", "beta_in_plane",
    "volume", "area", "surface_density", "surface_area", "perimeter", "r_max", "note",
)  # fmt: skip
_ROOT = QModelIndex()


class TableModel(QAbstractTableModel):
    """Shows ``rows`` of a table, in sorted order."""

    def __init__(self) -> None:
        super().__init__()
        self._table, self._values = pd.DataFrame(), dict[str, NDArray[Any]]()
        self._shown = self.rows = np.zeros(0, dtype=np.int64)
        self.columns: list[str] = []
        self.sorting: tuple[str, Qt.SortOrder] | None = None

    def show(self, table: pd.DataFrame, rows: Ints, all_columns: bool) -> None:
        """Replace the content, and keep the sorting."""
        self.beginResetModel()
        self._table, self._shown, self._values = table, rows, {}
        self.columns = (
            list(table.columns) if all_columns else [name for name in _KEY_COLUMNS if name in table]
        )
        self._sort_rows()
        self.endResetModel()

    def _column(self, name: str) -> NDArray[Any]:
        if name not in self._values:
            self._values[name] = self._table[name].to_numpy()
        return self._values[name]

    def _sort_rows(self) -> None:
        self.rows = self._shown
        if self.sorting is not None and self.sorting[0] in self._table:
            values = pd.Series(self._column(self.sorting[0])[self._shown])
            ascending = self.sorting[1] == Qt.SortOrder.AscendingOrder
            self.rows = self._shown[values.sort_values(ascending=ascending, kind="stable").index]

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.columns):
            self.beginResetModel()
            self.sorting = self.columns[column], order
            self._sort_rows()
            self.endResetModel()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        name, row = self.columns[index.column()], self.rows[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return format_value(self._column(name)[row])
        if role == Qt.ItemDataRole.TextAlignmentRole and name != "note":
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if (
            role == Qt.ItemDataRole.ForegroundRole
            and index.column() == 0
            and self._column("note")[row]
        ):
            # The note is far to the right, so the first column shows that there is one.
            return QColor(MARK_COLOUR)
        return self._tooltip(name, row) if role == Qt.ItemDataRole.ToolTipRole else None

    def _tooltip(self, name: str, row: int) -> str:
        names = name, f"{name}_uncertainty", f"{name}_se", "note"
        cells = {column: self._column(column)[row] for column in names if column in self._table}
        error = stated_error(cells, name)
        lines = [
            format_with_error(cells, name),
            "" if error is None else ERROR_MEANINGS[error[1]],
            "" if name == "note" else cells["note"],
        ]
        return "\n".join(filter(None, lines))

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        if role == Qt.ItemDataRole.DisplayRole:
            return heading(self._table, self.columns[section])
        return describe(self.columns[section]) if role == Qt.ItemDataRole.ToolTipRole else None


class TableView(QTableView):
    """Speaks of rows by their position in the whole table, whatever the sorting."""

    row_picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._model = TableModel()
        self._selected: int | None = None
        self._selecting = False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.horizontalHeader().setStyleSheet("QHeaderView::section { padding: 2px 0px }")
        self.verticalHeader().hide()
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        # Bold headers for a selected row would make Qt ask every row whether it is selected.
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setResizeContentsPrecision(20)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(self._on_selection)
        self._model.modelReset.connect(lambda: self.select(self._selected, scroll=False))

    @property
    def rows(self) -> Ints:
        """The rows on show, in the order on show."""
        return self._model.rows

    def show_table(self, table: pd.DataFrame, rows: Ints, all_columns: bool) -> None:
        """Show these rows; the columns are fitted only when they change."""
        before = [
            self._model.headerData(i, Qt.Orientation.Horizontal)
            for i in range(len(self._model.columns))
        ]
        self._model.show(table, rows, all_columns)
        if before != [heading(table, name) for name in self._model.columns]:
            self.resizeColumnsToContents()
            name, order = self._model.sorting or ("", Qt.SortOrder.AscendingOrder)
            self.horizontalHeader().setSortIndicator(
                self._model.columns.index(name) if name in self._model.columns else -1, order
            )

    def select(self, row: int | None, *, scroll: bool = True) -> None:
        """Select a row without announcing it."""
        self._selected, self._selecting = row, True
        places = np.flatnonzero(self._model.rows == row)
        sideways, down = self.horizontalScrollBar().value(), self.verticalScrollBar().value()
        if len(places):
            self.selectRow(int(places[0]))
            self.scrollTo(self._model.index(int(places[0]), 0))
        else:
            self.clearSelection()
        self.horizontalScrollBar().setValue(sideways)
        if not scroll:
            self.verticalScrollBar().setValue(down)
        self._selecting = False

    def _on_selection(self) -> None:
        chosen = self.selectionModel().selectedRows()
        if chosen and not self._selecting:
            self._selected = int(self._model.rows[chosen[0].row()])
            self.row_picked.emit(self._selected)
