"""Words for what a figure shows: its method, its settings and its doubts, and the name of a row.

The settings are read from a table's attrs. `add_footnote` prints them at the foot of a figure.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import ceil
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ..interface.options import METHOD, N, R, S
from ..tables.names import literal
from ..tables.notes import joined_notes, segmenting_doubts
from .style import POINTS_PER_INCH

# The size of a footnote's letters, in points.
_FOOTNOTE_POINTS = 6.5
# A footnote is wrapped at this many letters for each inch of the figure's width.
_LETTERS_PER_INCH = 20
# Legends are lifted by this many times the size of the letters, for each line of the footnote.
_LIFT_PER_LINE = 1.35
# A blank line is counted as this many times the size of the letters.
_BLANK_LINE_HEIGHT = 1.1
# A footnote that holds a warning is red.
_WARNING_COLOUR = "#c00000"
# Any other footnote is grey.
_FOOTNOTE_COLOUR = "#555555"


def settings_words(attrs: Mapping[Any, Any]) -> str:
    """Name a table's method and what was chosen for it, such as 'Steiner fit, R_n = 12 µm'."""
    method = attrs.get("method")
    if not isinstance(method, str):
        return ""
    parts = [METHOD.choices.get(method, method).replace(", as", " as")]
    if attrs.get("r_max"):
        unit = attrs.get("unit", "unit")
        suffix = "" if unit == "unit" else f" {unit}"
        parts.append(f"R_n = {attrs['r_max']:.4g}{suffix}")
    for option in (N, R, S):
        value = attrs.get(option.name, option.default)
        if value != option.default:
            parts.append(f"{option.name} = {value}")
    return ", ".join(parts)


def distinct_settings(tables: Iterable[pd.DataFrame]) -> list[str]:
    """List the `settings_words` that occur among the tables, each once."""
    distinct = dict.fromkeys(settings_words(table.attrs) for table in tables)
    return [words for words in distinct if words]


def settings_differ(tables: Iterable[pd.DataFrame]) -> bool:
    """Tell whether the tables were measured with different methods or settings."""
    return len(distinct_settings(tables)) > 1


def method_line(tables: Iterable[pd.DataFrame]) -> str:
    """Name the methods of all the tables in one line, which is empty if they have none."""
    settings = distinct_settings(tables)
    if not settings:
        return ""
    heading = "Method" if len(settings) == 1 else "Settings differ"
    return f"{heading}: {'; '.join(settings)}"


def doubt_line(all_attrs: Iterable[Mapping[Any, Any]]) -> str:
    """Name the doubts about the segmentation of some samples, if their attrs record any."""
    doubts_by_sample = [segmenting_doubts(attrs) for attrs in all_attrs]
    total = len(doubts_by_sample)
    counts = Counter(doubt for doubts in doubts_by_sample for doubt in doubts)
    words = joined_notes(
        doubt if count == total else f"{doubt} ({count} of {total} samples)"
        for doubt, count in counts.items()
    )
    return f"Doubtful segmentation: {words}." if words else ""


def row_name(row: pd.DataFrame) -> str:
    """Name the object in a table of one row, such as 'Label 7'. A whole phase has no name."""
    if "label_a" in row:
        return f"Contact {row['label_a'].iloc[0]}–{row['label_b'].iloc[0]}"
    for key in ("label", "point", "phase"):
        if key in row:
            return f"{key.capitalize()} {row[key].iloc[0]}"
    if "position" in row:
        return f"Position {row['position'].iloc[0]:.4g}"
    index_columns = row.filter(regex=r"^window_\d$").columns
    indices = [str(row[column].iloc[0]) for column in index_columns]
    return f"Window ({', '.join(indices)})" if indices else ""


def add_footnote(figure: Figure, text: str, warning: str = "") -> None:
    """Add small print at the foot of a finished figure. A ``warning`` comes first, in red."""
    letters_per_line = round(_LETTERS_PER_INCH * figure.get_figwidth())
    footnote = "\n".join(fill(part, letters_per_line) for part in (warning, text) if part)
    if not footnote:
        return
    blank_lines = _lift_legends(figure, footnote.count("\n") + 1)
    footnote = "\n" * blank_lines + literal(footnote).replace("R_n", "$R_n$")
    colour = _WARNING_COLOUR if warning else _FOOTNOTE_COLOUR
    figure.supxlabel(footnote, x=0.99, ha="right", fontsize=_FOOTNOTE_POINTS, color=colour)


def _lift_legends(figure: Figure, footnote_lines: int) -> int:
    """Move the legends above the footnote, and return how many blank lines make room for them.

    The layout gives one margin to the footnote and to the legends, so they would overlap.
    """
    heights = [legend.get_window_extent().height for legend in figure.legends]
    height_points = max(heights, default=0) / figure.dpi * POINTS_PER_INCH
    lift_inches = _LIFT_PER_LINE * _FOOTNOTE_POINTS * footnote_lines / POINTS_PER_INCH
    lifted = figure.transFigure + ScaledTranslation(0, lift_inches, figure.dpi_scale_trans)
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, 0, 1, 1), lifted)
    return ceil(height_points / (_BLANK_LINE_HEIGHT * _FOOTNOTE_POINTS))
