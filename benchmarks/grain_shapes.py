"""Random shapes of the grains that `packings` jams, in 2D and 3D.

A shape is the set where a function of the position, its level, is positive.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import spatial
from skimage import measure

Level = Callable[[np.ndarray], np.ndarray]

# Nodes along each axis of a shape's table, by dimension.
TABLE_NODES = {2: 160, 3: 48}
# Points on a shape's surface at which it meets others, by dimension.
SURFACE_POINTS = {2: 120, 3: 500}
# The half side of a cube that holds every shape before it is scaled.
LARGEST_EXTENT = 3.0


@dataclass(frozen=True)
class Shape:
    """A grain with the volume of the unit ball, whose centroid is the origin.

    A 2D shape is stored as a prism along the first of three axes.
    """

    table: np.ndarray  # The level at the nodes of a grid.
    corner: np.ndarray  # The position of the first node.
    step: np.ndarray  # The distances between nodes.
    points: np.ndarray  # Spread evenly over the surface.
    reach: float  # The largest distance of the surface from the origin.
    beta_surface: float


def unit_ball_volume(d: int) -> float:
    return np.pi if d == 2 else 4 * np.pi / 3


def _directions(rng: np.random.Generator, count: int, d: int) -> np.ndarray:
    vectors = rng.normal(size=(count, d))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _semi_axes(rng: np.random.Generator, d: int, longest: float) -> np.ndarray:
    """Draw semi-axes with a product of 1, the longest up to ``longest`` times the shortest."""
    ratio = rng.uniform(1.1, longest)
    axes = np.array([1, ratio] if d == 2 else [1, rng.uniform(1, ratio), ratio])
    return axes / axes.prod() ** (1 / d)


def _ellipsoid(semi_axes: np.ndarray) -> Level:
    return lambda points: 1 - np.linalg.norm(points / semi_axes, axis=-1)


def _polyhedron(corners: np.ndarray) -> Level:
    planes = spatial.ConvexHull(corners).equations
    return lambda points: -(planes[:, :-1] @ points.T + planes[:, -1:]).max(axis=0)


def rounded(rng: np.random.Generator, d: int) -> Level:
    """Draw an ellipsoid."""
    return _ellipsoid(_semi_axes(rng, d, 1.8))


def dented(rng: np.random.Generator, d: int) -> Level:
    """Draw an ellipsoid whose radius varies by a sum of waves."""
    ellipsoid = _ellipsoid(_semi_axes(rng, d, 1.6))
    count = 12
    waves = _directions(rng, count, d) * rng.uniform(2, 5.5, (count, 1))
    phases = rng.uniform(0, 2 * np.pi, count)
    amplitude = 0.11 * np.sqrt(2 / count)

    def level(points: np.ndarray) -> np.ndarray:
        directions = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-9)
        angles = (directions @ waves.T + phases).astype(np.float32)
        return ellipsoid(points) + amplitude * np.cos(angles).sum(axis=1)

    return level


def lobed(rng: np.random.Generator, d: int) -> Level:
    """Draw a blunt polyhedron with lobes and hollows, like a grain of a metal."""
    semi_axes = _semi_axes(rng, d, 2.6)
    body = _polyhedron(1.15 * _directions(rng, 10 * d, d) * semi_axes)
    lobes = 0.65 * _directions(rng, 3, d) * semi_axes
    lobe_radii = rng.uniform(0.45, 0.6, len(lobes))
    hollows = 1.75 * _directions(rng, 2 * d - 2, d) * semi_axes

    def level(points: np.ndarray) -> np.ndarray:
        in_lobes = (lobe_radii[:, None] - spatial.distance.cdist(lobes, points)).max(axis=0)
        off_hollows = spatial.distance.cdist(hollows, points).min(axis=0) - 1.0
        return np.minimum(np.maximum(body(points), in_lobes), off_hollows)

    return level


def irregular(rng: np.random.Generator, d: int) -> Level:
    """Draw a few blunt polyhedra that overlap deeply: a grain with bends, steps and waists."""
    semi_axes = _semi_axes(rng, d, 2.4)
    parts = []
    for direction in _directions(rng, rng.integers(3, 6), d):
        corners = rng.uniform(0.6, 0.9) * _directions(rng, 12 * d, d) + 0.72 * direction
        parts.append(_polyhedron(corners * semi_axes))
    parts.append(_polyhedron(0.7 * _directions(rng, 12 * d, d) * semi_axes))
    return lambda points: np.max([part(points) for part in parts], axis=0)


def crushed(rng: np.random.Generator, d: int) -> Level:
    """Draw the convex hull of a few points on an ellipsoid."""
    count = rng.integers(6, 11) if d == 2 else rng.integers(12, 24)
    return _polyhedron(_directions(rng, count, d) * _semi_axes(rng, d, 2.1))


def flake(rng: np.random.Generator, d: int) -> Level:
    """Draw a polyhedron with proportions near 1 : 3 : 3.5, or 1 : 3.5 in 2D."""
    semi_axes = np.array([1, 3.5] if d == 2 else [1, 3, 3.5]) * rng.uniform(0.85, 1.15, d)
    count = 10 if d == 2 else 26
    return _polyhedron(_directions(rng, count, d) * semi_axes / semi_axes.prod() ** (1 / d))


def tabulate(level: Level, d: int) -> Shape:
    """Tabulate a level, and take the true values from the surface that the table holds."""
    low, high = _bounds(level, d)
    nodes = TABLE_NODES[d]
    table = level(_grid(low, high, nodes)).reshape((nodes,) * d)
    step = (high - low) / (nodes - 1)
    facets = low + step * _facets(table)

    # Each facet and the origin span a simplex, whose signed volumes add up to the shape's.
    cones = np.linalg.det(facets) / (2 if d == 2 else 6)
    centroid = cones @ facets.sum(axis=1) / ((d + 1) * cones.sum())
    radius = (abs(cones.sum()) / unit_ball_volume(d)) ** (1 / d)
    facets = (facets - centroid) / radius
    corner = (low - centroid) / radius
    step = step / radius
    points = _spread(facets[:, 0], SURFACE_POINTS[d])
    if d == 2:
        table = np.stack([table, table])
        corner = np.r_[-0.5, corner]
        step = np.r_[1.0, step]
        points = np.pad(points, ((0, 0), (1, 0)))
    reach = float(np.linalg.norm(facets, axis=-1).max())
    return Shape(table.astype(np.float32), corner, step, points, reach, _beta_surface(facets))


def _grid(low: np.ndarray, high: np.ndarray, nodes: int) -> np.ndarray:
    axes = np.linspace(low, high, nodes).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low))


def _bounds(level: Level, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the corners of a box that holds a shape with room to spare."""
    extent = np.full(d, LARGEST_EXTENT)
    points = _grid(-extent, extent, 36)
    near = points[level(points) > -0.1]
    return near.min(axis=0) - 0.25, near.max(axis=0) + 0.25


def _facets(table: np.ndarray) -> np.ndarray:
    """List the corners of the segments or triangles of a table's zero level, in nodes."""
    if table.ndim == 3:
        vertices, triangles, _, _ = measure.marching_cubes(table, 0)
        return vertices[triangles].astype(float)
    contours = measure.find_contours(table, 0)
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in contours])


def _beta_surface(facets: np.ndarray) -> float:
    """Compute the ratio of the extreme eigenvalues of the facets' tensor of normals."""
    edges = facets[:, 1:] - facets[:, :1]
    if facets.shape[-1] == 2:
        normals = edges[:, 0, ::-1] * [1, -1]
    else:
        normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    eigenvalues = np.linalg.eigvalsh((normals.T / areas) @ normals)
    return float(eigenvalues[0] / eigenvalues[-1])


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """Choose points one by one, each as far as possible from those before, so corners get one."""
    points = points[:: max(1, len(points) // (8 * count))]
    distances = np.linalg.norm(points, axis=1) + 2 * LARGEST_EXTENT
    chosen = []
    for _ in range(count):
        chosen.append(points[distances.argmax()])
        distances = np.minimum(distances, spatial.distance.cdist([chosen[-1]], points)[0])
    return np.array(chosen)
