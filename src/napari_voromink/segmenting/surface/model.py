"""A model of a scan, and the materials that it finds in a box of grey values.

The scan is taken for materials of a few grey levels, under a Gaussian blur, plus noise. A box is
classified in four steps: undo the blur roughly, read each material's local level, undo the blur
between those levels, and move the surface until it explains the scan's brightness. The work is
done on a *scan*, which runs from 0 at the darkest level to 1 at the brightest.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.cancelling import Checkpoint, carry_on
from ...core.types import Bools, Floats, Ints
from ..cleaning import grown
from .deblurring import Field, Gaussian, deblur
from .grey import Values

Classes = NDArray[np.uint8]
# The class of a voxel without a value.
UNKNOWN = 255
# A voxel is the mean over its cube, which blurs it by this variance, in voxels².
VOXEL_VARIANCE = 1 / 12
# A scan is clipped to this range, so that a far brighter speck does not ring.
_SCAN_RANGE = (-2, 3)
# Gaps are filled by Gaussians of so many voxels: first their edges, and then what lies deeper.
_FILLING_WIDTHS = (0.8, 2.0)
# A sample's rim is so many widths of the blur deep, and is dimmed by this share of the contrast.
_RIM_WIDTHS = 1.5
_MOST_DIMMING = 0.55

# The constants from here on were set by hand, on other generated scans than those of the tests.
# The steps of deblurring, before and after the local levels are known.
_FIRST_STEPS = 5
_LAST_STEPS = 9
# What is left unexplained moves the surface so often, with this gain, smoothed by so many voxels.
_CORRECTIONS = 3
_CORRECTION_GAIN = 1.5
_CORRECTION_WIDTH = 1.5
# A local level is read where its material fills this share of the blur. It is averaged by a
# Gaussian of so many voxels, times the root of the blur's width.
_CORE_SHARE = 0.9
_LEVEL_REACH = 2.2
# The overall level counts as this share of such voxels, and as far more once the misfit, as a
# share of the contrast, falls below the second figure.
_OVERALL_WEIGHT = 0.015
_UNEVEN_MISFIT = 0.007
# A local level stays within this share of the contrast of the overall one.
_MOST_OFFSET = 0.3
# Bulky parts bear more smoothing than thin ones: its factor at each of these `Residual.bulk`.
_BULKS = (0.5, 0.7, 0.82)
_SMOOTHING_FACTORS = (0.5, 0.7, 1.8)
# Thick parts reach their level unaided, and pulling them there only widens the gaps between grains.
# So between these `Residual.peak`, the stiffness and the pull of the well and of the overshoot go
# over to these factors. They put fewer voxels of a packing on the wrong side, at the same error of
# the area.
_THICK_PEAKS = (0.94, 0.975)
_THICK_STIFFNESS = 1.4
_THICK_PULL = 0.3
# The pull also keeps noise from roughening the surface, so between these white noises it returns.
_ROUGHENING_NOISES = (0.22, 0.34)
# This share of a voxel decides with which other material a voxel deep in one is paired.
_NUDGE = 0.01


class Tuning(NamedTuple):
    """The constants of the deblurring, from ``python -m calibration.scans tuning``.

    λ is ``stiffness`` plus ``stiffness_per_noise`` times the white noise, and μ is ``well``.
    λ and the few steps leave some blur, which shrinks what is convex. So the variance that is
    undone exceeds the blur's by ``overshoot`` voxels times its width.
    """

    stiffness: float = 0.012
    stiffness_per_noise: float = 0.2
    well: float = 0.16
    overshoot: float = 0.385

    def adapted(self, peak: float, white_noise: float) -> "Tuning":
        """Adapt the constants to parts that reach this share of their level, under such noise."""
        ease = np.interp(peak, _THICK_PEAKS, (0, 1))
        ease *= np.interp(white_noise, _ROUGHENING_NOISES, (1, 0))
        stiffening = float(1 + ease * (_THICK_STIFFNESS - 1))
        pull = float(1 + ease * (_THICK_PULL - 1))
        return Tuning(
            stiffness=stiffening * self.stiffness,
            stiffness_per_noise=stiffening * self.stiffness_per_noise,
            well=pull * self.well,
            overshoot=pull * self.overshoot,
        )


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


def filled(
    values: Values, levels: tuple[float, ...], widths: tuple[float, ...] = _FILLING_WIDTHS
) -> Field:
    """Scale grey values to a scan, in which gaps continue what is around them."""
    scan = np.empty(values.shape, np.float32)
    with np.errstate(over="ignore"):
        np.divide(values - levels[0], levels[-1] - levels[0], out=scan)
    scan.clip(*_SCAN_RANGE, out=scan)
    gaps = np.isnan(scan)
    if gaps.any():
        scan[gaps] = 0
        for width in widths:
            around = Gaussian([width] * scan.ndim)
            weights = around(~gaps)
            near = gaps & (weights > 0.01)
            scan[near] = around(scan)[near] / weights[near]
            gaps &= ~near
    return scan


def without_dim_rim(values: Values, levels: tuple[float, ...], widths: Floats) -> Field:
    """Scale grey values to a scan, in which the sample's rim continues what lies further in.

    A sample's outline runs through its blurred edge, whose dim voxels would become a film of
    pores. That edge takes at most half of the contrast, so what differs by more is kept.
    """
    gaps = np.isnan(values)
    scan = filled(values, levels)
    if not gaps.any():
        return scan
    rim = grown(gaps, np.ceil(_RIM_WIDTHS * widths).astype(np.int64))
    reaches = (*_FILLING_WIDTHS, 2 * _RIM_WIDTHS * widths.max())
    continued = filled(np.where(rim, np.nan, values), levels, reaches)
    is_real = ~gaps & (np.abs(Gaussian(widths / 2)(scan - continued)) > _MOST_DIMMING)
    return np.where(is_real, scan, continued)


@dataclass(frozen=True, eq=False)
class ScanModel:
    """Materials of these grey ``levels``, under a Gaussian ``blur``, with ``noise``.

    ``blur`` is in voxels of each axis, and ``scales`` is the finest spacing over each axis's.
    ``white_noise`` is as strong as the noise after smoothing, and a share of the least contrast.
    Without any blur and noise, the image is a mask already. The scan saturates at ``limits``.
    Unless it ``undoes_blur``, each voxel takes the level that is nearest after smoothing.
    """

    levels: tuple[float, ...]
    blur: Floats
    scales: Floats
    noise: float
    white_noise: float
    residual: Residual = Residual()  # noqa: RUF009
    tuning: Tuning = Tuning()  # noqa: RUF009
    limits: tuple[float, float] = (-np.inf, np.inf)
    has_dim_rim: bool = False
    undoes_blur: bool = True

    @property
    def is_sharp(self) -> bool:
        """Whether there is nothing to undo."""
        return not (self.noise or self.blur.any())

    @property
    def settings(self) -> dict[str, Any]:
        """The levels, the blur and the noise. The blur is one number if the voxels are cubes."""
        is_one_number = (self.scales.round(2) == 1).all() and not np.ptp(self.blur)
        blur = float(self.blur[0]) if is_one_number else self.blur.tolist()
        return {"levels": list(self.levels), "blur": blur, "noise": float(self.noise)}

    @property
    def contrast(self) -> float:
        """The difference between the brightest and the darkest level."""
        return self.levels[-1] - self.levels[0]

    @property
    def shares(self) -> list[float]:
        """The levels, from 0 to 1."""
        return [(level - self.levels[0]) / self.contrast for level in self.levels]

    @property
    def widths(self) -> Floats:
        """The blur along each axis, with that of the voxels themselves."""
        return np.sqrt(self.blur**2 + VOXEL_VARIANCE)

    @property
    def width(self) -> float:
        """The mean of `widths`, in voxels of the finest axis."""
        return float(np.mean(self.widths / self.scales))

    @property
    def halo(self) -> Ints:
        """The distance in voxels beyond which the image has next to no say in a voxel's class."""
        return np.ceil(6 * self.scales + 6 * self.widths).astype(np.int64)

    def scan_of(self, values: Values) -> Field:
        """Scale grey values to a scan, and continue its edges into what is saturated.

        An edge rises as Φ(depth / width), and so does the blurred mask of the saturated voxels,
        from where the edge meets the limit. The second tells the depth, and so the first.
        """
        if self.has_dim_rim:
            scan = without_dim_rim(values, self.levels, self.widths)
        else:
            scan = filled(values, self.levels)
        if np.isinf(self.limits).all():
            return scan
        from scipy.special import ndtr, ndtri

        for sign, limit in zip((-1, 1), self.limits, strict=True):
            at_limit = (limit - self.levels[0]) / self.contrast
            if 0 < at_limit < 1:
                saturated = values == limit
                depths = ndtri(Gaussian(self.widths)(saturated)[saturated].clip(0.5, 1))
                scan[saturated] = ndtr(ndtri(at_limit) + sign * depths)
        return scan

    def deblurred(
        self,
        scan: Field,
        steps: int,
        bounds: tuple[Field, Field] | None = None,
        start: Field | None = None,
        checkpoint: Checkpoint = carry_on,
    ) -> Field:
        """Undo the blur of a scan, between 0 and 1 or between local ``bounds``."""
        tuning = self.tuning
        if bounds is None and len(self.levels) > 2:
            # Nothing bounds the middle material yet, so it would ring and fall apart.
            tuning = tuning._replace(well=0.0, overshoot=0.0)
        factor = np.interp(self.residual.bulk, _BULKS, _SMOOTHING_FACTORS)
        stiffness = tuning.stiffness + tuning.stiffness_per_noise * self.white_noise
        springs = factor * stiffness * self.scales**2
        overshoot = factor * tuning.overshoot * self.widths * self.scales
        sigmas = np.sqrt(self.widths**2 + overshoot)
        if start is None:
            start = Gaussian(self.blur / 2)(scan)
        return deblur(
            scan, sigmas, bounds or (0, 1), springs, tuning.well, steps, start, checkpoint
        )

    def _first_classes(self, sharp: Field) -> Classes:
        """Give each voxel its nearest level, but not the middle one on an edge of the others."""
        above = sharp > 0.5
        if len(self.levels) == 2:
            return above.view(np.uint8)
        dark = sharp <= self.shares[1] / 2
        bright = sharp > (1 + self.shares[1]) / 2
        middle = ~(dark | bright)
        film = np.maximum(np.rint(0.4 * self.scales + self.widths), 1).astype(np.int64)
        surely_middle = middle & ~(grown(dark, film) & grown(bright, film))
        return np.where(middle & grown(surely_middle, 1), np.uint8(1), 2 * above.view(np.uint8))

    def _local_levels(self, scan: Field, classes: Classes) -> list[Field]:
        """Read each material's level wherever it is thick enough to show one, as grains differ."""
        misfit = self.residual.misfit
        if misfit < _UNEVEN_MISFIT / 4:
            return [np.full_like(scan, level) for level in self.shares]
        overall_weight = _OVERALL_WEIGHT * (1 + (_UNEVEN_MISFIT / misfit) ** 4)
        blur = Gaussian(self.widths)
        around = Gaussian(_LEVEL_REACH * np.sqrt(self.width) * self.scales)
        parts = [blur(classes == material) for material in range(1, len(self.levels))]
        drawn = sum(level * part for level, part in zip(self.shares[1:], parts, strict=True))
        unexplained = scan - drawn
        most = _MOST_OFFSET * float(np.diff(self.shares).min())
        local_levels = []
        for level, part in zip(self.shares, [np.asarray(1 - sum(parts)), *parts], strict=True):
            # In place, since a new array costs more than the arithmetic.
            cores = np.subtract(part, _CORE_SHARE, out=part).clip(0, 1, out=part)
            weights = around(cores)
            weights += overall_weight * (1 - _CORE_SHARE)
            offsets = around(np.multiply(cores, unexplained, out=cores))
            offsets /= weights
            offsets.clip(-most, most, out=offsets)
            local_levels.append(np.add(offsets, level, out=offsets))
        return local_levels

    def _pairs(self, classes: Classes) -> tuple[Classes, Classes]:
        """Find the darker and the brighter of the two materials that are commonest near each voxel.

        Only these may meet there, so no film of the middle one forms between the others.
        """
        around = Gaussian(self.widths)
        dark, middle, bright = (around(classes == material) for material in range(3))
        # Deep in one material, the other is that which noise is least likely to reach.
        dark += _NUDGE * self.shares[1]
        bright += _NUDGE * (1 - self.shares[1])
        with_middle = middle > np.minimum(dark, bright)
        middle_and_bright = with_middle & (bright > dark)
        dark_and_middle = with_middle & ~middle_and_bright
        return middle_and_bright.view(np.uint8), 2 - dark_and_middle.view(np.uint8)

    def _brighter_side(self, scan: Field, sharp: Field, low: Field, high: Field) -> Bools:
        """Place the brighter material such that, under the blur, it is as bright as the scan.

        That keeps the volume of parts that are too thin to reach their level.
        """
        blur = Gaussian(self.widths)
        around = Gaussian(np.hypot(self.widths, _CORRECTION_WIDTH * self.scales))
        contrast = high - low
        share = (sharp - low) / contrast
        # Only voxels that are undecided move.
        gains = 4 * _CORRECTION_GAIN * share * (1 - share) / contrast
        drawn = np.empty_like(scan)
        unexplained = np.empty_like(scan)
        for _ in range(_CORRECTIONS):
            np.multiply(contrast, share > 0.5, out=drawn)
            drawn += low
            np.subtract(scan, blur(drawn, unexplained), out=unexplained)
            unexplained.clip(-0.5, 0.5, out=unexplained)
            moves = around(unexplained, out=drawn)
            moves *= gains
            share += moves
        return share > 0.5

    def _deblurred_classes(self, scan: Field, checkpoint: Checkpoint) -> Classes:
        sharp = self.deblurred(scan, _FIRST_STEPS, checkpoint=checkpoint)
        first_classes = self._first_classes(sharp)
        levels = self._local_levels(scan, first_classes)
        pair = self._pairs(first_classes) if len(levels) > 2 else None
        low, high = [np.choose(material, levels) for material in pair] if pair else levels
        sharp = self.deblurred(scan, _LAST_STEPS, (low, high), sharp, checkpoint)
        brighter = self._brighter_side(scan, sharp, low, high)
        return np.where(brighter, pair[1], pair[0]) if pair else brighter.view(np.uint8)

    def classify(self, values: Values, checkpoint: Checkpoint = carry_on) -> Classes:
        """Give each voxel its material, from 0 for the darkest, or `UNKNOWN` if it is NaN."""
        if self.is_sharp:
            midpoints = np.convolve(self.levels, [0.5, 0.5], "valid")
            nearest = np.searchsorted(midpoints, values)
            return np.where(np.isnan(values), UNKNOWN, nearest).astype(np.uint8)
        scan = self.scan_of(values)
        if self.undoes_blur:
            # A middle material is no end of the range, and needs the full pull.
            peak = self.residual.peak if len(self.levels) == 2 else 0
            adapted = replace(self, tuning=self.tuning.adapted(peak, self.white_noise))
            classes = adapted._deblurred_classes(scan, checkpoint)
        else:
            classes = self._first_classes(Gaussian(self.widths)(scan))
        classes[np.isnan(values)] = UNKNOWN
        return classes
