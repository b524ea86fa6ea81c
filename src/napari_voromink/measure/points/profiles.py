"""The profile of a cloud, and its table.

Measure a point cloud as one body, into a table like that of labels.
"""

from dataclasses import asdict, dataclass, field
from functools import partial
from threading import Event
from typing import Any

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
from ...voronoi.clouds import Cloud, as_voxels
from ...voronoi.ladder import nearest_rungs, rung_above, standard_radii
from ..engine.methods import METHODS, variants_for
from ..engine.profiles import Profiles
from ..engine.settings import MIN_RADIUS, Settings, check_fit
from .estimates import CorrectedCloud, PublishedCloud, VoxelCloud, sample_corrected


@dataclass(frozen=True, eq=False)
class PointProfiles(Profiles):
    """The profile of a cloud.

    The paper's grids cost far more than those of the corrected method. So unless they were
    asked for, they are sampled by the first fit that needs them, at least up to ``usual_top``.
    ``cleaning`` holds the notes on the points that the corrected method does not count.
    """

    cloud: Cloud
    settings: Settings
    unit: str
    ladder: Floats
    corrected: CorrectedCloud | VoxelCloud | None
    cleaning: dict[str, bool]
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

    def _check(self, r_max: float | None, n: int, method: str) -> None:
        check_fit(method, n, len(self.cloud.centre))
        if method not in self.methods:
            raise ValueError(
                f"These profiles hold only {' and '.join(map(repr, self.methods))}. "
                f"Measure again with `method={method!r}`."
            )
        least = self.smallest if METHODS[method].is_corrected else MIN_RADIUS * self.cloud.av
        if r_max is not None and not least <= r_max * (1 + 1e-9) <= self.r_max * (1 + 2e-9):
            raise ValueError(
                f"`r_max` must lie between {least:.4g} and the stored radius "
                f"{self.r_max:.4g}, not {r_max:.4g}."
            )

    def _published(self, r_max: float | None, method: str) -> tuple[PublishedCloud, float]:
        """The paper's Voronoi tensors, and the radius to use."""
        top = self.usual_top if (r_max or 0) <= self.usual_top * (1 + 1e-9) else self.r_max
        if top not in self.published:
            runner = Runner(self.workers)
            self.published[top] = PublishedCloud.sample(self.cloud, self.settings, top, runner)
        if r_max is None and not METHODS[method].fits_radii:
            r_max = cloud_epsilon(self.cloud)
        return self.published[top], r_max or DEFAULT_RADIUS_IN_AV * self.cloud.av

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        self._check(r_max, n, method)
        if METHODS[method].is_corrected and self.corrected is not None:
            return self.corrected.residuals(r_max, n)
        published, radius = self._published(r_max, method)
        return published.residuals(radius, n)

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        self._check(r_max, n, method)
        if METHODS[method].is_corrected and self.corrected is not None:
            columns, notes = self.corrected.columns(r_max, n)
            notes |= self.cleaning
        else:
            published, radius = self._published(r_max, method)
            columns, notes = published.columns(radius, n, method)
        columns.values["note"] = join_notes({text: np.array([on]) for text, on in notes.items()})
        used = None if r_max is None else float(columns.values["r_max"][0])
        fit = {"method": method, "n": int(n), "r_max": used}
        return columns.table(
            self.unit, fit | asdict(self.settings) | {"av": self.cloud.av}, kind=POINTS
        )


# The first radius of the corrected method in av, for any cloud whose av is a fair length.
_FIRST_IN_AV = (1.2, 8.0)
# Random points lose a few of their number to merging, and those on a surface a quarter.
_DOUBLES = 0.35


def _served(method: str | None) -> tuple[str, ...]:
    """The methods that a pass for this one serves, its default first."""
    variants = variants_for(method)
    if method not in (None, *POINTS.methods):
        raise ValueError(f"`method={method!r}` corrects for a voxel lattice, which points lack.")
    alike = [name for name in POINTS.methods if METHODS[name].variant in variants]
    return tuple(sorted(alike, key=lambda name: name != method))


