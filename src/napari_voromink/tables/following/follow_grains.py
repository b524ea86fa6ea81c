"""Give each grain of a series of frames its track, its displacement and its rotation.

This module checks the tables, numbers their frames and fills in the columns. `pairing` finds each
grain in the next frame, and `changes` tells what became of it. docs/following.md is the manual.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import warn
from ...core.types import Bools, Floats, Ints
from ...interface.kinds import kind_in
from ...interface.messages import documented
from ..columns import Units, join_notes
from ..grouping import Tables, named_tables, split_into_files, with_attrs
from ..names import space_letters
from ..notes import DOUBT, add_doubts_to_notes, joined_notes, segmenting_doubts
from . import track_columns
from .changes import broken_and_merged, rotations
from .grains import Grains, size_column
from .pairing import UNPAIRED, pair_grains

# The keys whose values are followed apart from each other.
_SERIES_KEYS = ("channel", "slice")
# With a smaller share of a frame's whole grains followed, there is a warning.
_FEW_FOLLOWED = 0.5
# The most frames that a warning lists.
_LISTED_FRAMES = 5


@documented
def follow_grains(table: Tables) -> pd.DataFrame:
    """Find each grain again in the next frame, and tell how it has moved and turned.

    Grains are recognised by their sizes, their shapes and the places of their neighbours. Their ids
    play no part. Each channel and slice is followed on its own.

    Parameters
    ----------
    table : DataFrame, or a list or a dictionary of them
        The table of a time series, or those of several scans in the order of time. They are as
        measured, or as read back from a written table, and share one unit.

    Returns
    -------
    pandas.DataFrame
        All rows in their order, with ``frame`` and these columns. ``track`` is a number that a
        grain keeps. ``displacement_<axis>`` is the move of its centroid since the previous frame,
        in the table's unit, and ``displacement`` is the length of that move. ``rotation`` is the
        least angle in degrees that turns its axes from the previous frame into this one, so a half
        turn about one of them counts as none. All are NaN in a track's first row and if the border
        cuts the grain in either frame. The rotation also needs distinct axes. A grain that is lost,
        new, broken, merged or ambiguous ends or begins a track, and has a ``note``.

    Examples
    --------
    Two bricks move by 3 pixels along x, and swap their ids.

    >>> series = np.zeros((2, 60, 60), int)
    >>> series[0, 5:15, 5:35], series[0, 30:50, 20:45] = 1, 2
    >>> series[1, 5:15, 8:38], series[1, 30:50, 23:48] = 2, 1
    >>> followed = vm.follow_grains(vm.measure_labels(series, axes="TYX"))
    >>> followed.track.tolist(), followed.displacement_1.tolist()
    ([1, 2, 2, 1], [nan, nan, 3.0, 3.0])
    """
    parts = []
    for name, whole in named_tables(table):
        named = whole.assign(sample=name) if isinstance(table, Mapping) else whole
        parts += [with_attrs(part) for part in split_into_files(named)]
    return _joined(followed_tables(parts))


def followed_tables(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Follow the grains through the tables of several files, and keep those tables apart."""
    _check(tables)
    tables = _with_frames_in_turn(tables)
    filled = [table for table in tables if len(table)]
    if len({frame for table in filled for frame in table["frame"].unique()}) < 2:
        raise ValueError(
            "Following needs grains in two frames or more. Give a time series, whose `axes` have "
            "a T, or several scans."
        )
    rows = pd.concat(filled, ignore_index=True)
    rows.attrs = filled[0].attrs
    tracks = _Tracks(rows)
    for message in tracks.warnings():
        warn(message)
    columns = tracks.columns()
    ends = np.cumsum([len(table) for table in tables])
    return [
        track_columns.with_tracks(table, columns.iloc[end - len(table) : end])
        for table, end in zip(tables, ends, strict=True)
    ]


