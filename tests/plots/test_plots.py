import os
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import TILT, mask_of
from scipy.spatial import cKDTree
from scipy.special import eval_legendre
from synthetic_tables import random_frames, random_grains, table_of

import napari_voromink as vm
from napari_voromink.plots.comparing import against, boxes, overlaid
from napari_voromink.plots.directions import orientation, pole_density, pole_positions
from napari_voromink.plots.distributions import Binning, histogram, zingg
from napari_voromink.plots.one_tensor import density_of, tensor_picture
from napari_voromink.plots.standard import StandardFigures
from napari_voromink.plots.style import (
    OVERALL_COLOUR,
    mark_selection,
    new_figure,
    publication,
    save_figure,
)
from napari_voromink.shapes.solids import Ellipsoid
from napari_voromink.tensors.symmetric import powers


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def axes():
    return new_figure().add_subplot()


def texts(artists):
    return [text.get_text() for text in artists]


def test_the_pole_figure_keeps_areas(rng):
    positions = pole_positions(random_frames(rng, 20000, 3)[:, 0])
    # Uniform axes fill the unit disc evenly, so a quarter lies within half the radius.
    assert (np.linalg.norm(positions, axis=1) < 0.5).mean() == pytest.approx(0.25, abs=0.01)
    assert pole_positions(np.array([0.0, 0, 1])).tolist() == [1, 0]


@pytest.mark.parametrize("count", [3000, 20000])
def test_the_density_is_in_multiples_of_uniform(count):
    z, turn = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    vectors = np.column_stack([z, *(np.sqrt(1 - z**2) * f(turn) for f in (np.sin, np.cos))])
    # These weights make the density 3 u_x²: 0 along z and y, 3 along x, and 1.5 half-way.
    places = pole_positions(np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5**0.5, 0, 0.5**0.5]]))
    density = pole_density(vectors, vectors[:, 2] ** 2, places)
    assert density == pytest.approx([0, 0, 3, 1.5], abs=0.08)


@pytest.mark.parametrize(("short", "place"), [(False, [1, 0]), (True, [0, 0])])
def test_the_pole_figure_shows_long_or_short_axes_of_whole_grains(short, place):
    frames = np.array([np.eye(3)[::-1]] * 12 + [np.eye(3)] * 30)
    table = table_of(np.tile([1.0, 2, 3], (42, 1)), frames, touches_border=np.arange(42) >= 12)
    axes = orientation(new_figure(), table, "surface", short=short)
    (overall,) = (line for line in axes.lines if line.get_color() == OVERALL_COLOUR)
    assert overall.get_xydata().tolist() == [place]
    assert "N = 12 of 42" in axes.get_title()
    assert "Equal-area" in axes.get_xlabel()


def test_a_log_histogram_counts_what_it_cannot_show(axes):
    histogram(
        axes, pd.DataFrame({"volume": [1, 2, 50, 100, 0, np.nan]}), "volume", Binning(2, log_x=True)
    )
    counts, edges, _ = axes.patches[0].get_data()
    assert (counts.tolist(), edges.tolist()) == ([2, 2], pytest.approx([1, 10, 100]))
    assert axes.get_title() == "N = 4 of 6; median 26"


def test_edge_weights_and_whole_numbers_in_a_histogram(axes):
    table = pd.DataFrame({"n_neighbours": [4, 4, 6, 9], "edge_weight": [1, 1.5, 3, 0]})
    histogram(axes, table, "n_neighbours", Binning(weighted=True))
    counts, edges, _ = axes.patches[0].get_data()
    assert (counts.tolist(), edges.tolist()) == ([2.5, 0, 3], [3.5, 4.5, 5.5, 6.5])
    assert axes.get_ylabel() == "Edge-weighted count"
    mark_selection(axes, "label 7", 6)
    assert texts(axes.texts) == ["label 7"]


