"""The exact values of a table's columns for a body."""

import numpy as np

from napari_voromink.core.types import Floats
from napari_voromink.shapes.body import Body


def beta_of(tensor: Floats) -> float:
    """Divide a tensor's smallest eigenvalue by its largest, both without their signs."""
    sizes = np.abs(np.linalg.eigvalsh(tensor))
    return float(sizes.min() / sizes.max())


def second_moment(body: Body) -> Floats:
    """Integrate x⊗x over a body, about its centroid."""
    d, first = body.dimension, body.tensor(body.dimension, 1)
    return np.asarray(2 * body.tensor(d, 2) - np.outer(first, first) / body.tensor(d))


def exact_columns(body: Body) -> dict[str, float]:
    """Compute a body's exact sizes and then its betas, by the names of their columns."""
    d = body.dimension
    names = ("volume", "surface_area") if d == 3 else ("area", "perimeter")
    sizes = dict(zip(names, (float(body.tensor(d)), 2 * float(body.tensor(d - 1))), strict=True))
    tensors = {"beta_surface": body.tensor(d - 1, 0, 2)}
    if d == 3:
        sizes["mean_width"] = float(body.tensor(1)) / 2
        tensors["beta_curvature"] = body.tensor(1, 0, 2)
    tensors["beta_volume"] = second_moment(body)
    return sizes | {name: beta_of(tensor) for name, tensor in tensors.items()}
