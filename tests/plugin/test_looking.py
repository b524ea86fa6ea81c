"""Picking, colours and overlays, through the real widget."""

import matplotlib as mpl
import numpy as np
import pytest
from helpers import TILT, three_grains
from napari.layers._layer_actions import _duplicate_layer
from numpy.testing import assert_allclose
from qtpy.QtCore import Qt
from scipy.spatial.distance import cdist

from napari_voromink.plugin.app import _keep_in_view

IDS = 5, 9, 2**40
GRAINS = three_grains(IDS)
LEFT = Qt.MouseButton.LeftButton


def names(user):
    return [layer.metadata["voromink"]["overlay"] for layer in user.viewer.layers[1:]]


def ends_of(vectors):
    return np.cumsum(vectors.data, axis=1)


def picture(user):
    return user.viewer.screenshot(flash=False)[..., :3].astype(int)


def overlay(user, name):
    return user.viewer.layers[f"grains {name}"]


def test_clicking_a_grain_in_the_canvas_selects_its_row(user, layer):
    user.qtbot.wait(1)
    user.viewer.fit_to_view()
    camera, centre = user.viewer.scene.camera, user.viewer.scene.camera.center
    user.click_row(0)
    assert camera.center == pytest.approx(centre)
    # The next grain is then out of sight, and is brought to the middle.
    camera.zoom = 200
    user.click_row(1)
    layer.selected_label = 5
    canvas = user.viewer.window._qt_viewer.canvas.native
    user.qtbot.mouseClick(canvas, LEFT, pos=canvas.rect().center())
    assert user.shown.selected == 1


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
    user.results.filters.border.value = "left out"
    assert len(vectors.data) == 2
    assert user.viewer.layers.selection.active is layer
    user.results.show_tab.axes.value, user.results.show_tab.ellipsoids.value = 0, False
    assert names(user) == []


def test_the_selected_labels_cloud_and_parallel_set(user, layer):
    user.results.show_tab.cloud.value = user.results.show_tab.parallel_set.value = True
    layer.selected_label = 5
    user.main.r_max.value = 10
    user.wait()
    assert (overlay(user, "voxel centres").data == np.argwhere(GRAINS == 5)).all()
    parallel = overlay(user, "parallel set")
    inside = np.array([parallel.data_to_world(index) for index in np.argwhere(parallel.data)[::7]])
    voxels = np.argwhere(GRAINS == 5) * 2 + (0, 10, 20)
    # R_n counts from the surface, 0.3 voxels beyond the centres. Within 5.3 voxels, the farthest
    # place on the lattice is at √27.
    assert cdist(inside, voxels).min(axis=1).max() == pytest.approx(2 * 27**0.5)


