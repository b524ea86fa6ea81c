"""The sentences on how an image became the labels or the mask that were measured."""

from collections.abc import Iterator

from ..notes import segmenting_doubts
from .records import Record, numbers_in
from .words import ESTIMATED_DIGITS, counted, listed, number, sentence, span

# The decisions of a review that change the labels.
_CORRECTIONS = ("merge", "split")


def segmenting_sentences(record: Record) -> Iterator[str]:
    """Tell how the image was segmented, split, corrected and mended, in that order."""
    if record.get("threshold_setting") is not None and not record.get("from_mask"):
        yield _cutting(record)
    yield from _cleaning(record)
    if record.get("split"):
        yield _splitting(record)
    if record.get("connectivity"):
        joints = record.get("connectivity")
        yield f"The objects are the pieces of a mask, whose {record.voxel}s join at their {joints}."
    doubts = [doubt for findings in record.findings for doubt in segmenting_doubts(findings)]
    if doubts:
        yield f"The program doubted the segmentation ({'; '.join(dict.fromkeys(doubts))})."
    yield from _correcting(record)
    yield from _mending(record)


def _cutting(record: Record) -> str:
    """Tell how the grey values were parted into materials."""
    image = "The image"
    if record.get("light_evened"):
        image += " was corrected for uneven brightness, and"
    if record.get("classes") == 3:
        result = "three materials"
    else:
        result = f"{record.get('objects') or 'the'} objects and their background"
    if record.get("threshold_setting") == "auto":
        return f"{image} was segmented into {result} {_by_the_model(record)}."
    return f"{image} was segmented into {result} {_by_a_threshold(record)}."


def _by_the_model(record: Record) -> str:
    blurs = record.found("blur")
    # An image without blur, and one that the model does not fit, both record a blur of 0.
    if not any(blurs):
        return "automatically, without deblurring"
    blur = f"σ = {span(blurs, ESTIMATED_DIGITS)} {record.voxel}s"
    return f"by fitting a model of its grey levels and undoing its Gaussian blur ({blur})"


def _by_a_threshold(record: Record) -> str:
    rule = "Otsu's threshold" if record.get("threshold_setting") == "otsu" else "a fixed threshold"
    words = f"by {rule}"
    thresholds = record.found("threshold")
    if thresholds:
        words += f" (grey value {span(thresholds)})"
    if record.get("smoothing"):
        sigma = number(record.get("smoothing"))
        words += f", after Gaussian smoothing (σ = {sigma} {record.voxel}s)"
    return words


def _cleaning(record: Record) -> Iterator[str]:
    steps = [
        f"{name} of fewer than {number(size)} {record.voxel}s were {verb}"
        for name, verb in (("specks", "removed"), ("holes", "filled"))
        for size in numbers_in(record.get(name))
        if size > 1
    ]
    if steps:
        yield sentence(", and ".join(steps))


def _splitting(record: Record) -> str:
    """Tell how touching grains were split. Each frame may have been split in its own way."""
    recorded = record.get("split_by")
    ways = recorded if isinstance(recorded, list) else [recorded]
    parts = []
    if "grey" in ways:
        parts.append("along the valleys of the grey values")
    if "shape" in ways:
        concavities = numbers_in(record.get("concavity"))
        least = f" (least concavity {span(concavities)})" if concavities else ""
        parts.append(f"at the necks of their shape{least}")
    grains = "Touching grains of a mask" if record.get("from_mask") else "Touching grains"
    return f"{grains} were split by a watershed {' or, in some frames, '.join(parts)}".strip() + "."


def _correcting(record: Record) -> Iterator[str]:
    decisions = record.get("decisions") or {}
    counts = [counted(decisions[name], name) for name in _CORRECTIONS if decisions.get(name)]
    if counts:
        yield f"The labels were corrected by hand, which included {listed(counts)}."
    elif record.get("edited_after_segmenting"):
        yield "The segmentation was then edited by hand."


def _mending(record: Record) -> Iterator[str]:
    if record.get("close_lines"):
        yield "Thin lines between the labels were given to the labels beside them."
    if record.get("fill_holes"):
        yield "Holes in the labels were filled."
    factors = [number(factor, ESTIMATED_DIGITS) for factor in numbers_in(record.get("enlarged_by"))]
    if factors:
        yield (
            f"The image had been enlarged by {' × '.join(factors)}, "
            "and was measured on its original grid."
        )
