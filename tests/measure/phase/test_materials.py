"""Bone numbers, profiles, the size of the sample, and images of several phases."""

import numpy as np
import pytest
from helpers import TILT, assert_same_table, prepared, three_grains
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from skimage.measure import euler_number, marching_cubes

import napari_voromink as vm
from napari_voromink.interface.kinds import AUTO, LABELS, PHASES
from napari_voromink.jobs.job import Job
from napari_voromink.jobs.preparing import decided


def field(shape, widths, seed=0):
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths, mode="wrap")
    return values / values.std()


def counted_radii(values, level):
    """The ellipsoid of mean intercept lengths, from the triangles that lines would cross."""
    vertices, faces = marching_cubes(values, level)[:2]
    corners = vertices[faces].astype(float)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    lines = np.random.default_rng(0).normal(size=(150, 3))
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    crossings = np.array([np.abs(normals @ line).sum() for line in lines])
    crossings /= np.prod(np.subtract(values.shape, 1))
    matrix = np.linalg.lstsq((lines[:, :, None] * lines[:, None]).reshape(-1, 9), crossings**2)[0]
    return np.linalg.eigvalsh(matrix.reshape(3, 3))[::-1] ** -0.5


def fibres(scatter):
    """Minus the distance to lines that lean from one direction by so much."""
    rng, places = np.random.default_rng(1), np.indices((56,) * 3).reshape(3, -1).T
    nearest = np.full(len(places), np.inf)
    for _ in range(24):
        along, offsets = TILT[0] + scatter * rng.normal(size=3), places - rng.uniform(0, 56, 3)
        squares = (offsets**2).sum(axis=1) - (offsets @ along) ** 2 / (along @ along)
        nearest = np.minimum(nearest, squares)
    return 3 - np.sqrt(np.abs(nearest)).reshape((56,) * 3)


@pytest.mark.parametrize(
    "make",
    [lambda: field((56,) * 3, (5, 3, 2)) - 0.5, lambda: fibres(0.3), lambda: fibres(1.0)],
    ids=["stretched field", "aligned fibres", "scattered fibres"],
)
def test_the_mil_agrees_with_counted_intercepts(make):
    values = make()
    row, radii = vm.measure_phase(values > 0).iloc[0], counted_radii(values, 0)
    assert row.mil_anisotropy == pytest.approx(1 - (radii[0] / radii[2]) ** 2, abs=0.02)
    assert_allclose(row.filter(like="mil_radius").astype(float), radii, rtol=0.04)
    long_axes = (row.filter(regex=f"^{name}_.$") for name in ("mil_axis_2", "surface_axis_0"))
    assert abs(np.dot(*long_axes)) > 0.99


def test_the_mil_of_the_bone(data):
    grey = vm.io.read(data / "Trabecular-Bone-Test.mhd").data
    row = vm.measure_phase(grey > 20222).iloc[0]
    assert row.mil_anisotropy == pytest.approx(0.850, abs=0.02)
    assert_allclose(row.filter(like="mil_radius").astype(float), [8.56, 13.73, 22.11], rtol=0.05)


def test_plates_have_their_thickness_and_no_intercepts_along_themselves():
    plates = np.indices((40, 16, 16))[0] % 20 < 6
    row = vm.measure_phase(plates, 0.5, periodic=True, edge_uncertainty=0.1).iloc[0]
    found = row[["plate_thickness", "plate_separation", "mil_radius_0", "mil_anisotropy"]]
    assert found.tolist() == pytest.approx([3, 7, 5, 1], rel=0.02)
    assert row.plate_thickness_uncertainty >= 2 * 0.1


def test_the_connectivity_counts_the_loops_of_a_grid():
    """A frame of 3 by 3 by 3 nodes has 54 struts, so 28 loops."""
    on_strut = np.pad(np.indices((23,) * 3) % 10 < 3, [(0, 0), *[(3, 3)] * 3]).sum(axis=0) >= 2
    assert 1 - euler_number(on_strut) == 28
    row = vm.measure_phase(on_strut, 2).iloc[0]
    assert row.connectivity_density == pytest.approx(28 / 58**3)


def test_slabs_are_the_windows_of_their_crops_and_add_up():
    mask = field((48, 40, 40), 2) + np.linspace(-1, 1, 40)[:, None] > 0
    table, whole = (
        vm.measure_phase(mask, (1, 2, 1), along="y", window=10),
        vm.measure_phase(mask, (1, 2, 1)),
    )
    assert table.position.tolist() == [4 + 10 * i for i in range(8)]
    assert_allclose(table.volume_fraction, mask.mean(axis=(0, 2)).reshape(8, 5).mean(axis=1))
    assert table.surface_density.mean() == pytest.approx(whole.surface_density[0], rel=0.01)
    moved = vm.measure_phase(mask.swapaxes(0, 1), (2, 1, 1), axes="YZX", along="y", window=10)
    assert_same_table(
        moved[["position", "volume_fraction"]], table[["position", "volume_fraction"]]
    )


@pytest.mark.parametrize("depth", [None, 12])
def test_rings_lie_around_the_middle_of_the_sample(depth):
    """Each ring of width 10 holds one band of the phase, and so two circles."""
    radius = np.hypot(*np.mgrid[-45:60, -70:48])
    radius = radius if depth is None else np.broadcast_to(radius, (depth, *radius.shape))
    bands = np.abs(radius % 10 - 5) < 2.5
    table = vm.measure_phase(bands, within=radius < 44, along="radius", window=10)
    assert table.position.tolist() == [5, 15, 25, 35, 45]
    assert_allclose(table.volume_fraction[1:4], 0.5, atol=0.03)
    assert_allclose(table.surface_density[1:4], 0.2, rtol=0.03)


