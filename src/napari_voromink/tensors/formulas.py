"""Array aliases and small formulas that are used throughout."""

from math import factorial, gamma, pi

import numpy as np

from ..core.types import Floats


def kappa(d: int) -> float:
    """κ_d = π^(d/2) / Γ(1 + d/2), the volume of the unit ball."""
    return float(pi ** (d / 2) / gamma(1 + d / 2))


def omega(d: int) -> float:
    """ω_d = d κ_d, the surface area of the unit ball."""
    return d * kappa(d)


def steiner_factor(r: int, s: int, power: int) -> float:
    """r! s! κ_{j+s}: the factor of R^(j+s) Φ_{d-j}^{r,s} in the Voronoi tensor, for j = power."""
    return factorial(r) * factorial(s) * kappa(power + s)


def standard_error(samples: Floats, axis: int) -> Floats:
    """Standard error of the mean over renditions; NaN for a single one."""
    count = samples.shape[axis]
    # Relative to the first sample, a constant has an error of exactly 0.
    first, *others = np.moveaxis(samples, axis, 0)
    sums = squares = 0.0 * first
    for other in others:
        gap = other - first
        sums, squares = sums + gap, squares + gap * gap
    squares = squares - sums**2 / count
    return np.asarray(np.sqrt(np.maximum(squares, 0) / (count * (count - 1) or np.nan)))
