"""Read the files in which NumPy and MATLAB store plain arrays: NPY, NPZ and MAT.

None of them says what an array means, so its shape and its values must tell an image from
points or heights. Nothing is ever unpickled, since that could run any code. MATLAB's files are
read through SciPy up to version 7, and as HDF5 from 7.3 on, with the axes in MATLAB's order.
"""

from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...core.types import Array
from ...images.content import looks_segmented
from ...images.frames import load
from ...interface.options import AXES
from ..calibration import as_text, from_attributes
from ..dataset import (
    LOAD_BELOW_BYTES,
    Dataset,
    InputError,
    Note,
    ReadOptions,
    choose_image,
    optional,
)
from .hdf5 import LazyDataset
from .topography import choose_channel

MATLAB_SUFFIXES = (".mat",)
# The arrays of an NPZ file that calibrate its image, as attributes of these names do in HDF5.
_CALIBRATION_NAMES = ("spacing", "voxel_size", "element_size_um", "unit", "units", "origin")
# MATLAB's classes of plain numbers.
_NUMERIC_CLASSES = {
    "double", "single", "logical",
    "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64",
}  # fmt: skip
# How a MAT file begins that is HDF5.
_MATLAB_HDF5_START = b"MATLAB 7.3"
# In voxels: the side of the chunks in which a large MATLAB variable is read.
_CHUNK_SIDE = 128


def _is_point_cloud(data: Array, options: ReadOptions) -> bool:
    """Tell whether an array is to be read as coordinates: on request, or as (N, 2 or 3) floats."""
    looks_like_points = data.ndim == 2 and data.shape[1] in (2, 3) and data.dtype.kind == "f"
    return options.wants_points or (looks_like_points and options.leaves_kind_open)


def _read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Read the shape and the type of an NPY array, without its values."""
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    return shape, dtype


def _pickle_error(path: Path) -> InputError:
    """Word the refusal of a file that holds pickled objects."""
    if path.name.lower().endswith("_seg.npy"):
        content = "a Cellpose session"
        remedy = "In Cellpose, save the masks as PNG or TIFF."
    else:
        content = "pickled Python objects"
        remedy = "Save the array itself with numpy.save."
    return InputError(
        f"The file holds {content}, and is not loaded, since a pickle can run any code. {remedy}"
    )


def read_npy(path: Path, options: ReadOptions) -> Dataset:
    """Map an NPY file into memory, as an image or as points."""
    with path.open("rb") as file:
        _, dtype = _read_npy_header(file)
    if dtype.hasobject:
        raise _pickle_error(path)
    data = np.load(path, mmap_mode="r", allow_pickle=False)
    return Dataset(data, "points" if _is_point_cloud(data, options) else "image")


def read_npz(path: Path, options: ReadOptions) -> Dataset:
    """Read one array of an NPZ file, calibrated by those that are named like HDF5's attributes."""
    with np.load(path, allow_pickle=False) as archive:
        headers = {}
        for member in archive.zip.namelist():
            if member.endswith(".npy"):
                with archive.zip.open(member) as file:
                    headers[member.removesuffix(".npy")] = _read_npy_header(file)
        shapes = {name: shape for name, (shape, dtype) in headers.items() if not dtype.hasobject}
        images = [name for name, shape in shapes.items() if len(shape) >= 2]
        has_pickles = len(shapes) < len(headers)
        if has_pickles and not images:
            raise _pickle_error(path)
        name = choose_image(images, options.dataset)
        data = archive[name]
        attributes = {key: archive[key] for key in _CALIBRATION_NAMES if key in shapes}
    if _is_point_cloud(data, options):
        return Dataset(data, "points", name=name)
    return replace(from_attributes(data, attributes), name=name)


def _is_hdf5(path: Path) -> bool:
    """Tell whether a MAT file is of version 7.3."""
    with path.open("rb") as file:
        return file.read(len(_MATLAB_HDF5_START)) == _MATLAB_HDF5_START


def _variable_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """List the shape of each variable of a MAT file that is an array of numbers."""
    if not _is_hdf5(path):
        from scipy.io import whosmat

        return {
            name: shape
            for name, shape, matlab_class in whosmat(path)
            if matlab_class in _NUMERIC_CLASSES
        }
    with optional("h5py", "formats", "MATLAB 7.3").File(path, "r") as file:
        # HDF5 lists the axes in reverse.
        return {
            name: getattr(variable, "shape", ())[::-1]
            for name, variable in file.items()
            if as_text(variable.attrs.get("MATLAB_class")) in _NUMERIC_CLASSES
        }


def _read_variable(path: Path, name: str) -> Array:
    """Read one variable of a MAT file. A large one of version 7.3 stays on disk."""
    if not _is_hdf5(path):
        from scipy.io import loadmat

        return np.ascontiguousarray(loadmat(path, variable_names=[name])[name])
    with optional("h5py", "formats", "MATLAB 7.3").File(path, "r") as file:
        variable = file[name]
        # HDF5 lists the axes in reverse.
        if variable.nbytes < LOAD_BELOW_BYTES:
            return np.ascontiguousarray(variable[()].T)
        lazy = LazyDataset(variable.shape, variable.dtype, name, (path.resolve(),), variable.chunks)
    import dask.array

    return dask.array.from_array(lazy, _CHUNK_SIDE, name=False, meta=np.empty(0, lazy.dtype)).T


def _holds_heights(path: Path, names: list[str], volumes: list[str], options: ReadOptions) -> bool:
    """Tell whether a MAT file is to be read as a height map.

    ``names`` are its matrices and volumes. Unless the user says, a matrix is a height map if it
    holds neither ids nor points.
    """
    if options.wants_heights:
        return len(volumes) < len(names)
    means_a_volume = bool(volumes) and options.dataset in (None, *volumes)
    if not options.leaves_kind_open or means_a_volume:
        return False
    matrix = _read_variable(path, options.dataset if options.dataset in names else names[0])
    return not (_is_point_cloud(matrix, options) or looks_segmented(matrix, "YX"))


def _read_heights(path: Path, matrices: list[str], options: ReadOptions) -> Dataset:
    """Read one of the matrices of a MAT file as a height map, whose rows lie along y."""
    channel = choose_channel(matrices, [True] * len(matrices), options.dataset)
    heights = load(_read_variable(path, matrices[channel.position]))
    return channel.label(Dataset(heights.astype(float), "heights"))


def read_matlab(path: Path, options: ReadOptions) -> Dataset:
    """Read one variable of a MAT file, as an image, as points or as a height map."""
    shapes = _variable_shapes(path)
    # MATLAB gives even a single number two axes.
    names = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) > 1]
    if not names:
        raise InputError(
            "The file has no matrix or volume of numbers. Cells, structs and sparse arrays are "
            "not read: save the full array as a variable of its own."
        )
    volumes = [name for name in names if len(shapes[name]) > 2]
    if _holds_heights(path, names, volumes, options):
        return _read_heights(path, [name for name in names if name not in volumes], options)
    name = choose_image(names, options.dataset, usual=volumes)
    data = _read_variable(path, name)
    if _is_point_cloud(data, options):
        return Dataset(data, "points", name=name)
    dataset = Dataset(data, name=name)
    if data.ndim != 3:
        return dataset
    text = (
        "The axes are taken as ZYX. If they are MATLAB's rows, columns and slices, "
        "use `axes='YXZ'`."
    )
    return dataset.noting(Note(text, settled_by=[AXES]))
