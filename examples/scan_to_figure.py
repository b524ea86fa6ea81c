"""
From a scan to a figure
=======================

Find the grains in a greyscale scan, measure them, and ask whether they share a direction.
"""

# %%
# Find the grains
# ---------------
# The sample is a generated scan of a heap of grains, whose long axes tend to lie along x. For a
# file of your own, take ``scan = vm.io.read("scan.tif").data``.
#
# Always look at the outlines, since no later step can mend a wrong cut.

import napari_voromink as vm

scan = vm.sample_scan()
voxel_size = 2.5

settings = {}
grains = vm.segment(scan, voxel_size, split=True, settings=settings)
outlines = vm.plot_segmentation(scan, grains, voxel_size, unit="µm", settings=settings)
outlines.savefig("segmentation.png", dpi=150)

# %%
# Measure them
# ------------
# Segmenting has recorded how far the surface may lie from the true one. Pass that on as
# ``edge_uncertainty``, or the error bars will be too small to publish. With ``scan``, each grain
# also gets a ``doubt`` from 0 to 1 that it was cut wrongly.

table = vm.measure_labels(
    grains, voxel_size, unit="µm", scan=scan, edge_uncertainty=settings["edge_uncertainty"]
)
# The written table then also tells how the scan was segmented.
table.attrs |= settings
vm.io.write_table(table, "grains.csv", overwrite=True)

whole = table[~table.touches_border]
columns = ["label", "volume", "volume_uncertainty", "beta_surface", "beta_surface_uncertainty"]
print(whole[[*columns, "doubt"]].head().round(3).to_string(index=False))

# %%
# ``beta_surface`` is 1 for a ball, and falls towards 0 as a grain gets longer or flatter.

gallery = vm.plot_grains(grains, whole, sort_by="beta_surface", count=4, spread=True)
gallery.savefig("grains.png", dpi=150)

# %%
# Describe the sample
# -------------------
# The border cuts large grains more often than small ones. ``edge_weights`` leaves the cut grains
# out, and makes up for that bias. Axes are in the order z, y, x.

summary = vm.summarise(table, edge_weights=True).iloc[0]
direction = summary[["overall_axis_0_0", "overall_axis_0_1", "overall_axis_0_2"]].astype(float)
print(f"Whole grains: {summary['count']}")
print(f"Median beta_surface: {summary.beta_surface_median:.2f}")
print(f"Aligned: {summary.aligned} (p = {summary.alignment_p:.3f})")
print(f"Common long axis: {direction.round(2).tolist()}, made to be [0, 0, 1]")

vm.plot(table, "orientation", edge_weights=True).savefig("orientation.png", dpi=150)

# sphinx_gallery_start_ignore
# sphinx_gallery_thumbnail_number = 2
assert summary["count"] > 20
assert summary.aligned
assert abs(summary.overall_axis_0_2) > 0.95
# sphinx_gallery_end_ignore
