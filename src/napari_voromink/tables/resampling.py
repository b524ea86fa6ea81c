"""The statistics of a summary, with 95 % intervals from resampling the rows.

There are three parts: the weighted median and mean of a quantity (`statistics`), the anisotropy of
the tensor summed over a sample (`summed_anisotropy`), and a test of whether chance could have made
that anisotropy (`alignment_p`). docs/appendix/reference.md describes them, and how well they hold.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Floats, Ints
from ..tensors.anisotropy import beta, matrix_eigensystem
from .summary import is_cut, rank_two_tensors, row_weights, sum_or_nan

# The number of resamples, and of trials in the test, whose least p-value is then 0.001.
RESAMPLES = 999
# The quantiles that bound a 95 % interval.
TAILS = (0.025, 0.975)
# The largest p-value that counts as aligned, and the share of resampled axes outside a cone.
SIGNIFICANCE = 0.05
# With fewer rows there is no interval, since the resamples say too little about the population.
FEWEST_ROWS = 8
# More rows are dealt into this many lots at random, and the lots are resampled. Sums over
# independent rows vary just as much either way.
_MOST_LOTS = 1000
# Neighbours share faces, so their tensors are not independent. A larger sample is halved this
# many times, and the grains of each part are turned together.
_HALVINGS = 5
# A margin for rounding errors, as a share of the total weight, so that ties stay ties.
_ROUNDING = 1e-9
# The least denominator of a resampled beta, for tensors that are scaled to a trace of 1.
_LEAST_EIGENVALUE = 1e-12
# One seed gives three independent streams of random numbers.
_RESAMPLING_STREAM = 0
_TURNING_STREAM = 1
_BIAS_STREAM = 2


class Bootstrap:
    """Resamples of ``count`` rows, drawn with replacement. They serve any number of columns."""

    def __init__(self, count: int, seed: int) -> None:
        rng = np.random.default_rng([seed, _RESAMPLING_STREAM])
        lots = max(min(count, _MOST_LOTS), 1)
        self._lot_of_row = rng.permutation(count) % lots
        # Each resample gets bins of its own, so that one call counts the draws of all.
        first_bins = lots * np.arange(RESAMPLES)[:, None]
        bins = rng.integers(lots, size=(RESAMPLES, lots)) + first_bins
        counts = np.bincount(bins.ravel(), minlength=RESAMPLES * lots)
        # How often each resample has drawn each lot.
        self._times_drawn = counts.reshape(RESAMPLES, lots).astype(float)

    def ratios(self, numerators: Floats, denominator: Floats) -> Floats:
        """Divide each resample's sums of the numerators by its sum of the denominator.

        ``numerators`` is (column, row), and the result is (resample, column).
        """
        lot_numerators = [self._sum_by_lot(column) for column in numerators]
        _, ratios = self._resample(self._sum_by_lot(denominator), lot_numerators)
        return ratios

    def mean_margins(self, deviations: Floats, weights: Floats) -> Floats:
        """Return what to add to a weighted mean for the ends of its interval, by the bootstrap-t.

        ``deviations`` are those of the rows from the mean. A skewed sample that misses the tail
        has both a low mean and a low spread. So each resample's shift is judged by the standard
        error of that resample.
        """
        lot_weights = self._sum_by_lot(weights)
        residuals = self._sum_by_lot(weights * deviations)
        error = np.linalg.norm(residuals) / lot_weights.sum()
        if not error:
            return np.zeros(2)
        # For residuals e and weights w, a resample's mean moves by shift = Σe / Σw. Its variance
        # is Σ(e - shift w)² / (Σw)², which expands into the sums of these products.
        products = [residuals * residuals, residuals * lot_weights, lot_weights * lot_weights]
        total_weights, ratios = self._resample(lot_weights, [residuals, *products])
        shifts, residual_squares, mixed, weight_squares = ratios.T
        squares = residual_squares - 2 * shifts * mixed + shifts**2 * weight_squares
        variances = squares / total_weights
        # A resample of counts may have no spread at all.
        least_variance = error**2 / np.count_nonzero(lot_weights)
        errors = np.sqrt(np.maximum(variances, least_variance))
        return np.asarray(-error * np.quantile(shifts / errors, TAILS[::-1]))

    def _sum_by_lot(self, column: Floats) -> Floats:
        lots = self._times_drawn.shape[1]
        return np.bincount(self._lot_of_row, column, lots).astype(float)

    def _resample(self, denominator: Floats, numerators: list[Floats]) -> tuple[Floats, Floats]:
        """Return each resample's sum of the denominator, and its other sums divided by that.

        The arguments have a value for each lot. A resample whose denominator is 0 is left out.
        """
        sums = self._times_drawn @ np.transpose([denominator, *numerators])
        sums = sums[sums[:, 0] > 0]
        return sums[:, 0], sums[:, 1:] / sums[:, :1]


class Statistics(NamedTuple):
    """The typical values of one quantity. The fields are the suffixes of a summary's columns."""

    median: float = np.nan
    median_low: float = np.nan
    median_high: float = np.nan
    q25: float = np.nan
    q75: float = np.nan
    mean: float = np.nan
    mean_low: float = np.nan
    mean_high: float = np.nan


