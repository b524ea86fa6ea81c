"""Which plots a table has, and how each is drawn: on screen and for print alike."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.types import Floats
from ...interface.kinds import GROWN, SCALES, kind_in
from ...measure.engine.profiles import Curves
from ...plots import comparing, distributions, phases, scales, tuning
from ...plots.captions import add_footnote, method_line, row_name
from ...plots.directions import orientation
from ...plots.distributions import Binning
from ...plots.one_tensor import normal_density, normals_rank, tensor_picture
from ...plots.style import (
    MARK_COLOUR,
    Width,
    mark_selection,
    new_figure,
    publication,
    save_figure,
    say,
)
from ...tables.names import axis_label, literal, readable_heading
from ..model.filters import Filters, Span

ANISOTROPY, HISTOGRAM, SCATTER, ZINGG = "Anisotropy", "Histogram", "Scatter", "Zingg"
ORIENTATION, TENSOR, AGAINST_RADIUS, RESIDUALS = "Orientation", "Tensor", "Against R_n", "Residuals"
NORMALS, BY_SCALE, PROFILE, SAMPLE_SIZE = "Normals", "By scale", "Profile", "Sample size"
OVERLAID, CUMULATIVE, BOXES = "Distributions", "Cumulative", "Boxes"
AGAINST = {"Against time": "frame", "Against slice": "slice", "Against channel": "channel"}
HISTOGRAMS = ANISOTROPY, HISTOGRAM
# These are of the sample, or of the selected row.
OF_EITHER = AGAINST_RADIUS, NORMALS, BY_SCALE
STALE = "Stale: the layer has changed since it was measured."
_NO_ROW = "Select a row that has values."


class PlotChoice(NamedTuple):
    """What the controls of the plot say."""

    kind: str
    column: str
    second_column: str
    tensor: str
    short_axes: bool
    binning: Binning


@dataclass
class PlotData:
    """``table`` has the filtered rows, of the ``frame`` that is named; ``selected`` is one row.

    ``compared`` holds the rows of each layer, while layers or frames are compared.
    ``subject`` says of which rows the ``curves`` are, or the table of ``scales``, in which a
    ``radius`` may be chosen.
    """

    table: pd.DataFrame
    selected: pd.DataFrame | None = None
    span: Span | None = None
    weighted: bool = False
    frame: str = ""
    compared: dict[str, pd.DataFrame] | None = None
    curves: dict[str, Curves] | None = None
    subject: str = ""
    scales: pd.DataFrame | None = None
    radius: float | None = None
    stale: bool = False
    residuals: tuple[Floats, Floats] | None = None


def plots_for(table: pd.DataFrame, *, one_body: bool, can_refit: bool) -> list[str]:
    """The plots of one table, the most telling first."""
    tuned = [AGAINST_RADIUS, RESIDUALS] if can_refit else []
    tuned += [BY_SCALE] if kind_in(table.attrs) in GROWN.values() else []
    normals = [NORMALS] if normals_rank(table) else []
    if one_body:
        return [SAMPLE_SIZE] * bool(table.attrs.get("scatter")) + [TENSOR, *normals, *tuned]
    if kind_in(table.attrs).pairs:
        return [ORIENTATION, HISTOGRAM, SCATTER]
    zingg = [ZINGG] if "flatness" in table else []
    profile = [PROFILE] if table.attrs.get("along") else []
    return [*profile, ANISOTROPY, HISTOGRAM, SCATTER, *zingg, ORIENTATION, *normals, TENSOR, *tuned]


def comparing_plots(tables: list[pd.DataFrame], *, one_body: bool) -> list[str]:
    """The plots that set layers, frames and channels side by side."""
    series = [kind for kind, key in AGAINST.items() if any(key in table for table in tables)]
    return [*series, BOXES] if one_body else [OVERLAID, CUMULATIVE, BOXES, *series]


def histogram_columns(choice: PlotChoice, table: pd.DataFrame) -> list[str]:
    """Those of the histograms that the choice stands for."""
    return distributions.anisotropy_columns(table) if choice.kind == ANISOTROPY else [choice.column]


def only_columns(kind: str, table: pd.DataFrame) -> list[str]:
    """The quantities of a plot that does not take all of the table's."""
    if kind != BY_SCALE:
        return phases.PROFILE_COLUMNS if kind == SAMPLE_SIZE else []
    names = [name for name in ("beta_surface", *SCALES.main) if name in table]
    return list(dict.fromkeys(names)) + ["distance_cdf"] * kind_in(table.attrs).per_volume


def _mark(axes: Axes, selected: pd.DataFrame | None, *columns: str) -> None:
    if selected is not None:
        ids = [
            str(selected[name].iloc[0])
            for name in ("label", "point", "label_a", "label_b")
            if name in selected
        ]
        values = [float(selected[name].iloc[0]) for name in columns]
        mark_selection(axes, "–".join(ids) or "selected", *values)


def _histograms(figure: Figure, choice: PlotChoice, data: PlotData) -> dict[Axes, str]:
    columns = histogram_columns(choice, data.table)
    chosen = Filters(span=data.span).in_span(data.table)
    shown = distributions.histograms(figure, data.table, columns, choice.binning, chosen)
    for axes, name in shown.items():
        _mark(axes, data.selected, name)
        if data.span is not None and data.span.column == name:
            axes.axvspan(data.span.low, data.span.high, color=MARK_COLOUR, alpha=0.2, linewidth=0)
    return shown


