"""One small model of a bracket for every rate of its damper."""

import matplotlib.pyplot as plt
import numpy as np

import fdbt_largescale as fdbt

bracket = fdbt.gallery.steel_bracket(cells=30)
band = fdbt.gallery.band_of_modes(bracket, (1, 5))
fom = fdbt.gallery.with_parameters(bracket)
space = fom.parameters.space({"modulus": (0.8, 1.2), "damper": (0, 4e4)})
rom = fdbt.reduce_parametric(fom, band, space, rtol=1e-3).rom

w = np.linspace(*band, 801)
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for rate in 0, 3e3, 3e4:
    mu = fom.parameters.parse({"modulus": 1.1, "damper": rate})
    reduced = fdbt.frequency_response(rom, w, mu)[:, 0, 0]
    full = fdbt.frequency_response(fom, w[::20], mu)[:, 0, 0]
    [line] = axes.semilogy(w / (2 * np.pi), abs(reduced), label=f"{rate:g} N s/m")
    axes.semilogy(w[::20] / (2 * np.pi), abs(full), ".", color=line.get_color())
    assert abs(full - reduced[::20]).max() < 1e-3 * abs(reduced).max()
axes.set(xlabel="frequency (Hz)", ylabel="displacement per force (m/N)")
axes.set_title(f"Lines: {rom.order} degrees of freedom. Dots: all {fom.order:,}.")
axes.legend(title="damper")
figure.savefig("parametric.png")
