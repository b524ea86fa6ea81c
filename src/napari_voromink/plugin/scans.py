"""Tie labels to their scan, and find that scan again when a saved layer is opened.

A saved layer holds no grey values. It holds the path from its own folder to the scan's file, how
that file was read, and a checksum that tells the scan from another file of the same name.
"""

import os
import zlib
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from napari.components import LayerList
from napari.layers import Image, Layer

from ..core.blocks import box_slices, middle_box
from ..core.types import Array
from ..images.frames import load
from ..io import ReadOptions
from ..io.reading import read_quietly
from .layers.from_dataset import layer_data
from .layers.jobs import data_to_world, finest, placed_like
from .layers.notes import note_file, notes_of, store_notes
from .model.state import state_of

# In voxels: the side of the box in the middle of a scan whose checksum is saved.
_CHECKED_SIDE = 64
# The role of labels in `Notes.made_from`, if their scan was given to them later.
_ROLE = "of this scan"


def give_scan(labels: Layer, scan: Layer, layers: LayerList | None) -> None:
    """Make a layer the scan of some labels. If nothing has placed it yet, it moves under them."""
    state_of(labels).remember_scan(scan, layers)
    if np.array_equal(data_to_world(scan), np.eye(scan.ndim + 1)):
        for name, value in placed_like(labels).items():
            setattr(scan, name, value)
    notes = notes_of(labels)
    # From now on, a voxel size that is typed for either applies to both.
    if notes.made_from is None or notes.made_from[1] == _ROLE:
        store_notes(labels, replace(notes, made_from=(str(scan.unique_id), _ROLE)))


def _checksum(data: Array) -> int:
    middle = load(data[box_slices(*middle_box(np.array(data.shape), _CHECKED_SIDE))])
    return zlib.crc32(np.ascontiguousarray(middle, dtype="<f4").data)


def _relative_path(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on Windows, no path leads to another drive
        return file.name


def describe_scan(scan: Layer, saved_path: Path) -> dict[str, Any]:
    """Describe a scan for the file ``saved_path``. One that is not from a file has no path."""
    notes = notes_of(scan)
    file = notes.path or scan.source.path
    is_on_disk = file is not None and Path(file).exists()
    options = notes.read_options or {"dataset": notes.dataset}
    defaults = vars(ReadOptions())
    return {
        "name": scan.name,
        "path": _relative_path(Path(file), saved_path.parent) if is_on_disk else None,
        "read": {name: value for name, value in options.items() if value != defaults[name]},
        "checksum": _checksum(finest(scan)),
        "contrast_limits": list(scan.contrast_limits),
    }


def _read_options(entries: dict[str, Any]) -> ReadOptions:
    known = {name: entries[name] for name in entries.keys() & vars(ReadOptions()).keys()}
    known.update({name: tuple(value) for name, value in known.items() if isinstance(value, list)})
    return ReadOptions(**known)


def _opened_scan(entry: dict[str, Any], saved_path: Path, labels: Layer) -> Layer:
    relative = entry["path"]
    # A file from elsewhere must not make this computer call on a server.
    if relative is None or PureWindowsPath(relative).anchor:
        raise ValueError("That was not read from a file.")
    path = saved_path.resolve().parent / relative
    if not path.exists():
        # The two files may have been copied into one folder.
        path = saved_path.with_name(path.name)
    if not path.exists():
        raise ValueError(f"There is no file {relative}.")
    options = _read_options(entry["read"])
    dataset = read_quietly(path, options)
    shape = finest(labels).shape
    # napari's own reader leaves the axes in the order of the file, and ours may not.
    data = dataset.data if dataset.data.shape == shape else layer_data(dataset, "")[0]
    if getattr(data, "shape", None) != shape or _checksum(data) != entry["checksum"]:
        raise ValueError(f"{relative} holds another image than the one that was used.")
    scan = Image(
        data,
        name=str(entry["name"]),
        rgb=False,
        contrast_limits=entry["contrast_limits"],
        axis_labels=labels.axis_labels,
        **placed_like(labels),
    )
    note_file(scan, path, options)
    return scan


def find_scan(entry: Any, saved_path: Path, labels: Layer) -> Layer:
    """Open the scan that `describe_scan` has described, in the place of its labels.

    Raises ValueError, with a sentence for the user, if that is not possible.
    """
    try:
        return _opened_scan(entry, saved_path, labels)
    except (OSError, ImportError) as error:
        raise ValueError(f"That cannot be read: {error}.") from error
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError("The saved file does not say where that is.") from error
