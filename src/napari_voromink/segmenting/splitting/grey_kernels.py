"""The compiled loops of splitting by grey values: valleys, sums over regions, and cuts.

A 2D image is a volume of one plane here.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.compiling import bare_kernel, signed, unsigned
from ...core.types import Bools, Floats, Ints
from ...images.pieces import Numbers, find_runs
from ..surface.deblurring import Field
from .kernels import PEAK, Ids, Ways, slot_of

Sums = NDArray[np.floating[Any]]

# The columns of a region's sums: its number of voxels, their grey values and valleys, and the
# squares of both.
VOXELS, GREY, VALLEY, GREY_SQUARED, VALLEY_SQUARED = range(5)
# Here begin the sums of z, y and x, and those of zz, yy, xx, zy, zx and yx.
PLACE = 5
PLACE_SQUARED = 8
REGION_COLUMNS = 14
# A contact's sums begin alike, but run over its faces and are weighted by their area.
AREA = 0
DEPTH = 5
LAPLACIAN = 6
GREY_BY_VALLEY = 7
DEPTH_BY_VALLEY = 8
# Here begins the sum of the normals, which point from the lower id to the higher one.
NORMAL = 9
CONTACT_COLUMNS = 12
# The columns of a region's or a contact's maxima.
DEEPEST, BRIGHTEST = range(2)
MAXIMA_COLUMNS = 2
# So many clues to a voxel at a cut come from each ring around it, and from each field.
CLUES_OF_A_RING = 5
CLUES_OF_A_FIELD = 3

# cos(arccos(r) / 3) as a cubic in √(1 + r), by least squares. It is right to 2e-4.
_COSINE = tuple(
    np.polynomial.polynomial.polyfit(
        np.linspace(0, np.sqrt(2)), np.cos(np.arccos(np.linspace(0, 1) ** 2 * 2 - 1) / 3), 3
    ).astype(np.float32)
)
# Heights are raised by this, and kept above 0, which marks the background.
_LIFT = np.float32(8)
# This keeps a flat image from dividing by 0.
_TINY = np.float32(1e-12)


@bare_kernel
def find_valleys(
    grey: Field, moves: Ints, scales: Field, valleys: Field, laplacians: Field
) -> None:
    """Find the largest eigenvalue and the trace of the Hessian, in a flat array but for its rim.

    ``moves`` lead to the next voxel along z, y and x, and ``scales`` is 1 over their lengths.
    """
    z, y, x = moves[0], moves[1], moves[2]
    rim = z + y + x
    sixth = np.float32(1 / 6)
    quarter = np.float32(1 / 4)
    half = np.float32(1 / 2)
    one = np.float32(1)
    scale_z, scale_y, scale_x = scales[0], scales[1], scales[2]
    for i in range(rim, len(grey) - rim):
        twice = grey[unsigned(i)] + grey[unsigned(i)]
        zz = (grey[unsigned(i + z)] + grey[unsigned(i - z)] - twice) * scale_z * scale_z
        yy = (grey[unsigned(i + y)] + grey[unsigned(i - y)] - twice) * scale_y * scale_y
        xx = (grey[unsigned(i + x)] + grey[unsigned(i - x)] - twice) * scale_x * scale_x
        zy = grey[unsigned(i + z + y)] + grey[unsigned(i - z - y)]
        zy -= grey[unsigned(i + z - y)] + grey[unsigned(i - z + y)]
        zy *= quarter * scale_z * scale_y
        zx = grey[unsigned(i + z + x)] + grey[unsigned(i - z - x)]
        zx -= grey[unsigned(i + z - x)] + grey[unsigned(i - z + x)]
        zx *= quarter * scale_z * scale_x
        yx = grey[unsigned(i + y + x)] + grey[unsigned(i - y - x)]
        yx -= grey[unsigned(i + y - x)] + grey[unsigned(i - y + x)]
        yx *= quarter * scale_y * scale_x
        trace = zz + yy + xx

        # The trigonometric solution of the cubic, for the part of the Hessian without a trace.
        mean = (trace + trace) * sixth
        zz -= mean
        yy -= mean
        xx -= mean
        mixed = zy * zy + zx * zx + yx * yx
        spread = np.sqrt((zz * zz + yy * yy + xx * xx + mixed + mixed) * sixth) + _TINY
        determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
        root = np.sqrt(max(one + half * determinant / (spread * spread * spread), _TINY))
        cosine = _COSINE[0] + root * (_COSINE[1] + root * (_COSINE[2] + root * _COSINE[3]))
        valleys[unsigned(i)] = mean + (spread + spread) * cosine
        laplacians[unsigned(i)] = trace


@bare_kernel
def weigh_heights(fields: Field, weights: Field, mask: Bools, heights: Field) -> None:
    """Add up the grey value, the valley and the depth of each voxel of a mask, with weights."""
    grey_weight, valley_weight, depth_weight = weights[0], weights[1], weights[2]
    for plane in range(mask.shape[0]):
        for row in range(mask.shape[1]):
            greys = fields[0, plane, row]
            valleys = fields[1, plane, row]
            depths = fields[2, plane, row]
            inside = mask[plane, row]
            target = heights[plane, row]
            for x in range(len(inside)):
                height = grey_weight * greys[x] + valley_weight * valleys[x]
                height += depth_weight * depths[x] + _LIFT
                target[x] = max(height, _TINY) * np.float32(inside[x])


@bare_kernel
def step_uphill(ids: Ids, ways: Ways, moves: Ints, stepped: Ids) -> None:
    """Give each voxel of a flat array the id at which its way arrives after one move."""
    for voxel in range(len(ids)):
        way = ways[voxel]
        move = moves[min(way, PEAK - 1)] * (way < PEAK)
        stepped[voxel] = ids[unsigned(voxel + move)]


@bare_kernel
def sum_regions(
    ids: Ids, fields: Field, corner: Ints, edges: Numbers, sums: Floats, maxima: Field
) -> None:
    """Add each voxel of a block that begins at ``corner`` to its region's sums and maxima.

    ``fields`` has the grey values, the valleys, the depths and the Laplacians.
    """
    for plane in range(ids.shape[0]):
        for row in range(ids.shape[1]):
            greys = fields[0, plane, row]
            valleys = fields[1, plane, row]
            depths = fields[2, plane, row]
            z = np.float64(corner[0] + plane)
            y = np.float64(corner[1] + row)
            for run in range(find_runs(ids[plane, row], edges)):
                region = unsigned(ids[plane, row, edges[run]])
                if region == 0:
                    continue
                total = sums[region]
                for column in range(unsigned(edges[run]), unsigned(edges[run + 1])):
                    total[GREY] += greys[column]
                    total[VALLEY] += valleys[column]
                    total[GREY_SQUARED] += greys[column] * greys[column]
                    total[VALLEY_SQUARED] += valleys[column] * valleys[column]
                    maxima[region, DEEPEST] = max(maxima[region, DEEPEST], depths[column])
                    maxima[region, BRIGHTEST] = max(maxima[region, BRIGHTEST], greys[column])
                length = np.float64(signed(edges[run + 1]) - signed(edges[run]))
                x = corner[2] + signed(edges[run]) + (length - 1) / 2
                total[VOXELS] += length
                total[PLACE] += length * z
                total[PLACE + 1] += length * y
                total[PLACE + 2] += length * x
                total[PLACE_SQUARED] += length * z * z
                total[PLACE_SQUARED + 1] += length * y * y
                total[PLACE_SQUARED + 2] += length * (x * x + (length * length - 1) / 12)
                total[PLACE_SQUARED + 3] += length * z * y
                total[PLACE_SQUARED + 4] += length * z * x
                total[PLACE_SQUARED + 5] += length * y * x


@bare_kernel
def sum_contacts(
    ids: Ids, fields: Field, areas: Field, recent: Ints, faces: Ints,
    pairs: Ints, sums: Field, maxima: Field,
) -> int:  # fmt: skip
    """Sum over the faces between each two regions, find their maxima, and count the rows.

    ``areas`` has the area of a face across each axis, or 0 to leave that axis out. The hash table
    ``recent`` holds the row of each packed pair in the last three arrays. A pair that was pushed
    out of it gets another row. If the rows run out, the count is -1. ``faces`` is a buffer for one
    line.
    """
    planes, rows, width = ids.shape
    flat_ids = ids.reshape(-1)
    greys = fields[0].reshape(-1)
    valleys = fields[1].reshape(-1)
    depths = fields[2].reshape(-1)
    laplacians = fields[3].reshape(-1)
    half = np.float32(0.5)
    count = 0
    for line in range(planes * rows):
        for axis in range(3):
            area = areas[axis]
            is_last = (line // rows == planes - 1, line % rows == rows - 1, False)[axis]
            if area == 0 or is_last:
                continue
            move = (rows * width, width, 1)[axis]
            # The faces are listed first, without a branch. One test finds both equal ids and the
            # background.
            face_count = 0
            for voxel in range(line * width, (line + 1) * width - (axis == 2)):
                first = signed(flat_ids[unsigned(voxel)])
                second = signed(flat_ids[unsigned(voxel + move)])
                faces[unsigned(face_count)] = voxel
                face_count += (first - second) * min(first, second) != 0
            if count + face_count > len(pairs):
                return -1
            for face in range(face_count):
                here = unsigned(faces[face])
                there = unsigned(faces[face] + move)
                first = signed(flat_ids[here])
                second = signed(flat_ids[there])
                pair = min(first, second) << 32 | max(first, second)
                slot = unsigned(slot_of(pair, len(recent)))
                if recent[slot] < 0 or pairs[unsigned(recent[slot])] != pair:
                    recent[slot] = count
                    pairs[count] = pair
                    count += 1
                row = unsigned(recent[slot])
                grey = half * (greys[here] + greys[there])
                valley = half * (valleys[here] + valleys[there])
                depth = half * (depths[here] + depths[there])
                sums[row, AREA] += area
                sums[row, GREY] += area * grey
                sums[row, VALLEY] += area * valley
                sums[row, GREY_SQUARED] += area * grey * grey
                sums[row, VALLEY_SQUARED] += area * valley * valley
                sums[row, DEPTH] += area * depth
                sums[row, LAPLACIAN] += area * half * (laplacians[here] + laplacians[there])
                sums[row, GREY_BY_VALLEY] += area * grey * valley
                sums[row, DEPTH_BY_VALLEY] += area * depth * valley
                sums[row, NORMAL + axis] += area if first < second else -area
                maxima[row, DEEPEST] = max(maxima[row, DEEPEST], depth)
                maxima[row, BRIGHTEST] = max(maxima[row, BRIGHTEST], grey)
    return count


@bare_kernel
def gather_rows(
    groups: Ints, sums: Sums, maxima: Field, group_sums: Sums, group_maxima: Field
) -> None:
    """Add each row of sums to those of its group, and raise the group's maxima to the row's."""
    for row in range(len(groups)):
        group = unsigned(groups[row])
        for column in range(sums.shape[1]):
            group_sums[group, column] += sums[row, column]
        for column in range(MAXIMA_COLUMNS):
            group_maxima[group, column] = max(group_maxima[group, column], maxima[row, column])


@bare_kernel
def list_claims(ids: Ids, moves: Ints, is_at_cut: Bools, voxels: Ints, rivals: Ids) -> int:
    """List each voxel at a cut once for each other grain that it shares a face with, and count.

    The arrays are flat, and ``moves`` lead along z, y and x. ``is_at_cut`` comes with the voxels to
    look at, which must keep off the rim. If the lists run out, the count is -1.
    """
    z, y, x = moves[0], moves[1], moves[2]
    rim = z + y + x
    for voxel in range(rim, len(ids) - rim):
        grain = ids[unsigned(voxel)]
        meets_another = False
        for move in (z, y, x, -z, -y, -x):
            other = ids[unsigned(voxel + move)]
            meets_another |= (other != grain) & (other != 0)
        is_at_cut[unsigned(voxel)] &= meets_another & (grain != 0)
    count = 0
    for voxel in range(rim, len(ids) - rim):
        if not is_at_cut[unsigned(voxel)]:
            continue
        if count + 6 > len(voxels):
            return -1
        first_row = count
        for move in (z, y, x, -z, -y, -x):
            other = ids[unsigned(voxel + move)]
            is_new = (other != 0) & (other != ids[unsigned(voxel)])
            for row in range(first_row, count):
                is_new &= rivals[row] != other
            voxels[count] = voxel
            rivals[count] = other
            count += is_new
    return count


@bare_kernel
def look_around(
    ids: Ids, fields: Field, voxels: Ints, rivals: Ids, rings: Ints, directions: Field, clues: Field
) -> None:
    """Tell how a voxel's grain and its rival lie around it, and how each field runs between them.

    ``ids`` and each field are flat. Each of the ``rings`` has an offset for each of the
    ``directions``, which are (3, offsets). ``clues`` is (claims, clues).
    """
    zero = np.float32(0)
    along_z, along_y, along_x = directions[0], directions[1], directions[2]
    for row in range(len(voxels)):
        voxel = voxels[row]
        holder = ids[unsigned(voxel)]
        rival = rivals[row]
        target = clues[row]
        # This points from the rival to the holder.
        across_z = across_y = across_x = zero
        for ring in range(len(rings)):
            held = held_z = held_y = held_x = zero
            claimed = claimed_z = claimed_y = claimed_x = zero
            for k in range(len(along_z)):
                grain = ids[unsigned(voxel + rings[ring, k])]
                is_held = np.float32(grain == holder)
                is_claimed = np.float32(grain == rival)
                held += is_held
                held_z += is_held * along_z[k]
                held_y += is_held * along_y[k]
                held_x += is_held * along_x[k]
                claimed += is_claimed
                claimed_z += is_claimed * along_z[k]
                claimed_y += is_claimed * along_y[k]
                claimed_x += is_claimed * along_x[k]
            first = CLUES_OF_A_RING * ring
            target[first] = held
            target[first + 1] = claimed
            target[first + 2] = np.sqrt(held_z**2 + held_y**2 + held_x**2)
            target[first + 3] = np.sqrt(claimed_z**2 + claimed_y**2 + claimed_x**2)
            target[first + 4] = held_z * claimed_z + held_y * claimed_y + held_x * claimed_x
            across_z += held_z - claimed_z
            across_y += held_y - claimed_y
            across_x += held_x - claimed_x
        length = np.sqrt(across_z**2 + across_y**2 + across_x**2) + _TINY
        for field in range(len(fields)):
            values = fields[field]
            near_slope = far_slope = zero
            for k in range(len(along_z)):
                weight = across_z * along_z[k] + across_y * along_y[k] + across_x * along_x[k]
                near_slope += weight * values[unsigned(voxel + rings[0, k])]
                far_slope += weight * values[unsigned(voxel + rings[1, k])]
            first = CLUES_OF_A_RING * len(rings) + CLUES_OF_A_FIELD * field
            target[first] = values[unsigned(voxel)]
            target[first + 1] = near_slope / length
            target[first + 2] = far_slope / length
