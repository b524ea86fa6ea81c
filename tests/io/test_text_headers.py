"""What the words in a text file say is used, and what they leave open is said."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import napari_voromink as vm
from napari_voromink.io import ReadOptions
from napari_voromink.io.reading import read_quietly
from napari_voromink.jobs.from_dataset import doubts, make_job

XYZ = np.round(np.random.default_rng(0).random((12, 3)) * [10, 20, 40], 2)
HEIGHTS = np.round(np.random.default_rng(1).normal(size=(12, 12)), 3)


def rows(values, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in values)


def channel(name, unit, values):
    return f"# Channel: {name}\n# Width: 6 µm\n# Height: 6 µm\n# Value units: {unit}\n" + rows(
        values, "\t"
    )


@pytest.fixture
def read_text(tmp_path):
    def read(text, **options):
        (tmp_path / "a.txt").write_text(text, "utf-8")
        return read_quietly(tmp_path / "a.txt", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        ("z_pos,y_pos,x_pos", None),
        ("POSITION_Z,POSITION_Y,POSITION_X", None),
        ("centroid-0,centroid-1,centroid-2", None),
        ("centroid_weighted-0,centroid_weighted-1,centroid_weighted-2", None),
        ("ZM,YM,XM", None),
        ("CZ (pix),CY (pix),CX (pix)", None),
        ("Centroid.Z,Centroid.Y,Centroid.X", None),
        ("Points:2,Points:1,Points:0", None),
        ("Z_UM,Y_UM,X_UM", "µm"),
        ("z/nm,y/nm,x/nm", "nm"),
        ("z（nm）,y（nm）,x（nm）", "nm"),
        ("z\0,y,x", None),
        ("z,y,x\nmm,mm,mm", "mm"),
        ("z,y,x\n[Å],[Å],[Å]\nfitted,fitted,fitted", "Å"),
    ],
)
def test_usual_names_of_coordinates(read_text, names, unit):
    dataset = read_text(names + "\n" + rows(XYZ[:, ::-1]))
    assert (dataset.unit, dataset.notes) == (unit, ())
    assert_allclose(dataset.data, XYZ[:, ::-1])


@pytest.mark.parametrize("header", ["x y z\nµm µm nm\n", "x (µm) y (µm) z (nm)\n"])
def test_each_column_has_its_own_unit(read_text, header):
    assert_allclose(read_text(header + rows(XYZ, " ")).data, XYZ[:, ::-1] * [0.001, 1, 1])


def test_a_row_of_units_that_are_no_lengths_is_refused(read_text):
    with pytest.raises(ValueError, match="'s' is not a unit of length"):
        read_text("x,y,z\nmm,mm,s\n" + rows(XYZ))


def test_fijis_results_table(read_text):
    table = pd.DataFrame(
        {"Label": "a", "X": XYZ[:, 0], "Y": XYZ[:, 1], "Width": 3, "Height": 4, "Slice": 7}
    )
    dataset = read_text(table.to_csv() + "12,Mean,5,9,3,4,7\n13,SD,1,1,0,0,0\n")
    assert_allclose(dataset.data, XYZ[:, 1::-1])
    assert [note[:7] for note in dataset.notes] == ["The col", "Line 14", "Line 15"]
    assert read_text(table.to_csv(), columns=("x", "y", "slice")).data.shape == (12, 3)


def test_unknown_names_are_a_guess_and_an_unnamed_total_is_refused(read_text):
    assert "a, b, c are taken as x, y, z" in read_text("a,b,c\n" + rows(XYZ)).notes[0]
    with pytest.raises(ValueError, match="Line 13 is the sum"):
        read_text(rows([*XYZ, XYZ.sum(axis=0)]))


@pytest.mark.parametrize(("group", "mark"), [(".", ","), (",", "."), ("'", "."), ("\u202f", ",")])
def test_thousands_separators(read_text, group, mark):
    marks = str.maketrans({",": group, ".": mark})
    text = rows(
        [[f"{value:,.3f}".translate(marks) for value in row] for row in HEIGHTS * 900], "\t"
    )
    assert_allclose(read_text(text).data, HEIGHTS * 900)


def test_channels(read_text):
    text = "\n".join(
        channel(*entry)
        for entry in [("Phase", "deg", HEIGHTS + 1), ("Z", "nm", HEIGHTS), ("Z", "nm", 2 * HEIGHTS)]
    )
    dataset = read_text(text)
    assert (dataset.name, dataset.spacing, dataset.height_unit) == ("Z#1", (0.5, 0.5), "nm")
    assert "`dataset` also takes: Z#2" in dataset.notes[0]
    assert_allclose(dataset.data, HEIGHTS)
    assert_allclose(read_text(text, dataset="z#2").data, 2 * HEIGHTS)
    for wanted, message in ("Z", "several channels"), ("Phase", "no map of heights"):
        with pytest.raises(ValueError, match=message):
            read_text(text, dataset=wanted)
    with pytest.raises(ValueError, match="'V', which is no length"):
        read_text(channel("Bias", "V", HEIGHTS))
    assert_allclose(read_text(rows(HEIGHTS) + "\n" + rows(-HEIGHTS), dataset="2").data, -HEIGHTS)


def test_an_esri_grid(read_text):
    holes = np.where(np.eye(12), -7, HEIGHTS)
    header = "NCOLS 12\nNROWS 12\nxllcorner 0\nyllcorner 0\ncellsize 2.5\nNODATA_value -7\n"
    dataset = read_text(header + rows(holes, " "))
    assert (dataset.spacing, dataset.notes) == ((2.5, 2.5), ())
    assert_allclose(dataset.data, np.where(np.eye(12), np.nan, HEIGHTS))
    with pytest.raises(ValueError, match="promises 12 rows of 12, but there are 6"):
        read_text(header + rows(holes[:6], " "))


def test_no_data_that_is_not_declared(read_text):
    text = rows(np.where(np.eye(12), -9999, HEIGHTS))
    dataset = read_text(text)
    assert (np.isnan(dataset.data).sum(), "`no_data`" in dataset.notes[0]) == (12, True)
    assert read_text(text, no_data=np.nan).data.min() == -9999


def test_a_factor_to_metres_holds_with_a_given_spacing(read_text):
    header = (
        "h=12 w=12\npixel size=2e-008 m\ndata unit=rad\nheight conversion factor (-> m)=1e-008\n"
    )
    dataset = read_text(header + rows(HEIGHTS, " "))
    assert dataset.spacing == (2e-8, 2e-8)
    assert_allclose(make_job(dataset, "auto", {"spacing": [20], "unit": "nm"}).data, 10 * HEIGHTS)
    assert "`unit`" in doubts(dataset, {"spacing": [20]})[0]


def test_tables_are_no_height_maps(read_text, tmp_path):
    table = pd.DataFrame(HEIGHTS, columns=[f"{word}_size" for word in "abcdefghijkl"])
    with pytest.raises(ValueError, match="a table of values"):
        read_text(table.to_csv(index=False))
    labels = np.kron(np.arange(1, 17).reshape(4, 4), np.ones((5, 5), dtype=int))
    grains = vm.measure_labels(labels)
    for ours in grains, vm.measure_contacts(labels), vm.compact_table(grains), vm.summarise(grains):
        vm.io.write_table(ours, tmp_path / "ours.csv", overwrite=True)
        with pytest.raises(ValueError, match="table of results"):
            vm.io.read(tmp_path / "ours.csv", ReadOptions("surface"))


def test_gwyddions_xyz_export(read_text):
    y, x = np.indices(HEIGHTS.shape).reshape(2, -1)
    header = "# Channel: Z\n# Lateral units: µm\n# Value units: nm\n"
    dataset = read_text(header + rows(np.column_stack([2 * x, y, HEIGHTS.ravel()]), " "))
    assert (dataset.spacing, dataset.unit, dataset.height_unit) == ((1, 2), "µm", "nm")
    assert (dataset.name, dataset.notes) == ("Z", ())


def test_no_data_in_a_grid_of_ids_is_no_label(read_text):
    text = "ncols 4\nnrows 2\ncellsize 3\nNODATA_value -9\n1 1 2 -9\n1 2 2 2\n"
    assert read_text(text, kind="labels").data.tolist() == [[1, 1, 2, 0], [1, 2, 2, 2]]


@pytest.mark.parametrize("separator", ["\t", ";"])
@pytest.mark.parametrize("gap", [np.s_[:, -1], np.s_[:, 0], np.s_[:, 4], np.s_[3], np.s_[-1], ()])
def test_a_row_or_column_without_any_value(read_text, separator, gap):
    heights = HEIGHTS.copy()
    if gap != ():
        heights[gap] = np.nan
    for end in "\n", separator + "\n":
        matrix = rows(heights, separator).replace("nan", "").replace("\n", end)
        dataset = read_text(channel("Z", "nm", []) + matrix)
        assert (dataset.spacing, len(dataset.notes)) == ((0.5, 0.5), gap != ())
        assert_allclose(dataset.data, heights)


@pytest.mark.parametrize("separator", ["\t", " ; ", ", "])
def test_names_with_spaces_and_numbers(read_text, separator):
    table = [["name", "x", "y", "z"], *([f"grain {i}", *row] for i, row in enumerate(XYZ))]
    assert_allclose(read_text(rows(table, separator)).data, XYZ[:, ::-1])


@pytest.mark.parametrize("across", [[], [np.full(12, 3.0)], [np.arange(12) * 0.2]])
def test_a_line_scan_is_noticed(read_text, across):
    text = rows(np.column_stack([np.round(np.arange(12) / 3, 2), *across, HEIGHTS[0]]))
    assert "line scan" in read_text(text).notes[0]
    assert read_text(text, kind="points").notes == ()
    assert read_text(rows(np.argwhere(HEIGHTS > 0))).notes == ()
