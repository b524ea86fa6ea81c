"""The steps from a file or a layer to its table, which the command and the window share."""
