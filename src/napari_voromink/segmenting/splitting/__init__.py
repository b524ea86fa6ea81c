"""Cut a mask of touching grains into one label for each."""
