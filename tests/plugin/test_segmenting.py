import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from scipy.stats import norm

import napari_voromink as vm
from napari_voromink.interface.kinds import LABELS, PHASE
from napari_voromink.plugin.layers.jobs import is_measurable
from napari_voromink.plugin.layers.overlays import guard_removals
from napari_voromink.plugin.samples import scan_sample
from napari_voromink.plugin.segmenting import making, preview
from napari_voromink.plugin.segmenting.panel import SegmentPanel
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of

from .conftest import blurred, click_voxel

SPACING = (3.0, 2.0, 2.0)
TRUTH = packed_ellipsoids((24, 44, 48), (12, 16), (1, 1.2, 1.6), spacing=SPACING, seed=11)
SCAN = scan_of(TRUTH)
RAW = {"specks": 0, "holes": 0}


@pytest.fixture
def viewer():
    """Without a canvas, layers come and go ten times faster."""
    return ViewerModel()


@pytest.fixture
def panel(viewer, qtbot):
    panel = SegmentPanel(viewer)
    qtbot.addWidget(panel)
    yield panel
    panel.set_layer(None)


@pytest.fixture
def wait(panel, qtbot):
    return lambda: qtbot.waitUntil(
        lambda: not any(lane.busy for lane in panel.lanes), timeout=60_000
    )


@pytest.fixture
def scan(viewer, panel, wait):
    layer = viewer.add_image(SCAN, name="scan", scale=SPACING, units="um", translate=(6, 0, 10))
    panel.set_layer(layer)
    wait()
    return layer


def run_call(viewer, layer):
    lines, name = making.segment_call(layer, making.recorded(layer))
    scope = {"vm": vm, "viewer": viewer}
    exec("\n".join(lines), scope)
    return scope.get(name)


def test_the_preview_follows_the_slice_and_the_controls(viewer, panel, scan, wait):
    form, tint = panel.form, panel.preview.layer
    assert viewer.layers.selection.active is scan
    assert not is_measurable(tint)
    assert np.array_equal(tint.extent.world, scan.extent.world)
    assert panel.minimumSizeHint().width() <= 300
    viewer.dims.set_current_step(0, 17)
    wait()
    assert np.array_equal(tint.data[17], vm.segment(SCAN, SPACING, **RAW)[17])
    assert not form.fields["smoothing"].native.isVisible()

    form.rule.setCurrentText("Otsu's")
    wait()
    settings = {}
    otsu = vm.segment(SCAN, SPACING, "otsu", settings=settings, **RAW)
    assert np.array_equal(tint.data[17], otsu[17])
    assert form.threshold.value() == settings["threshold"]

    form.slider.setValue(600)
    form.fields["smoothing"].value = "1"
    form.fields["objects"].value = "dark"
    viewer.dims.order = (2, 0, 1)
    viewer.dims.set_current_step(2, 30)
    wait()
    assert form.rule.currentText() == "a grey value"
    assert form.threshold.value() > settings["threshold"] + 5
    dark = vm.segment(SCAN, SPACING, form.threshold.value(), smoothing=1, objects="dark", **RAW)
    assert np.array_equal(tint.data[..., 30], dark[..., 30])


def test_of_a_large_slice_the_middle_of_the_view_is_tinted(viewer, panel, scan, wait, monkeypatch):
    monkeypatch.setattr(preview, "_MOST_SIDE", 20)
    panel.form.rule.setCurrentText("Otsu's")
    viewer.scene.camera.center = (0, *scan.data_to_world((0, 30, 15))[1:])
    viewer.dims.set_current_step(0, 17)
    wait()
    tint = panel.preview.layer
    assert tint.data_to_world((17, 0, 0)) == scan.data_to_world((17, 20, 5))
    assert np.array_equal(tint.data[17], vm.segment(SCAN, SPACING, "otsu", **RAW)[17, 20:40, 5:25])


