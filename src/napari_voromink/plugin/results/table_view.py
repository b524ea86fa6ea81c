"""A table that stays smooth with 100,000 rows: it formats only what is on screen.

The controls of the filters.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, Container, SpinBox, Widget
from numpy.typing import NDArray
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...core.types import Ints
from ...interface.kinds import SUMMARY, kind_in
from ...plots.style import MARK_COLOUR
from ...tables.names import readable_heading, table_columns
from ...tables.registry import describe
from ..controls import caption, row
from ..model.filters import has_sizes
from ..model.shown import Shown
from .formatting import error_meanings, even_format, format_value, format_with_error, stated_error

_ROOT = QModelIndex()
# Qt asks each cell for twice as many.
_ROLES = {
    getattr(Qt.ItemDataRole, f"{name}Role")
    for name in ("Display", "TextAlignment", "Foreground", "ToolTip")
}
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_ON_THE_BORDER = "touches the border"
# Legible on both of napari's themes.
_MILD_COLOUR = "#8a8f98"
_HEADER_STYLE = """
QHeaderView::section { padding: 1px 0px }
QHeaderView::up-arrow, QHeaderView::down-arrow { width: 8px; subcontrol-position: bottom right }
"""


def _in_two_lines(text: str) -> str:
    """Broken at the space nearest to its middle, so that more columns fit."""
    spaces = [place for place, letter in enumerate(text) if letter == " "]
    if not spaces or len(text) < 12:
        return text
    place = min(spaces, key=lambda place: abs(2 * place - len(text)))
    return f"{text[:place]}\n{text[place + 1 :]}"


class TableModel(QAbstractTableModel):
    """Shows ``rows`` of a table, in sorted order."""

    def __init__(self) -> None:
        super().__init__()
        self._table, self._values = pd.DataFrame(), dict[str, NDArray[Any]]()
        self._bare = self._table
        self._shown = self.rows = np.zeros(0, dtype=np.int64)
        self._formats: dict[str, str | None] = {}
        self.columns: list[str] = []
        self.headings: list[str] = []
        self.sorting: tuple[str, Qt.SortOrder] | None = None

    def show(self, table: pd.DataFrame, rows: Ints, all_columns: bool) -> None:
        """Replace the content, and keep the sorting."""
        columns = table_columns(table, all_columns)
        # After a refit, Qt need only paint the cells again.
        alike = len(rows) > 0 and columns == self.columns and np.array_equal(rows, self._shown)
        if not alike:
            self.beginResetModel()
        self._table, self._shown, self._values, self._formats = table, rows, {}, {}
        before, self.columns = self.headings, columns
        self.headings = [readable_heading(table, name) for name in columns]
        # Without the attrs, which pandas would copy for each column.
        self._bare = pd.DataFrame(table)
        self._sort_rows()
        if not alike:
            self.endResetModel()
            return
        self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(columns) - 1))
        if before != self.headings:
            self.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, len(columns) - 1)

    def _column(self, name: str) -> NDArray[Any]:
        if name not in self._values:
            self._values[name] = self._bare[name].to_numpy()
            self._formats[name] = even_format(self._values[name])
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
        if role not in _ROLES:
            return None
        name, row = self.columns[index.column()], self.rows[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return format_value(self._column(name)[row], self._formats[name])
        if role == Qt.ItemDataRole.TextAlignmentRole and name != "note":
            return _RIGHT
        if role == Qt.ItemDataRole.ForegroundRole and index.column() == 0:
            # The note is far to the right, so the first column shows that there is one.
            note = self._column("note")[row]
            if note and kind_in(self._table.attrs) is not SUMMARY:
                return QColor(_MILD_COLOUR if note == _ON_THE_BORDER else MARK_COLOUR)
        return self._tooltip(name, row) if role == Qt.ItemDataRole.ToolTipRole else None

    def _tooltip(self, name: str, row: int) -> str:
        names = name, f"{name}_uncertainty", f"{name}_se", "note"
        cells = {column: self._column(column)[row] for column in names if column in self._table}
        error = stated_error(cells, name)
        lines = [
            format_with_error(cells, name),
            "" if error is None else error_meanings(self._table.attrs)[error[1]],
            "" if name == "note" else cells["note"],
        ]
        return "\n".join(filter(None, lines))

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        if role == Qt.ItemDataRole.DisplayRole:
            return _in_two_lines(self.headings[section])
        if role == Qt.ItemDataRole.ToolTipRole:
            return f"{describe(self.columns[section])}\nColumn in files: {self.columns[section]}"
        return None

    def longest_cells(self, column: int) -> list[str]:
        """Texts among which is the longest of a column, whether it is on screen or not."""
        name = self.columns[column]
        values = pd.Series(self._column(name)).dropna()
        is_number = values.dtype.kind in "fiu"
        cells = (values.min(), values.max()) if is_number else values.unique()
        return [format_value(cell, self._formats[name]) for cell in cells]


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
        self.horizontalHeader().setStyleSheet(_HEADER_STYLE)
        self.verticalHeader().hide()
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        # Bold headers for a selected row would make Qt ask every row whether it is selected.
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(self._on_selection)
        for changed in self._model.modelReset, self._model.dataChanged:
            changed.connect(lambda *_: self.select(self._selected, scroll=False))

    @property
    def rows(self) -> Ints:
        """The rows on show, in the order on show."""
        return self._model.rows

    def show_table(
        self, table: pd.DataFrame, rows: Ints, all_columns: bool, *, fit: bool = False
    ) -> None:
        """Show these rows. Columns keep their widths, unless they change or are to be ``fit``."""
        before = self._model.headings
        self._model.show(table, rows, all_columns)
        if fit or before != self._model.headings:
            self._fit_columns()
            name, order = self._model.sorting or ("", Qt.SortOrder.AscendingOrder)
            self.horizontalHeader().setSortIndicator(
                self._model.columns.index(name) if name in self._model.columns else -1, order
            )

    def _fit_columns(self) -> None:
        """Qt would leave room for a sorting arrow in every heading."""
        self.ensurePolished()
        width_of = self.horizontalHeader().fontMetrics().horizontalAdvance
        for place, heading in enumerate(self._model.headings):
            texts = [*_in_two_lines(heading).splitlines(), *self._model.longest_cells(place)]
            self.setColumnWidth(place, max(map(width_of, texts)) + 14)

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


class FilterRow(Container[Widget]):
    """Displays and edits `Shown.filters`, whose span is dragged in the plot."""

    def __init__(self, shown: Shown) -> None:
        self._shown = shown
        self.min_voxels = SpinBox(
            min=0,
            max=2**31 - 1,
            step=100,
            tooltip="Show only labels with this many voxels (the paper uses 500), "
            "or contacts with this many voxel faces",
        )
        self.exclude_border = CheckBox(
            text="no border", tooltip="Leave out what the image border cuts"
        )
        self.weighted = CheckBox(
            text="edge weights",
            tooltip="Histograms and summaries leave out the labels on the border, "
            "and make up for large ones being there more often",
        )
        self.min_voxels.max_width = 110
        self._caption = caption("Min. voxels", self.min_voxels)
        self._sizes = row(self._caption, self.min_voxels)
        super().__init__(
            widgets=[self._sizes, self.exclude_border, self.weighted],
            layout="horizontal",
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        self.changed.connect(self._edit)
        shown.turned.connect(self._show_those_that_apply)
        shown.changed.connect(self._display)

    def _display(self) -> None:
        shown = self._shown
        with self.changed.blocked():
            # Setting even the same number would disturb the typing of it.
            if self.min_voxels.value != (least := shown.filters.least_size(shown.table)):
                self.min_voxels.value = least
            self.exclude_border.value = shown.filters.exclude_border
            self.weighted.value = shown.filters.weighted

    def _show_those_that_apply(self) -> None:
        table = self._shown.table
        self._sizes.visible = has_sizes(table)
        self.exclude_border.visible = "touches_border" in table
        self._caption.value = "Min. faces" if "n_faces" in table else "Min. voxels"
        self.min_voxels.step = 10 if "n_faces" in table else 100
        self.weighted.visible = "edge_weight" in table

    def _edit(self) -> None:
        filters, least = self._shown.filters, self.min_voxels.value
        of_contacts = "n_faces" in self._shown.table
        self._shown.filters = replace(
            filters,
            min_voxels=least
            if has_sizes(self._shown.table) and not of_contacts
            else filters.min_voxels,
            min_faces=least if of_contacts else filters.min_faces,
            exclude_border=self.exclude_border.value,
            weighted=self.weighted.value,
        )
