"""Carry the doubts about a segmentation from a table's attrs into its notes.

A doubt is about the whole image, so every row has it, after the notes on the row itself.
`row_notes` takes it out again, for whatever marks the rows that stand out from the others.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

# The key of the doubts in short, in the settings of `segment` and in a table's attrs.
DOUBT = "segmenting_doubt"
# The key of their full warnings, which is all that earlier releases stored.
WARNINGS = "segmenting_note"
# What stands between two notes in one cell.
_SEPARATOR = "; "
# The note for warnings that were stored without their short form.
_UNNAMED_DOUBT = "segmenting gave a warning"


def joined_notes(notes: Iterable[str]) -> str:
    """Join notes into one cell, each once."""
    return _SEPARATOR.join(dict.fromkeys(note for note in notes if note))


def split_notes(cell: str) -> list[str]:
    """List the notes in one cell."""
    return cell.split(_SEPARATOR)


def segmenting_doubts(attrs: Mapping[Any, Any]) -> list[str]:
    """List the doubts about the segmentation that a table's attrs, or its settings, record."""
    if attrs.get(DOUBT):
        return split_notes(str(attrs[DOUBT]))
    return [_UNNAMED_DOUBT] if attrs.get(WARNINGS) else []


def note_with_doubts(note: str, attrs: Mapping[Any, Any]) -> str:
    """Add to one note those doubts about the segmentation that it lacks."""
    return joined_notes([*split_notes(note), *segmenting_doubts(attrs)])


def note_without_doubts(note: str, attrs: Mapping[Any, Any]) -> str:
    """Keep of one note what is about its row alone."""
    doubts = segmenting_doubts(attrs)
    return joined_notes(part for part in split_notes(note) if part not in doubts)


def add_doubts_to_notes(table: pd.DataFrame) -> None:
    """Put the doubts that a table's attrs record into the note of each row, in place."""
    if "note" in table and segmenting_doubts(table.attrs):
        table["note"] = _changed_notes(table, note_with_doubts)


def row_notes(table: pd.DataFrame) -> "pd.Series[str]":
    """Return each row's note without the doubts that all rows share."""
    return _changed_notes(table, note_without_doubts)


def _changed_notes(
    table: pd.DataFrame, change: Callable[[str, Mapping[Any, Any]], str]
) -> "pd.Series[str]":
    """Apply a change to every note. Few notes differ, so each is worked out only once."""
    notes = table["note"].fillna("")
    changed = {note: change(note, table.attrs) for note in notes.unique()}
    return notes.map(changed).astype(notes.dtype)
