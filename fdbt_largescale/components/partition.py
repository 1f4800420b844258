"""Change a model's coordinates so that its ports' voltages or displacements come first.

With u = Fᵀ x for those quantities, x = T (u, xᵢ) keeps all other states xᵢ as they are, and the
congruence Tᵀ Z T is as sparse as Z. The current of a voltage source that is a port only enforces
that port's voltage, so it is set aside here and put back after the reduction.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel

from ..dense.structured import Structured
from ..errors import NoComponentError
from ..models.assembly import NotAMatrix, assemble, port_columns, require_finite
from ..models.ports import ports_of
from ..pencil.equations import symmetrised

MOST_STATES_PER_PORT = 100
"""A port that is spread over k states fills a block of k² entries in the interior."""
INDEPENDENT = 1e-10
"""The share of a port that must be new for it to get a coordinate of its own."""


@dataclass(frozen=True)
class Partition:
    """The terms of Z(s) with the interface first, and all that acts on the interface."""

    terms: list[sparse.csr_array]
    interface_size: int
    border: Structured
    """B, C, D and the equations of the voltage sources, on the interface and their currents."""
    T: sparse.csc_array
    """Takes the interface, the interior and the sources' currents to the model's states."""

    @property
    def sources(self) -> int:
        return self.border.order - self.interface_size

    def bordered(self, terms: list[np.ndarray]) -> Structured:
        """Return the model that has these reduced terms; the sources' currents come last."""
        order = len(terms[0]) + self.sources
        places = np.r_[: self.interface_size, order - self.sources : order]
        border = self.border.projected(np.eye(order)[places])
        padded = (np.pad(term, (0, self.sources)) for term in terms)
        sums = [own + added for own, added in zip(padded, border.terms, strict=True)]
        return Structured(sums, border.B, border.C, border.D)


def partitioned(fom: Any, mu: Any) -> Partition:
    """Return the partition of an LTIModel or a SecondOrderModel at the parameter values ``mu``."""
    terms, B, C_adjoint = _matrices(fom, mu)
    ports, sources = sparse.hstack([B, C_adjoint], "lil"), []
    for column, port in enumerate((ports_of(fom) or [()])[0]):
        if port.kind == "voltage" and (row := _source_current(terms, B[:, [column]])) is not None:
            ports[:, [column]] = terms[0][[row]].T / B[row, column]
            sources.append(row)
    sources = list(dict.fromkeys(sources))
    is_free = ~np.isin(np.arange(B.shape[0]), sources)
    T, size = _coordinates(sparse.csr_array(sparse.diags_array(1.0 * is_free) @ ports), sources)
    changed = [_congruent(term, T) for term in terms]
    end = B.shape[0] - len(sources)
    outer = np.r_[:size, end : B.shape[0]]
    border = [term[outer][:, outer].toarray().real for term in changed]
    for term in border:
        term[:size, :size] = 0
    on_outer = T[:, outer].T
    shell = Structured(
        border,
        (on_outer @ B).toarray(),
        (on_outer @ C_adjoint).T.toarray(),
        port_columns(fom.D, mu),
    )
    return Partition([term[:end, :end] if sources else term for term in changed], size, shell, T)


def _congruent(term: sparse.csr_array, T: sparse.csc_array) -> sparse.csr_array:
    """Return Tᵀ Z T. Mostly T only puts the ports first, which is quicker than two products."""
    if T.nnz == T.shape[0] and (T.data == 1).all():
        return term[T.indices][:, T.indices].sorted_indices()
    return sparse.csr_array(T.T @ term @ T)


def _matrices(
    fom: Any, mu: Any
) -> tuple[list[sparse.csr_array], sparse.csc_array, sparse.csc_array]:
    """Return the terms of Z, B, and Cᴴ with any velocities after the displacements."""
    is_structure = isinstance(fom, SecondOrderModel)
    names = "KEM" if is_structure else "AE"
    try:
        matrices = [assemble(getattr(fom, name), mu).real_if_exact() for name in names]
        if any(matrix.rank for matrix in matrices):
            raise NotAMatrix
    except NotAMatrix:
        raise NoComponentError("its operators are not sparse matrices") from None
    terms = [matrix.entries for matrix in matrices]
    outputs = [fom.Cp, fom.Cv] if is_structure else [fom.C]
    B, C_adjoint = _columns(fom.B, mu), sparse.hstack([_columns(x.H, mu) for x in outputs], "csc")
    for name, array in zip(names + "BC", [*terms, B, C_adjoint], strict=True):
        require_finite(name, array.data)
    if any(map(np.iscomplexobj, [*terms[is_structure:], B, C_adjoint])):
        raise NoComponentError("it is complex, as only a structure's stiffness may be")
    matrices = matrices if is_structure else [matrices[0] * -1.0, matrices[1]]
    if found := symmetrised(matrices, B, C_adjoint):
        _, matrices, B = found
    return [matrix.entries for matrix in matrices], sparse.csc_array(B), C_adjoint


def _columns(operator: Any, mu: Any) -> sparse.csc_array:
    """Return B or Cᴴ as a sparse matrix, since a wide interface has hundreds of columns."""
    with suppress(NotAMatrix):
        if not (matrix := assemble(operator, mu)).rank:
            return sparse.csc_array(matrix.entries)
    return sparse.csc_array(port_columns(operator, mu))


def _source_current(terms: list[sparse.csr_array], column: sparse.csc_array) -> int | None:
    """Return the state that this input drives, if its equation only sets a voltage."""
    if len(rows := column.nonzero()[0]) != 1:
        return None
    row = int(rows[0])
    return None if terms[0][row, row] or terms[-1][[row]].count_nonzero() else row


def _coordinates(ports: sparse.csr_array, sources: list[int]) -> tuple[sparse.csc_array, int]:
    """Return T, for the order interface, interior, sources; and the size of the interface."""
    if (widest := ports.count_nonzero(axis=0).max()) > MOST_STATES_PER_PORT:
        raise NoComponentError(
            f"a port is spread over {widest} states, and has no unknown of its own"
        )
    rows = np.flatnonzero(ports.count_nonzero(axis=1))
    if not len(rows):
        raise NoComponentError("B and C are zero")
    F = _independent_columns(ports[rows].toarray())
    size, order = F.shape[1], ports.shape[0]
    pivots = rows[la.qr(F.T, mode="r", pivoting=True)[1][:size]]
    others = np.append(np.setdiff1d(np.arange(order), [*pivots, *sources]), sources).astype(int)
    identity = sparse.eye_array(order, format="csc")
    inverse = sparse.csc_array(np.linalg.inv(F[np.searchsorted(rows, pivots)].T))
    interface = identity[:, pivots] @ inverse
    measured = sparse.csc_array(F.T) @ identity[rows][:, others]
    return sparse.hstack([interface, identity[:, others] - interface @ measured], "csc"), size


def _independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Return the columns that do not depend on earlier ones, in their order."""
    basis, chosen = np.zeros(matrix.shape), list[int]()
    # Outputs mostly repeat the inputs, and each column would cost a product with all before it.
    for place in np.sort(np.unique(matrix, axis=1, return_index=True)[1]):
        column = matrix[:, place]
        known = basis[:, : len(chosen)]
        new = column - known @ (known.T @ column)
        new -= known @ (known.T @ new)
        if (length := la.norm(new)) > INDEPENDENT * la.norm(column):
            basis[:, len(chosen)] = new / length
            chosen.append(place)
    return matrix[:, chosen]
