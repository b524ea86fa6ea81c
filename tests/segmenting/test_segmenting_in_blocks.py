from itertools import product

import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.segmentation import watershed

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.images import piece_numbering
from napari_voromink.images.geometry import make_geometry
from napari_voromink.images.packed import PackedArray
from napari_voromink.segmenting import Recipe, segment_with, steps, volumes
from napari_voromink.segmenting.cleaning import cleaned_classes
from napari_voromink.segmenting.sample_region import resolve_within
from napari_voromink.segmenting.splitting import basins, grains, pores
from napari_voromink.segmenting.surface import grey
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of
from napari_voromink.tasks.runner import Runner

TRUTH = packed_ellipsoids((36, 44, 48), (6, 8), (1, 1.2, 1.6), seed=11)
SCAN = scan_of(TRUTH)


def blobs(shape, width=2.0, share=0.6):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), width)
    return field < np.quantile(field, share)


def pack_in_small_blocks(monkeypatch):
    for sides in grey.BLOCK_SIDE, piece_numbering.BLOCK_SIDE:
        monkeypatch.setitem(sides, 2, 32)
        monkeypatch.setitem(sides, 3, 24)
    monkeypatch.setattr(steps, "LARGE_VOXELS", 0)


def lazily(image, spacing=None, axes=None, **keywords):
    geometry = make_geometry(image, spacing, axes=axes)
    return segment_with(
        Recipe(**keywords), image, geometry, Runner(2), judged=False, lazy=True
    ).data


@pytest.mark.parametrize("voxel", [(1, 1, 1), (2.5, 1, 1.3), (1, 4)])
@pytest.mark.parametrize("share", [0.6, 0.999])
def test_depths_are_those_of_scipy(monkeypatch, voxel, share):
    pack_in_small_blocks(monkeypatch)
    mask, voxel = blobs((30, 41, 52)[-len(voxel) :], share=share), np.array(voxel, float)
    exact = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, voxel), 0.7 / voxel)
    assert_allclose(basins.find_depths(mask, voxel, Runner(2)), exact * mask, rtol=1e-5)


@pytest.mark.parametrize("shape", [(30, 41, 52), (70, 90)])
def test_basins_are_those_of_scikit_image_and_passes_are_their_highest(monkeypatch, shape):
    pack_in_small_blocks(monkeypatch)
    # No two are equal, since ties may be broken in any way.
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 3)
    ranks = field.argsort(axis=None).argsort().reshape(shape) + 1
    depths = (ranks * blobs(shape, 4, 0.8)).astype(np.float32)
    found, expected = basins.find_basins(depths, Runner(2)), watershed(-depths, mask=depths > 0)
    assert_array_equal(found.ids, expected)
    assert_array_equal(found.sizes[1:], np.bincount(expected.ravel())[1:])
    assert_array_equal(found.peaks, ndimage.maximum(depths, expected, range(expected.max() + 1)))
    faces = []
    for axis in range(len(shape)):
        ids, depth_layers = np.moveaxis(expected, axis, 0), np.moveaxis(depths, axis, 0)
        ends = np.sort([ids[1:].ravel(), ids[:-1].ravel()], axis=0)
        faces.append(np.vstack([ends, np.minimum(depth_layers[1:], depth_layers[:-1]).ravel()]).T)
    table = pd.DataFrame(np.vstack(faces), columns=["a", "b", "height"]).query("0 < a < b")
    highest = table.groupby(["a", "b"]).height.max()
    passes = basins.find_passes(found.ids, depths, Runner(2))
    assert dict(zip(map(tuple, passes.pairs), passes.heights, strict=True)) == highest.to_dict()
    assert (np.diff(passes.heights) <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("image", "keywords"),
    [
        (SCAN, {"threshold": 110, "spacing": (1.5, 1, 1)}),
        (SCAN, {"threshold": 110, "smoothing": 0, "split": False}),
        (blobs((40, 50, 60), 1.5, 0.8), {"threshold": 0.5, "smoothing": 0, "holes": 3}),
        (blobs((150, 170), 2.5, 0.7), {"threshold": 0.5, "smoothing": 0}),
        (blobs((60, 2, 70), 2.5), {"threshold": 0.5, "smoothing": 0, "axes": "YCX"}),
    ],
)
def test_small_packed_blocks_give_the_very_same_grains(monkeypatch, image, keywords):
    keywords = {"split": True} | keywords
    whole = vm.segment(image, **keywords)
    pack_in_small_blocks(monkeypatch)
    packed = lazily(image, **keywords)
    assert isinstance(packed, PackedArray)
    assert packed.dtype == whole.dtype
    assert whole.max() > 5 or not keywords["split"]
    assert_array_equal(packed, whole)


