"""Measure a point cloud as one body, into a table like that of labels.

`profile_points` chooses the ladder of radii and runs the pass that the method needs, one of those
in `estimates`. Its result, `PointProfiles`, hands each fit to the right pass. av is the mean
distance from a point to its nearest neighbour.
"""

from dataclasses import asdict, dataclass, field
from threading import Event
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.types import Floats
from ...estimators import checks
from ...estimators.point_clouds import DEFAULT_RADIUS_IN_AV, check_cloud_radius, cloud_epsilon
from ...images.geometry import MAX_SPACING_RATIO
from ...interface import options as opt
from ...interface.kinds import POINTS
from ...interface.messages import documented
from ...tables.columns import join_notes
from ...tasks.runner import Runner
from ...tensors.formulas import kappa
from ...voronoi.cloud_survey import Cleaned, clean, survey_cloud
from ...voronoi.clouds import Cloud, Lattice, as_voxels
from ...voronoi.ladder import nearest_rungs, rung_above, standard_radii
from ..engine.methods import METHODS, variants_for
from ..engine.profiles import Profiles
from ..engine.settings import MIN_RADIUS, Settings, check_fit
from .estimates import CorrectedCloud, Notes, PublishedCloud, VoxelCloud

# The range of the corrected method's first radius in av, for any cloud whose av is a fair length.
_FIRST_RADIUS_IN_AV = (1.2, 8.0)
# For any other cloud, the first rung is the first radius over this.
_FIRST_RADIUS_IN_RUNGS = 4
# There is a note if more than this share of the points was merged. Random points lose a few of
# their number to merging, and those on a surface a quarter.
_MANY_DOUBLES = 0.35
# The relative room for rounding, when a radius is compared with a limit.
_ROUNDING = 1e-9
# A cap on the top radius in first rungs, so that the count of grid points cannot overflow.
_HUGE_RADIUS = 1e9


@dataclass(frozen=True, eq=False)
class PointProfiles(Profiles):
    """The profile of a cloud.

    The paper's grids cost far more than those of the corrected method. So unless they were
    asked for, they are sampled by the first fit that needs them.

    Attributes
    ----------
    ladder
        The radii that R_n can take, in the unit of the points.
    corrected
        The pass of the corrected method, if that is among the methods.
    cleaning
        The notes on the points that the corrected method does not count.
    stored
        The methods that can be fitted, with the default first.
    usual_top
        The radius up to which the paper's grids are sampled, unless a fit needs more.
    workers
        The number of threads for that.
    published
        The passes on the paper's grids so far, by their top radius.
    """

    cloud: Cloud
    settings: Settings
    unit: str
    ladder: Floats
    corrected: CorrectedCloud | VoxelCloud | None
    cleaning: Notes
    stored: tuple[str, ...]
    usual_top: float
    workers: int
    published: dict[float, PublishedCloud] = field(default_factory=dict)

    @property
    def methods(self) -> tuple[str, ...]:
        return self.stored

    @property
    def radii(self) -> Floats:
        return self.ladder

    @property
    def bound(self) -> float:
        return (len(self.cloud.centre) + 1) * float(self.ladder[0])

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        self._check_fit(r_max, n, method)
        if METHODS[method].is_corrected and self.corrected is not None:
            return self.corrected.residuals(r_max, n)
        return self._published_pass(r_max).residuals(self._published_radius(r_max, method), n)

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        self._check_fit(r_max, n, method)
        if METHODS[method].is_corrected and self.corrected is not None:
            columns, notes = self.corrected.columns(r_max, n)
            notes |= self.cleaning
        else:
            radius = self._published_radius(r_max, method)
            columns, notes = self._published_pass(r_max).columns(radius, n, method)
        notes_by_row = {text: np.array([applies]) for text, applies in notes.items()}
        columns.values["note"] = join_notes(notes_by_row)

        used_radius = None if r_max is None else float(columns.values["r_max"][0])
        fit = {"method": method, "n": int(n), "r_max": used_radius}
        recorded = fit | asdict(self.settings) | {"av": self.cloud.av}
        return columns.table(self.unit, recorded, kind=POINTS)

    def _check_fit(self, r_max: float | None, n: int, method: str) -> None:
        """Refuse a method or a radius that this profile cannot serve."""
        check_fit(method, n, len(self.cloud.centre))
        if method not in self.methods:
            raise ValueError(
                f"These profiles hold only {' and '.join(map(repr, self.methods))}. "
                f"Measure again with `method={method!r}`."
            )
        if r_max is None:
            return
        least = self.smallest if METHODS[method].is_corrected else MIN_RADIUS * self.cloud.av
        if not least <= r_max * (1 + _ROUNDING) <= self.r_max * (1 + 2 * _ROUNDING):
            raise ValueError(
                f"`r_max` must lie between {least:.4g} and the stored radius "
                f"{self.r_max:.4g}, not {r_max:.4g}."
            )

    def _published_pass(self, r_max: float | None) -> PublishedCloud:
        """Return a pass on the paper's grids that reaches ``r_max``, sampling it if need be."""
        usual_is_enough = r_max is None or r_max <= self.usual_top * (1 + _ROUNDING)
        top = self.usual_top if usual_is_enough else self.r_max
        if top not in self.published:
            runner = Runner(self.workers)
            self.published[top] = PublishedCloud.sample(self.cloud, self.settings, top, runner)
        return self.published[top]

    def _published_radius(self, r_max: float | None, method: str) -> float:
        """Return ``r_max``, or else the default R_n of LSQ or the default ε of FD."""
        if r_max is not None:
            return r_max
        if METHODS[method].fits_radii:
            return DEFAULT_RADIUS_IN_AV * self.cloud.av
        return cloud_epsilon(self.cloud)


