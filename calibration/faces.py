"""Fit the weights of the scales, so that the sums over each body's faces are its tensors."""

from typing import NamedTuple

import numba
import numpy as np

from napari_voromink.faces import elements as by
from napari_voromink.faces import shape as rows
from napari_voromink.faces.chunks import Chunks
from napari_voromink.faces.shape import CHUNK
from napari_voromink.faces.summing import sum_faces
from napari_voromink.tensors.anisotropy import harmonic_projection
from napari_voromink.tensors.symmetric import components, multiplicities, trace_matrix
from napari_voromink.voronoi.boundary import boundary_of
from napari_voromink.voronoi.moments import layout_for

from .bodies import Specimen

UNITS = 32
EPOCHS = 30
BODIES_PER_STEP = 6
RATES = 0.012, 0.012, 0.005, 0.005
DECAY = 0.003
# What errors count, for area and for curvature: in the total, and in harmonics of degree 2 and 4.
IMPORTANCE = (1.0, 1.3, 0.5), (0.45, 1.3, 0.1)


class Example(NamedTuple):
    """A specimen with the network's inputs and the normals, a row for each of its faces.

    ``normals`` has the outward axis, the raw, coarse and fine normal, and the bend.
    """

    specimen: Specimen
    even: np.ndarray
    odd: np.ndarray
    normals: np.ndarray
    world_normals: np.ndarray
    curvatures: np.ndarray


def example(specimen: Specimen) -> Example:
    """Run the local estimate on a specimen, and keep what it computes for each face."""
    boundary, d = boundary_of(specimen.mask), specimen.mask.ndim
    count = int(np.bitwise_count(boundary.exposed).sum())
    chunks = Chunks.empty(count, keep=True)
    sum_faces(boundary, layout_for(d), specimen.spacing, np.zeros((1, d)), chunks=chunks)
    place, shapes, even, odd = (
        np.moveaxis(np.concatenate(array.reshape(*array.shape[:-1], -1, CHUNK), -1), -1, 0)[:count]
        for array in (chunks.place, chunks.shapes, chunks.even, chunks.odd)
    )
    lattice = [shapes[:, scale, rows.NORMAL :][:, :3] for scale in (by.RAW, by.COARSE, by.FINE)]
    return Example(
        specimen,
        even.copy(),
        odd.copy(),
        np.stack([place[:, :3], *lattice, shapes[:, by.COARSE, rows.BEND :][:, :3]], axis=1).copy(),
        shapes[:, :, rows.WORLD_NORMAL :][..., :3].copy(),
        shapes[:, :, rows.WORLD_MEAN].copy(),
    )


@numba.njit(fastmath=True, inline="always")
def _add_quartics(z: float, y: float, x: float, amount: float, sums: np.ndarray) -> None:
    """Add ``amount`` times the 15 products of four coordinates to ``sums``."""
    pairs, at = (z * z, z * y, z * x, y * y, y * x, x * x), 0
    for first, begin in ((0, 0), (1, 3), (2, 5), (3, 3), (4, 5), (5, 5)):
        for second in range(begin, 6):
            sums[at] += amount * pairs[first] * pairs[second]
            at += 1


@numba.njit(fastmath=True, inline="always")
def _quartic_gradient(z: float, y: float, x: float, form: np.ndarray) -> tuple:
    """Evaluate a quartic form's gradient, and by Euler's theorem its value.

    ``form`` holds the coefficients of the gradient as (axis, cubic).
    """
    cubics = (
        z * z * z, z * z * y, z * z * x, z * y * y, z * y * x,
        z * x * x, y * y * y, y * y * x, y * x * x, x * x * x,
    )  # fmt: skip
    a = b = c = 0.0
    for i in range(10):
        a, b, c = a + form[0, i] * cubics[i], b + form[1, i] * cubics[i], c + form[2, i] * cubics[i]
    return a, b, c, (a * z + b * y + c * x) / 4


