"""The surface at half of each edge's own height, for scans that the model does not fit.

A first threshold tells the materials apart. It lies midway between the dim end of the bright
material and the bright end of the dark one, so that texture makes neither holes nor specks.
Each voxel is then compared with the mean of the two materials' values around it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.cancelling import Checkpoint, carry_on
from ...core.types import Bools, Floats, Ints
from ..cleaning import grown
from ..recipe import SMOOTHING
from .deblurring import KERNEL_REACH, Field, Gaussian
from .grey import Values, quantile
from .model import UNKNOWN, Classes, scaled

# A material's values are read at least so many voxels inside it, past most of its edge.
_CORE_DEPTH = 2
# They are averaged by a Gaussian of so many voxels, which reaches across the edge to both sides.
_REACH = 4.0
# Where the cores weigh less than this in that mean, a level falls back to the overall one.
_LEAST_WEIGHT = 0.005
# This share of a material's cores lies beyond the end that faces the other material.
_END_SHARE = 0.2
# The first threshold truncates the materials, so their ends are found again so many times.
_ROUNDS = 4
# Texture that barely crosses the threshold is no hole or speck: within so many voxels, a
# material must come within this share of the contrast of its level.
_PROOF_VOXELS = 4
_PROOF_SHARE = 0.3


def _cores(bright: Bools, scales: Floats) -> tuple[Bools, Bools]:
    """Find the voxels that lie deep in the dark material, and those deep in the bright one."""
    depth = np.maximum(np.rint(_CORE_DEPTH * scales), 1).astype(np.int64)
    return ~grown(bright, depth), ~grown(~bright, depth)


@dataclass(frozen=True, eq=False)
class LocalThreshold:
    """Two materials whose usual grey values are ``levels``, and whose facing ends are ``ends``.

    ``scales`` is the finest spacing over each axis's, and ``noise`` is what smoothing removes.
    The surface lies at this ``height`` between the local levels.
    """

    levels: tuple[float, ...]
    ends: tuple[float, ...]
    scales: Floats
    noise: float
    height: float = 0.5

    @property
    def is_sharp(self) -> bool:
        """Whether the image is a mask already, which it never is."""
        return False

    @property
    def blur(self) -> Floats:
        """The blur that is undone along each axis, which is none."""
        return np.zeros_like(self.scales)

    @property
    def settings(self) -> dict[str, Any]:
        """The levels and the noise, and a blur of 0, since none is undone."""
        return {"levels": list(self.levels), "blur": 0.0, "noise": self.noise}

    @property
    def halo(self) -> Ints:
        """The distance in voxels beyond which the image has no say in a voxel's class."""
        reach = KERNEL_REACH * (_REACH + SMOOTHING) + _CORE_DEPTH + _PROOF_VOXELS
        return np.ceil(reach * self.scales + 2).astype(np.int64)

    def _local_level(self, smooth: Field, cores: Bools, overall: float) -> Field:
        around = Gaussian(_REACH * self.scales)
        sums = around(smooth * cores) + np.float32(_LEAST_WEIGHT * overall)
        return np.asarray(sums / (around(cores) + np.float32(_LEAST_WEIGHT)))

    def classify(self, values: Values, checkpoint: Checkpoint = carry_on) -> Classes:
        """Give each voxel 0 if it is dark, 1 if it is bright, and `UNKNOWN` if it is NaN."""
        checkpoint()
        smoothing = Gaussian(SMOOTHING * self.scales)
        smooth = smoothing(scaled(values, self.levels))
        dark_end, bright_end = (np.array(self.ends) - self.levels[0]) / np.ptp(self.levels)
        dark_cores, bright_cores = _cores(smooth > (dark_end + bright_end) / 2, self.scales)
        dark = self._local_level(smooth, dark_cores, dark_end)
        bright = self._local_level(smooth, bright_cores, bright_end)
        contrast = np.maximum(bright - dark, np.float32(1e-3))
        heights = (smooth - dark) / contrast
        reach = np.maximum(np.rint(_PROOF_VOXELS * self.scales), 1).astype(np.int64)
        dark_is_near = grown(heights < _PROOF_SHARE, reach)
        bright_is_near = grown(heights > 1 - _PROOF_SHARE, reach)
        is_edge = dark_is_near == bright_is_near
        # Smoothing shrinks what is convex. Adding back what it takes a second time undoes that.
        heights += (smooth - smoothing(smooth)) / contrast
        classes = np.where(is_edge, heights > self.height, bright_is_near).view(np.uint8)
        classes[np.isnan(values)] = UNKNOWN
        return classes


def find_local_threshold(
    boxes: list[Values], smooth: list[Values], threshold: float, scales: Floats
) -> LocalThreshold:
    """Find the levels and ends of two materials, from boxes and the same boxes smoothed."""
    for _ in range(_ROUNDS):
        cores = [_cores(box > threshold, scales) for box in smooth]
        materials = []
        for material in (0, 1):
            inside = [box[pair[material]] for box, pair in zip(smooth, cores, strict=True)]
            values = np.concatenate(inside)
            if np.isnan(values).all():
                # Thin parts have no cores.
                values = np.concatenate([box[(box > threshold) == material] for box in smooth])
            materials.append(values[~np.isnan(values)])
        dark, bright = materials
        ends = quantile(dark, 1 - _END_SHARE), quantile(bright, _END_SHARE)
        threshold = sum(ends) / 2
    removed = np.concatenate(list(map(np.subtract, boxes, smooth)), axis=None)
    levels = quantile(dark, 0.5), quantile(bright, 0.5)
    return LocalThreshold(levels, ends, scales, float(np.nanstd(removed)))
