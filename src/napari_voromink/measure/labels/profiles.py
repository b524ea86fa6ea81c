"""The profiles of labels, and the table that is fitted from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np
import pandas as pd

from ...core.types import Bools, Floats, Ints
from ...images.survey import Survey
from ...interface.kinds import LABELS
from ...tables.columns import Columns, Estimates, join_notes, turned
from ...tables.summary import DOUBTFUL
from ...voronoi.ladder import nearest_rungs
from ..derived import add_shape_numbers
from ..engine.enlarged import enlargement_notes
from ..engine.image_profiles import NEGATIVE_SIZE, ImageProfiles, has_positive_size
from ..engine.methods import METHODS, ROUGH, Method
from ..engine.regions import Sums
from ..uncertainty.model import add_doubt_uncertainty, state_uncertainties
from ..uncertainty.widening import UNEVEN_SLICES, has_uneven_slices
from .direct import Direct
from .sampling import automatic_tops, centroids_from_origin, is_resolved, label_sizes

# A label of fewer voxels across has larger errors than docs/appendix/errors.md states.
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
        """Join the labels of all parts, sorted by frame and id."""
        surveys = [part.survey for part in parts]
        survey = Survey(*map(np.concatenate, zip(*surveys, strict=True)))
        frames = np.concatenate([part.frames for part in parts])
        order = np.lexsort((survey.ids, *frames.T[::-1]))
        direct = {}
        for name in parts[0].direct:
            direct[name] = np.concatenate([part.direct[name] for part in parts])[order]
        with_longest_ladder = max(parts, key=lambda part: len(part.plan.radii))
        return replace(
            with_longest_ladder,
            frames=frames[order],
            sums=Sums.join([part.sums for part in parts], np.argsort(order)),
            top=np.concatenate([part.top for part in parts])[order],
            survey=survey.take(order),
            direct=direct,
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

    @property
    def hulls(self) -> dict[int, Floats]:
        """The columns of each label's hull, by the hash of its voxels, if they were measured."""
        if "solidity" not in self.direct:
            return {}
        # Imported here, since it loads much of SciPy.
        from .hulls_and_cells import HULL_COLUMNS

        rows = np.column_stack([self.direct[name] for name in HULL_COLUMNS])
        return dict(zip(self.survey.signature.tolist(), rows, strict=True))

    @cached_property
    def highest_rungs(self) -> Ints:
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
        geometry = self.geometry
        is_about_origin = self.plan.settings.about == "origin"
        shifts = centroids_from_origin(self.survey, geometry) if is_about_origin else 0.0
        moments = self.survey.moments_about(shifts, geometry.relative_spacing)
        return [moment * geometry.voxel_volume for moment in moments]

    @property
    def _wraps(self) -> Bools:
        """Whether each label goes all the way round a periodic axis, and so has no position."""
        return np.asarray(self.survey.wraps.any(axis=1))

    @cached_property
    def _volume_shape(self) -> Columns:
        """The eigensystem of the centred volume tensor, which no fit changes."""
        geometry = self.geometry
        moments = self.survey.moments_about(0.0, geometry.relative_spacing)[2]
        tensor = moments * geometry.voxel_volume * geometry.scale ** (geometry.d + 2) / factorial(2)
        tensor[~is_resolved(self.survey) | self._wraps] = np.nan
        tensor = turned(tensor, 2, geometry.direction)
        columns = Columns(geometry.d)
        # Two equal renditions: the voxels give this tensor without noise.
        columns.add_eigensystem("volume", np.repeat(tensor[:, None], 2, axis=1))
        return columns

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        geometry = self.geometry
        last_rungs = self._last_rungs(r_max, n, method)
        columns, failed = self._fitted_columns(method, last_rungs, n)
        systematic = {}
        if METHODS[method].states_uncertainty:
            systematic = self._systematic_errors(columns.values)
        lost_betas = state_uncertainties(columns, systematic)
        add_shape_numbers(columns, geometry.letters, self.survey.counts * geometry.spacing.prod())
        self._add_edge_uncertainty(columns)
        if "doubt" in self.direct:
            add_doubt_uncertainty(columns, self.direct["doubt"])
        for name, column in self.direct.items():
            columns.values.setdefault(name, column)

        resolved = is_resolved(self.survey)
        radii = self.plan.radii[last_rungs] * geometry.scale
        columns.values["r_max"] = np.where(resolved, radii, np.nan)
        notes = self._label_notes(failed) | enlargement_notes(self.options, len(self)) | lost_betas
        for text, flags in self._fit_notes(r_max, last_rungs, method).items():
            notes[text] = flags & resolved
        columns.values["note"] = join_notes(notes)
        return columns.table(geometry.unit, self._attrs(r_max, last_rungs, n, method), kind=LABELS)

    def _blank_undefined(self, estimates: Estimates, method: Method) -> Bools:
        """Make the tensors NaN where they mean nothing, and flag the rows whose fit failed."""
        d = self.geometry.d
        resolved = is_resolved(self.survey)
        failed = resolved & ~has_positive_size(estimates, d - 1)
        if not method.counts_voxels:
            failed |= resolved & ~has_positive_size(estimates, d)
        # The corrected methods sum the tensors of order d over the voxels, so those stand.
        fitted_orders = slice(d if method.is_corrected else d + 1)
        for (r, _), tensors in estimates.items():
            tensors[~resolved | failed, fitted_orders] = np.nan
            if r > 0:
                tensors[self._wraps] = np.nan
        return failed

    def _fitted_columns(self, method: str, last_rungs: Ints, n: int) -> tuple[Columns, Bools]:
        """Fit the values with their standard errors, and flag the rows whose fit failed."""
        d = self.geometry.d
        survey = self.survey
        estimates, fit_share = self._estimates(method, last_rungs, n)
        failed = self._blank_undefined(estimates, METHODS[method])

        columns = self._frame_columns()
        columns.values["label"] = survey.ids
        columns.values["n_voxels"] = self.direct["n_voxels"]
        columns.values["n_pieces"] = survey.pieces
        for axis in range(d):
            columns.values[f"centroid_{axis}"] = self.direct[f"centroid_{axis}"]
        columns.values["touches_border"] = survey.touches_border
        columns.add_sizes(estimates[0, 0][..., 0])
        if METHODS[method].counts_voxels:
            size_name = "volume" if d == 3 else "area"
            columns.add_exact(size_name, self.direct[size_name])
            columns.add_exact("euler", self._voxel_euler)
        columns.add_anisotropy(estimates)
        columns.extend(self._volume_shape)
        ranks = (self.plan.settings.r, self.plan.settings.s)
        columns.add_components(estimates[ranks], ranks, range(d + 1))
        columns.values["fit_share"] = np.where(is_resolved(survey), fit_share, np.nan)
        return columns, failed

    def _label_notes(self, failed: Bools) -> dict[str, Bools]:
        """Flag the rows whose label is doubtful or whose fit failed, by the text of each doubt."""
        survey = self.survey
        resolved = is_resolved(survey)
        is_thin = survey.chords.min(axis=1) < _DOUBTFUL_CHORD
        cell_touches_border = self.direct.get("cell_touches_border", False)
        doubt = self.direct.get("doubt", np.zeros(len(self)))
        return {
            "too small or thin to resolve": ~resolved,
            NEGATIVE_SIZE: failed,
            "only a few voxels across: errors are larger": resolved & is_thin,
            "touches the border": survey.touches_border,
            "its cell reaches the border": ~survey.touches_border & cell_touches_border,
            "wraps all the way round": self._wraps,
            "in several pieces": survey.pieces > 1,
            "may be a part of a grain, or more than one": doubt >= DOUBTFUL,
        }

    def _fit_notes(self, r_max: float | None, last_rungs: Ints, method: str) -> dict[str, Bools]:
        notes = super()._fit_notes(r_max, last_rungs, method)
        if ROUGH in notes and self.geometry.d == 3:
            is_uneven = has_uneven_slices(self.survey.faces, self._normals, self.plan.spacing)
            # The flat cut at a border upsets the count of faces.
            notes[UNEVEN_SLICES] = notes[ROUGH] & is_uneven & ~self.survey.touches_border
        return notes
