import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import napari_voromink as vm
from benchmarks.cloud_families import triangle_slopes, wavy_map
from napari_voromink.cli import main
from napari_voromink.io import read
from napari_voromink.jobs.from_dataset import make_job
from napari_voromink.measure.surface import sampling
from napari_voromink.measure.surface.levelling import levelled
from napari_voromink.tables.summary import rank_two_tensors

Y, X = np.indices((96, 128)) * np.array([1.5, 1.0])[:, None, None]
K = 2 * np.pi / 32
# Heights, and their slopes along y and x.
SURFACES = {
    "plane": (0.3 * Y - 0.8 * X, 0.3 + 0 * Y, -0.8 + 0 * X),
    "waves": (
        4 * np.sin(K * X) * np.cos(K * Y / 1.5),
        -4 * K / 1.5 * np.sin(K * X) * np.sin(K * Y / 1.5),
        4 * K * np.cos(K * X) * np.cos(K * Y / 1.5),
    ),
    "bowl": (((Y - 72) ** 2 + (X - 64) ** 2) / 300, (Y - 72) / 150, (X - 64) / 150),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lsq", "fd"])
@pytest.mark.parametrize("name", SURFACES)
def test_area_and_tensor_of_smooth_surfaces(name, method):
    heights, along_y, along_x = SURFACES[name]
    normals = np.stack([1 + 0 * X, -along_y, -along_x], axis=-1).reshape(-1, 3)
    stretch = np.linalg.norm(normals, axis=1)
    tensor = (normals / stretch[:, None]).T @ normals * 1.5 / (4 * np.pi)
    table = vm.measure_surface(heights, (1.5, 1), method=method, renditions=4)
    assert table.projected_area[0] == 96 * 128 * 1.5
    assert table.surface_area[0] == pytest.approx(stretch.sum() * 1.5, rel=0.015)
    assert table.triangulated_ratio[0] == pytest.approx(stretch.mean(), rel=0.005)
    assert np.abs(rank_two_tensors(table, "surface")[0] - tensor).max() < 0.015 * np.trace(tensor)


def test_grooves_give_their_direction():
    across = np.cos(np.radians(30)) * X + np.sin(np.radians(30)) * Y
    row = vm.measure_surface(3 * np.sin(K * across), (1.5, 1), renditions=3).iloc[0]
    assert row.beta_in_plane < 0.02
    assert row.in_plane_angle == pytest.approx(30, abs=1)


def test_missing_pixels_are_left_out():
    heights = SURFACES["plane"][0].copy()
    heights[np.random.default_rng(0).random(heights.shape) < 0.03] = np.nan
    heights[30:50, 40:70] = np.nan
    row = vm.measure_surface(np.ma.masked_invalid(heights), (1.5, 1), renditions=3).iloc[0]
    assert row.area_ratio == pytest.approx(np.sqrt(1.73), rel=0.005)
    assert (row.projected_area, row.note) == (
        1.5 * np.isfinite(heights).sum(),
        "missing pixels are left out; tilt accounts for much of the slope: level the map",
    )


@pytest.mark.slow
@given(st.floats(-9, 6), st.floats(-100, 100))
def test_scaling_and_a_height_offset(exponent, offset):
    scale = 10**exponent
    row = vm.measure_surface(
        (0.75 * X[:12, :12] + offset) * scale, scale, renditions=1, method="fd"
    ).iloc[0]
    assert row.surface_area / scale**2 == pytest.approx(144 * 1.25, rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"heights": np.zeros((5, 5, 5))}, "must be 2D"),
        ({"heights": np.full((9, 9), np.nan)}, "Every pixel"),
        ({"heights": np.where(X % 3, X, np.nan)}, "Too many pixels"),
        ({"heights": np.where(X == 3, np.inf, X)}, "infinite"),
        ({"spacing": 1e-6}, "same unit"),
        ({"spacing": (1, 1, 1)}, "one or two"),
        ({"r_max": 500}, "between 0.5 and 32"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.measure_surface(**{"heights": X, "spacing": 1} | arguments)


@pytest.mark.parametrize(
    ("flip_y", "flip_x", "swap", "method"),
    [(True, False, False, "lsq"), (False, True, True, "lsq"), (True, True, True, "fd")],
)
def test_mirroring_and_turning_carry_over_exactly(flip_y, flip_x, swap, method):
    heights, spacing = np.random.default_rng(1).normal(size=(7, 9)) * 0.4, (1.5, 1)
    heights[1, 2] = np.nan
    signs = [1, -1 if flip_y else 1, -1 if flip_x else 1]
    moved, matrix = heights[:: signs[1], :: signs[2]], np.diag(signs)
    if swap:
        moved, matrix = moved.T, matrix[[0, 2, 1]]
    before = vm.measure_surface(heights, spacing, method=method, s=4, renditions=1)
    after = vm.measure_surface(
        moved, spacing[:: -1 if swap else 1], method=method, s=4, renditions=1
    )
    same = ["surface_area", "triangulated_ratio", "beta_in_plane", "q3", "q4"]
    np.testing.assert_allclose(after[same], before[same], rtol=1e-9)
    turned = matrix @ rank_two_tensors(before, "surface")[0] @ matrix.T
    np.testing.assert_allclose(rank_two_tensors(after, "surface")[0], turned, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("height", [0.05, 0.5, 2])
def test_white_noise_is_isotropic(height):
    noise = np.random.default_rng(2).normal(size=(256, 256)) * height
    profiles = vm.profile_surface(noise, 1, renditions=4)
    assert profiles.fit(method="lsq").beta_in_plane[0] >= 0.95
    assert profiles.fit(method="fd").beta_in_plane[0] >= 0.95


@given(st.floats(-8, 0.5), st.integers(4, 7), st.integers(0, 99))
def test_the_area_ratio_is_never_below_one(exponent, side, seed):
    noise = np.random.default_rng(seed).normal(size=(side, side)) * 10**exponent
    profiles = vm.profile_surface(noise, 1, renditions=2, seed=seed)
    for method, r_max in (("lsq", None), ("lsq", 0.5), ("fd", None), ("fd", 4)):
        assert profiles.fit(r_max, method=method).area_ratio[0] >= 1


def test_the_excess_of_a_nearly_flat_map_is_not_lost_in_noise():
    row = vm.measure_surface(0.01 * np.sin(K * X), (1.5, 1), renditions=2).iloc[0]
    assert row.area_ratio - 1 == pytest.approx((0.01 * K) ** 2 / 4, rel=0.05)


def test_a_tiny_map_takes_fewer_grid_points_than_a_large_one(monkeypatch):
    counts, sample = [], sampling.sample_sheet

    def counting(sheet, lines, outer):
        counts[-1] += len(lines)
        return sample(sheet, lines, outer)

    monkeypatch.setattr(sampling, "sample_sheet", counting)
    for side in (4, 96):
        counts.append(0)
        row = vm.measure_surface(0.75 * X[:side, :side], 1, renditions=2, jobs=1).iloc[0]
        assert row.area_ratio == pytest.approx(1.25)
    assert counts[0] < counts[1] / 2


@pytest.mark.slow
def test_afm_against_the_slopes_of_its_triangles(data):
    dataset = read(data / "afm_10um.txt")
    heights, step = np.asarray(dataset.data), dataset.spacing[0] * 1e-6
    ratio, beta = triangle_slopes(heights, step)
    row = vm.measure_surface(heights, step).iloc[0]
    assert row.area_ratio - 1 == pytest.approx(ratio - 1, rel=0.05)
    assert row.beta_in_plane == pytest.approx(beta, abs=0.04)
    offset = heights + np.random.default_rng(0).normal(0, 1e-8, (len(heights), 1))
    assert triangle_slopes(offset, step)[1] < 0.3
    for scan in (heights, offset):
        aligned = levelled(scan - scan.mean(), np.array([step, step]), "rows")[0]
        assert triangle_slopes(aligned, step) == pytest.approx((ratio, beta), abs=0.01)
        assert aligned.std() == pytest.approx(heights.std(), rel=0.01)


@pytest.mark.slow
def test_levelling_takes_off_a_plane_around_missing_pixels():
    y, x = np.indices((48, 64)) * np.array([0.5, 0.25])[:, None, None]
    # Even about the centre, and so is the hole, so that no plane fits it.
    waves = 0.2 * np.cos(np.pi / 2 * (x - x.mean()))
    waves[20:28, 24:40] = np.nan
    tilted, options = waves + 0.3 * x - 0.4 * y + 70, {"spacing": (0.5, 0.25), "renditions": 2}
    level = vm.measure_surface(tilted, level="plane", **options).iloc[0]
    plain = vm.measure_surface(waves, **options).iloc[0]
    names = ["surface_area", "beta_surface", "surface_eigenvalue_1", "rms_height"]
    assert level[names].tolist() == pytest.approx(plain[names].tolist(), rel=1e-4)
    assert level.rms_height == pytest.approx(0.2 / np.sqrt(2))
    assert level.tilt == pytest.approx(np.degrees(np.arctan(0.5)))
    assert "tilt" not in level.note + plain.note
    assert "tilt accounts for much of the slope" in vm.measure_surface(tilted, **options).note[0]
    assert "most of the RMS height" in vm.measure_surface(waves + 0.035 * y, **options).note[0]
    with pytest.raises(ValueError, match="`level` must be"):
        vm.measure_surface(waves, 1, level="yes")
    assert vm.measure_surface(tilted, level=True, **options).attrs["level"] == "plane"


@pytest.mark.slow
def test_the_levelled_scan_is_the_map_that_its_makers_levelled(data):
    scan = read(data / "afm_nanoscope.di", vm.io.ReadOptions(dataset="ZSensor"))
    text = read(data / "afm_10um.txt")
    jobs = [
        make_job(dataset, "auto", {"unit": "um", "level": level, "renditions": 1})
        for dataset, level in ((scan, None), (scan, "plane"), (text, None))
    ]
    raw, level, expected = (job.measure().iloc[0] for job in jobs)
    names = ["rms_height", "surface_area", "beta_surface", "beta_in_plane", "in_plane_angle"]
    assert level[names].tolist() == pytest.approx(expected[names].tolist(), rel=1e-3)
    assert (raw.rms_height, level.rms_height) == pytest.approx((0.2264, 0.03522), rel=3e-4)
    assert ("tilt" in raw.note, level.note, expected.note) == (True, "", "")


def rough(seed, shape=(96, 96), width=2):
    """Gaussian relief with slopes of about 0.1."""
    heights = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return 0.1 * (heights - heights.mean()) / np.diff(heights).std()


def test_a_bow_gets_a_note_and_is_taken_off_around_missing_pixels():
    relief = rough(0, (60, 80))
    relief[:7] = relief[20:30, 50:] = np.nan
    y, x = np.indices(relief.shape)
    bowed = relief + 0.004 * (x - 30) ** 2 - 0.002 * x * y + 0.003 * y**2
    valid = ~np.isnan(relief)
    terms = np.column_stack([(y**i * x**j)[valid] for i in range(3) for j in range(3 - i)])
    expected = relief[valid] - terms @ np.linalg.lstsq(terms, relief[valid])[0]

    heights, found = levelled(bowed - np.nanmean(bowed), np.array([1, 0.5]), "bow")
    assert heights[valid] == pytest.approx(expected, abs=1e-9)
    assert (found.rms_height, found.notes) == (pytest.approx(expected.std()), ())
    for level in None, "plane", "rows":
        assert "a bow" in str(levelled(bowed - np.nanmean(bowed), np.ones(2), level)[1].notes)
        assert "a bow" not in str(levelled(relief - np.nanmean(relief), np.ones(2), level)[1].notes)


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "has_bow"), [(["--level"], True), (["--level", "bow"], False)])
def test_the_command_levels_before_a_file_name(tmp_path, flags, has_bow):
    relief = rough(1, (24, 24), width=1)
    np.savetxt(tmp_path / "bow.txt", relief + 0.02 * np.arange(24) ** 2)
    rest = ["-o", str(tmp_path / "a.csv"), "--spacing", "1", "--renditions", "2"]
    assert main(["measure", *flags, str(tmp_path / "bow.txt"), *rest]) == 0
    row = pd.read_csv(tmp_path / "a.csv").iloc[0]
    assert ("a bow" in str(row.note)) == has_bow
    assert (row.rms_height == pytest.approx(relief.std(), rel=0.1)) != has_bow


