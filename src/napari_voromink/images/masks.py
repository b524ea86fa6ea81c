"""Find the values of a binary image, and split it into its connected pieces.

This module checks the caller's arguments, and `piece_numbering` does the work.
"""

from collections.abc import Callable, Iterator, Sequence
from threading import Event

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.types import Array
from ..interface.messages import documented
from ..interface.options import CONNECTIVITY, JOBS
from .content import refuse_greyscale
from .frames import SEGMENT_FIRST, as_array
from .geometry import make_geometry

# Pieces that would take at least so many bytes as a plain array stay packed.
UNPACK_BELOW_BYTES = 2**28


def _read_in_blocks(data: Array, axes: str | None) -> Iterator[NDArray[np.integer]]:
    """Yield the values of each block of each frame."""
    geometry = make_geometry(as_array(data, "image"), axes=axes)
    for _, frame in geometry.frames(data):
        for block in frame.blocks():
            yield frame.read(block.low, block.high)


def binary_values(data: Array, axes: str | None = None) -> Sequence[int] | None:
    """List the one or two values of an image, or return None as soon as there are more."""
    distinct: set[int] = set()
    for values in _read_in_blocks(data, axes):
        lowest = int(values.min())
        highest = int(values.max())
        distinct |= {lowest, highest}
        if len(distinct) > 2 or ((values != lowest) & (values != highest)).any():
            return None
    return sorted(distinct)


def occurs(value: int, data: Array, axes: str | None = None) -> bool:
    """Tell whether any voxel of an image has this value."""
    return any((values == value).any() for values in _read_in_blocks(data, axes))


def foreground_of(values: Sequence[int], background: int = 0) -> int:
    """Choose the value of a mask's objects: the one that is not the background, or the higher."""
    candidates = [value for value in values if value != background]
    if candidates:
        return max(candidates)
    # The mask is empty, so any other value will do.
    return 1 if background == 0 else 0


def pieces_of(
    data: Array,
    foreground: int | None = None,
    connectivity: str = CONNECTIVITY.default,
    *,
    axes: str | None = None,
    per_slice: bool = False,
    periodic: ArrayLike = False,
    check_labels: bool = True,
    jobs: int = JOBS.default,
    progress: Callable[[float], None] | None = None,
    cancel: Event | None = None,
) -> Array:
    """Do what `split_binary` does in bounded memory: a large result is unpacked as it is read."""
    # The choice of a reader imports this module, and must not wait for SciPy and numba.
    from ..tasks.runner import Runner
    from .piece_numbering import packed_pieces

    # The choices are corners, edges and faces. Each lets neighbours differ along one axis fewer.
    fewer_hops = list(CONNECTIVITY.choices).index(CONNECTIVITY.checked(connectivity))
    data = as_array(data, "image")
    geometry = make_geometry(data, axes=axes, per_slice=per_slice, periodic=periodic)
    if foreground is None:
        values = binary_values(data, axes)
        if values is None:
            raise ValueError(
                f"The image has more than two values, so it is not binary. {SEGMENT_FIRST}"
            )
        foreground = foreground_of(values)
    elif check_labels:
        refuse_greyscale(data, foreground, axes)
    hops = max(geometry.d - fewer_hops, 1)
    pieces = packed_pieces(data, geometry, foreground, hops, Runner(jobs, progress, cancel))
    return np.asarray(pieces) if pieces.nbytes < UNPACK_BELOW_BYTES else pieces


@documented
def split_binary(
    data: Array,
    foreground: int | None = None,
    connectivity: str = CONNECTIVITY.default,
    *,
    axes: str | None = None,
    per_slice: bool = False,
    periodic: ArrayLike = False,
    check_labels: bool = True,
) -> NDArray[np.int32]:
    """Give each connected piece of a binary image an id of its own, in each frame.

    Parameters
    ----------
    data : array
        A binary image in 2D or 3D.
    foreground : int, optional
        The value of the objects. The default is the one that is not 0, or else the higher.

    Returns
    -------
    numpy.ndarray
        The ids count from 1, in the order of each piece's first voxel.

    Examples
    --------
    >>> vm.split_binary(np.eye(2), connectivity="faces").tolist()
    [[1, 0], [0, 2]]
    """
    pieces = pieces_of(
        data,
        foreground,
        connectivity,
        axes=axes,
        per_slice=per_slice,
        periodic=periodic,
        check_labels=check_labels,
    )
    return np.asarray(pieces)
