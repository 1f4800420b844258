"""From a pyMOR model to its pencil, with the equations in order and held states uncoupled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from ..errors import InvalidModelError
from ..models.assembly import (
    Matrix,
    NotAMatrix,
    assemble,
    checked_parameters,
    first_order,
    port_columns,
    require_finite,
)
from .base import Pencil
from .factorisation import GIB, Resources
from .matrix import MatrixPencil, Source
from .operators import OperatorPencil

SWEEPS = 30
"""Each sweep of Ruiz's equilibration halves the logarithm of what is left of the imbalance."""
THRESHOLDS = np.append(1 - np.geomspace(1e-6, 0.5, 7), np.geomspace(0.1, 1e-8, 8))
"""The matching takes no entry below the first of these with which it can be completed."""


def require_room_for_ports(order: int, outputs: int, inputs: int, resources: Resources) -> None:
    """Raise InvalidModelError if B and C would not fit in memory as dense blocks."""
    needed = 8 * order * (inputs + outputs)
    if needed > resources.basis_bytes:
        raise InvalidModelError(
            f"B and C alone need {needed / GIB:.3g} GiB as dense blocks ({inputs} inputs, "
            f"{outputs} outputs), and a basis several times that; use fewer ports, or "
            f"raise the solver's memory_gb well above {2 * needed / GIB:.3g}"
        )


def make_pencil(
    model: Any,
    mu: Any,
    scale: float | None,
    resources: Resources,
    similarity: np.ndarray | None = None,
    with_duals: bool = False,
    is_rounded: bool = False,
) -> Pencil:
    """Return the pencil of a pyMOR model.

    ``scale`` is the frequency, if one is known, at which the terms of Z are weighed. Only
    ``with_duals`` are the dual states exact also at the states that are held at zero. If the
    model ``is_rounded``, its terms are sums of the true ones, and accurate products gain nothing.
    """
    mu, is_second_order = checked_parameters(model, mu), isinstance(model, SecondOrderModel)
    if not (model.order and model.dim_input and model.dim_output):
        raise InvalidModelError("the model needs at least one state, one input and one output")
    require_room_for_ports(model.order, model.dim_output, model.dim_input, resources)
    names = "KEM" if is_second_order else "AE"

    def assembled() -> list[Matrix]:
        first, *others = (assemble(getattr(model, name), mu) for name in names)
        return [first if is_second_order else first * -1.0, *others]

    try:
        terms = assembled()
    except NotAMatrix:
        return OperatorPencil(*first_order(model, mu))
    if is_second_order:
        C_adjoint, velocities = port_columns(model.Cp.H, mu), port_columns(model.Cv.H, mu)
        C_adjoint = np.hstack([C_adjoint, velocities]) if velocities.any() else C_adjoint
    else:
        C_adjoint = port_columns(model.C.H, mu)
    B, D = port_columns(model.B, mu), port_columns(model.D, mu)
    arrays = *(term.parts for term in terms), [B], [C_adjoint], [D]
    for name, parts in zip(names + "BCD", arrays, strict=True):
        require_finite(name, *parts)
    if not (B.any() and C_adjoint.any()):
        raise InvalidModelError("B or C is zero, so the response is constant: nothing to reduce")
    is_congruence = similarity is not None and (similarity == 1).all()
    equations = None if with_duals or is_congruence else order_of_equations(terms, scale)

    def stored() -> list[Matrix]:
        return _in_order(assembled(), equations)

    terms, B = _in_order(terms, equations), B if equations is None else B[equations]
    cleared = None if with_duals else uncoupled(terms, B, C_adjoint)
    terms, C_adjoint = cleared or (terms, C_adjoint)
    # The columns that have been cleared meet only states that are zero, so they may stay here.
    state_names = getattr(model.E, "state_names", {})
    source = Source(
        stored, model.solution_space, state_names, equations, cleared is None, is_rounded
    )
    return MatrixPencil(terms, (B, C_adjoint, D), source, scale, resources, similarity)


def _in_order(terms: list[Matrix], equations: np.ndarray | None) -> list[Matrix]:
    return terms if equations is None else [Matrix.of(term.entries[equations]) for term in terms]


def held_states(matrices: Sequence[csr_array], is_driven: np.ndarray) -> np.ndarray:
    """Return which states are alone in an equation that no input enters."""
    held = ~is_driven
    for matrix in matrices:
        if held.any():
            held &= matrix.count_nonzero(axis=1) == (matrix.diagonal() != 0)
    return held


def uncoupled(
    terms: list[Matrix], B: np.ndarray, C_adjoint: np.ndarray
) -> tuple[list[Matrix], np.ndarray] | None:
    """Return the terms and Cᴴ without the held states' columns; None if there are none.

    Dirichlet nodes whose rows have been cleared often keep their columns, which hide the symmetry.
    This keeps the response, the poles and the states. It changes the dual states at the held ones.
    """
    matrices = [term.entries for term in terms]
    if (
        any(term.rank for term in terms)
        or not (held := held_states(matrices, np.count_nonzero(B, axis=1) > 0)).any()
    ):
        return None
    free = diags_array(1.0 * ~held)
    cleared = [csr_array(x @ free + diags_array(x.diagonal() * held)) for x in matrices]
    is_same = (
        x.count_nonzero() == y.count_nonzero() for x, y in zip(matrices, cleared, strict=True)
    )
    if all(is_same) or not C_adjoint[~held].any():
        return None
    return [Matrix.of(x) for x in cleared], free @ C_adjoint


def order_of_equations(terms: list[Matrix], scale: float | None) -> np.ndarray | None:
    """Return the equation for each state; None if they are in order, as far as the pattern shows.

    A Galerkin projection tests equation i with the entries of state i, so the two have to belong
    together. They are out of order if most states are missing from their own equation, or if some
    are and another order makes the pattern symmetric. The order is found by Duff and Koster's
    bottleneck matching, which makes the least diagonal entry of the equilibrated matrix large.
    """
    is_missing = ~np.any([term.entries.diagonal() != 0 for term in terms], axis=0)
    # A low-rank update is no part of the pattern, so the pattern would mislead.
    if not is_missing.any() or any(term.rank for term in terms):
        return None
    first, *others = (
        abs(term.entries) * (1.0 if scale is None else scale) ** k for k, term in enumerate(terms)
    )
    sizes = csr_array(sum(others, first))
    sizes.eliminate_zeros()
    if _has_symmetric_pattern(sizes):
        return None
    sizes = _equilibrated(sizes)
    for threshold in THRESHOLDS:
        order = maximum_bipartite_matching(csr_array(sizes >= threshold), perm_type="row")
        if (order >= 0).all():
            return (
                order if is_missing.mean() > 0.5 or _has_symmetric_pattern(sizes[order]) else None
            )
    return None


def _equilibrated(sizes: csr_array) -> csr_array:
    """Return the matrix scaled so that the largest entry of each row and column is 1."""
    entries = sizes.tocoo()
    for _ in range(SWEEPS):
        rows, columns = np.zeros((2, sizes.shape[0]))
        np.maximum.at(rows, entries.row, entries.data)
        np.maximum.at(columns, entries.col, entries.data)
        entries.data = entries.data / np.sqrt(rows[entries.row] * columns[entries.col])
    return entries.tocsr()


def _has_symmetric_pattern(sizes: csr_array) -> bool:
    return not ((sizes != 0) != (sizes.T != 0)).nnz
