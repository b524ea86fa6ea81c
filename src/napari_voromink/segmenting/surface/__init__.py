"""Find the surface between the materials of a greyscale scan."""
