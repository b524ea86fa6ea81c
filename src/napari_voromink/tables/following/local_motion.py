"""Predict how a grain moves from how its neighbours have moved.

An affine map is fitted to the neighbours, of which near ones count most. Some may be paired
falsely, or lie beyond a slip plane, so those that disagree with the rest lose their weight.
Lengths are in units of the grain's room.
"""

import numpy as np

from ...core.types import Bools, Floats

# The constants below were chosen on generated packings, with other seeds than those of the tests.
# How strongly the map is held to a mere shift, as the weight of one near neighbour.
_STIFFNESS = 0.3
# A neighbour has half its weight if it is this far from the typical move, and then from the map.
_TOLERANCES = (1.0, 0.4)


def local_move(
    offsets: Floats, moves: Floats, is_paired: Bools, known_moves: Floats
) -> tuple[Floats, Floats]:
    """Return each grain's predicted move, and the RMS by which the map misses its neighbours.

    ``offsets`` and ``moves`` are those of the neighbours, as (grain, neighbour, axis). Each grain
    needs one that ``is_paired``. The fit starts from the ``known_moves``, or where those are NaN
    from the move that most neighbours share.
    """
    nearness = is_paired / (1 + _squared(offsets))
    terms = np.concatenate([np.ones((*nearness.shape, 1)), offsets], axis=2)
    stiffness = np.diag([0.0] + [_STIFFNESS] * offsets.shape[2])

    start = known_moves.copy()
    is_unknown = np.isnan(start[:, 0])
    start[is_unknown] = _most_shared(moves[is_unknown], nearness[is_unknown])
    squared_misses = _squared(moves - start[:, None])
    for tolerance in _TOLERANCES:
        weights = nearness * _agreement(squared_misses, tolerance)
        weights *= nearness.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        weighted = (terms * weights[..., None]).swapaxes(1, 2)
        coefficients = np.linalg.solve(weighted @ terms + stiffness, weighted @ moves)
        squared_misses = _squared(terms @ coefficients - moves)
    errors = np.sqrt((weights * squared_misses).sum(axis=1) / weights.sum(axis=1))
    return np.asarray(coefficients[:, 0], float), errors


def _most_shared(moves: Floats, weights: Floats) -> Floats:
    """Pick for each grain the neighbour's move with which the others agree best."""
    votes = np.zeros(weights.shape)
    for i in range(weights.shape[1]):
        agreements = _agreement(_squared(moves - moves[:, i, None]), _TOLERANCES[0])
        votes[:, i] = (weights * agreements).sum(axis=1) * (weights[:, i] > 0)
    return np.asarray(moves[np.arange(len(moves)), votes.argmax(axis=1)])


def _agreement(squared_misses: Floats, tolerance: float) -> Floats:
    return 1 / (1 + (squared_misses / tolerance**2) ** 2)


def _squared(vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...a,...a->...", vectors, vectors))
