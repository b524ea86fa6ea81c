"""Ids that do not each stand for one object get a warning, and real labels get none."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.images.suspect_ids import warn_of_holes, warn_of_shared_ids
from napari_voromink.measure.engine.arguments import ImageArguments, ImageOptions


def balls(counts, pitch):
    """Balls that do not touch, with ids from 1, at uneven places in the cells of a lattice."""
    rng = np.random.default_rng(0)
    image = np.zeros(np.multiply(counts, pitch), int)
    offsets = np.indices((pitch,) * len(counts)).T - (pitch - 1) / 2
    for label, cell in enumerate(np.ndindex(counts), 1):
        distances = np.linalg.norm(offsets + rng.uniform(-1, 1, len(counts)) * pitch / 8, axis=-1)
        box = tuple(slice(i * pitch, (i + 1) * pitch) for i in cell)
        image[box] = label * (distances < rng.uniform(0.22, 0.3) * pitch)
    return image


DISCS = balls((15, 20), 14)
BALLS = balls((2, 2, 3), 20)
CLASSES = np.where(DISCS > 0, 1 + DISCS % 2, 0)
BY_SLICE = np.array([ndimage.label(plane)[0] for plane in BALLS])
BRICKS = np.kron(np.arange(1, 301).reshape(15, 20), np.ones((5, 6), int))


def check(image, **options):
    """Survey an image and run the checks, whose warnings are errors in tests."""
    frames = ImageArguments.of(image, ImageOptions(keep_grid=True, **options)).survey_as_given()
    return warn_of_shared_ids(frames) or warn_of_holes(frames, 0)


FAULTS = {
    "classes": (CLASSES, "2 ids lie in 300 large pieces.*classes"),
    "particles in a matrix": (1 + (DISCS > 0), "classes"),
    "slices": (BY_SLICE, "labelled one by one.*per_slice=True"),
    "slices along x": (BY_SLICE.T, "labelled one by one"),
    "new ids in each slice": (BY_SLICE + (BALLS > 0) * 9 * np.arange(40)[:, None, None], "by one"),
    "wrapped": (DISCS.astype(np.uint8), "end at 255.*8 bits"),
    "clipped": (DISCS.clip(0, 255), "end at 255.*8 bits"),
    "clipped into one piece": (BRICKS.clip(0, 255), "end at 255.*8 bits"),
    "signed": (np.where(DISCS > 0, DISCS + 32700, 0).astype(np.int16), "signed. Add 65536"),
    "turned": (ndimage.rotate(BALLS, 20, order=1), "interpolated.*nearest neighbour"),
    "resized": (ndimage.zoom(BALLS[10], 1.7, order=1), "interpolated"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gets_one_warning_with_its_cause(name):
    image, message = FAULTS[name]
    with pytest.warns(vm.DoubtfulResultWarning, match=message) as caught:
        ImageArguments.of(image, ImageOptions()).survey()
    assert len(caught) == 1


def test_sound_labels_get_no_warning():
    turned = ndimage.rotate(BALLS, 20, order=0)
    layers = np.indices((24, 20, 20))[0] // 8 + 1
    cut_by_the_border = np.roll(BALLS, 10, axis=(0, 1, 2))
    just_255 = np.where(DISCS > 255, 0, DISCS)
    for image in DISCS, BALLS, BRICKS, DISCS > 0, turned, layers, cut_by_the_border, just_255:
        assert not check(image)
    assert not check(BY_SLICE, per_slice=True)


@pytest.mark.parametrize(
    ("image", "flags", "count"),
    [
        (CLASSES, "--value 1", 150),
        (CLASSES, "--threshold 0 --smoothing 0", 300),
        (BY_SLICE, "--threshold 0 --smoothing 0", 12),
    ],
)
def test_the_remedy_finds_the_objects(tmp_path, capsys, image, flags, count):
    np.save(tmp_path / "ids", image)
    command = ["measure", str(tmp_path / "ids.npy"), "-q", "--overwrite"]
    command += ["-o", str(tmp_path / "t.csv")]
    assert main(command) == 0
    assert flags.removesuffix(" 1").replace(" --s", " and --s") in capsys.readouterr().err
    assert main([*command, *flags.split()]) == 0
    assert not capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "t.csv")) == count


@pytest.mark.slow
def test_real_labels_get_no_warning(data):
    names = ["aluminium_grains.tif", "sand_grains.tif", "nuclei_3d.tif", "titanium_grains_2d.tif"]
    names += ["chest_segments.seg.nrrd", "spots_binary_imagej.tif", "battery_electrode.tif"]
    paths = [data / name for name in names]
    paths += [*data.glob("*_outlines.tif"), *data.glob("packings/*_labels.tif")]
    for path in paths:
        image = np.asarray(vm.io.read(path).data).squeeze()[:104]
        assert not check(image), path
    assert not check(vm.io.read(data / "labels_5_channels.ome.tif").data, axes="CYX")
    assert not check(vm.io.read(data / "chest_segments.seg.nrrd").data, per_slice=True)
