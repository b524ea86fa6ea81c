"""The exact bodies against closed formulas, most of them from the paper."""

from itertools import product
from math import comb, factorial, pi

import numpy as np
import pytest
from helpers import tilted
from numpy.testing import assert_allclose
from scipy.special import ellipe

from exact_bodies.polytopes import CutBox, Polytope
from exact_bodies.random_bodies import beta_polytope, expected_beta_tensor, voronoi_cell
from napari_voromink.shapes.solids import Box, Ellipsoid, RoundedBox, Shell, Torus
from napari_voromink.tensors.formulas import omega
from napari_voromink.tensors.symmetric import expand, metric_power


def test_rectangle_matches_the_papers_formulas():
    p, q = 3, 5
    diagonals = {
        (0, 0, 2): [1 / (4 * pi)] * 2,
        (1, 0, 2): [q / (4 * pi), p / (4 * pi)],
        (0, 2, 0): [p * p / 8, q * q / 8],
        (1, 2, 0): [(p**3 + 3 * p * p * q) / 24, (q**3 + 3 * q * q * p) / 24],
        (2, 2, 0): [p**3 * q / 24, q**3 * p / 24],
        (0, 1, 1): [p / (2 * pi), q / (2 * pi)],
        (1, 1, 1): [p * q / (2 * pi)] * 2,
    }
    for orders, diagonal in diagonals.items():
        assert_allclose(Box([p, q]).tensor(*orders), np.diag(diagonal), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("sides", [(3, 5), (1, 2, 3), (1, 2, 3, 1.5)])
def test_hull_of_a_boxes_corners_is_that_box(sides):
    hull = Polytope(np.array(list(product(*((-p / 2, p / 2) for p in sides)))))
    for k, (r, s) in product(range(len(sides) + 1), [(0, 0), (0, 2), (1, 1)]):
        assert_allclose(hull.tensor(k, r, s), Box(sides).tensor(k, r, s), atol=1e-7)
    assert_allclose(
        [hull.tensor(k) for k in range(len(sides) + 1)], np.poly(-np.array(sides)), rtol=1e-7
    )


@pytest.mark.parametrize(
    ("d", "r", "s"), [(2, 0, 2), (2, 1, 1), (3, 2, 2), (3, 0, 6), (4, 1, 3), (5, 0, 2)]
)
def test_shell_matches_the_papers_formula(d, r, s):
    for k in range(d):
        factor = (
            comb(d - 1, k)
            * 2
            * omega(d + r + s)
            / (factorial(r) * factorial(s) * omega(d - k + s) * omega(r + s + 1))
        )
        expected = factor * (2 ** (r + k) + (-1) ** (s + d - 1 - k)) * metric_power(d, r + s)
        assert_allclose(Shell(1, 2, d).tensor(k, r, s), expand(expected, d, r + s), atol=1e-10)


def test_rounded_and_cut_boxes_match_steiner_and_additivity():
    assert_allclose(
        [RoundedBox([3, 5], 0.5).tensor(k) for k in range(3)], [1, 8 + pi / 2, 23 + pi / 4]
    )
    volume = 6 + 22 * 0.5 + 6 * pi * 0.25 + 4 / 3 * pi * 0.125
    assert RoundedBox([1, 2, 3], 0.5).tensor(3) == pytest.approx(volume)
    cut = CutBox([3, 5], [1, 2])
    assert_allclose([cut.tensor(k) for k in range(3)], [0, 11, 13], atol=1e-9)
    assert_allclose(np.diag(cut.tensor(1, 0, 2)), np.array([7, 4]) / (4 * pi))


def test_ellipse_spheroid_and_torus_match_closed_formulas():
    assert Ellipsoid([5, 2]).tensor(1) == pytest.approx(2 * 5 * ellipe(1 - 4 / 25))
    e = np.sqrt(1 - 4 / 25)
    spheroid = [1, None, pi * 4 * (1 + 5 / (2 * e) * np.arcsin(e)), 4 / 3 * pi * 20]
    spheroid[1] = 2 * (5 + 4 / (5 * e) * np.arctanh(e))
    assert_allclose([Ellipsoid([2, 2, 5]).tensor(k) for k in range(4)], spheroid, rtol=1e-7)
    assert_allclose(
        [Torus(5, 2).tensor(k) for k in range(4)], [0, 10 * pi, 20 * pi**2, 40 * pi**2], atol=1e-9
    )
    assert_allclose(np.diag(Torus(5, 2).tensor(2, 0, 2)), np.array([2, 1, 1]) * 5 * pi / 4)


def test_a_moved_polytope_obeys_the_identities_of_convex_bodies():
    cell = tilted(voronoi_cell(np.random.default_rng(1), 3, 4))
    assert cell.tensor(3) == pytest.approx(4 / 3 * pi * 64)
    assert_allclose(cell.tensor(0, 0, 2), np.eye(3) / (4 * pi), atol=1e-8)
    assert_allclose(cell.tensor(2, 1, 1), cell.tensor(3) * np.eye(3) / (2 * pi), atol=1e-8)
    points = cell.points(0.1)
    assert_allclose(points.T @ points * 0.001 / 2, cell.tensor(3, 2, 0), atol=1.0)


def test_beta_expectations_match_the_paper_and_a_simulation():
    assert expected_beta_tensor(10, 2, -0.5, 1) == pytest.approx(pi * 9 / 11)
    series = sum(comb(8, j) / comb(23 + j, j + 3) * 2**j for j in range(9))
    assert expected_beta_tensor(10, 2, 0.5, 1) == pytest.approx(pi * 81 * series)
    rng = np.random.default_rng(2)
    bodies = [beta_polytope(rng, 10, 3, 0.5) for _ in range(200)]
    for k, s in (3, 0), (2, 0), (2, 4):
        samples = np.array([body.tensor(k, 0, s) for body in bodies])
        gap = np.abs(samples.mean(axis=0) - expected_beta_tensor(10, 3, 0.5, k, s))
        assert (gap < 4 * samples.std(axis=0) / np.sqrt(len(bodies))).all()
