"""The frames of an image as they are to be thresholded: only the sample, and without flaws."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.blocks import blocks, box_slices
from ...core.types import Array, Bools
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...tasks.runner import Runner
from ..cleaning import fill_holes, remove_specks
from ..outline import sample_of
from ..recipe import SMOOTHING, Recipe
from .flaws import find_gaps_and_spikes, find_padding
from .grey import BLOCK_SIDE, Grey, Mends, widths_in_voxels
from .threshold import find_otsu

Index = tuple[int | None, ...]


def place_of(index: Index) -> tuple[int | slice, ...]:
    """The key of a frame in its array."""
    return tuple(slice(None) if at is None else at for at in index)


def stack_of(grey: Grey, geometry: Geometry) -> Grey:
    """The slices that share a threshold with this frame: an empty one has none of its own."""
    axis = geometry.frame_axes.get("slice")
    if axis is None:
        return grey

    def stacked(frame: Frame) -> Frame:
        index = tuple(None if own == axis else at for own, at in enumerate(frame.index))
        return Frame.of(frame.data, index)

    frame, within = stacked(grey.frame), grey.within
    place = frame.index[:axis].count(None)
    if within is not None and len(within.index) == len(frame.index):
        within = stacked(within)
    elif within is not None:
        plane = np.expand_dims(within.read(0 * within.shape, within.shape), place)
        within = Frame.of(np.broadcast_to(plane, tuple(frame.shape)), (None,) * 3)
    return Grey(frame, np.insert(grey.widths, place, 0.0), within, grey.mends)


def joined(parts: dict[Index, Bools | None], shape: tuple[int, ...]) -> Bools | None:
    """The masks of all frames in one array, which is broadcast along the axes that it can be."""
    masks = list(parts.values())
    if all(mask is None for mask in masks):
        return None
    first = masks[0]
    if first is not None and all(own is not None and (own == first).all() for own in masks[1:]):
        whole = first[tuple(slice(None) if at is None else None for at in next(iter(parts)))]
    else:
        whole = np.empty(shape, dtype=bool)
        for index, mask in parts.items():
            whole[place_of(index)] = True if mask is None else mask
    for axis in range(whole.ndim):
        layers = np.moveaxis(whole, axis, 0)
        if all(np.array_equal(layers[0], layer) for layer in layers[1:]):
            whole = whole.take([0], axis)
    return np.broadcast_to(whole, shape)


@dataclass
class LeftOut:
    """Numbers of voxels in all frames, and the values of the padding."""

    padding: int = 0
    missing: int = 0
    mended: int = 0
    air: int = 0
    padding_values: set[float] = field(default_factory=set)

    @property
    def settings(self) -> dict[str, Any]:
        """What was found, for the attrs of a table."""
        values = sorted(self.padding_values)
        counts = {
            f"{name}_voxels": count
            for name in ("padding", "missing", "mended", "air")
            if (count := getattr(self, name))
        }
        return counts | (
            {"padding_value": values if values[1:] else values[0]} if self.padding else {}
        )

    def notes(self, advice: str) -> list[str]:
        """What the user did not ask for. ``advice`` follows the notes on what was left out."""
        values = " or ".join(f"{value:g}" for value in sorted(self.padding_values))
        notes = {
            f"{self.padding:,} voxels of the value {values} are padding around the scan, and "
            f"were left out.{advice}": self.padding,
            f"{self.missing:,} voxels are NaN or infinite, "
            f"and were left out.{advice}": self.missing,
            f"{self.mended:,} hot or dead voxel{'s' * (self.mended > 1)} took the value of "
            "the voxels around.": self.mended,
        }
        return [note for note, count in notes.items() if count]


def _narrowed(stack: Grey, kept: Bools) -> tuple[Grey, int]:
    """With only these voxels left in its sample, and how many it lost. ``kept`` is used up."""
    lost = 0
    for box in stack.frame.portions():
        sample, own = stack.sample(*box), kept[box_slices(*box)]
        lost += int(np.count_nonzero(sample & ~own))
        own &= sample
    return replace(stack, within=Frame.of(kept, (None,) * kept.ndim)) if lost else stack, lost


def _whole_sample(stack: Grey) -> Bools | None:
    if stack.within is None:
        return None
    sample = np.empty(stack.frame.shape, dtype=bool)
    for box in stack.frame.portions():
        sample[box_slices(*box)] = stack.sample(*box)
    return sample


def _inside_the_air(stack: Grey, geometry: Geometry, runner: Runner) -> Bools | None:
    """The outline does not depend on the recipe, so that `find_sample` gives the same."""
    widths, frame = widths_in_voxels(SMOOTHING, geometry.spacing), stack.frame
    if (axis := geometry.frame_axes.get("slice")) is not None:
        widths = np.insert(widths, frame.index[:axis].count(None), 0.0)
    stack = replace(stack, widths=widths)
    threshold = find_otsu(stack, runner).threshold
    mask = np.empty(frame.shape, dtype=bool)
    for box in blocks(0 * frame.shape, frame.shape, BLOCK_SIDE[frame.d]):
        runner.checkpoint()
        mask[box_slices(*box)] = stack.read(*box) > threshold
    remove_specks(mask, 3**frame.d)
    fill_holes(mask, 3**frame.d)
    return sample_of(mask, _whole_sample(stack))


@dataclass(frozen=True)
class Scan:
    """Each frame's grey values, and the sample, which is None if that is everything."""

    greys: list[Grey]
    within: Bools | None
    left_out: LeftOut


