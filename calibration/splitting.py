"""``python -m calibration.splitting`` fits the network that weighs the clues of a contact.

It rewrites segmenting/splitting/evidence.json. The network learns whether two regions have most of
their voxels in the same grain. It first sees the contacts that arise while the truth joins the
regions, and then also those that arise from its own mistakes.
"""

import json
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

import napari_voromink as vm
from napari_voromink.core.blocks import blocks_of
from napari_voromink.core.cancelling import carry_on
from napari_voromink.images.geometry import make_geometry
from napari_voromink.segmenting import Recipe, segment_with
from napari_voromink.segmenting.splitting import by_grey, evidence, joining
from napari_voromink.segmenting.splitting.coarse_depths import CoarseDepths
from napari_voromink.segmenting.splitting.evidence import Network, Quality
from napari_voromink.segmenting.splitting.grey_basins import basins_in
from napari_voromink.segmenting.splitting.grey_kernels import VOXELS
from napari_voromink.segmenting.splitting.regions import Graph, graph_of
from napari_voromink.segmenting.surface.grey import Grey
from napari_voromink.tasks.runner import Runner

from .grain_scans import SEED, Grains, cleaved_grains, fused_grains, varied_scan, whole_grains

# Each set of grains is scanned so often, by dimension.
SCANS = {2: 5, 3: 3}
HIDDEN_UNITS = (40, 20)
# The network is fitted so often: once to the truth's joining, and then also to its own.
FITS = 3
# The steps of Adam in each fit, the examples in each step, the first step's size, and the decay.
STEPS = 50_000
BATCH = 512
STEP_SIZE = 0.006
WEIGHT_DECAY = 0.01
# A contact becomes an example with a chance that grows with its smaller region, up to this share
# of a mean grain. So the decisions that cost a grain count most.
FULL_SHARE = 0.5
# This share of the examples lies beyond each end of a clue's range.
CLIPPED_SHARE = 0.001


class Specimen(NamedTuple):
    """The basins of a scan, with the block of each, and its voxels in each true grain."""

    graph: Graph
    quality: Quality
    blocks: np.ndarray
    overlaps: sparse.csr_array


def segmented(grains: Grains, scan: np.ndarray) -> tuple[np.ndarray, by_grey.Shades | None]:
    """Find the mask of a scan, and its shades if `segment` would split it by them."""
    geometry = make_geometry(scan, grains.spacing)
    found = segment_with(Recipe(), scan, geometry, Runner(1))
    ((_, frame),) = geometry.frames(scan)
    grey = Grey(frame, 0 * grains.spacing)
    return found.data, by_grey.shades_of(grey, found.cuts[0], Recipe(split=True))


def specimen_of(grains: Grains, mask: np.ndarray, shades: by_grey.Shades) -> Specimen:
    """Cut a mask into basins, in two blocks so that the network gets to know their seam."""
    depths = CoarseDepths(mask, grains.spacing, Runner(1))
    quality = shades.quality(grains.spacing, depths.chord)
    (whole,) = blocks_of(mask.shape, max(mask.shape))
    fields = by_grey.fields_in(by_grey.Box(whole, shades, None), depths.patch(whole), quality)
    in_first = np.arange(mask.shape[-1]) < mask.shape[-1] // 2
    first, first_count = basins_in(fields, mask & in_first, quality.smoothing)
    second, second_count = basins_in(fields, mask & ~in_first, quality.smoothing)
    ids = np.where(second > 0, second + first_count, first)
    count = first_count + second_count
    overlaps = sparse.csr_array((np.ones(mask.sum()), (ids[mask], grains.nearest[mask])))
    graph = graph_of(ids, count, fields, whole.low, grains.spacing)
    return Specimen(graph, quality, np.arange(count + 1) > first_count, overlaps)


def scans_of(d: int) -> Iterator[tuple[Grains, np.ndarray, by_grey.Shades]]:
    """Scan all grains, and yield the mask and the shades of each scan that shows its gaps."""
    whole = list(whole_grains(d))
    for place, grains in enumerate([*whole, *cleaved_grains(whole), *fused_grains(d)]):
        for number in range(SCANS[d]):
            scan = varied_scan(grains, np.random.default_rng([SEED, place, number]))
            mask, shades = segmented(grains, scan)
            if shades is not None:
                yield grains, mask, shades


