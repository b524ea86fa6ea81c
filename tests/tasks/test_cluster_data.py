"""A worker reads the files only if it sees what the client does."""

import os
import pickle

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster

import napari_voromink as vm
from napari_voromink.images.frames import load
from napari_voromink.io.formats import tiff
from napari_voromink.tasks import cluster_data

LABELS = np.zeros((40, 1100), np.uint16)
LABELS[5:25, 10:40], LABELS[10:30, 1050:1090] = 1, 2


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as local:
        yield local


def measured(data):
    return vm.measure_labels(data, renditions=2).n_voxels.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap", [lambda array: array, lambda array: dask.array.from_zarr(array) + 0]
)
def test_a_worker_that_sees_half_of_a_store_gets_it_sent(cluster, tmp_path, monkeypatch, wrap):
    # The same relative path is another store for the worker.
    for side in ("client", "worker"):
        zarr.create_array(tmp_path / side / "a.zarr", data=LABELS, chunks=(40, 550))
    (tmp_path / "worker/a.zarr/c/0/1").unlink()
    monkeypatch.chdir(tmp_path / "client")
    with Client(cluster) as client:
        client.run(os.chdir, tmp_path / "worker")
        with pytest.warns(UserWarning, match="does not see the same a.zarr"):
            assert measured(wrap(zarr.open("a.zarr", mode="r"))) == [600, 800]


@pytest.mark.filterwarnings("error:A worker does not see")
def test_shared_stores_and_compressed_tiffs_run_on_a_cluster(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_LOAD_COMPRESSED_BELOW_BYTES", 0)
    tifffile.imwrite(tmp_path / "a.tif", LABELS, compression="zlib")
    stored = zarr.create_array(tmp_path / "a.zarr", data=LABELS)
    with Client(cluster):
        assert measured(vm.io.read(tmp_path / "a.tif").data) == measured(stored) == [600, 800]


def test_a_loan_carries_no_voxels_and_notices_a_changed_file(tmp_path):
    stored = zarr.create_array(tmp_path / "a.zarr", data=LABELS, chunks=(40, 550))
    loan = cluster_data.Lender().lend(stored, (slice(5, 40), slice(0, 1100)), load)
    assert len(pickle.dumps(loan)) < LABELS.nbytes / 10
    assert (loan[0:20, 10:40] == 1).all()
    (tmp_path / "a.zarr/c/0/0").unlink()
    cluster_data._fingerprint.cache_clear()
    with pytest.raises(cluster_data.UnseenDataError):
        loan[0:20, 10:40]
