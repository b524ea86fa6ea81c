"""The tab "Summary": the frame on show as a whole, worked out on a thread while it is in view.

The tab "Compare": which layers, and the summaries of their frames and channels in one table.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox
from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import QLabel, QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from ...plots.captions import method_line
from ...plots.style import MARK_COLOUR
from ...tables.summarising import summarise
from ..controls.parts import line
from ..model.appearance import choices_for
from ..model.exported import with_fabric
from ..model.shown import Comparison, Shown
from ..notices import plain
from ..worker import Handle, Lane
from .cards import Card, summary_card
from .slow_overlays import Contacts
from .table_view import TableView


class SummaryTab(Card):
    """The contacts of labels take a pass of their own, so their fabric is added later."""

    def __init__(
        self, shown: Shown, contacts: Contacts, on_error: Callable[[Exception], None]
    ) -> None:
        super().__init__()
        self._shown, self._contacts, self.lane = shown, contacts, Lane(on_error)
        contacts.ready.connect(self._update)
        shown.turned.connect(self._start_over)
        shown.changed.connect(self._update)

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self._update()

    def _start_over(self) -> None:
        self.clear()
        self.lane.cancel()

    def _update(self) -> None:
        shown, result = self._shown, self._shown.result
        if result is None or not self.isVisible():
            return
        filters, contacts = shown.filters, self._contacts.of(result)
        if not (shown.rows & shown.in_frame).any():
            self.lane.cancel()
            self.setPlainText("No row of this frame passes the filters.")
            return
        rows = result.table[shown.in_frame & filters.in_span(result.table)]

        def work(_: Handle) -> str:
            summary = summarise(rows, **filters.summary_keywords(rows))
            return summary_card(with_fabric(summary, contacts), method_line([rows]))

        self.lane.follow(work, self.show_html)


class CompareTab(QWidget):
    """Works only while it is in view. The plot beside it then shows the comparison."""

    changed = Signal()

    def __init__(
        self,
        viewer: Viewer,
        shown: Shown,
        plotted: Callable[[], str],
        on_error: Callable[[Exception], None],
    ) -> None:
        super().__init__()
        self._plotted = plotted
        self.one_range = CheckBox(
            text="one colour range",
            tooltip="Colour all measured layers and frames by the plotted quantity, on one scale",
        )
        self._shown, self._events = shown, viewer.layers.events
        self.comparison, self.lane = Comparison(viewer.layers, shown), Lane(on_error)
        self.layers, self.summaries = QListWidget(), TableView()
        self.layers.setFlow(QListWidget.Flow.LeftToRight)
        self.layers.setWrapping(True)
        self.layers.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.layers.setFixedHeight(2 * self.fontMetrics().height() + 14)
        self.layers.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.layers.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.layers.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.layers.setToolTip("Each layer that you measure appears here")
        self.warning = QLabel("The settings differ, which by itself can change the values.")
        self.warning.setStyleSheet(f"color: {MARK_COLOUR}")
        self.warning.setWordWrap(True)
        layout = QVBoxLayout(self)
        layout.setSpacing(2)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(line(self.layers, self.one_range.native, stretched=self.layers))
        layout.addWidget(self.warning)
        layout.addWidget(self.summaries, 1)
        self.layers.itemChanged.connect(self._on_ticked)
        self.one_range.changed.connect(self.colour_by_plotted)
        shown.changed.connect(self._update)
        shown.edited.connect(self._on_layers_changed)

    def showEvent(self, event: QShowEvent | None) -> None:
        for emitter in (self._events.inserted, self._events.removed, self._events.renamed):
            emitter.connect(self._on_layers_changed)
        self._update()

    def hideEvent(self, event: QHideEvent | None) -> None:
        for emitter in (self._events.inserted, self._events.removed, self._events.renamed):
            emitter.disconnect(self._on_layers_changed)
        self.lane.cancel()

    def colour_by_plotted(self) -> None:
        """Follow the box and the plot. Values of a whole sample colour nothing."""
        before, column = self._shown.appearance, self._plotted()
        if not self.one_range.value:
            after = replace(before, all_layers=False)
        elif column in self._shown.table and column != before.colour_by:
            after = replace(before, colour_by=column, limits=None, all_layers=True)
        else:
            after = replace(before, colour_by=before.column, all_layers=True)
        if self.isVisible() and after != before:
            self._shown.appearance = after

    def _on_layers_changed(self, _: object = None) -> None:
        if self.isVisible():
            self._update()
            self.changed.emit()

    def _on_ticked(self, item: QListWidgetItem) -> None:
        layer = list(self.comparison.candidates)[self.layers.row(item)]
        if item.checkState() == Qt.CheckState.Checked:
            self.comparison.left_out.discard(layer)
        else:
            self.comparison.left_out.add(layer)
        self._summarise()
        self.changed.emit()

    def _update(self) -> None:
        if not self.isVisible():
            return
        with self.one_range.changed.blocked():
            self.one_range.value = self._shown.appearance.all_layers
        self.one_range.visible = "all_layers" in choices_for(self._shown.table)
        self.layers.clear()
        compared, settings = self.comparison.layers, self.comparison.differing_settings
        for layer, why_not in self.comparison.candidates.items():
            remark = why_not or settings.get(layer.name)
            item = QListWidgetItem(f"{layer.name} ({remark})" if remark else layer.name)
            item.setToolTip(plain(item.text()))
            item.setCheckState(
                Qt.CheckState.Checked if layer in compared else Qt.CheckState.Unchecked
            )
            if why_not:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            self.layers.addItem(item)
        self._summarise()

    def _summarise(self) -> None:
        tables, filters = self.comparison.whole_tables, self._shown.filters
        self.warning.setVisible(bool(self.comparison.differing_settings))
        if tables and not self._shown.is_one_body:
            self.lane.follow(lambda _: filters.summary(tables), self._show)
            return
        # One row for each frame needs no summary.
        self.lane.cancel()
        rows = [table.assign(sample=name) for name, table in tables.items()]
        joined = pd.concat(rows, ignore_index=True) if rows else pd.DataFrame()
        joined.attrs = self._shown.table.attrs
        self._show(joined)

    def _show(self, summary: pd.DataFrame) -> None:
        self.summaries.show_table(summary, np.arange(len(summary)), False, fit=True)