@numba.njit(fastmath=True)
def _elements(weights, normals, world_normals, curvatures, sides, forms):  # noqa: ANN001, ANN202
    """Sum the faces in rank 4 as `fill_elements` does, or differentiate these sums.

    Given ``forms``, it finds their slopes in the weights in place of the sums.
    """
    sums, slopes = np.zeros((2, 15)), np.zeros_like(weights)
    voxel, n, pull = sides.prod(), np.empty(3), np.empty(3)
    for i in range(len(weights)):
        vectors, w = normals[i], weights[i]
        for number in range(4):
            for axis in range(3):
                n[axis] = (
                    vectors[2, axis] + (number - 2) * vectors[4, axis]
                    if number
                    else vectors[3, axis]
                )
                for j in range(0 if number else 3):
                    n[axis] += w[j] * (vectors[j, axis] - vectors[3, axis])
            square = n[0] ** 2 + n[1] ** 2 + n[2] ** 2 + 1e-9
            z, y, x = n[0] / sides[0], n[1] / sides[1], n[2] / sides[2]
            size = np.sqrt(z * z + y * y + x * x + 1e-9)
            z, y, x = z / size, y / size, x / size
            facing = n[0] * vectors[0, 0] + n[1] * vectors[0, 1] + n[2] * vectors[0, 2]
            if number:
                row, base = by.SHARPEN, (-2 if number == 2 else 1) * voxel * size / np.sqrt(square)
                amount = w[row] * base
            else:
                row, base = by.MORE_AREA, voxel * size * facing / square
                amount = (1 + w[row]) * base
            if not len(forms):
                _add_quartics(z, y, x, amount, sums[0])
                continue
            a, b, c, value = _quartic_gradient(z, y, x, forms[0])
            slopes[i, row] += base * value
            if number == 0:
                pull[0], pull[1], pull[2] = a - 3 * value * z, b - 3 * value * y, c - 3 * value * x
                for axis in range(3):
                    slope = amount * (
                        pull[axis] / (size * sides[axis]) - 2 * value * n[axis] / square
                    )
                    slope += value * (1 + w[row]) * voxel * size / square * vectors[0, axis]
                    for j in range(3):
                        slopes[i, j] += slope * (vectors[j, axis] - vectors[3, axis])
        for scale in range(3):
            z, y, x = (
                world_normals[i, scale, 0],
                world_normals[i, scale, 1],
                world_normals[i, scale, 2],
            )
            if len(forms):
                value = _quartic_gradient(z, y, x, forms[1])[3]
                slopes[i, by.CURVATURE + scale] = curvatures[i, scale] * value
            else:
                _add_quartics(z, y, x, w[by.CURVATURE + scale] * curvatures[i, scale], sums[1])
    return sums, slopes


def _differentiation() -> np.ndarray:
    """Map the coefficients of a quartic form to those (axis, cubic) of its gradient."""
    cubics, matrix = components(3, 3), np.zeros((15, 3, 10))
    for i, indices in enumerate(components(3, 4)):
        for skipped, axis in enumerate(indices):
            matrix[i, axis, cubics.index(indices[:skipped] + indices[skipped + 1 :])] += 1
    return matrix.reshape(15, 30)


_DIFFERENTIATION = _differentiation()


def harmonics(d: int) -> list[np.ndarray]:
    """Build the maps from rank 4 to orthonormal coordinates of the parts of degree 0, 2 and 4."""
    second = trace_matrix(d, 4)
    return [
        second @ trace_matrix(d, 2),
        second @ harmonic_projection(d, 2) * np.sqrt(multiplicities(d, 2)),
        harmonic_projection(d, 4) * np.sqrt(multiplicities(d, 4)),
    ]


def precision(specimen: Specimen, faces: int) -> np.ndarray:
    """Estimate the inverse of the error that can be expected, for the area and the curvature."""
    d = len(specimen.spacing)
    net = np.abs(specimen.moments @ harmonics(d)[0])[:, 0]
    size = (faces / 2000) ** 0.45 if d == 3 else (faces / 80) ** 0.6
    share = size * np.prod(specimen.spacing) ** 0.25 * (0.55 if specimen.noisy else 1)
    return 200 * share / (net + specimen.gross)


