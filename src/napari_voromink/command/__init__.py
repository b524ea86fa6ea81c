"""The parts of the command ``voromink``: its options, and a batch of files."""
