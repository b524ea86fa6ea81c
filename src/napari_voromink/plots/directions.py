"""Plots of where axes and normals point: a rose in 2D, and a pole figure in 3D.

Directions are unit vectors without a sign. Their components are put in the order z, y, x before
they are drawn. As in an image, x points right and y points down.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from ..core.types import Bools, Floats
from ..interface.kinds import kind_in
from ..tables.names import space_letters
from ..tables.resampling import summed_axes, whole_rows
from ..tables.summary import eigensystems, is_cut, row_weights
from .style import CUT_COLOUR, DARK_COLOUR, DATA_COLOUR, OVERALL_COLOUR, counted, say

# With fewer directions than this, a density would show only the kernel's shape.
_FEWEST_FOR_DENSITY = 10
# With more directions than this, their points would hide the density.
_MOST_POINTS = 1500
# The largest κ of the density's kernel, which is then about 1 / √κ = 0.1 radians wide.
_SHARPEST_KERNEL = 100.0
# Many directions are counted in a grid with this many cells along a side, before they are smoothed.
_GRID_CELLS = 64
# An uncertain direction is drawn as this many copies.
_COPIES = 32
# The bins of a rose in half a turn, which makes each 10° wide.
_ROSE_BINS = 18
# The legend's entry for grains that do not count.
_CUT_LABEL = "cut by the border"


class _Labels(NamedTuple):
    """The title of a plot, and the legend's entries for each direction and for the overall one."""

    title: str
    each: str
    overall: str


class _Directions(NamedTuple):
    """Unit vectors (row, axis) without a sign, and the one that stands for them all.

    The vectors of ``cut`` grains are drawn, but count for nothing. ``widths`` are the angles, in
    radians, within which the voxels cannot tell where each vector points.
    """

    vectors: Floats
    weights: Floats
    cut: Bools
    overall: Floats
    widths: Floats | None = None

    def take(self, rows: Bools, axis_order: list[int]) -> "_Directions":
        """Keep some of the rows, and put the components in another order."""
        return _Directions(
            vectors=self.vectors[rows][:, axis_order],
            weights=self.weights[rows],
            cut=self.cut[rows],
            overall=self.overall[axis_order],
            widths=None if self.widths is None else self.widths[rows],
        )

    def spread(self, rows: Bools) -> tuple[Floats, Floats]:
        """Return vectors and weights that share each of these rows out evenly over its width."""
        vectors = self.vectors[rows]
        weights = self.weights[rows]
        if self.widths is None:
            return vectors, weights
        fractions, sideways = _even_offsets(vectors)
        angles = self.widths[rows, None, None] * fractions
        copies = vectors[:, None] * np.cos(angles) + sideways * np.sin(angles)
        return copies.reshape(-1, vectors.shape[1]), weights.repeat(_COPIES) / _COPIES


def _even_offsets(vectors: Floats) -> tuple[Floats, Floats]:
    """Lay out copies evenly around unit vectors: along an arc in 2D, and over a disc in 3D.

    Returns each copy's tilt (copy, 1) as a fraction of the width, and the unit vectors
    (row, copy or 1, axis) towards which the copies tilt.
    """
    steps = (np.arange(_COPIES)[:, None] + 0.5) / _COPIES
    if vectors.shape[1] == 2:
        perpendicular = vectors[:, ::-1] * (1, -1)
        return 2 * steps - 1, perpendicular[:, None]
    least_parallel_axis = np.eye(3)[np.abs(vectors).argmin(axis=1)]
    first = np.cross(vectors, least_parallel_axis)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(vectors, first)
    # A sunflower's spiral: each copy is turned from the last by the golden angle, π (3 - √5).
    turns = steps * _COPIES * np.pi * (3 - np.sqrt(5))
    sideways = first[:, None] * np.cos(turns) + second[:, None] * np.sin(turns)
    return np.sqrt(steps), sideways


def zyx_order(table: pd.DataFrame) -> tuple[list[int], str]:
    """Return the indices of a table's axes in the order z, y, x, and their letters likewise."""
    letters = space_letters(table)
    order = sorted(range(len(letters)), key=lambda axis: letters[axis], reverse=True)
    return order, "".join(letters[axis] for axis in order)


