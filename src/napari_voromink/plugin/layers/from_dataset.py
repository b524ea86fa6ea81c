"""Turn what a file holds into a layer of the right type, with its calibration.

Labels that can be painted while their file stays as it is.
"""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import dask.array
import numpy as np
from napari.components import ViewerModel
from napari.layers import Surface

from ...core.types import Array
from ...images.content import looks_segmented
from ...images.frames import load, whole_numbers
from ...images.geometry import default_axes
from ...images.masks import binary_values
from ...io import Dataset
from ...io.dataset import LOAD_BELOW_BYTES, NoDistanceNote
from ...io.lazy import Box, BoxedArray, is_in_memory
from ...io.units import is_length, length_unit
from ...jobs.from_dataset import heights_in, open_axes
from ..samples import LayerData
from .notes import Notes


@dataclass(frozen=True, eq=False)
class _Overlaid(BoxedArray):
    """A file's labels under the boxes that were painted, which are kept in memory."""

    source: Array
    edits: list[tuple[Box, Any]] = field(default_factory=list)

    def _read(self, box: Box) -> Any:
        values = np.array(whole_numbers(load(self.source[box])))
        for place, painted in self.edits:
            shared = [
                (max(own.start, other.start), min(own.stop, other.stop))
                for own, other in zip(box, place, strict=True)
            ]
            if all(low < high for low, high in shared):
                values[_relative(shared, box)] = painted[_relative(shared, place)]
        return values

    def __setitem__(self, key: Any, value: Any) -> None:
        box, local = self._located(key)
        values = self._read(box)
        values[local] = value
        self.edits[:] = [*(edit for edit in self.edits if not _covers(box, edit[0])), (box, values)]


def _relative(spans: list[tuple[int, int]], box: Box) -> Box:
    return tuple(
        slice(low - own.start, high - own.start)
        for (low, high), own in zip(spans, box, strict=True)
    )


def _covers(outer: Box, inner: Box) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def is_paintable(data: Array) -> bool:
    """Whether any voxels can be set at once, with no harm to a file that is read bit by bit."""
    return isinstance(data, _Overlaid) or (isinstance(data, np.ndarray) and data.flags.writeable)


def paintable(data: Array) -> Array:
    """Whole numbers in native byte order, as napari wants them, that can be written to."""
    if is_in_memory(data) or prod(data.shape) * np.dtype(data.dtype).itemsize < LOAD_BELOW_BYTES:
        values = whole_numbers(load(data))
        return values if is_in_memory(data) and values.flags.writeable else np.array(values)
    return _Overlaid(tuple(data.shape), whole_numbers(np.zeros(1, data.dtype)).dtype, data)


def turn_to_mesh(viewer: ViewerModel) -> None:
    """Show the newest layer in 3D if it is a mesh, of which a slice shows nothing."""
    if isinstance(viewer.layers[-1], Surface) and viewer.layers[-1].ndim == 3:
        viewer.dims.ndisplay = 3


def without_assumed_distance(dataset: Dataset) -> Dataset:
    """The window can ask for a slice distance that the command has to assume."""
    notes = tuple(note for note in dataset.notes if not isinstance(note, NoDistanceNote))
    if notes == dataset.notes or dataset.spacing is None:
        return dataset
    steps = zip(dataset.axes or "", dataset.spacing, strict=True)
    spacing = tuple(np.nan if axis == "Z" else step for axis, step in steps)
    return replace(dataset, spacing=spacing, notes=notes)


def _for_display(dataset: Dataset) -> Dataset:
    """napari shows the last axes, so those must be the ones in space."""
    axes = dataset.axes or default_axes(dataset.data.shape)
    order = sorted(range(len(axes)), key=lambda i: axes[i] not in "TC")
    if order == sorted(order):
        return dataset if len(axes) < 4 else replace(dataset, axes=axes)
    data = dataset.data
    if not isinstance(data, np.ndarray):
        data = dask.array.from_array(data, name=False, meta=np.empty(0, data.dtype))
    kept = [i for i in order if axes[i] not in "TC" or data.shape[i] > 1]
    dropped = [i for i in order if i not in kept]
    return replace(
        dataset,
        data=data.transpose(dropped + kept)[(0,) * len(dropped)],
        axes="".join(axes[i] for i in kept),
        spacing=dataset.spacing and tuple(dataset.spacing[i] for i in kept),
        origin=dataset.origin and tuple(dataset.origin[i] for i in kept),
    )


