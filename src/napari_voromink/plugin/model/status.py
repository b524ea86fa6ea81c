"""The words of the status line: what was measured, what to do next, or what went wrong."""

from typing import NamedTuple

import pandas as pd

from ...interface.messages import with_controls
from ...measure.engine.methods import METHODS
from ...tables.summary import describe_table
from .shown import Shown
from .state import Result

# The messages of these errors are written for the user, and need no type in front.
EXPECTED_ERRORS = (ValueError, OSError, MemoryError, ImportError)
# The share of the Voronoi fit in the estimate, below which moving R_n seems to do nothing.
_SMALL_FIT_SHARE = 0.25


class Status(NamedTuple):
    """A line of text. An urgent one stands out."""

    text: str
    urgent: bool = False


MEASURING = Status("Measuring. The first run after installing also compiles.")
CANCELLED = Status("Cancelled.")
SETTINGS_CHANGED = Status("The results are those of other settings. Press Measure.", urgent=True)
_NO_LAYER = Status(
    "Open a scan, labels, a mask, a height map or points; or File > Open Sample > Voromink."
)
_STALE = Status("The layer has changed, so these results are stale. Press Measure.", urgent=True)


def _radius_is_too_small(result: Result) -> bool:
    """Tell whether the user's R_n is below the recommended bound, for a method that fits radii."""
    radius = result.fit.r_max
    if radius is None or result.profiles is None:
        return False
    return radius < result.profiles.bound and METHODS[result.table.attrs["method"]].fits_radii


def _radius_matters_little(table: pd.DataFrame) -> bool:
    """Tell whether the typical row owes little to the Voronoi fit, and so to R_n."""
    return "fit_share" in table and bool(table["fit_share"].median() < _SMALL_FIT_SHARE)


def status_of(shown: Shown) -> Status:
    """Say what was measured of the layer on show, or what to do next."""
    result = shown.result
    if shown.layer is None:
        return _NO_LAYER
    if result is None:
        return Status("")
    if shown.stale:
        return _STALE
    about_table = describe_table(result.table)
    about_job = with_controls(result.job.describe())
    text = f"{about_table[0].upper()}{about_table[1:]}. {about_job}."
    if _radius_is_too_small(result):
        return Status(f"{text} R_n is below the recommended (d + 1)·av.", urgent=True)
    if result.job.kind.has_profiles and _radius_matters_little(result.table):
        return Status(f"{text} R_n has little say: the local estimate is better.")
    return Status(text)


def dropped_status(name: str) -> Status:
    """Say that the pass over the named layer ended, because the user left that layer."""
    return Status(f"The measurement of {name} was cancelled.", urgent=True)


def error_status(error: Exception) -> Status:
    """Say what went wrong. An unexpected error is named by its type."""
    message = with_controls(str(error))
    if not isinstance(error, EXPECTED_ERRORS):
        message = f"{type(error).__name__}: {message}"
    return Status(message, urgent=True)
