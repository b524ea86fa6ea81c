"""NPY and NPZ. Nothing is ever unpickled, since that could run any code.

MATLAB's files, up to version 7 and as HDF5 (7.3), with the axes in MATLAB's order.
"""

from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...core.types import Array
from ...images.content import looks_segmented
from ..calibration import as_text, from_attributes
from ..dataset import LOAD_BELOW_BYTES, Dataset, ReadOptions, choose, optional
from .hdf5 import LazyDataset
from .topography import read_topography

_CALIBRATION = ("spacing", "voxel_size", "element_size_um", "unit", "units", "origin")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(
        file
    )
    return shape, dtype


def _pickled(path: Path) -> ValueError:
    cellpose = path.name.lower().endswith("_seg.npy")
    what, instead = (
        ("a Cellpose session", "In Cellpose, save the masks as PNG or TIFF")
        if cellpose
        else ("pickled Python objects", "Save the array itself with numpy.save")
    )
    return ValueError(
        f"This is {what}. Loading a pickle can run any code, so it is not. {instead}."
    )


def is_cloud(data: Array, kind: str) -> bool:
    """Whether an array is a list of coordinates."""
    coordinates = data.ndim == 2 and data.shape[1] in (2, 3) and data.dtype.kind == "f"
    return kind == "points" or (coordinates and kind == "auto")


def read_npy(path: Path, options: ReadOptions) -> Dataset:
    """A memory-mapped array. A long list of 2 or 3 fractional coordinates is a cloud."""
    with path.open("rb") as file:
        if _header(file)[1].hasobject:
            raise _pickled(path)
    data = np.load(path, mmap_mode="r", allow_pickle=False)
    return Dataset(data, "points" if is_cloud(data, options.kind) else "image")


def read_npz(path: Path, options: ReadOptions) -> Dataset:
    """One array of an archive. Others named like HDF5's attributes calibrate it."""
    with np.load(path, allow_pickle=False) as archive:
        headers = {}
        for member in archive.zip.namelist():
            if member.endswith(".npy"):
                with archive.zip.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
        plain = {name: shape for name, (shape, dtype) in headers.items() if not dtype.hasobject}
        images = [name for name, shape in plain.items() if len(shape) >= 2]
        if not images and len(plain) < len(headers):
            raise _pickled(path)
        name = choose(images, options.dataset)
        data = archive[name]
        attributes = {key: archive[key] for key in _CALIBRATION if key in plain}
    if is_cloud(data, options.kind):
        return Dataset(data, "points", name=name)
    return replace(from_attributes(data, attributes), name=name)


MATLAB_SUFFIXES = (".mat",)
_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10) == b"MATLAB 7.3"


def _shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Of the variables that are arrays of numbers."""
    if not _is_hdf5(path):
        from scipy.io import whosmat

        return {name: shape for name, shape, kind in whosmat(path) if kind in _NUMBERS}
    with optional("h5py", "formats", "MATLAB 7.3").File(path, "r") as file:
        return {
            name: getattr(item, "shape", ())[::-1]
            for name, item in file.items()
            if as_text(item.attrs.get("MATLAB_class")) in _NUMBERS
        }


def _variable(path: Path, name: str) -> Array:
    if not _is_hdf5(path):
        from scipy.io import loadmat

        return np.ascontiguousarray(loadmat(path, variable_names=[name])[name])
    with optional("h5py", "formats", "MATLAB 7.3").File(path, "r") as file:
        item = file[name]
        # HDF5 lists the axes in reverse.
        if item.nbytes < LOAD_BELOW_BYTES:
            return np.ascontiguousarray(item[()].T)
        lazy = LazyDataset(item.shape, item.dtype, name, (path.resolve(),))
    import dask.array

    return dask.array.from_array(lazy, 128, name=False, meta=np.empty(0, lazy.dtype)).T


def read_matlab(path: Path, options: ReadOptions) -> Dataset:
    """One variable. A matrix that holds neither ids nor points is a height map."""
    shapes = {name: own for name, own in _shapes(path).items() if sum(np.greater(own, 1)) > 1}
    if not shapes:
        raise ValueError(
            "The file has no matrix or volume of numbers. Cells, structs and sparse arrays are "
            "not read: save the full array as a variable of its own."
        )
    volumes = [name for name, shape in shapes.items() if len(shape) > 2]
    if options.kind == "surface" and len(volumes) < len(shapes):
        return read_topography(path, options)
    if options.kind == "auto" and (not volumes or options.dataset not in (None, *volumes)):
        named = options.dataset if options.dataset in shapes else next(iter(shapes))
        first = _variable(path, named)
        if not (is_cloud(first, options.kind) or looks_segmented(first, "YX")):
            return read_topography(path, options)
    name = choose(list(shapes), options.dataset, volumes)
    data = _variable(path, name)
    if is_cloud(data, options.kind):
        return Dataset(data, "points", name=name)
    dataset = Dataset(data, name=name)
    if data.ndim != 3:
        return dataset
    return dataset.noting(
        "The axes are taken as ZYX. If they are MATLAB's rows, columns and slices, "
        "use `axes='YXZ'`."
    )
