import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
from helpers import three_grains

import napari_voromink as vm
from napari_voromink import cli
from napari_voromink.cli import main
from napari_voromink.io import write_table

GRAINS = three_grains(dtype=np.uint16)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    metadata = {"axes": "ZYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite("a.tif", GRAINS, imagej=True, resolution=(1, 1), metadata=metadata)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "load"),
    [("t.csv", pd.read_csv), ("t.parquet", pd.read_parquet), ("t.xlsx", pd.read_excel)],
)
def test_the_table_is_the_librarys_and_carries_its_parameters(name, load, capsys):
    assert main(["measure", "a.tif", "-o", name, "--seed", "3", "-s", "4", "--r-max", "9"]) == 0
    found, expected = load(name), vm.measure_labels(GRAINS, (1.5, 1, 1), seed=3, s=4, r_max=9)
    np.testing.assert_allclose(
        found[["volume", "beta_surface", "q4"]], expected[["volume", "beta_surface", "q4"]]
    )
    carried = found.loc[0, ["file", "unit", "spacing", "seed", "method", "software"]].tolist()
    assert carried == [
        "a.tif",
        "µm",
        "[1.5, 1.0, 1.0]",
        3,
        "corrected",
        f"napari-voromink {vm.__version__}",
    ]
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_a_batch_goes_on_past_a_bad_file(folder, capsys):
    (folder / "bad.tif").write_bytes(b"II*\0 not a tiff")
    np.save("big.npy", three_grains((1, 2, 2**60 + 1)))
    np.save("points.npy", np.argwhere(GRAINS == 9) * 0.5)
    files = ["bad.tif", "a.tif", "absent.tif", "big.npy", "points.npy"]
    assert (
        main(
            ["measure", *files, "-o", "t.csv", "-q", "--figures", "plots", "--figure-format", "svg"]
        )
        == 1
    )
    report = capsys.readouterr().err
    assert all(text in report for text in ("2 of 5 files failed", "bad.tif:", "absent.tif:"))
    table = pd.read_csv("t.csv", dtype={"label": str})
    assert table.unit.tolist() == ["µm"] * 3 + ["voxel"] * 3 + ["unit"]
    assert table.label[5] == str(2**60 + 1)
    assert "Anisotropy index" in (folder / "plots/a_anisotropy.svg").read_text("utf-8")


def test_a_mask_is_split_or_taken_whole():
    np.save("mask.npy", (GRAINS > 0).astype(np.uint8) * 255)
    assert (
        main(
            [
                "measure",
                "mask.npy",
                "-o",
                "pieces.csv",
                "-q",
                "--spacing",
                "2",
                "1",
                "1",
                "--unit",
                "nm",
            ]
        )
        == 0
    )
    assert sorted(pd.read_csv("pieces.csv").volume) == sorted(
        2 * np.bincount(GRAINS.ravel())[[5, 9, 20]]
    )
    assert (
        main(["measure", "mask.npy", "-o", "phase.csv", "-q", "--kind", "phase", "--value", "0"])
        == 0
    )
    assert pd.read_csv("phase.csv").volume_fraction[0] == pytest.approx((GRAINS == 0).mean())


@pytest.mark.slow
def test_an_image_without_labels_gives_a_header_and_a_message(capsys):
    np.save("empty.npy", 0 * GRAINS)
    assert main(["measure", "empty.npy", "-o", "t.csv", "-q", "--figures", "."]) == 0
    assert pd.read_csv("t.csv").beta_surface.empty
    assert "no labels" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "old.csv"], "--overwrite"),
        (["-o", "t.json"], "must end in"),
        (["-o", "nowhere/t.csv"], "does not exist"),
        (["-o", "t.csv", "-s", "40"], "from 0 to 10"),
        (["-o", "t.csv", "--unit", "kg"], "not a unit of length"),
    ],
)
def test_what_cannot_work_is_refused_at_once(folder, capsys, options, message):
    (folder / "old.csv").write_text("precious")
    assert main(["measure", "a.tif", *options]) == 2
    assert message in capsys.readouterr().err
    assert (folder / "old.csv").read_text() == "precious"


def test_a_failed_write_leaves_the_old_file_and_no_litter(folder, monkeypatch):
    def fail(_, path, **__):
        path.write_text("half")
        raise OSError("disk full")

    (folder / "old.csv").write_text("precious")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises(OSError, match="disk full"):
        write_table(vm.measure_labels(GRAINS), "old.csv", overwrite=True)
    assert {file.name for file in folder.iterdir()} == {"a.tif", "old.csv"}
    assert (folder / "old.csv").read_text() == "precious"


def test_names_and_large_ids_stay_text_in_spreadsheets():
    np.save("=1+1.npy", three_grains((1, 2, 2**60 + 1)))
    for name in ("t.csv", "t.xlsx"):
        assert main(["measure", "=1+1.npy", "-o", name, "-q"]) == 0
    assert pd.read_csv("t.csv").file[0] == "'=1+1.npy"
    sheet = openpyxl.load_workbook("t.xlsx")["results"]
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["B4"].value) == (
        "=1+1.npy",
        "s",
        str(2**60 + 1),
    )


@pytest.mark.slow
def test_without_a_display_the_sample_is_measured(folder, monkeypatch, capsys):
    monkeypatch.setattr(cli, "has_display", lambda: False)
    (folder / "voromink-sample").mkdir()
    assert main(["view"]) == 0
    assert str(folder / "voromink-sample-2") in capsys.readouterr().out
    table = pd.read_csv("voromink-sample-2/table.csv")
    assert table.surface_axis_0_2.abs().median() > 0.9
    assert (folder / "voromink-sample-2/anisotropy.png").read_bytes()[1:4] == b"PNG"
