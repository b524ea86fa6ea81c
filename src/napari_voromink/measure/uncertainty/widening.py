"""What widens the uncertainty beyond the model that chooses the grids, and the notes on it.

That model cannot change, since the sums in resume folders depend on it. It knows little of
tubes, terraces, slices out of line and very long voxels. So a small network reads more signs of
the surface, and gives a bounded term to add: ``python -m calibration widening``.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from ...core.types import Bools, Floats, Ints
from ...estimators.blend import traits_of
from ...faces.chunks import LONGEST_VOXEL
from ...faces.texture import Texture
from ...tensors.symmetric import expand
from .model import MODELS, Values

# The models of the error, in the order of the network's outputs.
WIDENED = {
    2: ("volume", "area", "beta_surface", "beta_volume"),
    3: ("volume", "area", "curvature", "beta_surface", "beta_curvature", "beta_volume"),
}
UNEVEN_SLICES = "the slices seem out of line: the area is too large"
LONG_VOXELS = f"voxels over {LONGEST_VOXEL:g} times as long as wide: errors are larger"
# Just short of where `state_uncertainties` withholds a beta.
_WIDEST_BETA = 0.15
# The excess of faces along one axis, and that which a ragged surface of one face may have.
_UNEVEN, _UNEVEN_BY_CHANCE = 0.1, 11.0


class Network(NamedTuple):
    """tanh(x · ``inner`` + ``shifts``) · ``outer`` + ``offsets``, for each row x."""

    inner: Floats
    shifts: Floats
    outer: Floats
    offsets: Floats

    def __call__(self, signs: Floats) -> Floats:
        return np.asarray(np.tanh(signs @ self.inner + self.shifts) @ self.outer + self.offsets)


@cache
def _network(d: int) -> Network:
    stored = json.loads(files(__package__).joinpath("widening.json").read_text("utf-8"))[str(d)]
    return Network(*(np.array(stored[part]) for part in Network._fields))


def surface_signs(
    texture: Texture, normals: Floats, rim: Floats, spacing: tuple[float, ...]
) -> Floats:
    """The (object, sign) variables. None changes when the axes are swapped or mirrored.

    ``normals`` is ∫ n⊗n dA in the array's axes, and ``rim`` the number of boundary voxels.
    """
    d, sides, faces = len(spacing), np.array(spacing), np.maximum(texture.faces, 1)
    area = np.maximum(np.trace(tensor := expand(normals, d, 2), axis1=1, axis2=2), 1e-9)
    along = np.clip(np.einsum("oii->oi", tensor) / area[:, None], 1e-4, 1)
    eigenvalues = np.linalg.eigvalsh(tensor.astype(float)) / area[:, None]
    # A clean surface has ∫ |n_i| dA faces along axis i: between ∫ n_i² dA and √(A ∫ n_i² dA).
    fewest, most = (area * (share @ sides) / sides.prod() for share in (along, np.sqrt(along)))
    # √2 on a ball, 1 on a tube, and less on a saddle.
    roundness = texture.gross_curvature / np.maximum(texture.turn, 1e-9) / sides.prod() ** (1 / 3)
    return np.column_stack(
        [
            *traits_of(texture, spacing)[:-1],
            np.full(len(faces), np.log(sides.max() / sides.min())),
            faces**-0.25,
            np.sqrt(texture.ridges / faces),
            np.sqrt(texture.grooves / faces),
            roundness * (d == 3),
            *np.log(faces / [most, fewest, np.maximum(rim, 1)]),
            *eigenvalues.T[[0, -1]],
            along.min(axis=1),
            along.max(axis=1),
            along @ (np.log(sides) - np.log(sides).mean()),
        ]
    )


def widened(
    systematic: Values, scales: Values, values: Values, signs: Floats, d: int
) -> dict[str, Floats]:
    """Add a share of each column's scale in quadrature. The network gives its square's log.

    A beta's is not widened so far that the beta would be withheld: it says enough by then.
    """
    added = dict(zip(WIDENED[d], np.exp(_network(d)(signs).T / 2), strict=True))
    found = {}
    for name, own in systematic.items():
        found[name] = np.hypot(own, scales[name] * added[MODELS[name]])
        if name.startswith("beta_"):
            widest = _WIDEST_BETA * np.hypot(1, values[name])
            found[name] = np.minimum(found[name], np.maximum(own, widest))
    return found


def has_long_voxels(spacing: tuple[float, ...]) -> bool:
    """Whether they are longer than any that the estimate was fitted on."""
    return max(spacing) > LONGEST_VOXEL * min(spacing) * (1 + 1e-6)


def has_uneven_slices(faces: Ints, normals: Floats, spacing: tuple[float, ...]) -> Bools:
    """Whether a rough 3D surface has far more faces along one axis than its normals account for.

    Noise adds ``faces`` along all axes alike, and steps between slices only along one.
    """
    along = np.maximum(np.einsum("oii->oi", expand(normals, 3, 2)), 1e-9)
    excess = np.sort(np.log(np.maximum(faces, 1) / (np.sqrt(along) * spacing)), axis=1)
    least = np.maximum(_UNEVEN, _UNEVEN_BY_CHANCE / np.sqrt(np.maximum(faces.sum(axis=1), 1)))
    return np.asarray(excess[:, 2] - excess[:, 1] > least)
