"""Sample a height map in all eight mirror images, so that no direction is preferred."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ...tasks.runner import Checkpoint, Runner
from ...tensors.constants import Floats, Ints
from ...tensors.symmetric import transform_matrix
from ...voronoi.binning import add_published
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import Layout
from ...voronoi.sheet import Sheet, mirror_images, sample_sheet, spread_lines
from ...voronoi.voronoi_tensors import VoronoiTensors

_IMAGES = 8
# Lines of grid points for each image and rendition. The noise depends on this and not on the
# map's size, but a tiny map is covered by fewer.
_LINES = 2500
_LINES_PER_CELL = 8
_LINES_AT_ONCE = 500


def _rendition(
    sheet: Sheet, cells: Ints, back: Floats, layout: Layout, radii: Floats, seed: tuple[int, int],
    checkpoint: Checkpoint,
) -> Floats:  # fmt: skip
    """Sums of one image in the map's own axes, as (plain or excess, rung, column)."""
    count, ladder = min(_LINES, _LINES_PER_CELL * len(cells)), make_ladder(radii)
    lines = spread_lines(cells, count, sheet.near.shape[1], np.random.default_rng(seed))
    line_area = len(cells) * np.prod(sheet.spacing) / count
    sums = layout.empty_sums(2, len(radii) + 1)
    for start in range(0, count, _LINES_AT_ONCE):
        checkpoint()
        offsets, step = sample_sheet(sheet, lines[start : start + _LINES_AT_ONCE], radii[-1])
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

    def tasks() -> Iterator[partial[Floats]]:
        for image, back in mirror_images(sheet):
            near = np.flatnonzero(image.near)
            for i in range(renditions):
                yield partial(_rendition, image, near, back, layout, radii, (seed, i))

    sums = np.array(list(runner.run(tasks(), _IMAGES * renditions)))
    mean = sums.reshape(_IMAGES, renditions, *sums.shape[1:]).mean(axis=0)
    mean *= cells / np.count_nonzero(sheet.counted)
    return (
        VoronoiTensors.of_one(layout, radii, mean[:, 0]),
        VoronoiTensors.of_one(layout, radii, mean[:, 1]),
    )
