"""A row for a whole phase, or for each window of its map."""
