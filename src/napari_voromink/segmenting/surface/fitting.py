"""Fit a scan's grey levels, blur and noise.

Each round deblurs some boxes, draws the materials that it found, and regresses the scan on that
drawing under the blur. The surface may shift in the regression, also by its curvature. So the
levels do not inherit the errors of the drawing, and a few rounds are enough.
"""

import operator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.types import Bools, Floats
from ...tasks.runner import Runner
from ..cleaning import grown
from ..recipe import MOST_BLUR
from .deblurring import Field, Gaussian
from .grey import Values, quantile
from .model import Residual, ScanModel, filled

_MOST_ROUNDS, _STEPS = 10, 12
# The most that a round, and the last round, moves the levels, as shares of the contrast.
_MOST_MOVE, _SETTLED = 0.3, 0.004
# Three materials are drawn from their masks, which need smoothing.
_MASK_WIDTH = 0.6
# A drawn edge is sharper than the mean over a voxel, which the blur would make up for.
_DRAWING_VARIANCE = 0.07
# Where the scan is off by this share of the contrast, there is another material.
_FOREIGN = 0.35
# A small box may by chance have so much more smooth noise than its fine noise suggests.
_CHANCE = 1.03
_RIM, _RIDGE = 2, 0.02


def _change(values: Field, axis: int, order: int) -> Field:
    """The central difference of the first or second order, which is 0 on the border."""
    out = np.zeros_like(values)
    own, inner = np.moveaxis(values, axis, 0), np.moveaxis(out, axis, 0)[1:-1]
    inner[:] = (own[2:] - own[:-2]) / 2 if order == 1 else own[2:] + own[:-2] - 2 * own[1:-1]
    return out


def _drawn(inside: Field, scales: Floats) -> tuple[Field, Field, Field]:
    """The share of each voxel above one half, and how that grows with two kinds of shift."""
    slopes = [_change(inside, axis, 1) for axis in range(inside.ndim)]
    steepness = np.sqrt(sum(slope * slope for slope in slopes)) + np.float32(1e-3)
    depth = (inside - 0.5) / steepness
    surface = np.maximum(1 - np.abs(depth), 0)
    normals = [slope * scale for slope, scale in zip(slopes, scales.tolist(), strict=True)]
    length = np.sqrt(sum(normal * normal for normal in normals)) + np.float32(1e-3)
    surface *= length / steepness
    bend = sum(
        _change(normal / length, axis, 1) * scale
        for axis, (normal, scale) in enumerate(zip(normals, scales.tolist(), strict=True))
    )
    return (depth + 0.5).clip(0, 1), surface, surface * bend


class _Box(NamedTuple):
    """The scan less the model, its regressors, each material's share, and what has a say."""

    rest: Field
    columns: list[Field]
    parts: list[Field]
    used: Bools


def _inner(values: Values) -> Bools:
    """Off the border and the gaps, where the blur brought in what is not known."""
    inner = np.zeros(values.shape, dtype=bool)
    inner[tuple(slice(_RIM, -_RIM) if n > 4 * _RIM else slice(None) for n in values.shape)] = True
    if (gaps := np.isnan(values)).any():
        inner &= Gaussian([1.0] * values.ndim)(gaps) < 0.02
    return inner if inner.sum() > (~gaps).sum() / 20 else ~gaps


def _explained(model: ScanModel, groups: list[Bools], values: Values) -> _Box:
    scan, shares = filled(values, model.levels), model.shares
    if len(shares) == 2:
        insides = [model.deblurred(scan, _STEPS)]
    else:
        classes = model.classify(model.levels[0] + np.ptp(model.levels) * scan.astype(float))
        insides = [Gaussian(_MASK_WIDTH * model.scales)(classes > own) for own in range(2)]
    blur = Gaussian(np.sqrt(model.blur**2 + _DRAWING_VARIANCE))
    drawings = [[blur(field) for field in _drawn(inside, model.scales)] for inside in insides]
    above = [np.ones_like(scan), *(drawing[0] for drawing in drawings), np.zeros_like(scan)]
    parts = [first - second for first, second in pairwise(above)]
    ideal = np.einsum("i,i...", np.array(shares[1:], np.float32), parts[1:])
    spreads = [
        np.sum([_change(ideal, axis, 2) for axis in np.flatnonzero(own).tolist()], axis=0) / 2
        for own in groups
    ]
    shifts = [field for drawing in drawings for field in drawing[1:]]
    return _Box(scan - ideal, [*parts, *spreads, *shifts], parts, _inner(values))


def _without_strangers(boxes: list[_Box], model: ScanModel, runner: Runner) -> list[_Box]:
    """Leave out other materials, unless that is most of one whose level is still far off."""
    around = Gaussian(1.2 * model.scales)

    def narrow(box: _Box) -> _Box:
        foreign = np.abs(around(box.rest)) > _FOREIGN
        return box._replace(used=box.used & (around(foreign) < 0.03)) if foreign.any() else box

    narrowed = list(runner.map(narrow, boxes))
    if all(map(operator.is_, narrowed, boxes)):
        return boxes
    return narrowed if (_volumes(narrowed) > 0.6 * _volumes(boxes)).all() else boxes