def quantiles(values: Floats, weights: Floats, shares: tuple[float, ...]) -> Floats:
    """Return weighted quantiles of one or more values, whose weights must be positive.

    Equal weights give numpy's quantiles.
    """
    order = np.argsort(values)
    return _quantiles_of_sorted(values[order], weights[order], np.array(shares))


def _quantiles_of_sorted(values: Floats, weights: Floats, shares: Floats) -> Floats:
    # Each value stands in the middle of its weight. The first is at share 0, and the last at 1.
    positions = np.cumsum(weights) - weights / 2
    wanted = positions[0] + shares * (positions[-1] - positions[0])
    return np.asarray(np.interp(wanted, positions, values))


def weighted_median(values: Floats, weights: Floats) -> float:
    """Find the median as `statistics` does, without its interval."""
    is_known = np.isfinite(values) & (weights > 0)
    rows = np.flatnonzero(is_known)[np.argsort(values[is_known])]
    if not len(rows):
        return np.nan
    return float(_quantiles_of_sorted(values[rows], weights[rows], np.array([0.5]))[0])


def statistics(values: Floats, weights: Floats, bootstrap: Bootstrap) -> tuple[int, Statistics]:
    """Count the rows that have a value and a weight, and return their statistics too."""
    is_known = np.isfinite(values) & (weights > 0)
    # The known rows, in the order of their values.
    rows = np.flatnonzero(is_known)[np.argsort(values[is_known])]
    if not len(rows):
        return 0, Statistics()
    sorted_values = values[rows]
    sorted_weights = weights[rows]
    quartiles = np.array([0.25, 0.5, 0.75])
    q25, median, q75 = _quantiles_of_sorted(sorted_values, sorted_weights, quartiles)
    mean = float(np.average(sorted_values, weights=sorted_weights))
    if len(rows) < FEWEST_ROWS:
        return len(rows), Statistics(median=median, q25=q25, q75=q75, mean=mean)

    known_weights = weights * is_known
    median_low, median_high = _median_interval(sorted_values, rows, known_weights, bootstrap)
    mean_low, mean_high = _mean_interval(mean, sorted_values, rows, known_weights, bootstrap)
    return len(rows), Statistics(
        median=median,
        median_low=min(median_low, median),
        median_high=max(median_high, median),
        q25=q25,
        q75=q75,
        mean=mean,
        mean_low=mean_low,
        mean_high=mean_high,
    )


def _median_interval(
    sorted_values: Floats, rows: Ints, weights: Floats, bootstrap: Bootstrap
) -> Floats:
    """Return the ends of a median's interval, by Woodruff's method.

    A resample's median moves as the share of its weight in the lower half does. So the interval of
    that share is mapped to values. ``rows`` holds the row of each sorted value, and ``weights``
    those of all rows.
    """
    sorted_weights = weights[rows]
    total = sorted_weights.sum()
    cumulative_shares = np.cumsum(sorted_weights) / total
    in_lower_half = cumulative_shares - sorted_weights / total / 2 < 0.5
    lower_weights = np.zeros(len(weights))
    lower_weights[rows] = sorted_weights * in_lower_half

    lower_shares = bootstrap.ratios(lower_weights[None], weights)
    half_width = np.ptp(np.quantile(lower_shares, TAILS)) / 2
    end_shares = [0.5 - half_width - _ROUNDING, 0.5 + half_width + _ROUNDING]
    ends = np.searchsorted(cumulative_shares, end_shares)
    return np.asarray(sorted_values[np.minimum(ends, len(rows) - 1)])


