"""The measured data sets against their known facts."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHAPE_COLUMNS

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.io import read
from napari_voromink.measure.engine.methods import ROUGH


def measured(path, tmp_path, *options):
    assert (
        main(["measure", str(path), "-o", str(tmp_path / "t.csv"), "--overwrite", "-q", *options])
        == 0
    )
    return pd.read_csv(tmp_path / "t.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "unit", "voxel"),
    [
        ("aluminium_grains.tif", 105, "µm", 2.5**3),
        ("aluminium_grains.h5", 105, "mm", 0.0025**3),
        ("sand_grains.tif", 721, "voxel", 1),
        ("nuclei_3d.tif", 20, "µm", 0.29 * 0.26**2),
        ("titanium_grains_2d.tif", 359, "µm", 0.4999**2),
        ("spots_binary_imagej.tif", 18, "µm", 0.4 * 0.09413**2),
        ("chest_segments.seg.nrrd", 7, "mm", 10 * 3.046876**2),
        ("labels_5_channels.ome.tif", 314, "µm", 0.12408**2),
    ],
)
def test_label_files(data, tmp_path, name, rows, unit, voxel):
    table = measured(data / name, tmp_path)
    assert (len(table), table.unit[0]) == (rows, unit)
    np.testing.assert_allclose(
        table.get("volume", table.get("area")), table.n_voxels * voxel, rtol=2e-4
    )
    if "channel" in table:
        assert table.groupby("channel").size().tolist() == [2, 122, 169, 20, 1]
    if name.startswith("aluminium"):
        assert (
            (~table.touches_border).sum(),
            (table.n_voxels < 27).sum(),
            table.n_pieces.sum(),
        ) == (31, 21, 109)


@pytest.mark.slow
def test_limestone_and_afm(data, tmp_path):
    assert measured(data / "ketton_limestone.tif", tmp_path, "--value", "0").volume_fraction[
        0
    ] == pytest.approx(0.1269, abs=1e-4)
    for method in ("lsq", "fd"):
        row = measured(data / "afm_10um.txt", tmp_path, "--method", method).iloc[0]
        assert (row.projected_area, row.unit) == (pytest.approx(100), "µm")
        assert row.triangulated_ratio == pytest.approx(1.0175, abs=1e-4)
        assert row.area_ratio == pytest.approx(1.0175, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aluminium_grains.tif", "sand_grains.tif", "nuclei_3d.tif"])
def test_turning_the_stack_changes_nothing_and_ordinary_grains_have_no_note(data, name):
    dataset = read(data / name)
    spacing = np.array(dataset.spacing or (1, 1, 1))
    plain = vm.measure_labels(dataset.data, spacing)
    turned = vm.measure_labels(dataset.data[::-1].transpose(2, 0, 1), spacing[[2, 0, 1]])
    for column in SHAPE_COLUMNS:
        # Faces are summed in single precision.
        allowed = 2 * plain[f"{column}_se"] + 1e-6 * plain[column].abs()
        assert not ((plain[column] - turned[column]).abs() > allowed).any(), column
    notes = plain.query("n_voxels >= 500 and not touches_border").note
    # The boundaries of this reconstruction are ragged throughout.
    usual = ROUGH if name.startswith("aluminium") else ""
    assert (notes != usual).mean() < 0.1
