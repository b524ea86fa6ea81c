"""How far the segmented surface may lie from the true one, in voxels of the finest axis."""

import numpy as np

from ...core.types import Bools, Floats
from .deblurring import Gaussian
from .finding import Fit

# Below the first share of their level, parts do not show it. Below the second, they break up.
THIN, FAINT = 0.925, 0.55
# From a little above these, that adds to the error.
_THICK, _SOLID = 0.96, 0.62
# The weight of each of the `causes`, from ``python -m calibration.scans edges``.
WEIGHTS = np.array([0.009, 0.005, 0.069, 3.682, 0.916, 0.357])
# Differences between two masks that cancel within this many voxels are noise.
_LOCAL = 3.0
# Creases and tips, which decide the area, move further than the surface does on average.
_BEYOND_THE_MEAN = 1.5
# Digitised, a surface has this many faces to its area.
_FACES = {2: 4 / np.pi, 3: 1.5}


def causes(fit: Fit, levels_known: bool) -> Floats:
    """Lengths: for the voxels, the blur, the noise, a false model, and thin and faint parts."""
    width, (misfit, peak, *_) = fit.model.width, fit.model.residual
    thin = 0 if levels_known else max(_THICK - peak, 0)
    shares = fit.model.white_noise, misfit, thin, max(_SOLID - peak, 0)
    return np.array([1, width**2, *(width * share for share in shares)])


def error_of_model(fit: Fit, levels_known: bool) -> float:
    """That of the surface which the model finds."""
    return 0.0 if fit.model.is_sharp else float(np.linalg.norm(WEIGHTS * causes(fit, levels_known)))


def _area(mask: Bools, known: Bools, scales: Floats) -> float:
    """Times the finest spacing, and over a voxel's volume."""
    faces = 0.0
    for axis, scale in enumerate(scales.tolist()):
        own, both = np.moveaxis(mask, axis, 0), np.moveaxis(known, axis, 0)
        faces += scale * np.count_nonzero((own[1:] != own[:-1]) & both[1:] & both[:-1])
    return faces / _FACES[mask.ndim]


def distance_between(masks: list[Bools], others: list[Bools], fit: Fit) -> float:
    """The distance between the surfaces of two masks of each of the fitted boxes."""
    scales, volume, areas = fit.model.scales, 0.0, np.zeros(2)
    for mask, other, sample in zip(masks, others, fit.samples, strict=True):
        known = ~np.isnan(sample.values)
        difference = (mask.astype(np.float32) - other) * known
        volume += float(np.abs(Gaussian(_LOCAL * scales)(difference)).sum())
        areas += [_area(own, known, scales) for own in (mask, other)]
    return float(_BEYOND_THE_MEAN * volume / (areas[0] or areas[1] or 1))
