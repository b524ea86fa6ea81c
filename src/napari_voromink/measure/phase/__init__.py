"""Measure a phase of an image, with a row for the whole or for each window."""
