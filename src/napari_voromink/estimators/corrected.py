"""The corrected Steiner fit, on Voronoi tensors binned by distance from the estimated surface.

The fit is that of the Steiner formula, equation (4.21) of Hug, Klatt and Pabst, arXiv:2502.00092.
The correction, the weights and the radii are not the paper's. See docs/appendix/method.md.

The integral over the shell between a body and its parallel set is a polynomial in the radius R.
`scalar_coefficients` fits that of the volume, and `estimate_corrected` those of the tensors. Terms
that are known from the voxels are not fitted. Lengths are in units of the largest voxel spacing,
and ``last`` is each object's rung of R_n.
"""

from functools import lru_cache
from math import factorial

import numpy as np

from ..core.types import Floats, Ints
from ..tensors.formulas import kappa, omega
from ..tensors.symmetric import mapped, metric_power, multiplicities, sphere_mean
from ..voronoi.ladder import nearest_rungs
from ..voronoi.moments import Ranks, VoronoiTensors
from .published import LEAST_AREA, apply_by_rung, least_squares

# The least first radius, in voxels. Closer in, the grid points inside a voxel would enter the fit.
_FIRST_RADIUS = 1.25
# The most that R_n may be, in first radii. The first radius thus follows a large R_n, and the
# lattice's influence vanishes.
_RADIUS_RANGE = 19.2
# The size of the body that the weights assume, in first radii.
_TYPICAL_SIZE = 6.4
# The relative error in area that a free fit may mistake for topology.
_AREA_ERROR = 0.03
# The number of radii in the free fit that checks the Euler characteristic.
_CHECK_RADII = 50
# That fit counts only if its noise in the Euler characteristic is below this ...
_MAX_EULER_NOISE = 0.25
# ... and if it differs from the voxels' value by more than this.
_MIN_EULER_CHANGE = 0.75


def _fit_rungs(radii: Floats, last: int, n: int) -> Ints:
    """Find the rungs nearest to n radii in geometric progression up to the rung ``last``."""
    first_radius = max(_FIRST_RADIUS, radii[last] / _RADIUS_RANGE)
    return nearest_rungs(radii, np.geomspace(first_radius, radii[last], n))


def _fit_weights(relative_radii: Floats, d: int) -> Floats:
    """Weigh the radii x, given in first radii, by w = √x / (1 + x / 6.4)^(d - 1).

    This is the inverse of what an error in depth causes: that changes the volume by the
    area of the parallel set, and fades with the root of the radius.
    """
    parallel_area = (1 + relative_radii / _TYPICAL_SIZE) ** (d - 1)
    return np.asarray(1 / (parallel_area / np.sqrt(relative_radii)))


def _fit_operator(radii: Floats, last: int, n: int, d: int, powers: range) -> Floats:
    """Return the (power, rung) matrix of the weighted fit up to the rung ``last``."""
    return _cached_fit_operator(radii.tobytes(), last, n, d, powers)


@lru_cache(maxsize=4096)
def _cached_fit_operator(radii_bytes: bytes, last: int, n: int, d: int, powers: range) -> Floats:
    """Build the matrix of `_fit_operator`. The radii come as bytes, which can be hashed."""
    radii = np.frombuffer(radii_bytes)
    rungs = _fit_rungs(radii, last, n)
    weights = _fit_weights(radii[rungs] / radii[rungs[0]], d)
    return least_squares(radii, rungs, powers, weights)


def _fit(voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int, powers: range) -> Floats:
    """Fit the coefficients of these powers of R, as (object, power, rendition, component)."""

    def operator(rung: int) -> Floats:
        return _fit_operator(voronoi.radii, rung, n, voronoi.layout.d, powers)

    return apply_by_rung(voronoi, ranks, last, operator)


def scalar_coefficients(voronoi: VoronoiTensors, last: Ints, n: int, euler: Floats) -> Floats:
    """Fit the c_j in the shell's volume c_1 R + ... + c_d R^d, as (object, j, rendition, 1).

    The last is known from the Euler characteristic χ: c_d = κ_d χ, as Φ_0 = χ in (2.8).
    """
    d = voronoi.layout.d
    radii = voronoi.radii
    powers = range(1, d)
    fitted = _fit(voronoi, (0, 0), last, n, powers)
    # The fit is linear, so the known term can be taken off afterwards.
    for rung in np.unique(last):
        objects = last == rung
        fit_of_ball = _fit_operator(radii, int(rung), n, d, powers) @ (kappa(d) * radii**d)
        fitted[objects] -= np.outer(euler[objects], fit_of_ball)[:, :, None, None]
    top_term = np.broadcast_to(kappa(d) * euler[:, None, None, None], fitted[:, :1].shape)
    return np.asfortranarray(np.concatenate([fitted, top_term], axis=1))