def test_colours_and_features_follow_the_frame(user):
    layer = user.viewer.add_labels(np.stack([GRAINS, GRAINS * (GRAINS == 9)]))
    user.viewer.dims.set_point(0, 0)
    user.measure()
    assert user.cells("frame") == ["0", "0", "0", "1"]
    user.results.show_tab.colour_by.value = "volume"
    user.click_row(3)
    assert (user.viewer.dims.point[0], user.shown.selected, user.sees(layer)) == (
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


def test_a_new_measurement_removes_the_old_map(user):
    y, x = np.indices((64, 64))
    mask = user.viewer.add_image((y % 16 < 7) & (x % 16 < 9), name="grains")
    for kind, left in ("phase", ["grains"]), ("pieces", ["grains", "grains pieces"]):
        user.options.kind.value, user.options.window.value = "phase", "32"
        user.measure()
        assert overlay(user, "map").data.shape == (2, 2)
        user.options.kind.value, user.options.window.value = kind, ""
        user.measure()
        assert [layer.name for layer in user.viewer.layers] == left
    user.viewer.layers.selection.active = mask
    user.viewer.layers.selection.active = user.viewer.layers["grains pieces"]
    assert "grains map" in user.viewer.layers


def test_glyphs_show_on_every_slice_through_a_grain_and_inside_a_solid_volume(user):
    viewer, tab = user.viewer, user.results.show_tab
    layer = viewer.add_labels(np.where(GRAINS == 5, 5, 7), name="grains", scale=(2, 1, 1))
    user.measure()
    user.results.filters.border.value, tab.ellipsoids.value = "left out", True
    tab.axes.value, voxels = 1, np.argwhere(GRAINS == 5)
    for order in (0, 1, 2), (2, 1, 0):
        viewer.dims.order, axis = order, order[0]
        first, last = voxels[:, axis].min(), voxels[:, axis].max()
        for at in first - 1, first, 13, last:
            viewer.dims.set_point(axis, at * layer.scale[axis])
            lines, cut = ends_of(overlay(user, "axes")), voxels[voxels[:, axis] == at]
            assert len(lines) == (at >= first)
            if len(cut):
                for points in lines[0], overlay(user, "ellipsoids").vertices:
                    assert_allclose(points.mean(axis=0), cut.mean(axis=0), atol=1e-6)
                    assert (points[:, axis] == at).all()
    viewer.dims.order, viewer.dims.ndisplay, tab.axes.value = (0, 1, 2), 3, 0
    user.results.filters.border.value = "included"
    viewer.fit_to_view()
    with_them = picture(user)
    overlay(user, "ellipsoids").opacity = 0
    assert (np.abs(with_them - picture(user)).max(axis=-1) > 30).mean() > 0.03
    tab.ellipsoids.value = False
    assert (layer.opacity, layer.blending) == (0.7, "translucent")


def test_the_saved_map_shows_the_slice_and_true_proportions_an_ellipsoid(user, layer, tmp_path):
    views = user.results
    assert not views.in_viewer.can_save_map
    views.show_tab.colour_by.value, views.filters.border.value = "volume", "left out"
    user.viewer.dims.set_point(0, 26)
    views.in_viewer.save_map(tmp_path / "a.svg")
    assert "z = 26, N = 2 of 3" in (tmp_path / "a.svg").read_text("utf-8")
    user.viewer.dims.ndisplay, tab = 3, user.results.show_tab
    tab.axes.value, tab.shape.value = 3, "true proportions"
    assert overlay(user, "axes").blending == "translucent"
    lengths = np.linalg.norm(overlay(user, "axes").data[:6, 1], axis=1)
    assert_allclose(lengths / 2, (9, 5, 4, 8, 8, 8), rtol=0.02)


def test_outlines_and_the_highlight_follow_the_slice_and_the_brush(user):
    def edges(plane):
        padded = np.pad(plane, 1)
        return sum(np.count_nonzero(np.diff(padded, axis=axis)) for axis in (0, 1))

    def length(name):
        return np.abs(overlay(user, name).data[:, 1]).sum()

    layer = user.viewer.add_labels(GRAINS.copy(), name="grains", scale=(2, 2, 2))
    user.measure()
    assert names(user) == []
    user.results.show_tab.colour_by.value, layer.selected_label = "volume", 9
    for z in 7, 13:
        user.viewer.dims.set_point(0, 2 * z)
        assert (length("outlines"), length("selected")) == (edges(GRAINS[z]), edges(GRAINS[z] == 9))
    for zoom in 0.5, 16:
        user.viewer.scene.camera.zoom = zoom
        assert overlay(user, "selected").edge_width * 2 * zoom == pytest.approx(3)
    layer.paint((13, 36, 5), 9)
    user.qtbot.waitUntil(lambda: length("selected") == edges(layer.data[13] == 9))
    layer.scale = 3, 2, 2
    user.qtbot.waitUntil(lambda: overlay(user, "selected").scale[0] == 3)
    assert user.viewer.layers.selection.active is layer
    user.close_dock()
    user.qtbot.waitUntil(lambda: names(user) == [])
    user.open_dock()


def test_a_chosen_range_and_one_range_for_all_layers(user, layer):
    def colours(measured, ids):
        return measured.colormap.map(np.array(ids))

    tab, magma, volumes = user.results.show_tab, mpl.colormaps["magma"], user.table.volume.values
    tab.colour_by.value, tab.colour_map.value, tab.high.value = "volume", "magma", "20000"
    tab.low.value = "0"
    assert_allclose(colours(layer, IDS), magma(volumes / 20_000), atol=0.01)
    tab.colour_by.value = "surface_area"
    assert (tab.low.value, user.shown.appearance.limits) == ("", None)
    other = user.viewer.add_labels(GRAINS, scale=(1, 1, 1.001))
    user.measure()
    tab.colour_by.value, tab.all_layers.value = "volume", True
    low, high = volumes.min() / 8 * 1.001, volumes.max()
    for active in other, layer:
        user.viewer.layers.selection.active = active
        assert_allclose(user.results.in_viewer.colour_bar.limits, (low, high))
        for measured, values in (layer, volumes), (other, volumes / 8 * 1.001):
            assert_allclose(colours(measured, IDS), magma((values - low) / (high - low)), atol=0.01)
    tab.all_layers.value = False
    assert type(other.colormap).__name__ == "CyclicLabelColormap"


def test_periodic_labels_are_drawn_whole_and_their_links_stay_short(user):
    squares = np.kron(np.arange(1, 17).reshape(4, 4), np.ones((10, 10), int))
    layer = user.viewer.add_labels(np.roll(squares, (3, -4), (0, 1)), name="grains")
    user.options.periodic.value = True, True, True
    assert user.measure() is not None, user.status
    tab, layer.selected_label = user.results.show_tab, 13
    tab.contacts.value = tab.cloud.value = tab.parallel_set.value = True
    user.wait()
    assert names(user) == ["parallel set", "contacts", "voxel centres", "selected"]
    lengths = np.linalg.norm(overlay(user, "contacts").data[:, 1], axis=1)
    # Of the 32 pairs, 8 touch across the border, and get a half at each side.
    assert sorted(lengths.round(6)) == [5] * 16 + [10] * 24
    points = overlay(user, "voxel centres").data
    assert (len(points), *np.ptp(points, axis=0)) == (100, 9, 9)
    assert (layer.data[tuple(points.astype(int).T % 40)] == 13).all()


def test_a_duplicate_starts_afresh(user):
    users_features = {"index": [5, 9], "kind": ["a", "b"]}
    layer = user.viewer.add_labels(GRAINS[13], name="grains", features=users_features)
    colours = layer.colormap.map(np.array(IDS))
    user.measure()
    user.results.show_tab.colour_by.value = "area"
    user.results.filters.border.value = "left out"
    _duplicate_layer(user.viewer.layers)
    copy = user.viewer.layers["grains copy"]
    assert_allclose(copy.colormap.map(np.array(IDS)), colours)
    assert copy.features.to_dict("list") == users_features
    copy.scale = 2, 2
    user.measure()
    assert_allclose(copy.features.area, 4 * layer.features.area)


def test_deleted_overlays_stay_deleted(user, layer):
    layers, tab = user.viewer.layers, user.results.show_tab
    tab.colour_by.value, tab.axes.value, tab.ellipsoids.value = "volume", 1, True
    layers.selection = {overlay(user, "axes"), overlay(user, "outlines")}
    layers.remove_selected()
    user.results.filters.border.value = "left out"
    assert (names(user), tab.axes.value, tab.outlines.value) == (["ellipsoids"], 0, False)
    user.close_dock()
    layers.remove(overlay(user, "ellipsoids"))
    user.open_dock()
    assert (names(user), user.shown.appearance.ellipsoids) == ([], False)
    layer.selected_label = 9
    layers.select_all()
    layers.remove_selected()
    assert len(layers) == 0


def test_overlays_and_the_results_dock_go_with_their_layer(user):
    layer = user.viewer.add_labels(GRAINS[13], name="grains")
    user.measure()
    tab = user.results.show_tab
    tab.colour_by.value, tab.ellipsoids.value = "long_axis_angle", True
    assert user.results.in_viewer.colour_bar.scale == ("hsv", 0, 180)
    other = user.viewer.add_labels(GRAINS[13])
    assert not user.widget.results_dock.is_open
    user.viewer.layers.selection.active = layer
    assert user.widget.results_dock.is_open
    user.close_dock()
    user.viewer.layers.remove(layer)
    user.qtbot.waitUntil(lambda: list(user.viewer.layers) == [other])
    user.open_dock()


def test_the_image_stays_in_view_while_the_window_is_laid_out(viewer, qtbot):
    viewer.add_labels(GRAINS)
    _keep_in_view(viewer)
    before = viewer.canvas.size
    viewer.canvas.size = 200, 160
    assert 0.8 * 160 < 64 * viewer.scene.camera.zoom <= 160
    viewer.canvas.size = before
