"""Gather what the chosen plot needs, and hand it to the panel.

Most plots need only the rows on show. The curves against R_n, the tables of scales, and a phase's
profile and scatter take further sampling. They are made on a thread, and the plot is drawn again
when they arrive. That sampling is quiet: the first pass has warned of the image, and with the other
labels erased, its checks would find faults that the image does not have.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...core.types import Bools, Floats, Ints
from ...interface.kinds import kind_in
from ...interface.options import ALONG, MATERIAL_ERROR, METHOD
from ...measure.engine.methods import METHODS
from ...measure.engine.profiles import Curves, Profiles, radius_curves
from ...plots.captions import row_name
from ...plots.catalogue import Control, Need, Plot, comparing_plots, plots_for
from ...plots.drawing import PlotData
from ..model.filters import Span
from ..model.shown import Comparison, Shown
from ..model.state import Result
from ..model.subsets import job_for, measured_with, rows_like, scales_of
from ..worker import Handle, Lane
from .plot_panel import PlotPanel
from .slow_overlays import GrownLayer

# This many of the latest samplings are kept, since choosing another column needs them again.
_MOST_KEPT = 8
# The curve of a whole sample takes at most this many rows, evenly spread over the table.
_CURVE_ROWS = 400
# The time between two reports of progress, in milliseconds.
_POLL_MS = 200


class _Source(NamedTuple):
    """Profiles, and those of their rows from which curves are made."""

    profiles: Profiles
    rows: Ints


def _keep_latest(kept: dict[Any, Any], key: Hashable, value: object) -> None:
    """Add an entry to a dictionary, and drop its oldest one if it then has too many."""
    kept[key] = value
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]


class SlowTables:
    """Tables that take another pass over the image, made on a thread. The last few are kept."""

    ready = Signal()

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.lane = Lane(on_error, quiet=True)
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

    def request(
        self, key: Hashable, measure: Callable[..., pd.DataFrame], *, stale: bool
    ) -> pd.DataFrame | None:
        """Return a table if it is ready. If not, start it, unless the layer has changed."""

        def work(handle: Handle) -> pd.DataFrame:
            return measure(progress=handle.report, cancel=handle.cancel)

        def deliver(table: pd.DataFrame) -> None:
            _keep_latest(self._tables, key, table)
            self.ready.emit()

        if stale or key in self._tables:
            self.pause()
        elif key != self._wanted:
            self._wanted = key
            self.lane.start(work, deliver)
        return self._tables.get(key)


class MethodCurves:
    """The curves against R_n of all methods that fit radii, made on a thread one after another."""

    ready = Signal()

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.lane = Lane(on_error, quiet=True)
        self.working_on = ""
        self._wanted: object = None
        self._curves: dict[str, Curves] = {}
        # What was sampled for methods that the result's profiles lack, by the rows and the method.
        self._sampled: dict[tuple[bytes, str], _Source] = {}

    def pause(self) -> None:
        """Stop the work of a plot that is no longer on show."""
        if self.lane.busy:
            self.lane.cancel()
            self._wanted = None

    def forget(self) -> None:
        """Let go of all that belongs to a result."""
        self.lane.cancel()
        self._wanted = None
        self._curves = {}
        self._sampled = {}

    def request(self, result: Result, rows: Ints, column: str, *, stale: bool) -> dict[str, Curves]:
        """Return the curves that are ready, by method, and start the others.

        The method in use comes first. A layer that has changed is not sampled, since its curves
        would be of other objects.
        """
        profiles = result.profiles
        wanted = rows.tobytes(), column, result.fit.n, result.table.attrs["method"], stale
        if profiles is None or wanted == self._wanted:
            return self._curves
        self.lane.cancel()
        self._wanted = wanted
        self._curves = {}
        methods = _methods_to_compare(result.table, column)
        if stale:
            methods = [method for method in methods if self._at_hand(profiles, rows, method)]
        self._start(result, profiles, rows, column, methods)
        return self._curves

    def _at_hand(self, profiles: Profiles, rows: Ints, method: str) -> _Source | None:
        """Return what a method's curves can be made from without sampling, if there is any."""
        if method in profiles.methods:
            return _Source(profiles, rows)
        return self._sampled.get((rows.tobytes(), method))

    def _start(
        self, result: Result, profiles: Profiles, rows: Ints, column: str, methods: list[str]
    ) -> None:
        """Start the curves of the first of the methods. Their arrival starts the next."""
        if not methods:
            return
        method, *later_methods = methods
        table = result.table
        fit = result.fit
        at_hand = self._at_hand(profiles, rows, method)

        def sample(handle: Handle) -> _Source:
            wanted_fit = fit._replace(method=method, r_max=profiles.take(rows).r_max)
            job = job_for(result.job, table, rows)
            sampled = job.profile(wanted_fit, progress=handle.report, cancel=handle.cancel)
            sampled_table = sampled.table(None, fit.n, method)
            return _Source(sampled, rows_like(table.iloc[rows], sampled_table))

        def work(handle: Handle) -> tuple[_Source, Curves]:
            source = at_hand or sample(handle)
            return source, radius_curves(*source, column, fit.n, method, handle.checkpoint)

        def deliver(outcome: tuple[_Source, Curves]) -> None:
            source, curves = outcome
            if at_hand is None:
                _keep_latest(self._sampled, (rows.tobytes(), method), source)
            self._curves = self._curves | {method: curves}
            self._start(result, profiles, rows, column, later_methods)
            self.ready.emit()

        self.working_on = METHOD.choices[method].partition(",")[0]
        self.lane.start(work, deliver)


