from itertools import permutations

import numpy as np
import pytest
from scipy.special import sph_harm_y

from napari_voromink.tensors import symmetric
from napari_voromink.tensors.anisotropy import beta, eigensystem, structure_metric
from napari_voromink.tensors.formulas import omega

RNG = np.random.default_rng(0)


def test_product_is_the_mean_over_all_orders_of_the_outer_product():
    a, b = RNG.normal(size=(2, 3))
    outer = np.einsum("i,j,k->ijk", a, a, b)
    expected = np.mean([outer.transpose(order) for order in permutations(range(3))], axis=0)
    packed = symmetric.multiply(symmetric.powers(a, 2), b, 3, 2, 1)
    np.testing.assert_allclose(symmetric.expand(packed, 3, 3), expected)


@pytest.mark.parametrize("rank", range(6))
def test_transform_matches_the_transformed_vector(rank):
    vector, matrix = RNG.normal(size=3), RNG.normal(size=(3, 3))
    moved = symmetric.powers(vector, rank) @ symmetric.transform_matrix(matrix, rank)
    np.testing.assert_allclose(moved, symmetric.powers(matrix @ vector, rank), atol=1e-12)


def test_sphere_laplacian_matches_a_second_difference_on_the_circle():
    angles = 0.7 + 1e-4 * np.array([-1, 0, 1])
    values = symmetric.powers(np.column_stack([np.cos(angles), np.sin(angles)]), 5)
    expected = (values[0] - 2 * values[1] + values[2]) / 1e-8
    np.testing.assert_allclose(values[1] @ symmetric.sphere_laplacian(2, 5), expected, atol=1e-5)


def test_eigensystem_orders_by_size_and_fixes_the_sign():
    values, axes = eigensystem(np.array([[-5.0, 0, 0, 2, 1, 2], [np.nan] * 6]), 3)
    np.testing.assert_allclose(values[0], [1, 3, -5])
    np.testing.assert_allclose(axes[0, 1:], [[0, 0.5**0.5, 0.5**0.5], [1, 0, 0]], atol=1e-12)
    np.testing.assert_allclose(beta(values), [0.2, np.nan])


@pytest.mark.parametrize("s", range(2, 7))
@pytest.mark.parametrize("d", [2, 3])
def test_structure_metric_matches_the_sum_over_harmonics(d, s):
    normals = RNG.normal(size=(7, d))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    azimuth = np.arctan2(normals[:, 1], normals[:, 0])
    if d == 2:
        expected = abs(np.exp(1j * s * azimuth).mean())
    else:
        means = [
            sph_harm_y(s, m, np.arccos(normals[:, 2]), azimuth).mean() for m in range(-s, s + 1)
        ]
        expected = np.sqrt(4 * np.pi / (2 * s + 1) * np.sum(np.abs(means) ** 2))
    tensor = symmetric.powers(normals, s).sum(axis=0) / (np.prod(range(1, s + 1)) * omega(s + 1))
    assert structure_metric(tensor, np.array(7 / 2), d, s) == pytest.approx(expected)
