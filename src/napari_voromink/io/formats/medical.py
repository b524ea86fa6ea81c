"""Check a zlib or gzip stream. Some libraries stop before its checksum, or ignore its errors.

MetaImage volumes, through SimpleITK. Results refer to the axes of the voxels.

NIfTI volumes. Results refer to the axes of the voxels, not to the scanner's.

NRRD volumes and 3D Slicer's segmentations. Results refer to the axes of the voxels.
"""

import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from ..calibration import Sizes, along_axes, calibrated, check_right_angles, placed, sizes_from_x
from ..dataset import (
    LOAD_BELOW_BYTES,
    DamagedFileError,
    Dataset,
    ReadOptions,
    choose,
    ignored,
    listed,
    optional,
)
from ..lazy import is_in_memory

_EITHER_HEADER = 32 + zlib.MAX_WBITS
_PORTION = 2**16


def check_stream(path: Path, offset: int = 0) -> None:
    """The stream that begins at ``offset`` must unpack to its end."""
    with path.open("rb") as file:
        file.seek(offset)
        stream = zlib.decompressobj(_EITHER_HEADER)
        try:
            while not stream.eof and (portion := file.read(_PORTION)):
                stream.decompress(portion)
        except zlib.error:
            pass
    if not stream.eof:
        raise DamagedFileError(
            f"The file is truncated or damaged: the compressed voxels in {path.name} are broken."
        )


METAIMAGE_SUFFIXES = (".mha", ".mhd")


def _check_compressed(path: Path) -> None:
    """ITK fills in whatever a broken stream leaves out."""
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in header and (line := file.readline()):
            key, _, value = line.decode(errors="replace").partition("=")
            header[key.strip()] = value.strip()
        end = file.tell()
    name, skipped = header.get("ElementDataFile", ""), int(header.get("HeaderSize", 0))
    if header.get("CompressedData", "").lower().startswith(("t", "1")) and skipped >= 0:
        if name.upper() == "LOCAL":
            check_stream(path, skipped or end)
        elif (path.parent / name).is_file():
            check_stream(path.parent / name, skipped)


def read_metaimage(path: Path, _: ReadOptions) -> Dataset:
    """The format has a voxel size, but no unit."""
    itk = optional("SimpleITK", "itk", "MetaImage")
    try:
        image = itk.ReadImage(str(path), imageIO="MetaImageIO")
    except RuntimeError as error:
        raise ValueError(
            "The header is damaged, or the voxels that it names are absent or truncated. "
            "Keep the data file of an .mhd beside it."
        ) from error
    _check_compressed(path)
    d = image.GetDimension()
    directions = np.reshape(image.GetDirection(), (d, d)).T
    check_right_angles(directions)
    letters = "TZYX"[-d:] + ("C" if image.GetNumberOfComponentsPerPixel() > 1 else "")
    sizes = sizes_from_x(image.GetSpacing())
    dataset = calibrated(itk.GetArrayFromImage(image), letters, sizes, "the MetaImage header")
    return placed(dataset, along_axes(image.GetOrigin(), directions))


NIFTI_SUFFIXES = (".nii", ".nii.gz")
# How far from a whole number single precision, and at most a coarse scaling, leave an id.
_ROUNDING, _MOST_SCALING_ERROR = 1e-3, 0.2


def _restored_ids(data: Array, slope: float) -> Array:
    """Programs scale ids to fill the stored type, so that 1 comes back as 0.99998."""
    if data.dtype.kind != "f" or not (is_in_memory(data) or data.nbytes < LOAD_BELOW_BYTES):
        return data
    half_step = 0.0 if slope == 1 else min(abs(slope) / 2, _MOST_SCALING_ERROR)
    whole = np.rint(data)
    with np.errstate(invalid="ignore"):
        close = (np.abs(data - whole) <= half_step + _ROUNDING).all()
    return np.asarray(whole, np.int32) if close and 0 < np.abs(whole).max() < 2**31 else data


def _nifti_steps(header: Any, directions: Any) -> tuple[Any, str, list[str]]:
    """The voxel size, its source, and any doubt. Where there are two, sizes of 1 were never set."""
    plain, source = header.get_zooms()[:3], "the NIfTI header"
    lengths = np.linalg.norm(directions, axis=1)[: len(plain)].astype(np.float32)
    if not header["sform_code"] or np.allclose(lengths, plain, rtol=1e-4, atol=0):
        return plain, source, []
    used, source = (plain, source) if np.allclose(lengths, 1) else (lengths, "the NIfTI sform")
    texts = (" × ".join(f"{step:g}" for step in own[::-1]) for own in (plain, lengths, used))
    note = (
        "The header has two voxel sizes, {} in pixdim and {} in the sform. "
        "{} is used; or give the right one (`spacing`)."
    )
    return used, source, [] if np.allclose(plain, 1) else [note.format(*texts)]