def pole_positions(directions: Floats) -> Floats:
    """Project directions (..., 3) onto the unit disc (..., 2), keeping areas.

    This is Lambert's projection along z: (z, y, x) with z ≥ 0 goes to (x, y) / √(1 + z).
    """
    upward = directions * np.where(directions[..., :1] < 0, -1, 1)
    z = upward[..., :1]
    xy = upward[..., :0:-1]
    return np.asarray(xy / np.sqrt(1 + z))


def directions_at(positions: Floats) -> Floats:
    """Return the directions (..., 3) that `pole_positions` projects onto these positions."""
    squared_radii = (positions**2).sum(axis=-1, keepdims=True)
    z = 1 - squared_radii
    yx = positions[..., ::-1] * np.sqrt(2 - squared_radii)
    return np.concatenate([z, yx], axis=-1)


def pole_density(vectors: Floats, weights: Floats, positions: Floats, copies: int = 1) -> Floats:
    """Estimate the density of directions at positions of a pole figure, in multiples of uniform.

    The kernel is exp(κ (|cos| - 1)), and narrows with the number n of directions: κ = 2 + 2n/9.
    Each direction may come in several ``copies``, which count as one.
    """
    effective_count = weights.sum() ** 2 / (weights**2).sum() / copies
    sharpness = min(2 + 2 / 9 * effective_count, _SHARPEST_KERNEL)
    if len(vectors) > _GRID_CELLS**2:
        vectors, weights = _gather_in_grid(vectors, weights)
    kernel = np.exp(sharpness * (np.abs(directions_at(positions) @ vectors.T) - 1))
    # The kernel's mean over the sphere is (1 - exp(-κ)) / κ.
    return np.asarray(kernel @ weights / weights.sum() * sharpness / -np.expm1(-sharpness))


