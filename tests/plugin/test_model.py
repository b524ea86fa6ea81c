"""What is shown for which layer, without a window."""

import subprocess
import sys
from dataclasses import replace

import dask.array
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from helpers import three_grains
from napari.components import ViewerModel

from napari_voromink.interface.kinds import MESH, POINT_CELLS
from napari_voromink.jobs.job import Fit, Job
from napari_voromink.plugin.layers.freshness import fingerprint
from napari_voromink.plugin.layers.jobs import layer_job
from napari_voromink.plugin.model.appearance import Appearance
from napari_voromink.plugin.model.filters import Filters, Span
from napari_voromink.plugin.model.shown import Shown
from napari_voromink.plugin.model.state import Result, state_of
from napari_voromink.plugin.model.status import Status, error_status, status_of
from napari_voromink.plugin.model.subsets import job_for, rows_like
from napari_voromink.plugin.results.layer_colours import LayerColours
from napari_voromink.plugin.saved import reopen, save_measured

GRAINS = three_grains()
SIGNALS = "leaving", "turned", "values_changed", "changed", "selection_changed", "edited"


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def shown(viewer):
    return Shown(viewer)


@pytest.fixture
def layer(viewer, shown):
    layer = measured(viewer.add_labels(GRAINS.copy()))
    shown.turn_to(layer)
    return layer


def measured(layer, kind="auto", **options):
    job, state = layer_job(layer, {"kind": kind} | options), state_of(layer)
    profiles, fit = job.profile(Fit()), Fit()
    state.result = Result(job, profiles, profiles.table(*fit), fit, {}, state.revision)
    state.result.fingerprint = fingerprint(job)
    return layer


def refit(shown, r_max):
    result = shown.result
    result.fit = result.fit._replace(r_max=r_max)
    result.table = result.profiles.table(*result.fit)
    shown.refitted()


def listen(shown):
    heard = []
    for name in SIGNALS:
        getattr(shown, name).connect(lambda name=name: heard.append(name), max_args=0)
    return heard


def labels(shown, rows):
    return shown.table.label[rows].tolist()


