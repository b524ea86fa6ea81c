"""Open napari with a file and our dock, for the command."""

from pathlib import Path

import napari
from napari.layers import Layer
from qtpy.QtCore import QTimer

from ..io import ReadOptions
from .layers.from_dataset import turn_to_mesh
from .layers.notes import note_file, notes_of
from .reader import read_layers
from .samples import polycrystal_sample

# In milliseconds: how long a new window is given to lay itself out.
_SETTLING_MS = 1500


def _keep_in_view(viewer: napari.Viewer) -> None:
    """Keep fitting the image to the canvas, whose size changes while the window is laid out."""
    resized = viewer.canvas.events.size

    def fit(_: object = None) -> None:
        viewer.fit_to_view()

    def stop_fitting() -> None:
        resized.disconnect(fit)

    fit()
    resized.connect(fit, position="last")
    # The time counts from the start of the event loop.
    QTimer.singleShot(0, lambda: QTimer.singleShot(_SETTLING_MS, stop_fitting))


def _first_layers(file: Path | None) -> list[Layer]:
    """Make the layers of a file, or else of the sample polycrystal."""
    layers = []
    for layer in polycrystal_sample() if file is None else read_layers(file):
        if not isinstance(layer, Layer):
            layer = Layer.create(*layer)
            # napari knows the file only of a layer that it has opened itself.
            if file is not None:
                note_file(layer, file, ReadOptions(dataset=notes_of(layer).dataset))
        layers.append(layer)
    return layers


def open_viewer(file: Path | None) -> napari.Viewer:
    """Open a viewer with the dock, and with a file or else the sample polycrystal."""
    layers = _first_layers(file)
    viewer = napari.Viewer()
    for layer in layers:
        viewer.add_layer(layer)
    turn_to_mesh(viewer)
    viewer.window.add_plugin_dock_widget("napari-voromink", "Minkowski tensors")
    _keep_in_view(viewer)
    return viewer


def run_viewer(file: Path | None) -> None:
    """Show the viewer until it is closed."""
    # napari holds its viewers weakly, so this name keeps it alive.
    _viewer = open_viewer(file)
    napari.run()
