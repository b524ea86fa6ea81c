"""
A rough surface
===============

Measure the area of a height map and the direction of its grooves, and see why it must be levelled.
"""

# %%
# Make the surface
# ----------------
# A sum of random waves has known slopes. These mostly travel at 30° from x, so their grooves
# share a direction. The sample also lies at a tilt, as it would under a microscope. Heights and
# pixel size must have the same unit.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import napari_voromink as vm

pixel_size = 10.0
y, x = np.indices((128, 128)) * pixel_size

rng = np.random.default_rng(0)
relief = np.zeros_like(x)
slopes = np.zeros((2, *x.shape))
for _ in range(40):
    angle = np.radians(rng.normal(30, 25))
    wave = 2 * np.pi / rng.uniform(150, 400) * np.array([np.sin(angle), np.cos(angle)])
    phase = wave[0] * y + wave[1] * x + rng.uniform(0, 2 * np.pi)
    relief += 3 * np.sin(phase)
    slopes += 3 * np.cos(phase) * wave[:, None, None]

heights = relief + 0.25 * y

figure, panels = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for panel, title, values in zip(
    panels, ("As scanned", "Without the tilt"), (heights, relief), strict=True
):
    image = panel.pcolormesh(x, y, values)
    panel.set(title=title, xlabel="x (nm)", ylabel="y (nm)", aspect="equal")
    figure.colorbar(image, label="Height (nm)")
figure.savefig("surface.png", dpi=150)

# %%
# Measure it
# ----------
# A tilt counts as slope and as height. ``level="plane"`` takes it off first. Without that, the
# table's ``note`` tells what is wrong.

tilted = vm.measure_surface(heights, pixel_size, unit="nm", renditions=3).iloc[0]
levelled = vm.measure_surface(heights, pixel_size, unit="nm", renditions=3, level="plane").iloc[0]
print(tilted.note)

# %%
# Compare it with the true slopes
# -------------------------------
# ``area_ratio`` is the area over the area that the map covers. ``beta_in_plane`` is 1 if the
# slopes have no direction, and 0 for straight grooves. ``in_plane_angle`` is the direction of the
# steepest slopes, across the grooves, in degrees from x towards y.

slopes = slopes.reshape(2, -1)
areas = np.sqrt(1 + (slopes**2).sum(axis=0))
eigenvalues, axes = np.linalg.eigh(slopes / areas @ slopes.T)
true = {
    "rms_height": relief.std(),
    "area_ratio": areas.mean(),
    "beta_in_plane": eigenvalues[0] / eigenvalues[1],
    "in_plane_angle": np.degrees(np.arctan2(*axes[:, 1])) % 180,
}

names = list(true)
comparison = pd.DataFrame({"tilted": tilted[names], "levelled": levelled[names], "true": true})
print(comparison.astype(float).round(3))

# sphinx_gallery_start_ignore
assert "tilt" in tilted.note
np.testing.assert_allclose(comparison.levelled.astype(float), comparison.true, rtol=0.03)
# sphinx_gallery_end_ignore
