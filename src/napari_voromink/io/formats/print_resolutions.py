"""Tell a resolution for screens or printers from a pixel size.

Programs write 72 or 300 dots per inch whatever an image shows. Others then convert that to
centimetres or micrometres, where it looks like a calibration.
"""

from math import isclose

from ...interface.options import SPACING
from ..calibration import Sizes
from ..dataset import Note
from ..units import conversion, is_length, length_unit

# In dots per inch: what operating systems and plotting programs write by default.
_SCREEN_RESOLUTIONS = (72, 96, 100, 120, 144, 150)
# In dots per inch: the defaults for printing, which are also settings of flatbed scanners.
_PRINT_RESOLUTIONS = (300, 600)
# The relative error of a converted resolution. 300 dpi are written as 118 dots per centimetre.
_ROUNDING = 1e-3
_MILLIMETRES_PER_INCH = 25.4


def _usual_resolution(size: float, unit: object) -> int | None:
    """Return the default resolution that gives pixels of this size, if there is one."""
    if not is_length(unit):
        return None
    inches = size * conversion(str(unit), "mm") / _MILLIMETRES_PER_INCH
    resolutions = (*_SCREEN_RESOLUTIONS, *_PRINT_RESOLUTIONS)
    return next((dpi for dpi in resolutions if isclose(inches * dpi, 1, rel_tol=_ROUNDING)), None)


def without_print_resolution(sizes: Sizes) -> tuple[Sizes, list[str]]:
    """Drop pixel sizes that are only a default resolution, and return any doubt.

    Whoever gave a slice distance has calibrated the image, so its sizes stay.
    """
    size, unit = sizes.get("X", (0, None))
    distance, _ = sizes.get("Z", (0, None))
    may_be_default = not distance and sizes.get("Y") == (size, unit)
    dpi = _usual_resolution(size, unit) if may_be_default else None
    if dpi in _SCREEN_RESOLUTIONS:
        return {}, []
    if dpi is not None:
        text = (
            f"The file's {dpi} dpi are taken for a setting for printing, and are not used. If a "
            f"flatbed scanner set them, give `spacing={_MILLIMETRES_PER_INCH / dpi:.6g}` and "
            "`unit='mm'`."
        )
        return {}, [Note(text, settled_by=[SPACING])]
    if size and is_length(unit) and length_unit(unit) == "in":
        text = "The pixel size is in inches, as for printing. Check it, or give `spacing`."
        return sizes, [Note(text, settled_by=[SPACING])]
    return sizes, []
