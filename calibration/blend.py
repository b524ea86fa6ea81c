"""Fit the share of the Steiner fit in the result, and then the error that is left."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from math import factorial

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import napari_voromink as vm
from napari_voromink.estimators.blend import Traits
from napari_voromink.measure.labels.profiles import LabelProfiles
from napari_voromink.measure.uncertainty import model as uncertainty
from napari_voromink.tensors.formulas import omega
from napari_voromink.tensors.symmetric import expand, trace_matrix

from .bodies import Specimen
from .faces import harmonics, precision

# Radii that a user may choose. Together they count as much as the automatic one.
CHOSEN_RADII = (2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 24.0)
RIDGE = 1e-5
# By term. A longer fit never counts less; one that misses, disagrees or is rough never more.
# Few bodies have ample room, so the last term has a floor.
SHARE_START = (-3.0, 1.0, -5.0, -2.0, *[0.0] * (len(Traits._fields) + 2), 1.0)
_FREE, _UP, _DOWN = (None, None), (0, None), (None, 0)
SHARE_BOUNDS = [_FREE, _UP, _DOWN, _DOWN, _DOWN, _FREE, _FREE, _DOWN, *[_FREE] * 6, (1, None)]
FREEDOM = 5
# Less than the 95 % of normal errors: many of these bodies are wilder than any that is measured.
COVERED = 0.92


def _profiles(specimen: Specimen) -> LabelProfiles:
    """Sample a specimen on full grids, up to the rank 4."""
    return vm.profile_labels(
        np.pad(specimen.mask, 1), specimen.spacing, s=4, method="corrected", renditions=10, jobs=1
    )


def profiled(specimens: list[Specimen]) -> list[tuple[Specimen, LabelProfiles]]:
    """Pair each specimen with its profiles, and drop those too small to get a shape."""
    with ProcessPoolExecutor() as pool:
        pairs = zip(specimens, pool.map(_profiles, specimens, chunksize=50), strict=True)
        return [(specimen, profiles) for specimen, profiles in pairs if profiles.sums.texture[0, 0]]


def _comparison(specimen: Specimen, profiles: LabelProfiles) -> tuple[np.ndarray, ...]:
    """Compare both estimates with a specimen's exact tensors, at several R_n.

    Returns for each R_n the terms of the share, its weight, and the scaled errors (k, component) of
    the local estimate and of the Steiner fit.
    """
    d = len(specimen.spacing)
    last = np.concatenate(
        [profiles._last_rungs(r_max, 50, "corrected") for r_max in (None, *CHOSEN_RADII)]
    )
    copies = profiles.take(np.zeros(len(last), dtype=int))
    fitted = copies.steiner_fit(last, 50)
    factors = np.array([factorial(4) * omega(d - k + 4) for k in range(1, d)])[:, None]
    scale = precision(specimen, profiles.sums.texture[0, 0])[::-1, None]
    local, steiner = (
        (tensors[:, 1:d] * factors - specimen.moments[::-1]) * scale
        for tensors in (copies.local((0, 4)), fitted[0, 4].mean(axis=2))
    )
    weights = np.array([1, *[1 / len(CHOSEN_RADII)] * len(CHOSEN_RADII)])
    return copies.share_terms(last, fitted), weights, local, steiner


def _minimum(loss: Callable, start: np.ndarray, bounds: list | None = None) -> np.ndarray:
    """Minimise a ``loss`` that gives a value and its gradient.

    A slight ridge keeps idle terms at their start.
    """

    def ridged(flat: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(flat.reshape(start.shape))
        moved = flat - start.ravel()
        return value + RIDGE * moved @ moved, gradient.ravel() + 2 * RIDGE * moved

    options = {"ftol": 1e-12, "gtol": 1e-7}
    solution = minimize(
        ridged, start.ravel(), jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return solution.x.reshape(start.shape)


def _fit_share(
    terms: np.ndarray, weights: np.ndarray, local: np.ndarray, steiner: np.ndarray
) -> np.ndarray:
    """Fit the constants of one share, so that the blend of the two errors is least."""
    typical = np.median(np.linalg.norm(local, axis=1))
    local, gap = local / typical, (steiner - local) / typical

    def loss(constants: np.ndarray) -> tuple[float, np.ndarray]:
        share = expit(terms @ constants)
        error = local + share[:, None] * gap
        size = np.sqrt(1 + (error**2).sum(axis=1))
        slope = (error * gap).sum(axis=1) / size * share * (1 - share)
        return weights @ size, (weights * slope) @ terms

    return _minimum(loss, np.array(SHARE_START), SHARE_BOUNDS)


def fit_shares(pairs: list[tuple[Specimen, LabelProfiles]]) -> list:
    """Fit the constants of all shares, as (k - 1, degree, term)."""
    comparisons = zip(*(_comparison(*pair) for pair in pairs), strict=True)
    terms, weights, local, steiner = map(np.concatenate, comparisons)
    d = local.shape[1] + 1
    constants = [
        [
            _fit_share(terms, weights / weights.sum(), local[:, k] @ part, steiner[:, k] @ part)
            for part in harmonics(d)
        ]
        for k in range(d - 1)
    ]
    return np.round(constants, 3).tolist()


def exact_values(specimen: Specimen) -> dict[str, float]:
    """Compute a specimen's exact value for each model of the error."""
    d = len(specimen.spacing)
    tensors = [*expand(specimen.moments @ trace_matrix(d, 4), d, 2), specimen.second]
    sizes = np.abs(np.linalg.eigvalsh(tensors))
    betas = sizes.min(axis=1) / sizes.max(axis=1)
    return {
        "volume": specimen.volume,
        "area": np.trace(tensors[0]),
        "curvature": np.trace(tensors[1]) / (4 * np.pi),
        "beta_surface": betas[0],
        "beta_curvature": betas[1],
        "beta_volume": betas[-1],
    }


