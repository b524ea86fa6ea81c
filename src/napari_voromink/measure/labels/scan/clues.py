"""Turn the sums over a frame's labels into clues to whether each label is one whole grain.

A label that holds two grains has a flat valley within it, and is large and not convex. A part of a
grain has a wide contact without a valley, and makes a more convex body with its neighbour. No clue
depends on the unit of the grey values. Any change to a clue needs a new
fit by ``python -m calibration.doubt``.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....core.types import Floats, Ints
from ....images.survey import Survey
from ....segmenting.splitting.evidence import FIRST_AXES, SECOND_AXES
from ....tasks.runner import Runner
from ....tensors.symmetric import position
from . import valley_sums as column
from .blocks import ScannedFrame
from .grey_values import GreyValues
from .valley_sums import Scale, ValleySums, brightness_of, valley_sums_of

# Up to this typical radius in voxels, the scan is smoothed by one voxel. Beyond it, the smoothing
# grows with the root of the radius, since large grains tend to be more blurred and mottled.
_RADIUS_OF_UNIT_SMOOTHING = 9.0
# The most smoothing in voxels, which bounds the margin of a block.
_MOST_SMOOTHING = 4.0
# A contact counts as weak if its mean valley is under about this share of the contrast.
_WEAK_VALLEY = 0.04
# This is added to a share before its logarithm is taken.
_LEAST_SHARE = 1e-3


class _Bodies(NamedTuple):
    """The size, the centroid and the covariance of some sets of voxels, in the finest spacing."""

    size: Floats
    centre: Floats
    covariance: Floats

    def take(self, rows: Ints) -> "_Bodies":
        return _Bodies(*(values[rows] for values in self))

    @property
    def log_fullness(self) -> Floats:
        """Compare the size with that of the ellipsoid of the same covariance, up to a constant.

        An ellipsoid is fullest, and a body with a waist or a bend is less so.
        """
        return np.asarray(np.log(self.size) - np.linalg.slogdet(self.covariance)[1] / 2)


def _bodies(count: Floats, sums: Floats, products: Floats, steps: Floats) -> _Bodies:
    """Make bodies from the moments of their voxels' indices. An empty set is taken for a voxel."""
    count = np.maximum(count, 1)
    centre = sums / count[:, None]
    covariance = products / count[:, None, None] - centre[:, :, None] * centre[:, None]
    # Each voxel adds the variance of a unit interval.
    covariance += np.eye(len(steps)) / 12
    return _Bodies(count * steps.prod(), centre * steps, covariance * np.outer(steps, steps))


def _label_bodies(survey: Survey, steps: Floats) -> _Bodies:
    d = len(steps)
    second = [[1 + d + position(d, tuple(sorted((i, j)))) for j in range(d)] for i in range(d)]
    moments = survey.moments
    return _bodies(moments[:, 0], moments[:, 1 : 1 + d], moments[:, second], steps)


def _valley_bodies(moments: Floats, steps: Floats) -> _Bodies:
    d = len(steps)
    products = np.zeros((len(moments), 3, 3))
    products[:, FIRST_AXES, SECOND_AXES] = moments[:, column.PLACE_SQUARED :]
    products[:, SECOND_AXES, FIRST_AXES] = moments[:, column.PLACE_SQUARED :]
    sums = moments[:, column.PLACE : column.PLACE_SQUARED]
    return _bodies(moments[:, column.SIZE], sums[:, -d:], products[:, -d:, -d:], steps)


def _log_share(share: Floats) -> Floats:
    return np.asarray(np.log(share + _LEAST_SHARE))


def _means(sums: Floats, brightness: Floats) -> list[Floats]:
    """List the mean and the scatter of the grey value and of the valley, and the last mean."""
    means = sums.T / np.maximum(sums[:, column.SIZE], _LEAST_SHARE)
    grey_variance = means[column.GREY_SQUARED] - means[column.GREY] ** 2
    valley_variance = means[column.VALLEY_SQUARED] - means[column.VALLEY] ** 2
    values = [
        means[column.GREY],
        np.sqrt(np.maximum(grey_variance, 0)),
        means[column.VALLEY],
        np.sqrt(np.maximum(valley_variance, 0)),
        means[column.LAPLACIAN],
    ]
    return [value / brightness for value in values]


def _inner_valley_clues(labels: _Bodies, moments: Floats, scale: Scale) -> list[Floats]:
    """Tell how large, how flat and how central the valleys of one depth are in each label."""
    d = len(scale.steps)
    count = moments[:, column.SIZE]
    valleys = _valley_bodies(moments, scale.steps)
    # In these coordinates each label is round, and has a variance of 1.
    whitening = np.linalg.inv(np.linalg.cholesky(labels.covariance))
    variances = np.linalg.eigvalsh(whitening @ valleys.covariance @ whitening.mT)
    offset = np.einsum("nij,nj->ni", whitening, valleys.centre - labels.centre)
    cross_section = labels.size ** (1 - 1 / d) * scale.smoothing
    shape_clues = [
        np.sqrt(variances[:, 0]),
        np.sqrt(variances[:, -1]),
        np.linalg.norm(offset, axis=1),
        moments[:, column.ROUNDNESS] / np.maximum(count, 1),
    ]
    share = count * scale.steps.prod() / cross_section
    return [_log_share(share), *(clue * (count > 0) for clue in shape_clues)]


