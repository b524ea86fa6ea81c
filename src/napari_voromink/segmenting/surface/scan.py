"""Prepare the frames of an image for segmenting: only the sample, and without flaws.

The slices of a stack share what is found, since an empty slice has no threshold of its own. All
masks on the way to the sample are packed, so they take little memory whatever the frame's size.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.blocks import Block
from ...core.types import Array, Bools
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...tasks.runner import Runner
from ..cleaning import cleaned
from ..outline import sample_of
from ..recipe import SMOOTHING, Recipe
from ..volumes import Volume, blank_frames, copy_frame, packed_mask
from .flaws import find_gaps_and_spikes, find_padding, find_scale_bar, is_stored_as_signed
from .grey import Grey, Mends, widths_in_voxels
from .threshold import find_otsu

# A frame's number along each axis of its array, and None along its own axes.
Index = tuple[int | None, ...]


def stack_of(grey: Grey, geometry: Geometry) -> Grey:
    """Join a frame with the slices that share its threshold, if it is one of a stack."""
    slice_axis = geometry.frame_axes.get("slice")
    if slice_axis is None:
        return grey

    def stacked(frame: Frame) -> Frame:
        index = tuple(None if axis == slice_axis else at for axis, at in enumerate(frame.index))
        return Frame.of(frame.data, index)

    frame = stacked(grey.frame)
    axis_in_stack = frame.index[:slice_axis].count(None)
    within = grey.within
    if within is not None and len(within.index) == len(frame.index):
        within = stacked(within)
    elif within is not None:
        plane = np.expand_dims(within.read(0 * within.shape, within.shape), axis_in_stack)
        within = Frame.of(np.broadcast_to(plane, tuple(frame.shape)), (None,) * 3)
    widths = np.insert(grey.widths, axis_in_stack, 0.0)
    return replace(grey, frame=frame, widths=widths, within=within)


def joined(parts: dict[Index, Volume | None], shape: tuple[int, ...]) -> Volume | None:
    """Pack the masks of all frames in one array. None stands for one that is True everywhere."""
    if all(mask is None for mask in parts.values()):
        return None
    first_index, first = next(iter(parts.items()))
    if first is not None and first.shape == shape:
        return first
    frame_shape = [size for size, at in zip(shape, first_index, strict=True) if at is None]
    everywhere = np.broadcast_to(True, frame_shape)
    whole = blank_frames(shape, first_index, bool, packed=True)
    for index, mask in parts.items():
        copy_frame(everywhere if mask is None else mask, index, whole)
    return whole


def as_broadcast(sample: Volume) -> Bools:
    """Give a mask as a read-only array, which is broadcast along the axes whose layers agree."""
    whole = np.asarray(sample)
    for axis in range(whole.ndim):
        layers = np.moveaxis(whole, axis, 0)
        if all(np.array_equal(layers[0], layer) for layer in layers[1:]):
            whole = whole.take([0], axis)
    return np.broadcast_to(whole, sample.shape)


@dataclass
class LeftOut:
    """The numbers of voxels in all frames that were left out or mended, by their cause."""

    padding: int = 0
    missing: int = 0
    mended: int = 0
    scale_bar: int = 0
    air: int = 0
    padding_values: set[float] = field(default_factory=set)
    # Unsigned values were stored as signed, and if so, whether they were read as unsigned.
    stored_as_signed: bool = False
    read_as_unsigned: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """What was found, for the attrs of a table."""
        entries = {
            "padding_voxels": self.padding,
            "missing_voxels": self.missing,
            "mended_voxels": self.mended,
            "air_voxels": self.air,
            "scale_bar_voxels": self.scale_bar,
            "read_as_unsigned": self.read_as_unsigned,
        }
        settings: dict[str, Any] = {name: value for name, value in entries.items() if value}
        if self.padding:
            values = sorted(self.padding_values)
            settings["padding_value"] = values if len(values) > 1 else values[0]
        return settings

    def warnings(self, advice: str) -> list[str]:
        """Word what the user did not ask for. ``advice`` follows wherever voxels were left out."""
        warnings = []
        if self.padding:
            values = " or ".join(f"{value:g}" for value in sorted(self.padding_values))
            warnings.append(
                f"{self.padding:,} voxels of the value {values} are padding around the scan, and "
                f"were left out.{advice}"
            )
        if self.missing:
            warnings.append(
                f"{self.missing:,} voxels are NaN or infinite, and were left out.{advice}"
            )
        if self.mended:
            voxels = "voxels" if self.mended > 1 else "voxel"
            warnings.append(
                f"{self.mended:,} hot or dead {voxels} took the value of the voxels around."
            )
        if self.scale_bar:
            warnings.append(
                f"A scale bar of {self.scale_bar:,} pixels was drawn into the image, and took the "
                "value of the pixels around it. Crop the image if the bar has lettering."
            )
        if self.stored_as_signed:
            remedy = "Use `threshold='auto'` without `levels`, which reads them as unsigned."
            warnings.append(
                "The grey values are unsigned, but were stored as signed, so the brightest turned "
                f"negative. {'They were read as unsigned.' if self.read_as_unsigned else remedy}"
            )
        return warnings


def _narrowed(stack: Grey, kept: Volume, runner: Runner) -> tuple[Grey, int]:
    """Leave only the ``kept`` voxels in a sample, and count those it lost."""
    losses = []

    def narrowed_in(block: Block) -> Bools:
        sample = stack.sample(block.low, block.high)
        narrowed = sample & kept[block.slices]
        losses.append(int(np.count_nonzero(sample) - np.count_nonzero(narrowed)))
        return np.asarray(narrowed)

    within = packed_mask(narrowed_in, stack.frame.shape, runner)
    if any(losses):
        stack = replace(stack, within=Frame.of(within, (None,) * within.ndim))
    return stack, sum(losses)


def _whole_sample(stack: Grey, runner: Runner) -> Volume | None:
    if stack.within is None:
        return None

    def sample_in(block: Block) -> Bools:
        return stack.sample(block.low, block.high)

    return packed_mask(sample_in, stack.frame.shape, runner)


def _inside_the_air(stack: Grey, geometry: Geometry, runner: Runner) -> Volume | None:
    """Find the sample by a plain threshold, so that every recipe and `find_sample` agree on it."""
    frame = stack.frame
    widths = widths_in_voxels(SMOOTHING, geometry.spacing)
    slice_axis = geometry.frame_axes.get("slice")
    if slice_axis is not None:
        widths = np.insert(widths, frame.index[:slice_axis].count(None), 0.0)
    stack = replace(stack, widths=widths)
    threshold = find_otsu(stack, runner).threshold

    def bright_in(block: Block) -> Bools:
        return stack.read(block.low, block.high) > threshold

    mask = packed_mask(bright_in, frame.shape, runner)
    mask = cleaned(mask, Recipe(specks=3**frame.d, holes=3**frame.d), runner)
    return sample_of(mask, _whole_sample(stack, runner), runner)


def _joined_mends(parts: list[Mends]) -> Mends | None:
    parts = [mends for mends in parts if len(mends.values)]
    return Mends(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _without_flaws(
    stack: Grey, geometry: Geometry, recipe: Recipe, left_out: LeftOut, runner: Runner
) -> Grey:
    """Leave padding and gaps out of a stack's sample, mend it, and count all that."""
    threshold = None if isinstance(recipe.threshold, str) else recipe.threshold
    if padding := find_padding(stack, threshold, runner):
        value, inside = padding
        stack, lost = _narrowed(stack, inside, runner)
        left_out.padding += lost
        left_out.padding_values.add(value)
    # Who asks for a bare threshold may be after single voxels.
    is_bare = threshold is not None and not (recipe.smoothing or recipe.specks)
    bar = None if is_bare else find_scale_bar(stack)
    if bar is not None:
        stack = replace(stack, mends=bar)
        left_out.scale_bar += len(bar.values)
    axes = [axis for axis, at in enumerate(stack.frame.index) if at is None]
    spatial_axes = np.flatnonzero(np.isin(axes, geometry.spatial))
    finite, spikes = find_gaps_and_spikes(stack, spatial_axes, runner)
    if finite is not None:
        stack, lost = _narrowed(stack, finite, runner)
        left_out.missing += lost
    if is_bare:
        return stack
    left_out.mended += len(spikes.values)
    return replace(stack, mends=_joined_mends([bar, spikes] if bar else [spikes]))


