"""Read the volumes of medical imaging: MetaImage, NIfTI, NRRD and 3D Slicer's segmentations.

They are read through SimpleITK, nibabel and pynrrd. Each format places its voxels in the world
of a scanner. Results refer to the axes of the voxels instead, so only the voxel size and the
origin are kept, and sheared voxels are refused.
"""

import re
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from ...interface.options import SPACING
from ..calibration import (
    Sizes,
    along_voxel_axes,
    calibrated,
    check_right_angles,
    sizes_from_xyz,
    with_origin,
)
from ..dataset import (
    LOAD_BELOW_BYTES,
    DamagedFileError,
    Dataset,
    InputError,
    Note,
    ReadOptions,
    choose_image,
    ignored_option_note,
    listed,
    optional,
)
from ..lazy import is_in_memory
from ..units import rounded

METAIMAGE_SUFFIXES = (".mha", ".mhd")
NIFTI_SUFFIXES = (".nii", ".nii.gz")
NRRD_SUFFIXES = (".nrrd", ".nhdr")

# The ``wbits`` with which zlib accepts both its own header and that of gzip.
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
# In bytes: how much of a compressed stream is checked at once.
_PORTION_BYTES = 2**16
# How far from a whole number single precision may leave an id.
_MOST_ROUNDING_ERROR = 1e-3
# How far from a whole number a coarse scaling may leave an id. At 0.5, any value would pass.
_MOST_SCALING_ERROR = 0.2
# The relative difference up to which NIfTI's two voxel sizes count as the same.
_SAME_SIZE_TOLERANCE = 1e-4
# The kinds of NRRD axis that may lie in space.
_SPATIAL_KINDS = ("domain", "space", "???", "none")


def _check_stream(path: Path, offset: int = 0) -> None:
    """Refuse a file unless the zlib or gzip stream at ``offset`` unpacks to its end.

    Some libraries stop before the stream's checksum, or ignore its errors.
    """
    stream = zlib.decompressobj(_ZLIB_OR_GZIP)
    with path.open("rb") as file, suppress(zlib.error):
        file.seek(offset)
        while not stream.eof and (portion := file.read(_PORTION_BYTES)):
            stream.decompress(portion)
    if not stream.eof:
        raise DamagedFileError(
            f"The file is truncated or damaged: the compressed voxels in {path.name} are broken."
        )


def _read_metaimage_header(path: Path) -> tuple[dict[str, str], int]:
    """Read the entries of a MetaImage header, and the offset at which it ends."""
    header = {}
    with path.open("rb") as file:
        for line in iter(file.readline, b""):
            key, _, value = line.decode(errors="replace").partition("=")
            header[key.strip()] = value.strip()
            # The format demands that this entry is the last.
            if "ElementDataFile" in header:
                break
        return header, file.tell()


def _check_metaimage_stream(path: Path) -> None:
    """Refuse compressed voxels that are broken, since ITK fills in whatever they leave out."""
    header, header_end = _read_metaimage_header(path)
    data_file = header.get("ElementDataFile", "")
    skipped_bytes = int(header.get("HeaderSize", 0))
    is_compressed = header.get("CompressedData", "").lower().startswith(("t", "1"))
    if not is_compressed or skipped_bytes < 0:
        return
    if data_file.upper() == "LOCAL":
        _check_stream(path, skipped_bytes or header_end)
    elif (path.parent / data_file).is_file():
        _check_stream(path.parent / data_file, skipped_bytes)


def read_metaimage(path: Path, _: ReadOptions) -> Dataset:
    """Read a MetaImage volume. The format has a voxel size, but no unit."""
    itk = optional("SimpleITK", "itk", "MetaImage")
    try:
        image = itk.ReadImage(str(path), imageIO="MetaImageIO")
    except RuntimeError as error:
        raise InputError(
            "The header is damaged, or the voxels that it names are absent or truncated. "
            "Keep the data file of an .mhd beside it."
        ) from error
    _check_metaimage_stream(path)
    d = image.GetDimension()
    directions = np.reshape(image.GetDirection(), (d, d)).T
    check_right_angles(directions)
    letters = "TZYX"[-d:]
    if image.GetNumberOfComponentsPerPixel() > 1:
        letters += "C"
    sizes = sizes_from_xyz(image.GetSpacing())
    dataset = calibrated(itk.GetArrayFromImage(image), letters, sizes, "the MetaImage header")
    return with_origin(dataset, along_voxel_axes(image.GetOrigin(), directions))


