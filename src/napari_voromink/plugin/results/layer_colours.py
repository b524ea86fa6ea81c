"""Colour the layer on show by a column, and other measured layers on the same scale.

The scale of the colouring. Labels layers have none of their own.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Surface
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from ...core.types import Ints
from ...images.geometry import Geometry
from ...measure.meshes.topology import vertex_labels
from ...plots.colour_scales import COLOUR_MAPS, ColourScale, period_of
from ...plots.glyphs import array_centres
from ...tables.names import column_unit
from ..layers import drawings
from ..layers.canvas import VisiblePart
from ..layers.colouring import element_count, paint, paint_elements, unpaint, unpaint_elements
from ..layers.overlays import overlays_of
from ..model.appearance import Appearance, choices_for
from ..model.filters import Filters
from ..model.shown import Shown
from ..model.state import Result, state_of
from .formatting import format_value


class ColourBar(QWidget):
    """A gradient over its two ends and the column's heading."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self.scale = "", ColourScale(COLOUR_MAPS[0], 0.0, 1.0)
        self.setFixedHeight(self.fontMetrics().height() + 12)
        self.hide()

    @property
    def limits(self) -> tuple[float, float]:
        """The values at its ends."""
        return self.scale.low, self.scale.high

    def show_scale(self, title: str, scale: ColourScale | None) -> None:
        """None hides the bar."""
        self.setVisible(scale is not None)
        self.title, self.scale = title, scale or self.scale
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, gradient = QPainter(self), QLinearGradient(0, 0, self.width(), 0)
        colours = self.scale.colours(np.linspace(*self.limits, 33))
        for place, colour in zip(np.linspace(0, 1, 33), colours, strict=True):
            gradient.setColorAt(place, QColor.fromRgbF(*colour))
        painter.fillRect(QRect(0, 0, self.width(), 10), gradient)
        below, metrics = QRect(0, 11, self.width(), self.height() - 11), self.fontMetrics()
        low, high = map(format_value, self.limits)
        room = self.width() - 2 * max(map(metrics.horizontalAdvance, (low, high))) - 12
        title = metrics.elidedText(self.title, Qt.TextElideMode.ElideRight, room)
        painter.drawText(below, Qt.AlignmentFlag.AlignLeft, low)
        painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, title)
        painter.drawText(below, Qt.AlignmentFlag.AlignRight, high)
        painter.end()


@dataclass
class _Rows:
    """The rows of a layer's table that pass its filters, and the frame last painted of them."""

    table: pd.DataFrame
    geometry: Geometry | None
    complete: bool
    painted_frame: list[int] | None = None