@dataclass(frozen=True)
class Scan:
    """Each frame's grey values, and the sample, which is None if that is everything."""

    greys: list[Grey]
    within: Volume | None
    left_out: LeftOut


def clear_scan(
    image: Array,
    geometry: Geometry,
    recipe: Recipe,
    within: Array | str | None,
    runner: Runner,
    *,
    packed: bool = False,
) -> Scan:
    """Leave out padding and gaps, mend flawed voxels, and find the sample if asked to.

    With ``packed``, the sample stays a packed array.
    """
    finds_sample = isinstance(within, str)
    if finds_sample and within != "auto":
        raise ValueError(f"`within` must be a mask of the sample or 'auto', not {within!r}.")
    # Nothing is segmented across a periodic border.
    geometry = replace(geometry, periodic=())
    widths = widths_in_voxels(recipe.smoothing, geometry.spacing)
    frames = [frame for _, frame in geometry.frames(image)]

    left_out = LeftOut()
    left_out.stored_as_signed = is_stored_as_signed(Grey(frames[len(frames) // 2], widths), runner)
    # Grey values that the user names are those of the file.
    names_values = recipe.levels is not None or not isinstance(recipe.threshold, str)
    left_out.read_as_unsigned = left_out.stored_as_signed and not names_values

    def greys_in(sample: Array | None, mends: Mends | None = None) -> list[Grey]:
        pairs = zip(frames, geometry.masks(sample, frames), strict=True)
        return [
            Grey(frame, widths, mask, mends, left_out.read_as_unsigned) for frame, mask in pairs
        ]

    stacks = [stack_of(grey, geometry) for grey in greys_in(None if finds_sample else within)]
    samples: dict[Index, Volume | None] = {}
    mends = []
    for index, stack in {stack.frame.index: stack for stack in stacks}.items():
        stack = _without_flaws(stack, geometry, recipe, left_out, runner)
        inside = _inside_the_air(stack, geometry, runner) if finds_sample else None
        if inside is not None:
            stack, lost = _narrowed(stack, inside, runner)
            left_out.air += lost
        samples[index] = _whole_sample(stack, runner)
        if stack.mends is not None:
            mends.append(stack.mends)
    sample = joined(samples, geometry.shape)
    if sample is not None and not packed:
        sample = as_broadcast(sample)
    return Scan(greys_in(sample, _joined_mends(mends)), sample, left_out)
