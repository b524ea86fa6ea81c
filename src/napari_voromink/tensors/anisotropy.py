"""How anisotropic a tensor is: eigensystems, and indices that no rotation changes.

Rank 2 is described by its eigenvalues, and their ratio β. Higher ranks are split into spherical
harmonics, whose norms give the structure metrics q_s. Tensors come *packed*, as the components
that `symmetric` describes.
"""

from functools import cache
from math import factorial, prod

import numpy as np

from ..core.types import Floats
from .formulas import omega
from .symmetric import expand, mapped, multiplicities, sphere_laplacian


def eigensystem(packed: Floats, d: int) -> tuple[Floats, Floats]:
    """Find the eigenvalues and unit axes of packed rank-2 tensors.

    Returns
    -------
    values : (..., d) array
        By increasing absolute value.
    axes : (..., d, d) array
        ``axes[..., i, :]`` belongs to ``values[..., i]``, and its largest
        component is positive. A tensor with a NaN gives NaN.
    """
    valid = np.asarray(np.isfinite(packed).all(axis=-1))
    values, vectors = np.linalg.eigh(expand(np.where(valid[..., None], packed, 0.0), d, 2))

    order = np.argsort(np.abs(values), axis=-1, kind="stable")
    values = np.take_along_axis(values, order, axis=-1)
    axes = np.take_along_axis(np.swapaxes(vectors, -1, -2), order[..., None], axis=-2)

    largest_component = np.take_along_axis(axes, np.abs(axes).argmax(axis=-1)[..., None], axis=-1)
    # Adding 0.0 turns -0.0 into 0.0.
    axes = axes * np.sign(largest_component) + 0.0

    values[~valid] = np.nan
    axes[~valid] = np.nan
    return values, axes


def matrix_eigensystem(matrices: Floats) -> tuple[Floats, Floats]:
    """Find the `eigensystem` of symmetric (..., d, d) matrices."""
    d = matrices.shape[-1]
    rows, columns = np.triu_indices(d)
    return eigensystem(matrices[..., rows, columns], d)


def beta(values: Floats) -> Floats:
    """Return β = min |λ| / max |λ| for the eigenvalues λ on the last axis. 1 is isotropic."""
    magnitudes = np.abs(values)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(magnitudes.min(axis=-1) / magnitudes.max(axis=-1))


@cache
def harmonic_projection(d: int, rank: int, degree: int | None = None) -> Floats:
    """Build the matrix that keeps only a packed tensor's harmonics of one degree.

    A tensor holds the degrees rank, rank - 2, and so on. The default is the highest, which is the
    traceless part. Degree l is the eigenspace of the sphere's Laplacian Δ for the eigenvalue
    -l (l + d - 2), so a factor Δ + l (l + d - 2) removes it.
    """
    if degree is None:
        degree = rank
    laplacian = sphere_laplacian(d, rank)
    identity = np.eye(len(laplacian))
    projection = identity
    for other_degree in range(rank, -1, -2):
        if other_degree != degree:
            shift = other_degree * (other_degree + d - 2)
            projection = projection @ (laplacian + shift * identity)
            # Undo what this factor does to the degree that is kept.
            projection /= shift - degree * (degree + d - 2)
    return projection


def structure_metric(surface_tensor: Floats, half_area: Floats, d: int, s: int) -> Floats:
    r"""Compute the Minkowski structure metric :math:`q_s` from :math:`\Phi_{d-1}^{0,s}`.

    With the mean taken over the normals of the boundary,
    :math:`q_s = |\langle e^{is\varphi} \rangle|` in 2D, and
    :math:`q_s^2 = 4\pi / (2s + 1) \sum_m |\langle Y_{sm} \rangle|^2` in 3D.
    Both are the norm of the traceless part of :math:`\langle u^s \rangle`,
    scaled so that a single normal gives 1.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        mean_power = surface_tensor * (factorial(s) * omega(s + 1) / 2) / half_area[..., None]
    traceless = mapped(mean_power, harmonic_projection(d, s))
    squared_norm = mapped(traceless**2, multiplicities(d, s))
    squared_norm_of_one_normal = prod((d - 2 + i) / (d - 2 + 2 * i) for i in range(1, s))
    return np.asarray(np.sqrt(squared_norm / squared_norm_of_one_normal))
