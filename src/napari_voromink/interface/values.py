"""The types of options: which values each takes, and how a value is written as text.

Each `Option` has one of these types. The library asks it whether a value is accepted. The command
and the window ask it to parse what a user typed, so that they understand the same spellings.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite, ulp
from numbers import Integral, Real
from pathlib import Path
from typing import Any

# A range that reaches these ends of a 32-bit integer is only technical, and messages leave it out.
INT32_MIN = -(2**31)
INT32_MAX = 2**31 - 1
# A comma between digits could be a decimal mark, so it separates numbers only before a space.
_BETWEEN_NUMBERS = r",?\s+|[;x×]"


@dataclass(frozen=True)
class Values:
    """The base type, which accepts anything.

    It serves options whose valid values depend on the data, and are checked where they are used.

    Attributes
    ----------
    words
        The valid values in words, to complete the sentence "It must be ...".
    """

    words: str

    @property
    def advice(self) -> str:
        """What the command tells a user whose text could not be parsed."""
        return f"give {self.words}"

    def accepts(self, value: Any) -> bool:
        """Tell whether the library takes this value."""
        del value
        return True

    def plain(self, value: Any) -> Any:
        """Convert an accepted value to Python's types, which files and the copied call need."""
        return value

    def parse(self, text: str) -> Any:
        """Return the value that a user typed, or raise ValueError."""
        return text

    def parse_argument(self, argument: str) -> Any:
        """Parse one argument of a command line, which the shell has already split at spaces."""
        return self.parse(argument)

    def text(self, value: Any) -> str:
        """Write a value as a user would type it."""
        return str(value)


@dataclass(frozen=True)
class Switch(Values):
    """On or off."""

    words: str = "True or False"

    def plain(self, value: Any) -> bool:
        return bool(value)


@dataclass(frozen=True)
class Choice(Values):
    """One of a few values. ``labels`` maps each to what the window calls it."""

    words: str = field(init=False)
    labels: Mapping[Any, str]

    def __post_init__(self) -> None:
        listed = ", ".join(map(repr, self.labels))
        object.__setattr__(self, "words", f"one of {listed}")

    def accepts(self, value: Any) -> bool:
        return isinstance(value, str | Integral) and value in self.labels

    def plain(self, value: Any) -> Any:
        return next(choice for choice in self.labels if choice == value)

    def parse(self, text: str) -> Any:
        by_text = {str(choice): choice for choice in self.labels}
        return by_text.get(text, text)


def choice_of(*values: Any) -> Choice:
    """Make a choice whose values the window shows as they are."""
    return Choice({value: str(value) for value in values})


@dataclass(frozen=True)
class Whole(Values):
    """A whole number from ``lowest`` to ``highest``, both included."""

    words: str = field(init=False)
    lowest: int
    highest: int = 2**63 - 1

    def __post_init__(self) -> None:
        words = "a whole number"
        if self.lowest > INT32_MIN:
            words += f" from {self.lowest}"
        if self.highest < INT32_MAX:
            words += f" to {self.highest}"
        object.__setattr__(self, "words", words)

    def accepts(self, value: Any) -> bool:
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        return is_whole and self.lowest <= int(value) <= self.highest

    def plain(self, value: Any) -> int:
        return int(value)

    def parse(self, text: str) -> int:
        return int(text)


@dataclass(frozen=True)
class Number(Values):
    """A finite number from ``lowest`` to ``highest``, both included, or one of ``names``."""

    lowest: float = -inf
    highest: float = inf
    names: tuple[str, ...] = ()

    def accepts(self, value: Any) -> bool:
        if isinstance(value, str):
            return value in self.names
        is_real = isinstance(value, Real) and not isinstance(value, bool)
        return is_real and isfinite(value) and self.lowest <= value <= self.highest

    def plain(self, value: Any) -> float | str:
        return value if isinstance(value, str) else float(value)

    def parse(self, text: str) -> float | str:
        name = text.lower()
        return name if name in self.names else float(text)


@dataclass(frozen=True)
class Marker(Values):
    """A number that marks missing data, and so may be NaN or infinite."""

    def parse(self, text: str) -> float:
        return float(text)


@dataclass(frozen=True)
class Several(Values):
    """The base of the types that hold a tuple, which is written with spaces between its items."""

    def text(self, value: Any) -> str:
        if isinstance(value, list | tuple):
            return " ".join(map(str, value))
        return str(value)


