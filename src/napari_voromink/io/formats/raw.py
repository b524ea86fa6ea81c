"""Voxels without a header. Their shape and type come from options or from the file's name."""

import re
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...core.types import Array
from ..calibration import calibrated, sizes_from_x
from ..dataset import Dataset, ReadOptions
from .medical import read_metaimage, read_nrrd

SUFFIXES = (".raw", ".vol", ".bin")
_SHAPE = re.compile(r"(?<![\d.])\d+(?:[x×]\d+){1,2}(?!\d|\.\d)")
_TYPE = re.compile(
    r"(?<![a-z0-9])(?:(uint|int|float|u|i|f)(8|16|32|64)|(8|16)[-_ ]?bits?)"
    r"(?:[-_]?(be|le))?(?![a-z0-9])"
)
# "be" is a word too, so alone it counts only after a number or at the end.
_BYTE_ORDER = re.compile(
    r"(?<![a-z])(?:(big|little)[-_ ]?endian|(msb|lsb))(?![a-z])"
    r"|(?:\d|bits?)[-_. ]?([bl]e)(?![a-z])|[-_. ]([bl]e)$"
)
_HEADERS = {".mhd": read_metaimage, ".nhdr": read_nrrd}


def _type_in(text: str) -> np.dtype[Any] | None:
    match = _TYPE.search(text.lower())
    if match is None or match[0].startswith(("f8", "float8")):
        return None
    kind, bits = (match[1] or "u")[0], int(match[2] or match[3])
    return np.dtype(f"{'>' if match[4] == 'be' else '<'}{kind}{bits // 8}")


def _type(path: Path, given: str | None, voxels: int) -> tuple[np.dtype[Any], list[str]]:
    if given is not None:
        dtype = _type_in(given) if _TYPE.fullmatch(given.lower()) else None
        if dtype is None:
            raise ValueError(
                f"`dtype` takes a type such as uint8, int16, float32 or uint16be, not {given!r}."
            )
        return dtype, []
    dtype, width = _type_in(path.stem), path.stat().st_size / voxels
    if dtype is None and width not in (1, 2):
        raise ValueError(
            f"The file has {width:.6g} bytes for each voxel. Give the type with `dtype`, and "
            "check `shape`."
        )
    dtype = dtype or np.dtype(f"<u{width:.0f}")
    if order := _BYTE_ORDER.search(path.stem.lower()):
        return dtype.newbyteorder("<" if order[order.lastindex or 0][0] == "l" else ">"), []
    if dtype.itemsize == 1:
        return dtype, []
    return dtype, [
        f"The voxels are taken as little-endian {dtype.name}. Settle it with "
        f"`dtype={dtype.name!r}`, or {dtype.name}be for big-endian."
    ]


def _shape(path: Path, given: tuple[int, ...] | None) -> tuple[tuple[int, ...], list[str]]:
    if given is not None:
        return given, []
    found = [tuple(map(int, re.split("[x×]", text))) for text in _SHAPE.findall(path.stem.lower())]
    if not found:
        raise ValueError(
            "A raw file does not tell its shape. Give `shape` (z y x) and `dtype`, or put them "
            "in its name as x, y, z: scan_400x300x200_uint8.raw."
        )
    shape = max(found, key=prod)[::-1]
    if shape == shape[::-1]:
        return shape, []
    return shape, [
        "The sizes in the name are taken with x first. "
        f"Settle it with `shape={tuple(shape)}`, which has x last."
    ]


def _mapped(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    size, needed = path.stat().st_size, prod(shape) * dtype.itemsize
    if size != needed:
        cause = "be truncated" if size < needed else "have a header"
        raise ValueError(
            f"{' × '.join(map(str, shape))} voxels of {dtype.name} take {needed} bytes, but the "
            f"file has {size}. Check `shape` and `dtype`; or it may {cause}."
        )
    return np.memmap(path, dtype, "r", shape=shape)


def _described_by_info(path: Path) -> Dataset | None:
    """PyHST's .info gives the shape, and micrometres. Its voxels are floats, unless narrower."""
    files = (path.with_name(f"{path.name}.info"), path.with_suffix(".info"))
    text = next((file.read_text("latin-1") for file in files if file.is_file()), "")
    info = dict(re.findall(r"(\w+)[ \t]*=[ \t]*(\S+)", text.lower()))
    shape = tuple(int(count) for axis in "zyx" if (count := info.get(f"num_{axis}", "")).isdigit())
    if len(shape) < 3 or not all(shape):
        return None
    usual = {prod(shape): "<u1", 2 * prod(shape): "<u2"}.get(path.stat().st_size, "<f4")
    dtype = _type_in(info.get("data_type", path.stem)) or np.dtype(usual)
    if "byteorder" in info:
        dtype = dtype.newbyteorder(">" if info["byteorder"].startswith("high") else "<")
    size = float(info.get("voxelsize", "0").replace(",", "."))
    sizes = sizes_from_x([size] * 3, "um")
    dataset = calibrated(_mapped(path, shape, dtype), "ZYX", sizes, "the .info file")
    unset = "Voxels of 1 µm are what programs write when they know no size (`spacing`)."
    return dataset.noting(*[unset] * (size == 1))


def read_raw(path: Path, options: ReadOptions) -> Dataset:
    """A memory-mapped array that fills the file exactly, or what a header beside it describes."""
    if options.shape is None and options.dtype is None:
        for suffix, reader in _HEADERS.items():
            header = path.with_suffix(suffix)
            if header.is_file() and path.name.encode() in header.read_bytes():
                return reader(header, options)
        if described := _described_by_info(path):
            return described
    shape, notes = _shape(path, options.shape)
    if min(shape) < 1:
        raise ValueError(f"The shape {shape} has no voxels. Give it with `shape`.")
    dtype, more = _type(path, options.dtype, prod(shape))
    return Dataset(_mapped(path, shape, dtype), notes=(*notes, *more))
