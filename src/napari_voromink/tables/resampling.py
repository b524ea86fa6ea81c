"""Weighted means and quantiles, with 95 % intervals from resampling the rows.

The anisotropy of a sample as a whole, and whether chance could have made it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Floats, Ints
from ..tensors.anisotropy import beta, matrix_eigensystem
from .summary import is_cut, rank_two_tensors, row_weights

RESAMPLES = 999
TAILS = (0.025, 0.975)
# With fewer rows, the resamples say too little about the population.
FEWEST_ROWS = 8
# More rows are dealt into this many lots at random, and the lots are resampled. Sums over
# independent rows vary just as much either way.
_LOTS = 1000


class Bootstrap:
    """The same resamples of ``count`` rows, for any number of columns."""

    def __init__(self, count: int, seed: int) -> None:
        rng, lots = np.random.default_rng([seed, 0]), max(min(count, _LOTS), 1)
        self._lot_of_row = rng.permutation(count) % lots
        drawn = rng.integers(lots, size=(RESAMPLES, lots)) + lots * np.arange(RESAMPLES)[:, None]
        times = np.bincount(drawn.ravel(), minlength=RESAMPLES * lots)
        self._times = times.reshape(RESAMPLES, lots).astype(float)

    def _by_lot(self, *columns: Floats) -> list[Floats]:
        lots = self._times.shape[1]
        return [np.bincount(self._lot_of_row, own, lots).astype(float) for own in columns]

    def _over_first(self, *lots: Floats) -> tuple[Floats, Floats]:
        """Each resample's first sum, and its other sums over that."""
        sums = self._times @ np.transpose(lots)
        sums = sums[sums[:, 0] > 0]
        return sums[:, 0], sums[:, 1:] / sums[:, :1]

    def ratios(self, numerators: Floats, denominator: Floats) -> Floats:
        """Sums of (column, row) over the sum of the denominator, as (resample, column)."""
        return self._over_first(*self._by_lot(denominator, *numerators))[1]

    def mean_margins(self, deviations: Floats, weights: Floats) -> Floats:
        """From a weighted mean to the ends of its interval, by the bootstrap-t.

        A skewed sample that misses the tail has both a low mean and a low spread. So each
        resample's shift is judged by its own standard error.
        """
        w, e = self._by_lot(weights, weights * deviations)
        error = np.linalg.norm(e) / w.sum()
        if not error:
            return np.zeros(2)
        total, means = self._over_first(w, e, e * e, e * w, w * w)
        shift, ee, ew, ww = means.T
        variances = (ee - 2 * shift * ew + shift**2 * ww) / total
        # A resample of counts may have no spread at all.
        errors = np.sqrt(np.maximum(variances, error**2 / np.count_nonzero(w)))
        return np.asarray(-error * np.quantile(shift / errors, TAILS[::-1]))


class Statistics(NamedTuple):
    """Of one quantity. The fields are the suffixes of a summary's columns."""

    median: float = np.nan
    median_low: float = np.nan
    median_high: float = np.nan
    q25: float = np.nan
    q75: float = np.nan
    mean: float = np.nan
    mean_low: float = np.nan
    mean_high: float = np.nan


def _sorted_quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    places = np.cumsum(weights) - weights / 2
    return np.asarray(np.interp(places[0] + shares * (places[-1] - places[0]), places, values))


def quantiles(values: Floats, weights: Floats, shares: tuple[float, ...]) -> Floats:
    """Of one or more values with positive weights. Equal weights give numpy's quantiles."""
    order = np.argsort(values)
    return _sorted_quantiles(values[order], weights[order], np.array(shares))


