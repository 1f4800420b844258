"""A steel bracket with 10,440 degrees of freedom, reduced for its modes 11 to 20."""

import matplotlib.pyplot as plt
import numpy as np

import fdbt_largescale as fdbt

fom = fdbt.gallery.steel_bracket(modes=(11, 20))
band = fdbt.gallery.band_of_modes(fom, (11, 20))
result = fdbt.reduce_band(fom, band, rtol=1e-3, keep_structure=True)

w = np.linspace(0.3 * band[0], 1.5 * band[1], 1500)
full = fdbt.frequency_response(fom, w, rtol=1e-6)
reduced = fdbt.frequency_response(result.rom, w)
kilohertz = w / (2e3 * np.pi)
edges = np.array(band) / (2e3 * np.pi)


def gain(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
axes.axvspan(*edges, color="0.92", label="the band")
axes.semilogy(kilohertz, gain(full), "k", label=f"{fom.order:,} degrees of freedom")
axes.semilogy(kilohertz, gain(reduced), "C1--", label=f"reduced to {result.rom.order}")
axes.semilogy(kilohertz, gain(full - reduced), "C0", label="error")
axes.hlines(result.bound, *edges, "C3", label="proved bound")
axes.set(xlabel="frequency (kHz)", ylabel="displacement per force (m/N)", xlim=kilohertz[[0, -1]])
figure.legend(loc="outside upper center", ncols=5, frameon=False, columnspacing=1)
figure.savefig("bracket.png")

in_band = (band[0] <= w) & (w <= band[1])
assert result.is_proved and gain(full - reduced)[in_band].max() <= result.bound
