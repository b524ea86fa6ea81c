"""Nearest points on a height map, taken as the sheet of triangles between its pixels.

Balls around the pixels alone would be bumpy, and overstate the area by several per cent.

A *cell* is the square between four pixels, and its diagonal cuts it into two triangles. The grid
points lie on vertical lines. `sample_sheet` finds the nearest triangle of each by searching rings
of cells around its line. Coordinates are (height, y, x).
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter

from ..core.compiling import kernel
from ..core.types import Bools, Floats, Ints

Vector = tuple[float, float, float]

# Steps that spread a sequence evenly over the unit cube: 1/g, 1/g², 1/g³ for g⁴ = g + 1.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4.0)
# The grid points of a line, on each side of a flat sheet.
_LAYERS = 4
# A cell wins only if its squared distance is less by this share. So on an edge that two cells
# share, rounding does not pick the owner.
_TIE = 1e-9


class Sheet(NamedTuple):
    """A height map that is padded by the largest radius, with what the search needs of each cell.

    Attributes
    ----------
    heights
        The heights of the pixels, with NaN where they are missing.
    lowest, highest
        The least and the greatest height of each cell's corners.
    present
        Whether a cell has all its corners.
    counted
        Whether its neighbours are present too, so that it is not on a rim.
    near
        Whether any counted cells lie within the largest radius.
    floor, ceiling
        The bounds of the heights of those cells.
    spacing
        The pixel size along y and x.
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


