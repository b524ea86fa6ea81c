"""A table of numbers from lines of text, with any usual separator and decimal mark."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from .decoding import number
from .header import entries_in

_COMMENT = re.compile(r"(?:^|\s)[\"']?(?:#(?!N/?A|NV|[A-Z/0]+[!?])|%|//).*")
# None splits at any white space.
_SEPARATORS = ("\t", ";", "|", ",", None)
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LIKE_A_NUMBER = re.compile(r"[+-]?\d[\d.,'\s]*")
_OTHER_SEPARATOR = re.compile(r"\d\"?[\t;|]\s*\"?[+-]?\d")
_STATISTIC = re.compile(
    r"(grand )?(total|sum|summe|gesamt|mean|average|avg|median|sd|std|stddev|stdev|min|max|"
    r"minimum|maximum|count):?",
    re.I,
)
_FRACTION_IN_TEXT = re.compile(r"\s[+-]?\d*[.,]\d")
_SAMPLE_LINES = 40
Layout = tuple[bool, ...]


class TextTable(NamedTuple):
    """The numeric columns, and the rows of text above them, the nearest first.

    ``preamble`` has all lines above the numbers, and ``lines`` the number of each row's line.
    ``empty_columns`` were left out before these columns of ``values``, and ``empty_lines`` have
    nothing but separators.
    """

    values: Floats
    headers: list[list[str]]
    preamble: list[str]
    lines: Ints
    notes: tuple[str, ...]
    empty_columns: list[int]
    empty_lines: list[int]

    @property
    def names(self) -> list[str] | None:
        """The names of the columns, if there is a header."""
        return self.headers[0] if self.headers else None


def _fields(line: str, separator: str | None) -> list[str]:
    return [field.strip().strip("\"'").strip() for field in _split(line, separator)]


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None or '"' not in line:
        return line.split(separator)
    # A separator counts only with an even number of quotes after it.
    return re.split(re.escape(separator) + r'(?=(?:[^"]*"[^"]*")*[^"]*$)', line)


def _layout(line: str, separator: str | None, decimal: str) -> Layout:
    """Which fields are numbers or gaps; nothing if fewer than two are numbers."""
    if separator == "," and _OTHER_SEPARATOR.search(line):
        return ()
    numbers = [number(field, decimal) for field in _fields(line, separator)]
    real = sum(value is not None and not np.isnan(value) for value in numbers)
    return tuple(value is not None for value in numbers) if real >= 2 else ()


def _parts_names(line: str, separator: str | None, layout: Layout) -> bool:
    """Whether the text fields are names such as "grain 7", which spaces would cut in two."""
    fields = zip(_fields(line, separator), layout, strict=False)
    names = [field for field, numeric in fields if not numeric]
    return bool(separator and names) and not any(map(_FRACTION_IN_TEXT.search, names))


def _dialect(lines: list[str], decimal: str | None) -> tuple[str | None, str, Layout]:
    """The separator and decimal mark that leave the most lines alike, with the least text."""
    sample = lines[:: max(len(lines) // _SAMPLE_LINES, 1)] + lines[-_SAMPLE_LINES:]
    best, score = None, (0, False, 0)
    for separator in _SEPARATORS:
        for mark in decimal or ".,":
            layouts = Counter(filter(None, (_layout(line, separator, mark) for line in sample)))
            for layout, count in layouts.most_common(1):
                # Lines with some text can outnumber clean ones only if there is a text column.
                merit = count * (2 if all(layout) else 1)
                named = _parts_names(sample[-1], separator, layout) and separator != mark
                if (merit, named, sum(layout)) > score:
                    best, score = (separator, mark, layout), (merit, named, sum(layout))
    if best is None:
        raise ValueError(
            "There are no rows of numbers. Expected are coordinates, or a matrix of heights."
        )
    return best


def _refuse_thousands(rows: list[list[str]]) -> None:
    fields = [field for row in rows for field in row]
    with_comma = [field for field in fields if "," in field]
    if 0 < len(with_comma) < sum(map(bool, fields)) and all(
        map(_LIKE_THOUSANDS.fullmatch, with_comma)
    ):
        raise ValueError(
            f"In {with_comma[0]!r} the comma may mark decimals or thousands. "
            "Use `decimal=','` for the first, or save the file without thousands separators."
        )


def _is_header(fields: list[str], layout: Layout, decimal: str) -> bool:
    """Above the numbers, a line of as many fields with some numbers is a damaged row."""
    numbers = sum(number(field, decimal) is not None for field in fields if field)
    if abs(len(fields) - len(layout)) > 1:
        return numbers < max(len(fields) / 2, 3)
    return numbers < max(sum(layout) - 1, 1) or (numbers == 1 and len(fields) != len(layout))


def _numeric_columns(rows: list[list[str]], layout: Layout, decimal: str) -> list[int]:
    """A column of names is skipped, but one of numbers in a strange form must be refused."""

    def mostly_numbers(column: int) -> bool:
        cells = [row[column] for row in rows if len(row) > column and row[column]]
        alike = sum(
            bool(_LIKE_A_NUMBER.fullmatch(cell)) or number(cell, decimal) is not None
            for cell in cells
        )
        return 2 * alike > len(cells)

    return [column for column, numeric in enumerate(layout) if numeric or mostly_numbers(column)]


def _parsed(fields: list[str], line: int, wanted: list[int], width: int, mark: str) -> list[float]:
    if len(fields) <= wanted[-1] or any(fields[width:]):
        raise ValueError(
            f"Line {line} has {len(fields)} fields where the others have {width}. "
            "The file may be truncated; put # before a line that is no data."
        )
    values = []
    for column in wanted:
        value = number(fields[column], mark)
        if value is None:
            raise ValueError(
                f"Line {line}: {fields[column]!r} is not a number with the decimal mark {mark!r}. "
                "Correct it, put # before a line that is no data, or give `decimal`."
            )
        values.append(value)
    return values


def _header_fields(line: str, separator: str | None) -> list[str]:
    line = line.lstrip("#%/ ") if line.lstrip().startswith(("#", "%", "/")) else line
    if separator is not None:
        return _fields(line, separator)
    # A unit in brackets belongs to the name before it, unless the line has only units.
    words = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+', line)
    return [word.strip("\"'") for word in words]


def _headers(preamble: list[str], separator: str | None, least: int, width: int) -> list[list[str]]:
    """The last few lines that have a field for each column, from the numbers upwards."""
    lines = [line for line in preamble if line.strip(' \t;,|"') and not entries_in(line)][-4:]
    rows = (_header_fields(line, separator) for line in reversed(lines))
    return [row for row in rows if least <= len(row) and any(row) and not any(row[width:])]


def read_table(lines: list[str], decimal: str | None = None, first_line: int = 1) -> TextTable:
    """Skip titles and comments; below the first row of numbers, every line must be one."""
    bare = ((i, _COMMENT.sub("", line).strip("\r\n ")) for i, line in enumerate(lines))
    numbered = [(i, line) for i, line in bare if line.strip(' \t\xa0;,|"')]
    separator, mark, layout = _dialect([line for _, line in numbered], decimal)
    rows = [_fields(line, separator) for _, line in numbered]
    start = next(
        i
        for i, row in enumerate(rows)
        if not _is_header(row, layout, mark) or _layout(numbered[i][1], separator, mark) == layout
    )
    preamble, notes = lines[: numbered[start][0]], []
    rows, places = rows[start:], [i + first_line for i, _ in numbered[start:]]
    while len(rows) > 1 and (word := next(filter(_STATISTIC.fullmatch, rows[-1]), None)):
        notes.append(f"Line {places.pop()} ({word}) sums up the others, and is left out.")
        rows.pop()
    if mark == "," and decimal is None:
        _refuse_thousands(rows)
    wanted = _numeric_columns(rows, layout, mark)
    values = np.empty((len(rows), len(wanted)))
    for i, (row, line) in enumerate(zip(rows, places, strict=True)):
        values[i] = _parsed(row, line, wanted, len(layout), mark)
    headers = _headers(preamble, separator, wanted[-1] + 1, len(layout))
    # Spreadsheets pad rows with empty cells.
    used = [
        i
        for i, column in enumerate(wanted)
        if (headers and headers[0][column]) or any(row[column] for row in rows)
    ]
    headers = [[row[wanted[i]] for i in used] for row in headers]
    empty_columns = np.searchsorted(used, np.setdiff1d(range(len(wanted)), used)).tolist()
    empty_lines = [
        i + first_line
        for i, line in enumerate(lines)
        if separator and line.count(separator) >= len(used) - 1 and not line.strip(' \t;,|"')
    ]
    return TextTable(
        values[:, used], headers, preamble, np.array(places), tuple(reversed(notes)),
        empty_columns, empty_lines,
    )  # fmt: skip
