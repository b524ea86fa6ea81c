"""The tab "Table", and the row of filters above it.

`TableModel` formats only the cells that Qt asks for, which are those on screen, so the table stays
smooth with 100,000 rows. `TableView` displays it, and `FilterRow` edits `Shown.filters`.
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
from ...interface.kinds import kind_in
from ...plots.style import MARK_COLOUR
from ...tables.names import readable_heading, table_columns
from ...tables.notes import note_without_doubts
from ...tables.registry import describe
from ..controls.parts import caption, row
from ..model.filters import has_sizes
from ..model.shown import Shown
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
# A row with only this in its column ``note`` is marked in grey, and not as a warning.
_BORDER_NOTE = "touches the border"
# A grey that is legible on both of napari's themes.
_BORDER_COLOUR = "#8a8f98"
# In characters. Shorter headings stay on one line.
_SHORTEST_BROKEN_HEADING = 12
# In pixels, what a column has beyond its widest text, and a row beyond the font's height.
_COLUMN_PADDING = 14
_ROW_PADDING = 6
# The largest number that a QSpinBox can hold.
_LARGEST_SIZE = 2**31 - 1
# The steps of the filter on size, for labels and for contacts.
_VOXELS_STEP = 100
_FACES_STEP = 10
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
        self.sorting: tuple[str, Qt.SortOrder] | None = None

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
        if self.sorting is None:
            return
        name, order = self.sorting
        if name in self._table:
            values = pd.Series(self._column(name)[self._unsorted_rows])
            ascending = order == Qt.SortOrder.AscendingOrder
            sorted_values = values.sort_values(ascending=ascending, kind="stable")
            self.rows = self._unsorted_rows[sorted_values.index]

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
        return QColor(_BORDER_COLOUR if note == _BORDER_NOTE else MARK_COLOUR)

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
            return f"{describe(name)}\nColumn in files: {name}"
        return None

    def longest_cells(self, column: int) -> list[str]:
        """List texts that include the longest of a column, whether it is on screen or not."""
        name = self.columns[column]
        values = pd.Series(self._column(name)).dropna()
        is_number = values.dtype.kind in "fiu"
        cells = (values.min(), values.max()) if is_number else values.unique()
        return [format_value(cell, self._formats[name]) for cell in cells]


class TableView(QTableView):
    """A sortable table, which names rows by their position in the whole table."""

    # The user has selected this row.
    row_picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._model = TableModel()
        self._selected_row: int | None = None
        self._is_selecting = False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.horizontalHeader().setStyleSheet(_HEADER_STYLE)
        self.verticalHeader().hide()
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + _ROW_PADDING)
        # Bold headers for a selected row would make Qt ask every row whether it is selected.
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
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

    def _fit_columns(self) -> None:
        """Fit each column to its texts. Qt would leave room for an arrow in every heading."""
        self.ensurePolished()
        width_of = self.horizontalHeader().fontMetrics().horizontalAdvance
        for column, heading in enumerate(self._model.headings):
            texts = [*_in_two_lines(heading).splitlines(), *self._model.longest_cells(column)]
            self.setColumnWidth(column, max(map(width_of, texts)) + _COLUMN_PADDING)

    def _mark_sorted_column(self) -> None:
        """Move the arrow to the sorted column, or hide it if that is not on show."""
        name, order = self._model.sorting or ("", Qt.SortOrder.AscendingOrder)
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


class FilterRow(Container[Widget]):
    """The controls of `Shown.filters`, but for the span, which is dragged in the plot."""

    def __init__(self, shown: Shown) -> None:
        self._shown = shown
        self.min_voxels = SpinBox(
            min=0,
            max=_LARGEST_SIZE,
            step=_VOXELS_STEP,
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
        self._size_filter = row(self._caption, self.min_voxels)
        super().__init__(
            widgets=[self._size_filter, self.exclude_border, self.weighted],
            layout="horizontal",
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        self.changed.connect(self._edit)
        shown.turned.connect(self._adapt_to_table)
        shown.changed.connect(self._display)

    def _display(self) -> None:
        """Write the filters into the controls."""
        filters = self._shown.filters
        least_size = filters.least_size(self._shown.table)
        with self.changed.blocked():
            # Setting even the same number would disturb the typing of it.
            if self.min_voxels.value != least_size:
                self.min_voxels.value = least_size
            self.exclude_border.value = filters.exclude_border
            self.weighted.value = filters.weighted

    def _adapt_to_table(self) -> None:
        """Show only the filters that apply. The size of a contact is counted in faces."""
        table = self._shown.table
        counts_faces = "n_faces" in table
        self._size_filter.visible = has_sizes(table)
        self.exclude_border.visible = "touches_border" in table
        self._caption.value = "Min. faces" if counts_faces else "Min. voxels"
        self.min_voxels.step = _FACES_STEP if counts_faces else _VOXELS_STEP
        self.weighted.visible = "edge_weight" in table

    def _edit(self) -> None:
        """Make the filters that the controls describe."""
        table = self._shown.table
        filters = replace(
            self._shown.filters,
            exclude_border=self.exclude_border.value,
            weighted=self.weighted.value,
        )
        if "n_faces" in table:
            filters = replace(filters, min_faces=self.min_voxels.value)
        elif has_sizes(table):
            filters = replace(filters, min_voxels=self.min_voxels.value)
        self._shown.filters = filters
