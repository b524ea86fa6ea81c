"""The corrected Steiner fit for clouds, on Voronoi tensors of the orders k = 1 to 6.

Seen from outside, the nearest point lies below the surface, and off the normal. The second
nearest does so more, by a step that shows how much the first does. So a weighted sum of the
orders extrapolates to the surface itself, whatever the local density. Lengths are in first radii.

The error of a cloud's corrected values that no seed changes: where its points happen to lie.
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

CALIBRATION = Path(__file__).with_name("cloud_calibration.json")
# The automatic R_n is at least this long, and else reaches all but a share of the surface.
_LEAST_AUTOMATIC = 3.0
_HIDDEN = 0.04
SHORTEST_RADIUS = 1.5
# The dispersion up to which points are regular, and from which they are random.
_REGULAR = (0.3, 0.5)
# Between these R_n a fit becomes long enough to find its highest term by itself.
_FREE_TOP = (4.0, 8.0)
# A sheet's k-th point is off the foot by t, with a mean t² ∝ k in 3D and ∝ k (k + 1) in 2D.
_SHEET_WEIGHTS = {2: [1.5, -0.5, 0, 0, 0, 0], 3: [2.0, -1, 0, 0, 0, 0]}


@cache
def calibration() -> dict[str, Any]:
    """The constants that python -m calibration.clouds fits."""
    return dict(json.loads(CALIBRATION.read_text("utf-8")))


def regularity(survey: CloudSurvey) -> float:
    """1 for a lattice or a packing, and 0 for random or uneven points."""
    if survey.dimension < survey.tree.m:
        return 0.0
    return float(np.nan_to_num(np.interp(survey.dispersion, _REGULAR, (1, 0))))


def order_weights(survey: CloudSurvey) -> Floats:
    """The weights w_k, which sum to 1: a row for each of c_0 to c_{d-1}, and one for directions."""
    d, regular = survey.tree.m, regularity(survey)
    if survey.dimension < d:
        return np.tile(_SHEET_WEIGHTS[d], (d + 1, 1))
    weights = calibration()[f"{d}D"]["weights"]
    return np.asarray(
        regular * np.array(weights["regular"]) + (1 - regular) * np.array(weights["random"])
    )


def automatic_radius(survey: CloudSurvey) -> float:
    """The radius of the largest ball that can rest on 96 % of the surface."""
    return float(np.quantile(np.clip(survey.clearances, _LEAST_AUTOMATIC, survey.longest), _HIDDEN))


def grown(by_order: Floats, depth: Floats) -> Floats:
    """The coefficients (order, power, rendition, component) of c(R + δ), from those of c(R)."""
    size = by_order.shape[1]
    terms = [
        sum(comb(i, j) * depth ** (i - j) * by_order[:, i] for i in range(j, size))
        for j in range(size)
    ]
    return np.stack(terms, axis=1)


def depth_for_volume(scalars: Floats, volume: float) -> Floats:
    """The δ with c(δ) = volume for each order and rendition, by Newton's method."""
    depth = np.zeros_like(scalars[:, 0])
    for _ in range(4):
        moved = grown(scalars, depth)
        depth += (volume - moved[:, 0]) / np.where(moved[:, 1] > 0, moved[:, 1], np.inf)
    return depth


