"""From a pyMOR model to its pencil, with the equations in order and held states uncoupled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel
from scipy.sparse import csr_array, diags_array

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
from .equations import Equations, symmetrised
from .factorisation import GIB, Resources
from .matching import order_of_equations
from .matrix import MatrixPencil, Source
from .operators import OperatorPencil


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
    ``with_duals`` do the equations stay as they are, so that the dual states are exact also at the
    states that are held at zero. If the model ``is_rounded``, its terms are sums of the true ones,
    and accurate products gain nothing.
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
    order = None if with_duals or is_congruence else order_of_equations(terms, scale)
    equations = Equations(order)

    def stored() -> list[Matrix]:
        return equations.in_order(assembled())

    terms, B = equations.in_order(terms), B if order is None else B[order]
    cleared = None if with_duals else uncoupled(terms, B, C_adjoint)
    terms, C_adjoint = cleared or (terms, C_adjoint)
    if not with_duals and (found := symmetrised(terms, B, C_adjoint, scale)):
        factors, symmetric, B = found
        equations = Equations(order, factors)
        # In units that solves have chosen, what looked like rounding may be a coupling that counts.
        terms = symmetric if similarity is None or is_congruence else equations.scaled(terms)
    # The columns that have been cleared meet only states that are zero, so they may stay here.
    state_names = getattr(model.E, "state_names", {})
    source = Source(
        stored, model.solution_space, state_names, equations, cleared is None, is_rounded
    )
    return MatrixPencil(terms, (B, C_adjoint, D), source, scale, resources, similarity)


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
