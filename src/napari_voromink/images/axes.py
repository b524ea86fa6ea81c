"""The one rule for what the axes of an array mean: names count, and the shape tells the rest."""

from collections.abc import Sequence

_DEFAULT_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TCZYX"}
_NAMES = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "slice", "slices", "plane", "pln"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
# No volume is this narrow, so a last axis of this size holds channels.
_MOST_TRAILING_CHANNELS = 4


def ends_in_channels(shape: Sequence[int]) -> bool:
    """Whether a volume has its channels last, as ilastik and DREAM.3D store them."""
    return len(shape) > 3 and (
        shape[-1] == 1 or shape[-1] <= _MOST_TRAILING_CHANNELS < min(shape[-3:-1])
    )


def default_axes(shape: Sequence[int]) -> str:
    """The axes of an array that names none."""
    if len(shape) not in _DEFAULT_AXES:
        raise ValueError(f"An image must have 2 to 5 axes, but its shape is {tuple(shape)}.")
    if ends_in_channels(shape):
        return _DEFAULT_AXES[len(shape) - 1] + "C"
    return _DEFAULT_AXES[len(shape)]


def axis_letters(names: Sequence[object]) -> str:
    """The letter of each name, and "?" where it tells nothing, such as "dim_0" or "-1"."""
    return "".join(_LETTERS.get(str(name).strip().lower(), "?") for name in names)


def completed_axes(letters: str, shape: Sequence[int]) -> str:
    """Fill each "?", from the last axis on, with the first of X, Y, Z, T and C that is free."""
    if set(letters) == {"?"}:
        return default_axes(shape)
    free = [letter for letter in "XYZTC" if letter not in letters]
    filled = [free.pop(0) if letter == "?" and free else letter for letter in reversed(letters)]
    axes = "".join(reversed(filled))
    in_space = [letter for letter in axes if letter in "ZYX"]
    if len(in_space) == 2 and "Z" in in_space:
        # A section along z is a 2D image like any other.
        return axes.replace("Z", "X" if "Y" in in_space else "Y")
    return axes
