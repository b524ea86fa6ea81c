"""An array in a ZIP file, laid out as Zarr format 2 without codecs.

The ZIP file compresses and checks each chunk. So a file names no code to decode it with, and
neither saving nor opening needs the optional package zarr.

A table as CSV text that comes back exactly, given the type of each column.
"""

import json
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from io import TextIOWrapper
from itertools import count, product
from math import prod
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.blocks import blocks, box_slices
from ..core.types import Array
from ..images.frames import load
from .dataset import LOAD_BELOW_BYTES, DamagedFileError
from .lazy import Box, BoxedArray

# By the number of axes in space: the sides of a chunk, and of what is read from the source at once.
_CHUNK = {2: (1024, 1024), 3: (32, 128, 128)}
_PORTION = {2: 2048, 3: 256}
_PLAIN = {"zarr_format": 2, "compressor": None, "filters": None, "order": "C"}


def _key(name: str, cell: Iterable[int]) -> str:
    return f"{name}/{'.'.join(map(str, cell))}"


def write_array(
    archive: ZipFile,
    name: str,
    data: Array,
    axes: str,
    look: Callable[[NDArray[Any]], None] | None = None,
) -> None:
    """Write a portion at a time. ``look`` sees each voxel once."""
    shape, dtype = np.array(data.shape), np.dtype(data.dtype).newbyteorder("<")
    spatial = [i for i, axis in enumerate(axes) if axis in "ZYX"]
    chunk, portion = np.ones_like(shape), np.ones_like(shape)
    chunk[spatial], portion[spatial] = _CHUNK[len(spatial)], _PORTION[len(spatial)]
    # Even parts, since Zarr pads the last chunk to the full size.
    chunk = -(-shape // -(-shape // chunk))
    portion = np.maximum(portion // chunk, 1) * chunk
    header = {"shape": shape.tolist(), "chunks": chunk.tolist(), "dtype": dtype.str}
    fill = {"fill_value": dtype.type(0).item()}
    archive.writestr(f"{name}/.zarray", json.dumps(_PLAIN | header | fill))
    for low, high in blocks(0 * shape, shape, portion):
        values = load(data[box_slices(low, high)])
        if look is not None:
            look(values)
        for first, stop in blocks(low, high, chunk):
            padded = np.zeros(chunk, dtype)
            padded[box_slices(0 * first, stop - first)] = values[
                box_slices(first - low, stop - low)
            ]
            archive.writestr(_key(name, first // chunk), padded.tobytes())


@dataclass(frozen=True, eq=False)
class StoredArray(BoxedArray):
    """It keeps its file open, and so stays whole when another file takes that name."""

    archive: ZipFile
    name: str
    chunk: tuple[int, ...]

    @classmethod
    def within(cls, archive: ZipFile, name: str) -> "StoredArray":
        """The array of this name, with every chunk accounted for."""
        header = json.loads(archive.read(f"{name}/.zarray"))
        dtype = np.dtype(str(header["dtype"]))
        shape, chunk = (tuple(map(int, header[key])) for key in ("shape", "chunks"))
        if (
            any(header[key] != value for key, value in _PLAIN.items())
            or dtype.kind not in "biuf"
            or len(shape) != len(chunk)
            or min(shape + chunk) < 1
        ):
            raise ValueError(f"its {name} is no plain array of numbers")
        array = cls(shape, dtype, archive, name, chunk)
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        if prod(array._grid) > len(sizes) or any(
            sizes.get(key) != prod(chunk) * dtype.itemsize for key in array._keys()
        ):
            raise ValueError(f"its {name} is incomplete")
        return array

    @property
    def _grid(self) -> list[int]:
        return [-(-size // side) for size, side in zip(self.shape, self.chunk, strict=True)]

    def _keys(self) -> list[str]:
        return [_key(self.name, cell) for cell in product(*map(range, self._grid))]

    @property
    def checksum(self) -> int:
        """Of all voxels, from the ZIP file's directory, so that none has to be read."""
        sums = [self.archive.getinfo(key).CRC for key in self._keys()]
        return zlib.crc32(np.array(sums, dtype="<u4").tobytes())

    @property
    def files(self) -> tuple[Path, ...]:
        """What another process needs to see."""
        return (Path(str(self.archive.filename)),)

    def loaded_if_small(self) -> Array:
        """The values themselves, unless they should stay on disk."""
        return np.asarray(self) if self.size * self.dtype.itemsize < LOAD_BELOW_BYTES else self

    def _read(self, box: Box) -> NDArray[Any]:
        low, high = np.array([(part.start, part.stop) for part in box]).T
        values, chunk = np.empty(high - low, self.dtype), np.array(self.chunk)
        for first, stop in blocks(low, high, chunk):
            try:
                stored = self.archive.read(_key(self.name, first // chunk))
            except (BadZipFile, zlib.error, EOFError) as error:
                raise DamagedFileError(f"The saved file is damaged: {error}.") from error
            inside = box_slices(first % chunk, first % chunk + stop - first)
            whole = np.frombuffer(stored, self.dtype).reshape(self.chunk)
            values[box_slices(first - low, stop - low)] = whole[inside]
        return values

    def __deepcopy__(self, _: object) -> "StoredArray":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened_again, (self.files[0], self.name, self.checksum)


def _opened_again(path: Path, name: str, checksum: int) -> StoredArray:
    array = StoredArray.within(ZipFile(path), name)
    if array.checksum != checksum:
        raise OSError(f"{path} has changed since it was opened.")
    return array


_TYPE_OF_KIND = {"b": "boolean", "i": "integer", "u": "unsigned", "f": "number"}
# These allow gaps, and become numpy's own types where there are none.
_WITH_GAPS: dict[str, Any] = {"boolean": "boolean", "integer": "Int64", "unsigned": "UInt64"}


def distinct_names(columns: Iterable[object]) -> list[str]:
    """Names as text, where a repeated one gets a number: "a", "a (2)"."""
    given, names = [str(column) for column in columns], list[str]()
    for name in given:
        numbered = (f"{name} ({number})" for number in count(2))
        free = (own for own in numbered if own not in names and own not in given)
        names.append(next(free) if name in names else name)
    return names


def write_columns(archive: ZipFile, name: str, table: pd.DataFrame) -> dict[str, str]:
    """Write the table, and return the type of each column."""
    table = table.set_axis(distinct_names(table.columns), axis=1)
    with TextIOWrapper(archive.open(name, "w", force_zip64=True), "utf-8", newline="") as file:
        table.to_csv(file, index=False, lineterminator="\r\n")
    return {
        str(column): _TYPE_OF_KIND.get(dtype.kind, "text") for column, dtype in table.dtypes.items()
    }


def read_columns(archive: ZipFile, name: str, types: Mapping[str, str]) -> pd.DataFrame:
    """The table that `write_columns` wrote.

    Earlier releases wrote a name as often as it came, but listed only the type of its last column.
    """
    with archive.open(name) as file:
        # As a header, pandas would rename what is empty or repeated.
        lines = pd.read_csv(
            file, header=None, dtype=object, na_filter=False, skip_blank_lines=False
        )
    header, texts = list(lines.iloc[0]), lines.iloc[1:].reset_index(drop=True)
    if list(dict.fromkeys(header)) != list(types):
        raise ValueError(f"the columns of {name} are not those listed")
    return pd.DataFrame(
        {
            own: _guessed(texts[i]) if given in header[i + 1 :] else _typed(texts[i], types[given])
            for i, (given, own) in enumerate(zip(header, distinct_names(header), strict=True))
        }
    )


def _guessed(texts: "pd.Series[Any]") -> Any:
    for kind in ("boolean", "integer", "unsigned", "number"):
        with suppress(KeyError, ValueError, TypeError, OverflowError):
            return _typed(texts, kind)
    return _typed(texts, "text")


def _typed(texts: "pd.Series[Any]", kind: str) -> Any:
    """Python converts each cell: pandas' own parser rounds large ids beside gaps."""
    if kind == "text":
        return texts.astype(str)
    if kind == "number":
        return texts.mask(texts == "", "nan").astype(float)
    convert = {"True": True, "False": False}.__getitem__ if kind == "boolean" else int
    values = pd.array([convert(text) if text else None for text in texts], dtype=_WITH_GAPS[kind])
    return values if pd.isna(values).any() else values.to_numpy(values.dtype.numpy_dtype)
