"""The interface of all profiles, and curves of a column against R_n.

Profiles are what a costly pass has kept. A table is fitted from them at once for any R_n, n and
stored method, so `radius_curves` can afford many fits.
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

# A text of the column `note`.
BELOW_BOUND = "R_n is below the recommended (d + 1)·av"
# Radii that differ by less than this share differ only by rounding.
RADIUS_TOLERANCE = 1e-9
# The number of radii, spread over the ladder, at which a curve is fitted.
_RADII_IN_A_CURVE = 20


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
        """Fit the table as `fit` does, but tell doubts only in the column ``note``."""

    @abstractmethod
    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        """Return the radii of one row's volume fit, and its residuals.

        The residuals are depths, with the shape (rendition, radius).
        """

    def take(self, rows: Ints) -> "Profiles":
        """Select the profiles of some rows of the table. Those of one object stay as they are."""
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
        """Fit the table for these parameters, without another pass over the data.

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


class Curves(NamedTuple):
    """One column against R_n, for some rows of a table.

    Attributes
    ----------
    values, margins
        (row, radius): the values, and half the width of their 95 % intervals.
    automatic
        The automatic R_n of each row.
    bound
        The paper's lower bound for R_n.
    """

    radii: Floats
    values: Floats
    margins: Floats
    automatic: Floats
    bound: float


def interval_factor(renditions: int) -> float:
    """Find how many standard errors lie on either side of a 95 % interval, by Student's t."""
    return float(stdtrit(renditions - 1, 0.975))


def _margins(table: pd.DataFrame, column: str) -> Floats:
    """Take the larger of twice the uncertainty, if there is one, and the interval of the noise."""
    standard_error = np.asarray(table.get(f"{column}_se", 0.0))
    uncertainty = np.asarray(table.get(f"{column}_uncertainty", np.nan))
    noise = interval_factor(table.attrs["renditions"]) * standard_error
    return np.asarray(np.fmax(2 * uncertainty, noise))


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
    usable = chosen.radii[chosen.radii >= chosen.smallest * (1 - RADIUS_TOLERANCE)]
    spread_rungs = np.rint(np.linspace(0, len(usable) - 1, _RADII_IN_A_CURVE)).astype(int)
    radii = usable[np.unique(spread_rungs)]
    automatic = chosen.table(None, n, method)["r_max"].to_numpy()
    if len(rows) == 1:
        # Let the curve pass through the value in the table.
        radii = np.union1d(radii, usable[np.isclose(usable, automatic[0], atol=0)])

    values = np.zeros((len(rows), len(radii)))
    margins = np.zeros_like(values)
    for i, radius in enumerate(radii):
        checkpoint()
        table = chosen.table(float(radius), n, method)
        values[:, i] = table.get(column, np.nan)
        margins[:, i] = _margins(table, column)
    return Curves(radii, values, margins, automatic, chosen.bound)
