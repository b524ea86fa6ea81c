"""The figure and the errors of anisotropy by scale: formulas, and meshes of real data."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree
from scipy.stats import special_ortho_group
from skimage.measure import marching_cubes

import napari_voromink as vm
from exact_bodies.ball_unions import BallUnion
from napari_voromink.io import read
from napari_voromink.plots.scales import scales_figure
from napari_voromink.plots.style import publication
from napari_voromink.shapes.body import Moved
from napari_voromink.shapes.solids import Box, RoundedBox

from .pages import DATA, DOCS, markdown, publish

# Kept for the docs: the method was developed and is tested on other seeds.
SEED = 20261222
BOX_RADII = (3, 4, 6, 8, 12, 16, 24)


def beta(tensor: np.ndarray) -> float:
    values = np.linalg.eigvalsh(tensor)
    return values[0] / values[-1]


def values_of(table: pd.DataFrame) -> np.ndarray:
    """Rows of the volume, the area and beta, whatever the kind and dimension."""
    names = "volume area volume_fraction surface_area perimeter surface_density beta_surface"
    return table[[name for name in names.split() if name in table]].to_numpy()


def errors(found: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Relative for the two sizes, and absolute for beta."""
    return np.column_stack([found[:, :2] / exact[:, :2] - 1, found[:, 2] - exact[:, 2]])


def box_errors(sides: tuple, spacing: tuple | float, rotation: np.ndarray) -> np.ndarray:
    """Against the Steiner formula, at each of `BOX_RADII`."""
    d = len(sides)
    mask, _ = Moved(Box(sides), rotation, np.full(d, 0.3)).digitise(spacing)
    grown = [RoundedBox(sides, radius) for radius in BOX_RADII]
    exact = [[b.tensor(d), 2 * b.tensor(d - 1), beta(b.tensor(d - 1, 0, 2))] for b in grown]
    return errors(values_of(vm.measure_scales(mask, spacing, radii=BOX_RADII)), np.array(exact))


def balls(tree: cKDTree, radius: float, shape: tuple, spacing: tuple | float = 1) -> np.ndarray:
    places = np.indices(shape).reshape(len(shape), -1).T * spacing
    return np.isfinite(tree.query(places, distance_upper_bound=radius)[0]).reshape(shape)


def boolean_errors(
    shape: tuple, spacing: tuple, periodic: bool, seed: int, renditions: int = 10
) -> np.ndarray:
    """Of the volume fraction of balls of radius 5 that fill a fifth, grown by 3 to 12.

    The truth is the share of random places near a centre, which may lie beyond the image.
    """
    rng, d, sides = np.random.default_rng(seed), len(shape), np.multiply(shape, spacing)
    radii, box = np.array([3, 4, 6, 8, 12]), sides + (0 if periodic else 40)
    count = round(-np.log(0.8) * box.prod() / {2: np.pi * 5**2, 3: 4 / 3 * np.pi * 5**3}[d])
    tree = cKDTree(rng.random((count, d)) * box, boxsize=box)
    distances = tree.query(rng.random((200_000, d)) * sides - np.divide(spacing, 2))[0]
    mask = balls(tree, 5, shape, spacing)
    table = vm.measure_scales(
        mask, spacing, radii=radii, kind="phase", periodic=periodic, renditions=renditions
    )
    return table.volume_fraction.to_numpy() - (distances < 5 + radii[:, None]).mean(axis=1)


