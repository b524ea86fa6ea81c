"""Point clouds: their two passes, corrected and published, and the public function."""

from .measuring import profile_points

__all__ = ["profile_points"]
