"""Choose the reader for a path, run it, and explain why it failed.

The format is told by the name of a file, by what a folder holds, or for DICOM by the first bytes.
A reader's own refusals are `InputError`s, and reach the user as they are. Any other error comes
from a library that met something unexpected. The first bytes of the file then often tell a better
story: it may be whole, but of a format that is not read here, or have the wrong suffix.
"""

import errno
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..core.errors import warn
from ..interface.options import OPTIONS
from . import saved
from .calibration import doubts_on_size
from .dataset import DamagedFileError, Dataset, InputError, ReadOptions, ignored_option_note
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
from .formats.dicom import files as dicom
from .text import reading as text
from .unsigned import with_sign_restored


class Format(NamedTuple):
    """A file format and its reader. ``takes`` names the fields of `ReadOptions` that it uses."""

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], Dataset]
    takes: tuple[str, ...] = ()


class _Signature(NamedTuple):
    """How the files of a format begin, and the suffixes under which it is read, the usual first."""

    name: str
    starts: tuple[bytes, ...]
    suffixes: tuple[str, ...]


def _read_dicom(path: Path, options: ReadOptions) -> Dataset:
    """Read DICOM, and load the libraries that sort and join its slices only for that."""
    from .formats.dicom.reading import read_dicom

    return read_dicom(path, options)


_DATASET_OPTION = ("dataset",)
_TEXT_OPTIONS = ("dataset", "columns", "decimal", "encoding", "no_data")
# The options that only some formats take. The others ignore them, with a note.
_FORMAT_OPTIONS = (*_TEXT_OPTIONS, "shape", "dtype", "allow_gaps")
_STACK_OPTIONS = ("dataset", "allow_gaps")
_DICOM = Format("DICOM", dicom.SUFFIXES, _read_dicom, _STACK_OPTIONS)
FORMATS = (
    Format("TIFF", tiff.SUFFIXES, tiff.read_tiff, _DATASET_OPTION),
    Format("saved measurements", (saved.SUFFIX,), saved.read_saved_image),
    Format("PNG, BMP or JPEG", pictures.SUFFIXES, pictures.read_picture),
    _DICOM,
    Format("NPY", (".npy",), array_files.read_npy),
    Format("NPZ", (".npz",), array_files.read_npz, _DATASET_OPTION),
    Format("HDF5", hdf5.SUFFIXES, hdf5.read_hdf5, _DATASET_OPTION),
    Format("MATLAB", array_files.MATLAB_SUFFIXES, array_files.read_matlab, _DATASET_OPTION),
    Format("MRC", mrc.SUFFIXES, mrc.read_mrc),
    Format("NIfTI", medical.NIFTI_SUFFIXES, medical.read_nifti),
    Format("NRRD", medical.NRRD_SUFFIXES, medical.read_nrrd, _DATASET_OPTION),
    Format("MetaImage", medical.METAIMAGE_SUFFIXES, medical.read_metaimage),
    Format("VTK", vtk_files.SUFFIXES, vtk_files.read_vtk, _DATASET_OPTION),
    Format("meshes", meshes.SUFFIXES, meshes.read_mesh),
    Format("RAW", raw.SUFFIXES, raw.read_raw, ("shape", "dtype")),
    Format("text", text.SUFFIXES, text.read_text, _TEXT_OPTIONS),
    Format(
        "AFM or profilometer files",
        topography.SUFFIXES + topography.GENERAL_SUFFIXES,
        topography.read_topography,
        _DATASET_OPTION,
    ),
)
_ZARR = Format("Zarr", (), ome_zarr.read_zarr, _DATASET_OPTION)
_SLICES_NAME = "folders of slices"

_AMIRA_ADVICE = "This is an Amira or Avizo file. Export the labels there as 3D TIFF, NIfTI or MRC."
_HDF4_ADVICE = "This is HDF4, not HDF5. Convert it with h4toh5."
_AMIRA_SUFFIXES = (".am", ".amiramesh")
_SIGNATURES = (
    _Signature("a TIFF", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), tiff.SUFFIXES),
    _Signature("a PNG", (b"\x89PNG",), pictures.SUFFIXES),
    _Signature("a JPEG", (b"\xff\xd8\xff",), (*pictures.JPEG_SUFFIXES, *pictures.SUFFIXES)),
    _Signature("HDF5", (b"\x89HDF",), hdf5.SUFFIXES),
    _Signature("NPY", (b"\x93NUMPY",), (".npy",)),
    _Signature("NRRD", (b"NRRD",), medical.NRRD_SUFFIXES),
    _Signature("a MATLAB file", (b"MATLAB",), array_files.MATLAB_SUFFIXES),
)
# In bytes; enough for each of the signatures.
_SIGNATURE_LENGTH = 16
# Libraries have no common class of error for what they cannot do, so their words must tell.
_LACKS_CODEC = re.compile(r"requires the 'imagecodecs'")
_NOT_SUPPORTED = re.compile(
    r"not supported|unsupported|not implemented|required filter|plugin|can't open directory", re.I
)


