"""Classic numbers that follow from the measured sizes and tensors.

`add_shape_numbers` gives those of a grain, such as its sphericity and its elongation.
`add_bone_numbers` gives those of bone morphometry for a phase: the plate model, the connectivity
and the ellipsoid of the mean intercept length (MIL).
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
# By dimension, the axes of a grain, from the longest on.
_AXIS_NAMES = {2: ("long", "short"), 3: ("long", "middle", "short")}
# By dimension, the number of directions over which the MIL ellipsoid is fitted.
_MIL_DIRECTIONS = {2: 180, 3: 600}
# The highest rank of a surface tensor that enters the MIL.
_MIL_HIGHEST_RANK = 6
# How often the MIL ellipsoid is fitted again with the higher harmonics of the last fit.
_MIL_ROUNDS = 12


def _positive_or_nan(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _error_columns(columns: Columns) -> dict[str, dict[str, Floats]]:
    """Return the standard errors and the uncertainties, by the suffix of their names."""
    return {"se": columns.errors, "uncertainty": columns.uncertainties}


def _degrees_modulo(radians: Floats, period: Floats | int) -> Floats:
    """Convert angles to degrees, from 0 up to the period."""
    # Rounding keeps an angle just below 0 from becoming the whole period.
    return np.asarray(np.round(np.degrees(radians), 10) % period + 0.0)


def _add_axis_angles(columns: Columns, name: str, index: int, letters: str) -> None:
    """Add the angles of one axis of the volume tensor.

    An axis has no sign, so the half that points along z counts; in 2D, along y.
    """
    d = columns.d
    letters = letters or "zyx"[-d:]
    zyx_order = sorted(range(d), key=lambda axis: letters[axis], reverse=True)
    vector = np.array([columns.values[f"volume_axis_{index}_{axis}"] for axis in zyx_order])
    if d == 2:
        y, x = vector
        columns.values[f"{name}_angle"] = _degrees_modulo(np.arctan2(y, x), 180)
        return
    z, y, x = vector * np.where(vector[0] < 0, -1, 1)
    period = np.where(z > 0, 360, 180)
    columns.values[f"{name}_tilt"] = np.degrees(np.arctan2(np.hypot(y, x), z))
    columns.values[f"{name}_azimuth"] = _degrees_modulo(np.arctan2(y, x), period)


def _add_product(columns: Columns, name: str, factor: float) -> None:
    """Add one of the `PRODUCTS`, factor · ∏ size^power, taking the sizes' errors as independent."""
    exponents = PRODUCTS[columns.d][name]
    sizes = {size: _positive_or_nan(columns.values[size]) for size in exponents}
    product = factor * np.prod([sizes[size] ** power for size, power in exponents.items()], axis=0)
    columns.values[name] = product
    for suffix, errors in _error_columns(columns).items():
        relative_errors = [
            power * errors[f"{size}_{suffix}"] / sizes[size] for size, power in exponents.items()
        ]
        errors[f"{name}_{suffix}"] = product * np.linalg.norm(relative_errors, axis=0)


def add_shape_numbers(columns: Columns, letters: str = "", size: Floats | None = None) -> None:
    """Add the shape numbers of grains to their sizes, uncertainties and volume tensors.

    - The equivalent diameter is that of the ball of equal volume.
    - Sphericity is π^(1/3) (6V)^(2/3) / S (Wadell), and circularity 4πA / P².
    - Elongation is b / a and flatness c / b (Zingg), for the semi-axes a ≥ b ≥ c of the
      ellipsoid with the same volume tensor. They go as the roots of its eigenvalues.
    - The axis lengths are 2a, 2b and 2c, if the ``size`` of the body with that tensor is given.
    - Angles follow the ``letters`` of the axes, which by default are z, y, x.
    """
    d = columns.d
    values = columns.values
    _add_product(columns, "equivalent_diameter", 2 / kappa(d) ** (1 / d))
    if d == 3:
        _add_product(columns, "sphericity", omega(3) / kappa(3) ** (2 / 3))
    else:
        _add_product(columns, "circularity", 4 * np.pi)

    # An ellipsoid has the eigenvalues V a² / (2 (d + 2)). The longest axis comes first here.
    roots = [np.sqrt(np.abs(values[f"volume_eigenvalue_{i}"])) for i in reversed(range(d))]
    if size is not None:
        for name, root in zip(_AXIS_NAMES[d], roots, strict=True):
            values[f"{name}_axis_length"] = 2 * root * np.sqrt(2 * (d + 2) / size)
    with np.errstate(invalid="ignore", divide="ignore"):
        values["elongation"] = roots[1] / roots[0]
        if d == 3:
            values["flatness"] = roots[2] / roots[1]
    _add_axis_angles(columns, "long_axis", d - 1, letters)
    _add_axis_angles(columns, "short_axis", 0, letters)


