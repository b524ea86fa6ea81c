import dask.array
import numpy as np
import pytest
from helpers import assert_same_table, mask_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import napari_voromink as vm
from napari_voromink.images import survey
from napari_voromink.shapes.samples import polycrystal
from napari_voromink.shapes.solids import Ellipsoid

SHAPE = (30, 34, 70)
CELLS = polycrystal(SHAPE, 14, (1, 1, 1), periodic=True)
SPONGE = gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 2.5, mode="wrap") > 0.01
CENTROID = ["centroid_0", "centroid_1", "centroid_2"]
shifts = st.tuples(*(st.integers(0, side - 1) for side in SHAPE))


def rolled(image, shift):
    return np.roll(image, shift, range(image.ndim))


def assert_moved(found, plain, shift):
    assert_same_table(found, plain, rtol=1e-6, ignore=[*CENTROID, *plain.filter(like="bbox")])
    centroids = found[CENTROID].to_numpy()
    assert ((centroids >= -0.5) & (centroids < np.subtract(SHAPE, 0.5))).all()
    periods = (centroids - plain[CENTROID].to_numpy() - shift) / SHAPE
    assert_allclose(periods, np.rint(periods), atol=1e-9)


@pytest.fixture(scope="module")
def cells():
    return vm.measure_labels(CELLS, periodic=True)


@pytest.mark.slow
@given(shifts)
def test_rolling_moves_only_the_centroids_of_labels(cells, shift):
    assert 0 < cells.note.str.contains("wraps").sum() < len(cells)
    assert_moved(vm.measure_labels(rolled(CELLS, shift), periodic=True), cells, shift)


@given(shifts)
def test_rolling_moves_only_the_centroids_of_contacts(shift):
    found, plain = (
        vm.measure_contacts(image, periodic=True).filter(regex="^(?!surface_axis)")
        for image in (rolled(CELLS, shift), CELLS)
    )
    assert_moved(found, plain, shift)


@pytest.mark.slow
@given(shifts)
def test_rolling_changes_no_value_of_a_phase(shift):
    found, plain = (
        vm.measure_phase(image, periodic=True) for image in (rolled(SPONGE, shift), SPONGE)
    )
    assert_same_table(found, plain, rtol=1e-6)


