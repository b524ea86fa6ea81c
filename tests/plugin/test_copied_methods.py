"""The window copies a methods paragraph that tells its filters and the corrections by hand."""

import numpy as np
import pandas as pd
import pytest
from qtpy.QtWidgets import QApplication

from napari_voromink import methods_paragraph
from napari_voromink.plugin.model.exported import paragraph_on
from napari_voromink.plugin.model.filters import Filters, Span
from napari_voromink.plugin.model.picks import Picks, RowSet
from napari_voromink.plugin.model.state import state_of
from napari_voromink.segmenting.review import Decision

pytestmark = pytest.mark.slow


def test_the_paragraph_tells_what_the_user_did(user, tmp_path):
    y, x = np.indices((72, 96))
    discs = np.hypot(y % 24 - 11.6, x % 24 - 11.3) < 7 + y // 24
    layer = user.viewer.add_labels(discs * (1 + y // 24 * 4 + x // 24))
    user.measure()
    actions = ("merge", "keep", "split", "merge")
    state_of(layer).decisions.made = [Decision(action, (), ()) for action in actions]

    user.results.export_button.entries["methods"].trigger()
    copied = QApplication.clipboard().text()
    assert "corrected by hand, which included 2 merges and 1 split." in copied
    exported = pd.read_csv(user.export("Table, all", tmp_path / "table.csv"))
    assert copied.startswith(methods_paragraph(exported))

    picks = Picks(RowSet.of(user.table.head(2)))
    filters = Filters(30, True, Span("area", 1e-05, 400.5), picks=picks)
    text = paragraph_on(layer, user.shown.result, filters)
    assert (
        "leave out objects of fewer than 30 pixels, objects that touch the border, objects whose "
        "area lies outside 0.00001 to 400.5 and 2 objects picked by hand."
    ) in text
    assert text.count("leave out") == 1

    layer.paint((0, 0), 99)
    user.results.export_button.entries["methods"].trigger()
    assert "Press Measure" in user.status
