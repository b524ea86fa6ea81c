"""Read the text dumps of LAMMPS and LIGGGHTS as points in their box.

A dump is a run of snapshots. Each has sections that begin with "ITEM:": its step, its number of
atoms, its box, and a row for each atom. The coordinates x and xu are lengths, and xs and xsu are
shares of the box's edges. Those with a u are not wrapped back into a periodic box. See the "dump"
command and "Triclinic simulation boxes" in the manual of LAMMPS.
"""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.types import Floats
from ...interface.options import BOX, PERIODIC
from ..dataset import (
    DamagedFileError,
    Dataset,
    InputError,
    Note,
    PointFrame,
    ReadOptions,
    StatedBox,
    listed,
)
from .coordinates import find_chosen_columns
from .decoding import parse_number
from .frames import named_frame, with_frames
from .maps_and_points import without_constant_z

SUFFIXES = (".dump", ".lammpstrj")
_ITEM = re.compile(r"ITEM:\s*(TIMESTEP|NUMBER OF ATOMS|BOX BOUNDS|ATOMS|UNITS|)(.*)")
# What follows the axis in the name of a coordinate, in the order of preference.
_STYLES = ("", "s", "u", "su")
# The boundaries of an axis: periodic, fixed, or shrink-wrapped without or with a minimum.
_BOUNDARY = re.compile("[pfsm]{2}")
# The unit of length in each of LAMMPS's styles of units that has a usual one.
_LENGTH_UNITS = {"real": "Å", "metal": "Å", "si": "m", "cgs": "cm", "micro": "µm", "nano": "nm"}

_NO_BOUNDARIES = Note(
    "The dump does not say which axes repeat, so its box has walls. Name them with `periodic`.",
    settled_by=(PERIODIC, BOX),
)
_CUT_BY_THE_BOX = (
    "The box repeats, but a point cloud is measured as it lies, so a body that crosses the border "
    "is in pieces. For the cell of each atom use `kind='cells'`, and for one body `kind='points'`."
)


class _Section(NamedTuple):
    """The words after the title of an item, the lines below it, and its own line's number."""

    words: list[str]
    lines: list[str]
    line_number: int


class _Cell(NamedTuple):
    """The box of a snapshot, as x, y, z: its corner, and its three edges as rows."""

    origin: Floats
    edges: Floats


# The sections of one snapshot, by their titles.
_Snapshot = dict[str, _Section]


def is_dump(lines: list[str]) -> bool:
    """Tell whether the first line that is not empty begins an item."""
    return next(filter(str.strip, lines), "").startswith("ITEM:")


def _snapshots(lines: list[str]) -> list[_Snapshot]:
    """Cut a dump into its snapshots, each of which ends with its atoms."""
    starts = [i for i, line in enumerate(lines) if line.startswith("ITEM:")]
    snapshots = []
    snapshot: _Snapshot = {}
    for start, stop in pairwise([*starts, len(lines)]):
        title, rest = _ITEM.findall(lines[start])[0]
        below = list(filter(str.strip, lines[start + 1 : stop]))
        if title and title in snapshot:
            raise InputError(
                f"The snapshot above line {start + 1} lists no atoms. The file is damaged, or "
                "was not written in the style atom or custom."
            )
        snapshot[title] = _Section(rest.split(), below, start + 1)
        if title == "ATOMS":
            _check_is_complete(snapshot)
            snapshots.append(snapshot)
            snapshot = {}
    if not snapshots:
        raise InputError(
            "This LAMMPS dump lists no atoms. Write it in the style atom or custom, not local."
        )
    if snapshot:
        raise DamagedFileError("The file is truncated: its last snapshot has no atoms.")
    return snapshots


def _check_is_complete(snapshot: _Snapshot) -> None:
    """Refuse a snapshot that lacks a section, or some of its atoms."""
    atoms = snapshot["ATOMS"]
    where = f"the atoms below line {atoms.line_number}"
    for title in ("TIMESTEP", "NUMBER OF ATOMS", "BOX BOUNDS"):
        if title not in snapshot or not snapshot[title].lines:
            raise DamagedFileError(f"The file is damaged: {where} have no {title}.")
    declared = int(snapshot["NUMBER OF ATOMS"].lines[0])
    if len(atoms.lines) != declared:
        raise DamagedFileError(
            f"The file is truncated or damaged: {where} are {len(atoms.lines)}, not {declared}."
        )
    if declared and len(atoms.lines[-1].split()) < len(atoms.words):
        raise DamagedFileError(f"The file is truncated: the last of {where} is incomplete.")


def _cell_of(bounds: _Section) -> _Cell:
    """Read a box that is upright, tilted, or given by its edges."""
    numbers = np.loadtxt(bounds.lines, ndmin=2)
    if "abc" in bounds.words:
        return _Cell(numbers[:, 3], numbers[:, :3])
    xy, xz, yz = numbers[:, 2] if "xy" in bounds.words else (0.0, 0.0, 0.0)
    # The bounds are those of an upright box around the tilted one.
    x_shifts = (0, xy, xz, xy + xz)
    low = numbers[:, 0] - (min(x_shifts), min(0, yz), 0)
    high = numbers[:, 1] - (max(x_shifts), max(0, yz), 0)
    tilts = np.array([(0, 0, 0), (xy, 0, 0), (xz, yz, 0)])
    return _Cell(low, np.diag(high - low) + tilts)


