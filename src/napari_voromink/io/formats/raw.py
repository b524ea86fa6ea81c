"""Read voxels that have no header.

Their shape and type come from the options, from a header file beside them, or from a name such
as scan_400x300x200_uint16_be.raw. Whatever the source, they must fill the file exactly.
"""

import re
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.types import Array
from ...interface.options import SPACING
from ..calibration import calibrated, sizes_from_xyz
from ..dataset import Dataset, InputError, Note, ReadOptions
from ..lazy import converted
from .medical import read_metaimage, read_nrrd
from .raw_order import likelier_shape

SUFFIXES = (".raw", ".vol", ".bin")
# Two or three whole numbers, such as "400x300x200".
_SHAPE = re.compile(r"(?<![\d.])\d+(?:[x×]\d+){1,2}(?!\d|\.\d)")
# Such as "uint16", "f32_be" or "8bit".
_TYPE = re.compile(
    r"(?<![a-z0-9])"
    r"(?:(?P<kind>uint|int|float|u|i|f)(?P<bits>8|16|32|64)|(?P<bare_bits>8|16)[-_ ]?bits?)"
    r"(?:[-_]?(?P<byte_order>be|le))?(?![a-z0-9])"
)
# One group matches, and begins with "l" for little-endian. "be" is a word too, so alone it
# counts only after a number or at the end.
_BYTE_ORDER = re.compile(
    r"(?<![a-z])(?:(big|little)[-_ ]?endian|(msb|lsb))(?![a-z])"
    r"|(?:\d|bits?)[-_. ]?([bl]e)(?![a-z])|[-_. ]([bl]e)$"
)
_HEADER_READERS = {".mhd": read_metaimage, ".nhdr": read_nrrd}


def _type_named_in(text: str) -> np.dtype[Any] | None:
    """Find a type of voxel in a text. It is little-endian unless "be" follows it."""
    match = _TYPE.search(text.lower())
    # No float has 8 bits.
    if match is None or match[0].startswith(("f8", "float8")):
        return None
    byte_order = ">" if match["byte_order"] == "be" else "<"
    kind_letter = (match["kind"] or "u")[0]
    bits = int(match["bits"] or match["bare_bits"])
    return np.dtype(f"{byte_order}{kind_letter}{bits // 8}")


def _parse_dtype_option(text: str) -> np.dtype[Any]:
    """Convert the option ``dtype``, which must be a type and nothing else."""
    dtype = _type_named_in(text) if _TYPE.fullmatch(text.lower()) else None
    if dtype is None:
        raise InputError(
            f"`dtype` takes a type such as uint8, int16, float32 or uint16be, not {text!r}."
        )
    return dtype


def _guess_type(path: Path, voxel_count: int) -> tuple[np.dtype[Any], list[str]]:
    """Tell the type from a file's name or size, with a note if the byte order is a guess."""
    dtype = _type_named_in(path.stem)
    if dtype is None:
        voxel_bytes = path.stat().st_size / voxel_count
        if voxel_bytes not in (1, 2):
            raise InputError(
                f"The file has {voxel_bytes:.6g} bytes for each voxel. Give the type with "
                "`dtype`, and check `shape`."
            )
        dtype = np.dtype(f"<u{voxel_bytes:.0f}")
    if match := _BYTE_ORDER.search(path.stem.lower()):
        is_little_endian = match[match.lastindex or 0].startswith("l")
        return dtype.newbyteorder("<" if is_little_endian else ">"), []
    if dtype.itemsize == 1:
        return dtype, []
    note = (
        f"The voxels are taken as little-endian {dtype.name}. Settle it with "
        f"`dtype={dtype.name!r}`, or {dtype.name}be for big-endian."
    )
    return dtype, [note]


def _guess_shape(path: Path) -> tuple[tuple[int, ...], list[str]]:
    """Take the largest shape in a file's name as x, y, z, with a note if the order matters."""
    texts = _SHAPE.findall(path.stem.lower())
    if not texts:
        raise InputError(
            "A raw file does not tell its shape. Give `shape` (z y x) and `dtype`, or put them "
            "in its name as x, y, z: scan_400x300x200_uint8.raw."
        )
    candidates = [tuple(map(int, re.split("[x×]", text))) for text in texts]
    shape = max(candidates, key=prod)[::-1]
    if shape == shape[::-1]:
        return shape, []
    note = (
        "The sizes in the name are taken with x first. "
        f"Settle it with `shape={shape}`, which has x last."
    )
    return shape, [note]


