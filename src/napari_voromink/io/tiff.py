"""TIFF files (plain, ImageJ, OME, BigTIFF) and folders of slices."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import get_ident
from xml.etree import ElementTree

import numpy as np
import tifffile
from natsort import natsorted

from ..images.frames import Array
from .dataset import LOAD_BELOW_BYTES, Dataset, ReadOptions, calibrated, optional

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
# Inches are left out: programs write 72 or 300 dpi whatever the image shows.
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "um"}
# A compressed file is slow to read in blocks, so it is loaded for longer.
_LOAD_COMPRESSED_BELOW_BYTES = 2**31
Sizes = dict[str, tuple[float, object]]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Tifffile logs a broken chain of pages, and goes on with what it has."""
    complaints, thread = list[str](), get_ident()

    def collect(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        damage = any(
            word in message
            for word in ("corrupt", "invalid page offset", "missing", "failed to read")
        )
        if damage and record.thread == thread:
            complaints.append(message)
        return not damage

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if complaints:
        raise ValueError(f"The file is truncated or damaged: {complaints[0]}")


def _sizes(tiff: tifffile.TiffFile, series: int) -> Sizes:
    if tiff.ome_metadata:
        pixels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[series]
        return {
            axis: (float(size), pixels.get(f"PhysicalSize{axis}Unit", "um"))
            for axis in "ZYX"
            if (size := pixels.get(f"PhysicalSize{axis}"))
        }
    page = tiff.pages.first
    x, y = (1 / per_unit if per_unit else 0.0 for per_unit in page.resolution)
    if imagej := tiff.imagej_metadata:
        unit = imagej.get("unit")
        # ImageJ leaves the spacing out when it is 1.
        return {
            "Z": (abs(float(imagej.get("spacing", 1))), imagej.get("zunit", unit)),
            "Y": (y, imagej.get("yunit", unit)),
            "X": (x, unit),
        }
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    return {"Y": (y, unit), "X": (x, unit)} if unit else {}


def _named_axes(axes: str) -> str:
    """Axes that the file does not name count, from the inside out, as Z, T and C."""
    free = [name for name in "ZTC" if name not in axes]
    named = [name if name in "TCZYXS" or not free else free.pop(0) for name in reversed(axes)]
    return "".join(reversed(named))


def _choose_series(tiff: tifffile.TiffFile, name: str | None) -> int:
    count = len(tiff.series)
    if name is not None:
        if not name.isdigit() or int(name) >= count:
            raise ValueError(f"--dataset must be the number of a series, from 0 to {count - 1}.")
        return int(name)
    if count != 1:
        shapes = ", ".join(f"{i}: {series.shape}" for i, series in enumerate(tiff.series[:8]))
        raise ValueError(
            f"The file holds {count} images ({shapes}). Choose one by number with --dataset."
        )
    return 0


def _is_plane_by_plane(tiff: tifffile.TiffFile) -> bool:
    """A stack that was appended to one slice at a time has a series for each."""
    layouts = {(series.shape, series.dtype) for series in tiff.series}
    return (
        len(tiff.series) > 1 and len(layouts) == 1 and not tiff.is_ome and tiff.series[0].ndim == 2
    )


def _pixels(path: Path, tiff: tifffile.TiffFile, number: int) -> Array:
    series = tiff.series[number]
    if series.nbytes >= LOAD_BELOW_BYTES and series.dataoffset is not None:
        return tifffile.memmap(path, series=number, mode="r")
    if series.nbytes >= _LOAD_COMPRESSED_BELOW_BYTES:
        zarr = optional("zarr", "formats", "A large compressed TIFF")
        return zarr.open(tifffile.imread(path, series=number, level=0, aszarr=True), mode="r")
    return series.asarray()


def read_tiff(path: Path, options: ReadOptions) -> Dataset:
    """One series of a TIFF file."""
    with _refusing_damage(), tifffile.TiffFile(path) as tiff:
        if options.dataset is None and _is_plane_by_plane(tiff):
            return calibrated(
                np.stack([series.asarray() for series in tiff.series]), "ZYX", _sizes(tiff, 0)
            )
        number = _choose_series(tiff, options.dataset)
        return calibrated(
            _pixels(path, tiff, number), _named_axes(tiff.series[number].axes), _sizes(tiff, number)
        )


def slice_files(folder: Path) -> list[Path]:
    """The TIFF files of a folder, with slice2 before slice10."""
    files = (
        file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES and file.name[0] != "."
    )
    return natsorted(files, key=lambda file: file.name.lower())


def read_slices(files: list[Path]) -> Dataset:
    """A stack of 2D files. They do not tell the distance between the slices."""
    first = read_tiff(files[0], ReadOptions())
    if first.axes != "YX":
        raise ValueError(
            "A folder must hold 2D greyscale slices, "
            f"but {files[0].name} has the axes {first.axes}."
        )
    stack = np.empty((len(files), *first.data.shape), dtype=first.data.dtype)
    for i, file in enumerate(files):
        try:
            plane = read_tiff(file, ReadOptions()).data
        except Exception as error:  # each codec has errors of its own
            raise ValueError(f"The slice {file.name} cannot be read: {error}") from error
        if (plane.shape, plane.dtype) != (first.data.shape, first.data.dtype):
            raise ValueError(
                f"The slice {file.name} is {plane.shape} {plane.dtype}, but {files[0].name} is "
                f"{first.data.shape} {first.data.dtype}."
            )
        stack[i] = plane
    spacing = None if first.spacing is None else (np.nan, *first.spacing)
    return Dataset(stack, spacing=spacing, unit=first.unit, axes="ZYX")
