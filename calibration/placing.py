"""``python -m calibration.placing`` fits the network that judges the claims along a cut.

It rewrites segmenting/splitting/placing.json. The network learns which of two grains a voxel truly
belongs to. It first sees the cuts as the joining leaves them, and then also as it has moved them.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import napari_voromink as vm
from benchmarks.packings import match
from napari_voromink.core.blocks import blocks_of
from napari_voromink.segmenting.splitting import placing
from napari_voromink.segmenting.splitting.by_grey import Shades, Splitting
from napari_voromink.segmenting.splitting.evidence import Network, Quality, Regions
from napari_voromink.segmenting.splitting.placing import Claims, Ellipsoids, Placing
from napari_voromink.segmenting.splitting.valleys import Valleys
from napari_voromink.tasks.runner import Runner

from .grain_scans import SEED, Grains
from .splitting import fitted, save, scans_of

HIDDEN_UNITS = (32, 12)
# The network is fitted so often, each time in so many steps.
FITS = 2
STEPS = 20_000
# A scan gives at most so many examples in each round.
EXAMPLES = 2500
# A region of fewer voxels is joined to a neighbour, as it is by default in 3D.
LEAST_SIZE = 27


class Specimen(NamedTuple):
    """The grains of a scan before their cuts are moved, and the true grain of each voxel."""

    grains: np.ndarray
    valleys: Valleys
    ellipsoids: Ellipsoids
    quality: Quality
    truth: np.ndarray

    def placing(self) -> Placing:
        (whole,) = blocks_of(self.grains.shape, max(self.grains.shape))
        return Placing(whole, self.grains, self.valleys, self.ellipsoids, self.quality)


def specimen_of(truth: Grains, mask: np.ndarray, shades: Shades) -> Specimen:
    """Split a mask as far as the joining."""
    splitting = Splitting(shades, mask, truth.spacing, mask, Runner(1))
    region_ids, joining = splitting.joined_regions(LEAST_SIZE)
    quality = splitting.quality
    (whole,) = blocks_of(mask.shape, max(mask.shape))
    grey, valleys, _ = splitting.box(whole).valleys(quality)
    return Specimen(
        joining.new_ids[region_ids],
        Valleys(grey, valleys, grey),
        Ellipsoids.of(Regions.of(joining.graph), quality),
        quality,
        truth.nearest.astype(np.uint16),
    )


def examples_from(
    specimen: Specimen, network: Network | None, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Draw the clues and the answers of claims, in each round if there is a network to do them."""
    true_grain = np.r_[0, match(specimen.grains, specimen.truth).found]
    sizes = np.bincount(specimen.grains.ravel())
    run = specimen.placing()
    for _ in range(placing.ROUNDS if network else 1):
        voxels, rivals = run.claims()
        holders = run.ids.ravel()[voxels]
        places = np.array(np.unravel_index(voxels, run.ids.shape)) + run.corner[:, None]
        truth = specimen.truth[tuple(places)]
        is_held = truth == true_grain[holders]
        is_claimed = truth == true_grain[rivals]
        decided = np.flatnonzero(is_held != is_claimed)
        if len(decided):
            # A voxel matters more to a small grain.
            weights = np.minimum(sizes[holders], sizes[rivals])[decided] ** -0.3
            count = min(EXAMPLES, len(decided) // 2)
            drawn = rng.choice(decided, count, replace=False, p=weights / weights.sum())
            yield run.clues(Claims(voxels[drawn], rivals[drawn])).T, is_claimed[drawn]
        if network:
            run.move_once(network)


def network_for(specimens: list[Specimen]) -> Network:
    """Fit a network, in turn with collecting the examples that its moves lead to."""
    rng = np.random.default_rng(SEED)
    network = None
    for _ in range(FITS):
        examples = [
            example for specimen in specimens for example in examples_from(specimen, network, rng)
        ]
        clues, answers = map(np.concatenate, zip(*examples, strict=True))
        network = fitted(np.ascontiguousarray(clues), answers, rng, HIDDEN_UNITS, STEPS)
    return network


if __name__ == "__main__":
    warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
    save({d: network_for([specimen_of(*scan) for scan in scans_of(d)]) for d in (2, 3)}, placing)
