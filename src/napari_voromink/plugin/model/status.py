"""The words of the status line: what was measured, what to do next, or what went wrong."""

from math import prod
from typing import NamedTuple

import pandas as pd

from ...interface.messages import with_controls
from ...measure.engine.methods import METHODS, WIDE_SHELL
from ...tables.summary import describe_table
from .shown import Shown
from .state import Result

# The messages of these errors are written for the user, and need no type in front.
EXPECTED_ERRORS = (ValueError, OSError, MemoryError, ImportError)
# The share of the Voronoi fit in the estimate, below which moving R_n seems to do nothing.
_SMALL_FIT_SHARE = 0.25


class Status(NamedTuple):
    """A line of text. An urgent one stands out, and the details appear under the pointer."""

    text: str
    urgent: bool = False
    details: str = ""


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


def _remark_on_radius(result: Result) -> Status:
    """Say what is wrong with R_n, or why moving it changes little."""
    if not result.job.kind.has_profiles:
        return Status("")
    if _radius_is_too_small(result):
        return Status("R_n is below the recommended (d + 1)·av.", urgent=True)
    table = result.table
    # Few notes differ, so each is searched only once.
    n_too_large = sum(
        n for note, n in table["note"].value_counts().items() if WIDE_SHELL in str(note)
    )
    if n_too_large:
        return Status(f"{WIDE_SHELL} in {n_too_large} of {len(table)} rows.", urgent=True)
    if result.job.kind.in_image and not METHODS[table.attrs["method"]].fits_radii:
        return Status("FD overstates areas, the more the larger R_n is.")
    if result.fit.r_max is not None and _radius_matters_little(table):
        return Status("R_n has little say: the local estimate is better.")
    return Status("")


def _dimension_words(result: Result) -> str:
    """Say how the axes were understood, such as "In 2D, 5 frames", to show up a wrong guess."""
    words = f"In {result.table.attrs['dimension']}D"
    geometry = result.geometry
    if geometry is None or not geometry.frame_axes:
        return words
    n_frames = prod(geometry.shape[axis] for axis in geometry.frame_axes.values())
    return f"{words}, {n_frames} frames" if n_frames > 1 else words


def status_of(shown: Shown) -> Status:
    """Say what was measured of the layer on show, or what to do next."""
    result = shown.result
    if shown.layer is None:
        return _NO_LAYER
    if result is None:
        return Status("")
    if shown.stale:
        return _STALE
    remark = _remark_on_radius(result)
    # The tab "Values" has the note of a single row.
    table = result.table.assign(note="") if len(result.table) == 1 else result.table
    text = f"{_dimension_words(result)}: {describe_table(table)}. {remark.text}"
    return Status(text.strip(), remark.urgent, details=with_controls(result.job.describe()))


def dropped_status(name: str) -> Status:
    """Say that the pass over the named layer ended, because the user left that layer."""
    return Status(f"The measurement of {name} was cancelled.", urgent=True)


def error_status(error: Exception) -> Status:
    """Say what went wrong. An unexpected error is named by its type."""
    message = with_controls(str(error))
    if not isinstance(error, EXPECTED_ERRORS):
        message = f"{type(error).__name__}: {message}"
    return Status(message, urgent=True)
