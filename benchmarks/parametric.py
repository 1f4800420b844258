"""``reduce_parametric`` at values that took no part, beside pyMOR's BT with joined bases."""

import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from pymor.reductors.basic import LTIPGReductor
from pymor.reductors.bt import BTReductor

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

from .common import peak_gigabytes, publish, reset_peak_memory, table, timed

RTOL, UNSEEN, SWEEP, TIMED = 1e-3, 50, 1000, 10
FREQUENCIES = np.array([0, 0.3, 1, 3, 10, 30, 100.0])
LEAST_SAMPLES, MOST_SAMPLES, LOCAL_ORDERS = 20, 40, range(2, 11)
FILM_BAND, FILM_RANGE = (0, 1e6), (1, 1e4)


wall_timed = partial(timed, clock=time.perf_counter)


def thermal() -> str:
    fom, random = gallery.thermal_block(40_000), np.random.default_rng(1)
    space = fom.parameters.space(0.1, 10)
    unseen = [
        *random.uniform(0.1, 10, (half := UNSEEN // 2, 4)),
        *10 ** random.uniform(-1, 1, (half, 4)),
    ]
    truths = [fdbt.frequency_response(fom, FREQUENCIES, mu) for mu in unseen]

    def error(rom: Any) -> float:
        values = (rom.transfer_function.freq_resp(FREQUENCIES, mu=mu) for mu in unseen)
        return max(abs(x - y).max() / abs(y).max() for x, y in zip(values, truths, strict=True))

    result, seconds = wall_timed(lambda: fdbt.reduce_parametric(fom, (0, 100), space, rtol=RTOL))
    print(result, seconds, ours := error(result.rom), flush=True)
    joined = _joined(fom, 10 ** random.uniform(-1, 1, (MOST_SAMPLES, 4)), error, ours)
    (count, first_order, their_seconds), (_, order, _) = joined[0], min(joined, key=lambda x: x[1])
    sweep = [fom.parameters.parse(mu) for mu in random.uniform(0.1, 10, (SWEEP, 4))]
    _, reduced = wall_timed(lambda: [result.rom.transfer_function.eval_tf(10j, mu) for mu in sweep])
    _, full = wall_timed(lambda: [fdbt.frequency_response(fom, [10], mu) for mu in sweep[:TIMED]])
    return (
        f"- The thermal block, with {fom.order:,} states and four conductivities in 0.1..10, "
        f"reduces to order {result.rom.order} in {seconds:.0f} s, with an error of {ours:.1e}. "
        f"pyMOR's BT at random values, with the bases joined, first reaches that error with "
        f"{count} values, order {first_order} and {their_seconds:.0f} s "
        f"({their_seconds / seconds:.0f}× ours). With up to {joined[-1][0]} values, the lowest "
        f"order at which it reaches that error is {order}. A sweep over {SWEEP:,} values takes "
        f"{reduced:.1f} s, which is {full / TIMED * SWEEP / reduced:.0f}× as fast as sparse solves "
        f"(timed on {TIMED} values)."
    )


def _joined(
    fom: Any, samples: np.ndarray, error: Callable[[Any], float], goal: float
) -> list[tuple[int, int, float]]:
    """(values, order, seconds) of the smallest joined basis that meets the goal, for each number
    of values that has one. The search for the local order is not timed."""
    bases: list[np.ndarray] = []
    seconds, found = 0.0, []

    def joined(order: int) -> Any:
        V = fom.solution_space.from_numpy(np.linalg.qr(np.hstack([x[:, :order] for x in bases]))[0])
        return LTIPGReductor(fom, V, V).reduce()

    for mu in samples:
        reductor = BTReductor(fom, mu=fom.parameters.parse(mu))
        seconds += wall_timed(partial(reductor.reduce, max(LOCAL_ORDERS)))[1]
        bases.append(reductor.V.to_numpy())
        print(len(bases), least := error(joined(max(LOCAL_ORDERS))), seconds, flush=True)
        if least <= goal:
            rom = next(rom for rom in map(joined, LOCAL_ORDERS) if error(rom) <= goal)
            found.append((len(bases), rom.order, seconds))
            print(found[-1], flush=True)
        if found and len(bases) >= LEAST_SAMPLES:
            break
    return found


def plate() -> str:
    bracket, random = gallery.steel_bracket(), np.random.default_rng(1)
    fom, band = gallery.with_parameters(bracket), gallery.band_of_modes(bracket)
    space = fom.parameters.space({"modulus": (0.8, 1.2), "damper": (0, 4e4)})
    result, seconds = wall_timed(lambda: fdbt.reduce_parametric(fom, band, space, rtol=RTOL))
    unseen = random.uniform((0, 0.8), (4e4, 1.2), (UNSEEN, 2))
    error = max(fdbt.band_error(fom, result.rom, band, mu).relative for mu in unseen)
    return (
        f"- The steel bracket, with {fom.order:,} degrees of freedom, its modulus ±20% and a "
        f"damper of 0..4e4 N s/m, reduces to {result.rom.order} in {seconds:.0f} s, with an error "
        f"of {error:.1e}."
    )


def films() -> str:
    random, rows = np.random.default_rng(1), []
    w = np.append(0, np.geomspace(1e-5, FILM_BAND[1], 23))
    corners = list(product(FILM_RANGE, repeat=3))
    for cells, pointwise in (14, False), (14, True), (44, False):
        fom = gallery.power_module(cells, None)
        space = fom.parameters.space(*FILM_RANGE)
        reduce = partial(fdbt.reduce_parametric, rtol=RTOL, pointwise=pointwise)
        reset_peak_memory()
        result, seconds = wall_timed(partial(reduce, fom, FILM_BAND, space))
        memory = peak_gigabytes()
        _, solve = wall_timed(partial(fdbt.frequency_response, fom, [0.0], corners[-1]))
        unseen = np.exp(random.uniform(*np.log(FILM_RANGE), (UNSEEN if cells < 20 else 2, 3)))
        errors = []
        for mu in [*corners[:: 1 if cells < 20 else 7], *unseen]:
            full, reduced = (fdbt.frequency_response(x, w, list(mu)) for x in (fom, result.rom))
            misses, gains = (np.linalg.norm(x, 2, axis=(1, 2)) for x in (full - reduced, full))
            errors.append(np.max(misses / (gains if pointwise else gains.max())))
        figures = f"{seconds:.0f} s", f"{seconds / solve:.0f}", f"{memory:.1f} GB"
        measure = "each gain" if pointwise else "the peak"
        error = f"{max(errors):.1e} at {len(errors)}"
        rows.append([f"{fom.order:,}", measure, result.rom.order, *figures, error])
        print(rows[-1], flush=True)
    header = ["States", "Relative to", "Order", "Time", "In static solves", "Memory", "Error"]
    return table(header, rows)


if __name__ == "__main__":
    parts = {"measured": lambda: f"{thermal()}\n{plate()}", "films": films}
    for name in sys.argv[1:] or parts:
        print(text := parts[name]())
        publish(name, text)
