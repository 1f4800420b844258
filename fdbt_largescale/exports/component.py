"""A model from ``keep_ports`` as SPICE elements that hang on its pins.

Its equations (K + sE) x = i are nodal analysis already. So those of an RC network are resistors and
capacitors again, though some capacitors are negative. An RLC network becomes its admittance or its
impedance in partial fractions, whichever is cheaper to simulate.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import LAST_DIGITS, NULL, as_unit
from ..dense.kernels import directional_errors
from ..dense.structured import hermitian_part
from ..dense.system import System
from ..models.ports import Port
from .cutsets import TRACES, cutsets, with_exact_cutsets
from .elements import Element, Pair, cost_of, two_terminal, with_paths_for_dc
from .fractions import Fractions, Response, decompositions, fitted
from .states import Layout, as_admittance, as_transfer, typical_ohms

FAITHFUL, TOLERABLE = 1e-6, 1e-4
"""The relative errors, in any direction, up to which partial fractions always replace the matrices,
and up to which they do so where none are better."""
FLOOR = 1e-8
"""The share of the largest singular value below which that test would see rounding."""
TEST_POINTS = (0.01 + 1j) * np.append(np.geomspace(1e-7, 1e-1, 7), np.linspace(0.2, 1, 5))
"""In units of the band's top. They lie beside the axis, so that none meets a lossless resonance."""


class Form(NamedTuple):
    """The elements of a subcircuit."""

    elements: list[Element]
    deviation: float = 0.0
    """Their largest error against the model at some frequencies, relative in every direction."""


