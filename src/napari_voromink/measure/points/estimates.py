"""The columns that all methods give for a cloud.

A cloud's pass and table for the corrected method.

A cloud's pass and table for LSQ and FD, on the paper's uniform grids.

A cloud of voxel centres stands for its voxels, and is measured as that label.
"""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.types import Floats
from ...estimators.corrected_clouds import (
    SHORTEST_RADIUS,
    CloudFit,
    automatic_radius,
    circumstances,
    systematic_errors,
)
from ...estimators.point_clouds import grid_step, has_wide_holes
from ...estimators.published import lsq_radii, lsq_residuals
from ...tables.columns import Columns, Estimates, in_world
from ...tasks.runner import Runner
from ...tensors.symmetric import components, powers
from ...voronoi.cloud_sampling import sample_orders
from ...voronoi.cloud_survey import CloudSurvey
from ...voronoi.clouds import Cloud, Lattice
from ...voronoi.ladder import nearest_rungs, standard_radii
from ...voronoi.moments import Ranks, VoronoiTensors, layout_for
from ..derived import add_shape_numbers
from ..engine.methods import PUBLISHED
from ..engine.profiles import BELOW_BOUND
from ..engine.settings import MAX_RADIUS, MIN_RADIUS, Settings
from ..labels.measure_labels import profile_labels
from ..labels.profiles import LabelProfiles

NEGATIVE = "the fit gives a negative size"


def drop_negative_sizes(estimates: Estimates) -> bool:
    """Set to NaN the tensors of each order k ≥ 1 whose size is not positive, if there is one.

    Without an area, nothing is left.
    """
    negative = estimates[0, 0][0].mean(axis=(1, 2)) <= 0
    negative[0] = False
    negative |= negative[-2]
    for tensors in estimates.values():
        tensors[:, negative] = np.nan
    return bool(negative.any())


def cloud_columns(
    count: int, centre: Floats, estimates: Estimates, volume_tensor: Floats, ranks: Ranks
) -> Columns:
    """All values but the radius and the note, from estimates in the unit of the points."""
    d = len(centre)
    columns = Columns(d)
    columns.values["n_points"] = np.array([count])
    columns.values |= {f"centroid_{axis}": centre[[axis]] for axis in range(d)}
    columns.add_sizes(estimates[0, 0][..., 0])
    columns.add_anisotropy(estimates)
    columns.add_eigensystem("volume", volume_tensor)
    columns.add_components(estimates[ranks], ranks, range(d + 1))
    return columns


def empty_columns(count: int, centre: Floats, settings: Settings) -> Columns:
    """The same columns, with NaN for all that is measured."""
    d = len(centre)
    estimates = {
        ranks: np.full((1, d + 1, 1, len(components(d, sum(ranks)))), np.nan)
        for ranks in settings.layout(d).ranks
    }
    columns = cloud_columns(
        count, centre, estimates, estimates[0, 2][:, d], (settings.r, settings.s)
    )
    columns.add_uncertainties({})
    add_shape_numbers(columns)
    return columns


# Notes appear beyond these: the share of the surface that R_n misses, and the thickness
# 2 · volume / area in first radii.
_BEYOND_REACH = 0.1
_THIN = 1.25
# Even random points stay below this unevenness and dispersion. Beyond the last
# unevenness the points fade out, and no error can be stated for a boundary.
_UNEVEN = 1.9
_DISPERSED = 1.6
_FADING = 2.5


def sample_corrected(
    survey: CloudSurvey, settings: Settings, radii: Floats, runner: Runner
) -> VoronoiTensors:
    """The costly pass, up to the last of ``radii``. The objects of the result are the orders."""
    d, relative = survey.tree.m, radii / survey.first
    moved = [(settings.r - 1, settings.s + 1)] if settings.r else []
    layout = layout_for(d, *settings.layout(d).ranks, (1, 0), (2, 0), *moved)
    about = survey.centre * (settings.about == "centroid")
    count = settings.renditions
    tasks = (
        partial(sample_orders, survey, layout, relative, about, (settings.seed, i))
        for i in range(count)
    )
    return VoronoiTensors(layout, relative, np.stack(list(runner.run(tasks, count)), axis=-1))


