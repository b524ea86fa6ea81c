"""The tab "Table".

`TableModel` formats only the cells that Qt asks for, which are those on screen, so the table stays
smooth with 100,000 rows. `TableView` displays it, and keeps the ids in view while the other
columns scroll.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor, QResizeEvent
from qtpy.QtWidgets import QAbstractItemView, QFrame, QHeaderView, QTableView

from ...core.types import Ints
from ...interface.kinds import kind_in
from ...measure.engine.methods import ROUGH
from ...plots.style import MARK_COLOUR
from ...tables.names import key_columns, readable_heading, table_columns
from ...tables.notes import note_without_doubts
from ...tables.registry import describe
from ..model.picks import GROUP
from ..model.shown import Sorting
from .formatting import error_meanings, even_format, format_value, format_with_error, stated_error

# The parent of all cells, in a model that is no tree.
_ROOT = QModelIndex()
# The roles that the model answers. Qt asks each cell for twice as many.
_ANSWERED_ROLES = {
    Qt.ItemDataRole.DisplayRole,
    Qt.ItemDataRole.TextAlignmentRole,
    Qt.ItemDataRole.ForegroundRole,
    Qt.ItemDataRole.ToolTipRole,
}
_ALIGN_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
# Notes that much of any real sample has, and that ask nothing of the user. They are marked in grey.
_MILD_NOTES = {
    "touches the border",
    "its cell reaches the border",
    "too small or thin to resolve",
    "only a few voxels across: errors are larger",
    ROUGH,
}
# A grey that is legible on both of napari's themes.
_MILD_COLOUR = "#8a8f98"
# In characters. Shorter headings stay on one line.
_SHORTEST_BROKEN_HEADING = 12
# In pixels, what a column has beyond its widest text, and a row beyond the font's height.
_COLUMN_PADDING = 14
_ROW_PADDING = 6
# Ids that would take more than this share of the width scroll with the other columns.
_MOST_PINNED_SHARE = 0.5
_HEADER_STYLE = """
QHeaderView::section { padding: 1px 0px }
QHeaderView::up-arrow, QHeaderView::down-arrow { width: 8px; subcontrol-position: bottom right }
"""


def _in_two_lines(heading: str) -> str:
    """Break a heading at the space nearest to its middle, so that more columns fit."""
    spaces = [place for place, letter in enumerate(heading) if letter == " "]
    if not spaces or len(heading) < _SHORTEST_BROKEN_HEADING:
        return heading
    middle = min(spaces, key=lambda place: abs(2 * place - len(heading)))
    return f"{heading[:middle]}\n{heading[middle + 1 :]}"


class TableModel(QAbstractTableModel):
    """Qt's model of some rows of a table.

    Attributes
    ----------
    rows
        The positions in the table of the rows on show, in sorted order.
    columns, headings
        The names of the columns on show, in the table and in plain words.
    id_count
        How many of the first columns say which object a row is about.
    sorting
        The column that the user has sorted by, and the order.
    """

    def __init__(self) -> None:
        super().__init__()
        self._table = pd.DataFrame()
        self._table_without_attrs = self._table
        self._unsorted_rows = np.zeros(0, dtype=np.int64)
        self._values: dict[str, NDArray[Any]] = {}
        self._formats: dict[str, str | None] = {}
        self.rows = self._unsorted_rows
        self.columns: list[str] = []
        self.headings: list[str] = []
        self.id_count = 0
        self.sorting: Sorting | None = None

    def show(self, table: pd.DataFrame, rows: Ints, all_columns: bool) -> None:
        """Replace the content, and keep the sorting."""
        columns = table_columns(table, all_columns)
        old_headings = self.headings
        # After a refit, Qt need only paint the cells again.
        same_cells = (
            len(rows) > 0 and columns == self.columns and np.array_equal(rows, self._unsorted_rows)
        )
        if not same_cells:
            self.beginResetModel()
            self._set_content(table, rows, columns)
            self.endResetModel()
            return
        self._set_content(table, rows, columns)
        last_column = len(columns) - 1
        self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, last_column))
        if self.headings != old_headings:
            self.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, last_column)

    def _set_content(self, table: pd.DataFrame, rows: Ints, columns: list[str]) -> None:
        self._table = table
        # pandas would copy the attrs for each column that is read.
        self._table_without_attrs = pd.DataFrame(table)
        self._unsorted_rows = rows
        self._values = {}
        self._formats = {}
        self.columns = columns
        self.id_count = len(key_columns(table))
        self.headings = [readable_heading(table, name) for name in columns]
        self._sort_rows()

    def _column(self, name: str) -> NDArray[Any]:
        """Return the values of a column. The first call also chooses their format."""
        if name not in self._values:
            self._values[name] = self._table_without_attrs[name].to_numpy()
            self._formats[name] = even_format(self._values[name])
        return self._values[name]

    def _sort_rows(self) -> None:
        self.rows = self._unsorted_rows
        if self.sorting is not None:
            self.rows = self.sorting.applied_to(self._table_without_attrs, self.rows)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.columns):
            self.beginResetModel()
            self.sorting = Sorting(self.columns[column], order == Qt.SortOrder.DescendingOrder)
            self._sort_rows()
            self.endResetModel()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role not in _ANSWERED_ROLES:
            return None
        name = self.columns[index.column()]
        row = self.rows[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return format_value(self._column(name)[row], self._formats[name])
        if role == Qt.ItemDataRole.TextAlignmentRole and name != "note":
            return _ALIGN_RIGHT
        if role == Qt.ItemDataRole.ForegroundRole and index.column() == 0:
            # The note is far to the right, so the first column shows that there is one.
            return self._colour_of_note(row)
        if role == Qt.ItemDataRole.ToolTipRole:
            return self._tooltip(name, row)
        return None

    def _colour_of_note(self, row: int) -> QColor | None:
        """Return the colour that marks a note on this row alone. Summaries are not marked."""
        note = note_without_doubts(self._column("note")[row], self._table.attrs)
        if not note or kind_in(self._table.attrs).is_summary:
            return None
        return QColor(_MILD_COLOUR if set(note.split("; ")) <= _MILD_NOTES else MARK_COLOUR)

    def _tooltip(self, name: str, row: int) -> str:
        """Write a cell's value with its error, what that error means, and the row's note."""
        needed = (name, f"{name}_uncertainty", f"{name}_se", "note")
        cells = {column: self._column(column)[row] for column in needed if column in self._table}
        lines = [format_with_error(cells, name)]
        error = stated_error(cells, name)
        if error is not None:
            lines.append(error_meanings(self._table.attrs)[error.name])
        if name != "note":
            lines.append(cells["note"])
        return "\n".join(filter(None, lines))

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        if role == Qt.ItemDataRole.DisplayRole:
            return _in_two_lines(self.headings[section])
        if role == Qt.ItemDataRole.ToolTipRole:
            name = self.columns[section]
            meaning = "The group that you have put it in" if name == GROUP else describe(name)
            return f"{meaning}\nColumn in files: {name}"
        return None

    def longest_cells(self, column: int) -> list[str]:
        """List texts that include the longest of a column, whether it is on screen or not."""
        name = self.columns[column]
        values = pd.Series(self._column(name)).dropna()
        is_number = values.dtype.kind in "fiu"
        cells = (values.min(), values.max()) if is_number else values.unique()
        return [format_value(cell, self._formats[name]) for cell in cells]


def _set_up(view: QTableView, model: TableModel) -> None:
    """Give a view its model, its look, and the selection of whole rows."""
    view.setModel(model)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
    view.setWordWrap(False)
    view.horizontalHeader().setStyleSheet(_HEADER_STYLE)
    view.verticalHeader().hide()
    view.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
    view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + _ROW_PADDING)
    # Bold headers for a selected row would make Qt ask every row whether it is selected.
    view.horizontalHeader().setHighlightSections(False)
    view.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)


class _PinnedColumns(QTableView):
    """A second view of a table's first columns, which covers them while the table is scrolled."""

    def __init__(self, table: QTableView, model: TableModel) -> None:
        super().__init__(table)
        self._table = table
        self._model = model
        _set_up(self, model)
        self.setSelectionModel(table.selectionModel())
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setStyleSheet("QTableView { border: none; padding: 0px; margin: 0px }")
        self.setFocusProxy(table)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.hide()
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.sortIndicatorChanged.connect(table.sortByColumn)
        table.verticalScrollBar().valueChanged.connect(self.verticalScrollBar().setValue)
        self.verticalScrollBar().valueChanged.connect(self._scroll_table)
        table.horizontalScrollBar().valueChanged.connect(self.follow)
        self.doubleClicked.connect(table.doubleClicked)

    def follow(self) -> None:
        """Cover the columns of the ids, if they have scrolled away."""
        table = self._table
        area = table.viewport().geometry()
        widths = [table.columnWidth(column) for column in range(self._model.id_count)]
        is_scrolled = table.horizontalScrollBar().value() > 0
        if not is_scrolled or not 0 < sum(widths) <= _MOST_PINNED_SHARE * area.width():
            self.hide()
            return
        for column, width in enumerate(widths):
            self.setColumnWidth(column, width)
        header = table.horizontalHeader()
        self.horizontalHeader().setFixedHeight(header.height())
        self.setGeometry(area.left(), header.y(), sum(widths), header.height() + area.height())
        position = table.verticalScrollBar().value()
        self.show()
        self.updateGeometries()
        self.verticalScrollBar().setValue(position)

    def _scroll_table(self, position: int) -> None:
        if self.underMouse():
            self._table.verticalScrollBar().setValue(position)


