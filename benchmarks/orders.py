"""The order that reduce_band needs, beside each single method's and pyMOR's.

It lists the rows in which a single method needs fewer states, and fails if a tolerance is missed.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
from pymor.reductors.bt import BTReductor

import fdbt_largescale as fdbt
from fdbt_largescale.models.dense import small_model
from fdbt_largescale.solvers import Workspace

from .common import BANDS, public_model, publish, table

DESCRIPTORS = "MNA_1", "MNA_5", "bips98_606"


class Test:
    """Whether a model meets a tolerance, with no unstable pole but the full model's."""

    def __init__(self, fom: Any, band: tuple[float, float], unstable: int) -> None:
        self.workspace, self.band, self._unstable = (
            Workspace(fom, None, band[1], None),
            band,
            unstable,
        )
        self._w = np.linspace(*band, 12)
        self._full = fdbt.frequency_response(self.workspace, self._w)

    def passes(self, rom: Any, tol: float) -> bool:
        small = small_model(rom)
        if (
            np.linalg.norm(self._full - small.solved_response(1j * self._w), 2, axis=(1, 2)).max()
            > tol
        ):
            return False
        poles = la.eigvals(small.A, small.E)
        stable = np.sum(poles[np.isfinite(poles)].real >= 0) <= self._unstable
        return stable and fdbt.band_error(self.workspace, rom, self.band).value <= tol

    def smallest(self, reduce: Callable[[int], Any], tol: float, highest: int) -> int | None:
        for r in range(max(self._unstable, 1), highest + 1):
            if self.passes(rom := reduce(r), tol):
                return rom.order
        return None


def rivals(fom: Any, band: tuple[float, float]) -> dict[str, Any]:
    solver = fdbt.KrylovSolver(max_rank=400)
    return {
        "interval": fdbt.IntervalFDBTReductor(fom, band, fallback=False, solver=solver),
        "sf": fdbt.SFFDBTReductor(fom, solver=solver),
        "standard": fdbt.StandardBTReductor(fom, solver=solver),
        "spa": fdbt.SPAReductor(fom, solver=solver),
        "limited": fdbt.FrequencyLimitedBTReductor(fom, band, solver=solver),
        "modified-limited": fdbt.ModifiedFrequencyLimitedBTReductor(fom, band, solver=solver),
    }


def beaten_by(test: Test, singles: dict[str, Any], result: Any, added: int) -> list[str]:
    winners = []
    for method, reductor in list(singles.items()):
        try:
            order = test.smallest(reductor.reduce, result.tol, result.rom.order - added - 1)
        except (fdbt.NotConvergedError, fdbt.UnstableModelError):
            del singles[method]  # It gives no model at all.
            continue
        winners += [method] * (order is not None and order < result.rom.order)
    return winners


def main(names: list[str]) -> None:
    rows, ratios, faults, losses = [], [], [], []
    for name in names or [name for name in BANDS if name != "rail_79841"]:
        fom, band = public_model(name), BANDS[name][0]
        test, singles = Test(fom, band, unstable="bips" in name), rivals(fom, band)
        peer = None if name in DESCRIPTORS else BTReductor(fom)
        for rtol in 1e-2, 1e-4:
            result = fdbt.reduce_band(fom, band, rtol=rtol)
            added = 2 * (result.rom.order - np.linalg.matrix_rank(small_model(result.rom).E))
            if not test.passes(result.rom, result.tol):
                faults.append(f"{name} misses {rtol}")
            if winners := beaten_by(test, singles, result, added):
                losses.append(f"{name} at {rtol:.0e} ({', '.join(winners)})")
            needed = peer and test.smallest(peer.reduce, result.tol, len(peer.fom.hsv()) - 1)
            ratios += [result.rom.order / needed] if needed else []
            ours = result.method, result.rom.order, f"{result.relative_error:.1e}"
            theirs = needed or ("never" if peer else "not applicable")
            rows.append([name, f"{band[0]:g}..{band[1]:g}", f"{rtol:.0e}", *ours, theirs])
            print(*rows[-1], *faults, *losses, flush=True)
    header = "model", "band", "rtol", "method", "order", "error", "pyMOR BT's order"
    summary = f"The geometric mean of our order ÷ pyMOR's is {np.exp(np.log(ratios).mean()):.2f}."
    summary += f" A named reductor meets the tolerance with fewer states in {len(losses)} of the "
    summary += f"{len(rows)} rows{': ' if losses else ''}{', '.join(losses)}."
    print(summary)
    if not names:
        publish("orders", f"{summary}\n\n{table(header, rows)}")
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main(sys.argv[1:])