def describe_tracks(tables: Sequence[pd.DataFrame]) -> str:
    """Say in one line how many tracks the followed tables have, and how many span all frames."""
    rows = pd.concat([table[["frame", "track"]] for table in tables])
    lengths = rows["track"].value_counts()
    frame_count = rows["frame"].nunique()
    complete = (lengths == frame_count).sum()
    return f"{complete} of {len(lengths)} tracks run through all {frame_count} frames"


def _check(tables: Sequence[pd.DataFrame]) -> None:
    """Refuse tables that hold no grains, or whose lengths cannot be compared."""
    for table in tables:
        kind = kind_in(table.attrs)
        if not kind.grains:
            raise ValueError(
                f"Only labels, pieces, meshes and cells can be followed, not {kind}. See `kind`."
            )
        d = table.attrs["dimension"]
        needed = [size_column(d), *(f"centroid_{axis}" for axis in range(d))]
        missing = [name for name in needed if name not in table]
        if missing and len(table):
            raise ValueError(f"Following needs the columns {', '.join(missing)}.")
    shared = {
        "dimension": [str(table.attrs["dimension"]) for table in tables],
        "`unit`": [table.attrs["unit"] for table in tables],
        "`axes`": [space_letters(table) for table in tables],
    }
    for name, values in shared.items():
        if len(set(values)) > 1:
            raise ValueError(
                f"Grains cannot be followed through tables that differ in {name}: "
                f"{', '.join(dict.fromkeys(values))}. Measure all scans in the same way."
            )


