"""Parallel sets of labels, phases and points, against formulas and independent estimates."""

from threading import Event

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import napari_voromink as vm
from benchmarks import scales as known
from napari_voromink.io import read
from tests.helpers import TILT

QUICK = settings(max_examples=5, deadline=None, derandomize=True)
BRICK = np.pad(np.ones((12, 30), dtype=int), 3)
DISCS = known.balls(cKDTree(np.random.default_rng(1).random((25, 2)) * 90), 5, (80, 96))


def phase(mask, spacing=None, **options):
    return vm.measure_scales(mask, spacing, kind="phase", renditions=4, **options)


@pytest.mark.parametrize(
    ("sides", "spacing", "turn"),
    [
        ((20, 30, 40), 1, TILT),
        ((10, 20, 40), 1, TILT),
        ((20, 30, 40), (1, 0.5, 0.5), TILT),
        ((40, 100), 1, Rotation.from_rotvec([0, 0, 0.6]).as_matrix()[:2, :2]),
    ],
)
def test_a_turned_box_follows_the_steiner_formula(sides, spacing, turn):
    assert np.abs(known.box_errors(sides, spacing, turn)).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "spacing", "periodic"),
    [
        ((80, 80, 80), (1, 1, 1), False),
        ((48, 96, 96), (1, 0.5, 0.5), True),
        ((400, 400), (1, 1), False),
    ],
)
def test_overlapping_balls_follow_their_volume_fraction(shape, spacing, periodic):
    assert np.abs(known.boolean_errors(shape, spacing, periodic, seed=0, renditions=2)).max() < 0.01


def test_beta_falls_at_the_scale_of_layers():
    table = phase(known.layered_pores((64, 64, 64), 32, 0), radii=[0, 4, 11], periodic=True)
    round_pores, merging, sheets = table.beta_surface
    assert round_pores > 0.95
    assert 0.4 < merging < 0.85
    assert sheets < 0.2
    assert table.surface_axis_2_0[2] > 0.99


def test_a_shrunk_disc_has_the_distances_of_a_disc():
    disc, radii = np.hypot(*(np.indices((100, 100)) - 49.3)) < 30, np.array([-20, -10, -4, 4, 10])
    table = phase(disc, 0.5, radii=radii / 2, periodic=True, unit="mm")
    areas = np.pi * (30 + radii) ** 2 / 100**2
    assert_allclose(table.volume_fraction, areas, atol=0.003)
    assert_allclose(table.surface_density, 2 * 2 * np.pi * (30 + radii) / 100**2, rtol=0.03)
    share = np.abs(areas - 0.09 * np.pi) / np.where(radii < 0, 0.09 * np.pi, 1 - 0.09 * np.pi)
    assert_allclose(table.distance_cdf, share, atol=0.01)
    units = table.attrs["units"]
    assert units["surface_density"] == units["surface_eigenvalue_0"] == "mm⁻¹"
    eigenvalues = table.surface_eigenvalue_0 + table.surface_eigenvalue_1
    assert_allclose(8 * np.pi * eigenvalues, table.surface_density)


def test_shrinking_a_phase_grows_the_rest():
    shrunk, grown = phase(DISCS, radii=[-3]), phase(DISCS, radii=[3], value=0)
    assert_allclose(known.values_of(shrunk), [1, 0, 0] + [-1, 1, 1] * known.values_of(grown))


def test_neither_the_border_nor_a_rim_is_an_interface():
    rng = np.random.default_rng(2)
    tree = cKDTree(rng.random((1500, 2)) * 1100, boxsize=1100)
    mask, places = known.balls(tree, 5, (1060, 400)), np.indices((1060, 400))
    within = np.hypot((places[0] - 530) / 530, (places[1] - 200) / 200) < 1
    distances, radii = tree.query(np.argwhere(within)[::3])[0] - 5, np.array([4, 8, 16])
    table = phase(np.where(within, mask, 1), radii=radii, within=within)
    assert_allclose(table.volume_fraction, (distances < radii[:, None]).mean(axis=1), atol=0.01)
    shells = (np.abs(distances - radii[:, None]) < 1).mean(axis=1) / 2
    assert_allclose(table.surface_density, shells, rtol=0.03)
    assert (table.note == "").all()


