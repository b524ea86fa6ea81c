"""Show the selected grain alone in the viewer, and afterwards put everything back.

The surface of the grain becomes an overlay, and the other layers are hidden. napari reads
nothing of a hidden layer, so this also works for a volume that is too large to be shown in 3D.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ...core.types import Floats
from ...plots.glyphs import array_centres
from ...plots.grains.reading import Grain
from ..layers import drawings
from ..layers.canvas import Drawing
from ..layers.overlays import Overlays
from ..model.state import Result, state_of
from ..worker import Handle, Lane
from .painting import reader_of

# The role of the overlay that holds the grain.
ALONE = "alone"
# The diagonal of the grain's box takes this share of the canvas, which leaves room for its axes.
_SHARE_OF_CANVAS = 1.0


class _Viewpoint(NamedTuple):
    """How many axes the viewer displayed, and where its camera stood."""

    ndisplay: int
    centre: tuple[float, ...]
    zoom: float


class Isolation:
    """Hides all but one grain and the overlays of its layer, from `show` until `end`."""

    def __init__(
        self, viewer: ViewerModel, overlays: Overlays, on_error: Callable[[Exception], None]
    ) -> None:
        self._viewer = viewer
        self._overlays = overlays
        self.lane = Lane(on_error)
        self._hidden = WeakSet[Layer]()
        self._before: _Viewpoint | None = None
        self._drawn: tuple[Result, int, int] | None = None

    @property
    def is_on(self) -> bool:
        """Whether a grain is alone in the viewer, or is about to be."""
        return self._drawn is not None

    def show(self, layer: Layer, result: Result, row: int) -> None:
        """Isolate the grain of a row, in place of any other."""
        wanted = (result, row, state_of(layer).revision)
        if wanted == self._drawn:
            return
        self._drawn = wanted
        reader = reader_of(layer, result)
        geometry = reader.geometry
        (centre,) = array_centres(result.table.iloc[[row]], geometry)

        def read(_: Handle) -> tuple[Grain, Drawing]:
            # Across a periodic border, the grain belongs where its glyphs are.
            grain = reader.read(row).moved_near(centre[list(geometry.spatial)])
            return grain, drawings.grain_alone(grain)

        def isolate(grain_and_drawing: tuple[Grain, Drawing]) -> None:
            grain, drawing = grain_and_drawing
            self._hide_all_but_overlays_of(layer)
            self._viewer.dims.ndisplay = 3
            self._overlays.show(layer, ALONE, drawing)
            self._look_at(layer, centre, grain)

        self.lane.start(read, isolate)

    def end(self) -> None:
        """Put the layers and the camera back. The overlay is left to whoever calls this."""
        self.lane.cancel()
        self._drawn = None
        before = self._before
        self._before = None
        if before is None:
            return
        # The slices come back first, so that no large layer is loaded as a volume.
        self._viewer.dims.ndisplay = before.ndisplay
        for layer in self._hidden:
            layer.visible = True
        self._hidden.clear()
        self._viewer.scene.camera.center = before.centre
        self._viewer.scene.camera.zoom = before.zoom

    def _hide_all_but_overlays_of(self, source: Layer) -> None:
        if self._before is not None:
            return
        camera = self._viewer.scene.camera
        self._before = _Viewpoint(self._viewer.dims.ndisplay, camera.center, camera.zoom)
        for layer in self._viewer.layers:
            overlay = state_of(layer).overlay
            if layer.visible and (overlay is None or overlay.source() is not source):
                self._hidden.add(layer)
                layer.visible = False

    def _look_at(self, layer: Layer, centre: Floats, grain: Grain) -> None:
        """Let a grain fill the canvas. ``centre`` is its place in the layer's array."""
        dims = self._viewer.dims
        in_world = np.array(dims.point, dtype=float)
        in_world[-layer.ndim :] = layer.data_to_world(centre)
        corner = centre.copy()
        corner[list(grain.geometry.spatial)] += grain.high - grain.low
        diagonal = np.linalg.norm(layer.data_to_world(corner) - in_world[-layer.ndim :])
        camera = self._viewer.scene.camera
        camera.center = tuple(in_world[list(dims.displayed)])
        camera.zoom = _SHARE_OF_CANVAS * min(self._viewer.canvas.size) / diagonal
