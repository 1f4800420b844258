"""The bounds of seeded random RLC networks: ``python -m benchmarks.networks [DRAWS]``.

Some of the networks just fail the conditions of the proof. Each bound is set against the true
error, from solves that are refined in extended precision. Beside a leak of picosiemens even those
have only five digits, so an error that exceeds its bound is computed again with fifty.
"""

import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mpmath
import numpy as np

import fdbt_largescale as fdbt

from .common import publish
from .corpus.truth import ExactResponse, true_error

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import drawn


class FiftyDigits(ExactResponse):
    """The response of a small model of first order, by dense solves in software."""

    @mpmath.workdps(50)
    def _solve(self, s: np.clongdouble) -> np.ndarray:
        K, E, C = (
            mpmath.matrix(x.astype(complex).toarray()) for x in (*self.terms, *self._outputs)
        )
        try:
            values = C * (K + mpmath.mpc(complex(s)) * E) ** -1 * mpmath.matrix(self._B)
        except ZeroDivisionError:
            return np.full(self._D.shape, np.nan)
        return np.array(values.tolist(), complex) + self._D


def draw(seed: int) -> str:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        fom, band = drawn(Path(folder), seed)
        try:
            result = fdbt.reduce_band(fom, band, rtol=10.0 ** -(2 + seed % 4))
        except fdbt.FDBTError as error:
            print(f"seed {seed}: {error}")
            return "refused"
        for response in ExactResponse, FiftyDigits:
            error, _ = true_error(
                response(fom), result.rom, band, result.excluded, result.is_pointwise
            )
            if error <= result.bound:
                break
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
