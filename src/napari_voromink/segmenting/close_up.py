"""Take a second look at one grain in its scan: which neighbour it may belong to, and where to cut.

A `CloseUp` holds the box around a grain. The levels, the blur and the noise of the scan are fitted
in that box, so the labels may be from any program. Contacts are then weighed as in
`splitting.by_grey`, but the best cut is found even where the evidence speaks against any.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_fill_holes
from scipy.special import expit

from ..core.blocks import Block, block_at
from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame, load
from ..tasks.runner import Runner
from .splitting.coarse_depths import CoarseDepths
from .splitting.evidence import Quality, Regions, log_odds_of
from .splitting.grey_basins import basins_in
from .splitting.grey_kernels import VOXELS
from .splitting.kernels import Ids
from .splitting.placing import Ellipsoids, Placing
from .splitting.regions import Graph, graph_of
from .splitting.valleys import smoothing_for, valleys_in
from .surface.deblurring import Field, Gaussian
from .surface.grey import DEVIATION_PER_MEDIAN

LabelIds = NDArray[np.integer]

# In the finest spacing: the least and the most that is read around a grain, for its neighbours.
_MARGINS = (10, 16)
# A larger box is not looked at. It would take over a gigabyte.
_MOST_VOXELS = 2**24
# In the finest spacing: the blurs that are tried. They span those that segmenting can undo.
_BLURS = (0.5, 0.7, 0.9, 1.15, 1.45, 1.8, 2.3, 3.0)
# A part has at least as many voxels as a cube of this side, which is the least that is resolved.
_LEAST_SIDE = 3
# A round joins at most one in so many regions, so the last few are joined one at a time.
_REGIONS_PER_JOIN = 8
# Each of the last so many regions of a grain is tried as the part to cut off.
_LAST_REGIONS = 8
# The log odds that a correction is right are this offset, plus these multiples of the network's log
# odds and of those of the grain's doubt. They are a logistic fit to 21,000 cuts in five generated
# packings, which are not those of the tests.
_OFFSET = -1.27
_PER_EVIDENCE = 0.7
_PER_DOUBT = 0.31
# In that fit, this was added to the doubt and to its complement.
_LEAST_DOUBT = 0.01
# The evidence that a loose piece of a label is another grain, as log odds. It is a guess.
_EVIDENCE_OF_LOOSE_PIECE = 5.0


class Scene(NamedTuple):
    """A frame of labels, the id of its background, the sides of its voxels, and its scan."""

    labels: Frame
    background: int
    spacing: Floats
    scan: Frame | None = None

    @property
    def steps(self) -> Floats:
        """The sides of a voxel, in units of the shortest."""
        return np.asarray(self.spacing / self.spacing.min())


class Cut(NamedTuple):
    """The voxels (n, d) on the two sides of a cut, and the chance that they are two grains."""

    cut_off: Ints
    rest: Ints
    chance: float


def _chance(evidence: float, doubt: float = 0.5) -> float:
    """Turn the network's log odds for a correction into the chance that it is right."""
    of_doubt = np.log((doubt + _LEAST_DOUBT) / (1 - doubt + _LEAST_DOUBT))
    return float(expit(_OFFSET + _PER_EVIDENCE * evidence + _PER_DOUBT * of_doubt))


def worth(chance: float, voxel_count: float) -> float:
    """Weigh the chance that a correction is right by the voxels that it would put right.

    Under the root, a small part still counts, since it may be much of a small neighbour.
    """
    return float(chance * np.sqrt(voxel_count))


class _Fit(NamedTuple):
    """A scan that is scaled to 0 in the background and 1 in the grains, and its blur and noise."""

    scan: Field
    blur: float
    noise: float


def _white_noise(residual: Field, is_known: Bools) -> float:
    """Estimate the white noise that is as strong as a residual, in the band that valleys use."""

    def band_of(values: Field) -> Field:
        smooth = Gaussian(np.ones(values.ndim))(values)
        return smooth - Gaussian(np.full(values.ndim, 2.0))(smooth)

    pulse = np.pad(np.ones((1,) * residual.ndim, np.float32), 10)
    # Unlike the standard deviation, the median is hardly moved by the gaps between grains.
    deviation = DEVIATION_PER_MEDIAN * np.median(np.abs(band_of(residual)[is_known]))
    return float(deviation / np.linalg.norm(band_of(pulse)))


