import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_voromink.core.blocks import batches, blocks_of
from napari_voromink.core.graphs import piece_numbers

SHAPES = st.lists(st.integers(1, 12), min_size=1, max_size=3)


@given(SHAPES, st.integers(1, 7), st.integers(0, 3), st.booleans())
def test_blocks_cover_an_array_once_and_lie_inside_their_margins(shape, side, margin, even):
    values = np.arange(np.prod(shape)).reshape(shape)
    visits = np.zeros(shape, int)
    for block in blocks_of(shape, side, margin=margin, even=even):
        visits[block.slices] += 1
        assert block.shape.max() <= side
        assert np.array_equal(values[block.outer_slices][block.inner_slices], values[block.slices])
    assert (visits == 1).all()


def test_a_part_is_cut_at_the_multiples_and_a_periodic_margin_leaves_the_array():
    part = np.array([3]), np.array([10])
    found = np.squeeze(list(blocks_of([10], 4, part=part, margin=1, periodic=True)))
    assert found.tolist() == [[3, 4, 2, 5], [4, 8, 3, 9], [8, 10, 7, 11]]


def test_batches():
    assert ["abcde"[rows] for rows in batches(5, 2)] == ["ab", "cd", "e"]


@given(st.integers(1, 60), st.integers(0, 60), st.integers(0, 99))
def test_pieces_are_numbered_as_by_scipy(count, links, seed):
    first, second = np.random.default_rng(seed).integers(count, size=(2, links))
    graph = coo_array((np.ones(links), (first, second)), (count, count))
    expected = connected_components(graph, directed=False)[1]
    assert np.array_equal(piece_numbers(count, first, second), expected)
