"""The texts of the cards, without a window."""

import numpy as np
import pytest
from synthetic_tables import random_frames, table_of

import napari_voromink as vm
from napari_voromink.plugin.results.cards import body_card, summary_card
from napari_voromink.plugin.results.formatting import UNCERTAINTY, error_meanings


def test_discs_that_lie_flat_have_a_short_axis_and_no_long_one():
    frames = np.zeros((60, 3, 3))
    frames[:, :2, 1:], frames[:, 2, 0] = random_frames(np.random.default_rng(0), 60, 2), 1
    table = table_of(np.tile([1.0, 1.5, 4], (60, 1)), frames)
    table.attrs["space_axes"] = "xyz"
    text = summary_card(vm.summarise(table), "Method: corrected")
    long, short = text.split("Long axis")[1].split("Short axis")
    assert "no direction stands out" in long
    assert "x 1.00, y 0.00, z 0.00 (95 %: within 0°)" in short
    assert "Method: corrected" in text


@pytest.mark.slow
def test_the_long_axis_of_a_tilted_height_map_is_that_of_its_picture():
    y, x = np.indices((16, 16))
    # In space the surface is straight along its slope, but in the plane it is steepest there.
    table = vm.measure_surface(x + 0.4 * np.sin(y * np.pi / 4), 1.0)
    assert "Long axis in the plane: y 1.00, x " in body_card(table, 0)


def test_only_an_edge_uncertainty_makes_the_error_whole():
    plain, whole = (error_meanings({"kind": "labels", "edge_uncertainty": d}) for d in (None, 0.3))
    assert "leaves out where the segmentation put the surface" in plain[UNCERTAINTY]
    assert "whole error" in whole[UNCERTAINTY]


def test_the_warning_that_an_earlier_release_saved_reaches_the_values():
    table = vm.measure_phase(np.pad(np.ones((12, 12), bool), 6), edge_uncertainty=0.3)
    table.attrs["segmenting_note"] = "The parts are too thin."
    card = body_card(table, 0)
    assert "segmenting gave a warning" in card
    assert "whole error" not in card
