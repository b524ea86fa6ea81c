"""Fit a scan's grey levels, blur and noise.

Each round deblurs some boxes, draws the materials that it found, and regresses the scan on that
drawing under the blur. The surface may shift in the regression, also by its curvature. So the
levels do not inherit the errors of the drawing, and a few rounds are enough. Only voxels near the
first cut's surface have a say, since a level far from any edge does not matter.

The constants were set by hand, on other generated scans than those of the tests.
"""

from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.types import Bools, Floats
from ...tasks.runner import Runner
from ..cleaning import grown
from ..recipe import MOST_BLUR
from .deblurring import Field, Gaussian
from .grey import Values, quantile
from .model import Classes, Residual, ScanModel

_MOST_ROUNDS = 10
_DEBLURRING_STEPS = 12
# A round moves the levels by at most the first share of the contrast. Below the second, it is
# the last. The blur's variance matters less, and may still change by five times that share.
_MOST_MOVE = 0.3
_SETTLED = 0.004
# Three materials are drawn from their masks, which are smoothed by so many voxels.
_MASK_WIDTH = 0.6
# A drawn edge is sharper than the mean over a voxel, by this variance in voxels².
_DRAWING_VARIANCE = 0.07
# Voxels within so many of the first cut's surface have a say, plus three times the blur.
_NEAR_VOXELS = 3
# Voxels within so many of a box's border have none, since the blur brought in what is not known.
_BORDER_VOXELS = 2
# Where the smoothed scan is off by this share of the contrast, there is something else. That is
# left out, if each material keeps the second share of its volume.
_FOREIGN = 0.35
_LEAST_KEPT = 0.6
# A small box may by chance have so many times the smooth noise that its fine noise suggests.
_CHANCE = 1.03
# The middle of a part lies within this share of the level of the highest voxel beside it.
_RIDGE = 0.02


class Specimen:
    """The grey values of a box, and the materials that the first cut found in it."""

    def __init__(self, values: Values, first_classes: Classes) -> None:
        self.values = values
        # The reach seldom changes from round to round.
        self.near_surface = lru_cache(1)(partial(near_the_surface, first_classes))


class _Explained(NamedTuple):
    """A box under a model.

    ``unexplained`` is the scan less the model, and ``regressors`` are the fields by which it is
    explained further. ``parts`` holds each material's share of each voxel. Only the ``used``
    voxels have a say, and in the levels only those that are also ``near`` the surface.
    """

    unexplained: Field
    regressors: list[Field]
    parts: list[Field]
    used: Bools
    near: Bools


def _difference(values: Field, axis: int, order: int) -> Field:
    """Take the central difference of the first or second order, which is 0 on the border."""
    result = np.zeros_like(values)
    layers = np.moveaxis(values, axis, 0)
    inner = np.moveaxis(result, axis, 0)[1:-1]
    if order == 1:
        inner[:] = (layers[2:] - layers[:-2]) / 2
    else:
        inner[:] = layers[2:] + layers[:-2] - 2 * layers[1:-1]
    return result


def _drawing(inside: Field, scales: Floats) -> tuple[Field, Field, Field]:
    """Draw the share of each voxel in which a field exceeds one half.

    The second and third result tell how that share grows if the surface shifts evenly, and if
    it shifts by its curvature.
    """
    slopes = [_difference(inside, axis, 1) for axis in range(inside.ndim)]
    steepness = np.sqrt(sum(slope * slope for slope in slopes)) + np.float32(1e-3)
    depth = (inside - 0.5) / steepness
    normals = [slope * scale for slope, scale in zip(slopes, scales.tolist(), strict=True)]
    length = np.sqrt(sum(normal * normal for normal in normals)) + np.float32(1e-3)
    area = np.maximum(1 - np.abs(depth), 0)
    area *= length / steepness
    curvature = sum(
        _difference(normal / length, axis, 1) * scale
        for axis, (normal, scale) in enumerate(zip(normals, scales.tolist(), strict=True))
    )
    return (depth + 0.5).clip(0, 1), area, area * curvature


def _usable(values: Values) -> Bools:
    """Find the voxels off the border and the gaps, or all known ones if too few are."""
    inner = np.zeros(values.shape, dtype=bool)
    off_border = slice(_BORDER_VOXELS, -_BORDER_VOXELS)
    inner[tuple(off_border if n > 4 * _BORDER_VOXELS else slice(None) for n in values.shape)] = True
    gaps = np.isnan(values)
    if gaps.any():
        inner &= Gaussian([1.0] * values.ndim)(gaps) < 0.02
    return inner if inner.sum() > (~gaps).sum() / 20 else ~gaps


