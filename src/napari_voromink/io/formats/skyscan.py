"""Read the log that Bruker's NRecon leaves beside the slices of a SkyScan.

The slices of sample_rec.log are sample_rec0001.bmp and so on, and do not state their voxel size.
The log's part [Reconstruction] does. Its "Image Pixel Size" is that of the projections, which
differs if they were binned for the reconstruction.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...interface.options import SPACING
from ..calibration import calibrated, sizes_from_xyz
from ..dataset import Dataset, Note, listed
from ..units import rounded

# In bytes. NRecon's logs have a few thousand, and other programs' may have any number.
_MOST_LOG_BYTES = 2**17
_RECONSTRUCTION_PART = re.compile(r"^\[reconstruction\](.*?)(?=^\[|\Z)", re.M | re.S)
# How the names of the previews end, such as sample_rec_spr.bmp for the shadow projection.
_PREVIEW_END = re.compile(r"_(?:spr|pp\d+|prev_*\d*|arc)$")


class Log(NamedTuple):
    """What a log states of the slices.

    Attributes
    ----------
    pixel_size
        In micrometres.
    section_step
        The distance between slices, in pixels.
    shape
        The height and the width of a slice, with 0 for one that is not stated.
    """

    file: Path
    pixel_size: float
    section_step: float
    shape: tuple[int, int]
    is_undersampled: bool

    @property
    def prefix(self) -> str:
        """How the names of its slices begin, in lower case."""
        return self.file.stem.lower()


def _read_log(file: Path) -> Log | None:
    """Read a log, or return None if it describes no reconstruction."""
    try:
        with file.open(encoding="latin-1") as stream:
            part = _RECONSTRUCTION_PART.search(stream.read(_MOST_LOG_BYTES).lower())
    except OSError:
        return None
    entries = re.findall(r"^(.+?) *= *(\d+(?:[.,]\d+)?) *$", part[1] if part else "", re.M)
    numbers = {key: float(value.replace(",", ".")) for key, value in entries}
    if not numbers.get("pixel size (um)"):
        return None
    height = int(numbers.get("result image height (pixels)", 0))
    width = int(numbers.get("result image width (pixels)", 0))
    return Log(
        file,
        pixel_size=numbers["pixel size (um)"],
        section_step=numbers.get("section to section step") or 1,
        shape=(height, width),
        is_undersampled=numbers.get("undersampling factor", 1) > 1,
    )


def logs_in(folder: Path) -> list[Log]:
    """Read the logs of all reconstructions in a folder."""
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() == ".log")
    return [log for log in map(_read_log, files) if log is not None]


def without_extras(files: list[Path], logs: list[Log]) -> list[Path]:
    """Leave out the previews and the projections of these reconstructions, if slices remain."""
    if not logs:
        return files
    scan_names = [log.prefix.removesuffix("_rec") for log in logs if log.prefix.endswith("_rec")]
    # A scan in several parts numbers them with a tilde.
    projections = [re.compile(rf"{re.escape(name)}(?:~\d+)?_*\d+") for name in scan_names]
    kept = [
        file
        for file in files
        if not _PREVIEW_END.search(file.stem.lower())
        and not any(pattern.fullmatch(file.stem.lower()) for pattern in projections)
    ]
    has_slices = any(file.stem.lower().startswith(log.prefix) for file in kept for log in logs)
    return kept if has_slices else files


def _logs_for(slice_file: Path, logs: list[Log]) -> list[Log]:
    """Select the log that is named most like a slice, or all logs if none is."""
    named_alike = [log for log in logs if slice_file.stem.lower().startswith(log.prefix)]
    return [max(named_alike, key=lambda log: len(log.prefix))] if named_alike else logs


def _noting_unless_given(stack: Dataset, text: str) -> Dataset:
    """Add a doubt on the voxel size, which the user's own settles."""
    return stack.noting(Note(f"{text} Give all sizes (`spacing`) and `unit`.", [SPACING]))


def with_logged_size(stack: Dataset, slice_file: Path, logs: list[Log], step: float) -> Dataset:
    """Give a stack the voxel size of a log that fits, unless its slices state all sizes.

    ``step`` is that of the numbers in the slices' names. They count sections, so it exceeds the
    log's if only every second slice was kept.
    """
    states_all_sizes = stack.spacing is not None and stack.slice_distance is not None
    if not logs or states_all_sizes:
        return stack
    log, *others = _logs_for(slice_file, logs)
    if others:
        names = listed([log.file.name for log in logs])
        return _noting_unless_given(stack, f"No log is named like the slices: {names}.")
    shape = tuple(stack.data.shape[-2:])
    if all(log.shape) and log.shape != shape:
        return _noting_unless_given(
            stack,
            f"{log.file.name} gives {log.pixel_size:g} µm for slices of {log.shape} pixels, but "
            f"these have {shape}. They may have been resized, so it is not used.",
        )
    step = max(step, log.section_step)
    distance = rounded(step * log.pixel_size, digits=12)
    sizes = sizes_from_xyz([log.pixel_size, log.pixel_size, distance], "um")
    sized = replace(calibrated(stack.data, "ZYX", sizes, log.file.name), notes=stack.notes)
    if log.is_undersampled and step > 1:
        return _noting_unless_given(
            sized,
            f"The slices are taken as {step:g} pixels apart. But the scan was undersampled, and "
            "the log may count them in the camera's pixels.",
        )
    return sized
