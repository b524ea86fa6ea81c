"""From any job to one that can be measured, in three steps that each give a new job.

Greyscale is `segmented`, the kind "auto" is `decided`, and a mask is `split` into its pieces.
A step leaves a job as it is if there is nothing to do.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import warn
from ..core.types import Array
from ..images.content import looks_like_classes, looks_segmented, refuse_greyscale
from ..images.frames import as_array
from ..images.geometry import make_geometry
from ..images.masks import binary_values, foreground_of, occurs, pieces_of
from ..images.sample_rim import masked
from ..interface import options as opt
from ..interface.kinds import AUTO, LABELS, PHASE, PHASES, PIECES, Kind
from ..interface.options import Stage, given, options_in
from ..measure.engine.compiling_ahead import PARTS, compile_ahead
from ..segmenting import Recipe, segment_with
from ..segmenting.sample_region import resolved
from ..tasks.runner import Runner
from .job import Job

_AS_IT_IS: dict[str, Any] = {"smoothing": 0.0, "specks": 0, "holes": 0}
# A mask that fills this much of every face of the image is a material, not particles.
_PHASE_SHARE = 0.25


def segmenting_in(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `segment` that are given."""
    return given(options, *options_in(Stage.SEGMENT))


def asks_for_a_phase(options: dict[str, Any]) -> bool:
    """Whether an option is given that only a phase has."""
    return bool(given(options, *(own for own in opt.options_of(PHASE) if own.kinds == (PHASE,))))


def check_segmenting(options: dict[str, Any], kind: Kind) -> None:
    """Refuse what would fail for every image."""
    if not (asked := segmenting_in(options)):
        return
    splits = Recipe(**asked).split
    conflicts = {
        f"Only an image can be segmented, not {kind}.": not kind.in_image,
        "`value` and `background` do not apply to an image that is segmented. "
        "Choose the side of the threshold with `objects`.": given(
            options, opt.VALUE, opt.BACKGROUND
        ),
        "`concavity` needs `split`.": "concavity" in asked and not splits,
        "A phase is measured as a whole, so `split` does not apply to it.": splits
        and (kind.per_volume or asks_for_a_phase(options)),
        "Grains that touch are one piece and have no contacts, unless they are split (`split`).": (
            kind.pairs and not splits
        ),
        "`split` does not follow a grain across a periodic border. Leave one of them out.": splits
        and np.any(options.get("periodic")),
    }
    for message, found in conflicts.items():
        if found:
            raise ValueError(message)


def _recipe_for(data: Array, options: dict[str, Any]) -> Recipe | None:
    """Without a threshold, a mask is taken as it is, and labels need none."""
    asked, axes = segmenting_in(options), options.get("axes")
    if "threshold" in asked or not looks_segmented(data, axes):
        return Recipe(**asked)
    if binary_values(data, axes) is None:
        warn(
            f"The image seems to hold labels already, so `{next(iter(asked))}` does not apply. "
            "If it is greyscale, give `threshold` too."
        )
        return None
    return Recipe(**_AS_IT_IS | asked)


def _is_masked(job: Job) -> bool:
    """Whether the user has named a sample but no kind. A mask in it is then a phase."""
    return job.kind is AUTO and bool(job.given(opt.WITHIN)) and not job.recorded


def _of_classes(job: Job, kind: Kind, options: dict[str, Any]) -> tuple[Kind, dict[str, Any]]:
    """All three materials are measured, unless one is asked for."""
    if not job.given(opt.OBJECTS) and job.kind in (AUTO, PHASES) and not asks_for_a_phase(options):
        return PHASES, options
    value = ("dark", "middle", "bright").index(job.options.get("objects") or opt.OBJECTS.default)
    return kind, options | {"value": value if kind is not PHASES else None}


def segmented(job: Job, **control: Any) -> Job:
    """The job for the mask or the labels that the options ask for."""
    if not (asked := segmenting_in(job.options)):
        return job
    check_segmenting(job.options, job.kind)
    data = as_array(job.data, "image")
    if (recipe := _recipe_for(data, job.options)) is None:
        return replace(job, options=job.options | dict.fromkeys(asked))
    within = job.options.get("within")
    runner = Runner(**control)
    compile_ahead(job.geometry.d, runner, list(PARTS))
    made = segment_with(recipe, data, job.geometry, runner, within, lazy=True)
    changes = {AUTO: LABELS, PIECES: LABELS} if recipe.split else {LABELS: PIECES}
    kind = PHASE if _is_masked(job) and not recipe.split else changes.get(job.kind, job.kind)
    options = job.options | dict.fromkeys(asked) | {"check_labels": False, "within": made.within}
    if recipe.gives_classes:
        kind, options = _of_classes(job, kind, options)
    options |= given(made.settings, opt.EDGE_UNCERTAINTY) | job.given(opt.EDGE_UNCERTAINTY)
    return Job(kind, made.data, options, job.provenance, job.recorded | made.settings)


