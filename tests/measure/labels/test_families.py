"""The default method on whole families of bodies, against their exact tensors."""

import numpy as np
import pytest
from helpers import DATA

import napari_voromink as vm
from benchmarks import families
from benchmarks.families import FAMILIES, FIGURES, covered, errors, rms, table_figures
from benchmarks.realistic import dented, gaussian_phase, rotated
from exact_bodies.random_bodies import placed
from napari_voromink.io import read
from napari_voromink.measure.engine.profiles import radius_curves
from napari_voromink.measure.uncertainty.widening import LONG_VOXELS, UNEVEN_SLICES

NAMED = {family.name: family for family in FAMILIES + families.AWKWARD + families.UNSEEN}
LIMITS = [
    (family.name, figure, limit)
    for family in FAMILIES
    for figure, limit in zip(FIGURES, family.limits, strict=False)
    if np.isfinite(limit)
]


def measured(name):
    family = NAMED[name]
    if family.needs_data and not DATA.is_dir():
        pytest.skip(f"the measured data sets are not in {DATA}")
    return families.as_tested(family)


def rms_errors(name):
    tables, exact = measured(name)
    return dict(zip(FIGURES, rms(errors(list(map(table_figures, tables)), exact)), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "figure", "limit"), LIMITS)
def test_each_family_meets_its_limit(name, figure, limit):
    assert rms_errors(name)[figure] <= limit


@pytest.mark.parametrize("kind", ["dented", "2D dented"])
@pytest.mark.slow
def test_errors_fall_as_the_size_grows(kind):
    small, large = (rms_errors(f"{kind}, size {size}") for size in (10, 20))
    assert not any(large[figure] > 0.75 * small[figure] for figure in FIGURES)


@pytest.mark.slow
@pytest.mark.parametrize("figure", range(len(FIGURES)), ids=FIGURES)
def test_twice_the_uncertainty_covers_most_true_errors(figure):
    names = [family.name for family in FAMILIES if DATA.is_dir() or not family.needs_data]
    shares = np.vstack([covered(*measured(name)) for name in names])
    assert np.nanmean(shares[:, figure]) >= 0.95
    # Nor is it needlessly wide: a normal error has a median of 0.67 standard deviations.
    ratios = [
        abs(table_figures(table) - exact)[figure] / table_figures(table, "_uncertainty")[figure]
        for name in names
        for table, exact in zip(*measured(name), strict=True)
    ]
    assert np.nanmedian(ratios) > 0.67 / 3


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES + families.AWKWARD, ids=lambda family: family.name)
def test_the_uncertainty_covers_each_family(family):
    shares = covered(*measured(family.name)).mean(axis=0)
    assert not (shares < 0.8).any(), shares


@pytest.mark.slow
def test_the_uncertainty_covers_families_that_chose_nothing_in_its_model():
    shares = np.vstack([covered(*measured(family.name)) for family in families.UNSEEN])
    assert (np.nanmean(shares, axis=0) >= 0.9).all()


@pytest.mark.parametrize("family", FAMILIES + families.AWKWARD, ids=lambda family: family.name)
@pytest.mark.slow
def test_slices_out_of_line_and_long_voxels_get_their_notes(family):
    notes = [table.note[0] for table in measured(family.name)[0]]
    uneven = np.mean([UNEVEN_SLICES in note for note in notes])
    assert uneven >= 0.7 if family in families.SLICED else uneven == 0
    assert {LONG_VOXELS in note for note in notes} == {family in families.LONG_VOXELS}


def test_a_phase_with_shifted_slices_is_called_rough_and_its_uncertainty_covers_it():
    rng, side = np.random.default_rng(77), 48
    body = gaussian_phase(rng, (5, 5, 5), 0.3, side)
    places = np.moveaxis(np.indices((side,) * 3), 0, -1) + 0.5
    shifted = (places + rng.normal(0, [0, 0.5, 0.5], (side, 1, 1, 3))).clip(0, side)
    clean, uneven = (
        vm.measure_phase(body.contains(points.reshape(-1, 3)).reshape(points.shape[:3])).iloc[0]
        for points in (places, shifted)
    )
    assert ("rough" in clean.note, "rough" in uneven.note) == (False, True)
    excess = uneven.surface_density - 2 * body.tensor(2) / side**3
    assert 1 / 3 < excess / uneven.surface_density_uncertainty < 2


