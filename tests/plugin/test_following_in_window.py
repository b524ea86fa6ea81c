"""The window follows the grains of a time series, whose ids change from frame to frame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

# The top, the left, the height and the width of each brick, and its speed along x.
BRICKS = [(5, 5, 10, 30, 1), (25, 30, 20, 26, 2), (52, 10, 12, 18, 3), (70, 50, 8, 14, 2)]
# Their ids in each frame. The last brick is missing from the last frame.
IDS = [[1, 2, 3, 4], [4, 1, 2, 3], [3, 4, 1, 0]]


@pytest.fixture
def series(user):
    image = np.zeros((3, 90, 90), np.uint8)
    for frame, ids in enumerate(IDS):
        for label, (y, x, height, width, speed) in zip(ids, BRICKS, strict=True):
            image[frame, y : y + height, x + speed * frame :][:, :width] = label
    layer = user.viewer.add_labels(image, name="series", axis_labels=("t", "y", "x"))
    user.viewer.dims.set_point(0, 0)
    user.measure()
    tick(user)
    return layer


def tick(user):
    user.click(user.results.follow.check_box.native)
    user.wait()


def colours_in(user, layer, frame):
    user.viewer.dims.set_point(0, frame)
    return layer.colormap.map(np.array(IDS[frame][:3], np.uint8))


def test_one_frame_has_no_box(user, layer):
    user.measure()
    assert user.results.follow.check_box.native.isHidden()


def test_a_grain_keeps_its_colour_until_the_box_is_unticked(user, series):
    first = colours_in(user, series, 0)
    assert len(np.unique(first, axis=0)) == 3
    assert_array_equal(colours_in(user, series, 1), first)
    assert_array_equal(colours_in(user, series, 2), first)
    tick(user)
    assert "track" not in user.table
    assert (user.table.note == "").all()
    assert_allclose(colours_in(user, series, 0), first)
    assert_allclose(colours_in(user, series, 1)[1:], first[:2])


def test_a_grain_stays_selected_also_past_a_frame_that_lacks_it(user, series):
    series.selected_label = 4
    for frame, label, row in [(1, 3, 6), (2, 0, None), (0, 4, 3)]:
        user.viewer.dims.set_point(0, frame)
        assert (series.selected_label, user.shown.selected) == (label, row)


def test_the_plot_against_time_shows_the_selected_grain(user, series):
    series.selected_label = 3
    user.plot.kind.value = "Against time"
    user.plot.column.value = "displacement_1"
    user.wait()
    (axes,) = user.results.plots.canvas.figure.axes
    median, grain = axes.lines
    assert_allclose(median.get_xydata(), [[1, 2], [2, 2]])
    assert_allclose(grain.get_xydata(), [[0, np.nan], [1, 3], [2, 3]])
    assert axes.get_legend().get_texts()[1].get_text() == "Track 3"


@pytest.mark.parametrize(("column", "values"), [("displacement", [1, 2, 3]), ("rotation", [0] * 3)])
def test_the_motion_colours_the_layer(user, series, column, values):
    user.results.show_tab.colour_by.value = column
    colours = colours_in(user, series, 1)
    scale = user.results.in_viewer.colour_bar.scale
    assert_allclose(colours, scale.colours(np.array(values, float)), atol=1e-6)


def test_tracks_outlast_a_refit_and_a_new_pass_and_are_copied_as_python(user, series):
    followed = user.table[["track", "displacement"]]
    pd.testing.assert_frame_equal(user.run_copied_call()["table"], user.table)
    user.widget.presenter.set_radius(6)
    user.wait()
    assert user.table.attrs["r_max"] is not None
    pd.testing.assert_frame_equal(user.table[["track", "displacement"]], followed)
    assert user.table.note.str.startswith("lost").sum() == 1
    pd.testing.assert_frame_equal(user.measure()[["track", "displacement"]], followed)
    assert user.results.follow.check_box.value
