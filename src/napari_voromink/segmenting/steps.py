"""Take each frame through the steps: a model or a threshold, specks and holes, splitting."""

import re
from collections.abc import Iterator
from functools import partial
from math import prod
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.cancelling import Progress
from ..core.errors import warn
from ..core.memory import available_memory
from ..core.types import Array, Bools
from ..images.frames import as_array
from ..images.geometry import Geometry, make_geometry
from ..images.packed import PackedArray
from ..tasks.runner import Runner
from .cleaning import cleaned, cleaned_classes
from .outline import air_around
from .recipe import CONCAVITY, Recipe
from .splitting.grains import split_grains
from .surface.cuts import NO_TWO_CLASSES, Cut, class_of, find_cut, objects_in
from .surface.finding import even_boxes
from .surface.grey import BLOCK_SIDE, Grey
from .surface.model import UNKNOWN
from .surface.scan import Index, LeftOut, clear_scan, place_of, stack_of
from .volumes import Volume, blank, boxes_of, chunk_side, read, write

__all__ = ["NO_TWO_CLASSES", "Segmentation", "objects_in", "segment", "segment_with", "stack_of"]

# Besides the result, for each voxel of one frame; without and with splitting.
_WORKING_BYTES = {False: 8, True: 14}
# A frame of more voxels may be packed. Then only its sample and the lists of its basins are not.
LARGE_VOXELS, _PACKED_BYTES = 2**26, 2
_HOW_TO_LEAVE_OUT = (
    " The mask has them as background. To leave them out of a measurement too, pass the result "
    "of find_sample(image) as `within`."
)
_IN_AIR = (
    "The sample does not fill the image, so the air around it counts as pore space. "
    "Pass `within='auto'` to leave it out."
)


class Segmentation(NamedTuple):
    """The mask or labels, and the cut of each time point and channel.

    ``within`` is True in the sample, or None if that is everything. It has the image's shape,
    and is read-only, since it is broadcast where it can be.
    """

    data: Array
    recipe: Recipe
    cuts: list[Cut]
    within: Bools | None
    left_out: LeftOut

    @property
    def thresholds(self) -> list[float]:
        """Those of the cuts."""
        return [cut.threshold for cut in self.cuts]

    @property
    def settings(self) -> dict[str, Any]:
        """For the attrs of a table. What was found is a list of the frames' only if they differ."""
        found: dict[str, list[Any]] = {
            "threshold": [None if np.isnan(value) else value for value in self.thresholds]
        }
        models = [cut.model for cut in self.cuts if cut.model or self.recipe.is_auto]
        for name in ("levels", "blur", "noise") * any(models):
            found[name] = [model and model.settings[name] for model in models]
        settings = self.recipe.keywords | self.left_out.settings
        settings |= {
            name: own[0] if own.count(own[0]) == len(own) else own for name, own in found.items()
        }
        settings["threshold_setting"] = str(self.recipe.threshold)
        if errors := [cut.edge_uncertainty or 0.0 for cut in self.cuts if cut.model]:
            settings["edge_uncertainty"] = float(f"{np.sqrt(np.mean(np.square(errors))):.3g}")
        if notes := _notes(self.cuts):
            settings["segmenting_note"] = " ".join(notes)
        return settings


