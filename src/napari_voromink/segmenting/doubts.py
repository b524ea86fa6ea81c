"""What can be doubtful about a segmentation, in the words of its warning and of a table's note."""

from typing import NamedTuple


class Doubt(NamedTuple):
    """The ``warning`` names a cause and a remedy. The ``note`` goes with every number.

    With ``needs_materials``, the remedy is to give the materials' levels or their number.
    """

    note: str
    warning: str
    needs_materials: bool = False


ONE_VALUE = Doubt(
    "the scan has one grey value",
    "There is only one grey value, so nothing is taken for an object.",
)
OTSU_IS_ARBITRARY = Doubt(
    "the scan shows no distinct materials",
    "The grey values do not fall into two classes, so Otsu's threshold is arbitrary. "
    "Look at the result, and smooth more or set the threshold yourself.",
)
ONE_MATERIAL = Doubt(
    "the sample shows only one material",
    "The sample shows only one material, so the other was taken to be like its surroundings. "
    "If it has a faint second one, give the grey values of both with `levels`.",
    needs_materials=True,
)
TEXTURE = Doubt(
    "the scan is textured: cut by a local threshold",
    "The grey values vary too much within a material for the model of the scan, as they do with "
    "texture, fringes or objects of unequal brightness. So the blur was not undone, and each edge "
    "was cut at half of its own height. Look at the outlines, and set `threshold` if they are off.",
)
RAN_AWAY = Doubt(
    "the scan's model did not fit: cut by a local threshold",
    "The model of the scan moved the surface further than its blur can explain, and was not used. "
    "Each edge was cut at half of its own height instead. Look at the outlines. If they are off, "
    "give the materials' grey values with `levels`, or set `threshold`.",
    needs_materials=True,
)
NO_THREE_LEVELS = Doubt(
    "the scan's model did not fit: cut by two thresholds",
    "Three even grey levels do not explain the scan. So the blur was not undone, and each voxel "
    "took the nearest of three levels from the histogram. Look at the outlines. If they are off, "
    "segment one material at a time with `threshold`.",
)
UNEVEN_LIGHT = Doubt(
    "the scan is unevenly lit",
    "The grey levels change across the image, so no one threshold suits all of it. "
    "Use `threshold='auto'`, which follows them.",
)
TOO_THIN = Doubt(
    "parts are too thin for the scan's blur",
    "The parts are too thin for this blur to tell their thickness from their contrast, so they "
    "may come out too thick. Give the materials' grey values with `levels`, from a thick part or "
    "a reference.",
    needs_materials=True,
)
TOO_FAINT = Doubt(
    "parts break up in the scan's blur",
    "The parts are so thin for this blur that they barely reach half of their level, so they "
    "break up, and volume and area come out too low. Check `levels` and `blur`.",
    needs_materials=True,
)
IN_AIR = Doubt(
    "the air around the sample counts as pore space",
    "The sample does not fill the image, so the air around it counts as pore space. "
    "Pass `within='auto'` to leave it out.",
)


def no_classes(count: int) -> Doubt:
    """Say that the scan does not show so many materials."""
    return Doubt(
        OTSU_IS_ARBITRARY.note,
        f"The grey values do not fall into {'three' if count == 3 else 'two'} classes, so the "
        "surface is arbitrary. Look at the result, and give the materials' grey values with "
        "`levels`, or set `threshold`.",
        needs_materials=True,
    )


def third_material(levels: tuple[float, ...], threshold: float) -> Doubt:
    """Say that a third material falls on one side of the threshold."""
    return Doubt(
        "the scan shows a third material",
        f"The image shows more than two materials, near the grey values {levels[0]:g}, "
        f"{levels[1]:g} and {levels[2]:g}. The threshold of {threshold:g} parts the two main ones. "
        "Pass `classes=3` to separate three, or set `threshold`.",
        needs_materials=True,
    )


def saturated(limit: float) -> Doubt:
    """Say that a material's level lies beyond the value at which the scan is clipped."""
    return Doubt(
        "the scan is saturated",
        f"The scan is saturated at the grey value {limit:g}, so the level of one material had to "
        "be guessed, and the error bars are wide. Use the scan before it was clipped, or give the "
        "true grey values with `levels`.",
        needs_materials=True,
    )
