"""Turn bytes into text, and text into a number, however they were written."""

import codecs
import re

import numpy as np

from ..dataset import InputError

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In bytes: how much of a file is looked at to tell UTF-16 that has no mark.
_SNIFFED_BYTES = 200
# If more than this share of them are 0, it is UTF-16, where every ASCII character has one.
_UTF16_ZERO_SHARE = 1 / 8
# The full-width forms of East Asian keyboards lie this many code points above their ASCII forms.
_FULL_WIDTH_OFFSET = 0xFEE0
# Padding and stray marks are dropped, and full-width forms become ASCII.
_REPLACEMENTS = {
    **dict.fromkeys("\0\x1a\ufeff", ""),
    **{chr(_FULL_WIDTH_OFFSET + code): chr(code) for code in range(ord("!"), ord("~") + 1)},
}
_TO_REPLACE = re.compile(f"[{''.join(_REPLACEMENTS)}]")

# What programs write for a missing value, in lower case.
_MISSING = {
    "", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind", "na", "n/a", "#n/a",
    "#nv", "<na>", "null", "none", "bad", "no data", "nodata", "--", "***",
}  # fmt: skip
# Fortran writes d for the exponent.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|[+-]?inf(inity)?", re.ASCII)
# A number with grouped thousands, by its decimal mark. Apostrophes and narrow spaces always
# group, but a point or a comma does so only in a number that has the other one too.
_GROUPED_NUMBER = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}(?:(?:\{other_mark}\d{{3}})+\{mark}\d+"
        rf"|(?:['’\xa0\u2009\u202f]\d{{3}})+(?:\{mark}\d+)?)"
    )
    for mark, other_mark in ((".", ","), (",", "."))
}


def _detect_encoding(content: bytes) -> str | None:
    """Tell an encoding by its byte-order mark, or UTF-16 by its zeros. Return None for others."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_SNIFFED_BYTES]
    if start.count(0) <= _UTF16_ZERO_SHARE * len(start):
        return None
    zeros_come_first = start[::2].count(0) > start[1::2].count(0)
    return "utf-16-be" if zeros_come_first else "utf-16-le"


def decode(content: bytes, encoding: str | None) -> str:
    """Decode a file in the given encoding, or in the one that its bytes suggest."""
    if encoding is None:
        encoding = _detect_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(
                f"The file is not {encoding} text. Name its encoding with `encoding`."
            ) from error
        # Numbers are ASCII, so the wrong code page can only garble a unit, which is then refused.
        text = content.decode("cp1252", errors="replace")
    return _TO_REPLACE.sub(lambda match: _REPLACEMENTS[match[0]], text)


def parse_number(field: str, decimal: str) -> float | None:
    """Return the value of a field, NaN if it marks a missing one, and None if it is text."""
    text = field.lower().replace("−", "-")
    if text in _MISSING:
        return np.nan
    # By far the most usual form comes first.
    if decimal == "." and _NUMBER.fullmatch(text):
        return float(text.replace("d", "e"))
    if _GROUPED_NUMBER[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-\{decimal}]", "", text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text.replace("d", "e")) if _NUMBER.fullmatch(text) else None