def _loss_and_slopes(
    constants: list[np.ndarray], sample: Example, maps: list[np.ndarray]
) -> tuple[float, list[np.ndarray]]:
    """Compute one specimen's loss, and its slopes in the constants.

    The loss grows like the square of small errors, and linearly for large ones.
    """
    w_even, w_odd, w_out, offsets = constants
    specimen = sample.specimen
    odd = sample.odd @ w_odd.T
    inputs = sample.even @ w_even.T + np.abs(odd)
    damping = 1 / np.sqrt(1 + inputs * inputs)
    units = inputs * damping
    arguments = units @ w_out.T + offsets, *sample[3:], np.array((1.0, *specimen.spacing)[-3:])
    used = slice(15 - specimen.moments.shape[1], None)
    sums = _elements(*arguments, np.zeros((0, 3, 10)))[0][:, used]
    loss, forms = 0.0, np.zeros((2, 15))
    for k, factor in enumerate(precision(specimen, len(units))):
        for importance, matrix in zip(IMPORTANCE[k], maps, strict=True):
            error = (sums[k] - specimen.moments[k]) @ matrix * factor * importance
            size = np.sqrt(1 + error @ error)
            loss += size - 1
            forms[k, used] += matrix @ error * factor * importance / size
    slopes = _elements(*arguments, (forms @ _DIFFERENTIATION).reshape(2, 3, 10))[1]
    back = slopes @ w_out * (damping * damping * damping)
    return loss, [
        back.T @ sample.even,
        (back * np.sign(odd)).T @ sample.odd,
        slopes.T @ units,
        slopes.sum(0),
    ]


def fit_weighting(specimens: list[Specimen]) -> dict[str, list]:
    """Train the network by Adam on standardised features, from the plain fine-scale estimate."""
    examples, rng = [example(specimen) for specimen in specimens], np.random.default_rng(0)
    even, odd = (
        np.concatenate([sample[i][::20] for sample in examples]).astype(float) for i in (1, 2)
    )
    mean, spreads = even.mean(axis=0), [np.where(x.std(0) > 1e-6, x.std(0), 1) for x in (even, odd)]
    mean[by.CONSTANT] = 0
    for sample in examples:
        sample.even[...], sample.odd[...] = (
            (sample.even - mean) / spreads[0],
            sample.odd / spreads[1],
        )
    constants = [
        *(rng.normal(0, 0.15, (UNITS, len(spread))) for spread in spreads),
        np.zeros((by.WEIGHTS, UNITS)),
        np.eye(by.WEIGHTS)[by.CURVATURE + by.FINE],
    ]
    constants = [part.astype(np.float32) for part in constants]
    momenta, squares = ([0 * part for part in constants] for _ in range(2))
    maps, per_epoch = harmonics(len(specimens[0].spacing)), len(examples) // BODIES_PER_STEP
    for epoch in range(EPOCHS):
        total = 0.0
        for done, batch in enumerate(np.array_split(rng.permutation(len(examples)), per_epoch), 1):
            losses, slopes = zip(
                *(_loss_and_slopes(constants, examples[i], maps) for i in batch), strict=True
            )
            total, step = total + sum(losses), epoch * per_epoch + done
            pace = min(step / 100, 1) * (1 - step / (EPOCHS * per_epoch))
            for i, slope in enumerate(map(sum, zip(*slopes, strict=True))):
                momenta[i] += 0.1 * (slope - momenta[i])
                squares[i] += 0.005 * (slope * slope - squares[i])
                move = momenta[i] / (np.sqrt(squares[i] / (1 - 0.995**step)) + 1e-8)
                constants[i] -= RATES[i] * pace * (move + DECAY * constants[i])
        print(f"epoch {epoch + 1}: loss {total / len(examples):.4f}", flush=True)
    w_even, w_odd = constants[0] / spreads[0], constants[1] / spreads[1]
    w_even[:, by.CONSTANT] -= w_even @ mean
    fitted = w_even, w_odd, *constants[2:]
    return {
        name: part.astype(float).round(5).tolist()
        for name, part in zip(by.Weighting._fields, fitted, strict=True)
    }
