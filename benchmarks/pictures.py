"""Draw the pictures of docs/meaning.md and of the README, from measurements of generated bodies.

Run ``python -m benchmarks.pictures [tensors, betas, estimator or grains]``. Each number in a
picture is measured from voxels. Where the exact value is known, both are printed.
"""

import io
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from PIL import Image
from scipy import optimize, spatial
from scipy.spatial.transform import Rotation

import napari_voromink as vm
from napari_voromink.images.geometry import make_geometry
from napari_voromink.plots.grains.reading import Grain, GrainReader
from napari_voromink.plots.grains.surfaces import GRAIN_COLOUR, bounds, render, turned, view_along
from napari_voromink.shapes.body import Body
from napari_voromink.shapes.solids import Ellipsoid, RoundedBox

from .packings import make_packing

IMAGES = Path(__file__).parents[1] / "docs/images"
# The pixels in an inch. A picture is 10 inches wide.
DPI = 120
# A picture is reduced to so many colours, which makes its file much smaller.
PALETTE_SIZE = 256
# Bodies lie askew in their images, as real grains do. Their own axes are the rows.
ASKEW = Rotation.from_rotvec([0.4, 0.7, 0.2]).as_matrix()
TENSORS = ("surface", "curvature", "volume")
# The directions of a body's axes as the pictures show them, with a colour for each.
DIRECTIONS = {"across": "#d55e00", "into the page": "#e6a817", "up": "#0072b2"}
BETAS = (1.0, 0.8, 0.6, 0.4, 0.3, 0.2, 0.1)


def save(figure: Figure, name: str) -> None:
    """Write a figure to docs/images, with few colours."""
    png = io.BytesIO()
    figure.savefig(png, dpi=DPI)
    image = Image.open(png).convert("RGB").quantize(PALETTE_SIZE, Image.Quantize.MEDIANCUT, 20)
    image.save(IMAGES / f"{name}.png", optimize=True)


def askew_points(reach: int) -> np.ndarray:
    """Return the voxel centres of an image, in the coordinates of a body that lies askew in it."""
    sides = slice(-reach, reach + 1)
    return (np.moveaxis(np.mgrid[sides, sides, sides], 0, -1) + 0.2) @ ASKEW.T


def measured(labels: np.ndarray) -> tuple[pd.DataFrame, GrainReader]:
    """Measure labels, and return their table with the reader of their grains."""
    labels = labels.astype(np.int32)
    table = vm.measure_labels(labels, jobs=1)
    return table, GrainReader(labels, make_geometry(labels), table)


def exact_beta(body: Body, k: int = 2) -> float:
    """Compute the beta of a body's surface tensor, or with k = 1 of its curvature tensor."""
    sizes = np.abs(np.linalg.eigvalsh(body.tensor(k, 0, 2)))
    return sizes.min() / sizes.max()


def show(
    axes: Axes, grain: Grain, view: np.ndarray, side: float, colour: str = GRAIN_COLOUR
) -> None:
    """Draw one grain in a square, whose side is given in voxels."""
    axes.imshow(render([grain], view, side, 260, [colour]).rgba)
    axes.set_axis_off()


def sizes_along_own_axes(row: pd.Series, tensor: str) -> np.ndarray:
    """Evaluate a measured tensor along the axes of a body that lies askew."""
    eigenvalues = np.array([row[f"{tensor}_eigenvalue_{i}"] for i in range(3)], float)
    directions = np.array([[row[f"{tensor}_axis_{i}_{j}"] for j in range(3)] for i in range(3)])
    return (ASKEW @ directions.T) ** 2 @ eigenvalues


def draw_tensors() -> None:
    """Draw four bodies, each above the eigenvalues of its three tensors."""
    points = askew_points(44)

    def rounded_box(half: tuple[float, ...], radius: float) -> np.ndarray:
        body = RoundedBox(np.multiply(half, 2), radius)
        print(f"exact: surface {exact_beta(body):.3f}, curvature {exact_beta(body, 1):.3f}")
        return np.linalg.norm(np.maximum(np.abs(points) - half, 0), axis=-1) < radius

    ball = np.linalg.norm(points, axis=-1) < 26
    # A dent of the ball's own radius is a cap that was turned inside out.
    dent = np.linalg.norm(points - (0, 0, -36), axis=-1) < 26
    masks = {
        "Ball": ball,
        "Rod": rounded_box((26, 0.01, 0.01), 12),
        "Plate": rounded_box((22, 22, 0.01), 7),
        "Dented grain": ball & ~dent,
    }
    figure = Figure((10, 6.2), layout="constrained")
    grid = figure.subplots(4, 4, height_ratios=(2.6, 1, 1, 1))
    for column, (name, mask) in zip(grid.T, masks.items(), strict=True):
        table, reader = measured(mask)
        row = table.iloc[0]
        print(name, {tensor: round(row[f"beta_{tensor}"], 3) for tensor in TENSORS})
        show(column[0], reader.read(0), view_along(ASKEW), 84)
        column[0].set_title(name, fontweight="bold")
        for axes, tensor in zip(column[1:], TENSORS, strict=True):
            sizes = sizes_along_own_axes(row, tensor)
            axes.barh(list(DIRECTIONS), sizes / sizes.max(), color=list(DIRECTIONS.values()))
            axes.set_title(f"β = {row[f'beta_{tensor}']:.2f}", loc="left", fontsize=11)
            axes.set(xticks=[], xlim=(0, 1.15))
            axes.invert_yaxis()
            axes.spines[["top", "right", "bottom"]].set_visible(False)
            axes.tick_params(left=False, labelleft=name == "Ball")
    for axes, tensor in zip(grid[1:, 0], TENSORS, strict=True):
        axes.set_ylabel(
            f"{tensor.title()}\ntensor", rotation=0, ha="right", va="center", weight=700
        )
    save(figure, "tensors")