class TableView(QTableView):
    """A sortable table, which names rows by their position in the whole table."""

    # The user has selected this row.
    row_picked = Signal(int)
    # Carries the new `Sorting`.
    sorting_changed = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._model = TableModel()
        self._selected_row: int | None = None
        self._is_selecting = False
        _set_up(self, self._model)
        self.setSortingEnabled(True)
        self.pinned = _PinnedColumns(self, self._model)
        self.horizontalHeader().sectionResized.connect(self.pinned.follow)
        # Connected after the sorting itself, and so called after it.
        self.horizontalHeader().sortIndicatorChanged.connect(self._on_sorted)
        self.selectionModel().selectionChanged.connect(self._on_selection)
        for signal in (self._model.modelReset, self._model.dataChanged):
            signal.connect(lambda *_: self.select(self._selected_row, scroll=False))

    @property
    def rows(self) -> Ints:
        """The rows on show, in the order on show."""
        return self._model.rows

    def show_table(
        self, table: pd.DataFrame, rows: Ints, all_columns: bool, *, fit: bool = False
    ) -> None:
        """Show these rows. Columns keep their widths, unless they change or are to be ``fit``."""
        old_headings = self._model.headings
        self._model.show(table, rows, all_columns)
        if fit or self._model.headings != old_headings:
            self._fit_columns()
            self._mark_sorted_column()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self.pinned.follow()

    def _on_sorted(self, column: int) -> None:
        if column >= 0:
            self.scrollToTop()
            self.sorting_changed.emit(self._model.sorting)

    def _fit_columns(self) -> None:
        """Fit each column to its texts. Qt would leave room for an arrow in every heading."""
        self.ensurePolished()
        width_of = self.horizontalHeader().fontMetrics().horizontalAdvance
        for column, heading in enumerate(self._model.headings):
            texts = [*_in_two_lines(heading).splitlines(), *self._model.longest_cells(column)]
            self.setColumnWidth(column, max(map(width_of, texts)) + _COLUMN_PADDING)

    def _mark_sorted_column(self) -> None:
        """Move the arrow to the sorted column, or hide it if that is not on show."""
        name, descending = self._model.sorting or Sorting("")
        order = Qt.SortOrder.DescendingOrder if descending else Qt.SortOrder.AscendingOrder
        columns = self._model.columns
        column = columns.index(name) if name in columns else -1
        self.horizontalHeader().setSortIndicator(column, order)

    def select(self, row: int | None, *, scroll: bool = True) -> None:
        """Select a row without emitting ``row_picked``, and by default scroll to it."""
        self._selected_row = row
        self._is_selecting = True
        scrolled_sideways = self.horizontalScrollBar().value()
        scrolled_down = self.verticalScrollBar().value()
        matches = np.flatnonzero(self._model.rows == row)
        if len(matches):
            place = int(matches[0])
            self.selectRow(place)
            self.scrollTo(self._model.index(place, 0))
        else:
            self.clearSelection()
        self.horizontalScrollBar().setValue(scrolled_sideways)
        if not scroll:
            self.verticalScrollBar().setValue(scrolled_down)
        self._is_selecting = False

    def _on_selection(self) -> None:
        selected = self.selectionModel().selectedRows()
        if selected and not self._is_selecting:
            self._selected_row = int(self._model.rows[selected[0].row()])
            self.row_picked.emit(self._selected_row)
