"""The gallery: the rows on show as pictures of their grains, all at one scale.

Places in the grid are worked out from the scroll bar, so nothing is kept for a row that is out of
view. Painting asks a lane for the pictures that it lacks, a few at a time.
"""

from collections.abc import Callable
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPoint, QRect, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QResizeEvent
from qtpy.QtWidgets import QAbstractScrollArea, QCheckBox, QSlider, QVBoxLayout, QWidget

from ...core.types import Ints
from ...plots.grains import figure, surfaces
from ...plots.grains.reading import GrainReader
from ...plots.grains.surfaces import Picture
from ...plots.style import MARK_COLOUR, Width, save_figure, width_in_mm
from ...tables.names import readable_heading
from ..controls.parts import line
from ..model.shown import Shown
from ..worker import Handle, Lane
from .formatting import even_format, format_value
from .painting import has_grains, paint_picture, paint_scale_bar, reader_of

# In pixels, the least side of a picture. Two lines of them fit into the dock on a small screen.
_TILE = 76
# The column whose values stand below the grains, unless they are sorted by another.
_USUAL_COLUMN = "beta_surface"
# So many pictures are rendered before they are shown and the view is looked at again.
_BATCH = 6
# So many pictures are kept, which is several screens.
_MOST_KEPT = 1000
# At first this share of the grains fits into a picture, so that a few giants dwarf no others.
_FITTING_SHARE = 0.95
# A picture is this many times as wide as the largest of those, whose outline is not yet known.
_ROOM = 1.1
# The steps of the zoom in either direction. Each enlarges by a factor of √2.
_ZOOM_STEPS = 6
# In pixels, the width of the zoom's slider, and the most length of the scale bar.
_SLIDER_WIDTH = 70
_LONGEST_BAR = 60
# In pixels, the room for the scale bar with its words.
_BAR_ROOM = 130


class _Look(NamedTuple):
    """All that a picture depends on, but for its grain: see `surfaces.render`."""

    own_axes: bool
    side: float
    pixels: int


def _render_rows(
    reader: GrainReader, rows: list[int], look: _Look, handle: Handle
) -> dict[int, Picture | None]:
    """Render the grains of some rows. One that is no longer in the image gets None."""
    pictures: dict[int, Picture | None] = {}
    for row in rows:
        handle.checkpoint()
        try:
            grain = reader.read(row)
        except ValueError:
            pictures[row] = None
            continue
        view = surfaces.view_of(grain, look.own_axes)
        pictures[row] = surfaces.render([grain], view, look.side, look.pixels)
    return pictures


