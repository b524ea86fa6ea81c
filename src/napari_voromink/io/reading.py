"""Choose the reader for a path, and turn what it read into a job."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..images.frames import Array, load
from ..measure.job import Job
from . import hdf5, other_formats, text, tiff
from .dataset import Dataset, ReadOptions
from .ome_zarr import is_zarr, read_zarr
from .units import conversion, length_unit

Reader = Callable[[Path, ReadOptions], Dataset]
READERS: dict[tuple[str, ...], Reader] = {
    tiff.SUFFIXES: tiff.read_tiff,
    (".npy",): other_formats.read_npy,
    hdf5.SUFFIXES: hdf5.read_hdf5,
    other_formats.MRC_SUFFIXES: other_formats.read_mrc,
    other_formats.NIFTI_SUFFIXES: other_formats.read_nifti,
    text.SUFFIXES: text.read_text,
    other_formats.TOPOGRAPHY_SUFFIXES: other_formats.read_topography,
}


def find_reader(path: Path) -> Reader | None:
    """The reader for this name, without opening the file."""
    if path.is_dir():
        if is_zarr(path):
            return read_zarr
        return (
            (lambda folder, _: tiff.read_slices(tiff.slice_files(folder)))
            if tiff.slice_files(path)
            else None
        )
    return next(
        (reader for suffixes, reader in READERS.items() if path.name.lower().endswith(suffixes)),
        None,
    )


def read(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Dataset:
    """Read an image, a height map or points, with their calibration. See docs/files.md."""
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    reader = find_reader(path)
    if reader is None:
        known = ", ".join(suffixes[0] for suffixes in READERS)
        raise ValueError(
            f"The format is not known. Readable are {known} and the like, Zarr, "
            "and folders of TIFF slices."
        )
    if path.is_file() and not path.stat().st_size:
        raise ValueError("The file is empty.")
    try:
        return reader(path, options or ReadOptions())
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each format's library has errors of its own
        if _is_ours(error):
            raise
        raise ValueError(
            f"The file cannot be read, and may be truncated or damaged: {error}"
        ) from error


def _is_ours(error: Exception) -> bool:
    """Whether one of our readers raised this on purpose, with a message for users."""
    place = error.__traceback__
    while place is not None and place.tb_next is not None:
        place = place.tb_next
    module = "" if place is None else place.tb_frame.f_globals.get("__name__", "")
    return isinstance(error, ValueError) and module.startswith("napari_voromink")


def heights_in(unit: str | None, heights: Array, height_unit: str | None) -> Array:
    """The heights in the unit of the spacing."""
    if height_unit is None or height_unit == unit:
        return heights
    if length_unit(unit) is None:
        raise ValueError(
            f"The heights are in {height_unit}, but the spacing has no unit. Give it with --unit."
        )
    return load(heights[...]) * conversion(height_unit, str(unit))


def make_job(dataset: Dataset, kind: str, options: dict[str, Any]) -> Job:
    """Combine a file's calibration with the user's options, which win.

    ``spacing`` replaces the file's, and is in ``unit`` if that is given too. A
    unit alone converts a calibrated file, and names the unit of any other.
    """
    spacing, given_unit, origin = (
        options.get("spacing"),
        length_unit(options.get("unit")),
        dataset.origin,
    )
    unit, factor = given_unit or dataset.unit, 1.0
    if given_unit and dataset.unit and spacing is None:
        factor = conversion(dataset.unit, given_unit)
    if dataset.kind == "points" or kind == "points":
        if kind not in ("auto", "points"):
            raise ValueError(f"The file holds points, which cannot be measured as {kind}.")
        scale = factor if spacing is None else np.asarray(spacing)
        return Job("points", load(dataset.data) * scale, options | {"unit": unit})
    if spacing is not None:
        origin = None
    elif dataset.spacing is not None:
        spacing = np.array(dataset.spacing) * factor
        origin = None if origin is None else tuple(np.array(origin) * factor)
        _check_complete(dataset, options)
    elif given_unit:
        raise ValueError("The file gives no voxel size, so --unit needs --spacing too.")
    if dataset.kind == "heights" or kind == "surface":
        return _surface_job(dataset, spacing, unit, options)
    placed = {
        "spacing": spacing,
        "unit": unit,
        "origin": origin,
        "axes": options.get("axes") or dataset.axes,
    }
    return Job(kind, dataset.data, options | placed)


def _check_complete(dataset: Dataset, options: dict[str, Any]) -> None:
    axes = options.get("axes") or dataset.axes or "YX"
    for axis, stored, step, size in zip(
        axes.upper(), dataset.axes or "YX", dataset.spacing or (), dataset.data.shape, strict=False
    ):
        needed = size > 1 and axis in ("YX" if options.get("per_slice") else "ZYX")
        if needed and (np.isnan(step) or stored not in "ZYX"):
            raise ValueError(
                f"The file gives no voxel size along {axis}. Give all sizes with --spacing, "
                "in array order, "
                "or measure the slices in 2D with --per-slice."
            )


def _surface_job(dataset: Dataset, spacing: Any, unit: str | None, options: dict[str, Any]) -> Job:
    if spacing is None:
        raise ValueError(
            "The file gives no pixel size, and the area of a height map depends on it. "
            "Give --spacing in the "
            "unit of the heights, or with --unit and --height-unit."
        )
    height_unit = length_unit(options.get("height_unit")) or dataset.height_unit
    if height_unit is None and dataset.unit is not None and options.get("spacing") is None:
        raise ValueError(
            f"The pixels are in {dataset.unit}, but the heights have no unit. "
            "Give it with --height-unit."
        )
    heights = heights_in(unit, dataset.data, height_unit)
    return Job("surface", heights, options | {"spacing": np.atleast_1d(spacing)[-2:], "unit": unit})