def _restored_ids(data: Array, slope: float) -> Array:
    """Round the values of a NIfTI volume if all are nearly whole numbers.

    Programs scale ids by ``slope`` to fill the stored type, so that 1 comes back as 0.99998.
    """
    can_be_loaded = is_in_memory(data) or data.nbytes < LOAD_BELOW_BYTES
    if data.dtype.kind != "f" or not can_be_loaded:
        return data
    scaling_error = 0.0 if slope == 1 else min(abs(slope) / 2, _MOST_SCALING_ERROR)
    ids = np.rint(data)
    with np.errstate(invalid="ignore"):
        are_close = (np.abs(data - ids) <= scaling_error + _MOST_ROUNDING_ERROR).all()
    if are_close and 0 < np.abs(ids).max() < 2**31:
        return np.asarray(ids, np.int32)
    return data


def _size_text(steps: Any) -> str:
    """Write a voxel size that is given as x, y, z in array order, for a message."""
    return " × ".join(f"{step:g}" for step in steps[::-1])


def _nifti_steps(header: Any, directions: Any) -> tuple[Any, str, list[str]]:
    """Choose NIfTI's voxel size, and return it as x, y, z with its source and any doubt.

    The header has it twice, in pixdim and in the sform. Where they differ, sizes of 1 are taken
    as never set.
    """
    pixdim = header.get_zooms()[:3]
    sform = np.linalg.norm(directions, axis=1)[: len(pixdim)].astype(np.float32)
    steps = pixdim
    source = "the NIfTI header"
    if not header["sform_code"] or np.allclose(sform, pixdim, rtol=_SAME_SIZE_TOLERANCE, atol=0):
        return steps, source, []
    if not np.allclose(sform, 1):
        steps = sform
        source = "the NIfTI sform"
    if np.allclose(pixdim, 1):
        return steps, source, []
    text = (
        f"The header has two voxel sizes, {_size_text(pixdim)} in pixdim and {_size_text(sform)} "
        f"in the sform. {_size_text(steps)} is used; or give the right one (`spacing`)."
    )
    return steps, source, [Note(text, settled_by=[SPACING])]


def read_nifti(path: Path, options: ReadOptions) -> Dataset:
    """Read a NIfTI volume, with its axes in the order (t,) z, y, x."""
    if path.suffix.lower() == ".gz":
        _check_stream(path)
    image = optional("nibabel", "formats", "NIfTI").load(path)
    header = image.header
    directions = image.affine[:3, :3].T
    check_right_angles(directions)
    data = np.asanyarray(image.dataobj).T
    if not options.wants_heights:
        data = _restored_ids(data, float(image.dataobj.slope))
    steps, source, notes = _nifti_steps(header, directions)
    unit, _ = header.get_xyzt_units()
    dataset = calibrated(data, "CTZYX"[-data.ndim :], sizes_from_xyz(steps, unit), source)
    dataset = dataset.noting(*notes)
    # Without either form, nibabel makes up a position.
    if not (header["sform_code"] or header["qform_code"]):
        return dataset
    position = image.affine[:3, 3].astype(np.float32)
    return with_origin(dataset, along_voxel_axes(position, directions))


class _Segment(NamedTuple):
    """A segment of 3D Slicer: the voxels that have ``value`` in one layer of the volume."""

    name: str
    layer: int
    value: int


def _slicer_segments(header: dict[str, Any]) -> list[_Segment]:
    """List the segments that an NRRD header describes."""
    matches = (re.fullmatch(r"Segment(\d+)_ID", key) for key in header)
    numbers = sorted(int(match[1]) for match in matches if match)
    # Files from before Slicer 4.11 have a layer of ones for each segment.
    return [
        _Segment(
            name=header.get(f"Segment{number}_Name", str(number)),
            layer=int(header.get(f"Segment{number}_Layer", number)),
            value=int(header.get(f"Segment{number}_LabelValue", 1)),
        )
        for number in numbers
    ]


def _rows_in_space(directions: Any) -> Any:
    """Drop the directions of the NRRD axes that are not in space, which are NaN."""
    directions = np.asarray(directions, dtype=float)
    return directions[np.isfinite(directions).all(axis=1)]


