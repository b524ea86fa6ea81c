"""Jammed packings of grains with known labels and anisotropy, their scans, and a labelling's score.

>>> packing = make_packing("crushed", radius=8, seed=1)
>>> labels = vm.segment(packing.scan(BLURRED), packing.spacing, split=True)
>>> result = score(packing.labels, packing.beta_surface, labels, packing.spacing)
>>> result.recovered, result.beta_error
"""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage, sparse, stats

import napari_voromink as vm

from . import grain_shapes, jamming

# The blur of a sharp and of a blurred scan, in voxels.
SHARP = 0.8
BLURRED = 1.4
# The grey values of a scan's two materials.
DARK = 50
BRIGHT = 190
# The width over which a scan's noise is correlated, in voxels.
NOISE_WIDTH = 0.5
# A grain is recovered if a label shares more than this part of their union with it.
RECOVERED_OVERLAP = 0.8
# A grain is scored if it keeps this many voxels off the border.
BORDER = 2
# Different shapes in one packing.
SHAPE_COUNT = 12


@dataclass(frozen=True)
class Family:
    """How the grains of a packing are drawn."""

    level: Callable[[np.random.Generator, int], grain_shapes.Level]
    size_scatter: float  # The standard deviation of the logarithm of the radius.
    fill_3d: float  # The shares of the box at which the grains jam.
    fill_2d: float


FAMILIES = {
    "rounded": Family(grain_shapes.rounded, 0.15, 0.64, 0.84),
    "dented": Family(grain_shapes.dented, 0.19, 0.58, 0.79),
    "lobed": Family(grain_shapes.lobed, 0.18, 0.56, 0.78),
    "crushed": Family(grain_shapes.crushed, 0.19, 0.61, 0.80),
    "graded": Family(grain_shapes.crushed, 0.36, 0.62, 0.81),
    "flakes": Family(grain_shapes.flake, 0.14, 0.55, 0.77),
    "irregular": Family(grain_shapes.irregular, 0.2, 0.52, 0.73),
}
# The families of which the measured data's folder has a packing.
STORED_FAMILIES = ("rounded", "dented", "lobed", "crushed", "graded", "flakes")


@dataclass(frozen=True)
class Packing:
    """Grains in a periodic box. One that crosses the border has one label on both sides."""

    labels: np.ndarray  # The grain at each voxel's centre.
    spacing: tuple[float, ...]
    covered: np.ndarray  # The share of each voxel that grains cover.
    nearest: np.ndarray  # The label of the grain that covers most of a voxel.
    volume: pd.Series  # The true volume of each label.
    beta_surface: pd.Series  # The true value of each label that keeps off the border.

    def scan(
        self,
        blur: float = SHARP,
        noise: float = 0.07,
        *,
        brightness_scatter: float = 0.04,
        objects: str = "bright",
        seed: int = 0,
    ) -> np.ndarray:
        """Simulate a scan in bytes.

        ``blur`` is a length, so long voxels are less blurred along their axis. ``noise`` and the
        scatter of the grains' brightness are standard deviations, as shares of the contrast.
        """
        rng = np.random.default_rng(seed)
        brightness = rng.normal(1, brightness_scatter, len(self.volume) + 1).astype(np.float32)
        solid = self.covered * brightness[self.nearest]
        solid = ndimage.gaussian_filter(solid, blur / np.array(self.spacing), mode="wrap")
        speckle = rng.standard_normal(solid.shape, np.float32)
        speckle = ndimage.gaussian_filter(speckle, NOISE_WIDTH, mode="wrap")
        solid += noise * speckle / speckle.std()
        pore, grain = {"bright": (DARK, BRIGHT), "dark": (BRIGHT, DARK)}[objects]
        return np.rint(pore + (grain - pore) * solid).clip(0, 255).astype(np.uint8)


def make_packing(
    family: str,
    radius: float = 8.0,
    count: int = 150,
    *,
    spacing: Sequence[float] = (1.0, 1.0, 1.0),
    seed: int = 0,
) -> Packing:
    """Jam grains of a family in a cube, or in a square if ``spacing`` has two entries.

    ``radius`` is that of a ball with the grains' mean volume. It is in the unit of ``spacing``,
    whose smallest entry should be 1. About 40 % of 150 grains keep off the border of a cube.
    """
    d = len(spacing)
    recipe = FAMILIES[family]
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    shapes = [grain_shapes.tabulate(recipe.level(rng, d), d) for _ in range(SHAPE_COUNT)]
    stacked = jamming.Shapes(
        *(np.array([getattr(shape, name) for shape in shapes]) for name in jamming.Shapes._fields)
    )

    fill = recipe.fill_2d if d == 2 else recipe.fill_3d
    ball = grain_shapes.unit_ball_volume(d)
    side = radius * (count * ball / fill) ** (1 / d)
    size = np.rint(side / np.array(spacing)).astype(int)
    box = size * np.array(spacing, float)
    radii = np.exp(recipe.size_scatter * stats.norm.ppf((rng.permutation(count) + 0.5) / count))
    radii *= (fill * box.prod() / (ball * np.sum(radii**d))) ** (1 / d)
    grains = _scattered(rng, radii, box)
    if 2 * np.max(radii * stacked.reach[grains.shape_index]) > box.min():
        raise ValueError(f"The box of {count} grains is too small for the largest. Use more.")
    jamming.jam(stacked, grains, _in_3d(box))

    size_3d = tuple(int(length) for length in _in_3d(size))
    drawn = jamming.draw(stacked, grains, size_3d, _in_3d(spacing), _samples(spacing))
    nearest, depth, covered = (image.reshape(size) for image in drawn)
    labels = np.where(depth > 0, nearest, 0)
    index = pd.RangeIndex(1, count + 1, name="label")
    betas = pd.Series([shapes[shape].beta_surface for shape in grains.shape_index], index)
    return Packing(
        labels,
        tuple(spacing),
        np.minimum(covered, 1),
        nearest,
        pd.Series(ball * radii**d, index),
        betas.loc[_inner_labels(labels)],
    )


