"""DICOM gives the voxels that were written, and those that SimpleITK reads."""

import shutil

import imagecodecs
import numpy as np
import pandas as pd
import pytest
import SimpleITK
import tifffile
from dicom_series import AXIAL, SPACING, STORED, VALUES, image, item, save, series
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate
from scipy.spatial.transform import Rotation

from napari_voromink.cli import main
from napari_voromink.io import ReadOptions, stacking
from napari_voromink.io.dataset import DamagedFileError, SeveralImagesError
from napari_voromink.io.reading import read_quietly

SAGITTAL = np.array([[0, 1, 0], [0, 0, -1], [-1, 0, 0]])
OBLIQUE = Rotation.from_rotvec([0.4, -2.0, 0.9]).as_matrix()


def read(path, **options):
    return read_quietly(path, ReadOptions(**options))


def assert_like_simpleitk(dataset, path):
    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else path
    other = SimpleITK.ReadImage(files, SimpleITK.sitkFloat64)
    assert_allclose(dataset.data, SimpleITK.GetArrayFromImage(other), rtol=1e-6)
    assert dataset.spacing == pytest.approx(other.GetSpacing()[::-1])
    turned_origin = other.GetOrigin() @ np.reshape(other.GetDirection(), (3, 3))
    assert dataset.origin == pytest.approx(turned_origin[::-1])


@pytest.mark.parametrize("directions", [AXIAL, SAGITTAL, OBLIQUE])
@pytest.mark.parametrize("name", ["IM{}", "{}.DCM", "IM.00{}", "1.2.840.11{}"])
def test_a_series_is_ordered_and_sized_by_its_positions(tmp_path, directions, name):
    paths = save(series(directions=directions), tmp_path, name)
    dataset = read(tmp_path)
    assert_array_equal(dataset.data, VALUES)
    assert (dataset.data.dtype, dataset.unit, dataset.notes) == (np.int16, "mm", ())
    assert dataset.spacing == pytest.approx(SPACING)
    assert dataset.origin == pytest.approx((30, 20, 10))
    assert_like_simpleitk(dataset, tmp_path)
    single = read(paths[2])
    assert_array_equal(single.data, VALUES[2])
    assert (single.spacing, "its folder" in single.notes[0]) == (SPACING[1:], True)


@pytest.mark.parametrize("slopes", [[0.5, 1, 1.25, 2, 3, 0.1], [1, 1, 1, 1, 1, 40], [-1] * 6])
def test_each_slice_has_its_own_rescale(tmp_path, slopes):
    images = series()
    for one, slope in zip(images, slopes, strict=True):
        one.RescaleSlope = slope
    save(images, tmp_path)
    assert_allclose(read(tmp_path).data, STORED * np.reshape(slopes, (6, 1, 1)) - 1024, rtol=1e-6)


ENCODERS = {
    uid.JPEGLosslessSV1: lambda plane: imagecodecs.jpeg8_encode(
        plane.astype(np.uint16) & 0xFFF, lossless=True, bitspersample=12
    ),
    uid.JPEGLSLossless: lambda plane: imagecodecs.jpegls_encode(plane.astype(np.uint16)),
    uid.JPEG2000Lossless: lambda plane: imagecodecs.jpeg2k_encode(plane, codecformat="j2k"),
}


def compressed(stored, syntax):
    images = series(stored, syntax=syntax if syntax in ENCODERS else uid.ExplicitVRLittleEndian)
    for one, plane in zip(images, stored, strict=True):
        if syntax in ENCODERS:
            one.PixelData = encapsulate([bytes(ENCODERS[syntax](plane))])
        elif syntax.is_compressed:
            one.compress(syntax)
        else:
            one.file_meta.TransferSyntaxUID = syntax
    return images


SYNTAXES = [*ENCODERS, uid.RLELossless, uid.DeflatedExplicitVRLittleEndian]


