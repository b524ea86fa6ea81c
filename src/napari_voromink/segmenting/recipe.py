"""The settings of a segmentation, checked once and with their defaults filled in."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..core.types import Floats
from ..interface import options as opt
from ..interface.values import Number

# Chosen on other packings than those of the tests: see benchmarks/segmenting.py.
SMOOTHING: float = opt.SMOOTHING.default
CONCAVITY: float = opt.CONCAVITY.default
# By dimension, holes of fewer voxels are filled.
# In a plane, the gaps between touching grains are holes too, so only pinholes are filled.
_HOLES = {2: 3, 3: 27}
MOST_BLUR = opt.MOST_BLUR


def _checked_levels(given: Any, classes: int | None) -> tuple[float, ...]:
    if np.shape(given) not in ((2,), (3,)) or not all(map(Number("").accepts, given)):
        raise ValueError(
            f"`levels` must be the grey values of two or three materials, not {given!r}."
        )
    levels = tuple(sorted(map(float, given)))
    if len(set(levels)) < len(levels):
        raise ValueError(f"`levels` must differ from each other, unlike {given!r}.")
    if classes not in (None, len(levels)):
        raise ValueError(f"`classes={classes}` needs as many `levels`, not {len(levels)}.")
    return levels


def _checked_blur(given: Any) -> float | tuple[float, ...]:
    is_by_axis = np.ndim(given) == 1 and len(given) > 0
    widths = tuple(map(opt.BLUR.checked, given if is_by_axis else [given]))
    return widths if len(widths) > 1 else float(widths[0])


@dataclass(frozen=True)
class Recipe:
    """The keywords of `segment` that decide its result.

    Once it is made, ``threshold``, ``smoothing``, ``concavity`` and ``split_by`` are never None.
    """

    threshold: float | str = None  # type: ignore[assignment]
    split: bool = False
    smoothing: float = None  # type: ignore[assignment]
    objects: str = opt.OBJECTS.default
    specks: int | None = None
    holes: int | None = None
    concavity: float = None  # type: ignore[assignment]
    levels: tuple[float, ...] | None = None
    blur: float | tuple[float, ...] | None = None
    classes: int | None = None
    split_by: str = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if not isinstance(self.split, bool | np.bool_):
            raise ValueError(f"`split` must be {opt.SPLIT.values.words}, not {self.split!r}.")
        plain = dict(vars(self))
        del plain["levels"], plain["blur"]
        if self.threshold is None:
            plain["threshold"] = "auto" if self.smoothing is None else "otsu"
        if self.smoothing is None:
            plain["smoothing"] = SMOOTHING
        if self.concavity is None:
            plain["concavity"] = CONCAVITY
        plain = {name: opt.OPTIONS[name].checked(value) for name, value in plain.items()}
        if self.split_by is None:
            tunes_the_shape = self.concavity is not None or self.smoothing is not None
            is_by_grey = plain["threshold"] == "auto" and not tunes_the_shape
            plain["split_by"] = "grey" if is_by_grey else "shape"
        if self.levels is not None:
            plain["levels"] = _checked_levels(self.levels, self.classes)
            plain["classes"] = 3 if len(self.levels) == 3 else plain.get("classes")
        if self.blur is not None:
            plain["blur"] = _checked_blur(self.blur)
        # Python's own types, since they are written into files and into the copied call.
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        if self.is_auto:
            # The model smooths nothing. Its first guess comes from Otsu's threshold.
            object.__setattr__(self, "smoothing", SMOOTHING)
        elif self.classes == 3:
            raise ValueError("One threshold parts two materials. Three need `threshold='auto'`.")
        if self.objects == "middle" and self.classes != 3:
            raise ValueError("`objects='middle'` needs `classes=3`.")

    @property
    def is_auto(self) -> bool:
        """Whether the surface comes from a model of the scan."""
        return self.threshold == "auto"

    @property
    def splits_by_grey(self) -> bool:
        """Whether grains are split by their grey values, wherever a frame allows it."""
        return self.split and self.split_by == "grey"

    @property
    def gives_classes(self) -> bool:
        """Whether the result holds 0, 1 and 2, and is neither a mask nor grains."""
        return self.classes == 3 and not self.split

    def blur_along(self, scales: Floats) -> Floats:
        """Give the blur in voxels of each axis. ``scales`` is the finest spacing over each."""
        if not isinstance(self.blur, tuple):
            return scales * (self.blur or 0.0)
        if len(self.blur) != len(scales):
            raise ValueError(f"`blur` needs one width, or {len(scales)}, not {len(self.blur)}.")
        return np.array(self.blur)

    def in_dimension(self, d: int, *, thin: bool = False, sharp: bool = False) -> "Recipe":
        """Fill in the default sizes of specks and holes.

        A speck is what is too small to get a shape. Of ``thin`` parts that would take true
        pieces, and a ``sharp`` image has no noise to remove.
        """
        specks = 2**d if thin else 3**d
        holes = min(specks, _HOLES[d])
        if sharp:
            specks = holes = 0
        return replace(
            self,
            specks=specks if self.specks is None else self.specks,
            holes=holes if self.holes is None else self.holes,
        )

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `segment` that have an effect."""
        idle = {name for name in ("levels", "blur", "classes") if getattr(self, name) is None}
        if self.is_auto:
            idle.add("smoothing")
        if not self.split:
            idle |= {"split_by", "concavity"}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
            if name not in idle
        }
