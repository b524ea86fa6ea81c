"""Fit the weights of the orders, and the uncertainties, of the corrected method for clouds.

The bodies are rounded boxes, hulls of a few random points and dented balls. None of these
families is in the tests or the benchmark. Given a folder, it keeps its samples there.
"""

import json
import pickle
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

from benchmarks.cloud_families import lattice_points, packed_points, random_points
from exact_bodies.columns import exact_columns
from exact_bodies.level_sets import SampledField
from exact_bodies.random_bodies import beta_polytope
from napari_voromink import profile_points
from napari_voromink.core.types import Floats
from napari_voromink.estimators.corrected_clouds import (
    CALIBRATED_POINTS,
    CALIBRATION,
    Circumstances,
    CloudFit,
    calibration,
    circumstances,
    error_scale,
    regularity,
    relative_error,
)
from napari_voromink.measure.points.estimates import CorrectedCloud
from napari_voromink.shapes.body import Body
from napari_voromink.shapes.solids import RoundedBox
from napari_voromink.tensors.formulas import omega
from napari_voromink.tensors.symmetric import expand
from napari_voromink.voronoi.ladder import nearest_rungs

CLOUDS = 168
FAMILIES = ("rounded", "hull", "rounded", "dented")
FILLINGS = ("random", "jittered", "random", "packed", "random", "lattice", "random")
# The weights sum to 1. Higher orders are so alike that they share theirs in pairs.
NEAREST = np.array([1.0, 0, 0, 0, 0, 0])
FREEDOM = np.array([[-1, 1, 0, 0, 0, 0], [-1, 0, 0.5, 0.5, 0, 0], [-1, 0, 0, 0, 0.5, 0.5]])


class Case(NamedTuple):
    """A sampled cloud, with the exact values of the body that it fills."""

    family: str
    filling: str
    cloud: CorrectedCloud
    exact: dict[str, float]
    # Φ_{d-1}^{0,2}, and in 3D Φ_1^{0,2}.
    tensors: list[Floats]


def make_body(rng: np.random.Generator, family: str, d: int) -> Body:
    """Draw a body of one of the `FAMILIES`."""
    if family == "hull":
        return beta_polytope(rng, int(rng.integers(8, 40)), d, 0.0)
    if family == "rounded":
        sides = np.exp(rng.uniform(0, 1.1, d))
        radius = rng.choice([0.05, 0.3, 0.7, 0.999]) * sides.min() / 2
        return RoundedBox(sides - 2 * radius, radius)
    radius = {2: 100, 3: 24}[d]
    places = np.indices((3 * radius,) * d) / radius - 1.5
    noise = gaussian_filter(
        rng.normal(size=places.shape[1:]), rng.uniform(0.15, 0.35) * radius, mode="wrap"
    )
    dents = rng.uniform(0.04, 0.13) * (noise - noise.mean()) / noise.std()
    return SampledField(1 - np.linalg.norm(places, axis=0) + dents)


def make_case(d: int, i: int) -> Case:
    """Fill the i-th body with points, and sample the cloud."""
    rng = np.random.default_rng([77, d, i])
    family, filling = FAMILIES[i % len(FAMILIES)], FILLINGS[i % len(FILLINGS)]
    body = make_body(rng, family, d)
    count = int(np.exp(rng.uniform(np.log({2: 500, 3: 1500}[d]), np.log(CALIBRATED_POINTS))))
    if filling == "random":
        points = random_points(rng, body, count)
    elif filling == "packed":
        points = packed_points(rng, body, count)
    else:
        points = lattice_points(rng, body, count, rng.uniform(0.1, 0.5) * (filling == "jittered"))
    cloud = profile_points(points, renditions=4, seed=i, jobs=1).corrected
    tensors = [body.tensor(k, 0, 2) for k in range(d - 1, 0, -1)]
    return Case(family, filling, cloud, exact_columns(body), tensors)


def cases_for(d: int, folder: Path | None) -> list[Case]:
    """Make all cases of a dimension, or load them from ``folder`` if they were kept there."""
    file = folder and folder / f"clouds_{d}d.pickle"
    if file and file.exists():
        return [Case(*case) for case in pickle.loads(file.read_bytes())]
    cases = [make_case(d, i) for i in range(CLOUDS)]
    if file:
        file.write_bytes(pickle.dumps([tuple(case) for case in cases]))
    return cases


