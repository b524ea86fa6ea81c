"""The layer on show, and the measured layers that are compared with it.

`Shown` holds that layer with its result, filters, appearance and selection. The views change
it and listen to its signals, so they need not know of each other. `Comparison` picks the layers
whose tables can stand beside the one on show.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from psygnal import Signal

from ...core.types import Bools, Ints
from ...interface.kinds import has_many_rows
from ...plots.captions import settings_words
from ...plots.distributions import NO_GROUP
from ...plots.glyphs import array_centres
from ...tables.following.track_columns import is_followed
from ..layers.canvas import look_at
from .appearance import Appearance, appearance_for
from .filters import Filters, has_enough_whole
from .picks import GROUP, Picks, RowSet
from .state import Result, state_of

# The attrs in which tables must agree to be compared, and what the window calls each.
_MUST_AGREE = {"kind": "object", "dimension": "dimension", "unit": "unit"}


class Mark(NamedTuple):
    """A label that was clicked, and the clicked voxel if the viewer showed a slice."""

    label: int
    voxel: tuple[int, ...] | None = None


class Sorting(NamedTuple):
    """The column by which the rows on show are ordered."""

    column: str
    descending: bool = False

    def applied_to(self, table: pd.DataFrame, rows: Ints) -> Ints:
        """Sort some rows of a table, if it has the column. Missing values come last."""
        if self.column not in table:
            return rows
        values = pd.Series(table[self.column].to_numpy()[rows])
        in_order = values.sort_values(ascending=not self.descending, kind="stable")
        return rows.take(in_order.index.to_numpy(dtype=np.int64))


class Shown:
    """All that the views display. A row is a position in the whole table.

    Attributes
    ----------
    layer, result
        The layer on show, and its last measurement.
    selected
        The selected row.
    rows
        For each row, whether it passes the filters.
    rows_without_span
        For each row, whether it passes all filters but the span. Histograms count these rows,
        so that a range can be dragged anew.
    in_frame
        For each row, whether it belongs to the frame that the viewer shows.
    """

    # The layer and its result are about to be let go.
    leaving = Signal()
    # Another layer or a new pass is on show. ``changed`` follows.
    turned = Signal()
    # Each label has other values, after a new fit or in another frame. ``changed`` follows.
    values_changed = Signal()
    # Anything has changed, other than the selection alone.
    changed = Signal()
    selection_changed = Signal()
    # The same rows are on show, in another order.
    reordered = Signal()
    # The layer was painted or moved.
    edited = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._filters = Filters()
        self._appearance = Appearance()
        # The result's table and the picks, and the table with the groups that was made of them.
        self._grouped: tuple[pd.DataFrame, Picks, pd.DataFrame] | None = None
        self.layer: Layer | None = None
        self.result: Result | None = None
        self.selected: int | None = None
        # The track of the selected grain, which outlasts the frames that lack that grain.
        self._track: int | None = None
        self._marks: tuple[Mark, ...] = ()
        self._sorting: Sorting | None = None
        self.rows: Bools = np.zeros(0, dtype=bool)
        self.rows_without_span: Bools = np.zeros(0, dtype=bool)
        self.in_frame: Bools = np.zeros(0, dtype=bool)

    @property
    def table(self) -> pd.DataFrame:
        """The whole table, with a column for any groups. It is empty if there is no result."""
        if self.result is None:
            return pd.DataFrame()
        table = self.result.table
        picks = self.picks
        if self._grouped is None or self._grouped[0] is not table or self._grouped[1] is not picks:
            self._grouped = table, picks, picks.with_column(table)
        return self._grouped[2]

    @property
    def has_labels(self) -> bool:
        """Whether the rows are labels."""
        return "label" in self.table

    @property
    def is_one_body(self) -> bool:
        """Whether each frame has one row: that of a phase, a height map or a cloud."""
        return self.result is not None and not has_many_rows(self.table.attrs)

    @property
    def shows_values(self) -> bool:
        """Whether there are no rows to compare: each frame has one body, or the table one row."""
        return self.is_one_body or len(self.table) == 1

    @property
    def frame_name(self) -> str:
        """The frame on show, such as "frame 3, channel 0", or "" if the layer has only one."""
        return ", ".join(f"{name} {index}" for name, index in self.frame_indices().items())

    @property
    def stale(self) -> bool:
        """Whether the layer changed since its result was made."""
        return self.layer is not None and state_of(self.layer).stale

    @property
    def marks(self) -> tuple[Mark, ...]:
        """The labels that are selected together. The last is that of the ``selected`` row."""
        if self._marks or self.selected is None or not self.has_labels:
            return self._marks
        label = int(self.table["label"].iloc[self.selected])
        return (Mark(label),)

    @marks.setter
    def marks(self, marks: tuple[Mark, ...]) -> None:
        self._marks = marks
        self.selection_changed.emit()

    @property
    def selected_rows(self) -> list[int]:
        """The ``selected`` row, and after it those of the other marks."""
        rows = [] if self.selected is None else [self.selected]
        if self._marks:
            labels = [mark.label for mark in self._marks]
            is_marked = self.table["label"].isin(labels).to_numpy()
            rows += np.flatnonzero(self.in_frame & is_marked).tolist()
        return list(dict.fromkeys(rows))

    @property
    def selected_track(self) -> pd.DataFrame | None:
        """The rows of the selected grain in all frames, if it was followed."""
        return None if self._track is None else self.table[self.table["track"] == self._track]

    @property
    def filters(self) -> Filters:
        """The filters of the layer on show. A newly measured layer takes that on size."""
        return self._filters

    @filters.setter
    def filters(self, filters: Filters) -> None:
        self._filters = filters
        self._store_choices()
        self._apply_filters()
        self.changed.emit()

    @property
    def sorting(self) -> Sorting | None:
        """What the user has sorted by."""
        return self._sorting

    @sorting.setter
    def sorting(self, sorting: Sorting | None) -> None:
        self._sorting = sorting
        self.reordered.emit()

    @property
    def order(self) -> Ints:
        """The rows that pass the filters, as they are sorted."""
        rows = np.flatnonzero(self.rows)
        return rows if self._sorting is None else self._sorting.applied_to(self.table, rows)

    @property
    def picks(self) -> Picks:
        """The groups of the layer on show, and its rows that are left out by hand."""
        return self._filters.picks

    @picks.setter
    def picks(self, picks: Picks) -> None:
        has_other_groups = picks.groups != self.picks.groups
        self._filters = replace(self._filters, picks=picks)
        if not picks.groups and self._appearance.colour_by == GROUP:
            self._appearance = replace(self._appearance, colour_by=None)
        self._store_choices()
        self._apply_filters()
        if has_other_groups:
            self.values_changed.emit()
        self.changed.emit()

    def make_group(self, name: str, rows: RowSet) -> None:
        """Put rows into a group, and colour the layer by the groups. Any span has then served."""
        self._filters = replace(self._filters, span=None)
        self._appearance = replace(self._appearance, colour_by=GROUP, limits=None, all_layers=False)
        self.picks = self.picks.with_group(name, rows)

    @property
    def left_out(self) -> Bools:
        """For each row, whether it is left out by hand."""
        return self.picks.left_out.marks(self.table)

    def leave_out(self, rows: Sequence[int] | Ints) -> None:
        """Leave rows out of the plots, the summaries and the exports."""
        left_out = self.picks.left_out | RowSet.of(self.table.iloc[list(rows)])
        self.picks = replace(self.picks, left_out=left_out)

    def bring_back(self, rows: Sequence[int] | Ints) -> None:
        """Undo `leave_out` for these rows."""
        left_out = self.picks.left_out - RowSet.of(self.table.iloc[list(rows)])
        self.picks = replace(self.picks, left_out=left_out)

    @property
    def appearance(self) -> Appearance:
        """What the result adds to the viewer. See `appearance_for` for what carries over."""
        return self._appearance

    @appearance.setter
    def appearance(self, appearance: Appearance) -> None:
        self._appearance = appearance
        self._store_choices()
        self.changed.emit()

    def turn_to(self, layer: Layer | None) -> None:
        """Show another layer, or this one's new pass. The selected label stays selected."""
        result = None if layer is None else state_of(layer).result
        span = self._filters.span
        if layer is not self.layer or result is None:
            self.leaving.emit()
            span = None
            self._filters = replace(self._filters, picks=Picks())
        self._stop_listening()
        self.layer = layer
        self.result = result
        self._grouped = None
        self._marks = ()
        self._listen()

        if layer is not None and result is not None:
            state = state_of(layer)
            if state.filters is not None:
                self._filters = state.filters
                span = state.filters.span
            else:
                # The border gives the grains that it cuts a false shape.
                self._filters = replace(
                    self._filters, exclude_border=has_enough_whole(result.table)
                )
            before = state.appearance or self._appearance
            deleted = state.take_deleted_overlays()
            self._appearance = appearance_for(before, layer, result.table, deleted)
            if self._appearance.colour_by == GROUP and not self.picks.groups:
                self._appearance = replace(self._appearance, colour_by=None)
        if span is not None and span.column not in self.table:
            span = None
        self._filters = replace(self._filters, span=span)
        self._store_choices()

        self.in_frame = self._rows_in_frame()
        self._take_selection(self._row_to_select())
        self._apply_filters()
        self.turned.emit()
        self.changed.emit()

    def replace_table(self, table: pd.DataFrame) -> None:
        """Show the same rows of the result with other columns."""
        if self.result is not None:
            self.result.table = table
            self.turn_to(self.layer)

    def refitted(self) -> None:
        """Show the result's new table."""
        self._apply_filters()
        self.values_changed.emit()
        self.changed.emit()

    def select(self, row: int) -> None:
        """Select a row and its label, and move the viewer there."""
        layer = self.layer
        result = self.result
        if layer is None or result is None:
            return
        chosen = result.table.iloc[[row]]
        if result.geometry is not None and "centroid_0" in chosen:
            centre = array_centres(chosen, result.geometry)[0]
            look_at(self._viewer, layer, centre)
        self._take_selection(row)
        self._marks = ()
        if isinstance(layer, Labels) and self.has_labels:
            state_of(layer).has_selection = True
            layer.selected_label = int(chosen["label"].iloc[0])
        self.selection_changed.emit()

    def _take_selection(self, row: int | None) -> None:
        """Make a row the selected one, and its grain the one that is kept from frame to frame."""
        self.selected = row
        has_track = row is not None and is_followed(self.table)
        self._track = int(self.table["track"].to_numpy()[row]) if has_track else None

    def _select_track_in_frame(self, layer: Labels) -> None:
        """Select the followed grain under its id in this frame, or no label if it is absent."""
        rows = np.flatnonzero(self.in_frame & (self.table["track"].to_numpy() == self._track))
        self.selected = int(rows[0]) if len(rows) else None
        background = 0 if self.result is None else self.result.background
        layer.selected_label = int(self.table["label"].iloc[rows[0]]) if len(rows) else background

    def _store_choices(self) -> None:
        """Keep the filters and the appearance with the layer, for when it is shown again."""
        if self.layer is not None and self.result is not None:
            state = state_of(self.layer)
            state.filters = self._filters
            state.appearance = self._appearance

    def _listen(self) -> None:
        if self.layer is not None:
            state_of(self.layer).edited.connect(self._on_edited)
            state_of(self.layer).adopted.connect(self._on_adopted)
            self._viewer.dims.events.point.connect(self._on_slider_moved)
        if isinstance(self.layer, Labels):
            self.layer.events.selected_label.connect(self._on_selected_label)

    def _stop_listening(self) -> None:
        if self.layer is not None:
            state_of(self.layer).edited.disconnect(self._on_edited)
            state_of(self.layer).adopted.disconnect(self._on_adopted)
            self._viewer.dims.events.point.disconnect(self._on_slider_moved)
        if isinstance(self.layer, Labels):
            self.layer.events.selected_label.disconnect(self._on_selected_label)

    def _on_adopted(self) -> None:
        self.turn_to(self.layer)

    def _on_edited(self) -> None:
        self.edited.emit()

    def _on_slider_moved(self, _: object = None) -> None:
        """Follow the viewer to another frame, since ids repeat from frame to frame."""
        before = self.in_frame
        self.in_frame = self._rows_in_frame()
        if (before == self.in_frame).all():
            return
        self._marks = ()
        if self._track is not None and isinstance(self.layer, Labels):
            self._select_track_in_frame(self.layer)
        elif self.has_labels or self.is_one_body:
            self._take_selection(self._row_to_select())
        self.values_changed.emit()
        self.changed.emit()

    def _on_selected_label(self, _: object = None) -> None:
        if not self.has_labels:
            return
        row = self._row_of_selected_label()
        if row == self.selected:
            return
        self._take_selection(row)
        label = getattr(self.layer, "selected_label", 0)
        if self._marks and self._marks[-1].label != label:
            self._marks = ()
        self.selection_changed.emit()

    def _apply_filters(self) -> None:
        self.rows_without_span = self._filters.passed_without_span(self.table)
        self.rows = self.rows_without_span & self._filters.in_span(self.table)

    def frame_indices(self) -> dict[str, int]:
        """Return where the viewer stands along each axis of frames, by the name of its column."""
        geometry = None if self.result is None else self.result.geometry
        if self.layer is None or geometry is None or not geometry.frame_axes:
            return {}
        position = np.rint(self.layer.world_to_data(self._viewer.dims.point))
        return {name: int(position[axis]) for name, axis in geometry.frame_axes.items()}

    def _rows_in_frame(self) -> Bools:
        in_frame = np.ones(len(self.table), dtype=bool)
        for name, index in self.frame_indices().items():
            in_frame &= self.table[name].to_numpy() == index
        return in_frame

    def _row_to_select(self) -> int | None:
        """Return the frame's only row if it has one body, and else that of the selected label."""
        if self.shows_values and self.in_frame.any():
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


