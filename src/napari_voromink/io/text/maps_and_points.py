"""A matrix of numbers as a height map.

Rows of coordinates as a cloud, or as a height map if they lie on a grid.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ...core.types import Floats
from ..dataset import Dataset, ReadOptions, ignored
from ..units import in_one_unit, length_unit
from .coordinates import is_counter, split_unit
from .header import Header, read_header
from .table import TextTable

# What programs write for a missing pixel, often without saying so.
_USUAL_NO_DATA = (-9999, -99999, -999999, -32768, 9999, 99999)
_BEYOND_ANY_LENGTH = 1e30


def with_gaps(
    values: Floats, header: Header, given: float | None
) -> tuple[Floats, tuple[str, ...]]:
    """The values with NaN where they stand for no data, and a note if that is a guess."""
    stated = header.value("no_data") if given is None else given
    if stated is not None:
        # A header may give a huge marker with more digits than the matrix does.
        tolerance = 1e-5 * (abs(stated) > _BEYOND_ANY_LENGTH)
        return np.where(np.isclose(values, stated, tolerance, 0), np.nan, values), ()
    size = np.abs(values)
    marked = np.isin(values, _USUAL_NO_DATA) | ((size > _BEYOND_ANY_LENGTH) & np.isfinite(size))
    if not marked.any() or size[marked].min() < 2 * np.nanmax(size, where=~marked, initial=0):
        return values, ()
    return np.where(marked, np.nan, values), (
        f"{values[marked][0]:g} lies far from all other values, and is taken as no data. "
        "Settle it with `no_data`, which also takes nan for none.",
    )


def with_empty_lines(table: TextTable, header: Header) -> tuple[Floats, list[str]]:
    """The matrix with its rows and columns that have no value at all, and a note on them.

    Spreadsheets pad with empty cells, so rows and outer columns count only if the header says so.
    """
    height, width = table.values.shape
    inner = [place for place in table.empty_columns if 0 < place < width]
    # Doubled separators leave every second column empty.
    inner *= 4 * len(inner) < width
    left, right = (table.empty_columns.count(place) for place in (0, width))
    gaps = np.searchsorted(table.lines, table.empty_lines).tolist()
    between = [place for place in gaps if 0 < place < height]
    choices = product(
        ([], between, [place for place in gaps if place], gaps),
        ([*inner, *[0] * a, *[width] * b] for b in range(right + 1) for a in (0, left)),
    )
    rows, columns = next(
        (
            own
            for own in choices
            if header.misfit((height + len(own[0]), width + len(own[1]))) < 0.5
        ),
        ([], inner),
    )
    if not (rows or columns):
        return table.values, []
    values = np.insert(np.insert(table.values, rows, np.nan, 0), columns, np.nan, 1)
    return values, [
        f"Rows and columns without any value ({len(rows + columns)}) are missing pixels."
    ]


def _without_margins(values: Floats) -> Floats:
    """Drop the row and column numbers that table programs write around a matrix."""

    def is_margin(first: Floats, second: Floats) -> bool:
        return is_counter(first) and not (np.diff(second) == 1).all()

    if (
        np.isnan(values[0, 0])
        and np.allclose(np.diff(values[0, 1:], 2), 0, atol=1e-3 * abs(values[0, 2] - values[0, 1]))
        and values[0, 2] != values[0, 1]
    ):
        return values[1:, 1:]
    values = values[1:] if is_margin(values[0], values[1]) else values
    return values[:, 1:] if is_margin(values[:, 0], values[:, 1]) else values


def _in_shape(values: Floats, header: Header) -> Floats:
    """The matrix alone, checked against what the header says of its size."""
    rows, columns = header.value("rows"), header.value("columns")
    if rows and columns and values.size == rows * columns:
        # Some formats break a row into several lines.
        return values.reshape(int(rows), int(columns))
    values = _without_margins(values) if min(values.shape) > 3 else values
    if rows and columns and values.shape != (rows, columns):
        raise ValueError(
            f"The header promises {rows:g} rows of {columns:g}, but there are {len(values)} of "
            f"{values.shape[1]}. The file may be truncated."
        )
    # Gwyddion writes whole rows, so pixels that are not square in a square scan mean lost ones.
    ratio, width = values.shape[1] / values.shape[0], header.quantity("width")
    if not rows and width and width == header.quantity("height") and ratio > 1 and ratio % 1:
        raise ValueError(
            f"The scan is square, but has {values.shape[0]} rows of {values.shape[1]}: it may be "
            "truncated. If it is not, remove the Height line and give `spacing`."
        )
    return values


def read_matrix(values: Floats, header: Header, options: ReadOptions) -> Dataset:
    """Heights, unless ``options.kind`` asks for an image."""
    values = _in_shape(values, header)
    spacing, unit = header.spacing(values.shape)
    dataset = Dataset(values, spacing=spacing, unit=unit, spacing_source="the file's header")
    if options.kind not in ("auto", "surface"):
        if options.no_data is not None:
            dataset = dataset.noting(ignored("no_data", "labels or masks") + " Use `background`.")
        if (blank := header.value("no_data")) and (values == blank).any():
            gaps = f"{blank:g} stands for no data, and is taken as the id 0."
            return replace(dataset, data=np.where(values == blank, 0, values)).noting(gaps)
        return dataset
    heights, notes = with_gaps(values, header, options.no_data)
    height_unit = None
    if options.height_unit is None:
        if factor := header.value("to_metres"):
            heights, height_unit = heights * factor, "m"
        else:
            height_unit = length_unit(header.entries.get("value_unit"))
    return replace(dataset, data=heights, kind="heights", height_unit=height_unit, notes=notes)


_LEAST_STEPS, _EVEN_SHARE = 7, 0.9


def _as_height_map(points: Floats) -> tuple[Floats, tuple[float, ...]] | None:
    """Heights and spacing, if the (z, y, x) rows are one for each node of a regular grid."""
    (ys, rows), (xs, columns) = (np.unique(points[:, axis], return_inverse=True) for axis in (1, 2))
    if (
        min(len(ys), len(xs)) < 4
        or len(ys) * len(xs) > 2 * len(points)
        or not np.isfinite(points[:, 1:]).all()
    ):
        return None
    spacing = tuple(float(np.ptp(nodes) / (len(nodes) - 1)) for nodes in (ys, xs))
    regular = all(
        np.allclose(np.diff(nodes), step, rtol=0.1, atol=0)
        for nodes, step in zip((ys, xs), spacing, strict=True)
    )
    if not regular or len(np.unique(rows * len(xs) + columns)) < len(points):
        return None
    heights = np.full((len(ys), len(xs)), np.nan)
    heights[rows, columns] = points[:, 0]
    return heights, spacing


def _is_line_scan(points: Floats) -> bool:
    """Whether one coordinate runs in even steps, and all others but the height do or stay."""
    steps = np.diff(points, axis=0)
    if len(steps) < _LEAST_STEPS:
        return False
    usual = np.median(steps, axis=0)
    even = (np.abs(steps - usual) <= np.abs(usual) / 2).mean(axis=0) >= _EVEN_SHARE
    one_way = (steps * usual > 0).all(axis=0)
    return bool((even & one_way).any() and even.sum() >= points.shape[1] - 1)


def _refuse_a_total(values: Floats, line: int) -> None:
    total = values[:-1].sum(axis=0)
    far = (np.abs(total) > 2 * np.abs(values[:-1]).max(axis=0, initial=0)).any()
    if far and np.allclose(values[-1], total, rtol=1e-3, atol=0):
        raise ValueError(f"Line {line} is the sum of the others. Remove it, or put # before it.")


def _factors(units: list[str | None]) -> tuple[list[float], str | None]:
    """From each column's unit to a common one."""
    factors, unit = in_one_unit([1.0] * len(units), units)
    if np.isnan(factors).any():
        raise ValueError(
            "Only some of the coordinate columns name a unit. Name it in all of them, or in none."
        )
    return factors, unit


