"""The speed benchmark: ``make bench``. Every measurement runs in its own process."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fdbt_largescale.backends.selection import is_installed

from .cases import BY_NAME, CASES, QUICK_CASES, Case
from .common import has_public_models
from .speed_report import publish_results, results_table

RESULTS = Path(__file__).with_name("results.json")
ADI_TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10
ACCURACY_KEPT = 1.25
IRKA_LIMIT = 15
MEDIAN_OF_THREE = "interval", "interval, superlu"


def in_process(arguments: list[Any], limit: float | None = None) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.worker", *map(str, arguments)]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        process.stdout.readline()  # The limit starts once the model is built.
        try:
            process.wait(limit)
        except subprocess.TimeoutExpired:
            process.kill()
            return {"exceeded": limit}
        if process.returncode:
            log.seek(0)
            return {"failed": (log.read().strip().splitlines() or ["killed"])[-1][:200]}
        return json.loads(process.stdout.read().splitlines()[-1])


def can_run(contender: str) -> bool:
    """Return whether the extra that a contender needs is installed."""
    variant = contender.partition(", ")[2]
    return find_spec("distributed") is not None if variant == "Dask" else is_installed(variant)


def run_case(case: Case, folder: Path, only: list[str] | None = None) -> dict[str, dict[str, Any]]:
    results, files = {}, {}
    contenders = [name for name in case.contenders if only is None or name in only]
    for number, name in enumerate(contenders):
        if name.endswith("tuned") or not can_run(name):
            continue
        files[name] = folder / f"{case.name}-{number}.npz"
        limit = min(case.limit, IRKA_LIMIT) if name.endswith("IRKA") else case.limit
        arguments, is_peer = [case.name, name, 0, files[name]], "pyMOR" in name
        runs = [
            in_process(arguments, limit if is_peer else None)
            for _ in range(3 if name in MEDIAN_OF_THREE else 1)
        ]
        results[name] = sorted(runs, key=lambda run: run.get("seconds", 0))[len(runs) // 2]
    made = {name: str(file) for name, file in files.items() if file.exists()}
    errors = in_process([case.name, "measure", *made.values()])
    for name, file in made.items():
        results[name]["error"] = errors.get(file)
    if (name := "pyMOR BT, tuned") in contenders:
        results[name] = run_tuned(case, name, folder, results["pyMOR BT"].get("error"))
    return results


def run_tuned(case: Case, name: str, folder: Path, goal: float | None) -> dict[str, Any]:
    """The loosest tolerance that keeps the default's accuracy; the search itself is not timed.

    Where the default ran out of time, the loosest that a tighter one does not improve on.
    """
    previous: dict[str, Any] = {}
    for tol in ADI_TOLERANCES:
        file = folder / f"{case.name}-{tol}.npz"
        result = in_process([case.name, name, tol, file], case.limit) | {"adi_tol": tol}
        if "exceeded" in result:
            return previous if previous and goal is None else result
        if "failed" in result:
            continue
        error = result["error"] = in_process([case.name, "measure", file]).get(str(file))
        if error is None:
            continue
        if goal is not None and error <= ACCURACY_KEPT * goal:
            return result
        if goal is None and previous and previous["error"] <= ACCURACY_KEPT * error:
            return previous
        previous = result
    return previous or result


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pyMOR", "SciPy", "NumPy"))
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(BY_NAME)}")
    parser.add_argument("--quick", action="store_true", help="one small case; writes nothing")
    parser.add_argument("--only", nargs="+", metavar="CONTENDER", help="leave out the others")
    options = parser.parse_args()
    cases = QUICK_CASES if options.quick else [BY_NAME[name] for name in options.cases] or CASES
    results: dict[str, Any] = {"machine": machine(), "cases": {}}
    if options.cases and RESULTS.exists():
        results = json.loads(RESULTS.read_text()) | {"machine": machine()}
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            if case.is_public and not has_public_models():
                print(f"{case.name}: skipped, since FDBT_MODELS is not set")
                continue
            outcome = results["cases"][case.name] = run_case(case, Path(folder), options.only)
            print(results_table({case.name: outcome}), flush=True)
            if not options.quick:
                RESULTS.write_text(json.dumps(results, indent=1) + "\n")
            elif any("seconds" not in r or r.get("error", 0) is None for r in outcome.values()):
                raise SystemExit(f"a contender did not finish: {outcome}")
    if not options.quick:
        publish_results(results)


if __name__ == "__main__":
    main()
