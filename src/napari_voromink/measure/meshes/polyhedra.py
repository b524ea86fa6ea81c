"""The exact Minkowski tensors of bodies with flat facets, in 2D and 3D.

    Φ_k^{r,s} = ∫ x^r n^s dC_k / (r! s! ω_{d-k+s}),

where C_{d-1} lies on the facets, and C_{d-2} on the hinges between them, at which the normal
turns: the edges in 3D, and the corners in 2D.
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
    """The body of each, its outward unit normal, and by rank its ∫ x^r dA."""

    body: Ints
    normal: Floats
    moments: list[Floats]


class Hinges(NamedTuple):
    """At each, the ``normal`` turns ``towards`` a unit vector by an angle, negative in a groove."""

    body: Ints
    normal: Floats
    towards: Floats
    angle: Floats
    moments: list[Floats]


def dot(a: Floats, b: Floats) -> Floats:
    """Of each row."""
    return np.asarray(np.einsum("...i,...i", a, b))


def summed(values: Floats, owners: Ints, count: int) -> Floats:
    """The sum of the rows of each owner."""
    return np.column_stack([np.bincount(owners, own, count) for own in values.T])


def simplex_moments(corners: list[Floats], sizes: Floats, top_rank: int) -> list[Floats]:
    """By rank, ∫ x^r over points, segments or triangles of these sizes.

    It is the size times the mean of all products of r corners.
    """
    d = corners[0].shape[1]
    products = [np.ones((len(sizes), 1)), *(powers(corners[0], r + 1) for r in range(top_rank))]
    for corner in corners[1:]:
        for r in range(1, top_rank + 1):
            products[r] = products[r] + multiply(products[r - 1], corner, d, r - 1, 1)
    return [
        own * (sizes / comb(r + len(corners) - 1, r))[:, None] for r, own in enumerate(products)
    ]


def _swept(hinges: Hinges, s: int) -> Floats:
    """∫ n^s over each hinge's arc. It has s + 1 harmonics, so as many samples make it exact."""
    harmonics, angle = np.arange(s % 2, s + 1, 2), hinges.angle[:, None]
    # Those above 0 stand for their negatives too.
    spans = angle * np.sinc(harmonics * angle / (2 * np.pi)) * np.where(harmonics, 2, 1) / (s + 1)
    along, across = (spans * wave(harmonics * angle / 2) for wave in (np.cos, np.sin))
    total = np.zeros((len(angle), len(components(hinges.normal.shape[1], s))))
    for turn in np.pi * np.arange(s + 1) / (s + 1):
        weights = along @ np.cos(harmonics * turn) + across @ np.sin(harmonics * turn)
        normals = np.cos(turn) * hinges.normal + np.sin(turn) * hinges.towards
        total += weights[:, None] * powers(normals, s)
    return total


def volume_moments(facets: Facets, count: int, rank: int) -> Floats:
    """∫ x^r dV = ∮ x^r (x · n) dA / (d + r), where x · n is the same all over a facet."""
    areas, d = facets.moments[0][:, 0], facets.normal.shape[1]
    heights = dot(facets.moments[1], facets.normal) / np.where(areas > 0, areas, 1)
    return np.asarray(
        summed(facets.moments[rank] * heights[:, None], facets.body, count) / (d + rank)
    )


def tensors_of(facets: Facets, hinges: Hinges | None, euler: Floats, ranks: Ranks) -> Floats:
    """Φ_k^{r,s} as (body, k, 1, component). What needs missing hinges, or vertices, is NaN."""
    (r, s), d, count = ranks, facets.normal.shape[1], len(euler)
    found = np.full((count, d + 1, 1, len(components(d, r + s))), np.nan)
    found[:, d, 0] = 0 if s else volume_moments(facets, count, r) / factorial(r)
    parts = [(d - 1, facets.body, facets.moments[r], powers(facets.normal, s))]
    if hinges is not None:
        parts.append((d - 2, hinges.body, hinges.moments[r], _swept(hinges, s)))
    for k, body, positions, normals in parts:
        products = multiply(positions, normals, d, r, s) if r else positions * normals
        scale = factorial(r) * factorial(s) * omega(d - k + s)
        found[:, k, 0] = summed(products, body, count) / scale
    if not r:
        found[:, 0, 0] = euler_tensors(euler, d, s)
    return found


def centred_volume_tensor(facets: Facets, count: int) -> tuple[Floats, Floats]:
    """The centroid of each body, and Φ_d^{2,0} about it."""
    volume, first, second = (volume_moments(facets, count, r) for r in range(3))
    with np.errstate(invalid="ignore", divide="ignore"):
        centroids = first / volume
    return centroids, (second - volume * powers(centroids, 2)) / 2


def add_exact_values(
    columns: Columns, estimates: Estimates, volume_tensor: Floats, ranks: Ranks, orders: range
) -> None:
    """The usual columns, without any errors."""
    columns.add_sizes(estimates[0, 0][..., 0])
    columns.add_anisotropy(estimates)
    columns.add_eigensystem("volume", volume_tensor[:, None])
    columns.add_components(estimates[ranks], ranks, orders)
    columns.add_uncertainties({})
    add_shape_numbers(columns)
    columns.errors.clear()
    columns.uncertainties.clear()
