"""Fit the depth and the blur of the lattice correction.

The bodies are rounded boxes, from sharp bricks to capsules, and cavities of such shapes,
because their distance functions are known.
"""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from exact_bodies.random_bodies import placed
from napari_voromink.core.types import Floats
from napari_voromink.estimators.corrected import estimate_corrected, scalar_coefficients
from napari_voromink.measure.engine.settings import Settings
from napari_voromink.shapes.body import Moved
from napari_voromink.shapes.solids import RoundedBox
from napari_voromink.tensors.symmetric import expand
from napari_voromink.voronoi import correction
from napari_voromink.voronoi.binning import weigh
from napari_voromink.voronoi.boundary import Boundary, boundary_of
from napari_voromink.voronoi.correction import BLUR_TERMS, DEPTH_TERMS, Calibration
from napari_voromink.voronoi.grids import CORRECTED_GRADING, graded_grids
from napari_voromink.voronoi.ladder import make_ladder, nearest_rungs, standard_radii
from napari_voromink.voronoi.moments import VoronoiTensors, layout_for
from napari_voromink.voronoi.sampling import Sampler

BODIES = {2: 1200, 3: 600}
SPACINGS = {
    2: [(1, 1), (1, 1), (1, 0.5), (1, 0.25)],
    3: [(1, 1, 1), (1, 1, 1), (1, 1, 1), (1, 0.5, 0.5), (1, 0.25, 0.25), (1, 1, 0.5)],
}
POINTS_PER_BODY = 2000
RADII = standard_radii(24.0)
# R_n and its weight: fits over a short range are noisier.
FITS = ((4, 0.3), (6, 0.5), (10, 0.7), (24, 1.0))
# Plain least squares shrinks anisotropy, so its bias is weighted separately.
BIAS_WEIGHT = 5.0


class Specimen(NamedTuple):
    """A digitised rounded box or cavity, with what is needed for its exact distances."""

    core: RoundedBox
    radius: float
    body: Moved
    spacing: tuple[float, ...]
    boundary: Boundary
    origin: Floats
    seed: int
    hollow: bool


def make_specimen(d: int, seed: int, hollow: bool = False) -> Specimen:
    """Draw a rounded box, or with ``hollow`` a cavity of that shape in an endless body."""
    rng = np.random.default_rng([d, seed, hollow])
    spacing = tuple(map(float, SPACINGS[d][seed % len(SPACINGS[d])]))
    smallest, largest = (8, 20) if hollow else (3.6, 16)
    size = np.exp(rng.uniform(np.log(smallest), np.log(largest))) * np.prod(spacing) ** (0.5 / d)
    half, kind = size * np.exp(rng.uniform(-0.6, 0.6, d)), rng.uniform(0.7 * hollow, 1)
    radius = 0.0 if kind < 0.35 else half.min() * (rng.uniform(0.2, 1) if kind < 0.7 else 1)
    if kind > 0.85:
        half[1:] = half.min()
    core = RoundedBox(2 * (half - radius) + 1e-6, radius)
    body = placed(rng, core, turn=rng.random() > 0.08)
    mask, origin = body.digitise(spacing)
    if not hollow:
        return Specimen(core, radius, body, spacing, boundary_of(mask), origin, seed, hollow)
    # The outer faces of the block are not owned, and so not sampled.
    walls = boundary_of(np.pad(~mask, 2, constant_values=True), np.pad(np.ones_like(mask), 2))
    return Specimen(
        core, radius, body, spacing, walls, origin - 2 * np.array(spacing), seed, hollow
    )


def _sampler(specimen: Specimen, renditions: int) -> Sampler:
    """Make a sampler on the corrected method's grids for a specimen."""
    outer = RADII[-1] + correction.MAX_DEPTH
    grids = graded_grids(CORRECTED_GRADING, specimen.spacing, outer, renditions, specimen.seed)
    return Sampler(layout_for(len(specimen.spacing)), make_ladder(RADII), grids)


def depth_equations(specimen: Specimen) -> tuple[Floats, Floats]:
    """Evaluate each depth term, and the true depth, at grid points of all distances."""
    boundary, spacing, d = specimen.boundary, specimen.spacing, len(specimen.spacing)
    sampler = _sampler(specimen, 1)
    points = sampler.points_by_tree(boundary, 0 * sampler.grids.slot, spacing, np.zeros((1, d)))
    by_grid = [
        (voxel_rows, offsets.T, *weigh(offsets, sampler.grids, grid))
        for grid, voxel_rows, offsets in points
    ]
    nearest, offsets, distances, weights = map(np.concatenate, zip(*by_grid, strict=True))
    band = (3 * np.log2(distances + 1)).astype(int)
    in_reach = distances < (max(0.7 * specimen.radius, 2) if specimen.hollow else np.inf)
    odds = weights / np.bincount(band, weights)[band] * (distances > 1.2) * in_reach
    chosen = np.random.default_rng(specimen.seed).choice(
        len(odds), POINTS_PER_BODY, p=odds / odds.sum()
    )
    nearest, offsets, distances = nearest[chosen], offsets[chosen], distances[chosen]
    world = boundary.voxels[nearest] * spacing + specimen.origin + offsets
    local = (world - specimen.body.offset) @ specimen.body.rotation
    true = np.linalg.norm(local - specimen.core.nearest_on_core(local), axis=1) - specimen.radius
    true *= -1 if specimen.hollow else 1
    extents = np.linalg.norm(offsets * spacing, axis=1) / distances
    terms = []
    for unit in np.eye(d * DEPTH_TERMS):
        constants = Calibration(unit.reshape(d, -1), np.zeros((d, BLUR_TERMS)))
        folded = correction.voxel_coefficients(
            boundary.exposed, boundary.occupancy, constants, spacing
        )
        terms.append(correction.depth_of.py_func(folded[nearest].T, extents, distances**-0.5))
    return np.array(terms).T, distances - true


