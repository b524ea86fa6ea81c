import numpy as np
import pytest
from helpers import tilted
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import napari_voromink as vm
from benchmarks.paper_tables import CASES
from benchmarks.validation import compare
from exact_bodies.polytopes import CutBox
from napari_voromink.shapes.solids import Box, Shell

SQUARE = Box([2, 3]).points(0.1)
SCATTERED = np.random.default_rng(0).random((300, 2)) * [2, 3]
with_holes = pytest.mark.filterwarnings("ignore:The holes between the points")


def assert_close(found, exact, share):
    assert np.shape(found) == np.shape(exact)
    assert np.abs(found - exact).max() <= share * np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [case for case in CASES if case.quick], ids=lambda case: case.title
)
def test_as_close_as_the_paper(case):
    rows = compare(case, renditions=10)
    assert len(rows) >= 6
    assert [row.name for row in rows if not row.as_close] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sides", "step", "r", "s"),
    [((3, 5), 0.02, *ranks) for ranks in [(0, 0), (2, 0), (1, 1), (0, 4), (0, 6), (3, 3), (6, 0)]]
    + [((1, 2, 3), 0.05, *ranks) for ranks in [(0, 0), (0, 2), (2, 2), (0, 6)]]
    + [((1, 1.5, 2, 1), 0.05, *ranks) for ranks in [(0, 0), (0, 2)]],
)
def test_lsq_finds_every_tensor_of_a_box(sides, step, r, s):
    box, d = Box(sides), len(sides)
    # Radii that are multiples of the grid spacing alias least with the faces.
    a, renditions = (2 * step, 24) if d == 4 else (step, 12)
    found = vm.voronoi_lsq(box.points(step), r, s, 20, r_max=2, a=a, renditions=renditions)
    assert list(found) == list(range(d + 1))
    for k in range(d + (s == 0)):
        exact = box.tensor(k, r, s)
        allowed = {2: 0.02, 3: 0.05, 4: 0.1}[d] * np.abs(exact).max()
        assert (np.abs(found[k] - exact) <= allowed + 3 * found.stderr[k]).all(), k
    assert found.stderr[d - 1].max() < 0.1 * np.abs(found[d - 1]).max()


@pytest.mark.slow
def test_lsq_on_rotated_grids_and_points_off_any_lattice():
    shell = tilted(Shell(1, 2, 2))
    points = Shell(1, 2, 2).points(0.01) @ shell.rotation.T + shell.offset
    found = vm.voronoi_lsq(points, 1, 1, r_max=0.9, a=0.02, rotate=True, renditions=6)
    assert_close(found[1], shell.tensor(1, 1, 1), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("r", "s"), [(0, 0), (0, 2), (1, 1), (2, 0), (0, 4)])
def test_fd_finds_the_surface_tensor_without_positive_reach(r, s):
    cut = CutBox([3, 5], [1, 2])
    found = vm.voronoi_fd(cut.points(0.0025), r, s, epsilon=0.05, renditions=4)
    assert list(found) == [1]
    assert_close(found[1], cut.tensor(1, r, s), 0.04)


def test_fd_default_epsilon_in_three_dimensions():
    assert_close(
        vm.voronoi_fd(Box([2, 2, 3]).points(0.02))[2], Box([2, 2, 3]).tensor(2, 0, 2), 0.25
    )


@with_holes
def test_standard_error_is_the_scatter_over_seeds():
    runs = [vm.voronoi_lsq(SCATTERED, 0, 0, r_max=1, seed=seed) for seed in range(40)]
    stated = np.sqrt(np.mean([run.stderr[1] ** 2 for run in runs]))
    assert np.std([run[1] for run in runs], ddof=1) == pytest.approx(stated, rel=0.3)
    assert np.isnan(vm.voronoi_lsq(SCATTERED, renditions=1).stderr[1]).all()


def test_window_sets_the_radius_and_jobs_change_nothing():
    found = vm.voronoi_lsq(SQUARE, window=[(-3, 2), (-2.3, 4)], jobs=1)
    assert (found.r_max, found.a) == pytest.approx((0.8, 0.1))
    assert (found[1] == vm.voronoi_lsq(SQUARE, r_max=found.r_max, jobs=3)[1]).all()


@with_holes
def test_far_apart_clusters_add_up_without_filling_the_gap():
    alone = vm.voronoi_lsq(SCATTERED, 0, 0, r_max=1, renditions=30)
    both = vm.voronoi_lsq(np.vstack([SCATTERED, SCATTERED + 1e5]), 0, 0, r_max=1, renditions=30)
    assert both[1] == pytest.approx(2 * alone[1], rel=0.01)


def test_repeated_points_count_once():
    assert_allclose(
        vm.voronoi_lsq(np.vstack([SQUARE, SQUARE[:9]]))[1], vm.voronoi_lsq(SQUARE)[1], atol=1e-9
    )


@with_holes
@given(
    st.floats(-9, 6),
    st.floats(-50, 50),
    st.sampled_from([vm.voronoi_lsq, vm.voronoi_fd]),
    st.booleans(),
)
def test_scaling_and_translation(exponent, shift, estimator, lattice):
    scale, points = 10**exponent, SQUARE if lattice else SCATTERED
    assert_close(estimator((points + shift) * scale)[1], estimator(points)[1] * scale, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 2}, r"at least d \+ 1 = 3"),
        ({"r_max": 0.05}, "must exceed the first radius"),
        ({"r": -1}, "`r` must be a whole number from 0"),
        ({"s": 1.5}, "`s` must be a whole number"),
        ({"r": 6, "s": 6}, "at most 10"),
        ({"a": 0}, "grid step a must be"),
        ({"a": 1e-6}, "take a larger grid step"),
        ({"renditions": 0}, "`renditions` must be"),
        ({"jobs": 0}, "`jobs` must be"),
        ({"window": [(0, 1), (0, 1)]}, "must contain all points"),
        ({"window": [(-9, 9)] * 2, "r_max": 1}, "not both"),
        ({"points": [[0, 0], [1, np.nan]]}, "NaN.*row 1"),
        ({"points": [[0, 0]]}, "At least two points"),
        ({"points": [[0, 0], [0, 0]]}, "two distinct points"),
        ({"points": [1, 2, 3]}, r"\(N, d\) array"),
    ],
)
def test_bad_input_says_what_is_allowed(arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.voronoi_lsq(**{"points": SQUARE} | arguments)


def test_a_radius_below_the_papers_bound_warns():
    with pytest.warns(vm.DoubtfulResultWarning, match=r"\(d \+ 1\)·av = 0.3"):
        vm.voronoi_lsq(SQUARE, r_max=0.25)


@pytest.mark.parametrize("d", [2, 3])
def test_holes_wider_than_the_first_radius_warn(d):
    rng = np.random.default_rng(0)
    nodes = np.argwhere(np.ones((8,) * d))
    close = vm.voronoi_lsq(nodes + rng.uniform(-0.03, 0.03, nodes.shape), r_max=5, renditions=1)
    assert close.av == pytest.approx(1, abs=0.05)
    with pytest.warns(vm.DoubtfulResultWarning, match="holes between the points"):
        vm.voronoi_lsq(8 * rng.random(nodes.shape), r_max=5, renditions=1)