@pytest.mark.parametrize("method", ["lsq", "fd"])
def test_the_tensors_follow_the_area_by_the_trace_rule(method):
    profiles = vm.profile_surface(5 * rough(0, (20, 20)), 1, s=4, renditions=2)
    row = profiles.fit(method=method).iloc[0]
    trace = sum(row[f"surface_eigenvalue_{i}"] for i in range(3))
    assert 4 * np.pi * trace == pytest.approx(row.surface_area, rel=1e-9)
    # Both sides have the area 2 A, and the divisor of the rank 4 is 4! times 8 π² / 3.
    trace = sum(row[f"phi_2_r0_s4_{min(i, j) * 2}{max(i, j) * 2}"] for i in "012" for j in "012")
    assert 32 * np.pi**2 * trace == pytest.approx(row.surface_area, rel=1e-9)


def rows_levelled(heights):
    return levelled(heights - np.nanmean(heights), np.ones(2), "rows")


OFFSETS = {
    "independent": np.random.default_rng(5).normal(0, 0.15, 96),
    "drifting": np.random.default_rng(6).normal(0, 0.1, 96).cumsum(),
    "one jump": 3.0 * (np.arange(96) > 40),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OFFSETS)
def test_offset_scan_lines_get_a_note_and_are_aligned(name):
    clean = rough(3)
    clean[np.random.default_rng(4).random(clean.shape) < 0.01] = clean[60] = np.nan
    clean[20:35, :50] = np.nan
    scan = clean + OFFSETS[name][:, None]
    expected = vm.measure_surface(clean, 1, level="plane", renditions=2).iloc[0]
    raw = vm.measure_surface(scan, 1, level="plane", renditions=1).iloc[0]
    aligned = vm.measure_surface(scan + 0.2 * X[:, :96], 1, level="rows", renditions=2).iloc[0]
    assert ("scan lines are offset" in raw.note, raw.beta_in_plane < 0.7) == (True, True)
    assert aligned.note == expected.note == "missing pixels are left out"
    assert aligned.beta_in_plane == pytest.approx(expected.beta_in_plane, abs=0.04)
    assert aligned.area_ratio - 1 == pytest.approx(expected.area_ratio - 1, rel=0.03)
    assert aligned.projected_area == expected.projected_area
    assert "if they are the columns" in rows_levelled(scan.T)[1].notes[0]


