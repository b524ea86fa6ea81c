"""Write labels with their axes and their voxel size, as an ImageJ TIFF or as OME-Zarr.

Both are written a part at a time, so lazy labels are never loaded whole. They get a temporary
name until they are complete, and a mark by which the readers know that they hold labels.
"""

import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import batches, blocks_of, box_slices
from ..core.types import Array
from ..images.frames import READ_SIDE, as_array, load, whole_numbers
from ..images.geometry import checked_axes
from ..interface.messages import documented
from .calibration import axes_in_space, values_by_axis
from .dataset import optional
from .formats.ome_zarr import LABELS_MARK, MARK_KEY, is_zarr
from .formats.tiff import CONTENT_KEY, LABELS_CONTENT
from .tables import atomically, check_target
from .units import conversion, is_length, length_unit

# The order in which ImageJ stores the axes.
_IMAGEJ_AXES = "TZCYX"
# The types that ImageJ has, as numpy's characters: uint8, uint16 and float32.
_IMAGEJ_TYPES = "BHf"
# ImageJ holds ids beyond 65,535 as float32, which is exact up to here.
_LARGEST_IMAGEJ_ID = 2**24
# How ImageJ spells the units that are not ASCII.
_IMAGEJ_UNITS = {"µm": "micron", "Å": r"\u00C5"}
# In bytes: how much of the labels is read at once for a TIFF.
_SLAB_BYTES = 2**27
# In bytes: the 4 GiB that a TIFF can address, less some room. Beyond this, only the first plane
# has a directory, as ImageJ does it.
_PLAIN_TIFF_BYTES = 2**32 - 2**25
# In any unit. A TIFF's resolution is a fraction of two 32-bit numbers, which keeps nine digits
# of the pixel sizes in this range.
_SMALLEST_TIFF_PIXEL = 1e-9
_LARGEST_TIFF_PIXEL = 1e6

# The type of each axis, in the order that OME-Zarr demands.
_OME_AXES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_OME_UNITS = {
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}
# In voxels: the side of a Zarr chunk, by the number of axes in space. Either has 2**18 voxels.
_CHUNK_SIDE = {2: 512, 3: 64}
# So many chunks are compressed and written at once.
_WRITING_THREADS = 4