def reach_of_edges(model: ScanModel) -> tuple[int, ...]:
    """Find how many voxels of each axis count as near the surface."""
    return tuple(np.rint(_NEAR_VOXELS * model.scales + 3 * model.blur).astype(int).tolist())


def near_the_surface(classes: Classes, reach: tuple[int, ...]) -> Bools:
    """Find the voxels that have another class within this reach."""
    highest = grown(classes, np.array(reach))
    lowest = ~grown(~classes, np.array(reach))
    return np.asarray(highest != lowest)


def _explain(model: ScanModel, axis_groups: list[Bools], specimen: Specimen) -> _Explained:
    values = specimen.values
    scan = model.scan_of(values)
    if len(model.levels) == 2:
        insides = [model.deblurred(scan, _DEBLURRING_STEPS)]
    else:
        classes = model.classify(model.levels[0] + model.contrast * scan.astype(float))
        insides = [Gaussian(_MASK_WIDTH * model.scales)(classes > below) for below in range(2)]
    blur = Gaussian(np.sqrt(model.blur**2 + _DRAWING_VARIANCE))
    drawings = [[blur(field) for field in _drawing(inside, model.scales)] for inside in insides]
    at_least = [np.ones_like(scan), *(drawing[0] for drawing in drawings), np.zeros_like(scan)]
    parts = [first - second for first, second in pairwise(at_least)]
    ideal = np.einsum("i,i...", np.array(model.shares[1:], np.float32), parts[1:])
    # More blur adds half of its variance times the second derivative.
    widenings = [
        np.sum([_difference(ideal, axis, 2) for axis in np.flatnonzero(axes).tolist()], axis=0) / 2
        for axes in axis_groups
    ]
    shifts = [field for drawing in drawings for field in drawing[1:]]
    # A saturated voxel only says that the scan lies beyond the limit.
    used = _usable(values) & (values != model.limits[0]) & (values != model.limits[1])
    near = specimen.near_surface(reach_of_edges(model))
    return _Explained(scan - ideal, [*parts, *widenings, *shifts], parts, used, near)


def _volumes(boxes: list[_Explained], power: int = 1) -> Floats:
    """Sum a power of each material's share over the voxels that have a say."""
    sums = [[(part**power * box.used).sum() for part in box.parts] for box in boxes]
    return np.asarray(np.sum(sums, axis=0))


def _without_strangers(
    boxes: list[_Explained], model: ScanModel, runner: Runner
) -> list[_Explained]:
    """Leave out other materials, unless that is most of one whose level is still far off."""
    around = Gaussian(1.2 * model.scales)

    def narrowed(box: _Explained) -> _Explained:
        foreign = np.abs(around(box.unexplained)) > _FOREIGN
        return box._replace(used=box.used & (around(foreign) < 0.03)) if foreign.any() else box

    kept = list(runner.map(narrowed, boxes))
    return kept if (_volumes(kept) > _LEAST_KEPT * _volumes(boxes)).all() else boxes


def _gram_matrix(box: _Explained) -> Floats:
    chosen = box.used & box.near
    rows = np.array([field[chosen] for field in (*box.regressors, box.unexplained)], dtype=float)
    return np.asarray(rows @ rows.T)


def _regress(boxes: list[_Explained], is_free: Bools, runner: Runner) -> Floats:
    """Find the steps in the levels, in the blur's variances and in the surface."""
    gram = np.sum(list(runner.map(_gram_matrix, boxes)), axis=0)
    free = np.flatnonzero(is_free)
    normal = gram[np.ix_(free, free)]
    # What the boxes do not show stays as it is.
    ridge = np.diag(1e-5 * normal.diagonal() + 1e-2)
    steps = np.zeros(len(is_free))
    steps[free] = np.linalg.solve(normal + ridge, gram[free, -1])
    return steps


