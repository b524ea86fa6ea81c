"""Shapes, contacts, summaries, cards and comparisons, through the real widget."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_table, three_grains
from numpy.testing import assert_allclose
from qtpy.QtWidgets import QFileDialog

import napari_voromink as vm
from napari_voromink.shapes.solids import Box

GRAINS = three_grains()
# 5 by 6 bricks of 8 by 16 pixels.
BRICKS = np.kron(np.arange(1, 31).reshape(5, 6), np.ones((8, 16), dtype=int))


def axes_of(user):
    return user.results.plots.canvas.figure.axes[0]


def test_contacts_are_an_object_and_may_be_periodic(user):
    user.viewer.add_labels(BRICKS)
    user.results.filters.min_voxels.value = 500
    user.choose(user.options.kind.native, "contacts")
    assert len(user.measure()) == user.shown.rows.sum() == 4 * 6 + 5 * 5
    user.options.periodic[2].value = True
    user.wait()
    assert (len(user.table), user.plot.kind.value) == (4 * 6 + 5 * 6, "Orientation")
    user.results.filters.min_voxels.value = 10
    assert user.cells("n_faces") == ["16"] * 24
    user.shown.select(0)
    assert_same_table(user.run_copied_call()["table"], user.table[user.shown.rows])


def test_the_summary_has_the_alignment_and_the_fabric_and_the_call_gives_both(user, tmp_path):
    user.viewer.add_labels(BRICKS)
    user.measure()
    user.choose(user.results.filters.border.native, "weighted")
    # Miles and Lantuéjoul, for the 12 inner bricks.
    weights = 12 * user.table.edge_weight.max()
    assert axes_of(user).patches[0].get_data()[0].sum() == pytest.approx(weights)
    user.open_tab(user.results.tabs, "Summary")
    text = user.results.summary.toPlainText()
    assert "12 labels, with edge weights" in text
    assert "Long axis\ny 0.00, x 1.00" in text
    assert "Aligned beyond chance\nyes" in text
    assert "Mean coordination\n4.00" in text
    assert f"Contact fabric β\n{24 / 25:.3f}" in text
    names, saved = user.run_copied_call(), pd.read_csv(user.export("Summary", tmp_path / "s.csv"))
    assert_allclose([names["fabric"].fabric_beta[0], saved.fabric_beta[0]], 24 / 25, atol=1e-3)
    for summary in (names["summary"], saved):
        assert summary[["count", "area_median"]].to_numpy().tolist() == [[12, 128]]
    compact = pd.read_csv(user.export("Table, main columns", tmp_path / "c.csv"))
    assert compact["area (voxel²)"].tolist() == [128] * 12


def test_levelling_measures_again_and_is_in_the_call(user):
    user.viewer.add_image(np.indices((20, 20))[1] * 0.75)
    user.options.kind.value = "surface"
    assert user.measure().area_ratio[0] == pytest.approx(1.25, rel=0.005)
    assert "level the map" in user.results.card.toPlainText()
    user.options.level.value = "plane"
    user.wait()
    assert user.table.area_ratio[0] == pytest.approx(1, rel=0.005)
    assert_same_table(user.run_copied_call()["table"], user.table, rtol=1e-6)


def test_one_body_gets_a_card_and_a_picture_of_its_tensor(user):
    user.viewer.add_points(Box([20, 30]).points(0.5), units=("mm", "mm"))
    row, results = user.measure().iloc[0], user.results
    assert (results.card.isVisible(), results.filters.border.native.isVisible()) == (True, False)
    lines = results.card.toPlainText().splitlines()
    value, margin, unit = lines[lines.index("Perimeter") + 1 :][:3]
    assert float(margin.removeprefix("± ")) == pytest.approx(row.perimeter_uncertainty, rel=0.06)
    assert (float(value), unit) == (pytest.approx(2 * (20.5 + 30.5), rel=0.02), "mm")
    assert user.plot.kind.choices == ("Tensor", "Against R_n", "By scale")
    across, down = np.ptp(axes_of(user).patches[0].get_xy(), axis=0)
    assert (down / across) ** 2 == pytest.approx(row.beta_surface, rel=0.01)


def test_layers_are_compared_under_the_same_filters(user, tmp_path):
    for name, scale, unit in (("other", 1, "mm"), ("small", 1, "um"), ("large", 2, "um")):
        user.viewer.add_labels(BRICKS[:24, :64], name=name, scale=(scale,) * 2, units=(unit,) * 2)
        user.measure()
    compare = user.results.compare
    user.results.filters.border.value = "left out"
    user.open_tab(user.results.tabs, "Compare")
    assert compare.layers.item(0).text() == "other (another unit: mm)"
    assert user.cells("area_median", compare.summaries) == ["128", "512"]
    legend = [text.get_text() for text in axes_of(user).get_legend().texts]
    assert legend == ["small (N = 2)", "large (N = 2)"]
    joint = pd.read_csv(user.export("Compared tables", tmp_path / "joint.csv"))
    assert joint.groupby("layer").area.sum().to_dict() == {"small": 256, "large": 1024}
    both = pd.read_csv(user.export("Compared summaries", tmp_path / "both.csv"))
    assert both[["sample", "count"]].to_numpy().tolist() == [["small", 2], ["large", 2]]
    assert not compare.warning.isVisible()
    user.main.radius = 12
    user.wait()
    assert compare.warning.isVisible()
    assert compare.layers.item(2).text() == "large (corrected, R_n = 12 µm)"
    user.click(compare.one_range.native)
    assert (user.shown.appearance.colour_by, user.shown.appearance.all_layers) == (
        "beta_surface",
        True,
    )
    user.viewer.layers.remove("small")
    user.wait()
    assert user.cells("sample", compare.summaries) == ["large"]


def test_phases_are_compared_by_their_values(user):
    for width in (4, 12):
        user.viewer.add_image(np.indices((32, 32))[1] % 16 < width)
        user.options.kind.value = "phase"
        user.measure()
    user.open_tab(user.results.tabs, "Compare")
    assert user.cells("volume_fraction", user.results.compare.summaries) == ["0.250", "0.750"]
    user.plot.column.value = "volume_fraction"
    assert_allclose(axes_of(user).lines[0].get_xdata().astype(float), [0.25, 0.75], atol=0.01)


def test_the_layer_its_labels_and_its_map_are_saved_from_the_menu(user, tmp_path):
    user.viewer.add_labels(BRICKS[:24, :64], scale=(2, 2), units=("um", "um"))
    table = user.measure()
    user.results.show_tab.colour_by.value = "area"
    assert user.export("Coloured map", tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    assert vm.io.read(user.export("Labels as TIFF", tmp_path / "a.tif")).spacing == (2, 2)
    user.viewer.open(
        user.export("Measured layer", tmp_path / "a.voromink"), plugin="napari-voromink"
    )
    assert (user.shown.result.profiles, "Against R_n" in user.plot.kind.choices) == (None, False)
    assert_same_table(user.run_copied_call()["table"], table, rtol=1e-6)
    user.main.radius = 8
    user.wait()
    assert user.table.r_max[0] == pytest.approx(8)


def test_frames_are_plotted_apart_and_against_time(user):
    frames = np.zeros((3, 30, 30), dtype=int)
    for frame, side in zip(frames, (8, 12, 16), strict=True):
        frame[2 : 2 + side, 2 : 2 + side] = 1
    user.viewer.add_labels(frames, axis_labels=("t", "y", "x"))
    user.measure()
    counts = [axes_of(user).patches[0].get_data()[0].sum()]
    user.click(user.results.plotting.pooled.native)
    assert [*counts, axes_of(user).patches[0].get_data()[0].sum()] == [1, 3]
    user.open_tab(user.results.tabs, "Compare")
    user.choose(user.plot.kind.native, "Against time")
    user.choose(user.plot.column.native, "Area")
    assert_allclose(axes_of(user).lines[0].get_xydata(), [[0, 64], [1, 144], [2, 256]])


def test_every_plot_is_saved_without_the_selection(user, tmp_path):
    layer = user.viewer.add_labels(three_grains((1, 2, 777)))
    user.measure()
    user.results.show_tab.colour_by.value = "volume"
    assert [text.get_text() for text in axes_of(user).texts] == ["1 = isotropic"]
    layer.selected_label = 777
    assert [text.get_text() for text in axes_of(user).texts] == ["1 = isotropic", "777"]
    for kind in ("Anisotropy", "Scatter", "Zingg", "Orientation"):
        user.plot.kind.value, user.plot.short_axes.value = kind, True
        drawn = ElementTree.parse(
            user.export("Figure", tmp_path / f"{kind}.svg", "SVG, 175 mm")
        ).getroot()
        assert float(drawn.get("width").removesuffix("pt")) == pytest.approx(175 / 25.4 * 72)
        assert not [part for part in drawn.iter() if part.get("id") == "selected"]
    assert "Short axes" in "".join(drawn.itertext())
    assert "Method: corrected" in "".join(drawn.itertext())


def test_what_is_exported_after_an_edit_by_code_says_that_it_is_stale(user, tmp_path, monkeypatch):
    layer = user.viewer.add_labels(BRICKS[:24, :64].copy())
    user.measure()
    layer.data[:] = np.roll(layer.data, 1, axis=0)
    for entry, name in ("Figure", "a.svg"), ("Table, all", "a.csv"):
        path = tmp_path / name
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, to=path: (str(to), ""))
        user.choose_from_menu(user.results.export_button, entry)
        user.wait()
        assert user.status.startswith(f"Saved {name}, but its results are stale")
        assert "stale" in path.read_text("utf-8").lower()
