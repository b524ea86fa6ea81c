"""The warnings and errors that callers can tell apart by their class."""

import warnings


class DoubtfulResultWarning(UserWarning):
    """The result was computed, but may be inaccurate or empty."""


def warn(message: str) -> None:
    """Tell the caller of a public function about a doubt."""
    warnings.warn(message, DoubtfulResultWarning, stacklevel=4)