@pytest.mark.parametrize("axes", [(5, 7, 9), (9, 14)])
def test_a_grain_across_the_corner_is_the_same_grain(axes):
    inside = np.pad(mask_of(Ellipsoid(axes)), 3)
    whole = vm.measure_labels(inside, r=1, s=1)
    cut = vm.measure_labels(rolled(inside, np.array(inside.shape) // 2), r=1, s=1, periodic=True)
    assert_same_table(cut, whole, ignore=[*CENTROID, *cut.filter(like="bbox"), "edge_weight"])
    assert (cut.n_pieces[0], cut.edge_weight[0], cut.attrs["periodic"]) == (
        1,
        1,
        [True] * len(axes),
    )


def test_a_fibre_along_a_periodic_axis_has_no_ends():
    _, y, x = np.indices((20, 30, 30))
    fibre = np.hypot(y - 14.3, x - 14.6) < 10
    row = vm.measure_labels(fibre, periodic=(True, False, False)).iloc[0]
    assert row.surface_area == pytest.approx(2 * np.pi * 10 * 20, rel=0.02)
    assert row.mean_width == pytest.approx(20 / 2, rel=0.1)
    assert (row.euler, row.n_pieces, row.note) == (0, 1, "wraps all the way round")
    assert row.beta_surface < 0.02
    assert row[["beta_volume", "elongation", "long_axis_tilt"]].isna().all()
    assert row.edge_weight == (30 / 9) ** 2
    assert vm.measure_labels(fibre, periodic=(False, True, True)).touches_border[0]


def test_a_label_that_fills_a_periodic_box_has_no_surface():
    row = vm.measure_labels(np.ones((12, 12, 12), dtype=int), periodic=True).iloc[0]
    assert (row.volume, row.euler) == (12**3, 0)
    assert "wraps" in row.note
    assert not row.surface_area > 0


def test_one_cell_of_the_gyroid_has_its_area_and_euler_number():
    z, y, x = (np.indices((32,) * 3) + np.reshape([0.3, 0.1, 0.45], (3, 1, 1, 1))) * np.pi / 16
    gyroid = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) > 0
    phase = vm.measure_phase(gyroid, 1 / 32, periodic=True).iloc[0]
    label = vm.measure_labels(gyroid, 1 / 32, periodic=True).iloc[0]
    assert [phase.surface_density, label.surface_area] == pytest.approx([3.0917] * 2, rel=0.02)
    assert (phase.euler_density, label.euler) == pytest.approx((-4, -4))


def test_the_windows_of_a_periodic_phase_stay_in_place_and_add_up():
    options = {"periodic": (False, True, True), "method": "fd"}
    whole = vm.measure_phase(SPONGE, **options).iloc[0]
    windows = vm.measure_phase(SPONGE, window=35, **options)
    assert windows.n_voxels.tolist() == [SPONGE[..., x : x + 35].sum() for x in (0, 35)]
    assert windows.euler_density.mean() == pytest.approx(whole.euler_density)
    assert windows.surface_density.mean() == pytest.approx(whole.surface_density, rel=0.01)


@pytest.mark.slow
def test_poisson_voronoi_cells_have_their_known_means():
    side, count = 120, 600
    labels = polycrystal((side,) * 3, count, (1, 1, 1), seed=77, periodic=True)
    table = vm.measure_labels(labels, count ** (1 / 3) / side, periodic=True)
    assert (table.volume.mean(), table.touches_border.any()) == (pytest.approx(1), False)
    assert table.surface_area.mean() == pytest.approx(5.821, rel=0.01)
    assert table.contact_area.mean() == pytest.approx(5.821, rel=0.01)
    assert table.mean_width.mean() == pytest.approx(1.458, rel=0.01)
    # The smallest faces fall between the voxels.
    assert table.n_neighbours.mean() == pytest.approx(15.54, rel=0.03)


def test_periodic_cells_in_the_plane_have_six_neighbours():
    labels = polycrystal((400, 400), 200, (1, 1), seed=77, periodic=True)
    table = vm.measure_labels(labels, 200**0.5 / 400, periodic=True)
    assert table.n_neighbours.mean() == pytest.approx(6, rel=0.02)
    assert table.perimeter.mean() == pytest.approx(4, rel=0.02)


def test_blocks_and_lazy_arrays_change_nothing(cells, monkeypatch):
    monkeypatch.setitem(survey.BLOCK_SIDE, 3, 48)
    found = vm.measure_labels(dask.array.from_array(CELLS, chunks=25), periodic=True)
    assert_same_table(found, cells, rtol=1e-6)


@pytest.mark.parametrize("periodic", [(0, 1, 2), (True, False), "zy"])
def test_anything_but_flags_is_refused(periodic):
    with pytest.raises(ValueError, match="`periodic` must be True or False, or 3"):
        vm.measure_labels(CELLS, periodic=periodic)


@pytest.mark.parametrize(
    ("measure", "image"),
    [(vm.measure_labels, CELLS), (vm.measure_contacts, CELLS), (vm.measure_phase, SPONGE)],
)
def test_an_image_that_does_not_repeat_gets_a_warning(measure, image):
    with pytest.warns(vm.DoubtfulResultWarning, match="does not look periodic along x"):
        measure(image[..., :45], periodic=True)


def test_stored_work_is_not_mixed_with_that_of_other_borders(tmp_path, cells):
    profiles = vm.profile_labels(CELLS, method="corrected", resume=tmp_path)
    again = vm.profile_labels(CELLS, method="corrected", periodic=True, reuse=profiles)
    assert_same_table(again.fit(), cells, rtol=1e-6)
    with pytest.raises(ValueError, match="the periodic changed"):
        vm.profile_labels(CELLS, method="corrected", resume=tmp_path, periodic=True)


def test_the_pass_for_the_materials_error_does_not_repeat_the_warning():
    with pytest.warns(vm.DoubtfulResultWarning, match="does not look periodic") as caught:
        vm.measure_phase(SPONGE[..., :45], periodic=True, material_error=True)
    assert len(caught) == 1
