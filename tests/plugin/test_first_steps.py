"""What a new user meets in a window of 1366 by 768 pixels."""

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_voromink.plots.style import MARK_COLOUR


def tiles(rows=5, columns=6, side=12):
    """Squares that fill an image, with the labels 1, 2, …"""
    numbers = np.arange(1, rows * columns + 1, dtype=np.uint8).reshape(rows, columns)
    return np.kron(numbers, np.ones((side, side), np.uint8))


def test_the_slice_stays_on_the_canvas_when_a_voxel_size_is_typed(user):
    scan = np.random.default_rng(0).integers(0, 100, (9, 40, 40), dtype=np.uint8)
    scan[4, 10:30, 10:30] = 255
    user.viewer.add_image(scan)
    user.wait()

    def middle_of_the_canvas():
        user.wait()
        QApplication.processEvents()
        pixels = user.viewer.screenshot(flash=False)
        return pixels[pixels.shape[0] // 2, pixels.shape[1] // 2, 0]

    assert middle_of_the_canvas() > 200
    size = user.options.spacing.native
    size.window().activateWindow()
    size.setFocus()
    user.qtbot.waitUntil(size.hasFocus)
    size.selectAll()
    user.qtbot.keyClicks(size, "15")
    user.qtbot.keyClick(size, Qt.Key.Key_Tab)
    user.qtbot.keyClicks(QApplication.focusWidget(), "um")
    user.qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_Return)
    assert str(user.shown.layer.units[0]) == "micrometer"
    assert middle_of_the_canvas() > 200


def test_the_results_leave_room_for_the_image_and_the_options(user, layer):
    user.open_tab(user.widget.tabs, "Options")
    QApplication.processEvents()
    assert user.widget.results_dock.dock.height() < 0.42 * 768
    assert user.widget.results_dock.dock.sizeHint().height() < 0.42 * 768
    more = user.options.more.native
    assert more.visibleRegion().boundingRect() == more.rect()
    assert user.widget.status.height() < 3 * user.widget.status.fontMetrics().height()
    assert not user.options.seed.native.isVisible()
    user.click(more)
    assert user.options.seed.native.isVisible()


def test_a_folded_option_shows_when_an_error_names_it(user):
    user.viewer.add_labels(tiles())
    user.options.background.value = "none"
    assert not user.options.background.native.isVisible()
    user.measure()
    assert "Background" in user.status
    assert user.options.background.native.isVisible()


def test_the_ids_stay_in_view_and_sorting_starts_at_the_top(user):
    user.viewer.add_labels(tiles())
    user.measure()
    view = user.results.table_view
    view.verticalScrollBar().setValue(10)
    view.horizontalScrollBar().setValue(view.horizontalScrollBar().maximum())
    QApplication.processEvents()
    assert view.pinned.isVisible()
    assert (view.pinned.columnAt(3), view.pinned.rowAt(3)) == (0, view.rowAt(3))
    view.sortByColumn(0, Qt.SortOrder.DescendingOrder)
    assert view.rowAt(3) == view.pinned.rowAt(3) == 0
    assert user.shown.order.tolist() == view.rows.tolist() == list(range(29, -1, -1))


def test_only_an_uncommon_note_makes_an_id_orange(user):
    image = np.pad(tiles(1, 3), ((0, 4), (0, 4)))
    image[14, 14] = 4
    image[image == 3] = 1
    user.viewer.add_labels(image)
    user.measure()
    model = user.results.table_view.model()
    colours = [model.index(row, 0).data(Qt.ItemDataRole.ForegroundRole) for row in range(3)]
    # Label 1 is in two pieces, 2 touches the border, and 4 is too small.
    assert [colour.name() == MARK_COLOUR for colour in colours] == [True, False, False]


def test_fd_with_a_large_radius_is_warned_of_and_the_radius_has_a_real_unit(user):
    y, x = np.ogrid[-30:31, -30:31]
    user.viewer.add_labels((x**2 + y**2 <= 100).astype(int), scale=(0.0025, 0.0025), units="mm")
    user.options.method.value = "fd"
    user.measure()
    assert "too large" not in user.status
    assert user.main._radius_caption.value == "R_n, radius (µm)"
    user.main.r_max.value = 50
    user.wait()
    assert user.table.attrs["r_max"] == pytest.approx(0.05)
    assert user.table.perimeter[0] > 2 * (2 * np.pi * 0.025)
    assert "R_n is too large for FD" in user.status


def test_a_mesh_of_one_piece_opens_on_its_values(user):
    corners = np.array([[0, 0, 0], [3, 0, 0], [0, 2, 0], [0, 0, 1]], dtype=float)
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    user.viewer.add_surface((corners, faces))
    user.measure()
    assert (user.plot.kind.value, user.viewer.dims.ndisplay) == ("Tensor", 3)
    assert user.results.card.isVisible()
    assert "A β of 1 is isotropic" in user.results.card.toPlainText()


def test_curves_of_some_labels_do_not_take_the_erased_ones_for_a_grain(user):
    image = tiles()
    image[24:36, 30:36] = 31
    user.viewer.add_labels(image)
    user.measure()
    user.results.filters.min_voxels.value = 100
    before = len(notification_manager.records)
    user.plot.kind.value = "Against R_n"
    user.wait()
    assert "lsq" in user.results.plots.data.curves
    assert not notification_manager.records[before:]


def test_a_phase_has_its_profile_and_sample_size_among_the_plots(user):
    mask = np.random.default_rng(0).random((16, 16)) < np.linspace(0.2, 0.8, 16)
    mask = np.kron(mask, np.ones((8, 8), bool))
    user.viewer.add_image(mask.astype(np.uint8))
    user.options.kind.value = "phase"
    user.measure()
    assert "Volume fraction (BV/TV)" in user.results.card.toPlainText()
    user.plot.kind.value = "Profile"
    user.plot.along.value = "x"
    user.wait()
    profile = user.results.plots.data.measured
    thickness = round(profile.attrs["window"])
    assert profile.volume_fraction[0] == pytest.approx(mask[:, :thickness].mean())
    user.plot.kind.value = "Sample size"
    user.wait()
    assert "Side of the window" in user.results.plots.canvas.figure.axes[0].get_xlabel()
    assert len(user.table) == 1
