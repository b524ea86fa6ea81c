"""`segment` with ``threshold="auto"``, on scans whose exact values are known."""

import json
import warnings
from functools import cache, partial
from threading import Event

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_voromink as vm
from benchmarks import materials
from benchmarks.families import rms
from benchmarks.materials import BRIGHT, DARK
from benchmarks.realistic import unit_field
from benchmarks.scans import Case, groups, honesty, scans_of
from napari_voromink.images.geometry import make_geometry
from napari_voromink.segmenting import Recipe
from napari_voromink.segmenting.surface import grey
from napari_voromink.segmenting.surface.cuts import find_cut
from napari_voromink.segmenting.surface.deblurring import Gaussian
from napari_voromink.tasks.runner import Runner

SEED = 600
GROUPS = {group.name: group for group in groups(side=36, grains=8)}
# The aligned fibres' beta is as far off from an exact mask, and eight grains are a small sample.
REACHED = {"2 to 3 thick, `levels` given": (7, 4, 0.05), "Sand grains, size 5": (4, 3.5, 0.04)}
FALSE_MODELS = [name for name in GROUPS if "noise" in name or "tails" in name or "cupping" in name]
PORES = Case(partial(materials.pores, side=32, width=3, full=0.6)).scan(SEED).grey


@cache
def scans(name):
    return scans_of(GROUPS[name], SEED)


@cache
def judged(name, threshold="auto"):
    return np.array([scan.through(threshold) for scan in scans(name)])


def segmented(image, *arguments, **keywords):
    found = {}
    return vm.segment(image, *arguments, settings=found, **keywords), found


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, group in GROUPS.items() if group.limits])
def test_errors_from_the_scan_to_the_table(name, request):
    if "Sand" in name:
        request.getfixturevalue("data")
    np.testing.assert_array_less(rms(judged(name)[:, 0]), REACHED.get(name, GROUPS[name].limits))


@pytest.mark.slow
@pytest.mark.parametrize("name", FALSE_MODELS)
def test_a_false_model_is_no_worse_than_otsu(name):
    ours, otsu = (rms(judged(name, way)[:, 0]) for way in ("auto", "otsu"))
    # The betas of both are those of the masks, give or take.
    np.testing.assert_array_less(ours, np.add(otsu, [0, 0, 0.01]))