def spheroid(ratio: float, is_flat: bool) -> np.ndarray:
    """Return the semi-axes of a spheroid that has the volume of a ball with a radius of 16."""
    semi_axes = np.array([ratio, ratio if is_flat else 1, 1])
    return 16 * semi_axes / semi_axes.prod() ** (1 / 3)


def ratio_with_beta(beta: float, is_flat: bool) -> float:
    """Find the longest axis over the shortest, for the spheroid with this exact surface beta."""
    if beta == 1:
        return 1.0
    return optimize.brentq(lambda x: exact_beta(Ellipsoid(spheroid(x, is_flat))) - beta, 1, 8)


def draw_betas() -> None:
    """Draw stretched and flattened balls whose surface beta falls from 1 to 0.1."""
    points = askew_points(44)
    figure = Figure((10, 3.1), layout="constrained")
    grid = figure.subplots(2, len(BETAS))
    from_the_side = turned(view_along(ASKEW), -15, -7)
    for line, is_flat in zip(grid, (False, True), strict=True):
        for axes, beta in zip(line, BETAS, strict=True):
            ratio = ratio_with_beta(beta, is_flat)
            table, reader = measured(np.linalg.norm(points / spheroid(ratio, is_flat), axis=-1) < 1)
            row = table.iloc[0]
            print(f"exact {beta}, ratio {ratio:.2f}:", row.filter(regex="^beta_[a-z]+$").tolist())
            show(axes, reader.read(0), from_the_side, 84)
            axes.set_title(f"β = {row.beta_surface:.1f}", fontweight="bold", y=0.88)
            axes.text(0.5, 0.05, f"{ratio:.2f} : 1", ha="center", transform=axes.transAxes)
        name = "Flattened" if is_flat else "Stretched"
        line[0].text(0, 0.5, name, rotation=90, va="center", transform=line[0].transAxes)
    save(figure, "betas")


def draw_nearest_points(axes: Axes, centres: np.ndarray, radius: float) -> None:
    """Draw the grid points around a body, and how one of them is tied to its nearest pixel."""
    grid = np.mgrid[0:64:2.5, 0:80:2.5].reshape(2, -1).T + 0.4
    distances, nearest = spatial.KDTree(centres).query(grid)
    is_counted = (distances > 1) & (distances < radius)
    for point, foot in zip(grid[is_counted], centres[nearest[is_counted]], strict=True):
        axes.plot(*np.transpose([point, foot])[::-1], color="0.75", lw=0.6)
    axes.plot(*grid[is_counted].T[::-1], ".", color="0.3", ms=3)

    chosen = np.argmax(is_counted * (distances + 0.05 * grid.sum(axis=1)))
    foot = centres[nearest[chosen]][::-1]
    centroid = centres.mean(axis=0)[::-1]
    arrows = (
        (centroid, foot, "position:\nr times", "#0072b2", centroid + np.array([-9, 12])),
        (foot, grid[chosen][::-1], "direction:\ns times", "#d55e00", (60, 62)),
    )
    for start, end, text, colour, place in arrows:
        style = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=style)
        axes.text(*place, text, color=colour, fontweight="bold")
    axes.set_title("1. Tie grid points to the body")


def draw_layers(axes: Axes, centres: np.ndarray, radii: np.ndarray) -> None:
    """Draw the outlines of a body that is grown by each radius."""
    y, x = np.mgrid[0:64:0.25, 0:80:0.25]
    distances, _ = spatial.KDTree(centres).query(np.stack([y, x], axis=-1))
    # The surface lies about half a pixel beyond the outermost centres.
    axes.contour(x, y, distances - 0.5, radii, colors="0.3", linewidths=0.7)
    axes.contour(x, y, distances - 0.5, radii[-1:], colors="#d55e00", linewidths=1.8)
    axes.text(40, 64, f"n = {len(radii)} radii, up to $R_n$", ha="center", color="#d55e00")
    axes.set_title("2. Sum them within each radius")


