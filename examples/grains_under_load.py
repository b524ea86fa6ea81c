"""
Grains under load
=================

Follow each grain from one scan to the next, and find the strain and the band in which grains turn.
"""

# %%
# Make two scans
# --------------
# Between the scans, a packing of ellipsoids is compressed by 4 % along z. Its upper half also
# slides along x, and the grains in the band between the halves turn by up to 25°. As after a real
# segmentation, a grain has another id in each scan.

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import napari_voromink as vm

rng = np.random.default_rng(0)
places = 12 + 19 * np.argwhere(np.ones((7, 3, 6)))
centres = places + rng.uniform(-2, 2, places.shape)
semi_axes = np.array([3.2, 4.6, 6.6]) * rng.uniform(0.9, 1.1, places.shape)
poses = Rotation.random(len(centres), rng)

true_strain = -0.04
across_band = (centres[:, 0] - 69) / 20
moves = np.zeros_like(centres)
moves[:, 0] = true_strain * centres[:, 0]
moves[:, 2] = 4 * (1 + np.tanh(across_band))
true_turns = 25 / np.cosh(across_band) ** 2
turns = Rotation.from_rotvec(np.outer(true_turns, [0, 1, 0]), degrees=True)


def draw(centres: np.ndarray, poses: Rotation, ids: np.ndarray) -> np.ndarray:
    """Label the voxels of each ellipsoid."""
    labels = np.zeros((140, 64, 130), int)
    nearby = np.argwhere(np.ones((17, 17, 17))) - 8
    for centre, pose, sizes, label in zip(centres, poses.as_matrix(), semi_axes, ids, strict=True):
        voxels = centre.round().astype(int) + nearby
        inside = np.linalg.norm((voxels - centre) @ pose / sizes, axis=1) < 1
        labels[tuple(voxels[inside].T)] = label
    return labels


ids = np.arange(1, len(centres) + 1)
later_ids = rng.permutation(ids)
before = draw(centres, poses, ids)
after = draw(centres + moves, turns * poses, later_ids)

# %%
# Follow the grains
# -----------------
# Grains are recognised by their shapes and their neighbours. Each keeps one ``track``, and its
# later row tells how far it has moved and turned.

table = vm.follow_grains([vm.measure_labels(before), vm.measure_labels(after)])

first = table[table.frame == 0].set_index("label").loc[ids]
second = table[table.frame == 1].set_index("label").loc[later_ids]
found = first.track.to_numpy() == second.track.to_numpy()
print(f"Followed correctly: {found.sum()} of {len(ids)} grains")

# %%
# Find the strain and the band
# ----------------------------
# The strain is the slope of the displacement along z against the first position. Axes are in the
# order z, y, x. The rotation has no sign, so noise makes small ones a little too large.

height = second.centroid_0 - second.displacement_0
strain, _ = np.polyfit(height, second.displacement_0, 1)
turn_error = np.sqrt(np.mean((second.rotation - true_turns) ** 2))
print(f"Strain along z: {strain:.4f}, true: {true_strain:.4f}")
print(f"RMS error of the rotation: {turn_error:.1f}°")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
arrows = second[["centroid_2", "centroid_0", "displacement_2", "displacement_0"]].to_numpy().T
left.quiver(*arrows, angles="xy", scale_units="xy", scale=1, pivot="tip")
left.set(title="Displacement", xlabel="x (voxels)", ylabel="z (voxels)")
right.plot(true_turns, centres[:, 0], "o", color="silver", label="true")
right.plot(second.rotation, height, ".", label="measured")
right.set(title="Rotation", xlabel="Angle (degrees)")
right.legend()
figure.savefig("load.png", dpi=150)

# sphinx_gallery_start_ignore
assert found.all()
assert abs(strain - true_strain) < 0.001
assert turn_error < 3
# sphinx_gallery_end_ignore
