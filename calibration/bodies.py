"""The bodies that the constants are fitted on. None is of a family in docs/appendix/errors.md."""

import hashlib
import pickle
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_fill_holes, find_objects, gaussian_filter, label

from exact_bodies.ball_unions import BallUnion
from exact_bodies.columns import second_moment
from exact_bodies.level_sets import LevelSet
from exact_bodies.polytopes import Polytope
from exact_bodies.random_bodies import placed
from napari_voromink.shapes.body import Body, Moved
from napari_voromink.shapes.solids import RoundedBox
from napari_voromink.tensors.formulas import kappa
from napari_voromink.tensors.symmetric import powers

Rng = np.random.Generator
SEEDS = {2: 8000, 3: 4000}
# Beyond those seeds come bodies of up to twice the size. They tell a bias from noise.
LARGE_SEEDS = 280
# Then come sheets and rods, which are only a few voxels thick.
THIN_SEEDS = 500
SIZES = {2: (3.5, 60.0), 3: (3.5, 22.0)}


class Specimen(NamedTuple):
    """A digitised body. The largest spacing is 1.

    ``moments`` has the integrals of n⁴ over the area and over the curvature, and ``gross``
    their totals without signs. ``second`` is the body's centred second moment.
    """

    kind: str
    noisy: bool
    mask: np.ndarray
    spacing: tuple[float, ...]
    moments: np.ndarray
    gross: np.ndarray
    volume: float
    second: np.ndarray


def _proportions(rng: Rng, d: int, size: float) -> np.ndarray:
    """Draw semi-axes: mostly of grains, at times of plates and rods."""
    axes = np.exp(rng.uniform(-1, 1, d) * rng.choice([0.4, 0.7, 1.8]))
    return np.maximum(axes * size / axes.prod() ** (1 / d), 1.3)


def _rounded_box(rng: Rng, d: int, size: float) -> Body:
    """Draw a box that is sharp, partly rounded or fully rounded."""
    half, kind = 0.85 * _proportions(rng, d, size) + 0.2, rng.random()
    radius = 0.0 if kind < 0.35 else half.min() * (rng.uniform(0.2, 1) if kind < 0.75 else 1)
    return RoundedBox(2 * (half - radius) + 1e-6, radius)


def _hull(rng: Rng, d: int, size: float) -> Body:
    """Draw the hull of a few points on a stretched sphere."""
    points = rng.normal(size=(int(d * 2 ** rng.uniform(1, 3.2)), d))
    points *= (_proportions(rng, d, size) + 1) / np.linalg.norm(points, axis=1, keepdims=True)
    return Polytope(1.15 * points)


def _cluster(rng: Rng, d: int, size: float, doublings: tuple[int, int] = (1, 5)) -> Body:
    """Draw a union of balls of mixed sizes, from a few that barely meet to a sintered heap."""
    count = int(2 ** rng.uniform(*doublings))
    radii = np.maximum(size * count ** (-0.6 / d) * np.exp(rng.normal(0, 0.25, count)), 2.0)
    side = (kappa(d) * (radii**d).sum() / rng.uniform(0.6, 3)) ** (1 / d)
    return BallUnion(rng.uniform(0, side, (count, d)), radii)


def _blobs(rng: Rng, d: int, size: float, *, sponge: bool = False) -> Body:
    """Draw a level set of stretched bells, some negative: from pebbles to knobbly sponges."""
    half = np.full(d, size) if sponge else _proportions(rng, d, size)
    finest = np.clip(size * 2 ** rng.uniform(*((-3.7, -2) if sponge else (-3, -0.5))), 1.7, None)
    step, porous = finest / 2.5, sponge or rng.random() < 0.35
    reach = np.ceil((1.5 * half + 2 * finest) / step).astype(int) + 2
    places = np.stack(np.meshgrid(*(np.arange(-n, n + 1) * step for n in reach), indexing="ij"), -1)
    radial = np.linalg.norm(places / half, axis=-1)
    core = (1 - radial**2) * half.min() / (2 * finest)
    values = 0.15 * np.tanh(core) + np.minimum(core, 0) * np.tanh(core) ** 2 if porous else core
    strength = 1.0 if porous else rng.uniform(0, 1.2)
    for _ in range(
        min(int(rng.uniform(0.1, 0.5) * np.prod(2.4 * half / finest)) + 2, 9000 if sponge else 1500)
    ):
        centre, widths = rng.uniform(-1.2, 1.2, d) * half, finest * 2 ** rng.uniform(0, 0.8, d)
        turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
        low, high = ((centre + side * 2.8 * widths.max()) / step + reach for side in (-1, 1))
        box = tuple(map(slice, np.maximum(low, 0).astype(int), high.astype(int)))
        local = (places[box] - centre).reshape(-1, d) @ (turn / widths)
        squares = np.einsum("ij,ij->i", local, local).reshape(values[box].shape)
        values[box] += strength * rng.uniform(-1, 1) * np.maximum(1 - squares / 8, 0) ** 3
    # The surface must close within the box.
    rim = np.pad(np.zeros(2 * reach - 5), 3, constant_values=1.0)
    return LevelSet(values - 9 * gaussian_filter(rim, 1) ** 2, step, 2)