def _cleaning_notes(cleaned: Cleaned | None, count: int) -> dict[str, bool]:
    if cleaned is None:
        return {}
    return {
        f"stray points left out: {cleaned.strays}": cleaned.strays > 0,
        f"near-duplicate points merged: {cleaned.doubles}": cleaned.doubles > _DOUBLES * count,
    }


def _first_rung(av: float, first: float) -> float:
    """All methods share the ladder that starts at av, unless doubles or strays distort av."""
    return av if _FIRST_IN_AV[0] <= first / av <= _FIRST_IN_AV[1] else first / 4


def _ladder(
    d: int, r_max: float | None, at_least: float | None, step: float, default: float
) -> Floats:
    """Rungs from ``step`` to ``r_max``, or else to the ``default`` and beyond ``at_least``."""
    rungs = standard_radii(rung_above(default / step))
    top = float(rungs[nearest_rungs(rungs, default / step)])
    if r_max is not None:
        top = check_cloud_radius(r_max, step, d) / step
    elif at_least is not None:
        top = max(top, rung_above(check_cloud_radius(at_least, step, d) / step))
    checks.check_grid_size(kappa(d) * min(top, 1e9) ** d)
    return standard_radii(top) * step


def _corrected_pass(
    cloud: Cloud, cleaned: Cleaned | None, settings: Settings, ladder: partial[Floats],
    runner: Runner, **control: Any,
) -> tuple[CorrectedCloud | VoxelCloud, Floats]:  # fmt: skip
    """What the corrected method fits, and the radii that it serves."""
    count, av = len(cloud.points), cloud.av
    lattice = as_voxels(cloud.points if cleaned is None else cleaned.points)
    if lattice is not None and lattice.spacing.max() <= MAX_SPACING_RATIO * lattice.spacing.min():
        step = _first_rung(av, 2 * float(lattice.spacing.min()))
        radii = ladder(step, DEFAULT_RADIUS_IN_AV * float(lattice.spacing.max()))
        voxels = VoxelCloud.sample(count, lattice, settings, radii[-1], **control)
        return voxels, ladder(step, voxels.label.r_max)
    if cleaned is None:
        radii = ladder(av, DEFAULT_RADIUS_IN_AV * av)
        return CorrectedCloud(count, cloud.centre, settings, radii, None, None), radii
    survey = survey_cloud(cleaned, runner.workers)
    step = _first_rung(av, survey.first)
    radii = ladder(step, max(DEFAULT_RADIUS_IN_AV * step, survey.longest * survey.first))
    orders = sample_corrected(survey, settings, radii, runner)
    return CorrectedCloud(count, survey.centre, settings, radii, survey, orders), radii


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
    settings, runner, stored = (
        Settings.of(locals()),
        Runner(jobs, progress, cancel),
        _served(method),
    )
    array = checks.as_points(points)
    d = array.shape[1]
    if d not in (2, 3):
        raise ValueError(f"A table needs points with 2 or 3 coordinates, and these have {d}.")
    cloud = Cloud(array, runner.workers)
    runner.checkpoint()
    ladder, usual_top = partial(_ladder, d, r_max, at_least), DEFAULT_RADIUS_IN_AV * cloud.av
    cleaned, corrected, published = None, None, {}
    if "corrected" in stored:
        cleaned = clean(cloud.points, cloud.gaps, runner.workers)
        corrected, radii = _corrected_pass(
            cloud, cleaned, settings, ladder, runner, jobs=jobs, progress=progress, cancel=cancel
        )
        usual_top = usual_top if r_max is None else float(r_max)
    else:
        radii = ladder(cloud.av, usual_top)
        usual_top = float(radii[-1])
        published[usual_top] = PublishedCloud.sample(cloud, settings, usual_top, runner)
    notes = _cleaning_notes(cleaned, len(cloud.points))
    return PointProfiles(
        cloud, settings, unit or "unit", radii, corrected, notes, stored, usual_top,
        runner.workers, published,
    )  # fmt: skip
