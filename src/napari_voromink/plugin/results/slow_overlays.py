"""What has to read the image, and so is made on a thread.

The parallel set in the viewer, for the radius that is dragged in the plot by scale.

Show the heights that were measured, if they were levelled first.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points
from numpy.typing import NDArray
from psygnal import Signal

from ...core.types import Array, Bools, Floats, Ints
from ...images.frames import load
from ...images.geometry import Geometry
from ...jobs.job import Job
from ...measure.surface.levelling import levelled
from ...plots import glyphs
from ...plots.parallel_sets import Cutout, cut_out, parallel_set
from ...plots.style import MARK_COLOUR
from ..layers import drawings
from ..layers.canvas import VisiblePart
from ..layers.jobs import points_transform
from ..layers.overlays import Companion, Drawing, Overlays
from ..model.shown import Shown
from ..model.state import Result
from ..model.subsets import sample_mask
from ..worker import Handle, Lane

_MOST_POINTS = 2_000_000


class Contacts:
    """Measures the contacts of the labels on show, once, for the summary and the network."""

    ready = Signal()

    def __init__(self, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        self._shown, self.lane = shown, Lane(on_error)
        self._asked: Result | None = None
        shown.leaving.connect(self._cancel)

    def of(self, result: Result) -> pd.DataFrame | None:
        """The table if it is known. Else it is started, and `ready` follows.

        Labels that have changed would give other contacts than belong to the result.
        """

        def deliver(table: pd.DataFrame) -> None:
            if result is self._shown.result and not self._shown.stale:
                result.contacts = table
                self.ready.emit()

        if result.lacks_contacts and result is not self._asked and not self._shown.stale:
            self._asked = result
            self.lane.start(lambda handle: result.measure_contacts(handle.cancel), deliver)
        return result.contacts

    def _cancel(self) -> None:
        self._asked = None
        self.lane.cancel()


class SelectedLabel:
    """The point cloud and the parallel set of the selected label."""

    def __init__(
        self, shown: Shown, overlays: Overlays, on_error: Callable[[Exception], None]
    ) -> None:
        self._shown, self._overlays, self.lane = shown, overlays, Lane(on_error)
        self._drawn: object = None

    def cancel(self) -> None:
        """Forget what was drawn, and what is being made."""
        self._drawn = None
        self.lane.cancel()

    def show(self, layer: Layer, result: Result, geometry: Geometry) -> None:
        """Follow the selection, the appearance and R_n."""
        selected, appearance = self._shown.selected, self._shown.appearance
        radius = np.nan if selected is None else float(result.table["r_max"].iloc[selected])
        cloud = appearance.cloud and selected is not None
        parallel = appearance.parallel_set and not np.isnan(radius)
        wanted = selected, cloud, parallel and radius
        if wanted == self._drawn:
            return
        self._drawn = wanted
        unwanted = ["voxel centres"] * (not cloud) + ["parallel set"] * (not parallel)
        self._overlays.remove(layer, unwanted)
        if selected is None or not (cloud or parallel):
            self.lane.cancel()
            return
        row, data, spatial = result.table.iloc[[selected]], result.job.data, list(geometry.spatial)

        def work(_: Handle) -> dict[str, Drawing]:
            count = int(row["n_voxels"].iloc[0])
            if cloud and count > _MOST_POINTS:
                raise ValueError(
                    f"Voxel centres are shown for labels of up to {_MOST_POINTS} voxels."
                )
            frame = dict(geometry.frames(data))[
                tuple(row[name].iloc[0] for name in geometry.frame_axes)
            ]
            centre = glyphs.array_centres(row, geometry)[0, spatial]
            periodic = glyphs.array_periods(geometry)[spatial] > 0
            label = cut_out(frame, int(row["label"].iloc[0]), centre, count, periodic)
            made = {"voxel centres": drawings.voxel_centres(label)} if cloud else {}
            if parallel:
                made["parallel set"] = drawings.parallel_set(label.grown(geometry.spacing, radius))
            return made

        def deliver(made: dict[str, Drawing]) -> None:
            for role, drawing in made.items():
                self._overlays.show(layer, role, drawing)

        self.lane.start(work, deliver)


# By the number of axes on show: the largest side of the box around the middle of the view.
_SIDE = {2: 1024, 3: 128}


def _belongs(job: Job, rows: pd.DataFrame) -> Callable[[NDArray[Any]], Bools]:
    if "label" in rows:
        ids = rows["label"].to_numpy()
        return lambda values: np.isin(values, ids.astype(values.dtype))
    value, background = job.options.get("value"), job.options.get("background") or 0
    return lambda values: values != background if value is None else values == value


class GrownLayer:
    """Only what is on show is worked out, so it follows the sliders."""

    def __init__(self, viewer: ViewerModel, on_error: Callable[[Exception], None]) -> None:
        self._viewer, self.lane = viewer, Lane(on_error)
        self._voxels = Companion(viewer, "grown", Labels, **drawings.PARALLEL_STYLE)
        self._balls = Companion(
            viewer, "grown", Points, face_color=MARK_COLOUR, border_width=0, opacity=0.4
        )
        self._wanted: tuple[Layer, Job, pd.DataFrame, float] | None = None
        self._drawn: object = None
        # Finding a sample takes a while, so it is kept.
        self._masks: tuple[Job, Array | None] | None = None
        for name in ("point", "order", "ndisplay"):
            viewer.dims.events[name].connect(self._on_sliders, position="last")

    def show(self, layer: Layer, job: Job, rows: pd.DataFrame, radius: float) -> None:
        """That of these rows of the job's table."""
        self._wanted = layer, job, rows, radius
        self._update()

    def remove(self) -> None:
        """Take it out of the viewer."""
        self._wanted = self._drawn = self._masks = None
        self.lane.cancel()
        self._voxels.remove_soon()
        self._balls.remove_soon()

    def _on_sliders(self, _: object = None) -> None:
        """If the user has deleted the layer, it stays away until the radius is moved."""
        layers = self._viewer.layers
        if any(
            own.layer is not None and own.layer in layers for own in (self._voxels, self._balls)
        ):
            self._update()

    def _update(self) -> None:
        if self._wanted is None or self._wanted[0] not in self._viewer.layers:
            return
        layer, job, rows, radius = self._wanted
        visible = VisiblePart(self._viewer, layer)
        place = visible.key if job.kind.in_image else (visible.axes, self._viewer.dims.point)
        if (drawn := (place, radius, rows.index.tolist())) == self._drawn:
            return
        self._drawn = drawn
        if isinstance(layer, Points):
            self._show_balls(layer, visible, radius)
            return
        geometry = job.geometry
        at = {name: int(visible.index[axis]) for name, axis in geometry.frame_axes.items()}
        for name, index in at.items():
            rows = rows[rows[name] == index]
        low, high = self._box(visible, geometry)
        if rows.empty or (high <= low).any():
            return

        def work(_: Handle) -> Cutout:
            frames = geometry.frames(job.data)
            known = self._masks
            if known is None or known[0] is not job:
                known = self._masks = job, sample_mask(job)
            masks = geometry.masks(known[1], [frame for _, frame in frames])
            place = [index for index, _ in frames].index(tuple(at.values()))
            belongs = _belongs(job, rows)
            return parallel_set(
                frames[place][1], masks[place], belongs, (low, high), geometry.spacing, radius
            )

        def deliver(near: Cutout) -> None:
            data, settings = drawings.parallel_set(near).draw(visible)
            self._voxels.show(layer, data, **settings)

        self.lane.follow(work, deliver)

    def _box(self, visible: VisiblePart, geometry: Geometry) -> tuple[Ints, Ints]:
        dims, spatial = self._viewer.dims, list(geometry.spatial)
        point = np.array(dims.point, dtype=float)
        point[list(dims.displayed)] = self._viewer.scene.camera.center[-len(dims.displayed) :]
        middle = np.rint(visible.layer.world_to_data(point)).astype(np.int64)[spatial]
        on_show, index = np.isin(spatial, visible.axes), visible.index[spatial]
        side = _SIDE[max(int(on_show.sum()), 2)]
        low = np.clip(middle - side // 2, 0, np.maximum(geometry.sides - side, 0))
        high = np.minimum(np.where(on_show, low + side, index + 1), geometry.sides)
        return np.where(on_show, low, np.maximum(index, 0)), high

    def _show_balls(self, layer: Points, visible: VisiblePart, radius: float) -> None:
        """In a slice, the discs that it cuts from them."""
        steps = np.linalg.norm(points_transform(layer)[0][:, :-1], axis=0)
        across = np.delete(np.arange(layer.ndim), visible.axes)
        centres, at = (
            np.array(layer.data, float),
            np.array(layer.world_to_data(self._viewer.dims.point)),
        )
        squares = radius**2 - (((centres - at) * steps)[:, across] ** 2).sum(axis=1)
        centres[:, across] = at[across]
        cut = squares > 0
        self._balls.show(layer, centres[cut], size=2 * np.sqrt(squares[cut]) / steps[-1])


# Dust must not take up the range of the colours.
_PERCENTILES = 0.1, 99.9


def _heights(job: Job) -> tuple[Floats, list[float]]:
    """The levelled heights, and the ends of their colours."""
    values = np.squeeze(load(job.data)).astype(np.float64)
    values[~np.isfinite(values)] = np.nan
    steps = np.abs(np.broadcast_to(np.ravel(job.options["spacing"])[-2:], 2))
    heights = levelled(values - np.nanmean(values), steps, job.options["level"])[0]
    low, high = np.nanpercentile(heights, _PERCENTILES).tolist()
    return heights.reshape(job.data.shape), [low, high if high > low else low + 1]


class LevelledImage:
    """It covers the layer on show, for as long as that has such a result and is unchanged."""

    def __init__(
        self, viewer: ViewerModel, shown: Shown, on_error: Callable[[Exception], None]
    ) -> None:
        self._shown, self.lane = shown, Lane(on_error)
        self._image = Companion(viewer, "levelled", Image, rgb=False)
        shown.turned.connect(self._update)
        shown.edited.connect(self._update)

    def _update(self) -> None:
        layer, result = self._shown.layer, self._shown.result
        self.lane.cancel()
        self._image.remove_soon()
        if layer is None or result is None or self._shown.stale:
            return
        if result.job.keywords.get("level") is None:
            return
        colours = {"colormap": layer.colormap} if isinstance(layer, Image) else {}

        def deliver(made: tuple[Floats, list[float]]) -> None:
            self._image.show(layer, made[0], contrast_limits=made[1], **colours)

        self.lane.start(lambda _: _heights(result.job), deliver)
