"""Overlays that have to read the image, and so are made on the worker.

These are the contacts for the network, the voxel centres and the parallel set of the selected
label, the parallel set for the radius that is dragged in the plot by scale, and the heights of
a levelled height map. Each class has a lane, and hands its drawing to the viewer's `Overlays`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points
from numpy.typing import NDArray
from psygnal import Signal

from ...core.types import Array, Bools, Ints
from ...images.frames import load
from ...images.geometry import Geometry
from ...jobs.job import Job
from ...measure.surface.levelling import levelled
from ...plots import glyphs
from ...plots.parallel_sets import Cutout, cut_out, parallel_set
from ...plots.style import MARK_COLOUR
from ..layers import drawings
from ..layers.canvas import Drawing, VisiblePart, fixed_drawing
from ..layers.jobs import points_transform
from ..layers.overlays import Overlays, overlays_of
from ..model.shown import Shown
from ..model.state import Result
from ..model.subsets import sample_mask
from ..worker import Handle, Lane

# In voxels: the largest label whose centres are shown as points.
_MOST_POINTS = 2_000_000
# In voxels, by the number of axes on show: the largest side of the box that is grown.
_GROWN_BOX_SIDE = {2: 1024, 3: 128}
_BALL_STYLE = {"face_color": MARK_COLOUR, "border_width": 0, "opacity": 0.4}
# The percentiles of the heights at the ends of the colours, so that dust does not take them up.
_COLOUR_PERCENTILES = (0.1, 99.9)


class Contacts:
    """Measures the contacts of the labels on show, once, for the summary and the network."""

    ready = Signal()

    def __init__(self, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        self._shown = shown
        self.lane = Lane(on_error)
        self._asked_for: Result | None = None
        shown.leaving.connect(self._cancel)

    def of(self, result: Result) -> pd.DataFrame | None:
        """Return the table of contacts if it is known. Else start it, and emit `ready` later.

        Labels that have changed would give other contacts than belong to the result.
        """

        def store(table: pd.DataFrame) -> None:
            if result is self._shown.result and not self._shown.stale:
                result.contacts = table
                self.ready.emit()

        if result.lacks_contacts and result is not self._asked_for and not self._shown.stale:
            self._asked_for = result
            self.lane.start(lambda handle: result.measure_contacts(handle.cancel), store)
        return result.contacts

    def _cancel(self) -> None:
        self._asked_for = None
        self.lane.cancel()


class _LabelViews(NamedTuple):
    """The selected row, whether its voxel centres are shown, and the radius of its parallel set."""

    row: int | None = None
    cloud: bool = False
    radius: float | None = None


def _draw_label(
    job: Job, row: pd.DataFrame, geometry: Geometry, views: _LabelViews
) -> dict[str, Drawing]:
    """Draw the views of the label in a table's one row, by their role."""
    voxel_count = int(row["n_voxels"].iloc[0])
    if views.cloud and voxel_count > _MOST_POINTS:
        raise ValueError(f"Voxel centres are shown for labels of up to {_MOST_POINTS} voxels.")
    frame_index = tuple(row[name].iloc[0] for name in geometry.frame_axes)
    frame = dict(geometry.frames(job.data))[frame_index]
    spatial = list(geometry.spatial)
    centre = glyphs.array_centres(row, geometry)[0, spatial]
    periodic = glyphs.array_periods(geometry)[spatial] > 0
    label = cut_out(frame, int(row["label"].iloc[0]), centre, voxel_count, periodic)
    by_role = {}
    if views.cloud:
        by_role["voxel centres"] = drawings.voxel_centres(label)
    if views.radius is not None:
        by_role["parallel set"] = drawings.parallel_set(label.grown(geometry.spacing, views.radius))
    return by_role