def clear_scan(
    image: Array,
    geometry: Geometry,
    recipe: Recipe,
    within: Array | str | None,
    runner: Runner,
) -> Scan:
    """Leave out padding and gaps, mend hot and dead voxels, and find the sample if asked to."""
    auto = isinstance(within, str)
    if auto and within != "auto":
        raise ValueError(f"`within` must be a mask of the sample or 'auto', not {within!r}.")
    # Nothing is segmented across a periodic border.
    geometry = replace(geometry, periodic=())
    widths = widths_in_voxels(recipe.smoothing, geometry.spacing)
    frames = [frame for _, frame in geometry.frames(image)]

    def greys(sample: Array | None, mends: Mends | None = None) -> list[Grey]:
        pairs = zip(frames, geometry.masks(sample, frames), strict=True)
        return [Grey(frame, widths, mask, mends) for frame, mask in pairs]

    stacks = (stack_of(grey, geometry) for grey in greys(None if auto else within))
    level = None if isinstance(recipe.threshold, str) else recipe.threshold
    # Who asks for a plain threshold may be after single voxels.
    plain = level is not None and not (recipe.smoothing or recipe.specks)
    left_out, parts, mended = LeftOut(), dict[Index, Bools | None](), []
    for index, stack in {stack.frame.index: stack for stack in stacks}.items():
        if padding := find_padding(stack, level, runner):
            stack, lost = _narrowed(stack, padding[1])
            left_out.padding += lost
            left_out.padding_values.add(padding[0])
        spatial = np.isin([axis for axis, at in enumerate(index) if at is None], geometry.spatial)
        finite, mends = find_gaps_and_spikes(stack, np.flatnonzero(spatial), runner)
        if finite is not None:
            stack, lost = _narrowed(stack, finite)
            left_out.missing += lost
        if not plain and len(mends.values):
            stack = replace(stack, mends=mends)
            mended.append(mends)
            left_out.mended += len(mends.values)
        if auto and (inside := _inside_the_air(stack, geometry, runner)) is not None:
            stack, lost = _narrowed(stack, inside)
            left_out.air += lost
        parts[index] = _whole_sample(stack)
    sample = joined(parts, geometry.shape)
    all_mends = Mends(*map(np.concatenate, zip(*mended, strict=True))) if mended else None
    return Scan(greys(sample, all_mends), sample, left_out)
