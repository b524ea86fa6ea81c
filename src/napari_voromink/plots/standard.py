"""The standard figures, which `vm.plot` draws and ``voromink measure --figures`` saves.

The rows are filtered, and the `catalogue` says which figures suit what is left: those of one table,
those that compare several, or that of tables of scales. Each gets the method as a footnote,
after any doubt about the segmentation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from ..core.errors import warn
from ..interface.kinds import kind_in
from ..interface.messages import documented
from ..tables.grouping import Pool, Tables, named_tables, samples
from ..tables.summary import passes_filters
from .captions import add_footnote, distinct_settings, doubt_line, method_line
from .catalogue import STANDARD_PLOTS, Batch
from .comparing import comparable
from .drawing import FigureOptions, beta_columns, distributions_figure, shape_columns, size_columns
from .style import Width, publication, width_in_mm

# The names of the figures that one table may have.
FILE_FIGURES = tuple(dict.fromkeys(plot.of_file.name for plot in STANDARD_PLOTS if plot.of_file))
# The names of the figures that may compare several tables.
BATCH_FIGURES = tuple(plot.of_batch.name for plot in STANDARD_PLOTS if plot.of_batch)

# Figures by name, each as the function that draws it.
Drawings = dict[str, Callable[[], Figure]]
NamedTables = list[tuple[str | None, pd.DataFrame]]


@dataclass(frozen=True)
class StandardFigures(FigureOptions):
    """The options of the standard figures, and the filters that their rows must pass."""

    min_voxels: int = 0
    exclude_border: bool = False

    def of(self, tables: Tables) -> dict[str, Figure]:
        """Draw all the figures that suit the tables."""
        with publication():
            return {name: draw() for name, draw in self.drawings(tables).items()}

    def drawings(self, tables: Tables) -> Drawings:
        """Find the figures that suit the tables, without drawing them."""
        measured = [sample.table for sample in samples(tables)]
        filtered = [(name, self._filter(table)) for name, table in named_tables(tables)]
        keeps_names = isinstance(tables, Mapping)
        doubt = doubt_line(table.attrs for table in measured)
        if all(kind_in(table.attrs).by_radius for table in measured):
            drawings = self._drawings_of_scales(_as_tables(filtered, keeps_names))
            return _with_footnotes(drawings, "", doubt)
        if len(filtered) == 1:
            drawings = self._drawings_of_file(filtered[0][1])
        else:
            drawings = self._drawings_of_batch(filtered, keeps_names)
        settings = distinct_settings(measured)
        if len(settings) > 1:
            warn(f"The figures compare results of other settings: {'; '.join(settings)}.")
        return _with_footnotes(drawings, method_line(measured), doubt)

    def _filter(self, table: pd.DataFrame) -> pd.DataFrame:
        if "kind" not in table.attrs:
            # A table that was read from a file has its attrs as columns.
            table = samples(table, pool=True)[0].table
        return table[passes_filters(table, self.min_voxels, self.exclude_border)]

    def _drawings_of_scales(self, tables: Tables) -> Drawings:
        figures = [plot.of_scales for plot in STANDARD_PLOTS if plot.of_scales]
        return {figure.name: partial(figure.draw, tables, self.width) for figure in figures}

    def _drawings_of_file(self, table: pd.DataFrame) -> Drawings:
        drawings: Drawings = {}
        for plot in STANDARD_PLOTS:
            figure = plot.of_file
            if figure is None or figure.name in drawings:
                continue
            if plot.serves(table) and figure.suits(table, self):
                drawings[figure.name] = partial(figure.draw, table, self)
        return drawings

    def _drawings_of_batch(self, named: NamedTables, keeps_names: bool) -> Drawings:
        alike = _like_the_first(named)
        tables = _as_tables(alike, keeps_names)
        _, first = alike[0]
        batch = Batch(
            sizes=self._comparable_sizes(tables, size_columns(first)),
            betas=beta_columns(first),
            shapes=shape_columns(first),
            has_many_rows=any(len(table) > 1 for _, table in alike),
        )
        if len(alike) == 1:
            return {}
        drawings: Drawings = {}
        for figure in (plot.of_batch for plot in STANDARD_PLOTS if plot.of_batch):
            columns = figure.columns(batch)
            if columns:
                drawings[figure.name] = partial(
                    distributions_figure, tables, columns, self, as_boxes=figure.as_boxes
                )
        return drawings

    def _comparable_sizes(self, tables: Tables, columns: list[str]) -> list[str]:
        """Return the columns of size, or none with a warning if their units cannot be converted."""
        try:
            return [column for column in columns if comparable(tables, column, self.pool)]
        except ValueError as error:
            warn(f"The figures compare no sizes. {error}")
            return []


def _like_the_first(named: NamedTables) -> NamedTables:
    """Keep the tables of the first one's kind and dimension, and warn if there are others."""

    def nature(table: pd.DataFrame) -> tuple[str, int]:
        return table.attrs["kind"], table.attrs["dimension"]

    _, first = named[0]
    alike = [(name, table) for name, table in named if nature(table) == nature(first)]
    if len(alike) < len(named):
        warn(
            f"The figures compare only the {len(alike)} of {len(named)} files that are of "
            "the first one's kind and dimension."
        )
    return alike


def _as_tables(named: NamedTables, keeps_names: bool) -> Tables:
    """Put tables back into a dictionary if they came in one, and else into a list."""
    if keeps_names:
        return {str(name): table for name, table in named}
    return [table for _, table in named]


def _with_footnotes(drawings: Drawings, method: str, doubt: str) -> Drawings:
    """Let each drawing end by writing the doubt and the method at the foot of its figure."""

    def draw_with_footnote(draw: Callable[[], Figure]) -> Figure:
        figure = draw()
        add_footnote(figure, method, warning=doubt)
        return figure

    return {name: partial(draw_with_footnote, draw) for name, draw in drawings.items()}


@documented
def plot(
    tables: Tables,
    figure: str = "anisotropy",
    *,
    width: Width = "double",
    exclude_border: bool = False,
    min_voxels: int = 0,
    edge_weights: bool = False,
    pool: Pool = False,
) -> Figure:
    """Draw one of the standard figures, which ``voromink measure --figures`` saves.

    Parameters
    ----------
    tables : DataFrame, or a list or a dictionary of them
        The tables as they were measured. Several are compared, and the keys of a dictionary
        name them.
    figure : str
        One table has "anisotropy", "sizes", "orientation" and "shape". It also has "normals" if
        `s` is 4 or more, and "series" if it has several frames or slices. A phase has "profile"
        with `along`, and "scatter" with `material_error`. Several tables have "anisotropy",
        "sizes", "shape" and "medians". A table of `measure_scales` has only "scales".
    width : {"single", "middle", "double"} or float
        The width of a journal's column by name, or a width in millimetres.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its ``savefig`` writes it.

    Examples
    --------
    >>> bricks = vm.split_binary(np.tile(np.pad(np.ones((10, 30), int), 2), (4, 4)))
    >>> figure = vm.plot(vm.measure_labels(bricks), "sizes", width="single")
    >>> [axes.get_xlabel() for axes in figure.axes]
    ['Area $A$ (voxel²)', 'Perimeter $P$ (voxel)']
    """
    standard = StandardFigures(width_in_mm(width), edge_weights, pool, min_voxels, exclude_border)
    drawings = standard.drawings(tables)
    if figure not in drawings:
        raise ValueError(f"These tables have the figures {', '.join(drawings)}; not {figure!r}.")
    with publication():
        drawn = drawings[figure]()
        # Ticks take their style when they are first drawn.
        drawn.draw_without_rendering()
    return drawn
