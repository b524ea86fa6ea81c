"""Write labels with their axes and their voxel size: as OME-Zarr here, or as a TIFF.

Write labels as an ImageJ TIFF, which keeps their axes and their voxel size.
"""

import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import blocks, box_slices
from ..core.types import Array
from ..images.frames import READ_SIDE, as_array, load, whole_numbers
from ..images.geometry import checked_axes
from ..interface.messages import documented
from .dataset import optional
from .formats.ome_zarr import OF_LABELS, OWN_KEY, is_zarr
from .formats.tiff import CONTENT_KEY
from .tables import atomically, check_target
from .units import conversion, is_length, length_unit

_IMAGEJ_AXES = "TZCYX"
# ImageJ holds larger ids than 65,535 as floats, which are exact up to here.
_LARGEST_FOR_IMAGEJ = 2**24
_SLAB_BYTES = 2**27
# Beyond this, only the first plane has a directory, as ImageJ does it.
_PLAIN_TIFF_BYTES = 2**32 - 2**25
# The resolution is a fraction of two 32-bit numbers, which keeps nine digits of these.
_PIXEL_SIZES = 1e-9, 1e6
_ASCII_UNITS = {"µm": "micron", "Å": r"\u00C5"}


def _planes(data: Array, axes: str) -> Iterator[NDArray[np.integer]]:
    """The planes in ImageJ's order. They are read in slabs, since chunks span many."""
    size = dict.fromkeys(_IMAGEJ_AXES, 1) | dict(zip(axes, data.shape, strict=True))
    depth = max(_SLAB_BYTES // (prod(size[axis] for axis in "CYX") * data.dtype.itemsize), 1)
    order = [axes.index(axis) for axis in _IMAGEJ_AXES if axis in axes]
    for t, z in product(range(size["T"]), range(0, size["Z"], depth)):
        parts = {"T": slice(t, t + 1), "Z": slice(z, z + depth)}
        slab = whole_numbers(load(data[tuple(parts.get(axis, slice(None)) for axis in axes)]))
        yield from slab.transpose(order).reshape(-1, size["Y"], size["X"])


def _narrowest_type(data: Array, axes: str) -> np.dtype[Any]:
    ends = [(int(plane.min()), int(plane.max())) for plane in _planes(data, axes)]
    low, high = min(low for low, _ in ends), max(high for _, high in ends)
    if low >= 0 and high < 2**16:
        return np.min_scalar_type(high)
    if max(-low, high) <= _LARGEST_FOR_IMAGEJ:
        return np.dtype(np.float32)
    warnings.warn(
        f"Fiji cannot tell ids beyond {_LARGEST_FOR_IMAGEJ} apart. The file holds them exactly.",
        stacklevel=4,
    )
    return np.min_scalar_type(high) if low >= 0 else np.dtype(np.int64)


def write_tiff(
    labels: Array,
    path: Path,
    axes: str,
    sizes: dict[str, float],
    unit: str | None,
    overwrite: bool,
) -> None:
    """``sizes`` has the voxel size for each letter of the axes in space."""
    if sizes and not all(_PIXEL_SIZES[0] <= sizes[axis] <= _PIXEL_SIZES[1] for axis in "YX"):
        raise ValueError(
            f"A TIFF cannot hold a pixel size of {sizes['Y']:g} by {sizes['X']:g}. "
            "Give it in another unit."
        )
    stored_axes = "".join(axis for axis in _IMAGEJ_AXES if axis in axes)
    shape = tuple(labels.shape[axes.index(axis)] for axis in stored_axes)
    metadata: dict[str, Any] = {"axes": stored_axes, CONTENT_KEY: "labels"}
    keywords: dict[str, Any] = {"photometric": "minisblack"}
    if sizes:
        unit = length_unit(unit) or "unit"
        keywords |= {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": "none"}
        metadata["unit"] = _ASCII_UNITS.get(unit, unit)
        if "Z" in sizes:
            # A distance of 0 says that it is not known.
            metadata["spacing"] = np.nan_to_num(sizes["Z"]).item()
    with atomically(path, overwrite) as unfinished:
        dtype = _narrowest_type(labels, axes)
        if dtype.char in "BHf":
            keywords |= {"imagej": True, "metadata": metadata}
            keywords["truncate"] = prod(shape) * dtype.itemsize > _PLAIN_TIFF_BYTES
        else:
            description = tifffile.imagej_description(shape, **metadata)
            keywords |= {"description": description, "metadata": None}
        planes = (plane.astype(dtype) for plane in _planes(labels, axes))
        tifffile.imwrite(unfinished, planes, shape=shape, dtype=dtype, **keywords)


_OME_AXES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_OME_UNITS = {
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}
_CHUNK_SIDE = {2: 512, 3: 64}


def _by_letter(name: str, values: ArrayLike, axes: str) -> dict[str, float]:
    """A value for each axis in space. That along z may be unknown."""
    array = np.atleast_1d(np.asarray(values, dtype=float))
    in_space = [axis for axis in axes if axis in "ZYX"]
    names = axes if array.shape == (len(axes),) else in_space
    if array.shape not in ((1,), (len(names),)):
        raise ValueError(f"`{name}` must be one number or {len(in_space)}, not {values!r}.")
    found = dict(zip(names, np.broadcast_to(array, len(names)).tolist(), strict=True))
    return {axis: found[axis] for axis in in_space}


def check_label_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot be written. The only folder that is replaced holds our labels."""
    if path.suffix.lower() not in (".tif", ".tiff", ".zarr"):
        raise ValueError(f"The name of labels must end in .tif, .tiff or .zarr, not {path.name!r}.")
    if path.suffix.lower() == ".zarr":
        zarr = optional("zarr", "formats", "Writing OME-Zarr")
        if path.exists():
            if not (is_zarr(path) and zarr.open(path, mode="r").attrs.get(OWN_KEY) == OF_LABELS):
                raise FileExistsError(f"{path} holds other data. Choose another name.")
            if not overwrite:
                raise FileExistsError(
                    f"{path} exists. Choose another name, or use `overwrite=True`."
                )
            path = path.with_name(uuid.uuid4().hex)
    check_target(path, overwrite)


def _ome_metadata(
    axes: str, sizes: dict[str, float], origin: dict[str, float], unit: str | None
) -> dict[str, Any]:
    """Version 0.5, with one level. An axis of unknown size has the scale 1 and no unit."""
    sizes = {axis: size for axis, size in sizes.items() if axis != "Z" or not np.isnan(size)}
    if not all(0 < size < np.inf for size in sizes.values()):
        raise ValueError(f"`spacing` must be finite and not 0, but is {tuple(sizes.values())}.")
    factor, named = 1.0, {}
    if unit is not None and is_length(unit):
        if (symbol := length_unit(unit)) not in _OME_UNITS:
            factor, symbol = conversion(unit, "m"), "m"
        named = {"unit": _OME_UNITS[str(symbol)]}
    scale = [factor * sizes[axis] if axis in sizes else 1.0 for axis in axes]
    steps: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    if any(shift := [factor * float(np.nan_to_num(origin.get(axis, 0))) for axis in axes]):
        steps.append({"type": "translation", "translation": shift})
    described = [
        {"name": axis.lower(), "type": _OME_AXES[axis]} | (named if axis in sizes else {})
        for axis in axes
    ]
    pyramid = {"axes": described, "datasets": [{"path": "0", "coordinateTransformations": steps}]}
    return {"version": "0.5", "multiscales": [pyramid], "image-label": {}}


def _write_zarr(labels: Array, path: Path, axes: str, stored: str, ome: dict[str, Any]) -> None:
    zarr, d = optional("zarr", "formats", "Writing OME-Zarr"), 2 + ("Z" in axes)
    shape, order = np.array(labels.shape), [axes.index(axis) for axis in stored]
    in_space = np.array([axis in "ZYX" for axis in axes])
    array = zarr.create_group(path, attributes={"ome": ome, OWN_KEY: OF_LABELS}).create_array(
        "0",
        shape=shape[order].tolist(),
        chunks=np.where(in_space, np.minimum(shape, _CHUNK_SIDE[d]), 1)[order].tolist(),
        dtype=whole_numbers(np.zeros(1, labels.dtype)).dtype,
        dimension_names=list(stored.lower()),
    )
    for low, high in blocks(0 * shape, shape, np.where(in_space, READ_SIDE[d], 1)):
        ids = whole_numbers(load(labels[box_slices(low, high)]))
        array[box_slices(low[order], high[order])] = ids.transpose(order)


@documented
def write_labels(
    labels: Array,
    path: str | os.PathLike[str],
    spacing: ArrayLike | None = None,
    *,
    unit: str | None = None,
    axes: str | None = None,
    overwrite: bool = False,
    origin: ArrayLike | None = None,
) -> None:
    """Write labels as a TIFF or as OME-Zarr, which `read` and napari open with this voxel size.

    Parameters
    ----------
    labels : array
        Whole-number ids. A lazy array is not loaded whole.
    path : path
        It ends in .tif or .tiff for a TIFF that Fiji opens too, or in .zarr.
    origin : float or sequence of float, optional
        The centre of the first voxel. Only OME-Zarr keeps it.

    Returns
    -------
    None

    Examples
    --------
    >>> vm.io.write_labels(np.eye(3, dtype=int), "diagonal.tif", 0.5, unit="um")
    >>> vm.io.read("diagonal.tif").spacing
    (0.5, 0.5)
    """
    path, labels = Path(path), as_array(labels, "labels")
    check_label_target(path, overwrite)
    axes = checked_axes(labels, axes)
    steps = {} if spacing is None else _by_letter("spacing", spacing, axes)
    sizes = {axis: abs(step) for axis, step in steps.items()}
    if path.suffix.lower() != ".zarr":
        write_tiff(labels, path, axes, sizes, unit, overwrite)
        return
    stored = "".join(axis for axis in _OME_AXES if axis in axes)
    corner = {} if origin is None else _by_letter("origin", origin, axes)
    ome = _ome_metadata(stored, sizes, corner, unit)
    unfinished, former = (path.with_name(f".{uuid.uuid4().hex}.zarr") for _ in range(2))
    try:
        _write_zarr(labels, unfinished, axes, stored, ome)
        check_label_target(path, overwrite)
        if path.exists():
            path.rename(former)
        unfinished.rename(path)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    shutil.rmtree(former, ignore_errors=True)
