"""Meshes, polygons and Voronoi cells, against bodies whose tensors come from quadrature."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import trimesh
from helpers import TILT, assert_same_table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, HalfspaceIntersection, Voronoi
from skimage.measure import marching_cubes

import napari_voromink as vm
from exact_bodies.polytopes import Polytope
from napari_voromink.measure.meshes import diagram
from napari_voromink.measure.meshes.solids import vertex_labels
from napari_voromink.tables.columns import component_name
from napari_voromink.tensors.symmetric import components

SIZES = ["volume", "surface_area", "mean_width", "euler"]
BETAS = ["beta_surface", "beta_curvature", "beta_volume"]


def hull(points):
    """Qhull turns its faces either way."""
    return np.asarray(points, float), ConvexHull(points).simplices


def box(sides, low=0.0):
    return hull(np.array(list(product(*((0, side) for side in sides)))) + low)


def together(*meshes):
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    faces = [indices + start for (_, indices), start in zip(meshes, starts, strict=False)]
    return np.vstack([vertices for vertices, _ in meshes]), np.vstack(faces)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("r", "s"), [(0, 2), (2, 0), (1, 1), (0, 5), (2, 2)])
def test_all_tensors_of_a_polytope(d, r, s):
    points = np.random.default_rng(d).normal(size=(12, d)) + 2
    row, body = vm.measure_mesh(*hull(points), r=r, s=s, about="origin").iloc[0], Polytope(points)
    for k in range(int(d == 3 and r * s > 0), d + 1):
        exact = body.tensor(k, r, s)
        found = [row[component_name(k, (r, s), indices)] for indices in components(d, r + s)]
        assert_allclose(found, [exact[indices] for indices in components(d, r + s)], 1e-6, 1e-9)


def test_grooves_count_against_ridges():
    """The mean width is additive, so an L is two bars less the cube that they share."""
    ell = np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)])
    vertices = np.array([(*corner, z) for z in (0, 1) for corner in ell])
    lids = [(z, z + i, z + i + 1) for z in (0, 6) for i in range(1, 5)]
    walls = []
    for i in range(6):
        j = (i + 1) % 6
        walls += [(i, j, j + 6), (i, j + 6, i + 6)]
    row = vm.measure_mesh(vertices, lids + walls).iloc[0]
    assert row[SIZES].tolist() == pytest.approx([5, 22, 2 * 2.5 - 1.5, 1])


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(1e-6, 1e6), st.permutations(range(3)))
def test_place_size_order_of_axes_and_loose_triangles_do_not_matter(seed, size, order):
    rng = np.random.default_rng(seed)
    vertices, faces = hull(rng.normal(size=(15, 3)))
    expected = vm.measure_mesh(vertices, faces)
    soup = (vertices[rng.permutation(faces)].reshape(-1, 3)[:, order] + 1000) * size
    found = vm.measure_mesh(soup, np.arange(len(soup)).reshape(-1, 3))
    found[SIZES] /= size ** np.array([3, 2, 1, 0])
    assert_same_table(found[SIZES + BETAS], expected[SIZES + BETAS], 1e-8)


def test_pieces_labels_and_a_cavity():
    mesh = together(box((4, 4, 4)), box((1, 1, 2), 1.0), box((4, 4, 4), (4, 0, 0)))
    unlabelled = vm.measure_mesh(*mesh)
    assert unlabelled.volume.tolist() == pytest.approx([64, 2, 64])
    assert unlabelled.note.str.startswith("inside another").tolist() == [False, True, False]
    labelled = vm.measure_mesh(*mesh, labels=np.repeat([9, 9, 5], 12))
    assert labelled[["label", "n_pieces", "euler"]].values.tolist() == [[5, 1, 1], [9, 2, 2]]
    assert labelled.volume.tolist() == pytest.approx([64, 62])
    assert labelled.mean_width[1] == pytest.approx(6 - 2)


def facing(sign, mesh):
    """Turn the faces of a convex mesh outwards, or with the sign -1 inwards."""
    vertices, faces = mesh
    is_right = sign * np.linalg.det(vertices[faces] - vertices.mean(axis=0)) > 0
    return vertices, np.where(is_right[:, None], faces, faces[:, ::-1])


@pytest.mark.parametrize("sign", [1, -1], ids=["as it should be", "all inside out"])
def test_cavities_belong_to_their_body_and_what_lies_in_them_does_not(sign):
    vertices, faces = together(
        facing(-sign, box((1, 1, 1), 3.0)),  # a cavity in the island
        facing(sign, box((9, 9, 9))),
        facing(-sign, box((5, 5, 5), 1.0)),
        facing(sign, box((3, 3, 3), 2.0)),  # an island in that cavity
        facing(-sign, box((1, 1, 2), (7, 7, 1))),
        facing(-sign, box((2, 2, 2), (8, 1, 1))),  # it sticks out, and so is no cavity
    )
    table = vm.measure_mesh(vertices, faces)
    assert table.volume.tolist() == pytest.approx([729 - 125 - 2, 27 - 1, 8])
    assert table.surface_area.tolist() == pytest.approx([486 + 150 + 10, 54 + 6, 24])
    assert table[["label", "euler", "note"]].values.tolist() == [[1, 3, ""], [2, 2, ""], [3, 1, ""]]
    assert vertex_labels(vertices, faces)[::8].tolist() == [2, 1, 1, 2, 1, 3]


def test_a_nucleus_and_a_bead_in_the_hole_of_a_ring_stay_bodies():
    cell = together(facing(1, box((4, 4, 4))), facing(1, box((1, 1, 2), 1.0)))
    assert vm.measure_mesh(*cell).volume.tolist() == pytest.approx([64, 2])
    z, y, x = np.mgrid[-5:6, -12:13, -12:13]
    ring = marching_cubes(9.5 - (np.hypot(y, x) - 7) ** 2 - z**2, 0)[:2]
    for sign in (1, -1):
        table = vm.measure_mesh(*together(ring, facing(sign, box((1, 1, 1), (5, 12, 12)))))
        assert table.note.tolist() == ["", ""]


def test_a_polygon_in_another_is_a_hole_only_by_its_label():
    outlines = together(box((4, 4)), box((1, 2), 1.0))
    assert vm.measure_mesh(*outlines).note[1].startswith("inside another")
    assert vm.measure_mesh(*outlines, labels=[1] * 8).area.tolist() == pytest.approx([14])


def chipped_box(d, chip):
    """A box without one corner, and which of its faces lies where that corner was."""
    corners = np.array(list(product(*((0, side) for side in (1, 2, 3)[:d]))), float)
    vertices, faces = hull(np.vstack([corners[1:], chip * np.eye(d)]) + 5)
    return vertices, faces, (faces >= 2**d - 1).all(axis=1)


@pytest.mark.parametrize(("d", "fault"), [(2, "gap"), (3, "gap"), (3, "flap")])
def test_a_small_gap_or_flap_leaves_the_volume_tensors(d, fault):
    vertices, faces, is_chip = chipped_box(d, 0.03)
    whole = vm.measure_mesh(vertices, faces, r=2, s=0).iloc[0]
    if fault == "gap":
        faces = faces[~is_chip]
    else:
        vertices = np.vstack([vertices, [5, 5, 5]])
        faces = np.vstack([(*faces[is_chip][0, :2], len(vertices) - 1), faces])
    row = vm.measure_mesh(vertices, faces, r=2, s=0).iloc[0]
    size = row["volume" if d == 3 else "area"]
    assert size == pytest.approx({2: 2 - 0.03**2 / 2, 3: 6 - 0.03**3 / 6}[d], rel=1e-12)
    kept = ["centroid_0", "beta_volume", f"phi_{d}_r2_s0_00", f"phi_{d}_r2_s0_11"]
    assert row[kept].tolist() == pytest.approx(whole[kept].tolist())
    assert np.isnan(row.euler)
    assert "in small places" in row.note


def test_a_wide_gap_leaves_no_volume_and_a_small_one_keeps_a_cavity():
    vertices, faces, is_chip = chipped_box(3, 0.9)
    assert np.isnan(vm.measure_mesh(vertices, faces[~is_chip]).volume[0])
    vertices, faces, is_chip = chipped_box(3, 0.03)
    outside = facing(1, (vertices, faces[~is_chip]))
    table = vm.measure_mesh(*together(outside, facing(-1, box((0.5, 1, 1), 5.2))))
    assert table.volume.tolist() == pytest.approx([5.5 - 0.03**3 / 6])


def test_a_torus_and_triangles_without_area():
    z, y, x = np.mgrid[-5:6, -12:13, -12:13]
    field = 9.0 - (np.hypot(y, x) - 7) ** 2 - z**2
    # The level passes through points of the grid, which gives such triangles.
    at_points, beside = (vm.measure_mesh(*marching_cubes(field, level)[:2]) for level in (0, 1e-3))
    assert at_points.euler[0] == 0
    assert_allclose(at_points[SIZES + BETAS], beside[SIZES + BETAS], rtol=2e-3)


def test_an_open_mesh_keeps_what_holds():
    vertices, faces = box((1, 2, 3))
    row = vm.measure_mesh(vertices, faces[vertices[faces][:, :, 2].any(axis=1)]).iloc[0]
    assert row[["surface_area", "beta_surface"]].tolist() == pytest.approx([20, 2 / 12])
    assert row[["volume", "mean_width", "euler", "beta_curvature", "beta_volume"]].isna().all()
    assert row.note.startswith("open")


def test_a_polygon_that_crosses_itself_has_no_area():
    row = vm.measure_mesh([(0, 0), (3, 3), (3, 0), (0, 1)], [(0, 1), (1, 2), (2, 3), (3, 0)]).iloc[
        0
    ]
    assert (np.isnan(row.area), row.note.split(":")[0]) == (True, "crosses itself")


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (np.eye(3), [(0, 1, 3)], "from 0 to 3"),
        (np.eye(3), [(0, 1)], r"\(M, 3\) triangles"),
        (np.eye(3), [(0, 1, 2), (0, 1)], r"\(M, 3\) triangles"),
        (np.eye(3), [(0, 1, 1.5)], "whole numbers"),
        (np.eye(3), [(0, 1, 1)], "distinct corners"),
        (np.eye(3) * np.nan, [(0, 1, 2)], "finite"),
        (np.eye(3) * 1e200, [(0, 1, 2)], "wide"),
    ],
)
def test_malformed_meshes(vertices, faces, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_mesh(vertices, faces)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_cells_fill_their_box_and_equal_the_hulls_of_their_half_spaces(d, periodic):
    sides, size = np.arange(2, 2 + d), "volume" if d == 3 else "area"
    points = np.random.default_rng(d).random((60, d)) ** 2 * sides
    table = vm.measure_cells(points, box=(0 * sides, sides), periodic=periodic, s=4)
    assert table[size].sum() == pytest.approx(sides.prod(), rel=1e-6)
    assert table.touches_border.any() != periodic
    shifts = np.array(list(product((-1, 0, 1) if periodic else (0,), repeat=d))) * sides
    for row in (0, 1, 2):
        others = (points + shifts[:, None]).reshape(-1, d) - points[row]
        others = others[others.any(axis=1)]
        planes = [np.column_stack([others, -(others**2).sum(axis=1) / 2])]
        if not periodic:
            planes += [np.c_[-np.eye(d), -points[row]], np.c_[np.eye(d), points[row] - sides]]
        corners = HalfspaceIntersection(np.vstack(planes), np.zeros(d)).intersections
        expected = vm.measure_mesh(*hull(corners + points[row]), s=4)
        names = expected.filter(regex="^(beta|q|centroid|volume$|area|surface_area|mean)").columns
        assert_allclose(table.loc[[row], names], expected[names], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("periodic", [(True,) * 3, (False, True, True), (False,) * 3])
@pytest.mark.parametrize(
    "filled", [(0.3, 1, 1), (0.5, 0.5, 1), (0.4, 0.4, 0.4), (0.3, 1), (0.3, 0.3)]
)
def test_cells_beside_a_vacuum_are_exact_and_need_few_images(filled, periodic, monkeypatch):
    d = len(filled)
    periodic = np.array(periodic[:d])
    points = np.random.default_rng(d).random((600, d)) * filled
    site_counts = []

    def counted(sites):
        site_counts.append(len(sites))
        return Voronoi(sites)

    monkeypatch.setattr(diagram, "Voronoi", counted)
    sizes = vm.measure_cells(points, box=(0, 1), periodic=periodic)["volume" if d == 3 else "area"]
    # A cell that lacks a neighbour is too large, and none can be too small.
    assert sizes.sum() == pytest.approx(1, rel=1e-11 if periodic.all() else 1e-6)
    assert len(site_counts) == 2
    assert site_counts[1] < 3**d * len(points) / 2

    row = sizes.argmax()
    shifts = np.array(list(product((-1, 0, 1), repeat=d))) * periodic
    others = np.unique((points + shifts[:, None]).reshape(-1, d), axis=0) - points[row]
    others = others[others.any(axis=1)]
    walls = np.r_[np.c_[-np.eye(d), -points[row]], np.c_[np.eye(d), points[row] - 1]]
    planes = np.r_[np.c_[others, -(others**2).sum(axis=1) / 2], walls[np.tile(~periodic, 2)]]
    corners = HalfspaceIntersection(planes, np.zeros(d)).intersections
    assert sizes[row] == pytest.approx(ConvexHull(corners).volume, rel=1e-5)


@pytest.mark.parametrize(
    ("basis", "neighbours", "q4", "q6"),
    [
        ([(0, 0, 0)], 6, (7 / 12) ** 0.5, 2**0.5 / 4),
        ([(0, 0, 0), (0.5, 0.5, 0.5)], 14, 0.2240, 0.5669),
        ([(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)], 12, 0.1909, 0.5745),
    ],
)
def test_perfect_lattices_in_a_periodic_box_and_turned_without_one(basis, neighbours, q4, q6):
    points = 0.7 * (np.array(list(product(range(5), repeat=3)))[:, None] + basis).reshape(-1, 3)
    boxed = vm.measure_cells(points, box=(0, 3.5), periodic=True, s=6)
    turned = vm.measure_cells(points @ TILT, s=6)
    inner = turned[(np.abs(points - 1.6) < 0.8).all(axis=1)]
    assert turned.volume[turned.touches_border].isna().all()
    for table in (boxed, inner):
        assert (table.n_neighbours == neighbours).all()
        expected = [0.7**3 / len(basis), 1, 1, 1, q4, q6]
        assert_allclose(table[["volume", *BETAS, "q4", "q6"]] - expected, 0, atol=6e-5)


def test_points_on_the_walls_and_in_one_place():
    points = [*product(range(4), repeat=2), (1, 1)]
    table = vm.measure_cells(points, box=(0, 3))
    assert table.area.sum() == pytest.approx(9, rel=1e-6)
    assert table.area[0] == pytest.approx(0.25, rel=1e-6)
    assert table.note.str.contains("same place").sum() == 1


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("distance", [1e-13, 1e-12, 1e-11, 1e-7])
def test_points_that_nearly_coincide_leave_no_gap_between_the_cells(distance, periodic):
    rng = np.random.default_rng(12)
    points = rng.random((50, 3))
    twins = points[:25] + distance * rng.normal(size=(25, 3))
    table = vm.measure_cells(np.vstack([points, twins]), box=(0, 1), periodic=periodic)
    assert table.volume.sum() == pytest.approx(1, rel=1e-6)
    assert not table.note.str.contains("open").any()
    if distance < 1e-9:
        assert_same_table(
            table[SIZES][:50], vm.measure_cells(points, box=(0, 1), periodic=periodic)[SIZES], 1e-6
        )
        assert (table.note[50:] == "another point lies in the same place").all()


def test_points_in_one_plane_have_prisms_and_a_warning():
    points = np.random.default_rng(0).random((20, 3)) * (1, 0, 1)
    with pytest.warns(UserWarning, match="same y, so their cells are prisms"):
        vm.measure_cells(points, box=(0, 1), periodic=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"periodic": True}, "needs `box`"),
        ({"box": (0, 0.5)}, "outside `box`"),
        ({"box": (1, 0)}, "some room"),
        ({"box": (0, 1, 2)}, "low corner"),
        ({"box": ((0, 0, 0), (1, 1, 1e300)), "periodic": True}, "some room"),
    ],
)
def test_boxes_that_cannot_be(keywords, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_cells(np.random.default_rng(0).random((20, 3)), **keywords)


@pytest.mark.slow
def test_the_crystal_matches_its_reference(data):
    crystal, half = pd.read_csv(data / "crystal_points.csv"), 14.718353 / 2
    table = vm.measure_cells(crystal[["z", "y", "x"]], box=(-half, half), periodic=True, s=6)
    assert_allclose(table[["q4", "q6"]], crystal[["reference_q4", "reference_q6"]], atol=1e-5)
    summary = vm.summarise(table).iloc[0]
    assert summary.coordination == table.n_neighbours.mean()


def test_the_gastruloid_is_open_and_agrees_with_trimesh(data):
    dataset = vm.io.read(data / "gastruloid.ply")
    row = vm.measure_mesh(dataset.data, dataset.faces).sort_values("surface_area").iloc[-1]
    assert (round(row.surface_area), round(row.beta_surface, 3)) == (230587, 0.266)
    assert "open" in row.note
    # Without its one stray flap, the mesh is closed.
    closed = trimesh.Trimesh(dataset.data, np.delete(dataset.faces, 3721, axis=0), process=False)
    assert closed.is_watertight
    assert row.volume == pytest.approx(abs(closed.volume))
