"""The formats of tomography, grain maps and scanning probes, each from its own writer."""

import pickle
from fnmatch import fnmatch
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
import SimpleITK
import yaml
import zarr
from PIL import Image
from vtkmodules import vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

import napari_voromink as vm
from napari_voromink.io import ReadOptions, read
from napari_voromink.io.formats import hdf5, topography
from napari_voromink.io.reading import FORMATS, find_format, read_quietly
from napari_voromink.jobs.from_dataset import make_job

IDS = np.random.default_rng(0).integers(0, 9, (6, 8, 10)).astype(np.uint16)
XYZ = (0.25, 0.5, 2)


def with_itk(path, compressed=False):
    image = SimpleITK.GetImageFromArray(IDS)
    image.SetSpacing(XYZ)
    SimpleITK.WriteImage(image, str(path), compressed)


def with_vtk(path, cells=True, binary=True):
    grid = vtkCommonDataModel.vtkImageData()
    grid.SetDimensions(*(np.array(IDS.shape[::-1]) + cells))
    grid.SetSpacing(XYZ)
    for name, values in ("Phases", 0 * IDS), ("FeatureIds", IDS):
        array = numpy_to_vtk(values.ravel(), deep=True)
        array.SetName(name)
        (grid.GetCellData() if cells else grid.GetPointData()).AddArray(array)
    if path.suffix == ".vti":
        writer = vtkIOXML.vtkXMLImageDataWriter()
    else:
        writer = vtkIOLegacy.vtkStructuredPointsWriter()
        writer.SetFileType(2 if binary else 1)
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()


def dream3d(path, version):
    geometry = {"DIMENSIONS": IDS.shape[::-1], "SPACING": np.float32(XYZ), "ORIGIN": [0.0] * 3}
    with h5py.File(path, "w") as file:
        volume = file.create_group("DataContainers/V" if version == 7 else "DataStructure/V")
        volume["Cells/FeatureIds"], volume["Cells/Phases"] = IDS[..., None], 0 * IDS[..., None]
        volume["Grains/Volumes"] = np.ones((9, 1))
        for key, values in geometry.items():
            if version == 7:
                volume[f"_SIMPL_GEOMETRY/{key}"] = values
            else:
                volume.attrs[f"_{key}"] = values


FILES = {
    "a.mha": with_itk,
    "packed.mha": lambda path: with_itk(path, True),
    "a.nrrd": with_itk,
    "packed.nrrd": lambda path: with_itk(path, True),
    "cells.vti": with_vtk,
    "points.vti": lambda path: with_vtk(path, cells=False),
    "cells.vtk": with_vtk,
    "text.vtk": lambda path: with_vtk(path, cells=False, binary=False),
    "itk.vtk": with_itk,
    "7.dream3d": lambda path: dream3d(path, 7),
    "8.dream3d": lambda path: dream3d(path, 8),
    "a.npz": lambda path: np.savez_compressed(path, ids=IDS, spacing=XYZ[::-1]),
}