def statistics(values: Floats, weights: Floats, bootstrap: Bootstrap) -> tuple[int, Statistics]:
    """How many rows have a value and a weight, and their statistics."""
    known = np.isfinite(values) & (weights > 0)
    rows = np.flatnonzero(known)[np.argsort(values[known])]
    if not len(rows):
        return 0, Statistics()
    ordered, own = values[rows], weights[rows]
    q25, median, q75 = _sorted_quantiles(ordered, own, np.array([0.25, 0.5, 0.75]))
    found = Statistics(median, q25=q25, q75=q75, mean=float(np.average(ordered, weights=own)))
    if len(rows) < FEWEST_ROWS:
        return len(rows), found
    # A resample's median moves as the share of its weight in the lower half does (Woodruff).
    shares = np.cumsum(own) / own.sum()
    lower = shares - own / own.sum() / 2 < 0.5
    deviations, in_lower = np.zeros((2, len(values)))
    deviations[rows], in_lower[rows] = ordered - found.mean, own * lower
    reach = np.ptp(np.quantile(bootstrap.ratios(in_lower[None], weights * known), TAILS)) / 2
    ends = np.searchsorted(shares, [0.5 - reach - 1e-9, 0.5 + reach + 1e-9])
    low, high = ordered[np.minimum(ends, len(rows) - 1)]
    margins = bootstrap.mean_margins(deviations, weights * known)
    if np.ptp(own):
        # The rows that weigh most are those seen least often, so allow for one more at each end.
        pulls = own * deviations[rows] / own.sum()
        margins += [pulls.min(), pulls.max()]
    means = np.clip(found.mean + margins, ordered[0], ordered[-1])
    return len(rows), found._replace(
        median_low=min(low, median), median_high=max(high, median),
        mean_low=means[0], mean_high=means[1],
    )  # fmt: skip


LEVEL = 0.05
# Neighbours share faces, so their tensors are not independent. A larger sample is halved this
# many times, and the grains of each part are turned together.
_HALVINGS = 5


class WholeRows(NamedTuple):
    """The rows that have a tensor and are not cut by the border: (row, d, d) tensors, and which.

    ``uncertainties`` are those of their betas, or NaN.
    """

    tensors: Floats
    rows: Ints
    uncertainties: Floats


class Summed(NamedTuple):
    """Beta of the summed tensor with its interval; its axes, with their cones in degrees."""

    beta: float
    low: float
    high: float
    axes: Floats
    cones: Floats
    largest_share: float


def whole_rows(table: pd.DataFrame, tensor: str) -> WholeRows:
    """A cut face lies along the image's border, and would pass for an alignment."""
    tensors = rank_two_tensors(table, tensor)
    usable = np.isfinite(tensors).all(axis=(1, 2)) & tensors.any(axis=(1, 2)) & ~is_cut(table)
    stated = table.reindex(columns=[f"beta_{tensor}_uncertainty"]).to_numpy(float, na_value=np.nan)
    return WholeRows(tensors[usable], np.flatnonzero(usable), stated[usable, 0])


def summed_axes(tensors: Floats) -> Floats:
    """The axes of the sum, from the smallest eigenvalue up; NaN without tensors."""
    return matrix_eigensystem(tensors.sum(axis=0) * (1 if len(tensors) else np.nan))[1]


def summed_anisotropy(tensors: Floats, seed: int) -> Summed:
    """Of (row, d, d) tensors, which are already weighted."""
    count, d = tensors.shape[:2]
    if not count:
        return Summed(np.nan, np.nan, np.nan, summed_axes(tensors), np.full(d, np.nan), np.nan)
    values, axes = matrix_eigensystem(tensors.sum(axis=0))
    sizes = np.linalg.norm(tensors, axis=(1, 2))
    found = Summed(
        float(beta(values)), np.nan, np.nan, axes, np.full(d, np.nan), sizes.max() / sizes.sum()
    )
    if count < FEWEST_ROWS or values.min() <= 0:
        return found
    traces = np.trace(tensors, axis1=1, axis2=2)
    resampled = Bootstrap(count, seed).ratios(tensors.reshape(count, -1).T, traces)
    resampled, values = resampled.reshape(-1, d, d), values / values.sum()
    errors = axes @ resampled @ axes.T - np.diag(values)
    # Noise drives eigenvalues apart, so the resamples' own betas would never reach 1. The upper
    # end takes the most that an error can shift them (Weyl), the lower what it does along the axes.
    shifts = np.linalg.eigvalsh(errors)
    least = (values[0] + errors[:, 0, 0]) / np.maximum(values[-1] + errors[:, -1, -1], 1e-12)
    most = (values[0] - shifts[:, 0]) / np.maximum(values[-1] - shifts[:, -1], 1e-12)
    low, high = np.clip([np.quantile(least, TAILS[0]), np.quantile(most, TAILS[1])], 0, 1)
    cosines = np.abs((matrix_eigensystem(resampled)[1] * axes).sum(axis=-1))
    cones = np.degrees(np.arccos(np.minimum(np.quantile(cosines, LEVEL, axis=0), 1)))
    return found._replace(low=min(low, found.beta), high=max(high, found.beta), cones=cones)


