"""Find the first pairs of grains in two frames, when nothing is known of the motion.

A few grains are *probes*. Each is tried against the grains around its place, and against those of
its shape anywhere. A trial shifts the probe's neighbours along with it, and fits well if they land
on grains like themselves.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Floats, Ints
from .chance import Chance, spread_over_sizes
from .grains import nearest_in

# The number of probes. It does not grow with the frame, since one good pair is enough.
_PROBES = 64
# The grains around a probe that it is tried against. In a 3D packing they reach six radii far.
_TRIALS_BY_PLACE = 128
# The further grains that it is tried against, for their shape or for lying where it lay.
_FURTHER_TRIALS = 16
# A neighbour counts for no more below this chance, so that all perfect fits are equal.
_SURE_CHANCE = 0.02
# A fit is as good as another from this share of it on.
_AS_GOOD = 0.9


class Seed(NamedTuple):
    """The best trial of a probe.

    Attributes
    ----------
    old_row, new_row
        The probe, and its partner.
    rival_row
        The next best partner, if that fits as well, as in a lattice of equal grains. Else None.
    motion
        How far the probe has moved: in the image or against the whole sample, whichever is less.
    """

    old_row: int
    new_row: int
    rival_row: int | None
    motion: float


def find_seeds(chance: Chance) -> list[Seed]:
    """Try the probes, and rank their best trials. Of those that fit alike, less motion wins."""
    old = chance.old
    new = chance.new
    probes = spread_over_sizes(old, _PROBES)
    # The scans may have different origins, or the whole sample may have moved in its image.
    drift = new.centres.mean(axis=0) - old.centres.mean(axis=0)
    trials = _trials(chance, probes, drift)
    shifts = new.centres[trials] - old.centres[probes, None]
    shape_chances = chance.of_shape(probes[:, None], trials)
    is_possible = np.isfinite(shape_chances)
    is_possible[:, 1:] &= trials[:, 1:] != trials[:, :-1]

    fits = np.full(trials.shape, -np.inf)
    probe_of_trial, _ = np.nonzero(is_possible)
    fits[is_possible] = _fits(chance, probes[probe_of_trial], shifts[is_possible])
    fits -= np.log(shape_chances)
    motions = np.minimum(np.linalg.norm(shifts, axis=2), np.linalg.norm(shifts - drift, axis=2))
    motion_chances = chance.of_place(probes[:, None], motions)
    scores = fits - np.log(np.maximum(motion_chances, _SURE_CHANCE))

    seeds = []
    for i in np.argsort(-scores.max(axis=1), kind="stable"):
        best, second = np.argsort(-scores[i], kind="stable")[:2]
        if is_possible[i, best]:
            rival = trials[i, second] if fits[i, second] >= _AS_GOOD * fits[i, best] else None
            seeds.append(Seed(probes[i], trials[i, best], rival, motions[i, best]))
    return seeds


def _trials(chance: Chance, probes: Ints, drift: Floats) -> Ints:
    """List the new grains that each probe is tried against, sorted and with repeats."""
    places = chance.old.centres[probes]
    shapes = KDTree(chance.new.fingerprints)
    trials = [
        chance.new.nearest(places + drift, _TRIALS_BY_PLACE),
        chance.new.nearest(places, _FURTHER_TRIALS),
        nearest_in(shapes, chance.old.fingerprints[probes], _FURTHER_TRIALS),
    ]
    return np.sort(np.hstack(trials), axis=1)


def _fits(chance: Chance, probes: Ints, shifts: Floats) -> Floats:
    """Sum the evidence that each probe's neighbours have moved by its shift."""
    neighbours = chance.old.neighbours[probes]
    predicted = chance.old.centres[neighbours] + shifts[:, None]
    found = chance.new.nearest(predicted, 1)[..., 0]
    chances = chance.of_pairs(neighbours, found, predicted)
    return np.asarray(-np.log(chances.clip(_SURE_CHANCE, 1)).sum(axis=1))
