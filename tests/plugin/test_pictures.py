"""The gallery, the view of a grain, and a grain alone in the viewer."""

import threading

import numpy as np
import pytest
from helpers import three_grains
from numpy.testing import assert_allclose
from qtpy.QtCore import QPoint, Qt

from napari_voromink.plots.grains.reading import GrainReader
from napari_voromink.plugin.model.shown import Sorting
from napari_voromink.plugin.model.state import state_of

IDS = 5, 9, 2**40
LEFT = Qt.MouseButton.LeftButton
GRAINS = three_grains(IDS)


@pytest.fixture
def tab(user, layer):
    user.open_tab(user.results.tabs, "Grain")
    return user.results.grain


@pytest.fixture
def gallery(user, layer):
    user.click(user.results.pictures.native)
    return user.results.gallery


def scene_of(user, tab):
    user.qtbot.waitUntil(lambda: not tab.view.lane.busy, timeout=60_000)
    return tab.view.scene


def pictures_in_view(user, gallery):
    tiles = gallery.tiles
    rows = tiles.rows[tiles.places_in_view].tolist()
    user.qtbot.waitUntil(lambda: set(rows) <= set(tiles.pictures), timeout=60_000)
    return [tiles.pictures[row] for row in rows]


def overlays(user):
    states = {layer: state_of(layer).overlay for layer in user.viewer.layers}
    return {overlay.role: layer for layer, overlay in states.items() if overlay}


def test_the_selected_grain_is_shown_in_its_scan_and_can_be_turned(user, layer, tab):
    assert (tab.title, tab.view.scene) == ("Grain", None)
    layer.selected_label = 9
    scene = scene_of(user, tab)
    assert [plane.title for plane in scene.planes] == ["z = 12", "y = 27", "x = 33"]
    assert tab.view.names == [f"9: {np.count_nonzero(GRAINS == 9):,} voxels"]
    assert f"β {user.table.beta_surface[1]:.2f}" in tab.values.text()
    assert np.ptp(scene.planes[0].rgba[..., :3].astype(int), axis=-1).max() > 100

    scan = user.viewer.add_image(100.0 * (GRAINS > 0))
    state_of(layer).remember_scan(scan, user.viewer.layers)
    user.viewer.layers.selection.active = layer
    layer.selected_label = 5
    before = scene_of(user, tab)
    assert not np.ptp(before.planes[0].rgba[..., :3], axis=-1).any()

    # A drag across half a panel is a quarter turn, which brings the left side to the front.
    user.qtbot.mousePress(tab.view, LEFT, pos=QPoint(10, 10))
    user.qtbot.mouseMove(tab.view, QPoint(10 + int(tab.view.panels(4)[0].width() / 2), 10))
    user.qtbot.mouseRelease(tab.view, LEFT)
    assert_allclose(scene_of(user, tab).view[0], -before.view[2], atol=0.03)

    layer.paint((13, 13, 13), 0)
    user.qtbot.waitUntil(lambda: tab.view.scene is None)
    assert "has changed" in tab.view.text


def test_the_gallery_has_the_rows_on_show_at_one_scale_and_a_click_selects(
    user, layer, gallery, tmp_path
):
    tiles = gallery.tiles
    user.results.filters.border.value = "left out"
    user.shown.sorting = Sorting("volume", True)
    assert tiles.rows.tolist() == [1, 0]
    gallery.own_axes.setChecked(False)
    shadows = [np.count_nonzero(np.equal(GRAINS, label).any(axis=0)) * 2**2 for label in (9, 5)]
    areas = [picture.rgba[..., 3].sum() / 255 for picture in pictures_in_view(user, gallery)]
    assert_allclose(np.multiply(areas, tiles.pixel**2), shadows, rtol=0.08)

    user.qtbot.mouseClick(tiles.viewport(), LEFT, pos=tiles.box_of(0).center())
    assert layer.selected_label == 9
    user.qtbot.keyClick(tiles, Qt.Key.Key_Right)
    assert layer.selected_label == 5
    path = user.export("Pictures of grains", tmp_path / "grains.svg", "SVG, 175 mm")
    text = path.read_text("utf-8")
    assert 0 < text.index("Label 9") < text.index("Label 5")
    assert "as they lie" in text
    user.qtbot.mouseDClick(tiles.viewport(), LEFT, pos=tiles.box_of(1).center())
    assert user.results.grain.isVisible()


