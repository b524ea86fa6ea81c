"""Measure labels, phases and points as they are grown or shrunk by a series of radii."""
