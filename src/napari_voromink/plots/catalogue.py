"""The table of plots, which the library, the command and the window all read.

Each plot is declared once, as a `Plot`: its names, the tables that it serves, what it needs, the
controls that it uses, and the functions of `drawing` that draw it. The lists at the end say in
which order the plots are offered. Other code asks a plot what it can do, and never compares its
name.

To add a plot, write its function in `drawing`, declare it here, and put it into those lists.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, Flag, auto
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..interface.kinds import SCALES, kind_in
from ..interface.options import ALONG, MATERIAL_ERROR
from ..tables.following.track_columns import is_followed
from ..tables.grouping import Tables, samples
from . import drawing
from .distributions import anisotropy_columns
from .drawing import FigureOptions, PlotChoice, PlotData
from .one_tensor import normals_rank
from .phases import PHASE_COLUMNS, profile, scatter_by_size
from .scales import scales_figure
from .style import USUAL_ASPECT, Width


class Control(Flag):
    """The controls of the window that a plot may use."""

    NONE = 0
    COLUMN = auto()
    SECOND_COLUMN = auto()
    TENSOR = auto()
    SHORT_AXES = auto()
    BINS = auto()
    LOG_X = auto()
    LOG_Y = auto()
    ALONG = auto()
    # Whether to plot the selected row in place of the sample.
    ONLY_SELECTED = auto()


class Need(Enum):
    """What the window must gather for a plot besides the rows, and put into the `PlotData`."""

    NOTHING = auto()
    CURVES = auto()
    RESIDUALS = auto()
    SCALES = auto()
    # A phase in slabs or rings.
    PROFILE = auto()
    # A phase with the scatter between its windows.
    SCATTER = auto()

    @property
    def takes_profiles(self) -> bool:
        """Whether it is computed from the profiles, which not every result has."""
        return self in (Need.CURVES, Need.RESIDUALS)


class Batch(NamedTuple):
    """The columns by which several files can be compared, and whether any has several rows."""

    sizes: list[str]
    betas: list[str]
    shapes: list[str]
    has_many_rows: bool


class FileFigure(NamedTuple):
    """A standard figure of one table. It is drawn if the plot serves the table and it ``suits``."""

    name: str
    draw: Callable[[pd.DataFrame, FigureOptions], Figure]
    suits: Callable[[pd.DataFrame, FigureOptions], bool] = lambda _table, _options: True


class BatchFigure(NamedTuple):
    """A standard figure that compares files by some columns. It is drawn if there are any."""

    name: str
    columns: Callable[[Batch], list[str]]
    as_boxes: bool = False


class ScalesFigure(NamedTuple):
    """A standard figure of one or more tables of scales."""

    name: str
    draw: Callable[[Tables, Width], Figure]


@dataclass(frozen=True, eq=False)
class Plot:
    """A plot of the window, and the standard figures that correspond to it.

    Attributes
    ----------
    title
        The entry in the window's list. A plot that is only a standard figure has none.
    serves
        Whether a table has what the plot shows.
    draw, histograms
        The function that draws it in the window; or, for histograms, the one that chooses their
        columns. A range can be dragged over histograms, and their axes are kept for new counts.
    points
        For a plot with a point for each row, the function that names the columns along x and y.
        A lasso can be drawn in it.
    needs
        What the window must gather for it.
    residuals
        The plot that takes its place while "residuals" is ticked.
    controls
        The controls that it uses, or a function that chooses them for a table.
    only_columns
        The columns on offer, if it does not take all of a table's.
    shows_medians, shows_overall
        Whether it shows medians, which a direction has not; and whether it also takes the values
        of a whole sample, such as its count.
    of_one_row, sums_rows
        Whether it shows the selected row, also in print; and whether it adds up the rows' tensors.
    spans_frames
        Whether it sets all frames side by side, and so is a comparison even of one layer.
    names_frame, names_method
        Whether the frame is named above it, and in print the table's method below it.
    aspect
        The height of a panel over its width in print, or a function that chooses it for a table.
    of_file, of_batch, of_scales
        Its standard figures. Their names are those of `vm.plot`, and end the names of the files.
    """

    title: str = ""
    serves: Callable[[pd.DataFrame], bool] = lambda _table: True
    draw: Callable[[Figure, PlotChoice, PlotData], None] | None = None
    histograms: Callable[[pd.DataFrame, PlotChoice], list[str]] | None = None
    points: Callable[[PlotChoice], tuple[str, str]] | None = None
    needs: Need = Need.NOTHING
    residuals: "Plot | None" = None
    controls: Control | Callable[[pd.DataFrame], Control] = Control.NONE
    only_columns: Callable[[pd.DataFrame], Sequence[str]] | None = None
    shows_medians: bool = False
    shows_overall: bool = False
    of_one_row: bool = False
    sums_rows: bool = False
    spans_frames: bool = False
    names_frame: bool = True
    names_method: bool = True
    aspect: float | Callable[[pd.DataFrame], float] = USUAL_ASPECT
    of_file: FileFigure | None = None
    of_batch: BatchFigure | None = None
    of_scales: ScalesFigure | None = None

    def controls_for(self, table: pd.DataFrame) -> Control:
        """Return the controls that the plot uses for a table."""
        return self.controls(table) if callable(self.controls) else self.controls

    def aspect_for(self, table: pd.DataFrame) -> float:
        """Return the height of a panel over its width, for a table in print."""
        return self.aspect(table) if callable(self.aspect) else self.aspect

    def draw_on(self, figure: Figure, choice: PlotChoice, data: PlotData) -> dict[Axes, str]:
        """Draw the plot on an empty figure, or histograms on the axes of earlier ones.

        Returns the axes of the histograms, if there are any, with their columns.
        """
        binning = choice.binning._replace(weighted=data.weighted)
        column_by_axes = {}
        if self.histograms is not None:
            columns = self.histograms(data.table, choice)
            column_by_axes = drawing.draw_histograms(figure, columns, binning, data)
        elif self.draw is not None:
            self.draw(figure, choice._replace(binning=binning), data)
        if data.frame and self.names_frame:
            figure.suptitle(data.frame.capitalize(), fontsize="medium")
        return column_by_axes


def _is_one_body(table: pd.DataFrame, _options: FigureOptions) -> bool:
    return len(table) == 1 and not kind_in(table.attrs).many


def _varies(table: pd.DataFrame, options: FigureOptions, *, along: str) -> bool:
    """Tell whether a table's samples have more than one value of the key ``along``."""
    values = {sample.keys.get(along) for sample in samples(table, options.pool)}
    return len(values) > 1


