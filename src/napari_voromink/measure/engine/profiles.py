"""Stored profiles, from which tables are fitted at once for any R_n, n and method.

How a quantity depends on R_n.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...core.cancelling import Checkpoint, carry_on
from ...core.types import Floats, Ints
from ...estimators import checks
from ...interface.options import N
from .methods import METHODS
from .settings import MIN_RADIUS

BELOW_BOUND = "R_n is below the recommended (d + 1)·av"


class Profiles(ABC):
    """The result of a costly pass. Lengths are in the unit of the input."""

    @property
    @abstractmethod
    def methods(self) -> tuple[str, ...]:
        """The methods that `fit` accepts."""

    @property
    @abstractmethod
    def radii(self) -> Floats:
        """The radii that R_n can take for every object."""

    @property
    @abstractmethod
    def bound(self) -> float:
        """The paper's lower bound for R_n, (d + 1)·av."""

    @abstractmethod
    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        """As `fit`, but doubts appear only in the column ``note``."""

    @abstractmethod
    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        """Radii, and the residuals of one row's volume fit as depths (rendition, radius)."""

    def take(self, rows: Ints) -> "Profiles":
        """The profiles of some rows of the table."""
        del rows
        return self

    @property
    def smallest(self) -> float:
        """The smallest R_n that `fit` accepts."""
        return MIN_RADIUS * float(self.radii[0])

    @property
    def r_max(self) -> float:
        """The largest R_n that `fit` accepts."""
        return float(self.radii[-1])

    def fit(
        self, r_max: float | None = None, n: int = N.default, method: str | None = None
    ) -> pd.DataFrame:
        """The table for these parameters, without another pass over the data.

        Parameters
        ----------
        r_max : float, optional
            R_n. It moves to the nearest of `radii`, and the column ``r_max`` shows where. By
            default it is chosen for each object.
        n : int
            The number of radii in the fit.
        method : str, optional
            One of `methods`; by default the first.

        Returns
        -------
        pandas.DataFrame
        """
        method = method or self.methods[0]
        table = self.table(r_max, n, method)
        if r_max is not None and METHODS[method].fits_radii:
            d = table.attrs["dimension"]
            checks.warn_if_below_bound(r_max, self.bound / (d + 1), d)
        return table


_RADII = 20


class Curves(NamedTuple):
    """Values and their 95 % margins as (row, radius), and each row's automatic radius."""

    radii: Floats
    values: Floats
    margins: Floats
    automatic: Floats
    bound: float


def interval_factor(renditions: int) -> float:
    """Standard errors on either side of a 95 % interval."""
    return float(stdtrit(renditions - 1, 0.975))


def _margins(table: pd.DataFrame, column: str) -> Floats:
    """Twice the uncertainty, and where there is none, the interval of the sampling noise."""
    noise = interval_factor(table.attrs["renditions"]) * np.asarray(table.get(f"{column}_se", 0.0))
    return np.asarray(np.fmax(2 * np.asarray(table.get(f"{column}_uncertainty", np.nan)), noise))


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
    automatic = chosen.table(None, n, method)["r_max"].to_numpy()
    if len(rows) == 1:
        # So the curve passes through the value in the table.
        radii = np.union1d(radii, usable[np.isclose(usable, automatic[0], atol=0)])
    values, margins = np.zeros((2, len(rows), len(radii)))
    for i, radius in enumerate(radii):
        checkpoint()
        table = chosen.table(float(radius), n, method)
        values[:, i], margins[:, i] = table.get(column, np.nan), _margins(table, column)
    return Curves(radii, values, margins, automatic, chosen.bound)
