"""From a greyscale scan to a table, a summary and figures. It writes into the current folder."""

import napari_voromink as vm

# For a file of your own: scan = vm.io.read("scan.tif").data
scan, voxel_size = vm.sample_scan(), 2.5

settings = {}
grains = vm.segment(scan, voxel_size, split=True, settings=settings)
outlines = vm.plot_segmentation(scan, grains, voxel_size, unit="µm", settings=settings)
outlines.savefig("segmentation.pdf")

table = vm.measure_labels(grains, voxel_size, unit="µm")
# The exported table then tells how the scan was segmented, and summaries and figures any doubt.
table.attrs |= settings
vm.io.write_table(table, "grains.csv", overwrite=True)

summary = vm.summarise(table, edge_weights=True)
print(vm.compact_table(summary).T)

vm.plot(table, "orientation").savefig("orientation.pdf")
