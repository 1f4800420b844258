"""What the benchmark scripts share: the public models, timing, and tables in the docs."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from pymor.core.logger import set_log_levels

from fdbt_largescale import FDBTWarning, load_model

DOCS = Path(__file__).parents[1] / "docs"
set_log_levels({"pymor": "ERROR"})
warnings.simplefilter("ignore", FDBTWarning)

# The bands, in rad/s, on which each public model is tried.
BANDS = {
    "build": [(0, 8), (0, 40)],
    "pde": [(0, 300), (0, 3000)],
    "CDplayer": [(0, 100), (1e3, 1e4)],
    "heat-cont": [(0, 1), (0, 100)],
    "tline": [(1e10, 2e11), (0, 1e9)],
    "iss": [(0, 3), (8, 12)],
    "beam": [(0, 1), (5, 20)],
    "filter2D": [(0, 1e3), (0, 10)],
    **{f"rail_{n}": [(0, 1e-2), (0, 1)] for n in (371, 1357, 5177, 20209, 79841)},
    "MNA_1": [(0, 1e11), (0, 1e9)],
    "MNA_5": [(0, 0.1), (0, 0.01)],
    "bips98_606": [(0.1, 10), (0.1, 2)],
}


def has_public_models() -> bool:
    return Path(os.environ.get("FDBT_MODELS", ""), "iss.mat").is_file()


def public_model(name: str) -> Any:
    if not has_public_models():
        raise SystemExit("set FDBT_MODELS to the folder of the public benchmark models")
    return load_model(
        Path(os.environ["FDBT_MODELS"], name if name == "filter2D" else f"{name}.mat")
    )


def timed(
    call: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> tuple[Any, float]:
    """Return the result and the least time, which is CPU time by default."""
    times = []
    for _ in range(repeats):
        start, result = clock(), call()
        times.append(clock() - start)
    return result, min(times)


def reset_peak_memory() -> None:
    """Let the peak count from now on, so that building a model is no part of it. Linux only."""
    Path("/proc/self/clear_refs").write_text("5")


def peak_gigabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(name: str, text: str) -> None:
    """Replace what stands between the two markers of this name in the manual."""
    marker = f"<!-- {name} -->"
    [path] = (page for page in DOCS.rglob("*.md") if marker in page.read_text(encoding="utf-8"))
    before, _, after = path.read_text(encoding="utf-8").split(marker)
    path.write_text(f"{before}{marker}\n{text}\n{marker}{after}", encoding="utf-8")