def _planes(labels: Array, axes: str) -> Iterator[NDArray[np.integer]]:
    """Yield the planes in ImageJ's order. They are read in slabs, since a chunk spans many."""
    counts = dict.fromkeys(_IMAGEJ_AXES, 1) | dict(zip(axes, labels.shape, strict=True))
    slice_bytes = prod(counts[axis] for axis in "CYX") * labels.dtype.itemsize
    slab_depth = max(_SLAB_BYTES // slice_bytes, 1)
    order = [axes.index(axis) for axis in _IMAGEJ_AXES if axis in axes]
    for time in range(counts["T"]):
        for depths in batches(counts["Z"], slab_depth):
            parts = {"T": slice(time, time + 1), "Z": depths}
            key = tuple(parts.get(axis, slice(None)) for axis in axes)
            slab = whole_numbers(load(labels[key]))
            yield from slab.transpose(order).reshape(-1, counts["Y"], counts["X"])


def _narrowest_type(labels: Array, axes: str) -> np.dtype[Any]:
    """Choose the smallest type that holds all ids exactly, if possible one that ImageJ has."""
    ranges = [(int(plane.min()), int(plane.max())) for plane in _planes(labels, axes)]
    lowest = min(low for low, _ in ranges)
    highest = max(high for _, high in ranges)
    if lowest >= 0 and highest <= np.iinfo(np.uint16).max:
        return np.min_scalar_type(highest)
    if max(-lowest, highest) <= _LARGEST_IMAGEJ_ID:
        return np.dtype(np.float32)
    warnings.warn(
        f"Fiji cannot tell ids beyond {_LARGEST_IMAGEJ_ID} apart. The file holds them exactly.",
        stacklevel=4,
    )
    return np.min_scalar_type(highest) if lowest >= 0 else np.dtype(np.int64)


def _check_tiff_pixels(sizes: dict[str, float]) -> None:
    """Refuse a pixel size that the resolution of a TIFF would round."""
    if not all(_SMALLEST_TIFF_PIXEL <= sizes[axis] <= _LARGEST_TIFF_PIXEL for axis in "YX"):
        raise ValueError(
            f"A TIFF cannot hold a pixel size of {sizes['Y']:g} by {sizes['X']:g}. "
            "Give it in another unit."
        )


def _write_tiff(
    labels: Array,
    path: Path,
    axes: str,
    sizes: dict[str, float],
    unit: str | None,
    overwrite: bool,
) -> None:
    """Write an ImageJ TIFF. ``sizes`` has the voxel size for each axis in space, or is empty."""
    stored_axes = "".join(axis for axis in _IMAGEJ_AXES if axis in axes)
    shape = tuple(labels.shape[axes.index(axis)] for axis in stored_axes)
    metadata: dict[str, Any] = {"axes": stored_axes, CONTENT_KEY: LABELS_CONTENT}
    keywords: dict[str, Any] = {"photometric": "minisblack"}
    if sizes:
        _check_tiff_pixels(sizes)
        unit = length_unit(unit) or "unit"
        keywords["resolution"] = (1 / sizes["X"], 1 / sizes["Y"])
        keywords["resolutionunit"] = "none"
        metadata["unit"] = _IMAGEJ_UNITS.get(unit, unit)
    if "Z" in sizes:
        # A distance of 0 says that it is not known.
        metadata["spacing"] = np.nan_to_num(sizes["Z"]).item()

    with atomically(path, overwrite) as unfinished:
        dtype = _narrowest_type(labels, axes)
        if dtype.char in _IMAGEJ_TYPES:
            keywords["imagej"] = True
            keywords["metadata"] = metadata
            keywords["truncate"] = prod(shape) * dtype.itemsize > _PLAIN_TIFF_BYTES
        else:
            # tifffile writes other types only as a plain TIFF, so that gets ImageJ's description.
            keywords["description"] = tifffile.imagej_description(shape, **metadata)
            keywords["metadata"] = None
        planes = (plane.astype(dtype) for plane in _planes(labels, axes))
        tifffile.imwrite(unfinished, planes, shape=shape, dtype=dtype, **keywords)


def _ome_unit(unit: str | None) -> tuple[str | None, float]:
    """Return OME's name for a unit, and the factor to it. An unusual length becomes metres."""
    if unit is None or not is_length(unit):
        return None, 1.0
    symbol = str(length_unit(unit))
    if symbol in _OME_UNITS:
        return _OME_UNITS[symbol], 1.0
    return _OME_UNITS["m"], conversion(unit, "m")


def _ome_metadata(
    axes: str, sizes: dict[str, float], origin: dict[str, float], unit: str | None
) -> dict[str, Any]:
    """Describe labels as OME-Zarr 0.5 with one level.

    An axis of unknown size has the scale 1 and no unit. Only the size along z may be unknown.
    """
    sizes = {axis: size for axis, size in sizes.items() if axis != "Z" or not np.isnan(size)}
    if not all(0 < size < np.inf for size in sizes.values()):
        raise ValueError(f"`spacing` must be finite and not 0, but is {tuple(sizes.values())}.")
    unit_name, factor = _ome_unit(unit)

    scale = [factor * sizes[axis] if axis in sizes else 1.0 for axis in axes]
    translation = [factor * float(np.nan_to_num(origin.get(axis, 0))) for axis in axes]
    transformations: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    if any(translation):
        transformations.append({"type": "translation", "translation": translation})

    axis_entries = []
    for axis in axes:
        entry = {"name": axis.lower(), "type": _OME_AXES[axis]}
        if unit_name is not None and axis in sizes:
            entry["unit"] = unit_name
        axis_entries.append(entry)

    level = {"path": "0", "coordinateTransformations": transformations}
    pyramid = {"axes": axis_entries, "datasets": [level]}
    return {"version": "0.5", "multiscales": [pyramid], "image-label": {}}


def _fill_zarr_group(
    labels: Array, path: Path, axes: str, stored_axes: str, metadata: dict[str, Any]
) -> None:
    """Create a Zarr group, and copy the labels into it with their axes in the stored order."""
    zarr = optional("zarr", "formats", "Writing OME-Zarr")
    d = len(axes_in_space(axes))
    shape = np.array(labels.shape)
    order = [axes.index(axis) for axis in stored_axes]
    in_space = np.array([axis in "ZYX" for axis in axes])
    chunk = np.where(in_space, np.minimum(shape, _CHUNK_SIDE[d]), 1)

    def create_array() -> Any:
        group = zarr.create_group(path, attributes={"ome": metadata, MARK_KEY: LABELS_MARK})
        return group.create_array(
            "0",
            shape=shape[order].tolist(),
            chunks=chunk[order].tolist(),
            dtype=whole_numbers(np.zeros(1, labels.dtype)).dtype,
            dimension_names=list(stored_axes.lower()),
        )

    # Zarr goes on writing in the background after an error or Ctrl-C, and would bring a removed
    # folder back. So it gets one chunk at a time, from threads that are waited for.
    with ThreadPoolExecutor(_WRITING_THREADS) as pool:
        array = pool.submit(create_array).result()
        for block in blocks_of(shape, np.where(in_space, READ_SIDE[d], 1)):
            ids = whole_numbers(load(labels[block.slices]))
            writes = []
            for part in blocks_of(shape, chunk, part=(block.low, block.high)):
                values = ids[box_slices(part.low - block.low, part.high - block.low)]
                key = box_slices(part.low[order], part.high[order])
                writes.append(pool.submit(array.__setitem__, key, values.transpose(order)))
            for write in writes:
                write.result()


def _remove_folder(folder: Path) -> None:
    """Remove a folder if it is there, and finish that even after Ctrl-C."""
    try:
        shutil.rmtree(folder, ignore_errors=True)
    except KeyboardInterrupt:
        shutil.rmtree(folder, ignore_errors=True)
        raise


@contextmanager
def _replacing_folder(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield the name of a folder to fill, which takes the place of ``path`` once it is complete.

    Whatever goes wrong, ``path`` holds the former labels or the new ones, and nothing else stays.
    """
    # A link stays, and the folder behind it is replaced.
    target = path.resolve()
    unfinished = target.with_name(f".{uuid.uuid4().hex}.zarr")
    former = target.with_name(f".{uuid.uuid4().hex}.zarr")
    try:
        yield unfinished
        check_label_target(path, overwrite)
        if target.exists():
            target.rename(former)
        unfinished.rename(target)
    finally:
        # If even this fails, both folders are kept, and the error names the former one.
        if former.exists() and not target.exists():
            former.rename(target)
        _remove_folder(unfinished)
        _remove_folder(former)


def _write_zarr(
    labels: Array,
    path: Path,
    axes: str,
    sizes: dict[str, float],
    origin: dict[str, float],
    unit: str | None,
    overwrite: bool,
) -> None:
    """Write OME-Zarr. A former folder of that name is removed only once the new one is in place."""
    stored_axes = "".join(axis for axis in _OME_AXES if axis in axes)
    metadata = _ome_metadata(stored_axes, sizes, origin, unit)
    with _replacing_folder(path, overwrite) as unfinished:
        _fill_zarr_group(labels, unfinished, axes, stored_axes, metadata)


def check_label_target(path: Path, overwrite: bool) -> None:
    """Refuse a path to which labels cannot be written.

    A folder is replaced only if `write_labels` wrote it.
    """
    suffix = path.suffix.lower()
    if suffix not in (".tif", ".tiff", ".zarr"):
        raise ValueError(f"The name of labels must end in .tif, .tiff or .zarr, not {path.name!r}.")
    if suffix == ".zarr":
        zarr = optional("zarr", "formats", "Writing OME-Zarr")
        if path.exists():
            if not is_zarr(path) or zarr.open(path, mode="r").attrs.get(MARK_KEY) != LABELS_MARK:
                raise FileExistsError(f"{path} holds other data. Choose another name.")
            if not overwrite:
                raise FileExistsError(
                    f"{path} exists. Choose another name, or use `overwrite=True`."
                )
            # `check_target` refuses any folder, so it is asked about a free name beside this one.
            path = path.with_name(uuid.uuid4().hex)
    check_target(path, overwrite)


def _values_in_space(name: str, values: ArrayLike | None, axes: str) -> dict[str, float]:
    """Check the argument ``name``, and return its value for each axis in space, if it is given."""
    if values is None:
        return {}
    numbers = np.atleast_1d(np.asarray(values, dtype=float))
    in_space = axes_in_space(axes)
    if numbers.ndim > 1 or len(numbers) not in (1, len(axes), len(in_space)):
        raise ValueError(f"`{name}` must be one number or {len(in_space)}, not {values!r}.")
    by_axis = values_by_axis(numbers, axes)
    return {axis: by_axis[axis] for axis in in_space}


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
    path = Path(path)
    labels = as_array(labels, "labels")
    check_label_target(path, overwrite)
    axes = checked_axes(labels, axes)
    steps = _values_in_space("spacing", spacing, axes)
    sizes = {axis: abs(step) for axis, step in steps.items()}
    if path.suffix.lower() == ".zarr":
        first_voxel = _values_in_space("origin", origin, axes)
        _write_zarr(labels, path, axes, sizes, first_voxel, unit, overwrite)
    else:
        _write_tiff(labels, path, axes, sizes, unit, overwrite)
