"""The errors from a greyscale scan to the table: ``scripts/benchmark scans``.

The constants of the scan model were fitted on other materials and seeds, by `calibration.scans`.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, label

import napari_voromink as vm

from . import materials
from .families import rms
from .materials import BRIGHT, DARK, Material
from .pages import DATA, markdown, publish
from .realistic import scanned

SEED, SIDE = 4100, 64
_OF_A_GRAIN = ["volume", "surface_area", "beta_surface"]
_OF_A_PHASE = ["volume_fraction", "surface_density", "beta_surface"]
# The flaws that change the solid's density, and those that change the blurred scan.
_DENSITIES = {
    "unequal": lambda rng, material, _: materials.unequal(rng, material),
    "texture": materials.textured,
    "third material": materials.with_inclusions,
}
_OVERLAYS = {
    "cupping": lambda shares, _: materials.cupped(shares),
    "fading": materials.faded,
    "tilted light": materials.tilted,
    "fringes": materials.fringed,
    "container": materials.contained,
}
# The name of a row, its flaw and that one's strength. The segmenting was developed on others.
FLAWS = [
    ("Mixed, fading to 0.3", "fading", 0.3),
    ("Mixed, light tilted by 1.5", "tilted light", 1.5),
    ("Mixed, fringes", "fringes", 0.9),
    ("Mixed, texture of 0.15", "texture", 0.15),
    ("Mixed, texture of 0.3", "texture", 0.3),
    ("Mixed, saturated at 0.8", "saturation", 0.8),
    ("Mixed, saturated at 0.6", "saturation", 0.6),
    ("Mixed, in a container", "container", 0.6),
    ("Mixed, with a third material", "third material", 3),
]


class Scan(NamedTuple):
    """Grey values, keywords for `segment`, and the exact volume fraction, area density and beta."""

    grey: np.ndarray
    keywords: dict
    exact: np.ndarray
    is_grain: bool
    # The share of each voxel that is solid, where single grains matter.
    truth: np.ndarray | None = None
    # So many voxels on each side of a slice show a container, and are not measured.
    margin: int = 0

    def sample_in(self, mask: np.ndarray) -> np.ndarray:
        inner = slice(self.margin, -self.margin or None)
        return mask[..., inner, inner]

    def relative(self, amounts: np.ndarray) -> np.ndarray:
        """With the sizes in per cent of the exact ones."""
        return amounts * [100 / self.exact[0], 100 / self.exact[1], 1]

    def judged(self, mask: np.ndarray, edge: float = 0.0) -> np.ndarray:
        """The errors of a mask's table, and below them its uncertainties."""
        spacing, names, per = self.keywords["spacing"], _OF_A_PHASE, np.ones(3)
        if self.is_grain:
            table = vm.measure_labels(_largest(mask), spacing, edge_uncertainty=edge, jobs=1)
            names, per[:2] = _OF_A_GRAIN, mask.size * np.prod(spacing)
        else:
            table = vm.measure_phase(mask, spacing, edge_uncertainty=edge, jobs=1)
        values, stated = (
            table[[n + end for n in names]].to_numpy()[0] for end in ("", "_uncertainty")
        )
        return self.relative(np.array([values / per - self.exact, stated / per]))

    def through(self, threshold: str) -> np.ndarray:
        """`judged` for the way that a user takes."""
        keywords = self.keywords if threshold == "auto" else {"spacing": self.keywords["spacing"]}
        settings = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
            mask = vm.segment(self.grey, threshold=threshold, settings=settings, jobs=1, **keywords)
            return self.judged(self.sample_in(mask), settings["edge_uncertainty"])

    def shifts(self, mask: np.ndarray) -> np.ndarray:
        """How far out the surface of each large grain lies on average, in voxels."""
        pieces = label(self.truth > 0.6)[0]
        nearest = pieces[tuple(distance_transform_edt(pieces == 0, return_indices=True)[1])].ravel()
        slopes = np.linalg.norm(np.gradient(self.truth), axis=0)
        excess, areas = (
            np.bincount(nearest, field.ravel())[1:] for field in (mask - self.truth, slopes)
        )
        return (excess / areas)[areas > np.median(areas)]

    def by_peer(self) -> np.ndarray:
        """The errors of the volume and the area from SimpleITK alone."""
        from . import peer

        spacing = tuple(self.keywords["spacing"])
        mask = self.sample_in(peer.otsu_mask(self.grey, spacing))
        mask = _largest(mask) if self.is_grain else mask
        area = peer.crofton_area(mask, spacing, border=False) / (mask.size * np.prod(spacing))
        return self.relative(np.array([mask.mean(), area, np.nan]) - self.exact)