def sampled(specimen: Specimen, constants: Calibration) -> Floats:
    """Sample the sums of the shell around a specimen, corrected with these constants."""
    sampler = _sampler(specimen, 8)
    centre = specimen.boundary.voxels.mean(axis=0)
    sums = sampler.sample_boundary(specimen.boundary, specimen.spacing, centre, constants=constants)
    sums[:, 0, 0] -= specimen.boundary.owned[0] * np.prod(specimen.spacing)
    return sums


def anisotropy(tensor: Floats, trace: float) -> Floats:
    """Return a tensor's traceless part over ``trace``, flattened."""
    return (tensor - np.eye(len(tensor)) * np.trace(tensor) / len(tensor)).ravel() / trace


def blur_equations(specimen: Specimen, depth: Floats) -> dict[tuple, tuple[Floats, Floats, Floats]]:
    """Set up the equations for the blur of one specimen, by R_n and k.

    Each has what every blur term adds to the anisotropy, what is missing, and the truth.
    """
    d = len(specimen.spacing)
    units = np.vstack([np.zeros(d * BLUR_TERMS), np.eye(d * BLUR_TERMS)])
    sums = np.array([sampled(specimen, Calibration(depth, unit.reshape(d, -1))) for unit in units])
    profile = VoronoiTensors(
        Settings().layout(d), RADII, np.ascontiguousarray(np.moveaxis(sums, 1, -1))
    )
    ones, equations = np.ones(len(units)), {}
    exact = {k: specimen.body.tensor(k, 0, 2) for k in range(1, d)}
    large = specimen.body.tensor(d) > (8.0**d) * 3 * np.prod(specimen.spacing) ** 0.5
    for radius, weight in FITS:
        last = np.full(len(units), nearest_rungs(RADII, radius))
        scalar = scalar_coefficients(profile, last, 50, ones)
        tensors = expand(
            estimate_corrected(profile, (0, 2), last, 50, scalar, ones[:, None]).mean(axis=2), d, 2
        )
        for k, truth in exact.items():
            scale = weight * (1 if k == d - 1 else radius / RADII[-1])
            plain, *shifted = (anisotropy(tensor, np.trace(truth)) for tensor in tensors[:, k])
            target = anisotropy(truth, np.trace(truth))
            group = radius, k, specimen.spacing, bool(large)
            equations[group] = (
                (np.array(shifted) - plain).T * scale,
                (target - plain) * scale,
                target,
            )
    return equations


def fit_blur(equations: list[dict[tuple, tuple[Floats, Floats, Floats]]]) -> Floats:
    """Solve for the blur by least squares, with extra rows for the bias of each group."""
    rows, missing = [], []
    biases = defaultdict(list)
    for of_specimen in equations:
        for group, (terms, gap, target) in of_specimen.items():
            rows.append(terms)
            missing.append(gap)
            biases[group].append((target @ terms, target @ gap, target @ target))
    for members in biases.values():
        terms, gap, norm = map(sum, zip(*members, strict=True))
        rows.append(BIAS_WEIGHT * terms[None] / np.sqrt(norm))
        missing.append([BIAS_WEIGHT * gap / np.sqrt(norm)])
    return np.linalg.lstsq(np.concatenate(rows), np.concatenate(missing))[0]


def fit_correction(d: int) -> dict[str, list]:
    """Fit the depth, and then the blur that goes with it."""
    with ThreadPoolExecutor() as pool:
        specimens = list(pool.map(lambda seed: make_specimen(d, seed), range(BODIES[d])))
        cavities = list(pool.map(lambda seed: make_specimen(d, seed, True), range(BODIES[d] // 4)))
        terms, depths = map(
            np.concatenate, zip(*map(depth_equations, specimens + cavities), strict=True)
        )
        depth = np.linalg.lstsq(terms, depths)[0].reshape(d, -1).round(4)
        blur = fit_blur(list(pool.map(lambda specimen: blur_equations(specimen, depth), specimens)))
    return {"depth": depth.tolist(), "blur": blur.reshape(d, -1).round(4).tolist()}
