"""Choose the reader for a path, and word its failures.

Why a file that may well be whole is not read, with what to do instead.
"""

import errno
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..core.errors import warn
from ..interface.kinds import AUTO, KINDS, POINTS
from ..interface.options import OPTIONS
from . import saved
from .calibration import doubts_on_size
from .dataset import Dataset, ReadOptions, ignored
from .formats import (
    array_files,
    hdf5,
    medical,
    meshes,
    mrc,
    ome_zarr,
    pictures,
    raw,
    tiff,
    topography,
    vtk_files,
)
from .saved import read_image
from .text import reading as text

_DICOM = (
    "This is DICOM. Load the series in 3D Slicer or Fiji, segment it, and save it as NRRD, "
    "NIfTI or TIFF."
)
_AMIRA = "This is an Amira or Avizo file. Export the labels there as 3D TIFF, NIfTI or MRC."
_JPEG = "This is a JPEG, whose compression changes the values. Save the mask as PNG or TIFF."
_BY_SUFFIX = {
    **dict.fromkeys((".dcm", ".dicom", ".ima"), _DICOM),
    **dict.fromkeys((".am", ".amiramesh"), _AMIRA),
    **dict.fromkeys((".jpg", ".jpeg"), _JPEG),
}
_DICOM_PREAMBLE = 128
# How a format's files begin, its name, and the suffixes under which it is read, the usual first.
_STARTS = (
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "a TIFF", (".tif", ".tiff", ".btf", ".tf8")),
    ((b"\x89PNG",), "a PNG", (".png", ".bmp")),
    ((b"\x89HDF",), "HDF5", (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".dream3d")),
    ((b"\x93NUMPY",), "NPY", (".npy",)),
    ((b"NRRD",), "NRRD", (".nrrd", ".nhdr")),
    ((b"MATLAB",), "a MATLAB file", (".mat",)),
)
# Libraries have no common type of error for what they cannot do.
_LACKS_CODEC = re.compile(r"requires the 'imagecodecs'")
_NOT_SUPPORTED = re.compile(
    r"not supported|unsupported|not implemented|required filter|plugin|can't open directory", re.I
)


def explanation(path: Path) -> str | None:
    """What a file, or the first file of a folder, is."""
    if path.is_dir():
        files = (file for file in sorted(path.iterdir()) if file.is_file())
        return next(filter(None, map(explanation, files)), None)
    with path.open("rb") as file:
        start = file.read(_DICOM_PREAMBLE + 4)
    if start[_DICOM_PREAMBLE:] == b"DICM":
        return _DICOM
    if start.startswith((b"# AmiraMesh", b"# Avizo")):
        return _AMIRA
    if start.startswith(b"\xff\xd8\xff"):
        return _JPEG
    if start.startswith(b"\x0e\x03\x13\x01"):
        return "This is HDF4, not HDF5. Convert it with h4toh5."
    return _BY_SUFFIX.get(path.suffix.lower())


def _misnamed(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8)
    for starts, name, suffixes in _STARTS:
        if start.startswith(starts) and path.suffix.lower() not in suffixes:
            return f"The content is {name}, whatever the name says. Let it end in {suffixes[0]}."
    return None


def failure(path: Path, error: Exception) -> Exception:
    """A library's error in our words. Damage is suspected only if nothing else explains it."""
    if _LACKS_CODEC.search(str(error)):
        return ImportError(
            "This compression needs the package imagecodecs. Install napari-voromink with the "
            "extra 'formats': pip install \"napari-voromink[formats]\""
        )
    if path.is_file() and (known := explanation(path) or _misnamed(path)):
        return ValueError(known)
    # Such as a lock, an absent part, or no room to map the file. A bad offset gives EINVAL.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return ValueError(f"The system cannot open the file: {error}")
    if isinstance(error, NotImplementedError) or _NOT_SUPPORTED.search(str(error)):
        return ValueError(
            f"The file uses a feature that cannot be read here. Save it without that: {error}"
        )
    return ValueError(f"The file cannot be read, and may be truncated or damaged: {error}")


class Format(NamedTuple):
    """``takes`` names the fields of `ReadOptions` that the reader uses."""

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], Dataset]
    takes: tuple[str, ...] = ()


