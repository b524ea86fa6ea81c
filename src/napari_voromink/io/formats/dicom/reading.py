"""Read a DICOM file, or one series of a folder, in the scanner's values and in millimetres."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted
from numpy.typing import NDArray

from ...calibration import Sizes, calibrated, with_origin
from ...dataset import (
    DamagedFileError,
    Dataset,
    InputError,
    ReadOptions,
    SeveralImagesError,
    listed,
    optional,
)
from ...stacking import stack_planes
from ..pictures import LOSSY_NOTE
from .arranging import Arrangement, arranged
from .decoder import plugin_for
from .files import dicom_files, is_index
from .headers import Slice, slices_in

# Slices of one stack have directions and pixel sizes that differ by less than this share.
_ROUNDING = 1e-3
# The photometric interpretations with one value for each pixel. The first shows 0 as white.
_INVERTED = "MONOCHROME1"
_SINGLE_VALUED = (_INVERTED, "MONOCHROME2", "PALETTE COLOR")
# The transfer syntax in which the header is compressed too, so that no frame can be read alone.
_DEFLATED = "1.2.840.10008.1.2.1.99"
# The types for rescaled whole numbers, the narrowest first.
_WHOLE_TYPES = (np.uint8, np.uint16, np.int16, np.int32, np.uint32, np.int64)

Stack = list[Slice]


def _without_copies(slices: list[Slice]) -> list[Slice]:
    """Keep one of each slice that is there in several files, with the same id and position."""
    unique: dict[object, Slice] = {}
    for one in slices:
        is_identified = one.instance_uid and one.position
        identity = (one.instance_uid, one.series, one.position, one.instance_number, one.frame)
        unique.setdefault(identity if is_identified else one, one)
    return list(unique.values())


def _have_one_grid(one: Slice, other: Slice) -> bool:
    """Tell whether two slices have the same pixels, in the same directions."""
    if (one.storage.shape, one.is_overview) != (other.storage.shape, other.is_overview):
        return False
    is_parallel = np.allclose(one.orientation or 0, other.orientation or 0, atol=_ROUNDING)
    return is_parallel and np.allclose(one.pixel_size or 0, other.pixel_size or 0, _ROUNDING)


def _stacks_of(slices: list[Slice]) -> list[Stack]:
    """Group slices by their series, and within that by their grid."""
    # Programs that write one slice at a time may give each a series of its own.
    uids = {one.series.uid for one in slices}
    places = {(one.position, one.instance_number) for one in slices}
    ids_tell_nothing = len(uids) == len(places) == len(slices)
    stacks_by_series: dict[object, list[Stack]] = defaultdict(list)
    for one in sorted(slices, key=lambda one: one.instance_number):
        stacks = stacks_by_series[one.series._replace(uid="") if ids_tell_nothing else one.series]
        stack = next((stack for stack in stacks if _have_one_grid(stack[0], one)), None)
        if stack is None:
            stacks.append([one])
        else:
            stack.append(one)
    return [stack for stacks in stacks_by_series.values() for stack in stacks]


def _named(stacks: list[Stack]) -> dict[str, Stack]:
    """Name stacks by the number of their series. Those that share one are "2#1" and "2#2"."""
    stacks = natsorted(stacks, key=lambda stack: (stack[0].series.number, str(stack[0].file)))
    numbers = [stack[0].series.number or "0" for stack in stacks]
    seen = Counter[str]()
    named = {}
    for number, stack in zip(numbers, stacks, strict=True):
        seen[number] += 1
        named[f"{number}#{seen[number]}" if numbers.count(number) > 1 else number] = stack
    return named


def _described(stacks: dict[str, Stack]) -> str:
    """List stacks for a message, such as "2 (Bone, 120 slices)"."""
    texts = []
    for name, stack in stacks.items():
        count = "1 slice" if len(stack) == 1 else f"{len(stack)} slices"
        facts = filter(None, (stack[0].series.description, count))
        texts.append(f"{name} ({', '.join(facts)})")
    return listed(texts)


def _choose(stacks: dict[str, Stack], wanted: str | None) -> str:
    """Choose the stack with the ``wanted`` name or description, or else the only volume."""
    if wanted in stacks:
        return str(wanted)
    if wanted is not None:
        matches = [name for name, stack in stacks.items() if stack[0].series.description == wanted]
        if len(matches) != 1:
            raise InputError(
                f"No one series is called {wanted!r}. "
                f"Choose a number with `dataset` from: {_described(stacks)}."
            )
        return matches[0]
    volumes = [name for name, stack in stacks.items() if stack[1:] and not stack[0].is_overview]
    candidates = volumes or list(stacks)
    if len(candidates) > 1:
        raise SeveralImagesError(
            f"There are {len(stacks)} series. "
            f"Choose a number with `dataset` from: {_described(stacks)}.",
            candidates,
        )
    return candidates[0]


def _rescaled_type(stack: Stack) -> np.dtype[Any]:
    """Choose a type that holds every value that the slices can have once they are rescaled."""
    ends: list[float] = []
    for one in stack:
        if one.storage.value_range is None:
            return np.dtype(np.float64)
        ends += [one.slope * stored + one.intercept for stored in one.storage.value_range]
    if all(one.slope.is_integer() and one.intercept.is_integer() for one in stack):
        for dtype in _WHOLE_TYPES:
            if np.iinfo(dtype).min <= min(ends) and max(ends) <= np.iinfo(dtype).max:
                return np.dtype(dtype)
    return np.dtype(np.float32)


def _stored_frames(file: Path, syntax: str, frames: list[int]) -> Iterator[NDArray[Any]]:
    """Decode some frames of a file, one at a time. Any error names the file."""
    pydicom = optional("pydicom", "formats", "DICOM")
    plugin = plugin_for(syntax)
    try:
        source = pydicom.dcmread(file) if syntax == _DEFLATED else file
        yield from pydicom.pixels.iter_pixels(
            source,
            indices=frames,
            decoding_plugin=plugin,
            transfer_syntax_uid=pydicom.uid.UID(syntax),
        )
    except (MemoryError, NotImplementedError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise DamagedFileError(
            f"The pixels of {file.name} cannot be read, and may be truncated or damaged: {error}"
        ) from error


def _planes(stack: Stack) -> Iterator[NDArray[Any]]:
    """Yield the values of each slice, with its own slope and intercept applied."""
    for file, group in groupby(stack, key=lambda one: one.file):
        slices = list(group)
        frames = _stored_frames(file, slices[0].storage.syntax, [one.frame for one in slices])
        for one, stored in zip(slices, frames, strict=True):
            is_rescaled = (one.slope, one.intercept) != (1, 0)
            yield stored * one.slope + one.intercept if is_rescaled else stored


def _check_storage(stack: Stack) -> None:
    """Refuse slices that do not have one value for each voxel."""
    if any(one.storage.colours not in _SINGLE_VALUED for one in stack):
        raise InputError("This DICOM is a colour picture. Export the series itself, in grey.")
    if stack[0].storage.segment_count > 1:
        raise InputError(
            "This DICOM holds several segments, each in frames of its own. "
            "Load it in 3D Slicer, and save it as NRRD."
        )


def _doubts_on_values(stack: Stack) -> list[str]:
    """Return notes if the values are not those that were measured, or that viewers show."""
    storage = stack[0].storage
    notes = []
    if any(one.storage.is_lossy for one in stack):
        notes.append(LOSSY_NOTE)
    if storage.colours == _INVERTED:
        notes.append(
            "Viewers show this DICOM's lowest values as white, so `objects='bright'` is what "
            "looks dark there."
        )
    if storage.has_value_table:
        notes.append("The file's table of values (modality LUT) is not applied.")
    return notes


def _read_arranged(arrangement: Arrangement) -> Dataset:
    """Decode a series into a calibrated image, without an axis that has a single entry."""
    stack = arrangement.slices
    first = stack[0]
    counts = {
        axis: count for axis, count in zip("TZ", arrangement.counts, strict=True) if count > 1
    }
    shape = (*counts.values(), *first.storage.shape)
    data = stack_planes(_planes(stack), shape, _rescaled_type(stack))
    sizes: Sizes = {}
    if first.pixel_size and min(first.pixel_size) > 0:
        steps = (arrangement.distance, *first.pixel_size)
        sizes = {axis: (step, "mm") for axis, step in zip("ZYX", steps, strict=True)}
    dataset = calibrated(data, "".join(counts) + "YX", sizes, "the DICOM headers")
    if sizes:
        dataset = with_origin(dataset, arrangement.first_voxel)
    return dataset.noting(*arrangement.notes, *_doubts_on_values(stack))


def _read_series(files: list[Path], options: ReadOptions) -> Dataset:
    """Read the series in these files that ``options.dataset`` names, or the only volume."""
    # pydicom warns of every name or date that breaks a rule of the standard.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="pydicom")
        slices = _without_copies([one for file in files for one in slices_in(file)])
    if not slices:
        raise InputError("This DICOM holds no image, but a report, a plan or the like.")
    stacks = _named(_stacks_of(slices))
    name = _choose(stacks, options.dataset)
    stack = stacks.pop(name)
    _check_storage(stack)
    dataset = _read_arranged(arranged(stack, options.allow_gaps))
    if not stacks:
        return dataset
    dataset = replace(dataset, name=name)
    if options.dataset is not None:
        return dataset
    return dataset.noting(f"The series {name} is used. `dataset` also takes: {_described(stacks)}.")


def read_dicom(path: Path, options: ReadOptions) -> Dataset:
    """Read a file, a folder of them, or the folders that belong to an index."""
    if path.is_dir() or is_index(path):
        folder = path if path.is_dir() else path.parent
        return _read_series(natsorted(dicom_files(folder), key=str), options)
    dataset = _read_series([path], options)
    if dataset.data.ndim == 2 and len(list(islice(dicom_files(path.parent), 2))) > 1:
        return dataset.noting("This is a single slice. For the whole series, open its folder.")
    return dataset
