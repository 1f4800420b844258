"""The response at infinite frequency, which is also the first value of the step response.

Let the columns of N be null vectors of all terms of Z but the first, K. Those states store nothing,
so they follow the input at once, as x∞ = N (Nᵀ K N)⁻¹ Nᵀ B. With the dual states y∞ alike,

    G(s) = D + C x∞ + (C - y∞ᴴ K) Z(s)⁻¹ (B - K x∞).

If N holds all null vectors and the index is 1, the last term vanishes at infinity.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..backends.floating import EQUAL
from ..errors import HighIndexError
from .base import Pencil
from .growth import Growth, constant_term
from .matrix import MatrixPencil
from .structure import ROUNDING, is_plainly_regular, is_semidefinite

POLE_MARGINS = 16.0 ** np.arange(1, 8, 2)
"""The multiples of the typical fastest rate that are tried as bounds on the poles."""


class Limit(NamedTuple):
    """G(∞), with the states that give it."""

    value: np.ndarray
    is_from_the_pattern: bool
    """False if solves far out have shown a value that the null vectors N do not account for."""
    states: tuple[np.ndarray, np.ndarray] | None = None
    """x∞ and y∞, unless both are zero or unknown."""

    @property
    def gain(self) -> float:
        return float(np.linalg.norm(self.value, 2))


def limit_at_infinity(pencil: Pencil, growth: Growth | None) -> Limit:
    """Return the limit. The ``growth`` is that of the ``Problem``."""
    if growth is None or pencil.has_regular_E:
        return Limit(pencil.D, True)
    if growth.linear is not None:
        raise HighIndexError(
            "the response grows with frequency, as with an inductor in series at a port, so it "
            "has no limit at infinity; give a finite band, and leave out exact_feedthrough"
        )
    limit = Limit(pencil.D, True)
    if isinstance(pencil, MatrixPencil) and (states := _instant_states(pencil)) is not None:
        value = pencil.C_adjoint[:, : len(pencil.D)].conj().T @ states[0] + pencil.D
        limit = Limit(value, True, states)
    measured, uncertainty = constant_term(pencil.linearised(), growth)
    if np.linalg.norm(measured + pencil.D - limit.value) <= uncertainty:
        return limit
    return Limit(measured + pencil.D, False)


def deflated(pencil: MatrixPencil, limit: Limit) -> MatrixPencil:
    """Return the same transfer function with the limit as its D, and ports that x∞ is not in."""
    if limit.states is None:
        return pencil
    B, C_adjoint = (
        # The outputs of velocities see nothing of those states, since the response is bounded.
        pencil.ports(dual)
        - pencil.apply(0, x, dual) @ np.eye(x.shape[1], pencil.ports(dual).shape[1])
        for dual, x in zip((False, True), limit.states, strict=True)
    )
    return pencil.with_ports(B, C_adjoint, limit.value)


def null_vectors(pencil: MatrixPencil) -> csc_array:
    """Return the N that the pattern shows.

    It has a column for each state without any storage, and for each group of nodes that capacitors
    join to each other but not to ground.
    """
    _, *terms = (term.entries for term in pencil.terms)
    moduli = [abs(term) for term in terms]
    count, groups = connected_components(sum(moduli[1:], moduli[0]) > 0, directed=False)

    def stores(states: np.ndarray, rounding: float) -> np.ndarray:
        pairs = [
            x
            for term, sizes in zip(terms, moduli, strict=True)
            for x in ((term, sizes), (term.T, sizes.T))
        ]
        rows = [
            np.abs(term @ states) > rounding * (sizes @ np.abs(states)) for term, sizes in pairs
        ]
        return np.bincount(groups, np.any(rows, axis=0), count) > 0

    # In a circuit, the nodes of such a group all have the same voltage.
    states = 1 / pencil.scales[0]
    is_null = ~stores(states, ROUNDING)
    is_free = np.ones(pencil.order, bool)
    is_free[np.unique(groups, return_index=True)[1]] = False
    rest = terms[0][~is_null[groups]][:, ~is_null[groups]]
    if pencil.degree == 1 and rest.nnz and not is_plainly_regular(rest):
        # In other units, a solve with one state of each group held gives the only candidate.
        is_free &= ~is_null[groups]
        with suppress(RuntimeError):
            rows = terms[0][is_free]
            states[is_free] = (
                splu(csc_array(rows[:, is_free])).solve(-rows @ (states * ~is_free)).real
            )
            is_null |= ~stores(states, EQUAL)
    vectors = csc_array((states, (np.arange(pencil.order), groups)), (pencil.order, count))
    return vectors[:, is_null]


def _instant_states(pencil: MatrixPencil) -> tuple[np.ndarray, np.ndarray] | None:
    if any(term.rank for term in pencil.terms):
        return None
    N = null_vectors(pencil)
    inputs, outputs = N.T @ pencil.B, N.T @ pencil.C_adjoint[:, : len(pencil.D)]
    if not (inputs.any() or outputs.any()):
        return None
    dtype = float if pencil.is_real else complex
    try:
        factor = splu(csc_array(N.T @ pencil.terms[0].entries @ N, dtype=dtype))
    except RuntimeError:
        return None  # The index is above 1.
    duals = factor.solve(outputs.astype(dtype), "N" if pencil.is_symmetric else "H")
    return N @ factor.solve(inputs.astype(dtype)), N @ duals


def bound_on_the_poles(pencil: MatrixPencil) -> float:
    """Return γ such that no finite pole of a symmetric sE + K lies below -γ; or else infinity.

    With one state of each null vector held at zero, the poles can only move to the left. So it is
    enough that γE - K is semidefinite on the other states. If K is so too, then so is E.
    """
    (K, E), N = (term.entries for term in pencil.terms), null_vectors(pencil)
    is_free = np.ones(pencil.order)
    is_free[N.indices[N.indptr[:-1]]] = 0
    free = diags_array(is_free)
    for rate in POLE_MARGINS * pencil.fastest_rate:
        if is_semidefinite(free @ (rate * E - K) @ free):
            return float(rate)
    return np.inf
