"""Read MRC and CCP4 maps, also with IMOD's flags or a header from before the standard.

mrcfile parses the header, and the voxels are then mapped into memory. Programs disagree on
whether bytes have a sign and on the sign of the origin, so the header is searched for signs of
who wrote it.
"""

import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...images.content import looks_segmented
from ...images.masks import occurs
from ...interface.options import BACKGROUND, SPACING
from ..calibration import Sizes, calibrated, shortest_decimal, with_origin
from ..dataset import Dataset, InputError, Note, ReadOptions, optional
from ..lazy import converted

SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".ccp4")
# The number by which IMOD marks its headers. Its flags follow it.
_IMOD_STAMP = 1146047817
# In bytes: where the header has that stamp.
_IMOD_STAMP_OFFSET = 152
# IMOD's flag for bytes that have a sign.
_IMOD_SIGNED_BYTES = 1
# IMOD's flag for an origin with the standard's sign.
_IMOD_STANDARD_ORIGIN = 4
# IMOD shows a signed byte as its value plus this.
_BYTE_SHIFT = 128
# The year of the standard MRC2014. A header's ``nversion`` is that year with one more digit.
_STANDARD_YEAR = 2014
# The header's ``mode`` for voxels of one byte.
_BYTE_MODE = 0


def _imod_flags(header: Any) -> int | None:
    """Read IMOD's flags, or return None if another program wrote the header."""
    byte_order = header.mode.dtype.str[0]
    stamp, flags = struct.unpack_from(f"{byte_order}ii", header.tobytes(), _IMOD_STAMP_OFFSET)
    return int(flags) if stamp == _IMOD_STAMP else None


def _stored_axes(header: Any) -> str:
    """Name the axes along which the sections, the rows and the columns run."""
    numbers = [int(header[field]) for field in ("maps", "mapr", "mapc")]
    if sorted(numbers) != [1, 2, 3]:
        return "ZYX"
    return "".join("XYZ"[number - 1] for number in numbers)


def _first_voxel(header: Any, axes: str, steps: dict[str, float]) -> dict[str, float]:
    """Find the position of the first voxel, from the origin or else from the start indices."""
    flags = _imod_flags(header)
    origin = {axis: shortest_decimal(header.origin[axis.lower()]) for axis in "ZYX"}
    # An old header, without the map id, keeps other things in the place of the origin.
    if bytes(header.map).startswith(b"MAP") and any(origin.values()):
        # IMOD counts the origin backwards, unless it says otherwise.
        sign = 1 if flags is None or flags & _IMOD_STANDARD_ORIGIN else -1
        return {axis: sign * value for axis, value in origin.items()}
    if flags is not None:
        return {}
    start_fields = zip(axes, ("nzstart", "nystart", "nxstart"), strict=True)
    return {axis: int(header[field]) * steps[axis] for axis, field in start_fields}


def _bytes_are_signed(header: Any) -> tuple[bool, list[str]]:
    """Tell whether voxels of one byte have a sign, with a note if that is a guess.

    They do in the standard. Older programs had unsigned ones, and IMOD keeps a flag.
    """
    flags = _imod_flags(header)
    if flags is not None:
        return bool(flags & _IMOD_SIGNED_BYTES), []
    if header.dmax > np.iinfo(np.int8).max:
        return False, []
    states_signed_range = header.dmin < 0 or header.dmin < header.dmax
    if states_signed_range or header.nversion // 10 == _STANDARD_YEAR:
        return True, []
    return False, ["The header does not tell whether bytes have a sign. They are read as 0 to 255."]


def _from_zero(values: NDArray[Any]) -> NDArray[Any]:
    """Shift bytes from the range -128 to 127 to the range 0 to 255."""
    return np.asarray(values.astype(np.int16) + _BYTE_SHIFT).astype(np.uint8)


def _with_ids_from_zero(dataset: Dataset, is_from_imod: bool) -> Dataset:
    """Restore the ids 0 to 255, which IMOD stores as -128 to 127.

    Grey values stay as they are, and with them the user's thresholds.
    """
    data = dataset.data
    if data.dtype != np.int8 or not looks_segmented(data, dataset.axes):
        return dataset
    if is_from_imod and occurs(-_BYTE_SHIFT, data, dataset.axes):
        return replace(dataset, data=converted(data, _from_zero), value_shift=_BYTE_SHIFT)
    corner_value = data[(0,) * data.ndim]
    if corner_value != -_BYTE_SHIFT:
        return dataset
    text = "The bytes have a sign. If -128 is no object, use `background=-128`."
    return dataset.noting(Note(text, settled_by=[BACKGROUND]))


def read_mrc(path: Path, _: ReadOptions) -> Dataset:
    """Map a volume into memory, in the order sections, rows, columns. Sizes are in ångström."""
    mrcfile = optional("mrcfile", "formats", "MRC")
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # An old header lacks the map id and the machine stamp; the size is checked below.
        warnings.simplefilter("ignore", RuntimeWarning)
        with mrcfile.mmap(path, mode="r", permissive=True) as file:
            if file.data is None:
                raise InputError("The file is truncated, or no MRC file: its header does not fit.")
            header = file.header.copy()
            voxel_size = file.voxel_size
            dtype = file.data.dtype
            offset = file.data.offset
            shape = file.data.shape
    if any(angle not in (0, 90) for angle in header.cellb.item()):
        raise InputError(
            "The cell is sheared (not at right angles). Resample the map on a rectangular grid."
        )

    notes: list[str] = []
    if header.mode == _BYTE_MODE:
        are_signed, notes = _bytes_are_signed(header)
        if not are_signed:
            dtype = np.uint8
    data = np.memmap(path, dtype, "r", offset, shape)

    axes = _stored_axes(header)
    letters = {2: "YX", 3: axes, 4: "T" + axes}[data.ndim]
    steps = {axis: shortest_decimal(voxel_size[axis.lower()]) for axis in "ZYX"}
    if set(steps.values()) == {1}:
        text = "Voxels of 1 Å are what programs write when they know no size (`spacing`)."
        notes.append(Note(text, settled_by=[SPACING]))
    sizes: Sizes = {axis: (step, "angstrom") for axis, step in steps.items()}
    dataset = calibrated(data, letters, sizes, "the MRC header").noting(*notes)
    dataset = with_origin(dataset, _first_voxel(header, axes, steps))
    return _with_ids_from_zero(dataset, is_from_imod=_imod_flags(header) is not None)
