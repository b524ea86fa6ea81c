"""Join the Steiner fit and the local estimate, each by how well it does on such a surface.

The fit needs room: it is unbiased where a ball of radius R_n rolls over the whole surface.
The local estimate needs none, but keeps a small bias that no resolution removes.
"""

import json
from functools import cache
from importlib.resources import files
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Floats
from ..faces.chunks import LONGEST_VOXEL
from ..faces.texture import Texture
from ..tensors.anisotropy import harmonic_projection
from ..tensors.formulas import omega
from ..tensors.symmetric import mapped, sphere_mean
from ..voronoi.moments import Ranks

# Shares differ between the harmonics of degree 0, of degree 1 or 2, and the higher ones.
DEGREES = 3
_LARGE_GAP = 0.05
_AMPLE_RADIUS, _LITTLE_HIDDEN = 32.0, 0.02
# The middle tap of the coarse filter.
_PLANE_SLOPE = 70 / 256


class Traits(NamedTuple):
    """What decides the shares and the uncertainty. None depends on the amount of surface.

    Attributes
    ----------
    roughness
        The root of `Texture.roughness`.
    turn
        The logarithm of the mean angle by which the normal turns across a face.
    edginess
        The logarithm of its mean square over its squared mean: near 0 for a ball.
    dents
        One less the net curvature over the gross: near 0 for a convex body.
    ripple, scatter
        The logarithms of the fine turn over the coarse, and of the mean squared level. Noise
        raises both.
    thinness
        One less the mean coarse gradient over that of a half-space.
    long_voxels
        The logarithm of the largest ratio of spacings.
    """

    roughness: Floats
    turn: Floats
    edginess: Floats
    dents: Floats
    ripple: Floats
    scatter: Floats
    thinness: Floats
    long_voxels: Floats


@cache
def blend_constants(d: int) -> dict[str, Any]:
    """Those of `fit_shares`, and of each column's uncertainty: ``python -m calibration blend``."""
    stored = json.loads(files(__package__).joinpath("blend.json").read_text("utf-8"))[str(d)]
    return {name: np.array(numbers) for name, numbers in stored.items()}


def traits_of(texture: Texture, spacing: tuple[float, ...]) -> Traits:
    """The traits of each object. Without faces they are those of a plane."""
    faces = np.maximum(texture.faces, 1)
    # No surface counts as flatter than a ball with a radius of some hundred voxels.
    turn = texture.turn / faces + 0.005
    return Traits(
        np.sqrt(texture.roughness),
        np.log(turn),
        np.log(np.clip(texture.squared_turn / faces / turn**2, 1, 8)),
        1 - np.abs(texture.net_curvature) / np.maximum(texture.gross_curvature, 1e-9),
        np.log((texture.fine_turn / faces + 0.005) / turn),
        np.log(texture.squared_level / faces + 0.005),
        np.minimum(1 - texture.slope / faces / _PLANE_SLOPE, 0.6),
        np.full(len(faces), np.log(min(max(spacing) / min(spacing), LONGEST_VOXEL))),
    )


def disagreement(fitted: Floats, local: Floats, texture: Texture) -> Floats:
    """The summed squares of the estimates' gaps in area, and in curvature as a third of the gross.

    ``fitted`` and ``local`` are Φ_k^{0,0} as (object, k). The unit is a gap of 5 %, which is
    beyond the usual error of the local estimate: there the fit has broken down.
    """
    d = local.shape[1]
    sizes = [3 * texture.gross_curvature / omega(2), local[:, d - 1]][1 - d :]
    gaps = (fitted[:, 1:d] - local[:, 1:]) / np.maximum(np.transpose(sizes), 1e-9)
    return np.asarray(((gaps / _LARGE_GAP) ** 2).sum(axis=1))


def share_terms(traits: Traits, radius: Floats, hidden: Floats, gaps: Floats) -> Floats:
    """The (object, term) variables x: of R_n, the surface that it misses, and `disagreement`."""
    # The fit does well on thin sheets, whose curvature lies at the rim, but not on thin rods.
    ones, sheet = np.ones(len(radius)), traits.thinness * traits.edginess
    # With ever more room the fit takes over, so the result converges as the fit does.
    room = (radius / _AMPLE_RADIUS) ** 2 * np.exp(-hidden / _LITTLE_HIDDEN)
    of_the_fit = np.log(radius), np.sqrt(hidden), gaps
    return np.column_stack([ones, *of_the_fit, *traits, sheet, traits.turn**2, room])


def fit_shares(terms: Floats, d: int) -> Floats:
    """w = 1 / (1 + exp(-c · x)): the share of the Steiner fit, as (object, k, degree).

    k = 0 takes the shares of k = 1.
    """
    shares = (1 + np.tanh(np.einsum("ot,kgt->okg", terms, blend_constants(d)["shares"]) / 2)) / 2
    return np.asfortranarray(np.concatenate([shares[:, :1], shares], axis=1))


def local_tensors(integrals: Floats, ranks: Ranks) -> Floats:
    """Φ_k^{r,s} = ∫ x^r n^s dC_k / (r! s! ω_{d-k+s}), from the integrals (object, k, component)."""
    (r, s), d = ranks, integrals.shape[1]
    factors = [factorial(r) * factorial(s) * omega(d - k + s) for k in range(d)]
    return np.asarray(np.divide(integrals, np.array(factors)[:, None], order="F"))


def euler_tensors(euler: Floats, d: int, s: int) -> Floats:
    """Φ_0^{0,s} = χ ω_d <u^s> / (s! ω_{d+s}), where <u^s> is the mean over all directions."""
    return np.outer(euler, sphere_mean(d, s) * omega(d) / (factorial(s) * omega(d + s)))


def blended(fitted: Floats, local: Floats, shares: Floats, ranks: Ranks) -> Floats:
    """Φ = local + Σ w_l P_l (fitted - local), where P_l keeps the harmonics of degree l.

    So the traces of all ranks agree. With positions, a tensor has one share. Φ_d, and Φ_0
    without positions, are known from the voxels and stay as they are in ``fitted``.
    """
    (r, s), d = ranks, local.shape[1]
    orders = slice(0 if r else 1, d)
    base, share = local[:, orders, None], shares[:, orders, :, None, None]
    gap, result = fitted[:, orders] - base, fitted.copy(order="K")
    result[:, orders] = base
    if r:
        result[:, orders] += share[:, :, min(s, 1)] * gap
        return result
    for degree in range(s % 2, s + 1, 2):
        part = mapped(gap, harmonic_projection(d, s, degree))
        result[:, orders] += share[:, :, min(-(-degree // 2), DEGREES - 1)] * part
    return result