def _fitted(greys: Floats, mask: Bools, steps: Floats) -> _Fit | None:
    """Explain grey values as a blurred mask. Return None if the mask does not stand out in them."""
    is_known = np.isfinite(greys)
    if mask[is_known].all() or not mask[is_known].any():
        return None
    known_greys = (greys[is_known] - greys[is_known].mean()).astype(np.float32)

    def explained_variance(blur: float) -> float:
        blurred = Gaussian(blur / steps)(mask)[is_known]
        blurred -= blurred.mean()
        return float((blurred @ known_greys) ** 2 / (blurred @ blurred))

    blur = max(_BLURS, key=explained_variance)
    blurred = Gaussian(blur / steps)(mask)
    known_blurred = blurred[is_known] - blurred[is_known].mean()
    contrast = (known_blurred @ known_greys) / (known_blurred @ known_blurred)
    misfit = known_greys - contrast * known_blurred
    if abs(contrast) <= misfit.std():
        return None
    residual = np.zeros_like(blurred)
    residual[is_known] = misfit / contrast
    return _Fit(blurred + residual, blur, _white_noise(residual, is_known))


def bridged(ids: LabelIds, background: int) -> LabelIds:
    """Give each voxel of background that lies right between two labels the id of one of them."""
    closed = ids.copy()
    for axis in range(ids.ndim):
        layers = np.moveaxis(ids, axis, 0)
        before = layers[:-2]
        after = layers[2:]
        is_between = (before != after) & (before != background) & (after != background)
        is_bridge = is_between & (layers[1:-1] == background)
        np.moveaxis(closed, axis, 0)[1:-1][is_bridge] = before[is_bridge]
    return closed


def _next_joins(graph: Graph, merits: Field, is_allowed: Bools, seeds: Ids, count: int) -> Ids:
    """Join across up to ``count`` of the best allowed contacts, and give the new ids.

    No region takes part twice, and no two ``seeds`` are joined.
    """
    contacts = graph.contacts
    is_allowed = is_allowed & ~(np.isin(contacts.first, seeds) & np.isin(contacts.second, seeds))
    allowed = np.flatnonzero(is_allowed)
    ids = np.arange(len(graph.sums), dtype=np.int32)
    targets = ids.copy()
    taken: set[int] = set()
    for contact in allowed[np.argsort(-merits[allowed], kind="stable")[:count]]:
        pair = (int(contacts.first[contact]), int(contacts.second[contact]))
        if taken.isdisjoint(pair):
            taken.update(pair)
            targets[pair[1]] = pair[0]
    return np.asarray(np.cumsum(targets == ids, dtype=np.int32)[targets] - 1)


def share_a_face(first: Bools, second: Bools) -> bool:
    """Tell whether two masks touch."""
    for axis in range(first.ndim):
        one = np.moveaxis(first, axis, 0)
        other = np.moveaxis(second, axis, 0)
        if (one[1:] & other[:-1]).any() or (one[:-1] & other[1:]).any():
            return True
    return False


def _box_around(mask: Bools) -> Block:
    """Find the box of a mask, as a block whose margin is the rest of the array."""
    voxels = np.argwhere(mask)
    shape = np.array(mask.shape)
    return block_at(voxels.min(axis=0), voxels.max(axis=0) + 1, shape, shape)


