"""The view of one grain or two: planes through them, and their surface, which can be turned.

The grains are read and rendered on a lane. The widget only paints what that has delivered.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike
from qtpy.QtCore import QPoint, QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QResizeEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from ...core.types import Array, Floats, Ints
from ...plots.grains import planes, surfaces
from ...plots.grains.planes import Plane
from ...plots.grains.reading import Grain
from ...plots.grains.surfaces import Picture
from ...plots.style import MARK_COLOUR
from ..layers.jobs import finest
from ..model.state import Result, state_of
from ..worker import Handle, Lane
from .painting import LINE_WIDTH, as_image, paint_lines, paint_picture, paint_scale_bar, reader_of

# Orange and blue, for the first grain and the second. Both show on any grey.
GRAIN_COLOURS = (MARK_COLOUR, "#1e9bff")
# In pixels, the gap between two panels.
_GAP = 4
# In pixels, the least side of a panel, and the side that it asks for.
_LEAST_PANEL = 60
_USUAL_PANEL = 140
# The ticks that show where the other planes lie have this share of a panel's side.
_TICK_SHARE = 0.05
# A drag across the whole panel turns the surface by this many degrees.
_DEGREES_PER_PANEL = 180
# A panel is this many times as wide as the surface in its first view, so that it can be turned.
_ROOM_TO_TURN = 1.1
# The dark ground of the words on a plane, as RGBA.
_WORDS_GROUND = QColor(0, 0, 0, 150)


@dataclass(frozen=True)
class Scene:
    """What the view shows: grains, their planes, and their surface as it is seen in a view."""

    grains: list[Grain]
    planes: list[Plane]
    view: Floats
    picture: Picture


def _scan_of(layer: Layer) -> Array | None:
    """Return the grey values of a layer's labels, if it has a scan with the same voxels."""
    scan = state_of(layer).scan
    if scan is None or tuple(finest(scan).shape) != tuple(finest(layer).shape):
        return None
    return finest(scan)


def _voxel_near(grain: Grain, point: ArrayLike) -> Ints:
    """Round a point of the array or of a frame to a voxel, in the grain's period of the image."""
    geometry = grain.geometry
    indices = np.asarray(point, dtype=float)
    if len(indices) != geometry.d:
        indices = indices[list(geometry.spatial)]
    sides = geometry.sides
    in_period = indices + sides * np.rint((grain.centroid - indices) / sides)
    voxel = np.where(geometry.bounded, np.clip(indices, 0, sides - 1), in_period)
    return np.asarray(np.rint(voxel), np.int64)


def _first_view(grains: list[Grain]) -> Floats:
    """Turn one grain to its own axes, and two so that they stand side by side."""
    if len(grains) == 1:
        return surfaces.view_of(grains[0], own_axes=True)
    offsets = np.concatenate([grain.offsets_from(grains[0].centroid) for grain in grains])
    geometry = grains[0].geometry
    between = geometry.to_world(grains[1].centroid) - geometry.to_world(grains[0].centroid)
    _, spreads = np.linalg.eigh(offsets.T @ offsets)
    directions, _ = np.linalg.qr(np.column_stack([between, spreads[:, ::-1]]))
    directions *= 1 if directions[:, 0] @ between >= 0 else -1
    return surfaces.view_along(directions.T)


def _render(grains: list[Grain], view: Floats, side: float, pixels: int) -> Picture:
    """Render one grain in the usual colour, or two in those of their outlines."""
    colours = GRAIN_COLOURS if len(grains) > 1 else (surfaces.GRAIN_COLOUR,)
    return surfaces.render(grains, view, side, pixels, colours)


