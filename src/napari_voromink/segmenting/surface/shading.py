"""Even out light that changes across the image, by more than local levels can follow.

The level of each material is taken for a polynomial of the second order in the position. Both are
fitted to voxels on plateaus, in turn with sorting those voxels by the level that is nearer. So the
fit works its way from the bright parts of an image into the dim ones.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Bools, Floats, Ints
from ...tasks.runner import Runner
from .grey import Values, quantile
from .threshold import class_means

# So many voxels are drawn for the fit. A material needs so many of them on its plateaus to get a
# polynomial, which in 3D is five to a coefficient.
_POINTS = 30_000
_LEAST_POINTS = 50
# On a plateau, the values within this many voxels differ by under this share of the contrast.
_PLATEAU_REACH = 1
_PLATEAU_STEP = 0.12
# Each round reaches light that is half as strong as the last round's, so this is plenty.
_ROUNDS = 6
# The rounds end once fewer points change sides than this share of the rarer material's plateau.
_SETTLED = 0.01
# Where no voxel of a material was seen, its contrast may fall to this share of the least seen.
_EXTRAPOLATION = 0.7
# Light is evened if it moves the right threshold by this share of the contrast. The model's
# local levels serve up to there.
_LEAST_SHIFT = 0.1
# It must also explain this share of one level's variance. A plane explains 0.75 of a step, as
# between two regions of different material.
_LEAST_EXPLAINED = 0.8
# Once evened, that level may scatter by the first share of the contrast, noise included. The other
# may be textured, and scatter by the second.
_MOST_LEFT_OF_ONE = 0.12
_MOST_LEFT_OF_ANY = 0.25
# Keeps the least squares solvable where the points lie in a plane, in units of their mean weight.
_RIDGE = 1e-4


def _terms(coordinates: list[Any]) -> list[Any]:
    """List the monomials up to the second order, for coordinates that broadcast."""
    return [first * second for first, second in combinations_with_replacement([1, *coordinates], 2)]


@dataclass(frozen=True, eq=False)
class Shading:
    """The dark and the bright level, as polynomials over a frame of this ``shape``.

    ``coefficients`` has a row for each. The contrast is kept within ``contrasts``, by moving the
    level of the ``rarer`` material. ``levels`` are those of the evened image.
    """

    shape: Ints
    coefficients: Floats
    contrasts: tuple[float, float]
    rarer: int
    levels: tuple[float, float]

    def levels_at(self, positions: list[Any]) -> tuple[Floats, Floats]:
        """Evaluate the dark level and the contrast, at voxel indices that are given by axis."""
        scaled = [2 * (at + 0.5) / side - 1 for at, side in zip(positions, self.shape, strict=True)]
        terms = _terms(scaled)
        dark, bright = (np.asarray(sum(map(np.multiply, row, terms))) for row in self.coefficients)
        contrast = np.clip(bright - dark, *self.contrasts)
        return (dark if self.rarer else bright - contrast), contrast

    def evened(self, values: Values, low: Ints) -> Values:
        """Give a box, whose first voxel lies at ``low``, the same two levels everywhere."""
        ranges = map(np.arange, low, low + values.shape)
        dark, contrast = self.levels_at(list(np.ix_(*ranges)))
        even_dark, even_bright = self.levels
        return np.asarray(even_dark + (values - dark) / contrast * (even_bright - even_dark))


class _Points(NamedTuple):
    """Voxels by axis, their values, their largest step to a neighbour, and their monomials."""

    positions: list[Floats]
    values: Floats
    steps: Floats
    terms: Floats


def _draw_points(boxes: list[tuple[Ints, Values]], shape: Ints) -> _Points:
    """Draw voxels from boxes on a lattice, which turns with the image."""
    voxels = sum(box.size for _, box in boxes)
    stride = int(np.ceil((voxels / _POINTS) ** (1 / len(shape))))
    rows = []
    for low, box in boxes:
        lattice = [np.arange(min(stride, side) // 2, side, stride) for side in box.shape]
        values = box[np.ix_(*lattice)]
        steps = 0 * values
        for axis, along in enumerate(lattice):
            for offset in (-_PLATEAU_REACH, _PLATEAU_REACH):
                moved = (along + offset).clip(0, box.shape[axis] - 1)
                beside = box[np.ix_(*lattice[:axis], moved, *lattice[axis + 1 :])]
                steps = np.maximum(steps, np.abs(beside - values))
        indices = np.meshgrid(*map(np.add, lattice, low), indexing="ij")
        rows.append(np.array([*indices, values, steps])[:, ~np.isnan(steps)])
    *positions, values, steps = np.concatenate(rows, axis=1)
    scaled = [2 * (at + 0.5) / side - 1 for at, side in zip(positions, shape, strict=True)]
    return _Points(positions, values, steps, np.array(np.broadcast_arrays(*_terms(scaled))))


def _polynomial(terms: Floats, values: Floats, weights: Floats) -> Floats:
    """Fit coefficients by weighted least squares."""
    mean = np.average(values, weights=weights)
    weighted = terms * (weights / weights.sum())
    gram = weighted @ terms.T + _RIDGE * np.eye(len(terms))
    coefficients = np.linalg.solve(gram, weighted @ (values - mean))
    coefficients[0] += mean
    return np.asarray(coefficients)


def _fit_levels(
    points: _Points, shape: Ints, shares: Floats, contrast: Floats
) -> tuple[Shading, list[Bools]] | None:
    """Fit both levels once, given how far each point lies from the dark to the bright one."""
    is_flat = points.steps < _PLATEAU_STEP * contrast
    plateaus = [is_flat & (shares <= 0.5), is_flat & (shares > 0.5)]
    counts = [int(plateau.sum()) for plateau in plateaus]
    rarer = int(np.mean(shares > 0.5) < 0.5)
    if counts[1 - rarer] < _LEAST_POINTS:
        return None
    coefficients = np.zeros((2, len(points.terms)))
    for material, plateau in enumerate(plateaus):
        if counts[material] >= _LEAST_POINTS:
            weights = contrast[plateau] ** -2
            terms = points.terms[:, plateau]
            coefficients[material] = _polynomial(terms, points.values[plateau], weights)
    seen = plateaus[rarer]
    if counts[rarer] < _LEAST_POINTS:
        # Thin parts do not show their level, which is taken to follow the other one.
        seen = (shares > 0.5) == rarer
        if not seen.any():
            return None
        coefficients[rarer] = coefficients[1 - rarer]
        excess = points.values[seen] - coefficients[rarer] @ points.terms[:, seen]
        coefficients[rarer, 0] += np.median(excess)
    dark, bright = coefficients @ points.terms[:, seen]
    least, most = np.quantile(bright - dark, [0.02, 0.98]).tolist()
    if least <= 0:
        return None
    levels = quantile(dark, 0.5), quantile(dark, 0.5) + quantile(bright - dark, 0.5)
    return Shading(shape, coefficients, (_EXTRAPOLATION * least, most), rarer, levels), plateaus


def _settled(
    points: _Points, shape: Ints, trend: Floats | float, runner: Runner
) -> tuple[float, Shading] | None:
    """Fit a shading from Otsu's cut of the values less a trend, and tell what it leaves over."""
    dark, bright = class_means(points.values - trend, runner)
    if not dark < bright:
        return None
    contrast = np.full(len(points.values), bright - dark)
    shares = (points.values - trend - dark) / contrast
    for done in range(_ROUNDS):
        fitted = _fit_levels(points, shape, shares, contrast)
        if fitted is None:
            return None
        shading, plateaus = fitted
        local_dark, contrast = shading.levels_at(points.positions)
        was_bright = shares > 0.5
        shares = (points.values - local_dark) / contrast
        if (
            done
            and np.sum(was_bright != (shares > 0.5)) <= _SETTLED * plateaus[shading.rarer].sum()
        ):
            break
    misses = shares - (shares > 0.5)
    shown = [plateau for plateau in plateaus if plateau.sum() >= _LEAST_POINTS]
    scatters = [misses[plateau].std() for plateau in shown]
    is_explained = any(
        scatter < _MOST_LEFT_OF_ONE
        and (misses * contrast)[plateau].var()
        < (1 - _LEAST_EXPLAINED) * points.values[plateau].var()
        for scatter, plateau in zip(scatters, shown, strict=True)
    )
    thresholds = (local_dark + contrast / 2)[(shares > 0.5) == shading.rarer]
    if not (is_explained and max(scatters) < _MOST_LEFT_OF_ANY and len(thresholds)):
        return None
    shift = np.ptp(np.quantile(thresholds, [0.02, 0.98])) / 2
    if shift < _LEAST_SHIFT * np.ptp(shading.levels):
        return None
    return float(np.mean(np.square(misses * contrast))), shading


def find_shading(boxes: list[tuple[Ints, Values]], shape: Ints, runner: Runner) -> Shading | None:
    """Find how the light changes over a frame, or None if it is even enough.

    Each box of smoothed values comes with the place of its first voxel. Light that changes by
    more than the contrast misleads Otsu's cut, so a second fit starts without the overall trend.
    """
    points = _draw_points(boxes, shape)
    if len(points.values) < 2 * _LEAST_POINTS:
        return None
    weights = np.ones(len(points.values))
    trend = _polynomial(points.terms, points.values, weights) @ points.terms
    fits = [_settled(points, shape, start, runner) for start in (0.0, trend)]
    best = min(filter(None, fits), key=lambda fit: fit[0], default=None)
    return best and best[1]
