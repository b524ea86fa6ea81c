"""Cut a mask of touching grains into one label for each.

`basins` cuts the mask by watershed, `grains` joins the basins that belong to one grain, and `pores`
decides which holes are filled meanwhile. Their compiled loops are in `kernels`.
"""
