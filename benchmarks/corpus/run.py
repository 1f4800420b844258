"""``make bench-corpus``: reduce every model of the corpus, and say what has got worse.

Each run records the order, the CPU time on one thread, and the true error. The command fails if
an answer is lost or wrong, or an order has grown. Times are printed, but decide nothing.
"""

import argparse
import json
import os
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import fdbt_largescale as fdbt

from ..common import has_public_models, publish
from .calls import Run, label, timed_call
from .cases import CASES
from .outside import gain_outside
from .truth import ExactAdmittance, ExactResponse, largest, sampled_errors

STORED = Path(__file__).with_name("results.json")
QUICK_SECONDS = 6.0
"""The quick part has the models whose stored runs took less than this, with their checks."""
ORDER_GROWTH, QUICK_ORDER_GROWTH, MEAN_GROWTH = 1.1, 1.3, 1.02
"""What one order may grow by, and their geometric mean. The search for an order depends on
rounding, so the quick part, which has to pass on any processor, allows a single order more."""
SLOWDOWN, NOTABLE_SECONDS = 1.5, 0.3
MOST_GAIN = 4.0
"""The limit on a fitted model's gain outside its bands; see ``gain_outside``."""
SAMPLED_PEAK = 1.02
"""The samples may fall short of the peak gain, which raises a relative error by this factor."""


def _since(start: float) -> float:
    return round(time.process_time() - start, 2)


def checked_run(fom: Any, band: Any, keywords: dict, truths: dict, limit: float) -> Run:
    """Return the figures of one call, with its true error; or the reason why it gave no model."""
    answer, run = timed_call(fom, band, keywords, limit)
    if answer is None:
        return run
    kind = ExactAdmittance if keywords.get("keep_ports") else ExactResponse
    full = truths[kind] = truths.get(kind) or kind(fom)
    found = [
        sampled_errors(full, answer.rom, piece, answer.excluded, answer.is_pointwise)
        for piece in answer.bands
    ]
    error, relative = largest(np.hstack(found), answer.is_pointwise)
    if answer.result is not None and answer.result.method != "congruence":
        with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
            run["gain_outside"] = gain_outside(fom, answer.rom, answer.bands)
    if answer.result is not None and answer.result.least_order is not None:
        run["least_order"] = answer.result.least_order
        run["is_plain"] = list(keywords) == ["rtol"] and not answer.is_pointwise
    # The shares are compared as they are, and rounded only for the file.
    return run | {
        "error_over_tolerance": max(relative / answer.rtol, error / answer.tol),
        "error_over_bound": error / answer.bound if error else 0.0,
    }


def run_case(name: str, limit: float) -> dict[str, Run]:
    start, case = time.process_time(), CASES[name]
    fom, band = case.make()
    truths: dict[type, ExactResponse] = {}
    runs = {label(name, x): checked_run(fom, band, x, truths, limit) for x in case.calls}
    return {key: run | {"with_checks": _since(start)} for key, run in runs.items()}


def is_same_refusal(message: str, known: str) -> bool:
    """Return whether two messages differ in their figures only."""
    first, second = (re.sub(r"-?\d[\d.e+-]*", "#", text) for text in (message, known))
    return first == second


def faults(run: Run, stored: Run | None, growth: float) -> list[str]:
    """Return what is wrong with a run, or worse than in the stored one."""
    if "failure" in run:
        is_known = stored is not None and is_same_refusal(run["failure"], stored.get("failure", ""))
        return [] if is_known else [run["failure"]]
    found = []
    if not run["error_over_tolerance"] <= SAMPLED_PEAK:
        found.append(f"the error is {run['error_over_tolerance']:.3g} times the tolerance")
    if not run["error_over_bound"] <= 1:
        found.append(f"the error is {run['error_over_bound']:.9g} times the bound")
    if run.get("least_order", 0) > run["order"]:
        found.append(f"least_order is {run['least_order']}, above the order {run['order']}")
    if run.get("gain_outside", 0.0) > MOST_GAIN:
        found.append(f"the gain outside the bands is {run['gain_outside']:.3g} times too high")
    if stored is not None and "failure" not in stored:
        # A small model may grow by as many states as one of order 10.
        if run["order"] - stored["order"] > round((growth - 1) * max(stored["order"], 10), 6):
            found.append(f"the order has grown from {stored['order']} to {run['order']}")
        if stored["is_proved"] and not run["is_proved"]:
            found.append("the bound is no longer proved")
    return found


