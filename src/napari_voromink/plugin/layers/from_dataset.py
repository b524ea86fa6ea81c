"""Turn what a file holds into a layer of the right type, with its calibration.

`layer_data` gives the data, the keywords and the type of the layer, as napari's readers do. What
napari has no property for goes into the layer's `Notes`. Labels are made `paintable`: a small
file is loaded, and a large one stays on disk, unchanged, with the edits in memory.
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

# Points are drawn about as wide as they are apart, but at least this many fit across the cloud.
_LEAST_POINTS_ACROSS = 20


@dataclass(frozen=True, eq=False)
class _Overlaid(BoxedArray):
    """A file's labels under the boxes that were painted, which are kept in memory."""

    source: Array
    # Each painted box with its values, the latest last.
    edits: list[tuple[Box, Any]] = field(default_factory=list)

    def _read(self, box: Box) -> Any:
        values = np.array(whole_numbers(load(self.source[box])))
        for painted_box, painted in self.edits:
            overlap = _intersection(box, painted_box)
            if all(span.start < span.stop for span in overlap):
                values[_relative_to(box, overlap)] = painted[_relative_to(painted_box, overlap)]
        return values

    def __setitem__(self, key: Any, value: Any) -> None:
        box, key_in_box = self._located(key)
        values = self._read(box)
        values[key_in_box] = value
        still_visible = [edit for edit in self.edits if not _covers(box, edit[0])]
        self.edits[:] = [*still_visible, (box, values)]


def _intersection(first: Box, second: Box) -> Box:
    return tuple(
        slice(max(span.start, other.start), min(span.stop, other.stop))
        for span, other in zip(first, second, strict=True)
    )


def _relative_to(outer: Box, inner: Box) -> Box:
    """Return the inner box, counted from the corner of the outer one."""
    return tuple(
        slice(inner_span.start - outer_span.start, inner_span.stop - outer_span.start)
        for outer_span, inner_span in zip(outer, inner, strict=True)
    )


def _covers(outer: Box, inner: Box) -> bool:
    return all(
        outer_span.start <= inner_span.start and inner_span.stop <= outer_span.stop
        for outer_span, inner_span in zip(outer, inner, strict=True)
    )


def is_paintable(data: Array) -> bool:
    """Tell whether any voxels can be set at once, with no harm to a file that is read in parts."""
    return isinstance(data, _Overlaid) or (isinstance(data, np.ndarray) and data.flags.writeable)


def paintable(data: Array) -> Array:
    """Return labels as napari wants them: writable whole numbers in native byte order."""
    if is_in_memory(data):
        values = whole_numbers(load(data))
        return values if values.flags.writeable else np.array(values)
    n_bytes = prod(data.shape) * np.dtype(data.dtype).itemsize
    if n_bytes < LOAD_BELOW_BYTES:
        return np.array(whole_numbers(load(data)))
    label_dtype = whole_numbers(np.zeros(1, data.dtype)).dtype
    return _Overlaid(tuple(data.shape), label_dtype, data)


def turn_to_mesh(viewer: ViewerModel) -> None:
    """Show the newest layer in 3D if it is a mesh, of which a slice shows nothing."""
    newest = viewer.layers[-1]
    if isinstance(newest, Surface) and newest.ndim == 3:
        viewer.dims.ndisplay = 3


def without_assumed_distance(dataset: Dataset) -> Dataset:
    """Leave the slice distance open if the reader assumed it, since the window can ask for it."""
    other_notes = tuple(note for note in dataset.notes if not isinstance(note, NoDistanceNote))
    if other_notes == dataset.notes or dataset.spacing is None:
        return dataset
    steps = zip(dataset.axes or "", dataset.spacing, strict=True)
    spacing = tuple(np.nan if letter == "Z" else step for letter, step in steps)
    return replace(dataset, spacing=spacing, notes=other_notes)


def frames_to_open(dataset: Dataset, most: int) -> list[Dataset]:
    """Split a series of points into its frames, but open only the first of more than ``most``."""
    if len(dataset.frames) <= most:
        first, *others = dataset.split_frames()
    else:
        note = (
            f"Only the first of {len(dataset.frames)} frames is opened. Choose another by its "
            "number with `dataset`, or measure them all with the command voromink."
        )
        first = dataset.only(dataset.frames[0]).noting(note)
        others = []
    # The notes are on the whole file, so they are shown once.
    return [first, *(replace(frame, notes=()) for frame in others)]


def layer_data(dataset: Dataset, name: str) -> LayerData:
    """Describe labels as Labels, points as Points, a mesh as Surface, and the rest as Image."""
    if dataset.faces is not None:
        return (dataset.data, dataset.faces), {"name": name}, "surface"
    if not dataset.is_point_cloud:
        dataset = _with_space_last(dataset)
    return layer_data_as_stored(dataset, name)


def layer_data_as_stored(dataset: Dataset, name: str) -> LayerData:
    """Describe the layer for points or an image, and leave time and channels where they are."""
    if dataset.is_point_cloud:
        return _points_layer(dataset, name)
    if dataset.is_height_map:
        return _height_map_layer(dataset, name)
    if "S" in (dataset.axes or ""):
        return _colour_layer(dataset, name)
    return _image_or_labels_layer(dataset, name)


