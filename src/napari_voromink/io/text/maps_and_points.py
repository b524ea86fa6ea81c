"""Make a height map or a point cloud from the numbers of a text file.

`read_matrix` takes a number for each pixel, and calibrates it by the header. `read_points` takes
a row for each point. If the points lie on a regular grid, they become a height map too. In both,
the value that stands for no data becomes NaN.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ...core.types import Bools, Floats
from ..dataset import Dataset, InputError, ReadOptions, StatedBox, ignored_option_note
from ..units import in_one_unit, length_unit
from .coordinates import is_counter, split_unit
from .frames import frame_numbers, looks_like_a_series, rows_by_frame, with_frames
from .header import Header, read_header
from .table import TextTable

# What programs write for a missing pixel, often without saying so.
_USUAL_NO_DATA = (-9999, -99999, -999999, -32768, 9999, 99999)
# In any unit. A value beyond this can only be a marker.
_BEYOND_ANY_LENGTH = 1e30
# The relative tolerance for such a marker, which a header may give with more digits than the rows.
_HUGE_MARKER_TOLERANCE = 1e-5
# A marker or a total is believed only if it is this many times as large as any other value.
_FAR_FACTOR = 2
# The relative tolerance for what was printed with few digits: a total, or the steps of a ruler.
_PRINTING_TOLERANCE = 1e-3
# Empty columns are missing pixels only if there are fewer than this many for each filled one.
_MOST_EMPTY_SHARE = 0.25
# In rows and columns. A shape that misses the header's by less than this fits it.
_MOST_MISFIT = 0.5
# Points can be a grid only if it has at least this many nodes along x and along y.
_LEAST_GRID_NODES = 4
# The points must fill at least this share of the grid's nodes.
_LEAST_FILLED_SHARE = 0.5
# The steps of the grid may differ from their mean by this share.
_GRID_STEP_TOLERANCE = 0.1
# Points can be a line scan only if there are at least this many steps between them.
_LEAST_SCAN_STEPS = 7
# A coordinate runs evenly if this share of its steps lie within half of their median.
_EVEN_SHARE = 0.9
# Any three points lie in a plane, so it takes this many to show that they are meant as 2D.
_LEAST_FLAT_POINTS = 4


def _mark_missing(
    values: Floats, header: Header, no_data: float | None
) -> tuple[Floats, tuple[str, ...]]:
    """Replace the marker for no data by NaN, and return a note too if it had to be guessed.

    The marker is the user's ``no_data``, or the header's, or else a usual one that lies far from
    all other values.
    """
    marker = header.value("no_data") if no_data is None else no_data
    if marker is not None:
        tolerance = _HUGE_MARKER_TOLERANCE if abs(marker) > _BEYOND_ANY_LENGTH else 0.0
        return np.where(np.isclose(values, marker, rtol=tolerance, atol=0), np.nan, values), ()
    magnitudes = np.abs(values)
    is_suspect = np.isin(values, _USUAL_NO_DATA)
    is_suspect |= (magnitudes > _BEYOND_ANY_LENGTH) & np.isfinite(magnitudes)
    if not is_suspect.any():
        return values, ()
    largest_other = np.nanmax(magnitudes, where=~is_suspect, initial=0)
    if magnitudes[is_suspect].min() < _FAR_FACTOR * largest_other:
        return values, ()
    note = (
        f"{values[is_suspect][0]:g} lies far from all other values, and is taken as no data. "
        "Settle it with `no_data`, which also takes nan for none."
    )
    return np.where(is_suspect, np.nan, values), (note,)


def _places_of_missing_lines(table: TextTable, header: Header) -> tuple[list[int], list[int]]:
    """Choose the empty rows and columns that belong to a matrix, as places for `numpy.insert`.

    Spreadsheets pad with empty cells, so empty rows and outer columns count only if that makes
    the matrix fit its header. The choices with fewer rows are tried first.
    """
    height, width = table.values.shape
    all_rows = np.searchsorted(table.lines, table.empty_lines).tolist()
    inner_rows = [place for place in all_rows if 0 < place < height]
    inner_and_last_rows = [place for place in all_rows if place > 0]
    row_choices: tuple[list[int], ...] = ([], inner_rows, inner_and_last_rows, all_rows)

    inner_columns = [place for place in table.empty_columns if 0 < place < width]
    # Doubled separators leave every second column empty.
    if len(inner_columns) >= _MOST_EMPTY_SHARE * width:
        inner_columns = []
    right_counts = range(table.empty_columns.count(width) + 1)
    left_counts = (0, table.empty_columns.count(0))

    for rows, right_count, left_count in product(row_choices, right_counts, left_counts):
        columns = inner_columns + [0] * left_count + [width] * right_count
        if header.misfit((height + len(rows), width + len(columns))) < _MOST_MISFIT:
            return rows, columns
    return [], inner_columns


def with_empty_lines(table: TextTable, header: Header) -> tuple[Floats, list[str]]:
    """Put back the rows and columns of a matrix that have no value at all, with a note on them."""
    rows, columns = _places_of_missing_lines(table, header)
    if not rows and not columns:
        return table.values, []
    values = np.insert(table.values, rows, np.nan, axis=0)
    values = np.insert(values, columns, np.nan, axis=1)
    count = len(rows) + len(columns)
    return values, [f"Rows and columns without any value ({count}) are missing pixels."]


def _has_rulers(values: Floats) -> bool:
    """Tell whether a matrix has an empty corner, followed by a row of evenly spaced positions."""
    if not np.isnan(values[0, 0]):
        return False
    positions = values[0, 1:]
    tolerance = _PRINTING_TOLERANCE * abs(positions[1] - positions[0])
    is_even = np.allclose(np.diff(positions, 2), 0, atol=tolerance)
    return bool(is_even and positions[1] != positions[0])


def _is_numbering(outermost: Floats, neighbour: Floats) -> bool:
    """Tell whether the first row or column counts up by one, while the next one does not."""
    return is_counter(outermost) and not (np.diff(neighbour) == 1).all()


def _without_margins(values: Floats) -> Floats:
    """Drop the positions, or the row and column numbers, that programs write around a matrix."""
    if _has_rulers(values):
        return values[1:, 1:]
    if _is_numbering(values[0], values[1]):
        values = values[1:]
    if _is_numbering(values[:, 0], values[:, 1]):
        values = values[:, 1:]
    return values


def _checked_matrix(values: Floats, header: Header) -> Floats:
    """Return the matrix without its margins, and refuse it if the header states another size."""
    rows = header.value("rows")
    columns = header.value("columns")
    if rows and columns and values.size == rows * columns:
        # Some formats break a row into several lines.
        return values.reshape(int(rows), int(columns))
    if min(values.shape) > 3:
        values = _without_margins(values)
    if rows and columns and values.shape != (rows, columns):
        raise InputError(
            f"The header promises {rows:g} rows of {columns:g}, but there are {len(values)} of "
            f"{values.shape[1]}. The file may be truncated."
        )
    # Gwyddion writes whole rows, so pixels that are not square in a square scan mean lost ones.
    scan_width = header.quantity("width")
    is_square_scan = scan_width is not None and scan_width == header.quantity("height")
    aspect = values.shape[1] / values.shape[0]
    if not rows and is_square_scan and aspect > 1 and not aspect.is_integer():
        raise InputError(
            f"The scan is square, but has {values.shape[0]} rows of {values.shape[1]}: it may be "
            "truncated. If it is not, remove the Height line and give `spacing`."
        )
    return values


def _as_ids(dataset: Dataset, header: Header, options: ReadOptions) -> Dataset:
    """Keep a matrix as labels or a mask, in which the header's marker for no data becomes 0."""
    if options.no_data is not None:
        note = ignored_option_note("no_data", "labels or masks")
        dataset = dataset.noting(f"{note} Use `background`.")
    marker = header.value("no_data")
    if not marker or not (dataset.data == marker).any():
        return dataset
    dataset = replace(dataset, data=np.where(dataset.data == marker, 0, dataset.data))
    return dataset.noting(f"{marker:g} stands for no data, and is taken as the id 0.")