def _methods_to_compare(table: pd.DataFrame, column: str) -> list[str]:
    """List the method in use, and then the others that estimate a column from a fit of radii."""
    in_use = table.attrs["method"]
    # What has no sampling error, such as a count of neighbours, is no method's estimate.
    if f"{column}_se" not in table:
        return [in_use]
    others = [method for method in kind_in(table.attrs).methods if method != in_use]
    return [in_use, *(method for method in others if METHODS[method].fits_radii)]


class Plotting:
    """The link that keeps a `PlotPanel` in step with `Shown`, or with a comparison."""

    def __init__(
        self,
        viewer: ViewerModel,
        shown: Shown,
        plots: PlotPanel,
        on_error: Callable[[Exception], None],
    ) -> None:
        self._shown = shown
        self._panel = plots
        self._curves = MethodCurves(on_error)
        self._tables = SlowTables(on_error)
        self._grown = GrownLayer(viewer, on_error)
        self.lanes = [self._curves.lane, self._tables.lane, self._grown.lane]
        # The radius that was dragged to in the plot of scales.
        self._radius: float | None = None
        self._comparison: Comparison | None = None
        self._timer = QTimer(plots)
        self._timer.timeout.connect(self._show_progress)
        self.pooled = plots.pooled

        shown.leaving.connect(self._forget)
        shown.turned.connect(self._forget)
        shown.turned.connect(self._offer_plots)
        shown.edited.connect(self._on_edited)
        shown.changed.connect(self.draw)
        shown.selection_changed.connect(self.draw)
        self._curves.ready.connect(self.draw)
        self._tables.ready.connect(self.draw)
        self.pooled.changed.connect(self.draw)
        plots.controls.changed.connect(self.draw)
        plots.scale_dragged.connect(self._on_scale)
        plots.span_dragged.connect(self._on_span)

    def compare(self, comparison: Comparison | None) -> None:
        """Plot this comparison, or with None the layer on show."""
        if comparison is not None or self._comparison is not None:
            self._comparison = comparison
            self._offer_plots()
            self.draw()

    def draw(self) -> None:
        """Draw the chosen plot anew, and stop the work for any other."""
        result = self._shown.result
        controls = self._panel.controls
        plot = controls.plot
        if result is None or plot is None:
            self._pause_all_but(Need.NOTHING)
            controls.only_selected.visible = False
            self._panel.draw(None)
        else:
            self._pause_all_but(plot.needs)
            controls.only_selected.visible = self._offers_only_selected(plot, result)
            self.pooled.visible = self._offers_pooling(plot, result)
            self._panel.draw(self._gather(plot, result))
        self._show_grown()
        self._show_progress()

    def _offer_plots(self) -> None:
        result = self._shown.result
        if result is None:
            return
        one_body = self._shown.is_one_body
        if self._comparison is None:
            has_profiles = result.profiles is not None
            is_single = self._shown.shows_values
            plots = plots_for(result.table, one_body=is_single, has_profiles=has_profiles)
        else:
            plots = comparing_plots(list(self._comparison.tables.values()), one_body=one_body)
        self._panel.controls.offer(result.table, plots)

    def _offers_pooling(self, plot: Plot, result: Result) -> bool:
        """Tell whether the user can choose between the frame on show and all frames."""
        has_frames = result.geometry is not None and bool(result.geometry.frame_axes)
        shows_all = self._comparison is not None or plot.spans_frames
        return has_frames and not shows_all and not self._shown.is_one_body

    def _offers_only_selected(self, plot: Plot, result: Result) -> bool:
        """Tell whether the user can choose between the selected row and the sample."""
        if self._shown.selected is None or self._shown.shows_values:
            return False
        return Control.ONLY_SELECTED in plot.controls_for(result.table)

    def _pause_all_but(self, need: Need) -> None:
        if need is not Need.CURVES:
            self._curves.pause()
        if need not in (Need.SCALES, Need.PROFILE, Need.SCATTER):
            self._tables.pause()
        if need is not Need.SCALES:
            self._radius = None

    def _gather(self, plot: Plot, result: Result) -> PlotData:
        """Collect the rows of a plot, and whatever else it needs that is ready."""
        shown = self._shown
        table = result.table
        filters = shown.filters
        weighted = filters.weights(table)
        if self._comparison is not None or plot.spans_frames:
            on_show = {"": table[shown.rows]}
            compared = on_show if self._comparison is None else self._comparison.tables
            track = shown.selected_track
            return PlotData(
                table, track=track, span=filters.span, weighted=weighted, compared=compared
            )

        pooled = self.pooled.value and not shown.is_one_body
        rows, selected = self._choose_rows(plot, pooled)
        data = PlotData(
            table[rows],
            frame="all frames" if pooled and shown.frame_name else shown.frame_name,
            selected=None if selected is None else table.iloc[[selected]],
            span=filters.span,
            left_out=filters.left_out_words(table, among=shown.in_frame | pooled),
            weighted=weighted,
        )
        if plot.points is not None:
            data.groups = shown.picks.members(data.table)
        if plot.histograms is not None:
            data.in_span = filters.in_span(data.table)
        if plot.needs is Need.CURVES:
            self._add_curves(data, result, rows)
        elif plot.needs is Need.SCALES:
            self._add_scales(data, result, rows)
        elif plot.needs is Need.PROFILE:
            along = self._panel.controls.choice.along
            self._add_measured(data, result, rows, {ALONG.name: along, MATERIAL_ERROR.name: False})
        elif plot.needs is Need.SCATTER and table.attrs.get("scatter"):
            data.measured = data.table
        elif plot.needs is Need.SCATTER:
            self._add_measured(data, result, rows, {MATERIAL_ERROR.name: True})
        elif plot.needs is Need.RESIDUALS and selected is not None:
            data.residuals = _residuals(result, selected)
        return data

    def _choose_rows(self, plot: Plot, pooled: bool) -> tuple[Bools, int | None]:
        """Return the mask of the rows to plot, and the selected row if it is among them."""
        shown = self._shown
        # A histogram also shows, in grey, the rows beside the dragged range.
        rows = shown.rows if plot.histograms is None else shown.rows_without_span
        if not pooled:
            rows = rows & shown.in_frame
        selected = shown.selected
        if selected is not None and not rows[selected]:
            selected = None
        check_box = self._panel.controls.only_selected
        asks_for_one = selected is not None and check_box.value and not check_box.native.isHidden()
        # The tensors of several phases must not be summed.
        must_be_one = plot.sums_rows and shown.is_one_body
        if asks_for_one or must_be_one:
            rows = np.arange(len(rows)) == selected
        return rows, selected

    def _add_curves(self, data: PlotData, result: Result, rows: Bools) -> None:
        fitted = np.flatnonzero(rows & result.table["r_max"].notna())
        if not len(fitted):
            return
        taken = _evenly_spread(fitted, _CURVE_ROWS)
        column = self._panel.controls.column.value
        data.curves = self._curves.request(result, taken, column, stale=self._shown.stale)
        data.subject = _subject_of_curves(result.table, taken, len(fitted))

    def _add_scales(self, data: PlotData, result: Result, rows: Bools) -> None:
        taken = np.flatnonzero(rows)
        if not len(taken):
            return
        measure = partial(scales_of, result.job, result.table, taken)
        data.stale = self._shown.stale
        data.measured = self._tables.request(taken.tobytes(), measure, stale=data.stale)
        data.radius = self._radius
        if len(taken) == 1 and self._shown.has_labels:
            data.subject = row_name(data.table)

    def _add_measured(
        self, data: PlotData, result: Result, rows: Bools, options: dict[str, Any]
    ) -> None:
        """Add the table that the frame gives with further options."""
        taken = np.flatnonzero(rows)
        if not len(taken):
            return
        measure = partial(measured_with, options, result.job, result.fit, result.table, taken)
        key = taken.tobytes(), result.fit, *options.items()
        data.stale = self._shown.stale
        data.measured = self._tables.request(key, measure, stale=data.stale)

    def _forget(self) -> None:
        self._curves.forget()
        self._tables.forget()
        self._grown.remove()
        self._radius = None

    def _on_edited(self) -> None:
        """Drop the parallel set and any sampling under way, which would be of other objects."""
        if self._radius is not None or any(lane.busy for lane in self.lanes):
            self._radius = None
            self.draw()

    def _on_span(self, span: Span | None) -> None:
        self._shown.filters = replace(self._shown.filters, span=span)

    def _on_scale(self, radius: float) -> None:
        if not self._shown.stale:
            self._radius = radius
            self._panel.mark_scale(radius)
            self._show_grown()
            self._show_progress()

    def _show_grown(self) -> None:
        """Show the plotted objects in the viewer, grown by the chosen radius, if there is one."""
        layer = self._shown.layer
        result = self._shown.result
        data = self._panel.data
        if layer is None or result is None or data is None or data.radius is None:
            self._grown.remove()
        else:
            self._grown.show(layer, result.job, data.table, data.radius)

    def _show_progress(self) -> None:
        """Say below the plot how far its sampling is, and keep doing so until that is done."""
        maker = self._curves if self._curves.lane.busy else self._tables
        handle = maker.lane.handle
        if handle is None:
            self._panel.show_status("")
            self._timer.stop()
            return
        self._panel.show_status(f"{maker.working_on}: {handle.progress:.0%}…")
        if not self._timer.isActive():
            self._timer.start(_POLL_MS)


def _evenly_spread(rows: Ints, most: int) -> Ints:
    """Pick at most so many of the rows, evenly spread from the first to the last."""
    places = np.linspace(0, len(rows) - 1, min(len(rows), most))
    return rows.take(places.round().astype(int))


def _subject_of_curves(table: pd.DataFrame, taken: Ints, n_fitted: int) -> str:
    """Say which rows the curves are of, such as 'Median of 400 of the 1,200 labels'."""
    if len(taken) == 1:
        return row_name(table.iloc[taken])
    noun = "window" if table.attrs.get("window") else kind_in(table.attrs).noun
    count = f"{len(taken):,}"
    if len(taken) < n_fitted:
        count += f" of the {n_fitted:,}"
    return f"Median of {count} {noun}s"


def _residuals(result: Result, row: int) -> tuple[Floats, Floats] | None:
    """Return the radii and the residuals of one row's fit, or None if it has no fit."""
    if result.profiles is None or not np.isfinite(result.table["r_max"].iloc[row]):
        return None
    of_row = result.profiles.take(np.array([row]))
    return of_row.residuals(0, result.fit.r_max, result.fit.n, result.table.attrs["method"])
