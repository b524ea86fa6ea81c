"""Measure some rows of a result again, in another way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.types import Array, Ints
from ...images.frames import load
from ...interface.options import AXES, SPACING
from ...io.lazy import Box, BoxedArray, converted, is_in_memory
from ...jobs.job import Job
from ...segmenting.sample_region import find_sample
from ...tables.names import KEYS, key_columns


@dataclass(frozen=True, eq=False)
class _Cropped(BoxedArray):
    source: Array
    start: tuple[int, ...]

    def _read(self, box: Box) -> Any:
        moved = zip(box, self.start, strict=True)
        return load(self.source[tuple(slice(own.start + by, own.stop + by) for own, by in moved)])


def _frame_of(data: Array, at: dict[int, int]) -> Array:
    """These axes are cut to one index each, without reading anything from disk."""
    axes = range(data.ndim)
    if is_in_memory(data):
        return data[tuple(slice(at[i], at[i] + 1) if i in at else slice(None) for i in axes)]
    shape = tuple(1 if i in at else data.shape[i] for i in axes)
    return _Cropped(shape, np.dtype(data.dtype), data, tuple(at.get(i, 0) for i in axes))


def sample_mask(job: Job) -> Array | None:
    """The job's ``within`` as an array. A few grains would not show where the sample lies."""
    within = job.options.get("within")
    if not isinstance(within, str):
        return within
    return find_sample(job.data, **job.given(SPACING, AXES))


def job_for(job: Job, table: pd.DataFrame, rows: Ints) -> Job:
    """A job that gives these rows of the job's table, and as few others as can be."""
    if not job.kind.in_image:
        return job
    chosen, data, options = table.iloc[rows], job.data, dict(job.options)
    options["within"] = sample_mask(job)
    frame_axes = job.geometry.frame_axes.items()
    at = {axis: int(chosen[key].iloc[0]) for key, axis in frame_axes if chosen[key].nunique() == 1}
    if at:
        if getattr(options.get("within"), "shape", None) == data.shape:
            options["within"] = _frame_of(options["within"], at)
        data = _frame_of(data, at)
    # Lines are closed, and an enlarged grid is found, from all labels together.
    alone = not (options.get("close_lines") or table.attrs.get("enlarged_by"))
    if alone and "label" in table and not table["label"].isin(chosen["label"]).all():
        ids, background = chosen["label"].to_numpy(), options.get("background") or 0

        def only_those(values: NDArray[Any]) -> NDArray[Any]:
            return np.where(np.isin(values, ids.astype(values.dtype)), values, background)

        data = converted(data, only_those)
        options |= {"check_labels": False, "keep_grid": True, "hull": False, "cells": False}
    return replace(job, data=data, options=options)


def rows_like(chosen: pd.DataFrame, table: pd.DataFrame) -> Ints:
    """Where the chosen rows are in the table of their `job_for`."""
    if not (keys := key_columns(table)):
        return np.arange(len(table))
    return np.flatnonzero(
        pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(chosen[keys]))
    )


def scales_of(job: Job, table: pd.DataFrame, rows: Ints, **control: Any) -> pd.DataFrame:
    """The table of scales of these rows. A phase is taken whole, even if it was mapped."""
    scales, chosen = job_for(job, table, rows).scales(**control), table.iloc[rows]
    scales = scales.iloc[rows_like(chosen, scales)].reset_index(drop=True)
    for name in reversed([name for name in KEYS if name in chosen and name not in scales]):
        scales.insert(0, name, chosen[name].iloc[0])
    return scales
