"""Structures and circuits beside what engineers use, at equal true error: part of ``make bench``.

Each case runs in a process of its own, on one thread.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.reductors.bt import BTReductor
from scipy.sparse.linalg import eigsh

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.certificate.certifier import Certifier
from fdbt_largescale.dense.band import Band
from fdbt_largescale.dense.spectral import SpectralForm
from fdbt_largescale.models.dense import small_model
from fdbt_largescale.surrogate.goal import Goal
from fdbt_largescale.surrogate.surrogate import Surrogate
from fdbt_largescale.transforms.workspace import Workspace

from . import rivals
from .common import BANDS, public_model, run_in_processes, table, timed

RTOL = 1e-3
REPEATS = 3
"""We and the peers each get the best of this many runs. A first run also pays for fresh memory."""
MODES = {"low": (1, 5), "high": (61, 65), "wide": (1, 80)}
UNDAMPED_MODES = 1, 100
Case = Callable[[], tuple[Any, tuple[float, float]]]


def _structure(make: Callable, modes: tuple[int, int], damper: float) -> Any:
    fom = make(modes=modes, damper=damper)
    return fom, gallery.band_of_modes(fom, modes)


def _circuit(make: Callable, hertz: float) -> Any:
    return make(), (0, 2 * np.pi * hertz)


def _public(name: str) -> Any:
    return public_model(name), BANDS[name][0]


def _undamped() -> Any:
    fom, band = _structure(gallery.steel_bracket, UNDAMPED_MODES, 0.0)
    M, K, B, C = (getattr(fom, name).matrix for name in ("M", "K", "B", "Cp"))
    return SecondOrderModel.from_matrices(M, 0 * M, K, B, C), band


def _modal() -> Any:
    """1,500 modes with 0.2% damping and two ports each way, of which 300 are in the band."""
    rng = np.random.default_rng(0)
    frequencies = np.arange(1, 1501) + rng.uniform(-0.4, 0.4, 1500)
    A = sparse.kron(sparse.diags_array(frequencies), [[-0.002, 1], [-1, -0.002]], "csc")
    B, C = rng.standard_normal((2, 3000, 2))
    return LTIModel.from_matrices(A, B, C.T.copy()), (0, 300.5)


CASES: dict[str, Case] = {
    **{
        f"{name}, {band}{', damper' * bool(damper)}": partial(_structure, make, modes, damper)
        for name, make, rate in (
            ("bracket", gallery.steel_bracket, 2e4),
            ("block", gallery.steel_block, 2e3),
        )
        for band, modes in MODES.items()
        for damper in (0.0, rate)
    },
    "bracket, undamped": _undamped,
    "pdn": partial(_circuit, gallery.pdn, 1e9),
    "bus": partial(_circuit, gallery.coupled_bus, 1e10),
    "grid, 50 ports": partial(_circuit, gallery.power_grid, 5e9),
    "grid, 200 ports": partial(_circuit, partial(gallery.power_grid, ports=200), 5e9),
    "modal": _modal,
    **{name: partial(_public, name) for name in ("iss", "beam", "CDplayer")},
}
QUICK: dict[str, Case] = {
    "small bracket": partial(_structure, partial(gallery.steel_bracket, 12), MODES["low"], 2e4),
    "small bus": partial(_circuit, partial(gallery.coupled_bus, 2, 20), 1e10),
}


def _first_within(
    attempts: Callable[[], rivals.Attempts], surrogate: Surrogate, tol: float
) -> dict[str, Any]:
    """The peer's first model that meets the tolerance, and its least time for as many steps."""
    for steps, (rom, seconds) in enumerate(attempts()):
        small = small_model(rom)
        form = SpectralForm.of(small, surrogate.band.expansion_point)
        if surrogate.distance_on_grid(form) <= tol and surrogate.distance(form).value <= tol:
            again = (next(islice(attempts(), steps, None))[1] for _ in range(REPEATS - 1))
            return {"seconds": min(seconds, *again), "order": len(small.A)}
    return {}


