"""Turn per-rendition tensors into columns with standard errors."""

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

# By rank pair: (object, k, rendition, component).
Estimates = dict[Ranks, Floats]


def in_world(tensors: Floats, ranks: Ranks, scale: float, direction: Floats) -> Floats:
    """Scale estimates from the engine's unit, and turn them from the array's axes."""
    scaled = tensors * (scale ** (np.arange(tensors.shape[1]) + float(ranks[0])))[:, None, None]
    return turned(scaled, sum(ranks), direction)


def turned(tensors: Floats, rank: int, direction: Floats) -> Floats:
    """Tensors in the world's axes."""
    return (
        tensors
        if (direction == np.eye(len(direction))).all()
        else tensors @ transform_matrix(direction, rank)
    )


class Units(dict[str, str]):
    """pandas copies ``attrs`` deeply at every column access; for these, that takes longest."""

    def __deepcopy__(self, _: object) -> "Units":
        return Units(self)


# Tables that were pickled earlier look for it under this name.
_Units = Units


class Columns:
    """The columns of a table in the making. Samples have the renditions on axis 1."""

    def __init__(self, d: int) -> None:
        self.d = d
        self.values: dict[str, NDArray[Any]] = {}
        self.errors: dict[str, Floats] = {}
        self.uncertainties: dict[str, Floats] = {}

    def add(self, name: str, samples: Floats, value: Floats | None = None) -> None:
        """The mean (or ``value``) and the standard error of the samples."""
        self.add_estimate(
            name, samples.mean(axis=1) if value is None else value, standard_error(samples, 1)
        )

    def add_estimate(self, name: str, value: Floats, error: Floats) -> None:
        """A value with a known standard error."""
        self.values[name], self.errors[f"{name}_se"] = value, error

    def add_exact(self, name: str, value: Floats) -> None:
        """A value that the sampling does not affect."""
        self.add_estimate(name, value, value * 0.0)

    def add_vectors(self, name: str, vectors: Floats) -> None:
        """A column for each axis."""
        self.values |= {f"{name}_{axis}": vectors[:, axis] for axis in range(self.d)}

    def add_uncertainties(self, systematic: Mapping[str, Floats | float]) -> None:
        """u = √(systematic² + se²) for the sizes and betas; NaN where none is given.

        ``systematic`` is one standard deviation of the error that no seed changes.
        """
        for name in filter(has_uncertainty, self.values):
            whole = np.hypot(systematic.get(name, np.nan), self.errors[f"{name}_se"])
            self.uncertainties[f"{name}_uncertainty"] = whole + 0.0 * self.values[name]

    def withhold(self, name: str, rows: Bools) -> None:
        """Make a value NaN in some rows, with its standard error and its uncertainty."""
        owners = self.values, self.errors, self.uncertainties
        for owner, key in zip(owners, (name, f"{name}_se", f"{name}_uncertainty"), strict=True):
            owner[key] = np.where(rows, np.nan, owner[key])

    def extend(self, other: "Columns") -> None:
        """Copy in the columns of another."""
        self.values |= other.values
        self.errors |= other.errors

    def add_sizes(self, scalars: Floats) -> None:
        """The plain quantities, from the intrinsic volumes (object, k, rendition)."""
        if self.d == 3:
            named = {
                "volume": scalars[:, 3],
                "surface_area": 2 * scalars[:, 2],
                "mean_width": scalars[:, 1] / 2,
            }
        else:
            named = {"area": scalars[:, 2], "perimeter": 2 * scalars[:, 1]}
        for name, samples in (named | {"euler": scalars[:, 0]}).items():
            self.add(name, samples)

    def add_eigensystem(self, name: str, samples: Floats) -> None:
        """Beta, eigenvalues and axes of the mean tensor, with errors to first order."""
        d, (values, axes, local) = self.d, principal_axes(samples, self.d)
        places = entry_positions(d, 2)
        diagonal, ratio = local[places.diagonal()], beta(values.T)
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = diagonal * np.sign(values)[:, None]
            linear = (sizes[0] - ratio * sizes[-1]) / np.abs(values[-1])
            noise = standard_error(local, 1)[places]
            tilts = np.where(noise == 0, 0, noise / (values[:, None] - values))
        tilts[range(d), range(d)] = 0
        self.add(f"beta_{name}", linear.T, ratio)
        for i in range(d):
            self.add_estimate(f"{name}_eigenvalue_{i}", values[i], noise[i, i])
        for i, angle in enumerate(np.degrees(np.arctan(np.linalg.norm(tilts, axis=1)))):
            self.add_vectors(f"{name}_axis_{i}", axes[i].T)
            self.errors[f"{name}_axis_{i}_se"] = angle

    def add_anisotropy(
        self, estimates: Estimates, *, curvature: bool = True, defined: Bools | None = None
    ) -> None:
        """The surface and curvature eigensystems, and the indices q_s, where ``defined``."""
        d = self.d
        if defined is not None:
            estimates = {
                ranks: np.where(defined[:, None, None, None], tensors, np.nan)
                for ranks, tensors in estimates.items()
            }
        self.add_eigensystem("surface", estimates[0, 2][:, d - 1])
        if d > 2 and curvature:
            self.add_eigensystem("curvature", estimates[0, 2][:, d - 2])
        half_area = estimates[0, 0][:, d - 1, :, 0]
        for s in sorted(s for r, s in estimates if r == 0 and s >= 2):
            samples = estimates[0, s][:, d - 1]
            mean, mean_area = (
                samples.mean(axis=1, keepdims=True),
                half_area.mean(axis=1, keepdims=True),
            )
            # Shrinking the deviations and stretching the answer is the first order.
            step = 1e-4
            nearby = structure_metric(
                mean + step * (samples - mean), mean_area + step * (half_area - mean_area), d, s
            )
            self.add(f"q{s}", nearby / step, structure_metric(mean, mean_area, d, s)[:, 0])
        # The highest even rank holds the distribution of the normals, whatever else was chosen.
        if (top := max(s for r, s in estimates if r == 0 and s % 2 == 0)) > 2:
            self.add_components(estimates[0, top], (0, top), range(d - 1, d))

    def add_components(self, tensors: Floats, ranks: Ranks, orders: range) -> None:
        """The independent components of the chosen ranks."""
        means, errors = tensors.mean(axis=2), standard_error(tensors, 2)
        for k in orders:
            for i, indices in enumerate(components(self.d, sum(ranks))):
                name = component_name(k, ranks, indices)
                self.add_estimate(name, means[:, k, i], errors[:, k, i])
        self._add_indices(tensors, ranks, orders)

    def _add_indices(self, tensors: Floats, ranks: Ranks, orders: range) -> None:
        """Beta of each tensor with positions, once it is contracted to rank 2."""
        (r, s), alone = ranks, Columns(self.d)
        if not r or (r + s) % 2:
            return
        for rank in range(r + s, 2, -2):
            tensors = tensors @ trace_matrix(self.d, rank)
        # A volume has no normals.
        for k in orders[: self.d + (s == 0)]:
            alone.add_eigensystem("phi", tensors[:, k])
            self.add_estimate(
                f"beta_phi_{k}", alone.values["beta_phi"], alone.errors["beta_phi_se"]
            )

    def table(
        self, unit: str, parameters: Mapping[str, Any], *, kind: Kind, copy: bool = True
    ) -> pd.DataFrame:
        """Values first, the most used of them in front, then the errors and uncertainties.

        Without ``copy`` the table takes over the arrays, which nothing else may use.
        """
        details = re.compile(r"_(eigenvalue|axis|radius)_\d|^phi_")
        order = sorted(
            self.values,
            key=lambda name: (
                bool(details.search(name)),
                name in ("fit_share", "r_max", "note"),
                name[0] == "q",
            ),
        )
        columns = {name: self.values[name] for name in order} | self.errors | self.uncertainties
        frame = pd.DataFrame(columns, copy=copy)
        frame.attrs = {
            "software": f"napari-voromink {__version__}",
            "kind": kind.name,
            "dimension": self.d,
            "unit": unit,
            "units": Units(
                {name: unit_of(name, unit, self.d, per_volume=kind.per_volume) for name in columns}
            ),
        }
        frame.attrs.update(parameters.items())
        return frame


def component_name(k: int, ranks: Ranks, indices: tuple[int, ...]) -> str:
    """The column of one component of ``Phi_k^{r,s}``."""
    suffix = "_" + "".join(map(str, indices)) if indices else ""
    return f"phi_{k}_r{ranks[0]}_s{ranks[1]}{suffix}"


def join_notes(notes: Mapping[str, Bools]) -> NDArray[np.object_]:
    """For each row, the texts whose flag is set."""
    codes = sum(flags.astype(np.int64) << bit for bit, flags in enumerate(notes.values()))
    distinct, rows = np.unique(codes, return_inverse=True)
    texts = [
        "; ".join(text for bit, text in enumerate(notes) if code >> bit & 1) for code in distinct
    ]
    return np.array(texts, dtype=object)[rows]
