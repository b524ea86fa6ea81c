"""Small formulas that all estimators share: the unit ball, the Steiner formula, and the scatter."""

from math import factorial, gamma, pi

import numpy as np

from ..core.types import Floats


def kappa(d: int) -> float:
    """Return the volume of the unit ball, κ_d = π^(d/2) / Γ(1 + d/2)."""
    return float(pi ** (d / 2) / gamma(1 + d / 2))


def omega(d: int) -> float:
    """Return the surface area of the unit ball, ω_d = d κ_d."""
    return d * kappa(d)


def steiner_factor(r: int, s: int, power: int) -> float:
    """Return the factor of R^(j+s) Φ_{d-j}^{r,s} in the Voronoi tensor, for j = ``power``.

    The factor is r! s! κ_{j+s}.
    """
    return factorial(r) * factorial(s) * kappa(power + s)


def standard_error(samples: Floats, axis: int) -> Floats:
    """Return the standard error of the mean along an axis, or NaN for a single sample."""
    count = samples.shape[axis]
    # Relative to the first sample, a constant has an error of exactly 0.
    first, *others = np.moveaxis(samples, axis, 0)
    sums = squares = 0.0 * first
    for other in others:
        deviation = other - first
        sums = sums + deviation
        squares = squares + deviation * deviation
    squares = squares - sums**2 / count
    divisor = count * (count - 1) if count > 1 else np.nan
    return np.asarray(np.sqrt(np.maximum(squares, 0) / divisor))
