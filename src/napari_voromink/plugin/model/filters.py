"""Which rows of a table the user chooses to see."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.types import Bools
from ...tables.summarising import summarise
from ...tables.summary import passes_filters


class Span(NamedTuple):
    """A range that was dragged over the histogram of a column."""

    column: str
    low: float
    high: float


def has_sizes(table: pd.DataFrame) -> bool:
    """Whether its rows are objects of some number of voxels or faces."""
    return "touches_border" in table and ("n_voxels" in table or "n_faces" in table)


@dataclass(frozen=True)
class Filters:
    """Which rows reach the table, the plots, the colours and the exports."""

    min_voxels: int = 0
    exclude_border: bool = False
    span: Span | None = None
    # Whether histograms and summaries count each label by its edge weight.
    weighted: bool = False
    min_faces: int = 0

    def least_size(self, table: pd.DataFrame) -> int:
        """In voxels, or for contacts in voxel faces; 0 where there is no such filter."""
        if not has_sizes(table):
            return 0
        return self.min_faces if "n_faces" in table else self.min_voxels

    def passed_without_span(self, table: pd.DataFrame) -> Bools:
        """The rows that are large enough, and clear of the border if that is asked for."""
        return passes_filters(table, self.least_size(table), self.exclude_border)

    def in_span(self, table: pd.DataFrame) -> Bools:
        """The rows inside the dragged range; without one, all."""
        if self.span is None or self.span.column not in table:
            return np.ones(len(table), dtype=bool)
        return table[self.span.column].between(self.span.low, self.span.high).to_numpy()

    def applied_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that pass all filters."""
        return table[self.passed_without_span(table) & self.in_span(table)]

    def weights(self, table: pd.DataFrame) -> bool:
        """Whether edge weights are asked for, and the table has them."""
        return self.weighted and "edge_weight" in table

    def summary_keywords(self, table: pd.DataFrame) -> dict[str, Any]:
        """`summarise` must filter by itself, since a coordination needs the border's contacts."""
        given = {
            "min_voxels": self.least_size(table),
            "exclude_border": self.exclude_border,
            "edge_weights": self.weights(table),
        }
        return {name: value for name, value in given.items() if value}

    def summary(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        """A row for each frame of these whole tables, of what passes the filters."""
        in_span = {name: table[self.in_span(table)] for name, table in tables.items()}
        return summarise(in_span, **self.summary_keywords(next(iter(tables.values()))))

    def conditions(self, table: pd.DataFrame) -> list[str]:
        """The filters that apply, as Python expressions on ``table``."""
        conditions = []
        if self.least_size(table):
            count = "n_voxels" if "n_voxels" in table else "n_faces"
            conditions.append(f"table[{count!r}] >= {self.least_size(table)}")
        if "touches_border" in table and self.exclude_border:
            conditions.append("~table['touches_border']")
        if self.span is not None and self.span.column in table:
            column, low, high = self.span
            conditions.append(f"table[{column!r}].between({low!r}, {high!r})")
        return conditions
