"""The exact Minkowski tensors of bodies with flat facets, in 2D and 3D.

    Φ_k^{r,s} = ∫ x^r n^s dC_k / (r! s! ω_{d-k+s}),

where C_{d-1} lies on the facets, and C_{d-2} on the hinges between them, at which the normal
turns: the edges in 3D, and the corners in 2D. On each of these, the integral is the product of a
moment of the position x and one of the normal n. The volume tensors follow from the facets by the
divergence theorem. Meshes and Voronoi cells both come here as `Facets` and `Hinges` of many bodies.
"""

from math import comb, factorial
from typing import NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from ...estimators.blend import euler_tensors
from ...tables.columns import Columns, Estimates
from ...tensors.formulas import omega
from ...tensors.symmetric import components, multiply, powers
from ...voronoi.moments import Ranks
from ..derived import add_shape_numbers


class Facets(NamedTuple):
    """The flat parts of the bodies' boundaries, a row each.

    Attributes
    ----------
    body
        The number of the facet's body.
    normal
        Its outward unit normal.
    moments
        For each rank r from 0, its ∫ x^r dA as (facet, component).
    """

    body: Ints
    normal: Floats
    moments: list[Floats]


class Hinges(NamedTuple):
    """The places where two facets meet, a row each.

    Attributes
    ----------
    body
        The number of the hinge's body.
    normal
        The normal of one of the two facets.
    towards, angle
        To become the other's, it turns towards this unit vector at right angles to it, by this
        angle. The angle is negative in a groove.
    moments
        For each rank r from 0, the ∫ x^r along the edge, or x^r at the corner.
    """

    body: Ints
    normal: Floats
    towards: Floats
    angle: Floats
    moments: list[Floats]


def dot(a: Floats, b: Floats) -> Floats:
    """Compute the scalar products of vectors that lie along the last axis."""
    return np.asarray(np.einsum("...i,...i", a, b))


def lengths_of(vectors: Floats) -> Floats:
    """Compute the lengths of vectors that lie along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def sum_by_group(rows: Floats, groups: Ints, count: int) -> Floats:
    """Add up the rows in each of ``count`` groups, given the group of each row."""
    return np.column_stack([np.bincount(groups, column, count) for column in rows.T])


def simplex_moments(corners: list[Floats], sizes: Floats, top_rank: int) -> list[Floats]:
    """Integrate x^r over points, segments or triangles, for each r up to ``top_rank``.

    ``corners`` has a (simplex, axis) array for each corner. The integral is a simplex's size times
    the mean of all products of r of its corners, which may repeat.
    """
    d = corners[0].shape[1]
    # The sums of these products are built up corner by corner.
    sums = [np.ones((len(sizes), 1))]
    sums += [powers(corners[0], r) for r in range(1, top_rank + 1)]
    for corner in corners[1:]:
        for r in range(1, top_rank + 1):
            sums[r] = sums[r] + multiply(sums[r - 1], corner, d, r - 1, 1)
    moments = []
    for r, sum_of_products in enumerate(sums):
        product_count = comb(r + len(corners) - 1, r)
        moments.append(sum_of_products * (sizes / product_count)[:, None])
    return moments


def _arc_integrals(hinges: Hinges, s: int) -> Floats:
    """Integrate n^s over the arc that the normal sweeps at each hinge.

    Along the arc, n^s has s + 1 harmonics. So a weighted sum over as many normals is exact.
    """
    d = hinges.normal.shape[1]
    angle = hinges.angle[:, None]
    harmonics = np.arange(s % 2, s + 1, 2)
    # The harmonics above 0 stand for their negatives too.
    multiplicity = np.where(harmonics, 2, 1)
    amplitudes = angle * np.sinc(harmonics * angle / (2 * np.pi)) * multiplicity / (s + 1)
    cosine_parts = amplitudes * np.cos(harmonics * angle / 2)
    sine_parts = amplitudes * np.sin(harmonics * angle / 2)
    integrals = np.zeros((len(angle), len(components(d, s))))
    for turn in np.pi * np.arange(s + 1) / (s + 1):
        weights = cosine_parts @ np.cos(harmonics * turn) + sine_parts @ np.sin(harmonics * turn)
        normals = np.cos(turn) * hinges.normal + np.sin(turn) * hinges.towards
        integrals += weights[:, None] * powers(normals, s)
    return integrals


def volume_moments(facets: Facets, count: int, rank: int) -> Floats:
    """Integrate x^r over each of ``count`` bodies, as (body, component).

    ∫ x^r dV = ∮ x^r (x · n) dA / (d + r), where the height x · n is the same all over a facet.
    """
    d = facets.normal.shape[1]
    areas = facets.moments[0][:, 0]
    heights = dot(facets.moments[1], facets.normal) / np.where(areas > 0, areas, 1)
    integrals = sum_by_group(facets.moments[rank] * heights[:, None], facets.body, count)
    return np.asarray(integrals / (d + rank))


def tensors_of(facets: Facets, hinges: Hinges | None, euler: Floats, ranks: Ranks) -> Floats:
    """Compute Φ_k^{r,s} as (body, k, 1, component), given each body's Euler characteristic.

    What would need missing hinges, or the vertices in 3D, is NaN.
    """
    r, s = ranks
    d = facets.normal.shape[1]
    count = len(euler)

    def tensor(k: int, parts: Facets | Hinges, of_normals: Floats) -> Floats:
        of_positions = parts.moments[r]
        products = multiply(of_positions, of_normals, d, r, s) if r else of_positions * of_normals
        divisor = factorial(r) * factorial(s) * omega(d - k + s)
        return sum_by_group(products, parts.body, count) / divisor

    tensors = np.full((count, d + 1, 1, len(components(d, r + s))), np.nan)
    tensors[:, d, 0] = 0 if s else volume_moments(facets, count, r) / factorial(r)
    tensors[:, d - 1, 0] = tensor(d - 1, facets, powers(facets.normal, s))
    if hinges is not None:
        tensors[:, d - 2, 0] = tensor(d - 2, hinges, _arc_integrals(hinges, s))
    if not r:
        tensors[:, 0, 0] = euler_tensors(euler, d, s)
    return tensors


def centred_volume_tensor(facets: Facets, count: int) -> tuple[Floats, Floats]:
    """Find the centroid of each body, and its Φ_d^{2,0} about that."""
    volume, first, second = (volume_moments(facets, count, r) for r in range(3))
    with np.errstate(invalid="ignore", divide="ignore"):
        centroids = first / volume
    return centroids, (second - volume * powers(centroids, 2)) / 2


def add_exact_values(
    columns: Columns, estimates: Estimates, volume_tensor: Floats, ranks: Ranks, orders: range
) -> None:
    """Add the usual columns without any errors, and the components of ``ranks`` and ``orders``."""
    columns.add_sizes(estimates[0, 0][..., 0])
    columns.add_anisotropy(estimates)
    columns.add_eigensystem("volume", volume_tensor[:, None])
    columns.add_components(estimates[ranks], ranks, orders)
    columns.add_uncertainties({})
    add_shape_numbers(columns)
    columns.errors.clear()
    columns.uncertainties.clear()
