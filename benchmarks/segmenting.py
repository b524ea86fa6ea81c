"""The share of generated grains that `segment` recovers: ``scripts/benchmark segmenting``.

The constants of the splitting were chosen on other seeds of these families.
"""

from itertools import product

import numpy as np

import napari_voromink as vm
from napari_voromink.shapes.samples import packed_ellipsoids, scan_of

from . import packings
from .pages import DATA, markdown, publish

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
    for family, kind in product(packings.FAMILIES, ("sharp", "blurred")):
        truth, betas, scan = packings.read_packing(DATA / "packings", family, kind)
        scores = [
            packings.score(truth, betas, vm.segment(scan, split=True, split_by=way)) for way in WAYS
        ]
        shares = [f"{100 * score.recovered:.0f} %" for score in scores]
        errors = [f"{score.beta_error:.3f}" for score in scores]
        rows.append((family.capitalize(), kind, *shares, *errors))
    columns = [f"{figure} by {way}" for figure in ("Recovered", "Error") for way in WAYS]
    return markdown(("Grains", "Scan", *columns), rows)


def main() -> None:
    publish("segmenting.md", "recovered", heaps())
    if DATA.is_dir():
        publish("segmenting.md", "jammed", jammed())


if __name__ == "__main__":
    main()
