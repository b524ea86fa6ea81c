"""
Choosing the radius R_n
=======================

See how the largest radius of the fit changes the estimate, on two kinds of body from the paper.
"""

# %%
# Make the bodies
# ---------------
# The estimator grows a body by radii up to R_n, and fits how its volume grows. That works while
# the growing body does not run into itself. The radius at which it does is called the *reach*. A
# rectangle is convex, so its reach has no end. The reach of a ring is the radius of its hole.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import napari_voromink as vm

spacing = 0.02
y, x = (np.indices((260, 260)) - 129.5) * spacing
distance = np.hypot(y, x)
bodies = {
    "Rectangle of 3 by 5": (abs(y) < 1.5) & (abs(x) < 2.5),
    "Ring with radii 1 and 2": (distance > 1) & (distance < 2),
}
true_perimeters = dict(zip(bodies, [2 * (3 + 5), 2 * np.pi * (1 + 2)], strict=True))

# %%
# Sample once, and fit many times
# -------------------------------
# `~napari_voromink.profile_labels` does the costly part. Each fit after it is instant.
# ``"lsq"`` is the paper's method, and ``"corrected"`` is the default.

profiles = {name: vm.profile_labels(body, spacing, r_max=3) for name, body in bodies.items()}

figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for panel, name in zip(panels, bodies, strict=True):
    for method in ("lsq", "corrected"):
        radii = np.geomspace(0.08, 3, 20)
        fits = pd.concat([profiles[name].fit(radius, method=method) for radius in radii])
        error = 100 * (fits.perimeter / true_perimeters[name] - 1)
        panel.semilogx(fits.r_max, error, ".-", label=method)
    panel.axhline(0, color="grey", zorder=0)
    panel.set(title=name, xlabel="$R_n$", xticks=[0.1, 0.3, 1, 3], xticklabels=[0.1, 0.3, 1, 3])
panels[0].set_ylabel("Error of the perimeter (%)")
panels[1].axvline(1, color="grey", linestyle=":", label="reach")
panels[1].legend()
figure.savefig("radius.png", dpi=150)

# %%
# Let the program choose
# ----------------------
# The paper's method needs a radius that is far above the pixel size, and yet within the reach.
# Beyond the reach, it fills the ring's hole and loses that part of the perimeter. The default
# method corrects for the pixels and blends in a local estimate, so it hardly depends on R_n.
#
# Without ``r_max``, each object gets a radius within its own reach.

rows = {name: profiles[name].fit().iloc[0] for name in bodies}
automatic = pd.DataFrame(rows).T[["r_max", "perimeter", "perimeter_uncertainty"]].astype(float)
automatic["true"] = pd.Series(true_perimeters)
print(automatic.round(3).to_string())

# %%
# If you choose a radius beyond the reach, the table says so.

beyond = profiles["Ring with radii 1 and 2"].fit(3, method="lsq").iloc[0]
print(f"Perimeter: {beyond.perimeter:.2f}. Note: {beyond.note}")

# sphinx_gallery_start_ignore
np.testing.assert_allclose(automatic.perimeter, automatic.true, rtol=0.01)
assert "beyond the reach" in beyond.note
# sphinx_gallery_end_ignore
