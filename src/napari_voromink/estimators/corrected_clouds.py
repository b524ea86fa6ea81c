"""The corrected Steiner fit for point clouds, and the error of its values.

The fit works on the Voronoi tensors of the orders k = 1 to 6, in which each grid point goes to its
k-th nearest point. Seen from outside, the nearest point lies below the surface, and off the normal.
The second nearest does so more, by a step that shows how much the first does. So a weighted sum of
the orders extrapolates to the surface itself, whatever the local density.

`systematic_errors` models the error that no seed changes, which comes from where the points happen
to lie. Lengths are in first radii. See "Point clouds" in docs/appendix/method.md.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Floats
from ..tensors.formulas import kappa
from ..tensors.symmetric import metric_power, multiplicities, powers, sphere_mean
from ..voronoi.cloud_survey import CloudSurvey
from ..voronoi.ladder import nearest_rungs
from ..voronoi.moments import Ranks, VoronoiTensors
from .corrected import tensors_from_coefficients
from .published import least_squares

# The file that ``python -m calibration.clouds`` writes.
CALIBRATION = Path(__file__).with_name("cloud_calibration.json")
# The number of points in the largest clouds of that calibration.
CALIBRATED_POINTS = 20_000
# The least R_n that can be fitted, in first radii.
SHORTEST_RADIUS = 1.5
# The least automatic R_n, in first radii.
_LEAST_AUTOMATIC = 3.0
# The share of the surface that the automatic R_n may miss, as for a label.
_HIDDEN = 0.04
# The `CloudSurvey.dispersion` up to which points are regular, and from which they are random.
_REGULAR_TO_RANDOM = (0.3, 0.5)
# Between these R_n, in first radii, a fit becomes long enough to find its highest term by itself.
_FREE_TOP_TERM = (4.0, 8.0)
# A shorter fit takes that term from the radii above R_n over this, which are its outer third.
_OUTER_THIRD = 1.5
# The size of the body that the weights of the radii assume, in first radii.
_TYPICAL_SIZE = 4
# The steps of Newton's method that find the depth for a given volume.
_NEWTON_STEPS = 4
# The weights of the orders for a sheet, by dimension. Its k-th point is off the foot by t, with a
# mean t² ∝ k in 3D and ∝ k (k + 1) in 2D, and these weights cancel that.
_SHEET_WEIGHTS = {2: [1.5, -0.5, 0, 0, 0, 0], 3: [2.0, -1, 0, 0, 0, 0]}


@cache
def calibration() -> dict[str, Any]:
    """Load the constants that ``python -m calibration.clouds`` fits."""
    return dict(json.loads(CALIBRATION.read_text("utf-8")))


def regularity(survey: CloudSurvey) -> float:
    """Rate the points from 0, for random or uneven ones, to 1, for a lattice or a packing."""
    if survey.dimension < survey.tree.m:
        return 0.0
    return float(np.nan_to_num(np.interp(survey.dispersion, _REGULAR_TO_RANDOM, (1, 0))))


def automatic_radius(survey: CloudSurvey) -> float:
    """Find the radius of the largest ball that can rest on 96 % of the surface."""
    clearances = np.clip(survey.clearances, _LEAST_AUTOMATIC, survey.longest)
    return float(np.quantile(clearances, _HIDDEN))


def _order_weights(survey: CloudSurvey) -> Floats:
    """Return the weights w_k of the orders, in rows that each sum to 1.

    There is a row for each of the coefficients c_0 to c_{d-1}, and a last one for directions.
    """
    d = survey.tree.m
    if survey.dimension < d:
        return np.tile(_SHEET_WEIGHTS[d], (d + 1, 1))
    regular = regularity(survey)
    weights = calibration()[f"{d}D"]["weights"]
    return np.asarray(
        regular * np.array(weights["regular"]) + (1 - regular) * np.array(weights["random"])
    )


def _moved_out(coefficients: Floats, depth: Floats) -> Floats:
    """Turn the coefficients of a polynomial c(R) into those of c(R + depth).

    The coefficients have the axes (order, power, rendition, component).
    """
    count = coefficients.shape[1]
    moved = []
    for j in range(count):
        terms = (comb(i, j) * depth ** (i - j) * coefficients[:, i] for i in range(j, count))
        moved.append(sum(terms))
    return np.stack(moved, axis=1)


def _depth_for_volume(scalars: Floats, volume: float) -> Floats:
    """Solve c(δ) = volume for the depth δ of each order and rendition, by Newton's method."""
    depth = np.zeros_like(scalars[:, 0])
    for _ in range(_NEWTON_STEPS):
        moved = _moved_out(scalars, depth)
        area = np.where(moved[:, 1] > 0, moved[:, 1], np.inf)
        depth += (volume - moved[:, 0]) / area
    return depth


