"""The Voronoi tensors of a phase and of the rest, per volume and free of the border's bias.

The pass of `measure_phase` sums by the voxel that a grid point is nearest to. At a large radius
that counts points outside the image, and points whose nearest interface is out of sight. Here
each point is counted only up to its distance from the border, its *sight*, as in survival
analysis: Baddeley and Gill, Annals of Statistics 25 (1997) 263. Lengths are in largest spacings.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.blocks import Block, blocks_of
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame
from ...images.survey import BLOCK_SIDE
from ...tasks.runner import Runner
from ...voronoi.binning import Scratch, Target
from ...voronoi.boundary import MARGIN, Boundary, boundary_of
from ...voronoi.correction import MAX_DEPTH, calibration, voxel_coefficients
from ...voronoi.grids import uniform_grids
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import layout_for
from ...voronoi.point_tree import PointTree
from ...voronoi.sampling import add_points
from ..phase.sampling import Phase

# This share of a side is too little to matter for its volume, or to stand for the material.
LITTLE_LEFT = 0.005
# A rendition has one point for each voxel, but at least and at most so many in a frame.
_POINTS_RANGE = (2**13, 2**17)
# However large the frame, it has at least this many points for each voxel.
_MIN_POINT_DENSITY = 1 / 512
# By dimension, the root of x^(d + 1) = x + 1. Steps of its inverse powers fill a box evenly, and
# have no period that the lattice or a layer could keep time with.
_GOLDEN_RATIO = {2: 1.324717957244746, 3: 1.2207440846057595}
# The points of a block are sorted into so many cells along each axis.
_SORTING_CELLS = 16


class DistanceCounts(NamedTuple):
    """Volumes as (side, rung, column, rendition), for the rest of the sample and then the phase.

    Only ``in_bin`` has more columns than the volume.

    Attributes
    ----------
    in_bin
        The moments of what lies at this distance from the interface, and farther from the border.
    at_risk
        What lies at least at this distance from the interface, and farther from the border.
    uncorrected
        What lies at this distance from the interface, wherever the border is. It has one more
        rung for all that is beyond the last.
    clear
        All that lies farther than this from the border.
    """

    in_bin: Floats
    at_risk: Floats
    uncorrected: Floats
    clear: Floats

    def __add__(self, other: "DistanceCounts") -> "DistanceCounts":  # type: ignore[override]
        return DistanceCounts(*map(np.add, self, other))

    @classmethod
    def from_bins(cls, bins: Floats) -> "DistanceCounts":
        """Count from moments that are binned as (side, sight, distance, column, rendition)."""
        seeing_as_far = np.cumsum(bins[:, ::-1], axis=1)[:, ::-1]
        lying_as_far = np.cumsum(seeing_as_far[:, :, ::-1, :1], axis=2)[:, :, ::-1]
        rungs = np.arange(bins.shape[2] - 1)
        return cls(
            in_bin=seeing_as_far[:, rungs + 1, rungs],
            at_risk=lying_as_far[:, rungs + 1, rungs],
            uncorrected=seeing_as_far[:, 0, :, :1],
            clear=lying_as_far[:, 1:, 0],
        )

    def shares(self) -> Floats:
        """Estimate the bins of each side over its volume, by the estimator of Kaplan and Meier.

        They are NaN from where no point is far enough from the border to tell.
        """
        rates = self.in_bin / np.where(self.at_risk > 0, self.at_risk, 1)
        left_after = np.cumprod(1 - np.minimum(rates[:, :, :1], 1), axis=1)
        left_before = np.concatenate([np.ones_like(left_after[:, :1]), left_after[:, :-1]], axis=1)
        side_exists = self.uncorrected.any(axis=1, keepdims=True)
        is_unknown = (self.at_risk == 0) & (left_before > LITTLE_LEFT) & side_exists
        return np.where(is_unknown, np.nan, rates * left_before)


@dataclass(frozen=True)
class DistancePass:
    """The pass that bins points by their distance from the interface, between these ``rungs``.

    If the phase ``grows``, the points in the rest are binned, and if it ``shrinks``, those in it.
    """

    spacing: tuple[float, ...]
    rungs: Floats
    grows: bool
    shrinks: bool
    renditions: int
    seed: int

    def run(self, phases: list[Phase], runner: Runner) -> list[DistanceCounts]:
        """Count the distances in each frame, block by block."""
        frame = phases[0].frame
        halo = np.ceil(self._reach / np.array(self.spacing)).astype(np.int64) + MARGIN + 1
        blocks = list(
            blocks_of(frame.shape, BLOCK_SIDE[frame.d], margin=halo, periodic=frame.periodic)
        )
        tasks = (
            partial(self._count, phase.shared(runner, block.outer_low, block.outer_high), block)
            for phase in phases
            for block in blocks
        )
        totals: list[DistanceCounts] = []
        for i, counts in enumerate(runner.run(tasks, len(phases) * len(blocks))):
            begins_frame = i % len(blocks) == 0
            if begins_frame:
                totals.append(counts)
            else:
                totals[-1] = totals[-1] + counts
        return totals

    @property
    def _reach(self) -> float:
        """How far from a point the nearest voxel centre is looked for."""
        return float(self.rungs[-1]) + MAX_DEPTH

    @property
    def _bin_count(self) -> int:
        """The number of bins of a distance or a sight: one for each rung, and one for beyond."""
        return len(self.rungs) + 1

    def _scatter_points(self, frame_shape: Ints, block: Block) -> tuple[Floats, float]:
        """Spread points evenly over a block, with a random shift for each rendition.

        Returns their voxel indices as (rendition, point, axis), and the voxels each stands for.
        """
        d = len(frame_shape)
        frame_voxels = float(frame_shape.prod())
        block_voxels = float(block.shape.prod())
        density = max(np.clip(frame_voxels, *_POINTS_RANGE) / frame_voxels, _MIN_POINT_DENSITY)
        count = int(np.ceil(block_voxels * density))
        rng = np.random.default_rng([self.seed, *block.low.tolist()])
        shifts = rng.random((self.renditions, 1, d))
        step = _GOLDEN_RATIO[d] ** -np.arange(1.0, d + 1)
        pattern = np.arange(count)[:, None] * step % 1
        # Neighbours in space follow each other, so that the tree's nodes stay in the cache.
        pattern = pattern[np.lexsort((pattern * _SORTING_CELLS).astype(np.int64).T)]
        return block.low - 0.5 + (shifts + pattern) % 1 * block.shape, block_voxels / count

    def _sight(self, points: Floats, frame: Frame, in_sample: Bools, corner: Ints) -> Floats:
        """Find how far from each point an interface would be seen for certain.

        ``in_sample`` is the sample's mask from the voxel ``corner`` on.
        """
        to_borders = np.minimum(points + 1, frame.shape - points) * self.spacing
        sight = to_borders[:, ~frame.periodic].min(axis=1, initial=np.inf)
        if not in_sample.all():
            rim = PointTree((boundary_of(~in_sample).voxels + corner) * self.spacing)
            to_rim = rim.query(points * self.spacing, distance_upper_bound=self._reach)[0]
            sight = np.minimum(sight, to_rim)
        return np.asarray(sight - MAX_DEPTH)

    def _add_near_points(
        self, rows: Floats, boundary: Boundary, points: Floats, groups: Ints, weight: float
    ) -> Bools:
        """Add the corrected moments of the points within reach of a boundary, and flag those.

        ``rows`` has the bins of each group in turn, as (group and bin, column).
        """
        d = len(self.spacing)
        recipe = layout_for(d).recipe
        tree = PointTree((boundary.voxels * self.spacing).astype(float))
        distances, nearest = tree.query(points * self.spacing, distance_upper_bound=self._reach)
        is_near = np.isfinite(distances)
        feet = nearest[is_near]
        coefficients = voxel_coefficients(
            boundary.exposed[feet], boundary.occupancy[feet], calibration(d), self.spacing
        )
        # Each point is given a separate site, which sends it to the rows of its group.
        sites = np.arange(len(feet), dtype=np.uint32)
        target = Target(
            rows,
            groups[is_near] * self._bin_count,
            np.empty((0, d)),
            coefficients,
            make_ladder(self.rungs),
            recipe.if_needed,
            self.spacing,
        )
        offsets = np.ascontiguousarray((points[is_near] * self.spacing - tree.data[feet]).T)
        grid = uniform_grids(d, weight ** (1 / d), self._reach, 1, self.seed)
        add_points(sites, offsets, grid, 0, target, Scratch.empty(d, recipe))
        return np.asarray(is_near)

    def _bin_points(self, mask: Bools, points: Floats, groups: Ints, weight: float) -> Floats:
        """Bin the moments of points outside a mask, as (rendition, sight, distance, column).

        Each point's group is its place on the first two axes, counted through.
        """
        bin_count = self._bin_count
        layout = layout_for(mask.ndim)
        boundary = boundary_of(mask)
        bins = layout.empty_sums(self.renditions, bin_count, bin_count)
        rows = bins.reshape(-1, layout.width)
        is_near = np.zeros(len(points), dtype=bool)
        if len(boundary.voxels) and len(points):
            is_near = self._add_near_points(rows, boundary, points, groups, weight)
        # The points out of reach add only their volume, to the last bin of their group.
        far_counts = np.bincount(groups[~is_near], minlength=len(rows) // bin_count)
        rows[bin_count - 1 :: bin_count, 0] += weight * far_counts
        return bins

    def _count(self, phase: Phase, block: Block, checkpoint: Checkpoint) -> DistanceCounts:
        """Count the distances of the points in one block."""
        corner = block.outer_low
        in_phase = np.empty(block.outer_high - corner, dtype=bool)
        phase.frame.fill_mask(in_phase, corner, phase.value, equal=phase.equal)
        in_sample = np.ones_like(in_phase)
        if phase.within is not None:
            phase.within.fill_mask(in_sample, corner, 0, equal=False)

        points_by_rendition, weight = self._scatter_points(phase.frame.shape, block)
        points = points_by_rendition.reshape(-1, len(corner))
        voxels = np.clip(np.rint(points).astype(np.int64), block.low, block.high - 1)
        voxels -= corner
        at_points = tuple(voxels.T)
        sight = self._sight(points, phase.frame, in_sample, corner)
        first_groups = np.arange(self.renditions) * self._bin_count
        groups = np.repeat(first_groups, points_by_rendition.shape[1])
        groups += np.searchsorted(self.rungs, sight, "right")

        # The points in the rest look for the phase, and then those in the phase for the rest.
        targets = [(in_phase & in_sample, self.grows), (~in_phase & in_sample, self.shrinks)]
        by_side = []
        for target, is_wanted in targets:
            checkpoint()
            is_outside = in_sample[at_points] & ~target[at_points]
            # A side that is not wanted looks for nothing, so that only its volume is counted.
            by_side.append(
                self._bin_points(
                    target & is_wanted, points[is_outside] - corner, groups[is_outside], weight
                )
            )
        return DistanceCounts.from_bins(np.moveaxis(np.array(by_side), 1, -1))