def _placement(dataset: Dataset) -> dict[str, Any]:
    """An axis of unknown size is drawn like x, but keeps the unit pixel."""
    if dataset.spacing is None:
        return {"translate": dataset.origin} if dataset.origin else {}
    steps, absent = np.array(dataset.spacing), open_axes(dataset)
    placement: dict[str, Any] = {
        "scale": np.nan_to_num(steps, nan=steps[~np.isnan(steps)][-1]),
        "translate": dataset.origin,
    }
    # napari takes only units that pint knows.
    if is_length(dataset.unit):
        placement["units"] = [
            length_unit(dataset.unit) if axis in "ZYX" and axis not in absent else "pixel"
            for axis in dataset.axes or "YX"
        ]
    return placement


def _points_layer(dataset: Dataset, name: str) -> LayerData:
    points = load(dataset.data)
    size = float(np.ptp(points, axis=0).max()) / max(len(points) ** (1 / points.shape[1]), 20)
    units = {"units": [dataset.unit] * points.shape[1]} if dataset.unit else {}
    return points, {"name": name, "size": size or 1.0, "border_width": 0, **units}, "points"


def _colour_layer(dataset: Dataset, name: str) -> LayerData:
    """napari does not count the colours as an axis, if they come last."""
    data, colours = dataset.data, (dataset.axes or "").index("S")
    if data.shape[colours] not in (3, 4):
        return data, {"name": name}, "image"
    placement = {
        key: [entry for axis, entry in enumerate(values) if axis != colours]
        for key, values in _placement(dataset).items()
        if values is not None
    }
    data = data if colours == data.ndim - 1 else np.moveaxis(data, colours, -1)
    return data, {"name": name, "rgb": True, **placement}, "image"


def _is_segmented(dataset: Dataset) -> bool:
    return dataset.holds_labels or looks_segmented(dataset.data, dataset.axes)


def layer_data(dataset: Dataset, name: str) -> LayerData:
    """Labels as Labels, points as Points, a mesh as Surface, and the rest as Image."""
    if dataset.faces is not None:
        return (dataset.data, dataset.faces), {"name": name}, "surface"
    return in_own_order(dataset if dataset.kind == "points" else _for_display(dataset), name)


def in_own_order(dataset: Dataset, name: str) -> LayerData:
    """As `layer_data`, without moving any axis."""
    if dataset.kind == "points":
        return _points_layer(dataset, name)
    placement, axes = _placement(dataset), dataset.axes or ""
    notes = Notes(
        shape=tuple(dataset.data.shape),
        scale=tuple(placement.get("scale", [1] * dataset.data.ndim)),
        open_axes=[axes.index(axis) - len(axes) for axis in open_axes(dataset)],
        assumed_axes=None if dataset.axes_stated else axes,
        spacing_source=dataset.spacing_source,
        dataset=dataset.name,
    )
    settings = {"name": name, "metadata": notes.as_metadata(), **placement}
    if dataset.kind == "heights":
        known = bool(dataset.unit) == bool(dataset.height_unit) and dataset.spacing is not None
        notes = replace(notes, kind="surface" if known else "uncalibrated surface")
        settings["metadata"] = notes.as_metadata()
        heights = (
            heights_in(dataset.unit, dataset.data, dataset.height_unit) if known else dataset.data
        )
        return heights, settings | {"colormap": "viridis"}, "image"
    if "S" in axes:
        return _colour_layer(dataset, name)
    if axes:
        settings["axis_labels"] = tuple(axes.lower())
    if not _is_segmented(dataset):
        return dataset.data, settings | ({"rgb": False} if axes else {}), "image"
    values = None if dataset.holds_labels else binary_values(dataset.data, dataset.axes)
    if values is not None and len(values) == 2:
        return dataset.data, settings | {"contrast_limits": values, "rgb": False}, "image"
    return paintable(dataset.data), settings, "labels"
