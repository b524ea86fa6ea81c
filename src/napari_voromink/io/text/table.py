"""Find a table of numbers in lines of text, with any usual separator and decimal mark.

Each separator and mark is tried on a sample of the lines, and those win that leave the most
lines alike. Titles and comments are skipped. From the first row of numbers on, every line must
be one, so that a damaged file is refused and not misread.
"""

import re
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.types import Bools, Floats, Ints
from ..dataset import InputError
from .decoding import parse_number
from .header import entries_in

# For each field of a line, whether it is a number or a gap, and not text.
Layout = tuple[bool, ...]

# A comment, to the end of its line. A spreadsheet's "#N/A" or "#DIV/0!" is none.
_COMMENT = re.compile(r"(?:^|\s)[\"']?(?:#(?!N/?A|NV|[A-Z/0]+[!?])|%|//).*")
# In the order of preference. None splits at any white space.
_SEPARATORS = ("\t", ";", "|", ",", None)
# A line that has only these characters is empty.
_FILLERS = ' \t;,|"'
_NO_BREAK_SPACE = "\xa0"
# A number such as "1,234", whose comma may mark decimals or thousands.
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Digits with any marks between them.
_LIKE_A_NUMBER = re.compile(r"[+-]?\d[\d.,'\s]*")
# Two numbers with a separator between them that is no comma.
_OTHER_SEPARATOR = re.compile(r"\d\"?[\t;|]\s*\"?[+-]?\d")
# The title of a last row that sums up the others.
_STATISTIC = re.compile(
    r"(grand )?(total|sum|summe|gesamt|mean|average|avg|median|sd|std|stddev|stdev|min|max|"
    r"minimum|maximum|count):?",
    re.I,
)
# A number with decimals after a space, which shows that a field was not split far enough.
_FRACTION_IN_TEXT = re.compile(r"\s[+-]?\d*[.,]\d")
# A cell in quotes, in which a quote is doubled.
_QUOTED_CELL = r'(?<![^\t;|, \n])"(?:[^"]|"")*+"(?![^\t;|, \n])'
# A row that is no comment, and whose only quotes are those of whole cells.
_ROW_WITH_QUOTED_CELLS = re.compile(rf'^(?![#%/])(?:[^"\n]*+{_QUOTED_CELL})++[^"\n]*$', re.M)
# A name between spaces: in quotes, or with the unit in brackets that follows it, or any word.
_SPACED_NAME = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+')
# The separator is judged on about this many lines from all over the file, and as many last ones.
_SAMPLE_LINES = 40
# The names and units of the columns are looked for in this many lines above the numbers.
_MOST_HEADER_LINES = 4


class TextTable(NamedTuple):
    """The numeric columns of a text file, with what stood around them.

    Attributes
    ----------
    values
        The numbers, of shape (rows, columns), with NaN for gaps.
    headers
        The rows of text above them that have a field for each column, the nearest first.
    preamble
        All lines above the numbers.
    lines
        For each row, the number of its line in the file.
    notes
        Remarks on the rows that were left out.
    empty_columns
        For each empty column that was left out, the column of ``values`` before which it stood.
    empty_lines
        The numbers of the lines that have nothing but separators.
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

    def is_empty(self, column: int) -> bool:
        """Tell whether a column has no number at all."""
        return bool(np.isnan(self.values[:, column]).all())

    def only(self, rows: Ints | Bools) -> "TextTable":
        """Return the table of some rows."""
        return self._replace(values=self.values[rows], lines=self.lines[rows])


class _Dialect(NamedTuple):
    """How a file writes its rows of numbers."""

    separator: str | None
    decimal: str
    layout: Layout


def _split_fields(line: str, separator: str | None) -> list[str]:
    """Split a line into its fields, without their quotes and spaces."""
    if '"' not in line:
        fields = line.split(separator)
    elif separator is None:
        # A spreadsheet quotes the whole line if it has all the numbers in one cell.
        is_one_cell = re.fullmatch(_QUOTED_CELL, line)
        fields = line.split() if is_one_cell else re.findall(rf"{_QUOTED_CELL}|\S+", line)
    else:
        mark = re.escape(separator)
        fields = re.findall(rf"(?:^|{mark})( *{_QUOTED_CELL} *(?={mark}|$)|[^{mark}]*)", line)
    return [field.strip().strip("\"'").strip() for field in fields]


def _layout(line: str, separator: str | None, decimal: str) -> Layout:
    """Find the layout of a line. It is empty if fewer than two fields are numbers."""
    if separator == "," and _OTHER_SEPARATOR.search(line):
        return ()
    values = [parse_number(field, decimal) for field in _split_fields(line, separator)]
    number_count = sum(value is not None and not np.isnan(value) for value in values)
    if number_count < 2:
        return ()
    return tuple(value is not None for value in values)


def _keeps_names_whole(line: str, dialect: _Dialect) -> bool:
    """Tell whether a line's text fields are names such as "grain 7", which spaces would cut."""
    if dialect.separator in (None, dialect.decimal):
        return False
    fields = zip(_split_fields(line, dialect.separator), dialect.layout, strict=False)
    texts = [field for field, is_numeric in fields if not is_numeric]
    return bool(texts) and not any(map(_FRACTION_IN_TEXT.search, texts))