def _orientation_controls(table: pd.DataFrame) -> Control:
    # A contact has one normal, and no axes to choose from.
    controls = Control.NONE if kind_in(table.attrs).pairs else Control.TENSOR | Control.SHORT_AXES
    # Only the rose has bins.
    return controls | Control.BINS if table.attrs["dimension"] == 2 else controls


def _scale_controls(table: pd.DataFrame) -> Control:
    return Control.COLUMN | Control.ONLY_SELECTED if "label" in table else Control.COLUMN


def _scale_columns(table: pd.DataFrame) -> list[str]:
    """Choose the columns that a table of scales will have, from the table of the same objects."""
    candidates = dict.fromkeys(["beta_surface", *SCALES.main])
    columns = [column for column in candidates if column in table]
    if kind_in(table.attrs).per_volume:
        columns.append("distance_cdf")
    return columns


def _median_columns(batch: Batch) -> list[str]:
    return batch.sizes[:1] + batch.betas[:1] if batch.has_many_rows else []


def _series_plot(title: str, along: str, figure_name: str = "") -> Plot:
    """Declare the plot of a value against one of the keys that tell frames apart."""
    figure = FileFigure(
        figure_name, partial(drawing.series_figure, along=along), partial(_varies, along=along)
    )
    return Plot(
        title,
        serves=lambda table: along in table,
        draw=partial(drawing.draw_series, along=along),
        controls=Control.COLUMN,
        shows_medians=True,
        shows_overall=True,
        spans_frames=True,
        of_file=figure if figure_name else None,
    )