def test_grains_of_unequal_brightness_keep_their_sizes():
    scan = Case(partial(materials.pebbles, side=44, size=7), flaw="unequal").scan(SEED)
    mask, found = segmented(scan.grey)
    shifts = scan.shifts(mask)
    assert rms(shifts) < 0.6 * rms(scan.shifts(vm.segment(scan.grey, threshold="otsu")))
    assert np.mean(np.abs(shifts) < 2 * found["edge_uncertainty"]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("threshold", ["auto", "otsu"])
def test_the_uncertainty_covers_the_errors_and_no_more(threshold):
    names = [name for name in GROUPS if "Sand" not in name and "unequal" not in name]
    names = names if threshold == "auto" else names[:2] + FALSE_MODELS
    covered, ratios = honesty(np.concatenate([judged(name, threshold) for name in names]))
    np.testing.assert_array_less(
        [0.899, 0.899, 0.8] if threshold == "auto" else [0.899, 0.65, 0.65], covered
    )
    np.testing.assert_array_less(ratios, 3)


@pytest.mark.parametrize(("blur", "long"), [(0.7, 1), (1.5, 1), (1.2, 2)])
def test_levels_blur_and_noise_are_recovered(blur, long):
    scan = Case(GROUPS["6 thick, blur 1.2"].cases[3].make, blur, long=long).scan(SEED + 3)
    found = json.loads(json.dumps(segmented(scan.grey, **scan.keywords)[1]))
    assert found["levels"] == pytest.approx([DARK, BRIGHT], abs=2)
    assert found["blur"] == pytest.approx(blur if long == 1 else [blur / 2, blur, blur], abs=0.1)
    assert found["noise"] == pytest.approx(10, rel=0.06)
    assert found["threshold"] == pytest.approx(np.mean(found["levels"]))
    assert found["threshold_setting"] == "auto"


def test_thin_parts_ask_for_their_levels():
    scan = Case(partial(materials.crack, side=32, thickness=2), 1.2).scan(SEED)
    with pytest.warns(vm.DoubtfulResultWarning, match="too thin.*`levels`"):
        assert "too thin" in segmented(scan.grey)[1]["segmenting_note"]
    mask, found = segmented(scan.grey, levels=(BRIGHT, DARK), blur=1.2)
    assert mask.mean() == pytest.approx(scan.exact[0], rel=0.05)
    assert (found["levels"], found["blur"]) == ([DARK, BRIGHT], 1.2)
    assert "segmenting_note" not in found


def test_thin_stripes_are_not_taken_for_wide_dim_ones():
    stripes = np.indices((96, 96))[1] % 16 // 2 == 3
    image = np.random.default_rng(0).normal(ndimage.gaussian_filter(100.0 * stripes, 1.3), 3)
    with pytest.warns(vm.DoubtfulResultWarning, match="too thin"):
        assert np.mean(vm.segment(image) != stripes) < 0.005


def test_a_real_bone_keeps_its_volume_at_half_the_resolution(data):
    bone = np.fromfile(data / "Trabecular-Bone-Test.raw", ">u2").reshape(100, 100, 100)
    halved = bone.reshape(50, 2, 50, 2, 50, 2).mean(axis=(1, 3, 5))
    with pytest.warns(vm.DoubtfulResultWarning, match="too thin"):
        fine, coarse = vm.segment(bone).mean(), vm.segment(halved).mean()
    assert coarse == pytest.approx(fine, rel=0.06)


def three_materials(middle, d):
    """Balls of the middle and of the bright material, in the dark one."""
    places = np.indices((40,) * d).T
    first, second = (np.linalg.norm(places - at, axis=-1) < 9 for at in (11.3, 28.6))
    truth = first + 2 * second
    blurred = ndimage.gaussian_filter(np.array([0, middle, 1])[truth], 0.9)
    return truth, materials.scan(np.random.default_rng(1), blurred, 0.03)


@pytest.mark.parametrize(("middle", "d"), [(0.5, 3), (0.3, 3), (0.7, 2)])
def test_three_classes_have_no_film(middle, d):
    truth, image = three_materials(middle, d)
    classes, found = segmented(image, classes=3)
    assert classes.dtype == np.uint8
    assert found["levels"] == pytest.approx([DARK, DARK + 100 * middle, BRIGHT], abs=2)
    assert not (classes[ndimage.binary_dilation(truth == 2, iterations=2)] == 1).any()
    assert np.bincount(classes.ravel()) == pytest.approx(np.bincount(truth.ravel()), rel=0.03)
    for objects, material in (("middle", 1), ("bright", 2)):
        grains = vm.segment(image, split=True, classes=3, objects=objects)
        assert np.array_equal(grains, classes == material)


def test_a_rare_object_is_found_in_the_noise():
    ball = np.linalg.norm(np.indices((64,) * 3) - 30.3, axis=0) < 4
    image = materials.scan(np.random.default_rng(2), ndimage.gaussian_filter(1.0 * ball, 0.7))
    assert vm.segment(image).sum() == pytest.approx(ball.sum(), rel=0.08)


@pytest.mark.parametrize("shape", [(70, 70), (24, 24, 24)])
@pytest.mark.parametrize("width", [0, 1])
def test_noise_alone_is_doubted(shape, width):
    with pytest.warns(vm.DoubtfulResultWarning, match="`levels`"):
        vm.segment(unit_field(np.random.default_rng(3), shape, width), specks=0, holes=0)


@pytest.mark.parametrize("shape", [(40, 50), (12, 20, 24)])
@pytest.mark.parametrize("share", [0.002, 0.5, 0.998])
def test_a_mask_comes_out_unchanged(shape, share):
    mask = np.random.default_rng(4).random(shape) < share
    for image in (mask, 255 * mask.astype(np.uint8), 0.25 * mask - 3):
        result, found = segmented(image)
        assert np.array_equal(result, mask)
        assert found["edge_uncertainty"] == 0
    phases = np.random.default_rng(4).integers(3, size=shape)
    assert np.array_equal(vm.segment(85 * phases, classes=3), phases)


def test_a_threshold_or_a_smoothing_is_what_it_says():
    mask, found = segmented(PORES, threshold=120, specks=0, holes=0)
    assert np.array_equal(mask, ndimage.gaussian_filter(PORES, 0.8, radius=3) > 120)
    # Ten above the middle of an edge whose width is that of the blur, the voxel and the smoothing.
    shift = 0.1 * np.sqrt(2 * np.pi * (0.7**2 + 1 / 12 + 0.8**2))
    assert shift < found["edge_uncertainty"] < 2.5 * shift
    assert segmented(PORES, smoothing=0.8)[1]["threshold_setting"] == "otsu"


def test_the_settings_of_a_model_still_give_a_threshold_and_its_smoothing():
    mask, found = segmented(PORES)
    again = vm.segment(PORES, threshold=found["threshold"], smoothing=found["smoothing"])
    assert found["smoothing"] == 0.8
    assert np.mean(again == mask) > 0.95


@settings(max_examples=6)
@given(st.permutations(range(3)), st.sampled_from([-2.0, 1e-9, 1e12]), st.sampled_from([0.01, 40]))
def test_grey_scale_axes_and_unit_do_not_matter(order, gain, unit):
    spacing = np.array([1.3, 1, 1])
    mask, found = segmented(PORES, spacing)
    image, objects = gain * (PORES.transpose(order) + 1e4), "bright" if gain > 0 else "dark"
    other, changed = segmented(image, unit * spacing[order], objects=objects)
    assert np.mean(other != mask.transpose(order)) < 3e-4
    assert changed["edge_uncertainty"] == pytest.approx(unit * found["edge_uncertainty"], rel=0.05)


def test_blocks_threads_and_previews_agree(monkeypatch):
    image, raw = np.pad(PORES, ((0, 32), (0, 0), (0, 0)), "reflect"), {"specks": 0, "holes": 0}
    whole = vm.segment(image, **raw)
    monkeypatch.setitem(grey.BLOCK_SIDE, 3, 32)
    parts = vm.segment(image, jobs=2, **raw)
    assert np.array_equal(parts, vm.segment(image, jobs=1, **raw))
    assert np.mean(parts != whole) < 5e-5
    geometry = make_geometry(image)
    frame = grey.Grey(geometry.frames(image)[0][1], np.full(3, 0.8))
    cut = find_cut(frame, geometry, Recipe(), Runner())
    shown = cut.read(frame, np.array([30, 0, 0]), np.array([31, 32, 32]), Recipe())
    assert np.count_nonzero(shown != whole[30]) <= 1


def test_frames_have_their_own_models_and_slices_share_one():
    mask, found = segmented(np.stack([PORES, 2 * PORES]), axes="TZYX")
    assert np.mean(mask[0] != mask[1]) < 1e-3
    assert found["levels"][1] == pytest.approx(2 * np.array(found["levels"][0]), abs=0.5)
    flat = Case(partial(materials.pores, side=80, width=4, full=0.5, d=2)).scan(SEED)
    empty = materials.scan(np.random.default_rng(5), np.zeros((80, 80)))
    mask, found = segmented(np.stack([flat.grey, empty]), per_slice=True)
    assert mask.mean(axis=(1, 2)) == pytest.approx([flat.exact[0], 0], abs=0.005)
    assert found["levels"] == pytest.approx([DARK, BRIGHT], abs=2)


def test_the_fit_can_be_cancelled():
    cancel = Event()
    cancel.set()
    with pytest.raises(vm.CancelledError):
        vm.segment(PORES, cancel=cancel)


@pytest.mark.parametrize("shape", [(2, 3), (1, 9), (2, 2, 2), (3, 30, 30)])
def test_tiny_images_and_gaps_do_not_break_it(shape):
    image = np.random.default_rng(6).normal(size=shape)
    image.flat[1] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        for keywords in ({}, {"threshold": 0.0}, {"classes": 3}):
            mask, found = segmented(image, specks=0, holes=0, **keywords)
            assert not mask.flat[1]
            assert np.isfinite(found["edge_uncertainty"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"levels": 5}, "levels"),
        ({"levels": (1, 1)}, "levels"),
        ({"levels": (0, np.nan)}, "levels"),
        ({"levels": (0, 1), "classes": 3}, "levels"),
        ({"blur": -1}, "blur"),
        ({"blur": (1, 1)}, "blur"),
        ({"classes": 4}, "classes"),
        ({"classes": 3, "threshold": 100}, "auto"),
        ({"objects": "middle"}, "classes=3"),
        ({"classes": 3, "image": PORES > 110}, "two grey values"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        vm.segment(**{"image": PORES} | keywords)


@pytest.mark.parametrize("shape", [(2, 30), (9, 3, 20)])
def test_the_fast_gaussian_is_scipys(shape):
    values, sigmas = np.random.default_rng(7).random(shape), [1.2, 2.5, 0.8][: len(shape)]
    expected = ndimage.gaussian_filter(values, sigmas)
    np.testing.assert_allclose(Gaussian(sigmas)(values), expected, atol=2e-3)
