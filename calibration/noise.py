"""Fit how noisy the Steiner fit is on each density of grids. No exact value enters."""

import numpy as np
from scipy.optimize import least_squares

from exact_bodies.random_bodies import placed
from napari_voromink.estimators.corrected import estimate_corrected, scalar_coefficients
from napari_voromink.faces.summing import sum_faces
from napari_voromink.measure.engine.density import MODELS, TYPICAL_RADIUS, Density
from napari_voromink.shapes.solids import RoundedBox
from napari_voromink.tensors.symmetric import expand
from napari_voromink.voronoi.boundary import boundary_of
from napari_voromink.voronoi.correction import calibration
from napari_voromink.voronoi.grids import graded_grids
from napari_voromink.voronoi.ladder import make_ladder, nearest_rungs, standard_radii
from napari_voromink.voronoi.moments import VoronoiTensors, layout_for
from napari_voromink.voronoi.sampling import Sampler

# Copies and steps, from the cheapest on. Each has less noise than others of its cost.
GRIDS = {
    2: [(1, 2.38), (2, 2.38), (2, 1.38), (3, 0.7235)],
    3: [(1, 4.41), (1, 2.227), (2, 2.41), (5, 2.63), (2, 1.38), (2, 1.23)],
}
BODIES, RENDITIONS = 48, 8
RADII, FITS = standard_radii(24.0), np.array([4.0, 6.0, 12.0, 24.0])


def _mask(d: int, seed: int) -> np.ndarray:
    """Digitise a random rounded box. Every third lies along the lattice."""
    rng = np.random.default_rng([d, seed, 5])
    half = np.exp(rng.uniform(np.log(4), np.log(16)) + rng.uniform(-0.5, 0.5, d))
    radius = half.min() * rng.uniform(0.01, 1)
    body = RoundedBox(2 * (half - radius) + 1e-6, radius)
    return placed(rng, body, turn=seed % 3 > 0).digitise()[0]


def _variances(d: int, seed: int) -> tuple[float, float, np.ndarray]:
    """Measure the fit's scatter between renditions on one body.

    Returns the number of faces, their flat share, and the relative variance as (density, model,
    R_n).
    """
    boundary, layout, spacing = boundary_of(_mask(d, seed)), layout_for(d), (1.0,) * d
    local, last = sum_faces(boundary, layout, spacing, np.zeros((1, d))), nearest_rungs(RADII, FITS)
    variances = np.empty((len(GRIDS[d]), len(MODELS[d]), len(FITS)))
    for row, (copies, step) in zip(variances, GRIDS[d], strict=True):
        grids = graded_grids(Density(copies, step, 1, 1).grading(d), spacing, 25, RENDITIONS, seed)
        sums = Sampler(layout, make_ladder(RADII), grids).sample_boundary(
            boundary, spacing, boundary.voxels.mean(axis=0), constants=calibration(d)
        )
        sums[:, 0, 0] -= len(boundary.voxels)
        voronoi = VoronoiTensors.of_one(layout, RADII, sums).take(0 * last)
        scalar = scalar_coefficients(voronoi, last, 50, np.ones(len(last)))
        tensors = expand(estimate_corrected(voronoi, (0, 2), last, 50, scalar, np.zeros(1)), d, 2)
        traces = np.trace(tensors, axis1=-2, axis2=-1)
        traceless = tensors - traces[..., None, None] * np.eye(d) / d
        # An eigenvalue takes one of the independent components of the traceless part.
        parts = traces.var(axis=2, ddof=1), traceless.var(axis=2, ddof=1).sum(axis=(-2, -1))
        for i, (k, degree) in enumerate(MODELS[d].values()):
            components = (1, d * (d + 1) // 2 - 1)[degree]
            row[i] = parts[degree][:, k] / components / traces[-1, k].mean() ** 2
    faces = local.texture[0, 0]
    return faces, local.flat[0] / faces, variances


def fit_noise(d: int) -> dict[str, list]:
    """Fit variance = (6 / R_n)^(2p) ((a n)² / faces + (b m · flat share)²).

    a, b and p belong to a column, and n and m to a density. The last density has n = m = 1.
    """
    faces, flat, variances = map(
        np.array, zip(*(_variances(d, i) for i in range(BODIES)), strict=True)
    )
    count = len(GRIDS[d])

    def split(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_density, by_model = np.split(np.exp(numbers), [2 * count - 2])
        return np.vstack([by_density.reshape(-1, 2), [1, 1]]), by_model.reshape(-1, 3)

    def residuals(numbers: np.ndarray) -> np.ndarray:
        (n, m), (a, b, p) = (part.T for part in split(numbers))
        scattered = np.outer(n, a) ** 2 / faces[:, None, None]
        planar = (np.outer(m, b) * flat[:, None, None]) ** 2
        expected = (scattered + planar)[..., None] * (TYPICAL_RADIUS / FITS) ** (2 * p[:, None])
        # The deviance of variances, so that the fit gives their mean and not their median.
        ratio = variances / expected
        return (np.sign(ratio - 1) * np.sqrt(ratio - 1 - np.log(ratio))).ravel()

    start = np.append(np.zeros(2 * count - 2), np.tile([0, -3, 0], len(MODELS[d])))
    by_density, by_model = (
        part.round(4).tolist() for part in split(least_squares(residuals, start).x)
    )
    return {
        "densities": [[*grid, *noise] for grid, noise in zip(GRIDS[d], by_density, strict=True)],
        "columns": by_model,
    }
