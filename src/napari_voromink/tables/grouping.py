"""Split tables into samples: one for each file, frame, channel and slice, unless they are pooled.

Every table is first cut into its frames. A table that was read back from a file has its attrs as
columns, and each frame gets them back. The frames whose keys agree, but for the pooled keys, are
then joined into a sample. Summaries and figures both start from these samples.
"""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import PurePath, PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

from ..core.errors import warn
from ..interface.kinds import kind_in
from .names import KEYS, space_letters
from .notes import DOUBT, WARNINGS, joined_notes, segmenting_doubts
from .registry import known_unit

Tables = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[str, pd.DataFrame]
# True, or the keys over which samples are pooled.
Pool = bool | str | Collection[str]

# The keys that tell the frames of one file apart, and those that tell files apart.
_FRAME_KEYS = ("frame", "channel", "slice")
_FILE_KEYS = tuple(key for key in KEYS if key not in _FRAME_KEYS)
# The attrs that must agree within a sample.
_REQUIRED_ATTRS = ("kind", "dimension", "unit")
# The attrs that change the values, so that pooling tables which differ in them gets a warning.
_SETTINGS = ("method", "r_max", "n", "level", "window", "space_axes")
# The further attrs that are restored from the columns of a written table.
_RESTORED_ATTRS = (*_SETTINGS, "edge_uncertainty", "without_contacts", DOUBT, WARNINGS)
# Matches the columns whose last digits number the axes in space.
_COLUMN_WITH_AXES = re.compile(
    r"(?P<stem>(?:centroid|displacement|normal|window|\w+_axis_\d|phi_\d+_r\d+_s\d+)_)"
    r"(?P<digits>\d+)(?P<suffix>_se|_uncertainty)?"
)


class Sample(NamedTuple):
    """The rows that are summarised or plotted together.

    Attributes
    ----------
    keys
        The sample's values of those `KEYS` that are not pooled.
    table
        All its rows.
    frames
        The same rows, as a table for each frame.
    """

    keys: dict[str, Any]
    table: pd.DataFrame
    frames: list[pd.DataFrame]


def samples(tables: Tables, pool: Pool = False) -> list[Sample]:
    """Split tables into samples, in their order. A dictionary's names become the key "sample"."""
    pooled = pooled_keys(pool)
    frames_by_keys: dict[tuple[tuple[str, Any], ...], list[pd.DataFrame]] = {}
    for name, table in named_tables(tables):
        for frame in _split_into_frames(table):
            values = {key: _value_of(frame, key) for key in KEYS}
            if name:
                values["sample"] = name
            keys = tuple(
                (key, value)
                for key, value in values.items()
                if value is not None and key not in pooled
            )
            frames_by_keys.setdefault(keys, []).append(frame)
    return [
        Sample(dict(keys), _join_frames(frames), frames) for keys, frames in frames_by_keys.items()
    ]


def pooled_keys(pool: Pool) -> set[str]:
    """Return the keys whose values are not kept apart."""
    if isinstance(pool, bool):
        return set(KEYS) if pool else set()
    keys = {pool} if isinstance(pool, str) else set(pool)
    if not keys <= set(KEYS):
        raise ValueError(f"`pool` must be True, or some of {', '.join(KEYS)}; not {pool!r}.")
    # Either of these tells the tables apart, so pooling one alone would do nothing.
    if keys & {"sample", "file"}:
        keys |= {"sample", "file"}
    return keys


def named_tables(tables: Tables) -> list[tuple[str | None, pd.DataFrame]]:
    """Pair each table with a name, or with None if it needs none.

    The tables of a dictionary have its keys. Those of a list are numbered from 1, but only if their
    files do not tell them apart.
    """
    if isinstance(tables, pd.DataFrame):
        return [(None, tables)]
    named: list[tuple[str | None, pd.DataFrame]]
    if isinstance(tables, Mapping):
        named = [(str(name), table) for name, table in tables.items()]
    else:
        named = [(str(number), table) for number, table in enumerate(tables, 1)]
    if not named or not all(isinstance(table, pd.DataFrame) for _, table in named):
        raise ValueError("Give a table, or a list or a dictionary of one or more tables.")
    if isinstance(tables, Mapping):
        return named
    files = {_value_of(table, "file") for _, table in named}
    files_differ = len(files) == len(named) and None not in files
    if len(named) == 1 or files_differ:
        return [(None, table) for _, table in named]
    return named


