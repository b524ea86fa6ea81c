"""Read what tables record about how they were made.

A measured table has its settings in its attrs. A written one has a column for each, or if it is
compact, all of them in one cell. Tables that were made in the same way share one `Record`.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...interface.kinds import Kind, kind_in
from ..notes import DOUBT, WARNINGS

# Tables that differ in one of these were made in different ways.
_SETTINGS = (
    "software", "kind", "summary_of", "scales_of", "dimension", "unit", "spacing", "per_slice",
    "periodic", "masked", "box", "window", "along", "level", "close_lines", "fill_holes",
    "connectivity", "enlarged_by", "method", "r_max_setting", "n", "r", "s", "about", "renditions",
    "edge_included", "from_mask", "threshold_setting", "smoothing", "objects", "classes",
    "light_evened", "specks", "holes", "split", "split_by", "concavity", "edited_after_segmenting",
    "decisions", "filters", "stale", "exclude_border", "min_voxels", "edge_weights", "pooled",
    "tensor",
)  # fmt: skip
# These are found anew for each scan, so a paragraph gives their range.
_FINDINGS = ("file", "threshold", "blur", "edge_uncertainty", DOUBT, WARNINGS)
# What `follow_grains` puts in place of a setting that its tables do not share.
_NOT_SHARED = "differs by frame"


@dataclass
class Record:
    """The settings that some tables share, with the findings and the rows of each table."""

    settings: dict[str, Any]
    findings: list[dict[str, Any]] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)

    def get(self, name: str) -> Any:
        """Return a setting, or None if it is not recorded."""
        return self.settings.get(name)

    @property
    def is_summary(self) -> bool:
        """Whether the rows are those of a summary."""
        return kind_in(self.settings).is_summary

    @property
    def kind(self) -> Kind:
        """The kind of what was measured, also if it was then summarised or grown."""
        name = self.get("summary_of") or self.get("scales_of") or self.get("kind")
        return kind_in({"kind": name})

    @property
    def voxel(self) -> str:
        """The word for an element of the image."""
        return "pixel" if self.get("dimension") == 2 or self.kind.of_heights else "voxel"

    def found(self, name: str) -> list[float]:
        """List the numbers that were found under this name, in all tables and frames."""
        return numbers_in([findings.get(name) for findings in self.findings])

    def has(self, column: str) -> bool:
        """Tell whether any row has a value in a column."""
        return any(column in table and table[column].notna().any() for table in self.tables)

    def has_any_ending_in(self, suffix: str) -> bool:
        """Tell whether any row has a value in a column whose name ends like this."""
        names = [str(name) for table in self.tables for name in table]
        return any(self.has(name) for name in names if name.endswith(suffix))

    def values(self, column: str) -> list[float]:
        """List the different numbers in a column."""
        columns = [table[column] for table in self.tables if column in table]
        return numbers_in([values.unique().tolist() for values in columns])


def numbers_in(value: Any) -> list[float]:
    """List the finite numbers in a value or in nested lists. A text may spell a number."""
    if isinstance(value, list | tuple):
        return [number for entry in value for number in numbers_in(entry)]
    try:
        number = float(value)
    except (TypeError, ValueError):
        return []
    return [number] if np.isfinite(number) else []


def records_of(tables: Sequence[pd.DataFrame]) -> list[Record]:
    """Make a record for each way in which the rows of these tables were made."""
    records: dict[str, Record] = {}
    for table in tables:
        for recorded, rows in _parts_of(table):
            if "kind" not in recorded or "software" not in recorded:
                raise ValueError(
                    "The table does not record how it was made. Pass it as it was measured, or as "
                    "pandas reads it from a file that this program wrote, with all its columns."
                )
            settings = {name: recorded[name] for name in _SETTINGS if name in recorded}
            record = records.setdefault(repr(settings), Record(settings))
            record.findings.append({name: recorded.get(name) for name in _FINDINGS})
            record.tables.append(rows.rename(columns=_without_unit))
    return list(records.values())


def _without_unit(heading: Any) -> str:
    """Turn the heading of a compact table, such as "area (mm²)", into the column's name."""
    return str(heading).partition(" (")[0]


def _parts_of(table: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield the groups of rows that were made alike, each with all that is recorded of it."""
    # Without its attrs, which pandas would copy for each column that is read.
    rows = pd.DataFrame(table)
    if "kind" in table.attrs or "parameters" not in rows or rows.empty:
        yield from _split_by_columns(rows, table.attrs)
        return
    # Of compact tables below each other, only the first row of each has the parameters.
    cells = rows["parameters"].replace("", None).ffill()
    for cell, part in rows.groupby(cells, sort=False, dropna=False):
        parameters = _from_cell(cell)
        yield from _split_by_columns(part, parameters if isinstance(parameters, dict) else {})


def _split_by_columns(
    rows: pd.DataFrame, attrs: Mapping[Any, Any]
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Split rows by the settings in their columns, which written tables and summaries have."""
    shared = dict(attrs)
    if "r_max" in attrs:
        shared["r_max_setting"] = attrs["r_max"] or "automatic"
    names = [name for name in (*_SETTINGS, *_FINDINGS) if name in rows and name not in shared]
    has_settings_in_columns = "kind" not in attrs or kind_in(attrs).is_summary
    if not (names and has_settings_in_columns and len(rows)):
        yield _stated(shared), rows
        return
    for _, part in rows.groupby(names, sort=False, dropna=False):
        cells = {name: _from_cell(part[name].iloc[:1].tolist()[0]) for name in names}
        yield _stated(shared | cells), part


def _stated(recorded: dict[str, Any]) -> dict[str, Any]:
    """Drop the entries that have no value."""
    return {
        name: value
        for name, value in recorded.items()
        if value is not None and not (isinstance(value, str) and value in ("", _NOT_SHARED))
    }


def _from_cell(cell: Any) -> Any:
    """Return the value that was written into a cell. Lists and dictionaries are in JSON."""
    if not isinstance(cell, str):
        return None if pd.isna(cell) else cell
    try:
        return json.loads(cell) if cell.startswith(("[", "{")) else cell
    except ValueError:
        return cell
