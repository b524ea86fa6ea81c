"""Plots that set several samples side by side: layers or files, and their frames and channels.

The tables are split into samples, and the plotted column is converted to the unit of the first.
A sample is then drawn as a distribution, as a box, or as one point of a series.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..core.types import Floats
from ..io.units import conversion, is_length
from ..tables.grouping import Pool, Sample, Tables, sample_names, samples
from ..tables.names import axis_label, column_unit, literal, readable
from ..tables.registry import is_direction, length_power
from ..tables.resampling import quantiles
from ..tables.summarising import summarise
from .captions import settings_differ, settings_words
from .distributions import Binning, bin_edges, shown_values, use_log_x
from .style import (
    DARK_COLOUR,
    DATA_COLOUR,
    MARK_COLOUR,
    POINTS_PER_INCH,
    SERIES_COLOURS,
    counted,
    join_texts,
    say,
    series_colours,
    with_error,
)

# Up to this many distributions can be filled and still be told apart.
MOST_FILLED = 3
# The columns of a summary that `against` can show, besides those of a table.
_SUMMARY_COLUMNS = ("count", "overall_beta", "fabric_beta", "coordination")
# A sample's name with more letters than this loses its middle.
_LONGEST_NAME = 28
# Of more boxes than this, only some get a name.
MOST_NAMED_BOXES = 24
# Up to this many boxes have room for a name of two lines.
_MOST_TALL_NAMES = 6
# A series of more points than this is a bare line.
_MOST_MARKED_POINTS = 40
# The bins of a cumulative distribution. Steps that only rise can be fine without being noisy.
_CUMULATIVE_BINS = 400
# Equal curves must not hide each other, nor merge in grey print.
_LINE_STYLES = ("-", "--", "-.", ":", "-", "--")
# The width of a letter of the small font, in ems of the ordinary one.
_LETTER_WIDTH = 0.45
# The line and the gaps of a legend's entry, in widths of a letter.
_HANDLE_LETTERS = 6
# The quantiles at the ends of a box's whiskers, at its sides and in its middle.
_BOX_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# A pale shade of the data's colour.
_BOX_COLOUR = "#b7d5ee"
# What stands in place of the medians of an angle.
_NO_MEDIAN = "A direction has no median, since its ends meet."


def comparable(tables: Tables, column: str, pool: Pool = False) -> list[Sample]:
    """Return the samples that have a column, with that column in the unit of the first sample."""
    with_column = [sample for sample in samples(tables, pool) if column in sample.table]
    return [_in_unit_of(with_column[0].table, sample, column) for sample in with_column]


def _in_unit_of(reference: pd.DataFrame, sample: Sample, column: str) -> Sample:
    """Convert a sample's column, and its uncertainty, to the unit that it has in another table."""
    table = sample.table
    unit = column_unit(table, column)
    wanted_unit = column_unit(reference, column)
    if unit == wanted_unit:
        return sample
    length_unit = table.attrs["unit"]
    wanted_length_unit = reference.attrs["unit"]
    power = length_power(unit, length_unit)
    has_same_power = power == length_power(wanted_unit, wanted_length_unit)
    if not (has_same_power and is_length(wanted_length_unit) and is_length(length_unit)):
        raise ValueError(
            f"{readable(column)} is in {wanted_unit or 'no unit'} in one table and in "
            f"{unit or 'no unit'} in another, so they cannot be compared."
        )
    factor = conversion(length_unit, wanted_length_unit) ** power
    names = [name for name in (column, f"{column}_uncertainty") if name in table]
    converted = table.assign(**{name: table[name] * factor for name in names})
    converted.attrs["units"] = table.attrs["units"] | dict.fromkeys(names, wanted_unit)
    return sample._replace(table=converted)


def short_names(
    keys: Sequence[dict[str, object]], tables: Sequence[pd.DataFrame] = ()
) -> list[str]:
    """Name samples for a legend, as briefly as still tells them apart.

    Results of other settings must not pass for other samples. So if the settings of the ``tables``
    differ, they are named too.
    """
    names = sample_names(keys)
    shortened = [_shorten(name) for name in names]
    if len(set(shortened)) == len(set(names)):
        names = shortened
    if settings_differ(tables):
        names = [
            f"{name}: {settings_words(table.attrs)}"
            for name, table in zip(names, tables, strict=True)
        ]
    return [literal(name) for name in names]


