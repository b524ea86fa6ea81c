"""The parts that all controls are built with.

There are layouts for magicgui widgets (`row`, `column`) and for Qt widgets (`line`, `stack`),
helpers that fit combo boxes into a narrow dock, a list of a table's columns in groups that
unfold, and the dialog that asks where to save.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionComboBox,
    QStylePainter,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from ...plots.style import DATA_COLOUR
from ...tables.names import main_quantities

# In pixels: the gap between rows of controls.
ROW_SPACING = 3
# In pixels: what a caption is wider than its text.
CAPTION_PADDING = 10
# In characters: the least that a closed combo box shows.
_MIN_COMBO_CHARACTERS = 6
# In pixels: the least width of the open list of a combo box.
_MIN_LIST_WIDTH = 220
# In pixels: the most that a list of layers is widened to for long names.
_MAX_LIST_WIDTH = 900
# In pixels: what such a list is wider than its longest entry.
_LIST_PADDING = 30
# The entries that an open list of columns shows before it scrolls.
_MAX_VISIBLE_COLUMNS = 24
# In characters: the longest name that is suggested for a file.
_MAX_FILE_NAME_LENGTH = 120

# The marks in front of the heading of a group of columns.
_FOLDED_MARK = "▸ "
_UNFOLDED_MARK = "▾ "
# By its heading, the pattern of each group. A column belongs to the last group that it matches.
_GROUPS = {
    "Other values": "",
    "Eigenvalues and axes": r"_(eigenvalue|axis)_\d",
    "Tensor components": "^phi_",
    "Errors": "_(se|uncertainty)$",
}
# The group of the entries that are always on show.
_NO_GROUP = ""


def row(*widgets: Widget) -> Container[Widget]:
    """Put magicgui widgets side by side, without margins."""
    container: Container[Widget] = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    return container


def column(*widgets: Widget, spacing: int = ROW_SPACING) -> Container[Widget]:
    """Put magicgui widgets below each other, without margins."""
    container: Container[Widget] = Container(widgets=widgets, labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(spacing)
    return container


def line(*widgets: QWidget, stretched: QWidget | None = None) -> QWidget:
    """Put Qt widgets side by side. Spare room goes to the one that is ``stretched``."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretched))
    return holder


def stack(*widgets: QWidget) -> QWidget:
    """Put Qt widgets below each other."""
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(ROW_SPACING)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def scrolling(content: QWidget) -> QScrollArea:
    """Wrap a widget in an area that scrolls vertically, so that it demands no height."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def narrow(combo: ComboBox) -> ComboBox:
    """Keep a long entry from widening the dock, and leave it readable in the open list."""
    combo.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    combo.native.setMinimumContentsLength(_MIN_COMBO_CHARACTERS)
    combo.native.view().setMinimumWidth(_MIN_LIST_WIDTH)
    return combo


def _widen_list(combo: QComboBox) -> None:
    """Make the list of a combo box as wide as its longest entry, within limits."""
    view = combo.view()
    needed = view.sizeHintForColumn(0) + _LIST_PADDING
    view.setMinimumWidth(min(max(needed, _MIN_LIST_WIDTH), _MAX_LIST_WIDTH))


def _paint_elided(combo: QComboBox) -> None:
    """Paint a closed combo box, and leave out the middle of a text that does not fit."""
    painter = QStylePainter(combo)
    look = QStyleOptionComboBox()
    look.initFrom(combo)
    whole_box = QStyle.ComplexControl.CC_ComboBox
    text_field = QStyle.SubControl.SC_ComboBoxEditField
    field_width = combo.style().subControlRect(whole_box, look, text_field, combo).width()
    look.currentText = combo.fontMetrics().elidedText(
        combo.currentText(), Qt.TextElideMode.ElideMiddle, field_width - 2
    )
    painter.drawComplexControl(whole_box, look)
    painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, look)


class _MiddleElider(QObject):
    """An event filter that paints a combo box itself, and widens its list before that opens."""

    def eventFilter(self, combo: QComboBox, event: QEvent) -> bool:
        if event.type() == QEvent.Type.MouseButtonPress:
            _widen_list(combo)
        if event.type() != QEvent.Type.Paint:
            return False
        _paint_elided(combo)
        return True


class ElidedLabel(QLabel):
    """A line of plain text that asks for no width, and ends in dots where it does not fit."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def paintEvent(self, event: QEvent) -> None:
        area = self.contentsRect()
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, area.width())
        painter = QStylePainter(self)
        painter.drawText(area, Qt.AlignmentFlag.AlignVCenter, text)
        painter.end()


def of_layers(combo: ComboBox) -> ComboBox:
    """Fit a combo box to names of layers, which differ at their ends.

    A long name loses its middle in the closed box, and the open list widens to show it.
    """
    combo.native.installEventFilter(_MiddleElider(combo.native))
    combo.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return narrow(combo)


def offer(combo: ComboBox, choices: Sequence[tuple[str, Any]]) -> None:
    """Replace the entries of a combo box without a signal, and keep its value if possible.

    magicgui would keep the old order, and would lose a value whose text has changed.
    """
    previous = combo.value
    with combo.changed.blocked():
        combo.native.clear()
        combo.choices = lambda _: choices
        if previous in combo.choices:
            combo.value = previous


def text_width(text: str, widget: Widget) -> int:
    """Return the width in pixels of a text in a widget's font."""
    return int(widget.native.fontMetrics().horizontalAdvance(text))


def caption(text: str, widget: Widget, width: int | None = None) -> Label:
    """Make a label that shares its widget's tooltip, and takes no spare room."""
    label = Label(value=text, tooltip=widget.tooltip)
    label.native.setFixedWidth(width or text_width(text, label) + CAPTION_PADDING)
    return label