@dataclass(frozen=True)
class CloudFit:
    """A fit up to the rung ``last``. The objects of ``orders`` are the orders."""

    survey: CloudSurvey
    orders: VoronoiTensors
    last: int
    n: int

    def _operator(self, top: int) -> Floats:
        """Fit the powers 0 to ``top``, with the weights 1 / (√R (1 + R/4)^(d-1))."""
        radii, d = self.orders.radii, self.orders.layout.d
        rungs = nearest_rungs(radii, np.geomspace(1, radii[self.last], self.n))
        weights = 1 / (np.sqrt(radii[rungs]) * (1 + radii[rungs] / 4) ** (d - 1))
        return least_squares(radii, rungs, range(top + 1), weights)

    def _by_order(self, ranks: Ranks, top: int) -> Floats:
        choice = np.zeros(len(self.orders.bins), dtype=np.int64)
        return self.orders.apply(ranks, self._operator(top)[None], choice)

    @cached_property
    def _scalars(self) -> Floats:
        """The c_j in W_k(R) = c_0 + ... + c_d R^d, as (order, j, rendition, 1); c_d = κ_d χ."""
        d, radii = self.orders.layout.d, self.orders.radii
        top = kappa(d) * self.survey.euler
        fitted = self._by_order((0, 0), d - 1)
        fitted -= (self._operator(d - 1) @ (top * radii**d))[:, None, None]
        return np.concatenate([fitted, np.full_like(fitted[:, :1], top)], axis=1)

    @cached_property
    def _depth(self) -> Floats:
        """How far each order's surface must move out for regular points to have the volume N / λ.

        The steps between the orders do not show the gap beyond a face that is a lattice plane.
        """
        regular = regularity(self.survey)
        if not regular:
            return 0 * self._scalars[:, 0]
        return regular * depth_for_volume(self._scalars, self.survey.tree.n / self.survey.density)

    def scalars_by_order(self) -> Floats:
        """Each order's Steiner coefficients, as (order, j, rendition, 1)."""
        return grown(self._scalars, self._depth)

    def traceless_by_order(self, s: int) -> Floats:
        """The same for u^s less its isotropic part, which is all of c_d by the Gauss map."""
        d = self.orders.layout.d
        fitted = self._by_order((0, s), d - 1)
        trace = fitted @ (metric_power(d, s) * multiplicities(d, s))
        traceless = fitted - trace[..., None] * sphere_mean(d, s)
        return grown(np.concatenate([traceless, 0 * fitted[:, :1]], axis=1), self._depth)

    def _placed_by_order(self, ranks: Ranks) -> Floats:
        """The same for r > 0. Feet move too: (p + δu)^r u^s = p^r u^s + r δ p^(r-1) u^(s+1)."""
        (r, s), d = ranks, self.orders.layout.d
        fitted = self._by_order(ranks, d)
        fitted[:, 1:] += r * self._depth[:, None] * self._by_order((r - 1, s + 1), d)[:, 1:]
        return grown(fitted, self._depth)

    def _extrapolated(self, by_order: Floats, s: int) -> Floats:
        """c_j = Σ_k w_k c_{k,j}."""
        d, weights = self.orders.layout.d, order_weights(self.survey)
        rows = np.full(d + 1, d) if s else np.minimum(np.arange(d + 1), d - 1)
        return np.asarray(np.einsum("jk,kj...->j...", weights[rows], by_order))

    def _moment(self, r: int) -> Floats:
        """∫ x^r over the body, as (rendition, component). All r share one linear rule.

        A short fit cannot find c_d, which is then κ_d χ times the mean p^r of its outer third.
        """
        d, radii = self.orders.layout.d, self.orders.radii
        sums = self.orders.bins[
            :, nearest_rungs(radii, radii[self.last] / 1.5) : self.last + 1
        ].sum(axis=(1, 3))
        mean = sums[:, self.orders.layout.columns[r, 0]] / sums[:, :1]
        top = kappa(d) * self.survey.euler * mean[:, None, None]
        short = (
            self._by_order((r, 0), d - 1) - top * (self._operator(d - 1) @ radii**d)[:, None, None]
        )
        short = np.concatenate([short, top + 0 * short[:, :1]], axis=1)
        free = np.interp(radii[self.last], _FREE_TOP, (0, 1))
        fitted = free * self._by_order((r, 0), d) + (1 - free) * short
        return np.asarray(self._extrapolated(grown(fitted, self._depth), 0)[0])

    def tensors(self, ranks: Ranks) -> Floats:
        """Φ_k^{r,s} as (1, k, rendition, component)."""
        (r, s), d = ranks, self.orders.layout.d
        if r:
            coefficients = self._extrapolated(self._placed_by_order(ranks), s)
        else:
            coefficients = self._extrapolated(self.scalars_by_order(), 0) * sphere_mean(d, s)
            if s:
                coefficients += self._extrapolated(self.traceless_by_order(s), s)
        tensors = tensors_from_coefficients(coefficients[None, 1:], ranks)
        if not s:
            tensors[0, d] = self._moment(r) / factorial(r) if r else coefficients[0]
        return tensors

    def centred_volume_tensor(self) -> Floats:
        """Φ_d^{2,0} - (Φ_d^{1,0})² / 2V, as (1, rendition, component)."""
        volume, first, second = map(self._moment, range(3))
        return np.asarray((second - powers(first, 2) / volume)[None] / 2)

    def residuals(self) -> tuple[Floats, Floats]:
        """Radii, and the volume fit's residuals over the area, as (rendition, radius)."""
        d, weights = self.orders.layout.d, order_weights(self.survey)[1]
        rungs = np.arange(int(nearest_rungs(self.orders.radii, 1.0)), self.last + 1)
        radii = self.orders.radii[rungs]
        volumes = sum(w * self.orders.volumes(k)[rungs].T for k, w in enumerate(weights))
        coefficients = np.einsum("k,kjr->rj", weights, self._scalars[..., 0])
        fitted = coefficients @ radii ** np.arange(d + 1)[:, None]
        return radii, (volumes - fitted) / np.abs(np.gradient(fitted.mean(axis=0), radii))


CALIBRATED_POINTS = 20_000


class Circumstances(NamedTuple):
    """What the error depends on.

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
    """From the fitted volume and area, and R_n, all in first radii."""
    shortness = max(survey.longest / r_max, 1.0)
    return Circumstances(
        area / (survey.tree.m * volume), shortness, regularity(survey), survey.hollow
    )


def spread(constants: Floats, given: Circumstances) -> Floats:
    """σ² = (e^(a + f g) x^p y^q)² + (e^b x)² h: the points' scatter, and dents finer than R_n."""
    (a, p, q, f, b), (x, y, g, h) = constants, given
    return np.asarray(np.hypot(np.exp(a + f * g) * x**p * y**q, np.exp(b) * x * np.sqrt(h)))


def error_scale(name: str, value: float) -> float:
    """What σ is a share of: a size's value, and √β for a beta."""
    return float(np.sqrt(value) if name.startswith("beta") else value)


def systematic_errors(
    survey: CloudSurvey, given: Circumstances, values: Mapping[str, Floats]
) -> dict[str, float]:
    """One standard deviation for each size and beta.

    Beyond the clouds of the calibration it falls only as the spacing does, like an error in depth.
    """
    d = survey.tree.m
    finer = max(survey.tree.n / CALIBRATED_POINTS, 1) ** (1 / d)
    given = given._replace(coarseness=given.coarseness * finer)
    return {
        name: float(spread(np.array(constants), given)) / finer * error_scale(name, values[name][0])
        for name, constants in calibration()[f"{d}D"]["uncertainty"].items()
    }
