"""Measuring, tuning and keeping results, through the real widget."""

import gc
import weakref
from threading import Event

import dask.array
import numpy as np
import pandas as pd
import pytest
from helpers import TILT, assert_same_table, three_grains
from npe2 import PluginManager
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_voromink as vm
from napari_voromink.measure.engine.plan import Plan
from napari_voromink.shapes.solids import Box
from napari_voromink.tables.summary import rank_two_tensors

GRAINS = three_grains()


@pytest.fixture
def sampled(monkeypatch):
    """Counts the objects sampled. While ``gate`` is cleared, the pass stands still."""
    original, calls = Plan.sample, type("Calls", (list,), {"gate": Event()})()
    calls.gate.set()

    def sample(plan, regions, checkpoint):
        calls.extend(regions.top_rungs)
        calls.gate.wait(60)
        return original(plan, regions, checkpoint)

    monkeypatch.setattr(Plan, "sample", sample)
    yield calls
    calls.gate.set()


def start_and_hold(user, sampled):
    sampled.gate.clear()
    sampled.clear()
    user.click(user.main.measure.native)
    user.qtbot.waitUntil(lambda: len(sampled) > 0, timeout=180_000)


def test_the_manifest_offers_the_widget_under_measure(user):
    contributions = PluginManager.instance().get_manifest("napari-voromink").contributions
    assert (
        contributions.menus["napari/layers/measure"][0].command == contributions.widgets[0].command
    )
    assert all(
        control.tooltip
        for control in (user.main.r, user.main.s, user.main.n, user.main.r_max, *user.options)
    )


def test_measure_gives_the_librarys_table_in_the_layers_units(user):
    user.viewer.add_labels(GRAINS, scale=(0.002, 1, 1), units=("mm", "um", "um"))
    assert_same_table(user.measure(), vm.measure_labels(GRAINS, (2, 1, 1)), rtol=1e-6)
    headings = user.results.table_view.model().headings
    assert headings[:4] == ["Label", "Surface β", "Curvature β", "Volume (µm³)"]
    assert user.cells("label") == ["5", "9", "20"]
    assert list(user.results.plots.histogram_axes.values()) == ["beta_surface", "beta_curvature"]


def test_the_sample_of_known_bodies_is_measured_right(user):
    (layer,) = user.viewer.open_sample("napari-voromink", "bodies")
    user.measure()
    features = layer.features
    assert features.body[4] == "torus"
    np.testing.assert_allclose(features.surface_area, features.exact_surface_area, rtol=0.02)
    np.testing.assert_allclose(features.beta_surface, features.exact_beta_surface, atol=0.04)


def test_features_keep_the_users_rows_and_columns(user):
    users_features = pd.DataFrame(
        {"index": [20, 77, 5], "volume": [1, 2, 3], "mineral": list("abc")}
    )
    layer = user.viewer.add_labels(GRAINS.copy(), features=users_features)
    user.measure()
    layer.data = np.where(GRAINS == 9, 0, GRAINS)
    user.measure()
    features = layer.features
    assert features[["index", "label", "volume", "mineral"]].to_numpy().tolist() == [
        [20, 20, 1, "a"],
        [77, 77, 2, "b"],
        [5, 5, 3, "c"],
    ]
    assert features.voromink_volume[2] == (GRAINS == 5).sum()


def test_affine_rotation_and_negative_scale(user):
    affine = np.eye(4)
    affine[:3, :3] = 2 * TILT
    layer = user.viewer.add_labels(GRAINS, scale=(-1, 1, 1), translate=(3, 4, 5), affine=affine)
    table, plain, matrix = user.measure(), vm.measure_labels(GRAINS), TILT * [-1, 1, 1]
    names = ["centroid_0", "centroid_1", "centroid_2"]
    np.testing.assert_allclose(
        table[names].iloc[0], layer.data_to_world(plain[names].to_numpy()[0])
    )
    np.testing.assert_allclose(
        rank_two_tensors(table, "surface"),
        4 * matrix @ rank_two_tensors(plain, "surface") @ matrix.T,
        atol=1e-3,
    )


def test_a_multiscale_dask_layer_is_measured_at_its_finest_level(user):
    lazy = dask.array.from_array(GRAINS, chunks=20)
    user.viewer.add_labels([lazy, lazy[::2, ::2, ::2]], multiscale=True)
    assert user.measure().n_voxels.tolist() == vm.measure_labels(GRAINS).n_voxels.tolist()


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_slider_works_at_any_scale(user, scale):
    user.viewer.add_labels(GRAINS[12], scale=(scale, scale))
    user.measure()
    user.main.radius = 8 * scale
    user.wait()
    assert user.table.r_max[0] == pytest.approx(8 * scale)


def test_a_binary_image_becomes_a_labels_layer_of_its_pieces(user):
    mask = np.zeros((40, 40), dtype=np.uint8)
    mask[2:12, 2:12] = mask[12:30, 12:30] = 255
    image = user.viewer.add_image(mask, scale=(2, 2), name="mask")
    assert user.measure().area.tolist() == [4 * (100 + 324)]
    assert user.main.layer.value.name == "mask pieces"
    user.main.layer.value = image
    user.options.connectivity.value = "faces"
    assert user.measure().area.tolist() == [400, 1296]
    assert len(user.viewer.layers) == 2