class Mirroring(NamedTuple):
    """One of the eight symmetries of a square: a sign for y and for x, and then a swap of both."""

    y_sign: int
    x_sign: int
    swaps_axes: bool

    @property
    def inverse_matrix(self) -> Floats:
        """The matrix that takes a vector (height, y, x) of the mirror image back."""
        matrix = np.diag([1.0, self.y_sign, self.x_sign])
        return matrix[:, [0, 2, 1]] if self.swaps_axes else matrix

    def of_array(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the mirror image of a 2D array, as a view."""
        flipped = array[:: self.y_sign, :: self.x_sign]
        return flipped.T if self.swaps_axes else flipped

    def of_sheet(self, sheet: Sheet) -> Sheet:
        """Return the mirror image of a sheet. In half of them, the other diagonal cuts a cell."""
        dy, dx = sheet.spacing
        arrays = [self.of_array(array) for array in sheet[:-1]]
        return Sheet._make([*arrays, (dx, dy) if self.swaps_axes else (dy, dx)])


# All eight symmetries. Their order is that in which the samples are summed.
MIRRORINGS = tuple(Mirroring(*choice) for choice in product((1, -1), (1, -1), (False, True)))


def _cell_corners(heights: Floats) -> Floats:
    """Stack the four corners of every cell along a new first axis, with x running fastest."""
    return np.array([heights[:-1, :-1], heights[:-1, 1:], heights[1:, :-1], heights[1:, 1:]])


def make_sheet(heights: Floats, spacing: tuple[float, float], outer: float) -> Sheet:
    """Prepare heights, with NaN where they are missing, for radii up to ``outer``."""
    margin = np.ceil(outer / np.array(spacing)).astype(int)
    heights = np.pad(heights, np.column_stack([margin, margin]) + 1, constant_values=np.nan)
    lowest = _cell_corners(heights).min(axis=0)
    highest = _cell_corners(heights).max(axis=0)
    present = np.isfinite(lowest)
    counted = minimum_filter(present, 3)
    floor = minimum_filter(np.where(counted, lowest, np.inf), 2 * margin + 1)
    ceiling = maximum_filter(np.where(counted, highest, -np.inf), 2 * margin + 1)
    # Without their outermost ring, the arrays of all mirror images are strided views. So one
    # compiled kernel serves them all.
    inner = np.s_[1:-1, 1:-1]
    return Sheet(
        heights=heights[inner],
        lowest=lowest[inner],
        highest=highest[inner],
        present=present[inner],
        counted=counted[inner],
        near=np.isfinite(floor)[inner],
        floor=floor[inner],
        ceiling=ceiling[inner],
        spacing=spacing,
    )


def triangulated_ratio(heights: Floats, spacing: tuple[float, float]) -> float:
    """Compute the triangles' area over their projected area, as the mean over both diagonals.

    Cells with a missing corner are left out.
    """
    dy, dx = spacing
    top_left, top_right, bottom_left, bottom_right = _cell_corners(heights)
    present = np.isfinite(top_left + top_right + bottom_left + bottom_right)
    rises_along_x = top_right - top_left, bottom_right - bottom_left
    rises_along_y = bottom_left - top_left, bottom_right - top_right
    # Each of a cell's four triangles has one side along x and one along y.
    ratios = [
        np.sqrt(1 + (rise_x[present] / dx) ** 2 + (rise_y[present] / dy) ** 2).mean()
        for rise_x, rise_y in product(rises_along_x, rises_along_y)
    ]
    return float(sum(ratios) / 4)


def spread_lines(cells: Ints, count: int, width: int, rng: np.random.Generator) -> Floats:
    """Spread ``count`` vertical lines evenly over some cells, as rows of (y, x, phase).

    ``cells`` are flat indices into an array of this ``width``, and y and x are in pixels. The
    phase, from 0 to 1, shifts the grid points along their line.
    """
    picks = ((np.arange(count) + rng.random(count)) * (len(cells) / count)).astype(np.int64)
    lines = (rng.random(3) + np.arange(count)[:, None] * _EVEN_STEPS) % 1
    lines[:, :2] += np.column_stack(np.divmod(cells[picks], width))
    return np.asarray(lines)


@kernel
def _dot(a: Vector, b: Vector) -> float:
    """Compute the scalar product a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _subtract(a: Vector, b: Vector, times: float) -> Vector:
    """Compute a - times · b."""
    return a[0] - times * b[0], a[1] - times * b[1], a[2] - times * b[2]


@kernel
def _shorter(a: Vector, b: Vector) -> Vector:
    """Return the shorter of two vectors."""
    return a if _dot(a, a) <= _dot(b, b) else b


@kernel
def _offset_from_segment(point: Vector, end: Vector) -> Vector:
    """Find the offset of a point from the segment between 0 and ``end``."""
    along = _dot(point, end) / _dot(end, end)
    return _subtract(point, end, min(max(along, 0.0), 1.0))


@kernel
def _offset_from_triangle(point: Vector, u: Vector, v: Vector) -> Vector:
    """Find the offset of a point from the triangle with the corners 0, u and v."""
    uu, uv, vv = _dot(u, u), _dot(u, v), _dot(v, v)
    pu, pv = _dot(point, u), _dot(point, v)
    # The point's foot in the triangle's plane is along_u · u + along_v · v.
    inverse = 1 / (uu * vv - uv * uv)
    along_u = (pu * vv - pv * uv) * inverse
    along_v = (pv * uu - pu * uv) * inverse
    if along_u >= 0 and along_v >= 0 and along_u + along_v <= 1:
        return _subtract(_subtract(point, u, along_u), v, along_v)
    from_two_sides = _shorter(_offset_from_segment(point, u), _offset_from_segment(point, v))
    from_third_side = _offset_from_segment(_subtract(point, u, 1.0), _subtract(v, u, 1.0))
    return _shorter(from_two_sides, from_third_side)


@kernel
def _offset_from_cell(sheet: Sheet, row: int, column: int, z: float, y: float, x: float) -> Vector:
    """Find the offset of a point, with y and x in pixels, from the two triangles of a cell."""
    heights = sheet.heights
    dy, dx = sheet.spacing
    corner = heights[row, column]
    point = z - corner, (y - row) * dy, (x - column) * dx
    diagonal = heights[row + 1, column + 1] - corner, dy, dx
    return _shorter(
        _offset_from_triangle(point, diagonal, (heights[row + 1, column] - corner, dy, 0.0)),
        _offset_from_triangle(point, diagonal, (heights[row, column + 1] - corner, 0.0, dx)),
    )


@kernel
def _offset_from_sheet(
    sheet: Sheet, z: float, y: float, x: float, outer: float
) -> tuple[Vector, bool]:
    """Find a point's offset from the sheet, and whether a counted cell in range is nearest."""
    present = sheet.present
    lowest = sheet.lowest
    highest = sheet.highest
    dy, dx = sheet.spacing
    i, j = int(y), int(x)
    best_square = outer * outer
    best_offset = (0.0, 0.0, 0.0)
    is_counted = False
    # Search rings of cells around the point, until none can be nearer.
    ring = 0
    while (max(ring - 1, 0) * min(dy, dx)) ** 2 < best_square:
        for row in range(max(i - ring, 0), min(i + ring + 1, len(present))):
            y_square = (max(row - y, y - row - 1, 0.0) * dy) ** 2
            # Between its first and last row, a ring has only two cells in each.
            stride = 1 if abs(row - i) == ring else 2 * ring
            for column in range(j - ring, j + ring + 1, stride):
                if not (0 <= column < present.shape[1] and present[row, column]):
                    continue
                # The distance to the cell's bounding box rules most cells out.
                z_gap = max(lowest[row, column] - z, z - highest[row, column], 0.0)
                x_square = (max(column - x, x - column - 1, 0.0) * dx) ** 2
                if y_square + x_square + z_gap * z_gap >= best_square:
                    continue
                offset = _offset_from_cell(sheet, row, column, z, y, x)
                if _dot(offset, offset) < best_square * (1 - _TIE):
                    best_square = _dot(offset, offset)
                    best_offset = offset
                    is_counted = sheet.counted[row, column]
        ring += 1
    return best_offset, is_counted


@kernel
def sample_sheet(sheet: Sheet, lines: Floats, outer: float) -> tuple[Floats, float]:
    """Find the offsets of the grid points whose nearest point is in a counted cell and in range.

    The grid points lie on the `spread_lines`. Each line starts at a different height above the
    sheet, so a flat sheet is sampled at all distances. Returns the offsets as (axis, grid point),
    and the step along the lines.
    """
    step = outer / _LAYERS
    offsets = []
    for line in range(len(lines)):
        y, x, phase = lines[line, 0], lines[line, 1], lines[line, 2]
        i, j = int(y), int(x)
        floor = sheet.floor[i, j]
        ceiling = sheet.ceiling[i, j]
        ground = sheet.heights[i, j] if sheet.present[i, j] else floor
        base = ground + phase * step
        first_layer = int(np.ceil((floor - outer - base) / step))
        last_layer = int((ceiling + outer - base) / step)
        for layer in range(first_layer, last_layer + 1):
            offset, is_counted = _offset_from_sheet(sheet, base + layer * step, y, x, outer)
            if is_counted:
                offsets.append(offset)
    columns = np.empty((3, len(offsets)))
    for number, offset in enumerate(offsets):
        columns[0, number], columns[1, number], columns[2, number] = offset
    return columns, step
