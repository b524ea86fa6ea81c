"""Numbers as the window writes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

UNCERTAINTY, STANDARD_ERROR = "uncertainty", "standard error"
ERROR_MEANINGS = {
    UNCERTAINTY: "The uncertainty is one standard deviation of the whole error.",
    STANDARD_ERROR: "The standard error is the sampling noise only.",
}


def format_value(value: Any) -> str:
    """Four digits, whole numbers in full, and a dash for a missing value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "–"
    return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e7 else f"{value:.4g}"


def stated_error(cells: Mapping[str, Any], column: str) -> tuple[float, str] | None:
    """The number to write after ±, and its name: the uncertainty if the row has one."""
    if np.isfinite(uncertainty := cells.get(f"{column}_uncertainty", np.nan)):
        return uncertainty, UNCERTAINTY
    # A value without sampling noise is not exact, so it gets no "± 0".
    if (error := cells.get(f"{column}_se", 0)) > 0:
        return error, STANDARD_ERROR
    return None


def format_with_error(cells: Mapping[str, Any], column: str) -> str:
    """A value of a row, such as '12.34 ± 0.56 (uncertainty)'."""
    text, error = format_value(cells[column]), stated_error(cells, column)
    if error is None:
        return text
    size, name = error
    # Two digits, and no exponent where the value has none.
    return f"{text} ± {format_value(float(f'{size:.2g}'))} ({name})"
