"""Checks of the estimators' parameters. Each error says what is allowed."""

import os

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import warn
from ..core.types import Floats
from ..interface.options import JOBS, MAX_RANK, N, R, S
from ..interface.values import LENGTH

MAX_GRID_POINTS = 10**10
MAX_TENSOR_ENTRIES = 10**7


def positive_length(name: str, value: object) -> float:
    """``value`` as a float, if it is finite and above 0."""
    if not LENGTH.accepts(value):
        raise ValueError(f"{name} must be {LENGTH.words}, not {value!r}.")
    return float(LENGTH.plain(value))


def check_ranks(r: int, s: int) -> None:
    """Refuse negative ranks, and tensors too large to be of use."""
    if R.checked(r) + S.checked(s) > MAX_RANK:
        raise ValueError(f"The rank r + s can be at most {MAX_RANK}, not {r + s}. Lower r or s.")


def check_radius_count(n: int, d: int) -> None:
    """The fit has d + 1 unknowns."""
    if not N.values.accepts(n) or n <= d:
        raise ValueError(f"`n` must be {N.values.words} and at least d + 1 = {d + 1}, not {n!r}.")


def worker_count(jobs: int) -> int:
    """The number of threads: -1 is every core this process may use, -2 all but one."""
    if JOBS.checked(jobs) == 0:
        raise ValueError("`jobs` must be a number of threads, or -1 for all cores, not 0.")
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return int(jobs if jobs > 0 else max(cores + 1 + jobs, 1))


def warn_if_below_bound(r_max: float, av: float, d: int) -> None:
    """The paper's rule of thumb for R_n."""
    if r_max < (d + 1) * av * (1 - 1e-9):
        warn(
            f"R_n = {r_max:.4g} is below the recommended (d + 1)·av = {(d + 1) * av:.4g}, "
            "so the fit is unreliable. Raise `r_max`."
        )


def check_grid_size(points: float) -> None:
    """Refuse a grid that would run for hours."""
    if points > MAX_GRID_POINTS:
        raise ValueError(
            f"The grid would have about {points:.1e} points, "
            f"and the limit is {MAX_GRID_POINTS:.0e}. "
            "Lower `r_max` (for FD, ε), or take a larger grid step."
        )


def as_points(points: ArrayLike) -> Floats:
    """An (N, d) array of at least two finite points."""
    try:
        if np.iscomplexobj(points):
            raise TypeError("they are complex")
        cloud = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The points must be an (N, d) array of real numbers: {error}") from error
    if cloud.ndim != 2 or cloud.shape[1] == 0:
        raise ValueError(
            f"The points must be an (N, d) array, one point a row, not of shape {cloud.shape}."
        )
    if len(cloud) < 2:
        raise ValueError(f"At least two points are needed, and there are {len(cloud)}.")
    bad = np.flatnonzero(~np.isfinite(cloud).all(axis=1))
    if len(bad):
        raise ValueError(
            f"Coordinates must be finite, but {len(bad)} points have NaN or infinite ones "
            f"(the first is row {bad[0]}). Remove them."
        )
    return cloud
