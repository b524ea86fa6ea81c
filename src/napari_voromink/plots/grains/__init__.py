"""Pictures of single grains, for the figure of `plot_grains` and for the window.

`reading` finds a row's grain in its image, and reads only its box. `surfaces` renders it from any
side, and `planes` cuts through it. `figure` puts many grains side by side for print.
"""
