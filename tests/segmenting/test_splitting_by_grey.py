"""Splitting by grey values. No seed here is one that its constants were chosen on."""

from threading import Event

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.measure import label

import napari_voromink as vm
from benchmarks.packings import make_packing, match, read_packing, score
from benchmarks.segmenting import VARIATION_SEED, VARIATIONS, recovered
from napari_voromink.cli import main
from napari_voromink.core.cancelling import CancelledError
from napari_voromink.images import piece_numbering
from napari_voromink.images.geometry import make_geometry
from napari_voromink.images.packed import PackedArray
from napari_voromink.segmenting import Recipe, segment_with, steps
from napari_voromink.segmenting.splitting import grey_kernels as column
from napari_voromink.segmenting.splitting.regions import graph_of
from napari_voromink.segmenting.splitting.valleys import valleys_in
from napari_voromink.segmenting.surface import grey
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of
from napari_voromink.tasks.runner import Runner


def halved_ball(spacing=(1, 1, 1), gap=0.6, noise=0.04):
    """Make the two halves of a ball, and a scan in which the blur closes the gap between them."""
    places = np.meshgrid(*(np.arange(-22, 22, step) for step in spacing), indexing="ij")
    normal = np.array([0.3, 0.5, 0.8])[-len(spacing) :]
    height = np.tensordot(normal / np.linalg.norm(normal), places, 1)
    ball = np.linalg.norm(places, axis=0) < 15
    solid = ball * (1 - gap * np.maximum(1 - abs(height), 0))
    scan = ndimage.gaussian_filter(solid, np.divide(0.9, spacing))
    return ball * (1 + (height > 0)), np.random.default_rng(0).normal(scan, noise)


def way_taken(image, **keywords):
    settings = {}
    vm.segment(image, split=True, settings=settings, **keywords)
    return settings["split_by"]


@pytest.mark.parametrize("voxel", [(1, 1, 1), (2.5, 1, 1.3), (1, 2)])
def test_a_valley_is_the_largest_eigenvalue_of_the_hessian(voxel):
    d = len(voxel)
    hessian = np.random.default_rng(d).normal(size=(d, d))
    hessian += hessian.T
    places = np.moveaxis(np.indices((15,) * d) - 7, 0, -1) * voxel
    scan = np.einsum("...i,ij,...j", places, hessian, places) / 2
    found = valleys_in(scan.astype(np.float32), 1.2, np.array(voxel, float))
    middle = (7,) * d
    assert found.valleys[middle] == pytest.approx(1.2**2 * np.linalg.eigvalsh(hessian)[-1], 2e-3)
    assert found.laplacians[middle] == pytest.approx(1.2**2 * np.trace(hessian), abs=1e-3)


def test_the_sums_of_joined_regions_are_those_of_their_voxels():
    rng = np.random.default_rng(0)
    ids = rng.integers(40, size=(6, 7, 8), dtype=np.int32)
    fields = rng.random((4, *ids.shape), np.float32)
    new_ids = np.r_[0, 1 + rng.permutation(39) % 3].astype(np.int32)
    corner = np.array([5, 0, 100])
    graph = graph_of(ids, 39, fields, corner, np.array([2.0, 1, 1])).joined(new_ids)
    ids = new_ids[ids]

    z, y, x = (np.argwhere(ids == 2) + corner).T
    greys, valleys, depths, _ = fields[:, ids == 2]
    terms = [z**0, greys, valleys, greys**2, valleys**2, z, y, x, z * z, y * y, x * x]
    assert_allclose(graph.sums[2], np.sum([*terms, z * y, z * x, y * x], axis=1), rtol=1e-6)
    assert_array_equal(graph.maxima[2], [depths.max(), greys.max()])

    valley = 0
    normal = []
    for axis, area in enumerate([1, 2, 2]):
        layers = np.moveaxis(ids, axis, 0)
        valleys = np.moveaxis(fields[1], axis, 0)
        signs = (layers[:-1] * layers[1:] == 1 * 3) * np.sign(layers[1:] - layers[:-1])
        valley += area * np.sum(abs(signs) * (valleys[:-1] + valleys[1:]) / 2)
        normal.append(area * signs.sum())
    assert_array_equal(graph.contacts[:2], [[1, 1, 2], [2, 3, 3]])
    assert graph.contacts.sums[1, column.VALLEY] == pytest.approx(valley, 1e-5)
    assert_array_equal(graph.contacts.sums[1, column.NORMAL :], normal)


