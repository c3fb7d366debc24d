"""The four stiffness laws, inside and a little outside [0, 1]."""

import numpy as np
import options
import ufl
from matplotlib.figure import Figure

from firedrake_topopt.materials import LAWS

folder, quick = options.parse("stiffness-laws", __doc__)

phases = np.linspace(-0.3, 1.1, 30 if quick else 561)
figure = Figure(figsize=(9, 3.4), layout="constrained")
linear, logarithmic = figure.subplots(1, 2)
for name, law in LAWS.items():
    values = [float(law(ufl.as_ufl(phase), 10, 1e-3)) for phase in phases]
    for axes in (linear, logarithmic):
        axes.plot(phases, values, label=name)
linear.set(xlabel="φ", ylabel="f(φ), for p = 10 and δ = 0.001", ylim=(-0.05, 2))
logarithmic.set(xlabel="φ", yscale="log", ylim=(1e-5, 10))
for axes in (linear, logarithmic):
    axes.axvspan(0, 1, color="0.93")
linear.legend()
figure.savefig(folder / "laws.png", dpi=100)
