import pickle
from collections import Counter
from itertools import product

import dask.array
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal

import napari_voromink as vm
from napari_voromink.core.blocks import blocks_of
from napari_voromink.images import chunk_cache
from napari_voromink.images.chunk_cache import with_chunk_cache
from napari_voromink.tasks.cluster_data import files_behind

VALUES = np.arange(13 * 10 * 11, dtype=np.int32).reshape(13, 10, 11)


class Counting:
    """An array that counts how often each of its chunks is touched."""

    def __init__(self, values, side):
        self.values = values
        self.shape = values.shape
        self.dtype = values.dtype
        self.chunks = (side,) * values.ndim
        self.touched = Counter()

    def __getitem__(self, key):
        if isinstance(key, tuple) and len(key) == len(self.shape) and Ellipsis not in key:
            axes = zip(self.shape, key, self.chunks, strict=True)
            self.touched.update(product(*(np.unique(np.arange(n)[at] // k) for n, at, k in axes)))
        return self.values[key]


@pytest.mark.parametrize("side", [2, 4, 20])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(keys=basic_indices(VALUES.shape).map(lambda key: [key, (3, 4), key]))
def test_any_key_gives_what_numpy_gives(side, keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunk_cache, "_CACHE_BYTES", 0)
        cached = with_chunk_cache(Counting(VALUES, side))
    for key in keys:
        assert_array_equal(cached[key], VALUES[key], strict=True)


def test_blocks_with_margins_read_each_chunk_once():
    source = Counting(VALUES, 2)
    cached = with_chunk_cache(source)
    for block in blocks_of(VALUES.shape, 4, margin=1):
        values = cached[block.outer_slices]
        assert_array_equal(values, VALUES[block.outer_slices])
        values[...] = -1
    assert len(source.touched) == 7 * 5 * 6
    assert set(source.touched.values()) == {1}


def test_a_measurement_reads_fewer_chunks_with_the_cache(monkeypatch):
    def chunks_read():
        y, x = np.indices((600, 600))
        source = Counting((y // 100 * 6 + x // 100 + 1).astype(np.int32), 128)
        assert vm.measure_labels(source, jobs=1).n_voxels.tolist() == [100**2] * 36
        return source.touched.total()

    with_cache = chunks_read()
    monkeypatch.setattr(chunk_cache, "_MOST_CHUNK_BYTES", 0)
    assert 5 * 5 <= with_cache < chunks_read() / 2


def test_the_chunk_that_was_used_longest_ago_gives_way(monkeypatch):
    monkeypatch.setattr(chunk_cache, "_CACHE_BYTES", 0)
    monkeypatch.setattr(chunk_cache, "_LEAST_ROOM", 2)
    source = Counting(VALUES, 2)
    cached = with_chunk_cache(source)
    for z in 0, 2, 0, 4, 0, 2:
        assert cached[z, 0, 0] == VALUES[z, 0, 0]
    assert source.touched == {(0, 0, 0): 1, (1, 0, 0): 2, (2, 0, 0): 1}


def test_a_worker_gets_the_files_and_not_the_chunks(tmp_path):
    stored = zarr.create_array(tmp_path / "a.zarr", data=VALUES, chunks=(8, 8, 8))
    cached = with_chunk_cache(stored)
    empty_size = len(pickle.dumps(cached))
    assert_array_equal(cached[...], VALUES)
    assert len(pickle.dumps(cached)) == empty_size
    assert_array_equal(pickle.loads(pickle.dumps(cached))[2:], VALUES[2:])
    assert files_behind(cached) == files_behind(stored)


def test_other_arrays_are_left_as_they_are():
    huge_chunks = zarr.zeros((512,) * 3, chunks=(256,) * 3, dtype=np.uint8)
    for data in VALUES, dask.array.from_array(VALUES, 4), huge_chunks:
        assert with_chunk_cache(data) is data
