"""Plots of a phase: its profile along an axis or the radius, and its scatter between windows.

The first draws the rows of ``measure_phase(along=)``. The second draws what
``measure_phase(material_error=True)`` records in ``attrs["scatter"]``.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from ..core.types import Floats
from ..tables.grouping import sample_names, samples
from ..tables.names import KEYS, axis_label, literal
from .style import SERIES_COLOURS, say, series_colours

# The values by which a phase is shown, each in a panel.
PHASE_COLUMNS = ("volume_fraction", "surface_density", "beta_surface")


def profile(axes: Axes, table: pd.DataFrame, column: str) -> None:
    """Draw a column against the position of the rows, with twice its uncertainty as a band."""
    frames = samples(table)
    names = sample_names([frame.keys for frame in frames])
    for name, frame, colour in zip(names, frames, series_colours(len(frames)), strict=True):
        positions = frame.table["position"]
        values = frame.table[column]
        margin = 2 * np.asarray(frame.table.get(f"{column}_uncertainty", 0.0))
        axes.fill_between(
            positions, values - margin, values + margin, color=colour, alpha=0.25, linewidth=0
        )
        axes.plot(positions, values, ".-", color=colour, label=literal(name))
    along = table.attrs["along"]
    x_name = "Distance from the axis" if along == "radius" else f"Position along ${along}$"
    axes.set(xlabel=f"{x_name} ({literal(table.attrs['unit'])})", ylabel=axis_label(table, column))
    if 1 < len(frames) <= len(SERIES_COLOURS):
        axes.legend(frameon=False, fontsize="small")


def scatter_by_size(axes: Axes, table: pd.DataFrame, column: str) -> None:
    """Draw how a column's standard deviation falls with the side of a window, for each row.

    The last point is the whole sample. A dashed line through it falls as side^(-d/2), as the
    deviation would if the windows were independent.
    """
    key_columns = [key for key in KEYS if key in table]
    keys_by_row = [{key: table[key][row] for key in key_columns} for row in table.index]
    names = sample_names(keys_by_row)
    # Of several rows, the legend names only the colours.
    whole_label = "whole sample" if len(table) == 1 else ""
    law_label = "if independent" if len(table) == 1 else ""
    drawn_sides = None
    for row, name, colour in zip(table.index, names, series_colours(len(table)), strict=True):
        recorded = table.attrs["scatter"][row]
        sides = np.array(recorded["side"], dtype=float)
        deviations = np.array(recorded[column], dtype=float)
        if not (deviations > 0).all():
            continue
        law = deviations[-1] * (sides / sides[-1]) ** (-table.attrs["dimension"] / 2)
        axes.plot(sides[:-1], deviations[:-1], "o-", color=colour, label=literal(name) or "windows")
        axes.plot(sides[-1], deviations[-1], "s", color=colour, label=whole_label)
        axes.plot(sides, law, "--", color="grey", linewidth=0.7, label=law_label)
        drawn_sides = sides
    if drawn_sides is None:
        say(axes, "The sample is too small, or uniform.")
        return
    _use_log_axes(axes, x_ticks=drawn_sides[[0, -2, -1]])
    axes.set_xlabel(f"Side of the window ({literal(table.attrs['unit'])})")
    axes.set_ylabel(f"Standard deviation of\n{axis_label(table, column)}")
    if len(table) <= len(SERIES_COLOURS):
        axes.legend(frameon=False, fontsize="small")


def _use_log_axes(axes: Axes, x_ticks: Floats) -> None:
    axes.set(xscale="log", yscale="log")
    axes.set_xticks(x_ticks, [f"{tick:.3g}" for tick in x_ticks])
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
