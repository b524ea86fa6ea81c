"""Tell the frames apart in a table of points that has a column of frames or times.

Tracked particles are a series, whose frames are measured one by one. But a localisation
microscope gathers one pattern over many frames, each with a few points. The reader chooses between
the two and says so, and the option ``dataset`` overrules it or picks one frame.
"""

from dataclasses import replace

import numpy as np

from ...core.types import Ints
from ..dataset import Dataset, InputError, PointFrame, listed
from .coordinates import plain_name, time_columns
from .table import TextTable

# The values of ``dataset`` that measure the frames one by one, and pooled.
_EACH = "each"
_ALL = "all"
# The plain names of columns that follow a particle from frame to frame.
_TRACK_NAMES = ("particle", "particleid", "track", "trackid", "trajectory", "id")
# Whole numbers up to this are exact as floats.
_LARGEST_NUMBER = 2**53


def frame_numbers(table: TextTable, coordinates: list[int]) -> Ints | None:
    """Give each row the number of its frame, or return None if the table has no frames.

    Whole numbers are kept, and other times are counted from 0. Rows without a time come last.
    """
    for column in time_columns(table.names or []):
        times = table.values[:, column]
        distinct, rank_of_row = np.unique(times, return_inverse=True)
        # A time for each point, as a laser scanner writes it, makes no frames.
        if column in coordinates or not 1 < len(distinct) < len(times):
            continue
        are_whole = (distinct == np.rint(distinct)) & (np.abs(distinct) < _LARGEST_NUMBER)
        return times.astype(np.int64) if are_whole.all() else rank_of_row
    return None


def rows_by_frame(numbers: Ints) -> list[PointFrame]:
    """Group the rows by the numbers of their frames, in rising order."""
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    groups = np.split(order, starts[1:])
    return [PointFrame(int(number), rows) for number, rows in zip(distinct, groups, strict=True)]


def named_frame(frames: list[PointFrame], wanted: str | None) -> PointFrame | None:
    """Return the one frame that ``dataset`` names, or None if it asks for all."""
    if wanted in (None, _EACH, _ALL):
        return None
    for frame in frames:
        if wanted in (str(frame.number), frame.name):
            return frame
    numbers = listed([frame.number for frame in frames])
    raise InputError(
        f"There is no frame {wanted!r}. `dataset` takes {_EACH}, {_ALL}, or one of: {numbers}."
    )


def looks_like_a_series(table: TextTable, frames: list[PointFrame]) -> bool:
    """Tell whether the frames are fewer than their points, or follow the same particles."""
    usual_count = np.median([len(frame.rows) for frame in frames])
    if usual_count >= len(frames):
        return True
    for name, values in zip(table.names or [], table.values.T, strict=False):
        if plain_name(name) in _TRACK_NAMES and len(np.unique(values)) <= len(values) / 2:
            return True
    return False


def with_frames(
    dataset: Dataset, frames: list[PointFrame], wanted: str | None, *, is_series: bool
) -> Dataset:
    """Keep the frames of points apart or pool them, with a note unless ``dataset`` says which."""
    if wanted == _ALL:
        return replace(dataset, name="all frames")
    series = replace(dataset, frames=tuple(frames))
    if wanted == _EACH:
        return series
    if is_series:
        return series.noting(
            f"The points lie in {len(frames)} frames, which are measured one by one (in Python, "
            f"through split_frames). To pool them, use `dataset={_ALL!r}`."
        )
    return dataset.noting(
        f"The points lie in {len(frames)} frames with few points each, and are pooled. "
        f"To measure the frames one by one, use `dataset={_EACH!r}`."
    )
