"""What a file states about its axes, sizes, values and planes is used, and the rest is said."""

import json
import struct

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import napari_voromink as vm
from napari_voromink.io import ReadOptions, read
from napari_voromink.io.formats import tiff
from napari_voromink.io.reading import read_quietly
from napari_voromink.jobs.from_dataset import doubts, make_job
from napari_voromink.jobs.preparing import decided

BOXES = np.zeros((12, 20, 24), np.uint8)
BOXES[1:9, 2:10, 2:10], BOXES[2:10, 11:19, 8:22] = 1, 2
MASK = (BOXES > 0).astype(np.uint8) * 255


def quietly(path, **options):
    return read_quietly(path, ReadOptions(**options))


def layout(dataset, **options):
    geometry = make_job(dataset, "labels", options).geometry
    return geometry.spacing.tolist(), geometry.frame_axes


def test_a_trailing_channel_is_no_axis_of_space(tmp_path):
    assert vm.measure_labels(BOXES[..., None], renditions=2).volume.tolist() == [512, 896]
    np.save(tmp_path / "a.npy", BOXES[..., None])
    tifffile.imwrite(tmp_path / "a.tif", BOXES[..., None])
    for name in ("a.npy", "a.tif"):
        assert layout(read(tmp_path / name), spacing=[2, 1, 1]) == ([2, 1, 1], {})
    np.save(tmp_path / "two.npy", np.stack([BOXES, BOXES], axis=-1))
    assert "taken as ZYXC (`axes`)" in doubts(read(tmp_path / "two.npy"), {})[0]


def test_axistags_in_any_order(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=BOXES.T[None]).attrs.update(
            axistags=json.dumps({"axes": [{"key": key} for key in "cxyz"]}),
            element_size_um=[2, 0.5, 0.25],
        )
    dataset = read(tmp_path / "a.h5")
    assert (dataset.axes, layout(dataset)) == ("CXYZ", ([0.25, 0.5, 2], {}))
    assert "which here is XYZ" in doubts(dataset, {"spacing": [2, 1, 1]})[0]


@pytest.mark.parametrize(
    "keywords",
    [
        {"dimension_names": ["t", "y", "x"]},
        {"dimension_names": ["Time", None, None]},
        {"zarr_format": 2, "attributes": {"_ARRAY_DIMENSIONS": ["time", "row", "col"]}},
    ],
)
def test_zarr_names_its_axes(tmp_path, keywords):
    zarr.create_array(tmp_path / "a.zarr", data=BOXES, **keywords)
    dataset = read(tmp_path / "a.zarr")
    assert layout(dataset) == ([1, 1], {"frame": 0})
    with pytest.warns(vm.DoubtfulResultWarning, match="3 values, but the axes are TYX"):
        assert layout(dataset, spacing=[2, 3, 1]) == ([3, 1], {"frame": 0})


def imagej(path, data=BOXES, resolution=(2, 2), **metadata):
    tifffile.imwrite(path / "a.tif", data, imagej=True, resolution=resolution, metadata=metadata)
    return path / "a.tif"


def test_slices_that_were_written_as_channels(tmp_path):
    with pytest.warns(vm.DoubtfulResultWarning, match="taken as slices.*`axes"):
        dataset = read(imagej(tmp_path, spacing=2, unit="um"))
    assert layout(dataset) == ([2, 0.5, 0.5], {})
    assert layout(dataset, axes="CYX") == ([0.5, 0.5], {"channel": 0})
    few = quietly(imagej(tmp_path, BOXES[:2], spacing=2, unit="um"))
    assert (few.axes, layout(few, axes="ZYX")[0]) == ("CYX", [2, 0.5, 0.5])
    assert (len(doubts(few, {})), doubts(few, {"axes": "ZYX"})) == (1, [])


def test_a_stack_without_its_slice_distance(tmp_path):
    with pytest.warns(vm.DoubtfulResultWarning, match="no slice distance, so it is taken as 1"):
        dataset = read(imagej(tmp_path, axes="ZYX", unit="mm"))
    assert layout(dataset) == ([1, 0.5, 0.5], {})
    assert doubts(dataset, {"per_slice": True}) == doubts(dataset, {"spacing": [1]}) == []
    with pytest.raises(ValueError, match=r"along Z.*`spacing=Z 0.5 0.5` \(in mm\)"):
        layout(read(imagej(tmp_path, axes="ZYX", unit="mm", spacing=0)))
    assert read(imagej(tmp_path, BOXES, (1, 1), axes="ZYX", unit="mm")).spacing == (1, 1, 1)