def examples_from(
    specimen: Specimen, network: Network | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Join the basins by a network, or else by the truth, and draw clues and answers on the way."""
    clues = []
    answers = []
    overlaps = specimen.overlaps.tocoo()
    mean_grain = overlaps.sum() / len(np.unique(overlaps.col))
    is_in_blocks = True

    def weigh(graph: Graph) -> np.ndarray:
        first, second = graph.contacts[:2]
        shared = np.zeros((len(graph.sums), overlaps.shape[1]), np.float32)
        np.add.at(shared, (run.new_ids[overlaps.row], overlaps.col), overlaps.data)
        grain = shared.argmax(axis=1)
        is_one_grain = grain[first] == grain[second]
        all_clues = evidence.clues_of(graph, specimen.quality)
        smaller = np.minimum(graph.sums[first, VOXELS], graph.sums[second, VOXELS])
        chance = (smaller / (FULL_SHARE * mean_grain)) ** 0.6
        # The same contacts come up in many rounds.
        drawn = rng.random(len(first)) < chance.clip(0, 1) / 3
        clues.append(all_clues[:, drawn].T)
        answers.append(is_one_grain[drawn])
        if network is None:
            log_odds = np.where(is_one_grain, rng.uniform(1, 6, len(first)), -9)
        else:
            log_odds = network.log_odds(all_clues)
        if is_in_blocks:
            blocks = np.zeros(len(graph.sums), bool)
            blocks[run.new_ids] = specimen.blocks
            log_odds[blocks[first] != blocks[second]] = -9
        return log_odds.astype(np.float32)

    run = joining.Joining(specimen.graph, weigh, carry_on)
    run.join_the_surest(joining.ROUNDS_IN_A_BLOCK)
    is_in_blocks = False
    run.join_the_surest(joining.ROUNDS_IN_THE_FRAME)
    run.join_all(0.0)
    return np.concatenate(clues), np.concatenate(answers)


def _gradients(
    weights: list[np.ndarray], biases: list[np.ndarray], inputs: np.ndarray, answers: np.ndarray
) -> list[np.ndarray]:
    """Differentiate the mean cross entropy by all weights, and then by all biases."""
    fed = [inputs]
    for layer_weights, layer_biases in zip(weights[:-1], biases[:-1], strict=True):
        fed.append(np.maximum(fed[-1] @ layer_weights.T + layer_biases, 0))
    log_odds = fed[-1] @ weights[-1].T + biases[-1]
    # Tiny errors are dropped, since denormal numbers are slow.
    errors = [(special.expit(log_odds.clip(-20, 20)) - answers[:, None]) / len(inputs)]
    for layer in range(len(weights) - 1, 0, -1):
        errors.insert(0, errors[0] @ weights[layer] * (fed[layer] > 0))
    by_weights = [error.T @ values for error, values in zip(errors, fed, strict=True)]
    return by_weights + [error.sum(axis=0) for error in errors]


def fitted(
    clues: np.ndarray,
    answers: np.ndarray,
    rng: np.random.Generator,
    hidden_units: tuple[int, ...] = HIDDEN_UNITS,
    steps: int = STEPS,
    weight_decay: float = WEIGHT_DECAY,
) -> Network:
    """Lower the cross entropy by Adam, with a step size that falls to 0."""
    ends = np.quantile(clues[::7], [CLIPPED_SHARE, 1 - CLIPPED_SHARE], axis=0)
    lowest, highest = ends.astype(np.float32)
    inputs = clues.clip(lowest, highest)
    mean = inputs.mean(axis=0, dtype=float)
    deviation = inputs.std(axis=0, dtype=float)
    inputs -= mean
    inputs /= deviation
    layers = list(pairwise([len(mean), *hidden_units, 1]))
    weights = [rng.normal(0, fed**-0.5, (units, fed)).astype(np.float32) for fed, units in layers]
    biases = [np.zeros(units, np.float32) for _, units in layers]
    parameters = weights + biases
    momenta = [0 * parameter for parameter in parameters]
    squares = [0 * parameter for parameter in parameters]
    for step in range(steps):
        rows = rng.integers(len(inputs), size=BATCH)
        gradients = _gradients(weights, biases, inputs.take(rows, axis=0), answers[rows])
        size = STEP_SIZE * min(step / 200, 1 - step / steps)
        for parameter, gradient, momentum, square in zip(
            parameters, gradients, momenta, squares, strict=True
        ):
            momentum += 0.1 * (gradient - momentum)
            square += 0.01 * (gradient**2 - square)
            parameter -= size * (momentum / np.sqrt(square + 1e-12) + weight_decay * parameter)
    # The scaling of the clues is folded into the first layer.
    weights[0] /= deviation
    biases[0] -= weights[0] @ mean
    return Network(lowest, highest, weights, biases)


def network_for(specimens: list[Specimen]) -> Network:
    """Fit a network, in turn with collecting the examples that its joining leads to."""
    rng = np.random.default_rng(SEED)
    examples = []
    network = None
    for _ in range(FITS):
        examples += [examples_from(specimen, network, rng) for specimen in specimens]
        network = fitted(*map(np.concatenate, zip(*examples, strict=True)), rng)
    return network


def _rounded(values: np.ndarray) -> list:
    return np.vectorize(lambda value: float(f"{value:.5g}"))(values).tolist()


def save(networks: dict[int, Network], module: ModuleType = evidence) -> None:
    """Write the network of each dimension beside a module, with five digits."""
    content = {d: network._asdict() for d, network in networks.items()}
    text = json.dumps(content, default=_rounded)
    Path(module.__file__).with_suffix(".json").write_text(text + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
    save({d: network_for([specimen_of(*scan) for scan in scans_of(d)]) for d in (2, 3)})
