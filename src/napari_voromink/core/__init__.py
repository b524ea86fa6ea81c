"""What every other folder shares: types, errors, cancelling, compiling and blocks."""
