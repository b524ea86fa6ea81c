"""A doubt about the segmentation goes with the numbers: into notes, summaries and figures."""

import numpy as np
import pandas as pd
import pytest
from helpers import prepared

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.interface.kinds import KINDS
from napari_voromink.jobs.job import Fit, Job
from napari_voromink.jobs.preparing import with_segmenting_record
from napari_voromink.tables.notes import row_notes
from napari_voromink.tables.summary import describe_table

DOUBT = "the scan is saturated; the scan is unevenly lit"
SETTINGS = {"segmenting_doubt": DOUBT, "segmenting_note": "Long words."}
BRICKS = np.zeros((40, 40), np.uint8)
BRICKS[:12, 5:30] = 1
BRICKS[12:30, 5:30] = 2


def doubted(kind):
    image = BRICKS > 0 if kind in ("phase", "pieces") else BRICKS
    return prepared(with_segmenting_record(Job(KINDS[kind], image), SETTINGS, None))


@pytest.mark.parametrize("kind", ["labels", "pieces", "contacts", "phase", "phases"])
def test_every_row_has_the_doubt_once(kind):
    job = doubted(kind)
    table, profiles = job.measure_for_refitting(Fit())
    tables = [job.measure(), table, vm.compact_table(table), vm.summarise(table)]
    if profiles is not None:
        tables += [job.fitted(profiles, Fit(n=n)) for n in (20, 30)]
    for result in tables:
        assert result["note"].str.count(DOUBT).tolist() == [1] * max(len(result), 1)
    assert describe_table(table).count(DOUBT) == 1


def test_the_notes_on_single_rows_stay_apart():
    table = doubted("labels").measure()
    plain = vm.measure_labels(BRICKS)
    assert table["note"].tolist() == [f"touches the border; {DOUBT}", DOUBT]
    assert table["note"].dtype == plain["note"].dtype
    assert row_notes(table).equals(plain["note"])


@pytest.mark.slow
def test_scales_tell_the_doubt_at_the_foot_and_mark_no_point_for_it():
    scales = doubted("phase").scales(radii=[0, 2, 4])
    assert scales["note"].str.endswith(DOUBT).all()
    figure = vm.plot(scales, "scales")
    assert DOUBT in figure.get_supxlabel().replace("\n", " ")
    plain = vm.plot(vm.measure_scales(BRICKS > 0, radii=[0, 2, 4], kind="phase"), "scales")
    assert len(figure.axes[0].lines) == len(plain.axes[0].lines)


def test_attrs_are_enough_also_when_pooled_or_read_back(tmp_path):
    plain = vm.measure_labels(BRICKS)
    table = plain.copy()
    table.attrs |= SETTINGS
    assert vm.compact_table(table)["note"].str.endswith(DOUBT).all()
    assert table["note"].equals(plain["note"])
    assert vm.summarise([plain, table])["note"].str.contains(DOUBT).tolist() == [False, True]
    assert vm.summarise([plain, table, table], pool=True)["note"].item().count(DOUBT) == 1
    vm.io.write_table([plain.assign(file="a"), table.assign(file="b")], tmp_path / "both.csv")
    summary = vm.summarise(pd.read_csv(tmp_path / "both.csv"))
    assert summary["note"].str.contains(DOUBT).tolist() == [False, True]


@pytest.mark.slow
def test_figures_tell_which_share_of_the_samples_is_doubtful():
    plain = vm.measure_labels(BRICKS)
    table = plain.copy()
    table.attrs |= SETTINGS
    assert DOUBT in vm.plot(table, "sizes").get_supxlabel()
    assert "saturated (1 of 2 samples)" in vm.plot([plain, table], "sizes").get_supxlabel()


def test_a_table_of_an_earlier_release_has_only_the_warning():
    table = vm.measure_labels(BRICKS)
    table.attrs["segmenting_note"] = "The parts are too thin; look."
    assert vm.summarise(table)["note"].item().endswith("; segmenting gave a warning")


@pytest.mark.slow
def test_the_command_writes_the_doubt_and_the_outlines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("noise.npy", np.random.default_rng(0).normal(100, 10, (64, 64)))
    np.save("labels.npy", BRICKS)
    flags = ["-o", "t.csv", "--figures", "f", "--figure-format", "svg", "--overwrite"]
    assert main(["measure", "noise.npy", *flags, "--threshold", "otsu", "--summary", "s.csv"]) == 0
    doubt = "the scan shows no distinct materials"
    for name in ("t.csv", "s.csv"):
        assert (pd.read_csv(name)["note"].str.count(doubt) == 1).all()
    assert (tmp_path / "f/noise_segmentation.svg").exists()
    assert all(doubt in path.read_text("utf-8") for path in tmp_path.glob("f/*"))

    assert main(["measure", "labels.npy", *flags, "--split"]) == 0
    assert not (tmp_path / "f/labels_segmentation.svg").exists()