@dataclass(frozen=True)
class Numbers(Several):
    """Numbers of the type ``item``, written as ``2 1 1``, ``2, 1, 1``, ``2;1;1`` or ``2x1x1``."""

    item: type = float

    def parse(self, text: str) -> tuple[Any, ...]:
        return tuple(map(self.item, _split_numbers(text)))


@dataclass(frozen=True)
class VoxelSize(Several):
    """One size, or one for each axis, written like `Numbers` or as ``2,1,1``.

    A single comma, as in ``2,5``, could be a decimal mark, so `parse` refuses it. Scripts rely on
    the command reading it as two sizes, so `parse_argument` refuses it only in ``0,5`` and the
    like, where the first size would be 0.
    """

    def parse(self, text: str) -> tuple[float, ...]:
        if any(part.count(",") == 1 for part in _split_numbers(text)):
            raise ValueError(f"The comma in {text!r} could be a decimal mark.")
        return self.parse_argument(text)

    def parse_argument(self, argument: str) -> tuple[float, ...]:
        sizes = ",".join(_split_numbers(argument)).split(",")
        if len(sizes) == 2 and argument.startswith("0,"):
            raise ValueError(f"The comma in {argument!r} is a decimal mark.")
        return tuple(map(float, sizes))


def _split_numbers(text: str) -> list[str]:
    """Cut a text at everything that surely separates two numbers."""
    return [part for part in re.split(_BETWEEN_NUMBERS, text.strip()) if part]


@dataclass(frozen=True)
class Names(Several):
    """Names with commas or spaces between them. A quoted argument keeps its spaces."""

    def parse(self, text: str) -> tuple[str, ...]:
        return tuple(text.replace(",", " ").split())

    def parse_argument(self, argument: str) -> tuple[str, ...]:
        return tuple(argument.split(","))


@dataclass(frozen=True)
class AxisFlags(Values):
    """All axes or none, or a flag for each.

    The text ``all`` is True, and ``0,1,1`` is a list of flags. Letters such as ``yx`` stay a
    string, in capitals, since only the image tells which axes they are.
    """

    words: str = "True or False, or one of them for each axis"

    @property
    def advice(self) -> str:
        return "name the axes, such as yx, or give 0 or 1 for each, such as 0,1,1"

    def parse(self, text: str) -> bool | str | list[bool]:
        word = text.replace(",", "").upper()
        if word == "ALL":
            return True
        if re.fullmatch("[ZYX]{1,3}", word) and len(set(word)) == len(word):
            return word
        if re.fullmatch("[01]{2,3}", word):
            return [digit == "1" for digit in word]
        raise ValueError(f"{text!r} names no axes.")


@dataclass(frozen=True)
class Subset(Values):
    """A list of some of ``names``, or True for all. The text has commas between the names."""

    words: str = field(init=False, default="True, or a list of names")
    names: tuple[str, ...]

    @property
    def advice(self) -> str:
        return f"choose from all, {', '.join(self.names)}"

    def parse(self, text: str) -> bool | list[str]:
        chosen = text.split(",")
        if not set(chosen) <= {"all", *self.names}:
            raise ValueError(f"{text!r} holds an unknown name.")
        return True if "all" in chosen else chosen


@dataclass(frozen=True)
class Mask(Values):
    """An array, or "auto". The command reads the array from a file, and the window from a layer."""

    words: str = "an array or 'auto'"

    def accepts(self, value: Any) -> bool:
        return not isinstance(value, str) or value == "auto"

    def parse(self, text: str) -> str | Path:
        if text == "auto" and not Path(text).exists():
            return text
        return Path(text)


@dataclass(frozen=True)
class Image(Values):
    """An array. The command reads it from a file."""

    words: str = "an array"

    def accepts(self, value: Any) -> bool:
        return not isinstance(value, str | bool)

    def parse(self, text: str) -> Path:
        return Path(text)


@dataclass(frozen=True)
class Folder(Values):
    """The path of a folder."""

    words: str = "a path"

    def parse(self, text: str) -> Path:
        return Path(text)


# A range includes its ends, so this one begins at the least float above 0.
LENGTH = Number("a finite length above 0", lowest=ulp(0.0))
# Any id that a signed or an unsigned 64-bit image can hold.
ID = Whole(-(2**63), 2**64 - 1)