class CloseUp:
    """A grain and its neighbours, with the fields of their scan. `close_up` makes one."""

    def __init__(
        self, scene: Scene, label: int, corner: Ints, ids: LabelIds, fit: _Fit, runner: Runner
    ) -> None:
        self._corner = corner
        self._frame_shape = scene.labels.shape
        self._runner = runner
        self._least_size = _LEAST_SIDE**ids.ndim
        self._has_the_id = ids == label
        is_solid = ids != scene.background
        # The walls of an inner pore would pass for necks, and its darkness for a gap.
        pores = np.zeros_like(is_solid)
        box = _box_around(self._has_the_id).slices
        pores[box] = binary_fill_holes(self._has_the_id[box]) & ~is_solid[box]
        if not share_a_face(self._has_the_id, is_solid & ~self._has_the_id):
            ids = bridged(ids, scene.background)
        self._is_grain = (ids == label) | pores
        is_other = (ids != scene.background) & ~self._is_grain
        self._others, numbers = np.unique(ids[is_other], return_inverse=True)
        # The other labels are the regions from 1 on, and the grain's regions follow them.
        self._regions = np.zeros(ids.shape, np.int32)
        self._regions[is_other] = numbers + 1
        self._first_of_grain = len(self._others) + 1

        steps = scene.steps
        depths = CoarseDepths(self._is_grain | is_other, steps, runner)
        smoothing = smoothing_for(fit.blur, fit.noise, depths.chord)
        self._quality = Quality(steps, fit.blur, fit.noise, smoothing)
        scan = fit.scan + Gaussian(fit.blur / steps)(pores)
        self._valleys = valleys_in(scan, smoothing, steps)
        grey, valleys, laplacians = self._valleys
        shape = np.array(ids.shape)
        whole_box = block_at(0 * shape, shape, shape, 0)
        self._fields = np.stack([grey, valleys, depths.patch(whole_box).refined(), laplacians])

    def _regions_with(self, parts: Ids) -> Ids:
        """Number the other labels, and after them the grain's parts, which count from 1."""
        return np.where(self._is_grain, parts + len(self._others), self._regions)

    def _graph(self, parts: Ids) -> Graph:
        regions = self._regions_with(parts)
        count = int(regions.max())
        return graph_of(regions, count, self._fields, 0 * self._corner, self._quality.steps)

    def _basins(self) -> Ids:
        return basins_in(self._fields, self._is_grain, self._quality.smoothing)[0]

    def neighbours(self, doubt: float) -> dict[int, float]:
        """Give, for each label that touches the grain, the chance that the two are one."""
        graph = self._graph(np.ones_like(self._regions))
        is_of_grain = graph.contacts.second == self._first_of_grain
        labels = self._others[graph.contacts.first[is_of_grain] - 1]
        log_odds = log_odds_of(graph, self._quality)[is_of_grain]
        chances = [_chance(evidence, doubt) for evidence in log_odds.tolist()]
        return dict(zip(labels.tolist(), chances, strict=True))

    def _joinings(self, graph: Graph, seeds: Ids) -> list[Ids]:
        """Join the grain's basins as far as they go, and list the regions' ids after each round."""
        rounds = [np.arange(len(graph.sums), dtype=np.int32)]
        while True:
            self._runner.checkpoint()
            is_within = graph.contacts.first >= self._first_of_grain
            count = max((len(graph.sums) - self._first_of_grain) // _REGIONS_PER_JOIN, 1)
            merits = log_odds_of(graph, self._quality)
            # Crumbs go first, or they would be the last regions.
            is_crumb = graph.sums[:, VOXELS] < self._least_size
            has_crumb = is_crumb[graph.contacts.first] | is_crumb[graph.contacts.second]
            if (is_within & has_crumb).any():
                merits[has_crumb] += np.ptp(merits) + 1
                count = max(count, int(is_crumb[self._first_of_grain :].sum()) // 2)
            new_ids = _next_joins(graph, merits, is_within, rounds[-1][seeds], count)
            if new_ids.max() + 1 == len(new_ids):
                return rounds
            graph = graph.joined(new_ids)
            rounds.append(new_ids[rounds[-1]])

    def _parts(self, part_of_basin: NDArray[np.integer], basins: Ids) -> Ids:
        """Give each voxel of the grain its part, from 1, and move the cuts into place."""
        parts = np.r_[0, part_of_basin].astype(np.int32)[basins]
        ellipsoids = Ellipsoids.of(Regions.of(self._graph(parts)), self._quality)
        block = _box_around(self._is_grain)
        regions = self._regions_with(parts)
        placing = Placing(block, regions, self._valleys, ellipsoids, self._quality)
        placing.move(self._runner.checkpoint)
        placed = placing.grains - len(self._others)
        # What a neighbour claims stays with its part, since only this grain is edited.
        np.copyto(parts[block.slices], placed, where=placed > 0)
        return np.asarray(parts * self._has_the_id)

    def _sides(self, graph: Graph) -> list[Bools]:
        """List the sets of basins that may be cut off. Each is the smaller side of its cut."""
        first = self._first_of_grain
        sizes = graph.sums[first:, VOXELS]
        sides: dict[bytes, Bools] = {}
        for regions in self._joinings(graph, np.zeros(0, np.int32))[-_LAST_REGIONS:]:
            for region in np.unique(regions[first:])[-_LAST_REGIONS:]:
                is_inside = regions[first:] == region
                side = is_inside ^ (2 * sizes[is_inside].sum() > sizes.sum())
                sides[side.tobytes()] = side
        return [side for side in sides.values() if sizes[side].sum() >= self._least_size]

    def _evidence_for_cut(self, graph: Graph, side: Bools) -> float:
        first = self._first_of_grain
        halves = graph.joined(np.r_[np.arange(first), first + side].astype(np.int32))
        log_odds = log_odds_of(halves, self._quality)[halves.contacts.first == first]
        # A loose piece has no contact to weigh.
        return -float(log_odds[0]) if len(log_odds) else _EVIDENCE_OF_LOOSE_PIECE

    def best_cut(self, doubt: float = 0.5, least_chance: float = 0.0) -> Cut | None:
        """Find the cut of the greatest `worth`, or None if that has less than the least chance.

        The grain's ``doubt`` changes the chance, but not the cut.
        """
        basins = self._basins()
        graph = self._graph(basins)
        sizes = graph.sums[self._first_of_grain :, VOXELS]
        candidates = [(self._evidence_for_cut(graph, side), side) for side in self._sides(graph)]
        candidates.sort(key=lambda found: -worth(_chance(found[0]), sizes[found[1]].sum()))
        for evidence, side in candidates:
            chance = _chance(evidence, doubt)
            if chance < least_chance:
                return None
            parts = self._parts(1 + side, basins)
            rest, cut_off = (np.argwhere(parts == part) + self._corner for part in (1, 2))
            # Placing the cut may wear a thin part away.
            if min(len(rest), len(cut_off)) >= self._least_size:
                return Cut(cut_off % self._frame_shape, rest % self._frame_shape, chance)
        return None

    def parts_around(self, marks: Ints, voxels: Ints) -> Ints | None:
        """Give each of the grain's voxels the row of its mark, or -1 in a piece without a mark.

        Return None if no valley parts the marks.
        """
        basins = self._basins()
        seeds = basins[self._in_box(marks)] + len(self._others)
        if len(set(seeds.tolist())) < len(seeds):
            return None
        regions = self._joinings(self._graph(basins), seeds)[-1]
        # The pieces without a mark make one more part.
        mark_of_region = np.full(regions.max() + 1, len(marks) + 1)
        mark_of_region[regions[seeds]] = np.arange(1, len(seeds) + 1)
        parts = self._parts(mark_of_region[regions[self._first_of_grain :]], basins)
        rows = parts[self._in_box(voxels)].astype(np.int64) - 1
        sizes = np.bincount(rows, minlength=len(marks) + 1)[:-1]
        rows[rows == len(marks)] = -1
        return rows if sizes.min() >= self._least_size else None

    def _in_box(self, voxels: Ints) -> tuple[Ints, ...]:
        return tuple(((voxels - self._corner) % self._frame_shape).T)


def _read_greys(scan: Frame, low: Ints, high: Ints) -> Floats:
    """Read a box of a scan, which may cross a periodic border."""
    is_crossed = (low < 0) | (high > scan.shape)
    key = scan.key(np.where(is_crossed, 0, low), np.where(is_crossed, scan.shape, high))
    greys = load(scan.data[key])
    for axis in np.flatnonzero(is_crossed).tolist():
        greys = greys.take(np.arange(low[axis], high[axis]), axis, mode="wrap")
    return greys.astype(np.float64)


def close_up(scene: Scene, label: int, low: Ints, high: Ints, runner: Runner) -> CloseUp | None:
    """Look at the grain that has this box.

    Return None if there is no scan, if the grain is too large, or if the scan does not show it.
    """
    frame = scene.labels
    reach = np.clip(((high - low) * scene.steps).max(), *_MARGINS)
    margin = np.ceil(reach / scene.steps).astype(np.int64)
    # No voxel may be read twice.
    margin = np.where(frame.periodic, np.minimum(margin, (frame.shape - high + low) // 2), margin)
    low, high = frame.around(low, high, margin)
    if scene.scan is None or (high - low).prod() > _MOST_VOXELS:
        return None
    ids = frame.read(low, high)
    fit = _fitted(_read_greys(scene.scan, low, high), ids != scene.background, scene.steps)
    if fit is None or not (ids == label).any():
        return None
    return CloseUp(scene, label, low, ids, fit, runner)
