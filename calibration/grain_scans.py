"""Scans of touching grains with known labels, as varied as real ones, to fit the splitting on.

Their seeds are used by no test or benchmark.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from skimage import measure

from benchmarks.packings import FAMILIES, make_packing
from napari_voromink.shapes.samples import packed_ellipsoids

SEED = 9000
# The radius, the number and the length of a voxel, of each family's packings.
_JAMMED = {
    3: [(6, 160, 1), (8, 130, 1), (8.5, 130, 1), (11, 100, 2), (14, 70, 1)],
    2: [(7, 250, 1), (9, 250, 1), (13, 200, 2), (18, 150, 1), (35, 70, 1)],
}
# The side of the image, the radii, the most extreme proportions, and the length of a voxel.
_HEAPS = {
    3: [
        (52, (3.3, 6), (1, 1.5, 2.3), 1),
        (72, (4, 11), (1, 1.1, 1.3), 1),
        (76, (5, 9), (1, 1, 5.5), 1),
        (76, (5, 10), (1, 3.2, 3.6), 1),
        (84, (6, 12), (1, 1.5, 2.5), 2.5),
        (76, (6, 10), (1, 1.6, 2.6), 1),
        (110, (10, 26), (1, 1.4, 2), 1),
        (140, (16, 32), (1, 1.3, 1.7), 1),
    ],
    2: [
        (220, (4, 9), (1, 2), 1),
        (360, (6, 18), (1, 2.5), 1),
        (360, (7, 16), (1, 6), 1),
        (360, (7, 16), (1, 4), 1),
        (400, (8, 18), (1, 2), 2.5),
        (600, (10, 60), (1, 1.8), 1),
        (700, (30, 70), (1, 2.2), 1),
        (1000, (40, 150), (1, 2), 1),
    ],
}

# The number of further heaps, which offset the irregular grains.
_FUSED_HEAPS = 24
# How the names begin of the sets that are also used with cleaved grains.
_CLEAVED = ("crushed 8", "crushed 9", "crushed 1", "graded 8", "graded 9", "rounded 1", "heap (10")


class Grains(NamedTuple):
    """The share of each voxel that is solid, the grain that is nearest to it, and the voxel."""

    name: str
    covered: np.ndarray
    nearest: np.ndarray
    spacing: np.ndarray


def _spacing(d: int, length: float) -> np.ndarray:
    return np.r_[length, np.ones(d - 1)]


def _from_labels(name: str, labels: np.ndarray, spacing: np.ndarray, growth: float = 0) -> Grains:
    """Take labels for grains, and let them grow into each other as a foam's bubbles do."""
    distances, places = ndimage.distance_transform_edt(labels == 0, spacing, return_indices=True)
    return Grains(name, (distances <= growth).astype(np.float32), labels[tuple(places)], spacing)


def _bent_fibres(d: int, rng: np.random.Generator) -> np.ndarray:
    """Label arcs of random thickness and bend, which at most graze each other."""
    side = {2: 360, 3: 90}[d]
    labels = np.zeros((side,) * d, np.int32)
    for label in range(1, 400):
        radius = rng.uniform(2.8, 6)
        bend_radius = radius * rng.uniform(6, 30)
        angles = np.arange(0, radius * rng.uniform(6, 25), 0.7) / bend_radius
        plane = stats.special_ortho_group.rvs(d, random_state=rng)[:2]
        arc = bend_radius * np.c_[np.sin(angles), 1 - np.cos(angles)] @ plane
        arc += rng.uniform(0, side, d) - arc.mean(axis=0)
        offsets = np.argwhere(np.ones((15,) * d)) - 7
        voxels = np.rint(arc)[:, None] + offsets
        voxels = voxels[np.linalg.norm(voxels - arc[:, None], axis=2) < radius].astype(int)
        inside = tuple(voxels[((voxels >= 0) & (voxels < side)).all(axis=1)].T)
        if np.count_nonzero(labels[inside]) <= 0.003 * len(inside[0]):
            labels[inside] = label
    return labels


def _cleaved(grains: Grains, rng: np.random.Generator) -> Grains:
    """Cleave half of the grains in two, which leaves flat faces with a thin gap and no neck.

    Of the others, some get a crack that ends before their middle, and so remain one grain.
    """
    pieces = measure.label(grains.nearest, connectivity=1)
    count = pieces.max() + 1
    sizes = np.maximum(np.bincount(pieces.ravel()), 1)
    places = np.moveaxis(np.indices(pieces.shape), 0, -1) * grains.spacing
    by_axis = places.reshape(-1, pieces.ndim).T
    centres = np.transpose([np.bincount(pieces.ravel(), along) / sizes for along in by_axis])
    radii = (sizes * grains.spacing.prod()) ** (1 / pieces.ndim) / 1.7
    rotations = stats.special_ortho_group.rvs(pieces.ndim, count, rng)
    offsets = places - centres[pieces]
    heights = np.sum(offsets * rotations[pieces, 0], axis=-1)
    heights -= (rng.uniform(-0.3, 0.3, count) * radii)[pieces]
    along = np.sum(offsets * rotations[pieces, 1], axis=-1)
    draws = rng.random(count)
    is_cleaved = ((draws < 0.5) & (radii > 5))[pieces] & (pieces > 0)
    is_cracked = (draws > 0.7)[pieces] & (along > (rng.uniform(0, 0.6, count) * radii)[pieces])
    gaps = rng.uniform(0.3, 1.0, count)[pieces] * np.maximum(1 - np.abs(heights), 0)
    covered = grains.covered * (1 - gaps * (is_cleaved | is_cracked))
    nearest = np.unique(pieces + count * (is_cleaved & (heights > 0)), return_inverse=True)[1]
    name = f"{grains.name} cleaved"
    return Grains(name, covered.astype(np.float32), nearest.reshape(pieces.shape), grains.spacing)


