"""Padding, hot voxels, air, a third material and inner pores."""

import json
import warnings

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_voromink as vm
from benchmarks.segmenting import recovered
from napari_voromink.images.geometry import make_geometry
from napari_voromink.segmenting import Recipe, segment_with
from napari_voromink.segmenting.sample_region import find_sample
from napari_voromink.segmenting.surface import grey
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of
from napari_voromink.tasks.runner import Runner

Z, Y, X = np.mgrid[-16:16, -36:36, -36:36] + 0.4
V, U = np.mgrid[-90:90, -90:90] + 0.4
CORE = np.hypot(Y, X) < 33
RAW = {"smoothing": 0, "specks": 0, "holes": 0}


def blobs(shape, share, size=2.2, seed=5):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), size)
    return field < np.quantile(field, share)


def scanned(levels, noise=6):
    blurred = ndimage.gaussian_filter(np.asarray(levels, float), 0.7)
    return blurred + np.random.default_rng(7).normal(0, noise, blurred.shape)


PORES = blobs(Z.shape, 0.2)
ROCK = scanned(np.where(PORES, 300, 400))


def segmented(image, within=None, axes=None, per_slice=False, **keywords):
    """The pores, and all warnings as one text."""
    geometry = make_geometry(image, axes=axes, per_slice=per_slice)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vm.DoubtfulResultWarning)
        made = segment_with(Recipe(objects="dark", **keywords), image, geometry, Runner(1), within)
    return made, " ".join(str(warning.message) for warning in caught)


def overlap(a, b):
    return (a & b).sum() / (a | b).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inside", "value", "threshold"),
    [
        (CORE, 0, "otsu"),
        (CORE, 300.5, 350),
        (CORE, 65535, "otsu"),
        (CORE, np.nan, 350),
        (np.hypot(Y, Z) < 15, -2000, "otsu"),
        (np.hypot(Y, X) < 36 - abs(Z) / 2, 0, 350),
        ((abs(Z) < 12) & (abs(Y) < 20) & (X > -9), 0, "otsu"),
    ],
)
def test_padding_is_left_out_to_the_voxel(inside, value, threshold):
    made, said = segmented(np.where(inside, ROCK.round(), value), threshold=threshold)
    assert np.array_equal(made.within, inside)
    assert np.array_equal(made.data, segmented(ROCK.round(), inside, threshold=threshold)[0].data)
    assert f"{(~inside).sum():,} voxels" in said
    recorded = json.loads(json.dumps(made.settings, allow_nan=False))
    assert recorded["missing_voxels" if np.isnan(value) else "padding_voxels"] == (~inside).sum()


def test_the_library_says_how_to_measure_without_the_padding():
    image = np.where(CORE, ROCK, 0)
    with pytest.warns(vm.DoubtfulResultWarning, match="padding.*find_sample"):
        pores = vm.segment(dask.array.from_array(image, 30), threshold=350, objects="dark")
    sample = find_sample(image)
    assert np.array_equal(sample, CORE)
    assert sample.strides[0] == 0
    unpadded = vm.segment(ROCK, threshold=350, objects="dark")
    assert pores[sample].mean() == pytest.approx(unpadded[CORE].mean(), abs=0.003)


@pytest.mark.parametrize("per_slice", [False, True])
def test_each_frame_has_its_own_flaws(per_slice):
    image = np.stack([np.where(CORE, ROCK, 0), ROCK], axis=-1)
    image[9, 30, 30, 1] = 1e9
    made, _ = segmented(image, axes="ZYXC", per_slice=per_slice)
    assert np.array_equal(made.within, np.stack([CORE, CORE | True], axis=-1))
    assert made.settings["mended_voxels"] == 1
    assert overlap(made.data[..., 1], segmented(ROCK, per_slice=per_slice)[0].data) > 0.999


def test_true_backgrounds_are_no_padding():
    ball = np.sqrt(Z**2 + Y**2 / 4 + X**2 / 4) < 15.5
    grains = packed_ellipsoids(Z.shape, (6, 8), (1, 1.2, 1.5), seed=2) > 0
    small = np.sqrt(Z**2 + Y**2 + X**2) < 12
    for truth, image in [
        (ball, ball * np.uint8(200)),
        (ball, scanned(200 * ball, 0).round()),
        (ball, scanned(240 * ball - 30).clip(0)),
        (grains, grains * scanned(np.full(Z.shape, 200))),
        (small, small * scanned(np.full(Z.shape, 200))),
    ]:
        made, said = segmented(image, threshold="otsu")
        assert (made.within, said) == (None, "")
        assert overlap(~made.data, truth) > 0.9
    assert np.array_equal(segmented(CORE * ROCK, threshold=100, **RAW)[0].data, ~CORE)


