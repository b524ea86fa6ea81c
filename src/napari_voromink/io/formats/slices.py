"""Read a folder of numbered slices as one volume.

Such folders often hold previews and logs too, so the slices are taken to be the largest series
of names that differ only in their numbers. Those numbers may be counters, depths or times. They
give the order of the slices, and show whether one is absent. The voxel size is that of a SkyScan's
log, or else that of the first slice.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatch
from functools import partial
from itertools import pairwise
from math import gcd
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from natsort import natsorted
from numpy.typing import NDArray

from ...images.frames import load
from ...interface.options import SPACING
from ..dataset import (
    Dataset,
    InputError,
    Note,
    ReadOptions,
    SeveralImagesError,
    ignored_option_note,
    listed,
)
from ..stacking import stack_planes
from . import pictures, skyscan, tiff
from .sem_tags import in_voxels_if_stacked

_DIGITS = re.compile(r"\d+")
# A number in a name, where the decimal mark may also be a "p".
_NUMBER = re.compile(r"(?P<sign>[-+]?)(?P<digits>\d+(?:[.,p]\d+)?)")
# A unit that follows such a number.
_UNIT = re.compile(r"[ _]?(?:(?P<length>[nuµμmc]m|microns?)|(?P<time>m?s|sec|min|h))(?![a-z])")
# A date, a time of day, or seconds since 1970. Six digits that begin with 00 are a counter.
_TIME = re.compile(
    r"""(?<!\d)(?:
        (?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_ t]?(?!0000)[0-2]\d[0-5]\d(?:[0-5]\d)?)?
        | [0-2]?\d[-_:.][0-5]\d[-_:.][0-5]\d | [0-2]\d[-:][0-5]\d | (?!00)[0-2]\d[0-5]\d[0-5]\d
        | \d+(?:h|m|min)\d+(?:(?:m|min)\d+)? | 1\d{9}(?:\d{3})?
    )(?:\.\d+)?(?!\d)""",
    re.VERBOSE,
)
# In usual steps. Rounded depths differ by less than this, unless a slice is absent.
_LEAST_GAP = Decimal("1.75")
# A counter takes its smallest step at least this share of the time; measured positions do not.
_COUNTER_SHARE = 0.25
# If the last number takes fewer values than this share of the files, it starts again and again.
_RESTARTING_SHARE = 0.75
# Numbered files up to this share of the slices are previews, and not a second stack.
_PREVIEW_SHARE = 0.25

_STACK_ANYWAY = "stack them as they are with `allow_gaps=True`"
_IN_ORDER_OF_NAMES = "so they are stacked in the order of their names"


class _Order(NamedTuple):
    """The files of a stack in order, the step of their numbers, and any doubts on them."""

    files: list[Path]
    notes: list[str]
    step: Decimal = Decimal(1)


class _Numbering(NamedTuple):
    """The numbers at one place in all names, and whether a unit says what they are."""

    values: list[Decimal]
    is_depth: bool
    is_time: bool


def image_files(folder: Path) -> list[Path]:
    """List the files that could be slices, in natural order: slice2 before slice10."""
    suffixes = (*tiff.SUFFIXES, *pictures.SUFFIXES)
    files = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in suffixes and not file.name.startswith(".")
    ]
    return natsorted(files, key=lambda file: file.name.lower())


def _is_tiff(file: Path) -> bool:
    """Tell whether one of the `image_files` is a TIFF, and not a picture."""
    return file.suffix.lower() in tiff.SUFFIXES


def _lossless(files: list[Path]) -> list[Path]:
    """Select those of the `image_files` that are no JPEGs."""
    return [file for file in files if file.suffix.lower() not in pictures.JPEG_SUFFIXES]


def outweigh(files: list[Path], other_count: int) -> bool:
    """Tell whether `image_files` are a stack, and not previews of so many files of a scanner."""
    return len(_lossless(files)) > max(1, _PREVIEW_SHARE * other_count)


def _name_pattern(file: Path) -> str:
    """Replace the numbers in a name by wildcards, which leaves what a stack's names share."""
    return _NUMBER.sub("[-+0-9]*", file.stem.lower())


def _largest_series(files: list[Path]) -> list[Path]:
    """Select the files whose names differ only in their numbers, or all files if no two do."""
    series = defaultdict(list)
    for file in files:
        suffix = file.suffix.lower().replace(".tiff", ".tif")
        series[_name_pattern(file) + suffix + "*"].append(file)
    patterns = sorted(series, key=lambda pattern: -len(series[pattern]))
    largest_count = len(series[patterns[0]])
    if largest_count == 1:
        return files
    most_previews = max(1, _PREVIEW_SHARE * largest_count)
    stacks = [pattern for pattern in patterns if len(series[pattern]) > most_previews]
    # Beside TIFF slices, pictures are copies for viewing.
    tiff_stacks = [pattern for pattern in stacks if _is_tiff(series[pattern][0])]
    if len(tiff_stacks) == 1:
        return series[tiff_stacks[0]]
    if len(stacks) > 1:
        raise SeveralImagesError(
            f"The folder holds {len(stacks)} stacks. Choose with `dataset` from: {listed(stacks)}.",
            stacks,
        )
    return series[stacks[0]]


