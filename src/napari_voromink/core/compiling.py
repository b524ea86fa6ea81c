"""The decorators that compile our kernels with numba, and the cache that keeps them on disk.

A *kernel* is compiled code that Python calls, and a *routine* is compiled code that only other
compiled code calls. Neither holds the GIL. Compiling takes most of a first run, so choose the
most restrictive decorator that will do: code that allocates nothing, needs no wrapper for
Python, and nests no deeper than it must compiles in a fraction of the time.

A kernel holds copies of the routines and constants that it uses. But numba's cache checks only
the kernel's file, and pip leaves the cache in place, so an upgrade would run old code. Hence
`KernelCache` keys each kernel on its module and on every module that this reaches through
relative imports at the top level. The files lie in::

    <cache folder>/<module>-<hash of the sources>/<kernel>-<hash of the signature>.nbc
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
from typing import Any, NamedTuple, TypeVar, cast
from uuid import uuid4

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Cached versions of each module. Several checkouts or environments may share a cache.
_VERSIONS_KEPT = 6
# Hexadecimal digits of a hash, in a file's name and as the checksum at its start.
_HASH_LENGTH = 20
# Matches the dots, the module and the names. Parsing the source would take ten times as long.
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# LLVM's flags. They are enough to vectorise minima. Without "reassoc", sums keep their order, so
# results are reproducible.
_FAST_MATH = frozenset({"nnan", "ninf", "nsz", "contract", "arcp"})

_Function = TypeVar("_Function", bound=Callable[..., object])

# Casts for compiled code. `int` would be compiled anew for each type that it gets.
signed: Callable[[Any], Any] = np.int64
# An unsigned index spares the check for a negative one, which keeps a loop from vectorising.
unsigned: Callable[[Any], Any] = np.uint64


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and that may allocate arrays."""
    return _compile(function)


def bare_kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and that works only in the arrays it is given.

    It cannot allocate arrays, and so it counts no references.
    """
    return _compile(function, _nrt=False)


def routine(function: _Function) -> _Function:
    """Compile a part of a kernel. It cannot allocate, and calling it from Python would crash."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def summing_routine(function: _Function) -> _Function:
    """Compile a `routine` whose sums may be taken in any order, so that they vectorise."""
    fastmath = {*_FAST_MATH, "reassoc"}
    return _compile(function, _nrt=False, no_cpython_wrapper=True, fastmath=fastmath)


def inlined(function: _Function) -> _Function:
    """Compile a `routine` by pasting it into each caller.

    This suits a routine that mostly calls others. Compiled separately, it would have them all
    optimised once more.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, inline="always")


def _compile(function: _Function, **options: Any) -> _Function:
    """Wrap a function with numba, and give it a `KernelCache` wherever that is possible."""
    defaults = {
        "fastmath": set(_FAST_MATH),
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "nogil": True,
    }
    njit: Any = numba.njit
    dispatcher = njit(**(defaults | options))(function)
    # There may be no source file, or neither the install nor the home folder is writable.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = KernelCache(function)
    return cast("_Function", dispatcher)


def awaits_compiling(kernel: Any) -> bool:
    """Tell whether the cache could hold this kernel, but does not yet."""
    kernel_cache = getattr(kernel, "_cache", None)
    if not isinstance(kernel_cache, KernelCache):
        return False
    return not kernel.signatures and not kernel_cache._cache_file.files()


class KernelCache(FunctionCache):
    """The cache of one kernel, keyed on all the source that goes into it.

    numba still finds a writable folder and packs the code. The keys and the files are ours.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        # The source is read now, since it may be replaced before the kernel is first called.
        if getattr(sys, "frozen", False):
            source_stamp = self._impl.locator.get_source_stamp()
        else:
            sources = sources_of(Path(function.__code__.co_filename))
            source_stamp = [_scan_module(source).digest for source in sources]
        version = (source_stamp, numba.__version__, sys.implementation.cache_tag)
        key = _hash(repr(version).encode())

        package, _, module = function.__module__.partition(".")
        folder = Path(self.cache_path)
        # In NUMBA_CACHE_DIR numba has a folder for each install, but equal sources can share one.
        if folder.parent == Path(getattr(numba.config, "CACHE_DIR", "")):
            folder = folder.parent / package
        self._cache_file: Any = _KernelFiles(folder / f"{module}-{key}", function.__name__)

    def save_overload(self, sig: object, data: object) -> None:
        """Save one signature if possible. A full disk is no reason to lose a measurement."""
        with suppress(OSError):
            super().save_overload(sig, data)


class _KernelFiles:
    """The stored code of one kernel, with a file for each signature.

    There is no index, so processes can write side by side.
    """

    def __init__(self, folder: Path, kernel_name: str) -> None:
        self.folder = folder
        self._kernel_name = kernel_name

    def files(self) -> list[Path]:
        """List the files of all stored signatures."""
        return list(self.folder.glob(f"{self._kernel_name}-*.nbc"))

    def load(self, key: object) -> Any:
        """Return the compiled code, or None if its file is missing or damaged."""
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum = stored[:_HASH_LENGTH]
            content = stored[_HASH_LENGTH:]
            # Garbled machine code might still load.
            if checksum == _hash(content).encode():
                return pickle.loads(content)
        return None

    def save(self, key: object, compiled: object) -> None:
        """Write the compiled code behind its checksum. No reader sees an unfinished file."""
        content = dumps(compiled)
        if not self.folder.exists():
            self._remove_old_versions()
            self.folder.mkdir(parents=True, exist_ok=True)
        unfinished = self.folder / f"{uuid4().hex}.part"
        unfinished.write_bytes(_hash(content).encode() + content)
        unfinished.replace(self._path(key))

    def _path(self, key: object) -> Path:
        return self.folder / f"{self._kernel_name}-{_hash(repr(key).encode())}.nbc"

    def _remove_old_versions(self) -> None:
        """Delete the oldest versions of this module, to make room for a new one."""
        cache_folder = self.folder.parent
        module = self.folder.name.rpartition("-")[0]
        # Another process may be deleting them too.
        with suppress(OSError):
            versions = cache_folder.glob(f"{module}-*")
            newest_first = sorted(versions, key=lambda version: -version.stat().st_mtime)
            for version in newest_first[_VERSIONS_KEPT - 1 :]:
                shutil.rmtree(version)
            # Version 0.1.0 left files in numba's format.
            file_stem = module.rpartition(".")[2]
            for file in cache_folder.glob(f"{file_stem}.*.nb[ic]"):
                file.unlink()


class _Module(NamedTuple):
    """The hash of a module's source, and the files that its relative imports name."""

    digest: str
    imports: list[Path]


@cache
def sources_of(file: Path) -> list[Path]:
    """List a module's file, and the files of its package that it imports, directly or not."""
    sources = [file]
    # The list grows while it is walked, so the imports of imports are visited too.
    for source in sources:
        for imported in _scan_module(source).imports:
            if imported not in sources:
                sources.append(imported)
    return sources


@cache
def _scan_module(file: Path) -> _Module:
    """Hash a module's source, and find the files of its relative imports."""
    source = file.read_text("utf-8")
    stems = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        origin = file.parents[len(dots) - 1].joinpath(*module.split("."))
        stems.append(origin)
        # A name that is imported from a package may be a module.
        if origin.is_dir():
            stems += [origin / name for name in re.findall(r"\w+", names)]
    candidates = []
    for stem in stems:
        candidates += [stem.with_suffix(".py"), stem / "__init__.py"]
    imports = [candidate for candidate in candidates if candidate.is_file()]
    return _Module(_hash(source.encode()), imports)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_HASH_LENGTH]