def _nrrd_steps(header: dict[str, Any], ndim: int) -> Any:
    """Read the voxel size along each axis, the fastest first, with NaN where there is none."""
    if "space directions" not in header:
        return np.abs(header.get("spacings", np.full(ndim, np.nan)))
    directions = np.asarray(header["space directions"], dtype=float)
    check_right_angles(_rows_in_space(directions))
    return np.linalg.norm(directions, axis=1)


def _nrrd_letters(header: dict[str, Any], steps: Any) -> str:
    """Name the axes, the fastest first. The first three in space are X, Y and Z."""
    axis_kinds = header.get("kinds") or ["none"] * len(steps)
    spatial_letters = iter("XYZ")
    letters = ""
    for axis_kind, step in zip(map(str.lower, axis_kinds), steps, strict=True):
        lacks_direction = "space directions" in header and np.isnan(step)
        if "color" in axis_kind:
            letters += "S"
        elif axis_kind == "time":
            letters += "T"
        elif axis_kind not in _SPATIAL_KINDS or lacks_direction:
            letters += "C"
        else:
            letters += next(spatial_letters, "T")
    return letters


def _nrrd_units(header: dict[str, Any], ndim: int, is_from_slicer: bool) -> tuple[list[Any], str]:
    """Read the unit of each axis, and say where the calibration comes from."""
    if "space units" in header:
        if len(set(header["space units"][:3])) > 1:
            raise InputError("The axes of the space have different units. Give them all in one.")
        return header["space units"][:1] * ndim, "the NRRD header"
    units = header.get("units") or [None] * ndim
    if is_from_slicer and not any(units):
        return ["mm"] * ndim, "the NRRD header, in 3D Slicer's millimetres"
    return units, "the NRRD header"


def _nrrd_first_voxel(header: dict[str, Any], letters: str, steps: Any) -> dict[str, float]:
    """Find the centre of the first voxel, from the origin or else from each axis's minimum."""
    if "space origin" in header and "space directions" in header:
        return along_voxel_axes(header["space origin"], _rows_in_space(header["space directions"]))
    # An axis's minimum is the edge of its first cell, unless it has its values at nodes.
    has_cells = np.not_equal(header.get("centerings", header.get("centers", "cell")), "node")
    minima = header.get("axis mins", np.nan) * np.sign(header.get("spacings", 1))
    centres = minima + has_cells * steps / 2
    return dict(zip(letters, np.nan_to_num(centres), strict=True))


def _mask_of_segment(dataset: Dataset, segments: list[_Segment], wanted: str) -> Dataset:
    """Reduce a segmentation to the mask of the segment that is named ``wanted``."""
    names = [segment.name for segment in segments]
    name = choose_image(names, wanted)
    if names.count(name) > 1:
        raise InputError(f"Several segments are called {name!r}. Rename one in 3D Slicer.")
    segment = segments[names.index(name)]
    axes = dataset.axes or ""
    layer = np.take(dataset.data, [segment.layer], axes.index("C")) if "C" in axes else dataset.data
    return replace(dataset, data=(layer == segment.value).astype(np.uint8), name=name)


def read_nrrd(path: Path, options: ReadOptions) -> Dataset:
    """Read an NRRD volume, or the one segment of 3D Slicer that ``options.dataset`` names.

    Segments that overlap lie in layers, which become channels.
    """
    data, header = optional("nrrd", "formats", "NRRD").read(str(path), index_order="C")
    steps = _nrrd_steps(header, data.ndim)
    segments = _slicer_segments(header)
    letters = _nrrd_letters(header, steps)
    units, source = _nrrd_units(header, data.ndim, is_from_slicer=bool(segments))
    sizes: Sizes = {
        letter: (rounded(step, digits=14), unit)
        for letter, step, unit in zip(letters, steps, units, strict=True)
    }
    dataset = calibrated(data, letters[::-1], sizes, source)
    dataset = with_origin(dataset, _nrrd_first_voxel(header, letters, steps))
    if options.dataset is not None:
        if segments:
            return _mask_of_segment(dataset, segments, options.dataset)
        return dataset.noting(ignored_option_note("dataset", "a file with no segments"))
    if segments and "C" in letters:
        places = [f"{name} is label {value} of channel {layer}" for name, layer, value in segments]
        dataset = dataset.noting(
            f"The segments lie in layers, so that they can overlap: {listed(places)}. "
            "`dataset` takes the name of one."
        )
    return replace(dataset, holds_labels=len(segments) > 1)
