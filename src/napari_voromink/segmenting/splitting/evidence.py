"""Weigh the evidence that two regions in contact belong to one grain.

A dark plane between them speaks against it, unless noise or their own texture is as dark. So do a
neck, a step in brightness, and a union that is less convex than its parts. Such *clues* are
weighed by a small neural network. ``python -m calibration.splitting`` fits it to
generated packings, and writes evidence.json. Any change to a clue needs a new fit.
"""

import json
from functools import cache, partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from ...core.blocks import batches
from ...core.types import Floats
from ..surface.deblurring import Field
from ..surface.grey import Values
from . import grey_kernels as column
from .kernels import Ids
from .regions import Contacts, Graph

# So many contacts are weighed at once, which bounds the memory and suits the processor's cache.
_BATCH = 2**12
# No region counts as dimmer than this share of the contrast, since valleys are divided by that.
_LEAST_BRIGHTNESS = 0.3
# The fit saw few large grains, so a neck that is plain to see also counts by a rule. A contact is
# such a neck as far as its depth stays below this share of the lower peak ...
_NECK_SHARE = 0.7
# ... by more than this length, in units of the smoothing ...
_NECK_TOLERANCE = 0.3
# ... and each further unit takes so much off the log odds. All were set by hand, on generated
# heaps of ellipsoids.
_NECK_WEIGHT = 3.0
# The two axes of each second moment, in the order of the sums.
FIRST_AXES = [0, 1, 2, 0, 0, 1]
SECOND_AXES = [0, 1, 2, 1, 2, 2]


class Quality(NamedTuple):
    """How well a scan shows its gaps.

    ``steps`` are the sides of a voxel. They, ``blur`` and ``smoothing`` are in the finest spacing.
    ``noise`` is the white noise that is as strong after smoothing, as a share of the contrast.
    """

    steps: Floats
    blur: float
    noise: float
    smoothing: float


class Network(NamedTuple):
    """The range of each clue that the fit has seen, and the weights and biases of each layer."""

    lowest: Field
    highest: Field
    weights: list[Field]
    biases: list[Field]

    def log_odds(self, clues: Field) -> Field:
        """Turn (clues, contacts) into the logarithm of each contact's odds of lying in a grain."""
        values = clues.clip(self.lowest[:, None], self.highest[:, None])
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                np.maximum(values, 0, out=values)
            values = weights @ values
            values += biases[:, None]
        return np.asarray(values[0])


@cache
def fitted_network(d: int, package: str = __package__, file: str = "evidence.json") -> Network:
    """Read the network for images of d axes. By default it is the one that weighs contacts."""
    stored = json.loads(files(package).joinpath(file).read_text("utf-8"))[str(d)]
    as_field = partial(np.array, dtype=np.float32)
    return Network(
        lowest=as_field(stored["lowest"]),
        highest=as_field(stored["highest"]),
        weights=list(map(as_field, stored["weights"])),
        biases=list(map(as_field, stored["biases"])),
    )


def _deviation(mean_square: Values, mean: Values) -> Values:
    return np.asarray(np.sqrt(np.maximum(mean_square - mean**2, 0)))


def _log_fullness(voxels: Values, covariance: Values) -> Values:
    """Compare a volume with that of the ellipsoid of the same covariance, up to a constant.

    An ellipsoid is fullest, and a body with a waist or a bend is less so.
    """
    zz, yy, xx, zy, zx, yx = covariance
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
    return np.asarray(np.log(voxels * voxels / determinant) / 2)


class Regions(NamedTuple):
    """What is known of each region by itself. The last axis runs over the regions."""

    voxels: Values
    peak: Values
    brightest: Values
    grey: Values
    grey_deviation: Values
    valley: Values
    valley_deviation: Values
    log_fullness: Values
    contact_area: Values
    contact_valley: Values
    centre: Values
    # In single precision, a long fibre's determinant would be all rounding error.
    covariance: Values

    @classmethod
    def of(cls, graph: Graph) -> "Regions":
        """Derive the values of all regions from their sums."""
        voxels = np.maximum(graph.sums[:, column.VOXELS], 1)
        means = np.ascontiguousarray(graph.sums.T) / voxels
        centre = means[column.PLACE : column.PLACE_SQUARED]
        covariance = means[column.PLACE_SQUARED :] - centre[FIRST_AXES] * centre[SECOND_AXES]
        # Each voxel adds the variance of a unit interval.
        covariance[:3] += 1 / 12
        contacts = graph.contacts

        def over_contacts(values: Field) -> Values:
            as_first = np.bincount(contacts.first, values, len(voxels))
            as_second = np.bincount(contacts.second, values, len(voxels))
            return np.asarray(as_first + as_second, np.float64)

        values = [
            voxels,
            graph.maxima[:, column.DEEPEST],
            graph.maxima[:, column.BRIGHTEST],
            means[column.GREY],
            _deviation(means[column.GREY_SQUARED], means[column.GREY]),
            means[column.VALLEY],
            _deviation(means[column.VALLEY_SQUARED], means[column.VALLEY]),
            _log_fullness(voxels, covariance),
            over_contacts(contacts.sums[:, column.AREA]),
            over_contacts(contacts.sums[:, column.VALLEY]),
        ]
        return cls._make([*np.array(values, np.float32), centre.copy(), covariance])

    def picked(self, ids: Ids) -> "Regions":
        """List the values of these regions."""
        return Regions._make(values.take(ids, axis=-1) for values in self)


