"""Tell what a text file holds: points, one or several height maps, or something else.

Columns with the names of coordinates are points, and so are two or three columns of any name.
Many columns are a matrix. For a number in between, the header or the user must say. A file may
have several matrices below each other, its channels, of which one is read. Points on a lattice
with a value each are an image, and a dump of LAMMPS has a reader of its own.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..dataset import Dataset, InputError, ReadOptions, ignored_option_note
from ..formats.topography import Channel, choose_channel, read_topography
from . import lammps
from .coordinates import (
    coordinate_columns,
    guessed_columns_note,
    is_counter,
    split_unit,
    with_units_in_names,
)
from .decoding import decode
from .frames import frame_numbers, named_frame, rows_by_frame
from .header import Header, channel_starts, read_header
from .maps_and_points import read_matrix, read_points, with_empty_lines
from .table import TextTable, read_table, with_quoted_cells_on_one_line
from .voxel_lists import fills_a_lattice, read_voxel_list

SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".dat", ".asc", *lammps.SUFFIXES)
# With more columns than this and no names, the numbers are a matrix.
_MOST_POINT_COLUMNS = 9
# Blocks between empty lines are channels only if each has at least this many rows.
_LEAST_CHANNEL_ROWS = 4
# How the binary files of MetroPro begin, which end in .dat too.
_METROPRO_START = b"\x88\x1b\x03"
# What the parameters of our tables hold: those of a fit, or else the name of the program.
_SIGN_OF_RESULTS = re.compile(r"r_max_setting|napari-voromink \d")
# That sign is looked for in this many lines.
_LINES_SEARCHED = 5
# What tells the columns of a matrix apart: a number, or letters as in a spreadsheet.
_COLUMN_NUMBERING = re.compile(r"[\d.+-]|^[A-Z]{1,2}$")


def _refuse_results(lines: list[str]) -> None:
    """Refuse a table that this program wrote, as a pattern of names may catch."""
    if any(_SIGN_OF_RESULTS.search(line.lower()) for line in lines[:_LINES_SEARCHED]):
        raise InputError(
            "This is a table of results, not something to measure. "
            "For its centroids as points, use "
            "`columns=('centroid_2', 'centroid_1', 'centroid_0')`."
        )


def _header_among(lines: list[str]) -> Header:
    """Read the entries in the lines of a channel, and pass over its rows of numbers."""
    return read_header([line for line in lines if not line[:1].isdigit()])


def _choose_lines(lines: list[str], options: ReadOptions) -> tuple[slice, Channel | None]:
    """Choose the lines to read, and return their channel too if the file's headers tell of any."""
    starts = channel_starts(lines)
    parts = [slice(start, stop) for start, stop in pairwise([*starts, len(lines)])]
    headers = [_header_among(lines[part]) for part in parts]
    needs_lengths = options.allows_heights and options.height_unit is None
    are_usable = [header.has_heights or not needs_lengths for header in headers]
    are_matrices = all(header.describes_a_matrix for header in headers)
    if len(parts) == 1 and are_matrices and not are_usable[0]:
        raise InputError(
            f"The values are in {headers[0].entries['value_unit']!r}, which is no length, so this "
            "is no height map. If it is one, give `height_unit`, or the file's `encoding`."
        )
    names = [header.entries.get("channel") for header in headers]
    has_channels = all(names) or (len(parts) > 1 and are_matrices)
    if not has_channels:
        return slice(0, len(lines)), None
    channel = choose_channel(names, are_usable, options.dataset)
    return parts[channel.position], channel


def _read_matrix_or_block(table: TextTable, header: Header, options: ReadOptions) -> Dataset:
    """Read a table as one matrix, or as channels if empty lines part it into equal blocks."""
    block_starts = np.flatnonzero(np.diff(table.lines) > 1) + 1
    blocks = np.split(table.values, block_starts)
    are_channels = (
        len(blocks) > 1
        and len({len(block) for block in blocks}) == 1
        and len(blocks[0]) >= _LEAST_CHANNEL_ROWS
        and header.value("rows") != len(table.values)
    )
    if not are_channels:
        values, notes = with_empty_lines(table, header)
        return read_matrix(values, header, options).noting(*notes)
    channel = choose_channel([None] * len(blocks), [True] * len(blocks), options.dataset)
    return channel.label(read_matrix(blocks[channel.position], header, options))