def _comparison(axes: Axes, choice: PlotChoice, tables: dict[str, pd.DataFrame]) -> None:
    kind, column, binning = choice.kind, choice.column, choice.binning
    if not tables:
        say(axes, "Tick a layer.")
    elif kind in AGAINST:
        comparing.against(axes, tables, column, AGAINST[kind], weighted=binning.weighted)
    elif kind == BOXES:
        comparing.boxes(axes, tables, column, binning)
    else:
        comparing.overlaid(axes, tables, column, binning, cumulative=kind == CUMULATIVE)


def _tuning(axes: Axes, choice: PlotChoice, data: PlotData) -> None:
    attrs = data.table.attrs
    unit = literal(attrs["unit"])
    if choice.kind == AGAINST_RADIUS and data.curves:
        tuning.against_radius(axes, data.curves, attrs["method"], attrs["r_max"])
        axes.set_title(data.subject, fontsize="medium")
        axes.set(xlabel=f"$R_n$ ({unit})", ylabel=axis_label(data.table, choice.column))
    elif choice.kind == RESIDUALS and data.residuals is not None and data.selected is not None:
        tuning.fit_residuals(axes, *data.residuals, row_name(data.selected))
        axes.set(xlabel=f"Radius ({unit})", ylabel=f"Residual ({unit})")
    else:
        say(axes, _NO_ROW if choice.kind == RESIDUALS else "no values" if data.table.empty else "")


def _by_scale(axes: Axes, column: str, data: PlotData) -> None:
    if data.scales is None:
        say(axes, f"{STALE} Press Measure." if data.stale else "no values" * data.table.empty)
        return
    scales.against_scale(axes, data.scales, column, radius=data.radius)
    axes.set_title(". ".join(filter(None, [data.subject, axes.get_title()])), fontsize="medium")


def draw_plot(figure: Figure, choice: PlotChoice, data: PlotData) -> dict[Axes, str]:
    """Draw on an empty figure, or on the axes of like histograms. Returns those, with columns."""
    choice = choice._replace(binning=choice.binning._replace(weighted=data.weighted))
    kind, table, histograms = choice.kind, data.table, {}
    if data.compared is not None:
        _comparison(figure.add_subplot(), choice, data.compared)
    elif kind in HISTOGRAMS:
        histograms = _histograms(figure, choice, data)
    elif kind == ORIENTATION:
        short, bins = choice.short_axes, choice.binning.bins
        orientation(figure, table, choice.tensor, bins, short=short, weighted=data.weighted)
    elif kind == NORMALS:
        normal_density(figure, table, data.weighted)
    elif kind == BY_SCALE:
        _by_scale(figure.add_subplot(), choice.column, data)
    elif kind == PROFILE:
        phases.profile(axes := figure.add_subplot(), table, choice.column)
        _mark(axes, data.selected, "position", choice.column)
    elif kind == SAMPLE_SIZE:
        phases.scatter_by_size(figure.add_subplot(), table, choice.column)
    elif kind == SCATTER:
        names = choice.column, choice.second_column
        distributions.scatter(axes := figure.add_subplot(), table, *names, choice.binning)
        _mark(axes, data.selected, *names)
    elif kind == ZINGG:
        distributions.zingg(axes := figure.add_subplot(), table, data.weighted)
        _mark(axes, data.selected, "flatness", "elongation")
    elif kind == TENSOR and data.selected is not None:
        tensor_picture(figure, data.selected, choice.tensor)
    elif kind == TENSOR:
        say(figure.add_subplot(), _NO_ROW)
    else:
        _tuning(figure.add_subplot(), choice, data)
    if data.frame and kind != TENSOR:
        figure.suptitle(data.frame.capitalize(), fontsize="medium")
    return histograms


def _for_print(choice: PlotChoice, data: PlotData) -> PlotData:
    """Without the marks of working: the selection, and the rows beside a dragged range."""
    if choice.kind in (TENSOR, RESIDUALS):
        return data
    table = data.table[Filters(span=data.span).in_span(data.table)]
    return replace(data, table=table, selected=None, span=None, radius=None)


def footnote(data: PlotData) -> str:
    """The method of what is plotted."""
    return method_line([data.table] if data.compared is None else data.compared.values())


def scale_words(data: PlotData) -> str:
    """What the image shows, or how to make it show that."""
    if data.radius is None:
        return "Drag over the plot to see the parallel set."
    unit = data.table.attrs["unit"].replace("unit", "")
    return f"{'Shrunk' if data.radius < 0 else 'Grown'} by {abs(data.radius):g} {unit}"


def span_words(table: pd.DataFrame, span: Span) -> str:
    """Such as 'Volume (µm³) from 12.5 to 300'."""
    return f"{readable_heading(table, span.column)} from {span.low:.4g} to {span.high:.4g}"


def save_plot(path: Path, choice: PlotChoice, data: PlotData, width: Width, *, stale: bool) -> None:
    """Black on white, at the width of a journal's column."""
    panels = len(histogram_columns(choice, data.table)) if choice.kind in HISTOGRAMS else 1
    in_3d = data.table.attrs["dimension"] == 3 and not kind_in(data.table.attrs).in_plane
    aspects = {ORIENTATION: 1.0, NORMALS: 1.0, ZINGG: 0.9, TENSOR: 0.45 if in_3d else 0.8}
    with publication():
        figure = new_figure(width, panels, aspects.get(choice.kind, 0.75))
        draw_plot(figure, choice, _for_print(choice, data))
        notes = [] if choice.kind in (AGAINST_RADIUS, BY_SCALE) else [footnote(data)]
        notes += [] if data.span is None else [span_words(data.table, data.span)]
        add_footnote(figure, ". ".join(filter(None, notes)), STALE * stale)
    save_figure(figure, path, overwrite=True)
