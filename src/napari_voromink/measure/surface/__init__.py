"""Height maps: sampling the sheet, its profile, and the public functions."""

from .measuring import measure_surface, profile_surface
from .profiles import SHEET_RADII

__all__ = ["SHEET_RADII", "measure_surface", "profile_surface"]
