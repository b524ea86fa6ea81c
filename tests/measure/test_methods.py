"""The Steiner fit alone, its share in the default, and what the ranks add."""

import numpy as np
import pytest
from helpers import assert_same_table, mask_of
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_voromink as vm
from benchmarks.families import FAMILIES, FIGURES, errors, rms, table_figures
from napari_voromink.shapes.solids import Box, Ellipsoid
from napari_voromink.tables.names import main_quantities

ROD = mask_of(Ellipsoid((4, 6, 14)))


def test_steiner_takes_full_grids_and_its_profiles_give_the_same():
    table = vm.measure_labels(ROD, method="steiner")
    profiles = vm.profile_labels(ROD, method="steiner")
    assert (table.attrs["grids"], profiles.methods, table.fit_share[0]) == ("full", ("steiner",), 1)
    assert_same_table(profiles.fit(), table, rtol=1e-5)
    assert "sparse" in vm.profile_labels(ROD, method="corrected").fit(method="steiner").note[0]


def test_the_default_moves_with_r_max_by_the_share_of_the_fit():
    ellipse = mask_of(Ellipsoid((30, 60)))
    profiles = vm.profile_labels(ellipse, renditions=10, method="corrected")
    names = ["phi_1_r0_s2_01"]
    local = [
        (default[names] - default.fit_share[0] * profiles.fit(r_max, method="steiner")[names])
        / (1 - default.fit_share[0])
        for r_max in (4, 12)
        if 0 < (default := profiles.fit(r_max)).fit_share[0] < 1
    ]
    assert local[0].to_numpy() == pytest.approx(local[1].to_numpy(), rel=1e-5)


def test_steiner_finds_the_betas_of_voronoi_cells():
    (family,) = (family for family in FAMILIES if family.name == "Voronoi cells, size 10")
    masks, exact = family.samples(seed=77, count=16)
    found = [table_figures(vm.measure_labels(mask, method="steiner")) for mask in masks]
    by_figure = dict(zip(FIGURES, rms(errors(found, exact)), strict=True))
    assert max(by_figure["beta_surface"], by_figure["beta_curvature"]) <= 0.02


def test_steiner_on_a_phase_of_balls():
    balls = np.tile(np.linalg.norm(np.mgrid[:32, :32, :32].T - 15.3, axis=-1) < 9, (2, 2, 1))
    table = vm.measure_phase(balls, method="steiner", periodic=True)
    assert table.surface_density[0] == pytest.approx(4 * np.pi * 81 / 32**3, rel=0.02)


def test_points_have_no_lattice_to_correct_for():
    with pytest.raises(ValueError, match="voxel lattice"):
        vm.profile_points(np.argwhere(ROD), method="steiner")


@pytest.mark.parametrize("d", [2, 3])
def test_the_automatic_radius_of_a_narrow_phase_is_not_too_short(d):
    profiles = vm.profile_phase(np.indices((30,) * d)[0] // 2 % 2, method="corrected")
    assert profiles.fit().r_max[0] == profiles.bound == d + 1


def test_the_chosen_ranks_bring_their_indices():
    """Φ_3^{2,0} of a box goes as the squares of its sides."""
    box = Box((10, 14, 20))
    table = vm.measure_labels(mask_of(box), r=2, s=0)
    of_the_surface = np.linalg.eigvalsh(box.tensor(2, 2, 0))
    assert table.beta_phi_3[0] == pytest.approx(0.25, abs=0.01)
    assert table.beta_phi_2[0] == pytest.approx(of_the_surface[0] / of_the_surface[-1], abs=0.02)
    assert "beta_phi_2" in main_quantities(table)
    assert main_quantities(vm.measure_labels(ROD, s=4))[-3:] == ["q2", "q3", "q4"]
    assert "q2" not in main_quantities(vm.measure_labels(ROD))


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.permutations(range(3)))
def test_angles_follow_the_names_of_the_axes(order):
    angles = [f"{end}_axis_{name}" for end in ("long", "short") for name in ("tilt", "azimuth")]
    named = vm.measure_labels(ROD.transpose(order), axes="".join("ZYX"[axis] for axis in order))
    assert_same_table(named[angles], vm.measure_labels(ROD)[angles])