def _largest(mask: np.ndarray) -> np.ndarray:
    pieces = label(mask, np.ones((3,) * mask.ndim))[0]
    return pieces == np.bincount(pieces.ravel())[1:].argmax() + 1


class Case(NamedTuple):
    """A kind of material, and how it is scanned. A ``flaw`` makes the scan model false."""

    make: Callable[[np.random.Generator], Material]
    blur: float = 0.7
    noise: float = 0.1
    flaw: str = ""
    levels_given: bool = False
    long: int = 1
    strength: float | None = None

    def scan(self, seed: int) -> Scan:
        material, rng = _material(self.make, seed), np.random.default_rng([seed, 1])
        spacing = np.array([self.long, 1, 1][: material.d])
        density = (
            _DENSITIES[self.flaw](rng, material, self.strength) if self.flaw in _DENSITIES else 1
        )
        shares = material.shares(self.blur, spacing, tails=self.flaw == "tails", density=density)
        if self.flaw in _OVERLAYS:
            shares = _OVERLAYS[self.flaw](shares, self.strength)
        keywords = {"spacing": spacing} | ({"levels": (DARK, BRIGHT)} if self.levels_given else {})
        is_grain = self.make.func is materials.grain
        truth = material.shares(0.01) if self.flaw == "unequal" else None
        grey = materials.scan(rng, shares, self.noise)
        if self.flaw == "saturation":
            grey = np.minimum(grey, DARK + self.strength * (BRIGHT - DARK))
        margin = materials.CONTAINER_WIDTH if self.flaw == "container" else 0
        return Scan(grey, keywords, material.exact, is_grain, truth, margin)


@lru_cache(12)
def _material(make: Callable, seed: int) -> Material:
    return make(np.random.default_rng(seed))


class Group(NamedTuple):
    """A row of the table. ``limits`` are its RMS errors at most; without, those of Otsu's."""

    name: str
    cases: list[Case]
    limits: tuple[float, float, float] | None = None
    # Added to the seed, so that the flaws have materials of their own.
    offset: int = 0


def thin_parts(side: int, thickness: float) -> list[partial]:
    """Sparse, dense and aligned fibres, and a closed and an open foam."""
    common, cell = {"side": side, "thickness": thickness}, 10 + 3 * thickness
    return [
        partial(materials.fibres, full=0.1, **common),
        partial(materials.fibres, full=0.3, **common),
        partial(materials.fibres, full=0.15, spread=0.3, **common),
        partial(materials.walls, cell=1.25 * cell, **common),
        partial(materials.struts, cell=cell, **common),
    ]


