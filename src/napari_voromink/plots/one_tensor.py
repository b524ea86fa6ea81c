"""A picture of one tensor, for a phase, a height map or a cloud.

The distribution of surface normals, as far as a tensor of rank 4 or more tells it.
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
from .directions import by_name, directions_at, pole_axes, rose_axes, shade
from .style import DATA_COLOUR, OVERALL_COLOUR, counted, grid, say, with_error

# The array's axes that point right and down in each view.
_VIEWS = {2: [(1, 0)], 3: [(2, 1), (2, 0), (1, 0)]}
# A degenerate tensor still gets an ellipse with a width.
_FLATTEST = 0.02


def semi_axes(tensor: Floats, name: str) -> Floats:
    """The rows are those of an ellipsoid that lies like the structure; the last is 1 long.

    The surface and curvature tensors are largest across a structure, and the volume tensor along.
    """
    values, vectors = np.linalg.eigh(tensor)
    roots = np.maximum(np.sqrt(np.abs(values) / np.abs(values).max()), _FLATTEST)
    lengths = roots if name == "volume" else roots.min() / roots
    return np.asarray((vectors * lengths).T[np.argsort(lengths)])


def pictured(row: pd.DataFrame, tensor: str) -> tuple[Floats, str]:
    """The matrix of one row, and the letters of its axes.

    A height map's is nearly all along z, so this is its part within the plane.
    """
    first = kind_in(row.attrs).in_plane
    return rank_two_tensors(row, tensor)[0][first:, first:], space_letters(row)[first:]


def _view(axes: Axes, halves: Floats, view: tuple[int, int], letters: str, legend: bool) -> None:
    """The outline of the ellipsoid, seen along the third axis."""
    turn, seen = np.linspace(0, 2 * np.pi, 121), halves[:, view]
    circle = np.array([np.cos(turn), np.sin(turn)])
    outline = np.linalg.cholesky(seen.T @ seen) @ circle
    axes.fill(*outline, facecolor=f"{DATA_COLOUR}70", edgecolor=DATA_COLOUR)
    radius = abs(np.linalg.det(halves)) ** (1 / len(halves))
    axes.plot(*radius * circle, "--", color="grey", linewidth=0.7, label="isotropic" * legend)
    axes.plot(*np.outer(seen[-1], [-1, 1]), color=OVERALL_COLOUR, label="long axis" * legend)
    right, down = (letters[axis] for axis in view)
    axes.set(aspect="equal", xlim=(-1.05, 1.05), ylim=(1.05, -1.05), xticks=[], yticks=[])
    axes.set_xlabel(f"${right}$ →", labelpad=1)
    axes.set_ylabel(f"← ${down}$", labelpad=1)


def tensor_picture(
    figure: FigureBase, table: pd.DataFrame, tensor: str = "surface", row: int = 0
) -> list[Axes]:
    """The tensor of one row as an ellipse, or as an ellipsoid from three sides."""
    one, in_plane = table.iloc[[row]], kind_in(table.attrs).in_plane
    matrix, letters = pictured(one, tensor)
    column = "beta_in_plane" if in_plane else f"beta_{tensor}"
    beta = float(one[column].iloc[0])
    if not (np.isfinite(beta) and np.isfinite(matrix).all() and matrix.any()):
        say(axes := figure.add_subplot(), f"The {tensor} tensor has no direction here.")
        axes.set_frame_on(False)
        return [axes]
    views, halves = _VIEWS[len(matrix)], semi_axes(matrix, tensor)
    panels = [figure.add_subplot(*grid(figure, len(views), 1), i + 1) for i in range(len(views))]
    for axes, view in zip(panels, views, strict=True):
        _view(axes, halves, view, letters, legend=axes is panels[0])
    stated = with_error(beta, one.iloc[0].get(f"{column}_uncertainty", np.nan))
    signs = ", with both signs" if np.ptp(np.sign(np.linalg.eigvalsh(matrix))) == 2 else ""
    name = f"{tensor} tensor{' in the plane' * in_plane}{signs}"
    name = ", ".join(filter(None, [row_name(one), name])).capitalize()
    figure.suptitle(rf"{name}: $\beta$ = {stated}", fontsize="medium")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small", borderpad=0)
    return panels


def _columns(d: int, rank: int) -> list[str]:
    return [component_name(d - 1, (0, rank), indices) for indices in components(d, rank)]


def normals_rank(table: pd.DataFrame) -> int:
    """The highest even rank from 4 up of which the table has the surface tensor, or 0."""
    d = table.attrs["dimension"]
    return max((s for s in range(4, MAX_RANK + 1, 2) if _columns(d, s)[0] in table), default=0)


def density_of(tensor: Floats, d: int, rank: int) -> Callable[[Floats], Floats]:
    """The density at unit vectors, in multiples of the uniform one.

    It is the one form of this degree that has the tensor's moments. That is the true density's
    series of even harmonics, up to this degree; so it is blurred, and may dip below 0.
    """
    indices, means = components(d, rank), sphere_mean(d, 2 * rank)
    overlaps = np.array([[means[position(d, a + b)] for a in indices] for b in indices])
    moments = tensor / (tensor * multiplicities(d, rank) @ metric_power(d, rank))
    form = np.linalg.solve(overlaps, moments)
    return lambda vectors: powers(vectors, rank) @ form


def _rose(axes: Axes, density_at: Callable[[Floats], Floats]) -> Axes:
    turn = np.linspace(0, 2 * np.pi, 361)
    density = density_at(np.column_stack([np.sin(turn), np.cos(turn)]))
    axes.fill(turn, density, facecolor=f"{DATA_COLOUR}70", edgecolor=DATA_COLOUR)
    axes.plot(turn, np.ones_like(turn), "--", color="grey", linewidth=0.7)
    axes.set(ylim=(0, 1.05 * density.max()), rlabel_position=180 + density[180:].argmin())
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Density (multiples of uniform)", fontsize="small", labelpad=0)
    return axes


def normal_density(figure: FigureBase, table: pd.DataFrame, weighted: bool = False) -> Axes:
    """Of one row, or of the surfaces of all that the border does not cut. A normal has no sign."""
    d, rank, (order, letters) = table.attrs["dimension"], normals_rank(table), by_name(table)
    tensors = table[_columns(d, rank)].to_numpy(dtype=float)
    counts = np.isfinite(tensors).all(axis=1) & tensors.any(axis=1)
    if len(table) > 1:
        counts &= ~is_cut(table)
        tensors = tensors * row_weights(table, weighted)[:, None]
    if not counts.any():
        say(axes := figure.add_subplot(), "no values")
        return axes
    density = density_of(tensors[counts].sum(axis=0), d, rank)

    def density_at(vectors: Floats) -> Floats:
        return np.maximum(density(vectors[..., np.argsort(order)]), 0)

    if d == 2:
        axes = _rose(rose_axes(figure, letters), density_at)
    else:
        axes = pole_axes(figure, shaded=True)
        shade(figure, axes, lambda positions: density_at(directions_at(positions)))
    which = counted(int(counts.sum()), len(table), weighted) if len(table) > 1 else row_name(table)
    axes.set_title(f"Surface normals, up to rank {rank}\n{which}".strip(), fontsize="medium")
    return axes
