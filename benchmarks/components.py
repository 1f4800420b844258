"""``make bench-components``: ``keep_ports`` beside fixed-interface modes, at equal true error.

Those modes with the static shapes are Craig and Bampton's method for a structure, and PACT for an
RC network. Times are CPU seconds on one thread. A peer's time is that of its last run alone, as if
its number of modes had been known, and without any check of its error.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.reduction.search import smallest

from .common import publish, table, timed
from .corpus.components import (
    admittance,
    assembly_errors,
    cut_bracket,
    directional_errors,
    terms_of,
)

RTOL, MOST_MODES, SAMPLES = 1e-3, 200, 40
FREQUENCY_GOAL, RESPONSE_GOAL = 1e-4, 1e-2
Terms = list[np.ndarray]


def fixed_interface(model: Any, count: int) -> Terms:
    """Return the terms on the static shapes and on this many modes of the interior."""
    terms, ports = terms_of(model), abs(model.B.matrix).argmax(axis=0)
    rest = np.setdiff1d(np.arange(model.order), ports)
    K, M = (terms[k][rest][:, rest] for k in (0, -1))
    lu = splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    V = np.zeros((model.order, len(ports) + count))
    V[ports, np.arange(len(ports))] = 1
    V[rest, : len(ports)] = -lu.solve(terms[0][rest][:, ports].toarray())
    inverse = LinearOperator(K.shape, lu.solve, dtype=float)
    values, modes = eigsh(K, count, M, sigma=0, OPinv=inverse, v0=np.ones(len(rest)))
    V[rest, len(ports) :] = modes[:, np.argsort(values)]
    return [V.T @ (term @ V) for term in terms]


def _leading(terms: Terms, order: int) -> Terms:
    return [term[:order, :order] for term in terms]


def _condensed(terms: Terms, ports: int, w: np.ndarray) -> np.ndarray:
    Z = sum(term * (1j * w[:, None, None]) ** k for k, term in enumerate(terms))
    p, i = slice(ports), slice(ports, None)
    return Z[:, p, p] - Z[:, p, i] @ np.linalg.solve(Z[:, i, i], Z[:, i, p])


def _row(name: str, ports: int, ours: tuple[int, float], peer: tuple[int, float] | None) -> list:
    states, seconds = ours
    if peer is None:
        return [name, ports, states, f"over {MOST_MODES}", f"{seconds:.2g}", ""]
    return [name, ports, states, peer[0], f"{seconds:.2g}", f"{peer[1] / seconds:.2g}×"]


def single_part(name: str, model: Any, band: tuple[float, float]) -> list:
    result, seconds = timed(lambda: fdbt.reduce_band(model, band, rtol=RTOL, keep_ports=True))
    w, ports = np.linspace(*band, SAMPLES + 1)[1:], model.dim_input
    full, modal = admittance(model, w), fixed_interface(model, MOST_MODES)
    assert directional_errors(full, admittance(result.rom, w)).max() <= result.bound

    def passes(count: int) -> int | None:
        errors = directional_errors(full, _condensed(_leading(modal, ports + count), ports, w))
        return count if errors.max() <= RTOL else None

    count = smallest(passes, 1, MOST_MODES // 2, MOST_MODES)
    peer = count and (count, timed(lambda: fixed_interface(model, count))[1])
    return _row(name, ports, (result.rom.order - ports, seconds), peer or None)


def assembly(cells: int) -> list:
    """Each method gets the fewest states with which the joined halves meet both goals."""
    bracket = cut_bracket(cells)
    band = 0.0, bracket.frequencies[-2:].mean()
    w = np.union1d(np.linspace(*band, SAMPLES), bracket.frequencies[:-1])
    exact, halves = fdbt.frequency_response(bracket.whole, w), bracket.halves

    def passes(terms: list[Terms]) -> bool:
        frequencies, response = assembly_errors(bracket, terms, w, exact)
        print(f"  orders {[len(x[0]) for x in terms]}: {frequencies:.1e}, {response:.1e}")
        return frequencies <= FREQUENCY_GOAL and response <= RESPONSE_GOAL

    for rtol in 1e-2, 1e-3, 1e-4:
        roms, seconds = timed(
            lambda rtol=rtol: [
                fdbt.reduce_band(half, band, rtol=rtol, keep_ports=True).rom for half in halves
            ]
        )
        if passes([[term.toarray() for term in terms_of(rom)] for rom in roms]):
            break
    else:
        raise SystemExit("the joined halves miss their goals")
    ports = [half.dim_input for half in halves]
    modal = [fixed_interface(half, MOST_MODES) for half in halves]
    squares = [x[0].diagonal()[p:] / x[2].diagonal()[p:] for x, p in zip(modal, ports, strict=True)]
    owners = np.argsort(np.concatenate(squares)) // MOST_MODES

    def counts(total: int) -> np.ndarray:
        """Both halves keep their modes below one frequency."""
        return np.bincount(owners[:total], minlength=2)

    def attempt(total: int) -> int | None:
        orders = ports + counts(total)
        return total if passes(list(map(_leading, modal, orders))) else None

    total = smallest(attempt, 2, MOST_MODES // 4, MOST_MODES)
    peer = total and (total, timed(lambda: list(map(fixed_interface, halves, counts(total))))[1])
    states = sum(rom.order for rom in roms) - sum(ports)
    name = f"bracket in two halves, joined; rtol {rtol:g}"
    return _row(name, bracket.cut, (states, seconds), peer or None)


def main() -> None:
    bracket = gallery.steel_bracket(40)
    band = gallery.band_of_modes(bracket)
    bracket = bracket.with_(Cp=bracket.B.H)
    rows = [
        single_part("RC grid, 2,500 nodes", gallery.power_grid(50, 20), (0, 1e10 * np.pi)),
        single_part("RC grid, 22,500 nodes", gallery.power_grid(150, 20), (0, 1e10 * np.pi)),
        single_part("bracket, modes 1–5", bracket, band),
        assembly(60),
    ]
    header = "case", "ports", "our interior states", "the peer's", "CPU (s)", "peer's time ÷ ours"
    print(text := table(header, rows))
    publish("components", text)


if __name__ == "__main__":
    main()