def groups(side: int = SIDE, grains: int = 20) -> list[Group]:
    two, three, four, six = (thin_parts(side, thickness) for thickness in (2, 3, 4, 6))
    thinnest = [*two, *three, partial(materials.crack, side=side, thickness=2)]
    sand = partial(scanned, name="sand_grains.tif")
    large, small = ([partial(materials.grain, make=sand, size=size)] * grains for size in (10, 5))
    pebbles = [partial(materials.pebbles, side=side, size=size) for size in (5, 6, 8, 10)]
    mixed = [six[1], six[3], partial(materials.pores, side=side, width=4, full=0.7), pebbles[2]]
    flat = [
        partial(materials.fibres, side=4 * side, thickness=4, spread=0.5, d=2),
        partial(materials.walls, side=4 * side, thickness=4, d=2),
        partial(materials.pores, side=4 * side, width=4, full=0.7, d=2),
        partial(materials.pebbles, side=4 * side, size=8, d=2),
    ]

    def group(name: str, makes: list, limits: tuple | None = None, **scanning: object) -> Group:
        return Group(name, [Case(make, **scanning) for make in makes], limits)

    return [
        group("Fibres and foams, 4 thick", four, (3, 4, 0.04)),
        group("6 thick, blur 1.2", six, (3, 4, 0.04), blur=1.2),
        group("2 to 3 thick, `levels` given", thinnest, (7, 4, 0.04), levels_given=True),
        group("2 to 3 thick, with a warning", thinnest),
        group("Sand grains, size 10", large, (1.5, 2.5, 0.012)),
        group("Sand grains, size 10, blur 1.2", large, (1.5, 2.5, 0.012), blur=1.2),
        group("Sand grains, size 5", small, (4, 3, 0.035)),
        group("Mixed, voxels 2:1:1", mixed, (3, 4, 0.04), long=2),
        group("Mixed, 2D", flat, (3, 4, 0.04)),
        group("Mixed, twice the noise", mixed, noise=0.2),
        group("Mixed, blur with long tails", mixed, blur=1.2, flaw="tails"),
        group("Mixed, cupping", mixed, flaw="cupping"),
        group("Grains of unequal brightness", pebbles, flaw="unequal"),
        *(
            group(name, mixed, flaw=flaw, strength=strength)._replace(offset=500)
            for name, flaw, strength in FLAWS
        ),
    ]


def scans_of(group: Group, seed: int = SEED) -> list[Scan]:
    return [case.scan(seed + group.offset + place) for place, case in enumerate(group.cases)]


def honesty(judged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of errors within twice the uncertainty, and its RMS over theirs."""
    errors, stated = np.moveaxis(judged, 1, 0)
    return (np.abs(errors) <= 2 * stated).mean(axis=0), rms(stated) / rms(errors)


def bone() -> str:
    """The volume fraction of a real scan, and of the same in voxels twice as large."""
    grey = np.fromfile(DATA / "Trabecular-Bone-Test.raw", ">u2").reshape(100, 100, 100)
    halved, rows = grey.reshape(50, 2, 50, 2, 50, 2).mean(axis=(1, 3, 5)), []
    for threshold in ("auto", "otsu"):
        cells = []
        for image in (grey, halved):
            settings = {}
            mask = vm.segment(image, threshold=threshold, settings=settings)
            row = vm.measure_phase(mask, edge_uncertainty=settings["edge_uncertainty"]).iloc[0]
            cells.append(f"{row.volume_fraction:.3f} ± {row.volume_fraction_uncertainty:.3f}")
        rows.append([f'`"{threshold}"`', *cells])
    return markdown(["`threshold`", "As scanned", "In voxels twice as large"], rows)


def main() -> None:
    warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
    rows, judged = [], {"auto": [], "otsu": []}
    for group in groups():
        scans = scans_of(group)
        ways = {way: np.array([scan.through(way) for scan in scans]) for way in judged}
        errors = [rms(rows[:, 0]) for rows in ways.values()] + [rms([s.by_peer() for s in scans])]
        sizes = [f"{error[figure]:.1f}" for figure in (0, 1) for error in errors]
        rows.append([group.name, *sizes, *(f"{error[2]:.3f}" for error in errors[:2])])
        for way, results in ways.items():
            judged[way].extend(results)
        print(*rows[-1], *map(honesty, ways.values()), flush=True)
    header = [
        "Scan",
        "Volume (%): auto",
        "Otsu",
        "SimpleITK",
        "Area (%): auto",
        "Otsu",
        "SimpleITK",
    ]
    publish("scans", markdown([*header, "`beta_surface`: auto", "Otsu"], rows))
    rows = []
    for way, results in judged.items():
        covered, ratios = honesty(np.array(results))
        rows.append(
            [f'`"{way}"`', "Errors within twice it", *(f"{100 * c:.0f} %" for c in covered)]
        )
        rows.append([f'`"{way}"`', "Its RMS over theirs", *(f"{ratio:.1f}" for ratio in ratios)])
    header = ["`threshold`", "Uncertainty", "Volume", "Area", "`beta_surface`"]
    publish("scan_coverage", markdown(header, rows))
    publish("bone", bone())


if __name__ == "__main__":
    main()
