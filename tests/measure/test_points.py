from functools import cache
from threading import Event

import numpy as np
import pytest
from helpers import assert_same_table, tilted
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import napari_voromink as vm
from benchmarks import clouds
from benchmarks.cloud_families import lattice_points, packed_points, random_points
from exact_bodies.columns import exact_columns
from napari_voromink.interface.kinds import KINDS
from napari_voromink.jobs.job import Job
from napari_voromink.measure.engine.profiles import radius_curves
from napari_voromink.shapes.solids import Box, Ellipsoid, Shell, Torus
from napari_voromink.tables.columns import component_name
from napari_voromink.tables.summary import rank_two_tensors
from napari_voromink.tensors.symmetric import components

EGG, ELLIPSE = tilted(Ellipsoid([1, 1.4, 2])), tilted(Ellipsoid([1, 2]))
FLAT = random_points(np.random.default_rng(0), ELLIPSE, 1500)
SHAPE = ["area", "perimeter", "beta_surface", "beta_volume"]


def measured(points, **options):
    return vm.profile_points(points, **{"renditions": 4} | options).fit().iloc[0]


@cache
def flat_profiles():
    return vm.profile_points(FLAT, renditions=4)


def assert_near(row, body, size=0.03, beta=0.04):
    for name, exact in exact_columns(body).items():
        allowed = beta if name.startswith("beta") else size * exact
        if name in ("volume", "area", "surface_area", "perimeter", "beta_surface"):
            assert abs(row[name] - exact) < allowed, name
        assert abs(row[name] - exact) < 4 * row[f"{name}_uncertainty"], name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "fill"),
    [
        (EGG, random_points),
        (Box([2, 3, 4]), random_points),
        (clouds.cell(np.random.default_rng(1)), random_points),
        (EGG, lambda *given: random_points(*given, contrast=3)),
        (EGG, clouds.jittered),
        (EGG, packed_points),
        (EGG, lattice_points),
        (Torus(2.5, 1), random_points),
        (ELLIPSE, random_points),
        (Box([2, 3]), packed_points),
        (Shell(1, 2, 2), random_points),
    ],
)
def test_five_thousand_points_give_their_body(body, fill):
    row = vm.profile_points(fill(np.random.default_rng(2), body, 5000)).fit().iloc[0]
    assert_near(row, body)
    assert (row.euler, row.note) == (pytest.approx(float(body.tensor(0)), abs=0.01), "")


@pytest.mark.slow
def test_a_cloud_has_the_shape_numbers_of_its_body():
    row = measured(random_points(np.random.default_rng(0), Ellipsoid([1, 1.4, 2]), 5000))
    diameter = 2 * 2.8 ** (1 / 3)
    sphericity = np.pi * diameter**2 / exact_columns(EGG)["surface_area"]
    found = row[["equivalent_diameter", "sphericity", "elongation", "flatness"]]
    assert found.tolist() == pytest.approx([diameter, sphericity, 0.7, 1 / 1.4], rel=0.03)
    assert row.long_axis_tilt == pytest.approx(90, abs=3)
    others = flat_profiles().fit(method="lsq"), vm.profile_points(FLAT[:20]).fit()
    assert all(list(table) == list(flat_profiles().fit()) for table in others)


def test_a_jittered_block_has_the_volume_of_its_cells():
    nodes = np.argwhere(np.ones((12, 18, 24)))
    row = measured(nodes + np.random.default_rng(0).uniform(-0.25, 0.25, nodes.shape))
    assert (row.volume, row.surface_area) == pytest.approx((5184, 1872), rel=0.03)
    assert row.beta_surface == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("name", ["sand_grains.tif", "nuclei_3d.tif"])
def test_points_drawn_from_a_real_label(data, name):
    rng = np.random.default_rng(0)
    body = clouds.real(rng, name, step=1 + ("nuclei" in name))
    assert_near(measured(random_points(rng, body, 10_000)), body, size=0.04, beta=0.05)


@pytest.mark.slow
def test_twice_the_uncertainty_covers_the_error():
    ratios = []
    for seed in range(50):
        rng = np.random.default_rng([3, seed])
        body = clouds.convex(rng, 2)
        row = measured(random_points(rng, body, 800), seed=seed, renditions=3)
        ratios += [
            abs(row[c] - x) / row[f"{c}_uncertainty"] for c, x in exact_columns(body).items()
        ]
    assert 0.9 <= np.mean(np.less(ratios, 2)) <= 0.99


