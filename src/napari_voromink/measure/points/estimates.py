"""The three passes over a point cloud, and the row of a table that each of them gives.

- `CorrectedCloud` serves the corrected method, with the Voronoi tensors of several orders.
- `VoxelCloud` serves that method where the points are voxel centres. They then stand for their
  voxels, and are measured as a label.
- `PublishedCloud` serves LSQ and FD, on the paper's uniform grids.

Each has ``columns``, which fits the pass and returns the row with its notes, and ``residuals``.
All three give the same columns.
"""

from dataclasses import dataclass
from functools import partial
from threading import Event

import numpy as np

from ...core.cancelling import Progress
from ...core.types import Floats
from ...estimators.checks import is_below_bound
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

# For the text of each note, whether it applies.
Notes = dict[str, bool]

# The rank pairs from which the volume tensor about the centroid is found.
_VOLUME_MOMENTS: tuple[Ranks, ...] = ((1, 0), (2, 0))
# There is a note if R_n misses more than this share of the surface.
_BEYOND_REACH = 0.1
# There is a note if the thickness 2 · volume / area is below this many first radii.
_THIN = 1.25
# Even random points stay below this `CloudSurvey.unevenness` ...
_UNEVEN = 1.9
# ... and this `CloudSurvey.dispersion`.
_DISPERSED = 1.6
# Beyond this unevenness the points fade out, and no error can be stated for a boundary.
_FADING = 2.5

_NEGATIVE = "the fit gives a negative size"


def _drop_negative_sizes(estimates: Estimates) -> bool:
    """Set to NaN the tensors of each order k ≥ 1 whose size is not positive, and tell if any was.

    Without an area, all orders are dropped.
    """
    is_dropped = estimates[0, 0][0].mean(axis=(1, 2)) <= 0
    # The Euler characteristic may have any sign.
    is_dropped[0] = False
    lacks_area = is_dropped[-2]
    is_dropped |= lacks_area
    for tensors in estimates.values():
        tensors[:, is_dropped] = np.nan
    return bool(is_dropped.any())


def _cloud_columns(
    count: int, centre: Floats, estimates: Estimates, volume_tensor: Floats, settings: Settings
) -> Columns:
    """Start a cloud's row with its sizes and tensors, from estimates in the unit of the points."""
    d = len(centre)
    ranks = settings.r, settings.s
    columns = Columns(d)
    columns.values["n_points"] = np.array([count])
    for axis in range(d):
        columns.values[f"centroid_{axis}"] = centre[[axis]]
    columns.add_sizes(estimates[0, 0][..., 0])
    columns.add_anisotropy(estimates)
    columns.add_eigensystem("volume", volume_tensor)
    columns.add_components(estimates[ranks], ranks, range(d + 1))
    return columns


def _empty_columns(count: int, centre: Floats, settings: Settings) -> Columns:
    """Make a cloud's row with NaN for all that is measured, but no radius and no note yet."""
    d = len(centre)
    estimates = {}
    for r, s in settings.layout(d).ranks:
        estimates[r, s] = np.full((1, d + 1, 1, len(components(d, r + s))), np.nan)
    columns = _cloud_columns(count, centre, estimates, estimates[0, 2][:, d], settings)
    columns.add_uncertainties({})
    add_shape_numbers(columns)
    return columns


