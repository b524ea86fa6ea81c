"""Passes and refits on napari's threads."""
