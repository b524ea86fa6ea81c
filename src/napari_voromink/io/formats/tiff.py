"""Read TIFF files, through tifffile: plain, ImageJ, OME and BigTIFF.

tifffile groups the pages of a file into series, and one of those is read. Its planes are counted
first, since tifffile goes on with those that it finds, and fills in zeros. The calibration comes
from the OME metadata, from ImageJ's, from an electron microscope's tags, or else from the
resolution. ImageJ's metadata also change the values, and so have a path of their own.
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
from ...interface.options import AXES, PER_SLICE, SPACING
from ..calibration import Sizes, calibrated, with_origin
from ..dataset import (
    LOAD_BELOW_BYTES,
    DamagedFileError,
    Dataset,
    InputError,
    NoDistanceNote,
    Note,
    ReadOptions,
    SeveralImagesError,
    choose_image,
    listed,
    optional,
)
from ..lazy import converted
from ..units import conversion, is_length, length_unit
from .pictures import LOSSY_NOTE
from .print_resolutions import without_print_resolution
from .sem_tags import as_micrograph, is_sized_by_tags
from .topography import read_topography

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
# The entry that `write_labels` leaves in the ImageJ metadata, and its value.
CONTENT_KEY = "content"
LABELS_CONTENT = "labels"
# By the tag ResolutionUnit. Inches are left out: programs write 72 or 300 dpi whatever is shown.
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "um"}
# In bytes. A compressed file is slow to read in blocks, so it is loaded up to a larger size.
_LOAD_COMPRESSED_BELOW_BYTES = 2**31
# The private tag by which a TIFF is a height map of a Park AFM.
_PARK_AFM_TAG = 50432
# ImageJ's number for a calibration function of the form c0 + c1 * value.
_STRAIGHT_LINE = 0
# The (c0, c1) by which ImageJ keeps signed 16-bit integers as unsigned ones.
_SIGNED_16_BIT_LINE = (-32768, 1)
# More "channels" than this are probably slices.
_MOST_USUAL_CHANNELS = 4
_INCOMPLETE = "The file is truncated or incomplete"


def _check_last_page(tiff: tifffile.TiffFile) -> None:
    """Refuse a file whose last readable page points on to another."""
    # Counting the pages also makes tifffile follow them to the last.
    page_count = len(tiff.pages)
    pointer_offset = tiff.pages.next_page_offset
    if pointer_offset is None:
        return
    tiff.filehandle.seek(pointer_offset)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0]:
        raise DamagedFileError(f"{_INCOMPLETE}: its pages break off after number {page_count}.")


def _declared_planes(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> int:
    """Count the planes that the file's description promises, or return 0 if it has none.

    The series does not tell, since tifffile drops a description that the pages contradict.
    """
    if tiff.is_ome:
        return 0
    if imagej := tiff.imagej_metadata:
        return int(imagej.get("images", 1)) // series.keyframe.samplesperpixel
    shapes = [entry["shape"] for entry in tiff.shaped_metadata or () if "shape" in entry]
    if len(shapes) == len(tiff.series) == 1:
        return int(prod(shapes[0]) // series.keyframe.size)
    return 0


def _lies_within_file(page: tifffile.TiffPage | tifffile.TiffFrame) -> bool:
    """Tell whether a page has pixels, and whether they end before its file does."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return 0 < max(ends, default=0) <= page.parent.filehandle.size


def _is_contiguous(series: tifffile.TiffPageSeries) -> bool:
    """Tell whether the pixels of a series lie in one run of one file."""
    return series.dataoffset is not None and not series.is_multifile


