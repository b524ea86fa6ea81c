"""The standard figures of a table, and those that compare several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..core.errors import warn
from ..interface.kinds import kind_in
from ..interface.messages import documented
from ..tables.grouping import Pool, Tables, named_tables, sample_names, samples
from ..tables.names import literal
from ..tables.summary import passes_filters
from .captions import add_footnote, all_settings, method_line
from .comparing import against, boxes, comparable, overlaid
from .directions import orientation
from .distributions import Binning, anisotropy_columns, histogram, zingg
from .one_tensor import normal_density, normals_rank, tensor_picture
from .phases import PROFILE_COLUMNS, profile, scatter_by_size
from .scales import scale_drawings
from .style import SERIES_COLOURS, Width, grid, new_figure, panels_of, publication, width_in_mm

FILE_FIGURES = (
    "anisotropy",
    "sizes",
    "orientation",
    "shape",
    "normals",
    "series",
    "profile",
    "scatter",
)
BATCH_FIGURES = ("anisotropy", "sizes", "shape", "medians")

Drawings = dict[str, Callable[[], Figure]]

_SIZES = (
    "volume", "area", "length", "surface_area", "perimeter", "volume_fraction", "surface_density",
    "rms_height",
)  # fmt: skip
_SHAPES = ("elongation", "sphericity", "circularity")


def _sizes(table: pd.DataFrame) -> list[str]:
    return [name for name in _SIZES if name in table][:2]


def _betas(table: pd.DataFrame) -> list[str]:
    """Nearly all contacts are flat, so theirs say nothing."""
    return [] if kind_in(table.attrs).pairs else anisotropy_columns(table)


def _shapes(table: pd.DataFrame) -> list[str]:
    return [name for name in _SHAPES if name in table]


@dataclass(frozen=True)
class StandardFigures:
    """Frames, channels and files are drawn apart, unless they are in ``pool``."""

    width: Width = "double"
    weighted: bool = False
    pool: Pool = False
    min_voxels: int = 0
    exclude_border: bool = False

    def _binning(self, table: pd.DataFrame, column: str) -> Binning:
        """Sizes of grains span decades. Small samples get fewer bins."""
        wide = column in _SIZES and kind_in(table.attrs).many
        bins = 30 if len(table) > 300 else 20
        return Binning(bins, log_x=wide, weighted=self.weighted)

    def _distributions(self, tables: Tables, columns: list[str], as_boxes: bool = False) -> Figure:
        found = samples(tables, self.pool)
        single_rows = all(len(own.table) == 1 for own in found)
        by_rows = 0.3 + 0.05 * min(len(found), 24)
        aspect = by_rows if as_boxes or single_rows else 0.75 if len(found) == 1 else 0.85
        figure = new_figure(self.width, len(columns), aspect)
        for axes, column in zip(panels_of(figure, len(columns), aspect), columns, strict=True):
            binning = self._binning(found[0].table, column)
            if as_boxes or single_rows:
                boxes(axes, tables, column, binning, pool=self.pool)
            elif len(found) == 1:
                histogram(axes, found[0].table, column, binning)
            else:
                many = len(found) > 3
                overlaid(axes, tables, column, binning, cumulative=many, pool=self.pool)
        return figure

    def _each(
        self,
        table: pd.DataFrame,
        draws: Sequence[Callable[[FigureBase, pd.DataFrame], object]],
        aspect: float,
    ) -> Figure:
        """Panels for each sample; of many samples, for a few from the first to the last."""
        found = samples(table, self.pool)
        named = list(zip(sample_names([own.keys for own in found]), found, strict=True))
        if len(named) > len(SERIES_COLOURS):
            named = [named[round(i * (len(named) - 1) / 3)] for i in range(4)]
        panels = [(name, own.table, draw) for name, own in named for draw in draws]
        figure = new_figure(self.width, len(panels), aspect)
        places = figure.add_gridspec(*grid(figure, len(panels), aspect))
        for i, (name, own, draw) in enumerate(panels):
            part = figure.add_subfigure(places[i])
            draw(part, own)
            if name:
                above = [literal(name), *filter(None, [part.get_suptitle()])]
                part.suptitle("\n".join(above), fontsize="medium")
        return figure

    def _orientation(self, table: pd.DataFrame) -> Figure:
        def long(part: FigureBase, own: pd.DataFrame) -> None:
            orientation(part, own, "surface", weighted=self.weighted)

        def short(part: FigureBase, own: pd.DataFrame) -> None:
            orientation(part, own, "surface", short=True, weighted=self.weighted)

        both = table.attrs["dimension"] == 3 and not kind_in(table.attrs).pairs
        return self._each(table, [long, short] if both else [long], 1.0)

    def _zingg(self, table: pd.DataFrame) -> Figure:
        def classes(part: FigureBase, own: pd.DataFrame) -> None:
            zingg(part.add_subplot(), own, self.weighted)

        def roundness(part: FigureBase, own: pd.DataFrame) -> None:
            histogram(part.add_subplot(), own, "sphericity", self._binning(own, "sphericity"))

        return self._each(table, [classes, roundness], 0.9)

    def _series(self, table: pd.DataFrame, along: str) -> Figure:
        columns = _sizes(table)[:1] + _betas(table)[:1]
        figure = new_figure(self.width, len(columns))
        for axes, column in zip(panels_of(figure, len(columns)), columns, strict=True):
            against(axes, table, column, along, weighted=self.weighted, pool=self.pool)
        return figure

    def _of_a_phase(
        self, table: pd.DataFrame, draw: Callable[[Axes, pd.DataFrame, str], None]
    ) -> Figure:
        count = len(PROFILE_COLUMNS)
        figure = new_figure(self.width, count)
        if figure.get_figwidth() > figure.get_figheight():
            figure.set_figheight(figure.get_figwidth() / count)
        for axes, column in zip(panels_of(figure, count), PROFILE_COLUMNS, strict=True):
            draw(axes, table, column)
        return figure

    def _tensor(self, table: pd.DataFrame) -> Figure:
        flat = table.attrs["dimension"] == 2 or kind_in(table.attrs).in_plane
        figure = new_figure(self.width, aspect=0.8 if flat else 0.45)
        tensor_picture(figure, table)
        return figure

    def _filtered(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[passes_filters(table, self.min_voxels, self.exclude_border)]

    def _for_file(self, table: pd.DataFrame) -> Drawings:
        table, found = self._filtered(table), Drawings()
        if len(table) == 1 and not kind_in(table.attrs).many:
            found["anisotropy"] = partial(self._tensor, table)
        elif _betas(table):
            found["anisotropy"] = partial(self._distributions, table, _betas(table))
        found["sizes"] = partial(self._distributions, table, _sizes(table))
        found["orientation"] = partial(self._orientation, table)
        if normals_rank(table):
            found["normals"] = partial(self._each, table, [normal_density], 1.0)
        if "flatness" in table:
            found["shape"] = partial(self._zingg, table)
        elif _shapes(table):
            found["shape"] = partial(self._distributions, table, _shapes(table))
        for name, fact, draw in (
            ("profile", "along", profile),
            ("scatter", "scatter", scatter_by_size),
        ):
            if table.attrs.get(fact):
                found[name] = partial(self._of_a_phase, table, draw)
        for along in ("slice", "frame"):
            if len({own.keys.get(along) for own in samples(table, self.pool)}) > 1:
                found["series"] = partial(self._series, table, along)
        return found

    def _in_one_unit(self, tables: Tables, columns: list[str]) -> list[str]:
        try:
            return [column for column in columns if comparable(tables, column, self.pool)]
        except ValueError as error:
            warn(f"The figures compare no sizes. {error}")
            return []

    def _for_batch(self, tables: Tables) -> Drawings:
        named = [(name, self._filtered(table)) for name, table in named_tables(tables)]
        first, facts = named[0][1], [(t.attrs["kind"], t.attrs["dimension"]) for _, t in named]
        kept = [pair for pair, own in zip(named, facts, strict=True) if own == facts[0]]
        if len(kept) < len(named):
            warn(
                f"The figures compare only the {len(kept)} of {len(named)} files that are of "
                "the first one's kind and dimension."
            )
        alike: Tables = [table for _, table in kept]
        if isinstance(tables, Mapping):
            alike = {str(name): table for name, table in kept}
        sizes, betas = self._in_one_unit(alike, _sizes(first)), _betas(first)
        columns = {"anisotropy": betas, "sizes": sizes, "shape": _shapes(first)}
        if any(len(table) > 1 for _, table in kept):
            columns["medians"] = sizes[:1] + betas[:1]
        return {
            name: partial(self._distributions, alike, own, as_boxes=name == "medians")
            for name, own in columns.items()
            if own and len(kept) > 1
        }

    def drawings(self, tables: Tables) -> Drawings:
        """What suits one table, of `FILE_FIGURES`; or several, of `BATCH_FIGURES`."""
        if of_scales := scale_drawings(tables, self.width, self._filtered):
            return of_scales
        named = named_tables(tables)
        found = self._for_file(named[0][1]) if len(named) == 1 else self._for_batch(tables)
        measured = [own.table for own in samples(tables)]
        if len(settings := all_settings(measured)) > 1:
            warn(f"The figures compare results of other settings: {'; '.join(settings)}.")

        def noted(draw: Callable[[], Figure]) -> Figure:
            add_footnote(figure := draw(), method_line(measured))
            return figure

        return {name: partial(noted, draw) for name, draw in found.items()}

    def of(self, tables: Tables) -> dict[str, Figure]:
        """All those figures."""
        with publication():
            return {name: draw() for name, draw in self.drawings(tables).items()}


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
        As measured. Several are compared, under the keys of a dictionary.
    figure : str
        Of one table: "anisotropy", "sizes", "orientation", "shape", with `s` of 4 or more
        "normals", or over frames or slices "series". Of several: "anisotropy", "sizes", "shape" or
        "medians". A phase has "profile" with `along`, and "scatter" with
        `material_error`. A table of `measure_scales` has the figure "scales".
    width : {"single", "middle", "double"} or float
        A journal's column, or millimetres.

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
