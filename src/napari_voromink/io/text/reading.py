"""Tell what a text file holds: points, one or several height maps, or something else."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..dataset import Dataset, ReadOptions, ignored, listed
from ..formats.topography import Channel, choose_channel, read_topography
from .coordinates import coordinate_columns, is_counter, split_unit, with_units_in_names
from .decoding import decode
from .header import Header, channel_starts, read_header
from .maps_and_points import read_matrix, read_points, with_empty_lines
from .table import TextTable, read_table

SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".dat", ".asc")
# With more columns than this and no names, the numbers are a matrix.
_MOST_POINT_COLUMNS = 9
_METROPRO = b"\x88\x1b\x03"
# What the parameters of our tables hold: those of a fit, or else the name of the program.
_IN_OUR_TABLES = re.compile(r"r_max_setting|napari-voromink \d")


def _chosen_channel(lines: list[str], options: ReadOptions) -> tuple[slice, Channel | None]:
    """The lines of one channel, and that channel if the file's headers name or part any."""
    parts = [slice(*ends) for ends in pairwise([*channel_starts(lines), len(lines)])]
    headers = [
        read_header([line for line in lines[part] if not line[:1].isdigit()]) for part in parts
    ]
    names = [header.entries.get("channel") for header in headers]
    as_heights = options.kind in ("auto", "surface") and options.height_unit is None
    lengths = [header.has_heights or not as_heights for header in headers]
    if len(parts) == 1 and headers[0].describes_a_matrix and not lengths[0]:
        raise ValueError(
            f"The values are in {headers[0].entries['value_unit']!r}, which is no length, so this "
            "is no height map. If it is one, give `height_unit`, or the file's `encoding`."
        )
    if not all(names) and (len(parts) == 1 or not all(own.describes_a_matrix for own in headers)):
        return slice(0, len(lines)), None
    chosen = choose_channel(names, lengths, options.dataset)
    return parts[chosen.position], chosen


def _matrix(table: TextTable, header: Header, options: ReadOptions) -> Dataset:
    """Without headers, only empty lines part the channels."""
    blocks = np.split(table.values, np.flatnonzero(np.diff(table.lines) > 1) + 1)
    alike = len(blocks) > 1 and len({len(block) for block in blocks}) == 1 and len(blocks[0]) > 3
    if not alike or header.value("rows") == len(table.values):
        values, notes = with_empty_lines(table, header)
        return read_matrix(values, header, options).noting(*notes)
    chosen = choose_channel([None] * len(blocks), [True] * len(blocks), options.dataset)
    return chosen.naming(read_matrix(blocks[chosen.position], header, options))


def _has_own_names(table: TextTable) -> bool:
    """The columns of a matrix differ only in their number, or are letters as in a spreadsheet."""
    stems = {re.sub(r"[\d.+-]|^[A-Z]{1,2}$", "", name) for name in (table.names or [])[1:]}
    return len(stems) > 2


def _unnamed_points(table: TextTable, options: ReadOptions) -> Dataset:
    count = table.values.shape[1]
    if count == 3 and is_counter(table.values[:, 0]):
        raise ValueError(
            "The first column counts the rows. Name the coordinates with `columns`, "
            "such as `columns=(2, 3)`."
        )
    dataset = read_points(table, list(reversed(range(count))), options)
    if table.names is None:
        return dataset
    return dataset.noting(
        f"The columns {listed([split_unit(name)[0] for name in table.names])} are taken as "
        f"{', '.join('xyz'[:count])}. Choose others with `columns`."
    )


def _dataset(table: TextTable, options: ReadOptions) -> Dataset:
    header, count = read_header(table.preamble), table.values.shape[1]
    columns, notes = coordinate_columns(table, options.columns)
    if columns is not None:
        return read_points(table, columns, options).noting(*notes)
    stated = header.describes_a_matrix and (count > 3 or "rows" in header.entries)
    if count <= 3 and not stated:
        return _unnamed_points(table, options)
    doubtful = count <= _MOST_POINT_COLUMNS or _has_own_names(table)
    if options.kind == "points" or (options.kind == "auto" and doubtful and not stated):
        raise ValueError(
            f"The {count} columns may be a table of values, points with extra values, or a "
            "matrix. Name the coordinates with `columns`, such as `columns=(1, 2, 3)`, "
            "or use `kind='surface'`."
        )
    return _matrix(table, header, options)


def read_text(path: Path, options: ReadOptions) -> Dataset:
    """Columns x, y (and z) become points in the order z, y, x; a matrix becomes heights."""
    raw = path.read_bytes()
    if raw.startswith(_METROPRO):
        return read_topography(path, options)
    lines = decode(raw, options.encoding).splitlines()
    if options.columns is None and any(_IN_OUR_TABLES.search(line.lower()) for line in lines[:5]):
        raise ValueError(
            "This is a table of results, not something to measure. "
            "For its centroids as points, use "
            "`columns=('centroid_2', 'centroid_1', 'centroid_0')`."
        )
    part, chosen = _chosen_channel(lines, options)
    table = with_units_in_names(read_table(lines[part], options.decimal, part.start + 1))
    if chosen is not None:
        return chosen.naming(_dataset(table, replace(options, dataset=None))).noting(*table.notes)
    dataset = _dataset(table, options)
    if options.dataset is not None and dataset.name is None:
        dataset = dataset.noting(ignored("dataset", "a file with no channels"))
    return dataset.noting(*table.notes)
