"""Sample a height map in all eight mirror images, so that no direction is preferred.

What the triangles between the pixels tell without sampling: where the slope is, and its sum.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter

from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from ...tensors.anisotropy import beta, matrix_eigensystem
from ...tensors.symmetric import transform_matrix
from ...voronoi.binning import add_published
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import Layout, VoronoiTensors
from ...voronoi.sheet import Sheet, mirror_images, sample_sheet, spread_lines

# "A few" cells, as a share of all. On a Gaussian surface they hold about 6 % of the slope.
_FEW = 0.01


class Triangles(NamedTuple):
    """The values of the triangulation, named like their columns."""

    area_ratio: float
    beta_surface: float
    beta_in_plane: float


def _slopes(
    heights: Floats, spacing: tuple[float, float], step: int
) -> tuple[Bools, Iterator[tuple[Floats, Floats]]]:
    """Which cells have all their corners; and the slopes along y and x of their four triangles."""
    along_y = (heights[step:] - heights[:-step]) / (step * spacing[0])
    along_x = (heights[:, step:] - heights[:, :-step]) / (step * spacing[1])
    whole = ~np.isnan(along_x[:-step] + along_x[step:])
    sides_y = along_y[:, :-step][whole], along_y[:, step:][whole]
    return whole, product(sides_y, (along_x[:-step][whole], along_x[step:][whole]))


def triangle_values(heights: Floats, spacing: tuple[float, float], step: int) -> Triangles:
    """Of the triangles between pixels that are ``step`` apart."""
    tensor = np.zeros((3, 3))
    for y, x in _slopes(heights, spacing, step)[1]:
        normals = np.array([np.ones(len(y)), -y, -x])
        tensor += normals / np.sqrt(1 + y * y + x * x) @ normals.T / (4 * len(y))
    betas = (float(beta(matrix_eigensystem(own)[0])) for own in (tensor, tensor[1:, 1:]))
    return Triangles(float(np.trace(tensor)), *betas)


def cell_excess(heights: Floats, spacing: tuple[float, float]) -> Floats:
    """Each cell's area over its projection, less 1; NaN where a corner is missing."""
    whole, slopes = _slopes(heights, spacing, 1)
    excess, squares = np.full(whole.shape, np.nan), (y * y + x * x for y, x in slopes)
    excess[whole] = sum(own / (1 + np.sqrt(1 + own)) for own in squares) / 4
    return excess


def few_hold_most(excess: Floats) -> bool:
    """Whether a few cells have over half of the excess area, as specks of dust do."""
    known = np.sort(excess[~np.isnan(excess)])[::-1]
    return bool(known[: int(_FEW * len(known))].sum() > known.sum() / 2)


_IMAGES = 8
# Lines of grid points for each image and rendition. The noise depends on this and not on the
# map's size, but a tiny map is covered by fewer.
_LINES = 2500
_LINES_PER_CELL = 8
_LINES_AT_ONCE = 500
# Even lines leave a noise of about 0.01 in beta_in_plane where the variance of the cells' excess
# area is this many times its squared mean. Beyond that, as many again go where the slope is.
_UNEVEN = 16.0
_FEWEST_LINES = 50

# Cells, and how many lines are spread evenly over them.
Stratum = tuple[Ints, int]
Seed = tuple[int, int]


def _line_density(sheet: Sheet, outer: float) -> Floats | None:
    """How many times the usual lines each cell needs; None if the slope is spread well enough."""
    excess = np.where(sheet.counted, cell_excess(sheet.heights, sheet.spacing), 0)
    counted = excess[sheet.counted]
    if not counted.var() > _UNEVEN * counted.mean() ** 2:
        return None
    # The grid points of a steep cell lie along its normal, and so beside it.
    aside = outer * np.sqrt(1 - (1 + excess) ** -2)
    reaches = np.ceil(np.log2(np.maximum(aside, 1)))
    spread = np.zeros(excess.shape)
    for reach in np.unique(reaches):
        box = 2 * np.ceil(2**reach / np.array(sheet.spacing)).astype(int) + 1
        spread += uniform_filter(excess * (reaches == reach), box)
    return np.asarray(1 + np.maximum(spread, 0) / spread[sheet.near].mean())


