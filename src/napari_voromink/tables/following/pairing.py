"""Pair the grains of two frames, by spreading outwards from a few sure pairs.

The paired neighbours of a grain predict its place, by an affine map. It is paired with a free grain
there if luck would rarely give one as good, and if it has no rival. As the free grains around it
become fewer, luck has less to choose from, so a grain that went its own way is still found in the
end. A *patch* of pairs that spreads from one seed is kept only if it convinces as a whole.
"""

from typing import NamedTuple

import numpy as np

from ...core.types import Bools, Floats, Ints
from .chance import Chance
from .grains import Grains
from .local_motion import local_move
from .seeds import Seed, find_seeds

# Stands for the partner of a grain that has none.
UNPAIRED = -1

# The constants below were chosen on generated packings, with other seeds than those of the tests.
# The grains around a predicted place that are considered.
_CANDIDATES = 6
# The furthest that a grain may lie from its predicted place, as a share of its room.
_FURTHEST_MISS = 0.7
# The largest chance at which a pair is made.
_MOST_CHANCE = 0.1
# A rival must have this many times the chance of a pair, or the pair is ambiguous.
_RIVAL_MARGIN = 3.0
# The share of a grain's neighbours that must be paired before its place is predicted.
_LEAST_SUPPORT = 0.15
# The evidence of a pair is the logarithm of how many times its chance lies below this one.
_WEAK_CHANCE = 0.05
# The mean evidence that a grain and its neighbours need.
_LEAST_EVIDENCE = 0.8
# So many of them need none, since the first pairs only fix the motion.
_FREE_PAIRS = 2
# Nor do they need any if this share of them is paired, which luck does not reach.
_NEARLY_ALL = 0.9
# A pair with this chance is sure by itself, and a smaller chance is no more evidence.
_SURE_CHANCE = 0.001
# A pair is much weaker than most from this many times their median chance on.
_MUCH_WEAKER = 20.0
# A patch convinces if it pairs this many landmarks, or this share of them.
_LEAST_PATCH = 30
_LEAST_PATCH_SHARE = 0.5
# The search ends when this many patches have not convinced.
_MOST_FAILURES = 24
# The grains are regular if another shift pairs more than this share as many.
_RIVAL_PATCH_SHARE = 0.6
# In a lattice, a shift is clearly the least up to this many rooms, or about a third of a step.
_CLEARLY_LEAST = 0.58


class Pairing(NamedTuple):
    """Which grain of the new frame each grain of the old frame has become.

    Attributes
    ----------
    partners
        For each old grain, the row of the new one or `UNPAIRED`.
    predicted
        Where each old grain is expected. It is NaN if too few of its neighbours are paired.
    old_is_ambiguous, new_is_ambiguous
        Whether a grain is unpaired because several fit it.
    took_least_shift
        Whether larger shifts of the whole would have fitted too, as in a lattice.
    """

    partners: Ints
    predicted: Floats
    old_is_ambiguous: Bools
    new_is_ambiguous: Bools
    took_least_shift: bool


