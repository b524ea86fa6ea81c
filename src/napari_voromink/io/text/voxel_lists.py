"""Read a list of voxels, each with its coordinates and a value, as an image.

If the rows fill a whole lattice, then their coordinates alone are a mere box, and the values must
be what is meant. If they fill a part, they are the voxels of one body, and stay points unless the
user asks for something that is measured in an image. The voxels that are not listed are then 0.
"""

from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from ..dataset import Dataset, InputError, ReadOptions, listed
from .coordinates import plain_name, time_columns
from .frames import frame_numbers
from .header import read_header
from .maps_and_points import column_units, factors_to_one_unit, notes_on_gaps
from .table import TextTable

# The plain names of columns that hold a voxel's value, in the order of preference.
_VALUE_NAMES = (
    "value", "val", "label", "labels", "grain", "grainid", "featureid", "phase", "material",
    "mask", "intensity", "grey", "gray",
)  # fmt: skip
# In steps: how far a coordinate that was printed with few digits may lie from its node.
_NODE_TOLERANCE = 0.1
# A lattice has at least this many nodes along each of two axes.
_LEAST_NODES = 4
# The rows must fill this share of the lattice. Any points with whole coordinates fill some of one.
_LEAST_FILLED_SHARE = 0.01


class _Lattice(NamedTuple):
    """The nodes on which the rows lie.

    Attributes
    ----------
    shape, node_of_row
        The shape of the image, with the frames first if there are any, and each row's flat index.
    origin, steps
        The first node and the distance between nodes, along each axis in space.
    """

    shape: tuple[int, ...]
    node_of_row: Ints
    origin: Floats
    steps: Floats

    @property
    def is_full(self) -> bool:
        """Whether each node has a row."""
        return len(self.node_of_row) == prod(self.shape)


def _nodes_along(coordinates: Floats) -> tuple[Ints, float] | None:
    """Find each coordinate's index and the step, or return None if they are not evenly spaced."""
    nodes, node_of_row = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(nodes)
    if not np.isfinite(nodes).all() or gaps.min() < _LEAST_FILLED_SHARE * gaps.mean():
        return None
    indices = np.append(0, np.cumsum(np.rint(gaps / gaps.min()))).astype(np.int64)
    step = float(np.ptp(nodes) / indices[-1])
    if np.abs(nodes - nodes[0] - step * indices).max() > _NODE_TOLERANCE * step:
        return None
    return indices[node_of_row], step


def _find_lattice(points: Floats, frames: Ints | None) -> _Lattice | None:
    """Find the lattice on whose nodes the points lie, at most one on each in each frame."""
    indices = [] if frames is None else [np.unique(frames, return_inverse=True)[1]]
    steps = []
    for coordinates in points.T:
        along_axis = _nodes_along(coordinates)
        if along_axis is None:
            return None
        indices.append(along_axis[0])
        steps.append(along_axis[1])
    shape = tuple(int(index.max()) + 1 for index in indices)
    is_wide = sorted(shape[-len(steps) :])[-2] >= _LEAST_NODES
    if not is_wide or len(points) < _LEAST_FILLED_SHARE * prod(shape):
        return None
    node_of_row = np.ravel_multi_index(indices, shape)
    if len(np.unique(node_of_row)) < len(points):
        return None
    return _Lattice(shape, node_of_row, points.min(axis=0), np.array(steps))


def _varies(values: Floats) -> bool:
    """Tell whether a column has two different numbers."""
    return len(np.unique(values[~np.isnan(values)])) > 1


def fills_a_lattice(points: Floats) -> bool:
    """Tell whether there is exactly one point on each node of a lattice."""
    lattice = _find_lattice(points, None) if all(map(_varies, points.T)) else None
    return lattice is not None and lattice.is_full


def _value_columns(table: TextTable, coordinates: list[int]) -> dict[str, int]:
    """Find the further columns that vary, by their names. A name such as "value" comes first."""
    names = table.names or [str(column + 1) for column in range(table.values.shape[1])]
    taken = {*coordinates, *time_columns(names)}
    column_of_name = {
        name: column
        for column, (name, values) in enumerate(zip(names, table.values.T, strict=True))
        if column not in taken and _varies(values) and not _are_row_ids(values)
    }
    usual = [name for word in _VALUE_NAMES for name in column_of_name if plain_name(name) == word]
    return {name: column_of_name[name] for name in (*usual, *column_of_name)}


