"""Keep finished tasks in a folder, so that an interrupted run can go on.

The folder holds ``run.json``, which records the format and all that the results depend on, and an
``.npz`` file for each finished task. A file gets its name only once it is complete. The format is
described in docs/appendix/formats.md.

A folder knows only a hash of the labels or the mask, and not of the scan that they came from.
Another release may segment the same scan differently, and that cannot be told from another scan.
Such a run is done again in a subfolder, which neither uses nor changes the earlier work.
"""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.cancelling import Checkpoint
from ..core.errors import warn
from ..version import __version__
from .runner import Runner

# The result of a task.
Arrays = dict[str, NDArray[Any]]
ResumeFolder = str | os.PathLike[str] | None

# The format in which new runs are begun.
FORMAT_VERSION = 3
# measure/engine/old_formats.py finishes these. Format 1 is format 2 with some arrays missing.
_OLD_FORMATS = (1, 2)
_MANIFEST = "run.json"
# The suffix of a file that is still being written.
_UNFINISHED = ".part"
# The hex digits of a digest. Existing folders depend on it.
_DIGEST_DIGITS = 32
# The hex digits of a hash that only has to tell a few releases or inputs apart.
_SHORT_DIGITS = 12
# The key of a run for the hash of its voxels.
INPUT = "input"
# What a missing or damaged manifest raises. `Store` reports the damage, so others may ignore it.
_MANIFEST_ERRORS = (OSError, ValueError, KeyError, TypeError)


class Task(NamedTuple):
    """A piece of work whose result is stored under ``name``.

    ``prepare`` returns the function that does the work. It is only called if the stored result is
    missing or incomplete, and gets what an earlier format stored of the result, or None.
    """

    name: str
    prepare: Callable[[Arrays | None], Callable[[Checkpoint], Arrays]]


def digest(*arrays: NDArray[Any]) -> str:
    """Return a short hash of integer arrays that does not depend on their width or byte order."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array).astype("<u8").tobytes())
    return hashed.hexdigest()[:_DIGEST_DIGITS]


def is_old(folder: ResumeFolder) -> bool:
    """Tell whether the folder holds a run that was begun in an earlier format."""
    with suppress(*_MANIFEST_ERRORS):
        return folder is not None and _read_manifest(folder)["format"] in _OLD_FORMATS
    return False


def begun_without(folder: ResumeFolder, key: str) -> bool:
    """Tell whether the folder holds a run that does not record this key."""
    with suppress(*_MANIFEST_ERRORS):
        return folder is not None and key not in _read_manifest(folder)["run"]
    return False


def begun_with(folder: ResumeFolder, key: str) -> bool:
    """Tell whether the folder holds a run that records this key."""
    with suppress(*_MANIFEST_ERRORS):
        return folder is not None and key in _read_manifest(folder)["run"]
    return False


def begun_at_zero(folder: Path) -> bool:
    """Tell whether the folder holds a run whose image had its origin at 0."""
    with suppress(*_MANIFEST_ERRORS):
        return not any(_read_manifest(folder)["run"]["origin"])
    return False


class Store:
    """The finished tasks of one run. A store without a folder keeps nothing.

    ``run`` holds all that the results depend on. A folder that was begun with other values is
    refused with a ValueError, unless another release's segmenting may be the cause. That can
    change the `INPUT`, and with it the keys that ``follow_input``.
    """

    def __init__(
        self, folder: ResumeFolder, run: dict[str, Any], follow_input: Collection[str] = ()
    ) -> None:
        self._folder = None
        if folder is not None:
            # It is compared with what was read from JSON, which has lists for tuples.
            self._folder = _open_run(Path(folder), json.loads(json.dumps(run)), follow_input)
        self.is_old = is_old(self._folder)

    def run(
        self, tasks: Sequence[Task], needed: Iterable[str], runner: Runner
    ) -> Generator[Arrays, None, None]:
        """Yield each task's result in order, computing only those that lack a ``needed`` array."""
        needed_names = set(needed)
        with_stored_names = [(task, self._stored_names(task)) for task in tasks]
        unfinished = [
            (task, names) for task, names in with_stored_names if not needed_names <= names
        ]
        # A generator, so that a task is prepared only shortly before it runs.
        prepared = (task.prepare(self._load(task) if names else None) for task, names in unfinished)
        computed = runner.run(prepared, len(unfinished))
        try:
            for task, names in with_stored_names:
                if needed_names <= names:
                    yield self._load(task)
                else:
                    yield self._keep(task, next(computed))
        finally:
            computed.close()

    def _path(self, task: Task) -> Path:
        assert self._folder is not None
        return self._folder / f"{task.name}.npz"

    def _stored_names(self, task: Task) -> set[str]:
        """Return the names of the arrays in a task's file; none if it is missing or damaged."""
        if self._folder is None:
            return set()
        try:
            with zipfile.ZipFile(self._path(task)) as archive:
                is_intact = archive.testzip() is None
                names = archive.namelist() if is_intact else []
        except (OSError, zipfile.BadZipFile):
            return set()
        return {name.removesuffix(".npy") for name in names}

    def _load(self, task: Task) -> Arrays:
        with np.load(self._path(task), allow_pickle=False) as archive:
            return dict(archive)

    def _keep(self, task: Task, result: Arrays) -> Arrays:
        """Store a result if there is a folder, and pass it on."""
        if self._folder is not None:
            _write_whole(
                self._path(task), lambda file: np.savez(file, allow_pickle=False, **result)
            )
        return result


