"""The simulation tables of Hug, Klatt and Pabst: their set-up and their estimates.

An entry is (k, r, s, indices from 1) and the paper's estimate, as printed. Where
the paper prints a rounded-off 0, the entry is its stated order of magnitude.
"""

from typing import NamedTuple

from exact_bodies.polytopes import CutBox
from napari_voromink.shapes.body import Body
from napari_voromink.shapes.solids import Box, RoundedBox, Shell

Entry = tuple[int, int, int, str]
RECTANGLE, SHELL, CUT_RECTANGLE = Box([3, 5]), Shell(1, 2, 2), CutBox([3, 5], [1, 2])


class Case(NamedTuple):
    """``n`` is None for Voronoi-FD, whose epsilon is ``radius``."""

    title: str
    body: Body
    spacing: float
    n: int | None
    radius: float
    renditions: int
    estimates: dict[Entry, str]
    quick: bool = False


class BetaCase(NamedTuple):
    """Polytopes of 10 points. An estimate is followed by its error in the last digit."""

    d: int
    beta: float
    spacing: float
    radius: float
    estimates: dict[Entry, str]


def _entries(text: str) -> dict[Entry, str]:
    """Each part is 'krs:indices,indices,...' and a value for each; a scalar has no indices."""
    entries = {}
    for part in text.split(";"):
        orders, *values = part.split()
        k, r, s = map(int, orders[:3])
        indices = orders[4:].split(",") if len(orders) > 3 else [""]
        entries |= {(k, r, s, index): value for index, value in zip(indices, values, strict=True)}
    return entries


def _fd(title: str, body: Body, text: str) -> Case:
    return Case(f"Voronoi-FD, {title}", body, 0.0005, None, 0.05, 25, _entries(text))


def _rounded(radius: float, text: str) -> Case:
    return Case(
        f"Rectangle rounded by {radius}",
        RoundedBox([3, 5], radius),
        0.005,
        5,
        1,
        10,
        _entries(text),
    )


CASES = [
    _fd("rectangle", RECTANGLE, "102:11,12,22 0.4029 -1e-4 0.2438"),
    _fd("shell", SHELL, "102:11,12,22 0.3754 1e-4 0.3757"),
    _fd("cut rectangle", CUT_RECTANGLE, "102:11,12,22 0.5564 -1e-4 0.3178"),
    Case("Shell", SHELL, 0.005, 50, 0.9, 25, _entries(
        "000 -1e-3; 100 9.4441; 200 9.4018; 102:11,12,22 0.3749 1e-4 0.3748;"
        "111:11,12,22 1.495 -1e-3 1.492"
    ), quick=True),
    Case("Cut rectangle", CUT_RECTANGLE, 0.01, 50, 0.45, 25, _entries(
        "000 -0.2837; 100 11.01; 200 13.00; 102:11,12,22 0.5477 -1e-4 0.3110;"
        "111:11,12,22 2.073 1e-3 2.073"
    ), quick=True),
    Case("Rectangle", RECTANGLE, 0.01, 50, 2, 50, _entries(
        "000 0.9999; 100 8.000; 200 15.00; 010:1,2 -4.249e-5 5.899e-6; 110:1,2 1.232e-4 1.137e-4;"
        "210:1,2 -6.011e-5 -2.237e-4; 001:1,2 -2.822e-5 -2.609e-5; 101:1,2 1.988e-4 1.109e-4;"
        "201:1,2 -3.995e-4 3.05e-5; 002:11,12,22 0.07958 4.382e-6 0.07957;"
        "102:11,12,22 0.3979 -1.301e-5 0.2387; 202:11,12,22 5.863e-5 9.168e-6 5.234e-5;"
        "020:11,12,22 1.125 -6.546e-7 3.125; 120:11,12,22 6.750 1.239e-5 14.58;"
        "220:11,12,22 5.625 -1.561e-5 15.62; 011:11,12,22 0.4774 -7.008e-6 0.7957;"
        "111:11,12,22 2.388 1.739e-5 2.388; 211:11,12,22 -6.019e-4 -3.425e-6 -5.301e-4"
    ), quick=True),
    # The paper swaps the exact and estimated columns here, and reverses the diagonal.
    _rounded(0.25, "000 0.999; 100 8.784; 200 19.194; 102:11,22 0.429 0.269"),
    _rounded(0.5, "000 0.999; 100 9.571; 200 23.782; 102:11,22 0.460 0.301"),
    _rounded(1, "000 0.999; 100 11.143; 200 34.134; 102:11,22 0.522 0.363"),
    Case("Box in 3D", Box([1, 2, 3]), 0.01, 5, 1, 28, _entries(
        "000 1.005; 100 5.986; 200 11.051; 002:11,22,33 0.075 0.079 0.078;"
        "102:11,22,33 0.406 0.319 0.243; 202:11,22,33 0.472 0.238 0.156;"
        "020:11,22,33 0.126 0.500 1.126; 120:11,22,33 0.665 2.333 4.497;"
        "220:11,22,33 0.960 2.835 5.629; 320:11,22,33 0.249 0.999 2.248;"
        "011:11,22,33 0.159 0.319 0.475; 111:11,22,33 0.795 1.272 1.437;"
        "211:11,22,33 0.958 0.956 0.952"
    )),
]  # fmt: skip

BETA_CASES = [
    BetaCase(2, 0.5, 0.005, 1, _entries(
        "100 2.05(3); 200 1.03(3); 102:11,12,22 0.084(2) -0.002(2) 0.084(2);"
        "104:1111,2222 0.0025(1) 0.0023(1)"
    )),
    BetaCase(2, -0.5, 0.005, 1, _entries(
        "100 2.57(3); 200 1.72(6); 102:11,12,22 0.102(2) 0.001(2) 0.101(2);"
        "104:1111,2222 0.0030(1) 0.0031(1)"
    )),
    BetaCase(4, 0.5, 0.02, 0.5, _entries(
        "300 0.84(4); 400 0.093(8); 302:11,22,33,44 0.010(2) 0.011(1) 0.011(1) 0.014(2)"
    )),
    BetaCase(4, -0.5, 0.02, 0.5, _entries(
        "300 1.56(8); 400 0.23(2); 302:11,22,33,44 0.022(3) 0.020(3) 0.022(4) 0.019(2)"
    )),
]  # fmt: skip
