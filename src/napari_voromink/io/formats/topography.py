"""The files of AFM and profilometer vendors, through SurfaceTopography."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..channels import choose_channel, named_like_no_height
from ..dataset import Dataset, ReadOptions, optional
from ..units import is_length, length_unit

SUFFIXES = (
    ".spm", ".al3d", ".apx", ".bcr", ".bcrf", ".cur", ".datx", ".di", ".ezd", ".frt", ".gwy",
    ".hfm", ".hgt", ".ibw", ".jpk", ".lext", ".mat", ".mdt", ".mi", ".mnt", ".nc", ".nid", ".nms",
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
            "This is no height map of a known instrument, or it is truncated or damaged."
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
    return chosen.naming(Dataset(heights, "heights", spacing, unit, height_unit=unit))
