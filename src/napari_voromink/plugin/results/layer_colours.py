"""Colour the layer on show by a column, and other measured layers on the same scale.

`LayerColours` finds the scale and the colour of each row, and `layers.colouring` applies them.
`ColourBar` shows the scale, since Labels layers have no colour bar.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Surface
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from ...core.types import Floats, Ints
from ...images.geometry import Geometry
from ...measure.meshes.solids import vertex_labels
from ...plots.colour_scales import COLOUR_MAPS, NO_VALUE, ColourScale, period_of
from ...plots.distributions import group_colours
from ...plots.glyphs import array_centres
from ...tables.following.track_columns import is_followed
from ...tables.names import column_unit
from ...tables.summary import is_cut
from ..layers import drawings
from ..layers.canvas import VisiblePart
from ..layers.colouring import element_count, paint, paint_elements, unpaint, unpaint_elements
from ..layers.overlays import overlays_of
from ..model.appearance import Appearance, choices_for
from ..model.filters import Filters
from ..model.picks import GROUP
from ..model.shown import Shown
from ..model.state import Result, state_of
from .formatting import format_value

# The number of colours between which Qt interpolates the gradient.
_GRADIENT_STOPS = 33
# In pixels, the height of the gradient.
_GRADIENT_HEIGHT = 10
# In pixels, the least gap between the bar's title and the value at either end.
_TITLE_GAP = 6


class ColourBar(QWidget):
    """A gradient, above the values at its two ends and the column's heading."""

    def __init__(self) -> None:
        super().__init__()
        self.title = ""
        self.scale = ColourScale(COLOUR_MAPS[0], 0.0, 1.0)
        self.setFixedHeight(self.fontMetrics().height() + _GRADIENT_HEIGHT + 2)
        self.hide()

    @property
    def limits(self) -> tuple[float, float]:
        """The values at the two ends."""
        return self.scale.low, self.scale.high

    def show_scale(self, title: str, scale: ColourScale | None) -> None:
        """Show a scale, or hide the bar if it is None."""
        self.setVisible(scale is not None)
        self.title = title
        if scale is not None:
            self.scale = scale
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        self._paint_gradient(painter)
        self._paint_texts(painter)
        painter.end()

    def _paint_gradient(self, painter: QPainter) -> None:
        gradient = QLinearGradient(0, 0, self.width(), 0)
        stops = np.linspace(0, 1, _GRADIENT_STOPS)
        colours = self.scale.colours(np.linspace(*self.limits, _GRADIENT_STOPS))
        for stop, colour in zip(stops, colours, strict=True):
            gradient.setColorAt(stop, QColor.fromRgbF(*colour))
        painter.fillRect(QRect(0, 0, self.width(), _GRADIENT_HEIGHT), gradient)

    def _paint_texts(self, painter: QPainter) -> None:
        metrics = self.fontMetrics()
        low, high = map(format_value, self.limits)
        end_width = max(metrics.horizontalAdvance(low), metrics.horizontalAdvance(high))
        title_width = self.width() - 2 * (end_width + _TITLE_GAP)
        title = metrics.elidedText(self.title, Qt.TextElideMode.ElideRight, title_width)
        top = _GRADIENT_HEIGHT + 1
        area = QRect(0, top, self.width(), self.height() - top)
        painter.drawText(area, Qt.AlignmentFlag.AlignLeft, low)
        painter.drawText(area, Qt.AlignmentFlag.AlignHCenter, title)
        painter.drawText(area, Qt.AlignmentFlag.AlignRight, high)


@dataclass
class _Rows:
    """The rows of a layer's table that pass its filters, and the frame last painted of them."""

    table: pd.DataFrame
    geometry: Geometry | None
    all_pass: bool
    painted_frame: list[int] | None = None


def _element_ids(layer: Layer, result: Result) -> Ints:
    """Return for each vertex, shape or point of a layer its id in the table."""
    if not isinstance(layer, Surface):
        first_id = 1 if "label" in result.table else 0
        return np.arange(element_count(layer)) + first_id
    if result.piece_of_vertex is None:
        job = result.job
        result.piece_of_vertex = vertex_labels(
            job.data, job.options["faces"], job.options.get("labels")
        )
    return result.piece_of_vertex