def read_matrix(values: Floats, header: Header, options: ReadOptions) -> Dataset:
    """Make a height map from a matrix, or an image if the options ask for another kind."""
    values = _checked_matrix(values, header)
    spacing, unit = header.spacing(values.shape)
    dataset = Dataset(values, spacing=spacing, unit=unit, spacing_source="the file's header")
    if not options.allows_heights:
        return _as_ids(dataset, header, options)
    heights, notes = _mark_missing(values, header, options.no_data)
    height_unit = None
    if options.height_unit is None:
        if to_metres := header.value("to_metres"):
            heights = heights * to_metres
            height_unit = "m"
        else:
            height_unit = length_unit(header.entries.get("value_unit"))
    return replace(dataset, data=heights, kind="heights", height_unit=height_unit, notes=notes)


def _heights_on_grid(points: Floats) -> tuple[Floats, tuple[float, ...]] | None:
    """Arrange (z, y, x) rows as heights with their spacing, or return None if they are no grid.

    The grid must be regular, and have at most one point on each node. Empty nodes become NaN.
    """
    ys, row_of_point = np.unique(points[:, 1], return_inverse=True)
    xs, column_of_point = np.unique(points[:, 2], return_inverse=True)
    if (
        min(len(ys), len(xs)) < _LEAST_GRID_NODES
        or len(points) < _LEAST_FILLED_SHARE * len(ys) * len(xs)
        or not np.isfinite(points[:, 1:]).all()
    ):
        return None
    spacing = tuple(float(np.ptp(nodes) / (len(nodes) - 1)) for nodes in (ys, xs))
    for nodes, step in zip((ys, xs), spacing, strict=True):
        if not np.allclose(np.diff(nodes), step, rtol=_GRID_STEP_TOLERANCE, atol=0):
            return None
    filled_node_count = len(np.unique(row_of_point * len(xs) + column_of_point))
    if filled_node_count < len(points):
        return None
    heights = np.full((len(ys), len(xs)), np.nan)
    heights[row_of_point, column_of_point] = points[:, 0]
    return heights, spacing


