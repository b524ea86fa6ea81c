"""Sample the Voronoi tensors of a height map, and sum up its triangles for comparison.

`sample_surface` spreads vertical lines of grid points over the map, and does so in all eight
mirror images, so that no direction is preferred. Where a few cells hold much of the slope, they
get more lines, with weights to match.

The triangles between the pixels tell where the slope is, without any sampling. A cell's *excess*
is its area over its projected area, less 1. Lengths are in units of the larger pixel side.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter

from ...core.blocks import batches
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from ...tensors.anisotropy import beta, matrix_eigensystem
from ...tensors.symmetric import transform_matrix
from ...voronoi.binning import add_published
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import Layout, VoronoiTensors
from ...voronoi.sheet import MIRRORINGS, Sheet, sample_sheet, spread_lines

# "A few" cells, as a share of all. On a Gaussian surface they hold about 6 % of the slope.
_FEW = 0.01
# Lines for each mirror image and rendition. The noise depends on this, not on the map's size.
_LINES = 2500
# A tiny map is covered by fewer: at most so many for each cell.
_LINES_PER_CELL = 8
# The lines that are sampled between two chances to cancel.
_LINES_AT_ONCE = 500
# Even lines leave a noise of about 0.01 in beta_in_plane where the variance of the cells' excess
# is this many times its squared mean. Beyond that, as many lines again go where the slope is.
_UNEVEN = 16.0
# The least number of lines in one of several strata.
_FEWEST_LINES = 50
# The least divisor of an offset, for a grid point that lies on the sheet.
_LEAST_DISTANCE = 1e-300

# The user's seed, and the number of the rendition.
Seed = tuple[int, int]


class Triangles(NamedTuple):
    """The values of the triangulation, named like their columns."""

    area_ratio: float
    beta_surface: float
    beta_in_plane: float


class _Stratum(NamedTuple):
    """Some cells as flat indices, and how many lines are spread evenly over them."""

    cells: Ints
    line_count: int


def _triangle_slopes(
    heights: Floats, spacing: tuple[float, float], step: int
) -> tuple[Bools, Iterator[tuple[Floats, Floats]]]:
    """Find the slopes of the triangles between pixels that are ``step`` apart.

    Returns which cells have all their corners, and for each of the four triangles that the two
    diagonals give, the slopes along y and x in those cells.
    """
    along_y = (heights[step:] - heights[:-step]) / (step * spacing[0])
    along_x = (heights[:, step:] - heights[:, :-step]) / (step * spacing[1])
    present = ~np.isnan(along_x[:-step] + along_x[step:])
    left_and_right = along_y[:, :-step][present], along_y[:, step:][present]
    top_and_bottom = along_x[:-step][present], along_x[step:][present]
    return present, product(left_and_right, top_and_bottom)


def triangle_values(heights: Floats, spacing: tuple[float, float], step: int) -> Triangles:
    """Measure the triangles between pixels that are ``step`` apart."""
    _, slopes = _triangle_slopes(heights, spacing, step)
    # ∫ n ⊗ n dA per projected area.
    tensor = np.zeros((3, 3))
    for slope_y, slope_x in slopes:
        count = len(slope_y)
        normals = np.array([np.ones(count), -slope_y, -slope_x])
        lengths = np.sqrt(1 + slope_y * slope_y + slope_x * slope_x)
        tensor += normals / lengths @ normals.T / (4 * count)
    return Triangles(
        area_ratio=float(np.trace(tensor)),
        beta_surface=_beta_of_matrix(tensor),
        beta_in_plane=_beta_of_matrix(tensor[1:, 1:]),
    )


def _beta_of_matrix(matrix: Floats) -> float:
    """Compute the anisotropy index β of a symmetric matrix."""
    return float(beta(matrix_eigensystem(matrix)[0]))


def cell_excess(heights: Floats, spacing: tuple[float, float]) -> Floats:
    """Compute each cell's area over its projection, less 1, or NaN where a corner is missing."""
    present, slopes = _triangle_slopes(heights, spacing, 1)
    squares = (slope_y * slope_y + slope_x * slope_x for slope_y, slope_x in slopes)
    excess = np.full(present.shape, np.nan)
    # This is √(1 + square) - 1, in a form that keeps its digits on a gentle slope.
    excess[present] = sum(square / (1 + np.sqrt(1 + square)) for square in squares) / 4
    return excess


def few_hold_most(excess: Floats) -> bool:
    """Tell whether a few cells have over half of the excess area, as specks of dust do."""
    descending = np.sort(excess[~np.isnan(excess)])[::-1]
    few = int(_FEW * len(descending))
    return bool(descending[:few].sum() > descending.sum() / 2)