def test_directions_get_no_median(rng):
    # These all lie near x, but their median would be 90°.
    table = random_grains(rng, 4, 2, long_axis_angle=[2, 3, 177, 178], frame=0)
    counts, box, course = new_figure().subplots(3)
    histogram(counts, table, "long_axis_angle", Binning())
    boxes(box, table, "long_axis_angle", Binning())
    against(course, table, "long_axis_angle")
    assert counts.get_title() == "N = 4"
    assert all("no median" in axes.texts[0].get_text() for axes in (box, course))


def test_the_rose_points_along_the_ellipse():
    bars = orientation(
        new_figure(), vm.measure_labels(np.pad(mask_of(Ellipsoid([20, 8])), 1)), "surface", 18
    ).patches
    # The long axis is (y, x) = (0.8, 0.6), at 53 degrees from x.
    assert [np.degrees(bar.get_x()) for bar in bars if bar.get_height()] == pytest.approx([45, 225])


def test_the_summed_tensor_of_two_crossed_grains():
    grain = mask_of(Ellipsoid([6, 6, 14]))
    one = vm.measure_labels(grain)
    assert abs(vm.overall_anisotropy(one).axes[0] @ TILT[:, 2]) > 0.99
    flat = vm.measure_labels(mask_of(Ellipsoid([20, 8])))
    crossed = pd.concat([flat, vm.measure_labels(np.rot90(mask_of(Ellipsoid([20, 8]))))])
    assert vm.overall_anisotropy(crossed).beta == pytest.approx(1, abs=1e-3)


def test_zinggs_classes(rng, axes):
    shapes = {"elongation": [0.3, 0.3, 0.3, 0.9, 0.9], "flatness": [0.9, 0.9, 0.9, 0.3, 0.9]}
    zingg(axes, random_grains(rng, 5, 3, touches_border=np.arange(5) == 4, **shapes))
    assert texts(axes.texts) == ["blade 0 %", "rod 75 %", "disc 25 %", "compact 0 %"]
    assert axes.get_aspect() == 1


def test_the_picture_of_a_tensor_lies_like_the_structure():
    table = table_of(np.array([[1.0, 4, 16]]), np.eye(3)[None, ::-1])
    table.attrs["kind"] = "phase"
    halves = [
        np.abs(view.patches[0].get_xy()).max(0) for view in tensor_picture(new_figure(), table)
    ]
    np.testing.assert_allclose(halves, [[1, 0.5], [1, 0.25], [0.5, 0.25]], 1e-3)


def test_compared_tables_share_a_unit_and_their_bins(rng, axes):
    fine = random_grains(rng, 50, 3)
    coarse = random_grains(rng, 50, 3, volume=fine.volume * 1e-9, unit="mm")
    overlaid(axes, {"$a$": fine, "b": coarse}, "volume", Binning(7))
    np.testing.assert_allclose(axes.lines[0].get_xydata(), axes.lines[1].get_xydata(), atol=2.1)
    assert axes.lines[0].get_ydata().sum() == pytest.approx(100)
    assert texts(axes.get_legend().texts) == [r"\$a\$ (N = 50)", "b (N = 50)"]
    assert axes.get_xlabel() == "Volume $V$ (µm³)"
    with pytest.raises(ValueError, match="µm³ in one table and in voxel³"):
        boxes(axes, [fine, random_grains(rng, 5, 3, unit="voxel")], "volume", Binning())


@pytest.mark.parametrize("column", ["volume", "count"])
def test_a_quantity_against_time_keeps_channels_apart(rng, axes, column):
    table = random_grains(rng, 60, 2, frame=rng.integers(3, size=60), channel=np.arange(60) % 2)
    against(axes, table, column)
    groups = table.groupby(["channel", "frame"]).volume
    expected = (groups.median() if column == "volume" else groups.size()).unstack()
    np.testing.assert_allclose([line.get_ydata() for line in axes.lines], expected)
    assert texts(axes.get_legend().texts) == ["channel 0", "channel 1"]


