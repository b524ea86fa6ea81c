"""Split tables into samples: one for each file, frame and channel, unless they are pooled."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..core.errors import warn
from ..interface.kinds import SUMMARY, kind_in
from .names import KEYS, space_letters
from .registry import known_unit

Tables = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[str, pd.DataFrame]
Pool = bool | str | Collection[str]
Keys = tuple[tuple[str, Any], ...]

# What must agree within a sample. A table that was read from a file has them as columns.
_FACTS = ("kind", "dimension", "unit")
# What changes the values, and so should agree; and what else a summary names.
_SETTINGS = ("method", "r_max", "n", "level", "window")
_FRAME_KEYS = ("frame", "channel", "slice")
_CARRIED = (*_SETTINGS, "space_axes", "edge_uncertainty", "without_contacts")
# Columns whose last digits number the axes in space.
_BY_AXIS = re.compile(
    r"((?:centroid|normal|window|\w+_axis_\d|phi_\d+_r\d+_s\d+)_)(\d+)(_se|_uncertainty)?"
)


class Sample(NamedTuple):
    """A sample's values of the `KEYS` that are not pooled; its rows; and those by frame."""

    keys: dict[str, Any]
    table: pd.DataFrame
    frames: list[pd.DataFrame]


def named_tables(tables: Tables) -> list[tuple[str | None, pd.DataFrame]]:
    """Tables get numbers for names only where their files do not tell them apart."""
    if isinstance(tables, pd.DataFrame):
        return [(None, tables)]
    named: list[tuple[str | None, pd.DataFrame]]
    if isinstance(tables, Mapping):
        named = [(str(name), table) for name, table in tables.items()]
    else:
        named = [(str(i), table) for i, table in enumerate(tables, 1)]
    if not named or not all(isinstance(table, pd.DataFrame) for _, table in named):
        raise ValueError("Give a table, or a list or a dictionary of one or more tables.")
    files = {_key(table, "file") for _, table in named}
    apart = len(named) == 1 or (len(files) == len(named) and None not in files)
    return named if isinstance(tables, Mapping) or not apart else [(None, t) for _, t in named]


def _key(table: pd.DataFrame, name: str) -> Any:
    value: Any = table[name].iloc[0] if name in table and len(table) else table.attrs.get(name)
    if pd.isna(value):
        return None
    # Gaps in a file make floats of the indices.
    return int(value) if name in ("frame", "channel", "slice", "dimension") else value


def _written_attr(table: pd.DataFrame, name: str) -> Any:
    """An attr from the columns of a written table, where r_max is the radius of each row."""
    value = _key(table, "r_max_setting" if name == "r_max" else name)
    if not isinstance(value, str):
        return value if value is None else float(value)
    try:
        return json.loads(value)
    except ValueError:
        return None if value == "automatic" else value