def test_a_radius_that_the_border_decides_has_a_note():
    corner = np.hypot(*np.indices((60, 60))) < 12
    near, far, beyond = phase(corner, radii=[3, 20, 40]).itertuples()
    assert near.note == ""
    assert "rests on the middle" in far.note
    assert "beyond the border" in far.note
    assert "too little of the sample" in beyond.note
    assert np.isnan(beyond.volume_fraction)


def test_a_phase_that_fills_all_has_no_beta():
    stripes = np.indices((60, 60))[1] // 10 % 2
    table = phase(stripes, radii=[-8, 3, 8], periodic=True)
    assert_allclose(table.volume_fraction, [0, 0.8, 1], atol=0.03)
    assert list(table.note) == ["no interface", "", "no interface"]
    assert list(table.beta_surface.isna()) == [True, False, True]
    assert list(phase(0 * stripes).radius) == [0]
    assert_allclose(phase(0 * stripes, radii=[-4, 4]).volume_fraction, 0)


def test_two_points_give_two_discs_and_then_their_union():
    table = vm.measure_scales([[0, 0], [0, 1]], 2, radii=[0.5, 2], kind="points", unit="nm")
    half_arc = 2 * np.pi / 3
    assert_allclose(table.area, [np.pi / 2, 8 * (half_arc + np.sqrt(3) / 4)], rtol=0.005)
    assert_allclose(table.perimeter, [2 * np.pi, 8 * half_arc], rtol=0.01)
    along = np.sin(2 * half_arc) / 2
    assert_allclose(table.beta_surface, [1, (half_arc + along) / (half_arc - along)], atol=0.01)
    assert table.attrs["units"]["radius"] == "nm"


def test_radius_0_is_the_usual_row_and_frames_and_specks_have_rows():
    image = np.stack([BRICK, 2 * BRICK])
    image[1, 1, 1] = 7
    table = vm.measure_scales(image, axes="TYX")
    usual = vm.measure_labels(image, axes="TYX")
    assert table.groupby(["frame", "label"]).size().to_dict() == dict.fromkeys(
        [(0, 1), (1, 2), (1, 7)], table.radius.nunique()
    )
    assert_allclose(table.query("radius == 0").perimeter, usual.perimeter, rtol=0.01)
    speck = table.query("label == 7 and radius > 0")
    assert speck.area.isna().all()
    assert speck.note.str.contains("too small").all()
    frames = phase(np.stack([DISCS, ~DISCS]), axes="TYX", radii=[-3, 0, 3])
    assert_allclose(frames.volume_fraction[:3], 1 - frames.volume_fraction[:2:-1])


def test_an_enlarged_image_is_grown_in_its_own_voxels():
    table = vm.measure_scales(np.kron(BRICK, np.ones((2, 2), int)), radii=[6, 12])
    assert_allclose(table.perimeter, 2 * (24 + 60) + 2 * np.pi * table.radius, rtol=0.02)


def test_an_image_without_labels_has_no_rows():
    with pytest.warns(vm.DoubtfulResultWarning, match="no labels"):
        assert vm.measure_scales(0 * BRICK, radii=[0, 4]).empty


@QUICK
@given(st.floats(1e-6, 1e6), st.sampled_from(["labels", "phase", "points"]))
def test_scaling(factor, kind):
    data = {"labels": BRICK, "phase": DISCS, "points": np.argwhere(BRICK)[::37]}[kind]
    one, other = (
        known.values_of(vm.measure_scales(data, size, radii=[4 * size], kind=kind, renditions=2))
        for size in (1.0, factor)
    )
    powers = np.array([0, -1, 0] if kind == "phase" else [2, 1, 0])
    assert_allclose(other, one * factor**powers, rtol=1e-5)


@QUICK
@given(st.integers(0, 9), st.integers(2, 2**40), st.booleans())
def test_moving_relabelling_and_transposing_a_label(shift, label, transposed):
    body = np.tril(BRICK, 12)
    moved = np.pad(body * label, ((shift, 0), (0, shift)))
    table = vm.measure_scales(moved.T if transposed else moved, radii=[4, 9], renditions=3)
    expected = vm.measure_scales(body, radii=[4, 9], renditions=3)
    assert_allclose(known.values_of(table), known.values_of(expected), rtol=1e-3)
    assert_allclose(
        abs(table[f"surface_axis_0_{int(transposed)}"]), abs(expected.surface_axis_0_0), atol=1e-3
    )


@pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning")
@QUICK
@given(st.integers(0, 79), st.booleans())
def test_rolling_and_transposing_a_phase_changes_only_the_noise(shift, transposed):
    rolled, radii = np.roll(DISCS, shift, 0), [-3, 0, 3, 6]
    table = phase(rolled.T if transposed else rolled, radii=radii, periodic=True)
    expected = phase(DISCS, radii=radii, periodic=True)
    assert (np.diff(table.volume_fraction) > 0).all()
    for name in "volume_fraction", "surface_density", "beta_surface":
        noise = np.hypot(table[f"{name}_se"], expected[f"{name}_se"])
        assert (abs(table[name] - expected[name]) <= 6 * noise + 2e-3).all()


def test_axes_turn_with_the_direction():
    turn = Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2]
    row = vm.measure_scales(BRICK, radii=4, direction=turn).iloc[0]
    assert abs(turn[:, 1] @ [row.surface_axis_0_0, row.surface_axis_0_1]) > 0.999


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (BRICK, {"kind": "surface"}, "`kind` must be"),
        (BRICK, {"radii": [-3]}, "Only a phase can be shrunk"),
        (BRICK, {"radii": [1]}, "between 1.5 and"),
        (BRICK, {"radii": [1e5], "kind": "phase"}, "between 1.5 and"),
        (BRICK, {"radii": []}, "finite numbers"),
        (BRICK, {"radii": [np.nan]}, "finite numbers"),
        (BRICK, {"radii": "many"}, "finite numbers"),
        (BRICK, {"value": 1}, "`value` does not apply to labels"),
        (np.eye(3), {"kind": "points", "within": BRICK}, "`within` does not apply to points"),
        (np.cumsum(BRICK, axis=0) % 3, {"kind": "phase"}, "not binary"),
        (np.eye(3), {"kind": "points", "periodic": True}, "`periodic` does not apply to points"),
        (np.eye(3), {"kind": "points", "radii": [0]}, "must be between"),
        (np.eye(3), {"kind": "points", "spacing": (1, 2)}, "one number or 3"),
        (np.eye(4), {"kind": "points"}, "2 or 3 coordinates"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_scales(data, **options)


@pytest.mark.parametrize(
    ("data", "kind"), [(BRICK, "labels"), (DISCS, "phase"), (np.eye(3), "points")]
)
def test_progress_cancelling_and_writing(data, kind, tmp_path):
    done, cancel = [], Event()
    table = vm.measure_scales(data, radii=[3, 4], kind=kind, renditions=2, progress=done.append)
    assert done == sorted(done)
    assert done[-1] == 1
    cancel.set()
    with pytest.raises(vm.CancelledError):
        vm.measure_scales(data, radii=[3], kind=kind, cancel=cancel)
    vm.io.write_table(table, tmp_path / "whole.csv")
    written = pd.read_csv(tmp_path / "whole.csv")
    assert_allclose(known.values_of(written), known.values_of(table))
    assert set(written.scales_of) == {kind}
    with pytest.raises(ValueError, match="once for every radius"):
        vm.summarise(written)
    compact = vm.compact_table(table)
    assert list(compact[f"radius ({table.attrs['unit']})"]) == [3, 4]
    assert "beta_surface" in compact


def test_ketton_agrees_with_a_mesh(data):
    pores = read(data / "ketton_limestone.tif").data[100:140, 100:140, 100:140] == 0
    assert (np.abs(known.rock_differences(pores, [3, 6], renditions=2)) < [0.02, 0.04, 0.03]).all()


def test_sand_agrees_with_a_mesh(data):
    sand = np.asarray(read(data / "sand_grains.tif").data)[30:70, 80:120, 80:120]
    largest = int(np.bincount(sand.ravel())[1:].argmax()) + 1
    assert (np.abs(known.grain_differences(sand, [largest], [3, 6])) < [0.03, 0.03, 0.03]).all()


def test_a_crystal_agrees_with_a_quadrature(data):
    points = pd.read_csv(data / "crystal_points.csv")[["z", "y", "x"]].to_numpy()
    middle = points[(np.abs(points) < 2).all(axis=1)]
    # At 0.7 the last voids close, and the shell rounds that kink in the area.
    assert (np.abs(known.point_differences(middle, [0.3, 0.7, 2])) < [0.005, 0.03, 0.01]).all()
