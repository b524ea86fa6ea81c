"""Plots that help to choose R_n.

The main values of a scan against its threshold.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.types import Floats
from ..interface.options import METHOD
from ..measure.engine.methods import METHODS
from ..measure.engine.profiles import Curves, interval_factor
from ..measure.phase.against_threshold import ThresholdCurves
from ..tables.names import axis_label
from ..tensors.formulas import standard_error
from .style import DATA_COLOUR, MARK_COLOUR, SERIES_COLOURS, say, with_error

_LOOKS = dict(
    zip(METHOD.choices, zip(SERIES_COLOURS, ("-", "--", "-.", ":"), strict=False), strict=False)
)


def _medians(values: Floats) -> Floats:
    """Over the rows that have a value at each radius."""
    return np.asarray(np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan))


def against_radius(
    axes: Axes, curves: Mapping[str, Curves], method: str, chosen: float | None
) -> None:
    """A line for each method: of one row, or the median of many.

    A method that states an uncertainty has its 95 % band, which for many rows is that of a
    typical one. The automatic R_n is that of ``method``, whose results are in use.
    """
    bound, seen = curves[method].bound, []
    for name, own in curves.items():
        values, (colour, dashes) = _medians(own.values), _LOOKS[name]
        if not np.isfinite(values).any():
            continue
        label, margins = METHOD.choices[name], _medians(own.margins)
        if (METHODS[name].states_uncertainty or len(curves) == 1) and (margins > 0).any():
            low, high = values - margins, values + margins
            axes.fill_between(own.radii, low, high, color=colour, alpha=0.25, linewidth=0)
            seen += [low[own.radii >= bound], high[own.radii >= bound]]
            label += ", 95 %"
        axes.plot(own.radii, values, color=colour, linestyle=dashes, label=label)
        seen.append(values[own.radii >= bound])
    if not axes.lines:
        say(axes, "no values")
        return
    # Below the bound the noise is large, and would flatten the rest.
    spread = np.ma.masked_invalid(np.concatenate(seen)).compressed()
    if len(spread) and np.ptp(spread) > 1e-9 * np.abs(spread).max():
        axes.set_ylim(spread.min() - 0.15 * np.ptp(spread), spread.max() + 0.15 * np.ptp(spread))
    automatic = float(_medians(curves[method].automatic[:, None])[0])
    axes.axvline(automatic, color="grey", linestyle=":", label="automatic $R_n$")
    if chosen is not None:
        axes.axvline(chosen, color="grey", label="chosen $R_n$")
    if bound and METHODS[method].fits_radii:
        axes.axvspan(0, bound, color="grey", alpha=0.3, linewidth=0, label="too short")
    axes.set_xlim(0, curves[method].radii[-1] * 1.02)
    axes.figure.legend(
        loc="outside lower center", ncols=3, frameon=False, fontsize="small", borderpad=0,
        columnspacing=1, handletextpad=0.5, labelspacing=0.2,
    )  # fmt: skip


def fit_residuals(axes: Axes, radii: Floats, depths: Floats, name: str = "") -> None:
    """What the Steiner formula leaves of the parallel volumes, as a depth."""
    margin = interval_factor(len(depths)) * standard_error(depths, 0)
    mean = depths.mean(axis=0)
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.fill_between(
        radii, mean - margin, mean + margin, color=DATA_COLOUR, alpha=0.3, linewidth=0
    )
    axes.plot(radii, mean, ".-", color=DATA_COLOUR)
    title = ": ".join(filter(None, [name, "parallel volume minus fit, per area"]))
    axes.set_title(title.capitalize(), fontsize="medium")


COLUMNS = "volume_fraction", "surface_density", "beta_surface"


def draw_against_threshold(figure: Figure, curves: ThresholdCurves) -> None:
    """A panel for each value. The band is the present choice, with its uncertainty."""
    chosen = curves.chosen.iloc[0]
    name = "automatic" if curves.threshold is None else f"at {curves.threshold:g}"
    for axes, column in zip(figure.subplots(1, len(COLUMNS)), COLUMNS, strict=True):
        value, error = chosen[column], chosen[f"{column}_uncertainty"]
        axes.plot(curves.thresholds, curves.table[column], ".-", color=DATA_COLOUR)
        axes.axhspan(value - error, value + error, color=MARK_COLOUR, alpha=0.3, linewidth=0)
        axes.axhline(value, color=MARK_COLOUR)
        if curves.threshold is not None:
            axes.plot(curves.threshold, value, "o", color=MARK_COLOUR)
        axes.set(xlabel="Threshold (grey value)", ylabel=axis_label(curves.table, column))
        axes.set_title(f"{name}: {with_error(value, error)}", color=MARK_COLOUR, fontsize="medium")
    sides = " × ".join(map(str, curves.sides))
    figure.suptitle(f"All objects in the middle {sides} voxels", fontsize="medium")
