"""The values of the controls that a pass depends on, and which of them apply to a layer.

A setting is what a control holds, such as text or a layer, and a keyword is the value that the
library takes for it. `keyword_of` and `setting_of` convert between the two. `content_of` guesses
what a layer holds, and `controls_in_use` decides from that which controls have an effect.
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
from ..layers.jobs import finest, implied_kind, kinds_for
from ..segmenting.making import has_dark_objects, is_greyscale, segmented_as
from .state import Result

# By the name of the option, what its control holds: text, a number, a layer or a choice.
Settings = dict[str, Any]

# In voxels. The window waits while it looks for a mask, so a larger image is not read whole.
_WHOLE_BELOW_VOXELS = 2**25
# In voxels: the box in the middle of a larger or a lazy image, which is read instead.
_MIDDLE_VOXELS = 2**21
# The control for flags by axis always holds three, of which a 2D image uses the last two.
_FLAG_COUNT = 3

# The options that are settings. The voxel size is not among them, since the layer holds it.
OF_THE_PASS = [
    option
    for option in options_in(Stage.CHOOSE, Stage.PLACE, Stage.SAMPLE)
    if option.label and option not in (opt.SPACING, opt.UNIT)
]
# The names of the settings whose change measures the layer again, without a click on Measure.
START_A_PASS = [option.name for option in OF_THE_PASS if option.at_once]


def is_typed(option: Option) -> bool:
    """Tell whether an option's control is a line of text, which is empty for the default."""
    values = option.values
    is_count = isinstance(values, Whole) and values.lowest >= 0 and option.default is not None
    return not (is_count or isinstance(values, Switch | Choice | AxisFlags | Mask))


def keyword_of(option: Option, setting: Any) -> Any:
    """Convert what a control holds to the library's value. Raises ValueError on invalid text."""
    if is_typed(option):
        return option.parsed(setting)
    if isinstance(option.values, AxisFlags):
        return list(setting) if any(setting) else None
    is_layer = hasattr(setting, "multiscale")
    return finest(setting) if is_layer else setting


def setting_of(option: Option, value: Any = None) -> Any:
    """Convert the library's value to what a control holds. A mask must be given as its layer."""
    if is_typed(option):
        return "" if value is None else option.values.text(value)
    if isinstance(option.values, AxisFlags):
        if np.ndim(value) == 0:
            return (bool(value),) * _FLAG_COUNT
        padded = [False] * _FLAG_COUNT + [bool(flag) for flag in value]
        return tuple(padded[-_FLAG_COUNT:])
    return option.default if value is None else value


def keywords_for(settings: Settings) -> dict[str, Any]:
    """Convert all settings to the library's keywords for a pass."""
    return {option.name: keyword_of(option, settings[option.name]) for option in OF_THE_PASS}


def settings_for(options: dict[str, Any]) -> Settings:
    """Return the settings that give these keywords."""
    return {option.name: setting_of(option, options.get(option.name)) for option in OF_THE_PASS}


# The defaults of the settings that describe one image, and so do not carry over to another layer.
LAYER_DEFAULTS = {option.name: setting_of(option) for option in OF_THE_PASS if option.per_image}


class Content(NamedTuple):
    """What a layer seems to hold.

    Attributes
    ----------
    kinds
        The kinds that "automatic" may come to. A greyscale image has none until it is segmented.
    mask_values
        The lower and the higher value, if the layer is a mask.
    inverted
        Whether the mask's higher value stands for what is dark in its scan.
    """

    kinds: tuple[Kind, ...] = ()
    mask_values: tuple[int, int] | None = None
    inverted: bool = False


def _mask_values(layer: Layer) -> tuple[int, int] | None:
    """Return the two values of a layer that looks like a mask, and None for any other."""
    data = finest(layer)
    if not isinstance(data, np.ndarray) or data.size > _WHOLE_BELOW_VOXELS:
        side = round(_MIDDLE_VOXELS ** (1 / min(data.ndim, 3)))
        middle = box_slices(*middle_box(np.array(data.shape[-3:]), side))
        first_frame = (0,) * (data.ndim - 3)
        data = np.asarray(data[first_frame + middle])
    try:
        values = binary_values(data.reshape(-1, data.shape[-1]))
    except ValueError:
        # The values are fractional.
        return None
    if not values or len(values) != 2:
        return None
    return values[0], values[1]


def content_of(layer: Layer | None) -> Content:
    """Guess what a layer holds, from its type and a part of its values."""
    if layer is None:
        return Content()
    if getattr(layer, "rgb", False):
        # This keeps Measure on show, which then says what is wrong with the layer.
        return Content((LABELS,))
    kind = implied_kind(layer)
    if not kind.is_automatic:
        return Content((kind,))
    mask_values = _mask_values(layer)
    if isinstance(layer, Labels):
        kind = segmented_as(layer) or LABELS
        return Content((kind,), mask_values, inverted=has_dark_objects(layer))
    if mask_values is not None:
        return Content((PIECES, PHASE), mask_values)
    if is_greyscale(layer):
        return Content()
    return Content((LABELS,))


def _possible_kinds(chosen: Kind, content: Content, result: Result | None) -> tuple[Kind, ...]:
    """Return the kinds that a pass may measure. A result settles what "automatic" comes to."""
    if not chosen.is_automatic:
        return (chosen,)
    if result is not None and content.kinds:
        return (result.job.kind,)
    return content.kinds


def controls_in_use(
    layer: Layer | None, content: Content, settings: Settings, result: Result | None
) -> set[str]:
    """Return the names of the controls that have an effect on this layer."""
    if layer is None:
        return set()
    kinds = _possible_kinds(KINDS[settings["kind"]], content, result)
    if kinds:
        used = {option.name for kind in kinds for option in options_of(kind)}
        used.add("measure")
    else:
        # A greyscale image can only be segmented, which depends on these.
        used = {"spacing", "axes", "per_slice", "within"}
    if len(kinds_for(layer)) > 1:
        used.add("kind")
    if not any(kind.measured_as.has_position for kind in kinds):
        used.discard("r")
    if not settings["r"]:
        used.discard("about")
    if layer.ndim == 2:
        used -= {"axes", "per_slice"}
    return used
