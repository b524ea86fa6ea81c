"""The profiles of labels, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np
import pandas as pd

from ...core.types import Bools, Floats, Ints
from ...images.survey import Survey
from ...interface.kinds import LABELS
from ...tables.columns import Columns, join_notes, turned
from ...voronoi.ladder import nearest_rungs
from ..derived import add_shape_numbers
from ..engine.enlarged import enlargement_notes
from ..engine.image_profiles import ImageProfiles
from ..engine.methods import METHODS, ROUGH
from ..engine.regions import Sums
from ..uncertainty.model import state_uncertainties
from ..uncertainty.widening import UNEVEN_SLICES, has_uneven_slices
from .direct import Direct
from .sampling import automatic_tops, centroids_from_origin, is_resolved, label_sizes

# Fewer voxels across than this, and errors exceed those in docs/accuracy.md.
_DOUBTFUL_CHORD = 3.0


@dataclass(frozen=True, eq=False)
class LabelProfiles(ImageProfiles):
    """The profiles of all labels, as `profile_labels` returns them.

    ``direct`` has the columns that need no sampling.
    """

    survey: Survey
    direct: Direct

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        return f"<LabelProfiles of {len(self)} labels, up to R_n = {self.r_max:.4g}>"

    @classmethod
    def join(cls, parts: Sequence["LabelProfiles"]) -> "LabelProfiles":
        """The labels of all parts, by frame and id."""
        survey = Survey(*map(np.concatenate, zip(*(part.survey for part in parts), strict=True)))
        frames = np.concatenate([part.frames for part in parts])
        order = np.lexsort((survey.ids, *frames.T[::-1]))
        return replace(
            max(parts, key=lambda part: len(part.plan.radii)),
            frames=frames[order],
            sums=Sums.join([part.sums for part in parts], np.argsort(order)),
            top=np.concatenate([part.top for part in parts])[order],
            survey=survey.take(order),
            direct={
                name: np.concatenate([part.direct[name] for part in parts])[order]
                for name in parts[0].direct
            },
        )

    def take(self, rows: Ints) -> "LabelProfiles":
        return replace(
            self,
            frames=self.frames[rows],
            sums=self.sums.take(rows),
            top=self.top[rows],
            survey=self.survey.take(rows),
            direct={name: column[rows] for name, column in self.direct.items()},
        )

    @cached_property
    def highest(self) -> Ints:
        tops = automatic_tops(self.survey, self.geometry.relative_spacing)
        return np.minimum(nearest_rungs(self.plan.radii, tops), self.top)

    @property
    def sizes(self) -> Floats:
        return label_sizes(self.survey, self.geometry.relative_spacing)

    @property
    def _voxel_euler(self) -> Floats:
        return self.survey.euler.astype(float)

    @cached_property
    def _voxel_moments(self) -> list[Floats]:
        geometry, at_origin = self.geometry, self.plan.settings.about == "origin"
        shifts = centroids_from_origin(self.survey, geometry) if at_origin else 0.0
        moments = self.survey.moments_about(shifts, geometry.relative_spacing)
        return [moment * geometry.voxel_volume for moment in moments]

    @cached_property
    def _volume_shape(self) -> Columns:
        """The eigensystem of the centred volume tensor, which no fit changes."""
        geometry = self.geometry
        second = self.survey.moments_about(0.0, geometry.relative_spacing)[2]
        tensor = second * geometry.voxel_volume * geometry.scale ** (geometry.d + 2) / factorial(2)
        tensor[~is_resolved(self.survey) | self.survey.wraps.any(axis=1)] = np.nan
        columns = Columns(geometry.d)
        # Two equal renditions: the voxels give this tensor without noise.
        columns.add_eigensystem(
            "volume", np.repeat(turned(tensor, 2, geometry.direction)[:, None], 2, axis=1)
        )
        return columns

    def _fitted_columns(self, method: str, last: Ints, n: int) -> tuple[Columns, Bools]:
        """The values with their standard errors, and the rows whose fit failed."""
        labels, d = self.survey, self.geometry.d
        estimates, share = self._estimates(method, last, n)
        resolved = is_resolved(labels)
        failed = resolved & ~(estimates[0, 0][:, d - 1].mean(axis=(1, 2)) > 0)
        if not METHODS[method].counts_voxels:
            failed |= resolved & ~(estimates[0, 0][:, d].mean(axis=(1, 2)) > 0)
        for (r, _), tensors in estimates.items():
            tensors[~resolved | failed, : d + (not METHODS[method].is_corrected)] = np.nan
            if r:
                tensors[labels.wraps.any(axis=1)] = np.nan

        columns = self._start_columns()
        columns.values |= {
            "label": labels.ids,
            "n_voxels": self.direct["n_voxels"],
            "n_pieces": labels.pieces,
        }
        columns.values |= {f"centroid_{i}": self.direct[f"centroid_{i}"] for i in range(d)}
        columns.values["touches_border"] = labels.touches_border
        columns.add_sizes(estimates[0, 0][..., 0])
        if METHODS[method].counts_voxels:
            size = "volume" if d == 3 else "area"
            columns.add_exact(size, self.direct[size])
            columns.add_exact("euler", self._voxel_euler)
        columns.add_anisotropy(estimates)
        columns.extend(self._volume_shape)
        ranks = self.plan.settings.r, self.plan.settings.s
        columns.add_components(estimates[ranks], ranks, range(d + 1))
        columns.values["fit_share"] = np.where(resolved, share, np.nan)
        return columns, failed

    def _fit_notes(self, r_max: float | None, last: Ints, method: str) -> dict[str, Bools]:
        notes = super()._fit_notes(r_max, last, method)
        if ROUGH in notes and self.geometry.d == 3:
            uneven = has_uneven_slices(self.survey.faces, self._normals, self.plan.spacing)
            # The flat cut at a border upsets the count of faces.
            notes[UNEVEN_SLICES] = notes[ROUGH] & uneven & ~self.survey.touches_border
        return notes

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        geometry, labels, resolved = self.geometry, self.survey, is_resolved(self.survey)
        last = self._last_rungs(r_max, n, method)
        columns, failed = self._fitted_columns(method, last, n)
        systematic = {}
        if METHODS[method].states_uncertainty:
            systematic = self._systematic_errors(columns.values)
        lost = state_uncertainties(columns, systematic)
        add_shape_numbers(columns, geometry.letters, labels.counts * geometry.spacing.prod())
        self._add_edge_uncertainty(columns)
        columns.values |= {n: own for n, own in self.direct.items() if n not in columns.values}
        columns.values["r_max"] = np.where(resolved, self.plan.radii[last] * geometry.scale, np.nan)
        columns.values["note"] = join_notes(
            {
                "too small or thin to resolve": ~resolved,
                "the fit gives a negative size": failed,
                "only a few voxels across: errors are larger": resolved
                & (labels.chords.min(axis=1) < _DOUBTFUL_CHORD),
                "touches the border": labels.touches_border,
                "its cell reaches the border": ~labels.touches_border
                & self.direct.get("cell_touches_border", False),
                "wraps all the way round": np.asarray(labels.wraps.any(axis=1)),
                "in several pieces": labels.pieces > 1,
                **enlargement_notes(self.options, len(self)),
                **lost,
                **{
                    text: flags & resolved
                    for text, flags in self._fit_notes(r_max, last, method).items()
                },
            }
        )
        return columns.table(geometry.unit, self._parameters(r_max, last, n, method), kind=LABELS)