def read_points(table: TextTable, columns: list[int], options: ReadOptions) -> Dataset:
    """``columns`` are in the order z, y, x."""
    values = table.values[:, columns]
    _refuse_a_total(values, int(table.lines[-1]))
    header = read_header(table.preamble)
    values, notes = with_gaps(values, header, options.no_data)
    units = [split_unit(table.names[i])[1] if table.names else None for i in columns]
    if not any(units) and "lateral_unit" in header.entries:
        keys = ("value_unit", "lateral_unit", "lateral_unit")[-len(columns) :]
        units = [header.entries.get(key) for key in keys]
    gridded = _as_height_map(values) if len(columns) == 3 and options.kind != "points" else None
    if gridded is not None:
        factors, unit = _factors(units[1:])
        spacing = tuple(step * factor for step, factor in zip(gridded[1], factors, strict=True))
        height_unit = None if options.height_unit else in_one_unit([1.0], units[:1])[1]
        return Dataset(gridded[0], "heights", spacing, unit, height_unit=height_unit, notes=notes)
    if options.kind not in ("auto", "points"):
        raise ValueError(
            "The rows are no x, y, z on a regular grid. Measure them with `kind='points'`."
        )
    factors, unit = _factors(units)
    whole = ~np.isnan(values).any(axis=1)
    if not whole.all():
        notes += (
            f"{np.count_nonzero(~whole)} of the rows lack a coordinate and are left out, "
            f"the first in line {table.lines[~whole][0]}.",
        )
    if options.kind == "auto" and _is_line_scan(values[whole]):
        notes += (
            "This looks like a line scan, and is measured as a cloud of points, which says little "
            "of a surface. Export the whole map; or, if points are meant, use `kind='points'`.",
        )
    return Dataset(values[whole] * factors, "points", unit=unit, notes=notes)
