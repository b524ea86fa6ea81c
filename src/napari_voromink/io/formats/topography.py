"""Read the height maps of AFM and profilometer vendors, through SurfaceTopography.

Such a file has several channels, of which only some hold heights. `choose_channel` picks one by
its name and its unit, and serves the text files of these instruments too.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...interface.options import SPACING
from ..calibration import doubts_on_size
from ..dataset import Dataset, InputError, Note, ReadOptions, listed, optional
from ..units import is_length, length_unit, rounded

SUFFIXES = (
    ".spm", ".al3d", ".apx", ".bcr", ".bcrf", ".cur", ".datx", ".di", ".ezd", ".frt", ".gwy",
    ".hfm", ".hgt", ".ibw", ".jpk", ".lext", ".mdt", ".mi", ".mnt", ".nc", ".nid", ".nms",
    ".oir", ".opd", ".opdx", ".os3d", ".plu", ".plux", ".poir", ".qep", ".sdf", ".stp", ".sur",
    ".tmd", ".tom", ".top", ".vk3", ".vk4", ".vk6", ".vk7", ".x3p", ".zmg", ".zon",
    # Nanoscope counts its files in the suffix.
    *(f".{number:03}" for number in range(1000)),
)  # fmt: skip
# Files with these suffixes are mostly something else, so napari is not told of them.
GENERAL_SUFFIXES = (".zip", ".xlsx")
# The names of channels that hold no heights. Some of them, like the amplitude, are even lengths.
_NO_HEIGHT = re.compile(
    r"phase|amplitude|error|deflection|friction|lateral|current|potential|adhesion|modulus|"
    r"dissipation|deformation|indentation|frequency|intensity",
    re.I,
)
# The library's name for the format of NanoFocus.
_NANOFOCUS_FORMAT = "nms"
_MILLIMETRES_PER_NANOMETRE = 1e-6


class Channel(NamedTuple):
    """The channel to measure, and the names of the others that would do too."""

    position: int
    name: str
    others: tuple[str, ...] = ()

    def label(self, dataset: Dataset) -> Dataset:
        """Give a dataset the name of this channel, and a note if there was a choice."""
        named = replace(dataset, name=self.name, other_channels=self.others)
        if not self.others:
            return named
        return named.noting(
            f"The channel {self.name} is used. `dataset` also takes: {listed(self.others)}."
        )


def _unique_names(names: Sequence[str | None]) -> list[str]:
    """Number the channels that have no name, from 1, and those that share one, as "Height#2"."""
    unique = []
    for number, name in enumerate(names, start=1):
        if not name:
            unique.append(str(number))
        elif names.count(name) > 1:
            unique.append(f"{name}#{names[:number].count(name)}")
        else:
            unique.append(name)
    return unique


def _find_channel(names: list[str], wanted: str) -> str:
    """Find the one name that the user means, if need be in another case or without its number."""
    matches = [name for name in names if name == wanted]
    if not matches:
        matches = [
            name
            for name in names
            if wanted.lower() in (name.lower(), name.lower().rpartition("#")[0])
        ]
    if len(matches) != 1:
        problem = "There are several channels" if matches else "There is no channel"
        raise InputError(
            f"{problem} {wanted!r}. Choose `dataset` from: {listed(matches or names)}."
        )
    return matches[0]


def choose_channel(
    names: Sequence[str | None], are_lengths: Sequence[bool], wanted: str | None, usual: int = 0
) -> Channel:
    """Choose the channel that is ``wanted``, or else the first that holds heights.

    ``are_lengths`` tells for each channel whether it is a map of lengths. The one at the position
    ``usual`` is tried first.
    """
    names = _unique_names(names)
    usual_first = sorted(range(len(names)), key=lambda position: position != usual)
    height_names = [
        names[position]
        for position in usual_first
        if are_lengths[position] and not _NO_HEIGHT.search(names[position])
    ]
    if wanted is None:
        if not height_names:
            raise InputError(
                f"The file has no map of heights, only: {listed(names)}. "
                "If one of them holds heights, name it with `dataset`."
            )
        name, *others = height_names
        return Channel(names.index(name), name, tuple(others))
    name = _find_channel(names, wanted)
    position = names.index(name)
    if not are_lengths[position]:
        raise InputError(
            f"The channel {name!r} is no map of heights, so it has no area. "
            f"`dataset` takes: {listed(height_names)}."
        )
    return Channel(position, name)


def _is_map_of_lengths(channel: Any) -> bool:
    """Tell whether one of the library's channels is 2D and may hold heights."""
    if channel.dim != 2 or not channel.is_height_channel:
        return False
    if channel.unit is None:
        return not _NO_HEIGHT.search(channel.name or "")
    # The library calls more channels heights than are, but gives those a pair of units.
    return not isinstance(channel.unit, tuple) and is_length(channel.unit)


def _with_nanofocus_pixels_corrected(dataset: Dataset) -> Dataset:
    """Shrink pixels that are too large to believe: the library takes nanometres for millimetres."""
    if not doubts_on_size(dataset):
        return dataset
    y, x = (rounded(step * _MILLIMETRES_PER_NANOMETRE, digits=12) for step in dataset.spacing or ())
    text = (
        f"The pixel size is hard to believe as it is read, so a millionth of it is used: {x:g} "
        f"{dataset.unit}. Check it, or give the right size (`spacing`)."
    )
    return replace(dataset, spacing=(y, x)).noting(Note(text, settled_by=[SPACING]))


def _open_vendor_file(path: Path) -> Any:
    """Let the library tell the format of a file, and return its reader."""
    with warnings.catch_warnings():
        # The library warns on import that it runs without MPI.
        warnings.simplefilter("ignore", ImportWarning)
        library = optional("SurfaceTopography", "afm", "This vendor format")
    try:
        return library.open_topography(str(path))
    except library.Exceptions.CannotDetectFileFormat as error:
        raise InputError(
            "This is no height map of an instrument that is known here. If it should be, check "
            "that it was copied whole, or export the heights as text or X3P."
        ) from error


def read_topography(path: Path, options: ReadOptions) -> Dataset:
    """Read the height channel of a vendor's file, or the one that ``options.dataset`` names."""
    vendor_file = _open_vendor_file(path)
    with vendor_file as reader:
        channels = reader.channels
        chosen = choose_channel(
            [channel.name for channel in channels],
            [_is_map_of_lengths(channel) for channel in channels],
            options.dataset,
            usual=reader.default_channel.index,
        )
        channel = channels[chosen.position]
        has_size = channel.physical_sizes is not None
        if has_size:
            surface = channel.topography()
        else:
            # The library insists on a size, which is then not used.
            surface = channel.topography(physical_sizes=channel.nb_grid_pts)
    # The library's order is x, y.
    heights = np.ma.filled(surface.heights().astype(float), np.nan).T
    spacing = tuple(map(float, surface.pixel_size))[::-1] if has_size else None
    unit = length_unit(surface.unit)
    dataset = chosen.label(Dataset(heights, "heights", spacing, unit, height_unit=unit))
    if vendor_file.format() == _NANOFOCUS_FORMAT:
        return _with_nanofocus_pixels_corrected(dataset)
    return dataset
