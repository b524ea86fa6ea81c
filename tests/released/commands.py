"""Command lines that worked in a release, and the columns that the releases wrote for them.

The lists are only ever added to. A release records its own columns, for every line that it can run:

    git archive RELEASE src | tar -x -C FOLDER
    PYTHONPATH=FOLDER/src python tests/released/commands.py RELEASE
"""

import csv
import json
import shlex
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile

from napari_voromink.cli import main

COLUMNS = Path(__file__).resolve().with_name("columns")

# Rectangles of 120 and 140 pixels, and a stack of 6 such slices.
IDS = np.zeros((30, 50), np.uint8)
IDS[4:14, 4:16], IDS[16:26, 30:44] = 1, 2
STACK = np.stack([IDS] * 6)
AREAS, VOLUMES = np.array([120, 140]), np.array([720, 840])
# Three materials in layers, each of which fills a third.
LAYERS = (np.indices((12, 18, 24)).sum(axis=0) // 4 % 3).astype(np.uint8)

# Each line with a column of its table, the values in it, and a part of a warning, if one is due.
OF_93E8B9A = [
    ("ids.npy", "area", AREAS, ""),
    ("ids.npy mask.npy --spacing 2x0.5 --unit um -q", "area", [*AREAS] * 2, ""),
    ("ids.npy --method lsq -r 1 -s 1 -n 9 --r-max 6 --about origin --seed 3", "seed", [3, 3], ""),
    ("ids.npy --jobs 1 --resume kept --background 1 --no-label-check", "area", [1240, 140], ""),
    ("mask.npy --kind phase --foreground 0 --within mask.npy", "volume_fraction", [0], ""),
    ("mask.npy --kind pieces --connectivity faces", "area", AREAS, ""),
    ("depths --spacing 0.5 1 1", "volume", VOLUMES / 2, ""),
    ("times --per-slice", "area", [*AREAS] * 6, ""),
    ("depths --dataset grains", "volume", VOLUMES, "--dataset does not apply"),
    ("stack.npy --axes TYX --spacing 9 2 1", "area", [*2 * AREAS] * 6, "only those for Y and X"),
    ("imagej.tif", "volume", VOLUMES / 4, "no slice distance"),
    ("imagej.tif --unit mm --per-slice", "area", [*AREAS / 4e6] * 6, ""),
    ("ids.npy --connectivity faces --height-unit nm", "area", AREAS, "does not apply to labels"),
    ("ids.npy --decimal , --encoding cp850 --dataset a --columns 1,2", "area", AREAS, "to NPY"),
    ("ids.npy --kind labels --value 1 --window 9", "area", AREAS, "--value does not apply"),
    ("ids.npy --figure-format svg", "area", AREAS, "needs --figures"),
    ("mask.npy --background 7", "area", AREAS, "No voxel has the value 7"),
    ("mask.npy --kind phase --value 1", "volume_fraction", [0], "No voxel has the value 1"),
    ("ramp.txt --spacing 9 1 1", "triangulated_ratio", [1.25], "last two"),
    ("ramp.txt --spacing 1 --per-slice --axes YX --rotate", "triangulated_ratio", [1.25], "ignor"),
    ("ramp.txt --spacing 1 --dataset Z --value 1", "triangulated_ratio", [1.25], "no channels"),
    ("points.txt --columns 1 2 --background 0 --method lsq", "n_points", [120], "does not apply"),
]
OF_7E10201 = [
    ("'*s.npy' --summary s.csv --exclude-border --min-voxels 5 --pool", "area", AREAS, ""),
    ("ids.npy --compact --overwrite", "area (voxel²)", AREAS, ""),
    ("--periodic yx ids.npy --kind contacts --background -1", "label_b", [1, 2], ""),
    ("ids.npy --value 2", "area", [140], ""),
    ("mask.npy --threshold 100 --smoothing 0 --specks 0 --holes 0", "area", AREAS, ""),
    ("mask.npy --threshold otsu --objects bright --split --concavity 0.5", "label", [1, 2], ""),
    ("--level ramp.txt --spacing 1 --no-data -1", "triangulated_ratio", [1], ""),
    ("ids.raw --shape 30 50 --dtype uint16be", "area", AREAS, ""),
    ("depths --dataset 'z_0*' --per-slice", "area", [*AREAS] * 2, ""),
    ("layered.npy --kind labels", "volume", [1728, 1728], ""),
    ("stack.npy --kind contacts --background -1", "label_b", [1, 2], ""),
    ("stack.npy --kind phase --value 1 --summary s.csv", "volume_fraction", [0.08], ""),
]
OF_2BCD535 = [
    ("stack.npy --hull --cells --edge-uncertainty 0.1 --summary s.csv", "volume", VOLUMES, ""),
    ("ids.npy --close-lines --keep-grid --scales s.csv --radii 0 2", "area", AREAS, ""),
    ("layered.npy --kind phases", "volume_fraction", [1 / 3] * 3, ""),
    ("mask.npy --kind phase --along x --window 25", "volume_fraction", [0.16, 14 / 75], ""),
    ("points.txt --columns 1 2 --kind cells --box 3.5 3.5 15.5 15.5", "point", range(120), ""),
]
LINES = OF_93E8B9A + OF_7E10201 + OF_2BCD535


def write_inputs():
    """Write the files that the lines read into the current folder."""
    mask = (IDS > 0) * np.uint8(255)
    for name, image in {"ids": IDS, "mask": mask, "stack": STACK, "layered": LAYERS}.items():
        np.save(name, image)
    IDS.astype(">u2").tofile("ids.raw")
    np.savetxt("ramp.txt", np.arange(12.0) * 0.75 + np.zeros((12, 1)))
    np.savetxt("points.txt", np.argwhere(IDS == 1))
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite("imagej.tif", STACK, imagej=True, resolution=(2, 2), metadata=metadata)
    for i, plane in enumerate(STACK):
        for name in f"depths/z_{i / 2}um.tif", f"times/at_12-0{i // 2}-{3 * (i % 2)}0.tif":
            Path(name).parent.mkdir(exist_ok=True)
            tifffile.imwrite(name, plane)


def run(line):
    """Run a line in the current folder, and return its exit code."""
    has_grids = not any(f"--kind {kind}" in line for kind in ("contacts", "cells", "phases"))
    grids = ["--renditions", "2"] if has_grids else []
    return main(["measure", *shlex.split(line), "-o", "t.csv", *grids])


def rows_of(name):
    with Path(name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def columns_written():
    """The columns of each table in the current folder, by its name."""
    return {path.name: list(rows_of(path)[0]) for path in sorted(Path().glob("*.csv"))}


def recorded_columns(line):
    """Yield each release that ran a line, with the name and the columns of each of its tables."""
    for path in sorted(COLUMNS.glob("*.json")):
        for record in json.loads(path.read_text("utf-8")):
            if line in record["lines"]:
                yield path.stem, record["table"], record["columns"].split(",")


def record(release):
    """Run all lines, and store each distinct list of columns with the lines that gave it."""
    lines_by_table = {}
    for line, *_ in LINES:
        # An earlier release exits at a later one's flags.
        with TemporaryDirectory() as folder, chdir(folder), suppress(SystemExit):
            write_inputs()
            if run(line) == 0:
                for name, columns in columns_written().items():
                    lines_by_table.setdefault((name, ",".join(columns)), []).append(line)
    records = [
        {"lines": lines, "table": name, "columns": columns}
        for (name, columns), lines in lines_by_table.items()
    ]
    COLUMNS.mkdir(exist_ok=True)
    text = json.dumps(records, indent=1, ensure_ascii=False)
    (COLUMNS / f"{release}.json").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    record(sys.argv[1])
