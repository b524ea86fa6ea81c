"""What all controls are built with.

Ask where to save.

A list of a table's quantities: the main ones, and the others in groups that unfold.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QMessageBox,
    QScrollArea,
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


def row(*widgets: Widget) -> Container[Widget]:
    """Widgets side by side, without margins."""
    container: Container[Widget] = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    return container


def column(*widgets: Widget, spacing: int = 3) -> Container[Widget]:
    """Widgets below each other, without margins."""
    container: Container[Widget] = Container(widgets=widgets, labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(spacing)
    return container


def line(*widgets: QWidget, stretched: QWidget | None = None) -> QWidget:
    """Qt widgets side by side. Spare room goes to the one that is ``stretched``."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretched))
    return holder


def stack(*widgets: QWidget) -> QWidget:
    """Qt widgets below each other."""
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def scrolling(content: QWidget) -> QScrollArea:
    """The content, which then asks for no height of its own."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def narrow(combo: ComboBox) -> ComboBox:
    """A long entry must not widen the dock, and must still be readable in the list."""
    combo.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    combo.native.setMinimumContentsLength(6)
    combo.native.view().setMinimumWidth(220)
    return combo


class _MiddleElider(QObject):
    def eventFilter(self, combo: QComboBox, event: QEvent) -> bool:
        if event.type() == QEvent.Type.MouseButtonPress:
            view = combo.view()
            view.setMinimumWidth(min(max(view.sizeHintForColumn(0) + 30, 220), 900))
        if event.type() != QEvent.Type.Paint:
            return False
        painter, look = QStylePainter(combo), QStyleOptionComboBox()
        look.initFrom(combo)
        whole, field = QStyle.ComplexControl.CC_ComboBox, QStyle.SubControl.SC_ComboBoxEditField
        room = combo.style().subControlRect(whole, look, field, combo).width()
        look.currentText = combo.fontMetrics().elidedText(
            combo.currentText(), Qt.TextElideMode.ElideMiddle, room - 2
        )
        painter.drawComplexControl(whole, look)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, look)
        return True


def of_layers(combo: ComboBox) -> ComboBox:
    """Names of layers differ at their ends, so a long one loses its middle. The list has all."""
    combo.native.installEventFilter(_MiddleElider(combo.native))
    combo.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return narrow(combo)


def offer(combo: ComboBox, choices: Sequence[tuple[str, Any]]) -> None:
    """Silently replace the entries, in this order, and keep the value if it is among them.

    magicgui would keep the old order, and would lose a value whose text has changed.
    """
    kept = combo.value
    with combo.changed.blocked():
        combo.native.clear()
        combo.choices = lambda _: choices
        if kept in combo.choices:
            combo.value = kept


def caption(text: str, widget: Widget, width: int | None = None) -> Label:
    """A label that shares its widget's tooltip, and takes no spare room."""
    label = Label(value=text, tooltip=widget.tooltip)
    label.native.setFixedWidth(width or label.native.fontMetrics().horizontalAdvance(text) + 10)
    return label


class _WheelGuard(QObject):
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        # Qt then passes it on to the parents, one of which scrolls.
        event.ignore()
        return True


def guard_wheel(panel: QWidget) -> None:
    """Let the mouse wheel scroll the panel, and change none of its controls."""
    guard = _WheelGuard(panel)
    for kind in (QComboBox, QAbstractSpinBox, QSlider, QTabBar):
        for control in panel.findChildren(kind):
            control.installEventFilter(guard)
            if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


def ask_for_path(
    parent: QWidget, title: str, suggestion: Path, formats: dict[str, str]
) -> Path | None:
    """A path with one of the suffixes, which the user has agreed to replace if it exists.

    The ``suggestion`` has no suffix, so that the chosen type of file decides.
    """
    filters = {f"{name} (*{suffix})": suffix for suffix, name in formats.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggestion), ";;".join(filters))
    if not name:
        return None
    if Path(name).suffix.lower() in formats:
        return Path(name)
    # The dialog asked about the name as typed, not about this one.
    path = Path(name + filters.get(chosen, next(iter(formats))))
    question = "A file of this name exists. Replace it?"
    if (
        path.exists()
        and QMessageBox.question(parent, title, question) != QMessageBox.StandardButton.Yes
    ):
        return None
    return path


def file_name(*words: str) -> str:
    """A name that every file system takes, and that has no suffix."""
    return re.sub(r"[^\w-]+", "_", " ".join(words)).strip("_")[-120:]


_FOLDED, _UNFOLDED = "▸ ", "▾ "
# A column belongs to the last group whose pattern it has.
_GROUPS = {
    "Other values": "",
    "Eigenvalues and axes": r"_(eigenvalue|axis)_\d",
    "Tensor components": "^phi_",
    "Errors": "_(se|uncertainty)$",
}


def _group_of(column: str) -> str:
    return [name for name, pattern in _GROUPS.items() if re.search(pattern, column)][-1]


class ColumnList(QObject):
    """Fills a combo box. A click on a heading unfolds that group, and folds the others."""

    def __init__(self, combo: ComboBox) -> None:
        super().__init__(combo.native)
        self._combo = combo
        # For each entry, its group if it has one.
        self._groups: list[str] = []
        self._unfolded_group = ""
        self._pressed: object = None
        combo.native.setMaxVisibleItems(24)
        combo.native.view().setStyleSheet(f"*::item:disabled {{ color: {DATA_COLOUR} }}")
        combo.native.setItemDelegate(QStyledItemDelegate(combo.native))
        combo.native.view().viewport().installEventFilter(self)

    def offer(
        self,
        table: pd.DataFrame,
        columns: Sequence[tuple[str, str]],
        plain: Sequence[tuple[str, str]] = (),
    ) -> None:
        """The text and name of each column, after ``plain`` entries that belong to no group."""
        main = main_quantities(table)
        entries = [*plain, *(entry for entry in columns if entry[1] in main)]
        self._groups = [""] * len(entries)
        for group in _GROUPS:
            if own := [e for e in columns if e[1] not in main and _group_of(e[1]) == group]:
                entries += [(group, group), *((f"    {text}", name) for text, name in own)]
                self._groups += [group] * (1 + len(own))
        offer(self._combo, entries)
        self._unfold(self._groups[self._combo.native.currentIndex()] if entries else "")

    def _unfold(self, wanted: str) -> None:
        self._unfolded_group = wanted
        box = self._combo.native
        for row, group in enumerate(self._groups):
            is_heading = box.itemData(row) in _GROUPS
            box.view().setRowHidden(row, not is_heading and group not in ("", wanted))
            if is_heading:
                # A click on an entry that is disabled leaves the list open.
                box.model().item(row).setEnabled(False)
                box.setItemText(row, (_UNFOLDED if group == wanted else _FOLDED) + group)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonRelease):
            return False
        box = self._combo.native
        index = box.view().indexAt(event.pos())
        group = box.itemData(index.row())
        if event.type() == QEvent.Type.MouseButtonPress:
            self._pressed = group
            return group in _GROUPS
        # The click that opens the list may end on a heading.
        pressed, self._pressed = self._pressed, None
        if group not in _GROUPS or group != pressed:
            return False
        self._unfold("" if group == self._unfolded_group else group)
        # The list takes its height when it is shown.
        box.hidePopup()
        box.showPopup()
        box.view().scrollTo(index, box.view().ScrollHint.PositionAtCenter)
        return True