def nodal_matrices(model: System, ports: Sequence[Port]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return K and E without any sources' currents; None unless each port has its own voltage."""
    size = len(model.A) - sum(port.kind == "voltage" for port in ports)
    if size < len(ports) or model.D.any() or not np.array_equal(model.B.T, model.C):
        return None
    voltages = model.B[:size].copy()
    for place, port in enumerate(ports):
        if port.kind == "voltage":
            row = np.abs(model.B[:, place]).argmax()
            voltages[:, place] = -model.A[row, :size] / as_unit(model.B[row, place])
    if not np.array_equal(voltages, np.eye(size, len(ports))):
        return None
    return -model.A[:size, :size], model.E[:size, :size]


def component_form(
    K: np.ndarray, E: np.ndarray, pins: list[Pair], inner: str, top: float, slack: float
) -> Form | None:
    """Return the cheapest form that errs by no more than the ``slack``, or else the most accurate.

    The result is None if neither kind of partial fractions is tolerable.
    """
    if np.array_equal(K, K.T):
        return Form(_resistors_and_capacitors(K, E, pins, inner))
    allowed, size = max(slack, FAITHFUL), len(pins)
    admittance = partial(_admittance, K, E, size)
    layout = Layout(inner, top, 1 / typical_ohms(admittance(top * TEST_POINTS[7:8])[0].diagonal()))
    ranked: list[tuple[float, bool, int, Form]] = []

    def enter(elements: list[Element], error: float, is_delicate: bool) -> None:
        rank = max(error, allowed), is_delicate, cost_of(elements)
        ranked.append((*rank, Form(with_paths_for_dc(elements), error)))

    if found := _first_within(_blocks_of_admittance(K, E, size, top), admittance, top, allowed):
        Y, leaders, error = _with_cutsets(*found, admittance(top * TEST_POINTS), top, allowed)
        enter(as_admittance(Y, pins, leaders, layout), error, Y.has_a_pole_at_zero)
    B, ports = np.eye(len(K), size), [Port(str(k), "current") for k in range(size)]
    whole = System(E, -K, B, B.T, 0 * B[:size])
    if found := _first_within(_blocks(whole, top), whole.solved_response, top, allowed):
        Z, error = found
        # A large leak would swamp the resistances between the pins in the operating point.
        floats = Z.has_a_pole_at_zero or np.linalg.cond(Z.response(np.zeros(1))[0]) > 1 / FLOOR
        pairs = dict(zip(ports, pins, strict=True))
        enter(as_transfer(Z, ports, ports, pairs, layout), error, floats)
    return min(ranked, key=lambda row: row[:3])[3] if ranked else None


def _admittance(K: np.ndarray, E: np.ndarray, ports: int, points: np.ndarray) -> np.ndarray:
    p, i = slice(ports), slice(ports, None)
    matrices = (K + point * E for point in points)
    return np.array([Z[p, p] - Z[p, i] @ np.linalg.solve(Z[i, i], Z[i, p]) for Z in matrices])


def _blocks(model: System, top: float) -> Iterator[list[System]]:
    """Yield those of a passive model, from coordinates of unit energy and loss at the band's top.

    The coordinates of keep_ports may cancel by many digits, and an eigensolver would lose as many.
    """
    if not model.order:
        yield []
        return
    energy = top * model.E - hermitian_part(model.A)
    units = np.sqrt(np.where(energy.diagonal() > 0, energy.diagonal(), 1.0))
    sizes, axes = la.eigh(energy / np.outer(units, units))
    T = axes / np.sqrt(np.where(sizes > NULL, sizes, 1.0)) / units[:, None]
    E, A = hermitian_part(T.T @ model.E @ T), T.T @ model.A @ T
    for blocks, _ in decompositions(System(E, A, T.T @ model.B, model.C @ T, model.D), top):
        yield blocks


def _blocks_of_admittance(
    K: np.ndarray, E: np.ndarray, ports: int, top: float
) -> Iterator[list[System]]:
    """Yield them from an expansion about the real point σ at the band's top.

    With the shapes at σ, the admittance is a polynomial less (s - σ)² Fₗᵀ Zᵢᵢ(s)⁻¹ Fᵣ.
    """
    p, i, Z = slice(ports), slice(ports, None), K + top * E
    right, left = (E[i, p] - E[i, i] @ np.linalg.solve(X[i, i], X[i, p]) for X in (Z, Z.T))
    for blocks in _blocks(System(E[i, i], -K[i, i], right, -left.T, 0 * K[p, p]), top):
        offsets = [block.A - top * np.eye(block.order) for block in blocks]
        yield [replace(x, B=d @ x.B, C=x.C @ d) for x, d in zip(blocks, offsets, strict=True)]


def _first_within(
    candidates: Iterator[list[System]], exact: Response, top: float, allowed: float
) -> tuple[Fractions, float] | None:
    """Return the first partial fractions with this error, or else the best that are tolerable."""
    points, best, least = top * TEST_POINTS, None, max(TOLERABLE, allowed)
    with suppress(np.linalg.LinAlgError):  # A part without a ground has no impedance.
        values = exact(points)
        for blocks in candidates:
            versions = [fitted(blocks, exact, top, is_passive=True)]
            # The static behaviour is to stay exact. A pole at zero leaves none.
            with suppress(np.linalg.LinAlgError):
                versions.insert(0, versions[0].with_static(exact(np.zeros(1))[0]))
            for version in versions:
                if (error := _error(version, values, top)) <= least:
                    best, least = (version, error), error
                if error <= allowed:
                    return best
    return best


def _with_cutsets(
    Y: Fractions, error: float, values: np.ndarray, top: float, allowed: float
) -> tuple[Fractions, np.ndarray, float]:
    """Return an admittance of this error with exact cutsets, their leaders, and its new error."""
    leaders = cutsets(Y.L)
    for trace in TRACES if (leaders >= 0).any() else ():
        exact = Y._replace(L=with_exact_cutsets(Y.L, leaders, trace))
        if (changed := _error(exact, values, top)) <= (allowed if trace else error + TOLERABLE):
            return exact, leaders, changed
    return Y, np.full(len(leaders), -1), error


def _error(fractions: Fractions, values: np.ndarray, top: float) -> float:
    errors = values - fractions.response(top * TEST_POINTS)
    return float(directional_errors(values, errors, FLOOR).max())


def _resistors_and_capacitors(
    K: np.ndarray, E: np.ndarray, pins: list[Pair], inner: str
) -> list[Element]:
    K, E = _in_modes(K, E, len(pins))
    # Inner nodes share the pins' reference if they can, so that a floating part stays one.
    reference = pins[0][1] if len({pin[1] for pin in pins}) == 1 else "0"
    nodes = pins + [(f"{inner}x{i}", reference) for i in range(len(K) - len(pins))]
    return [*two_terminal("R", K, nodes), *two_terminal("C", E, nodes)]


def _in_modes(K: np.ndarray, E: np.ndarray, ports: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an RC network whose inner nodes each have one resistor, and capacitors to pins."""
    if len(K) == ports:
        return K, E
    p, i = slice(ports), slice(ports, None)
    rate = as_unit(np.trace(K[i, i]) / as_unit(np.trace(E[i, i])))
    shares, modes = la.eigh(rate * E[i, i], K[i, i] + rate * E[i, i])
    conductances, capacitances = np.einsum("ik,ij,jk->k", modes, K[i, i], modes), shares / rate
    by_resistors, couplings, K, E = modes.T @ K[i, p], modes.T @ E[i, p], K[p, p], E[p, p]
    # A mode without a resistor only divides voltages.
    floats = conductances <= LAST_DIGITS
    E = E - couplings[floats].T / capacitances[floats] @ couplings[floats]
    conductances, capacitances = conductances[~floats], capacitances[~floats]
    by_resistors, couplings = by_resistors[~floats], couplings[~floats]
    # The static shapes of the others are rounding, after keep_ports. This takes that out too.
    shapes = -by_resistors / conductances[:, None]
    moved = couplings + capacitances[:, None] * shapes
    K, E = K + by_resistors.T @ shapes, E + couplings.T @ shapes + shapes.T @ moved
    # Each inner node is to follow its nearest pin at high frequency, by a positive capacitor.
    largest = moved[np.arange(len(moved)), abs(moved).argmax(axis=1)]
    is_kept = (rate * capacitances > LAST_DIGITS) & (largest != 0)
    units = -largest[is_kept] / capacitances[is_kept]
    couplings = units[:, None] * moved[is_kept]
    inner_K, inner_E = (np.diag(x[is_kept] * units**2) for x in (conductances, capacitances))
    return la.block_diag(K, inner_K), np.block([[E, couplings.T], [couplings, inner_E]])
