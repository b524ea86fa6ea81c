"""Open files in napari with their calibration. Other images are left to other readers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from napari.utils.notifications import show_warning

from ..images.frames import load
from ..images.geometry import make_geometry
from ..images.masks import binary_values
from ..io import Dataset, read
from ..io.reading import find_reader, heights_in
from ..io.units import length_unit
from .layers.jobs import METADATA_KEY
from .samples import LayerData

_GLIMPSE_SIDE = {2: 4096, 3: 160}
# Of the voxels in labels, most equal their neighbour; in a greyscale image few do.
_LEAST_FLAT_SHARE = 0.6
_MOST_STEPS_OF_ONE = 0.8
_MANY_VALUES = 16


def looks_segmented(dataset: Dataset) -> bool:
    """Judge by the middle of the first frame, so that a large file is not loaded."""
    try:
        frame = make_geometry(dataset.data, axes=dataset.axes).frames(dataset.data)[0][1]
        low = np.maximum((frame.shape - _GLIMPSE_SIDE[frame.d]) // 2, 0)
        values = frame.read(low, np.minimum(low + _GLIMPSE_SIDE[frame.d], frame.shape))
    except ValueError:  # fractional, or RGB
        return False
    pairs = [
        (np.moveaxis(values, axis, 0)[1:], np.moveaxis(values, axis, 0)[:-1])
        for axis in range(frame.d)
    ]
    filled = sum(np.count_nonzero(here) for here, _ in pairs)
    steps = np.concatenate(
        [
            (np.maximum(*pair) - np.minimum(*pair))[(pair[0] != pair[1]) & (pair[0] != 0)]
            for pair in pairs
        ]
    )
    smooth = (
        len(steps) > 0
        and (steps == 1).mean() > _MOST_STEPS_OF_ONE
        and len(np.unique(values)) > _MANY_VALUES
    )
    return bool(len(steps) <= (1 - _LEAST_FLAT_SHARE) * filled and not smooth)


def _placement(dataset: Dataset, name: str) -> dict[str, Any]:
    if dataset.spacing is None:
        return {}
    if np.isnan(np.array(dataset.spacing)[np.array(dataset.data.shape) > 1]).any():
        show_warning(
            f"{name} gives no voxel size along one axis, so it is shown in voxels. "
            "Set the spacing under Options."
        )
        return {}
    placement: dict[str, Any] = {
        "scale": np.nan_to_num(dataset.spacing, nan=1.0),
        "translate": dataset.origin,
    }
    try:
        unit = length_unit(dataset.unit)
    except ValueError:  # napari takes only units that pint knows
        unit = None
    return placement | (
        {"units": [unit if axis in "ZYX" else "pixel" for axis in dataset.axes or "YX"]}
        if unit
        else {}
    )


def _as_labels(data: Any) -> Any:
    """napari shows only whole numbers in native byte order as labels."""
    dtype = np.dtype(data.dtype)
    if dtype.kind != "f" and dtype.isnative:
        return data
    wanted = np.dtype(np.int64) if dtype.kind == "f" else dtype.newbyteorder("=")
    in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
    return (
        data.astype(wanted) if in_memory else dask.array.from_array(data, name=False).astype(wanted)
    )


def layer_data(dataset: Dataset, name: str) -> LayerData:
    """Labels as Labels, points as Points, and masks, height maps and the rest as Image."""
    if dataset.kind == "points":
        points = load(dataset.data)
        size = (
            float(np.ptp(points, axis=0).max()) / max(len(points) ** (1 / points.shape[1]), 20)
            or 1.0
        )
        units = {"units": [dataset.unit] * points.shape[1]} if dataset.unit else {}
        return points, {"name": name, "size": size, "border_width": 0, **units}, "points"
    hints = {"axes": dataset.axes, "kind": None}
    settings = {"name": name, "metadata": {METADATA_KEY: hints}, **_placement(dataset, name)}
    if dataset.kind == "heights":
        known = bool(dataset.unit) == bool(dataset.height_unit) and dataset.spacing is not None
        hints["kind"] = "surface" if known else "uncalibrated surface"
        heights = (
            heights_in(dataset.unit, dataset.data, dataset.height_unit) if known else dataset.data
        )
        return heights, settings | {"colormap": "viridis"}, "image"
    if dataset.axes and "S" not in dataset.axes:
        settings["axis_labels"] = tuple(dataset.axes.lower())
    if not looks_segmented(dataset):
        return dataset.data, settings, "image"
    values = binary_values(dataset.data, dataset.axes)
    if values is not None and len(values) == 2:
        return dataset.data, settings | {"contrast_limits": values, "rgb": False}, "image"
    return _as_labels(dataset.data), settings, "labels"


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Decline greyscale and colour images. A damaged file is accepted, to say what is wrong."""
    if not isinstance(path, str) or not Path(path).exists() or find_reader(Path(path)) is None:
        return None
    try:
        dataset = read(path)
    except (ValueError, ImportError):
        return lambda _: [layer_data(read(path), Path(path).stem)]
    if dataset.kind == "image" and not looks_segmented(dataset):
        return None
    return lambda _: [layer_data(dataset, Path(path).stem)]
