"""Voronoi tensors of point clouds, on the paper's uniform grids.

A `Cloud` holds the distinct points and av, the mean distance to the nearest neighbour. It samples
them in the fastest of three ways, which all estimate the same tensors:

- Points on an axis-parallel lattice become a mask, and take the kernel for images.
- Other points in up to three dimensions take the `DenseSampler`.
- In more dimensions, each grid point is looked up in SciPy's k-d tree.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.cancelling import carry_on
from ..core.types import Bools, Floats
from ..tensors.formulas import kappa
from .boundary import Boundary, boundary_of
from .cloud_sampling import DenseSampler
from .cloud_survey import hole_radius
from .correction import point_moments, published_interior
from .grids import random_rotations, uniform_grids
from .ladder import make_ladder
from .moments import Layout, VoronoiTensors
from .point_tree import MAX_TREE_DIMENSION, PointTree, build_tree
from .sampling import Sampler

# The exposed faces of a voxel are kept in 16 bits, two for each axis.
_MAX_LATTICE_DIMENSION = 8
# How far a point may lie from its place in a lattice, in steps of the lattice.
_LATTICE_TOLERANCE = 1e-6
# Coordinates that differ by less than this share of the cloud's span are equal but for rounding.
_ROUNDING = 1e-12
# A lattice with more voxels for each point is cheaper on the tree than as a mask ...
_VOXELS_PER_POINT = 200
# ... but so many voxels are always allowed.
_FREE_VOXELS = 10**5
# The share of lone voxels and pinholes that a digitised body may have.
_FLAWS = 0.01
# The limit of a coordinate. Squared distances must stay far within the range of floats.
_LARGEST_COORDINATE = 1e140


@dataclass(frozen=True)
class Lattice:
    """Points as the voxels of a mask, whose first voxel lies at ``origin``."""

    boundary: Boundary
    mask: Bools
    count: int
    spacing: Floats
    origin: Floats


def as_voxels(points: Floats) -> Lattice | None:
    """Return the lattice of points that are the voxel centres of a body, or else None.

    Rounded random points lie on a lattice too, but leave many gaps in it.
    """
    lattice = _as_lattice(points)
    if lattice is None:
        return None
    d = points.shape[1]
    mask = np.pad(lattice.mask, 1)
    neighbours = np.zeros(mask.shape, dtype=np.int8)
    for axis in range(d):
        for shift in (1, -1):
            neighbours += np.roll(mask, shift, axis).view(np.int8)
    # A flaw is a voxel without neighbours, or a gap that is open on at most one side.
    is_flaw = np.where(mask, neighbours == 0, neighbours >= 2 * d - 1)
    return lattice if np.count_nonzero(is_flaw) <= _FLAWS * lattice.count else None


def _as_lattice(points: Floats) -> Lattice | None:
    """Recognise distinct points that lie on an axis-parallel lattice."""
    count, d = points.shape
    coordinates_by_axis = [np.unique(column) for column in points.T]
    origin, far_corner = np.array([values[[0, -1]] for values in coordinates_by_axis]).T
    spans = far_corner - origin
    if not 2 <= d <= _MAX_LATTICE_DIMENSION or not spans.all():
        return None

    smallest_gaps = np.empty(d)
    for axis, values in enumerate(coordinates_by_axis):
        gaps = np.diff(values)
        smallest_gaps[axis] = gaps[gaps > spans[axis] * _ROUNDING].min()
    step_counts = np.rint(spans / smallest_gaps)
    # A side has one voxel more than steps, and is counted with a margin.
    if np.prod(step_counts + 5) > _VOXELS_PER_POINT * count + _FREE_VOXELS:
        return None

    spacing = spans / step_counts
    exact_indices = (points - origin) / spacing
    indices = np.rint(exact_indices)
    if np.abs(exact_indices - indices).max() > _LATTICE_TOLERANCE:
        return None
    mask = np.zeros((step_counts + 1).astype(int), dtype=bool)
    mask[tuple(indices.astype(int).T)] = True
    if mask.sum() != count:
        return None
    return Lattice(boundary_of(mask), mask, count, spacing, origin)


def _lattice_neighbour_distance(lattice: Lattice, workers: int) -> float:
    """Compute av for a lattice, searching among its boundary voxels alone."""
    voxels = lattice.boundary.voxels
    tree = build_tree(voxels * lattice.spacing)
    distances = tree.query(tree.data, k=2, workers=workers)[0][:, 1]
    both_faces = 0b11
    for axis, step in enumerate(lattice.spacing):
        exposed_faces = (lattice.boundary.exposed >> (2 * axis)) & both_faces
        has_neighbour = exposed_faces != both_faces
        distances[has_neighbour] = np.minimum(distances[has_neighbour], step)
    interior_count = lattice.count - len(voxels)
    return float((distances.sum() + interior_count * lattice.spacing.min()) / lattice.count)


def _distinct(points: Floats) -> Floats:
    """Sort the points and drop repeated ones, as ``np.unique`` over the rows does more slowly."""
    # Mostly the first coordinate settles the order.
    ordered = points[np.argsort(points[:, 0])]
    if np.diff(ordered[:, 0]).all():
        return ordered
    ordered = points[np.lexsort(points.T[::-1])]
    is_new = np.append(True, np.diff(ordered, axis=0).any(axis=1))
    return np.asarray(ordered[is_new])


class Cloud:
    """Distinct points, ready to be sampled.

    Attributes
    ----------
    points, centre
        The (N, d) points, and their mean.
    av
        The mean distance from a point to the nearest other one, the paper's (4.23).
    """

    def __init__(self, points: Floats, workers: int, *, detect_lattice: bool = True) -> None:
        largest = float(np.abs(points).max())
        if largest and not 1 / _LARGEST_COORDINATE < largest < _LARGEST_COORDINATE:
            raise ValueError(
                f"The largest coordinate is {largest:.3g}, and distances cannot be computed at "
                "that size. Remove the points that stand for missing data, or change the unit."
            )
        self._workers = workers
        self._lattice = _as_lattice(points) if detect_lattice else None
        if self._lattice is None:
            distinct = _distinct(points)
            # Repeated points may have hidden a lattice.
            if detect_lattice and 1 < len(distinct) < len(points):
                self._lattice = _as_lattice(distinct)
            points = distinct
        if len(points) < 2:
            raise ValueError("At least two distinct points are needed.")
        self.points = points
        self.centre: Floats = points.mean(axis=0)
        if self._lattice is None:
            self.av = float(self.gaps.mean())
        else:
            self.av = _lattice_neighbour_distance(self._lattice, workers)

    @cached_property
    def gaps(self) -> Floats:
        """The distance from each point to the nearest other one."""
        if len(self.centre) <= MAX_TREE_DIMENSION:
            return PointTree(self.points).neighbour_distances(self._workers)
        distances, _ = build_tree(self.points).query(self.points, k=2, workers=self._workers)
        return np.asarray(distances[:, 1])

    @cached_property
    def holes(self) -> float:
        """The radius of the larger holes between the points."""
        return hole_radius(self.points)

    def grid_points(self, a: float, outer: float) -> float:
        """Estimate from above how many points of a grid with the step a lie within ``outer``."""
        d = self.points.shape[1]
        in_box = float(np.prod((np.ptp(self.points, axis=0) + 2 * outer) / a))
        in_balls = len(self.points) * kappa(d) * (outer / a) ** d
        return min(in_box, in_balls)

    def voronoi_tensors(
        self,
        layout: Layout,
        radii: Floats,
        a: float,
        *,
        renditions: int,
        rotate: bool,
        seed: int,
        about: Floats | float = 0.0,
        checkpoint: Callable[[], None] = carry_on,
        progress: Callable[[float], None] = lambda _: None,
    ) -> VoronoiTensors:
        """Sample the Voronoi tensors at these radii, on grids with the step a.

        The result is in units of ``av``, with positions relative to ``about``.
        """
        radii = radii / self.av
        step = a / self.av
        grids = uniform_grids(layout.d, step, radii[-1], renditions, seed)
        rotations = random_rotations(layout.d, renditions, seed) if rotate else None
        ladder = make_ladder(radii)
        sites = (self.points - about) / self.av
        lattice = self._usable_lattice(radii[0])

        if lattice is None and layout.d <= MAX_TREE_DIMENSION:
            tree = PointTree((self.points - self.centre) / self.av)
            dense = DenseSampler(tree, sites, layout, ladder, step)
            moments = dense.sample(grids, rotations, self._workers, checkpoint, progress)
            return VoronoiTensors.of_one(layout, radii, moments)

        if lattice is None:
            sample = self._tree_sampling(sites)
        else:
            sample = self._lattice_sampling(layout, lattice, sites)

        def sample_rendition(i: int) -> Floats:
            grid = grids.take(slice(i, i + 1))._replace(slot=np.zeros(1, dtype=np.int64))
            rotation = None if rotations is None else rotations[i : i + 1]
            return sample(Sampler(layout, ladder, grid, rotation, checkpoint))

        sums = []
        with ThreadPoolExecutor(self._workers) as pool:
            for rendition_sums in pool.map(sample_rendition, range(renditions)):
                sums.append(rendition_sums)
                progress(len(sums) / renditions)
        return VoronoiTensors.of_one(layout, radii, np.concatenate(sums))

    def _usable_lattice(self, first_radius: float) -> Lattice | None:
        """Return the lattice if a voxel fits within the first radius, which is given in av.

        That is needed because interior voxels are added whole to the first bin.
        """
        if self._lattice is None:
            return None
        half_diagonal = np.linalg.norm(self._lattice.spacing / self.av) / 2
        return self._lattice if half_diagonal <= first_radius * (1 + 1e-9) else None

    def _tree_sampling(self, sites: Floats) -> Callable[[Sampler], Floats]:
        """Make the function that samples a rendition with SciPy's tree."""
        tree = build_tree((self.points - self.centre) / self.av)
        return lambda sampler: sampler.sample_cloud(tree, sites)

    def _lattice_sampling(
        self, layout: Layout, lattice: Lattice, sites: Floats
    ) -> Callable[[Sampler], Floats]:
        """Make the function that samples a rendition around a lattice, and adds its interior."""
        spacing = tuple((lattice.spacing / self.av).tolist())
        centre_in_voxels = (self.centre - lattice.origin) / lattice.spacing
        shift = sites.mean(axis=0)
        top_rank = max(r for r, _ in layout.ranks)
        boundary_moments = point_moments(
            (lattice.boundary.voxels - centre_in_voxels) * spacing + shift, top_rank
        )
        all_moments = point_moments(sites, top_rank)
        interior_moments = [
            total - of_boundary
            for total, of_boundary in zip(all_moments, boundary_moments, strict=True)
        ]

        def sample(sampler: Sampler) -> Floats:
            sums = sampler.sample_boundary(lattice.boundary, spacing, centre_in_voxels, shift=shift)
            sums[:, 0] += published_interior(layout, spacing, interior_moments)
            return sums

        return sample
