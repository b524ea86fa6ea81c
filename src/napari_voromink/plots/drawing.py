"""How each plot of the `catalogue` is composed of panels.

A function named ``draw_...`` draws a plot of the window on a given figure, from what the controls
say and what the window has gathered. A function named ``..._figure`` makes a standard figure: a new
one for print, which chooses its columns itself and keeps frames and channels apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..core.types import Bools, Floats
from ..interface.kinds import kind_in
from ..measure.engine.profiles import Curves
from ..tables.grouping import Pool, Tables, sample_names, samples
from ..tables.names import axis_label, literal
from . import comparing, distributions, phases, tuning
from .captions import row_name
from .directions import orientation
from .distributions import Binning
from .one_tensor import normal_density, tensor_picture
from .scales import against_scale
from .style import (
    MARK_COLOUR,
    SERIES_COLOURS,
    USUAL_ASPECT,
    Width,
    flatten_to_one_row,
    grid,
    join_texts,
    mark_selection,
    new_figure,
    panels_of,
    say,
)

# The warning on a plot whose values no longer belong to the image.
STALE = "Stale: the layer has changed since it was measured."
# The height over the width of a panel with a rose or a pole figure.
ROUND_ASPECT = 1.0
# The height over the width of a panel with a Zingg plot.
ZINGG_ASPECT = 0.9
# The columns along x and y of a Zingg plot.
ZINGG_COLUMNS = ("flatness", "elongation")
# What stands in place of a plot of one row, while there is none.
_NO_ROW = "Select a row that has values."
# The first two of these that a table has are drawn as its sizes.
_SIZE_COLUMNS = (
    "volume", "area", "length", "surface_area", "perimeter", "volume_fraction", "surface_density",
    "rms_height",
)  # fmt: skip
# All of these that a table has are drawn as its shape.
_SHAPE_COLUMNS = ("elongation", "sphericity", "circularity")
# A standard histogram of up to this many rows gets fewer bins.
_SMALL_SAMPLE = 300
# Where each sample needs panels to itself, this many stand for a long series.
_SAMPLES_OF_A_SERIES = 4


class PlotChoice(NamedTuple):
    """The values of the window's controls for a plot."""

    column: str
    second_column: str
    tensor: str
    short_axes: bool
    binning: Binning
    along: str = ""


@dataclass
class PlotData:
    """What the window has gathered for a plot.

    Attributes
    ----------
    table, frame
        The rows that pass the filters, and the name of their frame.
    selected
        The selected row, as a table.
    track
        The rows of the selected grain in all frames, if it was followed.
    span, in_span
        The (column, low, high) of the range that was dragged over a histogram. A histogram also
        gets the rows outside that range, and ``in_span`` marks those inside.
    left_out
        In words, which other rows the filters leave out.
    groups
        For each group by its name, which rows are in it.
    weighted
        Whether rows count by their edge weights.
    compared
        The rows of each layer, while layers or frames are compared.
    curves, measured, subject
        Each method's values against R_n, or the table that was measured for the plot, such as one
        of scales; and which rows they are of.
    radius, stale
        The radius that is chosen in a table of scales, and whether the layer has changed so that
        nothing can be measured.
    residuals
        The radii and the residuals of the selected row's fit.
    """

    table: pd.DataFrame
    frame: str = ""
    selected: pd.DataFrame | None = None
    track: pd.DataFrame | None = None
    span: tuple[str, float, float] | None = None
    in_span: Bools | None = None
    left_out: str = ""
    groups: dict[str, Bools] = field(default_factory=dict)
    weighted: bool = False
    compared: dict[str, pd.DataFrame] | None = None
    curves: dict[str, Curves] | None = None
    measured: pd.DataFrame | None = None
    subject: str = ""
    radius: float | None = None
    stale: bool = False
    residuals: tuple[Floats, Floats] | None = None

    @property
    def plotted_tables(self) -> list[pd.DataFrame]:
        """The tables that are compared, or else the one table."""
        return [self.table] if self.compared is None else list(self.compared.values())


@dataclass(frozen=True)
class FigureOptions:
    """How the standard figures are drawn.

    Frames, channels and files are drawn apart, unless they are in ``pool``.
    """

    width: Width = "double"
    weighted: bool = False
    pool: Pool = False


# The plots of the window.


