"""The generator of jammed packings, and the score of a labelling."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import grain_shapes
from benchmarks.packings import BRIGHT, DARK, make_packing, score


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "count", "spacing", "least_fill"),
    [("crushed", 40, (2, 1, 1), 0.54), ("lobed", 60, (1, 1), 0.75)],
)
def test_a_packing_is_dense_and_holds_its_grains_whole(family, count, spacing, least_fill):
    packing = make_packing(family, 10, count, spacing=spacing, seed=1)
    volumes = np.bincount(packing.labels.ravel())[1:] * np.prod(spacing)
    fill = np.mean(packing.labels > 0)
    assert fill > least_fill
    np.testing.assert_allclose(volumes, packing.volume, rtol=0.05)
    assert volumes.mean() == pytest.approx(
        grain_shapes.unit_ball_volume(len(spacing)) * 10 ** len(spacing), rel=0.04
    )

    scan = packing.scan(brightness_scatter=0, objects="dark")
    assert scan.mean() == pytest.approx(BRIGHT + fill * (DARK - BRIGHT), abs=0.5)
    result = score(packing.labels, packing.beta_surface, packing.labels, spacing)
    assert result.recovered == 1
    assert result.beta_error < 0.04


def test_the_true_beta_of_a_box_is_the_ratio_of_its_faces():
    half_sides = np.array([0.6, 1.0, 1.5])
    box = grain_shapes.tabulate(lambda points: (half_sides - abs(points)).min(axis=1), 3)
    assert box.beta_surface == pytest.approx(0.6 / 1.5, abs=0.01)


def test_a_grain_is_scored_against_the_label_that_holds_most_of_it():
    truth = np.repeat([1, 2, 3, 4], 10)
    found = np.repeat([7, 0, 5, 6, 8], [9, 1, 7, 3, 20])
    table = pd.DataFrame({"label": [5, 6, 7, 8], "beta_surface": [0.6, 0.1, 0.5, 0.3]})
    result = score(truth, pd.Series(0.5, [1, 2, 3]), found, table=table)
    assert result.grains.overlap.tolist() == [0.9, 0.7, 0.5]
    assert result.recovered == pytest.approx(1 / 3)
    assert result.beta_error == pytest.approx(np.sqrt((0.1**2 + 0.2**2) / 3))