@pytest.mark.parametrize("objects", ["bright", "dark"])
@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1), (1, 1)])
def test_a_gap_that_leaves_no_neck_is_cut(spacing, objects):
    truth, scan = halved_ball(spacing)
    scan = scan if objects == "bright" else -scan
    labels = vm.segment(scan, spacing, split=True, objects=objects)
    assert labels.max() == 2
    assert match(truth, labels).overlap.min() > 0.9
    assert_array_equal(labels > 0, vm.segment(scan, spacing, objects=objects))
    assert vm.segment(scan, spacing, split=True, objects=objects, split_by="shape").max() == 1
    assert vm.segment(halved_ball(spacing, gap=0)[1], spacing, split=True).max() == 1


def test_a_threshold_can_be_split_by_grey_values_in_every_frame():
    scans = np.stack([halved_ball((1, 1))[1]] * 5)
    labels = vm.segment(scans, threshold=0.5, split=True, split_by="grey", axes="TYX")
    assert labels.max(axis=(1, 2)).tolist() == [2] * 5


def test_slices_are_split_one_by_one():
    truth, scan = halved_ball()
    labels = vm.segment(scan, split=True, per_slice=True)
    assert labels[18:27].max(axis=(1, 2)).tolist() == [2] * 9
    assert match(truth[22], labels[22]).overlap.min() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("radius", [2.1, 2.6])
def test_pores_inside_a_grain_are_no_gaps(radius):
    truth = packed_ellipsoids((60, 80, 80), (12, 15), (1, 1.1, 1.3), seed=5)
    is_deep = ndimage.distance_transform_edt(truth > 0) > 6.5
    centres = is_deep & (np.random.default_rng(0).random(truth.shape) < 0.008)
    pores = ndimage.distance_transform_edt(~centres) < radius
    scan = scan_of(truth * ~pores, 0.8, 0.08)
    labels = vm.segment(scan, split=True)
    assert way_taken(scan) == "grey"
    assert labels.max() == truth.max() > 5
    assert recovered(truth * ~pores, labels).all()
    assert_array_equal(labels > 0, vm.segment(scan))
    assert np.mean(labels[centres] == 0) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "radii"), [((800, 800), (50, 110)), ((70, 130, 130), (26, 32))], ids=["2D", "3D"]
)
def test_large_fused_grains_are_cut_at_their_necks_and_nowhere_else(shape, radii):
    proportions = (1, 1.1, 1.3)[-len(shape) :]
    truth = packed_ellipsoids(shape, radii, proportions, overlap=4, seed=6)
    labels = vm.segment(scan_of(truth, 1, 0.1), split=True)
    assert labels.max() == truth.max() > 1
    assert recovered(truth, labels).all()


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({}, "grey"),
        ({"threshold": "auto", "specks": 5}, "grey"),
        ({"concavity": 0.03}, "shape"),
        ({"smoothing": 1}, "shape"),
        ({"threshold": "otsu"}, "shape"),
        ({"threshold": 0.5}, "shape"),
        ({"split_by": "shape"}, "shape"),
        ({"split_by": "grey", "threshold": 0.5, "concavity": 0.1}, "grey"),
    ],
)
def test_the_settings_tell_which_way_was_taken(keywords, expected):
    assert way_taken(halved_ball((1, 1))[1], **keywords) == expected


def test_a_mask_is_split_by_its_shape_and_other_ways_are_refused():
    mask = halved_ball((1, 1))[0] > 0
    assert way_taken(mask) == way_taken(mask, split_by="grey") == "shape"
    with pytest.raises(ValueError, match=r"`split_by` must.*'grey'"):
        vm.segment(mask, split=True, split_by="gray")


@pytest.mark.parametrize(("flags", "count"), [("", 2), ("--split-by shape", 1)])
def test_the_command_has_the_flag(monkeypatch, tmp_path, flags, count):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", halved_ball((1, 1))[1])
    assert main(f"measure scan.npy --split {flags} -q -o grains.csv".split()) == 0
    assert len(pd.read_csv("grains.csv")) == count