def draw_histograms(
    figure: Figure, columns: list[str], binning: Binning, data: PlotData
) -> dict[Axes, str]:
    """Draw a histogram of each column, on the figure's axes if it has any, and return those."""
    panels = figure.axes or panels_of(figure, len(columns))
    column_by_axes = dict(zip(panels, columns, strict=True))
    for axes, column in column_by_axes.items():
        distributions.histogram(axes, data.table, column, binning, data.in_span)
        _mark_row(axes, data.selected, column)
        if data.span is not None:
            dragged_column, low, high = data.span
            if dragged_column == column:
                shade_range(axes, low, high)
    return column_by_axes


def shade_range(axes: Axes, low: float, high: float, gid: str | None = None) -> None:
    """Shade the range of a histogram that the user has dragged over."""
    axes.axvspan(low, high, color=MARK_COLOUR, alpha=0.2, linewidth=0, gid=gid)


def _mark_row(axes: Axes, row: pd.DataFrame | None, *columns: str) -> None:
    """Mark the selected row, if there is one, at its values in the plotted columns."""
    if row is None:
        return
    id_columns = [column for column in ("label", "point", "label_a", "label_b") if column in row]
    name = "–".join(str(row[column].iloc[0]) for column in id_columns)
    place = [float(row[column].iloc[0]) for column in columns]
    mark_selection(axes, name or "selected", *place)


