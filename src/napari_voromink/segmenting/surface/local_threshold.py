"""The surface at half of each edge's own height, for scans that the model does not fit.

A first threshold tells the materials apart. It lies nearer to the more even one, so that
texture makes neither holes nor specks: halfway from the middle of their levels to where it would
be equally many standard deviations from both.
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
from .grey import Values, known_values, quantile
from .model import UNKNOWN, Classes, filled, without_dim_rim

# A material's values are read at least so many voxels inside it, past most of its edge.
_CORE_DEPTH = 2
# They are averaged by a Gaussian of so many voxels, which reaches across the edge to both sides.
_REACH = 4.0
# Where the cores weigh less than this in that mean, a level falls back to the overall one.
_LEAST_WEIGHT = 0.005
# The first threshold truncates the materials, so it is found again so many times.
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
    """Two materials of these usual grey ``levels``, with a ``first`` threshold between them.

    ``scales`` is the finest spacing over each axis's, and ``noise`` is what smoothing removes.
    The surface lies at this ``height`` between the local levels.
    """

    levels: tuple[float, ...]
    first: float
    scales: Floats
    noise: float
    height: float = 0.5
    has_dim_rim: bool = False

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
        if self.has_dim_rim:
            scan = without_dim_rim(values, self.levels, self.scales)
        else:
            scan = filled(values, self.levels)
        smoothing = Gaussian(SMOOTHING * self.scales)
        smooth = smoothing(scan)
        first = (self.first - self.levels[0]) / (self.levels[1] - self.levels[0])
        dark_cores, bright_cores = _cores(smooth > first, self.scales)
        # Far from all cores, the first threshold stands.
        room = min(first, 1 - first)
        dark = self._local_level(smooth, dark_cores, first - room)
        bright = self._local_level(smooth, bright_cores, first + room)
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


def _core_values(smooth: list[Values], threshold: float, scales: Floats) -> list[Values]:
    """Collect the values in the cores of each material, or in all of it if it has none."""
    cores = [_cores(box > threshold, scales) for box in smooth]
    materials = []
    for material in (0, 1):
        values = known_values(
            [box[pair[material]] for box, pair in zip(smooth, cores, strict=True)]
        )
        if not len(values):
            values = known_values([box[(box > threshold) == material] for box in smooth])
        materials.append(values)
    return materials


def find_local_threshold(
    boxes: list[Values], smooth: list[Values], threshold: float, scales: Floats
) -> LocalThreshold:
    """Find the levels of two materials, from boxes, the same smoothed, and a plain threshold."""
    for _ in range(_ROUNDS):
        dark, bright = _core_values(smooth, threshold, scales)
        levels = quantile(dark, 0.5), quantile(bright, 0.5)
        # Only the scatter towards the other material matters.
        dark_scatter = np.linalg.norm((dark - levels[0]).clip(min=0)) / np.sqrt(len(dark))
        bright_scatter = np.linalg.norm((levels[1] - bright).clip(min=0)) / np.sqrt(len(bright))
        scatter = dark_scatter + bright_scatter
        share = (0.5 + dark_scatter / scatter) / 2 if scatter else 0.5
        threshold = float(levels[0] + share * (levels[1] - levels[0]))
    removed = known_values(list(map(np.subtract, boxes, smooth)))
    return LocalThreshold(levels, threshold, scales, float(removed.std()))
