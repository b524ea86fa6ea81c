"""The registry of columns, building tables, and summaries of them."""
