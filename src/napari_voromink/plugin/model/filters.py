"""Which rows of a table the user chooses to see.

`Filters` holds the choices. It applies them to a table, passes them to `summarise`, and writes
them as Python for the copied call, so that the three agree.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.types import Bools
from ...tables.summarising import summarise
from ...tables.summary import is_cut, passes_filters
from .picks import Picks

# With fewer whole, resolved grains than this, their histogram would show next to nothing.
_FEWEST_WHOLE = 20


class Span(NamedTuple):
    """A range that was dragged over the histogram of a column."""

    column: str
    low: float
    high: float


def has_sizes(table: pd.DataFrame) -> bool:
    """Tell whether a table's rows are objects with a count of voxels or of faces."""
    return "touches_border" in table and ("n_voxels" in table or "n_faces" in table)


def has_enough_whole(table: pd.DataFrame) -> bool:
    """Tell whether the border cuts some grains, and enough would remain without them."""
    cut = is_cut(table)
    return bool(cut.any() and table["beta_surface"][~cut].count() >= _FEWEST_WHOLE)


@dataclass(frozen=True)
class Filters:
    """Which rows reach the table, the plots, the colours and the exports.

    Attributes
    ----------
    min_voxels, min_faces
        The least size of an object in voxels, and of a contact in voxel faces.
    exclude_border
        Whether objects that touch the border are left out.
    span
        The range of one column that a row must lie in.
    weighted
        Whether histograms and summaries count each label by its edge weight.
    picks
        The rows that are left out by hand, and the groups. They belong to one layer.
    """

    min_voxels: int = 0
    exclude_border: bool = False
    span: Span | None = None
    weighted: bool = False
    min_faces: int = 0
    picks: Picks = field(default_factory=Picks)

    def least_size(self, table: pd.DataFrame) -> int:
        """Return the least count of voxels or faces for this table, or 0 if it has no sizes."""
        if not has_sizes(table):
            return 0
        return self.min_faces if "n_faces" in table else self.min_voxels

    def passed_without_span(self, table: pd.DataFrame) -> Bools:
        """Mark the rows that pass all filters but the span."""
        passes = passes_filters(table, self.least_size(table), self.exclude_border)
        return passes & ~self.picks.left_out.marks(table)

    def in_span(self, table: pd.DataFrame) -> Bools:
        """Mark the rows inside the dragged range, or all rows if there is no such range."""
        if self.span is None or self.span.column not in table:
            return np.ones(len(table), dtype=bool)
        column, low, high = self.span
        return table[column].between(low, high).to_numpy()

    def to_summarise(self, table: pd.DataFrame) -> Bools:
        """Mark the rows that pass the filters which `summarise` cannot apply by itself."""
        return self.in_span(table) & ~self.picks.left_out.marks(table)

    def applied_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows that pass all filters."""
        return table[self.passed_without_span(table) & self.in_span(table)]

    def weights(self, table: pd.DataFrame) -> bool:
        """Tell whether edge weights are asked for, and the table has them."""
        return self.weighted and "edge_weight" in table

    def summary_keywords(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return the keywords that make `summarise` apply the filters on size and border.

        It has to filter by itself, since a coordination needs the contacts at the border.
        """
        keywords = {
            "min_voxels": self.least_size(table),
            "exclude_border": self.exclude_border,
            "edge_weights": self.weights(table),
        }
        return {name: value for name, value in keywords.items() if value}

    def summary(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        """Summarise the rows that pass, for each frame of these unfiltered tables."""
        chosen = {name: table[self.to_summarise(table)] for name, table in tables.items()}
        first_table = next(iter(tables.values()))
        return summarise(chosen, **self.summary_keywords(first_table))

    def conditions(self, table: pd.DataFrame) -> list[str]:
        """Write the filters that apply as Python expressions on a variable ``table``."""
        conditions = []
        least_size = self.least_size(table)
        if least_size:
            size_column = "n_voxels" if "n_voxels" in table else "n_faces"
            conditions.append(f"table[{size_column!r}] >= {least_size}")
        if "touches_border" in table and self.exclude_border:
            conditions.append("~table['touches_border']")
        if self.span is not None and self.span.column in table:
            column, low, high = self.span
            conditions.append(f"table[{column!r}].between({low!r}, {high!r})")
        if self.picks.left_out.marks(table).any():
            conditions.append(f"~{self.picks.left_out.as_code(table)}")
        return conditions

    def left_out_words(self, table: pd.DataFrame, among: Bools) -> str:
        """Say how many of the marked rows are left out and why, apart from the span."""
        least_size = self.least_size(table)
        size_unit = "faces" if "n_faces" in table else "voxels"
        passes_by_reason = {
            "cut by the border": passes_filters(table, exclude_border=self.exclude_border),
            f"under {least_size} {size_unit}": passes_filters(table, least_size),
            "by hand": ~self.picks.left_out.marks(table),
        }
        remaining = among.copy()
        parts = []
        for reason, passes in passes_by_reason.items():
            count = np.count_nonzero(remaining & ~passes)
            remaining &= passes
            if count:
                parts.append(f"{count:,} {reason}")
        return f"Left out: {', '.join(parts)}" if parts else ""