def read_nifti(path: Path, options: ReadOptions) -> Dataset:
    """The voxels as (t,) z, y, x."""
    if path.suffix.lower() == ".gz":
        check_stream(path)
    image = optional("nibabel", "formats", "NIfTI").load(path)
    header, directions = image.header, image.affine[:3, :3].T
    check_right_angles(directions)
    data = np.asanyarray(image.dataobj).T
    if options.kind != "surface":
        data = _restored_ids(data, float(image.dataobj.slope))
    steps, source, notes = _nifti_steps(header, directions)
    sizes = sizes_from_x(steps, header.get_xyzt_units()[0])
    dataset = calibrated(data, "CTZYX"[-data.ndim :], sizes, source).noting(*notes)
    # Without either form, nibabel makes up a position.
    if not (header["sform_code"] or header["qform_code"]):
        return dataset
    return placed(dataset, along_axes(image.affine[:3, 3].astype(np.float32), directions))


NRRD_SUFFIXES = (".nrrd", ".nhdr")
_LETTER_OF_KIND = {"domain": "?", "space": "?", "???": "?", "none": "?", "time": "T"}


class _Segment(NamedTuple):
    name: str
    layer: int
    value: int


def _segments(header: dict[str, Any]) -> list[_Segment]:
    """Files from before Slicer 4.11 have a layer of ones for each segment."""
    numbers = [int(match[1]) for key in header if (match := re.fullmatch(r"Segment(\d+)_ID", key))]
    return [
        _Segment(
            header.get(f"Segment{i}_Name", str(i)),
            int(header.get(f"Segment{i}_Layer", i)),
            int(header.get(f"Segment{i}_LabelValue", 1)),
        )
        for i in sorted(numbers)
    ]


def _nrrd_steps(header: dict[str, Any], count: int) -> Any:
    """The size along each axis, fastest first, and NaN where there is none."""
    if "space directions" not in header:
        return np.abs(header.get("spacings", np.full(count, np.nan)))
    directions = np.asarray(header["space directions"], dtype=float)
    check_right_angles(directions[np.isfinite(directions).all(axis=1)])
    return np.linalg.norm(directions, axis=1)


def _letters(header: dict[str, Any], steps: Any) -> str:
    """Fastest first. The first three axes in space are x, y and z."""
    kinds = header.get("kinds") or ["none"] * len(steps)
    in_space, letters = iter("XYZ"), ""
    for kind, step in zip(kinds, steps, strict=True):
        letter = "S" if "color" in kind.lower() else _LETTER_OF_KIND.get(kind.lower(), "C")
        if letter == "?":
            letter = "C" if "space directions" in header and np.isnan(step) else next(in_space, "T")
        letters += letter
    return letters


def _first_voxel(header: dict[str, Any], letters: str, steps: Any) -> dict[str, float]:
    """An axis's minimum is the edge of its first cell, unless it has values at nodes."""
    if "space origin" in header and "space directions" in header:
        rows = np.asarray(header["space directions"], dtype=float)
        return along_axes(header["space origin"], rows[np.isfinite(rows).all(axis=1)])
    cells = np.not_equal(header.get("centerings", header.get("centers", "cell")), "node")
    first = header.get("axis mins", np.nan) * np.sign(header.get("spacings", 1)) + cells * steps / 2
    return dict(zip(letters, np.nan_to_num(first), strict=True))


def _one_segment(dataset: Dataset, segments: list[_Segment], wanted: str) -> Dataset:
    names = [segment.name for segment in segments]
    name = choose(names, wanted)
    if names.count(name) > 1:
        raise ValueError(f"Several segments are called {name!r}. Rename one in 3D Slicer.")
    segment, axes = segments[names.index(name)], dataset.axes or ""
    data = np.take(dataset.data, [segment.layer], axes.index("C")) if "C" in axes else dataset.data
    return replace(dataset, data=(data == segment.value).astype(np.uint8), name=name)


def read_nrrd(path: Path, options: ReadOptions) -> Dataset:
    """Overlapping segments lie in layers, which become channels. ``dataset`` names a segment."""
    data, header = optional("nrrd", "formats", "NRRD").read(str(path), index_order="C")
    steps, segments = _nrrd_steps(header, data.ndim), _segments(header)
    letters = _letters(header, steps)
    source, units = "the NRRD header", header.get("units") or [None] * data.ndim
    if "space units" in header:
        units = header["space units"][:1] * data.ndim
        if len(set(header["space units"][:3])) > 1:
            raise ValueError("The axes of the space have different units. Give them all in one.")
    elif segments and not any(units):
        source, units = "the NRRD header, in 3D Slicer's millimetres", ["mm"] * data.ndim
    sizes: Sizes = {
        letter: (float(f"{step:.14g}"), unit)
        for letter, step, unit in zip(letters, steps, units, strict=True)
    }
    dataset = placed(
        calibrated(data, letters[::-1], sizes, source), _first_voxel(header, letters, steps)
    )
    if options.dataset is not None and not segments:
        return dataset.noting(ignored("dataset", "a file with no segments"))
    if options.dataset is not None:
        return _one_segment(dataset, segments, options.dataset)
    if segments and "C" in letters:
        places = [f"{name} is label {value} of channel {layer}" for name, layer, value in segments]
        dataset = dataset.noting(
            f"The segments lie in layers, so that they can overlap: {listed(places)}. "
            "`dataset` takes the name of one."
        )
    return replace(dataset, holds_labels=len(segments) > 1)