class _Patch:
    """Pairs that spread from grain to grain. ``is_taken`` marks the new grains that are paired."""

    def __init__(self, chance: Chance) -> None:
        self.chance = chance
        self.partners = np.full(len(chance.old), UNPAIRED)
        self.is_taken = np.zeros(len(chance.new), bool)
        self.was_tried = np.zeros(len(chance.old), bool)

    def are_free(self, old_row: int, new_row: int) -> bool:
        """Tell whether neither of two grains is paired."""
        return bool(self.partners[old_row] == UNPAIRED and not self.is_taken[new_row])

    def support(self, rows: Ints) -> Floats:
        """Give the share of each grain's neighbours that are paired."""
        is_paired = self.partners[self.chance.old.neighbours[rows]] != UNPAIRED
        return np.asarray(is_paired.sum(axis=1) / max(is_paired.shape[1], 1))

    def supported(self, rows: Ints) -> Ints:
        """Keep the grains whose places can be predicted."""
        return rows[self.support(rows) >= _LEAST_SUPPORT]

    def unpaired(self, rows: Ints) -> Ints:
        """Keep the grains that have no partner yet."""
        return np.asarray(rows[self.partners[rows] == UNPAIRED])

    def predict(self, rows: Ints) -> tuple[Floats, Floats]:
        """Predict the places of grains from their paired neighbours, and give the errors too."""
        old = self.chance.old
        new = self.chance.new
        if not len(rows):
            return np.empty((0, old.d)), np.empty(0)
        neighbours = old.neighbours[rows]
        partners = self.partners[neighbours]
        rooms = old.room[rows, None, None]
        offsets = (old.centres[neighbours] - old.centres[rows, None]) / rooms
        moves = (new.centres[partners] - old.centres[neighbours]) / rooms
        # A grain that is paired tells on which side of a slip plane it lies.
        known_moves = (new.centres[self.partners[rows]] - old.centres[rows]) / rooms[:, 0]
        known_moves[self.partners[rows] == UNPAIRED] = np.nan
        move, error = local_move(offsets, moves, partners != UNPAIRED, known_moves)
        return old.centres[rows] + move * rooms[:, 0], error * old.room[rows]

    def candidates(self, rows: Ints) -> tuple[Ints, Floats]:
        """List the new grains near the predicted places, and the chances of those pairs."""
        old = self.chance.old
        new = self.chance.new
        predicted, errors = self.predict(rows)
        found = new.nearest(predicted, _CANDIDATES)
        chances = self.chance.of_pairs(rows[:, None], found, predicted[:, None], errors[:, None])
        misses = np.linalg.norm(new.centres[found] - predicted[:, None], axis=2)
        chances[misses > _FURTHEST_MISS * old.room[rows, None]] = np.inf
        count = old.neighbours.shape[1]
        free_shares = 1 - self.support(rows) * count / (count + 1)
        # The neighbours are landmarks, so they tell nothing of how many other grains are free.
        are_landmarks = old.is_landmark[rows, None] & new.is_landmark[found]
        return found, chances * np.where(are_landmarks, free_shares[:, None], 1)

    def pair(self, rows: Ints, found: Ints, chances: Floats) -> Ints:
        """Make the pairs that are good and have no rival, and return their old grains."""
        chances = np.where(self.is_taken[found], np.inf, chances)
        new_rows, column_of = np.unique(found, return_inverse=True)
        column_of = column_of.reshape(found.shape)
        least_of_new = np.full(len(new_rows), np.inf)
        np.minimum.at(least_of_new, column_of, chances)
        contends_for_old = chances < _RIVAL_MARGIN * chances.min(axis=1, keepdims=True)
        contends_for_new = chances < _RIVAL_MARGIN * least_of_new[column_of]
        contenders_for_new = np.bincount(column_of[contends_for_new], minlength=len(new_rows))

        is_pair = chances <= _MOST_CHANCE
        is_pair &= contends_for_old & (contends_for_old.sum(axis=1, keepdims=True) == 1)
        is_pair &= contends_for_new & (contenders_for_new[column_of] == 1)
        paired = rows[is_pair.any(axis=1)]
        self.partners[paired] = found[is_pair]
        self.is_taken[found[is_pair]] = True
        return paired

    def patch_from(self, old_row: int, new_row: int) -> "_Patch":
        """Spread another patch from one pair, over the grains that this one has left free."""
        neighbours = self.chance.old.neighbours
        patch = _Patch(self.chance)
        patch.partners[old_row] = new_row
        patch.is_taken |= self.is_taken
        patch.is_taken[new_row] = True
        patch.was_tried[old_row] = True
        rows = self.unpaired(neighbours[old_row])
        rows = patch.unpaired(rows[patch.support(rows) > 0])
        while len(rows):
            patch.was_tried[rows] = True
            paired = patch.pair(rows, *patch.candidates(rows))
            around = self.unpaired(np.unique(neighbours[paired]))
            rows = patch.supported(patch.unpaired(around))
        return patch

    def unpair(self, rows: Ints) -> None:
        """Undo the pairs of these grains, where they have any."""
        paired = rows[self.partners[rows] != UNPAIRED]
        self.is_taken[self.partners[paired]] = False
        self.partners[paired] = UNPAIRED

    def chances(self) -> tuple[Ints, Floats]:
        """List the paired grains that have a paired neighbour, and the chances of their pairs."""
        paired = np.flatnonzero(self.partners != UNPAIRED)
        rows = paired[self.support(paired) > 0]
        return rows, self.chance.of_pairs(rows, self.partners[rows], *self.predict(rows))

    def trim(self) -> None:
        """Undo the pairs that are much weaker than most, since another patch may do better."""
        rows, chances = self.chances()
        if len(rows):
            self.unpair(rows[chances > _MUCH_WEAKER * np.median(chances)])

    def prune(self) -> None:
        """Undo the pairs in whose surroundings luck would have paired the grains as well.

        Among unrelated grains, up to half find a partner of some sort. Their evidence is weak.
        """
        paired = np.flatnonzero(self.partners != UNPAIRED)
        rows, chances = self.chances()
        evidence = np.zeros(len(self.partners))
        evidence[rows] = np.log(_WEAK_CHANCE / chances.clip(_SURE_CHANCE, _WEAK_CHANCE))
        groups = np.column_stack([paired, self.chance.old.neighbours[paired]])
        tried = np.minimum(self.was_tried[groups].sum(axis=1), len(self.chance.new))
        is_weak = evidence[groups].sum(axis=1) < _LEAST_EVIDENCE * (tried - _FREE_PAIRS)
        is_weak &= (self.partners[groups] != UNPAIRED).sum(axis=1) < _NEARLY_ALL * groups.shape[1]
        self.unpair(np.setdiff1d(paired[is_weak], rows[chances <= _SURE_CHANCE]))

    def convinces(self) -> bool:
        """Tell whether the patch is too large to have come about by luck."""
        is_landmark = self.chance.old.is_landmark
        pairs = (self.partners[is_landmark] != UNPAIRED).sum()
        fewer_landmarks = min(is_landmark.sum(), self.chance.new.is_landmark.sum())
        return bool(pairs >= min(_LEAST_PATCH, _LEAST_PATCH_SHARE * fewer_landmarks))


