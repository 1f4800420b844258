"""Step responses, and bands to infinity: ``python -m benchmarks.transients [DRAWS]``.

The power module is checked by numerical inversion of the Laplace transform, with SciPy's sparse
solver. The random models are checked by matrix exponentials, and the bus by ngspice.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from pymor.reductors.bt import BTReductor
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.gallery.netlists import bus_lines

from .common import public_model, publish, table, timed
from .corpus.structures import cantilever_beam
from .corpus.truth import ExactResponse, true_error

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_transients import judged, judged_in_general, sizes
from simulators import ngspice

NODES = 20
"""On each contour, which serves a decade of time to eight digits."""


def by_contours(fom: Any, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return times in the decade after each start, and the step response of a symmetric model.

    The trapezoidal rule is applied on a hyperbola around the negative real axis.
    """
    (A, B, C, _, E), times, values = fom.to_abcde_matrices(), [], []
    step, angle = 3.3744 / NODES, 1.0236
    u = step * np.arange(NODES + 1)
    for start in starts:
        size = 0.035 * NODES / start
        points = size * (1 + np.sin(1j * u - angle))
        weights = size * np.cos(1j * u - angle) * step / np.pi / points
        weights[0] /= 2
        solved = [C @ splu(csc_array(s * E - A), "MMD_AT_PLUS_A").solve(B + 0j) for s in points]
        times.append(start * np.geomspace(1, 10, 20))
        values.append(np.tensordot(np.exp(np.outer(times[-1], points)) * weights, solved, 1).real)
    return np.concatenate(times), np.concatenate(values)


def power_module() -> str:
    fom, rows = gallery.power_module(20), []
    times, exact = by_contours(fom, np.geomspace(1e-6, 10, 8))
    options = {"rtol": 1e-3, "pointwise": True}
    calls = {
        "`reduce_transient`": lambda: fdbt.reduce_transient(fom, (1e-6, 100), **options),
        "the same with `keep_structure`": lambda: fdbt.reduce_transient(
            fom, (1e-6, 100), keep_structure=True, **options
        ),
        "`reduce_band` up to 1e7 rad/s, with `exact_dc` and `keep_structure`": lambda: (
            fdbt.reduce_band(fom, (0, 1e7), exact_dc=True, keep_structure=True, **options)
        ),
    }
    for name, call in calls.items():
        result, seconds = timed(call, 2)
        error = (sizes(fdbt.step_response(result.rom, times) - exact) / sizes(exact)).max()
        proved = "in time" if "band" not in name else "in the band"
        rows.append(
            [
                name,
                result.rom.order,
                f"{seconds:.1f} s",
                f"{error:.1e}",
                proved if result.is_proved else "no",
            ]
        )
    values, seconds = timed(lambda: fdbt.step_response(fom, times))
    error = (sizes(values - exact) / sizes(exact)).max()
    rows.append(
        ["`step_response` of the full model", "", f"{seconds:.1f} s", f"{error:.0e}", "in time"]
    )
    return table(["Call", "States", "Time", "Largest relative error", "Proved"], rows)


def draw(task: tuple[bool, int]) -> tuple[float, ...] | None:
    is_general, seed = task
    try:
        result, error, over_tolerance, variation = (judged_in_general if is_general else judged)(
            seed
        )
    except fdbt.FDBTError as failure:
        print(f"seed {seed}: {failure}")
        return None
    is_wrong = (
        error > result.bound or over_tolerance > 1 or variation > (result.input_bound or np.inf)
    )
    if is_wrong:
        print(f"seed {seed}: the error is {error:.3g}, and {over_tolerance:.3g} of the tolerance")
    return result.is_proved, is_wrong, result.bound / error


def random_models(draws: int) -> tuple[str, bool]:
    rows, wrong = [], 0
    for name, is_general, count in ("heat and RC", False, draws), ("other kinds", True, draws // 5):
        with ProcessPoolExecutor(2) as pool:
            found = list(pool.map(draw, [(is_general, seed) for seed in range(count)], chunksize=5))
        proved, is_wrong, ratios = np.transpose([x for x in found if x is not None])
        rows.append(
            [
                name,
                count,
                found.count(None),
                int(proved.sum()),
                int(is_wrong.sum()),
                f"{np.median(ratios):.3f}",
            ]
        )
        wrong += is_wrong.sum()
    header = ["Models", "Draws", "Refused", "Proved", "False figures", "Median bound ÷ error"]
    return table(header, rows), not wrong


def bus(lines: int = 4, segments: int = 50, rise: float = 1e-10, end: float = 1e-9) -> str:
    fom, elements = gallery.coupled_bus(lines, segments), list(bus_lines(lines, segments))
    result, seconds = timed(lambda: fdbt.reduce_transient(fom, (0, end), rtol=1e-2, rise_time=rise))
    ports = [x.split()[2] for x in elements if x[0] == "I"]
    responses, times = [], np.linspace(0, end, 2001)
    for port in ports:
        deck = "\n".join([*(x for x in elements if x[0] != "I"), f"i1 0 {port} pwl(0 0 {rise} 1)"])
        with tempfile.TemporaryDirectory() as folder:
            own, values = ngspice(
                Path(folder), deck, f"tran 1e-13 {end} 0 1e-13", [f"v({x})" for x in ports]
            )
        responses.append([np.interp(times, own, column) for column in values.T])
    reduced = fdbt.step_response(result.rom, times, rise_time=rise)
    error = sizes(reduced - np.transpose(responses)).max()
    return (
        f"A bus of {lines} coupled lines has {fom.order} states. For a ramp of "
        f"{rise * 1e12:.0f} ps and 1%, it is reduced to {result.rom.order} in {seconds:.1f} s. "
        f"The estimate is {result.bound:.3g} Ω, and the error against ngspice {error:.3g} Ω."
    )


def to_infinity() -> str:
    rows = []
    for name, fom in (
        ("rail_5177", public_model("rail_5177")),
        ("RC grid", gallery.power_grid(60, 6)),
    ):
        result, seconds = timed(lambda fom=fom: fdbt.reduce_band(fom, (0, np.inf), rtol=1e-3))
        reductor = BTReductor(fom)
        _, peer_seconds = timed(lambda x=reductor, r=result.rom.order: x.reduce(r))
        order = result.rom.order - 2
        while fdbt.band_error(fom, reductor.reduce(order), (0, np.inf)).value > result.tol:
            order += 1
        proved = "yes" if result.is_proved else "no"
        rows.append(
            [name, proved, result.rom.order, order, f"{seconds:.1f} s", f"{peer_seconds:.1f} s"]
        )
    header = ["Model", "Proved", "Our states", "`BTReductor`'s", "Our time", "Its time"]
    fom, (_, top) = cantilever_beam(100)
    rom = fdbt.reduce_band(fom, (0, top), rtol=1e-3, exact_feedthrough=True).rom
    error = fdbt.band_error(fom, rom, (top, np.inf))
    true, _ = true_error(ExactResponse(fom), rom, (top, 1e3 * top), [], False)
    return (
        f"{table(header, rows)}\n\nAbove the band of a damped beam, the "
        f"{'proved bound' if error.is_proved else 'estimate'} of `band_error` is "
        f"{error.bound / true:.3f} times the error that solves show."
    )


def main(draws: int = 500) -> bool:
    random, holds = random_models(draws)
    parts = {"power_module": power_module, "bus_in_time": bus, "to_infinity": to_infinity}
    for name, text in ("transients", random), *((name, run()) for name, run in parts.items()):
        print(text, end="\n\n", flush=True)
        if len(sys.argv) == 1:
            publish(name, text)
    return holds


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