def scaled_errors(specimen: Specimen, profiles: LabelProfiles) -> tuple[np.ndarray, float, dict]:
    """Measure a specimen's errors, in the scale of each model.

    Returns the terms of the error, the number of faces, and by model the scaled error and standard
    error.
    """
    d, last = len(specimen.spacing), profiles._last_rungs(None, 50, "corrected")
    columns = profiles._fitted_columns("corrected", last, 50)[0]
    values, exact = columns.values, exact_values(specimen)
    scales = uncertainty.error_scales(values, d, 1.0, profiles.texture.gross_curvature)
    errors = {
        (model := uncertainty.MODELS[name]): np.concatenate(
            [values[name] - exact[model], columns.errors[f"{name}_se"]]
        )
        / scale
        for name, scale in scales.items()
    }
    return (
        uncertainty.error_terms(profiles.traits, values["beta_surface"])[0],
        profiles.texture.faces[0],
        errors,
    )


def _fit_error(terms: np.ndarray, faces: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Fit one model of the error by maximum likelihood for Student's t.

    A few wild errors do not sway that. The result is then scaled, so that twice the uncertainty
    covers the share `COVERED`.
    """
    squares, noise = errors.T**2

    def loss(constants: np.ndarray) -> tuple[float, np.ndarray]:
        parts = np.exp(constants @ terms.T) / [np.ones_like(faces), faces]
        variance = parts.sum(axis=0) + noise
        ratio = squares / variance / FREEDOM
        slope = (1 - (FREEDOM + 1) * ratio / (1 + ratio)) / variance
        value = np.mean(np.log(variance) + (FREEDOM + 1) * np.log1p(ratio))
        return value, parts * slope @ terms / len(terms)

    start = np.zeros((2, terms.shape[1]))
    start[:, 0] = np.log([np.median(squares), np.median(squares * faces)])
    constants = _minimum(loss, start)
    needed = (squares / 4 - noise) / uncertainty.relative_error(constants, terms, faces) ** 2
    constants[:, 0] += np.log(np.quantile(needed, COVERED))
    return constants


def fit_errors(pairs: list[tuple[Specimen, LabelProfiles]]) -> dict[str, list]:
    """Fit the constants of every model of the error."""
    terms, faces, errors = zip(*(scaled_errors(*pair) for pair in pairs), strict=True)
    return {
        model: _fit_error(
            np.array(terms), np.array(faces), np.array([by_model[model] for by_model in errors])
        )
        .round(3)
        .tolist()
        for model in errors[0]
    }