@pytest.mark.parametrize(("r", "s"), [(1, 0), (2, 0), (1, 1), (2, 2), (0, 4)])
@pytest.mark.parametrize("regular", [False, True])
def test_other_ranks_about_the_origin(r, s, regular):
    fill = clouds.jittered if regular else random_points
    points = fill(np.random.default_rng(4), ELLIPSE, 4000)
    row = measured(points, r=r, s=s, about="origin", renditions=2)
    for k in (1, 2)[: 1 + (s == 0)]:
        exact = ELLIPSE.tensor(k, r, s)
        for indices in components(2, r + s):
            found = row[component_name(k, (r, s), indices)]
            assert abs(found - exact[indices]) < 0.04 * np.abs(exact).max(), (k, indices)


@given(st.floats(-9, 6), st.floats(-1e3, 1e3), st.booleans(), st.integers(0, 9))
def test_scaling_translation_swapped_axes_and_order(exponent, shift, swap, seed):
    scale, axes = 10**exponent, [1, 0] if swap else [0, 1]
    moved = (np.random.default_rng(seed).permutation(FLAT)[:, axes] + shift) * scale
    found, before = vm.profile_points(moved, renditions=4).fit(), flat_profiles().fit()
    assert_allclose(found[SHAPE] / [scale**2, scale, 1, 1], before[SHAPE], rtol=1e-6)
    tensor = rank_two_tensors(before, "surface")[0][np.ix_(axes, axes)]
    assert_allclose(rank_two_tensors(found, "surface")[0] / scale, tensor, atol=1e-6)


def test_the_origin_changes_no_shape():
    far = measured(FLAT + 500, about="origin")
    assert_allclose(far[SHAPE].astype(float), flat_profiles().fit()[SHAPE].iloc[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ([[1e12, 0]], "stray points left out: 1"),
        ([[3.5, 3.5]], "stray points left out: 1"),
        (FLAT + 1e-9, "near-duplicate points merged"),
        (FLAT[0] + 1e-7 * np.random.default_rng(0).normal(size=(5000, 2)), "near-duplicate"),
    ],
)
def test_strays_and_near_duplicates_change_little(extra, note):
    row, clean = measured(np.vstack([FLAT, extra])), flat_profiles().fit().iloc[0]
    names = [*SHAPE, "centroid_0"]
    assert_allclose(row[names].astype(float), clean[names].astype(float), rtol=0.01)
    assert note in row.note


def on_sphere(count, d):
    vectors = np.random.default_rng(0).normal(size=(count, d))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("points", "size", "nothing", "exact"),
    [
        (on_sphere(2000, 3), "surface_area", "volume", 4 * np.pi),
        (np.random.default_rng(0).random((3000, 3)) * [2, 3, 0], "surface_area", "volume", 6),
        (on_sphere(1000, 2), "perimeter", "area", 2 * np.pi),
    ],
)
def test_points_on_a_surface_get_its_area(points, size, nothing, exact):
    row = measured(points)
    assert row[size] == pytest.approx(exact, rel=0.03)
    assert np.isnan([row[nothing], row[f"{size}_uncertainty"]]).all()
    assert row.note.startswith("the points sample a surface")


@pytest.mark.parametrize(
    ("points", "r_max", "note"),
    [
        (FLAT[:20], None, "too few points"),
        (on_sphere(500, 2) @ np.eye(2, 3), None, "along a curve"),
        (FLAT, 0.15, "R_n is too short"),
    ],
)
def test_what_cannot_be_fitted_is_nan_with_a_note(points, r_max, note):
    profiles = vm.profile_points(points, renditions=2)
    row = profiles.fit(r_max).iloc[0]
    assert np.isnan([row.beta_surface, row.euler]).all()
    assert note in row.note
    assert np.isnan(profiles.residuals(0, r_max, 50, "corrected")[1]).all()


def test_points_that_fade_out_have_no_certain_boundary():
    row = measured(np.random.default_rng(0).normal(size=(2000, 2)))
    assert "uneven density" in row.note
    assert np.isnan(row.area_uncertainty)


