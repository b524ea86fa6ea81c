"""Recognise DICOM files, which often have no suffix, or a number in its place."""

import re
from collections.abc import Iterator
from pathlib import Path

SUFFIXES = (".dcm", ".dicom", ".ima")
# The file that lists what a disc or an export holds. The images lie in folders beside it.
_INDEX_NAME = "DICOMDIR"
# The standard puts its mark after a preamble of 128 bytes. Older files begin at once, with the
# length of the file's metadata or with one of the first elements of the group 8.
_START = re.compile(
    rb".{128}DICM|\x02\0\0\0UL|\x08\0[\0\x01\x05\x08\x16]\0(UL|CS|UI|.\0\0\0)", re.S
)
# In bytes; enough for that start.
_START_LENGTH = 132


def begins_as_dicom(path: Path) -> bool:
    """Tell whether a path is a file that has the first bytes of DICOM."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _START.match(file.read(_START_LENGTH)) is not None
    except PermissionError:
        return False


def is_index(path: Path) -> bool:
    """Tell whether a path names the index of a disc or an export."""
    return path.name.upper() == _INDEX_NAME


def dicom_files(folder: Path) -> Iterator[Path]:
    """Yield the DICOM files of a folder, and those of its subfolders if it has an index."""
    has_index = any(map(is_index, folder.iterdir()))
    for file in folder.rglob("*") if has_index else folder.iterdir():
        # macOS leaves hidden companions, which have the suffix but not the content.
        if file.name.startswith(".") or is_index(file):
            continue
        if (file.suffix.lower() in SUFFIXES and file.is_file()) or begins_as_dicom(file):
            yield file