def _has_counter(stems: list[str]) -> bool:
    """Tell whether some whole number goes up by one from each name to the next."""
    numbers_by_name = [map(int, _DIGITS.findall(stem)) for stem in stems]
    for numbers in zip(*numbers_by_name, strict=False):
        if all(later == earlier + 1 for earlier, later in pairwise(numbers)):
            return True
    return False


def _varying_numberings(stems: list[str]) -> list[_Numbering]:
    """Collect the numbers at each place where they vary, in names of one pattern."""
    numberings = []
    for matches in zip(*map(_NUMBER.finditer, stems), strict=True):
        # A hyphen is a sign only if some names lack it.
        is_signed = len({match["sign"] for match in matches}) > 1
        texts = [match[0] if is_signed else match["digits"] for match in matches]
        values = [Decimal(re.sub("[,p]", ".", text)) for text in texts]
        if len(set(values)) > 1:
            unit = _UNIT.match(stems[0], matches[0].end())
            is_depth = bool(unit and unit["length"])
            is_time = bool(unit and unit["time"])
            numberings.append(_Numbering(values, is_depth, is_time))
    return numberings


def _usual_step(numbering: _Numbering) -> Decimal:
    """Find the step from one file's number to the next where no slice is absent."""
    steps = [later - earlier for earlier, later in pairwise(sorted(numbering.values))]
    if not numbering.is_depth and all(step % 1 == 0 for step in steps):
        common_divisor = Decimal(gcd(*map(int, steps)))
        if steps.count(common_divisor) >= _COUNTER_SHARE * len(steps):
            return common_divisor
    return median_low(steps)


def _absent_numbers(numbering: _Numbering, step: Decimal) -> list[str]:
    """Describe each gap in a numbering, such as "7" or "12 to 15"."""
    gaps = []
    for before, after in pairwise(sorted(numbering.values)):
        if after - before >= _LEAST_GAP * step:
            first = before + step
            last = max(after - step, first)
            gaps.append(f"{first}" if first == last else f"{first} to {last}")
    return gaps


def _by_numbering(files: list[Path], numbering: _Numbering, allow_gaps: bool) -> _Order:
    """Sort files by their numbers, and refuse gaps in those unless they are allowed."""
    ordered = [file for _, file in sorted(zip(numbering.values, files, strict=True))]
    step = _usual_step(numbering)
    gaps = _absent_numbers(numbering, step)
    # Pauses between exposures are usual.
    if gaps and not (allow_gaps or numbering.is_time):
        raise InputError(
            f"Slices are absent from the folder: {listed(gaps)}. Restore them, choose a run "
            f"without gaps with a pattern such as `dataset='*00[0-4]?.tif'`, or {_STACK_ANYWAY}."
        )
    notes = []
    if gaps:
        notes.append(f"The slices are stacked as if evenly spaced, though none has {listed(gaps)}.")
    return _Order(ordered, notes) if numbering.is_time else _Order(ordered, notes, step)


def _in_stack_order(files: list[Path], allow_gaps: bool) -> _Order:
    """Sort files that are in natural order as their numbers mean it."""
    if len(files) == 1:
        return _Order(files, [])
    if len(set(map(_name_pattern, files))) > 1:
        return _Order(files, [f"The slices are not numbered alike, {_IN_ORDER_OF_NAMES}."])
    stems = [file.stem.lower() for file in files]
    if _has_counter(stems):
        return _Order(files, [])

    differ_only_in_times = len({_TIME.sub("", stem) for stem in stems}) == 1
    if differ_only_in_times:
        are_equally_long = len(set(map(len, stems))) == 1
        by_time = sorted(files) if are_equally_long else files
        return _Order(
            by_time, ["The names hold times, which do not tell whether a slice is absent."]
        )

    numberings = _varying_numberings(stems)
    for numbering in numberings:
        if len(set(numbering.values)) == len(files):
            return _by_numbering(files, numbering, allow_gaps)

    uncounted = f"No one number counts the files from {files[0].name} to {files[-1].name}"
    restarts = numberings and len(set(numberings[-1].values)) < _RESTARTING_SHARE * len(files)
    if restarts and not allow_gaps:
        raise InputError(
            f"{uncounted}, so they are several stacks. Choose one with a pattern such as "
            f"`dataset='t01_*'`, or {_STACK_ANYWAY}."
        )
    return _Order(files, [f"{uncounted}, {_IN_ORDER_OF_NAMES}."])


