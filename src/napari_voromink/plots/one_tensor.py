"""Pictures of a single tensor, such as that of a phase, a height map or a cloud.

A tensor of rank 2 is drawn as an ellipse, or as an ellipsoid from three sides. A surface tensor of
rank 4 or more is drawn as the distribution of normals, as far as it tells that distribution.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from ..core.types import Floats
from ..interface.kinds import kind_in
from ..interface.options import MAX_RANK
from ..tables.columns import component_name
from ..tables.names import space_letters
from ..tables.summary import is_cut, rank_two_tensors, row_weights
from ..tensors.symmetric import (
    components,
    metric_power,
    multiplicities,
    position,
    powers,
    sphere_mean,
)
from .captions import row_name
from .directions import directions_at, pole_axes, rose_axes, shade, zyx_order
from .style import DATA_COLOUR, OVERALL_COLOUR, counted, grid, join_texts, say, with_error

# By dimension, the array's axes that point right and down in each view.
_VIEWS = {2: [(1, 0)], 3: [(2, 1), (2, 0), (1, 0)]}
# The least ratio of two semi-axes, so that a degenerate tensor still gets an ellipse with a width.
_FLATTEST = 0.02
# The data's colour, made translucent.
_FILL_COLOUR = f"{DATA_COLOUR}70"


def semi_axes(tensor: Floats, name: str) -> Floats:
    """Return the semi-axes (i, axis) of an ellipsoid that lies like the measured structure.

    The last is the longest, and has the length 1. The surface and curvature tensors are largest
    across a structure, and the volume tensor along it.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(tensor)
    magnitudes = np.abs(eigenvalues)
    roots = np.maximum(np.sqrt(magnitudes / magnitudes.max()), _FLATTEST)
    lengths = roots if name == "volume" else roots.min() / roots
    unsorted = (eigenvectors * lengths).T
    return np.asarray(unsorted[np.argsort(lengths)])


def pictured(row: pd.DataFrame, tensor: str) -> tuple[Floats, str]:
    """Return the matrix by which one row's tensor is pictured, and the letters of its axes.

    A height map's tensor is nearly all along z, so only its part within the plane is pictured.
    """
    first = 1 if kind_in(row.attrs).in_plane else 0
    matrix = rank_two_tensors(row, tensor)[0]
    return matrix[first:, first:], space_letters(row)[first:]


def tensor_picture(
    figure: FigureBase, table: pd.DataFrame, tensor: str = "surface", row: int = 0
) -> list[Axes]:
    """Draw the tensor of one row as an ellipse, or as an ellipsoid from three sides."""
    one_row = table.iloc[[row]]
    matrix, letters = pictured(one_row, tensor)
    column = "beta_in_plane" if kind_in(table.attrs).in_plane else f"beta_{tensor}"
    beta = float(one_row[column].iloc[0])
    if not (np.isfinite(beta) and np.isfinite(matrix).all() and matrix.any()):
        axes = figure.add_subplot()
        say(axes, f"The {tensor} tensor has no direction here.")
        axes.set_frame_on(False)
        return [axes]

    views = _VIEWS[len(matrix)]
    ellipsoid = semi_axes(matrix, tensor)
    rows, columns = grid(figure, len(views), 1)
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(views))]
    for axes, view in zip(panels, views, strict=True):
        _draw_view(axes, ellipsoid, view, letters, in_legend=axes is panels[0])
    name = _tensor_name(one_row, tensor, matrix)
    uncertainty = one_row.iloc[0].get(f"{column}_uncertainty", np.nan)
    figure.suptitle(rf"{name}: $\beta$ = {with_error(beta, uncertainty)}", fontsize="medium")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small", borderpad=0)
    return panels


def _tensor_name(row: pd.DataFrame, tensor: str, matrix: Floats) -> str:
    name = f"{tensor} tensor"
    if kind_in(row.attrs).in_plane:
        name += " in the plane"
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues.min() < 0 < eigenvalues.max():
        name += ", with both signs"
    return join_texts(", ", row_name(row), name).capitalize()