def _with_facts(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the attrs that a CSV file holds as columns."""
    if table.attrs.get("compact") or _key(table, "kind") == SUMMARY.name:
        raise ValueError("This needs the whole table, not a compact one or a summary.")
    if all(name in table.attrs for name in _FACTS):
        return table
    facts = {name: _key(table, name) for name in _FACTS}
    if any(facts[name] is None or table[name].nunique() > 1 for name in _FACTS):
        raise ValueError(
            "The table does not say of which one kind, dimension and unit it is. Pass tables as "
            "they were measured or written, and several in a list rather than concatenated."
        )
    # The columns of other kinds in the same file are empty here.
    own = table.dropna(axis="columns", how="all")
    units = {
        name: known_unit(name, facts["unit"], facts["dimension"], kind_in(facts).per_volume)
        for name in own.columns
    }
    carried = {
        name: _written_attr(own, name)
        for name in _CARRIED
        if ("r_max_setting" if name == "r_max" else name) in own
    }
    own.attrs = facts | carried | {"units": units}
    return own


def _split(table: pd.DataFrame, keys: list[str]) -> Iterator[pd.DataFrame]:
    if not keys or table.empty:
        yield table
        return
    groups = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    for rows in pd.Series(groups).groupby(groups).indices.values():
        yield table if len(rows) == len(table) else table.iloc[rows]


def bare_frames(contacts: pd.DataFrame, frames_with_rows: int = 0) -> list[pd.DataFrame]:
    """For each frame whose labels touch none, a table without rows whose attrs count them.

    There are none once other frames were picked from the table, since these were not picked.
    """
    bare = contacts.attrs.get("without_contacts")
    if not bare or bare["other_frames"] != frames_with_rows:
        return []
    frames = [contacts.iloc[:0].copy() for _ in bare["frames"]]
    for frame, counts in zip(frames, bare["frames"], strict=True):
        frame.attrs |= counts
    return frames


def _frames(table: pd.DataFrame) -> list[pd.DataFrame]:
    """The table of each frame of each file, also of those that have no contacts."""
    frames = []
    for file in _split(table, [key for key in KEYS if key in table and key not in _FRAME_KEYS]):
        own = [_with_facts(part) for part in _split(file, [k for k in _FRAME_KEYS if k in file])]
        with_rows = [part for part in own if len(part)]
        if bare := bare_frames(own[0], len(with_rows)):
            for frame in bare:
                frame.attrs |= {key: _key(file, key) for key in KEYS if key not in _FRAME_KEYS}
            own = with_rows + bare
            # A single frame may have been picked after all, so it stays in front.
            if len(with_rows) > 1:
                own.sort(key=lambda frame: [_key(frame, key) or 0 for key in _FRAME_KEYS])
        frames += own
    return frames


def _in_order(table: pd.DataFrame, letters: str) -> pd.DataFrame:
    """The table with its vectors and tensors numbered by these axes, if it has the same ones."""
    own = space_letters(table)
    if own == letters or set(own) != set(letters):
        return table

    def renamed(name: Any) -> Any:
        if not (found := _BY_AXIS.fullmatch(str(name))):
            return name
        digits = sorted(str(letters.index(own[int(digit)])) for digit in found[2])
        return found[1] + "".join(digits) + (found[3] or "")

    table = table.rename(columns=renamed)
    table.attrs["space_axes"] = letters
    return table


def _text(table: pd.DataFrame, name: str) -> str:
    value = space_letters(table) if name == "space_axes" else table.attrs.get(name)
    if value is None:
        return "automatic" if name == "r_max" else "none"
    return f"{value:.6g}" if isinstance(value, int | float) else str(value)


def pooled_keys(pool: Pool) -> set[str]:
    """The keys whose values are not kept apart."""
    if isinstance(pool, bool):
        return set(KEYS) if pool else set()
    names = {pool} if isinstance(pool, str) else set(pool)
    if not names <= set(KEYS):
        raise ValueError(f"`pool` must be True, or some of {', '.join(KEYS)}; not {pool!r}.")
    return names | {"sample", "file"} if names & {"sample", "file"} else names


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table of frames that can be pooled, with the axes in the order of the first.

    An attr in which they differ lists its values, and ``attrs["unlike"]`` names those that matter.
    """
    if len(parts) == 1:
        return parts[0]
    for name in _FACTS:
        if len(found := dict.fromkeys(str(part.attrs[name]) for part in parts)) > 1:
            raise ValueError(f"Tables that differ in {name} cannot be pooled: {', '.join(found)}.")
    letters = space_letters(parts[0])
    parts = [_in_order(part, letters) for part in parts]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    mixed = {
        name: ", ".join(found)
        for name in (*_SETTINGS, "space_axes", "edge_uncertainty")
        if len(found := dict.fromkeys(_text(part, name) for part in parts)) > 1
    }
    # Each scan has its own edge_uncertainty, which changes no value.
    unlike = [f"{name} ({mixed[name]})" for name in mixed if name != "edge_uncertainty"]
    table.attrs = parts[0].attrs | mixed | {"unlike": unlike}
    if unlike:
        warn(
            f"The pooled tables differ in {' and '.join(unlike)}, so their values are not alike. "
            "Measure them in the same way, or leave out `pool`."
        )
    return table


def samples(tables: Tables, pool: Pool = False) -> list[Sample]:
    """The samples of the tables, in their order. The names of a dictionary are the key "sample"."""
    pooled, groups = pooled_keys(pool), dict[Keys, list[pd.DataFrame]]()
    for name, table in named_tables(tables):
        for part in _frames(table):
            values = {key: _key(part, key) for key in KEYS} | ({"sample": name} if name else {})
            keys = tuple((k, v) for k, v in values.items() if v is not None and k not in pooled)
            groups.setdefault(keys, []).append(part)
    return [Sample(dict(keys), joined(own), own) for keys, own in groups.items()]


def sample_names(keys: Sequence[Mapping[str, Any]]) -> list[str]:
    """Short names that tell samples apart, such as 'a.tif, channel 1'."""
    differing = [key for key in KEYS if len({own.get(key) for own in keys}) > 1]
    files = [str(own.get("file", "")) for own in keys]
    short = [file.replace("\\", "/").rpartition("/")[2] for file in files]
    files = short if len(set(short)) == len(set(files)) else files

    def word(key: str, value: Any, file: str) -> str:
        return {"file": file, "sample": str(value), "dataset": str(value)}.get(
            key, f"{key} {value}"
        )

    return [
        ", ".join(word(key, own[key], file) for key in differing if key in own)
        for own, file in zip(keys, files, strict=True)
    ]
