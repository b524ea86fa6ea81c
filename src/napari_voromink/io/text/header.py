"""Read the lines above a matrix, as Gwyddion, ESRI grids, SPIP and profilometers write them.

An entry is a key with a value, such as "# Width: 5 µm" or "ncols 200". Programs have different
keys for one fact, so each is translated to a name of ours. All other lines are passed over.
"""

import re
from typing import NamedTuple

from ..units import conversion, is_length, length_unit
from .decoding import parse_number

# Our name for each fact, and the keys that programs give it: in lower case, and only the letters.
_KEYS = {
    "width": ("width", "xlength", "xrange", "xamplitude"),
    "height": ("height", "ylength", "yrange", "yamplitude"),
    "pixel": ("cellsize", "pixelsize"),
    "dx": ("dx",),
    "dy": ("dy",),
    "columns": ("ncols", "w", "xpixels", "numberofcolumns"),
    "rows": ("nrows", "h", "ypixels", "numberofrows"),
    "no_data": ("nodatavalue", "nodata"),
    "to_metres": ("heightconversionfactorm",),
    "value_unit": ("valueunits", "valueunit", "zunit", "zunits", "dataunit", "heightunit"),
    "x_unit": ("xunit",),
    "y_unit": ("yunit",),
    "lateral_unit": ("lateralunits",),
    "channel": ("channel",),
}
_NAME_OF_KEY = {key: name for name, keys in _KEYS.items() for key in keys}
# The entries whose value is a word. All others are numbers.
_WORD_ENTRIES = ("value_unit", "x_unit", "y_unit", "lateral_unit", "channel")
# The entry that gives the size of the whole map along an axis.
_EXTENT_ENTRIES = {"x": "width", "y": "height"}
# A key and its value: with ":" or "=" between them, or else bare.
_ENTRY = re.compile(
    r"(?P<key>[^:=]+)[:=](?P<value>.*)|\W*(?P<bare_key>[a-z_]+)[\s;,\"]+(?P<bare_value>.*)", re.I
)
# The space before a further entry on the same line, as in "h = 512 w = 512".
_BETWEEN_ENTRIES = re.compile(r"\s+(?=[hw]\s*=)", re.I)
# A number, and the word after it.
_QUANTITY = re.compile(r"([+\-−]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)[\s;,\"]*([^\s;,\"]*)", re.I)


class Header(NamedTuple):
    """The text of each entry above a matrix, under our name for it."""

    entries: dict[str, str]

    def quantity(self, name: str) -> tuple[float, str] | None:
        """Return an entry's number and the word after it, if there is such an entry."""
        match = _QUANTITY.match(self.entries.get(name, ""))
        if match is None:
            return None
        digits, word = match.groups()
        value = parse_number(digits.replace(",", "."), ".")
        return None if value is None else (value, word)

    def value(self, name: str) -> float | None:
        """Return an entry's number, if there is such an entry."""
        quantity = self.quantity(name)
        return None if quantity is None else quantity[0]

    @property
    def describes_a_matrix(self) -> bool:
        """Whether there is an extent, or a count of rows and columns, which points never have."""
        names = self.entries.keys()
        return {"width", "height"} <= names or {"rows", "columns"} <= names

    @property
    def has_heights(self) -> bool:
        """Whether the values are lengths, for all that the header tells."""
        unit = self.entries.get("value_unit")
        return not unit or is_length(unit) or "to_metres" in self.entries

    def _pixel_size(self, axis: str, count: int) -> tuple[float, str | None] | None:
        """Find the pixel size with its unit along "x" or "y", an axis of ``count`` pixels."""
        extent = _EXTENT_ENTRIES[axis]
        for name, pixels_spanned in (f"d{axis}", 1), ("pixel", 1), (extent, count):
            length, word = self.quantity(name) or (0.0, "")
            if length > 0:
                unit = length_unit(word or self.entries.get(f"{axis}_unit"))
                # An extent without a unit that equals the number of pixels is no size.
                if name == extent and unit is None and length == count:
                    return None
                return length / pixels_spanned, unit
        return None

    def spacing(self, shape: tuple[int, ...]) -> tuple[tuple[float, float] | None, str | None]:
        """Return the pixel size as y, x and its unit, for a matrix of this shape."""
        along_y = self._pixel_size("y", shape[0])
        along_x = self._pixel_size("x", shape[1])
        if along_y is None or along_x is None:
            return None, None
        y, y_unit = along_y
        x, x_unit = along_x
        if y_unit and x_unit:
            y *= conversion(y_unit, x_unit)
        return (y, x), x_unit

    def misfit(self, shape: tuple[int, ...]) -> float:
        """Count the rows and columns by which a shape misses the stated one, or square pixels."""
        rows = self.value("rows")
        columns = self.value("columns")
        if rows and columns:
            return abs(shape[0] - rows) + abs(shape[1] - columns)
        spacing, _ = self.spacing(shape)
        y, x = spacing or (1, 1)
        return abs(y / x - 1) * min(shape)


def entries_in(line: str) -> dict[str, str]:
    """Find the known entries of one line."""
    entries = {}
    for part in _BETWEEN_ENTRIES.split(line):
        match = _ENTRY.match(part)
        if match is None:
            continue
        key = match["key"] or match["bare_key"]
        name = _NAME_OF_KEY.get(re.sub("[^a-z]", "", key.lower()))
        if name is None:
            continue
        text = (match["value"] or match["bare_value"] or "").strip(' \t;,|"')
        # Two bare words may just as well be the names of two columns.
        is_entry = match["key"] if name in _WORD_ENTRIES else _QUANTITY.match(text)
        if is_entry:
            entries[name] = text
    return entries


def read_header(lines: list[str]) -> Header:
    """Collect the known entries of some lines."""
    entries = {}
    for line in lines:
        entries.update(entries_in(line))
    return Header(entries)


def channel_starts(lines: list[str]) -> list[int]:
    """Find the line at which each header begins, in a file with one above each of its matrices.

    A new header begins where an entry comes a second time.
    """
    starts = [0]
    names_in_header: set[str] = set()
    for i, line in enumerate(lines):
        begins_with_a_number = line.lstrip('" \t+-')[:1].isdigit()
        if begins_with_a_number:
            continue
        names = entries_in(line).keys()
        if names & names_in_header:
            starts.append(i)
            names_in_header.clear()
        names_in_header |= names
    return starts
