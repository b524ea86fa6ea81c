"""A summary of each sample: its typical values, its overall anisotropy, and how sure they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.types import Floats
from ..interface.kinds import SCALES, SUMMARY, kind_in
from ..interface.messages import documented
from ..interface.options import MIN_VOXELS, SEED
from ..version import __version__
from .fabric import OF_ALL_LABELS, coordination, fabric_tensor, knows_border_labels
from .grouping import Pool, Sample, Tables, pooled_keys, samples
from .names import KEYS, main_quantities, space_letters
from .registry import is_direction, known_unit
from .resampling import (
    FEWEST_ROWS,
    LEVEL,
    Bootstrap,
    alignment_p,
    statistics,
    summed_anisotropy,
    whole_rows,
)
from .summary import TENSOR_NAMES, passes_filters, row_weights

Row = dict[str, Any]

# The attrs of the tables that a summary names, and their columns where the samples differ.
_NAMED = {
    "summary_of": "summary_of", "dimension": "dimension", "unit": "unit", "method": "method",
    "r_max": "r_max", "space_axes": "space_axes", "edge_uncertainty": "edge_uncertainty_setting",
}  # fmt: skip


def _with_median(table: pd.DataFrame) -> list[str]:
    """The main quantities that have a median."""
    return [name for name in main_quantities(table) if not is_direction(name)]


def _checked_columns(columns: str | Sequence[str], found: list[Sample]) -> list[str]:
    names = [columns] if isinstance(columns, str) else list(columns)
    for name in names:
        having = [sample.table[name] for sample in found if name in sample.table]
        if not having or not all(pd.api.types.is_numeric_dtype(own) for own in having):
            raise ValueError(f"{name!r} is not a column of numbers in this table.")
        if is_direction(name):
            raise ValueError(
                f"{name} is a direction, whose ends meet, so it has no median. "
                "The summary has the overall axes instead."
            )
    return names


def _typical_values(table: pd.DataFrame, names: list[str], weights: Floats, seed: int) -> Row:
    bootstrap, row = Bootstrap(len(table), seed), Row()
    for name in names:
        count, found = statistics(table[name].to_numpy(float, na_value=np.nan), weights, bootstrap)
        row |= {f"{name}_{suffix}": value for suffix, value in found._asdict().items()}
        row[f"{name}_count"] = count
    return row


def _axis_columns(name: str, axes: Floats, cones: Floats) -> Row:
    row = {f"{name}_axis_{i}_{axis}": value for (i, axis), value in np.ndenumerate(axes)}
    return row | {f"{name}_axis_{i}_cone": cone for i, cone in enumerate(cones)}


def _anisotropy(
    table: pd.DataFrame, tensor: str, weights: Floats, seed: int, notes: list[str]
) -> Row:
    if f"{tensor}_eigenvalue_0" not in table:
        notes.append(f"no {tensor} tensor")
        return {}
    whole = whole_rows(table, tensor)
    summed = summed_anisotropy(whole.tensors * weights[whole.rows, None, None], seed)
    row: Row = {
        "n_whole": len(whole.rows),
        "overall_beta": summed.beta,
        "overall_beta_low": summed.low,
        "overall_beta_high": summed.high,
    }
    if kind_in(table.attrs).grains:
        p = alignment_p(table, whole, seed)
        row |= {"alignment_p": p, "aligned": pd.NA if np.isnan(p) else p <= LEVEL}
        if len(table) and len(whole.rows) < FEWEST_ROWS:
            notes.append("too few whole grains for an interval of the overall beta")
        unstated = f"beta_{tensor}_uncertainty" in table and np.isnan(whole.uncertainties).all()
        if p <= LEVEL and unstated:
            notes.append("the method states no uncertainty: its bias may pass for an alignment")
        if len(whole.rows) > 2 and summed.largest_share > 0.5:
            notes.append("one grain makes up most of the overall tensor")
    return row | _axis_columns("overall", summed.axes, summed.cones)


def _fabric(contacts: pd.DataFrame, seed: int) -> Row:
    tensor, beta, axes = fabric_tensor(contacts)
    d = len(tensor)
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].dropna().to_numpy(dtype=float)
    summed = summed_anisotropy(normals[:, :, None] * normals[:, None], seed)
    return (
        {"fabric_beta": beta, "fabric_beta_low": summed.low, "fabric_beta_high": summed.high}
        | {f"fabric_{i}{j}": tensor[i, j] for i in range(d) for j in range(i, d)}
        | _axis_columns("fabric", axes, summed.cones)
    )


def _row(
    table: pd.DataFrame, names: list[str], tensor: str, edge_weights: bool, seed: int
) -> tuple[Row, list[str]]:
    weights, notes = row_weights(table, edge_weights), list[str]()
    row: Row = {"count": int((weights > 0).sum())}
    if "touches_border" in table:
        row["n_border"] = int((table["touches_border"].to_numpy(dtype=bool) & (weights > 0)).sum())
        if row["n_border"]:
            notes.append("medians and means include what the border cuts")
    if not row["count"]:
        notes.append("nothing to summarise")
    elif weights.sum() ** 2 < row["count"] * (weights @ weights) / 2:
        # Kish's effective number of rows is under half of their number.
        notes.append("a few grains that nearly span the image hold much of the weight")
    if kind_in(table.attrs).pairs:
        row |= _fabric(table, seed)
    else:
        row |= _anisotropy(table, tensor, weights, seed, notes)
    if "n_neighbours" in table and row["count"]:
        row["coordination"] = np.average(table["n_neighbours"], weights=weights)
    return row | _typical_values(table, names, weights, seed), notes


def _units(rows: list[Row], found: list[Sample], unit: str) -> dict[str, str]:
    """A column whose unit depends on the sample has each, such as 'µm⁻² in 2D, µm⁻³ in 3D'."""
    kinds = {kind_in(sample.table.attrs) for sample in found}
    units = dict[str, dict[str, str]]()
    for row, (_, table, _) in zip(rows, found, strict=True):
        d, kind = table.attrs["dimension"], kind_in(table.attrs)
        where = f"in {d}D" + f" for {kind.label}" * (len(kinds) > 1)
        for name in row:
            units.setdefault(name, {})[where] = known_unit(name, unit, d, kind.per_volume)
    return {
        name: ", ".join(f"{text or 1} {where}" for where, text in sorted(own.items()))
        if len(set(own.values())) > 1
        else next(iter(own.values()))
        for name, own in units.items()
    }


def _facts(found: list[Sample]) -> tuple[dict[Any, Any], pd.DataFrame]:
    """How the samples were measured: what they all share, and columns of what they do not."""
    every = [own.table.attrs | {"summary_of": own.table.attrs["kind"]} for own in found]
    shared, columns = dict[Any, Any](), Row()
    for name, column in _NAMED.items():
        values = [attrs.get(name) for attrs in every]
        if name == "space_axes" and any(values):
            values = [space_letters(own.table) for own in found]
        if any(value != values[0] for value in values):
            # Pooled samples list their values, and a column holds one type.
            texts = any(isinstance(value, str | list) for value in values)
            columns[column] = [str(own) if texts and own is not None else own for own in values]
        elif values[0] is not None or (name == "r_max" and name in every[0]):
            shared[name] = values[0]
    return shared, pd.DataFrame(columns, index=range(len(found)))


def _as_table(rows: list[Row], found: list[Sample], settings: Row) -> pd.DataFrame:
    shared, facts = _facts(found)
    keys = pd.DataFrame([sample.keys for sample in found], dtype=object).convert_dtypes()
    values = pd.DataFrame(rows)
    # Counts stay whole where another kind of sample leaves a gap.
    gaps = values.filter(regex="^n_(border|whole)$|_count$").select_dtypes("float")
    values = values.astype(dict.fromkeys(gaps.columns, "Int64"))
    if "aligned" in values:
        values["aligned"] = values["aligned"].astype("boolean")
    parts = keys[[key for key in KEYS if key in keys]], values.drop(columns="note")
    table = pd.concat([*parts, facts, values["note"]], axis=1)
    named = dict.fromkeys(map(str, facts))
    units = _units([row | named for row in rows], found, shared.get("unit", "unit"))
    table.attrs = {
        "software": f"napari-voromink {__version__}",
        "kind": SUMMARY.name,
        **shared,
        "units": {name: units.get(name, "") for name in table.columns},
    }
    table.attrs.update(settings.items())
    return table


@documented
def summarise(
    tables: Tables,
    columns: str | Sequence[str] | None = None,
    *,
    tensor: str = "surface",
    exclude_border: bool = False,
    min_voxels: int = 0,
    edge_weights: bool = False,
    pool: Pool = False,
    seed: int = SEED.default,
) -> pd.DataFrame:
    """Summarise each file, frame, channel and slice in one row.

    Parameters
    ----------
    tables : DataFrame, or a list or a dictionary of them
        As measured, or as read back from a written table. A dictionary's keys
        fill the column ``sample``.
    columns : list of str, optional
        The quantities to summarise. By default, the main ones.
    tensor : {"surface", "curvature", "volume"}
        The tensor that is summed, and tested for alignment.
    pool : bool or list of str
        True makes one sample of all rows; ``["slice"]`` pools only the slices.
    seed : int
        Of the resampling and the random turns.

    Returns
    -------
    pandas.DataFrame
        ``count``; for each quantity ``_median``, ``_q25``, ``_q75`` and ``_mean``;
        ``overall_beta`` and its axes; ``alignment_p`` and ``aligned``;
        ``coordination``; and for contacts the fabric tensor. ``_low`` and ``_high``
        bound a 95 % bootstrap interval. The overall values and the test never use
        grains that the border cuts. Units are in ``attrs["units"]``. The method and a chosen
        ``r_max`` are in ``attrs`` too, or in columns where the samples differ.

    Examples
    --------
    Sixteen bricks of 10 by 30 that all lie one way:

    >>> bricks = vm.split_binary(np.tile(np.pad(np.ones((10, 30), int), 2), (4, 4)))
    >>> row = vm.summarise(vm.measure_labels(bricks)).iloc[0]
    >>> print(row["count"], row.area_median, round(row.overall_beta, 1), row.aligned)
    16 300.0 0.3 True
    """
    if tensor not in TENSOR_NAMES:
        raise ValueError(f"tensor must be one of {', '.join(TENSOR_NAMES)}, not {tensor!r}.")
    seed, min_voxels = SEED.checked(seed), MIN_VOXELS.checked(min_voxels)
    found, rows = samples(tables, pool), []
    if any(kind_in(own.table.attrs) is SCALES for own in found):
        raise ValueError(
            "A table of scales has each object once for every radius, so its rows are no sample. "
            "Take medians with table.groupby('radius'), or draw them as the figure 'scales'."
        )
    chosen = None if columns is None else _checked_columns(columns, found)
    for _, table, frames in found:
        names = _with_median(table) if chosen is None else [n for n in chosen if n in table]
        pairs = kind_in(table.attrs).pairs
        # Edge weights belong to labels, so of contacts they weight only the coordination.
        inner, weighted = exclude_border or (edge_weights and pairs), edge_weights and not pairs
        keep = passes_filters(table, min_voxels, inner)
        row, notes = _row(table if keep.all() else table[keep], names, tensor, weighted, seed)
        if pairs:
            row["coordination"] = coordination(frames, min_voxels, exclude_border, edge_weights)
            if inner and not knows_border_labels(frames):
                notes.append(OF_ALL_LABELS)
        notes += [f"pooled tables differ in {what}" for what in table.attrs.get("unlike", ())]
        rows.append(row | {"note": "; ".join(notes)})
    settings = {
        "tensor": tensor,
        "exclude_border": bool(exclude_border or edge_weights),
        "min_voxels": min_voxels,
        "edge_weights": bool(edge_weights),
        "pooled": [key for key in KEYS if key in pooled_keys(pool)],
        "seed": seed,
    }
    return _as_table(rows, found, settings)
