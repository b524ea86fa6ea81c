"""Follow grains from frame to frame, by their rows in a table."""
