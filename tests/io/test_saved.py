"""Saved measurements, and labels as a calibrated TIFF."""

import json
import pickle
import zipfile
from dataclasses import replace

import dask.array
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_voromink as vm
from napari_voromink.io import Dataset, label_files, saved_parts
from napari_voromink.io.saved import Saved, read_saved, write_saved
from napari_voromink.io.saved_parts import read_columns, write_columns

LABELS = np.kron(np.random.default_rng(0).integers(0, 9, (5, 6, 7)), np.ones((2, 3, 3), int))


def measurement(labels=LABELS):
    ids, counts = np.unique(LABELS[LABELS > 0], return_counts=True)
    table = pd.DataFrame({"label": ids, "n_voxels": counts, "volume": counts / 3, "note": ""})
    table.attrs = {"kind": "labels", "unit": "µm", "r_max": None, "spacing": [2, 0.5, 1 / 3]}
    dataset = Dataset(labels, "image", (2, 0.5, 1 / 3), "µm", "ZYX", (1, 2, 3), holds_labels=True)
    return Saved(dataset, table, "labels", {"seed": np.int64(4)})


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_parts, "_CHUNK", {3: (4, 8, 8)})
    monkeypatch.setattr(saved_parts, "_PORTION", {3: 8})
    write_saved(measurement(), tmp_path / "a.voromink")
    return tmp_path / "a.voromink"


def rewrite(file, name, change):
    """Change a part as another program would, with valid checksums."""
    with zipfile.ZipFile(file) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    parts[name] = change(parts[name])
    with zipfile.ZipFile(file, "w") as archive:
        for part, content in parts.items():
            if content is not None:
                archive.writestr(part, content)


def with_entry(*keys, value):
    def change(text):
        place = index = json.loads(text)
        for key in keys[:-1]:
            place = place[key]
        place[keys[-1]] = value
        return json.dumps(index)

    return change


def test_everything_comes_back_and_other_programs_read_it(file):
    original, dataset, table = measurement(), vm.io.read(file), vm.io.read_saved_table(file)
    assert_array_equal(dataset.data, LABELS, strict=True)
    assert (dataset.spacing, dataset.unit, dataset.origin) == ((2, 0.5, 1 / 3), "µm", (1, 2, 3))
    pd.testing.assert_frame_equal(table, original.table, check_exact=True)
    assert (table.attrs, read_saved(file).options) == (original.table.attrs, {"seed": 4})
    with zarr.storage.ZipStore(file, mode="r") as store:
        assert_array_equal(zarr.open(store, mode="r")["image"], LABELS)
    with zipfile.ZipFile(file) as archive:
        assert_allclose(pd.read_csv(archive.open("table.csv")).volume, original.table.volume)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 2**64 - 1),
            st.none() | st.integers(-(2**63), 2**63 - 1),
            st.floats(),
            st.booleans(),
            st.sampled_from(["", "NA", "nan", "007", 'a, "b"\r\nc', " µ "]),
        ),
        max_size=4,
    )
)
def test_cells_come_back_exactly(tmp_path_factory, rows):
    types = {"id": "uint64", "gaps": "Int64", "x": "float64", "flag": "bool", "text": "str"}
    table = pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)
    with zipfile.ZipFile(tmp_path_factory.mktemp("cells") / "a.zip", "w") as archive:
        back = read_columns(archive, "a.csv", write_columns(archive, "a.csv", table))
    pd.testing.assert_frame_equal(back.astype({"gaps": "Int64"}), table, check_exact=True)


def test_large_labels_are_neither_saved_nor_opened_whole(file, monkeypatch):
    class Watched:
        shape, dtype, largest = LABELS.shape, LABELS.dtype, 0

        def __getitem__(self, key):
            self.largest = max(self.largest, LABELS[key].size)
            return LABELS[key]

    monkeypatch.setattr(saved_parts, "LOAD_BELOW_BYTES", 0)
    write_saved(measurement(source := Watched()), file, overwrite=True)
    assert 0 < source.largest <= 8**3
    lazy = vm.io.read(file).data
    assert isinstance(lazy, saved_parts.StoredArray)
    for key in np.s_[3], np.s_[2:9, ::-2, 7:], np.s_[..., -1]:
        assert_array_equal(pickle.loads(pickle.dumps(lazy))[key], LABELS[key])


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("image/1.1.1", lambda chunk: chunk[::-1]),
        ("voromink.json", with_entry("image", "spacing", value=[1, 1, 1])),
        ("voromink.json", with_entry("image", "unit", value="mm")),
    ],
)
def test_a_table_is_stale_once_the_file_is_edited(file, part, change):
    rewrite(file, part, lambda content: content)
    assert not read_saved(file).stale
    rewrite(file, part, change)
    with pytest.warns(vm.DoubtfulResultWarning, match="stale"):
        assert vm.io.read_saved_table(file).attrs["stale"]


