"""Command lines that worked in a release keep working. `commands.py` lists them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.commands import (
    LAYERS,
    LINES,
    columns_written,
    recorded_columns,
    rows_of,
    run,
    write_inputs,
)

import napari_voromink as vm
from napari_voromink.cli import main

# The releases disagree on the place of this column, so the last of them counts.
MOVED = {("93e8b9a", "masked"), ("7e10201", "masked")}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()


@pytest.mark.slow
@pytest.mark.parametrize(("line", "column", "values", "warning"), LINES)
def test_a_released_command_line(capsys, line, column, values, warning):
    assert run(line) == 0
    assert warning in capsys.readouterr().err
    rows = rows_of("t.csv")
    assert all(Path(row["file"]).exists() for row in rows)
    assert [float(row[column]) for row in rows] == pytest.approx(list(values))

    written = columns_written()
    records = list(recorded_columns(line))
    assert records
    for release, table, released in records:
        assert set(released) <= set(written[table]), (release, table)
        ordered = [name for name in released if (release, name) not in MOVED]
        assert [name for name in written[table] if name in ordered] == ordered, (release, table)


def test_materials_have_the_columns_that_they_had_as_labels(capsys):
    assert main(["measure", "layered.npy", "-o", "t.csv", "--spacing", "0.5", "--unit", "um"]) == 0
    assert "--kind labels gives the table of labels" in capsys.readouterr().err
    table = pd.read_csv("t.csv")
    assert table.label.tolist() == [0, 1, 2]
    assert table.n_voxels.tolist() == [LAYERS.size / 3] * 3
    np.testing.assert_allclose(table.volume, LAYERS.size / 3 / 8)
    np.testing.assert_allclose(table.surface_area, table.surface_density * LAYERS.size / 8)


@pytest.mark.parametrize("flags", ["--edge-weights --summary s.csv", "--hull"])
def test_an_option_of_labels_does_not_change_the_kind_silently(capsys, flags):
    np.save("slice", LAYERS[0])
    assert main(["measure", "slice.npy", "-o", "t.csv", "-q", *flags.split()]) == 0
    assert f"measured as labels, since {flags.split()[0]} " in capsys.readouterr().err
    assert pd.read_csv("t.csv").label.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("flags", "origin"), [("", (100, -50)), ("--origin 0", (0, 0)), ("--origin 1 -2", (1, -2))]
)
def test_the_origin_of_a_file_can_be_replaced(flags, origin):
    vm.io.write_labels(np.load("ids.npy"), "ids.zarr", 2, unit="um", origin=(100, -50))
    assert main(["measure", "ids.zarr", "-o", "t.csv", *flags.split()]) == 0
    first = pd.read_csv("t.csv").iloc[0]
    assert [first.centroid_0, first.centroid_1] == pytest.approx(np.add(origin, (17, 19)))