# Plots of one table.
ANISOTROPY = Plot(
    "Anisotropy",
    histograms=lambda table, _choice: anisotropy_columns(table),
    controls=Control.BINS,
    of_file=FileFigure(
        "anisotropy",
        drawing.anisotropy_figure,
        suits=lambda table, _options: bool(drawing.beta_columns(table)),
    ),
    of_batch=BatchFigure("anisotropy", lambda batch: batch.betas),
)
HISTOGRAM = Plot(
    "Histogram",
    histograms=lambda _table, choice: [choice.column],
    controls=Control.COLUMN | Control.BINS | Control.LOG_X | Control.LOG_Y,
    of_file=FileFigure("sizes", drawing.sizes_figure),
    of_batch=BatchFigure("sizes", lambda batch: batch.sizes),
)
SCATTER = Plot(
    "Scatter",
    draw=drawing.draw_scatter,
    points=lambda choice: (choice.column, choice.second_column),
    controls=Control.COLUMN | Control.SECOND_COLUMN | Control.LOG_X | Control.LOG_Y,
)
ZINGG = Plot(
    "Zingg",
    serves=lambda table: "flatness" in table,
    draw=drawing.draw_zingg,
    points=lambda _choice: drawing.ZINGG_COLUMNS,
    aspect=drawing.ZINGG_ASPECT,
    of_file=FileFigure("shape", drawing.zingg_figure),
)
SHAPES = Plot(
    serves=lambda table: bool(drawing.shape_columns(table)),
    of_file=FileFigure("shape", drawing.shapes_figure),
    of_batch=BatchFigure("shape", lambda batch: batch.shapes),
)
ORIENTATION = Plot(
    "Orientation",
    draw=drawing.draw_orientation,
    controls=_orientation_controls,
    aspect=drawing.ROUND_ASPECT,
    of_file=FileFigure("orientation", drawing.orientation_figure),
)
NORMALS = Plot(
    "Normals",
    serves=lambda table: normals_rank(table) > 0,
    draw=drawing.draw_normals,
    controls=Control.ONLY_SELECTED,
    sums_rows=True,
    aspect=drawing.ROUND_ASPECT,
    of_file=FileFigure("normals", drawing.normals_figure),
)
TENSOR = Plot(
    "Tensor",
    draw=drawing.draw_tensor,
    controls=Control.TENSOR,
    of_one_row=True,
    names_frame=False,
    aspect=drawing.tensor_aspect,
    of_file=FileFigure("anisotropy", drawing.tensor_figure, suits=_is_one_body),
)
PROFILE = Plot(
    "Profile",
    serves=lambda table: bool(table.attrs.get("along")),
    draw=drawing.draw_profile,
    controls=Control.COLUMN,
    of_file=FileFigure("profile", drawing.profile_figure),
)
# The profile of a phase that was measured whole.
MEASURED_PROFILE = Plot(
    "Profile",
    serves=lambda table: ALONG.applies_to(kind_in(table.attrs)),
    draw=partial(drawing.draw_measured, paint=profile),
    needs=Need.PROFILE,
    controls=Control.COLUMN | Control.ALONG,
    only_columns=lambda _table: PHASE_COLUMNS,
)
SAMPLE_SIZE = Plot(
    "Sample size",
    serves=lambda table: MATERIAL_ERROR.applies_to(kind_in(table.attrs)),
    draw=partial(drawing.draw_measured, paint=scatter_by_size),
    needs=Need.SCATTER,
    controls=Control.COLUMN,
    only_columns=lambda _table: PHASE_COLUMNS,
    of_file=FileFigure(
        "scatter",
        drawing.sample_size_figure,
        suits=lambda table, _options: bool(table.attrs.get("scatter")),
    ),
)
RESIDUALS = Plot(
    "Residuals",
    draw=drawing.draw_residuals,
    needs=Need.RESIDUALS,
    of_one_row=True,
)
AGAINST_RADIUS = Plot(
    "Against R_n",
    draw=drawing.draw_against_radius,
    needs=Need.CURVES,
    residuals=RESIDUALS,
    controls=Control.COLUMN | Control.ONLY_SELECTED,
    names_method=False,
)
BY_SCALE = Plot(
    "By scale",
    serves=lambda table: kind_in(table.attrs).has_scales,
    draw=drawing.draw_by_scale,
    needs=Need.SCALES,
    controls=_scale_controls,
    only_columns=_scale_columns,
    names_method=False,
    of_scales=ScalesFigure("scales", scales_figure),
)