def test_a_profile_needs_an_axis_of_the_image():
    with pytest.raises(ValueError, match="no axis of this image"):
        vm.measure_phase(np.eye(20), along="z")


def test_the_materials_error_is_the_scatter_of_independent_samples():
    masks = np.array([field((192, 192), (3, 2), seed) > 0.4 for seed in range(40)])
    table = vm.measure_phase(masks, axes="TYX", material_error=True)
    for name in ("volume_fraction", "surface_density", "beta_surface"):
        stated = np.sqrt((table[f"{name}_material_error"] ** 2).mean())
        assert stated == pytest.approx(table[name].std(), rel=0.3), name
    assert table.note.str.contains("uneven").mean() < 0.15
    assert_same_table(
        table[["surface_density"]], vm.measure_phase(masks, axes="TYX")[["surface_density"]]
    )


def test_a_graded_sample_stands_for_no_material():
    graded = field((40,) * 3, 1.5) + np.linspace(-2, 2, 40) > 0
    assert "uneven" in vm.measure_phase(graded, material_error=True).note[0]


def classes(count):
    return np.argmax([field((48,) * 3, 3.5, seed) for seed in range(count)], axis=0) * 50


@pytest.mark.parametrize("count", [3, 4])
def test_interfaces_add_up_and_agree_with_the_contacts_of_smooth_fields(count):
    image = classes(count)
    table = vm.measure_phases(image)
    shared = table.filter(like="interface_density").to_numpy()
    assert_allclose(table.volume_fraction, np.bincount(image.ravel() // 50) / image.size)
    assert_allclose(shared, shared.T)
    assert_allclose(shared.sum(axis=1), table.surface_density, rtol=0.01)
    contacts = vm.measure_contacts(image, background=-1)
    assert_allclose(shared[np.triu_indices(count, 1)], contacts.area / image.size, rtol=0.05)
    assert len(vm.summarise(table)) == count


def test_a_coating_keeps_its_two_sides_apart():
    radius = np.linalg.norm(np.indices((44,) * 3) - 21.7, axis=0)
    table = vm.measure_phases(np.digitize(radius, [12, 18]))
    expected = 4 * np.pi * np.array([[0, 144, 0], [144, 0, 324], [0, 324, 0]]) / 44**3
    assert_allclose(table.filter(like="interface_density"), expected, rtol=0.015)


def test_classes_are_told_from_grains():
    assert decided(Job(AUTO, classes(3))).kind is PHASES
    with pytest.warns(vm.DoubtfulResultWarning, match="as labels, since `method` does not apply"):
        assert decided(Job(AUTO, classes(3), {"method": "lsq"})).kind is LABELS
    assert decided(Job(AUTO, three_grains())).kind is LABELS
    assert decided(Job(AUTO, 1 + np.indices((30, 30))[0] // 10)).kind is LABELS


def test_a_scan_of_three_materials_gives_a_row_for_each():
    truth = np.argmax([field((120, 120), 6, seed) for seed in range(3)], axis=0)
    scan = gaussian_filter(20.0 + 60 * truth, 0.7) + 3 * field(truth.shape, 0.4, 9)
    shares = np.bincount(truth.ravel()) / truth.size
    table = prepared(Job(AUTO, scan, {"classes": 3})).measure()
    assert_allclose(table.volume_fraction, shares, atol=0.01)
    middle = prepared(Job(AUTO, scan, {"classes": 3, "objects": "middle", "along": "x"})).measure()
    assert middle.volume_fraction.mean() == pytest.approx(shares[1], abs=0.01)


def test_the_electrode(data):
    image = vm.io.read(data / "battery_electrode.tif").data
    assert decided(Job(AUTO, image)).kind is PHASES
    table = vm.measure_phases(image[:64, :64, :64])
    assert_allclose(table.filter(like="interface").sum(axis=1), table.surface_density, rtol=0.01)
    contacts = vm.measure_contacts(image[:64, :64, :64], background=-1, check_labels=False)
    assert contacts.note.str.contains("too low").tolist() == [False, True, False]
    # Lines along the axes miss what is thinner than a voxel, so they give a little less.
    for row in table.itertuples():
        mask = image[:64, :64, :64] == row.phase
        crofton = 2 * np.mean([np.diff(mask, axis=axis).mean() for axis in range(3)])
        assert 0.95 < row.surface_density / crofton < 1.12


def test_each_material_has_its_area_and_perimeter_in_each_frame():
    radius = np.hypot(*np.mgrid[-40:40, -40:40] + 0.3)
    rings = np.stack([np.digitize(radius, edges) for edges in ([12, 30], [20, 25])])
    table = vm.measure_phases(rings, 0.5, unit="mm", axes="TYX")
    inner, outer = np.array([[6, 10], [15, 12.5]])
    areas = np.pi * np.column_stack([inner**2, outer**2 - inner**2, 1600 / np.pi - outer**2])
    perimeters = 2 * np.pi * np.column_stack([inner, inner + outer, outer])
    np.testing.assert_allclose(table.area, areas.ravel(), rtol=0.01)
    np.testing.assert_allclose(table.perimeter, perimeters.ravel(), rtol=0.015)
    assert [table.attrs["units"][name] for name in ("area", "perimeter")] == ["mm²", "mm"]