def _clues(regions: Regions, contacts: Contacts, quality: Quality) -> Field:
    """List the clues, as (clues, contacts). Lengths are in units of the smoothing."""
    d = len(quality.steps)
    first_is_small = regions.voxels[contacts.first] <= regions.voxels[contacts.second]
    small = regions.picked(np.where(first_is_small, contacts.first, contacts.second))
    large = regions.picked(np.where(first_is_small, contacts.second, contacts.first))
    sums = np.ascontiguousarray(contacts.sums.T)
    area = sums[column.AREA]
    means = sums / area
    normal_length = np.sqrt((means[column.NORMAL :] ** 2).sum(axis=0))

    voxels = small.voxels + large.voxels
    share = small.voxels / voxels
    offset = small.centre - large.centre
    covariance = share * small.covariance + (1 - share) * large.covariance
    covariance += share * (1 - share) * offset[FIRST_AXES] * offset[SECOND_AXES]
    log_fullness = _log_fullness(voxels, covariance)
    fullness_gain = log_fullness - share * small.log_fullness - (1 - share) * large.log_fullness

    brightness = np.maximum(share * small.grey + (1 - share) * large.grey, _LEAST_BRIGHTNESS)
    log_voxel = float(np.log(quality.steps.prod() / quality.smoothing**d))
    log_small = np.log(small.voxels) + log_voxel
    log_area = np.log(area / quality.smoothing ** (d - 1))
    small_peak = small.peak + quality.smoothing
    large_peak = large.peak + quality.smoothing
    lower_peak = np.minimum(small_peak, large_peak)
    of_the_gap = [
        means[column.VALLEY],
        _deviation(means[column.VALLEY_SQUARED], means[column.VALLEY]),
        means[column.LAPLACIAN],
        means[column.GREY] - brightness,
        _deviation(means[column.GREY_SQUARED], means[column.GREY]),
        # A gap runs through the whole contact, and the crease of a waist only along its rim.
        means[column.GREY_BY_VALLEY] - means[column.GREY] * means[column.VALLEY],
        (means[column.DEPTH_BY_VALLEY] - means[column.DEPTH] * means[column.VALLEY]) / lower_peak,
        np.minimum(small.brightest, large.brightest) - contacts.maxima[:, column.BRIGHTEST],
    ]
    of_the_texture = [
        small.brightest,
        large.brightest,
        small.grey - large.grey,
        np.abs(small.grey - large.grey),
        small.grey_deviation,
        large.grey_deviation,
        small.valley,
        large.valley,
        small.valley_deviation,
        large.valley_deviation,
        small.contact_valley / small.contact_area,
        large.contact_valley / large.contact_area,
    ]
    of_the_shape = [
        log_small,
        np.log(share),
        log_area,
        log_area - log_small * ((d - 1) / d),
        normal_length,
        area / small.contact_area,
        area / large.contact_area,
        small.log_fullness,
        large.log_fullness,
        log_fullness,
        fullness_gain,
        np.arcsinh(fullness_gain / share),
        np.log(lower_peak / quality.smoothing),
        small_peak / large_peak,
        (contacts.maxima[:, column.DEEPEST] + quality.smoothing) / lower_peak,
        (means[column.DEPTH] + quality.smoothing) / lower_peak,
    ]
    of_the_scan = [
        quality.blur / quality.smoothing,
        quality.noise / quality.smoothing ** (d / 2),
        float(quality.steps.max()) / quality.smoothing,
    ]
    return np.array(
        [
            *(clue / brightness for clue in of_the_gap + of_the_texture),
            *of_the_shape,
            brightness,
            *(np.full_like(area, clue) for clue in of_the_scan),
        ],
        np.float32,
    )


def clues_of(graph: Graph, quality: Quality) -> Field:
    """List the clues of all contacts, as (clues, contacts)."""
    return _clues(Regions.of(graph), graph.contacts, quality)


def _against_necks(regions: Regions, contacts: Contacts, smoothing: float) -> Values:
    """Tell how much each contact's log odds fall because it is a deep neck."""
    lower_peak = np.minimum(regions.peak[contacts.first], regions.peak[contacts.second])
    shortfall = (_NECK_SHARE * lower_peak - contacts.maxima[:, column.DEEPEST]) / smoothing
    return np.asarray(_NECK_WEIGHT * np.maximum(shortfall - _NECK_TOLERANCE, 0))


def log_odds_of(graph: Graph, quality: Quality) -> Field:
    """Give the logarithm of each contact's odds of lying inside one grain."""
    network = fitted_network(len(quality.steps))
    regions = Regions.of(graph)
    log_odds = np.empty(len(graph.contacts.first), np.float32)
    for batch in batches(len(log_odds), _BATCH):
        contacts = Contacts._make(values[batch] for values in graph.contacts)
        log_odds[batch] = network.log_odds(_clues(regions, contacts, quality))
        log_odds[batch] -= _against_necks(regions, contacts, quality.smoothing)
    return log_odds
