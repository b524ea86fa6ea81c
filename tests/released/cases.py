"""Small measurements of every kind and method, whose results a release has stored here.

The stored results guard against a change that nobody meant. They do not show that a number is
right: the other tests do that. The inputs need numpy alone, so that any release can run this:

    PYTHONPATH=CHECKOUT/src python tests/released/cases.py [CASE ...]

That writes the named tables again, which is only right for a result that was corrected, or adds
those that are missing. A pickle that exists is never written again.
"""

import json
import pickle
import sys
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import napari_voromink as vm

TABLES = Path(__file__).with_name("tables")
PICKLES = Path(__file__).with_name("pickles.zip")
SPACING = {2: (0.5, 0.4), 3: (0.6, 0.5, 0.5)}


def scattered(count, d):
    """Points in the unit cube, from irrational steps, which no random generator can change."""
    steps = np.sqrt([2, 3, 5][:d])
    return np.arange(1, count + 1)[:, None] ** 1.5 * steps % 1


def grains(d):
    """Two tilted ellipsoids that touch. The first has a dent, and the border cuts the second."""
    z, y, x = np.indices((22, 26, 37), dtype=float)
    first = ((z - 10.2 - 0.2 * (x - 12)) / 6.3) ** 2 + ((y - 12.4) / 8.1) ** 2
    first = first + ((x - 12.3 + 0.3 * (y - 12)) / 9.6) ** 2 < 1
    dent = (z - 10) ** 2 + (y - 21) ** 2 + (x - 9) ** 2 < 17
    second = ((z - 11.1) / 8.2) ** 2 + ((y - 13.3 - 0.3 * (z - 11)) / 7.4) ** 2
    second = second + ((x - 27.6) / 10.3) ** 2 < 1
    labels = np.where(first & ~dent, 5, 9 * second)
    return labels if d == 3 else labels[10]


def waves(d):
    """A smooth field without symmetry, of values between -3 and 3."""
    z, y, x = np.indices((26, 30, 34), dtype=float)
    field = (
        np.sin(0.31 * x + 0.1 * y) + np.sin(0.27 * y - 0.13 * z + 1) + np.cos(0.19 * z + 0.2 * x)
    )
    return field if d == 3 else field[7]


def cloud(d):
    """Scattered points in an ellipsoid."""
    points = 2 * scattered({2: 500, 3: 1500}[d], d) - 1
    return points[(points**2).sum(axis=1) < 1] * [3, 4, 6][:d]


def polytope(d):
    """A sheared octahedron, or in 2D a sheared rhombus, as vertices and faces."""
    shear = np.array([[2, 0.3, 0], [0, 3, 0.5], [0.2, 0, 5]])[:d, :d]
    vertices = np.concatenate([np.eye(d), -np.eye(d)]) @ shear
    if d == 2:
        return vertices, np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
    upper = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2]]
    return vertices, np.array(upper + [[b, a, 5] for a, b, _ in upper])


def labels_table(d, **options):
    return vm.measure_labels(grains(d), SPACING[d], unit="µm", **options)


def phase_table(d, **options):
    return vm.measure_phase(waves(d) > 0.6, SPACING[d], **options)


def points_table(d, method):
    return vm.profile_points(cloud(d), method=method, renditions=2, r_max=4).fit(method=method)


def contacts_table(d):
    return vm.measure_contacts(grains(d), SPACING[d])


def cells_table(d):
    return vm.measure_cells(scattered(8, d), box=(0, 1), periodic=True)


