"""Store the arrays and the tables of a saved measurement in its ZIP file, and read them back.

An array is laid out as Zarr format 2 without codecs. The ZIP file compresses and checks each
chunk. So a file names no code to decode it with, and neither saving nor opening needs the
optional package zarr.

A table is CSV text. It comes back exactly, since the type of each column is kept beside it.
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

from ..core.blocks import blocks_of, box_slices
from ..core.types import Array, Ints
from ..images.frames import load
from .dataset import LOAD_BELOW_BYTES, DamagedFileError
from .lazy import Box, BoxedArray

# In voxels, by the number of axes in space: the largest shape of a chunk.
_CHUNK = {2: (1024, 1024), 3: (32, 128, 128)}
# In voxels, by the number of axes in space: the side of what is read from the source at once.
_PORTION = {2: 2048, 3: 256}
# The entries of Zarr's header that are the same for every array.
_FIXED_HEADER = {"zarr_format": 2, "compressor": None, "filters": None, "order": "C"}

# The stored type of a column, by numpy's kind of its values. Any other is "text".
_COLUMN_TYPES = {"b": "boolean", "i": "integer", "u": "unsigned", "f": "number"}
# The types of pandas that allow gaps. A column without gaps gets numpy's type instead.
_TYPES_WITH_GAPS: dict[str, Any] = {"boolean": "boolean", "integer": "Int64", "unsigned": "UInt64"}
_BOOLEANS = {"True": True, "False": False}


def _chunk_name(array_name: str, position: Iterable[int]) -> str:
    """Name the chunk at a position in the grid of chunks, such as "image/0.2.1"."""
    return f"{array_name}/{'.'.join(map(str, position))}"


def _chunk_and_portion(shape: Ints, axes: str) -> tuple[Ints, Ints]:
    """Choose the shape of a chunk, and that of a portion, which is a whole number of chunks."""
    spatial = [i for i, axis in enumerate(axes) if axis in "ZYX"]
    largest_chunk = np.ones_like(shape)
    largest_chunk[spatial] = _CHUNK[len(spatial)]
    largest_portion = np.ones_like(shape)
    largest_portion[spatial] = _PORTION[len(spatial)]
    # The array is cut into even parts, since Zarr pads the last chunk to the full size.
    chunk_counts = -(-shape // largest_chunk)
    chunk = -(-shape // chunk_counts)
    return chunk, np.maximum(largest_portion // chunk, 1) * chunk


def write_array(
    archive: ZipFile,
    name: str,
    data: Array,
    axes: str,
    inspect: Callable[[NDArray[Any]], None] | None = None,
) -> None:
    """Write an array a portion at a time, and call ``inspect`` with each portion."""
    shape = np.array(data.shape)
    dtype = np.dtype(data.dtype).newbyteorder("<")
    chunk_shape, portion_shape = _chunk_and_portion(shape, axes)
    header = {
        **_FIXED_HEADER,
        "shape": shape.tolist(),
        "chunks": chunk_shape.tolist(),
        "dtype": dtype.str,
        "fill_value": dtype.type(0).item(),
    }
    archive.writestr(f"{name}/.zarray", json.dumps(header))
    for portion in blocks_of(shape, portion_shape):
        values = load(data[portion.slices])
        if inspect is not None:
            inspect(values)
        for chunk in blocks_of(shape, chunk_shape, part=(portion.low, portion.high)):
            in_portion = box_slices(chunk.low - portion.low, chunk.high - portion.low)
            padded = np.zeros(chunk_shape, dtype)
            padded[chunk.inner_slices] = values[in_portion]
            archive.writestr(_chunk_name(name, chunk.low // chunk_shape), padded.tobytes())


@dataclass(frozen=True, eq=False)
class StoredArray(BoxedArray):
    """An array in a ZIP file, which is read a chunk at a time.

    The file is kept open, so the array stays whole when another file takes that name.
    """

    archive: ZipFile
    name: str
    chunk: tuple[int, ...]

    @classmethod
    def open(cls, archive: ZipFile, name: str) -> "StoredArray":
        """Open the array of this name, and check that every chunk is there."""
        header = json.loads(archive.read(f"{name}/.zarray"))
        dtype = np.dtype(str(header["dtype"]))
        shape = tuple(map(int, header["shape"]))
        chunk = tuple(map(int, header["chunks"]))
        if (
            any(header[key] != value for key, value in _FIXED_HEADER.items())
            or dtype.kind not in "biuf"
            or len(shape) != len(chunk)
            or min(shape + chunk) < 1
        ):
            raise ValueError(f"its {name} is no plain array of numbers")
        array = cls(shape, dtype, archive, name, chunk)
        if not array._is_complete():
            raise ValueError(f"its {name} is incomplete")
        return array

    @property
    def _chunk_counts(self) -> list[int]:
        """The number of chunks along each axis."""
        return [-(-size // side) for size, side in zip(self.shape, self.chunk, strict=True)]

    def _chunk_names(self) -> list[str]:
        """List the names of all chunks, with the last axis running fastest."""
        positions = product(*map(range, self._chunk_counts))
        return [_chunk_name(self.name, position) for position in positions]

    def _is_complete(self) -> bool:
        """Tell whether the ZIP file's directory lists every chunk, with the right size."""
        sizes = {part.filename: part.file_size for part in self.archive.infolist()}
        # A damaged header may promise more chunks than could ever be listed.
        if prod(self._chunk_counts) > len(sizes):
            return False
        chunk_bytes = prod(self.chunk) * self.dtype.itemsize
        return all(sizes.get(name) == chunk_bytes for name in self._chunk_names())

    @property
    def checksum(self) -> int:
        """A checksum of all voxels. It comes from the ZIP file's directory, so none is read."""
        chunk_checksums = [self.archive.getinfo(name).CRC for name in self._chunk_names()]
        return zlib.crc32(np.array(chunk_checksums, dtype="<u4").tobytes())

    @property
    def files(self) -> tuple[Path, ...]:
        """The file that another process needs to see."""
        return (Path(str(self.archive.filename)),)

    def loaded_if_small(self) -> Array:
        """Load the values, unless they are so many that they should stay on disk."""
        return np.asarray(self) if self.size * self.dtype.itemsize < LOAD_BELOW_BYTES else self

    def _read_chunk(self, position: Ints) -> NDArray[Any]:
        """Read the whole chunk at a position in the grid of chunks."""
        try:
            content = self.archive.read(_chunk_name(self.name, position))
        except (BadZipFile, zlib.error, EOFError) as error:
            raise DamagedFileError(f"The saved file is damaged: {error}.") from error
        return np.frombuffer(content, self.dtype).reshape(self.chunk)

    def _read(self, box: Box) -> NDArray[Any]:
        low, high = np.array([(part.start, part.stop) for part in box]).T
        chunk_shape = np.array(self.chunk)
        values = np.empty(high - low, self.dtype)
        for block in blocks_of(self.shape, chunk_shape, part=(low, high)):
            position, offset = np.divmod(block.low, chunk_shape)
            in_chunk = box_slices(offset, offset + block.shape)
            in_box = box_slices(block.low - low, block.high - low)
            values[in_box] = self._read_chunk(position)[in_chunk]
        return values

    def __deepcopy__(self, _: object) -> "StoredArray":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened_again, (self.files[0], self.name, self.checksum)


