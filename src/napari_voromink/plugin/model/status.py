"""The words of the status line."""

from typing import NamedTuple

import pandas as pd

from ...interface.messages import with_controls
from ...measure.engine.methods import METHODS
from ...tables.summary import describe_table
from .shown import Shown

# Their messages are written for the user, and need no type in front.
EXPECTED_ERRORS = (ValueError, OSError, MemoryError, ImportError)
# The share of the Voronoi fit, below which turning R_n seems to do nothing.
_LITTLE_SAY = 0.25


class Status(NamedTuple):
    """A line of text. An urgent one stands out."""

    text: str
    urgent: bool = False


MEASURING = Status("Measuring. The first run after installing also compiles.")
CANCELLED = Status("Cancelled.")
SETTINGS_CHANGED = Status("The results are those of other settings. Press Measure.", urgent=True)


def _say_of_the_radius(table: pd.DataFrame) -> str:
    share = table["fit_share"].median() if "fit_share" in table else 1.0
    return " R_n has little say: the local estimate is better." * bool(share < _LITTLE_SAY)


def status_of(shown: Shown) -> Status:
    """What was measured, or what to do next."""
    result = shown.result
    if shown.layer is None:
        return Status(
            "Open a scan, labels, a mask, a height map or points; or File > Open Sample > Voromink."
        )
    if result is None:
        return Status("")
    if shown.stale:
        return Status(
            "The layer has changed, so these results are stale. Press Measure.", urgent=True
        )
    text, radius = describe_table(result.table), result.fit.r_max
    sentence = f"{text[0].upper()}{text[1:]}. {with_controls(result.job.describe())}."
    if (
        radius is not None
        and result.profiles is not None
        and radius < result.profiles.bound
        and METHODS[result.table.attrs["method"]].fits_radii
    ):
        return Status(f"{sentence} R_n is below the recommended (d + 1)·av.", urgent=True)
    if result.job.kind.has_profiles:
        sentence += _say_of_the_radius(result.table)
    return Status(sentence)


def dropped_status(name: str) -> Status:
    """A pass ended because its layer was left."""
    return Status(f"The measurement of {name} was cancelled.", urgent=True)


def error_status(error: Exception) -> Status:
    """What went wrong."""
    kind = "" if isinstance(error, EXPECTED_ERRORS) else f"{type(error).__name__}: "
    return Status(f"{kind}{with_controls(str(error))}", urgent=True)