def _shorten(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    half = _LONGEST_NAME // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def _names_of(compared: list[Sample]) -> list[str]:
    return short_names([sample.keys for sample in compared], [sample.table for sample in compared])


def add_legend(axes: Axes, handles: Sequence[Artist], names: Sequence[str], **place: Any) -> None:
    """Add a legend of samples. A gradient of many samples is explained by a few of them."""
    evenly_spread = np.linspace(0, len(names) - 1, len(SERIES_COLOURS))
    picked = np.unique(evenly_spread.round().astype(int))
    title = f"{len(picked)} of {len(names)} samples" if len(picked) < len(names) else None
    axes.legend(
        [handles[i] for i in picked], [names[i] for i in picked], fontsize="small", title=title,
        title_fontsize="small", handlelength=2, labelspacing=0.3, columnspacing=1, **place,
    )  # fmt: skip


def overlaid(
    axes: Axes,
    tables: Tables,
    column: str,
    binning: Binning,
    *,
    cumulative: bool = False,
    pool: Pool = False,
) -> None:
    """Draw the distribution of a column in each sample, in the same bins and in per cent."""
    compared = comparable(tables, column, pool)
    shown = [shown_values(sample.table, column, binning) for sample in compared]
    if not any(len(values) for values, _ in shown):
        say(axes, "no values")
        return
    if cumulative:
        binning = binning._replace(bins=_CUMULATIVE_BINS)
    edges = bin_edges(np.concatenate([values for values, _ in shown]), column, binning)
    colours = series_colours(len(compared))
    styles = _line_styles(len(compared))
    lines = []
    for (values, weights), colour, style in zip(shown, colours, styles, strict=True):
        counts, _ = np.histogram(values, edges, weights=weights)
        shares = 100 * counts / (weights.sum() or np.nan)
        heights = np.r_[0, shares.cumsum(), shares.sum()] if cumulative else np.r_[0, shares, 0]
        corners = np.r_[edges[0], edges]
        lines += axes.step(corners, heights, where="post", color=colour, linestyle=style)
        if len(compared) <= MOST_FILLED and not cumulative:
            axes.stairs(np.nan_to_num(shares), edges, fill=True, color=colour, alpha=0.15)

    y_label = "Cumulative share" if cumulative else "Share"
    if binning.weighted:
        y_label += ", edge-weighted"
    axes.set_xlabel(axis_label(compared[0].table, column))
    axes.set_ylabel(f"{y_label} (%)")
    if binning.log_x:
        use_log_x(axes)
    if binning.log_y:
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)

    entries = []
    for name, (values, _) in zip(_names_of(compared), shown, strict=True):
        count = counted(len(values))
        entries.append(f"{name} ({count})" if name else count)
    _add_legend_above(axes, lines, entries)


def _line_styles(count: int) -> Sequence[str]:
    return _LINE_STYLES[:count] if count <= len(_LINE_STYLES) else ["-"] * count


