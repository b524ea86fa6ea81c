"""Read point clouds and height maps that are stored as text.

`decoding` turns the bytes into lines, and `table` finds the numbers in them. `header` reads what
the lines above a matrix say, and `coordinates` what the names of columns do. From those,
`reading` tells what the file holds, and `maps_and_points` or `voxel_lists` makes the dataset.
`frames` tells the frames of points apart, and `lammps` reads the dumps of that program.
"""