@pytest.mark.parametrize("how", ["untick", "delete", "hide", "turn away", "3D", "remove", "clear"])
def test_no_preview_is_left_behind(viewer, panel, scan, wait, qtbot, how):
    tint = panel.preview.layer
    panel.form.fields["objects"].value = "dark"
    {
        "untick": panel.form.preview.click,
        "delete": lambda: viewer.layers.remove(tint),
        "hide": panel.hide,
        "turn away": lambda: panel.set_layer(None),
        "clear": viewer.layers.clear,
        "3D": lambda: setattr(viewer.dims, "ndisplay", 3),
        "remove": lambda: viewer.layers.remove(scan),
    }[how]()
    wait()
    qtbot.wait(1)
    assert list(viewer.layers) == ([] if how in ("remove", "clear") else [scan])


def test_segment_makes_calibrated_labels_that_know_their_settings(viewer, panel, scan, wait):
    panel.button.click()
    wait()
    grains = viewer.layers.selection.active
    assert list(viewer.layers) == [scan, grains]
    assert not panel.isVisible()
    assert grains.data.max() == TRUTH.max()
    assert (tuple(grains.scale), grains.units) == (SPACING, scan.units)
    assert tuple(grains.translate) == (6, 0, 10)
    settings = {"segmented_from": "scan", making.EDITED: False}
    vm.segment(SCAN, SPACING, split=True, settings=settings)
    assert making.recorded(grains) == settings
    scan.name = "renamed"
    assert np.array_equal(run_call(viewer, grains), grains.data)

    grains.paint((12, 20, 20), 99)
    assert making.recorded(grains)[making.EDITED]
    assert run_call(viewer, grains) is None
    grains.undo()
    assert not making.recorded(grains)[making.EDITED]
    viewer.layers.remove(scan)
    assert run_call(viewer, grains) is None


def test_the_concavity_shows_only_if_grains_are_split_by_shape(panel, scan, wait):
    form = panel.form
    form.more.setChecked(True)

    def state():
        wait()
        return form.recipe.split_by, not form.fields["concavity"].native.isHidden()

    assert state() == ("grey", False)
    form.rule.setCurrentText("Otsu's")
    assert state() == ("shape", True)
    form.fields["split_by"].value = "grey"
    assert state() == ("grey", False)
    form.rule.setCurrentText("automatic")
    form.fields["split_by"].value = "shape"
    assert state() == ("shape", True)


def test_another_try_replaces_the_last_unless_that_was_painted(viewer, panel, scan, wait):
    def segment():
        panel.set_layer(scan)
        panel.button.click()
        wait()
        made = viewer.layers.selection.active
        assert np.array_equal(run_call(viewer, made), made.data)
        return made

    panel.form.fields["split"].value = False
    first = segment()
    second = segment()
    assert np.array_equal(second.data, vm.split_binary(vm.segment(SCAN, SPACING)))
    assert first not in viewer.layers
    second.paint((12, 20, 20), 99)
    third = segment()
    panel.form.make.setCurrentText("one phase")
    phase = segment()
    assert list(viewer.layers) == [scan, second, third, phase]
    assert [making.segmented_as(layer) for layer in (scan, third, phase)] == [None, LABELS, PHASE]


def test_a_run_can_be_cancelled_but_outlasts_a_change_of_layer(viewer, panel, scan, wait):
    panel.button.click()
    assert panel.progress.isVisible()
    panel.progress.cancel_button.click()
    wait()
    assert panel.button.isVisible()
    assert list(filter(is_measurable, viewer.layers)) == [scan]
    other = viewer.add_labels(TRUTH)
    panel.button.click()
    panel.set_layer(other)
    wait()
    assert viewer.layers.selection.active.name == "scan grains"


def test_doubts_and_errors_are_told(viewer, panel, wait):
    errors = []
    panel.failed.connect(errors.append)
    panel.form.rule.setCurrentText("Otsu's")
    panel.set_layer(viewer.add_image(np.random.default_rng(0).normal(size=(80, 80))))
    wait()
    assert "two classes" in panel.hint.text()
    panel.set_layer(viewer.add_image(np.full((20, 20), 0.5)))
    panel.button.click()
    wait()
    assert "no two different" in str(errors[0])
    assert panel.button.isVisible()


@pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning")
def test_thin_parts_lead_to_the_levels_which_are_picked_in_the_image(viewer, panel, wait):
    x = np.indices((160, 160))[1]
    scan = viewer.add_image(blurred(100.0 * (x % 16 < 2) + 50, 1.8))
    panel.set_layer(scan)
    wait()
    form = panel.form
    assert "too thin" in panel.hint.text()
    assert form.pick.isVisible()
    scan.data = blurred(100.0 * ((x % 16 < 2) | (x > 140)) + 50, 1.8)
    form.pick.click()
    for place in ((80, 152), (80, 9)):
        assert "Click material" in panel.hint.text()
        click_voxel(scan, place, on=viewer)
    wait()
    assert form.recipe.levels == pytest.approx((50, 150), abs=3)
    found = vm.segment(scan.data, levels=form.recipe.levels, **RAW)
    assert np.array_equal(panel.preview.layer.data, found)
    panel.set_layer(None)
    panel.set_layer(scan)
    assert form.recipe.levels is not None
    form.fields["blur"].value = "wide"
    panel.refresh()
    assert "“Blur” must be" in panel.hint.text()
    panel.set_layer(viewer.add_image(SCAN))
    assert (form.recipe.levels, form.recipe.blur) == (None, None)


def test_the_plot_against_the_threshold_follows_a_blurred_disc(viewer, panel, wait):
    radius, blur = 30, 2
    disc = np.hypot(*np.mgrid[-50:50, -50:50]) < radius
    panel.set_layer(viewer.add_image(blurred(100.0 * disc, blur), scale=(2, 2), units="mm"))
    panel.plot_button.click()
    wait()
    curves = panel.plot.curves
    # The edge is an error function, of the blur and the smoothing together.
    radii = radius - np.hypot(blur, 0.8) * norm.ppf(curves.thresholds / 100)
    np.testing.assert_allclose(curves.table.volume_fraction, np.pi * radii**2 / 100**2, rtol=0.02)
    np.testing.assert_allclose(curves.table.surface_density, np.pi * radii / 100**2, rtol=0.02)
    assert curves.chosen.volume_fraction[0] == pytest.approx(disc.mean(), rel=0.01)
    assert curves.chosen.attrs["edge_uncertainty"] > 0
    assert "mm" in panel.plot.canvas.figure.axes[1].get_ylabel()


def test_a_mask_gets_only_a_button_and_labels_get_nothing(viewer, panel, wait):
    panel.set_layer(viewer.add_image(255 * (TRUTH > 0).astype(np.uint8)))
    assert panel.unfold_button.isVisible()
    assert not panel.form.isVisible()
    panel.unfold_button.click()
    wait()
    assert len(viewer.layers) == 2
    panel.set_layer(viewer.add_labels(TRUTH))
    assert not panel.isVisible()


def test_the_wheel_changes_no_control(panel, scan):
    form, before = panel.form, panel.form.recipe
    for control in (form.rule, form.threshold, form.slider, form.fields["objects"].native):
        turn = QWheelEvent(
            QPointF(5, 5), QPointF(5, 5), QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton,
            Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False,
        )  # fmt: skip
        QApplication.sendEvent(control, turn)
    assert form.recipe == before


def test_a_scan_can_be_removed_from_under_its_labels(shared_viewer, qtbot):
    """Unguarded, this ends the process under Mesa."""
    guard_removals(shared_viewer)
    scan, grains = shared_viewer.add_image(SCAN), shared_viewer.add_labels(TRUTH)
    qtbot.wait(50)
    shared_viewer.layers.remove(scan)
    shared_viewer.layers.selection.clear()
    drawn = shared_viewer.screenshot(flash=False)[..., :3].any()
    shared_viewer.layers.remove(grains)
    assert drawn


def test_the_sample_is_calibrated_greyscale():
    [(data, settings, _)] = scan_sample()
    layer = Image(data, **settings)
    assert making.is_greyscale(layer)
    assert {str(unit) for unit in layer.units} == {"micrometer"}
