import dask.array
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_voromink.images.geometry import make_geometry
from napari_voromink.images.sample_rim import labels_within
from napari_voromink.tasks.cluster_data import files_behind

RNG = np.random.default_rng(0)
LABELS = RNG.integers(1, 200, (7, 3, 9), np.uint8)
GEOMETRY = make_geometry(LABELS, axes="YCX")


@pytest.mark.parametrize("stored", [np.array, zarr.array, dask.array.from_array])
@pytest.mark.parametrize("mask_shape", [(7, 3, 9), (7, 9)])
def test_labels_outside_the_sample_are_background_however_they_are_stored(stored, mask_shape):
    within = RNG.random(mask_shape) < 0.5
    expected = np.where(within.reshape(7, -1, 9), LABELS.astype(np.int16), -1)
    masked = labels_within(stored(LABELS), within, GEOMETRY, -1)
    assert masked.dtype == np.int16
    for key in np.s_[...], np.s_[1:5, 2, 3:], np.s_[4, :2], np.s_[::2, 1:, 3]:
        assert_array_equal(np.asarray(masked[key]), expected[key], strict=True)


def test_a_worker_must_see_the_files_of_both_the_labels_and_the_mask(tmp_path):
    labels = zarr.create_array(tmp_path / "labels", data=LABELS)
    within = zarr.create_array(tmp_path / "within", data=LABELS > 50)
    masked = labels_within(labels, within, GEOMETRY, 0)
    assert files_behind(masked) == (tmp_path / "labels", tmp_path / "within")
    assert files_behind(labels_within(labels, zarr.array(LABELS > 50), GEOMETRY, 0)) is None
