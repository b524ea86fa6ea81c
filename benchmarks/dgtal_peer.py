"""Areas and surface tensors from DGtal's normals, beside ours."""

from functools import partial

import dgtal
import numpy as np
from dgtal import SH3

import napari_voromink as vm
from exact_bodies.columns import beta_of

from .accuracy import SEED
from .families import FAMILIES, FIGURES, errors, rms, table_figures
from .pages import markdown, publish

BODIES = 10
NAMES = (
    "ellipsoids, size 10",
    "Voronoi cells, size 10",
    "dented, size 10",
    "dented, size 20, noise 0.1",
)
# DGtal's default, 3, and a narrower one. At 5 nearly all its errors are larger.
RADII = (2.0, 3.0)
_SHOWN = [FIGURES.index("surface_area"), FIGURES.index("beta_surface")]


def by_normals(mask: np.ndarray, *, covariance: bool, radius: float) -> np.ndarray:
    """As `FIGURES`. A voxel face across e with the normal n stands for the area |n · e|."""
    mask = np.pad(mask, 2)
    options = SH3.defaultParameters()
    for name, value in ("verbose", 0), ("r-radius", radius), ("surfaceComponents", "All"):
        options.set(name, value)
    corners = (0, 0, 0), tuple(side - 1 for side in mask.shape)
    domain = dgtal.Domain(*(dgtal.kernel.Point3D(*corner) for corner in corners))
    image = SH3.makeBinaryImage(mask.ravel("F").astype(float).tolist(), domain)
    space = SH3.getKSpace(image, options)
    faces, found = [], []
    for surface in SH3.makeLightDigitalSurfaces(image, space, options):
        surfels = SH3.getSurfelRange(surface, options)
        faces += surfels
        if covariance:
            found += SH3.getVCMNormalVectors(surface, surfels, options)
        else:
            found += SH3.getIINormalVectors(image, surfels, options)
    if len(faces) != sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(3)):
        raise RuntimeError("DGtal's surfaces do not have the faces of the mask.")
    normals = np.array([[normal[axis] for axis in range(3)] for normal in found])
    # Only along its own axis does a face's centre lie between two voxels.
    across = np.reshape(SH3.getEmbeddedPositions(space, faces), (-1, 3)) % 1 != 0
    tensor = normals.T * np.abs(normals[across]) @ normals
    figures = np.full(len(FIGURES), np.nan)
    figures[_SHOWN] = np.trace(tensor), beta_of(tensor)
    return figures


METHODS = {"Ours": lambda mask: table_figures(vm.measure_labels(mask))} | {
    f"{name}, r = {radius:g}": partial(by_normals, covariance=name == "VCM", radius=radius)
    for name in ("II", "VCM")
    for radius in RADII
}


def report() -> str:
    areas, betas = [], []
    for name in NAMES:
        family = next(family for family in FAMILIES if family.name == name)
        masks, exact = family.samples(SEED, BODIES)
        estimates = [list(map(method, masks)) for method in METHODS.values()]
        found = np.array([rms(errors(figures, exact)) for figures in estimates])
        areas.append([name, *(f"{error:.2f}" for error in found[:, _SHOWN[0]])])
        betas.append([name, *(f"{error:.4f}" for error in found[:, _SHOWN[1]])])
    tables = ("Area, %", areas), ("`beta_surface`", betas)
    return "\n\n".join(markdown([title, *METHODS], rows) for title, rows in tables)


if __name__ == "__main__":
    publish("dgtal", report())
