"""Zarr arrays, and the finest level of OME-Zarr images (versions 0.4 and 0.5)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...images.geometry import axis_letters
from ..calibration import calibrated, from_attributes, with_inherited
from ..dataset import Dataset, ReadOptions, choose, ignored, optional
from ..units import conversion, is_length

_AXIS_OF_TYPE = {"time": "T", "channel": "C"}
# What `write_labels` leaves. The "image-label" of other programs may be a mask of a phase.
OWN_KEY, OF_LABELS = "voromink", {"content": "labels"}


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _metadata(node: Any) -> dict[str, Any]:
    attributes = dict(node.attrs)
    return dict(attributes.get("ome", attributes))


def _images(node: Any) -> list[str]:
    """The places of all images below a node. An image's labels stand for it, if it has any."""
    if _is_array(node):
        return [node.path] if node.ndim >= 2 else []
    if "labels" in node and not _is_array(node["labels"]):
        names = _metadata(node["labels"]).get("labels", [])
        if names:
            return [node["labels"][name].path for name in names]
    if "multiscales" in _metadata(node):
        return [node.path]
    return [place for name in sorted(node.keys()) for place in _images(node[name])]


def _choose(root: Any, wanted: str | None) -> Any:
    if _is_array(root):
        return root
    for place in () if wanted is None else (wanted, f"labels/{wanted}"):
        if place in root:
            node = root[place]
            if _is_array(node) or "multiscales" in _metadata(node):
                return node
            return root[choose(_images(node), None)]
    place = choose(_images(root), wanted)
    return root[place] if place else root


def _steps(pyramid: dict[str, Any], level: dict[str, Any]) -> list[dict[str, Any]]:
    key = "coordinateTransformations"
    return [*level.get(key, ()), *pyramid.get(key, ())]


def _obstacle(pyramid: dict[str, Any], level: dict[str, Any]) -> str | None:
    if "coordinateSystems" in pyramid:
        return "This OME-Zarr is newer than 0.5."
    if any("path" in step for step in _steps(pyramid, level)):
        return "The voxel size is stored outside the metadata."
    return None


def _plain(array: Any, groups: list[Any]) -> Dataset:
    names = getattr(array.metadata, "dimension_names", None)
    return from_attributes(array, with_inherited(array.attrs, (own.attrs for own in groups)), names)


def _level(group: Any, pyramid: dict[str, Any], level: dict[str, Any]) -> Dataset:
    data, described = group[level["path"]], pyramid.get("axes")
    if not described or not isinstance(described[0], dict):
        return from_attributes(data, {}, described)
    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for step in _steps(pyramid, level):
        factor = step.get("scale", 1)
        scale, origin = scale * factor, origin * factor + step.get("translation", 0)
    letters = "".join(
        _AXIS_OF_TYPE.get(axis.get("type")) or axis_letters([axis["name"]]) for axis in described
    )
    axes = calibrated(data, letters, {}).axes or ""
    units = [
        axis.get("unit") if name in "ZYX" else None
        for name, axis in zip(axes, described, strict=True)
    ]
    sizes = dict(zip(axes, zip(scale.tolist(), units, strict=True), strict=True))
    dataset = calibrated(data, letters, sizes, "the OME-Zarr metadata")
    if dataset.unit is not None and is_length(dataset.unit):
        origin *= [conversion(unit, dataset.unit) if unit else 0 for unit in units]
    return replace(dataset, origin=tuple(origin.tolist()))


def _read_array(root: Any, array: Any) -> Dataset:
    """An array that is a level of a pyramid keeps that level's calibration."""
    above, _, name = array.path.rpartition("/")
    group = root[above] if above else root
    for pyramid in _metadata(group).get("multiscales", ()):
        for level in pyramid["datasets"]:
            if level["path"] == name and not _obstacle(pyramid, level):
                return _level(group, pyramid, level)
    return _plain(array, [group, root])


def read_zarr(path: Path, options: ReadOptions) -> Dataset:
    """The array stays on disk."""
    root = optional("zarr", "formats", "Zarr").open(path.resolve(), mode="r")
    node = _choose(root, options.dataset)
    if _is_array(node):
        dataset = _read_array(root, node)
    else:
        pyramid = _metadata(node)["multiscales"][0]
        if obstacle := _obstacle(pyramid, pyramid["datasets"][0]):
            raise ValueError(
                f"{obstacle} Name its finest array with `dataset`, and give `spacing`."
            )
        dataset = _level(node, pyramid, pyramid["datasets"][0])
    if _is_array(root) and options.dataset is not None:
        dataset = dataset.noting(ignored("dataset", "a single array"))
    labels = node.attrs.get(OWN_KEY) == OF_LABELS
    return replace(dataset, name=node.path or None, holds_labels=labels)
