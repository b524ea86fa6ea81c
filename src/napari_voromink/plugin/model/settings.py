"""The values of the controls that a pass depends on, and the library's keywords for them.

What a layer seems to hold, and which controls then have an effect.
"""

from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels, Layer

from ...core.blocks import box_slices, middle_box
from ...images.masks import binary_values
from ...interface import options as opt
from ...interface.kinds import KINDS, LABELS, PHASE, PIECES, Kind
from ...interface.options import Option, Stage, options_in, options_of
from ...interface.values import AxisFlags, Choice, Mask, Switch, Whole
from ..layers.jobs import finest, kinds_for, own_kind
from ..segmenting.making import has_dark_objects, is_greyscale, segmented_as
from .state import Result

# By the name of the option, what its control holds: text, a number, a layer or a choice.
Settings = dict[str, Any]

# The voxel size is the layer's own, and no setting.
OF_THE_PASS = [
    option
    for option in options_in(Stage.CHOOSE, Stage.PLACE, Stage.SAMPLE)
    if option.label and option not in (opt.SPACING, opt.UNIT)
]


def is_typed(option: Option) -> bool:
    """Whether its control is a line of text, in which nothing stands for the default."""
    values = option.values
    is_count = isinstance(values, Whole) and values.lowest >= 0 and option.default is not None
    return not (is_count or isinstance(values, Switch | Choice | AxisFlags | Mask))


def keyword_of(option: Option, held: Any) -> Any:
    """The library's value for what a control holds. Raises ValueError on text that is none."""
    if is_typed(option):
        return option.parsed(held)
    if isinstance(option.values, AxisFlags):
        return list(held) if any(held) else None
    return finest(held) if hasattr(held, "multiscale") else held


def setting_of(option: Option, value: Any = None) -> Any:
    """The inverse of `keyword_of`, but that a mask must be given as its layer."""
    if is_typed(option):
        return "" if value is None else option.values.text(value)
    if isinstance(option.values, AxisFlags):
        flags = [value] * 3 if np.ndim(value) == 0 else [False] * 3 + list(value)
        return tuple(map(bool, flags[-3:]))
    return option.default if value is None else value


def keywords_for(settings: Settings) -> dict[str, Any]:
    """The library's keywords for a pass."""
    return {own.name: keyword_of(own, settings[own.name]) for own in OF_THE_PASS}


def settings_for(options: dict[str, Any]) -> Settings:
    """The controls that give these keywords."""
    return {own.name: setting_of(own, options.get(own.name)) for own in OF_THE_PASS}


OF_THE_LAYER = {own.name: setting_of(own) for own in OF_THE_PASS if own.per_image}
START_A_PASS = [own.name for own in OF_THE_PASS if own.at_once]

# Only the middle of a larger or a lazy image is looked at, since the window waits for it.
_WHOLE_BELOW_VOXELS = 2**25
_MIDDLE_VOXELS = 2**21


class Content(NamedTuple):
    """The kinds that "automatic" may come to, and the two values of a mask.

    A greyscale image has no kind until it is segmented.
    """

    kinds: tuple[Kind, ...] = ()
    mask_values: tuple[int, int] | None = None
    # Whether the mask's higher value stands for what is dark in its scan.
    inverted: bool = False


def _mask_values(layer: Layer) -> tuple[int, int] | None:
    data = finest(layer)
    if not isinstance(data, np.ndarray) or data.size > _WHOLE_BELOW_VOXELS:
        side = round(_MIDDLE_VOXELS ** (1 / min(data.ndim, 3)))
        middle = box_slices(*middle_box(np.array(data.shape[-3:]), side))
        data = np.asarray(data[(0,) * (data.ndim - 3) + middle])
    try:
        values = binary_values(data.reshape(-1, data.shape[-1]))
    except ValueError:  # fractional
        return None
    return (values[0], values[1]) if values and len(values) == 2 else None


def content_of(layer: Layer | None) -> Content:
    """Judged by the layer's type and a part of its values."""
    if layer is None:
        return Content()
    if getattr(layer, "rgb", False):
        # Measure says what is wrong with it.
        return Content((LABELS,))
    kind = own_kind(layer)
    if not kind.is_automatic:
        return Content((kind,))
    values = _mask_values(layer)
    if isinstance(layer, Labels):
        return Content((segmented_as(layer) or LABELS,), values, has_dark_objects(layer))
    if values is not None:
        return Content((PIECES, PHASE), values)
    return Content(() if is_greyscale(layer) else (LABELS,))


def controls_in_use(
    layer: Layer | None, content: Content, settings: Settings, result: Result | None
) -> set[str]:
    """The names of the controls that have an effect on this layer."""
    if layer is None:
        return set()
    chosen = KINDS[settings["kind"]]
    kinds = content.kinds if chosen.is_automatic else (chosen,)
    if result is not None and kinds and (chosen.is_automatic or result.job.kind in kinds):
        kinds = (result.job.kind,)
    used = {option.name for kind in kinds for option in options_of(kind)}
    used |= {"measure"} if kinds else {"spacing", "axes", "per_slice", "within"}
    if len(kinds_for(layer)) > 1:
        used.add("kind")
    if not any(kind.measured_as.has_position for kind in kinds):
        used.discard("r")
    if not settings["r"]:
        used.discard("about")
    return used - ({"axes", "per_slice"} if layer.ndim == 2 else set())