@pytest.mark.parametrize("method", ["corrected", "lsq", "fd"])
def test_no_size_is_negative(method):
    notes = []
    for points in (on_sphere(300, 3), random_points(np.random.default_rng(0), EGG, 100)):
        profiles = vm.profile_points(points, r_max=2, renditions=2, method=method)
        for radius in profiles.radii[profiles.radii >= profiles.smallest][::3]:
            row = profiles.table(radius, 50, method).iloc[0]
            assert not (row[["volume", "surface_area", "mean_width"]] < 0).any()
            assert method == "fd" or row.note or np.isfinite(row.mean_width)
            notes.append(row.note)
    assert method != "lsq" or any("negative size" in note for note in notes)


def test_voxel_centres_are_their_voxels():
    mask, spacing = tilted(Ellipsoid([8, 11, 15])).digitise((2, 1, 1))[0], (2, 1, 1)
    points = np.vstack([np.argwhere(mask) * spacing, [[0, 0, 1e6]]])
    row, label = measured(points), vm.measure_labels(mask * 1, spacing, renditions=4).iloc[0]
    names = ["volume", "surface_area", "mean_width", "beta_surface", "centroid_0"]
    assert_allclose(row[names].astype(float), label[names].astype(float), rtol=1e-3)
    assert row.note == "stray points left out: 1"


def test_random_points_with_rounded_coordinates_are_no_voxels():
    points = np.rint(random_points(np.random.default_rng(0), ELLIPSE, 3000) * 40) / 40
    assert measured(points).area == pytest.approx(2 * np.pi, rel=0.04)


def test_lsq_is_as_published_and_states_no_uncertainty():
    points = Box([2, 3, 4]).points(0.1) + 7
    row = vm.profile_points(points, renditions=40).fit(method="lsq").iloc[0]
    assert (row.volume, row.surface_area, row.centroid_1) == pytest.approx((24, 52, 7), rel=0.02)
    assert (row.beta_surface, row.beta_volume) == pytest.approx((0.5, 0.25), abs=0.03)
    assert (np.isnan(row.volume_uncertainty), row.note) == (True, "")


def test_the_published_methods_are_the_same_when_sampled_later():
    late, early = flat_profiles(), vm.profile_points(FLAT, renditions=4, method="lsq")
    assert (late.methods, early.methods) == (("corrected", "lsq", "fd"), ("lsq", "fd"))
    assert_same_table(late.fit(method="lsq"), early.fit())
    assert "holes are wider than the first radius" in early.fit().note[0]
    assert late.fit(late.r_max, method="lsq").r_max[0] == pytest.approx(late.r_max)
    with pytest.raises(ValueError, match="hold only 'lsq' and 'fd'"):
        early.fit(method="corrected")


def test_the_curve_against_the_radius_passes_through_the_automatic_value():
    profiles = flat_profiles()
    curves, automatic = radius_curves(profiles, [0], "perimeter", 50, "corrected"), profiles.fit()
    assert profiles.fit(curves.automatic[0]).perimeter[0] == automatic.perimeter[0]
    assert_allclose(curves.values[0, -5:], automatic.perimeter[0], rtol=0.01)
    radii, depths = profiles.residuals(0, None, 50, "corrected")
    assert np.abs(depths).max() < 0.05 * radii[0]


def test_a_job_is_corrected_by_default_whatever_the_threads_and_can_be_cancelled():
    table = Job(KINDS["points"], FLAT, {"renditions": 4, "jobs": 1}).measure()
    assert table.attrs["method"] == "corrected"
    assert_same_table(table, flat_profiles().fit(), rtol=0)
    cancel = Event()
    with pytest.raises(vm.CancelledError):
        vm.profile_points(FLAT, progress=lambda _: cancel.set(), cancel=cancel)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "best"}, "`method` must be one of"),
        ({"r_max": 1e-6}, "must exceed the first radius"),
        ({"r_max": 1e9}, "Lower `r_max`"),
        ({"points": np.vstack([FLAT, [1e308, 0]])}, "stand for missing data"),
        ({"points": np.ones((5, 4))}, "2 or 3 coordinates"),
        (
            {"points": np.vstack([on_sphere(900, 3) + k * 1e-9 for k in (0, 1)]), "method": "lsq"},
            "Near-dup",
        ),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.profile_points(**{"points": FLAT} | arguments)
