"""The classic numbers of a grain's shape, from its sizes and its volume tensor.

The numbers of bone morphometry: the mean intercept length, the plate model and connectivity.
"""

from functools import cache
from math import factorial

import numpy as np

from ..core.types import Bools, Floats
from ..tables.columns import Columns, Estimates
from ..tensors.anisotropy import eigensystem
from ..tensors.formulas import kappa, omega
from ..tensors.symmetric import multiplicities, powers

# By dimension, the numbers that are products of sizes, and the power of each size in them.
PRODUCTS: dict[int, dict[str, dict[str, float]]] = {
    2: {"equivalent_diameter": {"area": 1 / 2}, "circularity": {"area": 1, "perimeter": -2}},
    3: {
        "equivalent_diameter": {"volume": 1 / 3},
        "sphericity": {"volume": 2 / 3, "surface_area": -1},
    },
}


def _add_direction(columns: Columns, name: str, index: int, letters: str) -> None:
    """An axis has no sign, so the half that points along z counts; in 2D, along y."""
    d = columns.d
    order = sorted(range(d), key=(letters or "zyx"[-d:]).__getitem__, reverse=True)
    vector = np.array([columns.values[f"volume_axis_{index}_{axis}"] for axis in order])
    if d == 2:
        columns.values[f"{name}_angle"] = _folded(np.arctan2(*vector), 180)
        return
    z, y, x = vector * np.where(vector[0] < 0, -1, 1)
    columns.values[f"{name}_tilt"] = np.degrees(np.arctan2(np.hypot(y, x), z))
    columns.values[f"{name}_azimuth"] = _folded(np.arctan2(y, x), np.where(z > 0, 360, 180))


def _folded(radians: Floats, period: Floats | int) -> Floats:
    # Rounding keeps an angle just below 0 from becoming the whole period.
    return np.asarray(np.round(np.degrees(radians), 10) % period + 0.0)


def _add_product(columns: Columns, name: str, factor: float) -> None:
    """factor · ∏ column^power, with the columns' errors taken as independent."""
    powers = PRODUCTS[columns.d][name]
    sizes = {own: np.where(columns.values[own] > 0, columns.values[own], np.nan) for own in powers}
    value = factor * np.prod([sizes[own] ** power for own, power in powers.items()], axis=0)
    columns.values[name] = value
    for errors, suffix in (columns.errors, "se"), (columns.uncertainties, "uncertainty"):
        shares = [power * errors[f"{own}_{suffix}"] / sizes[own] for own, power in powers.items()]
        errors[f"{name}_{suffix}"] = value * np.linalg.norm(shares, axis=0)


def add_shape_numbers(columns: Columns, letters: str = "", size: Floats | None = None) -> None:
    """Add to the sizes, their uncertainties and the volume tensor's eigensystem.

    - The equivalent diameter is that of the ball of equal volume.
    - Sphericity is π^(1/3) (6V)^(2/3) / S (Wadell), and circularity 4πA / P².
    - Elongation is b / a and flatness c / b (Zingg), for the semi-axes a ≥ b ≥ c of the
      ellipsoid with the same volume tensor. They go as the roots of its eigenvalues.
    - The axis lengths are 2a, 2b and 2c, if the ``size`` of the body with that tensor is given.
    - Angles follow the ``letters`` of the axes, which by default are z, y, x.
    """
    d = columns.d
    _add_product(columns, "equivalent_diameter", 2 / kappa(d) ** (1 / d))
    if d == 3:
        of_ball = omega(3) / kappa(3) ** (2 / 3)
        _add_product(columns, "sphericity", of_ball)
    else:
        _add_product(columns, "circularity", 4 * np.pi)
    semi_axes = [np.sqrt(np.abs(columns.values[f"volume_eigenvalue_{i}"])) for i in range(d)]
    # An ellipsoid has the eigenvalues V a² / (2 (d + 2)).
    if size is not None:
        for name, root in zip(("long", "middle", "short")[:: 4 - d], semi_axes[::-1], strict=True):
            columns.values[f"{name}_axis_length"] = 2 * root * np.sqrt(2 * (d + 2) / size)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns.values["elongation"] = semi_axes[-2] / semi_axes[-1]
        if d == 3:
            columns.values["flatness"] = semi_axes[0] / semi_axes[1]
    _add_direction(columns, "long_axis", d - 1, letters)
    _add_direction(columns, "short_axis", 0, letters)