def _volumes(boxes: list[_Box], power: int = 1) -> Floats:
    return np.asarray(
        sum(np.array([(part**power * box.used).sum() for part in box.parts]) for box in boxes)
    )


def _gram(box: _Box) -> Floats:
    rows = np.array([field[box.used] for field in (*box.columns, box.rest)], dtype=float)
    return np.asarray(rows @ rows.T)


def _regress(boxes: list[_Box], free: Bools, runner: Runner) -> Floats:
    """The steps in the levels, in the blur's variances and in the surface."""
    gram = np.sum(list(runner.map(_gram, boxes)), axis=0)
    steps, chosen = np.zeros(len(free)), np.flatnonzero(free)
    # What the boxes do not show stays as it is.
    own = gram[np.ix_(chosen, chosen)]
    steps[chosen] = np.linalg.solve(own + np.diag(1e-5 * own.diagonal() + 1e-2), gram[chosen, -1])
    return steps


def _noises(boxes: list[_Box], steps: Floats, runner: Runner) -> tuple[float, float, float]:
    """The noise, the white noise and the misfit, as shares of the whole contrast."""
    d = boxes[0].rest.ndim
    narrow, wide = Gaussian(np.ones(d)), Gaussian(np.full(d, 2.0))

    def rows_of(box: _Box) -> list[Field]:
        rest = box.rest - sum(map(np.multiply, box.columns, steps.astype(np.float32)))
        smooth = narrow(rest * box.used)
        fields = rest, smooth - wide(smooth), smooth, np.max(box.parts, axis=0)
        return [field[box.used] for field in fields]

    rows = runner.map(rows_of, boxes)
    rest, band, smooth, purity = map(np.concatenate, zip(*rows, strict=True))
    pulse = np.zeros(np.minimum(boxes[0].rest.shape, 21), np.float32)
    pulse[tuple(np.array(pulse.shape) // 2)] = 1
    pulse = narrow(pulse)
    # Away from the surface, which takes up some noise, and without slow changes of the levels.
    gain = max(np.linalg.norm(pulse - wide(pulse)), 1e-3)
    white = band[purity >= quantile(purity, 0.5) - 0.02].std() / gain
    misfit = np.sqrt(max(np.mean(smooth**2) - (_CHANCE * white * np.linalg.norm(pulse)) ** 2, 0))
    return float(rest.std()), float(white), float(misfit)


def _peak(boxes: list[_Box], material: int) -> float:
    """The median share of a material under the blur, along the middle of its parts."""
    ridges = []
    for box in boxes:
        part = box.parts[material]
        ridges.append(part[box.used & (part > 0.3) & (part > grown(part, 1) - _RIDGE)])
    values = np.concatenate(ridges)
    return min(quantile(values, 0.5), 1.0) if len(values) else 0.0


def _residual(boxes: list[_Box], misfit: float) -> Residual:
    """All but the peak, which no round needs."""
    volumes = np.maximum(_volumes(boxes), 1e-6)
    bulk, rarest = (_volumes(boxes, 2) / volumes).min(), volumes.min() / volumes.sum()
    return Residual(float(misfit), bulk=float(bulk), rarest=float(rarest))


def fit_model(
    samples: list[Values], model: ScanModel, fixed: tuple[bool, bool], runner: Runner
) -> ScanModel:
    """Improve a first guess. ``fixed`` tells whether its levels and its blur are known."""
    # Axes of one spacing share a blur.
    kinds = np.round(model.scales, 2)
    groups, count = [kinds == kind for kind in np.unique(kinds)], len(model.levels)
    free = np.repeat([not fixed[0], not fixed[1], True], [count, len(groups), 2 * count - 2])
    for _ in range(_MOST_ROUNDS):
        boxes = list(runner.map(partial(_explained, model, groups), samples))
        boxes = _without_strangers(boxes, model, runner)
        steps = _regress(boxes, free, runner)
        noise, white_noise, misfit = _noises(boxes, steps, runner)
        least, contrast = np.diff(model.shares).min(), model.levels[-1] - model.levels[0]
        moves, before = steps[:count].clip(-_MOST_MOVE * least, _MOST_MOVE * least), model.widths**2
        growth = (steps[count : count + len(groups)] @ groups).clip(-before / 2, before)
        model = replace(
            model,
            levels=tuple((model.levels + moves * contrast).tolist()),
            blur=np.sqrt((model.blur**2 + growth).clip(0, MOST_BLUR**2)),
            noise=noise * contrast,
            white_noise=min(float(white_noise / least), 1.0),
            residual=_residual(boxes, misfit / least),
        )
        # The blur matters less than the levels.
        if max(*np.abs(moves) / least, *np.abs(model.widths**2 / before - 1) / 5) < _SETTLED:
            break
    peak = min(runner.map(partial(_peak, boxes), range(count)))
    return replace(model, residual=model.residual._replace(peak=peak))