def draw_fit(axes: Axes, mask: np.ndarray, radii: np.ndarray) -> None:
    """Plot the measured area of each layer over its thickness, and Steiner's straight line."""
    row = vm.measure_labels(mask.astype(int), r_max=radii[-1], jobs=1).iloc[0]
    all_radii = np.concatenate([radii, radii[-1] + np.arange(2, 14, 2)])
    grown = vm.measure_scales(np.pad(mask, 16).astype(int), radii=all_radii, kind="labels", jobs=1)
    gains = (grown["area"].to_numpy() - row["area"]) / all_radii
    ends = np.array([0, all_radii[-1]])
    axes.plot(ends, row["perimeter"] + np.pi * row["euler"] * ends, color="#0072b2")
    axes.plot(radii, gains[: len(radii)], "o", color="0.2", ms=5)
    axes.plot(all_radii[len(radii) :], gains[len(radii) :], "o", color="0.2", mfc="white", ms=5)
    axes.axvline(radii[-1], color="#d55e00")
    axes.text(radii[-1] + 0.4, 0.93, "$R_n$", color="#d55e00", transform=axes.get_xaxis_transform())
    axes.text(0.97, 0.05, "too large:\nthe notch is full", ha="right", transform=axes.transAxes)
    axes.plot(0, row["perimeter"], "s", color="#0072b2", clip_on=False)
    axes.annotate(
        "perimeter", (0, row["perimeter"]), (4, -14), textcoords="offset points", color="#0072b2"
    )
    axes.set(xlabel="Radius R (pixels)", ylabel="Added area / R (pixels)", xlim=(0, None))
    axes.set_ylim(bottom=row["perimeter"] - 8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title("3. Fit, and read off at R = 0")


def draw_estimator() -> None:
    """Draw the three steps of the Voronoi estimator, for a notched ellipse."""
    y, x = np.indices((64, 80))
    notch_radius = 6.5
    notch = np.hypot(np.maximum(y - 26, 0), x - 36) < notch_radius
    mask = (np.hypot((y - 30.2) / 20, (x - 40.3) / 29) < 1) & ~notch
    centres = np.argwhere(mask)
    radii = np.linspace(1.5, 6, 4)

    figure = Figure((10, 3.3), layout="constrained")
    tied, layers, fit = figure.subplots(1, 3)
    for axes in (tied, layers):
        axes.imshow(np.ma.masked_equal(mask, 0), cmap=mpl.colors.ListedColormap([GRAIN_COLOUR]))
        axes.set_axis_off()
    draw_nearest_points(tied, centres, radii[-1] + 0.5)
    draw_layers(layers, centres, radii)
    for axes in (tied, layers):
        axes.set(xlim=(2, 79), ylim=(67, 1))
    draw_fit(fit, mask, radii)
    save(figure, "estimator")


def draw_grains() -> None:
    """Draw the whole grains of a packing, coloured by their beta, and six of them on their own."""
    table, reader = measured(make_packing("crushed", 11, 260, seed=1).labels)
    whole = table[~table["touches_border"]].sort_values("beta_surface")
    grains = [reader.read(row) for row in whole.index]
    scale = ScalarMappable(Normalize(0.2, 0.65), "viridis")
    colours = [to_hex(colour) for colour in scale.to_rgba(whole["beta_surface"].to_numpy())]

    figure = Figure((10, 4.6), layout="constrained")
    panels = figure.subplot_mosaic(
        "Habc;Hdef;H---", width_ratios=(3, 1, 1, 1), height_ratios=(9, 9, 1)
    )
    view = turned(np.eye(3), 30, 22)
    low, high = bounds(grains, view)
    panels["H"].imshow(render(grains, view, (high - low)[1:].max(), 560, colours).rgba)
    panels["H"].set_axis_off()
    for panel, rank in zip("abcdef", np.linspace(0, len(whole) - 1, 6).astype(int), strict=True):
        grain = grains[rank]
        show(panels[panel], grain, view_along(grain.semi_axes), 50, colours[rank])
        panels[panel].set_title(f"β = {whole['beta_surface'].iloc[rank]:.2f}", y=-0.02)
    label = "β of the surface tensor: the lower, the more anisotropic"
    figure.colorbar(scale, panels["-"], orientation="horizontal", label=label)
    save(figure, "grains")


PICTURES = {
    "tensors": draw_tensors,
    "betas": draw_betas,
    "estimator": draw_estimator,
    "grains": draw_grains,
}

if __name__ == "__main__":
    for picture in sys.argv[1:] or PICTURES:
        with mpl.rc_context({"font.size": 11, "axes.titlesize": 12}):
            PICTURES[picture]()
