"""Widen the uncertainty beyond the model that chooses the grids, and note two of the causes.

That model cannot change, since the sums in resume folders depend on it. It knows little of
tubes, terraces, slices out of line and very long voxels. So a small network reads more signs of
the surface, and gives a bounded term to add. ``python -m calibration widening`` fits it, and
"Uncertainty" in docs/appendix/method.md describes it.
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

# By dimension, the models of the error, in the order of the network's outputs.
WIDENED = {
    2: ("volume", "area", "beta_surface", "beta_volume"),
    3: ("volume", "area", "curvature", "beta_surface", "beta_curvature", "beta_volume"),
}
# Texts of the column `note`.
UNEVEN_SLICES = "the slices seem out of line: the area is too large"
LONG_VOXELS = f"voxels over {LONGEST_VOXEL:g} times as long as wide: errors are larger"

# The most that a beta's uncertainty is widened to, in units of √(1 + β²). This is just short of
# the sixth at which `state_uncertainties` withholds a beta.
_WIDEST_BETA = 0.15
# The share of excess faces along one axis from which on the slices seem out of line.
_UNEVEN_EXCESS = 0.1
# A ragged surface of N faces may have this over √N as its excess by chance. It was set so that
# real ragged grains stay below it.
_EXCESS_BY_CHANCE = 11.0
# Floors that keep quotients and logarithms finite: for an integral, and for a share of the area.
_TINY = 1e-9
_LEAST_SHARE = 1e-4


class Network(NamedTuple):
    """A network of one layer: tanh(x · ``inner`` + ``shifts``) · ``outer`` + ``offsets``."""

    inner: Floats
    shifts: Floats
    outer: Floats
    offsets: Floats

    def __call__(self, signs: Floats) -> Floats:
        return np.asarray(np.tanh(signs @ self.inner + self.shifts) @ self.outer + self.offsets)


@cache
def _fitted_network(d: int) -> Network:
    text = files(__package__).joinpath("widening.json").read_text("utf-8")
    weights = json.loads(text)[str(d)]
    return Network(*(np.array(weights[name]) for name in Network._fields))


def surface_signs(
    texture: Texture, normals: Floats, boundary_voxels: Floats, spacing: tuple[float, ...]
) -> Floats:
    """Compute the network's inputs, as (object, sign).

    No sign changes when the axes are swapped or mirrored. ``normals`` is ∫ n⊗n dA in the
    array's axes, and ``boundary_voxels`` is their number.
    """
    d = len(spacing)
    steps = np.array(spacing)
    faces = np.maximum(texture.faces, 1)
    tensor = expand(normals, d, 2)
    area = np.maximum(np.trace(tensor, axis1=1, axis2=2), _TINY)
    axis_shares = np.clip(np.einsum("oii->oi", tensor) / area[:, None], _LEAST_SHARE, 1)
    eigenvalues = np.linalg.eigvalsh(tensor.astype(float)) / area[:, None]
    # A clean surface has ∫ |n_i| dA faces along axis i: between ∫ n_i² dA and √(A ∫ n_i² dA).
    fewest_faces = area * (axis_shares @ steps) / steps.prod()
    most_faces = area * (np.sqrt(axis_shares) @ steps) / steps.prod()
    # This is √2 on a ball, 1 on a tube, and less on a saddle.
    roundness = texture.gross_curvature / np.maximum(texture.turn, _TINY) / steps.prod() ** (1 / 3)
    log_steps = np.log(steps)
    return np.column_stack(
        [
            *traits_of(texture, spacing)[:-1],
            np.full(len(faces), np.log(steps.max() / steps.min())),
            faces**-0.25,
            np.sqrt(texture.ridges / faces),
            np.sqrt(texture.grooves / faces),
            roundness if d == 3 else 0 * roundness,
            *np.log(faces / [most_faces, fewest_faces, np.maximum(boundary_voxels, 1)]),
            eigenvalues[:, 0],
            eigenvalues[:, -1],
            axis_shares.min(axis=1),
            axis_shares.max(axis=1),
            axis_shares @ (log_steps - log_steps.mean()),
        ]
    )


def widened(
    systematic: Values, scales: Values, values: Values, signs: Floats, d: int
) -> dict[str, Floats]:
    """Add a share of each column's scale to its systematic error, in quadrature.

    The network gives the logarithm of that share's square. A beta's error is not widened so far
    that the beta would be withheld, since it says enough by then.
    """
    log_variances = _fitted_network(d)(signs).T
    shares = dict(zip(WIDENED[d], np.exp(log_variances / 2), strict=True))
    errors = {}
    for name, error in systematic.items():
        wider = np.hypot(error, scales[name] * shares[MODELS[name]])
        if name.startswith("beta_"):
            widest = _WIDEST_BETA * np.hypot(1, values[name])
            wider = np.minimum(wider, np.maximum(error, widest))
        errors[name] = wider
    return errors


def has_long_voxels(spacing: tuple[float, ...]) -> bool:
    """Tell whether the voxels are longer than any that the local estimate was fitted on."""
    return max(spacing) > LONGEST_VOXEL * min(spacing) * (1 + 1e-6)


def has_uneven_slices(faces: Ints, normals: Floats, spacing: tuple[float, ...]) -> Bools:
    """Tell whether a rough 3D surface has far more faces along one axis than its normals explain.

    ``faces`` is (object, axis). Noise adds faces along all axes alike, and steps between slices
    add them only along one.
    """
    diagonal = np.maximum(np.einsum("oii->oi", expand(normals, 3, 2)), _TINY)
    expected = np.sqrt(diagonal) * spacing  # up to a factor that all axes share
    log_ratios = np.sort(np.log(np.maximum(faces, 1) / expected), axis=1)
    excess = log_ratios[:, 2] - log_ratios[:, 1]
    by_chance = _EXCESS_BY_CHANCE / np.sqrt(np.maximum(faces.sum(axis=1), 1))
    return np.asarray(excess > np.maximum(_UNEVEN_EXCESS, by_chance))
