"""The families of test bodies, and the errors that the default method may have on them."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import napari_voromink as vm
from exact_bodies.columns import exact_columns
from exact_bodies.level_sets import LevelSet
from exact_bodies.polytopes import Polytope
from exact_bodies.random_bodies import placed, random_ellipsoid, voronoi_cell
from napari_voromink.shapes.body import Body, Moved
from napari_voromink.shapes.solids import Box, RoundedBox, Shell, Torus

from .realistic import dented, noisy_scan, scanned, slice_by_slice

# In 2D the first two are the area and the perimeter. Errors of sizes are in per cent.
FIGURES = ("volume", "surface_area", "mean_width", "beta_surface", "beta_curvature", "beta_volume")
SIZES = 3
ANY = np.inf


class Family(NamedTuple):
    """``limits`` are RMS errors of the first five `FIGURES`. ``draw`` digitises with a fault."""

    name: str
    make: Callable[[np.random.Generator], Body]
    limits: tuple[float, ...] = ()
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0)
    turn: bool = True
    noise: float = 0.0
    draw: Callable[..., np.ndarray] | None = None

    @property
    def needs_data(self) -> bool:
        return self.name.startswith("scanned")

    def samples(self, seed: int, count: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Masks, and a row of exact figures for each. Noise is added to the same bodies."""
        clean = self._replace(name=self.name.split(", noise")[0], limits=(), noise=0.0)
        masks, exact = _digitised(clean, seed, count)
        rng = np.random.default_rng(seed)
        return [noisy_scan(rng, mask, self.noise) for mask in masks] if self.noise else masks, exact


@cache
def _digitised(family: Family, seed: int, count: int) -> tuple[list[np.ndarray], np.ndarray]:
    rng, masks, exact = np.random.default_rng([seed, *family.name.encode()]), [], []
    for _ in range(count):
        body, spacing = placed(rng, family.make(rng), turn=family.turn), family.spacing
        masks.append(family.draw(rng, body, spacing) if family.draw else body.digitise(spacing)[0])
        exact.append(exact_figures(body))
    return masks, np.array(exact)


def _pair(
    size: int,
    limits: tuple[float, ...],
    spacing: tuple[float, ...],
    suffix: str = "",
    of_cells: tuple[float, ...] | None = None,
) -> list[Family]:
    d = len(spacing)
    names = ("ellipsoids", "Voronoi cells") if d == 3 else ("2D ellipses", "2D polygons")
    return [
        Family(f"{name}, size {size}{suffix}", partial(make, d=d, size=size), bounds, spacing)
        for name, make, bounds in zip(
            names, (random_ellipsoid, voronoi_cell), (limits, of_cells or limits), strict=True
        )
    ]


_DENTED_20 = partial(dented, d=3, size=20)
REALISTIC = [
    *(
        Family(
            f"scanned {name}",
            partial(scanned, name=f"{name}_grains.tif"),
            (ANY, 1, 2.5, 0.015, 0.02),
        )
        for name in ("sand", "aluminium")
    ),
    Family("dented, size 10", partial(dented, d=3, size=10), (ANY, 1, 3, 0.015, 0.02)),
    Family("dented, size 20", _DENTED_20, (ANY, 0.6, 2, 0.01, 0.012)),
    Family("dented, size 20, noise 0.1", _DENTED_20, (ANY, 2, 5, 0.015, 0.02), noise=0.1),
    Family("dented, size 20, noise 0.15", _DENTED_20, (ANY, 3, 7, 0.02, 0.025), noise=0.15),
    Family("2D dented, size 10", partial(dented, d=2, size=10), (ANY, 1, ANY, 0.025, ANY), (1, 1)),
    Family("2D dented, size 20", partial(dented, d=2, size=20), (ANY, 0.6, ANY, 0.01, ANY), (1, 1)),
]
GEOMETRIC = [
    *_pair(5, (1, 3, ANY, 0.04, 0.03), (1, 1, 1), of_cells=(1.8, 3, ANY, 0.04, 0.03)),
    *_pair(10, (0.5, 2, ANY, 0.02, 0.015), (1, 1, 1)),
    *_pair(20, (0.2, 1, ANY, 0.015, 0.015), (1, 1, 1)),
    # Whole sides: the voxels cannot tell a side of 12.3 from one of 12.
    Family(
        "axis-parallel boxes",
        lambda rng: Box(rng.integers(12, 31, 3)),
        (0.5, 4, ANY, 0.03, 0.03),
        turn=False,
    ),
    Family(
        "tori, tube radius 6", lambda rng: Torus(rng.uniform(12, 20), 6), (0.5, 2, ANY, 0.03, 0.03)
    ),
    *_pair(10, (1.5, 4, ANY, 0.045, 0.025), (3, 1, 1), ", voxels 3:1:1"),
    Family(
        "plates, 3 thick",
        lambda rng: Box([3, *rng.uniform(20, 40, 2)]),
        (ANY, 2.5, ANY, 0.015, 0.015),
    ),
    Family(
        "fibres, 3 thick",
        lambda rng: RoundedBox([0, 0, rng.uniform(40, 70)], 1.5),
        (ANY, 4, ANY, 0.03, 0.03),
    ),
    *_pair(10, (1, 2, ANY, 0.02, ANY), (1, 1)),
]
FAMILIES = REALISTIC + GEOMETRIC


def _tilted_brick(rng: np.random.Generator) -> Body:
    axis = rng.normal(size=3)
    turn = Rotation.from_rotvec(6 * axis / np.linalg.norm(axis), degrees=True)
    return Moved(Box(rng.uniform(15, 45, 3)), turn.as_matrix(), np.zeros(3))


