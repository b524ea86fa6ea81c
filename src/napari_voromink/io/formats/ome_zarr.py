"""Read Zarr arrays, and the finest level of OME-Zarr images of the versions 0.4 and 0.5.

An OME-Zarr image is a group whose "multiscales" describe a pyramid: a list of arrays, its
levels, each with a scale and a translation. Any other array is calibrated by its attributes, as
in HDF5. The voxels stay on disk.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.types import Floats
from ...images.geometry import axis_letters
from ..calibration import Sizes, all_axes, calibrated, from_attributes, with_inherited
from ..dataset import Dataset, InputError, ReadOptions, choose_image, ignored_option_note, optional
from ..units import conversion, is_length

# The attribute that `write_labels` leaves, and its value. The "image-label" of other programs
# tells less, since it may be a mask of a phase.
MARK_KEY = "voromink"
LABELS_MARK = {"content": "labels"}
_LETTER_OF_AXIS_TYPE = {"time": "T", "channel": "C"}


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_array(node: Any) -> bool:
    """Tell whether a node of Zarr is an array, and not a group."""
    return hasattr(node, "shape")


def _ome_metadata(node: Any) -> dict[str, Any]:
    """Return a node's OME metadata, which version 0.5 keeps under "ome" and 0.4 at the top."""
    attributes = dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def _images_below(node: Any) -> list[str]:
    """List the places of all images below a node. An image's labels stand for it, if it has any."""
    if _is_array(node):
        return [node.path] if node.ndim >= 2 else []
    if "labels" in node and not _is_array(node["labels"]):
        names = _ome_metadata(node["labels"]).get("labels", [])
        if names:
            return [node["labels"][name].path for name in names]
    if "multiscales" in _ome_metadata(node):
        return [node.path]
    places = []
    for name in sorted(node.keys()):
        places += _images_below(node[name])
    return places


def _choose_node(root: Any, wanted: str | None) -> Any:
    """Choose the array or the OME-Zarr image to read."""
    if _is_array(root):
        return root
    wanted_places = () if wanted is None else (wanted, f"labels/{wanted}")
    for place in wanted_places:
        if place in root:
            node = root[place]
            if _is_array(node) or "multiscales" in _ome_metadata(node):
                return node
            return root[choose_image(_images_below(node), None)]
    place = choose_image(_images_below(root), wanted)
    return root[place] if place else root


def _transformations(pyramid: dict[str, Any], level: dict[str, Any]) -> list[dict[str, Any]]:
    """List the transformations of a level, in the order in which they apply."""
    key = "coordinateTransformations"
    return [*level.get(key, ()), *pyramid.get(key, ())]


def _why_unreadable(pyramid: dict[str, Any], level: dict[str, Any]) -> str | None:
    """Say why the calibration of a level cannot be read, or return None if it can."""
    if "coordinateSystems" in pyramid:
        return "This OME-Zarr is newer than 0.5."
    if any("path" in transformation for transformation in _transformations(pyramid, level)):
        return "The voxel size is stored outside the metadata."
    return None


def _scale_and_origin(transformations: list[dict[str, Any]], ndim: int) -> tuple[Floats, Floats]:
    """Compose scales and translations into one of each."""
    scale = np.ones(ndim)
    origin = np.zeros(ndim)
    for transformation in transformations:
        factor = transformation.get("scale", 1)
        scale = scale * factor
        origin = origin * factor + transformation.get("translation", 0)
    return scale, origin


def _read_level(group: Any, pyramid: dict[str, Any], level: dict[str, Any]) -> Dataset:
    """Calibrate one level of a pyramid."""
    data = group[level["path"]]
    axis_entries = pyramid.get("axes")
    # Versions before 0.4 give at most the names of the axes.
    if not axis_entries or not isinstance(axis_entries[0], dict):
        return from_attributes(data, {}, axis_entries)
    scale, origin = _scale_and_origin(_transformations(pyramid, level), data.ndim)
    letters = "".join(
        _LETTER_OF_AXIS_TYPE.get(entry.get("type")) or axis_letters([entry["name"]])
        for entry in axis_entries
    )
    axes = all_axes(letters, data.shape)
    units = [
        entry.get("unit") if axis in "ZYX" else None
        for axis, entry in zip(axes, axis_entries, strict=True)
    ]
    sizes: Sizes = {
        axis: (step, unit) for axis, step, unit in zip(axes, scale.tolist(), units, strict=True)
    }
    dataset = calibrated(data, letters, sizes, "the OME-Zarr metadata")
    if dataset.unit is not None and is_length(dataset.unit):
        origin *= [conversion(unit, dataset.unit) if unit else 0 for unit in units]
    return replace(dataset, origin=tuple(origin.tolist()))


def _read_finest_level(group: Any) -> Dataset:
    """Calibrate the first level of an OME-Zarr image's first pyramid."""
    pyramid = _ome_metadata(group)["multiscales"][0]
    finest = pyramid["datasets"][0]
    if reason := _why_unreadable(pyramid, finest):
        raise InputError(f"{reason} Name its finest array with `dataset`, and give `spacing`.")
    return _read_level(group, pyramid, finest)


def _read_array(root: Any, array: Any) -> Dataset:
    """Calibrate an array as a level of its group's pyramid, or else by attributes."""
    group_place, _, name = array.path.rpartition("/")
    group = root[group_place] if group_place else root
    for pyramid in _ome_metadata(group).get("multiscales", ()):
        for level in pyramid["datasets"]:
            if level["path"] == name and not _why_unreadable(pyramid, level):
                return _read_level(group, pyramid, level)
    attributes = with_inherited(array.attrs, [group.attrs, root.attrs])
    return from_attributes(array, attributes, getattr(array.metadata, "dimension_names", None))


def read_zarr(path: Path, options: ReadOptions) -> Dataset:
    """Open the only image of a Zarr folder, or the one that ``options.dataset`` names."""
    root = optional("zarr", "formats", "Zarr").open(path.resolve(), mode="r")
    node = _choose_node(root, options.dataset)
    dataset = _read_array(root, node) if _is_array(node) else _read_finest_level(node)
    if _is_array(root) and options.dataset is not None:
        dataset = dataset.noting(ignored_option_note("dataset", "a single array"))
    holds_labels = node.attrs.get(MARK_KEY) == LABELS_MARK
    return replace(dataset, name=node.path or None, holds_labels=holds_labels)
