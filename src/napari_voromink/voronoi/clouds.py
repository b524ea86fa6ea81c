"""Voronoi tensors of point clouds, on the paper's uniform grids."""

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
from .point_tree import PointTree, build_tree
from .sampling import Sampler

# The exposed faces of a voxel are kept in 16 bits.
_MAX_LATTICE_DIMENSION = 8
_LATTICE_TOLERANCE = 1e-6
# A sparser lattice is cheaper on the tree than as a mask.
_VOXELS_PER_POINT = 200
# The share of lone voxels and pinholes that a digitised body may have.
_FLAWS = 0.01
# Squared distances must stay far within the range of floats.
_LARGEST = 1e140


@dataclass(frozen=True)
class Lattice:
    """Points as the voxels of a mask, whose first voxel lies at ``origin``."""

    boundary: Boundary
    mask: Bools
    count: int
    spacing: Floats
    origin: Floats


def _as_lattice(points: Floats) -> Lattice | None:
    """Recognise distinct points that lie on an axis-parallel lattice."""
    count, d = points.shape
    values = [np.unique(column) for column in points.T]
    origin, last = np.array([column[[0, -1]] for column in values]).T
    spans = last - origin
    if not 2 <= d <= _MAX_LATTICE_DIMENSION or not spans.all():
        return None
    gaps = [np.diff(column) for column in values]
    smallest = np.array(
        [gap[gap > span * 1e-12].min() for gap, span in zip(gaps, spans, strict=True)]
    )
    steps = np.rint(spans / smallest)
    if np.prod(steps + 5) > _VOXELS_PER_POINT * count + 10**5:
        return None
    spacing = spans / steps
    indices = (points - origin) / spacing
    whole = np.rint(indices)
    if np.abs(indices - whole).max() > _LATTICE_TOLERANCE:
        return None
    mask = np.zeros((steps + 1).astype(int), dtype=bool)
    mask[tuple(whole.astype(int).T)] = True
    return Lattice(boundary_of(mask), mask, count, spacing, origin) if mask.sum() == count else None


def as_voxels(points: Floats) -> Lattice | None:
    """The lattice of voxel centres that fill a body. Rounded random points leave gaps in theirs."""
    lattice = _as_lattice(points)
    if lattice is None:
        return None
    mask, d = np.pad(lattice.mask, 1), points.shape[1]
    around = sum(np.roll(mask, side, axis).view(np.int8) for axis in range(d) for side in (1, -1))
    flaws = np.where(mask, np.equal(around, 0), np.greater_equal(around, 2 * d - 1))
    return lattice if np.count_nonzero(flaws) <= _FLAWS * lattice.count else None


def _lattice_neighbour_distance(lattice: Lattice, workers: int) -> float:
    voxels, exposed = lattice.boundary.voxels, lattice.boundary.exposed
    tree = build_tree(voxels * lattice.spacing)
    nearest = tree.query(tree.data, k=2, workers=workers)[0][:, 1]
    for axis, h in enumerate(lattice.spacing):
        covered = (exposed >> (2 * axis)) & 3 != 3
        nearest[covered] = np.minimum(nearest[covered], h)
    interior = lattice.count - len(voxels)
    return float((nearest.sum() + interior * lattice.spacing.min()) / lattice.count)


def _distinct(points: Floats) -> Floats:
    """As ``np.unique`` over the rows, which is slow; mostly one coordinate settles the order."""
    ordered = points[np.argsort(points[:, 0])]
    if np.diff(ordered[:, 0]).all():
        return ordered
    ordered = points[np.lexsort(points.T[::-1])]
    return np.asarray(ordered[np.append(True, np.diff(ordered, axis=0).any(axis=1))])


class Cloud:
    """Distinct points, ready to be sampled. Those on a lattice take the lattice kernel."""

    def __init__(self, points: Floats, workers: int, *, detect_lattice: bool = True) -> None:
        largest = float(np.abs(points).max())
        if largest and not 1 / _LARGEST < largest < _LARGEST:
            raise ValueError(
                f"The largest coordinate is {largest:.3g}, and distances cannot be computed at "
                "that size. Remove the points that stand for missing data, or change the unit."
            )
        self._workers = workers
        self._lattice = _as_lattice(points) if detect_lattice else None
        if self._lattice is None:
            distinct = _distinct(points)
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
        """From each point to the nearest other one. Their mean is the paper's av."""
        if len(self.centre) <= 3:
            return PointTree(self.points).neighbour_distances(self._workers)
        distances = build_tree(self.points).query(self.points, k=2, workers=self._workers)[0]
        return np.asarray(distances[:, 1])

    @cached_property
    def holes(self) -> float:
        """The radius of the larger holes between the points."""
        return hole_radius(self.points)

    def grid_points(self, a: float, outer: float) -> float:
        """An upper estimate of the grid points in range, for one rendition."""
        d = self.points.shape[1]
        box = float(np.prod((np.ptp(self.points, axis=0) + 2 * outer) / a))
        return min(box, len(self.points) * kappa(d) * (outer / a) ** d)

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
        """The Voronoi tensors in units of ``av``, with positions relative to ``about``."""
        radii = radii / self.av
        grids = uniform_grids(layout.d, a / self.av, radii[-1], renditions, seed)
        rotations = random_rotations(layout.d, renditions, seed) if rotate else None
        ladder = make_ladder(radii)
        sites, lattice = (self.points - about) / self.av, self._lattice_within(radii[0])
        if lattice is None and layout.d <= 3:
            tree = PointTree((self.points - self.centre) / self.av)
            dense = DenseSampler(tree, sites, layout, ladder, a / self.av)
            moments = dense.sample(grids, rotations, self._workers, checkpoint, progress)
            return VoronoiTensors.of_one(layout, radii, moments)
        sample = self._sampling(layout, lattice, sites)

        def rendition(i: int) -> Floats:
            own = grids.take(slice(i, i + 1))._replace(slot=np.zeros(1, dtype=np.int64))
            turn = None if rotations is None else rotations[i : i + 1]
            return sample(Sampler(layout, ladder, own, turn, checkpoint))

        sums = []
        with ThreadPoolExecutor(self._workers) as pool:
            for own in pool.map(rendition, range(renditions)):
                sums.append(own)
                progress(len(sums) / renditions)
        return VoronoiTensors.of_one(layout, radii, np.concatenate(sums))

    def _lattice_within(self, first_radius: float) -> Lattice | None:
        """Interior voxels are added whole, so they must fit within the first radius."""
        if self._lattice is None:
            return None
        corner = np.linalg.norm(self._lattice.spacing / self.av) / 2
        return self._lattice if corner <= first_radius * (1 + 1e-9) else None

    def _sampling(
        self, layout: Layout, lattice: Lattice | None, sites: Floats
    ) -> Callable[[Sampler], Floats]:
        if lattice is None:
            tree = build_tree((self.points - self.centre) / self.av)
            return lambda sampler: sampler.sample_cloud(tree, sites)
        spacing = tuple((lattice.spacing / self.av).tolist())
        origin, shift = (self.centre - lattice.origin) / lattice.spacing, sites.mean(axis=0)
        top_rank = max(r for r, _ in layout.ranks)
        rim = point_moments((lattice.boundary.voxels - origin) * spacing + shift, top_rank)
        interior = [
            whole - part for whole, part in zip(point_moments(sites, top_rank), rim, strict=True)
        ]

        def sample(sampler: Sampler) -> Floats:
            sums = sampler.sample_boundary(lattice.boundary, spacing, origin, shift=shift)
            sums[:, 0] += published_interior(layout, spacing, interior)
            return sums

        return sample