def _draw_view(
    axes: Axes, ellipsoid: Floats, view: tuple[int, int], letters: str, *, in_legend: bool
) -> None:
    """Draw the outline of an ellipsoid, its long axis, and the ball of the same volume.

    ``ellipsoid`` holds its `semi_axes`, and ``view`` the axes that point right and down.
    """
    turn = np.linspace(0, 2 * np.pi, 121)
    circle = np.array([np.cos(turn), np.sin(turn)])
    projected = ellipsoid[:, view]
    outline = np.linalg.cholesky(projected.T @ projected) @ circle
    axes.fill(*outline, facecolor=_FILL_COLOUR, edgecolor=DATA_COLOUR)
    radius = abs(np.linalg.det(ellipsoid)) ** (1 / len(ellipsoid))
    (ball,) = axes.plot(*(radius * circle), "--", color="grey", linewidth=0.7)
    (long_axis,) = axes.plot(*np.outer(projected[-1], [-1, 1]), color=OVERALL_COLOUR)
    if in_legend:
        ball.set_label("isotropic")
        long_axis.set_label("long axis")
    right, down = view
    axes.set(aspect="equal", xlim=(-1.05, 1.05), ylim=(1.05, -1.05), xticks=[], yticks=[])
    axes.set_xlabel(f"${letters[right]}$ →", labelpad=1)
    axes.set_ylabel(f"← ${letters[down]}$", labelpad=1)


def normals_rank(table: pd.DataFrame) -> int:
    """Return the highest even rank from 4 up of which the table has the surface tensor, or 0."""
    d = table.attrs["dimension"]
    even_ranks = range(4, MAX_RANK + 1, 2)
    present = [rank for rank in even_ranks if _surface_columns(d, rank)[0] in table]
    return max(present, default=0)


def _surface_columns(d: int, rank: int) -> list[str]:
    """Name the columns that hold the components of the surface tensor of a rank."""
    return [component_name(d - 1, (0, rank), indices) for indices in components(d, rank)]


def density_of(tensor: Floats, d: int, rank: int) -> Callable[[Floats], Floats]:
    """Return the density of normals as a function of unit vectors, in multiples of uniform.

    The density is the one homogeneous polynomial of degree ``rank`` that has the tensor's moments.
    That is the true density's series of even harmonics, up to this degree; so it is blurred, and
    may dip below 0.
    """
    monomials = components(d, rank)
    means = sphere_mean(d, 2 * rank)
    # The mean over the sphere of the product of each two monomials.
    overlaps = np.empty((len(monomials), len(monomials)))
    for i, first in enumerate(monomials):
        overlaps[i] = [means[position(d, second + first)] for second in monomials]
    trace = (tensor * multiplicities(d, rank)) @ metric_power(d, rank)
    coefficients = np.linalg.solve(overlaps, tensor / trace)
    return lambda vectors: powers(vectors, rank) @ coefficients


def normal_density(figure: FigureBase, table: pd.DataFrame, weighted: bool = False) -> Axes:
    """Draw the density of the surface normals, which have no sign, as a rose or a pole figure.

    The surface is that of the only row, or else of all rows that the border does not cut.
    """
    d = table.attrs["dimension"]
    rank = normals_rank(table)
    tensors = table[_surface_columns(d, rank)].to_numpy(dtype=float)
    included = np.isfinite(tensors).all(axis=1) & tensors.any(axis=1)
    if len(table) > 1:
        included &= ~is_cut(table)
        tensors = tensors * row_weights(table, weighted)[:, None]
    if not included.any():
        axes = figure.add_subplot()
        say(axes, "no values")
        return axes
    density = density_of(tensors[included].sum(axis=0), d, rank)
    order, letters = zyx_order(table)

    def density_at(zyx_vectors: Floats) -> Floats:
        vectors = zyx_vectors[..., np.argsort(order)]
        return np.maximum(density(vectors), 0)

    if d == 2:
        axes = rose_axes(figure, letters)
        _draw_rose(axes, density_at)
    else:
        axes = pole_axes(figure, shaded=True)
        shade(figure, axes, lambda positions: density_at(directions_at(positions)))
    n_included = int(included.sum())
    subject = counted(n_included, len(table), weighted) if len(table) > 1 else row_name(table)
    title = join_texts("\n", f"Surface normals, up to rank {rank}", subject)
    axes.set_title(title, fontsize="medium")
    return axes


def _draw_rose(axes: Axes, density_at: Callable[[Floats], Floats]) -> None:
    # One value for each degree.
    turn = np.linspace(0, 2 * np.pi, 361)
    density = density_at(np.column_stack([np.sin(turn), np.cos(turn)]))
    axes.fill(turn, density, facecolor=_FILL_COLOUR, edgecolor=DATA_COLOUR)
    axes.plot(turn, np.ones_like(turn), "--", color="grey", linewidth=0.7)
    # The numbers go where the density of the upper half is lowest.
    axes.set(ylim=(0, 1.05 * density.max()), rlabel_position=180 + density[180:].argmin())
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Density (multiples of uniform)", fontsize="small", labelpad=0)
