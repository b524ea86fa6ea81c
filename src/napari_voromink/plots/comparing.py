"""Several samples in one plot: the tables of layers or files, and their frames and channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..io.units import conversion, is_length
from ..tables.grouping import Pool, Sample, Tables, sample_names, samples
from ..tables.names import axis_label, column_unit, literal, readable
from ..tables.registry import is_direction, length_power
from ..tables.resampling import quantiles
from ..tables.summarising import summarise
from .captions import all_settings, settings_words
from .distributions import Binning, bin_edges, log_x, shown_values
from .style import DATA_COLOUR, SERIES_COLOURS, counted, say, series_colours, with_error

# What `against` can show besides the columns of a table.
OF_THE_SAMPLE = ("count", "overall_beta", "fabric_beta", "coordination")
_LONGEST_NAME = 28
_MOST_NAMED_BOXES = 24
_NO_MEDIAN = "A direction has no median, since its ends meet."


def comparable(tables: Tables, column: str, pool: Pool = False) -> list[Sample]:
    """The samples that have this column, with it in the unit of the first."""
    found = [sample for sample in samples(tables, pool) if column in sample.table]
    if not found:
        return []
    first = found[0].table
    unit, wanted = first.attrs["unit"], column_unit(first, column)
    for i, (keys, table, frames) in enumerate(found):
        own_unit, own = table.attrs["unit"], column_unit(table, column)
        if own == wanted:
            continue
        power = length_power(own, own_unit)
        if power != length_power(wanted, unit) or not (is_length(unit) and is_length(own_unit)):
            raise ValueError(
                f"{readable(column)} is in {wanted or 'no unit'} in one table and in "
                f"{own or 'no unit'} in another, so they cannot be compared."
            )
        factor = conversion(own_unit, unit) ** power
        names = [name for name in (column, f"{column}_uncertainty") if name in table]
        converted = table.assign(**{name: table[name] * factor for name in names})
        converted.attrs["units"] = table.attrs["units"] | dict.fromkeys(names, wanted)
        found[i] = Sample(keys, converted, frames)
    return found


def short_names(
    keys: Sequence[dict[str, object]], tables: Sequence[pd.DataFrame] = ()
) -> list[str]:
    """Results of other settings must not pass for other samples, so those are named too."""
    names, half = sample_names(keys), _LONGEST_NAME // 2
    short = [
        name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
        for name in names
    ]
    names = short if len(set(short)) == len(set(names)) else names
    if len(all_settings(tables)) > 1:
        pairs = zip(names, tables, strict=True)
        names = [f"{name}: {settings_words(table.attrs)}" for name, table in pairs]
    return list(map(literal, names))


def _dashes(count: int) -> list[str]:
    """Equal curves must not hide each other, nor merge in grey print."""
    return ["-", "--", "-.", ":", "-", "--"][:count] if count <= 6 else ["-"] * count


def add_legend(axes: Axes, handles: Sequence[Artist], names: Sequence[str], **place: Any) -> None:
    """A gradient of many samples is explained by a few of them."""
    picked = np.unique(np.linspace(0, len(names) - 1, len(SERIES_COLOURS)).round().astype(int))
    axes.legend(
        [handles[i] for i in picked], [names[i] for i in picked], fontsize="small",
        title=f"{len(picked)} of {len(names)} samples" if len(picked) < len(names) else None,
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
    """The distribution of a column in each sample, in the same bins and as shares of each."""
    found = comparable(tables, column, pool)
    shown = [shown_values(own.table, column, binning) for own in found]
    if not any(len(values) for values, _ in shown):
        say(axes, "no values")
        return
    # Steps that only rise can be fine without being noisy.
    fine = binning._replace(bins=400) if cumulative else binning
    edges = bin_edges(np.concatenate([values for values, _ in shown]), column, fine)
    lines = []
    for (values, weights), colour, dashes in zip(
        shown, series_colours(len(found)), _dashes(len(found)), strict=True
    ):
        shares = 100 * np.histogram(values, edges, weights=weights)[0] / (weights.sum() or np.nan)
        heights = np.r_[0, shares.cumsum(), shares.sum()] if cumulative else np.r_[0, shares, 0]
        lines += axes.step(
            np.r_[edges[0], edges], heights, where="post", color=colour, linestyle=dashes
        )
        if len(found) <= 3 and not cumulative:
            axes.stairs(np.nan_to_num(shares), edges, fill=True, color=colour, alpha=0.15)
    share = "Cumulative share" if cumulative else "Share"
    axes.set_xlabel(axis_label(found[0].table, column))
    axes.set_ylabel(f"{share}{', edge-weighted' * binning.weighted} (%)")
    if binning.log_x:
        log_x(axes)
    if binning.log_y:
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    names = short_names([own.keys for own in found], [own.table for own in found])
    counts = [counted(len(values), 0) for values, _ in shown]
    names = [f"{a} ({b})" if a else b for a, b in zip(names, counts, strict=True)]
    # Above the axes, where it covers no curve. A letter of the small font is under half an em wide.
    room = axes.bbox.width / axes.figure.dpi * 72 / (0.45 * rcParams["font.size"])
    columns = int(np.clip(room // (max(map(len, names)) + 6), 1, 3))
    add_legend(
        axes, lines, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False,
        borderaxespad=0, alignment="left",
    )  # fmt: skip


def _single_rows(found: list[Sample]) -> bool:
    return all(len(own.table) <= 1 for own in found)


def _spread(table: pd.DataFrame, column: str, binning: Binning, single: bool) -> list[float]:
    """The 5 % point, the quartiles and the 95 % point; or a ``single`` row's uncertainty."""
    values, weights = shown_values(table, column, binning)
    if not len(values) or (is_direction(column) and not single):
        return [np.nan] * 5
    if not single or f"{column}_uncertainty" not in table:
        return list(quantiles(values, weights, (0.05, 0.25, 0.5, 0.75, 0.95)))
    error = np.nan_to_num(table[f"{column}_uncertainty"].iloc[0])
    return list(values[0] + error * np.array([-1, -1, 0, 1, 1]))


