"""Histograms, scatter plots and the Zingg plot of one table.

Each plot leaves out the rows that it cannot place, such as a missing value or 0 on a logarithmic
axis, and says how many rows it shows.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from ..core.types import Bools, Floats
from ..tables.names import axis_label, literal
from ..tables.registry import is_direction
from ..tables.resampling import quantiles
from ..tables.summary import is_cut, row_weights
from .style import (
    CUT_COLOUR,
    DATA_COLOUR,
    MOST_VECTOR_POINTS,
    counted,
    say,
    series_colours,
    three_digits,
)

# What the rows outside all groups are called.
NO_GROUP = "no group"
# The columns of the anisotropy indices.
_BETA_COLUMNS = r"beta_(surface|curvature|volume|in_plane|phi_\d)"
# The columns whose values lie between 0 and 1.
_RATIO_COLUMNS = f"{_BETA_COLUMNS}|elongation|flatness"
# The columns that may hold whole numbers.
_COUNT_COLUMNS = r"n_\w+|euler"
# Values that differ by less than this share are one value, and need a range made up around them.
_ROUNDING = 1e-9
# Beyond this number of points, they are drawn smaller and paler.
_UNCROWDED_POINTS = 500
# Zingg's classes of shape meet where a ratio of two axes has this value.
_ZINGG_LIMIT = 2 / 3
# For each class, whether the flatness and whether the elongation are above that limit.
_ZINGG_CLASSES = {
    "blade": (False, False),
    "rod": (True, False),
    "disc": (False, True),
    "compact": (True, True),
}


class Binning(NamedTuple):
    """The number of bins, which axes are logarithmic, and whether rows count by edge weight."""

    bins: int = 30
    log_x: bool = False
    log_y: bool = False
    weighted: bool = False


def anisotropy_columns(table: pd.DataFrame) -> list[str]:
    """Choose the columns that show a table's anisotropy: surface β, and those of the chosen ranks.

    With the usual ranks the second is curvature β; in 2D, where there is no such tensor, volume β.
    """
    usual = ("beta_surface", "beta_curvature", "beta_volume", "beta_in_plane")
    betas = [column for column in usual if column in table]
    d = table.attrs.get("dimension", 3)
    s = table.attrs.get("s", 2)
    candidates = [f"beta_phi_{d - 1}"]
    if s > 2:
        candidates.append(f"q{s}")
    of_chosen_ranks = [column for column in candidates if column in table]
    return betas[:1] + (of_chosen_ranks or betas[1:2])


def bin_edges(values: Floats, column: str, binning: Binning) -> Floats:
    """Choose the edges of a column's bins. Ratios span 0 to 1, and counts get whole numbers."""
    low = float(values.min())
    high = float(values.max())
    if binning.log_x:
        if high <= low * (1 + _ROUNDING):
            low /= 2
            high *= 2
        return np.geomspace(low, high, binning.bins + 1)
    if re.fullmatch(_RATIO_COLUMNS, column):
        low = 0
        high = max(high, 1)
    elif re.fullmatch(_COUNT_COLUMNS, column) and (values == np.rint(values)).all():
        step = np.ceil((high - low + 1) / binning.bins)
        return np.arange(low, high + step + 0.5, step) - 0.5
    elif high - low <= _ROUNDING * abs(high):
        low -= (abs(low) or 1) / 2
        high += (abs(high) or 1) / 2
    return np.linspace(low, high, binning.bins + 1)


def shown_values(table: pd.DataFrame, column: str, binning: Binning) -> tuple[Floats, Floats]:
    """Return the values of a column that a histogram can show, and their weights."""
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    shown = _can_be_shown(table, column, binning)
    return values[shown], row_weights(table, binning.weighted)[shown]


def _can_be_shown(table: pd.DataFrame, column: str, binning: Binning) -> Bools:
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    has_weight = row_weights(table, binning.weighted) > 0
    return np.asarray(_fits_axis(values, binning.log_x) & has_weight)


