"""Measure the tables of docs/appendix/errors.md. Arguments choose some: see `TABLES`."""

import sys
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.ndimage import find_objects

import napari_voromink as vm
from exact_bodies.random_bodies import placed
from napari_voromink.io import read
from napari_voromink.shapes.solids import Box
from napari_voromink.tensors.anisotropy import structure_metric
from napari_voromink.tensors.symmetric import components

from . import contacts, peer, phases
from .families import (
    AWKWARD,
    GEOMETRIC,
    REALISTIC,
    UNSEEN,
    Family,
    as_tested,
    covered,
    errors,
    rms,
    table_figures,
)
from .pages import DATA, markdown, publish
from .realistic import rotated

# Kept for this page: the method was developed and is tested on other seeds.
SEED = 20261220
BODIES = 100
PHASE_SIDE = 160
REAL_FILES = ("aluminium_grains.tif", "sand_grains.tif", "nuclei_3d.tif")
ROCKS = ("berea_sandstone.tif", "ketton_limestone.tif")
BETAS = ["beta_surface", "beta_curvature"]
Method = Callable[[np.ndarray, tuple[float, ...]], np.ndarray]
MESHES: dict[str, Method] = {"Smoothed mesh": peer.on_smoothed_mesh, "pykarambola": peer.on_voxels}


