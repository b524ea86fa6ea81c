"""Going through the doubtful grains by key, and going on with a saved layer."""

import shutil

import numpy as np
import pytest
import tifffile
from helpers import assert_same_table
from napari.utils.shortcuts import default_shortcuts
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_voromink as vm
from benchmarks.packings import RECOVERED_OVERLAP, match, read_packing
from napari_voromink.measure.labels import hulls_and_cells
from napari_voromink.plugin import saved
from napari_voromink.plugin.app import _first_layers
from napari_voromink.plugin.correcting import ANSWERS
from napari_voromink.plugin.model.picks import RowSet
from napari_voromink.plugin.model.state import state_of
from napari_voromink.plugin.open_as import OpenAs

from .conftest import blurred

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning"),
]

_Y, _X = np.indices((60, 130))
# Five discs, of which the first two touch.
_CENTRES = [(30, 16), (30, 37), (16, 70), (44, 85), (24, 110)]
_DISTANCES = np.array([np.hypot(_Y - y, _X - x) for y, x in _CENTRES])
TRUTH = (_DISTANCES.argmin(axis=0) + 1) * (_DISTANCES.min(axis=0) < 11.5)
SCAN = blurred(40 + 150.0 * (TRUTH > 0) * (1 - 0.5 * (abs(_X - 26.5) < 1)), 1).astype(np.uint8)
# Another program has joined the first two, and cut the fourth.
LABELS = np.select([TRUTH == 2, (TRUTH == 4) & (_X > 87)], [1, 6], TRUTH)


def open_review(user):
    user.open_tab(user.results.tabs, "Review")
    return user.widget.correct


def press(user, answer):
    window = user.viewer.window._qt_window
    window.activateWindow()
    user.qtbot.waitUntil(window.isActiveWindow)
    user.qtbot.keyClick(QApplication.focusWidget() or window, ANSWERS[answer][0].lower())
    user.wait()


def answer_by_truth(user, layer, truth):
    """Merge or split if that brings each true grain's larger share together.

    Otherwise leave a single label out if it is no true grain, and else keep.
    """
    reviewer = user.widget.correct.reviewer
    labels = reviewer.marked_labels
    sides = [tuple(part.T) for part in reviewer.subject.parts]
    sides = sides or [layer.data == label for label in labels]
    owners = {np.bincount(truth[side], minlength=2)[1:].argmax() for side in sides}
    if len(labels) == 2:
        press(user, "Merge" if len(owners) == 1 else "Keep")
    elif len(owners) == 2:
        press(user, "Split")
    else:
        is_wrong = match(layer.data, truth).overlap[labels[0]] <= RECOVERED_OVERLAP
        press(user, "Leave out" if is_wrong else "Keep")


def measured_with_scan(user, scan, labels=LABELS):
    layer = user.viewer.add_labels(labels.copy(), name="grains", scale=(2,) * labels.ndim)
    user.qtbot.keyClick(user.widget.scan_choice.combo.native, Qt.Key.Key_Down)
    assert state_of(layer).scan is scan
    user.measure()
    return layer


def test_no_key_is_one_of_napari():
    taken = {str(key) for keys in default_shortcuts.values() for key in keys}
    assert "M" in taken
    assert len({key for key, _ in ANSWERS.values()} - taken) == len(ANSWERS)


def test_a_scan_is_offered_only_for_labels_of_its_shape(user):
    choice = user.widget.scan_choice
    user.viewer.add_image(SCAN[1:])
    layer = user.viewer.add_labels(LABELS, scale=(2, 2))
    assert "doubt" not in user.measure()
    assert not choice.row.visible
    scan = user.viewer.add_image(SCAN, name="scan")
    assert not choice.row.visible
    user.viewer.layers.selection.active = layer
    user.choose(choice.combo.native, "scan")
    user.wait()
    assert_same_table(user.table, vm.measure_labels(LABELS, 2, scan=SCAN), rtol=1e-6)
    assert scan.scale.tolist() == [2, 2]
    user.choose(choice.combo.native, "none")
    user.wait()
    assert "doubt" not in user.table


def test_the_two_mistakes_come_first_and_only_their_grains_are_measured_again(user, monkeypatch):
    user.options.hull.value = True
    layer = measured_with_scan(user, user.viewer.add_image(SCAN, name="scan"))
    hulls = []
    measure_hulls = hulls_and_cells._measure_hulls

    def counted(frame, labels, *others):
        hulls.extend(labels.ids.tolist())
        return measure_hulls(frame, labels, *others)

    monkeypatch.setattr(hulls_and_cells, "_measure_hulls", counted)
    tab = open_review(user)
    questions = set()
    for _ in range(2):
        questions.add(tab.question.text())
        assert len(tab.view.scene.grains) == 2
        answer_by_truth(user, layer, TRUTH)
    assert questions == {"Is 1 more than one grain?", "Are 4 and 6 one grain?"}
    assert match(TRUTH, layer.data).overlap.min() > 0.95
    assert len(hulls) == 3
    afresh = vm.measure_labels(layer.data, 2, scan=SCAN, hull=True)
    assert_same_table(user.table, afresh, rtol=1e-6)

    press(user, "Undo")
    press(user, "Undo")
    assert np.array_equal(layer.data, LABELS)
    first = tab.reviewer.marked_labels
    press(user, "Leave out")
    assert user.table.label[user.shown.left_out].tolist() == first
    assert tab.reviewer.marked_labels != first
    press(user, "Undo")
    assert (tab.reviewer.marked_labels, user.shown.left_out.any()) == (first, False)
    for _ in range(8):
        press(user, "Keep")
    assert tab.question.text() == "No doubt is left."
    assert np.array_equal(layer.data, LABELS)


