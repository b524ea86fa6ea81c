"""Readers that keep the calibration, and writers for tables and labels.

`reading` chooses a reader from `formats` or `text`, and each reader returns a `Dataset`.
`tables`, `label_files` and `saved` write. The public names are listed in ``__init__.pyi``, and
are loaded on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
