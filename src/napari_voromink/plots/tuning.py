"""Plots that show how a result depends on a choice, and so help to make that choice.

For R_n, they are each method's value against it, and the residuals of the fit. For a scan, they
are the main values of its phase against the threshold.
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
from ..tables.notes import segmenting_doubts
from ..tensors.formulas import standard_error
from .phases import PHASE_COLUMNS
from .style import DATA_COLOUR, MARK_COLOUR, SERIES_COLOURS, join_texts, say, with_error

# A method has the same colour in every plot.
_METHOD_COLOURS = dict(zip(METHOD.choices, SERIES_COLOURS, strict=False))
# A method has the same dashes in every plot.
_METHOD_STYLES = dict(zip(METHOD.choices, ("-", "--", "-.", ":"), strict=False))
# The room above and below the curves, as a share of their range.
_Y_PADDING = 0.15
# Curves whose range is less than this share of their size are flat, but for rounding.
_ROUNDING = 1e-9


def against_radius(
    axes: Axes, curves: Mapping[str, Curves], method: str, chosen: float | None
) -> None:
    """Draw a value against R_n, with a line for each method: of one row, or the median of many.

    A method that states an uncertainty has its 95 % band, which for many rows is that of a
    typical one. The automatic R_n is that of ``method``, whose results are in use. ``chosen`` is
    the R_n that the user has set, if any.
    """
    in_use = curves[method]
    trusted_values = []
    for name, curve in curves.items():
        drawn = _draw_method(axes, name, curve, is_alone=len(curves) == 1)
        # Below the bound the noise is large, and would flatten the rest.
        trusted_values += [values[curve.radii >= in_use.bound] for values in drawn]
    if not axes.lines:
        say(axes, "no values")
        return
    _fit_y_limits(axes, np.concatenate(trusted_values))

    automatic = float(_medians(in_use.automatic[:, None])[0])
    axes.axvline(automatic, color="grey", linestyle=":", label="automatic $R_n$")
    if chosen is not None:
        axes.axvline(chosen, color="grey", label="chosen $R_n$")
    if in_use.bound and METHODS[method].fits_radii:
        axes.axvspan(0, in_use.bound, color="grey", alpha=0.3, linewidth=0, label="too short")
    axes.set_xlim(0, in_use.radii[-1] * 1.02)
    axes.figure.legend(
        loc="outside lower center", ncols=3, frameon=False, fontsize="small", borderpad=0,
        columnspacing=1, handletextpad=0.5, labelspacing=0.2,
    )  # fmt: skip


def _draw_method(axes: Axes, method: str, curves: Curves, *, is_alone: bool) -> list[Floats]:
    """Draw the median curve of one method, and return it with the edges of its band, if any."""
    values = _medians(curves.values)
    if not np.isfinite(values).any():
        return []
    drawn = [values]
    colour = _METHOD_COLOURS[method]
    label = METHOD.choices[method]
    margins = _medians(curves.margins)
    if (METHODS[method].states_uncertainty or is_alone) and (margins > 0).any():
        low = values - margins
        high = values + margins
        axes.fill_between(curves.radii, low, high, color=colour, alpha=0.25, linewidth=0)
        drawn += [low, high]
        label += ", 95 %"
    axes.plot(curves.radii, values, color=colour, linestyle=_METHOD_STYLES[method], label=label)
    return drawn


def _medians(values: Floats) -> Floats:
    """Take the median of (row, radius) at each radius, over the rows that have a value there."""
    medians = np.ma.median(np.ma.masked_invalid(values), axis=0)
    return np.asarray(medians.filled(np.nan))


def _fit_y_limits(axes: Axes, values: Floats) -> None:
    finite = values[np.isfinite(values)]
    if len(finite) and np.ptp(finite) > _ROUNDING * np.abs(finite).max():
        padding = _Y_PADDING * np.ptp(finite)
        axes.set_ylim(finite.min() - padding, finite.max() + padding)


def fit_residuals(axes: Axes, radii: Floats, depths: Floats, name: str = "") -> None:
    """Draw what the Steiner formula leaves of one row's parallel volumes, with a 95 % band.

    ``depths`` (rendition, radius) are the residuals per area, and ``name`` is that of the row.
    """
    mean = depths.mean(axis=0)
    margin = interval_factor(len(depths)) * standard_error(depths, 0)
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.fill_between(
        radii, mean - margin, mean + margin, color=DATA_COLOUR, alpha=0.3, linewidth=0
    )
    axes.plot(radii, mean, ".-", color=DATA_COLOUR)
    title = join_texts(": ", name, "parallel volume minus fit, per area")
    axes.set_title(title.capitalize(), fontsize="medium")


def draw_against_threshold(figure: Figure, curves: ThresholdCurves) -> None:
    """Draw the main values of a scan's phase against the threshold, each in a panel.

    The band is the value of the present choice, with its uncertainty.
    """
    chosen = curves.chosen.iloc[0]
    name = "automatic" if curves.threshold is None else f"at {curves.threshold:g}"
    panels = figure.subplots(1, len(PHASE_COLUMNS))
    for axes, column in zip(panels, PHASE_COLUMNS, strict=True):
        value = chosen[column]
        error = chosen[f"{column}_uncertainty"]
        axes.plot(curves.thresholds, curves.table[column], ".-", color=DATA_COLOUR)
        axes.axhspan(value - error, value + error, color=MARK_COLOUR, alpha=0.3, linewidth=0)
        axes.axhline(value, color=MARK_COLOUR)
        if curves.threshold is not None:
            axes.plot(curves.threshold, value, "o", color=MARK_COLOUR)
        axes.set(xlabel="Threshold (grey value)", ylabel=axis_label(curves.table, column))
        axes.set_title(f"{name}: {with_error(value, error)}", color=MARK_COLOUR, fontsize="medium")
    sides = " × ".join(str(side) for side in curves.sides)
    lines = [f"All objects in the middle {sides} voxels"]
    lines += [f"Doubtful: {doubt}" for doubt in segmenting_doubts(curves.chosen.attrs)]
    figure.suptitle("\n".join(lines), fontsize="medium")
