"""The fast searches around a cloud give what a search of everything does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree

from napari_voromink.core.cancelling import carry_on
from napari_voromink.voronoi import cloud_survey
from napari_voromink.voronoi.cloud_sampling import DenseSampler
from napari_voromink.voronoi.grids import random_rotations, uniform_grids
from napari_voromink.voronoi.ladder import make_ladder
from napari_voromink.voronoi.moments import layout_for
from napari_voromink.voronoi.point_tree import PointTree
from napari_voromink.voronoi.sampling import Sampler


def uneven(count, d):
    """A body, a tight cluster, a flat patch and a far point."""
    body, cluster, flat = np.random.default_rng(d).random((3, count, d))
    return np.vstack([6 * body, 3 + cluster**9, flat * 5 * np.arange(d) - 1.5, np.full(d, 1e4)])


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(("k", "bound"), [(1, np.inf), (6, 2.0), (17, np.inf), (1000, np.inf)])
def test_the_tree_finds_the_distances_of_scipys(d, k, bound):
    points = uneven(200, d)
    queries = np.random.default_rng(0).normal(3, 6, (9000 if k == 6 else 50, d))
    expected = cKDTree(points).query(queries, k, distance_upper_bound=bound)[0]
    distances, rows = PointTree(points).query(queries, k, distance_upper_bound=bound, workers=2)
    assert_allclose(distances, expected, rtol=1e-12)
    found = np.isfinite(expected)
    assert_array_equal(rows < len(points), found)
    offsets = points[rows[found]] - queries[np.nonzero(found)[0]]
    assert_allclose(np.linalg.norm(offsets, axis=1), expected[found], rtol=1e-12)


@pytest.mark.parametrize(("d", "renditions"), [(1, 2), (2, 18), (3, 2)])
@pytest.mark.parametrize(("step", "rotate"), [(0.45, False), (0.45, True), (3.0, False)])
def test_tiles_give_the_sums_of_a_search_for_each_grid_point(d, renditions, step, rotate):
    points, layout = uneven(100, d), layout_for(d, (1, 1))
    ladder, grids = make_ladder(np.linspace(0.2, 4, 9)), uniform_grids(d, step, 4, renditions, 0)
    turns, done = random_rotations(d, renditions, 0) if rotate else None, []
    expected = Sampler(layout, ladder, grids, turns).sample_cloud(cKDTree(points), points)
    sampler = DenseSampler(PointTree(points), points, layout, ladder, step)
    found = sampler.sample(grids, turns, 2, carry_on, done.append)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-6)
    assert (done == sorted(done), done[-1]) == (True, 1)


@pytest.mark.parametrize("sample", [300, 50_000])
def test_cleaning_follows_its_rules_for_every_point(monkeypatch, sample):
    monkeypatch.setattr(cloud_survey, "_RANGE_SAMPLE", sample)
    rng = np.random.default_rng(0)
    body = np.argwhere(np.ones((12, 12, 12))) + rng.uniform(-0.3, 0.3, (12**3, 3))
    doubles, clump = body[:40] + 0.03, body[99] + 1e-6 * rng.random((30, 3))
    strays = np.vstack([[[15.5, 6, 6]], 40 + rng.random((16, 3))])
    points = rng.permutation(np.vstack([body, doubles, clump, strays]))
    cleaned = cloud_survey.clean(points, cKDTree(points).query(points, 2)[0][:, 1], 1)
    assert len(cleaned.points) == len(body)
    assert cKDTree(body).query(cleaned.points)[0].max() == pytest.approx(0.015 * 3**0.5)
    ranges = cKDTree(cleaned.points).query(cleaned.points, [17])[0]
    assert np.median(cleaned.ranges) == pytest.approx(np.median(ranges), rel=0.01)
    assert len(cleaned.ranges) <= sample


def test_any_point_is_found_however_its_bound_rounds():
    # For about one number in 2,500, a power of 2 rounds below the product.
    bounds = 1 + np.random.default_rng(0).random(20_000)
    tree = PointTree(np.zeros((1, 3)))
    rounded_down = [bound for bound in bounds if bound**2 < bound * bound]
    for bound in [*bounds[:3], *rounded_down]:
        assert tree.query(np.full((1, 3), 0.1), distance_upper_bound=bound, enough=bound)[1] == 0
