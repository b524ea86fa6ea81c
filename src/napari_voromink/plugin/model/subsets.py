"""Measure some rows of a result again, in another way.

Some plots need more than a result holds, such as the table of scales of the selected labels.
`job_for` narrows the result's job to the frame and the labels of the chosen rows, so that this
costs little, and `rows_like` finds those rows again in the new table.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.types import Array, Ints
from ...images.frames import load
from ...interface.options import AXES, SPACING
from ...io.lazy import Box, BoxedArray, converted, is_in_memory
from ...jobs.job import Fit, Job
from ...segmenting.sample_region import find_sample
from ...tables.names import KEYS, key_columns


@dataclass(frozen=True, eq=False)
class _Cropped(BoxedArray):
    """A lazy view of the part of ``source`` that begins at the index ``start``."""

    source: Array
    start: tuple[int, ...]

    def _read(self, box: Box) -> Any:
        box_in_source = tuple(
            slice(side.start + offset, side.stop + offset)
            for side, offset in zip(box, self.start, strict=True)
        )
        return load(self.source[box_in_source])


def _cut_to_frame(data: Array, index_by_axis: dict[int, int]) -> Array:
    """Cut the given axes to one index each, without reading anything from disk."""
    start = [0] * data.ndim
    shape = list(data.shape)
    box = [slice(None)] * data.ndim
    for axis, index in index_by_axis.items():
        start[axis] = index
        shape[axis] = 1
        box[axis] = slice(index, index + 1)
    if is_in_memory(data):
        return data[tuple(box)]
    return _Cropped(tuple(shape), np.dtype(data.dtype), data, tuple(start))


def _shared_frame(job: Job, chosen: pd.DataFrame) -> dict[int, int]:
    """Return the index along each axis of frames on which all chosen rows agree."""
    return {
        axis: int(chosen[key].iloc[0])
        for key, axis in job.geometry.frame_axes.items()
        if chosen[key].nunique() == 1
    }


def _with_only(labels: Array, ids: NDArray[Any], background: int) -> Array:
    """Return a lazy view of the labels, in which all other ids are background."""

    def erase_others(values: NDArray[Any]) -> NDArray[Any]:
        return np.where(np.isin(values, ids.astype(values.dtype)), values, background)

    return converted(labels, erase_others)


def sample_mask(job: Job) -> Array | None:
    """Return the job's ``within`` as an array, or None if it has no sample mask.

    An automatic mask is found in the whole image, since a few grains would not show where the
    sample lies.
    """
    within = job.options.get("within")
    if not isinstance(within, str):
        return within
    return find_sample(job.data, **job.given(SPACING, AXES))


def job_for(job: Job, table: pd.DataFrame, rows: Ints) -> Job:
    """Make a job that gives these rows of the job's table, and as few others as possible."""
    if not job.kind.in_image:
        return job
    chosen = table.iloc[rows]
    data = job.data
    mask = sample_mask(job)
    frame = _shared_frame(job, chosen)
    if frame:
        if mask is not None and getattr(mask, "shape", None) == data.shape:
            mask = _cut_to_frame(mask, frame)
        data = _cut_to_frame(data, frame)
    options = {**job.options, "within": mask, "scan": None}

    # Lines are closed, holes are filled and an enlarged grid is found from all labels together.
    fills_gaps = options.get("close_lines") or options.get("fill_holes")
    needs_all_labels = fills_gaps or table.attrs.get("enlarged_by")
    has_other_labels = "label" in table and not table["label"].isin(chosen["label"]).all()
    if has_other_labels and not needs_all_labels:
        data = _with_only(data, chosen["label"].to_numpy(), options.get("background") or 0)
        options |= {"check_labels": False, "keep_grid": True, "hull": False, "cells": False}
    return replace(job, data=data, options=options)


def rows_like(chosen: pd.DataFrame, table: pd.DataFrame) -> Ints:
    """Find the rows of a table that are about the same objects as the chosen rows."""
    keys = key_columns(table)
    if not keys:
        return np.arange(len(table))
    objects = pd.MultiIndex.from_frame(table[keys])
    chosen_objects = pd.MultiIndex.from_frame(chosen[keys])
    return np.flatnonzero(objects.isin(chosen_objects))


def scales_of(job: Job, table: pd.DataFrame, rows: Ints, **control: Any) -> pd.DataFrame:
    """Measure the table of scales of these rows. A phase is taken whole, even if it was mapped.

    The keywords in ``control``, such as ``cancel``, are passed to `Job.scales`.
    """
    scales = job_for(job, table, rows).scales(**control)
    chosen = table.iloc[rows]
    scales = scales.iloc[rows_like(chosen, scales)].reset_index(drop=True)
    return _with_keys_of(chosen, scales)


def measured_with(
    options: dict[str, Any], job: Job, fit: Fit, table: pd.DataFrame, rows: Ints, **control: Any
) -> pd.DataFrame:
    """Measure the frame of these rows again with further options, such as ``along``."""
    narrowed = job_for(job, table, rows)
    measured = replace(narrowed, options=narrowed.options | options).measure(fit, **control)
    return _with_keys_of(table.iloc[rows], measured)


def _with_keys_of(chosen: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table of one frame, in place, the columns that say which frame that is."""
    missing_keys = [key for key in KEYS if key in chosen and key not in table]
    for position, key in enumerate(missing_keys):
        table.insert(position, key, chosen[key].iloc[0])
    return table
