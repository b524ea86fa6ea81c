"""The command follows grains through a time series, or through several files."""

import numpy as np
import pandas as pd
import pytest

from napari_voromink.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = np.zeros((3, 60, 70), np.uint8)
    for frame, number in enumerate((8, 9, 10)):
        series[frame, 5:15, 5 + 4 * frame : 35 + 4 * frame] = 1 + frame % 2
        series[frame, 30:50, 20 + 4 * frame : 45 + 4 * frame] = 2 - frame % 2
        np.save(f"scan_{number}.npy", series[frame])
    np.save("series.npy", series)
    return lambda words: main(f"measure {words} --follow --spacing 0.5 --unit mm".split())


@pytest.mark.parametrize("files", ["series.npy --axes TYX", "scan_*.npy"])
def test_grains_keep_their_tracks(run, capsys, files):
    assert run(f"{files} -o table.csv --summary summary.csv") == 0
    assert "2 of 2 tracks run through all 3 frames" in capsys.readouterr().err
    table = pd.read_csv("table.csv")
    assert list(table.frame) == [0, 0, 1, 1, 2, 2]
    assert list(table.track) == [1, 2, 2, 1, 1, 2]
    assert list(table.displacement_1[2:]) == [2] * 4
    assert list(pd.read_csv("summary.csv").displacement_median[1:]) == [2, 2]


def test_a_compact_workbook_has_the_tracks(run):
    assert run("scan_*.npy -o table.xlsx --compact") == 0
    assert {"frame", "track", "displacement (mm)", "rotation (°)"} <= set(
        pd.read_excel("table.xlsx")
    )


def test_files_in_the_order_of_a_shell_get_a_warning(run, capsys):
    assert run("scan_10.npy scan_8.npy scan_9.npy -o table.csv -q") == 0
    assert "10 comes before 9" in capsys.readouterr().err


def test_one_frame_is_measured_but_not_followed(run, capsys):
    assert run("scan_8.npy -o table.csv") == 1
    assert "not followed: Following needs grains in two frames" in capsys.readouterr().err
    assert len(pd.read_csv("table.csv")) == 2


def test_a_kind_without_grains_is_refused_at_once(run, capsys):
    assert run("scan_*.npy -o table.csv --kind contacts") == 2
    assert "not for contacts" in capsys.readouterr().err
