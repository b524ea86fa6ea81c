"""Merging and splitting grains with the mouse, and napari's own tools beside them."""

import numpy as np
import pytest
from helpers import assert_same_table
from qtpy.QtWidgets import QMessageBox

import napari_voromink as vm
from napari_voromink.measure.engine.plan import Plan

from .conftest import click_voxel
from .test_review import open_review

_Z, _Y, _X = np.indices((22, 22, 60))
# Two balls that overlap, and a third.
BALLS = sum(
    label * side * (np.sqrt((_Z - 11) ** 2 + (_Y - 11) ** 2 + (_X - x) ** 2) < 8)
    for label, x, side in ((3, 10, _X < 17), (4, 23, _X >= 17), (9, 45, 1))
)


def test_grains_are_merged_and_split_in_all_slices_of_one_frame(user, monkeypatch):
    layer = user.viewer.add_labels(np.stack([BALLS, BALLS]), scale=(1, 2, 2, 2))
    user.viewer.dims.current_step = (1, 11, 0, 0)
    before, tab = user.measure(), user.widget.correct
    sampled, sample = [], Plan.sample
    monkeypatch.setattr(Plan, "sample", lambda *a: sampled.extend(a[1].top_rungs) or sample(*a))

    def press(button):
        user.wait()
        user.click(button)
        user.wait()
        assert "stale" not in user.status

    open_review(user)
    click_voxel(layer, (1, 11, 11, 10))
    assert not tab.merge_button.isVisible()
    click_voxel(layer, (1, 11, 11, 23), "Shift")
    assert user.table.label[user.shown.selected_rows].tolist() == [4, 3]
    press(tab.merge_button)
    merged = np.stack([BALLS, np.where(BALLS == 4, 3, BALLS)])
    assert np.array_equal(layer.data, merged)
    assert (len(sampled), tab.question.text()) == (1, "Is 3 more than one grain?")
    assert "merged 3 and 4" in tab.hint.text()

    press(tab.split_button)
    assert len(sampled) == 3
    assert sorted(user.table.n_voxels) == pytest.approx(sorted(before.n_voxels), rel=0.02)
    assert_same_table(user.table, vm.measure_labels(layer.data, 2), rtol=1e-6)
    press(tab.undo_button)
    assert np.array_equal(layer.data, merged)
    # napari's history has each correction as one step.
    layer.undo()
    layer.undo()
    assert np.array_equal(layer.data, merged)
    press(tab.undo_button)
    assert user.table.equals(before)
    assert not tab.undo_button.isEnabled()
    press(tab.merge_button)
    assert np.array_equal(layer.data, merged)

    click_voxel(layer, (1, 11, 11, 40))
    user.wait()
    assert "merged" not in tab.hint.text().lower()
    assert tab.question.text() == "Grain 9 shows no place to cut."
    assert not tab.split_button.isEnabled()
    click_voxel(layer, (1, 11, 11, 49), "Shift")
    assert user.viewer.layers[-1].data.tolist() == [[1, 11, 11, 40], [1, 11, 11, 49]]
    press(tab.split_button)
    assert np.array_equal(layer.data[1] == 10, (BALLS == 9) & (_X < 45))
    user.qtbot.wait(1)
    assert not [listed for listed in user.viewer.layers if listed.name.endswith("marks")]


def test_grains_that_do_not_touch_are_merged_only_after_a_question(user, monkeypatch):
    layer = user.viewer.add_labels(BALLS.copy())
    user.measure()
    tab = open_review(user)
    assert "with their scan" in tab.question.text()
    click_voxel(layer, (11, 11, 10))
    click_voxel(layer, (11, 11, 45), "Shift")
    answers = [QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No]
    monkeypatch.setattr(QMessageBox, "question", lambda *_: answers.pop())
    for expected in (BALLS, np.where(BALLS == 9, 3, BALLS)):
        user.click(tab.merge_button)
        user.wait()
        assert np.array_equal(layer.data, expected)
    assert not answers


def test_the_bucket_fills_the_volume_and_what_is_painted_can_be_seen(user):
    layer = user.viewer.add_labels(BALLS.copy())
    user.measure()
    user.results.show_tab.colour_by.value = "volume"
    assert layer.opacity == 1
    layer.mode = "fill"
    layer.fill((11, 11, 23), 77)
    assert np.array_equal(layer.data == 77, BALLS == 4)
    layer.mode = "paint"
    assert layer.n_edit_dimensions == 2
    user.results.filters.min_voxels.value = (BALLS == 9).sum()
    assert user.sees(layer, [0, 3, 9, 77]) == [False, False, True, True]
    user.results.show_tab.colour_by.value = "(own colours)"
    assert layer.opacity == 0.7
