"""Files written by each format's own library are read with their calibration."""

import sys

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from helpers import three_grains

import napari_voromink as vm
from napari_voromink.io import ReadOptions, read
from napari_voromink.io.formats import hdf5, tiff
from napari_voromink.jobs.from_dataset import make_job
from napari_voromink.jobs.preparing import decided

GRAINS = three_grains(dtype=np.uint16)


def imagej(path, **more):
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "micron"}
    tifffile.imwrite(path, GRAINS, imagej=True, resolution=(4, 2), metadata=metadata, **more)


def ome(path):
    sizes = {
        "PhysicalSizeZ": 2000,
        "PhysicalSizeZUnit": "nm",
        "PhysicalSizeY": 0.5,
        "PhysicalSizeX": 0.25,
    }
    tifffile.imwrite(
        path, GRAINS, ome=True, bigtiff=True, compression="lzw", metadata={"axes": "ZYX", **sizes}
    )


def hdf(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("t0/channel0", data=GRAINS).attrs["element_size_um"] = [2, 0.5, 0.25]


def mrc(path):
    with mrcfile.new(path, GRAINS) as file:
        file.voxel_size = 0.25, 0.5, 2


def nifti(path):
    image = nibabel.Nifti1Image(GRAINS.T, np.diag([0.25, 0.5, 2, 1]))
    image.header.set_xyzt_units("mm")
    image.to_filename(path)


def ome_zarr(path, version=3):
    root = zarr.create_group(path, zarr_format=version)
    listing = root.create_group("labels")
    group = listing.create_group("grains")
    group.create_array("0", data=GRAINS)
    pyramid = {
        "axes": [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"],
        "datasets": [
            {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [4, 1, 0.5]}]}
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [0.5] * 3}],
    }
    for node, metadata in (listing, {"labels": ["grains"]}), (group, {"multiscales": [pyramid]}):
        node.attrs.update({"ome": metadata | {"version": "0.5"}} if version == 3 else metadata)


FILES = [
    ("a.tif", imagej, "µm"),
    ("z.tif", lambda path: imagej(path, compression="zlib"), "µm"),
    ("a.ome.TIFF", ome, "µm"),
    ("a.h5", hdf, "µm"),
    ("a.mrc", mrc, "Å"),
    ("a.nii", nifti, "mm"),
    ("a.nii.gz", nifti, "mm"),
    ("a.zarr", ome_zarr, "µm"),
    ("old.zarr", lambda path: ome_zarr(path, 2), "µm"),
]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("name", "write", "unit"), FILES, ids=[entry[0] for entry in FILES])
def test_voxels_spacing_unit_and_axes(tmp_path, monkeypatch, name, write, unit, large):
    if large:
        for module, limit in (
            (tiff, "LOAD_BELOW_BYTES"),
            (hdf5, "LOAD_BELOW_BYTES"),
            (tiff, "_LOAD_COMPRESSED_BELOW_BYTES"),
        ):
            monkeypatch.setattr(module, limit, 0)
    write(tmp_path / name)
    dataset = read(tmp_path / name)
    assert (dataset.spacing, dataset.unit, dataset.axes) == (
        pytest.approx((2, 0.5, 0.25)),
        unit,
        "ZYX",
    )
    assert (dataset.data[...] == GRAINS).all()


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.parametrize(
    ("name", "write"),
    [entry[:2] for entry in FILES[:7]]
    + [
        ("a.npy", lambda path: np.save(path, GRAINS)),
        (
            "plain.tif",
            lambda path: tifffile.imwrite(path, GRAINS, metadata=None, compression="zlib"),
        ),
    ],
)
def test_a_truncated_file_is_refused(tmp_path, name, write, share):
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_an_uncalibrated_file_is_in_voxels_and_dpi_are_no_calibration(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GRAINS, resolution=(72, 72), resolutionunit="inch")
    assert make_job(read(tmp_path / "a.tif"), "labels", {}).geometry.unit == "voxel"


def test_the_user_overrides_or_converts_the_calibration(tmp_path):
    imagej(tmp_path / "a.tif")
    for options, spacing, unit in (
        ({"unit": "nm"}, [2000, 500, 250], "nm"),
        ({"spacing": [3]}, [3] * 3, "µm"),
    ):
        geometry = make_job(read(tmp_path / "a.tif"), "labels", options).geometry
        assert (geometry.spacing.tolist(), geometry.unit) == (spacing, unit)


def test_slices_are_stacked_in_natural_order_and_need_their_distance(tmp_path):
    for i, plane in enumerate(GRAINS):
        tifffile.imwrite(
            tmp_path / f"slice{i}.tif",
            plane,
            imagej=True,
            resolution=(2, 2),
            metadata={"unit": "um"},
        )
    dataset = read(tmp_path)
    assert (dataset.data == GRAINS).all()
    with pytest.raises(ValueError, match=r"along Z.*`spacing"):
        make_job(dataset, "labels", {})
    assert make_job(dataset, "labels", {"per_slice": True}).geometry.spacing.tolist() == [0.5, 0.5]
    tifffile.imwrite(tmp_path / "slice7.tif", GRAINS[0, :5])
    with pytest.raises(ValueError, match=r"slice7\.tif is \(5, 64\)"):
        read(tmp_path)


def test_several_datasets_name_the_option(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"], file["ids"] = GRAINS * 0.5, GRAINS
    with pytest.raises(ValueError, match="`dataset` from: ids, raw"):
        read(tmp_path / "a.h5")
    assert (read(tmp_path / "a.h5", ReadOptions(dataset="/ids")).data == GRAINS).all()


def test_mrc_axes_in_another_order(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", GRAINS) as file:
        file.header.mapc, file.header.maps = 3, 1
        file.voxel_size = 0.25, 0.5, 2
    assert read(tmp_path / "a.mrc").spacing == (0.25, 0.5, 2)


def test_rgb_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((20, 20, 3), np.uint8))
    with pytest.raises(ValueError, match=r"RGB.*Segment it first"):
        decided(make_job(read(tmp_path / "a.tif"), "auto", {}))


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    hdf(tmp_path / "a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"napari-voromink\[formats\]"):
        read(tmp_path / "a.h5")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["gwy", "x3p"])
def test_a_vendor_file_gives_its_slope(tmp_path, suffix):
    library = pytest.importorskip("SurfaceTopography")
    along_x = np.arange(20.0)[:, None] * np.ones(12)
    getattr(library.Topography(0.75 * along_x, (20, 24), unit="nm"), f"to_{suffix}")(
        str(tmp_path / f"a.{suffix}")
    )
    job = make_job(read(tmp_path / f"a.{suffix}"), "auto", {"unit": "nm"})
    row = vm.measure_surface(job.data, **job.keywords, renditions=2).iloc[0]
    assert job.data.shape == (12, 20)
    assert (row.projected_area, row.triangulated_ratio) == pytest.approx((480, 1.25))
