"""The order that reduce_band needs, beside its lower bound and the orders of other methods.

It fails if a tolerance is missed, or if any model that meets it has fewer states than the bound.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
from pymor.reductors.bt import BTReductor

import fdbt_largescale as fdbt
from fdbt_largescale.dense.band import PHASE_STEP, Band
from fdbt_largescale.models.dense import small_model
from fdbt_largescale.solvers import Workspace

from .common import BANDS, public_model, publish, table
from .fitters import Fitters

DESCRIPTORS = "MNA_1", "MNA_5", "bips98_606"
GENERATED = {
    "pdn": fdbt.gallery.pdn,
    "bracket": lambda: fdbt.gallery.steel_bracket(24, damper=2e4),
}
ROWS = [
    *((name, BANDS[name][0], (1e-2, 1e-4)) for name in BANDS if name != "rail_79841"),
    # In these, truncation alone is far from the least order.
    ("rail_1357", (0, 1e-2), (1e-3,)),
    ("beam", (1, 5), (1e-4,)),
    ("CDplayer", (1e4, 2e4), (1e-4,)),
    ("iss", (20, 30), (1e-4,)),
    ("iss", (0, 50), (1e-2,)),
    ("pdn", (0, 2e9 * np.pi), (1e-5,)),
    ("bracket", (5e4, 1e5), (1e-5,)),
]
FITTERS = "AAA", "vector fitting", "Loewner"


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


def named_orders(test: Test, singles: dict[str, Any], result: Any) -> dict[str, int]:
    """Return the named reductors that meet the tolerance with fewer states, and their orders."""
    # They do not count the two states that each rank of a term in s takes.
    added = 2 * (result.rom.order - np.linalg.matrix_rank(small_model(result.rom).E))
    found = {}
    for method, reductor in list(singles.items()):
        try:
            order = test.smallest(reductor.reduce, result.tol, result.rom.order - added - 1)
        except (fdbt.NotConvergedError, fdbt.UnstableModelError):
            del singles[method]  # It gives no model at all.
            continue
        if order is not None and order < result.rom.order:
            found[method] = order
    return found


def fitted_orders(test: Test, result: Any) -> dict[str, int | None]:
    """Return the orders of the fits. Their samples resolve the poles of our model."""
    small = small_model(result.rom)
    poles = la.eigvals(small.A, small.E)
    w = Band.between(*test.band, True).samples(poles[np.isfinite(poles)], PHASE_STEP / 2)
    w = np.union1d(w, np.linspace(*test.band, 300))
    values = fdbt.frequency_response(test.workspace, w)
    fitters = Fitters(w, values, result.tol, lambda rom: test.passes(rom, result.tol))
    return fitters.orders(result.rom.order)


def compared(name: str, band: tuple[float, float], tolerances: tuple[float, ...]) -> list[dict]:
    """Return the orders of all methods for each tolerance."""
    fom = GENERATED[name]() if name in GENERATED else public_model(name)
    test = Test(fom, band, unstable="bips" in name)
    singles = {} if name in GENERATED else rivals(fom, band)
    peer, found = None if name in DESCRIPTORS or name in GENERATED else BTReductor(fom), []
    for rtol in tolerances:
        result = fdbt.reduce_band(fom, band, rtol=rtol)
        others = fitted_orders(test, result) | named_orders(test, singles, result)
        if peer is not None:
            others["pyMOR"] = test.smallest(peer.reduce, result.tol, len(peer.fom.hsv()) - 1)
        found.append(
            {
                "case": [name, f"{band[0]:.3g}..{band[1]:.3g}", f"{rtol:.0e}"],
                "least": result.least_order,
                "ours": result.rom.order,
                "others": others,
                "passes": test.passes(result.rom, result.tol),
            }
        )
        print(*found[-1].values(), flush=True)
    return found


def summary(rows: list[dict]) -> str:
    ratios, losses = [], []
    for method in (*FITTERS, "pyMOR"):
        shares = [row["ours"] / x for row in rows if (x := row["others"].get(method))]
        if shares:
            ratios.append(f"{np.exp(np.log(shares).mean()):.2f} for {method}")
    for row in rows:
        fewest = min(filter(None, row["others"].values()), default=row["ours"])
        if fewest < row["ours"]:
            losses.append(f"{row['case'][0]}, {fewest} against {row['ours']}")
    return (
        f"Our model is minimal in {sum(row['ours'] == row['least'] for row in rows)} of the "
        f"{len(rows)} cases. The geometric mean of our order ÷ theirs is {', '.join(ratios)}. "
        f"Another method needs fewer states in {len(losses)}"
        f"{': ' if losses else ''}{'; '.join(losses)}."
    )


def main(names: list[str]) -> None:
    rows = [row for case in ROWS if case[0] in names or not names for row in compared(*case)]
    lines, faults = [], []
    for row in rows:
        theirs = [row["others"].get(x, "not run") or "none" for x in (*FITTERS, "pyMOR")]
        lines.append([*row["case"], row["least"], row["ours"], *theirs])
        if not row["passes"]:
            faults.append(f"{row['case']}: the tolerance is missed")
        if (row["least"] or 0) > min(filter(None, [row["ours"], *row["others"].values()])):
            faults.append(f"{row['case']}: a model has fewer states than the lower bound")
    header = "model", "band", "rtol", "lower bound", "ours", *FITTERS, "pyMOR BT"
    print(table(header, lines), summary(rows), sep="\n\n")
    if not names:
        publish("orders", summary(rows))
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main(sys.argv[1:])
