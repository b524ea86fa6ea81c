"""The curves of a table of scales show its values."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import napari_voromink as vm
from napari_voromink.plots.scales import scales, scales_figure

BRICKS = np.zeros((50, 60), dtype=int)
BRICKS[2:10, 2:50], BRICKS[14:26, 2:30], BRICKS[30:46, 2:20] = 1, 2, 3
DISC = np.hypot(*(np.indices((50, 50)) - 24.5)) < 12


def test_many_labels_have_a_median_and_one_can_be_selected():
    table = vm.measure_scales(BRICKS, radii=[0, 4, 8], renditions=2)
    beta, size = scales(Figure(), table, label=3, radius=4)
    assert_allclose(beta.lines[0].get_ydata(), table.groupby("radius").beta_surface.median())
    marked = {line.get_gid(): line for line in size.lines}
    assert_allclose(marked["selected"].get_ydata(), table.query("label == 3").perimeter)
    assert_allclose(marked["radius"].get_xdata(), 4)
    assert "N = 3" in beta.get_title()
    assert "N = 2" in vm.plot(table, "scales", min_voxels=300).axes[0].get_title()


def test_a_phase_has_its_distances_also_when_read_back(tmp_path):
    table = vm.measure_scales(DISC, 2, unit="mm", radii=[-8, 0, 4, 8], kind="phase", periodic=True)
    vm.io.write_table(table, tmp_path / "scales.csv")
    for source in table, pd.read_csv(tmp_path / "scales.csv"):
        *_, distances = scales_figure(source).axes
        assert_allclose(distances.lines[0].get_xydata(), table[["radius", "surface_density"]])
        assert distances.get_xlabel() == "Distance to interface (mm)"
        assert_allclose(distances.lines[1].get_xdata(), [4])


def test_tables_are_compared_in_one_unit():
    tables = {
        unit: vm.measure_scales(DISC, size, unit=unit, radii=[4 * size, 8 * size], renditions=2)
        for unit, size in (("mm", 1), ("µm", 1000))
    }
    one, other = scales_figure(tables, "single").axes[1].lines
    assert_allclose(one.get_xydata(), other.get_xydata())


def test_specks_alone_give_no_curve():
    beta, _ = scales_figure(vm.measure_scales(np.pad([[1]], 4), radii=[4])).axes
    assert [text.get_text() for text in beta.texts] == ["no values"]