def _contact_clues(
    labels: _Bodies, sums: ValleySums, areas: Floats, brightness: Floats, sides: Floats
) -> list[Floats]:
    """Describe each label's contacts: all together, its widest, and its most suspect one.

    The centres of the ``labels`` are in the frame, whose ``sides`` may be periodic.
    """
    count = len(areas)
    # Each contact is listed once for each of its labels.
    rows, others = np.concatenate([sums.pairs, sums.pairs[:, ::-1]]).T
    contacts = np.tile(sums.contacts, (2, 1))
    means = _means(contacts, np.minimum(brightness[rows], brightness[others]))
    valley = means[2]
    share = contacts[:, column.SIZE] / areas[rows]

    label = labels.take(rows)
    other = labels.take(others)
    size = label.size + other.size
    weight = (label.size / size)[:, None, None]
    offset = label.centre - other.centre
    offset -= sides * np.rint(np.divide(offset, sides, out=0 * offset, where=sides > 0))
    covariance = weight * label.covariance + (1 - weight) * other.covariance
    covariance += weight * (1 - weight) * offset[:, :, None] * offset[:, None]
    union_fullness = _Bodies(size, offset, covariance).log_fullness
    fullness = labels.log_fullness
    by_contact = np.array(
        [
            np.sqrt(share),
            np.sqrt(contacts[:, column.SIZE] / areas[others]),
            *means,
            union_fullness - fullness[rows],
            union_fullness - fullness[others],
            np.log(other.size / label.size),
        ]
    )

    weak_share = share / (1 + (np.maximum(valley, 0) / _WEAK_VALLEY) ** 4)
    clues = [np.sqrt(np.bincount(rows, share, count))]
    clues.append(_log_share(np.bincount(rows, weak_share, count).astype(float)))
    clues.append(np.bincount(rows, share * means[0] ** 4, count) ** 0.5)
    for rank in (share, weak_share):
        order = np.lexsort((-rank, rows))
        touching, firsts = np.unique(rows[order], return_index=True)
        chosen = np.zeros((len(by_contact), count))
        chosen[:, touching] = by_contact[:, order[firsts]]
        clues += list(chosen)
    return clues


def clues_of(frame: ScannedFrame, greys: GreyValues, spacing: Floats, runner: Runner) -> Floats:
    """Read a frame and its scan once, and list the clues, as (clues, labels)."""
    survey = frame.labels.survey
    d = len(spacing)
    steps = spacing / spacing.min()
    labels = _label_bodies(survey, steps)
    radii = (labels.size / (np.pi if d == 2 else 4 * np.pi / 3)) ** (1 / d)
    # Specks are many, and merged grains are large. With these weights neither prevails.
    typical = partial(np.quantile, q=0.5, weights=radii ** (d - 1), method="inverted_cdf")
    typical_radius = typical(radii)
    smoothing = np.clip(np.sqrt(typical_radius / _RADIUS_OF_UNIT_SMOOTHING), 1, _MOST_SMOOTHING)
    scale = Scale(steps, float(smoothing))
    sums = valley_sums_of(frame, greys, scale, runner)

    brightness = brightness_of(greys)
    areas = survey.faces @ (1 / steps)
    variances = np.linalg.eigvalsh(labels.covariance)
    ellipsoid_area = labels.size * np.sqrt((1 / variances).sum(axis=1))
    in_frame = labels._replace(centre=labels.centre + survey.low * steps)
    sides = frame.scan.shape * steps * frame.scan.periodic
    contact_clues = _contact_clues(in_frame, sums, np.maximum(areas, 1), brightness, sides)
    valley_clues = [
        _inner_valley_clues(labels, moments, scale) for moments in sums.inner_valleys.swapaxes(0, 1)
    ]
    surface_clues = _means(sums.surface, brightness)
    of_labels = [
        np.log(radii / smoothing),
        np.log(variances[:, 0] / smoothing**2),
        np.log(variances[:, -1] / variances[:, 0]),
        labels.log_fullness,
        np.log(np.maximum(areas, 1) * steps.prod() / ellipsoid_area),
        *_means(sums.voxels, brightness)[1:],
        *surface_clues,
        *(of_depth[0] for of_depth in valley_clues),
        *contact_clues[:3],
    ]
    noise = np.array([greys.fine_noise, greys.coarse_noise]) / abs(greys.contrast)
    # With more medians over the labels than these two, the network fails on unfamiliar scans.
    of_frame = [
        np.log(typical_radius / smoothing),
        typical(surface_clues[-1]),
        *noise,
        smoothing,
        steps.max(),
    ]
    return np.array(
        [
            *of_labels,
            *(clue for of_depth in valley_clues for clue in of_depth[1:]),
            *contact_clues[3:],
            np.log(brightness),
            np.nan_to_num(greys.deviation) / abs(greys.contrast) / brightness,
            survey.touches_border,
            *(np.full(len(radii), clue) for clue in of_frame),
        ]
    )