def _strata(sheet: Sheet, density: Floats | None) -> list[Stratum]:
    """Groups of cells whose densities are alike within a factor of four."""
    near = np.flatnonzero(sheet.near)
    lines = min(_LINES, _LINES_PER_CELL * len(near))
    if density is None:
        return [(near, lines)]
    wanted = density[sheet.near] * lines / len(near)
    levels = np.round(np.log2(density[sheet.near]) / 2)
    groups = (levels == level for level in np.unique(levels))
    return [(near[own], max(round(wanted[own].sum()), _FEWEST_LINES)) for own in groups]


def _batches(sheet: Sheet, strata: list[Stratum], seed: Seed) -> Iterator[tuple[Floats, float]]:
    """Some lines at a time, with the area that each stands for."""
    rng = np.random.default_rng(seed)
    for cells, count in strata:
        lines = spread_lines(cells, count, sheet.near.shape[1], rng)
        line_area = len(cells) * float(np.prod(sheet.spacing)) / count
        for start in range(0, count, _LINES_AT_ONCE):
            yield lines[start : start + _LINES_AT_ONCE], line_area


def _rendition(
    sheet: Sheet, strata: list[Stratum], back: Floats, layout: Layout, radii: Floats, seed: Seed,
    checkpoint: Checkpoint,
) -> Floats:  # fmt: skip
    """Sums of one image in the map's own axes, as (plain or excess, rung, column)."""
    ladder, sums = make_ladder(radii), layout.empty_sums(2, len(radii) + 1)
    for lines, line_area in _batches(sheet, strata, seed):
        checkpoint()
        offsets, step = sample_sheet(sheet, lines, radii[-1])
        distances = np.linalg.norm(offsets, axis=0)
        points = np.zeros(len(distances), dtype=np.uint32), offsets, distances
        tilts = (distances - np.abs(offsets[0])) / np.maximum(distances, 1e-300)
        for own, share in zip(sums, (np.ones_like(tilts), tilts), strict=True):
            weights = share * step * line_area
            add_published(own, ladder, layout.recipe, np.zeros((1, 3)), *points, weights)
    turn = block_diag(*(transform_matrix(back, s) for _, s in layout.ranks))
    return np.asarray(layout.symmetrise(sums[:, :-1]) @ turn)


def sample_surface(
    sheet: Sheet, layout: Layout, radii: Floats, renditions: int, seed: int, cells: int,
    runner: Runner,
) -> tuple[VoronoiTensors, VoronoiTensors]:  # fmt: skip
    """The plain Voronoi tensors and those of the excess area, scaled to so many ``cells``.

    Every image gets the same lines, so a mirrored or turned map has the same eight sums.
    """
    density = _line_density(sheet, radii[-1])
    # In the place of another array by cell, the density is mirrored like it.
    carriers = mirror_images(sheet if density is None else sheet._replace(floor=density))

    def tasks() -> Iterator[partial[Floats]]:
        for (image, back), (carrier, _) in zip(mirror_images(sheet), carriers, strict=True):
            strata = _strata(image, None if density is None else carrier.floor)
            for i in range(renditions):
                yield partial(_rendition, image, strata, back, layout, radii, (seed, i))

    sums = np.array(list(runner.run(tasks(), _IMAGES * renditions)))
    mean = sums.reshape(_IMAGES, renditions, *sums.shape[1:]).mean(axis=0)
    mean *= cells / np.count_nonzero(sheet.counted)
    return (
        VoronoiTensors.of_one(layout, radii, mean[:, 0]),
        VoronoiTensors.of_one(layout, radii, mean[:, 1]),
    )
