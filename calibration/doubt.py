"""``python -m calibration.doubt`` fits the network that turns a label's clues into its doubt.

It rewrites measure/labels/scan/doubt.json. The network learns whether a label recovers a true
grain, from the labels that several methods make of generated scans.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from skimage import feature, filters, measure, segmentation

import napari_voromink as vm
from benchmarks.packings import RECOVERED_OVERLAP, match
from napari_voromink.measure.engine.arguments import ImageArguments, ImageOptions
from napari_voromink.measure.labels.scan import doubt
from napari_voromink.measure.labels.scan.blocks import scanned_frames
from napari_voromink.measure.labels.scan.clues import clues_of
from napari_voromink.measure.labels.scan.grey_values import grey_values_of
from napari_voromink.segmenting.splitting.evidence import Network

from .grain_scans import varied_scan, whole_grains
from .splitting import fitted, save

# The splitting was fitted on other seeds, so it errs here as it does for a user.
SEED = 9500
# Each set of grains is scanned so often, by dimension.
SCANS = {2: 4, 3: 2}
# With each scan come so many of scattered grains, by dimension.
LOOSE_SCANS = {2: 3, 3: 1}
# The size of the network, the steps of its fit and the decay of its weights. They were chosen on
# further generated packings, where a smaller network or a shorter fit missed more wrong grains.
HIDDEN_UNITS = (48, 16)
STEPS = 15_000
WEIGHT_DECAY = 0.05
# Missing a wrong grain is taken to cost so many times as much as a false alarm. That marks about
# a tenth of the right grains of those packings that are only just 90 % recovered.
COST_OF_A_MISS = 9.5


def usual_watershed(scan: np.ndarray, spacing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Split as many programs do, at the peaks of the distance map, and often leave lines."""
    smooth = ndimage.gaussian_filter(scan, 1 / spacing)
    mask = smooth > filters.threshold_otsu(smooth)
    depths = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, spacing), 0.7 / spacing)
    distance = max(2, round(rng.uniform(0.4, 0.8) * np.quantile(depths[mask], 0.95)))
    peaks = feature.peak_local_max(depths, distance, threshold_abs=1, exclude_border=False)
    markers = np.zeros(scan.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    labels = segmentation.watershed(-depths, markers, mask=mask)
    if rng.random() < 0.5:
        highest = ndimage.maximum_filter(
            labels, footprint=ndimage.generate_binary_structure(scan.ndim, 1)
        )
        labels[highest > labels] = 0
    return labels


def nearly_true(truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Join a few pairs of true grains that touch, as a good program or a person might."""
    pairs = np.column_stack([truth[..., 1:].ravel(), truth[..., :-1].ravel()])
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & pairs.all(axis=1)]
    new_ids = np.arange(truth.max() + 1)
    joined = rng.permutation(pairs)[: truth.max() // 30]
    new_ids[joined[:, 0]] = joined[:, 1]
    return new_ids[truth]


def chopped(truth: np.ndarray, spacing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cut some or all grains into slabs, each along a random direction of its own."""
    count = truth.max() + 1
    grain = truth[truth > 0]
    diameters = (np.bincount(grain, minlength=count) * spacing.prod()) ** (1 / truth.ndim)
    thickness = np.maximum(rng.uniform(0.4, 1.2) * diameters, 3)
    normals = rng.normal(size=(count, truth.ndim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals[rng.random(count) > rng.uniform(0.05, 1.4)] = 0
    heights = np.sum(np.argwhere(truth) * spacing * normals[grain], axis=1)
    slabs = np.floor(heights / thickness[grain]).astype(int)
    labels = np.zeros_like(truth)
    labels[truth > 0] = np.unique(slabs * count + grain, return_inverse=True)[1] + 1
    return labels


def loosely_outlined(
    truth: np.ndarray, spacing: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make the truth, labels and scan of scattered grains, which may be clean or very unequal.

    Often all outlines lie beyond the edge, as a person might draw them, which is no fault.
    """
    count = truth.max() + 1
    is_kept = rng.random(count) < rng.uniform(0.1, 0.9)
    truth = truth * is_kept[truth]
    brightness = rng.lognormal(0, 0.5 * rng.random() ** 2, count)
    mottle = ndimage.gaussian_filter(rng.normal(size=truth.shape), rng.uniform(1, 3) / spacing)
    mottle *= 0.15 * rng.random() ** 2 / mottle.std()
    solid = (truth > 0) * brightness[truth] * (1 + mottle)
    scan = ndimage.gaussian_filter(solid, rng.uniform(0.6, 2) / spacing)
    scan += rng.normal(0, 0.12 * rng.random() ** 2, truth.shape)
    grown = segmentation.expand_labels(truth, max(rng.uniform(-1.5, 2.5), 0), spacing)
    labels = nearly_true(grown, rng) if rng.random() < 0.7 else chopped(grown, spacing, rng)
    return grown, labels, scan


def examples_from(
    truth: np.ndarray, labels: np.ndarray, scan: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the clues as (labels, clues), and tell whether each label is wrong."""
    options = ImageOptions(scan=scan, spacing=spacing, keep_grid=True, check_labels=False, jobs=1)
    call = ImageArguments.of(labels, options)
    (frame,) = scanned_frames(call, call.survey())
    clues = clues_of(frame, grey_values_of(frame, call.runner), spacing, call.runner)
    overlaps = match(labels, truth).overlap[frame.labels.survey.ids]
    return clues.T.astype(np.float32), overlaps.to_numpy() <= RECOVERED_OVERLAP


def all_examples(d: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Scan all grains, label each scan in five ways, and add loose outlines."""
    for place, grains in enumerate(whole_grains(d, SEED)):
        # The parts of a grain on opposite borders are two grains to any program.
        truth = measure.label(np.where(grains.covered > 0.5, grains.nearest, 0))
        for number in range(SCANS[d]):
            scan = varied_scan(grains, np.random.default_rng([SEED, place, number]))
            rng = np.random.default_rng([SEED, place, number, 1])
            for labels in (
                vm.segment(scan, grains.spacing, split=True, split_by="shape", jobs=1),
                vm.segment(scan, grains.spacing, split=True, split_by="grey", jobs=1),
                usual_watershed(scan, grains.spacing, rng),
                nearly_true(truth, rng),
                chopped(truth, grains.spacing, np.random.default_rng([SEED, place, number, 2])),
            ):
                yield examples_from(truth, labels, scan, grains.spacing)
            rng = np.random.default_rng([SEED, place, number, 3])
            for _ in range(LOOSE_SCANS[d]):
                yield examples_from(*loosely_outlined(truth, grains.spacing, rng), grains.spacing)


def network_for(examples: list[tuple[np.ndarray, np.ndarray]]) -> Network:
    """Fit the odds that a label is wrong, and raise them by the cost of a miss."""
    clues, is_wrong = map(np.concatenate, zip(*examples, strict=True))
    rng = np.random.default_rng(SEED)
    # Drawing rows is slow unless each is contiguous.
    network = fitted(np.ascontiguousarray(clues), is_wrong, rng, HIDDEN_UNITS, STEPS, WEIGHT_DECAY)
    network.biases[-1] += np.log(COST_OF_A_MISS)
    return network


if __name__ == "__main__":
    warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
    save({d: network_for(list(all_examples(d))) for d in (2, 3)}, doubt)
