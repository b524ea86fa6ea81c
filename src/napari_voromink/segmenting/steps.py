"""Take each frame of a scan through the steps of segmenting.

The scan is cleared of flaws, and each frame's cut is found: a fit or a threshold. Then the frame
is cut block by block, specks and holes are removed, and touching grains are split if asked for.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from math import prod
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import blocks_of
from ..core.cancelling import Progress
from ..core.errors import warn
from ..core.memory import available_memory
from ..core.types import Array
from ..images.chunk_cache import with_chunk_cache
from ..images.frames import as_array
from ..images.geometry import Geometry, make_geometry
from ..tables.notes import DOUBT, WARNINGS
from ..tasks.runner import Runner
from .cleaning import cleaned, cleaned_classes
from .doubts import IN_AIR, ONE_MATERIAL, Doubt
from .outline import air_around
from .recipe import Recipe
from .splitting.by_grey import shades_of, shows_gaps
from .splitting.grains import split_grains
from .surface.cuts import Cut, class_of, find_cut
from .surface.grey import BLOCK_SIDE, Grey
from .surface.model import UNKNOWN
from .surface.scan import Index, LeftOut, as_broadcast, clear_scan, stack_of
from .volumes import Volume, blank, blank_frames, combined, copy_frame, write

# The measured bytes that each voxel of one frame takes besides the result, by whether it is split.
_WORKING_BYTES = {False: 8, True: 14}
# An array of more voxels may be packed.
LARGE_VOXELS = 2**26
# The bytes a voxel for what is not packed: the lists of basins, and the sample of a plain result.
_PACKED_BYTES = 2
_HOW_TO_LEAVE_OUT = (
    " The mask has them as background. To leave them out of a measurement too, pass the result "
    "of find_sample(image) as `within`."
)


class Segmentation(NamedTuple):
    """The mask or labels, the cut of each time point and channel, and what is doubtful.

    ``within`` is True in the sample, or None if that is everything. It has the image's shape,
    and is packed if ``data`` is. Else it is read-only, since it is broadcast where it can be.
    """

    data: Array
    recipe: Recipe
    cuts: list[Cut]
    within: Volume | None
    left_out: LeftOut
    doubts: list[Doubt]

    @property
    def thresholds(self) -> list[float]:
        """The threshold of each cut."""
        return [cut.threshold for cut in self.cuts]

    @property
    def settings(self) -> dict[str, Any]:
        """What was asked for and what was found, for the attrs of a table.

        What was found is a list with an entry for each frame only if the frames differ.
        """
        by_frame: dict[str, list[Any]] = {
            "threshold": [None if np.isnan(value) else value for value in self.thresholds]
        }
        models = [cut.model for cut in self.cuts if cut.model or self.recipe.is_auto]
        if any(models):
            for name in ("levels", "blur", "noise"):
                by_frame[name] = [model and model.settings[name] for model in models]
        if self.recipe.splits_by_grey:
            by_frame["split_by"] = ["grey" if shows_gaps(cut) else "shape" for cut in self.cuts]
        # A model smooths nothing, but scripts read the smoothing that goes with its `threshold`.
        settings = self.recipe.keywords | {"smoothing": self.recipe.smoothing}
        settings |= self.left_out.settings
        for name, values in by_frame.items():
            settings[name] = values[0] if values.count(values[0]) == len(values) else values
        settings["threshold_setting"] = str(self.recipe.threshold)
        errors = [cut.edge_uncertainty or 0.0 for cut in self.cuts if cut.model]
        if errors:
            settings["edge_uncertainty"] = float(f"{np.sqrt(np.mean(np.square(errors))):.3g}")
        if any(cut.shading for cut in self.cuts):
            settings["light_evened"] = True
        if self.doubts:
            settings[WARNINGS] = " ".join(doubt.warning for doubt in self.doubts)
            settings[DOUBT] = "; ".join(doubt.note for doubt in self.doubts)
        return settings


def _doubts_of(cuts: list[Cut]) -> list[Doubt]:
    """List each kind of doubt once, and of several frames say how many have it."""
    by_note: dict[str, list[tuple[int, Doubt]]] = {}
    for frame, cut in enumerate(cuts):
        for doubt in cut.doubts:
            by_note.setdefault(doubt.note, []).append((frame, doubt))
    doubts = []
    for found in by_note.values():
        first_frame, doubt = found[0]
        if len(cuts) > 1:
            frames = f"{len(found)} of {len(cuts)} frames"
            doubt = doubt._replace(
                note=doubt.note if len(found) == len(cuts) else f"{doubt.note} (in {frames})",
                warning=f"In {frames} (the first is {first_frame}): {doubt.warning}",
            )
        doubts.append(doubt)
    return doubts


def is_large(shape: Iterable[int]) -> bool:
    """Tell whether an array of this shape is worth packing."""
    return bool(prod(shape) > LARGE_VOXELS)


def _packing(geometry: Geometry, recipe: Recipe, lazy: bool) -> tuple[bool, bool]:
    """Decide whether the work on a frame is packed, and whether the result is. Both must fit."""
    frame_voxels = int(geometry.sides.prod())
    voxels = prod(geometry.shape)
    free = available_memory()
    result_is_packed = lazy and is_large(geometry.shape)
    result_bytes = 0 if result_is_packed else voxels * _result_type(recipe).itemsize
    needed = result_bytes + frame_voxels * _WORKING_BYTES[recipe.split]
    is_packed = is_large(geometry.sides) and (lazy or needed > free)
    if is_packed:
        needed = result_bytes + frame_voxels * _PACKED_BYTES
    if needed > free:
        raise ValueError(
            f"Segmenting this image needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Crop or bin it, or take one frame at a time."
        )
    return is_packed, result_is_packed


def _result_type(recipe: Recipe) -> np.dtype[Any]:
    if recipe.split:
        return np.dtype(np.int32)
    return np.dtype(np.uint8 if recipe.gives_classes else bool)


def _find_cuts(
    greys: dict[Index, Grey], geometry: Geometry, recipe: Recipe, runner: Runner, judged: bool
) -> dict[Index, Cut]:
    """Find each stack's cut. Under a threshold, three stand for the uncertainty of all."""
    judged_places = {0, len(greys) // 2, len(greys) - 1} if judged else set()
    cuts = {}
    for place, (index, grey) in enumerate(greys.items()):
        # Splitting by grey values needs the model that judges a threshold.
        is_judged = place in judged_places or recipe.splits_by_grey
        cuts[index] = find_cut(grey, geometry, recipe, runner, judged=is_judged)
        runner.report(len(cuts) / len(greys))
    if all(np.isnan(cut.threshold) for cut in cuts.values()):
        raise ValueError("The image has no two different grey values, so it has no threshold.")
    return cuts


def _with_default_sizes(recipe: Recipe, cuts: list[Cut], d: int) -> Recipe:
    """Fill in the sizes of specks and holes, as they suit what was found."""
    models = [cut.model for cut in cuts if cut.model and recipe.is_auto]
    # The fragments of thin parts are no grains.
    is_thin = any(cut.is_thin for cut in cuts) and not recipe.split
    is_sharp = bool(models) and all(model.is_sharp for model in models)
    return recipe.in_dimension(d, thin=is_thin, sharp=is_sharp)


def _cut_frame(grey: Grey, cut: Cut, recipe: Recipe, is_packed: bool, runner: Runner) -> Volume:
    """Make the cleaned mask of a frame, or its three classes."""
    shape = grey.frame.shape
    mask = blank(tuple(shape.tolist()), np.uint8 if recipe.classes == 3 else bool, is_packed)
    # A model's result depends a little on the blocks, so these do not depend on the packing.
    side = BLOCK_SIDE[grey.frame.d]
    blocks = list(blocks_of(shape, side, margin=cut.halo(recipe), even=not is_large(shape)))
    tasks = (
        partial(cut.read, runner.share(grey, outer_low, outer_high), low, high, recipe)
        for low, high, outer_low, outer_high in blocks
    )
    with runner.stage(0, 0.8):
        for block, objects in zip(blocks, runner.run(tasks, len(blocks)), strict=True):
            write(mask, block.low, objects)
    if recipe.classes != 3:
        return cleaned(mask, recipe, runner)
    classes = cleaned_classes(mask, recipe, runner)
    if not recipe.split:
        return classes

    def objects_in(cleaned_part: NDArray[Any], part: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((cleaned_part == class_of(recipe)) & (part != UNKNOWN))

    return combined(objects_in, [classes, mask], bool, runner)


def _is_in_air(objects: Volume, grey: Grey, split: bool) -> bool:
    """Tell whether air around the sample would be measured. Behind split grains it is not."""
    air = air_around(objects, grey.within)
    return air is not None and (air or not split)


def _warn_if_uniform(result: Volume, geometry: Geometry) -> None:
    def parts() -> Iterator[NDArray[Any]]:
        for _, frame in geometry.frames(result):
            for block in blocks_of(frame.shape, BLOCK_SIDE[frame.d]):
                yield result[frame.key(block.low, block.high)]

    if not any(part.any() for part in parts()):
        warn("No object is left. Check the threshold, its side, and the size of specks.")
    elif result.dtype != np.uint8 and all(part.all() for part in parts()):
        warn("Every voxel is an object. Check the threshold, and the size of holes.")


def _warn_of(doubts: list[Doubt], warnings: list[str]) -> None:
    for warning in [doubt.warning for doubt in doubts] + warnings:
        warn(warning)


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
    """Segment an image by a checked recipe, and return all that was found.

    ``advice`` ends each warning that voxels were left out. Unless it is ``judged``, a threshold
    gets no uncertainty. If it may be ``lazy``, a large result is packed.
    """
    is_packed, result_is_packed = _packing(geometry, recipe, lazy)
    image = with_chunk_cache(image)
    sample_is_packed = is_packed or result_is_packed
    scan = clear_scan(
        image, geometry, recipe.in_dimension(geometry.d), within, runner, packed=sample_is_packed
    )
    greys = scan.greys
    stacks = [stack_of(grey, geometry).frame.index for grey in greys]
    # The shares of the time are rough, and only serve the progress bar.
    finding_share = 0.1 if recipe.split else 0.4
    if not (judged or isinstance(recipe.threshold, str)):
        finding_share = 0.0
    with runner.stage(0, finding_share):
        cuts = _find_cuts(dict(zip(stacks, greys, strict=True)), geometry, recipe, runner, judged)
    recipe = _with_default_sizes(recipe, list(cuts.values()), geometry.d)
    doubts = _doubts_of(list(cuts.values()))

    result = blank_frames(
        geometry.shape, greys[0].frame.index, _result_type(recipe), result_is_packed
    )
    cutting_share = 0.3 if recipe.is_auto else 0.15
    spans = pairwise(np.linspace(finding_share, 1, len(greys) + 1).tolist())
    for grey, stack, (start, stop) in zip(greys, stacks, spans, strict=True):
        middle = start + cutting_share * (stop - start) if recipe.split else stop
        with runner.stage(start, middle):
            objects = _cut_frame(grey, cuts[stack], recipe, is_packed, runner)
        # One frame stands for all.
        is_checked_for_air = within is None and grey is greys[len(greys) // 2]
        if is_checked_for_air and _is_in_air(objects, grey, recipe.split):
            doubts.append(IN_AIR)
        with runner.stage(middle, stop):
            if recipe.split:
                least = recipe.specks or 0
                shades = shades_of(grey, cuts[stack], recipe)
                objects = split_grains(
                    objects, geometry.spacing, recipe.concavity, least, runner, shades
                )
        if objects.shape == result.shape and type(objects) is type(result):
            result = objects
        else:
            copy_frame(objects, grey.frame.index, result)
    runner.checkpoint()
    _warn_of(doubts, scan.left_out.warnings(advice))
    # A sample of one material has no objects or nothing else, and its doubt says so.
    if not any(ONE_MATERIAL in cut.doubts for cut in cuts.values()):
        _warn_if_uniform(result, geometry)
    sample = scan.within
    if sample is not None and is_packed and not result_is_packed:
        sample = as_broadcast(sample)
    return Segmentation(result, recipe, list(cuts.values()), sample, scan.left_out, doubts)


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
    split_by: str | None = None,
    concavity: float | None = None,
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
        "auto" fits the scan's grey levels, blur and noise, and undoes the blur. It follows
        uneven light, and where the fit fails it warns and cuts each edge at half of its height.
        A mask stays as it is. A number is a grey value of the smoothed image, and Otsu's
        is found between the two main materials. Each time point and channel has its own. The
        default is "auto", or "otsu" if ``smoothing`` is given.
    split : bool
        Give each grain an id, and cut touching grains apart. A grain with inner pores
        stays whole.
    smoothing : float, optional
        Before a threshold: the standard deviation of a Gaussian, in voxels of the finest axis.
        The default is 0.8, and 0 is none. "auto" does not smooth.
    objects : {"bright", "dark", "middle"}
        Whether the objects lie above the threshold, or at and below it. Of three classes, the
        one that ``split`` cuts into grains.
    specks, holes : int, optional
        Pieces and holes of fewer voxels are removed. The defaults are 27; in 2D, 9 and 3.
        With "auto" they are less where parts are thin, and 0 for a mask.
    split_by : {"grey", "shape"}, optional
        "grey" weighs the faint gaps in the grey values with the shape, and "shape" cuts only at
        necks. The default is "grey", unless ``concavity``, ``smoothing`` or a threshold other
        than "auto" is given. A mask, a textured image and three materials are always split by
        shape, and ``settings`` tells which way was taken.
    concavity : float, optional
        By shape, a neck is cut if this share of the straight lines across it leave the object.
        Lower values cut more. The default is 0.03.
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
        and the ``edge_uncertainty`` to pass to a measurement. Any doubt is there in full as
        ``segmenting_note``, and in short as ``segmenting_doubt``. After ``table.attrs |=
        settings``, they are exported with that table, and its summaries and figures tell it.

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
    recipe = Recipe(
        threshold=threshold,  # type: ignore[arg-type]
        split=split,
        smoothing=smoothing,  # type: ignore[arg-type]
        objects=objects,
        specks=specks,
        holes=holes,
        split_by=split_by,  # type: ignore[arg-type]
        concavity=concavity,  # type: ignore[arg-type]
        levels=levels,  # type: ignore[arg-type]
        blur=blur,  # type: ignore[arg-type]
        classes=classes,
    )
    data = as_array(image, "image")
    geometry = make_geometry(data, spacing, axes=axes, per_slice=per_slice)
    runner = Runner(jobs, progress, cancel)
    advice = "" if recipe.split else _HOW_TO_LEAVE_OUT
    result = segment_with(
        recipe, data, geometry, runner, within, advice, judged=settings is not None
    )
    if settings is not None:
        settings.update(result.settings)
    return np.asarray(result.data)
