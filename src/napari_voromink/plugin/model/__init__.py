"""What is shown for which layer. Nothing here imports Qt; the views only display this state."""
