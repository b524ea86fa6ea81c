"""The table, the filters and the plots, through the real widget."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from qtpy.QtCore import QPoint, Qt

import napari_voromink as vm
from napari_voromink.plugin.results import table_view

IDS = 5, 9, 2**40
LEFT = Qt.MouseButton.LeftButton


def canvas_point(user, axes, x):
    canvas = user.results.plots.canvas
    canvas.draw()
    across, up = axes.transData.transform((x, np.mean(axes.get_ylim()))) / canvas.device_pixel_ratio
    return QPoint(round(across), round(canvas.height() - up))


def test_one_selection_holds_after_sorting(user, layer):
    view, header = user.results.table_view, user.results.table_view.horizontalHeader()
    for _ in range(2):
        user.qtbot.mouseClick(header.viewport(), LEFT, pos=QPoint(10, 5))
    assert user.cells("label") == [str(2**40), "9", "5"]
    user.viewer.scene.camera.zoom = 200
    user.click_row(0)
    centroid = user.table[["centroid_0", "centroid_1", "centroid_2"]].to_numpy()[2]
    assert layer.selected_label == 2**40
    assert_allclose(
        [user.viewer.dims.point[0], *user.viewer.scene.camera.center[1:]], centroid, atol=1
    )
    layer.selected_label = 5
    assert [index.row() for index in view.selectionModel().selectedRows()] == [2]
    for axes, column in user.results.plots.histogram_axes.items():
        assert [line.get_xdata()[0] for line in axes.lines] == [user.table[column][0]]
    assert all(
        text in user.results.grain.details.toPlainText()
        for text in ("Label: 5\n", "Curvature tensor", "Φ2 (r 0, s 2), yx")
    )


def test_dragging_over_a_histogram_shows_only_that_range(user, layer):
    canvas, original_colours = user.results.plots.canvas, layer.colormap.map(np.array(IDS))
    axes = next(iter(user.results.plots.histogram_axes))
    start, stop = canvas_point(user, axes, 0.7), canvas_point(user, axes, 1.04)
    user.qtbot.mousePress(canvas, LEFT, pos=start)
    user.qtbot.mouseRelease(canvas, LEFT, pos=stop)
    assert (user.cells("label"), user.results.count.value) == (["9"], "1 of 3")
    assert user.sees(layer) == [False, True, False]
    assert_allclose(layer.colormap.map(np.array([9]))[0], original_colours[1])
    assert [axes.get_title()[:10] for axes in canvas.figure.axes] == ["N = 1 of 3"] * 2
    assert user.results.plots.span_button.text().startswith("Surface β from 0.")
    user.qtbot.mouseClick(
        canvas, LEFT, pos=canvas_point(user, next(iter(user.results.plots.histogram_axes)), 0.5)
    )
    assert user.sees(layer) == [True] * 3


@pytest.mark.parametrize("log_y", [False, True])
def test_histograms_redrawn_in_place_look_like_a_full_redraw(user, layer, log_y):
    canvas, pictures = user.results.plots.canvas, []
    user.results.plots.controls.log_y.value = log_y
    for label in (*IDS, *IDS):
        layer.selected_label = label
        user.qtbot.waitUntil(lambda: canvas.is_drawn)
        pictures.append(np.array(canvas.buffer_rgba()))
    canvas.draw()
    assert (np.array(canvas.buffer_rgba()) == pictures[-1]).all()
    assert (pictures[-1] == pictures[2]).all()
    assert (pictures[-1] != pictures[-2]).any()


def test_filters_reach_the_table_the_plot_and_the_colours(user, layer):
    user.results.filters.min_voxels.value, user.results.filters.border.value = 1000, "left out"
    assert (user.cells("label"), user.sees(layer)) == (["9"], [False, True, False])
    assert next(iter(user.results.plots.histogram_axes)).patches[0].get_data()[0].sum() == 1
    user.results.filters.min_voxels.value = 10**6
    assert (user.results.count.value, user.sees(layer)) == ("0 of 3", [False] * 3)


def test_clicking_the_curve_sets_the_radius(user, layer):
    plots = user.results.plots
    layer.selected_label = 5
    plots.controls.kind.value, plots.controls.column.value = "Against R_n", "surface_area"
    user.wait()
    axes = plots.canvas.figure.axes[0]
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == (0, 8)
    corrected, steiner, lsq = axes.lines[:3]
    assert [axes.get_title(), corrected.get_label()] == ["Label 5", "corrected, 95 %"]
    for line, method in (steiner, "steiner"), (lsq, "lsq"):
        radius, value = line.get_xydata()[-1]
        expected = vm.measure_labels(layer.data == 5, 2, method=method, r_max=radius)
        assert value == pytest.approx(expected.surface_area[0], rel=0.01)
    assert (corrected.get_xdata()[-1], corrected.get_ydata()[-1]) == pytest.approx(
        (user.table.r_max[0], user.table.surface_area[0])
    )
    user.qtbot.mouseClick(plots.canvas, LEFT, pos=canvas_point(user, axes, 20))
    user.wait()
    assert user.table.r_max[0] == pytest.approx(20, abs=1)
    plots.controls.residuals.value = True
    radii, depths = plots.canvas.figure.axes[0].lines[-1].get_data()
    assert radii[-1] == user.table.r_max[0]
    assert 0 < np.abs(depths).max() < 0.3
    assert plots.canvas.figure.axes[0].get_title().startswith("Label 5: ")
    assert plots.method.text() == f"Method: corrected, R_n = {radii[-1]:.4g}"


def test_dragging_by_scale_shows_the_parallel_set_and_its_table_is_exported(user, tmp_path):
    disc = np.hypot(*np.mgrid[-40:41, -40:41]) < 15.5
    layer = user.viewer.add_labels(np.hstack([disc, 2 * disc]), name="discs", scale=(2, 2))
    user.measure()
    layer.selected_label, user.plot.kind.value = 2, "By scale"
    user.wait()
    table, canvas = user.results.plots.data.measured, user.results.plots.canvas
    assert_allclose(table.area, np.pi * (31 + table.radius) ** 2, rtol=0.03)
    axes = canvas.figure.axes[0]
    user.qtbot.mousePress(canvas, LEFT, pos=canvas_point(user, axes, 20))
    user.qtbot.mouseRelease(canvas, LEFT, pos=canvas_point(user, axes, 20))
    user.wait()
    grown = user.viewer.layers["discs grown"].data
    assert 4 * grown[:, 81:].sum() == 4 * grown.sum() == pytest.approx(np.pi * 51**2, rel=0.03)
    saved = pd.read_csv(user.export("Table of the plot", tmp_path / "a.csv"))
    assert (set(saved.label), saved.radius.tolist()) == ({2}, table.radius.tolist())
    user.plot.kind.value = "Histogram"
    user.qtbot.waitUntil(lambda: "discs grown" not in user.viewer.layers)


def test_a_click_on_a_heading_unfolds_its_columns(user, layer):
    box = user.results.show_tab.colour_by.native
    view = box.view()
    assert sum(not view.isRowHidden(row) for row in range(box.count())) < 25 < box.count()
    user.click(box)
    for name in "Errors", "volume_se":
        index = box.model().index(box.findData(name), 0)
        view.scrollTo(index)
        assert view.isVisible()
        user.qtbot.mouseMove(view.viewport(), view.visualRect(index).center())
        user.qtbot.mouseClick(view.viewport(), LEFT, pos=view.visualRect(index).center())
    assert user.shown.appearance.colour_by == "volume_se"


def test_scatter_log_axes_and_orientation(user, layer):
    plots = user.results.plots
    plots.controls.kind.value, plots.controls.column.value, plots.controls.second_column.value = (
        "Scatter",
        "volume",
        "beta_volume",
    )
    plots.controls.log_x.value = True
    axes = plots.canvas.figure.axes[0]
    assert axes.get_xscale() == "log"
    assert_allclose(axes.lines[0].get_xydata(), user.table[["volume", "beta_volume"]])
    plots.controls.kind.value, plots.controls.bins.value = "Histogram", 7
    assert len(plots.canvas.figure.axes[0].patches[0].get_data()[0]) == 7
    plots.controls.kind.value = "Orientation"
    assert [len(line.get_xdata()) for line in plots.canvas.figure.axes[0].lines[4:6]] == [2, 1]


def test_the_table_formats_only_what_is_on_screen(user, layer, monkeypatch):
    many = user.table.iloc[np.arange(100_002) % 3, :30].assign(note="")
    calls, original = [], table_view.format_value
    monkeypatch.setattr(
        table_view, "format_value", lambda *cell: calls.append(1) or original(*cell)
    )
    view = user.results.table_view
    view.show_table(many, np.arange(len(many)), False)
    view.sortByColumn(0, Qt.SortOrder.DescendingOrder)
    view.select(99_999)
    view.grab()
    assert view.model().index(0, 0).data() == str(2**40)
    assert 0 < len(calls) < 2000


def test_the_plot_follows_the_theme_and_no_title_is_clipped(user, layer):
    canvas = user.results.plots.canvas
    user.viewer.theme = "light"
    assert np.mean(canvas.figure.get_facecolor()[:3]) > 0.5
    for size in ((450, 270), (420, 130)):
        canvas.setFixedSize(*size)
        layer.selected_label = 5
        canvas.draw()
        for axes in canvas.figure.axes:
            title = axes.title.get_window_extent()
            assert 0 <= title.x0 < title.x1 <= canvas.figure.bbox.width
            assert title.y1 <= canvas.figure.bbox.height


def test_decimals_are_even_and_the_border_is_no_serious_doubt(user, layer):
    assert user.cells("beta_surface") == [f"{beta:.3f}" for beta in user.table.beta_surface]
    user.shown.result.table["note"] = ["", "touches the border", "in several pieces"]
    user.shown.refitted()
    model = user.results.table_view.model()
    plain, mild, serious = (
        model.index(i, 0).data(Qt.ItemDataRole.ForegroundRole) for i in range(3)
    )
    assert (plain, mild.saturationF() < 0.2, serious.saturationF() > 0.8) == (None, True, True)


def test_the_uncertainty_follows_the_value_and_else_the_standard_error_does(user, layer):
    table = user.table.drop(columns=user.table.filter(like="_uncertainty").columns)
    user.shown.result.table = table.assign(
        surface_area=1500.0,
        surface_area_se=0.5,
        surface_area_uncertainty=[123.0, np.nan, 7.0],
        beta_surface=0.5,
        beta_surface_se=0.001,
        beta_surface_uncertainty=[0.02, np.nan, 0.03],
        beta_curvature=0.25,
        beta_curvature_se=0.004,
    )
    user.shown.refitted()
    model = user.results.table_view.model()

    def tooltip(row, column):
        cell = model.index(row, model.columns.index(column))
        return cell.data(Qt.ItemDataRole.ToolTipRole).splitlines()

    for row, area, beta, meaning in (
        (0, "1500 ± 120 (uncertainty)", "0.5 ± 0.02 (uncertainty)", "leaves out where"),
        (1, "1500 ± 0.5 (standard error)", "0.5 ± 0.001 (standard error)", "sampling noise"),
    ):
        user.click_row(row)
        text = user.results.grain.details.toPlainText()
        assert (tooltip(row, "surface_area")[0], tooltip(row, "beta_surface")[0]) == (area, beta)
        assert meaning in tooltip(row, "surface_area")[1]
        assert tooltip(row, "beta_curvature")[0] == "0.25 ± 0.004 (standard error)"
        assert "±" not in tooltip(row, "volume")[0]
        assert all(part in text for part in (f": {area}\n", f"β = {beta}\n", meaning))
        assert ("uncertainty" in text) == (row == 0)
    assert tooltip(2, "surface_area")[-1] == table.note[2] != ""