class SelectedLabel:
    """Shows the voxel centres of the selected label, and its parallel set at R_n."""

    def __init__(
        self, shown: Shown, overlays: Overlays, on_error: Callable[[Exception], None]
    ) -> None:
        self._shown = shown
        self._overlays = overlays
        self.lane = Lane(on_error)
        self._drawn: _LabelViews | None = None

    def cancel(self) -> None:
        """Forget what was drawn, and what is being made."""
        self._drawn = None
        self.lane.cancel()

    def show(self, layer: Layer, result: Result, geometry: Geometry) -> None:
        """Follow the selection, the appearance and R_n."""
        views = self._wanted_views(result)
        if views == self._drawn:
            return
        self._drawn = views
        is_wanted = {"voxel centres": views.cloud, "parallel set": views.radius is not None}
        self._overlays.remove(layer, [role for role, wanted in is_wanted.items() if not wanted])
        if views.row is None or not any(is_wanted.values()):
            self.lane.cancel()
            return
        row = result.table.iloc[[views.row]]

        def show_drawings(by_role: dict[str, Drawing]) -> None:
            for role, drawing in by_role.items():
                self._overlays.show(layer, role, drawing)

        self.lane.start(lambda _: _draw_label(result.job, row, geometry, views), show_drawings)

    def _wanted_views(self, result: Result) -> _LabelViews:
        row = self._shown.selected
        if row is None:
            return _LabelViews()
        appearance = self._shown.appearance
        radius = float(result.table["r_max"].iloc[row])
        has_parallel_set = appearance.parallel_set and not np.isnan(radius)
        return _LabelViews(row, appearance.cloud, radius if has_parallel_set else None)


class _Growing(NamedTuple):
    """The rows of a job's table that are grown by a radius, and their layer."""

    layer: Layer
    job: Job
    rows: pd.DataFrame
    radius: float


def _belongs_to_rows(job: Job, rows: pd.DataFrame, values: NDArray[Any]) -> Bools:
    """Tell which voxels belong to the labels of the rows, or to the job's phase."""
    if "label" in rows:
        return np.isin(values, rows["label"].to_numpy().astype(values.dtype))
    phase_value = job.options.get("value")
    if phase_value is None:
        return np.asarray(values != (job.options.get("background") or 0))
    return np.asarray(values == phase_value)