def _fills_the_faces(job: Job, value: int) -> bool:
    """Where a face of the image lies outside the sample, it says nothing."""
    geometry = make_geometry(job.data, axes=job.options.get("axes"))
    frame, within = geometry.frames(job.data)[0][1], job.options.get("within")
    sample = None if isinstance(within, str) else geometry.masks(within, [frame])[0]
    for along in np.eye(frame.d, dtype=np.int64):
        for low in (0 * along, along * (frame.shape - 1)):
            face = low, np.where(along, low + 1, frame.shape)
            filled = frame.read(*face) == value
            filled = filled if sample is None else filled[sample.read(*face) != 0]
            if filled.sum() < _PHASE_SHARE * filled.size:
                return False
    return True


def _check_value(job: Job) -> None:
    if (value := job.options.get("value")) is None:
        return
    if not (job.kind is AUTO or job.kind.of_a_mask):
        raise ValueError(f"`value` chooses pieces or a phase, not {job.kind}.")
    if value == job.options.get("background"):
        raise ValueError(f"{value} cannot be both the value to measure and the background.")
    if job.options.get("check_labels") is not False:
        refuse_greyscale(job.data, value, job.options.get("axes"))
    if not occurs(value, job.data, job.options.get("axes")):
        warn(f"No voxel has the value {value} (`value`).")


def kind_of_ids(job: Job) -> Kind:
    """Whether an image of several values holds grains or materials."""
    only_of_labels = (own for own in opt.options_of(LABELS) if PHASES not in own.kinds)
    chosen = job.given(*only_of_labels).items()
    # A call that asks for something of labels gets them.
    if any(value != opt.OPTIONS[name].default for name, value in chosen if name != "check_labels"):
        return LABELS
    return PHASES if looks_like_classes(job.data, job.options.get("axes")) else LABELS


def decided(job: Job, mask_kind: Kind | None = None) -> Job:
    """The job with "auto" replaced by what the image holds, and a mask's value settled.

    ``mask_kind`` is what a mask is measured as, if that is not to depend on the image.
    """
    _check_value(job)
    kind = PHASE if job.kind is AUTO and asks_for_a_phase(job.options) else job.kind
    if _is_masked(job) and (
        job.given(opt.VALUE, opt.CHECK_LABELS) or binary_values(job.data, job.options.get("axes"))
    ):
        kind = PHASE
    if kind not in (AUTO, PIECES):
        return replace(job, kind=kind)
    value, background, axes = (job.options.get(name) for name in ("value", "background", "axes"))
    values = binary_values(job.data, axes)
    if values is None and value is None:
        return replace(job, kind=kind_of_ids(job) if kind is AUTO else kind)
    uniform = value is None and len(values or ()) == 1
    if background is not None and not uniform and not occurs(background, job.data, axes):
        warn(
            f"No voxel has the value {background} (`background`). "
            "To measure every value of a mask as a label, use `kind='labels'`."
        )
    # Whether this is a material or particles does not depend on which side is measured.
    solid = foreground_of(values, background or 0) if values else int(value or 0)
    if kind is AUTO:
        kind = mask_kind or (
            LABELS if uniform else PHASE if _fills_the_faces(job, solid) else PIECES
        )
    if value is not None or (uniform and kind is not PIECES):
        return replace(job, kind=kind)
    return replace(job, kind=kind, options=job.options | {"value": solid})


def split(job: Job, **control: Any) -> Job:
    """The job for the pieces of a decided mask, as labels."""
    if job.kind.becomes is None:
        return job
    keywords = job.given(
        opt.CONNECTIVITY, opt.AXES, opt.PER_SLICE, opt.PERIODIC, opt.JOBS, opt.CHECK_LABELS
    )
    data, value = job.data, job.options.get("value")
    within = resolved(job.options.get("within"), data, job.options)
    if within is not None and value is not None:
        # Pieces must not be joined through what lies outside the sample.
        data = masked(data, within, job.geometry, int(value == 0))
    pieces = pieces_of(data, value, **keywords | control)
    options = job.options | {"background": None, "value": None, "within": within}
    return replace(job, kind=job.kind.becomes, data=pieces, options=options)
