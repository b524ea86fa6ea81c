"""The sums of products in lanes, against NumPy's."""

import numpy as np
import pytest

from napari_voromink.tensors.symmetric import multiply, powers
from napari_voromink.voronoi.binning import add_published
from napari_voromink.voronoi.ladder import make_ladder
from napari_voromink.voronoi.moments import layout_for


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 33, 700])
@pytest.mark.parametrize(
    ("d", "ranks"),
    [(3, [(0, 6), (0, 3), (0, 4), (0, 5)]), (3, [(2, 3), (1, 0)]), (2, [(4, 6)]), (4, [(1, 2)])],
)
def test_each_bin_gets_the_products_of_its_points(d, ranks, count):
    rng = np.random.default_rng(count)
    sites, offsets = rng.normal(size=(2, count, d))
    weights = rng.random(count)
    distances = np.linalg.norm(offsets, axis=1)
    radii = np.array([0.7, 1.3, 2.1])
    layout = layout_for(d, *ranks)
    sums = layout.empty_sums(len(radii) + 1)
    nearest = np.arange(count, dtype=np.uint32)
    add_published(
        sums, make_ladder(radii), layout.recipe, sites, nearest, offsets.T, distances, weights
    )
    tensors = layout.symmetrise(sums)
    is_in_bin = np.searchsorted(radii, distances) == np.arange(len(radii) + 1)[:, None]
    for (r, s), columns in layout.columns.items():
        products = multiply(powers(sites, r), powers(offsets, s), d, r, s)
        np.testing.assert_allclose(tensors[:, columns], is_in_bin * weights @ products, atol=1e-8)
