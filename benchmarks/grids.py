"""Large RC grids with many ports: ``python -m benchmarks.grids``, in about ten minutes.

Each runs in a process of its own, on one thread. The largest needs 14 GB of memory.
"""

import json
import os
import subprocess
import sys
import time
from typing import Any

import numpy as np

import fdbt_largescale as fdbt

from . import rivals
from .common import peak_gigabytes, publish, reset_peak_memory, table

BAND = 0.0, 2 * np.pi * 5e9
GRIDS = (316, 100), (1000, 100), (100, 1000)
"""The nodes along a side, and the ports."""
PRIMA_NODES = 200_000
"""Beyond this, PRIMA's complex SuperLU factor does not fit beside its basis."""


def run(side: int, ports: int) -> dict[str, Any]:
    fom, solver = fdbt.gallery.power_grid(side, ports), fdbt.Solver(memory_gb=20, max_rank=4000)
    reset_peak_memory()
    start = time.process_time()
    result = fdbt.reduce_band(fom, BAND, rtol=1e-3, solver=solver)
    facts = {"seconds": time.process_time() - start, "gigabytes": peak_gigabytes()}
    facts |= {"nodes": fom.order, "order": result.rom.order, "is_proved": result.is_proved}
    if fom.order < PRIMA_NODES:
        steps = rivals.prima(fom, BAND)
        next(steps)
        rom, seconds = next(steps)
        facts["prima"] = f"{seconds / facts['seconds']:.2g}×, {rom.order}"
    return facts


def main() -> None:
    one_thread, rows, found = (
        os.environ | {"FDBT_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        [],
        [],
    )
    for side, ports in GRIDS:
        command = [sys.executable, "-m", "benchmarks.grids", str(side), str(ports)]
        found.append(facts := json.loads(subprocess.check_output(command, env=one_thread)))
        bound = "proved" if facts["is_proved"] else "estimate"
        figures = f"{facts['seconds']:.0f}", f"{facts['gigabytes']:.1f}", facts["order"], bound
        rows.append([f"{facts['nodes']:,}", ports, *figures, facts.get("prima", "not run")])
        print(*rows[-1], flush=True)
    seconds, memory = (found[1][key] / found[0][key] for key in ("seconds", "gigabytes"))
    header = "nodes", "ports", "CPU (s)", "GB", "states", "bound", "PRIMA's two steps"
    growth = f"From 10⁵ to 10⁶ nodes, time grows {seconds:.1f} times and memory {memory:.1f} times."
    publish("grids", f"{table(header, rows)}\n\n{growth}")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(run(*map(int, sys.argv[1:]))))
    else:
        main()
