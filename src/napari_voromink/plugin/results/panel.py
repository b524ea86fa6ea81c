"""All views of one layer's results, with one selection and one set of filters."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, Label, SpinBox
from napari.layers import Labels, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, QTimer
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QLabel, QPlainTextEdit

from ...io import write_table
from ...measure.curves import Curves, radius_curves
from ...measure.image_profiles import ImageProfiles
from ...plots.glyphs import array_centres
from ...tables.summary import passes_filters
from ..controls import caption, row
from ..layers.features import write_features
from ..layers.picking import look_at, pick_on_click
from ..layers.state import Result, state_of
from ..running.worker import Handle, Lane
from .details import describe_row, overall_line
from .plot_panel import AGAINST_RADIUS, RESIDUALS, PlotData, PlotPanel, Span
from .python_call import python_call
from .table_view import TableView
from .view_panel import ViewPanel, rows_in_frame

# The population's curve takes this many rows, evenly spread over the table.
_CURVE_ROWS = 400
# Features are rewritten once the slider rests: other plugins redraw on every change.
_FEATURES_DELAY_MS = 700


class Results(QObject):
    """Holds the parts; the widget lays them out. Rows are positions in the whole table."""

    def __init__(
        self, viewer: Viewer, on_error: Callable[[Exception], None], parent: QObject
    ) -> None:
        super().__init__(parent)
        self._viewer, self._on_error = viewer, on_error
        self.layer: Layer | None = None
        self.result: Result | None = None
        self.selected: int | None = None
        self.span: Span | None = None
        self.shown = self._filtered = self._in_frame = np.zeros(0, dtype=bool)
        self._curves: tuple[object, tuple[Curves, Curves | None] | None] = None, None
        self.table_view, self.plots = TableView(), PlotPanel(lambda: viewer.theme)
        self.view, self.curve_lane = ViewPanel(viewer, on_error), Lane(on_error)
        self.details, self.overall = QPlainTextEdit(), QLabel()
        self.details.setReadOnly(True)
        self.details.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.overall.setWordWrap(True)
        self.overall.setToolTip(
            "Of the surface tensors summed over the rows on show; the direction is in array order"
        )
        self.min_voxels = SpinBox(
            min=0,
            max=2**31 - 1,
            step=100,
            tooltip="Show only labels with this many voxels. The paper uses 500.",
        )
        self.exclude_border = CheckBox(
            text="no border", tooltip="Leave out the labels that the image border cuts"
        )
        self.count = Label(tooltip="Filters apply to the table, plots, colours and exports")
        self.all_columns = CheckBox(text="all columns", tooltip="Exports always have all columns")
        self.filters = row(
            caption("Min. voxels", self.min_voxels), self.min_voxels, self.exclude_border
        )
        self._features_timer = QTimer(self)
        self._features_timer.setSingleShot(True)
        self._features_timer.timeout.connect(self._write_features)
        for control in (self.min_voxels, self.exclude_border, self.all_columns, self.view):
            control.changed.connect(self.refresh)
        self.table_view.row_picked.connect(self._on_row_picked)
        self.plots.choice_changed.connect(self.draw_plot)
        self.plots.span_dragged.connect(self._on_span)

    def show(self, layer: Layer | None, result: Result | None) -> None:
        """Turn to another layer or a new pass. The selected label stays selected."""
        if layer is not self.layer or result is None:
            self.release()
            self.span = None
        self.layer, self.result, self.selected = layer, result, None
        if layer is None or result is None:
            self.table_view.show_table(pd.DataFrame(), np.zeros(0, dtype=np.int64), False)
            self.plots.draw(None)
            self.details.clear()
            self.overall.clear()
            self.count.value = ""
            return
        self.plots.offer_columns(result.table)
        self.view.offer(layer, result)
        self._in_frame = rows_in_frame(self._viewer, layer, result)
        self.min_voxels.enabled = self.exclude_border.enabled = "label" in result.table
        if isinstance(layer, Labels):
            layer.events.selected_label.connect(self._on_label_picked)
            if pick_on_click not in layer.mouse_drag_callbacks:
                layer.mouse_drag_callbacks.append(pick_on_click)
        self.selected = 0 if len(result.table) == 1 else self._picked_row()
        self.span = self.span if self.span and self.span[0] in result.table else None
        self.refresh()
        self._write_features()

    def release(self) -> None:
        """Let go of the layer, and leave it in its own colours."""
        if self._features_timer.isActive():
            self._write_features()
        if isinstance(self.layer, Labels) and self.result is not None:
            self.layer.events.selected_label.disconnect(self._on_label_picked)
            # A second dock on the same layer may have removed it.
            with suppress(ValueError):
                self.layer.mouse_drag_callbacks.remove(pick_on_click)
        self.curve_lane.cancel()
        self.view.release()
        self.layer = self.result = None
        self._curves = None, None

    def refitted(self) -> None:
        """Show the result's new table."""
        self.refresh()
        self._features_timer.start(_FEATURES_DELAY_MS)

    def refresh(self) -> None:
        """Apply the filters to every view."""
        if self.layer is None or self.result is None:
            return
        table = self.result.table
        self._filtered = passes_filters(table, self.min_voxels.value, self.exclude_border.value)
        self.shown = self._filtered & (
            table[self.span[0]].between(*self.span[1:]).to_numpy() if self.span else True
        )
        self.count.value = f"{self.shown.sum()} of {len(table)} shown"
        self.table_view.show_table(table, np.flatnonzero(self.shown), self.all_columns.value)
        self.overall.setText(overall_line(table[self.shown]) if len(table) > 1 else "")
        self.view.show_rows(self.layer, self.result, self.shown, self._in_frame)
        self._show_selection(scroll=False)

    def follow_frame(self) -> None:
        """Ids repeat from frame to frame, so colours and features follow the slider."""
        if self.layer is not None and self.result is not None:
            before, self._in_frame = (
                self._in_frame,
                rows_in_frame(self._viewer, self.layer, self.result),
            )
            if (before != self._in_frame).any():
                self.selected = (
                    self._picked_row() if "label" in self.result.table else self.selected
                )
                self.refitted()

    def _write_features(self) -> None:
        self._features_timer.stop()
        if (
            isinstance(self.layer, Labels)
            and self.result is not None
            and "label" in self.result.table
        ):
            try:
                state, rows = state_of(self.layer), self.result.table[self._in_frame]
                state.feature_names = write_features(self.layer, rows, state.feature_names)
            except ValueError as error:
                self._on_error(error)

    def _picked_row(self) -> int | None:
        if (
            not isinstance(self.layer, Labels)
            or self.result is None
            or "label" not in self.result.table
        ):
            return None
        rows = np.flatnonzero(
            self._in_frame & (self.result.table["label"].to_numpy() == self.layer.selected_label)
        )
        return int(rows[0]) if len(rows) else None

    def _on_label_picked(self, _: object = None) -> None:
        if (
            self.result is not None
            and "label" in self.result.table
            and self._picked_row() != self.selected
        ):
            self.selected = self._picked_row()
            self._show_selection()

    def _on_row_picked(self, position: int) -> None:
        layer, result = self.layer, self.result
        if layer is None or result is None:
            return
        chosen = result.table.iloc[[position]]
        if isinstance(result.profiles, ImageProfiles) and "centroid_0" in chosen:
            look_at(self._viewer, layer, array_centres(chosen, result.profiles.geometry)[0])
        self.selected = position
        if isinstance(layer, Labels) and "label" in chosen:
            layer.selected_label = int(chosen["label"].iloc[0])
        self._show_selection()

    def _on_span(self, span: Span | None) -> None:
        self.span = span
        self.refresh()

    def _show_selection(self, *, scroll: bool = True) -> None:
        if self.layer is None or self.result is None:
            return
        self.table_view.select(self.selected, scroll=scroll)
        text = (
            "Select a row, or click a label."
            if self.selected is None
            else describe_row(self.result.table, self.selected)
        )
        place = self.details.verticalScrollBar().value()
        self.details.setPlainText(text)
        self.details.verticalScrollBar().setValue(place)
        self.view.show_selection(self.layer, self.result, self.selected)
        self.draw_plot()

    def draw_plot(self) -> None:
        """Histograms keep the rows outside a dragged range, so that it can be dragged anew."""
        result = self.result
        if result is None:
            self.plots.draw(None)
            return
        table, kind = result.table, self.plots.kind.value
        selected = None if self.selected is None else table.iloc[[self.selected]]
        data = PlotData(
            table[self._filtered if self.plots.shows_histograms else self.shown],
            selected,
            self.span,
        )
        if kind == AGAINST_RADIUS:
            data.curves = self._radius_curves(result)
        elif (
            kind == RESIDUALS
            and self.selected is not None
            and np.isfinite(table["r_max"].iloc[self.selected])
        ):
            alone = result.profiles.take(np.array([self.selected]))
            data.residuals = alone.residuals(
                0, result.fit.r_max, result.fit.n, table.attrs["method"]
            )
        self.plots.draw(data)

    def _radius_curves(self, result: Result) -> tuple[Curves, Curves | None] | None:
        """The curves if they are ready; if not, they are started."""
        rows, selected = np.flatnonzero(self.shown), self.selected
        rows = rows[:: max(-(-len(rows) // _CURVE_ROWS), 1)]
        fit = self.plots.column.value, result.fit.n, result.table.attrs["method"]
        wanted = result.profiles, rows.tobytes(), selected, fit

        def work(control: Handle) -> tuple[Curves, Curves | None]:
            population = radius_curves(result.profiles, rows, *fit, control.checkpoint)
            return population, None if selected is None else radius_curves(
                result.profiles, np.array([selected]), *fit
            )

        def deliver(curves: tuple[Curves, Curves | None]) -> None:
            self._curves = wanted, curves
            self.draw_plot()

        if self._curves[0] != wanted:
            self._curves = wanted, None
            self.curve_lane.start(work, deliver)
        return self._curves[1]

    def _conditions(self) -> list[str]:
        conditions = []
        if self.result is not None and "label" in self.result.table:
            conditions += [f"table['n_voxels'] >= {self.min_voxels.value}"] * bool(
                self.min_voxels.value
            )
            conditions += ["~table['touches_border']"] * self.exclude_border.value
        return conditions + (
            [f"table[{self.span[0]!r}].between{self.span[1:]!r}"] if self.span else []
        )

    def as_python(self) -> str:
        """The code that gives the rows on show."""
        return (
            ""
            if self.layer is None or self.result is None
            else python_call(self.layer, self.result, self._conditions())
        )

    def export(self, path: Path, *, stale: bool) -> None:
        """Write the rows on show, in the order on show, with all columns."""
        if self.layer is not None and self.result is not None:
            table = self.result.table.iloc[self.table_view.results.rows]
            table.attrs |= {
                "layer": self.layer.name,
                "filters": " & ".join(self._conditions()) or None,
                "stale": stale or None,
            }
            write_table(table, path, overwrite=True)
