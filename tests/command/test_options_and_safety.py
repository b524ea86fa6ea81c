"""No option is ignored without a word, and no finished table is lost."""

import csv
import errno
import io
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile

from napari_voromink.cli import main
from napari_voromink.io import write_table
from napari_voromink.jobs.job import Job

DISCS = np.zeros((30, 50), np.uint8)
DISCS[4:14, 4:16], DISCS[16:26, 30:44] = 1, 2
MASK = (DISCS > 0).astype(np.uint8) * 255


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in {"ids": DISCS, "mask": MASK, "inverse": 255 - MASK}.items():
        np.save(name, image)
    np.savetxt("heights.txt", np.arange(12.0) * 0.3 + np.zeros((12, 1)))
    np.savetxt("points.txt", np.random.default_rng(0).random((9, 3)))
    return tmp_path


def run(line, output="t.csv"):
    return main(["measure", *line.split(), "-o", output, "--renditions", "2"])


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("mask.npy --background 255 --value 255", 1, "cannot be both"),
        ("ids.npy --spacing 2 1 1", 1, "spacing must be one number or 2"),
        ("points.txt --spacing 2 1", 1, "one number or 3"),
        ("nothing*.tif", 1, "There is no file nothing*.tif"),
        ("ids.npy --spacing 0", 2, "spacing must be"),
        ("mask.npy --within absent.npy", 2, "absent.npy"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(capsys, line, code, message):
    assert run(line) == code
    assert message in capsys.readouterr().err
    assert not Path("t.csv").exists()


@pytest.mark.parametrize(
    ("line", "areas"),
    [
        ("ids.npy --value 2", [140]),
        ("inverse.npy --background 255", [120, 140]),
        ("inverse.npy --background 255 --kind pieces", [120, 140]),
    ],
)
def test_value_and_background_are_used(line, areas):
    assert run(line) == 0
    assert pd.read_csv("t.csv").area.tolist() == areas


def test_the_sample_is_found_or_read_from_a_file():
    y, x = np.indices((60, 60))
    core = np.hypot(y - 29.5, x - 29.5) < 28
    solid = core & ((y % 6 > 1) | (x % 6 > 1))
    np.save("rock", solid), np.save("core", core)
    for within, tolerance in ("core.npy", 1e-9), ("auto", 0.03):
        assert run(f"rock.npy --within {within} --overwrite") == 0
        found = pd.read_csv("t.csv").volume_fraction[0]
        assert found == pytest.approx(solid.sum() / core.sum(), abs=tolerance)


def test_a_batch_keeps_to_a_phase_or_to_pieces(capsys):
    np.save("empty", 0 * MASK)
    assert run("inverse.npy mask.npy empty.npy -q") == 0
    fractions = pd.read_csv("t.csv").volume_fraction
    assert fractions.tolist() == pytest.approx([1240 / 1500, 260 / 1500, 0])
    assert "mask.npy: measured as phase like the masks before it" in capsys.readouterr().err


def test_patterns_and_the_summary(capsys):
    Path("scans").mkdir()
    for number in (10, 9):
        metadata = {"axes": "TYX", "unit": "um"}
        path = f"scans/{number}.tif"
        tifffile.imwrite(
            path, np.stack([DISCS] * 2), imagej=True, resolution=(2, 4), metadata=metadata
        )
    assert run("scans/*.tif") == 0
    assert [Path(name).stem for name in pd.read_csv("t.csv").file.unique()] == ["9", "10"]
    assert (
        "2 × 30 × 50 as TYX (from the file), 2 frames in 2D, "
        "voxel size y 0.25, x 0.5 µm (from the ImageJ metadata)"
    ) in capsys.readouterr().err


def before_second_file(monkeypatch, event):
    calls, original = [], Job.measure

    def measure(*arguments, **keywords):
        calls.append(1)
        if len(calls) == 2:
            event()
        return original(*arguments, **keywords)

    monkeypatch.setattr(Job, "measure", measure)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_finished_tables(monkeypatch, capsys, request, number):
    # A process in the background may have inherited that Ctrl-C is ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    before_second_file(monkeypatch, lambda: signal.raise_signal(number))
    Path("t.csv").write_text("precious")
    assert run("ids.npy mask.npy --overwrite") == 130
    assert "t-partial.csv" in capsys.readouterr().err
    assert pd.read_csv("t-partial.csv").file.tolist() == ["ids.npy"] * 2
    assert Path("t.csv").read_text() == "precious"


def test_a_name_that_was_taken_meanwhile(monkeypatch, capsys):
    before_second_file(monkeypatch, lambda: Path("t.csv").write_text("precious"))
    assert run("ids.npy mask.npy -q") == 1
    assert "t-rescued.csv" in capsys.readouterr().err
    assert (len(pd.read_csv("t-rescued.csv")), Path("t.csv").read_text()) == (4, "precious")


@pytest.mark.parametrize(
    ("fails", "kept"),
    [
        (lambda path: path.name == "t.csv", "out/t-rescued.csv"),
        (lambda path: path.parent.name == "out", "t-rescued.csv"),
        (lambda path: True, None),
    ],
    ids=["open elsewhere", "full disk", "no disk at all"],
)
def test_an_output_that_cannot_be_written(folder, monkeypatch, capsys, fails, kept):
    def replace(source, target):
        if fails(target):
            raise OSError(errno.ENOSPC, "No room")
        return source.rename(target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(Path, "home", lambda: folder)
    Path("out").mkdir()
    assert run("ids.npy -q", "out/t.csv") == 1
    printed = capsys.readouterr()
    if kept:
        assert str((folder / kept).resolve()) in printed.err
    assert "ids.npy,2,140," in (Path(kept).read_text("utf-8") if kept else printed.out)


def test_a_unit_from_a_file_stays_text_in_every_sheet():
    np.savez("a.npz", ids=DISCS, spacing=2, unit="=A1\x07")
    assert run("a.npz", "t.xlsx") == run("a.npz") == 0
    for sheet in openpyxl.load_workbook("t.xlsx"):
        cells = [cell for row in sheet.iter_rows() for cell in row]
        assert {cell.data_type for cell in cells if cell.value == "=A1?"} == {"s"}
        assert "f" not in {cell.data_type for cell in cells}
    assert pd.read_csv("t.csv").unit[0] == "'=A1?"


def test_only_tables_for_people_are_marked_as_utf8():
    def is_marked(name):
        return Path(name).read_bytes().startswith(b"\xef\xbb\xbf")

    assert run("ids.npy --spacing 1 --unit um --summary s.csv") == 0
    with Path("t.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert (row["file"], row["unit"]) == ("ids.npy", "µm")
    assert run("ids.npy --compact", "c.csv") == 0
    write_table(pd.DataFrame({"a": [1]}), "asked.csv", byte_order_mark=True)
    assert all(map(is_marked, ["s.csv", "c.csv", "asked.csv"]))


@pytest.mark.parametrize("module", ["napari_voromink.command.parser", "numpy"])
def test_ctrl_c_during_the_imports(module):
    code = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"sys.addaudithook(lambda event, names: event == 'import' and names[0] == {module!r}"
        " and signal.raise_signal(signal.SIGINT))\n"
        "from napari_voromink.cli import main; sys.exit(main())"
    )
    line = [sys.executable, "-c", code, "measure", "ids.npy", "-o", "t.csv"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "voromink: interrupted\n")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx"])
def test_signed_and_unsigned_ids_share_a_table(name):
    ids = np.array([-3]), np.array([2**64 - 1], np.uint64)
    write_table([pd.DataFrame({"label": labels}) for labels in ids], name)
    load = {"csv": pd.read_csv, "xlsx": pd.read_excel}.get(name[2:])
    table = load(name, dtype=str) if load else pd.read_parquet(name)
    assert table.label.tolist() == ["-3", str(2**64 - 1)]


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "cp932", "ascii"])
def test_help_and_messages_survive_a_code_page(monkeypatch, tmp_path, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    with pytest.raises(SystemExit, match="0"):
        main(["measure", "--help"])
    assert b"\\" not in stream.buffer.getvalue()
    assert b"--r-max" in stream.buffer.getvalue()
    assert main(["measure", str(tmp_path / "ő.tif"), "-o", str(tmp_path / "t.csv")]) != 0
    assert rb"\u0151.tif" in stream.buffer.getvalue()
    assert stream.errors == "strict"
