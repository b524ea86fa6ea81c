"""Keep compiled kernels on disk, under a key of all the source that went into them.

A kernel holds copies of the routines and constants that it uses, but numba checks only the
kernel's own file, and pip leaves the cache in place. So an upgrade would run old code.

The ways in which code is compiled: without the GIL, and cached wherever that is possible.

Compiling takes most of a first run. Code that allocates nothing, is called only from other
compiled code, and nests no deeper than it must compiles in a fraction of the time.
"""

import hashlib
import pickle
import re
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from uuid import uuid4

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Of each module. Several checkouts or environments may share a cache.
_VERSIONS_KEPT = 6
# Parsing the modules would take ten times as long.
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_HASH_LENGTH = 20


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_HASH_LENGTH]


@cache
def _read(file: Path) -> tuple[str, list[Path]]:
    """The hash of a module, and the files that its relative imports name."""
    source, places = file.read_text("utf-8"), []
    for dots, module, names in _IMPORT.findall(source):
        origin = file.parents[len(dots) - 1].joinpath(*module.split("."))
        places.append(origin)
        if origin.is_dir():
            places += [origin / name for name in re.findall(r"\w+", names)]
    files = [own for place in places for own in (place.with_suffix(".py"), place / "__init__.py")]
    return _hash(source.encode()), [own for own in files if own.is_file()]


@cache
def sources_of(file: Path) -> list[Path]:
    """A module, and those of its package that it imports, directly or not."""
    found = [file]
    for own in found:
        found += [other for other in dict.fromkeys(_read(own)[1]) if other not in found]
    return found


class _Entries:
    """A file for each signature of a kernel. With no index, processes can write side by side."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self._name = folder, name

    def _path(self, key: object) -> Path:
        return self.folder / f"{self._name}-{_hash(repr(key).encode())}.nbc"

    def files(self) -> list[Path]:
        return list(self.folder.glob(f"{self._name}-*.nbc"))

    def load(self, key: object) -> Any:
        """None if the entry is missing or damaged. Garbled machine code might still load."""
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, content = stored[:_HASH_LENGTH], stored[_HASH_LENGTH:]
            if checksum == _hash(content).encode():
                return pickle.loads(content)
        return None

    def save(self, key: object, compiled: object) -> None:
        content, unfinished = dumps(compiled), self.folder / f"{uuid4().hex}.part"
        if not self.folder.exists():
            self._remove_old_versions()
            self.folder.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(_hash(content).encode() + content)
        unfinished.replace(self._path(key))

    def _remove_old_versions(self) -> None:
        place, module = self.folder.parent, self.folder.name.rpartition("-")[0]
        # Another process may be at it too.
        with suppress(OSError):
            versions = sorted(place.glob(f"{module}-*"), key=lambda own: -own.stat().st_mtime)
            for version in versions[_VERSIONS_KEPT - 1 :]:
                shutil.rmtree(version)
            # Version 0.1.0 left numba's own files.
            for file in place.glob(f"{module.rpartition('.')[2]}.*.nb[ic]"):
                file.unlink()


class KernelCache(FunctionCache):
    """numba finds a writable place and packs the code. The keys and the files are ours."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        # The source is read now, since it may be replaced before the kernel is first called.
        if getattr(sys, "frozen", False):
            sources = self._impl.locator.get_source_stamp()
        else:
            sources = [_read(own)[0] for own in sources_of(Path(function.__code__.co_filename))]
        key = _hash(repr((sources, numba.__version__, sys.implementation.cache_tag)).encode())
        package, _, module = function.__module__.partition(".")
        place = Path(self.cache_path)
        # There numba has a folder for each install, but equal sources can share one.
        if place.parent == Path(getattr(numba.config, "CACHE_DIR", "")):
            place = place.parent / package
        self._cache_file: Any = _Entries(place / f"{module}-{key}", function.__name__)

    def save_overload(self, sig: object, data: object) -> None:
        """A full disk is no reason to lose a measurement."""
        with suppress(OSError):
            super().save_overload(sig, data)


def awaits_compiling(kernel: Any) -> bool:
    """Whether the cache could hold this kernel, and does not."""
    own = getattr(kernel, "_cache", None)
    return isinstance(own, KernelCache) and not kernel.signatures and not own._cache_file.files()


_Function = TypeVar("_Function", bound=Callable[..., object])

# Enough to vectorise minima; sums keep their order, so results are reproducible.
_FAST_MATH = frozenset({"nnan", "ninf", "nsz", "contract", "arcp"})

# Casts for compiled code. `int` would be compiled anew for each type that it gets, and an
# unsigned index spares the check for a negative one, which keeps a loop from vectorising.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint64


def _compiled(function: _Function, **options: Any) -> _Function:
    shared = {"fastmath": set(_FAST_MATH), "error_model": "numpy", "no_cfunc_wrapper": True}
    options = shared | {"nogil": True} | options
    njit: Any = numba.njit
    compiled = njit(**options)(function)
    # There may be no source file, or neither the install nor the home folder is writable.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return cast("_Function", compiled)


def kernel(function: _Function) -> _Function:
    """A function that may make arrays."""
    return _compiled(function)


def bare_kernel(function: _Function) -> _Function:
    """A function that works in the arrays that it is given, and so counts no references."""
    return _compiled(function, _nrt=False)


def routine(function: _Function) -> _Function:
    """A part of a kernel, which makes no arrays. Calling it from Python would crash."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def summing_routine(function: _Function) -> _Function:
    """A routine whose sums may be taken in any order, so that they vectorise."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "fastmath": {*_FAST_MATH, "reassoc"}}
    return _compiled(function, **options)


def inlined(function: _Function) -> _Function:
    """A routine that only calls others. On its own it would have them optimised once more."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, inline="always")
