"""Move each cut to where its two grains most likely meet.

The blur drags a cut into the edge of a grain that rests on another's face, which would make angular
grains rounder, and noise leaves it ragged. So each grain *claims* the voxels of its neighbours
along their cut. A small neural network judges each claim by the grey values, by how both grains lie
around the voxel, and by their ellipsoids. ``python -m calibration.placing`` fits it, and writes
placing.json. Any change to a clue needs a new fit. The mask does not change.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.blocks import Block, batches, box_slices
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Floats, Ints
from ..surface.deblurring import Field
from . import grey_kernels
from .evidence import Network, Quality, Regions, fitted_network
from .kernels import Ids
from .valleys import Valleys

# A cut moves by one voxel in each of so many rounds. On generated packings, more brought no gain.
ROUNDS = 3
# Beyond a voxel's neighbours, the grains are sampled on rings of these radii, in the finest
# spacing. They were set by hand, to span the blur and the thickness of a small grain.
_RING_RADII = (2.4, 5.0)
# So many claims are judged at once, which suits the processor's cache.
_BATCH = 2**12
# At first there is room for one claim in so many voxels. More is taken if they need it.
_VOXELS_PER_CLAIM = 8
# A voxel further from an ellipsoid counts as this far from it, in units of the smoothing.
_FARTHEST = 6.0
# The index of each entry of a covariance among its six values.
_SYMMETRIC = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


class Ellipsoids(NamedTuple):
    """Some grains as wholes. The last axis runs over them, in the order of their ``ids``.

    ``forms`` are the matrices Q of the ellipsoids x·Qx = 1 around the ``centres``, in voxels.
    ``traits`` are the logarithms of a grain's size and fullness, and its mean grey value.
    """

    ids: Ints
    centres: Field
    forms: Field
    traits: Field

    @classmethod
    def of(cls, regions: Regions, quality: Quality) -> "Ellipsoids":
        """Give each region the ellipsoid that has its covariance."""
        d = len(quality.steps)
        covariances = np.moveaxis(regions.covariance[_SYMMETRIC][-d:, -d:], -1, 0)
        # A solid ellipsoid's variance along an axis is the square of that semi-axis over d + 2.
        forms = np.moveaxis(np.linalg.inv((d + 2) * covariances), 0, -1)
        sizes = regions.voxels * quality.steps.prod() / quality.smoothing**d
        traits = np.array([np.log(sizes), regions.log_fullness, regions.grey], np.float32)
        centres = regions.centre[-d:].astype(np.float32)
        return cls(np.arange(len(sizes)), centres, forms.astype(np.float32), traits)

    def among(self, ids: Ids) -> "Ellipsoids":
        """Keep only the grains that occur in a box, out of all of the frame."""
        occurs = np.zeros(len(self.ids), bool)
        occurs[ids] = True
        return Ellipsoids._make(values[..., occurs] for values in self)

    def clues(self, grains: Ids, places: Field, quality: Quality) -> list[Field]:
        """Tell how each of the (axes, places) lies to the ellipsoid of its one of ``grains``."""
        rows = np.searchsorted(self.ids, grains)
        offsets = places - self.centres.take(rows, axis=-1)
        gradients = (self.forms.take(rows, axis=-1) * offsets).sum(axis=1)
        tiny = np.float32(1e-6)
        # This is 1 on the ellipsoid's surface.
        radii = np.sqrt(np.abs((offsets * gradients).sum(axis=0))) + tiny
        gradients *= (quality.smoothing / quality.steps[:, None]).astype(np.float32)
        # This is 1 over the ellipsoid's half width in that direction.
        slopes = np.sqrt((gradients**2).sum(axis=0)) / radii + tiny
        heights = ((radii - 1) / slopes).clip(-_FARTHEST, _FARTHEST)
        return [radii, heights, np.log(slopes), *self.traits.take(rows, axis=-1)]


class Claims(NamedTuple):
    """Voxels at a cut, by their flat index, and for each a grain that it might belong to."""

    voxels: Ints
    rivals: Ids


def _rings(steps: Floats) -> tuple[Ints, Field]:
    """List the offsets of each ring, as (rings, offsets, axes), and their (3, directions)."""
    neighbours = np.array([move for move in product((-1, 0, 1), repeat=len(steps)) if any(move)])
    directions = neighbours / np.linalg.norm(neighbours, axis=1, keepdims=True)
    outer_rings = [np.rint(radius * directions / steps) for radius in _RING_RADII]
    directions_3d = np.pad(directions.T, ((3 - len(steps), 0), (0, 0)))
    rings = np.array([neighbours, *outer_rings], np.int64)
    return rings, np.ascontiguousarray(directions_3d, np.float32)


def placing_reach(steps: Floats) -> Ints:
    """Tell how many voxels along each axis a block needs around it."""
    return np.asarray(_rings(steps)[0].max(axis=(0, 1)) + ROUNDS - 1)


class Placing:
    """The grains of a block, whose cuts are being moved.

    ``grains`` and ``valleys`` have the block's margin. Beyond the frame, both go on as they end.
    """

    def __init__(
        self, block: Block, grains: Ids, valleys: Valleys, ellipsoids: Ellipsoids, quality: Quality
    ) -> None:
        reach = placing_reach(quality.steps)
        padding = np.c_[
            reach - (block.low - block.outer_low), reach - (block.outer_high - block.high)
        ].clip(0)
        self.ids = np.pad(grains, padding, "edge")
        self.corner = block.outer_low - padding[:, 0]
        fields = np.pad([valleys.grey, valleys.valleys], np.r_[[[0, 0]], padding], "edge")
        self._fields = fields.reshape(len(fields), -1)
        self._ellipsoids = ellipsoids
        self._quality = quality
        self._inner = box_slices(block.low - self.corner, block.high - self.corner)
        # A cut may move into the block from so far away.
        low = np.maximum(block.low - (ROUNDS - 1), block.outer_low)
        high = np.minimum(block.high + (ROUNDS - 1), block.outer_high)
        self._may_move = np.zeros(self.ids.shape, bool)
        self._may_move[box_slices(low - self.corner, high - self.corner)] = True
        self._is_unsettled: Bools = self._may_move.ravel().copy()
        strides = np.array(self.ids.strides) // self.ids.itemsize
        self._moves = np.pad(strides, (3 - len(strides), 0))
        rings, self._directions = _rings(quality.steps)
        self._rings = rings @ strides

    def claims(self) -> Claims:
        """List the claims that may turn out otherwise than in the last round."""
        room = self.ids.size // _VOXELS_PER_CLAIM + 1
        while True:
            claims = Claims(np.empty(room, np.int64), np.empty(room, np.int32))
            count = grey_kernels.list_claims(
                self.ids.ravel(), self._moves, self._is_unsettled, *claims
            )
            if count >= 0:
                return Claims(claims.voxels[:count], claims.rivals[:count])
            room *= 4

    def clues(self, claims: Claims) -> Field:
        """List the clues, as (clues, claims)."""
        quality = self._quality
        count = grey_kernels.CLUES_OF_A_RING * len(self._rings)
        count += grey_kernels.CLUES_OF_A_FIELD * len(self._fields)
        around = np.empty((len(claims.voxels), count), np.float32)
        grey_kernels.look_around(
            self.ids.ravel(), self._fields, *claims, self._rings, self._directions, around
        )
        places = np.array(np.unravel_index(claims.voxels, self.ids.shape), np.float32)
        places += self.corner[:, None]
        holders = self.ids.ravel()[claims.voxels]
        of_the_scan = [quality.smoothing, quality.blur, quality.noise, quality.steps.max()]
        return np.array(
            [
                *around.T,
                *self._ellipsoids.clues(holders, places, quality),
                *self._ellipsoids.clues(claims.rivals, places, quality),
                *(np.full(len(holders), np.log(clue + 0.01), np.float32) for clue in of_the_scan),
            ]
        )

    def move_once(self, network: Network) -> None:
        """Give each claimed voxel to the likeliest rival, if that is likelier than its holder."""
        claims = self.claims()
        log_odds = np.empty(len(claims.voxels), np.float32)
        for batch in batches(len(log_odds), _BATCH):
            clues = self.clues(Claims(claims.voxels[batch], claims.rivals[batch]))
            log_odds[batch] = network.log_odds(clues)
        granted = np.flatnonzero(log_odds > 0)
        # Of several claims to one voxel, the last one counts.
        granted = granted[np.argsort(log_odds[granted], kind="stable")]
        moved = claims.voxels[granted]
        self.ids.ravel()[moved] = claims.rivals[granted]
        self._is_unsettled[:] = False
        for move in (0, *self._moves, *-self._moves):
            self._is_unsettled[moved + move] = True
        self._is_unsettled &= self._may_move.ravel()

    def move(self, checkpoint: Checkpoint) -> None:
        """Do all rounds with the fitted network."""
        for _ in range(ROUNDS):
            checkpoint()
            self.move_once(fitted_network(self.ids.ndim, file="placing.json"))

    @property
    def grains(self) -> Ids:
        """The block's grains as they are now, without the margin."""
        return self.ids[self._inner]
