"""Contacts, periodic images, levelling, segmenting, and what is written beside the table."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.command import figures
from napari_voromink.command.parser import make_parser
from napari_voromink.jobs.job import Job

# 4 rows of 5 bricks, each 8 by 12.
BRICKS = np.kron(np.arange(1, 21).reshape(4, 5), np.ones((8, 12))).astype(np.uint8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a", BRICKS)
    np.save("b", BRICKS[:24].T)
    np.savetxt("map.txt", np.arange(12.0) * 0.75 + np.zeros((12, 1)))
    return tmp_path


def run(line):
    try:
        return main(["measure", *line.split(), "-o", "t.csv", "-q"])
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    ("line", "contacts"),
    [
        ("a.npy", 31),
        ("--periodic a.npy", 40),
        ("--periodic x a.npy", 35),
        ("a.npy --periodic=y", 36),
        ("--periodic 1 0 a.npy", 36),
        ("--periodic x y a.npy", 40),
        ("a.npy --axes XY --periodic x", 36),
    ],
)
def test_contacts_across_periodic_borders(line, contacts):
    assert run(f"{line} --kind contacts --summary s.csv") == 0
    assert len(pd.read_csv("t.csv")) == contacts
    assert pd.read_csv("s.csv").coordination.tolist() == pytest.approx([contacts / 10])


def test_a_file_that_is_named_like_a_value(capsys):
    Path("x").mkdir()
    Path("scans").mkdir()
    assert run("--periodic x a.npy") == 2
    assert "./x" in capsys.readouterr().err
    parsed = make_parser().parse_args(["measure", "--level", "--pool", "scans", "-o", "t.csv"])
    assert (parsed.level, parsed.pool, parsed.files) == ("plane", True, [Path("scans")])


def test_levelling():
    assert run("--level map.txt --spacing 1 --renditions 1") == 0
    row = pd.read_csv("t.csv").iloc[0]
    assert [row.area_ratio, row.rms_height, row.tilt] == pytest.approx([1, 0, 36.87], abs=1e-3)


def test_greyscale_is_segmented_and_split():
    y, x = np.indices((40, 70))
    discs = np.minimum(np.hypot(y - 20, x - 24), np.hypot(y - 20, x - 45)) < 12
    np.save("grey", 200 - 100 * discs + np.random.default_rng(0).normal(0, 8, discs.shape))
    assert run("grey.npy --threshold otsu --objects dark --split") == 0
    table = pd.read_csv("t.csv")
    assert table.area.tolist() == pytest.approx([discs.sum() / 2] * 2, rel=0.04)
    assert table.threshold[0] == pytest.approx(150, abs=10)
    assert run("grey.npy --threshold 150 --kind phase --overwrite") == 0
    assert pd.read_csv("t.csv").volume_fraction[0] == pytest.approx(1 - discs.mean(), abs=0.01)


def test_the_summary_is_the_librarys_and_pools_only_on_request():
    np.save("empty", 0 * BRICKS)
    assert run("a.npy b.npy empty.npy --summary s.csv --exclude-border --seed 4") == 0
    summary = pd.read_csv("s.csv")
    assert summary[["file", "count"]].to_numpy().tolist() == [
        ["a.npy", 6], ["b.npy", 3], ["empty.npy", 0]
    ]  # fmt: skip
    expected = vm.summarise(vm.measure_labels(BRICKS, seed=4), exclude_border=True, seed=4)
    names = ["perimeter_median", "overall_beta", "alignment_p"]
    np.testing.assert_allclose(summary[names][:1], expected[names])
    assert len(pd.read_csv("t.csv")) == 35
    assert run("a.npy b.npy --summary s.csv --pool --edge-weights --compact --overwrite") == 0
    pooled, table = pd.read_csv("s.csv"), pd.read_csv("t.csv")
    assert pooled[["count", "area_median (voxel²)"]].to_numpy().tolist() == [[9, 96]]
    values = [name for name in table.columns if "uncertainty" not in name]
    assert (len(values) < 18, set(table["area (voxel²)"])) == (True, {96})


def test_the_table_is_kept_when_the_summary_fails(capsys):
    tifffile.imwrite("c.tif", BRICKS, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    assert run("a.npy c.tif --summary s.csv --pool") == 1
    assert "differ in unit cannot be pooled: voxel, µm" in capsys.readouterr().err
    assert (len(pd.read_csv("t.csv")), Path("s.csv").exists()) == (40, False)


def test_figures_compare_the_files_and_their_failure_loses_nothing(monkeypatch, capsys):
    saved = {}

    def save(figure, path, overwrite):
        if path.name.startswith("b_"):
            raise OSError("disk full")
        saved[path.name] = figure

    monkeypatch.setattr(figures, "save_figure", save)
    assert run("a.npy b.npy --figures f --figure-width single --exclude-border") == 1
    assert "b.npy was measured, but lacks figures: disk full" in capsys.readouterr().err
    assert len(pd.read_csv("t.csv")) == 35
    legend = saved["all-sizes.png"].axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["a.npy (N = 6)", "b.npy (N = 3)"]
    assert {round(figure.get_figwidth() * 25.4) for figure in saved.values()} == {85}


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("a.npy --pool frames --summary s.csv", 2, "choose from"),
        ("a.npy --figure-width 0 --figures f", 2, "60 to 500 mm"),
        ("a.npy --summary ./t.csv", 2, "the same file"),
        ("a.npy --summary nowhere/s.csv", 2, "does not exist"),
        ("a.npy --summary s.txt", 2, "must end in"),
        ("a.npy --periodic xq", 2, "name the axes"),
        ("a.npy --periodic 1", 2, "name the axes"),
        ("a.npy --threshold high", 2, "'otsu' or a grey value"),
        ("a.npy --threshold nan", 2, "threshold must be"),
        ("a.npy --split --kind phase", 2, "measured as a whole"),
        ("a.npy --periodic z", 1, "the axes in space are yx"),
        ("a.npy --periodic 1,1,0", 1, "periodic must be"),
    ],
)
def test_refused_before_any_work(monkeypatch, capsys, line, code, message):
    monkeypatch.setattr(Job, "measure", lambda *_, **__: pytest.fail("measured"))
    assert run(line) == code
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plain", "more", "message"),
    [
        ("a.npy --kind contacts", "--method fd -s 2", "--s does not apply to contacts"),
        ("a.npy --kind contacts", "--seed 1", "--seed does not apply to contacts"),
        ("a.npy --window 30 --value 1 --summary s.csv", "--edge-weights", "not apply to phase"),
        ("a.npy", "--edge-weights --pool frame", "--pool needs --summary or --figures"),
        ("a.npy", "--figure-width single", "needs --figures"),
        ("a.npy", "--radii 2", "--radii needs --scales"),
        ("a.npy", "--concavity 0.1", "needs --split"),
        ("a.npy", "--split", "labels already"),
        ("a.npy", "--level", "--level does not apply to labels"),
        ("a.npy", "--allow-gaps --no-data 0", "--no-data does not apply to NPY"),
        ("map.txt --spacing 1", "--periodic x --threshold 3", "--threshold does not apply"),
    ],
)
def test_an_option_that_does_not_apply_changes_nothing(capsys, plain, more, message):
    assert run(f"{plain} --renditions 1") == 0
    expected = Path("t.csv").read_text("utf-8")
    assert run(f"{plain} --renditions 1 {more} --overwrite") == 0
    assert message in capsys.readouterr().err
    assert Path("t.csv").read_text("utf-8") == expected


def test_the_librarys_defaults_are_left_to_it(monkeypatch):
    seen = []
    monkeypatch.setattr(Job, "measure", lambda job, *_, **__: seen.append(job.keywords))
    run("a.npy")
    run("a.npy --renditions 3")
    assert [keywords.get("renditions", "default") for keywords in seen] == ["default", 3]


def loaded_by(*arguments):
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
        "from napari_voromink.cli import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_only_what_is_needed_is_imported():
    assert not {"numpy", "pandas", "numba", "importlib.metadata"} & loaded_by("measure", "--help")
    tifffile.imwrite("c.tif", BRICKS, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    needless = {"matplotlib", "pint", "dask", "skimage", "natsort", "scipy.stats", "scipy.spatial"}
    assert not needless & loaded_by("measure", "c.tif", "-o", "t.csv")
