"""How many wrong and right grains the doubt marks: ``scripts/benchmark doubt``."""

import warnings

import numpy as np
import pandas as pd

import napari_voromink as vm

from .packings import STORED_FAMILIES, read_packing, score
from .pages import DATA, markdown, publish


def marked_grains(
    truth: np.ndarray, true_betas: pd.Series, labels: np.ndarray, scan: np.ndarray
) -> pd.DataFrame:
    """Score each true grain, and tell whether the label that holds most of it is ``doubtful``.

    A grain is ``covered`` if its error of ``beta_surface`` is within twice the uncertainty.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        table = vm.measure_labels(labels, scan=scan, jobs=1)
    grains = score(truth, true_betas, labels, table=table).grains
    rows = table.set_index("label").reindex(grains.found).set_axis(grains.index)
    covered = grains.beta_error.abs() <= 2 * rows.beta_surface_uncertainty
    return grains.assign(doubtful=rows.doubt >= 0.5, covered=covered)


def main() -> None:
    rows = []
    for family in STORED_FAMILIES:
        for sharpness in ("sharp", "blurred"):
            truth, betas, scan = read_packing(DATA / "packings", family, sharpness)
            grains = marked_grains(truth, betas, vm.segment(scan, split=True), scan)
            wrong = grains.doubtful[~grains.recovered]
            right = grains.doubtful[grains.recovered]
            covered = f"{100 * grains.covered[~grains.doubtful].mean():.0f} %"
            counts = (len(wrong), wrong.sum(), len(right), right.sum())
            rows.append((f"{family}, {sharpness}", *counts, covered))
    marked = "Of those, marked"
    header = ("Packing", "Wrong grains", marked, "Right grains", marked, "Of the unmarked, covered")
    publish("doubt", markdown(header, rows))


if __name__ == "__main__":
    main()