def _advice_on_foreign_format(path: Path) -> str | None:
    """Say what to do with a file of a format that is known, but not read here.

    A folder gets the advice on the first such file in it.
    """
    if path.is_dir():
        files = (file for file in sorted(path.iterdir()) if file.is_file())
        return next(filter(None, map(_advice_on_foreign_format, files)), None)
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_LENGTH)
    if start.startswith((b"# AmiraMesh", b"# Avizo")) or path.suffix.lower() in _AMIRA_SUFFIXES:
        return _AMIRA_ADVICE
    return _HDF4_ADVICE if start.startswith(b"\x0e\x03\x13\x01") else None


def _advice_on_wrong_suffix(path: Path) -> str | None:
    """Say how to rename a file whose content is of another format than its suffix says."""
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_LENGTH)
    for name, starts, suffixes in _SIGNATURES:
        if start.startswith(starts) and path.suffix.lower() not in suffixes:
            return f"The content is {name}, whatever the name says. Let it end in {suffixes[0]}."
    if dicom.begins_as_dicom(path) and find_format(path) is not _DICOM:
        return "The content is DICOM, whatever the name says. Let it end in .dcm."
    return None


def _reworded(path: Path, error: Exception) -> Exception:
    """Put a library's error into words for users, and suspect damage only as the last cause."""
    if _LACKS_CODEC.search(str(error)):
        return ImportError(
            "This compression needs the package imagecodecs. Install napari-voromink with the "
            "extra 'formats': pip install \"napari-voromink[formats]\""
        )
    if path.is_file():
        advice = _advice_on_foreign_format(path) or _advice_on_wrong_suffix(path)
        if advice:
            return InputError(advice)
    # Such as a lock, an absent part, or no room to map the file. A bad offset gives EINVAL.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return InputError(f"The system cannot open the file: {error}")
    if isinstance(error, NotImplementedError) or _NOT_SUPPORTED.search(str(error)):
        return InputError(
            f"The file uses a feature that cannot be read here. Save it without that: {error}"
        )
    return DamagedFileError(f"The file cannot be read, and may be truncated or damaged: {error}")


def _format_of_folder(folder: Path) -> Format | None:
    """Tell whether a folder is Zarr, holds DICOM or other slices, or none of these."""
    if ome_zarr.is_zarr(folder):
        return _ZARR
    # Only a folder needs the libraries that sort and join its files.
    from .formats import slices

    images = slices.image_files(folder)
    dicom_count = len(list(dicom.dicom_files(folder)))
    if dicom_count and not slices.outweigh(images, dicom_count):
        return _DICOM
    return Format(_SLICES_NAME, (), slices.read_folder, _STACK_OPTIONS) if images else None


def find_format(path: Path) -> Format | None:
    """Find the format of a path by its name, and by its first bytes only where that cannot tell."""
    if path.is_dir():
        return _format_of_folder(path)
    name = path.name.lower()
    by_name = next((known for known in FORMATS if name.endswith(known.suffixes)), None)
    # Scanners end names in numbers, as Nanoscope does.
    may_be_dicom = by_name is None or path.suffix[1:].isdigit()
    return _DICOM if may_be_dicom and dicom.begins_as_dicom(path) else by_name


def _checked_format(path: Path) -> Format:
    """Find the format of a path, and refuse one that is absent, empty or of no known format."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.is_file() and not path.stat().st_size:
        raise InputError("The file is empty.")
    file_format = find_format(path)
    if file_format is None:
        names = [known.name for known in FORMATS] + [_ZARR.name, _SLICES_NAME]
        unknown = f"The format is not known. Readable are: {', '.join(names)}."
        raise InputError(_advice_on_foreign_format(path) or unknown)
    return file_format


def _run_reader(file_format: Format, path: Path, options: ReadOptions) -> Dataset:
    """Call the reader of a format, and let it fail only in words for users."""
    try:
        dataset = file_format.read(path, options)
        return dataset if options.dtype else with_sign_restored(dataset)
    except (ImportError, MemoryError, PermissionError):
        raise
    except InputError as error:
        # A reader's complaint is beside the point if the file is of another format altogether.
        if path.is_file() and _advice_on_foreign_format(path):
            raise _reworded(path, error) from error
        raise
    except Exception as error:  # each format's library has errors of its own
        raise _reworded(path, error) from error


def read_quietly(path: Path, options: ReadOptions) -> Dataset:
    """Read a file like `read`, but leave it to the caller to show the dataset's notes."""
    file_format = _checked_format(path)
    unused = [
        name
        for name in _FORMAT_OPTIONS
        if OPTIONS[name].is_set(getattr(options, name)) and name not in file_format.takes
    ]
    options = replace(options, **{name: OPTIONS[name].default for name in unused})
    dataset = _run_reader(file_format, path, options)
    notes_on_options = [ignored_option_note(name, file_format.name) for name in unused]
    return dataset.noting(*doubts_on_size(dataset), *notes_on_options)


def read(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Dataset:
    """Read an image, a height map, points or a mesh, with their calibration.

    See docs/appendix/formats.md for the formats.

    Parameters
    ----------
    path : path
        A file, or a folder of slices, of DICOM or of Zarr.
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
