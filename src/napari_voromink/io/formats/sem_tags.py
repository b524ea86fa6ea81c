"""Read the pixel size and crop the data bar in TIFFs of FEI's and Zeiss's electron microscopes.

FEI's tags say how many rows were scanned, and the bar lies below them. Zeiss draws its bar over
the picture, so it must be found in the pixels.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from ...interface.options import SPACING
from ..calibration import calibrated
from ..dataset import Dataset, Note
from ..units import in_one_unit, is_length, rounded

# The `Dataset.spacing_source` of a micrograph.
_FEI_SOURCE = "FEI's tags"
_ZEISS_SOURCE = "Zeiss's tags"
# In pixels. Zeiss's "Pixel Size" is that of an image of this width, whatever was stored.
_ZEISS_WIDTH = 1024
# Zeiss's bar begins within this share of the rows from the bottom.
_BAR_ZONE = 0.25
# One value fills at least this share of the bar's first row.
_RULED_SHARE = 0.95
# Two values, of the lettering and its ground, fill at least this share of the whole bar.
_DRAWN_SHARE = 0.7
# In metres.
_MICROMETRE = 1e-6
_NANOMETRE = 1e-9


class _Scan(NamedTuple):
    """What a microscope tells of its picture, with 0 for whatever it does not.

    Attributes
    ----------
    pixel_metres
        The height and the width of a pixel.
    rows, columns
        The size of the picture as it was stored, without the data bar.
    """

    source: str
    pixel_metres: tuple[float, float]
    rows: float
    columns: float


def _positive(entry: object) -> float:
    """Return the number in a tag, or 0 if it is absent or garbled."""
    return float(entry) if isinstance(entry, int | float) and 0 < entry < np.inf else 0.0


def _fei_scan(tags: dict[str, Any], height: int) -> _Scan:
    """Read FEI's tags, for an image of ``height`` rows."""
    scan = tags.get("Scan", {})
    image = tags.get("Image", {})
    pixel_metres = (_positive(scan.get("PixelHeight")), _positive(scan.get("PixelWidth")))
    rows = _positive(image.get("ResolutionY"))
    if not rows:
        rows = height - _positive(tags.get("PrivateFei", {}).get("DatabarHeight"))
    return _Scan(_FEI_SOURCE, pixel_metres, rows, columns=_positive(image.get("ResolutionX")))


def _zeiss_pixel_metres(tags: dict[str, Any], width: int) -> float:
    """Read the pixel size from Zeiss's tags, for an image of ``width`` columns."""
    for key, factor in (("ap_image_pixel_size", 1), ("ap_pixel_size", _ZEISS_WIDTH / width)):
        # A whole entry has a title, a value and a unit.
        _, size, unit = (*tags.get(key, ()), None, None, None)[:3]
        if _positive(size) and is_length(unit):
            (metre, pixel), _ = in_one_unit([1.0, _positive(size) * factor], ["m", unit])
            return pixel / metre
    return 0.0


