"""Number the connected pieces of equal id in an array that is in memory.

Each line of voxels is cut into runs of one id. A run is joined, by union-find, with the runs that
it touches in the lines before it. ``skimage.measure.label`` gives the same pieces, but it visits
every voxel's neighbours, and so takes longer than all the rest of a survey.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, routine, unsigned
from ..core.lanes import SPARE, append_true, bits, load
from ..core.types import Bools, Ids, Ints

Numbers = NDArray[np.uint32]

# The columns of a run: its first voxel, the voxel after its last, and its id.
_START, _STOP, _ID = range(3)


@routine
def find_runs(row: Ids, edges: Numbers) -> int:
    """Count the runs of one id in a row. ``edges`` gets where each begins, then the row's end."""
    edges[0] = 0
    count = 1
    # Eight voxels are compared at once, and those from the tail on singly.
    tail = (len(row) - 1) // 8 * 8 + 1
    for x in range(1, tail, 8):
        changes = bits(load(row, x, 8) != load(row, x - 1, 8))
        count = append_true(edges, count, changes, x)
    for x in range(tail, len(row)):
        edges[unsigned(count)] = x
        count += row[unsigned(x)] != row[unsigned(x - 1)]
    edges[unsigned(count)] = len(row)
    return count


def room_for_edges(width: int) -> Numbers:
    """Allocate a buffer for the ends of one row's runs."""
    return np.empty(width + SPARE, np.uint32)


@routine
def _root(parents: Numbers, run: np.uint32) -> np.uint32:
    """Find the first run of a run's piece, and halve the path to it."""
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@bare_kernel
def _number_runs(
    ids: Ids, box: Ints, background: int, pieces: NDArray[np.int32], corner: Ints,
    corners: bool, first_runs: Numbers, edges: Numbers, runs: Ids, parents: Numbers,
) -> int:  # fmt: skip
    """Do the work of `number_pieces`, in the four buffers that come last.

    ``runs`` gets a row for each run that is not background, ``parents`` an earlier run of the
    same piece, and ``first_runs`` the number of the first run in each line.
    """
    z0, y0, x0 = box[0, 0], box[0, 1], box[0, 2]
    depth = box[1, 0] - z0
    height = box[1, 1] - y0
    width = box[1, 2] - x0
    # Two runs in neighbouring lines touch if they overlap by so many voxels.
    least_overlap = 1 - corners
    one = unsigned(1)
    run_count = 0
    for z in range(depth):
        for y in range(height):
            row = ids[z0 + z, y0 + y, x0 : x0 + width]
            line = z * height + y
            for i in range(find_runs(row, edges)):
                # A run of background is written too, and overwritten by the next run.
                slot = unsigned(run_count)
                run_id = row[edges[i]]
                runs[slot, _START] = edges[i]
                runs[slot, _STOP] = edges[i + 1]
                runs[slot, _ID] = run_id
                parents[slot] = run_count
                run_count += run_id != background
            first_runs[line + 1] = run_count

            # Join the new runs with those of the four neighbouring lines that came before.
            for dz, dy in ((0, -1), (-1, 0), (-1, -1), (-1, 1)):
                if z + dz < 0 or not 0 <= y + dy < height or (least_overlap and dz * dy):
                    continue
                earlier_line = unsigned(line + dz * height + dy)
                first = unsigned(first_runs[earlier_line])
                stop = unsigned(first_runs[earlier_line + one])
                for run in range(unsigned(first_runs[line]), unsigned(run_count)):
                    while first < stop and runs[first, _STOP] < runs[run, _START] + least_overlap:
                        first += one
                    other = first
                    while other < stop and runs[other, _START] + least_overlap <= runs[run, _STOP]:
                        same_id = runs[other, _ID] == runs[run, _ID]
                        if same_id & (parents[other] != parents[run]):
                            root = _root(parents, parents[run])
                            other_root = _root(parents, parents[other])
                            lower_root = min(root, other_root)
                            parents[root] = parents[other_root] = parents[run] = lower_root
                        other += one

    # Replace each run's parent by the number of its piece, and paint the run with that.
    piece_count = 0
    for z in range(depth):
        for y in range(height):
            target = pieces[z + corner[0], y + corner[1], corner[2] :]
            line = z * height + y
            for run in range(unsigned(first_runs[line]), unsigned(first_runs[line + 1])):
                is_root = parents[run] == run
                piece_count += is_root
                # A parent comes before its run, and has its number by now.
                number = piece_count if is_root else parents[parents[run]]
                parents[run] = number
                for x in range(unsigned(runs[run, _START]), unsigned(runs[run, _STOP])):
                    target[x] = number
    return piece_count


def number_pieces(
    ids: Ids,
    box: Ints,
    background: int,
    pieces: NDArray[np.int32],
    corner: Ints,
    *,
    corners: bool = True,
    most_runs: int | None = None,
) -> int:
    """Number the pieces in a box from 1, in the order of their first voxels, and count them.

    Parameters
    ----------
    ids, box
        A 3D array, and the two corners of the box in it, of shape (2, 3).
    pieces, corner
        The array that gets the numbers, and where the box begins in it. The voxels of the
        background are left as they are.
    corners
        Whether voxels that share only an edge or a corner are connected.
    most_runs
        A bound on the number of runs that are not background, if one is known.
    """
    depth, height, width = box[1] - box[0]
    first_runs = np.zeros(depth * height + 1, np.uint32)
    edges = room_for_edges(width)
    # Of the room for a run at every voxel, only what is used takes memory.
    room = (most_runs or depth * height * width) + 1
    runs = np.empty((room, 3), ids.dtype)
    parents = np.empty(room, np.uint32)
    return _number_runs(
        ids, box, background, pieces, corner, corners, first_runs, edges, runs, parents
    )


def pieces_of_mask(mask: Bools, hops: int) -> tuple[NDArray[np.int32], int]:
    """Number the pieces of a 2D or 3D mask from 1, and return the numbers and their count.

    Neighbouring voxels are connected if they differ along at most ``hops`` axes.
    """
    if 1 < hops < mask.ndim:
        # The kernel cannot connect edges without corners.
        from scipy.ndimage import generate_binary_structure, label

        numbers, count = label(mask, generate_binary_structure(mask.ndim, hops))
        return numbers, count
    numbers = mask.astype(np.int32, order="C")
    stack = numbers.reshape(-1, *mask.shape[-2:])
    box = np.array([(0, 0, 0), stack.shape])
    # A run begins where the mask rises, or at the start of a line.
    flat = mask.reshape(-1)
    most_runs = int(np.count_nonzero(flat[1:] > flat[:-1])) + mask.size // mask.shape[-1]
    count = number_pieces(stack, box, 0, stack, box[0], corners=hops > 1, most_runs=most_runs)
    return numbers, count
