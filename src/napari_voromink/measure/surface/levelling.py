"""Levelling a height map, and how much of it is tilt or offsets if that is left undone.

Offsets between the scan lines of a height map: how to tell them from relief, and take them off.

An offset moves a whole line. Relief does not know where the map ends, so it bends a line (by a half
wave, a whole wave and so on) about as much as it moves it. The bends thus tell how much of the
lines' movement is relief.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from ...core.types import Floats, Ints

_BENDS = 4
# Three standard deviations, in median absolute deviations. Particles and scars count no further.
_CLIP = 4.5
# Powers are averaged over this many wavelengths, and then differ by chance by up to this factor.
_BAND = 9
_CHANCE = 3.0
# To notice offsets, it takes this many lines, and this many pixels of each will do.
_FEWEST_LINES, _ENOUGH_PIXELS = 16, 256


def _line_steps(heights: Floats) -> tuple[Ints, Floats, Floats]:
    """The rows with data; the step from each to the next; and its bends, as (bend, step)."""
    rows = np.flatnonzero(~np.isnan(heights).all(axis=1))
    lines = heights[rows]
    rises = np.diff(lines, axis=0)
    for i in np.flatnonzero(np.isnan(rises).all(axis=1)):
        rises[i] = np.nanmedian(lines[i + 1]) - np.nanmedian(lines[i])
    middle, known = np.nanmedian(rises, axis=1), ~np.isnan(rises)
    rest = np.where(known, rises - middle[:, None], 0)
    limit = _CLIP * np.median(np.abs(rest[known])) if len(rest) else 0
    rest, counts = np.clip(rest, -limit, limit), known.sum(axis=1)
    means, width = rest.sum(axis=1) / counts, heights.shape[1]
    waves = np.cos(np.pi * np.outer(np.arange(1, _BENDS + 1), np.arange(width) + 0.5) / width)
    return rows, middle + means, 2**0.5 * waves @ ((rest - means[:, None]) * known).T / counts


def line_offsets(heights: Floats) -> Floats:
    """What to take off each row of a map that has no tilt."""
    rows, steps, bends = _line_steps(heights)
    offsets = np.zeros(len(heights))
    if len(steps):
        spectra = dct(np.vstack([steps, bends]), norm="ortho")
        seen, *bent = np.maximum(uniform_filter1d(spectra**2, _BAND), 0)
        # Lines that also tilt one by one spoil the first bend, but not the median.
        relief = np.median(bent, axis=0)
        # Each wavelength keeps the power of the relief, so the mean squared slope stays right.
        kept = np.divide(relief, seen, out=np.ones(len(seen)), where=seen > _CHANCE * relief) ** 0.5
        offsets[rows[1:]] = np.cumsum(idct(spectra[0] * (1 - kept), norm="ortho"))
    return offsets


def step_share(heights: Floats) -> float:
    """The share of the squared slope across the rows that lies in the steps between whole rows."""
    rises = np.diff(heights, axis=0)
    counts, total = (~np.isnan(rises)).sum(axis=1), np.nansum(rises**2)
    in_steps = (np.nansum(rises, axis=1) ** 2 / np.maximum(counts, 1)).sum()
    return float(in_steps / total) if total else 0.0


def jitter(heights: Floats) -> float:
    """The mean square of the steps between whole rows that change abruptly, beyond any relief's.

    Smooth grooves along the rows have next to none.
    """
    _, steps, bends = _line_steps(heights[:, :: max(heights.shape[1] // _ENOUGH_PIXELS, 1)])
    if len(steps) < _FEWEST_LINES:
        return 0.0
    seen, *bent = (np.diff(np.vstack([steps, bends])) ** 2).mean(axis=1) / 2
    relief = np.median(bent)
    return float(seen - relief) if seen > _CHANCE * relief else 0.0


# Of the mean squared slope. This much tilt takes beta_in_plane of an isotropic map to 0.9.
_SLOPE_SHARE = 0.05
# Of the heights' variance.
_HEIGHT_SHARE = 0.5
# A mean squared slope below this is what rounding leaves of a plane.
_ROUNDING = 1e-24

_TILT_IN_SLOPE = "tilt accounts for much of the slope: level the map"
_TILT_IN_HEIGHT = "tilt accounts for most of the RMS height: level the map"
_OFFSET = (
    "the scan lines are offset, unless these steps are real: level the map line by line",
    "the scan lines are offset, if they are the columns: turn the map, and level it line by line",
)
_GROOVES_LOST = "aligning the scan lines took off smooth grooves along them, which may be real"


class Relief(NamedTuple):
    """The RMS height; the tilt in degrees before levelling; and what is left to mislead.

    If the rows were aligned, ``guessed`` is the share of the squared slope across them that lies
    in the steps between whole rows, which are then known only by their size.
    """

    rms_height: float
    tilt: float
    guessed: float
    notes: tuple[str, ...]


def _fitted_plane(heights: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """The least-squares plane through the valid pixels, and its slopes along y and x."""
    valid = ~np.isnan(heights)
    y, x = (np.arange(size) * step for size, step in zip(heights.shape, spacing, strict=True))
    in_rows, in_columns, known = valid.sum(axis=1), valid.sum(axis=0), np.where(valid, heights, 0)
    y, x = y - np.average(y, weights=in_rows), x - np.average(x, weights=in_columns)
    mixed = y @ (valid @ x)
    moments = [[in_rows @ y**2, mixed], [mixed, in_columns @ x**2]]
    slopes = np.linalg.lstsq(moments, [y @ known.sum(axis=1), x @ known.sum(axis=0)])[0]
    return slopes[0] * y[:, None] + slopes[1] * x, slopes


def _mean_square(values: Floats) -> float:
    return float(np.nansum(values**2) / max(int((~np.isnan(values)).sum()), 1))


def _steepness(heights: Floats, spacing: Floats) -> float:
    return sum(_mean_square(np.diff(heights, axis=i) / spacing[i]) for i in range(2))


def _aligned(heights: Floats, spacing: Floats) -> tuple[Floats, list[str]]:
    """A map without tilt, with its rows aligned and the plane that this uncovers taken off."""
    offsets = line_offsets(heights)
    steps = np.diff(offsets) / spacing[0]
    smooth = np.var(np.diff(steps)) < np.var(steps) / 2
    lost = smooth and np.var(steps) > _SLOPE_SHARE * _steepness(heights, spacing) > _ROUNDING
    heights = heights - offsets[:, None]
    heights -= np.nanmean(heights)
    return heights - _fitted_plane(heights, spacing)[0], [_GROOVES_LOST] if lost else []


def levelled(heights: Floats, spacing: Floats, level: str | None) -> tuple[Floats, Relief]:
    """Heights about their mean, less the plane and the rows' offsets if that is asked for."""
    plane, slopes = _fitted_plane(heights, spacing)
    tilt, rest = float(np.degrees(np.arctan(np.hypot(*slopes)))), heights - plane
    notes, guessed = list[str](), 0.0
    if level == "rows":
        rest, notes = _aligned(rest, spacing)
        guessed = step_share(rest)
    if level is not None:
        heights = rest
    steepness, variance = _steepness(heights, spacing), _mean_square(heights)
    if level is None and slopes @ slopes > _SLOPE_SHARE * steepness > 0:
        notes.append(_TILT_IN_SLOPE)
    elif steepness > 0 and _mean_square(rest) < _HEIGHT_SHARE * variance:
        notes.append(_TILT_IN_HEIGHT)
    for lines, step, note in zip((rest, rest.T), spacing, _OFFSET, strict=True):
        if jitter(lines) / step**2 > _SLOPE_SHARE * steepness > _ROUNDING:
            notes.append(note)
    return heights, Relief(variance**0.5, tilt, guessed, tuple(notes))