def _mean_interval(
    mean: float, sorted_values: Floats, rows: Ints, weights: Floats, bootstrap: Bootstrap
) -> Floats:
    """Return the ends of a mean's interval, for arguments like those of `_median_interval`."""
    deviations = np.zeros(len(weights))
    deviations[rows] = sorted_values - mean
    margins = bootstrap.mean_margins(deviations, weights)
    sorted_weights = weights[rows]
    if np.ptp(sorted_weights):
        # The rows that weigh most are those seen least often, so allow for one more at each end.
        pulls = sorted_weights * deviations[rows] / sorted_weights.sum()
        margins += [pulls.min(), pulls.max()]
    return np.asarray(np.clip(mean + margins, sorted_values[0], sorted_values[-1]))


class WholeRows(NamedTuple):
    """The rows of a table that have a tensor, and are not cut by the border.

    Attributes
    ----------
    tensors
        Their tensors, as (row, d, d).
    rows
        Their positions in the table.
    uncertainties
        The uncertainties of their betas, or NaN.
    """

    tensors: Floats
    rows: Ints
    uncertainties: Floats


class Summed(NamedTuple):
    """The anisotropy of a sum of tensors.

    Attributes
    ----------
    beta, low, high
        The beta of the sum, and the ends of its interval.
    axes, cones
        Its axes as rows, and for each the angle in degrees that holds 95 % of the resamples.
    largest_share
        The norm of the largest tensor, as a share of the sum of all norms.
    """

    beta: float
    low: float
    high: float
    axes: Floats
    cones: Floats
    largest_share: float


def whole_rows(table: pd.DataFrame, tensor: str) -> WholeRows:
    """Pick the rows that have this tensor, and are not cut by the border.

    A cut face lies along the image's border, and would pass for an alignment.
    """
    tensors = rank_two_tensors(table, tensor)
    has_tensor = np.isfinite(tensors).all(axis=(1, 2)) & tensors.any(axis=(1, 2))
    is_whole = has_tensor & ~is_cut(table)
    # A table without the column gets one of NaN.
    column = table.reindex(columns=[f"beta_{tensor}_uncertainty"])
    uncertainties = column.to_numpy(float, na_value=np.nan)[is_whole, 0]
    return WholeRows(tensors[is_whole], np.flatnonzero(is_whole), uncertainties)


def summed_axes(tensors: Floats) -> Floats:
    """Return the axes of the sum of tensors, from the smallest eigenvalue up; NaN if none."""
    _, axes = matrix_eigensystem(sum_or_nan(tensors))
    return axes


def summed_anisotropy(tensors: Floats, seed: int) -> Summed:
    """Sum (row, d, d) tensors that are already weighted, and find intervals for the result."""
    count, d = tensors.shape[:2]
    no_cones = np.full(d, np.nan)
    if not count:
        return Summed(np.nan, np.nan, np.nan, summed_axes(tensors), no_cones, np.nan)
    values, axes = matrix_eigensystem(tensors.sum(axis=0))
    summed_beta = float(beta(values))
    norms = np.linalg.norm(tensors, axis=(1, 2))
    largest_share = norms.max() / norms.sum()
    if count < FEWEST_ROWS or values.min() <= 0:
        return Summed(summed_beta, np.nan, np.nan, axes, no_cones, largest_share)

    # Each resample's sum is scaled to a trace of 1.
    traces = np.trace(tensors, axis1=1, axis2=2)
    resampled = Bootstrap(count, seed).ratios(tensors.reshape(count, -1).T, traces)
    resampled = resampled.reshape(-1, d, d)
    low, high = _beta_interval(values / values.sum(), axes, resampled)
    cones = _axis_cones(axes, resampled)
    return Summed(
        summed_beta, min(low, summed_beta), max(high, summed_beta), axes, cones, largest_share
    )


def _beta_interval(values: Floats, axes: Floats, resampled: Floats) -> Floats:
    """Return the ends of the interval of beta, for the tensor with this eigensystem.

    Noise drives eigenvalues apart, so the betas of the resamples themselves would never reach 1.
    The upper end therefore takes the most by which a resample's error can shift the eigenvalues
    (Weyl's inequality). The lower end takes what the error does along the axes.
    """
    errors = axes @ resampled @ axes.T - np.diag(values)
    smallest = values[0]
    largest = values[-1]
    lower_betas = (smallest + errors[:, 0, 0]) / np.maximum(
        largest + errors[:, -1, -1], _LEAST_EIGENVALUE
    )
    shifts = np.linalg.eigvalsh(errors)
    upper_betas = (smallest - shifts[:, 0]) / np.maximum(largest - shifts[:, -1], _LEAST_EIGENVALUE)
    ends = [np.quantile(lower_betas, TAILS[0]), np.quantile(upper_betas, TAILS[1])]
    return np.asarray(np.clip(ends, 0, 1))