def test_points_height_maps_and_phases(user):
    user.viewer.add_points(Box([20, 30]).points(0.5), scale=(2, 2))
    assert user.measure().perimeter[0] == pytest.approx(2 * (41 + 61), rel=0.02)
    user.viewer.add_image(np.indices((20, 20))[1] * 1.5, scale=(2, 2))
    user.measure()
    assert "Segment it first" in user.status
    user.options.kind.value = "surface"
    user.options.renditions.value = 2
    assert user.measure().area_ratio[0] == pytest.approx(1.25, rel=0.005)
    user.viewer.add_image(np.indices((64, 64))[1] % 16 < 8)
    user.options.kind.value = "phase"
    assert user.measure().surface_density[0] == pytest.approx(7 / 64, rel=0.05)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda v: v.add_labels(np.zeros((9, 9), int)), "no labels"),
        (lambda v: v.add_labels(GRAINS[12], shear=[0.3]), "sheared"),
        (lambda v: v.add_image(np.zeros((40, 40, 3), np.uint8), rgb=True), "RGB"),
        (lambda v: v.add_points([[1, 2]]), "At least two points"),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning")
def test_a_message_appears_and_the_widget_stays_usable(user, add, message):
    add(user.viewer)
    user.measure()
    assert message in user.status
    user.viewer.layers.clear()
    user.viewer.add_labels(GRAINS)
    assert len(user.measure()) == 3


def test_a_runtime_error_in_the_worker_is_shown(user, monkeypatch):
    def fail(*_):
        raise RuntimeError("<b>boom</b>")

    monkeypatch.setattr(Plan, "sample", fail)
    user.viewer.add_labels(GRAINS)
    user.measure()
    assert user.status == "RuntimeError: <b>boom</b>"
    assert user.widget.status.textFormat().name == "PlainText"
    assert user.main.measure.visible


def test_cancel_acts_while_the_worker_is_stuck(user, sampled):
    user.viewer.add_labels(GRAINS)
    start_and_hold(user, sampled)
    assert user.widget.progress.bar.isVisible()
    user.click(user.widget.progress.cancel_button)
    assert (user.status, user.widget.busy, user.table) == ("Cancelled.", False, None)
    sampled.gate.set()
    assert len(user.measure()) == 3


@pytest.mark.parametrize("action", ["close the dock", "delete the layer", "paint"])
def test_disturbing_a_run_does_no_harm(user, sampled, action):
    layer = user.viewer.add_labels(GRAINS.copy())
    start_and_hold(user, sampled)
    if action == "close the dock":
        user.close_dock()
        user.open_dock()
    elif action == "delete the layer":
        user.viewer.layers.remove(layer)
    else:
        layer.paint((12, 27, 33), 0)
    sampled.gate.set()
    user.qtbot.wait(300)
    user.wait()
    if action == "paint":
        assert "stale" in user.status
        assert user.table.n_voxels[1] == (GRAINS == 9).sum()
    else:
        assert (user.table, layer.features.shape[1]) == (None, 0)


def test_renaming_keeps_the_layer_and_its_run_and_leaving_it_says_so(user, sampled):
    other, layer = user.viewer.add_labels(GRAINS[12]), user.viewer.add_labels(GRAINS[12])
    start_and_hold(user, sampled)
    layer.name = "renamed"
    sampled.gate.set()
    user.wait()
    assert (user.main.layer.current_choice, len(user.table)) == ("renamed", 3)
    user.main.layer.value = other
    start_and_hold(user, sampled)
    user.main.layer.value = layer
    assert user.status == f"The measurement of {other.name} was cancelled."


def test_tuning_refits_without_sampling_and_the_last_value_wins(user, sampled):
    user.viewer.add_labels(GRAINS)
    automatic = user.measure()
    sampled.clear()
    for radius in (20, 16, 7, 10):
        user.main.r_max.value = radius
    user.main.n.value = 20
    user.wait()
    assert not sampled
    assert not user.main.automatic.value
    assert "R_n has little say" in user.status
    assert_same_table(user.table, vm.measure_labels(GRAINS, r_max=10, n=20), rtol=1e-6)
    user.main.n.value, user.main.automatic.value = 50, True
    user.wait()
    assert user.table.equals(automatic)


def test_only_the_chosen_method_is_sampled_and_another_starts_a_pass(user, sampled):
    user.viewer.add_labels(GRAINS)
    user.measure()
    assert (len(sampled), user.shown.result.profiles.methods) == (3, ("corrected",))
    user.options.method.value = "lsq"
    user.wait()
    assert len(sampled) == 6
    assert "little say" not in user.status
    assert_same_table(user.table, vm.measure_labels(GRAINS, method="lsq"), rtol=1e-6)