def test_of_very_many_rows_only_those_in_view_are_read_and_not_by_the_window(
    user, layer, gallery, monkeypatch
):
    reads = []
    read = GrainReader.read

    def noting(reader, row):
        reads.append((row, threading.current_thread()))
        return read(reader, row)

    pictures_in_view(user, gallery)
    monkeypatch.setattr(GrainReader, "read", noting)
    # The other views need not follow.
    result = user.shown.result
    with monkeypatch.context() as patch:
        patch.setattr(result, "table", result.table.iloc[np.arange(100_000) % 3, :40])
        for name in "rows", "rows_without_span", "in_frame":
            patch.setattr(user.shown, name, np.ones(100_000, bool))
        gallery.zoom.setValue(-1)
        gallery.tiles.select(99_999)
        in_view = len(pictures_in_view(user, gallery))
        assert 99_999 in gallery.tiles.places_in_view
        gallery.hide()
    assert len(reads) == in_view < 30
    assert threading.main_thread() not in {thread for _, thread in reads}


@pytest.mark.slow
def test_one_tick_shows_a_grain_alone_with_its_own_glyphs_and_then_all_again(user):
    viewer = user.viewer
    other = viewer.add_image(np.zeros((3, 3)))
    series = np.stack([np.roll(GRAINS, 3, axis=1), GRAINS])
    layer = viewer.add_labels(series, scale=(1, 3, 2, 2), translate=(0, 5, 10, 20), rotate=30)
    user.measure()
    user.open_tab(user.results.tabs, "Grain")
    tab = user.results.grain
    user.results.show_tab.ellipsoids.value = True
    user.shown.select(4)
    zoom = viewer.scene.camera.zoom
    user.click(tab.isolate)
    for row, label in (4, 9), (3, 5):
        user.shown.select(row)
        user.wait()
        assert (viewer.dims.ndisplay, layer.visible, other.visible) == (3, False, False)
        assert set(overlays(user)) == {"alone", "ellipsoids"}
        voxels = np.argwhere(series == label)
        centre = layer.data_to_world(voxels[voxels[:, 0] == 1].mean(axis=0))
        for overlay in overlays(user).values():
            assert_allclose(overlay.data_to_world(overlay.vertices.mean(axis=0)), centre, atol=0.6)
        assert_allclose(viewer.scene.camera.center, centre[1:], atol=0.1)

    user.click(tab.isolate)
    assert (viewer.dims.ndisplay, layer.visible, other.visible) == (2, True, True)
    assert set(overlays(user)) == {"ellipsoids", "selected"}
    assert viewer.scene.camera.zoom == pytest.approx(zoom)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["delete its layer", "delete the labels", "close the dock"])
def test_a_grain_that_is_alone_leaves_nothing_hidden(user, layer, tab, way):
    other = user.viewer.add_image(np.zeros((3, 3, 3)))
    user.viewer.layers.selection.active = layer
    layer.selected_label = 5
    user.click(tab.isolate)
    user.wait()
    assert len(overlays(user)["axes"].data) == 3
    if way == "close the dock":
        user.close_dock()
        user.open_dock()
    else:
        user.viewer.layers.remove(overlays(user)["alone"] if way == "delete its layer" else layer)
    user.qtbot.waitUntil(lambda: not {"alone", "axes"} & set(overlays(user)))
    assert (user.viewer.dims.ndisplay, other.visible, layer.visible) == (2, True, True)


def test_the_row_of_a_contact_outlines_both_its_labels(user):
    user.viewer.add_labels(np.pad(np.repeat([[1, 2, 3]] * 8, 10, axis=1), 2))
    user.options.kind.value = "contacts"
    user.measure()
    user.click_row(1)
    assert user.table.loc[1, ["label_a", "label_b"]].tolist() == [2, 3]
    ends = np.cumsum(overlays(user)["selected"].data, axis=1).reshape(-1, 2)
    assert_allclose([ends.min(axis=0), ends.max(axis=0)], [(1.5, 11.5), (9.5, 31.5)])


def test_show_folds_away_what_few_need(user, layer):
    show = user.results.show_tab
    show.colour_by.value = "volume"
    folded = show.colour_map, show.outlines, show.parallel_set
    assert all(control.native.isHidden() for control in (*folded, show.highlight))
    show.more.value = True
    assert not any(control.native.isHidden() for control in folded)
