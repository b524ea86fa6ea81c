"""Format numbers, directions and errors for the window's table and cards.

A row is passed as its ``cells``, a mapping from the names of the columns to their values.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...interface.kinds import kind_in
from ...tables.notes import segmenting_doubts

# The two kinds of error, as the window names them.
UNCERTAINTY = "uncertainty"
STANDARD_ERROR = "standard error"

# A column whose lower quartile is below this size is written with exponents.
_SMALLEST_WITHOUT_EXPONENT = 1e-4
# Numbers of this size and above are written with exponents.
_EXPONENT_FROM = 1e10
# From this size on, four digits would need an exponent, so the whole number is written.
_WHOLE_NUMBER_FROM = 1e4


class StatedError(NamedTuple):
    """The number to write after ±, and whether it is an `UNCERTAINTY` or a `STANDARD_ERROR`."""

    size: float
    name: str


def error_meanings(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Explain what each kind of error includes, for a table with these attrs."""
    if segmenting_doubts(attrs):
        scope = ". The segmentation is doubtful, so the true error may be much larger."
    elif attrs.get("edge_uncertainty"):
        scope = " of the whole error."
    elif kind_in(attrs).in_image:
        scope = ". It leaves out where the segmentation put the surface."
    else:
        scope = ". It leaves out errors in the data themselves."
    return {
        UNCERTAINTY: f"The uncertainty is one standard deviation{scope}",
        STANDARD_ERROR: "The standard error is the sampling noise only.",
    }


def even_format(values: NDArray[Any]) -> str | None:
    """Choose one format for a column of floats, which gives three digits to most of them.

    Columns of other types get None.
    """
    if values.dtype.kind != "f":
        return None
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return ".0f"
    lower_quartile = np.percentile(sizes, 25)
    largest = sizes.max()
    if 0.1 <= largest <= 1:
        return ".3f"
    if lower_quartile < _SMALLEST_WITHOUT_EXPONENT or largest >= _EXPONENT_FROM:
        return ".2e"
    if (sizes == np.round(sizes)).all():
        return ".0f"
    exponent = int(np.floor(np.log10(lower_quartile)))
    decimals = max(2 - exponent, 0)
    return f".{decimals}f"


def format_value(value: Any, form: str | None = None) -> str:
    """Format a cell. A float gets the format ``form`` or four digits, and a gap gets a dash."""
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    if form is not None:
        return f"{value:z{form}}"
    if _WHOLE_NUMBER_FROM <= abs(float(value)) < _EXPONENT_FROM:
        return f"{value:.0f}"
    return f"{value:.4g}"


def format_direction(axis: NDArray[np.float64], letters: str) -> str:
    """Format a unit vector with the letters of its axes, such as 'y 0.60, x 0.80'."""
    return ", ".join(f"{letter} {part:z.2f}" for letter, part in zip(letters, axis, strict=True))


def stated_error(cells: Mapping[str, Any], column: str) -> StatedError | None:
    """Return a value's uncertainty if the row has one, or else its standard error, if any."""
    uncertainty = cells.get(f"{column}_uncertainty", np.nan)
    if np.isfinite(uncertainty):
        return StatedError(uncertainty, UNCERTAINTY)
    standard_error = cells.get(f"{column}_se", 0)
    # A value without sampling noise is not exact, so it gets no "± 0".
    if standard_error > 0:
        return StatedError(standard_error, STANDARD_ERROR)
    return None


def format_with_error(cells: Mapping[str, Any], column: str) -> str:
    """Format a value of a row with its error, such as '12.34 ± 0.56 (uncertainty)'."""
    text = format_value(cells[column])
    error = stated_error(cells, column)
    if error is None:
        return text
    # Two digits, and no exponent where the value has none.
    rounded = float(f"{error.size:.2g}")
    return f"{text} ± {format_value(rounded)} ({error.name})"
