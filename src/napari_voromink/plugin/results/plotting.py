"""Gather what the chosen plot needs from the rows on show.

What plots need beyond the table, and so is made on a thread.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...core.types import Ints
from ...interface.kinds import kind_in
from ...interface.options import METHOD
from ...measure.engine.methods import METHODS
from ...measure.engine.profiles import Curves, Profiles, radius_curves
from ...plots.captions import row_name
from ..model.filters import Span
from ..model.shown import Comparison, Shown
from ..model.state import Result
from ..model.subsets import job_for, rows_like, scales_of
from ..worker import Handle, Lane
from .drawing import (
    AGAINST_RADIUS,
    BY_SCALE,
    HISTOGRAMS,
    NORMALS,
    OF_EITHER,
    RESIDUALS,
    PlotData,
    comparing_plots,
    plots_for,
)
from .plot_panel import PlotPanel
from .slow_overlays import GrownLayer

# What was sampled for a plot is kept, since choosing another column needs it again.
_MOST_KEPT = 8


class SlowTables:
    """Tables that take a pass of their own. The last few are kept."""

    ready = Signal()

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.lane = Lane(on_error)
        self.working_on = "Measuring"
        self._wanted: Hashable = None
        self._tables: dict[Hashable, pd.DataFrame] = {}

    def pause(self) -> None:
        """Stop the work of a plot that is no longer on show."""
        self.lane.cancel()
        self._wanted = None

    def forget(self) -> None:
        """Let go of all that belongs to a result."""
        self.pause()
        self._tables = {}

    def of(
        self, key: Hashable, measure: Callable[..., pd.DataFrame], *, stale: bool
    ) -> pd.DataFrame | None:
        """The table if it is ready. If not it is started, unless the layer has changed."""

        def deliver(table: pd.DataFrame) -> None:
            self._tables = dict([*self._tables.items(), (key, table)][-_MOST_KEPT:])
            self.ready.emit()

        if stale or key in self._tables:
            self.pause()
        elif key != self._wanted:
            self._wanted = key
            self.lane.start(lambda own: measure(progress=own.report, cancel=own.cancel), deliver)
        return self._tables.get(key)


class MethodCurves:
    """The curves against R_n of all methods that fit radii, made one after the other."""

    ready = Signal()

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.lane = Lane(on_error)
        self.working_on = ""
        self._wanted: object = None
        self._curves: dict[str, Curves] = {}
        self._sampled: dict[tuple[bytes, str], tuple[Profiles, Ints]] = {}

    def pause(self) -> None:
        """Stop the work of a plot that is no longer on show."""
        if self.lane.busy:
            self.lane.cancel()
            self._wanted = None

    def forget(self) -> None:
        """Let go of all that belongs to a result."""
        self.lane.cancel()
        self._wanted, self._curves, self._sampled = None, {}, {}

    def of(self, result: Result, rows: Ints, column: str, *, stale: bool) -> dict[str, Curves]:
        """Those that are ready, first that of the method in use. The others are started.

        A layer that has changed is not sampled, since its curves would be of other objects.
        """
        profiles, attrs = result.profiles, result.table.attrs
        wanted = rows.tobytes(), column, result.fit.n, attrs["method"], stale
        if profiles is not None and wanted != self._wanted:
            fitting = [name for name in kind_in(attrs).methods if METHODS[name].fits_radii]
            # What has no sampling error, such as a count of neighbours, is no method's estimate.
            methods = dict.fromkeys([attrs["method"], *fitting * (f"{column}_se" in result.table)])
            self.lane.cancel()
            self._wanted, self._curves = wanted, {}
            known = {*profiles.methods, *(name for own, name in self._sampled if own == wanted[0])}
            left = [name for name in methods if name in known or not stale]
            self._start(result, profiles, rows, column, left)
        return self._curves

    def _start(
        self, result: Result, own: Profiles, rows: Ints, column: str, methods: list[str]
    ) -> None:
        if not methods:
            return
        method, table, fit = methods[0], result.table, result.fit
        key = rows.tobytes(), method
        known = (own, rows) if method in own.methods else self._sampled.get(key)

        def sample(handle: Handle) -> tuple[Profiles, Ints]:
            wanted = fit._replace(method=method, r_max=own.take(rows).r_max)
            job = job_for(result.job, table, rows)
            made = job.profile(wanted, progress=handle.report, cancel=handle.cancel)
            return made, rows_like(table.iloc[rows], made.table(None, fit.n, method))

        def work(handle: Handle) -> tuple[tuple[Profiles, Ints], Curves]:
            source = known or sample(handle)
            return source, radius_curves(*source, column, fit.n, method, handle.checkpoint)

        def deliver(made: tuple[tuple[Profiles, Ints], Curves]) -> None:
            if known is None:
                self._sampled = dict([*self._sampled.items(), (key, made[0])][-_MOST_KEPT:])
            self._curves = self._curves | {method: made[1]}
            self._start(result, own, rows, column, methods[1:])
            self.ready.emit()

        self.working_on = METHOD.choices[method].partition(",")[0]
        self.lane.start(work, deliver)


# The population's curve takes this many rows, evenly spread over the table.
_CURVE_ROWS = 400
_POLL_MS = 200


def _some_of(rows: Ints, most: int) -> Ints:
    return rows.take(np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int))


def _subject(table: pd.DataFrame, taken: Ints, of: int) -> str:
    if len(taken) == 1:
        return row_name(table.iloc[taken])
    noun = "window" if table.attrs.get("window") else kind_in(table.attrs).noun
    return f"Median of {len(taken):,}{f' of the {of:,}' * (of > len(taken))} {noun}s"


class Plotting:
    """Keeps a `PlotPanel` in step with `Shown`, or with a comparison."""

    def __init__(
        self,
        viewer: ViewerModel,
        shown: Shown,
        plots: PlotPanel,
        on_error: Callable[[Exception], None],
    ) -> None:
        self._shown, self._plots, self._curves = shown, plots, MethodCurves(on_error)
        self._tables, self._grown = SlowTables(on_error), GrownLayer(viewer, on_error)
        self._radius: float | None = None
        self.lanes = [self._curves.lane, self._tables.lane, self._grown.lane]
        self._timer = QTimer(plots)
        self._timer.timeout.connect(self._show_progress)
        self._comparison: Comparison | None = None
        self.pooled = CheckBox(
            text="all frames", tooltip="Plot the rows of all frames together, not the one on show"
        )
        shown.leaving.connect(self._forget)
        shown.turned.connect(self._forget)
        shown.edited.connect(self._on_edited)
        self._curves.ready.connect(self.draw)
        self._tables.ready.connect(self.draw)
        plots.scale_dragged.connect(self._on_scale)
        shown.turned.connect(self._offer)
        for signal in (shown.changed, shown.selection_changed, plots.controls.changed):
            signal.connect(self.draw)
        self.pooled.changed.connect(self.draw)
        plots.span_dragged.connect(self._on_span)

    def compare(self, comparison: Comparison | None) -> None:
        """Plot this comparison, or with None the layer on show."""
        if comparison is not None or self._comparison is not None:
            self._comparison = comparison
            self._offer()
            self.draw()

    def draw(self) -> None:
        """Draw the chosen plot anew."""
        shown, result = self._shown, self._shown.result
        controls = self._plots.controls
        kind = None if result is None else controls.kind.value
        if kind != AGAINST_RADIUS:
            self._curves.pause()
        has_choice = kind in OF_EITHER and shown.selected is not None and not shown.is_one_body
        if kind != BY_SCALE:
            self._tables.pause()
            self._radius = None
        controls.only_selected.visible = has_choice and (kind != BY_SCALE or shown.has_labels)
        if result is None:
            self._plots.draw(None)
        elif self._comparison is not None:
            weighted, tables = shown.filters.weights(result.table), self._comparison.tables
            self._plots.draw(
                PlotData(result.table, None, shown.filters.span, weighted, compared=tables)
            )
        else:
            self._plots.draw(self._data(result))
        self._show_grown()
        self._show_progress()

    def _forget(self) -> None:
        self._curves.forget()
        self._tables.forget()
        self._grown.remove()
        self._radius = None

    def _on_edited(self) -> None:
        """What is being sampled now would be of other objects."""
        if self._radius is not None or any(lane.busy for lane in self.lanes):
            self._radius = None
            self.draw()

    def _on_scale(self, radius: float) -> None:
        if not self._shown.stale:
            self._radius = radius
            self._plots.mark_scale(radius)
            self._show_grown()
            self._show_progress()

    def _show_grown(self) -> None:
        layer, result, data = self._shown.layer, self._shown.result, self._plots.data
        if layer is None or result is None or data is None or data.radius is None:
            self._grown.remove()
        else:
            self._grown.show(layer, result.job, data.table, data.radius)

    def _show_progress(self) -> None:
        slow = self._curves if self._curves.lane.busy else self._tables
        handle = slow.lane.handle
        self._plots.tell(f"{slow.working_on}: {handle.progress:.0%}…" if handle else "")
        if handle is None:
            self._timer.stop()
        elif not self._timer.isActive():
            self._timer.start(_POLL_MS)

    def _data(self, result: Result) -> PlotData:
        shown, table, profiles = self._shown, result.table, result.profiles
        kind, selected = self._plots.controls.kind.value, shown.selected
        rows = shown.rows_without_span if kind in HISTOGRAMS else shown.rows
        pooled = self.pooled.value and not shown.is_one_body
        rows = rows if pooled else rows & shown.in_frame
        selected = selected if selected is not None and rows[selected] else None
        only_selected = self._plots.controls.only_selected
        if selected is not None and only_selected.value and not only_selected.native.isHidden():
            rows = np.arange(len(table)) == selected
        elif kind == NORMALS and shown.is_one_body:
            # Those of several phases must not be summed.
            rows = np.arange(len(table)) == selected
        data = PlotData(
            table[rows],
            None if selected is None else table.iloc[[selected]],
            shown.filters.span,
            shown.filters.weights(table),
            "all frames" if pooled and shown.frame_name else shown.frame_name,
        )
        if kind == AGAINST_RADIUS and len(fitted := np.flatnonzero(rows & table["r_max"].notna())):
            taken, column = _some_of(fitted, _CURVE_ROWS), self._plots.controls.column.value
            data.curves = self._curves.of(result, taken, column, stale=shown.stale)
            data.subject = _subject(table, taken, len(fitted))
        if kind == BY_SCALE and len(taken := np.flatnonzero(rows)):
            measure = partial(scales_of, result.job, table, taken)
            data.scales = self._tables.of((kind, taken.tobytes()), measure, stale=shown.stale)
            data.subject = row_name(data.table) * (len(taken) == 1 and shown.has_labels)
            data.radius, data.stale = self._radius, shown.stale
        if profiles is None or kind != RESIDUALS or selected is None:
            return data
        if np.isfinite(table["r_max"].iloc[selected]):
            fit = result.fit.r_max, result.fit.n, table.attrs["method"]
            data.residuals = profiles.take(np.array([selected])).residuals(0, *fit)
        return data

    def _offer(self) -> None:
        shown, result = self._shown, self._shown.result
        if result is None:
            return
        if self._comparison is None:
            can_refit = result.profiles is not None
            kinds = plots_for(result.table, one_body=shown.is_one_body, can_refit=can_refit)
        else:
            tables = list(self._comparison.tables.values())
            kinds = comparing_plots(tables, one_body=shown.is_one_body)
        self._plots.controls.offer(result.table, kinds)
        has_frames = result.geometry is not None and bool(result.geometry.frame_axes)
        self.pooled.visible = has_frames and self._comparison is None and not shown.is_one_body

    def _on_span(self, span: Span | None) -> None:
        self._shown.filters = replace(self._shown.filters, span=span)