# Plots that set layers, files, frames and channels side by side.
DISTRIBUTIONS = Plot(
    "Distributions",
    draw=drawing.draw_distributions,
    controls=Control.COLUMN | Control.BINS | Control.LOG_X | Control.LOG_Y,
)
CUMULATIVE = Plot(
    "Cumulative",
    draw=partial(drawing.draw_distributions, cumulative=True),
    controls=Control.COLUMN | Control.LOG_X,
)
BOXES = Plot(
    "Boxes",
    draw=drawing.draw_boxes,
    controls=Control.COLUMN | Control.LOG_X,
    shows_medians=True,
    of_batch=BatchFigure("medians", _median_columns, as_boxes=True),
)
AGAINST_TIME = _series_plot("Against time", "frame", figure_name="series")
AGAINST_SLICE = _series_plot("Against slice", "slice", figure_name="series")
AGAINST_CHANNEL = _series_plot("Against channel", "channel")

# The window's lists, each with the most telling plot first.
_BY_RADIUS = (AGAINST_RADIUS, BY_SCALE)
_SERIES = (AGAINST_TIME, AGAINST_SLICE, AGAINST_CHANNEL)
_OF_ONE_BODY = (TENSOR, NORMALS, MEASURED_PROFILE, SAMPLE_SIZE, *_BY_RADIUS)
_OF_PAIRS = (ORIENTATION, HISTOGRAM, SCATTER)
_OF_MANY_ROWS = (
    PROFILE, ANISOTROPY, HISTOGRAM, SCATTER, ZINGG, ORIENTATION, NORMALS, TENSOR, *_BY_RADIUS,
)  # fmt: skip
_COMPARING_BODIES = (*_SERIES, BOXES)
_COMPARING_MANY_ROWS = (DISTRIBUTIONS, CUMULATIVE, BOXES, *_SERIES)

# The plots with standard figures, in the order of those. Of two figures with one name, a table
# gets the first that suits it.
STANDARD_PLOTS = (
    TENSOR, ANISOTROPY, HISTOGRAM, ORIENTATION, NORMALS, ZINGG, SHAPES, PROFILE, SAMPLE_SIZE,
    BOXES, *_SERIES, BY_SCALE,
)  # fmt: skip


def plots_for(table: pd.DataFrame, *, one_body: bool, has_profiles: bool) -> list[Plot]:
    """List the plots that the window offers for a table.

    ``one_body`` says that each frame has one row, such as that of a phase or of a single grain.
    """
    candidates: Sequence[Plot] = _OF_MANY_ROWS
    kind = kind_in(table.attrs)
    if kind.pairs:
        candidates = _OF_PAIRS
    elif one_body:
        candidates = _OF_ONE_BODY
    elif kind.of_labelled_grains:
        # The view of the selected grain shows its tensor.
        candidates = [plot for plot in candidates if plot is not TENSOR]
    if is_followed(table):
        candidates = [*candidates, AGAINST_TIME]
    possible = [plot for plot in candidates if has_profiles or not plot.needs.takes_profiles]
    return [plot for plot in possible if plot.serves(table)]


def comparing_plots(tables: list[pd.DataFrame], *, one_body: bool) -> list[Plot]:
    """List the plots that the window offers to compare tables, of which there may be none."""
    candidates = _COMPARING_BODIES if one_body else _COMPARING_MANY_ROWS
    # While no layer is ticked, the plots that serve any table stay on offer.
    tables = tables or [pd.DataFrame()]
    return [plot for plot in candidates if any(plot.serves(table) for table in tables)]
