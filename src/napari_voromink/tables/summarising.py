"""Summarise each sample in a row: its typical values, its overall anisotropy, and their intervals.

`grouping` splits the tables into samples, and `resampling` has the statistics. This module picks
the rows and the quantities, adds notes, and assembles the table with its units.
docs/appendix/reference.md describes the columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Floats
from ..interface.kinds import SUMMARY, kind_in
from ..interface.messages import documented
from ..interface.options import MIN_VOXELS, SEED
from ..version import __version__
from .fabric import BORDER_UNKNOWN, coordination, fabric_tensor, knows_border_labels
from .grouping import Pool, Sample, Tables, pooled_keys, samples
from .names import KEYS, main_quantities, space_letters
from .notes import joined_notes, segmenting_doubts
from .registry import is_direction, known_unit
from .resampling import (
    FEWEST_ROWS,
    SIGNIFICANCE,
    Bootstrap,
    alignment_p,
    statistics,
    summed_anisotropy,
    weighted_median,
    whole_rows,
)
from .summary import MANY_DOUBTFUL, TENSOR_NAMES, is_doubtful, passes_filters, row_weights

# A summary's row, by the names of its columns.
Row = dict[str, Any]

# The attrs that say how a sample was measured, and the column for each if the samples differ in it.
_COLUMN_OF_ATTR = {
    "summary_of": "summary_of",
    "dimension": "dimension",
    "unit": "unit",
    "method": "method",
    "r_max": "r_max",
    "space_axes": "space_axes",
    "edge_uncertainty": "edge_uncertainty_setting",
}
# A grain with more than this share of the overall tensor gets a note.
_DOMINANT_SHARE = 0.5


class _Request(NamedTuple):
    """The checked arguments of `summarise` that decide a row. ``columns`` None is the main ones."""

    columns: list[str] | None
    tensor: str
    exclude_border: bool
    min_voxels: int
    edge_weights: bool
    seed: int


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
        The seed of the resampling, and of the random turns in the test for alignment.

    Returns
    -------
    pandas.DataFrame
        ``count``; for each quantity ``_median``, ``_q25``, ``_q75`` and ``_mean``;
        ``overall_beta`` and its axes; ``alignment_p`` and ``aligned``;
        ``coordination``; and for contacts the fabric tensor. ``_low`` and ``_high``
        bound a 95 % bootstrap interval. The overall values and the test never use
        grains that the border cuts. Labels with a ``doubt`` also get ``n_doubtful``, and a
        ``_median_shift`` for how far each median moves without those.
        Units are in ``attrs["units"]``. The method and a chosen
        ``r_max`` are in ``attrs`` too, or in columns where the samples differ. The ``note``
        tells any doubt about the segmentation that a table's ``attrs`` record.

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
    seed = SEED.checked(seed)
    min_voxels = MIN_VOXELS.checked(min_voxels)
    all_samples = samples(tables, pool)
    if any(kind_in(sample.table.attrs).by_radius for sample in all_samples):
        raise ValueError(
            "A table of scales has each object once for every radius, so its rows are no sample. "
            "Take medians with table.groupby('radius'), or draw them as the figure 'scales'."
        )
    names = None if columns is None else _checked_columns(columns, all_samples)

    request = _Request(names, tensor, exclude_border, min_voxels, edge_weights, seed)
    rows = [_summarise_sample(sample, request) for sample in all_samples]
    settings = {
        "tensor": tensor,
        "exclude_border": bool(exclude_border or edge_weights),
        "min_voxels": min_voxels,
        "edge_weights": bool(edge_weights),
        "pooled": [key for key in KEYS if key in pooled_keys(pool)],
        "seed": seed,
    }
    return _assemble_table(rows, all_samples, settings)


def _checked_columns(columns: str | Sequence[str], all_samples: list[Sample]) -> list[str]:
    """List the columns that were asked for, or refuse one that has no median."""
    names = [columns] if isinstance(columns, str) else list(columns)
    for name in names:
        in_samples = [sample.table[name] for sample in all_samples if name in sample.table]
        if not in_samples or not all(map(pd.api.types.is_numeric_dtype, in_samples)):
            raise ValueError(f"{name!r} is not a column of numbers in this table.")
        if is_direction(name):
            raise ValueError(
                f"{name} is a direction, which wraps round, so it has no median. "
                "The summary has the overall axes instead."
            )
    return names


def _summarise_sample(sample: Sample, request: _Request) -> Row:
    """Compute one sample's row, with its note."""
    table = sample.table
    if request.columns is None:
        names = [name for name in main_quantities(table) if not is_direction(name)]
    else:
        names = [name for name in request.columns if name in table]

    # Edge weights belong to labels. Among contacts they weight only the coordination, and
    # otherwise just leave out the border.
    of_contacts = kind_in(table.attrs).pairs
    exclude_border = request.exclude_border or (request.edge_weights and of_contacts)
    passes = passes_filters(table, request.min_voxels, exclude_border)
    kept = table if passes.all() else table[passes]
    weights = row_weights(kept, request.edge_weights and not of_contacts)

    notes: list[str] = []
    row = _counts(kept, weights, notes)
    if of_contacts:
        row |= _fabric(kept, request.seed)
    else:
        row |= _overall_anisotropy(kept, request.tensor, weights, request.seed, notes)
    if "n_neighbours" in kept and row["count"]:
        row["coordination"] = np.average(kept["n_neighbours"], weights=weights)
    row |= _typical_values(kept, names, weights, request.seed)
    if "doubt" in kept and kept["doubt"].notna().any():
        row |= _effect_of_doubts(kept, names, weights, notes)
    if of_contacts:
        row["coordination"] = coordination(
            sample.frames, request.min_voxels, request.exclude_border, request.edge_weights
        )
        if exclude_border and not knows_border_labels(sample.frames):
            notes.append(BORDER_UNKNOWN)
    notes += [f"pooled tables differ in {setting}" for setting in table.attrs.get("unlike", ())]
    row["note"] = joined_notes(notes + segmenting_doubts(table.attrs))
    return row


