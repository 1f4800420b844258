"""An extracted wire is reduced to a subcircuit, and ngspice simulates both. It needs ngspice."""

import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fdbt_largescale as fdbt

sections = [f"R{i} n{i} n{i + 1} 1.5\nC{i} n{i + 1} 0 0.8f" for i in range(1000)]
Path("full.cir").write_text("\n".join([".subckt full n0 n1000", *sections, ".ends\n"]))

fom = fdbt.load_model("full.cir")
result = fdbt.reduce_band(fom, (0, 2 * np.pi * 1e10), rtol=1e-3, keep_ports=True)
fdbt.save_model(result.rom, "reduced.cir")

Path("bench.cir").write_text("""One driver for the full wire and the reduced one
.include full.cir
.include reduced.cir
V1 in 0 PWL(0 0 100p 1 2n 1 2.1n 0)
R1 in near1 200
R2 in near2 200
X1 near1 far1 full
X2 near2 far2 reduced
C1 far1 0 20f
C2 far2 0 20f
.control
set wr_singlescale
tran 5p 5n
wrdata wire.txt v(near1) v(far1) v(near2) v(far2)
quit
.endc
.end
""")
subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, check=True)
data = np.loadtxt("wire.txt")
nanoseconds, full, reduced = 1e9 * data[:, 0], data[:, 1:3], data[:, 3:5]

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.plot(nanoseconds, full, "k", label=[f"{fom.order:,} nodes", None])
axes.plot(nanoseconds, reduced, "C1--", label=[f"{result.rom.order} nodes", None])
axes.set(xlabel="time (ns)", ylabel="voltage at the near and the far end (V)", xlim=(0, 5))
axes.legend()
figure.savefig("wire.png")

assert abs(full - reduced).max() < 1e-3
