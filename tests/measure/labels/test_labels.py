from importlib import import_module
from threading import Event

import numpy as np
import pytest
from helpers import SHAPE_COLUMNS, TILT, assert_same_table, mask_of, three_grains, tilted
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from skimage.measure import euler_number, label, regionprops

import napari_voromink as vm
from napari_voromink.measure.engine.plan import Plan
from napari_voromink.shapes.solids import Ellipsoid
from napari_voromink.tables.summary import eigensystems, rank_two_tensors

GRAINS = three_grains()


@pytest.fixture(scope="module")
def table():
    return vm.measure_labels(GRAINS)


@pytest.mark.slow
def test_columns_units_and_parameters():
    found = vm.measure_labels(GRAINS, (2, 1, 1), unit="µm", r=1, s=1, seed=4)
    assert found.label.tolist() == [5, 9, 20]
    assert found.note.tolist() == ["", "", "touches the border"]
    expected = {
        "volume": "µm³",
        "surface_area_se": "µm²",
        "mean_width": "µm",
        "beta_volume": "",
        "phi_2_r1_s1_02": "µm³",
    }
    assert expected.items() <= found.attrs["units"].items()
    assert {
        "spacing": [2, 1, 1],
        "seed": 4,
        "method": "corrected",
        "r_max": None,
    }.items() <= found.attrs.items()


@pytest.mark.filterwarnings("ignore:The 3 ids lie in")
@pytest.mark.parametrize("shape", [(70, 20, 135), (600, 530)])
def test_bookkeeping_across_blocks_matches_scikit_image(shape):
    field = gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5)
    labels = np.digitize(field / field.std(), [-1, 0.3, 1.6])
    found = vm.measure_labels(labels, r_max=4, renditions=2)
    for row, region in zip(found.itertuples(), regionprops(labels), strict=True):
        assert row.n_voxels == region.area
        assert row.n_pieces == label(region.image).max()
        assert row.euler == euler_number(region.image, len(shape))
        assert_allclose([getattr(row, f"centroid_{i}") for i in range(len(shape))], region.centroid)
        spread = np.linalg.eigvalsh(np.cov(region.coords.T))
        assert row.beta_volume == pytest.approx(spread[0] / spread[-1])


def test_axes_point_as_documented():
    found = vm.measure_labels(mask_of(Ellipsoid([6, 10, 18])))
    for name, index in ("surface", 0), ("curvature", 0), ("volume", 2):
        assert abs(eigensystems(found, name)[1][0, index] @ TILT[:, 2]) > 0.995


@pytest.mark.parametrize("method", ["lsq", "fd"])
def test_published_methods_agree_with_the_point_cloud_functions(method):
    mask = mask_of(Ellipsoid([7, 9, 12]))
    found = vm.measure_labels(mask, method=method, r_max=16, renditions=60)
    points = np.argwhere(mask)
    cloud = (
        vm.voronoi_lsq(points, r_max=16, renditions=30)
        if method == "lsq"
        else vm.voronoi_fd(points, epsilon=16)
    )
    assert_allclose(rank_two_tensors(found, "surface")[0], cloud[2], atol=0.03 * cloud[2].max())
    assert np.isnan(found.beta_curvature[0]) == (method == "fd")


def test_rotated_grids_give_the_same_body():
    body = tilted(Ellipsoid([6, 8, 10]))
    found = vm.measure_labels(body.digitise()[0], rotate=True, r_max=12)
    assert found.surface_area[0] == pytest.approx(2 * body.tensor(2), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["corrected", "lsq", "fd"])
@pytest.mark.parametrize("r_max", [None, 12])
def test_a_refit_is_the_table_of_measure_labels(method, r_max):
    refit = vm.profile_labels(GRAINS, s=4, at_least=40).fit(r_max, 30, method)
    assert_same_table(
        refit, vm.measure_labels(GRAINS, s=4, r_max=r_max, n=30, method=method), rtol=1e-6
    )


def test_a_refit_reports_its_radius_and_refuses_to_extrapolate():
    profiles = vm.profile_labels(GRAINS, 2.5, r_max=31)
    assert profiles.fit(12).r_max.tolist() == [11.875] * 3
    assert profiles.fit(31).attrs["r_max"] == pytest.approx(31)
    with pytest.raises(ValueError, match="beyond the stored radius 31"):
        profiles.fit(32)


