"""Command lines that worked in a release keep working. The lists are only ever added to."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_voromink.cli import main

# Rectangles of 120 and 140 pixels, and a stack of 6 such slices.
IDS = np.zeros((30, 50), np.uint8)
IDS[4:14, 4:16], IDS[16:26, 30:44] = 1, 2
STACK = np.stack([IDS] * 6)
AREAS, VOLUMES = np.array([120, 140]), np.array([720, 840])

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
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in {"ids": IDS, "mask": (IDS > 0) * np.uint8(255), "stack": STACK}.items():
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


@pytest.mark.slow
@pytest.mark.parametrize(("line", "column", "values", "warning"), OF_93E8B9A + OF_7E10201)
def test_a_released_command_line(capsys, line, column, values, warning):
    grids = [] if "contacts" in line else ["--renditions", "2"]
    assert main(["measure", *shlex.split(line), "-o", "t.csv", *grids]) == 0
    assert warning in capsys.readouterr().err
    with Path("t.csv").open(encoding="utf-8-sig" if "--compact" in line else "utf-8") as file:
        rows = list(csv.DictReader(file))
    assert all(Path(row["file"]).exists() for row in rows)
    assert [float(row[column]) for row in rows] == pytest.approx(list(values))
