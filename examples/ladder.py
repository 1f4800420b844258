"""The paper's LC ladder: why a band matters.

The ladder has 100 resonances of nearly equal strength, so standard balanced truncation finds
nothing to drop. A method that knows the band keeps only what acts there.
"""

import matplotlib.pyplot as plt
import numpy as np

import fdbt_largescale as fdbt

fom, band, order = fdbt.gallery.ladder(201), (0, 0.5), 51
roms = {
    "standard balanced truncation": fdbt.StandardBTReductor(fom).reduce(order),
    "interval type": fdbt.IntervalFDBTReductor(fom, band).reduce(order),
    "reduce_band": fdbt.reduce_band(fom, band, order=order).rom,
}

w = np.linspace(0, 0.8, 1601)
full = fdbt.frequency_response(fom, w)[:, 0, 0]
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.axvspan(*band, color="0.92")
for name, rom in roms.items():
    axes.semilogy(w, abs(full - fdbt.frequency_response(rom, w)[:, 0, 0]), label=name)
axes.set(xlabel="frequency (rad/s)", ylabel="error", xlim=(0, 0.8))
axes.set_title(f"A ladder of 201 states, reduced to {order}; the band is grey")
axes.legend()
figure.savefig("ladder.png")

standard, interval, best = (fdbt.band_error(fom, rom, band).value for rom in roms.values())
assert best < interval < standard
