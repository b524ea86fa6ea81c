"""A folder that is too large to load gives the same as one that is loaded."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from napari_voromink.io import read, stacking
from napari_voromink.io.formats import slices

STACK = np.kron(np.arange(60).reshape(3, 4, 5), np.ones((4, 40, 30))).astype(np.uint16)[:11]


@pytest.fixture(params=["png", "tif"])
def files(request, tmp_path, monkeypatch):
    monkeypatch.setattr(stacking, "LOAD_BELOW_BYTES", 0)
    monkeypatch.setattr(stacking, "_SLAB_BYTES", 3 * STACK[0].nbytes)
    paths = [tmp_path / f"s{z}.{request.param}" for z in range(len(STACK))]
    for path, plane in zip(paths, STACK, strict=True):
        if request.param == "tif":
            tifffile.imwrite(path, plane, compression="zlib")
        else:
            Image.fromarray(plane).save(path)
    return paths


def test_each_slice_is_decoded_once(files, monkeypatch):
    decoded, decode = [], slices._read_slice
    monkeypatch.setattr(
        slices, "_read_slice", lambda file, **how: decoded.append(file) or decode(file, **how)
    )
    data = read(files[0].parent).data
    assert not isinstance(data, np.ndarray)
    assert_array_equal(data[2:9, 100:140, 120:], STACK[2:9, 100:140, 120:])
    assert_array_equal(data, STACK, strict=True)
    assert decoded == files


def test_a_bad_slice_is_named_on_opening(files):
    Image.fromarray(STACK[0, :5]).save(files[7])
    with pytest.raises(ValueError, match=r"s7\.... is \(5, 150\)"):
        read(files[0].parent)
    files[4].write_bytes(files[4].read_bytes()[:60])
    with pytest.raises(ValueError, match=r"slice s4\.... cannot be read"):
        read(files[0].parent)
