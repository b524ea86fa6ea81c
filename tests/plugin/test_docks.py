"""The two docks and their controls."""

import numpy as np
import pytest
from helpers import three_grains
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDialogButtonBox,
    QScrollArea,
    QSlider,
)

from napari_voromink.plugin.open_as import OpenAs
from napari_voromink.plugin.results.dock import TITLE
from napari_voromink.shapes.samples import scan_of

GRAINS = three_grains()
STRIPES = (np.indices((48, 48))[1] % 16 < 12) * np.uint8(255)


def on_show(user):
    parts = user.main.parts | {control.name: control for control in user.options}
    return {name for name, part in parts.items() if not part.native.isHidden()}


def test_the_docks_come_and_go_together_and_can_be_brought_back(user):
    user.viewer.add_labels(GRAINS[12])
    window, side = user.viewer.window, user.widget.parent()
    assert TITLE not in window.dock_widgets
    table = user.measure()
    assert (user.results.isVisible(), user.widget.bring_back.isVisible()) == (True, False)
    user.click(side.title.hide_button)
    assert not user.results.isVisible()
    side.show()
    assert user.results.isVisible()
    for button in ("hide_button", "close_button"):
        user.click(getattr(user.results.parent().title, button))
        assert (user.results.isVisible(), user.widget.bring_back.isVisible()) == (False, True)
        user.click(user.widget.bring_back)
        assert user.results.table_view.isVisible()
    user.close_dock()
    assert not window.dock_widgets
    corner = side.window().corner(Qt.Corner.BottomLeftCorner)
    assert corner == Qt.DockWidgetArea.BottomDockWidgetArea
    user.open_dock()
    assert (user.results.isVisible(), user.table is table) == (True, True)


def test_a_small_screen_shows_the_main_controls_and_a_readable_table(user):
    user.viewer.add_labels(GRAINS, name="a very long layer name " * 9)
    user.measure()
    user.qtbot.wait(30)
    main, options, view = user.main, user.options, user.results.table_view
    for control in (
        main.r,
        main.s,
        main.n,
        main.r_max,
        main.automatic,
        options.method,
        options.unit,
    ):
        assert control.native.visibleRegion().boundingRect() == control.native.rect(), control.name
    assert view.columnAt(view.viewport().width() - 1) >= 6
    assert view.viewport().height() >= 9 * view.rowHeight(0)
    for tab in range(user.results.tabs.count()):
        user.results.tabs.setCurrentIndex(tab)
        user.widget.tabs.setCurrentIndex(tab % 2)
        user.qtbot.wait(1)
        window = user.widget.window()
        assert (window.width(), window.height()) == (1366, 768)
        for area in filter(QScrollArea.isVisible, user.widget.findChildren(QScrollArea)):
            assert area.widget().width() <= area.viewport().width()
    assert user.widget.width() <= 360


def test_only_the_controls_that_apply_are_on_show(user):
    assert not on_show(user)
    user.viewer.add_labels(GRAINS)
    user.options.more.native.setChecked(True)
    assert {"periodic", "background", "per_slice", "r_max", "within"} <= on_show(user)
    assert not on_show(user) & {"value", "window", "level", "connectivity", "about"}
    user.options.kind.value = "contacts"
    assert not on_show(user) & {"r_max", "method", "seed"}
    user.viewer.add_image(STRIPES)
    assert {"value", "window", "within", "connectivity"} <= on_show(user)
    user.options.window.value = "24"
    user.options.kind.value = "surface"
    assert on_show(user) == {
        *("kind", "method", "spacing", "s", "r_max", "measure", "level", "renditions", "seed"),
        "more",
        "window",  # because it was set
    }
    assert (user.main.r.enabled, user.options.method.current_choice) == (False, "LSQ")


def test_one_click_swaps_pores_and_solid(user):
    user.viewer.add_image(STRIPES)
    user.options.kind.value = "phase"
    fractions = [user.measure().volume_fraction[0]]
    for _ in range(2):
        user.click(user.options.swap.native)
        user.wait()
        fractions.append(user.table.volume_fraction[0])
    assert fractions == pytest.approx([0.75, 0.25, 0.75])


def test_a_typed_voxel_size_reaches_the_layer_and_its_mask(user):
    mask = user.viewer.add_image(GRAINS > 0)
    before, labels = user.measure(), user.shown.layer
    user.viewer.dims.set_current_step(0, 7)
    user.type_into(user.options.spacing, "0.3 0.1 0.1")
    user.type_into(user.options.unit, "mm")
    for layer in (mask, labels):
        assert (layer.scale.tolist(), str(layer.units[0])) == ([0.3, 0.1, 0.1], "millimeter")
    assert (user.viewer.dims.current_step[0], "stale" in user.status) == (7, True)
    np.testing.assert_allclose(user.measure().volume, before.volume * 0.003)
    user.options.spacing.value, user.options.unit.value = "", "um"
    np.testing.assert_allclose(user.measure().volume, before.volume * 3e6)
    assert (user.options.spacing.value, user.options.unit.value) == ("300 100 100", "µm")
    for text, message in (("0", "above 0"), ("1 2", "one number or 3"), ("0,5", "decimal points")):
        user.type_into(user.options.spacing, text)
        user.measure()
        assert message in user.status
        assert labels.scale.tolist() == [300, 100, 100]