@pytest.mark.parametrize("limit", [0, 2**28])
def test_imagejs_calibration_of_values(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(tiff, "LOAD_BELOW_BYTES", limit)
    stored = BOXES.astype(np.uint16) + 32768
    dataset = read(imagej(tmp_path, stored, axes="ZYX", spacing=1, cf=0, c0=-32768, c1=1))
    assert (dataset.data[...] == BOXES).all()
    (tmp_path / "heights").mkdir()
    path = imagej(tmp_path / "heights", BOXES[5], unit="um", cf=0, c0=0, c1=2.5, vunit="nm")
    job = make_job(read(path, ReadOptions("surface")), "surface", {})
    np.testing.assert_allclose(job.data, BOXES[5] * 0.0025)


@pytest.mark.parametrize(
    ("patches", "value"),
    [
        ({}, -1),
        ({152: struct.pack("<4si", b"IMOD", 0)}, 255),
        ({152: struct.pack("<4si", b"IMOD", 1)}, -1),
        ({76: struct.pack("<ff", 0, 255), 108: bytes(4), 208: bytes(8)}, 255),
    ],
    ids=["standard", "IMOD unsigned", "IMOD signed", "old header"],
)
def test_the_sign_of_mrc_bytes(tmp_path, patches, value):
    mrcfile.write(path := tmp_path / "a.mrc", MASK.view(np.int8), voxel_size=3)
    content = bytearray(path.read_bytes())
    for place, patch in patches.items():
        content[place : place + len(patch)] = patch
    path.write_bytes(content)
    job = decided(make_job(read(path), "auto", {}))
    assert (job.kind.name, job.options["value"], job.geometry.scale) == ("pieces", value, 3)


def test_nifti_takes_the_sform_and_restores_scaled_ids(tmp_path):
    ids = np.where(BOXES == 2, 7, BOXES)
    image = nibabel.Nifti1Image(ids.T.astype(float), None)
    image.header.set_sform(np.diag([-0.5, 0.5, 2, 1]), 1)
    image.set_data_dtype(np.int16)
    image.to_filename(tmp_path / "a.nii")
    assert (nibabel.load(tmp_path / "a.nii").get_fdata() != ids.T).any()
    dataset = read(tmp_path / "a.nii")
    assert (dataset.spacing, dataset.data.tolist()) == ((2, 0.5, 0.5), ids.tolist())
    nibabel.Nifti1Image(BOXES.T * 0.4, np.eye(4)).to_filename(tmp_path / "grey.nii")
    assert read(tmp_path / "grey.nii").data.max() == 0.8


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    "description",
    [
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image><Pixels '
        'DimensionOrder="XYZCT" Type="uint8" SizeX="24" SizeY="20" SizeZ="12" SizeC="1" SizeT="1">'
        '<TiffData IFD="0" PlaneCount="12"/></Pixels></Image></OME>',
        "ImageJ=1.54\nimages=12\nslices=12\n",
        '{"shape": [12, 20, 24]}',
    ],
    ids=["OME", "ImageJ", "tifffile"],
)
def test_absent_planes_are_counted(tmp_path, description, compression):
    keywords = {"description": description, "metadata": None, "compression": compression}
    tifffile.imwrite(tmp_path / "a.tif", BOXES[:6], **keywords)
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path / "a.tif")


def write_slices(folder, pattern, numbers=range(12), planes=MASK):
    for number, plane in zip(numbers, planes, strict=False):
        Image.fromarray(plane).save(folder / pattern.format(number))


@pytest.mark.parametrize("suffix", ["png", "BMP", "tif"])
def test_previews_and_logs_are_no_slices(tmp_path, suffix):
    write_slices(tmp_path, "s2_rec{}." + suffix)
    write_slices(tmp_path, "s2_rec_spr." + suffix, [0])
    write_slices(tmp_path, "s2_rec_pp{}." + suffix, [1, 2])
    (tmp_path / "s2_rec.log").write_text("scanner")
    with pytest.warns(vm.DoubtfulResultWarning, match="Left out.*s2_rec_spr"):
        assert (read(tmp_path).data == MASK).all()


def test_gaps_and_steps_in_the_numbers_of_slices(tmp_path):
    write_slices(tmp_path, "s{:03}.png", range(0, 24, 2))
    assert "steps of 2" in quietly(tmp_path).notes[0]
    for number in (4, 6, 14):
        (tmp_path / f"s{number:03}.png").unlink()
    with pytest.raises(ValueError, match=r"absent from the folder: 4 to 6, 14.*`allow_gaps"):
        read(tmp_path)
    dataset = quietly(tmp_path, allow_gaps=True)
    assert np.array_equal(dataset.data, np.delete(MASK, [2, 3, 7], axis=0))
    assert "none has 4 to 6, 14" in dataset.notes[0]


