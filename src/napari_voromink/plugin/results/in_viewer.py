"""What the results add to the viewer: colours, overlays, features, and picking by a click."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from weakref import WeakSet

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
from .layer_colours import ColourBar, LayerColours
from .map_export import figure_of_the_map
from .slow_overlays import Contacts, SelectedLabel

# More make napari slow to turn, and hide each other anyway.
_MOST_ELLIPSOIDS = 10_000
# Features are rewritten once the slider rests: other plugins redraw on every change.
_FEATURES_DELAY_MS = 700
# napari takes longer to colour this many labels than a refit takes. So while R_n is dragged,
# the viewer follows at intervals or once the slider rests, and leaves the time to table and plot.
_MANY_ROWS, _DRAG_INTERVAL_MS, _REST_MS = 500, 1000, 250
# These go with the dock's colours and selection. The others last as long as their layer.
_WHILE_ON_SHOW = ("outlines", "selected")
_OF_THE_SELECTION = ("voxel centres", "parallel set", "selected")


def _tidy_up(overlays: Overlays, shown: Shown, source: Layer) -> None:
    """This waits its turn, since the dock leaves a layer in the midst of the list's events."""
    if shown.layer is not source or shown.result is None:
        overlays.remove(source, _WHILE_ON_SHOW)


def _remove_orphans_soon(overlays: Overlays) -> None:
    """This goes on after the dock is closed, as the overlays do."""
    QTimer.singleShot(0, overlays.remove_orphans)


