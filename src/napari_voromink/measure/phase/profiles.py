"""The profiles of a phase, and the table of densities that is fitted from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Bools, Floats, Ints
from ...estimators.blend import euler_tensors
from ...estimators.reach import Reach, find_phase_reach
from ...interface.kinds import PHASE
from ...tables.columns import Columns, Estimates, join_notes
from ...voronoi.ladder import nearest_rungs
from ..derived import add_bone_numbers
from ..engine.enlarged import ENLARGED_BY, enlargement_notes
from ..engine.image_profiles import NEGATIVE_SIZE, ImageProfiles, has_positive_size
from ..engine.methods import METHODS, Method
from ..uncertainty.model import state_uncertainties
from .sampling import AUTOMATIC_TOP, VoxelCounts
from .windows import SCATTER_COLUMNS, Scatter

# A text of the column `note`.
TOO_SMALL = "too small or uneven a sample to tell its error for the material"

# The depth at each border, in voxels, over which the image does not show a column.
_UNSEEN_DEPTHS = {
    # Half a voxel, for the third of the faces that lie along a border.
    "surface_density": 1 / 6,
    # Half a voxel, for all bends.
    "curvature_density": 1 / 2,
    # Half of the area's loss differs between the axes, and so reaches a beta.
    "beta_surface": 1 / 12,
    "beta_curvature": 1 / 12,
}


@dataclass(frozen=True, eq=False)
class PhaseProfiles(ImageProfiles):
    """The profiles of a phase, with a row for each frame or for each window.

    Attributes
    ----------
    inverted
        Where the rest of the sample was sampled instead of the phase. The sums and their counts
        are of what was sampled.
    places
        The columns that tell where each window lies.
    scatter
        For each frame, how its parts scatter, if the error for the material was asked for.
    """

    inverted: Bools
    places: dict[str, Any]
    scatter: list[Scatter] | None = None

    def take(self, rows: Ints) -> "PhaseProfiles":
        return replace(
            self,
            frames=self.frames[rows],
            sums=self.sums.take(rows),
            top=self.top[rows],
            inverted=self.inverted[rows],
            places={name: column[rows] for name, column in self.places.items()},
            scatter=None if self.scatter is None else [self.scatter[row] for row in rows],
        )

    @property
    def counts(self) -> VoxelCounts:
        """The counts of each row's voxels."""
        return VoxelCounts(*np.asarray(self.sums.counts).T)

    @property
    def highest_rungs(self) -> Ints:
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

    @property
    def _volumes(self) -> Floats:
        """The volume that each row's densities refer to; NaN if no voxel is clear of the rim."""
        clear = self.counts.clear
        return np.where(clear > 0, clear * self.geometry.spacing.prod(), np.nan)

    @property
    def _euler_densities(self) -> Floats:
        """The Euler characteristic of the phase's voxels, per volume."""
        euler: Floats = np.asarray(self.sums.phase_euler)
        return euler / self._volumes

    @property
    def _is_uniform(self) -> Bools:
        """Whether each row holds only the phase or only the rest, and so no interface."""
        counts = self.counts
        has_one_side = (counts.clear_filled == 0) | (counts.clear_filled == counts.clear)
        return np.asarray((counts.clear > 0) & has_one_side)

    @cached_property
    def reach(self) -> Reach:
        reach = find_phase_reach(self._hidden, self.plan.radii, self.highest_rungs)
        rung_of_bound = nearest_rungs(self.plan.radii, self.geometry.d + 1.0)
        lowest_rungs = np.minimum(rung_of_bound, self.highest_rungs)
        return reach._replace(rung=np.maximum(reach.rung, lowest_rungs))

    def fit_euler(self, last_rungs: Ints) -> Floats:
        return self._voxel_euler

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        geometry = self.geometry
        last_rungs = self._last_rungs(r_max, n, method)
        estimates, fit_share = self._estimates(method, last_rungs, n)
        is_empty = self.counts.clear == 0
        is_uniform = self._is_uniform
        failed = ~is_empty & ~is_uniform & ~has_positive_size(estimates, geometry.d - 1)
        self._convert_to_densities(estimates, METHODS[method], failed)

        columns = self._density_columns(estimates, METHODS[method])
        systematic = {}
        if METHODS[method].states_uncertainty:
            systematic = self._systematic_errors(columns.values, per=self._volumes)
            self._add_border_errors(systematic, columns)
        lost_betas = state_uncertainties(columns, systematic)
        add_bone_numbers(columns, estimates, self._volumes, defined=~is_uniform)
        self._add_edge_uncertainty(columns)

        attrs = self._attrs(r_max, last_rungs, n, method)
        notes = {
            "too small: no voxel lies clear of the mask's rim": is_empty,
            "no interface": is_uniform,
            NEGATIVE_SIZE: failed,
            **enlargement_notes(self.options, len(last_rungs)),
            **lost_betas,
        }
        if self.scatter is not None:
            errors = np.array([scatter.errors[-1] for scatter in self.scatter])
            for name, column in zip(SCATTER_COLUMNS, errors.T, strict=True):
                columns.values[f"{name}_material_error"] = column
            attrs["scatter"] = [scatter.recorded for scatter in self.scatter]
            notes[TOO_SMALL] = np.array([not scatter.levels_off for scatter in self.scatter])
        columns.values["fit_share"] = fit_share
        columns.values["r_max"] = self.plan.radii[last_rungs] * geometry.scale
        columns.values["note"] = join_notes(notes | self._fit_notes(r_max, last_rungs, method))
        return columns.table(geometry.unit, attrs, kind=PHASE)

    def _convert_to_densities(self, estimates: Estimates, method: Method, failed: Bools) -> None:
        """Turn the tensors of the sampled side into those of the phase per volume, in place."""
        d = self.geometry.d
        inverted = self.inverted
        volumes = self._volumes
        is_uniform = self._is_uniform
        for (_, s), tensors in estimates.items():
            tensors /= volumes[:, None, None, None]
            # Seen from the other side, normals and curvatures change their sign.
            signs = (-1.0) ** (d - 1 - np.arange(d) + s)
            tensors[inverted, :d] *= signs[:, None, None]
            of_whole_sample = 1 if s == 0 else 0
            tensors[inverted, d] = of_whole_sample - tensors[inverted, d]
            if method.is_corrected:
                tensors[:, 0] = euler_tensors(self._euler_densities, d, s)[:, None]
            tensors[is_uniform, :d] = 0
            tensors[failed, :d] = np.nan

    def _density_columns(self, estimates: Estimates, method: Method) -> Columns:
        """Make the columns of the densities and the tensors, with their standard errors."""
        d = self.geometry.d
        counts = self.counts
        phase_voxels = np.where(self.inverted, counts.sample - counts.filled, counts.filled)
        sample_voxels = np.where(counts.sample > 0, counts.sample, np.nan)
        enlargement = np.prod(self.options.get(ENLARGED_BY, 1))
        scalars = estimates[0, 0][..., 0]

        columns = self._frame_columns()
        columns.values |= self.places
        columns.values["n_voxels"] = np.rint(phase_voxels * enlargement).astype(np.int64)
        columns.add_exact("volume_fraction", phase_voxels / sample_voxels)
        columns.add("surface_density", 2 * scalars[:, d - 1])
        if d == 3:
            columns.add("curvature_density", np.pi * scalars[:, 1])
        if method.counts_voxels:
            columns.add_exact("euler_density", self._euler_densities)
        else:
            columns.add("euler_density", scalars[:, 0])
        columns.add_anisotropy(estimates, defined=~self._is_uniform)
        ranks = (0, self.plan.settings.s)
        columns.add_components(estimates[ranks], ranks, range(d + 1))
        return columns

    def _add_border_errors(self, systematic: dict[str, Floats], columns: Columns) -> None:
        """Add the error from what lies unseen between the image's last voxels and its border."""
        bounded_sides = self.geometry.sides[self.geometry.bounded]
        share_of_last_voxels = float((2 / bounded_sides).sum())
        for name, depth in _UNSEEN_DEPTHS.items():
            if name in systematic:
                unseen = depth * share_of_last_voxels * columns.values[name]
                systematic[name] = np.hypot(systematic[name], unseen)