def sample_surface(
    sheet: Sheet,
    layout: Layout,
    radii: Floats,
    renditions: int,
    seed: int,
    valid_pixels: int,
    runner: Runner,
) -> tuple[VoronoiTensors, VoronoiTensors]:
    """Sample the plain Voronoi tensors and those of the excess area, scaled to all valid pixels.

    Every mirror image gets the same lines, so a mirrored or turned map has the same eight sums.
    """
    density = _line_density(sheet, radii[-1])

    def tasks() -> Iterator[partial[Floats]]:
        for mirroring in MIRRORINGS:
            image = mirroring.of_sheet(sheet)
            strata = _strata(image, None if density is None else mirroring.of_array(density))
            to_map = mirroring.inverse_matrix
            for i in range(renditions):
                yield partial(_sample_rendition, image, strata, to_map, layout, radii, (seed, i))

    sums = np.array(list(runner.run(tasks(), len(MIRRORINGS) * renditions)))
    mean = sums.reshape(len(MIRRORINGS), renditions, *sums.shape[1:]).mean(axis=0)
    mean *= valid_pixels / np.count_nonzero(sheet.counted)
    plain = VoronoiTensors.of_one(layout, radii, mean[:, 0])
    of_excess = VoronoiTensors.of_one(layout, radii, mean[:, 1])
    return plain, of_excess


def _line_density(sheet: Sheet, outer: float) -> Floats | None:
    """Find how many times the usual lines each cell needs, or None if even lines will do."""
    excess = np.where(sheet.counted, cell_excess(sheet.heights, sheet.spacing), 0)
    counted = excess[sheet.counted]
    if not counted.var() > _UNEVEN * counted.mean() ** 2:
        return None
    # The grid points of a steep cell lie along its normal, and so beside it. Its excess is spread
    # over a box of that reach, which is rounded up to a power of two.
    sideways_reach = outer * np.sqrt(1 - (1 + excess) ** -2)
    octaves = np.ceil(np.log2(np.maximum(sideways_reach, 1)))
    spread = np.zeros(excess.shape)
    for octave in np.unique(octaves):
        box = 2 * np.ceil(2**octave / np.array(sheet.spacing)).astype(int) + 1
        spread += uniform_filter(excess * (octaves == octave), box)
    return np.asarray(1 + np.maximum(spread, 0) / spread[sheet.near].mean())


def _strata(sheet: Sheet, density: Floats | None) -> list[_Stratum]:
    """Group the cells whose densities are alike within a factor of four, and give each lines."""
    cells = np.flatnonzero(sheet.near)
    usual_count = min(_LINES, _LINES_PER_CELL * len(cells))
    if density is None:
        return [_Stratum(cells, usual_count)]
    lines_by_cell = density[sheet.near] * usual_count / len(cells)
    levels = np.round(np.log2(density[sheet.near]) / 2)
    strata = []
    for level in np.unique(levels):
        in_stratum = levels == level
        line_count = max(round(lines_by_cell[in_stratum].sum()), _FEWEST_LINES)
        strata.append(_Stratum(cells[in_stratum], line_count))
    return strata


def _line_batches(
    sheet: Sheet, strata: list[_Stratum], seed: Seed
) -> Iterator[tuple[Floats, float]]:
    """Yield the lines in batches, with the projected area that each line stands for."""
    rng = np.random.default_rng(seed)
    for cells, line_count in strata:
        lines = spread_lines(cells, line_count, sheet.near.shape[1], rng)
        line_area = len(cells) * float(np.prod(sheet.spacing)) / line_count
        for batch in batches(line_count, _LINES_AT_ONCE):
            yield lines[batch], line_area


def _sample_rendition(
    image: Sheet,
    strata: list[_Stratum],
    to_map: Floats,
    layout: Layout,
    radii: Floats,
    seed: Seed,
    checkpoint: Checkpoint,
) -> Floats:
    """Sample one rendition of a mirror image, as (plain or excess, rung, column).

    The matrix ``to_map`` turns the sums back to the axes of the map itself.
    """
    ladder = make_ladder(radii)
    sums = layout.empty_sums(2, len(radii) + 1)
    plain_sums, excess_sums = sums
    # A height map has no position, so all grid points share one site at the origin.
    sites = np.zeros((1, 3))
    for lines, line_area in _line_batches(image, strata, seed):
        checkpoint()
        offsets, step = sample_sheet(image, lines, radii[-1])
        distances = np.linalg.norm(offsets, axis=0)
        samples = np.zeros(len(distances), dtype=np.uint32), offsets, distances
        volumes = np.full(len(distances), step * line_area)
        add_published(plain_sums, ladder, layout.recipe, sites, *samples, volumes)
        # 1 - |u_z|, for the direction u of the offset.
        tilts = (distances - np.abs(offsets[0])) / np.maximum(distances, _LEAST_DISTANCE)
        add_published(excess_sums, ladder, layout.recipe, sites, *samples, tilts * step * line_area)
    transform = block_diag(*(transform_matrix(to_map, s) for _, s in layout.ranks))
    return np.asarray(layout.symmetrise(sums[:, :-1]) @ transform)
