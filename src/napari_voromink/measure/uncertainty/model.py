"""The error of a corrected size or beta that no seed changes: of digitising, and of the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.types import Bools, Floats
from ...estimators.blend import Traits, blend_constants
from ...tables.columns import Columns
from ...tensors.formulas import omega

Values = Mapping[str, NDArray[Any]]
# The model of each column's error. A phase's densities take those of a label's sizes.
MODELS = {
    **dict.fromkeys(("volume", "area", "volume_fraction"), "volume"),
    **dict.fromkeys(("surface_area", "perimeter", "surface_density"), "area"),
    **dict.fromkeys(("mean_width", "curvature_density"), "curvature"),
    **{name: name for name in ("beta_surface", "beta_curvature", "beta_volume")},
}
# A tensor whose largest eigenvalue is fewer uncertainties than this from 0 has no beta.
_LEAST_SIGNAL = 6.0


def _beta_scale(values: Values, name: str, d: int, total: Floats) -> Floats:
    """√(1 + β²) T / |λ_max|: how beta moves if each eigenvalue is off by a share of T."""
    largest = np.abs(values[f"{name}_eigenvalue_{d - 1}"])
    return np.asarray(np.hypot(1, values[f"beta_{name}"]) * total / largest)


def error_scales(
    values: Values, d: int, voxel: float, gross_curvature: Floats
) -> dict[str, Floats]:
    """What the error of each column is a share of.

    A volume errs by a depth over the whole surface. Curvature errs by a share of the gross
    curvature ∫ |κ1 + κ2| dA, however much of that cancels. All is in the table's units.
    """
    volume, area = (
        next(name for name in values if MODELS.get(name) == model) for model in ("volume", "area")
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        scales = {
            volume: values[area] * voxel,
            area: values[area],
            "mean_width": gross_curvature / (4 * np.pi),
            "curvature_density": gross_curvature / 2,
            "beta_surface": _beta_scale(values, "surface", d, values[area] / (2 * omega(3))),
        }
        if d == 3:
            total = gross_curvature / (2 * omega(4))
            scales["beta_curvature"] = _beta_scale(values, "curvature", d, total)
        if "beta_volume" in values:
            scales["beta_volume"] = values["beta_volume"] * scales[volume] / values[volume]
    return {name: scale for name, scale in scales.items() if name in values}


def error_terms(traits: Traits, beta_surface: Floats) -> Floats:
    """The (object, term) variables x."""
    flatness = 1 - np.nan_to_num(beta_surface, nan=1.0)
    return np.column_stack([np.ones(len(flatness)), *traits, flatness])


def relative_error(constants: Floats, terms: Floats, faces: Floats) -> Floats:
    """σ = √(exp(a · x) + exp(b · x) / N): a bias, and noise that averages out over N faces."""
    bias, noise = np.exp(constants @ terms.T)
    return np.asarray(np.sqrt(bias + noise / np.maximum(faces, 1)))


def systematic_errors(
    scales: Mapping[str, Floats], terms: Floats, faces: Floats, d: int
) -> dict[str, Floats]:
    """One standard deviation for each column of `error_scales`."""
    return {
        name: scale * relative_error(blend_constants(d)[MODELS[name]], terms, faces)
        for name, scale in scales.items()
    }


def state_uncertainties(columns: Columns, systematic: Mapping[str, Floats]) -> dict[str, Bools]:
    """Add the uncertainties, take out each beta that is lost in its own, and give the notes."""
    columns.add_uncertainties(systematic)
    notes = {}
    for name in [name for name in systematic if name.startswith("beta_")]:
        beta, uncertainty = columns.values[name], columns.uncertainties[f"{name}_uncertainty"]
        lost = _LEAST_SIGNAL * uncertainty > np.hypot(1, beta)
        columns.withhold(name, lost)
        notes[f"the {name.removeprefix('beta_')} tensor is lost in its error"] = lost
    return notes
