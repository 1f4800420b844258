"""Check every bound against the error on the full model, and table how tight each is.

Every order up to the numerical rank is checked, with default settings; on large resonant models,
every tenth up to 60. Ends in failure if a bound is false.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymor.reductors.bt import BTReductor

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.models.dense import small_model
from fdbt_largescale.solvers import Workspace

from .common import BANDS, public_model, publish, table

RESONANT = "MNA_1", "MNA_5", "bips98_606", "rlc_grid", "mass_spring_chain"
GENERATED = {
    "ladder": (lambda: gallery.ladder(201), [(0, 0.5), (0, 0.1)]),
    "rlc_grid": (lambda: gallery.rlc_grid(3000), [(0, 1e9), (0, 1e10)]),
    "mass_spring_chain": (lambda: gallery.mass_spring_chain(2000), [(0, 0.5), (0, 0.05)]),
}
TABLED_ORDERS = 30


def models(names: list[str]) -> Iterator[tuple[str, Any, list[tuple[float, float]]]]:
    for name in names or [*BANDS, *GENERATED]:
        if name in GENERATED:
            yield name, GENERATED[name][0](), GENERATED[name][1]
        else:
            yield name, public_model(name), BANDS[name]


class Judge:
    """Errors by exact solves: on a grid, and at the peaks that band_error finds."""

    def __init__(self, fom: Any, band: tuple[float, float]) -> None:
        self.workspace, self.band = Workspace(fom, None, band[1], None), band
        self.is_small = fom.order < 1000
        graded = np.geomspace(max(band[0], 1e-4 * band[1]), band[1], 9)
        self._w = np.union1d(np.linspace(*band, 41 if self.is_small else 9), graded)
        self._full = fdbt.frequency_response(self.workspace, self._w)

    def error(self, rom: Any, thorough: bool) -> float:
        gap = self._full - small_model(rom).solved_response(1j * self._w)
        on_grid = np.linalg.norm(gap, 2, axis=(1, 2)).max()
        if not thorough:
            return on_grid
        return max(on_grid, fdbt.band_error(self.workspace, rom, self.band).value)


def sweep(name: str, reductor: Any, judge: Judge) -> np.ndarray:
    """By order: the error, the certificate, the theorem's bound and the η bound; NaN if unknown."""
    top = 60 if name in RESONANT else 10**6
    reductor.reduce(top)
    theorems, etas = reductor.error_bounds(), reductor.eta_bounds()
    figures = np.full((4, len(theorems)), np.nan)
    figures[2:] = theorems, etas
    for r in range(10, 61, 10) if name in RESONANT else range(1, len(theorems) + 1):
        if r <= len(theorems):
            thorough = r % 10 == 0 or (judge.is_small and r <= TABLED_ORDERS)
            figures[0, r - 1] = judge.error(reductor.reduce(r), thorough)
            figures[1, r - 1] = reductor.error_bound() if thorough else np.nan
            if reductor.record.method != "interval":
                figures[2:, r - 1] = np.nan
    return figures


def pymor_ratios(fom: Any, judge: Judge, orders: np.ndarray) -> np.ndarray:
    reductor = BTReductor(fom)
    bounds = reductor.error_bounds()
    return np.array(
        [bounds[r - 1] / judge.error(reductor.reduce(int(r)), judge.is_small) for r in orders]
    )


def median(ratios: np.ndarray) -> str:
    finite = ratios[np.isfinite(ratios)]
    return f"{np.median(finite):.3g}" if len(finite) else "none"


def main(names: list[str]) -> None:
    rows, checked, false = [], 0, 0
    for name, fom, bands in models(names):
        for band in bands:
            judge, interval = Judge(fom, band), fdbt.IntervalFDBTReductor(fom, band)
            figures = sweep(name, interval, judge)
            errors, bounds = figures[0], figures[1:]
            single = fdbt.SFFDBTReductor(fom, band[1] / 2, None if "bips" in name else band[1] / 2)
            at_omega = np.divide(*sweep_single(single, judge))
            interval.reduce(min(10, len(errors)) // 2)
            kind = "proved" if interval.is_proved else "estimate"
            ratios = np.append(bounds / errors, at_omega)
            checked, false = checked + np.isfinite(ratios).sum(), false + (ratios < 1).sum()
            # Near the numerical rank both figures are rounding, and their ratio says nothing.
            orders = np.flatnonzero(errors[:TABLED_ORDERS] > 1e-7 * np.nanmax(errors)) + 1
            peer = "not run"
            if name not in RESONANT and fom.order < 6000:
                peer = median(pymor_ratios(fom, judge, orders[::3]))
            tight = (median(row[orders - 1]) for row in bounds / errors)
            rows.append(
                [name, f"{band[0]:g}..{band[1]:g}", kind, *tight, peer, f"{np.nanmin(ratios):.4f}"]
            )
            print(*rows[-1], flush=True)
    summary = f"{false} of {checked} bounds were below the error."
    print(summary)
    if not names:
        publish("tightness", f"{summary}\n\n{spread(rows)}")
    sys.exit(bool(false))


def spread(rows: list[list]) -> str:
    """Return the median and the largest of each kind of bound's figures, over all bands."""
    lines = []
    for column, kind in enumerate(["certificate", "envelope", "η bound", "pyMOR BT"], 3):
        ratios = [float(row[column]) for row in rows if row[column] not in ("none", "not run")]
        lines.append([kind, len(ratios), f"{np.median(ratios):.3g}", f"{max(ratios):.3g}"])
    return table(("bound", "bands", "median", "worst band"), lines)


def sweep_single(reductor: fdbt.SFFDBTReductor, judge: Judge) -> tuple[np.ndarray, np.ndarray]:
    bounds, point = reductor.error_bounds(), (reductor.omega,) * 2
    roms = (reductor.reduce(r) for r in range(1, len(bounds) + 1))
    return bounds, np.array([fdbt.band_error(judge.workspace, rom, point).value for rom in roms])


if __name__ == "__main__":
    main(sys.argv[1:])