def boxes(axes: Axes, tables: Tables, column: str, binning: Binning, *, pool: Pool = False) -> None:
    """A box for each sample, below each other; a point with its uncertainty for single rows."""
    found = comparable(tables, column, pool)
    single = _single_rows(found)
    spreads = np.array([_spread(own.table, column, binning, single) for own in found])
    if not np.isfinite(spreads).any():
        say(axes, _NO_MEDIAN if is_direction(column) else "no values")
        return
    least, low, median, high, most = spreads.T
    places = np.arange(len(found))
    names = short_names([own.keys for own in found], [own.table for own in found])
    if single:
        axes.errorbar(median, places, xerr=high - median, fmt="o", color=DATA_COLOUR, markersize=4)
        title = "Value ± uncertainty" if (high > low).any() else ""
        if len(found) == 1:
            title = with_error(median[0], high[0] - median[0])
    else:
        axes.hlines(places, least, most, color=DATA_COLOUR, linewidth=0.8)
        axes.barh(places, high - low, 0.6, low, color="#b7d5ee", edgecolor=DATA_COLOUR, zorder=2)
        axes.vlines(median, places - 0.3, places + 0.3, color="#10243a", zorder=3)
        axes.use_sticky_edges = False
        counts = [counted(len(shown_values(own.table, column, binning)[0]), 0) for own in found]
        names = [
            f"{a}\n{b}" if len(found) < 7 else f"{a} ({b})"
            for a, b in zip(names, counts, strict=True)
        ]
        title = "Median, quartiles, 5–95 %" + "\nedge-weighted" * binning.weighted
    step = -(-len(found) // _MOST_NAMED_BOXES)
    axes.set_yticks(places[::step], [name.strip() for name in names[::step]], fontsize="small")
    axes.set(xlabel=axis_label(found[0].table, column), ylim=(len(found) - 0.5, -0.5))
    axes.set_title(title, fontsize="medium")
    if binning.log_x:
        log_x(axes)
    else:
        axes.locator_params(axis="x", nbins=4)


def _courses(
    tables: Tables, column: str, weighted: bool, pool: Pool
) -> tuple[list[Sample], list[list[float]], str]:
    """The samples, the low, middle and high value of each, and what those are."""
    if column in OF_THE_SAMPLE:
        summary = summarise(tables, [], edge_weights=weighted, pool=pool)
        values = summary.reindex(columns=[f"{column}_low", column, f"{column}_high"])
        meaning = "With 95 % interval" if f"{column}_low" in summary else ""
        return samples(tables, pool), values.to_numpy(float, na_value=np.nan).tolist(), meaning
    found, binning = comparable(tables, column, pool), Binning(weighted=weighted)
    single = _single_rows(found)
    spreads = [_spread(own.table, column, binning, single)[1:4] for own in found]
    if not single:
        count = sum(len(shown_values(own.table, column, binning)[0]) for own in found)
        return found, spreads, f"Median and quartiles; {counted(count, 0)} in all"
    return found, spreads, "Value ± uncertainty" if any(s[2] > s[0] for s in spreads) else ""


def against(
    axes: Axes,
    tables: Tables,
    column: str,
    along: str = "frame",
    *,
    weighted: bool = False,
    pool: Pool = False,
) -> None:
    """A column, or one of `OF_THE_SAMPLE`, against "frame" (time), "slice" or "channel"."""
    found, spreads, meaning = _courses(tables, column, weighted, pool)
    courses: dict[tuple[tuple[str, object], ...], list[list[float]]] = {}
    measured = {}
    for (keys, table, _), spread in zip(found, spreads, strict=True):
        if along in keys and np.isfinite(spread[1]):
            others = tuple(item for item in keys.items() if item[0] != along)
            courses.setdefault(others, []).append([keys[along], *spread])
            measured[others] = table
    if not courses:
        say(axes, _NO_MEDIAN if is_direction(column) else f"no values by {along}")
        return
    lines = []
    for course, colour in zip(courses.values(), series_colours(len(courses)), strict=True):
        x, low, middle, high = np.array(sorted(course)).T
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        lines += axes.plot(x, middle, "o-" if len(x) <= 40 else "-", color=colour, markersize=3)
    axes.set(xlabel=readable(along), ylabel=axis_label(found[0].table, column))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_title((meaning + "\nedge-weighted" * weighted).strip(), fontsize="medium")
    if len(courses) > 1:
        names = short_names([dict(keys) for keys in measured], list(measured.values()))
        add_legend(axes, lines, names, edgecolor="none")
