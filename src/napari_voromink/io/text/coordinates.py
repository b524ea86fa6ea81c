"""Tell which columns are coordinates, by the names that common programs give them.

A name is split into its unit, its axis, and the words beside the axis. Columns with the same
words form a family, such as "Position X" and "Position Y". The largest family is taken.
"""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.types import Floats
from ..dataset import InputError, listed
from ..units import is_length
from .table import TextTable

# A name with its unit in brackets or after a slash, as in "x [µm]" and "x / nm".
_NAME_WITH_UNIT = re.compile(r"(.*?)[\s_]*(?:[\[(]\s*([^\])]*?)\s*[\])]|/\s*(\S+))")
# A name whose last word may be a unit, as in "x_um".
_NAME_WITH_LAST_WORD = re.compile(r"(.+?)[ _]+([^ _]+)")
_PIXEL_UNITS = ("px", "pixel", "pixels")
# The words beside which a number names an axis, as in "centroid-0".
_WORDS_OF_NUMBERED_AXES = {"axis", "centroid", "coords", "dim"}
# All words that may stand beside the axis, as in x_pos, "Position X", XM and CX.
_WORDS_BESIDE_AXIS = _WORDS_OF_NUMBERED_AXES | {
    "pos", "position", "coord", "coordinate", "center", "centre", "location", "point", "points",
    "weighted", "mass", "of", "com", "in", "c", "m",
}  # fmt: skip
# An axis and such a word with nothing between them.
_JOINED_WORDS = re.compile(r"([xyz])(m|c|pos|coord)|(c|pos|coord|center|centroid)([xyz])")
# ParaView numbers its axes too, but its "Points:0" is x.
_PARAVIEW_FAMILY = ("points",)
# The columns that often stand beside x and y, and are no misspelt z.
_NEVER_Z = ("label", "id", "index", "area", "particle", "track", "phase", "grain")
# The plain names of columns of frames or times, in the order of preference.
_TIME_NAMES = (
    "frame", "frames", "frameid", "frameindex", "frameno", "framenumber", "timepoint", "timestep",
    "step", "t", "time", "positiont", "post", "timestamp",
)  # fmt: skip
# A time whose unit is its last word, as in "time_s".
_UNIT_OF_TIME = re.compile(r"[ _]+(?:[mnpfuµ]?s|sec|min|h)$")
# A name that suggests a third axis.
_LIKE_Z = re.compile(r"slice|plane|depth|(?<![a-z])z(?![a-z])", re.I)


class _Coordinate(NamedTuple):
    """A column's axis, as a letter or a number, and the words that it shares with other axes."""

    axis: str
    family: tuple[str, ...]


def split_unit(name: str) -> tuple[str, str | None]:
    """Split a column's name into the rest and its unit, if it has one."""
    if match := _NAME_WITH_UNIT.fullmatch(name):
        stem, in_brackets, after_slash = match.groups()
        return stem, in_brackets or after_slash
    if match := _NAME_WITH_LAST_WORD.fullmatch(name):
        stem, last_word = match.groups()
        if last_word.lower() in _PIXEL_UNITS or is_length(last_word):
            return stem, last_word
    return name, None


def plain_name(name: str) -> str:
    """Reduce a column's name to its small letters and digits, without its unit."""
    stem, _ = split_unit(name)
    return re.sub(r"[\W_]", "", _UNIT_OF_TIME.sub("", stem.lower()))


def time_columns(names: list[str]) -> list[int]:
    """Find the columns whose names speak of frames or times, the most telling first."""
    plain_names = list(map(plain_name, names))
    return [plain_names.index(name) for name in _TIME_NAMES if name in plain_names]


def is_counter(values: Floats) -> bool:
    """Tell whether more than three values count up by one, from 0 or 1."""
    return len(values) > 3 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _parse_coordinate(name: str) -> _Coordinate | None:
    """Read a column's name as that of a coordinate, or return None if it is none."""
    stem, _ = split_unit(name)
    words = re.findall(r"[^\W\d_]+|\d+", stem.lower())
    joined = _JOINED_WORDS.fullmatch(words[0]) if len(words) == 1 else None
    if joined:
        words = [word for word in joined.groups() if word]
    family = tuple(word for word in words if word in _WORDS_BESIDE_AXIS)
    other_words = [word for word in words if word not in _WORDS_BESIDE_AXIS]
    if len(other_words) != 1:
        return None
    (axis,) = other_words
    may_be_numbered = bool(_WORDS_OF_NUMBERED_AXES & set(family)) or family == _PARAVIEW_FAMILY
    if axis in ("x", "y", "z") or (axis.isdigit() and may_be_numbered):
        return _Coordinate(axis, family)
    return None


