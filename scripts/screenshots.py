"""Take the screenshots of the README and the tutorial, in a 1366 by 768 window.

Run ``python scripts/screenshots.py [FILE FOLDER]``, under xvfb-run if there is no
display. Without arguments it uses the generated scan and writes to docs/images.
"""

import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication
from scipy.ndimage import binary_dilation

from napari_voromink.plugin.app import open_viewer
from napari_voromink.plugin.model.filters import Span

file, folder = (
    map(Path, sys.argv[1:]) if sys.argv[1:] else (None, Path(__file__).parents[1] / "docs/images")
)
folder.mkdir(exist_ok=True)
viewer = open_viewer(file)
widget = next(iter(viewer.window.dock_widgets.values()))
results, show, plot = widget.results, widget.results.show_tab, widget.results.plots.controls
viewer.window.resize(1366, 768)
if file is None:
    viewer.layers.clear()
    viewer.open_sample("napari-voromink", "scan")


def settle() -> None:
    rested = time.monotonic()
    while time.monotonic() - rested < 0.7:
        # A virtual screen parks the pointer on the canvas.
        viewer.mouse_over_canvas = False
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)
        rested = time.monotonic() if widget.busy else rested


def shoot(name: str) -> None:
    settle()
    viewer.fit_to_view()
    settle()
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").save(folder / f"{name}.png", optimize=True)


settle()
if widget.segmenting.button.isVisible():
    shoot("segmenting")
    widget.segmenting.button.click()
    settle()
widget.main.measure.native.click()
settle()
shown = widget.shown
largest = int(shown.table[shown.rows].n_voxels.idxmax())
shown.select(largest)
shoot("measured")

results.tabs.setCurrentWidget(results.grain)
shoot("grain")

results.tabs.setCurrentWidget(results.rows_tab)
results.pictures.value = True
betas = shown.table.beta_surface[shown.rows]
results.plots.span_dragged.emit(Span("beta_surface", 0.1, round(betas.quantile(0.25), 2)))
shoot("gallery")
results.plots.span_dragged.emit(None)
results.pictures.value = False

show.more.value = True
show.parallel_set.value = True
plot.kind.value = "Against R_n"
shoot("tuning")

show.parallel_set.value = False
show.more.value = False
show.colour_by.value = "beta_surface"
results.tabs.setCurrentWidget(results.summary)
plot.kind.value = "Orientation"
shoot("summary")
results.plots.save(folder / "figure.png", "single")
with Image.open(folder / "figure.png") as figure:
    figure.reduce(4).save(folder / "figure.png", optimize=True)

viewer.theme = "light"
for layer in viewer.layers:
    layer.visible = False
viewer.dims.ndisplay = 3
show.ellipsoids.value = True
results.tabs.setCurrentWidget(results.rows_tab)
plot.kind.value = "Zingg"
viewer.scene.camera.angles = (-15, 25, -20)
shoot("ellipsoids")

viewer.theme = "dark"
show.ellipsoids.value = False
show.colour_by.native.setCurrentIndex(0)
viewer.dims.ndisplay = 2
for layer in viewer.layers:
    layer.visible = True
# The generated scan is segmented without a fault, so two of its grains are joined for the review.
labels = shown.layer.data
grain = labels == shown.table.label[largest]
is_whole = np.isin(labels, shown.table.label[shown.rows])
neighbour = np.bincount(labels[binary_dilation(grain) & ~grain & is_whole]).argmax()
shown.layer.data = np.where(labels == neighbour, shown.table.label[largest], labels)
widget.main.measure.native.click()
settle()
results.tabs.setCurrentWidget(results.review)
shoot("correcting")
viewer.close()