def test_profiles_for_one_method_refuse_the_others():
    corrected = vm.profile_labels(GRAINS, method="corrected")
    assert_same_table(corrected.fit(12), vm.measure_labels(GRAINS, r_max=12), rtol=1e-6)
    with pytest.raises(ValueError, match="serve only 'corrected'"):
        corrected.fit(method="lsq")
    published = vm.profile_labels(GRAINS, method="fd", reuse=corrected)
    assert_same_table(published.fit(), vm.measure_labels(GRAINS, method="lsq"), rtol=1e-6)
    with pytest.raises(ValueError, match="`method` must be one of"):
        vm.profile_labels(GRAINS, method="mesh")


def test_only_changed_labels_are_sampled_again(monkeypatch):
    before, painted, sampled = vm.profile_labels(GRAINS), GRAINS.copy(), []
    painted[12, 27, 33:45] = 9
    original = Plan.sample
    monkeypatch.setattr(
        Plan, "sample", lambda *args: sampled.extend(args[1].top_rungs) or original(*args)
    )
    after = vm.profile_labels(painted, reuse=before).fit()
    assert len(sampled) == 1
    assert_same_table(after, vm.profile_labels(painted).fit())
    assert_same_table(
        vm.profile_labels(painted, seed=1, reuse=before).fit(),
        vm.profile_labels(painted, seed=1).fit(),
    )


def test_jobs_change_nothing_and_the_seed_does(table):
    assert vm.measure_labels(GRAINS, jobs=1).equals(table)
    assert (vm.measure_labels(GRAINS, seed=1).surface_area != table.surface_area).all()


@given(st.tuples(*[st.integers(0, 70)] * 3))
def test_translation(table, shift):
    moved = vm.measure_labels(np.pad(GRAINS, [(before, 0) for before in shift]))
    assert_allclose(moved[SHAPE_COLUMNS], table[SHAPE_COLUMNS], rtol=1e-9)
    assert_allclose(moved.centroid_1, table.centroid_1 + shift[1])


@given(st.floats(-9, 6))
def test_scaling(exponent):
    scale, spacing = 10**exponent, np.array([1.5, 1, 1])
    scaled, plain = (
        vm.measure_labels(GRAINS, spacing * factor)[SHAPE_COLUMNS] for factor in (scale, 1)
    )
    assert_allclose(scaled, plain * scale ** np.array([3.0, 2, 1, 0, 0]), rtol=1e-6)


@given(st.permutations(range(3)), st.sets(st.integers(0, 2)))
def test_permuting_and_flipping_axes(order, flips):
    spacing = np.array([1.5, 1, 1])
    plain = vm.measure_labels(GRAINS, spacing)
    turned = vm.measure_labels(np.flip(GRAINS, tuple(flips)).transpose(order), spacing[order])
    matrix = np.diag([-1 if axis in flips else 1 for axis in range(3)])[order]
    assert_allclose(turned[SHAPE_COLUMNS], plain[SHAPE_COLUMNS], rtol=1e-5)
    assert_allclose(
        rank_two_tensors(turned, "surface"),
        matrix @ rank_two_tensors(plain, "surface") @ matrix.T,
        atol=1e-4,
    )


@pytest.mark.slow
@given(st.lists(st.integers(-(2**63), 2**63 - 1).filter(bool), min_size=3, max_size=3, unique=True))
def test_relabelling(table, ids):
    found = vm.measure_labels(three_grains(ids))
    assert found.label.tolist() == sorted(ids)
    assert_allclose(found[SHAPE_COLUMNS], table[SHAPE_COLUMNS].iloc[np.argsort(ids)], rtol=1e-9)


def test_direction_and_negative_spacing_turn_the_tensors(table):
    found = vm.measure_labels(GRAINS, (-1, 1, 1), direction=TILT, origin=(5, 6, 7))
    matrix, centroid = TILT * [-1, 1, 1], ["centroid_0", "centroid_1", "centroid_2"]
    assert_allclose(found[centroid], table[centroid].to_numpy() @ matrix.T + (5, 6, 7))
    for name in ("surface", "volume"):
        assert_allclose(
            rank_two_tensors(found, name),
            matrix @ rank_two_tensors(table, name) @ matrix.T,
            atol=1e-6,
        )