def sample_names(keys: Sequence[Mapping[str, Any]]) -> list[str]:
    """Give samples short names, such as 'a.tif, channel 1', by the keys in which they differ."""
    differing = [key for key in KEYS if len({values.get(key) for values in keys}) > 1]
    files = _shorten_paths([str(values.get("file", "")) for values in keys])
    names = []
    for values, file in zip(keys, files, strict=True):
        words = [_key_in_words(key, values[key], file) for key in differing if key in values]
        names.append(", ".join(words))
    return names


def _file_name(path: str) -> str:
    """Drop the folders from a path. Outside Windows, a backslash may be part of a name."""
    is_from_windows = bool(PureWindowsPath(path).drive)
    return (PureWindowsPath if is_from_windows else PurePath)(path).name


def _shorten_paths(paths: list[str]) -> list[str]:
    """Drop the folders from paths, unless that makes two different paths equal."""
    file_names = [_file_name(path) for path in paths]
    return file_names if len(set(file_names)) == len(set(paths)) else paths


def _key_in_words(key: str, value: Any, file: str) -> str:
    if key == "file":
        return file
    if key in ("sample", "dataset"):
        return str(value)
    return f"{key} {value}"


def _value_of(table: pd.DataFrame, name: str) -> Any:
    """Return a column's value in the first row, or else the attr of that name, or else None."""
    value: Any = table[name].iloc[0] if name in table and len(table) else table.attrs.get(name)
    if pd.isna(value):
        return None
    # Gaps in a file make floats of whole numbers.
    return int(value) if name in (*_FRAME_KEYS, "dimension") else value