@cache
def _directions(d: int) -> Floats:
    """Spread unit vectors evenly over half of the circle, or in a spiral over half the sphere."""
    count = _MIL_DIRECTIONS[d]
    fractions = (np.arange(count) + 0.5) / count
    if d == 2:
        return np.column_stack([np.cos(np.pi * fractions), np.sin(np.pi * fractions)])
    golden_angle = np.pi * (3 - np.sqrt(5))
    azimuths = golden_angle * np.arange(count)
    sines = np.sqrt(1 - fractions**2)
    return np.column_stack([fractions, sines * np.cos(azimuths), sines * np.sin(azimuths)])


@cache
def _direction_basis(d: int, rank: int) -> tuple[Floats, Floats]:
    """Make the matrix that evaluates a tensor in each direction, and its least-squares inverse."""
    evaluate = (powers(_directions(d), rank) * multiplicities(d, rank)).T
    return evaluate, np.linalg.pinv(evaluate).astype(float)


def _intercept_tensor(estimates: Estimates, d: int) -> Floats:
    """Fit the tensor M with u·Mu nearest to 1 / MIL(u)², where 1 / MIL(u) = ∫ |n·u| dA / V.

    The surface tensors give the harmonics of 1 / MIL up to their highest even rank. The higher
    ones are taken from the ellipsoid itself, which is exact for any stretched isotropic structure.
    """
    ranks = [s for s in range(0, _MIL_HIGHEST_RANK + 1, 2) if (0, s) in estimates]
    # |n·u| is replaced by the nearest polynomial in n·u, whose integrals the tensors give.
    cosines = _directions(d)[:, 0]
    coefficients = np.linalg.lstsq(cosines[:, None] ** ranks, np.abs(cosines))[0]
    terms = []
    for coefficient, s in zip(coefficients, ranks, strict=True):
        surface_tensor = estimates[0, s][:, d - 1].mean(axis=1)
        evaluate, _ = _direction_basis(d, s)
        terms.append(coefficient * factorial(s) * omega(s + 1) * surface_tensor @ evaluate)
    low_harmonics = np.sum(terms, axis=0)
    del terms  # each is (row, direction), which is large for a map

    evaluate, fit = _direction_basis(d, 2)
    evaluate_top, fit_top = _direction_basis(d, ranks[-1])
    tensor = low_harmonics**2 @ fit
    for _ in range(_MIL_ROUNDS):
        ellipsoid = np.sqrt(np.maximum(tensor @ evaluate, 0))
        tensor = (low_harmonics + ellipsoid - ellipsoid @ fit_top @ evaluate_top) ** 2 @ fit
    return np.asarray(tensor)


def plate_sizes(volume_fraction: Floats, surface_density: Floats) -> dict[str, Floats]:
    """Compute 2V / S of a phase and of the rest, which is their thickness if both are plates."""
    area = _positive_or_nan(surface_density)
    return {
        "plate_thickness": 2 * volume_fraction / area,
        "plate_separation": 2 * (1 - volume_fraction) / area,
    }


def _add_plate_model(columns: Columns) -> None:
    """Add the `plate_sizes`, taking the errors of the two densities as independent."""
    values = columns.values
    for name, plate in plate_sizes(values["volume_fraction"], values["surface_density"]).items():
        values[name] = plate
        area = values["surface_density"] + 0 * plate  # NaN wherever the plate is
        for suffix, errors in _error_columns(columns).items():
            from_volume = 2 * errors[f"volume_fraction_{suffix}"]
            from_area = plate * errors[f"surface_density_{suffix}"]
            errors[f"{name}_{suffix}"] = np.hypot(from_volume, from_area) / area


def _add_mil_ellipsoid(columns: Columns, estimates: Estimates, defined: Bools) -> None:
    """Add the anisotropy, the radii and the axes of the MIL ellipsoid, the shortest first."""
    d = columns.d
    tensor = np.where(defined[:, None], _intercept_tensor(estimates, d), np.nan)
    eigenvalues, axes = eigensystem(tensor, d)
    # Along perfect fibres or plates no line meets the surface. Noise may take that below 0.
    inverse_squares = np.sort(np.maximum(eigenvalues, 0), axis=1)[:, ::-1]
    largest = _positive_or_nan(inverse_squares[:, 0])
    columns.values["mil_anisotropy"] = 1 - inverse_squares[:, -1] / largest
    for i in range(d):
        columns.values[f"mil_radius_{i}"] = _positive_or_nan(inverse_squares[:, i]) ** -0.5
    for i in range(d):
        columns.add_vectors(f"mil_axis_{i}", axes[:, d - 1 - i])


def add_bone_numbers(columns: Columns, estimates: Estimates, size: Floats, defined: Bools) -> None:
    """Add the numbers of bone morphometry to the densities of a phase and their uncertainties.

    ``size`` is the volume of the sample, and the MIL is given only where it is ``defined``.
    """
    _add_plate_model(columns)
    columns.values["connectivity_density"] = 1 / size - columns.values["euler_density"]
    _add_mil_ellipsoid(columns, estimates, defined)