def test_aligning_keeps_relief_and_particles():
    for seed in range(5):
        clean = levelled(rough(seed), np.ones(2), "plane")[0]
        aligned, relief = rows_levelled(clean)
        assert ((aligned - clean).std() < 0.25 * clean.std(), relief.notes) == (True, ())
    # A particle that fills a third of its lines leaves no trench beside it.
    wafer = 0.01 * rough(0)
    wafer[32:64, 32:64] += 5
    aligned = rows_levelled(wafer + OFFSETS["independent"][:, None])[0]
    assert np.ptp(aligned[:, :30]) < 0.05


def test_smooth_grooves_are_no_offsets_and_their_loss_is_noted():
    grooves = rough(0) + np.sin(K * Y[:, :96] / 1.5)
    assert levelled(grooves, np.ones(2), "plane")[1].notes == ()
    assert "took off smooth grooves" in rows_levelled(grooves)[1].notes[0]


@pytest.mark.parametrize("shape", [(4, 4), (5, 40), (40, 5)])
def test_aligning_leaves_nothing_of_a_plane_with_offsets(shape):
    y, x = np.indices(shape)
    aligned = rows_levelled(0.3 * x - 0.1 * y + OFFSETS["independent"][: shape[0], None])[0]
    assert np.abs(aligned).max() < 1e-9


