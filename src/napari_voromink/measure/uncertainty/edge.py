"""Widen the uncertainties for a segmented surface that may lie off by some depth δ.

By the Steiner formula, each tensor then changes by δ times the tensor of the next lower order:

    dΦ_k^{0,s} = δ (d - k) ω_{d-k+1+s} / ω_{d-k+s} Φ_{k-1}^{0,s}.

So the volume changes by S δ, and the area by 2 M δ for M = ∫ H dA. Every column is worked out
for a surface further in and for one further out, and the changes give its variance.
"""

from math import factorial

import numpy as np

from ...core.types import Floats
from ...estimators.blend import euler_tensors
from ...tables.columns import Columns
from ...tensors.anisotropy import beta
from ...tensors.formulas import omega
from ...tensors.symmetric import expand
from ..derived import PRODUCTS, plate_sizes

# By dimension, the columns of Φ_d^{0,0} down to Φ_0^{0,0}, and which multiple of it each is.
_SIZES_OF_A_LABEL = {
    2: {"area": 1.0, "perimeter": 2.0, "euler": 1.0},
    3: {"volume": 1.0, "surface_area": 2.0, "mean_width": 0.5, "euler": 1.0},
}
_SIZES_OF_A_PHASE = {
    2: {"volume_fraction": 1.0, "surface_density": 2.0, "euler_density": 1.0},
    3: {
        "volume_fraction": 1.0,
        "surface_density": 2.0,
        "curvature_density": np.pi,
        "euler_density": 1.0,
    },
}
# The three-point Gauss-Hermite rule, in standard deviations, without its node at 0, where nothing
# changes. It has the first five moments of a normal distribution. So a column whose first order
# vanishes, such as the area of a minimal surface, still gets its part.
_NODES = np.sqrt(3) * np.array([-1.0, 1.0])
_NODE_WEIGHT = 1 / 6
# A volume fraction is followed to its depth in so many steps.
_FRACTION_STEPS = 16
# No quantity between 0 and 1 has a larger standard deviation.
_MOST_FRACTION_UNCERTAINTY = 0.5


def _growth_rate(codimension: int, s: int) -> float:
    """Find the factor by which Φ_k^{0,s} grows with δ Φ_{k-1}^{0,s}, given d - k."""
    if codimension == 0:
        # The volume grows by the area, which is twice the next order.
        return 2
    return codimension * omega(codimension + 1 + s) / omega(codimension + s)


def _of_parallel_set(tensors: list[Floats], s: int, depth: float) -> list[Floats]:
    """Compute the tensors of the parallel set at this depth, by their Taylor series.

    ``tensors`` run from the highest order down to 0. That is d for s = 0, and else d - 1.
    """
    first_codimension = 0 if s == 0 else 1
    grown = []
    for i, total in enumerate(tensors):
        factor = 1.0
        for power in range(1, len(tensors) - i):
            factor *= depth / power * _growth_rate(first_codimension + i + power - 1, s)
            total = total + factor * tensors[i + power]
        grown.append(total)
    return grown


def _fraction_at(densities: list[Floats], depth: float) -> Floats:
    """Compute the volume fraction for a surface further out, from the densities of all orders.

    Beyond the size of the parts, the series may turn back and leave the range from 0 to 1. A true
    fraction does neither, so it takes the largest change on the way, as far as there is room.
    """
    fraction = densities[0]
    depths = np.linspace(0, depth, _FRACTION_STEPS + 1)
    changes = [_of_parallel_set(densities, 0, step)[0] - fraction for step in depths]
    return np.asarray(np.clip(fraction + np.sign(depth) * np.abs(changes).max(axis=0), 0, 1))


def _matrices(columns: Columns, name: str) -> Floats:
    """Rebuild a tensor of rank 2 from the columns of its eigensystem, as (row, d, d)."""
    values = columns.values
    indices = range(columns.d)
    eigenvalues = np.array([values[f"{name}_eigenvalue_{i}"] for i in indices])
    axes = np.array([[values[f"{name}_axis_{i}_{j}"] for j in indices] for i in indices])
    return np.asarray(np.nan_to_num(np.einsum("in,ian,ibn->nab", eigenvalues, axes, axes)))


def _betas_at(columns: Columns, euler: Floats, depth: float) -> dict[str, Floats]:
    """Compute the betas of the surface and curvature tensors for a surface further out."""
    d = columns.d
    names = ("surface", "curvature") if d == 3 else ("surface",)
    tensors = [_matrices(columns, name) for name in names]
    tensors.append(expand(np.nan_to_num(euler_tensors(euler, d, 2)), d, 2))
    grown = _of_parallel_set(tensors, 2, depth)[:-1]
    return {
        f"beta_{name}": beta(np.linalg.eigvalsh(tensor).astype(float))
        for name, tensor in zip(names, grown, strict=True)
    }


def _volume_beta_at(columns: Columns, volume: Floats, depth: float) -> Floats:
    """Compute the volume tensor's beta for a surface further out, as if it were an ellipsoid's.

    An ellipsoid with the semi-axes a has the eigenvalues V a² / (2 (d + 2)).
    """
    d = columns.d
    extremes = np.array([columns.values[f"volume_eigenvalue_{i}"] for i in (0, d - 1)])
    short_axis, long_axis = np.sqrt(np.abs(extremes) * factorial(2) * (d + 2) / volume) + depth
    return np.asarray((np.maximum(short_axis, 0) / long_axis) ** 2)


def _values_at(columns: Columns, depth: float) -> dict[str, Floats]:
    """Compute the columns that have an uncertainty, for a surface further out by this depth."""
    d = columns.d
    values = columns.values
    multiples = _SIZES_OF_A_PHASE[d] if "volume_fraction" in values else _SIZES_OF_A_LABEL[d]
    scalars = [values[name] / multiple for name, multiple in multiples.items()]
    grown_scalars = _of_parallel_set(scalars, 0, depth)
    moved = {
        name: multiples[name] * scalar
        for name, scalar in zip(multiples, grown_scalars, strict=True)
    }
    if "volume_fraction" in values:
        moved["volume_fraction"] = _fraction_at(scalars, depth)
    moved |= _betas_at(columns, scalars[-1], depth)
    if "beta_volume" in values:
        moved["beta_volume"] = _volume_beta_at(columns, scalars[0], depth)
    if "plate_thickness" in values:
        moved |= plate_sizes(moved["volume_fraction"], moved["surface_density"])
    for name, powers in PRODUCTS[d].items():
        if name in values:
            # The sizes move together, and so cancel in a ratio.
            changes = [power * (moved[size] / values[size] - 1) for size, power in powers.items()]
            moved[name] = values[name] * (1 + np.sum(changes, axis=0))
    return moved


def add_edge_uncertainty(columns: Columns, depth: float) -> None:
    """Add to each uncertainty what a normal δ of this standard deviation does to the column."""
    with np.errstate(invalid="ignore", divide="ignore"):
        at_nodes = [_values_at(columns, depth * node) for node in _NODES]
    for name, uncertainty in columns.uncertainties.items():
        column = name.removesuffix("_uncertainty")
        changes = [moved[column] - columns.values[column] for moved in at_nodes]
        variance = _NODE_WEIGHT * sum(change**2 for change in changes)
        widened = np.sqrt(uncertainty**2 + np.nan_to_num(variance))
        if column == "volume_fraction":
            widened = np.minimum(widened, _MOST_FRACTION_UNCERTAINTY)
        columns.uncertainties[name] = widened
