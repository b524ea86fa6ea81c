"""Show a result in the viewer: colours, overlays, features, and picking by a click.

`InViewer` listens to `Shown`. After each change it has `LayerColours` paint the layer, makes the
drawings that the appearance asks for, and hands them to `Overlays`. Work that would hold up a
dragged slider waits on timers.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet

import pandas as pd
from napari.layers import Labels, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, QTimer

from ...images.geometry import Geometry
from ...plots import glyphs
from ...plots.colour_scales import ColourScale
from ...plots.style import Width, save_figure
from ...tables.names import readable_heading
from ..layers import drawings
from ..layers.canvas import Drawing, pick_on_click
from ..layers.features import remove_features, write_features
from ..layers.notes import notes_of
from ..layers.overlays import ROLES, Overlays, overlays_of
from ..model.appearance import choices_for
from ..model.shown import Shown
from ..model.state import Result, state_of
from .isolation import ALONE, Isolation
from .layer_colours import ColourBar, LayerColours
from .map_export import figure_of_the_map
from .slow_overlays import Contacts, SelectedLabel

# More ellipsoids make napari slow to turn, and hide each other anyway.
_MOST_ELLIPSOIDS = 10_000
# Features are rewritten once the slider has rested this long: other plugins redraw on each change.
_FEATURES_DELAY_MS = 700
# napari takes longer to colour this many labels than a refit takes. So while R_n is dragged,
# the viewer lags behind, and leaves the time to table and plot.
_MANY_ROWS = 500
# A viewer that lags catches up at this interval while the slider moves.
_DRAG_INTERVAL_MS = 1000
# It also catches up once the slider has rested this long.
_REST_MS = 250
# The overlays that go with the dock's colours and selection. Others last as long as their layer.
_ROLES_WHILE_ON_SHOW = ("outlines", "selected", ALONE)
# The overlays that show the selected label.
_ROLES_OF_SELECTION = ("voxel centres", "parallel set", "selected")


class _ImageOnShow(NamedTuple):
    """A layer in the viewer, and its result that lies in an image."""

    layer: Layer
    result: Result
    geometry: Geometry


def _remove_overlays_if_left(
    overlays: Overlays, shown: Shown, source: Layer, roles: tuple[str, ...]
) -> None:
    """Remove the overlays of these roles, unless the dock shows their source's result again."""
    if shown.layer is not source or shown.result is None:
        overlays.remove(source, roles)


def _remove_orphans_soon(overlays: Overlays) -> None:
    """Remove overlays without a source. This is no method, since it must outlive the dock."""
    QTimer.singleShot(0, overlays.remove_orphans)


