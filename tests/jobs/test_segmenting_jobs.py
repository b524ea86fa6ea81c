import json

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_table, prepared
from scipy.ndimage import gaussian_filter

import napari_voromink as vm
from napari_voromink.interface.kinds import KINDS
from napari_voromink.io import Dataset
from napari_voromink.jobs.from_dataset import make_job
from napari_voromink.jobs.job import Job
from napari_voromink.jobs.preparing import decided, segmented
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of

TRUTH = packed_ellipsoids((110, 120), (8, 11), (1, 1.3), overlap=0, seed=5)
SCAN = scan_of(TRUTH, noise=0.1)
BALL = np.hypot(*np.ogrid[-60:60, -60:60]) < 40


def measured(kind, data, **options):
    return prepared(Job(KINDS[kind], data, options)).measure()


def test_a_job_segments_and_its_settings_are_exported(tmp_path):
    job = make_job(Dataset(SCAN, spacing=(2.0, 2.0)), "auto", {"threshold": "otsu", "split": True})
    table, settings = prepared(job).measure(), {}
    grains = vm.segment(SCAN, 2, "otsu", split=True, settings=settings)
    assert_same_table(
        table,
        vm.measure_labels(grains, 2, scan=SCAN, edge_uncertainty=settings["edge_uncertainty"]),
    )
    assert len(table) == TRUTH.max()
    assert f"above {settings['threshold']:g} (Otsu) and split" in segmented(job).describe()
    vm.io.write_table(table, tmp_path / "table.csv")
    row = pd.read_csv(tmp_path / "table.csv").iloc[0]
    assert json.loads(row["levels"]) == settings.pop("levels")
    given = {name: value for name, value in settings.items() if value is not None}
    assert row[list(given)].to_dict() == pytest.approx(given)
    assert row["threshold"] == pytest.approx(120, abs=6)
    assert (row["threshold_setting"], row["specks"]) == ("otsu", 9)


def test_without_splitting_the_mask_gives_pieces_or_a_phase():
    pores = vm.segment(SCAN, threshold=120, objects="dark")
    phase = measured("phase", SCAN, threshold=120, objects="dark")
    assert phase["volume_fraction"].item() == pores.mean()
    assert (phase.attrs["threshold"], phase.attrs["objects"]) == (120, "dark")
    for kind in ("labels", "pieces"):
        table = measured(kind, SCAN, threshold=120, objects="dark")
        assert len(table) == vm.split_binary(pores).max() > 1
        assert table.attrs["threshold"] == 120


def test_split_grains_have_contacts():
    table = measured("contacts", SCAN, split=True)
    assert_same_table(table, vm.measure_contacts(vm.segment(SCAN, split=True)))
    assert len(table) > TRUTH.max() / 2
    assert table.attrs["threshold_setting"] == "auto"


def test_a_piece_continues_across_a_periodic_border():
    scan = np.roll(scan_of(BALL, noise=0.1), 60, axis=1)
    assert len(measured("pieces", scan, threshold=120)) == 2
    assert len(measured("pieces", scan, threshold=120, periodic=True)) == 1


def test_a_mask_is_split_as_it_is():
    table = measured("auto", 255 * (TRUTH > 0), split=True)
    assert len(table) == TRUTH.max()
    assert table["n_voxels"].sum() == np.count_nonzero(TRUTH)


def test_labels_are_not_split_again():
    with pytest.warns(vm.DoubtfulResultWarning, match="labels already"):
        assert prepared(Job(KINDS["auto"], TRUTH, {"split": True})).data is TRUTH


@pytest.mark.parametrize(
    ("kind", "data", "options", "message"),
    [
        ("auto", SCAN, {"threshold": 0, "value": 1}, "`objects`"),
        ("auto", SCAN, {"concavity": 0.1}, "needs `split`"),
        ("auto", SCAN, {"split": True, "periodic": [False, True]}, "periodic"),
        ("phase", SCAN, {"split": True}, "as a whole"),
        ("contacts", SCAN, {"threshold": "otsu"}, "unless they are split"),
        ("surface", SCAN, {"threshold": "otsu"}, "Only an image"),
    ],
)
def test_options_that_contradict_each_other_are_refused(kind, data, options, message):
    with pytest.raises(ValueError, match=message):
        prepared(Job(KINDS[kind], data, options))


@pytest.mark.parametrize(
    "image",
    [SCAN, SCAN * np.uint16(200), np.rint(gaussian_filter(BALL * 255.0, 1.5)), SCAN / 255],
    ids=["noisy", "16 bits", "only the rim is grey", "fractions"],
)
def test_a_value_is_not_taken_for_a_threshold(image):
    for call in (
        lambda: vm.measure_phase(image, value=120),
        lambda: vm.split_binary(image, 120),
        lambda: decided(Job(KINDS["auto"], image, {"value": 120})),
    ):
        with pytest.raises(ValueError, match=r"greyscale.*vm.segment"):
            call()


def test_a_value_still_chooses_a_phase_or_a_label():
    phases = np.random.default_rng(0).integers(0, 5, (60, 60))
    for image in (phases, TRUTH, TRUTH % 3 * 2):
        assert np.array_equal(vm.split_binary(image, 2) > 0, image == 2)
    assert vm.split_binary(SCAN, 120, check_labels=False).any()
    assert prepared(Job(KINDS["pieces"], SCAN, {"value": 120, "check_labels": False})).data.any()


def test_a_mask_that_is_split_names_a_threshold_only_if_one_was_given():
    def described(**options):
        job = Job(KINDS["auto"], BALL.astype(np.uint8), {"split": True} | options)
        return segmented(job).describe()

    assert described().endswith(", a mask that is split")
    assert "Otsu" not in described()
    assert "(Otsu) and split" in described(threshold="otsu")
