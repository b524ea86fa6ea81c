"""The views of a result, and its exports."""
