"""The error of a cloud's corrected values that no seed changes: where its points happen to lie."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..tensors.constants import Floats
from ..voronoi.cloud_survey import CloudSurvey
from .corrected_clouds import calibration, regularity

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
