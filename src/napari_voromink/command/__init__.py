"""The parts of the command ``voromink``, which `cli` starts.

`parser` reads the flags, and `checking` refuses those that cannot work. `batch` then measures the
job that `inputs` makes of each file, and writes the results. docs/command.md lists the exit codes.
"""

# The exit code if a file could not be measured, or a result could not be written.
INCOMPLETE = 1
# The exit code if the options cannot work. argparse uses it too.
NOT_STARTED = 2
# The exit code after Ctrl-C or SIGTERM. Shells report Ctrl-C as 128 + SIGINT.
INTERRUPTED = 130
