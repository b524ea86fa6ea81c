"""Generated images to try the plugin on.

There are two label images, a polycrystal and six bodies with known tensors, and a greyscale scan
of a heap of ellipsoids. The tests and the benchmarks make other heaps and scans with the same
functions, and so know the labels that a scan was made from.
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

# The side of the cube that holds each known body, in voxels.
_CUBE_SIDE = 52
# The rotation vector of the known bodies, in radians, so that no face lies along the lattice.
_BODY_ROTATION = (0.5, 0.3, -0.2)
# Their shift in voxels, so that no centre lies on the lattice.
_BODY_SHIFT = (0.13, 0.37, 0.29)
# The grey value of a scan's background.
_DARK = 70
# The grey value of its grains.
_BRIGHT = 170
# The number of random directions in which a gap between two grains is looked for.
_GAP_DIRECTIONS = 400
# The least vertical component of such a direction, so that one can divide by it.
_LEAST_STEEPNESS = 1e-9
# The number of random places at which each grain is dropped.
_DROPS_PER_GRAIN = 24
# The heap is complete once this many grains have found no room.
_MOST_MISSES = 24
# A grain's proportions are the most extreme ones to a random power between this and 1.
_LEAST_EXPONENT = 0.6


def polycrystal(
    shape: tuple[int, ...] = (56, 96, 112),
    grains: int = 100,
    stretch: tuple[float, ...] = (1.0, 1.0, 1.8),
    seed: int = 0,
    periodic: bool = False,
) -> NDArray[np.int32]:
    """Label the Voronoi cells of random points, with the cells stretched along the axes."""
    centres = np.random.default_rng(seed).random((grains, len(shape))) * shape
    periods = np.divide(shape, stretch) if periodic else None
    tree = cKDTree(centres / stretch, boxsize=periods)
    # The coordinates of one layer's voxels, as rows.
    voxels = np.indices((1, *shape[1:])).reshape(len(shape), -1).T.astype(float)
    labels = np.empty(shape, dtype=np.int32)
    for layer in range(shape[0]):
        voxels[:, 0] = layer
        _, nearest_centres = tree.query(voxels / stretch, workers=-1)
        labels[layer] = nearest_centres.reshape(shape[1:]) + 1
    return labels


def known_bodies() -> tuple[NDArray[np.int32], pd.DataFrame]:
    """Label six bodies in one image, and return a table of their exact values in voxels too."""
    bodies: dict[str, Body] = {
        "ball": Ellipsoid([14, 14, 14]),
        "ellipsoid": Ellipsoid([8, 12, 20]),
        "box": Box([12, 20, 30]),
        "rounded box": RoundedBox([6, 14, 22], 5),
        "torus": Torus(16, 6),
        "hollow ball": Shell(11, 18, 3),
    }
    rotation = Rotation.from_rotvec(_BODY_ROTATION).as_matrix()
    # The cubes lie in two rows of three.
    labels = np.zeros((_CUBE_SIDE, 2 * _CUBE_SIDE, 3 * _CUBE_SIDE), dtype=np.int32)
    rows = []
    for i, (name, body) in enumerate(bodies.items()):
        cube = np.array([0, i // 3, i % 3])
        centre = (cube + 0.5) * _CUBE_SIDE + _BODY_SHIFT
        voxels = Moved(body, rotation, centre).points(1.0).astype(int)
        labels[tuple(voxels.T)] = i + 1
        rows.append(
            {
                "index": i + 1,
                "body": name,
                "exact_volume": float(body.tensor(3)),
                "exact_surface_area": 2 * float(body.tensor(2)),
                "exact_beta_surface": _exact_beta(body, 2),
                "exact_beta_curvature": _exact_beta(body, 1),
            }
        )
    return labels, pd.DataFrame(rows)


def _exact_beta(body: Body, k: int) -> float:
    """Compute the beta of a body's Φ_k^{0,2}."""
    eigenvalues = np.linalg.eigvalsh(body.tensor(k, 0, 2))
    return float(beta(np.asarray(eigenvalues, dtype=float)))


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
    """Label a heap of ellipsoids, each of which rests on an earlier one or on the floor.

    Parameters
    ----------
    shape, spacing
        The image's shape, and its voxel size.
    sizes
        The least and the largest radius of the ball that has a grain's volume.
    proportions
        The most extreme proportions of a grain's semi-axes.
    overlap
        The length by which grains sink into each other.
    tilt
        At 0 the grains' axes are those of the image, and at 1 they are random.
    """
    steps = np.broadcast_to(np.asarray(spacing, dtype=float), len(shape))
    extremes = np.asarray(proportions, dtype=float)
    rng = np.random.default_rng(seed)
    grains = _drop_grains(np.multiply(shape, steps), sizes, extremes, overlap, tilt, rng)

    # A voxel goes to the grain in which it lies deepest, by a radius that is 1 on the surface.
    labels = np.zeros(shape, dtype=np.int32)
    least_radii = np.ones(shape)
    for label, (centre, matrix) in enumerate(grains, 1):
        half_sides = np.linalg.norm(matrix, axis=1)
        low = np.maximum((centre - half_sides) // steps, 0).astype(int)
        high = np.minimum((centre + half_sides) // steps + 2, shape).astype(int)
        box = tuple(map(slice, low, high))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) * steps - centre
        radii = np.linalg.norm(offsets @ np.linalg.inv(matrix).T, axis=-1)
        labels[box][radii < least_radii[box]] = label
        least_radii[box] = np.minimum(least_radii[box], radii)
    return labels


def _drop_grains(
    box: Floats,
    sizes: tuple[float, float],
    proportions: Floats,
    overlap: float,
    tilt: float,
    rng: np.random.Generator,
) -> list[tuple[Floats, Floats]]:
    """Fill a box with ellipsoids, and return each one's centre and its matrix from the unit ball.

    Each grain falls along the first axis, at whichever of a few places lets it fall deepest. Two
    convex bodies are apart while their support functions leave a gap in some direction. So a grain
    falls past another until the last of those gaps has closed.
    """
    d = len(box)
    normals = rng.normal(size=(_GAP_DIRECTIONS, d))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # They all point up, against the fall.
    normals[:, 0] = -np.abs(normals[:, 0])
    # Along each normal, a gap closes after a fall of its width over this.
    steepness = np.maximum(-normals[:, 0], _LEAST_STEEPNESS)

    # How far each settled grain reaches along each normal, as a length of fall.
    tops = np.empty((0, len(normals)))
    grains = []
    misses = 0
    while misses < _MOST_MISSES:
        matrix = _random_ellipsoid(d, sizes, proportions, tilt, rng)
        support = np.linalg.norm(normals @ matrix, axis=1) - overlap / 2
        # The least distance of its centre from the walls.
        clearance = np.linalg.norm(matrix, axis=1) + 1
        floor = box[0] - 1 - clearance[0]

        places = clearance + rng.random((_DROPS_PER_GRAIN, d)) * (box - 1 - 2 * clearance)
        places[:, 0] = 0
        bottoms = (places @ normals.T - support) / steepness
        for place, bottom in zip(places, bottoms, strict=True):
            fall_to_each_grain = (bottom - tops).max(axis=1)
            place[0] = fall_to_each_grain.min(initial=floor)
        centre = places[places[:, 0].argmax()]

        sticks_out = centre[0] < clearance[0]
        is_too_large = (2 * clearance > box - 1).any()
        if sticks_out or is_too_large:
            misses += 1
            continue
        tops = np.vstack([tops, (normals @ centre + support) / steepness])
        grains.append((centre, matrix))
    return grains


def _random_ellipsoid(
    d: int, sizes: tuple[float, float], proportions: Floats, tilt: float, rng: np.random.Generator
) -> Floats:
    """Draw the matrix that takes the unit ball to a grain."""
    semi_axes = proportions ** rng.uniform(_LEAST_EXPONENT, 1, d)
    radius = rng.uniform(*sizes)
    semi_axes *= radius / semi_axes.prod() ** (1 / d)
    rotation, _ = np.linalg.qr((1 - tilt) * np.eye(d) + tilt * rng.normal(size=(d, d)))
    return np.asarray(rotation * semi_axes)


def scan_of(
    labels: NDArray[np.int32], blur: ArrayLike = 0.7, noise: float = 0.15, seed: int = 0
) -> NDArray[np.uint8]:
    """Simulate a scan in which the labels are bright.

    ``blur`` is the σ of a Gaussian in voxels, and ``noise`` that of white noise as a share of the
    contrast.
    """
    brightness = gaussian_filter((labels > 0).astype(np.float32), blur)
    brightness += np.random.default_rng(seed).normal(0, noise, labels.shape)
    grey = np.rint(_DARK + (_BRIGHT - _DARK) * brightness)
    return np.asarray(np.clip(grey, 0, 255), dtype=np.uint8)


def sample_scan() -> NDArray[np.uint8]:
    """Generate a greyscale scan of a heap of grains, whose long axes tend to lie along x.

    Returns
    -------
    numpy.ndarray
        The image that napari also offers as the sample "Greyscale scan of grains".

    Examples
    --------
    >>> vm.sample_scan().shape
    (64, 112, 128)
    """
    labels = packed_ellipsoids(
        (96, 132, 148), sizes=(6.5, 10.5), proportions=(1, 1.4, 2.3), tilt=0.3, seed=3
    )
    # The scan shows only the inside of the heap, away from its top, its floor and its walls.
    return scan_of(labels[24:88, 10:-10, 10:-10])
