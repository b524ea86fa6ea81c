import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree
from synthetic_tables import random_frames, random_grains, table_of

import napari_voromink as vm
from napari_voromink.tables.resampling import (
    Bootstrap,
    alignment_p,
    statistics,
    summed_anisotropy,
    whole_rows,
)


def p_of(table):
    return alignment_p(table, whole_rows(table, "surface"), 0)


def rejected(tables):
    return np.mean([p_of(table) <= 0.05 for table in tables])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_values_are_numpys(rng):
    table = random_grains(rng, 60, 3, n_neighbours=rng.integers(3, 20, 60))
    table.loc[:4, "beta_surface"] = np.nan
    (row,) = vm.summarise(table).itertuples()
    assert (row.count, row.volume_count, row.beta_surface_count) == (60, 60, 55)
    assert [row.beta_surface_q25, row.beta_surface_median, row.beta_surface_q75] == pytest.approx(
        np.nanquantile(table.beta_surface, [0.25, 0.5, 0.75])
    )
    assert (row.volume_mean, row.coordination) == pytest.approx(
        (table.volume.mean(), table.n_neighbours.mean())
    )
    overall = vm.overall_anisotropy(table)
    assert (row.overall_beta, row.overall_axis_0_1) == pytest.approx(
        (overall.beta, overall.axes[0, 1])
    )


@pytest.mark.parametrize("count", [101, 3000])
def test_the_intervals_are_scipys(rng, count):
    values = rng.lognormal(0, 0.5, count)
    found = statistics(values, np.ones(count), Bootstrap(count, 0))[1]._asdict()
    for name in ("mean", "median"):
        low, high = stats.bootstrap(
            [values], getattr(np, name), n_resamples=1500, method="percentile", random_state=rng
        ).confidence_interval
        ours = [found[f"{name}_low"], found[f"{name}_high"]]
        assert ours == pytest.approx([low, high], abs=0.2 * (high - low))


def test_weights_count_like_repeated_rows(rng):
    weights = rng.integers(0, 4, 400)
    table = random_grains(rng, 400, 2, edge_weight=weights * 1.0, touches_border=weights == 0)
    table["volume"] += weights
    weighted = vm.summarise(table, edge_weights=True).iloc[0]
    repeated = vm.summarise(table.loc[table.index.repeat(weights)]).iloc[0]
    for name, within in (("volume_mean", 1e-9), ("overall_beta", 1e-9), ("volume_median", 0.01)):
        assert weighted[name] == pytest.approx(repeated[name], rel=within)
    assert (weighted["count"], weighted.n_border) == ((weights > 0).sum(), 0)


def test_weighted_intervals_cover_at_thirty_grains(rng):
    # Balls with gamma-distributed diameters, of which a cube holds the large ones less often.
    shape, side, bootstrap, covered = 10, 50, Bootstrap(30, 0), []
    median, mean = stats.gamma(shape).median() ** 3, stats.gamma(shape).moment(3)
    for _ in range(400):
        sizes = rng.gamma(shape, size=200)
        chances = (1 - sizes / side) ** 3
        whole = np.flatnonzero(rng.random(200) < chances)[:30]
        found = statistics(sizes[whole] ** 3, 1 / chances[whole], bootstrap)[1]
        covered.append(
            [
                found.median_low <= median <= found.median_high,
                found.mean_low <= mean <= found.mean_high,
            ]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)


def test_a_grain_that_outweighs_the_rest_gets_a_note(rng):
    even, uneven = (random_grains(rng, 30, 2, edge_weight=np.r_[w, np.ones(29)]) for w in (3, 15))
    notes = vm.summarise([even, uneven], edge_weights=True).note
    assert notes.str.contains("much of the weight").tolist() == [False, True]


