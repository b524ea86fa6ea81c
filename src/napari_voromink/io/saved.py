"""Write and open the format .voromink: an image with its calibration and its table.

The file is a ZIP archive of arrays and tables, which `saved_parts` stores, and of an index in
JSON that describes them. docs/appendix/saved-layers.md lists its parts. It is written whole or not
at all. When it is opened, nothing in it is trusted, and nothing is run.

The index notes on which voxels and which calibration the table was measured. If those are not
the ones in the file, the table is stale.
"""

import json
import os
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.errors import warn
from ..core.types import Array
from ..images.geometry import checked_axes
from ..version import __version__
from .dataset import DamagedFileError, Dataset, InputError, ReadOptions
from .saved_parts import StoredArray, read_columns, write_array, write_columns
from .tables import atomically

SUFFIX = ".voromink"
FORMAT = "napari-voromink measurement"
# The version of the format that is written, and the newest that can be read.
VERSION = 1

# The names of the parts in the archive.
_INDEX = "voromink.json"
_IMAGE = "image"
_WITHIN = "within"
_TABLE = "table.csv"
_FEATURES = "features.csv"

# The level of zlib. Labels shrink as well at this level as at the default, in half the time.
_COMPRESSION_LEVEL = 3
# The index says that the image "holds" this, or else names the `Dataset.kind`.
_LABELS = "labels"
_DATASET_KINDS = {_LABELS: "image", "image": "image", "heights": "heights", "points": "points"}
# What unpacking a broken archive raises, or using an index with wrong entries.
_SIGNS_OF_DAMAGE = (
    BadZipFile, zlib.error, EOFError, RuntimeError,
    LookupError, TypeError, ValueError, AttributeError, OverflowError,
)  # fmt: skip


@dataclass(frozen=True)
class Saved:
    """An image, a height map or points, with one measurement.

    Attributes
    ----------
    dataset
        The values with their calibration. ``direction`` turns its axes into the world's.
    kind, options
        What was measured, and the library's keywords for that, except for the calibration.
    stale
        Whether the table describes other voxels, or another voxel size.
    within
        The mask in which a phase was measured.
    features
        The user's own columns, by label.
    view
        How the window showed all this. No number depends on it.
    """

    dataset: Dataset
    table: pd.DataFrame
    kind: str
    options: dict[str, Any] = field(default_factory=dict)
    stale: bool = False
    direction: list[list[float]] | None = None
    within: Array | None = None
    features: pd.DataFrame | None = None
    view: dict[str, Any] = field(default_factory=dict)


class NewerFormatError(InputError):
    """A later release wrote the file, in a way that this one cannot read."""


def _fingerprint(image_entry: dict[str, Any], checksum: int) -> dict[str, Any]:
    """Collect all that a table depends on, from the index's entry on the image."""
    placement = ("axes", "spacing", "unit", "origin", "direction")
    return {"checksum": checksum} | {name: image_entry[name] for name in placement}