@dataclass(frozen=True, eq=False)
class CorrectedCloud:
    """The pass of the corrected method.

    Attributes
    ----------
    count, centre
        The number of distinct points, and the mean of those that count.
    radii
        The rungs, in the unit of the points.
    survey, orders
        The survey, and the Voronoi tensors in first radii, with an order in the place of each
        object. Both are None for a cloud of too few points.
    """

    count: int
    centre: Floats
    settings: Settings
    radii: Floats
    survey: CloudSurvey | None
    orders: VoronoiTensors | None

    @classmethod
    def sample(
        cls, count: int, survey: CloudSurvey, settings: Settings, radii: Floats, runner: Runner
    ) -> "CorrectedCloud":
        """Do the costly pass, up to the last of ``radii``."""
        d = survey.tree.m
        ranks = [*settings.layout(d).ranks, *_VOLUME_MOMENTS]
        if settings.r:
            # The fit needs this pair to move the feet with the surface.
            ranks.append((settings.r - 1, settings.s + 1))
        layout = layout_for(d, *ranks)
        relative_radii = radii / survey.first
        about = survey.centre if settings.about == "centroid" else np.zeros(d)
        tasks = (
            partial(sample_orders, survey, layout, relative_radii, about, (settings.seed, i))
            for i in range(settings.renditions)
        )
        bins = np.stack(list(runner.run(tasks, settings.renditions)), axis=-1)
        orders = VoronoiTensors(layout, relative_radii, bins)
        return cls(count, survey.centre, settings, radii, survey, orders)

    def columns(self, r_max: float | None, n: int) -> tuple[Columns, Notes]:
        """Fit up to the rung nearest to ``r_max``, and return the row with its notes."""
        last = self._last_rung(r_max)
        fit = self._fit_or_note(last, n)
        if isinstance(fit, CloudFit):
            columns, notes = self._fitted_columns(fit)
        else:
            columns = _empty_columns(self.count, self.centre, self.settings)
            notes = {fit: True}
        columns.values["r_max"] = self.radii[[last]]
        return columns, notes

    def residuals(self, r_max: float | None, n: int) -> tuple[Floats, Floats]:
        """Return the radii of the volume fit, and its residuals as depths (rendition, radius)."""
        fit = self._fit_or_note(self._last_rung(r_max), n)
        if not isinstance(fit, CloudFit):
            return self.radii[:1], np.full((self.settings.renditions, 1), np.nan)
        radii, depths = fit.residuals()
        return radii * fit.survey.first, depths * fit.survey.first

    def _last_rung(self, r_max: float | None) -> int:
        """Find the rung nearest to ``r_max``, or to the automatic R_n."""
        if r_max is None and self.survey is not None:
            r_max = automatic_radius(self.survey) * self.survey.first
        return int(nearest_rungs(self.radii, r_max or self.radii[-1]))

    def _fit_or_note(self, last: int, n: int) -> CloudFit | str:
        """Return the fit up to the rung ``last``, or the note that says why there is none."""
        if self.survey is None or self.orders is None:
            return "too few points for the corrected method"
        if self.survey.dimension < self.survey.tree.m - 1:
            return "the points lie along a curve"
        if self.orders.radii[last] < SHORTEST_RADIUS:
            least = SHORTEST_RADIUS * self.survey.first
            return f"R_n is too short for the holes between the points: raise it above {least:.3g}"
        return CloudFit(self.survey, self.orders, last, n)

    def _fitted_columns(self, fit: CloudFit) -> tuple[Columns, Notes]:
        """Turn a fit into the row and its notes."""
        survey = fit.survey
        d = survey.tree.m
        is_sheet = survey.dimension < d
        estimates = {
            ranks: in_world(fit.tensors(ranks), ranks, survey.first, np.eye(d))
            for ranks in self.settings.layout(d).ranks
        }
        if is_sheet:
            for tensors in estimates.values():
                tensors[:, np.arange(d + 1) != d - 1] = np.nan
        has_negative_size = _drop_negative_sizes(estimates)

        # These are in first radii.
        r_max = float(fit.orders.radii[fit.last])
        sizes = estimates[0, 0][0].mean(axis=(1, 2)) / survey.first ** np.arange(d + 1)
        volume = sizes[d]
        area = 2 * sizes[d - 1]

        nan_without_volume = 0 * volume
        volume_tensor = fit.centred_volume_tensor() * survey.first ** (d + 2) + nan_without_volume
        columns = _cloud_columns(self.count, self.centre, estimates, volume_tensor, self.settings)
        if is_sheet:
            # As for a height map, the tensors are of both sides and the area is of one.
            columns.add("surface_area" if d == 3 else "perimeter", estimates[0, 0][:, d - 1, :, 0])
        if survey.unevenness > _FADING:
            columns.add_uncertainties({})
        else:
            given = circumstances(survey, volume, area, r_max)
            columns.add_uncertainties(systematic_errors(survey, given, columns.values))
        add_shape_numbers(columns)

        is_uneven = survey.unevenness > _UNEVEN or survey.dispersion > _DISPERSED
        hidden_share = (survey.clearances < r_max).mean()
        return columns, {
            "the points sample a surface: the area is that of one side of this sheet": is_sheet,
            _NEGATIVE: has_negative_size,
            "only a few points across: errors are larger": 2 * volume / area < _THIN,
            "uneven density: the boundary is doubtful where points are sparse": is_uneven,
            "R_n is beyond the reach": bool(hidden_share > _BEYOND_REACH),
        }


