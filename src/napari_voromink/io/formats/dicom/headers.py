"""Describe each slice of a DICOM file by what its header states.

A classic file holds one slice. An enhanced one holds many frames, and keeps their facts in
*functional groups*: one for each frame, and one that all share. All lengths are in millimetres.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dataset import DamagedFileError, optional

# In bytes. Longer elements, such as the pixels, are not read with the header.
_DEFER_BYTES = 1024
_PIXEL_ELEMENTS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# The sequences of a functional group that hold what a classic file has at its top.
_GROUP_SEQUENCES = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
)
# The transfer syntaxes of JPEG that are made to change the values.
_LOSSY_SYNTAXES = ("1.2.840.10008.1.2.4.50", "1.2.840.10008.1.2.4.51", "1.2.840.10008.1.2.4.81")

Numbers = tuple[float, ...]


class Series(NamedTuple):
    """The scanner's names for a series."""

    uid: str
    number: str
    description: str


class Storage(NamedTuple):
    """How the pixels of a file are stored.

    Attributes
    ----------
    value_range
        The lowest and the highest whole number that can be stored, or None for floats.
    colours
        The photometric interpretation, such as "MONOCHROME2" or "RGB".
    has_value_table
        Whether a table takes the place of the slope and the intercept.
    """

    syntax: str
    shape: tuple[int, int]
    value_range: tuple[int, int] | None
    colours: str
    is_lossy: bool
    has_value_table: bool
    segment_count: int


class Slice(NamedTuple):
    """One frame of a file. Whatever its header leaves out is None.

    Attributes
    ----------
    position
        The centre of the first pixel, as the scanner's x, y and z.
    orientation
        The direction along a row, followed by the direction down a column.
    pixel_size
        The height and the width of a pixel.
    is_overview
        Whether it is a picture by which the scan was planned.
    """

    file: Path
    frame: int
    instance_uid: str
    instance_number: float
    series: Series
    storage: Storage
    position: Numbers | None
    orientation: Numbers | None
    pixel_size: Numbers | None
    distance: float | None
    thickness: float | None
    slope: float
    intercept: float
    is_overview: bool


def _numbers(places: list[Any], keyword: str, count: int) -> Numbers | None:
    """Take an element from the first of the places that has it with ``count`` finite numbers."""
    for place in places:
        try:
            numbers = np.array(place.get(keyword), dtype=float).ravel()
        except ValueError:  # empty or garbled
            continue
        if len(numbers) == count and np.isfinite(numbers).all():
            return tuple(numbers.tolist())
    return None


def _number(places: list[Any], keyword: str) -> float | None:
    """Take an element with one number from the first of the places that has it."""
    numbers = _numbers(places, keyword, 1)
    return numbers[0] if numbers else None


def _places_for(header: Any, frame: int) -> list[Any]:
    """List the parts of a header that may describe a frame, the most specific first."""
    groups = [
        *header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *header.get("SharedFunctionalGroupsSequence", []),
    ]
    items = [item for group in groups for name in _GROUP_SEQUENCES for item in group.get(name, [])]
    return [*items, header]


def _syntax(header: Any) -> str:
    """Return the transfer syntax, which for a file without metadata is the one it was read in."""
    from pydicom import uid

    is_implicit, is_little_endian = header.original_encoding
    explicit = uid.ExplicitVRLittleEndian if is_little_endian else uid.ExplicitVRBigEndian
    as_read = uid.ImplicitVRLittleEndian if is_implicit else explicit
    return str(header.file_meta.get("TransferSyntaxUID") or as_read)


def _value_range(header: Any) -> tuple[int, int] | None:
    """Find the lowest and the highest value that can be stored, unless the values are floats."""
    if "PixelData" not in header:
        return None
    count = 2 ** int(header.BitsStored)
    lowest = -count // 2 if header.PixelRepresentation else 0
    return lowest, lowest + count - 1


def _storage(header: Any) -> Storage:
    syntax = _syntax(header)
    return Storage(
        syntax,
        shape=(int(header.Rows), int(header.Columns)),
        value_range=_value_range(header),
        colours=str(header.PhotometricInterpretation),
        is_lossy=header.get("LossyImageCompression") == "01" or syntax in _LOSSY_SYNTAXES,
        has_value_table="ModalityLUTSequence" in header,
        segment_count=len(header.get("SegmentSequence", [])),
    )


def _describe_frames(file: Path, header: Any) -> list[Slice]:
    """Make the record of each frame of an image."""
    names = ("SeriesInstanceUID", "SeriesNumber", "SeriesDescription")
    series = Series(*(str(header.get(name) or "") for name in names))
    storage = _storage(header)
    slices = []
    for frame in range(int(_number([header], "NumberOfFrames") or 1)):
        places = _places_for(header, frame)
        described = Slice(
            file,
            frame,
            instance_uid=str(header.get("SOPInstanceUID") or ""),
            instance_number=_number([header], "InstanceNumber") or 0,
            series=series,
            storage=storage,
            position=_numbers(places, "ImagePositionPatient", 3),
            orientation=_numbers(places, "ImageOrientationPatient", 6),
            pixel_size=_numbers(places, "PixelSpacing", 2),
            distance=_number(places, "SpacingBetweenSlices"),
            thickness=_number(places, "SliceThickness"),
            slope=_number(places, "RescaleSlope") or 1.0,
            intercept=_number(places, "RescaleIntercept") or 0.0,
            is_overview="LOCALIZER" in (header.get("ImageType") or ()),
        )
        slices.append(described)
    return slices


def _should_hold_an_image(header: Any) -> bool:
    """Tell whether a file calls itself an image, or breaks off before it says what it is."""
    if "SOPInstanceUID" not in header:
        return "DirectoryRecordSequence" not in header
    return "Image Storage" in header.SOPClassUID.name


def slices_in(file: Path) -> list[Slice]:
    """Describe the slices of a file. A report, or any other file without pixels, has none."""
    pydicom = optional("pydicom", "formats", "DICOM")
    try:
        header = pydicom.dcmread(file, defer_size=_DEFER_BYTES, force=True)
        if any(name in header for name in _PIXEL_ELEMENTS):
            return _describe_frames(file, header)
        if not _should_hold_an_image(header):
            return []
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # pydicom has no one class for what it cannot parse
        raise DamagedFileError(f"The DICOM file {file.name} is damaged: {error}") from error
    raise DamagedFileError(f"The DICOM file {file.name} has no pixels, and may be truncated.")
