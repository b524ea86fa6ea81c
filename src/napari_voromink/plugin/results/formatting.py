"""Numbers as the window writes them."""

from typing import Any

import numpy as np


def format_value(value: Any) -> str:
    """Four digits, whole numbers in full, and a dash for a missing value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "–"
    return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e7 else f"{value:.4g}"
