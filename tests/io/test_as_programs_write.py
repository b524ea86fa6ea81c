"""Whole files give their ids however they are stored, and only broken ones are called damaged."""

import struct
import zipfile

import h5py
import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import scipy.io
import SimpleITK
import tifffile
from PIL import Image

from napari_voromink.io import ReadOptions
from napari_voromink.io.formats import array_files
from napari_voromink.io.reading import read_quietly
from napari_voromink.jobs.from_dataset import make_job

IDS = np.zeros((12, 20, 24), np.uint8)
IDS[1:9, 2:10, 2:10], IDS[2:10, 11:19, 8:22] = 1, 7
COLOURS = np.uint8([[0, 0, 0], *[[128, 0, i] for i in range(6)], [128, 128, 128]])


def read(path, **options):
    return read_quietly(path, ReadOptions(**options))


def with_palette(indices, colours, path):
    picture = Image.fromarray(indices.astype(np.uint8))
    picture.putpalette(colours.ravel().tolist())
    picture.save(path)


@pytest.mark.parametrize("suffix", ["png", "bmp"])
def test_an_id_whose_colour_is_grey(tmp_path, suffix):
    for z, plane in enumerate(IDS):
        with_palette(plane, COLOURS, tmp_path / f"s{z}.{suffix}")
    assert np.array_equal(read(tmp_path).data, IDS)
    assert np.array_equal(read(tmp_path / f"s9.{suffix}").data, IDS[9])


@pytest.mark.parametrize("grey", [False, True])
def test_each_slice_with_a_palette_of_its_own(tmp_path, grey):
    colours = np.repeat(np.arange(8), 3).reshape(8, 3) if grey else COLOURS
    for z, plane in enumerate(IDS):
        ids, indices = np.unique(plane, return_inverse=True)
        with_palette(indices.reshape(plane.shape), colours[ids], tmp_path / f"s{z}.png")
    dataset = read(tmp_path)
    assert np.array_equal(dataset.data, IDS if grey else np.minimum(IDS, 2))
    assert len(dataset.notes) == (not grey)


@pytest.mark.parametrize("greys", [1, 3])
@pytest.mark.parametrize("alpha", ["opaque", "clear background"])
def test_16_bits_with_alpha(tmp_path, greys, alpha):
    ids = np.where(IDS[5], IDS[5] + np.uint16(299), 0).astype(np.uint16)
    opacity = ((ids > 0) | (alpha == "opaque")) * np.uint16(65535)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([ids] * greys + [opacity])))
    assert np.array_equal(read(tmp_path / "a.png").data, ids)


def test_a_picture_beyond_pillows_limit(tmp_path, monkeypatch):
    Image.fromarray(IDS[5]).save(tmp_path / "a.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert np.array_equal(read(tmp_path / "a.png").data, IDS[5])


@pytest.mark.parametrize("packed", [range(1, 12, 2), [3]])
def test_pages_that_are_compressed_unalike(tmp_path, packed):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for z, plane in enumerate(IDS):
            file.write(plane, compression="zlib" if z in packed else None, metadata=None)
    assert np.array_equal(read(tmp_path / "a.tif").data, IDS)


def test_white_is_zero(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IDS == 0, photometric="miniswhite")
    assert np.array_equal(read(tmp_path / "a.tif").data, IDS > 0)
    tifffile.imwrite(tmp_path / "a.tif", IDS, photometric="miniswhite")
    dataset = read(tmp_path / "a.tif")
    assert np.array_equal(dataset.data, IDS)
    assert "shows 0 as white" in dataset.notes[0]


@pytest.mark.parametrize(("sform", "used"), [(1, (2, 0.5, 0.5)), (3, (3, 3, 3))])
def test_two_voxel_sizes_in_a_nifti(tmp_path, sform, used):
    image = nibabel.Nifti1Image(IDS.T, None)
    image.header.set_sform(np.diag([sform] * 3 + [1]), 2)
    image.header.set_zooms((0.5, 0.5, 2))
    image.to_filename(tmp_path / "a.nii")
    dataset = read(tmp_path / "a.nii")
    assert dataset.spacing == used
    assert "two voxel sizes" in dataset.notes[0]


def as_version_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("limit", [0, 2**28])
@pytest.mark.parametrize("write", [scipy.io.savemat, as_version_73])
def test_matlab(tmp_path, monkeypatch, write, limit):
    monkeypatch.setattr(array_files, "LOAD_BELOW_BYTES", limit)
    write(path := tmp_path / "a.mat", {"L": IDS * 1.0, "count": 2.0, "section": IDS[5] * 1.0})
    assert np.array_equal(np.asarray(read(path).data), IDS)
    assert np.array_equal(np.asarray(read(path, dataset="section").data), IDS[5])


@pytest.mark.parametrize("write", [scipy.io.savemat, as_version_73])
def test_a_matlab_matrix_of_heights_keeps_its_rows(tmp_path, write):
    heights = np.random.default_rng(0).random((5, 7))
    write(path := tmp_path / "a.mat", {"step": 0.5, "z": heights, "z_smooth": heights / 2})
    dataset = read(path)
    assert (dataset.kind, dataset.data.tolist()) == ("heights", heights.tolist())
    assert dataset.other_channels == ("z_smooth",)
    assert np.array_equal(read(path, dataset="z_smooth").data, heights / 2)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("c_uint16_24x20x12_be", ">u2"),
        ("c_24x20x12_BigEndian_16bit", ">u2"),
        ("c_24x20x12_msb", ">u2"),
        ("to_be_seen_24x20x12_uint16", "<u2"),
    ],
)
def test_the_byte_order_in_a_raw_files_name(tmp_path, name, dtype):
    IDS.astype(dtype).tofile(tmp_path / f"{name}.raw")
    assert np.array_equal(read(tmp_path / f"{name}.raw").data, IDS)


