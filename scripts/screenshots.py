"""Take the screenshots of the README and the tutorial, in a 1366 by 768 window.

Run ``python scripts/screenshots.py [FILE FOLDER]``, under xvfb-run if there is no
display. Without arguments it uses the generated sample and writes to docs/images.
"""

import sys
import time
from pathlib import Path

from qtpy.QtWidgets import QApplication

from napari_voromink.plugin.app import open_viewer

file, folder = (
    map(Path, sys.argv[1:]) if sys.argv[1:] else (None, Path(__file__).parents[1] / "docs/images")
)
folder.mkdir(exist_ok=True)
viewer = open_viewer(file)
(widget,) = viewer.window.dock_widgets.values()
results = widget.results
viewer.window.resize(1366, 768)


def settle() -> None:
    rested = time.monotonic()
    while time.monotonic() - rested < 0.7:
        QApplication.processEvents()
        time.sleep(0.01)
        rested = time.monotonic() if widget.busy else rested


def shoot(name: str) -> None:
    settle()
    viewer.screenshot(folder / f"{name}.png", canvas_only=False, flash=False)


settle()
# A virtual screen parks the pointer on the canvas.
viewer.mouse_over_canvas = False
viewer.fit_to_view()
widget.main.measure.native.click()
settle()
inner = widget.shown.result.table.query("note == ''")
results.table_view.selectRow(int(inner.n_voxels.idxmax()))
viewer.fit_to_view()
shoot("measured")

results.show_tab.colour_by.value = "beta_surface"
results.show_tab.parallel_set.value = True
results.plots.kind.value = "Against R_n"
settle()
widget.main.radius = 2 * widget.shown.result.profiles.bound
shoot("tuning")

widget.main.automatic.value = True
results.show_tab.parallel_set.value = False
viewer.theme = "light"
viewer.dims.ndisplay = 3
widget.tabs.setCurrentIndex(2)
results.show_tab.ellipsoids.value = True
results.show_tab.axes.value = 1
results.plots.kind.value = "Orientation"
widget.shown.layer.visible = False
viewer.scene.camera.angles = (-15, 25, -20)
viewer.fit_to_view()
shoot("ellipsoids")
viewer.close()