def _first_labels(table: pd.DataFrame) -> Ints:
    """List, by the number of each track, the id that its grain has where it is first seen."""
    tracks, first_rows = np.unique(table["track"].to_numpy(), return_index=True)
    labels = table["label"].to_numpy()
    by_track = np.zeros(tracks.max() + 1, labels.dtype)
    by_track[tracks] = labels[first_rows]
    return by_track


class LayerColours:
    """The colouring of layers by a column, which lasts until `release`.

    Attributes
    ----------
    scale
        The scale that all the coloured layers share.
    left_out
        The names of the layers that cannot share it, since their column has another unit.
    """

    def __init__(self, viewer: ViewerModel, shown: Shown) -> None:
        self._viewer = viewer
        self._shown = shown
        self._painted = WeakSet[Layer]()
        self._others: WeakKeyDictionary[Layer, _Rows] = WeakKeyDictionary()
        self.scale: ColourScale | None = None
        self.left_out: list[str] = []
        self._rows_on_show: _Rows | None = None
        viewer.dims.events.ndisplay.connect(self._repaint)

    def show(self, layer: Layer, table: pd.DataFrame, geometry: Geometry | None) -> ColourScale:
        """Paint these rows of a layer and the layers that share their scale, and return that."""
        appearance = self._shown.appearance
        column = appearance.column
        self._share_colouring(layer, table, appearance)
        tables = [table, *(rows.table for rows in self._others.values())]
        values = np.concatenate([part[column].to_numpy(dtype=float) for part in tables])
        period = period_of(column)
        scale = ColourScale.over(values, appearance.colour_map, appearance.limits, period)
        self.scale = scale

        for earlier in set(self._painted) - {layer, *self._others}:
            self._restore(earlier)
        self._rows_on_show = _Rows(table, geometry, all_pass=bool(self._shown.rows.all()))
        self._paint(layer, self._rows_on_show)
        for other, rows in self._others.items():
            self._paint(other, rows)
        return scale

    def follow_frames(self, _: object = None) -> None:
        """Repaint the other layers whose frame has changed. The one on show may have no frames."""
        for layer, rows in list(self._others.items()):
            if layer in self._viewer.layers and rows.painted_frame != self._frame_of(layer, rows):
                self._paint(layer, rows)

    def release(self) -> None:
        """Give every layer its colours back."""
        self._others.clear()
        self._rows_on_show = None
        self.scale = None
        self.left_out = []
        for layer in list(self._painted):
            self._restore(layer)

    def _repaint(self, _: object = None) -> None:
        layer = self._shown.layer
        if self._rows_on_show is not None and layer in self._painted:
            self._paint(layer, self._rows_on_show)

    def _restore(self, layer: Layer) -> None:
        self._painted.discard(layer)
        unpaint(layer)
        unpaint_elements(layer)

    def _share_colouring(self, layer: Layer, table: pd.DataFrame, appearance: Appearance) -> None:
        """Find the other layers that share the scale, and pass the choices on colours to them."""
        self._others.clear()
        self.left_out = []
        column = appearance.column
        for other in self._viewer.layers:
            state = state_of(other)
            result = state.result
            if other is layer or result is None:
                continue
            if not appearance.all_layers:
                if state.appearance is not None and state.appearance.all_layers:
                    state.appearance = replace(state.appearance, all_layers=False)
                continue
            if column not in result.table or "colour_by" not in choices_for(result.table):
                continue
            if column_unit(result.table, column) != column_unit(table, column):
                self.left_out.append(other.name)
                continue
            # So the scale stays when the dock turns to that layer.
            state.appearance = replace(state.appearance or Appearance(), **appearance.colouring)
            passed = (state.filters or Filters()).applied_to(result.table)
            all_pass = len(passed) == len(result.table)
            self._others[other] = _Rows(passed, result.geometry, all_pass)

    def _frame_of(self, layer: Layer, rows: _Rows) -> list[int]:
        """Return where the sliders stand on a layer's axes that are not in space."""
        if rows.geometry is None:
            return []
        index = VisiblePart(self._viewer, layer).index
        return [int(index[axis]) for axis in rows.geometry.frame_axes.values()]

    def _paint(self, layer: Layer, rows: _Rows) -> None:
        """Paint a layer of any type, or restore it if it needs neither colours nor filters."""
        appearance = self._shown.appearance
        scale = self.scale
        rows.painted_frame = self._frame_of(layer, rows)
        if scale is None:
            return
        if rows.geometry is None:
            self._paint_elements(layer, rows, scale)
            return
        needs_painting = appearance.colour_by is not None or not rows.all_pass
        needs_painting |= is_followed(rows.table)
        if "label" in rows.table and isinstance(layer, Labels) and needs_painting:
            self._paint_labels(layer, rows.table, rows.geometry, scale)
            return
        self._restore(layer)
        overlays = overlays_of(self._viewer)
        if layer in self._others and overlays.find(layer, "map") is not None:
            phase_map = drawings.phase_map(rows.table, rows.geometry, appearance.column, scale)
            overlays.show(layer, "map", phase_map)

    def _colours_of(self, table: pd.DataFrame, scale: ColourScale) -> Floats | None:
        """Return the RGBA colour of each row, or None if the layer keeps its own colours."""
        colour_by = self._shown.appearance.colour_by
        if colour_by is None:
            return None
        if colour_by != GROUP:
            return scale.colours(table[colour_by].to_numpy(dtype=float))
        members = self._shown.picks.members(table)
        group_of_row = np.zeros(len(table), dtype=np.int64)
        for number, is_member in enumerate(members.values(), 1):
            group_of_row[is_member] = number
        return np.asarray(to_rgba_array(group_colours(len(members)))[group_of_row])

    def _paint_labels(
        self, layer: Labels, table: pd.DataFrame, geometry: Geometry, scale: ColourScale
    ) -> None:
        """Paint the labels of the frame on show."""
        visible = VisiblePart(self._viewer, layer)
        in_frame = visible.in_frame(array_centres(table, geometry), geometry)
        labels = table["label"].to_numpy()[in_frame]
        colours = self._colours_of(table, scale)
        if colours is not None:
            colours = colours[in_frame]
        result = state_of(layer).result
        all_ids = None if result is None else result.ids
        coloured_as = None
        if result is not None and is_followed(table):
            coloured_as = _first_labels(result.table)[table["track"].to_numpy()[in_frame]]
        paint(layer, labels, colours, all_ids, self._cut_labels(layer), coloured_as)
        self._painted.add(layer)

    def _cut_labels(self, layer: Labels) -> list[int]:
        """List the labels that the border cuts, which a slice shows faintly while left out.

        In 3D they would hide all others, however faint.
        """
        shown = self._shown
        if layer is not shown.layer or self._viewer.dims.ndisplay == 3:
            return []
        return list(shown.table["label"].to_numpy()[shown.in_frame & is_cut(shown.table)].tolist())

    def _paint_elements(self, layer: Layer, rows: _Rows, scale: ColourScale) -> None:
        """Paint the vertices, shapes or points of a layer."""
        appearance = self._shown.appearance
        state = state_of(layer)
        # After an edit, the rows may belong to other elements.
        if state.result is None or state.stale or (rows.all_pass and not appearance.colour_by):
            self._restore(layer)
            return
        table = rows.table
        row_ids = pd.Index(table["label" if "label" in table else "point"])
        row_of_element = row_ids.get_indexer(pd.Index(_element_ids(layer, state.result)))
        colours = self._colours_of(table, scale)
        if colours is not None:
            # An element without a row has the index -1, and so gets the last colour.
            colours = np.vstack([colours, NO_VALUE])[row_of_element]
        paint_elements(layer, row_of_element >= 0, colours)
        self._painted.add(layer)
