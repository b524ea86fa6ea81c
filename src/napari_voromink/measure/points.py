"""Measure a point cloud as one body, into a table like that of labels."""

from dataclasses import asdict, dataclass
from threading import Event

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..estimators import checks
from ..estimators.point_clouds import (
    DEFAULT_RADIUS_IN_AV,
    check_cloud_radius,
    cloud_epsilon,
    grid_step,
)
from ..estimators.published import estimate_fd, estimate_lsq, lsq_residuals
from ..tables.columns import Columns, in_world, join_notes
from ..tasks.runner import Progress, Runner
from ..tensors.constants import Floats
from ..tensors.symmetric import powers
from ..voronoi.clouds import Cloud
from ..voronoi.ladder import nearest_rungs, rung_above, standard_radii
from ..voronoi.moments import layout_for
from ..voronoi.voronoi_tensors import VoronoiTensors
from .profiles import BELOW_BOUND, Profiles
from .settings import MIN_RADIUS, Settings, check_fit


@dataclass(frozen=True, eq=False)
class PointProfiles(Profiles):
    """The profile of a cloud, with positions about the mean of its points."""

    voronoi: VoronoiTensors
    cloud: Cloud
    settings: Settings
    unit: str

    methods = ("lsq", "fd")

    @property
    def radii(self) -> Floats:
        return self.voronoi.radii * self.cloud.av

    @property
    def bound(self) -> float:
        return (self.voronoi.layout.d + 1) * self.cloud.av

    def _last_rung(self, r_max: float | None, n: int, method: str) -> int:
        check_fit(method, n, self.voronoi.layout.d)
        if method == "corrected":
            raise ValueError(
                "The corrected method needs voxels. For points use method='lsq' or 'fd'."
            )
        if r_max is None:
            r_max = (
                cloud_epsilon(self.cloud)
                if method == "fd"
                else DEFAULT_RADIUS_IN_AV * self.cloud.av
            )
        elif not MIN_RADIUS * self.cloud.av <= r_max * (1 + 1e-9) <= self.r_max * (1 + 2e-9):
            raise ValueError(
                f"R_n (r_max) must lie between {MIN_RADIUS * self.cloud.av:.4g} and "
                "the stored radius "
                f"{self.r_max:.4g}, not {r_max:.4g}."
            )
        return int(nearest_rungs(self.radii, r_max))

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        radii, depths = lsq_residuals(self.voronoi, row, self._last_rung(r_max, n, method), n)
        return radii * self.cloud.av, depths * self.cloud.av

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        voronoi, d, last = (
            self.voronoi,
            self.voronoi.layout.d,
            np.array([self._last_rung(r_max, n, method)]),
        )
        estimates = {
            ranks: in_world(
                estimate_fd(voronoi, ranks, last)
                if method == "fd"
                else estimate_lsq(voronoi, ranks, last, n),
                ranks,
                self.cloud.av,
                np.eye(d),
            )
            for ranks in voronoi.layout.ranks
        }
        columns = Columns(d)
        columns.values["n_points"] = np.array([len(self.cloud.points)])
        columns.values |= {f"centroid_{axis}": self.cloud.centre[[axis]] for axis in range(d)}
        columns.add_sizes(estimates[0, 0][..., 0])
        columns.add_anisotropy(estimates)
        volume = estimates[0, 0][:, d].mean(axis=1, keepdims=True)
        volume[~(volume > 0)] = np.nan
        first = estimates[1, 0][:, d].mean(axis=1, keepdims=True)
        columns.add_eigensystem("volume", estimates[2, 0][:, d] - powers(first, 2) / (2 * volume))
        ranks = self.settings.r, self.settings.s
        columns.add_components(estimates[ranks], ranks, range(d + 1))
        columns.values["r_max"] = self.radii[last]
        columns.values["note"] = join_notes(
            {
                BELOW_BOUND: (self.radii[last] < self.bound * (1 - 1e-9)) & (method != "fd"),
                "the points enclose no volume": np.isnan(volume[:, 0, 0]) & (method != "fd"),
            }
        )
        fit = {
            "method": method,
            "n": int(n),
            "r_max": None if r_max is None else float(self.radii[last[0]]),
        }
        return columns.table(
            self.unit, fit | asdict(self.settings) | {"av": self.cloud.av}, kind="points"
        )


def profile_points(
    points: ArrayLike,
    *,
    r: int = 0,
    s: int = 2,
    r_max: float | None = None,
    at_least: float | None = None,
    unit: str | None = None,
    about: str = "centroid",
    renditions: int = 10,
    rotate: bool = False,
    seed: int = 0,
    jobs: int = -1,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> PointProfiles:
    """Sample a 2D or 3D cloud up to ``r_max`` (default 24·av). Its ``fit()`` gives a table.

    The parameters are those of `profile_labels`. For other dimensions, or for
    the tensors alone, use `voronoi_lsq`.
    """
    settings, runner = (
        Settings(r, s, renditions, rotate, seed, about),
        Runner(jobs, progress, cancel),
    )
    array = checks.as_points(points)
    d = array.shape[1]
    if d not in (2, 3):
        raise ValueError(f"A table needs points with 2 or 3 coordinates, and these have {d}.")
    cloud = Cloud(array, runner.workers)
    top = DEFAULT_RADIUS_IN_AV * cloud.av if r_max is None else check_cloud_radius(r_max, cloud)
    if r_max is None and at_least is not None:
        top = max(top, rung_above(check_cloud_radius(at_least, cloud) / cloud.av) * cloud.av)
    voronoi = cloud.voronoi_tensors(
        layout_for(d, *settings.layout(d).ranks, (1, 0), (2, 0)),
        standard_radii(top / cloud.av) * cloud.av,
        grid_step(cloud, None, top),
        renditions=renditions,
        rotate=rotate,
        seed=seed,
        about=cloud.centre if about == "centroid" else 0.0,
        checkpoint=runner.checkpoint,
        progress=runner.report,
    )
    return PointProfiles(voronoi, cloud, settings, unit or "unit")
