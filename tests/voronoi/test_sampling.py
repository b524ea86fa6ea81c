"""Both paths against brute force on the same grid."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from napari_voromink.tensors.symmetric import multiply, powers
from napari_voromink.voronoi import grids as grid_module
from napari_voromink.voronoi.boundary import boundary_of
from napari_voromink.voronoi.clouds import Cloud
from napari_voromink.voronoi.grids import graded_grids, random_rotations, uniform_grids
from napari_voromink.voronoi.ladder import make_ladder
from napari_voromink.voronoi.moments import layout_for
from napari_voromink.voronoi.point_tree import build_tree
from napari_voromink.voronoi.sampling import Sampler

RADII = np.array([1.3, 1.7, 2.0, 2.9])
SPACINGS = [(1.0, 1.0), (0.4, 1.0), (1.0, 1.0, 1.0), (1.0, 0.5, 0.7), (1.0, 1.0, 0.8, 1.0)]


def blob(d):
    """A solid core with a ragged rim, holes and stray voxels."""
    side = {2: 12, 3: 7, 4: 5}[d]
    mask = np.random.default_rng(d).random((side,) * d) < 0.3
    mask[(slice(1, -1),) * d] = True
    mask[(1,) * d] = False
    return mask


def brute_force(sites, layout, grids, rotation, counted):
    step, d = grids.step[0], layout.d
    span = int((np.linalg.norm(sites, axis=1).max() + RADII[-1]) / step) + 2
    points = (
        np.array(list(product(range(-span, span + 1), repeat=d))) * step + grids.through[0]
    ) @ rotation.T
    points = points[
        ((points > sites.min(axis=0) - RADII[-1]) & (points < sites.max(axis=0) + RADII[-1])).all(
            axis=1
        )
    ]
    nearest = cdist(points, sites).argmin(axis=1)
    feet, offsets = sites[nearest], points - sites[nearest]
    terms = np.hstack(
        [multiply(powers(feet, r), powers(offsets, s), d, r, s) for r, s in layout.ranks]
    )
    return ((np.linalg.norm(offsets, axis=1) < RADII[:, None]) & counted[nearest]) @ terms * step**d


@pytest.mark.slow
@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("spacing", SPACINGS)
def test_both_paths_give_the_sums_of_brute_force(spacing, rotate):
    d = len(spacing)
    mask, layout = blob(d), layout_for(d, (1, 1), (2, 0), (0, 6), (3, 3))
    centre = np.array(mask.shape) / 2
    sites = (np.argwhere(mask) - centre) * spacing
    grids, rotations = uniform_grids(d, 0.83, RADII[-1], 1, 3), random_rotations(d, 1, 3)
    rotation = rotations[0] if rotate else np.eye(d)
    sampler = Sampler(layout, make_ladder(RADII), grids, rotations if rotate else None)

    on_tree = sampler.sample_cloud(build_tree(sites), sites)[0].cumsum(axis=0)
    assert_allclose(
        on_tree, brute_force(sites, layout, grids, rotation, np.ones(len(sites), bool)), atol=1e-7
    )

    # The lattice path samples the cells of boundary voxels; the others are plain cubes.
    boundary = boundary_of(mask)
    on_rim = (np.argwhere(mask)[:, None] == boundary.voxels).all(axis=2).any(axis=1)
    on_lattice = sampler.sample_boundary(boundary, spacing, centre)
    assert not on_rim.all()
    assert_allclose(
        on_lattice[0].cumsum(axis=0), brute_force(sites, layout, grids, rotation, on_rim), atol=1e-7
    )


@pytest.mark.parametrize("spacing", SPACINGS[:4])
def test_a_lattice_cloud_has_the_profile_that_the_tree_finds(spacing):
    points, layout = (
        np.argwhere(blob(len(spacing))) * spacing + 3.0,
        layout_for(len(spacing), (2, 2)),
    )
    clouds = [Cloud(points, 1, detect_lattice=detect) for detect in (True, False)]
    assert clouds[0].av == pytest.approx(clouds[1].av)
    fast, slow = (
        c.voronoi_tensors(layout, RADII, 0.21, renditions=8, rotate=False, seed=0)
        .bins[0]
        .mean(-1)
        .cumsum(0)
        for c in clouds
    )
    assert_allclose(fast / np.abs(slow).max(axis=0), slow / np.abs(slow).max(axis=0), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(30, 150), (4, 90, 100)])
def test_over_long_ranges_the_lattice_finds_what_the_tree_finds(shape):
    d, mask = len(shape), np.random.default_rng(0).random(shape) < 0.002
    sites = np.argwhere(mask).astype(float)
    sampler = Sampler(
        layout_for(d), make_ladder(np.array([3.0, 9, 40])), uniform_grids(d, 0.97, 40.0, 1, 0)
    )
    on_lattice = sampler.sample_boundary(boundary_of(mask), (1.0,) * d, np.zeros(d))
    assert_allclose(
        on_lattice, sampler.sample_cloud(build_tree(sites), sites), rtol=1e-6, atol=1e-3
    )


def test_cutting_a_grid_into_tiles_changes_nothing(monkeypatch):
    sampler = Sampler(layout_for(3), make_ladder(RADII), uniform_grids(3, 0.4, RADII[-1], 2, 0))

    def sums():
        return sampler.sample_boundary(boundary_of(blob(3)), (1.0,) * 3, np.zeros(3))

    whole = sums()
    monkeypatch.setattr(grid_module, "_MIN_TILE_POINTS", 500)
    monkeypatch.setattr(grid_module, "_MAX_TILE_POINTS", 500)
    assert_allclose(sums(), whole, atol=1e-9)


@pytest.mark.parametrize(("d", "unit_ball"), [(2, np.pi), (3, 4 / 3 * np.pi)])
@pytest.mark.parametrize("grading", [grid_module.CORRECTED_GRADING, grid_module.PUBLISHED_GRADING])
def test_graded_grids_measure_the_ball_around_one_voxel(grading, d, unit_ball):
    radii = np.array([3.0, 6, 12, 24, 48, 96])
    sampler = Sampler(
        layout_for(d), make_ladder(radii), graded_grids(grading, (1.0,) * d, 96.0, 100, 0)
    )
    sums = sampler.sample_boundary(boundary_of(np.ones((1,) * d, bool)), (1.0,) * d, np.zeros(d))
    assert_allclose(sums[..., 0].mean(axis=0).cumsum(), unit_ball * radii**d, rtol=0.015)


def test_rotations_are_uniform():
    # Under the Haar measure an axis goes to a uniform point, whose height is uniform.
    heights = np.sort(random_rotations(3, 4000, 0)[:, 2, 2])
    assert np.abs(heights - np.linspace(-1, 1, 4000)).max() < 0.06
