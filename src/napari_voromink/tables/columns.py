"""Build a table from the tensors of each rendition.

A measurement estimates every tensor once for each rendition, which is one set of random grids. A
column holds the mean over the renditions, and its ``_se`` column their standard error. Values that
are not linear in the tensors, such as beta, are taken of the mean tensor, and get their errors to
first order. `Columns` collects the columns, and makes the table with its units and attrs.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.types import Bools, Floats
from ..interface.kinds import Kind
from ..tensors.anisotropy import beta, structure_metric
from ..tensors.formulas import standard_error
from ..tensors.symmetric import components, entry_positions, trace_matrix, transform_matrix
from ..version import __version__
from ..voronoi.moments import Ranks
from .principal_axes import principal_axes
from .registry import has_uncertainty, unit_of

# For each pair of ranks (r, s), the tensors Φ_k^{r,s} as (object, k, rendition, component).
Estimates = dict[Ranks, Floats]

# The step of a finite difference, as a share of each rendition's deviation from the mean.
_LINEAR_STEP = 1e-4
# Matches the columns that few people read, and which therefore come last among the values.
_DETAIL_COLUMN = re.compile(r"_(eigenvalue|axis|radius)_\d|^phi_")
# The columns about the fit, which come after the measured values and before the details.
_ABOUT_THE_FIT = ("fit_share", "r_max", "note")


class Units(dict[str, str]):
    """The unit of each column, in a dictionary that is quick to copy.

    pandas copies ``attrs`` deeply at every access to a column, and the units would take longest.
    """

    def __deepcopy__(self, _: object) -> "Units":
        return Units(self)


# Tables that were pickled earlier look for the class under this name.
_Units = Units


class Columns:
    """The columns of a table in the making, each with a value for every object.

    An argument named ``samples`` has the objects on axis 0, and the renditions on axis 1.

    Attributes
    ----------
    d
        The dimension.
    values, errors, uncertainties
        The columns by their names: the values, those that end in ``_se``, and those that end in
        ``_uncertainty``.
    """

    def __init__(self, d: int) -> None:
        self.d = d
        self.values: dict[str, NDArray[Any]] = {}
        self.errors: dict[str, Floats] = {}
        self.uncertainties: dict[str, Floats] = {}

    def add(self, name: str, samples: Floats, value: Floats | None = None) -> None:
        """Add the mean of the samples, or else ``value``, with the samples' standard error."""
        if value is None:
            value = samples.mean(axis=1)
        self.add_estimate(name, value, standard_error(samples, 1))

    def add_estimate(self, name: str, value: Floats, error: Floats) -> None:
        """Add a value with a known standard error."""
        self.values[name] = value
        self.errors[f"{name}_se"] = error

    def add_exact(self, name: str, value: Floats) -> None:
        """Add a value that the sampling does not affect. Its error is 0, or NaN where it is NaN."""
        self.add_estimate(name, value, value * 0.0)

    def add_vectors(self, name: str, vectors: Floats) -> None:
        """Add a column for each axis of (object, axis) vectors."""
        for axis in range(self.d):
            self.values[f"{name}_{axis}"] = vectors[:, axis]

    def add_uncertainties(self, systematic: Mapping[str, Floats | float]) -> None:
        """Add the uncertainty √(systematic² + se²) of each size and beta.

        ``systematic`` holds, by column, one standard deviation of the error that no seed changes.
        A column that it lacks gets NaN.
        """
        for name in filter(has_uncertainty, self.values):
            combined = np.hypot(systematic.get(name, np.nan), self.errors[f"{name}_se"])
            nan_where_missing = 0.0 * self.values[name]
            self.uncertainties[f"{name}_uncertainty"] = combined + nan_where_missing

    def withhold(self, name: str, rows: Bools) -> None:
        """Make a value NaN in some rows, with its standard error and its uncertainty."""
        for columns, key in (
            (self.values, name),
            (self.errors, f"{name}_se"),
            (self.uncertainties, f"{name}_uncertainty"),
        ):
            columns[key] = np.where(rows, np.nan, columns[key])

    def extend(self, other: "Columns") -> None:
        """Add the values and the standard errors of other columns."""
        self.values |= other.values
        self.errors |= other.errors

    def add_sizes(self, scalars: Floats) -> None:
        """Add the sizes and the Euler characteristic, from (object, k, rendition) values of Φ_k."""
        if self.d == 3:
            self.add("volume", scalars[:, 3])
            self.add("surface_area", 2 * scalars[:, 2])
            self.add("mean_width", scalars[:, 1] / 2)
        else:
            self.add("area", scalars[:, 2])
            self.add("perimeter", 2 * scalars[:, 1])
        self.add("euler", scalars[:, 0])

    def add_eigensystem(self, name: str, samples: Floats) -> None:
        """Add the beta, the eigenvalues and the axes of the mean of rank-2 tensors.

        The errors are of first order. In the frame of the mean tensor, the noise of an entry on the
        diagonal moves an eigenvalue. That of an entry (i, j) off it tilts axis i towards axis j, by
        the noise over the gap between their eigenvalues.
        """
        d = self.d
        values, axes, in_mean_frame = principal_axes(samples, d)
        component_at = entry_positions(d, 2)
        diagonal = in_mean_frame[component_at.diagonal()]
        mean_beta = beta(values.T)
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = diagonal * np.sign(values)[:, None]
            beta_deviations = (sizes[0] - mean_beta * sizes[-1]) / np.abs(values[-1])
            noise = standard_error(in_mean_frame, 1)[component_at]
            tilts = np.where(noise == 0, 0, noise / (values[:, None] - values))
        tilts[range(d), range(d)] = 0
        angles = np.degrees(np.arctan(np.linalg.norm(tilts, axis=1)))

        self.add(f"beta_{name}", beta_deviations.T, mean_beta)
        for i in range(d):
            self.add_estimate(f"{name}_eigenvalue_{i}", values[i], noise[i, i])
        for i in range(d):
            self.add_vectors(f"{name}_axis_{i}", axes[i].T)
            self.errors[f"{name}_axis_{i}_se"] = angles[i]

    def add_anisotropy(
        self, estimates: Estimates, *, curvature: bool = True, defined: Bools | None = None
    ) -> None:
        """Add the eigensystems of the surface and the curvature tensor, and the indices q_s.

        The curvature tensor is added only in 3D. Objects that are not ``defined`` get NaN.
        """
        d = self.d
        if defined is not None:
            estimates = {
                ranks: np.where(defined[:, None, None, None], tensors, np.nan)
                for ranks, tensors in estimates.items()
            }
        self.add_eigensystem("surface", estimates[0, 2][:, d - 1])
        if d > 2 and curvature:
            self.add_eigensystem("curvature", estimates[0, 2][:, d - 2])

        normal_ranks = sorted(s for r, s in estimates if r == 0 and s >= 2)
        half_areas = estimates[0, 0][:, d - 1, :, 0]
        for s in normal_ranks:
            self._add_structure_metric(estimates[0, s][:, d - 1], half_areas, s)
        # The highest even rank holds the distribution of the normals, whatever else was chosen.
        highest_even = max(s for s in normal_ranks if s % 2 == 0)
        if highest_even > 2:
            self.add_components(estimates[0, highest_even], (0, highest_even), range(d - 1, d))

    def _add_structure_metric(self, samples: Floats, half_areas: Floats, s: int) -> None:
        """Add the index q_s, from the surface tensors of rank s and of rank 0."""
        mean = samples.mean(axis=1, keepdims=True)
        mean_half_area = half_areas.mean(axis=1, keepdims=True)
        # Shrinking the deviations and stretching the answer gives the error to first order.
        near_mean = structure_metric(
            mean + _LINEAR_STEP * (samples - mean),
            mean_half_area + _LINEAR_STEP * (half_areas - mean_half_area),
            self.d,
            s,
        )
        of_mean = structure_metric(mean, mean_half_area, self.d, s)[:, 0]
        self.add(f"q{s}", near_mean / _LINEAR_STEP, of_mean)

    def add_components(self, tensors: Floats, ranks: Ranks, orders: range) -> None:
        """Add the independent components of Φ_k^{r,s} for each k in ``orders``.

        ``tensors`` is (object, k, rendition, component). If r > 0 and r + s is even, the beta of
        each tensor is added too.
        """
        means = tensors.mean(axis=2)
        errors = standard_error(tensors, 2)
        for k in orders:
            for i, indices in enumerate(components(self.d, sum(ranks))):
                name = component_name(k, ranks, indices)
                self.add_estimate(name, means[:, k, i], errors[:, k, i])
        r, s = ranks
        if r > 0 and (r + s) % 2 == 0:
            self._add_contracted_betas(tensors, ranks, orders)

    def _add_contracted_betas(self, tensors: Floats, ranks: Ranks, orders: range) -> None:
        """Contract tensors of an even rank to rank 2, and add the beta of each order."""
        r, s = ranks
        for rank in range(r + s, 2, -2):
            tensors = tensors @ trace_matrix(self.d, rank)
        # The last order is the volume, which has no normals, so its tensor is 0 for s > 0.
        order_count = self.d + 1 if s == 0 else self.d
        scratch = Columns(self.d)
        for k in orders[:order_count]:
            scratch.add_eigensystem("phi", tensors[:, k])
            self.add_estimate(
                f"beta_phi_{k}", scratch.values["beta_phi"], scratch.errors["beta_phi_se"]
            )

    def table(
        self, unit: str, parameters: Mapping[str, Any], *, kind: Kind, copy: bool = True
    ) -> pd.DataFrame:
        """Make the table: the values, the most used of them first, then errors and uncertainties.

        ``parameters`` go into its attrs. With ``copy=False`` the table takes over the arrays, which
        nothing else may then use.
        """
        ordered_values = {
            name: self.values[name] for name in sorted(self.values, key=_column_order)
        }
        columns = ordered_values | self.errors | self.uncertainties
        table = pd.DataFrame(columns, copy=copy)
        units = {name: unit_of(name, unit, self.d, per_volume=kind.per_volume) for name in columns}
        table.attrs = {
            "software": f"napari-voromink {__version__}",
            "kind": kind.name,
            "dimension": self.d,
            "unit": unit,
            "units": Units(units),
        }
        table.attrs.update(parameters.items())
        return table


