"""The default segmentation of real images, beside Otsu's: ``scripts/benchmark real_images``."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image

import napari_voromink as vm

from .pages import DATA, markdown, publish

# A square of the rice that shows neither its container nor the corners outside that.
INSIDE_THE_CONTAINER = np.s_[80:356, 80:356]
# Diameters are those of objects of at least so many pixels.
_LEAST_SIZED = 100


class Outlined(NamedTuple):
    """An image with outlines by its authors, the least that counts, and when one is found."""

    file: str
    least_pixels: int
    overlap: float


OUTLINED = {
    "Metal powder 1": Outlined("powder_1.png", 100, 0.7),
    "Metal powder 2": Outlined("powder_2.png", 100, 0.7),
    "Nuclei": Outlined("nuclei_2d.tif", 30, 0.5),
}


@cache
def read(file: str) -> np.ndarray:
    path = DATA / file
    return np.array(Image.open(path)) if path.suffix == ".png" else tifffile.imread(path)


def segment(image: np.ndarray, **keywords: object) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        return vm.segment(image, **keywords)


def against_outlines(image: Outlined, **keywords: object) -> tuple[int, int, float]:
    """The outlines that are found, all outlines, and the relative error of the median diameter."""
    outlines = read(f"{image.file.rpartition('.')[0]}_outlines.tif").astype(np.int64)
    labels = segment(read(image.file), split=True, **keywords)
    shared = np.zeros((outlines.max() + 1, labels.max() + 1))
    np.add.at(shared, (outlines.ravel(), labels.ravel()), 1)
    true_areas = shared.sum(axis=1)[1:]
    areas = shared.sum(axis=0)[1:]
    overlaps = shared[1:, 1:] / (true_areas[:, None] + areas - shared[1:, 1:])
    counts = true_areas >= image.least_pixels
    found = (overlaps.max(axis=1) > image.overlap) & counts
    medians = [np.median(sizes[sizes >= _LEAST_SIZED]) for sizes in (areas, true_areas)]
    return int(found.sum()), int(counts.sum()), float(np.sqrt(medians[0] / medians[1]) - 1)


def change_by_the_container(**keywords: object) -> float:
    """By what share the rice's area differs if its container is in the image."""
    rice = read("rice_slice.tif")
    with_container = segment(rice, **keywords)[INSIDE_THE_CONTAINER].sum()
    return with_container / segment(rice[INSIDE_THE_CONTAINER], **keywords).sum() - 1


def main() -> None:
    ways = [{"threshold": threshold} for threshold in ("auto", "otsu")]
    rows = []
    for name, file, reference in (
        ("Asphalt", "asphalt_slice.tif", "0.69"),
        ("Carbon fibres", "fiberform.tif", "0.167"),
    ):
        fractions = [f"{segment(read(file), **way).mean():.3f}" for way in ways]
        rows.append([name, "Solid fraction", reference, *fractions])
    changes = [f"{100 * change_by_the_container(**way):+.1f}" for way in ways]
    rows.append(["Rice", "Change of area by its container (%)", "0", *changes])
    for name, image in OUTLINED.items():
        found, counts, errors = zip(*(against_outlines(image, **way) for way in ways), strict=True)
        rows.append([name, "Outlines found", counts[0], *found])
        percents = [f"{100 * error:+.0f}" for error in errors]
        rows.append([name, "Error of the median diameter (%)", "0", *percents])
    header = ["Image", "Figure", "Reference", "auto", "Otsu"]
    publish("real_images", markdown(header, rows))


if __name__ == "__main__":
    main()
