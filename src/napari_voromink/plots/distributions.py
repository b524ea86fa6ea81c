"""Histograms, scatter plots and orientation plots of a table."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..tables.summary import eigensystems, heading, overall_anisotropy
from ..tensors.constants import Floats

DATA_COLOUR = "#3d8fd1"
MARK_COLOUR = "#e8821e"


class Binning(NamedTuple):
    """The number of bins, and which axes are logarithmic."""

    bins: int = 30
    log_x: bool = False
    log_y: bool = False


def say(axes: Axes, text: str) -> None:
    """Explain an empty plot."""
    axes.text(
        0.5,
        0.5,
        text,
        ha="center",
        va="center",
        transform=axes.transAxes,
        wrap=True,
        parse_math=False,
    )
    axes.set(xticks=[], yticks=[])


def _edges(values: Floats, column: str, binning: Binning) -> Floats:
    low, high = float(values.min()), float(values.max())
    if binning.log_x:
        return np.geomspace(
            *((low, high) if high > low * (1 + 1e-9) else (low / 2, high * 2)), binning.bins + 1
        )
    if column.startswith("beta_") and not column.endswith(("_se", "_uncertainty")):
        low, high = 0, 1
    elif high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    return np.linspace(low, high, binning.bins + 1)


def histogram(axes: Axes, table: pd.DataFrame, column: str, binning: Binning) -> None:
    """Counts of one column. Rows that cannot be shown are counted in the title."""
    every = table[column].to_numpy(dtype=float)
    values = every[np.isfinite(every) & ((every > 0) | (not binning.log_x))]
    axes.set_xlabel(heading(table, column), parse_math=False)
    if not len(values):
        say(axes, "no values")
        return
    axes.stairs(
        *np.histogram(values, _edges(values, column, binning)), fill=True, color=DATA_COLOUR
    )
    axes.set_ylabel("count")
    if binning.log_x:
        axes.set_xscale("log")
    if binning.log_y:
        axes.set_yscale("log")
    else:
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    left_out = f", {len(every) - len(values)} left out" if len(values) < len(every) else ""
    axes.set_title(f"median {np.median(values):.3g}{left_out}", fontsize="medium", y=1)


def anisotropy_columns(table: pd.DataFrame) -> list[str]:
    """Surface and curvature anisotropy; in 2D, where there is no curvature tensor, volume."""
    return [
        name
        for name in ("beta_surface", "beta_curvature", "beta_volume", "beta_in_plane")
        if name in table
    ][:2]


def histograms(
    figure: Figure, table: pd.DataFrame, columns: list[str], binning: Binning
) -> dict[Axes, str]:
    """Histograms side by side, on existing axes if there are any. Returns the column of each."""
    shown = dict(
        zip(figure.axes or figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True)
    )
    for i, (axes, column) in enumerate(shown.items()):
        histogram(axes, table, column, binning)
        if i:
            axes.set_ylabel("")
    return shown


def scatter(axes: Axes, table: pd.DataFrame, x: str, y: str, binning: Binning) -> None:
    """One column against another."""
    axes.plot(
        table[x], table[y], ".", markersize=4, color=DATA_COLOUR, rasterized=len(table) > 5000
    )
    for column, logarithmic, set_scale in (
        (x, binning.log_x, axes.set_xscale),
        (y, binning.log_y, axes.set_yscale),
    ):
        if logarithmic and (table[column] > 0).any():
            set_scale("log")
    axes.set_xlabel(heading(table, x), parse_math=False)
    axes.set_ylabel(heading(table, y), parse_math=False)


def long_axis_index(tensor: str, d: int) -> int:
    """Few normals point along a grain, so its long axis has their smallest eigenvalue."""
    return d - 1 if tensor == "volume" else 0


def pole_positions(directions: Floats) -> Floats:
    """Lambert's equal-area projection along axis 0, of axes without a sign, as (x, y)."""
    upper = directions * np.where(directions[..., :1] < 0, -1, 1)
    return np.asarray(upper[..., :0:-1] / np.sqrt(1 + upper[..., :1]))


def orientation(figure: Figure, table: pd.DataFrame, tensor: str, bins: int) -> Axes:
    """The long axes: a rose in 2D, a pole figure in 3D. Both lie as the image does."""
    d = table.attrs["dimension"]
    long_axes = eigensystems(table, tensor)[1][:, long_axis_index(tensor, d)]
    long_axes = long_axes[np.isfinite(long_axes).all(axis=1)]
    overall = overall_anisotropy(table, tensor).axes[long_axis_index(tensor, d)]
    axes = figure.add_subplot(projection="polar" if d == 2 else None)
    if d == 2:
        counts, edges = np.histogram(np.arctan2(*long_axes.T) % np.pi, bins, (0, np.pi))
        axes.bar(
            np.r_[edges[:-1], edges[:-1] + np.pi],
            np.tile(counts, 2),
            np.pi / bins,
            align="edge",
            color=DATA_COLOUR,
        )
        axes.plot(
            np.arctan2(*overall) + np.array([0, np.pi]), [counts.max()] * 2, color=MARK_COLOUR
        )
        axes.set(
            theta_direction=-1,
            yticklabels=[],
            xticks=[0, np.pi / 2],
            xticklabels=["1 (x)", "0 (y)"],
        )
    else:
        turn = np.linspace(0, 2 * np.pi, 121)
        for tilt in (30, 60, 90):
            radius = np.sqrt(2) * np.sin(np.radians(tilt) / 2)
            axes.plot(
                radius * np.cos(turn),
                radius * np.sin(turn),
                color="grey",
                linewidth=1 if tilt == 90 else 0.4,
            )
        axes.plot(
            *pole_positions(long_axes).T,
            ".",
            markersize=4,
            color=DATA_COLOUR,
            rasterized=len(table) > 5000,
        )
        axes.plot(
            *pole_positions(overall), "+", markersize=12, markeredgewidth=2, color=MARK_COLOUR
        )
        axes.text(1.05, 0, "2 (x)", va="center")
        axes.text(0, 1.05, "1 (y)", ha="center", va="top")
        axes.set(aspect="equal", xlim=(-1.1, 1.1), ylim=(1.25, -1.05))
        axes.set_axis_off()
    axes.set_title(f"long axes of the {tensor} tensor; orange: the sum", fontsize="medium")
    return axes