def core_scan(around):
    """A porous cylinder in air with a speck of dust, and further out this value."""
    y, x = np.ogrid[:70, :76]
    radii = np.hypot(y - 35, x - 37)
    solid = blobs((30, 70, 76), 1.5, 0.75) & (radii < 25)
    solid[10:14, 2:6, 36:40] = True
    scan = ndimage.gaussian_filter(60 + 100.0 * solid, 0.7)
    scan += np.random.default_rng(1).normal(0, 5, scan.shape)
    if around is not None:
        scan[:, radii > 34] = around
    return scan


@pytest.mark.filterwarnings("ignore:.*(were left out|does not fill)")
@pytest.mark.parametrize(
    ("around", "within", "axes", "radius"),
    [
        (None, "auto", "ZYX", 25),
        (0, None, "ZYX", 34),
        (np.nan, None, "ZYX", 34),
        (0, "auto", "ZYX", 25),
        (np.nan, "auto", "TYX", 25),
    ],
)
def test_small_packed_blocks_give_the_very_same_sample(monkeypatch, around, within, axes, radius):
    scan = core_scan(around)[: 30 if axes == "ZYX" else 3]
    call = (Recipe(threshold=110), scan, make_geometry(scan, axes=axes), Runner(2), within)
    whole = segment_with(*call, judged=False)
    assert_allclose(whole.within.sum() / len(scan), np.pi * radius**2, rtol=0.1)
    pack_in_small_blocks(monkeypatch)
    packed = segment_with(*call, judged=False, lazy=True)
    assert isinstance(packed.within, PackedArray)
    assert_array_equal(packed.within, whole.within)
    assert_array_equal(packed.data, whole.data)
    assert packed.settings == whole.settings


def test_the_sample_of_a_large_mask_stays_packed(monkeypatch):
    mask = core_scan(None) > 110
    whole = vm.find_sample(mask)
    pack_in_small_blocks(monkeypatch)
    packed = resolve_within("auto", mask, {})
    assert isinstance(packed, PackedArray)
    assert_array_equal(packed, whole)
    assert mask[:, :6].any()
    assert not whole[:, :6].any()


def test_three_classes_are_cleaned_alike_in_packed_blocks(monkeypatch):
    pack_in_small_blocks(monkeypatch)
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(30, 41, 52)), 1)
    classes = np.digitize(field, np.quantile(field, [0.6, 0.8])).astype(np.uint8)
    classes[:2] = 255
    packed = volumes.blank(classes.shape, np.uint8, packed=True)
    packed.write(np.zeros(3, int), classes)
    recipe = Recipe(specks=27, holes=0)

    def without_specks(mask):
        pieces = ndimage.label(mask, np.ones((3, 3, 3)))[0]
        return mask & (np.bincount(pieces.ravel()) >= 27)[pieces]

    solid = without_specks(np.isin(classes, (1, 2)))
    bright = without_specks(classes == 2)
    middle = without_specks(solid & ~bright)
    bright |= solid & ~middle & ndimage.binary_dilation(bright, np.ones((3, 3, 3)))
    for volume in classes, packed:
        found = cleaned_classes(volume, recipe, Runner(2))
        assert type(found) is type(volume)
        assert_array_equal(found, middle + 2 * bright)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--split --objects middle"])
def test_the_command_gives_the_same_table_of_three_materials_in_a_core(
    monkeypatch, tmp_path, flags
):
    scan = core_scan(0)
    scan += 100 * ((scan > 110) & (np.arange(76) > 44))
    monkeypatch.chdir(tmp_path)
    zarr.create_array("scan.zarr", data=scan, chunks=(16, 16, 16))
    flags += " --classes 3 --levels 60 160 260 --blur 0.7 --within auto -q"

    def measured(name):
        outputs = f"-o {name}.csv --save-labels {name}.zarr"
        assert main(f"measure scan.zarr {flags} {outputs}".split()) == 0
        return pd.read_csv(f"{name}.csv"), vm.io.read(f"{name}.zarr").data[...]

    pack_in_small_blocks(monkeypatch)
    table, labels = measured("packed")
    # The blocks of the model stay the same, since its result depends a little on them.
    monkeypatch.setattr(steps, "_packing", lambda *_: (False, False))
    whole_table, whole_labels = measured("whole")
    assert labels.max() >= 2
    assert_array_equal(labels, whole_labels)
    pd.testing.assert_frame_equal(table, whole_table)