@dataclass(frozen=True, eq=False)
class VoxelCloud:
    """The pass of the corrected method over voxel centres: the profile of their label."""

    count: int
    settings: Settings
    label: LabelProfiles

    @classmethod
    def sample(
        cls,
        count: int,
        lattice: Lattice,
        settings: Settings,
        top: float,
        *,
        jobs: int,
        progress: Progress | None,
        cancel: Event | None,
    ) -> "VoxelCloud":
        """Do the costly pass, up to the radius ``top`` if a label may go so far."""
        d = len(lattice.spacing)
        longest_side = float(lattice.spacing.max())
        top_in_voxels = float(np.clip(top / longest_side, MIN_RADIUS, MAX_RADIUS[d]))
        label = profile_labels(
            np.pad(lattice.mask, 1).astype(np.uint8),
            lattice.spacing,
            origin=lattice.origin - lattice.spacing,
            method="corrected",
            at_least=top_in_voxels * longest_side,
            r=settings.r,
            s=settings.s,
            renditions=settings.renditions,
            rotate=settings.rotate,
            seed=settings.seed,
            about=settings.about,
            jobs=jobs,
            progress=progress,
            cancel=cancel,
        )
        return cls(count, settings, label)

    def columns(self, r_max: float | None, n: int) -> tuple[Columns, Notes]:
        """Fit the label, and return those of its columns that a cloud has, with its note."""
        table = self.label.table(self._clipped_radius(r_max), n, "corrected")
        columns = _empty_columns(self.count, np.zeros(table.attrs["dimension"]), self.settings)
        for group in (columns.values, columns.errors, columns.uncertainties):
            group.update({name: table[name].to_numpy() for name in group if name in table})
        columns.values["r_max"] = table["r_max"].to_numpy()
        note = table["note"][0]
        return columns, {note: bool(note)}

    def residuals(self, r_max: float | None, n: int) -> tuple[Floats, Floats]:
        """Return the radii of the volume fit, and its residuals as depths (rendition, radius)."""
        return self.label.residuals(0, self._clipped_radius(r_max), n, "corrected")

    def _clipped_radius(self, r_max: float | None) -> float | None:
        """Bring R_n into the range that the label's profile accepts."""
        if r_max is None:
            return None
        return float(np.clip(r_max, self.label.smallest, self.label.r_max))


@dataclass(frozen=True, eq=False)
class PublishedCloud:
    """The pass of LSQ and FD: the Voronoi tensors of a cloud as it is, in units of av."""

    cloud: Cloud
    settings: Settings
    voronoi: VoronoiTensors

    @classmethod
    def sample(
        cls, cloud: Cloud, settings: Settings, top: float, runner: Runner
    ) -> "PublishedCloud":
        """Do the costly pass, up to the radius ``top``."""
        d = len(cloud.centre)
        voronoi = cloud.voronoi_tensors(
            layout_for(d, *settings.layout(d).ranks, *_VOLUME_MOMENTS),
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

    def columns(self, r_max: float, n: int, method: str) -> tuple[Columns, Notes]:
        """Fit up to the rung nearest to ``r_max``, and return the row with its notes."""
        cloud = self.cloud
        d = self.voronoi.layout.d
        estimator = PUBLISHED[method]
        last = np.array([self._last_rung(r_max)])
        estimates = {}
        for ranks in self.voronoi.layout.ranks:
            in_av = estimator.estimate(self.voronoi, ranks, last, n)
            estimates[ranks] = in_world(in_av, ranks, cloud.av, np.eye(d))
        is_empty = bool(estimates[0, 0][:, d].mean() <= 0)
        has_negative_size = _drop_negative_sizes(estimates)

        volume = estimates[0, 0][:, d].mean(axis=1, keepdims=True)
        first_moment = estimates[1, 0][:, d].mean(axis=1, keepdims=True)
        volume_tensor = estimates[2, 0][:, d] - powers(first_moment, 2) / (2 * volume)
        count = len(cloud.points)
        columns = _cloud_columns(count, cloud.centre, estimates, volume_tensor, self.settings)
        columns.add_uncertainties({})
        add_shape_numbers(columns)
        columns.values["r_max"] = self.voronoi.radii[last] * cloud.av

        radius = columns.values["r_max"][0]
        first_radius = lsq_radii(cloud.av, radius, n)[0] if estimator.fits_radii else radius
        has_holes = has_wide_holes(cloud, first_radius)
        return columns, {
            BELOW_BOUND: estimator.fits_radii and is_below_bound(radius, cloud.av, d),
            "the points enclose no volume": is_empty,
            _NEGATIVE: has_negative_size,
            "holes are wider than the first radius: use the corrected method": has_holes,
        }

    def residuals(self, r_max: float, n: int) -> tuple[Floats, Floats]:
        """Return the radii of the volume fit, and its residuals as depths (rendition, radius)."""
        radii, depths = lsq_residuals(self.voronoi, 0, self._last_rung(r_max), n)
        return radii * self.cloud.av, depths * self.cloud.av

    def _last_rung(self, r_max: float) -> int:
        """Find the rung nearest to ``r_max``."""
        return int(nearest_rungs(self.voronoi.radii * self.cloud.av, r_max))
