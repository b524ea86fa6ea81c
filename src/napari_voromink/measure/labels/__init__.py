"""Measure the labels of an image, with a row for each."""
