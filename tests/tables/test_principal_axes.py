import numpy as np
import pytest

from napari_voromink.tables.principal_axes import principal_axes
from napari_voromink.tensors.anisotropy import eigensystem
from napari_voromink.tensors.symmetric import expand


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_the_axes_are_those_of_lapack(d, scale):
    samples = scale * np.random.default_rng(d).normal(size=(500, 4, d * (d + 1) // 2))
    values, axes, local = principal_axes(samples, d)
    expected, frames = eigensystem(samples.mean(axis=1), d)
    np.testing.assert_allclose(values.T, expected, atol=1e-14 * scale)
    np.testing.assert_allclose(np.moveaxis(axes, -1, 0), frames, atol=1e-11)
    turned = np.einsum("oia,orab,ojb->orij", frames, expand(samples, d, 2), frames)
    np.testing.assert_allclose(expand(local.T, d, 2), turned, atol=1e-10 * scale)


@pytest.mark.parametrize("exact", [(0, 0, 0), (2, 2, 2), (0, 0, 1), (1, 3, 3), (1e-9, 1, 1 + 1e-9)])
def test_equal_eigenvalues_get_axes_that_give_the_tensor_back(exact):
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 3, 3)))[0]
    tensors = np.einsum("oai,i,obi->oab", turns, exact, turns)
    values, axes, _ = principal_axes(tensors[:, None, *np.triu_indices(3)], 3)
    np.testing.assert_allclose(values.T, [exact] * 200, atol=1e-14)
    np.testing.assert_allclose(np.einsum("iao,jao->oij", axes, axes), [np.eye(3)] * 200, atol=1e-14)
    rebuilt = np.einsum("iao,io,ibo->oab", axes, values, axes)
    np.testing.assert_allclose(rebuilt, tensors, atol=1e-14)


def test_a_tensor_that_is_not_finite_spoils_only_its_own_row():
    samples = np.array([[[3, 0, 1]], [[np.nan, 0, 1]], [[np.inf, 0, -np.inf]]])
    results = principal_axes(samples, 2)
    assert all(np.isnan(result[..., 1:]).all() for result in results)
    assert results[0][:, 0].tolist() == [1, 3]
    assert [result.shape[-1] for result in principal_axes(samples[:0], 2)] == [0, 0, 0]
