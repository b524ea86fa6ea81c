"""Measure points that lie in several frames, one frame after the other.

A `SeriesJob` is the job of all the points. It makes a plain job of each frame, with that frame's
box, and joins their tables as those of an image's frames are joined.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ..core.cancelling import Progress
from ..core.errors import warn
from ..core.types import Floats
from ..interface.options import BOX, PERIODIC, given
from ..io.dataset import PointFrame, StatedBox, listed
from ..tables.columns import Units
from .job import Fit, Job


def with_stated_box(
    options: dict[str, Any], box: StatedBox | None, to_world: Floats
) -> dict[str, Any]:
    """Add a file's box and its periodic axes to the options of cells, unless the user gave a box.

    ``to_world`` is the (d, d + 1) affine matrix that was applied to the points.
    """
    if box is None:
        return options
    linear_part = to_world[:, :-1]
    is_turned = (linear_part != np.diag(np.diag(linear_part))).any()
    if box.is_tilted and given(options, PERIODIC):
        text = (
            "The file's box is tilted, and cells can repeat only in an upright one. "
            "Leave out `periodic` and `box` to measure the inner cells."
        )
        if not given(options, BOX):
            raise ValueError(text)
        warn(f"The cells near the sides are wrong. {text}")
    if given(options, BOX):
        return options
    if box.is_tilted or is_turned:
        warn("The file's box is tilted and cannot be used, so the outer cells are open.")
        return options
    corners = np.array([box.low, box.high]) @ linear_part + to_world[:, -1]
    from_file = {"box": np.sort(corners, axis=0).ravel().tolist(), "periodic": box.periodic}
    return options | from_file | given(options, PERIODIC)


def _report_share(progress: Progress, done: int, count: int, share: float) -> None:
    """Report the progress of all ``count`` frames, given the share of the present one."""
    progress((done + share) / count)


@dataclass(frozen=True, kw_only=True)
class SeriesJob(Job):
    """The job of points in several frames, each of which is measured alone.

    Attributes
    ----------
    frames
        The rows of ``data`` in each frame, with the box that the file states for it.
    to_world
        The (d, d + 1) affine matrix from the file's coordinates to those of ``data``.
    """

    frames: tuple[PointFrame, ...]
    to_world: Floats

    def describe(self) -> str:
        return f"{super().describe()}, in {len(self.frames)} frames"

    def measure(
        self,
        fit: Fit = Fit(),  # noqa: B008
        *,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> pd.DataFrame:
        return self._joined(partial(Job.measure, fit=fit, cancel=cancel), progress)

    def scales(
        self,
        *,
        radii: Any = None,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> pd.DataFrame:
        return self._joined(partial(Job.scales, radii=radii, cancel=cancel), progress)

    def _job_of(self, frame: PointFrame) -> Job:
        options = self.options
        if BOX.applies_to(self.kind):
            options = with_stated_box(options, frame.box, self.to_world)
        return Job(self.kind, self.data[frame.rows], options, self.provenance)

    def _measurable_frames(self) -> list[PointFrame]:
        """Leave out the frames with too few points to fill a space, unless all are such."""
        d = self.data.shape[1]
        too_small = [frame.number for frame in self.frames if len(frame.rows) <= d + 1]
        if len(too_small) in (0, len(self.frames)):
            return list(self.frames)
        warn(f"These frames have too few points, and are left out: {listed(too_small)}.")
        return [frame for frame in self.frames if frame.number not in too_small]

    def _joined(
        self, table_of: Callable[..., pd.DataFrame], progress: Progress | None
    ) -> pd.DataFrame:
        """Make the table of each frame's job, and join them below a first column ``frame``."""
        frames = self._measurable_frames()
        tables = []
        for done, frame in enumerate(frames):
            of_frame = progress and partial(_report_share, progress, done, len(frames))
            try:
                table = table_of(self._job_of(frame), progress=of_frame)
            except ValueError as error:
                raise ValueError(f"Frame {frame.number}: {error}") from error
            if "point" in table:
                table["point"] = frame.rows
            table.insert(0, "frame", frame.number)
            table.attrs["units"] = Units({"frame": ""} | table.attrs["units"])
            tables.append(table)

        joined = pd.concat(tables, ignore_index=True)
        for name, first_value in tables[0].attrs.items():
            values = [table.attrs[name] for table in tables]
            is_shared = all(value == first_value for value in values)
            # A list with an entry for each frame would be written into every row.
            joined.attrs[name] = first_value if is_shared else "differs by frame"
        return joined
