"""
A porous material
=================

Measure a pore space as a whole: how much of it there is, how much surface it has, and which way
that surface faces.
"""

# %%
# Make the material
# -----------------
# Smoothed noise that is cut at a level looks like a sponge, and formulas give its expected values.
# Here the noise is smoothed more along z, so the pores are drawn out along z.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

import napari_voromink as vm

voxel_size = 2.0
smoothing = np.array([4.0, 2.5, 2.5])
porosity = 0.3

noise = np.random.default_rng(0).normal(size=(128, 128, 128))
field = gaussian_filter(noise, smoothing, mode="wrap")
pores = field > np.quantile(field, 1 - porosity)

# %%
# Measure it
# ----------
# A phase gets one row, with values per volume. The border of the image does not count as surface.
#
# Another piece of the same material would give slightly different values. ``material_error``
# estimates by how much, and so tells whether the sample is large enough.

table = vm.measure_phase(pores, voxel_size, unit="µm", material_error=True)
row = table.iloc[0]

# %%
# Compare it with the formulas
# ----------------------------
# The field's gradient is normally distributed, and points along the normal of the surface. By
# Rice's formula, the surface density is the gradient's mean length times the probability density
# of the level. The surface tensor is the mean of n ⊗ n, weighted by that length.

spread = 1 / (np.sqrt(2) * smoothing * voxel_size)
gradients = np.random.default_rng(1).normal(0, spread, (1_000_000, 3))
lengths = np.linalg.norm(gradients, axis=1)
eigenvalues = (gradients**2 / lengths[:, None]).mean(axis=0)
expected = {
    "surface_density": lengths.mean() * norm.pdf(norm.ppf(porosity)),
    "beta_surface": eigenvalues.min() / eigenvalues.max(),
}

comparison = pd.DataFrame({"expected": expected})
comparison["measured"] = [row[name] for name in expected]
comparison["material error"] = [row[f"{name}_material_error"] for name in expected]
print(comparison.round(4))

# %%
# Little of a long pore's surface faces along it. So the pores' direction is the axis of the surface
# tensor's smallest eigenvalue, ``surface_axis_0``. Its components are in the order z, y, x.

axis = row[["surface_axis_0_0", "surface_axis_0_1", "surface_axis_0_2"]].astype(float)
print(f"Direction of the pores: {axis.round(2).tolist()}, made to be [1, 0, 0]")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
extent = (0, 128 * voxel_size, 0, 128 * voxel_size)
left.imshow(pores[64], cmap="gray_r", extent=extent)
left.set(title="Across the pores (black)", xlabel="x (µm)", ylabel="y (µm)")
right.imshow(pores[:, 64], cmap="gray_r", extent=extent)
right.set(title="Along the pores", xlabel="x (µm)", ylabel="z (µm)")
figure.savefig("pores.png", dpi=150)

# sphinx_gallery_start_ignore
np.testing.assert_allclose(comparison.measured, comparison.expected, rtol=0.05)
assert axis.iloc[0] > 0.99
# sphinx_gallery_end_ignore
