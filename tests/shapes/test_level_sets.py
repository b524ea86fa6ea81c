"""The bodies that stand in for real ones, against formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.realistic import gyroid
from exact_bodies.ball_unions import BallUnion
from exact_bodies.level_sets import LevelSet
from napari_voromink.shapes.solids import Ellipsoid


@pytest.mark.parametrize("axes", [(6, 8, 11), (9, 14)])
def test_a_quadratic_field_gives_its_ellipsoid(axes):
    nodes = np.ogrid[(slice(-30, 31),) * len(axes)]
    # The spline of x² is x² + 1/3, in nodes.
    field = 1 - sum((x**2 - 1 / 3) / (2 * axis) ** 2 for x, axis in zip(nodes, axes, strict=True))
    body, exact = LevelSet(field, step=0.5, lines=2), Ellipsoid(axes)
    for k in range(len(axes)):
        expected = exact.tensor(k, 0, 2)
        assert_allclose(body.tensor(k, 0, 2), expected, atol=2e-3 * expected.max())
    assert body.digitise(0.25)[0].sum() / 4 ** len(axes) == pytest.approx(
        exact.tensor(len(axes)), rel=3e-3
    )


def test_a_cell_of_the_gyroid():
    cell = gyroid(32, 32)
    assert 2 * cell.tensor(2) / 32**2 == pytest.approx(3.0917, rel=2e-3)
    assert cell.tensor(0) == pytest.approx(-4, rel=5e-3)


def test_two_balls_and_their_crease():
    union = BallUnion(np.array([[0, 0, 0.0], [12, 0, 0]]), np.array([10.0, 10]))
    area, crease = 2 * 2 * np.pi * 10 * 16, 2 * np.pi * 8 * 2 * np.arcsin(0.6)
    assert 2 * union.tensor(2) == pytest.approx(area, rel=1e-3)
    assert 2 * np.pi * union.tensor(1) == pytest.approx(area * 2 / 10 - crease, rel=1e-3)
    assert union.tensor(3) == pytest.approx(2 * np.pi * 16**2 * (10 - 16 / 3), rel=1e-3)
