"""Figures and glyphs for the library, the command and the window. None needs a display.

`catalogue` declares each plot once, and `drawing` composes it from the modules that draw one kind
of panel, such as `distributions`. `standard` makes the figures of `vm.plot` and ``--figures``.
`glyphs`, `sections` and `parallel_sets` compute what is laid over an image.
"""