def test_rows_that_share_no_pixel_are_aligned_by_their_medians():
    heights = np.zeros((20, 20)) + OFFSETS["independent"][:20, None]
    heights[9, ::2] = heights[10, 1::2] = np.nan
    assert np.nanmax(np.abs(rows_levelled(heights)[0])) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("height", [0.15, 3])
def test_specks_of_dust_give_one_value_and_a_note(height):
    wafer = rough(0, (160, 160)) * height / 30
    wafer[[30, 120, 71], [100, 44, 131]] += height
    rows = [vm.measure_surface(wafer, 1, seed=seed, renditions=2).iloc[0] for seed in (0, 1)]
    ratio, beta = triangle_slopes(wafer, 1)
    for row in rows:
        assert "a few pixels hold most of the slope" in row.note
        assert row.beta_in_plane == pytest.approx(beta, abs=0.02)
        assert row.beta_in_plane_uncertainty < 0.02
    assert rows[0].area_ratio - 1 == pytest.approx(rows[1].area_ratio - 1, rel=0.1)
    if height < 1:
        assert rows[0].area_ratio - 1 == pytest.approx(ratio - 1, rel=0.1)


@pytest.mark.parametrize("shortest", [5, 12])
def test_the_uncertainties_cover_a_wavy_surface(shortest):
    heights, exact = wavy_map(np.random.default_rng(100 + shortest), shortest, 0.3)
    row = vm.measure_surface(heights, 1, renditions=3).iloc[0]
    for name, value in exact.items():
        assert abs(row[name] - value) < 2 * row[f"{name}_uncertainty"] < 0.06
    assert row.surface_area_uncertainty == pytest.approx(row.area_ratio_uncertainty * heights.size)