def _memory_mapped(tmp_path):
    np.save(tmp_path / "grains.npy", GRAINS)
    return np.load(tmp_path / "grains.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "convert",
    [
        lambda _: GRAINS.astype(np.float32),
        lambda _: GRAINS.astype(">u2"),
        lambda _: np.asfortranarray(GRAINS),
        lambda _: GRAINS[None, None],
        lambda _: GRAINS.tolist(),
        _memory_mapped,
    ],
    ids=["float", "big-endian", "fortran", "singleton axes", "list", "memory map"],
)
def test_any_storage_gives_the_same_table(table, convert, tmp_path):
    assert_same_table(vm.measure_labels(convert(tmp_path)), table)


def test_huge_unsigned_ids_and_another_background(table):
    ids = 7, 2**63, 2**64 - 1
    found = vm.measure_labels(three_grains(ids, np.uint64))
    assert found.label.tolist() == list(ids)
    assert_same_table(found, table, ignore=["label"])
    assert_same_table(
        vm.measure_labels(np.where(GRAINS, GRAINS - 5, -1), background=-1), table, ignore=["label"]
    )


def test_bool_and_255_masks_agree():
    assert_same_table(
        vm.measure_labels(GRAINS == 9),
        vm.measure_labels(np.uint8(255) * (GRAINS == 9)),
        ignore=["label"],
    )


@pytest.mark.parametrize("method", ["corrected", "lsq", "fd"])
def test_degenerate_labels_keep_their_rows_and_stop_nothing(method):
    labels = GRAINS.copy()
    labels[1, 1, 1], labels[24, 2:30, 2:30], labels[2, 38, 2:60] = 1, 2, 3
    found = vm.measure_labels(labels, method=method).set_index("label")
    assert found.n_voxels[[1, 2, 3]].tolist() == [1, 784, 58]
    assert (
        found.loc[[1, 2, 3], ["surface_area", "beta_surface", "beta_volume", "r_max"]]
        .isna()
        .all(axis=None)
    )
    assert (found.note[[1, 2, 3]] == "too small or thin to resolve").all()
    assert_allclose(
        found.beta_surface[[5, 9, 20]], vm.measure_labels(GRAINS, method=method).beta_surface
    )


def test_a_label_that_fills_the_image_is_a_box():
    row = vm.measure_labels(np.ones((20, 30, 140), dtype=np.uint8)).iloc[0]
    assert row.surface_area == pytest.approx(2 * (600 + 2800 + 4200), rel=0.03)
    assert row.note == "touches the border"


def test_an_image_without_labels_gives_an_empty_table(table):
    with pytest.warns(vm.DoubtfulResultWarning, match="no labels"):
        found = vm.measure_labels(np.zeros((8, 9, 10), dtype=int))
    assert (len(found), list(found.columns)) == (0, list(table.columns))


def test_frames_channels_and_slices_get_rows_of_their_own(table):
    series = vm.measure_labels(
        np.stack([GRAINS, 0 * GRAINS, GRAINS * (GRAINS == 9)]), (60, 1, 1, 1)
    )
    assert series[["frame", "label"]].to_numpy().tolist() == [[0, 5], [0, 9], [0, 20], [2, 9]]
    assert_allclose(series.surface_area, table.surface_area[[0, 1, 2, 1]])
    flat = vm.measure_labels(GRAINS[12], (2, 3))
    for name, options in ("slice", {"per_slice": True}), ("channel", {"axes": "CYX"}):
        rows = vm.measure_labels(GRAINS, (9, 2, 3), **options).query(f"{name} == 12")
        assert_same_table(rows.drop(columns=name), flat)
    assert_same_table(vm.measure_labels(GRAINS[12][:, None], (2, 9, 3)), flat)


def test_pieces_of_a_mask_by_connectivity_and_foreground():
    mask = np.zeros((6, 6, 6), dtype=np.uint8)
    mask[1, 1, 1] = mask[1, 2, 2] = mask[2, 3, 3] = 255
    assert [vm.split_binary(mask, connectivity=c).max() for c in ("corners", "edges", "faces")] == [
        1,
        2,
        3,
    ]
    assert np.count_nonzero(vm.split_binary(mask, 0)) == 213
    with pytest.raises(ValueError, match="more than two values"):
        vm.split_binary(GRAINS)


