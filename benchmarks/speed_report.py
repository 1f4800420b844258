"""The speed benchmark's results as tables and a plot in the docs."""

from typing import Any

from matplotlib.figure import Figure

from .cases import BY_NAME, PEERS
from .common import DOCS, publish, table

Results = dict[str, dict[str, dict[str, Any]]]


def _figure(result: dict[str, Any], key: str, form: str) -> str:
    if result.get(key) is None:
        return "could not be measured" if "seconds" in result else ""
    return format(result[key], form)


def _seconds(result: dict[str, Any]) -> str:
    if "failed" in result:
        return f"fails ({result['failed'].partition(':')[0].rpartition('.')[2]})"
    return f"over {result['exceeded']:g}" if "exceeded" in result else f"{result['seconds']:.3g}"


def _ratio(result: dict[str, Any], ours: dict[str, Any]) -> str:
    if not result or "failed" in result or "seconds" not in ours:
        return ""
    ratio = result.get("seconds", result.get("exceeded")) / ours["seconds"]
    digits = 0 if ratio >= 20 else 1 if ratio >= 1 else 2
    return f"{'over ' * ('exceeded' in result)}{ratio:.{digits}f}×"


def results_table(cases: Results) -> str:
    header = "case", "order", "our time (s)", "GB", "error", "pyMOR BT", "its error", "tuned"
    rows = []
    for case, results in cases.items():
        ours, default, tuned = (
            results.get(x, {}) for x in ("interval", "pyMOR BT", "pyMOR BT, tuned")
        )
        own = (
            [_seconds(ours), _figure(ours, "gigabytes", ".2f"), _figure(ours, "error", ".1e")]
            if ours
            else [""] * 3
        )
        peers = _ratio(default, ours), _figure(default, "error", ".1e"), _ratio(tuned, ours)
        rows.append([f"{case}, 0..{BY_NAME[case].edge:g}", BY_NAME[case].order, *own, *peers])
    return table(header, rows)


def _derived(cases: Results) -> str:
    lines = []
    small, large = (cases.get(f"heat_2d_{n}", {}).get("interval", {}) for n in (100_000, 1_000_000))
    if "seconds" in small and "seconds" in large:
        time, memory = (large[key] / small[key] for key in ("seconds", "gigabytes"))
        lines.append(
            f"- From 10⁵ to 10⁶ states in 2D, time grows {time:.1f}× and memory {memory:.1f}×."
        )
    cube = cases.get("heat_3d_27000", {})
    if "interval, superlu" in cube:
        share = cube["interval"]["cpu_seconds"] / cube["interval, superlu"]["cpu_seconds"]
        lines.append(
            f"- On heat_3d_27000 the default takes {share:.2f} of the CPU time of `superlu`."
        )
    return "\n".join(lines)


def _plot(cases: Results) -> Figure:
    cases = {name: results for name, results in cases.items() if PEERS[0] in results}
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    ax = figure.subplots()
    for number, peer in enumerate(x for x in PEERS if any(x in y for y in cases.values())):
        ax.plot([], [], "o", color=f"C{number}", label=peer)
        for row, results in enumerate(cases.values()):
            result = results.get(peer)
            if result and "failed" not in result:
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
    publish("speed", text)
    _plot(cases).savefig(DOCS / "figures" / "speed.png", dpi=100)
