"""What is sampled in one go.

What a pass over an image keeps of each object. Sums of an object's regions add up.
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


class Regions(NamedTuple):
    """Masks that are sampled in one go: whole labels, or one block of a label or a phase.

    Attributes
    ----------
    centres, shifts
        For each region, the ``origins`` and ``shifts`` of `Sampler.sample_objects`.
    tops
        The last rung that each needs.
    highest
        The largest automatic R_n of each; None for a block of a label.
    turns
        For each, an order and signs of the axes in which its grids are laid out.
    continued
        Whether this is a phase, which goes on beyond the mask.
    parts, stretch
        The number of blocks that make up a phase, and by what share the step of this
        one's grids grows from rendition to rendition.
    """

    boundary: Boundary
    centres: Floats
    shifts: Floats
    tops: Ints
    highest: Floats | None
    turns: tuple[Ints, Ints] | None = None
    continued: bool = False
    parts: int = 1
    stretch: float = 0.0

    def hidden(self, clearances: Floats) -> Floats:
        """The (object, rung) share of the surface that a ball of that radius cannot reach."""
        voxels = np.maximum(self.boundary.owned, 1)[:, None]
        return np.asarray(np.cumsum(clearances, axis=1) / voxels)

    def rim_moments(self, spacing: tuple[float, ...], top_rank: int) -> tuple[Floats, ...]:
        """`Sums.rim`. Only labels have positions, and each is a region."""
        boundary, moments = self.boundary, []
        if not top_rank:
            return (boundary.owned[:, None].astype(float),)
        for region, own in enumerate(np.split(boundary.members, boundary.firsts[1:-1])):
            sites = (boundary.voxels[own] - self.centres[region]) * spacing
            moments.append(point_moments(sites + self.shifts[region], top_rank))
        return tuple(map(np.array, zip(*moments, strict=True)))


# Voronoi tensors are corrected for the lattice, or as in the paper.
VARIANTS = ("corrected", "published")
_OPTIONAL = ("faces", "texture", "counts", "phase_euler")


@dataclass(frozen=True)
class Sums:
    """Arrays with a row for each object, in units of the largest spacing.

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
        For a phase, the columns of `VoxelCounts`, and its own Euler characteristic whichever
        side was sampled.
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

    def _named(self) -> Arrays:
        named = {"clearances": self.clearances, "euler_shift": self.euler_shift, **self.bins}
        named |= {f"rim_{rank}": moment for rank, moment in enumerate(self.rim)}
        return named | {name: own for name in _OPTIONAL if (own := getattr(self, name)) is not None}

    @classmethod
    def _from_named(cls, named: Arrays) -> "Sums":
        ranks = sum(name.startswith("rim_") for name in named)
        return cls(
            {variant: named[variant] for variant in VARIANTS if variant in named},
            named["clearances"],
            named["euler_shift"],
            tuple(named[f"rim_{rank}"] for rank in range(ranks)),
            **{name: named.get(name) for name in _OPTIONAL},
        )

    def _mapped(self, change: Callable[[str, NDArray[Any]], NDArray[Any]]) -> "Sums":
        return self._from_named({name: change(name, own) for name, own in self._named().items()})

    def stored(self) -> Arrays:
        """The arrays of a resume folder, which has the renditions on axis 1."""
        moved = {variant: np.moveaxis(bins, -1, 1) for variant, bins in self.bins.items()}
        return self._named() | moved

    @classmethod
    def from_stored(cls, stored: Arrays) -> "Sums":
        """The inverse of `stored`."""
        moved = {name: np.moveaxis(stored[name], 1, -1) for name in VARIANTS if name in stored}
        return cls._from_named(stored | moved)

    def __add__(self, other: "Sums") -> "Sums":
        theirs = other._named()
        return self._mapped(lambda name, own: own + theirs[name])

    def take(self, objects: Ints) -> "Sums":
        """Some of the objects."""
        return self._mapped(lambda _, own: own[objects])

    def only(self, variants: tuple[str, ...]) -> "Sums":
        """Some of the variants."""
        kept = replace(self, bins={variant: self.bins[variant] for variant in variants})
        return kept if "corrected" in variants else replace(kept, faces=None, texture=None)

    def put(self, rows: Ints | slice, other: "Sums") -> None:
        """Write the objects of ``other`` into these rows. Its ladder may be shorter."""
        own = self._named()
        for name, part in other._named().items():
            own[name][(rows, *map(slice, part.shape[1:]))] = part

    @classmethod
    def join(cls, parts: Sequence["Sums"], places: Ints) -> "Sums":
        """The objects of all parts, each at its place. Shorter ladders begin the longest."""
        longest = max(parts, key=lambda part: part.clearances.shape[1])
        joined = longest._mapped(lambda _, own: np.zeros((len(places), *own.shape[1:]), own.dtype))
        start = 0
        for part in parts:
            joined.put(places[start : start + len(part)], part)
            start += len(part)
        return joined
