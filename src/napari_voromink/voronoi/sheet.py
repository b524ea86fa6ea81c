"""Nearest points on a height map, taken as the sheet of triangles between its pixels.

Balls around the pixels alone would be bumpy, and overstate the area by several
per cent. Coordinates are (height, y, x).
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from ..core.compiling import kernel
from ..core.types import Bools, Floats, Ints

Vector = tuple[float, float, float]
# Steps that spread a sequence evenly over the unit cube: 1/g, 1/g², 1/g³ for g⁴ = g + 1.
_SPREAD = 1.2207440846057596 ** -np.arange(1.0, 4.0)
# Grid points in a column, on each side of a flat sheet.
_LAYERS = 4


class Sheet(NamedTuple):
    """A padded height map, with arrays by cell: the square between four pixels.

    A cell is ``present`` if it has all its corners, and ``counted`` if its
    neighbours are present too, so that it is not on a rim. ``floor`` and
    ``ceiling`` bound the heights of the counted cells within the largest radius,
    and a cell is ``near`` if there are any.
    """

    heights: Floats
    lowest: Floats
    highest: Floats
    present: Bools
    counted: Bools
    near: Bools
    floor: Floats
    ceiling: Floats
    spacing: tuple[float, float]


def cell_corners(heights: Floats) -> Floats:
    """The four corners of every cell, along a new first axis."""
    return np.array([heights[:-1, :-1], heights[:-1, 1:], heights[1:, :-1], heights[1:, 1:]])


def make_sheet(heights: Floats, spacing: tuple[float, float], outer: float) -> Sheet:
    """Prepare heights, with NaN where they are missing, for radii up to ``outer``."""
    pad = np.ceil(outer / np.array(spacing)).astype(int)
    heights = np.pad(heights, np.column_stack([pad, pad]) + 1, constant_values=np.nan)
    lowest, highest = cell_corners(heights).min(axis=0), cell_corners(heights).max(axis=0)
    present = np.isfinite(lowest)
    counted = minimum_filter(present, 3)
    floor = minimum_filter(np.where(counted, lowest, np.inf), 2 * pad + 1)
    ceiling = maximum_filter(np.where(counted, highest, -np.inf), 2 * pad + 1)
    arrays = heights, lowest, highest, present, counted, np.isfinite(floor), floor, ceiling
    # Without their outermost ring all images are strided views, for which one kernel is compiled.
    return Sheet(*(array[1:-1, 1:-1] for array in arrays), spacing)  # type: ignore[call-arg, arg-type]


def mirror_images(sheet: Sheet) -> Iterator[tuple[Sheet, Floats]]:
    """The eight images under mirroring and turning, each with the matrix that takes it back.

    Half of them cut the cells along the other diagonal.
    """
    for along_y, along_x, swapped in product((1, -1), (1, -1), (False, True)):
        arrays = [array[::along_y, ::along_x] for array in sheet[:-1]]
        back = np.diag([1.0, along_y, along_x])
        if swapped:
            arrays, back = [array.T for array in arrays], back[:, [0, 2, 1]]
        spacing = sheet.spacing[::-1] if swapped else sheet.spacing
        yield Sheet(*arrays, spacing), back  # type: ignore[call-arg, arg-type]


def spread_lines(cells: Ints, count: int, width: int, rng: np.random.Generator) -> Floats:
    """Rows of (y, x, phase) for vertical lines, spread evenly over the numbered ``cells``."""
    picks = ((np.arange(count) + rng.random(count)) * (len(cells) / count)).astype(np.int64)
    lines = (rng.random(3) + np.arange(count)[:, None] * _SPREAD) % 1
    lines[:, :2] += np.column_stack(np.divmod(cells[picks], width))
    return np.asarray(lines)


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _less(a: Vector, b: Vector, times: float) -> Vector:
    return a[0] - times * b[0], a[1] - times * b[1], a[2] - times * b[2]


@kernel
def _from_segment(point: Vector, edge: Vector) -> Vector:
    return _less(point, edge, min(max(_dot(point, edge) / _dot(edge, edge), 0.0), 1.0))


@kernel
def _shorter(a: Vector, b: Vector) -> Vector:
    return a if _dot(a, a) <= _dot(b, b) else b


@kernel
def _from_triangle(point: Vector, u: Vector, v: Vector) -> Vector:
    """The offset of ``point`` from the triangle with the corners 0, u and v."""
    uu, uv, vv, pu, pv = _dot(u, u), _dot(u, v), _dot(v, v), _dot(point, u), _dot(point, v)
    inverse = 1 / (uu * vv - uv * uv)
    a, b = (pu * vv - pv * uv) * inverse, (pv * uu - pu * uv) * inverse
    if a >= 0 and b >= 0 and a + b <= 1:
        return _less(_less(point, u, a), v, b)
    sides = _shorter(_from_segment(point, u), _from_segment(point, v))
    return _shorter(sides, _from_segment(_less(point, u, 1.0), _less(v, u, 1.0)))


@kernel
def _from_cell(sheet: Sheet, a: int, b: int, z: float, y: float, x: float) -> Vector:
    """The offset of a point from the two triangles of the cell (a, b)."""
    heights, (dy, dx) = sheet.heights, sheet.spacing
    corner = heights[a, b]
    point = z - corner, (y - a) * dy, (x - b) * dx
    diagonal = heights[a + 1, b + 1] - corner, dy, dx
    return _shorter(
        _from_triangle(point, diagonal, (heights[a + 1, b] - corner, dy, 0.0)),
        _from_triangle(point, diagonal, (heights[a, b + 1] - corner, 0.0, dx)),
    )


@kernel
def _from_sheet(sheet: Sheet, z: float, y: float, x: float, outer: float) -> tuple[Vector, bool]:
    """The offset of a point from the sheet, and whether it is in range of a counted cell."""
    present, lowest, highest, (dy, dx) = sheet.present, sheet.lowest, sheet.highest, sheet.spacing
    i, j = int(y), int(x)
    best, offset, keep = outer * outer, (0.0, 0.0, 0.0), False
    # Rings of cells around the point, until none can be nearer.
    ring = 0
    while (max(ring - 1, 0) * min(dy, dx)) ** 2 < best:
        for a in range(max(i - ring, 0), min(i + ring + 1, len(present))):
            across = (max(a - y, y - a - 1, 0.0) * dy) ** 2
            for b in range(j - ring, j + ring + 1, 1 if abs(a - i) == ring else 2 * ring):
                if not (0 <= b < present.shape[1] and present[a, b]):
                    continue
                gap = max(lowest[a, b] - z, z - highest[a, b], 0.0)
                if across + (max(b - x, x - b - 1, 0.0) * dx) ** 2 + gap * gap >= best:
                    continue
                found = _from_cell(sheet, a, b, z, y, x)
                # On an edge that two cells share, rounding must not pick the owner.
                if _dot(found, found) < best * (1 - 1e-9):
                    best, offset, keep = _dot(found, found), found, sheet.counted[a, b]
        ring += 1
    return offset, keep


@kernel
def sample_sheet(sheet: Sheet, lines: Floats, outer: float) -> tuple[Floats, float]:
    """Offsets (as columns) of the grid points whose nearest point is in a counted cell.

    The grid points lie on the `spread_lines`. Each line starts at its own height above
    the sheet, so a flat sheet is sampled at all distances. Also returns the step along the lines.
    """
    step, offsets = outer / _LAYERS, []
    for line in range(len(lines)):
        y, x, phase = lines[line, 0], lines[line, 1], lines[line, 2]
        i, j = int(y), int(x)
        floor, ceiling = sheet.floor[i, j], sheet.ceiling[i, j]
        base = (sheet.heights[i, j] if sheet.present[i, j] else floor) + phase * step
        first = int(np.ceil((floor - outer - base) / step))
        for layer in range(first, int((ceiling + outer - base) / step) + 1):
            offset, keep = _from_sheet(sheet, base + layer * step, y, x, outer)
            if keep:
                offsets.append(offset)
    result = np.empty((3, len(offsets)))
    for number, offset in enumerate(offsets):
        result[0, number], result[1, number], result[2, number] = offset
    return result, step


def triangulated_ratio(heights: Floats, spacing: tuple[float, float]) -> float:
    """Area over projected area where no corner is missing: the mean over both diagonals."""
    (dy, dx), (a, b, c, d) = spacing, cell_corners(heights)
    whole = np.isfinite(a + b + c + d)
    stretches = (
        np.sqrt(1 + (along_x[whole] / dx) ** 2 + (along_y[whole] / dy) ** 2).mean()
        for along_x, along_y in product((b - a, d - c), (c - a, d - b))
    )
    return float(sum(stretches) / 4)