@pytest.mark.parametrize("syntax", [*SYNTAXES, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize("stored", [STORED, STORED.astype(np.int16) - 2048], ids=["plus", "signed"])
def test_every_lossless_syntax(tmp_path, syntax, stored):
    save(compressed(stored, syntax), tmp_path)
    dataset = read(tmp_path)
    assert_array_equal(dataset.data, stored.astype(int) - 1024)
    assert dataset.notes == ()


@pytest.mark.parametrize("compressor", ["JPEG", "JPEG2000"])
def test_a_volume_that_simpleitk_wrote_and_compressed(tmp_path, compressor):
    volume = SimpleITK.GetImageFromArray(STORED)
    volume.SetSpacing(SPACING[::-1])
    volume.SetOrigin((10, 20, 30))
    SimpleITK.WriteImage(volume, tmp_path / "a.dcm", useCompression=True, compressor=compressor)
    dataset = read(tmp_path / "a.dcm")
    assert_array_equal(dataset.data, STORED)
    assert (dataset.spacing, dataset.origin, dataset.notes) == (SPACING, (30, 20, 10), ())


def test_lossy_jpeg_is_named(tmp_path):
    ramp = np.add.outer(np.arange(34), np.arange(36)).astype(np.uint8)
    pixels = encapsulate([bytes(imagecodecs.jpeg8_encode(ramp, 95))])
    bits = {"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "RescaleIntercept": 0}
    save([image(ramp, uid.JPEGBaseline8Bit, PixelData=pixels, **bits)], tmp_path)
    dataset = read(tmp_path)
    assert_allclose(dataset.data.astype(int), ramp, atol=2)
    assert ["JPEG compression" in note for note in dataset.notes] == [True]


@pytest.mark.parametrize("syntax", [*SYNTAXES, uid.ExplicitVRLittleEndian])
@pytest.mark.parametrize("share", [0.05, 0.15, 0.9])
def test_a_truncated_slice_is_named(tmp_path, syntax, share):
    last = save(compressed(STORED, syntax), tmp_path, "{}.dcm")[-1]
    content = last.read_bytes()
    last.write_bytes(content[: int(share * len(content))])
    with pytest.raises(DamagedFileError, match=last.name):
        read(tmp_path)


def test_old_files_without_a_preamble(tmp_path):
    for number, one in enumerate(series()):
        del one.file_meta
        one.save_as(tmp_path / f"I{number}", implicit_vr=True, little_endian=True)
    assert_array_equal(read(tmp_path).data, VALUES)


@pytest.mark.parametrize("order", [range(6), [5, 3, 4, 0, 1, 2]])
def test_an_enhanced_file_of_many_frames(tmp_path, order):
    slices = series(directions=OBLIQUE)
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=list(SPACING[1:]), SpacingBetweenSlices=1.5)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=slices[0].ImageOrientationPatient)],
        PixelValueTransformationSequence=[item(RescaleSlope=2, RescaleIntercept=-1000)],
    )
    groups = [
        item(PlanePositionSequence=[item(ImagePositionPatient=slices[z].ImagePositionPatient)])
        for z in order
    ]
    enhanced = image(
        STORED[order],
        SOPClassUID=uid.EnhancedCTImageStorage,
        NumberOfFrames=6,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=groups,
        **dict.fromkeys(["PixelSpacing", "RescaleSlope", "RescaleIntercept"]),
    )
    (path,) = save([enhanced], tmp_path)
    dataset = read(path)
    assert_array_equal(dataset.data, 2 * STORED.astype(int) - 1000)
    assert (dataset.spacing, dataset.notes) == (pytest.approx(SPACING), ())
    # SimpleITK keeps the frames in the order of the file.
    if order == range(6):
        assert_like_simpleitk(dataset, path)


@pytest.mark.parametrize(
    ("depths", "message"),
    [
        ([0, 1, 2, 4, 5, 6], r"1 mm apart, but there are gaps: 2 mm after IM\d"),
        ([0, 2, 3, 4, 5, 6], "gaps: 2 mm after"),
        ([0, 1, 2, 3, 4.4, 5.8], "unevenly spaced, from 1 to 1.4 mm"),
    ],
)
def test_gaps_are_refused_unless_allowed(tmp_path, depths, message):
    save(series(depths=depths), tmp_path)
    with pytest.raises(ValueError, match=f"{message}.*`allow_gaps"):
        read(tmp_path)
    dataset = read(tmp_path, allow_gaps=True)
    assert (dataset.spacing[0], "as if 1 mm" in dataset.notes[0]) == (1, True)


def test_rounded_positions_are_no_gaps(tmp_path):
    save(series(depths=np.round(0.0126 * np.arange(6), 3)), tmp_path)
    assert (read(tmp_path).spacing[0], read(tmp_path).notes) == (pytest.approx(0.0126), ())


