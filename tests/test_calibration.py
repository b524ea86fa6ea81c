"""Each step of calibration/ on a few small bodies, so that it keeps up with the library."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_voromink
from calibration import awkward_bodies, blend, bodies, clouds, faces, lattice, noise, widening
from napari_voromink.estimators.corrected_clouds import calibration
from napari_voromink.faces.elements import weighting
from napari_voromink.faces.summing import sum_faces
from napari_voromink.voronoi.boundary import boundary_of
from napari_voromink.voronoi.moments import layout_for


def assert_fits_into(file, fitted):
    """The constants are finite, and of the shapes that the library reads."""
    stored = json.loads((Path(napari_voromink.__file__).parent / file).read_text("utf-8"))["2"]
    assert {name: np.shape(values) for name, values in fitted.items()} == {
        name: np.shape(values) for name, values in stored.items()
    }
    assert all(np.isfinite(values).all() for values in fitted.values())


def assert_is_gradient(loss, point, gradient):
    """Against central differences, in random directions."""
    for step in np.random.default_rng(0).normal(size=(3, *point.shape)) * 1e-7:
        difference = (loss(point + step) - loss(point - step)) / 2
        assert (gradient * step).sum() == pytest.approx(difference, rel=1e-3, abs=1e-14)


@pytest.fixture(scope="module")
def specimens():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bodies, "SIZES", {2: (6.0, 12.0), 3: (4.0, 5.0)})
        made = {d: [bodies.make_specimen(d, i) for i in range(n)] for d, n in ((2, 10), (3, 2))}
    return {d: [specimen for specimen in attempts if specimen] for d, attempts in made.items()}


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
def test_the_loss_of_the_faces_has_its_gradient(specimens, d):
    one, maps = faces.example(specimens[d][0]), faces.harmonics(d)
    constants = [part.astype(float) for part in weighting(d)]
    for i, slope in enumerate(faces._loss_and_slopes(constants, one, maps)[1]):

        def loss(part, i=i):
            return faces._loss_and_slopes([*constants[:i], part, *constants[i + 1 :]], one, maps)[0]

        assert_is_gradient(loss, constants[i], slope)


@pytest.mark.parametrize("d", [2, 3])
def test_the_faces_are_fitted_on_the_sums_that_the_library_takes(specimens, d):
    specimen, layout = specimens[d][0], layout_for(d, (0, 4))
    local = sum_faces(
        boundary_of(specimen.mask), layout, specimen.spacing, np.zeros((1, d)), specks=True
    )
    sums = local.integrals[0, :0:-1, layout.columns[0, 4]]
    one, constants = faces.example(specimen), [part.astype(float) for part in weighting(d)]
    losses = [
        faces._loss_and_slopes(
            constants, one._replace(specimen=specimen._replace(moments=moments)), faces.harmonics(d)
        )[0]
        for moments in (sums, 1.01 * sums)
    ]
    assert losses[0] < 1e-4 * losses[1]


def test_fitting_the_faces_lowers_the_loss(specimens, monkeypatch):
    losses, elements = [], faces._elements
    # In double precision like the other tests, so that it is compiled only once.
    monkeypatch.setattr(
        faces, "_elements", lambda weights, *rest: elements(weights.astype(float), *rest)
    )
    for epochs in (1, 60):
        monkeypatch.setattr(faces, "EPOCHS", epochs)
        fitted = faces.fit_weighting(specimens[2])
        constants, maps = list(map(np.array, fitted.values())), faces.harmonics(2)
        examples = map(faces.example, specimens[2])
        losses.append(sum(faces._loss_and_slopes(constants, one, maps)[0] for one in examples))
    assert losses[1] < losses[0] / 2
    assert_fits_into("faces/weighting.json", fitted)


def test_the_losses_of_the_blend_have_their_gradients(specimens, monkeypatch):
    checked, minimum = [], blend._minimum

    def checking(loss, start, bounds=None):
        assert_is_gradient(lambda point: loss(point)[0], start, loss(start)[1])
        checked.append(loss)
        return minimum(loss, start, bounds)

    monkeypatch.setattr(blend, "_minimum", checking)
    pairs = [(one, blend._profiles(one)) for one in specimens[2]]
    errors = blend.fit_errors(pairs)
    assert_fits_into("estimators/blend.json", {"shares": blend.fit_shares(pairs)} | errors)
    assert len(checked) == len(faces.harmonics(2)) + len(errors)


def test_the_step_that_widens_the_uncertainty(monkeypatch):
    minimize = widening.minimize

    def checking(loss, start, **keywords):
        assert_is_gradient(lambda point: loss(point)[0], start, loss(start)[1])
        return minimize(loss, start, **keywords)

    monkeypatch.setattr(widening, "minimize", checking)
    monkeypatch.setattr(widening, "STEPS", 5)
    made = [widening.case_of(awkward_bodies.make_awkward, 2, seed) for seed in range(8)]
    cases = [case for case in made if case]
    assert_fits_into("measure/uncertainty/widening.json", widening.fit_widening(cases))


def test_the_lattice_step(monkeypatch):
    monkeypatch.setattr(lattice, "BODIES", {2: 4})
    assert_fits_into("voronoi/calibration.json", lattice.fit_correction(2))


def test_the_noise_step(monkeypatch):
    monkeypatch.setattr(noise, "BODIES", 4)
    assert_fits_into("measure/engine/noise.json", noise.fit_noise(2))


def test_the_step_for_clouds(monkeypatch):
    monkeypatch.setattr(clouds, "CALIBRATED_POINTS", 600)
    cases = [clouds.make_case(2, i) for i in range(4)]
    assert_allclose(np.sum(clouds.fit_weights(cases, 2), axis=1), 1, atol=1e-3)
    fitted = clouds.fit_uncertainties(cases)
    assert fitted.keys() == calibration()["2D"]["uncertainty"].keys()
    assert np.isfinite(list(fitted.values())).all()
