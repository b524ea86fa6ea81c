"""Paint the pictures of grains with Qt: their pixels, their axes and a scale bar."""

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QLineF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen

from ...core.types import Floats
from ...plots.glyphs import AXIS_COLOURS
from ...plots.grains.reading import GrainReader
from ...plots.grains.surfaces import Picture, Pixels
from ...plots.maps import scale_bar
from ..layers.jobs import finest
from ..model.state import Result

# In pixels, the width of outlines and of a grain's axes.
LINE_WIDTH = 1.5
# A grain of fewer pixels than this has thinner axes, which would otherwise hide it.
_SMALL_GRAIN = 70
# Its axes keep at least this share of their width.
_THINNEST_SHARE = 0.4
# In pixels, the thickness of a scale bar, and its distance from its words.
_BAR_WIDTH = 3
_BAR_GAP = 5


def has_grains(result: Result | None) -> bool:
    """Tell whether the rows of a result are labels in an image, each with its bounding box."""
    return result is not None and result.geometry is not None and "bbox_min_0" in result.table


def reader_of(layer: Layer, result: Result) -> GrainReader:
    """Make the reader of the grains of a layer, whose result `has_grains`."""
    assert result.geometry is not None
    return GrainReader(finest(layer), result.geometry, result.table)


def as_image(rgba: Pixels) -> QImage:
    """Copy pixels into an image."""
    height, width, _ = rgba.shape
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


def paint_lines(painter: QPainter, pieces: Floats, box: QRectF, side: float, pen: QPen) -> None:
    """Paint pieces (piece, start or end, down or right) of a square of this side into a box."""
    in_pixels = pieces[..., ::-1] * box.width() / side + (box.left(), box.top())
    painter.setPen(pen)
    for ends in in_pixels.reshape(-1, 4).tolist():
        painter.drawLine(QLineF(*ends))


def paint_picture(painter: QPainter, picture: Picture, box: QRectF, *, with_axes: bool) -> None:
    """Paint a rendered picture into a square box."""
    painter.save()
    painter.setClipRect(box, Qt.ClipOperation.IntersectClip)
    painter.setRenderHints(QPainter.RenderHint.SmoothPixmapTransform)
    painter.setRenderHints(QPainter.RenderHint.Antialiasing)
    painter.drawImage(box, as_image(picture.rgba))
    if with_axes:
        long_axis_pixels = (
            np.linalg.norm(np.ptp(picture.axes[0], axis=0)) * box.width() / picture.side
        )
        width = LINE_WIDTH * float(np.clip(long_axis_pixels / _SMALL_GRAIN, _THINNEST_SHARE, 1))
        for axis, colour in zip(picture.axes, AXIS_COLOURS, strict=False):
            paint_lines(painter, axis[None], box, picture.side, QPen(QColor(colour), width))
    painter.restore()


def paint_scale_bar(
    painter: QPainter, room: QRectF, pixel: float, longest: float, unit: str
) -> None:
    """Paint a bar of up to ``longest`` pixels at the right of a room, with its length before it.

    ``pixel`` is the length for which a pixel stands. The colour is that of the painter's pen.
    """
    length, words = scale_bar(longest * pixel, unit)
    width = length / pixel
    bar = QRectF(room.right() - width, room.center().y() - _BAR_WIDTH / 2, width, _BAR_WIDTH)
    painter.fillRect(bar, painter.pen().color())
    flags = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextDontClip
    painter.drawText(room.adjusted(0, 0, -width - _BAR_GAP, 0), flags, words)
