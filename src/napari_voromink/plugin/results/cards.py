"""Cards in rich text: the values of one body, and the summary of a sample.

The text of the tab "Tensors": the selected row in full.
"""

from collections.abc import Iterable, Mapping
from html import escape
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QTextBrowser

from ...interface.kinds import KINDS, kind_in
from ...plots.captions import method_line
from ...plots.one_tensor import pictured, semi_axes
from ...plots.style import MARK_COLOUR, to_its_error
from ...tables.columns import component_name
from ...tables.names import (
    KEYS,
    column_unit,
    main_quantities,
    readable,
    readable_heading,
    space_letters,
)
from ...tables.summary import eigensystem_columns, tensor_names
from ...tensors.symmetric import components
from .formatting import (
    error_meanings,
    even_format,
    format_direction,
    format_value,
    format_with_error,
    stated_error,
)

Cells = Mapping[Any, Any]
# In degrees. An axis that resampling turns further than this is not worth stating.
_WIDEST_CONE = 45
_LONGEST_RANGE = 16


class Card(QTextBrowser):
    """Keeps its place when the values change."""

    def show_html(self, html: str) -> None:
        """Replace the text."""
        place = self.verticalScrollBar().value()
        self.setHtml(html)
        self.verticalScrollBar().setValue(place)