def _add_legend_above(axes: Axes, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Add a legend above the axes, where it covers no curve, in as many columns as fit."""
    width_points = axes.bbox.width / axes.figure.dpi * POINTS_PER_INCH
    letters_per_line = width_points / (_LETTER_WIDTH * rcParams["font.size"])
    letters_per_entry = max(len(name) for name in names) + _HANDLE_LETTERS
    columns = int(np.clip(letters_per_line // letters_per_entry, 1, 3))
    add_legend(
        axes, handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False,
        borderaxespad=0, alignment="left",
    )  # fmt: skip


def boxes(axes: Axes, tables: Tables, column: str, binning: Binning, *, pool: Pool = False) -> None:
    """Draw a box for each sample, below each other.

    If each sample is a single row, it is drawn as a point with its uncertainty.
    """
    compared = comparable(tables, column, pool)
    single_rows = _are_single_rows(compared)
    spreads = np.array([_spread(sample.table, column, binning, single_rows) for sample in compared])
    if not np.isfinite(spreads).any():
        say(axes, _NO_MEDIAN if is_direction(column) else "no values")
        return
    names = _names_of(compared)
    if single_rows:
        title = _draw_error_bars(axes, spreads)
    else:
        _draw_boxes(axes, spreads)
        for i, sample in enumerate(compared):
            count = counted(_count_shown(sample, column, binning))
            names[i] += f"\n{count}" if len(compared) <= _MOST_TALL_NAMES else f" ({count})"
        title = "Median, quartiles, 5–95 %"
        if binning.weighted:
            title += "\nedge-weighted"

    step = ceil(len(compared) / MOST_NAMED_BOXES)
    ticks = np.arange(len(compared))[::step]
    axes.set_yticks(ticks, [name.strip() for name in names[::step]], fontsize="small")
    axes.set(xlabel=axis_label(compared[0].table, column), ylim=(len(compared) - 0.5, -0.5))
    axes.set_title(title, fontsize="medium")
    if binning.log_x:
        use_log_x(axes)
    else:
        axes.locator_params(axis="x", nbins=4)


def _are_single_rows(compared: list[Sample]) -> bool:
    return all(len(sample.table) <= 1 for sample in compared)


def _count_shown(sample: Sample, column: str, binning: Binning) -> int:
    values, _ = shown_values(sample.table, column, binning)
    return len(values)


def _spread(table: pd.DataFrame, column: str, binning: Binning, single_row: bool) -> list[float]:
    """Return a column's five `_BOX_QUANTILES`.

    For a single row, the value stands in the middle, and the ends of its uncertainty around it.
    """
    values, weights = shown_values(table, column, binning)
    if not len(values) or (is_direction(column) and not single_row):
        return [np.nan] * len(_BOX_QUANTILES)
    if not single_row or f"{column}_uncertainty" not in table:
        return list(quantiles(values, weights, _BOX_QUANTILES))
    error = np.nan_to_num(table[f"{column}_uncertainty"].iloc[0])
    return list(values[0] + error * np.array([-1, -1, 0, 1, 1]))


def _draw_error_bars(axes: Axes, spreads: Floats) -> str:
    """Draw the `_spread` of single rows as points with error bars, and return a title for them."""
    _, low, values, high, _ = spreads.T
    errors = high - values
    places = np.arange(len(spreads))
    axes.errorbar(values, places, xerr=errors, fmt="o", color=DATA_COLOUR, markersize=4)
    if len(spreads) == 1:
        return with_error(values[0], errors[0])
    return "Value ± uncertainty" if (high > low).any() else ""


def _draw_boxes(axes: Axes, spreads: Floats) -> None:
    whisker_low, low, medians, high, whisker_high = spreads.T
    places = np.arange(len(spreads))
    height = 0.6
    axes.hlines(places, whisker_low, whisker_high, color=DATA_COLOUR, linewidth=0.8)
    axes.barh(places, high - low, height, low, color=_BOX_COLOUR, edgecolor=DATA_COLOUR, zorder=2)
    axes.vlines(medians, places - height / 2, places + height / 2, color=DARK_COLOUR, zorder=3)
    axes.use_sticky_edges = False


def against(
    axes: Axes,
    tables: Tables,
    column: str,
    along: str = "frame",
    *,
    weighted: bool = False,
    pool: Pool = False,
    track: pd.DataFrame | None = None,
) -> None:
    """Draw a column of the tables, or of their summary, against "frame", "slice" or "channel".

    Samples that differ only in ``along`` make one series. ``track`` holds the rows of one grain,
    which are drawn over them.
    """
    if column in _SUMMARY_COLUMNS:
        compared = samples(tables, pool)
        bands, meaning = _summary_bands(tables, column, weighted, pool)
    else:
        compared = comparable(tables, column, pool)
        bands, meaning = _column_bands(compared, column, weighted)

    # A series is known by the other keys of its samples. Its points are (x, low, middle, high).
    series: dict[tuple[tuple[str, object], ...], list[list[float]]] = {}
    table_of_series = {}
    for sample, (low, middle, high) in zip(compared, bands, strict=True):
        if along in sample.keys and np.isfinite(middle):
            other_keys = tuple((key, value) for key, value in sample.keys.items() if key != along)
            series.setdefault(other_keys, []).append([sample.keys[along], low, middle, high])
            table_of_series[other_keys] = sample.table
    if not series:
        say(axes, _NO_MEDIAN if is_direction(column) else f"no values by {along}")
        return

    lines = []
    for points, colour in zip(series.values(), series_colours(len(series)), strict=True):
        x, lows, middles, highs = np.array(sorted(points)).T
        style = "o-" if len(x) <= _MOST_MARKED_POINTS else "-"
        axes.fill_between(x, lows, highs, color=colour, alpha=0.2, linewidth=0)
        lines += axes.plot(x, middles, style, color=colour, markersize=3)
    axes.set(xlabel=readable(along), ylabel=axis_label(compared[0].table, column))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    title = join_texts("\n", meaning, "edge-weighted" if weighted else "")
    axes.set_title(title, fontsize="medium")
    names = ["All grains"]
    if len(series) > 1:
        names = short_names([dict(keys) for keys in series], list(table_of_series.values()))
    if track is not None and column in track:
        lines += axes.plot(track[along], track[column], "o-", color=MARK_COLOUR, markersize=4)
        names.append(f"Track {track['track'].iloc[0]}")
    if len(lines) > 1:
        add_legend(axes, lines, names, edgecolor="none")


def _summary_bands(
    tables: Tables, column: str, weighted: bool, pool: Pool
) -> tuple[list[list[float]], str]:
    """Return each sample's (low, middle, high) of a summary's column, and what these mean."""
    summary = summarise(tables, [], edge_weights=weighted, pool=pool)
    bands = summary.reindex(columns=[f"{column}_low", column, f"{column}_high"])
    meaning = "With 95 % interval" if f"{column}_low" in summary else ""
    return bands.to_numpy(float, na_value=np.nan).tolist(), meaning


def _column_bands(
    compared: list[Sample], column: str, weighted: bool
) -> tuple[list[list[float]], str]:
    """Return each sample's (low, middle, high) of one of its columns, and what these mean."""
    binning = Binning(weighted=weighted)
    single_rows = _are_single_rows(compared)
    bands = [_spread(sample.table, column, binning, single_rows)[1:4] for sample in compared]
    if single_rows:
        has_uncertainty = any(high > low for low, _, high in bands)
        return bands, "Value ± uncertainty" if has_uncertainty else ""
    count = sum(_count_shown(sample, column, binning) for sample in compared)
    return bands, f"Median and quartiles; {counted(count)} in all"
