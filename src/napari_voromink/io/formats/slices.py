"""Folders of numbered slices, which often hold previews and logs too.

The order of slices, by the counters, depths or times in their names.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatch
from functools import partial
from itertools import pairwise
from math import gcd, prod
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from natsort import natsorted
from numpy.typing import NDArray

from ...core.types import Array
from ...images.frames import load
from ...images.packed import PackedArray
from ..dataset import LOAD_BELOW_BYTES, Dataset, ReadOptions, SeveralImagesError, ignored, listed
from . import pictures, tiff
from .sem_tags import in_voxels_if_stacked

_DIGITS = re.compile(r"\d+")
_NUMBER = re.compile(r"([-+]?)(\d+(?:[.,p]\d+)?)")
_UNIT = re.compile(r"[ _]?(?:([nuµμmc]m|microns?)|(m?s|sec|min|h))(?![a-z])")
# A date, a time of day, or seconds since 1970. Six digits that begin with 00 are a counter.
_TIME = re.compile(
    r"""(?<!\d)(?:
        (?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_ t]?(?!0000)[0-2]\d[0-5]\d(?:[0-5]\d)?)?
        | [0-2]?\d[-_:.][0-5]\d[-_:.][0-5]\d | [0-2]\d[-:][0-5]\d | (?!00)[0-2]\d[0-5]\d[0-5]\d
        | \d+(?:h|m|min)\d+(?:(?:m|min)\d+)? | 1\d{9}(?:\d{3})?
    )(?:\.\d+)?(?!\d)""",
    re.VERBOSE,
)
# Rounded depths differ by less than this many usual steps, unless a slice is absent.
_GAP = Decimal("1.75")
# If the last number takes fewer values than this share of the files, it starts again and again.
_RESTARTING = 0.75
_AS_THEY_ARE = "stack them as they are with `allow_gaps=True`"
_IN_ORDER_OF_NAMES = "so they are stacked in the order of their names"


class _Place(NamedTuple):
    """The numbers at one place in all names, and whether a unit says what they are."""

    values: list[Decimal]
    is_depth: bool
    is_time: bool


def pattern_of(file: Path) -> str:
    """What the names of one stack share."""
    return _NUMBER.sub("[-+0-9]*", file.stem.lower())


def _is_counted(stems: list[str]) -> bool:
    """Whether some whole number goes up by one from each name to the next."""
    places = zip(*(map(int, _DIGITS.findall(stem)) for stem in stems), strict=False)
    return any(all(b == a + 1 for a, b in pairwise(place)) for place in places)


def _places(stems: list[str]) -> list[_Place]:
    """Those that vary. A hyphen is a sign only if some names lack it."""
    places = []
    for found in zip(*map(_NUMBER.finditer, stems), strict=True):
        signed = len({match[1] for match in found}) > 1
        values = [Decimal(own[1] * signed + re.sub("[,p]", ".", own[2])) for own in found]
        unit = _UNIT.match(stems[0], found[0].end())
        places.append(_Place(values, bool(unit and unit[1]), bool(unit and unit[2])))
    return [place for place in places if len(set(place.values)) > 1]


def _gaps(place: _Place) -> tuple[Decimal, list[str]]:
    """The step from one file to the next, and the numbers that are absent."""
    pairs = list(pairwise(sorted(place.values)))
    steps = [b - a for a, b in pairs]
    step = median_low(steps)
    if not place.is_depth and all(own % 1 == 0 for own in steps):
        exact = Decimal(gcd(*map(int, steps)))
        # A counter has its smallest step often; positions that were measured do not.
        step = exact if 4 * steps.count(exact) >= len(steps) else step
    ends = [(a + step, max(b - step, a + step)) for a, b in pairs if b - a >= _GAP * step]
    return step, [f"{first}" if first == last else f"{first} to {last}" for first, last in ends]


def _doubts_on_steps(place: _Place, allow_gaps: bool) -> list[str]:
    step, gaps = _gaps(place)
    # Pauses between exposures are usual.
    if gaps and not (allow_gaps or place.is_time):
        raise ValueError(
            f"Slices are absent from the folder: {listed(gaps)}. Restore them, choose a run "
            f"without gaps with a pattern such as `dataset='*00[0-4]?.tif'`, or {_AS_THEY_ARE}."
        )
    if gaps:
        return [f"The slices are stacked as if evenly spaced, though none has {listed(gaps)}."]
    if step == 1 or place.is_time:
        return []
    return [
        f"The slices are numbered in steps of {step}. "
        "Give z as the distance from one file to the next (`spacing`)."
    ]


def in_order(files: list[Path], allow_gaps: bool) -> tuple[list[Path], list[str]]:
    """From files in natural order: the stack, and any doubts. Gaps are refused."""
    stems = [file.stem.lower() for file in files]
    if len(files) == 1:
        return files, []
    if len(set(map(pattern_of, files))) > 1:
        return files, [f"The slices are not numbered alike, {_IN_ORDER_OF_NAMES}."]
    if _is_counted(stems):
        return files, []
    if len({_TIME.sub("", stem) for stem in stems}) == 1:
        by_time = files if len(set(map(len, stems))) > 1 else sorted(files)
        return by_time, ["The names hold times, which do not tell whether a slice is absent."]
    places = _places(stems)
    for place in places:
        if len(set(place.values)) == len(files):
            ordered = [file for _, file in sorted(zip(place.values, files, strict=True))]
            return ordered, _doubts_on_steps(place, allow_gaps)
    uncounted = f"No one number counts the files from {files[0].name} to {files[-1].name}"
    if places and len(set(places[-1].values)) < _RESTARTING * len(files) and not allow_gaps:
        raise ValueError(
            f"{uncounted}, so they are several stacks. Choose one with a pattern such as "
            f"`dataset='t01_*'`, or {_AS_THEY_ARE}."
        )
    return files, [f"{uncounted}, {_IN_ORDER_OF_NAMES}."]


# Fewer numbered files than this share of the slices are previews, not a second stack.
_MOST_PREVIEWS = 0.25
# A large stack is packed in chunks of this shape, or flatter ones if a slab of them is too large.
_CHUNK = (32, 128, 128)
_SLAB_BYTES = 2**27


def image_files(folder: Path) -> list[Path]:
    """The files that could be slices, with slice2 before slice10."""
    suffixes = (*tiff.SUFFIXES, *pictures.SUFFIXES)
    files = (
        file for file in folder.iterdir() if file.suffix.lower() in suffixes and file.name[0] != "."
    )
    return natsorted(files, key=lambda file: file.name.lower())


def _largest_series(files: list[Path]) -> list[Path]:
    """The files whose names differ only in their numbers; all files, if no two do."""
    series = defaultdict(list)
    for file in files:
        suffix = file.suffix.lower().replace(".tiff", ".tif")
        series[pattern_of(file) + suffix + "*"].append(file)
    patterns = sorted(series, key=lambda pattern: -len(series[pattern]))
    most = len(series[patterns[0]])
    rivals = [name for name in patterns if len(series[name]) > max(1, _MOST_PREVIEWS * most)]
    # Beside TIFF slices, pictures are copies for viewing.
    if tiffs := [name for name in rivals if series[name][0].suffix.lower() in tiff.SUFFIXES]:
        rivals, patterns = (rivals if len(tiffs) > 1 else tiffs), tiffs
    if len(rivals) > 1:
        raise SeveralImagesError(
            f"The folder holds {len(rivals)} stacks. Choose with `dataset` from: {listed(rivals)}.",
            rivals,
        )
    return series[patterns[0]] if most > 1 else files


def _read_slice(file: Path, kind: str, palettes: pictures.Palettes) -> Dataset:
    try:
        if file.suffix.lower() in tiff.SUFFIXES:
            plane = tiff.read_tiff(file, ReadOptions(kind))
        else:
            plane = pictures.read_picture(file, ReadOptions(kind), palettes)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise ValueError(f"The slice {file.name} cannot be read: {error}") from error
    if plane.axes != "YX":
        raise ValueError(
            f"A folder must hold 2D greyscale slices, but {file.name} has the axes {plane.axes}. "
            f"To measure each file on its own, name them: {file.parent / '*'}{file.suffix}"
        )
    return plane


def _planes(
    files: list[Path], first: Dataset, read: Callable[[Path], Dataset], notes: list[str]
) -> Iterator[NDArray[Any]]:
    """It adds to ``notes`` if the pixel sizes differ."""

    def layout(plane: Dataset) -> str:
        return f"{plane.data.shape} {plane.data.dtype}"

    def pixels(plane: Dataset) -> str:
        sizes = " by ".join(f"{step:.3g}" for step in plane.spacing or ())
        return f"{sizes} {plane.unit or ''}".strip() or "no size"

    yield load(first.data)
    told = False
    for file in files[1:]:
        plane = read(file)
        if layout(plane) != layout(first):
            raise ValueError(
                f"The slice {file.name} is {layout(plane)}, but {files[0].name} is {layout(first)}."
            )
        if pixels(plane) != pixels(first) and not told:
            told = True
            notes.append(
                f"The pixels of {files[0].name} ({pixels(first)}) count for all slices, but "
                f"those of {file.name} differ ({pixels(plane)})."
            )
        yield load(plane.data)


def _stack(planes: Iterator[NDArray[Any]], count: int, like: Array) -> Array:
    """Each slice is decoded once, so a bad one shows now, and no later read needs the files."""

    def slab(depth: int) -> NDArray[Any]:
        values = np.empty((depth, *like.shape), like.dtype)
        for z in range(depth):
            values[z] = next(planes)
        return values

    plane_bytes = prod(like.shape) * like.dtype.itemsize
    if count * plane_bytes < LOAD_BELOW_BYTES:
        return slab(count)
    depth = int(np.clip(_SLAB_BYTES // plane_bytes, 1, _CHUNK[0]))
    stack = PackedArray((count, *like.shape), like.dtype, (depth, *_CHUNK[1:]))
    for z in range(0, count, depth):
        stack.write(np.array([z, 0, 0]), slab(min(depth, count - z)))
    return stack


def _stacked(files: list[Path], options: ReadOptions) -> Dataset:
    files, notes = in_order(files, options.allow_gaps)
    palettes = pictures.Palettes.of(
        [own for own in files if own.suffix.lower() in pictures.SUFFIXES]
    )
    read = partial(_read_slice, kind=options.kind, palettes=palettes)
    first = read(files[0])
    stack = _stack(_planes(files, first, read, notes), len(files), first.data)
    spacing = first.spacing and (first.slice_distance or np.nan, *first.spacing)
    origin = first.origin and (0.0, *first.origin)
    stacked = replace(first, data=stack, spacing=spacing, origin=origin, axes="ZYX")
    return in_voxels_if_stacked(stacked.noting(*notes))


def read_folder(folder: Path, options: ReadOptions) -> Dataset:
    """A stack of 2D files, or an OME-TIFF in several files. ``dataset`` is a pattern of names."""
    files = image_files(folder)
    members = tiff.files_of_the_set(files[0]) if ".ome.tif" in files[0].name.lower() else set()
    if len(members) > 1:
        dataset = tiff.read_tiff(files[0], options)
        used = {file for file in files if file.name in members}
    else:
        pattern = (options.dataset or "*").lower()
        matching = [file for file in files if fnmatch(file.name.lower(), pattern)]
        files = matching or files
        series = _largest_series(files)
        dataset, used = _stacked(series, options), set(series)
        if matching:
            dataset = replace(dataset, name=options.dataset)
        else:
            dataset = dataset.noting(ignored("dataset", "a folder in which no name matches it"))
    others = [file.name for file in files if file not in used]
    if not others:
        return dataset
    return dataset.noting(
        f"Left out, since not named like the slices: {listed(others)}. "
        "`dataset` takes a pattern of the names to use."
    )
