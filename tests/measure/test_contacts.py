import dask.array
import numpy as np
import pytest
from helpers import TILT, assert_same_table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import napari_voromink as vm
from benchmarks.contacts import flat_contact_errors
from benchmarks.peer import crofton_areas
from napari_voromink.images import survey
from napari_voromink.io import read
from napari_voromink.shapes.samples import polycrystal
from napari_voromink.tables.summary import rank_two_tensors

CELLS = polycrystal((30, 36, 40), 12, (1, 1, 1))
NORMAL = ["normal_0", "normal_1", "normal_2"]


@pytest.fixture(scope="module")
def contacts():
    return vm.measure_contacts(CELLS)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [10, 14, 20], ids="grains of radius {}".format)
@pytest.mark.parametrize("spacing", [(1, 1, 1), (1, 0.5, 0.5), (0.5, 0.5), (0.25, 0.5)])
def test_flat_contacts_of_radius_10(spacing, radius):
    area, angle = np.sqrt((flat_contact_errors(radius, spacing, seed=77, count=20) ** 2).mean(0))
    assert area < 0.03
    assert angle < 2


def test_balls_that_touch_in_a_point_share_little_area():
    places = np.moveaxis(np.indices((24,) * 3), 0, -1) - [11.3, 11.6, 11.1]
    side = np.sign(places @ TILT[0])
    balls = np.linalg.norm(places - 30 * side[..., None] * TILT[0], axis=-1) < 30
    row = vm.measure_contacts(balls * (1 + (side > 0))).iloc[0]
    assert row.n_faces > 40
    assert row.area < row.n_faces / 4
    assert "may be a gap" in row.note


def test_a_contact_along_the_lattice_is_exact():
    labels = np.zeros((10, 12, 14), dtype=int)
    labels[1:4, 2:10, 3:12], labels[4:9, 2:10, 3:12] = 7, 3
    table = vm.measure_contacts(labels, (2, 0.5, 3), unit="mm")
    row = table.iloc[0]
    assert (row.label_a, row.label_b, row.n_faces, row.note) == (3, 7, 72, "")
    assert row[["area", *NORMAL]].tolist() == pytest.approx([72 * 1.5, -1, 0, 0])
    assert row[["centroid_0", "centroid_1", "centroid_2"]].tolist() == pytest.approx([7, 2.75, 21])
    assert row.phi_2_r0_s2_00 == pytest.approx(row.area / (8 * np.pi))
    assert table.attrs["units"]["area"] == "mm²"


def test_an_inclusion_has_the_area_of_its_sphere_and_no_normal():
    ball = np.linalg.norm(np.indices((30,) * 3).T - [14.3, 14.6, 14.1], axis=-1) < 10
    row = vm.measure_contacts(1 + ball).iloc[0]
    assert row.area == pytest.approx(400 * np.pi, rel=0.01)
    assert row.beta_surface > 0.98
    assert np.isnan(row.normal_0)
    assert "strongly curved" in row.note


def face_counts(labels):
    pairs = np.concatenate(
        [
            np.stack([view[1:].ravel(), view[:-1].ravel()], 1)
            for view in (labels, *map(labels.swapaxes, (0, 0), range(1, labels.ndim)))
        ]
    )
    pairs = np.sort(pairs[(pairs[:, 0] != pairs[:, 1]) & pairs.all(axis=1)])
    return np.unique(pairs, axis=0, return_counts=True)


@pytest.mark.filterwarnings("ignore:Single voxels of 0")
@pytest.mark.parametrize("shape", [(9, 70, 12), (30, 600)])
def test_pairs_and_faces_of_noise_are_those_of_a_plain_count(shape):
    labels = np.random.default_rng(0).integers(0, 30, shape)
    table, (pairs, counts) = vm.measure_contacts(labels, check_labels=False), face_counts(labels)
    assert table[["label_a", "label_b"]].to_numpy().tolist() == pairs.tolist()
    assert table.n_faces.tolist() == counts.tolist()
    assert table.note[counts < 8].str.contains("only a few").all()


def test_contacts_of_inner_grains_add_up_to_their_surface():
    labels = polycrystal((90, 90, 90), 130, (1, 1, 1), seed=77)
    grains, contacts = vm.measure_labels(labels).set_index("label"), vm.measure_contacts(labels)
    sides = [contacts.groupby(name).area for name in ("label_a", "label_b")]
    assert_allclose(sides[0].sum().add(sides[1].sum(), fill_value=0), grains.contact_area)
    assert (sides[0].size().add(sides[1].size(), fill_value=0) == grains.n_neighbours).all()
    inner = grains[~grains.touches_border]
    assert len(inner) > 20
    gaps = inner.contact_area / inner.surface_area - 1
    assert np.sqrt((gaps**2).mean()) < 0.01
    assert gaps[inner.equivalent_diameter >= 20].abs().max() < 0.02


def test_contacts_of_real_aluminium_add_up_to_its_inner_grains(data):
    labels = read(data / "aluminium_grains.tif").data
    grains = vm.measure_labels(labels, 2.5).query("n_voxels > 500 and not touches_border")
    # These surfaces are rough, so both estimates are uncertain by 1 to 3 %.
    gaps = grains.contact_area - grains.surface_area
    assert len(grains) == 11
    assert (gaps.abs() < 2 * grains.surface_area_uncertainty).all()
    assert abs(gaps.sum()) < 0.02 * grains.surface_area.sum()


