"""Connected pieces of equal id, where touching corners connect.

``skimage.measure.label`` gives the same pieces, but visits every voxel's
neighbours and so takes longer than all the rest of a survey. This joins runs.
"""

import numpy as np
from numpy.typing import NDArray

from ..tensors.constants import Ints
from ..voronoi.compiled import kernel


@kernel
def _root(parents: Ints, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def number_pieces(ids: Ints, background: int, pieces: NDArray[np.int32], corner: Ints) -> int:
    """Write piece numbers from 1 into ``pieces``, from ``corner`` on, and return their count."""
    depth, height, width = ids.shape
    lines = ids.reshape(-1, width)
    firsts, runs = np.zeros(len(lines) + 1, np.int64), np.empty((ids.size, 2), np.int32)
    count = 0
    for line in range(len(lines)):
        row, start = lines[line], 0
        for x in range(1, width + 1):
            if x == width or row[x] != row[start]:
                runs[count, 0], runs[count, 1] = start, x
                count += row[start] != background
                start = x
        firsts[line + 1] = count
    parents = np.arange(count)
    for line in range(len(lines)):
        for up, aside in ((0, -1), (-1, -1), (-1, 0), (-1, 1)):
            if line // height + up < 0 or not 0 <= line % height + aside < height:
                continue
            earlier = line + up * height + aside
            passed, stop = firsts[earlier], firsts[earlier + 1]
            for run in range(firsts[line], firsts[line + 1]):
                while passed < stop and runs[passed, 1] < runs[run, 0]:
                    passed += 1
                other = passed
                while other < stop and runs[other, 0] <= runs[run, 1]:
                    if lines[earlier, runs[other, 0]] == lines[line, runs[run, 0]]:
                        a, b = _root(parents, run), _root(parents, other)
                        parents[max(a, b)] = min(a, b)
                    other += 1
    numbers, found = np.empty(count, np.int32), 0
    for z in range(depth):
        for y in range(height):
            target = pieces[z + corner[0], y + corner[1], corner[2] :]
            for run in range(firsts[z * height + y], firsts[z * height + y + 1]):
                root = _root(parents, run)
                found += root == run
                numbers[run] = found if root == run else numbers[root]
                for x in range(runs[run, 0], runs[run, 1]):
                    target[x] = numbers[run]
    return found
