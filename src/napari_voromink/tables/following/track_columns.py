"""Put the columns and the notes of following into a table, and take them out again."""

import re
from collections.abc import Callable

import pandas as pd

from ...interface.kinds import kind_in
from ..columns import Units
from ..notes import joined_notes, split_notes
from ..registry import unit_of

# The notes on the first row of a track,
NEW = "new: not found in the previous frame"
PIECE = "broken: a piece of a grain of the previous frame"
UNION = "merged: several grains of the previous frame"
UNSURE_ORIGIN = "ambiguous in the previous frame"
# and those on its last row.
LOST = "lost: not found in the next frame"
BREAKS = "broken in the next frame"
MERGES = "merged with another in the next frame"
UNSURE_FATE = "ambiguous in the next frame"
NOTES = (NEW, PIECE, UNION, UNSURE_ORIGIN, LOST, BREAKS, MERGES, UNSURE_FATE)

# Matches the columns that following adds.
_COLUMN = re.compile(r"track|displacement(_\d)?|rotation")


def can_follow(table: pd.DataFrame) -> bool:
    """Tell whether a table holds grains in several frames."""
    return kind_in(table.attrs).grains and "frame" in table and table["frame"].nunique() > 1


def is_followed(table: pd.DataFrame) -> bool:
    """Tell whether a table's grains have tracks."""
    return "track" in table


def tracks_in(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of following that a table has, and its ``note`` of following."""
    return table[_names_in(table)].assign(note=_notes_where(table, lambda note: note in NOTES))


def without_tracks(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table without the columns and the notes of following."""
    names = _names_in(table)
    result = table.drop(columns=names)
    result["note"] = _notes_where(table, lambda note: note not in NOTES)
    units = table.attrs.get("units", {}).items()
    result.attrs["units"] = Units((name, unit) for name, unit in units if name not in names)
    return result


def with_tracks(table: pd.DataFrame, tracks: pd.DataFrame) -> pd.DataFrame:
    """Put the result of `tracks_in` before a table's centroids, in place of earlier tracks."""
    plain = without_tracks(table)
    added = tracks.drop(columns="note").set_axis(table.index)
    position = list(plain).index("centroid_0") if "centroid_0" in plain else plain.shape[1]
    result = pd.concat([plain.iloc[:, :position], added, plain.iloc[:, position:]], axis=1)

    note_pairs = list(zip(tracks["note"], plain["note"], strict=True))
    joined = {pair: joined_notes(pair) for pair in set(note_pairs)}
    result["note"] = pd.array([joined[pair] for pair in note_pairs], dtype=str)

    attrs = plain.attrs
    units = {name: unit_of(name, attrs["unit"], attrs["dimension"]) for name in ["frame", *added]}
    result.attrs = attrs | {"units": Units(attrs["units"] | units)}
    return result


def _names_in(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if _COLUMN.fullmatch(str(name))]


def _notes_where(table: pd.DataFrame, is_kept: Callable[[str], bool]) -> "pd.Series[str]":
    """Keep some of the notes in each row. Few cells differ, so each is worked out only once."""
    if "note" not in table:
        return pd.Series("", table.index, str)
    cells = table["note"].fillna("")
    kept = {cell: joined_notes(filter(is_kept, split_notes(cell))) for cell in cells.unique()}
    return cells.map(kept).astype(str)
