"""Grains are followed through known motions. No constant was chosen with these seeds."""

import warnings
from functools import partial
from time import process_time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_voromink as vm
from benchmarks import following
from benchmarks.following import Motion, ellipsoid_table, ellipsoid_tables, score, turns
from benchmarks.pages import seconds

STILL = Motion(0, 0, 0, 0, jitter=0, spin=0)


def pairs_of(followed):
    """The rows of the first two frames, side by side for each track that has both."""
    old, new = (followed[followed.frame == frame] for frame in (0, 1))
    return old.merge(new, on="track", suffixes=("_old", ""))


def columns(table, name):
    return table.filter(regex=rf"^{name}_\d$").to_numpy()


def balls(centres, radii=8.0):
    count, d = centres.shape
    semi_axes = np.ones((count, d)) * np.reshape(radii, (-1, 1))
    return ellipsoid_table(centres, semi_axes, np.tile(np.eye(d), (count, 1, 1)))


def bricks(*shifts):
    """A series of three unlike bricks, which are shifted along x and change their ids."""
    series = np.zeros((len(shifts), 70, 90), np.uint8)
    for frame, shift in enumerate(shifts):
        ids = np.roll([1, 2, 3], frame)
        for label, (y, x, height, width) in zip(
            ids, [(5, 5, 10, 30), (25, 30, 20, 26), (52, 10, 12, 18)], strict=True
        ):
            series[frame, y : y + height, x + shift : x + shift + width] = label
    return series


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "d", "count"), [("lobed", 2, 250), ("graded", 2, 250), ("crushed", 3, 150)]
)
def test_scanned_packings_are_followed(family, d, count):
    result = score(vm.follow_grains(following.scanned_tables(family, d, 301, count)))
    assert result.grains >= 30
    assert result.followed >= 0.95
    assert result.false < 0.01
    assert len(result.rotation_errors) >= 10
    assert np.median(result.rotation_errors) < 3


@pytest.mark.slow
def test_the_foam_is_followed_as_its_voxels_overlap(data):
    checked = following.against_overlap(*following.foam())
    assert len(checked) > 700
    assert checked.followed.mean() >= 0.98
    assert checked.agrees[checked.followed].all()


@pytest.mark.slow
def test_time_and_memory_grow_linearly_to_100000_grains():
    small, large = (ellipsoid_tables(count, 2, 302) for count in (10_000, 100_000))
    calls = (partial(vm.follow_grains, tables) for tables in (small, large))
    small_time, large_time = seconds(*calls, rounds=1, clock=process_time)
    assert large_time < min(20 * small_time, 20)
    tiny = ellipsoid_tables(3000, 2, 302)
    assert following.peak_bytes(small) < 4 * following.peak_bytes(tiny)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("scatter", [0, 0.2])
def test_ellipsoids_and_equal_balls_are_followed(d, scatter):
    followed = vm.follow_grains(ellipsoid_tables(600, d, 303, scatter=scatter))
    result = score(followed)
    assert result.followed >= 0.99
    assert result.false == 0
    pairs = pairs_of(followed)
    moves = columns(pairs, "centroid") - pairs.filter(regex=r"centroid_\d_old").to_numpy()
    assert_allclose(columns(pairs, "displacement"), moves)
    assert_allclose(pairs.displacement, np.linalg.norm(moves, axis=1))
    assert followed[followed.frame == 0].displacement.isna().all()
    lengths = np.sqrt(columns(pairs, "volume_eigenvalue"))
    ratios = (lengths[:, :-1] / lengths[:, 1:]).max(axis=1)
    assert pairs.rotation[ratios < 0.87].notna().all()
    assert pairs.rotation[ratios > 0.9].isna().all()
    assert_allclose(result.rotation_errors, 0, atol=1e-5)


@pytest.mark.parametrize("d", [2, 3])
def test_halves_that_slide_far_are_both_followed(d):
    result = score(vm.follow_grains(ellipsoid_tables(600, d, 304, Motion(slip=6, band=0.1))))
    assert result.followed >= 0.95
    assert result.false < 0.01


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("scatter", [0, 0.2])
def test_unrelated_grains_are_not_followed(d, scatter):
    tables = [ellipsoid_tables(200, d, seed, scatter=scatter)[0] for seed in (305, 306)]
    with pytest.warns(vm.DoubtfulResultWarning, match="Under half .* into frame 1"):
        followed = vm.follow_grains(tables)
    assert followed.track.is_unique
    assert (followed.note != "").all()


def test_following_stops_where_the_grains_were_stirred():
    old, new = ellipsoid_tables(900, 2, 307, STILL)
    other = ellipsoid_tables(900, 2, 308, STILL)[0].assign(truth=0, holder=0)
    edge = old.centroid_1.quantile(0.6)
    stirred = pd.concat([new[new.centroid_1 < edge], other[other.centroid_1 >= edge]])
    followed = vm.follow_grains([old, stirred])
    assert score(followed).followed >= 0.99
    # Those that are paired by luck lie along the edge.
    assert (pairs_of(followed).truth == 0).sum() < 0.1 * (stirred.truth == 0).sum()


