"""What is no part of the sample is not measured, and what segmenting found is passed on."""

import numpy as np
import pytest
from helpers import assert_same_table
from napari.layers import Image, Shapes

from napari_voromink.plugin.layers.sample import drawn_mask

from .conftest import blurred

_Y, _X = np.mgrid[-80:80, -80:80]
RADIUS = np.hypot(_Y, _X)
PORES = np.hypot(_Y % 20 - 10, _X % 20 - 10) < 5.5
MINERAL = np.hypot((_Y + 10) % 40 - 10, (_X + 10) % 40 - 10) < 6.5


pytestmark = pytest.mark.usefixtures("shapes_without_compiling")


def segment_as_a_phase(user, objects):
    panel = user.widget.segmenting
    panel.form.make.setCurrentText("one phase")
    panel.form.fields["objects"].value = objects
    user.click(panel.button)
    user.wait()


def test_shapes_serve_for_all_slices_wherever_the_layers_lie():
    scan = Image(np.zeros((9, 40, 50)), scale=(3, 2, 2), translate=(0, 10, 0), units="um")
    z, y, x = np.indices(scan.data.shape)
    shapes = Shapes(ndim=3, units="mm", scale=[0.001] * 3)
    with pytest.raises(ValueError, match="Draw a circle"):
        drawn_mask(shapes, scan)
    # Turned by 45 degrees, around the voxel (20, 25).
    corners = np.array([(-15, -5), (5, 15), (15, 5), (-5, -15)]) * 1.01 + (20, 25)
    shapes.add_ellipses([[scan.data_to_world((4, *corner)) for corner in corners]])
    ellipse = np.hypot((y + x - 45) / 20, (y - x + 5) / 10) < 1.01
    assert np.array_equal(drawn_mask(shapes, scan), ellipse)
    # napari sees this one edge on, where its corners coincide in pairs. If the last two are such a
    # pair, its `remove_path_duplicates` leaves a vertex uninitialised, so they must not be.
    side = [(6.5, 7, -1), (6.5, 7, 60), (1.5, 7, 60), (1.5, 7, -1)]
    shapes.add_polygons([[scan.data_to_world(corner) for corner in side]])
    assert np.array_equal(drawn_mask(shapes, scan), ellipse & (z > 1) & (z < 7))


@pytest.mark.filterwarnings("ignore:.*are padding")
def test_padding_and_the_edge_uncertainty_reach_the_table_the_call_and_the_file(user, tmp_path):
    core = RADIUS < 70
    user.viewer.add_image(np.where(core, blurred(150.0 - 100 * PORES, 1), 0), name="core")
    segment_as_a_phase(user, "dark")
    assert user.options.within.current_choice == "as segmented"
    in_voxels = user.measure().attrs["edge_uncertainty"]
    assert user.table.volume_fraction[0] == pytest.approx(PORES[core].mean(), abs=0.005)
    names = user.run_copied_call()
    assert_same_table(names["table"], user.table)
    assert names["settings"]["edge_uncertainty"] == in_voxels > 0

    user.type_into(user.options.spacing, "10")
    shown = user.options.edge_uncertainty.native.placeholderText()
    assert shown == f"{10 * in_voxels:g}, as segmented"
    square = np.array([(49.5, 49.5), (200, 200)]) * 10
    shapes = user.viewer.add_shapes([square], shape_type="rectangle")
    user.options.within.value = shapes
    table, inside = user.measure(), core & (_Y >= -30) & (_X >= -30)
    assert table.volume_fraction[0] == pytest.approx(PORES[inside].mean(), abs=0.005)
    assert table.attrs["edge_uncertainty"] == pytest.approx(10 * in_voxels)
    assert_same_table(user.run_copied_call()["table"], table)
    saved = user.export("Measured layer", tmp_path / "core.voromink")
    shapes.data = [square + 10]
    assert "stale" in user.status

    user.viewer.open(saved, plugin="napari-voromink")
    assert np.array_equal(user.options.within.value.data, inside)
    assert_same_table(user.measure(), table)


def test_one_of_three_materials_is_measured_in_a_sample_that_is_found(user):
    core = RADIUS < 70
    solid = np.where(MINERAL, 250.0, 150 - 100 * PORES)
    user.viewer.add_image(blurred(np.where(core, solid, 50), 1))
    user.options.within.value = "auto"
    user.widget.segmenting.form.fields["classes"].value = 3
    segment_as_a_phase(user, "middle")
    middle = ~(MINERAL | PORES)
    assert user.measure().volume_fraction[0] == pytest.approx(middle[core].mean(), abs=0.015)
    assert_same_table(user.run_copied_call()["table"], user.table)