def _noises(boxes: list[_Explained], steps: Floats, runner: Runner) -> tuple[float, float, float]:
    """Estimate the noise, the white noise and the misfit, as shares of the whole contrast."""
    d = boxes[0].unexplained.ndim
    narrow = Gaussian(np.ones(d))
    wide = Gaussian(np.full(d, 2.0))

    def used_values(box: _Explained) -> list[Field]:
        rest = box.unexplained - sum(map(np.multiply, box.regressors, steps.astype(np.float32)))
        smooth = narrow(rest * box.used)
        fields = rest, smooth - wide(smooth), smooth, np.max(box.parts, axis=0)
        return [field[box.used] for field in fields]

    by_box = runner.map(used_values, boxes)
    rest, band, smooth, purity = map(np.concatenate, zip(*by_box, strict=True))
    if not len(rest):
        return 0.0, 0.0, 0.0
    pulse = np.zeros(np.minimum(boxes[0].unexplained.shape, 21), np.float32)
    pulse[tuple(np.array(pulse.shape) // 2)] = 1
    pulse = narrow(pulse)
    band_gain = max(np.linalg.norm(pulse - wide(pulse)), 1e-3)
    # Away from the surface, which takes up some noise, and without slow changes of the levels.
    white = band[purity >= quantile(purity, 0.5) - 0.02].std() / band_gain
    smooth_noise = _CHANCE * white * np.linalg.norm(pulse)
    misfit = np.sqrt(max(np.mean(smooth**2) - smooth_noise**2, 0))
    return float(rest.std()), float(white), float(misfit)


def _peak(boxes: list[_Explained], material: int) -> float:
    """Find the median share of a material under the blur, along the middle of its parts."""
    ridges = []
    for box in boxes:
        part = box.parts[material]
        ridges.append(part[box.used & (part > 0.3) & (part > grown(part, 1) - _RIDGE)])
    heights = np.concatenate(ridges)
    return min(quantile(heights, 0.5), 1.0) if len(heights) else 0.0


def _residual(boxes: list[_Explained], misfit: float) -> Residual:
    """Describe the fit, but for its peak, which no round needs."""
    volumes = np.maximum(_volumes(boxes), 1e-6)
    bulk = (_volumes(boxes, 2) / volumes).min()
    return Residual(float(misfit), bulk=float(bulk), rarest=float(volumes.min() / volumes.sum()))


def fit_model(
    specimens: list[Specimen],
    model: ScanModel,
    runner: Runner,
    *,
    hold_levels: Bools,
    hold_blur: bool,
) -> ScanModel:
    """Improve a first guess of a scan's model, until its levels and its blur settle.

    ``hold_levels`` tells for each level whether it is known, and ``hold_blur`` for the blur.
    """
    # Axes of one spacing share a blur.
    scales = np.round(model.scales, 2)
    axis_groups = [scales == scale for scale in np.unique(scales)]
    count = len(model.levels)
    blur_is_free = np.full(len(axis_groups), not hold_blur)
    shifts_are_free = np.full(2 * (count - 1), True)
    is_free = np.concatenate([~hold_levels, blur_is_free, shifts_are_free])
    for _ in range(_MOST_ROUNDS):
        explained = list(runner.map(partial(_explain, model, axis_groups), specimens))
        boxes = _without_strangers(explained, model, runner)
        steps = _regress(boxes, is_free, runner)
        noise, white_noise, misfit = _noises(boxes, steps, runner)
        # Saturated voxels tell nothing of the level, but still of the parts' thickness.
        if np.isfinite(model.limits).any():
            pairs = zip(boxes, specimens, strict=True)
            boxes = [box._replace(used=_usable(specimen.values)) for box, specimen in pairs]
        least_gap = np.diff(model.shares).min()
        moves = steps[:count].clip(-_MOST_MOVE * least_gap, _MOST_MOVE * least_gap)
        variances = model.widths**2
        growth = steps[count : count + len(axis_groups)] @ axis_groups
        growth = growth.clip(-variances / 2, variances)
        model = replace(
            model,
            levels=tuple((model.levels + moves * model.contrast).tolist()),
            blur=np.sqrt((model.blur**2 + growth).clip(0, MOST_BLUR**2)),
            noise=noise * model.contrast,
            white_noise=min(float(white_noise / least_gap), 1.0),
            residual=_residual(boxes, misfit / least_gap),
        )
        level_change = np.abs(moves).max() / least_gap
        blur_change = np.abs(model.widths**2 / variances - 1).max()
        if max(level_change, blur_change / 5) < _SETTLED:
            break
    peak = min(runner.map(partial(_peak, boxes), range(count)))
    return replace(model, residual=model.residual._replace(peak=peak))
