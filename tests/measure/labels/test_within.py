"""Labels inside a sample mask, whose rim is their border."""

import dask.array
import numpy as np
import pytest
from helpers import assert_same_table, prepared

import napari_voromink as vm
from napari_voromink.interface.kinds import AUTO, LABELS, PHASE, PIECES
from napari_voromink.jobs.job import Job
from napari_voromink.jobs.preparing import decided

Y, X = np.mgrid[:120, :120]
SQUARES = 1 + Y // 12 * 10 + X // 12
CORE = np.hypot(Y - 59.5, X - 59.5) < 50


def test_a_rectangular_sample_gives_what_its_crop_does():
    within = np.zeros(SQUARES.shape, bool)
    within[17:101, 5:90] = True
    found = vm.measure_labels(SQUARES, within=within)
    cropped = vm.measure_labels(SQUARES[17:101, 5:90], origin=(17, 5))
    cropped[cropped.filter(like="bbox").columns] += [17, 5, 17, 5]
    assert_same_table(found, cropped, ignore=["edge_weight", "contact_length"])
    assert found.edge_weight.tolist() == pytest.approx(cropped.edge_weight.tolist(), rel=0.02)
    contacts = vm.measure_contacts(SQUARES, within=within)
    cut = vm.measure_contacts(SQUARES[17:101, 5:90]).touches_border
    assert contacts.touches_border[cut].all()
    assert not contacts.touches_border.all()


def test_in_a_round_sample_the_weight_is_that_of_the_smaller_circle():
    table = vm.measure_labels(SQUARES, within=CORE)
    assert table.n_voxels.sum() == CORE.sum()
    assert table.touches_border[table.n_voxels < 144].all()
    inner = table[~table.touches_border]
    assert inner.edge_weight.tolist() == pytest.approx([(50 / (50 - 6.5)) ** 2] * len(inner), 0.03)


def test_a_lazy_series_takes_one_mask_for_all_frames():
    series = np.stack([SQUARES, SQUARES.T])
    lazy = vm.measure_labels(dask.array.from_array(series, 50), axes="TYX", within=CORE)
    assert_same_table(lazy, vm.measure_labels(series, axes="TYX", within=np.stack([CORE] * 2)))


def test_the_sample_is_found_in_the_labels():
    found = vm.measure_labels(SQUARES * CORE, within="auto")
    given = vm.measure_labels(SQUARES, within=CORE)
    assert set(found.label[~found.touches_border]) <= set(given.label[~given.touches_border])
    assert found.n_voxels.sum() == pytest.approx(CORE.sum(), rel=0.04)


def test_within_a_sample_a_mask_is_a_phase_and_labels_are_labels():
    assert decided(Job(AUTO, SQUARES, {"within": CORE})).kind is LABELS
    assert decided(Job(AUTO, SQUARES == 45, {"within": CORE})).kind is PHASE
    assert decided(Job(AUTO, SQUARES, {"within": CORE, "value": 45})).kind is PHASE


def test_pieces_are_not_joined_through_the_outside():
    pores = ~CORE | (X % 30 < 5)
    table = prepared(Job(PIECES, pores, {"within": CORE})).measure()
    assert len(table) == len(np.unique((X // 30)[CORE & pores]))
    assert table.n_pieces.max() == 1
