import copy
import pickle
import tempfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_voromink.images import packed
from napari_voromink.images.packed import PackedArray

# Chunks of one value, of a few runs, and of noise.
VALUES = np.kron(np.random.default_rng(0).integers(9, size=(4, 5, 3)), np.ones((5, 7, 13), int))
VALUES[:8], VALUES[-3:] = 4, np.random.default_rng(1).integers(99, size=VALUES[-3:].shape)


def pack(values):
    array = PackedArray(values.shape, values.dtype, (8, 16, 16))
    for z in range(0, len(values), 8):
        array.write(np.array([z, 0, 0]), values[z : z + 8])
    return array


@pytest.mark.parametrize("dtype", [bool, np.uint8, ">u2", np.uint64, np.float32])
@pytest.mark.parametrize("memory", [0, 600, 10**6])
def test_any_key_reads_what_numpy_does(monkeypatch, dtype, memory):
    monkeypatch.setattr(packed, "MEMORY_BYTES", memory)
    values, at = VALUES.astype(dtype), np.s_
    array = pack(values)
    for key in (
        *(at[...], at[9], at[-1, 3, 38], at[..., 17], at[3:19, 15:33, 1:99], at[5:5]),
        *(at[::3, 2::17, ::-2], at[[9, 1], [0, 30], [5, 6]], at[:, np.int64(20)]),
    ):
        assert_array_equal(array[key], values[key])
    assert_array_equal(pickle.loads(pickle.dumps(array)), values, strict=True)
    assert copy.deepcopy(array) is array
    with pytest.raises(IndexError):
        array[20]


def test_a_temporary_folder_that_fails_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(packed, "MEMORY_BYTES", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(MemoryError, match=r"absent.*TMPDIR"):
        pack(VALUES)