def draw_scatter(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw the second of the chosen columns against the first."""
    axes = figure.add_subplot()
    columns = choice.column, choice.second_column
    distributions.scatter(axes, data.table, *columns, choice.binning, data.groups)
    _mark_row(axes, data.selected, *columns)


def draw_zingg(figure: Figure, _choice: PlotChoice, data: PlotData) -> None:
    """Draw the grains in Zingg's classes of shape."""
    axes = figure.add_subplot()
    distributions.zingg(axes, data.table, data.weighted, data.groups)
    _mark_row(axes, data.selected, *ZINGG_COLUMNS)


def draw_orientation(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw where the chosen axes of the chosen tensor point."""
    bins = choice.binning.bins
    orientation(
        figure, data.table, choice.tensor, bins, short=choice.short_axes, weighted=data.weighted
    )


def draw_normals(figure: Figure, _choice: PlotChoice, data: PlotData) -> None:
    """Draw the density of the surface normals."""
    normal_density(figure, data.table, data.weighted)


def draw_tensor(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw the chosen tensor of the selected row."""
    if data.selected is None:
        say(figure.add_subplot(), _NO_ROW)
    else:
        tensor_picture(figure, data.selected, choice.tensor)


def draw_profile(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw the chosen column of a phase against the position."""
    axes = figure.add_subplot()
    phases.profile(axes, data.table, choice.column)
    _mark_row(axes, data.selected, "position", choice.column)


def draw_measured(
    figure: Figure,
    choice: PlotChoice,
    data: PlotData,
    *,
    paint: Callable[[Axes, pd.DataFrame, str], None],
) -> None:
    """Paint the chosen column of the table that is measured for the plot, once it is ready."""
    axes = figure.add_subplot()
    if data.measured is None:
        _say_why_unmeasured(axes, data)
    else:
        paint(axes, data.measured, choice.column)


def _say_why_unmeasured(axes: Axes, data: PlotData) -> None:
    if data.stale:
        say(axes, f"{STALE} Press Measure.")
    else:
        say(axes, "no values" if data.table.empty else "")


def draw_against_radius(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw the chosen column against R_n, for the methods whose curves are ready."""
    axes = figure.add_subplot()
    if not data.curves:
        say(axes, "no values" if data.table.empty else "")
        return
    attrs = data.table.attrs
    tuning.against_radius(axes, data.curves, attrs["method"], attrs["r_max"])
    axes.set_title(data.subject, fontsize="medium")
    axes.set_xlabel(f"$R_n$ ({literal(attrs['unit'])})")
    axes.set_ylabel(axis_label(data.table, choice.column))


def draw_residuals(figure: Figure, _choice: PlotChoice, data: PlotData) -> None:
    """Draw the residuals of the selected row's fit."""
    axes = figure.add_subplot()
    if data.residuals is None or data.selected is None:
        say(axes, _NO_ROW)
        return
    radii, depths = data.residuals
    tuning.fit_residuals(axes, radii, depths, row_name(data.selected))
    unit = literal(data.table.attrs["unit"])
    axes.set(xlabel=f"Radius ({unit})", ylabel=f"Residual ({unit})")


def draw_by_scale(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw the chosen column against the radius by which the objects are grown, once measured."""
    axes = figure.add_subplot()
    if data.measured is None:
        _say_why_unmeasured(axes, data)
        return
    against_scale(axes, data.measured, choice.column, radius=data.radius)
    axes.set_title(join_texts(". ", data.subject, axes.get_title()), fontsize="medium")


def draw_distributions(
    figure: Figure, choice: PlotChoice, data: PlotData, *, cumulative: bool = False
) -> None:
    """Draw the distribution of the chosen column in each of the compared samples."""
    axes = _comparison_axes(figure, data)
    if data.compared:
        tables = data.compared
        comparing.overlaid(axes, tables, choice.column, choice.binning, cumulative=cumulative)


def draw_boxes(figure: Figure, choice: PlotChoice, data: PlotData) -> None:
    """Draw a box of the chosen column for each of the compared samples."""
    axes = _comparison_axes(figure, data)
    if data.compared:
        comparing.boxes(axes, data.compared, choice.column, choice.binning)


def draw_series(figure: Figure, choice: PlotChoice, data: PlotData, *, along: str) -> None:
    """Draw the chosen column of the compared samples against their frame, slice or channel."""
    axes = _comparison_axes(figure, data)
    if data.compared:
        track = data.track if along == "frame" else None
        comparing.against(
            axes, data.compared, choice.column, along, weighted=data.weighted, track=track
        )


def _comparison_axes(figure: Figure, data: PlotData) -> Axes:
    """Add the axes of a comparison, which ask for a layer if none is compared."""
    axes = figure.add_subplot()
    if not data.compared:
        say(axes, "Tick a layer.")
    return axes


# The standard figures.


def size_columns(table: pd.DataFrame) -> list[str]:
    """Choose the columns that stand for the sizes of a table's objects."""
    return [column for column in _SIZE_COLUMNS if column in table][:2]


def beta_columns(table: pd.DataFrame) -> list[str]:
    """Choose the columns of anisotropy. Contacts get none, since nearly all of them are flat."""
    return [] if kind_in(table.attrs).pairs else distributions.anisotropy_columns(table)


def shape_columns(table: pd.DataFrame) -> list[str]:
    """Choose the columns that stand for the shapes of a table's objects."""
    return [column for column in _SHAPE_COLUMNS if column in table]


def tensor_aspect(table: pd.DataFrame) -> float:
    """Return the height over the width of a tensor's picture, which has one view or three."""
    has_one_view = table.attrs["dimension"] == 2 or kind_in(table.attrs).in_plane
    return 0.8 if has_one_view else 0.45


def distributions_figure(
    tables: Tables, columns: list[str], options: FigureOptions, *, as_boxes: bool = False
) -> Figure:
    """Make a figure with a panel for each column.

    One sample gets histograms, a few get overlaid ones, and many get cumulative distributions.
    Samples of a single row have no distribution, so they are always drawn as `comparing.boxes`.
    """
    compared = samples(tables, options.pool)
    as_boxes = as_boxes or all(len(sample.table) == 1 for sample in compared)
    aspect = _distributions_aspect(len(compared), as_boxes)
    figure = new_figure(options.width, len(columns), aspect)
    first = compared[0].table
    cumulative = len(compared) > comparing.MOST_FILLED
    pool = options.pool
    for axes, column in zip(panels_of(figure, len(columns), aspect), columns, strict=True):
        binning = _standard_binning(first, column, options)
        if as_boxes:
            comparing.boxes(axes, tables, column, binning, pool=pool)
        elif len(compared) == 1:
            distributions.histogram(axes, first, column, binning)
        else:
            comparing.overlaid(axes, tables, column, binning, cumulative=cumulative, pool=pool)
    return figure


def _distributions_aspect(n_samples: int, as_boxes: bool) -> float:
    if as_boxes:
        # The panel grows with each box that gets a name.
        return 0.3 + 0.05 * min(n_samples, comparing.MOST_NAMED_BOXES)
    # Several samples need room for a legend above them.
    return USUAL_ASPECT if n_samples == 1 else 0.85


def _standard_binning(table: pd.DataFrame, column: str, options: FigureOptions) -> Binning:
    spans_decades = column in _SIZE_COLUMNS and kind_in(table.attrs).many
    bins = 30 if len(table) > _SMALL_SAMPLE else 20
    return Binning(bins, log_x=spans_decades, weighted=options.weighted)


def anisotropy_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of the distributions of β."""
    return distributions_figure(table, beta_columns(table), options)


def sizes_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of the distributions of size."""
    return distributions_figure(table, size_columns(table), options)


def shapes_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of the distributions of shape."""
    return distributions_figure(table, shape_columns(table), options)


def tensor_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of the surface tensor of a table's first row."""
    figure = new_figure(options.width, aspect=tensor_aspect(table))
    tensor_picture(figure, table)
    return figure


def orientation_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of each sample's long axes, and in 3D also of its short ones."""

    def long_axes(part: FigureBase, rows: pd.DataFrame) -> None:
        orientation(part, rows, "surface", weighted=options.weighted)

    def short_axes(part: FigureBase, rows: pd.DataFrame) -> None:
        orientation(part, rows, "surface", short=True, weighted=options.weighted)

    has_short_axes = table.attrs["dimension"] == 3 and not kind_in(table.attrs).pairs
    painters = [long_axes, short_axes] if has_short_axes else [long_axes]
    return _figure_by_sample(table, painters, ROUND_ASPECT, options)


def normals_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of the density of each sample's surface normals."""
    return _figure_by_sample(table, [normal_density], ROUND_ASPECT, options)


def zingg_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of each sample's Zingg plot and its histogram of sphericity."""

    def classes(part: FigureBase, rows: pd.DataFrame) -> None:
        distributions.zingg(part.add_subplot(), rows, options.weighted)

    def sphericity(part: FigureBase, rows: pd.DataFrame) -> None:
        binning = _standard_binning(rows, "sphericity", options)
        distributions.histogram(part.add_subplot(), rows, "sphericity", binning)

    return _figure_by_sample(table, [classes, sphericity], ZINGG_ASPECT, options)


def _figure_by_sample(
    table: pd.DataFrame,
    painters: Sequence[Callable[[FigureBase, pd.DataFrame], object]],
    aspect: float,
    options: FigureOptions,
) -> Figure:
    """Make a figure in which each painter draws a panel for each sample.

    Of many samples, only a few are drawn, evenly spread from the first to the last.
    """
    all_samples = samples(table, options.pool)
    names = sample_names([sample.keys for sample in all_samples])
    picked = list(range(len(all_samples)))
    if len(picked) > len(SERIES_COLOURS):
        last = picked[-1]
        picked = [round(i * last / (_SAMPLES_OF_A_SERIES - 1)) for i in range(_SAMPLES_OF_A_SERIES)]
    n_panels = len(picked) * len(painters)
    figure = new_figure(options.width, n_panels, aspect)
    cells = figure.add_gridspec(*grid(figure, n_panels, aspect))
    for cell, (i, paint) in enumerate(product(picked, painters)):
        part = figure.add_subfigure(cells[cell])
        paint(part, all_samples[i].table)
        if names[i]:
            heading = join_texts("\n", literal(names[i]), part.get_suptitle())
            part.suptitle(heading, fontsize="medium")
    return figure


def series_figure(table: pd.DataFrame, options: FigureOptions, *, along: str) -> Figure:
    """Make the figure of the first size and the first β against the frame or the slice."""
    columns = size_columns(table)[:1] + beta_columns(table)[:1]
    figure = new_figure(options.width, len(columns))
    for axes, column in zip(panels_of(figure, len(columns)), columns, strict=True):
        comparing.against(axes, table, column, along, weighted=options.weighted, pool=options.pool)
    return figure


def profile_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of a phase's main values against the position."""
    return _phase_figure(table, phases.profile, options)


def sample_size_figure(table: pd.DataFrame, options: FigureOptions) -> Figure:
    """Make the figure of how a phase's main values scatter between windows of each size."""
    return _phase_figure(table, phases.scatter_by_size, options)


def _phase_figure(
    table: pd.DataFrame, paint: Callable[[Axes, pd.DataFrame, str], None], options: FigureOptions
) -> Figure:
    n_panels = len(phases.PHASE_COLUMNS)
    figure = new_figure(options.width, n_panels)
    flatten_to_one_row(figure, n_panels)
    for axes, column in zip(panels_of(figure, n_panels), phases.PHASE_COLUMNS, strict=True):
        paint(axes, table, column)
    return figure
