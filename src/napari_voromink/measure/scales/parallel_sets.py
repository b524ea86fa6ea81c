"""The volume and the surface tensor of a parallel set, from Voronoi tensors binned by distance.

The derivative of a Voronoi tensor with respect to R is an integral over the surface of the
parallel set. Unlike the Steiner formula, that holds for any set at all. The derivative is taken
as a weighted mean over a shell of distances around R.
"""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import Bools, Floats
from ...tables.columns import Columns, turned
from ...tensors.formulas import omega
from ...tensors.symmetric import metric_power

# Half the width of a shell, as a share of R. This adds at most 0.8 % to an area, and a narrower
# shell would be noisier.
SHELL = 1 / 5
# From this radius on, in voxels, the lattice matters little and a shell is two voxels thick.
_FINE_RADIUS = 3.0
# A beta with a larger standard error gets a note.
_NOISY_BETA = 0.03


class ParallelSets(NamedTuple):
    """The measures of parallel sets, each as (row, rendition).

    ``normals`` is ∫ n⊗n dA, and has a last axis for its components.
    """

    volume: Floats
    area: Floats
    normals: Floats

    @classmethod
    def join(cls, parts: Sequence["ParallelSets"]) -> "ParallelSets":
        """Join the rows of all parts in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def in_world(self, scale: float, direction: Floats, *, per_volume: bool) -> "ParallelSets":
        """Convert from units of ``scale`` and the array's axes to the world's unit and axes."""
        unit_volume = 1.0 if per_volume else scale ** len(direction)
        return ParallelSets(
            self.volume * unit_volume,
            self.area * unit_volume / scale,
            turned(self.normals, 2, direction) * unit_volume / scale,
        )

    def add_sizes(self, columns: Columns) -> None:
        """Add the volume and the surface area of bodies; in 2D, the area and the perimeter."""
        columns.add("volume" if columns.d == 3 else "area", self.volume)
        columns.add("surface_area" if columns.d == 3 else "perimeter", self.area)

    def add_anisotropy(self, columns: Columns) -> dict[str, Bools]:
        """Add the eigensystem of the surface tensor, and return the note on its noise."""
        has_surface = self.area.mean(axis=1) > 0
        normals = np.where(has_surface[:, None, None], self.normals, np.nan)
        columns.add_eigensystem("surface", normals / (factorial(2) * omega(3)))
        return {"beta is noisy: raise renditions": columns.errors["beta_surface_se"] > _NOISY_BETA}


def half_widths(radii: Floats) -> Floats:
    """Choose half the width of the shell at each radius around voxels, both in voxels.

    Small radii get more than the share `SHELL`, since a thin shell would feel the lattice's layers.
    """
    return np.maximum(SHELL * radii, np.minimum(radii / _FINE_RADIUS, 1))


def lattice_note(radii: Floats) -> dict[str, Bools]:
    """Flag the radii, given in largest spacings, at which the lattice still matters."""
    return {"a radius under 3 voxels: errors are larger": np.abs(radii) < _FINE_RADIUS - 1e-9}


def _shell_weights(edges: Floats, radii: Floats, half_width: Floats) -> Floats:
    """Weight the bins between these edges for the derivative at each radius, as (radius, bin).

    The weight of a distance is a parabola. It is never negative, so neither is an area.
    """
    x = np.clip((edges - radii[:, None]) / np.maximum(half_width, 1e-9)[:, None], -1, 1)
    integral_of_parabola = (3 * x - x**3) / 4
    return np.diff(integral_of_parabola, axis=1) / np.diff(edges)


def parallel_sets(
    bins: NDArray[np.floating], rungs: Floats, radii: Floats, half_width: Floats, d: int
) -> ParallelSets:
    """Measure the parallel sets from bins (object, rung, column, rendition).

    There is a row for each radius of each object. The columns of the bins are the volume, and its
    integral of u⊗u for the directions u. Only the traceless part of that is used, as in the
    corrected fit. A bin that is NaN spoils only the shells that it lies in.
    """
    edges = np.append(0.0, rungs)
    shares_within = np.clip((radii[:, None] - edges[:-1]) / np.diff(edges), 0, 1)
    shell_weights = _shell_weights(edges, radii, half_width)
    volumes = []
    shells = []
    for shares, weights in zip(shares_within, shell_weights, strict=True):
        is_within = shares > 0
        in_shell = weights > 0
        volumes.append(np.einsum("k,okr->or", shares[is_within], bins[:, is_within, 0]))
        shells.append(np.einsum("k,okcr->orc", weights[in_shell], bins[:, in_shell]))

    derivatives = np.stack(shells, axis=1).reshape(-1, *shells[0].shape[1:])
    area = derivatives[..., 0]
    normals = derivatives[..., 1:]
    identity = metric_power(d, 2)
    missing_trace = area - normals @ identity
    normals = normals + missing_trace[..., None] * identity / d
    return ParallelSets(np.stack(volumes, axis=1).reshape(area.shape), area, normals)
