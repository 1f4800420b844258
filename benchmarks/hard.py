"""The long run of the seeded hard models: ``python -m benchmarks.hard [DRAWS]``."""

import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from pymor.core.logger import set_log_levels

from .common import publish

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hard_systems import outcome


def draw(seed: int) -> tuple[str, float]:
    set_log_levels({"pymor": "ERROR"})
    start = time.perf_counter()
    try:
        verdict = outcome(seed)
    except Exception as error:
        verdict = "wrong" if isinstance(error, AssertionError) else "raw exception"
        print(f"seed {seed}: {error!r}")
    if verdict == "refused":
        print(f"seed {seed}: refused")
    return verdict, time.perf_counter() - start


def main(draws: int = 2000) -> bool:
    with ProcessPoolExecutor(2) as pool:
        verdicts, seconds = zip(*pool.map(draw, range(draws), chunksize=10), strict=True)
    counts = Counter(verdicts)
    text = (
        f"Of {draws:,} models, {counts['answered']:,} are answered correctly. Refusals with a "
        f"clear error: {counts['refused']}. Stated errors or bounds below the true error: "
        f"{counts['wrong']}. Other exceptions: {counts['raw exception']}. The slowest model takes "
        f"{max(seconds):.0f} s."
    )
    print(text)
    if len(sys.argv) == 1:
        publish("hard", text)
    return counts["answered"] + counts["refused"] == draws and counts["refused"] <= 0.02 * draws


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
