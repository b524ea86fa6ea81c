"""How the regions of an image are sampled, for labels and phases alike."""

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
from ...voronoi.clearance import PROBES, find_clearances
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
    Grading,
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

# Small windows get fewer probes: they are many, and R_n changes little in a phase.
_MANY_WINDOWS, _PROBES_IN_A_WINDOW = 32, 48


@lru_cache(maxsize=64)
def _all_grids(
    variant: str, adaptive: bool, spacing: tuple[float, ...], outer: float, count: int, seed: int
) -> tuple[Grids, Ints]:
    """The grids of every density that may be chosen, and the density of each."""
    gradings: list[Grading] = [CORRECTED_GRADING if variant == "corrected" else PUBLISHED_GRADING]
    if adaptive:
        gradings = [own.grading(len(spacing)) for own in density.densities(len(spacing))]
    parts = [graded_grids(grading, spacing, outer, count, seed) for grading in gradings]
    densities = np.repeat(np.arange(len(parts)), [len(part.slot) for part in parts])
    return Grids(*map(np.concatenate, zip(*parts, strict=True))), densities


@dataclass(frozen=True)
class Plan:
    """What every task of a pass shares.

    With ``stop_at_reach``, only the automatic R_n will be fitted, so no more is sampled.
    If it is ``adaptive``, the corrected grids are only as dense as each object needs.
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
        """The published methods have nothing but the grids, so theirs are always full."""
        return self.adaptive and variant == "corrected"

    def renditions(self, variant: str) -> int:
        """The number of independent sets of grids."""
        return density.RENDITIONS if self.adapts(variant) else self.settings.renditions

    @property
    def bytes_per_object(self) -> int:
        """Memory that the completed sums of one object take."""
        entries = len(self.radii) * self.layout.width * sum(map(self.renditions, self.variants))
        return entries * np.dtype(np.float32).itemsize

    def check_memory(self, objects: int) -> None:
        """Refuse to keep more than the stated limit, or than there is room for."""
        advice = "Lower r, s or `renditions`, or use `vm.measure_labels`, which keeps none."
        if (needed := objects * self.bytes_per_object) > MAX_PROFILE_BYTES:
            raise MemoryError(
                f"The profiles would take {needed / 2**30:.0f} GiB, "
                f"and the limit is {MAX_PROFILE_BYTES // 2**30} GiB. {advice}"
            )
        check_fits(needed, "The profiles", advice)

    def zero_sums(self, count: int) -> Sums:
        """The sums of ``count`` objects without a boundary."""
        shape = count, len(self.radii), self.layout.width
        rim = point_moments(np.empty((0, self.layout.d)), self.settings.r)
        return Sums(
            bins={name: np.zeros((*shape, self.renditions(name))) for name in self.variants},
            clearances=np.zeros((count, len(self.radii))),
            euler_shift=np.zeros(count),
            rim=tuple(np.zeros((count, len(moment))) for moment in rim),
            faces=np.zeros((count, self.layout.d, self.layout.width)) if self.has_faces else None,
            texture=np.zeros((count, len(Texture._fields))) if self.has_faces else None,
        )

    def sample(self, regions: Regions, checkpoint: Checkpoint) -> Sums:
        """The sums of the regions' objects. Their ladder ends at the highest top that is needed."""
        boundary, tops, d = regions.boundary, regions.tops, len(self.spacing)
        shared = len(boundary.boxes) > len(tops)
        sight = halo_width(self.radii[-1], self.spacing) if shared else np.full(d, 2**30)
        probes = _PROBES_IN_A_WINDOW if len(boundary.boxes) > _MANY_WINDOWS * len(tops) else PROBES
        clearances = find_clearances(boundary, regions.centres, self.spacing, sight, probes)
        counted = clearances.counted(self.radii)
        # A label keeps what it would have on its own ladder.
        counted *= np.arange(len(self.radii)) <= tops[boundary.region_of, None]
        if self.stop_at_reach and regions.highest is not None:
            tops = find_reach(regions.hidden(counted), self.radii, tops, d).rung
        sums = Sums(
            {}, counted, np.zeros(len(counted)), regions.rim_moments(self.spacing, self.settings.r)
        )
        densities = np.zeros(len(tops), dtype=np.int64)
        if self.has_faces:
            local = self._local(regions)
            sums = replace(sums, faces=local.integrals, texture=local.texture)
            if self.adaptive:
                densities = density.choose_densities(regions, local, clearances, self.spacing)
        for variant in self.variants:
            chosen = densities * self.adapts(variant)
            sums.bins[variant] = self._voronoi(variant, regions, tops, chosen, checkpoint)
        return sums

    def _local(self, regions: Regions) -> FaceSums:
        corners = (regions.shifts - regions.centres * self.spacing)[regions.boundary.region_of]
        # In a label a lone voxel is a flaw, but in a phase it may be a pore.
        phase = regions.continued
        return sum_faces(
            regions.boundary, self.layout, self.spacing, corners, continued=phase, specks=phase
        )

    def _voronoi(
        self, variant: str, regions: Regions, tops: Ints, densities: Ints, checkpoint: Checkpoint
    ) -> NDArray[np.floating]:
        """The bins (object, rung, column, rendition)."""
        d, count, seed = len(self.spacing), self.renditions(variant), self.settings.seed
        outer, farthest = self.radii[tops] + MAX_DEPTH, float(self.radii[-1]) + MAX_DEPTH
        every, kinds = _all_grids(
            variant, self.adapts(variant), self.spacing, farthest, count, seed
        )
        served, rows = np.nonzero((kinds == densities[:, None]) & (every.inner < outer[:, None]))
        grids = every.take(rows)
        grids = grids._replace(outer=np.minimum(grids.outer, outer[served]))
        if regions.turns is not None:
            grids = grids.turned(*(own[served] for own in regions.turns))
        if self.adapts(variant) and regions.stretch:
            grids = grids.widened(1 + regions.stretch * (grids.slot + 1))
        rotations = random_rotations(d, count, seed) if self.settings.rotate else None
        ladder = make_ladder(self.radii[: tops.max() + 1])
        sums = Sampler(self.layout, ladder, grids, rotations, checkpoint).sample_objects(
            regions.boundary, served, self.spacing, regions.centres, regions.shifts,
            calibration(d) if variant == "corrected" else None,
        )  # fmt: skip
        return np.moveaxis(sums, 1, -1)

    def completed(self, sums: Sums, whole: list[Floats]) -> Sums:
        """Add the interior voxels of objects with the point moments ``whole``, ready to be kept."""
        interior = [moment - rim for moment, rim in zip(whole, sums.rim, strict=True)]
        kept: dict[str, NDArray[np.floating]] = {}
        for variant, bins in sums.bins.items():
            if variant == "corrected":
                first_bin = corrected_interior(self.layout, self.spacing, interior, whole)
            else:
                first_bin = published_interior(self.layout, self.spacing, interior)
            shape = len(bins), len(self.radii), *bins.shape[2:]
            kept[variant] = np.zeros(shape, np.float32)
            kept[variant][:, : bins.shape[1]] = bins
            kept[variant][:, 0] = bins[:, 0] + first_bin[..., None]
        return replace(sums, bins=kept)


def halo_width(top: float, spacing: tuple[float, ...]) -> Ints:
    """How far away, in voxels, a voxel can still bound a sampled cell. Faces see less."""
    return np.asarray(np.ceil(2 * (top + MAX_DEPTH) / np.array(spacing)).astype(np.int64) + 1)
