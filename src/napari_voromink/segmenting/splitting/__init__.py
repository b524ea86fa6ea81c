"""Cut a mask of touching grains into one label for each.

`grains` is the way in, and `pores` decides which holes are filled meanwhile.

By shape, `basins` cuts the mask by watershed, and `grains` joins the basins that belong to one
grain. Their compiled loops are in `kernels`.

By grey values, `by_grey` leads through the steps. `valleys` and `coarse_depths` show the gaps and
the necks, and `grey_basins` cuts along them. `regions` sums over the basins, `evidence` weighs the
sums, `joining` makes grains, and `evening` smooths their cuts. The loops are in `grey_kernels`.
"""