def _check_planes(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """Refuse a series unless every plane that the metadata promise lies within its file."""
    in_series = series.size // series.keyframe.size
    promised = max(in_series, _declared_planes(tiff, series))
    if _is_contiguous(series) and len(series) in (1, in_series):
        room = tiff.filehandle.size - (series.dataoffset or 0)
        present = min(room // series.keyframe.nbytes, in_series)
    else:
        present = sum(page is not None and _lies_within_file(page) for page in series)
    if present < promised:
        raise DamagedFileError(f"{_INCOMPLETE}: it has {present} of its {promised} planes.")


def _companion_keywords(path: Path) -> dict[str, Any]:
    """Return the keyword that gives tifffile the OME metadata, if another file holds them."""
    with tifffile.TiffFile(path) as tiff:
        xml = tiff.ome_metadata
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if xml else None
    if pointer is None:
        return {}
    file = path.with_name(Path(pointer.attrib["MetadataFile"]).name)
    if not file.is_file():
        raise InputError(f"The axes and the voxel size are kept in {file.name}, which is absent.")
    if file.suffix.lower() in SUFFIXES:
        return {"omexml": str(tifffile.tiffcomment(file))}
    return {"omexml": file.read_text("utf-8")}


def _ome_elements(xml: str | None, tag: str) -> list[ElementTree.Element]:
    """Find all elements of one name in OME metadata, if there are any."""
    return ElementTree.fromstring(xml).findall(f".//{{*}}{tag}") if xml else []


def files_of_ome_set(path: Path) -> set[str]:
    """Return the names of all files that an OME-TIFF refers to."""
    with tifffile.TiffFile(path) as tiff:
        xml = _companion_keywords(path).get("omexml") or tiff.ome_metadata
    entries = _ome_elements(xml, "UUID")
    return {entry.attrib["FileName"] for entry in entries if "FileName" in entry.attrib}


def _ome_sizes(pixels: ElementTree.Element) -> Sizes:
    """Read the voxel sizes from OME's element Pixels, whose default unit is the micrometre."""
    sizes: Sizes = {}
    for axis in "ZYX":
        if size := pixels.get(f"PhysicalSize{axis}"):
            sizes[axis] = (float(size), pixels.get(f"PhysicalSize{axis}Unit", "um"))
    return sizes


def _voxel_sizes(tiff: tifffile.TiffFile, series_number: int) -> tuple[Sizes, str]:
    """Read the voxel sizes of a series, with 0 for an unknown one, and name their source."""
    if ome_pixels := _ome_elements(tiff.ome_metadata, "Pixels"):
        return _ome_sizes(ome_pixels[series_number]), "the OME metadata"
    page = tiff.pages.first
    x, y = (1 / per_unit if per_unit else 0.0 for per_unit in page.resolution)
    if imagej := tiff.imagej_metadata:
        unit = imagej.get("unit")
        # ImageJ leaves out a spacing of 1, which is also what it has when nobody set one.
        default_z = 1 if x == y == 1 else 0
        z = abs(float(imagej.get("spacing", default_z)))
        sizes: Sizes = {
            "Z": (z, imagej.get("zunit", unit)),
            "Y": (y, imagej.get("yunit", unit)),
            "X": (x, unit),
        }
        return sizes, "the ImageJ metadata"
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    sizes = {"Y": (y, unit), "X": (x, unit)} if unit else {}
    return sizes, "the TIFF resolution"


def _with_stage_position(dataset: Dataset, tiff: tifffile.TiffFile, series_number: int) -> Dataset:
    """Place a dataset at OME's position of its first plane, where both have a unit of length."""
    ome_pixels = _ome_elements(tiff.ome_metadata, "Pixels")
    if not ome_pixels or not is_length(dataset.unit):
        return dataset
    first_voxel = {}
    for plane in ome_pixels[series_number].findall("{*}Plane"):
        if any(plane.get(f"The{axis}", "0") != "0" for axis in "ZCT"):
            continue
        for axis in "ZYX":
            position = plane.get(f"Position{axis}")
            unit = plane.get(f"Position{axis}Unit", "")
            if position is not None and is_length(unit):
                first_voxel[axis] = float(position) * conversion(unit, str(dataset.unit))
    return with_origin(dataset, first_voxel)


def _stated_letters(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> str:
    """Name the axes of a series, with "?" for each that the file does not name."""
    # tifffile has the letter S for the samples of a pixel.
    is_colour = "S" in series.axes and series.shape[series.axes.index("S")] > 1
    if series.kind == "shaped" and series.ndim > 2 and not is_colour:
        # tifffile calls the last two axes Y and X even where nobody named any.
        descriptions = tiff.shaped_metadata or ()
        if not any("axes" in description for description in descriptions):
            return "?" * series.ndim
    letters = ""
    for axis in series.axes:
        if axis in "TCZYX" or (axis == "S" and is_colour):
            letters += axis
        elif axis == "S" and "C" not in series.axes:
            letters += "C"
        else:
            letters += "?"
    return letters


def _has_default_channels(tiff: tifffile.TiffFile) -> bool:
    """Tell whether tifffile wrote OME channels without names, as it does for unnamed axes."""
    if not tiff.ome_metadata:
        return False
    ome = ElementTree.fromstring(tiff.ome_metadata)
    has_names = any(channel.get("Name") for channel in ome.iterfind(".//{*}Channel"))
    return ome.get("Creator", "").startswith("tifffile") and not has_names


def _maybe_slices_note(plane_count: int) -> Note:
    """Word the doubt that what the file calls channels are slices."""
    text = (
        f"The file calls its {plane_count} planes channels, so each is measured in 2D. "
        "If they are slices, use `axes='ZYX'`."
    )
    return Note(text, settled_by=[AXES])


def _shows_zero_as_white(page: tifffile.TiffPage) -> bool:
    """Tell whether a page is shown with inverted greys."""
    return bool(page.photometric == tifffile.PHOTOMETRIC.MINISWHITE)


def _white_as_true(data: Array, page: tifffile.TiffPage) -> Array:
    """Make white the value True in an image of one bit, which is a colour and no id."""
    if _shows_zero_as_white(page) and page.dtype == bool:
        return converted(data, np.logical_not)
    return data


def _doubts_on_values(page: tifffile.TiffPage) -> list[str]:
    """Return notes if the values were compressed with loss, or viewers show their inverse."""
    notes = []
    # Lossless JPEG has the same tag, but is used for wider values.
    is_grey_in_bytes = page.samplesperpixel == 1 and page.dtype == np.uint8
    if page.compression == tifffile.COMPRESSION.JPEG and is_grey_in_bytes:
        notes.append(LOSSY_NOTE)
    if _shows_zero_as_white(page) and page.dtype != bool:
        notes.append(
            "The file shows 0 as white. Its stored values are used, so what looks dark is "
            "measured. `value` or `objects` chooses the other side."
        )
    return notes


def _on_line(offset: float, slope: float, dtype: type, values: NDArray[Any]) -> NDArray[Any]:
    """Compute offset + slope * values in the type ``dtype``."""
    return np.asarray(values.astype(dtype) * dtype(slope) + dtype(offset))


def _signed(values: NDArray[Any]) -> NDArray[Any]:
    """Subtract 32768 from 16-bit values without widening them, by flipping the highest bit."""
    return np.asarray(values.astype(np.uint16) ^ np.uint16(0x8000)).view(np.int16)


def _with_imagej_values(dataset: Dataset, imagej: dict[str, Any], options: ReadOptions) -> Dataset:
    """Apply ImageJ's calibration function, by which it keeps signed integers and heights.

    Unless heights are wanted, it is applied only if it leaves whole numbers whole.
    """
    if "cf" not in imagej:
        return dataset
    offset = float(imagej.get("c0", 0))
    slope = float(imagej.get("c1", 1))
    is_linear = imagej["cf"] == _STRAIGHT_LINE
    keeps_whole_numbers = offset.is_integer() and slope.is_integer()
    if options.wants_heights and not is_linear:
        raise InputError(
            "ImageJ's calibration of the heights is no straight line. "
            "Convert the image to 32-bit in ImageJ, which applies it."
        )
    if not options.wants_heights and not (is_linear and keeps_whole_numbers):
        return dataset.noting(
            "ImageJ's calibration of the values gives no whole numbers, so the stored values "
            "are used. For a height map, use `kind='surface'`."
        )
    stored_type = dataset.data.dtype
    if (offset, slope) == _SIGNED_16_BIT_LINE and stored_type.itemsize == 2:
        return replace(dataset, data=converted(dataset.data, _signed))
    dtype = np.int64 if keeps_whole_numbers and stored_type.kind != "f" else np.float64
    return replace(dataset, data=converted(dataset.data, partial(_on_line, offset, slope, dtype)))


def _imagej_letters(
    tiff: tifffile.TiffFile, letters: str, shape: tuple[int, ...]
) -> tuple[str, list[str]]:
    """Correct the axes of an ImageJ stack, and return any doubt.

    A stack that was saved without its axes comes back as channels.
    """
    if letters != "CYX":
        return letters, []
    has_many_channels = shape[0] > _MOST_USUAL_CHANNELS
    if has_many_channels and "spacing" in (tiff.imagej_metadata or {}):
        text = (
            f"The file calls its {shape[0]} planes channels, yet gives their distance, so "
            "they are taken as slices. Settle it with `axes='ZYX'` or `axes='CYX'`."
        )
        return "?YX", [Note(text, settled_by=[AXES])]
    if has_many_channels or tiff.pages.first.software == "tifffile.py":
        return letters, [_maybe_slices_note(shape[0])]
    return letters, []


def _with_imagej_origin(dataset: Dataset, imagej: dict[str, Any]) -> Dataset:
    """Place a dataset by ImageJ's origin, which is the index of the voxel that lies at 0."""
    steps = np.nan_to_num(dataset.spacing or [1] * dataset.data.ndim)
    first_voxel = {
        axis: -step * float(imagej.get(f"{axis.lower()}origin", 0))
        for axis, step in zip(dataset.axes or "", steps, strict=True)
    }
    return with_origin(dataset, first_voxel)


def _calibrate_imagej(
    tiff: tifffile.TiffFile, data: Array, letters: str, options: ReadOptions
) -> Dataset:
    """Make the dataset of a series that has ImageJ's metadata."""
    imagej = tiff.imagej_metadata or {}
    letters, notes = _imagej_letters(tiff, letters, data.shape)
    stated_sizes, source = _voxel_sizes(tiff, 0)
    sizes, size_notes = without_print_resolution(stated_sizes)
    notes += size_notes

    is_stack = "Z" in letters and data.shape[letters.index("Z")] > 1
    lacks_distance = "spacing" not in imagej and "Z" in sizes and sizes["Z"][0] == 0
    if is_stack and lacks_distance and sizes["X"][0] > 0:
        _, z_unit = sizes["Z"]
        sizes["Z"] = (1.0, z_unit)
        text = (
            "The file gives no slice distance, so it is taken as 1, as in ImageJ, beside pixels of "
            f"{sizes['X'][0]:g}. If nobody set it to 1, give all sizes (`spacing`)."
        )
        notes.append(NoDistanceNote(text, settled_by=[SPACING, PER_SLICE]))

    dataset = _with_imagej_origin(calibrated(data, letters, sizes, source), imagej)
    dataset = replace(dataset, has_print_resolution=sizes != stated_sizes)
    if is_length(imagej.get("vunit")):
        dataset = replace(dataset, height_unit=length_unit(imagej["vunit"]))
    dataset = replace(dataset, holds_labels=imagej.get(CONTENT_KEY) == LABELS_CONTENT)
    return _with_imagej_values(dataset.noting(*notes), imagej, options)


def _calibrate_series(
    tiff: tifffile.TiffFile, series_number: int, data: Array, letters: str
) -> Dataset:
    """Make the dataset of a series that lacks ImageJ's metadata."""
    stated_sizes, source = _voxel_sizes(tiff, series_number)
    sizes, notes = without_print_resolution(stated_sizes)
    dataset = as_micrograph(tiff, calibrated(data, letters, sizes, source))
    dataset = replace(dataset, has_print_resolution=sizes != stated_sizes)
    # A microscope's tags may have replaced the resolution.
    return dataset if is_sized_by_tags(dataset) else dataset.noting(*notes)


def _loose_pages(tiff: tifffile.TiffFile) -> list[tifffile.TiffPage]:
    """List the pages of a stack that tifffile would not read as one series, if the file is one.

    That happens to slices which were appended one by one, or which are stored in different ways.
    """
    full_series = [series for series in tiff.series if not series.keyframe.is_reduced]
    has_several_series = len(full_series) > 1
    # Of a "uniform" file, tifffile has compared only a few pages.
    seems_uniform = bool(full_series) and full_series[0].kind == "uniform"
    if tiff.is_ome or not (has_several_series or seems_uniform):
        return []
    if any(series.ndim > 2 and series.kind not in ("generic", "uniform") for series in full_series):
        return []
    all_pages = (tiff.pages[i].aspage() for i in range(len(tiff.pages)))
    pages = [page for page in all_pages if not page.is_reduced]
    can_be_stacked = len({(page.shape, page.dtype) for page in pages}) == 1 and pages[0].ndim == 2
    are_loose = has_several_series or len({page.hash for page in pages}) > 1
    return pages if can_be_stacked and are_loose else []


def _read_loose_pages(tiff: tifffile.TiffFile, pages: list[tifffile.TiffPage]) -> Dataset:
    """Stack the `_loose_pages` of a file."""
    for series in tiff.series:
        _check_planes(tiff, series)
    data = np.stack([_white_as_true(page.asarray(), page) for page in pages])
    dataset = _calibrate_series(tiff, 0, data, "?YX")
    return dataset.noting(*_doubts_on_values(pages[0]))


def _choose_series(tiff: tifffile.TiffFile, wanted: str | None) -> int:
    """Choose the number of the series to read. A thumbnail is read only on request."""
    series_by_number = {str(number): series for number, series in enumerate(tiff.series)}
    full_size = [
        number for number, series in series_by_number.items() if not series.keyframe.is_reduced
    ]
    if wanted is None and len(full_size) > 1:
        choices = listed([f"{number} {series_by_number[number].shape}" for number in full_size])
        raise SeveralImagesError(
            f"The file holds {len(full_size)} images. "
            f"Choose a number with `dataset` from: {choices}.",
            full_size,
        )
    return int(choose_image(list(series_by_number), wanted, usual=full_size))


def _read_pixels(
    path: Path, series: tifffile.TiffPageSeries, series_number: int, keywords: dict[str, Any]
) -> Array:
    """Load a series. A large one is mapped into memory or, if compressed, opened as Zarr."""
    if series.nbytes >= LOAD_BELOW_BYTES and _is_contiguous(series):
        return tifffile.memmap(path, series=series_number, mode="r", **keywords)
    if series.nbytes >= _LOAD_COMPRESSED_BELOW_BYTES:
        zarr = optional("zarr", "formats", "A large compressed TIFF")
        store = tifffile.imread(path, series=series_number, level=0, aszarr=True, **keywords)
        return zarr.open(store, mode="r")
    return series.asarray()


def read_tiff(path: Path, options: ReadOptions) -> Dataset:
    """Read the only series of a TIFF file, or the one whose number is ``options.dataset``."""
    keywords = _companion_keywords(path)
    with tifffile.TiffFile(path, **keywords) as tiff:
        if _PARK_AFM_TAG in tiff.pages.first.tags:
            return read_topography(path, options)
        _check_last_page(tiff)
        loose_pages = _loose_pages(tiff) if options.dataset is None else []
        if loose_pages:
            return _read_loose_pages(tiff, loose_pages)

        number = _choose_series(tiff, options.dataset)
        series = tiff.series[number]
        _check_planes(tiff, series)
        data = _white_as_true(_read_pixels(path, series, number, keywords), series.keyframe)
        letters = _stated_letters(tiff, series)
        if series.kind == "imagej":
            return _calibrate_imagej(tiff, data, letters, options)

        dataset = _calibrate_series(tiff, number, data, letters)
        dataset = _with_stage_position(dataset, tiff, number)
        dataset = dataset.noting(*_doubts_on_values(series.keyframe))
        if letters == "CYX" and _has_default_channels(tiff):
            dataset = dataset.noting(_maybe_slices_note(data.shape[0]))
        return replace(dataset, name=str(number) if len(tiff.series) > 1 else None)