def test_a_size_that_the_file_left_open_must_be_typed(user):
    notes = {"voromink": {"open_axes": [-3], "shape": GRAINS.shape, "scale": (2, 2, 2)}}
    user.viewer.add_labels(GRAINS, scale=(2, 2, 2), units=("pixel", "mm", "mm"), metadata=notes)
    assert user.options.spacing.value == "? 2 2"
    user.type_into(user.options.spacing, "2")
    assert user.measure().volume[0] == pytest.approx(8 * (GRAINS == 5).sum())
    assert user.table.attrs["unit"] == "mm"


def test_the_unit_of_a_files_heights_outlasts_a_typed_pixel_size(user):
    slope = np.indices((20, 20))[1] * 75.0
    user.viewer.add_image(slope, units=("nm", "nm"), metadata={"voromink": {"kind": "surface"}})
    user.options.spacing.value, user.options.unit.value = "0.1", "um"
    assert user.measure().area_ratio[0] == pytest.approx(1.25, rel=0.005)
    assert (user.options.spacing.value, user.options.unit.value) == ("100 100", "nm")


def test_results_say_when_the_settings_are_no_longer_theirs(user):
    user.viewer.add_labels(GRAINS[12])
    user.measure()
    assert "renditions" not in user.shown.result.job.keywords
    user.options.renditions.value = "4"
    assert "other settings" in user.status
    assert user.measure().attrs["renditions"] == 4
    assert "other settings" not in user.status


def test_the_wheel_changes_no_control(user):
    user.viewer.add_labels(GRAINS[12])
    user.measure()
    kinds = QComboBox, QAbstractSpinBox, QSlider
    controls = [
        c for part in (user.widget, user.results) for k in kinds for c in part.findChildren(k)
    ]

    def values():
        readers = "currentIndex", "text", "value"
        return [next(getattr(c, name)() for name in readers if hasattr(c, name)) for c in controls]

    before, nowhere = values(), QPointF(3, 3)
    for control in controls:
        for turn in (120, -120):
            event = QWheelEvent(
                nowhere, nowhere, QPoint(), QPoint(0, turn), Qt.MouseButton.NoButton,
                Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False,
            )  # fmt: skip
            QApplication.sendEvent(control, event)
            assert not event.isAccepted()
            assert values() == before
    assert len(controls) > 20


def test_open_as_shows_a_mesh_in_3d(user, tmp_path):
    (tmp_path / "a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 2 3\n3 0 1 2\n")
    dialog = OpenAs(user.viewer, tmp_path / "a.off", user.widget)
    dialog.open()
    user.click(dialog.buttons.button(QDialogButtonBox.StandardButton.Open))
    assert user.viewer.dims.ndisplay == 3


def test_open_as_stays_open_until_the_file_can_be_read(user, tmp_path):
    GRAINS.astype(np.uint16).tofile(tmp_path / "a.raw")
    dialog = OpenAs(user.viewer, tmp_path / "a.raw", user.widget)
    dialog.open()
    button = dialog.buttons.button(QDialogButtonBox.StandardButton.Open)
    user.click(button)
    assert "Give “Shape” (z y x) and “Voxel type”" in dialog.status.text()
    dialog.fields["shape"].value = " ".join(map(str, GRAINS.shape))
    dialog.fields["dtype"].value = "uint16"
    user.click(button)
    assert not dialog.isVisible()
    assert (np.asarray(user.shown.layer.data) == GRAINS).all()


def test_a_scan_stays_chosen_and_in_view(user):
    scan = user.viewer.add_image(scan_of(GRAINS), name="scan")
    user.wait()
    user.viewer.dims.set_current_step(0, 7)
    user.type_into(user.options.spacing, "0.01")
    user.type_into(user.options.unit, "mm")
    user.wait()
    assert user.viewer.dims.current_step[0] == 7
    assert user.viewer.scene.camera.center[1:] == pytest.approx((0.195, 0.315))
    user.viewer.add_labels(GRAINS)
    user.choose(user.main.layer.native, "scan")
    assert "on its way" in user.widget.segmenting.hint.text()
    user.wait()
    assert user.shown.layer is user.viewer.layers.selection.active is scan


def test_the_show_controls_stay_where_they_are(user, layer):
    def place():
        user.qtbot.wait(10)
        return user.results.show_tab.colour_by.native.mapToGlobal(QPoint())

    before = place()
    user.widget.presenter.show_error(ValueError("Short."))
    assert place() == before


def test_levelled_heights_are_shown(user):
    y, x = np.indices((12, 12))
    waves = np.cos((x + 0.5) * np.pi / 3)
    user.viewer.add_image(waves + 0.5 * y + 7, metadata={"voromink": {"kind": "surface"}})
    user.options.level.value, user.options.renditions.value = "plane", "2"
    user.measure()
    np.testing.assert_allclose(user.viewer.layers[-1].data, waves, atol=1e-9)
    user.options.level.value = None
    user.qtbot.waitUntil(lambda: len(user.viewer.layers) == 1, timeout=20_000)
    user.wait()
    assert len(user.viewer.layers) == 1