def _as_json(value: Any) -> Any:
    """Convert a value to the types of JSON, where None stands for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): _as_json(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value


class _VoxelCounts:
    """The number of voxels of each id, by which to notice that code changed an array on disk."""

    def __init__(self) -> None:
        self._counts = Counter[int]()

    def add(self, values: NDArray[Any]) -> None:
        """Count the voxels of a part of the image, a run of equal ids at a time."""
        voxels = values.ravel()
        run_starts = np.flatnonzero(np.append(True, voxels[1:] != voxels[:-1]))
        ids, id_of_run = np.unique(voxels[run_starts], return_inverse=True)
        run_lengths = np.diff(run_starts, append=len(voxels))
        counts = np.bincount(id_of_run, run_lengths).astype(np.int64)
        self._counts.update(dict(zip(ids.tolist(), counts.tolist(), strict=True)))

    def agree_with(self, table: pd.DataFrame, background: int) -> bool:
        """Tell whether a table has the same labels, each with as many voxels."""
        in_image = {label: count for label, count in self._counts.items() if label != background}
        in_table = table["n_voxels"].groupby(table["label"]).sum().to_dict()
        return bool(in_image == in_table)


def _table_covers_all_labels(saved: Saved) -> bool:
    """Tell whether every voxel of every label is counted in a row of the table."""
    # Labels outside a sample have no rows, and nor have lines of -1 that were closed.
    has_sample = saved.within is not None or saved.options.get("within") is not None
    return "label" in saved.table and not has_sample and not saved.options.get("close_lines")


def _write_arrays(archive: ZipFile, saved: Saved, recount: bool) -> bool:
    """Write the image and the mask, and return whether the table is stale."""
    axes = saved.dataset.axes or "YX"
    stale = saved.stale
    archive.writestr(".zgroup", json.dumps({"zarr_format": 2}))
    if recount and not stale and _table_covers_all_labels(saved):
        counts = _VoxelCounts()
        write_array(archive, _IMAGE, saved.dataset.data, axes, inspect=counts.add)
        stale = not counts.agree_with(saved.table, saved.options.get("background") or 0)
    else:
        write_array(archive, _IMAGE, saved.dataset.data, axes)
    if saved.within is not None:
        # The mask has the shape of the image, or of one frame.
        mask_axes = axes if saved.within.ndim == len(axes) else "ZYX"[-saved.within.ndim :]
        write_array(archive, _WITHIN, saved.within, mask_axes)
    return stale


def _write_tables_and_index(archive: ZipFile, saved: Saved, stale: bool) -> None:
    """Complete an archive that already holds the arrays."""
    dataset = saved.dataset
    image_entry = {
        "holds": _LABELS if dataset.holds_labels else dataset.kind,
        "axes": dataset.axes,
        "spacing": dataset.spacing,
        "unit": dataset.unit,
        "origin": dataset.origin,
        "direction": saved.direction,
    }
    checksum = StoredArray.open(archive, _IMAGE).checksum
    column_types = write_columns(archive, _TABLE, saved.table)
    index = {
        "format": FORMAT,
        "version": VERSION,
        "software": f"napari-voromink {__version__}",
        "image": image_entry,
        "measurement": {"kind": saved.kind, "options": saved.options},
        "view": saved.view,
        "table": {
            "measured_on": None if stale else _fingerprint(image_entry, checksum),
            "columns": column_types,
            "attrs": saved.table.attrs,
        },
    }
    if saved.features is not None:
        index["features"] = {"columns": write_columns(archive, _FEATURES, saved.features)}
    archive.writestr(_INDEX, json.dumps(_as_json(index), indent=1))


def write_saved(saved: Saved, path: Path, *, overwrite: bool = False, recount: bool = True) -> bool:
    """Write a measurement, and return whether its table is stale.

    If ``recount`` is set, the voxels of each label are counted as they are written. The table is
    then stale too if it has other counts.
    """
    if path.suffix.lower() != SUFFIX:
        raise ValueError(
            f"The name of a saved measurement must end in {SUFFIX}, not {path.name!r}."
        )
    with atomically(path, overwrite) as unfinished, unfinished.open("w+b") as file:
        with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=_COMPRESSION_LEVEL) as archive:
            stale = _write_arrays(archive, saved, recount)
            _write_tables_and_index(archive, saved, stale)
        file.flush()
        os.fsync(file.fileno())
    return stale


@contextmanager
def worded_damage() -> Iterator[None]:
    """Raise whatever goes wrong with a file's contents as a `DamagedFileError`."""
    try:
        yield
    except (NewerFormatError, DamagedFileError):
        raise
    except _SIGNS_OF_DAMAGE as error:
        cause = f"missing or not known: {error.args[0]}" if isinstance(error, KeyError) else error
        raise DamagedFileError(
            f"The file is damaged or truncated, or is no saved measurement ({cause})."
        ) from error


def _open_archive(path: Path) -> tuple[ZipFile, dict[str, Any]]:
    """Open a saved file, check its format and version, and return it with its index."""
    archive = ZipFile(path.resolve())
    index = json.loads(archive.read(_INDEX))
    if index["format"] != FORMAT or index["version"] < 1:
        raise ValueError(f"{_INDEX} names another format")
    if index["version"] > VERSION:
        raise NewerFormatError(
            f"The file has version {index['version']} of the format, and this release reads up "
            f"to version {VERSION}. Update napari-voromink."
        )
    return archive, index