def _are_whole(values: Floats) -> bool:
    """Tell whether all values are whole numbers or missing."""
    return bool((np.nan_to_num(values) % 1 == 0).all())


def _is_a_value_for_each_pixel(table: TextTable, columns: list[int]) -> bool:
    """Tell whether the column that was taken for z has a whole number for each x and y."""
    points = table.values[:, columns]
    return len(columns) == 3 and _are_whole(points[:, 0]) and fills_a_lattice(points[:, 1:])


def _are_row_ids(values: Floats) -> bool:
    """Tell whether each row has a whole number of its own."""
    return _are_whole(values) and len(np.unique(values)) == len(values)


def _image(table: TextTable, columns: list[int], lattice: _Lattice, value_column: int) -> Dataset:
    """Put the values on their nodes, and calibrate the image by the coordinates."""
    values = table.values[:, value_column]
    image = np.zeros(lattice.shape, np.int64 if _are_whole(values) else float)
    image.flat[lattice.node_of_row] = np.nan_to_num(values)
    factors, unit = factors_to_one_unit(column_units(table, columns, read_header(table.preamble)))
    time_axes = image.ndim - len(columns)
    spacing = (1.0,) * time_axes + tuple((lattice.steps * factors).tolist())
    is_in_voxels = unit is None and (lattice.steps == 1).all()
    dataset = Dataset(
        image,
        spacing=None if is_in_voxels else spacing,
        unit=unit,
        axes="T" * time_axes + "ZYX"[-len(columns) :],
        origin=(0.0,) * time_axes + tuple((lattice.origin * factors).tolist()),
        axes_stated=True,
        spacing_source="the file's coordinates",
    )
    missing_count = np.count_nonzero(np.isnan(values))
    if missing_count:
        return dataset.noting(f"{missing_count} of the voxels have no value, and are taken as 0.")
    return dataset


def read_voxel_list(
    table: TextTable, columns: list[int], options: ReadOptions
) -> tuple[Dataset | None, list[str]]:
    """Read the rows as an image if they are meant as one, or else note any values that are lost.

    ``columns`` are those of the coordinates (z,) y, x. ``dataset`` may name that of the values.
    """
    wants_image = not (options.allows_points or options.allows_heights)
    if not (wants_image or options.leaves_kind_open):
        return None, []
    candidates = _value_columns(table, columns)
    if wants_image and not candidates and _is_a_value_for_each_pixel(table, columns):
        columns = columns[1:]
        candidates = _value_columns(table, columns)
    in_space = [column for column in columns if _varies(table.values[:, column])]
    if not candidates or len(in_space) < 2:
        return None, []
    has_gap = np.asarray(np.isnan(table.values[:, in_space]).any(axis=1))
    notes = notes_on_gaps(table, has_gap)
    table = table.only(~has_gap)
    if not all(_varies(table.values[:, column]) for column in in_space):
        return None, []
    lattice = _find_lattice(table.values[:, in_space], frame_numbers(table, columns))
    # On a full lattice of x and y, a z that varies is a height.
    if lattice is None or (len(in_space) == 3 and fills_a_lattice(table.values[:, in_space[1:]])):
        return None, []

    if options.dataset not in (None, *candidates):
        raise InputError(
            f"There is no column {options.dataset!r} of values. "
            f"Choose with `dataset` from: {listed(list(candidates))}."
        )
    name = options.dataset or next(iter(candidates))
    is_plainly_an_image = lattice.is_full and _are_whole(table.values[:, candidates[name]])
    if not (wants_image or options.dataset or is_plainly_an_image):
        return None, [
            f"The rows lie on a lattice, and are measured as points without their column {name}. "
            f"For an image of its values, use `dataset={name!r}`; else use `kind='points'`."
        ]
    dataset = _image(table, in_space, lattice, candidates[name]).noting(*notes)
    if options.dataset is not None:
        return replace(dataset, name=name), []
    if len(candidates) == 1:
        return dataset, []
    note = f"The voxels' values are taken from the column {name}. Choose another with `dataset`."
    return dataset.noting(note), []
