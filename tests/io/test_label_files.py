import asyncio
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.images import frames
from napari_voromink.io import label_files
from napari_voromink.plugin.layers.from_dataset import layer_data

# They look like noise, so only the file can say that they are labels.
IDS = np.random.default_rng(0).integers(0, 70_000, (9, 20, 2, 23))


def test_ome_zarr_keeps_ids_axes_and_placement_and_opens_as_labels(monkeypatch, tmp_path):
    monkeypatch.setitem(frames.READ_SIDE, 3, 16)
    monkeypatch.setitem(label_files._CHUNK_SIDE, 3, 8)
    path = tmp_path / "ids.ome.zarr"
    vm.io.write_labels(IDS, path, (2, 0.5, 0.25), unit="um", axes="ZYCX", origin=(1, 2, 3))
    read = vm.io.read(path)
    assert (read.axes, read.unit) == ("CZYX", "µm")
    assert (read.spacing[1:], read.origin[1:]) == ((2, 0.5, 0.25), (1, 2, 3))
    assert_array_equal(read.data, IDS.transpose(2, 0, 1, 3))
    _, settings, kind = layer_data(read, "ids")
    assert (kind, settings["scale"][1:].tolist()) == ("labels", [2, 0.5, 0.25])
    axes = zarr.open(path).attrs["ome"]["multiscales"][0]["axes"]
    assert axes[-1] == {"name": "x", "type": "space", "unit": "micrometer"}


def test_an_unknown_size_stays_unknown(tmp_path):
    vm.io.write_labels(IDS[:, :, 0], tmp_path / "a.zarr", (np.nan, 2, 2), unit="mm")
    assert_array_equal(vm.io.read(tmp_path / "a.zarr").spacing, (np.nan, 2, 2))
    vm.io.write_labels(IDS[:, :, 0], tmp_path / "b.zarr")
    assert vm.io.read(tmp_path / "b.zarr").unit is None


def test_only_written_labels_are_replaced_and_only_by_whole_ones(tmp_path):
    path, scan, ids = tmp_path / "a.zarr", tmp_path / "scan.zarr", np.eye(5, dtype=int)
    zarr.save_array(scan, ids)
    with pytest.raises(FileExistsError, match="other data"):
        vm.io.write_labels(ids, scan, overwrite=True)
    vm.io.write_labels(ids, path)
    with pytest.raises(FileExistsError, match="overwrite"):
        vm.io.write_labels(ids, path)
    vm.io.write_labels(zarr.open(path)["0"], path, 2, unit="nm", overwrite=True)
    with pytest.raises(ValueError, match="fractional"):
        vm.io.write_labels(ids / 2, path, overwrite=True)
    assert_array_equal(vm.io.read(path).data, ids)
    assert sorted(tmp_path.iterdir()) == [path, scan]


def test_the_command_names_the_labels_of_each_file_and_spares_its_inputs(
    monkeypatch, tmp_path, capsys
):
    monkeypatch.chdir(tmp_path)
    mask = np.zeros((20, 30), np.uint8)
    mask[3:9, 3:9] = mask[11:17, 15:25] = 255
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", mask)
    call = ["measure", "-q", "--overwrite", "-o", "t.csv", "--save-labels"]
    assert main([*call, "a.tif", "a.tif"]) != 0
    assert "an input" in capsys.readouterr().err
    assert main([*call, "pieces.ome.zarr", "a.tif", "b.tif"]) == 0
    assert np.bincount(np.ravel(vm.io.read("pieces-b.ome.zarr").data))[1:].tolist() == [36, 60]


@pytest.mark.parametrize("error", [PermissionError, KeyboardInterrupt])
@pytest.mark.parametrize("failing_call", [0, 1])
@pytest.mark.parametrize("fails_after_it", [False, True])
def test_a_failed_overwrite_leaves_whole_labels_and_nothing_else(
    tmp_path, monkeypatch, error, failing_call, fails_after_it
):
    path, old = tmp_path / "a.zarr", np.eye(5, dtype=int)
    vm.io.write_labels(old, path)
    rename, calls = Path.rename, []

    def failing_rename(source, target):
        calls.append(source)
        fails = len(calls) == failing_call + 1
        if fails_after_it or not fails:
            rename(source, target)
        if fails:
            raise error

    monkeypatch.setattr(Path, "rename", failing_rename)
    with pytest.raises(error):
        vm.io.write_labels(2 * old, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    is_replaced = failing_call == 1 and fails_after_it
    assert_array_equal(vm.io.read(path).data, 2 * old if is_replaced else old)


def test_no_chunk_is_written_after_a_failure(tmp_path, monkeypatch):
    path, old = tmp_path / "a.zarr", np.eye(5, dtype=int)
    vm.io.write_labels(old, path)
    store = zarr.storage.LocalStore.set

    async def store_slowly(self, key, *arguments, **keywords):
        if key.endswith("c/0/0"):
            raise OSError("The disk is full.")
        await asyncio.sleep(0.05)
        await store(self, key, *arguments, **keywords)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", store_slowly)
    with pytest.raises(OSError, match="full"):
        vm.io.write_labels(np.ones((600, 600), np.uint8), path, overwrite=True)
    time.sleep(0.2)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(vm.io.read(path).data, old)
