"""Save through napari's writers, and open through its readers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import three_grains
from napari.layers import Labels
from numpy.testing import assert_allclose, assert_array_equal

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.io.saved import read_saved, write_saved
from napari_voromink.jobs.from_dataset import make_job
from napari_voromink.plugin.layers.jobs import data_to_world
from napari_voromink.plugin.model.filters import Filters, Span
from napari_voromink.plugin.model.state import state_of
from napari_voromink.plugin.saved import reopen, save_measured

# Saved by the first release of the format. It is never made again.
FORMAT_1 = Path(__file__).with_name("format_1.voromink")
GRAINS = three_grains((5, 9, 2**40))[13]


def saved_and_reopened(user, layer, path):
    assert layer.save(str(path), plugin="napari-voromink") == [str(path)]
    user.viewer.layers.clear()
    layer = user.viewer.open(path, plugin=None)[-1]
    assert user.shown.layer is layer
    assert not user.widget.busy
    return layer


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert found.attrs == expected.attrs


def test_labels_come_back_with_table_settings_and_filters(user, tmp_path):
    placed = {"scale": (1, -2, 1.5), "translate": (0, 3, 4), "units": ("pixel", "um", "um")}
    features = {"index": [5, 9], "kind": ["a", "b"]}
    layer = user.viewer.add_labels(
        np.stack([GRAINS, GRAINS[::-1]]), name="grains", axis_labels=tuple("tyx"), rotate=20,
        features=features, **placed,
    )  # fmt: skip
    user.main.s.value, user.options.seed.value = 4, 7
    table, matrix = user.measure(), data_to_world(layer)
    user.shown.filters = filters = Filters(20, True, Span("beta_surface", 0.1, 0.9))
    user.shown.appearance = looks = replace(user.shown.appearance, colour_by="area", n_axes=1)
    user.viewer.layers.selection.active = layer
    again = saved_and_reopened(user, layer, tmp_path / "a.voromink")
    assert_same(user.table, table)
    assert_array_equal(again.data, layer.data, strict=True)
    assert_allclose(data_to_world(again), matrix, atol=1e-12)
    assert (again.name, again.units, again.axis_labels) == ("grains", layer.units, tuple("tyx"))
    assert (user.shown.filters, user.shown.appearance, user.shown.stale) == (filters, looks, False)
    assert again.features.kind.tolist()[:2] == ["a", "b"]
    save_measured(again, tmp_path / "a.voromink")
    assert not read_saved(tmp_path / "a.voromink").stale
    assert_allclose(user.measure().q4, table.q4, rtol=1e-9)


@pytest.mark.parametrize("kind", ["phase", "surface", "points"])
def test_other_kinds_come_back_and_measure_as_before(user, tmp_path, kind):
    viewer, (y, x), units = user.viewer, np.indices((32, 32)), ("mm", "mm")
    if kind == "phase":
        mask = viewer.add_labels((x < 28).astype(int), scale=(2, 2), units=units)
        layer = viewer.add_image((x + y) % 11 < 5, scale=(2, 2), units=units)
        user.options.window.value, user.options.within.value = "32", mask
    elif kind == "surface":
        layer = viewer.add_image(np.sin(x / 4), scale=(2, 2), units=units)
        user.options.kind.value = kind
    else:
        layer = viewer.add_points(np.argwhere(GRAINS == 9), scale=(2, 2), units=units)
    table = user.measure()
    again = saved_and_reopened(user, layer, tmp_path / "a.voromink")
    assert (type(again), table.attrs["kind"], user.shown.stale) == (type(layer), kind, False)
    assert_same(user.table, table)
    assert_allclose(user.measure().beta_surface, table.beta_surface)
    job = make_job(vm.io.read(tmp_path / "a.voromink"), "auto", {})
    assert (job.kind.name, job.options["unit"]) == (kind.replace("phase", "auto"), "mm")


def test_a_changed_layer_is_saved_as_it_is_with_a_stale_table(user, tmp_path):
    layer, path = user.viewer.add_labels(GRAINS.copy(), scale=(2, 2)), tmp_path / "a.voromink"
    with pytest.raises(ValueError, match="Measure it first"):
        save_measured(layer, path)
    table = user.measure()
    layer.data[0, 0] = 5
    save_measured(layer, path)
    assert read_saved(path).stale
    layer.data[0, 0], layer.scale = 0, (3, 3)
    again = saved_and_reopened(user, layer, path)
    assert (again.scale.tolist(), "stale" in user.status) == ([3, 3], True)
    assert_same(user.table, table)
    assert_allclose(user.measure().area, table.area * 9 / 4)


def test_labels_alone_are_saved_with_their_voxel_size(qapp, tmp_path):
    layer = Labels(three_grains(), scale=(2000, 0.5, 0.5), units=("nm", "um", "um"))
    layer.save(str(tmp_path / "a.tif"), plugin="napari-voromink")
    dataset = vm.io.read(tmp_path / "a.tif")
    assert (dataset.spacing, dataset.unit) == ((2, 0.5, 0.5), "µm")
    assert_array_equal(dataset.data, layer.data)


def test_the_first_format_still_opens(user, tmp_path):
    (layer,) = user.viewer.open(FORMAT_1, plugin=None)
    expected = np.zeros((10, 16, 30), np.uint16)
    expected[1:9, 2:14, 2:12], expected[2:8, 3:11, 12:30] = 3, 700
    volumes = [8 * 12 * 10 / 2, 6 * 8 * 18 / 2]
    assert_array_equal(layer.data, expected, strict=True)
    assert (layer.scale.tolist(), layer.translate.tolist()) == ([0.5, 1, 1], [0, 10, 20])
    assert (user.table.volume.tolist(), user.table.attrs["unit"]) == (volumes, "µm")
    assert (user.shown.rows.tolist(), user.shown.stale) == ([True, False], False)
    assert (user.shown.appearance.colour_by, user.options.seed.value) == ("volume", 7)
    assert layer.features.mineral.tolist() == ["quartz", "mica"]
    assert main(["measure", str(FORMAT_1), "-o", str(tmp_path / "a.csv"), "--quiet"]) == 0
    assert pd.read_csv(tmp_path / "a.csv").volume.tolist() == volumes


def test_additions_of_a_later_release_are_passed_over(qapp, tmp_path):
    saved = read_saved(FORMAT_1)
    view = {"filters": {"min_voxels": "import os", "new": 1}, "appearance": {"colour_map": "new"}}
    later = replace(
        saved, table=saved.table.assign(new=1), view=view, options=saved.options | {"new": 1}
    )
    write_saved(later, tmp_path / "a.voromink")
    state = state_of(reopen(tmp_path / "a.voromink")[0])
    assert list(state.result.table) == list(saved.table)
    assert (state.filters, state.appearance.colour_map) == (Filters(), "viridis")