@pytest.mark.parametrize(("order", "dtype"), [("LOW", "<f4"), ("HIGH", ">f4"), ("LOW", "u1")])
def test_pyhsts_info(tmp_path, order, dtype):
    IDS.astype(dtype).tofile(tmp_path / "a.vol")
    (tmp_path / "a.vol.info").write_text(
        "! PyHST\nNUM_X =  24\nNUM_Y = 20\nNUM_Z = 12\nvoxelSize = 0.65\n"
        f"BYTEORDER = {order}BYTEFIRST"
    )
    dataset = read(tmp_path / "a.vol")
    assert np.array_equal(dataset.data, IDS)
    assert (dataset.spacing, dataset.unit, dataset.notes) == ((0.65,) * 3, "µm", ())


def test_imods_signed_bytes(tmp_path):
    mrcfile.write(path := tmp_path / "a.mrc", (IDS - np.int16(128)).astype(np.int8), voxel_size=3)
    assert "`background=-128`" in read(path).notes[0]
    content = path.read_bytes()
    path.write_bytes(content[:152] + struct.pack("<4si", b"IMOD", 1) + content[160:])
    assert np.array_equal(read(path).data, IDS)
    options = make_job(read(path), "pieces", {"background": -128, "value": -121}).options
    assert (options["background"], options["value"]) == (0, 7)


def test_an_absurd_pixel_size(tmp_path):
    np.savez(tmp_path / "a.npz", ids=IDS, spacing=2.5, unit="m")
    assert "2.5 m are hard to believe" in read(tmp_path / "a.npz").notes[0]


def test_a_nanofocus_map(tmp_path):
    pytest.importorskip("SurfaceTopography")
    header = bytearray(3468)
    struct.pack_into("<dd", header, 16, 0, 5)
    struct.pack_into("<IIdd", header, 1368, 24, 20, 625, 625)
    (tmp_path / "a.nms").write_bytes(header + IDS[5].astype("<u2").tobytes())
    dataset = read(tmp_path / "a.nms")
    assert (dataset.spacing, dataset.unit) == ((0.625, 0.625), "µm")
    assert ["hard to believe" in note for note in dataset.notes] == [True]


@pytest.mark.parametrize(
    ("name", "data", "place"),
    [("a.mha", "a.mha", -40), ("a.mhd", "a.zraw", -40), ("a.nii.gz", "a.nii.gz", -7)],
)
def test_a_broken_stream_is_refused(tmp_path, name, data, place):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(IDS), str(tmp_path / name), True)
    assert np.array_equal(read(tmp_path / name).data, IDS)
    content = bytearray((tmp_path / data).read_bytes())
    content[place] ^= 0x10
    (tmp_path / data).write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path / name)


def with_unknown_filter(path):
    with h5py.File(path, "w") as file:
        keywords = {"chunks": IDS.shape, "compression": 32999, "allow_unknown_filter": True}
        item = file.create_dataset("a", IDS.shape, IDS.dtype, **keywords)
        item.id.write_direct_chunk((0, 0, 0), b"packed")


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.tif", lambda path: Image.fromarray(IDS[5]).save(path, "PNG"), "end in .png"),
        ("a.npy", lambda path: tifffile.imwrite(path, IDS), "end in .tif"),
        ("a.hdf", lambda path: path.write_bytes(b"\x0e\x03\x13\x01" + bytes(99)), "HDF4"),
        ("a.h5", with_unknown_filter, "a feature that cannot be read"),
        ("a.mat", lambda path: scipy.io.savemat(path, {"s": {"L": IDS}}), "structs"),
        ("a.zip", lambda path: zipfile.ZipFile(path, "w").close(), "no height map"),
    ],
)
def test_a_whole_file_is_not_called_damaged(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(ValueError, match=message) as refusal:
        read(tmp_path / name)
    assert "damaged" not in str(refusal.value)