def _stored_vector(image_entry: dict[str, Any], name: str, ndim: int) -> tuple[float, ...] | None:
    """Read the spacing or the origin, which must have exactly one entry for each axis.

    A null, for a size that is not known, becomes NaN.
    """
    if image_entry[name] is None:
        return None
    values = np.array(image_entry[name], dtype=float)
    if values.shape != (ndim,) or np.isinf(values).any():
        raise ValueError(f"its {name} does not fit its image")
    return tuple(values.tolist())


def _read_dataset(array: StoredArray, image_entry: dict[str, Any]) -> Dataset:
    """Calibrate the stored image by its entry in the index."""
    kind = _DATASET_KINDS[image_entry["holds"]]
    unit = image_entry["unit"] and str(image_entry["unit"])
    dataset = Dataset(array.loaded_if_small(), kind, unit=unit)
    if dataset.is_point_cloud:
        return dataset
    return replace(
        dataset,
        spacing=_stored_vector(image_entry, "spacing", array.ndim),
        axes=checked_axes(array, str(image_entry["axes"])),
        origin=_stored_vector(image_entry, "origin", array.ndim),
        height_unit=unit if dataset.is_height_map else None,
        axes_stated=True,
        holds_labels=image_entry["holds"] == _LABELS,
    )


def _read_table(
    archive: ZipFile, index: dict[str, Any], image: StoredArray
) -> tuple[pd.DataFrame, bool]:
    """Read the table, and tell whether it is stale."""
    table_entry = index["table"]
    table = read_columns(archive, _TABLE, table_entry["columns"])
    table.attrs = dict(table_entry["attrs"])
    stale = table_entry["measured_on"] != _fingerprint(index["image"], image.checksum)
    return table, stale


def read_saved_image(path: Path, _: ReadOptions) -> Dataset:
    """Read only the calibrated image. Like that of other formats, a rotation is not applied."""
    with worded_damage():
        archive, index = _open_archive(path)
        dataset = _read_dataset(StoredArray.open(archive, _IMAGE), index["image"])
        if index["image"]["direction"] is not None:
            return replace(dataset, origin=None)
        return dataset


def read_saved(path: Path) -> Saved:
    """Read all that a saved file holds. Large arrays stay on disk."""
    with worded_damage():
        archive, index = _open_archive(path)
        image = StoredArray.open(archive, _IMAGE)
        table, stale = _read_table(archive, index, image)
        within = None
        if f"{_WITHIN}/.zarray" in archive.namelist():
            within = StoredArray.open(archive, _WITHIN).loaded_if_small()
        features = None
        if index.get("features"):
            features = read_columns(archive, _FEATURES, index["features"]["columns"])
        return Saved(
            dataset=_read_dataset(image, index["image"]),
            table=table,
            kind=str(index["measurement"]["kind"]),
            options=dict(index["measurement"]["options"]),
            stale=stale,
            direction=index["image"]["direction"],
            within=within,
            features=features,
            view=dict(index.get("view", {})),
        )


def read_saved_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the table of a measurement saved in napari, with all rows.

    See docs/appendix/saved-layers.md for the format.

    Parameters
    ----------
    path : path
        A .voromink file.

    Returns
    -------
    pandas.DataFrame
        If it no longer matches the saved image, there is a warning, and ``attrs["stale"]`` is True.

    Examples
    --------
    For a file that the window wrote with Export > Measured layer:

    >>> table = vm.io.read_saved_table("grains.voromink")
    >>> table.attrs["kind"]
    'labels'
    """
    with worded_damage():
        archive, index = _open_archive(Path(path))
        with archive:
            table, stale = _read_table(archive, index, StoredArray.open(archive, _IMAGE))
    if stale:
        table.attrs["stale"] = True
        warn(
            f"{Path(path).name}: the table is stale. The image or its voxel size changed after it "
            "was measured."
        )
    return table
