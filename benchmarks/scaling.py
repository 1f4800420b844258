"""Memory over fifty reductions in one process."""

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


if __name__ == "__main__":
    text = repeated_reductions()
    publish("scaling", text)
    print(text)
