"""Volumes that are not loaded, clusters, and resumed runs."""

import json
import os
import shutil
import signal
from functools import partial
from pathlib import Path
from threading import Event

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client, LocalCluster
from helpers import assert_same_table, mask_of

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.images import survey
from napari_voromink.measure.engine.plan import Plan
from napari_voromink.shapes.samples import polycrystal
from napari_voromink.shapes.solids import Ellipsoid

GRAINS = polycrystal((30, 70, 150), 40, (1, 1, 1))


@pytest.fixture(scope="module")
def table():
    return vm.measure_labels(GRAINS)


class Watched:
    """A huge image that is made as it is read, and remembers its largest read."""

    dtype = np.dtype(np.uint8)

    def __init__(self, shape, fill):
        self.shape, self._fill, self.largest = shape, fill, 0

    def __getitem__(self, box):
        values = self._fill(*np.ogrid[box]).astype(np.uint8)
        self.largest = max(self.largest, values.size)
        return values


def test_zarr_hdf5_and_dask_equal_the_array_in_memory(table, tmp_path):
    stored = zarr.create_array(tmp_path / "grains.zarr", data=GRAINS, chunks=(17, 33, 50))
    with h5py.File(tmp_path / "grains.h5", "w") as file:
        for lazy in (
            stored,
            file.create_dataset("ids", data=GRAINS),
            dask.array.from_array(GRAINS, chunks=29),
        ):
            assert vm.measure_labels(lazy).equals(table)
    assert vm.measure_phase(stored, value=3).equals(vm.measure_phase(GRAINS, value=3))


def test_a_label_cut_into_blocks_equals_the_whole(monkeypatch):
    mask = mask_of(Ellipsoid([14, 20, 30]))
    whole = vm.measure_labels(mask, r=1, s=1, renditions=3)
    monkeypatch.setitem(survey.BLOCK_SIDE, 3, 16)
    assert_same_table(vm.measure_labels(mask, r=1, s=1, renditions=3), whole, rtol=1e-5)


def test_cost_follows_the_voxels_and_not_the_bounding_box(monkeypatch):
    image = Watched((6000, 6000), lambda y, x: (abs(y - x) < 6) & (y > 9) & (y < 5990))
    sampled, original = [], Plan.sample
    monkeypatch.setattr(
        Plan,
        "sample",
        lambda plan, region, *rest: (
            sampled.append(region.boundary.masks.flat.size) or original(plan, region, *rest)
        ),
    )
    row = vm.measure_labels(image, renditions=2).iloc[0]
    assert row.perimeter == pytest.approx(2 * 5980 * 2**0.5, rel=0.04)
    assert sum(sampled) < 6000**2 / 4
    assert image.largest < 1200**2


def test_far_apart_specks_of_one_id():
    image = Watched(
        (5000, 5000),
        lambda y, x: (np.hypot(y - 30.3, x - 30.1) < 9) | (np.hypot(y - 4950.2, x - 4900.4) < 9),
    )
    row = vm.measure_labels(image).iloc[0]
    assert (row.n_pieces, row.perimeter) == (2, pytest.approx(4 * np.pi * 9, rel=0.02))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as local:
        yield local


@pytest.mark.slow
def test_a_cluster_gives_the_same_table_though_a_worker_dies(cluster, table):
    with Client(cluster) as client:
        workers, killed = client.run(os.getpid), []

        def kill_midway(done):
            if done > 0.3 and not killed:
                killed.append(next(iter(workers.values())))
                os.kill(killed[0], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

        found = vm.measure_labels(dask.array.from_array(GRAINS, chunks=40), progress=kill_midway)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 5
    assert killed
    assert found.equals(table)


def test_the_command_runs_on_a_scheduler(cluster, table, tmp_path, capsys):
    np.save(tmp_path / "grains.npy", GRAINS)
    before = cluster.scheduler.n_tasks
    arguments = ["measure", str(tmp_path / "grains.npy"), "-o", str(tmp_path / "t.csv"), "-q"]
    assert main([*arguments, "--jobs", "1", "--scheduler", cluster.scheduler_address]) == 0
    assert "--jobs has no effect" in capsys.readouterr().err
    assert cluster.scheduler.n_tasks > before
    found = pd.read_csv(tmp_path / "t.csv").surface_area
    np.testing.assert_allclose(found, table.surface_area)


def interrupted(measure, image, folder):
    cancel = Event()
    with pytest.raises(vm.CancelledError):
        measure(
            image,
            resume=folder,
            cancel=cancel,
            jobs=1,
            progress=lambda done: done > 0.4 and cancel.set(),
        )


@pytest.mark.parametrize(
    ("measure", "image"),
    [(vm.measure_labels, GRAINS), (vm.measure_phase, np.tile(GRAINS % 2, (1, 2, 2)))],
)
def test_an_interrupted_run_does_only_the_rest(measure, image, tmp_path, monkeypatch):
    calls, original = [], Plan.sample
    monkeypatch.setattr(Plan, "sample", lambda *args: calls.append(1) or original(*args))
    expected, total = measure(image), len(calls)
    interrupted(measure, image, tmp_path)
    calls.clear()
    assert measure(image, resume=tmp_path).equals(expected)
    assert 0 < len(calls) < total
    # A piece that was cut off while it was written is made again.
    piece = next(tmp_path.glob("*.npz"))
    piece.write_bytes(piece.read_bytes()[:200])
    assert measure(image, resume=tmp_path).equals(expected)


def test_resuming_refuses_other_input_parameters_and_formats(tmp_path):
    interrupted(vm.measure_labels, GRAINS, tmp_path)
    changed = GRAINS.copy()
    changed[0, 0, 0] = 0
    for arguments, cause in (
        ({"labels": changed}, "input"),
        ({"seed": 1}, "seed"),
        ({"spacing": 2}, "spacing"),
    ):
        with pytest.raises(ValueError, match=f"the {cause} changed"):
            vm.measure_labels(**{"labels": GRAINS, "resume": tmp_path} | arguments)
    manifest = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"format": 4}))
    with pytest.raises(ValueError, match="has format 4"):
        vm.measure_labels(GRAINS, resume=tmp_path)
    (tmp_path / "run.json").unlink()
    with pytest.raises(ValueError, match="holds other files"):
        vm.measure_labels(GRAINS, resume=tmp_path)