def _split_into_frames(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Return a table for each frame of each file, also for the frames that have no contacts."""
    frames = []
    for file_table in split_into_files(table):
        file_frames = [with_attrs(frame) for frame in _split_by(file_table, _FRAME_KEYS)]
        frames += _with_contactless_frames(file_frames, file_table)
    return frames


def split_into_files(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the rows of each file that a table holds, in their order."""
    return _split_by(table, _FILE_KEYS)


def _split_by(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Yield the groups of rows that agree in those of the keys that the table has."""
    columns = [key for key in keys if key in table]
    if not columns or table.empty:
        yield table
        return
    group_of_row = table.groupby(columns, sort=False, dropna=False).ngroup().to_numpy()
    for rows in pd.Series(group_of_row).groupby(group_of_row).indices.values():
        yield table if len(rows) == len(table) else table.iloc[rows]


def _with_contactless_frames(
    frames: list[pd.DataFrame], file_table: pd.DataFrame
) -> list[pd.DataFrame]:
    """Add to a file's frames those in which no labels touch, and which therefore have no rows."""
    with_rows = [frame for frame in frames if len(frame)]
    contactless = frames_without_contacts(frames[0], len(with_rows))
    if not contactless:
        return frames
    for frame in contactless:
        frame.attrs |= {key: _value_of(file_table, key) for key in _FILE_KEYS}
    frames = with_rows + contactless
    # A single frame may have been picked from the table after all, so it stays in front.
    if len(with_rows) > 1:
        frames.sort(key=lambda frame: [_value_of(frame, key) or 0 for key in _FRAME_KEYS])
    return frames


def frames_without_contacts(
    contacts: pd.DataFrame, frames_with_rows: int = 0
) -> list[pd.DataFrame]:
    """Make a table without rows for each frame in which no labels touch. Its attrs count them.

    If the table no longer has all its ``frames_with_rows``, the user has picked some frames. The
    frames without contacts were then not picked, and the list is empty.
    """
    record = contacts.attrs.get("without_contacts")
    if not record or record["other_frames"] != frames_with_rows:
        return []
    frames = []
    for keys_and_counts in record["frames"]:
        frame = contacts.iloc[:0].copy()
        frame.attrs |= keys_and_counts
        frames.append(frame)
    return frames


def with_attrs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its attrs, which one that was read from a file holds as columns."""
    if table.attrs.get("compact") or kind_in({"kind": _value_of(table, "kind")}).is_summary:
        raise ValueError("This needs the whole table, not a compact one or a summary.")
    if all(name in table.attrs for name in _REQUIRED_ATTRS):
        return table
    attrs = {name: _value_of(table, name) for name in _REQUIRED_ATTRS}
    if any(attrs[name] is None or table[name].nunique() > 1 for name in _REQUIRED_ATTRS):
        raise ValueError(
            "The table does not state one kind, one dimension and one unit. Pass tables as they "
            "were measured or written, and pass several in a list rather than concatenated."
        )
    # The columns of other kinds in the same file are empty here.
    restored = table.dropna(axis="columns", how="all")
    per_volume = kind_in(attrs).per_volume
    units = {
        column: known_unit(column, attrs["unit"], attrs["dimension"], per_volume)
        for column in restored.columns
    }
    for name in _RESTORED_ATTRS:
        # The column r_max holds the radius that each row used, and not the setting.
        column = "r_max_setting" if name == "r_max" else name
        if column in restored:
            attrs[name] = _attr_from_cell(_value_of(restored, column))
    restored.attrs = attrs | {"units": units}
    return restored


def _attr_from_cell(cell: Any) -> Any:
    """Return the attr that was written into a cell as a number, as JSON or as plain text."""
    if cell is None:
        return None
    if not isinstance(cell, str):
        return float(cell)
    try:
        return json.loads(cell)
    except ValueError:
        return None if cell == "automatic" else cell


def _join_frames(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join frames into one table, with the axes in the order of the first.

    An attr in which the frames differ lists their values, and ``attrs["unlike"]`` names those
    attrs that change the results. A doubt about the segmentation of any frame holds for all.
    """
    if len(frames) == 1:
        return frames[0]
    for name in _REQUIRED_ATTRS:
        values = dict.fromkeys(str(frame.attrs[name]) for frame in frames)
        if len(values) > 1:
            raise ValueError(f"Tables that differ in {name} cannot be pooled: {', '.join(values)}.")
    letters = space_letters(frames[0])
    frames = [_with_axes_in_order(frame, letters) for frame in frames]
    with_rows = [frame for frame in frames if len(frame)]
    table = pd.concat(with_rows or frames[:1], ignore_index=True)

    mixed = {}
    for name in (*_SETTINGS, "edge_uncertainty"):
        values = dict.fromkeys(_attr_in_words(frame, name) for frame in frames)
        if len(values) > 1:
            mixed[name] = ", ".join(values)
    # The edge_uncertainty differs from scan to scan, and changes no value.
    unlike = [f"{name} ({mixed[name]})" for name in _SETTINGS if name in mixed]
    table.attrs = frames[0].attrs | mixed | {"unlike": unlike}
    doubts = [doubt for frame in frames for doubt in segmenting_doubts(frame.attrs)]
    if doubts:
        table.attrs[DOUBT] = joined_notes(doubts)
    if unlike:
        warn(
            f"The pooled tables differ in {' and '.join(unlike)}, so their values are not alike. "
            "Measure them in the same way, or leave out `pool`."
        )
    return table


def _with_axes_in_order(table: pd.DataFrame, letters: str) -> pd.DataFrame:
    """Renumber a table's vectors and tensors by these axes, if it has them in another order."""
    old_letters = space_letters(table)
    if old_letters == letters or set(old_letters) != set(letters):
        return table

    def renumber(column: Any) -> Any:
        match = _COLUMN_WITH_AXES.fullmatch(str(column))
        if not match:
            return column
        axes = [letters.index(old_letters[int(digit)]) for digit in match["digits"]]
        # A symmetric tensor's components are named by sorted indices.
        digits = "".join(map(str, sorted(axes)))
        return match["stem"] + digits + (match["suffix"] or "")

    table = table.rename(columns=renumber)
    table.attrs["space_axes"] = letters
    return table


def _attr_in_words(table: pd.DataFrame, name: str) -> str:
    value = space_letters(table) if name == "space_axes" else table.attrs.get(name)
    if value is None:
        return "automatic" if name == "r_max" else "none"
    return f"{value:.6g}" if isinstance(value, int | float) else str(value)
