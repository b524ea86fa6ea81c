"""Reproduce the paper's simulation tables and convergence plot into docs/appendix/validation.md."""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from exact_bodies.random_bodies import beta_polytope, expected_beta_tensor
from napari_voromink.core.types import Floats
from napari_voromink.estimators.published import estimate_fd, estimate_lsq, lsq_radii
from napari_voromink.plots.style import new_figure, save_figure
from napari_voromink.shapes.body import Body
from napari_voromink.tensors.formulas import standard_error
from napari_voromink.tensors.symmetric import position
from napari_voromink.voronoi.clouds import Cloud
from napari_voromink.voronoi.moments import layout_for

from .pages import DOCS, markdown, publish
from .paper_tables import BETA_CASES, CASES, BetaCase, Case, Entry

POLYTOPES = {2: 50, 4: 10}
CONVERGENCE_SPACINGS = (0.5, 0.25, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005)


class Row(NamedTuple):
    name: str
    exact: float
    paper: str
    ours: float
    error: float
    paper_noise: float

    @property
    def as_close(self) -> bool:
        """The paper's result has at least our noise, and is rounded to its printed digits."""
        value, _, digit = self.paper.rstrip(")").partition("(")
        last_digit = 10.0 ** Decimal(value).as_tuple().exponent
        noise = np.hypot(self.error, int(digit) * last_digit if digit else self.paper_noise)
        # A bare power of ten gives only the order of magnitude.
        rounding = last_digit * (9 if value.lstrip("-").startswith("1e") else 0.5)
        allowed = abs(float(value) - self.exact) + rounding + 3 * noise
        return bool(abs(self.ours - self.exact) <= allowed)


def _indices(entry: Entry) -> tuple[int, ...]:
    return tuple(int(index) - 1 for index in entry[3])


def _name(entry: Entry) -> str:
    k, r, s, indices = entry
    return f"Φ_{k}^{{{r},{s}}}" + (f" ({indices})" if indices else "")


def renditions_of(
    body: Body,
    spacing: float,
    n: int | None,
    radius: float,
    entries: list[Entry],
    renditions: int,
    seed: int = 0,
) -> Floats:
    """(entry, rendition): what `voronoi_lsq` or `voronoi_fd` average, for all ranks in one pass."""
    cloud, d = Cloud(body.points(spacing), 2), body.dimension
    radii = lsq_radii(cloud.av, radius, n) if n else np.array([radius])
    layout = layout_for(d, *(entry[1:3] for entry in entries))
    profile = cloud.voronoi_tensors(
        layout, radii, cloud.av, renditions=renditions, rotate=False, seed=seed
    )
    last, samples = np.array([len(radii) - 1]), []
    for entry in entries:
        k, r, s, _ = entry
        tensors = (
            estimate_lsq(profile, (r, s), last, n) if n else estimate_fd(profile, (r, s), last)
        )
        samples.append(tensors[0, k, :, position(d, _indices(entry))] * cloud.av ** (k + r))
    return np.array(samples)


def _rows(estimates: dict[Entry, str], exact: list[Floats], samples: Floats) -> list[Row]:
    # What the paper finds for a tensor's zero entries shows its noise.
    noise: dict[tuple[int, ...], float] = defaultdict(float)
    for (entry, paper), tensor in zip(estimates.items(), exact, strict=True):
        if len(set(entry[3])) > 1 and abs(tensor[_indices(entry)]) < 1e-9 and "(" not in paper:
            noise[entry[:3]] = abs(float(paper))
    columns = estimates.items(), exact, samples.mean(axis=1), standard_error(samples, 1)
    return [
        Row(
            _name(entry),
            float(tensor[_indices(entry)]),
            paper,
            ours,
            error,
            max(error, noise[entry[:3]]),
        )
        for (entry, paper), tensor, ours, error in zip(*columns, strict=True)
    ]


def compare(case: Case, renditions: int | None = None) -> list[Row]:
    entries = list(case.estimates)
    samples = renditions_of(
        case.body, case.spacing, case.n, case.radius, entries, renditions or case.renditions
    )
    return _rows(case.estimates, [case.body.tensor(*entry[:3]) for entry in entries], samples)


def compare_beta(case: BetaCase) -> list[Row]:
    """Each rendition is a new polytope."""
    rng, entries = np.random.default_rng(0), list(case.estimates)
    bodies = [beta_polytope(rng, 10, case.d, case.beta) for _ in range(POLYTOPES[case.d])]
    samples = [
        renditions_of(body, case.spacing, 50, case.radius, entries, 1, i)
        for i, body in enumerate(bodies)
    ]
    exact = [expected_beta_tensor(10, case.d, case.beta, k, s) for k, _, s, _ in entries]
    return _rows(case.estimates, exact, np.hstack(samples))


def _section(title: str, setup: str, rows: list[Row]) -> str:
    cells = [
        (
            f"`{r.name}`",
            f"{round(r.exact, 9) + 0:.5g}",
            r.paper,
            f"{r.ours:.5g} ± {r.error:.1g}",
            "yes" if r.as_close else "**no**",
        )
        for r in rows
    ]
    print(title, [row.name for row in rows if not row.as_close], flush=True)
    return f"### {title}\n\n{setup}\n\n" + markdown(
        ("Tensor", "Exact", "Paper", "Here", "As close"), cells
    )


def convergence() -> str:
    figure, rows = new_figure(), []
    axes = figure.add_subplot(xlabel="lattice spacing Δ", ylabel="relative error of the perimeter")
    for case in (case for case in CASES if case.quick):
        spacings = [spacing for spacing in CONVERGENCE_SPACINGS if 3 * spacing < case.radius]
        found = [
            renditions_of(
                case.body, spacing, case.n, case.radius, [(1, 0, 0, "")], case.renditions
            ).mean()
            for spacing in spacings
        ]
        errors = np.abs(np.array(found) / case.body.tensor(1) - 1)
        axes.loglog(spacings, errors, "o-", label=case.title)
        coarsest = [s for i, s in enumerate(spacings) if (errors[i:] <= 1e-3).all()]
        paper = {"Shell": 0.002, "Cut rectangle": 0.01, "Rectangle": 0.05}[case.title]
        rows.append(
            (case.title, paper, coarsest[0] if coarsest else "not reached", f"{errors[-1]:.1e}")
        )
    axes.legend()
    save_figure(figure, DOCS / "images/convergence.png", overwrite=True)
    header = (
        "Body",
        "Δ for 0.1 %, paper",
        "Δ for 0.1 %, here",
        f"Error at Δ = {CONVERGENCE_SPACINGS[-1]}",
    )
    return markdown(header, rows)


def main() -> None:
    sections, rows = [], []
    for case in CASES:
        fit = f"n = {case.n}, R_n = {case.radius}" if case.n else f"ε = {case.radius}"
        setup = f"Δ = {case.spacing}, {fit}, {case.renditions} renditions."
        case_rows = compare(case)
        rows += case_rows
        sections.append(_section(case.title, setup, case_rows))
    for beta in BETA_CASES:
        setup = f"Δ = {beta.spacing}, n = 50, R_n = {beta.radius}, {POLYTOPES[beta.d]} polytopes."
        case_rows = compare_beta(beta)
        rows += case_rows
        sections.append(
            _section(f"Beta-polytopes, d = {beta.d}, β = {beta.beta}", setup, case_rows)
        )
    summary = (
        f"{sum(row.as_close for row in rows)} of {len(rows)} entries are as close as the paper's."
    )
    publish("tables", "\n\n".join([summary, *sections]))
    publish("convergence", convergence())


if __name__ == "__main__":
    main()
