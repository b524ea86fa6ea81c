"""The input and the output of sampling an image.

`Regions` are the masks that are sampled in one go, and `Sums` are what is kept of each object in
them. An object may be spread over several regions, whose sums then add up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Floats, Ints
from ...tasks.resume import Arrays
from ...voronoi.boundary import Boundary
from ...voronoi.correction import point_moments

# Voronoi tensors are corrected for the lattice, or as in the paper.
VARIANTS = ("corrected", "published")


class Regions(NamedTuple):
    """Masks that are sampled in one go: whole labels, or one block of a label or a phase.

    Attributes
    ----------
    centres, shifts
        For each region, the ``origins`` and ``shifts`` of `Sampler.sample_objects`.
    top_rungs
        The last rung that each region needs.
    automatic_tops
        The largest automatic R_n of each region; None for a block of a label.
    orientations
        For each region, an order and signs of the axes in which its grids are laid out.
    is_phase
        Whether this is a block of a phase, which goes on beyond the mask.
    parts
        The number of blocks that make up the phase, or its window.
    stretch
        The share by which the step of the grids grows from rendition to rendition.
    """

    boundary: Boundary
    centres: Floats
    shifts: Floats
    top_rungs: Ints
    automatic_tops: Floats | None
    orientations: tuple[Ints, Ints] | None = None
    is_phase: bool = False
    parts: int = 1
    stretch: float = 0.0

    def hidden_shares(self, clearances: Floats) -> Floats:
        """Find the (object, rung) share of the surface that a ball of that radius cannot reach."""
        voxel_counts = np.maximum(self.boundary.owned, 1)[:, None]
        return np.asarray(np.cumsum(clearances, axis=1) / voxel_counts)

    def rim_moments(self, spacing: tuple[float, ...], top_rank: int) -> tuple[Floats, ...]:
        """Sum the powers of each object's boundary voxels, for `Sums.rim`."""
        boundary = self.boundary
        if top_rank == 0:
            return (boundary.owned[:, None].astype(float),)
        # Only labels have positions, and each label is a region.
        moments_by_label = []
        for region, members in enumerate(np.split(boundary.members, boundary.firsts[1:-1])):
            positions = (boundary.voxels[members] - self.centres[region]) * spacing
            moments_by_label.append(point_moments(positions + self.shifts[region], top_rank))
        return tuple(np.array(moments) for moments in zip(*moments_by_label, strict=True))


@dataclass(frozen=True)
class Sums:
    """What a pass keeps: arrays with a row for each object, in units of the largest spacing.

    Attributes
    ----------
    bins
        By variant, the bins of `VoronoiTensors`: (object, rung, column, rendition).
    clearances
        (object, rung): the boundary voxels whose local reach lies in each bin.
    euler_shift
        What pinholes and stray voxels take from the Euler characteristic.
    rim
        By rank, the sums of powers of the boundary voxels' positions.
    faces, texture
        Beside the corrected variant, what `sum_faces` gives: (object, k, column), and the
        columns of `Texture`.
    counts, phase_euler
        For a phase, the columns of `VoxelCounts`, and the Euler characteristic of the phase
        itself, whichever side was sampled.
    """

    bins: dict[str, NDArray[np.floating]]
    clearances: Floats
    euler_shift: Floats
    rim: tuple[Floats, ...]
    faces: Floats | None = None
    texture: Floats | None = None
    counts: Floats | None = None
    phase_euler: Floats | None = None

    def __len__(self) -> int:
        return len(self.euler_shift)

    def __add__(self, other: "Sums") -> "Sums":
        others = other._arrays()
        return self._from_arrays(
            {name: array + others[name] for name, array in self._arrays().items()}
        )

    def _arrays(self) -> Arrays:
        """Collect the arrays that are present, under their names in a resume folder."""
        arrays = {"clearances": self.clearances, "euler_shift": self.euler_shift, **self.bins}
        arrays |= {f"rim_{rank}": moment for rank, moment in enumerate(self.rim)}
        optional = {
            "faces": self.faces,
            "texture": self.texture,
            "counts": self.counts,
            "phase_euler": self.phase_euler,
        }
        return arrays | {name: array for name, array in optional.items() if array is not None}

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "Sums":
        """Build sums from the named arrays that `_arrays` gives."""
        rank_count = sum(name.startswith("rim_") for name in arrays)
        return cls(
            bins={variant: arrays[variant] for variant in VARIANTS if variant in arrays},
            clearances=arrays["clearances"],
            euler_shift=arrays["euler_shift"],
            rim=tuple(arrays[f"rim_{rank}"] for rank in range(rank_count)),
            faces=arrays.get("faces"),
            texture=arrays.get("texture"),
            counts=arrays.get("counts"),
            phase_euler=arrays.get("phase_euler"),
        )

    def _map(self, function: Callable[[NDArray[Any]], NDArray[Any]]) -> "Sums":
        """Apply a function to every array."""
        return self._from_arrays({name: function(array) for name, array in self._arrays().items()})

    def stored(self) -> Arrays:
        """Return the arrays for a resume folder, which has the renditions on axis 1."""
        bins = {variant: np.moveaxis(array, -1, 1) for variant, array in self.bins.items()}
        return self._arrays() | bins

    @classmethod
    def from_stored(cls, stored: Arrays) -> "Sums":
        """Build sums from the arrays of a resume folder."""
        bins = {name: np.moveaxis(stored[name], 1, -1) for name in VARIANTS if name in stored}
        return cls._from_arrays(stored | bins)

    def take(self, rows: Ints) -> "Sums":
        """Select the objects in these rows."""
        return self._map(lambda array: array[rows])

    def only(self, variants: tuple[str, ...]) -> "Sums":
        """Keep only these variants, and what belongs to them."""
        kept = replace(self, bins={variant: self.bins[variant] for variant in variants})
        return kept if "corrected" in variants else replace(kept, faces=None, texture=None)

    def shortened(self, rung_count: int) -> "Sums":
        """Keep at most so many rungs of the ladder."""
        bins = {variant: array[:, :rung_count] for variant, array in self.bins.items()}
        return replace(self, bins=bins, clearances=self.clearances[:, :rung_count])

    def put(self, rows: Ints | slice, other: "Sums") -> None:
        """Write the objects of ``other``, whose ladder may be shorter, into these rows."""
        targets = self._arrays()
        for name, source in other._arrays().items():
            extent = [slice(size) for size in source.shape[1:]]
            targets[name][rows, *extent] = source

    @classmethod
    def join(cls, parts: Sequence["Sums"], rows: Ints) -> "Sums":
        """Gather the objects of all parts in turn, each in its one of the ``rows``.

        Shorter ladders must be the beginning of the longest, and are filled up with zeros.
        """
        longest = max(parts, key=lambda part: part.clearances.shape[1])
        joined = longest._map(lambda array: np.zeros((len(rows), *array.shape[1:]), array.dtype))
        start = 0
        for part in parts:
            joined.put(rows[start : start + len(part)], part)
            start += len(part)
        return joined
