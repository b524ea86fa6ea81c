"""Formats that are known but not read, with what to export instead."""

from pathlib import Path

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
    return _BY_SUFFIX.get(path.suffix.lower())