def _published(mask: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    return table_figures(vm.measure_labels(mask, spacing, method="lsq", r_max=24))


def _steiner(mask: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    return table_figures(vm.measure_labels(mask, spacing, method="steiner"))


def _cells(found: np.ndarray, sizes: int, sign: str = "") -> list[str]:
    """A cell for each row of errors, whose first columns are sizes. The least are bold."""
    digits = np.where(np.arange(found.shape[1]) < sizes, 2, 3)
    shown = np.rint(found * 10.0**digits) / 10.0**digits + 0.0
    best = np.abs(shown) == np.fmin.reduce(np.abs(shown), axis=0)
    return [
        ", ".join(
            ("**{}**" if wins else "{}").format(
                f"{value:{sign}.{places}f}".replace("0.", ".", int(places == 3))
            )
            for value, wins, places in zip(row, winners, digits, strict=True)
            if np.isfinite(value)
        )
        or "–"
        for row, winners in zip(shown, best, strict=True)
    ]


@cache
def _measured(family: Family) -> list[pd.DataFrame]:
    return [vm.measure_labels(mask, family.spacing) for mask in family.samples(SEED, BODIES)[0]]


def _family_table(families: list[Family], others: dict[str, Method], columns: list[int]) -> str:
    rows = []
    for family in families:
        masks, exact = family.samples(SEED, BODIES)
        found = [[table_figures(table) for table in _measured(family)]]
        for name, method in others.items():
            usable = len(family.spacing) == 3 or name not in MESHES
            found.append(
                [method(m, family.spacing) if usable else exact[0] * np.nan for m in masks]
            )
        table = np.array([rms(errors(figures, exact))[columns] for figures in found])
        rows.append([family.name, *_cells(table, 2)])
        print(*rows[-1], sep=" | ", flush=True)
    return markdown(["Bodies", "Corrected", *others], rows)


def realistic() -> str:
    return _family_table(REALISTIC, {"Crofton": peer.by_crofton} | MESHES, [1, 2, 3, 4])


def geometric() -> str:
    others = {"Steiner fit": _steiner, "Crofton": peer.by_crofton} | MESHES
    others["LSQ as published, R_n = 24"] = _published
    return _family_table(GEOMETRIC, others, [0, 1, 3, 4])


def _coverage_row(name: str, families: list[Family]) -> list[str]:
    shares = np.vstack([covered(*as_tested(family)) for family in families])
    counts = np.isfinite(shares).sum(axis=0)
    means = np.nansum(shares, axis=0) / np.maximum(counts, 1)
    cells = [f"{mean:.0%}" if count else "–" for mean, count in zip(means, counts, strict=True)]
    return [name, str(len(shares)), *cells]


def coverage() -> str:
    rows = [_coverage_row(family.name, [family]) for family in (*REALISTIC, *GEOMETRIC, *AWKWARD)]
    rows.append(_coverage_row("**unseen families, pooled**", UNSEEN))
    names = ["Volume", "Area", "Mean width", "`beta_surface`", "`beta_curvature`", "`beta_volume`"]
    return markdown(["Bodies", "Number", *names], rows)


def awkward() -> str:
    rows = []
    for family in AWKWARD:
        tables, exact = as_tested(family)
        found = rms(errors([table_figures(table) for table in tables], exact))
        stated = np.array([table_figures(table, "_uncertainty") for table in tables])
        area, beta = rms(100 * stated[:, 1] / exact[:, 1]), rms(stated[:, 3])
        rows.append(
            [family.name, f"{found[1]:.1f}", f"{area:.1f}", f"{found[3]:.3f}", f"{beta:.3f}"]
        )
    return markdown(
        ["Bodies", "Area (%)", "Its uncertainty", "`beta_surface`", "Its uncertainty"], rows
    )


def phase_errors() -> str:
    rows = []
    for phase in phases.PHASES:
        mask, exact = phase.sample(SEED, PHASE_SIDE)
        row = vm.measure_phase(mask).iloc[0]
        # Crofton's lines join voxel centres, so they span one voxel less.
        crofton = peer.crofton_area(mask, (1, 1, 1), border=False) / (PHASE_SIDE - 1) ** 3
        found = [row[phases.FIGURES], [crofton, *[np.nan] * 3], peer.smoothed_phase(mask)]
        table = np.array(
            [phases.errors(np.array(figures, dtype=float), exact) for figures in found]
        )
        stated = row[[f"{name}_uncertainty" for name in phases.FIGURES]].to_numpy(dtype=float)
        stated[:2] *= 100 / np.abs(exact[:2])
        # A density that is about 0 has no error in per cent.
        if stated[1] > 50:
            table[:, 1] = stated[1] = np.nan
        cells = _cells(table, 2, "+")
        rows.append([phase.name, cells[0], _cells(stated[None], 2)[0].replace("*", ""), *cells[1:]])
    return markdown(["Phase", "Corrected", "Its uncertainty", "Crofton", "Smoothed mesh"], rows)


def rocks() -> str:
    rows = []
    for name in ROCKS:
        solid = np.asarray(read(DATA / name).data) > 0
        row, inner = vm.measure_phase(solid).iloc[0], np.prod(np.subtract(solid.shape, 1))
        ours = f"{row.surface_density:.4f} ± {row.surface_density_uncertainty:.4f}"
        crofton = peer.crofton_area(solid, (1, 1, 1), border=False) / inner
        mesh = peer.smoothed_phase(solid)
        rows.append(
            [
                name.split("_")[0].capitalize(),
                ours,
                f"{crofton:.4f}",
                f"{mesh[0]:.4f}",
                row.note or "–",
            ]
        )
    return markdown(["Rock", "Corrected", "Crofton", "Smoothed mesh", "Note"], rows)


def structure_metrics() -> str:
    named = {family.name: family for family in (*REALISTIC, *GEOMETRIC)}
    makers = {"cubes of side 20": lambda _: Box([20] * 3)} | {
        name: named[name].make
        for name in (
            "Voronoi cells, size 10",
            "ellipsoids, size 10",
            "dented, size 10",
            "scanned sand",
        )
    }
    rows = []
    for name, make in makers.items():
        rng, exact, found = np.random.default_rng(SEED), [], []
        for _ in range(BODIES // 4):
            body = placed(rng, make(rng))
            found.append(vm.measure_labels(body.digitise()[0], s=6)[["q4", "q6"]].to_numpy()[0])
            packed = {s: body.tensor(2, 0, s)[*np.transpose(components(3, s))] for s in (4, 6)}
            exact.append([structure_metric(packed[s], body.tensor(2), 3, s) for s in packed])
        gaps = np.subtract(found, exact)
        columns = np.mean(exact, axis=0), gaps.mean(axis=0), rms(gaps)
        rows.append([name, *(f"{q4:.3f}, {q6:.3f}" for q4, q6 in columns)])
    return markdown(["Bodies", "Mean exact value", "Mean error", "RMS error"], rows)


def _ours(labels: np.ndarray, spacing: np.ndarray) -> pd.DataFrame:
    return vm.measure_labels(labels, spacing).set_index("label")


def _by_label(method: Method, labels: np.ndarray, spacing: np.ndarray, ids: pd.Index) -> np.ndarray:
    boxes = find_objects(labels)
    return np.array([method(np.pad(labels[boxes[i - 1]] == i, 1), tuple(spacing)) for i in ids])


def real_labels() -> str:
    rows = []
    for name in REAL_FILES:
        dataset = read(DATA / name)
        labels, spacing = np.asarray(dataset.data), np.array(dataset.spacing or (1.0, 1.0, 1.0))
        table = _ours(labels, spacing).query("n_voxels >= 500 and not touches_border")
        changed = (rotated(labels, spacing), spacing), (labels[::2, ::2, ::2], 2 * spacing)
        mesh, crofton = (
            _by_label(method, labels, spacing, table.index)
            for method in (peer.on_smoothed_mesh, peer.by_crofton)
        )
        pairs = [(table[BETAS], mesh[:, 3:5])]
        for image in changed:
            pairs.append((_ours(*image).loc[table.index, BETAS], table[BETAS]))
            pairs.append(
                (_by_label(peer.on_smoothed_mesh, *image, table.index)[:, 3:5], mesh[:, 3:5])
            )
        gaps = [np.sqrt(np.nanmean((np.array(a) - np.array(b)) ** 2, axis=0)) for a, b in pairs]
        area = 100 * (table.surface_area / crofton[:, 1] - 1)
        rows.append(
            [
                f"{name.split('_')[0]}, {len(table)} labels",
                f"{area.mean():+.1f} ± {area.std():.1f} %",
                *(f"{a:.3f}, {b:.3f}" for a, b in gaps),
            ]
        )
    header = ["Data", "Area over Crofton's", "Betas from the mesh's", "Rotated"]
    return markdown([*header, "The mesh, rotated", "Halved", "The mesh, halved"], rows)


TABLES = (realistic, geometric, coverage, phase_errors, structure_metrics, real_labels, rocks)
TABLES += (awkward, contacts.flat_contacts, contacts.summed_contacts, contacts.periodic_cells)

if __name__ == "__main__":
    for make_table in TABLES:
        if make_table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            publish(make_table.__name__, make_table())
