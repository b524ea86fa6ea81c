import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from napari_voromink.io import ReadOptions, read
from napari_voromink.jobs.from_dataset import make_job

XYZ = np.round(np.random.default_rng(0).normal(size=(12, 3)) * 20, 2)
HEIGHTS = np.round(np.random.default_rng(1).normal(size=(12, 12)), 3)
GWYDDION = "# Channel: Z\n# Width: 6.00 µm\n# Height: 3000 nm\n# Value units: nm\n"


def rows(values, separator=",", mark=".", before="", after=""):
    return "".join(
        before + separator.join(str(v).replace(".", mark) for v in row) + after + "\n"
        for row in values
    )


def read_back(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    return read(tmp_path / "a.txt", ReadOptions(**options))


@pytest.mark.parametrize(
    "text",
    [
        rows(XYZ),
        rows(XYZ, "   ", before=" "),
        rows(XYZ, ", "),
        rows(XYZ, "\t", ","),
        rows(XYZ, " ", ","),
        "x;y;z;\n" + rows(XYZ, ";", ",", after=";").replace("\n", "\r\n"),
        rows(XYZ, '","', ",", '"', '"'),
        "Scan 7 of 2024\n\n# a comment\nX,Y,Z\n" + rows(XYZ, after=" # note") + "\n,,\n",
        "12\nmolecule\n" + rows(XYZ, " ", before="C "),
        "z,intensity,y,x\n"
        + rows(np.column_stack([XYZ[:, 2], XYZ[:, 0] * 0 + 5, XYZ[:, 1], XYZ[:, 0]])),
        pd.DataFrame(XYZ[:, ::-1], columns=["axis-0", "axis-1", "axis-2"]).to_csv(
            index_label="index"
        ),
        rows(XYZ).replace("-", "\N{MINUS SIGN}"),
    ],
)
def test_points_in_any_usual_form(tmp_path, text):
    dataset = read_back(tmp_path, text)
    assert dataset.kind == "points"
    assert_allclose(dataset.data, XYZ[:, ::-1])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_units_survive_any_usual_encoding(tmp_path, encoding):
    dataset = read_back(tmp_path, "x (µm),y (µm),z [nm]\n" + rows(XYZ), encoding)
    assert dataset.unit == "µm"
    assert_allclose(dataset.data, XYZ[:, ::-1] * [0.001, 1, 1])


@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), (";", ","), (",", "."), (" ", ",")])
def test_a_height_map_with_its_header(tmp_path, separator, mark):
    job = make_job(
        read_back(tmp_path, GWYDDION.replace(".", mark) + rows(HEIGHTS, separator, mark)),
        "auto",
        {},
    )
    assert (job.kind.name, job.options["spacing"].tolist(), job.options["unit"]) == (
        "surface",
        [0.25, 0.5],
        "µm",
    )
    assert_allclose(job.data, HEIGHTS / 1000)


@pytest.mark.parametrize(
    "options", [{}, {"index": False}, {"header": False}, {"index": False, "header": False}]
)
def test_row_and_column_numbers_and_gaps_in_a_matrix(tmp_path, options):
    heights = np.where(np.eye(12, k=2), np.nan, HEIGHTS)
    assert_allclose(read_back(tmp_path, pd.DataFrame(heights).to_csv(**options)).data, heights)


def test_xyz_on_a_grid_is_a_height_map(tmp_path):
    y, x = np.indices(HEIGHTS.shape)
    dataset = read_back(
        tmp_path, rows(np.column_stack([2.0 * x.ravel(), 0.5 * y.ravel(), HEIGHTS.ravel()]))
    )
    assert (dataset.kind, dataset.spacing) == ("heights", (0.5, 2))
    assert_allclose(dataset.data, HEIGHTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows(XYZ) + "1.5,2.5", "Line 13 has 2 fields"),
        (rows(XYZ[:5]) + "1.5,oops,3\n" + rows(XYZ), "Line 6: 'oops' is not a number"),
        ("1.5,oops,3\n" + rows(XYZ), "Line 1: 'oops'"),
        ("1,250;12;7\n2,500;15;9\n3,750;11;2\n", "`decimal="),
        (rows(np.hstack([XYZ, XYZ])), "`columns`"),
        (rows(XYZ) + "#DIV/0!,2,3\n", "Line 13: '#DIV/0!'"),
        ("x;y;z\n" + "1.234;2,5;3,5\n" * 3, "'1.234' is not a number"),
        ("no numbers\nat all\n", "no rows of numbers"),
        ("", "empty"),
        (GWYDDION.replace("3000 nm", "6.00 µm") + rows(HEIGHTS[:7]), "truncated"),
    ],
)
def test_doubtful_text_names_the_line_or_the_option(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_back(tmp_path, text)


def test_the_options_settle_it(tmp_path):
    assert_allclose(
        read_back(tmp_path, rows(np.hstack([XYZ * 0, XYZ])), columns=("4", "5", "6")).data,
        XYZ[:, ::-1],
    )
    assert read_back(tmp_path, "1,250;12;7\n2,500;15;9\n", decimal=",").data[0].tolist() == [
        7,
        12,
        1.25,
    ]
    bare = read_back(tmp_path, rows(HEIGHTS))
    with pytest.raises(ValueError, match="`spacing`"):
        make_job(bare, "auto", {})
    assert_allclose(
        make_job(bare, "auto", {"spacing": [2], "unit": "um", "height_unit": "mm"}).data,
        HEIGHTS * 1000,
    )
