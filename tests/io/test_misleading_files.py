"""A file that misstates its values, its shape or its pixel size gives no wrong number unnoticed."""

from itertools import permutations

import numpy as np
import pytest
import SimpleITK
import tifffile
from scipy.ndimage import gaussian_filter

from napari_voromink import DoubtfulResultWarning
from napari_voromink.io import ReadOptions
from napari_voromink.io.formats.raw_order import likelier_shape
from napari_voromink.io.reading import read_quietly
from napari_voromink.jobs.from_dataset import doubts, make_job

FIELD = gaussian_filter(np.random.default_rng(0).normal(size=(18, 28, 40)), 2)
FIELD /= np.abs(FIELD).max()
GREY = (32768 + 30000 * FIELD).astype(np.uint16)
ROCK = (FIELD > 0).astype(np.uint8)


def read(path, **options):
    return read_quietly(path, ReadOptions(**options))


@pytest.mark.parametrize("values", [GREY, GREY[0], (GREY >> 8).astype(np.uint8)])
@pytest.mark.parametrize(("name", "write"), [("a.tif", tifffile.imwrite), ("a.npy", np.save)])
@pytest.mark.parametrize("order", "<>")
def test_unsigned_values_that_were_stored_as_signed(tmp_path, values, name, write, order):
    write(tmp_path / name, values.astype(f"{order}i{values.itemsize}"))
    dataset = read(tmp_path / name)
    assert np.array_equal(dataset.data, values)
    assert ["read as unsigned" in note for note in dataset.notes] == [True]


@pytest.mark.parametrize(
    "values",
    [
        np.clip(90000 * FIELD, -32768, 32767),
        np.where(FIELD > 0, 3000 * FIELD, -32768),
        np.random.default_rng(0).integers(-32768, 32768, FIELD.shape),
        np.angle(np.exp(30j * FIELD)) / np.pi * 32767,
    ],
    ids=["saturated", "padded", "noise", "phase angles"],
)
def test_signed_values_stay(tmp_path, values):
    np.save(tmp_path / "a.npy", values.astype(np.int16))
    dataset = read(tmp_path / "a.npy")
    assert (dataset.data.dtype, dataset.notes) == (np.int16, ())


@pytest.mark.parametrize("values", [ROCK, GREY, ROCK[0], ROCK[:14, :, :28], ROCK[:, :14, :14]])
def test_raw_sizes_in_any_wrong_order(tmp_path, values):
    values.tofile(tmp_path / "a.raw")
    for shape in set(permutations(values.shape)):
        notes = read(tmp_path / "a.raw", shape=shape, dtype=values.dtype.name).notes
        expected = [] if shape == values.shape else [True]
        assert [f"`shape={values.shape}`" in note for note in notes] == expected


def test_a_name_with_z_first(tmp_path):
    ROCK.tofile(path := tmp_path / "a_18x28x40.raw")
    (note,) = read(path).notes
    assert "seem reversed" in note


def test_patterns_and_noise_raise_no_doubt_on_their_order():
    z, y, x = np.indices((10, 30, 60))
    balls = (z % 10 - 4.5) ** 2 + (y % 10 - 4.5) ** 2 + (x % 10 - 4.5) ** 2 < 16
    noise = np.random.default_rng(0).random(x.shape)
    unrelated_slices = gaussian_filter(noise, (0, 6, 2))
    for values in balls, x % 10 < 5, y % 10 < 5, z % 2, 0 * x, noise, unrelated_slices:
        assert likelier_shape(values) is None


def test_no_real_image_is_doubted(data):
    for path in data.glob("*.tif"):
        dataset = read(path)
        assert (dataset.notes, likelier_shape(dataset.data)) == ((), None), path.name
        assert dataset.unit in (None, "µm"), path.name


@pytest.mark.parametrize(
    "options", [{"dtype": "int16"}, {"dtype": "int16be"}, {"shape": ROCK.shape}]
)
def test_one_option_keeps_the_rest_of_an_info_file(tmp_path, options):
    values = (1000 * FIELD + (1000 if "shape" in options else 0)).astype(">i2")
    values.tofile(tmp_path / "a.vol")
    (tmp_path / "a.vol.info").write_text(
        "NUM_X = 40\nNUM_Y = 28\nNUM_Z = 18\nvoxelSize = 0.65\nBYTEORDER = HIGHBYTEFIRST"
    )
    dataset = read(tmp_path / "a.vol", **options)
    assert np.array_equal(dataset.data, values)
    assert (dataset.spacing, dataset.unit, dataset.notes) == ((0.65,) * 3, "µm", ())


def test_a_type_alone_keeps_the_rest_of_a_metaimage_header(tmp_path):
    image = SimpleITK.GetImageFromArray(ROCK * np.uint8(255))
    image.SetSpacing((1, 2, 3))
    SimpleITK.WriteImage(image, tmp_path / "a.mhd")
    dataset = read(tmp_path / "a.raw", dtype="int8")
    assert np.array_equal(dataset.data, -ROCK.astype(int))
    assert dataset.spacing == (3, 2, 1)


def write_with_dpi(path, dpi, way):
    per_centimetre = (round(dpi / 2.54, 2),) * 2
    keywords = {
        "cm": {"resolution": per_centimetre, "resolutionunit": "centimeter"},
        "ImageJ cm": {"imagej": True, "resolution": per_centimetre, "metadata": {"unit": "cm"}},
        "ImageJ inch": {"imagej": True, "resolution": (dpi, dpi), "metadata": {"unit": "inch"}},
        "OME": {"ome": True, "metadata": {f"PhysicalSize{axis}": 25400 / dpi for axis in "XY"}},
    }
    tifffile.imwrite(path, ROCK[0], **keywords[way])


@pytest.mark.parametrize("way", ["cm", "ImageJ cm", "ImageJ inch", "OME"])
@pytest.mark.parametrize(("dpi", "note_count"), [(72, 0), (96, 0), (300, 1)])
def test_a_default_resolution_is_no_pixel_size(tmp_path, way, dpi, note_count):
    write_with_dpi(tmp_path / "a.tif", dpi, way)
    dataset = read(tmp_path / "a.tif")
    assert (dataset.spacing, dataset.unit, len(dataset.notes)) == (None, None, note_count)
    assert not doubts(dataset, {"spacing": [2], "unit": "um"})
    with pytest.warns(DoubtfulResultWarning, match="sizes are in pixels"):
        assert make_job(dataset, "labels", {"unit": "um"}).geometry.unit == "voxel"


def test_other_resolutions_count(tmp_path):
    write_with_dpi(path := tmp_path / "a.tif", 254, "cm")
    assert (read(path).spacing, read(path).notes) == ((0.01, 0.01), ())
    write_with_dpi(path, 1200, "ImageJ inch")
    assert read(path).spacing == pytest.approx([1 / 1200] * 2)
    assert "inches" in doubts(read(path), {})[0]
    assert not doubts(read(path), {"spacing": [2], "unit": "um"})
    metadata = {"axes": "ZYX", "unit": "mm", "spacing": 2}
    tifffile.imwrite(path, ROCK, imagej=True, resolution=(1 / 0.254,) * 2, metadata=metadata)
    assert read(path).spacing == pytest.approx((2, 0.254, 0.254))