def _families(names: list[str]) -> list[list[int]]:
    """Find each set of columns that name two or more axes alike, the largest first.

    A set lists the positions of its columns in array order (z, y, x).
    """
    families: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for position, name in enumerate(names):
        if coordinate := _parse_coordinate(name):
            families[coordinate.family].setdefault(coordinate.axis, position)

    stems = [split_unit(name)[0].lower() for name in names]
    # A height completes x and y. But beside a width, it is that of a bounding box.
    if "height" in stems and "width" not in stems:
        for column_of_axis in families.values():
            if column_of_axis.keys() == {"x", "y"}:
                column_of_axis["z"] = stems.index("height")

    column_sets = []
    for family, column_of_axis in families.items():
        counts_in_array_order = min(column_of_axis).isdigit() and family != _PARAVIEW_FAMILY
        axes = sorted(column_of_axis, reverse=not counts_in_array_order)
        if len(axes) > 1:
            column_sets.append([column_of_axis[axis] for axis in axes])
    return sorted(column_sets, key=len, reverse=True)


def with_units_in_names(table: TextTable) -> TextTable:
    """Join a row of units to the row of names above it, as "x [µm]".

    Such a pair is known by the names of coordinates, or by two or more units of length.
    """
    for lower_row, names in pairwise(table.headers):
        units = [field.strip("[]()- ") for field in lower_row]
        length_count = sum(map(is_length, units))
        if not _families(lower_row) and (_families(names) or length_count >= 2):
            pairs = zip(names, units, strict=True)
            joined = [f"{name} [{unit}]" if unit else name for name, unit in pairs]
            return table._replace(headers=[joined])
    return table


def find_chosen_columns(names: list[str], count: int, chosen: tuple[str, ...]) -> list[int]:
    """Find the columns that the user gave as x, y (and z), and return them in array order.

    A column goes by its name, with or without its unit, or by its number from 1 to ``count``.
    """
    numbers = [str(position + 1) for position in range(count)]
    stems = [split_unit(name)[0] for name in names]
    position_of: dict[str, int] = {}
    # A whole name wins over a stem or a number, and the first column over later ones.
    for spellings in names, stems, numbers:
        for position, spelling in enumerate(spellings):
            position_of.setdefault(spelling.lower(), position)
    for name in chosen:
        if name.lower() not in position_of:
            raise InputError(
                f"There is no column {name!r}. `columns` takes: {listed(names or numbers)}."
            )
    columns = [position_of[name.lower()] for name in reversed(chosen)]
    if len(set(columns)) != len(columns) or len(columns) not in (2, 3):
        raise InputError("`columns` takes two or three different columns: x, y and perhaps z.")
    return columns


def guessed_columns_note(names_from_x: list[str]) -> str:
    """Word the note that the columns of these names are taken as x, y (and z)."""
    axes = ", ".join("xyz"[: len(names_from_x)])
    return f"The columns {listed(names_from_x)} are taken as {axes}. Choose others with `columns`."


def coordinate_columns(
    table: TextTable, chosen: tuple[str, ...] | None
) -> tuple[list[int] | None, list[str]]:
    """Find the coordinate columns in array order (z, y, x), and return them with any doubts.

    The columns are None if neither the user has ``chosen`` them nor their names tell.
    """
    names = table.names or []
    if chosen is not None:
        return find_chosen_columns(names, table.values.shape[1], chosen), []
    families = _families(names)
    if not families:
        return None, []
    columns = families[0]
    is_doubtful = len(families) > 1
    if len(columns) == 2:
        others = [position for position in range(len(names)) if position not in columns]
        others = [position for position in others if not table.is_empty(position)]
        # One misspelt name out of three must not turn a 3D cloud into a flat one.
        if (
            len(others) == 1
            and not is_counter(table.values[:, others[0]])
            and names[others[0]].lower() not in _NEVER_Z
            and others[0] not in time_columns(names)
        ):
            columns = [*others, *columns]
            is_doubtful = True
        elif any(_LIKE_Z.search(names[position]) for position in others):
            is_doubtful = True
    if not is_doubtful:
        return columns, []
    return columns, [guessed_columns_note([names[position] for position in reversed(columns)])]