def _gather_in_grid(vectors: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace many directions by the centres of the pole figure's cells, with summed weights."""
    positions = np.clip(pole_positions(vectors), -1, 1)
    sums, edges_by_axis = np.histogramdd(positions, _GRID_CELLS, [(-1, 1)] * 2, weights=weights)
    middles = [(edges[1:] + edges[:-1]) / 2 for edges in edges_by_axis]
    centres = np.stack(np.meshgrid(*middles, indexing="ij"), -1)
    occupied = sums > 0
    return directions_at(centres[occupied]), sums[occupied]


def pole_axes(figure: FigureBase, shaded: bool) -> Axes:
    """Add an empty pole figure, whose middle will be pale if it is to be ``shaded``."""
    axes = figure.add_subplot()
    turn = np.linspace(0, 2 * np.pi, 121)
    for tilt in (30, 60, 90):
        radius = np.sqrt(2) * np.sin(np.radians(tilt) / 2)
        width = 0.8 if tilt == 90 else 0.3
        axes.plot(radius * np.cos(turn), radius * np.sin(turn), color="grey", linewidth=width)
    axes.plot([0], [0], "+", color="grey", markersize=5, markeredgewidth=0.6)
    axes.text(0.03, -0.03, "$z$", color="black" if shaded else rcParams["text.color"])
    axes.text(1.04, 0, "$x$", va="center")
    axes.text(0, 1.03, "$y$", ha="center", va="top")
    axes.set(aspect="equal", xlim=(-1.05, 1.15), ylim=(1.17, -1.05), xticks=[], yticks=[])
    axes.set_frame_on(False)
    axes.set_xlabel("Equal-area projection of $z$ ≥ 0; rings every 30°", fontsize="small")
    return axes


def shade(figure: FigureBase, axes: Axes, density_at: Callable[[Floats], Floats]) -> None:
    """Fill a pole figure with a density, which is given as a function of positions in it."""
    radii = np.linspace(0, 1, 21)[:, None]
    turn = np.linspace(0, 2 * np.pi, 73)
    x = radii * np.cos(turn)
    y = radii * np.sin(turn)
    density = density_at(np.stack([x, y], axis=-1))
    # Up to 2 at least, so that an even sample looks even.
    highest = max(density.max(), 2)
    levels = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(0, highest)
    contours = axes.contourf(x, y, density, levels, cmap="Blues", vmax=1.25 * levels[-1])
    # As a part of the axes, the bar leaves the circle in the middle of the figure.
    bar = figure.colorbar(contours, cax=axes.inset_axes((1.02, 0.2, 0.04, 0.65)))
    bar.ax.tick_params(colors=rcParams["text.color"], labelsize=0.85 * rcParams["font.size"])
    bar.set_label("Density (multiples of uniform)", fontsize="small")
    bar.outline.set_linewidth(0.4)


def rose_axes(figure: FigureBase, letters: str) -> Axes:
    """Add an empty rose, whose angles run from the last of the two letters towards the first."""
    axes = figure.add_subplot(projection="polar")
    axes.set(theta_direction=-1, xticks=np.arange(4) * np.pi / 4, axisbelow=True)
    axes.set_xticklabels([f"${letters[1]}$", "45°", f"${letters[0]}$", "135°"])
    axes.tick_params(axis="x", pad=0)
    axes.grid(color="grey", linewidth=0.3)
    return axes


def orientation(
    figure: FigureBase,
    table: pd.DataFrame,
    tensor: str,
    bins: int = _ROSE_BINS,
    *,
    short: bool = False,
    weighted: bool = False,
) -> Axes:
    """Draw the long or ``short`` axes of the rows' tensors, and that of their sum.

    A table of contacts shows their normals instead.
    """
    if kind_in(table.attrs).pairs:
        return _draw_contact_normals(figure, table, bins)
    # Few normals point along a grain, so its long axis has their smallest eigenvalue.
    long_is_largest = tensor == "volume"
    takes_largest = long_is_largest != short
    index = table.attrs["dimension"] - 1 if takes_largest else 0

    weights = row_weights(table, weighted)
    whole = whole_rows(table, tensor)
    overall = summed_axes(whole.tensors * weights[whole.rows, None, None])[index]
    _, eigenvectors = eigensystems(table, tensor)
    directions = _Directions(eigenvectors[:, index], weights, is_cut(table), overall)
    title = f"{'Short' if short else 'Long'} axes of the {tensor} tensor"
    labels = _Labels(title, _word_for_a_row(table), "summed tensor")
    return _draw_directions(figure, table, directions, labels, bins)


def _word_for_a_row(table: pd.DataFrame) -> str:
    if kind_in(table.attrs).grains:
        return "whole"
    return "window" if table.attrs.get("window") else "frame"


def _draw_contact_normals(figure: FigureBase, contacts: pd.DataFrame, bins: int) -> Axes:
    """Draw the normals of contacts, and the major axis of their fabric tensor.

    A contact that is n voxels wide shows no tilt of less than one voxel in n, so small ones lie
    along the image's axes. Each is therefore spread over that angle.
    """
    d = contacts.attrs["dimension"]
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].to_numpy(dtype=float)
    finite = normals[np.isfinite(normals).all(axis=1)]
    directions = _Directions(
        vectors=normals,
        weights=np.ones(len(normals)),
        cut=np.zeros(len(normals), dtype=bool),
        overall=summed_axes(finite[:, :, None] * finite[:, None])[-1],
        widths=contacts["n_faces"].to_numpy(dtype=float) ** (-1 / (d - 1)),
    )
    labels = _Labels("Contact normals", "contact", "major axis of the fabric")
    return _draw_directions(figure, contacts, directions, labels, bins)


def _draw_directions(
    figure: FigureBase, table: pd.DataFrame, directions: _Directions, labels: _Labels, bins: int
) -> Axes:
    """Draw a direction for each row of a table, as a rose or a pole figure with its captions."""
    known = np.isfinite(directions.vectors).all(axis=1) & (directions.weights > 0)
    if not known.any():
        axes = figure.add_subplot()
        say(axes, "no values")
        return axes
    order, letters = zyx_order(table)
    directions = directions.take(known, order)
    if len(letters) == 2:
        axes = rose_axes(figure, letters)
        _draw_rose(axes, directions, labels, bins)
    else:
        axes = _draw_pole_figure(figure, directions, labels)
    if len(table) == 1:
        axes.set_title(labels.title, fontsize="medium")
        return axes
    n_whole = int((~directions.cut).sum())
    weighted = bool((directions.weights != 1).any())
    axes.set_title(f"{labels.title}\n{counted(n_whole, len(table), weighted)}", fontsize="medium")
    _add_legend_below(figure, axes)
    return axes