class GrownLayer:
    """Shows the parallel set for the radius that is dragged in the plot by scale.

    Only what is on show is worked out, so it follows the sliders.
    """

    def __init__(self, viewer: ViewerModel, on_error: Callable[[Exception], None]) -> None:
        self._viewer = viewer
        self._overlays = overlays_of(viewer)
        self.lane = Lane(on_error)
        self._overlay: Layer | None = None
        self._wanted: _Growing | None = None
        self._drawn: object = None
        # Finding a sample takes a while, so that of the last job is kept.
        self._sample: tuple[Job, Array | None] | None = None
        for name in ("point", "order", "ndisplay"):
            viewer.dims.events[name].connect(self._on_sliders, position="last")

    def show(self, layer: Layer, job: Job, rows: pd.DataFrame, radius: float) -> None:
        """Show the parallel set of some rows of a job's table."""
        self._wanted = _Growing(layer, job, rows, radius)
        self._update()

    def remove(self) -> None:
        """Stop, and take the overlay out of the viewer."""
        self._wanted = self._drawn = self._sample = None
        self.lane.cancel()
        self._overlays.discard_soon(self._overlay)
        self._overlay = None

    def _on_sliders(self, _: object = None) -> None:
        # If the user has deleted the overlay, it stays away until the radius is moved.
        if self._overlay is not None and self._overlay in self._viewer.layers:
            self._update()

    def _update(self) -> None:
        wanted = self._wanted
        if wanted is None or wanted.layer not in self._viewer.layers:
            return
        visible = VisiblePart(self._viewer, wanted.layer)
        view = visible.key if wanted.job.kind.in_image else (visible.axes, self._viewer.dims.point)
        key = (view, wanted.radius, wanted.rows.index.tolist())
        if key == self._drawn:
            return
        self._drawn = key
        if isinstance(wanted.layer, Points):
            self._show_drawing(wanted.layer, self._draw_balls(visible, wanted.radius))
        else:
            self._grow_voxels(wanted, visible)

    def _show_drawing(self, source: Layer, drawing: Drawing) -> None:
        self._overlay = self._overlays.show(source, "grown", drawing)

    def _grow_voxels(self, wanted: _Growing, visible: VisiblePart) -> None:
        """Start on the parallel set in the frame and the box on show."""
        layer, job, rows, radius = wanted
        geometry = job.geometry
        frame_index = tuple(int(visible.index[axis]) for axis in geometry.frame_axes.values())
        for name, index in zip(geometry.frame_axes, frame_index, strict=True):
            rows = rows[rows[name] == index]
        low, high = self._box_on_show(visible, geometry)
        if rows.empty or (high <= low).any():
            return

        def grow(_: Handle) -> Cutout:
            frames = dict(geometry.frames(job.data))
            masks = geometry.masks(self._sample_of(job), list(frames.values()))
            within = masks[list(frames).index(frame_index)]
            belongs = partial(_belongs_to_rows, job, rows)
            frame = frames[frame_index]
            return parallel_set(frame, within, belongs, (low, high), geometry.spacing, radius)

        def show_cutout(cutout: Cutout) -> None:
            self._show_drawing(layer, drawings.parallel_set(cutout))

        self.lane.follow(grow, show_cutout)

    def _sample_of(self, job: Job) -> Array | None:
        # The window may clear the attribute while this runs on the worker.
        kept = self._sample
        if kept is None or kept[0] is not job:
            kept = self._sample = (job, sample_mask(job))
        return kept[1]

    def _box_on_show(self, visible: VisiblePart, geometry: Geometry) -> tuple[Ints, Ints]:
        """Find the box around the middle of the view, which in a slice is one voxel thick."""
        dims = self._viewer.dims
        spatial = list(geometry.spatial)
        point = np.array(dims.point, dtype=float)
        point[list(dims.displayed)] = self._viewer.scene.camera.center[-len(dims.displayed) :]
        middle = np.rint(visible.layer.world_to_data(point)).astype(np.int64)[spatial]
        is_displayed = np.isin(spatial, visible.axes)
        at_sliders = visible.index[spatial]
        side = _GROWN_BOX_SIDE[max(int(is_displayed.sum()), 2)]
        corner = np.clip(middle - side // 2, 0, np.maximum(geometry.sides - side, 0))
        low = np.where(is_displayed, corner, np.maximum(at_sliders, 0))
        high = np.where(is_displayed, corner + side, at_sliders + 1)
        return low, np.minimum(high, geometry.sides)

    def _draw_balls(self, visible: VisiblePart, radius: float) -> Drawing:
        """Draw a ball around each point; in a slice, the discs that it cuts from the balls."""
        layer = visible.layer
        to_world, _ = points_transform(layer)
        steps = np.linalg.norm(to_world[:, :-1], axis=0)
        sliced_axes = np.delete(np.arange(layer.ndim), visible.axes)
        centres = np.array(layer.data, float)
        at_sliders = np.array(layer.world_to_data(self._viewer.dims.point))
        offsets = ((centres - at_sliders) * steps)[:, sliced_axes]
        squared_radii = radius**2 - (offsets**2).sum(axis=1)
        centres[:, sliced_axes] = at_sliders[sliced_axes]
        is_cut = squared_radii > 0
        diameters = 2 * np.sqrt(squared_radii[is_cut]) / steps[-1]
        return fixed_drawing(Points, centres[is_cut], _BALL_STYLE, size=diameters)


def _draw_levelled(job: Job, colours: dict[str, Any]) -> Drawing:
    """Level the heights of a job as its measurement did, and draw them as an image."""
    heights = np.squeeze(load(job.data)).astype(np.float64)
    heights[~np.isfinite(heights)] = np.nan
    steps = np.abs(np.broadcast_to(np.ravel(job.options["spacing"])[-2:], 2))
    heights = levelled(heights - np.nanmean(heights), steps, job.options["level"])[0]
    low, high = np.nanpercentile(heights, _COLOUR_PERCENTILES).tolist()
    limits = [low, high if high > low else low + 1]
    image = heights.reshape(job.data.shape)
    return fixed_drawing(Image, image, {"rgb": False}, contrast_limits=limits, **colours)


class LevelledImage:
    """Covers a height map by the levelled heights that were measured, until it is changed."""

    def __init__(
        self, viewer: ViewerModel, shown: Shown, on_error: Callable[[Exception], None]
    ) -> None:
        self._shown = shown
        self._overlays = overlays_of(viewer)
        self.lane = Lane(on_error)
        self._overlay: Layer | None = None
        shown.turned.connect(self._update)
        shown.edited.connect(self._update)

    def _update(self) -> None:
        self.lane.cancel()
        self._overlays.discard_soon(self._overlay)
        self._overlay = None
        layer = self._shown.layer
        result = self._shown.result
        if layer is None or result is None or self._shown.stale:
            return
        if result.job.keywords.get("level") is None:
            return
        colours = {"colormap": layer.colormap} if isinstance(layer, Image) else {}

        def show_drawing(drawing: Drawing) -> None:
            self._overlay = self._overlays.show(layer, "levelled", drawing)

        self.lane.start(lambda _: _draw_levelled(result.job, colours), show_drawing)
