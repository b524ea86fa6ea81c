"""How often the test for alignment rejects, and how often the intervals cover."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import Voronoi

import napari_voromink as vm
from napari_voromink.tables.resampling import Bootstrap, statistics
from napari_voromink.tables.summary import eigensystem_columns

from .pages import markdown, publish

# The side of a tessellation of unit density, how many are made, and the sides of the cut-outs.
TESSELLATIONS = {2: (240, 2, [(6, 6), (15, 15)]), 3: (27, 5, [(4.5, 4.5, 4.5), (3, 9, 9)])}
MARGIN = 2.5
STRETCHES = (1.0, 1.1, 1.2)
# The number of cut-outs of each size, if isotropic and if stretched.
SAMPLES = (400, 100)
# Of the logarithm of the balls' diameters; and the side of the image, in median diameters.
SPREAD, SIDE = 0.3, 6.0


class Cells(NamedTuple):
    """Each cell's box; and each face's two cells and vector area."""

    low: np.ndarray
    high: np.ndarray
    pairs: np.ndarray
    areas: np.ndarray


def poisson_voronoi(d: int, side: float, seed: int) -> Cells:
    """Exact cells; only those inside the cube of this side can be trusted."""
    outer = side + 2 * MARGIN
    points = np.random.default_rng(seed).random((round(outer**d), d)) * outer - MARGIN
    diagram = Voronoi(points)
    counts = np.array([len(ridge) for ridge in diagram.ridge_vertices])
    face = np.repeat(np.arange(len(counts)), counts)
    # The index -1 stands for a vertex at infinity.
    corners = np.vstack([diagram.vertices, [-1e6] * d])[np.concatenate(diagram.ridge_vertices)]
    low, high = np.full(points.shape, np.inf), np.full(points.shape, -np.inf)
    for cells in diagram.ridge_points.T:
        np.minimum.at(low, cells[face], corners)
        np.maximum.at(high, cells[face], corners)
    spokes = corners - corners[np.cumsum(counts) - counts][face]
    parts = spokes if d == 2 else np.cross(spokes, np.roll(spokes, -1, axis=0)) / 2
    normals = np.subtract(*points[diagram.ridge_points.T])
    sizes = np.bincount(face, np.linalg.norm(parts, axis=1)) / np.linalg.norm(normals, axis=1)
    return Cells(low, high, diagram.ridge_points, normals * sizes[:, None])


def cut_outs(cells: Cells, side: float, box: tuple, stretch: float) -> Iterator[pd.DataFrame]:
    """The tables of the whole cells in boxes side by side, all stretched along x."""
    d, sides = len(box), np.array(box)
    areas = cells.areas * ([stretch] * (d - 1) + [1])
    lengths = np.maximum(np.linalg.norm(areas, axis=1), 1e-300)
    tensors = np.zeros((len(cells.low), d, d))
    for cell_ids in cells.pairs.T:
        np.add.at(tensors, cell_ids, areas[:, :, None] * areas[:, None] / lengths[:, None, None])
    for place in product(*(range(int(side // size)) for size in box)):
        whole = ((cells.low > sides * place) & (cells.high < sides * place + sides)).all(axis=1)
        low, high = cells.low[whole], cells.high[whole]
        values, axes = np.linalg.eigh(tensors[whole])
        numbers = np.c_[values, axes.swapaxes(1, 2).reshape(-1, d * d), (low + high) / 2]
        names = eigensystem_columns("surface", d) + [f"centroid_{axis}" for axis in range(d)]
        table = pd.DataFrame(numbers, columns=names).assign(
            n_voxels=1, touches_border=False, edge_weight=(sides / (sides - high + low)).prod(1)
        )
        table.attrs = {"kind": "labels", "dimension": d, "unit": "unit"}
        yield table


def publish_alignment() -> None:
    rows = []
    for d, (side, count, boxes) in TESSELLATIONS.items():
        tessellations = [poisson_voronoi(d, side, seed) for seed in range(count)]
        for box in boxes:
            found = []
            for stretch in STRETCHES:
                tables = [
                    table
                    for cells in tessellations
                    for table in cut_outs(cells, side, box, stretch)
                ]
                found.append(vm.summarise(tables[: SAMPLES[stretch > 1]], [], edge_weights=True))
            rates = [summary.aligned.mean() for summary in found]
            rates.append((found[0].overall_beta_high.dropna() >= 1).mean())
            size, whole = " × ".join(f"{length:g}" for length in box), found[0].n_whole.mean()
            rows.append([size, f"{whole:.0f}", *(f"{100 * rate:.0f} %" for rate in rates)])
    header = ["Cut-out, in cells", "Whole cells", "Isotropic", "Stretched by 10 %", "By 20 %"]
    publish("alignment", markdown([*header, "Isotropic: the interval reaches 1"], rows))


def whole_balls(rng: np.random.Generator, count: int, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The cubed diameters and the edge weights of balls that lie whole in a cube."""
    diameters = rng.lognormal(0, SPREAD, 4 * count + 40)
    chances = np.maximum(1 - diameters / side, 0) ** 3
    whole = np.flatnonzero(rng.random(len(chances)) < chances)[:count]
    return diameters[whole] ** 3, 1 / chances[whole]


def publish_coverage() -> None:
    rows, rng, mean = [], np.random.default_rng(0), np.exp((3 * SPREAD) ** 2 / 2)
    for count in (10, 30, 300, 3000):
        bootstrap, shares = Bootstrap(count, 0), []
        for side in (np.inf, SIDE):
            found = [statistics(*whole_balls(rng, count, side), bootstrap)[1] for _ in range(1000)]
            shares.append(np.mean([stats.median_low <= 1 <= stats.median_high for stats in found]))
            shares.append(np.mean([stats.mean_low <= mean <= stats.mean_high for stats in found]))
        rows.append([f"{count:,}", *(f"{100 * share:.0f} %" for share in shares)])
    header = ["Grains", "Median", "Mean", "Weighted median", "Weighted mean"]
    publish("interval_coverage", markdown(header, rows))


if __name__ == "__main__":
    publish_coverage()
    publish_alignment()
