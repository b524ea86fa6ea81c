"""Level a height map, and warn of the tilt, the bow or the offset scan lines left in it.

`levelled` takes off the least-squares plane, and if asked, the offsets between the rows or the
bow: the least-squares polynomial of the second order.

To tell offsets from relief, it looks at the *step* from each row to the next, and at the *bends*:
how that step varies along the row by a half wave, a whole wave and so on. An offset moves a whole
row. Relief does not know where the map ends, so it bends a row about as much as it moves it. The
bends thus tell how much of the steps is relief. See "Height maps" in docs/appendix/method.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from ...core.types import Floats, Ints

# The number of cosine waves along a row that count as its bends.
_BENDS = 4
# Three standard deviations, in median absolute deviations. Particles and scars count no further.
_CLIP = 4.5
# Powers are averaged over this many wavelengths ...
_BAND = 9
# ... and then differ by chance by up to this factor.
_CHANCE = 3.0
# It takes this many steps between rows to notice offsets ...
_FEWEST_STEPS = 16
# ... and this many pixels of each row will do.
_ENOUGH_PIXELS = 256
# The share of the mean squared slope that earns a note. This much tilt takes beta_in_plane of an
# isotropic map to 0.9.
_SLOPE_SHARE = 0.05
# There is also a note if the plane leaves less than this share of the heights' variance.
_HEIGHT_SHARE = 0.5
# A bow gets a note if it leaves less than this share of the variance, and so doubles the RMS
# height. By chance, 4 % of self-affine maps with a Hurst exponent of 0.8 have such a bow.
_LEFT_BY_A_BOW = 0.25
# It takes a map of this side to tell a bow from relief. A smaller one holds a single hill at most.
_FEWEST_BOW_PIXELS = 16
# The powers of y and x in the terms of a bow.
_BOW_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
# A mean squared slope below this is what rounding leaves of a plane.
_ROUNDING = 1e-24

_TILT_IN_SLOPE = "tilt accounts for much of the slope: level the map"
_TILT_IN_HEIGHT = "tilt accounts for most of the RMS height: level the map"
_BOWED = "a bow accounts for most of the RMS height, unless the sample is curved: level by the bow"
_ROWS_OFFSET = "the scan lines are offset, unless these steps are real: level the map line by line"
_COLUMNS_OFFSET = (
    "the scan lines are offset, if they are the columns: turn the map, and level it line by line"
)
_GROOVES_LOST = "aligning the scan lines took off smooth grooves along them, which may be real"


class Relief(NamedTuple):
    """What levelling found out about a height map.

    Attributes
    ----------
    rms_height
        The root mean square of the heights, after levelling.
    tilt
        The angle of the least-squares plane in degrees, before levelling.
    guessed
        If the rows were aligned, the share of the squared slope across them that lies in the steps
        between whole rows, which are then known only by their size. Otherwise 0.
    notes
        The notes on what is left to mislead.
    """

    rms_height: float
    tilt: float
    guessed: float
    notes: tuple[str, ...]


def levelled(heights: Floats, spacing: Floats, level: str | None) -> tuple[Floats, Relief]:
    """Level a map whose heights are given about their mean, and describe its relief.

    ``level`` is "plane", "rows" to align the rows as well, "bow" to take off the bow as well, or
    None to leave the heights alone.
    """
    plane, slopes = _fitted_plane(heights, spacing)
    tilt = float(np.degrees(np.arctan(np.hypot(*slopes))))
    flattened = heights - plane
    notes: list[str] = []
    guessed = 0.0
    if level == "rows":
        flattened, notes = _with_rows_aligned(flattened, spacing)
        guessed = _share_in_steps(flattened)
    unbowed = flattened - _fitted_bow(flattened)
    if level == "bow":
        flattened = unbowed
    if level is not None:
        heights = flattened

    squared_slope = _mean_squared_slope(heights, spacing)
    notable_slope = _SLOPE_SHARE * squared_slope
    variance = _mean_square(heights)
    if level is None and slopes @ slopes > notable_slope > 0:
        notes.append(_TILT_IN_SLOPE)
    elif squared_slope > 0 and _mean_square(flattened) < _HEIGHT_SHARE * variance:
        notes.append(_TILT_IN_HEIGHT)
    is_bowed = _mean_square(unbowed) < _LEFT_BY_A_BOW * _mean_square(flattened)
    has_room = min(heights.shape) >= _FEWEST_BOW_PIXELS
    if is_bowed and has_room and _mean_squared_slope(flattened, spacing) > _ROUNDING:
        notes.append(_BOWED)
    if _jitter(flattened) / spacing[0] ** 2 > notable_slope > _ROUNDING:
        notes.append(_ROWS_OFFSET)
    if _jitter(flattened.T) / spacing[1] ** 2 > notable_slope > _ROUNDING:
        notes.append(_COLUMNS_OFFSET)
    return heights, Relief(variance**0.5, tilt, guessed, tuple(notes))


def _fitted_plane(heights: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """Fit a plane to the valid pixels, and return its heights and its slopes along y and x.

    The plane is 0 at the centroid of those pixels.
    """
    valid = ~np.isnan(heights)
    row_counts = valid.sum(axis=1)
    column_counts = valid.sum(axis=0)
    y = np.arange(heights.shape[0]) * spacing[0]
    x = np.arange(heights.shape[1]) * spacing[1]
    y = y - np.average(y, weights=row_counts)
    x = x - np.average(x, weights=column_counts)

    mixed_moment = y @ (valid @ x)
    moments = [[row_counts @ y**2, mixed_moment], [mixed_moment, column_counts @ x**2]]
    filled = np.where(valid, heights, 0)
    height_moments = [y @ filled.sum(axis=1), x @ filled.sum(axis=0)]
    slopes = np.linalg.lstsq(moments, height_moments)[0]
    return slopes[0] * y[:, None] + slopes[1] * x, slopes


def _fitted_bow(heights: Floats) -> Floats:
    """Fit a polynomial of the second order to the valid pixels, and return its heights."""
    valid = ~np.isnan(heights)
    # From -1 to 1 over the valid pixels, the powers keep their digits.
    y_powers, x_powers = (
        np.vander(_across(valid.sum(axis=other_axis)), 5, increasing=True) for other_axis in (1, 0)
    )
    moments = y_powers.T @ valid @ x_powers
    height_moments = y_powers.T @ np.where(valid, heights, 0) @ x_powers
    in_y, in_x = np.transpose(_BOW_POWERS)
    products = moments[np.add.outer(in_y, in_y), np.add.outer(in_x, in_x)]
    coefficients = np.linalg.lstsq(products, height_moments[in_y, in_x])[0]
    return np.asarray(y_powers[:, in_y] * coefficients @ x_powers[:, in_x].T)


def _across(valid_counts: Ints) -> Floats:
    """Give each line a position, from -1 at the first that has data to 1 at the last."""
    first, last = np.flatnonzero(valid_counts)[[0, -1]]
    return np.asarray((2 * np.arange(len(valid_counts)) - first - last) / max(last - first, 1))


def _mean_square(values: Floats) -> float:
    """Average the squares of the values that are not NaN, or return 0 if there are none."""
    count = int((~np.isnan(values)).sum())
    return float(np.nansum(values**2) / max(count, 1))


def _mean_squared_slope(heights: Floats, spacing: Floats) -> float:
    """Add up the mean squared slopes along y and x."""
    return sum(_mean_square(np.diff(heights, axis=axis) / spacing[axis]) for axis in range(2))


def _with_rows_aligned(heights: Floats, spacing: Floats) -> tuple[Floats, list[str]]:
    """Align the rows of a map that has no tilt, and take off the plane that this uncovers.

    Returns the heights, and a note if what was taken off looks like real grooves.
    """
    offsets = _row_offsets(heights)
    slopes = np.diff(offsets) / spacing[0]
    notes = []
    is_smooth = np.var(np.diff(slopes)) < np.var(slopes) / 2
    if is_smooth:
        notable_slope = _SLOPE_SHARE * _mean_squared_slope(heights, spacing)
        if np.var(slopes) > notable_slope > _ROUNDING:
            notes.append(_GROOVES_LOST)
    aligned = heights - offsets[:, None]
    aligned -= np.nanmean(aligned)
    plane, _ = _fitted_plane(aligned, spacing)
    return aligned - plane, notes


def _steps_and_bends(heights: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the rows with data, the step from each to the next, and the (bend, step) bends."""
    rows = np.flatnonzero(~np.isnan(heights).all(axis=1))
    lines = heights[rows]
    rises = np.diff(lines, axis=0)
    # Two rows that share no valid column are compared by their medians.
    for i in np.flatnonzero(np.isnan(rises).all(axis=1)):
        rises[i] = np.nanmedian(lines[i + 1]) - np.nanmedian(lines[i])

    # A step is the mean of the rises, once they are clipped around their median.
    medians = np.nanmedian(rises, axis=1)
    known = ~np.isnan(rises)
    counts = known.sum(axis=1)
    deviations = np.where(known, rises - medians[:, None], 0)
    limit = _CLIP * np.median(np.abs(deviations[known])) if len(deviations) else 0
    deviations = np.clip(deviations, -limit, limit)
    mean_deviations = deviations.sum(axis=1) / counts
    steps = medians + mean_deviations

    width = heights.shape[1]
    half_waves = np.arange(1, _BENDS + 1)
    cosines = np.cos(np.pi * np.outer(half_waves, np.arange(width) + 0.5) / width)
    # With the factor √2, a wave has the mean square 1, as the constant of a step has.
    bends = 2**0.5 * cosines @ ((deviations - mean_deviations[:, None]) * known).T / counts
    return rows, steps, bends


