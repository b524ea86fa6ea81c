"""Sample the regions of an image, for labels and phases alike.

`Plan.sample` finds how large a ball fits at the boundary, sums the voxel faces for the local
estimate, chooses the density of the grids from both, and then bins the Voronoi tensors of the
boundary voxels. `Plan.completed` adds the interior voxels, which need no grids.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...core.cancelling import Checkpoint
from ...core.memory import check_fits
from ...core.types import Floats, Ints
from ...estimators.reach import find_reach
from ...faces.summing import FaceSums, sum_faces
from ...faces.texture import Texture
from ...voronoi.clearance import PROBES, Clearances, find_clearances
from ...voronoi.correction import (
    MAX_DEPTH,
    calibration,
    corrected_interior,
    point_moments,
    published_interior,
)
from ...voronoi.grids import (
    CORRECTED_GRADING,
    PUBLISHED_GRADING,
    Grids,
    graded_grids,
    random_rotations,
)
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import Layout
from ...voronoi.sampling import Sampler
from . import density
from .regions import Regions, Sums
from .settings import MAX_PROFILE_BYTES, Settings

# A block with more windows than this has small ones.
_MANY_WINDOWS = 32
# The voxels at which a small window's reach is probed. They are fewer than usual, since such
# windows are many, and R_n changes little in a phase.
_PROBES_IN_A_SMALL_WINDOW = 48
# A distance in voxels that no image reaches.
_UNLIMITED_SIGHT = 2**30


def halo_width(radius: float, spacing: tuple[float, ...]) -> Ints:
    """Find how many voxels away, along each axis, a voxel can bound a cell sampled to this radius.

    The local estimate sees less far.
    """
    distance = 2 * (radius + MAX_DEPTH)
    return np.asarray(np.ceil(distance / np.array(spacing)).astype(np.int64) + 1)


@lru_cache(maxsize=64)
def _grids_of_all_densities(
    variant: str,
    adaptive: bool,
    spacing: tuple[float, ...],
    outer_radius: float,
    renditions: int,
    seed: int,
) -> tuple[Grids, Ints]:
    """Make the grids of every density that may be chosen, and tell each grid's density."""
    d = len(spacing)
    if adaptive:
        gradings = [choice.grading(d) for choice in density.densities(d)]
    elif variant == "corrected":
        gradings = [CORRECTED_GRADING]
    else:
        gradings = [PUBLISHED_GRADING]
    parts = [graded_grids(grading, spacing, outer_radius, renditions, seed) for grading in gradings]
    grids = Grids(*map(np.concatenate, zip(*parts, strict=True)))
    density_of_grid = np.repeat(np.arange(len(parts)), [len(part.slot) for part in parts])
    return grids, density_of_grid