def cleaved_grains(whole: list[Grains]) -> list[Grains]:
    """Cleave a choice of the sets of whole grains."""
    rng = np.random.default_rng(SEED)
    return [_cleaved(grains, rng) for grains in whole if grains.name.startswith(_CLEAVED)]


def whole_grains(d: int, seed: int = SEED) -> Iterator[Grains]:
    """Make jammed packings of every family, foams, loose heaps of ellipsoids, and bent fibres."""
    rng = np.random.default_rng(seed)
    for place, (radius, count, length) in enumerate(_JAMMED[d]):
        spacing = _spacing(d, length)
        for family in FAMILIES:
            more = 1.5 if family in ("graded", "flakes") else 1
            packing = make_packing(
                family, radius, int(more * count), spacing=tuple(spacing), seed=seed + place
            )
            yield Grains(f"{family} {radius}", packing.covered, packing.nearest, spacing)
            if family == "irregular":
                # Real grains are seldom convex, so these count twice.
                packing = make_packing(
                    family, radius, count, spacing=tuple(spacing), seed=seed + 100 + place
                )
                yield Grains(f"{family} {radius}", packing.covered, packing.nearest, spacing)
            if family == "rounded" and radius > 8:
                growth = max(1.0, 0.1 * radius) if d == 3 else max(1.0, 0.04 * radius)
                yield _from_labels(f"foam {radius}", packing.labels, spacing, growth)
    for place, (side, radii, proportions, length) in enumerate(_HEAPS[d]):
        spacing = _spacing(d, length)
        shape = tuple(np.rint(side / spacing).astype(int))
        overlap = rng.uniform(0.4, 0.25 * radii[0])
        labels = packed_ellipsoids(
            shape, radii, proportions, spacing=spacing, overlap=overlap, seed=seed + place
        )
        yield _from_labels(f"heap {radii} {proportions}", labels, spacing)
    for _ in range(2):
        yield _from_labels("fibres", _bent_fibres(d, rng), _spacing(d, 1))


def fused_grains(d: int) -> Iterator[Grains]:
    """Make further heaps of small ellipsoids. Only their shape tells them from lobed grains."""
    rng = np.random.default_rng(SEED + 1)
    for place in range(_FUSED_HEAPS):
        spacing = _spacing(d, rng.choice([1, 1, 1, 2, 2.8]))
        least_radius = rng.uniform(3.2, 6.5) * spacing.max() ** 0.4 * {2: 1.3, 3: 1}[d]
        radii = (least_radius, rng.uniform(1.4, 2) * least_radius)
        proportions = (1, *np.sort(rng.uniform(1, 2.6, d - 1)))
        shape = tuple(np.rint({2: 45, 3: 13}[d] * least_radius / spacing).astype(int))
        overlap = rng.uniform(0.5, 0.4 * least_radius)
        labels = packed_ellipsoids(
            shape, radii, proportions, spacing=spacing, overlap=overlap, seed=SEED + 50 + place
        )
        yield _from_labels("fused", labels, spacing)


def _speckle(grains: Grains, widths: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(grains.covered.shape, np.float32), widths)
    return field / field.std()


def varied_scan(grains: Grains, rng: np.random.Generator) -> np.ndarray:
    """Scan grains with a random blur and noise, and often with texture or unequal brightness."""
    count = grains.nearest.max() + 1
    is_jammed = grains.name.split()[0] in FAMILIES
    brightness = rng.normal(1, rng.uniform(0, 0.08), count)
    if rng.random() < 0.4:
        # A few grains of a denser mineral.
        brightness *= np.where(rng.random(count) < 0.08, rng.uniform(1.2, 2.2, count), 1)
    covered = grains.covered
    if rng.random() < 0.35:
        # Under load, the gaps between faces are narrower by a part of a voxel.
        covered = np.minimum(covered * np.float32(rng.uniform(1, 1.6)), 1)
    solid = covered * brightness.astype(np.float32)[grains.nearest]
    if rng.random() < 0.5:
        # Some grains are mottled, and have faint pores or bright inclusions.
        strength = (rng.uniform(0.03, 0.15) * rng.random(count) ** 2).astype(np.float32)
        mottle = _speckle(grains, rng.uniform(1, 3) / grains.spacing, rng)
        spots = _speckle(grains, rng.uniform(1, 2) / grains.spacing, rng)
        mottle += 5 * np.sign(spots) * (np.abs(spots) > 2.2)
        solid *= (1 + strength[grains.nearest] * mottle).clip(0)
    grain_radius = (grains.covered.sum() * grains.spacing.prod() / count) ** (1 / solid.ndim) / 1.7
    blur = rng.uniform(0.55, np.clip(0.2 * grain_radius, 0.9, 2.2))
    least_noise = 0.07 if grains.name == "fused" else 0.025
    noise = np.exp(rng.uniform(np.log(least_noise), np.log(0.14 if is_jammed else 0.26)))
    noise_width = rng.uniform(0, 0.8 if noise < 0.12 else 0.4)
    scan = ndimage.gaussian_filter(solid, blur / grains.spacing)
    if rng.random() < 0.15:
        # Phase contrast and beam hardening brighten the rim of a grain.
        scan += rng.uniform(0.2, 0.8) * (scan - ndimage.gaussian_filter(scan, 2 / grains.spacing))
    return scan + np.float32(noise) * _speckle(grains, noise_width, rng)
