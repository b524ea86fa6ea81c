"""The tab of the selected row: the view of its grain with its main values, and then all values."""

from collections.abc import Callable
from dataclasses import replace
from html import escape

import pandas as pd
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QCheckBox, QLabel, QPlainTextEdit, QSizePolicy, QVBoxLayout, QWidget

from ...plots.glyphs import AXIS_COLOURS
from ...plots.style import MARK_COLOUR
from ...tables.names import column_unit, readable
from ...tables.notes import note_without_doubts
from ..controls.parts import line
from ..model.shown import Shown
from .cards import describe_row
from .formatting import format_value
from .grain_view import GrainView
from .painting import has_grains

_NO_SELECTION = "Select a row, or click a label."
# The values below a grain, as far as its table has them.
_MAIN_VALUES = ("beta_surface", "sphericity", "circularity", "doubt")
_AXIS_LENGTHS = ("long_axis_length", "middle_axis_length", "short_axis_length")


def _three_digits(length: float) -> str:
    return format_value(length, "#.3g" if length < 100 else ",.0f")


def main_values(table: pd.DataFrame, row: int) -> str:
    """Write a grain's main values and its note as HTML. Each axis has the colour of its line."""
    cells = table.iloc[row].dropna().to_dict()
    parts = [
        f"{readable(column)} {format_value(cells[column], '.2f')}"
        for column in _MAIN_VALUES
        if column in cells
    ]
    lengths = [cells[column] for column in _AXIS_LENGTHS if column in cells]
    coloured = [
        f'<span style="color: {colour}">{_three_digits(length)}</span>'
        for length, colour in zip(lengths, AXIS_COLOURS, strict=False)
    ]
    unit = escape(column_unit(table, _AXIS_LENGTHS[0]))
    if lengths:
        parts.insert(1, f"Axis lengths {' × '.join(coloured)} {unit}")
    note = note_without_doubts(cells.get("note", ""), table.attrs)
    if note:
        parts.append(f'<span style="color: {MARK_COLOUR}">{escape(note)}</span>')
    return " &nbsp;·&nbsp; ".join(parts)


class GrainTab(QWidget):
    """Shows the selected row. That of a label has its grain, and any other only its values."""

    def __init__(self, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self._shown = shown
        # The rows that the view shows, or None if it has to be drawn anew.
        self._drawn: list[int] | None = None
        self.view = GrainView(on_error)
        self.lanes = [self.view.lane]
        self.details = QPlainTextEdit()
        self.details.setReadOnly(True)
        self.details.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.values = QLabel()
        self.values.setTextFormat(Qt.TextFormat.RichText)
        self.values.setWordWrap(True)
        self.values.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.isolate = QCheckBox("Alone in 3D")
        self.isolate.setToolTip("Show only the selected grain in the viewer, with its axes")
        self.all_values = QCheckBox("All values")
        self.all_values.setToolTip("Every value of this row with its error, and its tensors")
        self._foot = line(self.values, self.isolate, self.all_values, stretched=self.values)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 0)
        layout.setSpacing(0)
        layout.addWidget(self.view, 1)
        layout.addWidget(self.details, 1)
        layout.addWidget(self._foot)

        self._after_edit = QTimer(self)
        self._after_edit.setSingleShot(True)
        self._after_edit.timeout.connect(self._refresh)
        self.isolate.clicked.connect(self._on_isolate)
        self.all_values.toggled.connect(self._refresh)
        shown.leaving.connect(self.view.clear)
        shown.turned.connect(self._forget)
        shown.edited.connect(self._on_edited)
        shown.changed.connect(self._refresh)
        shown.selection_changed.connect(self._refresh)
        self._refresh()

    @property
    def title(self) -> str:
        """The name of the tab, for the result on show."""
        return "Grain" if has_grains(self._shown.result) else "Tensors"

    def showEvent(self, event: object) -> None:
        self._refresh()

    def _on_isolate(self, is_on: bool) -> None:
        self._shown.appearance = replace(self._shown.appearance, isolate=is_on)

    def _on_edited(self) -> None:
        self._forget()
        # napari tells of a stroke before it paints, so the grain is read when that is over.
        self._after_edit.start(0)

    def _forget(self) -> None:
        self._drawn = None

    def _refresh(self, _: object = None) -> None:
        shown = self._shown
        row = shown.selected
        is_grain = has_grains(shown.result)
        shows_view = is_grain and not self.all_values.isChecked()
        self.view.setVisible(shows_view)
        self.details.setVisible(not shows_view)
        self._foot.setVisible(is_grain)
        self.isolate.setVisible(shown.table.attrs.get("dimension") == 3)
        self.isolate.setChecked(shown.appearance.isolate)

        scrolled = self.details.verticalScrollBar().value()
        self.details.setPlainText(_NO_SELECTION if row is None else describe_row(shown.table, row))
        self.details.verticalScrollBar().setValue(scrolled)
        if is_grain and self.isVisible():
            self.values.setText("" if row is None else main_values(shown.table, row))
            self._draw()

    def _draw(self) -> None:
        """Show the selected grain, and a second if one is selected with it."""
        shown = self._shown
        rows = shown.selected_rows[:2]
        if rows == self._drawn or shown.layer is None or shown.result is None:
            return
        self._drawn = rows
        if rows:
            self.view.show_grains(shown.layer, shown.result, rows)
        else:
            self.view.clear(_NO_SELECTION)
