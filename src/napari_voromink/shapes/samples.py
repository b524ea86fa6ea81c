"""Generated label images to try the plugin on.

Generated greyscale scans of touching ellipsoids, with the labels that they were made from.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..core.types import Floats
from ..tensors.anisotropy import beta
from .body import Body, Moved
from .solids import Box, Ellipsoid, RoundedBox, Shell, Torus


def polycrystal(
    shape: tuple[int, ...] = (56, 96, 112),
    grains: int = 100,
    stretch: tuple[float, ...] = (1.0, 1.0, 1.8),
    seed: int = 0,
    periodic: bool = False,
) -> NDArray[np.int32]:
    """A Voronoi tessellation whose grains are stretched along the axes."""
    centres = np.random.default_rng(seed).random((grains, len(shape))) * shape
    tree = cKDTree(centres / stretch, boxsize=np.divide(shape, stretch) if periodic else None)
    plane = np.indices((1, *shape[1:])).reshape(len(shape), -1).T.astype(float)
    labels = np.empty(shape, dtype=np.int32)
    for layer in range(shape[0]):
        plane[:, 0] = layer
        labels[layer] = tree.query(plane / stretch, workers=-1)[1].reshape(shape[1:]) + 1
    return labels


def _beta(body: Body, k: int) -> float:
    return float(beta(np.asarray(np.linalg.eigvalsh(body.tensor(k, 0, 2)), dtype=float)))


def known_bodies() -> tuple[NDArray[np.int32], pd.DataFrame]:
    """Six bodies in one image, and a table of their exact values in voxels."""
    bodies: dict[str, Body] = {
        "ball": Ellipsoid([14, 14, 14]),
        "ellipsoid": Ellipsoid([8, 12, 20]),
        "box": Box([12, 20, 30]),
        "rounded box": RoundedBox([6, 14, 22], 5),
        "torus": Torus(16, 6),
        "hollow ball": Shell(11, 18, 3),
    }
    side, tilt = 52, Rotation.from_rotvec([0.5, 0.3, -0.2]).as_matrix()
    labels = np.zeros((side, 2 * side, 3 * side), dtype=np.int32)
    rows = []
    for i, (name, body) in enumerate(bodies.items()):
        centre = (np.array([0, i // 3, i % 3]) + 0.5) * side + [0.13, 0.37, 0.29]
        labels[tuple(Moved(body, tilt, centre).points(1.0).astype(int).T)] = i + 1
        rows.append(
            {
                "index": i + 1,
                "body": name,
                "exact_volume": float(body.tensor(3)),
                "exact_surface_area": 2 * float(body.tensor(2)),
                "exact_beta_surface": _beta(body, 2),
                "exact_beta_curvature": _beta(body, 1),
            }
        )
    return labels, pd.DataFrame(rows)


_DARK, _BRIGHT = 70, 170
_SUPPORT_DIRECTIONS = 400
_TRIES = 24


def _packed(
    box: Floats,
    sizes: tuple[float, float],
    proportions: Floats,
    overlap: float,
    tilt: float,
    rng: np.random.Generator,
) -> list[tuple[Floats, Floats]]:
    """Centres, and matrices that take the unit ball to each grain.

    Grains are dropped along the first axis, each into the deepest of a few places. Two convex
    bodies are apart if their supports leave a gap in some direction.
    """
    d = len(box)
    normals = rng.normal(size=(_SUPPORT_DIRECTIONS, d))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals[:, 0] = -np.abs(normals[:, 0])
    # Along each normal, a gap closes after a fall of its width over this.
    falls = np.maximum(-normals[:, 0], 1e-9)
    reaches, grains = np.empty((0, len(normals))), []
    misses = 0
    while misses < _TRIES:
        semi_axes = proportions ** rng.uniform(0.6, 1, d)
        semi_axes *= rng.uniform(*sizes) / semi_axes.prod() ** (1 / d)
        turn = np.linalg.qr((1 - tilt) * np.eye(d) + tilt * rng.normal(size=(d, d)))[0]
        matrix = turn * semi_axes
        support = np.linalg.norm(normals @ matrix, axis=1) - overlap / 2
        half = np.linalg.norm(matrix, axis=1) + 1
        places = half + rng.random((_TRIES, d)) * (box - 1 - 2 * half)
        places[:, 0] = 0
        for place, own in zip(places, (places @ normals.T - support) / falls, strict=True):
            place[0] = (own - reaches).max(axis=1).min(initial=box[0] - 1 - half[0])
        centre = places[places[:, 0].argmax()]
        if centre[0] < half[0] or (2 * half > box - 1).any():
            misses += 1
            continue
        reaches = np.vstack([reaches, (normals @ centre + support) / falls])
        grains.append((centre, matrix))
    return grains


def packed_ellipsoids(
    shape: tuple[int, ...],
    sizes: tuple[float, float],
    proportions: ArrayLike,
    *,
    spacing: ArrayLike = 1.0,
    overlap: float = 0.5,
    tilt: float = 1.0,
    seed: int = 0,
) -> NDArray[np.int32]:
    """A heap of ellipsoids, each of which rests on an earlier one or on the floor.

    ``sizes`` bound the radii of the balls of equal volume, and ``proportions`` are the most
    extreme ones of the semi-axes. Grains sink into each other by ``overlap``. With a ``tilt``
    of 0 their axes are those of the image, and with 1 they are random.
    """
    steps = np.broadcast_to(np.asarray(spacing, dtype=float), len(shape))
    rng, extremes = np.random.default_rng(seed), np.asarray(proportions, dtype=float)
    labels, nearest = np.zeros(shape, dtype=np.int32), np.ones(shape)
    grains = _packed(np.multiply(shape, steps), sizes, extremes, overlap, tilt, rng)
    for label, (centre, matrix) in enumerate(grains, 1):
        half = np.linalg.norm(matrix, axis=1)
        low = np.maximum((centre - half) // steps, 0).astype(int)
        high = np.minimum((centre + half) // steps + 2, shape).astype(int)
        box = tuple(map(slice, low, high))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) * steps - centre
        radii = np.linalg.norm(offsets @ np.linalg.inv(matrix).T, axis=-1)
        labels[box][radii < nearest[box]] = label
        nearest[box] = np.minimum(nearest[box], radii)
    return labels


def scan_of(
    labels: NDArray[np.int32], blur: ArrayLike = 0.7, noise: float = 0.15, seed: int = 0
) -> NDArray[np.uint8]:
    """Bright grains, blurred by some voxels, with white noise as a share of the contrast."""
    share = gaussian_filter((labels > 0).astype(np.float32), blur)
    share += np.random.default_rng(seed).normal(0, noise, labels.shape)
    return np.asarray(np.clip(np.rint(_DARK + (_BRIGHT - _DARK) * share), 0, 255), dtype=np.uint8)


def sample_scan() -> NDArray[np.uint8]:
    """A generated greyscale scan of a heap of grains, whose long axes tend to lie along x.

    Returns
    -------
    numpy.ndarray
        It is also napari's sample "Greyscale scan of grains".

    Examples
    --------
    >>> vm.sample_scan().shape
    (64, 112, 128)
    """
    labels = packed_ellipsoids((96, 132, 148), (6.5, 10.5), (1, 1.4, 2.3), tilt=0.3, seed=3)
    return scan_of(labels[24:88, 10:-10, 10:-10])
