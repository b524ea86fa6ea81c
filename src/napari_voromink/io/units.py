"""Units of length, as files and people spell them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import pint

_NO_LENGTH = {
    "",
    "pixel",
    "pixels",
    "px",
    "pix",
    "a.u.",
    "voxel",
    "voxels",
    "unit",
    "units",
    "dimensionless",
    "none",
    "unknown",
}
# ImageJ escapes the micro sign, and there are two such signs and two for the angstrom.
_SPELLINGS = {
    "u": (
        "\N{MICRO SIGN}",
        "\N{GREEK CAPITAL LETTER MU}",
        "\N{GREEK SMALL LETTER MU}",
        r"\u00B5",
        r"\u00b5",
    ),
    "angstrom": (
        "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}",
        "\N{ANGSTROM SIGN}",
        "\N{LATIN SMALL LETTER A WITH RING ABOVE}",
        r"\u00C5",
        r"\u212B",
    ),
}


@cache
def _parse(name: str) -> Any:
    text = name.strip()
    for plain, spellings in _SPELLINGS.items():
        for spelling in spellings:
            text = text.replace(spelling, plain)
    try:
        # Pint would evaluate an expression, and nobody measures in megametres ("MM", "Mm").
        word = text.lower().isalpha()
        unit = pint.get_application_registry().Unit(text.lower()) if word else None
    # Pint's parser raises many kinds of error on text that is no unit.
    except Exception:
        unit = None
    if unit is None or dict(unit.dimensionality) != {"[length]": 1}:
        raise ValueError(
            f"{name!r} is not a unit of length. Name one such as nm, um or mm (--unit); "
            "if it is garbled in a text file, give --encoding."
        )
    return unit


def length_unit(name: object) -> str | None:
    """The usual symbol of a unit of length, or None for pixels and the like."""
    if name is None or str(name).strip().lower() in _NO_LENGTH:
        return None
    unit = _parse(str(name))
    return "µm" if f"{unit}" in ("micron", "micrometer") else f"{unit:~P}"


def is_length(name: object) -> bool:
    """Whether this names a unit of length."""
    try:
        return length_unit(name) is not None
    except ValueError:
        return False


def conversion(source: str, target: str) -> float:
    """How many ``target`` make one ``source``."""
    return float(f"{(1.0 * _parse(source)).to(_parse(target)).magnitude:.14g}")


def in_one_unit(sizes: Sequence[float], units: Sequence[object]) -> tuple[list[float], str | None]:
    """Convert sizes to the unit of the last. A size without a unit, beside others, is NaN."""
    symbols = [length_unit(unit) for unit in units]
    common = next((symbol for symbol in reversed(symbols) if symbol), None)
    if common is None:
        return list(sizes), None
    return [
        size * conversion(symbol, common) if symbol else float("nan")
        for size, symbol in zip(sizes, symbols, strict=True)
    ], common