def _notes(cuts: list[Cut]) -> list[str]:
    """Each kind of doubt once, with the frames that have it."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for place, cut in enumerate(cuts):
        for note in cut.notes:
            kinds.setdefault(re.split(r"-?\d", note)[0], []).append((place, note))
    return [
        f"In {len(own)} of {len(cuts)} frames (the first is {own[0][0]}): " * (len(cuts) > 1)
        + own[0][1]
        for own in kinds.values()
    ]


def _packing(geometry: Geometry, recipe: Recipe, lazy: bool) -> tuple[bool, bool]:
    """Whether the work on a frame is packed, and whether the result is. Both must fit."""
    frame, voxels, free = int(geometry.sides.prod()), prod(geometry.shape), available_memory()
    result_packed = lazy and voxels > LARGE_VOXELS
    result = 0 if result_packed else voxels * (4 if recipe.split else 1)
    needed = result + frame * _WORKING_BYTES[recipe.split]
    packed = frame > LARGE_VOXELS and recipe.classes != 3 and (lazy or needed > free)
    needed = result + frame * _PACKED_BYTES if packed else needed
    if needed > free:
        raise ValueError(
            f"Segmenting this image needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Crop or bin it, or take one frame at a time."
        )
    return packed, result_packed


def _cuts(
    greys: dict[Index, Grey], geometry: Geometry, recipe: Recipe, runner: Runner, judged: bool
) -> dict[Index, Cut]:
    """Under a threshold, three frames stand for the uncertainty of all."""
    cuts, chosen = {}, {0, len(greys) // 2, len(greys) - 1} if judged else set()
    for place, (index, grey) in enumerate(greys.items()):
        cuts[index] = find_cut(grey, geometry, recipe, runner, judged=place in chosen)
        runner.report(len(cuts) / len(greys))
    if all(np.isnan(cut.threshold) for cut in cuts.values()):
        raise ValueError("The image has no two different grey values, so it has no threshold.")
    return cuts


def _mask(grey: Grey, cut: Cut, recipe: Recipe, packed: bool, runner: Runner) -> Volume:
    """The cleaned mask of a frame, or its three classes."""
    shape = grey.frame.shape
    mask = blank(tuple(shape.tolist()), np.uint8 if recipe.classes == 3 else bool, packed)
    # A model's result depends a little on the boxes, so these do not depend on the packing.
    large = shape.prod() > LARGE_VOXELS
    boxes = boxes_of(mask) if large else even_boxes(shape, BLOCK_SIDE[grey.frame.d])
    tasks = (
        partial(
            cut.read, runner.share(grey, *grey.frame.around(*box, cut.halo(recipe))), *box, recipe
        )
        for box in boxes
    )
    with runner.stage(0, 0.8):
        for (low, _), found in zip(boxes, runner.run(tasks, len(boxes)), strict=True):
            write(mask, low, found)
    if recipe.classes != 3:
        return cleaned(mask, recipe, runner)
    classes = cleaned_classes(np.asarray(mask), recipe)
    return (classes == class_of(recipe)) & (mask != UNKNOWN) if recipe.split else classes


def _blank_result(geometry: Geometry, dtype: np.dtype[Any], packed: bool) -> Volume:
    side, axes = chunk_side(geometry.d), range(len(geometry.shape))
    chunks = [side if axis in geometry.spatial else 1 for axis in axes]
    return PackedArray(geometry.shape, dtype, chunks) if packed else np.empty(geometry.shape, dtype)


def _put(frame: Volume, index: Index, result: Volume) -> None:
    for low, high in boxes_of(frame):
        if isinstance(result, PackedArray):
            result.write_in_frame(index, low, read(frame, low, high))
        else:
            write(result[place_of(index)], low, read(frame, low, high))


def _is_in_air(mask: Array, known: Bools | None, split: bool) -> bool:
    """Air that is the background of split grains does no harm."""
    air = air_around(mask if mask.dtype == bool else mask > 0, known)
    return air is not None and (air or not split)


def _warn_about(result: Volume, geometry: Geometry, notes: list[str]) -> None:
    def parts() -> Iterator[NDArray[Any]]:
        for _, frame in geometry.frames(result):
            yield from (result[frame.key(*box)] for box in frame.portions())

    for note in notes:
        warn(note)
    if not any(part.any() for part in parts()):
        warn("No object is left. Check the threshold, its side, and the size of specks.")
    elif result.dtype != np.uint8 and all(part.all() for part in parts()):
        warn("Every voxel is an object. Check the threshold, and the size of holes.")


def segment_with(
    recipe: Recipe,
    image: Array,
    geometry: Geometry,
    runner: Runner,
    within: Array | str | None = None,
    advice: str = "",
    *,
    judged: bool = True,
    lazy: bool = False,
) -> Segmentation:
    """`segment`, for checked arguments.

    ``advice`` ends each warning that voxels were left out. Unless it is ``judged``, a threshold
    gets no uncertainty. If it may be ``lazy``, a large result is packed.
    """
    packed, result_packed = _packing(geometry, recipe, lazy)
    scan = clear_scan(image, geometry, recipe.in_dimension(geometry.d), within, runner)
    greys = scan.greys
    stacks = [stack_of(grey, geometry).frame.index for grey in greys]
    first = (0.1 if recipe.split else 0.4) * (judged or isinstance(recipe.threshold, str))
    with runner.stage(0, first):
        cuts = _cuts(dict(zip(stacks, greys, strict=True)), geometry, recipe, runner, judged)
    models = [cut.model for cut in cuts.values() if cut.model and recipe.is_auto]
    recipe = recipe.in_dimension(
        geometry.d,
        # Fragments are no grains.
        thin=any(cut.is_thin for cut in cuts.values()) and not recipe.split,
        sharp=bool(models) and all(model.is_sharp for model in models),
    )
    dtype = np.dtype(np.int32 if recipe.split else np.uint8 if recipe.gives_classes else bool)
    result = _blank_result(geometry, dtype, result_packed)
    marks = np.linspace(first, 1, len(greys) + 1).tolist()
    notes = _notes(list(cuts.values())) + scan.left_out.notes(advice)
    for grey, stack, start, stop in zip(greys, stacks, marks, marks[1:], strict=False):
        place = place_of(grey.frame.index)
        middle = (
            start + (0.3 if recipe.is_auto else 0.15) * (stop - start) if recipe.split else stop
        )
        with runner.stage(start, middle):
            mask = _mask(grey, cuts[stack], recipe, packed, runner)
        # One frame stands for all.
        if within is None and grey is greys[len(greys) // 2]:
            known = None if scan.within is None else scan.within[place]
            notes += [_IN_AIR] * _is_in_air(mask, known, recipe.split)
        with runner.stage(middle, stop):
            if recipe.split:
                least = recipe.specks or 0
                mask = split_grains(mask, geometry.spacing, recipe.concavity, least, runner)
        if mask.shape == result.shape and type(mask) is type(result):
            result = mask
        else:
            _put(mask, grey.frame.index, result)
    runner.checkpoint()
    _warn_about(result, geometry, notes)
    return Segmentation(result, recipe, list(cuts.values()), scan.within, scan.left_out)


def segment(
    image: Array,
    spacing: ArrayLike | None = None,
    threshold: float | str | None = None,
    split: bool = False,
    *,
    smoothing: float | None = None,
    objects: str = "bright",
    specks: int | None = None,
    holes: int | None = None,
    concavity: float = CONCAVITY,
    levels: ArrayLike | None = None,
    blur: ArrayLike | None = None,
    classes: int | None = None,
    within: Array | str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    settings: dict[str, Any] | None = None,
    jobs: int = -1,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> NDArray[Any]:
    """Turn a greyscale image into a mask, or into labels with touching grains split.

    Parameters
    ----------
    image : array
        Grey values in 2D or 3D, with any frames and channels. A lazy array is read in
        blocks. NaN and the padding around a reconstruction are background, and have no say
        in the threshold. Hot and dead voxels take the value of those around them.
    spacing : float or sequence of float, optional
        The voxel size. Only its ratios matter: smoothing and splitting are the same in
        every direction of space.
    threshold : "auto", "otsu" or float, optional
        "auto" fits the scan's grey levels, blur and noise, and undoes the blur; an image that is
        a mask already stays as it is. A number is a grey value of the smoothed image, and Otsu's
        is found between the two main materials. Each time point and channel has its own. The
        default is "auto", or "otsu" if ``smoothing`` is given.
    split : bool
        Give each grain an id, and cut touching grains apart at their necks. A grain with
        inner pores stays whole.
    smoothing : float, optional
        Before a threshold: the standard deviation of a Gaussian, in voxels of the finest axis.
        The default is 0.8, and 0 is none. "auto" does not smooth.
    objects : {"bright", "dark", "middle"}
        Whether the objects lie above the threshold, or at and below it. Of three classes, the
        one that ``split`` cuts into grains.
    specks, holes : int, optional
        Pieces and holes of fewer voxels are removed. The defaults are 27; in 2D, 9 and 3.
        With "auto" they are less where parts are thin, and 0 for a mask.
    concavity : float
        A neck is cut if this share of the straight lines across it leave the object.
        Lower values cut more.
    levels : sequence of float, optional
        The grey values of the two or three materials, far from any edge. Give them if no part
        is thicker than about five times the blur.
    blur : float or sequence of float, optional
        The standard deviation of the scan's blur, in voxels of the finest axis, or of each axis.
    classes : {2, 3}, optional
        The number of materials.
    within : array or "auto", optional
        Not 0 inside the sample. The rest is background, and has no say in the threshold.
        With "auto", the sample is that of `find_sample`; pass that on to measure a phase.
    axes, per_slice, jobs, progress, cancel
        As in `measure_labels`. The slices of a stack share one threshold or model.
    settings : dict, optional
        Receives all settings, what was left out, the fitted ``levels``, ``blur`` and ``noise``,
        any ``segmenting_note``, and the ``edge_uncertainty`` to pass to a measurement. After
        ``table.attrs |= settings``, they are exported with that table.

    Returns
    -------
    numpy.ndarray
        Of the image's shape: bool, or with ``split`` int32 ids from 1 in each frame. Three
        classes without ``split`` are uint8: 0, 1 and 2, from dark to bright.

    Examples
    --------
    Two touching discs in a noisy image:

    >>> y, x = np.ogrid[-20:20, -35:35]
    >>> discs = np.hypot(y, abs(x) - 13) < 14
    >>> image = np.random.default_rng(0).normal(60 + 100 * discs, 10)
    >>> settings = {}
    >>> labels = vm.segment(image, split=True, settings=settings)
    >>> int(labels.max()), round(settings["threshold"], -1)
    (2, 110.0)
    """
    given: Any = (
        threshold,
        split,
        smoothing,
        objects,
        specks,
        holes,
        concavity,
        levels,
        blur,
        classes,
    )
    recipe = Recipe(*given)
    data = as_array(image, "image")
    geometry = make_geometry(data, spacing, axes=axes, per_slice=per_slice)
    made = segment_with(
        recipe,
        data,
        geometry,
        Runner(jobs, progress, cancel),
        within,
        _HOW_TO_LEAVE_OUT * (not recipe.split),
        judged=settings is not None,
    )
    if settings is not None:
        settings.update(made.settings)
    return np.asarray(made.data)
