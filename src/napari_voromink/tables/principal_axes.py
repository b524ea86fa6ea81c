"""The eigensystems of many small tensors, and each rendition in the frame of their mean.

The kernels use Jacobi's method. LAPACK takes ten times as long for a matrix this small, which one
would feel while dragging R_n in the window.
"""

import numpy as np

from ..core.compiling import bare_kernel, routine
from ..core.types import Floats, Ints
from ..tensors.symmetric import components

# The most passes over the entries off the diagonal. The method stops earlier once they vanish.
_MOST_SWEEPS = 30
# An entry counts as 0 below this share of its two diagonal entries, which is less than rounding.
_NEGLIGIBLE = 1e-17


def principal_axes(samples: Floats, d: int) -> tuple[Floats, Floats, Floats]:
    """Find the eigensystem of each object's mean tensor, and turn its renditions into that frame.

    Parameters
    ----------
    samples : (object, rendition, component) array
        Symmetric tensors of rank 2. An object with a value that is not finite gets NaN throughout.

    Returns
    -------
    values : (i, object) array
        The eigenvalues, by increasing absolute value.
    axes : (i, axis, object) array
        The unit axis of each eigenvalue. Its largest component is positive.
    turned : (component, rendition, object) array
        The renditions in the frame of those axes.
    """
    count, renditions, component_count = samples.shape
    pairs = np.array(components(d, 2))
    finite_samples = np.array(samples, dtype=float, order="C")
    is_finite = np.isfinite(finite_samples).reshape(count, renditions * component_count).all(axis=1)
    is_unknown = ~is_finite
    finite_samples[is_unknown] = 0

    values = np.empty((d, count))
    axes = np.empty((d, d, count))
    turned = np.zeros((component_count, renditions, count))
    scratch = np.empty((2, d, d))
    _decompose(finite_samples, pairs, scratch, values, axes, turned)
    for result in (values, axes, turned):
        result[..., is_unknown] = np.nan
    # Adding 0 turns -0.0 into 0.0.
    return values, axes + 0.0, turned


@routine
def _diagonalise(matrix: Floats, axes: Floats) -> None:
    """Diagonalise a symmetric matrix in place by Jacobi's rotations, and turn ``axes`` with it.

    If ``axes`` begins as the identity, its rows end as the eigenvectors.
    """
    d = len(matrix)
    for _ in range(_MOST_SWEEPS):
        has_rotated = False
        for p in range(d):
            for q in range(p + 1, d):
                entry = matrix[p, q]
                if abs(entry) <= _NEGLIGIBLE * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                has_rotated = True
                # The rotation by θ that clears this entry has cot 2θ = ratio. Take the smaller θ.
                ratio = (matrix[q, q] - matrix[p, p]) / (2 * entry)
                sign = 1.0 if ratio >= 0 else -1.0
                tangent = sign / (abs(ratio) + np.sqrt(1 + ratio * ratio))
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                matrix[p, p] -= tangent * entry
                matrix[q, q] += tangent * entry
                matrix[p, q] = matrix[q, p] = 0.0
                for k in range(d):
                    in_p = axes[p, k]
                    in_q = axes[q, k]
                    axes[p, k] = cosine * in_p - sine * in_q
                    axes[q, k] = sine * in_p + cosine * in_q
                    if k != p and k != q:
                        in_p = matrix[p, k]
                        in_q = matrix[q, k]
                        matrix[p, k] = matrix[k, p] = cosine * in_p - sine * in_q
                        matrix[q, k] = matrix[k, q] = sine * in_p + cosine * in_q
        if not has_rotated:
            return


@bare_kernel
def _decompose(
    samples: Floats, pairs: Ints, scratch: Floats, values: Floats, axes: Floats, turned: Floats
) -> None:
    """Fill in the three results of `principal_axes`, of which ``turned`` must begin as 0.

    ``pairs`` holds the two indices of each component, and ``scratch`` two (d, d) matrices.
    """
    count, renditions, _ = samples.shape
    d = len(values)
    matrix = scratch[0]
    vectors = scratch[1]
    for item in range(count):
        # Diagonalise the mean over the renditions.
        for component in range(len(pairs)):
            i = pairs[component, 0]
            j = pairs[component, 1]
            total = 0.0
            for rendition in range(renditions):
                total += samples[item, rendition, component]
            matrix[i, j] = matrix[j, i] = total / renditions
            vectors[i, j] = vectors[j, i] = i == j
        _diagonalise(matrix, vectors)

        # Sort by counting the eigenvalues that come before each. Ties go by sign, then by index.
        for i in range(d):
            value = matrix[i, i]
            place = 0
            largest = 0.0
            for j in range(d):
                other = matrix[j, j]
                wins_tie = (other < value) | ((other == value) & (j < i))
                place += (abs(other) < abs(value)) | ((abs(other) == abs(value)) & wins_tie)
                largest = vectors[i, j] if abs(vectors[i, j]) > abs(largest) else largest
            values[place, item] = value
            for j in range(d):
                axes[place, j, item] = vectors[i, j] if largest > 0 else -vectors[i, j]

        # Turn each rendition T into the frame of the axes u: its entry (p, q) is u_p · T u_q.
        for new_component in range(len(pairs)):
            p = pairs[new_component, 0]
            q = pairs[new_component, 1]
            for component in range(len(pairs)):
                i = pairs[component, 0]
                j = pairs[component, 1]
                weight = axes[p, i, item] * axes[q, j, item]
                # A component off the diagonal stands for two entries.
                weight += axes[p, j, item] * axes[q, i, item] * (i != j)
                for rendition in range(renditions):
                    sample = samples[item, rendition, component]
                    turned[new_component, rendition, item] += weight * sample