def _boundaries(snapshot: _Snapshot) -> list[str]:
    """List the boundaries along x, y and z, which old dumps leave out."""
    return list(filter(_BOUNDARY.fullmatch, snapshot["BOX BOUNDS"].words))


def _coordinate_names(atoms: _Section, chosen: tuple[str, ...] | None) -> list[str]:
    """Name the columns to read, in array order (z, y, x)."""
    if chosen is not None:
        fields = zip(atoms.words, atoms.lines[0].split(), strict=False)
        numeric = [name for name, field in fields if parse_number(field, ".") is not None]
        return [numeric[column] for column in find_chosen_columns(numeric, len(numeric), chosen)]
    families = [[axis + style for axis in axes] for axes in ("zyx", "yx") for style in _STYLES]
    for names in families:
        if set(names) <= set(atoms.words):
            return names
    raise InputError(
        f"The dump has no coordinates such as x, xs or xu, only: {listed(atoms.words)}. "
        "Name them with `columns`."
    )


def _read_columns(atoms: _Section, names: list[str]) -> Floats:
    """Read the named columns of the atoms."""
    try:
        columns = [atoms.words.index(name) for name in names]
        return np.loadtxt(atoms.lines, usecols=columns, ndmin=2)
    except ValueError as error:
        raise DamagedFileError(
            f"The atoms below line {atoms.line_number} cannot be read: {error}"
        ) from error


def _points_and_box(snapshot: _Snapshot, names: list[str]) -> tuple[Floats, StatedBox | None]:
    """Read the atoms as lengths, with their box unless the columns are no coordinates."""
    points = _read_columns(snapshot["ATOMS"], names)
    if not all(name[0] in "xyz" and name[1:] in _STYLES for name in names):
        return points, None
    axes = ["xyz".index(name[0]) for name in names]
    cell = _cell_of(snapshot["BOX BOUNDS"])
    origin = cell.origin[axes]
    edges = cell.edges[np.ix_(axes, axes)]
    is_scaled = ["s" in name for name in names]
    points = np.where(is_scaled, origin + points @ edges, points)

    boundaries = _boundaries(snapshot)
    periodic = [bool(boundaries) and boundaries[axis] == "pp" for axis in axes]
    sides = np.diag(edges)
    # Between two updates of the neighbour lists, atoms may stray beyond a wall.
    has_walls = ~np.array(periodic) & bool(boundaries)
    low = np.where(has_walls, np.minimum(origin, points.min(axis=0)), origin)
    high = np.where(has_walls, np.maximum(origin + sides, points.max(axis=0)), origin + sides)
    is_tilted = bool((edges != np.diag(sides)).any())
    return points, StatedBox(low.tolist(), high.tolist(), periodic, is_tilted)


def _frame_numbers(snapshots: list[_Snapshot]) -> list[int]:
    """Number the snapshots by their steps, or from 0 if the steps do not rise."""
    steps = [int(snapshot["TIMESTEP"].lines[0]) for snapshot in snapshots]
    are_rising = all(earlier < later for earlier, later in pairwise(steps))
    return steps if are_rising else list(range(len(steps)))


def read_dump(lines: list[str], options: ReadOptions) -> Dataset:
    """Read all snapshots that have atoms, or the one that ``dataset`` names."""
    snapshots = _snapshots(lines)
    units = snapshots[0].get("UNITS")
    unit = _LENGTH_UNITS.get("".join(units.lines).strip()) if units else None
    snapshots = [snapshot for snapshot in snapshots if snapshot["ATOMS"].lines]
    if not snapshots:
        raise InputError("The snapshots of this dump have no atoms.")
    names = _coordinate_names(snapshots[0]["ATOMS"], options.columns)

    parts = []
    frames = []
    first_row = 0
    for number, snapshot in zip(_frame_numbers(snapshots), snapshots, strict=True):
        points, box = _points_and_box(snapshot, names)
        parts.append(points)
        frames.append(PointFrame(number, first_row + np.arange(len(points)), box))
        first_row += len(points)

    first_box = frames[0].box
    dataset = Dataset(np.vstack(parts), "points", unit=unit, box=first_box)
    if first_box and not _boundaries(snapshots[0]):
        dataset = dataset.noting(_NO_BOUNDARIES)
    if first_box and any(first_box.periodic) and options.leaves_kind_open:
        dataset = dataset.noting(_CUT_BY_THE_BOX)
    if frame := named_frame(frames, options.dataset):
        dataset = dataset.only(frame)
    elif len(frames) > 1:
        if any(frame.box != first_box for frame in frames):
            dataset = replace(dataset, box=None)
        dataset = with_frames(dataset, frames, options.dataset, is_series=True)
    return without_constant_z(dataset, options)
