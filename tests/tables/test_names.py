import json

import pandas as pd
import pytest
from helpers import three_grains
from matplotlib.mathtext import MathTextParser

import napari_voromink as vm
from napari_voromink.tables.names import axis_label, readable, readable_heading, symbol
from napari_voromink.tables.registry import describe


@pytest.fixture(scope="module")
def table():
    return vm.measure_labels(three_grains(), 2, unit="µm", s=4, renditions=2)


def test_every_column_has_a_name_and_a_meaning_of_its_own(table):
    for described in table, vm.summarise(table):
        names = [readable(column, 3) for column in described]
        assert len(set(names)) == len(names)
        assert not [name for name in names if "_" in name.replace("R_n", "") or "{" in name]
        assert all(describe(column) for column in described)
    for formula in {symbol(column, 3).partition("$")[2].partition("$")[0] for column in table}:
        assert MathTextParser("path").parse(f"${formula or 1}$").width > 0


def test_names_have_axes_and_units(table):
    assert [readable("centroid_0", d) for d in (2, 3)] == ["Centroid y", "Centroid z"]
    assert readable_heading(table, "volume_se") == "Volume, standard error (µm³)"
    assert axis_label(table, "surface_area") == "Surface area $S$ (µm²)"


def test_the_compact_table(table, tmp_path):
    compact = vm.compact_table(table)
    values = [
        name for name in compact.columns.drop(["q2", "q3", "q4"]) if "uncertainty" not in name
    ]
    assert len(values) <= 16
    assert compact["beta_surface_uncertainty"].equals(table.beta_surface_uncertainty)
    assert compact["volume (µm³)"].tolist() == (8 * table.n_voxels).tolist()
    assert "volume_q75 (µm³)" in vm.compact_table(vm.summarise(table))
    for name, load in ("t.csv", pd.read_csv), ("t.xlsx", pd.read_excel):
        vm.io.write_table(compact, tmp_path / name)
        found = load(tmp_path / name)
        assert list(found) == [*compact, "parameters"]
        assert json.loads(found.parameters[0])["spacing"] == [2, 2, 2]
    with pytest.raises(ValueError, match="whole table"):
        vm.summarise(compact)
