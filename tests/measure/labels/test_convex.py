"""The compiled hulls, outlines and widths, against SciPy."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist

from napari_voromink.core.cancelling import carry_on
from napari_voromink.images.frames import Frame
from napari_voromink.measure.labels.convex import large_hull, small_hull
from napari_voromink.measure.labels.outlines import outline_of
from napari_voromink.measure.labels.widths import count_voxels_in, greatest_width, least_width

pytestmark = pytest.mark.slow
SEEDS = st.integers(0, 2**32)
DIMENSIONS = st.sampled_from([2, 3])


@settings(deadline=None, derandomize=True, max_examples=60)
@given(SEEDS, DIMENSIONS, st.booleans(), st.sampled_from([1e-9, 0.3, 1, 1e6]))
def test_a_small_hull_is_that_of_qhull(seed, d, is_on_lattice, unit):
    points = np.random.default_rng(seed).random((150, d)) * (4, 9, 6)[:d]
    points = (points.round() if is_on_lattice else points) * unit
    hull, expected = small_hull(points), ConvexHull(points)
    assert hull.volume == pytest.approx(expected.volume, rel=1e-12, abs=0)
    assert {*map(tuple, points[expected.vertices])} <= {*map(tuple, hull.corners)}
    heights = points @ hull.equations[:, :-1].T + hull.equations[:, -1]
    np.testing.assert_allclose(heights.max(axis=0), 0, atol=1e-11 * unit)
    assert greatest_width(hull.corners) == pytest.approx(pdist(points).max(), rel=1e-12, abs=0)


def test_a_large_hull_and_a_flat_one_are_left_to_qhull():
    points = np.random.default_rng(0).normal(size=(2000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert small_hull(points) is None
    assert small_hull(points * (1, 0, 1)) is None
    assert large_hull(points).volume == pytest.approx(4 / 3 * np.pi, rel=0.01)


def test_the_least_width_of_a_tetrahedron_lies_between_two_edges():
    hull = small_hull(np.array([(0.0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]))
    across_a_face = 2 / 3**0.5
    assert 1 <= least_width(hull.corners, hull.equations[:, :-1]) < across_a_face


@settings(deadline=None, derandomize=True, max_examples=20)
@given(SEEDS, DIMENSIONS, st.sampled_from([7, 128]))
def test_an_outline_lies_on_the_smoothed_label_and_keeps_every_corner(seed, d, block_side):
    sides = np.array((11, 16, 13)[:d])
    mask = gaussian_filter(np.random.default_rng(seed).normal(size=sides), 2, mode="constant")
    mask = mask > np.quantile(mask, 0.7)
    frame = Frame.of(mask.astype(np.uint8), (None,) * d)
    outline = outline_of(frame, 1, 0 * sides, sides, block_side, carry_on)

    once = gaussian_filter(np.pad(mask, 7).astype(float), 1, radius=3)
    field = 2 * once - gaussian_filter(once, 1, radius=3)
    is_between = (outline.surface % 1).any(axis=1)
    inside, surface, outside = (map_coordinates(field, ends.T + 7, order=1) for ends in outline[:3])
    np.testing.assert_allclose(surface[is_between & (inside - outside > 0.01)], 0.5, atol=1e-5)
    assert is_between.mean() > 0.3

    assert len(outline.surface_corners) < len(outline.surface)
    whole_volume = ConvexHull(outline.surface).volume
    assert small_hull(outline.surface_corners).volume == pytest.approx(whole_volume, rel=1e-10)
    equations = ConvexHull(np.argwhere(mask)).equations
    voxels = np.array(list(product(*map(range, sides))))
    is_in_hull = (voxels @ equations[:, :-1].T + equations[:, -1] < 1e-9).all(axis=1)
    assert count_voxels_in(small_hull(outline.voxel_corners).equations, sides) == is_in_hull.sum()
