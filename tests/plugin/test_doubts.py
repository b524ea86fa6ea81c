"""A doubt about the segmentation stays with the numbers, and its outlines can be exported."""

import numpy as np
import pytest
from helpers import assert_same_table
from qtpy.QtCore import Qt

from napari_voromink.plugin.model.exported import python_call
from napari_voromink.plugin.model.filters import Filters
from napari_voromink.plugin.model.state import state_of

from .conftest import blurred

DOUBT = "the scan shows a third material"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning"),
]


def three_materials():
    """Bright discs in the dark, of which the border cuts two, and a faint band."""
    y, x = np.indices((120, 150))
    discs = np.hypot(y - 40, (x + 28) % 56 - 28) < 20
    return blurred(np.where(discs, 200.0, np.where(y > 85, 90.0, 40.0)), 1)


def segment_and_measure(user, make):
    scan = user.viewer.add_image(three_materials(), name="scan")
    panel = user.widget.segmenting
    panel.form.rule.setCurrentText("Otsu's")
    if make:
        panel.form.make.setCurrentText(make)
    user.click(panel.button)
    user.wait()
    user.measure()
    return scan


def test_all_grains_have_the_doubt_and_none_is_marked_for_it(user, tmp_path):
    scan = segment_and_measure(user, None)
    assert set(user.table["note"].str.count(DOUBT)) == {1}
    assert 0 < user.table["touches_border"].sum() < len(user.table)
    assert user.status.count(DOUBT) == 1
    model = user.results.table_view.model()
    marks = [model.index(row, 0).data(Qt.ItemDataRole.ForegroundRole) for row in user.table.index]
    assert [mark is not None for mark in marks] == user.table["touches_border"].tolist()
    assert_same_table(user.run_copied_call()["table"], user.table)
    user.open_tab(user.results.tabs, "Summary")
    assert DOUBT in user.results.summary.toPlainText()
    for entry in ("Figure", "Coloured map", "Outlines on the scan"):
        svg = user.export(entry, tmp_path / "figure.svg").read_text("utf-8")
        assert "Doubtful segmentation" in svg
    assert "Whole image" in svg

    user.viewer.layers.remove(scan)
    user.results.export_button.menu().aboutToShow.emit()
    assert not user.results.export_button.entries["outlines"].isVisible()


def test_the_values_of_a_phase_have_the_doubt_and_its_pieces_keep_the_scan(user):
    scan = segment_and_measure(user, "one phase")
    assert user.table.attrs["edge_uncertainty"] > 0
    values = user.results.card.toPlainText()
    assert values.count(DOUBT) == 1
    assert "whole error" not in values

    phase = user.shown.layer
    user.options.kind.value = "pieces"
    assert user.measure()["note"].str.contains(DOUBT).all()
    assert user.shown.layer is not phase
    assert state_of(user.shown.layer).scan is scan


def test_grains_are_measured_with_their_scan_while_it_is_open(user):
    scan = segment_and_measure(user, None)
    labels = user.viewer.layers[-1]
    table = user.table
    means = [scan.data[labels.data == label].mean() for label in table["label"]]
    np.testing.assert_allclose(table["grey_mean"], means, rtol=1e-6)
    namespace = {"viewer": user.viewer}
    exec(python_call(labels, state_of(labels).result, Filters()), namespace)
    np.testing.assert_array_equal(namespace["table"]["doubt"], table["doubt"])

    user.viewer.layers.remove(scan)
    user.measure()
    assert "doubt" not in user.table
