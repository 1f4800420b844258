"""The long run of the seeded extreme models: ``python -m benchmarks.extreme [DRAWS]``.

They have a Q of up to 1e7, poles at zero beside slow poles, and bands of up to fifteen decades.
Every stated figure is set against errors that are computed with sixty digits.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .common import publish

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from extreme_systems import outcome


def draw(seed: int) -> str:
    try:
        verdict = outcome(seed)
    except AssertionError as error:
        verdict = f"false: {error}"
    except Exception as error:
        verdict = f"raw exception: {error!r}"
    if ":" in verdict:
        print(f"seed {seed}: {verdict}", flush=True)
    return verdict.partition(":")[0]


def main(draws: int = 2000) -> bool:
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(draw, range(draws), chunksize=10))
    text = (
        f"Of {draws:,} models, {counts['proved']:,} are proved, {counts['estimated']} get an "
        f"estimate, and {counts['refused']} are refused with a clear error. False figures: "
        f"{counts['false']}. Other exceptions: {counts['raw exception']}."
    )
    print(text)
    if len(sys.argv) == 1:
        publish("extreme", text)
    return not (counts["false"] or counts["raw exception"])


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