def _thin_proportions(rng: Rng, d: int, size: float) -> tuple[np.ndarray, int]:
    """Draw the semi-axes of a sheet or a rod, and how many of the first are thin."""
    half, thin = size * 2 ** rng.uniform(0, 1.2, d), int(rng.integers(1, d))
    half[:thin] = 2 ** rng.uniform(0.1, 1.6) * 2 ** rng.uniform(0, 0.25, thin)
    return half, thin


def _prism(rng: Rng, d: int, size: float) -> Body:
    """Draw a flake or a needle on a random polygon, which tapers a little."""
    half, thin = _thin_proportions(rng, d, size)
    corners = int(rng.integers(4, 9))
    angles = 2 * np.pi * (np.arange(corners) + rng.uniform(-0.3, 0.3, corners)) / corners
    polygon = np.column_stack([np.cos(angles), np.sin(angles)])[:, : d - 1]
    axis = 0 if thin == 1 else d - 1
    points = np.vstack([np.insert(1.15 * polygon, axis, end, axis=1) for end in (-1, 1)])
    points[:, :thin] *= 1 + rng.uniform(0, 0.15) * points[:, -1:]
    return Polytope(points * half)


def _wavy(rng: Rng, d: int, size: float) -> Body:
    """Draw a bent sheet or rod with a round rim."""
    (half, thin), step, sway = _thin_proportions(rng, d, size), 0.7, rng.uniform(0, 3)
    reach = np.ceil((half + (np.arange(d) < thin) * sway) / step).astype(int) + 4
    places = [step * x for x in np.ogrid[tuple(slice(-n, n + 1) for n in reach)]]
    values = 1 - sum((places[axis] / half[axis]) ** 2 for axis in range(thin, d)) ** 4
    for axis in range(thin):
        phase = sum(rng.normal(0, 0.1) * x for x in places[thin:]) + rng.uniform(0, 7)
        values = values - ((places[axis] - sway * np.sin(phase)) / half[axis]) ** 2
    return LevelSet(values, step, 3)


KINDS: dict[str, Callable[[Rng, int, float], Body]] = {
    "rounded boxes": _rounded_box,
    "hulls": _hull,
    "clusters": _cluster,
    "blobs": _blobs,
    "heaps": partial(_cluster, doublings=(4, 7)),
    "sponges": partial(_blobs, sponge=True),
    "prisms": _prism,
    "wavy": _wavy,
}
_SHARES = 0.2, 0.22, 0.16, 0.42, 0, 0, 0, 0
_LARGE_SHARES = 0.2, 0.1, 0, 0.35, 0.1, 0.25, 0, 0
_THIN_SHARES = 0, 0, 0, 0, 0, 0, 0.5, 0.5


def _spacing(rng: Rng, d: int) -> np.ndarray:
    """Draw a voxel's sides in units of the smallest: mostly cubes, else one or two long axes."""
    spacing = np.ones(d)
    if rng.random() < 0.35:
        spacing[: 1 + (d == 3 and rng.random() < 0.15)] = 5 ** rng.uniform(0.05, 1)
    return spacing


def places_around(body: Moved, spacing: np.ndarray) -> np.ndarray:
    """List the voxels in a box around a body, with their indices on the last axis."""
    points = body.support(body.dimension - 1, 0).points
    if isinstance(body.body, Polytope | RoundedBox):
        points = body.bounds
    low, high = np.floor(points.min(axis=0) / spacing) - 3, points.max(axis=0) / spacing + 4
    return np.moveaxis(np.mgrid[tuple(map(slice, low, high))], 0, -1)