@dataclass(frozen=True, eq=False)
class CorrectedCloud:
    """The Voronoi tensors of all orders. A cloud of too few points has no survey, and none."""

    count: int
    centre: Floats
    settings: Settings
    radii: Floats
    survey: CloudSurvey | None
    orders: VoronoiTensors | None

    def _last(self, r_max: float | None) -> int:
        if r_max is None and self.survey is not None:
            r_max = automatic_radius(self.survey) * self.survey.first
        return int(nearest_rungs(self.radii, r_max or self.radii[-1]))

    def _fit(self, last: int, n: int) -> CloudFit | str:
        """The fit, or why there is none."""
        if self.survey is None or self.orders is None:
            return "too few points for the corrected method"
        if self.survey.dimension < self.survey.tree.m - 1:
            return "the points lie along a curve"
        if self.orders.radii[last] < SHORTEST_RADIUS:
            least = SHORTEST_RADIUS * self.survey.first
            return f"R_n is too short for the holes between the points: raise it above {least:.3g}"
        return CloudFit(self.survey, self.orders, last, n)

    def residuals(self, r_max: float | None, n: int) -> tuple[Floats, Floats]:
        """See `Profiles.residuals`."""
        fit = self._fit(self._last(r_max), n)
        if isinstance(fit, str):
            return self.radii[:1], np.full((self.settings.renditions, 1), np.nan)
        radii, depths = fit.residuals()
        return radii * fit.survey.first, depths * fit.survey.first

    def columns(self, r_max: float | None, n: int) -> tuple[Columns, dict[str, bool]]:
        """The row for the rung nearest to ``r_max``, and which notes apply to it."""
        last = self._last(r_max)
        fit = self._fit(last, n)
        if isinstance(fit, str):
            columns, notes = empty_columns(self.count, self.centre, self.settings), {fit: True}
        else:
            columns, notes = self._fitted(fit)
        columns.values["r_max"] = self.radii[[last]]
        return columns, notes

    def _fitted(self, fit: CloudFit) -> tuple[Columns, dict[str, bool]]:
        survey, d, r_max = fit.survey, fit.survey.tree.m, float(fit.orders.radii[fit.last])
        sheet = survey.dimension < d
        estimates = {
            ranks: in_world(fit.tensors(ranks), ranks, survey.first, np.eye(d))
            for ranks in self.settings.layout(d).ranks
        }
        if sheet:
            for tensors in estimates.values():
                tensors[:, np.arange(d + 1) != d - 1] = np.nan
        negative = drop_negative_sizes(estimates)
        sizes = estimates[0, 0][0].mean(axis=(1, 2)) / survey.first ** np.arange(d + 1)
        volume, area = sizes[d], 2 * sizes[d - 1]
        centred = fit.centred_volume_tensor() * survey.first ** (d + 2) + 0 * volume
        ranks = self.settings.r, self.settings.s
        columns = cloud_columns(self.count, self.centre, estimates, centred, ranks)
        if sheet:
            # As for a height map, the tensors are of both sides and the area is of one.
            columns.add("surface_area" if d == 3 else "perimeter", estimates[0, 0][:, d - 1, :, 0])
        given = circumstances(survey, volume, area, r_max)
        fading = survey.unevenness > _FADING
        columns.add_uncertainties(
            {} if fading else systematic_errors(survey, given, columns.values)
        )
        add_shape_numbers(columns)
        return columns, {
            "the points sample a surface: the area is that of one side of this sheet": sheet,
            NEGATIVE: negative,
            "only a few points across: errors are larger": 2 * volume / area < _THIN,
            "uneven density: the boundary is doubtful where points are sparse": (
                survey.unevenness > _UNEVEN or survey.dispersion > _DISPERSED
            ),
            "R_n is beyond the reach": bool((survey.clearances < r_max).mean() > _BEYOND_REACH),
        }


