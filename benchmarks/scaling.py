"""Memory over fifty reductions in one process, and the time to load ever longer netlists."""

import tempfile
import time
from pathlib import Path

import fdbt_largescale as fdbt

from .common import publish


def resident_megabytes() -> float:
    """Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1e3


def repeated_reductions(states: int = 20_000) -> str:
    fom, sizes = fdbt.gallery.convection_diffusion(states), []
    for _ in range(50):
        fdbt.IntervalFDBTReductor(fom, (0, 100)).reduce(tol=1e-7)
        sizes.append(resident_megabytes())
    peaks = ", ".join(f"{max(sizes[start : start + 10]):.0f}" for start in range(0, 50, 10))
    return (
        f"- Fifty reductions of convection-diffusion with {states} states in one process: the "
        f"largest resident memory in each ten was {peaks} MB."
    )


def netlist_seconds(elements: int, path: Path) -> float:
    sections = (
        f"R{i} n{i} m{i} 0.1\nL{i} m{i} n{i + 1} 1n\nC{i} n{i + 1} 0 1pF\n"
        for i in range(elements // 3)
    )
    path.write_text(f"A long line\nI1 0 n0\nR n0 0 50\n{''.join(sections)}.end\n")
    start = time.perf_counter()
    fdbt.load_model(path)
    return time.perf_counter() - start


def netlists() -> str:
    with tempfile.TemporaryDirectory() as folder:
        times = (netlist_seconds(n, Path(folder, "line.cir")) for n in (10**4, 10**5, 10**6))
        figures = ", ".join(f"{seconds:.2g}" for seconds in times)
    return f"- Loading netlists of 10⁴, 10⁵ and 10⁶ elements took {figures} s."


if __name__ == "__main__":
    text = f"{repeated_reductions()}\n{netlists()}"
    publish("benchmarks.md", "scaling", text)
    print(text)