def tables_in(d):
    """The cases in d dimensions: a function that gives a table, by name."""
    spacing = SPACING[d]
    cases = {}
    for method in ("corrected", "steiner", "lsq", "fd"):
        grids = {"method": method, "renditions": None if method == "corrected" else 2}
        cases[f"labels_{method}"] = partial(labels_table, d, **grids)
        cases[f"phase_{method}"] = partial(phase_table, d, **grids)
    for method in ("corrected", "lsq", "fd"):
        cases[f"points_{method}"] = partial(points_table, d, method)
    cases |= {
        "labels_extras": lambda: labels_table(d, hull=True, cells=True, edge_uncertainty=0.05),
        "contacts": partial(contacts_table, d),
        "phases": lambda: vm.measure_phases(np.digitize(waves(d), [-0.7, 0.6]), spacing),
        "mesh": lambda: vm.measure_mesh(*polytope(d)),
        "cells": partial(cells_table, d),
        "scales_labels": lambda: vm.measure_scales(grains(d), spacing, radii=[0, 1.5]),
        "scales_phase": lambda: vm.measure_scales(waves(d) > 0.6, radii=[-2, 0, 2], kind="phase"),
        "scales_points": lambda: vm.measure_scales(cloud(d)[:40], radii=[0.5, 1], kind="points"),
        "summary_labels": lambda: vm.summarise(labels_table(d)),
        "summary_contacts": lambda: vm.summarise(contacts_table(d)),
        "summary_cells": lambda: vm.summarise(cells_table(d)),
    }
    return {f"{name}_{d}d": case for name, case in cases.items()}


CASES = {
    **tables_in(2),
    **tables_in(3),
    "labels_higher_ranks_2d": partial(labels_table, 2, r=2, s=4),
    "phase_map_2d": partial(phase_table, 2, window=7),
    "phase_profile_2d": partial(phase_table, 2, window=5, along="x"),
    "surface_lsq": lambda: vm.measure_surface(waves(2), 1, renditions=2, level="plane"),
    "surface_fd": lambda: vm.measure_surface(waves(2), 1, renditions=2, method="fd"),
}

# Whatever else a public function returns, and a user may have pickled.
PICKLED = {
    "label_profiles": lambda: vm.profile_labels(grains(2), renditions=2),
    "phase_profiles": lambda: vm.profile_phase(waves(2) > 0.6, renditions=2, material_error=True),
    "surface_profiles": lambda: vm.profile_surface(waves(2)[:12, :12], 1, renditions=2),
    "cloud_profiles": lambda: vm.profile_points(cloud(2), renditions=2, r_max=2),
    "published_cloud_profiles": lambda: vm.profile_points(cloud(2), renditions=2, method="lsq"),
    "voxel_cloud_profiles": lambda: vm.profile_points(np.argwhere(grains(2)), renditions=2),
    "table": lambda: labels_table(2).attrs,
    "tensors": lambda: vm.voronoi_lsq(np.argwhere(grains(2)), renditions=2),
    "overall": lambda: vm.overall_anisotropy(labels_table(2)),
    "fabric": lambda: vm.contact_fabric(contacts_table(2)),
    "dataset": lambda: vm.io.Dataset(grains(2)),
}


def quietly(case):
    """Run a case. Its table's notes are compared, and its warnings are not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vm.DoubtfulResultWarning)
        return case()


def plain_values(column):
    """Seven digits are more than another processor repeats."""
    values = [None if value is pd.NA else value for value in column.tolist()]
    return [float(f"{value:.7g}") if isinstance(value, float) else value for value in values]


def store_table(name):
    table = quietly(CASES[name])
    columns = [
        f"  {json.dumps(column)}: {json.dumps(plain_values(table[column]), ensure_ascii=False)}"
        for column in table
    ]
    attrs = json.dumps(list(table.attrs))
    text = f'{{\n "attrs": {attrs},\n "columns": {{\n' + ",\n".join(columns) + "\n }\n}\n"
    (TABLES / f"{name}.json").write_text(text, "utf-8")


if __name__ == "__main__":
    TABLES.mkdir(exist_ok=True)
    for name in CASES:
        if name in sys.argv[1:] or not (TABLES / f"{name}.json").exists():
            store_table(name)
    with zipfile.ZipFile(PICKLES, "a", zipfile.ZIP_LZMA) as archive:
        for name in sorted(PICKLED.keys() - archive.namelist()):
            archive.writestr(name, pickle.dumps(quietly(PICKLED[name])))
