"""The eigensystems of many small tensors, and each rendition in the frame of their mean.

LAPACK takes ten times as long for a matrix this small, which a dragged R_n would feel.
"""

import numpy as np

from ..core.compiling import bare_kernel, routine
from ..core.types import Floats, Ints
from ..tensors.symmetric import components

_SWEEPS, _NEGLIGIBLE = 30, 1e-17


@routine
def _diagonalise(matrix: Floats, axes: Floats) -> None:
    """Jacobi's rotations, which are applied to the rows of ``axes`` too."""
    d = len(matrix)
    for _ in range(_SWEEPS):
        turned = False
        for p in range(d):
            for q in range(p + 1, d):
                off = matrix[p, q]
                if abs(off) <= _NEGLIGIBLE * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                turned, ratio = True, (matrix[q, q] - matrix[p, p]) / (2 * off)
                tangent = (1.0 if ratio >= 0 else -1.0) / (abs(ratio) + np.sqrt(1 + ratio * ratio))
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                matrix[p, p] -= tangent * off
                matrix[q, q] += tangent * off
                matrix[p, q] = matrix[q, p] = 0.0
                for k in range(d):
                    a, b = axes[p, k], axes[q, k]
                    axes[p, k], axes[q, k] = cosine * a - sine * b, sine * a + cosine * b
                    if k != p and k != q:
                        a, b = matrix[p, k], matrix[q, k]
                        matrix[p, k] = matrix[k, p] = cosine * a - sine * b
                        matrix[q, k] = matrix[k, q] = sine * a + cosine * b
        if not turned:
            return


@bare_kernel
def _decompose(
    samples: Floats, pairs: Ints, room: Floats, values: Floats, axes: Floats, local: Floats
) -> None:
    """The results have the objects on their last axis."""
    (count, renditions, _), d, matrix, found = samples.shape, len(values), room[0], room[1]
    for item in range(count):
        for column in range(len(pairs)):
            i, j, total = pairs[column, 0], pairs[column, 1], 0.0
            for rendition in range(renditions):
                total += samples[item, rendition, column]
            matrix[i, j] = matrix[j, i] = total / renditions
            found[i, j] = found[j, i] = i == j
        _diagonalise(matrix, found)
        for i in range(d):
            place, largest, value = 0, 0.0, matrix[i, i]
            for j in range(d):
                other = matrix[j, j]
                is_first = (other < value) | ((other == value) & (j < i))
                place += (abs(other) < abs(value)) | ((abs(other) == abs(value)) & is_first)
                largest = found[i, j] if abs(found[i, j]) > abs(largest) else largest
            values[place, item] = value
            for j in range(d):
                axes[place, j, item] = found[i, j] if largest > 0 else -found[i, j]
        for row in range(len(pairs)):
            p, q = pairs[row, 0], pairs[row, 1]
            for column in range(len(pairs)):
                i, j = pairs[column, 0], pairs[column, 1]
                weight = axes[p, i, item] * axes[q, j, item]
                weight += axes[p, j, item] * axes[q, i, item] * (i != j)
                for rendition in range(renditions):
                    local[row, rendition, item] += weight * samples[item, rendition, column]


def principal_axes(samples: Floats, d: int) -> tuple[Floats, Floats, Floats]:
    """For rank-2 tensors (object, rendition, component), all with the objects last.

    These are the `eigensystem` of the mean, as (i, object) and (i, axis, object), and the
    renditions in its frame, as (component, rendition, object).
    """
    (count, renditions, width), pairs = samples.shape, np.array(components(d, 2))
    known = np.array(samples, dtype=float, order="C")
    lost = ~np.isfinite(known).reshape(count, renditions * width).all(axis=1)
    known[lost] = 0
    values, axes = np.empty((d, count)), np.empty((d, d, count))
    local = np.zeros((width, renditions, count))
    _decompose(known, pairs, np.empty((2, d, d)), values, axes, local)
    values[:, lost] = axes[..., lost] = local[..., lost] = np.nan
    return values, axes + 0.0, local
