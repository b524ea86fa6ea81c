"""Keep finished tasks in a folder, so that an interrupted run can go on.

The format is described in docs/large-volumes.md.
"""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.cancelling import Checkpoint
from .runner import Runner

FORMAT_VERSION = 3
# measure/engine/old_formats.py finishes these. Format 1 is format 2 with some arrays missing.
_OLD_FORMATS = (1, 2)
Arrays = dict[str, NDArray[Any]]


class Task(NamedTuple):
    """``prepare`` is only called if the result stored under ``name`` is missing or incomplete.

    It gets what an earlier format stored of the result, or None.
    """

    name: str
    prepare: Callable[[Arrays | None], Callable[[Checkpoint], Arrays]]


def digest(*arrays: NDArray[Any]) -> str:
    """A short hash of integer arrays, whatever their width or byte order."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array).astype("<u8").tobytes())
    return hashed.hexdigest()[:32]


def _publish(path: Path, write: Callable[[Any], object]) -> None:
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    with unfinished.open("wb") as file:
        write(file)
    unfinished.replace(path)


def _write_manifest(manifest: Path, version: int, run: dict[str, Any]) -> None:
    text = json.dumps({"format": version, "run": run}, indent=1)
    _publish(manifest, lambda file: file.write(text.encode()))


def is_old(folder: str | os.PathLike[str] | None) -> bool:
    """Whether a run was begun there in an earlier format. `Store` words any damage."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads(Path(folder, "run.json").read_text("utf-8"))["format"] in _OLD_FORMATS  # type: ignore[arg-type]
    return False


def begun_without(folder: str | os.PathLike[str] | None, key: str) -> bool:
    """Whether a run was begun there that does not record this."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return key not in json.loads(Path(folder, "run.json").read_text("utf-8"))["run"]  # type: ignore[arg-type]
    return False


class Store:
    """The finished tasks of one run. Without a folder, nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None, run: dict[str, Any]) -> None:
        self._folder = None if folder is None else Path(folder)
        self.is_old = is_old(folder)
        if self._folder is not None:
            self._claim(self._folder, json.loads(json.dumps(run)))

    @staticmethod
    def _claim(folder: Path, run: dict[str, Any]) -> None:
        manifest = folder / "run.json"
        if not manifest.exists():
            folder.mkdir(parents=True, exist_ok=True)
            if any(entry.suffix != ".part" for entry in folder.iterdir()):
                raise ValueError(
                    f"The resume folder {folder} holds other files. Choose a new or empty one."
                )
            _write_manifest(manifest, FORMAT_VERSION, run)
            return
        try:
            stored = json.loads(manifest.read_text("utf-8"))
            version, earlier = stored["format"], dict(stored["run"])
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"Cannot resume: {manifest} is damaged. Choose another folder."
            ) from error
        if version not in (*_OLD_FORMATS, FORMAT_VERSION):
            raise ValueError(
                f"Cannot resume: {folder} has format {version}, and this version reads up to "
                f"format {FORMAT_VERSION}. Update napari-voromink, or choose another folder."
            )
        changed = [key for key in run if earlier.get(key) != run[key]]
        if changed:
            raise ValueError(
                f"Cannot resume from {folder}: the {', '.join(changed)} changed since "
                "it was written. "
                "Choose another folder, or delete this one to start afresh."
            )
        if version == 1:
            _write_manifest(manifest, 2, run)

    def _stored_names(self, task: Task) -> set[str]:
        """The arrays in the task's file; none if it is missing or damaged."""
        if self._folder is None:
            return set()
        try:
            with zipfile.ZipFile(self._folder / f"{task.name}.npz") as archive:
                names = archive.namelist() if archive.testzip() is None else []
        except (OSError, zipfile.BadZipFile):
            return set()
        return {name.removesuffix(".npy") for name in names}

    def run(
        self, tasks: Sequence[Task], needed: Iterable[str], runner: Runner
    ) -> Generator[Arrays, None, None]:
        """Yield each task's result in order, computing only what lacks the ``needed`` arrays."""
        stored, wanted = [self._stored_names(task) for task in tasks], set(needed)
        unfinished = [pair for pair in zip(tasks, stored, strict=True) if not pair[1] >= wanted]
        fresh = runner.run(
            (task.prepare(self._load(task) if names else None) for task, names in unfinished),
            len(unfinished),
        )
        try:
            for task, names in zip(tasks, stored, strict=True):
                yield self._load(task) if names >= wanted else self._keep(task, next(fresh))
        finally:
            fresh.close()

    def _load(self, task: Task) -> Arrays:
        with np.load(f"{self._folder}/{task.name}.npz", allow_pickle=False) as archive:
            return dict(archive)

    def _keep(self, task: Task, result: Arrays) -> Arrays:
        if self._folder is not None:
            _publish(
                self._folder / f"{task.name}.npz",
                lambda file: np.savez(file, allow_pickle=False, **result),
            )
        return result
