"""Where axes and normals point: a rose in 2D, a pole figure in 3D. x points right, and y down."""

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
from .style import CUT_COLOUR, DATA_COLOUR, OVERALL_COLOUR, counted, say

# With fewer directions a density would be the kernel's shape; with more, points would hide it.
_FEWEST_FOR_DENSITY = 10
_MOST_POINTS = 1500
_SHARPEST_KERNEL = 100.0
_CELLS = 64
_SPREAD_POINTS = 32
_CUT = "cut by the border"


class _Directions(NamedTuple):
    """Unit vectors without a sign. Those of ``cut`` grains are drawn, but count for nothing.

    ``widths`` are the angles within which the voxels cannot tell where each one points.
    """

    vectors: Floats
    weights: Floats
    cut: Bools
    overall: Floats
    widths: Floats | None = None

    def spread(self, rows: Bools) -> tuple[Floats, Floats]:
        """Vectors and weights, with each of these rows shared out evenly over its width."""
        vectors, weights = self.vectors[rows], self.weights[rows]
        if self.widths is None:
            return vectors, weights
        steps = (np.arange(_SPREAD_POINTS)[:, None] + 0.5) / _SPREAD_POINTS
        if vectors.shape[1] == 2:
            angles, sideways = 2 * steps - 1, (vectors[:, ::-1] * (1, -1))[:, None]
        else:
            first = np.cross(vectors, np.eye(3)[np.abs(vectors).argmin(axis=1)])
            first /= np.linalg.norm(first, axis=1, keepdims=True)
            angles, turn = np.sqrt(steps), steps * _SPREAD_POINTS * np.pi * (3 - np.sqrt(5))
            sideways = first[:, None] * np.cos(turn) + np.cross(vectors, first)[:, None] * np.sin(
                turn
            )
        angles = self.widths[rows, None, None] * angles
        copies = vectors[:, None] * np.cos(angles) + sideways * np.sin(angles)
        return copies.reshape(-1, vectors.shape[1]), weights.repeat(len(steps)) / len(steps)


def by_name(table: pd.DataFrame) -> tuple[list[int], str]:
    """The table's axes in the order z, y, x, and their letters in that order."""
    letters = space_letters(table)
    order = sorted(range(len(letters)), key=letters.__getitem__, reverse=True)
    return order, "".join(letters[axis] for axis in order)


def long_axis_index(tensor: str, d: int) -> int:
    """Few normals point along a grain, so its long axis has their smallest eigenvalue."""
    return d - 1 if tensor == "volume" else 0


def pole_positions(directions: Floats) -> Floats:
    """Lambert's equal-area projection along axis 0, of axes without a sign, as (x, y)."""
    upper = directions * np.where(directions[..., :1] < 0, -1, 1)
    return np.asarray(upper[..., :0:-1] / np.sqrt(1 + upper[..., :1]))


def directions_at(positions: Floats) -> Floats:
    """The inverse of `pole_positions`."""
    squares = (positions**2).sum(axis=-1, keepdims=True)
    return np.concatenate([1 - squares, positions[..., ::-1] * np.sqrt(2 - squares)], axis=-1)