class GrainView(QWidget):
    """Shows one grain or two, in panels of one scale above a line with their ids and sizes.

    Attributes
    ----------
    scene
        What is on show, once it is drawn.
    names
        The id and the size of each grain, in words.
    text
        What stands there while there is no scene.
    """

    drawn = Signal()

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        super().__init__()
        self.lane = Lane(on_error)
        self.scene: Scene | None = None
        self.names: list[str] = []
        self.text = ""
        self._is_reading = False
        self._dragged_from: QPoint | None = None
        self._view: Floats = np.eye(3)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(2 * _LEAST_PANEL, _LEAST_PANEL + self._line_height)
        self.setToolTip(
            "Planes through the grain, and its surface, which you can drag to turn.\n"
            "Hold the mouse button down to hide the outlines.\n"
            "The long axis is red, the next is orange, and the third is pink."
        )

    def sizeHint(self) -> QSize:
        return QSize(4 * _USUAL_PANEL, _USUAL_PANEL + self._line_height)

    def clear(self, text: str = "") -> None:
        """Show a text in place of grains."""
        self.lane.cancel()
        self._is_reading = False
        self.scene = None
        self.names = []
        self.text = text
        self.update()

    def show_grains(
        self,
        layer: Layer,
        result: Result,
        rows: Sequence[int],
        through: ArrayLike | None = None,
        *,
        part: Ints | None = None,
    ) -> None:
        """Show the grains of one row of a result's table, or of two rows of one frame.

        The planes go ``through`` a point of the array. By default that is the middle of one
        grain, or of the contact between two. A ``part`` of one row's grain, given as voxels
        (voxel, axis) of its frame, is shown as if it were cut off.
        """
        reader = reader_of(layer, result)
        scan = _scan_of(layer)
        background = result.background
        pixels = self._pixels(4 if reader.geometry.d == 3 else 2)
        names = _names_of(result, rows, part)

        def read(handle: Handle) -> Scene | str:
            try:
                grains = reader.read_together(rows)
                if part is not None:
                    grains = grains[0].divided(part)
            except ValueError as error:
                return str(error)
            handle.checkpoint()
            point = planes.meeting_point(grains) if through is None else through
            voxel = _voxel_near(grains[0], point)
            view = _first_view(grains)
            low, high = surfaces.bounds(grains, view)
            side = max(planes.side_around(grains), _ROOM_TO_TURN * (high - low).max())
            cuts = planes.cut_planes(
                grains, GRAIN_COLOURS, voxel, side, reader.labels, scan, background
            )
            return Scene(grains, cuts, view, _render(grains, view, side, pixels))

        def deliver(scene: Scene | str) -> None:
            self._is_reading = False
            if isinstance(scene, str):
                self.clear(scene)
                return
            self.names = names
            self._view = scene.view
            self._show_scene(scene)

        self._is_reading = True
        self.lane.start(read, deliver)

    def _show_scene(self, scene: Scene) -> None:
        self.scene = scene
        self.update()
        self.drawn.emit()

    def _render_again(self) -> None:
        """Render the surface for the present view and size, unless other grains are on the way."""
        scene = self.scene
        if scene is None or self._is_reading:
            return
        view = self._view
        pixels = self._pixels(len(scene.planes) + 1)

        def render(_: Handle) -> Scene:
            picture = _render(scene.grains, view, scene.picture.side, pixels)
            return replace(scene, view=view, picture=picture)

        self.lane.follow(render, self._show_scene)

    @property
    def _line_height(self) -> int:
        return int(self.fontMetrics().height() + _GAP)

    def _pixels(self, panel_count: int) -> int:
        """Count the screen's pixels along the side of a panel."""
        return ceil(float(self.panels(panel_count)[0].width() * self.devicePixelRatioF()))

    def panels(self, count: int) -> list[QRectF]:
        """Place square panels in as many columns as make them largest."""

        def side_with(columns: int) -> int:
            row_height = (self.height() - self._line_height + _GAP) // ceil(count / columns)
            return int(max(min((self.width() + _GAP) // columns, row_height) - _GAP, 1))

        columns = max((count, count // 2), key=side_with)
        side = side_with(columns)
        places = (divmod(panel, columns) for panel in range(count))
        pitch = side + _GAP
        return [QRectF(column * pitch, row * pitch, side, side) for row, column in places]

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._render_again()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._dragged_from = event.pos()
        self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._dragged_from = None
        self.update()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.scene is None or self._dragged_from is None or len(self._view) < 3:
            return
        moved = event.pos() - self._dragged_from
        self._dragged_from = event.pos()
        degrees_per_pixel = _DEGREES_PER_PANEL / self.panels(4)[0].width()
        # The surface follows the pointer, so the eye moves against it.
        self._view = surfaces.turned(
            self._view, -moved.x() * degrees_per_pixel, moved.y() * degrees_per_pixel
        )
        self._render_again()

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self)
        scene = self.scene
        if scene is None:
            flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect(), flags, self.text)
            return
        *plane_boxes, surface_box = self.panels(len(scene.planes) + 1)
        side = scene.picture.side
        for plane, box in zip(scene.planes, plane_boxes, strict=True):
            # An outline may hide the faint gap between two grains.
            is_bare = self._dragged_from is not None
            _paint_plane(painter, plane._replace(outlines=[]) if is_bare else plane, box, side)
        paint_picture(painter, scene.picture, surface_box, with_axes=len(scene.grains) == 1)

        line = QRectF(0, surface_box.bottom(), surface_box.right(), self._line_height)
        unit = scene.grains[0].geometry.unit
        paint_scale_bar(painter, line, side / surface_box.width(), surface_box.width() / 2, unit)
        for name, colour in zip(self.names, GRAIN_COLOURS, strict=False):
            painter.setPen(QColor(colour))
            painter.drawText(line, Qt.AlignmentFlag.AlignVCenter, name)
            line.setLeft(line.left() + painter.fontMetrics().horizontalAdvance(name) + 3 * _GAP)


def _names_of(result: Result, rows: Sequence[int], part: Ints | None) -> list[str]:
    """Write the id and the size of each grain, such as '7: 1,250 voxels'."""
    names = result.table["label"].iloc[list(rows)].tolist()
    counts = result.table["n_voxels"].iloc[list(rows)].tolist()
    if part is not None:
        names = [names[0], "new"]
        counts = [counts[0] - len(part), len(part)]
    return [
        f"{name}: {count:,} voxel{'s' * (count != 1)}"
        for name, count in zip(names, counts, strict=True)
    ]


def _paint_plane(painter: QPainter, plane: Plane, box: QRectF, side: float) -> None:
    """Paint a plane with its outlines, its name, and ticks where the other planes cross it."""
    painter.save()
    painter.setClipRect(box)
    top, left = plane.corner * box.width() / side
    height, width = plane.size * box.width() / side
    painter.drawImage(
        QRectF(box.left() + left, box.top() + top, width, height), as_image(plane.rgba)
    )
    # The first grain comes last, so that its outline is whole.
    for pieces, colour in reversed(list(zip(plane.outlines, GRAIN_COLOURS, strict=False))):
        paint_lines(painter, pieces, box, side, QPen(QColor(colour), LINE_WIDTH))
    if plane.title:
        down, right = plane.point
        ends = [(0, _TICK_SHARE * side), ((1 - _TICK_SHARE) * side, side)]
        ticks = [[(down, start), (down, end)] for start, end in ends]
        ticks += [[(start, right), (end, right)] for start, end in ends]
        paint_lines(painter, np.array(ticks), box, side, QPen(QColor("white"), 1))
        words = f" {plane.title} "
        painter.fillRect(painter.boundingRect(box, Qt.AlignmentFlag.AlignTop, words), _WORDS_GROUND)
        painter.drawText(box, Qt.AlignmentFlag.AlignTop, words)
    painter.restore()
