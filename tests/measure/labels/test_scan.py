"""The columns that a scan adds to its labels: their grey values, and their doubt."""

import warnings
from itertools import product

import dask.array
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_voromink as vm
from benchmarks.doubt import marked_grains
from benchmarks.packings import make_packing, read_packing
from napari_voromink.cli import main
from napari_voromink.measure.labels.scan import blocks

COLUMNS = ["grey_mean", "grey_std", "doubt"]
NOTE = "may be a part of a grain, or more than one"
# Two balls share the id 1, and the halves of a third have the ids 3 and 30.
WRONG = [1, 3, 30]


def balls(d):
    """Make the labels, some of them wrong, and the scan of balls that touch along x."""
    counts = (1, 3, 4)[-d:]
    sides = np.array([22, 22, 18][-d:])
    places = np.moveaxis(np.indices(counts * sides), 0, -1)
    is_inside = np.linalg.norm(places % sides - (sides - 1) / 2, axis=-1) < 9
    labels = is_inside * (1 + places[..., -2] // 22 * 4 + places[..., -1] // 18)
    labels[labels == 2] = 1
    labels[(labels == 3) & (places[..., -2] > 10)] = 30
    labels = np.pad(labels, 4)
    scan = ndimage.gaussian_filter(140.0 * (labels > 0), 0.9) + 50
    return labels, scan + np.random.default_rng(d).normal(0, 7, labels.shape)


LABELS, SCAN = balls(2)


def measured(labels=LABELS, scan=SCAN, **options):
    return vm.measure_labels(labels, scan=scan, jobs=1, **options).set_index("label")


def assert_same_columns(found, expected):
    np.testing.assert_allclose(found[COLUMNS[:2]], expected[COLUMNS[:2]], rtol=1e-6)
    np.testing.assert_allclose(found.doubt, expected.doubt, atol=0.002)


@pytest.fixture(scope="module")
def table():
    return measured()


@pytest.mark.parametrize("d", [2, 3])
def test_joined_and_halved_grains_are_doubtful_and_have_a_note(d):
    labels, scan = balls(d)
    table = measured(labels, scan)
    assert table.index[table.doubt >= 0.5].tolist() == WRONG
    assert table.index[table.note.str.contains(NOTE)].tolist() == WRONG
    np.testing.assert_allclose(table.grey_mean, ndimage.mean(scan, labels, table.index))
    np.testing.assert_allclose(table.grey_std, [scan[labels == i].std() for i in table.index])


def test_a_scan_only_widens_the_uncertainty_of_the_betas_and_serves_profiles(table):
    without = measured(scan=None)
    widened = ["beta_surface_uncertainty", "beta_volume_uncertainty"]
    changed = ["note", *widened]
    assert table.drop(columns=COLUMNS + changed).equals(without.drop(columns=changed))
    for name in widened:
        np.testing.assert_allclose(table[name], np.hypot(without[name], 0.1 * table.doubt**0.5))
    assert_same_columns(vm.profile_labels(LABELS, scan=SCAN).fit(), table)


@given(st.sampled_from([-3.0, -0.001, 0.01, 250.0]), st.floats(-1e6, 1e6))
def test_the_doubt_is_the_same_for_dark_grains_and_in_any_unit(table, factor, offset):
    found = measured(scan=factor * SCAN + offset)
    np.testing.assert_allclose(found.doubt, table.doubt, atol=0.002)
    np.testing.assert_allclose(found.grey_std, abs(factor) * table.grey_std, rtol=1e-6)


@pytest.mark.parametrize("d", [2, 3])
def test_blocks_of_a_lazy_scan_and_any_ids_give_the_same(d, monkeypatch):
    labels, scan = balls(d)
    expected = measured(labels, scan)
    monkeypatch.setattr(blocks, "BLOCK_SIDE", {d: 23})
    other_ids = np.where(labels > 0, labels.astype(np.uint64) + np.uint64(2**63), 7)
    found = measured(other_ids, dask.array.from_array(scan, 40), background=7)
    assert_same_columns(found, expected)


@pytest.mark.slow
def test_a_cluster_gives_the_same(table, monkeypatch):
    monkeypatch.setitem(blocks.BLOCK_SIDE, 2, 40)
    with Client(processes=False, n_workers=1, dashboard_address=None):
        found = measured(scan=dask.array.from_array(SCAN, 30))
    assert_same_columns(found, table)


def test_grains_across_a_periodic_border_keep_their_grey_values_and_their_verdict(table):
    labels, scan = (np.roll(image, (14, 30), (0, 1)) for image in (LABELS, SCAN))
    found = measured(labels, scan, periodic=True)
    np.testing.assert_allclose(found[COLUMNS[:2]], table[COLUMNS[:2]], rtol=1e-6)
    assert found.index[found.doubt >= 0.5].tolist() == WRONG


def test_each_frame_has_its_own_scan(table):
    found = measured(np.stack([LABELS, LABELS]), np.stack([SCAN, -SCAN]), axes="TYX")
    assert_same_columns(found[found.frame == 0], table)
    assert_same_columns(found[found.frame == 1], table.assign(grey_mean=-table.grey_mean))


def test_lines_between_the_labels_do_not_hide_a_halved_grain():
    lined = np.where(ndimage.maximum_filter(LABELS, 2) > LABELS, 0, LABELS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*lines")
        found = measured(lined)
    assert found.index[found.doubt >= 0.5].tolist() == WRONG


def test_enlarged_labels_get_the_grey_values_of_the_voxels_that_were_given():
    labels = np.kron(LABELS, np.ones((2, 2), int))
    scan = ndimage.zoom(SCAN, 2)
    with pytest.warns(vm.DoubtfulResultWarning, match="enlarged"):
        found = measured(labels, scan)
    np.testing.assert_allclose(found.grey_mean, ndimage.mean(scan, labels, found.index))


def test_missing_grey_values_and_those_outside_the_sample_do_not_count():
    within = np.indices(LABELS.shape)[1] > 10
    scan = np.where(within, SCAN, 1e6)
    scan[LABELS == 12] = np.nan
    scan[35, 30] = np.inf
    found = measured(scan=scan, within=within)
    assert found.loc[12, COLUMNS].isna().all()
    known = found.drop(12)
    counted = LABELS * (within & np.isfinite(scan))
    np.testing.assert_allclose(known.grey_mean, ndimage.mean(SCAN, counted, known.index))
    assert known.doubt.between(0, 1).all()


@pytest.mark.parametrize(
    ("labels", "scan"),
    [
        (LABELS, np.full(LABELS.shape, 0.1)),
        (LABELS, np.random.default_rng(0).random(LABELS.shape)),
        (LABELS + 1, SCAN),
    ],
    ids=["flat", "noise", "no background"],
)
def test_labels_that_the_scan_does_not_show_have_grey_values_but_no_doubt(labels, scan):
    with pytest.warns(vm.DoubtfulResultWarning, match="neither brighter nor darker"):
        found = measured(labels, scan)
    assert found.doubt.isna().all()
    np.testing.assert_allclose(found.grey_mean, ndimage.mean(scan, labels, found.index))


def test_an_empty_image_has_the_columns_and_a_single_grain_no_doubt():
    with pytest.warns(vm.DoubtfulResultWarning, match="no labels"):
        assert set(COLUMNS) <= set(measured(0 * LABELS))
    disc = np.hypot(*np.mgrid[-20:21, -20:21]) < 12.5
    assert measured(disc, ndimage.gaussian_filter(1.0 * disc, 1)).doubt.item() < 0.5


@pytest.mark.parametrize(
    ("scan", "message"),
    [(SCAN[1:], "has the shape"), ("scan.tif", "must be an array"), (SCAN * 1j, "real numbers")],
)
def test_a_bad_scan_is_refused(scan, message):
    with pytest.raises(ValueError, match=message):
        measured(scan=scan)


def test_many_doubtful_grains_get_a_warning():
    stripes = 40 * (np.arange(LABELS.shape[1]) // 9)
    with pytest.warns(vm.DoubtfulResultWarning, match="whole grains are doubtful"):
        found = measured(np.where(LABELS > 0, LABELS + stripes, 0))
    assert "many grains are doubtful" in vm.summarise(found.reset_index()).note.item()


def test_the_summary_tells_how_far_the_medians_move_without_the_doubtful(table):
    table = table.assign(area=np.arange(len(table)) ** 2.0)
    row = vm.summarise(table.reset_index()).iloc[0]
    assert row.n_doubtful == len(WRONG)
    assert row.area_median_shift == table.area.drop(WRONG).median() - table.area.median() != 0


def test_the_command_passes_the_scan_that_it_segments_or_is_given(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", SCAN)
    np.save("labels.npy", LABELS)
    np.save("mask.npy", LABELS > 0)

    def run(*arguments):
        assert main(["measure", *arguments, "-o", "t.csv", "-q", "--overwrite"]) == 0
        return pd.read_csv("t.csv")

    assert_same_columns(run("labels.npy", "--scan", "scan.npy"), table)
    assert_same_columns(run("scan.npy", "--split"), measured(vm.segment(SCAN, split=True)))
    assert "doubt" not in run("mask.npy", "--split")


@pytest.mark.slow
def test_most_wrong_grains_of_a_generated_packing_are_doubtful():
    packing = make_packing("lobed", 12, 250, spacing=(1, 1), seed=3)
    scan = packing.scan(objects="dark")
    labels = vm.segment(scan, split=True, objects="dark")
    grains = marked_grains(packing.labels, packing.beta_surface, labels, scan)
    assert grains.doubtful[~grains.recovered].mean() >= 0.75
    # Under nine in ten are recovered here, so more right grains are doubtful than in a clear scan.
    assert grains.doubtful[grains.recovered].mean() <= 0.21


@pytest.mark.slow
def test_the_doubt_of_the_stored_packings(data):
    wrong = []
    families = ["lobed", "crushed", "graded", "flakes"]
    for family, sharpness in product(families, ["sharp", "blurred"]):
        truth, betas, scan = read_packing(data / "packings", family, sharpness)
        grains = marked_grains(truth, betas, vm.segment(scan, split=True), scan)
        wrong += grains.doubtful[~grains.recovered].tolist()
        if grains.recovered.mean() >= 0.9:
            assert grains.doubtful[grains.recovered].mean() <= 0.15, family
        if (family, sharpness) != ("flakes", "blurred"):
            assert grains.covered[~grains.doubtful].mean() >= 0.85, family
    assert np.mean(wrong) >= 0.75
