"""``make bench-nudged``: run the corpus and the random networks again, with other rounding.

Each problem is reduced as it is, and then with its band and its entries moved by 1e-13 to 1e-9.
The command fails if that loses an answer or a proof, or if too many orders move.
"""

import argparse
import json
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from .common import publish
from .corpus.calls import Run, label, timed_call
from .corpus.cases import CASES
from .corpus.nudging import nudged
from .corpus.run import STORED, chosen_cases

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import drawn

LIMIT = 60
"""The CPU seconds for one run."""
QUICK_SECONDS, QUICK_NETWORKS = 1.0, 40
MOST_MOVED = 1 / 50
"""The share of the runs in which the order may move."""
QUICK_PROOFS = 2
"""The proofs that may come or go in the quick part, which has to pass on any processor. A few of
the networks have a loop whose resistance is at the limit of what an inertia count can tell."""
Runs = dict[str, list[Run]]
"""For each call, the run as it is, and then the nudged ones."""


def _runs(name: str, fom: Any, band: Any, calls: Any, seeds: int, first: int) -> Runs:
    problems = [nudged(fom, band, seed) for seed in [0, *range(first, first + seeds)]]
    return {
        label(name, call): [timed_call(*problem, call, LIMIT)[1] for problem in problems]
        for call in calls
    }


def of_a_case(seeds: int, name: str) -> Runs:
    first = 1 + seeds * list(CASES).index(name)
    return _runs(name, *CASES[name].make(), CASES[name].calls, seeds, first)


def of_a_network(seeds: int, number: int) -> Runs:
    with tempfile.TemporaryDirectory() as folder:
        fom, band = drawn(Path(folder), number)
    calls = [{"rtol": 10.0 ** -(2 + number % 4)}]
    return _runs(f"network {number}", fom, band, calls, seeds, 1 + seeds * number)


def change(plain: Run, moved: Run) -> str:
    """Return what a nudge has changed, in either direction: an answer, a proof or an order."""
    if ("failure" in plain) != ("failure" in moved):
        return "answer"
    if "failure" in plain:
        return ""
    if plain["is_proved"] != moved["is_proved"]:
        return "proof"
    return "order" if abs(moved["order"] - plain["order"]) > max(plain["order"] / 10, 1) else ""


def _outcome(run: Run) -> str:
    return run.get("failure") or f"order {run['order']}{', proved' if run['is_proved'] else ''}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="only the models whose names match one")
    parser.add_argument("--quick", action="store_true", help="only the quickest models, once")
    parser.add_argument("--seeds", type=int, default=3, help="nudges of each problem")
    parser.add_argument("--networks", type=int, default=300, help="how many random networks")
    options = parser.parse_args()
    seeds, networks = (1, QUICK_NETWORKS) if options.quick else (options.seeds, options.networks)
    stored = json.loads(STORED.read_text())
    names = chosen_cases(options.patterns, stored, QUICK_SECONDS if options.quick else np.inf)

    os.environ.update(FDBT_THREADS="1", OPENBLAS_NUM_THREADS="1")
    changes: list[str] = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        cases = pool.map(partial(of_a_case, seeds), names)
        drawn_ones = pool.map(partial(of_a_network, seeds), range(networks), chunksize=5)
        for found in (x for part in (cases, drawn_ones) for x in part):
            for key, (plain, *others) in found.items():
                for moved in others:
                    changes.append(kind := change(plain, moved))
                    if kind:
                        print(f"{kind:<7}{key}: {_outcome(plain)} -> {_outcome(moved)}", flush=True)
    answers, proofs, orders = map(changes.count, ("answer", "proof", "order"))
    text = (
        f"Of {len(changes):,} nudged runs, an answer comes or goes in {answers}, and a proof in "
        f"{proofs}. The order moves by more than 10% and one state in {orders}, which is "
        f"{orders / len(changes):.1%}."
    )
    print(text)
    if len(sys.argv) == 1:
        publish("nudged", text)
    # The quick part has too few runs to measure so small a share, and allows twice as much.
    too_many_orders = orders > (1 + options.quick) * MOST_MOVED * len(changes)
    sys.exit(bool(answers or proofs > options.quick * QUICK_PROOFS or too_many_orders))


if __name__ == "__main__":
    main()