@dataclass(frozen=True, eq=False)
class PublishedCloud:
    """The Voronoi tensors of a cloud as it is, in units of av."""

    cloud: Cloud
    settings: Settings
    voronoi: VoronoiTensors

    @classmethod
    def sample(
        cls, cloud: Cloud, settings: Settings, top: float, runner: Runner
    ) -> "PublishedCloud":
        """The costly pass, up to the radius ``top``."""
        d = len(cloud.centre)
        voronoi = cloud.voronoi_tensors(
            layout_for(d, *settings.layout(d).ranks, (1, 0), (2, 0)),
            standard_radii(top / cloud.av) * cloud.av,
            grid_step(cloud, None, top),
            renditions=settings.renditions,
            rotate=settings.rotate,
            seed=settings.seed,
            about=cloud.centre if settings.about == "centroid" else 0.0,
            checkpoint=runner.checkpoint,
            progress=runner.report,
        )
        return cls(cloud, settings, voronoi)

    def _last(self, r_max: float) -> int:
        return int(nearest_rungs(self.voronoi.radii * self.cloud.av, r_max))

    def residuals(self, r_max: float, n: int) -> tuple[Floats, Floats]:
        """See `Profiles.residuals`."""
        radii, depths = lsq_residuals(self.voronoi, 0, self._last(r_max), n)
        return radii * self.cloud.av, depths * self.cloud.av

    def columns(self, r_max: float, n: int, method: str) -> tuple[Columns, dict[str, bool]]:
        """The row for the rung nearest to ``r_max``, and which notes apply to it."""
        cloud, voronoi, d = self.cloud, self.voronoi, self.voronoi.layout.d
        last, chosen = np.array([self._last(r_max)]), PUBLISHED[method]
        estimates = {
            ranks: in_world(chosen.estimate(voronoi, ranks, last, n), ranks, cloud.av, np.eye(d))
            for ranks in voronoi.layout.ranks
        }
        empty = bool(estimates[0, 0][:, d].mean() <= 0)
        negative = drop_negative_sizes(estimates)
        volume, first = (estimates[r, 0][:, d].mean(axis=1, keepdims=True) for r in (0, 1))
        centred = estimates[2, 0][:, d] - powers(first, 2) / (2 * volume)
        ranks = self.settings.r, self.settings.s
        columns = cloud_columns(len(cloud.points), cloud.centre, estimates, centred, ranks)
        columns.add_uncertainties({})
        add_shape_numbers(columns)
        columns.values["r_max"] = used = voronoi.radii[last] * cloud.av
        smallest = lsq_radii(cloud.av, used[0], n)[0] if chosen.fits_radii else used[0]
        return columns, {
            BELOW_BOUND: chosen.fits_radii and used[0] < (d + 1) * cloud.av * (1 - 1e-9),
            "the points enclose no volume": empty,
            NEGATIVE: negative,
            "holes are wider than the first radius: use the corrected method": has_wide_holes(
                cloud, smallest
            ),
        }


@dataclass(frozen=True, eq=False)
class VoxelCloud:
    """The corrected profile of the label, which answers like a `CorrectedCloud`."""

    count: int
    settings: Settings
    label: LabelProfiles

    @classmethod
    def sample(
        cls, count: int, lattice: Lattice, settings: Settings, top: float, **control: Any
    ) -> "VoxelCloud":
        """The costly pass, up to ``top`` if a label may go so far."""
        longest, d = float(lattice.spacing.max()), len(lattice.spacing)
        label = profile_labels(
            np.pad(lattice.mask, 1).astype(np.uint8),
            lattice.spacing,
            origin=lattice.origin - lattice.spacing,
            method="corrected",
            at_least=float(np.clip(top / longest, MIN_RADIUS, MAX_RADIUS[d])) * longest,
            **asdict(settings),
            **control,
        )
        return cls(count, settings, label)

    def _radius(self, r_max: float | None) -> float | None:
        return r_max and float(np.clip(r_max, self.label.smallest, self.label.r_max))

    def residuals(self, r_max: float | None, n: int) -> tuple[Floats, Floats]:
        """See `Profiles.residuals`."""
        return self.label.residuals(0, self._radius(r_max), n, "corrected")

    def columns(self, r_max: float | None, n: int) -> tuple[Columns, dict[str, bool]]:
        """Those columns of the label that a cloud has, and its note."""
        table = self.label.table(self._radius(r_max), n, "corrected")
        columns = empty_columns(self.count, np.zeros(table.attrs["dimension"]), self.settings)
        for part in (columns.values, columns.errors, columns.uncertainties):
            part.update({name: table[name].to_numpy() for name in part if name in table})
        columns.values["r_max"] = table["r_max"].to_numpy()
        return columns, {table["note"][0]: bool(table["note"][0])}