def equations(case: Case, d: int) -> list[tuple[Floats, Floats]]:
    """Set up the equations of one cloud for each row of weights.

    Each is (value by order, wanted value), relative to the exact size.
    """
    survey, orders = case.cloud.survey, case.cloud.orders
    fit = CloudFit(survey, orders, int(nearest_rungs(orders.radii, survey.longest)), 50)
    volume = next(iter(case.exact.values()))
    traces = [np.trace(tensor) for tensor in case.tensors]
    exact = [volume, *(2 * omega(j + 2) * trace / j for j, trace in enumerate(traces, 1))]
    exact = np.array(exact) / survey.first ** np.arange(d, 0, -1)
    scalars = fit.scalars_by_order().mean(axis=(2, 3))[:, :d] / exact
    traceless = expand(fit.traceless_by_order(2).mean(axis=2)[:, 1:d] / exact[1:, None], d, 2)
    wanted = np.array([tensor / np.trace(tensor) - np.eye(d) / d for tensor in case.tensors])
    rows = [(scalars[:, [j]].T, np.ones(1)) for j in range(d)]
    rows.append((traceless.reshape(len(NEAREST), -1).T, wanted.ravel()))
    # Errors fall with the number of points, and every cloud is to count alike.
    weight = survey.tree.n ** {2: 0.75, 3: 0.5}[d]
    return [(weight * by_order, weight * wanted) for by_order, wanted in rows]


def fit_weights(cases: list[Case], d: int) -> list[list[float]]:
    """Fit the weights of the orders by linear least squares on the convex bodies."""
    weights, convex = [], [case for case in cases if case.family != "dented"]
    for row in zip(*(equations(case, d) for case in convex), strict=True):
        by_order, wanted = map(np.concatenate, zip(*row, strict=True))
        # Regular points have their volume at every order, and then no weights are needed.
        design = (
            by_order @ FREEDOM.T * (np.ptp(by_order, axis=1).max() > 1e-3 * np.abs(by_order).max())
        )
        free = np.linalg.lstsq(design, wanted - by_order @ NEAREST, rcond=None)[0]
        weights.append((NEAREST + free.round(3) @ FREEDOM).round(4).tolist())
    return weights


def fit_uncertainty(errors: Floats, noise: Floats, given: Circumstances) -> list[float]:
    """Find the most likely constants, and scale them so that twice the uncertainty covers 96 %."""

    def cost(constants: Floats) -> float:
        whole = np.hypot(relative_error(constants, given), noise)
        return float(np.sum(np.log(whole) + (errors / whole) ** 2 / 2))

    # No error may grow with more points, or fall with a shorter fit.
    bounds = [(-12, 2), (1, 2.5), (0, 3), (-3, 1), (-12, 2)]
    constants = minimize(cost, [-3, 1.5, 0.5, 0, -3], bounds=bounds).x
    ratios = np.abs(errors) / np.hypot(relative_error(constants, given), noise)
    constants[[0, -1]] += np.log(np.quantile(ratios, 0.96) / 2)
    return constants.round(3).tolist()


def fit_uncertainties(cases: list[Case]) -> dict[str, list[float]]:
    """Fit each column's uncertainty on all clouds, at the automatic R_n and at a shorter one."""
    names, errors, noises, givens = list(cases[0].exact), [], [], []
    for i, case in enumerate(cases):
        survey, d = case.cloud.survey, case.cloud.survey.tree.m
        for r_max in (None, (2.5, 3.5, 5)[i % 3] * survey.first):
            columns = case.cloud.columns(r_max, 50)[0]
            measured = np.array([columns.values[name][0] for name in names])
            scales = np.array(list(map(error_scale, names, measured)))
            errors.append((measured - list(case.exact.values())) / scales)
            noises.append([columns.errors[f"{name}_se"][0] for name in names] / scales)
            sizes = [*measured[:2], columns.values["r_max"][0]] / survey.first ** np.array(
                [d, d - 1, 1]
            )
            givens.append(circumstances(survey, *sizes))
    known = np.isfinite(errors).all(axis=1)
    given = Circumstances(*np.array(givens)[known].T)
    return {
        name: fit_uncertainty(error[known], noise[known], given)
        for name, error, noise in zip(names, np.array(errors).T, np.array(noises).T, strict=True)
    }


def main() -> None:
    """Fit all constants in 2D and 3D, and write them into the package."""
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    # The estimator reads this same dictionary, so the second fit sees the first.
    constants = calibration()
    for d in (2, 3):
        cases = cases_for(d, folder)
        weights = {
            kind: fit_weights([c for c in cases if regularity(c.cloud.survey) == share], d)
            for kind, share in (("random", 0), ("regular", 1))
        }
        constants[f"{d}D"] = {"weights": weights, "uncertainty": {}}
        constants[f"{d}D"]["uncertainty"] = fit_uncertainties(cases)
    text = json.dumps(constants, indent=2)
    CALIBRATION.write_text(re.sub(r"\s+(?=[-\d])|(?<=\d)\s+(?=\])", " ", text) + "\n", "utf-8")
    print(CALIBRATION.read_text("utf-8"))


if __name__ == "__main__":
    main()
