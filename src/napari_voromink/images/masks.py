"""Find the values of a binary image, and split it into its connected pieces."""

from collections.abc import Callable, Sequence
from threading import Event

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.types import Array
from ..interface.messages import documented
from ..interface.options import CONNECTIVITY, JOBS
from .content import refuse_greyscale
from .frames import SEGMENT_FIRST, as_array
from .geometry import make_geometry

# Pieces that take more than this as a plain array stay packed.
UNPACK_BELOW_BYTES = 2**28


def binary_values(data: Array, axes: str | None = None) -> Sequence[int] | None:
    """The one or two values of an image, or None as soon as there are more."""
    values: set[int] = set()
    for _, frame in make_geometry(as_array(data, "image"), axes=axes).frames(data):
        for low, high in frame.portions():
            block = frame.read(low, high)
            lowest, highest = int(block.min()), int(block.max())
            values |= {lowest, highest}
            if len(values) > 2 or ((block != lowest) & (block != highest)).any():
                return None
    return sorted(values)


def occurs(value: int, data: Array, axes: str | None = None) -> bool:
    """Whether any voxel has this value."""
    return any(
        (frame.read(low, high) == value).any()
        for _, frame in make_geometry(as_array(data, "image"), axes=axes).frames(data)
        for low, high in frame.portions()
    )


def foreground_of(values: Sequence[int], background: int = 0) -> int:
    """The value of a mask's objects: the one that is not the background, or else the higher."""
    return max((value for value in values if value != background), default=int(not background))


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
    """The ids of `split_binary` in bounded memory: a large result is unpacked as it is read."""
    # The choice of a reader imports this module, and must not wait for SciPy and numba.
    from ..tasks.runner import Runner
    from .piece_numbering import packed_pieces

    hops_less = list(CONNECTIVITY.choices).index(CONNECTIVITY.checked(connectivity))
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
    hops = max(geometry.d - hops_less, 1)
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
