"""How many grains are followed, and how fast: ``scripts/benchmark following``.

A packing is scanned and segmented, each of its grains is moved rigidly, and it is scanned and
segmented again. The large cases are tables of ellipsoids, without any image.
"""

import tracemalloc
import warnings
from dataclasses import dataclass, replace
from functools import partial
from time import process_time

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage, stats
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_voromink as vm

from .packings import FAMILIES, RECOVERED_OVERLAP, Packing, make_packing, match
from .pages import DATA, hardware, markdown, publish, seconds

# The mean radius of the grains, in voxels.
RADIUS = 8.0
# The constants of following were chosen with other seeds.
SEED = 400


def turns(vectors: np.ndarray, d: int) -> np.ndarray:
    """Make matrices of (..., 3) rotation vectors in degrees. 2D uses their first entries."""
    if d == 2:
        vectors = vectors * [1, 0, 0]
    return Rotation.from_rotvec(vectors, degrees=True).as_matrix()[..., -d:, -d:]


@dataclass(frozen=True)
class Motion:
    """How the grains move. Lengths are in mean radii, and angles in degrees."""

    shift: float = 1.5
    turn: float = 8.0
    strain: float = 0.05  # The first axis shrinks by this share, and the others make up for it.
    slip: float = 1.0  # How far the two sides of a shear band slide along each other.
    band: float = 4.0  # The width of that band.
    jitter: float = 0.03  # The standard deviations of each grain's own move and turn.
    spin: float = 3.0

    def of(self, centres: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the new centres, and the rotation of each grain."""
        count, d = centres.shape
        middle = centres.mean(axis=0)
        stretches = [1 - self.strain] + [(1 - self.strain) ** (-1 / (d - 1))] * (d - 1)
        offsets = (centres - middle) * stretches
        offsets[:, -1] += (
            RADIUS * self.slip * np.clip(offsets[:, 0] / RADIUS / self.band, -0.5, 0.5)
        )
        axis = _direction(rng, 3) if d == 3 else np.array([1.0, 0, 0])
        whole_turn = turns(self.turn * axis, d)
        moved = middle + offsets @ whole_turn.T + RADIUS * self.shift * _direction(rng, d)
        moved += rng.normal(0, RADIUS * self.jitter, moved.shape)
        return moved, whole_turn @ turns(rng.normal(0, self.spin, (count, 3)), d)


def _direction(rng: np.random.Generator, d: int) -> np.ndarray:
    vector = rng.normal(size=d)
    return vector / np.linalg.norm(vector)


def angles_of(rotations: np.ndarray) -> np.ndarray:
    """Give the angles of rotation matrices, in degrees."""
    cosines = (np.trace(rotations, axis1=1, axis2=2) - rotations.shape[1] + 2) / 2
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def moved_packing(packing: Packing, motion: Motion, seed: int) -> tuple[Packing, pd.Series]:
    """Move each grain of a packing rigidly, and return the angle of each label's rotation too.

    The grains are those of the periodic packing and of its copies, so others move into view. A
    copy has a label of its own. Grains that come to overlap share the voxels by their depths.
    """
    shape = np.array(packing.labels.shape)
    bodies, centres = _bodies(packing)
    places, rotations = motion.of(centres, np.random.default_rng(seed))
    nearest = np.zeros(shape, np.int32)
    deepest = np.zeros(shape, np.float32)
    covered = np.zeros(shape, np.float32)
    labels = np.arange(1, len(bodies) + 1)
    for label, body, place, rotation in zip(labels, bodies, places, rotations, strict=True):
        cover, depth, centre = body
        reach = np.linalg.norm(np.maximum(centre, cover.shape - centre))
        low = np.maximum(np.floor(place - reach), 0).astype(int)
        high = np.minimum(np.ceil(place + reach), shape).astype(int)
        if (high <= low).any():
            continue
        box = tuple(map(slice, low, high))
        offset = centre + rotation.T @ (low - place)
        cover, depth = (
            ndimage.affine_transform(image, rotation.T, offset, tuple(high - low), order=1)
            for image in (cover, depth)
        )
        covered[box] += cover
        nearest[box][depth > deepest[box]] = label
        deepest[box] = np.maximum(deepest[box], depth)
    angles = pd.Series(angles_of(rotations), labels)
    moved = replace(
        packing,
        labels=np.where(covered > 0.5, nearest, 0),
        covered=np.minimum(covered, 1),
        nearest=nearest,
        volume=pd.Series(np.nan, range(labels.max())),
    )
    return moved, angles


def _bodies(packing: Packing) -> tuple[list[tuple], np.ndarray]:
    """Cut out each grain's cover, depth and centre, and place its copies in and around the box."""
    shape = np.array(packing.labels.shape)
    copies = np.array(list(np.ndindex((3,) * len(shape)))) - 1
    bodies, centres = [], []
    for label in packing.volume.index:
        voxels = np.argwhere(packing.nearest == label)
        voxels = voxels[packing.covered[tuple(voxels.T)] > 0]
        unwrapped = voxels - shape * np.rint((voxels - voxels[0]) / shape).astype(int)
        corner = unwrapped.min(axis=0) - 1
        cover = np.zeros(unwrapped.max(axis=0) - corner + 2, np.float32)
        cover[tuple((unwrapped - corner).T)] = packing.covered[tuple(voxels.T)]
        centre = np.array(ndimage.center_of_mass(cover))
        depth = cover + ndimage.distance_transform_edt(cover > 0.5).astype(np.float32)
        for place in (corner + centre) % shape + copies * shape:
            if (np.abs(place - shape / 2) < shape / 2 + 4 * RADIUS).all():
                bodies.append((cover, depth, centre))
                centres.append(place)
    return bodies, np.array(centres)


def scanned_tables(
    family: str,
    d: int,
    seed: int,
    count: int,
    motion: Motion = Motion(),
) -> list[pd.DataFrame]:
    """Scan, segment and measure a packing before and after a motion.

    The column ``truth`` names the grain that a label has recovered, or is 0. ``holder`` names the
    grain that holds most of it, and ``true_rotation`` is the angle by which that was turned.
    """
    packing = make_packing(family, RADIUS, count, spacing=(1.0,) * d, seed=seed)
    tables = []
    for frame, move in enumerate([Motion(0, 0, 0, 0, jitter=0, spin=0), motion]):
        moved, angles = moved_packing(packing, move, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
            labels = vm.segment(moved.scan(seed=seed + frame), split=True, jobs=1)
            table = vm.measure_labels(labels, jobs=1)
        matched = match(labels, moved.labels).loc[table.label]
        table["holder"] = matched.found.to_numpy()
        table["truth"] = np.where(matched.overlap > RECOVERED_OVERLAP, matched.found, 0)
        table["true_rotation"] = angles.reindex(matched.found).to_numpy()
        tables.append(table)
    return tables


def ellipsoid_table(centres: np.ndarray, semi_axes: np.ndarray, axes: np.ndarray) -> pd.DataFrame:
    """Make the table of ellipsoids from their formulas. ``axes`` are rows, the shortest first."""
    count, d = centres.shape
    volumes = (np.pi if d == 2 else 4 * np.pi / 3) * semi_axes.prod(axis=1)
    moments = volumes[:, None] * semi_axes**2 / (2 * (d + 2))
    table = pd.DataFrame(
        {
            "label": np.arange(1, count + 1),
            **{f"centroid_{i}": centres[:, i] for i in range(d)},
            "touches_border": False,
            "volume" if d == 3 else "area": volumes,
            "note": "",
            **{f"volume_eigenvalue_{i}": moments[:, i] for i in range(d)},
            **{f"volume_axis_{i}_{j}": axes[:, i, j] for i in range(d) for j in range(d)},
        }
    )
    table.attrs = {"kind": "labels", "dimension": d, "unit": "µm", "units": {}}
    return table


def ellipsoid_tables(
    count: int,
    d: int,
    seed: int,
    motion: Motion = Motion(),
    scatter: float = 0.2,
) -> list[pd.DataFrame]:
    """Make the tables of evenly spread ellipsoids before and after a motion, as `scanned_tables`.

    The semi-axes scatter by this share, so 0 gives equal balls. They are measured to 0.5 %.
    """
    rng = np.random.default_rng(seed)
    side = RADIUS * (count * (4.0 if d == 2 else 7.0)) ** (1 / d)
    centres = _spread_evenly(rng.random((count, d)) * side, side)
    semi_axes = RADIUS * rng.lognormal(0, scatter, (count, d))
    axes = stats.special_ortho_group.rvs(d, count, rng).reshape(count, d, d)
    moved, rotations = motion.of(centres, rng)
    tables = []
    for places, turned in [(centres, axes), (moved, axes @ rotations.swapaxes(1, 2))]:
        measured = np.sort(semi_axes * rng.normal(1, 0.005, semi_axes.shape), axis=1)
        table = ellipsoid_table(places, measured, turned)
        table["truth"] = table["holder"] = table.label
        table["true_rotation"] = angles_of(rotations)
        table = table.iloc[rng.permutation(count)].reset_index(drop=True)
        tables.append(table.assign(label=np.arange(1, count + 1)))
    return tables


def _spread_evenly(centres: np.ndarray, side: float) -> np.ndarray:
    """Push apart the centres that are nearer than two radii, in a periodic box."""
    for _ in range(12):
        tree = KDTree(centres, boxsize=side)
        first, second = tree.query_pairs(2 * RADIUS, output_type="ndarray").T
        between = (centres[second] - centres[first] + side / 2) % side - side / 2
        pushes = between * (RADIUS / np.linalg.norm(between, axis=1, keepdims=True) - 0.5)
        np.add.at(centres, second, pushes)
        np.add.at(centres, first, -pushes)
        centres %= side
    return centres


@dataclass(frozen=True)
class Score:
    """How well the grains were followed that are recovered and off the border in both frames."""

    grains: int
    followed: float  # The share of them that keep their track.
    false: float  # The share of them whose track goes on in another grain.
    false_of_all: float  # The same share among all pairs, also of cut and badly segmented labels.
    rotation_errors: np.ndarray  # In degrees, of those that got a rotation.


def score(followed: pd.DataFrame) -> Score:
    """Score the followed tables of `scanned_tables` or `ellipsoid_tables`."""
    old, new = (rows for _, rows in followed.groupby("frame"))
    inner = [rows.truth[(rows.truth > 0) & ~rows.touches_border] for rows in (old, new)]
    scored = np.intersect1d(*inner)
    pairs = old.merge(new, on="track", suffixes=("_old", ""))
    is_right = pairs.holder_old == pairs.holder
    is_scored = pairs.truth_old.isin(scored) | pairs.truth.isin(scored)
    right = pairs[is_scored & (pairs.truth_old == pairs.truth)]
    return Score(
        len(scored),
        len(right) / len(scored),
        (is_scored & ~is_right).sum() / len(scored),
        (~is_right).mean(),
        (right.rotation - right.true_rotation).abs().dropna().to_numpy(),
    )


def foam() -> tuple[np.ndarray, pd.DataFrame]:
    """Segment, measure and follow the real foam."""
    scans = tifffile.imread(DATA / "foam_series.tif")
    labels = np.stack([vm.segment(scan, objects="dark", split=True, jobs=1) for scan in scans])
    return labels, vm.follow_grains(vm.measure_labels(labels, axes="TZYX", jobs=1))


def against_overlap(labels: np.ndarray, followed: pd.DataFrame) -> pd.DataFrame:
    """Compare the tracks of a series that moves little with the overlap of its voxels.

    Each grain off the border gets a row for each frame but the last. It tells whether the grain
    is ``followed``, and whether its track ``agrees`` with the label that holds most of it next.
    """
    parts = []
    for frame in range(len(labels) - 1):
        old = followed[(followed.frame == frame) & ~followed.touches_border]
        successors = followed[followed.frame == frame + 1].set_index("track").label
        by_track = successors.reindex(old.track).to_numpy()
        by_overlap = match(labels[frame], labels[frame + 1]).found[old.label].to_numpy()
        parts.append(pd.DataFrame({"followed": by_track > 0, "agrees": by_track == by_overlap}))
    return pd.concat(parts)


def peak_bytes(tables: list[pd.DataFrame]) -> int:
    """Measure the most memory that following holds at once, beyond the tables."""
    tracemalloc.start()
    try:
        vm.follow_grains(tables)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _accuracy_row(name: str, d: int, tables: list[pd.DataFrame]) -> tuple:
    result = score(vm.follow_grains(tables))
    errors = result.rotation_errors
    shares = (f"{100 * share:.1f}" for share in (result.followed, result.false))
    return (name, d, result.grains, *shares, len(errors), f"{np.median(errors):.1f}")


def _speed_row(count: int, d: int) -> tuple:
    tables = ellipsoid_tables(count, d, SEED)
    (time,) = seconds(partial(vm.follow_grains, tables), rounds=2, clock=process_time)
    followed = score(vm.follow_grains(tables)).followed
    megabytes = peak_bytes(tables) / 1e6
    return (f"{count:,}", d, f"{time:.1f}", f"{megabytes:.0f}", f"{100 * followed:.1f}")


def main() -> None:
    header = ("Grains", "Dimension", "Time (s)", "Memory (MB)", "Followed (%)")
    rows = [_speed_row(count, d) for d in (2, 3) for count in (1000, 10_000, 30_000, 100_000)]
    publish("speed", f"{markdown(header, rows)}\n\n{hardware()}.")

    checked = against_overlap(*foam())
    header = ("Bubbles off the border", "Followed", "Confirmed by their overlap")
    counts = (len(checked), checked.followed.sum(), checked.agrees.sum())
    publish("foam", markdown(header, [counts]))

    header = (
        "Packing", "Dimension", "Grains", "Followed (%)", "Falsely (%)", "With a rotation",
        "Its median error (°)",
    )  # fmt: skip
    rows = [
        _accuracy_row(family, d, scanned_tables(family, d, SEED, count))
        for d, count in ((2, 300), (3, 250))
        for family in FAMILIES
    ]
    publish("packings", markdown(header, rows))


if __name__ == "__main__":
    main()
