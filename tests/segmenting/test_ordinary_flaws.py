"""Scans that the model does not describe: the result is right, or its doubt names the cause."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_voromink as vm
from benchmarks import materials
from benchmarks.materials import BRIGHT, DARK
from benchmarks.scans import FLAWS, Case
from napari_voromink.segmenting.surface import finding, grey

SEED = 3300
MAKES = [
    partial(materials.pores, side=40, width=4, full=0.65),
    partial(materials.pebbles, side=44, size=8),
    partial(materials.pebbles, side=200, size=9, d=2),
]
Z, Y, X = np.mgrid[-16:16, -30:30, -30:30] + 0.4


def segmented(image, **keywords):
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        return vm.segment(image, settings=found, **keywords), found


def scan_of(shares, blur=0.9, noise=0.06):
    blurred = ndimage.gaussian_filter(np.asarray(shares, float), blur)
    return materials.scan(np.random.default_rng(SEED), blurred, noise)


def flawed(flaw, strength, make=MAKES[2]):
    return Case(make, 0.9, 0.07, flaw, strength=strength).scan(SEED)


@pytest.mark.slow
@pytest.mark.parametrize(("flaw", "strength"), [row[1:] for row in FLAWS])
@pytest.mark.parametrize("make", MAKES)
def test_the_volume_is_near_and_within_its_error_bar(make, flaw, strength):
    scan = flawed(flaw, strength, make)
    mask, found = segmented(scan.grey)
    fraction, area_density, _ = scan.exact
    error = abs(scan.sample_in(mask).mean() / fraction - 1)
    assert error < (0.1 if "segmenting_doubt" in found else 0.03)
    assert error < 0.01 + 2 * found["edge_uncertainty"] * area_density / fraction


@pytest.mark.parametrize(
    ("flaw", "strength", "cause"),
    [
        ("texture", 0.35, "textured"),
        ("saturation", 0.6, "saturated"),
        ("third material", 3, "third"),
    ],
)
def test_the_doubt_names_the_cause(flaw, strength, cause):
    with pytest.warns(vm.DoubtfulResultWarning) as caught:
        vm.segment(flawed(flaw, strength, MAKES[0]).grey, settings=(found := {}))
    assert cause in found["segmenting_doubt"]
    assert found["segmenting_note"] == " ".join(str(warning.message) for warning in caught)
    assert {"levels", "blur", "noise", "threshold", "edge_uncertainty"} <= found.keys()


def test_texture_in_fibres_is_not_taken_for_thinner_fibres():
    scan = flawed("texture", 0.3, partial(materials.fibres, side=40, thickness=6, full=0.25))
    assert segmented(scan.grey)[0].mean() == pytest.approx(scan.exact[0], rel=0.12)


def test_the_remedy_for_saturation_works():
    scan = flawed("saturation", 0.55)
    mask = vm.segment(scan.grey, levels=(DARK, BRIGHT))
    assert mask.mean() == pytest.approx(scan.exact[0], rel=0.02)


def test_a_threshold_under_uneven_light_is_doubted_and_its_remedy_works():
    scan = flawed("fading", 0.2)
    with pytest.warns(vm.DoubtfulResultWarning, match="change across the image.*'auto'"):
        vm.segment(scan.grey, threshold="otsu", settings={})
    mask = vm.segment(scan.grey, settings=(found := {}))
    assert found["light_evened"]
    truth = MAKES[2](np.random.default_rng(SEED)).shares(0.01)
    assert mask[-60:].mean() == pytest.approx(truth[-60:].mean(), rel=0.02)


@pytest.mark.parametrize(("flaw", "strength"), [("fading", 0.25), ("texture", 0.35)])
@settings(max_examples=3)
@given(transposed=st.booleans(), gain=st.sampled_from([-3.0, 1e-6, 1e9]))
def test_axes_and_grey_scale_do_not_matter(flaw, strength, transposed, gain):
    image = flawed(flaw, strength).grey
    turn = np.transpose if transposed else np.asarray
    other = segmented(gain * (turn(image) + 500), objects="bright" if gain > 0 else "dark")[0]
    assert np.mean(turn(other) != segmented(image)[0]) < 2e-3


@pytest.mark.parametrize(("flaw", "strength"), [("fading", 0.25), ("texture", 0.35)])
def test_blocks_do_not_matter(flaw, strength, monkeypatch):
    image = flawed(flaw, strength).grey
    whole = segmented(image)[0]
    monkeypatch.setitem(grey.BLOCK_SIDE, 2, 70)
    assert np.mean(segmented(image)[0] != whole) < 1e-4


def test_a_fit_that_runs_away_is_not_used(monkeypatch):
    scan = flawed("", None)
    fit_model = finding.fit_model

    def running_away(specimens, guess, **keywords):
        model = fit_model(specimens, guess, **keywords)
        return finding.replace(model, levels=(DARK, 4 * BRIGHT))

    monkeypatch.setattr(finding, "fit_model", running_away)
    with pytest.warns(vm.DoubtfulResultWarning, match="half of its own height"):
        assert vm.segment(scan.grey).mean() == pytest.approx(scan.exact[0], rel=0.03)


@pytest.mark.parametrize("noise", [0.3, 0.45])
def test_a_few_balls_in_strong_noise(noise):
    balls = np.sqrt(Z**2 + (abs(Y) - 14) ** 2 + (X - 5) ** 2) < 6
    assert segmented(scan_of(balls, noise=noise))[0].sum() == pytest.approx(balls.sum(), rel=0.12)


@pytest.mark.parametrize("blur", [0.8, 2])
@pytest.mark.parametrize("porosity", [0, 0.02])
def test_the_dim_rim_of_a_sample_is_no_pore(blur, porosity):
    core = np.hypot(Y, X) < 26
    pores = (np.sqrt(Z**2 + (abs(Y) - 10) ** 2 + X**2) < 5.5) & bool(porosity)
    image = scan_of(core & ~pores, blur)
    mask, found = segmented(image, objects="dark", within="auto")
    assert mask.sum() / core.sum() == pytest.approx(pores.sum() / core.sum(), abs=0.002)
    assert ("one material" in found.get("segmenting_doubt", "")) == (not porosity)


def test_noise_alone_gets_an_error_bar_as_wide_as_its_ignorance():
    mask, found = segmented(scan_of(0 * Z))
    row = vm.measure_phase(mask, edge_uncertainty=found["edge_uncertainty"]).iloc[0]
    assert "no distinct materials" in found["segmenting_doubt"]
    assert 0.15 < row.volume_fraction_uncertainty < 1


def test_unsigned_values_that_were_stored_as_signed():
    unsigned = (280 * flawed("", None).grey).astype(np.uint16)
    with pytest.warns(vm.DoubtfulResultWarning, match="read as unsigned"):
        assert np.array_equal(vm.segment(unsigned.view(np.int16)), vm.segment(unsigned))
    with pytest.warns(vm.DoubtfulResultWarning, match="stored as signed.*'auto'"):
        vm.segment(unsigned.view(np.int16), threshold=0)
    truly_signed = (unsigned.astype(int) - 2**15).astype(np.int16)
    assert np.mean(vm.segment(truly_signed) != vm.segment(unsigned)) < 1e-3


@pytest.mark.parametrize("value", [0, 255])
def test_a_scale_bar_is_no_object(value):
    image = scan_of(np.hypot(*(np.mgrid[:120, :120] % 40 - 14)) < 9).round()
    marked = image.copy()
    marked[112:116, 70:110] = value
    with pytest.warns(vm.DoubtfulResultWarning, match="scale bar of 160 pixels"):
        assert np.mean(vm.segment(marked) != vm.segment(image)) < 1e-3


def test_a_saturated_fibre_is_no_scale_bar():
    fibre = np.zeros((80, 120))
    fibre[30:38, 20:100] = 2
    assert "scale_bar_voxels" not in segmented(np.minimum(scan_of(fibre), BRIGHT))[1]


@pytest.mark.parametrize("d", [2, 3])
def test_grains_inside_a_closed_container_are_not_part_of_it(d):
    offsets = np.indices((61,) * d) - 30
    radius = np.linalg.norm(offsets, axis=0)
    grains = np.linalg.norm(np.abs(offsets) - 9, axis=0) < 6
    labels = vm.segment(grains | ((radius > 25) & (radius < 29)), split=True)
    assert len(np.unique(labels[grains])) == 2**d
    assert not set(labels[grains]) & set(labels[radius > 25])
