"""The parameters of a measurement, checked once."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ...estimators import checks
from ...images.geometry import Geometry
from ...interface.options import (
    ABOUT,
    FULL_RENDITIONS,
    METHOD,
    OPTIONS,
    R_MAX,
    ROTATE,
    SEED,
    R,
    S,
    Stage,
    given,
    options_in,
)
from ...voronoi.moments import Layout, layout_for

# R_n in units of the largest spacing.
MIN_RADIUS = 1.5
MAX_RADIUS = {2: 4096, 3: 256}
MAX_PROFILE_BYTES = 8 * 2**30


@dataclass(frozen=True)
class Settings:
    """What the costly pass depends on, besides the image and the radius."""

    r: int = R.default
    s: int = S.default
    renditions: int = FULL_RENDITIONS
    rotate: bool = ROTATE.default
    seed: int = SEED.default
    about: str = ABOUT.default

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, OPTIONS[name].checked(value))
        checks.check_ranks(self.r, self.s)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Settings":
        """Those among the keywords of a call."""
        return cls(**given(keywords, *options_in(Stage.SAMPLE)))

    def layout(self, d: int) -> Layout:
        """The chosen ranks, and those of the indices q_3 to q_s."""
        return layout_for(d, (self.r, self.s), *((0, rank) for rank in range(3, self.s + 1)))


def check_fit(method: str, n: int, d: int) -> None:
    """Refuse an unknown method or too few radii."""
    METHOD.checked(method)
    checks.check_radius_count(n, d)


def relative_radius(r_max: float, scale: float, d: int, unit: str) -> float:
    """R_n in units of the largest spacing, if it is in range."""
    relative = round(float(R_MAX.checked(r_max)) / scale, 11)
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
    """Spacing, origin, direction and any periodic axes, as they are recorded with a result."""
    return {
        "spacing": geometry.spacing.tolist(),
        "origin": geometry.origin.tolist(),
        "direction": (geometry.direction + 0.0).tolist(),
        "periodic": list(geometry.periodic) or None,
    }
