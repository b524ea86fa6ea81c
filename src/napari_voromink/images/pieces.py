"""Connected pieces of equal id.

``skimage.measure.label`` gives the same pieces, but visits every voxel's
neighbours and so takes longer than all the rest of a survey. This joins runs.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, routine, unsigned
from ..core.lanes import SPARE, append_true, bits, load
from ..core.types import Bools, Ids, Ints

Numbers = NDArray[np.uint32]


@routine
def find_runs(row: Ids, edges: Numbers) -> int:
    """Count the runs of one id. ``edges`` gets where each begins, and then the row's end."""
    edges[0], found, rest = 0, 1, (len(row) - 1) // 8 * 8 + 1
    for x in range(1, rest, 8):
        found = append_true(edges, found, bits(load(row, x, 8) != load(row, x - 1, 8)), x)
    for x in range(rest, len(row)):
        edges[unsigned(found)] = x
        found += row[unsigned(x)] != row[unsigned(x - 1)]
    edges[unsigned(found)] = len(row)
    return found


def room_for_edges(width: int) -> Numbers:
    """Those of a row."""
    return np.empty(width + SPARE, np.uint32)


@routine
def _root(parents: Numbers, run: np.uint32) -> np.uint32:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@bare_kernel
def _number_runs(
    ids: Ids, box: Ints, background: int, pieces: NDArray[np.int32], corner: Ints,
    corners: bool, firsts: Numbers, edges: Numbers, runs: Ids, parents: Numbers,
) -> int:  # fmt: skip
    """``runs`` gets rows (start, stop, id), and ``firsts`` the first run of each line."""
    z0, y0, x0, count = box[0, 0], box[0, 1], box[0, 2], 0
    gap = 1 - corners
    depth, height, width, one = box[1, 0] - z0, box[1, 1] - y0, box[1, 2] - x0, unsigned(1)
    for z in range(depth):
        for y in range(height):
            row, line = ids[z0 + z, y0 + y, x0 : x0 + width], z * height + y
            for i in range(find_runs(row, edges)):
                at, own = unsigned(count), row[edges[i]]
                runs[at, 0], runs[at, 1], runs[at, 2] = edges[i], edges[i + 1], own
                parents[at] = count
                count += own != background
            firsts[line + 1] = count
            for up, aside in ((0, -1), (-1, 0), (-1, -1), (-1, 1)):
                if z + up < 0 or not 0 <= y + aside < height or (gap and up * aside):
                    continue
                earlier = unsigned(line + up * height + aside)
                other, stop = unsigned(firsts[earlier]), unsigned(firsts[earlier + one])
                for run in range(unsigned(firsts[line]), unsigned(count)):
                    while other < stop and runs[other, 1] < runs[run, 0] + gap:
                        other += one
                    near = other
                    while near < stop and runs[near, 0] + gap <= runs[run, 1]:
                        if (runs[near, 2] == runs[run, 2]) & (parents[near] != parents[run]):
                            a, b = _root(parents, parents[run]), _root(parents, parents[near])
                            parents[a] = parents[b] = parents[run] = min(a, b)
                        near += one
    found = 0
    for z in range(depth):
        for y in range(height):
            target = pieces[z + corner[0], y + corner[1], corner[2] :]
            for run in range(
                unsigned(firsts[z * height + y]), unsigned(firsts[z * height + y + 1])
            ):
                # A parent comes before its run, and has its number by now.
                found += parents[run] == run
                parents[run] = number = found if parents[run] == run else parents[parents[run]]
                for x in range(unsigned(runs[run, 0]), unsigned(runs[run, 1])):
                    target[x] = number
    return found


def number_pieces(
    ids: Ids, box: Ints, background: int, pieces: NDArray[np.int32], corner: Ints, *,
    corners: bool = True, most_runs: int | None = None,
) -> int:  # fmt: skip
    """Number a box's pieces from 1 in ``pieces``, from ``corner`` on, and return their count.

    They are in the order of their first voxels. Without ``corners``, only faces connect.
    """
    size = box[1] - box[0]
    firsts, edges = np.zeros(size[0] * size[1] + 1, np.uint32), room_for_edges(size[2])
    # Of the room for a run at every voxel, only what is used takes memory.
    room = (most_runs or size.prod()) + 1
    runs, parents = np.empty((room, 3), ids.dtype), np.empty(room, np.uint32)
    return _number_runs(ids, box, background, pieces, corner, corners, firsts, edges, runs, parents)


def pieces_of_mask(mask: Bools, *, corners: bool) -> tuple[NDArray[np.int32], int]:
    """The numbers of a 2D or 3D mask's pieces, and their count."""
    ids, flat = mask.astype(np.int32, order="C"), mask.reshape(-1)
    stack = ids.reshape(-1, *mask.shape[-2:])
    box = np.array([(0, 0, 0), stack.shape])
    most = int(np.count_nonzero(flat[1:] > flat[:-1])) + mask.size // mask.shape[-1]
    return ids, number_pieces(stack, box, 0, stack, box[0], corners=corners, most_runs=most)
