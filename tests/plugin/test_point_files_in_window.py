"""A dump of LAMMPS in the window: its frames become layers, and its box goes with them."""

from itertools import product

import numpy as np
import pytest
from helpers import assert_same_table

CUBIC = np.array(list(product((0.2, 0.7), repeat=3)))


def write_dump(path, sides):
    atoms = "".join(f"{x} {y} {z}\n" for x, y, z in CUBIC)
    snapshots = [
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n8\nITEM: BOX BOUNDS pp pp pp\n"
        f"0 {side}\n0 2\n0 2\nITEM: ATOMS xs ys zs\n{atoms}"
        for step, side in enumerate(sides)
    ]
    path.write_text("".join(snapshots))
    return path


def test_each_frame_is_a_layer_whose_cells_fill_its_box(user, tmp_path):
    layers = user.viewer.open(write_dump(tmp_path / "a.dump", (2, 6)), plugin="napari-voromink")
    assert [layer.name for layer in layers] == ["a frame 0", "a frame 1"]
    layers[1].scale = (5, 1, 1)
    user.options.kind.value = "cells"
    table = user.measure()
    assert table.volume.tolist() == pytest.approx([15] * 8)
    assert not table.touches_border.any()
    assert_same_table(user.run_copied_call()["table"], table)


def test_only_the_first_of_many_frames_is_opened(user, tmp_path):
    (layer,) = user.viewer.open(write_dump(tmp_path / "a.dump", [2] * 20), plugin="napari-voromink")
    assert layer.data.shape == (8, 3)