class _WantedRadii(NamedTuple):
    """The arguments of `profile_points` that say how far to sample, with the dimension."""

    d: int
    r_max: float | None
    at_least: float | None

    def ladder(self, first_rung: float, default_top: float) -> Floats:
        """Lay rungs up to ``r_max``, or else up to the default and beyond ``at_least``."""
        # In units of the first rung, a standard rung near the default.
        relative_default = default_top / first_rung
        rungs = standard_radii(rung_above(relative_default))
        top = float(rungs[nearest_rungs(rungs, relative_default)])
        if self.r_max is not None:
            top = check_cloud_radius(self.r_max, first_rung, self.d) / first_rung
        elif self.at_least is not None:
            least_top = check_cloud_radius(self.at_least, first_rung, self.d) / first_rung
            top = max(top, rung_above(least_top))
        checks.check_grid_size(kappa(self.d) * min(top, _HUGE_RADIUS) ** self.d)
        return standard_radii(top) * first_rung


def _served_methods(method: str | None) -> tuple[str, ...]:
    """List the methods that a pass for ``method`` serves, with the default first."""
    variants = variants_for(method)
    if method not in (None, *POINTS.methods):
        raise ValueError(f"`method={method!r}` corrects for a voxel lattice, which points lack.")
    served = [name for name in POINTS.methods if METHODS[name].variant in variants]
    return tuple(sorted(served, key=lambda name: name != method))


def _cleaning_notes(cleaned: Cleaned | None, count: int) -> Notes:
    """Make the notes on the strays and the doubles among ``count`` points."""
    if cleaned is None:
        return {}
    return {
        f"stray points left out: {cleaned.strays}": cleaned.strays > 0,
        f"near-duplicate points merged: {cleaned.doubles}": cleaned.doubles > _MANY_DOUBLES * count,
    }


def _first_rung(av: float, first_radius: float) -> float:
    """Start the ladder at av, as all methods do, unless doubles or strays have distorted av."""
    lowest, highest = _FIRST_RADIUS_IN_AV
    if lowest <= first_radius / av <= highest:
        return av
    return first_radius / _FIRST_RADIUS_IN_RUNGS


def _measurable_voxels(points: Floats) -> Lattice | None:
    """Return the lattice of points that are voxel centres, if a label may have such voxels."""
    lattice = as_voxels(points)
    if lattice is None or lattice.spacing.max() > MAX_SPACING_RATIO * lattice.spacing.min():
        return None
    return lattice