class InViewer(QObject):
    """Displays `Shown` on its layer and beside it."""

    def __init__(
        self, viewer: Viewer, shown: Shown, on_error: Callable[[Exception], None], parent: QObject
    ) -> None:
        super().__init__(parent)
        self._viewer, self._shown, self._on_error = viewer, shown, on_error
        self._overlays, self._colours = overlays_of(viewer), LayerColours(viewer, shown)
        self._label = SelectedLabel(shown, self._overlays, on_error)
        self.contacts = Contacts(shown, on_error)
        self.contacts.ready.connect(self._show_rows)
        self.colour_bar = ColourBar()
        self.lanes = [self._label.lane, self.contacts.lane]
        self._seen = WeakSet[Result]()
        self._features_timer = self._timer(self._write_features)
        # napari tells of a stroke before it paints.
        self._redraw_timer = self._timer(self._redraw)
        self._postponed_timer = self._timer(self._show_all)
        self._drag_timer, self._rest_timer = (self._timer(self._catch_up) for _ in range(2))
        self._table, self._is_behind = shown.table, False
        shown.leaving.connect(self._release)
        shown.turned.connect(self._on_turned)
        shown.values_changed.connect(self._write_features_soon)
        shown.changed.connect(self._on_changed)
        shown.changed.connect(self._show_selection)
        shown.selection_changed.connect(self._show_selection)
        shown.edited.connect(self._redraw_soon)
        self._overlays.deleted.connect(self._on_deleted)
        self._overlays.orphaned.connect(_remove_orphans_soon, unique=True)
        viewer.dims.events.point.connect(self._colours.follow_frames)
        viewer.canvas.grid.events.enabled.connect(self._show_all)

    @property
    def can_save_map(self) -> bool:
        """Whether labels are coloured by a column, or a phase has a map."""
        choices = choices_for(self._shown.table)
        coloured = "outlines" in choices and self._shown.appearance.colour_by is not None
        return coloured or "window_map" in choices

    def save_map(self, path: Path, width: Width = "single") -> None:
        """Write the slice on show as a figure, with its colour bar and a scale bar."""
        self._catch_up()
        on_show, scale = self._on_show(), self._colours.scale
        if on_show is None or scale is None or not self.can_save_map:
            raise ValueError("Choose a column at Colour by, under Show, to get a map.")
        if self._shown.stale:
            raise ValueError("The layer has changed, so its colours are stale. Press Measure.")
        layer, _, geometry = on_show
        figure = figure_of_the_map(self._shown, layer, geometry, self._overlays, scale, width)
        save_figure(figure, path, overwrite=True)

    def _timer(self, slot: Callable[[], None]) -> QTimer:
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(slot)
        return timer

    def _on_show(self) -> tuple[Layer, Result, Geometry] | None:
        """The layer, if it is in the viewer and has a result that lies in an image."""
        layer, result = self._shown.layer, self._shown.result
        if layer is None or result is None or result.geometry is None:
            return None
        if self._overlays.is_deleting:
            self._postponed_timer.start(0)
            return None
        fits = layer in self._viewer.layers and layer.ndim == len(result.geometry.shape)
        return (layer, result, result.geometry) if fits else None

    def _on_turned(self) -> None:
        layer, self._table = self._shown.layer, self._shown.table
        self._label.cancel()
        if layer is None or self._shown.result is None:
            return
        if isinstance(layer, Labels):
            if pick_on_click not in layer.mouse_drag_callbacks:
                layer.mouse_drag_callbacks.append(pick_on_click)
            self._write_features()
        if self._shown.result not in self._seen and not self._overlays.is_deleting:
            self._seen.add(self._shown.result)
            self._remove_the_outdated(layer)

    def _remove_the_outdated(self, layer: Layer) -> None:
        """What was drawn for an earlier measurement of this image must not outlast the new one."""
        made_from = notes_of(layer).origin_id
        for source in list(self._viewer.layers):
            if str(source.unique_id) == made_from:
                self._overlays.remove(source, ROLES)
        if not self._shown.has_labels:
            self._overlays.remove(layer, _OF_THE_SELECTION)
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
            QTimer.singleShot(0, partial(_tidy_up, self._overlays, self._shown, layer))
        self._label.cancel()
        self._release_colours()

    def _release_colours(self) -> None:
        self._colours.release()
        self.colour_bar.show_scale("", None)

    def _on_deleted(self, source: Layer) -> None:
        """Untick the overlay, so that it does not come back."""
        if source is self._shown.layer and self._shown.result is not None:
            roles = state_of(source).take_deleted_overlays()
            self._shown.appearance = self._shown.appearance.without(roles)

    def _on_changed(self) -> None:
        before, self._table = self._table, self._shown.table
        if self._table is before or len(self._table) < _MANY_ROWS:
            self._show_rows()
            return
        self._is_behind = True
        self._rest_timer.start(_REST_MS)
        if not self._drag_timer.isActive():
            self._catch_up()

    def _catch_up(self) -> None:
        if self._is_behind:
            self._show_rows()
            self._drag_timer.start(_DRAG_INTERVAL_MS)

    def _show_all(self, _: object = None) -> None:
        self._show_rows()
        self._show_selection()

    def _redraw_soon(self) -> None:
        self._redraw_timer.start(0)

    def _redraw(self) -> None:
        if on_show := self._on_show():
            self._overlays.redraw(on_show[0])
        self._show_elements()

    def _write_features_soon(self) -> None:
        self._features_timer.start(_FEATURES_DELAY_MS)

    def _write_features(self) -> None:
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

    def _show_rows(self) -> None:
        """Colours, the map and the glyphs, for the rows that pass the filters."""
        self._is_behind = False
        on_show, choices = self._on_show(), choices_for(self._shown.table)
        if on_show is None or not choices:
            self._show_elements()
            return
        (layer, result, geometry), appearance = on_show, self._shown.appearance
        table = result.table[self._shown.rows]
        objects, wanted = drawings.Objects(table, geometry), dict[str, Drawing]()
        if "colour_by" in choices:
            scale = self._colours.show(layer, table, geometry)
            wanted = self._glyphs(objects, scale)
            if "window_map" in choices and appearance.window_map:
                wanted["map"] = drawings.phase_map(table, geometry, appearance.column, scale)
            in_use = appearance.colour_by is not None or wanted.keys() & {"map", "ellipsoids"}
            title = readable_heading(table, appearance.column)
            self.colour_bar.show_scale(title, scale if in_use else None)
            self._tell_of_layers_left_out()
        elif appearance.n_axes:
            normals = glyphs.normal_glyphs(table, geometry)
            wanted["axes"] = drawings.axes(objects, normals, glyphs.GLYPH_SIZE, 1)
        has_network = "contacts" in choices and appearance.contacts
        if has_network and (contacts := self.contacts.of(result)) is not None:
            wanted["contacts"] = drawings.network(objects, contacts)
        if "outlines" in choices and appearance.outlines and appearance.colour_by and self._stacked:
            wanted["outlines"] = drawings.outlines(table, geometry)
        self._overlays.remove(layer, set(ROLES) - {*_OF_THE_SELECTION, *wanted})
        for role, drawing in wanted.items():
            self._overlays.show(layer, role, drawing)

    def _show_elements(self) -> None:
        """Points, shapes and surfaces have only colours."""
        layer, result, appearance = self._shown.layer, self._shown.result, self._shown.appearance
        if layer is None or result is None or result.geometry is not None:
            return
        if "colour_by" in choices_for(result.table):
            scale = self._colours.show(layer, result.table[self._shown.rows], None)
            title = readable_heading(result.table, appearance.column)
            in_use = appearance.colour_by and not self._shown.stale
            self.colour_bar.show_scale(title, scale if in_use else None)
            self._tell_of_layers_left_out()

    @property
    def _stacked(self) -> bool:
        """In napari's grid, each overlay would stand alone in a cell."""
        return not self._viewer.canvas.grid.enabled

    def _tell_of_layers_left_out(self) -> None:
        if names := self._colours.left_out:
            self._on_error(
                ValueError(f"{', '.join(names)}: measured in another unit, and so not coloured.")
            )

    def _glyphs(self, objects: drawings.Objects, scale: ColourScale) -> dict[str, Drawing]:
        table, appearance, made = objects.table, self._shown.appearance, {}
        if not (appearance.n_axes or appearance.ellipsoids):
            return {}
        true_shape = appearance.true_shape and "label" in table
        tensor, size = ("volume", 1.0) if true_shape else (appearance.tensor, glyphs.GLYPH_SIZE)
        shapes = glyphs.tensor_glyphs(table, objects.geometry, tensor, size)
        if appearance.n_axes:
            made["axes"] = drawings.axes(
                objects, shapes, size, appearance.n_axes, in_ellipsoids=appearance.ellipsoids
            )
        if appearance.ellipsoids and len(table) > _MOST_ELLIPSOIDS:
            message = f"Ellipsoids are drawn for up to {_MOST_ELLIPSOIDS} rows. Filter the table."
            self._on_error(ValueError(message))
        elif appearance.ellipsoids:
            colours = scale.colours(table[appearance.column].to_numpy(dtype=float))
            made["ellipsoids"] = drawings.ellipsoids(objects, shapes, size, colours)
        return made

    def _show_selection(self) -> None:
        on_show, selected = self._on_show(), self._shown.selected
        if on_show is None or not self._shown.has_labels:
            return
        layer, result, geometry = on_show
        self._label.show(layer, result, geometry)
        if not (self._shown.appearance.highlight and self._stacked):
            self._overlays.remove(layer, ["selected"])
        # Emptied rather than removed, so that the layer list keeps still.
        elif selected is not None or self._overlays.find(layer, "selected") is not None:
            row = result.table.iloc[self._shown.selected_rows]
            self._overlays.show(layer, "selected", drawings.highlight(row, geometry))
