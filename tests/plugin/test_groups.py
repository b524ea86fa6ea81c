"""Groups and rows that are left out, as the user makes and undoes them in the window."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QInputDialog

from napari_voromink.plots.distributions import group_colours
from napari_voromink.plugin.model.picks import RowSet

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def bricks(user, monkeypatch):
    """Thirty squares and bars in turn, with the labels 1 to 30. The border cuts the first six."""
    image = np.zeros((200, 240), np.uint8)
    for number in range(30):
        top, left = 40 * (number // 6), 40 * (number % 6) + 3
        image[top : top + (8 if number % 2 else 24), left : left + 24] = number + 1
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("bars", True))
    layer = user.viewer.add_labels(image, name="bricks")
    user.measure()
    return layer


def drag(user, *points):
    """Drag the pointer through points that are given in the data of the first axes."""
    canvas = user.results.plots.canvas
    canvas.draw()
    pixels = canvas.figure.axes[0].transData.transform(points) / canvas.device_pixel_ratio
    places = [QPoint(round(x), round(canvas.height() - y)) for x, y in pixels]
    user.qtbot.mousePress(canvas, LEFT, pos=places[0])
    for place in places[1:]:
        user.qtbot.mouseMove(canvas, place)
    user.qtbot.mouseRelease(canvas, LEFT, pos=places[-1])
    user.wait()


def test_cut_grains_are_left_out_at_first_and_the_window_says_so(user, bricks):
    assert user.cells("label") == [str(label) for label in range(7, 31)]
    assert "Left out: 6 cut by the border" in user.results.plots.method.text()
    faint, whole = bricks.colormap.map(np.array([1, 7]))[:, 3]
    assert 0 < faint < whole / 2
    user.viewer.dims.ndisplay = 3
    assert bricks.colormap.map(np.array([1]))[0, 3] == 0
    user.viewer.dims.ndisplay = 2

    user.choose(user.results.filters.border.native, "included")
    assert "N = 30, 6 on the border" in user.results.plots.canvas.figure.axes[0].get_title()
    user.measure()
    assert user.shown.rows.all()
    user.viewer.add_labels(bricks.data[:120])
    user.measure()
    assert user.shown.rows.all(), "twelve whole grains are too few"


def test_a_range_makes_a_group_that_is_a_column_a_colour_and_a_sample(user, bricks, tmp_path):
    results = user.results
    bars = list(range(8, 31, 2))
    drag(user, (0.1, 1), (0.6, 1))
    user.click(results.plots.group_button)
    assert user.cells("group") == ["", "bars"] * 12
    user.qtbot.waitUntil(lambda: "group" in bricks.features)
    assert bricks.features.query("group == 'bars'").label.tolist() == bars
    expected = [to_rgba(colour) for colour in group_colours(1)]
    np.testing.assert_allclose(bricks.colormap.map(np.array([7, 8])), expected, atol=0.01)

    user.main.n.value = 20
    user.wait()
    exported = pd.read_csv(user.export("Table, main", tmp_path / "table.csv"))
    assert exported.query("group == 'bars'").label.tolist() == bars
    assert "beta_surface_uncertainty" in exported
    assert user.run_copied_call()["table"].query("group == 'bars'").label.tolist() == bars
    user.open_tab(results.tabs, "Compare")
    assert user.cells("sample", results.compare.summaries) == ["no group", "bars"]
    assert user.widget.window().width() == 1366
    summaries = pd.read_csv(user.export("Compared summaries", tmp_path / "summaries.csv"))
    assert summaries.area_median.tolist() == [24 * 24, 8 * 24]

    user.choose_from_menu(results.picks_button, "Dissolve “bars” (12)")
    assert "group" not in user.shown.table
    assert user.shown.appearance.colour_by is None
    assert results.table_view.isVisible()


def test_a_saved_layer_opens_with_its_groups_in_their_colours(user, bricks, tmp_path):
    user.shown.make_group("two", RowSet.of(user.table.iloc[[6, 9]]))
    saved = user.export("Measured layer", tmp_path / "bricks.voromink")
    (again,) = user.viewer.open(saved, plugin="napari-voromink")
    user.wait()
    assert user.cells("group")[:4] == ["two", "", "", "two"]
    assert again.colormap.map(np.array([7]))[0] == pytest.approx(to_rgba(group_colours(1)[1]))


def test_a_lasso_makes_a_group(user, bricks):
    user.plot.kind.value = "Scatter"
    user.plot.second_column.value = "area"
    axes = user.results.plots.canvas.figure.axes[0]
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    start = (left + 0.02 * (right - left), bottom + 0.02 * (top - bottom))
    drag(user, start, start)
    assert not user.shown.picks.groups
    drag(user, start, (left - 0.05, bottom), (left - 0.05, 300), (0.6, 300), (0.6, bottom - 20))
    assert user.shown.table.query("group == 'bars'").label.tolist() == list(range(8, 31, 2))
    legend = user.results.plots.canvas.figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["bars, N = 12"]


def test_rows_left_out_by_hand_leave_everything_and_come_back(user, bricks, tmp_path):
    user.shown.leave_out([6, 8])
    assert "6 cut by the border, 2 by hand" in user.results.plots.method.text()
    summary = pd.read_csv(user.export("Summary", tmp_path / "summary.csv"))
    copied = user.run_copied_call()
    assert summary["count"][0] == copied["summary"]["count"][0] == len(copied["table"]) == 22
    user.open_tab(user.results.tabs, "Summary")
    assert "22 labels" in user.results.summary.toPlainText()

    other = user.viewer.add_labels(bricks.data.copy(), name="other")
    user.measure()
    user.open_tab(user.results.tabs, "Compare")
    assert user.cells("count", user.results.compare.summaries) == ["22", "24"]
    user.viewer.layers.remove(other)
    user.choose_from_menu(user.results.picks_button, "Bring back label 9")
    assert np.flatnonzero(user.shown.left_out).tolist() == [6]
