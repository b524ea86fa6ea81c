"""Recognise and convert units of length, as files and people spell them.

The usual units are in a table. Pint takes half a second to start, so it is asked only about
other names.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from .dataset import InputError

# What files write in place of a unit when they have none.
_NO_LENGTH = {
    "", "pixel", "pixels", "px", "pix", "a.u.", "voxel", "voxels", "unit", "units",
    "dimensionless", "none", "unknown",
}  # fmt: skip
# Unicode has several signs for micro and for the angstrom, and ImageJ escapes them.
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


class _Length(NamedTuple):
    """A unit of length: how it is shown, and how many metres it is."""

    symbol: str
    metres: float


def _spelt(length: _Length, abbreviation: str, *names: str) -> dict[str, _Length]:
    """List a unit under its abbreviation, its names and their plurals."""
    plurals = [f"{name}s" for name in names]
    return dict.fromkeys([abbreviation, *names, *plurals], length)


_USUAL_UNITS = {
    **_spelt(_Length("Å", 1e-10), "angstrom", "angstrom"),
    **_spelt(_Length("nm", 1e-9), "nm", "nanometer", "nanometre"),
    **_spelt(_Length("µm", 1e-6), "um", "micrometer", "micrometre", "micron"),
    **_spelt(_Length("mm", 1e-3), "mm", "millimeter", "millimetre"),
    **_spelt(_Length("cm", 1e-2), "cm", "centimeter", "centimetre"),
    **_spelt(_Length("m", 1.0), "m", "meter", "metre"),
}


def _ask_pint(word: str) -> _Length | None:
    """Look a unit up in pint. Return None if the word is no unit of length."""
    import pint

    try:
        unit = pint.get_application_registry().Unit(word)
    # Pint's parser raises many kinds of error on text that is no unit.
    except Exception:
        return None
    if dict(unit.dimensionality) != {"[length]": 1}:
        return None
    return _USUAL_UNITS.get(f"{unit}") or _Length(f"{unit:~P}", (1.0 * unit).to("m").magnitude)


@cache
def _parse(name: str) -> _Length:
    """Find the unit of length that a text names, or refuse the text."""
    text = name.strip()
    for plain, spellings in _SPELLINGS.items():
        for spelling in spellings:
            text = text.replace(spelling, plain)
    # Nobody measures in megametres, so "MM" and "Mm" are millimetres.
    word = text.lower()
    length = _USUAL_UNITS.get(word)
    # Pint would evaluate an expression, so it gets single words only.
    if length is None and word.isalpha():
        length = _ask_pint(word)
    if length is None:
        raise InputError(
            f"{name!r} is not a unit of length. Name one such as nm, um or mm (`unit`); "
            "if it is garbled in a text file, give `encoding`."
        )
    return length


def length_unit(name: object) -> str | None:
    """Return the usual symbol of a unit of length, or None for pixels and the like.

    Any other name is an error.
    """
    if name is None or str(name).strip().lower() in _NO_LENGTH:
        return None
    return _parse(str(name)).symbol


def is_length(name: object) -> bool:
    """Tell whether a value names a unit of length."""
    try:
        return length_unit(name) is not None
    except ValueError:
        return False


def rounded(value: float, digits: int) -> float:
    """Round to a number of significant digits, to drop the noise that arithmetic leaves."""
    return float(f"{value:.{digits}g}")


def conversion(source: str, target: str) -> float:
    """Return the factor that converts a length from the unit ``source`` to ``target``."""
    return rounded(_parse(source).metres / _parse(target).metres, digits=14)


def in_one_unit(sizes: Sequence[float], units: Sequence[object]) -> tuple[list[float], str | None]:
    """Convert sizes to the last unit that is given, and return them with that unit.

    A size without a unit becomes NaN, unless none has one.
    """
    symbols = [length_unit(unit) for unit in units]
    common_unit = next((symbol for symbol in reversed(symbols) if symbol), None)
    if common_unit is None:
        return list(sizes), None
    converted = [
        size * conversion(symbol, common_unit) if symbol else float("nan")
        for size, symbol in zip(sizes, symbols, strict=True)
    ]
    return converted, common_unit
