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

from ..backends import Analysis, negative_eigenvalues
from .base import Pencil
from .matrix import MatrixPencil
from .scaling import equilibrate
from .structure import is_semidefinite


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
        is_own = self.signs == kind
        signs, shifts = np.where(is_own, -1.0, 1.0), np.where(is_own, -rate, other_rate)
        sizes = abs(self.K) + diags_array(np.abs(shifts)) @ abs(self.E)
        units, _ = equilibrate(csr_array(sizes), symmetric=True)
        terms = [
            diags_array(units * factors) @ term @ diags_array(units)
            for factors, term in ((signs, self.K), (signs * shifts, self.E))
        ]
        count = negative_eigenvalues(
            csc_array(terms[0] + terms[1]), lambda x: terms[0] @ x + terms[1] @ x, self._analysis
        )
        return count == is_own.sum()


def reciprocal_network(pencil: Pencil) -> ReciprocalNetwork | None:
    """Return the pencil as such a network; None unless all conditions hold on its matrices."""
    if not isinstance(pencil, MatrixPencil) or pencil.degree != 1 or not pencil.is_real:
        return None
    if pencil.terms[0].rank or not pencil.hermitian_terms[1]:
        return None
    K, E = (term.entries for term in pencil.terms)
    symmetric, skew = csr_array((K + K.T) / 2), csr_array((K - K.T) / 2)
    places = pencil.ordered(np.arange(pencil.order))
    signs = _signs(csr_array(abs(symmetric) + abs(E)), skew, places)
    if signs is None or not (is_semidefinite(symmetric) and is_semidefinite(E)):
        return None
    return ReciprocalNetwork(K, E, signs)


def _signs(within: csr_array, between: csr_array, places: np.ndarray) -> np.ndarray | None:
    """Return signs that agree along the entries of one matrix, and differ along the other's.

    In a graph with one vertex for each state and sign, the two vertices of a state must not be
    connected. Each connected part gives 1 to the state with the first of the ``places``, since
    nodal analysis lists voltages first.
    """
    same, opposite = within != 0, between != 0
    count, parts = connected_components(block_array([[same, opposite], [opposite, same]]), False)
    positive, negative = np.split(parts, 2)
    if (positive == negative).any():
        return None
    first = np.full(count, len(places))
    np.minimum.at(first, positive, places)
    return np.where(first[positive] < first[negative], 1, -1)
