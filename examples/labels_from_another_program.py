"""
Labels from another program
===========================

Measure labels that have lines between the grains, as a watershed leaves them.
"""

# %%
# Make the labels
# ---------------
# These grains are the Voronoi cells of random points, so their true shapes are known. We draw a
# line of 0 between them, as many watersheds do. For a file of your own, take
# ``labels = vm.io.read("labels.tif").data``.

import textwrap
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from skimage.segmentation import find_boundaries

import napari_voromink as vm

side = 300
centres = np.random.default_rng(1).uniform(0, side, (50, 2))
pixels = np.moveaxis(np.indices((side, side)), 0, -1)
_, nearest = KDTree(centres).query(pixels)
labels = nearest + 1
labels[find_boundaries(labels)] = 0

# %%
# Read the warning
# ----------------
# The lines make every grain too small, and no grain touches another. The measurement notices them.

with warnings.catch_warnings(record=True) as caught:
    as_given = vm.measure_labels(labels)
print(textwrap.fill(str(caught[0].message), 80))

# %%
# Close the lines
# ---------------
# ``close_lines`` gives each pixel of a line to a grain beside it. `~napari_voromink.measure_cells`
# computes the true values from the points alone. These are means over the grains off the border.

closed = vm.measure_labels(labels, close_lines=True)
true = vm.measure_cells(centres, box=(-0.5, side - 0.5))

inner = ~true.touches_border
columns = ["area", "perimeter", "beta_surface", "n_neighbours"]
tables = {"as given": as_given, "lines closed": closed, "true": true}
means = pd.DataFrame({name: table.loc[inner, columns].mean() for name, table in tables.items()})
print(means.round(2))

# %%
# Colour the grains
# -----------------
# Any column can be painted on the labels. Long grains have a low ``beta_surface``.

painted = closed.set_index("label").beta_surface.reindex(labels.ravel()).to_numpy()

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
image = left.imshow(painted.reshape(labels.shape), vmin=0, vmax=1)
left.set_axis_off()
figure.colorbar(image, label="beta_surface")
for name in ("as given", "lines closed"):
    error = 100 * (tables[name].area / true.area - 1)
    right.plot(true.area[inner], error[inner], "o", label=name)
right.axhline(0, color="grey", zorder=0)
right.set(xlabel="True area (pixels)", ylabel="Error of the area (%)")
right.legend()
figure.savefig("labels.png", dpi=150)

# sphinx_gallery_start_ignore
assert "close_lines" in str(caught[0].message)
np.testing.assert_allclose(means["lines closed"], means["true"], rtol=0.03)
# sphinx_gallery_end_ignore