def test_the_contacts_of_real_sand_are_what_its_union_lacks_by_crofton(data):
    labels = read(data / "sand_grains.tif").data
    apart, together = (sum(crofton_areas(image)) for image in (labels, np.minimum(labels, 1)))
    assert vm.measure_contacts(labels).area.sum() == pytest.approx((apart - together) / 2, rel=0.03)


def test_a_table_made_in_parts_is_the_same_and_can_be_edited(contacts, monkeypatch):
    monkeypatch.setattr("napari_voromink.measure.contacts._ROWS_AT_ONCE", 7)
    table = vm.measure_contacts(CELLS)
    assert_same_table(table, contacts)
    for name in table.select_dtypes(float):
        table.loc[0, name] = -7.0
        assert (table.iloc[0] == -7).tolist().count(True) == 1
        table.loc[0, name] = 0.0


def test_pieces_joined_in_parts_have_the_centroids_of_their_voxels(monkeypatch):
    monkeypatch.setitem(survey.BLOCK_SIDE, 2, 22)
    monkeypatch.setattr(survey, "_PIECES_AT_ONCE", 5)
    table = vm.measure_labels(CELLS[15])
    expected = [np.argwhere(CELLS[15] == label).mean(axis=0) for label in table.label]
    assert_allclose(table[["centroid_0", "centroid_1"]], expected)


def test_blocks_and_lazy_arrays_change_nothing(contacts, monkeypatch):
    monkeypatch.setitem(survey.BLOCK_SIDE, 3, 22)
    lazy = dask.array.from_array(CELLS, chunks=17)
    found = vm.measure_contacts(lazy, check_labels=False)
    assert_same_table(
        found.filter(regex="^(?!surface_axis)"), contacts.filter(regex="^(?!surface_axis)")
    )


@given(st.permutations(range(3)), st.sets(st.integers(0, 2)), st.floats(-6, 6), st.integers(0, 9))
def test_permuting_flipping_scaling_and_moving(order, flips, exponent, shift):
    spacing, scale = np.array([1.5, 1, 1]), 10**exponent
    plain = vm.measure_contacts(CELLS, spacing)
    image = np.pad(np.flip(CELLS, tuple(flips)).transpose(order), (shift, 0))
    found = vm.measure_contacts(image, spacing[order] * scale)
    matrix = np.diag([-1 if axis in flips else 1 for axis in range(3)])[order]
    assert_allclose(found.area, plain.area * scale**2)
    assert_allclose(found[NORMAL], plain[NORMAL].to_numpy() @ matrix.T, atol=1e-9)


@given(st.lists(st.integers(1, 2**64 - 1), min_size=12, max_size=12, unique=True))
def test_relabelling(contacts, ids):
    ids = np.array([0, *ids], dtype=np.uint64)
    found = vm.measure_contacts(ids[CELLS]).set_index(["label_a", "label_b"])
    a, b = ids[contacts.label_a], ids[contacts.label_b]
    found = found.loc[list(zip(np.minimum(a, b), np.maximum(a, b), strict=True))]
    assert_allclose(found.area, contacts.area)
    assert_allclose(found[NORMAL], contacts[NORMAL].to_numpy() * np.where(a < b, 1, -1)[:, None])


def test_a_direction_turns_normals_and_tensors(contacts):
    found = vm.measure_contacts(CELLS, direction=TILT)
    assert_allclose(found[NORMAL], contacts[NORMAL].to_numpy() @ TILT.T, atol=1e-12)
    expected = TILT @ rank_two_tensors(contacts, "surface") @ TILT.T
    assert_allclose(rank_two_tensors(found, "surface"), expected, atol=1e-9)


def test_the_fabric_of_a_stack_of_bricks():
    z, y, x = np.indices((4 * 5, 3 * 8, 2 * 10))
    contacts = vm.measure_contacts(1 + z // 5 * 6 + y // 8 * 2 + x // 10)
    counts = np.array([3 * 3 * 2, 4 * 2 * 2, 4 * 3 * 1])
    fabric, areas = vm.contact_fabric(contacts), counts * [80, 50, 40]
    assert_allclose(fabric.tensor, np.diag(counts / counts.sum()))
    assert (fabric.beta, fabric.coordination) == pytest.approx((12 / 18, 2 * 46 / 24))
    assert_allclose(vm.contact_fabric(contacts, by_area=True).tensor, np.diag(areas / areas.sum()))


def test_frames_get_their_own_rows_and_no_common_fabric(contacts):
    series = vm.measure_contacts(np.stack([CELLS, CELLS * (CELLS < 2), CELLS]))
    assert series.frame.tolist() == [0] * len(contacts) + [2] * len(contacts)
    with pytest.raises(ValueError, match="more than one frame"):
        vm.contact_fabric(series)


def test_no_contacts_and_unknown_keywords(contacts):
    with pytest.warns(vm.DoubtfulResultWarning, match="No two labels"):
        empty = vm.measure_contacts(CELLS == 3)
    assert (len(empty), list(empty)) == (0, list(contacts))
    assert np.isnan(vm.contact_fabric(empty).beta)
    with pytest.raises(TypeError, match="resume"):
        vm.measure_contacts(CELLS, resume="work")
