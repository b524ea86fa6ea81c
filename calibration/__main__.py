"""Run the calibration: ``python -m calibration [lattice faces blend noise widening] [2 3]``.

Each step uses the constants of those before it. Without arguments, all run in 2D and 3D.
"""

import json
import re
import sys
from pathlib import Path

import napari_voromink
from napari_voromink.estimators.blend import blend_constants

from .blend import fit_errors, fit_shares, profiled
from .bodies import specimens
from .faces import fit_weighting
from .lattice import fit_correction
from .noise import fit_noise
from .widening import cases, fit_widening

STEPS = ("lattice", "faces", "blend", "noise", "widening")


def store(name: str, d: int, constants: dict) -> None:
    """Write one dimension's constants into a JSON file of the package, one row to a line."""
    path = Path(napari_voromink.__file__).parent / name
    stored = json.loads(path.read_text("utf-8")) if path.exists() else {}
    text = json.dumps(dict(sorted((stored | {str(d): constants}).items())), indent=1)
    rows = re.sub(r"\[([^][{}]*)\]", lambda row: f"[{' '.join(row[1].split())}]", text)
    path.write_text(rows + "\n", "utf-8")


def run(step: str, d: int) -> None:
    """Fit and store the constants of one step in one dimension."""
    if step == "lattice":
        store("voronoi/calibration.json", d, fit_correction(d))
    elif step == "faces":
        store("faces/weighting.json", d, fit_weighting(specimens(d)))
    elif step == "noise":
        store("measure/engine/noise.json", d, fit_noise(d))
    elif step == "widening":
        store("measure/uncertainty/widening.json", d, fit_widening(cases(d)))
    else:
        pairs = profiled(specimens(d))
        shares = {"shares": fit_shares(pairs)}
        # The errors are those of the blend with these shares.
        store("estimators/blend.json", d, shares)
        blend_constants.cache_clear()
        store("estimators/blend.json", d, shares | fit_errors(pairs))


def main(words: list[str]) -> None:
    """Run the steps and dimensions that the command's words name."""
    if unknown := set(words) - {*STEPS, "2", "3"}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Usage: {__doc__}")
    for step in [name for name in STEPS if name in words] or STEPS:
        for d in [d for d in (2, 3) if str(d) in words] or (2, 3):
            run(step, d)


if __name__ == "__main__":
    main(sys.argv[1:])