def _open_run(folder: Path, run: dict[str, Any], follow_input: Collection[str]) -> Path:
    """Begin or continue a run, and return the folder that holds its tasks."""
    if not (folder / _MANIFEST).exists():
        _begin_run(folder, run)
        return folder
    manifest = _checked_manifest(folder)
    changed = [key for key in run if manifest["run"].get(key) != run[key]]
    may_be_segmented_anew = INPUT in changed and manifest.get("release") != _release()
    if may_be_segmented_anew:
        changed = [key for key in changed if key != INPUT and key not in follow_input]
    if changed:
        raise ValueError(
            f"Cannot resume from {folder}: the {', '.join(changed)} changed since it was written. "
            "Choose another folder, or delete this one to start afresh."
        )
    if may_be_segmented_anew:
        subfolder = _open_run(folder / f"again-{run[INPUT][:_SHORT_DIGITS]}", run, follow_input)
        warn(
            f"The run in {folder} was begun by another release, on other labels or another mask. "
            "Either that release segmented differently, or the image or its options changed. "
            f"Its work is kept but not used, and all is measured again in {subfolder}."
        )
        return subfolder
    if manifest["format"] == 1:
        # Its missing arrays are about to be added, which makes it format 2.
        _write_manifest(folder, {"format": 2, "run": run})
    return folder


@cache
def _release() -> str:
    """Name this release by its version and its source, since commits share a version."""
    hashed = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        hashed.update(file.read_bytes())
    return f"{__version__}+{hashed.hexdigest()[:_SHORT_DIGITS]}"


def _begin_run(folder: Path, run: dict[str, Any]) -> None:
    """Claim a new or empty folder for a run."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(entry.suffix != _UNFINISHED for entry in folder.iterdir()):
        raise ValueError(
            f"The resume folder {folder} holds other files. Choose a new or empty one."
        )
    _write_manifest(folder, {"format": FORMAT_VERSION, "release": _release(), "run": run})


def _checked_manifest(folder: Path) -> dict[str, Any]:
    """Read a folder's manifest, and refuse one that is damaged or of an unknown format."""
    try:
        manifest: dict[str, Any] = _read_manifest(folder)
        version = manifest["format"]
        manifest["run"] = dict(manifest["run"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"Cannot resume: {folder / _MANIFEST} is damaged. Choose another folder."
        ) from error
    if version not in (*_OLD_FORMATS, FORMAT_VERSION):
        raise ValueError(
            f"Cannot resume: {folder} has format {version}, and this version reads up to "
            f"format {FORMAT_VERSION}. Update napari-voromink, or choose another folder."
        )
    return manifest


def _read_manifest(folder: str | os.PathLike[str]) -> Any:
    return json.loads(Path(folder, _MANIFEST).read_text("utf-8"))


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    text = json.dumps(manifest, indent=1)
    _write_whole(folder / _MANIFEST, lambda file: file.write(text.encode()))


def _write_whole(path: Path, write: Callable[[Any], object]) -> None:
    """Write a file under a temporary name and rename it, so that it is never seen half written."""
    unfinished = path.with_name(f"{path.name}.{os.getpid()}{_UNFINISHED}")
    with unfinished.open("wb") as file:
        write(file)
    unfinished.replace(path)
