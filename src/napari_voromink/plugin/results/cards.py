"""Write the texts of the tabs "Values", "Summary" and "Tensors".

`body_card` and `summary_card` give HTML, which a `Card` displays. `describe_row` gives plain text
for a font of fixed width. Each first reads its row into ``cells``, a mapping from the names of
the columns to their values.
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
from ...tables.notes import note_with_doubts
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
# In characters. A longer range, such as "1.5 to 2.5", takes two lines.
_LONGEST_RANGE = 16
# What bone research calls the values of a phase.
_BONE_NAMES = {
    "volume_fraction": "BV/TV",
    "surface_density": "BS/TV",
    "mil_anisotropy": "DA",
    "connectivity_density": "Conn.D",
}
_BETA_HINT = "A β of 1 is isotropic."
# How to read the eigenvalues of each tensor.
_EIGENVALUE_HINTS = {
    "surface": "The largest eigenvalue points across an object, the smallest along it.",
    "curvature": "The largest eigenvalue points across an object, the smallest along it.",
    "volume": "The largest eigenvalue points along an object.",
}


class Card(QTextBrowser):
    """A page of rich text that stays scrolled to the same place when its values change."""

    def show_html(self, html: str) -> None:
        """Replace the text."""
        scrolled = self.verticalScrollBar().value()
        self.setHtml(html)
        self.verticalScrollBar().setValue(scrolled)


def _html_cell(text: str, is_number: bool) -> str:
    """Write one cell. Qt would break a number that does not fit, so only ranges may break."""
    padding = "padding: 1px 8px 1px 0px"
    if not is_number:
        return f'<td align="left" style="{padding}">{escape(text)}</td>'
    content = escape(text)
    if len(text) > _LONGEST_RANGE:
        content = content.replace(" to ", " to<br>")
    return f'<td align="right" style="{padding}; white-space: nowrap">{content}</td>'


def _html_table(rows: Iterable[Iterable[str]], number_columns: tuple[int, ...] = ()) -> str:
    """Write a table of plain texts, with the ``number_columns`` aligned to the right."""
    html_rows = []
    for row in rows:
        cells = [_html_cell(text, column in number_columns) for column, text in enumerate(row)]
        html_rows.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table>{''.join(html_rows)}</table>"


def _html_paragraph(text: str, style: str = "") -> str:
    """Write a paragraph, unless the text is empty."""
    return f'<p style="margin: 3px 0px; {style}">{escape(text)}</p>' if text else ""


def _html_title(subject: str, cells: Cells, method: str) -> str:
    """Write the subject and the keys of its row in bold, and the method after them."""
    keys = [f"{key} {cells[key]}" for key in KEYS if key in cells]
    name = escape(", ".join([subject, *keys]))
    return f'<p style="margin: 3px 0px"><b>{name}</b>&nbsp;&nbsp; {escape(method)}</p>'


def body_card(table: pd.DataFrame, position: int) -> str:
    """Write the main values of a phase, a height map or a cloud, each with its error."""
    cells: Cells = table.iloc[position].to_dict()
    rows: dict[str, list[str]] = {}
    error_names: dict[str, str] = {}
    for column in main_quantities(table):
        error = stated_error(cells, column)
        value, margin = _value_and_margin(cells[column], error.size if error else 0)
        heading = readable(column, space_letters(table))
        if column in _BONE_NAMES:
            heading += f" ({_BONE_NAMES[column]})"
        rows[column] = [heading, value, margin, column_unit(table, column)]
        if error and margin:
            error_names[column] = error.name

    distinct_errors = sorted(set(error_names.values()))
    if len(distinct_errors) > 1:
        for column, error_name in error_names.items():
            rows[column].append(f"({error_name})")
    meanings = error_meanings(table.attrs)
    legend = " ".join(f"± {meanings[error_name]}" for error_name in distinct_errors)

    subject = "Material" if "phase" in cells else f"The {kind_in(table.attrs).noun}"
    return (
        _html_title(subject, cells, method_line([table]))
        + _html_paragraph(note_with_doubts(cells["note"], table.attrs), f"color: {MARK_COLOUR}")
        + _html_table(rows.values(), number_columns=(1,))
        + _html_paragraph(_describe_long_axis(table.iloc[[position]]))
        + _html_paragraph(f"{_BETA_HINT} {legend}")
    )


def _value_and_margin(value: float, error: float) -> tuple[str, str]:
    """Format a value and its '± error'. A value with no error gets up to five digits."""
    if error > 0 and np.isfinite(value):
        number, margin = to_its_error(value, error)
        return number, f"± {margin}"
    is_ordinary_fraction = 1e-3 <= abs(value) < 1e4 and value % 1
    return format_value(value, "#.5g" if is_ordinary_fraction else None), ""


def _describe_long_axis(row: pd.DataFrame) -> str:
    """State the long axis of the ellipsoid that pictures a row's surface tensor, if it has one."""
    matrix, letters = pictured(row, "surface")
    in_plane = kind_in(row.attrs).in_plane
    beta = row["beta_in_plane" if in_plane else "beta_surface"].iloc[0]
    if not (np.isfinite(beta) and np.isfinite(matrix).all() and matrix.any()):
        return ""
    axis = semi_axes(matrix, "surface")[-1]
    # An axis has no sign, so its largest component is made positive.
    axis *= np.sign(axis[np.abs(axis).argmax()])
    heading = "Long axis in the plane" if in_plane else "Long axis"
    return f"{heading}: {format_direction(axis, letters)}"