@pytest.mark.parametrize("threshold", ["otsu", 350])
def test_hot_and_dead_voxels_take_the_value_around_them(threshold, monkeypatch):
    monkeypatch.setitem(grey.BLOCK_SIDE, 3, 24)
    image = ROCK.copy()
    image[::8, ::12, ::12], image[4::8, 5::12, 5::12], image[2:4, 23:25, 9] = 1e9, 0, 4095
    made, said = segmented(image, threshold=threshold)
    assert said.startswith(f"{(image != ROCK).sum()} hot or dead")
    assert made.within is None
    assert overlap(made.data, segmented(ROCK, threshold=threshold)[0].data) > 0.995


def test_real_specks_are_no_hot_voxels():
    beads = np.zeros(Z.shape)
    beads[5::20, 9::30, 9::30] = 4000
    assert vm.segment(scanned(beads), threshold=100, specks=0, split=True).max() == 18
    assert np.array_equal(vm.segment(beads + ROCK, threshold=2000, **RAW), beads > 0)


BODIES = {
    "core": CORE,
    "tilted": np.hypot(Y - 0.3 * Z, X) < 28,
    "wider than the image": np.hypot(V, U) < 100,
    "lobed": np.hypot(V, U) < 76 * (1 + 0.05 * np.cos(5 * np.arctan2(V, U))),
    "turned box": (abs(0.8 * U + 0.6 * V) < 68) & (abs(0.8 * V - 0.6 * U) < 50),
    "slab": V > -40,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BODIES)
def test_a_sample_in_air_is_found_or_warned_of(name):
    body = BODIES[name]
    pores = blobs(body.shape, 0.2)
    solid = body & ~pores
    image = scanned(np.where(solid, 400, 300))
    assert "`within='auto'`" in segmented(image)[1]
    made, said = segmented(image, "auto", threshold=350)
    without_air = segmented(scanned(np.where(pores, 300, 400)), threshold=350)[0].data
    assert not said
    assert made.data[made.within].mean() == pytest.approx(without_air[body].mean(), abs=0.008)
    assert np.array_equal(find_sample(image), made.within)
    cells = np.indices(body.shape).sum(axis=0) // 20 + 1
    for form in (image, -image, solid, ~solid, solid * cells):
        assert overlap(find_sample(form), body) > 0.97


def test_an_open_foam_in_air_is_warned_of():
    foam = CORE & blobs(Z.shape, 0.25, 2)
    assert "`within='auto'`" in segmented(scanned(100 * foam))[1]


def test_a_core_is_found_inside_padding_and_among_dust():
    body = np.hypot(Y, X) < 22
    solid = body & ~PORES
    solid[10:14, 5:9, 34:38] = True
    image = np.where(np.hypot(Y, X) < 36, scanned(np.where(solid, 400, 300)), 0)
    assert "`within='auto'`" in segmented(image)[1]
    assert overlap(find_sample(image), body) > 0.97


@settings(max_examples=4)
@given(st.permutations(range(3)), st.integers(0, 9))
def test_the_sample_turns_and_moves_with_the_image(order, shift):
    solid, margin = BODIES["tilted"] & ~PORES, ((0, 0), (shift, 0), (0, shift))
    moved = find_sample(np.pad(solid, margin).transpose(order))
    assert overlap(moved, np.pad(find_sample(solid), margin).transpose(order)) > 0.985


@pytest.mark.parametrize("shape", [Z.shape, U.shape])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.8])
def test_a_filled_image_is_all_sample(shape, share):
    image = scanned(100 * blobs(shape, share, 3))
    assert not segmented(image)[1]
    assert find_sample(image).all()