def _in_3d(lengths: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.r_[np.ones(3 - len(lengths)), lengths]


def _scattered(rng: np.random.Generator, radii: np.ndarray, box: np.ndarray) -> jamming.Grains:
    """Give grains of these radii a random shape, place and rotation."""
    count = len(radii)
    d = len(box)
    centres = np.zeros((count, 3))
    # Evenly spread centres leave no large voids.
    centres[:, -d:] = stats.qmc.Halton(d, seed=rng).random(count) * box
    rotations = np.tile(np.eye(3), (count, 1, 1))
    rotations[:, -d:, -d:] = stats.special_ortho_group.rvs(d, count, rng)
    return jamming.Grains(rng.integers(SHAPE_COUNT, size=count), radii, centres, rotations)


def _samples(spacing: Sequence[float]) -> np.ndarray:
    """List offsets that fill a voxel, about half a unit apart."""
    counts = [int(np.ceil(2 * length)) for length in spacing]
    shares = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
    offsets = np.array(list(itertools.product(*shares))) * spacing
    return np.pad(offsets, ((0, 0), (3 - len(spacing), 0)))


def _inner_labels(labels: np.ndarray) -> np.ndarray:
    rim = np.ones(labels.shape, bool)
    rim[(slice(BORDER, -BORDER),) * labels.ndim] = False
    return np.setdiff1d(labels[labels > 0], labels[rim])


def read_packing(folder: Path, family: str, scan: str) -> tuple[np.ndarray, pd.Series, np.ndarray]:
    """Read the true labels, true betas and "sharp" or "blurred" scan of a stored packing."""
    values = pd.read_csv(folder / "true_values.csv", index_col="label")
    return (
        tifffile.imread(folder / f"{family}_labels.tif"),
        values.beta_surface[values.family == family],
        tifffile.imread(folder / f"{family}_{scan}.tif"),
    )


def match(truth: np.ndarray, found: np.ndarray) -> pd.DataFrame:
    """Match each true grain to the label that holds most of it.

    The index is the true label. ``found`` is the match, or 0 if no label holds any of the grain,
    and ``overlap`` is the share of their union that both hold.
    """
    pairs = (truth.ravel(), found.ravel())
    shared = sparse.coo_array((np.ones(truth.size, np.int32), pairs)).tocsr().toarray()
    true_sizes = shared.sum(axis=1)
    found_sizes = shared.sum(axis=0)
    shared[:, 0] = 0
    best = shared.argmax(axis=1)
    common = shared.max(axis=1)
    overlap = common / np.maximum(true_sizes + found_sizes[best] - common, 1)
    return pd.DataFrame({"found": best, "overlap": overlap}).iloc[1:]


@dataclass(frozen=True)
class Score:
    """How well labels match the true grains that keep off the border."""

    grains: pd.DataFrame  # As from `match`, with ``recovered`` and the signed ``beta_error``.

    @property
    def recovered(self) -> float:
        """The share of the grains that are recovered."""
        return float(self.grains.recovered.mean())

    @property
    def beta_error(self) -> float:
        """The RMS error of ``beta_surface``, over the grains whose match has one."""
        return float(np.sqrt((self.grains.beta_error**2).mean()))


def score(
    truth: np.ndarray,
    true_betas: pd.Series,
    found: np.ndarray,
    spacing: Sequence[float] | None = None,
    table: pd.DataFrame | None = None,
) -> Score:
    """Score labels against the true ones. They are measured, unless their ``table`` is given."""
    if table is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
            table = vm.measure_labels(found, spacing, jobs=1)
    grains = match(truth, found).loc[true_betas.index]
    betas = table.set_index("label").beta_surface.reindex(grains.found).to_numpy()
    grains["recovered"] = grains.overlap > RECOVERED_OVERLAP
    grains["beta_error"] = betas - true_betas
    return Score(grains)