def test_the_interval_of_a_rare_count_is_finite():
    values = np.r_[np.zeros(29), 1]
    found = statistics(values, np.ones(30), Bootstrap(30, 0))[1]
    assert (found.mean_low, found.mean_high) == pytest.approx(
        stats.binomtest(1, 30).proportion_ci(), abs=0.05
    )


@pytest.mark.parametrize("d", [2, 3])
def test_a_shared_bias_counts_from_twice_the_uncertainty(d):
    def row(beta, uncertainty):
        values, axes = np.tile([beta] + [1] * (d - 1), (27, 1)), np.tile(np.eye(d), (27, 1, 1))
        return vm.summarise(table_of(values, axes, beta_surface_uncertainty=uncertainty)).iloc[0]

    assert (row(0.965, 0.02).aligned, row(0.95, 0.02).aligned) == (False, True)
    assert "bias may pass for an alignment" in row(0.965, np.nan).note


def test_balls_on_long_voxels_are_not_aligned_and_spheroids_are(rng):
    z, y, x = np.indices((9, 30, 30)) * np.array([4, 1, 1])[:, None, None, None]

    def measure(stretch):
        centres = np.array([14, 14, 14]) + rng.random((27, 3)) * [4, 1, 1]
        bodies = [np.hypot(np.hypot(y - b, x - c), (z - a) / stretch) < 12 for a, b, c in centres]
        labels = np.concatenate([i * body for i, body in enumerate(bodies, 1)])
        return vm.measure_labels(labels, (4, 1, 1))

    balls = measure(1)
    found = vm.summarise([balls, measure(0.8), balls.drop(columns="beta_surface_uncertainty")], [])
    assert (found.n_whole.tolist(), found.aligned.tolist()) == ([27] * 3, [False, True, True])


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("count", [6, 100])
def test_isotropic_samples_are_rejected_one_time_in_twenty(rng, d, count):
    p = [p_of(random_grains(rng, count, d)) for _ in range(200)]
    assert 0.015 <= np.mean(np.less_equal(p, 0.05)) <= 0.095
    assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.mark.parametrize("d", [2, 3])
def test_a_partly_aligned_sample_is_found_despite_a_giant_grain(rng, d):
    tables = [random_grains(rng, 200, d, aligned=0.3) for _ in range(20)]
    for table in tables:
        table.loc[199, table.columns.str.contains("eigenvalue")] *= 1e4
    assert rejected(tables) >= 0.9
    assert "one grain makes up most" in vm.summarise(tables[0]).note[0]


def test_cut_faces_are_no_alignment(rng):
    table = random_grains(rng, 200, 3, aligned=0.5, touches_border=np.arange(200) < 100)
    row, inner = vm.summarise(table).iloc[0], vm.summarise(table, exclude_border=True).iloc[0]
    assert (row.n_border, row.n_whole, row.aligned, inner["count"]) == (100, 100, False, 100)
    assert row.overall_beta == pytest.approx(vm.overall_anisotropy(table[100:]).beta)
    assert ("border" in row.note, inner.note) == (True, "")


def test_rods_that_fit_into_a_thin_image_are_no_alignment(rng):
    def slab():
        axes = random_frames(rng, 600, 3)
        extent, height = 0.7 * np.abs(axes[:, 0, 0]), rng.random(600)
        cut = np.abs(height - 0.5) > (1 - extent) / 2
        weights = np.where(cut, 0, 1 / (1 - extent))
        values = np.tile([0.2, 1, 1], (600, 1))
        return table_of(values, axes, touches_border=cut, edge_weight=weights)

    tables = [slab() for _ in range(40)]
    assert rejected(tables) <= 0.15
    assert rejected(table.drop(columns="edge_weight") for table in tables) > 0.8


def test_neighbours_that_lie_alike_are_no_alignment(rng):
    def twins():
        table = random_grains(rng, 100, 3)
        return table.loc[table.index.repeat(3)]

    assert rejected(twins() for _ in range(60)) <= 0.15


