"""Checks of the estimators' parameters. Each error says what is allowed."""

import os

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import warn
from ..core.types import Floats
from ..interface.options import JOBS, MAX_RANK, N, R, S
from ..interface.values import LENGTH

# Grid points in one rendition. More would run for hours.
MAX_GRID_POINTS = 10**10
# Entries of one full tensor, d^(r + s).
MAX_TENSOR_ENTRIES = 10**7
# The relative room for rounding, so that a radius at the paper's bound is not below it.
_ROUNDING = 1e-9


def positive_length(name: str, value: object) -> float:
    """Return ``value`` as a float, and refuse it unless it is finite and above 0."""
    if not LENGTH.accepts(value):
        raise ValueError(f"{name} must be {LENGTH.words}, not {value!r}.")
    return float(LENGTH.plain(value))


def check_ranks(r: int, s: int) -> None:
    """Refuse negative ranks, and tensors too large to be of use."""
    if R.checked(r) + S.checked(s) > MAX_RANK:
        raise ValueError(f"The rank r + s can be at most {MAX_RANK}, not {r + s}. Lower r or s.")


def check_radius_count(n: int, d: int) -> None:
    """Refuse fewer radii than the d + 1 unknowns of the fit."""
    if not N.values.accepts(n) or n <= d:
        raise ValueError(f"`n` must be {N.values.words} and at least d + 1 = {d + 1}, not {n!r}.")


def worker_count(jobs: int) -> int:
    """Turn ``jobs`` into a number of threads: -1 is every usable core, and -2 all but one."""
    if JOBS.checked(jobs) == 0:
        raise ValueError("`jobs` must be a number of threads, or -1 for all cores, not 0.")
    if jobs > 0:
        return int(jobs)
    return int(max(_usable_cores() + 1 + jobs, 1))


def _usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_below_bound(r_max: float, av: float, d: int) -> bool:
    """Tell whether R_n is below (d + 1)·av, the paper's rule of thumb (4.24)."""
    return r_max < (d + 1) * av * (1 - _ROUNDING)


def warn_if_below_bound(r_max: float, av: float, d: int) -> None:
    """Warn if R_n is below the paper's rule of thumb."""
    if is_below_bound(r_max, av, d):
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
    """Return the points as an (N, d) array, and refuse fewer than two or any that is not finite."""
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
    bad_rows = np.flatnonzero(~np.isfinite(cloud).all(axis=1))
    if len(bad_rows):
        raise ValueError(
            f"Coordinates must be finite, but {len(bad_rows)} points have NaN or infinite ones "
            f"(the first is row {bad_rows[0]}). Remove them."
        )
    return cloud
