"""From any job to one that can be measured, in three steps that each give a new job.

1. Greyscale is `segmented` into a mask, three classes or grains.
2. The kind "auto" is `decided`, and so is the value of a mask.
3. A mask is `split` into its pieces.

A step leaves a job as it is if there is nothing to do. The command takes all steps in one go.
The window takes them to make a Labels layer, and the last two again when it measures a layer.
Both hand on what segmenting found through `with_segmenting_record`.
"""

from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ..core.cancelling import Progress
from ..core.errors import warn
from ..core.types import Array, Bools
from ..images.content import looks_like_classes, looks_segmented, refuse_greyscale
from ..images.frames import as_array
from ..images.geometry import make_geometry
from ..images.masks import binary_values, foreground_of, occurs, pieces_of
from ..images.sample_rim import labels_within
from ..interface import options as opt
from ..interface.kinds import LABELS, PHASE, PHASES, PIECES, Kind
from ..interface.options import Stage, given, options_in, options_of
from ..measure.engine.compiling_ahead import PARTS, compile_ahead
from ..segmenting import Recipe, segment_with
from ..segmenting.sample_region import resolve_within
from ..segmenting.surface.cuts import class_of
from ..segmenting.volumes import place_of
from ..tasks.runner import Runner
from .job import Job

# The part of a recipe that leaves a mask as it is.
_NO_CLEANING: dict[str, Any] = {"smoothing": 0.0, "specks": 0, "holes": 0}
# A mask that fills this share of every face of the image is a material, not particles.
_PHASE_SHARE = 0.25


