"""The format .voromink: an image with its calibration and its table. See docs/saving.md.

What a saved file holds, and the names of its parts.

Write a saved measurement, whole or not at all.

Open a saved measurement. Nothing in it is trusted, and nothing is run.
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
from .dataset import DamagedFileError, Dataset, ReadOptions
from .saved_parts import StoredArray, read_columns, write_array, write_columns
from .tables import atomically

SUFFIX = ".voromink"
FORMAT, VERSION = "napari-voromink measurement", 1
INDEX, IMAGE, WITHIN = "voromink.json", "image", "within"
TABLE, FEATURES = "table.csv", "features.csv"


@dataclass(frozen=True)
class Saved:
    """An image, a height map or points, with one measurement.

    Attributes
    ----------
    dataset
        The values with their calibration. ``direction`` turns its axes into the world's.
    kind, options
        What was measured, and the library's keywords for that, but for the calibration.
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


def measured_on(image: dict[str, Any], checksum: int) -> dict[str, Any]:
    """All that a table depends on, from the index's part on the image."""
    placement = ("axes", "spacing", "unit", "origin", "direction")
    return {"checksum": checksum} | {name: image[name] for name in placement}


# Labels shrink as well at this level as at the default, in half the time.
_COMPRESSION = 3


def _plain(value: Any) -> Any:
    """The value in JSON's own types, which have no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


class _Census:
    """Counts the voxels of each id. Code can change an array on disk without anyone noticing."""

    def __init__(self) -> None:
        self._counts = Counter[int]()

    def add(self, values: NDArray[Any]) -> None:
        flat = values.ravel()
        starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
        ids, runs = np.unique(flat[starts], return_inverse=True)
        counts = np.bincount(runs, np.diff(starts, append=len(flat))).astype(np.int64)
        self._counts.update(dict(zip(ids.tolist(), counts.tolist(), strict=True)))

    def agrees_with(self, table: pd.DataFrame, background: int) -> bool:
        found = {label: count for label, count in self._counts.items() if label != background}
        return bool(found == table["n_voxels"].groupby(table["label"]).sum().to_dict())


def _write_parts(archive: ZipFile, saved: Saved, recount: bool) -> bool:
    dataset, table, stale = saved.dataset, saved.table, saved.stale
    axes = dataset.axes or "YX"
    # Outside a sample, labels have no rows.
    has_all = saved.within is None and saved.options.get("within") is None
    # Closed lines of -1 have none either.
    has_all &= not saved.options.get("close_lines")
    census = _Census() if recount and has_all and "label" in table and not stale else None
    archive.writestr(".zgroup", json.dumps({"zarr_format": 2}))
    write_array(archive, IMAGE, dataset.data, axes, census.add if census else None)
    if census is not None:
        stale = not census.agrees_with(table, saved.options.get("background") or 0)
    if saved.within is not None:
        in_frames = saved.within.ndim == len(axes)
        write_array(
            archive, WITHIN, saved.within, axes if in_frames else "ZYX"[-saved.within.ndim :]
        )
    image = {
        "holds": "labels" if dataset.holds_labels else dataset.kind,
        "axes": dataset.axes,
        "spacing": dataset.spacing,
        "unit": dataset.unit,
        "origin": dataset.origin,
        "direction": saved.direction,
    }
    checksum = StoredArray.within(archive, IMAGE).checksum
    index = {
        "format": FORMAT,
        "version": VERSION,
        "software": f"napari-voromink {__version__}",
        "image": image,
        "measurement": {"kind": saved.kind, "options": saved.options},
        "view": saved.view,
        "table": {
            "measured_on": None if stale else measured_on(image, checksum),
            "columns": write_columns(archive, TABLE, table),
            "attrs": table.attrs,
        },
    }
    if saved.features is not None:
        index["features"] = {"columns": write_columns(archive, FEATURES, saved.features)}
    archive.writestr(INDEX, json.dumps(_plain(index), indent=1))
    return stale


def write_saved(saved: Saved, path: Path, *, overwrite: bool = False, recount: bool = True) -> bool:
    """Returns whether the table is stale. With ``recount``, it is if a label has other voxels."""
    if path.suffix.lower() != SUFFIX:
        raise ValueError(
            f"The name of a saved measurement must end in {SUFFIX}, not {path.name!r}."
        )
    with atomically(path, overwrite) as unfinished, unfinished.open("w+b") as file:
        with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=_COMPRESSION) as archive:
            stale = _write_parts(archive, saved, recount)
        file.flush()
        os.fsync(file.fileno())
    return stale


_KIND_OF_DATASET = {"labels": "image", "image": "image", "heights": "heights", "points": "points"}
_SIGNS_OF_DAMAGE = (
    BadZipFile, zlib.error, EOFError, RuntimeError,
    LookupError, TypeError, ValueError, AttributeError, OverflowError,
)  # fmt: skip


class NewerFormatError(ValueError):
    """A later release wrote the file, in a way that this one cannot read."""


@contextmanager
def worded_damage() -> Iterator[None]:
    """Whatever goes wrong with a file's contents becomes one kind of error."""
    try:
        yield
    except (NewerFormatError, DamagedFileError):
        raise
    except _SIGNS_OF_DAMAGE as error:
        cause = f"missing or not known: {error.args[0]}" if isinstance(error, KeyError) else error
        raise DamagedFileError(
            f"The file is damaged or truncated, or is no saved measurement ({cause})."
        ) from error


