"""Open napari with the widget."""

from pathlib import Path

import napari

from .reader import read_layers
from .samples import polycrystal_sample


def open_viewer(file: Path | None) -> napari.Viewer:
    """A viewer with the file, or the sample, and the dock."""
    layers = polycrystal_sample() if file is None else read_layers(file)
    viewer = napari.Viewer()
    for data, settings, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **settings)
    viewer.window.add_plugin_dock_widget("napari-voromink", "Minkowski tensors")
    return viewer


def run_viewer(file: Path | None) -> None:
    """Show the viewer until it is closed."""
    viewer = open_viewer(file)
    viewer.fit_to_view()
    napari.run()