def summary(runs: dict[str, Run]) -> str:
    answers = [run for run in runs.values() if "failure" not in run]
    seconds = [run["seconds"] for run in answers]
    spare = np.array([x["order"] - x["least_order"] for x in answers if x.get("is_plain")])
    outside = np.array([x["gain_outside"] for x in answers if "gain_outside" in x])
    return (
        f"{len(answers)} of {len(runs)} runs give a model, "
        f"{sum(run['is_proved'] for run in answers)} of them with a proved bound. The largest true "
        f"error is {max(run['error_over_bound'] for run in answers):.4f} times its bound. The "
        f"median answer takes {np.median(seconds):.2g} s, and the slowest {max(seconds):.2g} s."
        f"\n\nOf the {len(spare)} runs with only an `rtol`, a finite peak and a `least_order`, "
        f"{np.sum(spare == 0)} are minimal, and {np.sum(spare <= 2)} are within two states of "
        f"that. Of {len(outside)} fitted models, {np.sum(outside > MOST_GAIN)} have a gain outside "
        f"their bands above {MOST_GAIN:g} times the larger of the peak and the full model's gain "
        "there."
    )


def compare(runs: dict[str, Run], stored: dict[str, Run], growth: float) -> bool:
    """Print what has changed since the stored runs; return whether all is well."""
    ratios, is_well = [], True
    for key, run in runs.items():
        before = stored.get(key)
        for fault in faults(run, before, growth):
            print(f"WORSE  {key}: {fault}")
            is_well = False
        if before is not None and "order" in run and "order" in before:
            ratios.append([run["order"] / before["order"], run["seconds"] / before["seconds"]])
            if run["seconds"] > SLOWDOWN * before["seconds"] + NOTABLE_SECONDS:
                print(f"slower {key}: {run['seconds']} s, after {before['seconds']} s")
    if ratios:
        orders, times = np.exp(np.log(np.maximum(ratios, 1e-2)).mean(axis=0))
        print(f"Over the stored runs, in the geometric mean: order {orders:.3f}, time {times:.2f}.")
        is_well &= bool(orders <= MEAN_GROWTH)
    return is_well


def _as_text(run: Run) -> str:
    return json.dumps({key: round(x, 4) if isinstance(x, float) else x for key, x in run.items()})


def chosen_cases(patterns: list[str], stored: dict[str, Run], seconds: float) -> list[str]:
    """Return the names that match a pattern, and whose stored runs took less time than this."""

    def is_wanted(name: str) -> bool:
        case = CASES[name]
        taken = stored.get(label(name, case.calls[0]), {}).get("with_checks", 0)
        return (
            any(re.search(pattern, name) for pattern in patterns or [""])
            and (has_public_models() or not case.is_public)
            and taken < seconds
        )

    return list(filter(is_wanted, CASES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="only the models whose names match one")
    parser.add_argument("--quick", action="store_true", help="leave out the slow models")
    parser.add_argument("--store", action="store_true", help="replace the stored runs")
    parser.add_argument("--stored", type=Path, default=STORED, help="the file of stored runs")
    parser.add_argument("--limit", type=float, default=60, help="CPU seconds for one run")
    options = parser.parse_args()
    stored = json.loads(options.stored.read_text()) if options.stored.exists() else {}
    names = chosen_cases(options.patterns, stored, QUICK_SECONDS if options.quick else np.inf)

    os.environ.update(FDBT_THREADS="1", OPENBLAS_NUM_THREADS="1")
    runs: dict[str, Run] = {}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for found in pool.map(partial(run_case, limit=options.limit), names):
            runs |= found
            for key, run in found.items():
                outcome = run.get("failure") or f"order {run['order']}"
                print(f"{key}: {outcome}, {run['seconds']} s", flush=True)
    print(summary(runs))
    is_well = compare(runs, stored, QUICK_ORDER_GROWTH if options.quick else ORDER_GROWTH)
    if options.store:
        rows = (f" {json.dumps(key)}: {_as_text(run)}" for key, run in (stored | runs).items())
        options.stored.write_text("{\n" + ",\n".join(rows) + "\n}\n")
        if options.stored == STORED:
            publish("corpus", summary(stored | runs))
    sys.exit(not is_well)


if __name__ == "__main__":
    main()
