"""Tables that release 0.1.0 pickled look for the class of their units here."""

from ..tables.columns import _Units

__all__ = ["_Units"]