NOISE = np.random.default_rng(0).normal(size=(40, 40, 40))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": NOISE}, "fractional.*Segment it first"),
        ({"labels": (NOISE * 5000 + 30000).astype(np.uint16)}, "greyscale.*Segment it first"),
        ({"labels": (gaussian_filter(NOISE, 3) * 2000 + 128).astype(np.uint8)}, "greyscale"),
        ({"labels": np.zeros((30, 30, 3), np.uint8)}, "RGB.*Segment it first"),
        ({"labels": np.where(GRAINS, GRAINS, np.nan)}, "NaN"),
        ({"labels": np.zeros(9, int)}, "2 to 5 axes"),
        ({"labels": np.zeros((0, 4), int)}, "empty"),
        ({"labels": np.array([["a"]])}, "real numbers"),
        ({"spacing": (1, 1)}, "one number or 3"),
        ({"spacing": (1, 0, 1)}, "not 0"),
        ({"spacing": (1e-6, 1, 1)}, "one unit"),
        ({"direction": [[1, 0.2, 0], [0, 1, 0], [0, 0, 1]]}, "sheared"),
        ({"axes": "ZY"}, "`axes` must name"),
        ({"method": "mesh"}, "'corrected', 'steiner', 'lsq', 'fd'"),
        ({"n": 3}, r"at least d \+ 1 = 4"),
        ({"s": -2}, "from 0"),
        ({"spacing": (3, 1, 1), "r_max": 2}, "between 4.5 and"),
        ({"r_max": 1e5}, "and 256"),
        ({"about": "corner"}, "'centroid', 'origin'"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_labels(**{"labels": GRAINS} | arguments)


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match="sead"):
        vm.measure_labels(GRAINS, sead=1)


def test_profiles_beyond_the_memory_limit_are_refused():
    specks = np.zeros((200, 200), dtype=int)
    specks[::4, ::4] = np.arange(2500).reshape(50, 50)
    with pytest.raises(MemoryError, match="Lower r, s or `renditions`"):
        vm.profile_labels(specks, s=6, renditions=1000)


def test_a_small_radius_warns_and_is_noted():
    with pytest.warns(vm.DoubtfulResultWarning, match="below the recommended"):
        assert vm.measure_labels(GRAINS, r_max=3).note.str.contains("below the recommended").all()


def test_progress_rises_to_one_and_cancel_stops():
    seen, cancel = [], Event()
    vm.measure_labels(GRAINS, progress=seen.append)
    assert seen == pytest.approx(sorted(seen))
    assert seen[-1] == pytest.approx(1)
    with pytest.raises(vm.CancelledError):
        vm.measure_labels(GRAINS, progress=lambda _: cancel.set(), cancel=cancel)


def test_profiles_are_reused_after_the_largest_label_was_split():
    y, x = np.indices((60, 130))
    labels = (np.hypot(y - 30, x - 35) < 20) + 2 * (np.hypot(y - 30, x - 100) < 10)
    before = vm.profile_labels(labels, hull=True)
    labels[(labels == 1) & (x > 35)] = 3
    reused = vm.profile_labels(labels, hull=True, reuse=before)
    assert len(reused.plan.radii) < len(before.plan.radii)
    assert_same_table(reused.fit(), vm.profile_labels(labels, hull=True).fit(), rtol=1e-9)


@pytest.mark.slow
def test_a_folder_that_was_begun_with_smaller_tasks_needs_no_more_work(tmp_path, monkeypatch):
    engine = import_module("napari_voromink.measure.labels.measure_labels")
    cubes = np.kron(np.arange(1, 65).reshape(4, 4, 4), np.ones((14, 14, 14), int))
    former, fresh = tmp_path / "former", tmp_path / "fresh"
    expected = vm.measure_labels(cubes, r_max=4, resume=fresh)
    with monkeypatch.context() as patch:
        patch.setattr(engine, "begun_without", lambda *_: True)
        vm.measure_labels(cubes, r_max=4, resume=former)
    assert len(list(former.glob("*.npz"))) > len(list(fresh.glob("*.npz")))

    monkeypatch.setattr(engine.Plan, "sample", None)
    for folder in (former, fresh):
        resumed = vm.measure_labels(cubes, r_max=4, resume=folder)
        np.testing.assert_allclose(resumed.surface_area, expected.surface_area, rtol=1e-9)
