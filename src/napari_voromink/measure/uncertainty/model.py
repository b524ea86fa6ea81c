"""Model the error of a corrected size or beta that no seed changes.

This systematic error comes from digitising, and from the method itself. It is a scale, which
`error_scales` gives for each column, times a `relative_error` that depends on the surface. The
constants are in estimators/blend.json. See "Uncertainty" in docs/appendix/method.md.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.types import Bools, Floats
from ...estimators.blend import Traits, blend_constants
from ...tables.columns import Columns
from ...tensors.formulas import omega

# The columns of a table, by name.
Values = Mapping[str, NDArray[Any]]

# The model of each column's error. A phase's densities take those of a label's sizes.
MODELS = {
    "volume": "volume",
    "area": "volume",
    "volume_fraction": "volume",
    "surface_area": "area",
    "perimeter": "area",
    "surface_density": "area",
    "mean_width": "curvature",
    "curvature_density": "curvature",
    "beta_surface": "beta_surface",
    "beta_curvature": "beta_curvature",
    "beta_volume": "beta_volume",
}
# A tensor whose largest eigenvalue is fewer uncertainties than this from 0 has no beta.
_MIN_SIGNAL_TO_ERROR = 6.0
# The typical error of a beta of a grain that is not recovered, read off generated packings.
_ERROR_OF_A_WRONG_CUT = 0.1


def _column_of(model: str, values: Values) -> str:
    """Find the name of the column that has this model of its error."""
    return next(name for name in values if MODELS.get(name) == model)


def _beta_scale(values: Values, tensor: str, d: int, total: Floats) -> Floats:
    """Find how beta moves if each eigenvalue is off by a share of T: √(1 + β²) T / |λ_max|."""
    largest_eigenvalue = np.abs(values[f"{tensor}_eigenvalue_{d - 1}"])
    return np.asarray(np.hypot(1, values[f"beta_{tensor}"]) * total / largest_eigenvalue)


def error_scales(
    values: Values, d: int, voxel_size: float, gross_curvature: Floats
) -> dict[str, Floats]:
    """Find what the error of each column is a share of.

    A volume errs by a depth over the whole surface. Curvature errs by a share of the gross
    curvature ∫ |κ1 + κ2| dA, however much of that cancels. All is in the table's units.
    """
    volume = _column_of("volume", values)
    area = _column_of("area", values)
    with np.errstate(invalid="ignore", divide="ignore"):
        scales = {
            volume: values[area] * voxel_size,
            area: values[area],
            "mean_width": gross_curvature / (4 * np.pi),
            "curvature_density": gross_curvature / 2,
            "beta_surface": _beta_scale(values, "surface", d, values[area] / (2 * omega(3))),
        }
        if d == 3:
            gross_trace = gross_curvature / (2 * omega(4))
            scales["beta_curvature"] = _beta_scale(values, "curvature", d, gross_trace)
        if "beta_volume" in values:
            scales["beta_volume"] = values["beta_volume"] * scales[volume] / values[volume]
    return {name: scale for name, scale in scales.items() if name in values}


def error_terms(traits: Traits, beta_surface: Floats) -> Floats:
    """Stack the variables x of `relative_error` as (object, term): 1, the traits, and 1 - β."""
    flatness = 1 - np.nan_to_num(beta_surface, nan=1.0)
    return np.column_stack([np.ones(len(flatness)), *traits, flatness])


def relative_error(constants: Floats, terms: Floats, faces: Floats) -> Floats:
    """Compute σ = √(exp(a · x) + exp(b · x) / N) for the ``constants`` a and b.

    The two terms are a bias, and noise that averages out over the N faces.
    """
    squared_bias, variance_of_a_face = np.exp(constants @ terms.T)
    return np.asarray(np.sqrt(squared_bias + variance_of_a_face / np.maximum(faces, 1)))


def systematic_errors(
    scales: Mapping[str, Floats], terms: Floats, faces: Floats, d: int
) -> dict[str, Floats]:
    """Compute one standard deviation for each column of `error_scales`."""
    return {
        name: scale * relative_error(blend_constants(d)[MODELS[name]], terms, faces)
        for name, scale in scales.items()
    }


def add_doubt_uncertainty(columns: Columns, doubt: Floats) -> None:
    """Widen the uncertainty of each beta by the error of a wrong cut, weighted by the doubt."""
    variance = np.nan_to_num(doubt) * _ERROR_OF_A_WRONG_CUT**2
    for name, uncertainty in columns.uncertainties.items():
        if name.startswith("beta_"):
            columns.uncertainties[name] = np.sqrt(uncertainty**2 + variance)


def state_uncertainties(columns: Columns, systematic: Mapping[str, Floats]) -> dict[str, Bools]:
    """Add the uncertainties, withhold each beta that is lost in its error, and give the notes."""
    columns.add_uncertainties(systematic)
    notes = {}
    for name in systematic:
        if not name.startswith("beta_"):
            continue
        uncertainty = columns.uncertainties[f"{name}_uncertainty"]
        is_lost = _MIN_SIGNAL_TO_ERROR * uncertainty > np.hypot(1, columns.values[name])
        columns.withhold(name, is_lost)
        notes[f"the {name.removeprefix('beta_')} tensor is lost in its error"] = is_lost
    return notes