def run(name: str) -> dict[str, Any]:
    make = (CASES | QUICK)[name]
    fom, band = make()
    repeats = 5 if name in BANDS else REPEATS
    best, seconds = timed(lambda: fdbt.reduce_band(fom, band, rtol=RTOL), repeats)
    # Beside an undamped mode, only the pointwise error means anything.
    tightness = None if best.is_pointwise else best.bound / best.error
    figures = {"tightness": tightness, "is_proved": best.is_proved}
    results = {"ours": {"seconds": seconds, "order": best.rom.order, **figures}}
    if name in BANDS:
        # A model keeps its Gramians, so each run needs one of its own.
        foms = [make()[0] for _ in range(repeats)]
        seconds = timed(lambda: BTReductor(foms.pop()).reduce(best.rom.order), repeats)[1]
        return results | {"pyMOR BT": {"seconds": seconds}}
    if name == "modal":
        dense = np.random.default_rng(0).standard_normal((1000, 1000))
        return results | {"eig of order 1,000": {"seconds": timed(lambda: np.linalg.eig(dense))[1]}}

    if name == "bracket, undamped":
        scipys = partial(eigsh, fom.K.matrix, UNDAMPED_MODES[1], fom.M.matrix, sigma=0)
        ours = partial(gallery.band_of_modes, fom, UNDAMPED_MODES)
        peers = {"eigsh": scipys, "its eigenvalues alone, on our LDLᵀ": ours}
        return results | {key: {"seconds": timed(x, repeats)[1]} for key, x in peers.items()}

    def interval() -> dict[str, Any]:
        reductor = fdbt.IntervalFDBTReductor(fom, band)
        return {"order": reductor.reduce(tol=best.tol).order, "method": reductor.record.method}

    kept, seconds = timed(lambda: fdbt.reduce_band(fom, band, rtol=RTOL, keep_structure=True))
    states = kept.rom.order * (1 + isinstance(fom, SecondOrderModel))
    results["kept"] = {"seconds": seconds, "order": states}
    facts, seconds = timed(interval)
    results["interval"] = {"seconds": seconds, **facts}
    certifier = Certifier(
        Workspace(fom, None, band[1], None).builder, Goal(Band.between(*band, True))
    )
    judge = certifier.within(best.tol, share=0.01).surrogate
    peers = {"PRIMA": rivals.prima}
    if isinstance(fom, SecondOrderModel):
        peers = {"Krylov": rivals.second_order_krylov, "modal truncation": rivals.modal_truncation}
    return results | {
        peer: _first_within(partial(models, fom, band), judge, best.tol)
        for peer, models in peers.items()
    }


def results_table(cases: dict[str, dict[str, Any]]) -> str:
    def beside(results: dict[str, Any], peer: str) -> str:
        if not (result := results[peer]):
            return f"{peer}: not with {rivals.MOST_MODES} modes"
        ratio = f"{result['seconds'] / results['ours']['seconds']:.2g}×"
        label = (
            peer if peer != "interval" else "paper's" if result["method"] == peer else "fallback"
        )
        return f"{label}: {ratio}" + (f", {result['order']}" if "order" in result else "")

    rows = []
    for name, results in cases.items():
        ours, peers = (
            results["ours"],
            [peer for peer in results if peer not in ("ours", "interval", "kept")],
        )
        bound = "proved" if ours["is_proved"] else "estimate"
        bound = f"{ours['tightness']:.3f}, {bound}" if ours["tightness"] else bound
        interval = beside(results, "interval") if "interval" in results else ""
        others = "; ".join(beside(results, peer) for peer in peers)
        kept = "{seconds:.2g} s, {order}".format(**results["kept"]) if "kept" in results else ""
        rows.append([name, f"{ours['seconds']:.2g}", ours["order"], bound, kept, others, interval])
    return table(
        ("case", "CPU (s)", "states", "bound ÷ error", "structure kept", "peers", "interval type"),
        rows,
    )


if __name__ == "__main__":
    run_in_processes("band", __doc__, CASES, QUICK, run, results_table, public=BANDS)