class InViewer(QObject):
    """The view of `Shown` on its layer and in overlays beside it."""

    def __init__(
        self, viewer: Viewer, shown: Shown, on_error: Callable[[Exception], None], parent: QObject
    ) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._shown = shown
        self._on_error = on_error
        self._overlays = overlays_of(viewer)
        self._colours = LayerColours(viewer, shown)
        self._selected_label = SelectedLabel(shown, self._overlays, on_error)
        self._isolation = Isolation(viewer, self._overlays, on_error)
        self.contacts = Contacts(shown, on_error)
        self.contacts.ready.connect(self._show_rows)
        self.colour_bar = ColourBar()
        self.lanes = [self._selected_label.lane, self._isolation.lane, self.contacts.lane]
        self._seen_results = WeakSet[Result]()
        self._last_table = shown.table
        self._is_behind = False

        self._features_timer = self._make_timer(self._write_features)
        self._redraw_timer = self._make_timer(self._redraw)
        self._postponed_timer = self._make_timer(self._show_all)
        self._drag_timer = self._make_timer(self._catch_up)
        self._rest_timer = self._make_timer(self._catch_up)

        shown.leaving.connect(self._release)
        shown.turned.connect(self._on_turned)
        shown.values_changed.connect(self._write_features_soon)
        shown.changed.connect(self._on_changed)
        shown.changed.connect(self._show_selection)
        shown.selection_changed.connect(self._on_selection)
        shown.edited.connect(self._redraw_soon)
        self._overlays.deleted.connect(self._on_overlay_deleted)
        self._overlays.orphaned.connect(_remove_orphans_soon, unique=True)
        viewer.dims.events.point.connect(self._colours.follow_frames)
        viewer.canvas.grid.events.enabled.connect(self._show_all)

    @property
    def can_save_map(self) -> bool:
        """Whether labels are coloured by a column, or a phase has a map."""
        choices = choices_for(self._shown.table)
        has_coloured_labels = "outlines" in choices and self._shown.appearance.has_scale
        return has_coloured_labels or "window_map" in choices

    def save_map(self, path: Path, width: Width = "single") -> None:
        """Write the slice on show as a figure, with its colour bar and a scale bar."""
        self._catch_up()
        on_show = self._image_on_show()
        scale = self._colours.scale
        if on_show is None or scale is None or not self.can_save_map:
            raise ValueError("Choose a column at Colour by, under Show, to get a map.")
        if self._shown.stale:
            raise ValueError("The layer has changed, so its colours are stale. Press Measure.")
        layer, _, geometry = on_show
        figure = figure_of_the_map(self._shown, layer, geometry, self._overlays, scale, width)
        save_figure(figure, path, overwrite=True)

    @property
    def _layers_are_stacked(self) -> bool:
        """Whether napari's grid is off. In the grid, each overlay would stand alone in a cell."""
        return not self._viewer.canvas.grid.enabled

    @property
    def _isolated_row(self) -> int | None:
        """The row whose grain is to be alone in the viewer."""
        is_volume = self._shown.table.attrs.get("dimension") == 3
        return self._shown.selected if self._shown.appearance.isolate and is_volume else None

    def _make_timer(self, slot: Callable[[], None]) -> QTimer:
        """Make a timer that calls ``slot`` once for each start."""
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(slot)
        return timer

    def _image_on_show(self) -> _ImageOnShow | None:
        """Return the layer, if it is in the viewer and has a result that lies in an image.

        While an overlay is being deleted, give None, and show everything afterwards.
        """
        layer = self._shown.layer
        result = self._shown.result
        if layer is None or result is None or result.geometry is None:
            return None
        if self._overlays.is_deleting:
            self._postponed_timer.start(0)
            return None
        if layer not in self._viewer.layers or layer.ndim != len(result.geometry.shape):
            return None
        return _ImageOnShow(layer, result, result.geometry)

    def _on_turned(self) -> None:
        layer = self._shown.layer
        self._last_table = self._shown.table
        self._selected_label.cancel()
        if layer is None or self._shown.result is None:
            return
        if isinstance(layer, Labels):
            if pick_on_click not in layer.mouse_drag_callbacks:
                layer.mouse_drag_callbacks.append(pick_on_click)
            self._write_features()
        if self._shown.result not in self._seen_results and not self._overlays.is_deleting:
            self._seen_results.add(self._shown.result)
            self._remove_outdated(layer)

    def _remove_outdated(self, layer: Layer) -> None:
        """Remove what was drawn for an earlier measurement of this image."""
        origin_id = notes_of(layer).origin_id
        for source in list(self._viewer.layers):
            if str(source.unique_id) == origin_id:
                self._overlays.remove(source, ROLES)
        if not self._shown.has_labels:
            self._overlays.remove(layer, _ROLES_OF_SELECTION)
        if not choices_for(self._shown.table):
            self._overlays.remove(layer, ROLES)
        if "colour_by" not in choices_for(self._shown.table):
            self._release_colours()

    def _release(self) -> None:
        """Leave the layer as it was, but for its features."""
        layer = self._shown.layer
        if self._features_timer.isActive():
            self._write_features()
        if isinstance(layer, Labels) and self._shown.result is not None:
            # A second dock on the same layer may have removed it.
            with suppress(ValueError):
                layer.mouse_drag_callbacks.remove(pick_on_click)
        if layer is not None and self._shown.result is not None:
            # The glyphs of an isolated grain are not those of the layer.
            roles = ROLES if self._isolation.is_on else _ROLES_WHILE_ON_SHOW
            # This waits its turn, since the dock leaves a layer in the midst of the list's events.
            tidy_up = partial(_remove_overlays_if_left, self._overlays, self._shown, layer, roles)
            QTimer.singleShot(0, tidy_up)
        self._isolation.end()
        self._selected_label.cancel()
        self._release_colours()

    def _release_colours(self) -> None:
        self._colours.release()
        self.colour_bar.show_scale("", None)

    def _on_overlay_deleted(self, source: Layer) -> None:
        """Untick an overlay that the user has deleted, so that it does not come back."""
        if source is self._shown.layer and self._shown.result is not None:
            roles = state_of(source).take_deleted_overlays()
            self._shown.appearance = self._shown.appearance.without(roles)

    def _on_changed(self) -> None:
        """Show the rows at once, unless a large table was refitted."""
        was_refitted = self._shown.table is not self._last_table
        self._last_table = self._shown.table
        if not was_refitted or len(self._last_table) < _MANY_ROWS:
            self._show_rows()
            return
        self._is_behind = True
        self._rest_timer.start(_REST_MS)
        if not self._drag_timer.isActive():
            self._catch_up()

    def _catch_up(self) -> None:
        """Show the latest refit, if the viewer lags behind it."""
        if self._is_behind:
            self._show_rows()
            self._drag_timer.start(_DRAG_INTERVAL_MS)

    def _redraw_soon(self) -> None:
        # napari tells of a stroke before it paints.
        self._redraw_timer.start(0)

    def _redraw(self) -> None:
        on_show = self._image_on_show()
        if on_show is not None:
            self._overlays.redraw(on_show.layer)
        self._colour_elements()

    def _write_features_soon(self) -> None:
        self._features_timer.start(_FEATURES_DELAY_MS)

    def _write_features(self) -> None:
        """Put the rows of the frame on show into the features of a Labels layer."""
        self._features_timer.stop()
        shown = self._shown
        if not isinstance(shown.layer, Labels):
            return
        try:
            if shown.has_labels:
                write_features(shown.layer, shown.table[shown.in_frame])
            else:
                remove_features(shown.layer)
        except ValueError as error:
            self._on_error(error)

    def _on_selection(self) -> None:
        if self._shown.appearance.isolate:
            self._show_rows()
        self._show_selection()

    def _show_all(self, _: object = None) -> None:
        self._show_rows()
        self._show_selection()

    def _show_rows(self) -> None:
        """Show the colours and overlays of the rows that pass the filters."""
        self._is_behind = False
        on_show = self._image_on_show()
        choices = choices_for(self._shown.table)
        if on_show is None or not choices:
            self._colour_elements()
            return
        layer, result, geometry = on_show
        appearance = self._shown.appearance
        table = result.table[self._shown.rows]
        isolated = self._isolated_row
        if isolated is None:
            self._isolation.end()
            objects = drawings.Objects(table, geometry)
        else:
            self._isolation.show(layer, result, isolated)
            objects = drawings.Objects(result.table.iloc[[isolated]], geometry)

        wanted: dict[str, Drawing] = {}
        if "colour_by" in choices:
            scale = self._colours.show(layer, table, geometry)
            wanted = self._glyph_drawings(objects, scale)
            if "window_map" in choices and appearance.window_map:
                wanted["map"] = drawings.phase_map(table, geometry, appearance.column, scale)
            uses_scale = appearance.has_scale or "map" in wanted or "ellipsoids" in wanted
            self._show_colour_bar(table, appearance.column, scale if uses_scale else None)
        elif appearance.n_axes:
            normals = glyphs.normal_glyphs(table, geometry)
            wanted["axes"] = drawings.axes(objects, normals, glyphs.GLYPH_SIZE, count=1)
        if "contacts" in choices and appearance.contacts and isolated is None:
            contacts = self.contacts.of(result)
            if contacts is not None:
                wanted["contacts"] = drawings.network(objects, contacts)
        wants_outlines = "outlines" in choices and appearance.outlines and appearance.colour_by
        if wants_outlines and self._layers_are_stacked and isolated is None:
            wanted["outlines"] = drawings.outlines(table, geometry)

        kept = {*_ROLES_OF_SELECTION, *wanted, *([] if isolated is None else [ALONE])}
        self._overlays.remove(layer, set(ROLES) - kept)
        for role, drawing in wanted.items():
            self._overlays.show(layer, role, drawing)

    def _colour_elements(self) -> None:
        """Colour a layer of points, shapes or a surface. Such layers have no overlays."""
        layer = self._shown.layer
        result = self._shown.result
        appearance = self._shown.appearance
        if layer is None or result is None or result.geometry is not None:
            return
        if "colour_by" in choices_for(result.table):
            scale = self._colours.show(layer, result.table[self._shown.rows], None)
            uses_scale = appearance.has_scale and not self._shown.stale
            self._show_colour_bar(result.table, appearance.column, scale if uses_scale else None)

    def _show_colour_bar(self, table: pd.DataFrame, column: str, scale: ColourScale | None) -> None:
        """Show or hide the colour bar, and report the layers that cannot share its scale."""
        self.colour_bar.show_scale(readable_heading(table, column), scale)
        if self._colours.left_out:
            names = ", ".join(self._colours.left_out)
            self._on_error(ValueError(f"{names}: measured in another unit, and so not coloured."))

    def _glyph_drawings(self, objects: drawings.Objects, scale: ColourScale) -> dict[str, Drawing]:
        """Make the axes and ellipsoids that the appearance asks for, by their roles."""
        table = objects.table
        appearance = self._shown.appearance
        has_glyphs = appearance.n_axes or appearance.ellipsoids
        is_alone = self._isolated_row is not None
        if not (has_glyphs or is_alone):
            return {}
        if not has_glyphs:
            # A grain that is alone has at least the axes that its view shows.
            appearance = replace(appearance, n_axes=objects.geometry.d, true_shape=True)
        if appearance.true_shape and "label" in table:
            tensor = "volume"
            size = 1.0
        else:
            tensor = appearance.tensor
            size = 1.0 if is_alone else glyphs.GLYPH_SIZE
        shapes = glyphs.tensor_glyphs(table, objects.geometry, tensor, size)

        by_role = {}
        if appearance.n_axes:
            by_role["axes"] = drawings.axes(
                objects, shapes, size, appearance.n_axes, in_ellipsoids=appearance.ellipsoids
            )
        if appearance.ellipsoids and len(table) > _MOST_ELLIPSOIDS:
            message = f"Ellipsoids are drawn for up to {_MOST_ELLIPSOIDS} rows. Filter the table."
            self._on_error(ValueError(message))
        elif appearance.ellipsoids:
            colours = scale.colours(table[appearance.column].to_numpy(dtype=float))
            by_role["ellipsoids"] = drawings.ellipsoids(objects, shapes, size, colours)
        return by_role

    def _show_selection(self) -> None:
        """Show the overlays of the selected label, or of the two labels of a contact."""
        on_show = self._image_on_show()
        has_selection = self._shown.selected is not None
        if on_show is None or "highlight" not in choices_for(self._shown.table):
            return
        layer, result, geometry = on_show
        if self._shown.has_labels:
            self._selected_label.show(layer, result, geometry)
        is_highlighted = self._shown.appearance.highlight and self._isolated_row is None
        if not (is_highlighted and self._layers_are_stacked):
            self._overlays.remove(layer, ["selected"])
        elif has_selection or self._overlays.find(layer, "selected") is not None:
            # With no selection it is emptied and not removed, so that the layer list keeps still.
            row = result.table.iloc[self._shown.selected_rows]
            self._overlays.show(layer, "selected", drawings.highlight(row, geometry))
