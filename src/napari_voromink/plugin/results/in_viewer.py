"""What the results add to the viewer: colours, overlays, features, and picking by a click."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.viewer import Viewer
from qtpy.QtCore import QObject, QTimer

from ...measure.image_profiles import ImageProfiles
from ...measure.labels.profiles import LabelProfiles
from ...plots import glyphs
from ...tables.summary import heading
from ..layers.colouring import Painter, value_colours
from ..layers.features import write_features
from ..layers.overlays import Overlays
from ..layers.picking import pick_on_click
from ..model.shown import Shown
from ..model.state import state_of
from ..running.worker import Lane
from .colour_bar import ColourBar

# More make napari slow to turn, and hide each other anyway.
_MOST_ELLIPSOIDS = 10_000
_MOST_POINTS = 2_000_000
# Features are rewritten once the slider rests: other plugins redraw on every change.
_FEATURES_DELAY_MS = 700


class InViewer(QObject):
    """Displays `Shown` on its layer and beside it."""

    def __init__(
        self, viewer: Viewer, shown: Shown, on_error: Callable[[Exception], None], parent: QObject
    ) -> None:
        super().__init__(parent)
        self._shown, self._on_error = shown, on_error
        self.colour_bar, self.lane = ColourBar(), Lane(on_error)
        self._painter, self._overlays = Painter(), Overlays(viewer)
        self._drawn: object = None
        self._features_timer = QTimer(self)
        self._features_timer.setSingleShot(True)
        self._features_timer.timeout.connect(self._write_features)
        shown.leaving.connect(self._release)
        shown.turned.connect(self._on_turned)
        shown.values_changed.connect(self._write_features_soon)
        shown.changed.connect(self._show_rows)
        shown.changed.connect(self._show_selection)
        shown.selection_changed.connect(self._show_selection)

    def _on_turned(self) -> None:
        layer, self._drawn = self._shown.layer, None
        if isinstance(layer, Labels) and self._shown.result is not None:
            if pick_on_click not in layer.mouse_drag_callbacks:
                layer.mouse_drag_callbacks.append(pick_on_click)
            self._write_features()

    def _release(self) -> None:
        """Leave the layer in its own colours. Overlays are the user's to keep or delete."""
        if self._features_timer.isActive():
            self._write_features()
        if isinstance(self._shown.layer, Labels) and self._shown.result is not None:
            # A second dock on the same layer may have removed it.
            with suppress(ValueError):
                self._shown.layer.mouse_drag_callbacks.remove(pick_on_click)
        self.lane.cancel()
        self._drawn = None
        self._painter.restore()
        self.colour_bar.show_scale("", None)

    def _write_features_soon(self) -> None:
        self._features_timer.start(_FEATURES_DELAY_MS)

    def _write_features(self) -> None:
        self._features_timer.stop()
        shown = self._shown
        if isinstance(shown.layer, Labels) and shown.has_labels:
            state, rows = state_of(shown.layer), shown.table[shown.in_frame]
            try:
                state.feature_names = write_features(shown.layer, rows, state.feature_names)
            except ValueError as error:
                self._on_error(error)

    def _show_rows(self) -> None:
        """Colours, the map and the glyphs, for the rows that pass the filters."""
        shown = self._shown
        layer, result, appearance = shown.layer, shown.result, shown.appearance
        if layer is None or result is None:
            return
        if not isinstance(result.profiles, ImageProfiles) or "centroid_0" not in result.table:
            return
        table, geometry = result.table[shown.rows], result.profiles.geometry
        coloured, is_map = appearance.colour_by is not None, not shown.has_labels
        column, tensor = appearance.column, appearance.tensor
        colours, limits = value_colours(table[column].to_numpy(dtype=float))
        self.colour_bar.show_scale(heading(table, column), limits if coloured or is_map else None)
        if is_map:
            self._overlays.show_map(layer, table, geometry, column)
        elif isinstance(layer, Labels) and (coloured or not shown.rows.all()):
            here = shown.in_frame[shown.rows]
            self._painter.paint(
                layer, table["label"].to_numpy()[here], colours[here] if coloured else None
            )
        else:
            self._painter.restore()
        if appearance.n_axes:
            self._overlays.show_axes(layer, table, geometry, tensor, appearance.n_axes)
        else:
            self._overlays.remove(layer, "axes")
        if appearance.ellipsoids and len(table) <= _MOST_ELLIPSOIDS:
            self._overlays.show_ellipsoids(layer, table, geometry, tensor, column)
        else:
            self._overlays.remove(layer, "ellipsoids")
            if appearance.ellipsoids:
                self._on_error(
                    ValueError(
                        f"Ellipsoids are drawn for up to {_MOST_ELLIPSOIDS} rows. Filter the table."
                    )
                )

    def _show_selection(self) -> None:
        """The point cloud and the parallel set of the selected label, made on a thread."""
        layer, result = self._shown.layer, self._shown.result
        if layer is None or result is None or not isinstance(result.profiles, LabelProfiles):
            return
        profiles, table = result.profiles, result.table
        selected, appearance = self._shown.selected, self._shown.appearance
        radius = np.nan if selected is None else float(table["r_max"].iloc[selected])
        cloud, parallel = (
            appearance.cloud and selected is not None,
            appearance.parallel_set and not np.isnan(radius),
        )
        wanted = profiles, selected, cloud, parallel and radius
        if wanted == self._drawn:
            return
        self._drawn = wanted
        for keep, role in ((cloud, "voxel centres"), (parallel, "parallel set")):
            if not keep:
                self._overlays.remove(layer, role)
        if selected is None or not (cloud or parallel):
            self.lane.cancel()
            return
        if cloud and table["n_voxels"].iloc[selected] > _MOST_POINTS:
            self._on_error(
                ValueError(f"Voxel centres are shown for labels of up to {_MOST_POINTS} voxels.")
            )
            return
        survey, geometry = profiles.survey, profiles.geometry
        frame = dict(geometry.frames(result.job.data))[tuple(profiles.frames[selected].tolist())]
        label = (
            frame,
            int(survey.ids[selected]),
            survey.low[selected],
            survey.high[selected],
        )

        def work(_: object) -> tuple[Any, Any]:
            return (
                glyphs.voxel_centres(*label) if cloud else None,
                glyphs.parallel_set(*label, geometry.spacing, radius) if parallel else None,
            )

        def deliver(made: tuple[Any, Any]) -> None:
            if made[0] is not None:
                self._overlays.show_cloud(layer, made[0])
            if made[1] is not None:
                self._overlays.show_parallel_set(layer, *made[1])

        self.lane.start(work, deliver)
