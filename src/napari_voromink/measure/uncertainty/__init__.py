"""The error bars of the corrected method, and of a segmented surface."""
