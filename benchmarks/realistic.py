"""Test bodies and phases that look like real ones, yet have exact tensors."""

from functools import cache

import numpy as np
from scipy.ndimage import affine_transform, binary_fill_holes, find_objects, gaussian_filter, label
from scipy.spatial.transform import Rotation

from exact_bodies.ball_unions import BallUnion
from exact_bodies.level_sets import LevelSet
from napari_voromink.io import read
from napari_voromink.shapes.body import Body
from napari_voromink.tensors.formulas import kappa

from .pages import DATA


def unit_field(rng: np.random.Generator, shape: tuple[int, ...], sigma: object) -> np.ndarray:
    values = gaussian_filter(rng.standard_normal(shape, np.float32), sigma, mode="wrap")
    return values / values.std()


def dented(rng: np.random.Generator, d: int, size: float) -> LevelSet:
    """1 - |x / semi-axes|, plus 0.12 times a unit Gaussian field with σ = 0.22 of the size."""
    nodes = 16
    axes = np.exp(rng.uniform(0, np.log(2.5), size=d))
    axes *= nodes / axes.prod() ** (1 / d)
    places = np.ogrid[tuple(slice(-half, half + 1) for half in (1.45 * axes).astype(int) + 3)]
    values = 1 - np.sqrt(sum((x / axis) ** 2 for x, axis in zip(places, axes, strict=True)))
    return LevelSet(values + 0.12 * unit_field(rng, values.shape, 0.22 * nodes), size / nodes, 2)


@cache
def _inner_labels(name: str) -> list[np.ndarray]:
    """Masks of the labels off the border whose size is 7 to 18."""
    labels, masks = np.asarray(read(DATA / name).data), []
    for number, box in enumerate(find_objects(labels), 1):
        if box and all(s.start > 0 and s.stop < n for s, n in zip(box, labels.shape, strict=True)):
            masks.append(labels[box] == number)
    return [mask for mask in masks if 7**3 <= mask.sum() / kappa(3) <= 18**3]


def scanned(rng: np.random.Generator, name: str) -> LevelSet:
    """A real label, blurred by 1.3 voxels."""
    masks = _inner_labels(name)
    mask = np.pad(masks[rng.integers(len(masks))], 3).astype(float)
    # The spline adds a variance of 1/3, and the voxels as cubes have one of 1/12.
    sigma = np.sqrt(1.3**2 + 1 / 12 - 1 / 3)
    return LevelSet(gaussian_filter(mask, sigma, mode="constant") - 0.5, lines=3)


def noisy_scan(rng: np.random.Generator, mask: np.ndarray, noise: float) -> np.ndarray:
    """Blur by 0.7 voxels, add noise, cut at one half, and fill the largest piece."""
    grey = gaussian_filter(mask.astype(float), 0.7) + noise * unit_field(rng, mask.shape, 0.5)
    pieces = label(grey > 0.5, np.ones((3,) * mask.ndim))[0]
    return binary_fill_holes(pieces == np.bincount(pieces.ravel())[1:].argmax() + 1)


def slice_by_slice(
    rng: np.random.Generator, body: Body, spacing: tuple[float, ...], *, outline: bool = False
) -> np.ndarray:
    """Each slice is shifted by a normal half pixel, or its ``outline`` lies so far in or out."""
    low, high = body.bounds / spacing
    places = np.moveaxis(np.mgrid[tuple(map(slice, np.floor(low) - 3, high + 4))], 0, -1)
    for layer in places:
        pixels, shift = layer[..., 1:], rng.normal(0, 0.5, 2)
        if not outline:
            pixels += shift
        elif (inside := body.contains(layer.reshape(-1, 3) * spacing)).any():
            outwards = pixels - pixels.reshape(-1, 2)[inside].mean(axis=0)
            pixels += shift[0] * outwards / np.linalg.norm(outwards, axis=-1)[..., None].clip(1)
    return body.contains(places.reshape(-1, 3) * spacing).reshape(places.shape[:-1])


def gaussian_phase(rng: np.random.Generator, sigma: tuple, full: float, side: int) -> LevelSet:
    """A Gaussian field in a cube, cut so that this share of it is full."""
    values = unit_field(rng, (side + 4,) * len(sigma), np.sqrt(np.square(sigma) - 1 / 3))
    return LevelSet(values - np.quantile(values, 1 - full), lines=2 if min(sigma) < 4 else 1)


def overlapping_balls(rng: np.random.Generator, radius: float, full: float, side: int) -> BallUnion:
    """The Boolean model, around a cube that begins at the origin."""
    count = round(-np.log(1 - full) * (side + 2 * radius) ** 3 / (kappa(3) * radius**3))
    return BallUnion(rng.uniform(-radius, side + radius, (count, 3)), np.full(count, float(radius)))


def gyroid(cell: int, side: int) -> LevelSet:
    z, y, x = (2 * np.pi * axis / cell + 0.1 for axis in np.ogrid[(slice(side + 4),) * 3])
    return LevelSet(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x))


def rotated(labels: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Nearest-neighbour resampling on a turned lattice of the same spacing."""
    turn = Rotation.from_rotvec([0.5, 0.3, -0.4]).as_matrix()
    matrix = turn * spacing / spacing[:, None]
    shape = np.ceil(np.abs(np.linalg.inv(matrix)) @ labels.shape).astype(int)
    offset = (np.array(labels.shape) - matrix @ shape) / 2
    return affine_transform(labels, matrix, offset, tuple(shape), order=0)
