"""The check box that follows the grains of a time series.

The box keeps no state: it is ticked while the table on show has tracks. `Shown`, the colours and
the plots use those wherever they find them.
"""

from collections.abc import Callable

import pandas as pd
from magicgui.widgets import CheckBox

from ...tables.following.follow_grains import follow_grains
from ...tables.following.track_columns import (
    can_follow,
    is_followed,
    tracks_in,
    with_tracks,
    without_tracks,
)
from ..model.shown import Shown
from ..worker import Lane


class FollowBox:
    """The ``check_box``, and the ``lane`` on which it has the grains followed."""

    def __init__(self, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        self._shown = shown
        self._on_error = on_error
        self.lane = Lane(self._on_failed)
        self.check_box = CheckBox(
            text="Follow grains",
            tooltip="Find each grain again in the next frame. It keeps its colour and its "
            "selection, and gets a track, a displacement and a rotation",
        )
        self.check_box.changed.connect(self._on_ticked)
        shown.turned.connect(self._display)
        self._display()

    def _display(self) -> None:
        self.lane.cancel()
        table = self._shown.table
        self.check_box.native.setHidden(not can_follow(table))
        with self.check_box.changed.blocked():
            self.check_box.value = is_followed(table)

    def _on_ticked(self, is_ticked: bool) -> None:
        result = self._shown.result
        if result is None:
            return
        table = result.table

        def deliver(tracks: pd.DataFrame) -> None:
            # The table may have been refitted in the meantime.
            self._shown.replace_table(with_tracks(result.table, tracks))

        if is_ticked:
            self.lane.start(lambda _: tracks_in(follow_grains(table)), deliver)
        else:
            self._shown.replace_table(without_tracks(table))

    def _on_failed(self, error: Exception) -> None:
        self._display()
        self._on_error(error)