def test_a_table_that_does_not_count_these_voxels_is_saved_as_stale(file):
    for saved in replace(measurement(), stale=True), measurement(np.where(LABELS == 3, 4, LABELS)):
        write_saved(saved, file, overwrite=True)
        assert read_saved(file).stale


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("voromink.json", with_entry("version", value=2), "version 2.*Update"),
        ("voromink.json", with_entry("format", value="other"), "no saved measurement"),
        ("voromink.json", with_entry("image", "spacing", value=[1]), "spacing does not fit"),
        ("voromink.json", with_entry("table", value={}), "damaged"),
        ("voromink.json", lambda text: text[:50], "damaged"),
        ("table.csv", lambda text: text.replace(b"volume", b"other"), "damaged"),
        ("image/0.1.0", lambda _: None, "incomplete"),
        ("image/.zarray", with_entry("shape", value=[10**9] * 3), "incomplete"),
        ("image/.zarray", with_entry("dtype", value="|O"), "no plain array"),
        ("image/.zarray", with_entry("filters", value=[{"id": "pickle"}]), "no plain array"),
    ],
)
def test_newer_and_damaged_files_are_refused(file, part, change, message):
    rewrite(file, part, change)
    with pytest.raises(ValueError, match=message):
        read_saved(file)


def test_lost_and_flipped_bytes_are_noticed(file):
    whole = file.read_bytes()
    place = whole.index(b"image/1.1.1") + 20
    for content in whole[:-40], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]:
        file.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            vm.io.read(file)


def test_a_failed_save_leaves_the_earlier_file(file):
    def fail(block):
        raise OSError("The disk is gone.")

    before = file.read_bytes()
    broken = dask.array.from_array(LABELS).map_blocks(fail, meta=LABELS)
    with pytest.raises(OSError, match="disk is gone"):
        write_saved(measurement(broken), file, overwrite=True)
    assert (file.read_bytes(), list(file.parent.iterdir())) == (before, [file])


@pytest.mark.parametrize(("largest", "stored"), [(1, "u1"), (65535, "u2"), (-70000, "f4")])
@pytest.mark.parametrize("unit", ["µm", "Å", None])
def test_a_tiff_of_labels_keeps_ids_and_voxel_size(tmp_path, largest, stored, unit):
    labels, path = (LABELS > 4) * largest, tmp_path / "a.tif"
    vm.io.write_labels(labels, path, (1, 0.09413, 1 / 3), unit=unit)
    dataset = vm.io.read(path)
    assert_array_equal(dataset.data, labels.astype(stored), strict=True)
    assert (dataset.unit, dataset.axes, dataset.holds_labels) == (unit, "ZYX", True)
    assert_allclose(dataset.spacing, (1, 0.09413, 1 / 3), rtol=1e-12)
    with tifffile.TiffFile(path) as tiff:
        assert (tiff.is_imagej, tiff.imagej_metadata["slices"]) == (True, len(labels))


def test_a_tiff_takes_imagejs_order_of_axes_and_any_id(tmp_path, monkeypatch):
    monkeypatch.setattr(label_files, "_SLAB_BYTES", 20_000)
    labels = dask.array.from_array(np.stack([LABELS, LABELS * (2**40 + 1)]), chunks=9)
    with pytest.warns(UserWarning, match="Fiji cannot tell"):
        vm.io.write_labels(labels, tmp_path / "a.tif", (np.nan, 2, 2), unit="mm", axes="CZYX")
    dataset = vm.io.read(tmp_path / "a.tif")
    assert_array_equal(dataset.data, labels.swapaxes(0, 1))
    assert_array_equal(dataset.spacing, (np.nan, 1, 2, 2))
    with pytest.raises(FileExistsError):
        vm.io.write_labels(LABELS, tmp_path / "a.tif")
    with pytest.raises(ValueError, match="another unit"):
        vm.io.write_labels(LABELS, tmp_path / "b.tif", 1e-12, unit="m")


def test_columns_that_were_written_with_empty_and_repeated_names_are_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "a,,a,a\r\n7,x,q,0.5\r\n8,y,r,\r\n")
        table = read_columns(archive, "a.csv", {"a": "number", "": "text"})
    expected = {"a": [7, 8], "": ["x", "y"], "a (2)": ["q", "r"], "a (3)": [0.5, np.nan]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)
