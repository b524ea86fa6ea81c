"""The profiles of a phase, and their table."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...estimators.reach import Reach, find_phase_reach
from ...tables.columns import join_notes
from ...tensors.constants import Bools, Floats, Ints
from ...voronoi.ladder import nearest_rungs
from ..image_profiles import ImageProfiles
from .sampling import VoxelCounts

# The largest automatic R_n, in largest spacings. A phase is rarely convex for longer.
AUTOMATIC_TOP = 12.0


@dataclass(frozen=True, eq=False)
class PhaseProfiles(ImageProfiles):
    """A row for each frame, or for each window.

    Where a row is ``inverted``, the rest of the sample was sampled instead of the
    phase. The sums and their counts are of what was sampled.
    """

    inverted: Bools
    places: dict[str, Any]

    def take(self, rows: Ints) -> "PhaseProfiles":
        places = {name: column[rows] for name, column in self.places.items()}
        return replace(
            self,
            frames=self.frames[rows],
            sums=self.sums.take(rows),
            top=self.top[rows],
            inverted=self.inverted[rows],
            places=places,
        )

    @property
    def _counts(self) -> VoxelCounts:
        return VoxelCounts(*np.asarray(self.sums.counts).T)

    @property
    def _highest(self) -> Ints:
        return np.minimum(self.top, nearest_rungs(self.plan.radii, AUTOMATIC_TOP))

    @property
    def _sizes(self) -> Floats:
        return np.ones(len(self.top))

    @property
    def _voxel_euler(self) -> Floats:
        return self._counts.clear_euler

    @cached_property
    def _reach(self) -> Reach:
        return find_phase_reach(self._hidden, self.plan.radii, self._highest)

    def _fit_euler(self, last: Ints) -> Floats:
        return self._voxel_euler

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        geometry, d = self.geometry, self.geometry.d
        sample, filled, window, measured, euler = self._counts
        last = self._last_rungs(r_max, n, method)
        estimates = self._estimates(method, last, n, [measured[:, None] * geometry.voxel_volume])
        size = np.where(window > 0, window * geometry.spacing.prod(), np.nan)
        uniform = (window > 0) & ((measured == 0) | (measured == window))
        failed = (window > 0) & ~uniform & ~(estimates[0, 0][:, d - 1].mean(axis=(1, 2)) > 0)
        for (_, s), tensors in estimates.items():
            tensors /= size[:, None, None, None]
            # Seen from the other side, normals and curvatures change their sign.
            tensors[self.inverted, :d] *= ((-1.0) ** (d - 1 - np.arange(d) + s))[:, None, None]
            tensors[self.inverted, d] = (s == 0) - tensors[self.inverted, d]
            tensors[uniform, :d] = 0
            tensors[failed, :d] = np.nan

        filled = np.where(self.inverted, sample - filled, filled)
        euler = np.where(self.inverted, (-1) ** (d - 1) * euler, euler)

        columns, scalars = self._start_columns(), estimates[0, 0][..., 0]
        columns.values |= self.places | {"n_voxels": filled.astype(np.int64)}
        columns.add_exact("volume_fraction", filled / np.where(sample > 0, sample, np.nan))
        columns.add("surface_density", 2 * scalars[:, d - 1])
        if d == 3:
            columns.add("curvature_density", np.pi * scalars[:, 1])
        if method == "lsq":
            columns.add("euler_density", scalars[:, 0])
        else:
            columns.add_exact("euler_density", euler / size)
        columns.add_anisotropy(estimates, defined=~uniform)
        columns.add_components(
            estimates[0, self.plan.settings.s], (0, self.plan.settings.s), range(d + 1)
        )
        columns.values["r_max"] = self.plan.radii[last] * geometry.scale
        columns.values["note"] = join_notes(
            {
                "too small: no voxel lies clear of the mask's rim": window == 0,
                "no interface": uniform,
                "the fit gives a negative size": failed,
                **self._radius_notes(r_max, last, method),
            }
        )
        return columns.table(geometry.unit, self._parameters(r_max, last, n, method), kind="phase")