def _with_space_last(dataset: Dataset) -> Dataset:
    """Move time and channels to the front, since napari shows the last axes.

    If any axis has to move, a single time point or channel loses its axis.
    """
    letters = dataset.axes or default_axes(dataset.data.shape)
    order = sorted(range(len(letters)), key=lambda axis: letters[axis] not in "TC")
    is_in_order = order == sorted(order)
    if is_in_order:
        return dataset if len(letters) < 4 else replace(dataset, axes=letters)
    data = dataset.data
    if not isinstance(data, np.ndarray):
        # dask transposes without reading the file.
        data = dask.array.from_array(data, name=False, meta=np.empty(0, data.dtype))
    kept = [axis for axis in order if letters[axis] not in "TC" or data.shape[axis] > 1]
    dropped = [axis for axis in order if axis not in kept]
    data = data.transpose(dropped + kept)[(0,) * len(dropped)]
    return with_axes_of(replace(dataset, axes=letters), data, kept)


def with_axes_of(dataset: Dataset, data: Array, axes: list[int]) -> Dataset:
    """Return a dataset of other data, whose axes are the given ``axes`` of this dataset."""
    letters = dataset.axes or ""
    return replace(
        dataset,
        data=data,
        axes="".join(letters[axis] for axis in axes),
        spacing=dataset.spacing and tuple(dataset.spacing[axis] for axis in axes),
        origin=dataset.origin and tuple(dataset.origin[axis] for axis in axes),
    )


def _placement(dataset: Dataset) -> dict[str, Any]:
    """Return a layer's ``scale``, ``translate`` and ``units``, as far as the file gives them.

    An axis of unknown size is drawn like x, but keeps the unit pixel.
    """
    if dataset.spacing is None:
        return {"translate": dataset.origin} if dataset.origin else {}
    steps = np.array(dataset.spacing)
    last_known_step = steps[~np.isnan(steps)][-1]
    placement: dict[str, Any] = {
        "scale": np.nan_to_num(steps, nan=last_known_step),
        "translate": dataset.origin,
    }
    # napari takes only units that pint knows.
    if is_length(dataset.unit):
        calibrated_letters = set("ZYX") - set(open_axes(dataset))
        placement["units"] = [
            length_unit(dataset.unit) if letter in calibrated_letters else "pixel"
            for letter in dataset.axes or "YX"
        ]
    return placement


def _opening_notes(dataset: Dataset, placement: dict[str, Any]) -> Notes:
    """Note what the file says of its axes and voxel size, and how the layer was opened."""
    letters = dataset.axes or ""
    return Notes(
        shape=tuple(dataset.data.shape),
        scale=tuple(placement.get("scale", [1] * dataset.data.ndim)),
        open_axes=[letters.index(letter) - len(letters) for letter in open_axes(dataset)],
        assumed_axes=None if dataset.axes_stated else letters,
        spacing_source=dataset.spacing_source,
        dataset=dataset.name,
    )


def _points_layer(dataset: Dataset, name: str) -> LayerData:
    points = load(dataset.data)
    n_points, d = points.shape
    longest_side = float(np.ptp(points, axis=0).max())
    size = longest_side / max(n_points ** (1 / d), _LEAST_POINTS_ACROSS)
    keywords = {"name": name, "size": size or 1.0, "border_width": 0}
    if dataset.unit:
        keywords["units"] = [dataset.unit] * d
    if dataset.box:
        keywords["metadata"] = Notes(box=dataset.box._asdict()).as_metadata()
    return points, keywords, "points"


def _height_map_layer(dataset: Dataset, name: str) -> LayerData:
    """Describe a height map, with heights in the unit of its pixels if the file relates them."""
    placement = _placement(dataset)
    notes = _opening_notes(dataset, placement)
    has_both_units_or_none = bool(dataset.unit) == bool(dataset.height_unit)
    if has_both_units_or_none and dataset.spacing is not None:
        heights = heights_in(dataset.unit, dataset.data, dataset.height_unit)
        notes = replace(notes, kind="surface")
    else:
        heights = dataset.data
        notes = replace(notes, kind="uncalibrated surface")
    keywords = {"name": name, "metadata": notes.as_metadata(), **placement, "colormap": "viridis"}
    return heights, keywords, "image"


def _colour_layer(dataset: Dataset, name: str) -> LayerData:
    """Describe an RGB or RGBA image. Its colours go last, where napari counts them as no axis."""
    data = dataset.data
    colour_axis = (dataset.axes or "").index("S")
    if data.shape[colour_axis] not in (3, 4):
        return data, {"name": name}, "image"
    keywords: dict[str, Any] = {"name": name, "rgb": True}
    for keyword, values in _placement(dataset).items():
        if values is not None:
            keywords[keyword] = [*values[:colour_axis], *values[colour_axis + 1 :]]
    if colour_axis != data.ndim - 1:
        data = np.moveaxis(data, colour_axis, -1)
    return data, keywords, "image"


def _image_or_labels_layer(dataset: Dataset, name: str) -> LayerData:
    """Describe greyscale or a binary image as an Image layer, and labels as a Labels layer."""
    placement = _placement(dataset)
    notes = _opening_notes(dataset, placement)
    keywords = {"name": name, "metadata": notes.as_metadata(), **placement}
    if dataset.axes:
        keywords["axis_labels"] = tuple(dataset.axes.lower())
    if not dataset.holds_labels:
        if not looks_segmented(dataset.data, dataset.axes):
            if dataset.axes:
                keywords["rgb"] = False
            return dataset.data, keywords, "image"
        values = binary_values(dataset.data, dataset.axes)
        if values is not None and len(values) == 2:
            return dataset.data, keywords | {"contrast_limits": values, "rgb": False}, "image"
    return paintable(dataset.data), keywords, "labels"
