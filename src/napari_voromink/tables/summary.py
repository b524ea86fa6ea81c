"""Read from a finished table: its tensors, the rows that pass filters, and a short description.

A table holds a rank-2 tensor as columns of eigenvalues and axes, from which the functions here
rebuild it. Pickles name this module for `Overall`, so it must keep its name. The table that
`summarise` gives is made in `summarising`.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Bools, Floats
from ..interface.kinds import kind_in
from ..tensors.anisotropy import beta, matrix_eigensystem
from .notes import joined_notes, note_with_doubts

# The rank-2 tensors whose eigensystems a table may hold.
TENSOR_NAMES = ("surface", "curvature", "volume")
# From this doubt on, a grain is doubtful.
DOUBTFUL = 0.5
# From this share of the grains on, so many are doubtful that the whole sample is.
MANY_DOUBTFUL = 1 / 3
# The columns of numbers that only name an object.
_ID_COLUMNS = ("label", "label_a", "label_b", "point", "phase", "track")
# Matches the anisotropy indices, but not their errors.
_BETA_COLUMN = re.compile(r"beta_[a-z_]+(?<!_se)(?<!_uncertainty)")
# Words for the two units that are no real ones.
_UNIT_WORDS = {"voxel": "voxels (not calibrated)", "unit": "an unnamed unit"}


class Overall(NamedTuple):
    """The anisotropy of a tensor that was summed over the rows of a table.

    Attributes
    ----------
    beta
        The smallest over the largest absolute eigenvalue of the sum.
    axes
        Its axes as the rows of a (d, d) array, from the smallest eigenvalue up.
    rows
        The number of the table's rows in the sum.
    """

    beta: float
    axes: Floats
    rows: int


def tensor_names(table: pd.DataFrame) -> list[str]:
    """List the rank-2 tensors whose eigensystems the table has."""
    return [name for name in TENSOR_NAMES if f"beta_{name}" in table]


def eigensystem_columns(name: str, d: int) -> list[str]:
    """List the columns of a tensor's d eigenvalues, and then of each axis's components."""
    eigenvalues = [f"{name}_eigenvalue_{i}" for i in range(d)]
    axes = [f"{name}_axis_{i}_{axis}" for i in range(d) for axis in range(d)]
    return eigenvalues + axes


def eigensystems(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """Return a tensor's eigenvalues as (row, i), and its axes as (row, i, axis)."""
    d = table.attrs["dimension"]
    numbers = table[eigensystem_columns(name, d)].to_numpy(dtype=float)
    return numbers[:, :d], numbers[:, d:].reshape(-1, d, d)


def rank_two_tensors(table: pd.DataFrame, name: str) -> Floats:
    """Rebuild each row's tensor from its eigensystem, as (row, d, d)."""
    values, axes = eigensystems(table, name)
    return np.asarray(np.einsum("ni,nia,nib->nab", values, axes, axes))


def sum_or_nan(tensors: Floats) -> Floats:
    """Sum (row, d, d) tensors over the rows. The sum of no rows is NaN."""
    total: Floats = tensors.sum(axis=0)
    return total if len(tensors) else np.full(total.shape, np.nan)


def overall_anisotropy(table: pd.DataFrame, name: str = "surface") -> Overall:
    """Sum a tensor over the rows that have it, and return the anisotropy of the sum.

    Grains at random angles sum to a beta near 1.

    Parameters
    ----------
    table : DataFrame
        As it was measured, or some of its rows.
    name : {"surface", "curvature", "volume"}
        The tensor.

    Returns
    -------
    Overall
        The ``beta`` and the ``axes`` of the sum, and the number of ``rows`` in it.

    Examples
    --------
    Two equal bricks at right angles have no direction together.

    >>> bricks = np.zeros((50, 50), int)
    >>> bricks[2:12, 2:32], bricks[16:46, 36:46] = 1, 2
    >>> round(vm.overall_anisotropy(vm.measure_labels(bricks)).beta, 1)
    1.0
    """
    tensors = rank_two_tensors(table, name)
    is_known = np.isfinite(tensors).all(axis=(1, 2))
    total = sum_or_nan(tensors[is_known])
    values, axes = matrix_eigensystem(total[None])
    return Overall(float(beta(values)[0]), axes[0], int(is_known.sum()))


def passes_filters(table: pd.DataFrame, min_voxels: int = 0, exclude_border: bool = False) -> Bools:
    """Tell which rows are large enough, and clear of the border if that is asked for.

    The size of a contact is its number of voxel faces. In a table without the column
    ``touches_border``, such as that of a phase, all rows pass.
    """
    passes = np.ones(len(table), dtype=bool)
    if "touches_border" not in table:
        return passes
    if exclude_border:
        passes &= ~table["touches_border"].to_numpy(dtype=bool)
    size_column = "n_faces" if "n_faces" in table else "n_voxels"
    if size_column in table:
        passes &= table[size_column].to_numpy() >= min_voxels
    return passes


def is_cut(table: pd.DataFrame) -> Bools:
    """Tell which rows are grains that the border cuts."""
    if kind_in(table.attrs).grains and "touches_border" in table:
        return table["touches_border"].to_numpy(dtype=bool)
    return np.zeros(len(table), dtype=bool)


def is_doubtful(table: pd.DataFrame) -> Bools:
    """Tell which rows of a table with the column ``doubt`` are doubtful grains."""
    doubt = pd.to_numeric(table["doubt"], errors="coerce").to_numpy(float, na_value=np.nan)
    return doubt >= DOUBTFUL


def row_weights(table: pd.DataFrame, edge_weights: bool) -> Floats:
    """Return each row's edge weight if those are asked for, and else 1."""
    if not edge_weights:
        return np.ones(len(table))
    if "edge_weight" not in table:
        raise ValueError("Edge weights need the column edge_weight, which only labels have.")
    return table["edge_weight"].to_numpy(dtype=float, na_value=0.0)


def quantities(table: pd.DataFrame) -> list[str]:
    """List the columns that make sense in a plot, the anisotropy indices first."""
    names = [name for name in table.select_dtypes("number").columns if name not in _ID_COLUMNS]
    return sorted(names, key=lambda name: not _BETA_COLUMN.fullmatch(name))


def heading(table: pd.DataFrame, column: str) -> str:
    """Return a column's name with its unit, such as 'volume (µm³)'."""
    unit = table.attrs.get("units", {}).get(column)
    return f"{column} ({unit})" if unit else column


def describe_table(table: pd.DataFrame) -> str:
    """Say in one line what was measured and in which unit, with a note that all rows have."""
    unit = table.attrs["unit"]
    description = f"{_count_in_words(table)}, lengths in {_UNIT_WORDS.get(unit, unit)}"
    note = table["note"].iloc[0] if len(table) == 1 else ""
    return joined_notes([description, note_with_doubts(note, table.attrs)])


def _count_in_words(table: pd.DataFrame) -> str:
    """Say how many objects a table holds, such as "no labels" or "a phase (8 rows)"."""
    kind = kind_in(table.attrs)
    count = len(table)
    if not kind.many:
        return f"a {kind.noun} ({count} rows)" if count > 1 else f"a {kind.noun}"
    if count == 1:
        return f"1 {kind.noun}"
    return f"{count or 'no'} {kind.noun}s"
