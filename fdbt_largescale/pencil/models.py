"""From a pyMOR model to its pencil."""

from typing import Any

import numpy as np
from pymor.models.iosys import LinearDelayModel, LTIModel, SecondOrderModel
from pymor.parameters.base import Mu

from ..errors import FDBTError, InvalidModelError
from .assembly import Matrix, NotAMatrix, assemble, port_columns, require_finite
from .base import Pencil
from .held import uncoupled
from .matching import order_of_equations
from .matrix import MatrixPencil
from .operators import OperatorPencil
from .resources import GIB, Resources


def first_order(model: Any, mu: Any = None) -> tuple[LTIModel, Mu]:
    """Return a model as an LTIModel, with its parameter values parsed."""
    mu = _checked(model, mu)
    return model.to_lti() if isinstance(model, SecondOrderModel) else model, mu


def _checked(model: Any, mu: Any) -> Mu:
    """Return the parameter values of a model that has a pencil."""
    if isinstance(model, LinearDelayModel) or hasattr(model, "coefficients"):
        raise InvalidModelError(
            "this needs a model with constant matrices, and this one has delays or other functions "
            "of frequency; reduce it with reduce_band, which returns an LTIModel"
        )
    if not isinstance(model, LTIModel | SecondOrderModel):
        raise InvalidModelError(
            f"expected a pyMOR LTIModel, PHLTIModel or SecondOrderModel, not "
            f"{type(model).__name__}; build one with LTIModel.from_matrices or load_model"
            + ", or call its to_lti()"
            * hasattr(model, "to_lti")
        )
    return parameter_values(model, mu)


def parameter_values(model: Any, mu: Any) -> Mu:
    """Return the values of a pyMOR model's parameters, parsed and checked."""
    if model.parametric and mu is None:
        raise InvalidModelError(
            f"the model has the parameters {dict(model.parameters)}; pass their values as mu"
        )
    try:
        mu = mu if isinstance(mu, Mu) else model.parameters.parse(mu)
        model.parameters.assert_compatible(mu)
    except (AssertionError, ValueError, TypeError) as error:
        raise FDBTError(
            f"mu = {mu!r} does not fit the model's parameters {dict(model.parameters)}"
        ) from error
    return mu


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
) -> Pencil:
    """Return the pencil of a pyMOR model.

    ``scale`` is the frequency, if one is known, at which the terms of Z are weighed. Only
    ``with_duals`` are the dual states exact also at the states that are held at zero.
    """
    mu, is_second_order = _checked(model, mu), isinstance(model, SecondOrderModel)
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
    ports, space = (B, C_adjoint, D), model.solution_space
    pencil = MatrixPencil(terms, stored, ports, space, scale, resources, similarity)
    pencil.state_names = getattr(model.E, "state_names", {})
    pencil.has_all_duals, pencil.equations = cleared is None, equations
    return pencil


def _in_order(terms: list[Matrix], equations: np.ndarray | None) -> list[Matrix]:
    return terms if equations is None else [Matrix.of(term.entries[equations]) for term in terms]