def test_a_larger_radius_or_other_ranks_measure_again_by_themselves(user, sampled):
    user.viewer.add_labels(GRAINS)
    user.measure()
    sampled.gate.clear()
    user.main.r_max.value = 30
    user.main.s.value = 4
    user.main.r_max.value = 40
    sampled.gate.set()
    user.wait()
    assert_same_table(user.table, vm.measure_labels(GRAINS, r_max=40, s=4), rtol=1e-6)
    user.main.r_max.value = 3
    user.wait()
    assert "below the recommended" in user.status


def test_results_stay_with_their_layer_and_end_with_it(user, sampled):
    first, second = user.viewer.add_labels(GRAINS), user.viewer.add_labels(GRAINS[12])
    user.main.r_max.value = 8
    flat = user.measure()
    user.viewer.layers.selection.active = first
    assert (user.table, user.main.radius) == (None, None)
    user.measure()
    sampled.clear()
    user.close_dock()
    user.open_dock()
    user.main.layer.value = second
    assert user.table is flat
    assert (user.main.radius, sampled) == (8, [])
    profiles = weakref.ref(user.shown.result.profiles)
    user.viewer.layers.remove(second)
    del second
    user.qtbot.wait(400)
    gc.collect()
    assert profiles() is None


def test_painting_marks_results_stale_and_only_that_label_is_redone(user, sampled):
    layer = user.viewer.add_labels(GRAINS.copy())
    before = user.measure()
    layer.paint((12, 27, 40), 9)
    assert "stale" in user.status
    sampled.clear()
    after = user.measure()
    assert (len(sampled), "stale" in user.status) == (1, False)
    assert (after.n_voxels > before.n_voxels).tolist() == [False, True, False]
    layer.undo()
    assert "stale" in user.status


@pytest.mark.parametrize("kind", ["labels", "points", "surface", "phase"])
def test_copy_as_python_reproduces_the_table(user, kind):
    if kind == "points":
        user.viewer.add_points(np.argwhere(GRAINS[12] == 9), name="it's", scale=(2, 3), rotate=30)
    else:
        user.viewer.add_labels(
            GRAINS if kind == "labels" else GRAINS[12], name="it's", translate=(0, 7)
        )
        user.options.kind.value = kind
    user.main.r_max.value = 7.3
    user.options.seed.value = 5
    if kind == "surface":
        user.options.renditions.value = 2
    user.measure()
    user.results.filters.border.value = "left out"
    user.results.export_button.copy_as_python()
    names = {"viewer": user.viewer}
    exec(QApplication.clipboard().text(), names)
    assert_same_table(names["table"], user.table[user.shown.rows], rtol=1e-6)


def test_exports_follow_the_filters(user, tmp_path, monkeypatch):
    user.viewer.add_labels(GRAINS, name="=grains")
    user.measure()
    user.results.filters.border.value = "left out"
    table_action, figure_action = map(user.results.export_button.entries.get, ("table", "figure"))
    for name, action in (
        ("t", table_action),
        ("f.png", figure_action),
        ("f.svg", figure_action),
        ("f.pdf", figure_action),
    ):
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, name=name: (str(tmp_path / name), "")
        )
        action.trigger()
    found = pd.read_csv(tmp_path / "t.csv")
    assert found[["label", "layer", "unit", "seed"]].to_numpy().tolist() == [
        [i, "'=grains", "voxel", 0] for i in (5, 9)
    ]
    assert [(tmp_path / f"f.{kind}").read_bytes()[1:4] for kind in ("png", "svg", "pdf")] == [
        b"PNG",
        b"?xm",
        b"PDF",
    ]


def test_surfaces_shapes_and_cells_are_measured_in_world_units(user, shapes_without_compiling):
    def measured():
        table = user.measure()
        assert_same_table(user.run_copied_call()["table"], table)
        assert not user.options.method.native.isVisible()
        return table

    corners, faces = np.eye(4, 3), np.array([(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)])
    user.viewer.add_surface((corners, faces), scale=(1, 2, 3))
    assert measured().volume.tolist() == pytest.approx([1])

    box = np.array([(5, 0, 0), (5, 0, 8), (5, 2, 8), (5, 2, 0)])
    shapes = user.viewer.add_shapes([box, box], shape_type=["ellipse", "polygon"], scale=(1, 2, 1))
    assert measured().area.tolist() == pytest.approx([8 * np.pi, 32], rel=2e-4)
    shapes.add_lines(box[:2])
    user.measure()
    assert user.status == "Shape 3 is a line without an inside. Remove it."

    user.viewer.add_points([(1, 1), (1, 3), (3, 1), (3, 3)], scale=(2, 2))
    user.options.kind.value, user.options.box.value = "cells", "0 8"
    user.options.periodic.value = (False, True, True)
    assert measured().area.tolist() == pytest.approx([16] * 4)


def test_labels_that_are_materials_are_measured_as_phases(user):
    y, x = np.indices((96, 96))
    user.viewer.add_labels((y + x) // 8 % 3)
    assert user.measure().volume_fraction.tolist() == pytest.approx([1 / 3] * 3)
    user.options.kind.value = "labels"
    assert user.measure().label.tolist() == [1, 2]