def _counts(table: pd.DataFrame, weights: Floats, notes: list[str]) -> Row:
    """Count the rows that have a weight, and those of them on the border. Add to ``notes``."""
    is_counted = weights > 0
    count = int(is_counted.sum())
    row: Row = {"count": count}
    if "touches_border" in table:
        on_border = table["touches_border"].to_numpy(dtype=bool)
        row["n_border"] = int((on_border & is_counted).sum())
        if row["n_border"]:
            notes.append("medians and means include what the border cuts")
    if not count:
        notes.append("nothing to summarise")
    elif weights.sum() ** 2 < count * (weights @ weights) / 2:
        # Kish's effective number of rows, (Σw)² / Σw², is under half of their number.
        notes.append("a few grains that nearly span the image hold much of the weight")
    return row


def _typical_values(table: pd.DataFrame, names: list[str], weights: Floats, seed: int) -> Row:
    """Compute the median, the quartiles and the mean of each quantity, with intervals."""
    bootstrap = Bootstrap(len(table), seed)
    row: Row = {}
    for name in names:
        values = table[name].to_numpy(float, na_value=np.nan)
        count, typical = statistics(values, weights, bootstrap)
        row |= {f"{name}_{suffix}": value for suffix, value in typical._asdict().items()}
        row[f"{name}_count"] = count
    return row


def _effect_of_doubts(
    table: pd.DataFrame, names: list[str], weights: Floats, notes: list[str]
) -> Row:
    """Count the doubtful grains, and tell how each median moves without them. Add to ``notes``."""
    doubtful = is_doubtful(table) & (weights > 0)
    row: Row = {"n_doubtful": int(doubtful.sum())}
    if row["n_doubtful"] > MANY_DOUBTFUL * np.count_nonzero(weights):
        notes.append("many grains are doubtful")
    for name in names:
        values = table[name].to_numpy(float, na_value=np.nan)
        without_them = weighted_median(values, weights * ~doubtful)
        row[f"{name}_median_shift"] = without_them - weighted_median(values, weights)
    return row


def _overall_anisotropy(
    table: pd.DataFrame, tensor: str, weights: Floats, seed: int, notes: list[str]
) -> Row:
    """Sum a tensor over the whole rows, and test grains for alignment. Add to ``notes``."""
    if f"{tensor}_eigenvalue_0" not in table:
        notes.append(f"no {tensor} tensor")
        return {}
    whole = whole_rows(table, tensor)
    whole_count = len(whole.rows)
    summed = summed_anisotropy(whole.tensors * weights[whole.rows, None, None], seed)
    row: Row = {
        "n_whole": whole_count,
        "overall_beta": summed.beta,
        "overall_beta_low": summed.low,
        "overall_beta_high": summed.high,
    }
    if kind_in(table.attrs).grains:
        p_value = alignment_p(table, whole, seed)
        is_aligned = p_value <= SIGNIFICANCE
        row["alignment_p"] = p_value
        row["aligned"] = pd.NA if np.isnan(p_value) else is_aligned
        if len(table) and whole_count < FEWEST_ROWS:
            notes.append("too few whole grains for an interval of the overall beta")
        has_column = f"beta_{tensor}_uncertainty" in table
        if is_aligned and has_column and np.isnan(whole.uncertainties).all():
            notes.append("the method states no uncertainty: its bias may pass for an alignment")
        if whole_count > 2 and summed.largest_share > _DOMINANT_SHARE:
            notes.append("one grain makes up most of the overall tensor")
    return row | _axis_columns("overall", summed.axes, summed.cones)