@pytest.mark.parametrize(
    "names",
    [
        [f"z_{0.5 * i:.1f}um" for i in range(12)],
        [f"z_{0.25 * i:g}um" for i in range(12)],
        [f"z{i / 3:.2f}".replace(".", "p") for i in range(12)],
        [f"z{2.5 * i - 10:g}" for i in range(12)],
        [f"depth {2.5 * i:.0f} nm" for i in range(12)],
        [f"s{i + 1}_z{11 - i}.5" for i in range(12)],
        [f"t{101 * i + i * i % 7}" for i in range(12)],
        [f"t{i * i}ms" for i in range(12)],
        [f"20240131_12{i // 3:02}{20 * (i % 3):02}" for i in range(12)],
        [f"2024-01-31T12-{i // 2:02}-{30 * (i % 2):02}" for i in range(12)],
        [f"at {9 + i // 4}h{15 * (i % 4):02}" for i in range(12)],
    ],
    ids=lambda names: names[1],
)
def test_names_that_hold_depths_or_times(tmp_path, names):
    write_slices(tmp_path, "{}.tif", names, np.arange(12, dtype=np.uint8)[:, None, None] + MASK * 0)
    assert quietly(tmp_path).data[:, 0, 0].tolist() == list(range(12))


@pytest.mark.parametrize("pattern", ["z_{:.1f}um.tif", "20240131_{:06.0f}.tif", "{:06.0f}.tif"])
def test_a_gap_is_seen_beside_depths_and_dates(tmp_path, pattern):
    write_slices(tmp_path, pattern, [0, 1, 2, 4, 5])
    with pytest.raises(ValueError, match="absent from the folder: 3"):
        read(tmp_path)


def test_tiff_slices_go_before_their_copies_and_may_differ_in_pixel_size(tmp_path):
    write_slices(tmp_path, "s{}.png")
    for i, plane in enumerate(BOXES):
        tifffile.imwrite(tmp_path / f"s{i}.tif", plane, resolution=(2 + i, 2), resolutionunit=4)
    dataset = quietly(tmp_path)
    assert (dataset.data.tolist(), dataset.spacing[1:]) == (BOXES.tolist(), (0.5, 0.5))
    assert [note[:14] for note in dataset.notes] == ["The pixels of ", "Left out, sinc"]


@pytest.mark.parametrize("other", ["raw_{}.png", "t2_z{}.png"])
def test_two_stacks_in_a_folder(tmp_path, other):
    write_slices(tmp_path, "t1_z{}.png")
    write_slices(tmp_path, other, planes=BOXES)
    with pytest.raises(ValueError, match=r"stacks\. Choose.*`dataset"):
        read(tmp_path)
    assert (read(tmp_path, ReadOptions(dataset="t1_*")).data == MASK).all()


@pytest.mark.parametrize("companion", [False, True])
def test_an_ome_tiff_in_several_files(tmp_path, companion):
    parts = "".join(
        f'<TiffData FirstZ="{6 * i}" IFD="0" PlaneCount="6">'
        f'<UUID FileName="p{i}.ome.tif">urn:uuid:{i}</UUID></TiffData>'
        for i in range(2)
    )
    image = (
        '<Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="24" SizeY="20" SizeZ="12" '
        f'SizeC="1" SizeT="1" PhysicalSizeX="1" PhysicalSizeY="1" PhysicalSizeZ="3">{parts}'
        "</Pixels></Image>"
    )
    ome = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'
    )
    if companion:
        (tmp_path / "p.companion.ome").write_text(ome.format(9, image))
        image = '<BinaryOnly MetadataFile="p.companion.ome" UUID="urn:uuid:9"/>'
    for i, half in enumerate(np.split(BOXES, 2)):
        path = tmp_path / f"p{i}.ome.tif"
        tifffile.imwrite(path, half, description=ome.format(i, image), metadata=None)
    dataset = read(tmp_path)
    assert (dataset.spacing, dataset.data.tolist()) == ((3, 1, 1), BOXES.tolist())
    path.unlink()
    with pytest.raises(ValueError, match="6 of its 12 planes"):
        read(tmp_path)


def test_an_ome_stack_without_axes_and_a_thumbnail(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", BOXES)
    assert "`axes='ZYX'`" in quietly(tmp_path / "a.ome.tif").notes[0]
    with tifffile.TiffWriter(tmp_path / "b.tif") as file:
        file.write(BOXES, metadata=None)
        file.write(BOXES[0, ::3, ::3], subfiletype=1, metadata=None)
    assert (read(tmp_path / "b.tif").data == BOXES).all()


def test_a_section_along_z_keeps_its_sizes(tmp_path):
    keywords = {"dimension_names": "zx", "attributes": {"element_size_um": [3, 2, 1]}}
    zarr.create_array(tmp_path / "a.zarr", data=BOXES[:, 5], **keywords)
    assert layout(read(tmp_path / "a.zarr")) == ([3, 1], {})
