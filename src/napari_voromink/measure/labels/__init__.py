"""A row for each label."""
