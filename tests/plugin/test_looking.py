"""Selection, filters, colours, plots and overlays, through the real widget."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from helpers import TILT, three_grains
from numpy.testing import assert_allclose
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QAbstractScrollArea
from scipy.spatial.distance import cdist

from napari_voromink.plugin.results import table_view

IDS = 5, 9, 2**40
GRAINS = three_grains(IDS)
LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def layer(user):
    layer = user.viewer.add_labels(GRAINS, name="grains", scale=(2, 2, 2), translate=(0, 10, 20))
    user.measure()
    return layer


def click_row(user, place):
    view = user.results.table_view
    user.qtbot.mouseClick(
        view.viewport(), LEFT, pos=view.visualRect(view.model().index(place, 0)).center()
    )


def canvas_point(user, axes, x):
    canvas = user.results.plots.canvas
    canvas.draw()
    across, up = axes.transData.transform((x, np.mean(axes.get_ylim()))) / canvas.device_pixel_ratio
    return QPoint(round(across), round(canvas.height() - up))


def visible(layer, ids=IDS):
    return (layer.colormap.map(np.array(ids))[:, 3] > 0).tolist()


def overlay(user, name):
    return user.viewer.layers[f"grains {name}"]


def test_one_selection_holds_after_sorting(user, layer):
    view, header = user.results.table_view, user.results.table_view.horizontalHeader()
    for _ in range(2):
        user.qtbot.mouseClick(header.viewport(), LEFT, pos=QPoint(10, 5))
    assert user.cells("label") == [str(2**40), "9", "5"]
    click_row(user, 0)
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
        text in user.results.details.toPlainText()
        for text in ("label: 5\n", "Curvature tensor", "phi_2_r0_s2_12")
    )


def test_clicking_a_grain_in_the_canvas_selects_its_row(user, layer):
    click_row(user, 1)
    layer.selected_label = 5
    canvas = user.viewer.window._qt_viewer.canvas.native
    user.qtbot.mouseClick(canvas, LEFT, pos=canvas.rect().center())
    assert user.shown.selected == 1


def test_dragging_over_a_histogram_shows_only_that_range(user, layer):
    canvas, own = user.results.plots.canvas, layer.colormap.map(np.array(IDS))
    axes = next(iter(user.results.plots.histogram_axes))
    start, stop = canvas_point(user, axes, 0.7), canvas_point(user, axes, 1.04)
    user.qtbot.mousePress(canvas, LEFT, pos=start)
    user.qtbot.mouseRelease(canvas, LEFT, pos=stop)
    assert (user.cells("label"), user.results.count.value) == (["9"], "1 of 3 shown")
    assert visible(layer) == [False, True, False]
    assert_allclose(layer.colormap.map(np.array([9]))[0], own[1])
    user.qtbot.mouseClick(
        canvas, LEFT, pos=canvas_point(user, next(iter(user.results.plots.histogram_axes)), 0.5)
    )
    assert visible(layer) == [True] * 3


@pytest.mark.parametrize("log_y", [False, True])
def test_histograms_redrawn_in_place_look_like_a_full_redraw(user, layer, log_y):
    canvas, pictures = user.results.plots.canvas, []
    user.results.plots.log_y.value = log_y
    for label in (*IDS, *IDS):
        layer.selected_label = label
        user.qtbot.waitUntil(lambda: canvas.is_drawn)
        pictures.append(np.array(canvas.buffer_rgba()))
    canvas.draw()
    assert (np.array(canvas.buffer_rgba()) == pictures[-1]).all()
    assert (pictures[-1] == pictures[2]).all()
    assert (pictures[-1] != pictures[-2]).any()


def test_filters_reach_the_table_the_plot_and_the_colours(user, layer):
    user.results.filters.min_voxels.value, user.results.filters.exclude_border.value = 1000, True
    assert (user.cells("label"), visible(layer)) == (["9"], [False, True, False])
    assert next(iter(user.results.plots.histogram_axes)).patches[0].get_data()[0].sum() == 1
    user.results.filters.min_voxels.value = 10**6
    assert (user.results.count.value, visible(layer)) == ("0 of 3 shown", [False] * 3)


def test_colours_follow_the_column_and_the_radius_and_come_off_again(user, layer):
    original, view = layer.colormap, user.results.show_tab
    view.colour_by.value = "beta_surface"
    user.main.r_max.value = 6
    user.wait()
    values = user.table.beta_surface.to_numpy()
    expected = mpl.colormaps["viridis"]((values - values.min()) / np.ptp(values))
    assert_allclose(layer.colormap.map(np.array(IDS)), expected, atol=0.01)
    assert user.results.in_viewer.colour_bar.isVisible()
    assert user.results.in_viewer.colour_bar.limits == (values.min(), values.max())
    view.colour_by.value = view.colour_by.choices[0]
    assert layer.colormap is original
    view.colour_by.value = "volume"
    user.close_dock()
    assert layer.colormap is original
    user.open_dock()


def test_clicking_the_curve_sets_the_radius(user, layer):
    plots = user.results.plots
    layer.selected_label = 5
    plots.kind.value, plots.column.value = "Against R_n", "surface_area"
    user.wait()
    axes = plots.canvas.figure.axes[0]
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == (0, 8)
    own = next(line for line in axes.lines if line.get_label().startswith("selected"))
    assert (own.get_xdata()[-1], own.get_ydata()[-1]) == pytest.approx(
        (user.table.r_max[0], user.table.surface_area[0])
    )
    user.qtbot.mouseClick(plots.canvas, LEFT, pos=canvas_point(user, axes, 20))
    user.wait()
    assert user.table.r_max[0] == pytest.approx(20, abs=1)
    plots.kind.value = "Residuals"
    radii, depths = plots.canvas.figure.axes[0].lines[-1].get_data()
    assert radii[-1] == user.table.r_max[0]
    assert 0 < np.abs(depths).max() < 0.3


def test_scatter_log_axes_and_orientation(user, layer):
    plots = user.results.plots
    plots.kind.value, plots.column.value, plots.second_column.value = (
        "Scatter",
        "volume",
        "beta_volume",
    )
    plots.log_x.value = True
    axes = plots.canvas.figure.axes[0]
    assert axes.get_xscale() == "log"
    assert_allclose(axes.lines[0].get_xydata(), user.table[["volume", "beta_volume"]])
    plots.kind.value, plots.bins.value = "Histogram", 7
    assert len(plots.canvas.figure.axes[0].patches[0].get_data()[0]) == 7
    plots.kind.value = "Orientation"
    assert len(plots.canvas.figure.axes[0].lines[3].get_xdata()) == 3
    assert "long axis" in user.results.overall.text()


@pytest.mark.parametrize("d", [2, 3])
def test_axes_and_ellipsoids_lie_on_their_grain(user, d):
    data, spacing = (GRAINS, (1.5, 1, 1)) if d == 3 else (GRAINS[13], (1.5, 1))
    layer = user.viewer.add_labels(
        data, name="grains", scale=spacing, translate=(7,) * d, rotate=TILT if d == 3 else 25
    )
    user.viewer.dims.ndisplay = d
    user.measure()
    user.results.show_tab.axes.value, user.results.show_tab.ellipsoids.value = 1, True
    voxels = np.array([layer.data_to_world(index) for index in np.argwhere(data == 5)])
    centre, long_axis = voxels.mean(axis=0), np.linalg.eigh(np.cov(voxels.T))[1][:, -1]
    vectors, surface = overlay(user, "axes"), overlay(user, "ellipsoids")
    ends = np.array([vectors.data_to_world(point) for point in np.cumsum(vectors.data[0], axis=0)])
    assert_allclose(ends.mean(axis=0), centre, atol=1e-4)
    assert abs((ends[1] - ends[0]) @ long_axis) > 0.98 * np.linalg.norm(ends[1] - ends[0])
    vertices = np.array([surface.data_to_world(point) for point in np.split(surface.data[0], 3)[0]])
    assert cdist(vertices, voxels).min(axis=1).max() < 1.1
    assert abs(np.linalg.eigh(np.cov(vertices.T))[1][:, -1] @ long_axis) > 0.98
    user.results.filters.exclude_border.value = True
    assert len(vectors.data) == 2
    assert user.viewer.layers.selection.active is layer
    user.results.show_tab.axes.value, user.results.show_tab.ellipsoids.value = 0, False
    assert list(user.viewer.layers) == [layer]


def test_the_selected_labels_cloud_and_parallel_set(user, layer):
    user.results.show_tab.cloud.value = user.results.show_tab.parallel_set.value = True
    layer.selected_label = 5
    user.main.r_max.value = 10
    user.wait()
    assert (overlay(user, "voxel centres").data == np.argwhere(GRAINS == 5)).all()
    parallel = overlay(user, "parallel set")
    inside = np.array([parallel.data_to_world(index) for index in np.argwhere(parallel.data)[::7]])
    voxels = np.argwhere(GRAINS == 5) * 2 + (0, 10, 20)
    assert cdist(inside, voxels).min(axis=1).max() == pytest.approx(10)


def test_colours_and_features_follow_the_frame(user):
    layer = user.viewer.add_labels(np.stack([GRAINS, GRAINS * (GRAINS == 9)]))
    user.viewer.dims.set_point(0, 0)
    user.measure()
    assert user.cells("frame") == ["0", "0", "0", "1"]
    user.results.show_tab.colour_by.value = "volume"
    click_row(user, 3)
    assert (user.viewer.dims.point[0], user.shown.selected, visible(layer)) == (
        1,
        3,
        [False, True, False],
    )
    user.qtbot.waitUntil(lambda: layer.features.label.tolist() == [9])


def test_a_phase_map_is_an_image_and_vectors(user):
    y, x = np.indices((64, 128))
    user.viewer.add_image(np.where(x < 64, x, y) % 16 < 7, name="grains", scale=(2, 2))
    user.options.window.value = "64"
    table = user.measure()
    image, vectors = overlay(user, "map"), overlay(user, "axes").data
    assert_allclose(image.data.ravel(), table.beta_surface)
    assert_allclose(image.data_to_world((1, 3)), table[["centroid_0", "centroid_1"]].iloc[-1])
    assert (np.abs(vectors[:, 1]).argmax(axis=1) == (table.window_1 >= 2)).all()


def test_the_table_formats_only_what_is_on_screen(user, layer, monkeypatch):
    many = pd.concat([user.table] * 33_334, ignore_index=True)
    calls, original = [], table_view.format_value
    monkeypatch.setattr(
        table_view, "format_value", lambda value: calls.append(1) or original(value)
    )
    view = user.results.table_view
    view.show_table(many, np.arange(len(many)), False)
    view.sortByColumn(0, Qt.SortOrder.DescendingOrder)
    view.select(99_999)
    view.grab()
    assert view.model().index(0, 0).data() == str(2**40)
    assert 0 < len(calls) < 2000


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_everything_fits_a_small_screen(user, layer, theme):
    layer.name = "a very long layer name " * 9
    user.viewer.theme = theme
    user.results.show_tab.colour_by.value = "beta_surface"
    window, own = user.widget.window(), user.viewer.window._qt_viewer
    for tab in range(user.widget.tabs.count()):
        user.widget.tabs.setCurrentIndex(tab)
        user.qtbot.wait(30)
        assert (window.width(), window.height()) == (1366, 768)
        # napari's own docks start 300 wide, and other tests' layers may have widened them.
        widened = own.dockLayerList.width() - 300
        assert own.canvas.native.width() + widened >= 1366 / 2, (
            tab,
            user.widget.width(),
            user.widget.minimumSizeHint(),
        )
        page = user.widget.tabs.currentWidget()
        if tab >= 2 and isinstance(page, QAbstractScrollArea):
            assert page.widget().width() <= page.viewport().width()
    assert (np.mean(user.results.plots.canvas.figure.get_facecolor()[:3]) > 0.5) == (
        theme == "light"
    )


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
        (0, "1500 ± 120 (uncertainty)", "0.5 ± 0.02 (uncertainty)", "whole error"),
        (1, "1500 ± 0.5 (standard error)", "0.5 ± 0.001 (standard error)", "sampling noise"),
    ):
        click_row(user, row)
        text = user.results.details.toPlainText()
        assert (tooltip(row, "surface_area")[0], tooltip(row, "beta_surface")[0]) == (area, beta)
        assert meaning in tooltip(row, "surface_area")[1]
        assert tooltip(row, "beta_curvature")[0] == "0.25 ± 0.004 (standard error)"
        assert "±" not in tooltip(row, "volume")[0]
        assert all(part in text for part in (f": {area}\n", f"β = {beta}\n", meaning))
        assert ("uncertainty" in text) == (row == 0)
    assert tooltip(2, "surface_area")[-1] == table.note[2] != ""