@dataclass(frozen=True)
class Plan:
    """What every task of a pass shares.

    Attributes
    ----------
    spacing, radii
        The voxel's sides and the ladder, in units of the largest spacing.
    variants
        The variants of the Voronoi tensors that are sampled.
    stop_at_reach
        Whether only the automatic R_n will be fitted, so that nothing beyond it is sampled.
    adaptive
        Whether the corrected grids are only as dense as each object needs.
    """

    settings: Settings
    spacing: tuple[float, ...]
    variants: tuple[str, ...]
    radii: Floats
    stop_at_reach: bool = False
    adaptive: bool = False

    @property
    def layout(self) -> Layout:
        """The columns of the Voronoi tensors."""
        return self.settings.layout(len(self.spacing))

    @property
    def has_faces(self) -> bool:
        """Whether the local estimate is summed too."""
        return "corrected" in self.variants

    def adapts(self, variant: str) -> bool:
        """Tell whether the grids of a variant adapt to each object.

        The published methods have nothing but the grids, so theirs are always full.
        """
        return self.adaptive and variant == "corrected"

    def renditions(self, variant: str) -> int:
        """Count the independent sets of grids of a variant."""
        return density.RENDITIONS if self.adapts(variant) else self.settings.renditions

    @property
    def bytes_per_object(self) -> int:
        """The memory that the completed sums of one object take."""
        renditions = sum(self.renditions(variant) for variant in self.variants)
        entries = len(self.radii) * self.layout.width * renditions
        return entries * np.dtype(np.float32).itemsize

    def check_memory(self, object_count: int) -> None:
        """Refuse to keep more profiles than the stated limit allows, or than there is room for."""
        advice = "Lower r, s or `renditions`, or use `vm.measure_labels`, which keeps none."
        needed = object_count * self.bytes_per_object
        if needed > MAX_PROFILE_BYTES:
            raise MemoryError(
                f"The profiles would take {needed / 2**30:.0f} GiB, "
                f"and the limit is {MAX_PROFILE_BYTES // 2**30} GiB. {advice}"
            )
        check_fits(needed, "The profiles", advice)

    def zero_sums(self, count: int) -> Sums:
        """Make the sums of ``count`` objects without a boundary."""
        layout = self.layout
        shape = (count, len(self.radii), layout.width)
        rim = point_moments(np.empty((0, layout.d)), self.settings.r)
        return Sums(
            bins={name: np.zeros((*shape, self.renditions(name))) for name in self.variants},
            clearances=np.zeros((count, len(self.radii))),
            euler_shift=np.zeros(count),
            rim=tuple(np.zeros((count, len(moment))) for moment in rim),
            faces=np.zeros((count, layout.d, layout.width)) if self.has_faces else None,
            texture=np.zeros((count, len(Texture._fields))) if self.has_faces else None,
        )

    def sample(self, regions: Regions, checkpoint: Checkpoint) -> Sums:
        """Sample the objects of some regions. The bins end at the highest rung that is needed."""
        top_rungs = regions.top_rungs
        clearances = self._find_clearances(regions)
        clearance_counts = clearances.counted(self.radii)
        # A label keeps only what it would have on a ladder that ends at its top rung.
        top_of_object = top_rungs[regions.boundary.region_of, None]
        clearance_counts *= np.arange(len(self.radii)) <= top_of_object
        if self.stop_at_reach and regions.automatic_tops is not None:
            hidden = regions.hidden_shares(clearance_counts)
            top_rungs = find_reach(hidden, self.radii, top_rungs, len(self.spacing)).rung

        sums = Sums(
            bins={},
            clearances=clearance_counts,
            euler_shift=np.zeros(len(clearance_counts)),
            rim=regions.rim_moments(self.spacing, self.settings.r),
        )
        # Full grids have only the one density, whose index is 0.
        full = np.zeros(len(top_rungs), dtype=np.int64)
        adapted = full
        if self.has_faces:
            local = self._sum_faces(regions)
            sums = replace(sums, faces=local.integrals, texture=local.texture)
            if self.adaptive:
                adapted = density.choose_densities(regions, local, clearances, self.spacing)
        for variant in self.variants:
            densities = adapted if self.adapts(variant) else full
            sums.bins[variant] = self._bin(variant, regions, top_rungs, densities, checkpoint)
        return sums

    def _find_clearances(self, regions: Regions) -> Clearances:
        """Probe how large a ball can rest on the boundary of each object."""
        object_count = len(regions.boundary.boxes)
        region_count = len(regions.top_rungs)
        if object_count > region_count:  # windows share a region
            sight = halo_width(self.radii[-1], self.spacing)
        else:
            sight = np.full(len(self.spacing), _UNLIMITED_SIGHT)
        has_small_windows = object_count > _MANY_WINDOWS * region_count
        probes = _PROBES_IN_A_SMALL_WINDOW if has_small_windows else PROBES
        return find_clearances(regions.boundary, regions.centres, self.spacing, sight, probes)

    def _sum_faces(self, regions: Regions) -> FaceSums:
        """Sum the local estimate over the open voxel faces of each object."""
        boundary = regions.boundary
        corners = (regions.shifts - regions.centres * self.spacing)[boundary.region_of]
        # In a label a lone voxel is a flaw, but in a phase it may be a pore.
        is_phase = regions.is_phase
        return sum_faces(
            boundary, self.layout, self.spacing, corners, continued=is_phase, specks=is_phase
        )

    def _choose_grids(
        self, variant: str, regions: Regions, top_rungs: Ints, densities: Ints
    ) -> tuple[Grids, Ints]:
        """Give each region the grids of its density, as far as it needs them.

        Returns the grids of all regions, and the region that each grid serves.
        """
        all_grids, density_of_grid = _grids_of_all_densities(
            variant,
            self.adapts(variant),
            self.spacing,
            float(self.radii[-1]) + MAX_DEPTH,
            self.renditions(variant),
            self.settings.seed,
        )
        outer_radii = self.radii[top_rungs] + MAX_DEPTH
        has_density = density_of_grid == densities[:, None]
        is_near_enough = all_grids.inner < outer_radii[:, None]
        region_of_grid, rows = np.nonzero(has_density & is_near_enough)

        grids = all_grids.take(rows)
        grids = grids._replace(outer=np.minimum(grids.outer, outer_radii[region_of_grid]))
        if regions.orientations is not None:
            orders, signs = regions.orientations
            grids = grids.turned(orders[region_of_grid], signs[region_of_grid])
        if self.adapts(variant) and regions.stretch:
            grids = grids.widened(1 + regions.stretch * (grids.slot + 1))
        return grids, region_of_grid

    def _bin(
        self,
        variant: str,
        regions: Regions,
        top_rungs: Ints,
        densities: Ints,
        checkpoint: Checkpoint,
    ) -> NDArray[np.floating]:
        """Bin the Voronoi tensors of the boundary voxels, as (object, rung, column, rendition)."""
        d = len(self.spacing)
        grids, region_of_grid = self._choose_grids(variant, regions, top_rungs, densities)
        rotations = None
        if self.settings.rotate:
            rotations = random_rotations(d, self.renditions(variant), self.settings.seed)
        ladder = make_ladder(self.radii[: top_rungs.max() + 1])
        sampler = Sampler(self.layout, ladder, grids, rotations, checkpoint)
        bins = sampler.sample_objects(
            regions.boundary,
            region_of_grid,
            self.spacing,
            regions.centres,
            regions.shifts,
            calibration(d) if variant == "corrected" else None,
        )
        return np.moveaxis(bins, 1, -1)

    def completed(self, sums: Sums, voxel_moments: list[Floats]) -> Sums:
        """Add the interior voxels to the first bin, and make the sums ready to be kept.

        ``voxel_moments`` holds, by rank, the sums of powers of all voxels of each object. The
        returned bins cover the whole ladder, in single precision.
        """
        interior = [total - rim for total, rim in zip(voxel_moments, sums.rim, strict=True)]
        completed_bins: dict[str, NDArray[np.floating]] = {}
        for variant, bins in sums.bins.items():
            if variant == "corrected":
                first_bin = corrected_interior(self.layout, self.spacing, interior, voxel_moments)
            else:
                first_bin = published_interior(self.layout, self.spacing, interior)
            padded = np.zeros((len(bins), len(self.radii), *bins.shape[2:]), np.float32)
            padded[:, : bins.shape[1]] = bins
            padded[:, 0] = bins[:, 0] + first_bin[..., None]
            completed_bins[variant] = padded
        return replace(sums, bins=completed_bins)