_CHOICE = ("dataset",)
_TEXT_OPTIONS = ("dataset", "columns", "decimal", "encoding", "no_data")
_SPECIAL_OPTIONS = (*_TEXT_OPTIONS, "shape", "dtype", "allow_gaps")
FORMATS = (
    Format("TIFF", tiff.SUFFIXES, tiff.read_tiff, _CHOICE),
    Format("saved measurements", (saved.SUFFIX,), read_image),
    Format("PNG or BMP", pictures.SUFFIXES, pictures.read_picture),
    Format("NPY", (".npy",), array_files.read_npy),
    Format("NPZ", (".npz",), array_files.read_npz, _CHOICE),
    Format("HDF5", hdf5.SUFFIXES, hdf5.read_hdf5, _CHOICE),
    Format("MATLAB", array_files.MATLAB_SUFFIXES, array_files.read_matlab, _CHOICE),
    Format("MRC", mrc.SUFFIXES, mrc.read_mrc),
    Format("NIfTI", medical.NIFTI_SUFFIXES, medical.read_nifti),
    Format("NRRD", medical.NRRD_SUFFIXES, medical.read_nrrd, _CHOICE),
    Format("MetaImage", medical.METAIMAGE_SUFFIXES, medical.read_metaimage),
    Format("VTK", vtk_files.SUFFIXES, vtk_files.read_vtk, _CHOICE),
    Format("meshes", meshes.SUFFIXES, meshes.read_mesh),
    Format("RAW", raw.SUFFIXES, raw.read_raw, ("shape", "dtype")),
    Format("text", text.SUFFIXES, text.read_text, _TEXT_OPTIONS),
    Format(
        "AFM or profilometer files",
        topography.SUFFIXES + topography.GENERAL_SUFFIXES,
        topography.read_topography,
        _CHOICE,
    ),
)
_ZARR = Format("Zarr", (), ome_zarr.read_zarr, _CHOICE)
_FOLDER_NAME = "folders of slices"


def _folder_format(path: Path) -> Format | None:
    if ome_zarr.is_zarr(path):
        return _ZARR
    # Only a folder needs the libraries that sort and join its files.
    from .formats import slices

    form = Format(_FOLDER_NAME, (), slices.read_folder, (*_CHOICE, "allow_gaps"))
    return form if slices.image_files(path) else None


def find_format(path: Path) -> Format | None:
    """The format for this name, without opening the file."""
    if path.is_dir():
        return _folder_format(path)
    return next((form for form in FORMATS if path.name.lower().endswith(form.suffixes)), None)


def _checked_format(path: Path) -> Format:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.is_file() and not path.stat().st_size:
        raise ValueError("The file is empty.")
    form = find_format(path)
    if form is None:
        known = ", ".join([*(form.name for form in (*FORMATS, _ZARR)), _FOLDER_NAME])
        raise ValueError(explanation(path) or f"The format is not known. Readable are: {known}.")
    return form


def _is_ours(error: Exception) -> bool:
    """Whether one of our readers raised this on purpose, with a message for users."""
    place = error.__traceback__
    while place is not None and place.tb_next is not None:
        place = place.tb_next
    module = "" if place is None else place.tb_frame.f_globals.get("__name__", "")
    return isinstance(error, ValueError) and module.startswith("napari_voromink")


def read_quietly(path: Path, options: ReadOptions) -> Dataset:
    """As `read`, for a caller that shows the dataset's notes itself."""
    form = _checked_format(path)
    unused = [
        name
        for name in _SPECIAL_OPTIONS
        if OPTIONS[name].is_set(getattr(options, name)) and name not in form.takes
    ]
    options = replace(options, **{name: OPTIONS[name].default for name in unused})
    if KINDS.get(options.kind, AUTO).data == POINTS.data:
        options = replace(options, kind=POINTS.name)
    try:
        dataset = form.read(path, options)
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each format's library has errors of its own
        if _is_ours(error) and not (path.is_file() and explanation(path)):
            raise
        raise failure(path, error) from error
    return dataset.noting(*doubts_on_size(dataset), *(ignored(name, form.name) for name in unused))


def read(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Dataset:
    """Read an image, a height map, points or a mesh, with their calibration. See docs/files.md.

    Parameters
    ----------
    path : path
        A file, or a folder of slices or of Zarr.
    options : ReadOptions, optional
        What settles an ambiguous file, such as the image to take or the shape of a raw file.

    Returns
    -------
    Dataset
        What had to be guessed or left out is a warning, and is in its ``notes``.

    Examples
    --------
    >>> vm.io.write_labels(np.ones((4, 5, 6), int), "block.tif", (2, 1, 1), unit="mm")
    >>> dataset = vm.io.read("block.tif")
    >>> dataset.data.shape, dataset.spacing, dataset.unit
    ((4, 5, 6), (2.0, 1.0, 1.0), 'mm')
    """
    dataset = read_quietly(Path(path), options or ReadOptions())
    for note in dataset.notes:
        warn(f"{Path(path).name}: {note}")
    return dataset
