"""How a quantity depends on R_n."""

from typing import NamedTuple

import numpy as np

from ..tasks.runner import Checkpoint
from ..tensors.constants import Floats, Ints
from ..voronoi.sampling import carry_on
from .profiles import Profiles

_RADII = 20


class Curves(NamedTuple):
    """Values and standard errors as (row, radius), and each row's automatic radius."""

    radii: Floats
    values: Floats
    errors: Floats
    automatic: Floats
    bound: float


def radius_curves(
    profiles: Profiles,
    rows: Ints,
    column: str,
    n: int,
    method: str,
    checkpoint: Checkpoint = carry_on,
) -> Curves:
    """Refit the given rows over the range of the stored radii."""
    chosen = profiles.take(rows)
    usable = chosen.radii[chosen.radii >= chosen.smallest * (1 - 1e-9)]
    radii = usable[np.unique(np.rint(np.linspace(0, len(usable) - 1, _RADII)).astype(int))]
    values, errors = np.zeros((2, len(rows), len(radii)))
    for i, radius in enumerate(radii):
        checkpoint()
        table = chosen.table(float(radius), n, method)
        values[:, i], errors[:, i] = table[column], table.get(f"{column}_se", 0.0)
    return Curves(
        radii, values, errors, chosen.table(None, n, method)["r_max"].to_numpy(), chosen.bound
    )
