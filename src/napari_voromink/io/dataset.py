"""What a reader returns, and what a reader may be told."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from ..images.frames import Array
from .units import in_one_unit

# Smaller files are loaded; larger ones are read block by block.
LOAD_BELOW_BYTES = 2**28


@dataclass(frozen=True)
class Dataset:
    """An array with its calibration.

    Attributes
    ----------
    kind
        "image", "heights" or "points".
    spacing, origin
        A value for each axis of the array, in ``unit``. ``spacing`` is None if the
        file is not calibrated, and has NaN for an axis that the file leaves open.
    axes
        Letters from "TCZYX" (and S for colour), if the file names its axes.
    height_unit
        The unit of a height map's values.
    """

    data: Array
    kind: str = "image"
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    axes: str | None = None
    origin: tuple[float, ...] | None = None
    height_unit: str | None = None


@dataclass(frozen=True)
class ReadOptions:
    """What settles an ambiguous file; see ``voromink measure --help``."""

    kind: str = "auto"
    dataset: str | None = None
    columns: tuple[str, ...] | None = None
    decimal: str | None = None
    encoding: str | None = None


def calibrated(data: Array, axes: str, sizes: Mapping[str, tuple[float, object]]) -> Dataset:
    """An image whose file gives a (size, unit) for some of the axes Z, Y and X."""
    known = [axis for axis in "ZYX" if axis in axes and axis in sizes and sizes[axis][0] > 0]
    try:
        steps, unit = in_one_unit(
            [sizes[axis][0] for axis in known], [sizes[axis][1] for axis in known]
        )
    except ValueError:  # a strange unit is still the user's unit, if all axes have it
        steps, units = [sizes[axis][0] for axis in known], {str(sizes[axis][1]) for axis in known}
        if len(units) > 1:
            raise
        unit = units.pop()
    if unit is None and all(step == 1 for step in steps):
        return Dataset(data, axes=axes)
    by_axis = dict(zip(known, steps, strict=True))
    spacing = tuple(float(by_axis.get(axis, "nan" if axis in "ZYX" else 1)) for axis in axes)
    return Dataset(data, spacing=spacing, unit=unit, axes=axes)


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that comes with an extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module}. Install napari-voromink with the extra "
            f"'{extra}': pip install \"napari-voromink[{extra}]\""
        ) from error
