"""docs/tutorial.md, by mouse alone: from a greyscale scan to a saved figure."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from helpers import assert_same_table
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QDialogButtonBox, QFileDialog
from scipy.ndimage import binary_erosion
from skimage.filters import threshold_otsu

import napari_voromink as vm
from napari_voromink.plugin.open_as import OpenAs


@pytest.fixture
def accepts_dialogs(user, tmp_path):
    """Clicks Save in Qt's own file dialog, whose name is left as it was suggested."""

    def accept():
        if isinstance(dialog := QApplication.activeModalWidget(), QFileDialog):
            dialog.setDirectory(str(tmp_path))
            buttons = dialog.findChild(QDialogButtonBox)
            user.click(buttons.button(QDialogButtonBox.StandardButton.Save))

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs, True)
    timer = QTimer(interval=50, timeout=accept)
    timer.start()
    yield
    timer.stop()
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs, False)


def in_view(control):
    """The control, if a mouse can reach all of it without scrolling."""
    control = getattr(control, "native", control)
    QApplication.processEvents()
    assert control.visibleRegion().boundingRect() == control.rect()
    return control


def follow_the_tutorial(user, folder):
    results, panel = user.results, user.widget.segmenting
    user.wait()
    assert not user.main.measure.visible
    user.click(in_view(panel.button))
    user.wait()
    user.click(in_view(user.main.measure))
    user.wait()
    assert in_view(results.filters.border).currentText() == "left out"
    whole = user.table[~user.table.touches_border]
    assert results.count.value == f"{len(whole)} of {len(user.table)}"

    user.click_row(0)
    assert user.shown.layer.selected_label == whole.label.iloc[0]
    user.choose(in_view(results.show_tab.colour_by), "Surface β")
    user.open_tab(results.tabs, "Summary")
    assert f"{vm.overall_anisotropy(whole).beta:.3f}" in results.summary.toPlainText()
    user.choose(in_view(user.plot.kind), "Orientation")
    user.choose_from_menu(in_view(results.export_button), "Figure")
    (figure,) = folder.iterdir()
    assert (figure.suffix, user.status) == (".pdf", f"Saved {figure.name}.")
    assert b"/MediaBox [ 0 0 240.9" in figure.read_bytes()  # 85 mm in points
    return whole


def test_the_tutorial_on_its_sample(user, accepts_dialogs, tmp_path):
    user.viewer.open_sample("napari-voromink", "scan")
    whole = follow_the_tutorial(user, tmp_path)
    assert (whole.attrs["unit"], whole.attrs["split"]) == ("µm", True)
    drawn = ElementTree.parse(user.export("Figure", tmp_path / "poles.svg", "SVG, 175 mm"))
    counted = whole.beta_surface.notna().sum()
    assert f"N = {counted}" in "".join(drawn.getroot().itertext())
    assert_same_table(user.run_copied_call()["table"], whole, rtol=1e-6)
    saved = user.export("Measured layer", tmp_path / "grains.voromink")
    user.viewer.open(saved, plugin="napari-voromink")
    user.wait()
    assert "segmented" in user.details
    assert "Contact fabric" in user.results.summary.toPlainText()


def test_the_tutorial_on_a_raw_scan_of_sand(user, accepts_dialogs, tmp_path, data, monkeypatch):
    file = data / "sand_200x200x100_uint8.raw"
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(file), ""))
    user.choose_from_menu(in_view(user.main.open_as), "File")
    buttons = user.widget.findChild(OpenAs).buttons
    user.click(buttons.button(QDialogButtonBox.StandardButton.Open))
    follow_the_tutorial(user, tmp_path)
    grey = np.fromfile(file, np.uint8).reshape(100, 200, 200)
    # Blur keeps the mean grey value, which so tells the share of solid between two plateaus.
    above = grey > threshold_otsu(grey)
    dark, bright = (grey[binary_erosion(side, iterations=3)].mean() for side in (~above, above))
    solid = (grey.mean() - dark) / (bright - dark)
    assert user.table.n_voxels.sum() / grey.size == pytest.approx(solid, abs=0.03)
    # Those labels were made from the same scan, by another watershed.
    sizes = np.bincount(tifffile.imread(data / "sand_grains.tif").ravel())[1:]
    assert (user.table.n_voxels >= 1000).sum() == pytest.approx((sizes >= 1000).sum(), rel=0.3)