def _axis_cones(axes: Floats, resampled: Floats) -> Floats:
    """Return for each axis the angle in degrees within which 95 % of the resamples' axes lie."""
    _, resampled_axes = matrix_eigensystem(resampled)
    cosines = np.abs((resampled_axes * axes).sum(axis=-1))
    cone_cosines = np.minimum(np.quantile(cosines, SIGNIFICANCE, axis=0), 1)
    return np.asarray(np.degrees(np.arccos(cone_cosines)))


def alignment_p(table: pd.DataFrame, whole: WholeRows, seed: int) -> float:
    """Return how often the same grains, turned at random, add up to as much anisotropy as they do.

    The anisotropy is the norm of the deviator, the traceless part, of the summed tensors. Each
    tensor is scaled to the same size, so that a giant grain has one vote. Edge weights are always
    used: grains that lie along a thin image are less often cut than those across it. All grains lie
    on one lattice, so their errors do not cancel, and each trial gets such a bias.
    """
    count, d = whole.tensors.shape[:2]
    if count < 2:
        return np.nan
    weights = row_weights(table, "edge_weight" in table)[whole.rows]
    norms = np.linalg.norm(whole.tensors, axis=(1, 2))
    scaled = whole.tensors * (weights / norms)[:, None, None]
    traces = np.trace(scaled, axis1=1, axis2=2)
    deviators = scaled - traces[:, None, None] * np.eye(d) / d

    centroid_columns = [f"centroid_{axis}" for axis in range(d)]
    centres = table[centroid_columns].to_numpy(dtype=float)[whole.rows]
    parts = _compact_parts(np.arange(count), centres, _HALVINGS)
    # A turned part is Σ λ u⊗u, with the eigenvalues λ of its deviator and random axes u.
    part_eigenvalues = np.linalg.eigvalsh([deviators[part].sum(axis=0) for part in parts])
    projectors = _random_projectors(d, seed)[:, : len(parts)].reshape(RESAMPLES, -1, d * d)
    trial_sums = part_eigenvalues.ravel() @ projectors
    trial_sums += _shared_biases(scaled, whole.uncertainties, seed)

    observed = np.linalg.norm(deviators.sum(axis=0)) - _ROUNDING * weights.sum()
    as_anisotropic = (np.linalg.norm(trial_sums, axis=1) >= observed).sum()
    # The sample itself counts as one more trial.
    return float((1 + as_anisotropic) / (1 + RESAMPLES))


def _compact_parts(rows: Ints, centres: Floats, halvings: int) -> list[Ints]:
    """Split rows into compact parts of about equal size, by halving across the longest extent."""
    if not halvings or len(rows) == 1:
        return [rows]
    positions = centres[rows]
    longest_axis = np.ptp(positions, axis=0).argmax()
    half = len(rows) // 2
    rows = rows[np.argpartition(positions[:, longest_axis], half)]
    lower_parts = _compact_parts(rows[:half], centres, halvings - 1)
    upper_parts = _compact_parts(rows[half:], centres, halvings - 1)
    return lower_parts + upper_parts


@lru_cache(maxsize=2)
def _random_projectors(d: int, seed: int) -> Floats:
    """Return u⊗u for the axes u of random orthonormal frames, as (trial, part, axis, d²)."""
    rng = np.random.default_rng([seed, _TURNING_STREAM])
    frames, _ = np.linalg.qr(rng.normal(size=(RESAMPLES, 2**_HALVINGS, d, d)))
    axes = np.swapaxes(frames, -1, -2)
    projectors = np.asarray(axes[..., :, None] * axes[..., None, :])
    return projectors.reshape(*axes.shape[:-1], d * d)


def _shared_biases(scaled: Floats, uncertainties: Floats, seed: int) -> Floats:
    """Draw the deviator that the sum gains if all betas err along one axis, as (trial, d²)."""
    d = scaled.shape[1]
    largest_eigenvalues = np.abs(np.linalg.eigvalsh(scaled)).max(axis=1)
    size = largest_eigenvalues @ np.nan_to_num(uncertainties)
    draws = np.random.default_rng([seed, _BIAS_STREAM]).normal(size=(RESAMPLES, 1))
    deviator_of_first_axis = np.diag(np.eye(d)[0] - 1 / d).ravel()
    return np.asarray(size * draws * deviator_of_first_axis)
