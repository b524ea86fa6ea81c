"""Voronoi-LSQ and Voronoi-FD, as in the paper: Hug, Klatt and Pabst, arXiv:2502.00092.

The Voronoi tensors are its equation (4.1), estimated on random grids by (4.5). Both estimators
are linear in them, so each is an *operator*: a matrix with a column for each rung of the ladder of
radii. ``last`` is each object's rung of R_n, or of epsilon.

All estimators return an array (object, k, rendition, component) of
``Phi_k^{r,s}`` in the engine's unit of length, with NaN where they give none.
"""

from collections.abc import Callable

import numpy as np

from ..core.types import Floats, Ints
from ..tensors.formulas import steiner_factor
from ..tensors.symmetric import metric_power
from ..voronoi.ladder import nearest_rungs
from ..voronoi.moments import Ranks, VoronoiTensors

# The least divisor of residuals, for a shell that holds no grid points.
LEAST_AREA = 1e-30


def least_squares(
    radii: Floats, rungs: Ints, powers: range, weights: Floats | float = 1.0
) -> Floats:
    """Build the (power, rung) matrix that fits a polynomial to the values at ``rungs``.

    The matrix has a column for each of ``radii``. A rung may be named several times.
    """
    # In units of the largest radius, the columns of the design matrix are of one size.
    scale = radii[rungs[-1]]
    exponents = np.array(powers)
    design = (radii[rungs, None] / scale) ** exponents * np.reshape(weights, (-1, 1))
    solution = np.linalg.pinv(design) * weights / scale ** exponents[:, None]
    operator = np.zeros((len(powers), len(radii)))
    np.add.at(operator.T, rungs, solution.T)
    return operator


def apply_by_rung(
    voronoi: VoronoiTensors, ranks: Ranks, last: Ints, operator: Callable[[int], Floats]
) -> Floats:
    """Apply to each object the operator of its last rung. Objects with equal rungs share one."""
    distinct_rungs, choice = np.unique(last, return_inverse=True)
    # With no objects, one operator still gives the shape of the result.
    needed_rungs = distinct_rungs.tolist() or [len(voronoi.radii) - 1]
    operators = np.array([operator(rung) for rung in needed_rungs])
    return voronoi.apply(ranks, operators, choice)


def lsq_radii(smallest: float, r_max: float, n: int) -> Floats:
    """Space n radii evenly up to ``r_max``, from ``smallest`` or one step, whichever is larger.

    Section 4.3 of the paper always starts at the mean neighbour distance (4.23), but its tables
    agree with this rule.
    """
    return np.linspace(max(smallest, r_max / n), r_max, n)


def _lsq_rungs(radii: Floats, last: int, n: int) -> Ints:
    """Find the rungs nearest to the `lsq_radii`."""
    return nearest_rungs(radii, lsq_radii(radii[0], radii[last], n))


def _steiner_fit(
    voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int, *, first_term: int, damping: float
) -> Floats:
    """Fit the Steiner formula's terms from j = ``first_term`` on, and leave the others 0.

    The radii R have the weights ``R**-damping``.
    """
    r, s = ranks
    d = voronoi.layout.d
    radii = voronoi.radii
    powers = range(s + first_term, s + d + 1)

    def operator(rung: int) -> Floats:
        rungs = _lsq_rungs(radii, rung, n)
        return least_squares(radii, rungs, powers, radii[rungs] ** -damping)

    coefficients = apply_by_rung(voronoi, ranks, last, operator)
    factors = np.array([steiner_factor(r, s, j) for j in range(first_term, d + 1)])
    tensors = np.zeros((len(coefficients), d + 1, *coefficients.shape[2:]))
    tensors[:, d - first_term :: -1] = coefficients / factors[:, None, None]
    return tensors


def estimate_lsq(voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int) -> Floats:
    """Fit the Steiner formula to the Voronoi tensors at n radii up to the rung ``last``.

        V_R^{r,s} = r! s! Σ_j κ_{j+s} R^{j+s} Φ_{d-j}^{r,s}

    This is the paper's (4.21). V_R^{r,s} is the Voronoi tensor at the radius R, and κ_j the
    volume of the unit j-ball. For s > 0 the volume tensor is 0 by definition. Leaving it out,
    as Remark 4.12 allows, makes the others far less noisy.
    """
    _, s = ranks
    return _steiner_fit(voronoi, ranks, last, n, first_term=1 if s else 0, damping=0.0)


def estimate_sheet(voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int) -> Floats:
    """Apply Voronoi-LSQ to a sheet, which has no volume. Errors count relative to the area term."""
    _, s = ranks
    return _steiner_fit(voronoi, ranks, last, n, first_term=1, damping=s + 1.0)


def estimate_fd(voronoi: VoronoiTensors, ranks: Ranks, last: Ints) -> Floats:
    """Estimate the surface tensor from the Voronoi tensor at the rung ``last``, the paper's ε.

        Φ_{d-1}^{r,s} = V_ε^{r,s} / (r! s! κ_{s+1} ε^{s+1})

    This is the limit (4.11) of Corollary 4.6. For s = 0, (4.12) subtracts the tensor at radius ε²,
    which depends on the unit of length. Here r = 0 takes the trace rule of Remark 4.10,
    Φ_{d-1}^{0,0} = 4π tr Φ_{d-1}^{0,2}, and r > 0 the difference to the rung nearest to ε / 2.
    """
    r, s = ranks
    d = voronoi.layout.d
    radii = voronoi.radii
    if ranks == (0, 0):
        take_trace = metric_power(d, 2)[:, None]
        return np.asarray(4 * np.pi * estimate_fd(voronoi, (0, 2), last) @ take_trace)

    def operator(rung: int) -> Floats:
        weights = np.zeros((1, len(radii)))
        if s:
            weights[0, rung] = radii[rung] ** -(s + 1)
        else:
            half = min(int(nearest_rungs(radii, radii[rung] / 2)), rung - 1)
            weights[0, [half, rung]] = np.array([-1, 1]) / (radii[rung] - radii[half])
        return weights / steiner_factor(r, s, 1)

    surface = apply_by_rung(voronoi, ranks, last, operator)
    tensors = np.full((len(surface), d + 1, *surface.shape[2:]), np.nan)
    tensors[:, d - 1] = surface[:, 0]
    return tensors


def default_epsilon(av: float, size: Floats | float) -> Floats:
    """Choose the radius ε of Voronoi-FD for a body of this size.

    The choice balances the gap to the surface, av / ε, against curvature, ε / size.
    """
    return np.asarray(np.maximum(2 * av, np.sqrt(av * size)))


def lsq_residuals(voronoi: VoronoiTensors, item: int, last: int, n: int) -> tuple[Floats, Floats]:
    """Return the radii of one object's volume fit, and its residuals as depths.

    The depths are the residuals over the shell's mean area, as (rendition, radius).
    """
    radii = voronoi.radii
    rungs = _lsq_rungs(radii, last, n)
    powers = range(voronoi.layout.d + 1)
    volumes = voronoi.volumes(item).T
    coefficients = volumes @ least_squares(radii, rungs, powers).T
    fitted = coefficients @ radii[rungs] ** np.array(powers)[:, None]
    area = np.abs(volumes[:, rungs] - coefficients[:, :1]).mean(axis=0) / radii[rungs]
    return radii[rungs], (volumes[:, rungs] - fitted) / np.maximum(area, LEAST_AREA)