def _row_offsets(heights: Floats) -> Floats:
    """Estimate the offset of each row of a map that has no tilt."""
    rows, steps, bends = _steps_and_bends(heights)
    offsets = np.zeros(len(heights))
    if not len(steps):
        return offsets
    spectra = dct(np.vstack([steps, bends]), norm="ortho")
    step_power, *bend_powers = np.maximum(uniform_filter1d(spectra**2, _BAND), 0)
    # Rows that also tilt one by one spoil the first bend, but not the median.
    relief_power = np.median(bend_powers, axis=0)
    # Each wavelength keeps the power of the relief, so the mean squared slope stays right.
    has_offsets = step_power > _CHANCE * relief_power
    kept_power = np.divide(relief_power, step_power, out=np.ones(len(steps)), where=has_offsets)
    offset_steps = idct(spectra[0] * (1 - kept_power**0.5), norm="ortho")
    offsets[rows[1:]] = np.cumsum(offset_steps)
    return offsets


def _share_in_steps(heights: Floats) -> float:
    """Find the share of the squared slope across the rows that lies in steps between whole rows."""
    rises = np.diff(heights, axis=0)
    counts = (~np.isnan(rises)).sum(axis=1)
    total = np.nansum(rises**2)
    in_steps = (np.nansum(rises, axis=1) ** 2 / np.maximum(counts, 1)).sum()
    return float(in_steps / total) if total else 0.0


def _jitter(heights: Floats) -> float:
    """Find the mean square of the abrupt steps between whole rows, beyond what relief explains.

    Smooth grooves along the rows have next to none.
    """
    stride = max(heights.shape[1] // _ENOUGH_PIXELS, 1)
    _, steps, bends = _steps_and_bends(heights[:, ::stride])
    if len(steps) < _FEWEST_STEPS:
        return 0.0
    changes = np.diff(np.vstack([steps, bends]))
    step_power, *bend_powers = (changes**2).mean(axis=1) / 2
    relief_power = np.median(bend_powers)
    return float(step_power - relief_power) if step_power > _CHANCE * relief_power else 0.0