def _rows_above_drawn_bar(plane: NDArray[Any]) -> int:
    """Count the rows above Zeiss's data bar, or all rows if there is none.

    A bar begins with a ruled line, in a value that fills no row of the picture.
    """
    row_medians = np.sort(plane, axis=1)[:, plane.shape[1] // 2]
    is_ruled = (plane == row_medians[:, None]).mean(axis=1) >= _RULED_SHARE
    zone_start = int(len(plane) * (1 - _BAR_ZONE))
    values_ruled_in_picture = row_medians[:zone_start][is_ruled[:zone_start]]
    candidates = np.flatnonzero(is_ruled & ~np.isin(row_medians, values_ruled_in_picture))
    for row in candidates.tolist():
        _, counts = np.unique(plane[row:], return_counts=True)
        if np.sort(counts)[-2:].sum() >= _DRAWN_SHARE * counts.sum():
            return int(row)
    return len(plane)


def _zeiss_scan(tags: dict[str, Any], first_plane: NDArray[Any], width: int) -> _Scan:
    """Read Zeiss's tags, and look for the data bar in the image's first plane."""
    # The stored size reads like "1024 * 768".
    stored_size = str(tags.get("dp_image_store", ("", ""))[1])
    stored_width = stored_size.partition("*")[0].strip()
    metres = _zeiss_pixel_metres(tags, width)
    return _Scan(
        _ZEISS_SOURCE,
        pixel_metres=(metres, metres),
        rows=_rows_above_drawn_bar(first_plane),
        columns=int(stored_width) if stored_width.isdigit() else 0,
    )


def _with_pixel_size(dataset: Dataset, scan: _Scan) -> Dataset:
    """Give a dataset the microscope's pixel size, in nanometres if that is below a micrometre."""
    if min(scan.pixel_metres) < _MICROMETRE:
        unit = "nm"
        unit_metres = _NANOMETRE
    else:
        unit = "um"
        unit_metres = _MICROMETRE
    y, x = (rounded(metres / unit_metres, digits=9) for metres in scan.pixel_metres)
    sized = calibrated(dataset.data, dataset.axes or "", {"Y": (y, unit), "X": (x, unit)})
    return replace(dataset, spacing=sized.spacing, unit=sized.unit, spacing_source=scan.source)


def as_micrograph(tiff: tifffile.TiffFile, dataset: Dataset) -> Dataset:
    """Crop a micrograph's data bar, and give it its pixel size. Other images stay as they are."""
    fei_tags = tiff.fei_metadata
    zeiss_tags = tiff.sem_metadata
    axes = dataset.axes or ""
    if not (fei_tags or zeiss_tags) or not {"Y", "X"} <= set(axes):
        return dataset
    data = dataset.data
    height = data.shape[axes.index("Y")]
    width = data.shape[axes.index("X")]
    if fei_tags:
        scan = _fei_scan(fei_tags, height)
    else:
        first_plane = data[tuple(slice(None) if axis in "YX" else 0 for axis in axes)]
        scan = _zeiss_scan(zeiss_tags or {}, np.asarray(first_plane), width)

    if scan.columns not in (0, width):
        text = (
            f"The microscope stored {scan.columns:.0f} pixels in a row, and the image has {width}, "
            "so its tags are not used. Give the pixel size with `spacing`, and crop any data bar."
        )
        return dataset.noting(Note(text, settled_by=[SPACING]))
    if 0 < scan.rows < height:
        rows = int(scan.rows)
        above_bar = (slice(None),) * axes.index("Y") + (slice(rows),)
        dataset = replace(dataset, data=data[above_bar]).noting(
            f"The last {height - rows} rows hold the microscope's data bar, and are left out."
        )
    # Whoever wrote OME metadata has calibrated the image since.
    if not all(scan.pixel_metres) or (tiff.is_ome and dataset.spacing):
        return dataset
    return in_voxels_if_stacked(_with_pixel_size(dataset, scan))


def is_sized_by_tags(dataset: Dataset) -> bool:
    """Tell whether a microscope's tags gave the pixel size of a dataset."""
    return dataset.spacing_source in (_FEI_SOURCE, _ZEISS_SOURCE)


def in_voxels_if_stacked(dataset: Dataset) -> Dataset:
    """Drop the pixel size of a stack of micrographs, with a note.

    The tags give no slice distance, and the stack would otherwise be refused for that.
    """
    if dataset.spacing is None or not is_sized_by_tags(dataset):
        return dataset
    steps = zip(dataset.spacing, dataset.data.shape, strict=False)
    if not any(np.isnan(step) and count > 1 for step, count in steps):
        return dataset
    text = (
        f"{dataset.spacing_source} give pixels of {dataset.spacing[-1]:g} {dataset.unit} but no "
        "slice distance, so lengths are in voxels. Give all sizes (`spacing`) and `unit`."
    )
    return replace(dataset, spacing=None, unit=None).noting(Note(text, settled_by=[SPACING]))