@dataclass(frozen=True)
class CloudFit:
    """The corrected fit of a cloud at n radii up to the rung ``last``.

    In ``orders``, the axis of the objects runs over the orders k. Each order's W_k(R) is fitted
    with a polynomial c_0 + ... + c_d R^d, and the coefficients are then summed over the orders
    with weights. Until then, they have the axes (order, power, rendition, component).
    """

    survey: CloudSurvey
    orders: VoronoiTensors
    last: int
    n: int

    def tensors(self, ranks: Ranks) -> Floats:
        """Estimate Φ_k^{r,s}, as (1, k, rendition, component)."""
        r, s = ranks
        d = self.orders.layout.d
        if r:
            coefficients = self._extrapolated(self._with_positions_by_order(ranks), s)
        else:
            coefficients = self._extrapolated(self.scalars_by_order(), 0) * sphere_mean(d, s)
            if s:
                coefficients += self._extrapolated(self.traceless_by_order(s), s)
        tensors = tensors_from_coefficients(coefficients[None, 1:], ranks)
        if not s:
            tensors[0, d] = self._volume_moment(r) / factorial(r) if r else coefficients[0]
        return tensors

    def centred_volume_tensor(self) -> Floats:
        """Estimate Φ_d^{2,0} about the centroid, as (1, rendition, component).

        The formula is Φ_d^{2,0} - (Φ_d^{1,0})² / 2V.
        """
        volume, first, second = (self._volume_moment(r) for r in range(3))
        return np.asarray((second - powers(first, 2) / volume)[None] / 2)

    def residuals(self) -> tuple[Floats, Floats]:
        """Return the radii, and the volume fit's residuals over the area as (rendition, radius)."""
        d = self.orders.layout.d
        weights = _order_weights(self.survey)[1]
        first_rung = int(nearest_rungs(self.orders.radii, 1.0))
        rungs = np.arange(first_rung, self.last + 1)
        radii = self.orders.radii[rungs]
        volumes = sum(weight * self.orders.volumes(k)[rungs].T for k, weight in enumerate(weights))
        coefficients = np.einsum("k,kjr->rj", weights, self._scalars[..., 0])
        fitted = coefficients @ radii ** np.arange(d + 1)[:, None]
        area = np.abs(np.gradient(fitted.mean(axis=0), radii))
        return radii, (volumes - fitted) / area

    def scalars_by_order(self) -> Floats:
        """Fit each order's Steiner coefficients of the volume, as (order, power, rendition, 1)."""
        return _moved_out(self._scalars, self._depth)

    def traceless_by_order(self, s: int) -> Floats:
        """Fit each order's Steiner coefficients of u^s, less their isotropic part.

        By the Gauss map, c_d is wholly isotropic, so it is 0 here.
        """
        d = self.orders.layout.d
        fitted = self._fit_by_order((0, s), d - 1)
        trace = fitted @ (metric_power(d, s) * multiplicities(d, s))
        traceless = fitted - trace[..., None] * sphere_mean(d, s)
        top_term = 0 * fitted[:, :1]
        return _moved_out(np.concatenate([traceless, top_term], axis=1), self._depth)

    def _with_positions_by_order(self, ranks: Ranks) -> Floats:
        """Fit each order's Steiner coefficients of p^r u^s, for r > 0.

        The feet p move with the surface: (p + δu)^r u^s = p^r u^s + r δ p^(r-1) u^(s+1).
        """
        r, s = ranks
        d = self.orders.layout.d
        fitted = self._fit_by_order(ranks, d)
        neighbouring = self._fit_by_order((r - 1, s + 1), d)
        fitted[:, 1:] += r * self._depth[:, None] * neighbouring[:, 1:]
        return _moved_out(fitted, self._depth)

    def _operator(self, top_power: int) -> Floats:
        """Build the (power, rung) matrix that fits the powers 0 to ``top_power``.

        The radii have the weights 1 / (√R (1 + R/4)^(d-1)).
        """
        d = self.orders.layout.d
        radii = self.orders.radii
        rungs = nearest_rungs(radii, np.geomspace(1, radii[self.last], self.n))
        weights = 1 / (np.sqrt(radii[rungs]) * (1 + radii[rungs] / _TYPICAL_SIZE) ** (d - 1))
        return least_squares(radii, rungs, range(top_power + 1), weights)

    def _fit_by_order(self, ranks: Ranks, top_power: int) -> Floats:
        """Fit the powers 0 to ``top_power`` to each order's Voronoi tensors."""
        same_for_all = np.zeros(len(self.orders.bins), dtype=np.int64)
        return self.orders.apply(ranks, self._operator(top_power)[None], same_for_all)

    @cached_property
    def _scalars(self) -> Floats:
        """The Steiner coefficients of the volume before the surface is moved, with c_d = κ_d χ."""
        d = self.orders.layout.d
        top_term = kappa(d) * self.survey.euler
        fitted = self._fit_by_order((0, 0), d - 1)
        fitted -= (self._operator(d - 1) @ (top_term * self.orders.radii**d))[:, None, None]
        return np.concatenate([fitted, np.full_like(fitted[:, :1], top_term)], axis=1)

    @cached_property
    def _depth(self) -> Floats:
        """How far each order's surface must move out for regular points to have the volume N / λ.

        The steps between the orders do not show the gap beyond a face that is a lattice plane.
        """
        regular = regularity(self.survey)
        if not regular:
            return 0 * self._scalars[:, 0]
        volume = self.survey.tree.n / self.survey.density
        return regular * _depth_for_volume(self._scalars, volume)

    def _extrapolated(self, by_order: Floats, s: int) -> Floats:
        """Sum the coefficients over the orders with their weights: c_j = Σ_k w_k c_{k,j}."""
        d = self.orders.layout.d
        # Directions take the last row of weights. Without them, c_d shares the row of c_{d-1}.
        rows = np.full(d + 1, d) if s else np.minimum(np.arange(d + 1), d - 1)
        weights = _order_weights(self.survey)[rows]
        return np.asarray(np.einsum("jk,kj...->j...", weights, by_order))

    def _volume_moment(self, r: int) -> Floats:
        """Estimate ∫ x^r over the body, as (rendition, component). All r share one linear rule."""
        d = self.orders.layout.d
        free_share = np.interp(self.orders.radii[self.last], _FREE_TOP_TERM, (0, 1))
        free_fit = self._fit_by_order((r, 0), d)
        fitted = free_share * free_fit + (1 - free_share) * self._short_fit_by_order(r)
        return np.asarray(self._extrapolated(_moved_out(fitted, self._depth), 0)[0])

    def _short_fit_by_order(self, r: int) -> Floats:
        """Fit each order's Steiner coefficients of p^r, where the fit is too short to find c_d.

        c_d is then κ_d χ times the mean p^r of the fit's outer third.
        """
        d = self.orders.layout.d
        radii = self.orders.radii
        first_outer = nearest_rungs(radii, radii[self.last] / _OUTER_THIRD)
        outer_sums = self.orders.bins[:, first_outer : self.last + 1].sum(axis=(1, 3))
        outer_mean = outer_sums[:, self.orders.layout.columns[r, 0]] / outer_sums[:, :1]
        top_term = kappa(d) * self.survey.euler * outer_mean[:, None, None]

        fit_of_top_power = (self._operator(d - 1) @ radii**d)[:, None, None]
        lower_terms = self._fit_by_order((r, 0), d - 1) - top_term * fit_of_top_power
        top_by_rendition = top_term + 0 * lower_terms[:, :1]
        return np.concatenate([lower_terms, top_by_rendition], axis=1)


