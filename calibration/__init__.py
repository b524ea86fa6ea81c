"""Fits the constants of the corrected method, on bodies that no test or benchmark uses."""