# Errors are larger on these, and the uncertainty must say so.
SLICED = [
    Family(
        "ellipsoids, size 15, slices shifted",
        partial(random_ellipsoid, d=3, size=15),
        draw=slice_by_slice,
    ),
    Family(
        "ellipsoids, size 15, outlines off",
        partial(random_ellipsoid, d=3, size=15),
        draw=partial(slice_by_slice, outline=True),
    ),
    Family(
        "Voronoi cells, size 15, slices shifted",
        partial(voronoi_cell, d=3, size=15),
        draw=slice_by_slice,
    ),
]
LONG_VOXELS = _pair(30, (), (10, 1, 1), ", voxels 10:1:1")
AWKWARD = [Family("bricks, tilted by 6°", _tilted_brick, turn=False), *SLICED, *LONG_VOXELS]


def _semi_axes(rng: np.random.Generator, d: int) -> np.ndarray:
    return rng.uniform(7, 14) * rng.uniform(0.75, 1.35, d)


def _octahedron(rng: np.random.Generator, d: int = 3) -> Body:
    corners = np.diag(1.5 * _semi_axes(rng, d))
    return Polytope(np.vstack([corners, -corners]))


def _cone(rng: np.random.Generator) -> Body:
    """Cut off at a random height, on a polygon of 20 sides."""
    angles, (height, *radii) = np.arange(20) * np.pi / 10, _semi_axes(rng, 3)
    base = np.column_stack([0 * angles, radii[0] * np.cos(angles), radii[1] * np.sin(angles)])
    return Polytope(np.vstack([base, rng.uniform(0.2, 0.9) * base + [2 * height, 0, 0]]))


def _hollow_ball(rng: np.random.Generator, d: int = 3) -> Body:
    outer = rng.uniform(10, 18)
    return Shell(outer * rng.uniform(0.3, 0.6), outer, d)


def _superellipsoid(rng: np.random.Generator) -> Body:
    power, axes = rng.uniform(2.5, 5), _semi_axes(rng, 3)
    places = np.ogrid[tuple(slice(-half, half + 1) for half in axes.astype(int) + 4)]
    sums = sum(np.abs(x / axis) ** power for x, axis in zip(places, axes, strict=True))
    return LevelSet(1 - sums ** (1 / power), lines=2)


def _gear(rng: np.random.Generator, d: int = 3) -> Body:
    """An ellipsoid with three to six ribs."""
    axes, ribs = _semi_axes(rng, d), rng.integers(3, 7)
    places = np.ogrid[tuple(slice(-half, half + 1) for half in (1.2 * axes).astype(int) + 4)]
    *_, y, x = scaled = [place / axis for place, axis in zip(places, axes, strict=True)]
    waves = np.cos(ribs * np.arctan2(y, x)) * np.minimum(np.hypot(y, x), 1) ** 2
    return LevelSet(
        1 - np.sqrt(sum(coordinate**2 for coordinate in scaled)) + 0.15 * waves, lines=2
    )


# These were first measured when the model of the uncertainty was fixed. Keep it so: whoever
# changes the model with an eye on them must add others.
UNSEEN = [
    Family("octahedra", _octahedron),
    Family("cut cones", _cone),
    Family("hollow balls", _hollow_ball),
    Family("superellipsoids", _superellipsoid),
    Family("ribbed ellipsoids", _gear),
    Family("cut cones, voxels 2:1:1", _cone, spacing=(2, 1, 1)),
    Family("superellipsoids, noise 0.12", _superellipsoid, noise=0.12),
    Family("2D rhombi", partial(_octahedron, d=2), spacing=(1, 1)),
    Family("2D rings", partial(_hollow_ball, d=2), spacing=(1, 1)),
    Family("2D ribbed ellipses", partial(_gear, d=2), spacing=(1, 1)),
]
# The first is near its limit, so its RMS must be well known. The others are slow to make.
_COUNTS = {"dented, size 10": 80, "dented, size 20": 12}
_COUNTS |= {family.name: 12 for family in AWKWARD}


@cache
def as_tested(family: Family) -> tuple[list[pd.DataFrame], np.ndarray]:
    """The tables and the exact figures of the bodies that the tests take."""
    usual = 100 if len(family.spacing) == 2 else 24
    count = 12 if family in UNSEEN else _COUNTS.get(family.name.split(", noise")[0], usual)
    masks, exact = family.samples(seed=77, count=count)
    return [vm.measure_labels(mask, family.spacing) for mask in masks], exact


def _figures(row: Mapping[str, float] | pd.Series, suffix: str = "") -> np.ndarray:
    names = FIGURES if "volume" in row else ("area", "perimeter", *FIGURES[2:])
    return np.array([row.get(name + suffix, np.nan) for name in names], dtype=float)


def exact_figures(body: Body) -> np.ndarray:
    return _figures(exact_columns(body))


def table_figures(table: pd.DataFrame, suffix: str = "") -> np.ndarray:
    """The first row's `FIGURES`, or with a suffix their errors."""
    return _figures(table.iloc[0], suffix)


def errors(measured: list[np.ndarray], exact: np.ndarray) -> np.ndarray:
    """A row for each body, in the units of `Family.limits`."""
    found = np.array(measured, dtype=float)
    return np.hstack([100 * (found / exact - 1)[:, :SIZES], (found - exact)[:, SIZES:]])


def covered(tables: list[pd.DataFrame], exact: np.ndarray) -> np.ndarray:
    """For each body and figure, 1 if its error is within twice the uncertainty, else 0 or NaN."""
    values, stated = (
        np.array([table_figures(table, suffix) for table in tables])
        for suffix in ("", "_uncertainty")
    )
    return np.where(np.isnan(exact), np.nan, np.abs(values - exact) <= 2 * stated)


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))