def summary_card(summary: pd.DataFrame, method: str) -> str:
    """Write the first row of a summary, with the words on its ``method`` in the title."""
    cells = summary.astype(object).iloc[0].to_dict()
    letters = space_letters(summary)
    kind = KINDS[summary.attrs["summary_of"]]

    noun = kind.noun if kind.many else "window"
    subject = f"{cells['count']} {noun}"
    if cells["count"] != 1:
        subject += "s"
    if summary.attrs["edge_weights"]:
        subject += ", with edge weights"

    overall = _overall_rows(cells, letters) + _fabric_rows(cells, letters, unfiltered=kind.grains)
    note = f"Note: {cells['note']}." if cells["note"] else ""
    return (
        _html_title(subject, cells, method)
        + _html_table(overall)
        + _html_paragraph(note)
        + _html_table(_statistics_rows(summary, cells), number_columns=(1, 2, 3, 4))
    )


def _overall_rows(cells: Cells, letters: str) -> list[tuple[str, str]]:
    """List the headings and values that describe the sample as a whole."""
    rows = []
    if "overall_beta" in cells:
        rows.append(("Overall β", _format_with_interval(cells, "overall_beta")))
        # Most normals point along the short axis. In 2D, the long one says it all.
        rows.append(("Long axis", _format_axis(cells, "overall", 0, letters)))
        if len(letters) == 3:
            rows.append(("Short axis", _format_axis(cells, "overall", 2, letters)))
    if "aligned" in cells:
        rows.append(("Aligned beyond chance", _format_alignment(cells)))
    if "coordination" in cells:
        rows.append(("Mean coordination", format_value(cells["coordination"], ".2f")))
    return rows


def _fabric_rows(cells: Cells, letters: str, unfiltered: bool) -> list[tuple[str, str]]:
    """List the headings and values of the contact fabric, if the summary has one."""
    if "fabric_beta" not in cells:
        return []
    beta = _format_with_interval(cells, "fabric_beta")
    if unfiltered:
        beta += ", all contacts"
    return [
        ("Contact fabric β", beta),
        ("Most contacts face", _format_axis(cells, "fabric", len(letters) - 1, letters)),
    ]


def _statistics_rows(summary: pd.DataFrame, cells: Cells) -> list[tuple[str, ...]]:
    """List the median, quartiles and mean of each quantity, under a row of headings."""
    rows: list[tuple[str, ...]] = [("", "Median", "95 % interval", "Quartiles", "Mean")]
    for column in summary.columns:
        if not column.endswith("_median") or pd.isna(cells[column]):
            continue
        quantity = column.removesuffix("_median")
        values = [cells[f"{quantity}_{part}"] for part in ("median", "q25", "q75", "mean")]
        form = even_format(np.array(values, dtype=float))
        median, lower, upper, mean = (format_value(value, form) for value in values)
        heading = readable_heading(summary, column).replace(", median", "")
        interval = _format_interval(cells, column, form)
        rows.append((heading, median, interval, f"{lower} to {upper}", mean))
    return rows


def _format_interval(cells: Cells, column: str, form: str | None = ".3f") -> str:
    """Format the 95 % interval of a value, or give "" if it has none."""
    low = cells.get(f"{column}_low", np.nan)
    high = cells.get(f"{column}_high", np.nan)
    if pd.isna(low):
        return ""
    return f"{format_value(low, form)} to {format_value(high, form)}"