class _WheelGuard(QObject):
    """An event filter that keeps the mouse wheel from a control."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        # Qt then passes it on to the parents, one of which scrolls.
        event.ignore()
        return True


def guard_wheel(panel: QWidget) -> None:
    """Let the mouse wheel scroll the panel, and change none of its controls."""
    guard = _WheelGuard(panel)
    for control_type in (QComboBox, QAbstractSpinBox, QSlider, QTabBar):
        for control in panel.findChildren(control_type):
            control.installEventFilter(guard)
            if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


class FileType(NamedTuple):
    """An entry in the list of a dialog's types of file. Several may share a suffix."""

    suffix: str
    name: str


def ask_for_file(
    parent: QWidget, title: str, suggestion: Path, types: Sequence[FileType]
) -> tuple[Path, FileType] | None:
    """Ask where to save a file and as which type, and return None if the user declines.

    The path has the suffix of one of the types, and if it exists, the user has agreed to replace
    it. The ``suggestion`` has no suffix, so that the chosen type decides unless one is typed.
    """
    type_by_filter = {f"{entry.name} (*{entry.suffix})": entry for entry in types}
    typed, chosen_filter = QFileDialog.getSaveFileName(
        parent, title, str(suggestion), ";;".join(type_by_filter)
    )
    if not typed:
        return None
    chosen = type_by_filter.get(chosen_filter, types[0])
    if any(Path(typed).suffix.lower() == entry.suffix for entry in types):
        return Path(typed), chosen
    path = Path(typed + chosen.suffix)
    if path.exists():
        # The dialog asked about the name as typed, not about this one.
        answer = QMessageBox.question(parent, title, "A file of this name exists. Replace it?")
        if answer != QMessageBox.StandardButton.Yes:
            return None
    return path, chosen


def ask_for_path(
    parent: QWidget, title: str, suggestion: Path, formats: dict[str, str]
) -> Path | None:
    """Do `ask_for_file` for ``formats`` that map each suffix to the name of its type of file."""
    answer = ask_for_file(parent, title, suggestion, [FileType(*pair) for pair in formats.items()])
    return None if answer is None else answer[0]


def file_name(*words: str) -> str:
    """Join words into a name that every file system takes, and that has no suffix."""
    name = re.sub(r"[^\w-]+", "_", " ".join(words)).strip("_")
    return name[-_MAX_FILE_NAME_LENGTH:]


def _group_of(column: str) -> str:
    """Return the heading of the group that a column is listed in."""
    return next(group for group in reversed(_GROUPS) if re.search(_GROUPS[group], column))


class ColumnList(QObject):
    """The columns of a table in a combo box: the main ones first, and the others in groups.

    A click on a heading unfolds that group, and folds the others.
    """

    def __init__(self, combo: ComboBox) -> None:
        super().__init__(combo.native)
        self._combo = combo
        self._group_of_entry: list[str] = []
        self._unfolded_group = _NO_GROUP
        # The value of the entry on which the mouse button went down.
        self._pressed: object = None
        combo.native.setMaxVisibleItems(_MAX_VISIBLE_COLUMNS)
        combo.native.view().setStyleSheet(f"*::item:disabled {{ color: {DATA_COLOUR} }}")
        combo.native.setItemDelegate(QStyledItemDelegate(combo.native))
        combo.native.view().viewport().installEventFilter(self)

    def offer(
        self,
        table: pd.DataFrame,
        columns: Sequence[tuple[str, str]],
        plain: Sequence[tuple[str, str]] = (),
    ) -> None:
        """List columns, given as pairs of text and name, after ``plain`` entries of no group."""
        main = main_quantities(table)
        entries = list(plain)
        members: dict[str, list[tuple[str, str]]] = {group: [] for group in _GROUPS}
        for text, name in columns:
            if name in main:
                entries.append((text, name))
            else:
                members[_group_of(name)].append((f"    {text}", name))

        self._group_of_entry = [_NO_GROUP] * len(entries)
        for group, indented in members.items():
            if indented:
                heading = (group, group)
                entries += [heading, *indented]
                self._group_of_entry += [group] * (1 + len(indented))
        offer(self._combo, entries)
        current = self._combo.native.currentIndex()
        self._unfold(self._group_of_entry[current] if entries else _NO_GROUP)

    def _unfold(self, unfolded: str) -> None:
        """Show the entries of one group, and of the other groups only the headings."""
        self._unfolded_group = unfolded
        box = self._combo.native
        for index, group in enumerate(self._group_of_entry):
            is_heading = box.itemData(index) in _GROUPS
            is_visible = is_heading or group in (_NO_GROUP, unfolded)
            box.view().setRowHidden(index, not is_visible)
            if is_heading:
                # A click on an entry that is disabled leaves the list open.
                box.model().item(index).setEnabled(False)
                mark = _UNFOLDED_MARK if group == unfolded else _FOLDED_MARK
                box.setItemText(index, mark + group)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonRelease):
            return False
        box = self._combo.native
        index = box.view().indexAt(event.pos())
        value = box.itemData(index.row())
        is_heading = value in _GROUPS
        if event.type() == QEvent.Type.MouseButtonPress:
            self._pressed = value
            return is_heading
        # The click that opens the list may end on a heading, and must not unfold it.
        was_pressed_here = value == self._pressed
        self._pressed = None
        if not (is_heading and was_pressed_here):
            return False
        self._unfold(_NO_GROUP if value == self._unfolded_group else value)
        # The list takes its height when it is shown.
        box.hidePopup()
        box.showPopup()
        box.view().scrollTo(index, box.view().ScrollHint.PositionAtCenter)
        return True