def effective_euler(voronoi: VoronoiTensors, last: Ints, of_voxels: Floats) -> Floats:
    """Estimate the Euler characteristic of the parallel sets from that of the voxels.

    Gaps and holes that close early count in ``of_voxels``, but not here. So where
    a free fit can tell, it may move the value towards 1.
    """
    d = voronoi.layout.d
    euler = of_voxels.copy()
    unusual = np.flatnonzero(of_voxels != 1)
    if not len(unusual):
        return euler

    free_fit = _fit(voronoi.take(unusual), (0, 0), last[unusual], _CHECK_RADII, range(1, d + 1))
    coefficients = free_fit.mean(axis=(2, 3))
    counted = of_voxels[unusual]
    fitted = coefficients[:, -1] / kappa(d)
    noise = _AREA_ERROR * np.abs(coefficients[:, 0]) / voronoi.radii[last[unusual]] ** (d - 1)
    can_tell = (noise < _MAX_EULER_NOISE) & (np.abs(fitted - counted) > _MIN_EULER_CHANGE)
    towards_one = np.clip(np.rint(fitted), np.minimum(counted, 1), np.maximum(counted, 1))
    euler[unusual] = np.where(can_tell, towards_one, counted)
    return euler


def shell_residuals(
    voronoi: VoronoiTensors, item: int, last: int, n: int, euler: float
) -> tuple[Floats, Floats]:
    """Return the radii of one object's volume fit, and its residuals as depths.

    The depths are the residuals over the shell's mean area, as (rendition, radius).
    """
    d = voronoi.layout.d
    radii = voronoi.radii
    rungs = _fit_rungs(radii, last, n)
    powers = range(1, d)
    volumes = voronoi.volumes(item).T
    without_top_term = volumes - euler * kappa(d) * radii**d
    coefficients = without_top_term @ _fit_operator(radii, last, n, d, powers).T
    fitted = coefficients @ radii[rungs] ** np.array(powers)[:, None]
    area = np.maximum(volumes[:, rungs].mean(axis=0), LEAST_AREA) / radii[rungs]
    return radii[rungs], (without_top_term[:, rungs] - fitted) / area


def tensors_from_coefficients(coefficients: Floats, ranks: Ranks) -> Floats:
    """Turn the coefficients c_1 to c_d along axis 1 into Φ_0 to Φ_d, of which Φ_d is left 0.

    c_j is the coefficient of R^j in the integral of foot^r direction^s over the shell, and
    Φ_{d-j}^{r,s} = j c_j / (r! s! ω_{j+s}). The factors follow from the local Steiner formula (3.1)
    and the definition (2.6).
    """
    r, s = ranks
    d = coefficients.shape[1]
    factors = [j / (factorial(r) * factorial(s) * omega(j + s)) for j in range(1, d + 1)]
    tensors = np.zeros((len(coefficients), d + 1, *coefficients.shape[2:]), order="F")
    tensors[:, d - 1 :: -1] = coefficients * np.array(factors)[:, None, None]
    return tensors


def _traceless_coefficients(voronoi: VoronoiTensors, s: int, last: Ints, n: int) -> Floats:
    """Fit c_1 to c_{d-1} for the ranks (0, s), and take off their isotropic part."""
    d = voronoi.layout.d
    fitted = _fit(voronoi, (0, s), last, n, range(d))[:, 1:]
    trace = mapped(fitted, metric_power(d, s) * multiplicities(d, s))
    return np.asarray(fitted - np.multiply(trace[..., None], sphere_mean(d, s), order="F"))


def estimate_corrected(
    voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int, scalar: Floats, voxel_moment: Floats
) -> Floats:
    """Estimate Φ_k^{r,s} by a fit of the shell, as (object, k, rendition, component).

    ``scalar`` is from `scalar_coefficients`, and ``voxel_moment`` is the
    integral of ``x**r`` over the voxels, which gives the volume tensor (2.7).
    """
    r, s = ranks
    d = voronoi.layout.d
    if r:
        # Directions mean nothing close to the voxels, so s > 0 leaves the constant term free.
        lowest_power = 0 if s else 1
        coefficients = _fit(voronoi, ranks, last, n, range(lowest_power, d + 1))[:, -d:]
    else:
        # The isotropic part comes from the scalar fit.
        coefficients = np.multiply(scalar, sphere_mean(d, s), order="F")
        if s:
            coefficients[:, :-1] += _traceless_coefficients(voronoi, s, last, n)
    tensors = tensors_from_coefficients(coefficients, ranks)
    if s == 0:
        tensors[:, d] = voxel_moment[:, None] / factorial(r)
    return tensors