def _format_with_interval(cells: Cells, column: str) -> str:
    value = format_value(cells[column], ".3f")
    interval = _format_interval(cells, column)
    return f"{value} (95 %: {interval})" if interval else value


def _format_axis(cells: Cells, tensor: str, index: int, letters: str) -> str:
    """Format one axis of a summary's tensor, with the cone within which it is known."""
    cone = cells.get(f"{tensor}_axis_{index}_cone", np.nan)
    has_cone = not pd.isna(cone)
    if has_cone and cone > _WIDEST_CONE:
        return "no direction stands out"
    columns = [f"{tensor}_axis_{index}_{i}" for i in range(len(letters))]
    axis = np.array([cells.get(column, np.nan) for column in columns], dtype=float)
    if not np.isfinite(axis).all():
        return "–"
    direction = format_direction(axis, letters)
    return f"{direction} (95 %: within {cone:.0f}°)" if has_cone else direction


def _format_alignment(cells: Cells) -> str:
    """Format the verdict of the test for alignment, with its p-value."""
    if pd.isna(cells["aligned"]):
        return "too few whole grains"
    test = f"p = {cells['alignment_p']:.3f}, {cells['n_whole']} whole grains"
    return f"{format_value(cells['aligned'])} ({test})"


def describe_row(table: pd.DataFrame, position: int) -> str:
    """Write all values and tensors of one row as plain text. Axes are in array order."""
    # One look-up for all cells: a column at a time is too slow for the slider.
    cells: Cells = table.iloc[position].to_dict()
    columns = list(cells)
    scalar_columns = columns[: columns.index("note")]
    tensors = tensor_names(table)
    component_columns = _component_columns(table, cells)

    lines = [_describe_value(table, cells, column) for column in scalar_columns]
    method = method_line([table])
    if method:
        lines.append(method)
    note = note_with_doubts(cells["note"], table.attrs)
    if note:
        lines.append(f"Note: {note}")
    lines.append("")
    for tensor in tensors:
        lines += _describe_tensor(table, cells, tensor)
    lines += [_describe_value(table, cells, column) for column in component_columns]
    text = "\n".join(lines).rstrip()

    beta_columns = [f"beta_{tensor}" for tensor in tensors]
    legend = _error_legend(table, cells, scalar_columns + beta_columns + component_columns)
    return "\n".join([text, "", *legend]).rstrip()


def _component_columns(table: pd.DataFrame, cells: Cells) -> list[str]:
    """List the row's columns that hold single components of the tensors of the ranks (r, s)."""
    d = table.attrs["dimension"]
    r = table.attrs.get("r", 0)
    s = table.attrs.get("s", 2)
    candidates = product(range(d + 1), components(d, r + s))
    columns = [component_name(k, (r, s), indices) for k, indices in candidates]
    return [column for column in columns if column in cells]


def _describe_value(table: pd.DataFrame, cells: Cells, column: str) -> str:
    return f"{readable_heading(table, column)}: {format_with_error(cells, column)}"


def _describe_tensor(table: pd.DataFrame, cells: Cells, tensor: str) -> list[str]:
    """Write the lines on a tensor of rank two: its β, its matrix and its eigensystem."""
    d = table.attrs["dimension"]
    numbers = np.reshape([cells[column] for column in eigensystem_columns(tensor, d)], (-1, d))
    eigenvalues = numbers[0]
    axes = numbers[1:]
    matrix = (axes.T * eigenvalues) @ axes

    heading = f"{tensor.capitalize()} tensor"
    unit = table.attrs["units"][f"{tensor}_eigenvalue_0"]
    if unit:
        heading += f" ({unit})"
    beta = format_with_error(cells, f"beta_{tensor}")

    lines = [f"{heading}, β = {beta}"]
    for matrix_row in matrix:
        lines.append("".join(f"{format_value(entry):>11}" for entry in matrix_row))
    for eigenvalue, axis in zip(eigenvalues, axes, strict=True):
        direction = format_direction(axis, space_letters(table))
        lines.append(f"  {format_value(eigenvalue):>9} along {direction}")
    return [*lines, _EIGENVALUE_HINTS[tensor], ""]


def _error_legend(table: pd.DataFrame, cells: Cells, columns: list[str]) -> list[str]:
    """Explain each kind of error that is stated for one of these columns."""
    errors = [stated_error(cells, column) for column in columns]
    stated = {error.name for error in errors if error is not None}
    return [meaning for name, meaning in error_meanings(table.attrs).items() if name in stated]
