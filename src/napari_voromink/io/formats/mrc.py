"""MRC and CCP4 maps, also with IMOD's flags or a header from before the standard."""

import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...images.content import looks_segmented
from ...images.masks import occurs
from ..calibration import calibrated, placed, shortest
from ..dataset import Dataset, ReadOptions, optional
from ..lazy import converted

SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".ccp4")
_IMOD_STAMP, _IMOD_STAMP_OFFSET = 1146047817, 152
_IMOD_SIGNED_BYTES, _IMOD_STANDARD_ORIGIN = 1, 4
_BYTE_SHIFT = 128
_FIRST_STANDARD = 20140


def _imod_flags(header: Any) -> int | None:
    order = header.mode.dtype.str[0]
    stamp, flags = struct.unpack_from(f"{order}ii", header.tobytes(), _IMOD_STAMP_OFFSET)
    return int(flags) if stamp == _IMOD_STAMP else None


def _first_voxel(header: Any, axes: str, steps: dict[str, float]) -> dict[str, float]:
    """The origin, which IMOD counts backwards; without one, the first section, row and column."""
    flags = _imod_flags(header)
    # An old header, without the map id, keeps other things in that place.
    origin = {axis: shortest(header.origin[axis.lower()]) for axis in "ZYX"}
    if bytes(header.map).startswith(b"MAP") and any(origin.values()):
        sign = 1 if flags is None or flags & _IMOD_STANDARD_ORIGIN else -1
        return {axis: sign * value for axis, value in origin.items()}
    starts = zip(axes, ("nzstart", "nystart", "nxstart"), strict=True)
    return {axis: int(header[field]) * steps[axis] for axis, field in starts if flags is None}


def _from_zero(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values.astype(np.int16) + _BYTE_SHIFT).astype(np.uint8)


def _with_ids_from_zero(dataset: Dataset, by_imod: bool) -> Dataset:
    """IMOD stores the ids 0 to 255 as -128 to 127. Grey values stay, and with them thresholds."""
    data, axes = dataset.data, dataset.axes
    if data.dtype != np.int8 or not looks_segmented(data, axes):
        return dataset
    if by_imod and occurs(-_BYTE_SHIFT, data, axes):
        return replace(dataset, data=converted(data, _from_zero), value_shift=_BYTE_SHIFT)
    if data[(0,) * data.ndim] != -_BYTE_SHIFT:
        return dataset
    return dataset.noting("The bytes have a sign. If -128 is no object, use `background=-128`.")


def _bytes_are_signed(header: Any) -> tuple[bool, list[str]]:
    """The standard has signed bytes. Older programs had unsigned ones, and IMOD keeps a flag."""
    if (flags := _imod_flags(header)) is not None:
        return bool(flags & _IMOD_SIGNED_BYTES), []
    if header.dmax > np.iinfo(np.int8).max:
        return False, []
    if (
        header.dmin < 0
        or header.dmin < header.dmax
        or header.nversion // 10 == _FIRST_STANDARD // 10
    ):
        return True, []
    return False, ["The header does not tell whether bytes have a sign. They are read as 0 to 255."]


def read_mrc(path: Path, _: ReadOptions) -> Dataset:
    """A memory-mapped volume in the order sections, rows, columns. Sizes are in ångström."""
    library = optional("mrcfile", "formats", "MRC")
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # An old header lacks the map id and the machine stamp; the size is checked below.
        warnings.simplefilter("ignore", RuntimeWarning)
        with library.mmap(path, mode="r", permissive=True) as file:
            if file.data is None:
                raise ValueError("The file is truncated, or no MRC file: its header does not fit.")
            header, sizes = file.header.copy(), file.voxel_size
            dtype, offset, shape = file.data.dtype, file.data.offset, file.data.shape
    if any(angle not in (0, 90) for angle in header.cellb.item()):
        raise ValueError(
            "The cell is sheared (not at right angles). Resample the map on a rectangular grid."
        )
    signed, notes = _bytes_are_signed(header) if header.mode == 0 else (True, [])
    data = np.memmap(path, dtype if signed else np.uint8, "r", offset, shape)
    stored = [int(header[field]) for field in ("maps", "mapr", "mapc")]
    axes = "".join("XYZ"[i - 1] for i in stored) if sorted(stored) == [1, 2, 3] else "ZYX"
    steps = {axis: shortest(sizes[axis.lower()]) for axis in "ZYX"}
    if set(steps.values()) == {1}:
        notes.append("Voxels of 1 Å are what programs write when they know no size (`spacing`).")
    dataset = calibrated(
        data,
        {2: "YX", 3: axes, 4: "T" + axes}[data.ndim],
        {axis: (step, "angstrom") for axis, step in steps.items()},
        "the MRC header",
    ).noting(*notes)
    dataset = placed(dataset, _first_voxel(header, axes, steps))
    return _with_ids_from_zero(dataset, by_imod=_imod_flags(header) is not None)
