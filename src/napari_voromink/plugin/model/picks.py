"""The rows that the user has picked by hand: those that are left out, and the named groups.

A row is known by its frame and its label, and not by its position. So a pick survives new fits,
and corrections of other labels.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.types import Bools

# The column that names each row's group. It is empty for a row without one.
GROUP = "group"
# The columns that together tell a row from all others.
_ID_COLUMNS = (
    "frame", "channel", "slice", "label", "label_a", "label_b", "point", "phase",
    "window_0", "window_1", "window_2", "position",
)  # fmt: skip

_Columns = tuple[str, ...]
_Ids = frozenset[tuple[float, ...]]


def _id_columns(table: pd.DataFrame) -> _Columns:
    return tuple(name for name in _ID_COLUMNS if name in table)


@dataclass(frozen=True)
class RowSet:
    """Some rows of a layer's tables.

    Attributes
    ----------
    ids
        For the columns that name a row, their values in each row of the set. A layer's labels and
        its contacts are named by different columns, so neither is taken for the other.
    """

    ids: Mapping[_Columns, _Ids] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        """Make the set of all rows of a table."""
        columns = _id_columns(rows)
        ids = frozenset(zip(*(rows[name].tolist() for name in columns), strict=True))
        return cls({columns: ids} if ids else {})

    def __bool__(self) -> bool:
        return bool(self.ids)

    def __or__(self, other: "RowSet") -> "RowSet":
        shared = {
            columns: self.ids[columns] | ids
            for columns, ids in other.ids.items()
            if columns in self.ids
        }
        return RowSet({**self.ids, **other.ids, **shared})

    def __sub__(self, other: "RowSet") -> "RowSet":
        rest = {
            columns: ids - other.ids.get(columns, frozenset()) for columns, ids in self.ids.items()
        }
        return RowSet({columns: ids for columns, ids in rest.items() if ids})

    def marks(self, table: pd.DataFrame) -> Bools:
        """Mark the rows of a table that are in the set."""
        columns = _id_columns(table)
        if columns not in self.ids:
            return np.zeros(len(table), dtype=bool)
        ids_in_table = pd.MultiIndex.from_arrays([table[name].to_numpy() for name in columns])
        return np.asarray(ids_in_table.isin(self.ids[columns]))

    def as_code(self, table: pd.DataFrame) -> str:
        """Write `marks` as a Python expression on a variable ``table``."""
        columns = _id_columns(table)
        ids = sorted(self.ids.get(columns, ()))
        if len(columns) == 1:
            return f"table[{columns[0]!r}].isin({[number for (number,) in ids]})"
        return f"table.set_index({list(columns)}).index.isin({ids})"

    def to_json(self) -> list[dict[str, Any]]:
        """Return the set as lists, dictionaries and numbers."""
        return [
            {"columns": list(columns), "ids": [list(row) for row in sorted(ids)]}
            for columns, ids in self.ids.items()
        ]

    @classmethod
    def from_json(cls, entries: Any) -> Self:
        """Make the set that `to_json` has described."""
        return cls(
            {tuple(entry["columns"]): frozenset(map(tuple, entry["ids"])) for entry in entries}
        )


@dataclass(frozen=True)
class Picks:
    """The rows of one layer that are left out, and its groups.

    Attributes
    ----------
    left_out
        The rows that reach no plot, summary or export.
    groups
        The rows of each group, by its name. A row is in one group at most.
    """

    left_out: RowSet = RowSet()
    groups: Mapping[str, RowSet] = field(default_factory=dict)

    def with_group(self, name: str, rows: RowSet) -> Self:
        """Add rows to a group, which may be new. They leave their former groups."""
        groups = {other: members - rows for other, members in self.groups.items()}
        groups[name] = groups.get(name, RowSet()) | rows
        return replace(self, groups={name: rows for name, rows in groups.items() if rows})

    def without_group(self, name: str) -> Self:
        """Dissolve a group."""
        groups = {other: rows for other, rows in self.groups.items() if other != name}
        return replace(self, groups=groups)

    def members(self, table: pd.DataFrame) -> dict[str, Bools]:
        """Mark a table's rows in each group, by its name."""
        return {name: rows.marks(table) for name, rows in self.groups.items()}

    def with_column(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with the column `GROUP`, or as it is if there are no groups."""
        if not self.groups:
            return table
        names = np.full(len(table), "", dtype=object)
        for name, is_member in self.members(table).items():
            names[is_member] = name
        return table.assign(**{GROUP: names})

    def to_json(self) -> dict[str, Any]:
        """Return the picks as lists, dictionaries and numbers."""
        groups = [{"name": name, "rows": rows.to_json()} for name, rows in self.groups.items()]
        return {"left_out": self.left_out.to_json(), "groups": groups}

    @classmethod
    def from_json(cls, entries: Any) -> Self:
        """Make the picks that `to_json` has described, or none from anything else."""
        try:
            groups = {
                str(group["name"]): RowSet.from_json(group["rows"]) for group in entries["groups"]
            }
            return cls(RowSet.from_json(entries["left_out"]), groups)
        except (KeyError, TypeError, ValueError):
            return cls()
