"""The public functions `voronoi_lsq` and `voronoi_fd`: the paper's algorithms for any point cloud.

Each checks its arguments, samples the cloud's Voronoi tensors on random grids, and applies its
estimator from `published`. They work in any dimension, and return tensors rather than a table.
av is the mean distance from a point to its nearest neighbour.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import warn
from ..core.types import Floats
from ..interface.options import FULL_RENDITIONS, JOBS, R_MAX, RENDITIONS, SEED, N, R, S
from ..tensors.formulas import standard_error
from ..tensors.symmetric import expand
from ..voronoi.clouds import Cloud
from ..voronoi.moments import Ranks, layout_for
from . import checks
from .published import default_epsilon, estimate_fd, estimate_lsq, lsq_radii

# The default R_n in av, which is the paper's choice for its grains.
DEFAULT_RADIUS_IN_AV = 24
# Holes with a radius of this many av mean that near-duplicates have shrunk av.
_HOLES_OF_DUPLICATES = 10
# So many grid points take minutes, which are not spent on a cloud with such holes.
_MOST_GRID_POINTS_IN_VAIN = 10**7
# Lengths that differ by less than this share count as equal.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class MinkowskiTensors(Mapping[int, Floats]):
    """Estimates of ``Phi_k^{r,s}``: ``t[k]`` has the shape ``(d,) * (r + s)``.

    Attributes
    ----------
    stderr
        Standard errors over the renditions, by k.
    r_max
        The largest radius: R_n, or epsilon.
    a, av
        The grid step, and the mean nearest-neighbour distance.
    """

    _tensors: dict[int, Floats]
    stderr: dict[int, Floats] = field(repr=False)
    r: int
    s: int
    r_max: float
    a: float
    av: float

    def __getitem__(self, k: int) -> Floats:
        if k not in self._tensors:
            raise KeyError(
                f"There is no estimate for k = {k!r}, only for k in {list(self._tensors)}."
            )
        return self._tensors[k]

    def __iter__(self) -> Iterator[int]:
        return iter(self._tensors)

    def __len__(self) -> int:
        return len(self._tensors)


def grid_step(cloud: Cloud, a: float | None, outer: float) -> float:
    """Return the grid step, which is av by default, and refuse grids that would be in vain.

    ``outer`` is the largest radius to be sampled.
    """
    step = cloud.av if a is None else checks.positive_length("The grid step a", a)
    count = cloud.grid_points(step, outer)
    checks.check_grid_size(count)
    is_slow = count > _MOST_GRID_POINTS_IN_VAIN
    if is_slow and cloud.holes > max(outer, _HOLES_OF_DUPLICATES * cloud.av):
        raise ValueError(
            f"The radius {outer:.4g} would not close the holes between the points, whose radius "
            f"is {cloud.holes:.4g}, and would take {count:.1e} grid points. Near-duplicates have "
            f"shrunk the mean nearest-neighbour distance to {cloud.av:.4g}. Remove them, or use "
            "the corrected method, which merges them."
        )
    return step


def has_wide_holes(cloud: Cloud, first_radius: float) -> bool:
    """Tell whether the balls of the first radius leave holes, where the Steiner formula fails."""
    return cloud.holes > first_radius * (1 + _TOLERANCE)


def check_cloud_radius(r_max: float, av: float, d: int) -> float:
    """Return R_n as a float, and refuse it unless it exceeds the first radius."""
    if R_MAX.checked(r_max) <= av * (1 + _TOLERANCE):
        raise ValueError(
            f"`r_max` = {r_max:.4g} must exceed the first radius, which is the mean "
            f"nearest-neighbour distance {av:.4g}. At least {(d + 1) * av:.4g} is recommended."
        )
    return float(r_max)


def cloud_epsilon(cloud: Cloud) -> float:
    """Choose the default radius of Voronoi-FD for a cloud."""
    radius_of_gyration = np.sqrt(cloud.points.var(axis=0).sum())
    return float(default_epsilon(cloud.av, radius_of_gyration))


def _checked_cloud(
    points: ArrayLike, r: int, s: int, renditions: int, seed: int, jobs: int
) -> Cloud:
    """Check the arguments that both algorithms share, and make the cloud."""
    checks.check_ranks(r, s)
    # The option accepts None as "automatic", which these functions do not offer.
    RENDITIONS.checked(renditions or 0)
    SEED.checked(seed)
    array = checks.as_points(points)
    d = array.shape[1]
    if d ** (r + s) > checks.MAX_TENSOR_ENTRIES:
        raise ValueError(
            f"A tensor of rank {r + s} in {d} dimensions is too large. "
            "Lower r or s, and check that each row is one point."
        )
    return Cloud(array, checks.worker_count(jobs))


def _distance_to_window(points: Floats, window: ArrayLike) -> float:
    """Find the least distance from the points to the border of an observation window."""
    d = points.shape[1]
    limits = np.asarray(window, dtype=float)
    if limits.shape != (d, 2) or not np.isfinite(limits).all():
        raise ValueError(f"The window must be a finite (low, high) pair for each of the {d} axes.")
    room_below = points.min(axis=0) - limits[:, 0]
    room_above = limits[:, 1] - points.max(axis=0)
    distance = min(room_below.min(), room_above.min())
    if distance <= 0:
        raise ValueError(
            "The window must contain all points, with room to spare: that room is R_n."
        )
    return float(distance)


def _as_minkowski_tensors(
    estimates: Floats, orders: range, cloud: Cloud, ranks: Ranks, r_max: float, a: float
) -> MinkowskiTensors:
    """Average an estimator's result over the renditions, as full tensors in the points' unit."""
    r, s = ranks
    d = cloud.points.shape[1]
    means = {}
    errors = {}
    for k in orders:
        by_rendition = estimates[0, k] * cloud.av ** (k + r)
        means[k] = expand(by_rendition.mean(axis=0), d, r + s)
        errors[k] = expand(standard_error(by_rendition, 0), d, r + s)
    return MinkowskiTensors(means, errors, r, s, r_max, a, cloud.av)


def voronoi_lsq(
    points: ArrayLike,
    r: int = R.default,
    s: int = S.default,
    n: int = N.default,
    r_max: float | None = None,
    *,
    a: float | None = None,
    window: ArrayLike | None = None,
    renditions: int = FULL_RENDITIONS,
    rotate: bool = False,
    seed: int = SEED.default,
    jobs: int = JOBS.default,
) -> MinkowskiTensors:
    r"""Estimate all Minkowski tensors of ranks (r, s) by the Voronoi-LSQ algorithm.

    The Voronoi tensors at n equidistant radii, from the mean nearest-neighbour
    distance av (or R_n / n, if that is larger) up to R_n, are fitted with the
    Steiner formula

    .. math:: V_R^{r,s} = r!\,s! \sum_k \kappa_{k+s} R^{k+s} \Phi_{d-k}^{r,s}.

    This is equation (4.21) of the paper [1]_, with the Voronoi tensors of (4.5) and av of (4.23).
    It converges for a body whose reach exceeds R_n (Theorem 4.2 and Remark 4.13).

    Parameters
    ----------
    points : (N, d) array
        Points that fill the body. Positions are taken about the origin. If they leave
        holes wider than the first radius, as random points do, there is a warning.
    r, s : int
        Ranks in the position and in the normal.
    n : int
        Number of radii, at least d + 1.
    r_max : float, optional
        R_n. It should lie between (d + 1)·av, the bound (4.24), and the reach of the body.
        The default is 24·av.
    a : float, optional
        Step of the random grid (4.4). The default is av.
    window : (d, 2) array, optional
        Limits of an observation window. R_n is then the least distance from the
        points to its border.
    renditions : int
        Number of independent grids, which are averaged.
    rotate : bool
        Give each grid a uniformly random orientation.
    seed : int
        Seed of the random grids.
    jobs : int
        Number of threads, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    MinkowskiTensors
        ``t[k]`` and ``t.stderr[k]`` for k from 0 to d, as defined in (2.6) and (2.7).

    References
    ----------
    .. [1] D. Hug, M. A. Klatt and D. Pabst, Minkowski tensors for point clouds and voxelized
       data: robust, asymptotically unbiased estimators. arXiv:2502.00092, section 4.3.

    Examples
    --------
    A rectangle of 3 by 5 has the Euler characteristic 1, half a perimeter of 8, and the area 15.

    >>> import numpy as np
    >>> import napari_voromink as vm
    >>> points = np.argwhere(np.ones((61, 101))) * 0.05
    >>> tensors = vm.voronoi_lsq(points, r=0, s=0)
    >>> [round(float(tensors[k]), 1) for k in range(3)]
    [1.0, 8.0, 15.0]
    """
    cloud = _checked_cloud(points, r, s, renditions, seed, jobs)
    d = cloud.points.shape[1]
    checks.check_radius_count(n, d)
    if window is not None:
        if r_max is not None:
            raise ValueError("Give either `r_max` or a window, not both: the window sets R_n.")
        r_max = _distance_to_window(cloud.points, window)
    if r_max is None:
        r_max = DEFAULT_RADIUS_IN_AV * cloud.av
    r_max = check_cloud_radius(r_max, cloud.av, d)
    checks.warn_if_below_bound(r_max, cloud.av, d)

    a = grid_step(cloud, a, r_max)
    radii = lsq_radii(cloud.av, r_max, n)
    if has_wide_holes(cloud, radii[0]):
        warn(
            f"The holes between the points, of radius {cloud.holes:.4g}, are wider than the first "
            f"radius, {radii[0]:.4g}, so the volume comes out too small and the area too large. "
            "In 2D and 3D, the corrected method of `vm.profile_points` allows for them."
        )
    voronoi = cloud.voronoi_tensors(
        layout_for(d, (r, s)), radii, a, renditions=renditions, rotate=rotate, seed=seed
    )
    estimates = estimate_lsq(voronoi, (r, s), np.array([n - 1]), n)
    return _as_minkowski_tensors(estimates, range(d + 1), cloud, (r, s), r_max, a)


def voronoi_fd(
    points: ArrayLike,
    r: int = R.default,
    s: int = S.default,
    epsilon: float | None = None,
    *,
    a: float | None = None,
    renditions: int = FULL_RENDITIONS,
    rotate: bool = False,
    seed: int = SEED.default,
    jobs: int = JOBS.default,
) -> MinkowskiTensors:
    r"""Estimate the surface tensor of ranks (r, s) by the Voronoi-FD algorithm.

    .. math:: \Phi_{d-1}^{r,s} = V_\varepsilon^{r,s} / (r!\,s!\,\kappa_{s+1} \varepsilon^{s+1})

    This is the limit (4.11) of the paper [1]_, and Theorem 4.8 shows that the estimate converges.
    It needs no positive reach, but the mean nearest-neighbour distance av must be far below
    epsilon, and epsilon far below the size of the body.

    For s = 0 the paper's (4.12) depends on the unit of length. So r = 0 takes the trace rule of
    Remark 4.10, and r > 0 the difference between the radii epsilon and epsilon / 2.

    Parameters
    ----------
    points : (N, d) array
        Points that fill the body. Positions are taken about the origin.
    r, s : int
        Ranks in the position and in the normal.
    epsilon : float, optional
        The radius. The default is the geometric mean of av and the cloud's radius of
        gyration, and at least 2·av.
    a : float, optional
        Step of the random grid (4.4). The default is av.
    renditions : int
        Number of independent grids, which are averaged.
    rotate : bool
        Give each grid a uniformly random orientation.
    seed : int
        Seed of the random grids.
    jobs : int
        Number of threads, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    MinkowskiTensors
        ``t[d - 1]`` and ``t.stderr[d - 1]``, as defined in (4.13).

    References
    ----------
    .. [1] D. Hug, M. A. Klatt and D. Pabst, Minkowski tensors for point clouds and voxelized
       data: robust, asymptotically unbiased estimators. arXiv:2502.00092, section 4.2.

    Examples
    --------
    The surface tensor of a rectangle of 3 by 5 has the diagonal (5, 3) / 4π, or 0.40 and 0.24.
    At a finite epsilon its corners add a little.

    >>> import numpy as np
    >>> import napari_voromink as vm
    >>> points = np.argwhere(np.ones((151, 251))) * 0.02
    >>> vm.voronoi_fd(points)[1].diagonal().round(2)
    array([0.43, 0.27])
    """
    cloud = _checked_cloud(points, r, s, renditions, seed, jobs)
    d = cloud.points.shape[1]
    if epsilon is None:
        epsilon = cloud_epsilon(cloud)
    else:
        epsilon = checks.positive_length("epsilon", epsilon)
    if epsilon < cloud.av:
        warn(
            f"epsilon = {epsilon:.4g} is below the distance between the points, {cloud.av:.4g}, "
            "so each point counts as a body of its own. Raise epsilon."
        )

    a = grid_step(cloud, a, epsilon)
    takes_difference = r > 0 and s == 0
    radii = np.array([epsilon / 2, epsilon] if takes_difference else [epsilon])
    voronoi = cloud.voronoi_tensors(
        layout_for(d, (r, s)), radii, a, renditions=renditions, rotate=rotate, seed=seed
    )
    estimates = estimate_fd(voronoi, (r, s), np.array([len(radii) - 1]))
    return _as_minkowski_tensors(estimates, range(d - 1, d), cloud, (r, s), epsilon, a)
