"""Fit the small network that widens the uncertainty where the first two terms fall short."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import napari_voromink as vm
from napari_voromink.estimators.blend import blend_constants
from napari_voromink.measure.uncertainty.model import relative_error
from napari_voromink.measure.uncertainty.widening import WIDENED, Network

from . import awkward_bodies, bodies
from .blend import FREEDOM, scaled_errors

# Every so many of the blend's bodies take part, so that the awkward ones have their weight.
STRIDES = {2: 8, 3: 3}
UNITS, DECAY, STEPS = 12, 6e-4, 300
# Squared errors count so many times, so that the worst families are covered too.
CAUTION = 2.8


class Case(NamedTuple):
    """A measured body: its signs, and by model its scaled error and unwidened variance."""

    signs: np.ndarray
    errors: np.ndarray
    variances: np.ndarray


def case_of(make: Callable[[int, int], bodies.Specimen | None], d: int, seed: int) -> Case | None:
    """Make and measure the body of a seed, or return None if it is too slight to get a shape."""
    if not (specimen := make(d, seed)):
        return None
    profiles = vm.profile_labels(
        np.pad(specimen.mask, 1), specimen.spacing, method="corrected", jobs=1
    )
    if not profiles.texture.faces[0]:
        return None
    terms, faces, by_model = scaled_errors(specimen, profiles)
    errors, noise = np.array([by_model[model] for model in WIDENED[d]]).T
    stated = [relative_error(blend_constants(d)[model], terms, faces) for model in WIDENED[d]]
    variances = np.square(stated) + noise**2
    return Case(profiles.signs[0], errors, variances)


def cases(d: int) -> list[Case]:
    """Measure some of the usual bodies and all the awkward ones."""
    usual = range(0, bodies.SEEDS[d] + bodies.LARGE_SEEDS + bodies.THIN_SEEDS, STRIDES[d])
    awkward = range(awkward_bodies.SEEDS[d])
    with ProcessPoolExecutor() as pool:
        candidates = [
            *pool.map(partial(case_of, bodies.make_specimen, d), usual, chunksize=20),
            *pool.map(partial(case_of, awkward_bodies.make_awkward, d), awkward, chunksize=20),
        ]
    return [case for case in candidates if case]


def _fit_network(signs: np.ndarray, loss: Callable, offsets: np.ndarray) -> Network:
    """Train a network with one layer of units, whose weights are drawn towards 0.

    ``loss`` gives each output's loss and its slope.
    """
    mean, spread = signs.mean(axis=0), signs.std(axis=0)
    spread[spread < 1e-9] = np.inf
    inputs, outputs = np.column_stack([(signs - mean) / spread, np.ones(len(signs))]), len(offsets)

    def parts(flat: np.ndarray) -> tuple[np.ndarray, ...]:
        inner, outer, last = np.split(flat, [inputs.shape[1] * UNITS, len(flat) - outputs])
        return inner.reshape(-1, UNITS), outer.reshape(UNITS, -1), last

    def whole(flat: np.ndarray) -> tuple[float, np.ndarray]:
        inner, outer, last = parts(flat)
        units = np.tanh(inputs @ inner)
        values, slopes = (term / len(units) for term in loss(units @ outer + last))
        back = inputs.T @ (slopes @ outer.T * (1 - units**2))
        weights = flat[:-outputs]
        gradient = np.concatenate([back.ravel(), (units.T @ slopes).ravel()]) + 2 * DECAY * weights
        return values.sum() + DECAY * weights @ weights, np.append(gradient, slopes.sum(axis=0))

    weights = np.random.default_rng(0).normal(0, 0.15, (inputs.shape[1] + outputs) * UNITS)
    start, options = np.append(weights, offsets), {"maxiter": STEPS}
    inner, outer, last = parts(
        minimize(whole, start, jac=True, method="L-BFGS-B", options=options).x
    )
    return Network(
        inner[:-1] / spread[:, None], inner[-1] - mean / spread @ inner[:-1], outer, last
    )


def _fit_errors(signs: np.ndarray, errors: np.ndarray, variances: np.ndarray) -> Network:
    """Fit the added variance by maximum likelihood for Student's t, as for the blend."""

    def loss(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance = variances + (added := np.exp(outputs))
        ratio = CAUTION * errors**2 / variance / FREEDOM
        slopes = (1 - (FREEDOM + 1) * ratio / (1 + ratio)) * added / variance
        return np.log(variance) + (FREEDOM + 1) * np.log1p(ratio), slopes

    return _fit_network(signs, loss, np.log(np.median(variances, axis=0)))


def fit_widening(measured: list[Case]) -> dict[str, list]:
    """Fit the network on the cases whose errors are all finite, and return its constants."""
    signs, errors, variances = map(np.array, zip(*measured, strict=True))
    whole = np.isfinite(errors + variances).all(axis=1)
    network = _fit_errors(signs[whole], errors[whole], variances[whole])
    return {part: numbers.round(4).tolist() for part, numbers in network._asdict().items()}
