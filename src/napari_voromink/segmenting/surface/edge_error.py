"""How far the segmented surface may lie from the true one, in voxels of the finest axis."""

from dataclasses import replace

import numpy as np

from ...core.types import Bools, Floats
from .deblurring import Gaussian
from .local_threshold import LocalThreshold
from .model import Classes, ScanModel
from .samples import Sample

# Parts that reach less than the first share of their level do not show it, and below the second
# they break up. Both were read off generated fibres and foams.
THIN = 0.925
FAINT = 0.55
# From these shares down, a little above those, the error grows.
_THICK = 0.96
_SOLID = 0.62
# The weight of each of the `causes`, from ``python -m calibration.scans edges``.
WEIGHTS = np.array([0.009, 0.005, 0.069, 3.682, 0.916, 0.357])
# Differences between two masks that cancel within a Gaussian of so many voxels are noise.
_LOCAL_VOXELS = 3.0
# Creases and tips, which decide the area, move so many times as far as the surface on average.
BEYOND_THE_MEAN = 1.5
# By dimension, the voxel faces to a unit of area of a surface that faces every way.
_FACES_PER_AREA = {2: 4 / np.pi, 3: 1.5}
# A local threshold may be off by this share of its edge's height, and by all of the way to
# either level if the classes are arbitrary.
_HEIGHT_ERROR = 0.12
_ARBITRARY_HEIGHT_ERROR = 0.5


def causes(model: ScanModel, *, levels_known: bool) -> Floats:
    """List a length each for the voxels, blur, noise, misfit, thin parts and faint parts."""
    peak = model.residual.peak
    thinness = 0 if levels_known else max(_THICK - peak, 0)
    shares = model.white_noise, model.residual.misfit, thinness, max(_SOLID - peak, 0)
    return np.array([1, model.width**2, *(model.width * share for share in shares)])


def error_of_model(model: ScanModel, *, levels_known: bool) -> float:
    """Estimate the error of the surface that a model finds."""
    return float(np.linalg.norm(WEIGHTS * causes(model, levels_known=levels_known)))


def error_of_level(model: ScanModel, share: float) -> float:
    """Estimate how far the surface moves if a level is off by this share of the contrast."""
    # The middle of an edge moves by half as much, and an edge rises by 1 in √(2π) widths.
    return float(share / 2 * np.sqrt(2 * np.pi) * model.width)


def _area(mask: Bools, known: Bools, scales: Floats) -> float:
    """Estimate the area of a mask's surface, times the finest spacing over a voxel's volume."""
    faces = 0.0
    for axis, scale in enumerate(scales.tolist()):
        layers = np.moveaxis(mask, axis, 0)
        is_known = np.moveaxis(known, axis, 0)
        is_face = (layers[1:] != layers[:-1]) & is_known[1:] & is_known[:-1]
        faces += scale * np.count_nonzero(is_face)
    return faces / _FACES_PER_AREA[mask.ndim]


def distance_between(
    masks: list[Bools], others: list[Bools], samples: list[Sample], scales: Floats
) -> float:
    """Find the mean distance from the surface of each sample's mask to that of its other mask."""
    around = Gaussian(_LOCAL_VOXELS * scales)
    volume = 0.0
    areas = np.zeros(2)
    for mask, other, sample in zip(masks, others, samples, strict=True):
        known = ~np.isnan(sample.values)
        volume += float(np.abs(around((mask.astype(np.float32) - other) * known)).sum())
        areas += [_area(mask, known, scales), _area(other, known, scales)]
    return float(volume / (areas[0] or areas[1] or 1))


def error_of_local_threshold(
    threshold: LocalThreshold, samples: list[Sample], classes: list[Classes], *, is_arbitrary: bool
) -> float:
    """Estimate the error from how far the surface moves with the height at which it is cut."""
    offset = _ARBITRARY_HEIGHT_ERROR if is_arbitrary else _HEIGHT_ERROR
    masks = [box == 1 for box in classes]
    distances = []
    for height in (0.5 - offset, 0.5 + offset):
        moved = replace(threshold, height=height)
        others = [moved.classify(sample.values) == 1 for sample in samples]
        distances.append(distance_between(masks, others, samples, threshold.scales))
    return float(np.mean(distances))
