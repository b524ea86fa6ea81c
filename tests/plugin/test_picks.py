"""Rows that are picked by hand: those left out, and the groups."""

import json

import pandas as pd

from napari_voromink.plugin.model.filters import Filters
from napari_voromink.plugin.model.picks import Picks, RowSet

TABLE = pd.DataFrame({"frame": [0, 0, 1, 1], "label": [5, 9, 5, 9]})


def test_a_pick_follows_its_frame_and_label_and_not_its_position():
    picked = RowSet.of(TABLE.iloc[[1, 2]])
    corrected = pd.DataFrame({"frame": [0, 1, 1, 1], "label": [9, 2, 9, 5]})
    assert picked.marks(corrected).tolist() == [True, False, False, True]
    assert list(eval(picked.as_code(corrected), {"table": corrected})) == [True, False, False, True]
    contacts = pd.DataFrame({"label_a": [0, 1], "label_b": [9, 5]})
    assert not picked.marks(contacts).any()
    assert Filters(picks=Picks(picked)).applied_to(TABLE).index.tolist() == [0, 3]


def test_a_row_is_in_one_group_at_most():
    picks = Picks().with_group("flat", RowSet.of(TABLE.iloc[:2]))
    picks = picks.with_group("long", RowSet.of(TABLE.iloc[1:3]))
    assert picks.groups["flat"].marks(TABLE).tolist() == [True, False, False, False]
    assert list(picks.with_group("long", RowSet.of(TABLE)).groups) == ["long"]
    assert list(picks.without_group("long").groups) == ["flat"]


def test_picks_pass_through_json():
    picks = Picks(RowSet.of(TABLE.iloc[[3]])).with_group("flat", RowSet.of(TABLE.iloc[:2]))
    assert Picks.from_json(json.loads(json.dumps(picks.to_json()))) == picks
    assert Picks.from_json(None) == Picks.from_json({"groups": 3}) == Picks()
