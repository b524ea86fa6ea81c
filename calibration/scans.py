"""``python -m calibration.scans [tuning] [edges]`` prints the constants of the scan model.

They belong in `segmenting/surface/model.py` and `edge_error.py`. The second step uses the first.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

import napari_voromink as vm
from benchmarks import materials
from benchmarks.realistic import dented, scanned
from benchmarks.scans import Case, Scan
from napari_voromink.images.geometry import make_geometry
from napari_voromink.segmenting import Recipe
from napari_voromink.segmenting.cleaning import clean
from napari_voromink.segmenting.surface import edge_error
from napari_voromink.segmenting.surface.finding import Fit, find_fit
from napari_voromink.segmenting.surface.grey import Grey, widths_in_voxels
from napari_voromink.segmenting.surface.model import Tuning
from napari_voromink.segmenting.surface.threshold import find_otsu
from napari_voromink.tasks.runner import Runner

SEED, SIDE = 7000, 48
_DENTED = partial(dented, d=3, size=10)
_ALUMINIUM = partial(scanned, name="aluminium_grains.tif")


def _of(make: Callable, side: int = SIDE, **keywords: float) -> partial:
    return partial(make, side=side, **keywords)


THICK = [
    _of(materials.fibres, thickness=4.2, full=0.15),
    _of(materials.fibres, thickness=4.5, full=0.25, spread=0.25),
    _of(materials.walls, thickness=4.3, cell=25),
    _of(materials.struts, thickness=4.2, cell=21),
    _of(materials.pores, width=3, full=0.75),
    _of(materials.fibres, 192, thickness=4.5, spread=0.4, d=2),
]
THICKER = [
    _of(materials.fibres, thickness=6.5, full=0.25),
    _of(materials.fibres, thickness=6.2, full=0.15, spread=0.3),
    _of(materials.walls, thickness=6.3, cell=32),
    _of(materials.struts, thickness=6.2, cell=27),
    _of(materials.pores, width=5, full=0.4),
    _of(materials.pores, 192, width=5, full=0.3, d=2),
]
THIN = [
    _of(materials.fibres, thickness=2.1, full=0.12),
    _of(materials.fibres, thickness=2.8, full=0.15, spread=0.4),
    _of(materials.walls, thickness=2.2, cell=21),
    _of(materials.struts, thickness=2.6, cell=17),
    _of(materials.crack, thickness=2.3),
]
PEBBLES = [_of(materials.pebbles, 56, size=8.5), _of(materials.pebbles, size=5.5)]


def specimens() -> list[tuple[Case, Scan]]:
    cases = []
    for make in THICK + THICKER + PEBBLES:
        blur = 1.2 if make in THICKER or make is PEBBLES[0] else 0.7
        variants = [Case(make, blur), Case(make, 1.9 - blur), Case(make, blur, 0.2)]
        variants += [Case(make, blur, 0.03), Case(make, 0.4), Case(make, blur, long=2)]
        variants += [Case(make, 1.8)] * (blur > 1)
        variants += [Case(make, blur, flaw=flaw) for flaw in ("tails", "cupping")]
        cases.append(variants + [Case(make, blur, flaw="unequal")] * (make in PEBBLES))
    for make in THIN:
        cases.append([Case(make, b, levels_given=g) for b in (0.7, 1.2) for g in (True, False)])
    for body in (_DENTED, _ALUMINIUM) * 10:
        large, small = (partial(materials.grain, make=body, size=size) for size in (9.5, 5.3))
        cases += [[Case(large, 0.7), Case(large, 1.2)], [Case(small, 0.7)]]
    return [(case, case.scan(SEED + i)) for i, variants in enumerate(cases) for case in variants]


def fitted(scan: Scan) -> Fit:
    recipe = Recipe(levels=scan.keywords.get("levels"))
    geometry = make_geometry(scan.grey, scan.keywords["spacing"])
    frame = geometry.frames(scan.grey)[0][1]
    grey = Grey(frame, widths_in_voxels(recipe.smoothing, geometry.spacing))
    return find_fit(grey, geometry, recipe, find_otsu(grey, Runner(1)), Runner(1))


def mask_of(scan: Scan, fit: Fit, tuning: Tuning) -> np.ndarray:
    mask = replace(fit.model, tuning=tuning).classify(scan.grey) == 1
    clean(mask, Recipe().in_dimension(mask.ndim, thin=fit.model.residual.peak < edge_error.THIN))
    return mask


def tolerated(case: Case) -> tuple[float, float, float] | None:
    """The errors that weigh alike. Thin parts do not count without their levels."""
    if case.make in THIN:
        return (5, 3, 0.04) if case.levels_given and case.blur < 1 else None
    if case.make.func is materials.grain:
        return (1.5, 2.5, 0.012) if case.make.keywords["size"] > 7 else (4, 3, 0.035)
    usual = (case.noise, case.flaw, case.long) == (0.1, "", 1)
    return (
        (2, 3, 0.04) if usual and case.blur < (1 if case.make in THICK else 1.5) else (5, 6, 0.08)
    )


def tune(pairs: list[tuple[Case, Scan]]) -> Tuning:
    used = [(scan, fitted(scan), limits) for case, scan in pairs if (limits := tolerated(case))]
    sizes = np.array([0.004, 0.04, 0.04, 0.08])

    def errors(values: np.ndarray) -> np.ndarray:
        tuning = Tuning(*values)
        return np.ravel([s.judged(mask_of(s, fit, tuning))[0] / limits for s, fit, limits in used])

    values = np.array(Tuning())
    # Voxels flip one by one, so the differences are wide and the steps damped.
    for _ in range(2):
        now = errors(values)
        print(Tuning(*values.round(3).tolist()), f"{np.sqrt(np.mean(now**2)):.4f}", flush=True)
        slopes = np.transpose([errors(values + step) - now for step in np.diag(sizes)])
        steps = np.linalg.solve(slopes.T @ slopes + 0.3 * np.eye(len(sizes)), -slopes.T @ now)
        values = np.maximum(values + sizes * steps, [0.004, 0, 0, 0])
    return Tuning(*values.round(3).tolist())


def edge_weights(pairs: list[tuple[Case, Scan]]) -> np.ndarray:
    """Those under which the errors of the volume, as shifts of the surface, are most likely."""
    rows = []
    for case, scan in pairs:
        fit = fitted(scan)
        mask, causes = (
            mask_of(scan, fit, Tuning()),
            edge_error.causes(fit.model, levels_known=case.levels_given),
        )
        shift, stated = scan.judged(mask)[:, 0] / 100 * scan.exact[0] / scan.exact[1]
        shifts = [shift] if scan.truth is None else scan.shifts(mask)[:10]
        rows += [[shift, stated, *causes] for shift in shifts]
    errors, stated, *causes = np.square(rows).T

    def unlikeliness(logarithms: np.ndarray) -> float:
        variances = stated + np.exp(2 * logarithms) @ causes
        return np.sum(np.log(variances) + errors / variances)

    bounds = [(np.log(0.005), np.log(20))] * len(causes)
    best = minimize(unlikeliness, np.log(edge_error.WEIGHTS), bounds=bounds)
    return np.exp(best.x).round(3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
    steps, pairs = {"tuning": tune, "edges": edge_weights}, specimens()
    for name in sys.argv[1:] or steps:
        print(name, steps[name](pairs))
