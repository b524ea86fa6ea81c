"""A model of a scan, and the materials that it finds in a box of grey values."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.blocks import box_slices
from ...core.cancelling import Checkpoint, carry_on
from ...core.types import Bools, Floats, Ints
from ..cleaning import grown
from .deblurring import Field, Gaussian, deblur
from .grey import Grey, Values

Classes = NDArray[np.uint8]
UNKNOWN = 255
# A voxel is the mean over its cube, which blurs it by this variance.
VOXEL_VARIANCE = 1 / 12
# Steps before and after the local levels are known.
_FIRST_STEPS, _LAST_STEPS = 5, 9
# Then what the result leaves unexplained moves its surface: so often, so far, and so smoothly.
_CORRECTIONS, _GAIN, _CORRECTION_WIDTH = 3, 1.5, 1.5
# Local levels come from where a material fills this share of the blur, within about this reach.
_CORE, _LEVEL_REACH = 0.9, 2.2
# They keep to the overall level where few voxels tell otherwise, the more so the further the
# misfit lies below this; and they stay within a share of the contrast.
_LEAST_CORES, _UNEVEN, _MOST_OFFSET = 0.015, 0.007, 0.3
# Bulky parts bear more smoothing than thin ones: its factor at these values of `Residual.bulk`.
_BULKS, _SMOOTHING = (0.5, 0.7, 0.82), (0.5, 0.7, 1.8)
# It decides which other material a voxel deep in one is paired with.
_NUDGE = 0.01


class Tuning(NamedTuple):
    """The constants of the deblurring, from ``python -m calibration.scans tuning``."""

    # λ, and how it grows with the noise; μ.
    stiffness: float = 0.012
    stiffness_per_noise: float = 0.2
    well: float = 0.16
    # λ and the few steps leave some blur, which shrinks what is convex. So more is undone.
    overshoot: float = 0.385


class Residual(NamedTuple):
    """How well the model is determined.

    ``misfit`` is what it leaves unexplained besides noise, as a share of the least contrast.
    ``peak`` is how much of its level the thinnest material reaches in the middle of its parts,
    and ``bulk`` how much on average. ``rarest`` is the least share that a material fills.
    """

    misfit: float = 0.0
    peak: float = 1.0
    bulk: float = 0.7
    rarest: float = 0.0


def filled(values: Values, levels: tuple[float, ...]) -> Field:
    """From 0 at the darkest level to 1 at the brightest. Gaps continue what is around them."""
    scan = np.empty(values.shape, np.float32)
    with np.errstate(over="ignore"):
        np.divide(values - levels[0], levels[-1] - levels[0], out=scan)
    scan.clip(-2, 3, out=scan)
    if (gaps := np.isnan(scan)).any():
        scan[gaps] = 0
        for width in (0.8, 2.0):
            around = Gaussian([width] * scan.ndim)
            weights = around(~gaps)
            near = gaps & (weights > 0.01)
            scan[near] = around(scan)[near] / weights[near]
            gaps &= ~near
    return scan


@dataclass(frozen=True, eq=False)
class ScanModel:
    """Materials of these grey ``levels``, under a Gaussian ``blur``, with ``noise``.

    ``blur`` is in voxels of each axis, and ``scales`` is the finest spacing over each axis's.
    ``white_noise`` is as strong as the noise after smoothing, and a share of the least contrast.
    Without any blur and noise, the image is a mask already.
    """

    levels: tuple[float, ...]
    blur: Floats
    scales: Floats
    noise: float
    white_noise: float
    residual: Residual = Residual()  # noqa: RUF009
    tuning: Tuning = Tuning()  # noqa: RUF009

    @property
    def is_sharp(self) -> bool:
        """Whether there is nothing to undo."""
        return not (self.noise or self.blur.any())

    @property
    def settings(self) -> dict[str, Any]:
        """As `segment` takes them. The blur is one number if the voxels are cubes."""
        cubes = (self.scales.round(2) == 1).all() and not np.ptp(self.blur)
        blur = float(self.blur[0]) if cubes else self.blur.tolist()
        return {"levels": list(self.levels), "blur": blur, "noise": float(self.noise)}

    @property
    def shares(self) -> list[float]:
        """The levels, from 0 to 1."""
        return [(own - self.levels[0]) / (self.levels[-1] - self.levels[0]) for own in self.levels]

    @property
    def widths(self) -> Floats:
        """The blur, with that of the voxels themselves."""
        return np.sqrt(self.blur**2 + VOXEL_VARIANCE)

    @property
    def width(self) -> float:
        """The mean of `widths`, in voxels of the finest axis."""
        return float(np.mean(self.widths / self.scales))

    @property
    def halo(self) -> Ints:
        """Voxels that lie farther apart than this all but ignore each other."""
        return np.ceil(6 * self.scales + 6 * self.widths).astype(np.int64)

    def deblurred(
        self,
        scan: Field,
        steps: int,
        bounds: tuple[Field, Field] | None = None,
        start: Field | None = None,
        checkpoint: Checkpoint = carry_on,
    ) -> Field:
        """The `filled` values without the blur."""
        tuning, widths = self.tuning, self.widths
        if bounds is None and len(self.levels) > 2:
            # Nothing bounds the middle material yet, so it would ring and fall apart.
            tuning = tuning._replace(well=0.0, overshoot=0.0)
        stiffness = tuning.stiffness + tuning.stiffness_per_noise * self.white_noise
        factor = np.interp(self.residual.bulk, _BULKS, _SMOOTHING)
        springs = factor * stiffness * self.scales**2
        more = factor * tuning.overshoot * widths * self.scales
        start = Gaussian(self.blur / 2)(scan) if start is None else start
        sigmas = np.sqrt(widths**2 + more)
        return deblur(
            scan, sigmas, bounds or (0, 1), springs, tuning.well, steps, start, checkpoint
        )

    def _first_classes(self, sharp: Field) -> Classes:
        """The nearest level of each voxel, but an edge between the outer ones is not the middle."""
        above = sharp > 0.5
        if len(self.levels) == 2:
            return above.view(np.uint8)
        film = np.maximum(np.rint(0.4 * self.scales + self.widths), 1).astype(np.int64)
        dark, bright = sharp <= self.shares[1] / 2, sharp > (1 + self.shares[1]) / 2
        middle = ~(dark | bright)
        sure = middle & ~(grown(dark, film) & grown(bright, film))
        return np.where(middle & grown(sure, 1), np.uint8(1), 2 * above.view(np.uint8))

    def _local_levels(self, scan: Field, classes: Classes) -> list[Field]:
        """Each material's level where it is thick enough to show one, as grains differ."""
        if self.residual.misfit < _UNEVEN / 4:
            return [np.full_like(scan, level) for level in self.shares]
        least = _LEAST_CORES * (1 + (_UNEVEN / self.residual.misfit) ** 4)
        blur = Gaussian(self.widths)
        around = Gaussian(_LEVEL_REACH * np.sqrt(self.width) * self.scales)
        parts = [blur(classes == own) for own in range(1, len(self.levels))]
        rest = scan - sum(level * part for level, part in zip(self.shares[1:], parts, strict=True))
        most = _MOST_OFFSET * float(np.diff(self.shares).min())
        local = []
        for level, part in zip(self.shares, [np.asarray(1 - sum(parts)), *parts], strict=True):
            # In place, since a new array costs more than the arithmetic.
            cores = np.subtract(part, _CORE, out=part).clip(0, 1, out=part)
            weights = around(cores)
            weights += least * (1 - _CORE)
            offsets = around(np.multiply(cores, rest, out=cores))
            offsets /= weights
            local.append(np.add(offsets.clip(-most, most, out=offsets), level, out=offsets))
        return local

    def _pairs(self, classes: Classes) -> tuple[Classes, Classes]:
        """The darker and the brighter of the two materials that are most common near each voxel.

        Only these may meet there, so no film of the middle one forms between the others.
        """
        around = Gaussian(self.widths)
        dark, middle, bright = (around(classes == own) for own in range(3))
        # Deep in one material, the other is that which noise is least likely to reach.
        dark += _NUDGE * self.shares[1]
        bright += _NUDGE * (1 - self.shares[1])
        with_middle = middle > np.minimum(dark, bright)
        upper = with_middle & (bright > dark)
        return upper.view(np.uint8), 2 - (with_middle & ~upper).view(np.uint8)

    def _above(self, scan: Field, sharp: Field, low: Field, high: Field) -> Bools:
        """Where the brighter material is, such that it is as bright as the scan under the blur.

        That keeps the volume of parts that are too thin to reach their level.
        """
        blur = Gaussian(self.widths)
        around = Gaussian(np.hypot(self.widths, _CORRECTION_WIDTH * self.scales))
        contrast = high - low
        share = (sharp - low) / contrast
        gains = 4 * _GAIN * share * (1 - share) / contrast
        one, other = np.empty_like(scan), np.empty_like(scan)
        for _ in range(_CORRECTIONS):
            drawn = np.add(np.multiply(contrast, share > 0.5, out=one), low, out=one)
            rest = np.subtract(scan, blur(drawn, other), out=other).clip(-0.5, 0.5, out=other)
            share += np.multiply(around(rest, one), gains, out=one)
        return share > 0.5

    def classify(self, values: Values, checkpoint: Checkpoint = carry_on) -> Classes:
        """The material of each voxel, from 0 for the darkest. NaN is `UNKNOWN`."""
        if self.is_sharp:
            classes = np.searchsorted(np.convolve(self.levels, [0.5, 0.5], "valid"), values)
            return np.where(np.isnan(values), UNKNOWN, classes).astype(np.uint8)
        scan = filled(values, self.levels)
        sharp = self.deblurred(scan, _FIRST_STEPS, checkpoint=checkpoint)
        first = self._first_classes(sharp)
        levels = self._local_levels(scan, first)
        pair = self._pairs(first) if len(levels) > 2 else None
        low, high = [np.choose(own, levels) for own in pair] if pair else levels
        sharp = self.deblurred(scan, _LAST_STEPS, (low, high), sharp, checkpoint)
        above = self._above(scan, sharp, low, high)
        found = np.where(above, pair[1], pair[0]) if pair else above.view(np.uint8)
        found[np.isnan(values)] = UNKNOWN
        return found

    def read(self, grey: Grey, low: Ints, high: Ints, checkpoint: Checkpoint = carry_on) -> Classes:
        """`classify` a box of a frame, without its smoothing. A single slice will do."""
        first, stop = grey.frame.around(low, high, 0 if self.is_sharp else self.halo)
        classes = self.classify(replace(grey, widths=0 * grey.widths).read(first, stop), checkpoint)
        return classes[box_slices(low - first, high - first)]