@pytest.mark.slow
def test_the_model_imports_no_qt():
    code = """
import importlib, pkgutil, sys
from napari_voromink.plugin import model
for module in pkgutil.iter_modules(model.__path__):
    importlib.import_module(f"{model.__name__}.{module.name}")
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "napari_voromink.plugin.model.shown" in loaded
    assert not [name for name in loaded if name.startswith(("qtpy", "PyQt", "PySide", "superqt"))]


def test_filters_combine_and_their_conditions_give_the_same_rows(shown, layer):
    volume = float((GRAINS == 9).sum())
    shown.filters = Filters(1, True, Span("volume", volume - 1, volume + 1))
    assert labels(shown, shown.rows_without_span) == [5, 9]
    assert labels(shown, shown.rows) == [9]
    conditions = shown.filters.conditions(shown.table)
    passed = [eval(condition, {"table": shown.table}) for condition in conditions]
    assert len(passed) == 3
    assert np.all(passed, axis=0).tolist() == shown.rows.tolist()


def test_a_refit_applies_the_filters_to_the_new_table(shown, layer):
    refit(shown, 8)
    shown.filters = Filters(span=Span("r_max", 7, 9))
    assert shown.rows.all()
    heard = listen(shown)
    refit(shown, 10)
    assert not shown.rows.any()
    assert heard == ["values_changed", "changed"]


def test_the_selected_row_and_the_selected_label_follow_each_other(viewer, shown, layer):
    heard = listen(shown)
    layer.selected_label = 20
    assert shown.selected == 2
    shown.select(0)
    assert (shown.selected, layer.selected_label) == (0, 5)
    assert viewer.dims.point[0] == round(shown.table.centroid_0[0])
    layer.selected_label = 77
    assert shown.selected is None
    assert heard == ["selection_changed"] * 3


def test_the_selection_follows_the_frame(viewer, shown):
    layer = measured(viewer.add_labels(np.stack([GRAINS, GRAINS * (GRAINS == 9)])))
    viewer.dims.set_point(0, 0)
    layer.selected_label = 9
    shown.turn_to(layer)
    assert (labels(shown, shown.in_frame), shown.selected) == ([5, 9, 20], 1)
    heard = listen(shown)
    viewer.dims.set_point(1, 3)
    assert heard == []
    viewer.dims.set_point(0, 1)
    assert (labels(shown, shown.in_frame), shown.selected) == ([9], 3)
    assert heard == ["values_changed", "changed"]


def test_a_new_pass_keeps_the_span_and_the_selected_label(shown, layer):
    layer.selected_label = 9
    shown.filters = filters = Filters(span=Span("volume", 0, 1e9))
    layer.data = np.where(GRAINS == 5, 0, GRAINS)
    heard = listen(shown)
    shown.turn_to(measured(layer))
    assert (shown.filters, labels(shown, [shown.selected])) == (filters, [9])
    assert heard == ["turned", "changed"]


def test_another_layer_keeps_only_the_choices_that_suit_it(viewer, shown, layer):
    shown.filters = Filters(10, True, Span("beta_surface", 0, 1))
    choices = {"colour_by": "volume", "tensor": "volume", "ellipsoids": True}
    shown.appearance = replace(shown.appearance, **choices)
    shown.turn_to(measured(viewer.add_labels(GRAINS[12])))
    assert (shown.filters, shown.appearance) == (Filters(10), Appearance(None, "volume"))
    shown.turn_to(measured(viewer.add_labels(GRAINS[12]), "phase"))
    assert (shown.appearance.column, shown.selected) == ("beta_surface", 0)
    assert (shown.rows.tolist(), shown.filters.conditions(shown.table)) == ([True], [])


def test_a_layer_keeps_its_choices_for_another_dock(viewer, shown, layer):
    shown.filters, shown.appearance = Filters(10), replace(shown.appearance, cloud=True)
    reopened = Shown(viewer)
    reopened.turn_to(layer)
    assert (reopened.filters, reopened.appearance) == (Filters(10), Appearance(cloud=True))


def test_a_layer_that_was_left_is_no_longer_followed(shown, layer):
    heard = listen(shown)
    shown.turn_to(None)
    layer.selected_label = 9
    layer.paint((12, 27, 40), 9)
    assert heard == ["leaving", "turned", "changed"]
    assert (shown.result, shown.selected, len(shown.rows)) == (None, None, 0)


def test_the_status_says_what_was_measured_or_what_to_do(viewer, shown):
    assert status_of(shown).text.startswith("Open a scan")
    layer = viewer.add_labels(GRAINS.copy())
    shown.turn_to(layer)
    assert status_of(shown) == Status("")
    shown.turn_to(measured(layer))
    assert not status_of(shown).urgent
    assert status_of(shown).text == "In 3D: 3 labels, lengths in voxels (not calibrated)."
    details = "26 × 40 × 64 as ZYX (assumed), 1 frame in 3D, no voxel size"
    assert status_of(shown).details == details
    refit(shown, 3)
    assert status_of(shown).urgent
    assert status_of(shown).text.endswith(". R_n is below the recommended (d + 1)·av.")
    heard = listen(shown)
    layer.paint((12, 27, 40), 9)
    assert (heard, status_of(shown).urgent) == (["edited"], True)
    assert "stale" in status_of(shown).text


@pytest.mark.parametrize("kind", ["labels", "phase", "surface"])
@pytest.mark.parametrize("change", ["rolled", "scaled"])
def test_a_change_in_place_is_saved_as_stale(viewer, tmp_path, kind, change):
    data, path = (GRAINS[13, 18:, 32:52] == 9).astype(int), tmp_path / "a.voromink"
    layer = measured(viewer.add_labels(data, scale=(2, 2)), kind)
    assert not save_measured(layer, path)
    if change == "rolled":
        layer.data[:] = np.roll(data, 1, axis=0)
    else:
        layer.scale[0] = 3
    assert save_measured(layer, path)


@pytest.mark.parametrize("within", ["auto", np.indices(GRAINS[13].shape)[1] < 30])
def test_labels_within_a_sample_reopen_as_they_were(viewer, tmp_path, within):
    layer = measured(viewer.add_labels(GRAINS[13]), "labels", within=within)
    assert not save_measured(layer, tmp_path / "a.voromink")
    again = reopen(tmp_path / "a.voromink")[-1]
    np.testing.assert_array_equal(state_of(again).result.job.options["within"], within)
    assert not save_measured(again, tmp_path / "b.voromink")


def test_features_with_empty_and_repeated_names_reopen(viewer, tmp_path):
    features = pd.DataFrame([[5, "x", 1, "p"], [9, "y", 2, "q"]], columns=["index", "", 7, "7"])
    save_measured(
        measured(viewer.add_labels(GRAINS[13], features=features)), tmp_path / "a.voromink"
    )
    features = reopen(tmp_path / "a.voromink")[0].features
    assert features[["", "7", "7 (2)"]].to_numpy()[:2].tolist() == [["x", 1, "p"], ["y", 2, "q"]]


@pytest.mark.parametrize("stored", [np.asarray, dask.array.from_array])
def test_a_job_for_some_rows_reads_only_their_frame_and_their_labels(viewer, stored):
    frames = stored(np.stack([GRAINS[13], GRAINS[9], GRAINS[11]]))
    result = state_of(measured(viewer.add_labels(frames, axis_labels=tuple("tyx")))).result
    rows = np.flatnonzero((result.table.frame == 1) & (result.table.label == 9))
    table = job_for(result.job, result.table, rows).measure()
    assert table.n_voxels.tolist() == [(GRAINS[9] == 9).sum()]
    assert rows_like(result.table.iloc[rows], table).tolist() == [0]


def coloured(viewer, shown, layer, job, column):
    state_of(layer).result = Result(job, None, job.measure(), Fit(), {}, state_of(layer).revision)
    shown.turn_to(layer)
    shown.appearance = replace(shown.appearance, colour_by=column)
    colours = LayerColours(viewer, shown)
    colours.show(layer, shown.table[shown.rows], None)
    assert not shown.stale
    return colours


def test_points_are_coloured_by_their_cells_and_saved_with_them(viewer, shown, tmp_path):
    layer = viewer.add_points([(1, 1), (1, 3), (1, 9)], face_color=["red", "lime", "blue"])
    job = Job(POINT_CELLS, np.array(layer.data, float), {"box": [0, 0, 2, 12], "unit": None})
    colours = coloured(viewer, shown, layer, job, "area")
    # The cells are 2, 4 and 6 long.
    np.testing.assert_allclose(layer.face_color, mpl.colormaps["viridis"]([0, 0.5, 1.0]), atol=0.01)
    shown.filters = Filters(min_voxels=500, span=Span("area", 5, 20))
    colours.show(layer, shown.table[shown.rows], None)
    assert (layer.shown.tolist(), len(shown.filters.conditions(shown.table))) == ([0, 1, 1], 1)
    assert not save_measured(layer, tmp_path / "a.voromink")
    again = state_of(reopen(tmp_path / "a.voromink")[0]).result
    assert (
        again.job.measure().area.tolist() == again.table.area.tolist() == pytest.approx([4, 8, 12])
    )
    layer.selected_data = {1}
    layer.remove_selected()
    layer.add((1, 5))
    colours.release()
    assert (layer.face_color[:2, :3].tolist(), layer.shown.all()) == ([[1, 0, 0], [0, 0, 1]], True)


def test_the_pieces_of_an_unmerged_mesh_are_coloured(viewer, shown, tmp_path):
    corners = np.vstack([np.zeros(3), np.eye(3)])[[0, 2, 1, 0, 1, 3, 0, 3, 2, 1, 2, 3]]
    vertices, faces = np.vstack([2 * corners + 5, corners]), np.arange(24).reshape(8, 3)
    layer = viewer.add_surface((vertices, faces))
    colours = coloured(viewer, shown, layer, Job(MESH, vertices, {"faces": faces}), "volume")
    expected = mpl.colormaps["viridis"](np.repeat([1.0, 0], 12))
    np.testing.assert_allclose(layer.vertex_colors, expected)
    colours.release()
    assert layer.vertex_colors is None
    with pytest.raises(ValueError, match="Export the table"):
        save_measured(layer, tmp_path / "a.voromink")


def test_shapes_are_coloured(viewer, shown):
    square = np.array([(0, 0), (0, 1), (1, 1), (1, 0)], float)
    layer = viewer.add_shapes([3 * square, square + 5], shape_type="polygon")
    edges = np.array([(i, i + 1 - 4 * (i % 4 == 3)) for i in range(8)])
    coloured(viewer, shown, layer, Job(MESH, np.vstack(layer.data), {"faces": edges}), "area")
    np.testing.assert_allclose(layer.face_color, mpl.colormaps["viridis"]([1.0, 0]), atol=0.01)


def test_only_an_unexpected_error_is_named():
    assert error_status(ValueError("No labels.")) == Status("No labels.", urgent=True)
    assert error_status(RuntimeError("boom")) == Status("RuntimeError: boom", urgent=True)
