"""The profiles of a phase, and their table."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Bools, Floats, Ints
from ...estimators.blend import euler_tensors
from ...estimators.reach import Reach, find_phase_reach
from ...interface.kinds import PHASE
from ...tables.columns import Columns, join_notes
from ...voronoi.ladder import nearest_rungs
from ..derived import add_bone_numbers
from ..engine.enlarged import FACTORS, enlargement_notes
from ..engine.image_profiles import ImageProfiles
from ..engine.methods import METHODS
from ..uncertainty.model import state_uncertainties
from .sampling import AUTOMATIC_TOP, VoxelCounts
from .windows import COLUMNS, Scatter

# In voxels: half of one, for the third of the faces that lie along a border, and for all bends.
# Half of the area's loss differs between the axes, and so reaches a beta.
_UNSEEN_DEPTHS = {
    "surface_density": 1 / 6,
    "curvature_density": 1 / 2,
    "beta_surface": 1 / 12,
    "beta_curvature": 1 / 12,
}

TOO_SMALL = "too small or uneven a sample to tell its error for the material"


@dataclass(frozen=True, eq=False)
class PhaseProfiles(ImageProfiles):
    """A row for each frame, or for each window.

    Where a row is ``inverted``, the rest of the sample was sampled instead of the
    phase. The sums and their counts are of what was sampled.
    """

    inverted: Bools
    places: dict[str, Any]
    scatter: list[Scatter] | None = None

    def take(self, rows: Ints) -> "PhaseProfiles":
        places = {name: column[rows] for name, column in self.places.items()}
        return replace(
            self,
            frames=self.frames[rows],
            sums=self.sums.take(rows),
            top=self.top[rows],
            inverted=self.inverted[rows],
            places=places,
            scatter=self.scatter and [self.scatter[row] for row in rows],
        )

    @property
    def counts(self) -> VoxelCounts:
        """Of each row's voxels."""
        return VoxelCounts(*np.asarray(self.sums.counts).T)

    @property
    def highest(self) -> Ints:
        return np.minimum(self.top, nearest_rungs(self.plan.radii, AUTOMATIC_TOP))

    @property
    def sizes(self) -> Floats:
        return np.ones(len(self.top))

    @property
    def _voxel_euler(self) -> Floats:
        return self.counts.clear_euler

    @property
    def _voxel_moments(self) -> list[Floats]:
        return [self.counts.clear_filled[:, None] * self.geometry.voxel_volume]

    @cached_property
    def reach(self) -> Reach:
        reach = find_phase_reach(self._hidden, self.plan.radii, self.highest)
        bound = np.minimum(nearest_rungs(self.plan.radii, self.geometry.d + 1.0), self.highest)
        return reach._replace(rung=np.maximum(reach.rung, bound))

    def fit_euler(self, last: Ints) -> Floats:
        return self._voxel_euler

    def _with_border(self, systematic: dict[str, Floats], columns: Columns) -> dict[str, Floats]:
        """Add what the image cannot show, which lies between its last voxels and its border."""
        last_voxels = float((2 / self.geometry.sides[self.geometry.bounded]).sum())
        for name, depth in _UNSEEN_DEPTHS.items():
            if name in systematic:
                unseen = depth * last_voxels * columns.values[name]
                systematic[name] = np.hypot(systematic[name], unseen)
        return systematic

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        geometry, d = self.geometry, self.geometry.d
        sample, filled, window, measured, _ = self.counts
        euler = np.asarray(self.sums.phase_euler)
        last = self._last_rungs(r_max, n, method)
        estimates, share = self._estimates(method, last, n)
        size = np.where(window > 0, window * geometry.spacing.prod(), np.nan)
        uniform = (window > 0) & ((measured == 0) | (measured == window))
        failed = (window > 0) & ~uniform & ~(estimates[0, 0][:, d - 1].mean(axis=(1, 2)) > 0)
        for (_, s), tensors in estimates.items():
            tensors /= size[:, None, None, None]
            # Seen from the other side, normals and curvatures change their sign.
            tensors[self.inverted, :d] *= ((-1.0) ** (d - 1 - np.arange(d) + s))[:, None, None]
            tensors[self.inverted, d] = (s == 0) - tensors[self.inverted, d]
            if METHODS[method].is_corrected:
                tensors[:, 0] = euler_tensors(euler / size, d, s)[:, None]
            tensors[uniform, :d] = 0
            tensors[failed, :d] = np.nan

        filled = np.where(self.inverted, sample - filled, filled)

        columns, scalars = self._start_columns(), estimates[0, 0][..., 0]
        as_given = np.rint(filled * np.prod(self.options.get(FACTORS, 1)))
        columns.values |= self.places | {"n_voxels": as_given.astype(np.int64)}
        columns.add_exact("volume_fraction", filled / np.where(sample > 0, sample, np.nan))
        columns.add("surface_density", 2 * scalars[:, d - 1])
        if d == 3:
            columns.add("curvature_density", np.pi * scalars[:, 1])
        if not METHODS[method].counts_voxels:
            columns.add("euler_density", scalars[:, 0])
        else:
            columns.add_exact("euler_density", euler / size)
        columns.add_anisotropy(estimates, defined=~uniform)
        columns.add_components(
            estimates[0, self.plan.settings.s], (0, self.plan.settings.s), range(d + 1)
        )
        systematic = {}
        if METHODS[method].states_uncertainty:
            systematic = self._with_border(self._systematic_errors(columns.values, size), columns)
        lost = state_uncertainties(columns, systematic)
        add_bone_numbers(columns, estimates, size, ~uniform)
        self._add_edge_uncertainty(columns)
        parameters, doubts = self._parameters(r_max, last, n, method), {}
        if self.scatter is not None:
            errors = np.array([own.errors[-1] for own in self.scatter]).T
            columns.values |= dict(
                zip((f"{name}_material_error" for name in COLUMNS), errors, strict=True)
            )
            parameters["scatter"] = [own.recorded for own in self.scatter]
            doubts[TOO_SMALL] = np.array([not own.levels_off for own in self.scatter])
        columns.values["fit_share"] = share
        columns.values["r_max"] = self.plan.radii[last] * geometry.scale
        columns.values["note"] = join_notes(
            {
                "too small: no voxel lies clear of the mask's rim": window == 0,
                "no interface": uniform,
                "the fit gives a negative size": failed,
                **enlargement_notes(self.options, len(last)),
                **lost,
                **doubts,
                **self._fit_notes(r_max, last, method),
            }
        )
        return columns.table(geometry.unit, parameters, kind=PHASE)
