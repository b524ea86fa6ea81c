"""Compile everything that a first measurement needs."""

from contextlib import suppress
from threading import Event

import numpy as np

from ..core.cancelling import CancelledError
from ..measure.engine.compiling_ahead import PARTS, compile_ahead
from ..measure.labels.measure_labels import profile_labels
from ..measure.phase.measure_phase import profile_phase
from ..tasks.runner import Runner, active_client


def warm_up(cancel: Event | None = None) -> None:
    """Compile the kernels, and load them by measuring tiny images.

    Labels in 3D come first, since most users begin there.
    """
    # A cluster's workers compile for themselves, and should get no work unasked.
    if active_client() is not None:
        return
    with suppress(CancelledError):
        compile_ahead(3, Runner(cancel=cancel))
        compile_ahead(3, Runner(cancel=cancel), list(PARTS))
        for d in (3, 2):
            cube = np.pad(np.ones((6,) * d, dtype=np.int64), 2)
            for profile in (profile_labels, profile_phase):
                profile(cube, method="corrected", jobs=1, cancel=cancel).fit()