def _grid(rows: Iterable[Iterable[str]], right: tuple[int, ...] = ()) -> str:
    """A table of plain texts; the columns ``right`` are aligned so.

    Qt would break a number that does not fit, so only the ranges among those may take two lines.
    """

    def cell(place: int, text: str) -> str:
        side = "right" if place in right else "left"
        keeps = "; white-space: nowrap" * (place in right)
        parts = text.split(" to ") if place in right else [text]
        words = (" to<br>" if len(text) > _LONGEST_RANGE else " to ").join(map(escape, parts))
        return f'<td align="{side}" style="padding: 1px 8px 1px 0px{keeps}">{words}</td>'

    lines = ("".join(cell(*pair) for pair in enumerate(row)) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _paragraph(text: str, style: str = "") -> str:
    return f'<p style="margin: 3px 0px; {style}">{escape(text)}</p>' if text else ""


def _title(what: str, cells: Cells, method: str) -> str:
    place = [f"{key} {cells[key]}" for key in KEYS if key in cells]
    name = escape(", ".join([what, *place]))
    return f'<p style="margin: 3px 0px"><b>{name}</b>&nbsp;&nbsp; {escape(method)}</p>'


def _five_digits(value: float) -> str:
    is_plain = 1e-3 <= abs(value) < 1e4 and value % 1
    return format_value(value, "#.5g" if is_plain else None)


def _to_its_error(value: float, error: float) -> tuple[str, str]:
    """The value, and its error if it has one."""
    if not (error > 0 and np.isfinite(value)):
        return _five_digits(value), ""
    number, margin = to_its_error(value, error)
    return number, f"± {margin}"


def _long_axis(row: pd.DataFrame) -> str:
    """That of the picture."""
    matrix, letters = pictured(row, "surface")
    in_plane = kind_in(row.attrs).in_plane
    beta = row["beta_in_plane" if in_plane else "beta_surface"].iloc[0]
    if not (np.isfinite(beta) and np.isfinite(matrix).all() and matrix.any()):
        return ""
    axis = semi_axes(matrix, "surface")[-1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    return f"Long axis{' in the plane' * in_plane}: {format_direction(axis, letters)}"


def body_card(table: pd.DataFrame, position: int) -> str:
    """The main values of a phase, a height map or a cloud, each with its error."""
    cells: Cells = table.iloc[position].to_dict()
    rows, stated = [], {}
    for name in main_quantities(table):
        error = stated_error(cells, name)
        value, margin = _to_its_error(cells[name], error[0] if error else 0)
        if error and margin:
            stated[name] = error[1]
        rows.append((name, value, margin))
    kinds = set(stated.values())
    lines = [
        (readable(name, space_letters(table)), value, margin, column_unit(table, name))
        + ((f"({stated[name]})",) if len(kinds) > 1 and name in stated else ())
        for name, value, margin in rows
    ]
    return (
        _title(
            "Material" if "phase" in cells else f"The {kind_in(table.attrs).noun}",
            cells,
            method_line([table]),
        )
        + _paragraph(cells["note"], f"color: {MARK_COLOUR}")
        + _grid(lines, right=(1,))
        + _paragraph(_long_axis(table.iloc[[position]]))
        + _paragraph(" ".join(f"± {error_meanings(table.attrs)[kind]}" for kind in sorted(kinds)))
    )


def _interval(cells: Cells, name: str, form: str | None = ".3f") -> str:
    low, high = (cells.get(f"{name}_{end}", np.nan) for end in ("low", "high"))
    return "" if pd.isna(low) else f"{format_value(low, form)} to {format_value(high, form)}"


def _with_interval(cells: Cells, name: str) -> str:
    interval = _interval(cells, name)
    return format_value(cells[name], ".3f") + (f" (95 %: {interval})" if interval else "")


def _axis(cells: Cells, name: str, index: int, letters: str) -> str:
    columns = [f"{name}_axis_{index}_{i}" for i in range(len(letters))]
    axis = np.array([cells.get(column, np.nan) for column in columns], dtype=float)
    cone = cells.get(f"{name}_axis_{index}_cone", np.nan)
    if not pd.isna(cone) and cone > _WIDEST_CONE:
        return "no direction stands out"
    within: str = "" if pd.isna(cone) else f" (95 %: within {cone:.0f}°)"
    return format_direction(axis, letters) + within if np.isfinite(axis).all() else "–"


def _as_a_whole(cells: Cells, letters: str) -> list[tuple[str, str]]:
    lines = []
    if "overall_beta" in cells:
        # Most normals point along the short axis. In 2D, the long one says it all.
        lines += [
            ("Overall β", _with_interval(cells, "overall_beta")),
            ("Long axis", _axis(cells, "overall", 0, letters)),
        ]
        if len(letters) == 3:
            lines.append(("Short axis", _axis(cells, "overall", 2, letters)))
    if "aligned" in cells:
        aligned = cells["aligned"]
        test = f"p = {cells['alignment_p']:.3f}, {cells['n_whole']} whole grains"
        verdict: str = (
            "too few whole grains" if pd.isna(aligned) else f"{format_value(aligned)} ({test})"
        )
        lines.append(("Aligned beyond chance", verdict))
    if "coordination" in cells:
        lines.append(("Mean coordination", format_value(cells["coordination"], ".2f")))
    return lines


def _fabric(cells: Cells, letters: str, unfiltered: bool) -> list[tuple[str, str]]:
    if "fabric_beta" not in cells:
        return []
    return [
        ("Contact fabric β", _with_interval(cells, "fabric_beta") + ", all contacts" * unfiltered),
        ("Most contacts face", _axis(cells, "fabric", len(letters) - 1, letters)),
    ]


def summary_card(summary: pd.DataFrame, method: str) -> str:
    """The first row of a summary, and the words on its method."""
    cells, attrs = summary.astype(object).iloc[0].to_dict(), summary.attrs
    letters, kind = space_letters(summary), KINDS[attrs["summary_of"]]
    typical = [("", "Median", "95 % interval", "Quartiles", "Mean")]
    for name in (n.removesuffix("_median") for n in summary.columns if n.endswith("_median")):
        values = [cells[f"{name}_{part}"] for part in ("median", "q25", "q75", "mean")]
        form = even_format(np.array(values, dtype=float))
        median, low, high, mean = (format_value(value, form) for value in values)
        heading = readable_heading(summary, f"{name}_median").replace(", median", "")
        interval = _interval(cells, f"{name}_median", form)
        if not pd.isna(values[0]):
            typical.append((heading, median, interval, f"{low} to {high}", mean))
    what = (kind.noun if kind.many else "window") + "s" * int(cells["count"] != 1)
    weighted = ", with edge weights" if attrs["edge_weights"] else ""
    return (
        _title(f"{cells['count']} {what}{weighted}", cells, method)
        + _grid(_as_a_whole(cells, letters) + _fabric(cells, letters, kind.grains))
        + _paragraph(f"Note: {cells['note']}." if cells["note"] else "")
        + _grid(typical, right=(1, 2, 3, 4))
    )


_WHICH_WAY = {
    "surface": "The largest eigenvalue points across an object, the smallest along it.",
    "curvature": "The largest eigenvalue points across an object, the smallest along it.",
    "volume": "The largest eigenvalue points along an object.",
}


def _rank_two(table: pd.DataFrame, cells: dict[Any, Any], name: str) -> list[str]:
    d = table.attrs["dimension"]
    numbers = np.reshape([cells[column] for column in eigensystem_columns(name, d)], (-1, d))
    values, axes = numbers[0], numbers[1:]
    unit = table.attrs["units"][f"{name}_eigenvalue_0"]
    return [
        f"{name.capitalize()} tensor{f' ({unit})' if unit else ''}, "
        f"β = {format_with_error(cells, f'beta_{name}')}",
        *(
            "".join(f"{format_value(entry):>11}" for entry in line)
            for line in axes.T * values @ axes
        ),
        *(
            f"  {format_value(value):>9} along {format_direction(axis, space_letters(table))}"
            for value, axis in zip(values, axes, strict=True)
        ),
        _WHICH_WAY[name],
        "",
    ]


def describe_row(table: pd.DataFrame, position: int) -> str:
    """All tensors of one row. Axes are in array order."""
    d = table.attrs["dimension"]
    ranks = table.attrs.get("r", 0), table.attrs.get("s", 2)
    # One look-up for all cells: a column at a time is too slow for the slider.
    cells: dict[Any, Any] = table.iloc[position].to_dict()
    plain = list(cells)[: list(cells).index("note")]
    lines = [f"{readable_heading(table, name)}: {format_with_error(cells, name)}" for name in plain]
    lines += filter(None, [method_line([table])])
    lines += [f"Note: {cells['note']}", ""] if cells["note"] else [""]
    for name in tensor_names(table):
        lines += _rank_two(table, cells, name)
    for k, indices in product(range(d + 1), components(d, sum(ranks))):
        if (name := component_name(k, ranks, indices)) in cells:
            lines.append(f"{readable_heading(table, name)}: {format_with_error(cells, name)}")
    text = "\n".join(lines).rstrip()
    legend = [words for kind, words in error_meanings(table.attrs).items() if f"({kind})" in text]
    return "\n".join([text, "", *legend]).rstrip()