def _opened_again(path: Path, name: str, checksum: int) -> StoredArray:
    """Unpickle a stored array, if its file still holds the same voxels."""
    array = StoredArray.open(ZipFile(path), name)
    if array.checksum != checksum:
        raise OSError(f"{path} has changed since it was opened.")
    return array


def distinct_names(columns: Iterable[object]) -> list[str]:
    """Turn the names of columns into text, and number those that repeat: "a", "a (2)"."""
    given_names = [str(column) for column in columns]
    names: list[str] = []
    for name in given_names:
        if name in names:
            taken = {*names, *given_names}
            numbered = (f"{name} ({number})" for number in count(2))
            names.append(next(candidate for candidate in numbered if candidate not in taken))
        else:
            names.append(name)
    return names


def write_columns(archive: ZipFile, name: str, table: pd.DataFrame) -> dict[str, str]:
    """Write a table as CSV, and return the type of each column."""
    table = table.set_axis(distinct_names(table.columns), axis=1)
    with TextIOWrapper(archive.open(name, "w", force_zip64=True), "utf-8", newline="") as file:
        table.to_csv(file, index=False, lineterminator="\r\n")
    return {
        str(column): _COLUMN_TYPES.get(dtype.kind, "text") for column, dtype in table.dtypes.items()
    }


def read_columns(archive: ZipFile, name: str, types: Mapping[str, str]) -> pd.DataFrame:
    """Read a table that `write_columns` wrote, given the types that it returned."""
    with archive.open(name) as file:
        # The header is read as a row, since pandas would rename what is empty or repeated.
        rows = pd.read_csv(file, header=None, dtype=object, na_filter=False, skip_blank_lines=False)
    header = list(rows.iloc[0])
    cells = rows.iloc[1:].reset_index(drop=True)
    if list(dict.fromkeys(header)) != list(types):
        raise ValueError(f"the columns of {name} are not those listed")
    columns = {}
    for i, distinct_name in enumerate(distinct_names(header)):
        # Earlier releases wrote a name as often as it came, and listed the type of the last only.
        if header[i] in header[i + 1 :]:
            columns[distinct_name] = _parse_unlisted_column(cells[i])
        else:
            columns[distinct_name] = _parse_column(cells[i], types[header[i]])
    return pd.DataFrame(columns)


def _parse_unlisted_column(cells: "pd.Series[Any]") -> Any:
    """Convert a column of texts to the first type that fits them all."""
    for column_type in _COLUMN_TYPES.values():
        with suppress(KeyError, ValueError, TypeError, OverflowError):
            return _parse_column(cells, column_type)
    return _parse_column(cells, "text")


def _parse_column(cells: "pd.Series[Any]", column_type: str) -> Any:
    """Convert a column of texts to a stored type."""
    if column_type == "text":
        return cells.astype(str)
    if column_type == "number":
        return cells.mask(cells == "", "nan").astype(float)
    # Python converts each cell, since pandas' own parser rounds large ids beside gaps.
    convert = _BOOLEANS.__getitem__ if column_type == "boolean" else int
    parsed = [convert(cell) if cell else None for cell in cells]
    values = pd.array(parsed, dtype=_TYPES_WITH_GAPS[column_type])
    if pd.isna(values).any():
        return values
    return values.to_numpy(values.dtype.numpy_dtype)
