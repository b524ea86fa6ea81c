"""The flag --report writes the methods paragraph of a batch."""

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_voromink as vm
from napari_voromink.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = np.indices((72, 96))
    discs = np.hypot(y % 24 - 11.6, x % 24 - 11.3) < 7 + y // 24
    tifffile.imwrite("mask.tif", discs.astype(np.uint8))
    return ["measure", "mask.tif", "--split", "-o", "table.csv"]


@pytest.mark.slow
def test_the_report_is_that_of_the_written_table_and_summary(command, tmp_path):
    assert main([*command, "--summary", "all.csv", "--exclude-border", "--report", "a.txt"]) == 0
    text = (tmp_path / "a.txt").read_text("utf-8")
    assert text == vm.methods_paragraph(pd.read_csv("table.csv"), pd.read_csv("all.csv")) + "\n"
    assert text.startswith("Touching grains of a mask were split")
    assert "statistics leave out objects that touch the border" in text


@pytest.mark.parametrize(("name", "cause"), [("table.csv", "ends in .txt"), ("a.txt", "exists")])
def test_a_bad_name_is_refused_before_measuring(command, name, cause, tmp_path, capsys):
    (tmp_path / "a.txt").write_text("mine")
    assert main([*command, "--report", name]) != 0
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "table.csv").exists()
