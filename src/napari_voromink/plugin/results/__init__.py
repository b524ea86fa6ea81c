"""The views of what is shown, and its exports."""
