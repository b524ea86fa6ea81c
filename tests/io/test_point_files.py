"""Files of points with frames, a constant z, a box from LAMMPS, or a value for each voxel."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_voromink as vm
from napari_voromink.cli import main
from napari_voromink.core.errors import DoubtfulResultWarning
from napari_voromink.io import ReadOptions
from napari_voromink.io.reading import read_quietly
from napari_voromink.jobs.from_dataset import make_job

RANDOM = np.random.default_rng(0).random((60, 3))
# The shares of a box's edges at which a body-centred lattice of 2 by 2 by 2 cubes has its atoms.
BCC = np.array([np.add(cube, at) / 2 for cube in product((0, 1), repeat=3) for at in (0.1, 0.6)])


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def snapshot(points, names="xs ys zs", bounds="pp pp pp\n-1 3\n0 4\n2 6", step=0):
    atoms = lines((i + 1, "Fe", *point) for i, point in enumerate(points))
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(points)}\n"
        f"ITEM: BOX BOUNDS {bounds}\nITEM: ATOMS id element {names}\n{atoms}"
    )


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "a.txt").write_bytes(text.encode())
        return read_quietly(tmp_path / "a.txt", ReadOptions(**options))

    return read_text


@pytest.fixture
def measure(tmp_path):
    def run_command(text, flags="", name="a.txt"):
        (tmp_path / name).write_text(text)
        output = tmp_path / "table.csv"
        command = ["measure", str(tmp_path / name), "-o", str(output), "--overwrite", "--jobs", "1"]
        assert main([*command, *flags.split()]) == 0
        return pd.read_csv(output)

    return run_command


def series(name="frame", times=(3, 4, 7)):
    """Twenty points in each frame, with the frames' rows mixed."""
    rows = [(*point[:2], times[i % 3]) for i, point in enumerate(RANDOM)]
    return f"x,y,{name}\n" + lines(rows, ",")


@pytest.mark.parametrize(
    ("name", "times", "numbers"),
    [
        ("FRAME", (3, 4, 7), [3, 4, 7]),
        ("t [s]", (0, 0.5, 1), [0, 1, 2]),
        ("time_s", (2, 4, 6), [2, 4, 6]),
    ],
)
def test_each_frame_fills_the_box_by_itself(measure, name, times, numbers):
    table = measure(series(name, times), "--kind cells --box 0 1 --periodic")
    areas = table.groupby("frame").area.sum()
    assert (areas.index.tolist(), areas.tolist()) == (numbers, pytest.approx([1, 1, 1]))
    assert table.point.tolist() == [*range(0, 60, 3), *range(1, 60, 3), *range(2, 60, 3)]


def test_frames_are_pooled_or_picked_on_request(read):
    assert "3 frames" in read(series()).notes[0]
    pooled = read(series(), dataset="all")
    assert (len(pooled.data), pooled.frames, pooled.notes) == (60, (), ())
    for frame in read(series(), dataset="4"), read(series()).split_frames()[1]:
        assert frame.name == "frame 4"
        assert_array_equal(frame.data, RANDOM[1::3, 1::-1])
    with pytest.raises(ValueError, match="one of: 3, 4, 7"):
        read(series(), dataset="5")


