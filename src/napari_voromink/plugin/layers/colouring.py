"""Colour or hide labels by their results, and restore the layer afterwards."""

from typing import Any

import matplotlib as mpl
import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap
from numpy.typing import NDArray

from ...tensors.constants import Floats

COLOUR_MAP = "viridis"
_NO_VALUE = (0.5, 0.5, 0.5, 1.0)


def value_colours(values: Floats) -> tuple[Floats, tuple[float, float] | None]:
    """A colour for each value, grey where it is missing, and the ends of the scale."""
    known = np.isfinite(values)
    colours = np.tile(_NO_VALUE, (len(values), 1))
    if not known.any():
        return colours, None
    low, high = float(values[known].min()), float(values[known].max())
    colours[known] = mpl.colormaps[COLOUR_MAP]((values[known] - low) / ((high - low) or 1))
    return colours, (low, high)


class Painter:
    """Borrows the colour map of one layer at a time."""

    def __init__(self) -> None:
        self._borrowed: tuple[Labels, Any] | None = None

    def paint(self, layer: Labels, ids: NDArray[np.integer], colours: Floats | None) -> None:
        """Show only these labels, in these colours or in their own."""
        if self._borrowed is None or self._borrowed[0] is not layer:
            self.restore()
            self._borrowed = layer, layer.colormap
        if colours is None:
            original = self._borrowed[1].model_copy(update={"use_selection": False})
            colours = original.map(ids.astype(layer.dtype))
        clear = np.zeros(4, dtype=np.float32)
        # napari takes a map with no label in it for "use the default colours".
        colormap = DirectLabelColormap(color_dict={None: clear, 0 if len(ids) else 1: clear})
        # Added afterwards, because the constructor parses each colour on its own, slowly.
        colormap.color_dict.update(
            zip(ids.tolist(), np.asarray(colours, dtype=np.float32), strict=True)
        )
        colormap.color_dict[0] = clear
        self._assign(layer, colormap)

    @staticmethod
    def _assign(layer: Labels, colormap: Any) -> None:
        colormap.use_selection, colormap.selection = layer.show_selected_label, layer.selected_label
        layer.colormap = colormap

    def restore(self) -> None:
        """Give the layer its own colour map back."""
        if self._borrowed is not None:
            borrowed, self._borrowed = self._borrowed, None
            self._assign(*borrowed)