@pytest.mark.slow
def test_packing_and_threads_change_nothing_and_seams_cut_no_grain(monkeypatch):
    truth = packed_ellipsoids((50, 60, 70), (6, 9), (1, 1.3, 1.8), seed=7)
    scan = scan_of(truth)
    for sides in grey.BLOCK_SIDE, piece_numbering.BLOCK_SIDE:
        monkeypatch.setitem(sides, 3, 24)
    monkeypatch.setattr(steps, "LARGE_VOXELS", 0)
    in_memory = vm.segment(scan, split=True, jobs=1)
    packed = segment_with(Recipe(split=True), scan, make_geometry(scan, None), Runner(3), lazy=True)
    assert isinstance(packed.data, PackedArray)
    assert_array_equal(packed.data, in_memory)
    assert in_memory.max() == truth.max() == label(in_memory).max()
    assert recovered(truth, in_memory).all()


def test_splitting_can_be_cancelled():
    cancel = Event()
    with pytest.raises(CancelledError):
        vm.segment(
            halved_ball()[1],
            split=True,
            cancel=cancel,
            progress=lambda share: cancel.set() if share > 0.5 else None,
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "scan", "least_recovered", "most_error"),
    [
        ("rounded", "sharp", 0.98, 0.025),
        ("rounded", "blurred", 0.98, 0.035),
        ("dented", "sharp", 0.98, 0.025),
        ("dented", "blurred", 0.98, 0.035),
        ("lobed", "sharp", 0.98, 0.025),
        ("lobed", "blurred", 0.98, 0.035),
        ("crushed", "sharp", 0.98, 0.03),
        ("crushed", "blurred", 0.85, 0.07),
        ("graded", "sharp", 0.95, 0.04),
        ("graded", "blurred", 0.75, 0.09),
        ("flakes", "sharp", 0.88, 0.055),
    ],
)
def test_jammed_packings_are_recovered(data, family, scan, least_recovered, most_error):
    truth, betas, image = read_packing(data / "packings", family, scan)
    result = score(truth, betas, vm.segment(image, split=True))
    assert result.recovered >= least_recovered
    assert result.beta_error <= most_error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least_recovered", "most_error"),
    [
        ("Crushed, radius 12", (0.98, 0.85), (0.03, 0.07)),
        ("Crushed, dark", (0.98, 0.85), (0.03, 0.07)),
        ("Crushed, radius 12, voxels 2 × 1 × 1", (0.98, 0.85), (0.03, 0.07)),
        # The blur takes much of such a small grain's outline.
        ("Crushed, radius 6", (0.97, 0.4), (0.06, 0.11)),
        # In a plane, polygons rest side on side and leave no gap.
        ("Crushed, radius 12, 2D", (0.83, 0.8), (0.125, 0.145)),
    ],
)
def test_other_sizes_and_voxels_in_a_sharp_and_a_blurred_scan(name, least_recovered, most_error):
    scores = VARIATIONS[name].scores(VARIATION_SEED)
    for result, least, most in zip(scores, least_recovered, most_error, strict=True):
        assert result.recovered >= least
        assert result.beta_error <= most


@pytest.mark.slow
def test_small_crushed_grains_of_unequal_brightness_are_recovered():
    packing = make_packing("crushed", radius=6.5, seed=31)
    labels = vm.segment(packing.scan(brightness_scatter=0.1), split=True)
    overlaps = match(packing.labels, labels).overlap[packing.beta_surface.index]
    assert np.mean(overlaps > 0.8) >= 0.9


@pytest.mark.slow
def test_the_bright_grain_of_the_sand_is_one_and_apart_from_its_neighbour(data):
    sand = np.fromfile(data / "sand_200x200x100_uint8.raw", np.uint8).reshape(100, 200, 200)
    labels = vm.segment(sand, split=True)[50]
    assert labels[114, 174] == labels[117, 190] != labels[128, 188]
    assert min(labels[114, 174], labels[128, 188]) > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning")
def test_a_sharpened_foam_and_textured_nuclei_are_split_by_their_shape(data):
    foam = tifffile.imread(data / "foam_series.tif")[0]
    assert way_taken(foam, objects="dark") == "shape"
    assert way_taken(tifffile.imread(data / "nuclei_2d.tif")) == "shape"
