"""Histograms, scatter plots and the Zingg plot of one table."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from ..core.types import Bools, Floats
from ..tables.names import axis_label
from ..tables.registry import is_direction
from ..tables.resampling import quantiles
from ..tables.summary import is_cut, row_weights
from .style import (
    CUT_COLOUR,
    DATA_COLOUR,
    MOST_VECTOR_POINTS,
    counted,
    panels_of,
    say,
    three_digits,
)

_RATIOS = r"beta_(surface|curvature|volume|in_plane|phi_\d)|elongation|flatness"
_ZINGG_LIMIT = 2 / 3


class Binning(NamedTuple):
    """The number of bins, which axes are logarithmic, and whether rows count by edge weight."""

    bins: int = 30
    log_x: bool = False
    log_y: bool = False
    weighted: bool = False


def bin_edges(values: Floats, column: str, binning: Binning) -> Floats:
    """Ratios span 0 to 1, and counts get bins of whole numbers."""
    low, high = float(values.min()), float(values.max())
    if binning.log_x:
        return np.geomspace(
            *((low, high) if high > low * (1 + 1e-9) else (low / 2, high * 2)), binning.bins + 1
        )
    if re.fullmatch(_RATIOS, column):
        low, high = 0, max(high, 1)
    elif re.fullmatch(r"n_\w+|euler", column) and (values == np.rint(values)).all():
        step = np.ceil((high - low + 1) / binning.bins)
        return np.arange(low, high + step + 0.5, step) - 0.5
    elif high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    return np.linspace(low, high, binning.bins + 1)


def _can_be_shown(table: pd.DataFrame, column: str, binning: Binning) -> Bools:
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    placed = np.isfinite(values) & ((values > 0) | (not binning.log_x))
    return np.asarray(placed & (row_weights(table, binning.weighted) > 0))


def shown_values(table: pd.DataFrame, column: str, binning: Binning) -> tuple[Floats, Floats]:
    """The values that a histogram can show, and their weights."""
    values = table[column].to_numpy(dtype=float, na_value=np.nan)
    shown = _can_be_shown(table, column, binning)
    return values[shown], row_weights(table, binning.weighted)[shown]


def log_x(axes: Axes) -> None:
    """A logarithmic axis whose labels do not run into each other."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_formatter(NullFormatter())
    if high < 100 * low:
        # There may be only one power of ten, or none.
        ticks = LogLocator(subs=(1, 2, 5)) if high > 8 * low else MaxNLocator(4)
        axes.xaxis.set_major_locator(ticks)
        axes.xaxis.set_major_formatter(ScalarFormatter())


def _bars(axes: Axes, counts: Floats, edges: Floats, colour: str, alpha: float = 1.0) -> None:
    """As ``axes.stairs``, which takes far longer to find the limits."""
    bars = StepPatch(counts, edges, facecolor=colour, alpha=alpha, linewidth=0)
    bars.sticky_edges.y.append(0)
    axes.add_artist(bars)
    axes.update_datalim(np.column_stack([edges, np.append(counts, 0)]))
    axes.autoscale_view()


def histogram(
    axes: Axes, table: pd.DataFrame, column: str, binning: Binning, chosen: Bools | None = None
) -> None:
    """Counts of one column. The title has the number of rows that are shown, and their median.

    Rows that are not ``chosen`` stand in grey behind the others, and do not count.
    """
    values, weights = shown_values(table, column, binning)
    axes.set_xlabel(axis_label(table, column))
    if not len(values):
        say(axes, "no values")
        return
    edges, rows = bin_edges(values, column, binning), len(table)
    if chosen is not None and not chosen.all():
        counts = np.histogram(values, edges, weights=weights)[0]
        _bars(axes, counts, edges, CUT_COLOUR, alpha=0.4)
        table = table[chosen]
        values, weights = shown_values(table, column, binning)
    _bars(axes, np.histogram(values, edges, weights=weights)[0], edges, DATA_COLOUR)
    axes.set_ylabel("Edge-weighted count" if binning.weighted else "Count")
    if binning.log_x:
        log_x(axes)
    if binning.log_y:
        axes.set_yscale("log")
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    cut = int((is_cut(table) & _can_be_shown(table, column, binning)).sum())
    title = counted(len(values), rows) + f" ({cut:,} cut)" * (cut > 0)
    if len(values) and not is_direction(column):
        title += f"; median {three_digits(quantiles(values, weights, (0.5,))[0])}"
    axes.set_title(title, fontsize="medium", y=1)


