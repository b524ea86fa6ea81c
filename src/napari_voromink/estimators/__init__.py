"""Estimators that turn Voronoi tensors into Minkowski tensors.

`published` holds the paper's two fits, and `point_clouds` their public functions. `corrected` and
`corrected_clouds` are this project's fits for voxels and for clouds. `reach` chooses the radius
R_n, and `blend` joins the fit with the local estimate.
"""