@pytest.mark.parametrize("exact", [(1, 1, 1), (0.7, 1, 1), (0.6, 0.8, 1)])
def test_the_interval_of_the_overall_beta_covers(rng, exact):
    covered, widths = [], []
    for _ in range(25):
        axes = random_frames(rng, 60, 3)[:, 0]
        noise = 0.6 * (axes[:, :, None] * axes[:, None] - np.eye(3) / 3)
        summed = summed_anisotropy(np.diag(exact) + noise, 0)
        covered.append(summed.low <= exact[0] <= summed.high)
        widths.append(summed.high - summed.low)
    assert np.mean(covered) >= 0.88
    assert np.mean(widths) < 0.25


@given(st.permutations(range(3)), st.floats(1e-6, 1e6))
def test_turning_and_scaling_change_no_verdict(order, scale):
    rng = np.random.default_rng(2)
    values, axes = np.sort(rng.uniform(0.5, 1, (50, 3))), random_frames(rng, 50, 3)
    centres = rng.random((50, 3))
    plain = vm.summarise(table_of(values, axes, centres))
    moved = vm.summarise(table_of(values * scale, axes[..., order], centres[:, order] * scale + 5))
    names = ["alignment_p", "overall_beta", "overall_beta_low", "overall_beta_high"]
    np.testing.assert_allclose(moved[names], plain[names], 1e-6)


