"""The checked parameters of the sampling, and the limits on the radius and the fit."""

from dataclasses import dataclass
from typing import Any

from ...estimators import checks
from ...images.geometry import Geometry
from ...interface import options as opt
from ...voronoi.moments import Layout, layout_for

# The smallest R_n, in largest spacings.
MIN_RADIUS = 1.5
# The largest R_n by dimension, in largest spacings.
MAX_RADIUS = {2: 4096, 3: 256}
# The most memory that kept profiles may take.
MAX_PROFILE_BYTES = 8 * 2**30
# Relative radii are rounded to so many decimals, so that the unit of length changes no result.
RADIUS_DECIMALS = 11


@dataclass(frozen=True, init=False)
class Settings:
    """What the costly pass depends on, besides the image and the radius.

    Each value is checked as the option of that name, and None stands for its default.
    """

    r: int
    s: int
    renditions: int
    rotate: bool
    seed: int
    about: str

    def __init__(
        self,
        r: int | None = None,
        s: int | None = None,
        renditions: int | None = None,
        rotate: bool | None = None,
        seed: int | None = None,
        about: str | None = None,
    ) -> None:
        self._set(opt.R, r)
        self._set(opt.S, s)
        self._set(opt.RENDITIONS, opt.FULL_RENDITIONS if renditions is None else renditions)
        self._set(opt.ROTATE, rotate)
        self._set(opt.SEED, seed)
        self._set(opt.ABOUT, about)
        checks.check_ranks(self.r, self.s)

    def _set(self, option: opt.Option, value: Any) -> None:
        """Check a value, and write it into the frozen field that is named after its option."""
        checked = option.checked(option.default if value is None else value)
        object.__setattr__(self, option.name, checked)

    def layout(self, d: int) -> Layout:
        """Lay out the columns for the chosen ranks, and for the indices q_3 to q_s."""
        ranks_of_indices = [(0, rank) for rank in range(3, self.s + 1)]
        return layout_for(d, (self.r, self.s), *ranks_of_indices)


def check_fit(method: str, n: int, d: int) -> None:
    """Refuse an unknown method or too few radii."""
    opt.METHOD.checked(method)
    checks.check_radius_count(n, d)


def relative_radius(r_max: float, scale: float, d: int, unit: str) -> float:
    """Convert R_n to units of the largest spacing ``scale``, and refuse one out of range."""
    relative = round(float(opt.R_MAX.checked(r_max)) / scale, RADIUS_DECIMALS)
    if not MIN_RADIUS <= relative <= MAX_RADIUS[d]:
        raise ValueError(
            f"`r_max` must lie between {MIN_RADIUS * scale:.4g} and "
            f"{MAX_RADIUS[d] * scale:.4g} {unit} "
            f"({MIN_RADIUS} to {MAX_RADIUS[d]} times the longest side of a voxel), "
            f"not {r_max:.4g}. "
            f"At least {(d + 1) * scale:.4g} is recommended."
        )
    return relative


def placement(geometry: Geometry) -> dict[str, Any]:
    """Return the spacing, origin, direction and periodic axes, as a result records them."""
    return {
        "spacing": geometry.spacing.tolist(),
        "origin": geometry.origin.tolist(),
        "direction": (geometry.direction + 0.0).tolist(),  # adding 0 turns -0.0 into 0.0
        "periodic": list(geometry.periodic) or None,
    }
