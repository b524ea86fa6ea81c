"""Arrays read in blocks, their geometry, the survey of labels, and masks."""