def _column_order(name: str) -> tuple[bool, bool, bool]:
    """Sort the main values first, then the indices q_s, the fit's columns, and the details."""
    return bool(_DETAIL_COLUMN.search(name)), name in _ABOUT_THE_FIT, name.startswith("q")


def component_name(k: int, ranks: Ranks, indices: tuple[int, ...]) -> str:
    """Name the column of one component of Φ_k^{r,s}, such as ``phi_2_r0_s2_01``."""
    r, s = ranks
    name = f"phi_{k}_r{r}_s{s}"
    if indices:
        name += "_" + "".join(map(str, indices))
    return name


def in_world(tensors: Floats, ranks: Ranks, scale: float, direction: Floats) -> Floats:
    """Convert tensors from the engine's unit and the array's axes to those of the world.

    ``tensors`` is (object, k, rendition, component), and ``scale`` is the length of the engine's
    unit. Φ_k^{r,s} is a length to the power k + r.
    """
    r, s = ranks
    powers = np.arange(tensors.shape[1]) + float(r)
    scaled = tensors * (scale**powers)[:, None, None]
    return turned(scaled, r + s, direction)


def turned(tensors: Floats, rank: int, direction: Floats) -> Floats:
    """Turn tensors, whose components are on the last axis, from the array's axes to the world's."""
    if (direction == np.eye(len(direction))).all():
        return tensors
    return tensors @ transform_matrix(direction, rank)


def join_notes(notes: Mapping[str, Bools]) -> NDArray[np.object_]:
    """Make the column of notes: for each row, join the texts whose flag is set in that row."""
    # A row's flags are the bits of one number, so that each combination is joined only once.
    codes = sum(flags.astype(np.int64) << bit for bit, flags in enumerate(notes.values()))
    distinct_codes, code_of_row = np.unique(codes, return_inverse=True)
    joined = []
    for code in distinct_codes:
        texts = [text for bit, text in enumerate(notes) if code >> bit & 1]
        joined.append("; ".join(texts))
    return np.array(joined, dtype=object)[code_of_row]