class LayerColours:
    """Borrows the colours of layers. ``left_out`` names those that cannot share the scale."""

    def __init__(self, viewer: ViewerModel, shown: Shown) -> None:
        self._viewer, self._shown = viewer, shown
        self._painted = WeakSet[Layer]()
        self._others: WeakKeyDictionary[Layer, _Rows] = WeakKeyDictionary()
        self.scale: ColourScale | None = None
        self.left_out: list[str] = []

    def show(self, layer: Layer, table: pd.DataFrame, geometry: Geometry | None) -> ColourScale:
        """Paint the layer's rows on show, and return the scale."""
        appearance = self._shown.appearance
        self._find_others(layer, table, appearance)
        tables = [table, *(rows.table for rows in self._others.values())]
        values = np.concatenate([own[appearance.column].to_numpy(dtype=float) for own in tables])
        period = period_of(appearance.column)
        scale = ColourScale.over(values, appearance.colour_map, appearance.limits, period)
        self.scale = scale
        for earlier in set(self._painted) - {layer, *self._others}:
            self._restore(earlier)
        self._paint(layer, _Rows(table, geometry, bool(self._shown.rows.all())))
        for other, rows in self._others.items():
            self._paint(other, rows)
        return scale

    def follow_frames(self, _: object = None) -> None:
        """The other layers may have frames where the one on show has none."""
        for layer, rows in list(self._others.items()):
            if layer in self._viewer.layers and rows.painted_frame != self._frame(layer, rows):
                self._paint(layer, rows)

    def release(self) -> None:
        """Leave every layer in its own colours."""
        self._others.clear()
        self.scale, self.left_out = None, []
        for layer in list(self._painted):
            self._restore(layer)

    def _restore(self, layer: Layer) -> None:
        self._painted.discard(layer)
        unpaint(layer)
        unpaint_elements(layer)

    def _find_others(self, layer: Layer, table: pd.DataFrame, appearance: Appearance) -> None:
        self._others.clear()
        self.left_out = []
        column = appearance.column
        for other in self._viewer.layers:
            state = state_of(other)
            result, own = state.result, state.appearance
            if other is layer or result is None:
                continue
            shares = (
                "colour_by" in choices_for(result.table)
                and column in result.table
                and column_unit(result.table, column) == column_unit(table, column)
            )
            if not appearance.all_layers:
                if own is not None and own.all_layers:
                    state.appearance = replace(own, all_layers=False)
            elif shares:
                # So the scale stays when the dock turns to that layer.
                state.appearance = replace(own or Appearance(), **appearance.colouring)
                passed = (state.filters or Filters()).applied_to(result.table)
                complete = len(passed) == len(result.table)
                self._others[other] = _Rows(passed, result.geometry, complete)
            elif column in result.table and "colour_by" in choices_for(result.table):
                self.left_out.append(other.name)

    def _frame(self, layer: Layer, rows: _Rows) -> list[int]:
        if rows.geometry is None:
            return []
        index = VisiblePart(self._viewer, layer).index
        return [int(index[axis]) for axis in rows.geometry.frame_axes.values()]

    def _paint(self, layer: Layer, rows: _Rows) -> None:
        appearance = self._shown.appearance
        table = rows.table
        geometry = rows.geometry
        scale, coloured = self.scale, appearance.colour_by is not None
        rows.painted_frame = self._frame(layer, rows)
        overlays = overlays_of(self._viewer)
        if scale is None:
            return
        if geometry is None:
            self._paint_elements(layer, rows, scale)
            return
        if "label" in table and isinstance(layer, Labels) and (coloured or not rows.complete):
            here = VisiblePart(self._viewer, layer).in_frame(
                array_centres(table, geometry), geometry
            )
            values = table[appearance.column].to_numpy(dtype=float)[here]
            colours, result = scale.colours(values) if coloured else None, state_of(layer).result
            paint(
                layer,
                table["label"].to_numpy()[here],
                colours,
                None if result is None else result.ids,
            )
            self._painted.add(layer)
            return
        self._restore(layer)
        if layer in self._others and overlays.find(layer, "map") is not None:
            overlays.show(
                layer, "map", drawings.phase_map(table, geometry, appearance.column, scale)
            )

    def _element_ids(self, layer: Layer, result: Result) -> Ints:
        """For each vertex, shape or point, its id in the table."""
        if not isinstance(layer, Surface):
            return np.arange(element_count(layer)) + ("label" in result.table)
        if result.piece_of_vertex is None:
            options = result.job.options
            result.piece_of_vertex = vertex_labels(
                result.job.data, options["faces"], options.get("labels")
            )
        return result.piece_of_vertex

    def _paint_elements(self, layer: Layer, rows: _Rows, scale: ColourScale) -> None:
        """After an edit, the rows may belong to other elements."""
        appearance, state, table = self._shown.appearance, state_of(layer), rows.table
        if state.result is None or state.stale or (rows.complete and not appearance.colour_by):
            self._restore(layer)
            return
        ids = self._element_ids(layer, state.result)
        places = pd.Index(table["label" if "label" in table else "point"]).get_indexer(
            pd.Index(ids)
        )
        values = np.append(table[appearance.column].to_numpy(dtype=float), np.nan)[places]
        paint_elements(layer, places >= 0, scale.colours(values) if appearance.colour_by else None)
        self._painted.add(layer)
