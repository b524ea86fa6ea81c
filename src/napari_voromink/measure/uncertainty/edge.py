"""What it does to each column that the whole surface may lie off by some depth δ.

By the Steiner formula, each tensor then changes by δ times the tensor of the next lower order:

    dΦ_k^{0,s} = δ (d - k) ω_{d-k+1+s} / ω_{d-k+s} Φ_{k-1}^{0,s}.

So the volume changes by S δ, and the area by 2 M δ for M = ∫ H dA.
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

# By dimension, the columns of Φ_d^{0,0} down to Φ_0^{0,0}, for a label and for a phase, and the
# multiples of those that they are.
_SIZES = {
    2: (
        {"area": 1.0, "perimeter": 2.0, "euler": 1.0},
        {"volume_fraction": 1.0, "surface_density": 2.0, "euler_density": 1.0},
    ),
    3: (
        {"volume": 1.0, "surface_area": 2.0, "mean_width": 0.5, "euler": 1.0},
        {
            "volume_fraction": 1.0,
            "surface_density": 2.0,
            "curvature_density": np.pi,
            "euler_density": 1.0,
        },
    ),
}
# Three depths with these weights have the first five moments of a normal distribution. So a
# column whose first order vanishes, such as the area of a minimal surface, still gets its part.
_DEPTHS, _WEIGHT = np.sqrt(3) * np.array([-1.0, 1.0]), 1 / 6


def _moved(orders: list[Floats], s: int, depth: float) -> list[Floats]:
    """The tensors of the parallel set. They are given from one order down to 0."""
    first = 0 if s == 0 else 1
    moved = []
    for i in range(len(orders)):
        total, factor = orders[i], 1.0
        for steps, j in enumerate(range(i + first, len(orders) - 1 + first), 1):
            # The volume grows by the area, which is twice the next order.
            factor *= depth / steps * (j * omega(j + 1 + s) / omega(j + s) if j else 2)
            total = total + factor * orders[i + steps]
        moved.append(total)
    return moved


def _tensor(columns: Columns, name: str) -> Floats:
    values, d = columns.values, range(columns.d)
    sizes = np.array([values[f"{name}_eigenvalue_{i}"] for i in d])
    axes = np.array([[values[f"{name}_axis_{i}_{axis}"] for axis in d] for i in d])
    return np.asarray(np.nan_to_num(np.einsum("in,ian,ibn->nab", sizes, axes, axes)))


def _values_at(columns: Columns, depth: float) -> dict[str, Floats]:
    """The columns that have an uncertainty, had the surface lain further out by this depth."""
    d, values = columns.d, columns.values
    sizes = next(own for own in _SIZES[d] if own.keys() <= values.keys())
    scalars = [values[name] / multiple for name, multiple in sizes.items()]
    moved = {
        name: multiple * own
        for (name, multiple), own in zip(sizes.items(), _moved(scalars, 0, depth), strict=True)
    }
    names = ("surface", "curvature")[: d - 1]
    tensors = [_tensor(columns, name) for name in names]
    tensors.append(expand(np.nan_to_num(euler_tensors(scalars[-1], d, 2)), d, 2))
    for name, tensor in zip(names, _moved(tensors, 2, depth), strict=False):
        moved[f"beta_{name}"] = beta(np.linalg.eigvalsh(tensor).astype(float))
    if "beta_volume" in values:
        # As for the ellipsoid with this tensor, whose semi-axes a give it V a² / (2 (d + 2)).
        ends = np.array([values[f"volume_eigenvalue_{i}"] for i in (0, d - 1)])
        short, long = np.sqrt(np.abs(ends) * factorial(2) * (d + 2) / scalars[0]) + depth
        moved["beta_volume"] = (np.maximum(short, 0) / long) ** 2
    if "plate_thickness" in values:
        moved |= plate_sizes(moved["volume_fraction"], moved["surface_density"])
    for name, powers in PRODUCTS[d].items():
        if name in values:
            # The sizes move together, and so cancel in a ratio.
            shares = [power * (moved[own] / values[own] - 1) for own, power in powers.items()]
            moved[name] = values[name] * (1 + np.sum(shares, axis=0))
    return moved


def add_edge_uncertainty(columns: Columns, depth: float) -> None:
    """Add to each uncertainty what a normal δ of this standard deviation does to the column."""
    with np.errstate(invalid="ignore", divide="ignore"):
        sides = [_values_at(columns, depth * multiple) for multiple in _DEPTHS]
    for name, uncertainty in columns.uncertainties.items():
        column = name.removesuffix("_uncertainty")
        squares = _WEIGHT * sum((side[column] - columns.values[column]) ** 2 for side in sides)
        columns.uncertainties[name] = np.sqrt(uncertainty**2 + np.nan_to_num(squares))