def pole_density(vectors: Floats, weights: Floats, positions: Floats, copies: int = 1) -> Floats:
    """At positions in the pole figure, in multiples of the uniform density.

    The kernel is exp(κ (|cos| - 1)), and narrows with the number n of directions: κ = 2 + 2n/9.
    Each direction may come in several ``copies``.
    """
    count = weights.sum() ** 2 / (weights**2).sum() / copies
    sharpness = min(2 + 2 / 9 * count, _SHARPEST_KERNEL)
    if len(vectors) > _CELLS**2:
        places = np.clip(pole_positions(vectors), -1, 1)
        weights, edges = np.histogramdd(places, _CELLS, [(-1, 1)] * 2, weights=weights)
        centres = np.stack(np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij"), -1)
        vectors, weights = directions_at(centres[weights > 0]), weights[weights > 0]
    kernel = np.exp(sharpness * (np.abs(directions_at(positions) @ vectors.T) - 1))
    return np.asarray(kernel @ weights / weights.sum() * sharpness / -np.expm1(-sharpness))


def shade(figure: FigureBase, axes: Axes, density_at: Callable[[Floats], Floats]) -> None:
    """Fill a pole figure with a density, which is given for positions in it."""
    radii, turn = np.linspace(0, 1, 21)[:, None], np.linspace(0, 2 * np.pi, 73)
    x, y = radii * np.cos(turn), radii * np.sin(turn)
    density = density_at(np.stack([x, y], axis=-1))
    # Up to 2 at least, so that an even sample looks even.
    levels = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(0, max(density.max(), 2))
    filled = axes.contourf(x, y, density, levels, cmap="Blues", vmax=1.25 * levels[-1])
    # As a part of the axes, the bar leaves the circle in the middle of the figure.
    bar = figure.colorbar(filled, cax=axes.inset_axes((1.02, 0.2, 0.04, 0.65)))
    bar.ax.tick_params(colors=rcParams["text.color"], labelsize=0.85 * rcParams["font.size"])
    bar.set_label("Density (multiples of uniform)", fontsize="small")
    bar.outline.set_linewidth(0.4)


def pole_axes(figure: FigureBase, shaded: bool) -> Axes:
    """An empty pole figure."""
    axes, turn = figure.add_subplot(), np.linspace(0, 2 * np.pi, 121)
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


def rose_axes(figure: FigureBase, letters: str) -> Axes:
    """An empty rose, whose angles run from the last of the letters towards the first."""
    axes = figure.add_subplot(projection="polar")
    axes.set(theta_direction=-1, xticks=np.arange(4) * np.pi / 4, axisbelow=True)
    axes.set_xticklabels([f"${letters[1]}$", "45°", f"${letters[0]}$", "135°"])
    axes.tick_params(axis="x", pad=0)
    axes.grid(color="grey", linewidth=0.3)
    return axes


def _pole_figure(figure: FigureBase, found: _Directions, names: tuple[str, str]) -> Axes:
    whole, cut = found.vectors[~found.cut], found.vectors[found.cut]
    axes = pole_axes(figure, shaded := len(whole) >= _FEWEST_FOR_DENSITY)
    if shaded:
        spread, weights = found.spread(~found.cut)
        shade(
            figure, axes, partial(pole_density, spread, weights, copies=len(spread) // len(whole))
        )
    size = 4 if len(found.vectors) < 50 else 2 if len(found.vectors) < 800 else 1.2
    kinds = (whole, "#10243a" if shaded else DATA_COLOUR, names[0]), (cut, CUT_COLOUR, _CUT)
    for vectors, colour, name in kinds:
        if len(vectors) and (len(found.vectors) <= _MOST_POINTS or not shaded):
            axes.plot(
                *pole_positions(vectors).T, "o", markersize=size, markeredgewidth=0, color=colour,
                label=name,
            )  # fmt: skip
    if np.isfinite(found.overall).all():
        axes.plot(
            *pole_positions(found.overall), "P", markersize=8, markeredgewidth=0.6,
            markeredgecolor="white", color=OVERALL_COLOUR, label=names[1],
        )  # fmt: skip
    return axes


def _rose(axes: Axes, found: _Directions, names: tuple[str, str], bins: int) -> Axes:
    # The bins are centred on the image's axes, along which small objects lie exactly.
    half = np.pi / bins / 2
    starts, top = np.arange(2 * bins) * np.pi / bins - half, np.zeros(2 * bins)
    for rows, colour, name in (~found.cut, DATA_COLOUR, names[0]), (found.cut, CUT_COLOUR, _CUT):
        vectors, weights = found.spread(rows)
        angles = (np.arctan2(*vectors.T) + half) % np.pi
        counts = np.histogram(angles, bins, (0, np.pi), weights=weights)[0]
        if counts.any():
            axes.bar(
                starts,
                np.tile(counts, 2),
                np.pi / bins,
                top,
                align="edge",
                color=colour,
                label=name,
            )
            top = top + np.tile(counts, 2)
    if np.isfinite(found.overall).all():
        ends = np.arctan2(*found.overall) + np.array([0, np.pi])
        axes.plot(ends, [top.max()] * 2, color=OVERALL_COLOUR, label=names[1])
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    # The numbers go where the bars are shortest.
    quiet = (np.roll(top, -1) + top + np.roll(top, 1))[bins:].argmin()
    axes.set(rlabel_position=180 + quiet * 180 / bins)
    axes.set_xlabel(f"Count in each {180 / bins:.3g}°", fontsize="small", labelpad=0)
    return axes


def _draw(
    figure: FigureBase,
    table: pd.DataFrame,
    found: _Directions,
    bins: int,
    title: str,
    names: tuple[str, str],
) -> Axes:
    known = np.isfinite(found.vectors).all(axis=1) & (found.weights > 0)
    order, letters = by_name(table)
    found = _Directions(
        found.vectors[known][:, order], found.weights[known], found.cut[known],
        found.overall[order], None if found.widths is None else found.widths[known],
    )  # fmt: skip
    if not known.any():
        say(axes := figure.add_subplot(), "no values")
        return axes
    if len(letters) == 2:
        axes = _rose(rose_axes(figure, letters), found, names, bins)
    else:
        axes = _pole_figure(figure, found, names)
    count = counted(int((~found.cut).sum()), len(known), bool((found.weights != 1).any()))
    axes.set_title(f"{title}\n{count}" if len(known) > 1 else title, fontsize="medium")
    if len(known) > 1 and axes.get_legend_handles_labels()[0]:
        legend = figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False,
            fontsize="small", handletextpad=0.4, handlelength=1.2, columnspacing=1.2, borderpad=0,
        )  # fmt: skip
        for dot in legend.get_lines():
            # The points are dark, and so is the window.
            if dot.get_marker() == "o":
                dot.set(markeredgecolor=rcParams["text.color"], markeredgewidth=0.4)
    return axes


def contact_normals(figure: FigureBase, contacts: pd.DataFrame, bins: int = 18) -> Axes:
    """The normals of contacts, and the fabric tensor's major axis.

    A contact that is n voxels wide shows no tilt of less than one voxel in n, so small ones lie
    along the image's axes. Each is therefore spread over that angle.
    """
    d = contacts.attrs["dimension"]
    normals = contacts[[f"normal_{axis}" for axis in range(d)]].to_numpy(dtype=float)
    widths = contacts["n_faces"].to_numpy(dtype=float) ** (-1 / (d - 1))
    known = normals[np.isfinite(normals).all(axis=1)]
    major = summed_axes(known[:, :, None] * known[:, None])[-1]
    none_cut, names = np.zeros(len(normals), dtype=bool), ("contact", "major axis of the fabric")
    found = _Directions(normals, np.ones(len(normals)), none_cut, major, widths)
    return _draw(figure, contacts, found, bins, "Contact normals", names)


def orientation(
    figure: FigureBase,
    table: pd.DataFrame,
    tensor: str,
    bins: int = 18,
    *,
    short: bool = False,
    weighted: bool = False,
) -> Axes:
    """The long or ``short`` axes, and that of the summed tensor. Of contacts, the normals."""
    if kind_in(table.attrs).pairs:
        return contact_normals(figure, table, bins)
    d = table.attrs["dimension"]
    index = d - 1 - long_axis_index(tensor, d) if short else long_axis_index(tensor, d)
    weights, whole = row_weights(table, weighted), whole_rows(table, tensor)
    overall = summed_axes(whole.tensors * weights[whole.rows, None, None])[index]
    found = _Directions(eigensystems(table, tensor)[1][:, index], weights, is_cut(table), overall)
    title = f"{'Short' if short else 'Long'} axes of the {tensor} tensor"
    each = (
        "whole"
        if kind_in(table.attrs).grains
        else "window"
        if table.attrs.get("window")
        else "frame"
    )
    return _draw(figure, table, found, bins, title, (each, "summed tensor"))
