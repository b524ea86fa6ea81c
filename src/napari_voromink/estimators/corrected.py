"""The corrected Steiner fit, on Voronoi tensors binned by distance from the estimated surface.

It fits the Steiner formula, equation (4.21) of Hug, Klatt and Pabst, arXiv:2502.00092. The
correction, the weights and the radii are not the paper's; docs/method.md describes them.
Lengths are in units of the largest voxel spacing.
"""

from functools import lru_cache
from math import factorial

import numpy as np

from ..core.types import Floats, Ints
from ..tensors.formulas import kappa, omega
from ..tensors.symmetric import mapped, metric_power, multiplicities, sphere_mean
from ..voronoi.ladder import nearest_rungs
from ..voronoi.moments import Ranks, VoronoiTensors
from .published import apply_by_rung, least_squares

# Closer in, the grid points of a voxel's own cube would enter the fit.
FIRST_RADIUS = 1.25
# The first radius follows a large R_n, so that the lattice's influence vanishes.
_RADIUS_RANGE = 19.2
_TYPICAL_SIZE = 6.4
# The relative error in area that a free fit may mistake for topology.
_AREA_ERROR = 0.03
_CHECK_RADII = 50


def fit_rungs(radii: Floats, last: int, n: int) -> Ints:
    """The rungs nearest to n radii in geometric progression."""
    first = max(FIRST_RADIUS, radii[last] / _RADIUS_RANGE)
    return nearest_rungs(radii, np.geomspace(first, radii[last], n))


def fit_weights(relative: Floats, d: int) -> Floats:
    """w = √x / (1 + x / 6.4)^(d - 1), for radii x relative to the first.

    This is the inverse of what an error in depth causes: that changes the volume by the
    area of the parallel set, and fades with the root of the radius.
    """
    return np.asarray(1 / ((1 + relative / _TYPICAL_SIZE) ** (d - 1) / np.sqrt(relative)))


@lru_cache(maxsize=4096)
def _operator(ladder: bytes, last: int, n: int, d: int, powers: range) -> Floats:
    radii = np.frombuffer(ladder)
    rungs = fit_rungs(radii, last, n)
    return least_squares(radii, rungs, powers, fit_weights(radii[rungs] / radii[rungs[0]], d))


def operator(radii: Floats, last: int, n: int, d: int, powers: range) -> Floats:
    """The (power, rung) matrix of the weighted fit up to the rung ``last``."""
    return _operator(radii.tobytes(), last, n, d, powers)


def _fit(voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int, powers: range) -> Floats:
    return apply_by_rung(
        voronoi,
        ranks,
        last,
        lambda rung: operator(voronoi.radii, rung, n, voronoi.layout.d, powers),
    )


def scalar_coefficients(voronoi: VoronoiTensors, last: Ints, n: int, euler: Floats) -> Floats:
    """The c_j in the volume of the shell, c_1 R + ... + c_d R^d.

    The last is known from the Euler characteristic χ: c_d = κ_d χ, as Φ_0 = χ in (2.8).
    """
    d, radii = voronoi.layout.d, voronoi.radii
    powers = range(1, d)
    fitted = _fit(voronoi, (0, 0), last, n, powers)
    for rung in np.unique(last):
        chosen = last == rung
        of_ball = operator(radii, int(rung), n, d, powers) @ (kappa(d) * radii**d)
        fitted[chosen] -= np.outer(euler[chosen], of_ball)[:, :, None, None]
    top = np.broadcast_to(kappa(d) * euler[:, None, None, None], fitted[:, :1].shape)
    return np.asfortranarray(np.concatenate([fitted, top], axis=1))


def effective_euler(voronoi: VoronoiTensors, last: Ints, of_voxels: Floats) -> Floats:
    """The Euler characteristic of the parallel sets.

    Gaps and holes that close early count in ``of_voxels``, but not here. So where
    a free fit can tell, it may move the value towards 1.
    """
    d, euler = voronoi.layout.d, of_voxels.copy()
    unusual = np.flatnonzero(of_voxels != 1)
    if len(unusual):
        free = _fit(
            voronoi.take(unusual), (0, 0), last[unusual], _CHECK_RADII, range(1, d + 1)
        ).mean(axis=(2, 3))
        noise = _AREA_ERROR * np.abs(free[:, 0]) / voronoi.radii[last[unusual]] ** (d - 1)
        own, fitted = of_voxels[unusual], free[:, -1] / kappa(d)
        can_tell = (noise < 0.25) & (np.abs(fitted - own) > 0.75)
        moved = np.clip(np.rint(fitted), np.minimum(own, 1), np.maximum(own, 1))
        euler[unusual] = np.where(can_tell, moved, own)
    return euler


def shell_residuals(
    voronoi: VoronoiTensors, item: int, last: int, n: int, euler: float
) -> tuple[Floats, Floats]:
    """Radii, and the volume fit's residuals over the shell's mean area, as (rendition, radius)."""
    d, radii, volumes = voronoi.layout.d, voronoi.radii, voronoi.volumes(item).T
    rungs, powers = fit_rungs(radii, last, n), range(1, d)
    rest = volumes - euler * kappa(d) * radii**d
    fitted = (
        rest @ operator(radii, last, n, d, powers).T @ radii[rungs] ** np.array(powers)[:, None]
    )
    area = np.maximum(volumes[:, rungs].mean(axis=0), 1e-30) / radii[rungs]
    return radii[rungs], (rest[:, rungs] - fitted) / area


def tensors_from_coefficients(coefficients: Floats, ranks: Ranks) -> Floats:
    """Φ_{d-j}^{r,s} = j c_j / (r! s! ω_{j+s}), for j from 1 to d along axis 1; Φ_d is left 0.

    c_j is the coefficient of R^j in the integral of foot^r direction^s over the shell.
    The factors follow from the local Steiner formula (3.1) and the definition (2.6).
    """
    (r, s), d = ranks, coefficients.shape[1]
    factors = [j / (factorial(r) * factorial(s) * omega(j + s)) for j in range(1, d + 1)]
    tensors = np.zeros((len(coefficients), d + 1, *coefficients.shape[2:]), order="F")
    tensors[:, d - 1 :: -1] = coefficients * np.array(factors)[:, None, None]
    return tensors


def estimate_corrected(
    voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int, scalar: Floats, voxel_moment: Floats
) -> Floats:
    """Fit the shell between the body and its parallel sets.

    ``scalar`` is from `scalar_coefficients`, and ``voxel_moment`` is the
    integral of ``x**r`` over the voxels, which gives the volume tensor (2.7).
    """
    (r, s), d = ranks, voronoi.layout.d
    if r:
        # Directions mean nothing close to the voxels, so s > 0 leaves the level free.
        coefficients = _fit(voronoi, ranks, last, n, range(0 if s else 1, d + 1))[:, -d:]
    else:
        coefficients = np.multiply(scalar, sphere_mean(d, s), order="F")
        if s:
            fitted = _fit(voronoi, ranks, last, n, range(d))[:, 1:]
            trace = mapped(fitted, metric_power(d, s) * multiplicities(d, s))
            coefficients[:, :-1] += fitted - np.multiply(
                trace[..., None], sphere_mean(d, s), order="F"
            )
    tensors = tensors_from_coefficients(coefficients, ranks)
    if s == 0:
        tensors[:, d] = voxel_moment[:, None] / factorial(r)
    return tensors