def test_a_few_points_in_each_of_many_frames_are_one_pattern_unless_they_are_tracked(read):
    rows = [(*point[:2], i // 2, i % 2) for i, point in enumerate(RANDOM)]
    gathered = "x y frame channel\n" + lines(rows)
    assert not read(gathered).frames
    assert "are pooled" in read(gathered).notes[0]
    assert len(read(gathered, dataset="each").frames) == 30
    assert len(read("x y frame particle\n" + lines(rows)).frames) == 30
    stamped = read("x y time\n" + lines(RANDOM))
    assert (stamped.data.shape, stamped.frames, stamped.notes) == ((60, 2), (), ())


def test_a_frame_of_one_point_is_left_out(measure, capsys):
    table = measure(series() + "0.5,0.5,9\n", "--kind cells --box 0 1")
    assert set(table.frame) == {3, 4, 7}
    assert "left out: 9" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cloud_has_a_row_and_scales_for_each_frame(measure, tmp_path):
    rows = [(x, y, t) for t in (0, 1) for x in range(10 + 5 * t) for y in range(8)]
    table = measure("x y frame\n" + lines(rows), f"--scales {tmp_path / 'scales.csv'}")
    assert table[["frame", "area"]].values.tolist() == [[0, 80], [1, 120]]
    assert set(pd.read_csv(tmp_path / "scales.csv").frame) == {0, 1}


@pytest.mark.parametrize("z", [0, 2.5, ""])
@pytest.mark.parametrize("box", ["0 1 --periodic", "-1 0 0 3 1 1 --periodic 0,1,1 --spacing 7 1 1"])
def test_points_with_one_z_or_none_have_plane_cells(measure, z, box):
    text = "x,y,z\n" + lines([(x, y, z) for x, y, _ in RANDOM], ",")
    table = measure(text, f"--kind cells --box {box}")
    # By Euler's formula, the cells on a torus have six neighbours on average.
    assert (table.n_neighbours.mean(), table.area.sum()) == (6, pytest.approx(1))


def test_named_columns_keep_a_constant_z(read):
    text = "x,y,z\n" + lines([(x, y, 0) for x, y, _ in RANDOM], ",")
    assert read(text, columns=("x", "y", "z")).data.shape == (60, 3)


def test_an_empty_column_is_no_coordinate(read):
    dataset = read("x,y,remark\n" + lines([(x, y, "") for x, y, _ in RANDOM], ","))
    assert (dataset.data.shape, dataset.notes) == ((60, 2), ())
    with pytest.raises(ValueError, match="column of y has no numbers"):
        read("x,y,z\n" + lines([(x, "", z) for x, _, z in RANDOM], ","))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("cell", ['"two\nlines"', '"a ""b"",\n\n1,2,3\n # c"', '5" wide'])
def test_a_quoted_cell_may_run_over_lines(read, cell, end):
    rows = [(x, cell if i in (4, 9) else "plain", y) for i, (x, y, _) in enumerate(RANDOM)]
    text = ("x,remark,y\n" + lines(rows, ",")).replace("\n", end)
    assert_array_equal(read(text).data, RANDOM[:, 1::-1])
    with pytest.raises(ValueError, match=f"Line {text.count(end) + 1} has"):
        read(text + "1")


def test_a_quoted_cell_may_hold_the_spaces_that_part_the_others(read):
    rows = [(x, '"no\n2"' if i == 4 else '"a"', y) for i, (x, y, _) in enumerate(RANDOM)]
    assert_array_equal(read("x remark y\n" + lines(rows)).data, RANDOM[:, 1::-1])


LOW = np.array([-1, 0, 2])
IMAGES = np.random.default_rng(1).integers(-2, 3, BCC.shape)


@pytest.mark.parametrize(
    ("names", "points"),
    [
        ("xs ys zs", BCC),
        ("x y z", LOW + 4 * BCC),
        ("xu yu zu", LOW + 4 * (BCC + IMAGES)),
        ("zsu ysu xsu", (BCC + IMAGES)[:, ::-1]),
    ],
    ids=["scaled", "plain", "unwrapped", "both"],
)
def test_a_dump_gives_its_box_to_the_cells(measure, names, points):
    table = measure(snapshot(points, names), "--kind cells", "a.lammpstrj")
    assert_allclose(table[["volume", "n_neighbours"]], [(4, 14)] * 16)
    centroids = table[["centroid_2", "centroid_1", "centroid_0"]]
    assert_allclose((centroids - LOW) % 4, 4 * BCC)


def test_scaled_columns_are_scaled_when_they_are_chosen_too(measure):
    table = measure(snapshot(BCC), "--kind cells --box 0 4 --periodic --columns 2 3 4")
    assert_allclose(table.volume, 4)


def test_each_snapshot_has_its_own_box_in_the_users_unit(measure):
    text = "ITEM: UNITS\nmetal\nITEM: TIME\n0\n" + snapshot(BCC, step=100)
    text += "ITEM: TIME\n1\n" + snapshot(BCC, bounds="pp pp pp\n0 8\n0 4\n0 4", step=200)
    table = measure(text, "--kind cells --unit nm")
    assert table.groupby("frame").volume.sum().to_dict() == pytest.approx({100: 0.064, 200: 0.128})


def test_walls_of_a_dump_hold_atoms_that_strayed(measure):
    points = np.vstack([BCC, (0.5, 0.5, 1.01)])
    table = measure(snapshot(points, bounds="pp pp fs\n0 4\n0 4\n0 4"), "--kind cells")
    assert table.volume.sum() == pytest.approx(4 * 4 * 4.04, rel=1e-5)
    assert 0 < table.touches_border.sum() < 17


def test_a_dump_in_two_dimensions(measure):
    text = snapshot(RANDOM * (1, 1, 0), "x y z", "pp pp pp\n0 1\n0 1\n-0.5 0.5")
    assert measure(text, "--kind cells").area.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "bounds",
    [
        "xy xz yz pp pp pp\n0 7 2\n0 4.5 -1\n0 4 0.5",
        "abc origin pp pp pp\n4 0 0 1\n2 4 0 0\n-1 0.5 4 0",
    ],
)
def test_a_tilted_box_places_the_atoms_but_cannot_repeat(read, bounds):
    dataset = read(snapshot(BCC, bounds=bounds))
    edges = [(4, 0, 0), (2, 4, 0), (-1, 0.5, 4)]
    assert_allclose(dataset.data[:, ::-1], BCC @ edges + (1, 0, 0))
    with pytest.warns(DoubtfulResultWarning, match="tilted"):
        assert "box" not in make_job(dataset, "cells", {}).keywords
    with pytest.raises(ValueError, match="tilted"):
        make_job(dataset, "cells", {"periodic": True})
    with pytest.warns(DoubtfulResultWarning, match="near the sides are wrong.*tilted"):
        make_job(dataset, "cells", {"periodic": True, "box": (0, 4)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (snapshot(BCC)[:-40], "truncated"),
        (snapshot(BCC)[:-8], "truncated"),
        (snapshot(BCC) + "ITEM: TIMESTEP\n5\n", "truncated"),
        (snapshot(BCC, "vx vy vz"), "no coordinates"),
        (snapshot(BCC).replace("ATOMS", "ENTRIES"), "lists no atoms"),
        (snapshot(BCC).replace("ITEM: ATOMS", "") + snapshot(BCC), "above line 26 lists no atoms"),
    ],
    ids=range(6),
)
def test_a_dump_that_cannot_be_measured(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


VOXELS = np.zeros((5, 6, 7), int)
VOXELS[1:3, 1:4, 1:5] = 4
VOXELS[3, 1:5, 2:6] = 9


def voxel_rows(steps=(1, 1, 1)):
    rows = [
        (*np.multiply(index[::-1], steps) + 1, value) for index, value in np.ndenumerate(VOXELS)
    ]
    return [rows[i] for i in np.random.default_rng(0).permutation(len(rows))]


@pytest.mark.parametrize("header", ["", "# x, y, z, value\n", "X Y Z GrainID\n"])
def test_a_full_list_of_voxels_is_an_image(read, header):
    dataset = read(header + lines(voxel_rows()))
    assert_array_equal(dataset.data, VOXELS)
    assert (dataset.origin, dataset.spacing, dataset.notes) == ((1, 1, 1), None, ())


@pytest.mark.slow
def test_a_list_of_voxels_is_calibrated_by_its_coordinates(measure):
    table = measure("x_mm y_mm z_mm label\n" + lines(voxel_rows((0.5, 0.5, 2))), "--kind labels")
    assert table[["label", "volume", "unit"]].values.tolist() == [[4, 12, "mm"], [9, 8, "mm"]]


def test_a_partial_list_of_voxels_is_an_image_on_request(read):
    text = "x y z label\n" + lines(row for row in voxel_rows() if row[-1])
    assert read(text).is_point_cloud
    assert "without their column label" in read(text).notes[0]
    assert read(text, kind="cells").notes == ()
    for options in {"kind": "labels"}, {"dataset": "label"}:
        assert_array_equal(read(text, **options).data, VOXELS[1:4, 1:5, 1:6])


def test_a_voxel_without_a_coordinate_does_not_hide_the_values(read):
    text = "x y z label\n" + lines([*voxel_rows()[1:], ("nan", 1, 1, 0)])
    assert "without their column label" in str(read(text).notes)
    assert "lack a coordinate" in read(text, kind="labels").notes[0]


def test_a_bad_cell_is_named_although_other_columns_are_whole_numbers(read):
    rows = [(i, i % 2, "#DIV/0!" if i == 5 else x, y, "a") for i, (x, y, _) in enumerate(RANDOM)]
    with pytest.raises(ValueError, match=r"Line 7: '#DIV/0!' is not a number .* mark '\.'"):
        read("id,frame,x,y,name\n" + lines(rows, ","))


def test_lists_of_pixels_and_of_frames(read):
    rows = lines((x, y, value) for (y, x), value in np.ndenumerate(VOXELS[1]))
    assert_array_equal(read("x y label\n" + rows).data, VOXELS[1])
    assert_array_equal(read(rows, kind="labels").data, VOXELS[1])
    assert read(rows).is_height_map
    movie = read("x y frame label\n" + lines(voxel_rows()))
    assert movie.axes == "TYX"
    assert_array_equal(movie.data, VOXELS)


def test_particles_on_a_lattice_stay_points_whatever_their_ids(read):
    rows = [(x, y, (5 * x + y) * 7 % 25) for x in range(5) for y in range(5)]
    dataset = read("x y id\n" + lines(rows))
    assert (dataset.kind, dataset.notes) == ("points", ())


def test_heights_with_a_further_column_stay_heights(read):
    rows = [(x, y, value, x * y % 3) for (y, x), value in np.ndenumerate(VOXELS[1])]
    dataset = read("x y z intensity\n" + lines(rows))
    assert (dataset.kind, dataset.notes) == ("heights", ())


def test_measured_points_get_no_note(data):
    dataset = vm.io.read(data / "crystal_points.csv")
    assert (dataset.data.shape, dataset.notes) == ((3288, 3), ())
