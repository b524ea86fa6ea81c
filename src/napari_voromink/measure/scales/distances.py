"""The Voronoi tensors of a phase and of the rest, per volume and free of the border's bias.

The pass of `measure_phase` sums by the voxel that a grid point is nearest to. At a large radius
that counts points outside the image, and points whose nearest interface is out of sight. Here
each point is counted only up to its own distance from the border, as in survival analysis:
Baddeley and Gill, Annals of Statistics 25 (1997) 263. Lengths are in largest spacings.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.blocks import blocks
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame
from ...images.survey import BLOCK_SIDE
from ...voronoi.binning import Room, Target
from ...voronoi.boundary import MARGIN, boundary_of
from ...voronoi.correction import MAX_DEPTH, calibration, voxel_coefficients
from ...voronoi.grids import uniform_grids
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import layout_for
from ...voronoi.point_tree import PointTree
from ...voronoi.sampling import add_points
from ..engine.arguments import ImageArguments
from ..phase.sampling import Phase, shared_phase

# The points of a rendition: one for each voxel within these limits, but at least one in 512.
_POINTS = (2**13, 2**17)
_SPARSEST = 1 / 512
# This share of a side is too little to matter for its volume, or to stand for the material.
LITTLE_LEFT = 0.005
# The root of x^(d + 1) = x + 1. Steps of its inverse powers fill a box evenly, and have no
# period that the lattice or a layer could keep time with.
_GOLDEN = {2: 1.324717957244746, 3: 1.2207440846057595}


class Counts(NamedTuple):
    """Volumes (side, rung, column, rendition), for the rest of the sample and then the phase.

    ``met`` lies at this distance from the interface, and ``open`` at least that far. Both are
    of the points that are farther still from the border. ``seen`` is ``met`` for all points, and
    has one more rung for those beyond. ``clear`` is all that is so far from the border.
    """

    met: Floats
    open: Floats
    seen: Floats
    clear: Floats

    def __add__(self, other: "Counts") -> "Counts":  # type: ignore[override]
        return Counts(*map(np.add, self, other))

    def shares(self) -> Floats:
        """The bins of each side over its volume, by the estimator of Kaplan and Meier.

        They are NaN from where no point is far enough from the border to tell.
        """
        rates = self.met / np.where(self.open > 0, self.open, 1)
        after = np.cumprod(1 - np.minimum(rates[:, :, :1], 1), axis=1)
        left = np.concatenate([np.ones_like(after[:, :1]), after[:, :-1]], axis=1)
        unknown = (self.open == 0) & (left > LITTLE_LEFT) & self.seen.any(axis=1, keepdims=True)
        return np.where(unknown, np.nan, rates * left)


@dataclass(frozen=True)
class DistancePass:
    """What all blocks share. ``sides`` says whether the rest, and the phase, are sampled."""

    spacing: tuple[float, ...]
    rungs: Floats
    sides: tuple[bool, bool]
    renditions: int
    seed: int

    @property
    def _reach(self) -> float:
        return float(self.rungs[-1]) + MAX_DEPTH

    def _around(self, frame: Frame, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        halo = np.ceil(self._reach / np.array(self.spacing)).astype(np.int64) + MARGIN + 1
        return frame.around(low, high, halo)

    def _points(self, shape: Ints, low: Ints, high: Ints) -> tuple[Floats, float]:
        """Places (rendition, point, axis) in voxel indices, and the voxels that each stands for."""
        d, voxels, own = len(shape), float(shape.prod()), float((high - low).prod())
        count = int(np.ceil(own * max(np.clip(voxels, *_POINTS) / voxels, _SPARSEST)))
        starts = np.random.default_rng([self.seed, *low.tolist()]).random((self.renditions, 1, d))
        steps = np.arange(count)[:, None] * _GOLDEN[d] ** -np.arange(1.0, d + 1) % 1
        # Neighbours in space follow each other, so that the tree's nodes stay in the cache.
        steps = steps[np.lexsort((steps * 16).astype(np.int64).T)]
        return low - 0.5 + (starts + steps) % 1 * (high - low), own / count

    def _sight(self, places: Floats, frame: Frame, known: Bools, first: Ints) -> Floats:
        """How far from each place an interface would be seen for certain."""
        gaps = np.minimum(places + 1, frame.shape - places) * self.spacing
        sight = gaps[:, ~frame.periodic].min(axis=1, initial=np.inf)
        if not known.all():
            rim = PointTree((boundary_of(~known).voxels + first) * self.spacing)
            found = rim.query(places * self.spacing, distance_upper_bound=self._reach)[0]
            sight = np.minimum(sight, found)
        return np.asarray(sight - MAX_DEPTH)

    def _binned(self, mask: Bools, places: Floats, groups: Ints, weight: float) -> Floats:
        """The corrected moments (rendition, sight, bin, column) of places outside a mask."""
        d, size = mask.ndim, len(self.rungs) + 1
        layout, boundary = layout_for(d), boundary_of(mask)
        sums = layout.empty_sums(self.renditions, size, size)
        flat, found = sums.reshape(-1, layout.width), np.zeros(len(places), dtype=bool)
        if len(boundary.voxels) and len(places):
            tree = PointTree((boundary.voxels * self.spacing).astype(float))
            distances, nearest = tree.query(places * self.spacing, distance_upper_bound=self._reach)
            found = np.isfinite(distances)
            feet, recipe = nearest[found], layout.recipe
            folded = voxel_coefficients(
                boundary.exposed[feet], boundary.occupancy[feet], calibration(d), self.spacing
            )
            # Each point is given a site of its own, which sends it to the rows of its group.
            target = Target(
                flat, groups[found] * size, np.empty((0, d)), folded, make_ladder(self.rungs),
                recipe.if_needed, self.spacing,
            )  # fmt: skip
            offsets = np.ascontiguousarray((places[found] * self.spacing - tree.data[feet]).T)
            grid = uniform_grids(d, weight ** (1 / d), self._reach, 1, self.seed)
            sites = np.arange(len(feet), dtype=np.uint32)
            add_points(sites, offsets, grid, 0, target, Room.empty(d, recipe))
        flat[size - 1 :: size, 0] += weight * np.bincount(
            groups[~found], minlength=len(flat) // size
        )
        return sums

    def _block(self, phase: Phase, low: Ints, high: Ints, checkpoint: Checkpoint) -> Counts:
        first, stop = self._around(phase.frame, low, high)
        inside, known = np.empty(stop - first, dtype=bool), np.ones(stop - first, dtype=bool)
        phase.frame.mark(inside, first, phase.value, equal=phase.equal)
        if phase.within is not None:
            phase.within.mark(known, first, 0, equal=False)
        by_rendition, weight = self._points(phase.frame.shape, low, high)
        places, size = by_rendition.reshape(-1, len(low)), len(self.rungs) + 1
        voxels = tuple((np.clip(np.rint(places).astype(np.int64), low, high - 1) - first).T)
        sight = np.searchsorted(self.rungs, self._sight(places, phase.frame, known, first), "right")
        groups = np.repeat(np.arange(self.renditions) * size, by_rendition.shape[1]) + sight
        sides = []
        for wanted, mask in zip(self.sides, (inside & known, ~inside & known), strict=True):
            checkpoint()
            own = known[voxels] & ~mask[voxels]
            sides.append(self._binned(mask & wanted, places[own] - first, groups[own], weight))
        # (side, sight, bin, column, rendition), of the points that see at least so far.
        sums = np.cumsum(np.moveaxis(np.array(sides), 1, -1)[:, ::-1], axis=1)[:, ::-1]
        farther, rung = np.cumsum(sums[:, :, ::-1, :1], axis=2)[:, :, ::-1], np.arange(size - 1)
        return Counts(
            sums[:, rung + 1, rung],
            farther[:, rung + 1, rung],
            sums[:, 0, :, :1],
            farther[:, 1:, 0],
        )

    def run(self, call: ImageArguments, phases: list[Phase]) -> list[Counts]:
        """Those of each frame, block by block."""
        shape = phases[0].frame.shape
        boxes = list(blocks(0 * shape, shape, BLOCK_SIDE[len(shape)]))
        tasks = (
            partial(self._block, shared_phase(call, phase, *self._around(phase.frame, *box)), *box)
            for phase in phases
            for box in boxes
        )
        totals: dict[int, Counts] = {}
        for i, counts in enumerate(call.runner.run(tasks, len(phases) * len(boxes))):
            frame = i // len(boxes)
            totals[frame] = totals[frame] + counts if frame in totals else counts
        return list(totals.values())
