"""Let a cluster's workers read an array's files themselves, if they prove to see the same ones.

Zarr fills in absent chunks without a word, so a worker without the files would measure zeros.
A task therefore gets a `Loan` of its box, which carries a fingerprint of the files as the client
sees them. The worker compares that with its view whenever it reads. If they differ, the `Lender`
sends the data themselves from then on.
"""

import hashlib
import io
import os
import uuid
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The index of a box in an array.
Key = tuple[int | slice, ...]
# Reads a part of a lazy array into memory.
Load = Callable[[Any], NDArray[Any]]
# The type of `Lender.lend`.
Lend = Callable[[Any, Key, Load], Any]


class UnseenDataError(OSError):
    """A worker does not see the files of an array as the client does."""


class Proof(NamedTuple):
    """Files and folders, and their fingerprint as the client took it.

    ``run`` is unique to a run, so that each process takes the fingerprint once in every run.
    """

    paths: tuple[Path, ...]
    run: str
    fingerprint: str

    def check(self) -> None:
        """Raise UnseenDataError unless this process sees the same files."""
        all_exist = all(path.exists() for path in self.paths)
        if not all_exist or _fingerprint(self.paths, self.run) != self.fingerprint:
            raise UnseenDataError(f"A worker does not see the same {self.paths[0]}")


@lru_cache(maxsize=16)
def _fingerprint(paths: tuple[Path, ...], run: str) -> str:
    """Hash the name, the size and the time of every readable file at or below these paths."""
    hashed = hashlib.sha256(run.encode())
    for path in paths:
        for file in _files_at(path):
            if os.access(file, os.R_OK):
                status = file.stat()
                facts = (str(file), status.st_size, status.st_mtime_ns)
                hashed.update(ascii(facts).encode())
    return hashed.hexdigest()


def _files_at(path: Path) -> list[Path]:
    """List all files below a folder in a fixed order, or the one file that the path names."""
    if not path.is_dir():
        return [path]
    files = []
    for folder, _, names in os.walk(path, followlinks=True):
        files += [Path(folder, name) for name in names]
    return sorted(files)


def files_behind(array: Any) -> tuple[Path, ...] | None:
    """Return the files and folders from which an array reads.

    The result is empty if the array carries its data, and None if its source cannot be told.
    """
    if isinstance(array, np.ndarray):
        return ()
    if hasattr(array, "dask"):
        return _files_behind_graph(array.dask)
    if _is_zarr(array):
        root = getattr(array.store, "root", None)
        return (root / array.path,) if isinstance(root, Path) else None
    return array.files if _names_its_files(array) else None


def _is_zarr(item: Any) -> bool:
    return type(item).__module__.startswith("zarr")


def _names_its_files(item: Any) -> bool:
    """Tell whether an object has ``files``, as our lazy arrays do."""
    return hasattr(type(item), "files")


def _files_behind_graph(graph: Any) -> tuple[Path, ...] | None:
    """Return the distinct files behind all arrays in a dask graph, or None if any is unknown."""
    paths: list[Path] = []
    for array in _stored_arrays_in(graph):
        files = files_behind(array)
        if files is None:
            return None
        paths += files
    return tuple(dict.fromkeys(paths))


def _stored_arrays_in(graph: Any) -> list[Any]:
    """List the arrays in a dask graph that read from files.

    A graph can hold an array anywhere, so it is pickled, which visits every object in it.
    """
    import cloudpickle

    stored_arrays: list[Any] = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            # Any id but None keeps the pickler from copying the item's data.
            if hasattr(item, "shape") and (_is_zarr(item) or _names_its_files(item)):
                stored_arrays.append(item)
                return 0
            return 0 if isinstance(item, np.ndarray) else None

    Finder(io.BytesIO()).dump(graph)
    return stored_arrays


@dataclass(eq=False)
class Loan:
    """The box ``key`` of the array ``source``, which a worker reads from the files.

    Once the data had to be sent, ``proof`` is None and ``source`` is just the box, in memory.
    """

    source: Any
    key: Key
    load: Load
    proof: Proof | None

    def __getitem__(self, part: tuple[slice, ...]) -> Any:
        if self.proof is None:
            return self.source[part]
        self.proof.check()
        values = self.load(self.source[_key_of_part(self.key, part)])
        # The files may have gone meanwhile.
        self.proof.check()
        return values


def _key_of_part(box: Key, part: tuple[slice, ...]) -> Key:
    """Return the key for which ``array[key]`` is ``array[box][part]``."""
    inner_slices = iter(part)
    key: list[int | slice] = []
    for outer in box:
        if isinstance(outer, slice):
            span = range(outer.start, outer.stop)[next(inner_slices)]
            key.append(slice(span.start, span.stop))
        else:
            key.append(outer)
    return tuple(key)


class Lender:
    """Hands out the boxes of one run: as loans while the workers see the files, else as data."""

    def __init__(self) -> None:
        self._run = uuid.uuid4().hex
        # By the array's id. The array is kept too, so that no other object gets that id.
        self._proofs: dict[int, tuple[Any, Proof | None]] = {}
        self._new_loans: list[Loan] = []
        self._sends_data = False

    def lend(self, array: Any, key: Key, load: Load) -> Any:
        """Return what a task gets in place of ``array[key]``."""
        proof = self._proof_for(array)
        if proof is not None and not proof.paths:
            # The array carries its data.
            return array[key]
        if proof is None or self._sends_data:
            return load(array[key])
        loan = Loan(array, key, load, proof)
        self._new_loans.append(loan)
        return loan

    def collect(self) -> list[Loan]:
        """Return the loans that were made since the last call."""
        loans = self._new_loans
        self._new_loans = []
        return loans

    def send_instead(self, loans: list[Loan], cause: UnseenDataError) -> None:
        """Put the data into these loans, and make no more loans."""
        if not self._sends_data:
            warnings.warn(f"{cause}, so the data are sent to it, which is slower.", stacklevel=2)
        self._sends_data = True
        for loan in loans:
            if loan.proof is not None:
                loan.proof.check()
                loan.source = loan.load(loan.source[loan.key])
                loan.proof = None

    def _proof_for(self, array: Any) -> Proof | None:
        """Return the proof of an array's files, or None if they are not known."""
        if id(array) not in self._proofs:
            paths = files_behind(array)
            proof = None
            if paths is not None:
                proof = Proof(paths, self._run, _fingerprint(paths, self._run))
            self._proofs[id(array)] = (array, proof)
        _, proof = self._proofs[id(array)]
        return proof