def test_labels_without_a_background_are_all_sample():
    cells = ((V + 90) // 30 * 6 + (U + 90) // 30 + 1).astype(int)
    assert find_sample(cells).all()
    assert find_sample(cells - 1).mean() > 0.97


def test_loose_grains_are_no_sample_in_air():
    for shape, proportions in (((40, 56, 56), (1, 1.2, 1.5)), ((170, 170), (1, 1.5))):
        grains = packed_ellipsoids(shape, (6, 8), proportions, seed=4)
        assert not segmented(scan_of(np.pad(grains * (grains % 2), 10)))[1]


@pytest.mark.parametrize(
    ("level", "share", "size"), [(800, 0.05, 3), (800, 0.2, 3), (3000, 0.03, 1.3), (0, 0.08, 3)]
)
def test_a_third_material_does_not_capture_the_threshold(level, share, size):
    third = blobs(Z.shape, share, size, seed=6)
    made, said = segmented(scanned(np.where(third, level, np.where(PORES, 300, 400))))
    assert "`classes=3`" in said
    assert made.thresholds[0] == pytest.approx(segmented(ROCK)[0].thresholds[0], abs=8)


def test_fine_pores_count_as_a_material_and_fringes_do_not():
    pores, third = blobs(Z.shape, 0.1, 1.4), blobs(Z.shape, 0.05, 3, seed=6)
    made, said = segmented(scanned(np.where(third, 800, np.where(pores, 300, 400))))
    assert "`classes=3`" in said
    assert 340 < made.thresholds[0] < 385
    sharpened = 300.0 * third - 200 * ndimage.gaussian_filter(1.0 * third, 2)
    made, said = segmented(scanned(sharpened, 2))
    assert not said
    assert overlap(~made.data, third) > 0.9


def test_thin_parts_without_noise_are_no_third_material():
    for share in (0.1, 0.9):
        made, said = segmented(scanned(100 * blobs(U.shape, share, 1.5), 0).round())
        assert "materials" not in said
        assert 25 < made.thresholds[0] < 75


def test_the_real_scans_have_no_flaws(data):
    sand = np.fromfile(data / "sand_200x200x100_uint8.raw", np.uint8).reshape(100, 200, 200)
    bone = np.fromfile(data / "Trabecular-Bone-Test.raw", ">u2").reshape(100, 100, 100)
    for image in (sand[:50], bone):
        made, said = segmented(image, threshold="otsu")
        assert (made.within, said) == (None, "")
    assert 1 - made.data.mean() == pytest.approx(0.318, abs=5e-4)


def balls(shape, centres, radius):
    offsets = np.moveaxis(np.indices(shape), 0, -1)
    return np.any([np.linalg.norm(offsets - place, axis=-1) < radius for place in centres], axis=0)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("offsets", "radius"),
    [
        ([(0, 0)], 13),
        ([(0, 0)], 4),
        ([(5, 3)], 7),
        ([(0, 0), (8, 0), (-8, 0), (0, 8), (0, -8)], 2.4),
        ([(-4, 0), (4, 1)], 5),
    ],
)
def test_touching_grains_stay_whole_with_their_pores(d, offsets, radius):
    shape = (36, 66, 36)[:d]
    centres = np.array([(17.6, 17.7, 17.4), (17.6, 47.3, 17.4)])[:, :d]
    places = [centre + (*place, 0)[:d] for centre in centres for place in offsets]
    mask = balls(shape, centres, 15.5) & ~balls(shape, places, radius)
    truth = mask * np.where(np.indices(shape)[1] < 32.5, 1, 2)
    labels = vm.segment(mask, split=True, **RAW)
    assert labels.max() == 2
    assert np.array_equal(labels > 0, mask)
    assert recovered(truth, labels).all()


@pytest.mark.parametrize("bore", [0, 6])
@pytest.mark.parametrize("contained", [False, True])
def test_the_closed_gaps_of_a_packing_are_no_pores(bore, contained):
    lattice = np.array([(17.3 * i, 20 * j + 10 * i) for i in range(-3, 4) for j in range(-4, 5)])
    centres = 70.2 + lattice[np.linalg.norm(lattice, axis=1) < 45]
    mask = balls((140, 140), centres, 10.4) & ~balls((140, 140), centres, bore)
    if contained:
        mask |= balls((140, 140), [(70, 70)], 55) & ~balls((140, 140), [(70, 70)], 49.5)
    labels = vm.segment(mask, split=True, **RAW)
    rims = labels[tuple(np.rint(centres[:, None] + [(0, 8), (0, -8), (8, 0)]).astype(int).T)]
    assert (rims == rims[0]).all()
    assert len(set(rims[0])) == len(centres) == 19