@pytest.mark.filterwarnings("ignore:(No object|Every voxel)")
@pytest.mark.parametrize("shape", [(30, 5, 40), (1, 1, 7), (40, 1)])
@pytest.mark.parametrize("value", [0, 1])
def test_an_empty_frame_has_no_grain_and_a_full_one_has_one(monkeypatch, shape, value):
    pack_in_small_blocks(monkeypatch)
    image, axes = np.full(shape, value), "ZYX"[-len(shape) :]
    keywords = {"threshold": 0.5, "split": True, "specks": 2, "holes": 2, "axes": axes}
    assert_array_equal(lazily(image, **keywords), image)
    assert_array_equal(vm.segment(image, **keywords), image)


def test_threads_change_nothing():
    mask = blobs((24, 30, 200), 1.5, 0.7)
    assert_array_equal(vm.segment(mask, split=True, jobs=3), vm.segment(mask, split=True, jobs=1))


def test_segment_packs_its_work_if_memory_is_short(monkeypatch):
    pack_in_small_blocks(monkeypatch)
    whole = vm.segment(SCAN, split=True)
    monkeypatch.setattr(steps, "available_memory", lambda: 7 * SCAN.size)
    short = vm.segment(SCAN, split=True)
    assert type(short) is np.ndarray
    assert_array_equal(short, whole)
    assert short.max() == TRUTH.max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(hot or dead|NaN or infinite)")
@pytest.mark.parametrize("threshold", ["auto", 110])
def test_a_cluster_reads_classifies_and_splits_the_blocks(monkeypatch, tmp_path, threshold):
    scans = np.stack([SCAN[::-1], SCAN]).astype(np.float32)
    scans[1, 23, 24, 25], scans[1, :3, :4, :5] = 1e5, np.nan
    pack_in_small_blocks(monkeypatch)
    keywords = {"threshold": threshold, "split": True, "axes": "TZYX"}
    on_threads = lazily(scans, **keywords)
    zarr.save_array(tmp_path / "scan.zarr", scans)
    with Client(processes=False, n_workers=1, dashboard_address=None), get_task_stream() as stream:
        found = lazily(zarr.open_array(tmp_path / "scan.zarr"), **keywords)
    # Each block of each frame is classified, and under "auto" also cut and its cuts placed.
    assert len(stream.data) == 2 * 8 * (3 if threshold == "auto" else 1)
    assert_array_equal(found, on_threads)
    assert found[1].max() == TRUTH.max()


def test_a_few_holes_are_judged_nearby_so_that_all_is_cut_once(monkeypatch):
    """Three discs enclose a gap, among others of which one has a pore."""
    y, x = np.ogrid[:200, :300]
    centres = [(20, 20), (20, 45), (41.6, 32.5), *product((20, 70, 110), (100, 150, 190))]
    distances = np.array([np.hypot(y - a, x - b) for a, b in centres])
    mask = (distances.min(axis=0) < 13) & ~((abs(y - 70) < 2) & (abs(x - 150) < 3))
    sizes, cut = [], grains._cut
    monkeypatch.setattr(grains, "_cut", lambda *given: sizes.append(given[3].size) or cut(*given))
    found = vm.segment(mask, split=True)
    assert sizes[-1] == mask.size
    assert 0 < sum(sizes[:-1]) < mask.size / 3
    assert_array_equal(np.unique(found), np.arange(len(centres) + 1))
    assert_array_equal(found > 0, mask)
    expected = np.array([found[int(a) + 5, int(b)] for a, b in centres])[distances.argmin(axis=0)]
    assert (found == expected)[mask].mean() > 0.995
    pack_in_small_blocks(monkeypatch)
    assert_array_equal(lazily(mask, split=True), found)
    monkeypatch.setattr(pores, "_NEARBY_SHARE", 0)
    assert_array_equal(vm.segment(mask, split=True), found)
    assert sizes[-2:] == [mask.size] * 2


@pytest.mark.parametrize(("name", "split"), [("grains.ome.zarr", True), ("phase.tif", False)])
def test_the_command_measures_and_writes_what_it_segmented(monkeypatch, tmp_path, name, split):
    expected = vm.segment(SCAN, (2, 1, 1), 110, split)
    pack_in_small_blocks(monkeypatch)
    monkeypatch.chdir(tmp_path)
    zarr.save_array("scan.zarr", SCAN)
    flags = f"--threshold 110 --spacing 2 1 1 --unit um -q -o t.csv --save-labels {name}"
    flags += " --split" if split else " --kind phase"
    assert main(["measure", "scan.zarr", *flags.split()]) == 0
    written = vm.io.read(name)
    assert (written.spacing, written.unit) == ((2, 1, 1), "µm")
    assert_array_equal(written.data, expected)
    assert_array_equal(pd.read_csv("t.csv").n_voxels, np.bincount(expected.ravel())[1:])
