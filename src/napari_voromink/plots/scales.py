"""Plots of a table of scales, whose rows measure objects that were grown or shrunk by a radius.

A value is drawn against that radius. For a phase, the surface density against the radius is also
the distribution of the distances to its interface.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

from ..tables.grouping import Sample, Tables
from ..tables.names import axis_label, column_unit, literal
from ..tables.notes import row_notes
from .comparing import add_legend, comparable, short_names
from .distributions import use_log_x
from .style import (
    MARK_COLOUR,
    Width,
    counted,
    flatten_to_one_row,
    new_figure,
    panels_of,
    say,
    series_colours,
)

# The first of these that a table has is drawn as its size.
_SIZE_COLUMNS = ("volume_fraction", "surface_area", "perimeter")
# Radii that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 20
# β is at most 1, so its axis ends no higher than this.
_TOP_OF_BETA = 1.02
# The id of the line that marks the selected radius.
_RADIUS_GID = "radius"


def scales_figure(tables: Tables, width: Width = "double") -> Figure:
    """Draw `scales` on a new figure for print. Three panels stand in one row if there is room."""
    panels = len(_plotted_columns(tables))
    figure = new_figure(width, panels)
    if panels == 3:
        flatten_to_one_row(figure, panels)
    scales(figure, tables)
    return figure


def scales(
    figure: FigureBase, tables: Tables, label: int | None = None, radius: float | None = None
) -> list[Axes]:
    """Draw β and the size against the radius, and for a phase the distribution of distances."""
    columns = _plotted_columns(tables)
    panels = panels_of(figure, len(columns))
    for axes, column in zip(panels, columns, strict=True):
        if column == "surface_density":
            _draw_distances(axes, tables, radius)
        else:
            against_scale(axes, tables, column, label, radius)
    return panels


def _plotted_columns(tables: Tables) -> list[str]:
    sizes = [column for column in _SIZE_COLUMNS if comparable(tables, column)]
    columns = ["beta_surface", *sizes[:1]]
    if "volume_fraction" in sizes:
        columns.append("surface_density")
    return columns


def _draw_distances(axes: Axes, tables: Tables, radius: float | None) -> None:
    """Draw the density of the distances to the interface: the parallel set's area per volume."""
    against_scale(axes, tables, "surface_density", radius=radius)
    if not axes.lines:
        return
    first = comparable(tables, "surface_density")[0].table
    length_unit = literal(column_unit(first, "radius"))
    density_unit = literal(column_unit(first, "surface_density"))
    axes.set(xlabel=f"Distance to interface ({length_unit})", ylim=(0, None))
    axes.set_ylabel(f"Probability density ({density_unit})")
    axes.set_title("Negative: inside the phase", fontsize="medium")


def against_scale(
    axes: Axes, tables: Tables, column: str, label: int | None = None, radius: float | None = None
) -> None:
    """Draw a column against the radius, with a curve for each file and frame.

    Many labels are drawn as their median and quartiles. One ``label`` and one ``radius`` can be
    marked as selected.
    """
    compared = _samples_with_values(tables, column)
    if not compared:
        say(axes, "no values")
        return
    lines = []
    n_shown = 0
    n_labels = 0
    for sample, colour in zip(compared, series_colours(len(compared)), strict=True):
        rows = sample.table
        if not rows["radius"].duplicated().any():
            lines.append(_draw_one_object(axes, rows, column, colour))
            continue
        lines.append(_draw_quartiles(axes, rows, column, colour))
        n_shown += rows.dropna(subset=column)["label"].nunique()
        n_labels += rows["label"].nunique()
        if label is not None and (rows["label"] == label).any():
            selected = _draw_one_object(axes, rows[rows["label"] == label], column, MARK_COLOUR)
            selected.set_gid("selected")

    _set_up_axes(axes, compared[0].table, column)
    if radius is not None:
        mark_radius(axes, radius)
    title = ""
    if n_labels:
        title = f"Median and quartiles; {counted(n_shown, n_labels)}"
    elif any(line.get_fillstyle() == "none" for line in axes.lines):
        title = "Open circles: see the note"
    axes.set_title(title, fontsize="medium")
    if len(compared) > 1:
        names = short_names([sample.keys for sample in compared])
        add_legend(axes, lines, names, edgecolor="none")


def mark_radius(axes: Axes, radius: float) -> None:
    """Mark the selected radius by a line, in place of any earlier mark."""
    for line in list(axes.lines):
        if line.get_gid() == _RADIUS_GID:
            line.remove()
    axes.axvline(radius, color=MARK_COLOUR, linewidth=1, gid=_RADIUS_GID)


def _samples_with_values(tables: Tables, column: str) -> list[Sample]:
    """Return the samples that have values in a column, with it and the radius in common units."""
    pairs = zip(comparable(tables, column), comparable(tables, "radius"), strict=False)
    return [
        sample._replace(table=sample.table.assign(radius=with_radius.table["radius"]))
        for sample, with_radius in pairs
        if sample.table[column].notna().any()
    ]


def _set_up_axes(axes: Axes, table: pd.DataFrame, column: str) -> None:
    smallest = table["radius"].min()
    if smallest < 0:
        axes.axvline(0, color="grey", linewidth=0.6, zorder=0)
    if smallest > 0 and table["radius"].max() > _WIDE_RANGE * smallest:
        use_log_x(axes)
    if column.startswith("beta_"):
        _, top = axes.get_ylim()
        axes.set_ylim(top=min(top, _TOP_OF_BETA))
    axes.set(xlabel=axis_label(table, "radius"), ylabel=axis_label(table, column))


def _draw_one_object(axes: Axes, rows: pd.DataFrame, column: str, colour: str) -> Line2D:
    """Draw one object's curve with twice its standard error. A value with a note is left open."""
    x = rows["radius"].to_numpy(float)
    y = rows[column].to_numpy(float)
    if f"{column}_se" in rows:
        margin = 2 * rows[f"{column}_se"].to_numpy(float)
        axes.fill_between(x, y - margin, y + margin, color=colour, alpha=0.25, linewidth=0)
    has_note = row_notes(rows).to_numpy() != ""
    (line,) = axes.plot(x, y, "o-", color=colour, markersize=3.5, markevery=list(~has_note))
    if has_note.any():
        axes.plot(x[has_note], y[has_note], "o", color=colour, markersize=3.5, fillstyle="none")
    return line


def _draw_quartiles(axes: Axes, rows: pd.DataFrame, column: str, colour: str) -> Line2D:
    """Draw the median of many objects at each radius, with their quartiles as a band."""
    radii = np.unique(rows["radius"])
    quartiles = rows.groupby("radius")[column].quantile(np.array([0.25, 0.5, 0.75]))
    low, median, high = quartiles.to_numpy(float).reshape(-1, 3).T
    axes.fill_between(radii, low, high, color=colour, alpha=0.25, linewidth=0)
    (line,) = axes.plot(radii, median, "o-", color=colour, markersize=3.5)
    return line
