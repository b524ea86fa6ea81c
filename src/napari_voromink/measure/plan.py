"""How the regions of an image are sampled, for labels and phases alike."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..estimators.reach import find_reach
from ..faces.summing import Texture, open_faces, sum_faces
from ..tasks.runner import Checkpoint
from ..tensors.constants import Bools, Floats, Ints
from ..voronoi.boundary import Boundary, find_boundary
from ..voronoi.clearance import count_clearances
from ..voronoi.correction import MAX_DEPTH, calibration
from ..voronoi.grids import CORRECTED_GRADING, PUBLISHED_GRADING, graded_grids, random_rotations
from ..voronoi.interior import corrected_interior, point_moments, published_interior
from ..voronoi.ladder import make_ladder
from ..voronoi.moments import Layout
from ..voronoi.sampling import Sampler
from .settings import MAX_PROFILE_BYTES, Settings
from .sums import Sums


@lru_cache(maxsize=256)
def _sampler(
    variant: str, settings: Settings, spacing: tuple[float, ...], ladder: bytes
) -> Sampler:
    radii = np.frombuffer(ladder).copy()
    d, renditions, seed = len(spacing), settings.renditions, settings.seed
    grading = CORRECTED_GRADING if variant == "corrected" else PUBLISHED_GRADING
    grids = graded_grids(grading, spacing, float(radii[-1]) + MAX_DEPTH, renditions, seed)
    rotations = random_rotations(d, renditions, seed) if settings.rotate else None
    return Sampler(settings.layout(d), make_ladder(radii), grids, rotations)


class Region(NamedTuple):
    """A padded mask that is sampled in one go: an object, or its share of a block.

    ``origin`` and ``owns`` are as in `find_boundary`, ``centre`` and ``shift`` as in
    `Sampler.sample_boundary`, and ``orientation`` as in `Grids.turned`. A phase is
    ``continued`` beyond the mask.
    """

    mask: Bools
    origin: Ints
    owns: Bools | None
    centre: Floats
    shift: Floats | float = 0.0
    orientation: tuple[Ints, Ints] | None = None
    continued: bool = False


@dataclass(frozen=True)
class Plan:
    """What every task of a pass shares.

    With ``stop_at_reach``, only the automatic R_n will be fitted, so no more is sampled.
    """

    settings: Settings
    spacing: tuple[float, ...]
    variants: tuple[str, ...]
    radii: Floats
    stop_at_reach: bool = False

    @property
    def layout(self) -> Layout:
        """The columns of the Voronoi tensors."""
        return self.settings.layout(len(self.spacing))

    @property
    def has_faces(self) -> bool:
        """Whether the local estimate is summed too."""
        return "corrected" in self.variants

    @property
    def bytes_per_object(self) -> int:
        """Memory that the completed sums of one object take."""
        entries = len(self.radii) * self.layout.width * self.settings.renditions
        return entries * len(self.variants) * np.dtype(np.float32).itemsize

    def check_memory(self, objects: int) -> None:
        """Refuse to keep more than the stated limit."""
        if (needed := objects * self.bytes_per_object) > MAX_PROFILE_BYTES:
            raise MemoryError(
                f"The profiles would take {needed / 2**30:.0f} GiB, "
                f"and the limit is {MAX_PROFILE_BYTES // 2**30} GiB. "
                "Lower r, s or renditions, or use measure_labels, which keeps none."
            )

    def zero_sums(self, count: int) -> Sums:
        """The sums of ``count`` objects without a boundary."""
        shape = count, len(self.radii), self.layout.width, self.settings.renditions
        rim = point_moments(np.empty((0, self.layout.d)), self.settings.r)
        return Sums(
            bins={variant: np.zeros(shape) for variant in self.variants},
            clearances=np.zeros((count, len(self.radii))),
            euler_shift=np.zeros(count),
            rim=tuple(np.zeros((count, len(moment))) for moment in rim),
            faces=np.zeros((count, self.layout.d, self.layout.width)) if self.has_faces else None,
            texture=np.zeros((count, len(Texture._fields))) if self.has_faces else None,
        )

    def sampler(self, variant: str, top: int) -> Sampler:
        """The sampler of one variant, up to the rung ``top``."""
        return _sampler(variant, self.settings, self.spacing, self.radii[: top + 1].tobytes())

    def sample(self, region: Region, top: int, checkpoint: Checkpoint) -> Sums:
        """The sums of one region, up to the rung ``top`` at most."""
        boundary = find_boundary(region.mask, region.origin, region.owns)
        ladder, d = self.sampler(self.variants[0], top).ladder, len(self.spacing)
        clearances = count_clearances(
            region.mask, region.origin, boundary, region.centre, self.spacing, ladder
        )
        if self.stop_at_reach and region.owns is None:
            hidden = np.cumsum(clearances)[None] / boundary.owned
            top = int(find_reach(hidden, ladder.radii, np.array([top]), d).rung[0])
        bins: dict[str, NDArray[np.floating]] = {}
        for variant in self.variants:
            shared = self.sampler(variant, top)
            grids = shared.grids
            if region.orientation is not None:
                grids = grids.turned(*region.orientation)
            sampled = replace(shared, grids=grids, checkpoint=checkpoint).sample_boundary(
                boundary,
                self.spacing,
                region.centre,
                shift=region.shift,
                constants=calibration(d) if variant == "corrected" else None,
            )
            bins[variant] = np.moveaxis(sampled, 0, -1)[None]
        rim = boundary.voxels[: boundary.owned]
        sites = (
            (rim - region.centre) * self.spacing + region.shift
            if self.settings.r
            else np.empty((len(rim), 0))
        )
        moments = tuple(moment[None] for moment in point_moments(sites, self.settings.r))
        return self.with_faces(Sums(bins, clearances[None], np.zeros(1), moments), region, boundary)

    def with_faces(self, sums: Sums, region: Region, boundary: Boundary | None = None) -> Sums:
        """Add the local estimate to the Voronoi sums of a region, if the plan has one."""
        if not self.has_faces:
            return sums
        boundary = boundary or find_boundary(region.mask, region.origin, region.owns)
        if not boundary.owned:
            empty = self.zero_sums(1)
            return replace(sums, faces=empty.faces, texture=empty.texture)
        seen = open_faces(region.mask, region.origin, boundary, continued=region.continued)
        corner = region.shift - region.centre * self.spacing
        # In a label a lone voxel is a flaw, but in a phase it may be a pore.
        faces, texture = sum_faces(
            *seen, self.layout, self.spacing, corner, specks=region.continued
        )
        return replace(sums, faces=faces[None], texture=texture[None])

    def completed(self, sums: Sums, whole: list[Floats]) -> Sums:
        """Add the interior voxels of objects with the point moments ``whole``, ready to be kept."""
        interior = [moment - rim for moment, rim in zip(whole, sums.rim, strict=True)]
        first_bins = {
            "corrected": corrected_interior(self.layout, self.spacing, interior, whole),
            "published": published_interior(self.layout, self.spacing, interior),
        }
        kept: dict[str, NDArray[np.floating]] = {}
        for variant, bins in sums.bins.items():
            kept[variant] = bins.astype(np.float32, order="C")
            kept[variant][:, 0] = bins[:, 0] + first_bins[variant][..., None]
        return replace(sums, bins=kept)


def halo_width(top: float, spacing: tuple[float, ...]) -> Ints:
    """How far away, in voxels, a voxel can still bound a sampled cell. Faces see less."""
    return np.asarray(np.ceil(2 * (top + MAX_DEPTH) / np.array(spacing)).astype(np.int64) + 1)
