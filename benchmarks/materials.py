"""Fibres, foams, cracks and grains with exact values, and greyscale scans of them."""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter, label, map_coordinates
from scipy.spatial import Voronoi
from scipy.special import ndtr

from exact_bodies.columns import beta_of
from exact_bodies.level_sets import LevelSet
from exact_bodies.random_bodies import placed
from napari_voromink.tensors.formulas import kappa

from .realistic import unit_field

DARK, BRIGHT = 60.0, 160.0
# Fields have two nodes to a voxel, and masks four points. Both reach beyond the image.
_NODES, _FINE, _MARGIN = 2, 4, 4
_FAR = 2.0
# The voxels that `contained` adds on each side of a slice.
CONTAINER_WIDTH = 16


def _along_axes(values: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        values = np.tensordot(values.astype(np.float32, copy=False), matrix.astype("f4"), (0, 1))
    return values


def _places(side: int) -> np.ndarray:
    """Of the nodes along an axis, in voxels from the image's corner."""
    return ((np.arange((side + 2 * _MARGIN) * _NODES + 4) - 1.5) / _NODES - _MARGIN).astype("f4")


class Material:
    """A square or cube of a solid. It lies where a field, smoothed by 0.4 voxels, is positive."""

    def __init__(self, field: np.ndarray) -> None:
        self.d, self.side = field.ndim, (len(field) - 4) // _NODES - 2 * _MARGIN
        # The spline adds a variance of a third of a node.
        self._field = gaussian_filter(field, np.sqrt((0.4 * _NODES) ** 2 - 1 / 3))

    @cached_property
    def fine(self) -> np.ndarray:
        """The mask on a grid that is four times finer than the voxels."""
        nodes = (np.arange((self.side + 2 * _MARGIN) * _FINE) + 0.5) * _NODES / _FINE + 1.5
        gap = np.abs(nodes[:, None] - np.arange(len(self._field)))
        spline = (np.maximum(2 - gap, 0) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6
        return _along_axes(self._field, [spline] * self.d) >= 0

    @cached_property
    def exact(self) -> np.ndarray:
        """Volume fraction, surface density and beta_surface."""
        inner = self._field[(slice(_MARGIN * _NODES, -_MARGIN * _NODES),) * self.d]
        _, normals, areas = LevelSet(inner, 1 / _NODES).support(self.d - 1, 0)
        full = self.fine[(slice(_MARGIN * _FINE, -_MARGIN * _FINE),) * self.d].mean()
        tensor = (normals.T * areas) @ normals
        return np.array([full, np.trace(tensor) / self.side**self.d, beta_of(tensor)])

    def shares(
        self, blur: float, spacing: object = 1, *, tails: bool = False, density: object = 1
    ) -> np.ndarray:
        """The fine mask under a Gaussian, averaged over each voxel.

        With ``tails``, the blur has the same variance, but a narrow core and a wide skirt.
        """
        points = (np.arange(len(self.fine)) + 0.5) / _FINE - _MARGIN

        def blurred(sigma: float) -> np.ndarray:
            matrices = []
            for step in np.broadcast_to(spacing, self.d):
                walls = np.arange(self.side // step + 1)[:, None] * step
                weights = np.diff(ndtr((walls - points) / sigma), axis=0)
                matrices.append(weights / weights.sum(axis=1, keepdims=True))
            return _along_axes(self.fine * np.float32(density), matrices)

        return 0.75 * blurred(0.6 * blur) + 0.25 * blurred(1.71 * blur) if tails else blurred(blur)


def scan(rng: np.random.Generator, shares: np.ndarray, noise: float = 0.1) -> np.ndarray:
    """Grey values, with noise that is half a voxel wide, as a share of the contrast."""
    return DARK + (BRIGHT - DARK) * (shares + noise * unit_field(rng, shares.shape, 0.5))


def cupped(shares: np.ndarray, depth: float = 0.1) -> np.ndarray:
    """Darker by ``depth`` in the middle of each slice than in its corners."""
    y, x = np.ix_(*(np.linspace(-1, 1, side) for side in shares.shape[-2:]))
    return shares + depth * ((x**2 + y**2) / 2 - 1 / 3)


def faded(shares: np.ndarray, left: float) -> np.ndarray:
    """The objects dim along the first axis, until this share of their contrast is ``left``."""
    gains = left ** np.linspace(0, 1, len(shares))
    return (shares.T * gains).T


def tilted(shares: np.ndarray, rise: float) -> np.ndarray:
    """Both materials brighten by ``rise`` contrasts from one corner of a slice to the other."""
    y, x = np.ix_(*(np.linspace(0, 1, side) for side in shares.shape[-2:]))
    return shares + rise * (0.3 * y + 0.7 * x**1.5)


def fringed(shares: np.ndarray, strength: float) -> np.ndarray:
    """With a bright and a dark fringe along each edge, as from phase contrast."""
    return shares + strength * (shares - gaussian_filter(shares, 2.5))


def contained(shares: np.ndarray, wall: float) -> np.ndarray:
    """Inside a gap, a wall of this grey level, and surroundings that are half as bright."""
    for level in (0, wall, wall / 2, wall / 2):
        widths = [(0, 0)] * (shares.ndim - 2) + [(CONTAINER_WIDTH // 4,) * 2] * 2
        shares = np.pad(shares, widths, constant_values=level)
    return shares


def textured(rng: np.random.Generator, material: "Material", spread: float) -> np.ndarray:
    """A density for `Material.shares`, which scatters by ``spread`` over about 2.5 voxels."""
    return np.exp(spread * _fine_field(rng, material, 2.5) - spread**2 / 2)


def with_inclusions(rng: np.random.Generator, material: "Material", density: float) -> np.ndarray:
    """A density for `Material.shares`, in which a tenth of the solid is a denser material."""
    return np.where(_fine_field(rng, material, 4) > 1.28, density, 1)


def _fine_field(rng: np.random.Generator, material: "Material", width: float) -> np.ndarray:
    field = unit_field(rng, (len(material.fine) // _FINE,) * material.d, width).astype(np.float32)
    for axis in range(material.d):
        field = field.repeat(_FINE, axis)
    return field


def _window(side: int, low: np.ndarray, high: np.ndarray) -> tuple[tuple, tuple]:
    """The nodes in a box, as slices and as open coordinates."""
    places = _places(side)
    box = tuple(map(slice, np.searchsorted(places, low), np.searchsorted(places, high)))
    return box, np.ix_(*(places[part] for part in box))


def _around_segments(segments: Iterable, thickness: float, side: int, d: int) -> Material:
    field, reach = np.full((len(_places(side)),) * d, -_FAR, np.float32), thickness / 2 + _FAR
    for ends in segments:
        stops = np.linspace(*ends, int(min(np.linalg.norm(ends[1] - ends[0]), 1e3) / 16) + 2)
        for start, stop in pairwise(stops.astype(np.float32)):
            low, high = np.minimum(start, stop) - reach, np.maximum(start, stop) + reach
            box, axes = _window(side, low, high)
            if field[box].size:
                offsets, edge = [x - s for x, s in zip(axes, start, strict=True)], stop - start
                along = np.clip(sum(map(np.multiply, offsets, edge)) / (edge @ edge), 0, 1)
                squares = sum((x - along * e) ** 2 for x, e in zip(offsets, edge, strict=True))
                np.maximum(field[box], thickness / 2 - np.sqrt(squares), out=field[box])
    return Material(field)


def fibres(
    rng: np.random.Generator, side: int, thickness: float, full: float = 0.2,
    spread: float | None = None, d: int = 3,
) -> Material:  # fmt: skip
    """Random straight lines. With a ``spread``, they scatter by so much around one direction."""
    radius = side * np.sqrt(d) / 2 + _MARGIN
    count = round(-np.log(1 - full) * (2 * radius / thickness) ** (d - 1))
    directions, feet = rng.normal(size=(2, count, d))
    if spread is not None:
        main = rng.normal(size=d)
        directions = main / np.linalg.norm(main) + spread * directions
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    feet -= directions * (feet * directions).sum(axis=1, keepdims=True)
    feet *= (radius * rng.random(count) ** (1 / (d - 1)) / np.linalg.norm(feet, axis=1))[:, None]
    ends = side / 2 + feet[:, None] + radius * np.array([[-1], [1]]) * directions[:, None]
    return _around_segments(ends, thickness, side, d)


def _tessellation(rng: np.random.Generator, side: int, cell: float, d: int) -> Voronoi:
    low, high = -_MARGIN - 2 * cell, side + _MARGIN + 2 * cell
    return Voronoi(rng.uniform(low, high, (round(((high - low) / cell) ** d), d)))


def struts(rng: np.random.Generator, side: int, thickness: float, cell: float = 20) -> Material:
    """An open foam: the edges of a Poisson-Voronoi tessellation."""
    cells = _tessellation(rng, side, cell, 3)
    near = (np.abs(cells.vertices - side / 2) < side / 2 + 1.5 * cell).all(axis=1)
    rings = (ring for ring in cells.ridge_vertices if min(ring) >= 0)
    edges = {tuple(sorted(edge)) for ring in rings for edge in pairwise([*ring, ring[0]])}
    ends = (cells.vertices[list(edge)] for edge in sorted(edges) if near[list(edge)].all())
    return _around_segments(ends, thickness, side, 3)


def walls(
    rng: np.random.Generator, side: int, thickness: float, cell: float = 28, d: int = 3
) -> Material:
    """A closed foam: the faces of a Poisson-Voronoi tessellation."""
    cells = _tessellation(rng, side, cell, d)
    depth = np.zeros((len(_places(side)),) * d, np.float32)
    for seed, region in enumerate(cells.point_region):
        if min(corners := cells.regions[region]) < 0:
            continue
        box, axes = _window(side, cells.vertices[corners].min(0), cells.vertices[corners].max(0))
        inside = np.full(depth[box].shape, np.inf, np.float32)
        for pair in cells.ridge_points[(cells.ridge_points == seed).any(axis=1)]:
            normal = cells.points[pair.sum() - seed] - cells.points[seed]
            normal = (normal / np.linalg.norm(normal)).astype(np.float32)
            wall = np.float32(normal @ cells.points[pair].mean(axis=0))
            np.minimum(inside, wall - sum(map(np.multiply, axes, normal)), out=inside)
        np.maximum(depth[box], inside, out=depth[box])
    return Material(thickness / 2 - depth)


def crack(rng: np.random.Generator, side: int, thickness: float) -> Material:
    """A sheet of constant opening around a Gaussian height field."""
    places = _places(side)
    heights = side / 2 + 3 * unit_field(rng, (len(places),) * 2, 6 * _NODES)
    slant = np.sqrt(1 + sum(np.square(np.gradient(heights, 1 / _NODES))))
    return Material(thickness / 2 - np.abs(places[:, None, None] - heights) / slant)


def pores(rng: np.random.Generator, side: int, width: float, full: float, d: int = 3) -> Material:
    """A Gaussian field of this ``width``, cut so that a share of it is ``full``."""
    values = unit_field(rng, (len(_places(side)),) * d, width * _NODES)
    return Material(values - np.quantile(values[(slice(None, None, 3),) * d], 1 - full))


def pebbles(rng: np.random.Generator, side: int, size: float, d: int = 3) -> Material:
    """Ellipsoids of about this radius, put at random wherever they touch no other."""
    field = np.full((len(_places(side)),) * d, -_FAR, np.float32)
    for _ in range(round(8 * (side / size + 2) ** d / kappa(d))):
        centre = rng.uniform(-size, side + size, d)
        semi_axes = size * np.exp(rng.uniform(-0.4, 0.4, d))
        turn = (np.linalg.qr(rng.normal(size=(d, d)))[0] / semi_axes).T.astype(np.float32)
        if field[tuple(np.searchsorted(_places(side), centre.clip(0, side)))] > -_FAR:
            continue
        reach = semi_axes.max() * (1 + _FAR / size)
        box, axes = _window(side, centre - reach, centre + reach)
        offsets = list(map(np.subtract, axes, centre.astype(np.float32)))
        depth = size * (1 - np.sqrt(sum(sum(map(np.multiply, offsets, row)) ** 2 for row in turn)))
        if not ((depth > -1) & (field[box] > -1)).any():
            np.maximum(field[box], depth, out=field[box])
    return Material(field)


def unequal(rng: np.random.Generator, material: Material, spread: float = 0.2) -> np.ndarray:
    """A density for `Material.shares`: that of each piece is off by up to ``spread``."""
    pieces, count = label(material.fine)
    return rng.uniform(1 - spread, 1 + spread, count + 1).astype(np.float32)[pieces]


def grain(rng: np.random.Generator, make: Callable[..., LevelSet], size: float) -> Material:
    """One body, turned at random and scaled to the volume of a ball of radius ``size``."""
    body = make(rng)
    d, volume = body.dimension, float(body.tensor(body.dimension))
    scale, centre = (volume / kappa(d)) ** (1 / d) / size, body.tensor(d, 1) / volume
    turn = placed(rng, body).rotation
    reach = np.abs((body.support(d - 1, 0).points - centre) @ turn).max() / scale
    side = 2 * int(reach + 5)
    points = np.stack(np.meshgrid(*[_places(side)] * d, indexing="ij"), axis=-1)
    points = (points - side / 2 - rng.random(d) + 0.5) * scale @ turn.T + centre
    nodes = np.moveaxis(points, -1, 0) / body._step + 1.5
    smooth = gaussian_filter(body._coefficients, np.sqrt(1 / 6))
    return Material(map_coordinates(smooth, nodes, np.float32, order=1, mode="nearest"))