@pytest.mark.parametrize(("turn", "expected"), [(30, 30), (-30, 30), (170, 10), (180, 0)])
@pytest.mark.parametrize("d", [2, 3])
def test_the_least_rotation_is_given(d, turn, expected):
    semi_axes = np.array([[4.0, 6, 9][:d]])
    frames = [np.eye(d), turns(np.array([turn, 0.0, 0]), d)]
    tables = [ellipsoid_table(np.zeros((1, d)), semi_axes, axes[None]) for axes in frames]
    assert vm.follow_grains(tables).rotation[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("later", [[4, 8.9, 9], [4.6, 5.2, 9]])
def test_axes_that_are_alike_or_deformed_give_no_rotation(later):
    tables = [
        ellipsoid_table(np.zeros((1, 3)), np.array([semi_axes], float), np.eye(3)[None])
        for semi_axes in ([4, 6, 9], later)
    ]
    followed = vm.follow_grains(tables)
    assert followed.displacement[1] == 0
    assert np.isnan(followed.rotation[1])


@pytest.mark.parametrize("d", [2, 3])
def test_lost_and_new_grains_get_notes(d):
    old, new = ellipsoid_tables(400, d, 309)
    followed = vm.follow_grains([old[old.truth > 10], new[new.truth <= 390]])
    causes = followed.note.str.partition(":")[0]
    assert sorted(followed.truth[causes == "new"]) == list(range(1, 11))
    assert sorted(followed.truth[causes == "lost"]) == list(range(391, 401))
    assert followed.track.nunique() == 400


@pytest.mark.parametrize("cut", [38, 43, 50])
def test_broken_and_merged_grains_get_notes(cut):
    series = bricks(0, 0, 0)
    series[1, 25:45, cut:56] = 9
    table = vm.follow_grains(vm.measure_labels(series, axes="TYX"))
    middle = table[table.centroid_0.between(25, 45)]
    assert middle.track.is_unique
    assert middle.displacement.isna().all()
    piece = (
        "broken: a piece of a grain of the previous frame; merged with another in the next frame"
    )
    union = "merged: several grains of the previous frame"
    assert list(middle.note) == ["broken in the next frame", piece, piece, union]
    assert table.track.nunique() == 6


def test_two_equal_candidates_are_ambiguous():
    old, new = ellipsoid_tables(200, 2, 310, STILL)
    twins = new.iloc[[0, 0]].assign(centroid_0=new.centroid_0[0] + np.array([-2, 2]))
    followed = vm.follow_grains([old, pd.concat([twins, new[1:]])])
    noted = followed[followed.note != ""]
    assert list(noted.truth) == [new.truth[0]] * 3
    assert noted.note.str.startswith("ambiguous").all()
    assert noted.track.is_unique


def lattice_in_a_window(shift):
    centres = 20.0 * np.array(list(np.ndindex(12, 12))) + [0, shift]
    table = balls(centres)
    return table[table.centroid_1.between(15, 205)]


def test_a_lattice_is_followed_by_its_least_shift_with_a_warning():
    with pytest.warns(vm.DoubtfulResultWarning, match="regular pattern"):
        pairs = pairs_of(vm.follow_grains([lattice_in_a_window(0), lattice_in_a_window(3)]))
    assert len(pairs) == 120
    assert_allclose(columns(pairs, "displacement"), [[0, 3]] * 120, atol=1e-9)


def test_a_lattice_that_moves_half_a_step_is_ambiguous():
    with pytest.warns(vm.DoubtfulResultWarning, match="Under half"):
        followed = vm.follow_grains([lattice_in_a_window(0), lattice_in_a_window(10)])
    assert followed.track.is_unique
    assert followed.note.str.startswith("ambiguous").all()


def test_a_single_grain_is_found_among_others_by_its_shape():
    old, new = (vm.measure_labels(image) for image in bricks(0, 3))
    for row in range(3):
        pairs = pairs_of(vm.follow_grains([old.iloc[[row]], new]))
        assert list(pairs.displacement) == [3]


def test_a_grain_that_reaches_the_border_keeps_its_track_but_has_no_displacement():
    table = vm.follow_grains(vm.measure_labels(bricks(0, 20, 40), axes="TYX"))
    assert table.track.nunique() == 3
    assert table.touches_border.sum() == 1
    assert table.displacement[table.touches_border].isna().all()
    assert list(table.displacement_1.dropna()) == [20] * 5


def test_channels_are_followed_apart_and_an_empty_frame_is_passed_over():
    series = np.stack([bricks(0, 1, 2, 3), bricks(9, 6, 3, 0)], axis=1)
    series[2, 1] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        table = vm.measure_labels(series, axes="TCYX")
    followed = vm.follow_grains(table)
    assert_array_equal(followed.groupby("track").channel.nunique(), [1] * 6)
    moves = followed.groupby(["channel", "frame"]).displacement_1.mean().dropna()
    assert moves.to_dict() == {(0, 1): 1, (0, 2): 1, (0, 3): 1, (1, 1): -3, (1, 3): -6}


def test_the_table_keeps_its_rows_and_columns_and_can_be_followed_again():
    table = vm.measure_labels(bricks(0, 2, 4), 0.5, unit="mm", axes="TYX").iloc[[8, 3, 1, 0, 5, 4]]
    before = table.copy()
    followed = vm.follow_grains(table)
    pd.testing.assert_frame_equal(table, before)
    old_columns = followed[[name for name in followed if name in table]]
    pd.testing.assert_frame_equal(old_columns.drop(columns="note"), table.drop(columns="note"))
    pd.testing.assert_frame_equal(vm.follow_grains(followed), followed)
    assert {"displacement_1 (mm)", "rotation (°)"} <= set(vm.compact_table(followed))
    assert list(vm.summarise(followed).sort_values("frame").displacement_median[1:]) == [1, 1]


def test_scans_with_other_voxel_sizes_and_written_tables_are_followed(tmp_path):
    first, second = bricks(0, 4)
    finer = second.repeat(2, axis=0).repeat(2, axis=1)
    tables = [
        vm.measure_labels(first, 1.0, unit="mm"),
        vm.measure_labels(finer, 0.5, unit="mm", origin=(-0.25, -0.25)),
    ]
    followed = vm.follow_grains({"before": tables[0], "after": tables[1]})
    assert_allclose(columns(followed, "displacement")[3:], [[0, 4]] * 3, atol=1e-9)
    assert list(followed["sample"]) == ["before"] * 3 + ["after"] * 3
    assert followed.attrs["spacing"] == "differs by frame"

    for name, table in zip("ab", tables, strict=True):
        vm.io.write_table(table, tmp_path / f"{name}.csv")
    from_files = vm.follow_grains([pd.read_csv(tmp_path / f"{name}.csv") for name in "ab"])
    assert_array_equal(from_files.track, followed.track)
    vm.io.write_table(from_files, tmp_path / "followed.csv")
    assert_allclose(pd.read_csv(tmp_path / "followed.csv").displacement, followed.displacement)


def test_the_frames_of_several_series_are_counted_on():
    tables = [vm.measure_labels(bricks(*shifts), axes="TYX") for shifts in [(0, 1), (3, 6)]]
    followed = vm.follow_grains([tables[0], tables[0][:0], tables[1]])
    assert followed.groupby("frame").displacement.max().dropna().to_dict() == {1: 1, 3: 2, 4: 3}


def test_what_cannot_be_followed_is_refused():
    image = bricks(0)[0]
    table = vm.measure_labels(image, 1.0, unit="mm")
    for tables, message in [
        (table, "two frames or more"),
        ([], "one or more tables"),
        ([table, vm.measure_labels(image, 1.0, unit="um")], "differ in `unit`: mm, um"),
        ([table, balls(np.zeros((1, 3)))], "differ in dimension"),
        ([vm.measure_phase(image > 0)] * 2, "not phase"),
        ([vm.compact_table(table)] * 2, "whole table"),
        ([table.drop(columns="centroid_1")] * 2, "needs the columns centroid_1"),
    ]:
        with pytest.raises(ValueError, match=message):
            vm.follow_grains(tables)


@given(
    shift=st.floats(-1e4, 1e4),
    scale=st.sampled_from([1e-6, 0.3, 1e3]),
    order=st.permutations(range(3)),
    seed=st.integers(0, 1000),
)
def test_shifting_scaling_permuting_axes_and_relabelling_change_nothing(shift, scale, order, seed):
    old, new = ellipsoid_tables(80, 3, 311)
    tables = [old, new[new.truth > 3]]

    def changed(table, offset):
        table = table.sample(frac=1, random_state=seed).assign(label=np.arange(len(table)) * 7 + 5)
        result = table.assign(volume=table.volume * scale**3)
        for axis, source in enumerate(order):
            result[f"centroid_{axis}"] = scale * (table[f"centroid_{source}"] + offset)
            result[f"volume_eigenvalue_{axis}"] *= scale**5
            for i in range(3):
                result[f"volume_axis_{i}_{axis}"] = table[f"volume_axis_{i}_{source}"]
        return result

    expected = pairs_of(vm.follow_grains(tables)).sort_values("truth")
    found = vm.follow_grains([changed(tables[0], 0), changed(tables[1], shift)])
    found = pairs_of(found).sort_values("truth")
    assert len(found) == 77
    assert_array_equal(found.truth_old, expected.truth_old)
    moves = columns(found, "displacement") / scale - shift
    assert_allclose(moves, columns(expected, "displacement")[:, order], atol=1e-6)
    assert_allclose(found.rotation, expected.rotation, atol=1e-5)
