"""The bounds of seeded random RLC networks: ``python -m benchmarks.networks [DRAWS]``.

Some of the networks just fail the conditions of the proof. Each bound is set against the true
error, from solves that are refined in extended precision.
"""

import re
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fdbt_largescale as fdbt

from .common import publish
from .corpus.truth import ExactResponse, true_error

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import drawn


def draw(seed: int) -> str:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        fom, band = drawn(Path(folder), seed)
        try:
            result = fdbt.reduce_band(fom, band, rtol=10.0 ** -(2 + seed % 4))
        except fdbt.FDBTError as error:
            print(f"seed {seed}: {error}")
            return "refused"
        stated = re.search(r"within (\S+) rad/s", " ".join(str(x.message) for x in caught))
        hole = 1.05 * float(stated[1]) if stated else 0.0
        error, _ = true_error(ExactResponse(fom), result.rom, band, hole, result.is_pointwise)
    if not error <= result.bound:
        print(f"seed {seed}: the error {error:.3g} exceeds the bound {result.bound:.3g}")
        return "wrong"
    return "proved" if result.is_proved else "estimated"


def main(draws: int = 1000) -> bool:
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(draw, range(draws), chunksize=10))
    text = (
        f"Of {draws:,} networks, {counts['proved']} are proved, {counts['estimated']} get an "
        f"estimate, and {counts['refused']} are refused with a clear error. The true error exceeds "
        f"the stated figure in {counts['wrong']}."
    )
    print(text)
    if len(sys.argv) == 1:
        publish("networks", text)
    return not counts["wrong"]


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