def test_an_uncertainty_is_not_passed_off_as_quartiles(rng):
    one, many = (random_grains(rng, count, 2, volume_uncertainty=0.25) for count in (1, 9))
    alone, beside = new_figure().subplots(2)
    boxes(alone, [one, one], "volume", Binning())
    boxes(beside, [one, many], "volume", Binning())
    assert np.ptp(alone.collections[0].get_segments()[0][:, 0]) == pytest.approx(0.5)
    assert [bar.get_width() for bar in beside.patches] == pytest.approx(
        [0, np.ptp(many.volume.quantile([0.25, 0.75]))]
    )


@pytest.mark.slow
def test_vector_files_have_real_text_and_the_width_of_a_column(rng, tmp_path):
    with publication():
        figure = new_figure("single")
        histogram(figure.add_subplot(), random_grains(rng, 40, 3), "volume", Binning())
    for name in ("f.svg", "f.pdf"):
        save_figure(figure, tmp_path / name, overwrite=False)
    svg, pdf = ElementTree.parse(tmp_path / "f.svg").getroot(), (tmp_path / "f.pdf").read_bytes()
    lettering = [text.text for text in svg.findall(".//{*}text")]
    assert "|Volume|V|(µm³)|" in "|".join(lettering)
    assert {"Count", "1.00"} <= set(lettering)
    assert float(svg.get("width").removesuffix("pt")) * 25.4 / 72 == pytest.approx(85)
    assert (b"/FontFile2" in pdf, b"/ToUnicode" in pdf, b"/Type3" in pdf) == (True, True, False)


def test_a_batch_compares_only_what_can_be_compared(rng):
    tables = [random_grains(rng, 9, d, unit=u) for d, u in ((3, "µm"), (3, "voxel"), (2, "µm"))]
    with pytest.warns(vm.DoubtfulResultWarning, match="only the 2 of 3|no sizes") as warned:
        figures = StandardFigures().of(tables)
    assert (len(warned), list(figures)) == (2, ["anisotropy", "medians"])
    assert len(figures["anisotropy"].axes[0].lines) == 2


