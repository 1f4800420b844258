"""What the benchmark scripts share: the public models, timing, and tables in the docs."""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Container, Iterable, Sequence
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


def run_in_processes(
    name: str,
    description: str | None,
    cases: Iterable[str],
    quick: Iterable[str],
    run: Callable[[str], dict[str, Any]],
    results_table: Callable[[dict[str, Any]], str],
    public: Container[str] = (),
) -> None:
    """Be the command line of the benchmark ``name``, whose cases each get a process on one thread.

    The results go to its JSON file and to the manual. The ``public`` cases need the public models.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {'; '.join(cases)}")
    parser.add_argument("--quick", action="store_true", help="small cases only; publishes nothing")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        print(json.dumps(run(*options.cases)))
        return
    stored = Path(__file__).with_name(f"{name}.json")
    results = json.loads(stored.read_text()) if options.cases else {}
    one_thread = os.environ | {"FDBT_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for case in quick if options.quick else options.cases or cases:
        if case in public and not has_public_models():
            print(f"{case}: skipped, since FDBT_MODELS is not set")
            continue
        command = [sys.executable, "-m", f"benchmarks.{name}", "--worker", case]
        results[case] = json.loads(subprocess.check_output(command, env=one_thread))
        print(results_table({case: results[case]}).splitlines()[-1], flush=True)
    if not options.quick:
        stored.write_text(json.dumps(results, indent=1) + "\n")
        publish(name, results_table(results))
