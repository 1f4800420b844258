"""Passive reciprocal networks, as nodal analysis gives them for R, L, C, K and sources.

Their states are of two kinds, voltages and currents. With J = diag(I, -I),

    Z(s) = K + sE,    K = [ G   N ]    E = [ C   0 ]
                          [-Nᵀ  R ]        [ 0   L ]

where G, R, C and L are semidefinite. So JZ(s) is symmetric.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from ..backends import Analysis, CheckedFactor, negative_eigenvalues
from ..errors import SingularShiftError
from .matrix import MatrixPencil
from .scaling import equilibrate
from .structure import is_semidefinite

STEPS_FOR_A_MODE = 6


class ReciprocalNetwork:
    """K and E of such a pencil, and the diagonal of J as ``signs``."""

    def __init__(self, K: csr_array, E: csr_array, signs: np.ndarray) -> None:
        self.K, self.E, self.signs = K, E, signs

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(csr_array(abs(self.K) + abs(self.E) + eye_array(len(self.signs))))

    def decays_faster(self, kind: int, rate: float, other_rate: float) -> bool:
        """Return whether all modes of a network with one kind of storage decay faster than this.

        With ``kind`` = -1 it is the RL network in which each capacitor C has become the conductance
        ``other_rate`` · C. With 1 it is the RC network in which each inductor L has become the
        resistance ``other_rate`` · L. A mode that is slower changes the inertia of JZ.
        """
        stiffness, storage = self._symmetric_terms(kind, rate, other_rate)
        count = negative_eigenvalues(
            csc_array(stiffness + storage), lambda x: stiffness @ x + storage @ x, self._analysis
        )
        return count == np.sum(self.signs == kind)

    def slowest_state(self, kind: int, rate: float, other_rate: float) -> int | None:
        """Return where the slowest mode of that network stores most energy, by inverse iteration.

        The result is None if rounding leaves it in doubt, or if that mode is faster than the rate.
        """
        stiffness, storage = self._symmetric_terms(kind, -rate, other_rate)
        own = diags_array(-1.0 * (self.signs == kind)) @ storage
        try:
            factor = CheckedFactor(csc_array(stiffness + storage), "ldlt", self._analysis)
        except SingularShiftError:
            return None
        # Each step multiplies a mode that decays at the rate λ by rate / (rate + λ).
        mode = np.random.default_rng(0).standard_normal((len(self.signs), 1))
        for _ in range(STEPS_FOR_A_MODE):
            earlier, mode = mode, factor.solve(own @ mode)
        energies, before = (np.abs(x * (own @ x)) for x in (mode, earlier))
        return int(energies.argmax()) if 4 * energies.sum() > before.sum() else None

    def _symmetric_terms(self, kind: int, rate: float, other_rate: float) -> list[csr_array]:
        """Return ±JK and what E adds to it at these rates, scaled to entries of size 1."""
        is_own = self.signs == kind
        signs, shifts = np.where(is_own, -1.0, 1.0), np.where(is_own, -rate, other_rate)
        sizes = abs(self.K) + _scaled(np.abs(shifts), abs(self.E), np.ones(len(signs)))
        units, _ = equilibrate(sizes, symmetric=True)
        return [
            _scaled(units * signs, self.K, units),
            _scaled(units * signs * shifts, self.E, units),
        ]


def _scaled(rows: np.ndarray, matrix: csr_array, columns: np.ndarray) -> csr_array:
    factors = np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return csr_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)


def reciprocal_network(pencil: MatrixPencil) -> ReciprocalNetwork | str:
    """Return a pencil of first order as such a network, or the condition that it fails."""
    if not pencil.is_real:
        return "the model is complex, and -(A + Aᴴ) is not definite"
    if not pencil.hermitian_terms[1]:
        return "E is not symmetric"
    K, E = (term.entries for term in pencil.terms)
    symmetric, skew = csr_array((K + K.T) / 2), csr_array((K - K.T) / 2)
    places = pencil.ordered(np.arange(pencil.order))
    signs = kinds_of_states(symmetric, skew, E, places)
    if signs is None:
        return "-(A + Aᵀ) is not definite, and the model is no reciprocal network in nodal form"
    if not (is_semidefinite(symmetric) and is_semidefinite(E)):
        return "the model is not passive by its matrices: E or -(A + Aᵀ) is indefinite"
    return ReciprocalNetwork(K, E, signs)


def kinds_of_states(
    symmetric: csr_array, skew: csr_array, E: csr_array, places: np.ndarray
) -> np.ndarray | None:
    """Return the diagonal of J: its signs differ along the skew part of K, and else agree.

    In a graph with one vertex for each state and sign, the two vertices of a state must not be
    connected. Each connected part gives 1 to the state with the first of the ``places``, since
    nodal analysis lists voltages first.
    """
    same, opposite = abs(symmetric) + abs(E) != 0, skew != 0
    count, parts = connected_components(block_array([[same, opposite], [opposite, same]]), False)
    positive, negative = np.split(parts, 2)
    if (positive == negative).any():
        return None
    first = np.full(count, len(places))
    np.minimum.at(first, positive, places)
    return np.where(first[positive] < first[negative], 1, -1)