def test_the_standard_figures_of_frames_and_of_nothing(rng):
    table = random_grains(rng, 24, 2, frame=np.arange(24) // 12)
    figures = StandardFigures().of(table)
    assert [part.get_suptitle() for part in figures["orientation"].subfigs] == [
        "frame 0",
        "frame 1",
    ]
    assert "series" in figures
    assert "series" not in StandardFigures(pool=True).of(table)
    for figure in StandardFigures().of(table[:0]).values():
        assert texts(figure.axes[0].texts) == ["no values"]


@pytest.mark.parametrize(("d", "rank"), [(2, 4), (2, 6), (3, 4), (3, 6)])
def test_the_density_of_normals_is_their_series_of_even_harmonics(rng, d, rank):
    normals, places = random_frames(rng, 7, d)[:, 0], random_frames(rng, 5, d)[:, 0]
    cosines, degrees = places @ normals.T, np.arange(2, rank + 1, 2)[:, None, None]
    if d == 2:
        terms = 2 * np.cos(degrees * np.arccos(cosines))
    else:
        terms = (2 * degrees + 1) * eval_legendre(degrees, cosines)
    density = density_of(-0.3 * powers(normals, rank).sum(axis=0), d, rank)
    np.testing.assert_allclose(density(places), 1 + terms.sum(axis=0).mean(axis=1))


def test_chosen_ranks_come_into_the_figures_which_name_their_settings():
    # With these axes the brick is long along x, so most of its normals point along y.
    table = vm.measure_labels(np.pad(np.ones((40, 12), int), 2), axes="XY", s=4, r_max=8)
    figure = vm.plot(table)
    assert [axes.get_xlabel() for axes in figure.axes][1] == "Structure metric $q_{4}$"
    assert figure.get_supxlabel() == "Method: corrected, $R_n$ = 8 voxel, s = 4"
    turn, density = vm.plot(table, "normals").axes[0].patches[0].get_xy().T
    # The series of a rectangle's normals, at 0°, 45° and 90° from x.
    assert density[[0, 45, 90]] == pytest.approx([3 - 2 * 28 / 52, 0, 3 + 2 * 28 / 52], abs=0.2)
    assert np.degrees(turn[90]) == pytest.approx(90)


@pytest.mark.parametrize(("letters", "place"), [("zyx", [0, 0]), ("xyz", [1, 0]), ("yxz", [0, 1])])
def test_the_pole_figure_and_the_tensor_follow_the_names_of_the_axes(letters, place):
    table = table_of(np.tile([1.0, 2, 3], (2, 1)), np.array([np.eye(3)] * 2))
    table.attrs["space_axes"] = letters
    lines = orientation(new_figure(), table, "surface").lines
    (overall,) = (line for line in lines if line.get_color() == OVERALL_COLOUR)
    assert overall.get_xydata().tolist() == [place]
    views = tensor_picture(figure := new_figure(), table, row=1)
    assert views[1].get_ylabel() == f"← ${letters[0]}$"
    assert figure.get_suptitle().startswith("Label 2, surface tensor")


def test_the_rose_of_contacts_between_random_cells_is_round(rng):
    pixels = np.indices((240, 240)).reshape(2, -1).T
    cells = cKDTree(240 * rng.random((1600, 2))).query(pixels)[1].reshape(240, 240) + 1
    bars = orientation(new_figure(), vm.measure_contacts(cells), "surface").patches
    heights = np.array([bar.get_height() for bar in bars])
    assert heights / heights.mean() == pytest.approx(1, abs=0.25)


def test_results_of_other_settings_do_not_pass_for_other_samples(rng):
    tables = {"a": random_grains(rng, 9, 2), "b": random_grains(rng, 9, 2)}
    tables["a"].attrs["method"], tables["b"].attrs["method"] = "corrected", "lsq"
    with pytest.warns(vm.DoubtfulResultWarning, match="other settings: corrected; LSQ"):
        figure = vm.plot(tables)
    legend = texts(figure.axes[0].get_legend().texts)
    assert legend == ["a: corrected (N = 9)", "b: LSQ as published (N = 9)"]


@pytest.mark.slow
def test_the_profile_of_a_phase_and_its_scatter_between_windows(rng):
    rising = np.indices((64, 64))[1] % 16 < 2 * (1 + np.indices((64, 64))[0] // 16)
    slabs = vm.measure_phase(rising, along="y", window=16, keep_grid=True)
    line = vm.plot(slabs, "profile").axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata(), [(16 * i + 7.5, (i + 1) / 8) for i in range(4)])
    classes = np.kron(rng.integers(3, size=(32, 32)), np.ones((3, 3), int))
    phases = vm.measure_phases(classes, material_error=True, keep_grid=True)
    axes = vm.plot(phases, "scatter").axes[0]
    assert texts(axes.get_legend().texts) == ["phase 0", "phase 1", "phase 2"]
    # The smallest windows hold 16 independent squares.
    assert axes.lines[3].get_xydata()[0] == pytest.approx([12, (2 / 9 / 16) ** 0.5], rel=0.25)


def test_a_table_that_was_read_back_is_plotted_under_its_whole_name(tmp_path):
    bricks = vm.split_binary(np.tile(np.pad(np.ones((10, 30), int), 2), (2, 2)))
    vm.io.write_table(vm.measure_labels(bricks, 0.5, unit="mm"), tmp_path / "bricks.csv")
    table = pd.read_csv(tmp_path / "bricks.csv")
    axes = vm.plot(table, "sizes").axes[0]
    assert (axes.get_xlabel(), axes.get_title()) == ("Area $A$ (mm²)", "N = 4; median 75")
    if os.name == "posix":
        two = [table.assign(file=name) for name in ("in/a\\b.tif", "in/c.tif")]
        legend = vm.plot(two, "sizes").axes[0].get_legend()
        assert legend.get_texts()[0].get_text() == "a\\b.tif (N = 4)"