def _is_line_scan(points: Floats) -> bool:
    """Tell whether one coordinate runs in even steps, and all others but the height do or stay."""
    steps = np.diff(points, axis=0)
    if len(steps) < _LEAST_SCAN_STEPS:
        return False
    usual_step = np.median(steps, axis=0)
    is_usual = np.abs(steps - usual_step) <= np.abs(usual_step) / 2
    runs_evenly = is_usual.mean(axis=0) >= _EVEN_SHARE
    runs_one_way = (steps * usual_step > 0).all(axis=0)
    return bool((runs_evenly & runs_one_way).any() and runs_evenly.sum() >= points.shape[1] - 1)


def _refuse_a_total(points: Floats, last_line: int) -> None:
    """Refuse a last row that is the sum of the others, and so no point."""
    total = points[:-1].sum(axis=0)
    largest = np.abs(points[:-1]).max(axis=0, initial=0)
    is_far = (np.abs(total) > _FAR_FACTOR * largest).any()
    if is_far and np.allclose(points[-1], total, rtol=_PRINTING_TOLERANCE, atol=0):
        raise InputError(
            f"Line {last_line} is the sum of the others. Remove it, or put # before it."
        )


def column_units(table: TextTable, columns: list[int], header: Header) -> list[str | None]:
    """Find the unit of each coordinate column, in its name or else in the header."""
    units = [split_unit(table.names[column])[1] if table.names else None for column in columns]
    if any(units) or "lateral_unit" not in header.entries:
        return units
    lateral_unit = header.entries["lateral_unit"]
    return [header.entries.get("value_unit"), lateral_unit, lateral_unit][-len(columns) :]


def factors_to_one_unit(units: list[str | None]) -> tuple[list[float], str | None]:
    """Return the factor from each column's unit to a common one, and that unit."""
    factors, unit = in_one_unit([1.0] * len(units), units)
    if np.isnan(factors).any():
        raise InputError(
            "Only some of the coordinate columns name a unit. Name it in all of them, or in none."
        )
    return factors, unit


