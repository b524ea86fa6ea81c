"""Random bodies: beta-polytopes, Poisson-Voronoi cells and random placements."""

from math import comb, factorial, gamma

import numpy as np
from scipy.integrate import quad
from scipy.spatial import HalfspaceIntersection
from scipy.special import betainc
from scipy.stats import special_ortho_group

from napari_voromink.core.types import Floats
from napari_voromink.shapes.body import Body, Moved
from napari_voromink.shapes.solids import Ellipsoid
from napari_voromink.tensors.formulas import kappa, omega
from napari_voromink.tensors.symmetric import expand, sphere_mean

from .polytopes import Polytope


def _directions(rng: np.random.Generator, count: int, d: int) -> Floats:
    """Draw unit vectors uniformly."""
    vectors = rng.normal(size=(count, d))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def beta_polytope(rng: np.random.Generator, count: int, d: int, beta: float) -> Polytope:
    """Draw the hull of ``count`` points of density proportional to ``(1 - |x|**2)**beta``."""
    radii = np.sqrt(rng.beta(d / 2, beta + 1, size=count))
    return Polytope(_directions(rng, count, d) * radii[:, None])


def _expected_volume(count: int, d: int, beta: float) -> float:
    """Compute a beta-polytope's expected volume, as a sum of cones over its facets.

    A cone has the volume ``height * facet volume / d``.

    Given its height h, a facet's expected volume follows from the formula for the expected surface
    area; the sign of h handles an origin outside the hull.
    """
    exponent = d * beta + (d - 1) * (d + 2) / 2
    shape = beta + (d + 1) / 2

    def integrand(h: float) -> float:
        below = betainc(shape, shape, (h + 1) / 2)
        return float(h * (1 - h * h) ** exponent * below ** (count - d))

    ratio = gamma(beta + (d + 2) / 2) / gamma(beta + (d + 3) / 2)
    factor = d * (2 * beta + d + 1) / (2**d * gamma(d / 2)) * comb(count, d) * ratio**d
    return float(2 * factor * quad(integrand, -1, 1)[0] / d)


def expected_beta_tensor(count: int, d: int, beta: float, k: int, s: int = 0) -> Floats:
    """Compute the expected ``Phi_k^{0,s}`` of a beta-polytope (section 6.1 of the paper)."""
    intrinsic = 1.0
    if k:
        projected = _expected_volume(count, k, beta + (d - k) / 2)
        intrinsic = comb(d, k) * kappa(d) / (kappa(k) * kappa(d - k)) * projected
    if s == 0:
        return np.array(intrinsic)
    factor = omega(d - k) / (factorial(s) * omega(d - k + s))
    return expand(intrinsic * factor * sphere_mean(d, s), d, s)


def voronoi_cell(rng: np.random.Generator, d: int, size: float) -> Polytope:
    """Draw a typical Poisson-Voronoi cell with the volume of a ball of radius ``size``."""
    count = 200
    radii = np.cumsum(rng.exponential(size=count)) ** (1 / d)
    planes = np.column_stack([_directions(rng, count, d), -radii / 2])
    corners = HalfspaceIntersection(planes, np.zeros(d)).intersections
    volume = float(Polytope(corners).tensor(d))
    return Polytope(corners * size * (kappa(d) / volume) ** (1 / d))


def random_ellipsoid(rng: np.random.Generator, d: int, size: float) -> Ellipsoid:
    """Draw an ellipsoid with axis ratios up to 2.5 and the volume of a ball of radius ``size``."""
    axes = np.exp(rng.uniform(0, np.log(2.5), size=d))
    return Ellipsoid(axes * size / axes.prod() ** (1 / d))


def placed(rng: np.random.Generator, body: Body, *, turn: bool = True) -> Moved:
    """Move a body to a random position, and turn it to a uniformly random orientation."""
    d = body.dimension
    rotation = special_ortho_group.rvs(d, random_state=rng) if turn else np.eye(d)
    return Moved(body, rotation, rng.uniform(0, 12, size=d))
