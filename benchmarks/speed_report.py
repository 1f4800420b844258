"""The speed benchmark's results as tables and a plot in the docs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .cases import BY_NAME, PEERS
from .common import DOCS, publish, table

Results = dict[str, dict[str, dict[str, Any]]]


def _figure(result: dict[str, Any], key: str, form: str) -> str:
    return "" if result.get(key) is None else format(result[key], form)


def _seconds(result: dict[str, Any]) -> str:
    if "failed" in result:
        return f"fails ({result['failed'].partition(':')[0].rpartition('.')[2]})"
    return f"over {result['exceeded']:g}" if "exceeded" in result else f"{result['seconds']:.3g}"


def _ratio(result: dict[str, Any], ours: dict[str, Any]) -> str:
    if "failed" in result or "seconds" not in ours:
        return ""
    ratio = result.get("seconds", result.get("exceeded")) / ours["seconds"]
    digits = 0 if ratio >= 20 else 1 if ratio >= 1 else 2
    return f"{'over ' * ('exceeded' in result)}{ratio:.{digits}f}×"


def results_table(cases: Results) -> str:
    header = (
        "case",
        "contender",
        "wall (s)",
        "÷ interval",
        "CPU (s)",
        "GB",
        "LU",
        "solves",
        "order",
        "error",
    )
    forms = {
        "cpu_seconds": ".3g",
        "gigabytes": ".2f",
        "factorisations": "d",
        "solves": "d",
        "order": "d",
        "error": ".1e",
    }
    rows = [
        [
            f"**{case}**, 0..{BY_NAME[case].edge:g}" if not number else "",
            name + (f" (tol {result['adi_tol']:g})" if "adi_tol" in result else ""),
            _seconds(result),
            _ratio(result, results.get("interval", {})),
            *(_figure(result, key, form) for key, form in forms.items()),
        ]
        for case, results in cases.items()
        for number, (name, result) in enumerate(
            sorted(results.items(), key=lambda r: "pyMOR" in r[0])
        )
    ]
    return table(header, rows)


def _derived(cases: Results) -> str:
    lines = []
    small, large = (cases.get(f"heat_2d_{n}", {}).get("interval", {}) for n in (100_000, 1_000_000))
    if "seconds" in small and "seconds" in large:
        time, memory = (large[key] / small[key] for key in ("seconds", "gigabytes"))
        lines.append(
            f"- From 10⁵ to 10⁶ states in 2D, time grows {time:.1f}× and memory {memory:.1f}×."
        )
    rail = cases.get("rail_79841", {})
    if "hsv" in rail.get("pyMOR BT", {}):
        peer, ours, interval = rail["pyMOR BT"], rail["pyMOR BT, our ADI"], rail["interval"]
        gap = np.abs(np.array(ours["hsv"]) / peer["hsv"] - 1).max()
        lines += [
            f"- On rail_79841, `error_bounds()` adds "
            f"{interval['bound_seconds'] / interval['seconds']:.0%} to the time of the reduction.",
            f"- There, `reduce_band(rtol=1e-4)` with its verification is "
            f"{peer['seconds'] / rail['reduce_band']['seconds']:.1f}× faster than pyMOR's BT.",
            f"- pyMOR's `BTReductor` is {peer['seconds'] / ours['seconds']:.1f}× faster with our "
            f"`ADILyapunovSolver`; its first 40 singular values agree to {gap:.0e}.",
        ]
    return "\n".join(lines)


def _plot(cases: Results) -> Figure:
    cases = {name: results for name, results in cases.items() if PEERS[0] in results}
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    ax = figure.subplots()
    for number, peer in enumerate(PEERS):
        ax.plot([], [], "o", color=f"C{number}", label=peer)
        for row, results in enumerate(cases.values()):
            result = results[peer]
            if "failed" not in result:
                ratio = (
                    result.get("seconds", result.get("exceeded")) / results["interval"]["seconds"]
                )
                marker = ">" if "exceeded" in result else "o"
                ax.plot(ratio, row + 0.2 * (number - 1), marker, color=f"C{number}")
    ax.plot([], [], "k>", label="stopped at its limit")
    ax.axvline(1, color="k", linewidth=1)
    ax.set(xscale="log", xlabel="peer's wall time ÷ the interval type's")
    ax.set_yticks(range(len(cases)), list(cases))
    ax.invert_yaxis()
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", loc="lower right")
    return figure


def publish_results(results: dict[str, Any]) -> None:
    cases = {name: results["cases"][name] for name in BY_NAME if name in results["cases"]}
    text = f"Machine: {results['machine']}.\n\n{_derived(cases)}\n\n{results_table(cases)}"
    publish("benchmarks.md", "speed", text)
    _plot(cases).savefig(DOCS / "figures" / "speed.png", dpi=100)