def _fits_axis(values: Floats, logarithmic: bool) -> Bools:
    finite = np.isfinite(values)
    return finite & (values > 0) if logarithmic else finite


def use_log_x(axes: Axes) -> None:
    """Make the x axis logarithmic, with labels that do not run into each other."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_formatter(NullFormatter())
    if high < 100 * low:
        # There may be only one power of ten, or none.
        locator = LogLocator(subs=(1, 2, 5)) if high > 8 * low else MaxNLocator(4)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ScalarFormatter())


def histogram(
    axes: Axes, table: pd.DataFrame, column: str, binning: Binning, chosen: Bools | None = None
) -> None:
    """Draw the histogram of a column, titled with the number of rows shown and their median.

    Rows that are not ``chosen`` stand in grey behind the others, and do not count.
    """
    values, weights = shown_values(table, column, binning)
    axes.set_xlabel(axis_label(table, column))
    if not len(values):
        say(axes, "no values")
        return
    edges = bin_edges(values, column, binning)
    n_rows = len(table)
    if chosen is not None and not chosen.all():
        all_counts, _ = np.histogram(values, edges, weights=weights)
        _draw_bars(axes, all_counts, edges, CUT_COLOUR, alpha=0.4)
        table = table[chosen]
        values, weights = shown_values(table, column, binning)
    counts, _ = np.histogram(values, edges, weights=weights)
    _draw_bars(axes, counts, edges, DATA_COLOUR)

    axes.set_ylabel("Edge-weighted count" if binning.weighted else "Count")
    if binning.log_x:
        use_log_x(axes)
    elif re.fullmatch(_BETA_COLUMNS, column):
        _mark_isotropic(axes)
    if binning.log_y:
        axes.set_yscale("log")
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))

    title = counted(len(values), n_rows)
    n_cut = int((is_cut(table) & _can_be_shown(table, column, binning)).sum())
    if n_cut:
        title += f", {n_cut:,} on the border"
    if len(values) and not is_direction(column):
        (median,) = quantiles(values, weights, (0.5,))
        title += f"; median {three_digits(median)}"
    axes.set_title(title, fontsize="medium", y=1)


def _mark_isotropic(axes: Axes) -> None:
    """Say beside the end of a histogram of β what that end means."""
    axes.text(
        1.005, 0.03, "1 = isotropic", transform=axes.get_xaxis_transform(), rotation=90,
        ha="left", va="bottom", fontsize="small", color=CUT_COLOUR, in_layout=False,
    )  # fmt: skip


def _draw_bars(axes: Axes, counts: Floats, edges: Floats, colour: str, alpha: float = 1.0) -> None:
    """Draw filled steps like ``axes.stairs``, which takes far longer to find the limits."""
    bars = StepPatch(counts, edges, facecolor=colour, alpha=alpha, linewidth=0)
    bars.sticky_edges.y.append(0)
    axes.add_artist(bars)
    axes.update_datalim(np.column_stack([edges, np.append(counts, 0)]))
    axes.autoscale_view()


def group_colours(count: int) -> list[str]:
    """Choose the colour of the rows in no group, and after it those of so many groups."""
    return series_colours(1 + count)


def scatter(
    axes: Axes,
    table: pd.DataFrame,
    x: str,
    y: str,
    binning: Binning,
    groups: Mapping[str, Bools] | None = None,
) -> None:
    """Draw a point for each row, with the column ``y`` against the column ``x``.

    ``groups`` marks the rows of each group, by its name.
    """
    x_values, y_values = table[[x, y]].to_numpy(dtype=float, na_value=np.nan).T
    shown = _fits_axis(x_values, binning.log_x) & _fits_axis(y_values, binning.log_y)
    axes.set(xlabel=axis_label(table, x), ylabel=axis_label(table, y))
    if not shown.any():
        say(axes, "no values")
        return
    points = _draw_points(axes, x_values[shown], y_values[shown])
    if groups:
        _colour_groups(axes, points, x_values, y_values, shown, groups)
        axes.legend(fontsize="small", handletextpad=0, markerscale=1.5, edgecolor="none")
    if binning.log_x:
        use_log_x(axes)
    if binning.log_y:
        axes.set_yscale("log")
    axes.set_title(counted(int(shown.sum()), len(table)), fontsize="medium")


def _draw_points(
    axes: Axes, x: Floats, y: Floats, colour: str = DATA_COLOUR, label: str = ""
) -> Line2D:
    crowding = max(len(x) / _UNCROWDED_POINTS, 1) ** 0.25
    (points,) = axes.plot(
        x, y, "o", markersize=3 / crowding, markeredgewidth=0, alpha=0.8 / crowding, color=colour,
        label=label, rasterized=len(x) > MOST_VECTOR_POINTS,
    )  # fmt: skip
    return points


def _colour_groups(
    axes: Axes, points: Line2D, x: Floats, y: Floats, shown: Bools, groups: Mapping[str, Bools]
) -> None:
    """Draw the members of each group over the ``points``, in its colour and with its name."""
    _, *colours = group_colours(len(groups))
    for (name, is_member), colour in zip(groups.items(), colours, strict=True):
        drawn = shown & is_member
        axes.plot(
            x[drawn], y[drawn], "o", markersize=points.get_markersize(), markeredgewidth=0,
            color=colour, label=f"{literal(name)}, {counted(int(drawn.sum()))}",
            rasterized=points.get_rasterized(),
        )  # fmt: skip


def zingg(
    axes: Axes,
    table: pd.DataFrame,
    weighted: bool = False,
    groups: Mapping[str, Bools] | None = None,
) -> None:
    """Draw elongation against flatness, with the share of whole grains in each class of Zingg."""
    if "flatness" not in table:
        say(axes, "The Zingg plot needs labels in 3D.")
        return
    flatness, elongation = table[["flatness", "elongation"]].to_numpy(dtype=float).T
    known = np.isfinite(flatness + elongation)
    cut = known & is_cut(table)
    whole = known & ~cut
    label = f"whole, {counted(int(whole.sum()))}"
    points = _draw_points(axes, flatness[whole], elongation[whole], label=label)
    _colour_groups(axes, points, flatness, elongation, known, groups or {})
    if cut.any():
        label = f"cut by the border, {counted(int(cut.sum()))}"
        cut_points = _draw_points(axes, flatness[cut], elongation[cut], CUT_COLOUR, label)
        # Behind the whole grains.
        cut_points.set_zorder(1.5)

    axes.vlines(_ZINGG_LIMIT, 0, 1, color="grey", linewidth=0.6)
    axes.hlines([_ZINGG_LIMIT, 1], 0, 1, color="grey", linewidth=0.6)
    _name_classes(axes, flatness[whole], elongation[whole], row_weights(table, weighted)[whole])
    axes.set(
        xlim=(0, 1), ylim=(0, 1), xlabel=axis_label(table, "flatness"),
        ylabel=axis_label(table, "elongation"), aspect="equal",
    )  # fmt: skip
    axes.spines[["top", "right"]].set_visible(True)
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 0.08), frameon=False, fontsize="small",
        handletextpad=0, borderaxespad=0, markerscale=1.5, title_fontsize="small",
        title="shares are edge-weighted" if weighted else None, alignment="left",
    )  # fmt: skip


def _name_classes(axes: Axes, flatness: Floats, elongation: Floats, weights: Floats) -> None:
    """Write the name of each of Zingg's classes into its corner, with its share of the grains."""
    lies_right = flatness > _ZINGG_LIMIT
    lies_above = elongation > _ZINGG_LIMIT
    for name, (right, above) in _ZINGG_CLASSES.items():
        text = name
        if weights.any():
            members = (lies_right == right) & (lies_above == above)
            text += f" {100 * weights[members].sum() / weights.sum():.0f} %"
        x = 0.99 if right else 0.02
        # The upper names stand outside the frame, where no point can hide them.
        y = 1.01 if above else 0.02
        axes.text(x, y, text, va="bottom", ha="right" if right else "left", fontsize="small")
