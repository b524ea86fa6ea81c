"""The errors of point clouds and height maps. No family here took part in the calibration."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.ndimage import find_objects
from scipy.spatial import ConvexHull

import napari_voromink as vm
from exact_bodies.columns import exact_columns
from exact_bodies.random_bodies import placed, random_ellipsoid, voronoi_cell
from napari_voromink.core.types import Floats
from napari_voromink.io import read
from napari_voromink.shapes.body import Body
from napari_voromink.shapes.solids import Box, Torus

from .cloud_families import (
    lattice_points,
    packed_points,
    random_points,
    smoothed_label,
    triangle_slopes,
    wavy_map,
)
from .pages import DATA, markdown, publish

CLOUDS = 16
Maker = Callable[[np.random.Generator], Body]
Filling = Callable[[np.random.Generator, Body, int], Floats]


def ellipsoid(rng: np.random.Generator, d: int = 3) -> Body:
    return placed(rng, random_ellipsoid(rng, d, 10))


def cell(rng: np.random.Generator, d: int = 3) -> Body:
    return voronoi_cell(rng, d, 10)


def box(rng: np.random.Generator) -> Body:
    return Box(rng.uniform(1, 2.5, 3))


def torus(rng: np.random.Generator) -> Body:
    return Torus(rng.uniform(2, 3.3), 1)


def convex(rng: np.random.Generator, d: int = 3) -> Body:
    return (ellipsoid if rng.random() < 0.5 else cell)(rng, d)


@cache
def inner_labels(name: str) -> list[np.ndarray]:
    labels = np.asarray(read(DATA / name).data)
    return [
        mask
        for label, where in enumerate(find_objects(labels), 1)
        if where
        and all(0 < w.start < w.stop < size for w, size in zip(where, labels.shape, strict=True))
        and (mask := labels[where] == label).sum() > 1500
    ]


def real(rng: np.random.Generator, name: str, step: int = 1) -> Body:
    masks = inner_labels(name)
    return smoothed_label(masks[rng.integers(len(masks))][::step, ::step, ::step])


jittered = partial(lattice_points, jitter=0.3)
ROWS: list[tuple[str, Maker, Filling, int]] = [
    ("ellipsoids, random", ellipsoid, random_points, 5000),
    ("Voronoi cells, random", cell, random_points, 5000),
    ("boxes, random", box, random_points, 5000),
    ("convex, random", convex, random_points, 500),
    ("convex, random", convex, random_points, 50_000),
    ("convex, ten times denser at one end", convex, partial(random_points, contrast=10), 5000),
    ("convex, jittered lattice", convex, jittered, 5000),
    ("convex, packing", convex, packed_points, 5000),
    ("convex, exact lattice", convex, lattice_points, 5000),
    ("tori, random", torus, random_points, 5000),
    ("sand grains, random", partial(real, name="sand_grains.tif"), random_points, 5000),
    ("nuclei, random", partial(real, name="nuclei_3d.tif", step=2), random_points, 5000),
    ("2D convex, random", partial(convex, d=2), random_points, 500),
    ("2D convex, random", partial(convex, d=2), random_points, 5000),
    ("2D convex, jittered lattice", partial(convex, d=2), jittered, 5000),
]


def errors_of(row: int) -> Iterator[dict[str, object]]:
    """A record for each cloud and column. Errors of sizes are in per cent."""
    _, make, fill, count = ROWS[row]
    for i in range(CLOUDS):
        rng = np.random.default_rng([2024, row, i])
        body = make(rng)
        points = fill(rng, body, count)
        found, hull = vm.profile_points(points, seed=i).fit().iloc[0], ConvexHull(points)
        for place, (name, exact) in enumerate(exact_columns(body).items()):
            scale = 1 if name.startswith("beta") else 100 / exact
            yield {
                "row": row,
                "column": name,
                "error": (found[name] - exact) * scale,
                "uncertainty": found[f"{name}_uncertainty"] * scale,
                "hull": ((hull.volume, hull.area)[place] - exact) * scale if place < 2 else np.nan,
                "noted": bool(found.note),
            }


def _cells(errors: pd.Series, columns: pd.Series, summary: Callable[[pd.Series], float]) -> str:
    values = errors.groupby(columns, sort=False).apply(summary).dropna()
    return ", ".join(
        f"{value:.3f}".lstrip("0") if name.startswith("beta") else f"{value:.1f}"
        for name, value in values.items()
    )


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def publish_errors(records: pd.DataFrame) -> None:
    records["covered"] = records.error.abs() <= 2 * records.uncertainty
    rows = [
        [
            ROWS[row][0],
            f"{ROWS[row][3]:,}",
            _cells(group.error, group.column, _rms),
            _cells(group.hull, group.column, _rms),
            f"{group.covered.mean():.0%}",
            f"{group.noted.mean():.0%}",
        ]
        for row, group in records.groupby("row")
    ]
    header = ["Bodies", "Points", "Corrected", "Convex hull", "Covered", "With a note"]
    publish("errors", markdown(header, rows))
    shares = records.groupby("column", sort=False).covered.mean()
    cells = [f"{share:.0%}" for share in (records.covered.mean(), *shares)]
    publish("cloud_coverage", markdown(["All", *(f"`{name}`" for name in shares.index)], [cells]))


def publish_afm() -> None:
    dataset = read(DATA / "afm_10um.txt")
    heights, step = np.asarray(dataset.data) * 1e6, dataset.spacing[0]
    rows = [["Slopes of the triangles", *(f"{x:.4f}" for x in triangle_slopes(heights, step))]]
    for method in ("lsq", "fd"):
        row = vm.measure_surface(heights, step, method=method).iloc[0]
        values = row[["area_ratio", "beta_in_plane"]]
        rows.append([method.upper(), *(f"{x:.4f}" for x in values)])
    publish("afm", markdown(["AFM scan", "`area_ratio`", "`beta_in_plane`"], rows))


def publish_maps() -> None:
    rows, rng = [], np.random.default_rng(0)
    for shortest in (4, 8, 16):
        errors, stated = [], []
        for slope in np.geomspace(0.03, 0.6, 10):
            heights, exact = wavy_map(rng, shortest, slope)
            row = vm.measure_surface(heights, 1).iloc[0]
            errors.append([row[name] - value for name, value in exact.items()])
            stated.append([row[f"{name}_uncertainty"] for name in exact])
            errors[-1][0] /= exact["area_ratio"] - 1
            stated[-1][0] /= exact["area_ratio"] - 1
        (area, _, beta), within = np.sqrt(np.mean(np.square(errors), 0)), 2 * np.array(stated)
        covered = np.mean(np.abs(errors) <= within)
        rows.append([shortest, f"{100 * area:.1f} %", f"{beta:.3f}", f"{100 * covered:.0f} %"])
    header = ["Shortest wave, in pixels", "`area_ratio` − 1", "`beta_in_plane`", "Covered"]
    publish("maps", markdown(header, rows))


if __name__ == "__main__":
    publish_errors(pd.DataFrame([record for row in range(len(ROWS)) for record in errors_of(row)]))
    publish_afm()
    publish_maps()
