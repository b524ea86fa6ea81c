"""Wherever a format says where its first voxel lies, positions count from there."""

import json
import struct

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pandas as pd
import pytest
import SimpleITK
import tifffile
import zarr

from napari_voromink.cli import main
from napari_voromink.io import read
from napari_voromink.jobs.from_dataset import make_job

IDS = np.zeros((6, 8, 10), np.uint16)
IDS[1:4, 2:6, 2:9] = 1
SPACING, ORIGIN = np.array([2, 0.5, 0.25]), np.array([6, -2, 1.25])


def with_itk(path, spacing=SPACING, turn=(1, 0, 0, 0, 1, 0, 0, 0, 1)):
    image = SimpleITK.GetImageFromArray(IDS)
    image.SetSpacing(np.array(spacing, float)[::-1])
    image.SetDirection(turn)
    image.SetOrigin(np.reshape(turn, (3, 3)) @ ORIGIN[::-1])
    SimpleITK.WriteImage(image, str(path))


def turned(path):
    with_itk(path, turn=(0.6, -0.8, 0, 0.8, 0.6, 0, 0, 0, -1))


def mrc(path, origin=ORIGIN, starts=(0, 0, 0), imod_flags=None):
    with mrcfile.new(path, IDS) as file:
        file.voxel_size, file.nstart = tuple(SPACING[::-1]), tuple(starts[::-1])
        file.header.origin = tuple(origin[::-1])
    if imod_flags is not None:
        content = path.read_bytes()
        path.write_bytes(content[:152] + struct.pack("<4si", b"IMOD", imod_flags) + content[160:])


def imagej(path):
    indices = dict(zip(("zorigin", "yorigin", "xorigin"), -ORIGIN / SPACING, strict=True))
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "um", **indices}
    tifffile.imwrite(path, IDS, imagej=True, resolution=(4, 2), metadata=metadata)


def ome(path):
    metadata = {"axes": "ZYX", "Plane": {}}
    for axis, step, first in zip("ZYX", SPACING.tolist(), ORIGIN.tolist(), strict=True):
        metadata[f"PhysicalSize{axis}"] = step
        places = [1000 * (first + z * step * (axis == "Z")) for z in range(6)]
        metadata["Plane"] |= {f"Position{axis}": places, f"Position{axis}Unit": ["nm"] * 6}
    tifffile.imwrite(path, IDS, metadata=metadata)


def on_the_group(path):
    with h5py.File(path, "w") as file:
        file["scan/ids"] = IDS
        file["scan/ids"].attrs["units"] = "counts"
        file["scan"].attrs.update(spacing=SPACING, origin=ORIGIN, unit="um")
        file.attrs["spacing"] = 7


def on_the_zarr_group(path):
    attributes = {"spacing": SPACING.tolist(), "origin": ORIGIN.tolist()}
    zarr.create_group(path, attributes=attributes).create_array("ids", data=IDS)


def grain_mapper(path):
    with h5py.File(path, "w") as file:
        file["LabDCT/Data/GrainId"], file["LabDCT/Spacing"] = IDS, SPACING[::-1]
        file["LabDCT/Center"] = (ORIGIN + SPACING * [2.5, 3.5, 4.5])[::-1]


def with_minima(path):
    header = {"spacings": SPACING[::-1], "axis mins": (ORIGIN - SPACING / 2)[::-1]}
    nrrd.write(str(path), IDS, header, index_order="C")


FILES = {
    **dict.fromkeys(("a.mha", "a.nrrd", "a.nii", "a.vtk"), with_itk),
    **dict.fromkeys(("turned.mha", "turned.nrrd", "turned.nii.gz"), turned),
    "minima.nrrd": with_minima,
    "a.mrc": mrc,
    "starts.mrc": lambda path: mrc(path, 0 * ORIGIN, (3, -4, 5)),
    "imod.mrc": lambda path: mrc(path, -ORIGIN, imod_flags=0),
    "standard_imod.mrc": lambda path: mrc(path, imod_flags=4),
    "a.tif": imagej,
    "a.ome.tif": ome,
    "a.h5": on_the_group,
    "a.zarr": on_the_zarr_group,
    "dct.h5": grain_mapper,
    "a.npz": lambda path: np.savez(path, ids=IDS, spacing=SPACING, origin=ORIGIN),
}


@pytest.mark.parametrize("name", FILES)
def test_the_first_voxel_lies_where_the_file_says(tmp_path, name):
    FILES[name](tmp_path / name)
    geometry = make_job(read(tmp_path / name), "labels", {}).geometry
    assert geometry.spacing == pytest.approx(SPACING)
    assert geometry.origin == pytest.approx(ORIGIN)


@pytest.mark.parametrize("name", ["a.mha", "a.vtk"])
def test_voxels_of_1_keep_their_origin(tmp_path, name):
    with_itk(tmp_path / name, (1, 1, 1))
    assert make_job(read(tmp_path / name), "labels", {}).geometry.origin.tolist() == [*ORIGIN]


def test_a_nifti_without_a_position_gets_none(tmp_path):
    nibabel.Nifti1Image(IDS.T, None).to_filename(tmp_path / "a.nii")
    assert read(tmp_path / "a.nii").origin is None


def test_a_run_that_was_begun_without_the_origin_is_finished(tmp_path, monkeypatch, capsys):
    def centroid(*more):
        assert main(["measure", "a.npz", "-o", "t.csv", "--overwrite", *more]) == 0
        return pd.read_csv("t.csv").centroid_0[0]

    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", ids=IDS[2], spacing=2)
    assert centroid("--resume", "kept") == 7
    assert json.loads(next(tmp_path.glob("kept/*/run.json")).read_text())["run"]["origin"] == [0, 0]
    np.savez("a.npz", ids=IDS[2], spacing=2, origin=10)
    assert (centroid(), centroid("--resume", "kept")) == (17, 7)
    assert "begun without the file's origin" in capsys.readouterr().err