def _opened(path: Path) -> tuple[ZipFile, dict[str, Any]]:
    archive = ZipFile(path.resolve())
    index = json.loads(archive.read(INDEX))
    if index["format"] != FORMAT or index["version"] < 1:
        raise ValueError(f"{INDEX} names another format")
    if index["version"] > VERSION:
        raise NewerFormatError(
            f"The file has version {index['version']} of the format, and this release reads up "
            f"to version {VERSION}. Update napari-voromink."
        )
    return archive, index


def _by_axis(image: dict[str, Any], name: str, count: int) -> tuple[float, ...] | None:
    """A null, for a size that is not known, becomes NaN."""
    if image[name] is None:
        return None
    values = np.array(image[name], dtype=float)
    if values.shape != (count,) or np.isinf(values).any():
        raise ValueError(f"its {name} does not fit its image")
    return tuple(values.tolist())


def _dataset(array: StoredArray, image: dict[str, Any]) -> Dataset:
    kind, unit = _KIND_OF_DATASET[image["holds"]], image["unit"] and str(image["unit"])
    data = array.loaded_if_small()
    if kind == "points":
        return Dataset(data, kind, unit=unit)
    return Dataset(
        data,
        kind,
        spacing=_by_axis(image, "spacing", array.ndim),
        unit=unit,
        axes=checked_axes(array, str(image["axes"])),
        origin=_by_axis(image, "origin", array.ndim),
        height_unit=unit if kind == "heights" else None,
        axes_stated=True,
        holds_labels=image["holds"] == "labels",
    )


def _table(
    archive: ZipFile, index: dict[str, Any], array: StoredArray
) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it is stale."""
    described = index["table"]
    table = read_columns(archive, TABLE, described["columns"])
    table.attrs = dict(described["attrs"])
    return table, described["measured_on"] != measured_on(index["image"], array.checksum)


def read_image(path: Path, _: ReadOptions) -> Dataset:
    """The calibrated image alone. As with other formats, a rotation is not applied."""
    with worded_damage():
        archive, index = _opened(path)
        dataset = _dataset(StoredArray.within(archive, IMAGE), index["image"])
        return dataset if index["image"]["direction"] is None else replace(dataset, origin=None)


def read_saved(path: Path) -> Saved:
    """All that the file holds. Large arrays stay on disk."""
    with worded_damage():
        archive, index = _opened(path)
        array = StoredArray.within(archive, IMAGE)
        table, stale = _table(archive, index, array)
        has_mask, features = f"{WITHIN}/.zarray" in archive.namelist(), index.get("features")
        return Saved(
            _dataset(array, index["image"]),
            table,
            str(index["measurement"]["kind"]),
            dict(index["measurement"]["options"]),
            stale,
            index["image"]["direction"],
            StoredArray.within(archive, WITHIN).loaded_if_small() if has_mask else None,
            read_columns(archive, FEATURES, features["columns"]) if features else None,
            dict(index.get("view", {})),
        )


def read_saved_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The table of a measurement saved in napari, with all rows. See docs/saving.md.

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
        archive, index = _opened(Path(path))
        with archive:
            table, stale = _table(archive, index, StoredArray.within(archive, IMAGE))
    if stale:
        table.attrs["stale"] = True
        warn(
            f"{Path(path).name}: the table is stale. The image or its voxel size changed after it "
            "was measured."
        )
    return table
