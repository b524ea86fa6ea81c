"""Bodies and comparisons that several test files use."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from napari_voromink.jobs import preparing
from napari_voromink.shapes.body import Moved
from napari_voromink.shapes.solids import Ellipsoid

DATA = Path(__file__).parents[2] / "shared" / "data"
TILT = Rotation.from_rotvec([0.4, -0.7, 0.3]).as_matrix()
SHAPE_COLUMNS = ["volume", "surface_area", "mean_width", "beta_surface", "beta_curvature"]


def tilted(body):
    d = body.dimension
    turn = TILT if d == 3 else np.array([[0.8, -0.6], [0.6, 0.8]])
    return Moved(body, turn, np.array([0.31, 0.17, 0.43])[:d])


def mask_of(body, spacing=1.0):
    return tilted(body).digitise(spacing)[0]


def three_grains(ids=(5, 9, 20), dtype=np.int64):
    """Ellipsoids of different size and shape; the last is cut by the border."""
    labels = np.zeros((26, 40, 64), dtype=dtype)
    bodies = ((4, 5, 9), (13, 13, 13)), ((8, 8, 8), (12, 27, 33)), ((5, 7, 11), (12, 14, 57))
    for label, (axes, centre) in zip(ids, bodies, strict=True):
        points = (
            Moved(Ellipsoid(axes), TILT, np.add(centre, (0.3, 0.1, 0.4))).points(1.0).astype(int)
        )
        labels[tuple(points[points[:, 2] < 64].T)] = label
    return labels


def assert_same_table(found, expected, rtol=1e-9, ignore=()):
    """Small entries of a tensor are compared on the scale of their column."""
    assert list(found.columns) == list(expected.columns)
    for name in expected.columns.difference(ignore):
        if pd.api.types.is_float_dtype(expected[name]):
            scale = np.nan_to_num(expected[name].abs().max())
            np.testing.assert_allclose(
                found[name],
                expected[name],
                rtol,
                rtol * scale + 1e-12 * (scale < 1e-9),
                err_msg=name,
            )
        else:
            assert found[name].tolist() == expected[name].tolist(), name


def prepared(job):
    """All three steps."""
    return preparing.split(preparing.decided(preparing.segmented(job)))