@pytest.mark.parametrize("name", FILES)
def test_voxels_and_spacing_or_a_word_on_truncation(tmp_path, name):
    FILES[name](path := tmp_path / name)
    dataset = read(path)
    assert np.squeeze(dataset.data).tolist() == IDS.tolist()
    assert make_job(dataset, "labels", {}).geometry.spacing.tolist() == [2, 0.5, 0.25]
    if name.startswith(("cells", "7", "8")):
        assert dataset.origin[:3] == (1, 0.25, 0.125)
    path.write_bytes(path.read_bytes()[: int(0.9 * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


@pytest.mark.parametrize("name", ["a.mhd", "a.nhdr"])
def test_a_header_beside_its_voxels(tmp_path, name):
    with_itk(tmp_path / name)
    for path in tmp_path / name, tmp_path / "a.raw":
        assert (read(path).spacing, read(path).data.tolist()) == (XYZ[::-1], IDS.tolist())
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path / name)


def test_overlapping_segments_of_slicer(tmp_path):
    layers = np.stack([IDS < 5, IDS > 2], axis=-1).astype(np.uint8)
    header = {
        "space": "left-posterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": np.vstack([[np.nan] * 3, np.diag(XYZ) * [-1, -1, 1]]),
    }
    for i, name in enumerate(["grain", "pore"]):
        fields = {"ID": name, "Name": name, "Layer": i, "LabelValue": 1}
        header |= {f"Segment{i}_{key}": str(value) for key, value in fields.items()}
    nrrd.write(str(path := tmp_path / "a.seg.nrrd"), layers, header, index_order="C")
    with pytest.warns(vm.DoubtfulResultWarning, match="pore is label 1 of channel 1"):
        job = make_job(read(path), "auto", {})
    assert (job.kind.name, job.geometry.frame_axes, job.geometry.unit) == (
        "labels",
        {"channel": 3},
        "mm",
    )
    assert job.geometry.spacing.tolist() == [2, 0.5, 0.25]
    assert (read(path, ReadOptions(dataset="pore")).data[..., 0] == (IDS > 2)).all()


def test_raw(tmp_path):
    IDS.astype(">u2").tofile(path := tmp_path / "scan_2.5um_10x8x6_uint16be.raw")
    with pytest.warns(vm.DoubtfulResultWarning, match="shape=\\(6, 8, 10\\)"):
        assert (read(path).data == IDS).all()
    IDS.astype("<f4").tofile(path := tmp_path / "scan.raw")
    assert (read(path, ReadOptions(shape=(6, 8, 10), dtype="float32")).data == IDS).all()
    for options, message in (
        ({}, "Give `shape`"),
        ({"shape": (6, 8, 10)}, "4 bytes for each voxel"),
        ({"shape": (6, 8, 9), "dtype": "float32"}, "take 1728 bytes, but the file has 1920"),
        ({"shape": (6, 8, 10), "dtype": "object"}, "`dtype` takes"),
    ):
        with pytest.raises(ValueError, match=message):
            read(path, ReadOptions(**options))


@pytest.mark.parametrize("mode", ["1", "L", "P", "LA", "RGB", "RGBA"])
def test_a_mask_as_png(tmp_path, mode):
    mask = (IDS[0] > 4).astype(np.uint8) * 255
    Image.fromarray(mask).convert(mode).save(tmp_path / "a.png")
    assert read(tmp_path / "a.png").data.tolist() == mask.tolist()


def test_labels_as_png(tmp_path):
    coloured = Image.fromarray(IDS[0].astype(np.uint8))
    coloured.putpalette(range(200, 227))
    for picture, ids in (coloured, IDS[0]), (Image.fromarray(IDS[0] * 999), IDS[0] * 999):
        picture.save(tmp_path / "a.png")
        assert read(tmp_path / "a.png").data.tolist() == ids.tolist()


@pytest.mark.parametrize("limit", [0, 2**28])
def test_hdf5_links_and_virtual_datasets(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(hdf5, "LOAD_BELOW_BYTES", limit)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["ids"] = IDS
    with h5py.File(tmp_path / "linked.nxs", "w") as file:
        file["entry/data"] = h5py.ExternalLink("data.h5", "/ids")
        file["entry/alias"], file["entry/loop"] = h5py.SoftLink("data"), h5py.SoftLink("/entry")
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout(IDS.shape, IDS.dtype)
        layout[:] = h5py.VirtualSource("data.h5", "ids", IDS.shape)
        file.create_virtual_dataset("ids", layout)
    for name in ("linked.nxs", "virtual.h5"):
        assert (read(tmp_path / name).data[...] == IDS).all()
    (tmp_path / "data.h5").unlink()
    for name in ("linked.nxs", "virtual.h5"):
        with pytest.raises(ValueError, match="absent"):
            read(tmp_path / name)


def test_the_layout_of_bioformats2raw(tmp_path):
    root = zarr.create_group(tmp_path, zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME")
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": XYZ[::-1]}]}
    pyramid = {
        "axes": [{"name": name, "unit": "micrometer"} for name in "zyx"],
        "datasets": [level],
    }
    root.create_group("0", attributes={"multiscales": [pyramid]}).create_array("0", data=IDS)
    assert read(tmp_path).spacing == read(tmp_path, ReadOptions(dataset="0/0")).spacing == XYZ[::-1]
    root.create_group("1", attributes={"multiscales": [pyramid]}).create_array("0", data=IDS + 1)
    with pytest.raises(ValueError, match=r"`dataset` from: 0, 1\."):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.am", b"# AmiraMesh BINARY-LITTLE-ENDIAN 3.0", "Amira.*Export"),
        ("IM0001", bytes(128) + b"DICM", "DICOM.*truncated"),
        ("IM.001", bytes(128) + b"DICM", "DICOM.*truncated"),
        ("a.jpg", b"\xff\xd8", "cannot be read"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    for path in tmp_path / name, tmp_path:
        with pytest.raises(ValueError, match=message):
            read(path)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a_seg.npy", {"masks": IDS})
    np.savez(tmp_path / "a.npz", session={"masks": IDS})
    monkeypatch.setattr(pickle, "load", None)
    for name, message in ("a_seg.npy", "Cellpose.*PNG or TIFF"), ("a.npz", "pickled"):
        with pytest.raises(ValueError, match=message):
            read(tmp_path / name)


def test_an_option_of_another_format_is_ignored(tmp_path):
    np.save(tmp_path / "a.npy", IDS)
    with pytest.warns(vm.DoubtfulResultWarning, match="`dataset` does not apply to NPY"):
        assert (read(tmp_path / "a.npy", ReadOptions(dataset="ids")).data == IDS).all()


def test_every_suffix_is_known_to_the_command_and_to_napari():
    readers = pytest.importorskip("SurfaceTopography.IO").readers
    assert all(
        find_format(Path(f"a.{end}")) for reader in readers for end in reader.file_extensions()
    )
    manifest = yaml.safe_load((Path(vm.__file__).parent / "napari.yaml").read_text("utf-8"))
    patterns = manifest["contributions"]["readers"][0]["filename_patterns"]
    for suffix in {suffix for form in FORMATS for suffix in form.suffixes}:
        offered = any(fnmatch(f"a{suffix}", pattern) for pattern in patterns)
        assert offered != (suffix in topography.GENERAL_SUFFIXES), suffix
    for pattern in set(patterns) - {"*.zarr"}:
        assert find_format(Path(pattern.replace("*", "a").replace("[0-9]", "1"))), pattern


def test_channels_of_a_nanoscope_file(data):
    pytest.importorskip("SurfaceTopography")
    dataset = read_quietly(data / "afm_nanoscope.di", ReadOptions())
    assert (dataset.name, dataset.unit) == ("ZSensor", "nm")
    assert dataset.spacing == pytest.approx([10_000 / 256] * 2)
    assert dataset.data.std() == pytest.approx(226.4, abs=0.1)
    assert dataset.notes == ("The channel ZSensor is used. `dataset` also takes: Height.",)
    with pytest.raises(ValueError, match="'Phase' is no map of heights"):
        read(data / "afm_nanoscope.di", ReadOptions(dataset="Phase"))