@pytest.mark.parametrize("name", ["aluminium_grains.tif", "chest_segments.seg.nrrd"])
def test_ragged_real_labels_are_not_taken_for_slices_out_of_line(data, name):
    dataset = read(data / name)
    notes = vm.measure_labels(dataset.data, dataset.spacing).note
    assert not notes.str.contains(f"{UNEVEN_SLICES}|{LONG_VOXELS}").any()


def test_only_noisy_surfaces_are_called_rough():
    def share(name):
        return np.mean(["rough" in table.note[0] for table in measured(name)[0]])

    assert share("dented, size 20, noise 0.15") == 1
    for name in ("dented, size 10", "Voronoi cells, size 5", "plates, 3 thick", "fibres, 3 thick"):
        assert share(name) == 0, name


@pytest.mark.parametrize("method", ["lsq", "fd"])
def test_the_published_methods_state_no_uncertainty(method):
    mask = NAMED["ellipsoids, size 5"].samples(seed=77, count=24)[0][0]
    stated = vm.measure_labels(mask, method=method).filter(like="_uncertainty")
    assert [name.removesuffix("_uncertainty") for name in stated][:-2] == list(FIGURES)
    assert stated.isna().all(axis=None)


def test_no_jump_as_a_dent_deepens():
    """The automatic R_n falls from 24 to 6 voxels on the way, and the area follows its formula."""
    places = np.moveaxis(np.indices((40,) * 3), 0, -1) - [19.3, 19.6, 19.9]
    radius, bite, gaps, radii = 14, 9, [], []
    for distance in np.arange(23, 16, -0.25):
        centre = distance * np.array([0.6, 0.48, 0.64])
        mask = (np.linalg.norm(places, axis=-1) < radius) & (
            np.linalg.norm(places - centre, axis=-1) > bite
        )
        plane = (distance**2 + radius**2 - bite**2) / (2 * distance)
        area = 2 * np.pi * (radius * (radius + plane) + bite * (bite - distance + plane))
        row = vm.measure_labels(mask).iloc[0]
        gaps.append(row.surface_area / area - 1)
        radii.append(row.r_max)
    assert max(radii) > 2 * min(radii)
    assert np.abs(gaps).max() < 0.01
    assert np.abs(np.diff(gaps)).max() < 0.003


def test_the_radius_tunes_the_result_and_its_curve_meets_the_automatic_value():
    rng = np.random.default_rng(3)
    for body in dented(rng, 3, 12), NAMED["Voronoi cells, size 10"].make(rng):
        profiles = vm.profile_labels(placed(rng, body).digitise()[0], method="corrected")
        automatic = profiles.fit().iloc[0]
        curve = {radius: profiles.fit(radius).iloc[0] for radius in (4, 12, automatic.r_max)}
        assert curve[automatic.r_max].equals(automatic)
        drawn = radius_curves(profiles, np.array([0]), "mean_width", 50, "corrected")
        assert drawn.values[0, drawn.radii == automatic.r_max] == [automatic.mean_width]
        assert curve[4].beta_surface != curve[12].beta_surface


@pytest.mark.slow
def test_rotating_real_sand_moves_the_betas_little(data):
    labels, betas = read(data / "sand_grains.tif").data, ["beta_surface", "beta_curvature"]
    before = vm.measure_labels(labels).set_index("label")
    before = before.query("n_voxels >= 500 and not touches_border")[betas]
    after = vm.measure_labels(rotated(labels, np.ones(3))).set_index("label")
    assert (rms((after.loc[before.index, betas] - before).to_numpy()) <= 0.02).all()