def segmenting_in(options: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `segment` that are set among the options."""
    return given(options, *options_in(Stage.SEGMENT))


def asks_for_a_phase(options: dict[str, Any]) -> bool:
    """Tell whether an option is set that only a phase has."""
    only_of_a_phase = [option for option in options_of(PHASE) if len(option.kinds) == 1]
    return bool(given(options, *only_of_a_phase))


def check_segmenting(options: dict[str, Any], kind: Kind) -> None:
    """Refuse the options of segmenting that would fail for every image."""
    keywords = segmenting_in(options)
    if not keywords:
        return
    splits_grains = Recipe(**keywords).split
    if not kind.in_image:
        raise ValueError(f"Only an image can be segmented, not {kind}.")
    if given(options, opt.VALUE, opt.BACKGROUND):
        raise ValueError(
            "`value` and `background` do not apply to an image that is segmented. "
            "Choose the side of the threshold with `objects`."
        )
    for name in ("split_by", "concavity"):
        if name in keywords and not splits_grains:
            raise ValueError(f"`{name}` needs `split`.")
    if splits_grains and (kind.per_volume or asks_for_a_phase(options)):
        raise ValueError("A phase is measured as a whole, so `split` does not apply to it.")
    if kind.pairs and not splits_grains:
        raise ValueError(
            "Grains that touch are one piece and have no contacts, unless they are split (`split`)."
        )
    if splits_grains and np.any(options.get("periodic")):
        raise ValueError(
            "`split` does not follow a grain across a periodic border. Leave one of them out."
        )


def segmented(job: Job, *, jobs: int = opt.JOBS.default, progress: Progress | None = None) -> Job:
    """Segment a job's image as its options ask, and return the job for the mask or the labels.

    A large result is packed, and unpacked as it is read.
    """
    if not segmenting_in(job.options):
        return job
    check_segmenting(job.options, job.kind)
    recipe = _recipe_for(as_array(job.data, "image"), job.options)
    if recipe is None:
        return replace(job, options=_without_segmenting(job.options))
    runner = Runner(jobs, progress)
    compile_ahead(job.geometry.d, runner, list(PARTS))
    segmented_job = segmented_by(recipe, job, runner, lazy=True)
    if not looks_segmented(job.data, job.options.get("axes")):
        return with_scan(segmented_job, job.data)
    if job.given(opt.THRESHOLD) or recipe.smoothing:
        return segmented_job
    # The threshold only told the two values of a mask apart.
    return replace(segmented_job, recorded=segmented_job.recorded | {"from_mask": True})


def with_scan(job: Job, scan: Array) -> Job:
    """Give the job of a segmented image its greyscale scan, unless the user gave one."""
    if job.given(opt.SCAN):
        return job
    return replace(job, options=job.options | {opt.SCAN.name: scan})


def segmented_by(recipe: Recipe, job: Job, runner: Runner, *, lazy: bool) -> Job:
    """Segment a job's image by a recipe, and return the job for the mask or the labels.

    In the new job, ``within`` is all that segmenting did not leave out. If the result may be
    ``lazy``, a large one is packed.
    """
    image = as_array(job.data, "image")
    within = job.options.get("within")
    segmentation = segment_with(recipe, image, job.geometry, runner, within, lazy=lazy)

    kind = _kind_after_segmenting(job, recipe)
    options = _without_segmenting(job.options)
    options |= {"check_labels": False, "within": segmentation.within}
    if recipe.gives_classes:
        options["value"] = None if kind.of_classes else class_of(recipe)
    segmented_job = replace(job, kind=kind, data=segmentation.data, options=options)
    settings = segmentation.settings
    return with_segmenting_record(segmented_job, settings, settings.get(opt.EDGE_UNCERTAINTY.name))


def with_segmenting_record(
    job: Job, settings: dict[str, Any], edge_uncertainty: float | None
) -> Job:
    """Give the job of a segmented image what segmenting found.

    All ``settings`` go into the attrs of its tables. The ``edge_uncertainty`` is in the unit of
    the job's spacing, and is used unless the user gave one.
    """
    options = job.options
    if not job.given(opt.EDGE_UNCERTAINTY):
        options = options | {opt.EDGE_UNCERTAINTY.name: edge_uncertainty}
    return replace(job, options=options, recorded=job.recorded | settings)


def restricted_to(job: Job, sample: Bools) -> Job:
    """Narrow a job's ``within`` down to a sample mask that has the shape of its image."""
    within = resolve_within(job.options.get("within"), job.data, job.options)
    if within is not None:
        geometry = job.geometry
        frames = [frame for _, frame in geometry.frames(job.data)]
        sample = sample.copy()
        for frame, mask in zip(frames, geometry.masks(within, frames), strict=True):
            if mask is not None:
                sample[place_of(frame.index)] &= mask.read(0 * mask.shape, mask.shape) != 0
    return replace(job, options=job.options | {"within": sample})


def _without_segmenting(options: dict[str, Any]) -> dict[str, Any]:
    return options | dict.fromkeys(segmenting_in(options))


def _recipe_for(image: Array, options: dict[str, Any]) -> Recipe | None:
    """Make the recipe that the options ask for, or None if the image holds labels already.

    Unless a threshold is given, a mask is taken as it is.
    """
    keywords = segmenting_in(options)
    axes = options.get("axes")
    if "threshold" in keywords or not looks_segmented(image, axes):
        return Recipe(**keywords)
    if binary_values(image, axes) is None:
        warn(
            f"The image seems to hold labels already, so `{next(iter(keywords))}` does not apply. "
            "If it is greyscale, give `threshold` too."
        )
        return None
    return Recipe(**_NO_CLEANING | keywords)


def _names_only_a_sample(job: Job) -> bool:
    """Tell whether the user has named a sample but no kind. A mask in it is then a phase."""
    return job.kind.is_automatic and bool(job.given(opt.WITHIN)) and not job.recorded


def _kind_after_segmenting(job: Job, recipe: Recipe) -> Kind:
    """Choose the kind that suits what a recipe makes: grains, three classes or a mask."""
    kind = job.kind
    if recipe.split:
        return LABELS if kind.is_automatic else kind.measured_as
    # All three materials are measured, unless one is asked for.
    asks_for_one_material = job.given(opt.OBJECTS) or asks_for_a_phase(job.options)
    if recipe.gives_classes and kind.is_automatic and not asks_for_one_material:
        return PHASES
    if _names_only_a_sample(job):
        return PHASE
    return PIECES if kind.of_labelled_grains else kind


def decided(job: Job, mask_kind: Kind | None = None) -> Job:
    """Replace the kind "auto" by what the image holds, and settle the value of a mask.

    ``mask_kind`` is what a mask is measured as, if that is not to depend on the image.
    """
    _check_value(job)
    if job.kind.is_automatic and _options_imply_a_phase(job):
        return replace(job, kind=PHASE)
    if not (job.kind.is_automatic or job.kind.needs_splitting):
        return job
    mask_values = binary_values(job.data, job.options.get("axes"))
    if mask_values is None and not job.given(opt.VALUE):
        return replace(job, kind=kind_of_ids(job)) if job.kind.is_automatic else job
    return _decided_for_a_mask(job, list(mask_values or ()), mask_kind)


def kind_of_ids(job: Job) -> Kind:
    """Choose between labels and several phases, for an image of several values."""
    only_of_labels = [
        option
        for option in options_of(LABELS)
        if PHASES not in option.kinds and option is not opt.CHECK_LABELS
    ]
    if not looks_like_classes(job.data, job.options.get("axes")):
        return LABELS
    # A call that asks for something of labels gets them.
    for name, value in job.given(*only_of_labels).items():
        default = opt.OPTIONS[name].default
        if default is None or value != default:
            warn(
                f"The image seems to hold a few materials, but is measured as labels, since "
                f"`{name}` does not apply to several phases. Choose `kind='labels'` or "
                "`kind='phases'`."
            )
            return LABELS
    return PHASES


def _check_value(job: Job) -> None:
    """Refuse a ``value`` that cannot be meant, and warn of one that no voxel has."""
    value = job.options.get("value")
    if value is None:
        return
    if not (job.kind.is_automatic or job.kind.of_a_mask):
        raise ValueError(f"`value` chooses pieces or a phase, not {job.kind}.")
    if value == job.options.get("background"):
        raise ValueError(f"{value} cannot be both the value to measure and the background.")
    if job.options.get("check_labels") is not False:
        refuse_greyscale(job.data, value, job.options.get("axes"))
    if not occurs(value, job.data, job.options.get("axes")):
        warn(f"No voxel has the value {value} (`value`).")


def _options_imply_a_phase(job: Job) -> bool:
    """Tell whether an option of a phase is set, or a sample is named for a mask."""
    if asks_for_a_phase(job.options):
        return True
    if not _names_only_a_sample(job):
        return False
    if job.given(opt.VALUE, opt.CHECK_LABELS):
        return True
    return bool(binary_values(job.data, job.options.get("axes")))


def _decided_for_a_mask(job: Job, mask_values: list[int], mask_kind: Kind | None) -> Job:
    """Settle the kind and the value of a mask.

    ``mask_values`` is empty if the image has more than two, and ``value`` picks the mask from it.
    """
    value = job.options.get("value")
    background = job.options.get("background")
    is_uniform = value is None and len(mask_values) == 1
    axes = job.options.get("axes")
    if background is not None and not is_uniform and not occurs(background, job.data, axes):
        warn(
            f"No voxel has the value {background} (`background`). "
            "To measure every value of a mask as a label, use `kind='labels'`."
        )
    # Whether this is a material or particles does not depend on which side is measured.
    solid = foreground_of(mask_values, background or 0) if mask_values else int(value or 0)
    if not job.kind.is_automatic:
        kind = job.kind
    elif mask_kind is not None:
        kind = mask_kind
    elif is_uniform:
        kind = LABELS
    else:
        kind = PHASE if _fills_the_faces(job, solid) else PIECES
    if value is not None or (is_uniform and not kind.needs_splitting):
        return replace(job, kind=kind)
    return replace(job, kind=kind, options=job.options | {"value": solid})


def _fills_the_faces(job: Job, value: int) -> bool:
    """Tell whether a value takes up `_PHASE_SHARE` of every face of the first frame.

    The part of a face that lies outside the sample does not count.
    """
    geometry = make_geometry(job.data, axes=job.options.get("axes"))
    _, frame = geometry.frames(job.data)[0]
    within = job.options.get("within")
    sample = None if isinstance(within, str) else geometry.masks(within, [frame])[0]
    for normal in np.eye(frame.d, dtype=np.int64):
        for low in (0 * normal, normal * (frame.shape - 1)):
            high = np.where(normal, low + 1, frame.shape)
            filled = frame.read(low, high) == value
            if sample is not None:
                filled = filled[sample.read(low, high) != 0]
            if filled.sum() < _PHASE_SHARE * filled.size:
                return False
    return True


def split(job: Job, *, cancel: Event | None = None) -> Job:
    """Split the mask of a decided job into its pieces, and return the job for those as labels."""
    if not job.kind.needs_splitting:
        return job
    mask = job.data
    value = job.options.get("value")
    within = resolve_within(job.options.get("within"), mask, job.options)
    if within is not None and value is not None:
        # Pieces must not be joined through what lies outside the sample.
        other_value = 1 if value == 0 else 0
        mask = labels_within(mask, within, job.geometry, other_value)
    keywords = job.given(
        opt.CONNECTIVITY, opt.AXES, opt.PER_SLICE, opt.PERIODIC, opt.JOBS, opt.CHECK_LABELS
    )
    pieces = pieces_of(mask, value, cancel=cancel, **keywords)
    options = job.options | {"background": None, "value": None, "within": within}
    return replace(job, kind=job.kind.measured_as, data=pieces, options=options)