def test_nothing_is_pooled_unasked(rng):
    table = random_grains(rng, 40, 2, frame=np.arange(40) // 20, channel=np.arange(40) % 2)
    tables = {"a": table, "b": table[:20]}
    apart = vm.summarise(tables)
    assert apart[["sample", "frame", "channel", "count"]].to_numpy().tolist() == [
        ["a", 0, 0, 10], ["a", 0, 1, 10], ["a", 1, 0, 10], ["a", 1, 1, 10],
        ["b", 0, 0, 10], ["b", 0, 1, 10],
    ]  # fmt: skip
    # A sample's numbers do not depend on its company.
    assert apart.volume_mean_low[0] == apart.volume_mean_low[4]
    assert vm.summarise(tables, pool="channel")["count"].tolist() == [20, 20, 20]
    assert vm.summarise(tables, pool=True)["count"].tolist() == [60]
    assert vm.summarise([table[:20], table[:20]], pool="channel")["sample"].tolist() == ["1", "2"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_summaries_of_different_units_are_written_and_never_pooled(rng, tmp_path, suffix):
    tables = [random_grains(rng, 9, d, unit=unit) for d, unit in ((3, "µm"), (2, "mm"))]
    path = tmp_path / f"s.{suffix}"
    vm.io.write_table(vm.summarise(tables), path)
    found = getattr(pd, f"read_{suffix.replace('xlsx', 'excel')}")(path)
    assert found.unit.tolist() == ["µm", "mm"]
    assert found.volume_median.tolist() == pytest.approx([t.volume.median() for t in tables])
    with pytest.raises(ValueError, match="cannot be pooled"):
        vm.summarise(tables, pool=True)
    if suffix == "xlsx":
        vm.io.write_table(vm.summarise(tables[0]), path, overwrite=True)
        legend = pd.read_excel(path, "columns", index_col=0, keep_default_na=False)
        assert legend.unit[["volume_median_low", "volume_count"]].tolist() == ["µm³", ""]
        assert legend.meaning["volume_q25"] == "Lower quartile of: Volume"


def test_a_written_table_gives_the_same_summary(rng, tmp_path):
    tables = [random_grains(rng, 30, d, file=f"{d}.tif") for d in (2, 3)]
    vm.io.write_table(tables, tmp_path / "t.csv")
    pd.testing.assert_frame_equal(
        vm.summarise(pd.read_csv(tmp_path / "t.csv")), vm.summarise(tables)
    )


def measured(table, **attrs):
    table = table.copy()
    table.attrs |= {"method": "corrected", "r_max": None, "n": 50} | attrs
    return table


def test_the_method_and_a_chosen_radius_are_named(rng, tmp_path):
    grains = random_grains(rng, 9, 3)
    default = measured(grains, file="a", edge_uncertainty=0.5)
    lsq = measured(grains, file="b", method="lsq", r_max=4.0, edge_uncertainty=0.25)
    for table in (default, lsq):
        summary = vm.summarise([table, table])
        for name in ("method", "r_max", "edge_uncertainty"):
            assert (summary.attrs[name], name in summary) == (table.attrs[name], False)
    both = vm.summarise([default, lsq])
    assert not {"method", "r_max", "edge_uncertainty"} & set(both.attrs)
    assert both.edge_uncertainty_setting.tolist() == [0.5, 0.25]
    named = vm.compact_table(both)[["method", "r_max (µm)"]].fillna(0)
    assert named.to_numpy().tolist() == [["corrected", 0], ["lsq", 4]]
    vm.io.write_table([default, lsq], tmp_path / "t.csv")
    pd.testing.assert_frame_equal(vm.summarise(pd.read_csv(tmp_path / "t.csv")), both)

    unlike = r"method \(corrected, lsq\) and r_max \(automatic, 4\)"
    with pytest.warns(vm.DoubtfulResultWarning, match=unlike):
        pooled = vm.summarise([default, lsq], pool=True)
    assert pooled.attrs["method"] == "corrected, lsq"
    assert "pooled tables differ in method" in pooled.note[0]
    assert vm.summarise([default, measured(grains)], pool=True).note[0] == ""


def test_pooling_turns_the_axes_into_one_order(rng):
    values, axes = np.tile([0.5, 0.8, 1], (20, 1)), np.tile(random_frames(rng, 1, 3), (20, 1, 1))
    first = measured(table_of(values, axes, phi_2_r0_s2_01=1.0, phi_2_r0_s2_12=2.0))
    other = table_of(values, axes[..., [1, 2, 0]], phi_2_r0_s2_02=1.0, phi_2_r0_s2_01=2.0)
    other = measured(other, space_axes="yxz")
    assert vm.summarise(other).attrs["space_axes"] == "yxz"
    assert vm.summarise([first, other]).space_axes.tolist() == ["zyx", "yxz"]
    row = vm.summarise([first, other], ["phi_2_r0_s2_01", "phi_2_r0_s2_12"], pool=True).iloc[0]
    assert [row.overall_beta, row.phi_2_r0_s2_01_mean, row.phi_2_r0_s2_12_count] == pytest.approx(
        [0.5, 1, 40]
    )
    assert abs(row.overall_axis_0_0) == pytest.approx(abs(axes[0, 0, 0]))
    flat = random_grains(rng, 9, 2)
    with pytest.warns(vm.DoubtfulResultWarning, match=r"space_axes \(yx, zx\)"):
        vm.summarise([measured(flat), measured(flat, space_axes="zx")], pool=True)


def test_phases_in_2d_and_3d_keep_their_own_units():
    masks = [np.pad(np.ones((8,) * d, bool), 4) for d in (2, 3)]
    summary = vm.summarise([vm.measure_phase(mask, 1, unit="mm") for mask in masks])
    assert summary.attrs["units"]["surface_density_mean"] == "mm⁻¹"
    found = vm.compact_table(summary)
    assert found.dimension.tolist() == [2, 3]
    assert found["euler_density_median (mm⁻² in 2D, mm⁻³ in 3D)"].tolist() == pytest.approx(
        [16.0**-2, 16.0**-3], rel=0.25
    )


@pytest.mark.parametrize("count", [0, 1, 3])
def test_tiny_samples_get_no_interval(rng, count):
    row = vm.summarise(random_grains(rng, count, 3)).iloc[0]
    assert row["count"] == count
    assert row[["volume_mean_low", "overall_beta_high"]].isna().all()
    assert pd.isna(row.aligned) == (count < 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"columns": ["colour"]}, "not a column"),
        ({"columns": "surface_axis_0_0"}, "is a direction"),
        ({"edge_weights": True}, "edge_weight"),
        ({"pool": "time"}, "`pool` must be"),
        ({"tensor": "fabric"}, "tensor must be"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_requests(rng, keywords, message):
    with pytest.raises(ValueError, match=message):
        vm.summarise(random_grains(rng, 5, 3), **keywords)


def test_the_fabric_and_coordination_of_bricks():
    # 3 rows of 4 bricks have 9 contacts along x and 8 along y; 3 rows alone have 2 along y.
    bricks = np.kron(np.arange(1, 13).reshape(3, 4), np.ones((10, 10), dtype=int))
    contacts = vm.measure_contacts(np.stack([bricks, (bricks + 3) // 4]), axes="TYX")
    apart, pooled = vm.summarise(contacts), vm.summarise(contacts, pool=True).iloc[0]
    np.testing.assert_allclose(
        apart[["count", "coordination", "fabric_00", "fabric_01", "fabric_beta"]].astype(float),
        [[17, 34 / 12, 8 / 17, 0, 8 / 9], [2, 4 / 3, 1, 0, 0]],
        atol=1e-9,
    )
    assert (pooled.coordination, pooled.fabric_00) == pytest.approx((38 / 15, 10 / 19))
    assert vm.summarise(contacts, min_voxels=11).coordination.tolist() == pytest.approx([0, 4 / 3])
    assert vm.summarise(vm.measure_labels(bricks)).coordination[0] == pytest.approx(34 / 12)


@pytest.fixture(scope="module")
def series():
    """Cells, grains that touch none, and other cells."""
    pixels = np.indices((60, 70)).reshape(2, -1).T
    first, last = (
        1 + KDTree(np.random.default_rng(seed).random((30, 2)) * (60, 70)).query(pixels)[1]
        for seed in (0, 1)
    )
    apart = vm.split_binary(np.tile(np.pad(np.ones((20, 25), int), ((10, 0), (5, 5))), (2, 2)))
    labels = np.stack([first.reshape(60, 70), apart, last.reshape(60, 70)])
    return vm.measure_labels(labels, axes="TYX"), vm.measure_contacts(labels, axes="TYX")


@pytest.mark.parametrize("keywords", [{}, {"exclude_border": True}, {"edge_weights": True}])
def test_the_coordination_of_contacts_is_that_of_the_labels(series, keywords, tmp_path):
    grains, contacts = series
    vm.io.write_table(contacts, tmp_path / "t.csv")
    for pool in (True, False):
        expected = vm.summarise(grains, [], pool=pool, **keywords).coordination.tolist()
        for table in (contacts, pd.read_csv(tmp_path / "t.csv")):
            found = vm.summarise(table, [], pool=pool, **keywords)
            assert found.coordination.tolist() == pytest.approx(expected)
    assert (found.frame.tolist(), expected[1]) == ([0, 1, 2], 0)
    last = contacts[contacts.frame == 2]
    assert vm.summarise(last, [], **keywords).coordination.tolist() == pytest.approx(expected[2:])
    fabric = vm.contact_fabric(last, **keywords)
    assert (fabric.coordination, fabric.beta) == pytest.approx((expected[2], found.fabric_beta[2]))


def test_contacts_of_an_earlier_release_say_what_they_cannot_leave_out(series):
    newer = ["edge_weight_a", "edge_weight_b", "n_inner_labels", "total_edge_weight"]
    old = series[1].query("frame == 0").drop(columns=newer)
    row = vm.summarise(old, exclude_border=True).iloc[0]
    assert row.coordination == pytest.approx(series[0].query("frame == 0").n_neighbours.mean())
    assert "includes the labels on the border" in row.note
    with pytest.warns(vm.DoubtfulResultWarning, match="includes the labels on the border"):
        vm.contact_fabric(old, edge_weights=True)
