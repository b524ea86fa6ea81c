"""The files of AFM and profilometer vendors, through SurfaceTopography.

Choose among the channels of a scanning-probe file.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..calibration import doubts_on_size
from ..dataset import Dataset, ReadOptions, listed, optional
from ..units import is_length, length_unit

_NO_HEIGHT = re.compile(
    r"phase|amplitude|error|deflection|friction|lateral|current|potential|adhesion|modulus|"
    r"dissipation|deformation|indentation|frequency|intensity",
    re.I,
)


class Channel(NamedTuple):
    """The channel to measure, and the others that would do too."""

    position: int
    name: str
    others: tuple[str, ...] = ()

    def naming(self, dataset: Dataset) -> Dataset:
        """The dataset with this name, and a note if there was a choice."""
        named = replace(dataset, name=self.name, other_channels=self.others)
        if not self.others:
            return named
        return named.noting(
            f"The channel {self.name} is used. `dataset` also takes: {listed(self.others)}."
        )


def named_like_no_height(name: str) -> bool:
    """Some such channels, like the amplitude, are even lengths."""
    return bool(_NO_HEIGHT.search(name))


def _told_apart(names: Sequence[str | None]) -> list[str]:
    return [
        str(i + 1)
        if not name
        else f"{name}#{names[: i + 1].count(name)}"
        if names.count(name) > 1
        else name
        for i, name in enumerate(names)
    ]


def choose_channel(
    names: Sequence[str | None], lengths: Sequence[bool], wanted: str | None, usual: int = 0
) -> Channel:
    """The channel that is ``wanted``, or else the first that holds heights.

    ``lengths`` tells for each whether it is a map of lengths, and ``usual`` is tried first.
    """
    names = _told_apart(names)
    heights = [
        names[i]
        for i in sorted(range(len(names)), key=lambda i: i != usual)
        if lengths[i] and not named_like_no_height(names[i])
    ]
    if wanted is None:
        if not heights:
            raise ValueError(
                f"The file has no map of heights, only: {listed(names)}. "
                "If one of them is, name it with `dataset`."
            )
        return Channel(names.index(heights[0]), heights[0], tuple(heights[1:]))
    found = [name for name in names if name == wanted] or [
        name for name in names if wanted.lower() in (name.lower(), name.lower().rpartition("#")[0])
    ]
    if len(found) != 1:
        problem = "There are several channels" if found else "There is no channel"
        raise ValueError(f"{problem} {wanted!r}. Choose `dataset` from: {listed(found or names)}.")
    index = names.index(found[0])
    if not lengths[index]:
        raise ValueError(
            f"The channel {found[0]!r} is no map of heights, so it has no area. "
            f"`dataset` takes: {listed(heights)}."
        )
    return Channel(index, found[0])


SUFFIXES = (
    ".spm", ".al3d", ".apx", ".bcr", ".bcrf", ".cur", ".datx", ".di", ".ezd", ".frt", ".gwy",
    ".hfm", ".hgt", ".ibw", ".jpk", ".lext", ".mdt", ".mi", ".mnt", ".nc", ".nid", ".nms",
    ".oir", ".opd", ".opdx", ".os3d", ".plu", ".plux", ".poir", ".qep", ".sdf", ".stp", ".sur",
    ".tmd", ".tom", ".top", ".vk3", ".vk4", ".vk6", ".vk7", ".x3p", ".zmg", ".zon",
    # Nanoscope counts its files in the suffix.
    *(f".{number:03}" for number in range(1000)),
)  # fmt: skip
# Mostly these are something else, so napari is not told of them.
GENERAL_SUFFIXES = (".zip", ".xlsx")


def _is_height(channel: Any) -> bool:
    """The library calls more channels heights than are, but gives those a pair of units."""
    if channel.dim != 2 or not channel.is_height_channel:
        return False
    if channel.unit is None:
        return not named_like_no_height(channel.name or "")
    return not isinstance(channel.unit, tuple) and is_length(channel.unit)


def _in_nanofocus_units(dataset: Dataset) -> Dataset:
    """The library takes the nanometres of a NanoFocus map's pixels for millimetres."""
    if not doubts_on_size(dataset):
        return dataset
    y, x = (float(f"{step * 1e-6:.12g}") for step in dataset.spacing or ())
    return replace(dataset, spacing=(y, x)).noting(
        f"The pixel size is hard to believe as it is read, so a millionth of it is used: {x:g} "
        f"{dataset.unit}. Check it, or give the right size (`spacing`)."
    )


def read_topography(path: Path, options: ReadOptions) -> Dataset:
    """The height channel of a vendor's file, or the one named by ``options.dataset``."""
    with warnings.catch_warnings():
        # The library warns on import that it runs without MPI.
        warnings.simplefilter("ignore", ImportWarning)
        library = optional("SurfaceTopography", "afm", "This vendor format")
    try:
        opened = library.open_topography(str(path))
    except library.Exceptions.CannotDetectFileFormat as error:
        raise ValueError(
            "This is no height map of an instrument that is known here. If it should be, check "
            "that it was copied whole, or export the heights as text or X3P."
        ) from error
    with opened as reader:
        channels = reader.channels
        chosen = choose_channel(
            [channel.name for channel in channels],
            [_is_height(channel) for channel in channels],
            options.dataset,
            reader.default_channel.index,
        )
        channel = channels[chosen.position]
        sized = channel.physical_sizes is not None
        surface = channel.topography(**({} if sized else {"physical_sizes": channel.nb_grid_pts}))
    # The library's order is x, y.
    heights = np.ma.filled(surface.heights().astype(float), np.nan).T
    spacing = tuple(map(float, surface.pixel_size))[::-1] if sized else None
    unit = length_unit(surface.unit)
    dataset = chosen.naming(Dataset(heights, "heights", spacing, unit, height_unit=unit))
    return _in_nanofocus_units(dataset) if opened.format() == "nms" else dataset