def _map_voxels(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Map a file into memory, if the voxels fill it exactly."""
    file_bytes = path.stat().st_size
    needed_bytes = prod(shape) * dtype.itemsize
    if file_bytes != needed_bytes:
        cause = "be truncated" if file_bytes < needed_bytes else "have a header"
        raise InputError(
            f"{' × '.join(map(str, shape))} voxels of {dtype.name} take {needed_bytes} bytes, but "
            f"the file has {file_bytes}. Check `shape` and `dtype`; or it may {cause}."
        )
    return np.memmap(path, dtype, "r", shape=shape)


def _info_entries(path: Path) -> dict[str, str]:
    """Read the entries of the .info file beside a raw file, in lower case, if there is one."""
    for file in path.with_name(f"{path.name}.info"), path.with_suffix(".info"):
        if file.is_file():
            return dict(re.findall(r"(\w+)[ \t]*=[ \t]*(\S+)", file.read_text("latin-1").lower()))
    return {}


def _read_by_info(path: Path, options: ReadOptions) -> Dataset | None:
    """Read a volume as PyHST's .info describes it, or return None if none gives its shape."""
    info = _info_entries(path)
    counts = [info.get(f"num_{axis}", "") for axis in "zyx"]
    if not all(count.isdigit() and int(count) for count in counts):
        return None
    shape = tuple(map(int, counts))

    # PyHST's voxels are floats, unless the file is too small for that.
    types_by_file_size = {prod(shape): "<u1", 2 * prod(shape): "<u2"}
    usual_type = types_by_file_size.get(path.stat().st_size, "<f4")
    type_name = options.dtype or info.get("data_type", path.stem)
    dtype = _type_named_in(type_name) or np.dtype(usual_type)
    if "byteorder" in info:
        dtype = dtype.newbyteorder(">" if info["byteorder"].startswith("high") else "<")

    micrometres = float(info.get("voxelsize", "0").replace(",", "."))
    sizes = sizes_from_xyz([micrometres] * 3, "um")
    dataset = calibrated(_map_voxels(path, shape, dtype), "ZYX", sizes, "the .info file")
    if micrometres != 1:
        return dataset
    text = "Voxels of 1 µm are what programs write when they know no size (`spacing`)."
    return dataset.noting(Note(text, settled_by=[SPACING]))


def _read_by_header_file(path: Path, options: ReadOptions) -> Dataset | None:
    """Read a raw file through a header beside it, or return None if none describes it."""
    for suffix, reader in _HEADER_READERS.items():
        header = path.with_suffix(suffix)
        if header.is_file() and path.name.encode() in header.read_bytes():
            return reader(header, options)
    return _read_by_info(path, options)


def _reinterpreted(dtype: np.dtype[Any], values: NDArray[Any]) -> NDArray[Any]:
    """Take the bytes of values for another type of the same size and the same byte order."""
    return values.view(dtype.newbyteorder(">" if values.dtype.str.startswith(">") else "<"))


def _with_given_type(path: Path, dataset: Dataset, text: str) -> Dataset:
    """Give the image of a header the user's type. Its byte order stays, unless that names one."""
    dtype = _parse_dtype_option(text)
    stored_type = dataset.data.dtype
    if text.lower().endswith(("be", "le")) or dtype.itemsize != stored_type.itemsize:
        return replace(dataset, data=_map_voxels(path, dataset.data.shape, dtype))
    if dtype.kind == stored_type.kind:
        return dataset
    return replace(dataset, data=converted(dataset.data, partial(_reinterpreted, dtype)))


def _read_as_described(path: Path, options: ReadOptions) -> Dataset | None:
    """Read a raw file by its header and any one option, or return None if no header applies."""
    if options.shape is not None and options.dtype is not None:
        return None
    try:
        dataset = _read_by_header_file(path, options)
    except (ImportError, InputError):
        # With an option, the file's name or size may tell the rest.
        if options.shape is not None or (options.dtype and _SHAPE.search(path.stem.lower())):
            return None
        raise
    if dataset is None:
        return None
    if options.dtype is not None:
        return _with_given_type(path, dataset, options.dtype)
    return dataset if tuple(options.shape or dataset.data.shape) == dataset.data.shape else None


def _doubts_on_order(data: Array) -> list[str]:
    """Return a note if the voxels fit together better with the sizes in another order."""
    shape = likelier_shape(data)
    if shape is None:
        return []
    fault = "reversed" if shape == data.shape[::-1] else "in the wrong order"
    return [
        f"The sizes seem {fault}: the rows and slices fit together far better with "
        f"`shape={shape}`, which has x last."
    ]


def read_raw(path: Path, options: ReadOptions) -> Dataset:
    """Map a raw file into memory. A header beside it tells what the options leave open."""
    dataset = _read_as_described(path, options)
    if dataset is not None:
        return dataset

    shape_notes: list[str] = []
    shape = options.shape
    if shape is None:
        shape, shape_notes = _guess_shape(path)
    if min(shape) < 1:
        raise InputError(f"The shape {shape} has no voxels. Give it with `shape`.")

    type_notes: list[str] = []
    if options.dtype is None:
        dtype, type_notes = _guess_type(path, prod(shape))
    else:
        dtype = _parse_dtype_option(options.dtype)
    data = _map_voxels(path, shape, dtype)
    shape_notes = _doubts_on_order(data) or shape_notes
    return Dataset(data, notes=(*shape_notes, *type_notes))