class Circumstances(NamedTuple):
    """The four numbers on which the systematic error of a cloud's values depends.

    Attributes
    ----------
    coarseness
        x, the first radius over the body's size d · volume / area.
    shortness
        y, the longest automatic R_n over the one in use, and at least 1.
    regular, hollow
        g, the `regularity`, and h, the share of the surface in hollows.
    """

    coarseness: float
    shortness: float
    regular: float
    hollow: float


def circumstances(survey: CloudSurvey, volume: float, area: float, r_max: float) -> Circumstances:
    """Describe a fit by its volume, its area and R_n, which are all in first radii."""
    return Circumstances(
        coarseness=area / (survey.tree.m * volume),
        shortness=max(survey.longest / r_max, 1.0),
        regular=regularity(survey),
        hollow=survey.hollow,
    )


def relative_error(constants: Floats, given: Circumstances) -> Floats:
    """Model the error σ of a column, from the points' scatter and from dents finer than R_n.

    σ² = (e^(a + f g) x^p y^q)² + (e^b x)² h, for the `Circumstances` (x, y, g, h) and the
    column's constants (a, p, q, f, b).
    """
    log_scatter, coarseness_power, shortness_power, log_regular_gain, log_dents = constants
    scatter = (
        np.exp(log_scatter + log_regular_gain * given.regular)
        * given.coarseness**coarseness_power
        * given.shortness**shortness_power
    )
    dents = np.exp(log_dents) * given.coarseness * np.sqrt(given.hollow)
    return np.asarray(np.hypot(scatter, dents))


def error_scale(name: str, value: float) -> float:
    """Return what the `relative_error` is a share of: a size's value, or √β for a beta."""
    return float(np.sqrt(value) if name.startswith("beta") else value)


def systematic_errors(
    survey: CloudSurvey, given: Circumstances, values: Mapping[str, Floats]
) -> dict[str, float]:
    """Estimate one standard deviation of the systematic error for each size and beta.

    Beyond the clouds of the calibration it falls only as the spacing does, like an error in depth.
    """
    d = survey.tree.m
    times_finer = max(survey.tree.n / CALIBRATED_POINTS, 1) ** (1 / d)
    as_calibrated = given._replace(coarseness=given.coarseness * times_finer)
    errors = {}
    for name, constants in calibration()[f"{d}D"]["uncertainty"].items():
        share = float(relative_error(np.array(constants), as_calibrated)) / times_finer
        errors[name] = share * error_scale(name, values[name][0])
    return errors
