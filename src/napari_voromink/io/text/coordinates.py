"""Which columns are coordinates, by the names that common programs give them."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.types import Floats
from ..dataset import listed
from ..units import is_length
from .table import TextTable

_UNIT = re.compile(r"(.*?)[\s_]*(?:[\[(]\s*([^\])]*?)\s*[\])]|/\s*(\S+))")
# Words that may stand beside the axis, as in x_pos, "Position X", XM, CX and centroid-0.
_NUMBERED = {"axis", "centroid", "coords", "dim"}
_BESIDE = _NUMBERED | {
    "pos", "position", "coord", "coordinate", "center", "centre", "location", "point", "points",
    "weighted", "mass", "of", "com", "in", "c", "m",
}  # fmt: skip
_JOINED = re.compile(r"([xyz])(m|c|pos|coord)|(c|pos|coord|center|centroid)([xyz])")


class Column(NamedTuple):
    """``family`` is what a name shares with those of the other axes."""

    axis: str
    family: tuple[str, ...]
    unit: str | None


def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit."""
    if match := _UNIT.fullmatch(name):
        return match[1], match[2] or match[3]
    match = re.fullmatch(r"(.+?)[ _]+([^ _]+)", name)
    pixels = match and match[2].lower() in ("px", "pixel", "pixels")
    return (match[1], match[2]) if match and (pixels or is_length(match[2])) else (name, None)


def _coordinate(name: str) -> Column | None:
    stem, unit = split_unit(name)
    words = re.findall(r"[^\W\d_]+|\d+", stem.lower())
    if len(words) == 1 and (joined := _JOINED.fullmatch(words[0])):
        words = [part for part in joined.groups() if part]
    family = tuple(word for word in words if word in _BESIDE)
    rest = [word for word in words if word not in _BESIDE]
    if len(rest) != 1:
        return None
    numbered = rest[0].isdigit() and (_NUMBERED & set(family) or family == ("points",))
    return Column(rest[0], family, unit) if numbered or rest[0] in ("x", "y", "z") else None


def is_counter(values: Floats) -> bool:
    """Whether the values number the rows or the columns."""
    return len(values) > 3 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _chosen(table: TextTable, chosen: tuple[str, ...]) -> list[int]:
    names = table.names or []
    numbers = [str(i + 1) for i in range(table.values.shape[1])]
    spellings = (numbers, [split_unit(name)[0] for name in names], names)
    places = {name.lower(): i for own in spellings for i, name in reversed(list(enumerate(own)))}
    for name in chosen:
        if name.lower() not in places:
            raise ValueError(
                f"There is no column {name!r}. `columns` takes: {listed(names or numbers)}."
            )
    columns = [places[name.lower()] for name in reversed(chosen)]
    if len(set(columns)) != len(columns) or len(columns) not in (2, 3):
        raise ValueError("`columns` takes two or three different columns: x, y and perhaps z.")
    return columns


def _families(names: list[str]) -> list[list[int]]:
    """Each set of columns that name two or more axes alike, in array order; the best first."""
    families: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for i, name in enumerate(names):
        if column := _coordinate(name):
            families[column.family].setdefault(column.axis, i)
    stems = [split_unit(name)[0].lower() for name in names]
    # Beside a width, a height is that of a bounding box.
    if "height" in stems and "width" not in stems:
        for found in families.values():
            if found.keys() == {"x", "y"}:
                found["z"] = stems.index("height")
    ordered = []
    for family, found in families.items():
        # Numbered axes are in array order, except ParaView's "Points:0", which is x.
        backwards = not min(found).isdigit() or family == ("points",)
        ordered.append([found[axis] for axis in sorted(found, reverse=backwards)])
    return sorted((columns for columns in ordered if len(columns) > 1), key=len, reverse=True)


def with_units_in_names(table: TextTable) -> TextTable:
    """Join a row of units to the names above it. Either row may be the one that is known."""
    for place, (units, names) in enumerate(pairwise(table.headers)):
        units = [unit.strip("[]()- ") for unit in units]
        lengths = sum(map(is_length, units))
        if not _families(table.headers[place]) and (_families(names) or lengths >= 2):
            pairs = zip(names, units, strict=True)
            joined = [f"{name} [{unit}]" if unit else name for name, unit in pairs]
            return table._replace(headers=[joined])
    return table


def coordinate_columns(
    table: TextTable, chosen: tuple[str, ...] | None
) -> tuple[list[int] | None, list[str]]:
    """The columns in array order (z, y, x) if names or the user tell them, and any doubts."""
    if chosen is not None:
        return _chosen(table, chosen), []
    names = table.names or []
    families = _families(names)
    if not families:
        return None, []
    columns = families[0]
    others = [i for i in range(len(names)) if i not in columns]
    # One misspelt name out of three must not turn a 3D cloud into a flat one.
    if (len(columns), len(others)) == (2, 1) and not is_counter(table.values[:, others[0]]):
        used = [*others, *columns]
        if names[others[0]].lower() not in ("label", "id", "index", "area"):
            return used, [_used(names, used)]
    doubtful = len(families) > 1 or (
        len(columns) == 2
        and any(
            re.search(r"slice|plane|depth|(?<![a-z])z(?![a-z])", names[i], re.I) for i in others
        )
    )
    return columns, [_used(names, columns)] if doubtful else []


def _used(names: list[str], columns: list[int]) -> str:
    return (
        f"The columns {listed([names[i] for i in reversed(columns)])} are taken as "
        f"{', '.join('xyz'[: len(columns)])}. Choose others with `columns`."
    )