def _has_meaningful_names(table: TextTable) -> bool:
    """Tell whether the names of the columns differ in more than a numbering, unlike a matrix's."""
    names = table.names or []
    stems = {_COLUMN_NUMBERING.sub("", name) for name in names[1:]}
    return len(stems) > 2


def _read_coordinates(table: TextTable, columns: list[int], options: ReadOptions) -> Dataset:
    """Read rows with the columns (z,) y, x as voxels, points or heights, or one frame of them."""
    numbers = frame_numbers(table, columns)
    names_a_column = options.dataset in (table.names or [])
    if numbers is not None and not names_a_column:
        frame = named_frame(rows_by_frame(numbers), options.dataset)
        if frame is not None:
            of_frame = replace(options, dataset=None)
            dataset = _read_coordinates(table.only(frame.rows), columns, of_frame)
            return replace(dataset, name=frame.name)
    image, notes = read_voxel_list(table, columns, options)
    return image or read_points(table, columns, options).noting(*notes)


def _read_all_columns_as_points(table: TextTable, options: ReadOptions) -> Dataset:
    """Take two or three columns as x, y (and z), though no names say so."""
    column_count = table.values.shape[1]
    if column_count == 3 and is_counter(table.values[:, 0]):
        raise InputError(
            "The first column counts the rows. Name the coordinates with `columns`, "
            "such as `columns=(2, 3)`."
        )
    dataset = _read_coordinates(table, list(reversed(range(column_count))), options)
    if table.names is None:
        return dataset
    return dataset.noting(guessed_columns_note([split_unit(name)[0] for name in table.names]))


def _interpret(table: TextTable, options: ReadOptions) -> Dataset:
    """Decide whether a table holds points or a matrix, and read it so."""
    columns, notes = coordinate_columns(table, options.columns)
    if columns is not None:
        return _read_coordinates(table, columns, options).noting(*notes)
    header = read_header(table.preamble)
    column_count = table.values.shape[1]
    # The x, y, z of a height map may have a width and a height above them, too.
    is_stated_matrix = header.describes_a_matrix and (column_count > 3 or "rows" in header.entries)
    if column_count <= 3 and not is_stated_matrix:
        return _read_all_columns_as_points(table, options)
    if column_count == 4 and not is_stated_matrix and fills_a_lattice(table.values[:, :3]):
        return _read_coordinates(table, [2, 1, 0], options)
    may_be_points = column_count <= _MOST_POINT_COLUMNS or _has_meaningful_names(table)
    is_ambiguous = options.leaves_kind_open and may_be_points and not is_stated_matrix
    if options.wants_points or is_ambiguous:
        raise InputError(
            f"The {column_count} columns may be a table of values, points with extra values, or a "
            "matrix. Name the coordinates with `columns`, such as `columns=(1, 2, 3)`, "
            "or use `kind='surface'`."
        )
    return _read_matrix_or_block(table, header, options)


def read_text(path: Path, options: ReadOptions) -> Dataset:
    """Read columns x, y (and z) as points in the order z, y, x, or a matrix as heights."""
    content = path.read_bytes()
    if content.startswith(_METROPRO_START):
        return read_topography(path, options)
    lines = with_quoted_cells_on_one_line(decode(content, options.encoding)).splitlines()
    if lammps.is_dump(lines):
        return lammps.read_dump(lines, options)
    if options.columns is None:
        _refuse_results(lines)
    part, channel = _choose_lines(lines, options)
    table = read_table(lines[part], options.decimal, first_line=part.start + 1)
    table = with_units_in_names(table)
    if channel is not None:
        dataset = channel.label(_interpret(table, replace(options, dataset=None)))
    else:
        dataset = _interpret(table, options)
        if options.dataset is not None and dataset.name is None and not dataset.frames:
            dataset = dataset.noting(ignored_option_note("dataset", "a file with no channels"))
    return dataset.noting(*table.notes)