def test_a_review_goes_on_after_its_folder_was_moved(user, tmp_path, monkeypatch):
    before = tmp_path / "before"
    (before / "scans").mkdir(parents=True)
    (before / "work").mkdir()
    tifffile.imwrite(before / "scans/scan.tif", SCAN)
    (scan,) = user.viewer.open(before / "scans/scan.tif", plugin="napari-voromink")
    layer = measured_with_scan(user, scan)
    user.shown.picks = user.shown.picks.with_group("round", RowSet.of(user.table.iloc[[1]]))
    user.shown.leave_out([3])
    tab = open_review(user)
    press(user, "Keep")
    picks = user.shown.picks
    decisions = state_of(layer).decisions.made
    question = tab.question.text()
    layer.save(str(before / "work/a.voromink"), plugin="napari-voromink")
    user.viewer.layers.clear()
    after = shutil.move(before, tmp_path / "after")

    scan, layer = user.viewer.open(after / "work/a.voromink", plugin=None)
    open_review(user)
    assert np.array_equal(scan.data, SCAN)
    assert (scan.visible, scan.scale.tolist(), state_of(layer).scan) == (True, [2, 2], scan)
    assert (user.shown.picks, state_of(layer).decisions.made) == (picks, decisions)
    assert (len(decisions), tab.question.text(), user.shown.stale) == (1, question, False)
    assert "doubt" in user.run_copied_call()["table"]
    # Saved again elsewhere, it still leads to the scan and not to the first saved file.
    layer.save(str(after / "b.voromink"), plugin="napari-voromink")
    assert len(saved.reopen(after / "b.voromink")) == 2

    messages = []
    monkeypatch.setattr(saved, "show_warning", messages.append)
    tifffile.imwrite(after / "scans/scan.tif", SCAN[::-1])
    (layer,) = saved.reopen(after / "b.voromink")
    (after / "scans/scan.tif").unlink()
    (layer,) = saved.reopen(after / "b.voromink")
    assert "scans/scan.tif holds another image" in messages[0]
    assert "without its scan. There is no file scans/scan.tif." in messages[1]
    assert np.array_equal(layer.data, LABELS)


def test_a_scan_that_the_command_opened_is_found_again(user, tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", SCAN)
    (scan,) = _first_layers(tmp_path / "scan.tif")
    layer = measured_with_scan(user, user.viewer.add_layer(scan))
    layer.save(str(tmp_path / "a.voromink"), plugin="napari-voromink")
    scan, _ = saved.reopen(tmp_path / "a.voromink")
    assert np.array_equal(scan.data, SCAN)


def test_the_review_says_how_to_get_from_a_selected_grain_to_the_doubts(user):
    measured_with_scan(user, user.viewer.add_image(SCAN))
    user.click_row(0)
    tab = open_review(user)
    assert "your selection" in tab.hint.text()
    press(user, "Keep")
    assert "your selection" not in tab.hint.text()


def test_a_raw_scan_is_read_again_as_it_was_opened(user, tmp_path):
    SCAN.astype(">u2").tofile(tmp_path / "scan.raw")
    dialog = OpenAs(user.viewer, tmp_path / "scan.raw", user.widget)
    dialog.fields["shape"].value = "60 130"
    dialog.fields["dtype"].value = "uint16be"
    dialog.buttons.accepted.emit()
    layer = measured_with_scan(user, user.viewer.layers["scan"])
    saved.save_measured(layer, tmp_path / "a.voromink")
    assert np.array_equal(saved.reopen(tmp_path / "a.voromink")[0].data, SCAN)


def wrong_grains(truth, labels, whole):
    """The whole grains that are not recovered, and those that a wrong cut or join has spoilt.

    The second leaves the outline aside, which no merge or split can change: it counts only the
    voxels that are solid in both images.
    """
    is_solid = (truth > 0) & (labels > 0)
    overlaps = match(truth, labels).overlap[whole]
    without_outline = match(truth * is_solid, labels * is_solid).overlap[whole]
    return set(whole[overlaps <= RECOVERED_OVERLAP]), set(whole[without_outline <= 0.85])


def test_thirty_decisions_mend_or_leave_out_the_wrong_grains_of_the_graded_packing(user, data):
    truth, betas, scan = read_packing(data / "packings", "graded", "sharp")
    labels = vm.segment(scan, split=True)
    layer = measured_with_scan(user, user.viewer.add_image(scan, name="scan"), labels)
    wrong, miscut = wrong_grains(truth, labels, betas.index)
    tab = open_review(user)
    for _ in range(30):
        if tab.reviewer.subject is not None:
            answer_by_truth(user, layer, truth)
    still_wrong, still_miscut = wrong_grains(truth, layer.data, betas.index)
    is_left_out = match(truth, layer.data).found.isin(user.table.label[user.shown.left_out])
    assert len(miscut - still_miscut) >= len(miscut) / 2 > 0
    # The others are off by their outline or by a sliver, which no merge or split mends.
    assert len(wrong - still_wrong) >= len(wrong) / 5
    assert np.count_nonzero(~is_left_out[list(still_wrong)]) <= len(wrong) / 4
    assert still_wrong <= wrong