def test_a_tilt_is_refused_with_its_angle(tmp_path):
    save(series(drift=SPACING[0] * np.tan(np.radians(15))), tmp_path)
    with pytest.raises(ValueError, match="tilt of 15°"):
        read(tmp_path)


def test_several_series_are_named_and_an_overview_is_left_out(tmp_path):
    save(series(SeriesDescription="Bone"), tmp_path)
    overview = series(STORED[:2], SAGITTAL, SeriesNumber=1, ImageType=["ORIGINAL", "LOCALIZER"])
    save(overview, tmp_path, "SCOUT{}")
    dataset = read(tmp_path)
    assert_array_equal(dataset.data, VALUES)
    assert dataset.notes == ("The series 2 is used. `dataset` also takes: 1 (2 slices).",)
    other = {"SeriesInstanceUID": "1.2.4", "SeriesNumber": 10, "SeriesDescription": "Soft"}
    save(series(STORED[:3] // 2, **other), tmp_path, "B{}")
    with pytest.raises(SeveralImagesError, match=r"2 \(Bone, 6 slices\), 10 \(Soft, 3") as refusal:
        read(tmp_path)
    assert refusal.value.choices == ("2", "10")
    for name in "10", "Soft":
        dataset = read(tmp_path, dataset=name)
        assert_array_equal(dataset.data + 1024, STORED[:3] // 2)
        assert (dataset.name, dataset.notes) == ("10", ())


@pytest.mark.parametrize("limit", [0, 2**28])
def test_slices_at_the_same_places_are_times(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(stacking, "LOAD_BELOW_BYTES", limit)
    save(series(InstanceNumber=1), tmp_path, "B{}")
    later = save(series(STORED[::-1], InstanceNumber=2), tmp_path, "A{}")
    dataset = read(tmp_path)
    assert_array_equal(dataset.data[...], [VALUES, VALUES[::-1]])
    assert (dataset.axes, dataset.spacing) == ("TZYX", (1, *SPACING))
    later[0].unlink()
    with pytest.raises(ValueError, match="more slices than others"):
        read(tmp_path)


def test_without_positions_the_numbers_count(tmp_path):
    save(series(ImagePositionPatient=None), tmp_path)
    dataset = read(tmp_path)
    assert_array_equal(dataset.data, VALUES[::-1])
    assert (dataset.spacing[0], len(dataset.notes)) == (3, 2)


def test_what_else_lies_in_an_export(tmp_path):
    images = series()
    for one in images:
        one.SeriesInstanceUID = uid.generate_uid()
    report = image(STORED[0], SOPClassUID=uid.BasicTextSRStorage, PixelData=None)
    save([*images, report], folder := tmp_path / "PAT1" / "SE1")
    for name in "a.png", "b.jpg", "c.jpg":
        Image.new("L", (8, 8)).save(folder / name)
    for name in "notes.txt", "._IM0.dcm":
        (folder / name).write_text("text")
    shutil.copy(folder / "IM1", folder / "IM1 copy")
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    for path in folder, tmp_path, tmp_path / "DICOMDIR":
        assert_array_equal(read(path).data, VALUES)
        assert read(path).notes == ()
    for z, plane in enumerate(STORED):
        tifffile.imwrite(folder / f"mask{z}.tif", np.uint8(plane > 2000))
    assert_array_equal(read(folder).data, STORED > 2000)


@pytest.mark.slow
def test_the_command_measures_a_ball_in_millimetres(tmp_path):
    z, y, x = np.indices((20, 60, 60))
    radius = np.sqrt((1.5 * (z - 9.5)) ** 2 + (0.5 * (y - 29.5)) ** 2 + (0.5 * (x - 29.5)) ** 2)
    stored = (1000 + 500 * np.tanh(10 - radius)).astype(np.uint16)
    save(series(stored, PixelSpacing=[0.5, 0.5]), tmp_path / "scan")
    table = tmp_path / "a.csv"
    assert main(["measure", str(tmp_path / "scan"), "-o", str(table), "--threshold", "-24"]) == 0
    (ball,) = pd.read_csv(table).itertuples()
    assert (ball.volume, ball.unit) == (pytest.approx(4 / 3 * np.pi * 10**3, rel=0.03), "mm")