def _fabric(contacts: pd.DataFrame, seed: int) -> Row:
    """Compute the fabric tensor of contacts, with intervals for its beta and its axes."""
    tensor, beta, axes = fabric_tensor(contacts)
    d = len(tensor)
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].dropna().to_numpy(dtype=float)
    summed = summed_anisotropy(normals[:, :, None] * normals[:, None], seed)
    row: Row = {"fabric_beta": beta, "fabric_beta_low": summed.low, "fabric_beta_high": summed.high}
    for i in range(d):
        for j in range(i, d):
            row[f"fabric_{i}{j}"] = tensor[i, j]
    return row | _axis_columns("fabric", axes, summed.cones)


def _axis_columns(name: str, axes: Floats, cones: Floats) -> Row:
    """Name the components of (i, axis) axes, and the cone of each."""
    row = {f"{name}_axis_{i}_{axis}": value for (i, axis), value in np.ndenumerate(axes)}
    return row | {f"{name}_axis_{i}_cone": cone for i, cone in enumerate(cones)}


def _assemble_table(rows: list[Row], all_samples: list[Sample], settings: Row) -> pd.DataFrame:
    """Join the samples' keys, their rows and how they were measured into a table with attrs."""
    shared_attrs, differing = _how_measured(all_samples)
    keys = pd.DataFrame([sample.keys for sample in all_samples], dtype=object).convert_dtypes()
    keys = keys[[key for key in KEYS if key in keys]]
    values = pd.DataFrame(rows)
    # Counts stay whole numbers where another kind of sample leaves a gap.
    counts_with_gaps = values.filter(regex="^n_(border|whole|doubtful)$|_count$").select_dtypes(
        "float"
    )
    values = values.astype(dict.fromkeys(counts_with_gaps.columns, "Int64"))
    if "aligned" in values:
        values["aligned"] = values["aligned"].astype("boolean")
    table = pd.concat([keys, values.drop(columns="note"), differing, values["note"]], axis=1)

    columns_by_sample = [[*row, *map(str, differing.columns)] for row in rows]
    units = _column_units(columns_by_sample, all_samples, shared_attrs.get("unit", "unit"))
    table.attrs = {
        "software": f"napari-voromink {__version__}",
        "kind": SUMMARY.name,
        **shared_attrs,
        "units": {name: units.get(name, "") for name in table.columns},
    }
    table.attrs.update(settings.items())
    return table


def _how_measured(all_samples: list[Sample]) -> tuple[dict[Any, Any], pd.DataFrame]:
    """Return the attrs that all samples share, and a column for each in which they differ."""
    all_attrs = [
        sample.table.attrs | {"summary_of": sample.table.attrs["kind"]} for sample in all_samples
    ]
    shared: dict[Any, Any] = {}
    differing: dict[str, list[Any]] = {}
    for name, column in _COLUMN_OF_ATTR.items():
        values = [attrs.get(name) for attrs in all_attrs]
        if name == "space_axes" and any(values):
            values = [space_letters(sample.table) for sample in all_samples]
        # An r_max of None is a setting too: it stands for the automatic radius.
        is_stated = values[0] is not None or (name == "r_max" and name in all_attrs[0])
        if any(value != values[0] for value in values):
            differing[column] = _of_one_type(values)
        elif is_stated:
            shared[name] = values[0]
    return shared, pd.DataFrame(differing, index=range(len(all_samples)))


def _of_one_type(values: list[Any]) -> list[Any]:
    """Make all values text if some are, as those of pooled samples may be. Gaps stay None."""
    if not any(isinstance(value, str | list) for value in values):
        return values
    return [None if value is None else str(value) for value in values]


def _column_units(
    columns_by_sample: list[list[str]], all_samples: list[Sample], unit: str
) -> dict[str, str]:
    """Return each column's unit. If that depends on the sample, it reads 'µm² in 2D, µm³ in 3D'."""
    kinds_differ = len({kind_in(sample.table.attrs) for sample in all_samples}) > 1
    unit_by_column_and_case: dict[str, dict[str, str]] = {}
    for columns, sample in zip(columns_by_sample, all_samples, strict=True):
        d = sample.table.attrs["dimension"]
        kind = kind_in(sample.table.attrs)
        case = f"in {d}D for {kind.label}" if kinds_differ else f"in {d}D"
        for column in columns:
            unit_by_case = unit_by_column_and_case.setdefault(column, {})
            unit_by_case[case] = known_unit(column, unit, d, kind.per_volume)
    return {column: _join_units(units) for column, units in unit_by_column_and_case.items()}


def _join_units(unit_by_case: dict[str, str]) -> str:
    """Return the one unit of all cases, or else list each with its case. A pure number is 1."""
    distinct = set(unit_by_case.values())
    if len(distinct) == 1:
        return distinct.pop()
    return ", ".join(f"{unit or 1} {case}" for case, unit in sorted(unit_by_case.items()))