def _add_legend_below(figure: FigureBase, axes: Axes) -> None:
    handles, names = axes.get_legend_handles_labels()
    if not handles:
        return
    legend = figure.legend(
        handles, names, loc="outside lower center", ncols=3, frameon=False, fontsize="small",
        handletextpad=0.4, handlelength=1.2, columnspacing=1.2, borderpad=0,
    )  # fmt: skip
    for line in legend.get_lines():
        # The points are dark, and so is the window.
        if line.get_marker() == "o":
            line.set(markeredgecolor=rcParams["text.color"], markeredgewidth=0.4)


def _draw_pole_figure(figure: FigureBase, directions: _Directions, labels: _Labels) -> Axes:
    whole = directions.vectors[~directions.cut]
    cut = directions.vectors[directions.cut]
    shaded = len(whole) >= _FEWEST_FOR_DENSITY
    axes = pole_axes(figure, shaded)
    if shaded:
        spread, weights = directions.spread(~directions.cut)
        copies = len(spread) // len(whole)
        shade(figure, axes, partial(pole_density, spread, weights, copies=copies))
    if len(directions.vectors) <= _MOST_POINTS or not shaded:
        size = _marker_size(len(directions.vectors))
        _draw_poles(axes, whole, size, DARK_COLOUR if shaded else DATA_COLOUR, labels.each)
        _draw_poles(axes, cut, size, CUT_COLOUR, _CUT_LABEL)
    if np.isfinite(directions.overall).all():
        axes.plot(
            *pole_positions(directions.overall), "P", markersize=8, markeredgewidth=0.6,
            markeredgecolor="white", color=OVERALL_COLOUR, label=labels.overall,
        )  # fmt: skip
    return axes


def _marker_size(count: int) -> float:
    """Choose the diameter of a pole in points, which is smaller the more poles there are."""
    if count < 50:
        return 4
    return 2 if count < 800 else 1.2


def _draw_poles(axes: Axes, vectors: Floats, size: float, colour: str, label: str) -> None:
    if len(vectors):
        x, y = pole_positions(vectors).T
        axes.plot(x, y, "o", markersize=size, markeredgewidth=0, color=colour, label=label)


def _draw_rose(axes: Axes, directions: _Directions, labels: _Labels, bins: int) -> None:
    """Count directions in ``bins`` over half a turn, and stack the cut ones on the whole ones."""
    bin_width = np.pi / bins
    # The bins are centred on the image's axes, along which small objects lie exactly.
    starts = np.arange(2 * bins) * np.pi / bins - bin_width / 2
    tops = np.zeros(2 * bins)
    groups = (~directions.cut, DATA_COLOUR, labels.each), (directions.cut, CUT_COLOUR, _CUT_LABEL)
    for rows, colour, label in groups:
        vectors, weights = directions.spread(rows)
        angles = (np.arctan2(*vectors.T) + bin_width / 2) % np.pi
        counts, _ = np.histogram(angles, bins, (0, np.pi), weights=weights)
        if counts.any():
            heights = np.tile(counts, 2)
            axes.bar(starts, heights, bin_width, tops, align="edge", color=colour, label=label)
            tops = tops + heights
    if np.isfinite(directions.overall).all():
        ends = np.arctan2(*directions.overall) + np.array([0, np.pi])
        axes.plot(ends, [tops.max()] * 2, color=OVERALL_COLOUR, label=labels.overall)

    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    # The numbers go where the bars of the upper half are shortest.
    with_neighbours = np.roll(tops, -1) + tops + np.roll(tops, 1)
    lowest_bin = with_neighbours[bins:].argmin()
    axes.set(rlabel_position=180 + lowest_bin * 180 / bins)
    axes.set_xlabel(f"Count in each {180 / bins:.3g}°", fontsize="small", labelpad=0)
