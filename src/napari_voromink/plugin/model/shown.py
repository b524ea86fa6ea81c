"""The layer on show, with its result, filters, appearance and selection.

Which measured layers are set side by side, and their rows.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from psygnal import Signal

from ...core.types import Bools
from ...interface.kinds import has_many_rows
from ...plots.captions import settings_words
from ...plots.glyphs import array_centres
from ..layers.canvas import look_at
from .appearance import Appearance, appearance_for
from .filters import Filters
from .state import Result, state_of


class Mark(NamedTuple):
    """A label that was clicked, and in a slice the voxel."""

    label: int
    voxel: tuple[int, ...] | None = None


class Shown:
    """All that the views display. A row is a position in the whole table.

    ``rows`` marks those that pass the filters. Histograms count ``rows_without_span``,
    so that a range can be dragged anew. ``in_frame`` marks those of the viewer's frame.
    """

    # The layer and its result are about to be let go.
    leaving = Signal()
    # Another layer, or a new pass. ``changed`` follows.
    turned = Signal()
    # A new fit, or another frame: each label has other values. ``changed`` follows.
    values_changed = Signal()
    # Anything but the selection alone.
    changed = Signal()
    selection_changed = Signal()
    # The layer was painted or moved.
    edited = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._filters, self._appearance = Filters(), Appearance()
        self.layer: Layer | None = None
        self.result: Result | None = None
        self.selected: int | None = None
        self._marks: tuple[Mark, ...] = ()
        self.rows = self.rows_without_span = self.in_frame = np.zeros(0, dtype=bool)

    @property
    def table(self) -> pd.DataFrame:
        """The whole table; without a result, an empty one."""
        return pd.DataFrame() if self.result is None else self.result.table

    @property
    def has_labels(self) -> bool:
        """Whether the rows are labels."""
        return "label" in self.table

    @property
    def is_one_body(self) -> bool:
        """Whether each frame has one row: that of a phase, a height map or a cloud."""
        return self.result is not None and not has_many_rows(self.table.attrs)

    @property
    def frame_name(self) -> str:
        """Such as "frame 3, channel 0"; empty if the layer has only one."""
        return ", ".join(f"{name} {index}" for name, index in self._frame().items())

    @property
    def stale(self) -> bool:
        """Whether the layer changed since its result was made."""
        return self.layer is not None and state_of(self.layer).stale

    @property
    def marks(self) -> tuple[Mark, ...]:
        """The labels that are selected together. The last is that of the ``selected`` row."""
        if self._marks or self.selected is None or not self.has_labels:
            return self._marks
        return (Mark(int(self.table["label"].iloc[self.selected])),)

    @marks.setter
    def marks(self, marks: tuple[Mark, ...]) -> None:
        self._marks = marks
        self.selection_changed.emit()

    @property
    def selected_rows(self) -> list[int]:
        """The ``selected`` row, and after it those of the other marks."""
        rows = [] if self.selected is None else [self.selected]
        if self._marks:
            marked = self.table["label"].isin([mark.label for mark in self._marks]).to_numpy()
            rows += np.flatnonzero(self.in_frame & marked).tolist()
        return list(dict.fromkeys(rows))

    @property
    def filters(self) -> Filters:
        """Each layer keeps its own. A newly measured one takes these, but for the span."""
        return self._filters

    @filters.setter
    def filters(self, filters: Filters) -> None:
        self._filters = filters
        self._remember()
        self._apply_filters()
        self.changed.emit()

    @property
    def appearance(self) -> Appearance:
        """Its column and tensor carry over to another table that has them."""
        return self._appearance

    @appearance.setter
    def appearance(self, appearance: Appearance) -> None:
        self._appearance = appearance
        self._remember()
        self.changed.emit()

    def turn_to(self, layer: Layer | None) -> None:
        """Show another layer, or this one's new pass. The selected label stays selected."""
        result = None if layer is None else state_of(layer).result
        span = self._filters.span
        if layer is not self.layer or result is None:
            self.leaving.emit()
            span = None
        self._stop_listening()
        self.layer, self.result, self._marks = layer, result, ()
        self._listen()
        if layer is not None and result is not None:
            state = state_of(layer)
            if state.filters is not None:
                self._filters, span = state.filters, state.filters.span
            before = state.appearance or self._appearance
            deleted = state.take_deleted_overlays()
            self._appearance = appearance_for(before, layer, result.table, deleted)
        self._filters = replace(
            self._filters, span=span if span and span.column in self.table else None
        )
        self._remember()
        self.in_frame = self._rows_in_frame()
        self.selected = self._row_to_select()
        self._apply_filters()
        self.turned.emit()
        self.changed.emit()

    def refitted(self) -> None:
        """Show the result's new table."""
        self._apply_filters()
        self.values_changed.emit()
        self.changed.emit()

    def select(self, row: int) -> None:
        """Select a row and its label, and move the viewer there."""
        layer, result = self.layer, self.result
        if layer is None or result is None:
            return
        chosen = result.table.iloc[[row]]
        if result.geometry is not None and "centroid_0" in chosen:
            look_at(self._viewer, layer, array_centres(chosen, result.geometry)[0])
        self.selected, self._marks = row, ()
        if isinstance(layer, Labels) and self.has_labels:
            state_of(layer).has_selection = True
            layer.selected_label = int(chosen["label"].iloc[0])
        self.selection_changed.emit()

    def _remember(self) -> None:
        if self.layer is not None and self.result is not None:
            state = state_of(self.layer)
            state.filters, state.appearance = self._filters, self._appearance

    def _listen(self) -> None:
        if self.layer is not None:
            state_of(self.layer).edited.connect(self._on_edited)
            state_of(self.layer).adopted.connect(self._on_adopted)
            self._viewer.dims.events.point.connect(self._on_point)
        if isinstance(self.layer, Labels):
            self.layer.events.selected_label.connect(self._on_selected_label)

    def _stop_listening(self) -> None:
        if self.layer is not None:
            state_of(self.layer).edited.disconnect(self._on_edited)
            state_of(self.layer).adopted.disconnect(self._on_adopted)
            self._viewer.dims.events.point.disconnect(self._on_point)
        if isinstance(self.layer, Labels):
            self.layer.events.selected_label.disconnect(self._on_selected_label)

    def _on_adopted(self) -> None:
        self.turn_to(self.layer)

    def _on_edited(self) -> None:
        self.edited.emit()

    def _on_point(self, _: object = None) -> None:
        """Ids repeat from frame to frame, so colours and features follow the slider."""
        before, self.in_frame = self.in_frame, self._rows_in_frame()
        if (before != self.in_frame).any():
            self._marks = ()
            if self.has_labels or self.is_one_body:
                self.selected = self._row_to_select()
            self.values_changed.emit()
            self.changed.emit()

    def _on_selected_label(self, _: object = None) -> None:
        if self.has_labels and (row := self._row_of_selected_label()) != self.selected:
            self.selected = row
            if self._marks and self._marks[-1].label != getattr(self.layer, "selected_label", 0):
                self._marks = ()
            self.selection_changed.emit()

    def _apply_filters(self) -> None:
        self.rows_without_span = self._filters.passed_without_span(self.table)
        self.rows = self.rows_without_span & self._filters.in_span(self.table)

    def _frame(self) -> dict[str, int]:
        geometry = None if self.result is None else self.result.geometry
        if self.layer is None or geometry is None or not geometry.frame_axes:
            return {}
        position = np.rint(self.layer.world_to_data(self._viewer.dims.point))
        return {name: int(position[axis]) for name, axis in geometry.frame_axes.items()}

    def _rows_in_frame(self) -> Bools:
        here = np.ones(len(self.table), dtype=bool)
        for name, index in self._frame().items():
            here &= self.table[name].to_numpy() == index
        return here

    def _row_to_select(self) -> int | None:
        if self.is_one_body and self.in_frame.any():
            return int(self.in_frame.argmax())
        return self._row_of_selected_label()

    def _row_of_selected_label(self) -> int | None:
        if not isinstance(self.layer, Labels) or not self.has_labels:
            return None
        if not state_of(self.layer).has_selection:
            return None
        is_selected = self.table["label"].to_numpy() == self.layer.selected_label
        rows = np.flatnonzero(self.in_frame & is_selected)
        return int(rows[0]) if len(rows) else None


