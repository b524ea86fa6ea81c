"""Bodies on which the estimate is known to do worse. Only its uncertainty is fitted on them."""

import numpy as np
from scipy.linalg import expm
from scipy.spatial import KDTree

from exact_bodies.level_sets import LevelSet
from exact_bodies.random_bodies import placed
from napari_voromink.shapes.body import Body, Moved

from .bodies import KINDS, Rng, Specimen, digitised, places_around, specimen_of

SEEDS = {2: 700, 3: 850}
SLICED = "sliced"
_GRAINS = {"rounded boxes": 0.3, "hulls": 0.25, "clusters": 0.1, "blobs": 0.27, "sponges": 0.08}


def _between(rng: Rng, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform between those of the limits."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _grain(rng: Rng, d: int, size: float, coarser: float = 1.0) -> Moved:
    """Draw a grain whose finest parts are ``coarser`` times those of the other bodies."""
    kind = str(rng.choice(list(_GRAINS), p=list(_GRAINS.values())))
    if kind in ("blobs", "sponges"):
        level_set = KINDS[kind](rng, d, min(size, 14.0))
        return placed(rng, level_set.scaled(coarser * max(size / 14, 1)))
    return placed(rng, KINDS[kind](rng, d, size * coarser))


def _tube(rng: Rng, d: int) -> Body:
    """Draw a tube of varying width along a random curve, which may close or meet itself."""
    angles = np.linspace(0, 2 * np.pi * min(rng.uniform(0.4, 1.4), 1), 400)
    waves = np.exp(1j * np.outer(angles, (1, 2, 3)))
    curve = (waves @ (rng.normal(size=(3, d, 2)) @ (1, 1j) * [[1], [0.3], [0.1]])).real
    curve *= rng.uniform(6, 12) / np.sqrt(curve.var(axis=0).sum())
    widths = 3 + (waves @ (rng.normal(size=(3, 2)) @ (1, 1j))).real * rng.uniform(0, 0.25)
    box = map(slice, curve.min(axis=0) - 8, curve.max(axis=0) + 9)
    gaps, nearest = KDTree(curve).query(np.stack(np.mgrid[tuple(box)], -1), distance_upper_bound=7)
    values = np.append(widths, 0)[nearest] ** 2 - np.minimum(gaps, 7) ** 2
    return LevelSet(values, _between(rng, 2.5, 10) / 3, 3)


def _tilted(rng: Rng, d: int) -> Moved:
    """Draw a body whose flat faces lie within 15° of the lattice, and so have wide terraces."""
    kind = "prisms" if rng.random() < 0.25 else "rounded boxes"
    body = KINDS[kind](rng, d, _between(rng, *((7, 18) if kind == "prisms" else (6, 90 / d))))
    spin = np.triu(rng.normal(size=(d, d)) * rng.choice([0.25, 1], (d, d)), 1)
    spin *= np.radians(rng.uniform(1.5, 15)) / np.linalg.norm(spin)
    return Moved(body, expm(spin - spin.T), rng.random(d))


def _sliced(rng: Rng, body: Moved, spacing: np.ndarray) -> np.ndarray:
    """Digitise a body with each slice shifted, swollen and warped, by 0.2 to 0.9 pixels in all."""
    places = places_around(body, spacing)
    sizes = rng.uniform(0.2, 0.9) * np.sqrt(rng.dirichlet([0.5, 0.35, 0.25]))
    for layer in places:
        pixels = layer[..., 1:]
        outwards = pixels - pixels.mean(axis=(0, 1))
        outwards /= np.maximum(np.linalg.norm(outwards, axis=-1, keepdims=True), 2)
        warp = np.sqrt(2) * np.sin(pixels @ rng.normal(0, 0.15, (2, 2)) + rng.uniform(0, 7, 2))
        pixels += sizes[0] * rng.normal(size=2) + sizes[1] * rng.normal() * outwards
        pixels += sizes[2] * warp
    return body.contains(places.reshape(-1, 3) * spacing).reshape(places.shape[:-1])


def make_awkward(d: int, seed: int) -> Specimen | None:
    """Make the awkward specimen of a seed, or None if the body is too slight for its voxels."""
    rng, spacing = np.random.default_rng([d, seed, 43]), np.ones(d)
    shares = (0.2, 0.4, 0.4, 0) if d == 2 else (0.12, 0.2, 0.26, 0.42)
    kind = str(rng.choice(["tubes", "tilted", "long voxels", SLICED], p=shares))
    if kind == "tubes":
        body = placed(rng, _tube(rng, d))
    elif kind == "tilted":
        body = _tilted(rng, d)
    elif kind == "long voxels":
        spacing[0] = _between(rng, 5, 16)
        body = _grain(rng, d, _between(rng, 6, 54 / d), spacing[0] / 3.5)
    else:
        spacing[0] = _between(rng, 1, 6) if rng.random() < 0.3 else 1
        body = _grain(rng, d, _between(rng, 6, 24), np.sqrt(spacing[0]))
    if not body.contains(rng.uniform(*body.bounds, (3000, d))).any():
        return None
    mask = _sliced(rng, body, spacing) if kind == SLICED else digitised(rng, body, spacing, False)
    return specimen_of(kind, kind == SLICED, body, mask, spacing)