def layered_pores(shape: tuple, period: int, seed: int) -> np.ndarray:
    """Round pores of radius 3 that do not touch. They lie near planes across the first axis."""
    rng, d = np.random.default_rng(seed), len(shape)
    centres = rng.random((int(np.prod(shape) / period / 8 ** (d - 1)), d)) * shape
    centres[:, 0] = (centres[:, 0] // period + 0.5) * period + rng.uniform(-2, 2, len(centres))
    close = cKDTree(centres, boxsize=shape).query_pairs(8, output_type="ndarray")
    kept = np.ones(len(centres), dtype=bool)
    for first, second in sorted(close.tolist()):
        kept[second] &= not kept[first]
    return balls(cKDTree(centres[kept], boxsize=shape), 3, shape)


def mesh_values(field: np.ndarray, radii: list) -> tuple[list, list]:
    """The volume below each level of a field of distances, and ∫ n⊗n dA of its mesh."""
    volumes, tensors = [], []
    for radius in radii:
        corners, faces, *_ = marching_cubes(field, radius)
        a, b, c = corners[faces].astype(float).transpose(1, 0, 2)
        areas = np.cross(b - a, c - a) / 2
        tensors.append(
            areas.T @ (areas / np.maximum(np.linalg.norm(areas, axis=1), 1e-12)[:, None])
        )
        volumes.append(np.clip(radius - field + 0.5, 0, 1).sum())
    return volumes, tensors


def distances_to_mesh(mask: np.ndarray, finer: int = 1) -> np.ndarray:
    """From each voxel to the vertices and face centres of a mesh; negative inside.

    On a ``finer`` grid, they are in its steps, and only those inside are found.
    """
    # More smoothing would lose single voxels, which grow into balls.
    corners, faces, *_ = marching_cubes(gaussian_filter(mask.astype(float), 0.4), 0.5)
    tree = cKDTree(np.concatenate([corners, corners[faces].mean(axis=1)]), balanced_tree=False)
    inside = np.kron(mask, np.ones((finer,) * 3, dtype=bool))
    field, wanted = np.zeros(inside.shape, np.float32), inside | (finer == 1)
    field[wanted] = finer * tree.query((np.argwhere(wanted) + 0.5) / finer - 0.5)[0]
    return np.where(inside, -field, field)


def rock_differences(pores: np.ndarray, radii: list, renditions: int = 10) -> np.ndarray:
    """The rock is mirrored into a periodic one, so that the border plays no part."""
    # A mesh on the voxels would cut off the sharp tips of shrunk pores.
    finer = 3 if max(radii) < 0 else 1
    field = distances_to_mesh(pores, finer)
    volumes, tensors = mesh_values(field, np.multiply(radii, finer))
    meshed = np.prod(np.subtract(field.shape, 1)) / finer
    reference = [
        [volume / field.size, np.trace(tensor) / meshed, beta(np.diag(np.diag(tensor)))]
        for volume, tensor in zip(volumes, tensors, strict=True)
    ]
    mirrored = np.pad(pores, [(0, side) for side in pores.shape], mode="symmetric")
    table = vm.measure_scales(
        mirrored, radii=radii, kind="phase", periodic=True, renditions=renditions
    )
    return errors(values_of(table), np.array(reference))


def _body_values(field: np.ndarray, radii: list) -> np.ndarray:
    pairs = zip(*mesh_values(field, radii), strict=True)
    return np.array([[volume, np.trace(tensor), beta(tensor)] for volume, tensor in pairs])


def grain_differences(labels: np.ndarray, ids: list, radii: list) -> np.ndarray:
    table = vm.measure_scales(labels * np.isin(labels, ids), radii=radii)
    reference = []
    for label in sorted(ids):
        mask = labels == label
        box = tuple(slice(along.min(), along.max() + 1) for along in np.nonzero(mask))
        reference.append(_body_values(distances_to_mesh(np.pad(mask[box], max(radii) + 2)), radii))
    return errors(values_of(table), np.concatenate(reference))


def point_differences(points: np.ndarray, radii: list) -> np.ndarray:
    """Against a quadrature on the free part of each sphere."""
    unions = [BallUnion(points, np.full(len(points), float(radius))) for radius in radii]
    exact = [[b.tensor(3), 2 * b.tensor(2), beta(b.tensor(2, 0, 2))] for b in unions]
    return errors(values_of(vm.measure_scales(points, radii=radii, kind="points")), np.array(exact))


def real_cases() -> dict[str, np.ndarray]:
    pores = read(DATA / "ketton_limestone.tif").data[88:168, 88:168, 88:168] == 0
    sand = np.asarray(read(DATA / "sand_grains.tif").data)
    whole = vm.measure_labels(sand).query("not touches_border and n_voxels > 1000").label
    crystal = pd.read_csv(DATA / "crystal_points.csv")[["z", "y", "x"]].to_numpy()
    return {
        "Ketton's pores, 80³ voxels, grown by 3 to 12": rock_differences(pores, [3, 4, 6, 8, 12]),
        "The same, shrunk by 3 and 4": rock_differences(pores, [-4, -3]),
        "12 sand grains, grown by 3 to 12": grain_differences(sand, list(whole[:12]), [3, 6, 12]),
        "Particles in the middle of a crystal, grown by 0.3 to 2": point_differences(
            crystal[(np.abs(crystal) < 2.5).all(axis=1)], [0.3, 0.45, 0.6, 1, 2]
        ),
    }


def _rows(cases: dict[str, np.ndarray]) -> str:
    rows = []
    for name, found in cases.items():
        typical, worst = np.sqrt((found**2).mean(axis=0)), np.abs(found).max(axis=0)
        sizes = (f"{100 * error[i]:.1f}" for i in (0, 1) for error in (typical, worst))
        rows.append([name, *sizes, f"{typical[2]:.3f}", f"{worst[2]:.3f}"])
    header = ["", "Volume, %", "Largest", "Area, %", "Largest", "Beta", "Largest"]
    return markdown(header, rows)


def boxes() -> str:
    cases = {}
    for name, sides, spacing in (
        ("20 × 30 × 40", (20, 30, 40), 1),
        ("The same, voxels 2:1:1", (20, 30, 40), (1, 0.5, 0.5)),
        ("10 × 20 × 40", (10, 20, 40), 1),
        ("2D, 40 × 100", (40, 100), 1),
    ):
        turns = special_ortho_group.rvs(len(sides), 12, random_state=SEED)
        cases[name] = np.concatenate([box_errors(sides, spacing, turn) for turn in turns])
    return _rows(cases)


def boolean_models() -> str:
    rows = []
    for name, shape, spacing in (
        ("128³", (128,) * 3, (1, 1, 1)),
        ("64³", (64,) * 3, (1, 1, 1)),
        ("2D, 512²", (512, 512), (1, 1)),
    ):
        worst = (
            np.abs([boolean_errors(shape, spacing, periodic, SEED + i) for i in range(3)]).max()
            for periodic in (True, False)
        )
        rows.append([name, *(f"{error:.3f}" for error in worst)])
    return markdown(["Voxels", "Periodic", "With a border"], rows)


def draw() -> None:
    pores = layered_pores((128,) * 3, 32, SEED)
    table = vm.measure_scales(pores, 0.5, unit="µm", kind="phase", periodic=True)
    with publication():
        scales_figure(table).savefig(DOCS / "images" / "scales.png", dpi=150)


if __name__ == "__main__":
    draw()
    publish("boxes", boxes())
    publish("balls", boolean_models())
    if DATA.exists():
        publish("real", _rows(real_cases()))
