import numpy as np
import pytest
from helpers import mask_of, tilted
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import correlate1d
from scipy.special import comb

from napari_voromink.estimators.blend import local_tensors
from napari_voromink.faces import shape as rows
from napari_voromink.faces.chunks import Chunks
from napari_voromink.faces.shape import CHUNK
from napari_voromink.faces.summing import sum_faces
from napari_voromink.faces.texture import Texture
from napari_voromink.shapes.solids import Ellipsoid, Torus
from napari_voromink.tensors.symmetric import expand
from napari_voromink.voronoi.boundary import boundary_of
from napari_voromink.voronoi.moments import layout_for


def integrals(mask, spacing, ranks=(0, 2), corner=0.0, owns=None):
    layout, corners = layout_for(mask.ndim, ranks), corner + np.zeros((1, mask.ndim))
    sums = sum_faces(boundary_of(mask, owns), layout, spacing, corners)
    return sums.integrals[0][:, layout.columns[ranks]], Texture(*sums.texture[0])


@pytest.mark.parametrize("shape", [(9, 12, 7), (11, 14)])
def test_the_scales_are_binomial_filters_exactly(shape):
    mask, d = np.random.default_rng(0).random(shape) < 0.5, len(shape)
    count = sum(np.diff(np.pad(mask, 1), axis=axis).sum() for axis in range(d))
    boundary, chunks = boundary_of(mask), Chunks.empty(count, keep=True)
    sum_faces(boundary, layout_for(d), (1.0,) * d, np.zeros((1, d)), chunks=chunks)
    voxels = boundary.voxels[chunks.faces.ravel()[:count] >> 3]
    seen = chunks.around.reshape(-1, 3, rows.AROUND_ROWS, CHUNK)[:, :, rows.CENTRE]
    for scale, order in enumerate((0, 2, 8)):
        expected = mask.astype(float)
        for axis in range(d):
            taps = comb(order, np.arange(order + 1)) / 2**order
            expected = correlate1d(expected, taps, axis, mode="constant")
        assert (seen[:, scale].ravel()[:count] == expected[tuple(voxels.T)]).all()


@pytest.mark.parametrize("ranks", [(0, 0), (0, 4), (2, 0), (1, 1)])
@pytest.mark.parametrize(
    ("body", "spacing"),
    [
        (Ellipsoid([12, 16, 22]), (1.0, 1.0, 1.0)),
        (Torus(14, 7), (1.0, 0.5, 0.5)),
        (Ellipsoid([20, 35]), (0.5, 1.0)),
    ],
)
def test_the_faces_alone_give_every_tensor(body, spacing, ranks):
    body, (r, s) = tilted(body), ranks
    mask, corner = body.digitise(spacing)
    found = local_tensors(integrals(mask, spacing, ranks, corner)[0][None], ranks)[0]
    for k in range(0 if r else 1, mask.ndim):
        exact = body.tensor(k, r, s)
        error = np.abs(expand(found[k], mask.ndim, r + s) - exact).max()
        assert error < (0.03 if k == mask.ndim - 1 else 0.08) * np.abs(exact).max()


@given(st.integers(0, 100))
def test_both_sides_of_a_surface_agree(seed):
    noisy = mask_of(Ellipsoid([4, 5, 7]))
    noisy = np.pad(noisy ^ (np.random.default_rng(seed).random(noisy.shape) < 0.05), 7)
    inner = np.pad(np.ones(np.subtract(noisy.shape, 12), dtype=bool), 6)
    body, body_texture = integrals(noisy, (1.0, 0.5, 0.8))
    other, other_texture = integrals(~noisy, (1.0, 0.5, 0.8), owns=inner)
    assert_allclose(other * [[0], [-1], [1]], body, atol=1e-4 * np.abs(body).max())
    assert body_texture.faces == sum(np.diff(noisy, axis=axis).sum() for axis in range(3))
    assert (body_texture.ridges, body_texture.grooves) == (
        other_texture.grooves,
        other_texture.ridges,
    )