def obstacle(table: pd.DataFrame, to: pd.DataFrame) -> str | None:
    """Why a table cannot stand beside another."""
    for fact, words in (("kind", "object"), ("dimension", "dimension"), ("unit", "unit")):
        if table.attrs[fact] != to.attrs[fact]:
            return f"another {words}: {table.attrs[fact]}"
    return None


class Comparison:
    """All measured layers that suit the one on show, but for those that were left out."""

    def __init__(self, layers: Iterable[Layer], shown: Shown) -> None:
        self._layers, self._shown = layers, shown
        self.left_out: WeakSet[Layer] = WeakSet()

    @property
    def candidates(self) -> dict[Layer, str | None]:
        """Each measured layer, and why it cannot be compared."""
        if self._shown.result is None:
            return {}
        return {
            layer: "stale" if state.stale else obstacle(state.result.table, self._shown.table)
            for layer in self._layers
            if (state := state_of(layer)).result is not None
        }

    @property
    def layers(self) -> list[Layer]:
        """Those that are compared."""
        found = self.candidates.items()
        return [layer for layer, why_not in found if not why_not and layer not in self.left_out]

    @property
    def whole_tables(self) -> dict[str, pd.DataFrame]:
        """By layer name."""
        results = {layer.name: state_of(layer).result for layer in self.layers}
        return {name: result.table for name, result in results.items() if result is not None}

    @property
    def differing_settings(self) -> dict[str, str]:
        """By layer name, the method and its settings; nothing if all agree."""
        found = {name: settings_words(table.attrs) for name, table in self.whole_tables.items()}
        return found if len(set(found.values())) > 1 else {}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The rows that pass the filters on show, which are the same for all."""
        filters = self._shown.filters
        return {name: filters.applied_to(table) for name, table in self.whole_tables.items()}