class Tiles(QAbstractScrollArea):
    """A grid of pictures that scrolls. A place counts the tiles, and a row is one of the table.

    Attributes
    ----------
    rows
        The row of each place.
    pictures
        Those that are rendered, by their rows.
    """

    picked = Signal(int)
    opened = Signal()
    # A pixel stands for another length.
    rescaled = Signal()

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self.lane = Lane(self._give_up)
        self.rows: Ints = np.zeros(0, np.int64)
        self.pictures: dict[int, Picture | None] = {}
        self._on_error = on_error
        self._reader: GrainReader | None = None
        self._caption: Callable[[int], str] = str
        self._own_axes = True
        self._side = 1.0
        self._selected: int | None = None
        # A bar that came and went would change the size of the tiles.
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)

    @property
    def _columns(self) -> int:
        return int(max(self.viewport().width() // _TILE, 1))

    @property
    def _tile_width(self) -> int:
        return int(max(self.viewport().width() // self._columns, 1))

    @property
    def _tile_height(self) -> int:
        return int(self._tile_width + self.fontMetrics().height())

    @property
    def pixel(self) -> float:
        """The length for which a pixel stands."""
        return self._side / self._tile_width

    @property
    def places_in_view(self) -> range:
        """The places of which some part is on the screen."""
        top = self.verticalScrollBar().value()
        first_line = top // self._tile_height
        end_line = ceil((top + self.viewport().height()) / self._tile_height)
        return range(first_line * self._columns, min(end_line * self._columns, len(self.rows)))

    def box_of(self, place: int) -> QRect:
        """Return where a picture with its caption lies in the viewport."""
        grid_line, column = divmod(place, self._columns)
        top = grid_line * self._tile_height - self.verticalScrollBar().value()
        return QRect(column * self._tile_width, top, self._tile_width, self._tile_height)

    def forget(self) -> None:
        """Drop all pictures, and the image that they are read from."""
        self._reader = None
        self._drop_pictures()

    def show_rows(self, reader: GrainReader, rows: Ints, caption: Callable[[int], str]) -> None:
        """Show these rows in this order, and from the top if they are others than before."""
        if not np.array_equal(rows, self.rows):
            self.verticalScrollBar().setValue(0)
        self._reader = reader
        self.rows = rows
        self._caption = caption
        self._fit_scroll_bar()
        self.viewport().update()

    def look(self, own_axes: bool, side: float) -> None:
        """Choose how the grains are turned, and the length of a picture's side."""
        if (own_axes, side) != (self._own_axes, self._side):
            self._own_axes = own_axes
            self._side = side
            self._drop_pictures()

    def select(self, row: int | None, *, scroll: bool = True) -> None:
        """Frame the picture of a row, and by default scroll to it."""
        self._selected = row
        bar = self.verticalScrollBar()
        places = np.flatnonzero(self.rows == row)
        if scroll and len(places):
            box = self.box_of(int(places[0]))
            below = max(box.bottom() + 1 - self.viewport().height(), 0)
            bar.setValue(bar.value() + min(box.top(), below))
        self.viewport().update()

    def _drop_pictures(self) -> None:
        self.lane.cancel()
        self.pictures = {}
        self.viewport().update()
        self.rescaled.emit()

    def _give_up(self, error: Exception) -> None:
        """Report an image that cannot be read, and do not try again at each repaint."""
        self._reader = None
        self._on_error(error)

    def _fit_scroll_bar(self) -> None:
        height = ceil(len(self.rows) / self._columns) * self._tile_height
        bar = self.verticalScrollBar()
        bar.setRange(0, max(height - self.viewport().height(), 0))
        bar.setPageStep(self.viewport().height())
        bar.setSingleStep(self._tile_height // 3)

    def _render_missing(self) -> None:
        """Start on the first pictures in view that are lacking, unless some are under way."""
        in_view = self.rows[self.places_in_view].tolist()
        missing = [row for row in in_view if row not in self.pictures][:_BATCH]
        reader = self._reader
        if reader is None or self.lane.busy or not missing:
            return
        look = _Look(self._own_axes, self._side, ceil(self._tile_width * self.devicePixelRatioF()))
        self.lane.start(lambda handle: _render_rows(reader, missing, look, handle), self._keep)

    def _keep(self, pictures: dict[int, Picture | None]) -> None:
        self.pictures = dict([*self.pictures.items(), *pictures.items()][-_MOST_KEPT:])
        self.viewport().update()
        self._render_missing()

    def _place_at(self, point: QPoint) -> int | None:
        return next((i for i in self.places_in_view if self.box_of(i).contains(point)), None)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit_scroll_bar()
        if event.size().width() != event.oldSize().width():
            self._drop_pictures()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        place = self._place_at(event.pos())
        if place is not None:
            self.picked.emit(int(self.rows[place]))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self._selected is not None:
            self.opened.emit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        steps = {
            Qt.Key.Key_Left: -1,
            Qt.Key.Key_Right: 1,
            Qt.Key.Key_Up: -self._columns,
            Qt.Key.Key_Down: self._columns,
        }
        if event.key() not in steps or not len(self.rows):
            super().keyPressEvent(event)
            return
        places = np.flatnonzero(self.rows == self._selected)
        place = places[0] + steps[event.key()] if len(places) else 0
        if 0 <= place < len(self.rows):
            self.picked.emit(int(self.rows[place]))

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self.viewport())
        text_pen = painter.pen()
        for place in self.places_in_view:
            row = int(self.rows[place])
            box = QRectF(self.box_of(place))
            picture = self.pictures.get(row)
            square = QRectF(box.left(), box.top(), box.width(), box.width())
            if picture is not None:
                paint_picture(painter, picture, square, with_axes=True)
            elif row in self.pictures:
                painter.drawText(square, Qt.AlignmentFlag.AlignCenter, "changed")
            caption = self.fontMetrics().elidedText(
                self._caption(row), Qt.TextElideMode.ElideLeft, self._tile_width
            )
            flags = Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom
            painter.drawText(box.adjusted(0, 0, 0, -2), flags, caption)
            if row == self._selected:
                painter.setPen(QPen(QColor(MARK_COLOUR), 2))
                painter.drawRect(box.adjusted(1, 1, -1, -1))
                painter.setPen(text_pen)
        self._render_missing()


class _Legend(QWidget):
    """The line that says what the captions are, and has the scale bar."""

    def __init__(self, tiles: Tiles) -> None:
        super().__init__()
        self._tiles = tiles
        self.text = ""
        self.unit = ""
        self.setMinimumWidth(_BAR_ROOM)
        tiles.rescaled.connect(self.update)

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self)
        room = QRectF(self.rect()).adjusted(0, 0, -4, 0)
        width = self.width() - _BAR_ROOM
        text = self.fontMetrics().elidedText(self.text, Qt.TextElideMode.ElideRight, width)
        painter.drawText(room, Qt.AlignmentFlag.AlignVCenter, text)
        if len(self._tiles.rows):
            paint_scale_bar(painter, room, self._tiles.pixel, _LONGEST_BAR, self.unit)


class Gallery(QWidget):
    """The pictures of the rows on show, above a line with their controls and their scale."""

    # The user has double-clicked a grain.
    opened = Signal()

    def __init__(self, shown: Shown, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self._shown = shown
        self.tiles = Tiles(on_error)
        self.lanes = [self.tiles.lane]
        self.own_axes = QCheckBox("Turn alike")
        self.own_axes.setChecked(True)
        self.own_axes.setToolTip(
            "Turn each grain so that its long axis (red) runs across, and its short axis is "
            "upright.\nOtherwise the grains are seen as they lie, along z."
        )
        self.zoom = QSlider(Qt.Orientation.Horizontal)
        self.zoom.setRange(-_ZOOM_STEPS, _ZOOM_STEPS)
        self.zoom.setPageStep(1)
        self.zoom.setFixedWidth(_SLIDER_WIDTH)
        self.zoom.setToolTip("Make all grains smaller or larger. The largest may not fit at first")
        self._legend = _Legend(self.tiles)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.tiles, 1)
        layout.addWidget(line(self.own_axes, self._legend, self.zoom, stretched=self._legend))

        self.own_axes.toggled.connect(self._refresh)
        self.zoom.valueChanged.connect(self._refresh)
        self.tiles.picked.connect(shown.select)
        self.tiles.opened.connect(self.opened)
        for other_voxels in (shown.leaving, shown.turned, shown.edited):
            other_voxels.connect(self.tiles.forget)
        for other_rows in (shown.changed, shown.reordered, shown.edited):
            other_rows.connect(self._refresh)
        shown.turned.connect(self._show_anew)
        shown.selection_changed.connect(self._follow_the_selection)

    @property
    def applies(self) -> bool:
        """Whether the rows on show are labels in an image."""
        return has_grains(self._shown.result)

    @property
    def _rows(self) -> Ints:
        """The rows on show that belong to the frame on show, in the table's order."""
        order = self._shown.order
        return order[self._shown.in_frame[order]]

    def save(self, path: Path, width: Width = "double") -> None:
        """Write a figure of the first grains, turned as they are here."""
        layer = self._shown.layer
        result = self._shown.result
        if layer is None or result is None or not self.applies or not len(self._rows):
            raise ValueError("There are no grains on show.")
        rows = self._rows[: figure.USUAL_COUNT]
        table = result.table
        title = figure.counted_grains(len(rows), table, self._rows)
        columns = list(dict.fromkeys([self._column, *figure.USUAL_VALUES]))
        reader = reader_of(layer, result)
        own_axes = self.own_axes.isChecked()
        drawn = figure.grains_figure(
            reader, table, rows, columns, title, own_axes, width_in_mm(width)
        )
        save_figure(drawn, path, overwrite=True)

    @property
    def _column(self) -> str:
        """The column whose values stand below the grains."""
        column = self._shown.sorting.column if self._shown.sorting else None
        if column is None or column in ("label", "note") or column not in self._shown.table:
            return _USUAL_COLUMN
        return column

    def showEvent(self, event: object) -> None:
        self._show_anew()

    def _show_anew(self) -> None:
        self._refresh()
        self._follow_the_selection()

    def _follow_the_selection(self) -> None:
        if self.isVisible():
            self.tiles.select(self._shown.selected)

    def _refresh(self, _: object = None) -> None:
        layer = self._shown.layer
        result = self._shown.result
        if layer is None or result is None or not self.applies or not self.isVisible():
            return
        table = result.table
        reader = reader_of(layer, result)
        rows = self._rows
        labels = table["label"].to_numpy()
        values = table[self._column].to_numpy()
        form = even_format(values)
        self.tiles.show_rows(
            reader, rows, lambda row: f"{labels[row]}: {format_value(values[row], form)}"
        )
        if len(rows):
            widths = np.fmax(reader.box_lengths, table["long_axis_length"].to_numpy())
            # The scale stays while a range is dragged in a histogram, and from frame to frame.
            candidates = widths[self._shown.rows_without_span]
            fitting = np.quantile(candidates, _FITTING_SHARE, method="higher")
            side = _ROOM * fitting / 2 ** (self.zoom.value() / 2)
            self.tiles.look(self.own_axes.isChecked(), float(side))
        self.tiles.select(self._shown.selected, scroll=False)
        self._legend.text = f"  (label: {readable_heading(table, self._column)})"
        self._legend.unit = reader.geometry.unit
        self._legend.update()
