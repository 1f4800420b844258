"""What users gain in ngspice from an export or a compaction: ``make bench-simulation``."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import fdbt_largescale as fdbt

from . import benches
from .benches import Bench, deviation, simulated
from .common import peak_gigabytes, publish, reset_peak_memory, table, timed

OSCILLATOR = Path(os.environ.get("FDBT_MODELS", ""), "exports", "sky130_ef_ip__rc_osc_16M.spice")
REPEATS, LIMIT = 3, 60
CASES: dict[str, tuple[str, Callable[[], Bench]]] = {
    "busbar, 64 inductors": ("reduce", benches.busbar),
    "busbar, 320 inductors": ("reduce", partial(benches.busbar, 8, 20)),
    "board, 40 pins": ("reduce", benches.board),
    "supply, up to 1 GHz": ("reduce", benches.supply),
    "supply, up to 30 GHz": ("reduce", partial(benches.supply, hertz=3e10)),
    "buffer": ("reduce", benches.buffer),
    "layout": ("compact", benches.layout),
    "bus in SPEF": ("compact", benches.coupled_spef),
    "oscillator": ("compact", partial(benches.oscillator, OSCILLATOR)),
}


def _periods(waves: np.ndarray) -> np.ndarray:
    times, volts = waves[:, 0], waves[:, 1] - waves[:, 1].max() / 2
    k = np.flatnonzero((volts[:-1] < 0) & (volts[1:] >= 0))
    return np.diff(times[k] - volts[k] * (times[k + 1] - times[k]) / (volts[k + 1] - volts[k]))


def _fastest(bench: Bench, small: str, folder: Path) -> list[tuple[float, np.ndarray]]:
    """Return the best runs of the full part and of ours, which take turns."""
    full, ours = [], []
    for _ in range(REPEATS):
        if not full or full[0][0] < LIMIT:
            full.append(simulated(bench, bench.part, folder, LIMIT))
        ours.append(simulated(bench, small, folder))
    return [min(runs, key=lambda run: run[0]) for runs in (full, ours)]


def row(name: str, folder: Path) -> list:
    command, bench = CASES[name][0], CASES[name][1]()
    (folder / "full.sp").write_text(bench.part)
    goal = f"--band 0 {bench.hertz:g} --hz --rtol {bench.rtol} -q -o part.cir"
    line = [sys.executable, "-m", "fdbt_largescale", command, "full.sp", *goal.split()]
    run = partial(subprocess.run, line, cwd=folder, check=True, capture_output=True)
    ours = timed(run, clock=lambda: sum(os.times()[2:4]))[1]
    (slow, full), (fast, small) = _fastest(bench, (folder / "part.cir").read_text(), folder)
    assert len(small), f"ngspice has given up on {name}"
    over, error = "over " * (slow >= LIMIT), f"{deviation(full, small):.2%}" if len(full) else ""
    if name == "oscillator":
        error = f"{np.abs(_periods(small) / _periods(full) - 1).max():.4%} of the period"
    times = f"{over}{slow:.2g}", f"{fast:.2g}", f"{over}{slow / fast:,.1f}×"
    print(cells := [name, f"`{command}`", f"{ours:.1f}", *times, error], flush=True)
    return cells


def scaling(folder: Path) -> str:
    figures = []
    for wires in 112, 1120:
        (folder / "large.sp").write_text(benches.layout(wires).part)
        reset_peak_memory()
        base = peak_gigabytes()
        call = partial(
            fdbt.compact_netlist, folder / "large.sp", folder / "small.sp", (0, 6e10), 0.02
        )
        result, seconds = timed(call)
        figures.append((seconds, peak_gigabytes() - base))
    elements = result.resistors[0] + result.capacitors[0]
    return (
        f"The layout with {elements:,} parasitics is compacted in {seconds:.0f} s and "
        f"{peak_gigabytes():.1f} GB. That is {figures[1][0] / figures[0][0]:.1f} times the time, "
        f"and {figures[1][1] / figures[0][1]:.1f} times the added memory, of a tenth of it."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        large = scaling(Path(name))
        cases = [x for x in CASES if x != "oscillator" or OSCILLATOR.is_file()]
        rows = [row(case, Path(name)) for case in cases]
    header = "case", "command", "its CPU (s)", "ngspice, full (s)", "ours (s)", "gain", "error"
    print(text := f"{table(header, rows)}\n\n{large}")
    publish("simulation", text)


if __name__ == "__main__":
    main()
