"""Blend the Steiner fit and the local estimate, each by how well it does on such a surface.

The fit needs room: it is unbiased where a ball of radius R_n rolls over the whole surface.
The local estimate needs none, but keeps a small bias that no resolution removes.

`traits_of` describes an object's surface, `share_terms` adds what is known of the fit, and
`fit_shares` turns these numbers into the fit's share, which `blended` applies. The coefficients in
blend.json were fitted to the terms exactly as they are defined here, so a change to any constant
below needs a new calibration. See "The blend" in docs/appendix/method.md.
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

# The groups of harmonics that have a share each: degree 0, degree 1 or 2, and the higher ones.
DEGREES = 3
# A relative gap between the estimates that is beyond the usual error of the local one.
_LARGE_GAP = 0.05
# The gap in curvature is taken relative to this many times the gross curvature.
_CURVATURE_LENIENCY = 3
# The fit takes over where R_n, in voxels, is well above this ...
_AMPLE_RADIUS = 32.0
# ... and the share of the surface that it misses is well below this.
_LITTLE_HIDDEN = 0.02
# The coarse gradient at a half-space, which is the middle tap of the coarse filter.
_PLANE_SLOPE = 70 / 256
# Radians per face. No surface counts as flatter than a ball with a radius of some hundred voxels.
_LEAST_TURN = 0.005
# Added to the mean squared level, so that its logarithm is finite.
_LEAST_SQUARED_LEVEL = 0.005
# The cap on the mean squared turn over the squared mean turn.
_MAX_EDGINESS = 8
# The cap on `Traits.thinness`.
_MAX_THINNESS = 0.6
# The least divisor, for objects that have no area or no curvature.
_TINY = 1e-9


class Traits(NamedTuple):
    """The traits of each object's surface that decide the shares and the uncertainty.

    None depends on the amount of surface.

    Attributes
    ----------
    roughness
        The root of `Texture.roughness`.
    turn
        The logarithm of the mean angle by which the normal turns across a face.
    edginess
        The logarithm of that angle's mean square over its squared mean: near 0 for a ball.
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
    """Load the coefficients of `fit_shares` and of each column's uncertainty.

    ``python -m calibration blend`` fits them.
    """
    text = files(__package__).joinpath("blend.json").read_text("utf-8")
    stored = json.loads(text)[str(d)]
    return {name: np.array(numbers) for name, numbers in stored.items()}


def traits_of(texture: Texture, spacing: tuple[float, ...]) -> Traits:
    """Compute the traits of each object. An object without faces gets those of a plane."""
    faces = np.maximum(texture.faces, 1)
    mean_turn = texture.turn / faces + _LEAST_TURN
    mean_fine_turn = texture.fine_turn / faces + _LEAST_TURN
    spacing_ratio = min(max(spacing) / min(spacing), LONGEST_VOXEL)
    return Traits(
        roughness=np.sqrt(texture.roughness),
        turn=np.log(mean_turn),
        edginess=np.log(np.clip(texture.squared_turn / faces / mean_turn**2, 1, _MAX_EDGINESS)),
        dents=1 - np.abs(texture.net_curvature) / np.maximum(texture.gross_curvature, _TINY),
        ripple=np.log(mean_fine_turn / mean_turn),
        scatter=np.log(texture.squared_level / faces + _LEAST_SQUARED_LEVEL),
        thinness=np.minimum(1 - texture.slope / faces / _PLANE_SLOPE, _MAX_THINNESS),
        long_voxels=np.full(len(faces), np.log(spacing_ratio)),
    )


def disagreement(fitted: Floats, local: Floats, texture: Texture) -> Floats:
    """Sum the squares of the two estimates' relative gaps in area and, in 3D, in curvature.

    ``fitted`` and ``local`` are Φ_k^{0,0} as (object, k). The gaps are in units of `_LARGE_GAP`,
    so a result above 1 means that the fit has broken down.
    """
    d = local.shape[1]
    sizes = [local[:, d - 1]]
    if d == 3:
        sizes.insert(0, _CURVATURE_LENIENCY * texture.gross_curvature / omega(2))
    gaps = (fitted[:, 1:d] - local[:, 1:]) / np.maximum(np.transpose(sizes), _TINY)
    return np.asarray(((gaps / _LARGE_GAP) ** 2).sum(axis=1))


def share_terms(traits: Traits, radius: Floats, hidden: Floats, gaps: Floats) -> Floats:
    """Collect the variables x of `fit_shares`, as (object, term).

    ``radius`` is R_n in voxels, ``hidden`` the share of the surface that a ball of this radius
    misses, and ``gaps`` the `disagreement`.
    """
    constant = np.ones(len(radius))
    fit_terms = [np.log(radius), np.sqrt(hidden), gaps]
    # The fit does well on thin sheets, whose curvature lies at the rim, but not on thin rods.
    sheet = traits.thinness * traits.edginess
    # With ever more room the fit takes over, so the result converges as the fit does.
    room = (radius / _AMPLE_RADIUS) ** 2 * np.exp(-hidden / _LITTLE_HIDDEN)
    return np.column_stack([constant, *fit_terms, *traits, sheet, traits.turn**2, room])


def fit_shares(terms: Floats, d: int) -> Floats:
    """Compute the share of the Steiner fit, w = 1 / (1 + exp(-c · x)), as (object, k, degree).

    k = 0 takes the shares of k = 1.
    """
    log_odds = np.einsum("ot,kgt->okg", terms, blend_constants(d)["shares"])
    shares = (1 + np.tanh(log_odds / 2)) / 2
    return np.asfortranarray(np.concatenate([shares[:, :1], shares], axis=1))


def local_tensors(integrals: Floats, ranks: Ranks) -> Floats:
    """Turn the integrals over the faces, as (object, k, component), into Minkowski tensors.

    The formula is Φ_k^{r,s} = ∫ x^r n^s dC_k / (r! s! ω_{d-k+s}).
    """
    r, s = ranks
    d = integrals.shape[1]
    factors = [factorial(r) * factorial(s) * omega(d - k + s) for k in range(d)]
    return np.asarray(np.divide(integrals, np.array(factors)[:, None], order="F"))


def euler_tensors(euler: Floats, d: int, s: int) -> Floats:
    """Compute Φ_0^{0,s} from the Euler characteristic χ, as (object, component).

    Φ_0^{0,s} = χ ω_d <u^s> / (s! ω_{d+s}), where <u^s> is the mean over all directions.
    """
    return np.outer(euler, sphere_mean(d, s) * omega(d) / (factorial(s) * omega(d + s)))


def blended(fitted: Floats, local: Floats, shares: Floats, ranks: Ranks) -> Floats:
    """Blend the two estimates of one rank pair, as (object, k, rendition, component).

    Φ = local + Σ w_l P_l (fitted - local), where P_l keeps the harmonics of degree l. So the
    traces of all ranks agree. For r > 0, a tensor has one share. Φ_d, and Φ_0 for r = 0, are known
    from the voxels and stay as they are in ``fitted``.
    """
    r, s = ranks
    d = local.shape[1]
    orders = slice(0 if r else 1, d)
    base = local[:, orders, None]
    share = shares[:, orders, :, None, None]
    gap = fitted[:, orders] - base

    result = fitted.copy(order="K")
    result[:, orders] = base
    if r:
        result[:, orders] += share[:, :, min(s, 1)] * gap
        return result
    for degree in range(s % 2, s + 1, 2):
        harmonics = mapped(gap, harmonic_projection(d, s, degree))
        group = min((degree + 1) // 2, DEGREES - 1)
        result[:, orders] += share[:, :, group] * harmonics
    return result
