"""The methods paragraph says what a table records, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import napari_voromink as vm
from napari_voromink import methods_paragraph

pytestmark = pytest.mark.filterwarnings("ignore::napari_voromink.DoubtfulResultWarning")

Y, X = np.indices((72, 96))
# Twelve ellipses, each with its own id.
MASK = np.hypot((Y % 24 - 11.6) / 7, (X % 24 - 11.3) / (8 + Y // 24)) < 1
LABELS = MASK * (1 + Y // 24 * 4 + X // 24)
POINTS = np.random.default_rng(0).random((200, 2))
SQUARE = (np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]]), np.array([[0, 1], [1, 2], [2, 3], [3, 0]]))
READERS = {".csv": pd.read_csv, ".xlsx": pd.read_excel, ".parquet": pd.read_parquet}


def scan(blur=1.0):
    noise = np.random.default_rng(0).normal(0, 3, MASK.shape)
    return ndimage.gaussian_filter(40 + 100.0 * MASK, blur) + noise


def segmented_table(image, passes_edge=True, **keywords):
    settings = {}
    labels = vm.segment(image, 0.5, split=True, settings=settings, **keywords)
    edge = settings["edge_uncertainty"] if passes_edge else None
    table = vm.measure_labels(labels, 0.5, unit="mm", edge_uncertainty=edge)
    table.attrs |= settings
    return table


@pytest.fixture(scope="module")
def plain():
    return vm.measure_labels(LABELS, (0.5, 0.25), unit="µm")


def with_attrs(table, **attrs):
    table = table.copy()
    table.attrs |= attrs
    return table


CASES = {
    "lsq": (
        lambda: vm.measure_labels(LABELS, method="lsq", r_max=8, n=20, r=2, renditions=2),
        ["least-squares", "R_n = 8 pixels; n = 20", "r = 2", "centroid", "2 random", "Standard"],
    ),
    "fd": (
        lambda: vm.measure_labels(LABELS, method="fd", r_max=2, renditions=2),
        ["finite-difference", "ε = 2 pixels; ranks"],
    ),
    "steiner": (
        lambda: vm.measure_labels(LABELS, method="steiner", renditions=2, periodic=(True, False)),
        ["correction for the lattice. ", "periodic along 1 of the 2 axes"],
    ),
    "mended": (
        lambda: vm.measure_labels(LABELS, fill_holes=True, hull=True, within=Y < 60),
        ["Holes in the labels were filled", "convex hull was", "within a mask"],
    ),
    "contacts": (lambda: vm.measure_contacts(1 + X // 24), ["each contact", "pixel faces"]),
    "profile": (
        lambda: vm.measure_phase(MASK, 2, unit="mm", along="x", window=48),
        ["Densities", "along x into slabs of thickness 48 mm"],
    ),
    "phases": (lambda: vm.measure_phases(LABELS % 3), ["of each phase"]),
    "surface": (
        lambda: vm.measure_surface(np.sin(X / 5)[:16, :16], 1, level="bow", renditions=2),
        ["a height map", "polynomial of the second order"],
    ),
    "points": (
        lambda: vm.profile_points(POINTS, renditions=2).fit(),
        ["a point cloud", "gaps between points"],
    ),
    "cells": (lambda: vm.measure_cells(POINTS, box=(0, 1)), ["Voronoi cell", "walls of a box"]),
    "mesh": (lambda: vm.measure_mesh(*SQUARE), ["of a mesh", "exact"]),
    "scales": (
        lambda: vm.measure_scales(MASK, kind="phase", radii=[0, 2], renditions=2),
        ["parallel sets at radii of 0 to 2 pixels"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_kind_and_method_is_told_alike_before_and_after_writing(name, tmp_path):
    measure, phrases = CASES[name]
    table = measure()
    text = methods_paragraph(table)
    for phrase in (*phrases, f"napari-voromink {vm.__version__}", "arXiv:2502.00092"):
        assert phrase in text
    for unrecorded in ("None", "nan", "segmented", "leave out", "by hand"):
        assert unrecorded not in text
    vm.io.write_table(table, tmp_path / "table.csv")
    assert methods_paragraph(pd.read_csv(tmp_path / "table.csv")) == text


@pytest.mark.slow
@pytest.mark.parametrize("suffix", READERS)
def test_a_batch_is_told_alike_in_each_format(suffix, tmp_path):
    tables = [segmented_table(scan(blur)) for blur in (0.8, 1.3)]
    tables.append(segmented_table(scan(), threshold=90))
    for name, table in zip("abc", tables, strict=True):
        table.attrs["file"] = f"{name}.tif"
    first, second = methods_paragraph(tables).split("\n\n")
    low, high = (table.attrs["blur"] for table in tables[:2])
    assert first.startswith("a.tif, b.tif: ")
    assert f"σ = {low:.3g} to {high:.3g} pixels" in first
    assert "valleys of the grey values" in first
    assert second.startswith("c.tif: ")
    assert "fixed threshold (grey value 90), after Gaussian smoothing (σ = 0.8" in second
    assert "least concavity 0.03" in second

    for written in (tables, list(map(vm.compact_table, tables))):
        path = tmp_path / f"table{suffix}"
        vm.io.write_table(written, path, overwrite=True)
        assert methods_paragraph(READERS[suffix](path)) == methods_paragraph(written)


@pytest.mark.slow
def test_the_error_bars_hold_the_edge_only_if_the_measurement_was_given_it(plain):
    table = segmented_table(scan())
    assert f"uncertainty of {table.attrs['edge_uncertainty']:g} mm" in methods_paragraph(table)
    assert "include" not in methods_paragraph(segmented_table(scan(), passes_edge=False))
    assert "do not include the error of segmenting" in methods_paragraph(plain)


def test_the_version_and_the_voxel_size_are_those_of_the_table(plain):
    text = methods_paragraph(with_attrs(plain, software="napari-voromink 0.1.0"))
    assert "(2D, pixel size 0.5 × 0.25 µm) were computed with napari-voromink 0.1.0." in text


def test_a_mask_that_was_only_split_had_no_threshold(plain):
    otsu = with_attrs(plain, threshold_setting="otsu", threshold=0.5, split=True, split_by="shape")
    assert "Otsu's threshold (grey value 0.5)" in methods_paragraph(otsu)
    text = methods_paragraph(with_attrs(otsu, from_mask=True))
    assert text.startswith("Touching grains of a mask were split")


def test_a_model_that_did_not_fit_is_not_claimed(plain):
    doubt = "the scan is textured: cut by a local threshold"
    table = with_attrs(plain, threshold_setting="auto", blur=0.0, segmenting_doubt=doubt)
    assert "model" not in methods_paragraph(table)
    assert doubt in methods_paragraph(table)


def test_a_summary_adds_its_filters_and_its_statistics(plain, tmp_path):
    summary = vm.summarise(plain, edge_weights=True, min_voxels=50)
    text = methods_paragraph(plain, summary)
    added = text.removeprefix(methods_paragraph(plain))
    for phrase in ("fewer than 50 pixels", "touch the border", "Miles", "bootstrap", "Alignment"):
        assert phrase in added
    vm.io.write_table(summary, tmp_path / "summary.csv")
    read_back = pd.read_csv(tmp_path / "summary.csv")
    assert methods_paragraph(plain, read_back) == text
    assert methods_paragraph(read_back).endswith(added)
    assert "bootstrap" not in methods_paragraph(plain, vm.summarise(plain.head(3)))


def test_an_unknown_filter_is_quoted_and_a_stale_table_warns(plain):
    table = with_attrs(plain, filters="(table.area > 3)", stale=True)
    with pytest.warns(vm.DoubtfulResultWarning, match="had changed"):
        assert "fail the condition table.area > 3." in methods_paragraph(table)


def test_a_table_without_a_record_is_refused(plain):
    with pytest.raises(ValueError, match="does not record how it was made"):
        methods_paragraph(pd.DataFrame({"area": [1.0]}))
    with pytest.raises(ValueError, match="result of summarise"):
        methods_paragraph(plain, plain)
    assert "each labelled object" in methods_paragraph(plain.head(0))
