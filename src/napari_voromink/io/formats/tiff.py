"""TIFF files: plain, ImageJ, OME and BigTIFF.

Count the planes of a TIFF. tifffile goes on with those it finds, and fills in zeros.
"""

import struct
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from ...core.types import Array
from ..calibration import Sizes, calibrated, placed
from ..dataset import (
    LOAD_BELOW_BYTES,
    NO_DISTANCE,
    DamagedFileError,
    Dataset,
    ReadOptions,
    SeveralImagesError,
    choose,
    listed,
    optional,
)
from ..lazy import converted
from ..units import conversion, is_length, length_unit
from .sem_tags import as_micrograph
from .topography import read_topography

_DAMAGED = "The file is truncated or incomplete"


def check_chain(tiff: tifffile.TiffFile) -> None:
    """The last page must say that it is the last."""
    count, place = len(tiff.pages), tiff.pages.next_page_offset
    if place is None:
        return
    tiff.filehandle.seek(place)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0]:
        raise DamagedFileError(f"{_DAMAGED}: its pages break off after number {count}.")


def _declared_planes(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> int:
    """What the description promises. tifffile drops one that the pages contradict."""
    if tiff.is_ome:
        return 0
    if imagej := tiff.imagej_metadata:
        return int(imagej.get("images", 1)) // series.keyframe.samplesperpixel
    shapes = [entry["shape"] for entry in tiff.shaped_metadata or () if "shape" in entry]
    return prod(shapes[0]) // series.keyframe.size if len(shapes) == len(tiff.series) == 1 else 0


def check_planes(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """Every plane that the metadata promise must be there, and lie within its file."""
    planes, declared = series.size // series.keyframe.size, _declared_planes(tiff, series)
    if series.dataoffset is not None and not series.is_multifile and len(series) in (1, planes):
        room = tiff.filehandle.size - series.dataoffset
        found = min(room // series.keyframe.nbytes, planes)
    else:
        found = sum(page is not None and _is_whole(page) for page in series)
    if found < max(planes, declared):
        raise DamagedFileError(f"{_DAMAGED}: it has {found} of its {max(planes, declared)} planes.")


def _is_whole(page: tifffile.TiffPage | tifffile.TiffFrame) -> bool:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return 0 < max(ends, default=0) <= page.parent.filehandle.size


SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
# In the ImageJ metadata of the files that we write.
CONTENT_KEY = "content"
# Inches are left out: programs write 72 or 300 dpi whatever the image shows.
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "um"}
# A compressed file is slow to read in blocks, so it is loaded for longer.
_LOAD_COMPRESSED_BELOW_BYTES = 2**31
_PARK_AFM_TAG = 50432
_STRAIGHT_LINE = 0
_MOST_USUAL_CHANNELS = 4
_MAYBE_SLICES = (
    "The file calls its {} planes channels, so each is measured in 2D. "
    "If they are slices, use `axes='ZYX'`."
)


def _sizes(tiff: tifffile.TiffFile, series: int) -> tuple[Sizes, str]:
    described = (
        ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
        if tiff.ome_metadata
        else []
    )
    if described:
        return {
            axis: (float(size), described[series].get(f"PhysicalSize{axis}Unit", "um"))
            for axis in "ZYX"
            if (size := described[series].get(f"PhysicalSize{axis}"))
        }, "the OME metadata"
    page = tiff.pages.first
    x, y = (1 / per_unit if per_unit else 0.0 for per_unit in page.resolution)
    if imagej := tiff.imagej_metadata:
        unit = imagej.get("unit")
        # ImageJ leaves out a spacing of 1, which is also what it has when nobody set one.
        z = abs(float(imagej.get("spacing", 1 if x == y == 1 else 0)))
        return {
            "Z": (z, imagej.get("zunit", unit)),
            "Y": (y, imagej.get("yunit", unit)),
            "X": (x, unit),
        }, "the ImageJ metadata"
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    return {"Y": (y, unit), "X": (x, unit)} if unit else {}, "the TIFF resolution"


def _letters(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> str:
    """tifffile calls the last two axes Y and X even where nobody named any."""
    colour = "S" in series.axes and series.shape[series.axes.index("S")] > 1
    if series.kind == "shaped" and series.ndim > 2 and not colour:
        stated = tiff.shaped_metadata or ()
        if not any("axes" in entry for entry in stated):
            return "?" * series.ndim
    known = "TCZYXS" if colour else "TCZYX"
    return "".join(
        name if name in known else "C" if name == "S" and "C" not in series.axes else "?"
        for name in series.axes
    )


def _loose_pages(tiff: tifffile.TiffFile) -> list[tifffile.TiffPage]:
    """Those of a stack that tifffile would part: appended slice by slice, or stored unalike."""
    full = [series for series in tiff.series if not series.keyframe.is_reduced]
    # Of a "uniform" file, tifffile has compared only a few pages.
    if tiff.is_ome or not (len(full) > 1 or (full and full[0].kind == "uniform")):
        return []
    if any(series.ndim > 2 and series.kind not in ("generic", "uniform") for series in full):
        return []
    every = (tiff.pages[i].aspage() for i in range(len(tiff.pages)))
    pages = [page for page in every if not page.is_reduced]
    alike = len({(page.shape, page.dtype) for page in pages}) == 1 and pages[0].ndim == 2
    parted = len(full) > 1 or len({page.hash for page in pages}) > 1
    return pages if alike and parted else []


def _white_as_true(data: Array, page: tifffile.TiffPage) -> Array:
    """A single bit is black or white, and no id."""
    is_inverse = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and page.dtype == bool
    return converted(data, np.logical_not) if is_inverse else data


def _doubts_on_white(page: tifffile.TiffPage) -> list[str]:
    if page.photometric != tifffile.PHOTOMETRIC.MINISWHITE or page.dtype == bool:
        return []
    return [
        "The file shows 0 as white. Its stored values are used, so what looks dark is measured. "
        "`value` or `objects` chooses the other side."
    ]


def _with_stage_position(dataset: Dataset, tiff: tifffile.TiffFile, series: int) -> Dataset:
    """That of OME's first plane, if it has a unit of length."""
    xml = tiff.ome_metadata
    described = ElementTree.fromstring(xml).findall(".//{*}Pixels") if xml else []
    planes = described[series].findall("{*}Plane") if described else []
    first = {
        axis: float(plane.attrib[f"Position{axis}"]) * conversion(unit, str(dataset.unit))
        for plane in planes
        if all(plane.get(f"The{axis}", "0") == "0" for axis in "ZCT") and is_length(dataset.unit)
        for axis in "ZYX"
        if is_length(unit := plane.get(f"Position{axis}Unit", ""))
        and f"Position{axis}" in plane.attrib
    }
    return placed(dataset, first)


def _choose_series(tiff: tifffile.TiffFile, wanted: str | None) -> int:
    """A thumbnail is marked as such, and is no choice."""
    numbers = [str(i) for i in range(len(tiff.series))]
    full = [number for number in numbers if not tiff.series[int(number)].keyframe.is_reduced]
    if wanted is None and len(full) > 1:
        shapes = listed([f"{number} {tiff.series[int(number)].shape}" for number in full])
        raise SeveralImagesError(
            f"The file holds {len(full)} images. Choose a number with `dataset` from: {shapes}.",
            full,
        )
    return int(choose(numbers, wanted, full))


def _has_default_channels(tiff: tifffile.TiffFile) -> bool:
    """tifffile writes a stack as unnamed channels unless it is told the axes."""
    if not tiff.ome_metadata:
        return False
    ome = ElementTree.fromstring(tiff.ome_metadata)
    named = any(channel.get("Name") for channel in ome.iterfind(".//{*}Channel"))
    return ome.get("Creator", "").startswith("tifffile") and not named


def _pixels(path: Path, series: tifffile.TiffPageSeries, number: int, keywords: Any) -> Array:
    in_one_run = series.dataoffset is not None and not series.is_multifile
    if series.nbytes >= LOAD_BELOW_BYTES and in_one_run:
        return tifffile.memmap(path, series=number, mode="r", **keywords)
    if series.nbytes >= _LOAD_COMPRESSED_BELOW_BYTES:
        zarr = optional("zarr", "formats", "A large compressed TIFF")
        store = tifffile.imread(path, series=number, level=0, aszarr=True, **keywords)
        return zarr.open(store, mode="r")
    return series.asarray()


def _on_line(offset: float, slope: float, dtype: type, values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values.astype(dtype) * dtype(slope) + dtype(offset))


def _signed(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values.astype(np.uint16) ^ np.uint16(0x8000)).view(np.int16)


def _with_imagej_values(dataset: Dataset, imagej: dict[str, Any], kind: str) -> Dataset:
    """ImageJ keeps signed integers, and heights, as a function of the stored values."""
    if "cf" not in imagej:
        return dataset
    line = float(imagej.get("c0", 0)), float(imagej.get("c1", 1))
    whole = all(term.is_integer() for term in line)
    if imagej["cf"] != _STRAIGHT_LINE and kind == "surface":
        raise ValueError(
            "ImageJ's calibration of the heights is no straight line. "
            "Convert the image to 32-bit in ImageJ, which applies it."
        )
    if imagej["cf"] != _STRAIGHT_LINE or not (whole or kind == "surface"):
        return dataset.noting(
            "ImageJ's calibration of the values gives no whole numbers, so the stored values "
            "are used. For a height map, use `kind='surface'`."
        )
    if line == (-32768, 1) and dataset.data.dtype.itemsize == 2:
        return replace(dataset, data=converted(dataset.data, _signed))
    dtype = np.int64 if whole and dataset.data.dtype.kind != "f" else np.float64
    return replace(dataset, data=converted(dataset.data, partial(_on_line, *line, dtype)))


def _from_imagej(
    tiff: tifffile.TiffFile, data: Array, letters: str, options: ReadOptions
) -> Dataset:
    imagej, notes = tiff.imagej_metadata or {}, []
    # A stack that was saved without its axes comes back as channels.
    many = letters == "CYX" and data.shape[0] > _MOST_USUAL_CHANNELS
    if many and "spacing" in imagej:
        letters = "?YX"
        notes.append(
            f"The file calls its {data.shape[0]} planes channels, yet gives their distance, so "
            "they are taken as slices. Settle it with `axes='ZYX'` or `axes='CYX'`."
        )
    elif many or (letters == "CYX" and tiff.pages.first.software == "tifffile.py"):
        notes.append(_MAYBE_SLICES.format(data.shape[0]))
    sizes, source = _sizes(tiff, 0)
    stack = "Z" in letters and data.shape[letters.index("Z")] > 1
    if stack and "spacing" not in imagej and sizes.get("Z", (1,))[0] == 0 < sizes["X"][0]:
        sizes["Z"] = 1.0, sizes["Z"][1]
        notes.append(
            f"{NO_DISTANCE}, so it is taken as 1, as in ImageJ, beside pixels of "
            f"{sizes['X'][0]:g}. If nobody set it to 1, give all sizes (`spacing`)."
        )
    dataset = calibrated(data, letters, sizes, source)
    # ImageJ gives the index of the voxel that lies at 0.
    steps = zip(dataset.axes or "", np.nan_to_num(dataset.spacing or [1] * data.ndim), strict=True)
    dataset = placed(
        dataset,
        {axis: -step * float(imagej.get(f"{axis.lower()}origin", 0)) for axis, step in steps},
    )
    if dataset.unit and is_length(dataset.unit) and length_unit(dataset.unit) == "in":
        notes.append("The pixel size is in inches, as for printing. Check it, or give `spacing`.")
    if is_length(imagej.get("vunit")):
        dataset = replace(dataset, height_unit=length_unit(imagej["vunit"]))
    dataset = replace(dataset, holds_labels=imagej.get(CONTENT_KEY) == "labels")
    return _with_imagej_values(dataset.noting(*notes), imagej, options.kind)


def _companion(path: Path) -> dict[str, str]:
    """The keyword for OME metadata that are kept in a file of their own."""
    with tifffile.TiffFile(path) as tiff:
        xml = tiff.ome_metadata
    pointer = None if not xml else ElementTree.fromstring(xml).find("{*}BinaryOnly")
    if pointer is None:
        return {}
    file = path.with_name(Path(pointer.attrib["MetadataFile"]).name)
    if not file.is_file():
        raise ValueError(f"The axes and the voxel size are kept in {file.name}, which is absent.")
    text = (
        tifffile.tiffcomment(file) if file.suffix.lower() in SUFFIXES else file.read_text("utf-8")
    )
    return {"omexml": str(text)}


def files_of_the_set(path: Path) -> set[str]:
    """The names of all files that an OME-TIFF refers to."""
    with tifffile.TiffFile(path) as tiff:
        xml = _companion(path).get("omexml") or tiff.ome_metadata
    entries = ElementTree.fromstring(xml).findall(".//{*}UUID") if xml else []
    return {entry.attrib["FileName"] for entry in entries if "FileName" in entry.attrib}


def read_tiff(path: Path, options: ReadOptions) -> Dataset:
    """One series of a TIFF file."""
    keywords: dict[str, Any] = _companion(path)
    with tifffile.TiffFile(path, **keywords) as tiff:
        if _PARK_AFM_TAG in tiff.pages.first.tags:
            return read_topography(path, options)
        check_chain(tiff)
        if options.dataset is None and (pages := _loose_pages(tiff)):
            for series in tiff.series:
                check_planes(tiff, series)
            planes = np.stack([_white_as_true(page.asarray(), page) for page in pages])
            dataset = as_micrograph(tiff, calibrated(planes, "?YX", *_sizes(tiff, 0)))
            return dataset.noting(*_doubts_on_white(pages[0]))
        number = _choose_series(tiff, options.dataset)
        series = tiff.series[number]
        check_planes(tiff, series)
        data = _white_as_true(_pixels(path, series, number, keywords), series.keyframe)
        letters = _letters(tiff, series)
        if series.kind == "imagej":
            return _from_imagej(tiff, data, letters, options)
        dataset = as_micrograph(tiff, calibrated(data, letters, *_sizes(tiff, number)))
        dataset = _with_stage_position(dataset, tiff, number)
        dataset = dataset.noting(*_doubts_on_white(series.keyframe))
        if letters == "CYX" and _has_default_channels(tiff):
            dataset = dataset.noting(_MAYBE_SLICES.format(data.shape[0]))
        return replace(dataset, name=str(number) if len(tiff.series) > 1 else None)
