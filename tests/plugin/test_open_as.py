import numpy as np
import pytest
import tifffile

from napari_voromink.plugin.layers.notes import notes_of
from napari_voromink.plugin.open_as import OpenAs

# Whole numbers in flat patches, which would open as labels.
STEPS = np.repeat(np.arange(4), 300).reshape(30, 40).astype(np.uint16)


def open_as(viewer, qtbot, path, kind, **fields):
    dialog = OpenAs(viewer, path, None)
    qtbot.addWidget(dialog)
    dialog.kind.value = kind
    for name, value in fields.items():
        dialog.fields[name].value = value
    dialog.buttons.accepted.emit()
    return dialog


@pytest.mark.parametrize("shape", [(30, 40), (1, 30, 40)])
def test_an_array_opens_as_a_height_map(viewer, qtbot, tmp_path, shape):
    np.save(tmp_path / "a.npy", STEPS.reshape(shape))
    open_as(viewer, qtbot, tmp_path / "a.npy", "surface")
    (layer,) = viewer.layers
    assert (type(layer).__name__, notes_of(layer).kind) == ("Image", "uncalibrated surface")
    assert np.array_equal(layer.data, STEPS)


def test_the_heights_of_a_tiff_take_their_unit(viewer, qtbot, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STEPS, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    open_as(viewer, qtbot, path, "surface", height_unit="nm")
    (layer,) = viewer.layers
    assert (notes_of(layer).kind, layer.scale.tolist()) == ("surface", [0.5, 0.5])
    assert layer.data == pytest.approx(STEPS / 1000)


@pytest.mark.parametrize("kind", ["surface", "points"])
def test_a_volume_is_neither_heights_nor_points(viewer, qtbot, tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", STEPS.reshape(5, 6, 40))
    dialog = open_as(viewer, qtbot, tmp_path / "a.tif", kind)
    assert (len(viewer.layers), dialog.result()) == (0, 0)