_DIRECTIONS = {2: 180, 3: 600}
_HIGHEST_RANK = 6
_ROUNDS = 12


@cache
def _directions(d: int) -> Floats:
    """Evenly spread over half of the circle or the sphere."""
    count = _DIRECTIONS[d]
    steps = (np.arange(count) + 0.5) / count
    if d == 2:
        return np.column_stack([np.cos(np.pi * steps), np.sin(np.pi * steps)])
    turns, rims = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - steps**2)
    return np.column_stack([steps, rims * np.cos(turns), rims * np.sin(turns)])


@cache
def _basis(d: int, rank: int) -> tuple[Floats, Floats]:
    """The matrix that takes a tensor's value in each direction, and its least-squares inverse."""
    values = (powers(_directions(d), rank) * multiplicities(d, rank)).T
    return values, np.linalg.pinv(values).astype(float)


def intercept_tensor(estimates: Estimates, d: int) -> Floats:
    """The tensor M with u·Mu nearest to 1 / MIL(u)², where 1 / MIL(u) = ∫ |n·u| dA / V.

    The surface tensors give the harmonics of 1 / MIL up to their highest even rank. The higher
    ones are taken from the ellipsoid itself, which is exact for any stretched isotropic structure.
    """
    ranks = [s for s in range(0, _HIGHEST_RANK + 1, 2) if (0, s) in estimates]
    cosines = _directions(d)[:, 0]
    weights = np.linalg.lstsq(cosines[:, None] ** ranks, np.abs(cosines))[0]
    known = np.sum(
        [
            weight
            * factorial(s)
            * omega(s + 1)
            * estimates[0, s][:, d - 1].mean(axis=1)
            @ _basis(d, s)[0]
            for weight, s in zip(weights, ranks, strict=True)
        ],
        axis=0,
    )
    (values, fit), (top_values, top_fit) = _basis(d, 2), _basis(d, ranks[-1])
    tensor = known**2 @ fit
    for _ in range(_ROUNDS):
        ellipsoid = np.sqrt(np.maximum(tensor @ values, 0))
        tensor = (known + ellipsoid - ellipsoid @ top_fit @ top_values) ** 2 @ fit
    return np.asarray(tensor)


def plate_sizes(volume_fraction: Floats, surface_density: Floats) -> dict[str, Floats]:
    """2V / S of the phase and of the rest: their thickness, if both were plates."""
    area = np.where(surface_density > 0, surface_density, np.nan)
    return {
        "plate_thickness": 2 * volume_fraction / area,
        "plate_separation": 2 * (1 - volume_fraction) / area,
    }


def add_bone_numbers(columns: Columns, estimates: Estimates, size: Floats, defined: Bools) -> None:
    """Add to the densities of a sample of this ``size``, and to their uncertainties."""
    d, values = columns.d, columns.values
    for name, plate in plate_sizes(values["volume_fraction"], values["surface_density"]).items():
        values[name] = plate
        for errors, suffix in (columns.errors, "se"), (columns.uncertainties, "uncertainty"):
            parts = (
                2 * errors[f"volume_fraction_{suffix}"],
                plate * errors[f"surface_density_{suffix}"],
            )
            errors[f"{name}_{suffix}"] = np.hypot(*parts) / (values["surface_density"] + 0 * plate)
    values["connectivity_density"] = 1 / size - values["euler_density"]
    inverse, axes = eigensystem(
        np.where(defined[:, None], intercept_tensor(estimates, d), np.nan), d
    )
    # Along perfect fibres or plates no line meets the surface. Noise may take that below 0.
    inverse = np.sort(np.maximum(inverse, 0), axis=1)[:, ::-1]
    values["mil_anisotropy"] = 1 - inverse[:, -1] / np.where(
        inverse[:, 0] > 0, inverse[:, 0], np.nan
    )
    for i in range(d):
        values[f"mil_radius_{i}"] = np.where(inverse[:, i] > 0, inverse[:, i], np.nan) ** -0.5
    for i in range(d):
        columns.add_vectors(f"mil_axis_{i}", axes[:, d - 1 - i])