def _with_frames_in_turn(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Copy the tables, and number the frames of each after those of the one before."""
    numbered = []
    first_free = 0
    for table in tables:
        table = table.copy()
        if "frame" not in table:
            table.insert(int("file" in table), "frame", 0)
        frames = table["frame"].fillna(0).to_numpy(np.int64)
        if len(frames):
            frames = frames + max(first_free - frames.min(), 0)
        table["frame"] = frames
        first_free = frames.max(initial=first_free) + 1
        numbered.append(table)
    return numbered


class _Tracks:
    """The tracks through the rows of all frames."""

    def __init__(self, rows: pd.DataFrame) -> None:
        count = len(rows)
        self._grains = Grains.of(rows)
        self._frames = rows["frame"].to_numpy()
        # Until they are numbered, tracks go by their first rows.
        self._first_rows = np.arange(count)
        self._displacements: Floats = np.full((count, self._grains.d), np.nan)
        self._rotations: Floats = np.full(count, np.nan)
        self._has_note: dict[str, Bools] = {
            note: np.zeros(count, bool) for note in track_columns.NOTES
        }
        self._poor_frames: list[int] = []
        self._regular_frames: list[int] = []

        # An open mesh or cell has no volume, and stays a track of its own.
        is_usable = (self._grains.volumes > 0) & np.isfinite(self._grains.centres).all(axis=1)
        keys = [key for key in _SERIES_KEYS if key in rows]
        series = rows.groupby(keys, dropna=False).ngroup() if keys else np.zeros(count)
        places = pd.DataFrame({"series": series, "frame": self._frames})[is_usable]
        for _, of_series in places.groupby("series"):
            frames = [frame.index.to_numpy() for _, frame in of_series.groupby("frame")]
            for old_rows, new_rows in pairwise(frames):
                self._link(old_rows, new_rows)

    def _link(self, old_rows: Ints, new_rows: Ints) -> None:
        """Continue the tracks of one frame's rows into those of the next."""
        old = self._grains.take(old_rows)
        new = self._grains.take(new_rows)
        pairing = pair_grains(old, new)
        broken, merged = broken_and_merged(old, new, pairing)
        goes_on = (pairing.partners != UNPAIRED) & ~broken.is_parent & ~merged.is_piece
        before = old_rows[goes_on]
        after = new_rows[pairing.partners[goes_on]]
        self._first_rows[after] = self._first_rows[before]
        self._measure_motion(before, after)

        fates = {
            track_columns.BREAKS: broken.is_parent,
            track_columns.MERGES: merged.is_piece,
            track_columns.UNSURE_FATE: pairing.old_is_ambiguous,
        }
        origins = {
            track_columns.PIECE: broken.is_piece,
            track_columns.UNION: merged.is_parent,
            track_columns.UNSURE_ORIGIN: pairing.new_is_ambiguous,
        }
        self._note(old_rows, ~goes_on, fates, track_columns.LOST)
        self._note(new_rows, ~np.isin(new_rows, after), origins, track_columns.NEW)

        frame = int(self._frames[new_rows[0]])
        fewer_landmarks = min(old.is_landmark.sum(), new.is_landmark.sum())
        if goes_on[old.is_landmark].sum() < _FEW_FOLLOWED * fewer_landmarks:
            self._poor_frames.append(frame)
        if pairing.took_least_shift:
            self._regular_frames.append(frame)

    def _measure_motion(self, before: Ints, after: Ints) -> None:
        """Fill in the motion of the grains that are whole in both of their rows."""
        is_whole = ~self._grains.is_cut[before] & ~self._grains.is_cut[after]
        old = self._grains.take(before[is_whole])
        new = self._grains.take(after[is_whole])
        self._displacements[after[is_whole]] = new.centres - old.centres
        self._rotations[after[is_whole]] = rotations(old, new)

    def _note(self, rows: Ints, lacks_note: Bools, causes: dict[str, Bools], other: str) -> None:
        """Give each of the rows that lack a note the first cause that holds, or else the other."""
        for note, holds in causes.items():
            self._has_note[note][rows[lacks_note & holds]] = True
            lacks_note = lacks_note & ~holds
        self._has_note[other][rows[lacks_note]] = True

    def columns(self) -> pd.DataFrame:
        """Return the new columns, and the notes of following."""
        _, tracks = np.unique(self._first_rows, return_inverse=True)
        by_axis = {f"displacement_{i}": moves for i, moves in enumerate(self._displacements.T)}
        return pd.DataFrame(
            {
                "track": tracks + 1,
                **by_axis,
                "displacement": np.linalg.norm(self._displacements, axis=1),
                "rotation": self._rotations,
                "note": join_notes(self._has_note),
            }
        )

    def warnings(self) -> list[str]:
        """List the doubts about whole frames."""
        messages = []
        if self._poor_frames:
            messages.append(
                f"Under half of the grains were followed into {_in_words(self._poor_frames)}. "
                "Check that the scans show the same grains in the order of time, that each has "
                "its right `spacing`, and that they were segmented well."
            )
        if self._regular_frames:
            messages.append(
                "The grains are alike and lie in a regular pattern, so several shifts fit them in "
                f"{_in_words(self._regular_frames)}. The least was taken."
            )
        return messages


def _in_words(frames: list[int]) -> str:
    """Name frames in a message, such as 'frames 1, 2'."""
    numbers = sorted(set(frames))
    listed = ", ".join(map(str, numbers[:_LISTED_FRAMES]))
    rest = " and others" if len(numbers) > _LISTED_FRAMES else ""
    return f"frame {listed}" if len(numbers) == 1 else f"frames {listed}{rest}"


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of several files. Each row keeps the doubts about its own segmentation."""
    if len(tables) == 1:
        return tables[0]
    for table in tables:
        add_doubts_to_notes(table)
    joined = pd.concat([table for table in tables if len(table)], ignore_index=True)
    attrs: dict[Any, Any] = {}
    for name in dict.fromkeys(name for table in tables for name in table.attrs):
        values = [table.attrs.get(name) for table in tables]
        is_shared = all(value == values[0] for value in values)
        attrs[name] = values[0] if is_shared else "differs by frame"
    attrs["units"] = Units(item for table in tables for item in table.attrs["units"].items())
    doubts = [doubt for table in tables for doubt in segmenting_doubts(table.attrs)]
    if doubts:
        attrs[DOUBT] = joined_notes(doubts)
    joined.attrs = attrs
    return joined
