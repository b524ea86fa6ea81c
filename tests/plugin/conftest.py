"""One real viewer for all tests, and a fresh dock, opened as a user does, for each."""

import gc
from types import SimpleNamespace

import napari
import numpy as np
import pytest
from helpers import three_grains
from napari.utils.interactions import mouse_press_callbacks, mouse_release_callbacks
from napari.utils.triangulation_backend import TriangulationBackend, set_backend
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QApplication, QCheckBox, QFileDialog
from scipy.ndimage import gaussian_filter

from napari_voromink.plugin.worker import start_warming

LEFT = Qt.MouseButton.LeftButton
IDS = 5, 9, 2**40


def blurred(image, blur):
    return np.random.default_rng(0).normal(gaussian_filter(image, blur), 3)


def click_voxel(layer, index, *modifiers, on=None):
    event = SimpleNamespace(
        type="mouse_press", pos=np.zeros(2), position=layer.data_to_world(index), button=1,
        view_direction=None, dims_displayed=[layer.ndim - 2, layer.ndim - 1], modifiers=modifiers,
    )  # fmt: skip
    mouse_press_callbacks(on or layer, event)
    event.type = "mouse_release"
    mouse_release_callbacks(on or layer, event)


@pytest.fixture(scope="session")
def shared_viewer(qapp):
    # napari 0.9 fails to describe a pointer that rests on the canvas when it turns to 3D.
    QCursor.setPos(0, 0)
    viewer = napari.Viewer()
    # Its samples must not be counted among those of a test.
    start_warming().join()
    viewer.window.resize(1366, 768)
    # The first Image layer queries GL, and would inherit an error flag that vispy leaves set.
    viewer.layers.remove(viewer.add_image(np.eye(2)))
    yield viewer
    viewer.close()
    gc.unfreeze()


@pytest.fixture
def viewer(shared_viewer):
    shared_viewer.mouse_over_canvas = False
    yield shared_viewer
    # napari collects garbage for each layer that is removed, and need not look at old objects.
    gc.freeze()
    shared_viewer.layers.clear()
    shared_viewer.dims.ndisplay, shared_viewer.theme = 2, "dark"


@pytest.fixture
def shapes_without_compiling(monkeypatch):
    """napari would take 20 s to compile its triangulation."""
    monkeypatch.setattr("napari.layers.shapes.shapes.warmup_numba_cache", lambda: None)
    before = set_backend(TriangulationBackend.pure_python)
    yield
    set_backend(before)


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.open_dock()

    def open_dock(self):
        _, self.widget = self.viewer.window.add_plugin_dock_widget(
            "napari-voromink", "Minkowski tensors"
        )
        self.main, self.options, self.results = (
            self.widget.main,
            self.widget.options,
            self.widget.results,
        )
        self.shown = self.widget.shown
        self.qtbot.wait(1)

    def close_dock(self):
        self.viewer.window.remove_dock_widget(self.widget)

    def click(self, button):
        # A check box is hit only on its box and its text.
        place = QPoint(8, button.height() // 2) if isinstance(button, QCheckBox) else QPoint()
        self.qtbot.mouseClick(button, LEFT, pos=place)

    def click_row(self, place):
        view = self.results.table_view
        cell = view.visualRect(view.model().index(place, 0))
        self.qtbot.mouseClick(view.viewport(), LEFT, pos=cell.center())

    def sees(self, layer, ids=IDS):
        return (layer.colormap.map(np.array(ids))[:, 3] > 0.5).tolist()

    def choose(self, combo, text):
        """Open the list, and click the entry."""
        self.click(combo)
        view, index = combo.view(), combo.model().index(combo.findText(text), 0)
        view.scrollTo(index)
        place = view.visualRect(index).center()
        # Qt takes no click that comes without a move, so soon after the list opens.
        self.qtbot.mouseMove(view.viewport(), place)
        self.qtbot.mouseClick(view.viewport(), LEFT, pos=place)
        assert combo.currentText() == text

    def open_tab(self, tabs, text):
        bar = tabs.tabBar()
        (index,) = [i for i in range(bar.count()) if bar.tabText(i) == text and bar.isTabVisible(i)]
        self.qtbot.mouseClick(bar, LEFT, pos=bar.tabRect(index).center())
        self.wait()

    def choose_from_menu(self, button, text):
        menu, clicked = button.menu(), []

        def click_entry():
            found = [a for a in menu.actions() if a.text().startswith(text) and a.isVisible()]
            if found:
                self.qtbot.mouseClick(menu, LEFT, pos=menu.actionGeometry(found[0]).center())
            menu.close()
            clicked.append(bool(found))

        # Some versions of Qt stay in the click for as long as the menu is open.
        QTimer.singleShot(0, click_entry)
        self.click(button)
        self.qtbot.waitUntil(lambda: bool(clicked), timeout=60_000)
        assert clicked[0], text

    def export(self, text, path, file_type=""):
        def answer(_parent, _title, _suggestion, types):
            return str(path), next(name for name in types.split(";;") if name.startswith(file_type))

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(QFileDialog, "getSaveFileName", answer)
            self.choose_from_menu(self.results.export_button, text)
        self.wait()
        assert self.status == f"Saved {path.name}."
        return path

    def run_copied_call(self):
        self.results.export_button.entries["python"].trigger()
        names = {"viewer": self.viewer}
        exec(QApplication.clipboard().text(), names)
        return names

    def type_into(self, field, text):
        field.native.selectAll()
        self.qtbot.keyClick(field.native, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(field.native, text)
        self.qtbot.keyClick(field.native, Qt.Key.Key_Return)

    def wait(self):
        # The first test also waits for the compiler.
        self.qtbot.waitUntil(lambda: not self.widget.busy, timeout=180_000)

    def measure(self):
        self.click(self.main.measure.native)
        self.wait()
        return self.table

    @property
    def table(self):
        return self.shown.result and self.shown.result.table

    @property
    def status(self):
        return self.widget.status.text()

    @property
    def details(self):
        return self.widget.status.toolTip()

    @property
    def plot(self):
        return self.results.plots.controls

    def cells(self, column, view=None):
        model = (view or self.results.table_view).model()
        return [
            model.index(row, model.columns.index(column)).data() for row in range(model.rowCount())
        ]


@pytest.fixture
def user(viewer, qtbot):
    user = User(viewer, qtbot)
    yield user
    user.close_dock()


@pytest.fixture
def layer(user):
    """Three measured grains."""
    placement = {"scale": (2, 2, 2), "translate": (0, 10, 20)}
    layer = user.viewer.add_labels(three_grains(IDS), name="grains", **placement)
    user.measure()
    return layer