def digitised(rng: Rng, body: Moved, spacing: np.ndarray, noisy: bool) -> np.ndarray:
    """Turn a body into a mask.

    A noisy body has its voxels jittered, as resampling does, or is scanned and thresholded.
    """
    places = places_around(body, spacing)

    def sampled(jitter: float) -> np.ndarray:
        moved = (places + rng.uniform(-jitter, jitter, places.shape)) * spacing
        return body.contains(moved.reshape(-1, len(spacing))).reshape(places.shape[:-1])

    if not noisy or rng.random() < 0.45:
        return sampled(noisy * rng.uniform(0.2, 0.75))
    grey = gaussian_filter((1.0 * sampled(0.3) + sampled(0.3)) / 2, rng.uniform(0.4, 0.9))
    noise = gaussian_filter(rng.normal(size=grey.shape), rng.uniform(0.2, 0.75))
    mask = grey + noise * rng.uniform(0.04, 0.19) / noise.std() > 0.5
    exact = sampled(0)
    pieces = label(mask, np.ones((3,) * mask.ndim))[0]
    mask &= np.isin(pieces, pieces[exact])
    return mask | (binary_fill_holes(mask) & exact)


def make_specimen(d: int, seed: int) -> Specimen | None:
    """Make the specimen of a seed, or None if the body is too slight for its voxels."""
    rng = np.random.default_rng([d, seed, 41])
    tier = np.digitize(seed, [SEEDS[d], SEEDS[d] + LARGE_SEEDS])
    kind = str(rng.choice(list(KINDS), p=(_SHARES, _LARGE_SHARES, _THIN_SHARES)[tier]))
    spacing = np.ones(d) if tier else _spacing(rng, d)
    large = np.multiply(SIZES[d][1], (1, 2 - 0.6 * (kind == "sponges")))
    sizes = (SIZES[d], large, (7, 16))[tier]
    size = np.exp(rng.uniform(*np.log(sizes))) * spacing.prod() ** (0.7 / d)
    noisy = rng.random() < 0.3 and tier < 2 and size > 5 * spacing.prod() ** (1 / d)
    body = KINDS[kind](rng, d, size)
    if kind == "blobs" and not body.contains(body.bounds.mean(axis=0)[None])[0]:
        return None
    aligned = kind == "rounded boxes" and rng.random() < 0.2
    body = placed(rng, body, turn=not aligned)
    if aligned:
        # Sides of whole voxels: the voxels cannot tell any others from these.
        half, radius = body.body.bounds[1], rng.choice([0, rng.uniform(0, 1)])
        sides = np.ceil(2 * half / spacing) * spacing
        radius *= sides.min() / 2
        centre = (sides / spacing - 1) / 2 * spacing
        body = Moved(RoundedBox(sides - 2 * radius + 1e-6, radius), np.eye(d), centre)
    return specimen_of(kind, bool(noisy), body, digitised(rng, body, spacing, noisy), spacing)


def specimen_of(
    kind: str, noisy: bool, body: Body, mask: np.ndarray, spacing: np.ndarray
) -> Specimen | None:
    """Join a mask with its body's exact values, or return None if the mask is too slight."""
    d, scale = len(spacing), spacing.max()
    faces = max(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(d))
    if mask.sum() < 3**d * 1.5 or 2 * mask.sum() < 1.7 * faces:
        return None
    measures = [(body.support(k, 0), scale**-k) for k in range(d - 1, 0, -1)]
    return Specimen(
        kind,
        noisy,
        mask[find_objects(mask.astype(np.int8))[0]],
        tuple(np.round(spacing / scale, 13).tolist()),
        np.array(
            [factor * support.weights @ powers(support.normals, 4) for support, factor in measures]
        ),
        np.array([factor * np.abs(support.weights).sum() for support, factor in measures]),
        float(body.tensor(d)) / scale**d,
        second_moment(body) / scale ** (d + 2),
    )


def specimens(d: int) -> list[Specimen]:
    """Return all specimens of a dimension.

    Making them takes minutes, so they are kept in the folder ``build``.
    """
    source = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
    kept = Path(__file__).parents[1] / "build" / f"specimens-{d}d-{source}.pickle"
    if not kept.exists():
        with ProcessPoolExecutor() as pool:
            candidates = pool.map(
                partial(make_specimen, d), range(SEEDS[d] + LARGE_SEEDS + THIN_SEEDS), chunksize=20
            )
            kept.parent.mkdir(exist_ok=True)
            kept.write_bytes(pickle.dumps([specimen for specimen in candidates if specimen]))
    return pickle.loads(kept.read_bytes())
