"""Open files in napari with their calibration. Other images are left to other readers."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from napari.utils.notifications import show_warning

from ..images.axes import default_axes
from ..images.frames import load
from ..images.glimpse import looks_segmented
from ..images.masks import binary_values
from ..io import Dataset, ReadOptions
from ..io.dataset import SeveralImagesError
from ..io.formats import pictures, tiff
from ..io.jobs import doubts, heights_in, open_axes
from ..io.reading import find_format, read_quietly
from ..io.units import is_length, length_unit
from .layers.jobs import METADATA_KEY
from .notices import plain
from .paintable import paintable
from .samples import LayerData

_MOST_LAYERS = 12
_READ_BY_NAPARI = (*tiff.SUFFIXES, *pictures.SUFFIXES, ".npy")
_OURS_TO_EXPLAIN = (".dcm", ".am")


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
        return {}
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


def _is_segmented(dataset: Dataset) -> bool:
    return dataset.holds_labels or looks_segmented(dataset.data, dataset.axes)


def layer_data(dataset: Dataset, name: str) -> LayerData:
    """Labels as Labels, points as Points, and masks, height maps and the rest as Image."""
    if dataset.kind == "points":
        return _points_layer(dataset, name)
    dataset = _for_display(dataset)
    placement, axes = _placement(dataset), dataset.axes or ""
    hints = {
        "kind": None,
        "shape": tuple(dataset.data.shape),
        "scale": tuple(placement.get("scale", [1] * dataset.data.ndim)),
        "open_axes": [axes.index(axis) - len(axes) for axis in open_axes(dataset)],
        "assumed_axes": None if dataset.axes_stated else axes,
        "spacing_source": dataset.spacing_source,
        "dataset": dataset.name,
    }
    settings = {"name": name, "metadata": {METADATA_KEY: hints}, **placement}
    if dataset.kind == "heights":
        known = bool(dataset.unit) == bool(dataset.height_unit) and dataset.spacing is not None
        hints["kind"] = "surface" if known else "uncalibrated surface"
        heights = (
            heights_in(dataset.unit, dataset.data, dataset.height_unit) if known else dataset.data
        )
        return heights, settings | {"colormap": "viridis"}, "image"
    if "S" in axes:
        return dataset.data, {"name": name}, "image"
    if axes:
        settings["axis_labels"] = tuple(axes.lower())
    if not _is_segmented(dataset):
        return dataset.data, settings | ({"rgb": False} if axes else {}), "image"
    values = None if dataset.holds_labels else binary_values(dataset.data, dataset.axes)
    if values is not None and len(values) == 2:
        return dataset.data, settings | {"contrast_limits": values, "rgb": False}, "image"
    return paintable(dataset.data), settings, "labels"


def _datasets(path: Path) -> list[Dataset]:
    """napari has no way to ask which image is wanted, so a few are all opened."""
    try:
        usual = read_quietly(path, ReadOptions())
    except SeveralImagesError as error:
        if len(error.choices) > _MOST_LAYERS:
            raise
        names = error.choices
    else:
        if not 0 < len(usual.other_channels) < _MOST_LAYERS:
            return [usual]
        # The last layer lies on top, and is selected.
        names = (*usual.other_channels, str(usual.name))
    return [read_quietly(path, ReadOptions(dataset=name)) for name in names]


def _layers(path: Path, datasets: list[Dataset]) -> list[LayerData]:
    layers = []
    for dataset in datasets:
        named = dataset.name and (len(datasets) > 1 or dataset.kind == "heights")
        name = plain(f"{path.stem} {dataset.name}" if named else path.stem)
        notes = doubts(dataset, {})
        if absent := open_axes(dataset):
            notes.append(f"The file gives no voxel size along {absent}. Set Spacing under Options.")
        for note in notes:
            show_warning(plain(f"{name}: {note}"))
        layers.append(layer_data(dataset, name))
    return layers


def read_layers(path: Path) -> list[LayerData]:
    """The layers of a file, whatever it holds. Guesses become notifications."""
    try:
        return _layers(path, _datasets(path))
    except ValueError as error:
        raise ValueError(plain(str(error))) from error


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Decline the greyscale and colour images that napari reads itself.

    A damaged file is accepted, to say what is wrong.
    """
    if not isinstance(path, str) or not Path(path).exists():
        return None
    file = Path(path)
    if find_format(file) is None and file.suffix.lower() not in _OURS_TO_EXPLAIN:
        return None
    try:
        datasets = _datasets(file)
    except (ValueError, ImportError):
        return lambda _: read_layers(file)
    if (file.is_dir() or file.suffix.lower() in _READ_BY_NAPARI) and not any(
        dataset.kind != "image" or _is_segmented(dataset) for dataset in datasets
    ):
        return None
    return lambda _: _layers(file, datasets)
