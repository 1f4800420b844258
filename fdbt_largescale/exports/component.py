"""A model from ``keep_ports`` as SPICE elements that hang on its pins.

Its equations (K + sE) x = i are nodal analysis already. So those of an RC network are resistors and
capacitors again, though some are negative. An RLC network becomes an admittance in partial
fractions, with controlled sources.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from ..backends.floating import EPS, ULPS, as_unit
from ..dense.kernels import directional_errors
from ..dense.spectral import SpectralForm
from ..dense.system import System
from ..models.ports import Port
from .elements import Pair, block_lines, currents, grounded
from .uncoupling import uncoupled

FAITHFUL = 1e-6
"""The relative error, in any direction, up to which partial fractions replace the matrices."""
FLOOR = 1e-10
"""The share of the largest singular value below which that test sees only rounding."""
FINITE = 1e8
"""Poles within this factor of the typical one give the frequencies of that test."""
TEST_POINTS = 12
OFF_AXIS = 0.01
"""The slope of the ray on which they lie, so that none meets a lossless resonance."""
BELOW_POLES = 1000
"""They start this many times below the slowest pole, where a lost conductance shows."""


def nodal_matrices(model: System, ports: Sequence[Port]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return K and E without any sources' currents; None unless each port has its own voltage."""
    size = len(model.A) - sum(port.kind == "voltage" for port in ports)
    voltages = model.B[:size].copy()
    for place, port in enumerate(ports):
        if port.kind == "voltage":
            row = np.abs(model.B[:, place]).argmax()
            voltages[:, place] = -model.A[row, :size] / model.B[row, place]
    is_nodal = np.array_equal(voltages, np.eye(size, len(ports))) and size >= len(ports)
    if not is_nodal or model.D.any() or not np.array_equal(model.B.T, model.C):
        return None
    return -model.A[:size, :size], model.E[:size, :size]


def component_lines(K: np.ndarray, E: np.ndarray, pins: list[Pair], inner: str) -> list[str]:
    """Return the elements of a component; the names of its inner nodes start with ``inner``."""
    # Inner nodes share the pins' reference if they can, so that a floating part stays one.
    reference = pins[0][1] if len({pin[1] for pin in pins}) == 1 else "0"
    nodes = pins + [(f"{inner}x{i}", reference) for i in range(len(K) - len(pins))]
    if np.array_equal(K, K.T):
        K, E = _in_modes(K, E, len(pins))
        return [*_two_terminal("R", K, nodes), *_two_terminal("C", E, nodes)]
    with suppress(np.linalg.LinAlgError):
        if (fractions := _partial_fractions(K, E, len(pins))) is not None:
            conductances, capacitances, blocks = fractions
            return [
                *currents(pins, pins, -conductances),
                *_two_terminal("C", capacitances, pins),
                *block_lines(blocks, inner, pins, pins),
            ]
    nodes = pins + grounded([node for node, _ in nodes[len(pins) :]])
    units = np.append(np.ones(len(pins)), _units(E, len(pins)))
    K, E = (units[:, None] * X * units for X in (K, E))
    return [*currents(nodes, nodes, -K), *_two_terminal("C", E, nodes)]


def _in_modes(K: np.ndarray, E: np.ndarray, ports: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an RC network's matrices with no element between two inner nodes."""
    if len(K) == ports:
        return K, E
    inner = np.s_[ports:, ports:]
    rate = as_unit(np.trace(K[inner]) / as_unit(np.trace(E[inner])))
    T = la.block_diag(np.eye(ports), la.eigh(E[inner], K[inner] + rate * E[inner])[1])
    T[ports:, ports:] *= _units(T.T @ E @ T, ports)
    K, E = T.T @ K @ T, T.T @ E @ T
    K[inner], E[inner] = np.diag(K[inner].diagonal()), np.diag(E[inner].diagonal())
    return K, E


def _units(E: np.ndarray, ports: int) -> np.ndarray:
    """Return factors that make each inner node follow its nearest pin at high frequency.

    Its voltage is then of the size of the pins', and its largest capacitor is positive.
    """
    couplings, own = E[ports:, :ports], E.diagonal()[ports:]
    largest = couplings[np.arange(len(own)), np.abs(couplings).argmax(axis=1)]
    return np.divide(-largest, own, out=np.ones(len(own)), where=largest * own != 0)


def _two_terminal(letter: str, matrix: np.ndarray, pairs: list[Pair]) -> Iterator[str]:
    """Yield the resistors, or the capacitors, whose nodal matrix this symmetric one is."""
    nodes = list(dict.fromkeys(node for pair in pairs for node in pair))
    incidence = np.array([[(x == a) - (x == b) for a, b in pairs] for x in nodes], float)
    values = -np.triu(incidence @ matrix @ incidence.T, 1)
    rounding = ULPS * EPS * (abs(incidence) @ abs(matrix) @ abs(incidence).T)
    for i, j in zip(*np.nonzero(abs(values) > rounding), strict=True):
        value = 1 / values[i, j] if letter == "R" else values[i, j]
        yield f"{letter}# {nodes[i]} {nodes[j]} {value:.16e}"


def _partial_fractions(
    K: np.ndarray, E: np.ndarray, ports: int
) -> tuple[np.ndarray, np.ndarray, list[System]] | None:
    """Return G, C and blocks with Y(s) = G + sC - Σ blocks; None if that loses too many digits."""
    p, i = slice(ports), slice(ports, None)
    # This congruence leaves no capacitance between the pins and the interior.
    T = np.eye(len(K))
    T[i, p] = -np.linalg.lstsq(E[i, i], E[i, p])[0]
    shifted, capacitances = T.T @ K @ T, (T.T @ E @ T)[p, p]
    interior = System(E[i, i], -K[i, i], shifted[i, p], shifted[p, i], np.zeros((ports, ports)))
    blocks, conductances = uncoupled(interior), shifted[p, p]
    if not blocks:
        return conductances, capacitances, blocks
    # The rounding of the blocks is not to hide a conductance.
    # Unless Y has a pole at zero, Y(0) is Kₚₚ.
    with suppress(np.linalg.LinAlgError):
        exact = K[p, p] + sum(block.solved_response(np.zeros(1))[0] for block in blocks)
        if la.norm(exact - conductances) <= FAITHFUL * (la.norm(conductances) + la.norm(K[p, p])):
            conductances = exact
    sizes = np.abs(SpectralForm.of(interior, interior.rate).poles) / interior.rate
    sizes = np.append(sizes[(sizes < FINITE) & (sizes > 1 / FINITE)], 1.0) * interior.rate
    points = (OFF_AXIS + 1j) * np.geomspace(sizes.min() / BELOW_POLES, sizes.max(), TEST_POINTS)
    Z = K + points[:, None, None] * E
    exact = Z[:, p, p] - Z[:, p, i] @ np.linalg.solve(Z[:, i, i], Z[:, i, p])
    written = conductances + points[:, None, None] * capacitances
    written -= sum(block.solved_response(points) for block in blocks)
    is_faithful = directional_errors(exact, exact - written, FLOOR).max() < FAITHFUL
    return (conductances, capacitances, blocks) if is_faithful else None
