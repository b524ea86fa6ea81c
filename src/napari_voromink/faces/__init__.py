"""The local estimate: a normal, an area and a curvature for each open voxel face."""