def _why_incomparable(table: pd.DataFrame, reference: pd.DataFrame) -> str | None:
    """Say why a table cannot stand beside the reference, or return None if it can."""
    for name, word in _MUST_AGREE.items():
        if table.attrs[name] != reference.attrs[name]:
            return f"another {word}: {table.attrs[name]}"
    return None


class Comparison:
    """All measured layers that suit the one on show, except those that the user has left out.

    All get the filters of the layer on show, but each keeps its own groups and rows left out.
    """

    def __init__(self, layers: Iterable[Layer], shown: Shown) -> None:
        self._layers = layers
        self._shown = shown
        self.left_out: WeakSet[Layer] = WeakSet()

    @property
    def candidates(self) -> dict[Layer, str | None]:
        """Each measured layer, with the reason why it cannot be compared, or None if it can."""
        if self._shown.result is None:
            return {}
        reasons: dict[Layer, str | None] = {}
        for layer in self._layers:
            state = state_of(layer)
            if state.stale:
                reasons[layer] = "stale"
            elif state.result is not None:
                reasons[layer] = _why_incomparable(state.result.table, self._shown.table)
        return reasons

    @property
    def layers(self) -> list[Layer]:
        """The layers that are compared."""
        return [
            layer
            for layer, reason in self.candidates.items()
            if reason is None and layer not in self.left_out
        ]

    @property
    def has_several(self) -> bool:
        """Whether there are several measured layers, frames or groups to compare."""
        has_frames = not self._shown.in_frame.all()
        return has_frames or bool(self._shown.picks.groups) or len(self.candidates) > 1

    @property
    def shared_filters(self) -> Filters:
        """The filters that apply to all layers alike."""
        return replace(self._shown.filters, picks=Picks())

    def filters_of(self, layer: Layer) -> Filters:
        """Return the filters that apply to one of the layers."""
        return replace(self._shown.filters, picks=(state_of(layer).filters or Filters()).picks)

    @property
    def whole_tables(self) -> dict[Layer, pd.DataFrame]:
        """The unfiltered table of each compared layer."""
        results = {layer: state_of(layer).result for layer in self.layers}
        return {layer: result.table for layer, result in results.items() if result is not None}

    @property
    def differing_settings(self) -> dict[Layer, str]:
        """The method and settings of each compared layer in words, or nothing if all agree."""
        words = {layer: settings_words(table.attrs) for layer, table in self.whole_tables.items()}
        return words if len(set(words.values())) > 1 else {}

    def samples_of(self, layer: Layer, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Split a layer's table into its groups and the rest, less the rows left out by hand."""
        picks = self.filters_of(layer).picks
        is_kept = ~picks.left_out.marks(table)
        members = {name: rows for name, rows in picks.members(table).items() if rows.any()}
        if not members:
            return {layer.name: table if is_kept.all() else table[is_kept]}
        in_no_group = ~np.any(list(members.values()), axis=0)
        parts = {NO_GROUP: in_no_group} | members
        prefix = f"{layer.name}: " if len(self.layers) > 1 else ""
        return {prefix + name: table[rows & is_kept] for name, rows in parts.items() if rows.any()}

    @property
    def samples(self) -> dict[str, pd.DataFrame]:
        """The `samples_of` all compared layers, by their names."""
        samples: dict[str, pd.DataFrame] = {}
        for layer, table in self.whole_tables.items():
            samples |= self.samples_of(layer, table)
        return samples

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The rows of each sample that pass the filters."""
        filters = self.shared_filters
        return {name: filters.applied_to(table) for name, table in self.samples.items()}