DISC = np.hypot(*(np.indices((30, 40)).T - [14.3, 19.6]).T) < 10
BALL = ((np.indices((16, 18, 20)).T - [7.3, 8.6, 9.2]) ** 2).sum(axis=-1).T < 40
TILES = np.kron(np.arange(1, 11).reshape(2, 5), np.tri(7, 8, 2, dtype=int))
HALVES = BALL * (1 + (np.arange(20) > 9))


@pytest.mark.parametrize(
    ("folder", "measure"),
    [
        ("resume_format_1", partial(vm.measure_labels, DISC, 0.5)),
        ("resume_format_1_labels", partial(vm.measure_labels, HALVES, r=1, s=1, r_max=4)),
        ("resume_format_1_phase", partial(vm.measure_phase, ~BALL)),
    ],
)
def test_a_folder_of_format_1_keeps_its_sums_and_gives_a_fresh_table(
    folder, measure, tmp_path, monkeypatch
):
    """The stored folders are never made again: they stand for what users have."""
    run = shutil.copytree(Path(__file__).parent / folder, tmp_path / "run")
    fresh = measure(renditions=2)
    monkeypatch.setattr(Plan, "sample", None)
    assert_same_table(measure(renditions=2, resume=run), fresh, rtol=1e-6)
    assert json.loads((run / "run.json").read_text())["format"] == 2
    monkeypatch.setattr(Plan, "_sum_faces", None)
    assert_same_table(measure(renditions=2, resume=run), fresh, rtol=1e-6)


@pytest.mark.parametrize(
    ("folder", "measure"),
    [
        ("resume_format_2_labels", partial(vm.measure_labels, TILES, r_max=4)),
        ("resume_format_2_phase", partial(vm.measure_phase, DISC, window=20, r_max=4)),
    ],
)
def test_a_folder_of_format_2_is_finished_on_the_grids_that_it_began_with(
    folder, measure, tmp_path, monkeypatch
):
    """It was made by a call without ``renditions``, which then meant ten full grids."""
    run = shutil.copytree(Path(__file__).parent / folder, tmp_path / "run")
    fresh, calls, original = measure(renditions=10), [], Plan.sample
    next(run.glob("*.npz")).unlink()
    monkeypatch.setattr(Plan, "sample", lambda *args: calls.append(1) or original(*args))
    resumed = measure(resume=run)
    assert (len(calls), resumed.attrs["renditions"], resumed.attrs["grids"]) == (1, 10, "full")
    assert_same_table(resumed, fresh, rtol=1e-5, ignore=fresh.filter(like="_axis_").columns)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "measure"),
    [
        ("resume_format_3_labels", partial(vm.measure_labels, HALVES, r_max=4)),
        ("resume_format_3_phase", partial(vm.measure_phase, DISC, window=20, r_max=4)),
    ],
)
def test_a_folder_of_format_3_needs_no_more_work(folder, measure, tmp_path, monkeypatch):
    run, fresh = shutil.copytree(Path(__file__).parent / folder, tmp_path / "run"), measure()
    monkeypatch.setattr(Plan, "sample", None)
    assert_same_table(
        measure(resume=run), fresh, rtol=1e-5, ignore=fresh.filter(like="_axis_").columns
    )


@pytest.mark.parametrize(
    ("folder", "measure", "fresh_options"),
    [
        # The same ids in the same box, so the stale task has the name of the new one.
        ("resume_format_3_labels", partial(vm.measure_labels, HALVES[..., ::-1], r_max=4), {}),
        ("resume_format_3_phase", partial(vm.measure_phase, ~DISC, window=20, r_max=4), {}),
        # The mask of a phase has turned into particles.
        ("resume_format_3_phase", partial(vm.measure_labels, DISC), {}),
        ("resume_format_2_labels", partial(vm.measure_labels, TILES[::-1]), {"renditions": 10}),
    ],
)
def test_what_another_release_segmented_differently_is_measured_again_beside_it(
    folder, measure, fresh_options, tmp_path, monkeypatch
):
    run = shutil.copytree(Path(__file__).parent / folder, tmp_path / "run")
    earlier = {file: file.read_bytes() for file in run.iterdir()}
    fresh = measure(**fresh_options)
    with pytest.raises(ValueError, match="the seed changed"):
        measure(resume=run, seed=1)
    for _ in range(2):
        with pytest.warns(vm.DoubtfulResultWarning, match="begun by another release"):
            assert measure(resume=run).equals(fresh)
        # The second call finds all its work done.
        monkeypatch.setattr(Plan, "sample", None)
    assert all(file.read_bytes() == content for file, content in earlier.items())