def _gridded_dataset(
    heights: Floats, steps: tuple[float, ...], units: list[str | None], options: ReadOptions
) -> Dataset:
    """Make the height map of points on a grid. ``units`` are those of z, y and x."""
    z_unit, *lateral_units = units
    factors, unit = factors_to_one_unit(lateral_units)
    spacing = tuple(step * factor for step, factor in zip(steps, factors, strict=True))
    height_unit = None if options.height_unit else length_unit(z_unit)
    return Dataset(heights, "heights", spacing, unit, height_unit=height_unit)


def _filled_columns(table: TextTable, columns: list[int]) -> list[int]:
    """Leave out a column z that has no number at all, and refuse any other such coordinate."""
    for axis, column in zip("yx", columns[-2:], strict=True):
        if table.is_empty(column):
            raise InputError(f"The column of {axis} has no numbers. Choose others with `columns`.")
    return columns[-2:] if table.is_empty(columns[0]) else columns


def notes_on_gaps(table: TextTable, has_gap: Bools) -> tuple[str, ...]:
    """Word the note on the rows that lack a coordinate, if there are any."""
    if not has_gap.any():
        return ()
    return (
        f"{np.count_nonzero(has_gap)} of the rows lack a coordinate and are left out, "
        f"the first in line {table.lines[has_gap][0]}.",
    )


def _box_without_z(box: StatedBox | None) -> StatedBox | None:
    return box and box._replace(low=box.low[1:], high=box.high[1:], periodic=box.periodic[1:])


def without_constant_z(dataset: Dataset, options: ReadOptions) -> Dataset:
    """Take points as 2D if they all have one z, unless the user has named their columns."""
    count, d = dataset.data.shape
    if options.columns or d < 3 or count < _LEAST_FLAT_POINTS or np.ptp(dataset.data[:, 0]):
        return dataset
    flat = replace(
        dataset,
        data=dataset.data[:, 1:],
        box=_box_without_z(dataset.box),
        frames=tuple(frame._replace(box=_box_without_z(frame.box)) for frame in dataset.frames),
        lacks_z=True,
    )
    return flat.noting(
        f"All points have z = {dataset.data[0, 0]:g}, and are measured in 2D. "
        "To keep z, name all three coordinates with `columns`."
    )


def _with_frames_of(
    table: TextTable, columns: list[int], dataset: Dataset, options: ReadOptions
) -> Dataset:
    """Give points the frames that their table has, if any."""
    numbers = frame_numbers(table, columns)
    if numbers is None:
        return dataset
    frames = rows_by_frame(numbers)
    is_series = looks_like_a_series(table, frames)
    return with_frames(dataset, frames, options.dataset, is_series=is_series)


def read_points(table: TextTable, columns: list[int], options: ReadOptions) -> Dataset:
    """Make a point cloud from the ``columns`` (z,) y, x, or a height map if they form a grid."""
    filled_columns = _filled_columns(table, columns)
    if filled_columns != columns:
        flat = replace(read_points(table, filled_columns, options), lacks_z=True)
        return flat.noting("The column of z has no numbers, so the points are measured in 2D.")
    points = table.values[:, columns]
    _refuse_a_total(points, int(table.lines[-1]))
    header = read_header(table.preamble)
    points, notes = _mark_missing(points, header, options.no_data)
    units = column_units(table, columns, header)

    if len(columns) == 3 and not options.wants_points:
        grid = _heights_on_grid(points)
        if grid is not None:
            heights, steps = grid
            return _gridded_dataset(heights, steps, units, options).noting(*notes)
    if not options.allows_points:
        raise InputError(
            "The rows are no x, y, z on a regular grid. Measure them with `kind='points'`."
        )

    factors, unit = factors_to_one_unit(units)
    has_gap = np.asarray(np.isnan(points).any(axis=1))
    if has_gap.all():
        raise InputError("Every row lacks a coordinate. Choose other columns with `columns`.")
    notes += notes_on_gaps(table, has_gap)
    points = points[~has_gap]
    if options.leaves_kind_open and _is_line_scan(points):
        notes += (
            "This looks like a line scan, and is measured as a cloud of points, which says little "
            "of a surface. Export the whole map; or, if points are meant, use `kind='points'`.",
        )
    dataset = Dataset(points * factors, "points", unit=unit, notes=notes)
    dataset = _with_frames_of(table.only(~has_gap), columns, dataset, options)
    return without_constant_z(dataset, options)
