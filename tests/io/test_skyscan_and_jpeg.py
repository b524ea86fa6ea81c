import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_voromink.io import ReadOptions
from napari_voromink.io.reading import read_quietly
from napari_voromink.jobs.from_dataset import doubts

STACK = (10 * np.indices((6, 8, 10)).sum(axis=0)).astype(np.uint8)
LOG = """[System]
Scanner=SkyScan1272
[Acquisition]
Image Pixel Size (um)=    3.25
[Reconstruction]
Section to Section Step={step}
Result Image Width (pixels)={width}
Result Image Height (pixels)=8
Pixel Size (um)={size}
Undersampling factor={undersampling}
[File name convention]
Filename Index Length=8
"""


def read(path, **options):
    return read_quietly(path, ReadOptions(**options))


def write_log(path, step=1, width=10, size="6.50000", undersampling=1):
    text = LOG.format(step=step, width=width, size=size, undersampling=undersampling)
    path.write_text(text, newline="\r\n")


def write_slices(folder, name, step=1):
    for z, plane in enumerate(STACK):
        Image.fromarray(plane).save(folder / name.format(106 + step * z))


@pytest.mark.parametrize("suffix", ["bmp", "tif", "png", "jpg"])
@pytest.mark.parametrize("scan", ["Bone 1", "bone_7um_"])
def test_a_skyscan_folder_with_previews_and_projections(tmp_path, suffix, scan):
    write_slices(tmp_path, f"{scan}_rec{{:08}}.{suffix}")
    write_log(tmp_path / f"{scan}_rec.log")
    write_log(tmp_path / f"{scan}.log", size="3.25")
    extras = ["_rec_spr.bmp", "_pp1.tif", "_pp2.tif", "_prev_00000235.tif", "_arc.tif"]
    for name in *extras, *(f"{angle:08}.tif" for angle in range(9)):
        Image.new("L", (12, 5)).save(tmp_path / f"{scan}{name}")
    dataset = read(tmp_path)
    assert dataset.data == pytest.approx(STACK.astype(int), abs=4 if suffix == "jpg" else 0)
    assert (dataset.spacing, dataset.unit) == ((6.5, 6.5, 6.5), "µm")
    assert (dataset.spacing_source, len(dataset.notes)) == (f"{scan}_rec.log", suffix == "jpg")


@pytest.mark.parametrize(("logged", "numbered", "distance"), [(2, 2, 13), (2, 1, 13), (1, 4, 26)])
def test_every_nth_section(tmp_path, logged, numbered, distance):
    write_slices(tmp_path, "mask{}.png", numbered)
    write_log(tmp_path / "a_rec.log", step=logged, size="6,5")
    assert (read(tmp_path).spacing, read(tmp_path).notes) == ((distance, 6.5, 6.5), ())


@pytest.mark.parametrize(
    ("logs", "spacing", "doubt"),
    [
        ({"a_rec": {"width": 20}}, None, "resized"),
        ({"b_rec": {}, "c_rec": {}}, None, "No log is named like"),
        ({"a_rec": {"step": 2, "undersampling": 2}}, (13, 6.5, 6.5), "undersampled"),
    ],
)
def test_a_log_that_may_not_fit(tmp_path, logs, spacing, doubt):
    write_slices(tmp_path, "a_rec{}.bmp")
    (tmp_path / "other.log").write_text("Pixel Size (um)=1")
    for name, entries in logs.items():
        write_log(tmp_path / f"{name}.log", **entries)
    dataset = read(tmp_path)
    assert (dataset.spacing, [doubt in note for note in dataset.notes]) == (spacing, [True])
    assert not doubts(dataset, {"spacing": [5], "unit": "um"})


def test_slices_that_state_all_sizes_keep_them(tmp_path):
    write_log(tmp_path / "a_rec.log")
    metadata = {"unit": "mm", "spacing": 3}
    for z, plane in enumerate(STACK):
        path = tmp_path / f"mask{z}.tif"
        tifffile.imwrite(path, plane, imagej=True, resolution=(2, 2), metadata=metadata)
    assert (read(tmp_path).spacing, read(tmp_path).notes) == ((3, 0.5, 0.5), ())


@pytest.mark.parametrize(("name", "mode"), [("a.JPG", "L"), ("a.jpeg", "RGB"), ("a.png", "L")])
def test_a_grey_jpeg_is_read_with_a_warning(tmp_path, name, mode):
    Image.fromarray(STACK[0]).convert(mode).save(tmp_path / name, "JPEG", quality=95)
    dataset = read(tmp_path / name)
    assert dataset.data == pytest.approx(STACK[0].astype(int), abs=2)
    assert ["JPEG compression" in note for note in dataset.notes] == [True]


def test_so_is_a_jpeg_within_a_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK, compression="jpeg")
    assert ["JPEG compression" in note for note in read(tmp_path / "a.tif").notes] == [True]


def test_jpegs_beside_lossless_slices_are_read_only_on_request(tmp_path):
    write_slices(tmp_path, "mask{}.png")
    write_slices(tmp_path, "view{}.jpg")
    assert np.array_equal(read(tmp_path).data, STACK)
    assert read(tmp_path).notes == ()
    assert "JPEG compression" in read(tmp_path, dataset="*.jpg").notes[0]
