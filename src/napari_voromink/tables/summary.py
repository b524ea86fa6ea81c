"""What can be read from a finished table: tensors, filters and the sample as a whole."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Bools, Floats
from ..interface.kinds import kind_in
from ..tensors.anisotropy import beta, matrix_eigensystem

TENSOR_NAMES = ("surface", "curvature", "volume")


class Overall(NamedTuple):
    """Beta of the summed tensor, and its axes (rows) from the smallest eigenvalue up."""

    beta: float
    axes: Floats
    rows: int


def tensor_names(table: pd.DataFrame) -> list[str]:
    """The rank-2 tensors whose eigensystems the table has."""
    return [name for name in TENSOR_NAMES if f"beta_{name}" in table]


def eigensystem_columns(name: str, d: int) -> list[str]:
    """The d eigenvalues of a tensor, then the components of each axis."""
    values = [f"{name}_eigenvalue_{i}" for i in range(d)]
    return values + [f"{name}_axis_{i}_{axis}" for i in range(d) for axis in range(d)]


def eigensystems(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """Eigenvalues (row, i) and axes (row, i, axis) of the surface, curvature or volume tensor."""
    d = table.attrs["dimension"]
    numbers = table[eigensystem_columns(name, d)].to_numpy(dtype=float)
    return numbers[:, :d], numbers[:, d:].reshape(-1, d, d)


def rank_two_tensors(table: pd.DataFrame, name: str) -> Floats:
    """The (row, d, d) tensors behind an eigensystem."""
    values, axes = eigensystems(table, name)
    return np.asarray(np.einsum("ni,nia,nib->nab", values, axes, axes))


def overall_anisotropy(table: pd.DataFrame, name: str = "surface") -> Overall:
    """Sum a tensor over the rows that have it. Grains at random angles sum to beta near 1.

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
    known = np.isfinite(tensors).all(axis=(1, 2))
    total = tensors[known].sum(axis=0) * (1 if known.any() else np.nan)
    values, axes = matrix_eigensystem(total[None])
    return Overall(float(beta(values)[0]), axes[0], int(known.sum()))


def passes_filters(table: pd.DataFrame, min_voxels: int = 0, exclude_border: bool = False) -> Bools:
    """Which rows are large enough, and clear of the border if that is asked for.

    The size of a contact is its number of voxel faces.
    """
    keep = np.ones(len(table), dtype=bool)
    if "touches_border" in table:
        keep &= ~(bool(exclude_border) & table["touches_border"].to_numpy(dtype=bool))
        if sizes := [name for name in ("n_faces", "n_voxels") if name in table]:
            keep &= table[sizes[0]].to_numpy() >= min_voxels
    return keep


def is_cut(table: pd.DataFrame) -> Bools:
    """Which rows are labels that the border cuts."""
    if not (kind_in(table.attrs).grains and "touches_border" in table):
        return np.zeros(len(table), dtype=bool)
    return table["touches_border"].to_numpy(dtype=bool)


def row_weights(table: pd.DataFrame, edge_weights: bool) -> Floats:
    """1 for each row, or its edge weight."""
    if not edge_weights:
        return np.ones(len(table))
    if "edge_weight" not in table:
        raise ValueError("Edge weights need the column edge_weight, which only labels have.")
    return table["edge_weight"].to_numpy(dtype=float, na_value=0.0)


def quantities(table: pd.DataFrame) -> list[str]:
    """The columns that make sense in a plot, the anisotropy indices first."""
    ids = ("label", "label_a", "label_b", "point", "phase")
    names = [name for name in table.select_dtypes("number").columns if name not in ids]
    return sorted(
        names, key=lambda name: not re.fullmatch(r"beta_[a-z_]+(?<!_se)(?<!_uncertainty)", name)
    )


def heading(table: pd.DataFrame, column: str) -> str:
    """A column's name with its unit."""
    unit = table.attrs.get("units", {}).get(column)
    return f"{column} ({unit})" if unit else column


def describe_table(table: pd.DataFrame) -> str:
    """One line on what was measured, and in which unit."""
    kind, unit = kind_in(table.attrs), table.attrs["unit"]
    lengths = {"voxel": "in voxels (not calibrated)", "unit": "in an unnamed unit"}.get(
        unit, f"in {unit}"
    )
    if kind.many:
        what = f"{len(table) or 'no'} {kind.noun}{'s' * (len(table) != 1)}"
    else:
        what = f"a {kind.noun}" + f" ({len(table)} rows)" * (len(table) > 1)
    remark = f"; {table['note'].iloc[0]}" if len(table) == 1 and table["note"].iloc[0] else ""
    return f"{what}, lengths {lengths}{remark}"