def _read_slice(file: Path, kind: str, palettes: pictures.Palettes) -> Dataset:
    """Read one slice, which must be 2D and grey. Any error names its file."""
    try:
        if _is_tiff(file):
            plane = tiff.read_tiff(file, ReadOptions(kind))
        else:
            plane = pictures.read_picture(file, ReadOptions(kind), palettes)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise InputError(f"The slice {file.name} cannot be read: {error}") from error
    if plane.axes != "YX":
        raise InputError(
            f"A folder must hold 2D greyscale slices, but {file.name} has the axes {plane.axes}. "
            f"To measure each file on its own, name them: {file.parent / '*'}{file.suffix}"
        )
    return plane


def _shape_and_type(plane: Dataset) -> str:
    """Describe what all slices of a stack must share."""
    return f"{plane.data.shape} {plane.data.dtype}"


def _pixel_size(plane: Dataset) -> str:
    """Describe the pixel size of a slice, to three digits so that rounding does not show."""
    steps = " by ".join(f"{step:.3g}" for step in plane.spacing or ())
    return f"{steps} {plane.unit or ''}".strip() or "no size"


def _checked_planes(
    files: list[Path], first: Dataset, read: Callable[[Path], Dataset], notes: list[str]
) -> Iterator[NDArray[Any]]:
    """Yield the pixels of each slice, and refuse one that is not like the ``first``.

    The first slice whose pixel size differs adds a note to ``notes``.
    """
    yield load(first.data)
    has_noted = False
    for file in files[1:]:
        plane = read(file)
        if _shape_and_type(plane) != _shape_and_type(first):
            raise InputError(
                f"The slice {file.name} is {_shape_and_type(plane)}, "
                f"but {files[0].name} is {_shape_and_type(first)}."
            )
        if _pixel_size(plane) != _pixel_size(first) and not has_noted:
            has_noted = True
            notes.append(
                f"The pixels of {files[0].name} ({_pixel_size(first)}) count for all slices, but "
                f"those of {file.name} differ ({_pixel_size(plane)})."
            )
        yield load(plane.data)


def _doubts_on_step(step: Decimal) -> list[str]:
    """Return a note if the numbers suggest that only some of the slices were kept."""
    if step == 1:
        return []
    text = (
        f"The slices are numbered in steps of {step}. "
        "Give z as the distance from one file to the next (`spacing`)."
    )
    return [Note(text, settled_by=[SPACING])]


def _read_stack(files: list[Path], logs: list[skyscan.Log], options: ReadOptions) -> Dataset:
    """Read a series of slices as a volume, with the calibration of their log or of the first."""
    files, notes, step = _in_stack_order(files, options.allow_gaps)
    palettes = pictures.Palettes.of([file for file in files if not _is_tiff(file)])
    read = partial(_read_slice, kind=options.kind, palettes=palettes)
    first = read(files[0])
    planes = _checked_planes(files, first, read, notes)
    data = stack_planes(planes, (len(files), *first.data.shape), first.data.dtype)
    stack = replace(first, data=data, axes="ZYX")
    if first.spacing:
        stack = replace(stack, spacing=(first.slice_distance or np.nan, *first.spacing))
    if first.origin:
        stack = replace(stack, origin=(0.0, *first.origin))
    stack = skyscan.with_logged_size(stack.noting(*notes), files[0], logs, float(step))
    if any(stack.spacing_source == log.file.name for log in logs):
        return stack
    return in_voxels_if_stacked(stack.noting(*_doubts_on_step(step)))


def _without_copies_for_viewing(files: list[Path], logs: list[skyscan.Log]) -> list[Path]:
    """Leave out what a SkyScan saves beside its slices, and JPEGs beside a better stack."""
    files = skyscan.without_extras(files, logs)
    return _lossless(files) if len(_lossless(files)) > 1 else files


def read_folder(folder: Path, options: ReadOptions) -> Dataset:
    """Read a stack of 2D files, or an OME-TIFF in several files.

    For a stack, ``options.dataset`` is a pattern of the names to use.
    """
    files = image_files(folder)
    first = (_lossless(files) or files)[0]
    ome_names = tiff.files_of_ome_set(first) if ".ome.tif" in first.name.lower() else set()
    if len(ome_names) > 1:
        files = _lossless(files)
        dataset = tiff.read_tiff(first, options)
        used = {file for file in files if file.name in ome_names}
    else:
        pattern = (options.dataset or "*").lower()
        matching = [file for file in files if fnmatch(file.name.lower(), pattern)]
        logs = skyscan.logs_in(folder)
        files = _without_copies_for_viewing(matching or files, logs)
        series = _largest_series(files)
        dataset = _read_stack(series, logs, options)
        used = set(series)
        if matching:
            dataset = replace(dataset, name=options.dataset)
        else:
            note = ignored_option_note("dataset", "a folder in which no name matches it")
            dataset = dataset.noting(note)
    left_out = [file.name for file in files if file not in used]
    if not left_out:
        return dataset
    return dataset.noting(
        f"Left out, since not named like the slices: {listed(left_out)}. "
        "`dataset` takes a pattern of the names to use."
    )
