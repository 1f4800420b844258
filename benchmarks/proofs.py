"""``make bench-proofs``: what ``prove=True`` proves, what it costs, and whether its bounds hold."""

import argparse
from collections import Counter
from collections.abc import Iterator
from json import loads
from unittest.mock import patch

import numpy as np

import fdbt_largescale as fdbt
from fdbt_largescale.certificate import certifier

from .common import has_public_models, publish, table
from .corpus.calls import label, timed_call
from .corpus.cases import CASES
from .corpus.run import STORED
from .general_models import random_problem, true_error

MODELS, TIME_LIMIT = 1000, 40


def _stored_runs(is_proved: bool) -> Iterator[tuple[str, dict]]:
    """Yield the corpus's calls to ``reduce_band``, each with its model's name."""
    stored = loads(STORED.read_text())
    for name, case in CASES.items():
        for keywords in case.calls if has_public_models() or not case.is_public else []:
            run = stored.get(label(name, keywords), {})
            if run.get("is_proved") is is_proved and "reductor" not in keywords:
                yield name, keywords


def corpus() -> str:
    """Ask for a proof wherever the default gives an estimate."""
    ratios, growth, of_functions = [], [], 0
    failures: dict[str, list[str]] = {}
    for name, keywords in _stored_runs(is_proved=False):
        fom, band = CASES[name].make()
        _, proved = timed_call(fom, band, keywords | {"prove": True}, TIME_LIMIT)
        print(label(name, keywords), proved, flush=True)
        if "functions of frequency" in proved.get("failure", ""):
            of_functions += 1
        elif "failure" in proved:
            reason = proved["failure"].split("since ", 1)[-1].split(". Leave out")[0]
            failures.setdefault(reason, []).append(name.split()[0] if ".." in name else name)
        else:
            _, plain = timed_call(fom, band, keywords, TIME_LIMIT)
            ratios.append(proved["seconds"] / max(plain["seconds"], 0.01))
            growth.append(proved["order"] / plain["order"])
    rows = [[why, len(names), ", ".join(dict.fromkeys(names))] for why, names in failures.items()]
    return (
        f"Of the {len(ratios) + sum(map(len, failures.values()))} estimates for constant matrices "
        f"in the corpus, {len(ratios)} become proofs. The median takes "
        f"{np.median(ratios):.1f} times as long as the estimate, and the worst {max(ratios):.0f} "
        f"times. The orders grow by {np.exp(np.log(growth).mean()) - 1:.1%} in the geometric mean. "
        f"Another {of_functions} estimates are for functions of frequency, which have no proof.\n\n"
        + table(["Why there is no proof", "Runs", "Models"], rows)
    )


def seeded() -> str:
    """Compare the bounds with the true errors."""
    counts, shares = Counter[str](), []
    for seed in range(MODELS):
        fom, band, rtol = random_problem(seed)
        try:
            result = fdbt.reduce_band(fom, band, rtol=rtol, prove=True)
        except fdbt.FDBTError as error:
            counts["refused"] += 1
            print(seed, error, flush=True)
            continue
        error, relative = true_error(fom, result, band)
        shares.append(error / result.bound)
        counts["by loads"] += result.chance_of_failure is not None
        if not (error <= result.bound and relative <= rtol):
            counts["false"] += 1
            print(seed, "false:", shares[-1], relative / rtol, flush=True)
    return (
        f"Of {MODELS:,} seeded models with amplifying flow, controlled sources, lossless lines or "
        f"gyroscopic forces, {counts['refused']} get no proof, and {counts['by loads']} get one by "
        f"random loads. Three in five have a hidden resonance, with a quality factor of up to 1e9. "
        f"The bound or the tolerance is exceeded in {counts['false']}. The true error is at most "
        f"{max(shares):.4f} times its bound."
    )


def classes() -> str:
    """Time random loads on the models that have one of the two special proofs."""
    ratios: dict[str, list[float]] = {"resolvent": [], "mode_count": []}
    for name, keywords in _stored_runs(is_proved=True):
        if list(keywords) != ["rtol"] or not (found := _special_proof(name, keywords)):
            continue
        proof, seconds = found
        with patch.object(certifier, proof, lambda *_: "the benchmark has left it out"):
            _, run = timed_call(*CASES[name].make(), keywords | {"prove": True}, TIME_LIMIT)
        ratios[proof].append(np.inf if "failure" in run else run["seconds"] / seconds)
        print(name, proof, seconds, run, flush=True)
    rows = [
        [kind, len(x), f"{np.median(x):.1f}", sum(np.greater(x, 1.5)), sum(np.isinf(x))]
        for kind, x in zip(["RLC networks", "the count of modes"], ratios.values(), strict=True)
    ]
    header = ["Proof", "Models", "Median time with random loads", "Above 1.5", "No proof"]
    return table(header, rows)


def _special_proof(name: str, keywords: dict) -> tuple[str, float] | None:
    """Return the proof that the default run rests on, with its time, if it is one of the two."""
    verified, found = certifier._verified, []

    def noted(*arguments: object) -> object:
        found.append(verified(*arguments))
        return found[-1]

    with patch.object(certifier, "_verified", noted):
        _, run = timed_call(*CASES[name].make(), keywords, TIME_LIMIT)
    kinds = {certifier.Resolvent: "resolvent", certifier.ModeCount: "mode_count"}
    proof = next((kinds[type(x)] for x in found if type(x) in kinds), None)
    return proof and (proof, max(run["seconds"], 0.01))


if __name__ == "__main__":
    parts = {"corpus": corpus, "seeded": seeded, "classes": classes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}")
    for part in parser.parse_args().parts or parts:
        print(text := parts[part]())
        publish(f"proofs-{part}", text)
