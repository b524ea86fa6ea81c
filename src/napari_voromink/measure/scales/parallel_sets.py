"""The volume and the surface tensor of a parallel set, from Voronoi tensors binned by distance.

The derivative of a Voronoi tensor with respect to R is an integral over the surface of the
parallel set. Unlike the Steiner formula, that holds for any set at all.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Bools, Floats
from ...tables.columns import Columns, turned
from ...tensors.formulas import omega
from ...tensors.symmetric import metric_power

# The derivative is a mean over the distances within this share of R. That adds at most 0.8 % to
# an area, and a narrower shell would be noisier.
SHELL = 1 / 5
# In voxels: from here on the lattice matters little, and a shell is at least two voxels thick.
_FINE_RADIUS = 3.0
_NOISY_BETA = 0.03


class ParallelSets(NamedTuple):
    """Arrays (row, rendition). ``normals`` is ∫ n⊗n dA, and has the components last."""

    volume: Floats
    area: Floats
    normals: Floats

    def in_world(self, scale: float, direction: Floats, *, per_volume: bool) -> "ParallelSets":
        """Scaled from the engine's unit, and turned from the array's axes."""
        size = 1.0 if per_volume else scale ** len(direction)
        normals = turned(self.normals, 2, direction) * size / scale
        return ParallelSets(self.volume * size, self.area * size / scale, normals)

    def add_anisotropy(self, columns: Columns) -> dict[str, Bools]:
        """Add the eigensystem of the surface tensor, and give the note on its noise."""
        defined = self.area.mean(axis=1) > 0
        tensors = np.where(defined[:, None, None], self.normals, np.nan)
        columns.add_eigensystem("surface", tensors / (factorial(2) * omega(3)))
        return {"beta is noisy: raise renditions": columns.errors["beta_surface_se"] > _NOISY_BETA}


def half_widths(radii: Floats) -> Floats:
    """Those of the shells around voxels. A thin one would feel the layers of the lattice."""
    return np.maximum(SHELL * radii, np.minimum(radii / _FINE_RADIUS, 1))


def lattice_note(radii: Floats) -> dict[str, Bools]:
    """For radii in units of the largest spacing."""
    return {"a radius under 3 voxels: errors are larger": np.abs(radii) < _FINE_RADIUS - 1e-9}


def parallel_sets(
    bins: NDArray[np.floating], rungs: Floats, radii: Floats, widths: Floats, d: int
) -> ParallelSets:
    """A row for each object and radius, from bins (object, rung, column, rendition).

    The columns are the volume, and its integral of u⊗u for the directions u. Only the traceless
    part of that is used, as in the corrected fit. A bin that is NaN spoils only its own shells.
    """
    edges = np.append(0.0, rungs)
    below = np.clip((radii[:, None] - edges[:-1]) / np.diff(edges), 0, 1)
    # The weight of a distance is a parabola. It is never negative, so neither is an area.
    x = np.clip((edges - radii[:, None]) / np.maximum(widths, 1e-9)[:, None], -1, 1)
    slopes = np.diff((3 * x - x**3) / 4, axis=1) / np.diff(edges)
    volume, shells = [], []
    for inner, slope in zip(below, slopes, strict=True):
        volume.append(np.einsum("k,okr->or", inner[inner > 0], bins[:, inner > 0, 0]))
        shells.append(np.einsum("k,okcr->orc", slope[slope > 0], bins[:, slope > 0]))
    rows = np.stack(shells, axis=1).reshape(-1, *shells[0].shape[1:])
    area, normals, identity = rows[..., 0], rows[..., 1:], metric_power(d, 2)
    normals = normals + (area - normals @ identity)[..., None] * identity / d
    return ParallelSets(np.stack(volume, axis=1).reshape(area.shape), area, normals)
