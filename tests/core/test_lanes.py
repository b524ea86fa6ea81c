import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_voromink.core import lanes
from napari_voromink.core.compiling import bare_kernel
from napari_voromink.voronoi.ladder import find_bins, make_ladder, standard_radii


@numba.njit
def _of_floats(a, b, out):
    x, y = lanes.load(a, 1, 8), lanes.load(b, 0, 8)
    lanes.store(out[0], 0, (2 * x - y) / (y + 5))
    lanes.store(out[1], 0, lanes.sqrt(lanes.absolute(x)) + lanes.floor(y))
    lanes.store(out[2], 0, lanes.where(x > y, lanes.minimum(x, 0.5), lanes.maximum(x, y)))
    lanes.store(out[3], 0, lanes.cast(lanes.cast(3 * x, np.int32), np.float64))
    return lanes.total(x), lanes.bits(x <= y)


@numba.njit
def _of_bytes(a, table, sums, picked, places):
    x = lanes.load(a, 0, 8)
    lanes.store(sums, 0, (x + 200) >> 1 ^ x << 1)
    lanes.store(picked, 0, lanes.pick(table, x, 2))
    high = lanes.bits(x > 127)
    return lanes.append_true(places, 1, high, 10), lanes.lowest_bit(high)


def test_lanes_of_floats_compute_as_numpy_does():
    a, b = np.random.default_rng(0).normal(size=(2, 9))
    out, x, y = np.zeros((4, 8)), a[1:], b[:8]
    total, bits = _of_floats(a, b, out)
    chosen = np.where(x > y, np.minimum(x, 0.5), np.maximum(x, y))
    expected = (2 * x - y) / (y + 5), np.sqrt(abs(x)) + np.floor(y), chosen, np.trunc(3 * x)
    assert_allclose(out, expected)
    assert total == pytest.approx(x.sum())
    assert bits == (x <= y) @ 2 ** np.arange(8)


def test_lanes_of_bytes_stay_bytes_without_a_sign():
    a = np.array([3, 100, 255, 0, 128, 127, 56, 200], np.uint8)
    table, places = np.arange(768.0).reshape(256, 3), np.zeros(9, np.uint32)
    sums, picked = np.zeros(8, np.uint8), np.zeros(8)
    assert _of_bytes(a, table, sums, picked, places) == (4, 2)
    assert_array_equal(sums, (a + np.uint8(200)) >> 1 ^ a << 1)
    assert_array_equal(picked, table[a, 2])
    assert places[:4].tolist() == [0, 12, 14, 17]


@bare_kernel
def _bins(ladder, distances, bins):
    find_bins(ladder, distances, bins)


@pytest.mark.parametrize(
    ("radii", "standard"),
    [
        (standard_radii(24), True),
        (standard_radii(7.3), True),
        (np.append(standard_radii(8)[:-1], 20), False),
        (np.linspace(0.1, 9, 50), False),
    ],
)
def test_a_distance_lies_in_the_bin_below_the_next_rung(radii, standard):
    distances = np.concatenate([radii, np.nextafter(radii, 0), np.linspace(0, 30, 999)])
    ladder, bins = make_ladder(radii), np.zeros(len(distances), np.uint32)
    _bins(ladder, distances, bins)
    assert ladder.is_standard == standard
    assert_array_equal(bins, np.searchsorted(radii, distances, side="right"))
