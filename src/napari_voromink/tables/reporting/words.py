"""Write numbers, ranges and lists as they stand in a sentence."""

from collections.abc import Sequence

import numpy as np

from .records import Record

# The significant digits of a value that the user chose, and of one that was estimated.
EXACT_DIGITS = 6
ESTIMATED_DIGITS = 3


def number(value: float, digits: int = EXACT_DIGITS) -> str:
    """Write a number without an exponent, and without zeros after its last decimal."""
    return np.format_float_positional(float(value), digits, fractional=False, trim="-")


def span(values: Sequence[float], digits: int = EXACT_DIGITS) -> str:
    """Write the range of some numbers, such as "4 to 6.5", or the one number that they all are."""
    ends = dict.fromkeys(number(end, digits) for end in (min(values), max(values)))
    return " to ".join(ends)


def length(text: str, record: Record) -> str:
    """Put a record's unit of length after a number, if the unit is known."""
    unit = record.get("unit")
    if unit == "voxel":
        return f"{text} {record.voxel}{'' if text == '1' else 's'}"
    return text if unit in (None, "unit") else f"{text} {unit}"


def listed(parts: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: float, noun: str) -> str:
    """Write a count with its noun, such as "1 merge" or "2 merges"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """Give a text a capital letter and a full stop."""
    return f"{text[0].upper()}{text[1:]}."
