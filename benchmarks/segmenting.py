"""The share of generated grains that `segment` recovers: ``scripts/benchmark segmenting``.

The constants of the splitting were chosen on other seeds of these families.
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

import napari_voromink as vm
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of

from . import packings
from .pages import DATA, markdown, publish
from .scan_speed import usual_labels

WAYS = ("grey", "shape")
NOISE = 0.2
SEEDS = range(200, 203)
# Shape, radii, the most extreme proportions, and other keywords.
FAMILIES = {
    "Balls, radius 5 to 10": ((64, 80, 80), (5, 10), (1, 1, 1), {}),
    "Up to 1 : 1.2 : 1.5, overlapping by 2": ((64, 80, 80), (6, 10), (1, 1.2, 1.5), {"overlap": 2}),
    "Up to 1 : 1.6 : 2.6, aligned": ((56, 80, 90), (6, 9), (1, 1.6, 2.6), {"tilt": 0.15}),
    "Voxels of 2.5 × 1 × 1": ((30, 90, 90), (7, 11), (1, 1.4, 2.4), {"spacing": (2.5, 1, 1)}),
    "Rods up to 1 : 1 : 5": ((64, 90, 90), (5.5, 8), (1, 1, 5), {}),
    "Plates up to 1 : 3 : 3.5": ((64, 90, 90), (6, 10), (1, 3, 3.5), {}),
    "Small, radius 3.5 to 6": ((48, 56, 56), (3.5, 6), (1, 1.5, 2.2), {}),
    "2D, up to 1 : 2.4": ((400, 400), (7, 16), (1, 2.4), {}),
    "2D, up to 1 : 6": ((400, 400), (9, 16), (1, 6), {}),
}


def recovered(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """For each true grain, whether a label shares over 70 % of their union with it."""
    shared = np.zeros((truth.max() + 1, found.max() + 1))
    np.add.at(shared, (truth.ravel(), found.ravel()), 1)
    union = shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared
    return (shared > 0.7 * union)[1:, 1:].any(axis=1)


def heaps() -> str:
    rows = []
    for name, (*arguments, keywords) in FAMILIES.items():
        spacing = np.array(keywords.get("spacing", 1.0))
        hits = {way: [] for way in WAYS}
        for seed in SEEDS:
            truth = packed_ellipsoids(*arguments, **keywords, seed=seed)
            scan = scan_of(truth, 0.7 / spacing, NOISE, seed)
            for way in WAYS:
                labels = vm.segment(scan, spacing, split=True, split_by=way)
                hits[way] += recovered(truth, labels).tolist()
        shares = [f"{100 * np.mean(hits[way]):.0f} %" for way in WAYS]
        rows.append((name, len(hits["grey"]), *shares))
    return markdown(("Ellipsoids", "Grains", *(f"Recovered by {way}" for way in WAYS)), rows)


def jammed() -> str:
    rows = []
    for family, kind in product(packings.STORED_FAMILIES, ("sharp", "blurred")):
        truth, betas, scan = packings.read_packing(DATA / "packings", family, kind)
        labellings = [vm.segment(scan, split=True, split_by=way) for way in WAYS]
        labellings.append(usual_labels(scan))
        scores = [packings.score(truth, betas, labels) for labels in labellings]
        shares = [f"{100 * score.recovered:.0f}" for score in scores]
        errors = [f"{score.beta_error:.3f}" for score in scores]
        rows.append((family.capitalize(), kind, *shares, *errors))
    others = ("By shape", "Usual recipe")
    header = ("Grains", "Scan", "Recovered (%): ours", *others, "Error: ours", *others)
    return markdown(header, rows)


class Variation(NamedTuple):
    """How a generated packing and its scan differ from the stored ones."""

    family: str = "crushed"
    radius: float = 8
    count: int = 200
    spacing: tuple[float, ...] = (1, 1, 1)
    brightness_scatter: float = 0.04
    objects: str = "bright"

    def scores(self, seed: int) -> list[packings.Score]:
        """Score the default segmentation of a sharp and of a blurred scan."""
        packing = packings.make_packing(
            self.family, self.radius, self.count, spacing=self.spacing, seed=seed
        )
        scores = []
        for blur in packings.SHARP, packings.BLURRED:
            scan = packing.scan(
                blur, brightness_scatter=self.brightness_scatter, objects=self.objects, seed=seed
            )
            labels = vm.segment(scan, self.spacing, split=True, objects=self.objects)
            scores.append(
                packings.score(packing.labels, packing.beta_surface, labels, self.spacing)
            )
        return scores


VARIATIONS = {
    "Crushed, radius 6": Variation(radius=6),
    "Crushed, radius 8": Variation(),
    "Crushed, radius 12": Variation(radius=12, count=120),
    "Crushed, radius 20": Variation(radius=20, count=90),
    "Crushed, brightness ± 0.1": Variation(brightness_scatter=0.1),
    "Crushed, brightness ± 0.15": Variation(brightness_scatter=0.15),
    "Crushed, dark": Variation(objects="dark"),
    "Crushed, radius 12, voxels 2 × 1 × 1": Variation(radius=12, count=120, spacing=(2, 1, 1)),
    "Crushed, radius 12, 2D": Variation(radius=12, count=300, spacing=(1, 1)),
    "Rounded, radius 6": Variation("rounded", 6),
    "Irregular, radius 8": Variation("irregular"),
    "Graded, radius 12": Variation("graded", 12),
    "Flakes, radius 12": Variation("flakes", 12),
}
VARIATION_SEED = 700


def varied() -> str:
    rows = []
    for name, variation in VARIATIONS.items():
        scores = variation.scores(VARIATION_SEED)
        shares = [f"{100 * score.recovered:.0f}" for score in scores]
        errors = [f"{score.beta_error:.3f}" for score in scores]
        rows.append((name, len(scores[0].grains), *shares, *errors))
    header = ("Grains", "Number", "Recovered (%): sharp", "Blurred", "Error: sharp", "Blurred")
    return markdown(header, rows)


def main() -> None:
    warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
    publish("recovered", heaps())
    publish("varied", varied())
    if DATA.is_dir():
        publish("jammed", jammed())


if __name__ == "__main__":
    main()