def anisotropy_columns(table: pd.DataFrame) -> list[str]:
    """Surface β, and beside it the indices of the chosen ranks.

    With the usual ranks that is curvature β; in 2D, where there is no such tensor, volume β.
    """
    usual = ("beta_surface", "beta_curvature", "beta_volume", "beta_in_plane")
    betas = [name for name in usual if name in table]
    d, s = table.attrs.get("dimension", 3), table.attrs.get("s", 2)
    chosen = [name for name in (f"beta_phi_{d - 1}", f"q{s}" * (s > 2)) if name in table]
    return betas[:1] + (chosen or betas[1:2])


def histograms(
    figure: Figure,
    table: pd.DataFrame,
    columns: list[str],
    binning: Binning,
    chosen: Bools | None = None,
) -> dict[Axes, str]:
    """A histogram for each column, on existing axes if there are any. Returns their columns."""
    shown = dict(zip(figure.axes or panels_of(figure, len(columns)), columns, strict=True))
    for axes, column in shown.items():
        histogram(axes, table, column, binning, chosen)
    return shown


def _points(axes: Axes, x: Floats, y: Floats, colour: str = DATA_COLOUR, label: str = "") -> None:
    crowd = max(len(x) / 500, 1) ** 0.25
    axes.plot(
        x, y, "o", markersize=3 / crowd, markeredgewidth=0, alpha=0.8 / crowd, color=colour,
        label=label, rasterized=len(x) > MOST_VECTOR_POINTS,
    )  # fmt: skip


def scatter(axes: Axes, table: pd.DataFrame, x: str, y: str, binning: Binning) -> None:
    """One column against another."""
    values = table[[x, y]].to_numpy(dtype=float, na_value=np.nan)
    linear = np.array([not binning.log_x, not binning.log_y])
    shown = (np.isfinite(values) & ((values > 0) | linear)).all(axis=1)
    axes.set(xlabel=axis_label(table, x), ylabel=axis_label(table, y))
    if not shown.any():
        say(axes, "no values")
        return
    _points(axes, values[shown, 0], values[shown, 1])
    if binning.log_x:
        log_x(axes)
    if binning.log_y:
        axes.set_yscale("log")
    axes.set_title(counted(int(shown.sum()), len(table)), fontsize="medium")


def _name_classes(axes: Axes, equal_short: Bools, equal_long: Bools, weights: Floats) -> None:
    classes = {"blade": (0, 0), "rod": (1, 0), "disc": (0, 1), "compact": (1, 1)}
    for name, (right, top) in classes.items():
        inside = (equal_short == right) & (equal_long == top)
        share = f" {100 * weights[inside].sum() / weights.sum():.0f} %" if weights.any() else ""
        # Outside the frame's top, where no point can hide them.
        axes.text(
            0.99 if right else 0.02, 1.01 if top else 0.02, name + share, va="bottom",
            ha="right" if right else "left", fontsize="small",
        )  # fmt: skip


def zingg(axes: Axes, table: pd.DataFrame, weighted: bool = False) -> None:
    """Elongation against flatness, with the share of whole grains in each of Zingg's classes."""
    if "flatness" not in table:
        say(axes, "The Zingg plot needs labels in 3D.")
        return
    x, y = table[["flatness", "elongation"]].to_numpy(dtype=float).T
    known, cut = np.isfinite(x + y), is_cut(table)
    whole = known & ~cut
    _points(axes, x[whole], y[whole], label=f"whole, {counted(int(whole.sum()), 0)}")
    if (cut := known & cut).any():
        _points(
            axes, x[cut], y[cut], CUT_COLOUR, f"cut by the border, {counted(int(cut.sum()), 0)}"
        )
        axes.lines[-1].set_zorder(1.5)
    axes.vlines(_ZINGG_LIMIT, 0, 1, color="grey", linewidth=0.6)
    axes.hlines([_ZINGG_LIMIT, 1], 0, 1, color="grey", linewidth=0.6)
    weights = row_weights(table, weighted)[whole]
    _name_classes(axes, x[whole] > _ZINGG_LIMIT, y[whole] > _ZINGG_LIMIT, weights)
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