def pair_grains(old: Grains, new: Grains) -> Pairing:
    """Find each grain of one frame in the next. Both frames must have grains."""
    chance = Chance(old, new)
    whole = _Patch(chance)
    everyone = np.arange(len(old))
    seed = _add_patches(whole, find_seeds(chance))
    is_regular = seed is not None and _is_regular(whole, seed)
    has_moved_far = seed is not None and seed.motion > _CLEARLY_LEAST * np.median(old.room)
    is_ambiguous = bool(is_regular and has_moved_far)
    if is_ambiguous:
        whole.unpair(everyone)
    _pair_again(whole)

    predicted = np.full(old.centres.shape, np.nan)
    supported = whole.supported(everyone)
    predicted[supported], _ = whole.predict(supported)

    old_is_ambiguous = np.full(len(old), is_ambiguous)
    new_is_ambiguous = np.full(len(new), is_ambiguous)
    left_over = whole.unpaired(supported)
    found, chances = whole.candidates(left_over)
    would_fit = (chances <= _MOST_CHANCE) & ~whole.is_taken[found]
    old_is_ambiguous[left_over[would_fit.any(axis=1)]] = True
    new_is_ambiguous[found[would_fit]] = True
    took_least = is_regular and not is_ambiguous
    return Pairing(whole.partners, predicted, old_is_ambiguous, new_is_ambiguous, took_least)


def _add_patches(whole: _Patch, seeds: list[Seed]) -> Seed | None:
    """Spread a patch from each seed that is still free, and add those that convince.

    One patch mostly covers all. Parts that slid far along each other need one each. The result is
    the seed of the first.
    """
    first = None
    failures = 0
    while seeds and failures < _MOST_FAILURES:
        seed = seeds[0]
        patch = whole.patch_from(seed.old_row, seed.new_row)
        # A seed that this patch has reached would only give it again.
        seeds = [other for other in seeds if patch.partners[other.old_row] != other.new_row]
        patch.prune()
        if patch.convinces():
            first = first or seed
            patch.trim()
            whole.partners = np.maximum(whole.partners, patch.partners)
            whole.is_taken = patch.is_taken
        else:
            failures += 1
        seeds = [other for other in seeds if whole.are_free(other.old_row, other.new_row)]
    return first


def _is_regular(whole: _Patch, seed: Seed) -> bool:
    """Tell whether the rival of a seed would pair about as many grains as the seed has."""
    if seed.rival_row is None:
        return False
    rival = _Patch(whole.chance).patch_from(seed.old_row, seed.rival_row)
    rival.prune()
    differs = (rival.partners != UNPAIRED) & (rival.partners != whole.partners)
    return bool(differs.sum() > _RIVAL_PATCH_SHARE * whole.is_taken.sum())


def _pair_again(whole: _Patch) -> None:
    """Decide all pairs anew, now that grains have paired neighbours on every side."""
    everyone = np.arange(len(whole.partners))
    whole.was_tried[:] = True
    rows = whole.supported(everyone)
    found, chances = whole.candidates(rows)
    whole.unpair(rows)
    paired = whole.pair(rows, found, chances)
    while len(paired):
        rows = whole.supported(whole.unpaired(everyone))
        paired = whole.pair(rows, *whole.candidates(rows))
    whole.prune()
