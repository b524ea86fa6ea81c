from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
import zarr
from distributed import Client
from helpers import assert_same_table, prepared
from numpy.testing import assert_array_equal
from skimage.measure import label

import napari_voromink as vm
from napari_voromink.images import masks, piece_numbering
from napari_voromink.interface.kinds import KINDS
from napari_voromink.jobs.job import Job

HOPS = {"corners": 3, "edges": 2, "faces": 1}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(piece_numbering, "BLOCK_SIDE", {2: 8, 3: 8})
    monkeypatch.setattr(masks, "UNPACK_BELOW_BYTES", 0)


def noise(shape, share):
    return np.random.default_rng(0).random(shape) < share


def hops(connectivity, d):
    return max(HOPS[connectivity] + d - 3, 1)


@pytest.mark.parametrize("connectivity", HOPS)
@pytest.mark.parametrize(
    ("shape", "share"),
    [((17, 24, 19), share) for share in (0.08, 0.14, 0.3)] + [((33, 41), 0.4), ((1, 20), 0.6)],
)
def test_ids_are_those_of_labelling_the_whole(connectivity, shape, share):
    mask = noise(shape, share)
    found = vm.split_binary(np.asfortranarray(mask), connectivity=connectivity)
    expected = label(mask, connectivity=hops(connectivity, mask.ndim)).astype(np.int32)
    assert isinstance(found, np.ndarray)
    assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("connectivity", HOPS)
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((9, 16, 10), True),
        ((2, 5, 9), (True, False, True)),
        ((7, 12), (False, True)),
        ((6, 7), True),
    ],
)
def test_pieces_join_across_periodic_borders(connectivity, shape, periodic):
    mask = noise(shape, 0.3 if connectivity == "faces" or len(shape) == 2 else 0.11)
    voxels = np.argwhere(mask)
    steps = np.abs(voxels[:, None] - voxels)
    steps = np.where(periodic, np.minimum(steps, shape - steps), steps)
    touching = (steps.max(axis=2) <= 1) & (steps.sum(axis=2) <= hops(connectivity, mask.ndim))
    # The first voxel that each one is joined to.
    firsts = np.argmax(np.linalg.matrix_power(touching, len(voxels)), axis=1)
    found = vm.split_binary(mask, connectivity=connectivity, periodic=periodic)
    assert_array_equal(found[mask], np.unique(firsts, return_inverse=True)[1] + 1)


@pytest.mark.slow
def test_a_job_measures_packed_pieces_on_a_cluster_and_resumes_from_plain_ones(tmp_path):
    mask = np.zeros((30, 60), np.uint8)
    mask[3:15, 5:25] = mask[18:28, 30:55] = 1
    options = {"renditions": 2, "resume": tmp_path / "work"}
    stored = zarr.create_array(tmp_path / "a.zarr", data=mask, chunks=(16, 16))
    expected = vm.measure_labels(label(mask).astype(np.int32), **options)
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, processes=False, **local):
        for given in (options, {"renditions": 2}):
            job = prepared(Job(KINDS["pieces"], stored, given))
            assert not isinstance(job.data, np.ndarray)
            assert_same_table(job.measure(), expected)


def test_each_frame_and_slice_counts_from_one():
    mask = noise((10, 2, 17, 12), 0.1)
    mask[:, 0, :, :] &= np.arange(10)[:, None, None] > 0
    frames = vm.split_binary(mask, axes="ZCYX")
    slices = vm.split_binary(mask, axes="ZCYX", per_slice=True)
    for channel in range(2):
        assert_array_equal(frames[:, channel], label(mask[:, channel]))
        assert_array_equal(slices[:, channel], [label(plane) for plane in mask[:, channel]])


def test_the_mask_is_read_once_and_threads_read_the_pieces():
    class Counted(np.ndarray):
        def __getitem__(self, key):
            reads[key] += 1
            return np.asarray(self)[key]

    mask = noise((20, 20, 20), 0.1)
    reads, expected, done = np.zeros(mask.shape), label(mask), []
    pieces = masks.pieces_of(mask.view(Counted), 1, check_labels=False, progress=done.append)
    mask[:] = False
    boxes = [np.s_[i : i + 9, i // 2 :, : 20 - i] for i in range(12)]
    with ThreadPoolExecutor(4) as pool:
        for box, found in zip(boxes, pool.map(pieces.__getitem__, boxes), strict=True):
            assert_array_equal(found, expected[box])
    assert not isinstance(pieces, np.ndarray)
    assert (reads == 1).all()
    assert done[-1] == 1


def test_splitting_can_be_cancelled():
    cancel = Event()
    with pytest.raises(vm.CancelledError):
        masks.pieces_of(noise((30, 30), 0.3), progress=lambda _: cancel.set(), cancel=cancel)