def _parts(rows: Ints, centres: Floats, halvings: int) -> list[Ints]:
    """Compact groups of about equal size."""
    if not halvings or len(rows) == 1:
        return [rows]
    own, half = centres[rows], len(rows) // 2
    rows = rows[np.argpartition(own[:, np.ptp(own, axis=0).argmax()], half)]
    return _parts(rows[:half], centres, halvings - 1) + _parts(rows[half:], centres, halvings - 1)


@lru_cache(maxsize=2)
def _turned_axes(d: int, seed: int) -> Floats:
    """u ⊗ u for the axes u of random frames, as (trial, part, axis, d²)."""
    normal = np.random.default_rng([seed, 1]).normal(size=(RESAMPLES, 2**_HALVINGS, d, d))
    axes = np.swapaxes(np.linalg.qr(normal)[0], -1, -2)
    return np.asarray(axes[..., :, None] * axes[..., None, :]).reshape(*axes.shape[:-1], d * d)


def _shared_biases(scaled: Floats, uncertainties: Floats, seed: int) -> Floats:
    """For each trial, the (d²) deviator that the sum gains if all betas err along one axis."""
    d = scaled.shape[1]
    size = np.abs(np.linalg.eigvalsh(scaled)).max(axis=1) @ np.nan_to_num(uncertainties)
    draws = np.random.default_rng([seed, 2]).normal(size=(RESAMPLES, 1))
    return np.asarray(size * draws * np.diag(np.eye(d)[0] - 1 / d).ravel())


def alignment_p(table: pd.DataFrame, whole: WholeRows, seed: int) -> float:
    """How often the same grains, turned at random, add up to as much anisotropy as they do.

    Each tensor is scaled to the same size, so that a giant grain has one vote. Edge weights are
    always used: grains that lie along a thin image are less often cut than those across it.
    All grains lie on one lattice, so their errors do not cancel, and each trial gets such a bias.
    """
    tensors, rows, uncertainties = whole
    count, d = tensors.shape[:2]
    if count < 2:
        return np.nan
    weights = row_weights(table, "edge_weight" in table)[rows]
    scaled = tensors * (weights / np.linalg.norm(tensors, axis=(1, 2)))[:, None, None]
    deviators = scaled - np.trace(scaled, axis1=1, axis2=2)[:, None, None] * np.eye(d) / d
    centres = table[[f"centroid_{axis}" for axis in range(d)]].to_numpy(dtype=float)[rows]
    parts = _parts(np.arange(count), centres, _HALVINGS)
    values = np.linalg.eigvalsh([deviators[part].sum(axis=0) for part in parts])
    turned = values.ravel() @ _turned_axes(d, seed)[:, : len(parts)].reshape(RESAMPLES, -1, d * d)
    turned += _shared_biases(scaled, uncertainties, seed)
    observed = np.linalg.norm(deviators.sum(axis=0)) - 1e-9 * weights.sum()
    return float((1 + (np.linalg.norm(turned, axis=1) >= observed).sum()) / (1 + RESAMPLES))
