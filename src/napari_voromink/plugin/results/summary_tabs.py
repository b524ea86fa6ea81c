"""The tabs "Summary" and "Compare", which sum up the rows that pass the filters.

"Summary" describes the frame on show as a whole. "Compare" lists the measured layers, and puts the
summaries of their frames, channels and groups into one table. Each works on a thread, and only
while it is in view.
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
    """A card with the summary of the frame on show.

    The contacts of labels take a separate pass, so their fabric is added when that has finished.
    """

    def __init__(
        self, shown: Shown, contacts: Contacts, on_error: Callable[[Exception], None]
    ) -> None:
        super().__init__()
        self._shown = shown
        self._contacts = contacts
        self.lane = Lane(on_error)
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
        shown = self._shown
        result = shown.result
        if result is None or not self.isVisible():
            return
        filters = shown.filters
        contacts = self._contacts.of(result)
        if not (shown.rows & shown.in_frame).any():
            self.lane.cancel()
            self.setPlainText("No row of this frame passes the filters.")
            return
        rows = result.table[shown.in_frame & filters.to_summarise(result.table)]

        def write_card(_: Handle) -> str:
            summary = summarise(rows, **filters.summary_keywords(rows))
            return summary_card(with_fabric(summary, contacts), method_line([rows]))

        self.lane.follow(write_card, self.show_html)


def _make_layer_list(line_height: int) -> QListWidget:
    """Make a list of two lines, whose items flow like words."""
    layers = QListWidget()
    layers.setFlow(QListWidget.Flow.LeftToRight)
    layers.setWrapping(True)
    layers.setResizeMode(QListWidget.ResizeMode.Adjust)
    layers.setFixedHeight(2 * line_height + 14)
    layers.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    layers.setTextElideMode(Qt.TextElideMode.ElideMiddle)
    layers.setSelectionMode(QListWidget.SelectionMode.NoSelection)
    layers.setToolTip("Each layer that you measure appears here")
    return layers


class CompareTab(QWidget):
    """The layers to compare, above their summaries. The plot beside it shows the comparison.

    ``plotted_column`` gives the column that the plot shows.
    """

    # The layers that are compared may have changed.
    changed = Signal()

    def __init__(
        self,
        viewer: Viewer,
        shown: Shown,
        plotted_column: Callable[[], str],
        on_error: Callable[[Exception], None],
    ) -> None:
        super().__init__()
        self._shown = shown
        self._plotted_column = plotted_column
        events = viewer.layers.events
        self._layer_list_events = (events.inserted, events.removed, events.renamed)
        self.comparison = Comparison(viewer.layers, shown)
        self.lane = Lane(on_error)

        self.one_range = CheckBox(
            text="one colour range",
            tooltip="Colour all measured layers and frames by the plotted quantity, on one scale",
        )
        self.layers = _make_layer_list(self.fontMetrics().height())
        self.summaries = TableView()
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
        for emitter in self._layer_list_events:
            emitter.connect(self._on_layers_changed)
        self._update()

    def hideEvent(self, event: QHideEvent | None) -> None:
        for emitter in self._layer_list_events:
            emitter.disconnect(self._on_layers_changed)
        self.lane.cancel()

    def colour_by_plotted(self) -> None:
        """Colour all layers by the plotted column, while "one colour range" is ticked.

        A value of a whole sample can colour nothing, so then the present column stays.
        """
        before = self._shown.appearance
        column = self._plotted_column()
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
        self._list_layers()
        self._summarise()

    def _list_layers(self) -> None:
        """List the measured layers, each with its differing settings or why it is left out."""
        self.layers.clear()
        compared = self.comparison.layers
        differing_settings = self.comparison.differing_settings
        for layer, obstacle in self.comparison.candidates.items():
            remark = obstacle or differing_settings.get(layer)
            item = QListWidgetItem(f"{layer.name} ({remark})" if remark else layer.name)
            item.setToolTip(plain(item.text()))
            tick = Qt.CheckState.Checked if layer in compared else Qt.CheckState.Unchecked
            item.setCheckState(tick)
            if obstacle:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            self.layers.addItem(item)

    def _summarise(self) -> None:
        """Fill the table with a row for each frame and group of the compared layers."""
        tables = self.comparison.samples
        filters = self.comparison.shared_filters
        self.warning.setVisible(bool(self.comparison.differing_settings))
        if tables and not self._shown.is_one_body:
            self.lane.follow(lambda _: filters.summary(tables), self._show_summaries)
            return
        # Tables that have one row for each frame need no summary.
        self.lane.cancel()
        named_tables = [table.assign(sample=name) for name, table in tables.items()]
        joined = pd.concat(named_tables, ignore_index=True) if named_tables else pd.DataFrame()
        joined.attrs = self._shown.table.attrs
        self._show_summaries(joined)

    def _show_summaries(self, summary: pd.DataFrame) -> None:
        self.summaries.show_table(summary, np.arange(len(summary)), all_columns=False, fit=True)
