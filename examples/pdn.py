"""A power delivery network, whose impedance spans decades, needs a pointwise tolerance.

The first model shows what goes wrong without one, and the package warns of it.
"""

import matplotlib.pyplot as plt
import numpy as np

import fdbt_largescale as fdbt

fom, band = fdbt.gallery.pdn(), (0, 2 * np.pi * 1e9)
of_the_peak = fdbt.reduce_band(fom, band, rtol=1e-2)
pointwise = fdbt.reduce_band(fom, band, rtol=1e-2, pointwise=True, keep_structure=True)

hertz = np.geomspace(1e3, 1e9, 600)
full, rough, fine = (
    abs(fdbt.frequency_response(model, 2 * np.pi * hertz, rtol=1e-6)[:, 0, 0])
    for model in (fom, of_the_peak.rom, pointwise.rom)
)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.loglog(hertz, full, "k", label=f"{fom.order:,} states")
axes.loglog(hertz, rough, "C0", label=f"1% of the peak: {of_the_peak.rom.order} states")
axes.loglog(hertz, fine, "C1--", label=f"1% at each frequency: {pointwise.rom.order} states")
axes.set(xlabel="frequency (Hz)", ylabel="impedance at the first port (Ω)", xlim=hertz[[0, -1]])
axes.legend()
figure.savefig("pdn.png")

assert pointwise.is_proved and fdbt.check_passivity(pointwise.rom).is_passive