def _takes_numbers_for_text(line: str, dialect: _Dialect) -> bool:
    """Tell whether a line's text fields include numbers with the other decimal mark."""
    other_mark = "," if dialect.decimal == "." else "."
    fields = zip(_split_fields(line, dialect.separator), dialect.layout, strict=False)
    texts = [field for field, is_numeric in fields if not is_numeric]
    return any(parse_number(text, other_mark) is not None for text in texts)


def _detect_dialect(lines: list[str], decimal: str | None) -> _Dialect:
    """Find the separator and decimal mark that leave the most lines alike, with the least text."""
    stride = max(len(lines) // _SAMPLE_LINES, 1)
    sample = lines[::stride] + lines[-_SAMPLE_LINES:]
    scores = {}
    for separator, mark in product(_SEPARATORS, decimal or ".,"):
        layouts = (_layout(line, separator, mark) for line in sample)
        layout_counts = Counter(layout for layout in layouts if layout)
        if not layout_counts:
            continue
        ((layout, line_count),) = layout_counts.most_common(1)
        dialect = _Dialect(separator, mark, layout)
        # Lines with some text can outnumber clean ones only if there is a text column.
        weight = 2.0 if all(layout) else 1.0
        if any(_takes_numbers_for_text(line, dialect) for line in sample[-2:]):
            weight /= 2
        scores[dialect] = (
            weight * line_count,
            _keeps_names_whole(sample[-1], dialect),
            sum(layout),
        )
    if not scores:
        raise InputError(
            "There are no rows of numbers. Expected are coordinates, or a matrix of heights."
        )
    return max(scores, key=lambda dialect: scores[dialect])


def _is_header(fields: list[str], dialect: _Dialect) -> bool:
    """Tell whether a line has so few numbers that it is a header, and not a damaged row."""
    number_count = sum(
        parse_number(field, dialect.decimal) is not None for field in fields if field
    )
    extra_fields = abs(len(fields) - len(dialect.layout))
    if extra_fields > 1:
        return number_count < max(len(fields) / 2, 3)
    if extra_fields == 1 and number_count == 1:
        return True
    return number_count < max(sum(dialect.layout) - 1, 1)


def _first_data_row(lines: list[str], rows: list[list[str]], dialect: _Dialect) -> int:
    """Find the first line that is a row of numbers, whole or damaged. ``rows`` has the fields."""
    return next(
        i
        for i, (line, fields) in enumerate(zip(lines, rows, strict=True))
        if not _is_header(fields, dialect)
        or _layout(line, dialect.separator, dialect.decimal) == dialect.layout
    )


def _drop_statistics(rows: list[list[str]], line_numbers: list[int]) -> tuple[str, ...]:
    """Remove last rows such as "Total" from both lists, and return a note on each."""
    notes: list[str] = []
    while len(rows) > 1:
        title = next(filter(_STATISTIC.fullmatch, rows[-1]), None)
        if title is None:
            break
        rows.pop()
        notes.insert(0, f"Line {line_numbers.pop()} ({title}) sums up the others, and is left out.")
    return tuple(notes)


def _refuse_ambiguous_commas(rows: list[list[str]]) -> None:
    """Refuse a table in which some numbers lack a comma, and all others look like "1,234"."""
    fields = [field for row in rows for field in row if field]
    with_comma = [field for field in fields if "," in field]
    if 0 < len(with_comma) < len(fields) and all(map(_LIKE_THOUSANDS.fullmatch, with_comma)):
        raise InputError(
            f"In {with_comma[0]!r} the comma may mark decimals or thousands. "
            "Use `decimal=','` for the first, or save the file without thousands separators."
        )


def _numeric_columns(rows: list[list[str]], dialect: _Dialect) -> list[int]:
    """List the columns that must be numbers.

    A column of names is skipped. One of numbers in a strange form is listed, so that it is refused.
    """

    def is_like_a_number(cell: str) -> bool:
        if _LIKE_A_NUMBER.fullmatch(cell):
            return True
        return parse_number(cell, dialect.decimal) is not None

    def has_mostly_numbers(column: int) -> bool:
        cells = [row[column] for row in rows if len(row) > column and row[column]]
        return 2 * sum(map(is_like_a_number, cells)) > len(cells)

    return [
        column
        for column, is_numeric in enumerate(dialect.layout)
        if is_numeric or has_mostly_numbers(column)
    ]


def _parse_row(
    fields: list[str], line_number: int, columns: list[int], dialect: _Dialect
) -> list[float]:
    """Convert the fields of a row in the given columns, and refuse a row that does not fit."""
    width = len(dialect.layout)
    decimal = dialect.decimal
    if len(fields) <= columns[-1] or any(fields[width:]):
        raise InputError(
            f"Line {line_number} has {len(fields)} fields where the others have {width}. "
            "The file may be truncated; put # before a line that is no data."
        )
    values = []
    for column in columns:
        value = parse_number(fields[column], decimal)
        if value is None:
            raise InputError(
                f"Line {line_number}: {fields[column]!r} is not a number with the decimal mark "
                f"{decimal!r}. Correct it, put # before a line that is no data, or give `decimal`."
            )
        values.append(value)
    return values


def _header_fields(line: str, separator: str | None) -> list[str]:
    """Split a line of names or units into fields. It may be written as a comment."""
    if line.lstrip().startswith(("#", "%", "/")):
        line = line.lstrip("#%/ ")
    if separator is not None:
        return _split_fields(line, separator)
    # A unit in brackets belongs to the name before it, unless the line has only units.
    return [name.rstrip(",;").strip("\"'") for name in _SPACED_NAME.findall(line)]


def _header_rows(preamble: list[str], columns: list[int], dialect: _Dialect) -> list[list[str]]:
    """Find the last few lines that have a field for each column, from the numbers upwards."""
    lines = [line for line in preamble if line.strip(_FILLERS) and not entries_in(line)]
    width = len(dialect.layout)
    headers = []
    for line in reversed(lines[-_MOST_HEADER_LINES:]):
        fields = _header_fields(line, dialect.separator)
        if len(fields) > columns[-1] and any(fields) and not any(fields[width:]):
            headers.append(fields)
    return headers


def with_quoted_cells_on_one_line(text: str) -> str:
    """Move the line breaks in quoted cells to the end of their row, which keeps the numbering."""

    def joined(row: re.Match[str]) -> str:
        lines = row[0].splitlines()
        return " ".join(lines) + "\n" * (len(lines) - 1)

    if '"' not in text:
        return text
    return _ROW_WITH_QUOTED_CELLS.sub(joined, re.sub(r"\r\n?", "\n", text))


def _unless_in_quotes(comment: re.Match[str]) -> str:
    """Replace a comment by nothing, but keep what only looks like one within a quoted cell."""
    is_in_quotes = comment.string.count('"', 0, comment.start()) % 2
    return comment[0] if is_in_quotes else ""


def _lines_with_content(lines: list[str], first_line: int) -> tuple[list[str], list[int]]:
    """Remove comments and empty lines, and return the other lines with their numbers."""
    contents = []
    line_numbers = []
    for line_number, line in enumerate(lines, start=first_line):
        content = _COMMENT.sub(_unless_in_quotes, line).strip("\r\n ")
        if content.strip(_FILLERS + _NO_BREAK_SPACE):
            contents.append(content)
            line_numbers.append(line_number)
    return contents, line_numbers


def _empty_rows(lines: list[str], first_line: int, separator: str | None, width: int) -> list[int]:
    """List the numbers of the lines that are rows of at least ``width`` empty fields."""
    if separator is None:
        return []
    return [
        line_number
        for line_number, line in enumerate(lines, start=first_line)
        if line.count(separator) >= width - 1 and not line.strip(_FILLERS)
    ]


def read_table(lines: list[str], decimal: str | None = None, first_line: int = 1) -> TextTable:
    """Read the table of numbers in some lines.

    Parameters
    ----------
    decimal
        The decimal mark, if the user has given it.
    first_line
        The number that the first of these lines has in its file.
    """
    contents, line_numbers = _lines_with_content(lines, first_line)
    dialect = _detect_dialect(contents, decimal)
    rows = [_split_fields(content, dialect.separator) for content in contents]
    start = _first_data_row(contents, rows, dialect)
    rows = rows[start:]
    line_numbers = line_numbers[start:]
    preamble = lines[: line_numbers[0] - first_line]
    notes = _drop_statistics(rows, line_numbers)
    if dialect.decimal == "," and decimal is None:
        _refuse_ambiguous_commas(rows)

    columns = _numeric_columns(rows, dialect)
    values = np.empty((len(rows), len(columns)))
    for i, (fields, line_number) in enumerate(zip(rows, line_numbers, strict=True)):
        values[i] = _parse_row(fields, line_number, columns, dialect)
    headers = _header_rows(preamble, columns, dialect)

    # Spreadsheets pad rows with empty cells, so a column needs a name or a value to be kept.
    kept = [
        i
        for i, column in enumerate(columns)
        if (headers and headers[0][column]) or any(fields[column] for fields in rows)
    ]
    left_out = np.setdiff1d(range(len(columns)), kept)
    kept_columns = [columns[i] for i in kept]
    return TextTable(
        values=values[:, kept],
        headers=[[fields[column] for column in kept_columns] for fields in headers],
        preamble=preamble,
        lines=np.array(line_numbers),
        notes=notes,
        empty_columns=np.searchsorted(kept, left_out).tolist(),
        empty_lines=_empty_rows(lines, first_line, dialect.separator, len(kept)),
    )