def _corrected_pass(
    cloud: Cloud,
    cleaned: Cleaned | None,
    settings: Settings,
    wanted: _WantedRadii,
    runner: Runner,
    *,
    progress: Progress | None,
    cancel: Event | None,
) -> tuple[CorrectedCloud | VoxelCloud, Floats]:
    """Do the pass of the corrected method, and return it with the radii that it serves."""
    count = len(cloud.points)
    lattice = _measurable_voxels(cloud.points if cleaned is None else cleaned.points)
    if lattice is not None:
        first_rung = _first_rung(cloud.av, 2 * float(lattice.spacing.min()))
        top = wanted.ladder(first_rung, DEFAULT_RADIUS_IN_AV * float(lattice.spacing.max()))[-1]
        voxels = VoxelCloud.sample(
            count, lattice, settings, top, jobs=runner.workers, progress=progress, cancel=cancel
        )
        return voxels, wanted.ladder(first_rung, voxels.label.r_max)

    if cleaned is None:
        radii = wanted.ladder(cloud.av, DEFAULT_RADIUS_IN_AV * cloud.av)
        return CorrectedCloud(count, cloud.centre, settings, radii, survey=None, orders=None), radii

    survey = survey_cloud(cleaned, runner.workers)
    first_rung = _first_rung(cloud.av, survey.first)
    default_top = max(DEFAULT_RADIUS_IN_AV * first_rung, survey.longest * survey.first)
    radii = wanted.ladder(first_rung, default_top)
    return CorrectedCloud.sample(count, survey, settings, radii, runner), radii


@documented
def profile_points(
    points: ArrayLike,
    *,
    r: int = opt.R.default,
    s: int = opt.S.default,
    r_max: float | None = None,
    at_least: float | None = None,
    method: str | None = None,
    about: str = opt.ABOUT.default,
    unit: str | None = None,
    renditions: int = opt.FULL_RENDITIONS,
    seed: int = opt.SEED.default,
    rotate: bool = False,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> PointProfiles:
    """Sample a 2D or 3D cloud up to `r_max`, as one body.

    The default method, "corrected", estimates the body that the points were drawn from, at
    random or regularly; voxel centres stand for their voxels. It merges near-duplicates,
    leaves out strays, and always turns its grids at random. For other dimensions, or for the
    paper's tensors alone, use `voronoi_lsq`.

    Parameters
    ----------
    points : (N, d) array
        One point a row.
    at_least : float, optional
        Without `r_max`, sample at least this far, yet keep that default.
    method : str, optional
        Store only what this method needs. "lsq" and "fd" take the points as they are. Unless
        one of them is named here, they are sampled when they are first fitted.

    Returns
    -------
    PointProfiles
        Its ``fit(r_max, n, method)`` gives a table of one row.

    Examples
    --------
    >>> in_a_rectangle = np.random.default_rng(0).random((4000, 2)) * (1, 2)
    >>> table = vm.profile_points(in_a_rectangle).fit()
    >>> print(round(table.area[0], 1), round(table.beta_surface[0], 1))
    2.0 0.5
    """
    settings = Settings(r=r, s=s, renditions=renditions, rotate=rotate, seed=seed, about=about)
    runner = Runner(jobs, progress, cancel)
    methods = _served_methods(method)
    array = checks.as_points(points)
    d = array.shape[1]
    if d not in (2, 3):
        raise ValueError(f"A table needs points with 2 or 3 coordinates, and these have {d}.")
    cloud = Cloud(array, runner.workers)
    runner.checkpoint()

    wanted = _WantedRadii(d, r_max, at_least)
    default_top = DEFAULT_RADIUS_IN_AV * cloud.av
    if any(METHODS[name].is_corrected for name in methods):
        cleaned = clean(cloud.points, cloud.gaps, runner.workers)
        cleaning_notes = _cleaning_notes(cleaned, len(cloud.points))
        corrected, radii = _corrected_pass(
            cloud, cleaned, settings, wanted, runner, progress=progress, cancel=cancel
        )
        usual_top = default_top if r_max is None else float(r_max)
        published = {}
    else:
        cleaning_notes = {}
        corrected = None
        radii = wanted.ladder(cloud.av, default_top)
        usual_top = float(radii[-1])
        published = {usual_top: PublishedCloud.sample(cloud, settings, usual_top, runner)}
    return PointProfiles(
        cloud=cloud,
        settings=settings,
        unit=unit or "unit",
        ladder=radii,
        corrected=corrected,
        cleaning=cleaning_notes,
        stored=methods,
        usual_top=usual_top,
        workers=runner.workers,
        published=published,
    )
