"""How many wrong and right grains the doubt marks: ``scripts/benchmark doubt``."""

import warnings

import numpy as np
import pandas as pd

import napari_voromink as vm

from .packings import FAMILIES, read_packing, score
from .pages import DATA, markdown, publish


def marked_grains(
    truth: np.ndarray, true_betas: pd.Series, labels: np.ndarray, scan: np.ndarray
) -> pd.DataFrame:
    """Score each true grain, and tell whether the label that holds most of it is ``doubtful``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        table = vm.measure_labels(labels, scan=scan, jobs=1)
    grains = score(truth, true_betas, labels, table=table).grains
    doubts = table.set_index("label").doubt.reindex(grains.found).to_numpy()
    return grains.assign(doubtful=doubts >= 0.5)


def main() -> None:
    rows = []
    for family in FAMILIES:
        for sharpness in ("sharp", "blurred"):
            truth, betas, scan = read_packing(DATA / "packings", family, sharpness)
            grains = marked_grains(truth, betas, vm.segment(scan, split=True), scan)
            wrong = grains.doubtful[~grains.recovered]
            right = grains.doubtful[grains.recovered]
            rows.append(
                (f"{family}, {sharpness}", len(wrong), wrong.sum(), len(right), right.sum())
            )
    header = ("Packing", "Wrong grains", "Of those, marked", "Right grains", "Of those, marked")
    publish("reference.md", "doubt", markdown(header, rows))


if __name__ == "__main__":
    main()
